"""A stack under ECMP.

Routes do not depend on the traffic, so one set of boxes serves all matrices. The boxes are those of the envelope: a
part is critical if it carries traffic in any matrix. Each box is routed once, and then every matrix is sent over those
routes and judged by itself. ``ecmp.boxes`` defines the other words.

A box's ``event`` is the weighted sum of its matrices' events, and its ``verdict`` is the worst of theirs.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.compiled import inner_kernel, lean_kernel
from workbench.networks.routing.vectors import copy
from workbench.numba_hooks import by_address
from workbench.problems import Mixture, Record
from workbench.search.boxes import RangeBoxes, pick
from workbench.search.cases.mixture import MixtureSearch
from workbench.search.cases.sampling import Source, draw_from_union
from workbench.search.certificates import Certificates
from workbench.search.ecmp.boxes import (
    VERDICTS,
    Space,
    Totals,
    add_proven,
    calm_mass,
    excess_chance,
    is_cut_off,
    judge,
    mark_one_cut_off,
    mark_routers,
    measure_open,
    route_box,
    space_of,
    tolerate_nothing,
)
from workbench.search.ecmp.classifier import link_usage
from workbench.search.ecmp.model import Model
from workbench.search.ecmp.partition import Partition
from workbench.search.ecmp.search import MOST_BYTES, UNDERFLOW, EcmpSearch, Masses, Ranges
from workbench.search.engine import Reason
from workbench.search.findings import LISTED, Findings, Scenario, minimal
from workbench.search.remainder import Classifier, Remainder
from workbench.search.stacks.traffic import Sent, Splits, Stack, one_link, send, sent_space
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

QUICK_BOX = 5e-3  # nominal seconds; so quick a box is routed again for its examples even after the deadline


@by_address
class Matrices(NamedTuple):
    """The stack, and one thread's scratch space for it."""

    blocks: np.ndarray  # (blocks, targets, sources, width)
    least: np.ndarray  # (targets, sources): the smallest of each demand
    weights: np.ndarray  # (matrices,)
    tolerance: np.ndarray  # (parts,): of the matrix in hand
    run_tolerance: np.ndarray  # (parts,): of the matrices before it


class Judged(NamedTuple):
    """What each matrix makes of one box's calm scenarios."""

    verdicts: np.ndarray  # (matrices,)
    tolerances: np.ndarray  # (matrices, parts)
    chances: np.ndarray  # (matrices,): that a part exceeds its tolerance


class Example(NamedTuple):
    """A scenario that overloads some matrices."""

    probability: float  # of the scenario, with one of those matrices
    failures: np.ndarray  # (parts,)
    matrix: int  # the riskiest of them


class EcmpStackSearch(EcmpSearch):
    """The ``Engine`` for a mixture that is one stack under ECMP."""

    method = "box search on exact ECMP loads, for all matrices at once"

    def __init__(
        self,
        mixture: Mixture,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: Partition | None = None,
    ) -> None:
        stack = Stack(mixture)
        super().__init__(stack.envelope, epsilon=epsilon, budget=budget, deadline=deadline, certificates=certificates)
        self.problem = mixture
        self.stack = stack
        self.box_work += effort.STACKED_DEMAND * len(stack.weights) * stack.least.size
        self.box_work += effort.STACKED_ARC * len(stack.weights) * len(self.model.unit)
        self._examples: dict[int, list[Example]] = {}  # by box
        self._listed_before = () if certificates is None else certificates.scenarios
        if self.count == 0:
            self.totals = self.totals._replace(by_case=np.zeros((len(stack.weights), VERDICTS)))

    @staticmethod
    def classifier(problem: Any) -> Classifier:
        return MixtureSearch.classifier(problem)

    @staticmethod
    def compile(mixture: Any, sampling: bool) -> None:
        EcmpSearch.compile(mixture.cases[0], sampling)
        _compile_kernels()

    @staticmethod
    def restore(mixture: Any, record: Record, scenarios: tuple[Scenario, ...]) -> Certificates:
        if "states" not in record:  # format 2 searched a stack with routers case by case
            return Certificates()
        partition = Partition.from_record(mixture, record, matrices=len(mixture.cases))
        if partition.totals.by_case.any() and not partition.measures["event"].any():  # and kept no event by box
            return Certificates()
        return dataclasses.replace(partition, scenarios=scenarios)

    @property
    def certificates(self) -> Partition:
        return dataclasses.replace(super().certificates, scenarios=self.likeliest())

    def step(self) -> Reason | None:
        if not self.stack.lay_out(self.deadline):
            return None
        reason = super().step()
        self._likely_examples()  # as they come, so that the end of a run has little to do
        return reason

    def _decide(self, statuses: np.ndarray, measures: np.ndarray, origins: np.ndarray, totals: Totals) -> None:
        _decide_for_all(self.model, *self._space(len(totals.by_failures)), statuses, measures, totals)

    def _space(self, slices: int) -> tuple[Space, Splits, Sent, Matrices]:
        """All that one thread needs. The splits are a view of the routes."""
        model = self.model
        space = space_of(model, slices)
        routes = space.routes
        splits = Splits(
            start=model.graph.start,
            head=model.graph.head,
            order=routes.order,
            ways=routes.ways,
            onward=routes.onward,
            carried=routes.carried,
            up=space.scratch.up,
        )
        matrices = Matrices(
            blocks=self.stack.blocks,
            least=self.stack.least.T.copy(),
            weights=self.stack.weights,
            tolerance=np.empty_like(model.size),
            run_tolerance=np.empty_like(model.size),
        )
        return space, splits, sent_space(self.stack), matrices

    def _judged(self, row: int) -> Judged:
        """The search keeps nothing by box and matrix, so this routes the box again."""
        self.stack.lay_out(Deadline())
        count = len(self.stack.weights)
        judged = Judged(np.zeros(count, np.int8), np.zeros((count, len(self.model.size)), np.int8), np.zeros(count))
        _judge_each(self.model, *self._space(slices=0), self.statuses[row].copy(), *judged)
        return judged

    # What the boxes add up to.

    def _calm_masses(self) -> np.ndarray:
        return (self.stack.weights[:, None] * self.totals.by_case).sum(axis=0)

    def _masses(self) -> Masses:
        masses = super()._masses()
        roundings = len(self.stack.weights) + self.count  # in the sums over matrices, and over boxes for each
        return masses._replace(slack=masses.slack + 2.0**-52 * roundings)

    def _always_overloaded(self) -> bool:
        root = self.measures[0]
        if self.count > 1 or root["fewest"] < np.inf or root["verdict"] != IN_EVENT:
            return False
        judged = self._judged(0)
        exceeded = judged.tolerances < self._calm_ranges(np.array([0])).fewest
        return bool(((judged.verdicts == IN_EVENT) & exceeded.any(axis=1)).all())

    # Findings.

    def findings(self) -> Findings:
        slack = self._masses().slack
        proven = self.totals.by_case[:, IN_EVENT]
        possible = proven + self.totals.by_case[:, UNDECIDED] + self._open_mass()
        cases = np.column_stack([proven * (1 - slack) - UNDERFLOW, possible * (1 + slack) + UNDERFLOW])
        if self.lower == self.upper:  # every matrix has that very probability, which is 0 or 1
            cases[:] = self.lower
        return dataclasses.replace(super().findings(), cases=np.clip(cases, 0, 1))

    def likeliest(self) -> tuple[Scenario, ...]:
        examples = self._likely_examples()
        failures = np.array([example.failures for example in examples]).reshape(len(examples), len(self.model.size))
        scenarios = []
        for number in minimal(failures)[:LISTED]:
            example = examples[number]
            model = self.model._replace(received=self.stack.shares(example.matrix).T.copy())
            (usage,) = link_usage(model, example.failures[None]).at_least
            scenario = self._scenario(example.failures, example.probability, usage)
            scenarios.append(dataclasses.replace(scenario, case=self.problem.labels[example.matrix]))
        return max(tuple(scenarios), self._listed_before, key=lambda listed: sum(one.probability for one in listed))

    def _likely_examples(self) -> list[Example]:
        """Those of the boxes with the heaviest events, likeliest first."""
        event = self._measured["event"]
        rows = np.flatnonzero(event)
        rows = rows[np.argsort(-event[rows], kind="stable")[: 2 * LISTED]].tolist()
        for row in rows:
            if row not in self._examples and (self.deadline.remaining or self.box_work < QUICK_BOX):
                self._examples[row] = self._examples_in(row)
        examples = [example for row in rows for example in self._examples.get(row, [])]
        return sorted(examples, key=lambda example: -example.probability)[: 10 * LISTED]

    def _examples_in(self, row: int) -> list[Example]:
        """The fewest failures of a box, with one link taken just past some matrix's tolerance."""
        judged = self._judged(row)
        (fewest,), (most,), _ = self._calm_ranges(np.array([row]))
        proven = np.flatnonzero((judged.verdicts == IN_EVENT) & (self.stack.weights > 0))
        weak = np.flatnonzero(judged.tolerances[proven].min(axis=0, initial=most.max()) < most)
        tolerances = judged.tolerances[:, weak][proven]
        examples = {}
        for link, column in zip(weak, tolerances.T, strict=True):
            for tolerance in np.unique(column[column < most[link]]):
                failures = fewest.copy()
                failures[link] = max(tolerance + 1, fewest[link])
                if failures.tobytes() not in examples:
                    overloaded = proven[(tolerances < failures[weak]).any(axis=1)]
                    examples[failures.tobytes()] = self._example(failures, overloaded)
        return list(examples.values())

    def _example(self, failures: np.ndarray, overloaded: np.ndarray) -> Example:
        chance = self.model.chance[np.arange(len(failures)), failures].prod()
        riskiest = overloaded[self.totals.by_case[overloaded, IN_EVENT].argmax()]
        return Example(float(chance * self.stack.weights[overloaded].sum()), failures, int(riskiest))

    # Sampling. A drawn row is the number of a matrix, and then a scenario.

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        if not 0 < len(Ranges._fields) * self.statuses[: self.count].nbytes < MOST_BYTES:
            return None
        measured = self._measured
        is_left_out = (measured["verdict"] == IN_EVENT) & (not with_proven)
        sources = [self._open_source(), self._calm_source(np.where(is_left_out, 0.0, measured["event"]))]
        return Remainder(
            proven=measured["event"][is_left_out].sum(),
            undecided=sum(source.mass for source in sources),
            draw=draw_from_union(sources),
            classifier=self.classifier(self.problem),
            slack=4 * self._masses().slack,
        )

    def _open_source(self) -> Source:
        rows = np.flatnonzero(self._measured["open"])
        masses = self.measures["open"][rows]
        boxes = RangeBoxes(self.model.chance, np.stack(self._open_ranges(rows), axis=1), masses)
        return Source(masses.sum(), lambda size, rng: np.c_[self.stack.draw(size, rng), boxes.draw(size, rng)])

    def _calm_source(self, masses: np.ndarray) -> Source:
        """The calm scenarios in which a part exceeds its tolerance, with this mass in each box."""

        def draw(size: int, rng: np.random.Generator) -> np.ndarray:
            rows, counts = np.unique(pick(np.cumsum(masses), size, rng), return_counts=True)
            return np.vstack([self._draw_calm(row, count, rng) for row, count in zip(rows, counts, strict=True)])

        return Source(masses.sum(), draw)

    def _draw_calm(self, row: int, size: int, rng: np.random.Generator) -> np.ndarray:
        judged = self._judged(row)
        matrices = pick(np.cumsum(self.stack.weights * judged.chances), size, rng)
        fewest, most, _ = self._calm_ranges(np.array([row]))
        tolerance = np.clip(judged.tolerances[matrices], fewest - 1, most)
        ranges = np.stack(np.broadcast_arrays(fewest, most, tolerance), axis=1)
        scenarios = RangeBoxes(self.model.chance, ranges, np.ones(size)).draw_from(np.arange(size), rng)
        return np.c_[matrices, scenarios]


# In these kernels, ``status`` is (parts,), and describes the box that ``space`` has routed.


@inner_kernel
def _route_and_mark(model: Model, space: Space, matrices: Matrices, status: np.ndarray) -> None:
    """Route the envelope, and mark the parts that are critical for any matrix."""
    routes = space.routes
    if not route_box(model, space, status):
        if mark_one_cut_off(model, routes, status, matrices.least):  # then it is cut off in every matrix
            return
        for target in range(len(model.received)):
            for source in range(len(model.received)):
                if is_cut_off(routes, source, target):
                    mark_routers(model, status, source, target)
    judge(model, space.scratch, status, matrices.tolerance, model.load_error)


@inner_kernel
def _is_safe_block(model: Model, space: Space, sent: Sent, status: np.ndarray, tolerance: np.ndarray) -> bool:
    """Whether even the largest loads of a sent block are safe. ``tolerance`` is (parts,), and scratch."""
    width = len(sent.cut_off)
    for column in range(width):
        if sent.cut_off[column] > 0:
            return False
    for arc in range(len(sent.load)):
        largest = 0.0
        for column in range(width):
            largest = max(largest, sent.load[arc, column])
        space.scratch.load[arc] = largest
    return judge(model, space.scratch, status, tolerance, model.load_error) == SAFE


@inner_kernel
def _judge_one(model: Model, space: Space, sent: Sent, column: int, status: np.ndarray, tolerance: np.ndarray) -> int:
    """The verdict on one matrix of a sent block. Writes the (parts,) ``tolerance``."""
    if sent.cut_off[column] > 0:
        tolerate_nothing(model, tolerance)
        return IN_EVENT
    load = space.scratch.load
    for arc in range(len(load)):
        load[arc] = sent.load[arc, column]
    return judge(model, space.scratch, status, tolerance, model.load_error)


@inner_kernel
def _equal(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two (parts,) arrays are equal."""
    same = True
    for part in range(len(one)):
        same &= one[part] == other[part]
    return same


@inner_kernel
def _judge_all(
    model: Model,
    space: Space,
    splits: Splits,
    sent: Sent,
    matrices: Matrices,
    status: np.ndarray,
    mass: float,
    totals: Totals,
) -> tuple[int, float]:
    """Add to ``totals`` what each matrix makes of a box's calm scenarios, whose mass is given.

    Returns the box's verdict and event. Most matrices have the tolerances of the one before. Such a *run* shares one
    event mass, and is broken down by part only once, with its total weight.
    """
    width = len(sent.cut_off)
    tolerance = matrices.tolerance
    run_tolerance = matrices.run_tolerance
    worst = SAFE
    event = 0.0
    run_joined = True
    run_event = 0.0
    run_weight = 0.0  # of its matrices that are IN_EVENT
    for first in range(0, len(matrices.weights), width):
        send(splits, matrices.blocks[first // width], sent)
        if _is_safe_block(model, space, sent, status, tolerance):
            continue
        for matrix in range(first, min(first + width, len(matrices.weights))):
            verdict = _judge_one(model, space, sent, matrix - first, status, tolerance)
            if verdict == SAFE:
                continue
            joined = sent.cut_off[matrix - first] == 0
            no_run_yet = worst == SAFE
            if no_run_yet or joined != run_joined or not _equal(tolerance, run_tolerance):
                if run_weight > 0:
                    add_proven(model, space, status, run_tolerance, run_joined, mass * run_weight, totals)
                copy(tolerance, run_tolerance)
                run_joined = joined
                run_event = mass * excess_chance(model, space, status, tolerance)
                run_weight = 0.0
            worst = max(worst, verdict)
            event += run_event * matrices.weights[matrix]
            totals.by_case[matrix, verdict] += run_event
            if verdict == IN_EVENT:
                run_weight += matrices.weights[matrix]
    if run_weight > 0:
        add_proven(model, space, status, run_tolerance, run_joined, mass * run_weight, totals)
    return worst, event


@lean_kernel
def _decide_for_all(
    model: Model,
    space: Space,
    splits: Splits,
    sent: Sent,
    matrices: Matrices,
    statuses: np.ndarray,
    measures: np.ndarray,
    totals: Totals,
) -> None:
    """As ``boxes.decide``, and it adds each matrix's event mass to ``totals.by_case``.

    statuses: (boxes, parts), gets the critical parts.
    measures: (boxes,) of MEASURES. The ``mass`` is given, and the rest is written.
    """
    for row in range(len(statuses)):
        status = statuses[row]
        _route_and_mark(model, space, matrices, status)
        mass = calm_mass(model, status, measures[row].mass)
        verdict, event = _judge_all(model, space, splits, sent, matrices, status, mass, totals)
        measures[row].verdict = verdict
        measures[row].event = event
        measure_open(model, status, measures, row)


@lean_kernel
def _judge_each(
    model: Model,
    space: Space,
    splits: Splits,
    sent: Sent,
    matrices: Matrices,
    status: np.ndarray,
    verdicts: np.ndarray,
    tolerances: np.ndarray,
    chances: np.ndarray,
) -> None:
    """Route a box, and write the fields of a ``Judged``, which come as zeros."""
    _route_and_mark(model, space, matrices, status)
    width = len(sent.cut_off)
    for matrix in range(len(verdicts)):
        if matrix % width == 0:
            send(splits, matrices.blocks[matrix // width], sent)
        verdicts[matrix] = _judge_one(model, space, sent, matrix % width, status, tolerances[matrix])
        if verdicts[matrix] == SAFE:
            continue
        if matrix > 0 and verdicts[matrix - 1] != SAFE and _equal(tolerances[matrix], tolerances[matrix - 1]):
            chances[matrix] = chances[matrix - 1]
        else:
            chances[matrix] = excess_chance(model, space, status, tolerances[matrix])


@functools.cache
def _compile_kernels() -> None:
    """Compile the search, or load it from disk, by running it on one link."""
    search = EcmpStackSearch(one_link(), epsilon=0.0, budget=None, deadline=Deadline())
    search.step()
    search._judged(0)
    search.close()
