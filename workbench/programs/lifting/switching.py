"""Variables that a failure only switches off.

Take ``(1 - x) * y >= load`` with ``0 <= y <= 5``. Once the part has failed, y has no effect, so it may as well be 0.
The model ``y >= load`` with ``0 <= y <= 5 (1 - x)`` therefore has the same value in every scenario. It has no product,
so it needs no new variable, and the search can see that the failure only hurts.
"""

import dataclasses

import numpy as np
from scipy import sparse

from workbench.programs.forms import Polynomial
from workbench.programs.lifting.products import Entries, multipliers_of_y, weights_of_y


def with_switched_limits(polynomial: Polynomial) -> Polynomial:
    """The model in which each such variable has the factor 1 - x on its limits, and nowhere else."""
    plain = weights_of_y(polynomial, 0).tocsc()
    multiplied = {k: weights_of_y(polynomial, k).tocsc() for k in multipliers_of_y(polynomial)}
    sides = polynomial.c[:, [0]].toarray()[:, 0]
    limit_rows = _limit_rows(polynomial, [plain, *multiplied.values()], sides)
    multiplier_count = sum(np.diff(matrix.indptr) > 0 for matrix in multiplied.values())  # of each variable

    stays_multiplied = np.ones(plain.shape[1])
    shifts = Entries()
    for k, matrix in multiplied.items():
        if len(polynomial.monomials[k]) > 1:
            continue
        for variable in np.flatnonzero((multiplier_count == 1) & (np.diff(matrix.indptr) > 0)):
            whole = plain[:, [variable]].toarray()[:, 0]
            failed = whole + matrix[:, [variable]].toarray()[:, 0]
            limits = limit_rows[whole[limit_rows] != 0]
            if _may_be_zero(failed, limits, sides):
                stays_multiplied[variable] = 0
                for row in limits.tolist():
                    shifts.add(row, k, -sides[row])
    switched = _without_products(polynomial, stays_multiplied)
    return dataclasses.replace(switched, c=polynomial.c + shifts.matrix(*polynomial.c.shape))


def _limit_rows(polynomial: Polynomial, matrices: list[sparse.csc_array], sides: np.ndarray) -> np.ndarray:
    """The inequalities that have one term in y, whose right-hand sides are free of x, and which y = 0 meets."""
    cone = polynomial.cone
    term_count = np.bincount(np.concatenate([matrix.indices for matrix in matrices]), minlength=cone.size)
    side_has_x = np.diff(polynomial.c[:, 1:].indptr) > 0
    rows = np.arange(cone.zero, cone.zero + cone.nonneg)
    return rows[(term_count[rows] == 1) & ~side_has_x[rows] & (sides[rows] >= 0)]


def _may_be_zero(failed: np.ndarray, limits: np.ndarray, sides: np.ndarray) -> bool:
    """Whether a variable has limits both ways, and is as good at 0 as anywhere once the part has failed.

    ``failed`` has its weight in each row's slack after the failure, and then its cost. ``limits`` are its limits' rows.
    """
    weights = failed[:-1]
    cost = failed[-1]
    if not ((weights[limits] > 0).any() and (weights[limits] < 0).any()):
        return False
    if np.delete(weights, limits).any():
        return False
    bars_any_saving = (weights[limits] * cost > 0) & (sides[limits] == 0)  # as y >= 0 does if y has a positive cost
    return bool(cost == 0 or bars_any_saving.any())


def _without_products(polynomial: Polynomial, stays_multiplied: np.ndarray) -> Polynomial:
    """The model in which x multiplies only the variables that are marked with 1."""
    keep = sparse.diags_array(stays_multiplied)
    A = {k: sparse.csr_array(matrix @ keep) if k else matrix for k, matrix in polynomial.A.items()}
    e = sparse.hstack([polynomial.e[:, [0]], keep @ polynomial.e[:, 1:]], format="csr")
    return dataclasses.replace(polynomial, A=A, e=e)
