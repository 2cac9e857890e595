"""What ECMP does in one scenario, for a user's own test of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from workbench.networks.ecmp import Arc, NextHops, loads_along

if TYPE_CHECKING:
    from workbench.networks.model import Network


class Path(NamedTuple):
    nodes: tuple[str, ...]  # from the source to the target
    links: tuple[int, ...]  # the numbers of the links between them
    share: float  # of the pair's traffic


@dataclass(frozen=True, eq=False)
class EcmpRouting:
    """What ``Network.ecmp`` returns: the loads and the paths of ECMP in one scenario.

    Attributes
    ----------
    loads : ndarray, shape (links, 2)
        Forward and backward, in the network's ``unit``. A demand that has no path adds nothing.
    utilization : ndarray, shape (links, 2)
        The loads over the surviving capacities, and 0 where there is none.
    cut_off : ndarray of bool, shape (nodes, nodes)
        Whether there is a demand from the row's node to the column's that has no path. The traffic of a failed router
        is excused, so it is not cut off.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
    >>> net.ecmp(["A-B"]).utilization.tolist()
    [[0.0, 0.0], [0.0, 0.4], [0.0, 0.4]]
    """

    loads: np.ndarray
    utilization: np.ndarray
    cut_off: np.ndarray
    _network: "Network"
    _hops: NextHops

    def paths(self, source: Any, target: Any) -> list[Path]:
        """The shortest paths of one pair.

        Parameters
        ----------
        source, target : str
            The names of two nodes.

        Returns
        -------
        list of Path
            Each has its ``nodes`` by name, its ``links`` by number, and its ``share`` of the pair's traffic. The list
            is empty if there is no path.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.ecmp(["A-B"]).paths("A", "B")
        [Path(nodes=('A', 'C', 'B'), links=(2, 1), share=1.0)]
        """
        names = self._network.nodes
        start = self._network.node(source)
        onward = self._hops.towards(self._network.node(target))
        if start not in onward:
            return []
        return [
            Path((names[start], *(names[arc.head] for arc in arcs)), tuple(arc.number // 2 for arc in arcs), share)
            for arcs, share in _ways_from(start, onward)
        ]

    def shares(self, source: Any, target: Any) -> np.ndarray:
        """The share of one pair's traffic on each arc.

        Parameters
        ----------
        source, target : str
            The names of two nodes.

        Returns
        -------
        ndarray, shape (links, 2)
            Forward and backward. All are 0 if there is no path.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.ecmp().shares("B", "A").tolist()
        [[0.0, 1.0], [0.0, 0.0], [0.0, 0.0]]
        """
        demand = np.zeros(self._network.demand.shape)
        demand[self._network.node(source), self._network.node(target)] = 1.0
        loads, _ = loads_along(self._hops, demand.tolist(), demand > 0)
        return np.reshape(loads, (-1, 2))


def _ways_from(node: int, onward: dict[int, list[Arc]]) -> Iterator[tuple[tuple[Arc, ...], float]]:
    if not onward[node]:  # it is the target
        yield (), 1.0
    for arc in onward[node]:
        for arcs, share in _ways_from(arc.head, onward):
            yield (arc, *arcs), share / len(onward[node])


def route_by_ecmp(network: "Network", scenario: np.ndarray) -> EcmpRouting:
    capacity = network.surviving_capacity(scenario)
    demand = network.surviving_demand(scenario)
    hops = NextHops(len(network.nodes), network.ends, network.metrics, capacity)
    by_arc, cut_off = loads_along(hops, demand.tolist(), demand > 0)
    loads = np.reshape(by_arc, (-1, 2))
    utilization = np.divide(loads, capacity, out=np.zeros_like(loads), where=capacity > 0)
    return EcmpRouting(loads, utilization, cut_off, network, hops)
