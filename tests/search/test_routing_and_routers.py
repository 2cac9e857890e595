import dataclasses
import math
from fractions import Fraction

import numpy as np
import pytest
from exact_networks import check_result, drawn, overloads
from oracles import build, chance_of

import workbench as wb
from workbench.clock import Deadline
from workbench.search.engines import engine_for
from workbench.verdicts import IN_EVENT, SAFE

CASES = pytest.mark.parametrize(
    "seed, routing, routers",
    [(seed, "ecmp", False) for seed in range(24)]
    + [(seed, routing, True) for seed in range(10) for routing in ("ecmp", "optimal")],
)


@CASES
def test_every_stopping_point_holds_the_enumerated_answer(seed, routing, routers, tmp_path):
    network, mlus = drawn(seed, routing, routers)
    overloading = overloads(network, mlus)
    for options in {"time_limit": 0}, {"epsilon": 3}, {"budget": 0}, {"budget": 2, "epsilon": 0}, {"epsilon": 1e-9}:
        result = wb.bound(network, reuse=False, **options)
        check_result(result, overloading)
        result.save(tmp_path / "result")
        loaded = wb.load_result(tmp_path / "result")
        assert repr(loaded) == repr(result) and loaded.bottlenecks.equals(result.bottlenecks)
        resumed = wb.bound(loaded.problem, epsilon=1e-9, reuse=loaded)
        check_result(resumed, overloading)
        assert resumed.converged and ("budget" in options or result.lower <= resumed.lower)
        if options.get("budget") == 2:
            assert list(result.by_failures.lower) == pytest.approx(list(result.by_failures.upper), rel=1e-9, abs=1e-250)


@CASES
def test_mlu_is_that_of_the_enumeration(seed, routing, routers):
    network, mlus = drawn(seed, routing, routers)
    for scenario in list(mlus)[:: len(mlus) // 5]:
        assert wb.mlu(network, np.array(scenario)).value == pytest.approx(float(mlus[scenario]))
    assert network.utilization == pytest.approx(float(next(iter(mlus.values()))))


@CASES
@pytest.mark.parametrize("with_proven", [False, True])
def test_an_early_remainder_samples_the_enumerated_answer(seed, routing, routers, with_proven):
    network, mlus = drawn(seed, routing, routers)
    overloading = overloads(network, mlus)
    engine = engine_for(network)(network, epsilon=0.0, budget=None, deadline=Deadline())
    engine.step()
    remainder = engine.remainder(with_proven)
    engine.close()
    truth = float(sum(overloading.values()))
    size = 1500
    if remainder is None or not remainder.undecided:
        assert engine.upper == pytest.approx(engine.lower, rel=1e-9, abs=1e-250)
        return
    rows = remainder.draw(size, np.random.default_rng(seed))
    verdicts = remainder.classifier.classify(rows, math.inf).verdicts
    assert verdicts.tolist() == [tuple(row) in overloading for row in rows.tolist()]
    share = min(max((truth - remainder.proven) / remainder.undecided, 0), 1)
    noise = 5 * math.sqrt(share * (1 - share) / size) + 3 / size
    assert abs(verdicts.mean() - share) <= noise + 1e-9 * truth / remainder.undecided


@CASES
def test_a_classifier_with_no_search_behind_it_gives_the_enumerated_verdicts(seed, routing, routers):
    network, mlus = drawn(seed, routing, routers)
    overloading = overloads(network, mlus)
    possible = [scenario for scenario in mlus if chance_of(network, scenario) > 0]
    found = engine_for(network).classifier(network).classify(np.array(possible, np.int8), math.inf)
    assert found.verdicts.tolist() == [IN_EVENT if scenario in overloading else SAFE for scenario in possible]


def test_a_vanishing_demand_on_a_vanishing_link_is_not_called_an_overload():
    demand = {(0, 1): 1.0, (1, 2): 1e-200}
    network = build([(0, 1), (1, 2)], demand, capacity=[[2], [1e-150]], p=0.1, routing="ecmp")
    intact = np.zeros((1, 2), np.int8)
    assert engine_for(network).classifier(network).classify(intact, math.inf).verdicts[0] != IN_EVENT
    result = wb.bound(network)
    assert result.lower <= 0.19 <= result.upper


@pytest.mark.parametrize("routing, routers", [("ecmp", False), ("ecmp", True), ("optimal", True)])
def test_an_estimate_holds_what_is_certified_and_repeats(routing, routers):
    network = wb.load_network("abilene").replace(p=0.1, routing=routing, router_p=0.02 * routers)
    certified = wb.bound(network, epsilon=0.02, reuse=False)
    one, other = (wb.estimate(network, epsilon=0.08, delta=1e-6, rng=1) for _ in range(2))
    assert one.converged and one.lower <= certified.upper and certified.lower <= one.upper
    assert (one.lower, one.upper) == (other.lower, other.upper)


def test_a_second_failure_can_cure_an_overload():
    # Three ways from n0 to n1, by metric: wide, narrow, wide.
    network = build(
        [(0, 1)] * 3, {(0, 1): 50}, capacity=[[100], [10], [100]], p=0.1, metric=[[1], [2], [3]], routing="ecmp"
    )
    assert wb.mlu(network, [0]).overloaded and not wb.mlu(network, [0, 1]).overloaded
    result = wb.bound(network, epsilon=1e-9)
    assert result.lower == pytest.approx(0.1 * 0.9 + 0.1**3) and result.contributions.share[1] < 0
    assert result.bottlenecks.link.iloc[0] == "n0-n1 #2" and result.contributions.part.iloc[0] == "n0-n1"


def test_metrics_are_compared_as_the_decimals_that_were_written():
    links, metric = [(0, 1), (1, 2), (0, 2)], [[0.1], [0.2], [0.3]]
    assert wb.bound(build(links, {(0, 2): 150}, p=0, metric=metric, routing="ecmp")).upper == 0
    metric[2] = [0.1 + 0.2]  # a hair longer
    assert wb.bound(build(links, {(0, 2): 150}, p=0, metric=metric, routing="ecmp")).lower == 1


def test_a_load_on_the_edge_of_a_tie_stays_undecided():
    result = wb.bound(build([(0, 1)] * 2, {(0, 1): 100 * (1 + 1e-9)}, p=0.1, routing="ecmp"))
    assert (result.lower, result.upper) == pytest.approx((0.01, 0.19)) and not result.converged


def test_a_tiny_link_beside_a_large_traffic_is_judged_exactly():
    links, capacity = [(0, 1), (0, 1), (0, 2), (2, 1), (2, 1)], [[1e16], [1e16], [1e16], [1e16], [1.5]]
    network = build(
        links, {(0, 1): 1e15, (2, 1): 1}, capacity=capacity, p=0.1, metric=[[5], [5], [1], [1], [9]], routing="ecmp"
    )
    check_result(result := wb.bound(network, epsilon=1e-9), overloads(network))
    assert result.converged


def test_the_traffic_of_a_failed_router_is_dropped():
    line = build([(0, 1), (1, 2)], 1, p=0).replace(router_p=0.1)
    result = wb.bound(line, epsilon=1e-9)
    assert result.lower == pytest.approx(0.1 * 0.9**2) and result.scenarios.failed[0] == {"router n1": 1}
    assert wb.mlu(line, ["n0"]).value == pytest.approx(0.01)


def test_ecmp_is_never_better_than_optimal_routing_and_results_say_which_they_assume():
    optimal = wb.bound(wb.load_network("highwinds").replace(demand_scale=0.6))
    ecmp = wb.bound(optimal.problem.replace(routing="ecmp"))
    assert ecmp.lower > optimal.upper and "can only do worse" in repr(optimal) and "ECMP" in ecmp._repr_html_()
    assert any(note.startswith("metric") for note in ecmp.problem.notes)


def test_nines_and_minutes_are_rounded_outward():
    result = wb.bound(wb.load_network("abilene"))
    for lower, upper in (result.lower, result.upper), (1e-5, 1e-5), (0.0, 1.0):
        shown = dataclasses.replace(result, lower=lower, upper=upper)
        (fewest, most), minutes = shown.nines, shown.minutes_per_year
        assert 10**-most <= lower and upper <= 10**-fewest < upper * 1.03
        assert Fraction(str(minutes[0])) <= Fraction(str(lower)) * 525600 and Fraction(str(upper)) * 525600 <= Fraction(
            str(minutes[1])
        )


def test_an_estimate_ends_although_no_case_needs_a_search():
    network = wb.load_network("abilene", p=0, router_p=1e-3, utilization=0.3)
    guess, result = wb.estimate(network, epsilon=0.05, delta=1e-6, rng=0, time_limit=None), wb.bound(network)
    assert guess.converged and guess.lower <= result.upper and result.lower <= guess.upper


@pytest.mark.parametrize("verb", ["bound", "estimate", "plan", "headroom", "expected_loss"])
def test_ctrl_c_during_compilation_needs_no_kernel_and_spares_the_checkpoint(verb, monkeypatch, tmp_path):
    def interrupted(*_):
        raise KeyboardInterrupt

    network = wb.load_network("abilene", routing="ecmp")
    wb.bound(network, epsilon=1, checkpoint=tmp_path / "run")
    before = (tmp_path / "run").read_bytes()
    monkeypatch.setattr(engine_for(network), "compile", interrupted)
    monkeypatch.setattr(engine_for(network), "__init__", None)
    options = {"plan": {"target": 1e-3}, "headroom": {"target": 1e-3}, "bound": {"checkpoint": tmp_path / "run"}}
    result = getattr(wb, verb)(network, **options.get(verb, {}))
    assert result.reason == "interrupted" and (tmp_path / "run").read_bytes() == before
    if verb == "bound":
        result.save(tmp_path / "saved")
        assert repr(wb.load_result(tmp_path / "saved")) == repr(result)
