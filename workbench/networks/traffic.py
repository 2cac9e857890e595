"""Traffic: a matrix for a network that has none, its shares of the total, and which pairs have a path."""

import math
from typing import NamedTuple, Self

import numpy as np


def gravity(nodes: int, ends: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """(nodes, nodes): demand in proportion to the product of two nodes' attached capacities, before any scaling.

    ends, capacity: (links, 2), as in a network.
    """
    link_size = capacity.mean(axis=1) / capacity.max()
    attached = np.bincount(ends.ravel(), np.repeat(link_size, 2), nodes)
    demand = np.outer(attached, attached)
    np.fill_diagonal(demand, 0)
    return demand


class Total(NamedTuple):
    """The total of a traffic matrix, as ``digits * 2**exponent``. In this form it cannot overflow in any unit."""

    digits: float
    exponent: int

    @classmethod
    def of(cls, demand: np.ndarray) -> Self:
        """The total of ``demand``, or 1 if there is no traffic."""
        if not demand.any():
            return cls(1.0, 0)
        _, exponent = math.frexp(demand.max())
        return cls(float(np.ldexp(demand, -exponent).sum()), exponent)

    def share(self, amount: np.ndarray) -> np.ndarray:
        """``amount`` divided by the total."""
        return np.ldexp(amount, -self.exponent) / self.digits

    def times(self, share: np.ndarray) -> np.ndarray:
        """``share`` multiplied by the total."""
        return np.ldexp(share * self.digits, self.exponent)


def reachable(nodes: int, ends: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """(nodes, nodes): whether a path of one or more arcs with capacity leads from the row's node to the column's.

    ends, capacity: (links, 2), as in a network. Truth values serve as capacities too.

    This is Warshall's closure: for each node in turn, whoever reaches it also reaches all that it reaches.
    """
    usable = capacity > 0
    tails = ends[usable]
    heads = ends[:, ::-1][usable]
    adjacent = np.zeros((nodes, nodes), bool)
    adjacent[tails, heads] = True
    bits = np.packbits(adjacent, axis=1)  # eight columns to a byte, the first in the highest bit
    for node in range(nodes):
        byte, bit = divmod(node, 8)
        reaches_node = (bits[:, byte] & (0b1000_0000 >> bit)) > 0
        bits[reaches_node] |= bits[node]
    return np.unpackbits(bits, axis=1, count=nodes).astype(bool)
