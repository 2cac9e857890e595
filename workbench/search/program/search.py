"""The box search for a general program, in which a failure may help as well as hurt.

At a box's usual point, a checked solution or ray gives a region that is all safe or all in the event. The columns
that can flip together inside that region stay free, and the search branches on the others, heaviest child first.
``lower`` is the mass of the boxes in the event, and ``upper`` adds whatever is not yet decided. Where the event in a
box is one half-space, the box is not split but measured by convolution.
"""

import copy
import functools
from itertools import compress
from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.problems import Record
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.certificates import FREE, HALVED, IN_EVENT, KEPT, UNDECIDED, Regions, compile_kernels
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.programs.states import States
from workbench.search.engine import SLICES, Engine, Reason
from workbench.search.findings import LISTED, Findings, Scenario
from workbench.search.program import boxes
from workbench.search.program.boxes import ANY_SAFE, BOXES, OPEN, STEPS, USED, Odds
from workbench.search.program.certificates import Proofs
from workbench.search.program.convolution import FIRST_CELLS, Lattice
from workbench.search.program.halves import Group, Halves
from workbench.search.remainder import Classified, Classifier, Remainder

MAX_BYTES = 250e6
_STEP_WORK = 0.03  # nominal seconds between pauses
_FIRST_WORK = 5e-4  # enough to settle a program that is one half-space
_TALLIED = 200_000  # undecided rows that are split exactly by number of failures; more would overrun the clock
_UNDERFLOW = 1e-300  # more than all masses together can have lost below the range of floats


class ProgramSearch(Engine):
    """An ``Engine`` for a ``TwoStageProgram``."""

    def __init__(
        self,
        program: TwoStageProgram,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: Proofs | None = None,
    ) -> None:
        super().__init__(program, epsilon=epsilon, budget=budget, deadline=deadline)
        system, parts = system_of(program), len(program.p)
        regions = certificates.regions_for(system) if certificates else None
        self.oracle = Oracle(system, regions, deadline, program.states.p)
        self.states, self.epsilon, self.budget = program.states, epsilon, budget
        self.odds = boxes.odds_of(self.states.p, system.part, budget)
        self.lower, self.upper = 0.0, 1.0
        self.solves = 0
        self._slices = min(parts + 1, SLICES if budget is None else budget + 1)
        self._box, self._x = np.zeros(system.m, np.uint8), np.zeros(system.m, np.uint8)
        self._own_work = 0.0
        self._before: Findings | None = None  # what the convolutions found, if they were given up
        if certificates and certificates.table and certificates.answer(program, budget):
            self._begin(boxes.resized(certificates.table, len(certificates.table.labels) + 3), certificates.cells)
        else:
            self._begin(boxes.empty(4, system.m), FIRST_CELLS)

    def _begin(self, table: boxes.Table, cells: int) -> None:
        self.table, self.halves = table, Halves(self.odds, self._slices, cells)
        boxes.compact(table, self.odds, True)
        self._least = np.inf  # the lightest child that this pass places
        self._finished = False
        # The rows before this one are in the halves, or in the proven mass by number of failures and by failed part.
        self._tallied, self._totals = 0, (np.zeros(self._slices), np.zeros(len(self.odds.stay)))

    @staticmethod
    def compile(program: TwoStageProgram, sampling: bool) -> None:
        _compile(sampling)

    @staticmethod
    def restore(program: TwoStageProgram, record: Record, scenarios: tuple[Scenario, ...]) -> Proofs:
        return Proofs.restore(program, record)

    @property
    def method(self) -> str:
        return f"box search {'and convolution ' * bool(self.halves.groups or self._before)}on checked certificates"

    @property
    def certificates(self) -> Proofs:
        system, table = self.oracle.system, boxes.resized(self.table, self.table.counters[USED])
        regions = self.oracle.regions.copy()
        return Proofs(system.fingerprint, system.sides, regions, self.states.p, self.budget, table, self.halves.finest)

    @property
    def boxes(self) -> int:
        return int(self.table.counters[BOXES])

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.table)

    @property
    def lp_solves(self) -> int:
        return self.oracle.solved

    @property
    def work(self) -> float:
        return self.oracle.work + self.halves.work + self._own_work

    def step(self) -> Reason | None:
        stop = (
            self.work + min(_STEP_WORK, max(self.work / 4, _FIRST_WORK)) + effort.TABLE_ROW * self.table.counters[USED]
        )
        reason = None
        if self.halves.blurred > (0 if self._finished else self._masses()[1] / 2):
            if not self.halves.refine(self.epsilon * self.upper):  # only boxes can tell such near misses from the event
                self._before, self._own_work = self.findings(), self._own_work + self.halves.work
                self._begin(boxes.empty(4, len(self._box)), 0)
        else:
            odds, borders = self.odds._replace(halve=self.halves.has_room), -1
            while reason is None and self.work <= stop and self.oracle.deadline.remaining and not self._finished:
                if borders < len(self.oracle.regions.borders):
                    order, borders = self._order(odds.halve), len(self.oracle.regions.borders)
                reason = self._advance(odds, order)
        self._tally()
        self._measure()
        return self._why_finished() if self._finished and not self.halves.blurred else reason

    def _order(self, halve: bool) -> np.ndarray:
        """The columns, from the best to leave free to the best to branch on."""
        if halve and len(self.oracle.regions.borders):  # a convolution takes the light parts of the widest border
            weights = np.abs(self.oracle.regions.borders[:, 1:])
            heaviest = np.maximum.reduceat(weights[np.argmax((weights > 0) @ self.odds.flip)], self.odds.ends[:-1])
            return np.argsort(heaviest[self.odds.part], kind="stable")
        danger = self.oracle.regions.danger
        return np.argsort((danger + 1e-3 * danger.mean() + 1e-9) / (self.odds.flip + 1e-290), kind="stable")

    def _advance(self, odds: Odds, order: np.ndarray) -> Reason | None:
        table, before, box = self.table, int(self.table.counters[STEPS]), self._box
        shared = (table, odds, self.oracle.regions.store, box, self._x, order)
        if self.boxes:
            status = boxes.split(*shared, self._least, min(int(_STEP_WORK / effort.STEP), 1 + before // 4))
        else:
            box[:] = np.where(self.odds.flip > 0, FREE, KEPT)
            status = boxes.PAUSED if boxes.place(*shared) else boxes.MISSED
        self._own_work += effort.BATCH + effort.STEP * int(table.counters[STEPS] - before)

        if status == boxes.MISSED:
            self.solves += 1
            free_first = order[np.argsort(box[order] != FREE, kind="stable")]
            self.oracle.learn(self._x, free_first[self.odds.flip[free_first] > 0])
        elif status == boxes.FULL:
            rows = min(2 * len(table.labels), int(MAX_BYTES / (len(box) + 29)))
            if rows <= len(table.labels):
                return Reason.MEMORY
            self.table = boxes.resized(table, rows)
        elif status == boxes.FINISHED:
            self._tally()
            boxes.compact(table, self.odds, False)
            self._tallied = table.counters[USED]
            heaviest = table.heaviest[: table.counters[USED]].max(initial=0.0)
            self._least, self._finished = max(heaviest / 3, 5e-324), heaviest == 0
        return None

    def _why_finished(self) -> Reason:
        if len(self._rows(UNDECIDED)):
            return Reason.NO_CERTIFICATE
        if not len(self._rows(OPEN)):
            return Reason.DECIDED
        left_out = Reason.BUDGET
        return Reason.UNDERFLOW if self.budget is None else left_out

    def _rows(self, *labels: int) -> np.ndarray:
        wanted = np.array([label in labels for label in range(OPEN + 1)])
        return np.flatnonzero(wanted[self.table.labels[: self.table.counters[USED]]])

    def _tally(self) -> None:
        """Takes in the new decided boxes as they come, so that the end of a run has little left to do."""
        table, used = self.table, self.table.counters[USED]
        if used > self._tallied:
            labels = table.labels[self._tallied : used]
            proven, halved = (self._tallied + np.flatnonzero(labels == label) for label in (IN_EVENT, HALVED))
            by_failures, involving = boxes.tally(table, self.odds, proven, np.eye(1, self._slices))
            if len(halved):
                self.halves.add(table.states[halved], table.borders[halved], self.oracle.regions.borders)
            self._tallied, self._totals = used, (self._totals[0] + by_failures, self._totals[1] + involving)

    def _masses(self) -> tuple[float, float]:
        """Proven and undecided."""
        if not self.boxes:
            return 0.0, 1.0
        used = self.table.counters[USED]
        masses = np.bincount(
            self.table.labels[:used], np.minimum(self.table.masses[:used], self.table.risks[:used]), OPEN + 1
        )
        return float(masses[IN_EVENT]) + self.halves.proven, float(
            masses[UNDECIDED] + masses[OPEN]
        ) + self.halves.blurred

    @property
    def _slack(self) -> float:
        """A bound on the relative rounding error of a sum of masses."""
        return float(self.table.counters[USED] + 8 * len(self._box) + 16) * 2.0**-52

    def _measure(self) -> None:
        proven, undecided = self._masses()
        lower = max(proven * (1 - self._slack) - _UNDERFLOW, 0.0)
        upper = (proven + undecided) * (1 + self._slack) + _UNDERFLOW
        if self.boxes and undecided == 0 and not self.halves.groups and not len(self._rows(UNDECIDED, OPEN)):
            if not len(self._rows(IN_EVENT)):
                upper = 0.0
            elif not self.table.counters[ANY_SAFE]:
                lower = 1.0
        self.lower, self.upper = max(self.lower, lower), min(self.upper, upper)

    def findings(self) -> Findings:
        self._tally()
        masses = self._masses()
        if self._before and self._before.undecided < masses[1]:
            return self._before
        lower, involving = self._totals
        upper = lower + self._undecided_by_failures()
        for group in self.halves.groups.values():
            more_lower, more_upper, more_involving = group.tally()
            lower, upper, involving = lower + more_lower, upper + more_upper, involving + more_involving
        upper = np.minimum(upper, lower + masses[1])
        limits = [lower * (1 - self._slack), np.minimum(upper * (1 + self._slack) + _UNDERFLOW, self.upper)]
        return Findings(*masses, involving, np.column_stack(limits), self._examples())

    def _undecided_by_failures(self) -> np.ndarray:
        """An upper bound, in which the lightest boxes count for every number of failures that they allow."""
        # Before the first box is placed, the table's first row is still the whole cube.
        table, left = self.table, self._rows(UNDECIDED, OPEN) if self.boxes else np.zeros(1, np.int64)
        light = left[:0]
        if len(left) > _TALLIED:
            cutoff = np.partition(table.masses[left], -_TALLIED)[-_TALLIED]
            left, light = left[table.masses[left] > cutoff], left[table.masses[left] <= cutoff]
        lumped = np.bincount(boxes.survey(table, self.odds, light)[0], table.masses[light], self._slices)
        return boxes.tally(table, self.odds, left, np.eye(1, self._slices))[0] + np.cumsum(lumped[: self._slices])

    def _examples(self) -> tuple[Scenario, ...]:
        """The likeliest proven scenarios, which lie in the boxes with the likeliest peaks."""
        rows, groups = self._rows(IN_EVENT), list(self.halves.groups.values())
        peaks = [boxes.survey(self.table, self.odds, rows)[1], *(group.peaks() for group in groups)]
        starts = np.cumsum([0, *map(len, peaks)])
        found: list[tuple[np.ndarray, float]] = []
        for k in np.sort(np.argpartition(-np.concatenate(peaks), min(LISTED, starts[-1]) - 1)[:LISTED]):
            if source := np.searchsorted(starts, k, side="right") - 1:
                found += zip(*groups[source - 1].likeliest(k - starts[source]), strict=True)
            else:
                found += zip(*boxes.likeliest(self.table.states[rows[k]], self.odds), strict=True)
        best = sorted(found, key=lambda pair: -pair[1])[:LISTED]
        failures = self.states.failed(np.ones(len(self._box)))  # one for each column
        return tuple(Scenario(tuple(compress(failures, on.tolist())), float(chance)) for on, chance in best)

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        if not self.boxes:
            return None
        self._tally()
        rows, groups = self._rows(UNDECIDED, OPEN, *[IN_EVENT] * with_proven), self.halves.groups.values()
        # The blurred edge of a half-space cannot be drawn from by itself.
        drawn = tuple(copy.copy(group) for group in groups if with_proven or group.blurred)
        source = _Source(self.states, self.odds, self.table.states[rows], self.table.masses[rows], drawn)
        proven = self.table.masses[self._rows(IN_EVENT)].sum() + sum(
            group.proven for group in groups if not group.blurred
        )
        classifier = ProgramClassifier(self.oracle.system, self.oracle.regions.copy(), self.states)
        return Remainder(
            0.0 if with_proven else float(proven), sum(source.totals), source.draw, classifier, self._slack
        )

    def close(self) -> None:
        """A solver that was left behind stops by the clock."""


def _is_plain(states: States) -> bool:
    """Whether the columns are x itself."""
    return states.binary and bool(np.all(states.value == 1))


class _Source(NamedTuple):
    """Boxes and halved boxes to draw from."""

    states: States
    odds: Odds
    rows: np.ndarray
    masses: np.ndarray
    groups: tuple[Group, ...]

    @property
    def totals(self) -> list[float]:
        return [float(self.masses.sum()), *(group.proven + group.blurred for group in self.groups)]

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        sources, columns = boxes.pick(np.array(self.totals), size, rng), np.empty((size, len(self.odds.flip)), np.uint8)
        for source in np.unique(sources):
            own = np.flatnonzero(sources == source)
            if source:
                columns[own] = self.groups[source - 1].draw(len(own), rng)
            else:
                columns[own] = boxes.realise(self.rows[boxes.pick(self.masses, len(own), rng)], self.odds, rng)
        return columns if _is_plain(self.states) else self.states.x(columns)


@functools.cache
def _compile(sampling: bool) -> None:
    """Runs each kernel on one part."""
    compile_kernels()
    table, odds, order = boxes.empty(3, 1), boxes.odds_of(np.full(1, 0.5), np.arange(1), None), np.arange(1)
    box, rng = np.zeros(1, np.uint8), np.random.default_rng(0)
    shared = (table, odds, Regions(1).store, box, box.copy(), order)
    boxes.place(*shared)
    boxes.split(*shared, 1.0, 0)
    boxes.compact(table, odds, False)
    boxes.tally(table, odds, order, np.eye(1))
    boxes.survey(table, odds, order)
    lattice = Lattice(boxes.choices(box, odds), np.arange(2), 1, 1)
    lattice.by_failures, lattice.involving(order, np.ones(1)), lattice.likeliest(1)
    if sampling:
        boxes.realise(table.states, odds, rng), lattice.draw(order, rng)


class ProgramClassifier(Classifier):
    """A ``Classifier`` that starts from a search's regions."""

    def __init__(self, system: System, regions: Regions, states: States) -> None:
        self.system, self.regions, self.states = system, regions, states

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        oracle = Oracle(self.system, self.regions.copy(), Deadline(seconds), self.states.p)
        labels = oracle.label(scenarios if _is_plain(self.states) else self.states.columns(scenarios))
        lessons = Regions(self.system.m)
        lessons.extend(oracle.regions, min(self.regions.count, oracle.regions.count))
        return Classified(labels, oracle.work, lessons)

    def learn(self, lessons: Regions) -> None:
        self.regions.extend(lessons)
        self.regions.make_room()
