import dataclasses
import itertools

import matplotlib
import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure
from matplotlib.text import Text

import workbench as wb
from workbench.networks.model import Network, RiskGroup
from workbench.plots.base_map import network_of
from workbench.plots.labels import NodeLabels
from workbench.plots.layout import link_paths, node_points
from workbench.plots.style import png


def triangle(nodes=("a", "b", "c"), p=0.01, **options):
    """All traffic goes from the first node to the second, and fits on no link but the direct one."""
    demand = np.zeros((3, 3))
    demand[0, 1] = 5
    return Network(nodes, np.array([[0, 1], [1, 2], [0, 2]]), [[10], [1], [1]], 1, p, demand, **options)


def drawn(ax):
    png(ax.figure, 100)
    return ax


def labelled(ax, label):
    return next(artist for artist in (*ax.lines, *ax.collections) if artist.get_label() == label)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("p", [0, 1e-19, 0.01, 1])
@pytest.mark.parametrize("helper", ["convergence", "gap", "contributions", "risk_map"])
def test_a_helper_draws_on_the_given_axes_whatever_the_names_and_the_answer(helper, p):
    result = wb.bound(triangle((r"$\oops{$", "<b>", "_é"), p), reuse=False)
    settings, ax = dict(matplotlib.rcParams.copy().items()), Figure().subplots()
    assert drawn(getattr(wb.plots, helper)(result, ax=ax)) is ax
    assert dict(matplotlib.rcParams.copy().items()) == settings


def test_a_network_with_no_links_has_a_map_that_says_so():
    lonely = Network(("a",), np.zeros((0, 2)), 1, 1, 0.1, 0)
    assert "no link" in drawn(wb.plots.risk_map(wb.bound(lonely))).get_title()


def test_curves_hold_the_numbers_and_leave_out_zeros():
    table = pd.DataFrame({"budget": [0, 1], "lower": [0, 1e-8], "upper": [0.1, 2e-8], "G-cut": [0.2, 1e-4]})
    ax = drawn(wb.plots.by_budget(table))
    np.testing.assert_array_equal(labelled(ax, "lower bound").get_ydata(), [np.nan, 1e-8])
    np.testing.assert_array_equal(labelled(ax, "upper bound").get_ydata(), table["upper"])
    np.testing.assert_array_equal(labelled(ax, "G-cut").get_ydata(), table["G-cut"])
    assert ax.get_yscale() == "log" and ax.get_ylim()[0] < 1e-8 and ax.get_ylim()[1] > 0.2


@pytest.mark.parametrize(("values", "scale"), [([1e-2, 1e-5], "log"), ([1.5, 0.5], "linear"), ([100, 0], "linear")])
def test_a_sweep_is_drawn_in_order_on_a_fitting_axis(values, scale):
    table = pd.DataFrame({"x": values, "lower": [0.3, 0.1], "upper": [0.4, 0.2]})
    ax = drawn(wb.plots.against(table, "x"))
    assert ax.get_xscale() == scale
    np.testing.assert_array_equal(labelled(ax, "upper bound").get_xydata(), [(values[1], 0.2), (values[0], 0.4)])
    with pytest.raises(wb.InputError, match="no column named 'p'"):
        wb.plots.against(table, "p")


def test_new_axes_show_themselves_in_a_notebook():
    bundle, _ = DisplayFormatter().format(wb.plots.axes())
    assert "image/png" in bundle


def test_the_risk_map_colours_the_one_link_that_matters():
    network = triangle(positions={"a": (0, 0), "b": (2, 0), "c": (1, 1)})
    (segment,) = wb.plots.risk_map(wb.bound(network, reuse=False)).collections[-1].get_segments()
    np.testing.assert_allclose(segment[[0, -1]], node_points(network)[:2])


def test_a_scenario_shows_a_failed_risk_group_as_its_links():
    network = triangle(risk_groups=(RiskGroup("duct", (0, 1), 0.1),))
    ax = drawn(wb.plots.scenario_map(network, ["duct"], ["a-c"]))
    paths = link_paths(network, node_points(network))
    np.testing.assert_array_equal(labelled(ax, "failed").get_segments(), paths[:2])
    np.testing.assert_array_equal(labelled(ax, "saturated").get_segments(), paths[2:])


def test_a_node_without_coordinates_sits_between_its_neighbours():
    points = node_points(triangle(positions={"a": (0, 60), "b": (20, 60)}))
    np.testing.assert_allclose(points, [(0, 60), (10, 60), (5, 60)], atol=0.25)  # a degree of longitude is half as long


def test_parallel_links_are_drawn_apart():
    network = dataclasses.replace(triangle(), ends=np.array([[0, 1], [1, 0], [0, 1]]))
    assert len(np.unique(link_paths(network, node_points(network))[:, 4], axis=0)) == 3


@pytest.mark.parametrize("name", ["geant", "tata"])
def test_names_on_a_map_never_overlap(name):
    network = wb.load_network(name)
    ax = drawn(wb.plots.scenario_map(network, range(0, 50, 3)))
    (labels,) = (artist for artist in ax.artists if isinstance(artist, NodeLabels))
    assert len(labels.placed) >= 10 and set(network.ends[0:15:3].ravel()) <= labels.placed.keys()
    assert not any(one.overlaps(other) for one, other in itertools.combinations(labels.placed.values(), 2))


def test_a_scenario_map_holds_every_node():
    network = wb.load_network("geant")
    ax = drawn(wb.plots.scenario_map(network, ["HU-SK"]))
    assert all(ax.viewLim.contains(*point) for point in node_points(network))


def test_figures_fit_a_journal():
    result, panels = wb.bound(triangle(), reuse=False), wb.plots.axes(1, 2)
    for number in range(6):
        panels[0].loglog([1, 3], [1e-9, 1], label=f"a long name for curve {number}")
    panels[0].figure.legend(ncols=6)
    assert [ax.texts[0].get_text() for ax in panels] == ["(a)", "(b)"]
    helpers = wb.plots.convergence, wb.plots.gap, wb.plots.contributions, wb.plots.risk_map
    for ax, inches in [(panels[0], 7), *((helper(result), 3.4) for helper in helpers)]:
        assert 0.85 * inches < int.from_bytes(png(ax.figure, 100)[16:20]) / 100 <= inches
        texts = [text for text in ax.figure.findobj(Text) if text.get_text()]
        assert all(7 <= text.get_fontsize() <= 8 and "$" not in text.get_text() for text in texts)


@pytest.mark.parametrize("draw", [wb.plots.by_budget, lambda table: wb.plots.against(table, "budget")])
def test_a_band_has_no_slanted_edge_where_the_lower_bound_is_0(draw):
    ax = draw(pd.DataFrame({"budget": [0, 1, 2], "lower": [0, 1e-4, 1e-4], "upper": [0.1, 0.1, 0.1]}))
    (outline,) = ax.collections[0].get_paths()
    assert (np.diff(outline.vertices, axis=0) == 0).any(axis=1).all()
    assert outline.contains_point((0.4, 0.9e-4)) and not outline.contains_point((1.1, 0.9e-4))


def test_the_gap_is_drawn_as_steps_with_epsilon_in_view():
    history = pd.DataFrame({"seconds": [0, 1, 2], "lower": [0, 0.1, 0.2], "upper": [1, 0.3, 0.202]})
    ax = drawn(wb.plots.gap(history, epsilon=1e-4))
    gap, (low, high) = labelled(ax, "gap"), ax.get_ylim()
    np.testing.assert_allclose(gap.get_ydata()[1:], [2, 0.01])
    assert gap.get_drawstyle() == "steps-post" and low < 1e-4 and 2 < high < gap.get_ydata()[0]
    assert labelled(ax, "epsilon = 0.0001").get_ydata()[0] == 1e-4
    exact = wb.plots.gap(history.assign(upper=[1, 0.3, 0.2 + 1e-14]), epsilon=0.01)
    assert exact.get_ylim()[0] > 1e-3 and "meet" in exact.texts[0].get_text()


def test_an_estimate_is_drawn_inside_the_bounds_and_marked():
    found = dataclasses.replace(wb.estimate(triangle(), rng=0), lower=0.1, upper=0.25)
    ax = drawn(wb.plots.convergence(pd.DataFrame({"seconds": [1], "lower": [0.2], "upper": [0.4]}), estimate=found))
    (band,) = ax.patches
    assert band.get_label() == "sampled, 95% confidence"
    assert (band.get_y(), band.get_y() + band.get_height()) == pytest.approx((0.2, 0.25))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("samples", [0, 500])
def test_an_estimate_with_no_point_is_drawn_only_as_far_as_its_samples_go(samples):
    found = wb.estimate(triangle(), rng=0)
    found = dataclasses.replace(found, estimate=np.nan, samples=samples, lower=0.001, upper=0.02)
    ax = drawn(wb.plots.convergence(pd.DataFrame({"seconds": [1], "lower": [0.001], "upper": [0.4]}), estimate=found))
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend[-1] == ("sampled, 95% confidence" if samples else "no samples were drawn")
    assert len(ax.patches) == (1 if samples else 0)
    for figure in ax.figure, drawn(wb.plots.convergence(found)).figure, drawn(wb.plots.gap(found)).figure:
        assert not any("nan" in text.get_text().lower() for text in figure.findobj(Text))


def test_an_axis_says_what_kind_of_number_it_shows():
    table = pd.DataFrame({"budget": [0, 1], "lower": [0, 1e-8], "upper": [0.1, 2e-8]})
    assert wb.plots.against(table, "budget").get_ylabel() == "probability bounds"
    assert wb.plots.by_budget(table).get_ylabel() == "probability bounds"
    assert "upper only" in wb.plots.by_budget(table.assign(loose=0.5)).get_ylabel()
    assert "certified" in wb.plots.convergence(wb.bound(triangle())).get_ylabel()
    assert "90% confidence" in wb.plots.convergence(wb.estimate(triangle(), delta=0.1, rng=0)).get_ylabel()


def marked(ax, network):
    """The names of the links that are drawn over the grey ones."""
    paths = link_paths(network, node_points(network))
    segments = [segment for lines in ax.collections[2:] for segment in getattr(lines, "get_segments", list)()]
    return {name for name, path in zip(network.link_names, paths, strict=True) for s in segments if (s == path).all()}


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
@pytest.mark.parametrize("mixed", [False, True])
def test_the_risk_map_shows_what_fails_or_what_saturates(routing, mixed):
    network = triangle(routing=routing).replace(p={"b-c": 0, "a-c": 0}, capacity={"b-c": 10})
    result = wb.bound(wb.Mixture([network, network.replace(demand_scale=1.5)]) if mixed else network, reuse=False)
    assert marked(drawn(wb.plots.risk_map(result)), network) == {"a-b"}
    assert marked(drawn(wb.plots.risk_map(result, show="bottlenecks")), network) == {"a-c"}


def test_routers_and_risk_groups_appear_on_the_maps():
    network = triangle(p=0, risk_groups=(RiskGroup("duct", (1,), 0.1),))
    network = network.replace(capacity={"a-b": 1, "a-c": 9, "b-c": 9}, router_p={"c": 0.1})
    ax = drawn(wb.plots.risk_map(wb.bound(network, reuse=False)))
    assert marked(ax, network) == {"b-c"}
    np.testing.assert_array_equal(ax.collections[-1].get_offsets(), node_points(network)[2:])
    ax = drawn(wb.plots.scenario_map(network, ["router c"]))
    np.testing.assert_array_equal(labelled(ax, "failed router").get_offsets(), node_points(network)[2:])
    assert marked(ax, network) == {"b-c", "a-c"}


def test_a_mixture_of_different_networks_is_drawn_as_their_union():
    other = triangle(("c", "d", "a"), router_p=np.array([0, 0, 0.1]))
    mixture = wb.Mixture([triangle(), other])
    both = network_of(mixture)
    assert set(both.part_names) == set(mixture.part_names)
    assert marked(drawn(wb.plots.risk_map(wb.bound(mixture, reuse=False))), both) == {"a-b", "c-d"}


def test_a_plan_is_drawn_as_the_links_to_buy():
    options = pd.DataFrame({"source": "a", "target": ["c", "b"], "capacity": 5, "p": 0.01, "cost": [1, 1250]})
    plan = wb.plan(triangle(), options, target=2e-4)
    ax = drawn(wb.plots.plan_map(plan))
    assert marked(ax, plan.network) == {"a-b #2"}
    assert ax.get_legend().get_texts()[0].get_text() == "to buy: 1 link, at a cost of 1,250"
    short = wb.plots.plan_map(wb.plan(triangle(), options, target=1e-9))
    assert "misses the target" in short.get_legend().get_texts()[0].get_text()


def test_a_helper_refuses_what_it_cannot_draw():
    result = wb.bound(triangle())
    for draw, message in [
        (lambda: wb.plots.risk_map(result, show="links"), "'contributions' or 'bottlenecks'"),
        (lambda: wb.plots.risk_map(wb.bound(triangle().to_program())), "only a network"),
        (lambda: wb.plots.contributions(triangle()), "result of bound"),
        (lambda: wb.plots.convergence(result, estimate=result), "result of estimate"),
        (lambda: wb.plots.gap(0.1), "result of bound or estimate"),
        (lambda: wb.plots.plan_map(result), "result of plan"),
    ]:
        with pytest.raises(wb.InputError, match=message):
            draw()


@pytest.mark.parametrize("columns", [2, 3])
def test_the_labels_of_a_log_axis_never_overprint(columns):
    spans = [1.05, 1.6, 3, 9, 12, 30, 60, 150, 1e3, 1e7, 1e12, 1e30]
    panels = wb.plots.axes(len(spans) // columns, columns).ravel()
    for ax, span in zip(panels, spans, strict=True):
        ax.loglog([1.1e-5, 1.1e-5 * span], [1e-9 / span, 1e-9])
    drawn(panels[0]).figure.draw_without_rendering()
    for axis in (axis for ax in panels for axis in (ax.xaxis, ax.yaxis)):
        low, high = axis.get_view_interval()
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        boxes = [label.get_window_extent() for place, label in ticks if low <= place <= high]
        assert len(boxes) >= 2 and not any(one.overlaps(other) for one, other in itertools.pairwise(boxes)), (low, high)


def test_a_flow_map_draws_each_loaded_link_as_wide_as_its_fuller_direction():
    net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
    flow = np.array([[0, 0], [0, 0], [1, 1], [0, 4], [2, 0], [0, 0]])
    widths = wb.plots.flow_map(net, flow, ["A-B"]).collections[-1].get_linewidths()
    assert len(widths) == 2 and widths[0] == pytest.approx(2 * widths[1])
    with pytest.raises(wb.InputError, match="each of the 6 arcs"):
        wb.plots.flow_map(net, flow[:3])
