"""The search of a stack under optimal routing. ``boxes`` defines its words.

Each step is a *wave*. It takes the boxes with the highest *reward*, which is the mass that some work would decide, over
that work. It peels those that fit, and decides the corners of those that wait, on all cores.
"""

import contextlib
import functools
from collections.abc import Iterator
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.networks.routing.balance import MARGIN, repair
from workbench.networks.shares import sublink_limits
from workbench.problems import Mixture, Record
from workbench.search.boxes import RangeBoxes, pick
from workbench.search.cases.mixture import MixtureSearch
from workbench.search.certificates import Certificates
from workbench.search.engine import TASKS, Engine, Reason
from workbench.search.engines import engine_for
from workbench.search.findings import Findings, Scenario
from workbench.search.network.parts import AMPLE, parts_of, possible, set_tolerances
from workbench.search.network.policy import no_paths
from workbench.search.network.replay import Overloads
from workbench.search.remainder import Classifier, Remainder
from workbench.search.stacks.optimal import boxes, explain
from workbench.search.stacks.optimal.boxes import (
    DIVIDED,
    FACTS,
    FEWEST,
    FITS,
    MOST,
    OVERLOADED,
    ROUTERS,
    STUBBORN,
    TIED,
    TOLERANCE,
    WAITING,
)
from workbench.search.stacks.optimal.connectivity import ConnectivityStackSearch, is_about_connectivity
from workbench.search.stacks.optimal.corners import NO_MATRIX, Judge, Piece
from workbench.search.stacks.optimal.partition import Groups, Partition, Rows
from workbench.search.stacks.traffic import Stack, one_link

MOST_BYTES = 300e6  # of the boxes and the groups
SMALLEST_WAVE = 2e-3  # nominal seconds, and also the least that is worth a thread
LARGEST_WAVE = 0.4
WAVE_GROWTH = 0.1  # of the work so far, so that a search overshoots its goal by little
WAVE_SPREAD = 4  # a wave's highest reward over its lowest
UNDERFLOW = 1e-280  # more than all masses together can have lost below the range of floats
UNPROTECTED = 10  # times the work so far, at most, for boxes of which half the mass is in the event
NEED_LEVELS = 16  # into which planning is given the matrices of an overloaded box, at most

GROUP_SIZE = np.dtype([("weight", float), ("matrices", float)])


class Done(NamedTuple):
    """The effort of one task."""

    work: float
    solves: int
    lp_solves: int


class OptimalStackSearch(Engine):
    """The ``Engine`` for a mixture that is one stack under optimal routing."""

    method = "box search, for all matrices at once"

    def __new__(cls, mixture: Mixture, *, epsilon: float, budget: int | None, deadline: Deadline, **_: Any) -> Any:
        """The shortcut takes this engine's place wherever it applies. It cannot keep to a budget."""
        if budget is None and is_about_connectivity(mixture):
            return ConnectivityStackSearch(mixture, epsilon=epsilon, deadline=deadline)
        return super().__new__(cls)

    def __init__(
        self,
        mixture: Mixture,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: Partition | None = None,
    ) -> None:
        super().__init__(mixture, epsilon=epsilon, budget=budget, deadline=deadline)
        self.stack = Stack(mixture)
        self.network = self.stack.envelope
        unit = np.minimum(sublink_limits(self.network, self.stack.total) * (1 - MARGIN), AMPLE)
        self.parts = parts_of(self.network)._replace(unit=unit, intact=unit * np.repeat(self.network.sublinks, 2))
        self.most_failures = int(min(self.network.part_sizes.sum(), np.inf if budget is None else budget))
        self.box_work = effort.NEXT_BOX * (effort.BOX + effort.BOX_ARC * len(unit))
        self.protecting = True
        self._paths: np.ndarray | None = None  # of the latest policy, for the next to inherit
        self._idle_judges: SimpleQueue[Judge] = SimpleQueue()

        parts = len(self.parts.size)
        self.detail = explain.Detail(np.zeros(parts), np.zeros(parts), np.zeros(self.slice_count(self.most_failures)))
        self._detailed = 0  # so many boxes are in the detail
        saved = certificates if certificates is not None and len(certificates.ranges) > 0 else self._whole_space()
        self.members, self.vectors, self.worst = map(Rows, saved.groups)
        self.sizes = Rows(np.array([self._size(self._unpacked(bits)) for bits in saved.groups.members], GROUP_SIZE))
        self.ranges = Rows(saved.ranges[:0])
        self.facts = Rows(np.zeros(0, FACTS))
        self._add_boxes(saved.ranges, saved.states, saved.group_of_box)
        if saved is certificates:
            self.facts.array["risk"] = saved.risks
            self.facts.array["heaviest"] = saved.heaviest

    def _whole_space(self) -> Partition:
        """One box, of all the scenarios that can happen and all matrices."""
        fewest, most = possible(self.network)
        box = _wholly_open(np.array([fewest, most, most]))
        one = np.ones(1)
        everyone = np.packbits(np.ones((1, len(self.stack.weights)), bool), axis=1)
        groups = Groups(everyone, np.zeros((1, len(self.parts.unit))), np.array([NO_MATRIX]))
        return Partition(self.problem, self.budget, box[None], np.array([WAITING]), np.array([0]), one, one, groups)

    @staticmethod
    def classifier(problem: Any) -> Classifier:
        return MixtureSearch.classifier(problem)

    @staticmethod
    def compile(mixture: Mixture, sampling: bool) -> None:
        _compile_kernels()
        if sampling:  # each matrix classifies its own samples
            engine_for(mixture.cases[0]).compile(mixture.cases[0], sampling)

    @staticmethod
    def restore(mixture: Mixture, record: Record, scenarios: tuple[Scenario, ...]) -> Certificates:
        if "ranges" not in record:  # format 2 searched case by case
            return Certificates()
        return Partition.from_record(mixture, record)

    @property
    def certificates(self) -> Partition:
        facts = self.facts.array
        groups = Groups(self.members.array, self.vectors.array, self.worst.array)
        return Partition(
            problem=self.problem,
            budget=self.budget,
            ranges=self.ranges.array,  # not copied, as they may be huge. A later search copies before it changes any.
            states=facts["state"].copy(),
            group_of_box=facts["group"].copy(),
            risks=facts["risk"].copy(),
            heaviest=facts["heaviest"].copy(),
            groups=groups,
        )

    @property
    def nbytes(self) -> int:
        return sum(rows.array.nbytes for rows in (self.ranges, self.facts, self.members, self.vectors))

    # Boxes and groups.

    def _unpacked(self, bits: np.ndarray) -> np.ndarray:
        return np.unpackbits(bits, count=len(self.stack.weights)).view(bool)

    def _members(self, group: int) -> np.ndarray:
        """(matrices,) of bool."""
        return self._unpacked(self.members.array[group])

    def _size(self, members: np.ndarray) -> tuple[float, float]:
        weights = self.stack.weights[members]
        return weights.sum(), len(weights)

    def _add_group(self, piece: Piece) -> int:
        self.members.extend([np.packbits(piece.members)])
        self.vectors.extend([piece.vector])
        self.worst.extend([piece.worst])
        self.sizes.extend([self._size(piece.members)])
        return self.sizes.count - 1

    def _add_boxes(self, ranges: np.ndarray, states: Any, groups: Any) -> None:
        facts = np.zeros(len(ranges), FACTS)
        facts["state"] = states
        facts["group"] = groups
        self.ranges.extend(ranges)
        children = boxes.children_space(len(self.parts.size), self.most_failures)
        boxes.measure(self.parts, self.ranges.array[self.facts.count :], children, facts)
        self.facts.extend(facts)

    def _weights(self) -> np.ndarray:
        """(boxes,): the weight of each one's group."""
        return self.sizes.array["weight"][self.facts.array["group"]]

    @contextlib.contextmanager
    def _judge(self) -> Iterator[Judge]:
        """One that no other thread is using, with its counts at 0."""
        try:
            judge = self._idle_judges.get_nowait()
        except Empty:
            judge = Judge(self.stack, self.parts, self.deadline)
        judge.room.effort[0] = 0.0
        judge.solves = 0
        judge.lp_solves = 0
        yield judge
        self._idle_judges.put(judge)

    # A step.

    def step(self) -> Reason | None:
        if not self.stack.lay_out(self.deadline):
            return None
        facts = self.facts.array
        costs = self._costs()
        rewards = self._weights() * facts["heaviest"] / costs
        if not rewards.any():
            self._add_up()
            return self._why_finished()
        if self.nbytes > MOST_BYTES:
            return Reason.MEMORY

        least = rewards.max() / WAVE_SPREAD
        rows = np.flatnonzero((rewards >= least) & (rewards > 0))
        rows = rows[np.argsort(-rewards[rows], kind="stable")]
        wave_work = min(SMALLEST_WAVE + WAVE_GROWTH * self.work, LARGEST_WAVE)
        rows = rows[: 1 + np.searchsorted(np.cumsum(costs[rows]), wave_work)]
        is_parent = facts["state"][rows] < WAITING
        self._peel(rows[is_parent], least, wave_work)
        self._decide(rows[~is_parent], costs[rows[~is_parent]].sum())
        self.work += effort.TABLE_ROW * self.facts.count
        self._add_up()
        return None

    def _costs(self) -> np.ndarray:
        """(boxes,): a guess at the work of the next move on each; inf if there is none."""
        matrices = self.sizes.array["matrices"]
        demands = self.stack.least.size
        trees = effort.TREE * len(self.network.nodes) * len(self.parts.unit)
        costs = np.full((boxes.STATES, len(matrices)), np.inf)
        costs[[FITS, ROUTERS]] = self.box_work
        costs[WAITING] = 2 * (effort.CORNER + trees) + matrices * effort.STACKED_DEMAND * demands
        costs[STUBBORN] = matrices * 4 * (effort.CORNER + trees)
        return costs[self.facts.array["state"], self.facts.array["group"]]

    def _tasks(self, rows: np.ndarray, work: float) -> list[np.ndarray]:
        """The rows, dealt out."""
        count = min(int(np.clip(work / SMALLEST_WAVE, 1, TASKS)), len(rows))
        return [rows[first::count] for first in range(count)]

    def _charge(self, done: Done) -> None:
        self.work += done.work
        self.solves += done.solves
        self.lp_solves += done.lp_solves

    def _peel(self, rows: np.ndarray, least_reward: float, wave_work: float) -> None:
        room = min(len(rows) * len(self.parts.size), int(wave_work / self.box_work))
        tasks = self._tasks(rows, len(rows) * WAVE_SPREAD * self.box_work)

        def task(own: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, Done]:
            with self._judge() as judge:
                peeling = self._peeling(judge, own, 1 + room // len(tasks), least_reward)
                used = boxes.peel(peeling)
                return peeling.ranges[:used], peeling.facts[:used], judge.policy.paths.copy(), Done(judge.work, 0, 0)

        for own, (ranges, facts, paths, done) in zip(tasks, self.in_parallel(task, tasks), strict=True):
            self.ranges.array[own] = ranges[: len(own)]
            self.facts.array[own] = facts[: len(own)]
            self.ranges.extend(ranges[len(own) :])
            self.facts.extend(facts[len(own) :])
            self.boxes += len(facts) - len(own)
            self._paths = paths
            self._charge(done)

    def _peeling(self, judge: Judge, rows: np.ndarray, room: int, least_reward: float) -> boxes.Peeling:
        """The task of peeling these boxes, with room for so many children."""
        parts = len(self.parts.size)
        facts = self.facts.array[rows]
        least = least_reward * self.box_work / self.sizes.array["weight"][facts["group"]]
        judge.policy.paths[:] = no_paths(judge.router.graph) if self._paths is None else self._paths
        return boxes.Peeling(
            parts=self.parts,
            graph=judge.router.graph,
            room=judge.room,
            policy=judge.policy,
            protecting=self.protecting,
            loads=self.vectors.array,
            ranges=np.concatenate([self.ranges.array[rows], np.empty((room, 3, parts), np.int8)]),
            facts=np.concatenate([facts, np.empty(room, FACTS)]),
            least=np.minimum(least, facts["heaviest"]) * (1 - MARGIN),  # so rounding cannot shut out the heaviest child
            parent_load=np.empty(len(self.parts.unit)),
            parent_children=boxes.children_space(parts, self.most_failures),
            load=np.empty(len(self.parts.unit)),
            children=boxes.children_space(parts, self.most_failures),
        )

    def _decide(self, rows: np.ndarray, work: float) -> None:
        """Put boxes in the place of these waiting ones, one for each piece of their groups."""

        def task(own: np.ndarray) -> tuple[dict[int, list[Piece]], Done]:
            with self._judge() as judge:
                pieces = {row: self._pieces(judge, row) for row in own.tolist() if self.deadline.remaining}
                return pieces, Done(judge.work, judge.solves, judge.lp_solves)

        new: list[tuple[np.ndarray, int, int]] = []
        for pieces_by_row, done in self.in_parallel(task, self._tasks(rows, work)):
            self._charge(done)
            for row, pieces in pieces_by_row.items():
                new += self._divide(row, pieces)
        if new:
            ranges, states, groups = zip(*new, strict=True)
            self._add_boxes(np.array(ranges), states, groups)
            self.boxes += len(new)

    def _pieces(self, judge: Judge, row: int) -> list[Piece]:
        facts = self.facts.array[row]
        judge.go_to(self._without_free_routers(row))
        if facts["state"] == STUBBORN:
            return judge.solve_each(self._members(facts["group"]))
        return judge.route_all(self._members(facts["group"]), self.vectors.array[facts["group"]])

    def _without_free_routers(self, row: int) -> np.ndarray:
        """The ranges of the part of a waiting box in which no router fails that need not."""
        box = self.ranges.array[row].copy()
        first_router = len(self.parts.size) - len(self.network.routers)
        box[MOST, first_router:] = box[FEWEST, first_router:]
        return _wholly_open(box)

    def _divide(self, row: int, pieces: list[Piece]) -> list[tuple[np.ndarray, int, int]]:
        """Retire a waiting box. Returns the ranges, state and group of each box that takes its place."""
        whole = self.ranges.array[row].copy()
        box = self._without_free_routers(row)
        new = []
        if (box[MOST] < whole[MOST]).any():
            whole[TOLERANCE] = box[MOST]
            new.append((whole, ROUTERS, self.facts.array["group"][row]))
        for piece in pieces:
            ranges = box.copy()
            if piece.state == FITS:
                set_tolerances(self.parts, piece.vector, *ranges)
            new.append((ranges, piece.state, self._add_group(piece)))
        self.facts.array["state"][row] = DIVIDED
        return new

    # What the boxes add up to.

    def _rows(self, *states: int) -> np.ndarray:
        is_wanted = np.zeros(boxes.STATES, bool)
        is_wanted[list(states)] = True
        return np.flatnonzero(is_wanted[self.facts.array["state"]])

    def _undecided_rows(self) -> np.ndarray:
        """Those with open scenarios. A mass of 0 may be an underflow, so it is ``failures`` that tells."""
        rows = self._rows(FITS, ROUTERS, WAITING, STUBBORN, TIED)
        return rows[self.facts.array["failures"][rows] < np.inf]

    def _masses(self) -> tuple[float, float]:
        """The proven and the undecided."""
        facts = self.facts.array
        by_state = np.bincount(facts["state"], self._weights() * facts["risk"], boxes.STATES)
        return float(by_state[OVERLOADED]), float(by_state[:OVERLOADED].sum())

    @property
    def _slack(self) -> float:
        """A box's mass takes a few operations for each state of each part, and the sums one for each term."""
        sizes = self.network.part_sizes
        return 2.0**-52 * float(sizes.sum() * (8 * sizes.max() + 32) + self.facts.count + len(self.stack.weights))

    def _add_up(self) -> None:
        self.add_up(*self._masses(), self._slack, UNDERFLOW)
        self._update_detail()

    def _update_detail(self) -> None:
        """Take in the new overloaded boxes. This is done as they come, so that the end of a run has little to do."""
        rows = self._detailed + np.flatnonzero(self.facts.array["state"][self._detailed :] == OVERLOADED)
        if len(rows) > 0:
            explain.add_detail(self.detail, self._proven(rows), self.network, self.parts.chance, self.parts.unit)
        self._detailed = self.facts.count

    def _why_finished(self) -> Reason:
        undecided = self._undecided_rows()
        if len(undecided) == 0 and len(self._rows(OVERLOADED)) == 0:
            self.tighten(0.0, 0.0)
            return Reason.NEVER_OVERLOADED
        if len(undecided) == 0 and len(self._rows(FITS)) == 0:
            self.tighten(1.0, 1.0)
            return Reason.ALWAYS_OVERLOADED
        if (self.facts.array["failures"][undecided] > self.most_failures).any():
            return Reason.BUDGET
        return Reason.PRECISION

    # Findings.

    def _proven(self, rows: np.ndarray) -> explain.Proven:
        facts = self.facts.array[rows]
        weights = self.sizes.array["weight"][facts["group"]]
        cuts = self.vectors.array[facts["group"]]
        worst = self.worst.array[facts["group"]]
        return explain.Proven(self.ranges.array[rows], weights, weights * facts["mass"], cuts, worst)

    def findings(self) -> Findings:
        self._update_detail()
        proven, undecided = self._masses()
        overloaded = self._rows(OVERLOADED)
        return Findings(
            proven=proven,
            undecided=undecided,
            involving=self.detail.involving.copy(),
            slices=self._slice_bounds(),
            scenarios=explain.likeliest(self._proven(overloaded), self.problem, self.parts.chance, self.parts.unit),
            saturating=self.detail.saturating.copy(),
            cases=self._case_bounds(),
        )

    def _outward(self, proven: np.ndarray, undecided: np.ndarray) -> np.ndarray:
        """Two columns of bounds."""
        lower = proven * (1 - 2 * self._slack) - UNDERFLOW
        upper = (proven + undecided) * (1 + 2 * self._slack) + UNDERFLOW
        return np.clip(np.column_stack([lower, upper]), 0, 1)

    def _slice_bounds(self) -> np.ndarray:
        """``Findings.slices``. Undecided mass counts in the slice of its fewest failures, and in all later ones."""
        rows = self._undecided_rows()
        facts = self.facts.array[rows]
        slices = len(self.detail.by_failures)
        undecided = np.bincount(facts["failures"].astype(int), self._weights()[rows] * facts["risk"], slices)
        return np.minimum(self._outward(self.detail.by_failures, np.cumsum(undecided[:slices])), self.upper)

    def _case_bounds(self) -> np.ndarray:
        if self.lower == self.upper:  # every matrix has that very probability, which is 0 or 1
            return np.full((len(self.stack.weights), 2), self.lower)
        return self._outward(self._by_matrix(self._rows(OVERLOADED)), self._by_matrix(self._undecided_rows()))

    def _by_matrix(self, rows: np.ndarray) -> np.ndarray:
        """(matrices,): the risk of these boxes, given each."""
        facts = self.facts.array[rows]
        by_group = np.bincount(facts["group"], facts["risk"], self.members.count).astype(float)
        by_matrix = np.zeros((self.members.array.shape[1], 8))
        explain.add_by_matrix(self.members.array, by_group, by_matrix)
        return by_matrix.ravel()[: len(self.stack.weights)]

    def overloads(self) -> Overloads:
        """As ``NetworkSearch.overloads``, heaviest first for as long as there is time.

        Each box comes several times, for matrices of like needs, and its cut has a need of at least 1 for each of them.
        The unit of traffic is the total of ``network``, which is the envelope.
        """
        rows = self._rows(OVERLOADED) if self.stack.lay_out(self.deadline) else np.zeros(0, int)
        found = self._proven(rows)
        repeated = []
        masses = []
        cuts = []
        with self._judge() as judge:
            for place in np.argsort(-found.masses, kind="stable")[: np.count_nonzero(found.masses)]:
                if not self.deadline.remaining:
                    break
                facts = self.facts.array[rows[place]]
                members = self._members(facts["group"])
                cut = found.cuts[place]
                lengths = cut / cut.max() if cut.any() else cut
                judge.go_to(found.ranges[place])
                needs = judge.needs(lengths, members)[members] * (1 - MARGIN) - judge.need_error
                for least_need, weight in _by_need(needs, self.stack.weights[members]):
                    repeated.append(place)
                    masses.append(weight * facts["mass"])
                    cuts.append(lengths / least_need)
        ranges = found.ranges[np.array(repeated, int)]
        arcs = len(self.parts.unit)
        return Overloads(ranges[:, FEWEST], ranges[:, MOST], np.array(masses), np.reshape(cuts, (-1, arcs)))

    # Sampling. A drawn row is the number of a matrix, and then a scenario.

    def remainder(self, with_proven: bool = False) -> Remainder:
        remainder = self._remainder(with_proven)
        if not with_proven or remainder.undecided <= 2 * self.upper:
            return remainder
        # What a policy proves safe is no box, so it would be drawn too, and swamp the event. Search without one.
        plain = OptimalStackSearch(self.problem, epsilon=self.epsilon, budget=self.budget, deadline=self.deadline)
        plain.protecting = False
        with contextlib.closing(plain):
            plain.run(lambda: plain.upper <= 2 * self.upper or plain.work > UNPROTECTED * self.work)
        return min(remainder, plain._remainder(with_proven), key=lambda one: one.undecided)

    def _remainder(self, with_proven: bool) -> Remainder:
        rows = self._undecided_rows()
        proven, _ = self._masses()
        if with_proven:
            rows = np.append(rows, self._rows(OVERLOADED))
            proven = 0.0
        facts = self.facts.array[rows]
        masses = self._weights()[rows] * facts["mass"]
        scenarios = RangeBoxes(self.parts.chance, self.ranges.array[rows], masses)

        def draw(size: int, rng: np.random.Generator) -> np.ndarray:
            picks = pick(scenarios.cumulative, size, rng)
            groups = facts["group"][picks]
            matrices = np.empty(size, np.int32)
            for group in np.unique(groups):
                running_weight = np.cumsum(self.stack.weights * self._members(group))
                matrices[groups == group] = pick(running_weight, int((groups == group).sum()), rng)
            return np.column_stack([matrices, scenarios.draw_from(picks, rng)])

        return Remainder(proven, float(masses.sum()), draw, self.classifier(self.problem), 4 * self._slack)


def _wholly_open(box: np.ndarray) -> np.ndarray:
    """The (3, parts) ranges, with tolerances by which the first part always exceeds, and no other does."""
    box[TOLERANCE] = box[MOST]
    box[TOLERANCE, 0] = box[FEWEST, 0] - 1
    return box


def _by_need(needs: np.ndarray, weights: np.ndarray) -> list[tuple[float, float]]:
    """Deal the matrices with a positive need into a few sets of like needs. Gives each set's least need and weight."""
    order = np.argsort(needs, kind="stable")[np.count_nonzero(needs <= 0) :]
    if len(order) == 0:
        return []
    firsts = np.unique(np.arange(NEED_LEVELS) * len(order) // NEED_LEVELS)
    return list(zip(needs[order][firsts].tolist(), np.add.reduceat(weights[order], firsts).tolist(), strict=True))


@functools.cache
def _compile_kernels() -> None:
    """Compile the search, or load it from disk, by running it on one link."""
    search = OptimalStackSearch(one_link(), epsilon=0.0, budget=1, deadline=Deadline())
    search.run(lambda: False)
    search.findings()
    with search._judge() as judge:
        judge.go_to(search.ranges.array[0])
        judge.solve_each(np.ones(1, bool))
        repair(judge.router.graph, judge.room, judge.router.mix, np.zeros(2))  # for the LP
    search.close()
