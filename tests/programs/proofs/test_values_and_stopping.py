import itertools
import math
import threading
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from program_models import random_case

import workbench as wb
from workbench import clock
from workbench.clock import Deadline
from workbench.programs.program import system_of
from workbench.programs.proofs import solvers
from workbench.programs.proofs.solvers import Status
from workbench.programs.proofs.system import System
from workbench.programs.proofs.values import optima


def exact_dispatch(size, price, curve, load):
    """The least cost in fractions. Between its turning points, the output is linear in the marginal cost."""
    units = [tuple(map(Fraction, unit)) for unit in zip(size, price, curve, strict=True)]

    def outputs(marginal):
        return [min(max((marginal - a) / (2 * q), 0), s) for s, a, q in units]

    for low, high in itertools.pairwise(sorted({a + 2 * q * level for s, a, q in units for level in (0, s)})):
        least, most = sum(outputs(low)), sum(outputs(high))
        if least < load <= most:
            best = outputs(low + (high - low) * (Fraction(load) - least) / (most - least))
            return float(sum(a * y + q * y * y for y, (_, a, q) in zip(best, units, strict=True)))
    return math.inf


@pytest.mark.parametrize("by_solver", [False, True])
def test_badly_scaled_quadratic_programs_are_right_or_raise(monkeypatch, by_solver):
    if by_solver:
        monkeypatch.setattr("workbench.programs.proofs.balance.of", lambda _: None)
    rng = np.random.default_rng(0)
    cases = [([80, 4e4, 6e3, 1], [200, 0.06, 0.02, 30], [80, 1e6, 7e5, 50], 2000)]
    for size in 10 ** rng.uniform(-2, 6, (9, 4)):
        cases.append((size, 10 ** rng.uniform(-4, 5, 4), 10 ** rng.uniform(-5, 7, 4), size.sum() * rng.random() ** 4))
    assert exact_dispatch(*cases[0]) == pytest.approx(1.516e12, rel=1e-3)
    refused = 0
    for size, price, curve, load in cases:
        x, y = cp.Parameter(4), cp.Variable(4, nonneg=True)
        cost, constraints = y @ price + cp.square(y) @ curve, [y <= cp.multiply(size, 1 - x), cp.sum(y) == load]
        program = wb.TwoStageProgram(cp.Problem(cp.Minimize(cost), constraints), x, p=0.1, threshold=1)
        for point in np.array([[0, 0, 0, 0], [0, 1, 0, 1]]):
            try:
                assert program.value(point) == pytest.approx(exact_dispatch(size * (1 - point), price, curve, load))
            except ArithmeticError:
                refused += 1
    assert refused <= 4 * by_solver


@pytest.mark.parametrize("status", [Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED])
@pytest.mark.parametrize("kind", ["lp", "socp"])
def test_a_wrong_verdict_gives_no_value(monkeypatch, kind, status):
    program, points, values, _ = random_case(kind, 0)
    cheapest, dearest = points[[np.argmin(values), np.argmax(np.where(np.isfinite(values), values, 0))]]
    for solver in (solvers.Simplex, solvers.InteriorPoint):

        def lie(self, x, honest=solver.solve, **options):
            return honest(self, dearest if status is Status.OPTIMAL else x, **options)._replace(status=status)

        monkeypatch.setattr(solver, "solve", lie)
    if status is Status.OPTIMAL:
        with pytest.raises(ArithmeticError, match="passed its check"):
            program.value(cheapest)
    else:
        assert program.value(cheapest) == pytest.approx(values.min())


@pytest.fixture
def stuck(monkeypatch):
    """A large program whose solver does not return until the test is over."""
    program, entered, over = random_case("socp", 0)[0].replace(p=0.3), threading.Event(), threading.Event()

    def solve(self, x):
        entered.set()
        over.wait(60)
        return solvers.Answer(None, None, Status.FAILED, 0.0)

    monkeypatch.setattr(System, "large", True)
    monkeypatch.setattr(solvers.InteriorPoint, "solve", solve)
    yield program, entered
    over.set()


@pytest.mark.parametrize("verb", [wb.bound, wb.estimate])
def test_a_solver_that_cannot_be_stopped_is_left_behind(stuck, verb):
    program, entered = stuck
    options = {"reuse": False} if verb is wb.bound else {}
    result = verb(program, time_limit=None, progress=lambda _: entered.is_set(), **options)
    assert (result.lower, result.upper, result.reason) == (0, 1, "stopped on request")


def test_values_stop_with_the_clock(stuck):
    with pytest.raises(TimeoutError):
        optima(system_of(stuck[0]), np.zeros((1, 5)), Deadline(0.05))


@pytest.mark.parametrize("member", ["value", "in_event"])
def test_ctrl_c_ends_a_single_solve(monkeypatch, stuck, member):
    program, entered = stuck

    def wait(futures, seconds, honest=clock.wait):
        if entered.is_set():
            raise KeyboardInterrupt
        return honest(futures, seconds)

    monkeypatch.setattr(clock, "wait", wait)
    with pytest.raises(KeyboardInterrupt):
        getattr(program, member)(np.zeros(5))


@pytest.mark.parametrize("kind", [solvers.Simplex, solvers.InteriorPoint])
def test_a_large_solve_ends_at_its_next_iteration(kind):
    system, deadline = system_of(wb.load_network("highwinds").to_program()), Deadline()
    solver = kind(system, True, 1.0, deadline)
    deadline.expire()
    assert system.large and solver.solve(np.zeros(system.m)).status == Status.FAILED


def test_background_jobs_share_threads_but_never_wait_for_one_that_is_stuck():
    threads = [clock.in_background(threading.current_thread, Deadline()) for _ in range(50)]
    assert len(set(threads)) < 25
    over = threading.Event()
    stuck = clock.start_thread(over.wait, daemon=True)
    assert clock.in_background(lambda: 7, Deadline(30)) == 7 and not stuck.done()
    over.set()
    threads[-1].join(30)
    assert not threads[-1].is_alive()
