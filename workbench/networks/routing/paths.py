"""The *oracle*: send every demand along a shortest path, which gives a routing and a cut at once.

The method is a customisable contraction hierarchy, on the shortcuts of ``graph``. It has four stages.

1. Give each step the length of the shortest path that it stands for.
2. Find each node's distance to each destination. A shortest path goes up and then down, so two passes are enough.
3. Pass the demand along the chosen steps, up and then down.
4. Turn the flow on each step into loads on the arcs that it stands for.

Stages 2 and 3 take a *block* of destinations at a time. Their inner loops run along the block without branches, so
they compile to vector instructions. In them, t is a destination's place in its block.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.effort import frank_wolfe_step
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.vectors import dot
from workbench.numba_hooks import by_address

BLOCK = 64  # destinations; enough for long vector loops, and few enough to stay in the cache
DIRECT = -1  # the ``via`` of a step that is one arc
NO_EDGE = -1


@by_address
class Paths(NamedTuple):
    """The oracle's scratch space, which every kernel here writes. Only ``span`` and ``effort`` are of use outside."""

    span: np.ndarray  # (arcs,): after a call, the distance from each arc's tail to its head
    effort: float  # nominal seconds for one Frank-Wolfe step, of which the oracle is the most
    length: np.ndarray  # (steps,)
    via: np.ndarray  # (steps,): the lower node that the step goes through, or DIRECT
    arc: np.ndarray  # (steps,): the arc of a DIRECT step
    flow: np.ndarray  # (steps,)
    distance: np.ndarray  # (nodes, BLOCK): from each node to each destination
    carried: np.ndarray  # (nodes, BLOCK): the traffic for each destination that has reached the node
    go_up: np.ndarray  # (nodes, BLOCK): the edge on which a shortest path goes up, or NO_EDGE if it goes down
    go_down: np.ndarray  # (nodes, BLOCK): the first edge of the shortest path that goes only down, or NO_EDGE
    terms: np.ndarray  # (BLOCK,): of a sum along the block


def paths_space(graph: Graph, shortcuts: Shortcuts) -> Paths:
    nodes = len(graph.demand)
    arcs = len(graph.tail)
    steps = 2 * len(shortcuts.upper)
    triangles = float((np.diff(shortcuts.start) ** 2).sum())
    return Paths(
        span=np.empty(arcs),
        effort=frank_wolfe_step(nodes, arcs, steps, triangles),
        length=np.empty(steps),
        via=np.empty(steps, np.int64),
        arc=np.empty(steps, np.int64),
        flow=np.empty(steps),
        distance=np.empty((nodes, BLOCK)),
        carried=np.empty((nodes, BLOCK)),
        go_up=np.empty((nodes, BLOCK), np.int64),
        go_down=np.empty((nodes, BLOCK), np.int64),
        terms=np.empty(BLOCK),
    )


@inner_kernel
def _measure_steps(graph: Graph, shortcuts: Shortcuts, paths: Paths, lengths: np.ndarray) -> None:
    """Make each step as short as the shortest arc between its ends, or the shortest way through a lower node.

    lengths: (arcs,)
    """
    for step in range(len(paths.length)):
        paths.length[step] = np.inf
    for arc in range(len(lengths)):
        step = shortcuts.step[graph.tail[arc], graph.head[arc]]
        if lengths[arc] < paths.length[step]:
            paths.length[step] = lengths[arc]
            paths.via[step] = DIRECT
            paths.arc[step] = arc
    for node in range(len(graph.demand)):
        for down_edge in range(shortcuts.start[node], shortcuts.start[node + 1]):
            for up_edge in range(shortcuts.start[node], shortcuts.start[node + 1]):
                step = shortcuts.step[shortcuts.upper[down_edge], shortcuts.upper[up_edge]]
                through = paths.length[2 * down_edge + 1] + paths.length[2 * up_edge]
                if down_edge != up_edge and through < paths.length[step]:
                    paths.length[step] = through
                    paths.via[step] = node


@inner_kernel
def _relax(distance: np.ndarray, choice: np.ndarray, onward: np.ndarray, length: float, edge: int) -> None:
    """Let a node choose this edge, which has this length, for each destination to which that is a shorter way.

    distance, choice: (BLOCK,), the node's best distances so far and their edges. It writes both.
    onward: (destinations,), the distances from the far end of the edge.
    """
    for t in range(len(onward)):
        through = length + onward[t]
        known = distance[t]
        chosen = choice[t]
        choice[t] = edge if through < known else chosen
        distance[t] = through if through < known else known


@inlined_kernel
def _find_distances(shortcuts: Shortcuts, paths: Paths, first: int, last: int) -> None:
    """Find the distances to the destinations ``first:last``, and the edges that their shortest paths take."""
    distance = paths.distance
    nodes = len(distance)
    width = last - first
    for node in range(nodes):
        for t in range(width):
            distance[node, t] = np.inf
            paths.go_up[node, t] = NO_EDGE
            paths.go_down[node, t] = NO_EDGE
    for t in range(width):
        distance[first + t, t] = 0.0

    # The paths that only go down, from the bottom up.
    for node in range(first, nodes):
        if shortcuts.lowest[node] < last:
            for edge in range(shortcuts.start[node], shortcuts.start[node + 1]):
                above = shortcuts.upper[edge]
                _relax(distance[above], paths.go_down[above], distance[node, :width], paths.length[2 * edge + 1], edge)
    # The paths that first go up, from the top down.
    for node in range(nodes - 1, -1, -1):
        for edge in range(shortcuts.start[node], shortcuts.start[node + 1]):
            above = shortcuts.upper[edge]
            _relax(distance[node], paths.go_up[node], distance[above, :width], paths.length[2 * edge], edge)


@inlined_kernel
def _place_demand(graph: Graph, paths: Paths, first: int, last: int) -> float:
    """Put the demand for the destinations ``first:last`` at its sources. Returns its sum of demand times distance."""
    need = 0.0
    for node in range(len(graph.demand) - 1, -1, -1):
        demand = graph.demand[node, first:last]
        for t in range(last - first):
            paths.carried[node, t] = demand[t]
            paths.terms[t] = paths.distance[node, t] if demand[t] > 0 else 0.0  # 0 times infinity must be 0
        need += dot(demand, paths.terms)
    return need


@inner_kernel
def _forward(here: np.ndarray, there: np.ndarray, choice: np.ndarray, edge: int, chosen: np.ndarray) -> float:
    """Pass on a node's traffic for the destinations that chose this edge, and return its total.

    here: (BLOCK,), the traffic at the node.
    there: (destinations,), the traffic at the far end of the edge, to which it adds.
    choice: (BLOCK,), the node's edge for each destination.
    chosen: (BLOCK,), scratch.
    """
    for t in range(len(there)):
        chosen[t] = 1.0 if choice[t] == edge else 0.0
        there[t] += here[t] * chosen[t]
    return dot(chosen[: len(there)], here)


@inlined_kernel
def _carry_demand(shortcuts: Shortcuts, paths: Paths, first: int, last: int) -> None:
    """Move the placed demand up and then down to the destinations ``first:last``, and add it to the steps' flows."""
    carried = paths.carried
    nodes = len(carried)
    width = last - first
    for node in range(nodes):
        for edge in range(shortcuts.start[node], shortcuts.start[node + 1]):
            above = shortcuts.upper[edge]
            sent = _forward(carried[node], carried[above, :width], paths.go_up[node], edge, paths.terms)
            paths.flow[2 * edge] += sent
        for t in range(width):  # what has not gone up stays, to go down from here
            carried[node, t] = carried[node, t] if paths.go_up[node, t] == NO_EDGE else 0.0
    for node in range(nodes - 1, first - 1, -1):
        if shortcuts.lowest[node] < last:
            for edge in range(shortcuts.start[node], shortcuts.start[node + 1]):
                above = shortcuts.upper[edge]
                sent = _forward(carried[above], carried[node, :width], paths.go_down[above], edge, paths.terms)
                paths.flow[2 * edge + 1] += sent


@inner_kernel
def _route_block(graph: Graph, shortcuts: Shortcuts, paths: Paths, first: int, last: int) -> float:
    """Add the demand for the destinations ``first:last`` to the steps' flows, and return its need."""
    _find_distances(shortcuts, paths, first, last)
    for position in range(graph.out_start[first], graph.out_start[last]):
        entering = graph.out_arc[position] ^ 1
        paths.span[entering] = paths.distance[graph.tail[entering], graph.head[entering] - first]
    need = _place_demand(graph, paths, first, last)
    _carry_demand(shortcuts, paths, first, last)
    return need


@inner_kernel
def _unpack(shortcuts: Shortcuts, paths: Paths, loads: np.ndarray) -> None:
    """From the top down, hand each step's flow to its arc, or to the two lower steps that it stands for.

    loads: (arcs,), which it writes.
    """
    for arc in range(len(loads)):
        loads[arc] = 0.0
    for node in range(len(shortcuts.lowest) - 1, -1, -1):
        for step in range(2 * shortcuts.start[node], 2 * shortcuts.start[node + 1]):
            flow = paths.flow[step]
            via = paths.via[step]
            if flow > 0 and via == DIRECT:
                loads[paths.arc[step]] = flow
            elif flow > 0:
                source = node
                target = shortcuts.upper[step // 2]
                if step % 2:
                    source, target = target, source
                paths.flow[shortcuts.step[source, via]] += flow
                paths.flow[shortcuts.step[via, target]] += flow


@lean_kernel
def route(graph: Graph, shortcuts: Shortcuts, paths: Paths, lengths: np.ndarray, loads: np.ndarray) -> float:
    """Route all demand on shortest paths. Returns the need of the lengths, which is infinite if a demand has no path.

    lengths: (arcs,), infinite for an arc that may not be used.
    loads: (groups, arcs). The destinations are split evenly into groups, and each row gets the loads of its group.
    """
    _measure_steps(graph, shortcuts, paths, lengths)
    nodes = len(graph.demand)
    groups = len(loads)
    need = 0.0
    for group in range(groups):
        for step in range(len(paths.flow)):
            paths.flow[step] = 0.0
        start = nodes * group // groups
        end = nodes * (group + 1) // groups
        for first in range(start, end, BLOCK):
            need += _route_block(graph, shortcuts, paths, first, min(first + BLOCK, end))
        _unpack(shortcuts, paths, loads[group])
    return need
