"""The oracle: send every demand along a shortest path, which gives a routing and a cut at once.

This is a customisable contraction hierarchy, swept for a block of destinations at a
time. Its inner loops run along the block without branches, so they compile to vector instructions.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel
from workbench.effort import frank_wolfe_step
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.vectors import dot
from workbench.numba_hooks import by_address

BLOCK = 64  # destinations; enough for long vector loops, and few enough to stay in the cache


@by_address
class Paths(NamedTuple):
    """Scratch space. The four after ``flow`` are (nodes, destinations in a block)."""

    span: np.ndarray  # the distance from each arc's tail to its head
    length: np.ndarray  # of each step
    via: np.ndarray  # the node that a step goes through, or ~arc if it is a plain arc
    flow: np.ndarray  # on each step
    distance: np.ndarray
    carried: np.ndarray
    go_up: np.ndarray  # the edge on which a shortest path leaves the node, or -1
    go_down: np.ndarray
    terms: np.ndarray  # of a sum along the block
    effort: float  # nominal seconds for one Frank-Wolfe step


def paths_space(graph: Graph, shortcuts: Shortcuts) -> Paths:
    steps, block = 2 * len(shortcuts.upper), (len(graph.demand), BLOCK)
    per_step = np.empty(steps), np.empty(steps, np.int64), np.empty(steps)
    per_block = np.empty(block), np.empty(block), np.empty(block, np.int64), np.empty(block, np.int64)
    triangles = float((np.diff(shortcuts.start) ** 2).sum())
    effort = frank_wolfe_step(len(graph.demand), len(graph.tail), steps, triangles)
    return Paths(np.empty(len(graph.tail)), *per_step, *per_block, np.empty(BLOCK), effort)


@inner_kernel
def _measure_steps(graph: Graph, shortcuts: Shortcuts, paths: Paths, lengths: np.ndarray) -> None:
    for step in range(len(paths.length)):
        paths.length[step] = np.inf
    for arc in range(len(lengths)):
        step = shortcuts.step[graph.tail[arc], graph.head[arc]]
        if lengths[arc] < paths.length[step]:
            paths.length[step], paths.via[step] = lengths[arc], ~arc
    for node in range(len(graph.demand)):
        for into in range(shortcuts.start[node], shortcuts.start[node + 1]):
            for out in range(shortcuts.start[node], shortcuts.start[node + 1]):
                step = shortcuts.step[shortcuts.upper[into], shortcuts.upper[out]]
                through = paths.length[2 * into + 1] + paths.length[2 * out]
                if into != out and through < paths.length[step]:
                    paths.length[step], paths.via[step] = through, node


@inner_kernel
def _relax(distance: np.ndarray, choice: np.ndarray, onward: np.ndarray, length: float, edge: int) -> None:
    for t in range(len(onward)):
        through, known, chosen = length + onward[t], distance[t], choice[t]
        choice[t] = edge if through < known else chosen
        distance[t] = through if through < known else known


@inner_kernel
def _forward(here: np.ndarray, there: np.ndarray, choice: np.ndarray, edge: int, chosen: np.ndarray) -> float:
    """Pass on the traffic of the destinations that chose this edge, and return its total."""
    for t in range(len(there)):
        chosen[t] = 1.0 if choice[t] == edge else 0.0
        there[t] += here[t] * chosen[t]
    return dot(chosen[: len(there)], here)


@inner_kernel
def _sweep(graph: Graph, shortcuts: Shortcuts, paths: Paths, first: int, last: int) -> float:
    """Add the demand for destinations ``first:last`` to the steps' flows, and return its need."""
    start, upper, lowest = shortcuts.start, shortcuts.upper, shortcuts.lowest
    distance, carried, go_up, go_down = paths.distance, paths.carried, paths.go_up, paths.go_down
    nodes, width, terms = len(distance), last - first, paths.terms
    for v in range(nodes):
        for t in range(width):
            distance[v, t], go_up[v, t], go_down[v, t] = np.inf, -1, -1
    for t in range(width):
        distance[first + t, t] = 0.0

    for v in range(first, nodes):
        if lowest[v] < last:
            for e in range(start[v], start[v + 1]):
                _relax(distance[upper[e]], go_down[upper[e]], distance[v, :width], paths.length[2 * e + 1], e)
    need = 0.0
    for v in range(nodes - 1, -1, -1):
        for e in range(start[v], start[v + 1]):
            _relax(distance[v], go_up[v], distance[upper[e], :width], paths.length[2 * e], e)
        demand = graph.demand[v, first:last]
        for t in range(width):
            carried[v, t] = demand[t]
            terms[t] = distance[v, t] if demand[t] > 0 else 0.0
        need += dot(demand, terms)
    for position in range(graph.out_start[first], graph.out_start[last]):
        arc = graph.out_arc[position] ^ 1
        paths.span[arc] = distance[graph.tail[arc], graph.head[arc] - first]

    for v in range(nodes):
        for e in range(start[v], start[v + 1]):
            paths.flow[2 * e] += _forward(carried[v], carried[upper[e], :width], go_up[v], e, terms)
        for t in range(width):
            carried[v, t] = carried[v, t] if go_up[v, t] < 0 else 0.0
    for v in range(nodes - 1, first - 1, -1):
        if lowest[v] < last:
            for e in range(start[v], start[v + 1]):
                paths.flow[2 * e + 1] += _forward(carried[upper[e]], carried[v, :width], go_down[upper[e]], e, terms)
    return need


@inner_kernel
def _unpack(shortcuts: Shortcuts, paths: Paths, loads: np.ndarray) -> None:
    for arc in range(len(loads)):
        loads[arc] = 0.0
    for node in range(len(shortcuts.lowest) - 1, -1, -1):
        for step in range(2 * shortcuts.start[node], 2 * shortcuts.start[node + 1]):
            flow, via, above = paths.flow[step], paths.via[step], shortcuts.upper[step // 2]
            if flow > 0 and via < 0:
                loads[~via] = flow
            elif flow > 0:
                source, target = (above, node) if step % 2 else (node, above)
                paths.flow[shortcuts.step[source, via]] += flow
                paths.flow[shortcuts.step[via, target]] += flow


@lean_kernel
def route(graph: Graph, shortcuts: Shortcuts, paths: Paths, lengths: np.ndarray, loads: np.ndarray) -> float:
    """Return the need of ``lengths``, which is infinite if a demand is cut off.

    The destinations are divided among the rows of ``loads``, and each row gets the loads of its own.
    """
    _measure_steps(graph, shortcuts, paths, lengths)
    nodes, need = len(graph.demand), 0.0
    for row in range(len(loads)):
        for step in range(len(paths.flow)):
            paths.flow[step] = 0.0
        last = nodes * (row + 1) // len(loads)
        for first in range(nodes * row // len(loads), last, BLOCK):
            need += _sweep(graph, shortcuts, paths, first, min(first + BLOCK, last))
        _unpack(shortcuts, paths, loads[row])
    return need
