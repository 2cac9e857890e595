"""Links from titled columns, and the table of links."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.errors import InputError, real
from workbench.formats.draft import Draft, Link, Reading, check_size, listed, note_lookalikes
from workbench.formats.failures import FAILURE_ROLES, chances
from workbench.formats.fields import Fields
from workbench.formats.headers import LINKS
from workbench.formats.nodes import read_nodes
from workbench.formats.tables import Table
from workbench.formats.units import KILOMETRES
from workbench.formats.values import Column, is_blank, is_number, is_yes
from workbench.networks.cells import name_in, text_of
from workbench.networks.model import ROUTINGS
from workbench.problems import INVENTABLE

_DOWN = re.compile(r"(?i)(admin\w* )?down|failed|shut ?(down)?|disabled|inactive|decom\w*|retired|out.of.service")
_COUNT = re.compile(r"(?i)\b(ports|interfaces|members|circuits|count|quantity|qty)\b")
_UP = re.compile(r"(?i)up|active|live|ok|enabled|in[ _-]?service|operational|production|")


def add_links(draft: Draft, ends: Sequence[Sequence[int]], place: Callable[[int], str], fields: Fields) -> None:
    """Give a draft its links, with all that the columns say of them."""
    reading = fields.reading
    draft.links = [Link(source, target, place(row)) for row, (source, target) in enumerate(ends)]
    fields.amend(place=lambda row: f"{place(row)}, link {draft.link_name(draft.links[row])}")
    values: dict[str, Any] = {}
    # Capacities that an argument replaces need not be readable, but if they are, they show which links are one-way.
    with suppress(*[InputError] if "capacity" in reading.overridden else []):
        values |= _capacities(draft, fields)
    if "sublinks" in fields and "sublinks" not in reading.overridden:
        values["sublinks"] = np.nan_to_num(fields["sublinks"].sublinks("the number of sub-links"), nan=1)
    if "p" not in reading.overridden:
        values["p"] = chances(fields, "", len(ends))
    if "metric" not in reading.overridden:
        values |= _metrics(fields)
    if reading.p_per_km is not None and "length" in fields:
        lengths, sizes = fields["length"].measures("the length", KILOMETRES)
        values["length"] = lengths * np.nan_to_num(sizes, nan=1)
        if np.isnan(sizes[lengths > 0]).any():
            reading.note("columns", f"{fields['length'].title!r} has no unit, and was read as kilometres")
    for name, column in values.items():
        for link, value in zip(draft.links, column.tolist(), strict=True):
            setattr(link, name, value)
    _add_names(draft, fields)
    _add_states(draft, fields)
    fields.skip(*reading.overridden, *FAILURE_ROLES * ("p" in reading.overridden))
    fields.close(capacity="capacity", p="p", demand="demand", metric="metric", risk_groups="risk_groups")
    reading.settle("risk_groups")


def _capacities(draft: Draft, fields: Fields) -> dict[str, np.ndarray]:
    if "capacity" not in fields:
        return {}
    if re.search("(?i)port|interface", title := fields["capacity"].title) and not fields.named("capacity"):
        for count in (c for c in fields.unread.values() if _COUNT.search(c.title) and any(map(is_number, c.cells))):
            cure = f"give each link's total, or if {title!r} is that, name it in `columns` as 'capacity'"
            raise InputError(f"{fields.place}: the capacity may be {title!r} times {count.title!r}; {cure}")
    forward, draft.capacity_unit = fields["capacity"].rates("the capacity", fields.reading.unit)
    if "reverse_capacity" not in fields:
        return {"capacity": forward}
    backward, unit = fields["reverse_capacity"].rates("the reverse capacity", draft.capacity_unit)
    return {"capacity": forward, "reverse_capacity": backward * ((unit or 1) / (draft.capacity_unit or unit or 1))}


def _metrics(fields: Fields) -> dict[str, np.ndarray]:
    """Only ECMP needs them, and a "cost" may be a price, so most faults wait until the routing is known."""
    values = {}
    try:
        for role in ("metric", "reverse_metric") if "metric" in fields else ():
            if column := fields.get(role):
                column = column if role == "metric" else replace(column, optional=True)
                values[role] = column.numbers(f"the {role.replace('_', ' ')}", 0)
                for row in np.flatnonzero(values[role] == 0)[:1].tolist():
                    real(0, f"{column.place(row)}: the metric", strict=True)
    except InputError as error:
        cells = (cell for role, column in fields.taken.items() if role.endswith("metric") for cell in column.cells)
        negative = any(str(cell).startswith("-") and is_number(cell) for cell in cells)
        if fields.named("metric") or negative and fields.sure("metric"):
            raise
        fields.reading.doubts["metric"] = str(error)
        fields.reading.note("metric", f"those of the source cannot be used: {error}")
        return {}
    return values


def _add_names(draft: Draft, fields: Fields) -> None:
    """Ids, and the risk groups that each link names."""
    circuits = fields.every("circuit")[:1]
    for column in fields.every("id")[: None if fields.sparse else 1] + circuits:
        for link, cell in zip(draft.links, column.cells, strict=True):
            if not is_blank(cell):
                link.ids += (name_in(cell),)
                link.circuit = name_in(cell) if column in circuits else ""
    columns = fields.every("risk_groups")
    for column in columns:
        ticks = len(columns) > 1 and {is_yes(cell) for cell in column.cells if not is_blank(cell)} <= {True, False}
        for link, cell in zip(draft.links, column.cells, strict=True):
            if isinstance(cell, list | tuple | set):
                names = tuple(map(text_of, cell))
            else:
                names = (column.title,) * bool(is_yes(cell)) if ticks else names_in(cell)
            link.groups = tuple(dict.fromkeys(link.groups + names))
    for link in draft.links:
        for group in link.groups:
            draft.groups.setdefault(group, math.nan)


def _add_states(draft: Draft, fields: Fields) -> None:
    for column in fields.every("failed"):
        for link, down in zip(draft.links, column.flags("whether it has failed"), strict=True):
            link.down |= down
    for column in fields.every("status"):
        states = ["" if is_blank(cell) else text_of(cell) for cell in column.cells]
        for link, state in zip(draft.links, states, strict=True):
            link.down |= bool(_DOWN.fullmatch(state))
        if unclear := [repr(state) for state in states if not (_DOWN.fullmatch(state) or _UP.fullmatch(state))]:
            fields.reading.note("links", f"those whose {column.title!r} is {listed(unclear)} count as in service")


def names_in(cell: object) -> tuple[str, ...]:
    """The names in a cell that may list several."""
    if cell is None or isinstance(cell, float) and math.isnan(cell):
        return ()
    numbers = re.fullmatch(r"[\d ]+", text := text_of(cell))  # as routers list them
    return tuple(name_in(part) for part in re.split(" " if numbers else "[;,|]", text) if part.strip())


def read_links(table: Table, name: str, reading: Reading, nodes: Table | None = None, ordered: bool = True) -> Draft:
    """``ordered`` says whether the table of nodes lists the network's nodes, or only tells about them."""
    header = table.find_header(LINKS, reading, "source", "target")
    if header is None:
        table, header = _assume_header(table.without_comments(), reading), 0
    fields, body = table.fields(header, LINKS, reading)
    if not body:
        raise InputError(f"{table.name} has a header, but no links")
    check_size(table.name, arcs=len(body))
    pairs = list(zip(fields["source"].names("the source"), fields["target"].names("the target"), strict=True))
    draft = Draft(name, _in_natural_order(list(dict.fromkeys(node for pair in pairs for node in pair))))
    draft.directed = False if "reverse_capacity" in fields or "reverse_metric" in fields else None
    if nodes:
        read_nodes(draft, nodes, ordered, reading)
    check_size(table.name, nodes=len(draft.nodes))
    if "threshold" in fields and "threshold" not in reading.overridden:
        draft.threshold = _threshold(fields["threshold"])
    for routing in _setting(fields, "routing", ROUTINGS):
        draft.routing = routing
    reading.invented.update(_setting(fields, "invented", INVENTABLE))
    number = draft.node_numbers()
    add_links(draft, [(number[a], number[b]) for a, b in pairs], fields["source"].place, fields)
    note_lookalikes(draft.nodes, "nodes", reading)
    return draft


def _in_natural_order(names: list[str]) -> list[str]:
    """Nodes that are all numbered go by number, which is how a matrix without labels lists them."""
    return sorted(names, key=int) if all(re.fullmatch(r"-?[0-9]{1,18}", name) for name in names) else names


def _assume_header(table: Table, reading: Reading) -> Table:
    """A bare edge list has two ends and perhaps a capacity. With more columns, their meaning would be a guess."""
    if not table.rows:
        raise InputError(f"{table.name} has no links")
    first = table.rows[0]
    recurring = all(is_number(end) or any(end in row[:2] for row in table.rows[1:]) for end in first[:2])
    if not (len(first) == 3 and is_number(first[2]) or len(first) == 2 and recurring):
        widest = max(range(min(len(table.rows), 10)), key=lambda row: len(table.rows[row]) - table.rows[row].count(""))
        raise InputError(
            f"{table.place(widest)}: expected a header with the columns source and target, or a GML, GraphML, SNDlib, "
            f"REPETITA or node-link JSON file; found {listed(map(repr, table.rows[widest]), 6)}. "
            "If two of these are the ends, pass `columns` as {'source': ..., 'target': ...}"
        )
    titles = ["source", "target", "capacity"][: len(first)]
    reading.note("columns", f"{table.name} has no header, and was read as {', '.join(titles)}")
    return table.with_header(titles)


def _threshold(column: Column) -> float:
    values = column.probabilities("the threshold") if column.unit == "%" else column.numbers("the threshold")
    for row in np.flatnonzero(values != values[0])[:1]:
        raise InputError(f"{column.place(row)}: the threshold differs from the first row's; pass `threshold`")
    return real(values[0], f"{column.place(0)}: the threshold", strict=True)


def _setting(fields: Fields, role: str, known: Sequence[str]) -> tuple[str, ...]:
    """The words that a column of the whole network's repeats, as ``to_csv`` writes it. Any other is left unread."""
    for at in fields.places(role):
        cells = {tuple(text_of(cell).lower().split()) for cell in fields.columns[at].cells} - {()}
        if len(cells) == 1 and set(words := cells.pop()) <= set(known):
            fields.skip(role)
            return words
    return ()
