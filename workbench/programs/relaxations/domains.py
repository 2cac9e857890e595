"""Where x may lie: a polytope, or a relaxation of its 0/1 points lifted to monomials."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from workbench.clock import Deadline
from workbench.errors import InputError, whole
from workbench.programs.program import TwoStageProgram
from workbench.programs.relaxations.formulations import check_size, refuse_above, solve
from workbench.programs.relaxations.monomials import Monomials, Term, cost_of_products, count_monomials

MAX_SQUARES = 20_000_000  # the solver keeps a dense block for each sum of squares: its entries, squared and summed
ON_THE_EDGE = 1e-12  # a point may break a row by this much, so that 0.1 + 0.2 <= 0.3


@dataclass(frozen=True)
class Domain:
    """The z with Lz >= 0, and with Sz semidefinite for each S in ``squares``, packed as ``Cone`` packs it.

    z lists the monomials of ``basis``, or else the weight of each of ``points``.
    """

    L: sparse.csr_array
    basis: Monomials
    name: str
    flat: bool  # it may have no interior, so an equation can hold on it without holding identically
    binary: bool = True  # it stands for 0/1 points only
    points: np.ndarray | None = None
    squares: tuple[sparse.csr_array, ...] = ()

    def express(self, terms: list[Term]) -> sparse.csr_array:
        """Each monomial as a row that multiplies z."""
        if self.points is None:
            return self.basis.matrix([[(term, 1)] for term in terms])
        return sparse.csr_array(np.array([self.points[:, list(term)].prod(axis=1) for term in terms], float))

    @property
    def one(self) -> np.ndarray:
        return self.express([()]).toarray()[0]

    def centre(self, deadline: Deadline) -> np.ndarray:
        """A z that makes the least entry of Lz as large as it can, up to 1."""
        z, depth = cp.Variable(self.L.shape[1]), cp.Variable()
        solve(cp.Problem(cp.Maximize(depth), [self.L @ z >= depth, self.one @ z == 1, depth <= 1]), deadline)
        return np.asarray(z.value)

    def furthest(self, direction: np.ndarray, deadline: Deadline) -> np.ndarray | None:
        """The x that goes furthest in a direction, if the linear rows lead to one."""
        z = cp.Variable(self.L.shape[1])
        x = self.express([(i,) for i in range(self.basis.m)]) @ z
        if math.isinf(solve(cp.Problem(cp.Maximize(direction @ x), [self.L @ z >= 0, self.one @ z == 1]), deadline)):
            return None
        point = np.asarray(x.value)
        return point if not self.binary else point.round() if np.allclose(point, point.round()) else None


def polytope_domain(program: TwoStageProgram, budget: int | None, polytope: Any) -> Domain:
    m, (rows, name) = program.B.shape[1], limits(program, budget, polytope)
    check_size("the affine formulation", program.cone, 1 + len(rows) + (2 * m if polytope is None else m))
    basis = Monomials(m, 1)
    if polytope is not None:
        some_point(rows, binary=False)
    cube = [basis.products(1)] if polytope is None else []
    L = sparse.vstack([basis.products(0), sparse.csr_array(rows), *cube], format="csr")
    return Domain(L, basis, name, polytope is not None or budget == 0, binary=False)


def lifted_domain(program: TwoStageProgram, level: int, order: int, budget: int | None, polytope: Any) -> Domain:
    """The products of ``level`` factors x_i or (1 - x_i), and those of one factor fewer times each other row.

    With an ``order``, also the squares of polynomials of that degree, and those of one less times each other row.
    """
    m, (rows, name), cone = program.B.shape[1], limits(program, budget, polytope), program.polynomial.cone
    most = min(len(program.p), m if budget is None else max(whole(budget, "budget"), 1))  # longer monomials are 0
    degree, name = max(level, 2 * order), f"the 0/1 points of {name}"
    products = cost_of_products(m, level if degree < most else most, most)
    if degree < most:
        products += len(rows) * cost_of_products(m, level - 1, most)
    check_size(f"degree {level} on {m} parts", cone, products)
    if polytope is not None:
        some_point(rows, binary=True)
    if degree >= most:  # each product now singles out one point, and the lifted points form a simplex
        basis = Monomials(m, most)
        points = basis.members.toarray()
        points = points[inside(rows, points)]
        return Domain(sparse.eye_array(len(points), format="csr"), basis, name, False, points=points)

    entries = [math.comb(count_monomials(m, k) + 1, 2) ** 2 for k in (order, order - 1)]
    size = (cone.nonneg + 2 * cone.zero + 1) * (entries[0] + len(rows) * entries[1])
    refuse_above(MAX_SQUARES, size * bool(order), f"sums of squares of order {order} on {m} parts have size")
    basis = Monomials(m, degree)
    domain = Domain(basis.products(level, rows), basis, name, polytope is not None or not program.states.binary)
    squares = [basis.squares(order)] if order else []
    squares += [basis.squares(order - 1) @ basis.times(row) for row in rows] if order > 1 else []
    return dataclasses.replace(domain, squares=tuple(squares))


def limits(program: TwoStageProgram, budget: int | None, polytope: Any) -> tuple[np.ndarray, str]:
    """Rows a with a'(1, x) >= 0 for the user's polytope and budget, and their name."""
    states, m = program.states, len(program.p)
    rows, name = np.zeros((0, len(states.part) + 1)), "the cube"
    if polytope is not None:
        try:
            C, d = polytope
            C, d = np.atleast_2d(np.asarray(C.toarray() if sparse.issparse(C) else C, float)), np.asarray(d, float)
        except (TypeError, ValueError):
            raise InputError("polytope must be a pair (C, d) of numbers, meaning Cx <= d") from None
        if C.shape != (d.size, m) or not (np.isfinite(C).all() and np.isfinite(d).all()):
            raise InputError(f"polytope needs finite C of shape {(d.size, m)} to go with d, not {C.shape}")
        rows, name = np.column_stack([d.ravel(), -C[:, states.part] * states.value]), f"a polytope of {d.size} rows"
        rows = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-300)
    if budget is not None:
        budget = whole(budget, "budget")
        rows, name = np.vstack([rows, [budget] + [-1] * len(states.part)]), f"{name} with at most {budget} failures"
    several = np.flatnonzero(np.bincount(states.part) > 1)  # a part is in one state at a time
    return np.vstack([rows, np.column_stack([np.ones(len(several)), -1.0 * (states.part == several[:, None])])]), name


def inside(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    return (rows[:, 0] + points @ rows[:, 1:].T >= -ON_THE_EDGE).all(axis=1)


def some_point(rows: np.ndarray, *, binary: bool) -> None:
    box = (0, 1) if binary else (None, None)
    cost, options = np.zeros(rows.shape[1] - 1), {"time_limit": 1}  # only a courtesy, so a hard one is let through
    if linprog(cost, -rows[:, 1:], rows[:, 0], bounds=box, integrality=int(binary), options=options).status == 2:
        raise InputError("the polytope has no 0/1 point" if binary else "the polytope is empty")
