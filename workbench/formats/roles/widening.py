"""Where each option lies: between which nodes, and on which link if it widens one.

A cell of the column ``widens`` names a link, as in ``A-B`` or ``A-B #2``, and then the row needs no source and target.
Or it says yes, for the one link between the row's source and target. If it is empty or says no, the link is new.
"""

import re
from typing import Any

import numpy as np

from workbench.errors import InputError, whole
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_blank, is_number, is_yes
from workbench.formats.columns.fields import Fields
from workbench.formats.draft import Draft
from workbench.formats.roles.groups import PLACEHOLDER
from workbench.formats.roles.nodes import node_column
from workbench.networks.cells import name_in, text_of
from workbench.networks.model import Network

NEW_LINK = -1  # in place of the number of the link that an option widens
_PAIR = re.compile(r"[(\[]'?([^',]+)'?, '?([^',]+)'?[)\]]")  # a tuple of two nodes, as text

Ends = tuple[int, int]


def ends_and_widened(fields: Fields, network: Network, draft: Draft) -> tuple[list[Ends], np.ndarray]:
    """Each row's source and target, and the (options,) numbers of the links that they widen."""
    column = fields.get("widens")
    given = _ends_given(fields, draft, may_be_blank=column is not None)
    if column is None:
        _ask_about_widening(fields)
        return [pair for pair in given if pair], np.full(len(given), NEW_LINK)

    numbers_are_answers = None not in given and {text_of(cell) for cell in column.cells} <= {"0", "1"}
    ends = []
    widened = []
    for row, (cell, pair) in enumerate(zip(column.cells, given, strict=True)):
        try:
            link = _link_widened(cell, pair, numbers_are_answers, network)
            ends.append(_ends_of(link, pair, cell, network))
        except InputError as error:
            raise InputError(f"{column.place(row)}, under {column.title!r}: {error}") from None
        widened.append(link)
    return ends, np.array(widened, np.int64)


def _ends_given(fields: Fields, draft: Draft, may_be_blank: bool) -> list[Ends | None]:
    ends: list[Ends | None] = [None] * len(fields.columns[0].cells)
    if "source" not in fields or "target" not in fields:
        return ends
    sources = fields["source"]
    targets = fields["target"]
    rows = list(range(len(ends)))
    if may_be_blank:
        rows = [row for row in rows if not (is_blank(sources.cells[row]) and is_blank(targets.cells[row]))]
    source_nodes = node_column(sources.only(rows), draft).tolist()
    target_nodes = node_column(targets.only(rows), draft).tolist()
    for row, source, target in zip(rows, source_nodes, target_nodes, strict=True):
        ends[row] = source, target
    return ends


def _link_widened(cell: Any, pair: Ends | None, numbers_are_answers: bool, network: Network) -> int:
    if is_blank(cell):
        return NEW_LINK
    if is_number(cell) and not numbers_are_answers:
        if any(row.role in ("id", "circuit") for row in network.roles_read):
            raise InputError(
                f"{cell} may be a link's id or its number; write its name, such as {network.link_names[0]}"
            )
        return network.link(whole(cell, "a link's number"))
    if is_yes(cell):
        if pair is None:
            raise InputError("a yes needs the row's source and target, or else write the link's name")
        return network.link(tuple(network.nodes[node] for node in pair))
    name = name_in(cell)
    if is_yes(cell) is False or (PLACEHOLDER.fullmatch(name) and name not in network.link_names):
        return NEW_LINK
    return network.link(_name_or_pair(cell))


def _name_or_pair(cell: Any) -> str | tuple[str, ...]:
    pair = _PAIR.fullmatch(name_in(cell))
    return pair.groups() if pair else name_in(cell)


def _ends_of(link: int, pair: Ends | None, cell: Any, network: Network) -> Ends:
    if link == NEW_LINK:
        if pair is None:
            raise InputError("the row needs a source and a target, or a link that it widens")
        return pair
    source, target = network.ends[link].tolist()
    if pair is not None and set(pair) != {source, target}:
        raise InputError(f"the link {network.link_names[link]} does not join the row's source and target")
    if pair is not None:
        return pair
    return (target, source) if network._is_named_backward(_name_or_pair(cell), link) else (source, target)


def _ask_about_widening(fields: Fields) -> None:
    """By default an option is a fibre of its own, but not while a column may say otherwise."""
    if "widens" in fields.reading.columns:
        return
    for column in fields.without_role():
        if _may_say_widens(column):
            cure = f"if so, pass `columns` as {{'widens': {column.title!r}}}, and otherwise with None"
            raise InputError(f"{fields.place}: {column.title!r} may say which options widen a link; {cure}")


def _may_say_widens(column: Column) -> bool:
    is_titled_so = re.search(r"(?i)widen|(same|existing)[ _-]?fib", column.title)
    return bool(is_titled_so) and any(is_yes(cell) is not False for cell in column.sample())
