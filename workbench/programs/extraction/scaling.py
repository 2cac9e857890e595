"""A factor k >= 0 that depends on x, times a function f of the variables that is not affine.

The factor moves inside f until it meets an affine expression, and that product gets a stand-in. For example,
k |y| = |ky|, and k y^2 = (sqrt(k) y)^2. In general k f(y) = f(k^(1/d) y) if f is homogeneous of degree d.
"""

from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from workbench.errors import InputError
from workbench.programs.extraction import atoms
from workbench.programs.extraction import cvxpy_internals as internals
from workbench.programs.extraction.cvxpy_internals import (
    AddExpression,
    AxisAtom,
    BinaryOperator,
    DivExpression,
    Elementwise,
    Hstack,
    NegExpression,
    Promote,
    nonneg_wrap,
)
from workbench.programs.extraction.definitions import Definitions, entries_read

_ENTRYWISE = Elementwise, AddExpression, NegExpression, cp.multiply, DivExpression


class Scaler:
    """Moves factors inside functions. The problem must gain the constraints that it gathers in ``domains``."""

    def __init__(self, definitions: Definitions) -> None:
        self.definitions = definitions
        self.domains: list[cp.Constraint] = []  # k sqrt(y) asks for y >= 0 even where k = 0, and sqrt(k^2 y) does not

    def scaled(self, k: cp.Expression, f: Any) -> cp.Expression:
        """k * f, entry by entry."""
        if f.is_affine():
            return self.definitions.product(k, f)
        while isinstance(k, Promote):
            k = k.args[0]
        if k.size == 1 and k.ndim:
            k = cp.sum(k)  # a scalar fits every shape
        if not atoms.is_linear(f):
            return self._scaled_homogeneous(k, f)

        arguments = []
        for factor, argument in zip(self._factors_of_arguments(k, f), f.args, strict=True):
            if isinstance(f, BinaryOperator) and argument.is_constant():  # k (a g) = a (k g)
                arguments.append(argument)
            else:
                arguments.append(self.scaled(factor, argument))
        return atoms.exact_copy(f, arguments, self.definitions.place)

    def _scaled_homogeneous(self, k: cp.Expression, f: Any) -> cp.Expression:
        place = self.definitions.place
        degree = atoms.degree(f)
        if not degree:
            raise self.refusal(f)
        description = f"{place} is not convex for every x: the factor of {atoms.label(f)}"
        root = nonneg_wrap(self.definitions.entrywise(k, partial(_root, degree=degree), description))
        self.domains += [limit for limit in internals.own_domain(f) if limit.is_dcp() and limit.variables()]

        factors = self._factors_of_arguments(root, f)
        if isinstance(f, cp.quad_over_lin):
            numerator, divisor = f.args
            arguments = [self.scaled(factors[0], numerator), divisor]
        else:
            arguments = [self.scaled(factor, argument) for factor, argument in zip(factors, f.args, strict=True)]
        return atoms.exact_copy(f, arguments, place, internals.options_of(f))

    def _factors_of_arguments(self, k: cp.Expression, f: Any) -> list[cp.Expression]:
        """k, laid out for each argument of f: an entry gets the factor of the entry of f that it goes into."""
        if k.size == 1:
            return [k] * len(f.args)
        if k.shape != f.shape:
            raise self.refusal(f)
        if isinstance(f, _ENTRYWISE):
            return [k] * len(f.args)
        if isinstance(f, Hstack) and f.ndim == 1:
            ends = np.cumsum([argument.size for argument in f.args])
            return [k[end - argument.size : end] for argument, end in zip(f.args, ends, strict=True)]
        if isinstance(f, AxisAtom):
            argument = f.args[0]
            reads = entries_read(f, argument)
            if reads.size == argument.size:  # each entry goes into just one of f
                goes_into = np.argsort(reads, axis=None) // reads.shape[1]
                return [cp.reshape(cp.vec(k, order="C")[goes_into], argument.shape, order="C")]
        raise self.refusal(f)

    def refusal(self, f: Any) -> InputError:
        """The error for a function into which no factor can move."""
        remedy = "give that function a variable of its own, with bounds, and let x multiply the variable"
        return InputError(f"x multiplies {atoms.label(f)} in {self.definitions.place}; {remedy}")


def _root(k: np.ndarray, degree: float) -> np.ndarray:
    """NaN where k is negative, so that a factor that changes its sign is refused."""
    return np.where(k >= 0, np.abs(k) ** (1 / degree), np.nan)
