"""Shared-risk groups, from a table or from Python."""

import math
import re
from collections import defaultdict
from collections.abc import Container, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import InputError, suggestion, whole
from workbench.formats.cells.column import argument
from workbench.formats.columns.fields import Fields
from workbench.formats.columns.vocabulary import GROUPS
from workbench.formats.draft import Draft
from workbench.formats.reading import Reading, first_few
from workbench.formats.roles import failures, nodes
from workbench.formats.roles.link_columns import names_in
from workbench.formats.sheets.body import fields_under
from workbench.formats.sheets.sheet import Sheet
from workbench.networks.cells import cell_for, name_in, text_of
from workbench.networks.model import Network, RiskGroup

# What people write in a link's cell for no group: signs and zeros, or words that start with a denial.
_DENIAL = r"n\W?[ad]|no|non|none|not|nil|null|nan|false|empty|blank|tb[acd]|unknown|unassigned|undefined"
PLACEHOLDER = re.compile(rf"(?i)[\W_0]*(?:(?:{_DENIAL})(?:[^\w-]\D*)?)?")
_LAYOUTS = [
    ("group", "source", "target"),
    ("group", "link"),
    ("group", "group_p"),
    ("group", "group_availability"),
    ("group", "group_mtbf"),
]


class Entry(NamedTuple):
    """Part of what is said about one group."""

    place: str
    group: str
    links: list[Any] | None  # numbers, names, ids or pairs of nodes; None for the links that name the group
    p: float  # NaN if it is not said here


def sheet_entries(sheet: Sheet, reading: Reading) -> list[Entry]:
    """One for each row of a table of groups."""
    header = sheet.find_any_header(GROUPS, reading, *_LAYOUTS)
    if header is None:
        expected = "expected the columns group, source, target (or link) and failure_probability"
        raise InputError(f"{sheet.name}: {expected}; `columns` names them")
    fields, _ = fields_under(sheet, header, GROUPS, reading)
    names = fields["group"].names("the group")
    place = fields["group"].place
    links = _links_by_row(fields, len(names))
    fields.amend(optional=True)
    p = failures.chances(fields, "group_", len(names)).tolist()
    if "group_p" in fields.taken:
        with_p = {name for name, chance in zip(names, p, strict=True) if not math.isnan(chance)}
        for row, name in enumerate(names):
            if name not in with_p:
                raise InputError(f"{place(row)}: the failure probability of {name!r} is empty")
    fields.close("group_p")
    return [Entry(place(row), name, links[row], p[row]) for row, name in enumerate(names)]


def _links_by_row(fields: Fields, rows: int) -> list[list[Any] | None]:
    if "link" in fields:
        return [[] if cell == "" else [name_in(cell)] for cell in fields["link"].cells]
    if "source" in fields and "target" in fields:
        pairs = zip(fields["source"].names("the source"), fields["target"].names("the target"), strict=True)
        return [[pair] for pair in pairs]
    return [None] * rows


def python_entries(groups: Any) -> list[Entry]:
    """From ``{name: (links, p)}``, ``{name: {"links": ..., "p": ...}}``, ``{name: p}``, or a list of groups."""
    if not np.iterable(groups):
        raise InputError(f"risk_groups must be a table or {{name: (links, p)}}, not {groups!r}")
    if not isinstance(groups, Mapping):
        groups = {f"group {number}": group for number, group in enumerate(groups, 1)}
    return [_python_entry(name, group) for name, group in groups.items()]


def _python_entry(name: Any, group: Any) -> Entry:
    if isinstance(group, RiskGroup):
        group = vars(group)
    elif isinstance(group, tuple | list) and len(group) == 2:
        group = {"links": group[0], "p": group[1]}
    elif not isinstance(group, Mapping):
        group = {"p": group}
    name = group.get("name", name)
    links = group.get("links")
    place = f"risk group {name}"
    lists_links = links is None or (np.iterable(links) and not isinstance(links, str))
    if not lists_links or isinstance(group.get("p"), tuple | list):
        raise InputError(f"{place} must be (a list of links, a failure probability)")
    p = argument(group.get("p"), place).probabilities("the failure probability")[0]
    return Entry(place, text_of(name), None if links is None else list(links), p)


def find_groups(network: Network, draft: Draft, entries: list[Entry] | None, reading: Reading) -> list[RiskGroup]:
    """The groups of ``entries``, or else those that the draft's links name. One's ``p`` is NaN if none is given."""
    marked = defaultdict(set)  # the links that name each group
    for number, link in enumerate(draft.links):
        for group in link.groups:
            marked[group].add(number)
    placeholders = [group for group, p in draft.groups.items() if math.isnan(p) and PLACEHOLDER.fullmatch(group)]
    if entries is None:
        chances = {group: p for group, p in draft.groups.items() if group not in placeholders}
        members = marked
    else:
        chances, members = _from_entries(entries, _Finder(network, draft, reading), marked, draft.groups)

    replaced = [group for group in marked if group not in chances and group not in placeholders]
    if replaced:
        reading.note("risk groups", f"those given replace the source's own: {first_few(replaced)}")
        if "risk_groups" not in reading.overridden:
            reading.leave_unread(f"the risk groups that only the links name ({first_few(replaced)})")
    no_groups = [repr(group) for group in placeholders if group not in chances]
    if no_groups:
        reading.note("risk groups", f"took {first_few(no_groups)} to mean no group")
    empty = [group for group in chances if not members[group]]
    if empty:
        reading.note("risk groups", f"these have no links, and so no effect: {first_few(empty)}")
    reading.note_lookalikes(chances, "risk groups")
    clashing = chances.keys() & set(network.link_names)
    if clashing:
        raise InputError(f"risk group {min(clashing)!r} has the name of a link; rename it")
    return [RiskGroup(group, tuple(sorted(members[group])), float(p)) for group, p in chances.items()]


def _from_entries(
    entries: list[Entry], finder: "_Finder", marked: Mapping[str, set[int]], named: Container[str]
) -> tuple[dict[str, float], defaultdict[str, set[int]]]:
    """Each group's probability, and its links. ``named`` are the groups that the source itself knows."""
    chances: dict[str, float] = {}
    members: defaultdict[str, set[int]] = defaultdict(set)
    for place, group, links, p in entries:
        earlier = chances.get(group, math.nan)
        if math.isnan(earlier):
            chances[group] = p
        elif not math.isnan(p) and p != earlier:
            raise InputError(f"{place}: {group!r} has the failure probability {p:g} here and {earlier:g} above")
        if links is not None:
            for link in links:
                members[group].update(finder.find(link, place))
        elif group in named:
            members[group].update(marked[group])
        else:
            raise InputError(f"{place}: {group!r} lists no links (source and target, or link), and no link names it")
    return chances, members


class _Finder:
    """Finds links by number, by name, by the id that the file gives them, or by their ends."""

    def __init__(self, network: Network, draft: Draft, reading: Reading) -> None:
        self.reading = reading
        self.links = len(draft.links)
        self.nodes = draft.nodes
        self.find_node = nodes.finder(draft)
        self.by_ends: dict[frozenset[str], list[int]] = {link.ends: [] for link in draft.dropped}
        self.by_id: dict[str, list[int]] = {name: [] for link in draft.dropped for name in link.ids}
        for number, link in enumerate(draft.links):
            self.by_ends.setdefault(frozenset(draft.nodes[node] for node in link.pair), []).append(number)
            for name in link.ids:
                self.by_id.setdefault(name, []).append(number)
        self.parallel = {number for found in self.by_ends.values() if len(found) > 1 for number in found}

        # "A-B" is every link between A and B only where it is not the name of one.
        self.by_name = {}
        for ends, found in self.by_ends.items():
            self.by_name["-".join(sorted(ends))] = found
            self.by_name["-".join(sorted(ends, reverse=True))] = found
        self.by_name |= {name: [number] for number, name in enumerate(network.link_names)}
        self.by_name |= self.by_id

    def find(self, link: Any, place: str) -> list[int]:
        """The numbers of the links that this stands for."""
        if isinstance(link, Integral):
            return [whole(link, f"{place}: a link's number", 0, self.links - 1)]
        if isinstance(link, str) and link not in self.by_name and len(names_in(link)) > 1:
            return [number for name in names_in(link) for number in self.find(name, place)]
        if isinstance(link, str):
            found = self._named(link, place)
        elif isinstance(link, tuple | list) and len(link) == 2:
            found = self._between([self._node_called(text_of(end)) for end in link], place)
        else:
            raise InputError(f"{place}: a link is a name, a number or a pair of nodes, not {repr(link)[:60]}")
        if not found:
            self.reading.note("risk groups", "links that were pruned are left out")
        return found

    def _named(self, name: str, place: str) -> list[int]:
        if name not in self.by_name:
            raise InputError(f"{place}: no link is named {name[:60]!r}{suggestion(name, self.by_name)}")
        found = self.by_name[name]
        if len(found) == 1 and found[0] in self.parallel and name not in self.by_id:
            self.reading.note("risk groups", f"{name} means one link, and not those parallel to it")
        return found

    def _node_called(self, name: str) -> str:
        node = self.find_node(cell_for(name))
        return name if node is None else self.nodes[node]

    def _between(self, ends: list[str], place: str) -> list[int]:
        if frozenset(ends) not in self.by_ends:
            raise InputError(f"{place}: no link joins {ends[0]!r} and {ends[1]!r}")
        found = self.by_ends[frozenset(ends)]
        if len(found) > 1:
            self.reading.note("risk groups", "a pair of nodes stands for all the parallel links between them")
        return found
