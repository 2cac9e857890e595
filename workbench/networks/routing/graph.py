"""A network's topology and demand as plain arrays for the kernels."""

import functools
from typing import NamedTuple

import numpy as np

from workbench.numba_hooks import by_address


@by_address
class Graph(NamedTuple):
    """Nodes are numbered in elimination order. Arcs keep the network's numbers, so ``arc ^ 1`` is the reverse."""

    tail: np.ndarray
    head: np.ndarray
    out_start: np.ndarray  # the arcs that leave v are out_arc[out_start[v]:out_start[v + 1]]
    out_arc: np.ndarray
    demand: np.ndarray
    # A chain is a path whose inner nodes have just two links. These follow it in the arc's direction.
    chain_first: np.ndarray
    chain_next: np.ndarray  # -1 at the end
    chain_local: np.ndarray  # the most that the arc can carry to or from the chain's inner nodes


@by_address
class Shortcuts(NamedTuple):
    """The graph filled in by eliminating its nodes in order: any shortest path now goes up, then down.

    Edge e joins v to a later node ``upper[e]``, for ``start[v] <= e < start[v + 1]``. Step 2e goes up it, 2e + 1 down.
    """

    start: np.ndarray
    upper: np.ndarray
    step: np.ndarray  # (nodes, nodes): the step from row to column, where there is one
    lowest: np.ndarray  # only the nodes lowest[v]..v can be reached from v by going down


def prepare(ends: np.ndarray, demand: np.ndarray) -> tuple[Graph, Shortcuts]:
    nodes = len(demand)
    order, neighbours = _eliminate(nodes, ends.astype(np.int64).tobytes())
    rank = np.argsort(order)
    tail, head = rank[ends.ravel()], rank[ends[:, ::-1].ravel()]
    out_arc = np.argsort(tail, kind="stable")
    out_start = np.searchsorted(tail[out_arc], np.arange(nodes + 1))
    demand = demand[np.ix_(order, order)] / (demand.sum() or 1.0)
    graph = Graph(tail, head, out_start, out_arc, demand, *_chains(tail, head, out_start, out_arc, demand))

    sizes = [len(neighbours[node]) for node in order]
    lower = np.repeat(np.arange(nodes), sizes)
    upper = rank[np.concatenate([np.zeros(0, np.int64), *(neighbours[node] for node in order)])]
    step = np.zeros((nodes, nodes), np.int32)
    step[lower, upper] = 2 * np.arange(len(upper))
    step[upper, lower] = step[lower, upper] + 1
    start, lowest = np.searchsorted(lower, np.arange(nodes + 1)), np.arange(nodes)
    for node in range(nodes):
        above = upper[start[node] : start[node + 1]]
        lowest[above] = np.minimum(lowest[above], lowest[node])
    return graph, Shortcuts(start, upper, step, lowest)


@functools.lru_cache(4)  # the cases of a mixture often share their graph
def _eliminate(nodes: int, links: bytes) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """A minimum-degree order in which each subtree is contiguous, and each node's neighbours when it goes."""
    ends = np.frombuffer(links, np.int64).reshape(-1, 2)
    adjacent = np.zeros((nodes, nodes), bool)
    adjacent[ends[:, 0], ends[:, 1]] = adjacent[ends[:, 1], ends[:, 0]] = True
    degree = adjacent.sum(axis=1)
    neighbours: dict[int, np.ndarray] = {}
    for _ in range(nodes):
        node = int(degree.argmin())
        around = neighbours[node] = np.flatnonzero(adjacent[node])
        adjacent[around] |= adjacent[node]
        adjacent[around, around] = adjacent[around, node] = False
        degree[around] = adjacent[around].sum(axis=1)
        degree[node] = nodes

    turn = np.argsort(np.array(list(neighbours), np.int64))
    children: dict[int, list[int]] = {node: [] for node in range(-1, nodes)}
    for node, around in neighbours.items():
        children[int(around[turn[around].argmin()]) if len(around) else -1].append(node)
    order, pending = [], children[-1]
    while pending:
        order.append(pending.pop())
        pending += children[order[-1]]
    return np.array(order[::-1], np.int64), neighbours


def _chains(
    tail: np.ndarray, head: np.ndarray, out_start: np.ndarray, out_arc: np.ndarray, demand: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    inner = np.diff(out_start) == 2
    sent, received = demand.sum(axis=1), demand.sum(axis=0)
    first, following, local = np.arange(len(tail)), np.full(len(tail), -1), np.zeros(len(tail))
    for arc in np.flatnonzero(~inner[tail] & inner[head]):
        chain = [arc]
        while inner[node := head[chain[-1]]]:
            one, other = out_arc[out_start[node] : out_start[node + 1]]
            chain.append(other if one == chain[-1] ^ 1 else one)
        stops = head[chain[:-1]]
        first[chain], following[chain[:-1]] = arc, chain[1:]
        local[chain[1:]] += np.cumsum(sent[stops])
        local[chain[:-1]] += np.cumsum(received[stops][::-1])[::-1]
    return first, following, local
