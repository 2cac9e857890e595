"""A network's cuts as half-spaces of scenarios, for ``search.cuts``.

A cut with a need of 1 holds where the sum of length * limit is below 1. Each surviving sub-link *gives* its share of
that sum, so the cut holds where the failed sub-links take away more than the intact network has to spare.

A risk group takes whole links down, and a link cannot be taken down twice. To keep the sum linear, each link is counted
either through its own sub-links or through one group.
"""

import numpy as np

from workbench.networks.routing.balance import MARGIN
from workbench.networks.routing.graph import Graph
from workbench.search.cuts.halfspaces import ROUNDING, Cuts
from workbench.search.network.parts import LIGHTEST, Parts

AMPLE = 2.0  # a sub-link that gives 1 or more keeps the cut from holding, however much it gives


def node_cuts(graph: Graph) -> np.ndarray:
    """(cuts, arcs): the arcs out of each node and the arcs into it, as cuts with a need of 1."""
    cuts = []
    for end, need in (graph.tail, graph.demand.sum(axis=1)), (graph.head, graph.demand.sum(axis=0)):
        nodes = np.flatnonzero(need > LIGHTEST)
        cuts.append((end == nodes[:, None]) / need[nodes, None])
    return np.concatenate(cuts)


def half_spaces(parts: Parts, lengths: np.ndarray, scenarios: np.ndarray | None = None) -> Cuts:
    """lengths: (cuts, arcs), each with a need of 1.

    scenarios: (cuts, parts). Each cut counts the groups that have failed in its scenario, and so still holds there.
    """
    links = len(parts.unit) // 2
    gives = (lengths * parts.unit).reshape(len(lengths), links, 2).sum(axis=2) * (1 + 4 * MARGIN)
    gives = np.minimum(gives, AMPLE)
    intact = (gives * parts.size[:links]).sum(axis=1)
    weights = np.zeros((len(lengths), *parts.chance.shape))
    if scenarios is not None:
        for group in range(len(parts.size) - links):
            members = parts.group_arc[parts.group_start[group] : parts.group_start[group + 1] : 2] // 2
            cells = np.ix_(scenarios[:, links + group] > 0, members)
            weights[cells[0].ravel(), links + group, 1] = (gives[cells] * parts.size[members]).sum(axis=1)
            gives[cells] = 0.0
    weights[:, :links] = gives[:, :, None] * np.arange(parts.chance.shape[1])
    return Cuts(weights, intact * (1 + ROUNDING) - 1)
