import dataclasses
import json
import os
import re
import threading
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from chains import chain
from explorer_user import User, holds

import workbench as wb
from workbench.explorer import answering, budgets, words
from workbench.explorer.settings import Changes
from workbench.networks.model import Network, RiskGroup
from workbench.notebook import live
from workbench.resources import DATA
from workbench.search.findings import Progress

DIRECT = "<b>-$x$"


def triangle():
    """The demand fits on the direct link and on the detour, but doubled it fits on the direct link alone."""
    demand = np.zeros((3, 3))
    demand[0, 1] = 5
    ends = np.array([[0, 1], [1, 2], [0, 2]])
    duct = RiskGroup("duct", (1, 2), 0.0)
    return Network(("<b>", "$x$", "c"), ends, [[10], [6], [6]], 1, 0.01, demand, risk_groups=(duct,), name="<i>")


def truth(direct, other):
    return direct * (1 - (1 - other) ** 2)


@pytest.fixture
def explore():
    """Opens explorers, each as its ``User``, and closes them afterwards."""
    users = []

    def explore(network, **options):
        users.append(User(wb.explore(network, **options)))
        return users[-1]

    yield explore
    for user in users:
        user.explorer.close()
        user.wait_for_views()


@pytest.fixture
def user(explore):
    user = explore(triangle())
    assert user.explorer.wait(300)
    return user


@pytest.fixture
def held(user, monkeypatch):
    """Makes the next search report loose bounds for ever, until it is told to stop. The event says that it has."""
    user.wait_for_views()
    reported = threading.Event()

    def endless(network, *, progress, **options):
        monkeypatch.setattr(answering, "bound", wb.bound)
        while not progress(Progress(1.0, 1e-9, 0.5)):
            if user.shown_bounds():
                reported.set()
        return wb.bound(network, **options | {"budget": 0}, progress=False)

    monkeypatch.setattr(answering, "bound", endless)
    return reported


@pytest.fixture
def stills(monkeypatch):
    """The newest output under each display id, as a page that was never reloaded has them."""
    outputs = {}

    def show(bundle, raw, display_id=None):
        if display_id:
            outputs[display_id] = bundle

    monkeypatch.setattr(live, "display", show)
    monkeypatch.setattr(live, "update_display", show)
    monkeypatch.delenv("WORKBENCH_STILLS", raising=False)
    return outputs


def test_each_control_changes_the_question_and_the_call_repeats_it(user):
    network = triangle()
    user.check(truth(0.01, 0.01), network=network)
    user.slider("p").value = 0.1
    user.check(truth(0.1, 0.1), network=network)
    user.control("one part").value = DIRECT
    assert user.slider("its p").value == 0.1
    user.slider("its p").value = 0.25
    user.check(truth(0.25, 0.1), network=network)
    user.control("own p").value = True
    user.check(truth(0.25, 0.01), network=network)
    user.slider("demand ×").value = 2
    user.check(0.25, network=network)
    assert "Set here: demand × 2, p of &lt;b&gt;" in user.text("answer")
    user.control("Reset parts").click()
    user.check(0.01, network=network)
    user.slider("demand ×").value = 1
    user.control("one part").value = "duct"
    user.slider("its p").value = 1
    user.check(0.01, network=network)
    user.slider("epsilon").value = 0.001
    user.slider("budget b").value = 2
    result = user.explorer.wait(60)
    assert (result.epsilon, result.budget) == (0.001, 2)


def test_a_typed_value_is_used_exactly_and_a_bad_one_changes_nothing(user):
    user.box("p").value = " 1.234e-9"
    result = user.explorer.wait(60)
    assert holds(result, 1.234e-9 * 2 * 1.234e-9 * (1 - 0.617e-9)) and user.slider("p").index == 0
    user.box("p").value = "1.5"
    assert "between 0 and 1" in user.text("complaint")
    assert user.explorer.result is result and user.box("p").value == "1.234e-09"
    user.box("p").value = "0"
    assert user.explorer.wait(60).upper == 0 and not user.text("complaint")


def test_a_long_search_draws_its_maps_early_and_goes_on(explore, monkeypatch):
    monkeypatch.setattr(answering, "_LONG_SEARCH", 0.0)
    user = explore("geant", p=0.2, epsilon=0, time_limit=600)
    drawn = threading.Event()
    user.view("budget-note").observe(lambda change: drawn.set(), "value")
    assert drawn.wait(300) and user.explorer.result is None and "<img" in user.text("risk-map")
    early = user.explorer._run.listed
    user.explorer.stop()
    result = user.explorer.wait(60)
    assert 0 < early.lower <= result.lower <= result.upper <= early.upper


def test_a_running_search_shows_its_bounds_and_a_new_setting_cancels_it(user, held, stills):
    user.explorer._ipython_display_()
    user.slider("p").value = 0.1
    assert held.wait(60)
    assert user.explorer.result is None and user.shown_bounds() == (1e-9, 0.5)
    assert not user.is_faded("convergence") and all(map(user.is_faded, ["risk-map", "by-budget", "scenarios"]))
    (still,) = stills.values()
    assert "p=0.1" in still["text/html"] and "so far" in still["text/html"] and "<img" not in still["text/html"]

    seen = []
    user.view("answer").observe(lambda change: seen.append(user.shown_bounds()), "value")
    user.slider("p").value = 0.2
    assert holds(user.explorer.wait(60), truth(0.2, 0.2))
    after_the_move = seen[seen.index(()) + 1 :]
    assert after_the_move and all(lower <= truth(0.2, 0.2) <= upper != 0.5 for lower, upper in after_the_move)


def test_stop_keeps_valid_bounds_and_run_again_finishes(user, held):
    user.slider("p").value = 0.1
    assert held.wait(60) and not user.control("Stop").disabled
    user.control("Stop").click()
    stopped = user.explorer.wait(60)
    assert stopped.lower <= truth(0.1, 0.1) <= stopped.upper and "not converged" in user.text("status")
    user.wait_for_views()
    assert user.text("by-budget") == "" and user.text("budget-note").startswith("Stopped")
    user.control("Run again").click()
    assert holds(user.explorer.wait(60), truth(0.1, 0.1))


def test_the_notes_are_those_of_the_question_on_the_screen(explore):
    user = explore("Abilene", p=0.2)
    assert user.explorer.wait(120)
    assert "0.2 replaces" in user.text("notes") and "0.001" not in user.text("notes")


def test_every_view_is_drawn_and_names_stay_text(user, stills):
    user.wait_for_views()
    user.explorer._ipython_display_()
    assert user.all_text().count("<img") == 5 and "G-cut" in user.text("budget-note")
    assert "&lt;i&gt;" in user.text("answer") and "&lt;b&gt;" in user.text("scenario-map")
    assert "Likeliest scenarios found" in user.all_text()
    assert not re.search(r"<i>(?!Run)|<b>-|\$x\$", user.all_text() + str(stills))
    first = user.text("scenario-map")
    user.view("scenarios").index = 1
    user.wait_for_views()
    (still,) = stills.values()
    assert user.text("scenario-map") != first and user.text("scenario-map") in still["text/html"]


def test_every_still_of_an_explorer_follows_it_and_a_reload_that_loses_them_is_told(user, stills):
    explorer = user.explorer
    for views in 1, 2:
        explorer._ipython_display_()
        explorer._view_count = views  # as the browser sets it
    user.slider("p").value = 0.1
    user.wait_for_views()
    assert all("p=0.1" in form for still in stills.values() for form in still.values())
    assert stills and "wb-still-lost" not in explorer._dom_classes
    explorer._view_count = 3
    assert "wb-still-lost" in explorer._dom_classes


def test_the_server_replaces_only_the_stills_that_its_kernels_have_renewed(tmp_path, monkeypatch):
    def output(key):
        return {"data": {"text/html": ["<style></style>\n", f'<div class="wb-still wb-still-{key}">old']}}

    monkeypatch.setenv("WORKBENCH_STILLS", str(tmp_path))
    (tmp_path / "ab12").write_text(json.dumps({"text/html": "new"}))
    outputs = [output("ab12"), output("cd34"), output("../ab12"), {"text": "printed"}]
    live._put_in_newest_stills({"type": "file", "content": "text"})
    live._put_in_newest_stills({"type": "notebook", "content": {"cells": [{"source": ""}, {"outputs": outputs}]}})
    assert outputs == [{"data": {"text/html": "new"}}, output("cd34"), output("../ab12"), {"text": "printed"}]


def test_a_view_that_fails_says_so_and_leaves_the_answer(user, monkeypatch):
    monkeypatch.setattr(answering, "certified_by_budget", lambda result, halted: 1 / 0)
    user.slider("p").value = 0.1
    user.wait_for_views()
    assert holds(user.explorer.wait(), truth(0.1, 0.1))
    assert "ZeroDivisionError" in user.text("budget-note") and "converged" in user.text("status")


def test_the_curves_against_the_budget_hold_the_truth_and_follow_the_demand():
    paper = budgets.PaperBounds()
    never = threading.Event()
    for network, value in [(triangle(), truth(0.01, 0.01)), (triangle().replace(p=0.1, demand_scale=2), 0.1)]:
        *_, table = budgets.certified_by_budget(wb.bound(network), never)
        assert list(table["budget"]) == [0, 1, 2, 3, 4, 5]
        assert table["lower"][0] == 0 and holds(table.iloc[-1], value)
        curves, _ = paper.curves(network, 5, never)
        assert curves.keys() == {"G-cuts, counted", "G-cuts, Bernstein"}
        assert all(value <= curve.min() < 1 for curve in curves.values())


def test_a_bad_path_says_where_it_was_looked_for_and_enter_tries_it_again(user, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    user.control("or open").value = "data/mine"
    with pytest.raises(wb.InputError) as error:
        user.explorer.wait(60)
    assert str(tmp_path / "data" / "mine") in str(error.value) and str(DATA / "mine") in str(error.value)
    assert user.explorer.result is None and 'role="alert"' in user.text("status")
    user.wait_for_views()
    assert "<img" not in user.all_text() and not user.shown_bounds() and not user.scenario_lines()
    assert user.box("p").value == "" and user.control("routing").value is None and not user.control("one part").options

    (tmp_path / "data").mkdir()
    triangle().replace(p=0.1).to_csv(tmp_path / "data" / "mine")
    user.press_enter()
    user.check(truth(0.1, 0.1))
    assert user.control("network").value == "data/mine"


def write_pair(folder, p=0.1, demand=4):
    """Two links of 10 in parallel. The answer is p² for a demand up to 10, and 2p - p² for one up to 20."""
    (folder / "links.csv").write_text(f"source,target,capacity,p\na,b,10,{p}\na,b,10,{p}\n")
    (folder / "demands.csv").write_text(f"source,target,demand\na,b,{demand}\n")


@pytest.mark.parametrize("name", ["", "links.csv"])
def test_every_search_is_of_the_files_as_they_are_now(explore, tmp_path, name):
    write_pair(tmp_path)
    user = explore(tmp_path / name)
    user.check(0.01)
    (tmp_path / "demands.csv").write_text("source,target,demand\na,b,15\n")
    user.slider("epsilon").value = 0.001
    user.check(0.19)

    before = {file: file.stat() for file in tmp_path.iterdir()}
    write_pair(tmp_path, p=0.2, demand=15)
    for file, status in before.items():  # an edit that leaves no trace, as on a disk with a coarse clock
        os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    user.control("Run again").click()
    user.slider("epsilon").value = 0.002
    user.check(0.36)
    assert user.box("p").value == "0.2"

    write_pair(tmp_path, p="often")
    for epsilon in 0.003, 0.004:
        user.slider("epsilon").value = epsilon
        with pytest.raises(wb.InputError, match="often"):
            user.explorer.wait(60)


def test_run_again_reads_an_edited_table_and_keeps_the_controls(explore):
    links = pd.DataFrame({"source": ["a", "b", "a"], "target": ["b", "c", "c"], "capacity": 10, "p": 0.01})
    user = explore(links, demand_scale=0.1)
    user.check(3 * 0.01**2 - 2 * 0.01**3, network=links)  # any two failures cut a node off
    links["p"] = 0.1
    user.control("Run again").click()
    user.check(3 * 0.1**2 - 2 * 0.1**3, network=links)
    assert "demand_scale=0.1" in user.explorer.call


def test_a_newly_opened_network_has_its_own_values(explore, tmp_path):
    write_pair(tmp_path)
    changes = {"p": 0.3, "demand_scale": 3, "threshold": 0.5, "routing": "ecmp", "router_p": 0.2}
    user = explore(triangle(), **changes, epsilon=0.001)
    assert user.explorer.wait(300)
    for part in "duct", "router c":
        user.control("one part").value = part
        user.box("its p").value = "0.5"
    user.control("or open").value = str(tmp_path)
    user.check(0.01)
    assert "replace" not in user.explorer.call and "epsilon=0.001" in user.explorer.call
    assert [user.box(name).value for name in ("p", "demand ×", "threshold", "router p")] == ["0.1", "1", "1", "0"]
    assert user.control("routing").value == "optimal" and user.control("own p").value


def test_the_shipped_data_is_found_from_any_folder(explore, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    user = explore("data/iberia.xlsx")
    shown = user.explorer.wait(300)
    tight = wb.bound(wb.load_network(DATA / "iberia.xlsx"), epsilon=1e-4)
    assert shown.converged and shown.lower <= tight.upper and tight.lower <= shown.upper
    assert repr(str(DATA / "iberia.xlsx")) in user.explorer.call


def test_a_built_in_network_stands_in_the_call_by_its_name_and_any_other_by_its_variable():
    abilene = wb.load_network("abilene")
    mine = wb.load_network("abilene", p=0.1)
    for explorer, start in [(wb.explore(abilene), "wb.load_network('abilene'),"), (wb.explore(mine), "mine,")]:
        explorer.close()
        assert explorer.call.startswith(f"wb.bound({start}")
        User(explorer).wait_for_views()


@pytest.mark.parametrize(
    "options", [{"network": "gaent"}, {"p": 2}, {"budget": -1}, {"epsilon": -1}, {"routing": "rip"}, {"threshold": 0}]
)
def test_a_bad_argument_is_refused_at_once(options):
    with pytest.raises(wb.InputError):
        wb.explore(**options)


def test_the_banner_says_what_its_number_rests_on_and_has_the_digits_that_epsilon_needs():
    network = dataclasses.replace(triangle(), invented=("traffic",))
    vars(network)["unread"] = ("<MTBF>",)
    headline, rest = words.answer(network, 1.00001e-5, 1.00006e-5, Changes(), None, None).split("</div>", 1)
    assert ">1.00001e-05<" in headline and ">1.00006e-05<" in headline
    assert "rests on invented traffic" in headline and "leaves unread &lt;MTBF&gt;" in headline
    assert "4.99 to 5 nines" in rest and "5.256 to 5.257 minutes" in rest and "optimal routing" in rest
    assert "invented" not in rest and "MTBF" not in rest
    assert "invented" not in words.answer(triangle(), 0, 1, Changes(), None, None)


def test_a_scenario_is_told_in_plain_words():
    network = dataclasses.replace(triangle(), sublinks=[3, 2, 2], nodes=("a", "b", "c"))
    row = SimpleNamespace(failed={"a-b": 3, "b-c": 1, "a-c": 1, "duct": 1}, probability=0.5)
    told = "Probability 0.5: failure of all of a-b; 1 of 2 sub-links on b-c and on a-c; duct"
    assert words.scenario_line(network, row) == told


def test_the_routing_and_the_routers_change_the_question_and_leave_out_the_papers_bounds(user):
    def check(expected, reason):
        user.check(expected, network=triangle())
        user.wait_for_views()
        assert reason in user.text("budget-note") and user.all_text().count("<img") == 5

    user.slider("router p").value = 0.1  # the demand is dropped unless both its ends are up
    check(0.81 * 0.01 * (1 - 0.9 * 0.99**2), "no router fails")
    assert "router c" in user.scenario_lines()[0] and "excuses the traffic" in user.text("answer")
    user.slider("router p").value = 0
    user.slider("threshold").value = 0.4  # only a split over both paths stays under it
    check(1 - 0.99**3, "G-cuts are")
    user.control("routing").value = "ecmp"
    check(1, "assume optimal routing")
    assert "ECMP" in user.text("answer") and "even with nothing failed" in user.text("answer")
    assert "less than one nine" in user.text("answer")
    assert user.scenario_lines()[0] == "Probability 0.97: nothing fails"
    assert "Nothing has failed" in user.text("scenario-map")
    what_fails = user.text("risk-map")
    user.view("blame").value = "bottlenecks"
    user.wait_for_views()
    assert user.text("risk-map") != what_fails


@pytest.mark.parametrize("own", [0, 0.5])
def test_a_router_keeps_its_own_p_wherever_the_slider_for_all_routers_goes(explore, own):
    user = explore(triangle(), router_p=0.1)
    assert user.explorer.wait(300)
    user.control("one part").value = "router c"
    user.box("its p").value = str(own)
    for others in 0.2, 0, 0.05:
        user.box("router p").value = str(others)
        user.check((1 - others) ** 2 * 0.01 * (1 - (1 - own) * 0.99**2), network=triangle())
        assert user.control("one part").value == "router c" and user.box("its p").value == str(own)
    user.box("its p").value = ""
    user.check(0.95**2 * 0.01 * (1 - 0.95 * 0.99**2), network=triangle())


def plant(**options):
    """Two units of 2 and 3 serve a load of 4. The value is the load that is shed."""
    x = cp.Parameter(2)
    shed = cp.Variable(nonneg=True)
    model = cp.Problem(cp.Minimize(shed), [np.array([2, 3]) @ (1 - x) + shed >= 4])
    return wb.TwoStageProgram(model, x, **{"p": 0.1, "threshold": 1.5, "part_names": ["<b>", "large"]} | options)


def test_an_event_has_controls_for_its_probabilities_alone(explore):
    event = wb.Event(lambda x: x.all(), p={"pump": 0.1, "<b>spare": 0.2}, name="outage")
    user = explore(event)
    user.check(0.02, network=event)
    assert "outage happens" in user.text("answer") and "trusts the function" in user.text("answer")
    user.slider("p").value = 0.5
    user.check(0.25, network=event)
    user.wait_for_views()
    assert "&lt;b&gt;spare" in user.text("scenario-map") and "only a function" in user.text("budget-note")


def test_a_stalled_search_shows_a_guess_from_sampling(explore):
    program = chain(36, 0.05, lost=390)
    user = explore(program, time_limit=0.5)
    assert not user.explorer.wait(120).converged
    user.wait_for_views()
    assert "Its best guess is" in user.text("answer") and "no guarantee" in user.text("answer")


def test_a_program_has_live_controls_of_its_own(explore):
    program = plant()
    user = explore(program)
    user.check(0.1, network=program)
    assert "optimal value above 1.5" in user.text("answer") and "nines" not in user.text("answer")
    assert user.control("routing").layout.display == "none"
    user.slider("threshold").value = 3
    user.check(0.01, network=program)
    user.slider("p").value = 0.2
    user.control("one part").value = "large"
    user.slider("its p").value = 0.5
    user.check(0.1, network=program)
    user.wait_for_views()
    assert user.all_text().count("<img") == 4 and "for networks" in user.text("budget-note")
    assert "&lt;b&gt; and large" in user.text("scenario-map") and "optimal value is 4." in user.text("scenario-map")
    user.box("threshold").value = ""
    user.check(0.5, network=program)

    problems = user.control("problem")
    problems.value = "abilene"
    user.slider("demand ×").value = 0.5
    assert user.explorer.wait(120).problem.routings and user.control("routing").layout.display is None
    problems.index = 0
    user.check(0.1, network=program)
    with pytest.raises(wb.InputError, match="routing is a setting of networks"):
        wb.explore(program, routing="ecmp")


@pytest.mark.parametrize("other", ["network", "program"])
def test_a_mixture_is_explored_as_a_whole(explore, other):
    busy = triangle().replace(demand_scale=2) if other == "network" else plant()
    user = explore(wb.Mixture({"calm": triangle(), "busy": wb.Mixture({"day": busy})}, [3, 1]), p=0.2)
    assert holds(user.explorer.wait(300), 0.75 * truth(0.2, 0.2) + 0.25 * 0.2)
    user.wait_for_views()
    assert "in case busy, day" in user.scenario_lines()[0] and "not a mixture" in user.text("budget-note")
    for index in range(len(user.scenario_lines()) - 1, 0, -2):
        user.view("scenarios").index = index
        user.wait_for_views()
        assert "Failed:" in user.text("scenario-map") and 'role="alert"' not in user.all_text()


@pytest.mark.parametrize("evidence", [True, False])
def test_a_stalled_search_shows_an_estimate_inside_its_bounds_if_that_has_evidence(explore, monkeypatch, evidence):
    monkeypatch.setattr(answering, "bound", lambda problem, **options: wb.bound(problem, budget=1, reuse=False))
    found = wb.estimate(triangle().replace(p=0.1), rng=0)
    if not evidence:
        found = dataclasses.replace(found, estimate=np.nan, samples=0)
    monkeypatch.setattr(answering, "estimate", lambda problem, **options: found)
    user = explore(triangle(), p=0.1, time_limit=0)
    assert not user.explorer.wait(120).converged
    user.wait_for_views()
    sampled = re.search(r"between <b>(.*?)</b> and <b>(.*?)</b>: not cert", user.text("answer"))
    assert bool(sampled) == evidence and "nan" not in user.text("answer")
    if evidence:
        lower, upper = user.shown_bounds()
        assert lower < float(sampled[1]) <= truth(0.1, 0.1) <= float(sampled[2]) <= upper
