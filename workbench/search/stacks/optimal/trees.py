"""Trees of shortest paths, one to each target. They are a routing for any traffic, and give a cut's distances.

To *grow* a routing is to take the targets in turn, and give each the tree that is shortest while full arcs are long. A
few sweeps spread the load well enough for detours to finish the job. No proof rests on how well.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel
from workbench.numba_hooks import by_address
from workbench.search.stacks.traffic import Splits

SWEEPS = 3
IDLE_LENGTH = 0.01  # of an empty arc, to which a full one adds 1
NARROWEST = 1e-12  # an arc with a smaller limit, or with none, counts as having this one


@by_address
class Trees(NamedTuple):
    """Scratch space for ``Splits`` in which each node has at most one way."""

    leaving: np.ndarray  # (arcs,): those that leave v are leaving[start[v]:start[v + 1]]
    distance: np.ndarray  # (targets, nodes): inf if there is no path
    queue: np.ndarray  # (nodes,): the nodes that have some path, and may yet get a shorter one
    lengths: np.ndarray  # (arcs,)
    load: np.ndarray  # (arcs,): of the traffic that the trees are grown for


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
def _carry(splits: Splits, target: int, demand: np.ndarray) -> None:
    """Write what each node carries to the target, if the nodes have this (nodes,) demand for it."""
    carried = splits.carried[target]
    for node in range(len(carried)):
        carried[node] = demand[node] if splits.up[node] else 0.0
    for place in range(len(carried) - 1, 0, -1):
        node = splits.order[target, place]
        if splits.ways[target, node] > 0:
            carried[splits.head[splits.onward[target, splits.start[node]]]] += carried[node]


@inner_kernel
def _add_load(splits: Splits, trees: Trees, target: int, sign: float) -> None:
    """Add to ``trees.load`` what the nodes carry to the target, or with a sign of -1 take it away."""
    for node in range(len(splits.up)):
        if splits.ways[target, node] > 0:
            trees.load[splits.onward[target, splits.start[node]]] += sign * splits.carried[target, node]


@inner_kernel
def grow(splits: Splits, trees: Trees, limit: np.ndarray, typical: np.ndarray) -> None:
    """Write splits that suit these limits. A demand that has no other path goes over dead arcs.

    limit: (arcs,)
    typical: (targets, sources), positive wherever any matrix is.
    """
    load = trees.load
    for arc in range(len(load)):
        load[arc] = 0.0
    for sweep in range(SWEEPS):
        for target in range(len(typical)):
            if not splits.up[target]:
                continue
            if sweep > 0:
                _add_load(splits, trees, target, -1.0)
            for arc in range(len(load)):
                narrowness = 1 / max(limit[arc], NARROWEST)
                fullness = max(load[arc], 0.0) * narrowness
                trees.lengths[arc] = (IDLE_LENGTH + fullness * fullness * fullness) * narrowness
            _shortest_tree(splits, trees, target)
            _carry(splits, target, typical[target])
            _add_load(splits, trees, target, 1.0)
