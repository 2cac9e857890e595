"""Exact integers of any size inside kernels.

An integer is one row of an int64 array, and its entries are its *digits* in base 2^BITS, most significant first. Only
the first digit has a sign. In base 10, the number 123 would be the row (1, 2, 3), and -123 would be (-2, 7, 7).

Two digits hold the sums of most float weights, and a kernel is three times faster if it knows so when it is compiled.
Numba knows the length of a tuple when it compiles. So every kernel here takes a tuple ``width``, which is ``PAIR`` for
two digits, and ``ANY`` to ask the array. Every array here has the shape (integers, digits).
"""

import numpy as np

from workbench.compiled import inner_kernel

BITS = 62  # the sum of two digits and a carry then fits an int64
MASK = (1 << BITS) - 1
PAIR = (0, 0)
ANY = ()


def to_digits(integers: list[int], bits: int) -> np.ndarray:
    """Each integer as a row of digits in base 2^bits. All rows are as long as the largest integer needs."""
    places = max(map(abs, integers)).bit_length() // bits + 1
    numbers = np.array(integers, dtype=object)
    digits = np.empty((len(integers), places), np.int64)
    for place in range(places - 1, 0, -1):
        digits[:, place] = numbers & ((1 << bits) - 1)
        numbers = numbers >> bits
    digits[:, 0] = numbers
    return digits


def is_positive(digits: np.ndarray) -> bool:
    """Whether the integer with these digits is above 0."""
    return bool(digits[0] >= 0 and digits.any())


@inner_kernel
def _places(width: tuple, integers: np.ndarray) -> int:
    """The number of digits in each row of ``integers``."""
    if len(width) > 0:
        return len(width)
    return integers.shape[1]


@inner_kernel
def compare(width: tuple, left: np.ndarray, i: int, right: np.ndarray, j: int) -> int:
    """A number with the sign of ``left[i] - right[j]``. The first digit in which they differ decides."""
    last = _places(width, left) - 1
    place = 0
    while place < last and left[i, place] == right[j, place]:
        place += 1
    return left[i, place] - right[j, place]


@inner_kernel
def add(width: tuple, out: np.ndarray, k: int, left: np.ndarray, i: int, times: int, right: np.ndarray, j: int) -> None:
    """Write ``out[k] = left[i] + times * right[j]``, for ``times`` of -1, 0 or 1."""
    carry = 0
    for place in range(_places(width, out) - 1, 0, -1):
        total = left[i, place] + times * right[j, place] + carry
        out[k, place] = total & MASK
        carry = total >> BITS
    out[k, 0] = left[i, 0] + times * right[j, 0] + carry


@inner_kernel
def assign(width: tuple, out: np.ndarray, k: int, source: np.ndarray, i: int) -> None:
    """Write ``out[k] = source[i]``."""
    for place in range(_places(width, out)):
        out[k, place] = source[i, place]
