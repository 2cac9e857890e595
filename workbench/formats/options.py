"""The new links that a plan may buy."""

import dataclasses
import math
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import InputError, suggestion
from workbench.formats import sources
from workbench.formats.demands import node_column
from workbench.formats.draft import Draft, Link, Reading
from workbench.formats.files import open_file
from workbench.formats.headers import OPTIONS
from workbench.formats.links import add_links
from workbench.formats.tables import frame_table, rows_table
from workbench.formats.values import unit_size
from workbench.networks.model import Network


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


def read_options(network: Network, options: Any, *, columns: Any = None, sheets: Any = None) -> Options:
    """A table of links with a ``cost`` column. What a row lacks comes from one sub-link of the link beside it."""
    reading = Reading()
    if isinstance(options, str | os.PathLike):
        table = sources._table(open_file(Path(options).expanduser(), reading), "options", reading)
    elif sources.is_frame(options):
        table = frame_table("the table of options", options)
    else:
        table = rows_table("the table of options", options)
    header = table.find_header(OPTIONS, "source", "target", "cost")
    if header is None:
        raise InputError(f"{table.name}: expected the columns source, target and cost")
    found = table.columns(header, OPTIONS, reading)
    draft = Draft(network.name, list(network.nodes))
    ends = np.column_stack([node_column(found[end], draft.node_numbers()) for end in ("source", "target")])
    cost = found["cost"].numbers("the cost", 0)
    values = {
        field: dataclasses.replace(column, cells=[None if c == "" else c for c in column.cells], optional=True)
        for field, column in found.items()
    }
    add_links(draft, ends.tolist(), found["source"].place, values, reading)
    held = next(
        (unit_size(note.split()[-1]) for note in network.notes if note.startswith("units: capacities and")), None
    )
    if draft.capacity_unit and not held:
        raise InputError(f"{table.name}: the capacities have a unit, but the network's have none; load it with `unit`")
    factor = draft.capacity_unit / held if draft.capacity_unit and held else 1.0
    with_metric = network.metric is not None or "metric" in found
    links = [_completed(link, network, factor, with_metric, reading) for link in draft.links]
    if sources.is_frame(options):
        labels = tuple(table.lines[header + 1 :])
    else:
        labels = tuple(found["id"].names("the id") if "id" in found else range(len(links)))
    names = [group.name for group in network.risk_groups]
    for link in links:
        for group in set(link.groups) - set(names):
            raise InputError(f"{link.place}: the network has no risk group {group!r}{suggestion(group, names)}")
    return Options(
        labels,
        ends,
        np.array([(link.capacity, link.reverse_capacity) for link in links]).reshape(-1, 2),
        np.array([link.sublinks for link in links], np.int64),
        np.array([link.p for link in links]),
        np.array([(link.metric, link.reverse_metric) for link in links]).reshape(-1, 2) if with_metric else None,
        cost,
        tuple(tuple(map(names.index, link.groups)) for link in links),
        tuple(reading.notes),
    )


def _completed(link: Link, network: Network, factor: float, with_metric: bool, reading: Reading) -> Link:
    if link.source == link.target:
        raise InputError(f"{link.place}: the link joins {network.nodes[link.source]} to itself")
    link.capacity, link.reverse_capacity = link.capacity * factor, link.reverse_capacity * factor
    beside = np.flatnonzero((np.sort(network.ends) == link.pair).all(axis=1))
    for field in ["capacity", "p"] + ["metric"] * with_metric:
        if math.isnan(getattr(link, field)):
            if not len(beside):
                raise InputError(f"{link.place}: no {field} is given, and no link lies beside it to take one from")
            old = beside[0]
            way = 1 if network.ends[old, 0] == link.source else -1
            if field == "capacity":
                link.capacity, link.reverse_capacity = network.capacity[old, ::way] / network.sublinks[old]
            elif field == "metric":
                link.metric, link.reverse_metric = network.metrics[old, ::way]
            else:
                link.p = network.p[old]
            reading.note("options", f"a row without a {field} has that of one sub-link of the link beside it")
    link.reverse_capacity = link.capacity if math.isnan(link.reverse_capacity) else link.reverse_capacity
    link.reverse_metric = link.metric if math.isnan(link.reverse_metric) else link.reverse_metric
    return link
