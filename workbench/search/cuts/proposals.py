"""Laws to draw from in place of the true one, under which the event is common.

A *proposal* is a mixture of laws, in each of which the parts are independent. A scenario x that is drawn from it has
the *weight* p(x) / q(x): its true probability over that under the proposal. The mean of weight * hit is then the
probability of the event, whatever the proposal is. A poor one costs only variance.
"""

import numpy as np

from workbench.law import Law, draw_states
from workbench.search.cuts.library import Library, by_state, unusual_states

FLATTENING = 0.8  # a cut's share is its importance to this power, which gives the lesser ones more than their due
NATURAL = 0.01  # of the true law is in each part's tilted law, so that no state that can happen is left out
BLENDS = 0.0, 0.3, 0.6  # the shares of the event's average law that soften a cut's
BLEND_SHARES = 0.35, 0.4, 0.25
SOFTENED = 300  # cuts that are drawn for that
BROAD_FAILURES = 2  # under the broad laws, each part fails at least so many times in as many draws as there are parts
BROAD_FACTORS = 1, 2, 4  # on the odds of every part


class Proposal:
    """laws: (laws, parts, states). shares: (laws,), with a total of 1."""

    def __init__(self, law: Law, laws: np.ndarray, shares: np.ndarray) -> None:
        self.law = law
        self.laws = (1 - NATURAL) * laws + NATURAL * law.chance
        self.shares = shares
        # The logarithm of share * q / p, for the usual scenario and for each change from it.
        log_ratios = np.log(np.divide(self.laws, law.chance, out=np.ones_like(laws), where=law.chance > 0))
        at_usual = log_ratios[:, law.parts, law.usual]
        self._at_usual = at_usual.sum(axis=1) + np.log(shares)
        self._changes = by_state(log_ratios - at_usual[:, :, None])

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """(size, parts): independent scenarios."""
        return draw_states(self.laws[rng.choice(len(self.shares), size, p=self.shares)], size, rng)

    def weights(self, scenarios: np.ndarray) -> np.ndarray:
        log_ratios = unusual_states(self.law, scenarios) @ self._changes + self._at_usual
        largest = log_ratios.max(axis=1, initial=-np.inf)
        return np.exp(-largest) / np.exp(log_ratios - largest[:, None]).sum(axis=1)


def _shares(library: Library) -> np.ndarray:
    shares = (library.importance / library.importance.max()) ** FLATTENING + 1e-12
    return shares / shares.sum()


def along_cuts(library: Library) -> Proposal:
    """For the scenarios in which a known cut holds: the cuts' tilted laws."""
    return Proposal(library.law, library.tilts, _shares(library))


def average_law(library: Library) -> np.ndarray:
    """(parts, states): about the law of each part, given that a known cut holds."""
    if not len(library):
        return library.law.chance
    return (library.tilts * _shares(library)[:, None, None]).sum(axis=0)


def beside_cuts(library: Library, broad_share: float, rng: np.random.Generator) -> Proposal:
    """For the rest of the event, which mostly lies near the known cuts.

    It has the laws of some cuts, softened so that each also stands for its neighbours. A few *broad* laws, under which
    every part fails often, reach what lies elsewhere.
    """
    average = average_law(library)
    broad = [library.law.chance, average]
    broad += [_raised(library.law, average, factor) for factor in BROAD_FACTORS]
    laws = [np.array(broad)]
    shares = [np.full(len(broad), broad_share / len(broad))]
    if len(library):
        chosen, times = np.unique(rng.choice(len(library), SOFTENED, p=_shares(library)), return_counts=True)
        for blend, share in zip(BLENDS, BLEND_SHARES, strict=True):
            laws.append((1 - blend) * library.tilts[chosen] + blend * average)
            shares.append((1 - broad_share) * share * times / SOFTENED)
    all_shares = np.concatenate(shares)
    return Proposal(library.law, np.concatenate(laws), all_shares / all_shares.sum())


def _raised(law: Law, average: np.ndarray, factor: float) -> np.ndarray:
    """A law in which even the rarest parts fail about half as often as the average part does under ``average``."""
    is_unusual = np.arange(law.chance.shape[1]) != law.usual[:, None]
    unusual = law.chance * is_unusual
    own = unusual.sum(axis=1)
    least = max((average * is_unusual).sum() / 2, BROAD_FAILURES) / len(own)
    chance = np.maximum(own, min(least, 0.5))
    chance = np.where(own > 0, factor * chance / (1 + (factor - 1) * chance), 0.0)
    raised = unusual / np.where(own > 0, own, 1)[:, None] * chance[:, None]
    raised[law.parts, law.usual] = 1 - chance
    return raised
