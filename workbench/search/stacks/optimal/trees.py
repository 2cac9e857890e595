"""Trees of shortest paths, one to each target. They are a routing for any traffic, and give a cut's distances.

A *sweep* takes the targets in turn, and gives each the tree that is shortest while full arcs are long. A few sweeps
spread the load of the intact network, and one more from there suits any failures well enough for detours to finish the
job. No proof rests on how well.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel
from workbench.numba_hooks import by_address
from workbench.search.stacks.traffic import Splits

IDLE_LENGTH = 0.01  # of an empty arc, to which a full one adds 1
NARROWEST = 1e-12  # an arc with a smaller limit, or with none, counts as having this one


@by_address
class Trees(NamedTuple):
    """Scratch space for ``Splits`` in which each node has at most one way."""

    leaving: np.ndarray  # (arcs,): those that leave v are leaving[start[v]:start[v + 1]]
    distance: np.ndarray  # (targets, nodes): inf if there is no path
    queue: np.ndarray  # (nodes,): the nodes that have some path, and may yet get a shorter one
    lengths: np.ndarray  # (arcs,)
    flow: np.ndarray  # (targets, arcs): of the typical traffic, on each target's latest tree
    load: np.ndarray  # (arcs,): their sum


def tree_space(nodes: int, ends: np.ndarray) -> tuple[Splits, Trees]:
    tail = ends.ravel()
    leaving = np.argsort(tail, kind="stable")
    splits = Splits(
        start=np.searchsorted(tail[leaving], np.arange(nodes + 1)).astype(np.uint32),
        head=ends[:, ::-1].ravel().astype(np.uint32),
        order=np.zeros((nodes, nodes), np.uint32),
        ways=np.zeros((nodes, nodes), np.uint32),
        onward=np.zeros((nodes, len(tail)), np.uint32),
        carried=np.zeros((nodes, nodes)),
        up=np.ones(nodes, bool),
    )
    trees = Trees(
        leaving=leaving.astype(np.uint32),
        distance=np.empty((nodes, nodes)),
        queue=np.empty(nodes, np.uint32),
        lengths=np.empty(len(tail)),
        flow=np.zeros((nodes, len(tail))),
        load=np.empty(len(tail)),
    )
    return splits, trees


@inner_kernel
def _shortest_tree(splits: Splits, trees: Trees, target: int) -> None:
    """Dijkstra's method on ``trees.lengths``. Writes the target's distances, order and ways."""
    distance = trees.distance[target]
    order = splits.order[target]
    ways = splits.ways[target]
    queue = trees.queue
    for node in range(len(distance)):
        distance[node] = np.inf
        ways[node] = 0
    distance[target] = 0.0
    queue[0] = target
    queued = 1
    placed = 0
    while queued > 0:
        nearest = 0  # the queue holds a handful, so a scan beats a heap
        for place in range(1, queued):
            if distance[queue[place]] < distance[queue[nearest]]:
                nearest = place
        node = queue[nearest]
        queued -= 1
        queue[nearest] = queue[queued]
        order[placed] = node
        placed += 1
        for position in range(splits.start[node], splits.start[node + 1]):
            neighbour = splits.head[trees.leaving[position]]
            inward = trees.leaving[position] ^ 1
            through = distance[node] + trees.lengths[inward]
            if through < distance[neighbour]:
                if ways[neighbour] == 0:
                    queue[queued] = neighbour
                    queued += 1
                distance[neighbour] = through
                ways[neighbour] = 1
                splits.onward[target, splits.start[neighbour]] = inward
    for node in range(len(distance)):
        if distance[node] == np.inf:
            order[placed] = node
            placed += 1


@lean_kernel
def measure_distances(splits: Splits, trees: Trees) -> None:
    """Write ``trees.distance`` for ``trees.lengths``. It spoils the splits."""
    for target in range(len(splits.up)):
        _shortest_tree(splits, trees, target)


@inner_kernel
def _carry(splits: Splits, trees: Trees, target: int, demand: np.ndarray) -> None:
    """Send the (nodes,) demand for a target over its tree. Writes what each node carries, and adds to the flow."""
    carried = splits.carried[target]
    for node in range(len(carried)):
        carried[node] = demand[node] if splits.up[node] else 0.0
    for place in range(len(carried) - 1, 0, -1):
        node = splits.order[target, place]
        if splits.ways[target, node] > 0:
            arc = splits.onward[target, splits.start[node]]
            carried[splits.head[arc]] += carried[node]
            trees.flow[target, arc] += carried[node]
            trees.load[arc] += carried[node]


@lean_kernel
def sweep(splits: Splits, trees: Trees, limit: np.ndarray, typical: np.ndarray) -> None:
    """Improve ``trees.flow`` for these limits, and write its splits. A demand with no other path takes dead arcs.

    limit: (arcs,)
    typical: (targets, sources), positive wherever any matrix is.
    """
    load = trees.load
    flow = trees.flow
    for arc in range(len(load)):
        load[arc] = 0.0
    for target in range(len(typical)):
        for arc in range(len(load)):
            load[arc] += flow[target, arc]
    for target in range(len(typical)):
        for arc in range(len(load)):
            load[arc] = max(load[arc] - flow[target, arc], 0.0)
            flow[target, arc] = 0.0
            narrowness = 1 / max(limit[arc], NARROWEST)
            fullness = load[arc] * narrowness
            trees.lengths[arc] = (IDLE_LENGTH + fullness * fullness * fullness) * narrowness
        if splits.up[target]:
            _shortest_tree(splits, trees, target)
            _carry(splits, trees, target, typical[target])
