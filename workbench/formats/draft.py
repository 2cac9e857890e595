"""A *draft* is a network as its source gives it: with gaps, and perhaps with arcs in place of links."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from workbench.formats.sheets.sheet import Sheet


class Rates(NamedTuple):
    """Capacities or demands."""

    values: np.ndarray
    unit: float | None  # in bit/s, if it is known


class Matrix(NamedTuple):
    """One of a source's traffic matrices. It is read only if it is wanted."""

    label: str
    read: Callable[[], Rates]  # gives (nodes, nodes) values
    weight: float | None = None  # among the others, if the source gives one
    is_gap: bool = False  # whether the source has no numbers for it, as for an hour in which nothing was measured
    may_be_summary: bool = False  # whether we found it in a table, where the maximum or the total may stand too


@dataclass
class Link:
    """A link, or an arc that is yet to be paired. NaN marks what the source does not give."""

    source: int
    target: int
    place: str  # where the source gives it, for messages
    capacity: float = math.nan
    reverse_capacity: float = math.nan
    sublinks: float = 1
    p: float = math.nan
    metric: float = math.nan
    reverse_metric: float = math.nan
    length: float = math.nan  # in kilometres
    ids: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    circuit: str = ""  # what an arc shares with its reverse
    down: bool = False  # out of service

    @property
    def pair(self) -> tuple[int, int]:
        """Its ends, whichever way it runs."""
        return min(self.source, self.target), max(self.source, self.target)


class DroppedLink(NamedTuple):
    """A link that was pruned or is out of service. Other tables may still name it."""

    ends: frozenset[str]
    ids: tuple[str, ...]


@dataclass
class Draft:
    """What a reader has found."""

    name: str
    nodes: list[str]
    links: list[Link] = field(default_factory=list)
    directed: bool | None = False  # whether the links are arcs; None if the format does not say
    aliases: dict[str, int] = field(default_factory=dict)  # the file's own ids for nodes that go by a label
    dropped: list[DroppedLink] = field(default_factory=list)
    capacity_unit: float | None = None  # in bit/s, where stated
    routing: str = "optimal"
    threshold: float = 1.0

    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    is_on_map: bool = False  # whether the source says that the positions are longitudes and latitudes
    router_p: dict[str, float] = field(default_factory=dict)
    routers_down: set[str] = field(default_factory=set)
    groups: dict[str, float] = field(default_factory=dict)  # each risk group's failure probability
    group_sheets: list["Sheet"] = field(default_factory=list)

    traffic: Iterable[Matrix] = ()  # what the source offers
    demand: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (matrices, nodes, nodes); empty until read
    labels: list[str] = field(default_factory=lambda: ["0"])  # of those matrices
    weights: list[float] | None = None
    demand_unit: float | None = None
    own_demands: Path | None = None  # the file that ``to_csv`` would have written with these links

    built_in: bool = False
    utilization: float | None = None  # a built-in's intact MLU under optimal routing

    def node_numbers(self) -> dict[str, int]:
        """By name, and by the file's own id where that is no name."""
        return self.aliases | {name: number for number, name in enumerate(self.nodes)}

    def by_ids(self) -> "Draft":
        """A view for demands that name the nodes by the file's own ids, whatever their labels."""
        ids = sorted(self.aliases, key=self.aliases.__getitem__)
        return Draft(self.name, ids, aliases={name: number for number, name in enumerate(self.nodes)})

    def array(self, *fields: str) -> np.ndarray:
        """(links, fields): these fields of the links."""
        rows = [[getattr(link, name) for name in fields] for link in self.links]
        return np.array(rows).reshape(len(rows), len(fields))

    def link_name(self, link: Link) -> str:
        """Such as ``A-B``."""
        return f"{self.nodes[link.source]}-{self.nodes[link.target]}"

    def remember_dropped(self, link: Link) -> None:
        """Keep what other tables may call a link that is being left out."""
        ends = frozenset((self.nodes[link.source], self.nodes[link.target]))
        self.dropped.append(DroppedLink(ends, link.ids))
