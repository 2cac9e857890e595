"""A *sheet* is rows of cells, from a text file, a workbook, a DataFrame or a list. It does not yet know its header."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

from workbench.errors import InputError
from workbench.formats.cells.numbers import decimal_marks, is_number
from workbench.formats.columns.titles import Vocabulary, by_role
from workbench.formats.limits import MAX_CELLS, check_cells
from workbench.formats.reading import Reading
from workbench.networks.cells import text_of

TITLE_ROWS = 50  # how far down a header is looked for
WIDEST_HEADER = 200  # cells among which the needed titles are looked for
NOTHING = "", "-", "–", "—"  # how people mark a cell that has no value
NO_DEMAND = *NOTHING, "x", "X", "n/a", "N/A"  # and the diagonal of a matrix
_ALIKE = 0.6  # the share of a matrix's labels that its side must have too; the rest may be totals or slips


@dataclass(frozen=True)
class Sheet:
    """The rows that are not blank. Text is stripped, and an empty cell is ``""``."""

    name: str
    rows: list[list[Any]]
    lines: Sequence[Any]  # what each row is called in its source
    delimiter: str = ""  # " " for any white space; empty if the source is not text
    caption: str = ""  # its title in a workbook, or the name of its file

    @property
    def fingerprint(self) -> Hashable:
        """The same for a sheet that is opened twice."""
        return self.caption, len(self.rows), repr(self.lines[:1]), repr(self.rows[-1:])

    @property
    def as_unread(self) -> str:
        """What a result calls it if no reader takes it."""
        return f"all of {self.name}"

    @property
    def top_rows(self) -> range:
        """Those that may be a header."""
        return range(min(TITLE_ROWS, len(self.rows)))

    def place(self, row: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def only(self, rows: Sequence[int]) -> "Sheet":
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def with_header(self, titles: Sequence[str]) -> "Sheet":
        return replace(self, rows=[list(titles), *self.rows], lines=[0, *self.lines])

    def without_comments(self) -> "Sheet":
        """They join the caption, since they may state a unit."""
        comments = {row for row, cells in enumerate(self.rows) if re.match(r"#(?:[#\s]|$)", str(cells[0]))}
        sheet = replace(self, caption=self.text(sorted(comments)))
        return sheet.only([row for row in range(len(self.rows)) if row not in comments])

    def text(self, rows: Iterable[int]) -> str:
        """The caption and these rows, a line for each."""
        between = " " if self.delimiter == " " else ", "
        lines = (between.join(map(str, self.rows[row])) for row in islice(rows, 2 * TITLE_ROWS))
        return "\n".join([self.caption, *lines])

    def find_header(self, vocabulary: Vocabulary, reading: Reading, *needed: str) -> int | None:
        """The first row that names all of the ``needed`` roles."""
        found = [row for row in self.top_rows if self.is_header(row, vocabulary, reading, needed)]
        if self.delimiter == " ":  # a title such as "Links from A to B" has the right words, but not the right width
            found.sort(key=self._differs_in_width)
        return found[0] if found else None

    def find_any_header(self, vocabulary: Vocabulary, reading: Reading, *layouts: Sequence[str]) -> int | None:
        """The first row that names all the roles of one of the ``layouts``."""
        found = [self.find_header(vocabulary, reading, *needed) for needed in layouts]
        return min((row for row in found if row is not None), default=None)

    def _differs_in_width(self, row: int) -> bool:
        return any(len(below) != len(self.rows[row]) for below in self.rows[row + 1 : row + 3])

    def is_header(self, row: int, vocabulary: Vocabulary, reading: Reading, needed: Sequence[str]) -> bool:
        """Whether a row names all of the ``needed`` roles."""
        cells = self.rows[row]
        columns = by_role(vocabulary.headings(cells[:WIDEST_HEADER], reading))
        if not set(needed) <= columns.keys():
            return False
        if not {"source", "target"} <= columns.keys():
            return True
        if columns["source"] > 0 and self.is_grid_header(row):
            return False
        has_number = any(map(is_number, cells))
        if len(columns) > 2 and not has_number:
            return True

        # A row such as "A, B, 10" or "s, t" only looks like a header, if those are nodes.
        places = columns["source"], columns["target"]
        ends = {cells[at] for at in places}
        if has_number and all(len(str(end)) == 1 for end in ends):
            return False
        return ends.isdisjoint(line[at] for line in self.rows for at in places if line != cells and at < len(line))

    def is_grid(self) -> bool:
        """Whether the sheet is a matrix with labels."""
        return any(map(self.is_grid_header, self.top_rows))

    def is_grid_header(self, row: int) -> bool:
        """Whether this row labels the columns of a matrix as the rows below are labelled."""
        if row + 2 >= len(self.rows):
            return False
        side = first_filled(self.rows[row + 1])
        corner, *labels = self.rows[row][side:] or [""]
        values = self.rows[row + 1][side + 1 :]
        if is_number(corner) or not all(is_number(cell) or cell in NO_DEMAND for cell in values):
            return False
        on_top = {text_of(label).casefold() for label in labels if label != ""}
        below = self.rows[row + 1 : row + 1 + len(on_top)]
        at_side = {text_of(cells[side]).casefold() for cells in below if side < len(cells)}
        is_row_of_a_list = text_of(corner).casefold() in at_side and any(map(is_number, labels))
        return len(on_top & at_side) >= max(2, _ALIKE * len(on_top)) and not is_row_of_a_list

    def is_bare(self, wider_than: int) -> bool:
        """Whether it may be demands without a header: a list, or a matrix if it is wider than three."""
        return len(self.rows[-1]) > wider_than and all(map(is_number, self.rows[-1][2:]))

    def text_above_grid(self) -> str:
        """All the text above a matrix, and in its corner."""
        row = next(filter(self.is_grid_header, self.top_rows), 0)
        return f"{self.text(range(row))}\n{self.rows[row][0]}"

    def decimal_mark(self, cells: Sequence[Any], reading: Reading) -> str | None:
        """What decides a cell such as ``1,234``: the argument, the other cells, or the delimiter."""
        if reading.decimal:
            return reading.decimal
        has_commas = any("," in cell for cell in cells if isinstance(cell, str))
        if not has_commas and self.delimiter != ";":
            return "."
        proven = decimal_marks(cells)
        if proven:
            return proven.pop() if len(proven) == 1 else None
        if has_commas and self.delimiter == ";" and not any("." in str(cell) for cell in cells):
            reading.note("decimal", f"the commas in {self.name} were read as decimal marks; `decimal` changes that")
            return ","
        return None


def first_filled(cells: list[Any]) -> int:
    """The place of the first cell that is not empty. Every row of a sheet has one."""
    return next(at for at, cell in enumerate(cells) if cell != "")


def collect(
    name: str,
    source: Iterable[tuple[Any, list[Any]]],
    delimiter: str = "",
    max_rows: int = MAX_CELLS,
    caption: str = "",
) -> Sheet:
    """A sheet from pairs of a line's number and its cells, if it is within the limits."""
    rows = []
    lines = []
    cells = 0
    for line, row in source:
        cells += len(row) or 1
        if row.count("") < len(row):
            rows.append(row)
            lines.append(line)
        check_cells(name, cells)
        if len(rows) > max_rows + TITLE_ROWS:
            raise InputError(f"{name} has more than the limit of {max_rows:,} rows")
    return Sheet(name, rows, lines, delimiter, caption)
