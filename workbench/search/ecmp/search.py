"""The search under ECMP: open the heaviest children in waves, on all cores. ``boxes`` explains its table."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.networks.model import TIE, Network
from workbench.networks.traffic import Total
from workbench.problems import Record, same_question
from workbench.search.boxes import RangeBoxes
from workbench.search.certificates import Certificates
from workbench.search.ecmp import boxes
from workbench.search.ecmp.boxes import ACCOUNT, CRITICAL, FREE, KEPT, LEAST_DEMAND, LOST, MARGIN, Model, Space, Totals
from workbench.search.ecmp.loads import Map, Routes, intact_routes, routes_space, scratch_space
from workbench.search.engine import SLICES, Engine, Reason
from workbench.search.executors import cores
from workbench.search.findings import LISTED, Findings, Scenario, minimal
from workbench.search.network.parts import parts_of
from workbench.search.remainder import Classified, Classifier, Remainder
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

TABLE_BYTES = 300e6
SMALLEST_WAVE, LARGEST_WAVE = 2e-3, 0.4  # nominal seconds; a wave cannot be interrupted
TASKS = 8  # in a wave, at most
UNDERFLOW = 1e-280  # more than all masses together can have lost below the range of floats


@dataclass(frozen=True, eq=False)
class Table(Certificates):
    """The state of a search. Loads belong to one question, so none of it serves another."""

    problem: Any  # a network, or a mixture of its traffic matrices
    budget: int | None
    states: np.ndarray
    account: np.ndarray
    totals: Totals

    def fit(self, problem: Any) -> bool:
        return np.array_equal(problem.leaves[0].ends, self.problem.leaves[0].ends)

    def answer(self, problem: Any, budget: int | None) -> bool:
        return len(self.states) > 0 and budget == self.budget and same_question(problem, self.problem)

    def portable(self) -> "Table":
        return replace(self, states=self.states[:0].copy(), account=self.account[:0].copy())

    def record(self) -> Record:
        account = self.account.view(float).reshape(-1, len(ACCOUNT.names or ()))
        return {"budget": self.budget, "states": self.states, "account": account, "totals": list(self.totals)}


class EcmpSearch(Engine):
    method = "box search on exact ECMP loads"
    lp_solves = 0

    def __init__(
        self,
        network: Network,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: Table | None = None,
    ) -> None:
        super().__init__(network, epsilon=epsilon, budget=budget, deadline=deadline)
        self.network = network
        self.parts = parts = parts_of(network)
        self.model = model = model_of(network, budget)
        self.cost = effort.ECMP_REROUTING * _size(model)
        slices = min(model.budget + 1, SLICES if budget is None else budget + 1)
        if certificates is None or not len(certificates.states):
            totals = Totals(np.zeros(len(parts.size)), np.zeros(len(parts.size)), np.zeros(slices), np.zeros((0, 3)))
            certificates = Table(network, budget, np.zeros((0, len(parts.size)), np.int8), np.zeros(0, ACCOUNT), totals)
        self.states, self.account = certificates.states.copy(), certificates.account.copy()
        self.totals, self.count = Totals(*(total.copy() for total in certificates.totals)), len(self.states)
        self.most_rows = int(TABLE_BYTES / (len(parts.size) + ACCOUNT.itemsize))
        self.pool = ThreadPoolExecutor(min(TASKS, cores()))

    @staticmethod
    def compile(network: Network, sampling: bool) -> None:
        _compile_kernels(sampling)

    @staticmethod
    def classifier(network: Network) -> Classifier:
        return EcmpClassifier(model_of(network))

    @staticmethod
    def restore(network: Network, record: Record, scenarios: tuple[Scenario, ...]) -> Table:
        states, totals, parts = record["states"], Totals(*record["totals"]), len(network.part_sizes)
        account = record["account"].view(ACCOUNT).ravel()
        shapes = states.shape, totals.involving.shape, totals.saturating.shape, totals.proven_with.ndim, states.dtype
        if shapes != ((len(account), parts), (parts,), (parts,), 1, np.int8):
            raise ValueError("its boxes do not fit its network")
        return Table(network, record["budget"], states, account, totals)

    @property
    def certificates(self) -> Table:
        states, account = self.states[: self.count], self.account[: self.count]  # a later search copies them
        return Table(self.network, self.budget, states, account, Totals(*(total.copy() for total in self.totals)))

    @property
    def nbytes(self) -> int:
        return self.states.nbytes + self.account.nbytes

    @property
    def solves(self) -> int:
        return self.boxes

    @property
    def work(self) -> float:
        return self.boxes * self.cost

    def close(self) -> None:
        self.pool.shutdown()

    def step(self) -> Reason | None:
        if self.count == 0:
            self._reserve(1)
            self.states[0] = np.select([self.network.part_p == 1, self.network.part_p == 0], [LOST, KEPT], FREE)
            self.account["mass"][0], origins = 1.0, np.full((1, 2), -1)
        else:
            origins = self._peel()
        self._settle(origins)
        return self._add_up()

    def _reserve(self, rows: int) -> None:
        if rows > len(self.states):
            more = max(rows, min(2 * len(self.states), self.most_rows)) - len(self.states)
            self.states = np.concatenate([self.states, np.zeros((more, self.states.shape[1]), np.int8)])
            self.account = np.concatenate([self.account, np.zeros(more, ACCOUNT)])

    def _peel(self) -> np.ndarray:
        heaviest = self.account["heaviest"][: self.count]
        least = heaviest.max() / 4  # close enough to the heaviest first, and few passes over the table
        rows = np.flatnonzero((heaviest >= least) & (heaviest > 0))
        rows = rows[np.argsort(-self.account["open"][rows], kind="stable")]
        wanted = min(SMALLEST_WAVE + self.work / 4, LARGEST_WAVE)
        end = max(min(self.count + 1 + int(wanted / self.cost), self.most_rows), self.count)
        self._reserve(end)
        order = np.argsort(-self.model.lose, kind="stable")
        origins = np.empty((end - self.count, 2), np.int64)
        end = boxes.peel(self.model, self.states[:end], self.account[:end], origins, rows[: len(origins)], order, least)
        return origins[: end - self.count]

    def _settle(self, origins: np.ndarray) -> None:
        end = self.count + len(origins)

        def task(first: int, last: int) -> Totals:
            totals = Totals(*(np.zeros_like(total) for total in self.totals))
            self._route(self.states[first:last], self.account[first:last], origins[first - self.count :], totals)
            return totals

        tasks = int(np.clip((end - self.count) * self.cost / SMALLEST_WAVE, 1, TASKS))
        edges = np.linspace(self.count, end, tasks + 1).round().astype(int)
        for totals in (map if tasks == 1 else self.pool.map)(task, edges[:-1], edges[1:]):
            for total, more in zip(self.totals, totals, strict=True):
                total += more
        self.boxes, self.count = self.boxes + end - self.count, end

    def _route(self, states: np.ndarray, account: np.ndarray, origins: np.ndarray, totals: Totals) -> None:
        _route_rows(self.model, states, account, origins, totals)

    def _settled_masses(self) -> np.ndarray:
        """Of the settled scenarios that exceed a tolerance, by verdict."""
        return np.bincount(self.account["verdict"][: self.count].astype(int), self.account["event"][: self.count], 3)

    def _always_overloaded(self) -> bool:
        if self.count > 1 or self.account["fewest"][0] < math.inf or self.account["verdict"][0] != IN_EVENT:
            return False
        lo, _, tolerance = self._settled(np.zeros(1, np.int64))[0]
        return bool((tolerance < lo).any())

    def _masses(self) -> tuple[float, float, float]:
        """Proven, undecided, and a bound on their relative rounding error."""
        account, sizes = self.account[: self.count], self.network.part_sizes
        by_verdict = self._settled_masses()
        slack = 2.0**-52 * (sizes.sum() * (8 * sizes.max(initial=0) + 32) + self.count)
        return by_verdict[IN_EVENT], by_verdict[UNDECIDED] + account["open"].sum() + (self.count == 0), slack

    def _add_up(self) -> Reason | None:
        account, (proven, undecided, slack) = self.account[: self.count], self._masses()
        self.lower = max(self.lower, proven * (1 - slack) - UNDERFLOW)
        self.upper = min(self.upper, (proven + undecided) * (1 + slack) + UNDERFLOW)
        if self._always_overloaded():
            self.lower = self.upper = 1.0
            return Reason.ALWAYS_OVERLOADED
        if account["heaviest"].any():
            return Reason.MEMORY if self.count >= self.most_rows else None
        if (account["fewest"] == math.inf).all() and (account["verdict"] == SAFE).all():
            self.upper = 0.0
            return Reason.NEVER_OVERLOADED
        if ((self.model.budget < account["fewest"]) & (account["fewest"] < math.inf)).any() or account["open"].any():
            return Reason.BUDGET
        return Reason.PRECISION

    def _corners(self, rows: np.ndarray, kept: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        states, size, top = self.states[rows], self.model.size, self.model.top
        return size * (states == LOST), np.where(np.isin(states, kept), np.minimum(top, size - 1), top)

    def _settled(self, rows: np.ndarray) -> np.ndarray:
        """(rows, 3, parts): lo, hi and tolerance of the settled scenarios."""
        unbooked = Totals(np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, 3)))
        tolerance = _route_rows(
            self.model, self.states[rows], self.account[rows], np.full((len(rows), 2), -1), unbooked
        )
        lo, hi = self._corners(rows, (KEPT, CRITICAL))
        return np.stack([lo, hi, np.clip(tolerance, lo - 1, hi)], axis=1)

    def findings(self) -> Findings:
        account, (proven, undecided, slack) = self.account[: self.count], self._masses()
        with_j, slices = self.totals.proven_with, len(self.totals.proven_with)
        fewest = np.minimum(account["fewest"], slices).astype(int)
        left = np.bincount(fewest, account["open"] + UNDERFLOW, slices + 1)[:slices]
        left[0] += self._settled_masses()[UNDECIDED] + (self.count == 0)
        upper = np.minimum((with_j + np.cumsum(left)) * (1 + 2 * slack) + UNDERFLOW, self.upper)
        limits = np.column_stack([np.maximum(with_j * (1 - 2 * slack) - UNDERFLOW, 0), upper])
        involving, saturating = self.totals.involving.copy(), self.totals.saturating.copy()
        return Findings(proven, undecided, involving, limits, self._likeliest(), saturating)

    def _likeliest(self) -> tuple[Scenario, ...]:
        """From the heaviest boxes: the least damaged corner, with one link taken just past its tolerance."""
        account = self.account[: self.count]
        event = account["event"] * (account["verdict"] == IN_EVENT)
        lo, hi, tolerance = self._settled(np.argsort(-event)[: min(2 * LISTED, np.count_nonzero(event))]).swapaxes(0, 1)
        row, part = np.nonzero(tolerance < hi)
        scenarios = lo[row]
        scenarios[np.arange(len(row)), part] = tolerance[row, part] + 1
        chances = self.model.chance[np.arange(lo.shape[1]), scenarios].prod(axis=1)
        best = np.argsort(-chances, kind="stable")[: 10 * LISTED]
        chosen = best[minimal(scenarios[best])[:LISTED]]
        found = []
        for k, usage in zip(chosen, link_utilizations(self.model, scenarios[chosen]), strict=True):
            failed = tuple((int(part), int(scenarios[k, part])) for part in np.flatnonzero(scenarios[k]))
            mlu = float(usage.max(initial=0)) * self.network.threshold * (1 + TIE) * (1 - MARGIN)
            bottleneck = tuple(np.flatnonzero((usage > 1) & (usage < math.inf)).tolist())
            found.append(Scenario(failed, float(chances[k]), bottleneck, mlu))
        return tuple(found)

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        if not 0 < 3 * self.states[: self.count].size < TABLE_BYTES:
            return None
        account, (proven, _, slack) = self.account[: self.count], self._masses()
        settled = np.flatnonzero((account["event"] > 0) & (with_proven | (account["verdict"] == UNDECIDED)))
        opened = np.flatnonzero(account["open"])
        lo, hi = self._corners(opened, (KEPT,))
        leaves = np.stack([lo, hi, hi - (self.states[opened] == CRITICAL)], axis=1)
        mass = np.concatenate([account["open"][opened], account["event"][settled]])
        draw = RangeBoxes(self.parts.chance, np.concatenate([leaves, self._settled(settled)]), mass).draw
        return Remainder(0.0 if with_proven else proven, mass.sum(), draw, EcmpClassifier(self.model), 4 * slack)


class EcmpClassifier(Classifier):
    def __init__(self, model: Model) -> None:
        self.model = model

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        deadline, cost, worst = Deadline(seconds), effort.ECMP_ROUTING * _size(self.model), [np.zeros(0)]
        chunk = 1 + int(LARGEST_WAVE / cost / TASKS)
        for first in range(0, len(scenarios), chunk):
            if deadline.remaining:
                worst.append(link_utilizations(self.model, scenarios[first : first + chunk]).max(axis=1, initial=0))
        usage = np.concatenate(worst)
        labels = np.select([usage > 1 + MARGIN, usage < 1 - MARGIN], [IN_EVENT, SAFE], UNDECIDED).astype(np.int8)
        return Classified(labels, cost * len(labels))

    def learn(self, lessons: Any) -> None:
        """Loads teach nothing about other scenarios."""


def model_of(network: Network, budget: int | None = None) -> Model:
    parts, size, total = parts_of(network), network.part_sizes, Total.of(network.demand)
    capacity, capacity_exponent = np.frexp(network.capacity)
    threshold, threshold_exponent = math.frexp(network.threshold)
    # Capped, since a capacity may stand for infinity; floored, since only an arc with none leaves the routing.
    with np.errstate(over="ignore"):
        unit = capacity / total.digits / network.sublinks[:, None] * threshold * (1 + TIE)
        unit = np.ldexp(unit, capacity_exponent + threshold_exponent - total.exponent)
    unit = np.where(network.capacity > 0, np.clip(unit, 5e-324, 1e300), 0.0)
    whole = np.arange(parts.chance.shape[1]) < size[:, None]
    return Model(
        *_shared_routes(len(network.nodes), network.ends.tobytes(), network.metrics.tobytes()),
        np.where(network.demand > 0, np.maximum(total.share(network.demand), LEAST_DEMAND), 0.0).T.copy(),
        unit.ravel(),
        parts.size,
        parts.size * (network.part_p > 0),
        parts.chance,
        parts.chance[np.arange(len(size)), size],
        (parts.chance * whole).sum(axis=1),
        parts.group_start,
        parts.group_arc,
        int(min(size.sum(), math.inf if budget is None else budget)),
    )


@functools.lru_cache(4)
def _shared_routes(nodes: int, ends: bytes, metrics: bytes) -> tuple[Map, Routes]:
    """The cases of a mixture, and those of failed routers, have one graph."""
    return intact_routes(nodes, np.frombuffer(ends, np.int64).reshape(-1, 2), np.frombuffer(metrics))


def _size(model: Model) -> int:
    return (len(model.unit) + 1) * len(model.received)


def space_of(model: Model, slices: int = 0) -> Space:
    nodes, arcs = len(model.received), len(model.unit)
    return Space(
        routes_space(nodes, arcs),
        scratch_space(nodes, arcs),
        np.empty(arcs),
        np.empty((5, max(len(model.size), slices))),
    )


def link_utilizations(model: Model, scenarios: np.ndarray) -> np.ndarray:
    out, rows = np.empty((len(scenarios), len(model.unit) // 2)), np.array(scenarios, np.int8, order="C")
    boxes.utilizations(model, space_of(model), rows, np.empty_like(model.size), out)
    return out


def _route_rows(
    model: Model, states: np.ndarray, account: np.ndarray, origins: np.ndarray, totals: Totals
) -> np.ndarray:
    tolerances = np.empty_like(states)
    boxes.settle(model, space_of(model, len(totals.proven_with)), states, account, origins, tolerances, totals)
    return tolerances


@functools.cache
def _compile_kernels(sampling: bool) -> None:
    """Compile the search, or load it from disk, by running it on one link."""
    link = Network(("a", "b"), np.array([[0, 1]]), np.ones((1, 2)), np.ones(1), np.full(1, 0.1), np.eye(2)[::-1] / 2)
    search = EcmpSearch(link, epsilon=0.0, budget=None, deadline=Deadline())
    while not search.step():
        if sampling and (remainder := search.remainder()):
            remainder.draw(1, np.random.default_rng(0))
    search.findings()
    search.close()
