"""What is on offer, and the problem that buying some of it gives. A *design* marks the options that are bought."""

import dataclasses
from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.formats.options import Options, read_options
from workbench.formats.roles.widening import NEW_LINK
from workbench.networks.model import MAX_SUBLINKS, Network, RiskGroup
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
            key = network.nodes, network.risk_groups, *(array.tobytes() for array in arrays)
            if key not in read:
                read[key] = _one_more_sublink(network) if table is None else read_options(network, table, **reading)
            self.options[id(network)] = read[key]
        self.first, *others = read.values()
        if any(other.labels != self.first.labels for other in others):
            raise InputError("the cases of this mixture have different links, so pass a table of `options`")
        self.cost: np.ndarray = self.first.cost
        self.nothing = np.zeros(len(self.cost), bool)
        self.everything = np.ones(len(self.cost), bool)

    def built(self, design: np.ndarray) -> Problem:
        """The problem with the bought links after its own."""
        return self.problem._map(lambda network: self._extended(network, design, design))

    def for_search(self, design: np.ndarray) -> Problem:
        """The same, but with the other options there at no capacity, so that one set of certificates serves all."""
        return self.problem._map(lambda network: self._extended(network, design, self.everything))

    def bought(self, design: np.ndarray) -> tuple[int, ...]:
        """Their numbers among the links of ``built``."""
        network = self.problem.leaves[0]
        numbers = np.flatnonzero(design) if self._widens(network) else len(network.ends) + np.arange(design.sum())
        return tuple(numbers.tolist())

    def assumptions(self, design: np.ndarray) -> tuple[str, ...]:
        """What a plan that buys this design takes for granted about the options."""
        found = []
        if self.first.unread:
            found.append(leaves_unread(self.first.unread))
        if not design.any():
            return tuple(found)
        if self.default:
            found.append("rests on invented costs of 1 for each sub-link")
            found.append("takes each new sub-link to be a separate fibre, which fails on its own in its link's ducts")
        elif any(self.first.groups[option] for option in np.flatnonzero(design)):
            found.append(
                "takes each new link to be a separate fibre, which fails on its own even beside an old link, "
                "in no duct but those that its row names"
            )
        else:
            found.append(
                "takes each new link to be a separate fibre in no duct, which fails on its own even beside an old link"
            )
        return tuple(found)

    def _widens(self, network: Network) -> bool:
        """Under ECMP, a sub-link is not the same as a link beside it, which would draw half of the traffic."""
        return self.default and network.routing == "ecmp"

    def _extended(self, network: Network, design: np.ndarray, listed: np.ndarray) -> Network:
        if self._widens(network):
            changes = _more_sublinks(network, design)
        else:
            changes = _more_links(network, self.options[id(network)], design, np.flatnonzero(listed))
        if design.any():
            outdated = ("utilization:", "overload:")
            changes["notes"] = tuple(note for note in network.notes if not note.startswith(outdated))
        return dataclasses.replace(network, **changes)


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
