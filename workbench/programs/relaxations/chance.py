"""The policy that is least likely to be violated, which gives the least likely cover.

An affine policy proves x safe if each of its rows has a_i'(1, x) >= 0, so any policy gives a cover. The best one solves
a chance-constrained problem, min Pr[some row breaks]. Its convex stand-in, over likely safe scenarios x_k, is

    min sum of w_k s_k   s.t.   a_i'(1, x_k) + s_k >= 0,   s_k >= 0,

where w_k is the probability of x_k. That charges a scenario by how far it is missed, and not once. So each round scales
w_k by c / (c + s_k), which gives up on the hopeless ones, and brings in the rows that the last policy broke. The best
round is kept. The solver only proposes policies: each cover is worked out from the problem's own data.
"""

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.counting.sampler import propose, samplers
from workbench.counting.sets import KnapsackSet, probabilities
from workbench.counting.slices import group_chances, scenarios_up_to, slice_uppers, slices
from workbench.programs.relaxations.formulations import solve

Cover = tuple[KnapsackSet, ...]

_LISTED_ENTRIES = 10_000_000  # slices are listed whole while scenarios times groups stay under this
_DRAWN = 10_000  # scenarios that stand for each later slice
_DRAWN_SLICES = 8  # the likeliest of them
_NEW_SCENARIOS = 1500  # in a round
_NEW_PAIRS = 3000  # of one of those and a row that it breaks, the worst first
_NEAR_MISS = 0.01  # c, in the units of the rows
_HEAVIEST = 30  # times the best cover's mass; a heavier scenario would only drown the others' digits
_WASTE_PRICE = 1e-3  # small enough only to break ties
_NEGLIGIBLE = 0.01  # of the best cover's mass
_PATIENCE = 3  # rounds without a gain
_STILL_GROWING = 0.1  # a round that adds this share of pairs has not yet had its chance to gain
_ROUNDS = 6  # there are more only while they are cheap:
_EFFORT = 100_000  # while their LPs have had fewer rows than this in all


class Policies(NamedTuple):
    """A family of affine policies."""

    rows: cp.Expression  # the a_i, with a column for 1 and for each group's failures, scaled so that -1 is a bad miss
    constraints: list[cp.Constraint]
    waste: cp.Expression | float  # near 1; between equal policies, the one with less is likelier to serve new scenarios
    cover: Callable[[], Cover]  # of the policy that the solver has just found
    reach: int  # the most failures that they can serve
    margins: tuple[float, ...]  # the slack to ask of each row, in turn


def least_likely(
    families: Iterable[Policies],
    fallback: Cover,
    group: np.ndarray,
    p: np.ndarray,
    budget: int,
    in_event: Callable[[np.ndarray], np.ndarray],
    deadline: Deadline,
) -> Cover:
    """The best cover that is found by the deadline, judged on up to ``budget`` failures.

    ``group`` numbers each entry of x; a policy treats those of one group alike. ``in_event`` takes rows of the groups'
    failures. Families are tried until one is no better than those before it.
    """
    best = [fallback]
    with deadline:
        pool = _Pool(group, p, budget, in_event, deadline)
        least = previous = np.inf
        to_beat = pool.weights @ pool.held_by(fallback)
        for family in families:
            with contextlib.suppress(ArithmeticError):
                for cover, mass in _rounds(family, pool, deadline):
                    least = min(least, mass)
                    if mass < to_beat:
                        best[0], to_beat = cover, mass
            if previous <= least < np.inf:
                break
            previous = least
    return best[0]


class _Pool:
    """The scenarios that covers are judged on: rows (1, failures of each group), and the probability of each."""

    def __init__(self, group: np.ndarray, p: np.ndarray, budget: int, in_event: Callable, deadline: Deadline) -> None:
        sizes, self._first = np.bincount(group), np.unique(group, return_index=True)[1]
        chances = probabilities(p, len(group))
        chance, slice_mass = group_chances(group, chances, budget), slice_uppers(p, budget)
        listed = 0
        while listed < budget and scenarios_up_to(sizes, listed + 1) * len(sizes) <= _LISTED_ENTRIES:
            listed += 1
        blocks = list(slices(sizes, listed))
        weights = [chance[np.arange(len(sizes)), block].prod(axis=1) for block in blocks]
        rng = np.random.default_rng(0)  # so that the cover repeats; its validity owes nothing to the draws
        for failures in listed + 1 + np.argsort(-slice_mass[listed + 1 :])[:_DRAWN_SLICES]:
            if members := samplers([KnapsackSet(0 * group, 0, failures=failures)], p, deadline):
                points, kept = propose(members, _DRAWN, rng, deadline)
                blocks.append(points[kept] @ sparse.csr_array(np.eye(len(sizes), dtype=np.int16)[group]))
                weights.append(np.full(kept.sum(), slice_mass[failures] / kept.sum()))
        self.counts, self.weights = np.vstack(blocks), np.concatenate(weights)
        self.points = sparse.hstack([np.ones((len(self.counts), 1)), sparse.csr_array(self.counts)], format="csr")
        self.failures = self.counts.sum(axis=1)
        self.beyond = max(1 - slice_mass.sum(), 0.0)  # roughly, which is enough to tell what is negligible
        self.event, self._known = np.zeros((2, len(self.counts)), bool)
        self._in_event, self._deadline = in_event, deadline

    def least_slack(self, rows: np.ndarray) -> np.ndarray:
        least, step = [], 1 + _LISTED_ENTRIES // (1 + len(rows))
        for start in range(0, len(self.weights), step):
            self._deadline.check()
            least.append((self.points[start : start + step] @ rows.T).min(axis=1, initial=np.inf))
        return np.concatenate(least)

    def held_by(self, cover: Cover) -> np.ndarray:
        rows = np.array([[member.threshold, *-member.weights[self._first]] for member in cover], float)
        return self.least_slack(rows.reshape(-1, 1 + len(self._first))) < 0

    def by_weight(self, chosen: np.ndarray) -> np.ndarray:
        return np.flatnonzero(chosen)[np.argsort(-self.weights[chosen], kind="stable")]

    def safe(self, scenarios: np.ndarray) -> np.ndarray:
        """Those of these scenarios that are not in the event. No policy can serve the others."""
        if len(new := scenarios[~self._known[scenarios]]):
            self.event[new], self._known[new] = self._in_event(self.counts[new]), True
        return scenarios[~self.event[scenarios]]


def _rounds(family: Policies, pool: _Pool, deadline: Deadline) -> Iterable[tuple[Cover, float]]:
    """Each round's cover, and its mass in the pool. A *pair* of the LP is scenario * height + row."""
    height, within = family.rows.shape[0], (pool.failures <= family.reach) & (pool.weights > 0)
    likeliest = pool.by_weight(within)[: _NEW_PAIRS // height]
    first = pool.safe(np.union1d(likeliest, np.flatnonzero(within & (pool.failures <= 1))))
    pairs = (first[:, None] * height + np.arange(height)).ravel()
    misses, least, efforts = np.zeros(len(pool.weights)), np.inf, list[int]()
    for turn, margin in enumerate(family.margins):
        idle = _PATIENCE - 1 if turn else 0
        while idle < _PATIENCE and len(pairs) and (len(efforts) < _ROUNDS or sum(efforts) < _EFFORT):
            efforts.append(len(pairs) + family.rows.size)
            unit = least + pool.beyond if least < np.inf else pool.weights[first].min()
            prices = np.minimum(pool.weights / unit, _HEAVIEST) / (1 + misses / _NEAR_MISS)
            if (rows := _best_rows(family, pool, pairs, prices, margin, deadline)) is None:
                return
            cover = family.cover()
            held = pool.held_by(cover)
            yield cover, (mass := pool.weights @ held)

            negligible, misses = _NEGLIGIBLE * (min(least, mass) + pool.beyond), np.maximum(-pool.least_slack(rows), 0)
            wrong = pool.by_weight(held & within & ~pool.event)
            wrong = pool.safe(wrong[np.cumsum(pool.weights[wrong][::-1])[::-1] > negligible][:_NEW_SCENARIOS])
            if pool.weights @ (held & within & ~pool.event) <= negligible:
                return
            slack = pool.points[wrong] @ rows.T
            worst = np.argsort(slack, axis=1)[:, : _NEW_PAIRS // max(len(wrong), 1)]
            new = np.setdiff1d((wrong[:, None] * height + worst)[np.take_along_axis(slack, worst, 1) < margin], pairs)
            idle = 0 if mass < least - negligible or len(new) > _STILL_GROWING * len(pairs) else idle + 1
            pairs, least = np.union1d(pairs, new), min(least, mass)


def _best_rows(
    family: Policies, pool: _Pool, pairs: np.ndarray, prices: np.ndarray, margin: float, deadline: Deadline
) -> np.ndarray | None:
    """Solves one round's LP, and returns its policy's rows; None if the family is empty."""
    (height, width), rows = family.rows.shape, cp.Variable(family.rows.shape)
    scenarios, place = np.unique(pairs // height, return_inverse=True)
    at = sparse.coo_array(pool.points[pairs // height])
    picks = sparse.csr_array((at.data, (at.row, pairs[at.row] % height * width + at.col)), (len(pairs), rows.size))
    s = cp.Variable(len(scenarios), nonneg=True)
    served = [rows == family.rows, picks @ cp.vec(rows, order="C") + s[place] >= margin]
    objective = cp.Minimize(prices[scenarios] @ s + _WASTE_PRICE * family.waste)
    value = solve(cp.Problem(objective, family.constraints + served), deadline, vertex=not margin)  # ties need a vertex
    return rows.value if np.isfinite(value) else None
