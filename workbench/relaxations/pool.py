"""The scenarios on which a chance-constrained cover is judged.

A policy treats the entries of x in one *group* alike, so a scenario here is the number of failures in each group. The
first slices are listed whole, each scenario with its probability. The likeliest later ones are stood for by draws.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.counting.sampler import propose, samplers
from workbench.counting.sets import KnapsackSet, probabilities
from workbench.counting.slices import group_chances, scenarios_up_to, slice_uppers, slices
from workbench.formulations.formulation import Cover

_LISTED_ENTRIES = 10_000_000  # slices are listed whole while scenarios times groups stay under this
_DRAWN = 10_000  # scenarios that stand for each later slice
_DRAWN_SLICES = 8  # the likeliest of them


class Pool:
    """Scenarios with up to ``budget`` failures. ``in_event`` classifies rows of the groups' failures.

    Attributes
    ----------
    points : (scenarios, 1 + groups), sparse
        1, and then the failures of each group.
    weights, failures : (scenarios,)
        The probability that each stands for, and its number of failures.
    event : (scenarios,)
        Whether each is known to be in the event. They are classified only when ``safe`` is asked about them.
    beyond : float
        The probability of more failures, roughly, which is enough to tell what is negligible.
    """

    def __init__(
        self,
        group: np.ndarray,
        p: np.ndarray,
        budget: int,
        in_event: Callable[[np.ndarray], np.ndarray],
        deadline: Deadline,
    ) -> None:
        _, self._first_entries, sizes = np.unique(group, return_index=True, return_counts=True)
        self._in_event = in_event
        self._deadline = deadline

        listed = 0
        while listed < budget and scenarios_up_to(sizes, listed + 1) * len(sizes) <= _LISTED_ENTRIES:
            listed += 1
        chance = group_chances(group, probabilities(p, len(group)), budget)
        blocks = list(slices(sizes, listed))
        weights = [chance[np.arange(len(sizes)), block].prod(axis=1) for block in blocks]

        slice_mass = slice_uppers(p, budget)
        later_slices = listed + 1 + np.argsort(-slice_mass[listed + 1 :])
        rng = np.random.default_rng(0)  # so that the cover repeats; its validity owes nothing to the draws
        to_groups = sparse.csr_array(np.eye(len(sizes), dtype=np.int16)[group])
        for failures in later_slices[:_DRAWN_SLICES]:
            whole_slice = samplers([KnapsackSet(np.zeros_like(group), 0, failures=failures)], p, deadline)
            if whole_slice:
                points, kept = propose(whole_slice, _DRAWN, rng, deadline)
                blocks.append(points[kept] @ to_groups)
                weights.append(np.full(kept.sum(), slice_mass[failures] / kept.sum()))

        self._counts = np.vstack(blocks)
        count = len(self._counts)
        self.points = sparse.hstack([np.ones((count, 1)), sparse.csr_array(self._counts)], format="csr")
        self.weights = np.concatenate(weights)
        self.failures = self._counts.sum(axis=1)
        self.beyond = max(1 - slice_mass.sum(), 0.0)
        self.event = np.zeros(count, bool)
        self._classified = np.zeros(count, bool)

    def least_slack(self, rows: np.ndarray) -> np.ndarray:
        """For each scenario, the least value of any of the (rows, 1 + groups) affine functions."""
        step = 1 + _LISTED_ENTRIES // (1 + len(rows))
        least = []
        for start in range(0, len(self.weights), step):
            self._deadline.check()
            slacks = self.points[start : start + step] @ rows.T
            least.append(slacks.min(axis=1, initial=np.inf))
        return np.concatenate(least)

    def held_by(self, cover: Cover) -> np.ndarray:
        """Whether each scenario is in some set of the cover."""
        rows = np.array([[member.threshold, *-member.weights[self._first_entries]] for member in cover], float)
        return self.least_slack(rows.reshape(-1, self.points.shape[1])) < 0

    def by_weight(self, chosen: np.ndarray) -> np.ndarray:
        """The numbers of the scenarios that a mask chooses, the heaviest first."""
        return np.flatnonzero(chosen)[np.argsort(-self.weights[chosen], kind="stable")]

    def safe(self, scenarios: np.ndarray) -> np.ndarray:
        """Those of these numbered scenarios that are not in the event. No policy can serve the others."""
        new = scenarios[~self._classified[scenarios]]
        if len(new):
            self.event[new] = self._in_event(self._counts[new])
            self._classified[new] = True
        return scenarios[~self.event[scenarios]]
