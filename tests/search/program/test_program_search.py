import pickle
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from program_models import KINDS, chances, cube, dispatch, random_case, solved_values, weighted_failures
from scipy.stats import binom, chisquare

import workbench as wb
from workbench.clock import Deadline
from workbench.programs.proofs import solvers
from workbench.search.program import partition
from workbench.search.program.search import ProgramSearch


@pytest.fixture
def boxes_only(monkeypatch):
    monkeypatch.setattr("workbench.search.program.convolution.halves.MAX_ENTRIES", 0)


@pytest.fixture
def solvers_only(monkeypatch):
    monkeypatch.setattr("workbench.programs.proofs.balance.of", lambda _: None)


def search_of(program, budget=None):
    return ProgramSearch(program, epsilon=0, budget=budget, deadline=Deadline(600))


def assert_exact(program, truth):
    result = wb.bound(program, epsilon=1e-9)
    assert result.lower <= truth * (1 + 1e-14) and truth * (1 - 1e-14) <= result.upper
    assert result.converged, result.reason


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_every_stopping_point_brackets_enumeration(monkeypatch, kind, seed):
    monkeypatch.setattr(partition, "MOST_SLICED", 1 if kind in ("lp", "qp") else 1000)
    program, points, _, event = random_case(kind, seed)
    p = np.random.default_rng(seed).choice([0, 1, 1e-6, 0.1, 0.3, 0.5, 0.9], 5) if seed else program.p
    mass = chances(points, p) * event
    by_failures = np.bincount(points.sum(axis=1), mass)
    search, reason = search_of(program.replace(p=p)), None
    while reason is None:
        slices = search.findings().slices
        assert np.all(slices[:, 0] <= by_failures) and np.all(by_failures <= slices[:, 1])
        reason = search.step()
        assert search.lower <= mass.sum() * (1 + 1e-15) and mass.sum() * (1 - 1e-15) <= search.upper
    found = search.findings()
    assert (search.lower, search.upper) == pytest.approx((mass.sum(),) * 2, rel=1e-12, abs=0)
    assert found.involving == pytest.approx(mass @ points, rel=1e-12, abs=0)
    assert [s.probability for s in found.scenarios] == pytest.approx(
        np.sort(mass[mass > 0])[::-1][:20], rel=1e-12, abs=0
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("row_unit", "y_unit"), [(1e11, 1e-8), (1e-9, 1e6)])
def test_units_do_not_matter(kind, row_unit, y_unit):
    program, points, _, event = random_case(kind, 1, row_unit=row_unit, y_unit=y_unit)
    assert_exact(program, chances(points, program.p) @ event)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e7])
@pytest.mark.parametrize(("shift", "least"), [(0, 3), (-1e-7, 2), (1e-7, 3)])
@pytest.mark.parametrize("kind", KINDS)
def test_a_tie_is_not_the_event(kind, shift, least, scale):
    x, y = cp.Parameter(5), cp.Variable(2)
    cost, at_two = {
        "lp": (cp.sum(y), 0.2 * scale),
        "qp": (cp.sum_squares(y), 0.02 * scale**2),
        "socp": (cp.norm(y), 0.1 * 2**0.5 * scale),
        "sdp": (cp.lambda_max(cp.diag(y)), 0.1 * scale),
    }[kind]
    problem = cp.Problem(cp.Minimize(cost), [cp.sum(y) >= 0.1 * scale * cp.sum(x)])
    assert_exact(wb.TwoStageProgram(problem, x, p=0.1, threshold=at_two * (1 + shift)), binom.sf(least - 1, 5, 0.1))


@pytest.mark.parametrize("cost", [cp.sum, cp.sum_squares, cp.norm, lambda y: 0])
def test_a_threshold_of_zero_and_capacity_that_just_suffices(cost):
    x, made, short = cp.Parameter(5), cp.Variable(5, nonneg=True), cp.Variable(2, nonneg=True)
    constraints = [made <= 0.1 * (1 - x), cp.sum(made) + cp.sum(short) == 0.3]
    constraints += [short == 0] if isinstance(cost(short), int) else []
    program = wb.TwoStageProgram(cp.Problem(cp.Minimize(cost(short)), constraints), x, p=0.1, threshold=0)
    assert_exact(program, binom.sf(2, 5, 0.1))


@pytest.mark.parametrize("big", [1e6, 1e10])
@pytest.mark.parametrize("cost", [cp.sum, cp.sum_squares])
def test_big_m_does_not_hide_a_small_demand(cost, big):
    x, y = cp.Parameter(4), cp.Variable(4, nonneg=True)
    problem = cp.Problem(cp.Minimize(cost(y)), [y <= big * (1 - x), cp.sum(y) >= 0.01])
    program = wb.TwoStageProgram(problem, x, p=0.1, threshold=1 if cost is cp.sum else 0.6e-4)
    assert_exact(program, binom.sf(3 if cost is cp.sum else 2, 4, 0.1))


def test_unbounded_is_safe_and_infeasible_is_not():
    x, y = cp.Parameter(3), cp.Variable(2)
    for limit in (y[1], cp.norm(cp.hstack([y[1], 0.1]))):
        problem = cp.Problem(cp.Maximize(y[0]), [y[1] >= x[0] - x[1], limit <= 0.5])
        assert_exact(wb.TwoStageProgram(problem, x, p=0.1, threshold=5), 0.09)


def test_certain_and_impossible_events_are_exact():
    for threshold, p, truth in ((-1, 0.1, 1), (3, 0.1, 0), (1, 0, 0), (1, 1, 1)):
        result = wb.bound(weighted_failures([1, 1, 1], threshold, p))
        assert (result.lower, result.upper, result.converged) == (truth, truth, True)


def test_tiny_truths_match_the_binomial_law():
    for m, p, most in ((30, 1e-6, 3), (70, 1e-8, 2)):
        result = wb.bound(weighted_failures(np.ones(m), most, p))
        assert result.converged and result.lower <= binom.sf(most, m, p) <= result.upper < 1e-19
    assert wb.bound(weighted_failures([1, 1], 1, 1e-200)).upper > 0


@pytest.mark.parametrize("p", [0.1, (0.9, 0.1, 0.7, 0.2, 1.0)])
def test_budget_decides_its_slices(p):
    program, points, _, event = random_case("lp", 0, p=p)
    mass, failures = chances(points, program.p), points.sum(axis=1)
    for budget in range(4):
        result = wb.bound(program, epsilon=0, budget=budget, reuse=False)
        exact = np.bincount(failures, mass * event)[: budget + 1]
        assert result.by_failures[["lower", "upper"]].to_numpy() == pytest.approx(np.c_[exact, exact])
        assert result.lower <= mass @ event <= result.upper <= result.lower + mass[failures > budget].sum() + 1e-12


@pytest.mark.parametrize("quadratic", [False, True])
def test_dispatch_matches_enumeration_and_certificates_are_reused(quadratic):
    problem, x = dispatch(8, quadratic=quadratic, shed=False)
    values = solved_values(problem, x, cube(8))
    program = wb.TwoStageProgram(problem, x, p=0.05, threshold=1.15 * values[0])
    assert_exact(program, chances(cube(8), 0.05) @ (values > 1.15 * values[0]))
    assert (first := wb.bound(program, epsilon=1e-9)).solves == 0
    again = wb.bound(program.replace(p=0.2), epsilon=1e-9, reuse=first)
    assert again.solves == 0 and again.lower == pytest.approx(chances(cube(8), 0.2) @ (values > 1.15 * values[0]))
    with pytest.raises(wb.InputError, match="another problem"):
        wb.bound(weighted_failures(np.ones(8), 1, 0.1), reuse=first)


@pytest.mark.parametrize("solver", [solvers.Simplex, solvers.LazySimplex, solvers.InteriorPoint])
def test_a_lying_solver_leaves_the_bounds_valid(monkeypatch, solver):
    program, points, _, event = random_case("socp" if solver is solvers.InteriorPoint else "lp", 0)
    honest, rng = solver.solve, np.random.default_rng(0)
    monkeypatch.setattr(solver, "solve", lambda self, x: honest(self, rng.permutation(x)))
    monkeypatch.setattr(solvers, "SCALINGS", solvers.SCALINGS[:1])
    result = wb.bound(program, epsilon=0, reuse=False)
    assert result.lower <= chances(points, program.p) @ event <= result.upper


def test_what_no_solver_decides_stays_undecided(monkeypatch, solvers_only):
    for solver in (solvers.Simplex, solvers.LazySimplex, solvers.InteriorPoint):
        monkeypatch.setattr(solver, "solve", lambda *_: solvers.Answer(None, None, solvers.Status.FAILED, 1e-3))
    result = wb.bound(weighted_failures([1, 1], 1, 0.1), reuse=False)
    assert (result.lower, result.upper, result.converged) == (0, 1, False)
    assert "no certificate" in result.reason


def test_limits_on_time_and_memory_leave_valid_bounds(monkeypatch, boxes_only):
    program = weighted_failures(np.ones(40), 9, 0.1)
    monkeypatch.setattr(partition, "MAX_BYTES", 1e5)
    monkeypatch.setattr("workbench.programs.proofs.regions.MAX_REGIONS", 1)
    for time_limit, reason in ((0, "time limit"), (60, "memory limit")):
        result = wb.bound(program, time_limit=time_limit, reuse=False)
        assert result.lower <= binom.sf(9, 40, 0.1) <= result.upper and reason in result.reason


def test_frontier_draws_the_undecided_scenarios_by_their_probability(boxes_only):
    weights, p = np.array([3, -2, 2, 1, 1, 2]), np.array([0.3, 0.6, 0.2, 0.4, 0.5, 0.1])
    search = search_of(weighted_failures(weights, 3, p), budget=1)
    while not search.step():
        pass
    remainder = pickle.loads(pickle.dumps(search.remainder()))
    drawn = remainder.draw(40_000, np.random.default_rng(0))
    points, counts = np.unique(drawn, axis=0, return_counts=True)
    law = chances(points, p)
    assert law.sum() == pytest.approx(remainder.undecided)
    assert chisquare(counts, law / law.sum() * counts.sum()).pvalue > 1e-3
    assert remainder.classifier.classify(drawn, 60)[0].tolist() == (drawn @ weights > 3).tolist()


def test_estimate_covers_the_binomial_law_and_repeats(boxes_only):
    program, truth = weighted_failures(np.ones(40), 7, 0.1), binom.sf(7, 40, 0.1)
    results = [wb.estimate(program, epsilon=0.05, delta=0.1, rng=seed) for seed in range(12)]
    assert all(result.converged and result.samples for result in results)
    assert sum(result.lower <= truth <= result.upper for result in results) >= 10
    with ThreadPoolExecutor(1) as pool:
        assert wb.estimate(program, epsilon=0.05, delta=0.1, rng=0, executor=pool).estimate == results[0].estimate


@pytest.mark.parametrize("kind", KINDS)
def test_estimate_covers_enumeration(kind):
    program, points, _, event = random_case(kind, 1)
    result = wb.estimate(program, epsilon=0.05, delta=1e-3, rng=0)
    assert result.converged and result.lower <= chances(points, program.p) @ event <= result.upper


def test_network_as_a_program_agrees_with_the_network_search():
    net = wb.load_network("abilene")
    general, special = wb.bound(net.to_program(), epsilon=1e-4), wb.bound(net, epsilon=1e-4)
    assert general.converged and general.lower <= special.upper and special.lower <= general.upper
