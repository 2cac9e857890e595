"""The search under ECMP. ``boxes`` defines its words.

It starts from the box of all scenarios. Each later step is a *wave*: it peels off the heaviest children, and decides
them on all cores. The overloaded calm scenarios of all boxes give the lower bound. The upper bound adds the open
scenarios, and the calm ones that are too near a limit to call.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.networks.model import TIE, Network
from workbench.problems import Record
from workbench.search.boxes import RangeBoxes
from workbench.search.certificates import Certificates
from workbench.search.ecmp import boxes
from workbench.search.ecmp.boxes import CRITICAL, FREE, KEPT, LOST, MEASURES, NO_PARENT, ORIGIN, VERDICTS, Totals
from workbench.search.ecmp.classifier import EcmpClassifier, link_usage
from workbench.search.ecmp.model import MARGIN, model_of, routing_size
from workbench.search.ecmp.partition import Partition
from workbench.search.engine import TASKS, Engine, Reason
from workbench.search.findings import LISTED, Findings, Scenario, failed_parts, minimal
from workbench.search.remainder import Classifier, Remainder
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

MOST_BYTES = 300e6  # of the boxes
SMALLEST_WAVE = 2e-3  # nominal seconds, and also the least that is worth a thread
LARGEST_WAVE = 0.4  # since a wave cannot be interrupted
WAVE_GROWTH = 0.25  # of the work so far, so that a search overshoots its goal by little
WAVE_SPREAD = 4  # a wave's heaviest child over its lightest: nearly heaviest first, in few passes over the boxes
UNDERFLOW = 1e-280  # more than all masses together can have lost below the range of floats


class Masses(NamedTuple):
    proven: float
    undecided: float
    slack: float  # a bound on the relative rounding error of both


class Ranges(NamedTuple):
    """Sets of scenarios in the form that ``RangeBoxes`` takes. Each field is (boxes, parts).

    Each part has from ``fewest`` to ``most`` failures, and some part has more than its ``tolerance``.
    """

    fewest: np.ndarray
    most: np.ndarray
    tolerance: np.ndarray


class EcmpSearch(Engine):
    """The first ``count`` rows of ``statuses`` and ``measures`` are its boxes, and the others are room for more."""

    method = "box search on exact ECMP loads"

    def __init__(
        self,
        network: Network,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: Partition | None = None,
    ) -> None:
        super().__init__(network, epsilon=epsilon, budget=budget, deadline=deadline)
        self.network = network
        self.model = model_of(network, budget)
        self.box_work = effort.ECMP_REROUTING * routing_size(self.model)
        parts = len(self.model.size)
        self.most_rows = int(MOST_BYTES / (parts + MEASURES.itemsize))
        if certificates is not None and len(certificates.statuses) > 0:
            self.statuses = certificates.statuses.copy()
            self.measures = certificates.measures.copy()
            self.totals = certificates.totals.copy()
        else:
            self.statuses = np.zeros((0, parts), np.int8)
            self.measures = np.zeros(0, MEASURES)
            self.totals = Totals.zeros(parts, self.slice_count(self.model.budget))
        self.count = len(self.statuses)

    @staticmethod
    def compile(network: Network, sampling: bool) -> None:
        _compile_kernels(sampling)

    @staticmethod
    def classifier(network: Network) -> Classifier:
        return EcmpClassifier(model_of(network))

    @staticmethod
    def restore(network: Network, record: Record, scenarios: tuple[Scenario, ...]) -> Certificates:
        if "states" not in record:  # format 2 searched a network with routers case by case
            return Certificates()
        return Partition.from_record(network, record, matrices=0)

    @property
    def certificates(self) -> Partition:
        # The boxes are not copied, as they may be huge. A later search copies them before it changes any.
        return Partition(self.problem, self.budget, self.statuses[: self.count], self._measured, self.totals.copy())

    @property
    def nbytes(self) -> int:
        return self.statuses.nbytes + self.measures.nbytes

    @property
    def _measured(self) -> np.ndarray:
        """The measures of the boxes that exist."""
        return self.measures[: self.count]

    # A step.

    def step(self) -> Reason | None:
        origins = self._make_root() if self.count == 0 else self._peel()
        self._decide_new_boxes(origins)
        masses = self._masses()
        self.add_up(masses.proven, masses.undecided, masses.slack, UNDERFLOW)
        reason = self._reason_to_end()
        if reason is Reason.ALWAYS_OVERLOADED:
            self.tighten(1.0, 1.0)
        elif reason is Reason.NEVER_OVERLOADED:
            self.tighten(0.0, 0.0)
        return reason

    def _reserve(self, rows: int) -> None:
        """Have at least this many rows, by doubling if the memory limit allows."""
        if rows > len(self.statuses):
            doubled = min(2 * len(self.statuses), self.most_rows)
            more = max(rows, doubled) - len(self.statuses)
            self.statuses = np.concatenate([self.statuses, np.zeros((more, self.statuses.shape[1]), np.int8)])
            self.measures = np.concatenate([self.measures, np.zeros(more, MEASURES)])

    def _make_root(self) -> np.ndarray:
        """Write the box of all scenarios that can happen, and return its origin."""
        self._reserve(1)
        p = self.network.part_p
        self.statuses[0] = np.select([p == 1, p == 0], [LOST, KEPT], FREE)
        self.measures["mass"][0] = 1.0
        return _without_parents(1)

    def _peel(self) -> np.ndarray:
        """Write a wave of children after the boxes that exist, and return their origins."""
        heaviest = self._measured["heaviest"]
        least = heaviest.max() / WAVE_SPREAD
        parents = np.flatnonzero((heaviest >= least) & (heaviest > 0))
        parents = parents[np.argsort(-self.measures["open"][parents], kind="stable")]

        wave_work = min(SMALLEST_WAVE + self.work * WAVE_GROWTH, LARGEST_WAVE)
        room = min(1 + int(wave_work / self.box_work), max(self.most_rows - self.count, 0))
        end = self.count + room
        self._reserve(end)
        origins = np.empty(room, ORIGIN)
        likeliest_first = np.argsort(-self.model.lose, kind="stable")
        children = boxes.peel(
            self.model, self.statuses[:end], self.measures[:end], origins, parents[:room], likeliest_first, least
        )
        return origins[:children]

    def _decide_new_boxes(self, origins: np.ndarray) -> None:
        """Decide the boxes after the first ``count``. Each task has totals of its own, which are added in order."""
        end = self.count + len(origins)

        def task(span: tuple[int, int]) -> Totals:
            first, last = span
            totals = Totals(*(np.zeros_like(total) for total in self.totals))
            own_origins = origins[first - self.count : last - self.count]
            self._decide(self.statuses[first:last], self.measures[first:last], own_origins, totals)
            return totals

        tasks = int(np.clip(len(origins) * self.box_work / SMALLEST_WAVE, 1, TASKS))
        edges = np.linspace(self.count, end, tasks + 1).round().astype(int)
        for totals in self.in_parallel(task, itertools.pairwise(edges)):
            for total, more in zip(self.totals, totals, strict=True):
                total += more
        self.count = end
        self.boxes += len(origins)
        self.solves = self.boxes
        self.work = self.boxes * self.box_work

    def _decide(self, statuses: np.ndarray, measures: np.ndarray, origins: np.ndarray, totals: Totals) -> None:
        """One task of a wave, with the arguments of ``boxes.decide``."""
        space = boxes.space_of(self.model, len(totals.by_failures))
        boxes.decide(self.model, space, statuses, measures, origins, np.empty_like(statuses), totals)

    # What the boxes add up to.

    def _calm_masses(self) -> np.ndarray:
        """(VERDICTS,): the mass of the calm scenarios that exceed a tolerance, by the verdict on them."""
        return np.bincount(self._measured["verdict"].astype(int), self._measured["event"], VERDICTS)

    def _open_mass(self) -> float:
        return self._measured["open"].sum() if self.count > 0 else 1.0

    def _masses(self) -> Masses:
        calm = self._calm_masses()
        # A box's mass takes a few operations for each state of each part, and the sum takes one for each box.
        sizes = self.network.part_sizes
        roundings = sizes.sum() * (8 * sizes.max(initial=0) + 32) + self.count
        return Masses(calm[IN_EVENT], calm[UNDECIDED] + self._open_mass(), 2.0**-52 * roundings)

    def _reason_to_end(self) -> Reason | None:
        measured = self._measured
        if self._always_overloaded():
            return Reason.ALWAYS_OVERLOADED
        if measured["heaviest"].any():
            return Reason.MEMORY if self.count >= self.most_rows else None
        # A mass of 0 may be an underflow, so it is ``fewest`` that says whether a box has open scenarios.
        is_open = measured["fewest"] < math.inf
        if not is_open.any() and (measured["verdict"] == SAFE).all():
            return Reason.NEVER_OVERLOADED
        if (measured["fewest"][is_open] > self.model.budget).any() or measured["open"].any():
            return Reason.BUDGET
        return Reason.PRECISION

    def _always_overloaded(self) -> bool:
        """Whether the first box is all calm, and has a part that exceeds its tolerance even at its fewest failures."""
        root = self.measures[0]
        if self.count > 1 or root["fewest"] < math.inf or root["verdict"] != IN_EVENT:
            return False
        ranges = self._calm_ranges(np.array([0]))
        return bool((ranges.tolerance < ranges.fewest).any())

    # The boxes as ranges of failures.

    def _calm_ranges(self, rows: np.ndarray) -> Ranges:
        """The calm scenarios of these boxes that exceed a tolerance. Tolerances are not kept, so it routes again."""
        model = self.model
        statuses = self.statuses[rows]
        fewest = model.size * (statuses == LOST)
        most = np.where(np.isin(statuses, (KEPT, CRITICAL)), np.minimum(model.top, model.size - 1), model.top)
        tolerance = np.empty_like(statuses)
        # Indexing by ``rows`` copies, so the search's own boxes and totals stay as they are.
        unread = Totals.zeros(len(model.size), slices=0)
        space = boxes.space_of(model, slices=0)
        boxes.decide(model, space, statuses, self.measures[rows], _without_parents(len(rows)), tolerance, unread)
        return Ranges(fewest, most, np.clip(tolerance, fewest - 1, most))

    def _open_ranges(self, rows: np.ndarray) -> Ranges:
        """The open scenarios of these boxes: a critical part exceeds by being lost, and no other part can."""
        model = self.model
        statuses = self.statuses[rows]
        fewest = model.size * (statuses == LOST)
        most = np.where(statuses == KEPT, np.minimum(model.top, model.size - 1), model.top)
        return Ranges(fewest, most, np.where(statuses == CRITICAL, most - 1, most))

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        ranges_bytes = len(Ranges._fields) * self.statuses[: self.count].nbytes
        if not 0 < ranges_bytes < MOST_BYTES:
            return None
        measured = self._measured
        wanted = measured["event"] > 0
        if not with_proven:
            wanted &= measured["verdict"] == UNDECIDED
        calm_rows = np.flatnonzero(wanted)
        open_rows = np.flatnonzero(measured["open"])
        ranges = np.concatenate(
            [np.stack(self._open_ranges(open_rows), axis=1), np.stack(self._calm_ranges(calm_rows), axis=1)]
        )
        mass = np.concatenate([measured["open"][open_rows], measured["event"][calm_rows]])
        masses = self._masses()
        return Remainder(
            proven=0.0 if with_proven else masses.proven,
            undecided=mass.sum(),
            draw=RangeBoxes(self.model.chance, ranges, mass).draw,
            classifier=EcmpClassifier(self.model),
            slack=4 * masses.slack,
        )

    # Findings.

    def findings(self) -> Findings:
        masses = self._masses()
        return Findings(
            proven=masses.proven,
            undecided=masses.undecided,
            involving=self.totals.involving.copy(),
            slices=self._slice_bounds(masses.slack),
            scenarios=self.likeliest(),
            saturating=self.totals.saturating.copy(),
        )

    def _slice_bounds(self, slack: float) -> np.ndarray:
        """``Findings.slices``. Undecided mass counts in the slice of its fewest failures, and in all later ones."""
        proven = self.totals.by_failures
        slices = len(proven)
        first_slice = np.minimum(self._measured["fewest"], slices).astype(int)
        undecided = np.bincount(first_slice, self._measured["open"] + UNDERFLOW, slices + 1)[:slices]
        undecided[0] += self._calm_masses()[UNDECIDED] if self.count > 0 else 1
        lower = proven * (1 - 2 * slack) - UNDERFLOW
        upper = (proven + np.cumsum(undecided)) * (1 + 2 * slack) + UNDERFLOW
        return np.column_stack([np.maximum(lower, 0), np.minimum(upper, self.upper)])

    def likeliest(self) -> tuple[Scenario, ...]:
        """Likely overloads: the fewest failures of a heavy box, with one link taken just past its tolerance."""
        proven = np.where(self._measured["verdict"] == IN_EVENT, self._measured["event"], 0.0)
        heaviest = np.argsort(-proven)[: min(2 * LISTED, np.count_nonzero(proven))]
        ranges = self._calm_ranges(heaviest)
        box, link = np.nonzero(ranges.tolerance < ranges.most)
        scenarios = ranges.fewest[box]
        scenarios[np.arange(len(box)), link] = ranges.tolerance[box, link] + 1

        chances = self.model.chance[np.arange(scenarios.shape[1]), scenarios].prod(axis=1)
        candidates = np.argsort(-chances, kind="stable")[: 10 * LISTED]
        chosen = candidates[minimal(scenarios[candidates])[:LISTED]]
        usages = link_usage(self.model, scenarios[chosen]).at_least
        return tuple(map(self._scenario, scenarios[chosen], chances[chosen], usages))

    def _scenario(self, failures: np.ndarray, probability: float, usage: np.ndarray) -> Scenario:
        """Describe an overload, given its (parts,) failures and a row of ``Usage.at_least``."""
        mlu = float(usage.max(initial=0)) * self.network.threshold * (1 + TIE) * (1 - MARGIN)
        bottleneck = np.flatnonzero((usage > 1) & (usage < math.inf))
        return Scenario(failed_parts(failures), float(probability), tuple(bottleneck.tolist()), mlu)


def _without_parents(count: int) -> np.ndarray:
    """The origins of boxes that are to be routed afresh."""
    origins = np.zeros(count, ORIGIN)
    origins["parent"] = NO_PARENT
    return origins


@functools.cache
def _compile_kernels(sampling: bool) -> None:
    """Compile the search, or load it from disk, by running it on one link."""
    demand = np.array([[0, 0.5], [0.5, 0]])
    link = Network(("a", "b"), np.array([[0, 1]]), np.ones((1, 2)), np.ones(1), np.full(1, 0.1), demand)
    search = EcmpSearch(link, epsilon=0.0, budget=None, deadline=Deadline())
    search.step()
    if sampling:
        remainder: Any = search.remainder()
        remainder.draw(1, np.random.default_rng(0))
    search.step()
    search.findings()
    search.close()
