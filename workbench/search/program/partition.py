"""One division of all scenarios into boxes, which a search refines round by round.

A *round* goes through the open boxes once, and places every child with at least a third of the highest priority. So the
heaviest children come first, without a queue. The kernel ``split`` does this until it needs a new certificate or more
room, and ``Partition`` supplies them.
"""

import copy
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.programs.proofs.certificates import FREE, HALVED, KEPT
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.states import States
from workbench.search.engine import Reason
from workbench.search.findings import LISTED, Findings, Scenario
from workbench.search.program import measures
from workbench.search.program.boxes import LEAST_MASS, NOT_ALL_EVENT, OPEN, PASSES, PLACED, Boxes, compact, no_boxes
from workbench.search.program.choices import Listed, choices_of
from workbench.search.program.convolution import Halves
from workbench.search.program.drawing import BoxSource
from workbench.search.program.odds import Odds
from workbench.search.program.sampling import Source
from workbench.search.program.splitting import END_OF_ROUND, NEEDS_CERTIFICATE, NEEDS_ROOM, ROWS_PER_BOX, Probe, split
from workbench.verdicts import IN_EVENT, UNDECIDED

MAX_BYTES = 250e6
STEP_WORK = 0.03  # nominal seconds between pauses
UNDERFLOW = 1e-300  # more than all masses together can have lost below the range of floats
MOST_SLICED = 200_000  # undecided boxes that are split exactly by number of failures; more would overrun the deadline
_BYTES_BESIDE_STATES = 29  # in each row of ``Boxes``
_FEW_ADJOIN = 0.2  # if no more of the safe regions adjoin a cut, the order of the columns ignores convolutions
_ROUND_RATIO = 3  # of the highest priority to the least that a round takes

# These keep the order of the columns defined where a danger or a chance is 0.
_BASE_DANGER = 1e-3  # of the mean
_LEAST_DANGER = 1e-9
_LEAST_CHANCE = 1e-290


class Masses(NamedTuple):
    proven: float
    undecided: float  # a bound on the event's mass in the rest


class Partition:
    """The boxes of a search, with the masses that they prove.

    cells: of the first convolution, or 0 to do with boxes alone.
    saved: the boxes of an earlier search of the same question, to go on from.
    """

    def __init__(self, oracle: Oracle, odds: Odds, slices: int, cells: int, saved: Boxes | None = None) -> None:
        columns = len(odds.flip)
        self.oracle = oracle
        self.odds = odds
        self.slices = slices
        self.halves = Halves(odds, slices, cells)
        self.boxes = no_boxes(1 + ROWS_PER_BOX, columns) if saved is None else saved.resized(saved.used + ROWS_PER_BOX)
        compact(self.boxes, odds, True)
        self.finished = False  # whether no open box has a child left to place
        self.solves = 0
        self._splitting_work = 0.0
        self._least_priority = math.inf  # in this round
        self._probe = Probe(np.zeros(columns, np.uint8), np.zeros(columns, np.uint8), np.arange(columns), False)

        # The decided boxes in the rows before ``_collected`` are in the halves or in these two sums.
        self._collected = 0
        self._proven_by_failures = np.zeros(slices)
        self._proven_involving = np.zeros(len(odds.stay))
        if saved is not None:
            self._collect()

    @property
    def placed(self) -> int:
        return int(self.boxes.counters[PLACED])

    @property
    def work(self) -> float:
        """All but the oracle's."""
        return self.halves.work + self._splitting_work

    # Searching.

    def advance(self, enough: Callable[[], bool]) -> Reason | None:
        """Split boxes until ``enough()`` is true, or the deadline passes, or none is left, or memory is full."""
        regions = self.oracle.regions
        halve = self.halves.has_room
        cuts_in_order = -1  # how many adjoined cuts there were when the order was chosen
        reason = None
        while reason is None and not self.finished and not enough() and self.oracle.deadline.remaining:
            if cuts_in_order < len(regions.adjoined):
                cuts_in_order = len(regions.adjoined)
                self._probe = self._probe._replace(order=self._order(halve), halve=halve)
            reason = self._split_some()
        self._collect()
        return reason

    def _order(self, halve: bool) -> np.ndarray:
        """The columns, from the best to leave free to the best to branch on."""
        odds = self.odds
        regions = self.oracle.regions
        if halve and regions.adjoining_share > _FEW_ADJOIN:  # a convolution takes the light parts of the widest cut
            weights = np.abs(regions.adjoined[:, 1:])
            widest = weights[np.argmax((weights > 0) @ odds.flip)]
            part_weights = np.maximum.reduceat(widest, odds.ends[:-1])
            return np.argsort(part_weights[odds.part], kind="stable")
        danger = regions.danger + _BASE_DANGER * regions.danger.mean() + _LEAST_DANGER
        return np.argsort(danger / (odds.flip + _LEAST_CHANCE), kind="stable")

    def _split_some(self) -> Reason | None:
        """Run the kernel once, and see to whatever stopped it."""
        if not self.placed:
            self._probe.box[:] = np.where(self.odds.flip > 0, FREE, KEPT)  # every possible scenario
        before = int(self.boxes.counters[PASSES])
        passes = min(int(STEP_WORK / effort.STEP), 1 + before // 4)  # few at first, so a small search ends in time
        stop = split(self.boxes, self.odds, self.oracle.regions.store, self._probe, self._least_priority, passes)
        self._splitting_work += effort.BATCH + effort.STEP * (int(self.boxes.counters[PASSES]) - before)

        if stop == NEEDS_CERTIFICATE:
            self._solve_probe()
        elif stop == NEEDS_ROOM:
            return self._grow()
        elif stop == END_OF_ROUND:
            self._begin_round()
        return None

    def _solve_probe(self) -> None:
        """Get a certificate for the probe's box. It should cover flips of the box's free columns before any others."""
        box, x, order, _ = self._probe
        free_first = order[np.argsort(box[order] != FREE, kind="stable")]
        self.solves += 1
        self.oracle.learn(x, free_first[self.odds.flip[free_first] > 0])

    def _grow(self) -> Reason | None:
        rows = len(self.boxes.statuses)
        affordable = int(MAX_BYTES / (len(self.odds.flip) + _BYTES_BESIDE_STATES))
        if affordable <= rows:
            return Reason.MEMORY
        self.boxes = self.boxes.resized(min(2 * rows, affordable))
        return None

    def _begin_round(self) -> None:
        self._collect()  # before the rows move
        compact(self.boxes, self.odds, False)
        self._collected = self.boxes.used
        highest = self.boxes.priorities[: self.boxes.used].max(initial=0.0)
        self._least_priority = max(highest / _ROUND_RATIO, LEAST_MASS)
        self.finished = highest == 0

    def _collect(self) -> None:
        """Take in the newly decided boxes. This is done as they come, so that the end of a run has little to do."""
        boxes = self.boxes
        first = self._collected
        statuses = boxes.statuses[first : boxes.used]
        proven = first + np.flatnonzero(statuses == IN_EVENT)
        halved = first + np.flatnonzero(statuses == HALVED)
        if len(proven):
            self._proven_by_failures += self._by_failures(boxes, proven)
            self._proven_involving += measures.mass_involving(boxes.states, self.odds, proven, boxes.masses)
        if len(halved):
            self.halves.add(boxes.states[halved], boxes.cuts[halved], self.oracle.regions.adjoined)
        self._collected = boxes.used

    # What it proves.

    def masses(self) -> Masses:
        if not self.placed:
            return Masses(0.0, 1.0)
        boxes = self.boxes
        used = boxes.used
        at_stake = np.minimum(boxes.masses[:used], boxes.risks[:used])
        by_status = np.bincount(boxes.statuses[:used], at_stake, OPEN + 1)
        proven = float(by_status[IN_EVENT]) + self.halves.proven
        undecided = float(by_status[UNDECIDED] + by_status[OPEN]) + self.halves.blurred
        return Masses(proven, undecided)

    @property
    def slack(self) -> float:
        """A bound on the relative rounding error of a sum of masses: one for each box, and a few for each factor."""
        return (self.boxes.used + 8 * len(self.odds.flip) + 16) * 2.0**-52

    def certain_probability(self) -> float | None:
        """0 if every scenario is proven safe, 1 if every one is proven to be in the event, and otherwise None."""
        if not self.placed or self.halves.groups or len(self.boxes.rows_with(UNDECIDED, OPEN)):
            return None
        if not len(self.boxes.rows_with(IN_EVENT)):
            return 0.0
        return None if self.boxes.counters[NOT_ALL_EVENT] else 1.0

    def findings(self, states: States, upper_bound: float) -> Findings:
        """The detail, with no slice's upper bound above ``upper_bound``."""
        proven, undecided = self.masses()
        lower = self._proven_by_failures.copy()
        upper = lower + self._undecided_by_failures()
        involving = self._proven_involving.copy()
        for group in self.halves.groups:
            detail = group.detail()
            lower += detail.lower
            upper += detail.upper
            involving += detail.involving
        upper = np.minimum(upper, lower + undecided)

        lower = lower * (1 - self.slack)
        upper = np.minimum(upper * (1 + self.slack) + UNDERFLOW, upper_bound)
        return Findings(proven, undecided, involving, np.column_stack([lower, upper]), self._likeliest(states))

    def _by_failures(self, boxes: Boxes, rows: np.ndarray) -> np.ndarray:
        no_other_parts = np.eye(1, self.slices)
        return measures.mass_by_failures(boxes, self.odds, rows, no_other_parts)

    def _undecided_by_failures(self) -> np.ndarray:
        """An upper bound. If there are too many boxes, the lightest count for every number that they allow."""
        if not self.placed:
            everything = no_boxes(1, len(self.odds.flip))
            return self._by_failures(everything, np.arange(1))
        boxes = self.boxes
        rows = boxes.rows_with(UNDECIDED, OPEN)
        if len(rows) <= MOST_SLICED:
            return self._by_failures(boxes, rows)
        masses = boxes.masses[rows]
        heavy = masses > np.partition(masses, -MOST_SLICED)[-MOST_SLICED]
        fewest = measures.fewest_failures(boxes.states, self.odds, rows[~heavy])
        light_by_fewest = np.bincount(fewest, masses[~heavy], self.slices)[: self.slices]
        return self._by_failures(boxes, rows[heavy]) + np.cumsum(light_by_fewest)

    def _likeliest(self, states: States) -> tuple[Scenario, ...]:
        """The likeliest proven scenarios."""
        candidates: list[tuple[np.ndarray, float]] = []
        for listed in self._likeliest_of_best_boxes():
            candidates += zip(listed.scenarios, listed.chances.tolist(), strict=True)
        candidates.sort(key=lambda candidate: -candidate[1])

        failure_of_column = states.failed(np.ones(len(self.odds.flip)))
        scenarios = []
        for columns, chance in candidates[:LISTED]:
            failed = tuple(failure_of_column[column] for column in columns.nonzero()[0].tolist())
            scenarios.append(Scenario(failed, chance))
        return tuple(scenarios)

    def _likeliest_of_best_boxes(self) -> list[Listed]:
        """The LISTED likeliest scenarios of all lie in the LISTED boxes with the highest peaks. These are theirs."""
        rows = self.boxes.rows_with(IN_EVENT)
        groups = self.halves.groups
        peaks = [measures.peaks(self.boxes.states, self.odds, rows), *(group.peaks() for group in groups)]
        group_starts = np.cumsum([len(some) for some in peaks])  # in the list of all peaks
        all_peaks = np.concatenate(peaks)
        highest = np.argpartition(-all_peaks, min(LISTED, len(all_peaks)) - 1)[:LISTED]

        listed = []
        for place in np.sort(highest):
            if place < len(rows):
                listed.append(choices_of(self.boxes.states[rows[place]], self.odds).likeliest())
            else:
                number = np.searchsorted(group_starts, place, side="right") - 1
                listed.append(groups[number].likeliest(place - group_starts[number]))
        return listed

    def left_to_draw(self, with_proven: bool) -> tuple[float, list[Source]]:
        """The proven mass that need not be drawn from, and a snapshot of all else that may hold some of the event."""
        boxes = self.boxes
        if with_proven:
            rows = boxes.rows_with(UNDECIDED, OPEN, IN_EVENT)
            groups = self.halves.groups
            proven = 0.0
        else:
            rows = boxes.rows_with(UNDECIDED, OPEN)
            groups = [group for group in self.halves.groups if group.blurred]  # blur cannot be drawn from by itself
            proven = float(boxes.masses[boxes.rows_with(IN_EVENT)].sum())
            proven += sum(group.proven for group in self.halves.groups if not group.blurred)
        return proven, [BoxSource(self.odds, boxes.states[rows], boxes.masses[rows]), *map(copy.copy, groups)]
