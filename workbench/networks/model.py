"""A network whose parts fail at random.

Link l joins ``ends[l]`` and has two arcs: 2l runs from ``ends[l, 0]`` to ``ends[l, 1]``, and 2l + 1 runs back. Each of
its sub-links fails on its own with probability ``p[l]`` and takes an equal share of both capacities. A risk group
fails on its own and takes all its links down.

The *parts* are the links, then the risk groups. A *scenario* counts the failures of each part. It is an overload when
MLU > threshold * (1 + TIE).
"""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.display import card
from workbench.errors import InputError, by_label, real, suggestion, whole

if TYPE_CHECKING:
    import networkx as nx

    from workbench.programs import TwoStageProgram

TIE = 1e-9
MAX_SUBLINKS = 100


@dataclass(frozen=True)
class RiskGroup:
    """Links that fail together with probability ``p``, such as those in one duct."""

    name: str
    links: tuple[int, ...]
    p: float


@dataclass(frozen=True, eq=False, repr=False)
class Network:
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

    def __post_init__(self) -> None:
        nodes, links = len(self.nodes), len(self.ends)
        self._freeze("ends", np.int64, (links, 2))
        if links and not (self.ends.min() >= 0 and self.ends.max() < nodes):
            raise InputError("a link ends at a node that the network does not have")
        self._freeze("capacity", float, (links, 2))
        self._freeze("sublinks", float, (links,))
        self._freeze("p", float, (links,))
        self._freeze("demand", float, (nodes, nodes))
        object.__setattr__(self, "threshold", real(self.threshold, "threshold", strict=True))
        groups = tuple(dataclasses.replace(group, links=tuple(group.links)) for group in self.risk_groups)
        object.__setattr__(self, "risk_groups", groups)  # a list could change under the results that hold it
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
        for link, name in enumerate(self.link_names):
            if self.ends[link, 0] == self.ends[link, 1]:
                raise InputError(f"link {name} joins a node to itself")
            for capacity in self.capacity[link]:
                real(capacity, f"the capacity of link {name}")
            real(self.p[link], f"the failure probability of link {name}", high=1)
            whole(self.sublinks[link], f"the number of sub-links of link {name}", 1, MAX_SUBLINKS)
        for source, target in np.argwhere(~(np.isfinite(self.demand) & (self.demand >= 0)))[:1]:
            real(self.demand[source, target], f"the demand from {self.nodes[source]} to {self.nodes[target]}")
        for node in np.flatnonzero(self.demand.diagonal())[:1]:
            raise InputError(f"node {self.nodes[node]} has a demand to itself")
        for group in self.risk_groups:
            real(group.p, f"the failure probability of risk group {group.name}", high=1)
            for link in group.links:
                whole(link, f"a link of risk group {group.name}", 0, len(self.ends) - 1)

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

    @property
    def part_names(self) -> tuple[str, ...]:
        return self.link_names + tuple(group.name for group in self.risk_groups)

    @property
    def part_sizes(self) -> np.ndarray:
        """How many independent failures each part can have."""
        return np.concatenate([self.sublinks, np.ones(len(self.risk_groups), np.int64)])

    @property
    def part_p(self) -> np.ndarray:
        return np.concatenate([self.p, np.array([group.p for group in self.risk_groups], float)])

    def part(self, which: Any) -> int:
        """The number of a link or risk group, given as that number, its name, or a pair of nodes."""
        if isinstance(which, str):
            if which not in self.part_names:
                raise InputError(f"no link or risk group is named {which!r}{suggestion(which, self.part_names)}")
            return self.part_names.index(which)
        if not isinstance(which, tuple | list):
            return whole(which, "a link's number", 0, len(self.part_names) - 1)
        pair = sorted(map(str, which))
        found = [link for link, (a, b) in enumerate(self.ends) if sorted((self.nodes[a], self.nodes[b])) == pair]
        if not found:
            raise InputError(f"no link joins {' and '.join(map(repr, pair))}")
        if len(found) > 1:
            raise InputError(f"the links are parallel: name one of {[self.link_names[link] for link in found]}")
        return found[0]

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

    def surviving_capacity(self, scenario: np.ndarray) -> np.ndarray:
        """The (links, 2) capacities that a scenario leaves."""
        links = len(self.ends)
        alive = (self.sublinks - scenario[:links]) / self.sublinks
        for group, down in zip(self.risk_groups, scenario[links:], strict=True):
            if down:
                alive[list(group.links)] = 0.0
        return self.capacity * alive[:, None]

    def replace(self, *, p: Any = None, demand_scale: float = 1.0, threshold: float | None = None) -> "Network":
        """A copy with other settings. ``p`` is one probability for all links, one for each, or ``{part: p}``."""
        p, link_p, groups = by_label(p, "p"), self.p.copy(), list(self.risk_groups)
        if isinstance(p, Mapping):
            for which, value in p.items():
                part = self.part(which)
                value = real(value, f"the failure probability of {self.part_names[part]}", high=1)
                if part < len(link_p):
                    link_p[part] = value
                else:
                    groups[part - len(link_p)] = dataclasses.replace(groups[part - len(link_p)], p=value)
        elif p is not None:
            link_p = np.array(real(p, "p", high=1)) if isinstance(p, str) else p
        scale = real(demand_scale, "demand_scale")
        outdated = {"p": p is not None and not isinstance(p, Mapping), "utilization": scale != 1}
        outdated["overload"] = scale != 1 or threshold not in (None, self.threshold)
        return dataclasses.replace(
            self,
            notes=tuple(note for note in self.notes if not outdated.get(note.partition(":")[0])),
            p=link_p,
            risk_groups=tuple(groups),
            demand=self.demand * scale,
            threshold=self.threshold if threshold is None else threshold,
        )

    @cached_property
    def utilization(self) -> float:
        """The MLU with nothing failed. On a very large network it is an upper bound, from the best routing found."""
        from workbench.networks.utilization import intact_utilization

        return intact_utilization(self)[1]

    def to_program(self) -> "TwoStageProgram":
        """The same question as a general program. Its x has one entry for each sub-link, then each risk group."""
        from workbench.networks.as_program import as_program

        return as_program(self)

    def to_networkx(self) -> "nx.MultiGraph":
        """A graph that ``load_network`` reads back without loss."""
        from workbench.networks.writers import to_networkx

        return to_networkx(self)

    def to_csv(self, folder: str | Path) -> None:
        """Write a folder that ``load_network`` reads back without loss: links, demands, nodes and any risk groups."""
        from workbench.networks.writers import to_csv

        to_csv(self, Path(folder))

    def _facts(self) -> list[tuple[str, str]]:
        low, high = (self.p.min(), self.p.max()) if len(self.p) else (0, 0)
        facts = [
            ("nodes", f"{len(self.nodes)}"),
            ("links", f"{len(self.ends)}"),
            ("sub-links", f"{self.sublinks.sum()}"),
            ("risk groups", f"{len(self.risk_groups)}"),
            ("p", f"{low:g}" if low == high else f"{low:.3g} to {high:.3g}"),
            ("total demand", f"{self.demand.sum():.6g}"),
            ("threshold", f"{self.threshold:g}"),
        ]
        return [fact for fact in facts if fact != ("risk groups", "0")]

    def __repr__(self) -> str:
        return f"Network({self.name!r}: {', '.join(' '.join(fact) for fact in self._facts())})"

    def _repr_html_(self) -> str:
        return card(f"Network {self.name}", self._facts() + [("note", note) for note in self.notes])
