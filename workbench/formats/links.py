"""Links from columns of values, and the tables of links and of nodes."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

import numpy as np

from workbench.errors import InputError, real
from workbench.formats.draft import Draft, Link, Reading, check_size, listed, note_lookalikes
from workbench.formats.headers import LINKS, NODES
from workbench.formats.tables import Table
from workbench.formats.values import Column, is_number
from workbench.networks.cells import name_in, text_of


def add_links(
    draft: Draft,
    ends: Sequence[tuple[int, int]],
    place: Callable[[int], str],
    values: dict[str, Column],
    reading: Reading,
) -> None:
    """Give a draft its links. ``values`` has a column for each field of ``LINK_VALUES`` that the source has."""
    draft.links = [Link(source, target, place(row)) for row, (source, target) in enumerate(ends)]

    def named(column: Column) -> Column:
        def where(row: int) -> str:
            return f"{column.place(row)}, link {draft.link_name(draft.links[row])}"

        return replace(column, place=where)

    values = {field: named(column) for field, column in values.items()}
    numbers = {}
    # Capacities that an argument replaces need not be readable, but if they are, they show which links are one-way.
    with suppress(*[InputError] if "capacity" in reading.overridden else []):
        if "capacity" in values:
            numbers["capacity"], draft.capacity_unit = values["capacity"].rates("the capacity", reading.unit)
        if "capacity" in values and "reverse_capacity" in values:
            reverse, unit = values["reverse_capacity"].rates("the reverse capacity", draft.capacity_unit)
            numbers["reverse_capacity"] = reverse * ((unit or 1) / (draft.capacity_unit or unit or 1))
    values = {field: column for field, column in values.items() if field not in reading.overridden - {"groups"}}
    if "sublinks" in values:
        numbers["sublinks"] = np.nan_to_num(values["sublinks"].sublinks("the number of sub-links"), nan=1)
    for field in values.keys() & {"metric", "reverse_metric"}:
        numbers[field] = values[field].numbers("the metric", 0)
    if "p" in values:
        numbers["p"] = values["p"].probabilities("the failure probability")
        if "availability" in values:
            reading.note("p", "both a failure probability and an availability are given; the availability is not used")
    elif "availability" in values:
        available = values["availability"].probabilities("the availability").tolist()
        numbers["p"] = np.array([float(1 - Decimal(repr(share))) for share in available])
        reading.note("p", "each sub-link fails with probability 1 - availability")
    for field, column in numbers.items():
        for link, number in zip(draft.links, column.tolist(), strict=True):
            setattr(link, field, number)

    for link, cell in zip(draft.links, values["id"].cells if "id" in values else (), strict=False):
        link.ids = () if cell is None or cell == "" else (name_in(cell),)
    for link, cell in zip(draft.links, values["groups"].cells if "groups" in values else (), strict=False):
        link.groups = tuple(map(text_of, cell)) if isinstance(cell, list | tuple | set) else names_in(cell)
        for group in link.groups:
            draft.groups.setdefault(group, math.nan)


def names_in(cell: object) -> tuple[str, ...]:
    """The names in a cell that may list several."""
    return () if cell is None else tuple(name_in(part) for part in re.split("[;,|]", text_of(cell)) if part.strip())


def in_natural_order(names: list[str]) -> list[str]:
    """Nodes that are all numbered go by number, which is how a matrix without labels lists them."""
    return sorted(names, key=int) if all(re.fullmatch(r"-?[0-9]{1,18}", name) for name in names) else names


def read_links(table: Table, name: str, reading: Reading, node_table: Table | None = None) -> Draft:
    header = table.find_header(LINKS, "source", "target")
    if header is None:
        table, header = _assume_header(table.without_comments(), reading), 0
    columns = table.columns(header, LINKS, reading)
    if not columns["source"].cells:
        raise InputError(f"{table.name} has a header, but no links")
    check_size(table.name, arcs=len(columns["source"].cells))
    pairs = list(zip(columns["source"].names("the source"), columns["target"].names("the target"), strict=True))
    draft = Draft(name, in_natural_order(list(dict.fromkeys(node for pair in pairs for node in pair))))
    draft.directed = False if "reverse_capacity" in columns else None
    if node_table:
        _read_nodes(draft, node_table, reading)
    check_size(table.name, nodes=len(draft.nodes))
    number = draft.node_numbers()
    add_links(draft, [(number[a], number[b]) for a, b in pairs], columns["source"].place, columns, reading)
    if "threshold" in columns and "threshold" not in reading.overridden:
        draft.threshold = _threshold(columns["threshold"])
    note_lookalikes(draft.nodes, "nodes", reading)
    return draft


def _assume_header(table: Table, reading: Reading) -> Table:
    """A bare edge list has two ends and perhaps a capacity. With more columns, their meaning would be a guess."""
    if not table.rows:
        raise InputError(f"{table.name} has no links")
    first = table.rows[0]
    recurring = all(is_number(end) or any(end in row[:2] for row in table.rows[1:]) for end in first[:2])
    if not (len(first) == 3 and is_number(first[2]) or len(first) == 2 and recurring):
        raise InputError(
            f"{table.place(0)}: expected a header with the columns source and target (or from and to, src and dst), "
            f"or a GML, GraphML, SNDlib, REPETITA or node-link JSON file; found {listed(map(repr, first), 6)}"
        )
    titles = ["source", "target", "capacity"][: len(first)]
    reading.note("columns", f"{table.name} has no header, and was read as {', '.join(titles)}")
    return table.with_header(titles)


def _threshold(column: Column) -> float:
    values = column.numbers("the threshold")
    for row in np.flatnonzero(values != values[0])[:1]:
        raise InputError(f"{column.place(row)}: the threshold differs from the first row's; pass `threshold`")
    return real(values[0], f"{column.place(0)}: the threshold", strict=True)


def _read_nodes(draft: Draft, table: Table, reading: Reading) -> None:
    """Take the nodes' order and positions, and any nodes that have no link."""
    keys = ("node", "id", "label")
    headers = [row for key in keys if (row := table.find_header(NODES, key)) is not None]
    columns = table.columns(min(headers), NODES, reading) if headers else {}
    linked = set(draft.nodes)
    matches = {key: len(linked & set(map(name_in, columns[key].cells))) for key in keys if key in columns}
    if not any(matches.values()):
        reading.note("nodes", f"ignored {table.name}, since no column headed node, id or name has the links' nodes")
        return
    names = columns[max(matches, key=lambda key: matches[key])].names("the node")
    draft.nodes = list(dict.fromkeys(names + draft.nodes))
    if "p" in columns:
        draft.router_p = dict(zip(names, columns["p"].probabilities("the failure probability").tolist(), strict=True))
    if "longitude" in columns and "latitude" in columns:
        add_positions(draft, names, columns["longitude"], columns["latitude"], reading)


def add_positions(draft: Draft, names: Sequence[str], xs: Column, ys: Column, reading: Reading) -> None:
    """Positions serve only maps, so one that cannot be read is left out."""
    unreadable = []
    for name, x, y in zip(names, xs.cells, ys.cells, strict=True):
        if all(cell is None or isinstance(cell, str) and not cell for cell in (x, y)):
            continue
        try:
            mark = "," if "," in f"{x}{y}" else "."  # coordinates have no thousands
            longitude, latitude = Column([x, y], str, mark).numbers("a coordinate").tolist()
            draft.positions[name] = longitude, latitude
        except InputError:
            unreadable.append(name)
    if unreadable:
        reading.note("nodes", f"left out the unreadable coordinates of {listed(unreadable)}")
