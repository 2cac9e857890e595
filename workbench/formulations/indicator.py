"""Upper bounds on the event's probability from moments, by RLT on its indicator (Theorem 1 and Proposition 3).

Write the program's rows, with "cost <= threshold" as one more, as R(1, x) - Gy in K. A scenario is in the event just
when no y meets them, and Farkas's lemma then gives a multiplier w that proves it. So the event's indicator is

    max { phi :  0 <= phi <= 1,   phi <= -w'R(1, x),   G'w = 0,   w in K* }.

Level k multiplies the rows on phi by every product of k factors x_i or (1 - x_i), and the rows on w by every product of
k + 1. It then takes expectations: each monomial times phi or w becomes a variable, and each pure monomial its moment.
The optimum is at least the probability under every distribution with those moments, and level m is exact. The rows of
a support Cx <= d are further factors.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import whole
from workbench.formulations.formulation import Formulation, numbered
from workbench.formulations.ingredients.checks import binary_system, check_size
from workbench.formulations.ingredients.domains import Support, inside, support_of
from workbench.formulations.ingredients.expansion import row_scaling
from workbench.formulations.ingredients.monomials import Monomials, cost_of_products, count_monomials, known_moments
from workbench.programs.program import TwoStageProgram, system_of


def indicator_rlt(
    program: TwoStageProgram, level: int, *, moments: Any = None, failures: int | None = None, polytope: Any = None
) -> Formulation:
    """One level of the RLT hierarchy on the event's indicator (Theorem 1).

    For each monomial x^S, ``mu`` stands for E[x^S], ``phi`` for E[phi x^S], and a column of ``W`` for E[w x^S]. Each
    row of F is a product of ``level`` factors, and each row of F+ one of ``level + 1``::

        max phi_0
        moments:       mu_S = the given moment, wherever one is given
        nonnegative:   F phi >= 0
        at most one:   F (mu - phi) >= 0
        violation:     F phi <= E[-w'R(1, x) times each product in F], which is linear in W
        dual:          G'W = 0
        cone:          each column of W F+' is in K*
        slice:         (sum(x) - failures) x^S has expectation 0, alone, times phi and times w

    Once ``level + 1`` reaches the number of parts or ``failures``, each product in F+ singles out one point. ``W`` then
    has a column for each point of the support, and F+ is the identity.

    Parameters
    ----------
    program : TwoStageProgram
    level : int
        Moments of degree up to this are used.
    moments : array or dict, optional
        The means, the matrix E[xx'], or ``{parts: Pr[they all fail]}``. Those left out may be anything. The default is
        those of independent failures.
    failures : int, optional
        Makes the moments and the bound conditional on exactly this many failures.
    polytope : (C, d), optional
        Only scenarios with Cx <= d occur.

    Returns
    -------
    Formulation
        ``mu`` and ``phi`` have an entry for each monomial, in order of degree. ``W`` has a row for each of the
        program's, with the cost's after the equations. The dual value of ``moments`` is a polynomial above the
        indicator.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(float(wb.formulations.indicator_rlt(program, 3).problem.solve("HIGHS")), 6)
    0.01
    """
    binary_system(program, "the RLT hierarchy")
    lifted = Level.of(program, level, moments, support_of(program, failures, polytope))
    return hierarchy(lifted, *event_rows(program))


def concave_overestimator(
    program: TwoStageProgram, x: Any, *, level: int = 1, failures: int | None = None, polytope: Any = None
) -> Formulation:
    """The value at x of a concave function that is at least the event's indicator (Proposition 3).

    It is ``indicator_rlt`` when only the mean is known::

        max phi_0
        moments:   mu_0 = 1, and mu_i = x_i for each part i
        and the other constraints of indicator_rlt

    The value is concave in x, because x is only in the right-hand side of a maximisation.

    Parameters
    ----------
    program : TwoStageProgram
    x : array of shape (parts,)
        A point of the unit cube.
    level, failures, polytope
        As for ``indicator_rlt``.

    Returns
    -------
    Formulation
        As for ``indicator_rlt``. The dual value of ``moments`` is a supporting plane at x.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> f = wb.formulations.concave_overestimator(program, [0.5, 0.2, 0.3], level=3)
    >>> round(float(f.problem.solve("HIGHS")), 6)
    0.2
    """
    binary_system(program, "the concave overestimator")
    return indicator_rlt(program, level, moments=program._points(x).ravel(), failures=failures, polytope=polytope)


class Level(NamedTuple):
    """One level of the hierarchy for a program, checked and not yet built."""

    program: TwoStageProgram
    number: int
    support: Support
    most: int  # failures in a point; longer monomials are 0 at every point
    basis: Monomials  # of mu and phi
    moments: np.ndarray  # of each of those monomials, or NaN

    @classmethod
    def of(cls, program: TwoStageProgram, level: int, moments: Any, support: Support) -> "Level":
        system = system_of(program)
        level = whole(level, "level", 1)
        m = system.m
        most = m if support.failures is None else max(support.failures, 1)
        products = cost_of_products(m, level + 1, most)
        if level + 1 < most:
            products += len(support.rows) * cost_of_products(m, level, most)
        check_size(f"level {level} on {m} parts", system.cone, products, "; try moment_bound")
        basis = Monomials(m, min(level, most))
        return cls(program, level, support, most, basis, known_moments(basis, moments, program.p, support.failures))

    @property
    def known(self) -> np.ndarray:
        """The monomials whose moments are given."""
        return np.flatnonzero(~np.isnan(self.moments))

    def factors(self) -> sparse.csr_array:
        """F: polynomials that are at least 0 on the support."""
        basis = self.basis
        if basis.degree < self.most:
            return basis.products(basis.degree, self.support.rows)
        indicators = basis.indicators()
        outside = ~inside(self.support.rows, basis.members.toarray())
        return sparse.vstack([indicators, -indicators[outside]], format="csr")  # so those points have no mass


def hierarchy(level: Level, G: sparse.csr_array, R: sparse.csr_array) -> Formulation:
    """``indicator_rlt`` for the rows R(1, x) - Gy in K, in any units."""
    K = system_of(level.program).blocks
    F = level.factors()
    failures = level.support.failures

    mu = cp.Variable(len(level.basis), name="mu")
    phi = cp.Variable(len(level.basis), name="phi")
    w = _by_points(level, F, R) if level.number + 1 >= level.most else _by_monomials(level, F, R)
    constraints = {
        "moments": mu[level.known] == level.moments[level.known],
        "nonnegative": F @ phi >= 0,
        "at most one": F @ (mu - phi) >= 0,
        "violation": F @ phi <= w.violation,
        "dual": G.T @ w.W == 0,
        **numbered("cone", K.contain(w.times_products, dual=True)),
    }
    if failures is not None:
        on_slice = _slice_equations(level.basis, failures)
        constraints |= numbered("slice", [on_slice @ mu == 0, on_slice @ phi == 0, *w.on_slice])
    name = f"level-{level.number} RLT of the indicator"
    return Formulation(name, level.program, cp.Maximize(phi[0]), [mu, phi, w.W], constraints)


class _Multipliers(NamedTuple):
    """The multiplier w, lifted."""

    W: cp.Variable
    times_products: cp.Expression  # W F+'
    violation: cp.Expression  # E[-w'R(1, x) times each product in F]
    on_slice: list[cp.Constraint]


def _by_monomials(level: Level, F: sparse.csr_array, R: sparse.csr_array) -> _Multipliers:
    """Column S of W stands for E[w x^S]."""
    m = level.basis.m
    failures, rows = level.support
    longer = Monomials(m, level.number + 1)
    W = cp.Variable((R.shape[0], len(longer)), name="W")
    # Row i of R'W belongs to entry i of (1, x), and has still to be multiplied by it.
    times_entries = sparse.hstack([longer.times(entry)[: len(level.basis)] for entry in np.eye(m + 1)], format="csr")
    violation = -F @ times_entries @ cp.vec(R.T @ W, order="C")
    on_slice = [] if failures is None else [W @ _slice_equations(longer, failures).T == 0]
    return _Multipliers(W, W @ longer.products(longer.degree, rows).T, violation, on_slice)


def _by_points(level: Level, F: sparse.csr_array, R: sparse.csr_array) -> _Multipliers:
    """Column j of W stands for w at point j of the support, times that point's probability."""
    failures, rows = level.support
    points = Monomials(level.basis.m, level.most).members.toarray()
    if failures is not None:
        points = points[points.sum(axis=1) == failures]
    points = points[inside(rows, points)]
    if not len(points):
        raise level.support.impossible()
    W = cp.Variable((R.shape[0], len(points)), name="W")
    sides = R @ np.insert(points, 0, 1, axis=1).T
    factors_at_points = sparse.csr_array(F @ level.basis.at(points).T)
    return _Multipliers(W, W, -factors_at_points @ cp.sum(cp.multiply(sides, W), axis=0), [])


def _slice_equations(basis: Monomials, failures: int) -> sparse.csr_array:
    """sum(x) - failures, times each monomial that keeps it within the degree."""
    excess = np.append(-failures, np.ones(basis.m))
    return basis.times(excess)[: count_monomials(basis.m, basis.degree - 1)]


def event_rows(program: TwoStageProgram) -> tuple[sparse.csr_array, sparse.csr_array]:
    """G and R in the user's units. The program's system has them scaled, by powers of two."""
    system = system_of(program)
    G, R = system.standard
    unscale = row_scaling(system.blocks, 1 / system.scales)
    return unscale @ G @ sparse.diags_array(1 / system.units), unscale @ R
