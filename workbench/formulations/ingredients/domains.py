"""Where x may lie: a polytope, or a relaxation of its 0/1 points lifted to monomials.

A *row* a of a polytope says a'(1, x) >= 0. Lifting multiplies such rows together, and then reads each monomial of x as
a variable of its own. For example x_0 (1 - x_1) >= 0 becomes z_0 - z_01 >= 0.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from workbench import linear
from workbench.clock import Deadline
from workbench.errors import InputError, whole
from workbench.formulations.ingredients.checks import check_size, refuse_above
from workbench.formulations.ingredients.monomials import Monomials, Term, cost_of_products, count_monomials
from workbench.programs.cones import Cone
from workbench.programs.program import TwoStageProgram

MAX_SQUARES = 20_000_000  # the solver keeps a dense block for each sum of squares: its entries, squared and summed
ON_THE_EDGE = 1e-12  # a point may break a row by this much, so that 0.1 + 0.2 <= 0.3
_EMPTINESS_SECONDS = 1  # to find that a polytope is empty; that is only a courtesy, so a hard one is let through


@dataclass(frozen=True)
class Domain:
    """The z with Lz >= 0, and with Sz semidefinite for each S in ``squares``, packed as ``Cone`` packs it.

    z lists the monomials of ``basis``. If there are ``points``, z is instead a weight for each of them.
    """

    L: sparse.csr_array
    basis: Monomials
    name: str
    flat: bool = False  # it may have no interior, so an equation can hold on it without holding identically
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
        """The row that gives the constant 1."""
        return self.express([()]).toarray()[0]

    @property
    def x(self) -> sparse.csr_array:
        """The rows that give x."""
        return self.express([(i,) for i in range(self.basis.m)])


def polytope_domain(program: TwoStageProgram, budget: int | None, polytope: Any) -> Domain:
    """The user's polytope, or else the unit cube, within the budget. Here z is (1, x)."""
    m = program.B.shape[1]
    rows, name = _limits(program, budget, polytope)
    own_rows = 2 * m if polytope is None else m
    check_size("the affine formulation", program.cone, 1 + len(rows) + own_rows)
    basis = Monomials(m, 1)
    blocks = [basis.products(0), sparse.csr_array(rows)]
    if polytope is None:
        blocks.append(basis.products(1))
    else:
        _require_a_point(rows, binary=False)
    flat = polytope is not None or budget == 0
    return Domain(sparse.vstack(blocks, format="csr"), basis, name, flat, binary=False)


def lifted_domain(program: TwoStageProgram, level: int, order: int, budget: int | None, polytope: Any) -> Domain:
    """The products of ``level`` factors x_i or (1 - x_i), and those of one factor fewer times each other row.

    With an ``order``, also the squares of polynomials of that degree, and those of one less times each other row.
    """
    m = program.B.shape[1]
    cone = program.polynomial.cone
    rows, name = _limits(program, budget, polytope)
    name = f"the 0/1 points of {name}"
    most = len(program.p)  # failures in a point; longer monomials are 0 at every point
    if budget is not None:
        most = min(most, max(whole(budget, "budget"), 1))
    degree = max(level, 2 * order)

    if degree >= most:
        products = cost_of_products(m, most, most)
    else:
        products = cost_of_products(m, level, most) + len(rows) * cost_of_products(m, level - 1, most)
    check_size(f"degree {level} on {m} parts", cone, products)
    if polytope is not None:
        _require_a_point(rows, binary=True)

    if degree >= most:  # each product now singles out one point, and the lifted points form a simplex
        basis = Monomials(m, most)
        points = basis.members.toarray()
        points = points[inside(rows, points)]
        return Domain(sparse.eye_array(len(points), format="csr"), basis, name, points=points)

    if order:
        _check_squares(cone, m, order, len(rows))
    basis = Monomials(m, degree)
    flat = polytope is not None or not program.states.binary
    return Domain(basis.products(level, rows), basis, name, flat, squares=_squares(basis, order, rows))


def _squares(basis: Monomials, order: int, rows: np.ndarray) -> tuple[sparse.csr_array, ...]:
    squares = []
    if order > 0:
        squares.append(basis.squares(order))
    if order > 1:
        squares += [basis.squares(order - 1) @ basis.times(row) for row in rows]
    return tuple(squares)


def _check_squares(cone: Cone, m: int, order: int, rows: int) -> None:
    """Refuse by a rough size: each linear row is proved by semidefinite blocks, which a solver holds densely."""

    def block(k: int) -> int:
        return math.comb(count_monomials(m, k) + 1, 2) ** 2

    inequalities = cone.nonneg + 2 * cone.zero + 1  # the last is the cost's; a cone's rows get no squares
    size = inequalities * (block(order) + rows * block(order - 1))
    refuse_above(MAX_SQUARES, size, f"sums of squares of order {order} on {m} parts have size")


class Support(NamedTuple):
    """The scenarios that can occur: those with so many ``failures``, if given, and a'(1, x) >= 0 for each row."""

    failures: int | None
    rows: np.ndarray

    def impossible(self) -> InputError:
        """The error for moments that no distribution on it has."""
        where = ""
        if len(self.rows):
            where = " on this support"
        elif self.failures is not None:
            where = " on this slice"
        return InputError(f"no distribution has these moments{where}")


def support_of(program: TwoStageProgram, failures: int | None, polytope: Any) -> Support:
    """A user's ``failures`` and ``polytope``, checked."""
    rows, _ = _limits(program, None, polytope)
    if polytope is not None:
        _require_a_point(rows, binary=True)
    if failures is not None:
        failures = whole(failures, "failures", 0, len(program.p))
    return Support(failures, rows)


def inside(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Whether each point meets all the rows."""
    return (rows[:, 0] + points @ rows[:, 1:].T >= -ON_THE_EDGE).all(axis=1)


def _limits(program: TwoStageProgram, budget: int | None, polytope: Any) -> tuple[np.ndarray, str]:
    """The rows of the user's polytope and budget, and a name for what they describe."""
    part = program.states.part  # of each 0/1 column
    blocks: list[np.ndarray] = [np.zeros((0, 1 + len(part)))]
    name = "the cube"
    if polytope is not None:
        blocks.append(_polytope_rows(program, polytope))
        name = f"a polytope of {len(blocks[-1])} rows"
    if budget is not None:
        budget = whole(budget, "budget")
        blocks.append(np.append(budget, -np.ones(len(part))))
        name += f" with at most {budget} failures"
    for several in np.flatnonzero(np.bincount(part) > 1):  # a part is in one state at a time
        blocks.append(np.append(1, np.where(part == several, -1, 0)))
    return np.vstack(blocks), name


def _polytope_rows(program: TwoStageProgram, polytope: Any) -> np.ndarray:
    """The rows of (C, d), over the 0/1 columns, each with a largest entry of 1."""
    try:
        C, d = polytope
        C = np.atleast_2d(np.asarray(C.toarray() if sparse.issparse(C) else C, float))
        d = np.asarray(d, float).ravel()
    except (TypeError, ValueError):
        raise InputError("polytope must be a pair (C, d) of numbers, meaning Cx <= d") from None
    shape = len(d), len(program.p)
    if C.shape != shape or not (np.isfinite(C).all() and np.isfinite(d).all()):
        raise InputError(f"polytope needs finite C of shape {shape} to go with d, not {C.shape}")
    rows = np.column_stack([d, -C[:, program.states.part] * program.states.value])
    largest = np.abs(rows).max(axis=1, keepdims=True)
    return rows / np.where(largest > 0, largest, 1)


def _require_a_point(rows: np.ndarray, *, binary: bool) -> None:
    cost = np.zeros(rows.shape[1] - 1)
    sides = -rows[:, 0], np.inf
    if binary:
        highs = linear.linear_model(cost, rows[:, 1:], sides, most=1, whole=np.ones(len(cost)))
    else:
        highs = linear.linear_model(cost, rows[:, 1:], sides, least=-np.inf)
    linear.solve(highs, Deadline(_EMPTINESS_SECONDS))
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        raise InputError("the polytope has no 0/1 point" if binary else "the polytope is empty")
