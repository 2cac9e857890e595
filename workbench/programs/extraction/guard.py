"""Compares the extracted numbers with the user's own expressions. A certificate is only as true as those numbers.

An affine piece becomes rows of its own, which can be compared with it at any point. Any other piece becomes cones in
variables that the user never saw. So a few scenarios are solved, and the solutions are put into the user's problem.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from workbench.clock import Deadline
from workbench.errors import InputError
from workbench.programs.extraction import cvxpy_internals as internals
from workbench.programs.extraction.atoms import evaluate
from workbench.programs.extraction.cvxpy_internals import BinaryOperator, Equality, Inequality, QuadForm, dense
from workbench.programs.extraction.extract import Extraction
from workbench.programs.extraction.survey import OBJECTIVE, Survey
from workbench.programs.forms import Matrices
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.programs.states import States
from workbench.verdicts import IN_EVENT

_ROUNDING = 1e-9  # relative to a row's terms; generous, as the user's own arithmetic may cancel
_SOLVED = 1e-4  # what a solver's point may be off by, after roots and powers; absolutely, where the terms are below 1
_SECONDS = 1.0  # for all the solves
_MOST_TERMS = 20_000  # beyond them, a solver's setup alone can take seconds

Known = dict[int, Any]  # the values of nodes by id, as ``evaluate`` takes them


class _Solved(NamedTuple):
    """A scenario, and the optimum of the matrices there."""

    columns: np.ndarray
    value: float  # NaN if the solver failed
    y: np.ndarray | None  # None if there is no optimal solution


class _Judged(NamedTuple):
    """What the user's own problem says of a point."""

    cost: float  # of a minimisation
    doubt: float  # what the cost may be off by
    violations: list[tuple[str, float]]  # the place of each condition, and how far the point is from meeting it


class Guard:
    """``check`` raises an ``InputError`` if the numbers are not the model that was surveyed."""

    def __init__(self, survey: Survey, states: States, extraction: Extraction, matrices: Matrices) -> None:
        self.survey = survey
        self.states = states
        self.extraction = extraction
        self.matrices = matrices
        self.rng = np.random.default_rng(0)
        self.objective = survey.pieces[OBJECTIVE]
        self.sign = -1 if isinstance(self.objective, cp.Maximize) else 1

    def check(self) -> None:
        for columns in self._scenarios():
            self._check_affine_pieces(columns)
        all_affine = len(self.extraction.first_rows) == len(self.survey.pieces)
        if not all_affine and len(self.extraction.terms.value) <= _MOST_TERMS:
            self._check_solutions()

    def _scenarios(self) -> Iterator[np.ndarray]:
        """No failure, then a few, then many, then all; as columns."""
        starts = self.states.starts
        a_few = min(2 / len(starts), 0.25)
        for share in (0, a_few, 0.5, 1):
            fails = self.rng.random(len(starts) - 1) < share
            chosen_states = self.rng.integers(starts[:-1], starts[1:])
            columns = np.zeros(starts[-1])
            columns[chosen_states] = fails
            yield columns

    def _leaves(self, columns: np.ndarray, y: np.ndarray) -> Known:
        """The values of the user's variables and of x."""
        x = self.survey.x
        known = {id(x): self.states.x(columns).reshape(x.shape)}
        for variable, matrix in self.extraction.readers:
            known[id(variable)] = (matrix @ y).reshape(variable.shape)
        return known

    def _check_affine_pieces(self, columns: np.ndarray) -> None:
        """Each affine piece has the same value in both forms, at this scenario and a random y."""
        terms = self.extraction.terms
        y = self.rng.uniform(-1, 1, terms.n)
        rows, sizes = terms.evaluate(columns, y, self.survey.setting_values())
        known = self._leaves(columns, y)
        for place, first in self.extraction.first_rows.items():
            piece = self.survey.pieces[place]
            sides = [dense(evaluate(side, known)) for side in piece.args]
            with np.errstate(invalid="ignore"):  # an infinite limit gives NaN, which passes
                written = self.sign * sides[0] if piece is self.objective else sides[1] - sides[0]
                own = slice(first, first + written.size)
                excess = np.abs(rows[own] - np.ravel(written, order="F")) - _ROUNDING * sizes[own]
            if (excess > 0).any() and (excess > _ROUNDING * _largest_term(piece, known)).any():
                raise _mismatch(place)

    def _check_solutions(self) -> None:
        """Each solution of the matrices solves the user's problem, and is tried as a rival in the other scenarios."""
        deadline = Deadline(_SECONDS)
        scenarios = self._solve_scenarios(deadline)
        conditions = {place: _conditions(piece) for place, piece in self.survey.pieces.items()}
        for source in scenarios:
            if source.y is None:
                continue
            for scenario in scenarios:
                if not deadline.remaining:
                    return
                judged = self._judge(scenario.columns, source.y, conditions)
                if scenario is source:
                    _check_own_solution(judged, source.value)
                self._check_rival(judged, scenario, deadline)

    def _system(self, limit: float) -> System:
        return System(*self.matrices, limit, self.states.part)

    def _solve_scenarios(self, deadline: Deadline) -> list[_Solved]:
        system = self._system(0.0)
        oracle = Oracle(system, deadline=deadline)
        solved = []
        for columns in self._scenarios():
            try:
                value, y = oracle.optimum(columns)
            except (ArithmeticError, TimeoutError):
                solved.append(_Solved(columns, math.nan, None))
                continue
            if y is not None:
                y = (system.units * y)[: self.extraction.terms.n]  # in the user's units, and without the products
            solved.append(_Solved(columns, value, y))
        return solved

    def _judge(self, columns: np.ndarray, y: np.ndarray, conditions: dict[str, list[cp.Constraint]]) -> _Judged:
        known = self._leaves(columns, y)
        cost = self.sign * np.real(evaluate(self.objective.expr, known)).item()
        doubt = _SOLVED * max(_largest_term(self.objective, known), 1)
        violations = []
        for place, own in conditions.items():
            violations += [(place, _violation(condition, known)) for condition in own]
        return _Judged(cost, doubt, violations)

    def _check_rival(self, rival: _Judged, scenario: _Solved, deadline: Deadline) -> None:
        """If a point solves the user's problem at some cost, the matrices must not prove that cost out of reach."""
        limit = rival.cost + rival.doubt
        is_feasible = all(violation <= 0 for _, violation in rival.violations)
        if is_feasible and limit < scenario.value:
            verdicts = Oracle(self._system(limit), deadline=deadline).label(scenario.columns[None])
            if IN_EVENT in verdicts:
                raise _mismatch("the model")


def _check_own_solution(judged: _Judged, value: float) -> None:
    """The solution meets the user's conditions, and costs no more than the matrices say.

    An infinite violation or cost passes, as it is a rounding error divided by a capacity of 0.
    """
    for place, violation in judged.violations:
        if _SOLVED < violation < math.inf:
            raise _mismatch(place)
    if value + judged.doubt < judged.cost < math.inf:
        raise _mismatch(OBJECTIVE)


def _conditions(piece: Any) -> list[cp.Constraint]:
    """A constraint itself, and the domains that cvxpy gives to the functions of variables in a piece."""
    conditions = [piece] if isinstance(piece, cp.Constraint) else []
    for side in piece.args:
        conditions += [limit for limit in side.domain if limit.variables()]
    return conditions


def _violation(constraint: Any, known: Known) -> float:
    """Relative to the constraint's terms. It is NaN, and so neither large nor small, where a function has no value."""
    sides = [dense(evaluate(side, known)) for side in constraint.args]
    with np.errstate(invalid="ignore"):
        if isinstance(constraint, Equality):
            excess = np.abs(sides[0] - sides[1])
        elif isinstance(constraint, Inequality):
            excess = sides[0] - sides[1]
        elif all(np.isfinite(side).all() for side in sides):
            excess = internals.copy_with(constraint, [cp.Constant(side) for side in sides]).residual
        else:
            return math.nan
    return float(np.max(excess, initial=0)) / max(_largest_term(constraint, known), 1)


def _largest_term(node: Any, known: Known) -> float:
    """The largest finite value within a piece or an expression. A constant factor is no term, and does not count."""
    largest = 0.0
    if isinstance(node, cp.Expression):
        sizes = np.abs(dense(evaluate(node, known))).astype(float)
        largest = np.max(sizes, initial=0, where=np.isfinite(sizes))
    is_product = isinstance(node, BinaryOperator | QuadForm)
    for argument in node.args:
        if not (is_product and argument.is_constant()):
            largest = max(largest, _largest_term(argument, known))
    return largest


def _mismatch(place: str) -> InputError:
    advice = "write it in other terms, or give the matrices to from_matrices"
    return InputError(f"cvxpy's conic form of {place} is not what was written, so it cannot be certified; {advice}")
