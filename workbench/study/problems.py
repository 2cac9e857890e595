"""What the study needs of a problem, whether it is a network or a general program.

A *point* x has a 0 or 1 for each sub-link and then each risk group. A *scenario* counts the failures of each part.
"""

from typing import cast

import numpy as np

from workbench.clock import Deadline
from workbench.counting import KnapsackSet, count
from workbench.errors import InputError
from workbench.networks.flow import mlu
from workbench.networks.model import Network
from workbench.problems import Problem, assumptions, caveat, checked
from workbench.programs import TwoStageProgram
from workbench.programs.program import system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.relaxations.formulations import decide
from workbench.search import classify

Single = Network | TwoStageProgram  # a problem that is no mixture

_REFUSALS = {
    "ecmp": "its plans reroute freely, and ECMP cannot follow them. Use bound, or replace(routing='optimal')",
    "routers": "its plans carry fixed traffic, and a failed router drops some. Use bound, or replace(router_p=0)",
    "mixture": "it needs one set of independent parts, and this is a mixture. Use bound, or one of its cases",
    "program": "it plans a network's flows, and this is a program",
}
_BATCH_SECONDS = 0.5  # scenarios are decided in batches that take about this long


def single(problem: Problem, method: str, kinds: tuple[str, ...] = ("network", "program")) -> Single:
    """The problem, if the method is right for its kind."""
    if checked(problem).kind not in kinds:
        raise InputError(f"{method} cannot take {problem.name}: {_REFUSALS[problem.kind]}")
    if problem.kind == "program":
        cast(TwoStageProgram, problem).require_binary(method)
    return cast(Single, problem)


def plain(network: Network, method: str) -> Network:
    """The network, if it reroutes freely and loses no router."""
    return cast(Network, single(network, method, ("network",)))


def about(problem: Problem) -> str:
    """The problem as a result names it: with its routing, and with any invented data."""
    return "; ".join(filter(None, [caveat(problem), repr(problem)]))


def problem_rows(problem: Problem) -> list[tuple[str, str]]:
    """The same for a notebook view."""
    return [*(("assumed", sentence) for sentence in assumptions(problem)), ("problem", repr(problem))]


def point_p(problem: Single) -> np.ndarray:
    """The failure probability of each entry of x."""
    return np.repeat(problem.part_p, problem.part_sizes)


def more_than(failures: int, p: np.ndarray) -> float:
    """An upper bound on Pr[more than so many failures], which is never computed as 1 - Pr[the rest]."""
    return count(KnapsackSet(np.ones(len(p)), failures + 1), p, epsilon=1e-9).upper


def in_event(problem: Single, scenarios: np.ndarray, deadline: Deadline) -> np.ndarray:
    if problem.kind == "program":
        return decide(Oracle(system_of(problem), deadline=deadline), scenarios, deadline)
    network, found, size = cast(Network, problem), np.empty(len(scenarios), bool), 1
    start = 0
    while start < len(scenarios):
        deadline.check()
        batch, began = scenarios[start : start + size], deadline.elapsed
        if network.kind == "network":
            found[start : start + size] = classify.in_event(network, batch, Deadline())
        else:
            found[start : start + size] = [mlu(network, scenario).overloaded for scenario in batch]
        start += size
        size = 1 + int(size * min(_BATCH_SECONDS / (deadline.elapsed - began + 1e-6), 30))
    return found


def scenarios_of(problem: Single, points: np.ndarray) -> np.ndarray:
    """The scenario of each row of points."""
    sizes = problem.part_sizes
    return np.add.reduceat(points, np.cumsum(sizes) - sizes, axis=1, dtype=np.int8)


class Checker:
    """Says which points or scenarios are in the event, and classifies none twice."""

    def __init__(self, problem: Single, deadline: Deadline) -> None:
        self.problem = problem
        self.deadline = deadline
        self._known: dict[bytes, bool] = {}

    def points(self, points: np.ndarray) -> np.ndarray:
        return self.scenarios(scenarios_of(self.problem, points))

    def scenarios(self, scenarios: np.ndarray) -> np.ndarray:
        self.deadline.check()
        keys = [row.tobytes() for row in scenarios.astype(np.int8)]
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            found = in_event(self.problem, scenarios[list(new.values())], self.deadline)
            self._known.update(zip(new, found.tolist(), strict=True))
        return np.array([self._known[key] for key in keys], bool)
