"""A stack of programs: cases that differ only in their right-hand sides, and whose events are parallel half-spaces.

One convolution gives the law of slopes'x, and each case reads its probability off that law at its own limit. If the
slopes have no common unit, the grid leaves some mass blurred, and is refined. No grid decides a scenario that lies on a
limit, so when there is no room for a finer one, the cases are searched one by one after all.
"""

import math
from typing import Any

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.problems import Mixture
from workbench.programs.proofs.balance import HalfSpaces, half_spaces
from workbench.programs.proofs.certificates import FREE, KEPT
from workbench.programs.states import States
from workbench.search.boxes import pick
from workbench.search.cases.mixture import MixtureSearch
from workbench.search.engine import Engine, Reason
from workbench.search.findings import LISTED, Findings, Scenario
from workbench.search.program.choices import choices_of
from workbench.search.program.convolution.lattice import FIRST_CELLS, MAX_ENTRIES, Count, count
from workbench.search.program.odds import odds_of
from workbench.search.program.search import ProgramSearch
from workbench.search.remainder import Classified, Classifier, Remainder
from workbench.verdicts import IN_EVENT, SAFE

REFINEMENT = 4  # the factor by which the grid grows in a step
DESCRIBED = 16  # cases, spread over the risk, whose likeliest scenarios are candidates for the list
UNDERFLOW = 1e-290  # more than all masses together can have lost below the range of floats


class HalfSpaceClassifier(Classifier):
    """A drawn row is the number of a case, and then the user's x."""

    def __init__(self, mixture: Any) -> None:
        self.states: States = mixture.cases[0].states
        events = half_spaces([case._system for case in mixture.cases])
        assert events is not None  # or the cases would be no stack
        self.events: HalfSpaces = events

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        totals = (self.states.columns(scenarios[:, 1:]) * self.events.slopes).sum(axis=1)
        in_event = totals > self.events.limits[scenarios[:, 0].astype(int)]
        return Classified(np.where(in_event, IN_EVENT, SAFE).astype(np.int8), effort.SORTING * len(scenarios))


class ProgramStackSearch(Engine):
    """The ``Engine`` for a mixture that is one stack of programs. It is too quick to be worth resuming."""

    method = "one convolution for all cases, on checked certificates"

    def __init__(
        self, mixture: Mixture, *, epsilon: float, budget: int | None, deadline: Deadline, certificates: Any = None
    ) -> None:
        super().__init__(mixture, epsilon=epsilon, budget=budget, deadline=deadline)
        self.judge = HalfSpaceClassifier(mixture)
        self.states = self.judge.states
        self.weights = mixture.weights
        odds = odds_of(self.states.p, self.states.part, None)
        self.choices = choices_of(np.where(odds.flip > 0, FREE, KEPT).astype(np.uint8), odds)
        self.slices = self.slice_count(len(mixture.part_names))
        self.slack = 2.0**-52 * (len(self.weights) + 8 * len(odds.flip) + 16)
        self.cells = 0  # of the latest convolution
        self.count: Count | None = None
        self.one_by_one: MixtureSearch | None = None

    @staticmethod
    def classifier(problem: Any) -> Classifier:
        return HalfSpaceClassifier(problem)

    @staticmethod
    def compile(mixture: Any, sampling: bool) -> None:
        ProgramSearch.compile(mixture.cases[0], sampling)

    def step(self) -> Reason | None:
        cells = max(REFINEMENT * self.cells, FIRST_CELLS)
        entries = cells * len(self.problem.part_names)
        if self.count is not None and entries > MAX_ENTRIES:
            return self._step_one_by_one()
        slopes, limits = self.judge.events
        # A limit that no total reaches would only coarsen the grid.
        self.count = count(slopes, np.minimum(limits, np.abs(slopes).sum()), self.choices, cells, self.slices)
        self.cells = cells
        self.boxes = 1
        self.work += effort.CONVOLUTION + effort.CELL * entries
        proven, blurred = self._masses()
        self.add_up(proven, blurred, self.slack, UNDERFLOW)
        return None if blurred else Reason.DECIDED

    def _step_one_by_one(self) -> Reason | None:
        if self.one_by_one is None:
            apart = self.problem._unstacked()
            self.one_by_one = MixtureSearch(apart, epsilon=self.epsilon, budget=self.budget, deadline=self.deadline)
        work_before = self.one_by_one.work
        reason = self.one_by_one.step()
        self.work += self.one_by_one.work - work_before
        self.tighten(self.one_by_one.lower, self.one_by_one.upper)
        return reason

    def close(self) -> None:
        if self.one_by_one is not None:
            self.one_by_one.close()

    def _chances(self) -> np.ndarray:
        """(2, cases): for each case, the mass that is surely in its event, and the mass that may be."""
        if self.count is None:
            return np.array([np.zeros(len(self.weights)), np.ones(len(self.weights))])
        under, over, needs = self.count
        return np.array([under.chances(needs), over.chances(needs)])

    def _masses(self) -> tuple[float, float]:
        """The proven and the blurred."""
        surely, possibly = self._chances()
        return math.fsum(self.weights * surely), math.fsum(self.weights * np.maximum(possibly - surely, 0))

    def _outward(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        bounds = [lower * (1 - self.slack) - UNDERFLOW, upper * (1 + self.slack) + UNDERFLOW]
        return np.clip(np.column_stack(bounds), 0, 1)

    def findings(self) -> Findings:
        proven, blurred = self._masses()
        if self.one_by_one is not None and self.one_by_one.upper - self.one_by_one.lower < blurred:
            return self.one_by_one.findings()
        cases = self._outward(*self._chances())
        if self.count is None:
            nothing = np.zeros(len(self.problem.part_names))
            return Findings(proven, blurred, nothing, np.tile([0.0, 1.0], (self.slices, 1)), (), cases=cases)
        under, over, needs = self.count
        lower, upper = ((self.weights[:, None] * law.by_failures(needs)).sum(axis=0) for law in (under, over))
        slices = np.minimum(self._outward(lower, upper), self.upper)
        involving = under.involving(needs, self.weights)
        return Findings(proven, blurred, involving, slices, self._likeliest(self.count), cases=cases)

    def _likeliest(self, counted: Count) -> tuple[Scenario, ...]:
        """Each scenario's probability is over all the cases in whose events it lies. It names the riskiest of them."""
        slopes, limits = self.judge.events
        by_limit = np.argsort(limits, kind="stable")
        running_risk = np.cumsum((self.weights * self._chances()[0])[by_limit])
        if running_risk[-1] == 0:
            return ()
        spread = np.searchsorted(running_risk, (np.arange(DESCRIBED) + 0.5) / DESCRIBED * running_risk[-1])
        riskiest = self.problem.labels[by_limit[np.argmax(running_risk > 0)]]
        found = {}
        for need in np.unique(counted.needs[by_limit[spread]]):
            for columns, chance in zip(*counted.under.likeliest(int(need)), strict=True):
                failed = self.states.failed(columns)
                weight = self.weights[limits < (slopes * columns).sum()].sum()
                found[failed] = Scenario(failed, float(chance * weight), case=riskiest)
        return tuple(sorted(found.values(), key=lambda scenario: -scenario.probability)[:LISTED])

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        """Blur cannot be drawn from by itself, so a case that has any is drawn from with its proven mass."""
        if self.count is None:
            return None
        _, over, needs = self.count
        surely, possibly = self._chances()
        is_drawn = (possibly > surely) | with_proven
        masses = self.weights * possibly * is_drawn

        def draw(size: int, rng: np.random.Generator) -> np.ndarray:
            cases = pick(np.cumsum(masses), size, rng)
            return np.column_stack([cases, self.states.x(over.draw(needs[cases], rng))])

        return Remainder(math.fsum(self.weights * surely * ~is_drawn), math.fsum(masses), draw, self.judge, self.slack)
