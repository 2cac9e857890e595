"""What is on offer, and the problem that buying some of it gives. A *design* marks the options that are bought."""

import dataclasses
from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.formats.options import Options, read_options
from workbench.networks.model import MAX_SUBLINKS, Network, RiskGroup
from workbench.problems import Problem


class Offer:
    def __init__(self, problem: Any, table: Any, **reading: Any) -> None:
        self.problem, self.default = problem, table is None
        read: dict[Any, Options] = {}  # the cases of a mixture mostly differ only in their traffic
        self.options: dict[int, Options] = {}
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
        self.nothing, self.everything = np.zeros(len(self.cost), bool), np.ones(len(self.cost), bool)

    def _widens(self, network: Network) -> bool:
        """Under ECMP, a sub-link is not the same as a link beside it, which would draw half of the traffic."""
        return self.default and network.routing == "ecmp"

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

    def _extended(self, network: Network, design: np.ndarray, listed: np.ndarray) -> Network:
        options, links = self.options[id(network)], len(network.ends)
        if self._widens(network):
            sublinks = np.minimum(network.sublinks + design, MAX_SUBLINKS)
            changes = {"capacity": network.capacity * (sublinks / network.sublinks)[:, None], "sublinks": sublinks}
        else:
            rows = np.flatnonzero(listed)
            new = options._asdict() | {"capacity": options.capacity * design[:, None], "p": options.p * design}
            changes = {name: np.concatenate([getattr(network, name), new[name][rows]]) for name in _COLUMNS}
            if options.metric is not None:
                changes["metric"] = np.concatenate([network.metrics, options.metric[rows]])
            changes["risk_groups"] = tuple(  # type: ignore[assignment]
                RiskGroup(
                    group.name,
                    (*group.links, *(links + k for k, row in enumerate(rows) if number in options.groups[row])),
                    group.p,
                )
                for number, group in enumerate(network.risk_groups)
            )
        notes = tuple(note for note in network.notes if not note.startswith(("utilization:", "overload:")))
        return dataclasses.replace(network, notes=notes if design.any() else network.notes, **changes)  # type: ignore[arg-type]


_COLUMNS = "ends", "capacity", "sublinks", "p"


def _one_more_sublink(network: Network) -> Options:
    links = range(len(network.ends))
    groups = [tuple(n for n, group in enumerate(network.risk_groups) if link in group.links) for link in links]
    capacity, ones = network.capacity / network.sublinks[:, None], np.ones(len(links), np.int64)
    notes = ("options: none are given, so each link can have one more sub-link, at a cost of 1",)
    return Options(
        network.link_names, network.ends, capacity, ones, network.p, network.metric, 1.0 * ones, tuple(groups), notes
    )
