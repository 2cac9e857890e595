"""Units in which a program's numbers are near 1, because solvers' tolerances are absolute.

Each row is multiplied by a *scale*, and each variable is measured in a *unit*. Both are powers of two, so scaling adds
no rounding error. The rows of a cone cannot be scaled freely. Each is joined to two rows on the cone's diagonal, its
``pivots``, and the cone is kept if the row's scale is the product of a factor for each. A linear row is its own pivot.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

_FITS = 4  # each is weighted by the misfits of the last
_TOLERATED_MISFIT = 3  # powers of two; an entry that is further from 1 than this loses weight
_LEAST_NORM = 1e-3  # stands for that of an unknown which is in no equation
_LEAST_SHRINKING = 1e-6  # of a unit, where a rough solution has an entry near 0


class Factors(NamedTuple):
    scales: np.ndarray  # (rows,)
    units: np.ndarray  # (variables,)


def equilibrate(data: sparse.coo_array, variables: int, pivots: np.ndarray) -> Factors:
    """Factors that bring the entries near 1. The first columns of ``data`` are the variables', and the rest are fixed.

    Each entry gives one equation for the unknown exponents: those of its row's two pivots and of its variable should
    add up to -log2 |entry|. Least squares solves these, so the result does not depend on the user's units. Reweighting
    stops a few extreme entries from setting the scale of the rest.
    """
    data.eliminate_zeros()
    rows = data.shape[0]
    if not data.nnz:
        return Factors(np.ones(rows), np.ones(variables))

    # The fixed columns share one last unknown, whose coefficient is 0.
    equations = np.tile(np.arange(data.nnz), 3)
    unknowns = np.concatenate([*pivots[:, data.row], rows + np.minimum(data.col, variables)])
    coefficients = np.concatenate([np.ones(2 * data.nnz), data.col < variables])
    design = sparse.csr_array((coefficients, (equations, unknowns)), shape=(data.nnz, rows + variables + 1))
    target = -np.log2(np.abs(data.data))

    weights = np.ones(data.nnz)
    for _ in range(_FITS):
        fit = _least_squares(sparse.diags_array(weights) @ design, weights * target)
        misfits = np.abs(design @ fit - target)
        weights = 1 / np.sqrt(np.maximum(misfits, _TOLERATED_MISFIT))
    exponents = np.round(fit)
    return Factors(2.0 ** exponents[pivots].sum(axis=0), 2.0 ** exponents[rows : rows + variables])


def _least_squares(matrix: sparse.csr_array, target: np.ndarray) -> np.ndarray:
    norms = np.maximum(np.sqrt((matrix * matrix).sum(axis=0)), _LEAST_NORM)
    normalised = matrix @ sparse.diags_array(1 / norms)
    solution, *_ = lsqr(normalised, target, atol=1e-8, btol=1e-8, iter_lim=500)
    return solution / norms


def focused(data: sparse.csr_array, y: np.ndarray, units: np.ndarray, pivots: np.ndarray) -> Factors:
    """Factors that bring near 1 the entries of a rough solution y, and the terms of each row at that solution."""
    magnitudes = np.maximum(np.abs(y), _LEAST_SHRINKING * units)
    new_units = 2.0 ** np.round(np.log2(magnitudes))
    sizes = abs(data) @ np.append(new_units, np.ones(data.shape[1] - len(y)))
    exponents = np.round(-np.log2(np.where(sizes > 0, sizes, 1)) / 2)  # half for each of the two pivots
    return Factors(2.0 ** exponents[pivots].sum(axis=0), new_units)
