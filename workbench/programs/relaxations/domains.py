"""Where a policy must be feasible: a polytope, or a linear relaxation of its 0/1 points lifted to monomials."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from workbench.errors import InputError, whole
from workbench.programs.proofs.system import System
from workbench.programs.relaxations.formulations import check_size, solve
from workbench.programs.relaxations.monomials import Monomials, cost_of_products


@dataclass(frozen=True)
class Domain:
    """The points z with Lz >= 0, where z = ``expansion`` @ monomials, and (1, x) = ``lift`` @ z."""

    L: sparse.csr_array
    lift: np.ndarray
    expansion: sparse.csr_array
    basis: Monomials
    name: str
    flat: bool  # it may have no interior, so an equation can hold on it without holding identically

    def centre(self) -> np.ndarray:
        """A z that makes the least entry of Lz as large as it can, up to 1."""
        z, depth = cp.Variable(self.L.shape[1]), cp.Variable()
        solve(cp.Problem(cp.Maximize(depth), [self.L @ z >= depth, self.lift[0] @ z == 1, depth <= 1]))
        return np.asarray(z.value)

    def furthest(self, direction: np.ndarray) -> np.ndarray | None:
        """The x that goes furthest in a direction, if there is one."""
        z = cp.Variable(self.L.shape[1])
        solve(cp.Problem(cp.Maximize(direction @ self.lift[1:] @ z), [self.L @ z >= 0, self.lift[0] @ z == 1]))
        return None if z.value is None else self.lift[1:] @ z.value


def polytope_domain(system: System, budget: int | None, polytope: Any) -> Domain:
    m, budget = system.m, None if budget is None else whole(budget, "budget")
    rows, name = _limits(m, budget, polytope)
    check_size("the affine formulation", system.cone, 1 + len(rows) + (2 * m if polytope is None else m))
    basis = Monomials(m, 1)
    if polytope is not None:
        _require_point(rows, binary=False)
    cube = [basis.products(1)] if polytope is None else []
    return _in_monomials([basis.products(0), rows, *cube], basis, name, polytope is not None or budget == 0)


def lifted_domain(system: System, degree: int, budget: int | None, polytope: Any) -> Domain:
    """The products of ``degree`` factors x_i or (1 - x_i), and those of one factor fewer times each other row."""
    m, degree, budget = system.m, whole(degree, "degree", 1), None if budget is None else whole(budget, "budget")
    rows, name = _limits(m, budget, polytope)
    most = m if budget is None else min(m, max(budget, 1))  # longer monomials are 0 at every point
    others = len(rows) * cost_of_products(m, degree - 1, most) if degree < most else 0
    check_size(f"degree {degree} on {m} parts", system.cone, cost_of_products(m, degree, most) + others)
    if polytope is not None:
        _require_point(rows, binary=True)
    basis, name = Monomials(m, min(degree, most)), f"the 0/1 points of {name}"
    if degree < most:
        products = [basis.products(degree), *(basis.products(degree - 1) @ basis.times(row) for row in rows)]
        return _in_monomials(products, basis, name, polytope is not None)
    # Each product now singles out one point. The lifted points form a simplex, and z holds the weight of each.
    points = np.insert(basis.members.toarray(), 0, 1, axis=1)
    inside = (points @ rows.T >= -1e-12).all(axis=1)
    return Domain(
        sparse.eye_array(inside.sum()).tocsr(), points[inside].T, basis.indicators()[inside], basis, name, False
    )


def _in_monomials(rows: list[Any], basis: Monomials, name: str, flat: bool) -> Domain:
    L = sparse.vstack([sparse.csr_array(block) for block in rows], format="csr")
    return Domain(L, np.eye(basis.m + 1, len(basis)), sparse.eye_array(len(basis)).tocsr(), basis, name, flat)


def _limits(m: int, budget: int | None, polytope: Any) -> tuple[np.ndarray, str]:
    """The rows (d, -C) of the user's polytope and budget, and their name."""
    rows, name = np.zeros((0, m + 1)), "the cube"
    if polytope is not None:
        try:
            C, d = polytope
            C, d = np.atleast_2d(np.asarray(C.toarray() if sparse.issparse(C) else C, float)), np.asarray(d, float)
        except (TypeError, ValueError):
            raise InputError("polytope must be a pair (C, d) of numbers, meaning Cx <= d") from None
        if C.shape != (d.size, m) or not (np.isfinite(C).all() and np.isfinite(d).all()):
            raise InputError(f"polytope needs finite C of shape {(d.size, m)} to go with d, not {C.shape}")
        rows, name = np.column_stack([d.ravel(), -C]), f"a polytope of {d.size} rows"
        rows = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    if budget is not None:
        rows, name = np.vstack([rows, [budget] + [-1] * m]), f"{name} with at most {budget} failures"
    return rows, name


def _require_point(rows: np.ndarray, *, binary: bool) -> None:
    box = (0, 1) if binary else (None, None)
    if linprog(np.zeros(rows.shape[1] - 1), -rows[:, 1:], rows[:, 0], bounds=box, integrality=int(binary)).status == 2:
        raise InputError("the polytope has no 0/1 point" if binary else "the polytope is empty")
