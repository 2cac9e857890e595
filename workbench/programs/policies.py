"""Policies for the worst case of CP(x), and the RLT relaxations that are their duals (Propositions 1 and 6).

Let z list the monomials of x, starting with 1, and let Lz >= 0 describe where x may lie. Write the program as
min e'y + f'z s.t. Rz - Ay in K. The best policy y = Yz that the rows of L can prove feasible is

    min v   s.t.   R - AY = UL,   v z_0 - (e'Y + f')z = theta'Lz,   columns of U in K,   theta >= 0.

The dual of CP(x) is max f'z - w'Rz s.t. A'w + e = 0, w in K*. Multiplying its equations by z and its cone by Lz, and
writing W for wz', gives the RLT relaxation

    max f'z - <R, W>   s.t.   A'W + ez' = 0,   columns of WL' in K*,   Lz >= 0,   z_0 = 1.

Both bound the worst case, to solver accuracy, and they agree. With z = (1, x) they are those of Proposition 1.
"""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from workbench.display import card, round_down, round_up
from workbench.errors import InputError, whole
from workbench.programs.cones import Blocks, Cone
from workbench.programs.formulations import check_size, solve
from workbench.programs.monomials import Monomials, count_monomials, count_products
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.system import System


@dataclass(frozen=True, eq=False, repr=False)
class WorstCaseBound:
    """``value`` is at least the worst optimal value; for a maximisation, at most. It holds to solver accuracy."""

    value: float
    method: str
    domain: str
    program: TwoStageProgram

    def __float__(self) -> float:
        return self.value

    def _claim(self) -> str:
        side = f">= {round_down(self.value, 6)}" if self.program.maximize else f"<= {round_up(self.value, 6)}"
        return f"worst case {side} to solver accuracy"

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
    _L: sparse.csr_array
    _solution: tuple[np.ndarray, np.ndarray] | None  # Y and U, scaled

    @property
    def monomials(self) -> tuple[tuple[int, ...], ...]:
        return tuple(self._basis.terms)

    @property
    def coefficients(self) -> np.ndarray:
        """One row for each entry of y, and one column for each monomial."""
        if self._solution is None:
            cause = "the program is unbounded" if self.value * self.program._sign < 0 else "none is feasible"
            raise InputError(f"there is no best {self.method} over {self.domain}: {cause}")
        return system_of(self.program).units[:, None] * self._solution[0]

    def __call__(self, x: Any) -> np.ndarray:
        points = self.program._points(x)
        y = self._basis.at(np.atleast_2d(points)) @ self.coefficients.T
        return y if points.ndim == 2 else y[0]

    def cost(self, x: Any) -> Any:
        """The objective that the policy is charged at x, in the user's sign."""
        program = self.program
        return program._sign * (self(x) @ program.e + program._points(x) @ program.f + program.constant)

    def variables(self, x: Any) -> dict[cp.Variable, np.ndarray]:
        """The value that the policy gives to each variable of the user's problem at one x."""
        y = self(np.ravel(x))
        return {variable: (reader @ y).reshape(variable.shape) for variable, reader in self.program._readers}


def affine_policy(program: TwoStageProgram, *, budget: int | None = None, polytope: Any = None) -> Policy:
    """The affine policy with the least worst cost over a polytope (Proposition 1).

    ``polytope`` is (C, d), meaning Cx <= d, and is the unit cube by default. ``budget`` adds sum(x) <= budget.
    """
    return _policy(program, "affine policy", _polytope(program, budget, polytope))


def affine_rlt(program: TwoStageProgram, *, budget: int | None = None, polytope: Any = None) -> WorstCaseBound:
    """The first-level RLT relaxation of the worst case over a polytope, which is the dual of ``affine_policy``."""
    return _relaxation(program, "first-level RLT", _polytope(program, budget, polytope))


def polynomial_policy(
    program: TwoStageProgram, degree: int, *, budget: int | None = None, polytope: Any = None
) -> Policy:
    """A polynomial policy for the 0/1 points of a polytope (formulation C.2).

    It attains the true worst case once the degree reaches the budget, or the number of parts.
    """
    return _policy(program, f"degree-{degree} policy", _lifted(program, degree, budget, polytope))


def polynomial_rlt(
    program: TwoStageProgram, degree: int, *, budget: int | None = None, polytope: Any = None
) -> WorstCaseBound:
    """The RLT relaxation that is the dual of ``polynomial_policy`` (Proposition 6)."""
    return _relaxation(program, f"level-{degree} RLT", _lifted(program, degree, budget, polytope))


@dataclass(frozen=True)
class _Domain:
    basis: Monomials
    L: sparse.csr_array
    name: str
    flat: bool  # it may have no interior, so an equation can hold on it without holding identically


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


def _polytope(program: TwoStageProgram, budget: int | None, polytope: Any) -> _Domain:
    system = system_of(program)
    budget = None if budget is None else whole(budget, "budget")
    rows, name = _limits(system.m, budget, polytope)
    check_size("the affine formulation", system.cone, len(rows) + (2 if polytope is None else 1) * system.m + 1)
    basis = Monomials(system.m, 1)
    if polytope is not None:
        _require_point(rows, binary=False)
    L = sparse.vstack([basis.products(0), sparse.csr_array(rows)] + ([basis.products(1)] if polytope is None else []))
    return _Domain(basis, sparse.csr_array(L), name, polytope is not None or budget == 0)


def _lifted(program: TwoStageProgram, degree: int, budget: int | None, polytope: Any) -> _Domain:
    system, degree = system_of(program), whole(degree, "degree", 1)
    m, budget = system.m, None if budget is None else whole(budget, "budget")
    rows, name = _limits(m, budget, polytope)
    most = m if budget is None else min(m, max(budget, 1))  # longer monomials are 0 at every point
    request = f"degree {degree} on {m} parts"
    if degree >= most:  # the hull of the lifted points is then a simplex
        check_size(request, system.cone, count_monomials(m, most) * (1 if polytope is None else 2))
        basis = Monomials(m, most)
        outside = (rows[:, 0] + basis.members @ rows[:, 1:].T < -1e-12).any(axis=1)
        L = sparse.vstack([basis.indicators(), -basis.indicators()[outside]])
    else:
        check_size(request, system.cone, count_products(m, degree) + len(rows) * count_products(m, degree - 1))
        basis = Monomials(m, degree)
        L = sparse.vstack([basis.products(degree), *(basis.products(degree - 1) @ basis.times(row) for row in rows)])
    if polytope is not None:
        _require_point(rows, binary=True)
    return _Domain(basis, sparse.csr_array(L), f"the 0/1 points of {name}", polytope is not None or budget == 0)


def _data(system: System, width: int, flat: bool) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Blocks]:
    """A, R, e, f and K in the solver's units. On a flat domain each equation becomes two inequalities."""
    (G, R), cone = system.standard, system.cone
    R = np.pad(R.toarray(), ((0, 0), (0, width - R.shape[1])))
    e, f = G[[system.cost]].toarray()[0], np.append(0, -R[system.cost, 1:])
    rows, mirrored = np.delete(np.arange(cone.size), system.cost), cone.zero * flat
    A, R = sparse.vstack([-G[:mirrored], G[rows]], format="csr"), np.vstack([-R[:mirrored], R[rows]])
    return A, R, e, f, Blocks(Cone(cone.zero - mirrored, cone.nonneg - 1 + 2 * mirrored, cone.soc, cone.psd))


def counterpart(
    system: System, L: sparse.csr_array, flat: bool = False, columns: Any = slice(None)
) -> tuple[cp.Variable, cp.Variable, cp.Expression, cp.Variable, list[cp.Constraint]]:
    """Y, U, the cost polynomial, its bound v, and the constraints on them. ``columns`` picks those of R."""
    A, R, e, f, K = _data(system, max(L.shape[1], system.m + 1), flat)
    Y, U = cp.Variable((system.n, L.shape[1])), cp.Variable((len(R), L.shape[0]))
    theta, v = cp.Variable(L.shape[0], nonneg=True), cp.Variable()
    cost, one = e @ Y + f[columns], np.eye(1, L.shape[1])[0]
    return Y, U, cost, v, [R[:, columns] - A @ Y == U @ L, v * one - cost == theta @ L, *K.contain(U)]


def _in_user_units(program: TwoStageProgram, value: float) -> float:
    system = system_of(program)
    return program._sign * float(value / system.scales[system.cost] + program.constant)


def _policy(program: TwoStageProgram, method: str, domain: _Domain) -> Policy:
    Y, U, _, v, constraints = counterpart(system_of(program), domain.L, domain.flat)
    value = solve(cp.Problem(cp.Minimize(v), constraints))
    solution = (np.asarray(Y.value), np.asarray(U.value)) if math.isfinite(value) else None
    return Policy(_in_user_units(program, value), method, domain.name, program, domain.basis, domain.L, solution)


def _relaxation(program: TwoStageProgram, method: str, domain: _Domain) -> WorstCaseBound:
    L = domain.L
    A, R, e, f, K = _data(system_of(program), L.shape[1], domain.flat)
    W, z = cp.Variable(R.shape), cp.Variable(L.shape[1])
    objective = cp.Maximize(f @ z - cp.sum(cp.multiply(R, W)))
    constraints = [A.T @ W + cp.outer(e, z) == 0, *K.contain(W @ L.T, dual=True), L @ z >= 0]
    value = solve(cp.Problem(objective, [*constraints, z[0] == 1]))
    # With no dual point, the program is unbounded wherever it is feasible, and only a ray can bound it.
    if value == -math.inf and solve(cp.Problem(objective, [*constraints, z == 0])) == math.inf:
        value = math.inf
    return WorstCaseBound(_in_user_units(program, value), method, domain.name, program)
