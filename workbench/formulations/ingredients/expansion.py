"""A program with a policy put in for y, multiplied out so that each row is linear in z, the monomials of x.

The program is

    min e(x)'y + f(x)   s.t.   c(x) - A(x) y in K,     with A(x) = sum_k x^k A_k and e(x) = sum_k x^k e_k,

where x^k runs over a few monomials; usually there is only x^0 = 1. The policy is y = Y (the monomials of its basis).
Multiplying those by x^k gives other monomials, which a matrix T_k picks out of z. So the slack and the cost are

    (R - sum_k A_k Y T_k) z     and     (f + sum_k e_k' Y T_k) z.

For an affine policy in an ordinary program z = (1, x), T_0 is the identity, and R = [c, -B].
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from workbench.formulations.ingredients.domains import Domain
from workbench.formulations.ingredients.questions import Question, multiplying
from workbench.programs.cones import Blocks, Cone
from workbench.programs.program import system_of


class Product(NamedTuple):
    """All that one monomial x^k multiplies."""

    A: sparse.csr_array  # (rows, entries of y)
    e: np.ndarray  # (entries of y,)
    T: sparse.csr_array  # (columns of Y, entries of z)


class Scales(NamedTuple):
    """The powers of two by which a program's numbers are brought near 1."""

    rows: np.ndarray
    cost: float
    y: np.ndarray  # the user's y is this times the scaled one


@dataclass(frozen=True)
class Expansion:
    """The data of the module's docstring. A maximisation is held as the minimisation of its negative."""

    question: Question
    R: np.ndarray  # (rows, entries of z)
    f: np.ndarray  # (entries of z,)
    products: list[Product]
    K: Blocks
    allowed: np.ndarray  # the entries of Y that need not be 0
    scales: Scales  # that would bring the user's numbers near 1

    @classmethod
    def of(cls, question: Question) -> "Expansion":
        """In the user's units."""
        program, domain, basis, allowed = question
        data = program.polynomial
        system = system_of(program)
        layout, cone = _layout(data.cone, domain.flat)
        in_z = domain.express(list(data.monomials))
        costs = sparse.csc_array(data.e)
        products = []
        for k in multiplying(program):
            A = data.A[k] if k in data.A else 0 * data.A[0]
            T = domain.express([term + data.monomials[k] for term in basis.terms])
            products.append(Product(layout @ A, costs[:, [k]].toarray().ravel(), T))

        # The system has the same rows, with the cost's before the inequalities and those of any lifting after them.
        inequalities = system.cost + 1 + np.arange(data.cone.nonneg)
        own_rows = np.r_[: system.cost, inequalities, system.blocks.linear : system.cone.size]
        row_scales = abs(layout) @ system.scales[own_rows] if data.cone.size else np.ones(1)
        scales = Scales(row_scales, system.scales[system.cost], system.units[: len(allowed)])
        return cls(question, (layout @ data.c @ in_z).toarray(), data.f @ in_z, products, Blocks(cone), allowed, scales)

    @property
    def domain(self) -> Domain:
        return self.question.domain

    def slack(self, Y: Any) -> Any:
        """The slack of each row under the policy Y, as coefficients of z."""
        return self.R - sum(A @ Y @ T for A, _, T in self.products)

    def cost(self, Y: Any) -> Any:
        """The cost of the policy Y, as coefficients of z."""
        return self.f + sum(e @ Y @ T for _, e, T in self.products)

    def scaled(self) -> "Expansion":
        """The same with its ``scales`` applied, and without the cost's constant. It is what a solver should see."""
        rows = row_scaling(self.K, self.scales.rows)
        columns = sparse.diags_array(self.scales.y)
        products = [Product(rows @ A @ columns, self.scales.cost * e * self.scales.y, T) for A, e, T in self.products]
        program = self.question.program
        f = program.polynomial.f[1:] @ self.domain.express(list(program.polynomial.monomials[1:]))
        return replace(self, R=rows @ self.R, f=self.scales.cost * f, products=products)

    def by_point(self) -> tuple["Expansion", sparse.csr_array]:
        """The same in sparser coordinates, if there are any, and the matrix that takes their Y back to monomials.

        A policy of high enough degree may take any value at each point of its domain. Column j of Y can then be its
        value at point j, and each T_k is diagonal.
        """
        program, domain, basis, allowed = self.question
        if domain.points is None or basis.degree < domain.basis.degree or not allowed.all():
            return self, sparse.eye_array(len(basis), format="csr")
        products = []
        for k, product in zip(multiplying(program), self.products, strict=True):
            at_points = domain.express([program.polynomial.monomials[k]]).toarray()[0]
            products.append(product._replace(T=sparse.diags_array(at_points, format="csr")))
        listed = [basis.index[tuple(np.flatnonzero(point).tolist())] for point in domain.points]
        anything = np.ones((len(allowed), len(listed)), bool)
        return replace(self, products=products, allowed=anything), basis.indicators()[listed]


def row_scaling(K: Blocks, scales: np.ndarray) -> sparse.csr_array:
    """The symmetric matrix that scales rows and maps K onto itself. Its inverse is that of ``1 / scales``.

    A second-order cone is scaled in its rotated coordinates, so the matrix is not quite diagonal.
    """
    return K.rotation @ sparse.diags_array(scales / abs(K.rotation).sum(axis=1)) @ K.rotation


def _layout(cone: Cone, flat: bool) -> tuple[sparse.csr_array, Cone]:
    """The matrix that gives the rows to be proved from the program's rows, and their cone.

    On a flat domain an equation can hold without holding identically, so it is proved as two inequalities.
    """
    if not cone.size:  # cvxpy needs at least one row, so there is 0 >= 0
        return sparse.csr_array((1, 0)), Cone(nonneg=1)
    rows = sparse.eye_array(cone.size, format="csr")
    if not flat:
        return rows, cone
    both_ways = sparse.vstack([-rows[: cone.zero], rows], format="csr")
    return both_ways, replace(cone, zero=0, nonneg=cone.nonneg + 2 * cone.zero)
