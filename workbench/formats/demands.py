"""Demands as lists and as Python's objects, and the choice among a source's matrices."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from workbench.errors import InputError, suggestion
from workbench.formats import grids
from workbench.formats.draft import MAX_DEMANDS, Demand, Draft, Matrix, Reading, counted, listed
from workbench.formats.fields import MEASURE, SERIAL, Fields, rate_units, signs
from workbench.formats.headers import DEMANDS, WHEN, words_of
from workbench.formats.nodes import node_column
from workbench.formats.tables import TITLE_ROWS, TOTAL, Table, frame_table, is_frame, rows_table
from workbench.formats.units import PARTS
from workbench.formats.values import LARGEST, Column, argument, is_number, is_yes
from workbench.networks.cells import cell_for, name_in, text_of

_SCALED = re.compile(
    r"(?i)(\bper\b|/) ?(min|h|day|week|month|y)|%|\bx ?\d|\dx\b|000|10\^|thousand|million|packet|pps\b|o/s"
)
_PARTS = re.compile(r"(?i)class|service|[cq]os|type|prio|customer|product|app|protocol")  # of one matrix
_BOTH_WAYS = re.compile(r"(?i)both|bi-?dir|two.?way|duplex|<->")
_BACKWARD = re.compile(r"(?i)\b(out|outbound|reverse|rev|return|back|backward)\b")
_MOMENT = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}\b.*|\d\d?:\d\d(?::\d\d)?")


def set_demands(draft: Draft, matrices: Iterable[Matrix], reading: Reading) -> None:
    """Read the matrices that the argument ``matrix`` asks for."""
    chosen = _pick(list(matrices), reading)
    if not chosen:
        return
    size = len(draft.nodes)
    if len(chosen) * size * size > MAX_DEMANDS:
        raise InputError(f"{len(chosen):,} matrices for {size:,} nodes are past the limit of {MAX_DEMANDS:,} demands")
    draft.matrices = [matrix.label for matrix in chosen]
    weights = [matrix.weight for matrix in chosen if matrix.weight is not None]
    if 0 < len(weights) < len(chosen):
        raise InputError(
            "only some of the matrices have weights; pass `columns` as {'matrix_weight': None}, or give all"
        )
    draft.weights = weights or None
    if len(chosen) > 1 and not weights:
        shown = listed(map(repr, draft.matrices))
        reading.note("traffic", f"the {len(chosen):,} matrices are taken to be equally likely: {shown}")
    draft.demand, draft.demand_unit = _in_one_unit([matrix.read() for matrix in chosen], draft.matrices)
    diagonal = slice(None), range(size), range(size)
    if own := int(np.count_nonzero(draft.demand[diagonal])):
        reading.note("traffic", f"dropped {counted(own, 'demand')} from a node to itself")
        draft.demand[diagonal] = 0
    used = draft.demand.any(axis=0)
    if used.sum() > 2 and not (used & used.T).any():
        reading.note("traffic", "each pair has a demand in one direction only, and none was added in the other")
    if not used.any():
        reading.note("traffic", "there is no demand, so the network cannot be overloaded")


def _pick(matrices: list[Matrix], reading: Reading) -> list[Matrix]:
    wanted, labels = reading.matrix, [matrix.label for matrix in matrices]
    shown = listed(map(repr, labels))
    if wanted == "all" or len(matrices) < 2 and wanted in (None, 0, "0"):
        return matrices
    if wanted is None:
        cure = "`matrix` picks another, or 'all'"
        reading.note("traffic", f"took the first of the {len(matrices):,} matrices ({shown}); {cure}")
        return matrices[:1]
    named = [at for at, label in enumerate(labels) if label == str(wanted)]
    named = named or [at for at, label in enumerate(labels) if label.casefold() == str(wanted).strip().casefold()]
    numbered = [at for at in range(len(labels)) if str(at) == str(wanted)]
    for at in (numbered + named if isinstance(wanted, int) else named + numbered)[:1]:
        if labels[at] != str(wanted):
            reading.note("traffic", f"took the matrix {labels[at]!r}, which is number {at}, counting from 0")
        return [matrices[at]]
    if len(matrices) < 2:
        raise InputError(f"matrix is {wanted!r}, but there is only one traffic matrix, numbered 0")
    hint = suggestion(wanted, labels) if isinstance(wanted, str) else ""
    raise InputError(f"matrix is {wanted!r}, but there are {len(labels):,}, numbered from 0 and named {shown}{hint}")


def _in_one_unit(parts: list[Demand], labels: Sequence[str]) -> Demand:
    """The parts as a stack, in the largest of their units."""
    largest = max((unit for _, unit in parts if unit), default=None)
    for (values, unit), label in zip(parts, labels, strict=True):
        if largest and not unit and values.any():
            raise InputError(f"the demands of {label!r} have no unit, but others have; write one or pass `unit`")
    stack = np.array([values for values, _ in parts], float)
    for values, (_, unit) in zip(stack, parts, strict=True):
        if largest and unit and unit != largest:
            values /= largest / unit
    return stack, largest


def labelled(parts: Mapping[str, list[Matrix]]) -> list[Matrix]:
    """The matrices of several tables or files, named after them."""
    return [
        matrix._replace(
            label=title if len(found) == 1 else matrix.label if len(parts) == 1 else f"{title}, {matrix.label}"
        )
        for title, found in parts.items()
        for matrix in found
    ]


def from_columns(draft: Draft, sources: Column, targets: Column, values: Column, reading: Reading) -> Demand:
    size = len(draft.nodes)
    pairs = node_column(sources, draft) * size + node_column(targets, draft)
    rates, unit = values.rates("the demand", reading.unit)
    if repeats := len(pairs) - len(np.unique(pairs)):
        reading.note("traffic", f"added {counted(repeats, 'repeated demand')} to the first for the same pair")
    return np.bincount(pairs, rates, size * size).astype(float).reshape(size, size), unit


def from_object(draft: Draft, given: Any, name: str, reading: Reading) -> list[Matrix]:
    """From a DataFrame, an array, rows, a mapping of pairs, or a mapping of labels to any of those."""
    if is_frame(given):
        return from_table(draft, _frame_table(draft, given, reading), reading)
    if isinstance(given, Mapping) or hasattr(given, "to_dict"):  # a Series indexed by pairs is a mapping too
        given = dict(given.items())
        if given and all(map(_is_whole_matrix, given.values())):
            return labelled(
                {str(key): from_object(draft, part, f"{name}, {key}", reading) for key, part in given.items()}
            )
        return [Matrix("0", partial(_from_mapping, draft, given, name, reading))]
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiub":
        return _from_array(draft, np.asarray(given), reading)
    if not (isinstance(given, list | tuple | np.ndarray) and np.iterable(given)):
        raise InputError(f"demands must be a path, a table, a matrix, a mapping or 'gravity', not {repr(given)[:60]}")
    if all(is_frame(part) or isinstance(part, np.ndarray) and part.ndim == 2 for part in given):
        return from_object(draft, dict(enumerate(given)), name, reading)
    return from_table(draft, rows_table(name, given), reading)


def _is_whole_matrix(value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(isinstance(key, tuple) and len(key) == 2 or isinstance(part, Mapping) for key, part in value.items())
    return is_frame(value) or isinstance(value, list) or np.ndim(value) > 1 if not isinstance(value, tuple) else False


def _from_mapping(draft: Draft, demands: Mapping[Any, Any], name: str, reading: Reading) -> Demand:
    """From ``{(source, target): demand}`` or ``{source: {target: demand}}``."""
    rows = []
    for key, value in demands.items():
        if isinstance(value, Mapping):
            rows += [(key, target, rate) for target, rate in value.items()]
        elif isinstance(key, tuple) and len(key) == 2:
            rows.append((*key, value))
        else:
            raise InputError(f"{name}: expected {{(source, target): demand}}, but a key is {repr(key)[:60]}")

    def place(row: int) -> str:
        return f"{name}, from {rows[row][0]} to {rows[row][1]}"

    cells = {node: cell_for(text_of(node)) for node in {end for row in rows for end in row[:2]}}  # exactly as given
    sources, targets = (Column([cells[row[end]] for row in rows], place) for end in (0, 1))
    return from_columns(draft, sources, targets, Column([row[2] for row in rows], place, reading.decimal), reading)


def _from_array(draft: Draft, array: np.ndarray, reading: Reading) -> list[Matrix]:
    """From a square array of numbers, a flattened one, or a stack of either."""
    size = len(draft.nodes)
    if array.shape[-2:] != (size, size) and array.shape[-1:] != (size * size,) or array.ndim > 3 or not array.size:
        raise InputError(f"demands has shape {array.shape}, but {size} nodes need {(size, size)}")
    if draft.nodes != [str(node) for node in range(size)]:
        grids.note_order(draft, reading)

    def read(demand: np.ndarray) -> Demand:
        for source, target in np.argwhere(~((demand >= 0) & (demand <= LARGEST)))[:1]:
            place = f"demands, from {draft.nodes[source]} to {draft.nodes[target]}"
            argument(demand[source, target], place).rates("the demand", None)
        return demand, reading.unit

    stack = array.reshape(-1, size, size)
    return [Matrix(str(at), partial(read, demand)) for at, demand in enumerate(stack)]


def _frame_table(draft: Draft, frame: Any, reading: Reading) -> Table:
    name = "the table of demands"
    table = frame_table(name, frame)
    is_list = bool(table.rows) and table.is_header(0, DEMANDS, reading, ("source", "target"))
    if is_list and not set(map(text_of, frame.columns)) <= draft.node_numbers().keys():  # nodes may be called s and t
        return table
    if list(frame.index) != list(range(len(frame))) or frame.index.name is not None:
        return frame_table(name, frame, with_index=True)
    if list(frame.columns) == list(range(frame.shape[1])):  # pandas made both sets of labels up
        return table.only(range(1, len(table.rows)))
    return table


def from_table(draft: Draft, table: Table, reading: Reading) -> list[Matrix]:
    if (header := table.find_header(DEMANDS, reading, "source", "target", "demand")) is not None:
        return _from_list(draft, table, header, reading)
    table = table.without_comments()
    if not table.rows:
        raise InputError(f"{table.name} has no demands")
    if (header := grids.find_labels(draft, table)) is not None:
        return [Matrix("0", partial(grids.read_labelled, draft, table, header, reading))]
    if (header := table.find_header(DEMANDS, reading, "source", "target")) is not None:
        return _from_list(draft, table, header, reading)

    start = next(
        (row for row, cells in enumerate(table.rows[:TITLE_ROWS]) if is_number(grids.trimmed(cells)[-1])), None
    )
    expected = (
        f"expected the columns source, target and demand (`columns` names them), or a matrix of {listed(draft.nodes)}"
    )
    if start is None:
        raise InputError(f"{table.place(0)}: {expected}")
    table = grids.numbers_from(table, start)
    if len(table.rows[0]) == 3 and not grids.is_square_of_three(draft, table):
        reading.note("traffic", f"{table.name} has no known header, and was read as source, target, demand")
        return _from_list(draft, table.with_header(["source", "target", "demand"]), 0, reading)
    if not grids.starts_with_number(table.rows[0]):
        raise InputError(f"{table.place(0)}: {expected}; found {listed(map(repr, table.rows[0]))}")
    return grids.unlabelled(draft, table, reading)


def _from_list(draft: Draft, table: Table, header: int, reading: Reading) -> list[Matrix]:
    fields, body = table.fields(header, DEMANDS, reading)
    ends = fields["source"], fields["target"]
    fields.skip("id")
    rows_of = _rows_by_matrix(fields) if body else {"0": []}
    values = _value_columns(fields)
    backward = fields.get("reverse_demand") if len(values) == 1 else None
    for column in fields.every("direction"):
        _check_one_way(column)
    for column in () if backward or "reverse_demand" in reading.columns else fields.unread.values():
        if _BACKWARD.search(" ".join(words_of(column.title))) and (
            signs(column.title) == {"demand"} or rate_units(column.title)
        ):
            cure = f"if so, pass `columns` as {{'reverse_demand': {column.title!r}}}, and otherwise with None"
            raise InputError(f"{fields.place}: {column.title!r} may be the traffic from target to source; {cure}")
    weights = _weights(fields, rows_of) if reading.matrix == "all" and len(rows_of) > 1 else {}
    fields.close()

    def read(column: Column, rows: list[int]) -> Demand:
        sources, targets, there = (part.only(rows) for part in (*ends, column))
        parts = [from_columns(draft, sources, targets, there, reading)]
        if backward:
            parts.append(from_columns(draft, targets, sources, backward.only(rows), reading))
        stack, unit = _in_one_unit(parts, [part.title for part in (column, backward) if part])
        return stack.sum(axis=0), unit

    parts = {
        c.title: [Matrix(label, partial(read, c, rows), weights.get(label)) for label, rows in rows_of.items()]
        for c in values
    }
    if len(parts) < len(values):
        raise InputError(f"{fields.place}: two columns of demands have the same title")
    return labelled(parts) if len(parts) > 1 else parts.popitem()[1]


def _weights(fields: Fields, rows_of: dict[str, list[int]]) -> dict[str, float]:
    """Each matrix's weight, from a column such as "Probability" or "Hours" that is the same in all its rows."""
    for at in (at for at in fields.surest("matrix_weight") if at in fields.unread):
        cells = fields.columns[at].cells
        if all(len({cells[row] for row in rows} - {""}) == 1 for rows in rows_of.values()):
            firsts = [next(row for row in rows if cells[row] != "") for rows in rows_of.values()]
            values, parts = fields["matrix_weight"].only(firsts).measures("the matrix's weight", PARTS)
            return dict(zip(rows_of, (values / np.nan_to_num(parts, nan=1)).tolist(), strict=True))
        if fields.named("matrix_weight"):
            raise InputError(f"{fields.place}: {fields.columns[at].title!r} must have one value for each matrix")
    return {}


def _check_one_way(column: Column) -> None:
    for row, cell in enumerate(column.cells):
        if _BOTH_WAYS.match(str(cell)) or is_yes(cell) and not is_number(cell):
            cure = "give each direction a row, or pass `columns` as {'direction': None} for source to target only"
            raise InputError(f"{column.place(row)}: the demand may be that of each direction or of both; {cure}")


def _value_columns(fields: Fields) -> list[Column]:
    """The columns of demands: the best that are so headed, or else all those with numbers. Each is a matrix."""
    places = fields.surest("demand")
    totals = {at for at, column in fields.unread.items() if TOTAL.search(column.title)}
    if not places or isinstance(fields.reading.matrix, str) and set(places) <= totals and not fields.named("demand"):
        numeric = [at for at, column in fields.unread.items() if _may_be_demand(column)]
        places = [at for at in numeric if at not in totals] or numeric
    titles = listed(repr(fields.columns[at].title) for at in places)
    if not places or len(places) > 1 and fields.reading.matrix is None:
        cause = "more than one column is" if "demand" in fields else "no column is"
        cure = f", or `matrix` as one of {titles} or as 'all'" if places else ""
        raise InputError(f"{fields.place}: {cause} headed demand; pass `columns` as {{'demand': ...}}{cure}")
    if "demand" not in fields and _SCALED.search(titles):
        raise InputError(
            f"{fields.place}: {titles} may not be a plain rate; if it is, name it in `columns` as 'demand'"
        )
    if "demand" not in fields:
        fields.reading.note("traffic", f"took {titles} of {fields.name} for the demand")
    return [fields.take(at, "demand") for at in places]


def _may_be_demand(column: Column) -> bool:
    """networkx calls any edge's number its weight."""
    other = column.title.lower() != "weight" and (MEASURE.search(column.title) or SERIAL.search(column.title))
    return bool(column.title) and not other and signs(column.title) <= {"demand"} and any(map(is_number, column.cells))


def _rows_by_matrix(fields: Fields) -> dict[str, list[int]]:
    """A column of times tells matrices apart only where pairs recur: otherwise it says when each was measured."""
    pairs = list(zip(fields["source"].cells, fields["target"].cells, strict=True))
    others = [] if "matrix" in fields.reading.columns else [at for at in fields.unread if at not in fields.headings]
    times = fields.places("matrix") + [at for at in others if _is_time(fields.columns[at])]
    sure = fields.surest("matrix") if fields.sure("matrix") else []

    def labels(chosen: list[int]) -> Iterable[tuple[Any, ...]]:
        return zip(*(fields.columns[at].cells for at in sorted(chosen)), strict=True) if chosen else [()] * len(pairs)

    def count(chosen: list[int]) -> int:
        return len(set(zip(labels(chosen), pairs, strict=True)))

    def mostly_full(chosen: list[int]) -> bool:
        return 2 * count(chosen) > len(set(labels(chosen))) * len(set(pairs))

    def unsure(at: int) -> InputError:
        title = fields.columns[at].title
        cure = f"pass `columns` as {{'matrix': {title!r}}} if it does, or as {{'matrix': None}} to add the rows up"
        return InputError(f"{fields.place}: pairs recur, and {title!r} may or may not tell matrices apart; {cure}")

    chosen, distinct = sure, count(sure)
    for at in sorted(set(times) - set(sure), key=lambda at: (len(set(fields.columns[at].cells)), at)):
        if distinct < len(pairs) and (finer := count([*chosen, at])) > distinct:
            chosen, distinct = [*chosen, at], finer
    if chosen != sure and not mostly_full(chosen):
        raise unsure(chosen[-1])
    for at in others if distinct < len(pairs) and "demand" in fields else ():
        if (
            not _PARTS.search(fields.columns[at].title)
            and count([*chosen, at]) > distinct
            and mostly_full([*chosen, at])
        ):
            raise unsure(at)
    for at in chosen:
        fields.take(at, "matrix").names("the matrix's label")
    found = defaultdict(list)
    for row, label in enumerate(labels(chosen)):
        found[label].append(row)
    rows: dict[str, list[int]] = defaultdict(list)
    for label, members in found.items():
        rows[" ".join(name_in(cell).removesuffix(" 00:00:00") for cell in label) or "0"] += members
    numbered = all(label.isdecimal() and len(label) < 19 for label in rows)
    return {label: rows[label] for label in (sorted(rows, key=int) if numbered else rows)}


def _is_time(column: Column) -> bool:
    titled = not signs(column.title) and set(WHEN.split()) & set(map(str.lower, words_of(column.title)))
    return bool(titled or _MOMENT.fullmatch(str(column.cells[0])))
