"""ECMP's loads in one scenario, by mending shortest paths only where they have lost an arc.

``route`` starts from the intact paths, and sums every load afresh. ``reroute`` starts from a scenario with fewer
failures, and moves only the traffic that must move: it is several times faster, but its differences cancel.

A length is a whole number in two limbs, high then low, so that path lengths compare exactly even where the metrics have
seventeen digits.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.errors import InputError
from workbench.networks.ecmp import whole_metrics

LIMB = 2**62
UNREACHED = LIMB  # as a high limb
INDEX = np.uint32  # unsigned, so that kernels need not test for a negative index
SMALLEST = 5e-324  # a share of traffic never rounds to nothing, or its arc would pass for unused


class Map(NamedTuple):
    """Arc a runs from ``head[a ^ 1]`` to ``head[a]``."""

    head: np.ndarray
    start: np.ndarray  # the arcs that leave v are leaving[start[v]:start[v + 1]]
    leaving: np.ndarray
    length: np.ndarray  # (arcs, 2)


class Routes(NamedTuple):
    """The shortest paths of one scenario, with a row for each destination."""

    distance: np.ndarray
    order: np.ndarray  # each node comes after those that it sends to
    ways: np.ndarray  # node v splits its traffic over the arcs onward[start[v]:start[v] + ways[v]]
    onward: np.ndarray
    carried: np.ndarray  # through each node


class Scratch(NamedTuple):
    live: np.ndarray  # for each arc: the input
    load: np.ndarray  # and the output
    used: np.ndarray  # true wherever the exact load is positive
    arcs: np.ndarray  # a list of dead ones, then of those that lead to stale nodes
    stale: np.ndarray  # whether a node has lost all its shortest paths
    lists: np.ndarray  # (4, nodes): the stale nodes; those mended, nearest first; those that lost a way; a queue
    ways: np.ndarray  # that each node has left, or has anew; -1 if it has lost none
    onward: np.ndarray  # of the mended nodes
    distance: np.ndarray  # of the stale nodes
    change: np.ndarray  # in the traffic through each node


def routes_space(nodes: int, arcs: int) -> Routes:
    order, ways, onward = (np.zeros((nodes, width), INDEX) for width in (nodes, nodes, arcs))
    return Routes(np.zeros((nodes, nodes, 2), np.int64), order, ways, onward, np.zeros((nodes, nodes)))


def scratch_space(nodes: int, arcs: int) -> Scratch:
    by_arc = np.ones(arcs, bool), np.zeros(arcs), np.zeros(arcs, bool), np.zeros(arcs, INDEX)
    by_node = np.zeros(nodes, bool), np.zeros((4, nodes), INDEX), np.full(nodes, -1, np.int32)
    return Scratch(*by_arc, *by_node, np.zeros(arcs, INDEX), np.zeros((nodes, 2), np.int64), np.zeros(nodes))


def intact_routes(nodes: int, ends: np.ndarray, metric: np.ndarray) -> tuple[Map, Routes]:
    lengths, tail = whole_metrics(metric), ends.ravel()
    if sum(lengths) >= LIMB * (UNREACHED // 2):
        raise InputError(f"the metrics run from {metric.min():g} to {metric.max():g}: too far to add up exactly")
    leaving = np.argsort(tail, kind="stable")
    limbs = np.array([divmod(length, LIMB) for length in lengths], np.int64).reshape(-1, 2)
    start = np.searchsorted(tail[leaving], np.arange(nodes + 1))
    graph = Map(ends[:, ::-1].ravel().astype(INDEX), start.astype(INDEX), leaving.astype(INDEX), limbs)
    no_paths, routes = routes_space(nodes, len(tail)), routes_space(nodes, len(tail))
    no_paths.order[:] = (np.arange(nodes)[:, None] + np.arange(nodes)) % nodes
    route(graph, no_paths, routes, scratch_space(nodes, len(tail)), np.ones((nodes, nodes)))
    return graph, routes


@inner_kernel
def _mend(graph: Map, scratch: Scratch, known: np.ndarray, lost: int) -> int:
    """Dijkstra's method on the ``lost`` stale nodes, given the others' distances. Returns how many it reached."""
    head, start, leaving, length = graph
    live, stale, lists, ways, far = scratch.live, scratch.stale, scratch.lists, scratch.ways, scratch.distance
    for place in range(lost):
        node = lists[0, place]
        far[node, 0], far[node, 1], ways[node] = UNREACHED, 0, 0
    waiting = 0
    for turn in range(2 * lost):  # first the arcs out of each stale node, then those into each that is mended
        if turn < lost:
            node = lists[0, turn]
        elif waiting == 0:
            return turn - lost
        else:
            best = 0  # the queue holds a handful of nodes, so a scan beats a heap
            for place in range(1, waiting):
                one, other = lists[3, place], lists[3, best]
                if far[one, 0] < far[other, 0] or (far[one, 0] == far[other, 0] and far[one, 1] < far[other, 1]):
                    best = place
            node, waiting = lists[3, best], waiting - 1
            lists[3, best], lists[1, turn - lost] = lists[3, waiting], node
        for position in range(start[node], start[node + 1]):
            neighbour = head[leaving[position]]
            if stale[neighbour] == (turn < lost):
                continue
            if turn < lost:
                arc, tail, high, low = leaving[position], np.int64(node), known[neighbour, 0], known[neighbour, 1]
            else:
                arc, tail, high, low = leaving[position] ^ 1, neighbour, far[node, 0], far[node, 1]
            low += length[arc, 1]
            high, low = high + length[arc, 0] + (low >> 62), low & (LIMB - 1)
            if not live[arc] or high > far[tail, 0] or (high == far[tail, 0] and low > far[tail, 1]):
                continue
            if high >= UNREACHED:
                continue
            if ways[tail] == 0:
                lists[3, waiting], waiting = tail, waiting + 1
            if high != far[tail, 0] or low != far[tail, 1]:
                far[tail, 0], far[tail, 1], ways[tail] = high, low, 0
            scratch.onward[start[tail] + ways[tail]] = arc
            ways[tail] += 1
    return lost


@lean_kernel
def route(graph: Map, intact: Routes, routes: Routes, scratch: Scratch, received: np.ndarray) -> bool:
    """Load the live arcs with ``received[destination, source]``. False if a demand has no path."""
    head, start, nodes, joined = graph.head, graph.start, len(received), True
    live, load, stale, lists = scratch.live, scratch.load, scratch.stale, scratch.lists
    for arc in range(len(load)):
        load[arc] = 0.0
    for t in range(nodes):
        distance, order, ways, onward = routes.distance[t], routes.order[t], routes.ways[t], routes.onward[t]
        carried, total, kept, lost = routes.carried[t], 0.0, 0, 0
        for node in range(nodes):
            carried[node] = received[t, node]
            total += carried[node]
        if total == 0:
            continue
        for place in range(nodes):
            node, left = intact.order[t, place], 0
            for position in range(start[node], start[node] + intact.ways[t, node]):
                arc = onward[start[node] + left] = intact.onward[t, position]
                left += live[arc] & ~stale[head[arc]]
            if left or node == t:
                ways[node], order[kept], kept = left, node, kept + 1
                distance[node, 0], distance[node, 1] = intact.distance[t, node, 0], intact.distance[t, node, 1]
            else:
                stale[node], lists[0, lost], lost = True, node, lost + 1
        reached = _mend(graph, scratch, distance, lost) if lost else 0
        # A mended node is farther than it was, so only other mended nodes send through it.
        for place in range(lost):
            node = lists[0, place]
            distance[node, 0], distance[node, 1] = scratch.distance[node, 0], scratch.distance[node, 1]
            ways[node], scratch.ways[node], stale[node] = scratch.ways[node], -1, False
            for position in range(start[node], start[node] + ways[node]):
                onward[position] = scratch.onward[position]
            if place < reached:
                order[nodes - reached + place] = lists[1, place]
            if ways[node] == 0:
                order[kept], kept, joined = node, kept + 1, joined and carried[node] == 0
        for place in range(nodes - 1, 0, -1):
            node = order[place]
            share = max(carried[node] / ways[node], SMALLEST) if carried[node] else 0.0
            for position in range(start[node], start[node] + ways[node]):
                load[onward[position]] += share
                carried[head[onward[position]]] += share
    for arc in range(len(load)):
        scratch.used[arc] = load[arc] > 0
    return joined


@inlined_kernel
def _is_onward(ways: np.ndarray, onward: np.ndarray, start: np.ndarray, t: int, node: int, arc: int) -> bool:
    found = False
    for position in range(start[node], start[node] + ways[t, node]):
        found |= onward[t, position] == arc
    return found


@inner_kernel
def reroute(graph: Map, routes: Routes, scratch: Scratch, received: np.ndarray, dead: int) -> bool:
    """Update ``load`` and ``used``, which are those of ``routes``, for the loss of the first ``dead`` of ``arcs``."""
    head, start, leaving, _ = graph
    distance, order, ways, onward, carried = routes
    live, load, used, arcs, stale, lists, left, mended_onward, _, change = scratch
    joined = True
    for t in range(len(received)):
        moves = False
        for k in range(dead):
            tail = head[arcs[k] ^ 1]
            moves |= carried[t, tail] > 0 and _is_onward(ways, onward, start, t, tail, arcs[k])
        if not moves:
            continue

        k, listed, lost, touched = 0, dead, 0, 0
        while k < listed:
            arc, k = arcs[k], k + 1
            node = head[arc ^ 1]
            if _is_onward(ways, onward, start, t, node, arc):
                if left[node] < 0:
                    left[node], lists[2, touched], touched = ways[t, node], node, touched + 1
                left[node] -= 1
                if left[node] == 0:
                    stale[node], lists[0, lost], lost = True, node, lost + 1
                    for position in range(start[node], start[node + 1]):
                        if live[leaving[position] ^ 1]:
                            arcs[listed], listed = leaving[position] ^ 1, listed + 1
        reached = _mend(graph, scratch, distance[t], lost) if lost else 0

        for place in range(touched):  # take back all that they sent, to send it anew
            node = lists[2, place]
            change[node] += carried[t, node]
            share = carried[t, node] / ways[t, node]
            for position in range(start[node], start[node] + ways[t, node]):
                load[onward[t, position]] -= share
                change[head[onward[t, position]]] -= share
        for place in range(lost):
            node = lists[0, place]
            change[node] = received[t, node]
            joined &= left[node] > 0 or change[node] == 0
        for place in range(reached - 1, -1, -1):
            node = lists[1, place]
            share, change[node] = change[node] / left[node], 0.0
            for position in range(start[node], start[node] + left[node]):
                arc = mended_onward[position]
                load[arc] += share
                change[head[arc]] += share
                used[arc] |= share != 0
        for place in range(len(received) - 1, -1, -1):
            node = order[t, place]
            if change[node] != 0:
                share, change[node] = change[node] / (ways[t, node] if left[node] < 0 else left[node]), 0.0
                for position in range(start[node], start[node] + ways[t, node]):
                    arc = onward[t, position]
                    if live[arc] and not stale[head[arc]]:
                        load[arc] += share
                        change[head[arc]] += share
                        used[arc] = True
        for place in range(touched):
            stale[lists[2, place]], left[lists[2, place]] = False, -1
    for k in range(dead):
        load[arcs[k]], used[arcs[k]] = 0.0, False
    return joined
