"""A network's links, risk groups and routers as plain arrays: how each can fail, and what that takes down.

A part is *lost* when it has all the failures that it can have: the last sub-link of a link, or the one failure of a
risk group or a router.
"""

from typing import NamedTuple

import numpy as np

from workbench.networks.model import Network
from workbench.numba_hooks import by_address
from workbench.search.network.parts import binomial_laws

NO_ROUTER = -1


@by_address
class Failures(NamedTuple):
    size: np.ndarray  # (parts,): the number of failures at which the part is lost
    chance: np.ndarray  # (parts, failures): the binomial law
    arc_start: np.ndarray  # (parts + 1,)
    arcs: np.ndarray  # a lost part takes down arcs[arc_start[part]:arc_start[part + 1]]
    router: np.ndarray  # (parts,): the node that the part is, or NO_ROUTER


def failures_of(network: Network) -> Failures:
    size = network.part_sizes
    links_of_parts = [[link] for link in range(len(network.ends))]
    links_of_parts += [list(dict.fromkeys(group.links)) for group in network.risk_groups]
    routers = np.full(len(links_of_parts), NO_ROUTER)
    links_of_parts += [np.flatnonzero(network.ends.ravel() == node) // 2 for node in network.routers]
    arcs = [2 * link + backward for links in links_of_parts for link in links for backward in (0, 1)]
    return Failures(
        size=size.astype(np.int8),
        chance=binomial_laws(size, network.part_p),
        arc_start=np.cumsum([0, *(2 * len(links) for links in links_of_parts)]),
        arcs=np.array(arcs, np.int64),
        router=np.append(routers, network.routers),
    )
