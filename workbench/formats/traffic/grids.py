"""Demands as a *grid*: a square matrix with the nodes' names along its top, and mostly down its side too.

::

    from/to  Ash  Bay  Total       the header, with the corner at its left
    Ash        -    5      5       the body
    Bay        2    -      2
    Total      2    5      7       a remark
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.display import counted
from workbench.errors import InputError
from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_number
from workbench.formats.columns.signs import stated_unit
from workbench.formats.columns.titles import words_of
from workbench.formats.columns.vocabulary import DEMANDS
from workbench.formats.draft import Draft, Rates
from workbench.formats.reading import Reading, first_few
from workbench.formats.roles.nodes import finder, node_column
from workbench.formats.sheets.sheet import NO_DEMAND, NOTHING, Sheet, first_filled
from workbench.networks.cells import TOTAL


def trimmed(cells: list[Any]) -> list[Any]:
    """A row without the empty cells at its end."""
    return cells[: len(cells) - first_filled(cells[::-1])]


def rates_in(sheet: Sheet, cells: list[Any], rows: Sequence[int], reading: Reading) -> Rates:
    """The values of a matrix whose cells are spread evenly over these rows."""
    mark = sheet.decimal_mark(cells, reading)
    unit = stated_unit(sheet.caption, sheet.name, "demand", reading)
    reading.record("demand", sheet.name, "a matrix", unit, (cell for cell in cells if str(cell).strip("0.")))
    column = Column(cells, lambda at: sheet.place(rows[at * len(rows) // len(cells)]), mark, unit)
    return column.rates("the demand", reading.unit)


def find_grid_header(draft: Draft, sheet: Sheet) -> int | None:
    """The first row that is mostly different nodes, if there is a row below it."""
    find = finder(draft)
    for row in sheet.top_rows[: len(sheet.rows) - 1]:
        cells = trimmed(sheet.rows[row])
        nodes = [find(cell) for cell in cells if cell != ""]
        known = [node for node in nodes if node is not None]
        if len(known) >= 2 and 2 * len(known) >= len(nodes) and len(set(known)) == len(known):
            return row if not is_number(cells[-1]) or _numbers_are_labels(draft, sheet, row) else None
    return None


def _numbers_are_labels(draft: Draft, sheet: Sheet, header: int) -> bool:
    """Where nodes are numbered, a row of demands can look like their labels. The side of the matrix tells."""
    find = finder(draft)
    cells = sheet.rows[header]
    top = [find(cell) for cell in cells if cell != ""]
    known = [node for node in top if node is not None]
    labels = (row[first_filled(row)] for row in sheet.rows[header + 1 :])
    side = [find(label) for label in labels if not TOTAL.search(str(label)) or find(label) is not None]
    size = len(draft.nodes)
    if len(side) == size and len(known) == size and (len(top) == size or side == known):
        return True
    has_corner = not is_number(cells[0]) and find(cells[0]) is None
    return has_corner and None not in side


def read_grid(draft: Draft, sheet: Sheet, header: int, reading: Reading) -> Rates:
    """The matrix under this header."""
    grid = _Grid(draft, sheet, header)
    if grid.has_totals_or_remarks:
        reading.note("files", f"skipped the totals or remarks of {sheet.name}")
    sources = _distinct_nodes(grid.side_labels(), draft)
    targets = _distinct_nodes(grid.top_labels(), draft)
    cells = _with_zeros_for_blanks(grid.cells(), np.equal.outer(sources, targets).ravel(), sheet, reading)
    in_both = set(sources.tolist()) & set(targets.tolist())
    absent = [name for node, name in enumerate(draft.nodes) if node not in in_both]
    if absent:
        reading.note("traffic", f"{sheet.name} lacks a row or column for {first_few(absent)}")

    rates = rates_in(replace(sheet, caption=f"{sheet.text(grid.remarks)}\n{grid.corner}"), cells, grid.body, reading)
    demand = np.zeros((len(draft.nodes), len(draft.nodes)))
    demand[np.ix_(sources, targets)] = rates.values.reshape(len(sources), len(targets))
    if _says_rows_are_targets(grid.corner):
        reading.note("traffic", f"the rows of {sheet.name} are targets, as its corner {grid.corner.strip()!r} says")
        demand = demand.T
    return Rates(demand, rates.unit)


class _Grid:
    """Where the parts of a grid lie."""

    def __init__(self, draft: Draft, sheet: Sheet, header: int) -> None:
        self.sheet = sheet
        self.header = header
        self.find = finder(draft)
        below = range(header + 1, len(sheet.rows))
        self.body = [row for row in below if not self._is_remark(sheet.rows[row])]
        if not self.body:
            raise InputError(f"{sheet.name} has no demands")
        self.remarks = sorted(set(range(len(sheet.rows))) - {header, *self.body})
        self.titles = self._titles()
        self.side = self._side()  # the column of the rows' labels, or None

        first = 0 if self.side is None else self.side + 1
        self.corner = " ".join(map(str, self.titles[:first]))
        self.columns = [at for at in range(first, len(self.titles)) if not self._is_total(self.titles[at])]
        self.has_totals_or_remarks = len(self.body) < len(below) or first + len(self.columns) < len(self.titles)

    def _is_total(self, label: Any) -> bool:
        return self.find(label) is None and bool(TOTAL.search(str(label)))

    def _is_remark(self, cells: list[Any]) -> bool:
        label, *rest = (cell for cell in cells if cell != "")
        is_sentence = not rest and self.find(label) is None and bool(re.search(r"[ (\[]", str(label)))
        return is_sentence or self._is_total(label)

    def _titles(self) -> list[Any]:
        """The header, with an empty corner if it lacks one. White space cannot show one, and R does not write one."""
        titles = trimmed(self.sheet.rows[self.header])
        width = max(len(trimmed(self.sheet.rows[row])) for row in self.body)
        is_of_r = len(self.sheet.rows[self.body[0]]) == width and titles[0] != ""
        if width == len(titles) + 1 and (self.sheet.delimiter == " " or is_of_r):
            return ["", *titles]
        return titles

    def _side(self) -> int | None:
        top = list(map(self.find, self.titles))
        if top[0] is not None and len(self.body) == len(top) == len(set(top)):
            return None
        side = min(first_filled(self.sheet.rows[row]) for row in self.body)
        first, second, *_ = [*self.sheet.rows[self.body[0]][side:], ""]
        if self.find(first) is None and self.find(second) is not None and not is_number(second):
            return side + 1  # a word such as "From" stands beside the labels
        return side

    def top_labels(self) -> Column:
        return Column([self.titles[at] for at in self.columns], lambda at: self.sheet.place(self.header))

    def side_labels(self) -> Column:
        """Without any, the rows follow the order of the columns."""
        labels = self.titles
        if self.side is not None:
            labels = [[*self.sheet.rows[row], ""][self.side] for row in self.body]
        return Column(labels, lambda at: self.sheet.place(self.body[at]))

    def cells(self) -> list[Any]:
        """The demands, row after row."""
        cells = []
        for row in self.body:
            line = self.sheet.rows[row]
            is_cut_short = self.sheet.delimiter and len(line) < len(self.titles)
            if is_cut_short or len(trimmed(line)) > len(self.titles):
                raise InputError(f"{self.sheet.place(row)}: {len(line)} cells under a header of {len(self.titles)}")
            cells += [line[at] if at < len(line) else "" for at in self.columns]
        return cells


def _distinct_nodes(labels: Column, draft: Draft) -> np.ndarray:
    nodes = node_column(labels, draft)
    seen = set()
    for at, node in enumerate(nodes.tolist()):
        if node in seen:
            raise InputError(f"{labels.place(at)}: the matrix lists {draft.nodes[node]!r} twice")
        seen.add(node)
    return nodes


def _with_zeros_for_blanks(cells: list[Any], is_diagonal: np.ndarray, sheet: Sheet, reading: Reading) -> list[Any]:
    blanks = [at for at, cell in enumerate(cells) if cell in (NO_DEMAND if is_diagonal[at] else NOTHING)]
    for at in blanks:
        cells[at] = 0
    empty = int(np.count_nonzero(~is_diagonal[blanks]))
    if empty:
        reading.note("traffic", f"read {counted(empty, 'empty cell')} of {sheet.name} as no demand")
    return cells


def _says_rows_are_targets(corner: str) -> bool:
    """As "to/from" does."""
    headings = DEMANDS.headings([word for word in words_of(corner) if len(word) > 1])
    ends = [heading.role for heading in headings.values() if heading.role in ("source", "target")]
    return ends == ["target", "source"]
