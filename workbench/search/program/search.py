"""The box search for a general program, in which a failure may help as well as hurt.

At a box's usual point, a checked solution or ray gives a region that is all safe or all in the event. The columns
that can flip together inside that region stay free, and the search branches on the others, heaviest child first.
``lower`` is the mass of the boxes in the event, and ``upper`` adds whatever is not yet decided. If the event turns out
to be one half-space, a convolution measures it instead, and the boxes go on only if its finest grid is too coarse.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from workbench.clock import Clock
from workbench.problems import Record
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs import certificates as region_kernels
from workbench.programs.proofs import work
from workbench.programs.proofs.certificates import EVENT, FREE, KEPT, UNDECIDED, Regions
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.programs.states import States
from workbench.search.engine import LISTED, SLICES, Findings, Frontier, Scenario
from workbench.search.program import boxes, convolution
from workbench.search.program.boxes import ANY_SAFE, BOXES, OPEN, USED
from workbench.search.program.certificates import Proofs
from workbench.search.program.convolution import Count, Lattice

MAX_BYTES = 250e6
_STEP_WORK = 0.03
_TALLIED = 200_000  # undecided rows that are split exactly by number of failures; more would overrun the clock
_UNDERFLOW = 1e-300  # more than all masses together can have lost below the range of floats
_DECIDED = "every scenario is decided"


class ProgramSearch:
    """An ``Engine`` for a ``TwoStageProgram``."""

    def __init__(
        self,
        program: TwoStageProgram,
        *,
        epsilon: float,
        budget: int | None,
        clock: Clock,
        certificates: Proofs | None = None,
    ) -> None:
        system, parts = system_of(program), len(program.p)
        self.oracle = Oracle(system, certificates and certificates.regions_for(system), clock, program.states.p)
        self.states, self.budget = program.states, budget
        self.odds = boxes.odds_of(self.states.p, system.part, budget)
        self.table = boxes.empty(16, system.m)
        self.count: Count | None = None
        self.lower, self.upper = 0.0, 1.0
        self.solves = 0
        self._slices = min(parts + 1, SLICES if budget is None else budget + 1)
        self._box, self._x = np.zeros(system.m, np.uint8), np.zeros(system.m, np.uint8)
        self._least = np.inf  # the lightest child that this pass places
        self._own_work = 0.0
        self._cells = 0  # of the latest convolution
        self._most_cells = convolution.MAX_ENTRIES * SLICES // max(self._slices, SLICES) // parts
        # The rows before this one are in the totals: the proven mass by number of failures, and by failed part.
        self._tallied, self._totals = 0, (np.zeros(self._slices), np.zeros(parts))
        if certificates and certificates.table and certificates.answer(program, budget):
            self.table = boxes.resized(certificates.table, len(certificates.table.labels) + 16)
            boxes.compact(self.table, self.odds, True)
            if certificates.cells and len(self.oracle.regions.boundary):
                self._convolve(certificates.cells)

    @staticmethod
    def compile(program: TwoStageProgram, sampling: bool) -> None:
        _compile(sampling)

    @staticmethod
    def restore(program: TwoStageProgram, record: Record, scenarios: tuple[Scenario, ...]) -> Proofs:
        return Proofs.restore(program, record)

    @property
    def method(self) -> str:
        return "convolution on checked certificates" if self._counted else "box search on checked certificates"

    @property
    def certificates(self) -> Proofs:
        system, table = self.oracle.system, boxes.resized(self.table, self.table.counters[USED])
        cells = self.count.under.cells if self.count else 0
        return Proofs(
            system.fingerprint, system.sides, self.oracle.regions.copy(), self.states.p, self.budget, table, cells
        )

    @property
    def boxes(self) -> int:
        return int(self.table.counters[BOXES])

    @property
    def lp_solves(self) -> int:
        return self.oracle.solved

    @property
    def work(self) -> float:
        return self.oracle.work + self._own_work

    def step(self) -> str | None:
        stop = self.work + min(_STEP_WORK, self.work / 4) + work.TABLE_ROW * self.table.counters[USED]
        reason, order = None, self._order()
        while reason is None and self.work <= stop and self.oracle.clock.remaining and not self._countable:
            reason = self._advance(order)
        if self._countable and self.oracle.clock.remaining:
            self._convolve(min(max(4 * self._cells, convolution.FIRST_CELLS), self._most_cells))
        self._tally()
        self._measure()
        return _DECIDED if self.count and self.count.under is self.count.over else reason

    def _order(self) -> np.ndarray:
        """A harmless or likely part is the best to leave free, and a dangerous one the best to branch on."""
        danger = self.oracle.regions.danger
        return np.argsort((danger + 1e-3 * danger.mean() + 1e-9) / (self.odds.flip + 1e-290), kind="stable")

    @property
    def _countable(self) -> bool:
        return len(self.oracle.regions.boundary) > 0 and self._cells < self._most_cells

    @property
    def _counted(self) -> Count | None:
        """The convolution, unless the boxes know more."""
        return self.count if self.count and self.count.masses[1] <= self._masses()[1] else None

    def _convolve(self, cells: int) -> None:
        whole = np.full(len(self._box), FREE)
        self.count = convolution.count(
            self.oracle.regions.boundary, boxes.choices(whole, self.odds), cells, self._slices
        )
        self._cells = cells if self.count and self.count.under is not self.count.over else max(cells, self._most_cells)
        self._own_work += work.CELL * cells * len(self._box)

    def _advance(self, order: np.ndarray) -> str | None:
        table, before, box = self.table, self.boxes, self._box
        shared = (table, self.odds, self.oracle.regions.store, box, self._x, order)
        if before:
            status = boxes.split(*shared, self._least, min(2000, 10 + before // 4))
        else:
            box[:] = np.where(self.odds.flip > 0, FREE, KEPT)
            status = boxes.PAUSED if boxes.place(*shared) else boxes.MISSED
        each = work.BOX + work.BOX_COLUMN * len(box) + work.REGION * self.oracle.regions.count
        self._own_work += work.BATCH + (self.boxes - before) * each

        if status == boxes.MISSED:
            self.solves += 1
            free_first = order[np.argsort(box[order] != FREE, kind="stable")]
            self.oracle.learn(self._x, free_first[self.odds.flip[free_first] > 0])
        elif status == boxes.FULL:
            rows = min(2 * len(table.labels), int(MAX_BYTES / (len(box) + 17)))
            if rows <= len(table.labels):
                return "the memory limit for boxes was reached; estimate can go further"
            self.table = boxes.resized(table, rows)
        elif status == boxes.FINISHED:
            self._tally()
            boxes.compact(table, self.odds, False)
            self._tallied = table.counters[USED]
            heaviest = table.heaviest[: table.counters[USED]].max(initial=0.0)
            self._least = max(heaviest / 3, 5e-324)
            if heaviest == 0:
                return self._why_finished()
        return None

    def _why_finished(self) -> str:
        if len(self._rows(UNDECIDED)):
            return "no certificate could decide some scenarios"
        if not len(self._rows(OPEN)):
            return _DECIDED
        left_out = f"scenarios with more than {self.budget} failures are left out by the budget"
        return "what is left is too unlikely for a float" if self.budget is None else left_out

    def _rows(self, *labels: int) -> np.ndarray:
        return np.flatnonzero(np.isin(self.table.labels[: self.table.counters[USED]], labels))

    def _tally(self) -> None:
        """Adds the new proven boxes to the totals as they come, so that the end of a run has little left to do."""
        used = self.table.counters[USED]
        if used > self._tallied:
            rows = self._tallied + np.flatnonzero(self.table.labels[self._tallied : used] == EVENT)
            by_failures, involving = boxes.tally(self.table, self.odds, rows, self._slices)
            self._tallied, self._totals = used, (self._totals[0] + by_failures, self._totals[1] + involving)

    def _masses(self) -> tuple[float, float]:
        """Proven and undecided, by the boxes."""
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
        for proven, undecided in [self._masses(), *([self.count.masses] if self.count else [])]:
            self.lower = max(self.lower, proven * (1 - self._slack) - _UNDERFLOW)
            self.upper = min(self.upper, (proven + undecided) * (1 + self._slack) + _UNDERFLOW)
        if self.boxes and self._masses()[1] == 0 and not len(self._rows(UNDECIDED, OPEN)):
            if not len(self._rows(EVENT)):
                self.upper = 0.0
            elif not self.table.counters[ANY_SAFE]:
                self.lower = 1.0

    def findings(self) -> Findings:
        if count := self._counted:
            under, over, need = count
            masses, involving, examples = count.masses, under.involving(need), under.likeliest(need)
            lower, upper = under.by_failures[:, need], over.by_failures[:, need]
        else:
            self._tally()
            masses, (lower, involving), examples = self._masses(), self._totals, self._examples()
            upper = lower + self._undecided_by_failures()
        upper = np.minimum(upper * (1 + self._slack) + _UNDERFLOW, self.upper)
        scenarios = tuple(Scenario(self.states.failed(x), float(chance)) for x, chance in zip(*examples, strict=True))
        return Findings(*masses, involving, np.column_stack([lower * (1 - self._slack), upper]), scenarios)

    def _undecided_by_failures(self) -> np.ndarray:
        """An upper bound, in which the lightest boxes count for every number of failures that they allow."""
        # Before the first box is placed, the table's first row is still the whole cube.
        table, left = self.table, self._rows(UNDECIDED, OPEN) if self.boxes else np.zeros(1, np.int64)
        light = left[:0]
        if len(left) > _TALLIED:
            cutoff = np.partition(table.masses[left], -_TALLIED)[-_TALLIED]
            left, light = left[table.masses[left] > cutoff], left[table.masses[left] <= cutoff]
        lumped = np.bincount(boxes.survey(table, self.odds, light)[0], table.masses[light], self._slices)
        return boxes.tally(table, self.odds, left, self._slices)[0] + np.cumsum(lumped[: self._slices])

    def _examples(self) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest proven scenarios, which lie in the boxes with the likeliest peaks."""
        rows, weightless = self._rows(EVENT), np.zeros(len(self._box) + len(self.odds.stay), np.int64)
        peaks = boxes.survey(self.table, self.odds, rows)[1]
        found = [(np.zeros((0, len(self._box)), np.uint8), np.zeros(0))]
        for row in rows if len(rows) <= LISTED else np.sort(rows[np.argpartition(-peaks, LISTED)[:LISTED]]):
            found.append(Lattice(boxes.choices(self.table.states[row], self.odds), weightless, 0, 0).likeliest(0))
        points, chances = map(np.concatenate, zip(*found, strict=True))
        best = np.argsort(-chances, kind="stable")[:LISTED]
        return points[best], chances[best]

    def frontier(self, with_proven: bool = False) -> Frontier | None:
        draw: Callable[[int, np.random.Generator], np.ndarray]
        if count := self._counted:  # only its whole superset can be drawn from
            (proven, undecided), draw = count.masses, functools.partial(count.over.draw, count.need)
            with_proven = with_proven or undecided > 0
        elif self.boxes:
            (proven, undecided), rows = self._masses(), self._rows(UNDECIDED, OPEN, *[EVENT] * with_proven)
            draw = functools.partial(boxes.draw, self.table.states[rows], np.cumsum(self.table.masses[rows]), self.odds)
        else:
            return None
        if with_proven:
            proven, undecided = 0.0, proven + undecided
        classifier = ProgramClassifier(self.oracle.system, self.oracle.regions.copy(), self.states)
        return Frontier(proven, undecided, functools.partial(_draw_x, draw, self.states), classifier, self._slack)

    def close(self) -> None:
        """A solver that was left behind stops by the clock."""


def _is_plain(states: States) -> bool:
    """Whether the columns are x itself."""
    return states.binary and bool(np.all(states.value == 1))


def _draw_x(draw: Any, states: States, size: int, rng: np.random.Generator) -> np.ndarray:
    return draw(size, rng) if _is_plain(states) else states.x(draw(size, rng))


@functools.cache
def _compile(sampling: bool) -> None:
    """Runs each kernel on one part."""
    region_kernels.compile_kernels()
    table, odds, order = boxes.empty(2, 1), boxes.odds_of(np.full(1, 0.5), np.arange(1), None), np.arange(1)
    box, rng = np.zeros(1, np.uint8), np.random.default_rng(0)
    shared = (table, odds, Regions(1).store, box, box.copy(), order)
    boxes.place(*shared)
    boxes.split(*shared, 1.0, 0)
    boxes.compact(table, odds, False)
    boxes.tally(table, odds, order, 1)
    boxes.survey(table, odds, order)
    lattice = Lattice(boxes.choices(box, odds), np.arange(2), 1, 1)
    lattice.by_failures, lattice.involving(1), lattice.likeliest(1)
    if sampling:
        boxes.draw(table.states, np.ones(1), odds, 1, rng), lattice.draw(1, 1, rng)


class ProgramClassifier:
    """A ``Classifier`` that starts from a search's regions."""

    def __init__(self, system: System, regions: Regions, states: States) -> None:
        self.system, self.regions, self.states = system, regions, states

    def label(self, scenarios: np.ndarray, seconds: float) -> tuple[np.ndarray, float, Regions]:
        oracle = Oracle(self.system, self.regions.copy(), Clock(seconds), self.states.p)
        labels = oracle.label(scenarios if _is_plain(self.states) else self.states.columns(scenarios))
        lessons = Regions(self.system.m)
        lessons.extend(oracle.regions, min(self.regions.count, oracle.regions.count))
        return labels, oracle.work, lessons

    def learn(self, lessons: Regions) -> None:
        self.regions.extend(lessons)
        self.regions.make_room()
