"""Many traffic matrices on one network under ECMP. They have the same boxes and routes, so one search serves all."""

import dataclasses
from typing import Any

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.compiled import inner_kernel, lean_kernel
from workbench.networks.traffic import Total
from workbench.problems import Record
from workbench.search.cases.mixture import MixtureSearch
from workbench.search.ecmp.boxes import CRITICAL, LEAST_DEMAND, Model, Space, Totals, book, judge, route_without, weigh
from workbench.search.ecmp.search import UNDERFLOW, EcmpSearch, Table, space_of
from workbench.search.findings import LISTED, Findings, Scenario
from workbench.search.remainder import Remainder
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

BLOCK = 64  # matrices at a time, whose loads stay in the cache
DESCRIBING = 0.05  # nominal seconds for each of
DESCRIBED = 3  # the riskiest matrices, whose scenarios are listed


class MatricesSearch(EcmpSearch):
    case, cases_of = staticmethod(MixtureSearch.case), staticmethod(MixtureSearch.cases_of)
    classifier = staticmethod(MixtureSearch.classifier)

    def __init__(self, mixture: Any, *, certificates: Table | None = None, **settings: Any) -> None:
        demands = np.array([case.demand for case in mixture.cases])
        network = dataclasses.replace(mixture.cases[0], demand=demands.max(axis=0))
        super().__init__(network, certificates=certificates, **settings)
        self.mixture, self.settings, self.by_case = mixture, settings, MixtureSearch(mixture, **settings)
        demands = np.where(demands > 0, np.maximum(Total.of(network.demand).share(demands), LEAST_DEMAND), 0.0)
        blocks = np.pad(demands, ((0, -len(demands) % BLOCK), (0, 0), (0, 0))).reshape(-1, BLOCK, *demands.shape[1:])
        self.received = blocks.transpose(0, 3, 2, 1).copy()  # (blocks, destination, source, matrix)
        self.cost += effort.ECMP_MATRIX * demands.size * len(self.model.unit) / len(network.nodes)
        if self.count == 0:
            self.totals = self.totals._replace(by_case=np.zeros((len(demands), 3)))

    @staticmethod
    def compile(mixture: Any, sampling: bool) -> None:
        EcmpSearch.compile(mixture.cases[0], sampling)
        search = MatricesSearch(type(mixture)(mixture.cases[:1]), epsilon=0.0, budget=0, deadline=Deadline())
        search._route(search.states, search.account, np.zeros((0, 2), np.int64), search.totals)

    @staticmethod
    def restore(mixture: Any, record: Record, scenarios: tuple[Scenario, ...]) -> Table:
        table = EcmpSearch.restore(mixture.cases[0], record, scenarios)
        if table.totals.by_case.shape != (len(mixture.cases), 3):
            raise ValueError("its boxes do not fit its matrices")
        return dataclasses.replace(table, problem=mixture)

    @property
    def certificates(self) -> Table:
        return dataclasses.replace(super().certificates, problem=self.mixture)

    def _route(self, states: np.ndarray, account: np.ndarray, origins: np.ndarray, totals: Totals) -> None:
        space, parts = space_of(self.model, len(totals.proven_with)), states.shape[1]
        spread = np.empty((len(self.model.received) + len(self.model.unit) + 1, BLOCK))
        shared = self.received, self.mixture.weights.copy(), spread, np.empty((3, parts), np.int8)
        _settle(self.model, space, states, account, totals, *shared)

    def _settled_masses(self) -> np.ndarray:
        return self.mixture.weights @ self.totals.by_case

    def _masses(self) -> tuple[float, float, float]:
        proven, undecided, slack = super()._masses()
        return proven, undecided, slack + 2.0**-52 * (len(self.mixture.cases) + self.count)

    def _always_overloaded(self) -> bool:
        return False

    def findings(self) -> Findings:
        (_, _, slack), given = self._masses(), self.totals.by_case
        left = self.account["open"][: self.count].sum() + (self.count == 0)
        upper = (given[:, IN_EVENT] + given[:, UNDECIDED] + left) * (1 + slack) + UNDERFLOW
        cases = np.clip(np.column_stack([given[:, IN_EVENT] * (1 - slack) - UNDERFLOW, upper]), 0, 1)
        return dataclasses.replace(super().findings(), cases=cases)

    def _likeliest(self) -> tuple[Scenario, ...]:
        adds, found = self.mixture.weights * self.totals.by_case[:, IN_EVENT], []
        for number in np.argsort(-adds, kind="stable")[: min(DESCRIBED, np.count_nonzero(adds))]:
            search = EcmpSearch(self.mixture.cases[number], **self.settings)
            while search.work < min(self.work, DESCRIBING) and search.upper > 1.1 * search.lower and not search.step():
                pass
            weight, label = self.mixture.weights[number], self.mixture.labels[number]
            found += [
                dataclasses.replace(s, probability=weight * s.probability, case=label) for s in search._likeliest()
            ]
            search.close()
        return tuple(sorted(found, key=lambda scenario: -scenario.probability)[:LISTED])

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        self.by_case.work = max(self.by_case.work, self.work / 10)  # it samples only once it has had its share of work
        return self.by_case.remainder(with_proven)

    def close(self) -> None:
        super().close()
        self.by_case.close()


@inner_kernel
def _spread(model: Model, space: Space, received: np.ndarray, spread: np.ndarray) -> None:
    """Send a block of matrices over the routes. The rows of ``spread`` are the nodes, the arcs, and what is cut off."""
    routes, start, head, nodes = space.routes, model.graph.start, model.graph.head, len(received)
    for row in range(nodes, len(spread)):
        for c in range(BLOCK):
            spread[row, c] = 0.0
    for t in range(nodes):
        wanted = False
        for node in range(nodes):
            wanted |= model.received[t, node] > 0
            for c in range(BLOCK):
                spread[node, c] = received[t, node, c]
        for place in range(nodes - 1 if wanted else 0, 0, -1):
            node = routes.order[t, place]
            here, ways = spread[node], int(routes.ways[t, node])
            for position in range(start[node], start[node] + max(ways, 1)):
                arc = routes.onward[t, position] if ways else len(model.unit)
                load, there, share = spread[nodes + arc], spread[head[arc] if ways else t], 1 / max(ways, 1)
                for c in range(BLOCK):
                    load[c] += share * here[c]
                for c in range(BLOCK):
                    there[c] += share * here[c]


@lean_kernel
def _settle(
    model: Model,
    space: Space,
    states: np.ndarray,
    account: np.ndarray,
    totals: Totals,
    received: np.ndarray,
    weights: np.ndarray,
    spread: np.ndarray,
    spare: np.ndarray,
) -> None:
    """As ``boxes.settle``. A part is critical if it carries traffic in any matrix."""
    scratch, nodes, error = space.scratch, len(model.received), LEAST_DEMAND * model.received.size
    tolerance, last = spare[0], spare[1]
    unbooked = Totals(totals.involving, totals.saturating, totals.proven_with[:0], totals.by_case)
    for row in range(len(states)):
        state, mass, worst = states[row], account[row].mass, SAFE
        route_without(model, space, state, -1)
        judge(model, scratch, state, tolerance, error)
        for part in range(len(state)):
            mass *= model.keep[part] if state[part] == CRITICAL else 1.0
        # Most matrices have the tolerances of the one before, so they are booked together.
        waiting, event, known = 0.0, 0.0, False
        for case in range(len(weights)):
            if case % BLOCK == 0:
                _spread(model, space, received[case // BLOCK], spread)
            for arc in range(len(model.unit)):
                scratch.load[arc] = spread[nodes + arc, case % BLOCK]
            verdict = judge(model, scratch, state, tolerance, error)
            if spread[-1, case % BLOCK] > 0:
                for part in range(len(state)):
                    verdict, tolerance[part] = IN_EVENT, model.size[part] if part else -2
            if verdict == SAFE:
                continue
            same, worst = known, max(worst, verdict)
            for part in range(len(state)):
                same &= tolerance[part] == last[part]
            if not same:
                if waiting:
                    book(model, state, last, mass * waiting, totals, space.sums)
                for part in range(len(state)):
                    last[part] = tolerance[part]
                waiting, event, known = 0.0, book(model, state, last, mass, unbooked, space.sums), True
            totals.by_case[case, verdict] += event
            waiting += weights[case] * (verdict == IN_EVENT)
        if waiting:
            book(model, state, last, mass * waiting, totals, space.sums)
        account[row].verdict = worst
        weigh(model, state, account, row)
