"""Single scenarios of a network: draw them from undecided boxes, and classify them in bulk."""

import math
import threading
from typing import Any

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import lean_kernel
from workbench.effort import ARC
from workbench.networks.model import Network
from workbench.networks.routing.balance import CUT, FITS, OPEN, Tools
from workbench.networks.routing.graph import Graph, Shortcuts, prepare
from workbench.networks.routing.vectors import copy
from workbench.search.network.decide import MAX_STEPS, Decider, Memory, decide
from workbench.search.network.parts import Parts, parts_of, set_limits
from workbench.search.network.store import Store, contents, empty_store, extend
from workbench.search.remainder import Classified, Classifier
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

KEPT = 1000  # certificates of each kind; they travel to the workers with every batch
BATCH = 4096  # scenarios, after which the classifier takes in what it has learnt
_LABELS = {FITS: SAFE, CUT: IN_EVENT, OPEN: UNDECIDED}


@lean_kernel
def _decide_rows(
    tools: Tools,
    memory: Memory,
    parts: Parts,
    start: np.ndarray,
    load: np.ndarray,
    scenarios: np.ndarray,
    verdicts: np.ndarray,
) -> int:
    """Returns how many rows it decided before one stayed open, or it was stopped."""
    room = tools.room
    for row in range(len(scenarios)):
        copy(start, load)
        set_limits(parts, room, scenarios[row], scenarios[row])
        room.effort[0] += ARC * len(load)
        verdicts[row] = decide(tools, memory, load, MAX_STEPS)
        if verdicts[row] == OPEN or room.stop[0]:
            return row
    return len(scenarios)


class Unanimous(Classifier):
    """The classifier of a network whose scenarios all have the same verdict."""

    def __init__(self, verdict: int) -> None:
        self.verdict = verdict

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        return Classified(np.full(len(scenarios), self.verdict, np.int8), 0.0)


class NetworkClassifier(Classifier):
    def __init__(self, routing: tuple[Graph, Shortcuts], parts: Parts, start: np.ndarray, known: Store) -> None:
        """``start`` is the routing that each scenario's detours begin from."""
        self.routing, self.parts, self.start = routing, parts, start.copy()
        self.known = empty_store(known.intact, KEPT)
        self.learn(contents(known))

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        deadline = Deadline(seconds)
        alarm = threading.Timer(min(seconds, threading.TIMEOUT_MAX), deadline.expire)
        decider = Decider(*self.routing, self.parts, self.known, deadline)
        scenarios, verdicts = np.array(scenarios, np.int8, order="C"), np.empty(len(scenarios), np.int64)
        load, done = np.empty_like(self.start), 0
        alarm.start()
        try:
            while done < len(scenarios) and deadline.remaining:
                done += _decide_rows(
                    decider.tools, decider.memory, self.parts, self.start, load, scenarios[done:], verdicts[done:]
                )
                if done < len(scenarios):
                    verdicts[done] = decider.solve_exactly(load)
                    done += deadline.remaining > 0
        finally:
            alarm.cancel()
        labels = np.array([_LABELS[verdict] for verdict in range(3)], np.int8)[verdicts[:done]]
        return Classified(labels, float(decider.room.effort[0]), contents(decider.memory.learnt))

    def learn(self, lessons: tuple[np.ndarray, np.ndarray]) -> None:
        extend(self.known, *lessons)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Dask hands over read-only arrays, for which the kernels would have to be compiled again.
        self.__dict__.update({name: _writable(value) for name, value in state.items()})


def _writable(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_writable, value))
    return np.require(value, requirements=["C", "A", "W"])


def fresh_classifier(network: Network) -> Classifier:
    """A classifier with no search behind it, which starts from shortest paths and no certificates."""
    if not network.demand.any():
        return Unanimous(SAFE)
    routing = prepare(network.ends, network.demand)
    parts = parts_of(network)
    known = empty_store(parts.intact, KEPT)
    start = Decider(*routing, parts, known, Deadline()).first_routing()
    if start is None:
        return Unanimous(IN_EVENT)
    return NetworkClassifier(routing, parts, start, known)


def overloaded(network: Network, scenarios: np.ndarray) -> np.ndarray:
    """Whether each scenario (a row of failures by part) overloads the network. One too near to call counts as a tie."""
    scenarios = np.asarray(scenarios).reshape(len(scenarios), len(network.part_sizes))
    if ((scenarios < 0) | (scenarios > network.part_sizes)).any():
        raise ValueError("a scenario has more failures than a part has sub-links, or fewer than none")
    classifier = fresh_classifier(network)
    labels = [np.zeros(0, np.int8)]
    for first in range(0, len(scenarios), BATCH):
        batch, _, lessons = classifier.classify(scenarios[first : first + BATCH], math.inf)
        classifier.learn(lessons)
        labels.append(batch)
    return np.concatenate(labels) == IN_EVENT
