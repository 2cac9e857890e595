"""Knapsack sets: the 0/1 points that satisfy one inequality with any weights, and a few equations with small ones.

The paper calls them sliced low-weight polytopes. A *slice* is all the points that have a given number of ones, which
are the scenarios with that many failures.

Membership is judged on the exact values of the numbers given, with no tolerance: as floats, 0.1 + 0.2 is strictly more
than 0.3. Pass integers or fractions to mean decimals exactly.
"""

import copy
import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from workbench.counting.digits import to_digits
from workbench.display import Shown, Summary
from workbench.errors import InputError, whole

_DIGIT_BITS = 36  # an int64 holds the sum of a hundred million such digits
_MAX_ROW_ENTRY = 10**6  # so that no sum over a row overflows
_LARGEST_FLOAT = 1e308  # a larger fraction may overflow on its way to a float
_SMALLEST_CHANCE = 1e-300  # a smaller fraction may lose its digits on its way to a float


@dataclass(frozen=True, eq=False, repr=False, init=False)
class KnapsackSet(Shown):
    """The x in {0, 1}^m with ``weights @ x >= threshold``, which may have to meet some equations too.

    Parameters
    ----------
    weights : array_like, shape (m,)
        Floats, integers of any size or fractions, of either sign.
    threshold : number
        What the weights of the ones in x must add up to.
    failures : int, optional
        Keep only the slice ``sum(x) == failures``.
    strict : bool
        Ask for ``>`` in place of ``>=``.
    rows : array_like, shape (equations, m), optional
        With ``totals``, keep only the points with ``rows @ x == totals``. These must be a few rows of small integers.
    totals : array_like, shape (equations,), optional

    Attributes
    ----------
    weights, threshold, failures, strict, rows, totals
        As given, and read-only. A number is a float if a float holds it exactly, and a Fraction otherwise.

    Examples
    --------
    >>> import workbench as wb
    >>> knapsack = wb.KnapsackSet([1, 2, 3], 4, failures=2)
    >>> knapsack
    KnapsackSet(m=3: w'x >= 4.0, sum(x) == 2)
    >>> [1, 0, 1] in knapsack
    True
    """

    weights: np.ndarray
    threshold: float | Fraction
    failures: int | None
    strict: bool
    rows: np.ndarray
    totals: np.ndarray
    # The same inequality in integers with no common factor: _integer_weights @ x >= _integer_threshold.
    _integer_weights: tuple[int, ...]
    _integer_threshold: int

    def __init__(
        self,
        weights: Any,
        threshold: Any,
        *,
        failures: int | None = None,
        strict: bool = False,
        rows: Any = None,
        totals: Any = None,
    ) -> None:
        given = np.array(weights, dtype=object)
        if given.ndim != 1:
            raise InputError(f"weights must be one list of numbers, not of shape {given.shape}")
        if not isinstance(strict, bool | np.bool_):
            raise InputError(f"strict must be True or False, not {strict!r}")
        exact_weights = [_exact(weight, f"weight {i}") for i, weight in enumerate(given)]
        exact_threshold = _exact(threshold, "threshold")
        integer_weights, integer_threshold = _lowest_terms(exact_weights, exact_threshold, bool(strict))
        rows, totals = _checked_equations(rows, totals, len(given))
        all_floats = all(isinstance(weight, float) for weight in exact_weights)
        weights = np.array(exact_weights, float if all_floats else object)
        for array in (weights, rows, totals):
            array.flags.writeable = False
        vars(self).update(  # a frozen class refuses plain assignment
            weights=weights,
            threshold=exact_threshold,
            failures=None if failures is None else whole(failures, "failures"),
            strict=bool(strict),
            rows=rows,
            totals=totals,
            _integer_weights=integer_weights,
            _integer_threshold=integer_threshold,
        )

    @property
    def dimension(self) -> int:
        """The length m of x."""
        return len(self.weights)

    def on_slice(self, failures: int) -> "KnapsackSet":
        """The points of this set that have exactly so many ones.

        Parameters
        ----------
        failures : int
            The number of ones.

        Returns
        -------
        KnapsackSet
            It is empty if this set lies on another slice.

        Examples
        --------
        >>> import workbench as wb
        >>> wb.KnapsackSet([1, 2, 3], 4).on_slice(2)
        KnapsackSet(m=3: w'x >= 4.0, sum(x) == 2)
        """
        failures = whole(failures, "failures")
        if self.failures not in (None, failures):
            return KnapsackSet(np.zeros(self.dimension), 1, failures=failures)
        sliced = copy.copy(self)
        vars(sliced).update(failures=failures)
        return sliced

    def contains(self, x: Any) -> Any:
        """Whether a point is in the set, in exact arithmetic. ``x in knapsack`` asks the same.

        Parameters
        ----------
        x : array_like of 0 and 1, shape (m,) or (points, m)
            One point, or a point in each row.

        Returns
        -------
        bool, or ndarray of bool with shape (points,)

        Examples
        --------
        >>> import workbench as wb
        >>> wb.KnapsackSet([1, 2, 3], 4).contains([[1, 1, 0], [0, 1, 1]]).tolist()
        [False, True]
        """
        points = np.asarray(x)
        right_shape = points.ndim in (1, 2) and points.shape[-1] == self.dimension
        if not right_shape or not np.all((points == 0) | (points == 1)):
            raise InputError(f"x must be {self.dimension} zeros and ones, or rows of them")
        inside = self._holds(sparse.csr_array(np.atleast_2d(points) == 1))
        return inside if points.ndim == 2 else bool(inside[0])

    __contains__ = contains

    def _holds(self, points: sparse.csr_array) -> np.ndarray:
        """Whether each row is in the set.

        The surplus over the threshold is summed digit by digit. Once the carries have moved up, only its first digit
        can be negative, and so that digit gives its sign.
        """
        weights = self._digits[:-1]
        threshold = self._digits[-1]
        surplus = points @ weights - threshold
        for place in range(surplus.shape[1] - 1, 0, -1):
            surplus[:, place - 1] += surplus[:, place] >> _DIGIT_BITS
        rows, totals = self._all_equations()
        return (surplus[:, 0] >= 0) & (points @ rows.T == totals).all(axis=1)

    @cached_property
    def _digits(self) -> np.ndarray:
        """The integer weights and then the threshold, with the digits of one in each row."""
        return to_digits([*self._integer_weights, self._integer_threshold], _DIGIT_BITS)

    def _all_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """``rows`` and ``totals``, with the slice as one more equation."""
        if self.failures is None:
            return self.rows, self.totals
        ones = np.ones((1, self.dimension), np.int64)
        failures = min(self.failures, self.dimension + 1)  # any more is as impossible, and might overflow
        return np.vstack([ones, self.rows]), np.append(failures, self.totals)

    def _summary(self) -> Summary:
        if isinstance(self.threshold, float):
            threshold = repr(self.threshold)
        else:
            threshold = f"{Decimal(self.threshold.numerator) / self.threshold.denominator:.6g}"
        relation = ">" if self.strict else ">="
        conditions = f"w'x {relation} {threshold}"
        if self.failures is not None:
            conditions += f", sum(x) == {self.failures}"
        if len(self.rows):
            conditions += f", rows @ x == {self.totals.tolist()}"
        rows = [("variables", self.dimension), ("conditions", conditions)]
        return Summary(f"m={self.dimension}: {conditions}", "Knapsack set", rows)


def same_dimension(sets: Iterable[KnapsackSet]) -> list[KnapsackSet]:
    """A user's sets as a list, checked to be knapsack sets with the same number of variables."""
    if not isinstance(sets, Iterable):
        raise InputError(f"expected a list of KnapsackSets, not one {type(sets).__name__}")
    sets = list(sets)
    for place, knapsack in enumerate(sets):
        if not isinstance(knapsack, KnapsackSet):
            raise InputError(f"set {place} must be a KnapsackSet, not {type(knapsack).__name__}")
        if knapsack.dimension != sets[0].dimension:
            raise InputError(f"set {place} has {knapsack.dimension} variables, but set 0 has {sets[0].dimension}")
    return sets


def probabilities(p: Any, dimension: int) -> np.ndarray:
    """A user's ``p``, which is one probability or one for each variable, as an array of shape (2, dimension).

    Entry [x, i] is Pr[x_i = x], within one rounding. A fraction is taken from 1 before it is rounded to a float.
    """
    try:
        given = np.asarray(p)
        if given.dtype.kind not in "iufO":  # integers, floats, and objects such as fractions
            raise TypeError
        if given.dtype != object:
            given = given.astype(float)
        given = np.broadcast_to(given, (dimension,))
        chances = np.array([1 - given, given], float)
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(f"p must be one probability, or {dimension} of them") from None
    in_range = (chances >= 0).all(axis=0)
    if not in_range.all():
        i = np.argmin(in_range)
        name = f"p[{i}]" if np.ndim(p) else "p"
        raise InputError(f"{name} must be between 0 and 1, not {given[i]}")
    if given.dtype == object:
        lost = (chances.min(axis=0) < _SMALLEST_CHANCE) & (given != chances[1])
        if lost.any():
            raise InputError(f"p[{np.argmax(lost)}] is too close to 0 or 1 for a float to hold")
    return chances


def _exact(value: Any, name: str) -> float | Fraction:
    """A float if one holds the value exactly, or else a Fraction."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if isinstance(value, Integral | np.bool_):
        value = int(value)
    try:
        number = Fraction(*value.as_integer_ratio())
    except (AttributeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a finite number, not {value!r:.60}") from None
    if abs(number) < _LARGEST_FLOAT and float(number) == number:
        return float(number)
    return number


def _lowest_terms(
    weights: list[float | Fraction], threshold: float | Fraction, strict: bool
) -> tuple[tuple[int, ...], int]:
    """The same inequality with ``>=``, in integers that have no common factor.

    For example, 0.5 x_1 + 1.5 x_2 > 1 becomes x_1 + 3 x_2 >= 3.
    """
    ratios = [weight.as_integer_ratio() for weight in weights]
    scale = math.lcm(*(denominator for _, denominator in ratios))
    integers = [numerator * (scale // denominator) for numerator, denominator in ratios]
    divisor = max(math.gcd(*integers), 1)  # the gcd of zeros is 0
    integers = [integer // divisor for integer in integers]
    scaled_threshold = Fraction(threshold) * scale / divisor
    least_sum = math.floor(scaled_threshold) + 1 if strict else math.ceil(scaled_threshold)
    # No sum lies beyond +-reach, so a threshold out there can move in without changing the set.
    reach = sum(map(abs, integers))
    return tuple(integers), max(-reach, min(least_sum, reach + 1))


def _checked_equations(rows: Any, totals: Any, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """A user's ``rows`` and ``totals`` as integer arrays, of shapes (equations, dimension) and (equations,)."""
    if (rows is None) != (totals is None):
        raise InputError("rows and totals go together: give both, to mean rows @ x == totals")
    if rows is None:
        return np.zeros((0, dimension), np.int64), np.zeros(0, np.int64)
    try:
        rows = np.atleast_2d(np.asarray(rows, float))
        totals = np.atleast_1d(np.asarray(totals, float))
    except (TypeError, ValueError, OverflowError):
        raise InputError("rows must be a matrix of small integers, and totals a list of them") from None
    if totals.ndim != 1 or rows.shape != (len(totals), dimension):
        raise InputError(
            f"rows must have one row for each total and one column for each weight: "
            f"{(totals.size, dimension)}, not {rows.shape}"
        )
    return _small_integers(rows, "rows", _MAX_ROW_ENTRY), _small_integers(totals, "totals", _MAX_ROW_ENTRY**2)


def _small_integers(array: np.ndarray, name: str, limit: int) -> np.ndarray:
    """The array as integers. The error names its first entry that is not a whole number within +-limit."""
    fits = (array == np.round(array)) & (np.abs(array) <= limit)
    if not fits.all():
        place = np.argwhere(~fits)[0]
        whole(array[tuple(place)], f"{name}{place.tolist()}", -limit, limit)  # raises
    return array.astype(np.int64)
