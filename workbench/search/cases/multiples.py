"""Share searches between the cases of a mixture that differ only in their traffic, which are called *members*.

A *multiple* is an added case of no weight, whose traffic is a factor times the members' mean. ``levels`` places each
member between two factors. A multiple's lower bound holds for every member whose lower level is at least its factor,
and its upper bound for every member whose upper level is at most its factor.

In order of their factors, n multiples divide the levels into n + 1 *intervals*. Interval i lies just above the first i
multiples. Its *floor* is the best lower bound of those, and its *ceiling* is the best upper bound of the others.

For example, let the multiples 0.8 and 1.2 both have a probability near 1e-5. Then every member whose levels lie between
0.8 and 1.2 has that probability too, and needs no search. Members near a step in the probability still need their own.
"""

import numpy as np

from workbench import effort
from workbench.search.cases.search import Witnesses

MEMBERS_TO_A_MULTIPLE = 4  # with more multiples than this allows, it is as quick to search the members
FLOOR_DISCOUNT = 4  # a lower bound is nearly right early, so further search adds less to it than to an upper bound
EXPECTED_GAIN = 1 / 4  # of the rise across an interval, that a new multiple in its middle takes off the gap


class Multiples:
    """The multiples of one search. Its methods take that search's ``cases``, and all numbers are places there.

    members: (members,), their numbers.
    levels: (2, members), their lower and upper levels.
    """

    def __init__(self, members: np.ndarray, levels: np.ndarray) -> None:
        self.members = members
        self.levels = levels
        self.factors: dict[int, float] = {}  # by number, in the order of their listing
        self.numbers = np.zeros(0, np.int64)  # in order of their factors
        self.intervals = np.zeros(levels.shape, np.int64)  # that each level lies in

    def add(self, number: int, factor: float) -> None:
        self.factors[number] = factor
        self.numbers = np.array(sorted(self.factors, key=self.factors.__getitem__))
        ascending = sorted(self.factors.values())
        # A level that equals a factor is put on the side where that multiple serves it.
        lower_levels, upper_levels = self.levels
        self.intervals = np.array(
            [np.searchsorted(ascending, lower_levels, "right"), np.searchsorted(ascending, upper_levels, "left")]
        )

    def _bounds_on_members(self, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each member, the floor at its lower level and the ceiling at its upper level."""
        lower = np.append(0.0, cases["lower"][self.numbers])
        upper = np.append(cases["upper"][self.numbers], 1.0)
        floors = np.maximum.accumulate(lower)
        ceilings = np.minimum.accumulate(upper[::-1])[::-1]
        at_lower_level, at_upper_level = self.intervals
        return floors[at_lower_level], ceilings[at_upper_level]

    def share_bounds(self, cases: np.ndarray) -> None:
        """Tighten the members' bounds in ``cases``."""
        floor, ceiling = self._bounds_on_members(cases)
        cases["lower"][self.members] = np.maximum(cases["lower"][self.members], floor)
        cases["upper"][self.members] = np.minimum(cases["upper"][self.members], ceiling)

    def _relying(self, cases: np.ndarray) -> np.ndarray:
        """(2, members): a member's weight where its lower, or its upper, bound comes from a multiple, and else 0."""
        floor, ceiling = self._bounds_on_members(cases)
        relies = [cases["lower"][self.members] <= floor, cases["upper"][self.members] >= ceiling]
        return np.where(relies, cases["weight"][self.members], 0.0)

    def influence(self, cases: np.ndarray) -> np.ndarray:
        """(cases,): the weights, and for each multiple the weight that relies on it in the intervals beside it."""
        at_lower_level, at_upper_level = self.intervals
        for_lower, for_upper = self._relying(cases)
        on_floor = np.bincount(at_lower_level, for_lower, len(self.numbers) + 1)
        on_ceiling = np.bincount(at_upper_level, for_upper, len(self.numbers) + 1)
        influence = cases["weight"].copy()
        influence[self.numbers] = on_floor[1:] / FLOOR_DISCOUNT + on_ceiling[:-1]
        return influence

    def best_new_factor(self, cases: np.ndarray) -> tuple[float, float]:
        """A factor for one more multiple, and its reward, which is 0 if there should be none.

        It is the middle level of the interval in which the most weight relies on the widest bounds.
        """
        if len(self.numbers) > len(self.members) / MEMBERS_TO_A_MULTIPLE:
            return 0.0, 0.0
        multiples = cases[self.numbers]
        is_taken = np.isin(self.levels, list(self.factors.values()))
        relying = np.where(is_taken, 0.0, self._relying(cases))
        # Only the rise across an interval that is already proven counts. Searching its two ends may close the rest.
        rise = np.maximum(np.append(multiples["lower"], 1.0) - np.append(0.0, multiples["upper"]), 0)
        rise[0] = multiples["lower"][0] / FLOOR_DISCOUNT
        gains = np.bincount(self.intervals.ravel(), relying.ravel(), len(rise)) * rise * EXPECTED_GAIN
        best = gains.argmax()
        if gains[best] == 0:
            return 0.0, 0.0
        inside = np.sort(self.levels[(self.intervals == best) & (relying > 0)])
        reward = gains[best] / (effort.CASE + multiples["work"].mean())
        return float(inside[len(inside) // 2]), float(reward)

    def witnesses(self, own_bounds: list[tuple[float, float]]) -> list[Witnesses]:
        """Whose search proves each case's bounds, given each search's own. A tie goes to the case, then the nearest."""
        own_lower, own_upper = zip(*own_bounds, strict=True)
        witnesses = [Witnesses(number, number) for number in range(len(own_bounds))]
        numbers = self.numbers.tolist()
        for member, at_lower_level, at_upper_level in zip(self.members.tolist(), *self.intervals.tolist(), strict=True):
            below = reversed(numbers[:at_lower_level])
            above = numbers[at_upper_level:]
            witnesses[member] = Witnesses(
                lower=max([member, *below], key=own_lower.__getitem__),
                upper=min([member, *above], key=own_upper.__getitem__),
            )
        return witnesses
