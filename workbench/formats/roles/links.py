"""The table of links, which may also hold settings of the whole network."""

import re
from collections.abc import Sequence

import numpy as np

from workbench.errors import InputError, real
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_number
from workbench.formats.columns.fields import Fields
from workbench.formats.columns.vocabulary import LINKS
from workbench.formats.draft import Draft
from workbench.formats.limits import check_size
from workbench.formats.reading import Reading, first_few
from workbench.formats.roles.link_columns import add_links
from workbench.formats.roles.nodes import read_nodes
from workbench.formats.sheets.body import fields_under
from workbench.formats.sheets.sheet import Sheet
from workbench.networks.cells import UNREAD_SEPARATOR, name_in, text_of
from workbench.networks.model import ROUTINGS
from workbench.problems import INVENTABLE


def read_links(sheet: Sheet, name: str, reading: Reading, nodes: Sheet | None = None, ordered: bool = True) -> Draft:
    """``ordered`` says whether the table of ``nodes`` lists the network's nodes, or only tells about them."""
    header = sheet.find_header(LINKS, reading, "source", "target")
    if header is None:
        sheet = _with_assumed_header(sheet.without_comments(), reading)
        header = 0
    fields, body = fields_under(sheet, header, LINKS, reading)
    if not body:
        raise InputError(f"{sheet.name} has a header, but no links")
    check_size(sheet.name, arcs=len(body))
    pairs = list(zip(fields["source"].names("the source"), fields["target"].names("the target"), strict=True))

    has_both_ways = "reverse_capacity" in fields or "reverse_metric" in fields
    draft = Draft(name, _nodes_of(pairs), directed=False if has_both_ways else None)
    if nodes:
        read_nodes(draft, nodes, ordered, reading)
    check_size(sheet.name, nodes=len(draft.nodes))
    _add_settings(draft, fields)
    number = draft.node_numbers()
    add_links(draft, [(number[source], number[target]) for source, target in pairs], fields["source"].place, fields)
    reading.note_lookalikes(draft.nodes, "nodes")
    return draft


def _nodes_of(pairs: list[tuple[str, str]]) -> list[str]:
    """Nodes that are all numbered go by number, which is how a matrix without labels lists them."""
    names = list(dict.fromkeys(node for pair in pairs for node in pair))
    if all(re.fullmatch(r"-?[0-9]{1,18}", name) for name in names):
        names.sort(key=int)
    return names


def _with_assumed_header(sheet: Sheet, reading: Reading) -> Sheet:
    """A bare edge list has two ends and perhaps a capacity. With more columns, their meaning would be a guess."""
    if not sheet.rows:
        raise InputError(f"{sheet.name} has no links")
    first, *others = sheet.rows
    if len(first) == 2:
        is_link = all(is_number(end) or any(end in row[:2] for row in others) for end in first)
    else:
        is_link = len(first) == 3 and is_number(first[2])
    if not is_link:
        fullest = max(sheet.top_rows[:10], key=lambda row: len(sheet.rows[row]) - sheet.rows[row].count(""))
        raise InputError(
            f"{sheet.place(fullest)}: expected a header with the columns source and target, or a GML, GraphML, SNDlib, "
            f"REPETITA or node-link JSON file; found {first_few(map(repr, sheet.rows[fullest]), 6)}. "
            "If two of these are the ends, pass `columns` as {'source': ..., 'target': ...}"
        )
    titles = ["source", "target", "capacity"][: len(first)]
    reading.note("columns", f"{sheet.name} has no header, and was read as {', '.join(titles)}")
    return sheet.with_header(titles)


def _add_settings(draft: Draft, fields: Fields) -> None:
    """Read the columns that ``to_csv`` repeats in every row."""
    reading = fields.reading
    if "threshold" in fields and "threshold" not in reading.overridden:
        draft.threshold = _threshold(fields["threshold"])
    for routing in _repeated_words(fields, "routing", ROUTINGS):
        draft.routing = routing
        reading.record("routing", fields.name, fields.columns[fields.places("routing")[0]].title, "", [routing])
    reading.invented.update(_repeated_words(fields, "invented", INVENTABLE))
    for at in fields.places("unread"):
        cells = set(fields.columns[at].cells)
        if len(cells) == 1 and not is_number(min(cells)):
            reading.unread += filter(None, name_in(min(cells)).split(UNREAD_SEPARATOR))
            fields.skip("unread")


def _threshold(column: Column) -> float:
    values = column.probabilities("the threshold") if column.unit == "%" else column.numbers("the threshold")
    differing = np.flatnonzero(values != values[0]).tolist()
    if differing:
        raise InputError(f"{column.place(differing[0])}: the threshold differs from the first row's; pass `threshold`")
    return real(values[0], f"{column.place(0)}: the threshold", strict=True)


def _repeated_words(fields: Fields, role: str, known: Sequence[str]) -> tuple[str, ...]:
    """The words that a role's column has in every row that is not blank. With any other, it is left unread."""
    for at in fields.places(role):
        different = {tuple(text_of(cell).lower().split()) for cell in fields.columns[at].cells} - {()}
        if len(different) == 1 and set(min(different)) <= set(known):
            fields.skip(role)
            return min(different)
        if any(word in known for words in different for word in words):
            fields.reading.leave_unread(f"the column {fields.columns[at].title!r} of {fields.name}")
    return ()
