"""Ways to measure a cover on one slice, which is all the points with one number of failures.

The counter and the Bernstein bound add up the slice's sets. A search bounds their union, and sampling estimates it;
both remove the overlap. All four bound the event's probability from above only. Classifying each sample removes the
safe scenarios too, and so estimates that probability itself.
"""

from dataclasses import dataclass

import numpy as np

from workbench.clock import Deadline, Stop
from workbench.counting import KnapsackSet
from workbench.counting.bernstein_bound import bernstein_by
from workbench.counting.counter import count_by
from workbench.counting.results import CERTIFIED, UPPER_ONLY, confidence
from workbench.counting.slices import slice_uppers
from workbench.counting.union_search import narrowing
from workbench.counting.unions import karp_luby_madras_by, sum_up
from workbench.study.given_cover import sets_on_slice
from workbench.study.problems import Checker
from workbench.study.results import Row

MEASURES = {
    "counter": "the counter",
    "union": "a search of the union",
    "bernstein": "the Bernstein bound",
    "sampling": "Karp-Luby-Madras",
    "checked": "Karp-Luby-Madras with each sample solved",
}
SAMPLED = "sampling", "checked"


@dataclass
class Measurer:
    """One of the ``MEASURES`` with its settings, which are those of ``pipeline``."""

    measure: str
    p: np.ndarray  # of each entry of x
    epsilon: float
    delta: float
    rng: np.random.Generator
    max_samples: int
    checker: Checker
    deadline: Deadline
    accurate: bool = True  # until a slice falls short of epsilon

    def rows(self, cover: tuple[KnapsackSet, ...], budget: int, tail: float) -> tuple[Row, ...]:
        """A row for each slice. One that is not measured by the deadline counts whole."""
        rows: list[Row] = []
        for failures, whole_slice in enumerate(slice_uppers(self.p, budget).tolist()):
            start = self.deadline.elapsed
            sets = sets_on_slice(cover, failures)
            row = Row(0.0, whole_slice, UPPER_ONLY)
            with self.deadline:
                if self.measure in SAMPLED:
                    row = self._sampled(sets, self.delta / (budget + 1), whole_slice)
                elif self.measure == "union":
                    elsewhere = (sum(earlier.upper for earlier in rows) + tail) / (budget + 1)
                    row = row._replace(upper=min(self._union(sets, failures, elsewhere), whole_slice))
                else:
                    row = row._replace(upper=min(self._added(sets), whole_slice))
            rows.append(row._replace(seconds=self.deadline.elapsed - start))
        return tuple(rows)

    def kind(self, sampled: bool) -> str:
        """What kind of number this measure gives, when it did or did not rest on samples."""
        if self.measure == "checked":
            return confidence(self.delta) if sampled else CERTIFIED
        return f"{UPPER_ONLY}, {confidence(self.delta)}" if sampled else UPPER_ONLY

    def _sampled(self, sets: list[KnapsackSet], delta: float, whole_slice: float) -> Row:
        """Karp-Luby-Madras, wrong with probability at most ``delta``. No number passes that of the whole slice."""
        check = self.checker.points if self.measure == "checked" else None
        found = karp_luby_madras_by(self.deadline, sets, self.p, self.epsilon, delta, self.rng, check, self.max_samples)
        self.accurate &= found.converged
        return Row(
            lower=min(found.lower, whole_slice) if check else 0.0,
            upper=min(found.upper, whole_slice),
            kind=self.kind(sampled=found.guarantee != CERTIFIED),
            estimate=None if found.estimate is None else min(found.estimate, whole_slice),
        )

    def _added(self, sets: list[KnapsackSet]) -> float:
        """The sum of the sets' upper counts, or of their Bernstein bounds."""
        uppers = []
        for member in sets:
            if not self.deadline.remaining:
                self.deadline.stopped = self.deadline.stopped or Stop.TIME_LIMIT
                return 1.0
            if self.measure == "bernstein":
                uppers.append(bernstein_by(self.deadline, member, self.p).upper)
            else:
                uppers.append(count_by(self.deadline, member, self.p, self.epsilon).upper)
        return sum_up(uppers)

    def _union(self, sets: list[KnapsackSet], failures: int, elsewhere: float) -> float:
        """An upper bound on the union, accurate once its gap is small beside the union and the mass ``elsewhere``.

        The search cannot take a set with equations, so those are counted apart and added.
        """
        searched = [member for member in sets if not len(member.rows)]
        if len(sets) == 1:
            return self._added(sets)
        apart = self._added([member for member in sets if len(member.rows)])

        def is_accurate(lower: float, upper: float) -> bool:
            return upper - lower <= self.epsilon / 2 * (lower + elsewhere)

        lower = 0.0
        upper = apart
        if searched:
            upper = 1.0
            with self.deadline:
                for found, undecided in narrowing(searched, self.p, failures, self.deadline):
                    lower = found - undecided
                    upper = sum_up([found, apart])
                    if is_accurate(lower, upper):
                        return upper
        upper = min(upper, self._added(sets))  # where the search is too large, the sum may be smaller
        self.accurate &= is_accurate(lower, upper)
        return upper
