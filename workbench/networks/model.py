"""A network whose parts fail at random.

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
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from workbench.errors import InputError, by_label, real, suggestion, whole
from workbench.problems import INVENTABLE, Problem, Record

if TYPE_CHECKING:
    import networkx as nx

    from workbench.programs import TwoStageProgram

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
class Network(Problem):
    """An immutable network. Make one with ``load_network``, and vary it with ``replace``."""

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

    def replace(
        self,
        *,
        p: Any = None,
        demand_scale: float = 1.0,
        threshold: float | None = None,
        capacity: Any = None,
        routing: str | None = None,
        metric: Any = None,
        router_p: Any = None,
    ) -> Self:
        """A copy with other settings. The traffic stays as it is, apart from ``demand_scale``.

        p: one probability for all links, one for each, or ``{part: p}``.
        capacity, metric: one for all links, one for each, or ``{link: value}``. A link's value may be a pair: forward
            and backward, as the link's name reads.
        router_p: one probability for all routers, one for each node, or ``{node: p}``.
        """
        p, capacity, scale = by_label(p, "p"), by_label(capacity, "capacity"), real(demand_scale, "demand_scale")
        changes: dict[str, Any] = {"demand": self.demand * scale, "threshold": threshold, "routing": routing}
        changes |= self._with_p(p)
        if capacity is not None:
            changes["capacity"] = self._by_arc(self.capacity, capacity, "capacity")
        if metric is not None:
            changes["metric"] = self._by_arc(self.metrics, by_label(metric, "metric"), "metric")
        if isinstance(router_p := by_label(router_p, "router_p"), Mapping):
            chances = changes.setdefault("router_p", self.router_p.copy())
            for node, value in router_p.items():
                chances[self.node(node)] = real(value, f"the failure probability of router {node}", high=1)
        elif router_p is not None:
            changes["router_p"] = real(router_p, "router_p", high=1) if np.isscalar(router_p) else router_p

        every_p, every_capacity = (value is not None and not isinstance(value, Mapping) for value in (p, capacity))
        reloaded = scale != 1 or capacity is not None or routing not in (None, self.routing)
        reloaded |= metric is not None and self.routing == "ecmp"
        outdated = {"p": every_p, "capacity": every_capacity, "utilization": reloaded, "metric": metric is not None}
        outdated["overload"] = reloaded or threshold not in (None, self.threshold)
        given = {"probabilities": every_p, "capacities": every_capacity}
        return dataclasses.replace(
            self,
            notes=tuple(note for note in self.notes if not outdated.get(note.partition(":")[0])),
            invented=tuple(what for what in self.invented if not given.get(what)),
            **{name: value for name, value in changes.items() if value is not None},
        )

    def _with_p(self, p: Any) -> dict[str, Any]:
        if not isinstance(p, Mapping):
            return {"p": real(p, "p", high=1) if isinstance(p, str) else p}
        chances, router_p = self.part_p, self.router_p.copy()
        for which, value in p.items():
            part = self.part(which)
            chances[part] = real(value, f"the failure probability of {self.part_names[part]}", high=1)
        links, groups, router_p[self.routers] = np.split(chances, np.cumsum([len(self.ends), len(self.risk_groups)]))
        changed = [dataclasses.replace(g, p=p) for g, p in zip(self.risk_groups, groups.tolist(), strict=True)]
        return {"p": links, "risk_groups": changed, "router_p": router_p}

    def _by_arc(self, old: np.ndarray, given: Any, name: str) -> np.ndarray:
        if not isinstance(given, Mapping):
            several = isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0
            values = list(given) if several else [given] * len(old)
            if len(values) != len(old):
                raise InputError(f"{name} needs one value for each of the {len(old)} links, not {len(values)}")
            given = dict(enumerate(values))
        new = old.copy()
        for which, value in given.items():
            link = self.link(which)
            place = f"the {name} of link {self.link_names[link]}"
            pair = list(value) if isinstance(value, tuple | list) or np.ndim(value) == 1 else [value, value]
            if len(pair) != 2:
                raise InputError(f"{place} must be one number, or two: forward and backward")
            first = str(which[0]) if isinstance(which, tuple) else None
            if isinstance(which, str) and which != self.link_names[link]:
                first = which.partition("-")[0]
            backward = first == self.nodes[self.ends[link, 1]]
            new[link] = [real(number, place) for number in (pair[::-1] if backward else pair)]
        return new

    def with_link(
        self, source: Any, target: Any, *, capacity: Any, p: float, sublinks: int = 1, metric: Any = None
    ) -> Self:
        """A copy with one more link, perhaps beside an old one. ``capacity`` and ``metric`` may be pairs."""
        if metric is None and self.metric is not None and self.routing == "ecmp":
            raise InputError(f"the link from {source} to {target} needs a `metric`, since the other links have one")
        guessed = (f"metric: {source}-{target} has none, so it has 1",) * (metric is None and self.metric is not None)
        grown = dataclasses.replace(
            self,
            ends=np.vstack([self.ends, [self.node(source), self.node(target)]]),
            capacity=np.vstack([self.capacity, [0, 0]]),
            sublinks=np.append(self.sublinks, whole(sublinks, "sublinks", 1, MAX_SUBLINKS)),
            p=np.append(self.p, real(p, "p", high=1)),
            metric=None if self.metric is None else np.vstack([self.metric, [1, 1]]),
            notes=self.notes + guessed,
        )
        new = len(self.ends)
        return grown.replace(capacity={new: capacity}, metric=None if metric is None else {new: metric})

    def without_link(self, *links: Any) -> Self:
        """A copy without these links. Its nodes and its traffic stay."""
        kept = ~np.isin(np.arange(len(self.ends)), [self.link(which) for which in links])
        number = (np.cumsum(kept) - 1).tolist()
        groups = [RiskGroup(g.name, tuple(number[i] for i in g.links if kept[i]), g.p) for g in self.risk_groups]
        columns = {name: getattr(self, name) for name in ("ends", "capacity", "sublinks", "p", "metric")}
        columns = {name: column[kept] for name, column in columns.items() if column is not None}
        return dataclasses.replace(self, risk_groups=tuple(groups), **columns).replace(capacity={})

    @cached_property
    def utilization(self) -> float:
        """The MLU with nothing failed. On a very large network it is an upper bound, from the best routing found."""
        return self._intact_bracket()[1]

    def _intact_bracket(self) -> tuple[float, float]:
        """A lower and an upper bound on ``utilization``. Its imports load the compiler, which built-ins do without."""
        if self.routing == "ecmp":
            from workbench.networks.ecmp import utilization

            value = utilization(self.ends, self.metrics, self.capacity, self.demand)[0]
            return value, value
        from workbench.networks.utilization import intact_utilization

        return intact_utilization(self.ends, self.capacity, self.demand)

    def to_program(self) -> "TwoStageProgram":
        """The same question as a general program. Its x has one entry for each sub-link, then each risk group."""
        from workbench.networks.as_program import as_program

        return as_program(self)

    def to_networkx(self) -> "nx.MultiGraph":
        """A graph that ``load_network`` reads back without loss."""
        from workbench.networks.export import to_networkx

        return to_networkx(self)

    def to_csv(self, folder: str | Path) -> None:
        """Write a folder that ``load_network`` reads back without loss: links, demands, nodes and any risk groups."""
        from workbench.networks.export import to_csv

        to_csv(self, Path(folder))

    def _draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(self.part_sizes, self.part_p, (size, len(self.part_sizes))).astype(np.int8)

    def _facts(self) -> list[tuple[str, str]]:
        facts = [
            ("nodes", f"{len(self.nodes)}"),
            ("links", f"{len(self.ends)}"),
            ("sub-links", f"{self.sublinks.sum()}"),
            ("risk groups", f"{len(self.risk_groups)}"),
            ("p", _span(self.p)),
            ("router p", _span(self.router_p)),
            ("total demand", f"{self.demand.sum():.6g}"),
            ("threshold", f"{self.threshold:g}"),
            ("routing", self.routing),
        ]
        return [fact for fact in facts if fact not in (("risk groups", "0"), ("router p", "0"))]

    def _record(self) -> Record:
        record = {column.name: getattr(self, column.name) for column in dataclasses.fields(self)}
        groups = [dataclasses.astuple(group) for group in self.risk_groups]
        return record | {"risk_groups": groups, "positions": list(self.positions.items())}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        groups = [RiskGroup(*group) for group in record["risk_groups"]]
        positions = {node: (x, y) for node, (x, y) in record["positions"]}
        record |= {"nodes": tuple(record["nodes"]), "risk_groups": groups, "positions": positions}
        return cls(**record)


def _span(values: np.ndarray) -> str:
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    return f"{low:g}" if low == high else f"{low:.3g} to {high:.3g}"
