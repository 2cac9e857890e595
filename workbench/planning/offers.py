"""What is on offer, and the problem that buying some of it gives. A *design* marks the options that are bought.

An option is a new link, or it *widens* an old one: its capacity is added to that link's, and fails with it.
"""

from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.formats.options import Options, read_options
from workbench.formats.roles.widening import NEW_LINK
from workbench.networks.model import MAX_SUBLINKS, Network, RiskGroup
from workbench.networks.provenance import without_topics
from workbench.problems import Problem, leaves_unread


class Offer:
    """The options for a network, or for each network of a mixture. ``table`` and ``reading`` go to ``read_options``."""

    def __init__(self, problem: Any, table: Any, **reading: Any) -> None:
        self.problem = problem
        self.default = table is None
        self.options: dict[int, Options] = {}  # by the id of each network
        read: dict[Any, Options] = {}  # the cases of a mixture mostly differ only in their traffic
        for network in problem.leaves:
            arrays = network.ends, network.capacity, network.sublinks, network.p, network.metrics
            key = network.nodes, network.unit, network.risk_groups, *(array.tobytes() for array in arrays)
            if key not in read:
                read[key] = _one_more_sublink(network) if table is None else read_options(network, table, **reading)
            self.options[id(network)] = read[key]
        self.first, *others = read.values()
        if any(other.labels != self.first.labels for other in others):
            raise InputError("the cases of this mixture have different links, so pass a table of `options`")
        if any((other.widens != self.first.widens).any() for other in others):
            raise InputError("the cases of this mixture list their links in different orders, so none can be widened")
        self.is_new: np.ndarray = self.first.widens == NEW_LINK
        self.cost: np.ndarray = self.first.cost
        self.nothing = np.zeros(len(self.cost), bool)
        self.everything = np.ones(len(self.cost), bool)

    def built(self, design: np.ndarray) -> Problem:
        """The problem with its links widened, and the bought links after its own."""
        return self._changed(design & self.is_new, design & ~self.is_new, listed=design & self.is_new)

    def for_search(self, design: np.ndarray) -> Problem:
        """The same, but with the other options there at no capacity, so that one set of certificates serves all."""
        return self._changed(design & self.is_new, design & ~self.is_new, listed=self.everything)

    def side_by_side(self) -> Problem:
        """The problem with every option as a link after its own, even those that widen one."""
        return self._changed(self.everything, self.nothing, listed=self.everything)

    def bought(self, design: np.ndarray) -> tuple[int, ...]:
        """For each option that is bought, the number of its link in ``built``."""
        network = self.problem.leaves[0]
        if self._adds_sublinks(network):
            return tuple(np.flatnonzero(design).tolist())
        new_numbers = len(network.ends) - 1 + np.cumsum(design & self.is_new)
        return tuple(np.where(self.is_new, new_numbers, self.first.widens)[design].tolist())

    def assumptions(self, design: np.ndarray) -> tuple[str, ...]:
        """What a plan that buys this design takes for granted about the options."""
        found = []
        if self.first.unread:
            found.append(leaves_unread(self.first.unread))
        if (design & ~self.is_new).any():
            found.append("takes the capacity that widens a link to fail with that link")
        new_links = np.flatnonzero(design & self.is_new)
        if not len(new_links):
            return tuple(found)
        if self.default:
            found.append("rests on invented costs of 1 for each sub-link")
            found.append("takes each new sub-link to be a separate fibre, which fails on its own in its link's ducts")
        elif any(self.first.groups[option] for option in new_links):
            found.append(
                "takes each new link to be a separate fibre, which fails on its own even beside an old link, "
                "in no duct but those that its row names"
            )
        else:
            found.append(
                "takes each new link to be a separate fibre in no duct, which fails on its own even beside an old link"
            )
        return tuple(found)

    def _adds_sublinks(self, network: Network) -> bool:
        """Under ECMP, a sub-link is not the same as a link beside it, which would draw half of the traffic."""
        return self.default and network.routing == "ecmp"

    def _changed(self, as_links: np.ndarray, widening: np.ndarray, listed: np.ndarray) -> Problem:
        """Each ``listed`` option gets a link, which is empty unless it is among ``as_links``. All are (options,)."""

        def change(network: Network) -> Network:
            options = self.options[id(network)]
            if self._adds_sublinks(network):
                changes = _more_sublinks(network, as_links)
            else:
                changes = _more_links(network, options, as_links, np.flatnonzero(listed))
                np.add.at(changes["capacity"], options.widens[widening], options.capacity[widening])
            if as_links.any() or widening.any():
                changes["notes"] = without_topics(network.notes, ("utilization", "overload"))
            changes["unread"] = [name for name in network.unread if name != options.sheet]
            return network._with(**changes)

        return self.problem._map(change)


def _more_sublinks(network: Network, design: np.ndarray) -> dict[str, Any]:
    sublinks = np.minimum(network.sublinks + design, MAX_SUBLINKS)
    return {"capacity": network.capacity * (sublinks / network.sublinks)[:, None], "sublinks": sublinks}


def _more_links(network: Network, options: Options, design: np.ndarray, rows: np.ndarray) -> dict[str, Any]:
    """The network's fields with a link for each of these rows. One that is not bought has nothing, and never fails."""
    changes: dict[str, Any] = {
        "ends": np.concatenate([network.ends, options.ends[rows]]),
        "capacity": np.concatenate([network.capacity, (options.capacity * design[:, None])[rows]]),
        "sublinks": np.concatenate([network.sublinks, options.sublinks[rows]]),
        "p": np.concatenate([network.p, (options.p * design)[rows]]),
    }
    if options.metric is not None:
        changes["metric"] = np.concatenate([network.metrics, options.metric[rows]])
    groups = []
    for number, group in enumerate(network.risk_groups):
        joining = [link for link, row in enumerate(rows, len(network.ends)) if number in options.groups[row]]
        groups.append(RiskGroup(group.name, (*group.links, *joining), group.p))
    changes["risk_groups"] = tuple(groups)
    return changes


def _one_more_sublink(network: Network) -> Options:
    links = len(network.ends)
    groups = []
    for link in range(links):
        groups.append(tuple(number for number, group in enumerate(network.risk_groups) if link in group.links))
    return Options(
        labels=network.link_names,
        ends=network.ends,
        capacity=network.capacity / network.sublinks[:, None],
        sublinks=np.ones(links, np.int64),
        p=network.p,
        metric=network.metric,
        cost=np.ones(links),
        groups=tuple(groups),
        widens=np.full(links, NEW_LINK),
        notes=("options: none are given, so each link can have one more sub-link, at a cost of 1",),
        unread=(),
    )
