"""Far-reaching proofs are made only while they pay. The oracles are enumeration and longest paths."""

import functools

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from program_models import KINDS, chances, cube, random_case, solved_values
from structured_programs import follow, grid_program, scenarios_of, search_of, small_grid

import workbench as wb
from workbench.programs.proofs import oracle, regions, solvers
from workbench.programs.proofs.savings import Savings
from workbench.search.program.search import ProgramSearch


def classify(program, scenarios):
    return ProgramSearch.classifier(program).classify(np.asarray(scenarios, np.uint8), 600)


def chain(plants, lost, p=0.2):
    """Each plant makes its own product and the next."""
    x = cp.Parameter(plants)
    own = cp.Variable(plants, nonneg=True)
    other = cp.Variable(plants, nonneg=True)
    sold = own + other[np.arange(plants) - 1]
    problem = cp.Problem(cp.Maximize(cp.sum(sold)), [own + other <= 10 * (1 - x), sold <= 8])
    return wb.TwoStageProgram(problem, x, p=p, threshold=8 * plants - lost)


def unsold(x):
    """In that chain, by a maximum flow."""
    graph = nx.DiGraph()
    for plant, failed in enumerate(x):
        graph.add_edge("source", plant, capacity=0 if failed else 10)
        graph.add_edges_from((plant, ("product", made % len(x))) for made in (plant, plant + 1))
        graph.add_edge(("product", plant), "sink", capacity=8)
    return 8 * len(x) - nx.maximum_flow_value(graph, "source", "sink")


@functools.cache
def chain_sample():
    scenarios = np.random.default_rng(0).random((250, 24)) < 0.25
    return chain(24, 30), scenarios, np.array([unsold(x) > 30 for x in scenarios])


@pytest.mark.parametrize("pays", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_plain_solves_and_regions_give_the_same_verdicts(monkeypatch, kind, pays):
    monkeypatch.setattr(Savings, "suffice", lambda _: pays)
    program, points, _, event = random_case(kind, 1)
    rows = np.random.default_rng(0).integers(len(points), size=2500 if pays else 40)
    assert program.in_event(points[rows]).tolist() == event[rows].tolist()


def test_a_cut_is_kept_for_every_hit_and_holds_at_no_safe_scenario():
    program, scenarios, event = chain_sample()
    classified = classify(program, scenarios)
    assert classified.verdicts.tolist() == event.tolist() and 0.2 < event.mean() < 0.8
    cuts = classified.learnt.cuts
    assert (cuts[:, 0] + scenarios @ cuts[:, 1:].T > 0).any(axis=1).tolist() == event.tolist()


def test_new_cuts_are_reported_although_old_regions_make_room(monkeypatch):
    program, scenarios, event = chain_sample()
    classifier = ProgramSearch.classifier(program)
    classifier.learn(classifier.classify(scenarios[:200].astype(np.uint8), 600).learnt)
    monkeypatch.setattr(regions, "MAX_REGIONS", classifier.regions.count - 1)
    worst = np.ones((1, 24), np.uint8)
    for region in range(classifier.regions.count):
        classifier.regions.retire(region)
    assert len(classifier.classify(worst, 600).learnt.cuts) == 1


def test_regions_that_are_not_hit_add_little_work(monkeypatch):
    program, scenarios, _ = chain_sample()
    chosen = classify(program, scenarios).work
    assert classify(program, scenarios).work == chosen
    monkeypatch.setattr(Savings, "suffice", lambda _: False)
    assert chosen < 1.2 * classify(program, scenarios).work
    monkeypatch.setattr(Savings, "suffice", lambda _: True)
    assert chosen < 0.7 * classify(program, scenarios).work


def test_regions_that_are_hit_save_most_solves(monkeypatch):
    program = chain(10, 30)
    scenarios = np.random.default_rng(0).random((2000, 10)) < 0.03
    chosen = classify(program, scenarios).work
    monkeypatch.setattr(Savings, "suffice", lambda _: False)
    assert chosen < 0.3 * classify(program, scenarios).work


def test_a_plain_solve_believes_no_solver(monkeypatch):
    program, scenarios, event = chain_sample()
    honest = solvers.Simplex.solve
    monkeypatch.setattr(solvers.Simplex, "solve", lambda self, x: honest(self, x[::-1].copy()))
    assert program.in_event(scenarios[:12]).tolist() == event[:12].tolist()


def test_the_search_gives_up_regions_beside_a_cut_that_reach_no_further():
    search = search_of(chain(11, 25))
    points = cube(11)
    event = search.problem.value(points) < search.problem.threshold
    while not search.step():
        pass
    assert (search.lower, search.upper) == pytest.approx((chances(points, 0.2) @ event,) * 2)
    assert search.oracle.regions.adjoining_share < 0.2


@pytest.mark.parametrize("number", range(3))
@pytest.mark.parametrize("kind", ["lp", "socp"])
def test_each_method_gives_the_enumerated_answer(monkeypatch, kind, number):
    every_method = oracle._methods
    monkeypatch.setattr(oracle, "_methods", lambda *given: every_method(*given)[-1 - number :])
    monkeypatch.setattr("workbench.programs.proofs.contest._WINNING_LEAD", np.inf)
    program, points, _, event = random_case(kind, 1)
    follow(search_of(program), points, chances(points, program.p), event)


@pytest.mark.parametrize("seed", range(3))
def test_a_schedule_with_ties_matches_its_longest_paths(seed):
    rng = np.random.default_rng(seed)
    days = rng.integers(1, 4, 9)
    before, after = np.nonzero(np.triu(rng.random((9, 9)) < 0.35, 1))
    points, weights = scenarios_of([0.2, 0.7, {0.5: 0.1, 1: 0.2}, 0, *[0.1] * 5])
    finish = days * (1 + points)
    for task in range(9):
        finish[:, task] += finish[:, before[after == task]].max(axis=1, initial=0)
    deadline = np.median(finish.max(axis=1)).round()

    x = cp.Parameter(9)
    start = cp.Variable(9, nonneg=True)
    end = start + cp.multiply(days, 1 + x)
    problem = cp.Problem(cp.Minimize(cp.max(end)), [start[after] >= end[before]])
    program = wb.TwoStageProgram(problem, x, p=[0.2, 0.7, {0.5: 0.1, 1: 0.2}, 0, *[0.1] * 5], threshold=deadline)
    follow(search_of(program), points, weights, finish.max(axis=1) > deadline)


def grid_with_angles(limit):
    (size, load, at, ends, susceptance, rating), p, *_ = small_grid()
    x = cp.Parameter(10)
    power = cp.Variable(6, nonneg=True)
    shed = cp.Variable(3, nonneg=True)
    flow = cp.Variable(4)
    angle = cp.Variable(3)
    constraints = [
        power <= cp.multiply(size, 1 - x[:6]),
        ends.T @ flow == at @ power + shed - load,
        flow == cp.multiply(1 - x[6:], cp.multiply(susceptance, ends @ angle)),
        cp.abs(flow) <= rating,
        shed <= load,
        angle >= -limit,
        angle <= limit,
    ]
    return cp.Problem(cp.Minimize(cp.sum(shed)), constraints), x, p


def test_limits_on_angles_that_never_bind_cost_no_solves(monkeypatch):
    monkeypatch.setattr("workbench.programs.proofs.contest._WINNING_LEAD", np.inf)  # so it stays beside the cuts
    *_, points, weights, shed = small_grid()
    problem, x, p = grid_with_angles(np.pi)
    limited = search_of(wb.TwoStageProgram(problem, x, p=p, threshold=1e-3))
    follow(limited, points, weights, shed > 1e-6)
    unlimited = search_of(grid_program("product"))
    unlimited.run(lambda: False)
    assert limited.solves <= 1.2 * unlimited.solves


def test_limits_on_angles_that_bind_are_not_waived(monkeypatch):
    monkeypatch.setattr("workbench.programs.proofs.contest._WINNING_LEAD", np.inf)  # so it stays beside the cuts
    problem, x, _ = grid_with_angles(0.06)
    p = [0.1, 0, 0.1, 0.1, 0.1, 0.1, 0.01, 0.01, 0, 0]
    points, weights = scenarios_of(p)
    points = points[weights > 0]
    weights = weights[weights > 0]
    event = solved_values(problem, x, points) > 1e-3
    unlimited = solved_values(*grid_with_angles(np.pi)[:2], points) > 1e-3
    assert unlimited.sum() < event.sum() < len(event)
    result = wb.bound(wb.TwoStageProgram(problem, x, p=p, threshold=1e-3), epsilon=1e-9)
    assert (result.lower, result.upper) == pytest.approx((weights @ event,) * 2)
