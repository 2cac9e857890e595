"""A network's parts as plain arrays: what each failure takes away, and how likely it is.

A *box* is the set of scenarios ``lo <= k <= hi``. Its probability, or *mass*, is a product over the parts.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel
from workbench.networks.model import TIE, Network
from workbench.networks.routing.balance import MARGIN
from workbench.networks.routing.detours import Room
from workbench.numba_hooks import by_address

# No arc needs more than the whole demand, which is 1, so capping capacities changes no verdict.
AMPLE = 1e6


@by_address
class Parts(NamedTuple):
    size: np.ndarray
    chance: np.ndarray  # (parts, failures): the binomial law
    unit: np.ndarray  # for each arc, the limit that one sub-link gives
    intact: np.ndarray  # and that all of them give
    group_start: np.ndarray  # group g takes down the arcs group_arc[group_start[g]:group_start[g + 1]]
    group_arc: np.ndarray


@functools.lru_cache(2)  # a search asks several times
def parts_of(network: Network) -> Parts:
    size, p = network.part_sizes, network.part_p[:, None]
    failures = np.arange(size.max(initial=0) + 1)
    ways = np.array([[math.comb(n, k) for k in failures] for n in failures], float)
    chance = ways[size] * p**failures * (1 - p) ** np.maximum(size[:, None] - failures, 0)

    with np.errstate(over="ignore"):
        share = network.capacity / (network.demand.sum() or 1.0) * network.threshold / network.sublinks[:, None]
        unit = np.minimum(share * (1 + TIE) * (1 - MARGIN), AMPLE).ravel()
    arcs = [
        [2 * link + back for link in dict.fromkeys(group.links) for back in (0, 1)] for group in network.risk_groups
    ]
    group_start = np.cumsum([0, *map(len, arcs)])
    group_arc = np.array([arc for members in arcs for arc in members], np.int64)
    return Parts(size.astype(np.int8), chance, unit, unit * np.repeat(network.sublinks, 2), group_start, group_arc)


def possible(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """The box of all scenarios that can happen."""
    size, p = network.part_sizes, network.part_p
    return (size * (p == 1)).astype(np.int8), (size * (p > 0)).astype(np.int8)


@lean_kernel
def set_limits(parts: Parts, room: Room, lo: np.ndarray, hi: np.ndarray) -> None:
    """Give ``room`` the capacities of scenario ``lo``, in a box that reaches to ``hi``."""
    links = len(parts.unit) // 2
    for link in range(links):
        left = parts.size[link] - lo[link]
        after = left - 1 if lo[link] < hi[link] else left
        for arc in (2 * link, 2 * link + 1):
            room.limit[arc], room.comfort[arc] = parts.unit[arc] * left, parts.unit[arc] * after
    for group in range(len(lo) - links):
        if lo[links + group]:
            for position in range(parts.group_start[group], parts.group_start[group + 1]):
                room.limit[parts.group_arc[position]] = room.comfort[parts.group_arc[position]] = 0.0


@inner_kernel
def tolerated(parts: Parts, arc: int, low: int, high: int, forward: float, backward: float) -> int:
    """The most failures, up to ``high``, at which an arc and its reverse hold loads that they hold at ``low``."""
    most = np.int64(low)
    while most < high:
        left = parts.size[arc // 2] - most - 1
        if forward > parts.unit[arc] * left or backward > parts.unit[arc ^ 1] * left:
            break
        most += 1
    return int(most)


@inner_kernel
def set_tolerances(parts: Parts, load: np.ndarray, lo: np.ndarray, hi: np.ndarray, tolerance: np.ndarray) -> None:
    """The most failures of each part, within the box, that a routing which fits at ``lo`` survives."""
    links = len(load) // 2
    for link in range(links):
        tolerance[link] = tolerated(parts, 2 * link, lo[link], hi[link], load[2 * link], load[2 * link + 1])
    for group in range(len(lo) - links):
        tolerance[links + group] = hi[links + group]
        for position in range(parts.group_start[group], parts.group_start[group + 1]):
            if load[parts.group_arc[position]] > 0:
                tolerance[links + group] = lo[links + group]
