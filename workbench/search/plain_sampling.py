"""*Plain* sampling: draw scenarios from a search's remainder by their own probabilities, and count the hits.

A search gives Pr[event] = proven + undecided * q, where q is the chance that a scenario drawn from its remainder is in
the event. A small *pilot* sample says how many draws it would take to pin q down. Only fresh draws enter the interval
for q, so whatever is decided from the pilot does not affect its confidence.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from workbench.search.batches import classify_draws, most_at_once
from workbench.search.confidence import share_interval
from workbench.search.engine import Engine
from workbench.search.remainder import Classified, Remainder
from workbench.verdicts import IN_EVENT, UNDECIDED

FEWEST_PILOT_SAMPLES = 60


class Sample(NamedTuple):
    """How the scenarios drawn from one remainder have turned out."""

    trials: int = 0
    hits: int = 0
    undecided: int = 0
    work: float = 0.0

    def plus(self, batch: Classified) -> "Sample":
        return Sample(
            trials=self.trials + len(batch.verdicts),
            hits=self.hits + int((batch.verdicts == IN_EVENT).sum()),
            undecided=self.undecided + int((batch.verdicts == UNDECIDED).sum()),
            work=self.work + batch.work,
        )

    @property
    def share(self) -> float:
        """A guess at q, for planning. It is never 0 or 1."""
        return (self.hits + self.undecided / 2 + 0.5) / (self.trials + 1)

    @property
    def cost(self) -> float:
        """The work of one trial."""
        return (self.work + 1e-9) / max(self.trials, 1)


class PlainSampler:
    """Samples one remainder of an engine, after a pilot of about ``pilot_work``. ``on_hits`` sees each batch's hits."""

    def __init__(
        self,
        engine: Engine,
        remainder: Remainder,
        pilot_work: float,
        delta: float,
        rng: np.random.Generator,
        pool: Executor,
        on_hits: Callable[[np.ndarray], None],
    ) -> None:
        self.problem = engine.problem
        self.epsilon = engine.epsilon
        self.deadline = engine.deadline
        self.remainder = remainder
        self.delta = delta
        self.rng = rng
        self.pool = pool
        self.on_hits = on_hits
        self.sample = Sample()
        self.spared = np.zeros(len(self.problem.part_names))  # the hits in which each part is whole
        self.pilot = self._pilot(pilot_work)
        # The pilot centres the interval's prior, which tightens the interval and cannot invalidate it.
        weight = min(self.pilot.trials / 2, self.trials_needed / 8)
        self._prior = 0.5 + weight * self.pilot.share, 0.5 + weight * (1 - self.pilot.share)

    def _pilot(self, work: float) -> Sample:
        seen = Sample()
        size = 16.0
        while self.deadline.remaining and (seen.trials < FEWEST_PILOT_SAMPLES or seen.work < work):
            for scenarios, batch in self._batches(size, seen.cost):
                seen = seen.plus(batch)
                self.on_hits(scenarios[batch.verdicts == IN_EVENT])
            affordable = max(work / seen.cost - seen.trials, 64)
            size = min(max(3 * seen.trials, 16), affordable)
        return seen

    def _batches(self, size: float, cost: float) -> Iterator[tuple[np.ndarray, Classified]]:
        def draw(rows: int) -> np.ndarray:
            return self.remainder.draw(rows, self.rng)

        rows = min(int(size), most_at_once(len(self.problem.part_names)))
        return classify_draws(draw, self.remainder.classifier, rows, cost, self.pool, self.deadline)

    @property
    def _larger_sample(self) -> Sample:
        return self.sample if self.sample.trials > self.pilot.trials else self.pilot

    @property
    def trials_needed(self) -> float:
        return self._trials_needed_at(self._larger_sample.share)

    def _trials_needed_at(self, q: float) -> float:
        """About how many it takes to converge, by Bernstein's inequality."""
        expected = self.remainder.proven + self.remainder.undecided * q
        if expected == 0:
            return math.inf
        precision = self.remainder.undecided / expected / self.epsilon  # q is needed to 1 / this
        return 2 * math.log(4 / self.delta) * precision * (q * (1 - q) * precision + 0.5)

    @property
    def work_needed(self) -> float:
        return self.trials_needed * self._larger_sample.cost

    def work_needed_for(self, probability: float) -> float:
        """The same, if the event has this probability."""
        q = (probability - self.remainder.proven) / self.remainder.undecided
        return self._trials_needed_at(min(max(q, 0.0), 1.0)) * self._larger_sample.cost

    def draw_more(self, most_work: float) -> Iterator[tuple[float, float]]:
        """Classify some more draws, and yield the interval after each batch of them."""
        trials = self.sample.trials
        cost = self._larger_sample.cost
        wanted = max(min(self.trials_needed - trials, most_work / cost), trials / 16, 64)
        for scenarios, batch in self._batches(min(wanted, 2 * max(trials, self.pilot.trials, 32)), cost):
            self.sample = self.sample.plus(batch)
            hits = scenarios[batch.verdicts == IN_EVENT]
            self.spared += self.problem._count_whole(hits)
            self.on_hits(hits)
            yield self._interval()

    def _interval(self) -> tuple[float, float]:
        remainder = self.remainder
        sample = self.sample
        low, high = share_interval(sample.hits, sample.undecided, sample.trials, self.delta, self._prior)
        lower = (remainder.proven + remainder.undecided * low) * (1 - remainder.slack)
        upper = (remainder.proven + remainder.undecided * high) * (1 + remainder.slack)
        return lower, upper

    @property
    def mean(self) -> float:
        """A draw that no certificate decides counts as half a hit."""
        share = (self.sample.hits + self.sample.undecided / 2) / max(self.sample.trials, 1)
        return self.remainder.proven + self.remainder.undecided * share

    @property
    def standard_error(self) -> float:
        q = self.sample.share
        return self.remainder.undecided * math.sqrt(q * (1 - q) / max(self.sample.trials, 1))

    @property
    def doubt(self) -> float:
        """The mass that is too near the threshold to be classified, once enough such draws have been seen to tell."""
        if self.sample.undecided <= 100:
            return 0.0
        return self.remainder.undecided * self.sample.undecided / self.sample.trials
