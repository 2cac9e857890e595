"""Exact integers of any size inside kernels: one row of an int64 array each, as ``sets.split`` writes them.

Two digits hold the sums of most float weights, and a kernel is three times faster if it knows so when it is compiled.
Numba knows a tuple's length, so ``width`` is ``PAIR`` for two digits and ``ANY`` to ask the array.
"""

import numpy as np

from workbench.compiled import inner_kernel

BITS = 62
MASK = (1 << BITS) - 1
PAIR, ANY = (0, 0), ()


@inner_kernel
def compare(width: tuple, left: np.ndarray, i: int, right: np.ndarray, j: int) -> int:
    """A number with the sign of ``left[i] - right[j]``."""
    place, last = 0, (len(width) or left.shape[1]) - 1
    while place < last and left[i, place] == right[j, place]:
        place += 1
    return left[i, place] - right[j, place]


@inner_kernel
def add(width: tuple, out: np.ndarray, k: int, left: np.ndarray, i: int, times: int, right: np.ndarray, j: int) -> None:
    """``out[k] = left[i] + times * right[j]``, for ``times`` of -1, 0 or 1."""
    carry = 0
    for place in range((len(width) or out.shape[1]) - 1, 0, -1):
        total = left[i, place] + times * right[j, place] + carry
        out[k, place], carry = total & MASK, total >> BITS
    out[k, 0] = left[i, 0] + times * right[j, 0] + carry


@inner_kernel
def assign(width: tuple, out: np.ndarray, k: int, source: np.ndarray, i: int) -> None:
    for place in range(len(width) or out.shape[1]):
        out[k, place] = source[i, place]
