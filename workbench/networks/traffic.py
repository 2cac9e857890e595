"""Traffic for a network that has none."""

import numpy as np


def gravity(nodes: int, ends: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """Demand in proportion to the product of two nodes' attached capacities, before any scaling."""
    mass = np.bincount(ends.ravel(), np.repeat(capacity.mean(axis=1) / capacity.max(), 2), nodes)
    demand = np.outer(mass, mass)
    np.fill_diagonal(demand, 0)
    return demand


def reachable(nodes: int, ends: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """Whether a path of arcs with capacity leads from each node to each: Warshall's closure, on rows of bits."""
    rows = np.zeros((nodes, nodes), bool)
    rows[ends[capacity > 0], ends[:, ::-1][capacity > 0]] = True
    bits = np.packbits(rows, axis=1)
    for node in range(nodes):
        bits[bits[:, node // 8] & (128 >> node % 8) > 0] |= bits[node]
    return np.unpackbits(bits, axis=1, count=nodes).astype(bool)
