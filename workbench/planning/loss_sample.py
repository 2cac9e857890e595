"""The scenarios drawn for ``expected_loss``: each different one, how often it was drawn, and a bracket on its loss."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from workbench.clock import Deadline
from workbench.planning.meters import meter_for
from workbench.problems import Problem
from workbench.search.remainder import Classifier
from workbench.verdicts import SAFE

PAIR_DRAWS = 200  # scenarios from which the loss is divided among the pairs of nodes
REVISITED = 30  # after each batch of brackets is closed, so many times as many get another quick look


class PairShare(NamedTuple):
    source: str
    target: str
    share: float  # of the expected loss


class LossSample:
    def __init__(self, problem: Problem, deadline: Deadline) -> None:
        self.problem = problem
        self.deadline = deadline
        self.meter = meter_for(problem, deadline)
        self.scenarios: list[np.ndarray] = []
        self.numbers: dict[tuple[str, bytes], int] = {}  # of each scenario, by its type and its bytes
        self.counts = np.zeros(0)
        self.lower = np.zeros(0)
        self.upper = np.zeros(0)
        self.closed = np.zeros(0, bool)  # whether its bracket is as narrow as was asked for

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def brackets(self) -> np.ndarray:
        return np.column_stack([self.lower, self.upper])

    @property
    def has_infinite_loss(self) -> bool:
        return bool((self.lower == math.inf).any())

    def mean(self) -> float:
        return self.counts @ self._middles() / max(self.size, 1)

    def _middles(self) -> np.ndarray:
        return np.where(self.upper < math.inf, (self.lower + self.upper) / 2, self.lower)

    def add(self, drawn: np.ndarray, classifier: Classifier) -> None:
        """Count a batch, and give each new scenario a quick bracket. A batch that runs out of time does not count."""
        width = self.problem._row_length
        rows = np.ascontiguousarray(np.pad(drawn, ((0, 0), (0, width - drawn.shape[1]))))
        kind = rows.dtype.char
        times = Counter(rows.view(f"V{rows[0].nbytes}").ravel().tolist())  # by the bytes of a row
        new = [row for row in times if (kind, row) not in self.numbers]
        scenarios = np.frombuffer(b"".join(new), rows.dtype).reshape(len(new), width)

        classified = classifier.classify(scenarios, self.deadline.remaining)
        classifier.learn(classified.learnt)
        lossy = np.flatnonzero(classified.verdicts != SAFE)
        brackets = np.zeros((len(new), 2))
        brackets[lossy] = self.meter.bracket(scenarios[lossy])
        if len(classified.verdicts) < len(new) or not self.deadline.remaining:
            return

        for row, scenario in zip(new, scenarios, strict=True):
            self.numbers[kind, row] = len(self.scenarios)
            self.scenarios.append(scenario)
        lower, upper = brackets.T
        self.lower = np.append(self.lower, lower)
        self.upper = np.append(self.upper, upper)
        self.closed = np.pad(self.closed, (0, len(new)))
        self.counts = np.pad(self.counts, (0, len(new)))
        self.counts[[self.numbers[kind, row] for row in times]] += list(times.values())

    def close_brackets(self, allowed: float) -> None:
        """Narrow the widest brackets, in growing batches, until all that are open add up to this share of the loss."""
        batch = 2
        while self.deadline.remaining and not self.has_infinite_loss:
            is_open = ~self.closed & (self.upper > self.lower)
            widths = np.where(is_open, self.counts * (self.upper - self.lower), 0.0)
            if widths.sum() <= allowed * (self.counts @ self.lower):
                return
            widest = np.argsort(-widths, kind="stable")[: np.count_nonzero(widths)]
            self._measure(widest[:batch], allowed / 2)
            self.closed[widest[:batch]] = True
            self._measure(widest[batch : REVISITED * batch], None)  # the meter's new certificates serve these too
            batch += batch // 2

    def _measure(self, numbers: np.ndarray, accuracy: float | None) -> None:
        if len(numbers):
            lower, upper = self.meter.bracket(self._rows(numbers), accuracy).T
            self.lower[numbers] = np.fmax(self.lower[numbers], lower)
            self.upper[numbers] = np.fmin(self.upper[numbers], upper)

    def _rows(self, numbers: np.ndarray) -> np.ndarray:
        return np.array([self.scenarios[number] for number in numbers])

    def pairs(self) -> tuple[PairShare, ...]:
        """Who loses, the largest share first. It looks at scenarios that are evenly spaced through the loss."""
        running_loss = np.cumsum(self.counts * self._middles())
        if not (self.problem.routings and len(running_loss) and 0 < running_loss[-1] < math.inf):
            return ()
        picks = np.searchsorted(running_loss, (np.arange(PAIR_DRAWS) + 0.5) / PAIR_DRAWS * running_loss[-1])
        numbers, times = np.unique(picks, return_counts=True)
        shares: dict[tuple[str, str], float] = defaultdict(float)
        for nodes, lost in self.meter.losers(self._rows(numbers), times / PAIR_DRAWS):
            for source, target in np.argwhere(lost > 0):
                shares[nodes[source], nodes[target]] += float(lost[source, target])
        found = [PairShare(source, target, share) for (source, target), share in shares.items()]
        return tuple(sorted(found, key=lambda pair: -pair.share))
