"""Programs whose variables are tied by one row, as in a dispatch. They need no solver.

    min  sum of (e_j y_j + q_j y_j^2) + f(x)    subject to    low(x) <= y <= high(x),    a'y = d(x)  or  a'y <= d(x).

At a price for that row, each variable is best set on its own. The Lagrangian L(price, x) is then affine in x, and the
program's value is its maximum over the prices, so each price gives a cut. Between its kinks L has a known curvature in
the price. So the cuts at a grid of prices, raised by that curvature, enclose only safe scenarios. In a linear program
the kinks alone describe the event exactly.

An affine function of x is a row whose first entry is its constant. ``presolve`` finds this form in the matrices.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.programs.proofs.numerics import CANCELLATION, ROUNDING, at, least

_FIRST_PRICES = 16
_DEAREST = 1e100  # stands for an infinite price, and can be squared


@dataclass(frozen=True, eq=False)
class Balance:
    e: np.ndarray
    q: np.ndarray  # where it is positive, the variable's limits depend on one part at most
    f: np.ndarray
    a: np.ndarray
    d: np.ndarray
    equality: bool
    low: np.ndarray  # a row for each variable; its constant is infinite if there is no limit
    high: np.ndarray
    starts: np.ndarray  # the first column of each part

    @cached_property
    def kinks(self) -> np.ndarray:
        """The prices at which L is finite and may bend sharply, and the ends of the range in which it curves."""
        linear, turns = (self.q == 0) & (self.a != 0), np.append(0, self._turns[np.isfinite(self._turns)])
        prices = np.unique(np.concatenate([-self.e[linear] / self.a[linear], [0, turns.min(), turns.max()]]))
        return prices[~self._runs_off(self._costs(prices)).any(axis=1) & (self.equality | (prices >= 0))]

    @property
    def first_prices(self) -> np.ndarray:
        kinks = self.kinks
        return np.union1d(kinks, np.linspace(kinks[0], kinks[-1], _FIRST_PRICES)) if self.q.any() else kinks

    def rows(self, prices: np.ndarray, limit: float) -> tuple[np.ndarray, np.ndarray] | None:
        """Rows that are positive only in the event, and rows that are all at least 0 only in safe scenarios.

        ``prices`` are sorted and include the kinks. Both lists begin with a row for each. A tie passes by a margin for
        rounding, so there is no answer if that margin is large beside the terms that no failure can cancel.
        """
        values, sizes, steady = self._lagrangian(prices)
        values[:, 0], sizes[:, 0] = values[:, 0] - limit, sizes[:, 0] + abs(limit)
        slopes, slope_sizes, slope_steady, final = self._slopes(prices)
        sizes, steady = np.vstack([sizes, slope_sizes]), np.append(steady + abs(limit), slope_steady)
        cuts = np.vstack([values, slopes]) - 2 * ROUNDING * sizes
        if np.any(sizes[:, 0] > CANCELLATION * steady) or not np.isfinite(cuts).all():
            return None
        safe = -cuts
        safe[: len(prices), 0] -= self._bulges(prices)
        return cuts[np.append(np.ones(len(prices), bool), final)], safe

    def finer(self, prices: np.ndarray, doubted: np.ndarray) -> np.ndarray:
        """More prices, around those whose safe rows are ``doubted``."""
        split = (doubted[: len(prices) - 1] | doubted[1 : len(prices)]) & (self._curvatures(prices) > 0)
        sides = self._open_sides[doubted[len(prices) :]]
        beyond = np.where(sides > 0, prices[-1], prices[0]) + 3 * sides * (np.ptp(prices) or 1.0)
        return np.unique(np.concatenate([prices, (prices[:-1] + prices[1:])[split] / 2, beyond]))

    def values(self, points: np.ndarray) -> np.ndarray:
        """The optimal value in each scenario. Limits are evaluated one by one, so a big-M does no harm."""
        low, high, needed = at(self.low, points), at(self.high, points), at(self.d, points)
        values = np.full(len(points), -np.inf)
        for prices in self._best_prices(low, high, needed) if self.q.any() else self.kinks[:, None]:
            costs = self._costs(prices)
            y = self._best(costs, low, high)
            values = np.maximum(values, ((costs + self.q * y) * y).sum(axis=1) - prices * needed)
        for side in self._rays:
            y = np.where(self.a == 0, 0, np.where(side * self.a > 0, low, high))
            sizes = at(np.abs(np.where((side * self.a > 0)[:, None], self.low, self.high)), points)
            noise = np.where(y != 0, sizes, 0) @ np.abs(self.a) + at(np.abs(self.d), points) * (needed != 0)
            values[side * (y @ self.a - needed) > 2 * ROUNDING * noise] = np.inf
        return values + at(self.f, points)

    def _best_prices(self, low: np.ndarray, high: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """The two floats between which L is greatest, by bisection among the floats, whatever their size."""
        ends, endless = self.kinks[[0, -1]], np.setdiff1d(self._open_sides, self._rays)
        ends[(endless > 0).astype(int)] = _DEAREST * endless
        under, over = np.repeat(_ranks(ends)[:, None], len(needed), axis=1)
        for _ in range(64):
            middle = (under >> 1) + (over >> 1) + (under & over & 1)
            y = self._best(self._costs(_floats(middle)), low, high)
            rising = np.where(self.a == 0, 0, y) @ self.a > needed
            under, over = np.where(rising, middle, under), np.where(rising, over, middle)
        return _floats(np.array([under, over]))

    def _costs(self, prices: np.ndarray) -> np.ndarray:
        costs = self.e + prices[:, None] * self.a
        return np.where(np.abs(costs) > ROUNDING * np.abs(self.e) * (self.q == 0), costs, 0.0)

    def _best(self, costs: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.clip(np.where(costs == 0, 0, -costs / (2 * self.q)), low, high)

    def _runs_off(self, costs: np.ndarray) -> np.ndarray:
        """The variables that these costs drive to infinity."""
        return self._unlimited(costs) & (self.q == 0)

    def _unlimited(self, costs: np.ndarray) -> np.ndarray:
        return (costs > 0) & np.isinf(self.low[:, 0]) | (costs < 0) & np.isinf(self.high[:, 0])

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """The limits, d and f; and the size that each keeps in every scenario, unless it is a difference anyway."""
        terms = np.vstack([self.low, self.high, self.d, self.f])
        terms[np.isinf(terms)] = 0
        lowest, highest, noise = least(terms, self.starts), -least(-terms, self.starts), ROUNDING * np.abs(terms[:, 0])
        crosses = (lowest < -noise) & (highest > noise)
        return terms, np.where(crosses, np.abs(terms[:, 0]), np.minimum(np.abs(lowest), np.abs(highest)))

    def _at_limits(self, costs: np.ndarray, prices: np.ndarray, f: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The least costs'y - price * d + f as rows, the sizes of their terms, and the size that cannot cancel."""
        weights = np.column_stack([np.maximum(costs, 0), np.minimum(costs, 0), -prices, np.full(len(prices), f)])
        terms, steady = self._terms
        return weights @ terms, np.abs(weights) @ np.abs(terms), np.abs(weights) @ steady

    def _lagrangian(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        costs = self._costs(prices)
        values, sizes, steady = self._at_limits(costs * (self.q == 0), prices, 1.0)
        curved = np.flatnonzero(self.q)
        if len(curved):
            moved, columns = np.nonzero((self.low[curved, 1:] != 0) | (self.high[curved, 1:] != 0))
            # Each curved variable with nothing failed, and then in each state that moves its limits.
            j, column = np.append(curved, curved[moved]), np.append(0 * curved, columns + 1)
            low, high = (ends[j, 0] + np.where(column > 0, ends[j, column], 0) for ends in (self.low, self.high))
            y = np.clip(-costs[:, j] / (2 * self.q[j]), low, high)
            gains, spread = (costs[:, j] + self.q[j] * y) * y, np.eye(values.shape[1])[column]
            parts = (np.abs(self.e[j]) + np.abs(prices[:, None] * self.a[j]) + self.q[j] * np.abs(y)) * np.abs(y)
            gains[:, len(curved) :] -= gains[:, moved]
            parts[:, len(curved) :] += parts[:, moved]
            values, sizes = values + gains @ spread, sizes + parts @ spread
        return values, sizes, steady

    @cached_property
    def _open_sides(self) -> np.ndarray:
        """The directions in which the price can go on for ever."""
        sides = np.array([1.0, -1.0] if self.equality else [1.0])
        return sides[~self._runs_off(sides[:, None] * self.a).any(axis=1)]

    @cached_property
    def _rays(self) -> np.ndarray:
        """Those in which L ends with a constant slope. If that is positive, there is no solution."""
        return self._open_sides[~self._unlimited(self._open_sides[:, None] * self.a).any(axis=1)]

    def _slopes(self, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """How fast L rises beyond the prices on each open side, as in ``_at_limits``, and which are rays."""
        sides = self._open_sides
        costs = sides[:, None] * self.a
        free = self._unlimited(costs)
        slopes, sizes, steady = self._at_limits(costs * ~free, sides, 0.0)
        if free.any():
            y = self._best(self._costs(np.where(sides > 0, prices[-1], prices[0])), self.low[:, 0], self.high[:, 0])
            slopes[:, 0] += (costs * np.where(free, y, 0)).sum(axis=1)
        return slopes, sizes, steady, free.sum(axis=1) == 0

    @cached_property
    def _turns(self) -> np.ndarray:
        """For each curved variable in the row, the prices at which it meets the least and greatest of its limits."""
        j = np.flatnonzero(self.q * self.a)
        if not len(j):
            return np.zeros((4, 0))
        limits = np.array(
            [sign * least(sign * ends[j], self.starts) for ends in (self.low, self.high) for sign in (1, -1)]
        )
        return -(self.e[j] + 2 * self.q[j] * limits) / self.a[j]

    def _curvatures(self, prices: np.ndarray) -> np.ndarray:
        j = np.flatnonzero(self.q * self.a)
        moving = (self._turns.min(axis=0) < prices[1:, None]) & (self._turns.max(axis=0) > prices[:-1, None])
        return moving @ (self.a[j] ** 2 / (2 * self.q[j]))

    def _bulges(self, prices: np.ndarray) -> np.ndarray:
        """How far L can rise above its chords on either side of each price."""
        bulges = np.concatenate([[0], self._curvatures(prices) * np.diff(prices) ** 2 / 8, [0]])
        return np.maximum(bulges[:-1], bulges[1:])


def _ranks(floats: np.ndarray) -> np.ndarray:
    """Integers in the order of these floats, with neighbours next to each other."""
    return np.sign(floats).astype(np.int64) * np.abs(floats).view(np.int64)


def _floats(ranks: np.ndarray) -> np.ndarray:
    return np.sign(ranks) * np.abs(ranks).view(np.float64)
