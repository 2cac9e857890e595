"""Repair a routing by sending only its excess load around the arcs that cannot hold it.

Traffic on an arc from u to v may take any other path from u to v, so the result is a routing again.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel
from workbench.effort import DEMAND, NODE
from workbench.networks.routing.graph import Graph
from workbench.networks.routing.vectors import dot
from workbench.numba_hooks import by_address

MAX_PATHS = 12  # for one arc; if so many are not enough, a stored routing is the better start
SLIVER = 1e-3  # of the excess; an arc with less room is not worth a path
STEP_COST = 12.0  # in hops, for making a link of average risk unable to lose one more sub-link
TIGHT_COST = 4.0  # for an arc that can take only a part of the excess
FULL_COST = 8.0  # for an arc that would be full
FULLEST = 10.0  # of its limit; the cap keeps a squeeze past a tiny arc finite


@by_address
class Room(NamedTuple):
    """What each arc can carry in one scenario, with scratch space for the path search."""

    limit: np.ndarray
    comfort: np.ndarray  # the load that it could still carry after one more failure
    risk: np.ndarray  # the relative chance of that failure
    cost: np.ndarray  # after a failed search: finite at the nodes that it reached
    entry: np.ndarray
    queue: np.ndarray
    queued: np.ndarray
    effort: np.ndarray  # one number: the work done so far, in nominal seconds
    stop: np.ndarray  # one flag, which another thread may raise


def room_space(graph: Graph, stop: np.ndarray) -> Room:
    arcs, nodes = len(graph.tail), len(graph.demand)
    per_node = np.zeros(nodes), np.zeros(nodes, np.int64), np.zeros(nodes, np.int64), np.zeros(nodes)
    return Room(np.zeros(arcs), np.zeros(arcs), np.zeros(arcs), *per_node, np.zeros(1), stop)


@inlined_kernel
def _push(graph: Graph, room: Room, load: np.ndarray, source: int, target: int, amount: float, squeeze: bool) -> float:
    """Add up to ``amount`` along the least harmful path with room, and return how much. ``squeeze`` ignores limits."""
    cost, entry, queue, queued = room.cost, room.entry, room.queue, room.queued
    for node in range(len(cost)):
        cost[node] = np.inf
    cost[source], queue[0], queued[0], waiting = 0.0, source, 0.0, 1
    while True:
        if waiting == 0:
            return 0.0
        # The frontier of a sparse network is a handful of nodes, so a scan beats a heap.
        best, lowest = 0, queued[0]
        for position in range(1, waiting):
            if queued[position] < lowest:
                best, lowest = position, queued[position]
        node = queue[best]
        waiting -= 1
        queue[best], queued[best] = queue[waiting], queued[waiting]
        room.effort[0] += NODE
        if node == target:
            break
        for position in range(graph.out_start[node], graph.out_start[node + 1]):
            arc = graph.out_arc[position]
            head, spare = graph.head[arc], room.limit[arc] - load[arc]
            if cost[head] <= lowest or (room.limit[arc] == 0 if squeeze else spare <= SLIVER * amount):
                continue
            reach = lowest + 1.0 + FULL_COST * min((load[arc] + amount) / room.limit[arc], FULLEST)
            if load[arc] <= room.comfort[arc] < load[arc] + amount and load[arc ^ 1] <= room.comfort[arc ^ 1]:
                reach += STEP_COST * room.risk[arc]
            if spare < amount:
                reach += TIGHT_COST * (2 - spare / amount)
            if reach < cost[head]:
                slot = 0 if cost[head] < np.inf else waiting
                while slot < waiting and queue[slot] != head:
                    slot += 1
                waiting = max(waiting, slot + 1)
                cost[head], entry[head], queue[slot], queued[slot] = reach, arc, head, reach

    while node != source and not squeeze:
        amount = min(amount, room.limit[entry[node]] - load[entry[node]])
        node = graph.tail[entry[node]]
    while target != source:
        arc = entry[target]
        load[arc] = load[arc] + amount if squeeze else min(load[arc] + amount, room.limit[arc])
        target = graph.tail[arc]
    return amount


@inner_kernel
def staying(load: float, local: float, moved: float) -> float:
    """What is left on an arc of a chain once this much goes around the chain, which its local traffic cannot."""
    return max(load - moved, min(load, local))


@inner_kernel
def detour(graph: Graph, room: Room, load: np.ndarray, squeeze: bool) -> bool:
    """Bring every load within its limit, or with ``squeeze`` just empty the dead arcs. ``load`` stays a routing."""
    for arc in range(len(load)):
        limit = room.limit[arc]
        if load[arc] <= limit or (squeeze and limit > 0):
            continue
        for _ in range(MAX_PATHS):
            first, last, floor = arc, arc, limit
            if load[arc] > graph.chain_local[arc] > 0:
                # All but the local traffic runs the whole chain, so it can go around the whole chain.
                first, floor = graph.chain_first[arc], max(limit, graph.chain_local[arc])
                while graph.chain_next[last] >= 0:
                    last = graph.chain_next[last]
            excess = load[arc] - floor
            moved = _push(graph, room, load, graph.tail[first], graph.head[last], excess, squeeze)
            if moved == 0:
                return False
            remaining = floor if moved == excess else load[arc] - moved
            member = first
            while first != last and member >= 0:
                load[member] = staying(load[member], graph.chain_local[member], moved)
                member = graph.chain_next[member]
            load[arc] = remaining
            if remaining <= limit:
                break
        else:
            return False
    return True


@inner_kernel
def blocking_cut(graph: Graph, room: Room, lengths: np.ndarray) -> float:
    """Give length 1 to the arcs that leave the nodes that a failed detour reached, and return the demand that must."""
    outside = room.queued
    for node in range(len(outside)):
        outside[node] = room.cost[node] == np.inf
    for arc in range(len(lengths)):
        lengths[arc] = outside[graph.head[arc]] > outside[graph.tail[arc]]
    need = 0.0
    for source in range(len(outside)):
        if not outside[source]:
            need += dot(outside, graph.demand[source])
    room.effort[0] += DEMAND * len(outside) ** 2
    return need
