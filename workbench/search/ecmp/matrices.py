"""Many traffic matrices on one network under ECMP.

Routes do not depend on the traffic, so one set of boxes serves all matrices. The boxes are those of the *envelope*, the
matrix with the largest of each demand: a part is critical if it carries traffic in any matrix. Each box is routed once,
and then every matrix is sent over those routes and judged by itself. ``boxes`` defines the other words.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.compiled import inner_kernel, lean_kernel
from workbench.networks.routing.vectors import copy
from workbench.networks.traffic import Total
from workbench.numba_hooks import by_address
from workbench.problems import Record
from workbench.search.cases.mixture import MixtureSearch
from workbench.search.ecmp.boxes import (
    ORIGIN,
    VERDICTS,
    Space,
    Totals,
    add_proven,
    calm_mass,
    excess_chance,
    judge,
    measure_open,
    route_box,
    space_of,
    tolerate_nothing,
)
from workbench.search.ecmp.loads import Routes
from workbench.search.ecmp.model import Model, demand_shares, has_traffic
from workbench.search.ecmp.partition import Partition
from workbench.search.ecmp.search import UNDERFLOW, EcmpSearch, Masses
from workbench.search.findings import LISTED, Findings, Scenario
from workbench.search.remainder import Remainder
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

BLOCK = 64  # matrices at a time, whose loads stay in the cache
DESCRIBED = 3  # the riskiest matrices, which get a short search of their own to list their scenarios
DESCRIBING_WORK = 0.05  # nominal seconds for each of them, at most
DESCRIBING_EPSILON = 0.1


@by_address
class Stack(NamedTuple):
    """The matrices, and one thread's scratch space for a block of them."""

    received: np.ndarray  # (blocks, targets, sources, BLOCK): the demands, padded with empty matrices
    weights: np.ndarray  # (matrices,)
    carried: np.ndarray  # (nodes, BLOCK): the traffic through each node, to the target in hand
    load: np.ndarray  # (arcs, BLOCK)
    cut_off: np.ndarray  # (BLOCK,): the traffic that has no path
    tolerance: np.ndarray  # (parts,): of the matrix in hand
    run_tolerance: np.ndarray  # (parts,): of the matrices before it


class MatricesSearch(EcmpSearch):
    """It searches a mixture whose cases differ only in their traffic. Sampling is left to a search case by case."""

    case = staticmethod(MixtureSearch.case)
    cases_of = staticmethod(MixtureSearch.cases_of)
    classifier = staticmethod(MixtureSearch.classifier)

    def __init__(
        self,
        mixture: Any,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: Partition | None = None,
    ) -> None:
        demands = np.array([case.demand for case in mixture.cases])
        matrices, nodes, _ = demands.shape
        envelope = dataclasses.replace(mixture.cases[0], demand=demands.max(axis=0))
        super().__init__(envelope, epsilon=epsilon, budget=budget, deadline=deadline, certificates=certificates)
        self.problem = mixture
        self.case_by_case = MixtureSearch(mixture, epsilon=epsilon, budget=budget, deadline=deadline)
        self.box_work += effort.ECMP_MATRIX * demands.size * len(self.model.unit) / nodes
        if self.count == 0:
            self.totals = self.totals._replace(by_case=np.zeros((matrices, VERDICTS)))

        demands = demand_shares(demands, Total.of(envelope.demand))
        padding = -matrices % BLOCK
        blocks = np.pad(demands, ((0, padding), (0, 0), (0, 0))).reshape(-1, BLOCK, nodes, nodes)
        self.received = blocks.transpose(0, 3, 2, 1).copy()

    @staticmethod
    def compile(mixture: Any, sampling: bool) -> None:
        EcmpSearch.compile(mixture.cases[0], sampling)
        search = MatricesSearch(type(mixture)(mixture.cases[:1]), epsilon=0.0, budget=0, deadline=Deadline())
        search._decide(search.statuses, search.measures, np.zeros(0, ORIGIN), search.totals)

    @staticmethod
    def restore(mixture: Any, record: Record, scenarios: tuple[Scenario, ...]) -> Partition:
        return Partition.from_record(mixture, record, matrices=len(mixture.cases))

    def _decide(self, statuses: np.ndarray, measures: np.ndarray, origins: np.ndarray, totals: Totals) -> None:
        model = self.model
        stack = Stack(
            received=self.received,
            weights=self.problem.weights.copy(),
            carried=np.empty((len(model.received), BLOCK)),
            load=np.empty((len(model.unit), BLOCK)),
            cut_off=np.empty(BLOCK),
            tolerance=np.empty_like(model.size),
            run_tolerance=np.empty_like(model.size),
        )
        _decide_for_all(model, space_of(model, len(totals.by_failures)), stack, statuses, measures, totals)

    def _calm_masses(self) -> np.ndarray:
        return self.problem.weights @ self.totals.by_case

    def _masses(self) -> Masses:
        masses = super()._masses()
        roundings = len(self.problem.cases) + self.count  # in the sums over matrices, and over boxes for each
        return masses._replace(slack=masses.slack + 2.0**-52 * roundings)

    def _always_overloaded(self) -> bool:
        return False  # an overload of the envelope proves nothing about the matrices

    def findings(self) -> Findings:
        slack = self._masses().slack
        proven = self.totals.by_case[:, IN_EVENT]
        possible = proven + self.totals.by_case[:, UNDECIDED] + self._open_mass()
        cases = np.column_stack([proven * (1 - slack) - UNDERFLOW, possible * (1 + slack) + UNDERFLOW])
        return dataclasses.replace(super().findings(), cases=np.clip(cases, 0, 1))

    def likeliest(self) -> tuple[Scenario, ...]:
        risks = self.problem.weights * self.totals.by_case[:, IN_EVENT]
        riskiest = np.argsort(-risks, kind="stable")[: min(DESCRIBED, np.count_nonzero(risks))]
        found = [scenario for number in riskiest for scenario in self._likeliest_of(number)]
        found.sort(key=lambda scenario: -scenario.probability)
        return tuple(found[:LISTED])

    def _likeliest_of(self, number: int) -> list[Scenario]:
        """Likely overloads of one matrix. Findings come after the deadline, so only work limits this search."""
        mixture = self.problem
        search = EcmpSearch(mixture.cases[number], epsilon=self.epsilon, budget=self.budget, deadline=Deadline())
        allowed = min(self.work, DESCRIBING_WORK)
        try:
            search.run(lambda: search.work >= allowed or search.within(DESCRIBING_EPSILON))
        finally:
            search.close()
        weight = mixture.weights[number]
        return [
            dataclasses.replace(scenario, probability=weight * scenario.probability, case=mixture.labels[number])
            for scenario in search.likeliest()
        ]

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        # That search offers a remainder only once enough work is done, so it is credited with a tenth of ours.
        self.case_by_case.work = max(self.case_by_case.work, self.work / 10)
        return self.case_by_case.remainder(with_proven)

    def close(self) -> None:
        super().close()
        self.case_by_case.close()


@lean_kernel
def _decide_for_all(
    model: Model, space: Space, stack: Stack, statuses: np.ndarray, measures: np.ndarray, totals: Totals
) -> None:
    """As ``boxes.decide``, but the ``event`` masses go to ``totals.by_case``, and a box's verdict is the worst of all.

    statuses: (boxes, parts), gets the critical parts.
    measures: (boxes,) of MEASURES. The ``mass`` is given, and the rest but ``event`` is written.
    """
    for row in range(len(statuses)):
        status = statuses[row]
        route_box(model, space, status)
        judge(model, space.scratch, status, stack.tolerance, model.load_error)  # only to mark the critical parts
        mass = calm_mass(model, status, measures[row].mass)
        measures[row].verdict = _judge_matrices(model, space, stack, status, mass, totals)
        measure_open(model, status, measures, row)


@inner_kernel
def _judge_matrices(model: Model, space: Space, stack: Stack, status: np.ndarray, mass: float, totals: Totals) -> int:
    """Add to ``totals`` what each matrix makes of a routed box's calm scenarios, whose mass is given.

    status: (parts,)

    Returns UNDECIDED if any matrix is, or else IN_EVENT if any is. Most matrices have the tolerances of the one before.
    Such a *run* shares one ``event`` mass, and is broken down by part only once, with its total weight.
    """
    scratch = space.scratch
    load = scratch.load
    block_load = stack.load
    tolerance = stack.tolerance
    worst = SAFE
    run_joined = True
    run_event = 0.0
    run_weight = 0.0  # of its matrices that are IN_EVENT
    for matrix in range(len(stack.weights)):
        column = matrix % BLOCK
        if column == 0:
            _send_block(model, space.routes, stack, stack.received[matrix // BLOCK])
        joined = stack.cut_off[column] == 0
        if joined:
            for arc in range(len(load)):
                load[arc] = block_load[arc, column]
            verdict = judge(model, scratch, status, tolerance, model.load_error)
        else:
            verdict = IN_EVENT
            tolerate_nothing(model, tolerance)
        if verdict == SAFE:
            continue

        no_run_yet = worst == SAFE
        if no_run_yet or joined != run_joined or not _equal(tolerance, stack.run_tolerance):
            if run_weight > 0:
                add_proven(model, space, status, stack.run_tolerance, run_joined, mass * run_weight, totals)
            copy(tolerance, stack.run_tolerance)
            run_joined = joined
            run_event = mass * excess_chance(model, space, status, tolerance)
            run_weight = 0.0
        worst = max(worst, verdict)
        totals.by_case[matrix, verdict] += run_event
        if verdict == IN_EVENT:
            run_weight += stack.weights[matrix]
    if run_weight > 0:
        add_proven(model, space, status, stack.run_tolerance, run_joined, mass * run_weight, totals)
    return worst


@inner_kernel
def _equal(one: np.ndarray, other: np.ndarray) -> bool:
    """Whether two (parts,) arrays are equal."""
    same = True
    for part in range(len(one)):
        same &= one[part] == other[part]
    return same


@inner_kernel
def _send_block(model: Model, routes: Routes, stack: Stack, received: np.ndarray) -> None:
    """Send a block of matrices over the routes. Writes ``stack.load`` and ``stack.cut_off``.

    received: (targets, sources, BLOCK)
    """
    start = model.graph.start
    head = model.graph.head
    carried = stack.carried
    load = stack.load
    nodes = len(received)
    _clear(stack.cut_off)
    for arc in range(len(load)):
        _clear(load[arc])
    for target in range(nodes):
        if not has_traffic(model, target):
            continue
        copy(received[target], carried)
        for place in range(nodes - 1, 0, -1):
            node = routes.order[target, place]
            ways = routes.ways[target, node]
            if ways == 0:
                _add_share(stack.cut_off, 1.0, carried[node])
            for position in range(start[node], start[node] + ways):
                arc = routes.onward[target, position]
                _add_share(load[arc], 1 / ways, carried[node])
                _add_share(carried[head[arc]], 1 / ways, carried[node])


@inner_kernel
def _clear(traffic: np.ndarray) -> None:
    """Set the (BLOCK,) traffic to 0."""
    for column in range(BLOCK):
        traffic[column] = 0.0


@inner_kernel
def _add_share(total: np.ndarray, share: float, traffic: np.ndarray) -> None:
    """Add a share of ``traffic`` to ``total``. Both are (BLOCK,)."""
    for column in range(BLOCK):
        total[column] += share * traffic[column]
