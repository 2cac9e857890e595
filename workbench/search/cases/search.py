"""The search of a problem that falls into weighted cases: Pr[event] = sum of weight * Pr[event | case].

Each case has an engine of its own kind, which bounds Pr[event | case]. A case's *gap* is the width of those bounds.
The cases take *turns*, and the next turn goes to the one with the highest *reward*: the weighted gap that it may still
close, over the work that it has had. So a light case may never be searched at all, and simply counts as [0, 1].

The cases need not all be listed at the start. A subclass may keep a bound on the *unlisted* ones, which is added to the
upper bound, and offer a reward for listing more. A case is *stuck* once its engine can go no further.
"""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.problems import Record
from workbench.search.cases import pool
from workbench.search.cases.sampling import CaseClassifier, Draw, Source, draw_from_union
from workbench.search.cases.snapshots import Key, Snapshot, Snapshots
from workbench.search.certificates import Certificates
from workbench.search.engine import Engine, Reason
from workbench.search.findings import LISTED, Findings, Scenario
from workbench.search.remainder import Remainder

# Work, in nominal seconds.
SHORTEST_TURN = 3e-3  # about what it costs to wake an engine
LONGEST_STEP = 0.02
STEPPING = effort.WAKING / 10  # our own work for each step of a case
LISTING = effort.WAKING / 100  # and for each call of ``list_more``
MOST_WORK_FOR_REMAINDER = 1.0  # a case that offers no remainder by then is not waited for

MOST_BYTES = 400e6  # of all cases' boxes
MOST_FAILURES_OF_A_PART = 100  # the sub-links of a link
FIRST_GAP = 0.01  # a case's first turn ends at this gap, so that the others do not wait at [0, 1]
FIRST_AIM = 0.01  # a search with a smaller epsilon begins just like one with this
SHARE_OF_GAP = 0.8  # cases aim a little below epsilon, so that few need a second turn
CLASSIFIERS = 150  # that travel with a remainder; the other cases make theirs when a sample needs it
UNDERFLOW = 1e-290  # more than all products of a weight and a bound can have lost below the range of floats

# What is known about a listed case.
CASE = np.dtype(
    [
        ("weight", float),
        ("lower", float),  # bounds on Pr[event | case]
        ("upper", float),
        ("work", float),  # that its search has had
        ("turns", np.int64),  # that it has begun
        ("nbytes", np.int64),  # of its boxes
        ("stuck", bool),
    ],
    align=True,
)


class Effort(NamedTuple):
    """The counters of an engine."""

    boxes: int
    solves: int
    lp_solves: int
    work: float

    @classmethod
    def of(cls, engine: Engine) -> Self:
        return cls(engine.boxes, engine.solves, engine.lp_solves, engine.work)


class CaseSearch(Engine):
    """An ``Engine``, once a subclass says what the cases are. A case's *number* is its place in ``keys``."""

    method = "box search, case by case"

    def __init__(
        self,
        problem: Any,
        *,
        epsilon: float,
        budget: int | None,
        deadline: Deadline,
        certificates: Snapshots | None = None,
    ) -> None:
        super().__init__(problem, epsilon=epsilon, budget=budget, deadline=deadline)
        self.engines = pool.EnginePool(problem, self.case, epsilon, deadline, certificates)
        self.keys: list[Key] = []
        self._rows = np.zeros(0, CASE)  # ``cases``, and room for more
        self._why_stuck: dict[int, Reason] = {}
        self._in_turn = 0  # the number of the case whose turn it is
        self._turn_ends = 0.0  # when ``work`` reaches this
        self.begin(None if certificates is None else certificates.listing)

    # What each subclass writes.

    @staticmethod
    @abstractmethod
    def case(problem: Any, key: Key) -> Any:
        """The problem of a case, or None if ``problem`` has no such case."""

    @staticmethod
    @abstractmethod
    def cases_of(problem: Any, rows: np.ndarray) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
        """For each case among these drawn rows: its key, the numbers of its rows, and those rows in its own terms."""

    @abstractmethod
    def lift(self, key: Key, rows: np.ndarray) -> np.ndarray:
        """Rows that a case drew, in the terms of the whole problem. It undoes ``cases_of``."""

    @abstractmethod
    def translate(self, key: Key, found: Findings) -> Findings:
        """A case's findings, still given that case, but in the parts of the whole problem."""

    @abstractmethod
    def begin(self, listing: Record | None) -> None:
        """``add`` the first cases, or those of an earlier ``listing``."""

    @abstractmethod
    def listing(self) -> Record:
        """What ``begin`` needs to list the same cases again."""

    @staticmethod
    @abstractmethod
    def check_listing(problem: Any, listing: Record) -> None:
        """Raise ``ValueError`` if a listing from a file does not fit the problem."""

    # What a subclass may replace, if its cases hold failures or are not all listed.

    def listing_reward(self) -> float:
        """What ``list_more`` is expected to take off the gap, over its work; 0 if it has nothing to do."""
        return 0.0

    def list_more(self) -> None:
        """Add a case, or narrow the bound on the unlisted ones. It comes just after ``listing_reward``."""

    def failures(self, key: Key) -> int:
        """How many failures it takes to be in a case."""
        return 0

    def unlisted(self) -> np.ndarray:
        """Upper bounds on the event's mass in the unlisted cases. Entry j is for sets with j or more failures."""
        return np.zeros(1)

    def unlisted_sources(self) -> list[Source]:
        """The unlisted cases that may hold the event, to draw from. It may list more cases first."""
        return []

    def identity(self, key: Key, scenario: Scenario) -> Hashable:
        """Translated scenarios of equal identity are listed as one, with their total probability."""
        return key, scenario.case, scenario.failed

    def slack(self) -> float:
        """A bound on the relative rounding error of the weights and their sums."""
        return 2.0**-52 * (len(self.keys) + 4 * len(self.problem.part_names) + 16)

    # The cases and their engines.

    @property
    def cases(self) -> np.ndarray:
        """(cases,) of CASE. It can be written to, until the next ``add``."""
        return self._rows[: len(self.keys)]

    def add(self, keys: list[Key], weights: Any) -> None:
        """List new cases. They start from the bounds that an earlier search of this question left."""
        first = len(self.keys)
        self.keys += keys
        if len(self.keys) > len(self._rows):
            self._rows = np.concatenate([self._rows, np.zeros(len(self.keys), CASE)])
        bounds = np.array([self.engines.own_bounds(key) for key in keys])
        new = self.cases[first:]
        new["weight"] = weights
        new["lower"], new["upper"] = bounds.T

    def budget_of(self, key: Key) -> int | None:
        """The failures that are left for a case's own search."""
        return None if self.budget is None else max(self.budget - self.failures(key), 0)

    def charge(self, engine: Engine, before: Effort) -> float:
        """Add an engine's effort since ``before`` to our own, and return the work that this adds."""
        self.boxes += engine.boxes - before.boxes
        self.solves += engine.solves - before.solves
        self.lp_solves += engine.lp_solves - before.lp_solves
        spent = engine.work - before.work + STEPPING
        self.work += spent
        return spent

    def _engine(self, number: int) -> Engine:
        key = self.keys[number]
        if key not in self.engines.awake:
            self.work += effort.WAKING
        return self.engines.engine(key, self.budget_of(key))

    @property
    def nbytes(self) -> int:
        return int(self.cases["nbytes"].sum())

    @property
    def certificates(self) -> Snapshots:
        return Snapshots(self.problem, self.budget, self.engines.snapshots(), self.listing())

    @classmethod
    def restore(cls, problem: Any, record: Record, scenarios: tuple[Scenario, ...]) -> Certificates:
        if record["listing"] is not None:
            cls.check_listing(problem, record["listing"])
        return Snapshots.from_record(problem, record)

    def close(self) -> None:
        super().close()
        self.engines.close()

    # A step.

    def step(self) -> Reason | None:
        step_ends = self.work + min(LONGEST_STEP, self.work / 4)
        reason = None
        while reason is None and self.work <= step_ends and self.deadline.remaining:
            reason = self._advance()
        self._add_up_cases()
        return reason

    def _add_up_cases(self) -> None:
        cases = self.cases
        unlisted = self.unlisted().sum()
        slack = self.slack()
        lower = math.fsum(cases["weight"] * cases["lower"])
        upper = math.fsum(cases["weight"] * cases["upper"]) + unlisted
        self.tighten(lower * (1 - slack) - UNDERFLOW, upper * (1 + slack) + UNDERFLOW)
        # If all cases are certain and agree, the weights play no role, and nor does their rounding.
        if unlisted == 0 and (cases["lower"] == 1).all():
            self.tighten(1.0, 1.0)
        elif unlisted == 0 and (cases["upper"] == 0).all():
            self.tighten(0.0, 0.0)

    def _advance(self) -> Reason | None:
        """Make one move: step the case whose turn it is, perhaps after giving the turn to another, or list more."""
        cases = self.cases
        closable = np.where(cases["stuck"], 0.0, cases["weight"] * (cases["upper"] - cases["lower"]))
        if self.work >= self._turn_ends or closable[self._in_turn] <= self._fair_gap(self._in_turn):
            listing_reward = self.listing_reward()
            reason = self._reason_to_end(can_list=listing_reward != 0)
            if reason is not None:
                return reason
            rewards = closable / (cases["work"] + effort.CASE)
            best = int(rewards.argmax())
            if listing_reward > rewards[best]:
                self.list_more()
                self.work += LISTING
                return None
            self._in_turn = best
            self._turn_ends = self.work + self._turn_length(best)
            cases["turns"][best] += 1
        self._step_case(self._in_turn)
        return None

    @property
    def aim(self) -> float:
        """The epsilon to work towards for now. However small the user's is, no case is polished while others lag."""
        half_gap = (self.upper - self.lower) / self.upper / 2 if self.upper > 0 else 0.0
        return max(self.epsilon, min(FIRST_AIM, half_gap))

    def _fair_gap(self, number: int) -> float:
        """A case's share of the gap that the aim allows. Half goes by what each has proven, and half equally."""
        cases = self.cases
        # The cases that are still at [0, 1] are expected to prove as much as the others, for their weight.
        seen_weight = cases["weight"] @ (cases["upper"] - cases["lower"] < 1)
        expected_lower = cases["weight"] @ cases["lower"] / seen_weight if seen_weight > 0 else 0.0
        own_lower = cases["weight"][number] * cases["lower"][number]
        share = SHARE_OF_GAP * self.aim * (own_lower + expected_lower / len(cases)) / 2
        if cases["turns"][number] == 1:
            return max(share, FIRST_GAP * cases["weight"][number])
        return share

    def _turn_length(self, number: int) -> float:
        """Half the work that the case has had, so that it is woken only a few times."""
        cases = self.cases
        length = max(SHORTEST_TURN, cases["work"][number] / 2)
        others = cases["work"][cases["turns"] > 1]
        if cases["turns"][number] == 1 and len(cases) > pool.MOST_AWAKE and len(others) > 0:
            # It will soon have to rest again, so it gets twice what a case usually takes, and may finish in one turn.
            return max(length, 2 * others.mean())
        return length

    def _reason_to_end(self, can_list: bool) -> Reason | None:
        """None, unless no gap can be closed, or the stuck gaps rule out epsilon and the others are within it."""
        cases = self.cases
        gaps = cases["weight"] * (cases["upper"] - cases["lower"])
        unlisted = self.unlisted().sum()
        closable = gaps @ ~cases["stuck"]
        if can_list:
            closable += unlisted
        # Closing a gap can raise the lower bound by as much, and so allow epsilon times that gap more.
        allowed = self.epsilon * self.lower
        out_of_reach = gaps.sum() + unlisted - (1 + self.epsilon) * closable > allowed
        if closable > 0 and not (out_of_reach and closable <= allowed):
            return None

        # The reason is that of the widest gap. Unlisted cases are left only because of the budget.
        if not self._why_stuck:
            return Reason.DECIDED if self.budget is None else Reason.BUDGET
        widest = max(self._why_stuck, key=lambda number: gaps[number])
        if self.budget is not None and (unlisted > gaps[widest] or self._why_stuck[widest] is Reason.BUDGET):
            return Reason.BUDGET
        return self._why_stuck[widest] if gaps[widest] > 0 else Reason.DECIDED

    def _step_case(self, number: int) -> None:
        engine = self._engine(number)
        before = Effort.of(engine)
        reason = engine.step()
        self.engines.note_step(self.keys[number])

        case = self.cases[number]
        case["lower"] = max(case["lower"], engine.lower)
        case["upper"] = min(case["upper"], engine.upper)
        case["work"] += self.charge(engine, before)
        case["nbytes"] = engine.nbytes
        if reason is None and case["nbytes"] > MOST_BYTES / len(self.keys) and self.nbytes > MOST_BYTES:
            reason = Reason.MEMORY
        if reason is not None:
            case["stuck"] = True
            self._why_stuck[number] = reason

    # Findings.

    def findings(self) -> Findings:
        by_key = self.engines.snapshots()
        snapshots = [by_key.get(key) for key in self.keys]
        parts = len(self.problem.part_names)
        proven = 0.0
        undecided = self.unlisted().sum()
        involving = np.zeros(parts)
        saturating = np.zeros(parts)
        alike: dict[Hashable, list[tuple[float, Scenario]]] = {}
        for number, weight, upper in self._weighted_cases():
            key = self.keys[number]
            snapshot = snapshots[number]
            if snapshot is None:
                undecided += weight * upper
                continue
            found = self.translate(key, snapshot.findings)
            proven += weight * found.proven
            undecided += weight * found.undecided
            involving += weight * found.involving
            if found.saturating is not None:
                saturating += weight * found.saturating
            for scenario in found.scenarios:
                alike.setdefault(self.identity(key, scenario), []).append((weight * scenario.probability, scenario))
        likely = sorted(map(_as_one, alike.values()), key=lambda scenario: -scenario.probability)
        return Findings(proven, undecided, involving, self._slice_bounds(snapshots), tuple(likely[:LISTED]), saturating)

    def _weighted_cases(self) -> Iterator[tuple[int, float, float]]:
        """The number, weight and upper bound of each case that has any weight."""
        for number, (weight, upper) in enumerate(self.cases[["weight", "upper"]].tolist()):
            if weight > 0:
                yield number, weight, upper

    def _slice_bounds(self, snapshots: list[Snapshot | None]) -> np.ndarray:
        """``Findings.slices``. A case's own slices are shifted by the failures that it takes to be in that case."""
        slices = self.slice_count(MOST_FAILURES_OF_A_PART * len(self.problem.part_names))
        lower = np.zeros(slices)
        upper = np.cumsum(np.append(self.unlisted(), np.zeros(slices)))[:slices]
        for number, weight, case_upper in self._weighted_cases():
            first = min(self.failures(self.keys[number]), slices)
            floor, ceiling = _slices_of(snapshots[number], slices - first)
            lower[first : first + len(floor)] += weight * floor
            upper[first : first + len(ceiling)] += weight * ceiling
            upper[first + len(ceiling) :] += weight * case_upper
        slack = self.slack()
        bounds = np.column_stack([lower * (1 - slack) - UNDERFLOW, upper * (1 + slack) + UNDERFLOW])
        return np.clip(bounds, 0, self.upper)

    def proving(self) -> Iterator[tuple[Key, float, Engine]]:
        """For each search that has proven something, heaviest first: its key, its weight and its engine."""
        lower = np.array([self.engines.own_bounds(key)[0] for key in self.keys])
        weights = self.cases["weight"]
        proven = weights * lower
        for number in np.argsort(-proven, kind="stable")[: np.count_nonzero(proven)].tolist():
            if not self.deadline.remaining:
                return
            key = self.keys[number]
            if lower[number] == 1 and key not in self.engines.awake:  # such an engine rests with no boxes
                self._step_case(number)
            yield key, weights[number], self._engine(number)

    # Sampling.

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        """The union of the cases' remainders. That takes an engine for every case, so a young search offers none."""
        is_young = len(self.keys) > pool.MOST_AWAKE and self.work < len(self.keys) * effort.WAKING
        if is_young and not with_proven:
            return None
        sources = self.unlisted_sources()
        classifier = CaseClassifier(type(self), self.problem)
        proven = 0.0
        case_slack = 0.0
        cases = self.cases
        to_sample = cases["upper"] if with_proven else cases["upper"] - cases["lower"]
        for number in np.argsort(-cases["weight"] * to_sample, kind="stable").tolist():
            key = self.keys[number]
            weight = cases["weight"][number]
            if weight == 0:
                continue
            own = self._remainder_of(number, with_proven)
            is_certain = cases["lower"][number] == 1
            if own is not None:
                proven += weight * own.proven
                case_slack = max(case_slack, own.slack)
                sources.append(Source(weight * own.undecided, self._lifted(key, own.draw)))
                if len(classifier.ready) < CLASSIFIERS:
                    classifier.ready[key] = own.classifier
            elif is_certain and with_proven:
                sources.append(Source(weight, self._lifted(key, self.case(self.problem, key)._draw)))
            elif is_certain:
                proven += weight
            elif cases["upper"][number] > 0:
                return None
        undecided = math.fsum(source.mass for source in sources)
        return Remainder(proven, undecided, draw_from_union(sources), classifier, case_slack + self.slack())

    def _remainder_of(self, number: int, with_proven: bool) -> Remainder | None:
        """Step a case until it offers a remainder. None if it has nothing to sample, or offers none in good time."""
        case = self.cases[number]  # a view, which each step updates
        while self.deadline.remaining:
            if case["upper"] == 0 or (case["lower"] == 1 and not with_proven):
                return None
            own = self._engine(number).remainder(with_proven)
            if own is not None or case["stuck"] or case["work"] > MOST_WORK_FOR_REMAINDER:
                return own
            self._step_case(number)
        return None

    def _lifted(self, key: Key, draw: Draw) -> Draw:
        return lambda size, rng: self.lift(key, draw(size, rng))


def _as_one(weighted: list[tuple[float, Scenario]]) -> Scenario:
    """The likeliest of these scenarios, with the total of their probabilities."""
    _, likeliest = max(weighted, key=lambda pair: pair[0])
    return dataclasses.replace(likeliest, probability=math.fsum(chance for chance, _ in weighted))


def _slices_of(snapshot: Snapshot | None, most: int) -> np.ndarray:
    """(2, slices): the lower and the upper bounds of a case's first slices. There are none if it has no snapshot."""
    return np.zeros((2, 0)) if snapshot is None else snapshot.findings.slices[:most].T
