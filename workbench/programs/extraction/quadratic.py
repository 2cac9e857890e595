"""A quadratic form y'Qy as a sum of squares |Fy|^2, where F'F = Q.

cvxpy's own factorisation drops the small pivots, however much they matter: it turns diag(1e5, 1e-5) into diag(1e5, 0).
Here Q is first scaled to a diagonal of ones, so that each entry is judged against its own row and column, and the
factor is then checked entry by entry.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from workbench.errors import InputError

_RESIDUAL = 1e-11  # of a factorisation, relative to the diagonal; a hundredth of what certificates allow a cone
_LEAST_PIVOT = 1e-8  # below this a matrix may be singular, and needs pivoting


def sum_of_squares(y: cp.Expression, Q: Any, place: str) -> cp.Expression:
    """y'Qy as a sum of squares, or as its negative. Q must be positive or negative semidefinite."""
    y, Q = _real_and_symmetric(cp.vec(y, order="C"), sparse.csr_array(Q))
    if not np.isfinite(Q.data).all():
        raise InputError(f"the matrix of quad_form in {place} must be finite")
    used = np.flatnonzero(abs(Q).sum(axis=1))
    if not len(used):
        return cp.Constant(0.0)

    diagonal = Q.diagonal()[used]
    sign = np.sign(diagonal[0])
    roots = np.sqrt(np.abs(diagonal))
    factor = None
    if (sign * diagonal > 0).all():
        shrink = sparse.diags_array(1 / roots)
        factor = _factor(sparse.csc_array(sign * (shrink @ Q[used][:, used] @ shrink)))
    if factor is None:
        raise InputError(f"{place} is not convex: the matrix of its quad_form is indefinite, if only slightly")

    grow = sparse.csr_array((roots, (np.arange(len(used)), used)), (len(used), y.size))
    squares = cp.sum_squares(sparse.csr_array(factor @ grow) @ y)
    return squares if sign > 0 else -squares


def _real_and_symmetric(y: cp.Expression, Q: sparse.csr_array) -> tuple[cp.Expression, sparse.csr_array]:
    """A real vector and a real symmetric matrix that give the same form."""
    if y.is_complex():
        y = cp.hstack([cp.real(y), cp.imag(y)])
        Q = sparse.block_array([[Q.real, -Q.imag], [Q.imag, Q.real]], format="csr")
    return y, (Q.real.astype(float) + Q.real.T) / 2


def _factor(matrix: sparse.csc_array) -> Any:
    """F such that F'F is this matrix, whose diagonal is all ones; None if the matrix is not positive semidefinite."""
    for factorise in (_sparse_factor, _pivoted_factor):
        factor = factorise(matrix)
        if factor is not None and abs(factor.T @ factor - matrix).max() <= _RESIDUAL:
            return factor
    return None


def _sparse_factor(matrix: sparse.csc_array) -> Any:
    """A sparse Cholesky factor, by way of an LU that keeps to the diagonal. None if the matrix is nearly singular."""
    try:
        lu = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    if pivots.min() > _LEAST_PIVOT:
        return (sparse.diags_array(pivots**-0.5) @ lu.U)[:, lu.perm_c]
    return None


def _pivoted_factor(matrix: sparse.csc_array) -> np.ndarray:
    """A dense Cholesky factor, with as many rows as the matrix has rank."""
    upper, order, rank, _ = lapack.dpstrf(matrix.toarray())
    return np.triu(upper)[:rank, np.argsort(order)]
