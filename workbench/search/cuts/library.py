"""The known cuts that matter most."""

import math

import numpy as np
from scipy import sparse

from workbench import effort
from workbench.law import Law
from workbench.search.cuts.halfspaces import (
    ROUNDING,
    Cuts,
    chances,
    joined,
    likely_scenario,
    no_cuts,
    standardised,
    tilted,
)

MOST_CUTS = 2000
MOST_ENTRIES = 4e6  # of all their weights
LIGHTEST = 1e-280  # a cut that is less likely is not kept


class Library:
    """Each cut has a guess at its probability, its tilted law, and a *novelty*: the share of it that is its own.

    Where n cuts hold, each owns 1 / n. So a thousand near copies of one cut count for no more than a cut that stands
    alone. These numbers only steer the effort.
    """

    def __init__(self, law: Law) -> None:
        self.law = law
        self.cuts = no_cuts(law)
        self.chance = np.zeros(0)  # (cuts,)
        self.tilts = self.cuts.weights  # (cuts, parts, states)
        self.novelty = np.zeros(0)  # (cuts,)
        self.work = 0.0
        self._space = int(min(MOST_CUTS, MOST_ENTRIES / law.chance.size))
        self._met: set[int] = set()
        self._by_state = np.zeros((law.chance.size, 0))

    def __len__(self) -> int:
        return len(self.chance)

    @property
    def importance(self) -> np.ndarray:
        """For each cut, the probability that it owns."""
        return self.chance * self.novelty

    def add(self, cuts: Cuts) -> Cuts:
        """Take in these cuts. Returns those that are new and can hold, standardised, whether they are kept or not."""
        cuts = standardised(cuts, self.law)
        cuts = cuts.take(np.flatnonzero(cuts.weights.max(axis=2).sum(axis=1) > cuts.limits))
        cuts = cuts.take(np.flatnonzero([self._is_new(*cut) for cut in zip(*cuts, strict=True)]))
        chance = chances(self.law.chance, self.law.usual, *cuts, np.arange(len(cuts.limits)))
        for cut in np.flatnonzero(chance == 0):  # it holds by less than the convolution can see
            scenario = likely_scenario(self.law, cuts.weights[cut], cuts.limits[cut])
            chance[cut] = self.law.chance[self.law.parts, scenario].prod(where=scenario != self.law.usual)
        self.work += effort.COUNTED_WEIGHT * np.count_nonzero(cuts.weights)
        least = self.importance.min() if len(self) == self._space else LIGHTEST
        wanted = np.flatnonzero(chance > least)
        if len(wanted):
            self._keep(cuts.take(wanted), chance[wanted])
        return cuts

    def _is_new(self, weights: np.ndarray, limit: float) -> bool:
        key = hash((np.append(weights, limit).round(7) + 0.0).tobytes())  # adding 0 gets rid of -0
        is_new = key not in self._met
        self._met.add(key)
        return is_new

    def _keep(self, cuts: Cuts, chance: np.ndarray) -> None:
        tilts = np.concatenate([self.tilts, tilted(self.law.chance, cuts)])
        chance = np.append(self.chance, chance)
        novelty = np.append(self.novelty, np.ones(len(cuts.limits)))
        kept = np.argsort(-chance * novelty, kind="stable")[: self._space]
        self.cuts = joined(self.cuts, cuts).take(kept)
        self.chance = chance[kept]
        self.tilts = tilts[kept]
        self.novelty = novelty[kept]
        self._by_state = by_state(self.cuts.weights)
        self.work += effort.CUT_ENTRY * 10 * tilts.size

    def holding(self, scenarios: np.ndarray) -> np.ndarray:
        """(scenarios, cuts): whether each cut holds in each scenario."""
        unusual = unusual_states(self.law, scenarios)
        self.work += effort.CUT_ENTRY * (unusual.nnz + 4 * len(scenarios)) * len(self)
        return unusual @ self._by_state > self.cuts.limits + ROUNDING * len(self.law.parts)

    def note_overlaps(self, holding: np.ndarray) -> None:
        """Bring the novelties nearer to what these rows of ``holding`` show."""
        owned = 1 / np.maximum(holding.sum(axis=1), 1)
        row, cut = np.nonzero(holding)
        times = np.bincount(cut, minlength=len(self))
        self.novelty = (self.novelty + np.bincount(cut, owned[row], len(self))) / (1 + times)


def by_state(values: np.ndarray) -> np.ndarray:
    """An array of (any, parts, states) as (parts * states, any), for a product with ``unusual_states``."""
    return np.ascontiguousarray(values.reshape(len(values), math.prod(values.shape[1:])).T)


def unusual_states(law: Law, scenarios: np.ndarray) -> sparse.csr_array:
    """(scenarios, parts * states): 1 for each part that is not in its usual state. Few are, so products are quick."""
    row, part = np.nonzero(scenarios != law.usual)
    columns = part * law.chance.shape[1] + scenarios[row, part]
    starts = np.searchsorted(row, np.arange(len(scenarios) + 1))
    return sparse.csr_array((np.ones(len(row)), columns, starts), shape=(len(scenarios), law.chance.size))
