"""The cases of a network whose routers fail: given which have, the rest is an ordinary network.

A case's key is its failed routers. Cases are listed as they are needed; the others wait in *tails*.

Under optimal routing, a tail is mostly closed wholesale. To lose a router is never worse than to keep it, with its
traffic, on the links to one neighbour only: nothing else can pass through it either way. So one ordinary search, with a
risk group for each router, bounds the whole tail from above, and says which routers need a case of their own.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from workbench import effort
from workbench.networks.model import Network, RiskGroup
from workbench.problems import Record
from workbench.search.cases.sampling import Source
from workbench.search.cases.search import CLASSIFIERS, CaseSearch
from workbench.search.cases.visits import Key
from workbench.search.certificates import Certificates
from workbench.search.engines import engine_for
from workbench.search.findings import Findings

PROBE_GAIN = 100  # the factor by which a search of a tail should shrink what is unknown about it
SEARCH_GROWTH = 5  # and by which it takes longer than the one before
ROUNDING = 1 + 1e-6  # far more than the error of an engine's accounts


@dataclass
class Tail:
    """The scenarios in which the routers ``down`` have failed, some of ``free`` have too, and no others."""

    mass: float  # before the free routers are drawn
    down: Key
    free: np.ndarray
    # For any subset of the free routers: Pr[overload, and one of them fails] <= mass * (their danger + unknown).
    danger: np.ndarray
    unknown: float
    effort: float  # that its next search is expected to take; inf if there is to be none


class RouterSearch(CaseSearch):
    problem: Network

    @staticmethod
    def compile(network: Network, sampling: bool) -> None:
        plain = RouterSearch.case(network, ())
        engine_for(plain).compile(plain, sampling)

    @staticmethod
    def case(network: Network, key: Key) -> Network:
        up = ~np.isin(np.arange(len(network.nodes)), key)
        capacity = network.capacity * up[network.ends].all(axis=1, keepdims=True)
        demand = network.demand * np.outer(up, up)
        return dataclasses.replace(network, router_p=np.zeros(()), capacity=capacity, demand=demand)

    @staticmethod
    def cases_of(network: Network, rows: np.ndarray) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
        routers = network.routers
        patterns, which = np.unique(rows[:, -len(routers) :] > 0, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            chosen = np.flatnonzero(which == number)
            yield tuple(routers[pattern].tolist()), chosen, rows[chosen, : -len(routers)]

    def begin(self, listing: Record | None) -> None:
        self.p, routers = self.problem.router_p, self.problem.routers
        self.first_part = len(self.problem.part_names) - len(routers)
        self.tails: list[Tail] = []
        self.accounts = np.zeros((16, 4))  # for each tail: a bound, its fewest failures, and the rewards of two moves
        self.probed: tuple[Key, Certificates] | None = None  # the latest search of a tail
        if listing is None:
            self._list(1.0, tuple(routers[self.p[routers] == 1].tolist()), routers[self.p[routers] < 1])
        else:
            self.add([tuple(key) for key in listing["keys"]], listing["weights"])
            for mass, down, *rest in listing["tails"]:
                self._wait(len(self.tails), Tail(mass, tuple(down), *rest))

    def listing(self) -> Record:
        tails = [list(vars(tail).values()) for tail in self.tails]
        return {"keys": list(self.keys), "weights": self.columns[0].copy(), "tails": tails}

    def _list(self, mass: float, down: Key, free: np.ndarray) -> None:
        self.add([down], [mass * np.prod(1 - self.p[free])])
        expected = math.inf if self.problem.routing == "ecmp" else effort.CASE
        if len(free):
            self._wait(len(self.tails), Tail(mass, down, free, np.zeros(len(free)), 1.0, expected))

    def _first_to_fail(self, free: np.ndarray) -> np.ndarray:
        return self.p[free] * np.cumprod(np.append(1, 1 - self.p[free]))[:-1]

    def _wait(self, number: int, tail: Tail) -> None:
        self.tails[number : number + 1] = [tail]
        if number == len(self.accounts):
            self.accounts = np.vstack([self.accounts, np.zeros_like(self.accounts)])
        chance = min(self._first_to_fail(tail.free).sum(), tail.danger.sum() + tail.unknown)
        bound = max(tail.mass * chance, 5e-324) if chance else 0.0
        unknown = min(tail.unknown, chance)
        by_search = tail.mass * unknown / tail.effort
        # A new case takes its router's danger away, but brings a tail of its own. It does nothing for what is unknown,
        # until the whole tail is gone.
        danger = tail.danger.max(initial=0)
        gain = danger / (1 + self.p[tail.free].max(initial=0) * self.p[tail.free].sum() / danger) if danger else 0.0
        gain += unknown / max(len(tail.free), 1) if tail.effort == math.inf else 0.0
        by_case = max(tail.mass * gain, 5e-324) / effort.CASE
        within = bound > 0 and (self.budget is None or len(tail.down) < self.budget)
        self.accounts[number] = bound, len(tail.down) + 1, by_search * within, by_case * within

    def _bounds(self) -> np.ndarray:
        return self.accounts[: len(self.tails), 0]

    def unlisted(self) -> np.ndarray:
        return np.bincount(self.accounts[: len(self.tails), 1].astype(int), self._bounds(), 1).astype(float)

    def best_reward(self) -> float:
        return self.accounts[:, 2:].max()

    def open_more(self) -> None:
        number, by_case = divmod(int(self.accounts[:, 2:].argmax()), 2)
        tail = self.tails[number]
        if not by_case:
            self._wait(number, self._searched(tail, min(tail.unknown, self.accounts[number, 0] / tail.mass)))
        else:
            self._split(number)

    def _split(self, number: int) -> None:
        tail = self.tails[number]
        pick = int((tail.danger + tail.unknown * self.p[tail.free]).argmax())
        router, free, danger = int(tail.free[pick]), np.delete(tail.free, pick), np.delete(tail.danger, pick)
        self._list(tail.mass * self.p[router], tuple(sorted([*tail.down, router])), free)
        # The bound now holds given that this router is up.
        up = 1 - self.p[router]
        self._wait(number, Tail(tail.mass * up, tail.down, free, danger / up, tail.unknown / up, tail.effort))

    def _searched(self, tail: Tail, unknown: float) -> Tail:
        network, budget = self.case(self.problem, tail.down), self._budget_of(tail.down)
        network = dataclasses.replace(network, risk_groups=(*network.risk_groups, *self._as_groups(network, tail.free)))
        earlier = self.probed[1] if self.probed and self.probed[0] == tail.down else None
        engine = engine_for(network)(network, epsilon=0.0, budget=budget, deadline=self.deadline, certificates=earlier)
        try:
            goal = max(unknown / PROBE_GAIN, min(unknown / 2, self.epsilon * self.lower / tail.mass / 2))
            allowed, reason = 2 * effort.CASE * len(tail.free), None  # any more, and its cases would be cheaper
            while (
                not reason and engine.upper - engine.lower > goal and engine.work < allowed and self.deadline.remaining
            ):
                reason = engine.step()
            found, self.probed = engine.findings(), (tail.down, engine.certificates.portable())
        finally:
            engine.close()
        self.count(engine, (0, 0, 0, -effort.WAKING))
        danger = found.involving[-len(tail.free) :] * ROUNDING
        unknown = found.undecided * ROUNDING + 1e-270 if engine.upper else 0.0
        expected = SEARCH_GROWTH * engine.work + effort.CASE if unknown <= 1.5 * goal and not reason else math.inf
        return Tail(tail.mass, tail.down, tail.free, danger, unknown, expected)

    def _as_groups(self, network: Network, routers: np.ndarray) -> Iterator[RiskGroup]:
        """For each router, its links to all neighbours but the one that serves it best."""
        service = network.capacity.min(axis=1) * (1 - network.p)
        for router in routers.tolist():
            links = np.flatnonzero((network.ends == router).any(axis=1))
            neighbours = network.ends[links].sum(axis=1) - router
            best = np.bincount(neighbours, service[links], 1).argmax()
            yield RiskGroup(f"router {router}", tuple(links[neighbours != best].tolist()), self.p[router])

    def failures(self, key: Key) -> int:
        return len(key)

    def lift(self, key: Key, rows: np.ndarray) -> np.ndarray:
        return np.hstack([rows, np.tile(np.isin(self.problem.routers, key), (len(rows), 1))])

    def unlisted_source(self) -> list[Source]:
        # A tail is sampled whole, however small its bound. So first take the heavy cases out of it.
        while self.tails and len(self.keys) < CLASSIFIERS:
            whole = [tail.mass * self._first_to_fail(tail.free).sum() for tail in self.tails] * (self._bounds() > 0)
            if whole.sum() <= self.upper:
                break
            self._split(int(whole.argmax()))
        tails = [tail for tail, bound in zip(self.tails, self._bounds(), strict=True) if bound]
        firsts = [self._first_to_fail(tail.free) for tail in tails]
        masses = np.array([tail.mass * first.sum() for tail, first in zip(tails, firsts, strict=True)])

        def draw(size: int, rng: np.random.Generator) -> np.ndarray:
            rows = self.problem._draw(size, rng)
            for row, pick in zip(rows, rng.choice(len(tails), size, p=masses / masses.sum()), strict=True):
                free = tails[pick].free[rng.choice(len(firsts[pick]), p=firsts[pick] / firsts[pick].sum()) :]
                down = [*tails[pick].down, free[0], *free[rng.random(len(free)) < self.p[free]]]
                row[self.first_part :] = np.isin(self.problem.routers, down)
            return rows

        return [Source(masses.sum(), draw)] if masses.any() else []

    def translate(self, key: Key, found: Findings) -> Findings:
        down = np.isin(self.problem.routers, key)
        failed = tuple((self.first_part + place, 1) for place in np.flatnonzero(down).tolist())
        return dataclasses.replace(
            found,
            involving=np.append(found.involving, found.proven * down),
            saturating=None if found.saturating is None else np.append(found.saturating, 0.0 * down),
            scenarios=tuple(dataclasses.replace(one, failed=one.failed + failed) for one in found.scenarios),
        )
