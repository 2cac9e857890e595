"""What a network is made of.

Link l joins ``ends[l]`` and has two arcs: 2l runs from ``ends[l, 0]`` to ``ends[l, 1]``, and 2l + 1 runs back. Each of
its sub-links fails on its own with probability ``p[l]`` and takes an equal share of both capacities. A risk group
fails on its own and takes all its links down.

A router that fails takes its links down, and the demands that start or end there are dropped.

The *parts* are the links, then the risk groups, then the routers that can fail. A *scenario* counts the failures of
each part. It is an overload when MLU > threshold * (1 + TIE), where the MLU is that of the network's routing: the best
possible, or equal splits over the shortest paths by metric (ECMP).
"""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from workbench.errors import InputError, by_label, real, suggestion, whole
from workbench.problems import INVENTABLE, Problem

TIE = 1e-9
MAX_SUBLINKS = 100
ROUTINGS = "optimal", "ecmp"
_NO_METRIC = "metric: none is given, so every link has the metric 1"


@dataclass(frozen=True)
class RiskGroup:
    """Links that fail together with probability ``p``, such as those in one duct."""

    name: str
    links: tuple[int, ...]
    p: float


@dataclass(frozen=True, eq=False, repr=False)
class Structure(Problem):
    """The data of a ``Network``, its parts and its scenarios."""

    nodes: tuple[str, ...]
    ends: np.ndarray  # (links, 2) node numbers
    capacity: np.ndarray  # (links, 2): forward, backward
    sublinks: np.ndarray  # (links,)
    p: np.ndarray  # (links,) failure probability of each sub-link
    demand: np.ndarray  # (nodes, nodes): from row to column
    threshold: float = 1.0
    risk_groups: tuple[RiskGroup, ...] = ()
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # longitude, latitude, where known
    name: str = "network"
    notes: tuple[str, ...] = ()
    routing: str = "optimal"
    metric: np.ndarray | None = None  # (links, 2): the IGP cost forward and backward; None for 1 everywhere
    router_p: np.ndarray = field(default_factory=lambda: np.zeros(()))  # (nodes,)
    invented: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        nodes, links = len(self.nodes), len(self.ends)
        self._freeze("ends", np.int64, (links, 2))
        if links and not (self.ends.min() >= 0 and self.ends.max() < nodes):
            raise InputError("a link ends at a node that the network does not have")
        self._freeze("capacity", float, (links, 2))
        self._freeze("sublinks", float, (links,))
        self._freeze("p", float, (links,))
        self._freeze("demand", float, (nodes, nodes))
        self._freeze("router_p", float, (nodes,))
        if self.metric is not None:
            self._freeze("metric", float, (links, 2))
        routing = self.routing.strip().lower() if isinstance(self.routing, str) else None
        if routing not in ROUTINGS:
            raise InputError(f"routing must be 'optimal' or 'ecmp', not {self.routing!r}")
        notes = [note for note in self.notes if note != _NO_METRIC]
        vars(self).update(
            routing=routing,
            threshold=real(self.threshold, "threshold", strict=True),
            # A list could change under the results that hold it.
            risk_groups=tuple(dataclasses.replace(group, links=tuple(group.links)) for group in self.risk_groups),
            notes=(*notes, *[_NO_METRIC] * (routing == "ecmp" and self.metric is None)),
            invented=tuple(what for what in INVENTABLE if what in self.invented),
        )
        self._check()
        self._freeze("sublinks", np.int64, (links,))

    def _freeze(self, name: str, dtype: type, shape: tuple[int, ...]) -> None:
        try:
            array: np.ndarray = np.array(np.broadcast_to(np.asarray(getattr(self, name), dtype), shape), order="C")
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be numbers of shape {shape}") from error
        array.flags.writeable = False
        object.__setattr__(self, name, array)

    def _check(self) -> None:
        def outside(values: np.ndarray, low: float, high: float) -> np.ndarray:
            return np.argwhere(~((low <= values) & (values <= high)))[:1]

        largest = np.finfo(float).max
        for link in np.flatnonzero(self.ends[:, 0] == self.ends[:, 1])[:1]:
            raise InputError(f"link {self.link_names[link]} joins a node to itself")
        for link, way in outside(self.capacity, 0, largest):
            real(self.capacity[link, way], f"the capacity of link {self.link_names[link]}")
        for (link,) in outside(self.p, 0, 1):
            real(self.p[link], f"the failure probability of link {self.link_names[link]}", high=1)
        for (link,) in outside(np.where(self.sublinks == np.round(self.sublinks), self.sublinks, 0), 1, MAX_SUBLINKS):
            whole(self.sublinks[link], f"the number of sub-links of link {self.link_names[link]}", 1, MAX_SUBLINKS)
        for link, way in outside(self.metrics, 5e-324, largest):
            real(self.metrics[link, way], f"the metric of link {self.link_names[link]}", strict=True)
        for (node,) in outside(self.router_p, 0, 1):
            real(self.router_p[node], f"the failure probability of router {self.nodes[node]}", high=1)
        for source, target in outside(self.demand, 0, largest):
            real(self.demand[source, target], f"the demand from {self.nodes[source]} to {self.nodes[target]}")
        for node in np.flatnonzero(self.demand.diagonal())[:1]:
            raise InputError(f"node {self.nodes[node]} has a demand to itself")
        for group in self.risk_groups:
            real(group.p, f"the failure probability of risk group {group.name}", high=1)
            for link in group.links:
                whole(link, f"a link of risk group {group.name}", 0, len(self.ends) - 1)

    @property
    def kind(self) -> str:
        return "routers" if self.router_p.any() else "ecmp" if self.routing == "ecmp" else "network"

    @property
    def monotone(self) -> bool:
        return self.kind == "network"

    @property
    def routings(self) -> tuple[str, ...]:
        return (self.routing,)

    @property
    def metrics(self) -> np.ndarray:
        """The (links, 2) metrics that ECMP uses."""
        return np.ones(self.ends.shape) if self.metric is None else self.metric

    @property
    def routers(self) -> np.ndarray:
        """The nodes that can fail, in the order of their parts."""
        return np.flatnonzero(self.router_p)

    @cached_property
    def link_names(self) -> tuple[str, ...]:
        """``A-B``, then ``A-B #2`` and so on for links parallel to it."""
        seen: Counter[str] = Counter()
        names = []
        for source, target in self.ends:
            name = f"{self.nodes[source]}-{self.nodes[target]}"
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        return tuple(names)

    @cached_property
    def part_names(self) -> tuple[str, ...]:
        routers = tuple(f"router {self.nodes[node]}" for node in self.routers)
        return self.link_names + tuple(group.name for group in self.risk_groups) + routers

    @property
    def part_sizes(self) -> np.ndarray:
        """How many independent failures each part can have."""
        return np.concatenate([self.sublinks, np.ones(len(self.risk_groups) + len(self.routers), np.int64)])

    @property
    def part_p(self) -> np.ndarray:
        return np.concatenate([self.p, [group.p for group in self.risk_groups], self.router_p[self.routers]])

    @property
    def part_whole(self) -> np.ndarray:
        return (1 - self.part_p) ** self.part_sizes

    def node(self, name: Any) -> int:
        if str(name) not in self.nodes:
            raise InputError(f"no node or router is named {str(name)!r}{suggestion(str(name), self.nodes)}")
        return self.nodes.index(str(name))

    def part(self, which: Any) -> int:
        """The number of a link, risk group or router, given as that number, its name, or a link's pair of nodes."""
        if isinstance(which, str):
            for name in which, f"router {which}":
                if name in self.part_names:
                    return self.part_names.index(name)
            if which in self.nodes or which.removeprefix("router ") in self.nodes:
                raise InputError(f"the router {which!r} cannot fail in this network; give it a `router_p`")
            if which.partition("-")[::-2] in {(self.nodes[a], self.nodes[b]) for a, b in self.ends}:
                return self.part(which.partition("-")[::2])
            raise InputError(f"no link or risk group is named {which!r}{suggestion(which, self.part_names)}")
        if not isinstance(which, tuple | list):
            return whole(which, "a link's number", 0, len(self.part_names) - 1)
        pair = sorted(map(str, which))
        found = [link for link, (a, b) in enumerate(self.ends) if sorted((self.nodes[a], self.nodes[b])) == pair]
        if not found:
            raise InputError(f"no link joins {' and '.join(map(repr, pair))}")
        if len(found) > 1:
            raise InputError(f"the links are parallel: name one of {[self.link_names[link] for link in found]}")
        return found[0]

    def link(self, which: Any) -> int:
        """As ``part``, for a link only."""
        if (part := self.part(which)) >= len(self.ends):
            raise InputError(f"{self.part_names[part]!r} is not a link")
        return part

    def scenario(self, failed: Any = ()) -> np.ndarray:
        """The failures of each part, from ``{part: failed sub-links}`` or a list of parts that are wholly down."""
        sizes, failed = self.part_sizes, by_label(failed, "the scenario")
        counts = np.zeros(len(sizes), np.int64)
        if isinstance(failed, np.ndarray):
            if failed.shape != counts.shape:
                raise InputError(f"a scenario array needs one count for each of the {len(sizes)} parts")
            failed = dict(enumerate(failed.astype(float)))
        for which in failed if isinstance(failed, Iterable) and not isinstance(failed, str) else [failed]:
            part = self.part(which)
            count = failed[which] if isinstance(failed, Mapping) else sizes[part]
            counts[part] = whole(count, f"the failures of {self.part_names[part]}", 0, sizes[part])
        return counts

    def failed_routers(self, scenario: np.ndarray) -> np.ndarray:
        """Whether each node is down."""
        down = np.zeros((*scenario.shape[:-1], len(self.nodes)), bool)
        down[..., self.routers] = scenario[..., len(self.ends) + len(self.risk_groups) :]
        return down

    def surviving_capacity(self, scenario: np.ndarray) -> np.ndarray:
        """The (links, 2) capacities that a scenario leaves, or those of each row of scenarios."""
        links, scenario = len(self.ends), np.asarray(scenario)
        alive = (self.sublinks - scenario[..., :links]) / self.sublinks
        for number, group in enumerate(self.risk_groups, start=links):
            alive[..., list(group.links)] *= scenario[..., [number]] == 0
        alive *= ~self.failed_routers(scenario)[..., self.ends].any(axis=-1)
        return self.capacity * alive[..., None]

    def surviving_demand(self, scenario: np.ndarray) -> np.ndarray:
        """The demands between the routers that a scenario leaves."""
        up = ~self.failed_routers(scenario)
        return self.demand * np.outer(up, up)

    def _draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(self.part_sizes, self.part_p, (size, len(self.part_sizes))).astype(np.int8)
