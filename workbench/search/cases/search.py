"""Pr[event] = sum of weight * Pr[event | case]: refine where the weighted gap is largest for the work it takes.

Each case has an engine of its own kind. Only a few engines are alive at once; the others rest as their certificates.
"""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.problems import Problem, Record
from workbench.search.cases.sampling import CaseClassifier, Source, drawer
from workbench.search.cases.visits import Key, Visit, Visits
from workbench.search.certificates import Certificates
from workbench.search.engine import SLICES, Engine, Reason
from workbench.search.engines import engine_for
from workbench.search.findings import LISTED, Findings, Scenario
from workbench.search.remainder import Classifier, Remainder

ALIVE = 8  # engines, each of which may hold hundreds of megabytes
SHORTEST_TURN = 3e-3  # nominal seconds, about what it costs to wake an engine
STEP_WORK = 0.02
MOST_BYTES = 400e6  # of all cases' boxes
SHARE_OF_GAP = 0.8  # cases aim a little below epsilon, so that few need a second turn
CLASSIFIERS = 150  # that travel with a remainder; the other cases make theirs when a sample needs it
UNDERFLOW = 1e-290  # more than all products of a weight and a bound can have lost below the range of floats


class CaseSearch(Engine):
    """An ``Engine``, once a subclass says what the cases are."""

    method = "box search, case by case"

    def __init__(
        self,
        problem: Any,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: Visits | None = None,
    ) -> None:
        super().__init__(problem, epsilon=epsilon, budget=budget, deadline=deadline)
        self.keys: list[Key] = []
        self.table = np.zeros((0, 6))
        self.stuck: dict[int, Reason] = {}  # why a case can go no further
        self.alive: dict[int, Engine] = {}  # the one that was stepped last comes last
        self.noted: set[int] = set()  # those of them that have not moved since they were written into ``resting``
        self.earlier = certificates
        self.resting = dict(certificates.visits) if certificates and certificates.listing is not None else {}
        self.shared: tuple[str, Certificates] | None = None  # the kind and certificates of the latest case to rest
        self.turn: tuple[int, float] = 0, 0.0  # the case in hand, and the work at which its turn ends
        self.begin(certificates.listing if certificates else None)

    # What a subclass says.

    @staticmethod
    @abstractmethod
    def case(problem: Any, key: Key) -> Any:
        """The problem of a case, or None if ``problem`` has no such case."""

    @staticmethod
    @abstractmethod
    def cases_of(problem: Any, rows: np.ndarray) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
        """For each case among these drawn rows: its key, the numbers of its rows, and those rows in its own terms."""

    @abstractmethod
    def begin(self, listing: Record | None) -> None:
        """``add`` the first cases, or those of an earlier ``listing``."""

    @abstractmethod
    def lift(self, key: Key, rows: np.ndarray) -> np.ndarray:
        """Rows that a case drew, in the terms of the whole problem."""

    @abstractmethod
    def translate(self, key: Key, found: Findings) -> Findings:
        """A case's findings, given that case, in the parts of the whole problem."""

    def listing(self) -> Record:
        return {}

    def failures(self, key: Key) -> int:
        """How many failures it takes to be in a case."""
        return 0

    def unlisted(self) -> np.ndarray:
        """Bounds on what the cases not yet added hold, by their fewest failures."""
        return np.zeros(1)

    @abstractmethod
    def best_reward(self) -> float:
        """What ``open_more`` is expected to take off the gap, for its work; 0 if it has nothing to do."""

    @abstractmethod
    def open_more(self) -> None:
        """Add a case, or narrow what is unlisted."""

    def influence(self) -> np.ndarray:
        """How much each case's gap counts."""
        return self.columns[0]

    def stepped(self, case: int) -> None:
        """Pass a case's new bounds on to others."""

    def witnesses(self) -> list[tuple[int, int]]:
        """For each case, those whose own searches prove its lower and its upper bound."""
        return [(case, case) for case in range(len(self.keys))]

    def unlisted_source(self) -> list[Source]:
        return []

    # The search.

    @staticmethod
    def classifier(problem: Any) -> Classifier:
        search: Any = engine_for(problem)
        return CaseClassifier(problem, search.case, search.cases_of, {})

    def add(self, keys: list[Key], weights: Any) -> None:
        first = len(self.keys)
        self.keys += keys
        if len(self.keys) > len(self.table):
            self.table = np.vstack([self.table, np.zeros((len(self.keys), 6))])
        self.table[first : len(self.keys), :3] = [
            (weight, *self.resting.get(key, (0.0, 1.0))[:2]) for key, weight in zip(keys, weights, strict=True)
        ]

    @property
    def columns(self) -> np.ndarray:
        """For each case: its weight, both bounds given the case, its work so far, 1 if it is stuck, and its bytes."""
        return self.table[: len(self.keys)].T

    def step(self) -> Reason | None:
        stop, reason = self.work + min(STEP_WORK, self.work / 4), None
        while reason is None and self.work <= stop and self.deadline.remaining:
            reason = self._advance()
        weight, lower, upper, *_ = self.columns
        rest, slack = self.unlisted().sum(), self._slack()
        self.lower = max(self.lower, math.fsum(weight * lower) * (1 - slack) - UNDERFLOW)
        self.upper = min(self.upper, (math.fsum(weight * upper) + rest) * (1 + slack) + UNDERFLOW)
        if not rest and {*lower, *upper} in ({0.0}, {1.0}):
            self.lower = self.upper = float(lower[0])
        return reason

    @property
    def nbytes(self) -> int:
        return int(self.columns[5].sum())

    def _slack(self) -> float:
        """A bound on the relative rounding error of the weights and their sums."""
        return 2.0**-52 * (len(self.keys) + 4 * len(self.problem.part_names) + 16)

    def _advance(self) -> Reason | None:
        weight, lower, upper, work, stuck, _ = self.columns
        influence = self.influence()
        movable = influence * (upper - lower) * (stuck == 0)
        # A turn ends once the case is down to its share of the gap: half by what it has proven, and half equally. Until
        # all have been seen, the others are expected to prove as much.
        case, until = self.turn
        expected = (weight @ lower) / ((weight @ (upper - lower < 1)) or 1.0)
        share = SHARE_OF_GAP * self.epsilon * (influence[case] * lower[case] + expected / len(weight)) / 2
        if movable[case] <= share or self.work >= until:
            gaps, rest, reward = weight * (upper - lower), self.unlisted().sum(), self.best_reward()
            left = gaps @ (stuck == 0) + (rest if reward else 0.0)
            if not left or left <= self.epsilon * self.lower < gaps.sum() + rest - (1 + self.epsilon) * left:
                return self._why_stuck(gaps, rest)
            rewards = movable / (work + effort.CASE)
            case = int(rewards.argmax())
            if reward > rewards[case]:
                self.open_more()
                self.work += effort.WAKING / 100
                return None
            usual = self.work / max(int(np.count_nonzero(work)), 1) if len(weight) > ALIVE else 0.0
            self.turn = case, self.work + max(SHORTEST_TURN, 2 * usual * (work[case] == 0), work[case] / 2)
        self._step_case(case)
        return None

    def _why_stuck(self, gaps: np.ndarray, rest: float) -> Reason:
        worst = max(self.stuck, key=lambda case: gaps[case], default=None)
        if self.budget is not None and (worst is None or rest > gaps[worst] or self.stuck[worst] is Reason.BUDGET):
            return Reason.BUDGET
        return self.stuck[worst] if worst is not None and gaps[worst] else Reason.DECIDED

    def _budget_of(self, key: Key) -> int | None:
        return None if self.budget is None else max(self.budget - self.failures(key), 0)

    def _step_case(self, case: int) -> None:
        engine, row = self._engine(case), self.table[case]
        before = engine.boxes, engine.solves, engine.lp_solves, engine.work
        reason, row[5] = engine.step(), engine.nbytes
        if reason := reason or (
            Reason.MEMORY if self.nbytes > MOST_BYTES and row[5] > MOST_BYTES / len(self.keys) else None
        ):
            self.stuck[case], row[4] = reason, 1
        row[1:4] = max(row[1], engine.lower), min(row[2], engine.upper), row[3] + self.count(engine, before)
        self.noted.discard(case)
        self.stepped(case)

    def count(self, engine: Engine, before: tuple[int, int, int, float]) -> float:
        """Add an engine's effort since ``before`` to our own, and return its work."""
        self.boxes += engine.boxes - before[0]
        self.solves += engine.solves - before[1]
        self.lp_solves += engine.lp_solves - before[2]
        spent = engine.work - before[3] + effort.WAKING / 10
        self.work += spent
        return spent

    def _engine(self, case: int) -> Engine:
        if case not in self.alive:
            if len(self.alive) >= ALIVE:
                self._rest(next(iter(self.alive)))
            key = self.keys[case]
            problem, budget = self.case(self.problem, key), self._budget_of(key)
            certificates = self._certificates_for(key, problem, budget)
            engine = engine_for(problem)(
                problem, epsilon=self.epsilon, budget=budget, deadline=self.deadline, certificates=certificates
            )
            if key in self.resting and certificates is not None and certificates.answer(problem, budget):
                engine.lower, engine.upper = self.resting[key][:2]
            self.alive[case], self.work = engine, self.work + effort.WAKING
        self.alive[case] = self.alive.pop(case)
        return self.alive[case]

    def _certificates_for(self, key: Key, problem: Problem, budget: int | None) -> Certificates | None:
        """The case's own, or else any that are valid for it."""
        if key in self.resting:
            own = self.resting[key].certificates
            return own if own.answer(problem, budget) else own.portable()
        offers = [self.shared] if self.shared else []
        if self.earlier and key in self.earlier.visits:
            offers.insert(0, (self.case(self.earlier.problem, key)._engine, self.earlier.visits[key].certificates))
        return next(
            (offer.portable() for kind, offer in offers if kind == problem._engine and offer.fit(problem)), None
        )

    def _rest(self, case: int) -> None:
        key = self.keys[case]
        visit = self._visit(case)
        self.noted.discard(case)
        self.shared = self.case(self.problem, key)._engine, visit.certificates
        self.alive.pop(case).close()

    def _visit(self, case: int) -> Visit:
        engine, key = self.alive[case], self.keys[case]
        if case not in self.noted:
            earlier = self.resting.get(key)  # an engine that cannot resume may not have caught up
            if earlier is None or engine.upper - engine.lower <= earlier.upper - earlier.lower:
                self.resting[key] = Visit(
                    float(engine.lower), float(engine.upper), engine.findings(), engine.certificates
                )
            self.noted.add(case)
        return self.resting[key]

    def own_bounds(self) -> np.ndarray:
        """For each case, the bounds that its own search has proven."""
        own = np.array([self.resting.get(key, (0.0, 1.0))[:2] for key in self.keys])
        for case, engine in self.alive.items():
            own[case] = max(own[case, 0], engine.lower), min(own[case, 1], engine.upper)
        return own

    def _visits(self) -> dict[Key, Visit]:
        for case in self.alive:
            self._visit(case)
        return dict(self.resting)

    @property
    def certificates(self) -> Visits:
        return Visits(self.problem, self.budget, self._visits(), self.listing())

    @classmethod
    def restore(cls, problem: Any, record: Record, scenarios: tuple[Scenario, ...]) -> Visits:
        visits = {}
        for key, lower, upper, findings, certificates in record["visits"]:
            case, found = cls.case(problem, tuple(key)), Findings.from_record(findings)
            visits[tuple(key)] = Visit(
                lower, upper, found, engine_for(case).restore(case, certificates, found.scenarios)
            )
        return Visits(problem, record["budget"], visits, record["listing"])

    def findings(self) -> Findings:
        visits, parts, slack = self._visits(), len(self.problem.part_names), self._slack()
        slices = (
            SLICES if self.budget is None else min(self.budget, 100 * parts) + 1
        )  # a part has at most 100 sub-links
        rest = self.unlisted()
        limits = np.zeros((slices, 2))
        limits[:, 1] = np.cumsum(np.append(rest, np.zeros(slices)))[:slices]
        proven, undecided, involving, saturating = 0.0, rest.sum(), np.zeros(parts), np.zeros(parts)
        likely: list[tuple[float, Scenario]] = []
        weights, _, uppers, *_ = self.columns.tolist()
        for key, weight, upper, (low, high) in zip(self.keys, weights, uppers, self.witnesses(), strict=True):
            if not weight:
                continue
            first, proof, cap = min(self.failures(key), slices), visits.get(self.keys[low]), visits.get(self.keys[high])
            known = cap.findings.slices[: slices - first] if cap else np.zeros((0, 2))
            limits[first : first + len(known), 1] += weight * known[:, 1]
            limits[first + len(known) :, 1] += weight * upper
            if proof is None:
                undecided += weight * upper
                continue
            found = self.translate(key, proof.findings)
            proven += weight * found.proven
            undecided += weight * (found.undecided if low == high else max(upper * (1 + slack) - found.proven, 0))
            involving += weight * found.involving
            if found.saturating is not None:
                saturating += weight * found.saturating
            known = found.slices[: slices - first]
            limits[first : first + len(known), 0] += weight * known[:, 0]
            likely += [(weight * scenario.probability, scenario) for scenario in found.scenarios]
        limits = np.clip(limits * [1 - slack, 1 + slack] + [-UNDERFLOW, UNDERFLOW], 0, self.upper)
        likely.sort(key=lambda pair: -pair[0])
        scenarios = tuple(dataclasses.replace(scenario, probability=chance) for chance, scenario in likely[:LISTED])
        return Findings(proven, undecided, involving, limits, scenarios, saturating)

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        """Every listed case is searched until it has a remainder of its own, so a young search offers none."""
        if not with_proven and len(self.keys) > ALIVE and self.work < len(self.keys) * effort.WAKING:
            return None
        proven, slack, sources = 0.0, 0.0, self.unlisted_source()
        weight, lower, upper, *_ = self.columns
        classifiers: dict[Key, Classifier] = {}
        for case in np.argsort(-weight * (upper - (0 if with_proven else lower)), kind="stable").tolist():
            key, part = self.keys[case], None
            if not weight[case]:
                continue
            while self.deadline.remaining and upper[case] > 0 and (with_proven or lower[case] < 1):
                if (part := self._engine(case).remainder(with_proven)) or case in self.stuck or self.table[case, 3] > 1:
                    break
                self._step_case(case)
            if part is not None:
                proven, slack = proven + weight[case] * part.proven, max(slack, part.slack)
                sources.append(Source(weight[case] * part.undecided, _lifted(self.lift, key, part.draw)))
                if len(classifiers) < CLASSIFIERS:
                    classifiers[key] = part.classifier
            elif lower[case] == 1 and with_proven:
                draw = self.case(self.problem, key)._draw
                sources.append(Source(weight[case], _lifted(self.lift, key, draw)))
            elif lower[case] == 1:
                proven += weight[case]
            elif upper[case] > 0:
                return None
        classifier = CaseClassifier(self.problem, self.case, self.cases_of, classifiers)
        return Remainder(proven, math.fsum(s.mass for s in sources), drawer(sources), classifier, slack + self._slack())

    def proving(self) -> Iterator[tuple[Key, float, Engine]]:
        """The key, weight and engine of each search that has proven something, the heaviest first."""
        lower, witnesses = self.own_bounds()[:, 0], [low for low, _ in self.witnesses()]
        weight = np.bincount(witnesses, self.columns[0], len(lower))
        for case in np.argsort(-weight * lower, kind="stable")[: np.count_nonzero(weight * lower)].tolist():
            if self.deadline.remaining:
                if lower[case] == 1 and case not in self.alive:  # such an engine rests with no boxes
                    self._step_case(case)
                yield self.keys[case], weight[case], self._engine(case)

    def close(self) -> None:
        for engine in self.alive.values():
            engine.close()


def _lifted(lift: Callable[[Key, np.ndarray], np.ndarray], key: Key, draw: Any) -> Any:
    return lambda size, rng: lift(key, draw(size, rng))
