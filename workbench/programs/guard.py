"""Compares the extracted numbers with the user's own expressions. A certificate is only as true as those numbers."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import Equality, Inequality

from workbench.clock import Deadline
from workbench.errors import InputError
from workbench.programs.atoms import dense, evaluate
from workbench.programs.extract import Extraction
from workbench.programs.proofs.certificates import IN_EVENT
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.programs.states import States
from workbench.programs.survey import Survey

_ROUNDING = 1e-9  # relative to a row's terms; generous, as the user's own arithmetic may cancel
_SOLVED = 1e-4  # what a solver's point may be off by, after roots and powers; absolutely, where the terms are below 1
_SECONDS = 1.0  # for all the solves
_LARGEST = 20_000  # nonzeros; beyond them, a solver's setup alone can take seconds


class Guard:
    def __init__(self, survey: Survey, extraction: Extraction, states: States) -> None:
        self.survey, self.extraction, self.states = survey, extraction, states
        self.rng = np.random.default_rng(0)
        self.objective = survey.pieces["the objective"]
        self.sign = -1 if isinstance(self.objective, cp.Maximize) else 1

    def scenarios(self) -> Iterator[np.ndarray]:
        """No failure, then a few, then many, then all; as columns."""
        starts = self.states.starts
        for share in (0, min(2 / len(starts), 0.25), 0.5, 1):
            columns = np.zeros(starts[-1])
            columns[self.rng.integers(starts[:-1], starts[1:])] = self.rng.random(len(starts) - 1) < share
            yield columns

    def check_rows(self) -> None:
        """Each affine constraint, and an affine objective, has the same value in both forms at random points."""
        terms, settings = self.extraction.terms, self.survey.values()
        for columns in self.scenarios():
            y = self.rng.uniform(-1, 1, terms.n)
            z = np.append(
                [1, *columns], [columns[list(product)].prod() for product in terms.monomials[1 + len(columns) :]]
            )
            with np.errstate(invalid="ignore"):
                each = terms.value * np.append(1, y)[terms.variable] * z[terms.monomial] * settings[terms.setting]
            ours, sizes = (np.bincount(terms.row, part, terms.cone.size + 1) for part in (each, np.abs(each)))
            known = self._leaves(columns, y)
            for place, first in self.extraction.rows.items():
                piece = self.survey.pieces[place]
                sides = [dense(evaluate(side, known)) for side in piece.args]
                with np.errstate(invalid="ignore"):
                    theirs = np.ravel(self.sign * sides[0] if piece is self.objective else sides[1] - sides[0], "F")
                    own = slice(first, first + len(theirs))
                    off = np.abs(ours[own] - theirs) - _ROUNDING * sizes[own]
                if (off > 0).any() and (off > _ROUNDING * _size(piece, known)).any():
                    raise _mismatch(place)

    def check_solutions(self, system_for: Callable[[float], System]) -> None:
        """Solutions of the matrices solve the user's problem, and no solution of that is proven not to exist."""
        if len(self.extraction.rows) == len(self.survey.pieces) or len(self.extraction.terms.value) > _LARGEST:
            return
        deadline, system, scenarios = Deadline(_SECONDS), system_for(0.0), list(self.scenarios())
        oracle = Oracle(system, deadline=deadline)
        optima = [_optimum(oracle, columns) for columns in scenarios]
        conditions = {place: _conditions(piece) for place, piece in self.survey.pieces.items()}
        for own, (value, y) in zip(scenarios, optima, strict=True):
            for columns, (least, _) in zip(scenarios, optima, strict=True):
                if y is None or not deadline.remaining:
                    break
                known = self._leaves(columns, (system.units * y)[: self.extraction.terms.n])
                cost = self.sign * np.real(evaluate(self.objective.expr, known)).item()
                doubt = _SOLVED * max(_size(self.objective, known), 1)
                broken = [(_violation(c, known), place) for place in conditions for c in conditions[place]]
                if columns is own:  # inf is a rounding error divided by a capacity of 0
                    for place in (place for excess, place in broken if _SOLVED < excess < math.inf):
                        raise _mismatch(place)
                    if value + doubt < cost < math.inf:
                        raise _mismatch("the objective")
                beats = all(excess <= 0 for excess, _ in broken) and cost + doubt < least
                if beats and IN_EVENT in Oracle(system_for(cost + doubt), deadline=deadline).label(columns[None]):
                    raise _mismatch("the model")

    def _leaves(self, columns: np.ndarray, y: np.ndarray) -> dict[int, Any]:
        pairs = zip(self.survey.variables, self.extraction.readers, strict=True)
        known = {id(variable): (reader @ y).reshape(variable.shape) for variable, reader in pairs}
        return known | {id(self.survey.x): self.states.x(columns).reshape(self.survey.x.shape)}


def _optimum(oracle: Oracle, columns: np.ndarray) -> tuple[float, np.ndarray | None]:
    try:
        return oracle.optimum(columns)
    except (ArithmeticError, TimeoutError):
        return math.nan, None


def _conditions(piece: Any) -> list[cp.Constraint]:
    """A constraint itself, and the domains that cvxpy gives to the functions of variables in a piece."""
    domains = [limit for side in piece.args for limit in side.domain if limit.variables()]
    return [piece, *domains] if isinstance(piece, cp.Constraint) else domains


def _violation(constraint: Any, known: dict[int, Any]) -> float:
    """Relative to the constraint's terms. It is NaN, and so neither large nor small, where a function has no value."""
    sides = [dense(evaluate(side, known)) for side in constraint.args]
    if isinstance(constraint, Equality | Inequality):
        with np.errstate(invalid="ignore"):
            excess = np.abs(sides[0] - sides[1]) if isinstance(constraint, Equality) else sides[0] - sides[1]
    else:
        finite = all(np.isfinite(side).all() for side in sides)
        excess = constraint.copy(list(map(cp.Constant, sides))).residual if finite else math.nan
    return float(np.max(excess, initial=0)) / max(_size(constraint, known), 1)


def _size(node: Any, known: dict[int, Any]) -> float:
    """The largest finite term in a piece or an expression. A constant factor is no term."""
    numbers = np.abs(dense(evaluate(node, known)) if isinstance(node, cp.Expression) else 0).astype(float)
    parts = [part for part in node.args if not (part.is_constant() and isinstance(node, BinaryOperator | QuadForm))]
    return max([np.max(numbers, initial=0, where=np.isfinite(numbers)), *(_size(part, known) for part in parts)])


def _mismatch(place: str) -> InputError:
    advice = "write it in other terms, or give the matrices to from_matrices"
    return InputError(f"cvxpy's conic form of {place} is not what was written, so it cannot be certified; {advice}")
