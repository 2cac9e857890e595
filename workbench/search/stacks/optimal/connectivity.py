"""A shortcut for a stack in which capacity can never bind, and whose matrices all have the same terminals.

Every matrix is then overloaded just when those terminals fall apart. So one ordinary search serves them all, and it can
use the frontier method. It is the search of the smallest of each demand, so that its cuts hold for every matrix.
"""

import dataclasses
from typing import Any

import numpy as np

from workbench.clock import Deadline
from workbench.search.cases.mixture import MixtureSearch
from workbench.search.engine import Engine, Reason
from workbench.search.findings import Findings
from workbench.search.network.frontier import only_connectivity
from workbench.search.network.frontier.question import terminals_of
from workbench.search.network.replay import Overloads
from workbench.search.network.search import NetworkSearch
from workbench.search.remainder import Remainder
from workbench.search.stacks.traffic import Stack


def is_about_connectivity(mixture: Any) -> bool:
    if mixture.routers_fail or not only_connectivity(mixture.cases[0]):
        return False
    stack = Stack(mixture)
    most = stack.envelope
    least = most._with(demand=stack.least)
    return only_connectivity(most) and only_connectivity(least) and (terminals_of(most) == terminals_of(least)).all()


class ConnectivityStackSearch(Engine):
    def __init__(self, mixture: Any, *, epsilon: float, deadline: Deadline) -> None:
        super().__init__(mixture, epsilon=epsilon, budget=None, deadline=deadline)
        self.stack = Stack(mixture)
        self.network = self.stack.envelope._with(demand=self.stack.least)
        self.search = NetworkSearch(self.network, epsilon=epsilon, budget=None, deadline=deadline)
        self.method = self.search.method

    def step(self) -> Reason | None:
        reason = self.search.step()
        self.tighten(self.search.lower, self.search.upper)
        self.method = f"{self.search.method}, for all matrices at once"
        self.work = self.search.work
        self.boxes = self.search.boxes
        return reason

    def findings(self) -> Findings:
        found = self.search.findings()
        label = self.problem.labels[self.stack.weights.argmax()]
        scenarios = tuple(dataclasses.replace(scenario, case=label) for scenario in found.scenarios)
        cases = np.tile([self.search.lower, self.search.upper], (len(self.stack.weights), 1))
        return dataclasses.replace(found, scenarios=scenarios, cases=cases)

    def overloads(self) -> Overloads:
        return self.search.overloads()

    def remainder(self, with_proven: bool = False) -> Remainder | None:
        own = self.search.remainder(with_proven)
        if own is None:
            return None

        def draw(size: int, rng: np.random.Generator) -> np.ndarray:
            return np.column_stack([self.stack.draw(size, rng), own.draw(size, rng)])

        return Remainder(own.proven, own.undecided, draw, MixtureSearch.classifier(self.problem), own.slack)

    def close(self) -> None:
        self.search.close()
