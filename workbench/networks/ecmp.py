"""ECMP in one scenario, in plain Python. It shares only the exact metrics with the compiled search.

Under ECMP, each node splits the traffic for a target equally over its arcs that begin a shortest path to that target.
Arc 2l runs along link l, and arc 2l + 1 runs back.
"""

import heapq
import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np


class Arc(NamedTuple):
    number: int
    tail: int
    head: int
    length: int


def whole_metrics(metric: np.ndarray) -> list[int]:
    """Each arc's metric in a unit that makes all of them whole. They are read as decimals: 0.1 + 0.2 ties with 0.3."""
    values = metric.ravel().tolist()
    exact = {value: Fraction(repr(value)) for value in set(values)}
    common_denominator = math.lcm(*(fraction.denominator for fraction in exact.values()))
    return [int(exact[value] * common_denominator) for value in values]


def utilization(
    ends: np.ndarray, metric: np.ndarray, capacity: np.ndarray, demand: np.ndarray
) -> tuple[float, np.ndarray]:
    """The MLU, and the (arcs,) loads. If a demand has no path, they are inf and NaN.

    ends, metric, capacity: (links, 2), as in a network. An arc without capacity is not in the routing.
    demand: (nodes, nodes)
    """
    load, cut_off = loads_along(NextHops(len(demand), ends, metric, capacity), demand.tolist(), demand > 0)
    if cut_off.any():
        return math.inf, np.full(capacity.size, np.nan)
    live = capacity.ravel() > 0
    return float((np.array(load)[live] / capacity.ravel()[live]).max(initial=0.0)), np.array(load)


def largest_utilization(ends: np.ndarray, metric: np.ndarray, capacity: np.ndarray, demands: np.ndarray) -> float:
    """The largest MLU among (matrices, nodes, nodes) demands. They all take the same paths, so they go together."""
    hops = NextHops(demands.shape[1], ends, metric, capacity)
    load, cut_off = loads_along(hops, demands.transpose(1, 2, 0), demands.max(axis=0) > 0)
    if cut_off.any():
        return math.inf
    sizes = capacity.ravel().tolist()
    return max((float(np.max(load[arc])) / size for arc, size in enumerate(sizes) if size > 0), default=0.0)


class NextHops:
    """The arcs on which each node sends its traffic for each target."""

    def __init__(self, nodes: int, ends: np.ndarray, metric: np.ndarray, capacity: np.ndarray) -> None:
        tails = ends.ravel().tolist()
        lengths = whole_metrics(metric)
        self.arcs = len(tails)
        self._leaving: list[list[Arc]] = [[] for _ in range(nodes)]
        self._entering: list[list[Arc]] = [[] for _ in range(nodes)]
        for number in np.flatnonzero(capacity.ravel() > 0).tolist():
            arc = Arc(number, tail=tails[number], head=tails[number ^ 1], length=lengths[number])
            self._leaving[arc.tail].append(arc)
            self._entering[arc.head].append(arc)

    def towards(self, target: int) -> dict[int, list[Arc]]:
        """For each node that has a path to the target, farthest first, the arcs that begin a shortest one."""
        distance = _distances_to(target, self._entering)
        return {
            node: [arc for arc in self._leaving[node] if distance.get(arc.head) == distance[node] - arc.length]
            for node in reversed(distance)
        }


def loads_along(hops: NextHops, demand: Any, is_used: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """Each arc's load, and for each pair whether it has a demand but no path.

    demand: ``demand[source][target]`` is a number, or an array with one for each matrix. So is then a load.
    is_used: (nodes, nodes), whether a pair has any demand.
    """
    loads: list[Any] = [0.0] * hops.arcs
    cut_off = is_used.copy()
    for target in np.flatnonzero(is_used.any(axis=0)).tolist():
        onward = hops.towards(target)
        cut_off[list(onward), target] = False
        carried = [row[target] for row in demand]
        # Farthest first, so that a node has received all its traffic before it sends it on.
        for node, arcs in onward.items():
            for arc in arcs:
                share = carried[node] / len(arcs)
                loads[arc.number] = loads[arc.number] + share  # not in place, which would change the demands
                carried[arc.head] = carried[arc.head] + share
    return loads, cut_off


def _distances_to(target: int, entering: list[list[Arc]]) -> dict[int, int]:
    """By Dijkstra's method: the distance of each node that has a path to the target, nearest first."""
    distance: dict[int, int] = {}
    queue = [(0, target)]
    while queue:
        length, node = heapq.heappop(queue)
        if node not in distance:
            distance[node] = length
            for arc in entering[node]:
                heapq.heappush(queue, (length + arc.length, arc.tail))
    return distance
