"""The engine for an ``Event``: try the scenarios, the likeliest first.

Those for which the function says True make the lower bound, and those not yet tried stay in the upper. No scenario says
anything about another, since nothing is assumed about the function.
"""

import functools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.compiled import kernel
from workbench.events import Event
from workbench.law import Law
from workbench.search.boxes import failure_law
from workbench.search.certificates import Certificates
from workbench.search.engine import Engine, Reason
from workbench.search.event.order import Order, Stretch
from workbench.search.findings import LISTED, Findings, Scenario
from workbench.search.remainder import Classified, Classifier, Remainder
from workbench.verdicts import IN_EVENT, SAFE

GROWTH = 0.1  # a step tries this share of all the scenarios so far, so it cannot go far beyond what is needed
FEWEST = 16  # scenarios in a step
MOST_ENTRIES = 2**18  # of all the scenarios in a step, which then stay in the processor's cache
CALL_SECONDS = 0.1  # a slow function gets fewer rows at a time, so that the deadline holds
UNDERFLOW = 1e-290  # more than all masses together can have lost below the range of floats


class Masses(NamedTuple):
    tried: np.ndarray  # (slices + 1,): by number of failures; the last is for any more
    proven: np.ndarray  # (slices + 1,): the same for those in the event
    involving: np.ndarray  # (parts,): the proven mass in which the part has a failure


@dataclass(frozen=True, eq=False)
class Tried(Certificates):
    """How far a search has got. The function cannot be saved or compared, so this serves only the same ``Event``."""

    event: Event | None = None
    budget: int | None = None
    level: int = 0
    rank: int = 0  # the scenarios of that level that have been tried
    level_mass: float = 0.0  # and their probability
    proven_before_level: float = 0.0
    count: int = 0  # of all levels
    any_safe: bool = False
    masses: Masses = Masses(np.zeros(1), np.zeros(1), np.zeros(1))
    likeliest: tuple[Scenario, ...] = ()

    def answer(self, problem: Any, budget: int | None) -> bool:
        return problem is self.event and budget == self.budget

    def portable(self) -> "Tried":
        return Tried()


class EventSearch(Engine):
    method = "trying the likeliest scenarios"

    def __init__(self, event: Event, *, certificates: Certificates | None = None, **settings: Any) -> None:
        super().__init__(event, **settings)
        self.law = event._law
        self.order = Order(self.law, self.budget)
        self.function = EventClassifier(event)
        self.slices = self.slice_count(int(self.law.failures.max(axis=1).sum()))
        nothing = np.zeros(self.slices + 1)
        self.tried = Tried(event, self.budget, masses=Masses(nothing, nothing, np.zeros(len(self.law.parts))))
        if isinstance(certificates, Tried) and certificates.answer(event, self.budget):
            self.tried = certificates

    @staticmethod
    def compile(event: Event, sampling: bool) -> None:
        _compile(event._law.value.dtype.name)

    @staticmethod
    def classifier(problem: Event) -> Classifier:
        return EventClassifier(problem)

    @property
    def certificates(self) -> Tried:
        return self.tried

    def step(self) -> Reason | None:
        if self.tried.level < self.order.levels:
            self._try_more()
        self.add_up(self._proven(), self._untried(), self._slack(), UNDERFLOW)
        if self.tried.level < self.order.levels:
            return None
        if self.order.levels <= self.order.price.max(axis=1).sum():
            return Reason.UNDERFLOW if self.budget is None else Reason.BUDGET
        if not self.tried.likeliest:
            self.tighten(0.0, 0.0)
        elif not self.tried.any_safe:
            self.tighten(1.0, 1.0)
        return Reason.DECIDED

    def _try_more(self) -> None:
        level = self.tried.level
        wanted = min(FEWEST + int(GROWTH * self.tried.count), 1 + MOST_ENTRIES // len(self.law.parts))
        size = min(wanted, self.order.size_of(level) - self.tried.rank)
        # Kept until the next is made. Otherwise the system would take its memory back, and hand it out again slowly.
        self._latest = self.order.stretch(level, self.tried.rank, size)
        classified = self.function.classify(self._latest.scenarios, self.deadline.remaining)
        done = len(classified.verdicts)
        self.work += classified.work
        self.boxes += done
        self.solves += done
        self._count(self._latest, classified.verdicts == IN_EVENT)
        if self.tried.rank == self.order.size_of(level):
            level += 1
            while level < self.order.levels and self.order.size_of(level) == 0:
                level += 1
            self.tried = replace(self.tried, level=level, rank=0, level_mass=0.0, proven_before_level=self._proven())

    def _count(self, rows: Stretch, hit: np.ndarray) -> None:
        """Take in the first rows, for which ``hit`` says whether they are in the event."""
        tried = self.tried
        masses = _masses(rows, hit, self.slices)
        self.tried = replace(
            tried,
            rank=tried.rank + len(hit),
            level_mass=tried.level_mass + masses.tried.sum(),
            count=tried.count + len(hit),
            any_safe=tried.any_safe or not hit.all(),
            masses=Masses(*map(np.add, tried.masses, masses)),
            likeliest=_likeliest(tried.likeliest, rows, hit),
        )

    def _slack(self) -> float:
        """A bound on the relative rounding error of a mass."""
        return 2.0**-52 * (8 * self.law.chance.size + self.tried.count + 16)

    def _proven(self) -> float:
        return float(self.tried.masses.proven.sum())

    def _untried(self) -> float:
        """The one subtraction is within a level, so its error is small beside the mass from that level on."""
        from_level = self.order.mass_from(self.tried.level)
        return max(from_level * (1 + self._slack()) - self.tried.level_mass * (1 - self._slack()), 0.0)

    def findings(self) -> Findings:
        tried = self.tried
        slack = self._slack()
        chance_by_failures = np.zeros_like(self.law.chance)
        np.add.at(chance_by_failures, (self.law.parts[:, None], self.law.failures), self.law.chance)
        all_mass = failure_law(chance_by_failures, self.slices)
        untried = np.minimum(all_mass * (1 + slack) - tried.masses.tried * (1 - slack), self._untried())
        lower = np.maximum(tried.masses.proven * (1 - slack) - UNDERFLOW, 0)
        upper = np.minimum((tried.masses.proven + untried) * (1 + slack) + UNDERFLOW, self.upper)
        slices = np.column_stack([lower, upper])[:-1]
        return Findings(self._proven(), self._untried(), tried.masses.involving, slices, tried.likeliest)

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        """It is the present level, whole, and all higher ones."""
        level = 0 if with_proven else self.tried.level
        proven = 0.0 if with_proven else self.tried.proven_before_level
        draw = functools.partial(self.order.draw_from, level)
        return Remainder(proven, self.order.mass_from(level), draw, EventClassifier(self.problem), self._slack())


@kernel
def _masses(rows: Stretch, hit: np.ndarray, slices: int) -> Masses:
    """hit: (at most rows,)"""
    masses = Masses(np.zeros(slices + 1), np.zeros(slices + 1), np.zeros(rows.scenarios.shape[1]))
    for row in range(len(hit)):
        chance = rows.chances[row]
        failures = min(rows.failures[row], slices)
        masses.tried[failures] += chance
        if hit[row]:
            masses.proven[failures] += chance
            for part in range(len(masses.involving)):
                masses.involving[part] += chance if rows.scenarios[row, part] != 0 else 0.0
    return masses


def _likeliest(known: tuple[Scenario, ...], rows: Stretch, hit: np.ndarray) -> tuple[Scenario, ...]:
    """The likeliest of those known and those hit."""
    to_beat = known[-1].probability if len(known) == LISTED else -1.0
    chances = rows.chances[: len(hit)]
    better = np.flatnonzero(hit & (chances > to_beat))
    if not len(better):
        return known
    found = list(known)
    for row in better[np.argsort(-chances[better], kind="stable")[:LISTED]]:
        x = rows.scenarios[row]
        found.append(Scenario(tuple((int(part), x[part].item()) for part in np.flatnonzero(x)), float(chances[row])))
    return tuple(sorted(found, key=lambda scenario: -scenario.probability)[:LISTED])


class EventClassifier(Classifier):
    """Asks the function, about as many rows at a time as it answers in ``CALL_SECONDS``."""

    def __init__(self, event: Event) -> None:
        self.event = event
        self.rows_at_once = 2  # it changes no verdict and no counted work

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        deadline = Deadline(seconds)
        parts = len(self.event.part_names)
        scenarios = np.asarray(scenarios[:, :parts], self.event._law.value.dtype)
        verdicts = np.empty(len(scenarios), np.int8)
        done = 0
        while done < len(scenarios) and deadline.remaining:
            rows = scenarios[done : done + self.rows_at_once]
            started = deadline.elapsed
            verdicts[done : done + len(rows)] = np.where(self.event._holds(rows), IN_EVENT, SAFE)
            done += len(rows)
            in_time = len(rows) * CALL_SECONDS / (deadline.elapsed - started + 1e-9)
            self.rows_at_once = max(int(min(in_time, 8 * self.rows_at_once, MOST_ENTRIES)), 1)
        each = effort.VECTORIZED_TEST if self.event.vectorized else effort.TEST
        return Classified(verdicts[:done], each * done)


@functools.cache
def _compile(value_type: str) -> None:
    """Compile the kernels, or load them from disk, by running them on one part."""
    law = Law.binomial(np.ones(1, np.int64), np.full(1, 0.1))
    rows = Order(law._replace(value=law.value.astype(value_type)), None).stretch(0, 0, 1)
    _masses(rows, np.ones(1, bool), 1)
