"""What the bounds on the worst case return."""

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.display import card, round_down, round_up
from workbench.errors import InputError
from workbench.problems import caveat
from workbench.programs.program import TwoStageProgram
from workbench.programs.relaxations.monomials import Monomials, Term


@dataclass(frozen=True, eq=False, repr=False)
class WorstCaseBound:
    """``value`` is at least the worst optimal value; for a maximisation, at most. It holds to solver accuracy."""

    value: float
    method: str
    domain: str
    program: TwoStageProgram
    converged: bool = field(default=True, kw_only=True)  # False if it was stopped first; the value is then infinite

    def __float__(self) -> float:
        return self.value

    def _claim(self) -> str:
        side = f">= {round_down(self.value, 6)}" if self.program.maximize else f"<= {round_up(self.value, 6)}"
        remarks = [
            f"worst case {side} to solver accuracy",
            "not converged" * (not self.converged),
            caveat(self.program),
        ]
        return ", ".join(filter(None, remarks))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._claim()}, by {self.method} over {self.domain}; {self.program!r})"

    def _repr_html_(self) -> str:
        rows = [("method", self.method), ("over", self.domain), ("problem", repr(self.program))]
        return card(self._claim().capitalize(), rows)


@dataclass(frozen=True, eq=False, repr=False)
class Policy(WorstCaseBound):
    """A rule y(x) that is feasible all over its domain. ``value`` is its worst cost, and infinite if there is no rule.

    Call it on one x, or on one x a row, to get the y of the program's matrices.
    """

    _basis: Monomials
    _coefficients: np.ndarray | None
    _proof: tuple[np.ndarray, sparse.csr_array] | None  # U and L, if the slack is affine: it is UL(1, x), scaled

    @property
    def monomials(self) -> tuple[Term, ...]:
        return tuple(self._basis.terms)

    @property
    def coefficients(self) -> np.ndarray:
        """One row for each entry of y, and one column for each monomial."""
        if self._coefficients is None:
            cause = "the program is unbounded" if self.value * self.program._sign < 0 else "none is feasible"
            cause = cause if self.converged else "the search for it was stopped"
            raise InputError(f"there is no best {self.method} over {self.domain}: {cause}")
        return self._coefficients.copy()

    def __call__(self, x: Any) -> np.ndarray:
        points = self.program._points(x)
        y = self._basis.at(np.atleast_2d(points)) @ self.coefficients.T
        return y if points.ndim == 2 else y[0]

    def cost(self, x: Any) -> Any:
        """The objective that the policy is charged at x, in the user's sign."""
        data, points = self.program.polynomial, self.program._points(x)
        z = np.stack([points[..., list(term)].prod(axis=-1) for term in data.monomials], axis=-1)
        return self.program._sign * ((self(x) @ data.e + data.f) * z).sum(axis=-1)

    def variables(self, x: Any) -> dict[cp.Variable, np.ndarray]:
        """The value that the policy gives to each variable of the user's problem at one x."""
        y = self(np.ravel(x))
        return {variable: (reader @ y).reshape(variable.shape) for variable, reader in self.program._readers}
