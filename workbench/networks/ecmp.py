"""ECMP in one scenario, in plain Python. It shares only the exact metrics with the compiled search."""

import heapq
import math
from fractions import Fraction

import numpy as np


def whole_metrics(metric: np.ndarray) -> list[int]:
    """Each arc's metric in a unit that makes all of them whole. They are read as decimals: 0.1 + 0.2 ties with 0.3."""
    exact = {value: Fraction(repr(value)) for value in set(metric.ravel().tolist())}
    unit = math.lcm(*(value.denominator for value in exact.values()))
    return [int(exact[value] * unit) for value in metric.ravel().tolist()]


def route(ends: np.ndarray, metric: np.ndarray, live: np.ndarray, demand: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The load on each arc, and for each pair of nodes whether a path of ``live`` arcs joins it."""
    tails, heads, length = ends.ravel().tolist(), ends[:, ::-1].ravel().tolist(), whole_metrics(metric)
    leaving: list[list[int]] = [[] for _ in demand]
    entering: list[list[int]] = [[] for _ in demand]
    for arc in np.flatnonzero(live).tolist():
        leaving[tails[arc]].append(arc)
        entering[heads[arc]].append(arc)

    loads, joined = [0.0] * len(tails), np.ones(demand.shape, bool)
    for target in np.flatnonzero(demand.any(axis=0)).tolist():
        distance: dict[int, int] = {}  # nearest first
        waiting = [(0, target)]
        while waiting:
            far, node = heapq.heappop(waiting)
            if node not in distance:
                distance[node] = far
                for arc in entering[node]:
                    heapq.heappush(waiting, (far + length[arc], tails[arc]))
        joined[:, target] = [node in distance for node in range(len(demand))]
        carried = demand[:, target].tolist()
        for node in reversed(distance):
            onward = [arc for arc in leaving[node] if distance.get(heads[arc]) == distance[node] - length[arc]]
            for arc in onward:
                loads[arc] += carried[node] / len(onward)
                carried[heads[arc]] += carried[node] / len(onward)
    return np.array(loads), joined


def utilization(
    ends: np.ndarray, metric: np.ndarray, capacity: np.ndarray, demand: np.ndarray
) -> tuple[float, np.ndarray]:
    """The MLU and the load on each arc. An arc without capacity is not in the routing."""
    capacity = capacity.ravel()
    loads, joined = route(ends, metric, capacity > 0, demand)
    if demand[~joined].any():
        return math.inf, np.full(len(loads), np.nan)
    return float((loads[capacity > 0] / capacity[capacity > 0]).max(initial=0.0)), loads
