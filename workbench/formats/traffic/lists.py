"""Demands as a list, with a row for each source and target. Each column of demands gives one matrix or several."""

import re
from functools import partial

import numpy as np

from workbench.display import counted
from workbench.errors import InputError
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_number, is_yes
from workbench.formats.columns.fields import Fields
from workbench.formats.columns.signs import MEASURE, SERIAL, is_other_way, rate_units, signs
from workbench.formats.columns.unread import repeats
from workbench.formats.columns.vocabulary import DEMANDS
from workbench.formats.draft import Draft, Matrix, Rates
from workbench.formats.reading import Reading, first_few
from workbench.formats.roles.nodes import node_column
from workbench.formats.sheets.body import fields_under
from workbench.formats.sheets.sheet import NOTHING, Sheet
from workbench.formats.traffic.labels import CLASSES, matrix_weights, rows_by_matrix, with_repeats_apart
from workbench.formats.traffic.series import MOMENT, labelled, stacked
from workbench.networks.cells import TOTAL

_NO_PLAIN_RATE = re.compile(
    r"(?i)(\bper\b|/) ?(min|h|day|week|month|y)|%|\bx ?\d|\dx\b|000|10\^|thousand|million|packet|pps\b|o/s"
)
_BOTH_WAYS = re.compile(r"(?i)both|bi-?dir|two.?way|duplex|<->")
_NOT_MEASURED = {*NOTHING, "n/a", "na", "nan", "null", "#n/a"}


def from_columns(draft: Draft, sources: Column, targets: Column, values: Column, reading: Reading) -> Rates:
    """One matrix, in which the demands for the same pair are added up."""
    size = len(draft.nodes)
    pairs = node_column(sources, draft) * size + node_column(targets, draft)
    rates = values.rates("the demand", reading.unit)
    repeated = len(pairs) - len(np.unique(pairs))
    if repeated:
        reading.note("traffic", f"added {counted(repeated, 'repeated demand')} to the first for the same pair")
    matrix = np.bincount(pairs, rates.values, size * size).astype(float)
    return Rates(matrix.reshape(size, size), rates.unit)


def from_list(draft: Draft, sheet: Sheet, header: int, reading: Reading) -> list[Matrix]:
    """The matrices under this header."""
    fields, body = fields_under(sheet, header, DEMANDS, reading)
    sources = fields["source"]
    targets = fields["target"]
    fields.skip("id")
    rows_of = rows_by_matrix(fields) if body else {"0": []}
    columns = _demand_columns(fields)
    backward = fields.get("reverse_demand") if len(columns) == 1 else None
    _ask_about_directions(fields, has_backward=backward is not None)
    if "demand" in fields and not fields.is_named("demand"):
        _ask_about_rivals(fields, columns, wants_all_columns=reading.matrix == "all" and len(rows_of) == 1)
    rows_of = with_repeats_apart(fields, rows_of)
    weights = matrix_weights(fields, rows_of) if reading.matrix == "all" and len(rows_of) > 1 else {}
    fields.close()

    def read(column: Column, rows: list[int]) -> Rates:
        fields.record(column, "demand")
        there = from_columns(draft, sources.only(rows), targets.only(rows), column.only(rows), reading)
        if backward is None:
            return there
        back = from_columns(draft, targets.only(rows), sources.only(rows), backward.only(rows), reading)
        both = stacked([there, back], [column.title, backward.title])
        return Rates(both.values.sum(axis=0), both.unit)

    is_chosen_by_user = fields.is_named("matrix") or (fields.is_named("demand") and len(columns) > 1)
    parts: dict[str, list[Matrix]] = {}
    for column in columns:
        if column.title in parts:
            raise InputError(f"{fields.place}: two columns of demands have the same title, {column.title!r}")
        parts[column.title] = []
        for label, rows in rows_of.items():
            is_gap = all(str(column.cells[row]).lower() in _NOT_MEASURED for row in rows)
            matrix = Matrix(label, partial(read, column, rows), weights.get(label), is_gap, not is_chosen_by_user)
            parts[column.title].append(matrix)
    return labelled(parts) if len(parts) > 1 else parts[columns[0].title]


def _demand_columns(fields: Fields) -> list[Column]:
    places = _demand_places(fields)
    titles = first_few(repr(fields.columns[at].title) for at in places)
    if not places or (len(places) > 1 and fields.reading.matrix is None):
        cause = "more than one column is" if "demand" in fields else "no column is"
        cure = f", or `matrix` as one of {titles} or as 'all'" if places else ""
        raise InputError(f"{fields.place}: {cause} headed demand; pass `columns` as {{'demand': ...}}{cure}")
    if "demand" not in fields:
        if _NO_PLAIN_RATE.search(titles):
            cure = "if it is, name it in `columns` as 'demand'"
            raise InputError(f"{fields.place}: {titles} may not be a plain rate; {cure}")
        fields.reading.note("traffic", f"took {titles} of {fields.name} for the demand")
    return [fields.set_aside(at, "demand") for at in places]


def _demand_places(fields: Fields) -> list[int]:
    """The surest columns that are headed as demands, or else all those with numbers, apart from their total."""
    headed = fields.surest("demand")
    if fields.is_named("demand"):
        return headed
    wanted = fields.reading.matrix
    unread = fields.unread
    numeric = [at for at, column in unread.items() if _may_be_demand(column)]
    called = [at for at in numeric if unread[at].title == wanted]
    if headed and called and called[0] not in headed:
        return called + headed
    totals = {at for at, column in unread.items() if TOTAL.search(column.title)}
    has_series = wanted == "all" and sum(bool(MOMENT.search(unread[at].title)) for at in numeric) > 1
    if headed and not has_series and not (isinstance(wanted, str) and totals.issuperset(headed)):
        return headed
    return [at for at in numeric if at not in totals] or numeric


def _may_be_demand(column: Column) -> bool:
    title = column.title
    is_of_networkx = title.lower() == "weight"  # which is what it calls any number of an edge
    is_other = not is_of_networkx and (MEASURE.search(title) or SERIAL.search(title))
    return bool(title) and not is_other and signs(title) <= {"demand"} and any(map(is_number, column.cells))


def _is_titled_as_traffic(column: Column) -> bool:
    return signs(column.title) == {"demand"} or bool(rate_units(column.title))


def _ask_about_rivals(fields: Fields, chosen: list[Column], wants_all_columns: bool) -> None:
    """Another column of traffic is a rival if it has a proper name, the chosen one has none, or all are wanted."""
    first = chosen[0]
    if fields.reading.matrix not in (None, "all"):
        return
    is_weak = wants_all_columns or (fields.is_vague("demand") and not TOTAL.search(first.title))
    for at, column in fields.unread.items():
        heading = fields.headings.get(at)
        is_proper = heading is not None and heading.role == "demand" and not heading.is_vague
        is_part = CLASSES.search(column.title) or is_other_way(column.title)
        is_rival = is_proper or (is_weak and _is_titled_as_traffic(column) and _may_be_demand(column) and not is_part)
        is_total = len(chosen) > 1 and TOTAL.search(column.title)
        if is_rival and not is_total and not repeats(column, first):
            question = fields.both_could_be("demand", first, column)
            raise InputError(f"{question}, or a list of those that are matrices" if wants_all_columns else question)


def _ask_about_directions(fields: Fields, has_backward: bool) -> None:
    """A row is from source to target, unless something suggests that it holds the other direction too."""
    for column in fields.every("direction"):
        for row, cell in enumerate(column.cells):
            if _BOTH_WAYS.match(str(cell)) or (is_yes(cell) and not is_number(cell)):
                cure = "give each direction a row, or pass `columns` as {'direction': None} for source to target only"
                raise InputError(f"{column.place(row)}: the demand may be that of each direction or of both; {cure}")
    if has_backward or "reverse_demand" in fields.reading.columns:
        return
    for column in fields.unread.values():
        if is_other_way(column.title) and _is_titled_as_traffic(column) and any(map(is_number, column.cells)):
            cure = f"if so, pass `columns` as {{'reverse_demand': {column.title!r}}}, and otherwise with None"
            raise InputError(f"{fields.place}: {column.title!r} may be the traffic from target to source; {cure}")
