"""A network as arcs, and the paths that a flow takes over them.

Arc 2l is link l forward, and arc 2l + 1 is link l backward. A flow has one row for each arc.
"""

import dataclasses
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from workbench.networks.model import Network

_DUST = 1e-9  # a flow below this share of the traffic in question is a solver's noise


class Arcs:
    """Arc e runs from the node ``tail[e]`` to the node ``head[e]``."""

    def __init__(self, network: Network) -> None:
        self.tail = network.ends.ravel()
        self.head = network.ends[:, ::-1].ravel()
        self._leaving: list[list[tuple[int, int]]] = [[] for _ in network.nodes]  # each arc, and its head
        for arc, (tail, head) in enumerate(zip(self.tail.tolist(), self.head.tolist(), strict=True)):
            self._leaving[tail].append((arc, head))

    def _explore(self, usable: np.ndarray, source: int, target: int | None = None) -> dict[int, int | None]:
        """Search breadth first, until the target if there is one. Gives the arc by which each node was reached."""
        allowed = usable.tolist()
        reached_by: dict[int, int | None] = {source: None}
        queue = deque([source])
        while queue and target not in reached_by:
            for arc, head in self._leaving[queue.popleft()]:
                if allowed[arc] and head not in reached_by:
                    reached_by[head] = arc
                    queue.append(head)
        return reached_by

    def path(self, usable: np.ndarray, source: int, target: int) -> list[int]:
        """The arcs of a path with the fewest usable arcs, from the last to the first; empty if there is none."""
        reached_by = self._explore(usable, source, target)
        path = []
        arc = reached_by.get(target)
        while arc is not None:
            path.append(arc)
            arc = reached_by[self.tail[arc]]
        return path

    def connects(self, usable: np.ndarray, demand: np.ndarray) -> bool:
        """Whether every demand has a path."""
        for source, row in enumerate(demand):
            if not self._explore(usable, source).keys() >= set(np.flatnonzero(row).tolist()):
                return False
        return True

    def peel(self, flow: np.ndarray, usable: np.ndarray, source: int, target: int, amount: float) -> np.ndarray:
        """Take paths that carry ``amount`` out of ``flow``, which is changed, and return their loads.

        They are scaled to carry exactly that amount, however badly ``flow`` balances. If it has no path at all, one
        over the ``usable`` arcs stands in; the caller makes sure that there is one.
        """
        loads = np.zeros(len(flow))
        carried = 0.0
        while carried < amount * (1 - _DUST):
            path = self.path(usable & (flow > _DUST * amount), source, target)
            if not path:
                break
            share = min(flow[path].min(), amount - carried)
            flow[path] -= share
            loads[path] += share
            carried += share
        if carried:
            return loads * (amount / carried)
        loads[self.path(usable, source, target)] = amount
        return loads


def takes_down(network: Network) -> np.ndarray:
    """An (arcs, parts) array: whether a failure of the part takes capacity from the arc."""
    link = np.arange(network.ends.size) // 2
    by_own_link = link[:, None] == np.arange(len(network.ends))
    by_groups = [np.isin(link, group.links) for group in network.risk_groups]
    has_capacity = network.capacity.reshape(-1, 1) > 0
    return np.column_stack([by_own_link, *by_groups]) & has_capacity


class Units(NamedTuple):
    """Units of traffic and of capacity. A solver's tolerances are absolute, so it needs both to be near 1."""

    traffic: float
    capacity: float

    @classmethod
    def of(cls, network: Network) -> "Units":
        """The largest demand, and the geometric middle of the capacities. The network must have some of each."""
        live = network.capacity[network.capacity > 0]
        return cls(float(network.demand.max()), math.sqrt(live.min()) * math.sqrt(live.max()))

    @property
    def utilization(self) -> float:
        """What a utilisation of 1 in these units really is."""
        return self.traffic / self.capacity

    def restore(self, values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """A solution in these units, back in the network's own. U is a utilisation, and all else is traffic."""
        return {name: value * (self.utilization if name == "U" else self.traffic) for name, value in values.items()}

    def express(self, network: Network) -> Network:
        """The network in these units."""
        return dataclasses.replace(
            network, demand=network.demand / self.traffic, capacity=network.capacity / self.capacity
        )
