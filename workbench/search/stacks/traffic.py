"""The matrices of a stack, laid out so that one routing or one cut is tried on all of them.

They lie in *blocks* of one *width*, with the matrices of a block side by side, so that the inner loops compile to
vector instructions. The *envelope* is the matrix with the largest of each demand. All traffic is a share of its total.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import inner_kernel, lean_kernel
from workbench.networks.model import Network
from workbench.networks.routing.vectors import copy
from workbench.networks.shares import demand_shares
from workbench.networks.traffic import Total
from workbench.numba_hooks import by_address
from workbench.problems import Mixture

WIDEST = 64  # matrices in a block; enough for long vector loops, and few enough that their loads stay in the cache


class Stack:
    """The traffic of a mixture whose cases differ in nothing else.

    envelope: the network with the envelope as its traffic.
    least: (nodes, nodes), the smallest of each demand.
    weights: (matrices,)
    blocks: (blocks, targets, sources, width), all matrices and empty ones to fill the last. ``lay_out`` fills them.
    most_sent, most_received: (nodes,), by each node in any matrix of the blocks.
    """

    def __init__(self, mixture: Any) -> None:
        self.cases = mixture.cases
        self.weights = mixture.weights.copy()
        most = self.cases[0].demand.copy()
        self.least = most.copy()
        for case in self.cases:
            np.maximum(most, case.demand, out=most)
            np.minimum(self.least, case.demand, out=self.least)
        self.envelope = self.cases[0]._with(demand=most)
        self.total = Total.of(most)
        blocks = math.ceil(len(self.cases) / WIDEST)
        self.width = 8 * math.ceil(len(self.cases) / blocks / 8)
        self.blocks = np.zeros((math.ceil(len(self.cases) / self.width), *most.shape, self.width))
        self.most_sent = np.zeros(len(most))
        self.most_received = np.zeros(len(most))
        self._filled = 0
        self._sum = np.zeros(most.shape)  # of the matrices in the blocks so far
        self._busiest = 0.0  # and the largest total of one

    def shares(self, number: int) -> np.ndarray:
        """(sources, targets): one matrix."""
        return demand_shares(self.cases[number].demand, self.total)

    def lay_out(self, deadline: Deadline) -> bool:
        """Fill the blocks while there is time, and say whether all are full."""
        while self._filled < len(self.blocks):
            if not deadline.remaining:
                return False
            cases = self.cases[self._filled * self.width : (self._filled + 1) * self.width]
            shares = demand_shares(np.array([case.demand for case in cases]), self.total)
            self.blocks[self._filled, :, :, : len(shares)] = shares.T
            self._sum += shares.sum(axis=0)
            self._busiest = max(self._busiest, shares.sum(axis=(1, 2)).max())
            self.most_sent = np.maximum(self.most_sent, shares.sum(axis=2).max(axis=0))
            self.most_received = np.maximum(self.most_received, shares.sum(axis=1).max(axis=0))
            self._filled += 1
        return True

    @cached_property
    def typical(self) -> np.ndarray:
        """(targets, sources): the mean matrix at the level of the busiest. The blocks must be full."""
        return self._sum.T.copy() * (self._busiest / self._sum.sum() if self._busiest > 0 else 0.0)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """The numbers of random matrices."""
        return rng.choice(len(self.weights), size, p=self.weights)


def one_link() -> Mixture:
    """The smallest stack, on which the engines run their kernels to compile them."""
    demand = np.array([[0, 0.5], [0.5, 0]])
    return Mixture([Network(("a", "b"), np.array([[0, 1]]), np.ones((1, 2)), np.ones(1), np.full(1, 0.1), demand)])


@by_address
class Splits(NamedTuple):
    """A routing for any traffic: a node splits what it has for a target equally over some of its arcs, its *ways*."""

    start: np.ndarray  # (nodes + 1,)
    head: np.ndarray  # (arcs,): the node that each arc enters
    order: np.ndarray  # (targets, nodes): the target comes first, and each node after those that it sends to
    ways: np.ndarray  # (targets, nodes): how many each node has
    onward: np.ndarray  # (targets, arcs): the ways of v are onward[target, start[v]:start[v] + ways[target, v]]
    carried: np.ndarray  # (targets, nodes): 0 only where no matrix has any traffic to send on
    up: np.ndarray  # (nodes,): whether the router is. The traffic of the others is dropped.


@by_address
class Sent(NamedTuple):
    """Where one block's traffic has gone."""

    load: np.ndarray  # (arcs, width)
    cut_off: np.ndarray  # (width,): the traffic that has no path
    carried: np.ndarray  # (nodes, width): scratch, the traffic through each node to the target in hand


def sent_space(stack: Stack) -> Sent:
    nodes = len(stack.least)
    arcs = stack.envelope.ends.size
    width = stack.width
    return Sent(load=np.empty((arcs, width)), cut_off=np.empty(width), carried=np.empty((nodes, width)))


@inner_kernel
def _clear(traffic: np.ndarray) -> None:
    """Set the (width,) traffic to 0."""
    for column in range(len(traffic)):
        traffic[column] = 0.0


@inner_kernel
def _add_multiple(total: np.ndarray, factor: float, traffic: np.ndarray) -> None:
    """Add a multiple of ``traffic`` to ``total``. Both are (width,)."""
    for column in range(len(total)):
        total[column] += factor * traffic[column]


@inner_kernel
def _pass_on(traffic: np.ndarray, share: float, load: np.ndarray, beyond: np.ndarray) -> None:
    """Add a share of a node's traffic to an arc's load, and to what the node beyond it carries. All are (width,)."""
    for column in range(len(traffic)):
        amount = share * traffic[column]
        load[column] += amount
        beyond[column] += amount


@inner_kernel
def send(splits: Splits, block: np.ndarray, sent: Sent) -> None:
    """Send every matrix of a (targets, sources, width) block over the splits, and write ``sent``."""
    start = splits.start
    carried = sent.carried
    load = sent.load
    nodes = len(block)
    _clear(sent.cut_off)
    for arc in range(len(load)):
        _clear(load[arc])
    for target in range(nodes):
        if not splits.up[target]:
            continue
        copy(block[target], carried)
        for place in range(nodes - 1, 0, -1):
            node = splits.order[target, place]
            if splits.carried[target, node] == 0 or not splits.up[node]:
                continue
            ways = splits.ways[target, node]
            if ways == 0:
                _add_multiple(sent.cut_off, 1.0, carried[node])
            for position in range(start[node], start[node] + ways):
                arc = splits.onward[target, position]
                _pass_on(carried[node], 1 / ways, load[arc], carried[splits.head[arc]])


@lean_kernel
def add_needs(blocks: np.ndarray, distance: np.ndarray, wanted: np.ndarray, needs: np.ndarray) -> int:
    """Add up demand times distance for each matrix of the wanted blocks. Returns how many distances it took in all.

    blocks: (blocks, targets, sources, width)
    distance: (targets, sources)
    wanted: (blocks,)
    needs: (blocks, width), comes as zeros, and is written.
    """
    taken = 0
    for number in range(len(blocks)):
        if not wanted[number]:
            continue
        for target in range(len(distance)):
            for source in range(len(distance)):
                if distance[target, source] > 0:
                    _add_multiple(needs[number], distance[target, source], blocks[number, target, source])
                    taken += 1
    return taken
