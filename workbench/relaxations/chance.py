"""The policy that is least likely to be violated, which gives the least likely cover.

An affine policy proves x safe if each of its rows has a_i'(1, x) >= 0, so any policy gives a cover. The best one solves
a chance-constrained problem, min Pr[some row breaks]. Its convex stand-in, over likely safe scenarios x_k, is

    min sum of w_k s_k   s.t.   a_i'(1, x_k) + s_k >= 0,   s_k >= 0,

where w_k is the probability of x_k. That charges a scenario by how far it is missed, and not once. So each round scales
w_k by c / (c + s_k), which gives up on the hopeless ones, and brings in the rows that the last policy broke. The best
round is kept. The solver only proposes policies: each cover is worked out from the problem's own data.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.formulations.formulation import Cover
from workbench.formulations.solving import Method, solve
from workbench.relaxations.pool import Pool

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
    best = fallback
    with deadline:
        pool = Pool(group, p, budget, in_event, deadline)
        best_mass = pool.weights @ pool.held_by(fallback)
        least = math.inf  # mass of any family's cover
        for family in families:
            least_before = least
            with contextlib.suppress(ArithmeticError):
                for cover, mass in _Rounds(family, pool, deadline):
                    least = min(least, mass)
                    if mass < best_mass:
                        best = cover
                        best_mass = mass
            if least == least_before and least < math.inf:
                break
    return best


class _Rounds:
    """The search within one family. Iterating gives each round's cover, and its mass in the pool.

    The LP holds only some *pairs* of a scenario and a row. A pair's number is scenario * height + row.
    """

    def __init__(self, family: Policies, pool: Pool, deadline: Deadline) -> None:
        self.family = family
        self.pool = pool
        self.deadline = deadline
        self.height = family.rows.shape[0]
        self.within_reach = (pool.failures <= family.reach) & (pool.weights > 0)

        likeliest = pool.by_weight(self.within_reach)[: _NEW_PAIRS // self.height]
        single_failures = np.flatnonzero(self.within_reach & (pool.failures <= 1))
        self.first_scenarios = pool.safe(np.union1d(likeliest, single_failures))
        self.pairs = (self.first_scenarios[:, None] * self.height + np.arange(self.height)).ravel()
        self.misses = np.zeros(len(pool.weights))  # by how far the last policy missed each scenario
        self.least = math.inf  # mass of any round's cover
        self.lp_sizes: list[int] = []

    def __iter__(self) -> Iterator[tuple[Cover, float]]:
        pool = self.pool
        idle = 0  # rounds since the last gain
        for margin in self.family.margins:
            while idle < _PATIENCE and self._affordable():
                rows = self._best_rows(margin)
                if rows is None:
                    return
                cover = self.family.cover()
                held = pool.held_by(cover)
                mass = pool.weights @ held
                yield cover, mass

                # ``pool.beyond`` is the mass past the budget, which no cover can save.
                negligible = _NEGLIGIBLE * (min(self.least, mass) + pool.beyond)
                wrongly_held = self._wrongly_held(held, negligible)
                # That has classified the likeliest of the held scenarios. Stop if little is held outside the event.
                if pool.weights @ (held & self.within_reach & ~pool.event) <= negligible:
                    return
                new = self._new_pairs(wrongly_held, rows, margin)
                if mass < self.least - negligible or len(new) > _STILL_GROWING * len(self.pairs):
                    idle = 0
                else:
                    idle += 1
                self.pairs = np.union1d(self.pairs, new)
                self.misses = np.maximum(-pool.least_slack(rows), 0)
                self.least = min(self.least, mass)
            idle = _PATIENCE - 1  # the next margin has one round in which to gain

    def _affordable(self) -> bool:
        """Whether there is another LP to solve, and it is worth its time."""
        return len(self.pairs) > 0 and (len(self.lp_sizes) < _ROUNDS or sum(self.lp_sizes) < _EFFORT)

    def _prices(self) -> np.ndarray:
        """w_k c / (c + s_k) for each scenario, in a unit that brings those that matter near 1."""
        weights = self.pool.weights
        unit = self.least + self.pool.beyond if self.least < math.inf else weights[self.first_scenarios].min()
        return np.minimum(weights / unit, _HEAVIEST) / (1 + self.misses / _NEAR_MISS)

    def _best_rows(self, margin: float) -> np.ndarray | None:
        """Solve one round's LP, and return its policy's rows; None if the family is empty."""
        family = self.family
        self.lp_sizes.append(len(self.pairs) + family.rows.size)
        scenario, row = np.divmod(self.pairs, self.height)
        scenarios, place = np.unique(scenario, return_inverse=True)

        # For each pair, a row that puts its scenario's point in front of its own row's coefficients.
        points = sparse.coo_array(self.pool.points[scenario])
        columns = row[points.row] * family.rows.shape[1] + points.col
        slack_of_pairs = sparse.csr_array((points.data, (points.row, columns)), (len(self.pairs), family.rows.size))

        rows = cp.Variable(family.rows.shape)
        s = cp.Variable(len(scenarios), nonneg=True)
        served = [rows == family.rows, slack_of_pairs @ cp.vec(rows, order="C") + s[place] >= margin]
        objective = cp.Minimize(self._prices()[scenarios] @ s + _WASTE_PRICE * family.waste)
        method = Method.ANY_OPTIMUM if margin > 0 else Method.VERTEX  # a tie holds exactly only at a vertex
        value = solve(cp.Problem(objective, family.constraints + served), self.deadline, method=method)
        return rows.value if math.isfinite(value) else None

    def _wrongly_held(self, held: np.ndarray, negligible: float) -> np.ndarray:
        """The likeliest safe scenarios that a cover holds. The lightest are left out, up to a negligible mass."""
        pool = self.pool
        suspects = pool.by_weight(held & self.within_reach & ~pool.event)
        mass_from_here_on = np.cumsum(pool.weights[suspects][::-1])[::-1]
        return pool.safe(suspects[mass_from_here_on > negligible][:_NEW_SCENARIOS])

    def _new_pairs(self, scenarios: np.ndarray, rows: np.ndarray, margin: float) -> np.ndarray:
        """For each of these scenarios, the rows that it breaks worst, if the LP does not hold them yet."""
        slack = self.pool.points[scenarios] @ rows.T
        rows_for_each = _NEW_PAIRS // max(len(scenarios), 1)
        worst = np.argsort(slack, axis=1)[:, :rows_for_each]
        broken = np.take_along_axis(slack, worst, axis=1) < margin
        return np.setdiff1d((scenarios[:, None] * self.height + worst)[broken], self.pairs)
