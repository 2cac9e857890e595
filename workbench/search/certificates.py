"""What a search leaves for later ones, and the checks on it when it comes from a file.

A *certificate* is a short proof about scenarios, such as a routing that fits or a cut that is too small. Some hold for
other questions too, such as the same network at another p. The boxes of a search belong to one question alone.
"""

import math
from typing import Any, Self

import numpy as np

from workbench.problems import Record


class Certificates:
    """As it is, this class holds nothing, which suits an engine that cannot resume. They never change, and pickle."""

    def fit(self, problem: Any) -> bool:
        """Whether they are valid for this problem, which is of the kind that they came from."""
        return True

    def answer(self, problem: Any, budget: int | None) -> bool:
        """Whether they hold a search of this very question, which can go on."""
        return False

    def portable(self) -> Self:
        """Only what serves other questions too."""
        return self

    def record(self) -> Record | None:
        """What a saved file holds, and ``Engine.restore`` takes."""
        return None


def saved_array(
    array: Any, what: str, shape: tuple[int | None, ...], dtype: Any = float, low: Any = None, high: Any = None
) -> np.ndarray:
    """An array from a file, if it is as expected. Kernels trust their arrays, so a damaged one must never reach them.

    what: names the array in the error, in the plural.
    shape: None stands for any length.
    low, high: limits on the entries, each a number or an array. With either one, the entries must be finite.
    """
    if not isinstance(array, np.ndarray) or array.dtype != dtype or array.ndim != len(shape):
        raise ValueError(f"its {what} do not fit its problem")
    if any(wanted not in (None, length) for wanted, length in zip(shape, array.shape, strict=True)):
        raise ValueError(f"its {what} do not fit its problem")
    if low is None and high is None:
        return array
    above = array >= (-math.inf if low is None else low)
    below = array <= (math.inf if high is None else high)
    if not (np.isfinite(array) & above & below).all():
        raise ValueError(f"its {what} are out of range")
    return array
