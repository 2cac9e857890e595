"""Linear algebra for scaling a program, for polishing a solver's output, and for affine functions of x."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr, splu

ROUNDING = 4e-15  # the relative error of a short sum
CANCELLATION = 100  # terms may be this much larger than their sum, before their rounding reaches an LP's tolerance
TINY = 2.0**-900  # keeps a sign, and is lost beside any other term


def at(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The value of each row (constant, slopes) at a point, or at each of them."""
    return rows[..., 0] + points @ rows[..., 1:].T


def least(rows: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The least value of each row over the scenarios. ``starts`` has the first column of each part."""
    slopes = np.minimum(rows[:, 1:], 0)
    return rows[:, 0] + (slopes if len(starts) == slopes.shape[1] else np.minimum.reduceat(slopes, starts, 1)).sum(
        axis=1
    )


def tamed(rows: np.ndarray) -> np.ndarray:
    """Rows with the same sign in every scenario, in which no slope far outweighs all that can oppose it.

    Such a slope, a big-M, would swamp the other terms of a sum, and they would not come back when it is taken out.
    """
    constant, slopes = np.abs(rows[..., :1]), rows[..., 1:]
    losses, gains = (np.maximum(sign * slopes, 0).sum(axis=-1, keepdims=True) for sign in (-1, 1))
    lowest, highest = (CANCELLATION * (constant + opposed) + TINY for opposed in (gains, losses))
    return np.concatenate([rows[..., :1], np.clip(slopes, -lowest, highest)], axis=-1)


def least_change(matrix: Any, point: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The point that moves ``matrix @ point`` by ``change``, with the least relative change in its entries."""
    scaled = matrix @ sparse.diags_array(np.abs(point))
    norms = np.sqrt((scaled * scaled).sum(axis=1))
    rows = np.flatnonzero(norms)
    if not len(rows):
        return point
    scaled = sparse.diags_array(1 / norms[rows]) @ scaled[rows]
    normal = sparse.csc_array(scaled @ scaled.T + 1e-13 * sparse.eye_array(len(rows)))
    factors = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})  # the least fill
    factor = 1 + np.sign(point) * (scaled.T @ factors.solve(change[rows] / norms[rows]))
    return np.where(np.abs(factor) > 1e-6, point * factor, 0.0)


def equilibrate(data: sparse.coo_array, n: int, pivots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two for the rows and the first n columns that bring the entries near 1 and keep the cone.

    They fit the logarithms of the entries, so the result does not depend on the user's units. Reweighting stops a few
    extreme entries from setting the scale of the rest.
    """
    data.eliminate_zeros()
    rows, entries = data.shape[0], np.arange(data.nnz)
    if not data.nnz:
        return np.ones(rows), np.ones(n)
    unknowns = np.concatenate([*pivots[:, data.row], rows + np.minimum(data.col, n)])
    terms = np.concatenate([np.ones(2 * data.nnz), data.col < n])
    design = sparse.csr_array((terms, (np.tile(entries, 3), unknowns)), shape=(data.nnz, rows + n + 1))
    target, weights = -np.log2(np.abs(data.data)), np.ones(data.nnz)
    for _ in range(4):
        weighted = sparse.diags_array(weights) @ design
        norms = np.maximum(np.sqrt((weighted * weighted).sum(axis=0)), 1e-3)
        fit = lsqr(weighted @ sparse.diags_array(1 / norms), weights * target, 0, 1e-8, 1e-8, iter_lim=500)[0] / norms
        weights = 1 / np.sqrt(np.maximum(np.abs(design @ fit - target), 3))
    powers = np.round(fit)
    return 2.0 ** powers[pivots].sum(axis=0), 2.0 ** powers[rows : rows + n]


def focused(
    data: sparse.csr_array, y: np.ndarray, units: np.ndarray, pivots: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Powers of two like those of ``equilibrate`` that bring the entries of y near 1, and each row's terms there."""
    units = 2.0 ** np.round(np.log2(np.maximum(np.abs(y), 1e-6 * units)))
    sizes = abs(data) @ np.append(units, np.ones(data.shape[1] - len(y)))
    powers = np.round(-np.log2(np.where(sizes > 0, sizes, 1)) / 2)
    return 2.0 ** powers[pivots].sum(axis=0), units


def solve_refined(matrix: Any, nearby: Any, sides: np.ndarray) -> np.ndarray:
    """Solves with ``matrix`` by a factorisation of ``nearby``, and clears the noise."""
    try:
        factors = splu(sparse.csc_array(nearby))
    except RuntimeError:
        return np.zeros_like(sides)
    solution = factors.solve(sides)
    for _ in range(2):
        solution += factors.solve(sides - matrix @ solution)
    return np.where(np.isfinite(solution) & (np.abs(solution) > 1e-13), solution, 0.0)
