"""The RLT hierarchy on the event's indicator, solved (Theorem 1 and Proposition 3).

``formulations/indicator.py`` has the mathematics. The dual values of the moments are a *majorant*: a polynomial that is
at least the event's indicator, and whose expectation is the bound. A short search checks it against the event.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench.clock import Deadline
from workbench.formulations.formulation import Formulation, Solved, Values
from workbench.formulations.indicator import Level, event_rows, hierarchy
from workbench.formulations.ingredients.checks import binary_system
from workbench.formulations.ingredients.domains import support_of
from workbench.formulations.ingredients.expansion import row_scaling
from workbench.formulations.solving import SCALING_ADVICE, solve, solver_named
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.relaxations.moment_result import MomentBound
from workbench.relaxations.pricing import below

_CHECK_SECONDS = 10
_SHORTFALLS = 1e-10, 1e-8, 1e-6, 1e-4, 1e-2  # by which the majorant may miss 1 on the event; the bound grows to match
_MAGNIFICATION = 1e4  # of an LP's moments, which lifts small ones above the simplex method's absolute tolerance
_LINEAR_ERROR = 1e-14  # is added to the bound of an LP
_CONIC_ERROR = 1e-8  # and to that of a program with cones


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HierarchyBound(MomentBound, Solved):
    """A ``MomentBound`` from one level of the hierarchy, with that level's ``formulation`` and ``solution``.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> list(wb.programs.indicator_rlt(program, 2).solution)
    ['mu', 'phi', 'W']
    """

    _level: Level
    _solution: Values

    def _build(self) -> Formulation:
        return hierarchy(self._level, *event_rows(self.program))

    def _solved_values(self) -> Values:
        return self._solution


def indicator_rlt(
    program: TwoStageProgram,
    level: int,
    *,
    moments: Any = None,
    failures: int | None = None,
    polytope: Any = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> HierarchyBound:
    """Solve ``wb.formulations.indicator_rlt``: an upper bound on the event's probability from moments (Theorem 1).

    Parameters
    ----------
    program : TwoStageProgram
    level : int
        Moments of degree up to this are used. The bound is exact once it reaches the number of parts.
    moments : array or dict, optional
        The means, the matrix E[xx'], or ``{parts: Pr[they all fail]}``. Those left out may be anything. The default is
        those of independent failures.
    failures : int, optional
        Makes the moments and the bound conditional on exactly this many failures.
    polytope : (C, d), optional
        Only scenarios with Cx <= d occur.
    solver : str, optional
        The name of a cvxpy solver; by default HiGHS, or Clarabel if there are cones.
    time_limit : float, optional
        In seconds. The limit or Ctrl-C leaves the bound 1.

    Returns
    -------
    HierarchyBound
        Its ``upper`` holds to solver accuracy.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(wb.programs.indicator_rlt(program, 3).upper, 6)
    0.01
    """
    binary_system(program, "the RLT hierarchy")
    deadline = Deadline(time_limit)
    lifted = Level.of(program, level, moments, support_of(program, failures, polytope))
    return hierarchy_bound(lifted, solver_named(solver), deadline)


def concave_overestimator(
    program: TwoStageProgram,
    x: Any,
    *,
    level: int = 1,
    failures: int | None = None,
    polytope: Any = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> HierarchyBound:
    """Solve ``wb.formulations.concave_overestimator``: a concave function above the indicator (Proposition 3).

    It is the hierarchy's bound when only the mean x is known.

    Parameters
    ----------
    program : TwoStageProgram
    x : array of shape (parts,)
        A point of the unit cube.
    level, failures, polytope, solver, time_limit
        As for ``indicator_rlt``.

    Returns
    -------
    HierarchyBound
        Its ``upper`` is the function's value at x, and its ``majorant`` is a supporting plane there.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(wb.programs.concave_overestimator(program, [0.5, 0.2, 0.3], level=3).upper, 6)
    0.2
    """
    binary_system(program, "the concave overestimator")
    mean = program._points(x).ravel()
    return indicator_rlt(
        program, level, moments=mean, failures=failures, polytope=polytope, solver=solver, time_limit=time_limit
    )


def hierarchy_bound(level: Level, solver: str | None, deadline: Deadline) -> HierarchyBound:
    """``indicator_rlt``, under a deadline that the caller may share."""
    system = system_of(level.program)
    zoom = _MAGNIFICATION if system.polyhedral else 1.0
    error = _LINEAR_ERROR if system.polyhedral else _CONIC_ERROR
    upper = 1.0
    majorant = level.basis.constant()
    solution: Values = {}
    with deadline:
        scaled = hierarchy(level._replace(moments=zoom * level.moments), *system.standard)
        value = solve(scaled.problem, deadline, solver) / zoom
        if not math.isfinite(value):
            raise level.support.impossible()
        dual = np.zeros(len(level.basis))
        dual[level.known] = scaled.constraints["moments"].dual_value
        least = _least_on_event(level, dual, min(_CHECK_SECONDS, deadline.remaining))

        found = {name: magnified / zoom for name, magnified in scaled._values().items()}
        solution = found | {"W": row_scaling(system.blocks, system.scales) @ found["W"]}
        majorant = dual / least
        upper = min(max(value, 0) / least + error, 1.0)
    return HierarchyBound(
        upper=upper,
        method=f"level-{level.number} RLT",
        program=level.program,
        converged=not deadline.stopped,
        _support=level.support,
        _basis=level.basis,
        _majorant=majorant,
        _level=level,
        _solution=solution,
    )


def _least_on_event(level: Level, majorant: np.ndarray, seconds: float) -> float:
    """A value that the majorant reaches all over the event, as far as a short search can tell. It should be 1.

    The multipliers w are unbounded, so a solver can overlook a scenario altogether and still report an optimum.
    """
    oracle = Oracle(system_of(level.program), deadline=Deadline(seconds))
    for shortfall in _SHORTFALLS:
        if not below(oracle, level.basis, majorant, 1 - shortfall, level.support).points:
            return 1 - shortfall
    raise ArithmeticError(f"the solver overlooked part of the event; {SCALING_ADVICE}, or use moment_bound")
