"""The Lagrangian of a program with one tying row:

    min  sum of (e_j y_j + q_j y_j^2) + f(x)    subject to    low(x) <= y <= high(x),    a'y = d(x)  or  a'y <= d(x).

Put a *price* on the tying row in place of the row itself. Each variable then has the *net cost* e_j + price a_j, and is
best set on its own, within its limits:

    L(price, x) = f(x) - price d(x) + sum over j of the least (e_j + price a_j) y_j + q_j y_j^2.

The program's value is the greatest L over all prices, which for an inequality must be at least 0. L is concave in the
price. A *linear* variable, with q_j = 0, jumps from one limit to the other where its net cost changes sign, and L has a
*kink* there. A *curved* variable slides from one limit to the other, and L bends smoothly meanwhile.

A *direction* is 1 for rising prices and -1 for falling ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.programs.proofs.affine import greatest, least
from workbench.programs.proofs.numerics import ROUNDING


@dataclass(frozen=True, eq=False)
class Lagrangian:
    """The data of the formula above. Each affine function of x is a row, as in ``affine``."""

    e: np.ndarray  # (n,)
    q: np.ndarray  # (n,), at least 0. Where it is positive, the variable's limits depend on one part at most.
    f: np.ndarray  # (1 + m,)
    a: np.ndarray  # (n,)
    d: np.ndarray  # (1 + m,)
    equality: bool
    low: np.ndarray  # (n, 1 + m); a row's constant is infinite if there is no limit
    high: np.ndarray
    starts: np.ndarray  # the first column of each part

    @property
    def is_linear(self) -> bool:
        return not self.q.any()

    def net_costs(self, prices: np.ndarray) -> np.ndarray:
        """(prices, n). At its own kink a linear variable's is exactly 0, whatever the rounding."""
        costs = self.e + prices[:, None] * self.a
        noise = np.where(self.q == 0, ROUNDING * np.abs(self.e), 0.0)
        return np.where(np.abs(costs) > noise, costs, 0.0)

    def best(self, costs: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The y within these limits that is cheapest at these net costs."""
        with np.errstate(divide="ignore", invalid="ignore"):  # a linear variable heads for infinity
            unlimited_best = np.where(costs == 0, 0, -costs / (2 * self.q))
        return np.clip(unlimited_best, low, high)

    def unlimited(self, costs: np.ndarray) -> np.ndarray:
        """Whether each variable lacks a limit on the side to which these net costs push it."""
        no_floor = np.isinf(self.low[:, 0])
        no_ceiling = np.isinf(self.high[:, 0])
        return ((costs > 0) & no_floor) | ((costs < 0) & no_ceiling)

    def _is_finite(self, costs: np.ndarray) -> np.ndarray:
        """For each row of net costs, whether L is finite, because no linear variable runs off to infinity."""
        return ~(self.unlimited(costs) & (self.q == 0)).any(axis=1)

    @cached_property
    def kinks(self) -> np.ndarray:
        """The allowed prices, in order, at which L is finite and has a kink, or first or last bends; and 0."""
        linear = (self.q == 0) & (self.a != 0)
        turns = np.append(0, self._turns[np.isfinite(self._turns)])
        prices = np.unique(np.concatenate([-self.e[linear] / self.a[linear], [0, turns.min(), turns.max()]]))
        allowed = self.equality | (prices >= 0)
        return prices[allowed & self._is_finite(self.net_costs(prices))]

    @cached_property
    def open_directions(self) -> np.ndarray:
        """The directions in which the price can go on for ever, with L finite."""
        directions = np.array([1.0, -1.0] if self.equality else [1.0])
        return directions[self._is_finite(directions[:, None] * self.a)]

    @cached_property
    def ends_straight(self) -> np.ndarray:
        """For each open direction, whether every variable comes to rest at a limit, so that L ends in a straight line.

        If that line rises, L has no greatest value, and the program has no solution.
        """
        return np.logical_not(self.unlimited(self.open_directions[:, None] * self.a).any(axis=1))

    @cached_property
    def _sliding(self) -> np.ndarray:
        """The curved variables that are in the tying row, and so slide with the price."""
        return np.flatnonzero(self.q * self.a)

    @cached_property
    def _turns(self) -> np.ndarray:
        """(4, sliding variables): the prices at which each meets the least and the greatest value of each limit."""
        sliding = self._sliding
        if not len(sliding):
            return np.zeros((4, 0))
        extremes = []
        for limits in (self.low[sliding], self.high[sliding]):
            extremes += [least(limits, self.starts), greatest(limits, self.starts)]
        return -(self.e[sliding] + 2 * self.q[sliding] * np.array(extremes)) / self.a[sliding]

    def curvatures(self, prices: np.ndarray) -> np.ndarray:
        """A bound on |L''| between each price and the next, in any scenario. A variable that slides adds a^2 / 2q."""
        sliding = self._sliding
        has_begun = self._turns.min(axis=0) < prices[1:, None]
        has_not_ended = self._turns.max(axis=0) > prices[:-1, None]
        return (has_begun & has_not_ended) @ (self.a[sliding] ** 2 / (2 * self.q[sliding]))

    @cached_property
    def terms(self) -> np.ndarray:
        """(2n + 2, 1 + m): the rows of low, high, d and f, of which L is a combination. A missing limit is 0."""
        terms = np.vstack([self.low, self.high, self.d, self.f])
        terms[np.isinf(terms)] = 0
        return terms

    @cached_property
    def lasting_sizes(self) -> np.ndarray:
        """The size that each of the ``terms`` keeps in every scenario. That of a big-M limit, M(1 - x), is 0.

        A term that changes its sign is a difference of honest numbers, and counts with its constant.
        """
        lowest = least(self.terms, self.starts)
        highest = greatest(self.terms, self.starts)
        constants = np.abs(self.terms[:, 0])
        changes_sign = (lowest < -ROUNDING * constants) & (highest > ROUNDING * constants)
        return np.where(changes_sign, constants, np.minimum(np.abs(lowest), np.abs(highest)))
