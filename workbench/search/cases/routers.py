"""Routers that fail under optimal routing: given which have, the rest is an ordinary network.

A case's key is its failed routers, as node numbers in ascending order. There are far too many cases to list. So the
search starts with the one in which no router fails that need not, and keeps the others in *tails*; see ``tails``. The
listed cases and the tails always divide the scenarios between them.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from workbench import effort
from workbench.networks.model import Network
from workbench.problems import Record
from workbench.search.cases.sampling import CaseClassifier, Source
from workbench.search.cases.search import CLASSIFIERS, CaseSearch, Effort
from workbench.search.cases.snapshots import Key
from workbench.search.cases.tails import NO_PROBE, OUTLOOK, Tail, stand_in
from workbench.search.certificates import Certificates, saved_array
from workbench.search.engines import engine_for
from workbench.search.findings import Findings
from workbench.search.remainder import Classifier, CutClassifier

PROBE_GAIN = 100  # the factor by which a probe should shrink a tail's unknown
PROBE_GROWTH = 5  # and by which it takes longer than the one before
NEAR_GOAL = 1.5  # a probe that ends further above its goal than this factor is the tail's last
ROUNDING = 1 + 1e-6  # far more than the relative error of an engine's findings
UNDERFLOW = 1e-270  # and far more than they can have lost below the range of floats


class RouterSearch(CaseSearch):
    problem: Network
    has_cuts = True

    @staticmethod
    def compile(network: Network, sampling: bool) -> None:
        plain = RouterSearch.case(network, ())
        engine_for(plain).compile(plain, sampling)

    @staticmethod
    def classifier(network: Network) -> Classifier:
        return CaseClassifier(RouterSearch, network)

    @staticmethod
    def case(network: Network, key: Key) -> Network:
        """The failed routers' links stay, with no capacity, so that all cases have the same parts."""
        up = ~np.isin(np.arange(len(network.nodes)), key)
        capacity = network.capacity * up[network.ends].all(axis=1, keepdims=True)
        demand = network.demand * np.outer(up, up)
        return dataclasses.replace(network, router_p=np.zeros(()), capacity=capacity, demand=demand)

    @staticmethod
    def cases_of(network: Network, rows: np.ndarray) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
        routers = network.routers
        other_parts, router_parts = np.hsplit(rows, [-len(routers)])
        patterns, pattern_of_row = np.unique(router_parts > 0, axis=0, return_inverse=True)
        for number, failed in enumerate(patterns):
            chosen = np.flatnonzero(pattern_of_row == number)
            yield tuple(routers[failed].tolist()), chosen, other_parts[chosen]

    def lift(self, key: Key, rows: np.ndarray) -> np.ndarray:
        failed = np.isin(self.problem.routers, key)
        return np.hstack([rows, np.tile(failed, (len(rows), 1))])

    def failures(self, key: Key) -> int:
        return len(key)

    def translate(self, key: Key, found: Findings) -> Findings:
        is_down = np.isin(self.problem.routers, key)
        failed = tuple((self.first_router + place, 1) for place in np.flatnonzero(is_down).tolist())
        saturating = found.saturating
        if saturating is not None:
            saturating = np.append(saturating, np.zeros(len(is_down)))
        return dataclasses.replace(
            found,
            involving=np.append(found.involving, np.where(is_down, found.proven, 0.0)),
            saturating=saturating,
            scenarios=tuple(dataclasses.replace(one, failed=one.failed + failed) for one in found.scenarios),
        )

    # The cases and the tails.

    def begin(self, listing: Record | None) -> None:
        routers = self.problem.routers
        self.p = self.problem.router_p
        self.first_router = len(self.problem.part_names) - len(routers)  # its number as a part
        self.tails: list[Tail] = []
        self._outlook_rows = np.zeros(0, OUTLOOK)  # ``outlooks``, and room for more
        self._last_probe: dict[Key, Certificates] = {}  # its certificates, under its tail's ``down``
        if listing is None:
            is_sure = self.p[routers] == 1
            self._list_case(1.0, tuple(routers[is_sure].tolist()), routers[~is_sure])
            return
        self.add([tuple(key) for key in listing["keys"]], listing["weights"])
        for fields in listing["tails"]:
            tail = Tail(*fields)
            self._add_tail(tail._replace(down=tuple(tail.down)))

    def listing(self) -> Record:
        tails = [list(tail) for tail in self.tails]
        return {"keys": list(self.keys), "weights": self.cases["weight"].copy(), "tails": tails}

    @staticmethod
    def check_listing(network: Network, listing: Record) -> None:
        saved_array(listing["weights"], "weights of cases", (len(listing["keys"]),), low=0)
        for fields in listing["tails"]:
            tail = Tail(*fields)
            saved_array(tail.free, "routers", (None,), np.int64, low=0, high=len(network.nodes) - 1)
            saved_array(tail.danger, "bounds on routers", (len(tail.free),))

    @property
    def outlooks(self) -> np.ndarray:
        """(tails,) of OUTLOOK."""
        return self._outlook_rows[: len(self.tails)]

    def _list_case(self, mass: float, down: Key, free: np.ndarray) -> None:
        """Divide a set, given as in ``Tail``, into the case in which no free router fails and a tail for the rest."""
        self.add([down], [mass * np.prod(1 - self.p[free])])
        if len(free) > 0:
            self._add_tail(Tail(mass, down, free, danger=np.zeros(len(free)), unknown=1.0, probe_work=effort.CASE))

    def _add_tail(self, tail: Tail) -> None:
        self.tails.append(tail)
        if len(self.tails) > len(self._outlook_rows):
            self._outlook_rows = np.concatenate([self._outlook_rows, np.zeros(len(self.tails), OUTLOOK)])
        self._set_tail(len(self.tails) - 1, tail)

    def _set_tail(self, number: int, tail: Tail) -> None:
        self.tails[number] = tail
        self.outlooks[number] = tail.outlook(self.p, self.budget)

    def unlisted(self) -> np.ndarray:
        return np.bincount(self.outlooks["fewest"], self.outlooks["bound"], 1).astype(float)

    def _tail_rewards(self) -> np.ndarray:
        return np.maximum(self.outlooks["probe_reward"], self.outlooks["split_reward"])

    def listing_reward(self) -> float:
        return self._tail_rewards().max(initial=0.0)

    def list_more(self) -> None:
        number = int(self._tail_rewards().argmax())
        outlook = self.outlooks[number]
        if outlook["split_reward"] > outlook["probe_reward"]:
            self._split(number)
        else:
            self._probe(number)

    def _split(self, number: int) -> None:
        tail = self.tails[number]
        router, with_router_up = tail.split(self.p)
        self._list_case(tail.mass * self.p[router], tuple(sorted([*tail.down, router])), with_router_up.free)
        self._set_tail(number, with_router_up)

    def _probe(self, number: int) -> None:
        """Search a tail's stand-in, and take the tail's dangers and unknown from its findings."""
        tail = self.tails[number]
        goal = self._probe_goal(number)
        allowed = 2 * effort.CASE * len(tail.free)  # any more, and a case for each free router would be cheaper
        network = stand_in(self.case(self.problem, tail.down), tail.free, self.p)
        engine = engine_for(network)(
            network,
            epsilon=0.0,
            budget=self.budget_of(tail.down),
            deadline=self.deadline,
            certificates=self._last_probe.get(tail.down),
        )
        engine.counts_cuts = False  # only its undecided mass is wanted
        try:
            reason = engine.run(lambda: engine.upper - engine.lower <= goal or engine.work >= allowed)
            found = engine.findings()
            self._last_probe = {tail.down: engine.certificates.portable()}
        finally:
            engine.close()
        self.charge(engine, Effort(boxes=0, solves=0, lp_solves=0, work=-effort.WAKING))  # its waking counts too

        danger = found.involving[-len(tail.free) :] * ROUNDING
        unknown = found.undecided * ROUNDING + UNDERFLOW if engine.upper > 0 else 0.0
        worth_another = reason is None and unknown <= NEAR_GOAL * goal
        probe_work = PROBE_GROWTH * engine.work + effort.CASE if worth_another else NO_PROBE
        self._set_tail(number, tail._replace(danger=danger, unknown=unknown, probe_work=probe_work))

    def _probe_goal(self, number: int) -> float:
        """The unknown at which a probe stops: far less than now, or just half if that is already within epsilon."""
        tail = self.tails[number]
        unknown = min(tail.unknown, self.outlooks["bound"][number] / tail.mass)
        harmless = self.aim * self.lower / tail.mass / 2
        return max(unknown / PROBE_GAIN, min(unknown / 2, harmless))

    # Sampling.

    def cut_classifier(self) -> CutClassifier:
        from workbench.search.cases.router_cuts import RouterCutClassifier  # it needs this class

        return RouterCutClassifier(self.problem)

    def unlisted_sources(self) -> list[Source]:
        # A tail is sampled whole, however small its bound. So first take the heavy cases out of the tails.
        masses = self._masses_to_sample()
        while masses.sum() > self.upper and len(self.keys) < CLASSIFIERS:
            self._split(int(masses.argmax()))
            masses = self._masses_to_sample()
        if not masses.any():
            return []
        tails = [self.tails[number] for number in np.flatnonzero(masses)]
        masses = masses[masses > 0]

        def draw(size: int, rng: np.random.Generator) -> np.ndarray:
            rows = self.problem._draw(size, rng)  # the other parts keep their own law
            picks = rng.choice(len(tails), size, p=masses / masses.sum())
            for row, pick in zip(rows, picks, strict=True):
                row[self.first_router :] = np.isin(self.problem.routers, tails[pick].draw_failed(self.p, rng))
            return rows

        return [Source(masses.sum(), draw)]

    def _masses_to_sample(self) -> np.ndarray:
        """(tails,): the probability of each tail, or 0 if it is proven to hold no overload."""
        return np.where(self.outlooks["bound"] > 0, [tail.probability(self.p) for tail in self.tails], 0.0)
