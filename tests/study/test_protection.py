import dataclasses
import itertools
import math

import numpy as np
import pytest
from small_networks import awkward, covered, cube, gen_r3_by_scenarios, meshed, overloads, ring

from workbench import InputError, load_network, mlu
from workbench.networks.flow import incidence
from workbench.networks.model import Network, RiskGroup
from workbench.study import g_cuts, gen_r3, protection, slack_mlu, worst_case, worst_case_mlu

SEEDS = range(8)


def assert_real(solution):
    """The converted flow routes the demands alone, within the surviving capacities."""
    network, flow = solution.network, solution.real_routing()
    noise = 1e-7 * network.demand.max()
    supply = network.demand - np.diag(network.demand.sum(axis=0))
    assert flow.min() >= 0 and np.abs(incidence(network) @ flow - supply).max() <= noise
    assert np.all(flow.sum(axis=1) <= solution.value * network.surviving_capacity(solution.scenario).ravel() + noise)


@pytest.mark.parametrize("seed", SEEDS)
def test_proposition_4_slack_mlu_equals_the_mlu_and_converts_to_a_real_routing(seed):
    network, rng = awkward(seed), np.random.default_rng(seed)
    for virtual in (None, None, 0, network.capacity * rng.uniform(0, 3, (5, 2))):
        scenario = rng.binomial(network.part_sizes, 0.25)
        solution = slack_mlu(network, scenario, virtual)
        assert solution.value == pytest.approx(mlu(network, scenario).value, rel=1e-6)
        if solution.value < math.inf:
            assert_real(solution)


def test_proposition_4_converts_bypasses_that_cross_other_failed_links():
    pairs = list(itertools.combinations(range(5), 2))
    network = Network(tuple("abcde"), pairs, 1.0, 1, 0.1, 0.1 * (1 - np.eye(5)))
    plan, crossings = gen_r3(network, 3), 0
    for failed in list(itertools.combinations(range(10), 3))[::4]:
        solution = plan.after(list(failed))
        assert solution.value <= plan.utilization
        crossings += plan.bypass[2 * failed[0], failed[1]] > 0
        assert_real(solution)
    assert crossings


@pytest.mark.parametrize("budget", [0, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_gen_r3_agrees_with_the_formulation_written_out(seed, budget):
    assert gen_r3(meshed(seed), budget).utilization == pytest.approx(
        gen_r3_by_scenarios(meshed(seed), budget), rel=1e-6
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_no_overload_escapes_the_g_cuts(seed):
    network = awkward(seed)
    assert covered(g_cuts(network), cube(network)[0])[overloads(network)].all()


@pytest.mark.parametrize("seed", SEEDS)
def test_g_cuts_cover_even_when_the_solver_is_wrong(seed, monkeypatch):
    network, rng, solve = awkward(seed), np.random.default_rng(seed), protection._solve

    def careless(*arguments):
        return {name: flows * rng.choice([0, 0.5, 1], flows.shape) for name, flows in solve(*arguments).items()}

    monkeypatch.setattr(protection, "_solve", careless)
    assert covered(g_cuts(network), cube(network)[0])[overloads(network)].all()


@pytest.mark.parametrize("budget", [1, 2])
def test_g_cuts_spare_the_scenarios_that_the_plan_protects(budget):
    network = meshed(0)
    network = network.replace(threshold=1.001 * gen_r3(network, budget).utilization)
    points = cube(network)[0]
    inside = covered(g_cuts(network, budget), points)
    assert inside[overloads(network)].all() and not inside[points.sum(axis=1) <= budget].any()


def test_a_tie_is_not_covered_but_the_least_overload_is():
    single = np.eye(4, dtype=int)
    assert not covered(g_cuts(ring(2, 1.0)), np.eye(2, dtype=int)).any()
    assert covered(g_cuts(ring(4, 1 + 2e-9)), single).all()


def test_a_bridge_gets_its_own_cut_and_a_protected_risk_group_none():
    demand = np.zeros((4, 4))
    demand[0, 3] = 0.1
    groups = (RiskGroup("duct", (0, 1), 0.1),)
    network = Network(tuple("abcd"), [(0, 1), (0, 1), (1, 2), (2, 0), (2, 3)], 1.0, 1, 0.1, demand, risk_groups=groups)
    plan = gen_r3(network)
    assert plan.unprotected == ("c-d",) and plan.utilization == math.inf
    assert covered(plan.cuts(), np.eye(6, dtype=int)).tolist() == [False] * 4 + [True, False]


def test_networks_with_no_demand_or_no_path():
    idle, split = ring(demand=0), dataclasses.replace(ring(), capacity=0.0)
    points = cube(idle)[0]
    assert not covered(g_cuts(idle), points).any() and covered(g_cuts(split), points).all()
    assert worst_case_mlu(idle, 2).value == slack_mlu(idle, [0]).value == 0
    assert worst_case_mlu(split, 0).value == slack_mlu(split).value == math.inf


@pytest.mark.parametrize("network", [*map(awkward, SEEDS), meshed(0), meshed(1)], ids=range(10))
def test_rlt_is_exact_for_one_failure_and_an_upper_bound_for_more(network):
    points, values, _ = cube(network)
    truth = [values[points.sum(axis=1) <= budget].max() for budget in range(4)]
    bounds = [worst_case_mlu(network, budget).value for budget in range(4)]
    assert bounds[:2] == pytest.approx(truth[:2], rel=1e-6)
    assert all(bound >= value * (1 - 1e-6) for bound, value in zip(bounds, truth, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_rlt_is_no_looser_than_gen_r3(seed):
    assert worst_case_mlu(meshed(seed), 2).value <= gen_r3(meshed(seed), 2).utilization * (1 + 1e-6)


@pytest.mark.parametrize("network", [meshed(0), meshed(1), meshed(2), ring(sublinks=3), ring()], ids=range(5))
def test_the_shortcut_for_large_networks_gives_the_value_of_the_relaxation(network, monkeypatch):
    relaxed = worst_case_mlu(network, 2).value
    monkeypatch.setattr(worst_case, "_QUICK_ROWS", 0)
    assert worst_case_mlu(network, 2).value == pytest.approx(relaxed, rel=1e-6)


def test_capacities_a_million_apart_are_not_mistaken_for_an_infeasible_plan():
    for seed in (22, 59):  # HiGHS's interior-point method calls these infeasible
        rng = np.random.default_rng(seed)
        network = dataclasses.replace(ring(3), capacity=10 ** rng.uniform(0, 8, (3, 2)), demand=1 - np.eye(3))
        assert gen_r3(network, 0).utilization == pytest.approx(mlu(network).value, rel=1e-4)


def test_rlt_out_of_time_still_bounds():
    result = worst_case_mlu(load_network("highwinds"), 2, time_limit=0)
    assert result.value == math.inf and "not converged" in repr(result)


def test_refusals_name_their_cause():
    with pytest.raises(InputError, match="against 2 failures"):
        gen_r3(ring(), 2)
    with pytest.raises(InputError, match="variables, and the limit"):
        gen_r3(ring(400))
    with pytest.raises(InputError, match="rows; the limit"):
        worst_case_mlu(load_network("tata"), 2)
    with pytest.raises(InputError, match="no routing"):
        slack_mlu(ring(), [0, 2]).real_routing()
    with pytest.raises(TimeoutError, match="time_limit"):
        gen_r3(load_network("highwinds"), time_limit=0)
