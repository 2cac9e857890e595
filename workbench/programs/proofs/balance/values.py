"""The optimal value of a balance, as the greatest L over the prices.

Each limit is evaluated by itself, before any sum, so a big-M does no harm. That gives values for some badly scaled
programs on which every solver fails.
"""

from typing import NamedTuple

import numpy as np

from workbench.clock import Deadline
from workbench.programs.proofs.affine import at
from workbench.programs.proofs.balance.lagrangian import Lagrangian
from workbench.programs.proofs.numerics import ROUNDING

_BATCH_ENTRIES = 200_000  # between looks at the deadline
_DEAREST = 1e100  # stands for an infinite price, and can be squared
_FLOAT_BITS = 64  # so many halvings leave two neighbouring floats


class _Scenarios(NamedTuple):
    """Scenarios, with the program's data in each."""

    points: np.ndarray  # (scenarios, m)
    low: np.ndarray  # (scenarios, n)
    high: np.ndarray
    d: np.ndarray  # (scenarios,)


def values_at(lagrangian: Lagrangian, points: np.ndarray, deadline: Deadline) -> np.ndarray:
    """The value at each row that is a scenario, and NaN at the others, where the form found by presolve may be off."""
    zero_or_one = ((points == 0) | (points == 1)).all(axis=1)
    one_state_each = (np.add.reduceat(points, lagrangian.starts, axis=1) <= 1).all(axis=1)
    scenarios = np.flatnonzero(zero_or_one & one_state_each)
    size = _BATCH_ENTRIES // (len(lagrangian.e) + points.shape[1]) + 1
    values = np.full(len(points), np.nan)
    for start in range(0, len(scenarios), size):
        deadline.check()
        batch = scenarios[start : start + size]
        values[batch] = _values(lagrangian, points[batch])
    return values


def _values(lagrangian: Lagrangian, points: np.ndarray) -> np.ndarray:
    scenarios = _Scenarios(points, at(lagrangian.low, points), at(lagrangian.high, points), at(lagrangian.d, points))
    candidates = lagrangian.kinks[:, None] if lagrangian.is_linear else _best_prices(lagrangian, scenarios)
    values = np.full(len(points), -np.inf)
    for prices in candidates:  # one price for all scenarios, or one for each
        costs = lagrangian.net_costs(prices)
        y = lagrangian.best(costs, scenarios.low, scenarios.high)
        values = np.maximum(values, ((costs + lagrangian.q * y) * y).sum(axis=1) - prices * scenarios.d)
    for direction in lagrangian.open_directions[lagrangian.ends_straight]:
        values[_rises_for_ever(lagrangian, scenarios, direction)] = np.inf
    return values + at(lagrangian.f, points)


def _rises_for_ever(lagrangian: Lagrangian, scenarios: _Scenarios, direction: float) -> np.ndarray:
    """Whether the tying row is missed by more than rounding, even with each variable at the limit that helps most."""
    a = lagrangian.a
    at_low = direction * a > 0
    y = np.where(at_low, scenarios.low, scenarios.high)
    y[:, a == 0] = 0
    shortfall = direction * (y @ a - scenarios.d)

    # A limit that comes to exactly 0, like M(1 - x), has no rounding.
    limits = np.where(at_low[:, None], lagrangian.low, lagrangian.high)
    y_sizes = np.where(y != 0, at(np.abs(limits), scenarios.points), 0)
    d_sizes = np.where(scenarios.d != 0, at(np.abs(lagrangian.d), scenarios.points), 0)
    return shortfall > 2 * ROUNDING * (y_sizes @ np.abs(a) + d_sizes)


def _best_prices(lagrangian: Lagrangian, scenarios: _Scenarios) -> np.ndarray:
    """(2, scenarios): the two neighbouring floats between which L is greatest.

    L rises with the price while a'y > d. The bisection halves the number of floats that are left, and not their range,
    so it is exact for prices of any size.
    """
    ends = lagrangian.kinks[[0, -1]]
    for direction in lagrangian.open_directions[~lagrangian.ends_straight]:
        ends[1 if direction > 0 else 0] = direction * _DEAREST
    under, over = np.repeat(_ranks(ends)[:, None], len(scenarios.d), axis=1)
    for _ in range(_FLOAT_BITS):
        middle = (under >> 1) + (over >> 1) + (under & over & 1)  # their mean, without overflow
        y = lagrangian.best(lagrangian.net_costs(_floats(middle)), scenarios.low, scenarios.high)
        rising = np.where(lagrangian.a == 0, 0, y) @ lagrangian.a > scenarios.d
        under = np.where(rising, middle, under)
        over = np.where(rising, over, middle)
    return _floats(np.array([under, over]))


def _ranks(floats: np.ndarray) -> np.ndarray:
    """Integers in the order of these floats, with neighbours next to each other. They are the floats' own bits."""
    return np.sign(floats).astype(np.int64) * np.abs(floats).view(np.int64)


def _floats(ranks: np.ndarray) -> np.ndarray:
    """Undoes ``_ranks``."""
    return np.sign(ranks) * np.abs(ranks).view(np.float64)
