"""Repair a routing by sending only its excess load around the arcs that cannot hold it.

Traffic on an arc from u to v may take any other path from u to v, a *detour*, so the result is a routing again. If no
path has room, the nodes that the search reached are walled in by full arcs, which may well be a cut that holds.

An arc is *dead* if its limit is 0. To *squeeze* is to move load off the dead arcs with no regard for the other limits.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel
from workbench.effort import DEMAND, NODE
from workbench.networks.routing.graph import END, Graph
from workbench.networks.routing.vectors import dot
from workbench.numba_hooks import by_address

MAX_PATHS = 12  # for one arc; if so many are not enough, a stored routing is the better start
SLIVER = 1e-3  # of the excess; an arc with less room is not worth a path
# Each arc of a detour costs 1, and more for the harm that it does.
CRITICAL_COST = 12.0  # for making a link of average risk unable to lose one more sub-link
TIGHT_COST = 4.0  # for an arc that can take only a part of the excess
FULL_COST = 8.0  # for an arc that would be full
FULLEST = 10.0  # of its limit; the cap keeps a squeeze past a tiny arc finite


@by_address
class Room(NamedTuple):
    """What each arc can carry in one scenario, with scratch space for searches of a path."""

    limit: np.ndarray  # (arcs,)
    comfort: np.ndarray  # (arcs,): the limit after one more failure of the link
    risk: np.ndarray  # (arcs,): the chance that the link fails, over the average of all links
    effort: np.ndarray  # (1,): the work done so far, in nominal seconds
    stop: np.ndarray  # (1,): a flag, which another thread may raise
    cost: np.ndarray  # (nodes,): of the best path to each node so far, and infinite where none has been found
    entry: np.ndarray  # (nodes,): the last hop of that path
    queue: np.ndarray  # (nodes,): the nodes that the search has still to leave
    queue_cost: np.ndarray  # (nodes,): their costs, side by side for a quick scan
    outside: np.ndarray  # (nodes,): 1 for the nodes that a blocked search did not reach, and otherwise 0


def room_space(graph: Graph, stop: np.ndarray) -> Room:
    arcs = len(graph.tail)
    nodes = len(graph.demand)
    return Room(
        limit=np.zeros(arcs),
        comfort=np.zeros(arcs),
        risk=np.zeros(arcs),
        effort=np.zeros(1),
        stop=stop,
        cost=np.zeros(nodes),
        entry=np.zeros(nodes, np.int64),
        queue=np.zeros(nodes, np.int64),
        queue_cost=np.zeros(nodes),
        outside=np.zeros(nodes),
    )


@inlined_kernel
def _pop_cheapest(room: Room, waiting: int) -> int:
    """Take the cheapest of the ``waiting`` nodes off the queue. They are a handful, so a scan beats a heap."""
    best = 0
    lowest = room.queue_cost[0]
    for position in range(1, waiting):
        if room.queue_cost[position] < lowest:
            best = position
            lowest = room.queue_cost[position]
    node: int = room.queue[best]
    room.queue[best] = room.queue[waiting - 1]
    room.queue_cost[best] = room.queue_cost[waiting - 1]
    return node


@inlined_kernel
def _lower_cost(room: Room, waiting: int, node: int, cost: float) -> int:
    """Give a node a lower cost, and queue it if it is new. Returns how many nodes are waiting then."""
    slot = waiting
    if room.cost[node] < np.inf:  # it is in the queue already
        slot = 0
        while slot < waiting and room.queue[slot] != node:
            slot += 1
    room.cost[node] = cost
    room.queue[slot] = node
    room.queue_cost[slot] = cost
    return max(waiting, slot + 1)


@inlined_kernel
def _cost_with(room: Room, load: np.ndarray, arc: int, amount: float, cost_before: float) -> float:
    """The cost of a path for ``amount`` once it is extended by this arc.

    load: (arcs,)
    """
    new_load = load[arc] + amount
    cost: float = cost_before + 1.0 + FULL_COST * min(new_load / room.limit[arc], FULLEST)
    if load[arc] <= room.comfort[arc] < new_load and load[arc ^ 1] <= room.comfort[arc ^ 1]:
        cost += CRITICAL_COST * room.risk[arc]
    spare = room.limit[arc] - load[arc]
    if spare < amount:
        cost += TIGHT_COST * (2 - spare / amount)
    return cost


@inlined_kernel
def _find_path(
    graph: Graph, room: Room, load: np.ndarray, source: int, target: int, amount: float, squeeze: bool
) -> bool:
    """Dijkstra's search for the least harmful path with room for some of ``amount``. Returns whether there is one.

    load: (arcs,). The path is left in ``room.entry``.
    """
    for node in range(len(room.cost)):
        room.cost[node] = np.inf
    room.cost[source] = 0.0
    room.queue[0] = source
    room.queue_cost[0] = 0.0
    waiting = 1
    while waiting > 0:
        node = _pop_cheapest(room, waiting)
        waiting -= 1
        room.effort[0] += NODE
        if node == target:
            return True
        cost_here = room.cost[node]
        for position in range(graph.out_start[node], graph.out_start[node + 1]):
            arc = graph.out_arc[position]
            head = graph.head[arc]
            if room.cost[head] <= cost_here:
                continue
            closed = room.limit[arc] == 0 if squeeze else room.limit[arc] - load[arc] <= SLIVER * amount
            if closed:
                continue
            cost = _cost_with(room, load, arc, amount, cost_here)
            if cost < room.cost[head]:
                waiting = _lower_cost(room, waiting, head, cost)
                room.entry[head] = arc
    return False


@inlined_kernel
def _push(graph: Graph, room: Room, load: np.ndarray, source: int, target: int, amount: float, squeeze: bool) -> float:
    """Add as much of ``amount`` as fits to the path that was just found, or all in a squeeze. Returns how much.

    load: (arcs,), which it writes.
    """
    sent = amount
    if not squeeze:
        node = target
        while node != source:
            arc = room.entry[node]
            sent = min(sent, room.limit[arc] - load[arc])
            node = graph.tail[arc]
    node = target
    while node != source:
        arc = room.entry[node]
        load[arc] += sent
        if not squeeze:
            load[arc] = min(load[arc], room.limit[arc])  # rounding must not take a full arc past its limit
        node = graph.tail[arc]
    return sent


@inner_kernel
def staying(load: float, local: float, moved: float) -> float:
    """What is left of an arc's load once ``moved`` goes around its whole chain, which its ``local`` traffic cannot."""
    return max(load - moved, min(load, local))


@inlined_kernel
def _take_one_detour(graph: Graph, room: Room, load: np.ndarray, arc: int, squeeze: bool) -> bool:
    """Move some of an arc's excess to one other path. Returns False if there is none.

    All but the local traffic runs the whole chain. So that traffic is moved first, and goes around the whole chain.

    load: (arcs,), which it writes.
    """
    first = arc
    last = arc
    goal = room.limit[arc]
    if load[arc] > graph.chain_local[arc] > 0:
        first = graph.chain_first[arc]
        while graph.chain_next[last] != END:
            last = graph.chain_next[last]
        goal = max(goal, graph.chain_local[arc])
    source = graph.tail[first]
    target = graph.head[last]
    excess = load[arc] - goal
    if not _find_path(graph, room, load, source, target, excess, squeeze):
        return False

    moved = _push(graph, room, load, source, target, excess, squeeze)
    remaining = goal if moved == excess else load[arc] - moved  # a subtraction could miss the goal by rounding
    if first != last:
        member = first
        while member != END:
            load[member] = staying(load[member], graph.chain_local[member], moved)
            member = graph.chain_next[member]
    load[arc] = remaining
    return True


@inner_kernel
def detour(graph: Graph, room: Room, load: np.ndarray, squeeze: bool) -> bool:
    """Bring every load within its limit, or in a squeeze just empty the dead arcs. Returns whether that worked.

    load: (arcs,), a routing, which it changes. It is still a routing after a failure.
    """
    for arc in range(len(load)):
        if squeeze and room.limit[arc] > 0:
            continue
        paths = 0
        while not load[arc] <= room.limit[arc]:  # written so, a load that is not a number never fits
            if paths == MAX_PATHS or not _take_one_detour(graph, room, load, arc, squeeze):
                return False
            paths += 1
    return True


@inner_kernel
def blocking_cut(graph: Graph, room: Room, lengths: np.ndarray) -> float:
    """After a failed detour, give length 1 to the arcs that leave the nodes that it reached, and 0 to the others.

    Returns the demand from those nodes to the rest. All of it must cross such an arc, so the need is at least that.

    lengths: (arcs,), which it writes.
    """
    outside = room.outside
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
