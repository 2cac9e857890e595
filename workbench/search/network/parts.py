"""A network's parts as plain arrays: what each failure takes away, and how likely it is.

The parts are the links and then the risk groups. A router counts here as the group of its links, and whoever lets it
fail must drop its traffic too.

A box is given by two scenarios, ``lo`` and ``hi``: the fewest failures of each part, and the most. ``lo`` is the box's
*corner*. No failure helps under optimal routing, so the corner is the box's best scenario.
"""

import functools
from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel
from workbench.law import Law
from workbench.networks.model import TIE, Network
from workbench.networks.routing.balance import MARGIN
from workbench.networks.routing.detours import Room
from workbench.networks.routing.graph import demand_unit
from workbench.numba_hooks import by_address

AMPLE = 1e6  # no arc needs more than the whole demand, which is 1, so capping the limits here changes no verdict
LIGHTEST = 1e-280  # no lighter box is opened, so the mass of an opened box never underflows


@by_address
class Parts(NamedTuple):
    size: np.ndarray  # (parts,): the most failures that each can have
    chance: np.ndarray  # (parts, states): the binomial law of its failures
    unit: np.ndarray  # (arcs,): the limit that one sub-link gives
    intact: np.ndarray  # (arcs,): the limit that all of them give
    group_start: np.ndarray  # (groups + 1,): group g takes down the arcs group_arc[group_start[g]:group_start[g + 1]]
    group_arc: np.ndarray  # the two arcs of each link stand side by side


@functools.lru_cache(2)  # a search asks several times
def parts_of(network: Network) -> Parts:
    with np.errstate(over="ignore"):
        share = network.capacity / demand_unit(network.demand) * network.threshold / network.sublinks[:, None]
        unit = np.minimum(share * (1 + TIE) * (1 - MARGIN), AMPLE).ravel()
    group_start = [0]
    group_arc = []
    at_routers = [np.flatnonzero(network.ends.ravel() == node) // 2 for node in network.routers]
    for links in [*(group.links for group in network.risk_groups), *at_routers]:
        for link in dict.fromkeys(links):
            group_arc += [2 * link, 2 * link + 1]
        group_start.append(len(group_arc))
    return Parts(
        size=network.part_sizes.astype(np.int8),
        chance=Law.binomial(network.part_sizes, network.part_p).chance,
        unit=unit,
        intact=unit * np.repeat(network.sublinks, 2),
        group_start=np.array(group_start, np.int64),
        group_arc=np.array(group_arc, np.int64),
    )


def possible(network: Network) -> tuple[np.ndarray, np.ndarray]:
    """``lo`` and ``hi`` of the box of all scenarios that can happen."""
    lo = np.where(network.part_p == 1, network.part_sizes, 0)
    hi = np.where(network.part_p > 0, network.part_sizes, 0)
    return lo.astype(np.int8), hi.astype(np.int8)


def chance_of(parts: Parts, scenario: np.ndarray) -> float:
    """The probability of exactly this scenario."""
    return parts.chance[np.arange(len(scenario)), scenario].prod()


def rounding_slack(network: Network, terms: float) -> float:
    """A bound on the relative rounding error of a sum of so many masses, each a product of ratios of binomial terms."""
    sizes = network.part_sizes
    return float(2.0**-52 * (sizes.sum() * (8 * sizes.max() + 16) + terms))


@lean_kernel
def set_limits(parts: Parts, room: Room, lo: np.ndarray, hi: np.ndarray) -> None:
    """Give ``room`` the limits of a box's corner.

    lo, hi: (parts,)
    """
    links = len(parts.unit) // 2
    for link in range(links):
        left = parts.size[link] - lo[link]
        left_after_one_more = left - 1 if lo[link] < hi[link] else left
        for arc in (2 * link, 2 * link + 1):
            room.limit[arc] = parts.unit[arc] * left
            room.comfort[arc] = parts.unit[arc] * left_after_one_more
    for group in range(len(lo) - links):
        if lo[links + group]:
            for position in range(parts.group_start[group], parts.group_start[group + 1]):
                room.limit[parts.group_arc[position]] = 0.0
                room.comfort[parts.group_arc[position]] = 0.0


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


@lean_kernel
def set_tolerances(parts: Parts, load: np.ndarray, lo: np.ndarray, hi: np.ndarray, tolerance: np.ndarray) -> None:
    """Find the most failures of each part, within the box, that a routing survives.

    load: (arcs,), a routing that fits at the corner.
    lo, hi: (parts,)
    tolerance: (parts,), which it writes.
    """
    links = len(load) // 2
    for link in range(links):
        tolerance[link] = tolerated(parts, 2 * link, lo[link], hi[link], load[2 * link], load[2 * link + 1])
    for group in range(len(lo) - links):
        part = links + group
        tolerance[part] = hi[part]
        for position in range(parts.group_start[group], parts.group_start[group + 1]):
            if load[parts.group_arc[position]] > 0:
                tolerance[part] = lo[part]
