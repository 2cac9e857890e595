"""Which rows of a list of demands make one matrix, and what that matrix weighs.

A column of times tells matrices apart only where pairs recur. Otherwise it says when each pair was measured.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_number, rough_number
from workbench.formats.cells.units import HOURS, PARTS
from workbench.formats.columns.fields import Fields
from workbench.formats.columns.signs import SERIAL, rate_units, signs
from workbench.formats.columns.titles import plain_text
from workbench.formats.columns.unread import is_index
from workbench.formats.columns.vocabulary import WHEN
from workbench.formats.traffic.series import MOMENT
from workbench.networks.cells import name_in

CLASSES = re.compile(r"(?i)class|service|[cq]os|type|prio|customer|product|app|protocol")  # parts of one matrix
_OF_WEIGHTS = re.compile(r"(?i)weight|prob|share|fraction|%|hours|days|duration|\bcount\b|\bper\b")
_WEIGHT_UNITS = HOURS | {unit: 1 / parts for unit, parts in PARTS.items()}
_LONGEST_NUMBER = 18  # digits of a label that is sorted as a number

RowsByLabel = dict[str, list[int]]


def rows_by_matrix(fields: Fields) -> RowsByLabel:
    """Take the columns that label the matrices. With none, all rows are the matrix "0"."""
    labelling = _Labelling(fields)
    chosen = labelling.choose()
    for at in chosen:
        fields.take(at, "matrix").names("the matrix's label")
    by_cells = defaultdict(list)
    for row, cells in enumerate(labelling.labels(chosen)):
        by_cells[cells].append(row)
    rows: RowsByLabel = defaultdict(list)
    for cells, members in by_cells.items():
        label = " ".join(name_in(cell).removesuffix(" 00:00:00") for cell in cells)
        rows[label or "0"] += members
    if all(label.isdecimal() and len(label) <= _LONGEST_NUMBER for label in rows):
        return {label: rows[label] for label in sorted(rows, key=int)}
    return dict(rows)


class _Labelling:
    """Tries sets of columns, given by their places, as the matrices' labels."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.pairs = list(zip(fields["source"].cells, fields["target"].cells, strict=True))

    def labels(self, chosen: list[int]) -> Iterable[tuple[Any, ...]]:
        """Each row's cells in these columns."""
        if not chosen:
            return [()] * len(self.pairs)
        return zip(*(self.fields.columns[at].cells for at in sorted(chosen)), strict=True)

    def choose(self) -> list[int]:
        """Those headed as labels, and then times, the coarsest first, for as long as they set more rows apart."""
        fields = self.fields
        is_decided = "matrix" in fields.reading.columns
        untitled = [] if is_decided else [at for at in fields.unread if at not in fields.headings]
        sure = fields.surest("matrix") if fields.is_sure("matrix") else []
        times = {*fields.places("matrix"), *(at for at in untitled if _is_time(fields.columns[at]))} - set(sure)

        chosen = list(sure)
        distinct = self._distinct_rows(chosen)
        for at in sorted(times, key=lambda at: (len(set(fields.columns[at].cells)), at)):
            finer = self._distinct_rows([*chosen, at]) if distinct < len(self.pairs) else distinct
            if finer > distinct:
                chosen.append(at)
                distinct = finer
        if chosen != sure and not self._fills_matrices(chosen):
            raise self._question(chosen[-1])
        if distinct < len(self.pairs) and "demand" in fields:
            self._ask_about(untitled, chosen, distinct)
        return chosen

    def _ask_about(self, untitled: list[int], chosen: list[int], distinct: int) -> None:
        """Any other column that would split the rows into full matrices, unless it is of classes of traffic."""
        for at in untitled:
            if CLASSES.search(self.fields.columns[at].title):
                continue
            if self._distinct_rows([*chosen, at]) > distinct and self._fills_matrices([*chosen, at]):
                raise self._question(at)

    def _distinct_rows(self, chosen: list[int]) -> int:
        return len(set(zip(self.labels(chosen), self.pairs, strict=True)))

    def _fills_matrices(self, chosen: list[int]) -> bool:
        """Whether the matrices would have, on average, more than half of the pairs."""
        return 2 * self._distinct_rows(chosen) > len(set(self.labels(chosen))) * len(set(self.pairs))

    def _question(self, at: int) -> InputError:
        title = self.fields.columns[at].title
        cure = f"pass `columns` as {{'matrix': {title!r}}} if it does, or as {{'matrix': None}} to add the rows up"
        cause = f"pairs recur, and {title!r} may or may not tell matrices apart"
        return InputError(f"{self.fields.place}: {cause}; {cure}")


def _is_time(column: Column) -> bool:
    words = plain_text(column.title).split()
    is_titled_so = not (signs(column.title) or _OF_WEIGHTS.search(column.title) or set(WHEN.split()).isdisjoint(words))
    return is_titled_so or bool(MOMENT.fullmatch(str(column.cells[0])))


def with_repeats_apart(fields: Fields, rows_of: RowsByLabel) -> RowsByLabel:
    """Rows for the same pair are added up, but not where they seem to be separate matrices under one label.

    When the clocks go back, an hour has each of its rows twice. It becomes two matrices.
    """
    if len(rows_of) == 1 and fields.reading.matrix != "all":
        return rows_of
    names = [column.cells for column in fields.unread.values() if not all(map(is_number, column.sample()))]
    keys = list(zip(fields["source"].cells, fields["target"].cells, *names, strict=True))
    counts = {label: Counter(keys[row] for row in rows) for label, rows in rows_of.items()}
    if all(len(counts[label]) == len(rows) for label, rows in rows_of.items()):
        return rows_of
    if len(rows_of) == 1:
        _ask_about_joined_matrices(fields, Counter(keys))
        return rows_of

    usual = _usual_counts(counts.values())
    odd = {label for label, count in counts.items() if any(count[key] > usual[key] for key in count)}
    if 2 * len(odd) > len(rows_of):  # a list of single flows, of which a pair may have any number
        return rows_of
    apart: RowsByLabel = {}
    for label, rows in rows_of.items():
        apart[label] = rows
        if label not in odd or not re.search(r"\d", label):
            continue
        if all(count == 2 * usual[key] for key, count in counts[label].items()):
            apart[label], apart[f"{label} (again)"] = _halves(rows, keys, usual)
            fields.reading.note("traffic", f"{label!r} has each row twice, so it is two matrices")
        elif fields.reading.matrix in ("all", label) and not fields.is_named("matrix"):
            cure = "remove the repeats, or name the column of labels in `columns` as 'matrix' to add them up"
            raise InputError(f"{fields.place}: {label!r} repeats pairs that the other matrices do not; {cure}")
    return apart


def _ask_about_joined_matrices(fields: Fields, counts: Counter[Any]) -> None:
    if "matrix" not in fields.reading.columns and min(counts.values()) > 1:
        cure = "give them a column 'matrix', or pass `columns` as {'matrix': None} to add the rows up"
        raise InputError(f"{fields.place}: every pair recurs, so the rows may be several matrices; {cure}")


def _usual_counts(counts: Iterable[Counter[Any]]) -> dict[Hashable, int]:
    """How many rows each key has in most of the matrices that have it. A tie goes to the fewer."""
    seen: dict[Hashable, Counter[int]] = defaultdict(Counter)
    for count in counts:
        for key, rows in count.items():
            seen[key][rows] += 1
    return {key: max(sorted(matrices), key=matrices.__getitem__) for key, matrices in seen.items()}


def _halves(rows: list[int], keys: list[Any], usual: dict[Hashable, int]) -> tuple[list[int], list[int]]:
    first = []
    second = []
    seen: Counter[Hashable] = Counter()
    for row in rows:
        seen[keys[row]] += 1
        if seen[keys[row]] <= usual[keys[row]]:
            first.append(row)
        else:
            second.append(row)
    return first, second


def matrix_weights(fields: Fields, rows_of: RowsByLabel) -> dict[str, float]:
    """By label, from a column such as "Probability" or "Hours" that has one value for each matrix."""
    for at in fields.surest("matrix_weight"):
        row_of = _row_of_each(fields.columns[at], rows_of)
        if at in fields.unread and row_of:
            column = fields["matrix_weight"].only(list(row_of.values()))
            values, sizes = column.measures("the matrix's weight", _WEIGHT_UNITS)
            if not fields.is_named("matrix_weight"):
                _doubt_weights(fields, rows_of, only_titled=True)
                fields.reading.ask_if_in_doubt("matrix_weight")
            return dict(zip(row_of, (values * np.nan_to_num(sizes, nan=1)).tolist(), strict=True))
        if fields.is_named("matrix_weight"):
            raise InputError(f"{fields.place}: {fields.columns[at].title!r} must have one value for each matrix")
    _doubt_weights(fields, rows_of, only_titled=False)
    return {}


def _row_of_each(column: Column, rows_of: RowsByLabel) -> dict[str, int]:
    """A row with the value of each matrix that has one in this column. It is empty if any matrix has two values."""
    found = {}
    for label, rows in rows_of.items():
        filled = [row for row in rows if column.cells[row] != ""]
        if len({column.cells[row] for row in filled}) > 1:
            return {}
        if filled:
            found[label] = filled[0]
    return found


def _doubt_weights(fields: Fields, rows_of: RowsByLabel, only_titled: bool) -> None:
    """An unread number that is the same throughout each matrix, and differs between them, may be its weight."""
    for column in fields.without_role(apart_from="matrix_weight"):
        title = column.title
        is_titled = bool(_OF_WEIGHTS.search(title))
        is_other = SERIAL.search(title) or rate_units(title) or signs(title)
        if not is_titled and (only_titled or is_other):
            continue
        rows = _row_of_each(column, rows_of).values()
        values = [rough_number(column.cells[row]).value for row in rows]
        if len(set(values)) > 1 and all(value >= 0 for value in values) and (is_titled or not is_index(values)):
            cure = f"if it does, pass `columns` as {{'matrix_weight': {title!r}}}, and otherwise with None"
            fields.reading.doubt("matrix_weight", f"{fields.place}: {title!r}", cure)
