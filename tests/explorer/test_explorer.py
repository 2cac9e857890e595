import re
import threading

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
    assert pages(explorer).count("<img") == 4 and "G-cut" in views.budget_note.value
    assert "&lt;i&gt;" in views.answer.value and "&lt;b&gt;" in views.scenario_map.value
    assert not re.search(r"<i>|<b>-|\$x\$", pages(explorer) + views.still().partition("</i>")[2])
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
        assert curves.keys() == {"G-cut", "Bernstein"}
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


@pytest.mark.parametrize("options", [{"network": "gaent"}, {"p": 2}, {"budget": -1}, {"epsilon": -1}])
def test_a_bad_argument_is_refused_at_once(options):
    with pytest.raises(wb.InputError):
        wb.explore(**options)


@pytest.mark.parametrize(
    ("lower", "upper", "nines", "minutes"),
    [
        (1e-5, 2e-5, "4.69 to 5 nines", "5.25 to 10.6"),
        (0, 1e-3, "at least 3 nines", "0 to 526"),
        (0, 0, "100%", "0 minutes"),
        (1, 1, "0%", "525,600 minutes"),
    ],
)
def test_the_answer_in_words_is_rounded_outward(lower, upper, nines, minutes):
    text = words.answer(triangle(), lower, upper)
    assert f">{nines}<" in text and f">{minutes}" in text
