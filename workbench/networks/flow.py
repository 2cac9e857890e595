"""The matrices of a network's flows.

Arc 2l is link l forward, and arc 2l + 1 is link l backward. A flow has a row for each arc and a column for each
destination. It carries the demands if ``incidence @ flow == supplies``.
"""

import numpy as np
from scipy import sparse

from workbench.networks.model import Network


def incidence(network: Network) -> sparse.csr_array:
    """The (nodes, arcs) matrix with +1 at each arc's tail and -1 at its head."""
    arcs = np.arange(network.ends.size)
    nodes = np.concatenate([network.ends.ravel(), network.ends[:, ::-1].ravel()])
    signs = np.repeat([1.0, -1.0], len(arcs))
    return sparse.csr_array((signs, (nodes, np.tile(arcs, 2))), shape=(len(network.nodes), len(arcs)))


def net_supply(demand: np.ndarray) -> np.ndarray:
    """What each node (rows) puts into the flow to each destination (columns). The destination takes it all out."""
    return demand - np.diag(demand.sum(axis=0))


def supplies(network: Network) -> np.ndarray:
    """The ``net_supply`` of those destinations that have traffic."""
    return net_supply(network.demand)[:, network.demand.any(axis=0)]
