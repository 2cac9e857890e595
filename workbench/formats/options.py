"""The new links that a plan may buy."""

import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import InputError, suggestion
from workbench.formats.arguments import reading_for
from workbench.formats.draft import Draft, Link, Reading
from workbench.formats.fields import Fields
from workbench.formats.groups import PLACEHOLDER
from workbench.formats.headers import OPTIONS
from workbench.formats.links import add_links
from workbench.formats.nodes import node_column
from workbench.formats.sources import open_book, read_table
from workbench.formats.tables import is_frame, rows_table
from workbench.formats.units import unit_name, unit_size
from workbench.networks.cells import name_in
from workbench.networks.model import Network

_NAMES = {"capacity": "capacity", "p": "failure probability", "metric": "metric"}


class Options(NamedTuple):
    """One new link in each row."""

    labels: tuple[Any, ...]
    ends: np.ndarray  # (options, 2) node numbers
    capacity: np.ndarray  # (options, 2), in the network's unit
    sublinks: np.ndarray
    p: np.ndarray
    metric: np.ndarray | None  # (options, 2); None if neither the network nor the table has any
    cost: np.ndarray
    groups: tuple[tuple[int, ...], ...]  # the numbers of the network's risk groups that each joins
    notes: tuple[str, ...]
    unread: tuple[str, ...] = ()  # columns of the table that hold data and played no role


def holds_options(source: Any) -> bool:
    """Whether ``source`` is a workbook or a folder with a table of options, which ``plan`` can then take from it."""
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    if not os.path.exists(path):
        return False
    try:
        book = open_book(path, OPTIONS, Reading())
    except InputError:  # a graph's file, for one
        return False
    return bool(book.candidates("options"))


def read_options(
    network: Network, options: Any, *, columns: Any = None, sheets: Any = None, decimal: str | None = None
) -> Options:
    """A table of links with a ``cost`` column. What a row lacks comes from one sub-link of the link beside it."""
    reading = reading_for(set(), columns, sheets, decimal=decimal)
    table = read_table(options, "options", OPTIONS, reading)
    if table is None and not isinstance(options, list | tuple):
        raise InputError(f"options must be a file, a DataFrame or a list of rows, not {repr(options)[:60]}")
    table = table or rows_table("the table of options", options)
    header = table.find_header(OPTIONS, reading, "source", "target", "cost")
    if header is None:
        raise InputError(f"{table.name}: expected the columns source, target and cost; `columns` can name others")
    fields, body = table.fields(header, OPTIONS, reading)
    draft = Draft(network.name, list(network.nodes))
    ends = np.column_stack([node_column(fields[end], draft) for end in ("source", "target")])
    cost = _costs(fields)
    fields.amend(optional=True)
    add_links(draft, ends.tolist(), fields["source"].place, fields)
    reading.check_used()
    if network.routing == "ecmp":
        reading.settle("metric")

    factor = _to_network_unit(network, draft, table.name, reading)
    with_metric = network.metric is not None or not np.isnan(draft.column("metric")).all()
    for link in draft.links:
        link.capacity, link.reverse_capacity = link.capacity * factor, link.reverse_capacity * factor
        _complete(link, network, ["capacity", "p", *["metric"] * with_metric], reading)
    groups = tuple(_groups(link, network, reading) for link in draft.links)
    return Options(
        tuple(table.lines[row] for row in body) if is_frame(options) else _labels(fields, len(body)),
        ends,
        draft.column("capacity", "reverse_capacity").reshape(-1, 2),
        draft.column("sublinks").ravel().astype(np.int64),
        draft.column("p").ravel(),
        draft.column("metric", "reverse_metric").reshape(-1, 2) if with_metric else None,
        cost,
        groups,
        tuple(reading.notes),
    )


def _costs(fields: Fields) -> np.ndarray:
    """Prices may carry a currency's sign, if it is always the same."""
    if "cost" not in fields:
        raise InputError(f"{fields.place}: the column of costs has no numbers")
    column = fields["cost"]
    signs = {sign for cell in column.cells for sign in re.findall("[$€£¥]", str(cell))}
    if len(signs) == 1:
        cells = [str(cell).replace(min(signs), "").strip() for cell in column.cells]
        column = replace(column, cells=cells, mark=fields.mark(cells) or ("." if signs < {"$", "£"} else None))
    return column.numbers("the cost", 0)


def _labels(fields: Fields, count: int) -> tuple[Any, ...]:
    for column in fields.every("id") + fields.every("circuit"):
        names = tuple(map(name_in, column.cells))
        if len(set(names) - {""}) == count:
            return names
        fields.reading.note("options", f"{column.title!r} does not tell the rows apart, and so is not their label")
    return tuple(range(count))


def _to_network_unit(network: Network, draft: Draft, place: str, reading: Reading) -> float:
    held = unit_size(network.unit)
    if draft.capacity_unit and not held:
        stated = f"the capacities are in {unit_name(draft.capacity_unit)}"
        raise InputError(f"{place}: {stated}, but the network's have no unit; load the network with `unit`")
    if held and not draft.capacity_unit and not np.isnan(draft.column("capacity")).all():
        reading.note("options", f"the capacities have no unit, and were read as the network's {unit_name(held)}")
    return draft.capacity_unit / held if draft.capacity_unit and held else 1.0


def _beside(link: Link, network: Network) -> list[int]:
    return np.flatnonzero((np.sort(network.ends) == link.pair).all(axis=1)).tolist()


def _complete(link: Link, network: Network, roles: list[str], reading: Reading) -> None:
    if link.source == link.target:
        raise InputError(f"{link.place}: the link joins {network.nodes[link.source]} to itself")
    theirs = {"capacity": network.capacity / network.sublinks[:, None] * link.sublinks, "metric": network.metrics}
    theirs["p"] = np.column_stack([network.p, network.p])
    ways = {at: 1 if network.ends[at, 0] == link.source else -1 for at in _beside(link, network)}
    for role in roles:
        forward = usual = getattr(link, role)
        if math.isnan(forward):
            reading.settle(role)
            found, lack = (
                {tuple(theirs[role][at, ::way]) for at, way in ways.items()},
                f"a row without a {_NAMES[role]}",
            )
            if len(found) == 1:
                reading.note("options", f"{lack} has that of a sub-link of the link beside it")
            elif role == "metric" and network.routing != "ecmp":
                found = {(1.0, 1.0)}
                reading.note("options", f"{lack}, and without one link beside it, has 1, which only ECMP would use")
            else:
                cause = "the links beside it differ" if found else "no link lies beside it to take one from"
                raise InputError(f"{link.place}: no {_NAMES[role]} is given, and {cause}")
            forward, usual = found.pop()
        setattr(link, role, forward)
        if role != "p" and math.isnan(getattr(link, f"reverse_{role}")):
            setattr(link, f"reverse_{role}", usual)


def _groups(link: Link, network: Network, reading: Reading) -> tuple[int, ...]:
    names = [group.name for group in network.risk_groups]
    for group in link.groups:
        if group not in names and not PLACEHOLDER.fullmatch(group):
            raise InputError(f"{link.place}: the network has no risk group {group!r}{suggestion(group, names)}")
    if not link.groups and any(set(group.links) & set(_beside(link, network)) for group in network.risk_groups):
        reading.note("options", "a new link joins only the risk groups that its row names, not its neighbour's")
    return tuple(names.index(group) for group in link.groups if group in names)
