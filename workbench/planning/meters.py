"""What a scenario loses, for each kind of problem."""

import math
from collections.abc import Iterator
from pkgutil import resolve_name
from typing import Any, Protocol

import numpy as np

from workbench.clock import Deadline, uninterrupted
from workbench.problems import Problem
from workbench.search.engines import engine_for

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


class CaseMeter:
    def __init__(self, problem: Any, deadline: Deadline) -> None:
        self.problem, self.deadline, self.search = problem, deadline, engine_for(problem)
        self.meters: dict[Any, Meter] = {}
        self.counts = " or ".join(dict.fromkeys(meter_for(case, deadline).counts for case in self._kinds()))

    def compile(self) -> None:
        for case in self._kinds():
            meter_for(case, self.deadline).compile()

    def _kinds(self) -> list[Problem]:
        return list({case.kind: case for case in self.problem.leaves}.values())

    def _groups(self, rows: np.ndarray) -> Iterator[tuple[Meter, np.ndarray, np.ndarray]]:
        search: Any = self.search
        for key, numbers, inner in search.cases_of(self.problem, rows) if len(rows) else ():
            meter = self.meters.get(key) or meter_for(search.case(self.problem, key), self.deadline)
            if len(self.meters) < KEPT:
                self.meters[key] = meter
            yield meter, numbers, inner

    def ceiling(self) -> float:
        ceiling = 0.0
        for case in self.problem.leaves:
            ceiling = max(ceiling, meter_for(case, self.deadline).ceiling()) if ceiling < math.inf else ceiling
        return ceiling

    def bracket(self, rows: np.ndarray, accuracy: float | None = None) -> np.ndarray:
        brackets = np.tile([0.0, math.inf], (len(rows), 1))
        for meter, numbers, inner in self._groups(rows):
            if not self.deadline.remaining:
                break
            brackets[numbers] = meter.bracket(inner, accuracy)
        return brackets

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        for meter, numbers, inner in self._groups(rows):
            yield from meter.losers(inner, weights[numbers])


class RouterMeter(CaseMeter):
    def __init__(self, problem: Any, deadline: Deadline) -> None:
        super().__init__(problem, deadline)
        self.counts += ", apart from that of failed routers"

    def _kinds(self) -> list[Problem]:
        return [self.problem.replace(router_p=0)]

    def ceiling(self) -> float:
        return float(self.problem.demand.sum())
