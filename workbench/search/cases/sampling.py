"""Draw scenarios across cases, and have each classified by its own case."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.problems import Problem
from workbench.search.cases.snapshots import Key
from workbench.search.engines import engine_for
from workbench.search.remainder import Classified, Classifier

Draw = Callable[[int, np.random.Generator], np.ndarray]  # so many independent scenarios, one a row


class Source(NamedTuple):
    """A set of scenarios to draw from."""

    mass: float
    draw: Draw


def draw_from_union(sources: list[Source]) -> Draw:
    """Independent draws from the union of disjoint sources. Short rows are padded with zeros."""
    masses = np.array([source.mass for source in sources])

    def draw(size: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(size, masses / masses.sum())
        blocks = [sources[number].draw(int(counts[number]), rng) for number in np.flatnonzero(counts)]
        width = max(block.shape[1] for block in blocks)
        padded = [np.pad(block, ((0, 0), (0, width - block.shape[1]))) for block in blocks]
        return rng.permutation(np.vstack(padded))  # since a run that is cut short uses only the first rows

    return draw


@dataclass
class CaseClassifier(Classifier):
    """Sorts scenarios by case. A case that has no classifier ``ready`` gets a new one for each call."""

    search: Any  # the subclass of ``CaseSearch`` that knows the problem's cases
    problem: Problem
    ready: dict[Key, Classifier] = field(default_factory=dict)

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        deadline = Deadline(seconds)
        verdicts = np.zeros(len(scenarios), np.int8)
        work = 0.0
        learnt = {}
        for key, numbers, rows in self.search.cases_of(self.problem, scenarios):
            if key in self.ready:
                found = self.ready[key].classify(rows, deadline.remaining)
                learnt[key] = found.learnt
                setting_up = 0.0
            else:
                case = self.search.case(self.problem, key)
                found = engine_for(case).classifier(case).classify(rows, deadline.remaining)
                setting_up = effort.WAKING
            if len(found.verdicts) < len(rows) or not deadline.remaining:
                # The rows with a verdict are those of some cases only, which is no fair sample.
                return Classified(verdicts[:0], work, {})
            verdicts[numbers] = found.verdicts
            work = work + found.work + effort.SORTING * len(rows) + setting_up
        return Classified(verdicts, work, learnt)

    def learn(self, learnt: dict[Key, Any]) -> None:
        for key, certificates in learnt.items():
            self.ready[key].learn(certificates)
