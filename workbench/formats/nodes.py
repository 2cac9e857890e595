"""Nodes: finding them by name, and what a table or a graph says of them."""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from workbench.errors import InputError, suggestion
from workbench.formats.draft import Draft, Reading, listed
from workbench.formats.failures import FAILURE_ROLES, chances
from workbench.formats.fields import Fields
from workbench.formats.headers import NODES
from workbench.formats.tables import Table
from workbench.formats.values import Column, is_blank
from workbench.networks.cells import name_in

_KEYS = "node", "id", "label"


def finder(draft: Draft) -> Callable[[Any], int | None]:
    """From a cell to the node that it names. Case and spaces matter only where they tell two nodes apart."""

    def plain(name: str) -> str:
        return " ".join(unicodedata.normalize("NFC", name).casefold().split())

    numbers, alike = draft.node_numbers(), defaultdict(set)
    for name, number in numbers.items():
        alike[plain(name)].add(number)

    def find(cell: Any) -> int | None:
        if (name := name_in(cell)) in numbers:
            return numbers[name]
        found = alike.get(plain(name), ())
        return min(found) if len(found) == 1 else None

    return find


def node_column(column: Column, draft: Draft) -> np.ndarray:
    """The number of the node that each cell names."""
    find = finder(draft)
    found = {cell: find(cell) for cell in dict.fromkeys(column.cells)}
    for cell in (cell for cell, node in found.items() if node is None):
        name = name_in(cell)
        cause = f"the network has no node {name[:60]!r}{suggestion(name, draft.node_numbers())}"
        raise InputError(f"{column.place(list(column.cells).index(cell))}: {cause if name else 'a node is empty'}")
    return np.fromiter(map(found.get, column.cells), np.int64, len(column.cells))


def read_nodes(draft: Draft, table: Table, ordered: bool, reading: Reading) -> None:
    """Take a table of nodes. If it is ``ordered``, it sets their order and adds those that have no link."""
    keys = (*_KEYS, "longitude", *(f"router_{role}" for role in FAILURE_ROLES))
    header = min((row for key in keys if (row := table.find_header(NODES, reading, key)) is not None), default=0)
    fields, _ = table.fields(header, NODES, reading)
    find = finder(draft)
    # The names are in the column that has most of the links' nodes, whatever its title.
    places = [at for key in _KEYS for at in fields.places(key)] + [0] * (0 not in fields.headings)
    matches = {at: len(set(map(find, fields.columns[at].cells)) - {None}) for at in places}
    if not any(matches.values()):
        reading.note("nodes", f"ignored {table.name}, since no column headed node, id or name has the links' nodes")
        fields.close(p="router_p")
        return
    column = fields.take(max(matches, key=matches.__getitem__), "node")
    written = column.names("the node")
    exact = set(written)
    found = (find(cell) for cell in column.cells)
    names = [
        name if at is None or draft.nodes[at] in exact else draft.nodes[at]
        for name, at in zip(written, found, strict=True)
    ]
    describe(draft, names, fields)
    missing, extra = sorted(set(draft.nodes) - set(names)), set(names) - set(draft.nodes)
    for row, name in enumerate(names):
        if missing and name in extra and draft.router_p.get(name):
            raise InputError(f"{column.place(row)}: no link ends at the router {name!r}{suggestion(name, missing)}")
    if missing:
        hint = suggestion(missing[0], names) if len(missing) == 1 else ""
        reading.note("nodes", f"links end at {listed(map(repr, missing))}, which {table.name} lacks{hint}")
    if ordered:
        draft.nodes = list(dict.fromkeys(names + draft.nodes))
    elif extra:
        reading.note("nodes", f"left out those of {table.name} that have no link: {listed(sorted(extra))}")


def describe(draft: Draft, names: Sequence[str], fields: Fields) -> None:
    """Take the positions and failure probabilities of these nodes from their columns."""
    reading = fields.reading
    if "longitude" in fields and "latitude" in fields:
        add_positions(draft, names, fields["longitude"], fields["latitude"], reading)
    if "router_p" in reading.overridden:
        fields.skip(*(f"router_{role}" for role in FAILURE_ROLES))
    else:
        place = fields.columns[0].place if fields.columns else str
        fields.amend(optional=True, place=lambda row: f"{place(row)}, router {names[row]}")
        p = chances(fields, "router_", len(names))
        if gaps := [name for name, value in zip(names, p, strict=True) if math.isnan(value) and not np.isnan(p).all()]:
            reading.note("routers", f"no failure probability is given for {listed(gaps)}, so they never fail")
        for column in fields.every("failed"):
            p[column.flags("whether it has failed")] = 1
        for row in np.flatnonzero(~np.isnan(p)).tolist():
            if draft.router_p.setdefault(names[row], p[row]) != p[row]:
                raise InputError(f"{place(row)}: router {names[row]} is listed twice, with different probabilities")
    fields.close(p="router_p", demand="demand")


def add_positions(draft: Draft, names: Sequence[str], xs: Column, ys: Column, reading: Reading) -> None:
    """Positions serve only maps, so one that cannot be read is left out."""
    unreadable = []
    for name, x, y in zip(names, xs.cells, ys.cells, strict=True):
        if is_blank(x) and is_blank(y):
            continue
        try:
            mark = "," if "," in f"{x}{y}" else "."  # coordinates have no thousands
            longitude, latitude = Column([x, y], str, mark).numbers("a coordinate").tolist()
            draft.positions[name] = longitude, latitude
        except InputError:
            unreadable.append(name)
    if unreadable:
        reading.note("nodes", f"left out the unreadable coordinates of {listed(unreadable)}")
