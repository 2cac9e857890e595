"""Sums that are zero but for rounding.

In floats, 1.1 + 2.2 - 3.3 is 4e-16. Call such a sum a *residue*. A certificate may miss a row only by a small share of
the row's terms, so a row whose only term is a residue would be held to 1e-28, and 0 = 4e-16 would be proven infeasible.
Wherever the numbers of a model are added up, a residue is therefore replaced by 0.

The *size* of a sum is the total of the absolute values of its terms. Where we do the adding, we know it. Where cvxpy
does, we let it add a second time, with each number *shaken* in its ninth digit. The sum then moves by about a billionth
of its size.
"""

from typing import Any

import numpy as np
from scipy import sparse

_RESIDUE = 1e-14  # of a sum's size; a hundredth of what a certificate may miss a row by
_SHAKE = 1e-9  # far above rounding, and far too small to change a sign
_SHAKE_MARGIN = 10  # the moves of a few terms may partly cancel too, and then they understate the size


def is_residue(total: Any, size: Any) -> np.ndarray:
    """Whether each total is lost in the rounding of a sum of that size."""
    return np.isfinite(size) & (np.abs(total) <= _RESIDUE * size)


def drop(totals: sparse.csr_array, sizes: sparse.csr_array) -> None:
    """Removes the residues and the zeros from a sparse matrix, given the size of each entry's sum."""
    if totals.nnz:
        own_sizes = sizes[totals.tocoo().coords]
        totals.data[is_residue(totals.data, own_sizes)] = 0
    totals.eliminate_zeros()


def term_sizes(terms: np.ndarray) -> np.ndarray:
    """What each term adds to the size of a sum. A whole number has not been rounded, so it adds nothing."""
    return np.where(terms == np.round(terms), 0.0, np.abs(terms))


def sizes_of_product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """The size of each entry of ``left @ right``. A term counts if either of its factors does."""

    def sizes(matrix: sparse.csr_array) -> sparse.csr_array:
        return sparse.csr_array((term_sizes(matrix.data), matrix.indices, matrix.indptr), matrix.shape, copy=True)

    # Taking abs sorts a matrix's entries in place, and their order is part of a program's fingerprint.
    return sizes(left) @ abs(right.copy()) + abs(left.copy()) @ sizes(right)


def shaken(numbers: Any) -> Any:
    """A dense or sparse array with each number moved in its ninth digit, unless it is whole.

    The move looks random, but depends only on the number's absolute value. So a symmetric matrix stays symmetric.
    """
    if sparse.issparse(numbers):
        matrix = numbers.tocoo(copy=True)
        matrix.data = shaken(matrix.data)
        return matrix
    sizes = term_sizes(np.asarray(numbers))
    scrambled = np.sin(1e6 * np.log(np.where(sizes > 0, sizes, 1.0)))  # from -1 to 1, and 0 for a whole number
    return numbers * (1 + _SHAKE * scrambled)


def size_from_shaking(totals: Any, shaken_totals: Any) -> Any:
    """The size of each sum in a dense or sparse array, judged by how far it moved when its terms were ``shaken``."""
    with np.errstate(invalid="ignore"):
        return abs(shaken_totals - totals) * (_SHAKE_MARGIN / _SHAKE)
