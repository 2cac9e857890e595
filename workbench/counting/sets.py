"""Knapsack sets: the 0/1 points that satisfy one inequality with any weights, and a few equations with small ones.

The paper calls them sliced low-weight polytopes. Membership is judged on the exact values of the numbers given, with
no tolerance: as floats, 0.1 + 0.2 is strictly more than 0.3. Pass integers or fractions to mean decimals exactly.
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

from workbench.display import card
from workbench.errors import InputError, whole

_DIGIT = 36  # bits; an int64 holds the sum of a hundred million such digits
_MAX_ROW_ENTRY = 10**6


@dataclass(frozen=True, eq=False, repr=False, init=False)
class KnapsackSet:
    """The x in {0, 1}^m with ``weights @ x >= threshold``, or ``>`` if ``strict``.

    ``failures`` restricts it to the slice ``sum(x) == failures``. ``rows`` and ``totals`` restrict it to
    ``rows @ x == totals``, for a few rows of small integers. Weights may be floats, integers of any size or fractions,
    of either sign.
    """

    weights: np.ndarray  # floats, or Fractions if floats cannot hold them exactly
    threshold: float | Fraction
    failures: int | None
    strict: bool
    rows: np.ndarray  # (equations, m), without the slice
    totals: np.ndarray
    _integers: tuple[int, ...]  # the same inequality in lowest terms: _integers @ x >= _least
    _least: int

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
        exact = [_exact(weight, f"weight {i}") for i, weight in enumerate(given)]
        limit = _exact(threshold, "threshold")
        integers, least = _lowest_terms(exact, limit, bool(strict))
        rows, totals = _equations(rows, totals, len(exact))
        shown = np.array(exact, float if all(isinstance(weight, float) for weight in exact) else object)
        shown.flags.writeable = rows.flags.writeable = totals.flags.writeable = False
        failures = None if failures is None else whole(failures, "failures")
        vars(self).update(weights=shown, threshold=limit, failures=failures, strict=bool(strict))
        vars(self).update(rows=rows, totals=totals, _integers=integers, _least=least)

    @property
    def dimension(self) -> int:
        """m, the length of x."""
        return len(self.weights)

    def on_slice(self, failures: int) -> "KnapsackSet":
        """The points of this set that have exactly this many ones."""
        failures = whole(failures, "failures")
        if self.failures not in (None, failures):
            return KnapsackSet(np.zeros(self.dimension), 1, failures=failures)
        sliced = copy.copy(self)
        vars(sliced).update(failures=failures)
        return sliced

    def contains(self, x: Any) -> Any:
        """Whether a 0/1 point is in the set, exactly. For an array with one point a row, an array of answers."""
        points = np.asarray(x)
        if points.ndim not in (1, 2) or points.shape[-1] != self.dimension or not np.all((points == 0) | (points == 1)):
            raise InputError(f"x must be {self.dimension} zeros and ones, or rows of them")
        inside = self._holds(sparse.csr_array(np.atleast_2d(points) == 1))
        return inside if points.ndim == 2 else bool(inside[0])

    __contains__ = contains

    def _holds(self, points: sparse.csr_array) -> np.ndarray:
        rows, totals = self._all_equations()
        surplus = points @ self._digits[:-1] - self._digits[-1]
        for place in range(surplus.shape[1] - 1, 0, -1):
            surplus[:, place - 1] += surplus[:, place] >> _DIGIT
        return (surplus[:, 0] >= 0) & (points @ rows.T == totals).all(axis=1)

    @cached_property
    def _digits(self) -> np.ndarray:
        return split([*self._integers, self._least], _DIGIT)

    def _all_equations(self) -> tuple[np.ndarray, np.ndarray]:
        if self.failures is None:
            return self.rows, self.totals
        ones = np.ones((1, self.dimension), np.int64)
        return np.vstack([ones, self.rows]), np.append(min(self.failures, self.dimension + 1), self.totals)

    def _conditions(self) -> list[str]:
        limit = self.threshold
        shown = repr(limit) if isinstance(limit, float) else f"{Decimal(limit.numerator) / limit.denominator:.6g}"
        conditions = [f"w'x {'>' if self.strict else '>='} {shown}"]
        if self.failures is not None:
            conditions.append(f"sum(x) == {self.failures}")
        if len(self.rows):
            conditions.append(f"rows @ x == {self.totals.tolist()}")
        return conditions

    def __repr__(self) -> str:
        return f"KnapsackSet(m={self.dimension}: {', '.join(self._conditions())})"

    def _repr_html_(self) -> str:
        return card("Knapsack set", [("variables", self.dimension), ("conditions", ", ".join(self._conditions()))])


def same_dimension(sets: Iterable[KnapsackSet]) -> list[KnapsackSet]:
    if not isinstance(sets, Iterable):
        raise InputError(f"expected a list of KnapsackSets, not one {type(sets).__name__}")
    sets = list(sets)
    for place, knapsack in enumerate(sets):
        if not isinstance(knapsack, KnapsackSet):
            raise InputError(f"set {place} must be a KnapsackSet, not {type(knapsack).__name__}")
        if knapsack.dimension != sets[0].dimension:
            raise InputError(f"set {place} has {knapsack.dimension} variables, but set 0 has {sets[0].dimension}")
    return sets


def split(integers: list[int], bits: int) -> np.ndarray:
    """Each integer as a row of digits in base 2^bits, most significant first. Only the first has a sign."""
    places = max(map(abs, integers)).bit_length() // bits + 1
    numbers = np.array(integers, dtype=object)
    digits = np.empty((len(integers), places), np.int64)
    for place in range(places - 1, 0, -1):
        digits[:, place] = numbers & ((1 << bits) - 1)
        numbers = numbers >> bits
    digits[:, 0] = numbers
    return digits


def probabilities(p: Any, dimension: int) -> np.ndarray:
    """Rows Pr[x_i = 0] and Pr[x_i = 1], each within one rounding, from one probability or one for each variable."""
    try:
        given = np.asarray(p)
        if given.dtype.kind not in "iufO":
            raise TypeError
        given = np.broadcast_to(given if given.dtype == object else given.astype(float), (dimension,))
        chances = np.array([1 - given, given], float)
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(f"p must be one probability, or {dimension} of them") from None
    for i in np.flatnonzero(~(chances >= 0).all(axis=0))[:1]:
        raise InputError(f"p{f'[{i}]' if np.ndim(p) else ''} must be between 0 and 1, not {given[i]}")
    if given.dtype == object:
        for i in np.flatnonzero((chances.min(axis=0) < 1e-300) & (given != chances[1]))[:1]:
            raise InputError(f"p[{i}] is too close to 0 or 1 for a float to hold")
    return chances


def _exact(value: Any, name: str) -> float | Fraction:
    """A float if one holds the value exactly, or else a Fraction."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    try:
        number = Fraction(int(value)) if isinstance(value, Integral | np.bool_) else Fraction(*value.as_integer_ratio())
    except (AttributeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a finite number, not {value!r:.60}") from None
    return float(number) if abs(number) < 1e308 and float(number) == number else number


def _lowest_terms(
    weights: list[float | Fraction], threshold: float | Fraction, strict: bool
) -> tuple[tuple[int, ...], int]:
    ratios = [weight.as_integer_ratio() for weight in weights]
    scale = math.lcm(*(denominator for _, denominator in ratios))
    integers = [numerator * (scale // denominator) for numerator, denominator in ratios]
    divisor = math.gcd(*integers) or 1
    integers = [integer // divisor for integer in integers]
    limit = Fraction(threshold) * scale / divisor
    least = math.floor(limit) + 1 if strict else math.ceil(limit)
    reach = sum(map(abs, integers))
    return tuple(integers), max(-reach, min(least, reach + 1))


def _equations(rows: Any, totals: Any, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    if (rows is None) != (totals is None):
        raise InputError("rows and totals go together: give both, to mean rows @ x == totals")
    if rows is None:
        return np.zeros((0, dimension), np.int64), np.zeros(0, np.int64)
    try:
        left, right = np.atleast_2d(np.asarray(rows, float)), np.atleast_1d(np.asarray(totals, float))
    except (TypeError, ValueError, OverflowError):
        raise InputError("rows must be a matrix of small integers, and totals a list of them") from None
    if right.ndim != 1 or left.shape != (len(right), dimension):
        raise InputError(
            f"rows must have one row for each total and one column for each weight: "
            f"{(right.size, dimension)}, not {left.shape}"
        )
    for name, array, limit in (("rows", left, _MAX_ROW_ENTRY), ("totals", right, _MAX_ROW_ENTRY**2)):
        for place in np.argwhere(~((array == np.round(array)) & (np.abs(array) <= limit)))[:1]:
            whole(array[tuple(place)], f"{name}{place.tolist()}", -limit, limit)
    return left.astype(np.int64), right.astype(np.int64)
