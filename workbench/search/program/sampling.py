"""What ``estimate`` needs of a program: scenarios drawn from the remainder, and a verdict on each."""

from typing import NamedTuple, Protocol

import numpy as np

from workbench.clock import Deadline
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.regions import Regions
from workbench.programs.proofs.system import System
from workbench.programs.states import States
from workbench.search.boxes import pick
from workbench.search.cuts.halfspaces import Cuts
from workbench.search.remainder import Classified, Classifier, CutClassifier


class Source(Protocol):
    """A set of scenarios that can be drawn from, as rows of 0/1 columns."""

    @property
    def mass(self) -> float: ...

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray: ...


class Sources(NamedTuple):
    """Disjoint sources, from which scenarios are drawn as the user's x."""

    states: States
    sources: list[Source]

    @property
    def mass(self) -> float:
        return sum(source.mass for source in self.sources)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        picks = pick(np.cumsum([source.mass for source in self.sources]), size, rng)
        columns = np.empty((size, len(self.states.p)), np.uint8)
        for number in np.unique(picks):
            rows = np.flatnonzero(picks == number)
            columns[rows] = self.sources[number].draw(len(rows), rng)
        return columns if _columns_are_x(self.states) else self.states.x(columns)


class ProgramClassifier(Classifier):
    """Classifies by the regions that it has, and solves where they do not reach."""

    def __init__(self, system: System, regions: Regions, states: States) -> None:
        self.system = system
        self.regions = regions
        self.states = states

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        columns = scenarios if _columns_are_x(self.states) else self.states.columns(scenarios)
        oracle = Oracle(self.system, self.regions.copy(), Deadline(seconds), self.states.p)
        verdicts = oracle.label(columns)
        learnt = Regions(self.system.m)
        forgotten = oracle.regions.forgotten - self.regions.forgotten
        learnt.extend(oracle.regions, first=max(self.regions.count - forgotten, 0))
        return Classified(verdicts, oracle.work, learnt)

    def learn(self, learnt: Regions) -> None:
        self.regions.extend(learnt)
        self.regions.make_room()


class ProgramCutClassifier(ProgramClassifier, CutClassifier):
    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        classified = super().classify(scenarios, seconds)
        return classified._replace(cuts=self._half_spaces(classified.learnt.cuts))

    def first_cuts(self) -> Cuts:
        return self._half_spaces(self.regions.cuts)

    def _half_spaces(self, rows: np.ndarray) -> Cuts:
        """A part's columns are its states from 1 on."""
        part = self.states.part
        state = 1 + np.arange(len(part)) - self.states.starts[part]
        weights = np.zeros((len(rows), part[-1] + 1, state.max() + 1))
        weights[:, part, state] = rows[:, 1:]
        return Cuts(weights, -rows[:, 0])


def _columns_are_x(states: States) -> bool:
    """Whether each part has just the states 0 and 1, so that nothing need be converted."""
    return states.binary and bool(np.all(states.value == 1))
