"""A *meter* says what a scenario loses. There is one for each kind of problem."""

import math
from collections.abc import Iterator
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np

from workbench.clock import Deadline, uninterrupted
from workbench.problems import Problem
from workbench.search.cases.mixture import MixtureSearch
from workbench.search.cases.routers import RouterSearch

Losers = Iterator[tuple[tuple[str, ...], np.ndarray]]

METERS = {
    "network": "workbench.planning.shedding:SheddingMeter",
    "ecmp": "workbench.planning.dropping:DroppingMeter",
    "routers": "workbench.planning.meters:RouterMeter",
    "mixture": "workbench.planning.meters:CaseMeter",
    "program": "workbench.planning.excess:ExcessMeter",
}
KEPT = 200  # meters of cases, each of which may hold an LP


class Meter(Protocol):
    counts: str  # what its loss is, in words

    def compile(self) -> None:
        """Compile or load its kernels."""

    def ceiling(self) -> float:
        """A bound on the loss of every scenario; inf if none is known."""

    def bracket(self, rows: np.ndarray, accuracy: float | None = None) -> np.ndarray:
        """(rows, 2): bounds on each scenario's loss, quick or to a relative ``accuracy``. They always hold."""

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        """Nodes, and a matrix that divides each row's weight among the pairs that lose there."""


def meter_for(problem: Problem, deadline: Deadline) -> Meter:
    with uninterrupted():
        return resolve_name(METERS[problem.kind])(problem, deadline)


def unknown_losses(scenarios: int, most: float = math.inf) -> np.ndarray:
    """Brackets that say nothing yet."""
    return np.tile([0.0, most], (scenarios, 1))


class CaseMeter:
    """For a problem that falls into cases. It hands each scenario to the meter of its own case."""

    search: Any = MixtureSearch  # it knows the cases

    def __init__(self, problem: Any, deadline: Deadline) -> None:
        self.problem = problem
        self.deadline = deadline
        self.meters: dict[Any, Meter] = {}
        losses = [meter_for(case, deadline).counts for case in self._one_of_each_kind()]
        self.counts = " or ".join(dict.fromkeys(losses))

    def compile(self) -> None:
        for case in self._one_of_each_kind():
            meter_for(case, self.deadline).compile()

    def _one_of_each_kind(self) -> list[Problem]:
        return list({case.kind: case for case in self.problem.leaves}.values())

    def _by_case(self, rows: np.ndarray) -> Iterator[tuple[Meter, np.ndarray, np.ndarray]]:
        """For each case among the rows: its meter, the numbers of its rows, and those rows in its own terms."""
        if not len(rows):
            return
        for key, numbers, own_rows in self.search.cases_of(self.problem, rows):
            meter = self.meters.get(key) or meter_for(self.search.case(self.problem, key), self.deadline)
            if len(self.meters) < KEPT:
                self.meters[key] = meter
            yield meter, numbers, own_rows

    def ceiling(self) -> float:
        ceiling = 0.0
        for case in self.problem.leaves:
            ceiling = max(ceiling, meter_for(case, self.deadline).ceiling())
            if ceiling == math.inf:
                break
        return ceiling

    def bracket(self, rows: np.ndarray, accuracy: float | None = None) -> np.ndarray:
        brackets = unknown_losses(len(rows))
        for meter, numbers, own_rows in self._by_case(rows):
            if not self.deadline.remaining:
                break
            brackets[numbers] = meter.bracket(own_rows, accuracy)
        return brackets

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        for meter, numbers, own_rows in self._by_case(rows):
            yield from meter.losers(own_rows, weights[numbers])


class RouterMeter(CaseMeter):
    """For a network whose routers can fail. Each set of failed routers is a case."""

    search = RouterSearch

    def __init__(self, problem: Any, deadline: Deadline) -> None:
        super().__init__(problem, deadline)
        self.counts += ", apart from that of failed routers"

    def _one_of_each_kind(self) -> list[Problem]:
        return [self.problem.replace(router_p=0)]

    def ceiling(self) -> float:
        return float(self.problem.demand.sum())
