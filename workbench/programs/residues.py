"""Sums that are zero but for rounding.

In floats, 1.1 + 2.2 - 3.3 is 4e-16. Call such a sum a *residue*. A certificate may miss a row by a small share of the
row's terms, so a row whose only term is a residue would be held to 1e-28, and 0 = 4e-16 would be proven infeasible.
Wherever the numbers of a model are added up, a residue is therefore replaced by 0.

Where we do the adding, we know the sizes of the terms. Where cvxpy does it, we let it add a second time, with each
number *shaken* in its ninth digit. The sum then moves by about a billionth of its terms, which shows their size.
"""

import numpy as np

# A sum below this share of its terms is a residue. That is a hundredth of what a certificate may miss a row by.
RESIDUE = 1e-14
_SHAKE = 1e-9  # far above rounding, and far too small to change a sign or the shape of a model
_SHAKE_MARGIN = 10  # the moves of a few terms may nearly cancel too, so their sum understates the size


def is_residue(total: np.ndarray | float, size: np.ndarray | float) -> np.ndarray:
    """Whether each total is lost in the rounding of terms whose absolute values add up to ``size``."""
    return np.isfinite(size) & (np.abs(total) <= RESIDUE * size)


def rounded_sizes(terms: np.ndarray) -> np.ndarray:
    """The absolute value of each term that may have been rounded. Whole numbers are exact, and count as 0."""
    return np.where(terms == np.round(terms), 0.0, np.abs(terms))


def shaken(numbers: np.ndarray) -> np.ndarray:
    """The numbers, each moved in its ninth digit, unless it is whole. Equal numbers move alike, so symmetry is kept."""
    sizes = rounded_sizes(numbers)
    scrambled = np.sin(1e6 * np.log(np.where(sizes > 0, sizes, 1.0)))
    return numbers * (1 + _SHAKE * scrambled)


def size_from_shaking(total: np.ndarray, shaken_total: np.ndarray) -> np.ndarray:
    """The size of the terms of each total, judged by how far it moved when they were ``shaken``."""
    with np.errstate(invalid="ignore"):
        return _SHAKE_MARGIN * np.abs(shaken_total - total) / _SHAKE
