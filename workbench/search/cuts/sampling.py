"""Estimate the probability by importance sampling along the cuts, while the scout finds more of them.

    Pr[event] = Pr[a known cut holds] + Pr[the event, and no known cut holds].

Each round estimates both, with the library as it was before the round. The first takes many draws and no solve. The
second takes the scout's draws. Each of those gives a *term*, to which it adds its share of the first. Given all earlier
rounds, a term's mean is Pr[event], and no term is negative. So their average is unbiased, and betting on them gives a
lower bound that holds with its confidence whenever the run stops. A draw that no certificate decides counts as safe.

Nothing of the kind holds above, since one weight may be huge. If a likely cut has never been met, then the average is
too low and the standard error does not show it. So the terms count only after a *warm-up* that looks for cuts, and the
count starts again if a cut that matters turns up later.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.search.confidence import least_mean
from workbench.search.cuts.proposals import along_cuts
from workbench.search.cuts.scout import MEASURING, SEARCHING, Scout

SMALLEST_ROUND = 0.01  # nominal seconds
LARGEST_ROUND = 0.8
ROUND_SHARE = 0.15  # of all the work so far
CHEAP_SHARE = 0.25  # of a round's work, for the draws that need no solve
MOST_CHEAP_ENTRIES = 4e6  # of those draws times the cuts
CALM = 0.02  # the warm-up may end once the known cuts have gained no more than this share in the later half of it
# A calm warm-up, and a count that ends the run, each take at least so much.
FEWEST_ROUNDS = 25
FEWEST_DRAWS = 3000
DRAWS_PER_PART = 30
REFUTING = 4.0  # standard errors


class Terms(NamedTuple):
    values: np.ndarray  # (terms,)
    involving: np.ndarray  # (parts,): the part of their total that comes from scenarios with a failure of each part

    def plus(self, other: "Terms") -> "Terms":
        return Terms(np.append(self.values, other.values), self.involving + other.involving)

    @property
    def mean(self) -> float:
        return float(self.values.mean()) if len(self.values) else 0.0

    @property
    def standard_error(self) -> float:
        """Of the mean. The terms are scaled by it, so that the squares of tiny ones do not underflow."""
        if len(self.values) < 2 or not self.mean:
            return math.inf
        return self.mean * float(np.std(self.values / self.mean, ddof=1)) / math.sqrt(len(self.values))


class _Known(NamedTuple):
    """One round's estimate of Pr[a known cut holds]."""

    chance: float
    error: float  # its standard error
    error_of_count: float  # that of the terms before this round


class CutSampler:
    """warm_up: the most work before the terms count. delta: the chance that ``lower`` may be wrong."""

    def __init__(self, scout: Scout, warm_up: float, delta: float) -> None:
        self.scout = scout
        self.library = scout.library
        self.warm_up = warm_up
        self.delta = delta
        self.warming = True
        self.terms = Terms(np.zeros(0), np.zeros(len(scout.law.parts)))
        self.lower = 0.0
        self.samples = 0
        self._is_counting = False
        self._rounds: list[_Known] = []
        self._cheap_work = 0.0

    @property
    def work(self) -> float:
        return self.scout.work + self._cheap_work

    def sample(self, proven: float) -> None:
        """One round. ``proven`` is a lower bound from elsewhere."""
        work = min(SMALLEST_ROUND + ROUND_SHARE * self.work, LARGEST_ROUND)
        last = self.scout.explore(work, SEARCHING if self.warming else MEASURING)
        if not len(last.weights):
            return
        known = self._known_part(len(last.weights), CHEAP_SHARE * work)
        self.scout.learn(last)
        self.samples += len(last.weights)
        self._rounds.append(_Known(known.mean, known.standard_error, self.terms.standard_error))
        latest = Terms(known.values + last.weights, known.involving + last.involving)

        if self.warming:
            self.terms = latest  # they stand in, in case the run ends early
            if self.work > self.warm_up or self._is_calm():
                self.end_warm_up()
        elif self._is_refuted(proven):
            self._count_afresh()
            self.terms = latest
        else:
            self.terms = self.terms.plus(latest) if self._is_counting else latest
            self._is_counting = True
            self.lower = max(self.lower, least_mean(self.terms.values, self.delta))

    def end_warm_up(self) -> None:
        if self.warming:
            self.warming = False
            self._count_afresh()

    def _count_afresh(self) -> None:
        """Count from the next round on. Each count gets half of the chance of error that is left."""
        self._is_counting = False
        self.delta /= 2

    @property
    def standard_error(self) -> float:
        """That of the terms, widened if the known cuts have lately gained more than the terms had put outside them.

        Such a gain shows that the draws are missing some of the event.
        """
        known = [one.chance for one in self._rounds]
        lately = known[len(known) // 2 :]
        if len(lately) < 2:
            return math.inf
        before, now = (half.mean() for half in np.array_split(np.array(lately), 2))
        unforeseen = max(now - before - max(self.terms.mean - now, 0.0), 0.0)
        return math.hypot(self.terms.standard_error, unforeseen)

    def is_within(self, relative_error: float) -> bool:
        """Whether the standard error is that small, and rests on enough terms to be believed."""
        enough = self._is_counting and len(self.terms.values) >= self._fewest_draws
        return enough and self.standard_error <= relative_error * self.terms.mean

    @property
    def _fewest_draws(self) -> int:
        return FEWEST_DRAWS + DRAWS_PER_PART * len(self.library.law.parts)

    def _is_calm(self) -> bool:
        """Whether the scout has had a fair chance, and has lately found nothing that matters."""
        if len(self._rounds) < FEWEST_ROUNDS or self.samples < self._fewest_draws:
            return False
        chances = np.array([known.chance for known in self._rounds])
        earlier, later = np.array_split(chances[len(chances) // 2 :], 2)
        return bool(0 < later.mean() <= (1 + CALM) * earlier.mean())

    def _is_refuted(self, proven: float) -> bool:
        """Whether the count began too soon: it is plainly too low, or a cut that matters has only just been found."""
        if not self._is_counting:
            return False
        before, now = self._rounds[-2:]
        at_least = max(proven, now.chance - REFUTING * now.error)
        is_too_low = at_least > self.terms.mean + REFUTING * self.terms.standard_error
        has_jumped = now.chance - before.chance > REFUTING * math.hypot(now.error, before.error, before.error_of_count)
        return is_too_low or has_jumped

    def _known_part(self, size: int, work: float) -> Terms:
        """So many independent estimates of Pr[a known cut holds]."""
        library = self.library
        law = library.law
        if not len(library):
            return Terms(np.zeros(size), np.zeros(len(law.parts)))
        cost = effort.DRAWN_ENTRY * (law.chance.size + len(library))
        affordable = min(work / cost, MOST_CHEAP_ENTRIES / max(len(library), law.chance.size))
        each = max(int(affordable / size), 1)
        proposal = along_cuts(library)
        draws = proposal.draw(size * each, self.scout.rng)
        holding = library.holding(draws)
        library.note_overlaps(holding)
        is_hit = holding.any(axis=1)
        weights = np.zeros(len(draws))
        weights[is_hit] = proposal.weights(draws[is_hit]) / each
        self._cheap_work += cost * len(draws) + effort.DRAWN_ENTRY * library.tilts.size
        return Terms(weights.reshape(size, each).sum(axis=1), weights @ (draws != 0))
