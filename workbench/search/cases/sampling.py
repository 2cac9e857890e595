"""Draw scenarios across cases, and have each classified by its own case."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.problems import Problem
from workbench.search.engines import engine_for
from workbench.search.remainder import Classified, Classifier
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

Draw = Callable[[int, np.random.Generator], np.ndarray]


class Source(NamedTuple):
    mass: float
    draw: Draw


def drawer(sources: list[Source]) -> Draw:
    """Independent draws from the union of disjoint sources."""
    masses = np.array([source.mass for source in sources])

    def draw(size: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(size, masses / masses.sum())
        blocks = [sources[k].draw(int(counts[k]), rng) for k in np.flatnonzero(counts)]
        width = max(block.shape[1] for block in blocks)
        # Shuffled, because a run that is cut short uses only the first rows.
        return rng.permutation(np.vstack([np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks]))

    return draw


@dataclass
class CaseClassifier(Classifier):
    problem: Problem
    case: Callable[[Any, Any], Problem]
    cases_of: Callable[[Any, np.ndarray], Any]
    ready: dict[Any, Classifier]

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        deadline, labels, work, lessons = Deadline(seconds), np.zeros(len(scenarios), np.int8), 0.0, {}
        for key, numbers, rows in self.cases_of(self.problem, scenarios):
            if key in self.ready:
                found, spent, lessons[key] = self.ready[key].classify(rows, deadline.remaining)
            else:
                found, spent = _label_afresh(self.case(self.problem, key), rows, deadline)
            if len(found) < len(rows) or not deadline.remaining:
                return Classified(labels[:0], work, {})
            labels[numbers], work = (
                found,
                work + spent + effort.SORTING * len(rows) + effort.WAKING * (key not in self.ready),
            )
        return Classified(labels, work, lessons)

    def learn(self, lessons: dict[Any, Any]) -> None:
        for key, lesson in lessons.items():
            self.ready[key].learn(lesson)


def _label_afresh(problem: Problem, rows: np.ndarray, deadline: Deadline) -> tuple[np.ndarray, float]:
    engine = engine_for(problem)(problem, epsilon=0.0, budget=None, deadline=deadline)
    try:
        reason = remainder = None
        while deadline.remaining and not (reason or remainder):
            reason, remainder = engine.step(), engine.remainder()
        if remainder is None:
            return np.full(
                len(rows), IN_EVENT if engine.lower == 1 else UNDECIDED if engine.upper else SAFE
            ), engine.work
        labels, work, _ = remainder.classifier.classify(rows, deadline.remaining)
        return labels, work + engine.work
    finally:
        engine.close()
