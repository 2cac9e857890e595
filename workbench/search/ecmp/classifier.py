"""Single scenarios under ECMP: route each one, and compare its loads with its limits."""

from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.compiled import lean_kernel
from workbench.search.ecmp.loads import Routes, Scratch
from workbench.search.ecmp.model import MARGIN, Model, route_scenario, routing_size, routing_space
from workbench.search.remainder import Classified, Classifier
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

CHUNK_WORK = 0.05  # nominal seconds between two looks at the deadline


class Usage(NamedTuple):
    """Bounds on each link's load over its limit, in its fuller direction. They hold up to a relative ``MARGIN``.

    Both are (scenarios, links). A scenario in which a demand is cut off has inf throughout.
    """

    at_least: np.ndarray
    at_most: np.ndarray


class EcmpClassifier(Classifier):
    """It learns nothing, because one scenario's loads say nothing about another's."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def classify(self, scenarios: np.ndarray, seconds: float) -> Classified:
        deadline = Deadline(seconds)
        cost = effort.ECMP_ROUTING * routing_size(self.model)
        chunk = 1 + int(CHUNK_WORK / cost)
        verdicts = np.full(len(scenarios), UNDECIDED, np.int8)
        done = 0
        while done < len(scenarios) and deadline.remaining:
            end = min(done + chunk, len(scenarios))
            usage = link_usage(self.model, scenarios[done:end])
            found = verdicts[done:end]
            found[(usage.at_least > 1 + MARGIN).any(axis=1)] = IN_EVENT
            found[(usage.at_most < 1 - MARGIN).all(axis=1)] = SAFE
            done = end
        return Classified(verdicts[:done], cost * done)


def link_usage(model: Model, scenarios: np.ndarray) -> Usage:
    """Route each row of the (scenarios, parts) failures."""
    shape = (len(scenarios), len(model.unit) // 2)
    usage = Usage(at_least=np.zeros(shape), at_most=np.zeros(shape))
    routes, scratch = routing_space(model)
    _fill_usage(model, routes, scratch, np.array(scenarios, np.int8, order="C"), usage.at_least, usage.at_most)
    return usage


@lean_kernel
def _fill_usage(
    model: Model, routes: Routes, scratch: Scratch, scenarios: np.ndarray, at_least: np.ndarray, at_most: np.ndarray
) -> None:
    """The kernel of ``link_usage``.

    scenarios: (scenarios, parts)
    at_least, at_most: (scenarios, links), come as zeros, and are written.
    """
    for row in range(len(scenarios)):
        joined = route_scenario(model, routes, scratch, scenarios[row])
        for arc in range(len(model.unit)):
            link = arc // 2
            if not joined:
                at_least[row, link] = np.inf
                at_most[row, link] = np.inf
            elif scratch.used[arc]:
                load = scratch.load[arc]
                limit = model.unit[arc] * (model.size[link] - scenarios[row, link])
                at_least[row, link] = max(at_least[row, link], (load - model.load_error) / limit)
                at_most[row, link] = max(at_most[row, link], (load + model.load_error) / limit)
