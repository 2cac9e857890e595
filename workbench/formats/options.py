"""What a plan may buy. An option is a new link, or it *widens* an old one: more capacity on the same fibre."""

import math
import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import InputError, suggestion
from workbench.formats.arguments import reading_for
from workbench.formats.cells.column import Column
from workbench.formats.cells.prices import currency_in, is_unit_of_money, prices
from workbench.formats.cells.units import unit_name, unit_size
from workbench.formats.columns import unread
from workbench.formats.columns.fields import Fields
from workbench.formats.columns.signs import RECURRING, is_money, rate_units, signs
from workbench.formats.columns.vocabulary import OPTIONS
from workbench.formats.draft import Draft, Link
from workbench.formats.paths import open_book
from workbench.formats.reading import Reading, first_few
from workbench.formats.roles.groups import PLACEHOLDER
from workbench.formats.roles.link_columns import finish_links, start_links
from workbench.formats.roles.status import out_of_service
from workbench.formats.roles.widening import NEW_LINK, ends_and_widened
from workbench.formats.sheets.body import fields_under
from workbench.formats.sheets.contents import options_header
from workbench.formats.sheets.objects import frame_sheet, is_frame, rows_sheet
from workbench.formats.sheets.sheet import Sheet
from workbench.networks.cells import name_in
from workbench.networks.model import Network

_CALLED = {"capacity": "capacity", "p": "failure probability", "metric": "metric"}


class Options(NamedTuple):
    """One option in each row. One that widens a link has that link's ends, sub-links, p, metric and groups."""

    labels: tuple[Any, ...]
    ends: np.ndarray  # (options, 2) node numbers
    capacity: np.ndarray  # (options, 2), in the network's unit
    sublinks: np.ndarray
    p: np.ndarray
    metric: np.ndarray | None  # (options, 2); None if neither the network nor the table has any
    cost: np.ndarray
    groups: tuple[tuple[int, ...], ...]  # the numbers of the network's risk groups that each joins
    widens: np.ndarray  # (options,): the number of the link that each widens, or NEW_LINK
    notes: tuple[str, ...]
    unread: tuple[str, ...] = ()  # columns of the table that hold data and played no role
    sheet: str = ""  # as ``Network.unread`` would name the table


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
    reading = reading_for(columns=columns, sheets=sheets, decimal=decimal)
    sheet = _sheet_of(options, reading)
    header = options_header(sheet, reading)
    if header is None:
        raise InputError(f"{sheet.name}: expected the columns source, target and cost; `columns` can name others")
    fields, body = fields_under(sheet, header, OPTIONS, reading)
    labels = [sheet.lines[row] for row in body] if is_frame(options) else _labels(fields, len(body))
    labels = _keep_those_on_offer(fields, labels)

    draft = Draft(network.name, list(network.nodes))
    ends, widens = ends_and_widened(fields, network, draft)
    cost = _costs(fields, network)
    place = fields.columns[0].place
    fields.amend(optional=True)
    if "capacity" in fields:
        fields.ask_about_rivals("capacity", partial(_may_be_added_capacity, beside=fields["capacity"]))
    start_links(draft, ends, place, fields)
    finish_links(draft, fields)
    reading.check_used()
    if network.routing == "ecmp" and NEW_LINK in widens:
        reading.ask_if_in_doubt("metric")

    _convert_to_network_unit(network, draft, sheet.name, reading)
    has_metrics = network.metric is not None or not np.isnan(draft.array("metric")[widens == NEW_LINK]).all()
    groups = []
    for link, widened in zip(draft.links, widens.tolist(), strict=True):
        if widened == NEW_LINK:
            _complete_new_link(link, network, has_metrics, reading)
        else:
            _complete_widening(link, widened, network, reading)
        groups.append(_group_numbers(link, network))
    return Options(
        labels=tuple(labels),
        ends=draft.array("source", "target").astype(np.int64),
        capacity=draft.array("capacity", "reverse_capacity"),
        sublinks=draft.array("sublinks").ravel().astype(np.int64),
        p=draft.array("p").ravel(),
        metric=draft.array("metric", "reverse_metric") if has_metrics else None,
        cost=cost,
        groups=tuple(groups),
        widens=widens,
        notes=tuple(reading.notes),
        unread=reading.all_unread(),
        sheet=reading.without_folder(sheet.as_unread),
    )


def _sheet_of(options: Any, reading: Reading) -> Sheet:
    if is_frame(options):
        return frame_sheet("the table of options", options)
    if isinstance(options, list | tuple):
        return rows_sheet("the table of options", options)
    if not isinstance(options, str | os.PathLike):
        raise InputError(f"options must be a file, a DataFrame or a list of rows, not {repr(options)[:60]}")
    book = open_book(Path(options).expanduser(), OPTIONS, reading)
    sheet = book.take("options")
    reading.unread.clear()  # what else the book holds is the network's to name
    for title in book.candidates("options"):
        if title in book.unread:
            reading.leave_unread(book.sheets[title].as_unread)
    return sheet


def _labels(fields: Fields, count: int) -> Sequence[Any]:
    """The first column of names that tells the rows apart, or else their numbers from 0."""
    for column in fields.every("id") + fields.every("circuit"):
        names = list(map(name_in, column.cells))
        if len(set(names) - {""}) == count:
            return names
        fields.reading.note("options", f"{column.title!r} does not tell the rows apart, and so is not their label")
    return range(count)


def _keep_those_on_offer(fields: Fields, labels: Sequence[Any]) -> list[Any]:
    """Drop the rows that are out of service, and return the labels of the others."""
    is_out = out_of_service(fields, len(labels))
    if is_out.all():  # a status that all rows share, such as "Inactive", only says that none is built yet
        fields.put_back("status", "failed")
        return list(labels)
    if is_out.any():
        left_out = first_few(str(labels[row]) for row in np.flatnonzero(is_out).tolist())
        fields.reading.note("options", f"left out those that are out of service: {left_out}")
    kept = np.flatnonzero(~is_out).tolist()
    fields.keep(kept)
    return [labels[row] for row in kept]


def _costs(fields: Fields, network: Network) -> np.ndarray:
    """A mere "Cost" may be the IGP's, so a price beside it is a rival. If the links' "Cost" is, so is any number."""
    if "cost" not in fields:
        raise InputError(f"{fields.place}: the column of costs has no numbers")
    column = fields["cost"]
    if not _holds_money(column):
        fields.ask_about_rivals("cost", _is_a_purchase_price)
        if any(row.role == "metric" and row.column.casefold() == column.title.casefold() for row in network.roles_read):
            fields.ask_about_rivals("cost", _may_be_a_price)
    _check_one_currency(fields)
    return prices(column, fields.reading.decimal)


def _holds_money(column: Column) -> bool:
    return is_money(column.title) or any(map(currency_in, column.sample()))


def _is_a_purchase_price(column: Column) -> bool:
    return _holds_money(column) and unread.holds_data(column) and not RECURRING.search(column.title)


def _may_be_a_price(column: Column) -> bool:
    is_titled_so = _holds_money(column) or (re.search("(?i)cost", column.title) and not signs(column.title))
    has_bare_numbers = unread.looks_like(column, "length")
    return has_bare_numbers or bool(is_titled_so and unread.holds_data(column))


def _may_be_added_capacity(column: Column, beside: Column) -> bool:
    """The capacity that is added, the one before and the one after are easily confused. A "new" one may be either."""
    is_the_old_one = re.search("(?i)existing|current", column.title) and "new" not in beside.title.lower()
    is_rate = rate_units(column.title) and unread.looks_like(column, "capacity")
    return bool(unread.is_titled_like(column, "capacity") or is_rate) and not is_the_old_one


def _check_one_currency(fields: Fields) -> None:
    for column in fields.without_role():
        cells = [str(cell) for cell in column.cells if cell != ""]
        if len({cell.casefold() for cell in cells}) > 1 and all(map(is_unit_of_money, cells)):
            shown = first_few(sorted(cells))
            raise InputError(f"{fields.place}: {column.title!r} has {shown}; give all costs in one currency and unit")


def _convert_to_network_unit(network: Network, draft: Draft, place: str, reading: Reading) -> None:
    held = unit_size(network.unit)
    if draft.capacity_unit and not held:
        stated = f"the capacities are in {unit_name(draft.capacity_unit)}"
        raise InputError(f"{place}: {stated}, but the network's have no unit; load the network with `unit`")
    if held and draft.capacity_unit:
        for link in draft.links:
            link.capacity *= draft.capacity_unit / held
            link.reverse_capacity *= draft.capacity_unit / held
    elif held and not np.isnan(draft.array("capacity")).all():
        reading.note("options", f"the capacities have no unit, and were read as the network's {network.unit}")


def _complete_new_link(link: Link, network: Network, has_metrics: bool, reading: Reading) -> None:
    if link.source == link.target:
        raise InputError(f"{link.place}: the link joins {network.nodes[link.source]} to itself")
    beside = np.flatnonzero((np.sort(network.ends) == link.pair).all(axis=1)).tolist()
    capacities = network.capacity / network.sublinks[:, None] * link.sublinks
    _complete(link, "capacity", _as_seen_from(link, beside, capacities, network), network, reading)
    _complete(link, "p", {(p, p) for p in network.p[beside].tolist()}, network, reading)
    if has_metrics:
        _complete(link, "metric", _as_seen_from(link, beside, network.metrics, network), network, reading)
    if not link.groups and any(set(group.links) & set(beside) for group in network.risk_groups):
        reading.note("options", "a new link joins only the risk groups that its row names, not its neighbour's")


def _as_seen_from(link: Link, others: list[int], values: np.ndarray, network: Network) -> set[tuple[float, float]]:
    """The different (links, 2) values of links with the same ends, forward and backward as ``link`` runs."""
    found = set()
    for other in others:
        forward, backward = values[other].tolist()
        found.add((forward, backward) if network.ends[other, 0] == link.source else (backward, forward))
    return found


def _complete(link: Link, role: str, beside: set[tuple[float, float]], network: Network, reading: Reading) -> None:
    """Fill a role that the row leaves empty. ``beside`` has its values, each way, on the links beside this one."""
    forward = backward = getattr(link, role)
    if math.isnan(forward):
        reading.ask_if_in_doubt(role)
        lack = f"a row without a {_CALLED[role]}"
        if len(beside) == 1:
            forward, backward = min(beside)
            reading.note("options", f"{lack} has that of a sub-link of the link beside it")
        elif role == "metric" and network.routing != "ecmp":
            forward = backward = 1.0
            reading.note("options", f"{lack}, and without one link beside it, has 1, which only ECMP would use")
        else:
            cause = "the links beside it differ" if beside else "no link lies beside it to take one from"
            raise InputError(f"{link.place}: no {_CALLED[role]} is given, and {cause}")
    setattr(link, role, forward)
    if role != "p" and math.isnan(getattr(link, f"reverse_{role}")):
        setattr(link, f"reverse_{role}", backward)


def _complete_widening(link: Link, widened: int, network: Network, reading: Reading) -> None:
    """Only the capacity is the row's own. All else is that of the link, down to which way it runs."""
    name = network.link_names[widened]
    groups = tuple(group.name for group in network.risk_groups if widened in group.links)
    one_way = (network.capacity[widened] == 0).sum() == 1
    gives_reverse = not math.isnan(link.reverse_capacity)
    capacities = network.capacity / network.sublinks[:, None] * link.sublinks
    _complete(link, "capacity", _as_seen_from(link, [widened], capacities, network), network, reading)

    has_own_p = not math.isnan(link.p) and link.p != network.p[widened]
    has_own_metric = not math.isnan(link.metric) and link.metric not in network.metrics[widened]
    has_own_groups = any(group not in groups and not PLACEHOLDER.fullmatch(group) for group in link.groups)
    if has_own_p or has_own_metric or has_own_groups:
        reading.leave_unread(f"the own failure probability, metric or risk groups of an option that widens {name}")
    if link.source != network.ends[widened, 0]:
        link.capacity, link.reverse_capacity = link.reverse_capacity, link.capacity
    if one_way and not gives_reverse:
        link.capacity, link.reverse_capacity = (network.capacity[widened] > 0) * (link.capacity, link.reverse_capacity)
    link.source, link.target = network.ends[widened].tolist()
    link.metric, link.reverse_metric = network.metrics[widened].tolist()
    link.sublinks = network.sublinks[widened]
    link.p = network.p[widened]
    link.groups = groups


def _group_numbers(link: Link, network: Network) -> tuple[int, ...]:
    names = [group.name for group in network.risk_groups]
    for group in link.groups:
        if group not in names and not PLACEHOLDER.fullmatch(group):
            raise InputError(f"{link.place}: the network has no risk group {group!r}{suggestion(group, names)}")
    return tuple(names.index(group) for group in link.groups if group in names)
