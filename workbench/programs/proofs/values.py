"""Optimal values. One is given only if a checked solution and checked multipliers agree on it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.clock import Deadline, OutOfTime, in_background
from workbench.programs.proofs.numerics import at, least
from workbench.programs.proofs.solvers import Answer, InteriorPoint, Simplex, Solver, Solvers
from workbench.programs.proofs.system import System

ACCURACY = 1e-7  # relative
LEAST_ACCURACY = 1e-4  # will do if no solver does better, as when no multipliers attain the value
_NOTHING = 1e-9  # in the user's units, or in those of the scaled cost if they are smaller
_REFOCUSINGS = 3  # of each of the first two scalings
_HUGE = 1e5  # the factor by which a cone's entries may have been underrated
_BATCH_ENTRIES = 200_000  # between looks at the clock
_WORTH_A_BASIS = 4  # points, which take as long to solve as one basis takes to check
_AHEAD = 4096  # points on which a basis is tried


class _Optimum(NamedTuple):
    value: float
    y: np.ndarray | None = None  # in the units of the solver's system
    solver: Solver | None = None
    floor: np.ndarray | None = None  # an affine function that is nowhere above the value


def optima(system: System, points: np.ndarray, deadline: Deadline | None = None) -> np.ndarray:
    """CP(x) at each row. Raises ArithmeticError if no answer passes its check, and TimeoutError if the clock ends."""
    deadline = deadline or Deadline()
    points, values = np.ascontiguousarray(points, float), np.full(len(points), np.nan)
    exact = np.all((points == 0) | (points == 1), axis=1) & (np.add.reduceat(points, system.starts, 1) <= 1).all(axis=1)
    balance = in_background(lambda: system.balance, deadline) if system.large else system.balance
    if balance is not None:
        rows, size = np.flatnonzero(exact), _BATCH_ENTRIES // (system.n + system.m) + 1
        for start in range(0, len(rows), size):
            _on_time(deadline)
            values[rows[start : start + size]] = balance.values(points[rows[start : start + size]])

    left = np.flatnonzero(np.isnan(values))
    _, first, copies = np.unique(points[left].view(f"V{8 * system.m}").ravel(), return_index=True, return_inverse=True)
    values[left] = _solved(Solvers(system, deadline), points[left[first]], exact[left[first]])[copies]
    return values


def _solved(solvers: Solvers, points: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Solves each point, unless the basis of an earlier one holds there. Bases are tried while they keep paying."""
    values, credit = np.full(len(points), np.nan), 0.0 if solvers.system.large else 5.0 * _WORTH_A_BASIS
    for row, x in enumerate(points):
        if np.isnan(values[row]):
            values[row], y, solver, floor = _optimum(solvers, x)
            credit += 0.05 * (not solvers.system.large)
            if credit > 0 and exact[row] and isinstance(solver, Simplex) and y is not None and floor is not None:
                ahead = row + np.flatnonzero(np.isnan(values[row:]) & exact[row:])[:_AHEAD]
                if len(ahead) >= _WORTH_A_BASIS:
                    values[ahead] = _along_basis(solver, x, y, floor, points[ahead])
                    credit += np.count_nonzero(~np.isnan(values[ahead])) - _WORTH_A_BASIS
    return values


def _along_basis(solver: Simplex, x: np.ndarray, y: np.ndarray, floor: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The values at the points where the solver's basis stays optimal, and NaN elsewhere."""
    system = solver.system
    response = system.trusted(solver.response(x, y))
    rows = np.delete(system.safe_rows(x, y, response), system.cost, axis=0)
    feasible = (at(rows[least(rows, system.starts) < 0], points) >= 0).all(axis=1)
    values = system.objective(x, y) + (points - x) @ ((system.e * system.units) @ response + system.f)
    noise = system.tolerance * at(np.abs(floor), points)
    return np.where(feasible & _agree(system, values, at(floor, points), noise), values, np.nan)


def optimum(solvers: Solvers, x: np.ndarray) -> tuple[float, np.ndarray | None]:
    """CP(x) at any real x, and a y that attains it if it is finite. It raises as ``optima`` does."""
    value, y, solver, _ = _optimum(solvers, x)
    return value, None if solver is None else y * solver.system.units / solvers.system.units


def _optimum(solvers: Solvers, x: np.ndarray) -> _Optimum:
    found = (
        in_background(lambda: _search(solvers, x), solvers.deadline) if solvers.system.large else _search(solvers, x)
    )
    if found is None:
        _on_time(solvers.deadline)
        shown = np.array2string(x, threshold=20, separator=", ", max_line_width=1000, formatter={"all": "{:g}".format})
        raise ArithmeticError(f"no solver's answer at x = {shown} passed its check; bring the data closer in size")
    return found


def _search(solvers: Solvers, x: np.ndarray) -> _Optimum | None:
    """Keeps the cheapest checked solution and the highest checked floor, until they meet."""
    best, floor, lower, noise = _Optimum(math.inf), None, -math.inf, 0.0
    for solver, answer in _attempts(solvers, x):
        system = solver.system
        if answer.status == "infeasible" and _refuted(solver, x, answer.w):
            return _Optimum(math.inf)
        if answer.status == "unbounded" and floor is None and _unbounded(solvers, x):
            return _Optimum(-math.inf)
        if answer.y is None or answer.w is None:
            continue
        y = system.solution(x, answer.y, within_threshold=False)
        if y is not None and system.objective(x, y) < best.value:
            best = _Optimum(system.objective(x, y), y, solver)
        for row, rounding in system.floors(x, answer.w):
            if at(row, x) - rounding > lower - noise:
                floor, lower, noise = row, float(at(row, x)), rounding
            if best.y is not None and _agree(solvers.system, best.value, lower, noise):
                return best._replace(floor=floor)
    close = best.y is not None and abs(best.value - lower) <= LEAST_ACCURACY * abs(best.value)
    return best if close and solvers.deadline.remaining else None


def _attempts(solvers: Solvers, x: np.ndarray) -> Iterator[tuple[Solver, Answer]]:
    """Answers under each scaling. A rough solution suggests another scaling, which is tried next."""
    for number, scaling in enumerate(solvers.scalings):
        for kind in solvers.kinds:
            some = solvers
            for _ in range(1 + _REFOCUSINGS * (number < 2)):
                rough = None
                for solver, answer in some.answers(x, kind, (True,), scaling):
                    yield solver, answer
                    if answer.status == "unbounded":  # which holds only if it is feasible
                        yield from some.answers(x, kind, (False,), scaling)
                    elif answer.y is not None and np.isfinite(answer.y).all():
                        rough = answer.y * solver.system.units
                        if isinstance(solver, InteriorPoint) and not solver.system.polyhedral:
                            yield solver, solver.solve(x, inside=True)
                    elif not solver.system.polyhedral:  # a solution that is huge looks like none
                        system = solver.system
                        rough = system.units * np.where(abs(system.G).T @ system.curved > 0, _HUGE, 1)
                if rough is None:
                    break
                some = Solvers(replace(solvers.system, focus=rough), solvers.deadline)


def _agree(
    system: System, values: np.ndarray | float, floors: np.ndarray | float, noise: np.ndarray | float
) -> np.ndarray:
    nothing = _NOTHING * min(1 / system.scales[system.cost], max(1, abs(system.limit)))
    return np.abs(values - floors) <= ACCURACY * np.abs(values) + noise + nothing


def _refuted(solver: Solver, x: np.ndarray, w: np.ndarray | None) -> bool:
    """Whether the multipliers prove that no y meets the constraints, whatever its cost."""
    return w is not None and solver.system.refutes(x, np.where(np.arange(len(w)) == solver.system.cost, 0, w))


def _unbounded(solvers: Solvers, x: np.ndarray) -> bool:
    """Whether a checked solution exists, and a checked direction in which its cost falls for ever."""
    system = solvers.system
    rays = replace(system, B=0 * system.B, c=0 * system.c, f=0 * system.f, constant=0.0, limit=-1.0, focus=None)
    return all(
        any(
            answer.y is not None
            and solver.system.solution(x, answer.y, within_threshold=some is not solvers) is not None
            for scaling in some.scalings
            for solver, answer in some.answers(x, solvers.kinds[0], (False,), scaling)
        )
        for some in (Solvers(rays, solvers.deadline), solvers)
    )


def _on_time(deadline: Deadline) -> None:
    if not deadline.remaining:
        raise OutOfTime("the time limit ran out")
