"""What the readers share: the limits, the settings and notes of one load, and the network as its source gives it."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from workbench.errors import InputError

if TYPE_CHECKING:
    from workbench.formats.tables import Table

MAX_NODES = 3_000
MAX_LINKS = 20_000
MAX_TABLE_BYTES = 250_000_000
MAX_GRAPH_BYTES = 50_000_000
MAX_CELLS = 10_000_000
MAX_DEMANDS = 200_000_000  # the cells of all matrices together
MAX_DEPTH = 50


# For each role: what a message calls it, the topic of its notes, and its word in ``Problem.invented``.
_MADE_UP = {
    "capacity": ("capacities", "capacity", "capacities"),
    "demand": ("traffic", "traffic", "traffic"),
    "p": ("failure probabilities", "p", "probabilities"),
    "group_p": ("risk groups' failure probabilities", "risk groups", "probabilities"),
    "router_p": ("routers' failure probabilities", "", ""),
    "metric": ("metrics", "", ""),
    "risk_groups": ("risk groups", "", ""),
}


Demand = tuple[np.ndarray, float | None]  # a matrix, and the bit/s in its unit if it has one


class Matrix(NamedTuple):
    """One of a source's traffic matrices. It is read only if it is wanted."""

    label: str
    read: Callable[[], Demand]
    weight: float | None = None  # among the others, if the source gives one


@dataclass
class Reading:
    """The arguments that say how to read, and what has been assumed so far."""

    encoding: str | None = None
    decimal: str | None = None
    unit: float | None = None  # bit/s in a number that is written without a unit
    matrix: int | str | None = None
    p_per_km: float | None = None
    columns: dict[str, list[str]] = field(default_factory=dict)  # the titles for a role; none if no column has it
    sheets: dict[str, list[str]] = field(default_factory=dict)
    overridden: frozenset[str] = frozenset()  # roles that an argument replaces, so that they need not be readable
    notes: list[str] = field(default_factory=list)
    invented: set[str] = field(default_factory=set)
    doubts: dict[str, str] = field(default_factory=dict)  # for a role, the error that names what may hold it
    used: set[tuple[str, str]] = field(default_factory=set)  # the entries of ``columns`` and ``sheets`` that were found
    mentioned: dict[float | None, str] = field(default_factory=dict)  # units of rates in unread tables, and where
    retitled: dict[str, str] = field(default_factory=dict)  # titles to which ``columns`` adds a unit

    def note(self, topic: str, text: str) -> None:
        if f"{topic}: {text}" not in self.notes:
            self.notes.append(f"{topic}: {text}")

    def forget(self, *topics: str) -> None:
        """Drop the notes on something that has been replaced."""
        self.notes = [note for note in self.notes if note.partition(": ")[0] not in topics]

    def doubt(self, role: str, what: str, cure: str) -> None:
        self.doubts.setdefault(role, f"{what} was not read, but may hold the {_MADE_UP[role][0]}; {cure}")

    def settle(self, role: str) -> None:
        """Refuse to go on without a role's values while something that may hold them lies unread."""
        denied = self.columns.get(role) == [] or self.sheets.get(f"{role}s") == []
        if role in self.doubts and role not in self.overridden and not denied:
            raise InputError(self.doubts[role])

    def invent(self, role: str, text: str) -> None:
        """Record that a role's values are made up. Every default goes through here."""
        self.settle(role)
        _, topic, what = _MADE_UP[role]
        self.invented.add(what)
        self.note(topic, text)

    def check_used(self) -> None:
        for argument in "columns", "sheets":
            for role, titles in getattr(self, argument).items():
                if titles and (argument, role) not in self.used:
                    raise InputError(
                        f"`{argument}` gives {listed(map(repr, titles))} for the {role}, but there is none"
                    )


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
        return min(self.source, self.target), max(self.source, self.target)


@dataclass
class Draft:
    """A network with gaps."""

    name: str
    nodes: list[str]
    links: list[Link] = field(default_factory=list)
    directed: bool | None = False  # whether the links are arcs; None if the format does not say
    aliases: dict[str, int] = field(default_factory=dict)  # the file's own ids for nodes that go by a label
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    router_p: dict[str, float] = field(default_factory=dict)
    routing: str = "optimal"
    traffic: Iterable[Matrix] = ()  # what the source offers
    demand: np.ndarray = field(default_factory=lambda: np.zeros(0))  # (matrices, nodes, nodes); empty until read
    matrices: list[str] = field(default_factory=lambda: ["0"])  # their labels
    weights: list[float] | None = None
    capacity_unit: float | None = None  # in bit/s, where stated
    demand_unit: float | None = None
    groups: dict[str, float] = field(default_factory=dict)  # each risk group's failure probability
    group_tables: list["Table"] = field(default_factory=list)
    threshold: float = 1.0
    own_demands: Path | None = None  # the file that ``to_csv`` would have written with these links
    built_in: bool = False
    utilization: float | None = None  # a built-in's intact MLU under optimal routing
    pruned: list[tuple[str, str, tuple[str, ...]]] = field(default_factory=list)  # ends and ids of pruned links

    def node_numbers(self) -> dict[str, int]:
        return self.aliases | {name: number for number, name in enumerate(self.nodes)}

    def by_ids(self) -> "Draft":
        """A view for demands that name the nodes by the file's own ids, whatever their labels."""
        ids = sorted(self.aliases, key=self.aliases.__getitem__)
        return Draft(self.name, ids, aliases={name: number for number, name in enumerate(self.nodes)})

    def column(self, *fields: str) -> np.ndarray:
        """These fields of the links, a row for each link."""
        return np.array([[getattr(link, name) for name in fields] for link in self.links])

    def link_name(self, link: Link) -> str:
        return f"{self.nodes[link.source]}-{self.nodes[link.target]}"


def check_size(place: str, nodes: int = 0, links: int = 0, arcs: int = 0) -> None:
    """Refuse a network past the limits. ``arcs`` counts records that may yet be paired."""
    if nodes > MAX_NODES:
        raise InputError(f"{place}: {nodes:,} nodes are more than the limit of {MAX_NODES:,}")
    if links > MAX_LINKS or arcs > 2 * MAX_LINKS:
        raise InputError(f"{place}: {max(links, arcs):,} links are more than the limit of {MAX_LINKS:,}")


def check_cells(place: str, cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"{place} has more than the limit of {MAX_CELLS:,} cells")


def note_lookalikes(names: Iterable[str], topic: str, reading: Reading) -> None:
    """A slip of the keyboard splits one node or group in two."""
    spellings = defaultdict(list)
    for name in names:
        spellings[" ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")].append(repr(name))
    if alike := [" and ".join(found) for found in spellings.values() if len(found) > 1]:
        reading.note(topic, f"these names are nearly the same, but were kept apart: {listed(alike)}")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = 4) -> str:
    """The first few names, for a note."""
    unique = list(dict.fromkeys(names))
    rest = f" and {len(unique) - most:,} more" if len(unique) > most else ""
    return ", ".join(name[:60] for name in unique[:most]) + rest
