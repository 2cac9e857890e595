"""Exact integers of any size inside kernels: one row of an int64 array each, as ``sets.split`` writes them."""

import numpy as np

from workbench.compiled import lean_kernel

BITS = 62
MASK = (1 << BITS) - 1


@lean_kernel
def compare(left: np.ndarray, i: int, right: np.ndarray, j: int) -> int:
    """A number with the sign of ``left[i] - right[j]``."""
    place, last = 0, left.shape[1] - 1
    while place < last and left[i, place] == right[j, place]:
        place += 1
    return left[i, place] - right[j, place]


@lean_kernel
def add(out: np.ndarray, k: int, left: np.ndarray, i: int, times: int, right: np.ndarray, j: int) -> None:
    """``out[k] = left[i] + times * right[j]``, for ``times`` of -1, 0 or 1."""
    carry = 0
    for place in range(out.shape[1] - 1, 0, -1):
        total = left[i, place] + times * right[j, place] + carry
        out[k, place], carry = total & MASK, total >> BITS
    out[k, 0] = left[i, 0] + times * right[j, 0] + carry


@lean_kernel
def assign(out: np.ndarray, k: int, source: np.ndarray, i: int) -> None:
    for place in range(out.shape[1]):
        out[k, place] = source[i, place]
