"""Place many traffic matrices between multiples of their mean, so that one search bounds many of them.

Traffic D is *at most* traffic E if every scenario that carries E carries D. It is so if no entry is larger. Under
optimal routing it is also so if D can be routed on the complete graph with the capacities E (Oriolo, Mathematics of
Operations Research 33, 2008), which lets a pair's excess use what other pairs have to spare.
"""

import dataclasses
from typing import Any

import numpy as np

from workbench.clock import Deadline

BISECTIONS = 6
CHUNK = 50_000  # matrix entries at a time, which stay in the cache
ROUNDING = 1e-9


def mean_network(mixture: Any) -> Any:
    demand = sum(mixture.cases[number].demand for number in mixture._alike) / len(mixture._alike)
    return dataclasses.replace(mixture.cases[0], demand=demand)


def levels(mixture: Any, members: np.ndarray, deadline: Deadline) -> np.ndarray:
    """(2, members): each one's traffic is at least the first multiple of the mean's, and at most the second."""
    mean, found = mean_network(mixture), []
    base = mean.demand
    for chunk in np.array_split(members, min(1 + len(members) * base.size // CHUNK, len(members))):
        demands = np.array([mixture.cases[k].demand for k in chunk])
        ratios = demands[:, base > 0] / base[base > 0]
        sure = np.array([ratios.min(axis=1, initial=np.inf), ratios.max(axis=1, initial=0)])
        sure[0] = np.minimum(*sure)
        hoped = np.tile(demands.sum(axis=(1, 2)) / (base.sum() or 1.0), (2, 1))
        # A failed router drops its own demands, so they cannot stand in for others.
        for _ in range(BISECTIONS if mean.kind == "network" else 0):
            if deadline.remaining:
                tried = (sure + hoped) / 2
                low, high = tried[:, :, None, None] * base
                holds = np.array([_fits(low, demands), _fits(demands, high)])
                sure, hoped = np.where(holds, tried, sure), np.where(holds, hoped, tried)
        found.append(sure)
    return np.hstack(found) * [[1 - ROUNDING], [1 + ROUNDING]]


def _fits(demand: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """Send each excess over all paths of two hops, in proportion to the product of what both have to spare."""
    excess, spare = np.maximum(demand - capacity, 0), np.maximum(capacity - demand, 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        rate = np.where(excess > 0, excess / (spare @ spare), 0.0)
        used = rate @ spare.mT + spare.mT @ rate  # the share of each pair's spare
    return (np.isfinite(rate) & ((used <= 1 - ROUNDING) | (spare == 0))).all(axis=(1, 2))
