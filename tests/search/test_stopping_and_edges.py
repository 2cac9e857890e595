import dataclasses
import math
import signal
from fractions import Fraction

import numpy as np
import pytest
from oracles import build, lp_mlu

import workbench as wb
from workbench.display import round_down, round_up
from workbench.networks.model import RiskGroup
from workbench.search import engine
from workbench.search.network import waves
from workbench.search.network.search import NetworkSearch

TRIANGLE = [(0, 1), (1, 2), (0, 2)]
GEANT = 2.01248e-8, 2.01249e-8  # from an independent search, checked by LPs up to three failures
METHODS = pytest.mark.parametrize("method", [wb.bound, wb.estimate])


@pytest.fixture(scope="module")
def geant():
    return wb.load_network("geant")


@METHODS
@pytest.mark.parametrize(
    "network, answer, words",
    [
        (build(TRIANGLE, 10, p=0), 0, "no possible failures"),
        (build(TRIANGLE, 10, p=[0, 0, 0.5]), 0, "no possible failures"),
        (build(TRIANGLE, 0, p=1), 0, "no possible failures"),
        (build(TRIANGLE, 100, p=0), 0, "no possible failures"),
        (build(TRIANGLE, 10, p=1), 1, "p = 1"),
        (build(TRIANGLE, 101), 1, "overloaded with nothing failed"),
        (build([(0, 1), (2, 3)], 1), 1, "disconnected"),
        (build(TRIANGLE, 1, capacity=0), 1, "disconnected"),
        (build(TRIANGLE, 1, p=0, risk_groups=(RiskGroup("all", (0, 1), 1),)), 1, "p = 1"),
    ],
)
def test_certain_answers_are_exact_and_say_why(method, network, answer, words):
    result = method(network)
    assert (result.lower, result.upper, result.converged) == (answer, answer, True)
    assert words in result.reason and words in repr(result)
    if method is wb.bound:
        assert len(result.scenarios) == answer and len(result.contributions) == len(network.part_names)
        assert result.by_failures.lower.sum() == pytest.approx(answer)


def test_a_tie_is_not_an_overload():
    result = wb.bound(build(TRIANGLE, 50, p=0.1), epsilon=1e-9)  # one failure gives an MLU of exactly 1
    assert result.lower == pytest.approx(3 * 0.1**2 * 0.9 + 0.1**3) and result.converged


def test_epsilon_0_settles_a_slice_far_lighter_than_the_tail():
    links, p = [(0, 1), (0, 1), (1, 2), (1, 2)], [0.1, 0.1, 1e-11, 1e-11]
    result = wb.bound(build(links, {(0, 2): 50}, sublinks=[2, 2, 1, 1], p=p), epsilon=0, budget=2, reuse=False)
    assert list(result.by_failures.iloc[2][1:]) == pytest.approx([0.9**4 * 1e-22] * 2, rel=1e-9, abs=0)


@pytest.mark.parametrize("p, fewest", [(3.3e-7, 50), (1e-4, 1), (1 - 1e-5, 1), (1e-4, 0)])
def test_underflow_never_excludes_the_binomial_law(p, fewest):
    network = build([(0, 1)], {(0, 1): 100.5 - fewest}, sublinks=100, p=p)
    law = [math.comb(100, k) * Fraction(p) ** k * (1 - Fraction(p)) ** (100 - k) * (k >= fewest) for k in range(101)]
    result = wb.bound(network, epsilon=0, budget=100, reuse=False)
    assert result.lower <= sum(law) <= result.upper
    assert all(row.lower <= law[row.failures] <= row.upper for row in result.by_failures.itertuples())


@pytest.mark.parametrize("extreme, plain", [(1e30, 1e5), (1e-18, 0)])
def test_a_capacity_may_stand_for_infinity_or_for_nothing(extreme, plain):
    base = wb.load_network("abilene").replace(demand_scale=0.8)
    one, other = (dataclasses.replace(base, capacity=[[100], [size]] + [[100]] * 12) for size in (extreme, plain))
    assert [wb.mlu(one).value, one.utilization] == pytest.approx([lp_mlu(other, other.capacity)] * 2)
    found, expected = (wb.bound(network, epsilon=1e-6, reuse=False) for network in (one, other))
    assert found.converged and found.lower == pytest.approx(expected.lower, rel=2e-6)


def test_a_tiny_bridge_sets_the_mlu():
    assert wb.mlu(build([(0, 1), (1, 2)], {(0, 2): 1}, capacity=[[1e9], [1e-15]])).value == pytest.approx(1e15)


def test_a_part_that_is_hardly_ever_whole_gets_no_share():
    network = build([(0, 1), (0, 1)], {(0, 1): 99}, capacity=[[1], [100]], sublinks=[60, 1], p=[0.5, 0.01])
    assert list(wb.bound(network).contributions.share) == pytest.approx([1, math.nan], nan_ok=True)


def test_a_network_does_not_change_with_the_list_of_its_groups():
    groups = []
    wb.bound(build(TRIANGLE, 10, risk_groups=groups))
    groups.append(RiskGroup("duct", (0, 1), 0.5))
    assert wb.bound(build(TRIANGLE, 10, risk_groups=groups)).lower > 0.49


def test_the_budget_leaves_the_rest_in_the_upper_bound(geant):
    result = wb.bound(geant, budget=2)
    assert result.lower == 0 and result.upper > GEANT[1] and not result.converged and "budget" in result.reason
    assert list(result.by_failures.upper) == [0, 0, 0]
    assert result.upper < 1 - sum(math.comb(106, k) * 1e-3**k * 0.999 ** (106 - k) for k in range(3))


@METHODS
@pytest.mark.parametrize("seconds", [0, 0.3])
def test_a_time_limit_returns_what_holds_so_far(geant, method, seconds):
    options = {"reuse": False} if method is wb.bound else {"rng": 0, "delta": 1e-6}
    result = method(geant, epsilon=1e-13, time_limit=seconds, **options)
    assert result.lower <= GEANT[1] and GEANT[0] <= result.upper
    assert not result.converged and "time limit" in result.reason


@METHODS
def test_ctrl_c_returns_what_holds_so_far(geant, method):
    def interrupt(now):
        if now.lower > 0:
            signal.raise_signal(signal.SIGINT)

    result = method(geant, epsilon=1e-13, time_limit=None, progress=interrupt)
    assert 0 < result.lower <= GEANT[1] and GEANT[0] <= result.upper
    assert (result.converged, result.reason) == (False, "interrupted")


def test_an_estimate_without_a_time_limit_stops_in_the_middle_of_a_stage(geant, monkeypatch):
    step, stopped = NetworkSearch.step, []

    def stop_after(search):
        assert not stopped
        step(search)
        if search.network is geant:
            stopped.append(search.deadline.expire())

    monkeypatch.setattr(NetworkSearch, "step", stop_after)
    assert not wb.estimate(geant, time_limit=None).converged


def test_a_progress_function_can_stop_the_run_and_its_errors_surface(geant):
    assert (
        wb.bound(geant, epsilon=0, time_limit=None, progress=lambda now: now.lower > 0).reason == "stopped on request"
    )
    with pytest.raises(ZeroDivisionError):
        wb.bound(geant, epsilon=0, time_limit=None, progress=lambda now: 1 / 0)


def test_the_digits_do_not_depend_on_the_number_of_cores(geant, monkeypatch):
    histories = []
    for cores in 1, 2, 7:
        monkeypatch.setattr(engine, "cores", lambda cores=cores: cores)
        result = wb.bound(geant.replace(p=0.005), reuse=False)
        histories.append((result.boxes, result.history[["lower", "upper"]].to_numpy().tolist()))
    assert histories[0] == histories[1] == histories[2]


def test_a_full_table_of_regions_only_stops_the_splitting(geant, monkeypatch):
    monkeypatch.setattr(waves, "REGION_BYTES", 0)
    result = wb.bound(geant, epsilon=1e-3, reuse=False)
    assert result.converged and result.lower <= GEANT[1] and GEANT[0] <= result.upper
    assert len(result._certificates.regions.account) <= waves.FEWEST_REGIONS


def test_certificates_save_most_solves_when_a_setting_changes(geant):
    first = wb.bound(geant, epsilon=1e-3, reuse=False)
    changes = [({"p": 0.002}, {}), ({"demand_scale": 1.01}, {}), ({}, {"budget": 4}), ({}, {"epsilon": 0.1})]
    for varied, options in changes:
        cold = wb.bound(geant.replace(**varied), reuse=False, **options)
        assert wb.bound(geant.replace(**varied), reuse=first, **options).solves <= cold.solves / 4


def test_the_same_call_again_repeats_its_answer_for_free(geant):
    first, second = wb.bound(geant.replace(p=0.0013)), wb.bound(geant.replace(p=0.0013))
    assert (second.lower, second.upper, second.boxes) == (first.lower, first.upper, 0)
    assert second.history.equals(first.history) and second.scenarios.equals(first.scenarios)


def test_certificates_of_other_traffic_are_never_used(geant):
    result = wb.bound(geant)
    demand = geant.demand.copy()
    demand[0, 1] *= 1 + 1e-9
    other = dataclasses.replace(geant, demand=demand)
    with pytest.raises(wb.InputError, match="another problem"):
        wb.bound(other, reuse=result)
    assert wb.bound(other).solves == wb.bound(other, reuse=False).solves


@pytest.mark.parametrize(
    "method, options, words",
    [
        (wb.bound, {"epsilon": -1}, "epsilon"),
        (wb.bound, {"epsilon": math.nan}, "epsilon"),
        (wb.bound, {"budget": 1.5}, "budget"),
        (wb.bound, {"time_limit": -1}, "time_limit"),
        (wb.bound, {"reuse": "yes"}, "reuse"),
        (wb.bound, {"progress": "bar"}, "progress"),
        (wb.estimate, {"epsilon": 0}, "epsilon"),
        (wb.estimate, {"delta": 1}, "delta"),
        (wb.estimate, {"rng": -1}, "seed"),
        (wb.estimate, {"executor": 4}, "executor"),
    ],
)
def test_bad_arguments_are_named(geant, method, options, words):
    with pytest.raises(wb.InputError, match=words):
        method(geant, **options)


def test_a_name_in_place_of_a_network_points_to_the_loader():
    with pytest.raises(wb.InputError, match="load_network"):
        wb.bound("geant")


@METHODS
def test_results_are_immutable_and_show_names_as_text(method):
    result = method(build(TRIANGLE, 10, name="<b>$x$"))
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.lower = 0
    assert "\n" not in repr(result) and "<b>$" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()


def test_printed_bounds_are_rounded_outward():
    for value in 10 ** np.random.default_rng(0).uniform(-25, 0, 500):
        assert value * 0.999 <= float(round_down(value)) <= value <= float(round_up(value)) <= value * 1.001
