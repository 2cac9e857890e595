"""Nodes: finding them by name, and what a table or a graph says of them."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from workbench.errors import InputError, suggestion
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_blank
from workbench.formats.columns.fields import Fields
from workbench.formats.columns.vocabulary import NODES, ROUTER_FAILURE_ROLES
from workbench.formats.draft import Draft
from workbench.formats.reading import Reading, first_few
from workbench.formats.roles.failures import chances
from workbench.formats.roles.status import out_of_service
from workbench.formats.sheets.body import fields_under
from workbench.formats.sheets.sheet import Sheet
from workbench.networks.cells import TOTAL, is_quoted, name_in

_NAMING_ROLES = "node", "id", "label"
_OF_ALL_ROWS = re.compile(r"(?i)(average|avg|mean|median|max(imum)?|min(imum)?|overall|all( \w+)?|count)\W*")


def finder(draft: Draft) -> Callable[[Any], int | None]:
    """From a cell to the node that it names. Case and spaces matter only where they tell two nodes apart."""
    numbers = draft.node_numbers()
    alike = defaultdict(set)
    for name, number in numbers.items():
        alike[_simplified(name)].add(number)

    def find(cell: Any) -> int | None:
        name = name_in(cell)
        if name in numbers:
            return numbers[name]
        found = alike.get(_simplified(name), ())
        return min(found) if len(found) == 1 else None

    return find


def _simplified(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def node_column(column: Column, draft: Draft) -> np.ndarray:
    """The number of the node that each cell names."""
    find = finder(draft)
    numbers = {}
    for cell in dict.fromkeys(column.cells):
        numbers[cell] = find(cell)
        if numbers[cell] is None:
            place = column.place(list(column.cells).index(cell))
            name = name_in(cell)
            if not name:
                raise InputError(f"{place}: a node is empty")
            raise InputError(f"{place}: the network has no node {name[:60]!r}{suggestion(name, draft.node_numbers())}")
    return np.fromiter(map(numbers.get, column.cells), np.int64, len(column.cells))


def read_nodes(draft: Draft, sheet: Sheet, ordered: bool, reading: Reading) -> None:
    """Take a table of nodes. If it is ``ordered``, it sets their order and adds those that have no link."""
    layouts = [[role] for role in (*_NAMING_ROLES, "longitude", *ROUTER_FAILURE_ROLES)]
    fields, _ = fields_under(sheet, sheet.find_any_header(NODES, reading, *layouts) or 0, NODES, reading)
    at = _column_of_names(fields, draft)
    if at is None:
        reading.note("nodes", f"ignored {sheet.name}, since no column headed node, id or name has the links' nodes")
        fields.close("router_p")
        return
    _drop_totals(fields, at, draft)
    column = fields.take(at, "node")
    fields.skip(*_NAMING_ROLES)
    names = _as_the_links_spell_them(column, draft)
    describe(draft, names, fields)

    missing = sorted(set(draft.nodes) - set(names))
    unlinked = set(names) - set(draft.nodes)
    if missing:
        for row, name in enumerate(names):
            if name in unlinked and (draft.router_p.get(name) or name in draft.routers_down):
                raise InputError(f"{column.place(row)}: no link ends at the router {name!r}{suggestion(name, missing)}")
        hint = suggestion(missing[0], names) if len(missing) == 1 else ""
        reading.note("nodes", f"links end at {first_few(map(repr, missing))}, which {sheet.name} lacks{hint}")
    if ordered:
        draft.nodes = list(dict.fromkeys(names + draft.nodes))
    elif unlinked:
        reading.note("nodes", f"left out those of {sheet.name} that have no link: {first_few(sorted(unlinked))}")


def _column_of_names(fields: Fields, draft: Draft) -> int | None:
    """The one with most of the links' nodes, of those that are headed as names, and the first."""
    places = [at for role in _NAMING_ROLES for at in fields.places(role)]
    if 0 not in fields.headings:
        places.append(0)
    find = finder(draft)
    matches = {at: len(set(map(find, fields.columns[at].cells)) - {None}) for at in places}
    return max(matches, key=matches.__getitem__) if any(matches.values()) else None


def _drop_totals(fields: Fields, at: int, draft: Draft) -> None:
    """Drop rows such as "Total" and "Average", unless links end there."""
    find = finder(draft)
    names = fields.columns[at]
    kept = []
    for row, cell in enumerate(names.cells):
        text = str(cell)
        if (TOTAL.search(text) or _OF_ALL_ROWS.fullmatch(text)) and not is_quoted(text) and find(cell) is None:
            fields.reading.note("files", f"skipped {names.place(row)}, as a total or a remark")
        else:
            kept.append(row)
    fields.keep(kept)


def _as_the_links_spell_them(column: Column, draft: Draft) -> list[str]:
    """The table's names. One in another letter case takes the links' spelling, unless the table has that too."""
    find = finder(draft)
    names = column.names("the node")
    written = set(names)
    for row, cell in enumerate(column.cells):
        node = find(cell)
        if node is not None and draft.nodes[node] not in written:
            names[row] = draft.nodes[node]
    return names


def describe(draft: Draft, names: Sequence[str], fields: Fields) -> None:
    """Take the positions, failure probabilities and status of these nodes from their columns."""
    reading = fields.reading
    if "longitude" in fields and "latitude" in fields:
        add_positions(draft, names, fields["longitude"], fields["latitude"], reading)
        draft.is_on_map = not fields.is_vague("longitude")
    place = fields.columns[0].place if fields.columns else str
    fields.amend(optional=True, place=lambda row: f"{place(row)}, router {names[row]}")
    if "router_p" in reading.overridden:
        fields.skip(*ROUTER_FAILURE_ROLES)
    else:
        _add_router_p(draft, names, chances(fields, "router_", len(names)), place, reading)
    down = out_of_service(fields, len(names))
    draft.routers_down.update(name for name, is_down in zip(names, down, strict=True) if is_down)
    fields.close("router_p", "demand")


def _add_router_p(
    draft: Draft, names: Sequence[str], p: np.ndarray, place: Callable[[int], str], reading: Reading
) -> None:
    gaps = []
    for row, (name, chance) in enumerate(zip(names, p.tolist(), strict=True)):
        if math.isnan(chance):
            gaps.append(name)
        elif draft.router_p.setdefault(name, chance) != chance:
            raise InputError(f"{place(row)}: router {name} is listed twice, with different probabilities")
    if 0 < len(gaps) < len(names):
        reading.note("routers", f"no failure probability is given for {first_few(gaps)}, so they never fail")


def add_positions(draft: Draft, names: Sequence[str], xs: Column, ys: Column, reading: Reading) -> None:
    """Positions mostly serve maps, so one that cannot be read is left out."""
    unreadable = []
    for name, x, y in zip(names, xs.cells, ys.cells, strict=True):
        if is_blank(x) and is_blank(y):
            continue
        mark = "," if "," in f"{x}{y}" else "."  # coordinates have no thousands
        try:
            longitude, latitude = Column([x, y], str, mark).numbers("a coordinate").tolist()
        except InputError:
            unreadable.append(name)
        else:
            draft.positions[name] = longitude, latitude
    if unreadable:
        reading.note("nodes", f"left out the unreadable coordinates of {first_few(unreadable)}")
