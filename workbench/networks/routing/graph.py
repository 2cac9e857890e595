"""A network's topology and demand as plain arrays for the kernels.

To *eliminate* a node is to remove it, and to join all its neighbours to each other by *shortcuts*. Here the nodes are
numbered in the order of their elimination, and a later node is said to be *above* an earlier one. With the shortcuts,
every shortest path can be written as one that goes up and then down. ``paths`` makes use of that.

A *chain* is a run of links whose inner nodes have just two links, or else a single link.
"""

import functools
from typing import NamedTuple

import numpy as np

from workbench.numba_hooks import by_address

END = -1  # follows the last arc of a chain


@by_address
class Graph(NamedTuple):
    """Nodes are numbered in elimination order. Arcs keep the network's numbers."""

    tail: np.ndarray  # (arcs,): the node that each arc leaves
    head: np.ndarray  # (arcs,): the node that it enters
    out_start: np.ndarray  # (nodes + 1,): the arcs that leave v are out_arc[out_start[v]:out_start[v + 1]]
    out_arc: np.ndarray  # (arcs,)
    demand: np.ndarray  # (nodes, nodes): from row to column, with a total of 1
    # These three follow an arc's chain in the arc's own direction. Each is (arcs,).
    chain_first: np.ndarray  # the chain's first arc
    chain_next: np.ndarray  # the next arc, or END
    chain_local: np.ndarray  # *local* traffic: the most that the arc can carry to or from the chain's inner nodes


@by_address
class Shortcuts(NamedTuple):
    """The graph with its shortcuts. An *edge* is a link or a shortcut, and a *step* is an edge with a direction.

    Edge e joins node v to ``upper[e]``, for ``start[v] <= e < start[v + 1]``. Step 2e goes up it, and 2e + 1 down.
    """

    start: np.ndarray  # (nodes + 1,)
    upper: np.ndarray  # (edges,)
    step: np.ndarray  # (nodes, nodes): the step from row to column, where there is one
    lowest: np.ndarray  # (nodes,): only the nodes from lowest[v] to v can be reached from v by going down


def demand_unit(demand: np.ndarray) -> float:
    """The amount of traffic that the kernels count as 1: the total demand, unless there is none."""
    total = float(demand.sum())
    return total if total > 0 else 1.0


def prepare(ends: np.ndarray, demand: np.ndarray) -> tuple[Graph, Shortcuts]:
    """The arrays for a network with these (links, 2) ends and this (nodes, nodes) demand."""
    order, neighbours = _eliminate(len(demand), ends.astype(np.int64).tobytes())
    return _graph(ends, demand, order), _shortcuts(order, neighbours)


def node_order(ends: np.ndarray, nodes: int) -> np.ndarray:
    """(nodes,): the network's number for each node of the ``Graph``."""
    order, _ = _eliminate(nodes, ends.astype(np.int64).tobytes())
    return order


def _graph(ends: np.ndarray, demand: np.ndarray, order: np.ndarray) -> Graph:
    new_number = np.argsort(order)
    tail = new_number[ends.ravel()]
    head = new_number[ends[:, ::-1].ravel()]
    out_arc = np.argsort(tail, kind="stable")
    graph = Graph(
        tail=tail,
        head=head,
        out_start=np.searchsorted(tail[out_arc], np.arange(len(order) + 1)),
        out_arc=out_arc,
        demand=np.ascontiguousarray(demand[np.ix_(order, order)] / demand_unit(demand)),
        chain_first=np.arange(len(tail)),
        chain_next=np.full(len(tail), END),
        chain_local=np.zeros(len(tail)),
    )
    join_chains(graph, graph.demand.sum(axis=1), graph.demand.sum(axis=0))
    return graph


def join_chains(graph: Graph, sent: np.ndarray, received: np.ndarray) -> None:
    """Fill in the chains of several links, for nodes that send and receive at most these (nodes,) amounts."""
    graph.chain_local[:] = 0.0
    is_inner = np.diff(graph.out_start) == 2
    for first in np.flatnonzero(~is_inner[graph.tail] & is_inner[graph.head]):
        chain = [int(first)]
        while is_inner[graph.head[chain[-1]]]:
            chain.append(_onward_arc(graph, chain[-1]))
        graph.chain_first[chain] = first
        graph.chain_next[chain[:-1]] = chain[1:]
        # An arc may carry all that the inner nodes before it send, and all that those after it receive.
        inner_nodes = graph.head[chain[:-1]]
        graph.chain_local[chain[1:]] += np.cumsum(sent[inner_nodes])
        graph.chain_local[chain[:-1]] += np.cumsum(received[inner_nodes][::-1])[::-1]


def _onward_arc(graph: Graph, arc: int) -> int:
    """The arc that leaves the inner node at the head of ``arc``, and does not turn back."""
    node = graph.head[arc]
    one, other = graph.out_arc[graph.out_start[node] : graph.out_start[node + 1]]
    return other if one == arc ^ 1 else one


def _shortcuts(order: np.ndarray, neighbours: dict[int, np.ndarray]) -> Shortcuts:
    """Give each node an edge up to every neighbour that it had when it was eliminated."""
    nodes = len(order)
    new_number = np.argsort(order)
    above = [neighbours[node] for node in order]
    lower = np.repeat(np.arange(nodes), [len(around) for around in above])
    upper = new_number[np.concatenate([np.zeros(0, np.int64), *above])]
    start = np.searchsorted(lower, np.arange(nodes + 1))

    step = np.zeros((nodes, nodes), np.int32)
    step[lower, upper] = 2 * np.arange(len(upper))
    step[upper, lower] = step[lower, upper] + 1

    lowest = np.arange(nodes)
    for node in range(nodes):
        around = upper[start[node] : start[node + 1]]
        lowest[around] = np.minimum(lowest[around], lowest[node])
    return Shortcuts(start, upper, step, lowest)


@functools.lru_cache(4)  # the cases of a mixture often share their graph
def _eliminate(nodes: int, links: bytes) -> tuple[np.ndarray, dict[int, np.ndarray]]:
    """An order of elimination, and the neighbours that each node has when it goes. ``links`` holds the links' ends.

    The node with the fewest neighbours goes first, which makes few shortcuts.
    """
    ends = np.frombuffer(links, np.int64).reshape(-1, 2)
    adjacent = np.zeros((nodes, nodes), bool)
    adjacent[ends[:, 0], ends[:, 1]] = True
    adjacent[ends[:, 1], ends[:, 0]] = True
    degree = adjacent.sum(axis=1)
    neighbours: dict[int, np.ndarray] = {}
    for _ in range(nodes):
        node = int(degree.argmin())
        around = np.flatnonzero(adjacent[node])
        neighbours[node] = around
        adjacent[around] |= adjacent[node]
        adjacent[around, around] = False
        adjacent[around, node] = False
        degree[around] = adjacent[around].sum(axis=1)
        degree[node] = nodes  # more than any other, so it is not taken again
    return _subtrees_together(neighbours), neighbours


def _subtrees_together(neighbours: dict[int, np.ndarray]) -> np.ndarray:
    """Reorder an elimination so that all the nodes below any one node come just before it. The shortcuts stay the same.

    ``neighbours`` is in the order of elimination. A node's parent is the first of its neighbours to go after it.
    """
    turn = np.argsort(np.array(list(neighbours), np.int64))
    children: dict[int, list[int]] = {node: [] for node in neighbours}
    roots = []
    for node, around in neighbours.items():
        if len(around):
            parent = int(around[turn[around].argmin()])
            children[parent].append(node)
        else:
            roots.append(node)

    parents_first = []
    pending = roots
    while pending:
        node = pending.pop()
        parents_first.append(node)
        pending += children[node]
    return np.array(parents_first[::-1], np.int64)
