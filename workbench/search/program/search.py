"""The box search for a general program, in which a failure may help as well as hurt.

At a box's likeliest point, a checked solution or ray gives a region that is all safe or all in the event. The parts
that can flip together inside that region stay free, and the search branches on the others, heaviest child first.
``lower`` is the mass of the boxes in the event, and ``upper`` adds whatever is not yet decided.
"""

import functools
import heapq
from typing import Any

import numpy as np

from workbench.clock import Clock
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.certificates import EVENT, FLIPPED, FREE, KEPT, UNDECIDED, Regions, compiling, grown
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.search.engine import LISTED, SLICES, Findings, Frontier, Scenario
from workbench.search.program import boxes
from workbench.search.program.boxes import ANY_SAFE, BOXES, OPEN, USED, Odds, Table

MAX_BYTES = 250e6
_STEP_WORK = 0.03
_TALLIED = 300_000  # undecided rows that are split exactly by number of failures; more would overrun the clock
_UNDERFLOW = 1e-300  # more than all masses together can have lost below the range of floats


class ProgramSearch:
    """An ``Engine`` for a ``TwoStageProgram``."""

    method = "box search on checked certificates"

    def __init__(
        self, program: TwoStageProgram, *, epsilon: float, budget: int | None, clock: Clock, certificates: Any = None
    ) -> None:
        system, p = system_of(program), program.p
        reusable = isinstance(certificates, Regions) and certificates.fit(program)
        self.oracle = Oracle(system, certificates.copy() if reusable else None, clock)
        self.budget = None if budget is None else min(budget, system.m)
        self.odds = Odds(
            (p > 0.5).astype(np.uint8), np.minimum(p, 1 - p), system.m if self.budget is None else self.budget
        )
        states, labels = np.zeros((256, system.m), np.uint8), np.zeros(256, np.int8)
        self.table = Table(states, labels, np.zeros(256), np.zeros(256), np.zeros(4, np.int64))
        self.lower, self.upper = 0.0, 1.0
        self.solves = 0
        self._box, self._x = np.zeros(system.m, np.uint8), np.zeros(system.m, np.uint8)
        self._least = np.inf  # the lightest child that this pass places
        self._box_work = 0.0
        with compiling(clock):
            _compile(self.table, self.odds, system)

    @staticmethod
    def compile(program: TwoStageProgram, sampling: bool) -> None:
        """The search compiles as it starts, and stops the clock meanwhile."""

    @staticmethod
    def restore(program: TwoStageProgram, record: Any, scenarios: tuple[Scenario, ...]) -> Regions:
        return Regions(len(program.p), system_of(program).fingerprint)

    @property
    def certificates(self) -> Regions:
        return self.oracle.regions

    @property
    def boxes(self) -> int:
        return int(self.table.counters[BOXES])

    @property
    def lp_solves(self) -> int:
        return self.solves

    @property
    def work(self) -> float:
        return self.oracle.work + self._box_work

    def step(self) -> str | None:
        # A harmless or likely part is the best to leave free, and a dangerous one the best to branch on.
        danger = self.oracle.regions.danger
        order = np.argsort((danger + 1e-3 * danger.mean() + 1e-9) / (self.odds.flip + 1e-290), kind="stable")
        stop, reason = self.work + min(_STEP_WORK, self.work / 4) + 1e-8 * self.table.counters[USED], None
        while reason is None and self.work <= stop and self.oracle.clock.remaining:
            reason = self._advance(order)
        self._measure()
        return reason

    def _advance(self, order: np.ndarray) -> str | None:
        table, before, box = self.table, self.boxes, self._box
        shared = (table, self.odds, self.oracle.regions.store, box, self._x, order)
        if before:
            status = boxes.split(*shared, self._least, min(2000, 10 + before // 4))
        else:
            box[:] = np.where(self.odds.flip > 0, FREE, KEPT)
            status = boxes.PAUSED if boxes.place(*shared) else boxes.MISSED
        self._box_work += 2e-5 + (self.boxes - before) * (5e-7 + 2e-8 * len(box) + 1e-9 * self.oracle.regions.count)

        if status == boxes.MISSED:
            self.solves += 1
            free_first = order[np.argsort(box[order] != FREE, kind="stable")]
            self.oracle.learn(self._x, free_first[self.odds.flip[free_first] > 0])
        elif status == boxes.FULL:
            rows = min(2 * len(table.labels), int(MAX_BYTES / (len(box) + 17)))
            if rows <= len(table.labels):
                return "the memory limit for boxes was reached; estimate can go further"
            self.table = Table._make([*(grown(array, rows, exactly=True) for array in table[:4]), table.counters])
        elif status == boxes.FINISHED:
            boxes.compact(table)
            heaviest = table.heaviest[: table.counters[USED]].max(initial=0.0)
            self._least = max(heaviest / 3, 5e-324)
            if heaviest == 0:
                return self._why_finished()
        return None

    def _why_finished(self) -> str:
        if len(self._rows(UNDECIDED)):
            return "no certificate could decide some scenarios"
        if not len(self._rows(OPEN)):
            return "every scenario is decided"
        left_out = f"scenarios with more than {self.budget} failures are left out by the budget"
        return "what is left is too unlikely for a float" if self.budget is None else left_out

    def _rows(self, *labels: int) -> np.ndarray:
        return np.flatnonzero(np.isin(self.table.labels[: self.table.counters[USED]], labels))

    def _masses(self) -> tuple[float, float]:
        """Proven and undecided."""
        if not self.boxes:
            return 0.0, 1.0
        used = self.table.counters[USED]
        masses = np.bincount(self.table.labels[:used], self.table.masses[:used], OPEN + 1)
        return float(masses[EVENT]), float(masses[UNDECIDED] + masses[OPEN])

    @property
    def _slack(self) -> float:
        """A bound on the relative rounding error of a sum of masses."""
        return float(self.table.counters[USED] + 8 * len(self._box) + 16) * 2.0**-52

    def _measure(self) -> None:
        proven, undecided = self._masses()
        lower = max(proven * (1 - self._slack) - _UNDERFLOW, 0.0)
        upper = (proven + undecided) * (1 + self._slack) + _UNDERFLOW
        if self.boxes and undecided == 0 and not len(self._rows(UNDECIDED, OPEN)):
            if not len(self._rows(EVENT)):
                upper = 0.0
            elif not self.table.counters[ANY_SAFE]:
                lower = 1.0
        self.lower, self.upper = max(self.lower, lower), min(self.upper, upper)

    def findings(self) -> Findings:
        table, parts = self.table, len(self._box)
        slices = min(parts + 1, SLICES) if self.budget is None else self.budget + 1
        proven, involving = boxes.tally(table, self.odds, self._rows(EVENT), slices)
        # Before the first box is placed, the table's first row is still the whole cube.
        left = self._rows(UNDECIDED, OPEN) if self.boxes else np.zeros(1, np.int64)
        light = left[:0]
        if len(left) > _TALLIED:
            cutoff = np.partition(table.masses[left], -_TALLIED)[-_TALLIED]
            left, light = left[table.masses[left] > cutoff], left[table.masses[left] <= cutoff]
        lumped = np.cumsum(boxes.mass_by_fewest_failures(table, self.odds, light, slices))
        upper = (proven + boxes.tally(table, self.odds, left, slices)[0] + lumped) * (1 + self._slack)
        limits = np.column_stack([proven * (1 - self._slack), np.minimum(upper + _UNDERFLOW, self.upper)])
        return Findings(*self._masses(), involving, limits, self._examples())

    def _examples(self) -> tuple[Scenario, ...]:
        """The likeliest proven scenarios. Each is a box's likeliest point, with some of its free parts flipped."""
        flip, rows = self.odds.flip, self._rows(EVENT)
        peaks = self.table.masses[rows]
        for part in range(len(flip)):
            peaks = np.where(self.table.states[rows, part] == FREE, peaks * (1 - flip[part]), peaks)
        heap = [(-peaks[k], self.table.states[rows[k]].tobytes()) for k in np.argsort(-peaks)[:LISTED]]
        found: list[Scenario] = []
        while heap and len(found) < LISTED:
            negative, packed = heapq.heappop(heap)
            state = np.frombuffer(packed, np.uint8).copy()
            failed = np.flatnonzero(self.odds.likeliest ^ (state == FLIPPED))
            found.append(Scenario(tuple((int(part), 1) for part in failed), float(-negative)))
            for part in np.flatnonzero(state == FREE).tolist():
                state[part] = FLIPPED
                heapq.heappush(heap, (negative * flip[part] / (1 - flip[part]), state.tobytes()))
                state[part] = KEPT
        return tuple(found)

    def frontier(self, with_proven: bool = False) -> Frontier | None:
        if not self.boxes:
            return None
        rows, (proven, undecided) = self._rows(UNDECIDED, OPEN, *[EVENT] * with_proven), self._masses()
        if with_proven:
            proven, undecided = 0.0, proven + undecided
        draw = functools.partial(boxes.draw, self.table.states[rows], np.cumsum(self.table.masses[rows]), self.odds)
        classifier = ProgramClassifier(self.oracle.system, self.oracle.regions.copy())
        return Frontier(proven, undecided, draw, classifier, self._slack)

    def close(self) -> None:
        """There are no threads to stop."""


def _compile(table: Table, odds: Odds, system: System) -> None:
    """Runs each kernel on an empty table."""
    nothing, order = np.zeros(system.m, np.uint8), np.arange(system.m)
    shared = (table, odds, Regions(system.m, "").store, nothing, nothing.copy(), order)
    boxes.place(*shared)
    boxes.split(*shared, 1.0, 0)
    boxes.compact(table)
    boxes.tally(table, odds, order[:0], 1)
    boxes.mass_by_fewest_failures(table, odds, order[:0], 1)
    boxes.draw(table.states, np.ones(1), odds, 1, np.random.default_rng(0))


class ProgramClassifier:
    """A ``Classifier`` that starts from a search's regions."""

    def __init__(self, system: System, regions: Regions) -> None:
        self.system, self.regions = system, regions

    def label(self, scenarios: np.ndarray, seconds: float) -> tuple[np.ndarray, float, Regions]:
        oracle = Oracle(self.system, self.regions.copy(), Clock(seconds))
        labels = oracle.label(scenarios)
        lessons = Regions(self.system.m, self.system.fingerprint)
        lessons.extend(oracle.regions, min(self.regions.count, oracle.regions.count))
        return labels, oracle.work, lessons

    def learn(self, lessons: Regions) -> None:
        self.regions.extend(lessons)
        self.regions.make_room()
