"""What titled columns say of links. Tables, graphs and options all go through here."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from workbench.errors import InputError, real
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_blank, is_number, is_yes
from workbench.formats.cells.prices import Money
from workbench.formats.cells.units import KILOMETRES, is_rate
from workbench.formats.columns import unread
from workbench.formats.columns.fields import Fields
from workbench.formats.columns.signs import COUNT, is_money, is_other, is_other_way, signs
from workbench.formats.columns.titles import plain_text, without_unit
from workbench.formats.columns.vocabulary import FAILURE_ROLES
from workbench.formats.draft import Draft, Link
from workbench.formats.reading import first_few
from workbench.formats.roles.failures import chances
from workbench.formats.roles.status import out_of_service
from workbench.networks.cells import name_in, text_of

DRAINING_METRIC = 2**24 - 1  # IS-IS routes nothing over a link with this one
_PART_OF_CAPACITY = re.compile(r"(?i)used|spare|free|reserv|available|unallocated")
_OF_A_PORT = re.compile(r"(?i)port|interface")
_NOT_OF_THE_IGP = re.compile(r"(?i)\b(te|delay|latency)\b")


def add_links(draft: Draft, ends: Sequence[Sequence[int]], place: Callable[[int], str], fields: Fields) -> None:
    """Give a draft its links, with all that the columns say of them. ``place`` says where each row is."""
    start_links(draft, ends, place, fields)
    for link, is_down in zip(draft.links, out_of_service(fields, len(ends)).tolist(), strict=True):
        link.down = is_down
    finish_links(draft, fields)


def start_links(draft: Draft, ends: Sequence[Sequence[int]], place: Callable[[int], str], fields: Fields) -> None:
    """Give a draft links that have only their ends. From now on, errors name the link too."""
    links = [Link(source, target, place(row)) for row, (source, target) in enumerate(ends)]
    draft.links = links
    fields.amend(place=lambda row: f"{place(row)}, link {draft.link_name(links[row])}")


def finish_links(draft: Draft, fields: Fields) -> None:
    """Read the links' numbers and names, and close the fields."""
    reading = fields.reading
    if "capacity" in reading.overridden:
        with suppress(InputError):  # they need not be readable, but if they are, they show which links are one-way
            _add_capacities(draft, fields)
    else:
        _add_capacities(draft, fields)
    if "sublinks" in fields and "sublinks" not in reading.overridden:
        _set(draft, "sublinks", np.nan_to_num(fields["sublinks"].sublinks("the number of sub-links"), nan=1))
    if "p" in reading.overridden:
        fields.skip(*FAILURE_ROLES)
    else:
        _set(draft, "p", chances(fields, "", len(draft.links)))
    if "metric" in fields and "metric" not in reading.overridden:
        _add_metrics(draft, fields)
    if "length" in fields and reading.p_per_km is not None:
        _add_lengths(draft, fields)
    _add_ids(draft, fields)
    _add_groups(draft, fields)
    for role in reading.overridden:
        fields.skip(role, f"reverse_{role}")
    fields.close("capacity", "p", "demand", "metric", "length", "risk_groups")
    reading.ask_if_in_doubt("risk_groups")


def _set(draft: Draft, name: str, values: np.ndarray) -> None:
    for link, value in zip(draft.links, values.tolist(), strict=True):
        setattr(link, name, value)


def _add_capacities(draft: Draft, fields: Fields) -> None:
    if "capacity" not in fields:
        return
    _ask_about_ports(fields)
    _ask_about_other_way(draft, fields, "capacity")
    if fields.is_vague("capacity") and not fields.sparse:
        fields.ask_about_rivals("capacity", _may_be_whole_capacity)
    forward, draft.capacity_unit = fields["capacity"].rates("the capacity", fields.reading.unit)
    if "reverse_capacity" in fields:
        backward, unit = fields["reverse_capacity"].rates("the reverse capacity", draft.capacity_unit)
        if unit and draft.capacity_unit:
            backward = backward * (unit / draft.capacity_unit)
        _set(draft, "reverse_capacity", backward)
    _set(draft, "capacity", forward)


def _may_be_whole_capacity(column: Column) -> bool:
    is_part = _PART_OF_CAPACITY.search(column.title) or is_other(column.title)
    return unread.is_titled_like(column, "capacity") and not is_part


def _ask_about_ports(fields: Fields) -> None:
    """The speed of a port is not the capacity of a link with several."""
    title = fields["capacity"].title
    if fields.is_named("capacity") or not _OF_A_PORT.search(title):
        return
    for column in fields.unread.values():
        if COUNT.search(column.title) and any(map(is_number, column.cells)):
            cure = f"give each link's total, or if {title!r} is that, name it in `columns` as 'capacity'"
            raise InputError(f"{fields.place}: the capacity may be {title!r} times {column.title!r}; {cure}")


def _ask_about_other_way(draft: Draft, fields: Fields, role: str) -> None:
    """A link is the same both ways by default, but not while a column such as "Remote metric" lies unread."""
    reverse = f"reverse_{role}"
    if reverse in fields or reverse in fields.reading.columns or _are_arcs(draft):
        return
    for column in fields.without_role():
        if _may_be_reverse(column, role, fields[role]):
            cure = f"if so, pass `columns` as {{{reverse!r}: {column.title!r}}}, and otherwise with None"
            fields.ask(role, f"{fields.place}: {column.title!r} may be the {role} from target to source; {cure}")


def _may_be_reverse(column: Column, role: str, forward: Column) -> bool:
    if not is_other_way(column.title) or _PART_OF_CAPACITY.search(column.title):
        return False
    if not unread.has_digits(column.sample()) or unread.repeats(column, forward):
        return False
    words = set(plain_text(column.title).split())
    forward_words, _ = without_unit(forward.title, is_rate)
    if words <= {"reverse", "return", "backward"} or (forward_words and words >= set(forward_words)):
        return True
    if role == "metric":
        return "cost" in words or unread.is_titled_like(column, role)
    return unread.is_titled_like(column, role) and not _OF_A_PORT.search(column.title)


def _are_arcs(draft: Draft) -> bool:
    """Whether each direction has a row of its own."""
    arcs = {(link.source, link.target) for link in draft.links}
    return all((target, source) in arcs for source, target in arcs)


def _add_metrics(draft: Draft, fields: Fields) -> None:
    """Only ECMP needs them, and a "cost" may be a price, so most faults wait until the routing is known."""
    reading = fields.reading
    try:
        forward = _metrics(fields["metric"], "the metric")
        backward = np.full(len(forward), math.nan)
        if "reverse_metric" in fields:
            backward = _metrics(replace(fields["reverse_metric"], optional=True), "the reverse metric")
    except InputError as error:
        cells = (cell for role, column in fields.taken.items() if role.endswith("metric") for cell in column.cells)
        is_negative = any(str(cell).startswith("-") and is_number(cell) for cell in cells)
        if fields.is_named("metric") or (is_negative and fields.is_sure("metric")):
            raise
        reading.doubts["metric"] = str(error)
        reading.note("metric", f"those of the source cannot be used: {error}")
        fields.put_back("metric", "reverse_metric")
        return
    _set(draft, "metric", forward)
    _set(draft, "reverse_metric", backward)
    _ask_about_other_way(draft, fields, "metric")
    if not fields.sparse:
        fields.ask_about_rivals("metric", partial(_may_be_igp_metric, beside_vague=fields.is_vague("metric")))
    drained = [draft.link_name(link) for link in draft.links if DRAINING_METRIC in (link.metric, link.reverse_metric)]
    if drained:
        reading.leave_unread(f"that IS-IS drains a link whose metric is {DRAINING_METRIC} ({first_few(drained)})")


def _metrics(column: Column, what: str) -> np.ndarray:
    values = column.numbers(what, 0)
    if (values == 0).any():
        real(0, f"{column.place(int(values.argmin()))}: the metric", strict=True)
    for row, cell in enumerate(column.cells):
        if isinstance(cell, Money):
            raise InputError(f"{column.place(row)}: {what} is shown in {cell.currency}, as a price is")
    return values


def _may_be_igp_metric(column: Column, beside_vague: bool) -> bool:
    title = column.title.replace("_", " ")
    is_another = _NOT_OF_THE_IGP.search(title) or is_money(title) or is_other_way(title)
    is_vaguer = "metric" not in signs(title) and not beside_vague
    return unread.is_titled_like(column, "metric") and not (is_another or is_vaguer)


def _add_lengths(draft: Draft, fields: Fields) -> None:
    column = replace(fields["length"], optional=True)
    lengths, sizes = column.measures("the length", KILOMETRES)
    _set(draft, "length", lengths * np.nan_to_num(sizes, nan=1))
    if np.isnan(sizes[lengths > 0]).any():
        fields.reading.note("columns", f"{column.title!r} has no unit, and was read as kilometres")


def _add_ids(draft: Draft, fields: Fields) -> None:
    ids = fields.every("id")
    circuits = fields.every("circuit")[:1]
    for column in (ids if fields.sparse else ids[:1]) + circuits:
        for link, cell in zip(draft.links, column.cells, strict=True):
            if not is_blank(cell):
                link.ids += (name_in(cell),)
    for column in circuits:
        for link, cell in zip(draft.links, column.cells, strict=True):
            link.circuit = "" if is_blank(cell) else name_in(cell)


def _add_groups(draft: Draft, fields: Fields) -> None:
    """A cell names a link's risk groups. Among several columns, one of ticks is itself a group."""
    columns = fields.every("risk_groups")
    for column in columns:
        has_ticks = len(columns) > 1 and all(is_yes(cell) is not None for cell in column.cells if not is_blank(cell))
        for link, cell in zip(draft.links, column.cells, strict=True):
            if isinstance(cell, list | tuple | set):
                names = tuple(map(text_of, cell))
            elif has_ticks:
                names = (column.title,) if is_yes(cell) else ()
            else:
                names = names_in(cell)
            link.groups = tuple(dict.fromkeys(link.groups + names))
    for link in draft.links:
        for group in link.groups:
            draft.groups.setdefault(group, math.nan)


def names_in(cell: object) -> tuple[str, ...]:
    """The names in a cell that may list several. Numbers may be separated by spaces, as routers list them."""
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return ()
    text = text_of(cell)
    separator = " " if re.fullmatch(r"[\d ]+", text) else "[;,|]"
    return tuple(name_in(part) for part in re.split(separator, text) if part.strip())
