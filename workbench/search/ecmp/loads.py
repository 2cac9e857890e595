"""ECMP's loads in one scenario, found by mending shortest paths only where they have lost an arc.

Each destination, or *target*, is routed by itself. A node's *ways* are its arcs that begin a shortest path to the
target, and it splits its traffic equally over them. When arcs fail, a node that keeps a way to a node like itself keeps
its distance. The other nodes are *stale*: they have lost all their shortest paths. To *mend* them is to run Dijkstra's
method on them alone.

A mended node is strictly farther than it was. So a node that kept its distance never gains a way, and only mended nodes
send through mended nodes.

For example, take the triangle a, b, t with all metrics 1, and let a-t fail. Then b keeps its way, and a is stale.
Mending gives a the distance 2, through b.

``route`` starts from the intact paths, and sums every load afresh. ``reroute`` starts from a scenario with fewer
failures, and moves only the traffic that must move. It is several times faster, but it subtracts, so a small load
beside a large one loses its digits.

A length is a whole number in two *limbs*, high * LIMB + low. So path lengths compare exactly, even where the metrics
have seventeen digits.
"""

from typing import Any, NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.errors import InputError
from workbench.networks.ecmp import whole_metrics
from workbench.numba_hooks import by_address

LIMB_BITS = 62  # so that the sum of two limbs fits a signed integer
LIMB = 2**LIMB_BITS
HIGH = 0  # the places of the limbs on an array's last axis
LOW = 1
UNREACHED = LIMB  # the high limb of the distance of a node that has no path
UNTOUCHED = -1  # in ``Scratch.ways``: the node has lost no way
INDEX = np.uint32  # unsigned, so that kernels need not test for a negative index
SMALLEST = 5e-324  # a share of traffic never rounds to nothing, or its arc would pass for unused


@by_address
class Graph(NamedTuple):
    """The arcs. ``arc ^ 1`` is the reverse of an arc, so an arc runs from ``head[arc ^ 1]`` to ``head[arc]``."""

    head: np.ndarray  # (arcs,)
    start: np.ndarray  # (nodes + 1,)
    leaving: np.ndarray  # (arcs,): those that leave v are leaving[start[v]:start[v + 1]]
    length: np.ndarray  # (arcs, limbs)


@by_address
class Routes(NamedTuple):
    """The shortest paths of one scenario. The rows of a target that has no traffic mean nothing."""

    distance: np.ndarray  # (targets, nodes, limbs)
    order: np.ndarray  # (targets, nodes): the target comes first, and each node after those that it sends to
    ways: np.ndarray  # (targets, nodes): how many each node has
    onward: np.ndarray  # (targets, arcs): the ways of v are onward[target, start[v]:start[v] + ways[target, v]]
    carried: np.ndarray  # (targets, nodes): a node's own traffic, and all that passes through it


@by_address
class Scratch(NamedTuple):
    """The input and output of a routing, and what it needs on the way. A list's length is passed beside it."""

    live: np.ndarray  # (arcs,): the input, whether the arc is up
    up: np.ndarray  # (nodes,): and whether the router is. The demands to and from the others are dropped.
    load: np.ndarray  # (arcs,): the output
    used: np.ndarray  # (arcs,): true wherever the exact load is positive, and perhaps elsewhere
    # The rest is about the target in hand.
    broken: np.ndarray  # (arcs,): a list of the arcs that have just failed, then of those that lead to stale nodes
    is_stale: np.ndarray  # (nodes,): all false between targets
    stale: np.ndarray  # (nodes,): a list of the stale nodes
    touched: np.ndarray  # (nodes,): a list of the nodes that have lost a way, the stale ones among them
    queue: np.ndarray  # (nodes,): a list of the stale nodes that have some path, but are not yet mended
    mended: np.ndarray  # (nodes,): a list of the mended nodes, nearest first
    ways: np.ndarray  # (nodes,): how many a node has left, or has anew; all UNTOUCHED between targets
    onward: np.ndarray  # (arcs,): the new ways of the stale nodes, laid out as in ``Routes``
    distance: np.ndarray  # (nodes, limbs): the new distances of the stale nodes
    change: np.ndarray  # (nodes,): traffic that a node has yet to send on, or to take back if negative


def empty_routes(nodes: int, arcs: int) -> Routes:
    return Routes(
        distance=np.zeros((nodes, nodes, 2), np.int64),
        order=np.zeros((nodes, nodes), INDEX),
        ways=np.zeros((nodes, nodes), INDEX),
        onward=np.zeros((nodes, arcs), INDEX),
        carried=np.zeros((nodes, nodes)),
    )


def empty_scratch(nodes: int, arcs: int) -> Scratch:
    return Scratch(
        live=np.ones(arcs, bool),
        up=np.ones(nodes, bool),
        load=np.zeros(arcs),
        used=np.zeros(arcs, bool),
        broken=np.zeros(arcs, INDEX),
        is_stale=np.zeros(nodes, bool),
        stale=np.zeros(nodes, INDEX),
        touched=np.zeros(nodes, INDEX),
        queue=np.zeros(nodes, INDEX),
        mended=np.zeros(nodes, INDEX),
        ways=np.full(nodes, UNTOUCHED, np.int32),
        onward=np.zeros(arcs, INDEX),
        distance=np.zeros((nodes, 2), np.int64),
        change=np.zeros(nodes),
    )


def intact_routes(nodes: int, ends: np.ndarray, metric: np.ndarray) -> tuple[Graph, Routes]:
    """The graph of these (links, 2) ends and metrics, and its shortest paths with every arc up."""
    lengths = whole_metrics(metric)
    if sum(lengths) >= LIMB * (UNREACHED // 2):
        raise InputError(f"the metrics run from {metric.min():g} to {metric.max():g}: too far to add up exactly")
    tail = ends.ravel()
    leaving = np.argsort(tail, kind="stable")
    graph = Graph(
        head=ends[:, ::-1].ravel().astype(INDEX),
        start=np.searchsorted(tail[leaving], np.arange(nodes + 1)).astype(INDEX),
        leaving=leaving.astype(INDEX),
        length=np.array([divmod(length, LIMB) for length in lengths], np.int64).reshape(-1, 2),
    )
    # Start from routes in which no node has a way. All but the target are then stale, and mending finds every path.
    no_paths = empty_routes(nodes, len(tail))
    for target in range(nodes):
        no_paths.order[target] = np.roll(np.arange(nodes), -target)
    routes = empty_routes(nodes, len(tail))
    route(graph, no_paths, routes, empty_scratch(nodes, len(tail)), np.ones((nodes, nodes)))
    return graph, routes


# Dijkstra's method on the stale nodes.


@inlined_kernel
def _shorter(high: int, low: int, other_high: int, other_low: int) -> bool:
    return high < other_high or (high == other_high and low < other_low)


@inner_kernel
def _offer_path(graph: Graph, scratch: Scratch, node: int, arc: int, beyond: np.ndarray, queued: int) -> int:
    """Offer a stale node the path that begins with a live arc. Returns the new length of the queue.

    beyond: (nodes, limbs), which holds the distance of the arc's head.

    A shorter path replaces the node's ways in ``scratch``, and an equal one adds to them.
    """
    distance = scratch.distance
    ways = scratch.ways
    head = graph.head[arc]
    low_sum = beyond[head, LOW] + graph.length[arc, LOW]
    high = beyond[head, HIGH] + graph.length[arc, HIGH] + (low_sum >> LIMB_BITS)
    low = low_sum & (LIMB - 1)
    if high >= UNREACHED or _shorter(distance[node, HIGH], distance[node, LOW], high, low):
        return queued
    if ways[node] == 0:
        scratch.queue[queued] = node
        queued += 1
    if high != distance[node, HIGH] or low != distance[node, LOW]:
        distance[node, HIGH] = high
        distance[node, LOW] = low
        ways[node] = 0
    scratch.onward[graph.start[node] + ways[node]] = arc
    ways[node] += 1
    return queued


@inlined_kernel
def _pop_nearest(queue: np.ndarray, queued: int, distance: np.ndarray) -> int:
    """Take the nearest node out of ``queue[:queued]``. It holds a handful, so a scan beats a heap.

    queue: (nodes,), whose last entry fills the hole.
    distance: (nodes, limbs)
    """
    best = 0
    for place in range(1, queued):
        one = queue[place]
        other = queue[best]
        if _shorter(distance[one, HIGH], distance[one, LOW], distance[other, HIGH], distance[other, LOW]):
            best = place
    nearest = queue[best]
    queue[best] = queue[queued - 1]
    return nearest


@inner_kernel
def _mend(graph: Graph, scratch: Scratch, known: np.ndarray, stale_count: int) -> int:
    """Find the stale nodes' distances and ways, and list in ``scratch.mended`` those with a path. Returns how many.

    known: (nodes, limbs), the distances of the nodes that are not stale.
    """
    head = graph.head
    start = graph.start
    leaving = graph.leaving
    live = scratch.live
    is_stale = scratch.is_stale

    # First the paths that leave the stale nodes at once.
    queued = 0
    for place in range(stale_count):
        node = scratch.stale[place]
        scratch.distance[node, HIGH] = UNREACHED
        scratch.distance[node, LOW] = 0
        scratch.ways[node] = 0
        for position in range(start[node], start[node + 1]):
            arc = leaving[position]
            if live[arc] and not is_stale[head[arc]]:
                queued = _offer_path(graph, scratch, node, arc, known, queued)

    # The nearest node in the queue can get no nearer. Its stale neighbours may go through it.
    mended_count = 0
    while queued > 0:
        nearest = _pop_nearest(scratch.queue, queued, scratch.distance)
        queued -= 1
        scratch.mended[mended_count] = nearest
        mended_count += 1
        for position in range(start[nearest], start[nearest + 1]):
            neighbour = head[leaving[position]]
            inward: Any = INDEX(leaving[position] ^ 1)
            if is_stale[neighbour] and live[inward]:
                queued = _offer_path(graph, scratch, neighbour, inward, scratch.distance, queued)
    return mended_count


# Routing afresh.


@lean_kernel
def route(graph: Graph, intact: Routes, routes: Routes, scratch: Scratch, received: np.ndarray) -> bool:
    """Route all traffic over the live arcs. Returns whether every demand has a path; those that have are sent anyway.

    received: (targets, sources), the demands.

    Writes ``routes``, ``scratch.load`` and ``scratch.used``.
    """
    load = scratch.load
    up = scratch.up
    for arc in range(len(load)):
        load[arc] = 0.0
    joined = True
    for target in range(len(received)):
        carried = routes.carried[target]
        total = 0.0
        for node in range(len(carried)):
            carried[node] = received[target, node] if up[node] and up[target] else 0.0
            total += carried[node]
        if total == 0:
            continue
        stale_count = _keep_intact_paths(graph, intact, routes, scratch, target)
        if stale_count > 0:
            mended_count = _mend(graph, scratch, routes.distance[target], stale_count)
            _adopt_mended_paths(graph, routes, scratch, target, stale_count, mended_count)
        joined &= _send_all(graph, routes, load, target)
    for arc in range(len(load)):
        scratch.used[arc] = load[arc] > 0
    return joined


@inner_kernel
def _keep_intact_paths(graph: Graph, intact: Routes, routes: Routes, scratch: Scratch, target: int) -> int:
    """Copy into ``routes`` the nodes that keep a shortest path, and list the others as stale. Returns their number.

    In the intact order, a node comes after those that it sends to, so it is already known which of them are stale.
    """
    head = graph.head
    start = graph.start
    live = scratch.live
    is_stale = scratch.is_stale
    old_order = intact.order[target]
    old_ways = intact.ways[target]
    old_onward = intact.onward[target]
    old_distance = intact.distance[target]
    order = routes.order[target]
    ways = routes.ways[target]
    onward = routes.onward[target]
    distance = routes.distance[target]

    stale_count = 0
    for place in range(len(order)):
        node = old_order[place]
        ways_left = 0
        for position in range(start[node], start[node] + old_ways[node]):
            arc = old_onward[position]
            if live[arc] and not is_stale[head[arc]]:
                onward[start[node] + ways_left] = arc
                ways_left += 1
        if ways_left > 0 or node == target:
            order[place - stale_count] = node
            ways[node] = ways_left
            distance[node, HIGH] = old_distance[node, HIGH]
            distance[node, LOW] = old_distance[node, LOW]
        else:
            is_stale[node] = True
            scratch.stale[stale_count] = node
            stale_count += 1
    return stale_count


@inner_kernel
def _adopt_mended_paths(
    graph: Graph, routes: Routes, scratch: Scratch, target: int, stale_count: int, mended_count: int
) -> None:
    """Move what ``_mend`` found from ``scratch`` into ``routes``.

    The order already holds the nodes that kept their distance. Then come those with no path, and last the mended ones.
    """
    order = routes.order[target]
    next_place = len(order) - stale_count
    for place in range(stale_count):
        node = scratch.stale[place]
        ways = scratch.ways[node]
        routes.ways[target, node] = ways
        routes.distance[target, node, HIGH] = scratch.distance[node, HIGH]
        routes.distance[target, node, LOW] = scratch.distance[node, LOW]
        for position in range(graph.start[node], graph.start[node] + ways):
            routes.onward[target, position] = scratch.onward[position]
        if ways == 0:
            order[next_place] = node
            next_place += 1
        scratch.ways[node] = UNTOUCHED
        scratch.is_stale[node] = False
    for place in range(mended_count):
        order[next_place + place] = scratch.mended[place]


@inner_kernel
def _send_all(graph: Graph, routes: Routes, load: np.ndarray, target: int) -> bool:
    """Send one target's traffic, senders before receivers. Returns whether all of it has a path.

    load: (arcs,), is added to. So is ``routes.carried``, which comes with each node's own demand.
    """
    head = graph.head
    start = graph.start
    order = routes.order[target]
    ways = routes.ways[target]
    onward = routes.onward[target]
    carried = routes.carried[target]
    joined = True
    for place in range(len(order) - 1, 0, -1):
        node = order[place]
        if carried[node] == 0:
            continue
        if ways[node] == 0:
            joined = False
            continue
        share = max(carried[node] / ways[node], SMALLEST)
        for position in range(start[node], start[node] + ways[node]):
            arc = onward[position]
            load[arc] += share
            carried[head[arc]] += share
    return joined


# Routing from a scenario with fewer failures.


@inner_kernel
def reroute(graph: Graph, routes: Routes, scratch: Scratch, received: np.ndarray, failed_count: int) -> bool:
    """Update the loads for the failure of ``scratch.broken[:failed_count]``. Returns whether every demand has a path.

    received: (targets, sources), the demands.

    ``routes`` are those before the failure, and stay so. ``scratch.load`` and ``scratch.used`` come as those of
    ``routes``, and are updated. The failed arcs are already not live. No further router may have failed.
    """
    joined = True
    for target in range(len(received)):
        if not _loses_traffic(graph, routes, scratch, target, failed_count):
            continue
        touched_count, stale_count = _find_touched(graph, routes, scratch, target, failed_count)
        _take_back(graph, routes, scratch, target, touched_count)
        if stale_count > 0:
            mended_count = _mend(graph, scratch, routes.distance[target], stale_count)
            joined &= _send_from_stale(graph, scratch, received[target], stale_count, mended_count)
        _pass_on_changes(graph, routes, scratch, target)
        for place in range(touched_count):
            node = scratch.touched[place]
            scratch.is_stale[node] = False
            scratch.ways[node] = UNTOUCHED
    for place in range(failed_count):
        arc = scratch.broken[place]
        scratch.load[arc] = 0.0  # exactly, where the subtractions may have left a residue
        scratch.used[arc] = False
    return joined


@inlined_kernel
def _is_way(graph: Graph, routes: Routes, target: int, node: int, arc: int) -> bool:
    """Whether the arc is one of the node's ways to the target."""
    first = graph.start[node]
    found = False
    for position in range(first, first + routes.ways[target, node]):
        found |= routes.onward[target, position] == arc
    return found


@inner_kernel
def _loses_traffic(graph: Graph, routes: Routes, scratch: Scratch, target: int, failed_count: int) -> bool:
    """Whether a failed arc carried traffic to the target. If none did, all of that traffic keeps its paths."""
    for place in range(failed_count):
        arc = scratch.broken[place]
        tail = graph.head[arc ^ 1]
        if routes.carried[target, tail] > 0 and _is_way(graph, routes, target, tail, arc):
            return True
    return False


@inner_kernel
def _find_touched(graph: Graph, routes: Routes, scratch: Scratch, target: int, failed_count: int) -> tuple[int, int]:
    """List the nodes that lose a way, and those that lose all, with the ways left to each. Returns both lists' lengths.

    A way is broken if its arc has failed, or leads to a stale node. So each stale node breaks the arcs into it in turn.
    """
    broken = scratch.broken
    ways_left = scratch.ways
    broken_count = failed_count
    touched_count = 0
    stale_count = 0
    done = 0
    while done < broken_count:
        arc = broken[done]
        done += 1
        node = graph.head[arc ^ 1]
        if not _is_way(graph, routes, target, node, arc):
            continue
        if ways_left[node] == UNTOUCHED:
            ways_left[node] = routes.ways[target, node]
            scratch.touched[touched_count] = node
            touched_count += 1
        ways_left[node] -= 1
        if ways_left[node] > 0:
            continue
        scratch.is_stale[node] = True
        scratch.stale[stale_count] = node
        stale_count += 1
        for position in range(graph.start[node], graph.start[node + 1]):
            inward = graph.leaving[position] ^ 1
            if scratch.live[inward]:
                broken[broken_count] = inward
                broken_count += 1
    return touched_count, stale_count


@inner_kernel
def _take_back(graph: Graph, routes: Routes, scratch: Scratch, target: int, touched_count: int) -> None:
    """Have each touched node take back all that it sent. It now has that to send anew, and its receivers have less."""
    head = graph.head
    start = graph.start
    load = scratch.load
    change = scratch.change
    for place in range(touched_count):
        node = scratch.touched[place]
        carried = routes.carried[target, node]
        ways = routes.ways[target, node]
        change[node] += carried
        share = carried / ways
        for position in range(start[node], start[node] + ways):
            arc = routes.onward[target, position]
            load[arc] -= share
            change[head[arc]] -= share


@inner_kernel
def _send_from_stale(graph: Graph, scratch: Scratch, demand: np.ndarray, stale_count: int, mended_count: int) -> bool:
    """Send the stale nodes' traffic over their new ways, farthest first. Returns whether all of it has a path.

    demand: (nodes,), from each node to the target.

    Whoever sent to a stale node has taken it all back, so a stale node starts with just its own demand.
    """
    head = graph.head
    start = graph.start
    ways = scratch.ways
    change = scratch.change
    joined = True
    for place in range(stale_count):
        node = scratch.stale[place]
        change[node] = demand[node] if scratch.up[node] else 0.0
        if ways[node] == 0 and change[node] > 0:
            joined = False
    for place in range(mended_count - 1, -1, -1):
        node = scratch.mended[place]
        share = change[node] / ways[node]
        change[node] = 0.0
        for position in range(start[node], start[node] + ways[node]):
            arc = scratch.onward[position]
            scratch.load[arc] += share
            change[head[arc]] += share
            scratch.used[arc] |= share != 0
    return joined


@inner_kernel
def _pass_on_changes(graph: Graph, routes: Routes, scratch: Scratch, target: int) -> None:
    """Send each node's change over the old ways that it has left, senders before receivers. All changes end as 0."""
    head = graph.head
    start = graph.start
    order = routes.order[target]
    old_ways = routes.ways[target]
    onward = routes.onward[target]
    live = scratch.live
    load = scratch.load
    used = scratch.used
    is_stale = scratch.is_stale
    ways_left = scratch.ways
    change = scratch.change
    for place in range(len(order) - 1, -1, -1):
        node = order[place]
        if change[node] == 0:
            continue
        ways = old_ways[node] if ways_left[node] == UNTOUCHED else ways_left[node]
        share = change[node] / ways  # not used if there is no way, as at the target
        change[node] = 0.0
        for position in range(start[node], start[node] + old_ways[node]):
            arc = onward[position]
            if live[arc] and not is_stale[head[arc]]:
                load[arc] += share
                change[head[arc]] += share
                used[arc] = True
