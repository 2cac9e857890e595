"""Rows and columns from delimited text, DataFrames and Python's lists."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from workbench.errors import InputError
from workbench.formats.draft import MAX_CELLS, Reading, check_cells
from workbench.formats.fields import Fields, headings
from workbench.formats.files import File
from workbench.formats.headers import LIKELY, Vocabulary, by_role
from workbench.formats.units import is_unit, unit_size
from workbench.formats.values import Column, decimal_marks, is_number
from workbench.networks.cells import text_of

TITLE_ROWS = 50  # how far down a header is looked for
NOTHING = ("", "-", "–", "—")  # how people mark a cell that has no value
NO_DEMAND = *NOTHING, "x", "X", "n/a", "N/A"  # and the diagonal of a matrix
TOTAL = re.compile(r"(?i)\b(?:sub|grand)?(?:totals?|sum)\b|[Σ∑]")
_WIDEST_HEADER = 200  # cells among which the needed titles are looked for
_ALIKE = 0.6  # of a matrix's labels that its side must have too; the rest may be totals or slips
_DELIMITERS = "\t;,|"
_TOKEN = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_END = "\0"  # a last line that an unclosed quote would swallow


@dataclass(frozen=True)
class Table:
    """The rows that are not blank. Text is stripped, and an empty cell is ``""``."""

    name: str
    rows: list[list[Any]]
    lines: Sequence[Any]  # what each row is called in its source
    delimiter: str = ""  # " " for any white space; empty if the source is not text
    caption: str = ""  # the title of its sheet, or the name of its file

    def place(self, row: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def only(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def with_header(self, titles: Sequence[str]) -> "Table":
        return replace(self, rows=[list(titles), *self.rows], lines=[0, *self.lines])

    def without_comments(self) -> "Table":
        """They join the caption, since they may state a unit."""
        comments = {row for row, cells in enumerate(self.rows) if re.match(r"#(?:[#\s]|$)", str(cells[0]))}
        table = replace(self, caption=self.text(sorted(comments)))
        return table.only([row for row in range(len(self.rows)) if row not in comments])

    def text(self, rows: Iterable[int]) -> str:
        """The caption and these rows, a line for each."""
        lines = (
            (" " if self.delimiter == " " else ", ").join(map(str, self.rows[row]))
            for row in islice(rows, 2 * TITLE_ROWS)
        )
        return "\n".join([self.caption, *lines])

    def find_header(self, vocabulary: Vocabulary, reading: Reading, *needed: str) -> int | None:
        """The first row that names all of the ``needed`` roles."""
        rows = range(min(TITLE_ROWS, len(self.rows)))
        found = [row for row in rows if self.is_header(row, vocabulary, reading, needed)]
        if self.delimiter == " ":  # a title such as "Links from A to B" has the right words, but not the right width
            found.sort(key=lambda row: any(len(below) != len(self.rows[row]) for below in self.rows[row + 1 : row + 3]))
        return next(iter(found), None)

    def is_header(self, row: int, vocabulary: Vocabulary, reading: Reading, needed: Sequence[str]) -> bool:
        """A row such as ``A, B, 10`` or ``s, t`` only looks like one, if those are nodes."""
        cells = self.rows[row]
        columns = by_role(headings(cells[:_WIDEST_HEADER], vocabulary, reading))
        if not set(needed) <= columns.keys():
            return False
        if not {"source", "target"} <= columns.keys():
            return True
        if columns["source"] and self.is_grid(row):
            return False
        numeric = any(map(is_number, cells))
        if not (numeric or len(columns) == 2):
            return True
        places = columns["source"], columns["target"]
        ends = {cells[at] for at in places}
        others = (line[at] for line in self.rows for at in places if line != cells and at < len(line))
        return not (numeric and all(len(str(end)) == 1 for end in ends)) and ends.isdisjoint(others)

    def is_grid(self, row: int | None = None) -> bool:
        """Whether this row, or any near the top, labels the columns of a matrix as the rows below are labelled."""
        if row is None:
            return any(map(self.is_grid, range(min(TITLE_ROWS, len(self.rows)))))
        if row + 2 >= len(self.rows):
            return False
        margin = next(at for at, cell in enumerate(self.rows[row + 1]) if cell != "")
        corner, *labels = self.rows[row][margin:] or [""]
        values = self.rows[row + 1][margin + 1 :]
        if is_number(corner) or not all(is_number(cell) or cell in NO_DEMAND for cell in values):
            return False
        names = {text_of(label).casefold() for label in labels if label != ""}
        below = self.rows[row + 1 : row + 1 + len(names)]
        sides = {text_of(cell).casefold() for cells in below for cell in cells[margin : margin + 1]}
        in_a_list = text_of(corner).casefold() in sides and any(map(is_number, labels))
        return len(names & sides) >= max(2, _ALIKE * len(names)) and not in_a_list

    def is_bare(self, wider_than: int) -> bool:
        """Whether it may be demands without a header: a list, or a matrix if it is wider than three."""
        return len(self.rows[-1]) > wider_than and all(map(is_number, self.rows[-1][2:]))

    def heading(self) -> str:
        """All the text above a matrix, and in its corner."""
        row = next((row for row in range(min(TITLE_ROWS, len(self.rows))) if self.is_grid(row)), 0)
        return f"{self.text(range(row))}\n{self.rows[row][0]}"

    def fields(self, header: int, vocabulary: Vocabulary, reading: Reading) -> tuple[Fields, list[int]]:
        """The columns below a header row, and the rows that their cells come from."""
        titles = self._titles(header, vocabulary)
        found = headings(titles, vocabulary, reading)
        ends = [at for at, heading in found.items() if heading.role in ("source", "target")]
        body, remarks = [], list(range(header))
        for row in range(header + 1, len(self.rows)):
            cells = self.rows[row]
            if not self._is_data(row, titles):
                remarks += [row] * (cells != titles)
            elif ends and (len(cells) <= max(ends) or "" in cells) and self._is_footer(row, ends):
                reading.note("files", f"skipped {self.place(row)}, as a total or a remark")
                remarks.append(row)
            else:
                body.append(row)
        units = _units_row(self.rows[body[0]], titles) if body else {}
        if units and not any(at in units for at, heading in found.items() if vocabulary.roles[heading.role].text):
            del body[0]
        else:
            units = {}
        rows = [self.rows[row] for row in body]
        self._check_marked(body, ends)
        columns = [
            Column(
                [cells[at] if at < len(cells) else "" for cells in rows],
                lambda row: self.place(body[row]),
                unit=units.get(at, ""),
                title=text_of(title),
            )
            for at, title in enumerate(titles)
        ]

        def mark(cells: Sequence[Any]) -> str | None:
            return self.decimal_mark(cells, reading)

        return Fields(self.name, self.place(header), columns, vocabulary, reading, mark, self.text(remarks)), body

    def _titles(self, header: int, vocabulary: Vocabulary) -> list[Any]:
        titles = self.rows[header]
        if self.delimiter != " ":
            return titles
        titles = titles[titles[0] == "#" :]
        widths = {len(cells) for cells in self.rows[header + 1 :]}
        known = sum(heading.rank < LIKELY for heading in vocabulary.headings(titles).values()) == len(titles)
        return titles[: max(widths)] if known and len(widths) == 1 and max(widths) > 2 else titles  # unused columns

    def decimal_mark(self, cells: Sequence[Any], reading: Reading) -> str | None:
        """What settles a cell such as ``1,234``: the argument, the other cells, or the delimiter."""
        if reading.decimal:
            return reading.decimal
        commas = any("," in cell for cell in cells if isinstance(cell, str))
        if not commas and self.delimiter != ";":
            return "."
        marks = decimal_marks(cells)
        if not marks and commas and self.delimiter == ";" and not any("." in str(cell) for cell in cells):
            reading.note("decimal", f"the commas in {self.name} were read as decimal marks; `decimal` changes that")
            return ","
        return marks.pop() if len(marks) == 1 else None

    def _is_data(self, row: int, titles: list[Any]) -> bool:
        cells = self.rows[row]
        start = cells[0][:2] if isinstance(cells[0], str) else ""
        if start in ("#", "# ", "##") or (start[:1] == "#" and len(cells) != len(titles)):  # but "#1" may be a name
            return False
        if start[:1] in NOTHING and all(isinstance(cell, str) and not cell.strip("-–—=") for cell in cells):  # a rule
            return False
        if len(cells) != len(titles) and (self.delimiter == " " or any(cell != "" for cell in cells[len(titles) :])):
            cure = "quote names that hold spaces" if self.delimiter == " " else "quote cells that hold the delimiter"
            raise InputError(f"{self.place(row)}: {len(cells)} cells under a header of {len(titles)}; {cure}")
        return cells != titles or all(len(str(title)) < 2 for title in titles)  # joined files repeat their header

    def _is_footer(self, row: int, ends: list[int]) -> bool:
        """Whether a row that lacks an end is a total, or a sentence on its own."""
        cells = self.rows[row]
        if all(at < len(cells) and cells[at] not in NOTHING for at in ends):
            return False
        filled = [cell for cell in cells if cell != ""]
        sentence = len(filled) == 1 and len(str(filled[0]).split()) > 2 - str(filled[0]).count(":")
        return sentence or any(TOTAL.search(cell) for cell in filled if isinstance(cell, str))

    def _check_marked(self, body: list[int], ends: list[int]) -> None:
        marked = {row: first for row in body if isinstance(first := self.rows[row][0], str) and first[:1] == "#"}
        nodes = {str(cell) for row in body for at in ends for cell in self.rows[row][at : at + 1]} if marked else set()
        for row, first in marked.items():
            if {first, first[1:]} <= nodes:
                raise InputError(
                    f"{self.place(row)}: {first!r} may be a node or start a comment; "
                    f"write '# {first[1:]}' for a comment, or rename the node"
                )


def _units_row(cells: list[Any], titles: list[Any]) -> dict[int, str]:
    """The units by column, if a row holds nothing else. A title may be merged down into it."""
    units = {
        at: str(cell).strip("()[]") for at, cell in enumerate(cells) if cell not in (*NOTHING, *titles[at : at + 1])
    }
    return units if all(map(is_unit, units.values())) else {}


def text_table(file: File, vocabulary: Vocabulary, max_rows: int = MAX_CELLS) -> Table:
    delimiter = _delimiter(file, vocabulary)
    check_cells(file.name, file.text.count(delimiter) * (delimiter != " "))
    return collect(file.name, _split(file, delimiter), delimiter, max_rows, Path(file.name).stem)


def _lines(file: File) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", file.text))


def _delimiter(file: File, vocabulary: Vocabulary) -> str:
    """The delimiter that reveals a header, or else the one that most lines have."""
    lines = [line[:10_000] for line in islice(filter(str.strip, _lines(file)), 2 * TITLE_ROWS)]

    def sample(delimiter: str) -> list[list[str]]:
        return [_tokens(line) if delimiter == " " else line.split(delimiter) for line in lines]

    def is_header(cells: list[str]) -> bool:
        return len(by_role(vocabulary.headings(cells[:_WIDEST_HEADER]))) >= 2

    data = [line for line in lines if not line.startswith("#")] or lines
    common = [sign for sign in _DELIMITERS if 2 * sum(sign in line for line in data) >= len(data) > 0]
    first = {sign: next((at for at, row in enumerate(sample(sign)) if is_header(row)), -1) for sign in _DELIMITERS}
    headed = sorted((sign for sign in _DELIMITERS if first[sign] >= 0), key=first.__getitem__)
    words = sample(" ")
    spaced = len(words[-1]) > 2 and set(common) <= {"\t"}  # then the header's last columns may be unused
    widths = {len(row) for row in words if not headed and is_header(row)}
    if len(words[-1]) in widths or spaced and max(widths, default=0) > len(words[-1]):
        return common[0] if common and words[-1][0].endswith(common[0]) else " "
    delimiter = ([sign for sign in headed if sign in common] or headed or common or [" "])[0]
    if delimiter == "\t" and len(set(map(len, sample("\t")))) > 1 and len(set(map(len, words))) == 1:
        return " "  # tabs that only align the columns
    return delimiter


def _tokens(line: str) -> list[str]:
    if not re.search(r'["(\[%]|\s[kKMGTb]', line):
        return line.split()
    tokens: list[str] = []
    for quoted, bare in _TOKEN.findall(line):
        unit = bare.strip("()[]")
        if tokens and (unit == "%" or (len(unit) > 2 and unit_size(unit))) and (unit != bare or is_number(tokens[-1])):
            tokens[-1] += " " + bare
        else:
            tokens.append(bare or quoted.replace('""', '"').strip())
    return tokens


def _split(file: File, delimiter: str) -> Iterator[tuple[int, list[Any]]]:
    if delimiter == " ":
        yield from enumerate(map(_tokens, _lines(file)), 1)
        return
    reader = csv.reader(chain(_lines(file), [_END]), delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for cells in reader:
            if cells == [_END]:
                return
            if reader.line_num > start and any(_swallowed_rows(cell, delimiter, len(cells)) for cell in cells):
                raise csv.Error("a quote is not closed")
            yield start, [cell.strip() for cell in cells]
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{file.place(start)}: {error}") from None


def _swallowed_rows(cell: str, delimiter: str, width: int) -> bool:
    return _END in cell or any(line.count(delimiter) >= max(width - 1, 1) for line in cell.split("\n")[1:])


def collect(
    name: str,
    source: Iterable[tuple[Any, list[Any]]],
    delimiter: str = "",
    max_rows: int = MAX_CELLS,
    caption: str = "",
) -> Table:
    rows, lines, cells = [], [], 0
    for line, row in source:
        cells += len(row) or 1
        if row.count("") < len(row):
            rows.append(row)
            lines.append(line)
        check_cells(name, cells)
        if len(rows) > max_rows + TITLE_ROWS:
            raise InputError(f"{name} has more than the limit of {max_rows:,} rows")
    return Table(name, rows, lines, delimiter, caption)


def plain_cell(value: Any) -> Any:
    if value is None:
        return ""
    return value if isinstance(value, int | float) and not isinstance(value, bool) else str(value).strip()


def rows_table(name: str, rows: Iterable[Any]) -> Table:
    """A table from Python rows: sequences, or mappings from column titles to cells."""
    rows = list(rows)
    if rows and all(isinstance(row, dict) for row in rows):
        titles = list(dict.fromkeys(chain(*rows)))
        return rows_table(name, ([row.get(title) for title in titles] for row in rows)).with_header(titles)
    for number, row in enumerate(rows):
        if isinstance(row, str) or not isinstance(row, Collection):
            raise InputError(f"{name}, row {number}: expected a row of cells, not {repr(row)[:60]}")
    return collect(name, enumerate(list(map(plain_cell, row)) for row in rows))


def frame_table(name: str, frame: Any, with_index: bool = False) -> Table:
    """A DataFrame, with its column titles as the first row."""
    check_cells(name, frame.size)
    labels = list(frame.index)
    if with_index or any(title is not None and title not in frame.columns for title in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = zip(["of titles", *labels], [list(frame.columns), *values], strict=True)
    return collect(name, ((label, list(map(plain_cell, row))) for label, row in rows))


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "iloc")  # without importing pandas
