import dataclasses
import re
import threading
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import workbench as wb
from workbench.explorer import budgets, panel, words
from workbench.networks.model import Network, RiskGroup
from workbench.search.results import Progress

DIRECT = "<b>-$x$"


def triangle():
    """The demand fits on the direct link and on the detour, but doubled it fits on the direct link alone."""
    demand = np.zeros((3, 3))
    demand[0, 1] = 5
    ends, duct = np.array([[0, 1], [1, 2], [0, 2]]), RiskGroup("duct", (1, 2), 0.0)
    return Network(("<b>", "$x$", "c"), ends, [[10], [6], [6]], 1, 0.01, demand, risk_groups=(duct,), name="<i>")


def truth(direct, other):
    return direct * (1 - (1 - other) ** 2)


def holds(result, value):
    return result.lower <= value * (1 + 1e-12) and value * (1 - 1e-12) <= result.upper <= 1.011 * value


def shown(explorer):
    return tuple(map(float, re.findall(r'class="wb-(?:lower|upper)">(.*?)<', explorer._views.answer.value)))


def pages(explorer):
    return "".join(view.value for view in vars(explorer._views).values() if hasattr(view, "placeholder"))


@pytest.fixture
def explorer():
    explorer = wb.explore(triangle())
    assert explorer.wait(120)
    yield explorer
    explorer.close()
    assert explorer._settle(120)


@pytest.fixture
def held(explorer, monkeypatch):
    """Makes the next search report loose bounds for ever, until it is told to stop. The event says that it has."""
    assert explorer._settle(120)
    reported = threading.Event()

    def endless(network, *, progress, **options):
        monkeypatch.undo()
        while not progress(Progress(1.0, 1e-9, 0.5)):
            if shown(explorer):
                reported.set()
        return wb.bound(network, **options | {"budget": 0}, progress=False)

    monkeypatch.setattr(panel, "bound", endless)
    return reported


def test_each_control_changes_the_question_and_the_call_repeats_it(explorer):
    controls = explorer._controls

    def check(expected):
        result = explorer.wait(60)
        assert holds(result, expected)
        assert holds(eval(explorer.call, {"wb": wb, "network": triangle()}), expected)
        lower, upper = shown(explorer)
        assert 0.999 * result.lower <= lower <= result.lower and result.upper <= upper <= 1.001 * result.upper

    check(truth(0.01, 0.01))
    controls.p.slider.value = 0.1
    check(truth(0.1, 0.1))
    controls.part.value = DIRECT
    assert controls.part_p.slider.value == 0.1
    controls.part_p.slider.value = 0.25
    check(truth(0.25, 0.1))
    controls.own_p.value = True
    check(truth(0.25, 0.01))
    controls.demand_scale.slider.value = 2
    check(0.25)
    controls.reset.click()
    check(0.01)
    controls.demand_scale.slider.value = 1
    controls.part.value = "duct"
    controls.part_p.slider.value = 1
    check(0.01)
    controls.epsilon.slider.value, controls.budget.slider.value = 0.001, 2
    assert (explorer.wait(60).epsilon, explorer.result.budget) == (0.001, 2)


def test_a_typed_value_is_used_exactly_and_a_bad_one_changes_nothing(explorer):
    controls = explorer._controls
    controls.p.box.value = " 1.234e-9"
    assert holds(explorer.wait(60), 1.234e-9 * 2 * 1.234e-9 * (1 - 0.617e-9)) and controls.p.slider.index == 0
    result, controls.p.box.value = explorer.result, "1.5"
    assert "between 0 and 1" in controls.complaint.value
    assert explorer.result is result and controls.p.box.value == "1.234e-09"
    controls.p.box.value = "0"
    assert explorer.wait(60).upper == 0 and not controls.complaint.value


def test_a_long_search_draws_its_maps_early_and_goes_on(monkeypatch):
    monkeypatch.setattr(panel, "_PREVIEW", 0.0)
    explorer, drawn = wb.explore("geant", p=0.2, epsilon=0, time_limit=600), threading.Event()
    explorer._views.budget_note.observe(lambda change: drawn.set(), "value")
    assert drawn.wait(120) and explorer.result is None and "<img" in explorer._views.risk_map.value
    early = explorer._run.listed
    explorer.stop()
    assert 0 < early.lower <= explorer.wait(60).lower <= explorer.result.upper <= early.upper
    assert explorer._settle(60)


def test_a_running_search_shows_its_bounds_and_a_new_setting_cancels_it(explorer, held):
    views = explorer._views
    explorer._controls.p.slider.value = 0.1
    assert held.wait(60)
    assert explorer.result is None and shown(explorer) == (1e-9, 0.5)
    assert "wb-stale" not in views.convergence._dom_classes
    assert all("wb-stale" in view._dom_classes for view in (views.risk_map, views.by_budget, views.scenarios))

    seen = []
    views.answer.observe(lambda change: seen.append(shown(explorer)), "value")
    explorer._controls.p.slider.value = 0.2
    assert holds(explorer.wait(60), truth(0.2, 0.2))
    after_the_move = seen[seen.index(()) + 1 :]
    assert after_the_move and all(lower <= truth(0.2, 0.2) <= upper != 0.5 for lower, upper in after_the_move)


def test_stop_keeps_valid_bounds_and_run_again_finishes(explorer, held):
    views = explorer._views
    explorer._controls.p.slider.value = 0.1
    assert held.wait(60) and not views.stop.disabled
    views.stop.click()
    stopped = explorer.wait(60)
    assert stopped.lower <= truth(0.1, 0.1) <= stopped.upper and "not converged" in views.status.value
    assert explorer._settle(60) and views.by_budget.value == "" and views.budget_note.value == words.STOPPED
    views.again.click()
    assert holds(explorer.wait(60), truth(0.1, 0.1))


def test_the_notes_are_those_of_the_question_on_the_screen():
    explorer = wb.explore("Abilene", p=0.2)
    assert explorer.wait(120) and "0.2 replaces" in (notes := explorer._views.notes.value) and "0.001" not in notes
    explorer.close()
    assert explorer._settle(120)


def test_every_view_is_drawn_and_names_stay_text(explorer):
    views = explorer._views
    assert explorer._settle(120)
    assert pages(explorer).count("<img") == 5 and "G-cut" in views.budget_note.value
    assert "&lt;i&gt;" in views.answer.value and "&lt;b&gt;" in views.scenario_map.value
    assert not re.search(r"<i>|<b>-|\$x\$", pages(explorer) + views.still())
    first = views.scenario_map.value
    views.scenarios.index = 1
    assert explorer._settle(60) and views.scenario_map.value != first


def test_a_view_that_fails_says_so_and_leaves_the_answer(explorer, monkeypatch):
    monkeypatch.setattr(panel, "certified_by_budget", lambda result, halted: 1 / 0)
    explorer._controls.p.slider.value = 0.1
    assert explorer._settle(60) and holds(explorer.wait(), truth(0.1, 0.1))
    assert "ZeroDivisionError" in explorer._views.budget_note.value and "converged" in explorer._views.status.value


def test_the_curves_against_the_budget_hold_the_truth_and_follow_the_demand():
    paper, never = budgets.PaperBounds(), threading.Event()
    for network, value in [(triangle(), truth(0.01, 0.01)), (triangle().replace(p=0.1, demand_scale=2), 0.1)]:
        *_, table = budgets.certified_by_budget(wb.bound(network), never)
        assert list(table["budget"]) == [0, 1, 2, 3, 4, 5]
        assert table["lower"][0] == 0 and holds(table.iloc[-1], value)
        curves, _ = paper.curves(network, 5, never)
        assert curves.keys() == {"G-cuts, counted", "G-cuts, Bernstein"}
        assert all(value <= curve.min() < 1 for curve in curves.values())


def test_a_bad_path_is_an_error_in_the_panel_and_a_good_one_recovers(explorer, tmp_path):
    controls, folder = explorer._controls, tmp_path / "mine"
    controls.path.value = str(folder)
    with pytest.raises(wb.InputError):
        explorer.wait(60)
    assert explorer.result is None and 'role="alert"' in explorer._views.status.value
    assert explorer._settle(60) and "<img" not in pages(explorer) and not shown(explorer)

    triangle().replace(p=0.1).to_csv(folder)
    explorer._views.again.click()
    assert holds(explorer.wait(60), truth(0.1, 0.1)) and controls.network.value == str(folder)
    assert holds(eval(explorer.call), truth(0.1, 0.1))


def test_a_built_in_network_stands_in_the_call_by_its_name_and_any_other_by_its_variable():
    abilene, mine = wb.load_network("abilene"), wb.load_network("abilene", p=0.1)
    for explorer, start in [(wb.explore(abilene), "wb.load_network('abilene'),"), (wb.explore(mine), "mine,")]:
        explorer.close()
        assert explorer.call.startswith(f"wb.bound({start}") and explorer._settle(120)


@pytest.mark.parametrize(
    "options", [{"network": "gaent"}, {"p": 2}, {"budget": -1}, {"epsilon": -1}, {"routing": "rip"}, {"threshold": 0}]
)
def test_a_bad_argument_is_refused_at_once(options):
    with pytest.raises(wb.InputError):
        wb.explore(**options)


def test_the_banner_says_what_its_number_rests_on_and_has_the_digits_that_epsilon_needs():
    invented = dataclasses.replace(triangle(), invented=("traffic",))
    headline, units = words.answer(invented, 1.00001e-5, 1.00006e-5).split("</div>", 1)
    assert ">1.00001e-05<" in headline and ">1.00006e-05<" in headline and "rests on invented traffic" in headline
    assert "4.99 to 5 nines" in units and "5.256 to 5.257 minutes" in units and "optimal routing" in units
    assert "invented" not in words.answer(triangle(), 0, 1)


def test_a_scenario_is_told_in_plain_words():
    network = dataclasses.replace(triangle(), sublinks=[3, 2, 2], nodes=("a", "b", "c"))
    row = SimpleNamespace(failed={"a-b": 3, "b-c": 1, "a-c": 1, "duct": 1}, probability=0.5)
    assert words.scenario_line(network, row) == "0.5 · all of a-b; 1 of 2 sub-links on b-c and on a-c; duct"


def test_the_routing_and_the_routers_change_the_question_and_leave_out_the_papers_bounds(explorer):
    controls, views = explorer._controls, explorer._views

    def check(expected, reason):
        assert holds(explorer.wait(120), expected)
        assert holds(eval(explorer.call, {"wb": wb, "network": triangle()}), expected)
        assert explorer._settle(120) and reason in views.budget_note.value and pages(explorer).count("<img") == 5

    controls.router_p.slider.value = 0.1  # the demand is dropped unless both its ends are up
    check(0.81 * 0.01 * (1 - 0.9 * 0.99**2), "no router fails")
    assert "router c" in views.scenarios.options[0][0]
    controls.part.value = "router c"
    controls.part_p.box.value = "0.5"
    check(0.81 * 0.01 * (1 - 0.5 * 0.99**2), "no router fails")
    controls.router_p.slider.value = 0
    controls.threshold.slider.value = 0.4  # only a split over both paths stays under it
    check(1 - 0.99**3, "G-cuts are")
    controls.routing.value = "ecmp"
    check(1, "assume optimal routing")
    assert "ECMP" in views.answer.value and "even with nothing failed" in views.answer.value
    failing, views.blame.value = views.risk_map.value, "bottlenecks"
    assert explorer._settle(60) and views.risk_map.value != failing


def plant(**options):
    """Two units of 2 and 3 serve a load of 4. The value is the load that is shed."""
    x, shed = cp.Parameter(2), cp.Variable(nonneg=True)
    model = cp.Problem(cp.Minimize(shed), [np.array([2, 3]) @ (1 - x) + shed >= 4])
    return wb.TwoStageProgram(model, x, **{"p": 0.1, "threshold": 1.5, "part_names": ["<b>", "large"]} | options)


def test_a_program_has_live_controls_of_its_own():
    program = plant()
    explorer = wb.explore(program)
    controls, views = explorer._controls, explorer._views

    def check(expected):
        assert holds(explorer.wait(120), expected)
        assert holds(eval(explorer.call, {"wb": wb, "program": program}), expected)

    check(0.1)
    assert "optimal value above 1.5" in views.answer.value and "nines" not in views.answer.value
    assert controls.routing.layout.display == controls.demand_scale.layout.display == "none"
    controls.threshold.slider.value = 3
    check(0.01)
    controls.p.slider.value = 0.2
    controls.part.value = "large"
    controls.part_p.slider.value = 0.5
    check(0.1)
    assert explorer._settle(120) and pages(explorer).count("<img") == 4
    assert "&lt;b&gt; and large" in views.scenario_map.value and "for networks" in views.budget_note.value
    assert "optimal value is 4." in views.scenario_map.value
    controls.threshold.box.value = ""
    check(0.5)
    controls.network.value = "abilene"
    controls.demand_scale.slider.value = 0.5
    assert explorer.wait(120).problem.routings and controls.routing.layout.display is None
    controls.network.value = program
    check(0.2)
    assert explorer._settle(120)
    with pytest.raises(wb.InputError, match="routing is a setting of networks"):
        wb.explore(program, routing="ecmp")


@pytest.mark.parametrize("other", ["network", "program"])
def test_a_mixture_is_explored_as_a_whole(other):
    busy = triangle().replace(demand_scale=2) if other == "network" else plant()
    explorer = wb.explore(wb.Mixture({"calm": triangle(), "busy": wb.Mixture({"day": busy})}, [3, 1]), p=0.2)
    views = explorer._views
    assert holds(explorer.wait(120), 0.75 * truth(0.2, 0.2) + 0.25 * 0.2) and explorer._settle(120)
    assert "in case busy, day" in views.scenarios.options[0][0] and "not a mixture" in views.budget_note.value
    for index in range(len(views.scenarios.options) - 1, 0, -2):
        views.scenarios.index = index
        assert explorer._settle(60) and "Failed:" in views.scenario_map.value and "alert" not in pages(explorer)


def test_a_stalled_search_shows_an_estimate_inside_its_bounds(monkeypatch):
    monkeypatch.setattr(panel, "bound", lambda problem, **options: wb.bound(problem, budget=1, reuse=False))
    explorer = wb.explore(triangle(), p=0.1, time_limit=0)
    assert not explorer.wait(120).converged and explorer._settle(120)
    low, high = map(float, re.search(r"between <b>(.*?)</b> and <b>(.*?)</b>: not cert", pages(explorer)).groups())
    assert shown(explorer)[0] < low <= truth(0.1, 0.1) <= high <= shown(explorer)[1]
