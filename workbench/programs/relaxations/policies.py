"""Policies for the worst case of CP(x), and the RLT relaxations that are their duals (Propositions 1 and 6).

Let z list the monomials of x, starting with 1, and let Lz >= 0 describe where x may lie. Write the program as
min e'y + f'z s.t. Rz - Ay in K. The best policy y = Yz that the rows of L can prove feasible is

    min v   s.t.   R - AY = UL,   v z_0 - (e'Y + f')z = theta'Lz,   columns of U in K,   theta >= 0.

The dual of CP(x) is max f'z - w'Rz s.t. A'w + e = 0, w in K*. Multiplying its equations by z and its cone by Lz, and
writing W for wz', gives the RLT relaxation

    max f'z - <R, W>   s.t.   A'W + ez' = 0,   columns of WL' in K*,   Lz >= 0,   z_0 = 1.

Both bound the worst case, to solver accuracy, and they agree. With z = (1, x) they are those of Proposition 1.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.display import card, round_down, round_up
from workbench.errors import InputError
from workbench.programs.cones import Blocks, Cone
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.programs.relaxations.domains import Domain, lifted_domain, polytope_domain
from workbench.programs.relaxations.formulations import SCALING_ADVICE, solve
from workbench.programs.relaxations.monomials import Monomials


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
    return _policy(program, "affine policy", polytope_domain(system_of(program), budget, polytope))


def affine_rlt(program: TwoStageProgram, *, budget: int | None = None, polytope: Any = None) -> WorstCaseBound:
    """The first-level RLT relaxation of the worst case over a polytope, which is the dual of ``affine_policy``."""
    return _relaxation(program, "first-level RLT", polytope_domain(system_of(program), budget, polytope))


def polynomial_policy(
    program: TwoStageProgram, degree: int, *, budget: int | None = None, polytope: Any = None
) -> Policy:
    """A polynomial policy for the 0/1 points of a polytope (formulation C.2).

    It attains the true worst case once the degree reaches the budget, or the number of parts.
    """
    return _policy(program, f"degree-{degree} policy", lifted_domain(system_of(program), degree, budget, polytope))


def polynomial_rlt(
    program: TwoStageProgram, degree: int, *, budget: int | None = None, polytope: Any = None
) -> WorstCaseBound:
    """The RLT relaxation that is the dual of ``polynomial_policy`` (Proposition 6)."""
    return _relaxation(program, f"level-{degree} RLT", lifted_domain(system_of(program), degree, budget, polytope))


def _data(system: System, lift: np.ndarray, flat: bool) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Blocks]:
    """A, R, e, f and K in the solver's units. On a flat domain each equation becomes two inequalities."""
    (G, R), cone = system.standard, system.cone
    e, f, R = G[[system.cost]].toarray()[0], -R[[system.cost]].toarray()[0, 1:] @ lift[1:], R @ lift
    rows, mirrored = np.delete(np.arange(cone.size), system.cost), cone.zero * flat
    A, R = sparse.vstack([-G[:mirrored], G[rows]], format="csr"), np.vstack([-R[:mirrored], R[rows]])
    return A, R, e, f, Blocks(Cone(cone.zero - mirrored, cone.nonneg - 1 + 2 * mirrored, cone.soc, cone.psd))


def counterpart(
    system: System, L: sparse.csr_array, lift: np.ndarray, flat: bool = False
) -> tuple[cp.Variable, cp.Variable, cp.Expression, cp.Variable, list[cp.Constraint]]:
    """Y, U, the cost polynomial, its bound v, and the constraints on them."""
    A, R, e, f, K = _data(system, lift, flat)
    Y, U = cp.Variable((system.n, L.shape[1])), cp.Variable((len(R), L.shape[0]))
    theta, v = cp.Variable(L.shape[0], nonneg=True), cp.Variable()
    cost = e @ Y + f
    return Y, U, cost, v, [R - A @ Y == U @ L, v * lift[0] - cost == theta @ L, *K.contain(U)]


def _in_user_units(program: TwoStageProgram, value: float, domain: Domain) -> float:
    """The solver's value, once it has been compared with one bad scenario: a big-M can reduce it to noise."""
    system = system_of(program)
    value = float(value / system.scales[system.cost] + program.constant)
    if value < math.inf and (x := domain.furthest(system.harm)) is not None:
        noise = 1e-4 * abs(np.nan_to_num(value)) + 1e-5 / system.rescaled.scales[system.cost]
        if Oracle(system).optimum(x)[0] > value + noise:
            raise ArithmeticError(f"the solver's worst case is better than a known scenario; {SCALING_ADVICE}")
    return program._sign * value


def _policy(program: TwoStageProgram, method: str, domain: Domain) -> Policy:
    Y, U, cost, v, constraints = counterpart(system_of(program), domain.L, domain.lift, domain.flat)
    value, solution = solve(cp.Problem(cp.Minimize(v), constraints)), None
    if math.isfinite(value):
        solution = (np.asarray(Y.value) @ domain.expansion, np.asarray(U.value))
        # Many policies share that worst cost, some by paying it everywhere. Take the cheapest at the domain's centre.
        tie_break = cp.Problem(cp.Minimize(cost @ domain.centre()), [*constraints, v <= value + 1e-9 * abs(value)])
        with contextlib.suppress(ArithmeticError):
            if math.isfinite(solve(tie_break)):
                solution = (np.asarray(Y.value) @ domain.expansion, np.asarray(U.value))
    L = domain.L @ domain.expansion
    return Policy(_in_user_units(program, value, domain), method, domain.name, program, domain.basis, L, solution)


def _relaxation(program: TwoStageProgram, method: str, domain: Domain) -> WorstCaseBound:
    L = domain.L
    A, R, e, f, K = _data(system_of(program), domain.lift, domain.flat)
    W, z = cp.Variable(R.shape), cp.Variable(L.shape[1])
    objective = cp.Maximize(f @ z - cp.sum(cp.multiply(R, W)))
    constraints = [A.T @ W + cp.outer(e, z) == 0, *K.contain(W @ L.T, dual=True), L @ z >= 0]
    value = solve(cp.Problem(objective, [*constraints, domain.lift[0] @ z == 1]))
    # With no dual point, the program is unbounded wherever it is feasible, and only a ray can bound it.
    if value == -math.inf and solve(cp.Problem(objective, [*constraints, z == 0])) == math.inf:
        value = math.inf
    return WorstCaseBound(_in_user_units(program, value, domain), method, domain.name, program)
