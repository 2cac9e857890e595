import dataclasses
import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from oracles import all_mlus, build, chance_of, left_by, lp_mlu, overloaded, overloading, random_case

import workbench as wb
from workbench.clock import Deadline
from workbench.networks.routing.balance import CUT, FITS
from workbench.networks.routing.graph import prepare
from workbench.networks.utilization import intact_utilization
from workbench.search.network import tasks
from workbench.search.network.decide import Decider
from workbench.search.network.parts import parts_of, set_limits
from workbench.search.network.store import empty_store

pytestmark = pytest.mark.parametrize("seed", range(16))


def holds(lower, truth, upper):
    return Fraction(lower) <= truth <= Fraction(upper)


def test_every_stopping_point_brackets_the_exact_probability(seed):
    network, mlus = random_case(seed)
    truth = sum(overloading(network, mlus).values())
    result = wb.bound(network, epsilon=1e-9, reuse=False)
    assert result.converged
    assert result.upper <= (1 + 1e-9) * result.lower
    assert all(holds(row.lower, truth, row.upper) for row in result.history.itertuples())
    assert result.history.lower.is_monotonic_increasing and result.history.upper.is_monotonic_decreasing


def test_bounds_hold_when_every_box_becomes_a_region(seed, monkeypatch):
    monkeypatch.setattr(tasks, "HEAVY", 0.0)
    network, mlus = random_case(seed)
    truth = sum(overloading(network, mlus).values())
    result = wb.bound(network, epsilon=1e-9, reuse=False)
    assert all(holds(row.lower, truth, row.upper) for row in result.history.itertuples())
    assert result.converged


def test_slices_hold_for_every_budget_and_are_exact_within_it(seed):
    network, mlus = random_case(seed)
    exact = overloading(network, mlus)
    for budget, epsilon in itertools.product([0, 1, 2, 3, None], [0.5, 0]):
        result = wb.bound(network, epsilon=epsilon, budget=budget, reuse=False)
        assert holds(result.lower, sum(exact.values()), result.upper)
        for row in result.by_failures.itertuples():
            truth = sum(chance for scenario, chance in exact.items() if sum(scenario) == row.failures)
            assert holds(row.lower, truth, row.upper)
            assert epsilon or row.upper == pytest.approx(row.lower, rel=1e-9, abs=1e-290)


def test_reused_certificates_hold_for_other_settings(seed):
    network, mlus = random_case(seed)
    result = wb.bound(network, epsilon=1e-9, reuse=False)
    for scale, p in (0.7, 0.2), (1.3, 1e-4), (1.0, 0.5), (1 / 3, None):
        varied = network.replace(demand_scale=scale, p=p)
        result = wb.bound(varied, epsilon=1e-6, reuse=result)
        assert holds(result.lower, sum(overloading(varied, mlus, scale).values()), result.upper)
        assert result.converged


def test_units_do_not_matter(seed):
    network, mlus = random_case(seed)
    truth = sum(overloading(network, mlus).values())
    for unit in 1e11, 1e-6:
        scaled = dataclasses.replace(network, capacity=network.capacity * unit, demand=network.demand * unit)
        result = wb.bound(scaled, epsilon=1e-9, reuse=False)
        assert result.converged and holds(result.lower, truth, result.upper)


def test_shares_of_the_risk_bracket_the_effect_of_making_a_part_perfect(seed):
    network, mlus = random_case(seed)
    truth = sum(overloading(network, mlus).values())
    for epsilon in 0.5, 1e-9:
        table = wb.bound(network, epsilon=epsilon, reuse=False).contributions
        assert list(table.share.isna().sort_index()) == list(network.part_p == 1)
        for part, row in table.dropna().iterrows():
            without = sum(overloading(network.replace(p={part: 0}), mlus).values())
            share = float(1 - without / truth) if truth else 0.0
            assert row.lower <= share <= row.upper
            assert epsilon > 0.1 or row.share == pytest.approx(share, abs=1e-6)


def test_listed_scenarios_overload_and_begin_with_the_likeliest(seed):
    network, mlus = random_case(seed)
    exact = overloading(network, mlus)
    table = wb.bound(network, epsilon=0, reuse=False).scenarios
    if sum(exact.values()) < 1:  # otherwise it lists the fewest failures, which are the cause
        likeliest = float(max(exact.values(), default=0))
        assert max(table.probability, default=0) == pytest.approx(likeliest, rel=1e-9, abs=0)
    for row in table.itertuples():
        scenario = tuple(network.scenario(row.failed))
        assert row.probability == pytest.approx(float(chance_of(network, scenario)), rel=1e-9, abs=0)
        assert network.threshold < row.mlu_at_least <= mlus[scenario] * (1 + 1e-9)
        assert bool(row.bottleneck) == (row.mlu_at_least < math.inf)


def test_single_scenarios_agree_with_the_lp(seed):
    network, mlus = random_case(seed)
    exact = overloading(network, mlus)
    assert overloaded(network, np.array(list(mlus))).tolist() == [scenario in exact for scenario in mlus]
    for scenario in list(mlus)[:: len(mlus) // 3]:
        assert wb.mlu(network, np.array(scenario)).value == pytest.approx(mlus[scenario], rel=1e-7)


def test_the_last_resort_lp_decides_alone(seed):
    network, mlus = random_case(seed)
    parts, exact = parts_of(network), overloading(network, mlus)
    decider = Decider(*prepare(network.ends, network.demand), parts, empty_store(parts.intact), Deadline(60))
    assert (decider.first_routing() is None) == (mlus[min(mlus)] == math.inf)
    for scenario in [scenario for scenario, mlu in mlus.items() if mlu < math.inf][:12]:
        set_limits(parts, decider.room, *np.array([scenario, scenario], np.int8))
        start, _ = decider.router.shortest_paths(np.where(decider.room.limit > 0, 1.0, np.inf))
        assert decider.solve_exactly(start) == (CUT if scenario in exact else FITS)


def test_routings_and_cuts_hold_on_networks_with_long_chains(seed):
    rng = np.random.default_rng(seed)
    links, nodes = [], 4
    for a, b in itertools.combinations(range(4), 2):
        inner = list(range(nodes, nodes := nodes + int(rng.integers(0, 4))))
        links += itertools.pairwise([a, *inner, b])
    demand = rng.random((nodes, nodes)) ** 4 * (rng.random((nodes, nodes)) < rng.uniform(0.1, 1))
    network = build(links, demand, capacity=10 ** rng.uniform(0, 1, (len(links), 2)), sublinks=2, p=0.02)
    intact = lp_mlu(network, network.capacity)
    assert intact_utilization(network.ends, network.capacity, network.demand) == pytest.approx(
        (intact, intact), rel=1e-7
    )

    network = network.replace(threshold=intact * rng.uniform(1.05, 2.5))
    scenarios = rng.binomial(2, 0.1, (8, len(links)))
    expected = [lp_mlu(network, left_by(network, scenario)) > network.threshold for scenario in scenarios]
    assert overloaded(network, scenarios).tolist() == expected

    # Every routing that the search keeps must itself be enough capacity.
    kept = wb.bound(network, epsilon=1e-3, reuse=False)._certificates
    loads = np.vstack([kept.routings, kept.regions.load])
    for load in loads[rng.choice(len(loads), 4)]:
        assert lp_mlu(network, load * network.demand.sum() + 1e-12) <= 1 + 1e-7


def test_a_threshold_just_either_side_of_a_scenario(seed):
    network, mlus = random_case(seed)
    for factor in 1 - 1e-8, 1 - 5e-10, 1 + 1e-8:
        near = network.replace(threshold=network.threshold * factor)
        result = wb.bound(near, epsilon=1e-9, reuse=False)
        assert result.converged and holds(result.lower, sum(overloading(near, mlus).values()), result.upper)


def test_capacities_that_span_many_orders(seed):
    rng = np.random.default_rng(seed)
    links = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
    network = build(links, 10 ** rng.uniform(-3, 1, (4, 4)), capacity=10 ** rng.uniform(-2, 4, (5, 2)), p=0.1)
    mlus = all_mlus(network)
    network = network.replace(threshold=1.7 * min(mlus.values()))
    result = wb.bound(network, epsilon=1e-9, reuse=False)
    assert result.converged and holds(result.lower, sum(overloading(network, mlus).values()), result.upper)
