"""What the bounds on the worst case return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from workbench.display import Summary, round_down, round_up
from workbench.errors import InputError
from workbench.formulations.formulation import Formulation, Solved, Values
from workbench.formulations.ingredients.expansion import Expansion
from workbench.formulations.ingredients.monomials import Term
from workbench.formulations.ingredients.questions import Question
from workbench.problems import caveats
from workbench.programs.program import TwoStageProgram


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class WorstCaseBound(Solved):
    """A bound on a program's worst optimal value over a domain of x. It holds to solver accuracy.

    Attributes
    ----------
    value : float
        At least the worst optimal value; for a maximisation, at most. It may be infinite.
    method, domain : str
        How it was found, and over which x.
    program : TwoStageProgram
    converged : bool
        False if it was stopped first. The value is then infinite.
    formulation, solution
        The problem of ``wb.formulations`` that was solved, and the values of its variables by name.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> relaxed = wb.programs.affine_rlt(program, budget=1)
    >>> relaxed.solution["z"].round().astype(int).tolist()  # (1, x) at the worst case
    [1, 0, 0, 1]
    """

    value: float
    method: str
    converged: bool = True
    _question: Question
    _builder: Callable[[str, Expansion], Formulation]
    _solution: Values

    @property
    def program(self) -> TwoStageProgram:
        return self._question.program

    @property
    def domain(self) -> str:
        return self._question.domain.name

    def __float__(self) -> float:
        return self.value

    def _build(self) -> Formulation:
        return self._builder(self.method, Expansion.of(self._question))

    def _solved_values(self) -> Values:
        return self._solution

    def _summary(self) -> Summary:
        side = f">= {round_down(self.value, 6)}" if self.program.maximize else f"<= {round_up(self.value, 6)}"
        remarks = [f"worst case {side} to solver accuracy"]
        if not self.converged:
            remarks.append("not converged")
        claim = ", ".join([*remarks, *caveats(self.program)])
        rows = [("method", self.method), ("over", self.domain), ("problem", repr(self.program))]
        line = f"{claim}, by {self.method} over {self.domain}; {self.program!r}"
        return Summary(line, claim[0].upper() + claim[1:], rows)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Policy(WorstCaseBound):
    """A rule y(x) that is feasible all over its domain. ``value`` is its worst cost, and infinite if there is no rule.

    Call it on one x, or on one x a row, to get the y of the program's matrices. It has the attributes of a
    ``WorstCaseBound``.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> wb.programs.affine_policy(program)([1, 0, 1]).round(6).tolist()
    [4.0]
    """

    @property
    def monomials(self) -> tuple[Term, ...]:
        """The parts that each monomial multiplies: ``()`` is 1, and ``(0, 2)`` is x_0 x_2."""
        return tuple(self._question.basis.terms)

    @property
    def coefficients(self) -> np.ndarray:
        """Y: one row for each entry of y, and one column for each of ``monomials``."""
        if self._solution:
            return self._solution["Y"].copy()
        if not self.converged:
            cause = "the search for it was stopped"
        elif self.value * self.program._sign < 0:
            cause = "the program is unbounded"
        else:
            cause = "none is feasible"
        raise InputError(f"there is no best {self.method} over {self.domain}: {cause}")

    def __call__(self, x: Any) -> np.ndarray:
        points = self.program._points(x)
        y = self._question.basis.at(np.atleast_2d(points)) @ self.coefficients.T
        return y if points.ndim == 2 else y[0]

    def cost(self, x: Any) -> Any:
        """The objective that the policy is charged, in the user's sign.

        Parameters
        ----------
        x : array of shape (parts,) or (points, parts)

        Returns
        -------
        float or ndarray of shape (points,)

        Examples
        --------
        >>> import workbench as wb
        >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
        >>> wb.programs.affine_policy(program).cost([[1, 0, 0], [0, 1, 1]]).round(6).tolist()
        [1.0, 5.0]
        """
        data = self.program.polynomial
        points = self.program._points(x)
        z = np.stack([points[..., list(term)].prod(axis=-1) for term in data.monomials], axis=-1)
        cost_of_each_monomial = self(x) @ data.e + data.f
        return self.program._sign * (cost_of_each_monomial * z).sum(axis=-1)

    def variables(self, x: Any) -> dict[cp.Variable, np.ndarray]:
        """The value that the policy gives to each variable of the user's problem.

        Parameters
        ----------
        x : array of shape (parts,)

        Returns
        -------
        dict of cvxpy.Variable to ndarray

        Examples
        --------
        >>> import cvxpy as cp
        >>> import workbench as wb
        >>> x, y = cp.Parameter(2), cp.Variable()
        >>> program = wb.TwoStageProgram(cp.Problem(cp.Minimize(y), [y >= 3 * x[0] + x[1]]), x, p=0.1, threshold=2)
        >>> round(float(wb.programs.affine_policy(program).variables([1, 0])[y]), 6)
        3.0
        """
        y = self(np.ravel(x))
        return {variable: (reader @ y).reshape(variable.shape) for variable, reader in self.program._readers}
