"""Shared-risk groups, from a table or from Python."""

import math
import re
from collections import defaultdict
from collections.abc import Container, Mapping
from itertools import chain
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import InputError, suggestion, whole
from workbench.formats import failures, nodes
from workbench.formats.draft import Draft, Reading, listed, note_lookalikes
from workbench.formats.headers import GROUPS
from workbench.formats.links import names_in
from workbench.formats.settings import DEFAULT_P
from workbench.formats.tables import Table
from workbench.formats.values import argument
from workbench.networks.cells import cell_for, name_in, text_of
from workbench.networks.model import Network, RiskGroup

# What people write in a link's cell for no group: signs and zeros, or words that start with a denial.
_DENIAL = r"n\W?[ad]|no|non|none|not|nil|null|nan|false|empty|blank|tb[acd]|unknown|unassigned|undefined"
PLACEHOLDER = re.compile(rf"(?i)[\W_0]*(?:(?:{_DENIAL})(?:[^\w-]\D*)?)?")


class Entry(NamedTuple):
    """Part of what is said about one group."""

    place: str
    group: str
    links: list[Any] | None  # numbers, names, ids or pairs of nodes; None for the links that name the group
    p: float  # NaN if it is not said here


def table_entries(table: Table, reading: Reading) -> list[Entry]:
    layouts = ("source", "target"), ("link",), ("group_p",), ("group_availability",), ("group_mtbf",)
    headers = [row for rest in layouts if (row := table.find_header(GROUPS, reading, "group", *rest)) is not None]
    if not headers:
        expected = "expected the columns group, source, target (or link) and failure_probability"
        raise InputError(f"{table.name}: {expected}; `columns` names them")
    fields, _ = table.fields(min(headers), GROUPS, reading)
    names, place = fields["group"].names("the group"), fields["group"].place
    links: list[list[Any] | None] = [None] * len(names)
    if "link" in fields:
        links = [[] if cell == "" else [name_in(cell)] for cell in fields["link"].cells]
    elif "source" in fields and "target" in fields:
        links = [[pair] for pair in zip(*(fields[end].names(f"the {end}") for end in layouts[0]), strict=True)]
    fields.amend(optional=True)
    p = failures.chances(fields, "group_", len(names)).tolist()
    priced = {name for name, chance in zip(names, p, strict=True) if not math.isnan(chance)}
    for row in (row for row, name in enumerate(names) if name not in priced and "group_p" in fields.taken):
        raise InputError(f"{place(row)}: the failure probability of {names[row]!r} is empty")
    fields.close(p="group_p")
    return [Entry(place(row), name, links[row], p[row]) for row, name in enumerate(names)]


def python_entries(groups: Any) -> list[Entry]:
    """From ``{name: (links, p)}``, ``{name: {"links": ..., "p": ...}}``, ``{name: p}``, or a list of groups."""
    if not np.iterable(groups):
        raise InputError(f"risk_groups must be a table or {{name: (links, p)}}, not {groups!r}")
    items = groups.items() if isinstance(groups, Mapping) else ((f"group {n}", g) for n, g in enumerate(groups, 1))
    entries = []
    links: Any
    p: Any
    for name, group in items:
        if isinstance(group, RiskGroup):
            name, links, p = group.name, group.links, group.p
        elif isinstance(group, Mapping):
            name, links, p = group.get("name", name), group.get("links"), group.get("p")
        else:
            links, p = group if isinstance(group, tuple | list) and len(group) == 2 else (None, group)
        place = f"risk group {name}"
        if isinstance(links, str) or not (links is None or np.iterable(links)) or isinstance(p, tuple | list):
            raise InputError(f"{place} must be (a list of links, a failure probability)")
        p = argument(p, place).probabilities("the failure probability")[0]
        entries.append(Entry(place, text_of(name), None if links is None else list(links), p))
    return entries


def build_groups(
    network: Network, draft: Draft, entries: list[Entry] | None, reading: Reading
) -> tuple[RiskGroup, ...]:
    """The groups of ``entries``, or else those that the draft's links name."""
    marked = defaultdict(set)
    for number, link in enumerate(draft.links):
        for group in link.groups:
            marked[group].add(number)
    nothing = [group for group, p in draft.groups.items() if math.isnan(p) and PLACEHOLDER.fullmatch(group)]
    chances, members = {group: p for group, p in draft.groups.items() if group not in nothing}, marked
    if entries is not None:
        chances, members = _from_entries(entries, _Finder(network, draft, reading), marked, draft.groups)
        if dropped := [group for group in marked if group not in chances and group not in nothing]:
            reading.note("risk groups", f"those given replace the source's own: {listed(dropped)}")
    if nothing := [repr(group) for group in nothing if group not in chances]:
        reading.note("risk groups", f"took {listed(nothing)} to mean no group")
    draft.groups = chances
    if empty := [group for group in chances if not members[group]]:
        reading.note("risk groups", f"these have no links, and so no effect: {listed(empty)}")
    note_lookalikes(chances, "risk groups", reading)
    for group in chances.keys() & set(network.link_names):
        raise InputError(f"risk group {group!r} has the name of a link; rename it")
    return tuple(
        RiskGroup(group, tuple(sorted(members[group])), DEFAULT_P if math.isnan(p) else float(p))
        for group, p in chances.items()
    )


def _from_entries(
    entries: list[Entry], finder: "_Finder", marked: Mapping[str, set[int]], named: Container[str]
) -> tuple[dict[str, float], defaultdict[str, set[int]]]:
    chances: dict[str, float] = {}
    members: defaultdict[str, set[int]] = defaultdict(set)
    for place, group, links, p in entries:
        if math.isnan(chances.setdefault(group, p)):
            chances[group] = p
        elif not math.isnan(p) and p != chances[group]:
            raise InputError(f"{place}: {group!r} has the failure probability {p:g} here and {chances[group]:g} above")
        if links is None and group not in named:
            raise InputError(f"{place}: {group!r} lists no links (source and target, or link), and no link names it")
        members[group].update(marked[group] if links is None else chain(*(finder.find(link, place) for link in links)))
    return chances, members


class _Finder:
    """Finds links by number, by name, by the id that the file gives them, or by their ends."""

    def __init__(self, network: Network, draft: Draft, reading: Reading) -> None:
        self.network, self.reading = network, reading
        self.nodes, self.node = draft.nodes, nodes.finder(draft)
        self.by_ends: dict[frozenset[str], list[int]] = defaultdict(list)
        by_id: dict[str, list[int]] = defaultdict(list)
        for source, target, ids in draft.pruned:
            self.by_ends[frozenset((source, target))] = []
            by_id.update({name: [] for name in ids})
        for number, link in enumerate(draft.links):
            self.by_ends[frozenset(draft.nodes[node] for node in link.pair)].append(number)
            for name in link.ids:
                by_id[name].append(number)
        # "A-B" is every link between A and B only where it is not the name of one.
        spelt = {"-".join(sorted(ends)[::way]): found for ends, found in self.by_ends.items() for way in (1, -1)}
        self.by_name = spelt | {name: [number] for number, name in enumerate(network.link_names)} | by_id
        self.ids = set(by_id)
        self.parallel = {number for found in self.by_ends.values() if len(found) > 1 for number in found}

    def find(self, link: Any, place: str) -> list[int]:
        if isinstance(link, Integral):
            return [whole(link, f"{place}: a link's number", 0, len(self.network.ends) - 1)]
        if isinstance(link, str):
            if link not in self.by_name and len(several := names_in(link)) > 1:
                return [number for name in several for number in self.find(name, place)]
            if link not in self.by_name:
                raise InputError(f"{place}: no link is named {link[:60]!r}{suggestion(link, self.by_name)}")
            found = self.by_name[link]
            if len(found) == 1 and found[0] in self.parallel and link not in self.ids:
                self.reading.note("risk groups", f"{link} means one link, and not those parallel to it")
        elif isinstance(link, tuple | list) and len(link) == 2:
            ends = [end if (at := self.node(cell_for(end))) is None else self.nodes[at] for end in map(text_of, link)]
            if frozenset(ends) not in self.by_ends:
                raise InputError(f"{place}: no link joins {ends[0]!r} and {ends[1]!r}")
            found = self.by_ends[frozenset(ends)]
            if len(found) > 1:
                self.reading.note("risk groups", "a pair of nodes stands for all the parallel links between them")
        else:
            raise InputError(f"{place}: a link is a name, a number or a pair of nodes, not {repr(link)[:60]}")
        if not found:
            self.reading.note("risk groups", "links that were pruned are left out")
        return found
