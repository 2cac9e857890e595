"""Column generation for the sharp bound from moments.

The *master* LP looks for the worst distribution on a few scenarios, its columns. Its dual is a polynomial g. *Pricing*
looks for a scenario with g < 0, or one in the event with g < 1, and the master gains it as a column.

Whenever pricing proves g >= floor everywhere and g >= level on the event, Markov's inequality bounds the probability by
(E[g] - floor) / (level - floor). That is why a run can stop at any time. For example, if the event needs two failures,
then g = sum(x) has floor 0 and level 2, and the probability is at most half the expected number of failures.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.formulations.ingredients.domains import Support, inside
from workbench.formulations.ingredients.monomials import Monomials
from workbench.formulations.solving import solve
from workbench.programs.proofs.oracle import Oracle
from workbench.relaxations.pricing import Priced, below, kinds_within
from workbench.verdicts import IN_EVENT

_LEVELS = 0.2, 0.45, 0.6, 0.7, 0.8, 0.9, 0.97  # low levels are quick to prove, and find the columns wanted most
_LOWER_FLOORS = -1e-11, -1e-9, -1e-7  # the master's own columns can dip below 0 by its solver's noise
_WANTED = -1e-10  # a scenario at which g is lower than this is worth a column
_DUAL_NOISE = 1e-11
_FIRST_PENALTY = 100.0  # the price of missing a moment, which keeps the master feasible
_PENALTY_GROWTH = 100
_MAX_PENALTY = 1e9  # beyond it the master's costs lose their digits
_MAX_MAGNIFICATION = 1e6  # of the moments, which lifts small ones above the solver's absolute tolerance
_CLOSED = 1e-12  # a gap that counts as none


class Majorant(NamedTuple):
    """A polynomial that is proven to be at least the event's indicator, and its expectation rounded up."""

    coefficients: np.ndarray
    upper: float


class Distribution(NamedTuple):
    points: np.ndarray  # (scenarios, parts), the likeliest first
    weights: np.ndarray  # (scenarios,)
    in_event: np.ndarray  # (scenarios,)

    @property
    def attained(self) -> float:
        return math.fsum(self.weights[self.in_event])


class Generation:
    """One run, until the oracle's deadline. The ``best`` majorant and the ``worst`` distribution are always valid.

    ``moments`` has an entry for each monomial of the basis, which is NaN if it is not known.
    """

    def __init__(self, oracle: Oracle, basis: Monomials, moments: np.ndarray, support: Support) -> None:
        self.oracle = oracle
        self.deadline = oracle.deadline
        self.basis = basis
        self.support = support
        self.known = np.flatnonzero(~np.isnan(moments))
        self.moments = np.nan_to_num(moments)
        self.pooling = self._pooling()
        self.columns: dict[bytes, bool] = {}  # whether each scenario counts as in the event
        self.penalty = _FIRST_PENALTY
        self.iterations = 0
        self.best = Majorant(basis.constant(), 1.0)
        self.worst = Distribution(np.zeros((0, basis.m), np.uint8), np.zeros(0), np.zeros(0, bool))

    def _pooling(self) -> sparse.csr_array:
        """The (master's rows, monomials) matrix that says which moments each row adds up.

        Interchangeable parts with equal means share a row, and so one coefficient of g.
        """
        if self.basis.degree == 1:
            kinds = np.append(-1, kinds_within(self.oracle, self.support))  # the monomial 1 is a kind of its own
            keys = np.column_stack([kinds, self.moments])[self.known]
        else:
            keys = self.known[:, None]
        rows = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        return sparse.csr_array((np.ones(len(rows)), (rows, self.known)), shape=(rows.max() + 1, len(self.basis)))

    def within(self, epsilon: float) -> bool:
        """Whether a distribution was found that comes this near to the bound."""
        return len(self.worst.weights) > 0 and self.best.upper <= (1 + epsilon) * self.worst.attained + _CLOSED

    def until(self, epsilon: float) -> None:
        """Run until the bound is within epsilon of sharp, or no more progress can be made."""
        self.deadline.check()
        self._first_columns()
        while True:
            self.deadline.check()
            self.iterations += 1
            g, matched = self._master()
            if self.within(epsilon):
                return
            if not self._price(g, epsilon):
                self.deadline.check()
                if matched or self.penalty > _MAX_PENALTY:
                    return
                self.penalty *= _PENALTY_GROWTH

    def _first_columns(self) -> None:
        m = self.basis.m
        failures = self.support.failures
        if failures is None:
            ranks = np.argsort(np.argsort(-self.moments[1 : m + 1]))
            nested = ranks < np.arange(m + 1)[:, None]  # the k likeliest parts, for each k; these can match any means
            self._add([*nested, *np.eye(m)], in_event=False)
            self._count_failures()
        else:
            first_parts = np.arange(m) < failures
            self._add([np.roll(first_parts, shift) for shift in range(m)], in_event=False)
        if not self.columns:  # none of those is in the support, so search for any scenario that is
            found = self._below(np.zeros(len(self.basis)), 1, anywhere=True)
            self.deadline.check()
            if not self._add(found.points, in_event=False):
                raise self.support.impossible()

    def _count_failures(self) -> None:
        """A first bound, from the fewest failures that the event needs, up to three."""
        g = np.zeros(len(self.basis))
        g[1 : self.basis.m + 1] = 1
        if not np.isin(np.flatnonzero(g), self.known).all():
            return
        for count in (1, 2, 3):
            found = self._below(g, count - 0.5)
            if not found.proves_none:
                self._add(found.points, in_event=True)
                return
            self._offer(g, 0.0, count)

    def _below(self, g: np.ndarray, cutoff: float, *, anywhere: bool = False) -> Priced:
        return below(self.oracle, self.basis, g, cutoff, self.support, anywhere=anywhere)

    def _add(self, points: Iterable[np.ndarray], *, in_event: bool) -> bool:
        """Add those in the support as columns. Says whether any is new, or is newly found to be in the event."""
        keys = {point.astype(np.uint8).tobytes() for point in points if inside(self.support.rows, point[None])[0]}
        new = sorted(key for key in keys if key not in self.columns or (in_event and not self.columns[key]))
        self.columns.update(dict.fromkeys(new, in_event))
        return bool(new)

    def _master(self) -> tuple[np.ndarray, bool]:
        """The dual polynomial, and whether the scenarios at hand can match the moments."""
        points = np.frombuffer(b"".join(self.columns), np.uint8).reshape(-1, self.basis.m)
        in_event = np.fromiter(self.columns.values(), float)
        values = sparse.csr_array(self.pooling @ self.basis.at(points).T)
        moments = self.pooling @ self.moments
        zoom = min(_MAX_MAGNIFICATION, 1 / moments[moments > 0].min())

        pi = cp.Variable(len(points), nonneg=True)
        miss = cp.Variable((2, len(moments)), nonneg=True)  # short of each moment, and beyond it
        match = values @ pi + miss[0] - miss[1] == zoom * moments
        solve(cp.Problem(cp.Maximize(in_event @ pi - self.penalty * cp.sum(miss)), [match]), self.deadline)

        matched = bool(np.asarray(miss.value).sum() <= 1e-8 + 1e-13 * zoom)
        if matched:
            self.worst = self._unpooled(points, np.asarray(pi.value) / zoom)
        dual = np.where(np.abs(match.dual_value) > _DUAL_NOISE, match.dual_value, 0)
        return dual @ self.pooling, matched

    def _unpooled(self, points: np.ndarray, weights: np.ndarray) -> Distribution:
        """The master's distribution, made to give every part its own mean, where a row matched only their sum.

        Imagine a wheel that turns once, and rolls the parts of each row through all their places as it does. Each
        scenario is replaced by those that it becomes, each for the share of the turn that it lasts.
        """
        points = points[weights > 0]
        weights = weights[weights > 0]
        self.oracle.label(points)
        in_event = np.array([self.oracle.regions.label(x) == IN_EVENT for x in points])

        monomials_by_row = np.split(self.pooling.indices, self.pooling.indptr[1:-1])
        groups = [monomials - 1 for monomials in monomials_by_row if len(monomials) > 1]  # monomial i + 1 is part i
        changes = np.unique([0.0, 1.0] + [k / len(group) for group in groups for k in range(len(group))])
        copies = []
        for turn in (changes[:-1] + changes[1:]) / 2:
            copy = points.copy()
            for group in groups:
                copy[:, group] = np.roll(points[:, group], int(turn * len(group)), axis=1)
            copies.append(copy)
        copy_weights = np.outer(np.diff(changes), weights).ravel()

        distinct, first_copy, of_copy = np.unique(np.vstack(copies), axis=0, return_index=True, return_inverse=True)
        totals = np.bincount(of_copy.ravel(), copy_weights)
        order = np.argsort(-totals, kind="stable")
        return Distribution(distinct[order], totals[order], in_event[first_copy[order] % len(points)])

    def _price(self, g: np.ndarray, epsilon: float) -> bool:
        """Add columns that the master wants, and say whether there were any. Each level without one gives a bound."""
        for floor in (0.0, -_rounding(g), *_LOWER_FLOORS):
            found = self._below(g, floor, anywhere=True)
            if not found.points:
                break
            points = np.array(found.points)
            if self._add(points[self.basis.at(points) @ g < _WANTED], in_event=False):
                return True
        if not found.proves_none:
            return False
        noise = 1e-9 * np.abs(g) @ self.moments + _rounding(g)
        if g @ self.moments < floor - noise:  # no mean of g can be under its least value
            raise self.support.impossible()

        top = 1 - epsilon / 2
        for level in [*(level for level in _LEVELS if level < top), top]:
            found = self._below(g, level)
            if not found.proves_none:
                return self._add(found.points, in_event=True)
            self._offer(g, floor, level)
        return False

    def _offer(self, g: np.ndarray, floor: float, level: float) -> None:
        """Keep Markov's bound if it is the best, given that g >= floor everywhere and g >= level on the event."""
        majorant = g.copy()
        majorant[0] -= floor - _rounding(g)
        majorant /= level - floor
        rounding = 1e-13 * float(np.abs(majorant) @ self.moments)
        upper = max(math.fsum(majorant * self.moments), 0) + rounding
        if upper < self.best.upper:
            self.best = Majorant(majorant, upper)


def _rounding(g: np.ndarray) -> float:
    """More than the error in any sum of g's coefficients."""
    return float(2.0**-53 * (np.count_nonzero(g) + 2) * np.abs(g).sum())
