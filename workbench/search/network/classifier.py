"""Classify single scenarios of a network in bulk."""

import threading
from typing import Any

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import lean_kernel
from workbench.effort import ARC
from workbench.networks.model import Network
from workbench.networks.routing.balance import CUT, OPEN, Tools
from workbench.networks.routing.graph import Graph, Shortcuts, prepare
from workbench.networks.routing.vectors import copy
from workbench.search.cuts.halfspaces import Cuts
from workbench.search.network.cuts import half_spaces, node_cuts
from workbench.search.network.decide import MAX_STEPS, Decider, Memory, decide
from workbench.search.network.parts import Parts, parts_of, set_limits
from workbench.search.network.store import Contents, contents, empty_store, extend
from workbench.search.remainder import Classified, Classifier, CutClassifier
from workbench.verdicts import IN_EVENT, SAFE

FIRST_CUTS = 100  # of the known ones, for a start
KEPT = 1000  # certificates of each kind; they travel to the workers with every batch


@lean_kernel
def _decide_rows(
    tools: Tools,
    memory: Memory,
    parts: Parts,
    start: np.ndarray,
    load: np.ndarray,
    scenarios: np.ndarray,
    verdicts: np.ndarray,
    cuts: np.ndarray,
) -> int:
    """Returns how many rows it decided before one stayed open, or it was stopped.

    start: (arcs,), the routing that each row's detours begin from.
    load: (arcs,), scratch. It is left holding a routing for the row that stayed open.
    scenarios: (rows, parts)
    verdicts: (rows,), which it writes.
    cuts: (rows, arcs) or empty. Each overloaded row gets its cut, with a need of 1.
    """
    room = tools.room
    for row in range(len(scenarios)):
        copy(start, load)
        set_limits(parts, room, scenarios[row], scenarios[row])
        room.effort[0] += ARC * len(load)
        verdicts[row] = decide(tools, memory, load, MAX_STEPS)
        if verdicts[row] == OPEN or room.stop[0]:
            return row
        if verdicts[row] == CUT and len(cuts):
            for arc in range(len(load)):
                cuts[row, arc] = tools.mix.lengths[arc] / tools.mix.need[0]
    return len(scenarios)


class Unanimous(Classifier):
    """The classifier of a network whose scenarios all have the same verdict."""

    def __init__(self, verdict: int) -> None:
        self.verdict = verdict

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        return Classified(np.full(len(scenarios), self.verdict, np.int8), 0.0)


class NetworkClassifier(CutClassifier):
    """``start`` is the routing that each scenario's detours begin from."""

    gives_cuts = False

    def __init__(self, graph: Graph, shortcuts: Shortcuts, parts: Parts, start: np.ndarray) -> None:
        self.graph = graph
        self.shortcuts = shortcuts
        self.parts = parts
        self.start = start.copy()
        self.known = empty_store(parts.intact, KEPT)

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        deadline = Deadline(seconds)
        decider = Decider(self.graph, self.shortcuts, self.parts, self.known, deadline)
        alarm = threading.Timer(min(seconds, threading.TIMEOUT_MAX), deadline.expire)  # a kernel cannot read the time
        scenarios = np.array(scenarios, np.int8, order="C")
        lengths = np.empty((len(scenarios) if self.gives_cuts else 0, len(self.start)))
        alarm.start()
        try:
            verdicts = self._verdicts(decider, scenarios, lengths)
        finally:
            alarm.cancel()
        cuts = None
        if self.gives_cuts:
            overloaded = np.flatnonzero(verdicts == CUT)
            cuts = half_spaces(self.parts, lengths[overloaded], scenarios[overloaded])
        return Classified(verdicts, decider.work, contents(decider.memory.learnt), cuts)

    def first_cuts(self) -> Cuts:
        return half_spaces(self.parts, np.concatenate([node_cuts(self.graph), contents(self.known).cuts[-FIRST_CUTS:]]))

    def _verdicts(self, decider: Decider, scenarios: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """The kernel runs until a row stays open. That row goes to the LP, and the kernel goes on after it."""
        verdicts = np.empty(len(scenarios), np.int8)
        load = np.empty_like(self.start)
        done = 0
        while done < len(scenarios) and decider.deadline.remaining:
            done += _decide_rows(
                decider.tools,
                decider.memory,
                self.parts,
                self.start,
                load,
                scenarios[done:],
                verdicts[done:],
                lengths[done:],
            )
            if done < len(scenarios):
                verdicts[done] = decider.solve_exactly(load)
                if verdicts[done] == CUT and self.gives_cuts:
                    lengths[done] = decider.cut
                if decider.deadline.remaining:
                    done += 1
        return verdicts[:done]

    def learn(self, learnt: Contents) -> None:
        extend(self.known, learnt)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Dask hands over read-only arrays, for which the kernels would have to be compiled again.
        self.__dict__.update({name: _writable(value) for name, value in state.items()})


def _writable(value: Any) -> Any:
    """An array, or a named tuple of them, that can be written to."""
    if isinstance(value, tuple):
        return type(value)(*map(_writable, value))
    return np.require(value, requirements=["C", "A", "W"]) if isinstance(value, np.ndarray) else value


def fresh_classifier(network: Network) -> Classifier:
    """A classifier with no search behind it, which starts from shortest paths and no certificates."""
    if not network.demand.any():
        return Unanimous(SAFE)
    graph, shortcuts = prepare(network.ends, network.demand)
    parts = parts_of(network)
    start = Decider(graph, shortcuts, parts, empty_store(parts.intact, 1), Deadline()).first_routing()
    if start is None:
        return Unanimous(IN_EVENT)
    return NetworkClassifier(graph, shortcuts, parts, start)
