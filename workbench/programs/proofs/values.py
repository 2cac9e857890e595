"""Optimal values. One is given only if a checked solution and checked multipliers agree on it.

A solution's cost is at least the value, and multipliers give a floor that is at most the value. Solvers and scalings
are tried in turn until the two meet.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.clock import Deadline, in_background
from workbench.programs.proofs import balance
from workbench.programs.proofs.affine import at
from workbench.programs.proofs.multipliers import floors, proves_infeasible
from workbench.programs.proofs.solutions import checked_solution, objective
from workbench.programs.proofs.solvers import Answer, InteriorPoint, Scaling, Solver, Solvers, Status
from workbench.programs.proofs.system import System

ACCURACY = 1e-7  # relative
LEAST_ACCURACY = 1e-4  # will do if no solver does better, as when no multipliers attain the value
_NOTHING = 1e-9  # in the user's units, or in those of the scaled cost if they are smaller
_REFOCUSED_SCALINGS = 2  # the first so many are followed by scalings that suit their rough solutions
_REFOCUSINGS = 3
_HUGE = 1e5  # the factor by which a cone's entries may have been underrated


class Optimum(NamedTuple):
    value: float  # inf if the program is infeasible, and -inf if it is unbounded
    y: np.ndarray | None = None  # attains a finite value, in the units of the solvers' system


def optima(system: System, points: np.ndarray, deadline: Deadline | None = None) -> np.ndarray:
    """The value at each row of real x. Raises ArithmeticError if no answer passes its check, or else OutOfTime."""
    deadline = deadline or Deadline()
    points = np.ascontiguousarray(points, float)
    shortcut = in_background(lambda: balance.of(system), deadline) if system.large else balance.of(system)
    values = np.full(len(points), np.nan) if shortcut is None else shortcut.values(points, deadline)
    solvers = Solvers(system, deadline)
    for row in np.flatnonzero(np.isnan(values)):
        values[row] = optimum(solvers, points[row]).value
    return values


def optimum(solvers: Solvers, x: np.ndarray) -> Optimum:
    """The value at one real x, and a solution. It raises as ``optima`` does."""
    if solvers.system.large:
        found = in_background(lambda: _checked_optimum(solvers, x), solvers.deadline)
    else:
        found = _checked_optimum(solvers, x)
    if found is None:
        solvers.deadline.check()
        shown = np.array2string(x, threshold=20, separator=", ", max_line_width=1000, formatter={"all": "{:g}".format})
        raise ArithmeticError(f"no solver's answer at x = {shown} passed its check; bring the data closer in size")
    return found


class _Bracket:
    """The cheapest checked solution at x, and the highest checked floor."""

    def __init__(self, system: System, x: np.ndarray) -> None:
        self.system = system
        self.x = x
        self.best = Optimum(math.inf)
        self.floor = -math.inf
        self.floor_error = 0.0

    def narrow(self, scaled: System, y: np.ndarray, w: np.ndarray) -> bool:
        """Take in an answer for some scaling of the system. Returns whether the two ends now agree."""
        solution = checked_solution(scaled, self.x, y, any_cost=True)
        if solution is not None:
            cost = objective(scaled, self.x, solution)
            if cost < self.best.value:
                self.best = Optimum(cost, solution * scaled.units / self.system.units)
        for row, error in floors(scaled, self.x, w):
            floor = float(at(row, self.x))
            if floor - error > self.floor - self.floor_error:
                self.floor = floor
                self.floor_error = error
            if self.within(ACCURACY, self.floor_error + self._negligible()):
                return True
        return False

    def within(self, relative: float, absolute: float = 0.0) -> bool:
        gap = abs(self.best.value - self.floor)
        return self.best.y is not None and gap <= relative * abs(self.best.value) + absolute

    def _negligible(self) -> float:
        """A gap that is small enough when the value is 0, where no relative accuracy can be had."""
        scaled_unit = 1 / self.system.scales[self.system.cost]
        return _NOTHING * min(scaled_unit, max(1, abs(self.system.limit)))


def _checked_optimum(solvers: Solvers, x: np.ndarray) -> Optimum | None:
    bracket = _Bracket(solvers.system, x)
    for solver, (y, w, status, _) in _attempts(solvers, x):
        if status is Status.INFEASIBLE and w is not None and proves_infeasible(solver.system, x, w):
            return Optimum(math.inf)
        if status is Status.UNBOUNDED and bracket.floor == -math.inf and _is_unbounded(solvers, x):
            return Optimum(-math.inf)
        if y is not None and w is not None and bracket.narrow(solver.system, y, w):
            return bracket.best
    if bracket.within(LEAST_ACCURACY) and solvers.deadline.remaining:
        return bracket.best
    return None


def _attempts(solvers: Solvers, x: np.ndarray) -> Iterator[tuple[Solver, Answer]]:
    """Answers at x from each kind of solver under each scaling, worked out only as they are asked for."""
    for number, scaling in enumerate(solvers.scalings):
        refocusings = _REFOCUSINGS if number < _REFOCUSED_SCALINGS else 0
        for kind in solvers.kinds:
            yield from _refocused_attempts(solvers, x, kind, scaling, refocusings)


def _refocused_attempts(
    solvers: Solvers, x: np.ndarray, kind: type, scaling: Scaling, refocusings: int
) -> Iterator[tuple[Solver, Answer]]:
    """Answers from one kind of solver. Each rough solution suggests better units, in which it tries again."""
    for _ in range(1 + refocusings):
        solved = solvers.solve(x, kind, scaling, minimize=True)
        if solved is None:
            return
        yield solved
        solver, answer = solved
        system = solver.system

        if answer.status is Status.UNBOUNDED:  # a solver may say so of a program that is infeasible
            solved = solvers.solve(x, kind, scaling, minimize=False)
            if solved is not None:
                yield solved
            return
        if answer.y is not None and np.isfinite(answer.y).all():
            rough = answer.y * system.units
            if isinstance(solver, InteriorPoint) and not system.polyhedral:
                yield solver, solver.solve(x, inside=True)
        elif not system.polyhedral:  # a solution that is huge looks like none
            on_a_diagonal = system.Gt_size @ system.curved > 0
            rough = system.units * np.where(on_a_diagonal, _HUGE, 1)
        else:
            return
        solvers = Solvers(replace(solvers.system, focus=rough), solvers.deadline)


def _is_unbounded(solvers: Solvers, x: np.ndarray) -> bool:
    """Whether there is a checked direction in which the cost falls for ever, and a checked solution to start from.

    Such a direction meets the constraints with all right-hand sides at 0, at a cost of -1 or less.
    """
    system = solvers.system
    directions = replace(system, B=0 * system.B, c=0 * system.c, f=0 * system.f, constant=0.0, limit=-1.0, focus=None)
    has_direction = _has_solution(Solvers(directions, solvers.deadline), x, any_cost=False)
    return has_direction and _has_solution(solvers, x, any_cost=True)


def _has_solution(solvers: Solvers, x: np.ndarray, any_cost: bool) -> bool:
    for scaling in solvers.scalings:
        solved = solvers.solve(x, solvers.kinds[0], scaling, minimize=False)
        if solved is None:
            return False
        solver, answer = solved
        if answer.y is not None and checked_solution(solver.system, x, answer.y, any_cost=any_cost) is not None:
            return True
    return False
