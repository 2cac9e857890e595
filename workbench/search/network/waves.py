"""The box search of a network: visit the most rewarding regions in waves, on all cores.

A wave is chosen from counted work, never from the time, and its tasks see nothing of each other. So the bounds after
each wave are the same on any number of cores.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.networks.model import Network
from workbench.networks.routing.balance import CUT, FITS, OPEN
from workbench.networks.routing.graph import prepare
from workbench.search.boxes import RangeBoxes
from workbench.search.engine import SLICES, Engine, Reason
from workbench.search.executors import cores
from workbench.search.findings import Findings, Scenario
from workbench.search.network import explain
from workbench.search.network.accounts import EXAMPLES, Keep, Ledger, new_ledger
from workbench.search.network.boxes import Stack, stack_space, visit
from workbench.search.network.certificates import NetworkCertificates
from workbench.search.network.decide import Decider
from workbench.search.network.parts import parts_of, possible
from workbench.search.network.policy import no_paths
from workbench.search.network.regions import Regions, whole_space
from workbench.search.network.scenarios import NetworkClassifier, Unanimous
from workbench.search.network.store import contents, empty_store, extend
from workbench.search.remainder import Classifier, Remainder
from workbench.verdicts import IN_EVENT

SMALLEST_WAVE, LARGEST_WAVE = 2e-3, 1.0  # nominal seconds: to outweigh Python, and to pass on lessons and progress
WAVE_SHARE = 0.2  # of all the work so far
TASKS = 8  # in a wave, at most; fixed, because the digits depend on it
SMALLEST_TASK = 4e-3  # a smaller one is not worth a thread
HEAVY = 16.0  # a child that is worth so many Frank-Wolfe steps becomes a region, and so keeps its polished routing
SURPLUS = 1.2  # times the gain that should close the gap, since some of it stays undecided
LEAST_SHARE = 0.25  # of a wave, even if less should close the gap
REPLAY_GROWTH, REPLAY_SPARE = 3, 1000  # a replay knows more routings, so it can meet other boxes than its visit did
TABLE_BYTES = 200e6
FEWEST_REGIONS = 64
LEAF_BYTES = 400e6
CUT_BYTES = 200e6


class Outcome(NamedTuple):
    """What a task brings back. ``filled`` counts its regions, and is 0 if it was stopped."""

    rows: np.ndarray
    regions: Regions
    filled: int
    ledger: Ledger
    lessons: tuple[np.ndarray, np.ndarray]
    paths: np.ndarray
    solves: int
    work: float


class BoxSearch(Engine):
    method = "box search"
    protecting = True

    def __init__(
        self,
        network: Network,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: NetworkCertificates | None = None,
    ) -> None:
        super().__init__(network, epsilon=epsilon, budget=budget, deadline=deadline)
        self.network = network
        self.parts = parts_of(network)
        self.most_failures = int(min(network.part_sizes.sum(), math.inf if budget is None else budget))
        self.routing = prepare(network.ends, network.demand)
        self.known = empty_store(self.parts.intact)
        self.paths = no_paths(self.routing[0])  # of the latest policy
        self.examples: dict[bytes, tuple[float, np.ndarray]] = {}
        self.listed: tuple[object, tuple[Scenario, ...]] = None, ()  # some examples, and their description
        self.ties: set[bytes] = set()
        self.reason: Reason | None = None
        self.cut = np.zeros(len(self.parts.unit))  # the one that holds in every scenario, if ``_begin`` finds one

        slices = self.most_failures + 1 if budget is not None else min(self.most_failures + 1, SLICES)
        self.table = whole_space(*possible(network), np.zeros(len(self.parts.unit)), slices)
        self.capacity = max(FEWEST_REGIONS, int(TABLE_BYTES / sum(column.nbytes for column in self.table)))
        self.count = 0  # of regions; none until the first step has found a routing

        self.decider = Decider(*self.routing, self.parts, self.known, deadline)
        self.lanes: SimpleQueue = SimpleQueue()
        self.pool = ThreadPoolExecutor(min(TASKS, cores()))
        if certificates is not None:
            extend(self.known, *certificates.carried_to(network))
            if certificates.regions is not None:
                self.count = len(certificates.regions.tally)
                self.table, self.listed = certificates.regions.take(slice(None)), (None, certificates.examples)

    def step(self) -> Reason | None:
        if self.reason is None and self.count == 0:
            self.reason = self._begin()
        elif self.reason is None and not self._stalled():
            self._wave()
        return self.reason or self._stalled()

    def _begin(self) -> Reason | None:
        """Find the first routing, and settle the cases that need no search."""
        lo, hi = possible(self.network)
        chance = self.parts.chance[np.arange(len(lo)), lo].prod()
        if self.network.demand.any():
            load = self.decider.first_routing()
            if load is None:
                self.cut = self.decider.cut_off()
                self.lower, self.examples = 1.0, {lo.tobytes(): (chance, self.cut)}
                return Reason.DISCONNECTED
            if self._settle(lo, load) == CUT:
                self.cut = self.decider.cut
                self.lower, self.examples = 1.0, {lo.tobytes(): (chance, self.cut)}
                if lo.any():
                    return Reason.OVERLOADED_BY_SURE_FAILURES
                return Reason.OVERLOADED_INTACT
            self.table.load[0] = load
        if not self.network.demand.any() or ((hi < self.parts.size).any() and self._settle(hi) == FITS):
            self.upper = 0.0
            return Reason.NEVER_OVERLOADED
        self.count = 1
        return None

    def _settle(self, scenario: np.ndarray, load: np.ndarray | None = None) -> int:
        self.decider.forget()
        verdict = self.decider.settle(scenario, self.table.load[0].copy() if load is None else load)
        extend(self.known, *contents(self.decider.memory.learnt))
        self.solves += int(self.decider.memory.solves[0])
        self.lp_solves += self.decider.lp_solves
        self.work += self.decider.room.effort[0]
        return verdict

    def _stalled(self) -> Reason | None:
        tally = self.table.tally[: self.count]
        beyond, gain = tally["beyond"].sum(), tally["gain"].sum()
        within = tally["undecided"].sum() - beyond
        close = self.epsilon > 0 and within <= self.epsilon * self.lower  # rounding can make ``within`` 0 too soon
        if beyond > self.epsilon * (self.lower + within) and (close or not gain):
            return Reason.BUDGET
        return None if gain else Reason.PRECISION

    def _wave(self) -> None:
        tally = self.table.tally[: self.count]
        wanted = min(SMALLEST_WAVE + WAVE_SHARE * self.work, LARGEST_WAVE)
        reward = tally["gain"] / (tally["cost"] + 1e-9)
        rows = np.argsort(-reward, kind="stable")[: np.count_nonzero(reward)]
        work = np.cumsum(tally["cost"][rows])
        # Near the end, take only as many as should close the gap.
        excess = self.upper - (1 + self.epsilon) * self.lower
        enough = np.searchsorted(np.cumsum(tally["gain"][rows]), SURPLUS * excess)
        fewest, most = np.searchsorted(work, [LEAST_SHARE * wanted, wanted])
        rows = rows[: 1 + np.clip(enough, fewest, most)]
        # A file of the first format did not say which links saturate, and a visit finds that out.
        unsaid = np.flatnonzero(np.isnan(self.table.saturating[: self.count, 0]))
        rows = np.concatenate([rows, np.setdiff1d(unsaid, rows)]) if len(unsaid) else rows

        requests = []
        for outcome in self._run(rows):
            self._commit(outcome)
            requests += list(outcome.ledger.requests[: outcome.ledger.counts[0]])
        self._add_up()
        for scenario in requests:
            if scenario.tobytes() not in self.ties and self._settle(scenario) == OPEN:
                self.ties.add(scenario.tobytes())

    def _run(self, rows: np.ndarray, keep: Keep | None = None) -> list[Outcome]:
        """Visit these regions, dealt into tasks with the costliest first."""
        cost = self.table.tally["cost"][rows]
        rows = rows[np.argsort(-cost, kind="stable")]
        tasks = min(TASKS, len(rows), 2 ** int(math.log2(1 + cost.sum() / SMALLEST_TASK)))
        free = (self.capacity - self.count) // max(tasks, 1)
        run = map if tasks == 1 else self.pool.map
        return list(run(lambda first: self._task(rows[first::tasks], free, keep), range(tasks)))

    def _task(self, rows: np.ndarray, free: int, keep: Keep | None) -> Outcome:
        tally = self.table.tally[rows]
        regions = self.table.take(rows, 0 if keep else min(free, (1 + len(rows)) * len(self.parts.size)))
        to_beat = min(chance for chance, _ in self.examples.values()) if len(self.examples) >= EXAMPLES else 0.0
        space = int(REPLAY_GROWTH * tally["boxes"].sum() + REPLAY_SPARE)
        if keep:  # a replay of the last visit
            regions.tally["next_threshold"] = regions.tally["threshold"]
        ledger = new_ledger(regions, to_beat, keep or Keep(), space)
        decider, stack = self._lane()
        decider.forget()
        stack.policy.paths[:] = self.paths
        heavy = HEAVY * decider.tools.paths.effort / (effort.BOX + effort.BOX_ARC * len(self.parts.unit))
        count = visit(
            decider.tools,
            decider.memory,
            self.parts,
            stack,
            regions,
            len(rows),
            ledger,
            self.most_failures,
            heavy,
            self.protecting,
        )
        learnt, solves, work = contents(decider.memory.learnt), decider.memory.solves[0], decider.room.effort[0]
        paths = stack.policy.paths.copy()
        self.lanes.put((decider, stack))
        ledger.example_chance[ledger.example_chance <= to_beat] = 0.0
        return Outcome(rows, regions, count, ledger, learnt, paths, int(solves), float(work))

    def _lane(self) -> tuple[Decider, Stack]:
        try:
            return self.lanes.get_nowait()
        except Empty:
            return Decider(*self.routing, self.parts, self.known, self.deadline), stack_space(
                self.routing[0], self.parts
            )

    def _commit(self, outcome: Outcome) -> None:
        extend(self.known, *outcome.lessons)
        self.paths = outcome.paths
        self.solves += outcome.solves
        self.work += outcome.work
        if not outcome.filled:
            return
        end = self.count + outcome.filled - len(outcome.rows)
        if end > len(self.table.tally):
            self.table = self.table.take(slice(self.count), min(4 * end, self.capacity) - self.count)
        self.table.put(np.concatenate([outcome.rows, np.arange(self.count, end)]), outcome.regions)
        self.count = end
        self.boxes += int(outcome.regions.tally["boxes"][: outcome.filled].sum())

        ledger = outcome.ledger
        for slot in np.flatnonzero(ledger.example_chance):
            self.examples[ledger.examples[slot].tobytes()] = ledger.example_chance[slot], ledger.example_cut[slot]
        self.examples = dict(sorted(self.examples.items(), key=lambda item: -item[1][0])[:EXAMPLES])

    def _slack(self) -> float:
        """A bound on the relative rounding error of a sum of masses, each a product of ratios of binomial terms."""
        sizes = self.network.part_sizes
        terms = self.table.tally["boxes"][: self.count].max(initial=0) * len(sizes) + self.count
        return float(2.0**-52 * (sizes.sum() * (8 * sizes.max() + 16) + terms))

    def _add_up(self) -> None:
        tally, slack = self.table.tally[: self.count], self._slack()
        proven, undecided = float(tally["proven"].sum()), float(tally["undecided"].sum())
        self.lower = max(self.lower, proven * (1 - slack))
        self.upper = min(self.upper, (proven + undecided) * (1 + slack))

    def _likeliest(self) -> tuple[Scenario, ...]:
        if self.listed[0] is not self.examples:
            scenarios = explain.likeliest(self.network, self.decider.router, self.examples, self.listed[1])
            self.listed = self.examples, scenarios
        return self.listed[1]

    def findings(self) -> Findings:
        examples = self._likeliest()
        if self.count == 0:
            return explain.without_search(
                self.network, self.lower, self.upper, self.table.proven_with.shape[1], examples, self.cut
            )
        return explain.from_regions(
            self.network, Regions(*(c[: self.count] for c in self.table)), self._slack(), examples
        )

    def _replay(self, keep: Keep) -> list[Outcome]:
        """Repeat every region's last visit, this time keeping boxes."""
        return self._run(np.arange(self.count), keep)

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        most = int(LEAF_BYTES / (3 * len(self.parts.size) + 8))
        if with_proven and self.count == 0 and self.lower == 1:
            boxes, masses, proven = [_wholly(np.array([possible(self.network)]))], [np.ones(1)], 0.0
            classifier: Classifier = Unanimous(IN_EVENT)
        elif 0 < self.table.tally["boxes"][: self.count].sum() < most:
            boxes, masses, proven = [], [], 0.0
            for outcome in self._replay(Keep(most, most * with_proven)):
                ledger, (_, leaves, overloads) = outcome.ledger, outcome.ledger.counts * [0, 1, with_proven]
                if not outcome.filled or leaves > len(ledger.leaves) or overloads > len(ledger.overloads):
                    return None
                boxes += [ledger.leaves[:leaves], _wholly(ledger.overloads[:overloads])]
                masses += [ledger.leaf_mass[:leaves], ledger.overload_mass[:overloads]]
                proven += 0.0 if with_proven else float(outcome.regions.tally["proven"].sum())
            classifier = NetworkClassifier(self.routing, self.parts, self.table.load[0], self.known)
        else:
            return None
        mass = np.concatenate(masses)
        draw = RangeBoxes(self.parts.chance, np.concatenate(boxes), mass).draw
        return Remainder(proven, float(mass.sum()), draw, classifier, 4 * self._slack())

    def overloads(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Disjoint overloaded boxes, one a row: ``lo``, ``hi``, mass, and a cut with a need of 1 that holds at ``lo``.

        They come from a replay, which the clock can cut short. If they do not all fit in memory, the heaviest stay.
        """
        if self.count == 0:
            lo, hi = possible(self.network)
            rows = slice(int(self.lower == 1))
            return lo[None][rows], hi[None][rows], np.ones(1)[rows], self.cut[None][rows]
        most = int(CUT_BYTES / self.cut.nbytes)
        keep = Keep(0, int(LEAF_BYTES / (2 * len(self.parts.size) + 8)), most // TASKS)
        ledgers = [outcome.ledger for outcome in self._replay(keep)]
        if any(ledger.counts[2] > len(ledger.overload_cut) for ledger in ledgers):
            mass = np.sort(np.concatenate([ledger.overload_mass[: ledger.counts[2]] for ledger in ledgers]))
            keep = Keep(0, most, most, float(mass[-most:][0]))
            ledgers = [outcome.ledger for outcome in self._replay(keep)]
        filled = [(ledger, slice(min(ledger.counts[2], len(ledger.overload_cut)))) for ledger in ledgers]
        boxes, mass, cuts = (
            np.concatenate([getattr(ledger, name)[rows] for ledger, rows in filled])
            for name in ("overloads", "overload_mass", "overload_cut")
        )
        return boxes[:, 0], boxes[:, 1], mass, cuts

    @property
    def certificates(self) -> NetworkCertificates:
        regions = self.table.take(slice(self.count)) if self.count else None
        examples = self._likeliest()
        return NetworkCertificates(self.network, *contents(self.known), self.budget, regions, examples)

    @property
    def nbytes(self) -> int:
        return sum(column[: self.count].nbytes for column in self.table)

    def close(self) -> None:
        self.pool.shutdown()


def _wholly(boxes: np.ndarray) -> np.ndarray:
    """Boxes (lo, hi) as leaves, with a tolerance that leaves nothing in them safe."""
    leaves = boxes[:, [0, 1, 1]]
    leaves[:, 2, 0] = leaves[:, 0, 0] - 1
    return leaves


@functools.cache
def compile_kernels(sampling: bool) -> None:
    """Compile the search, or load it from disk, by running it on one link."""
    link = Network(("a", "b"), np.array([[0, 1]]), np.ones((1, 2)), np.ones(1), np.full(1, 0.1), np.eye(2)[::-1] / 2)
    search = BoxSearch(link, epsilon=0.0, budget=None, deadline=Deadline())
    while not search.boxes:
        search.step()
    if sampling and (remainder := search.remainder()):
        remainder.classifier.classify(remainder.draw(1, np.random.default_rng(0)), math.inf)
    search.close()
