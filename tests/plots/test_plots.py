import dataclasses
import itertools

import matplotlib
import numpy as np
import pandas as pd
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure

import workbench as wb
from workbench.networks.model import Network, RiskGroup
from workbench.plots.layout import NodeLabels, link_paths, node_points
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
@pytest.mark.parametrize("helper", ["convergence", "contributions", "risk_map"])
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
    assert len(labels.placed) >= 10
    assert not any(one.overlaps(other) for one, other in itertools.combinations(labels.placed.values(), 2))
