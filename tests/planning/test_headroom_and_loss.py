import functools
import itertools
import math

import cvxpy as cp
import numpy as np
import pytest
from exact_networks import drawn, overloads, what_is_left
from oracles import build, chance_of
from scipy.optimize import linprog

import workbench as wb
from workbench.clock import Deadline
from workbench.networks.routing.balance import repair
from workbench.planning.meters import meter_for
from workbench.planning.shedding import SheddingMeter
from workbench.search.confidence import mean_interval

KINDS = pytest.mark.parametrize("routing, routers", list(itertools.product(["optimal", "ecmp"], [False, True])))


@KINDS
@pytest.mark.parametrize("seed", range(6))
def test_headroom_brackets_the_enumerated_factor(seed, routing, routers):
    network, mlus = drawn(seed, routing, routers)

    def risk(factor):
        return sum(overloads(network, {scenario: mlu * factor for scenario, mlu in mlus.items()}).values())

    for target in 0.3, 1.1e-3, 1.1e-9:
        found = wb.headroom(network, target=target)
        assert found.lower == 0 or risk(min(found.lower, 1e30)) <= target
        assert found.upper == math.inf or risk(found.upper or 1e-30) > target
        assert found.converged or found.lower >= 1e30
        assert (found.upper <= 1) == (risk(1) > target)


def test_headroom_holds_when_it_is_stopped():
    found = wb.headroom(wb.load_network("geant"), target=1e-6, time_limit=0)
    assert (found.lower, found.upper, found.converged) == (0, math.inf, False) and "time limit" in repr(found)


def lp_loss(network, scenario):
    """With one commodity for each source, and a variable for what each pair delivers."""
    shares, demand = what_is_left(network, scenario)
    nodes, arcs = len(demand), [pair for a, b in network.ends for pair in ((a, b), (b, a))]
    incidence = np.zeros((nodes, len(arcs)))
    for arc, (tail, head) in enumerate(arcs):
        incidence[tail, arc], incidence[head, arc] = 1, -1
    away = ~np.eye(nodes, dtype=bool).ravel()
    balance = np.hstack([np.kron(np.eye(nodes), incidence), np.eye(nodes**2)])[away]
    within = np.hstack([np.tile(np.eye(len(arcs)), nodes), np.zeros((len(arcs), nodes**2))])
    limits = (network.capacity * np.array(shares, float)[:, None]).ravel() * network.threshold
    bounds = [(0, None)] * (nodes * len(arcs)) + [(0, amount) for amount in demand.ravel()]
    cost = np.append(np.zeros(nodes * len(arcs)), -np.ones(nodes**2))
    return demand.sum() + linprog(cost, within, limits, balance, np.zeros(len(balance)), bounds).fun


@functools.cache
def losses(seed, routers):
    network, mlus = drawn(seed, "optimal", routers)
    return network, {scenario: lp_loss(network, scenario) for scenario in overloads(network, mlus)}


def expectation(network, lost):
    return float(sum(chance_of(network, scenario) * loss for scenario, loss in lost.items()))


@pytest.mark.parametrize("routers", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_the_expected_loss_is_that_of_an_lp_for_every_scenario(seed, routers):
    network, lost = losses(seed, routers)
    meter, exact = meter_for(network, Deadline()), np.array(list(lost.values()))
    for accuracy in None, 1e-4, None:
        low, high = meter.bracket(np.array(list(lost), np.int8).reshape(-1, len(network.part_p)), accuracy).T
        assert (low <= exact + 1e-9).all() and (exact <= high + 1e-9).all()
        assert accuracy is None or high == pytest.approx(low, rel=1e-3, abs=1e-9)
    found, truth = wb.expected_loss(network, delta=1e-4, rng=seed), expectation(network, lost)
    assert found.converged and found.lower <= truth <= found.upper
    assert found.estimate == pytest.approx(truth, rel=0.05, abs=0) and found.pairs.loss.sum() == pytest.approx(
        found.estimate, rel=0.1
    )


def test_a_loss_is_bracketed_when_no_kept_cut_proves_any(monkeypatch):
    def checked_repair(graph, room, mix, load):
        assert room.limit.min() >= 0  # a negative limit can keep the router's kernels from ever returning
        return repair(graph, room, mix, load)

    monkeypatch.setattr("workbench.planning.shedding.repair", checked_repair)
    network, lost = losses(0, False)
    for scenario, exact in list(lost.items())[:20]:
        meter = SheddingMeter(network, Deadline())
        meter.lengths = np.ones_like(meter.lengths)  # as when other cuts have pushed out the first, which proves 0
        ((low, high),) = meter.bracket(np.array([scenario], np.int8), 1e-4)
        assert (low, high) == pytest.approx((exact, exact), rel=1e-3, abs=1e-9)


def test_a_mixture_loses_the_weighted_sum_and_a_seed_repeats():
    (one, lost), (other, also) = losses(0, False), losses(1, True)
    found, again = (wb.expected_loss(wb.Mixture([one, other], [3, 1]), delta=1e-4, rng=5) for _ in range(2))
    assert found.lower <= 0.75 * expectation(one, lost) + 0.25 * expectation(other, also) <= found.upper
    assert found.converged and (found.lower, found.upper) == (again.lower, again.upper)


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_the_pairs_that_suffer_are_those_across_the_bottleneck(routing):
    demand = {(0, 1): 90, (0, 2): 30, (1, 2): 10}
    network = build([(0, 1), (0, 1), (1, 2)], demand, capacity=[[120], [100], [100]], p=[0.1, 0, 0], routing=routing)
    found = wb.expected_loss(network, rng=0, delta=1e-4)
    assert found.lower <= 0.1 * 20 <= found.upper
    assert found.pairs[["source", "target", "share"]].values.tolist() == [
        ["n0", "n1", pytest.approx(0.75)],
        ["n0", "n2", pytest.approx(0.25)],
    ]


def test_under_ecmp_the_loss_is_what_is_cut_off_or_dropped():
    network = build([(0, 1), (0, 1)], {(0, 1): 100}, capacity=[[100], [20]], p=[0.1, 0.2], routing="ecmp")
    found = wb.expected_loss(network, rng=0, delta=1e-4)
    assert found.lower <= 0.9 * 0.8 * 30 + 0.1 * 0.8 * 80 + 0.1 * 0.2 * 100 <= found.upper and "dropped" in repr(found)


@pytest.mark.parametrize("seed", range(6))
def test_ecmp_loses_exactly_where_it_is_overloaded_and_no_less_than_the_best_routing(seed):
    network, mlus = drawn(seed, "ecmp", False)
    rows, overloading = np.array(list(mlus), np.int8), overloads(network, mlus)
    low, high = meter_for(network, Deadline()).bracket(rows).T
    assert (low > 0).tolist() == [scenario in overloading for scenario in mlus]
    assert all(high[row] >= lp_loss(network, rows[row]) - 1e-9 for row in range(0, len(rows), len(rows) // 10))


SIZES, CHANCES = np.array([40.0, 30, 20, 20, 10]), np.array([0.1, 0.05, 0.02, 0.2, 0.1])


def shortfall(kind):
    x, made, short = cp.Parameter(5), cp.Variable(5, nonneg=True), cp.Variable(nonneg=True)
    rows = [made <= cp.multiply(SIZES, 1 - x), cp.sum(made) + short == 85]
    objective, threshold = {"lp": (cp.Minimize(short), 5), "max": (cp.Maximize(cp.sum(made)), 80)}.get(
        kind, (cp.Minimize(short**2), 25)
    )
    return wb.TwoStageProgram(
        cp.Problem(objective, rows + [short <= 60] * (kind == "infeasible")), x, p=CHANCES, threshold=threshold
    )


@pytest.mark.parametrize("kind", ["lp", "max", "qp"])
def test_a_program_loses_its_excess_over_the_threshold(kind):
    points = np.array(list(itertools.product([0, 1], repeat=5)))
    short = np.maximum(85 - (1 - points) @ SIZES, 0)
    truth = np.where(points, CHANCES, 1 - CHANCES).prod(axis=1) @ np.maximum(
        short**2 - 25 if kind == "qp" else short - 5, 0
    )
    found = wb.expected_loss(shortfall(kind), rng=0, delta=1e-4)
    assert found.converged and found.lower <= truth <= found.upper


def test_an_unbounded_loss_gets_no_upper_limit():
    found = wb.expected_loss(shortfall("infeasible"), rng=0)
    assert found.upper == math.inf and ("infinite" in found.reason or "no bound" in found.reason)
    rare = wb.expected_loss(shortfall("infeasible").replace(p=1e-5), rng=0)
    assert rare.upper == math.inf and 0 < rare.lower < math.inf and not rare.converged and "no bound" in repr(rare)


def test_the_interval_of_a_mean_misses_no_more_often_than_it_says():
    rng, values, chances, misses = np.random.default_rng(0), np.array([0.0, 1, 100]), np.array([0.5, 0.495, 0.005]), 0
    for _ in range(60):
        counts = np.cumsum([rng.multinomial(size, chances) for size in (30, 100, 300, 3000)], axis=0)
        looks = [mean_interval(np.column_stack([values, values]), seen, 100.0, 0.1) for seen in counts]
        misses += not all(lower <= values @ chances <= upper for lower, upper in looks)
        assert looks[-1][1] < 3 * looks[-1][0]
    assert misses <= 6


def test_planning_refuses_a_program_with_the_reason():
    for verb in wb.plan, wb.headroom:
        with pytest.raises(wb.InputError, match="needs a network"):
            verb(shortfall("lp"), target=1e-3)
