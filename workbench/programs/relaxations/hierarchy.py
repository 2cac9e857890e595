"""Upper bounds on the event's probability from moments, by RLT on its indicator (Theorem 1 and Proposition 3).

With the threshold as one of the rows of R(1, x) - Gy in K, the indicator is

    max { phi : 0 <= phi <= 1,   phi <= -w'R(1, x),   G'w = 0,   w in K* }.

Level k multiplies the rows on phi by every product of k factors x_i or (1 - x_i), and the rows on w by every product
of k + 1. Each monomial times phi or w becomes a variable, and each pure monomial its moment. The optimum is at least
the probability under every distribution with those moments, and level m is exact. The rows of a support Cx <= d
are further factors.
"""

import math
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.errors import whole
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.programs.relaxations.domains import inside
from workbench.programs.relaxations.formulations import SCALING_ADVICE, binary_system, check_size, solve
from workbench.programs.relaxations.moment_result import MomentBound, Support, support_of
from workbench.programs.relaxations.monomials import Monomials, cost_of_products, count_monomials, known_moments
from workbench.programs.relaxations.pricing import below

_CHECK_SECONDS = 10


def indicator_rlt(
    program: TwoStageProgram,
    level: int,
    *,
    moments: Any = None,
    failures: int | None = None,
    polytope: Any = None,
    time_limit: float | None = None,
) -> MomentBound:
    """The bound at one level of the hierarchy (Theorem 1), to solver accuracy.

    It uses the moments of degree up to ``level``. By default they are those of independent failures; or give the means,
    the matrix E[xx'], or ``{parts: Pr[they all fail]}``. Moments left out may be anything. With ``failures``, the
    moments and the bound are conditional on exactly that many failures. ``polytope`` is (C, d), and says that only
    scenarios with Cx <= d occur. A time limit or Ctrl-C leaves the bound 1, not ``converged``.
    """
    binary_system(program, "the RLT hierarchy")
    return hierarchy_bound(program, level, moments, support_of(program, failures, polytope), Deadline(time_limit))


def concave_overestimator(
    program: TwoStageProgram,
    x: Any,
    *,
    level: int = 1,
    failures: int | None = None,
    polytope: Any = None,
    time_limit: float | None = None,
) -> MomentBound:
    """The value at x of a concave function that is at least the event's indicator (Proposition 3).

    It is the hierarchy's bound when only the mean x is known. The result's ``majorant`` is a supporting plane at x.
    """
    binary_system(program, "the concave overestimator")
    mean = program._points(x).ravel()
    return indicator_rlt(program, level, moments=mean, failures=failures, polytope=polytope, time_limit=time_limit)


def hierarchy_bound(
    program: TwoStageProgram, level: int, moments: Any, support: Support, deadline: Deadline
) -> MomentBound:
    system, level, (failures, rows) = system_of(program), whole(level, "level", 1), support
    m = system.m
    most = m if failures is None else max(failures, 1)  # longer monomials are 0 at every point
    k, k1 = min(level, most), min(level + 1, most)
    products = cost_of_products(m, k1, most) + len(rows) * cost_of_products(m, k1 - 1, most) * (k1 < most)
    check_size(f"level {level} on {m} parts", system.cone, products, "; try moment_bound")
    low = Monomials(m, k)
    given = known_moments(low, moments, program.p, failures)
    known, upper, majorant = np.flatnonzero(~np.isnan(given)), 1.0, np.eye(1, len(low))[0]

    with deadline:
        mu, phi = cp.Variable(len(low)), cp.Variable(len(low))
        factors = low.indicators() if k == most else low.products(k, rows)
        if k == most:  # a point outside the support has no mass
            factors = sparse.vstack([factors, -factors[~inside(rows, low.members.toarray())]], format="csr")
        dual_rows = _dual_by_points if k1 == most else _dual_by_monomials
        violation, constraints = dual_rows(system, factors, low, Monomials(m, k1), support)
        polyhedral = system.cone.polyhedral
        weight = 1e4 if polyhedral else 1.0  # lifts small moments above the simplex method's absolute tolerance
        fixed = mu[known] == weight * given[known]
        constraints += [fixed, factors @ phi >= 0, factors @ (mu - phi) >= 0, factors @ phi <= violation]
        if failures is not None:
            constraints += [_slice_equations(low, failures) @ side == 0 for side in (mu, phi)]

        value = solve(cp.Problem(cp.Maximize(phi[0]), constraints), deadline) / weight
        if not math.isfinite(value):
            raise support.impossible()
        dual = np.zeros(len(low))
        dual[known] = fixed.dual_value
        least = _least_on_event(system, low, dual, support, min(_CHECK_SECONDS, deadline.remaining))
        upper, majorant = min(max(value, 0) / least + (1e-14 if polyhedral else 1e-8), 1.0), dual / least
    return MomentBound(
        upper=upper,
        method=f"level-{level} RLT",
        program=program,
        converged=not deadline.stopped,
        _support=support,
        _basis=low,
        _majorant=majorant,
    )


def _least_on_event(system: System, basis: Monomials, majorant: np.ndarray, support: Support, seconds: float) -> float:
    """A level that the majorant reaches on the event, as far as a short search can tell. It should be 1.

    The multipliers w are unbounded, so a solver can overlook a scenario altogether and still report an optimum.
    """
    oracle = Oracle(system, deadline=Deadline(seconds))
    for level in 1 - np.logspace(-10, -2, 5):
        if not below(oracle, basis, majorant, level, support):
            return float(level)
    raise ArithmeticError(f"the solver overlooked part of the event; {SCALING_ADVICE}, or use moment_bound")


def _dual_by_monomials(
    system: System, factors: sparse.csr_array, low: Monomials, high: Monomials, support: Support
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """-w'R(1, x) times each factor, and the rows on w. Column S of W stands for w times the monomial S."""
    G, R = system.standard
    W = cp.Variable((G.shape[0], len(high)))
    times_x = sparse.hstack([high.times(row)[: len(low)] for row in np.eye(system.m + 1)], format="csr")
    constraints = [G.T @ W == 0, *system.blocks.contain(W @ high.products(high.degree, support.rows).T, dual=True)]
    if support.failures is not None:
        constraints.append(W @ _slice_equations(high, support.failures).T == 0)
    return -factors @ times_x @ cp.vec(R.T @ W, order="C"), constraints


def _dual_by_points(
    system: System, factors: sparse.csr_array, low: Monomials, high: Monomials, support: Support
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """The same where each product singles out one point. Those products are then a basis, and a far sparser one."""
    (G, R), points = system.standard, high.members.toarray()
    points = points if support.failures is None else points[points.sum(axis=1) == support.failures]
    if not len(points := points[inside(support.rows, points)]):
        raise support.impossible()
    W, sides = cp.Variable((G.shape[0], len(points))), R @ np.insert(points, 0, 1, axis=1).T
    at_points = sparse.csr_array(factors @ low.at(points).T)
    return -at_points @ cp.sum(cp.multiply(sides, W), axis=0), [G.T @ W == 0, *system.blocks.contain(W, dual=True)]


def _slice_equations(basis: Monomials, failures: int) -> sparse.csr_array:
    """sum(x) - failures, times each monomial that keeps it within the degree."""
    return basis.times(np.array([-failures] + [1] * basis.m))[: count_monomials(basis.m, basis.degree - 1)]
