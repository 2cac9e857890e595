"""The ways that an arc can fail, each of which gets a bypass of its own in Gen-R3.

An *outage* is an arc, and a part whose failure takes capacity from it. Outage l, for l below the number of arcs, is arc
l losing one of its own sub-links. After those come the arcs of each risk group.
"""

import numpy as np
from scipy import sparse

from workbench.errors import InputError
from workbench.formulations.ingredients.arcs import Arcs, takes_down
from workbench.networks.model import Network

MAX_VARIABLES = 300_000


class Outages:
    """A network's outages, and how failures add up on each arc.

    Attributes
    ----------
    arc, part : (outages,)
        The arc that loses capacity, and the part that fails.
    of_part : (outages, parts), sparse
        1 where the outage belongs to the part. A product with it adds up the outages of each part.
    bypassed : (outages,)
        Whether there is a way around. A bridge has none.
    usable : (arcs, outages)
        The arcs that the bypass may take: none that its own failure takes down wholly.
    hits : (arcs, parts)
        Whether the part takes capacity from the arc.
    survivable : (arcs, parts)
        How many failures the part can have while one given sub-link of the arc still works.
    crowding : (arcs, parts)
        n / (n - 1) where the part is the arc's own link of n sub-links, and 1 elsewhere. A bypass over the failed
        sub-link's siblings has only n - 1 of them to share, so each feels it that much more.
    """

    def __init__(self, network: Network) -> None:
        arcs = Arcs(network)
        links = len(network.ends)
        sizes = network.part_sizes
        self.hits = takes_down(network)
        every_arc = np.arange(2 * links)
        group, group_arc = np.nonzero(self.hits[:, links:].T)
        self.arc = np.concatenate([every_arc, group_arc])
        self.part = np.concatenate([every_arc // 2, links + group])
        self.of_part = selection(self.part, len(sizes))

        live = network.capacity.ravel() > 0
        wholly_down = self.hits & (sizes == 1)
        self.usable = live[:, None] & ~wholly_down[:, self.part]
        self.bypassed = live[self.arc]
        for outage, arc in enumerate(self.arc):
            if not arcs.path(self.usable[:, outage], arcs.tail[arc], arcs.head[arc]):
                self.bypassed[outage] = False
        self.usable &= self.bypassed

        self.survivable = sizes - self.hits
        own_link = every_arc[:, None] // 2 == np.arange(len(sizes))
        self.crowding = sizes / np.where(own_link, self.survivable, sizes).clip(1)

    def by_arc_and_part(self, amounts: np.ndarray) -> np.ndarray:
        """One number for each outage, as an (arcs, parts) array."""
        table = np.zeros(self.hits.shape)
        table[self.arc, self.part] = amounts
        return table


def selection(columns: np.ndarray, width: int) -> sparse.csr_array:
    """The matrix whose row i has a 1 in ``columns[i]``."""
    rows = np.arange(len(columns))
    return sparse.csr_array((np.ones(len(columns)), (rows, columns)), shape=(len(columns), width))


def check_plan_size(network: Network, method: str, budget: int) -> None:
    """Refuse a plan with too many variables, before anything is built."""
    arcs = network.capacity.size
    outages = arcs + 2 * sum(len(group.links) for group in network.risk_groups)
    columns = len(network.nodes) + outages
    if budget > 1:
        columns += len(network.part_sizes)
    size = arcs * columns
    if size > MAX_VARIABLES:
        raise InputError(f"{method} on {network.name} has {size:,} variables, and the limit is {MAX_VARIABLES:,}")
