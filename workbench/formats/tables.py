"""Rows and columns from delimited text, workbooks and DataFrames."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

from workbench.errors import InputError
from workbench.formats.draft import MAX_CELLS, MAX_TABLE_BYTES, Reading, listed
from workbench.formats.files import File
from workbench.formats.headers import Heading, Vocabulary, match_header
from workbench.formats.values import Column, decimal_marks, is_number, unit_size

TITLE_ROWS = 50  # how far down a header is looked for
_DELIMITERS = "\t;,|"
_TOKEN = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_END = "\0"  # a last line that an unclosed quote would swallow
_TEXT_FIELDS = {"source", "target", "id", "label", "node", "group", "groups", "link", "matrix"}


@dataclass(frozen=True)
class Table:
    """The rows that are not blank. Text is stripped, and an empty cell is ``""``."""

    name: str
    rows: list[list[Any]]
    lines: Sequence[Any]  # what each row is called in its source
    delimiter: str = ""  # " " for any white space; empty if the source is not text

    def place(self, row: int) -> str:
        return f"{self.name}, {'line' if self.delimiter else 'row'} {self.lines[row]}"

    def find_header(self, vocabulary: Vocabulary, *needed: str) -> int | None:
        """The first row that names all of the ``needed`` fields."""
        found = []
        for row, cells in enumerate(self.rows[:TITLE_ROWS]):
            headings = match_header(cells, vocabulary) if len(cells) < 500 else {}
            if set(needed) <= set(headings) and not self._names_nodes(cells, headings):
                found.append(row)
        if self.delimiter == " ":  # a title such as "Links from A to B" has the right words, but not the right width
            found.sort(key=lambda row: any(len(below) != len(self.rows[row]) for below in self.rows[row + 1 : row + 3]))
        return next(iter(found), None)

    def _names_nodes(self, cells: list[Any], headings: dict[str, Heading]) -> bool:
        """Whether a row such as ``A, B, 10`` or ``s, t`` only looks like a header."""
        numeric = any(map(is_number, cells))
        if not {"source", "target"} <= set(headings) or not (numeric or len(headings) == 2):
            return False
        columns = [headings[end].column for end in ("source", "target")]
        ends = {cells[column] for column in columns}
        others = (row[column] for row in self.rows for column in columns if row != cells and column < len(row))
        return (numeric and all(len(end) == 1 for end in ends)) or not ends.isdisjoint(others)

    def columns(self, header: int, vocabulary: Vocabulary, reading: Reading) -> dict[str, Column]:
        """The recognised columns below a header row."""
        titles = self.rows[header]
        if self.delimiter == " " and titles[0] == "#":
            titles = titles[1:]
        headings = match_header(titles, vocabulary, self.place(header))
        body = [row for row in range(header + 1, len(self.rows)) if self._is_data(row, titles)]
        units = _units_row(self.rows[body[0]]) if body else {}
        if units and not any(at.column in units for field, at in headings.items() if field in _TEXT_FIELDS):
            headings = {field: at._replace(suffix=units.get(at.column, at.suffix)) for field, at in headings.items()}
            del body[0]
        used = {heading.column for heading in headings.values()}
        if unused := [repr(title) for column, title in enumerate(titles) if column not in used and title != ""]:
            reading.note("columns", f"ignored {listed(unused, 8)} in {self.name}")

        rows = [self.rows[row] for row in body]
        cells = {
            field: [row[column] if column < len(row) else "" for row in rows] for field, (column, _) in headings.items()
        }
        marked = {row: first for row in body if isinstance(first := self.rows[row][0], str) and first[:1] == "#"}
        ends = set(map(str, cells.get("source", []) + cells.get("target", []))) if marked else set()
        for row, first in marked.items():
            if {first, first[1:]} <= ends:
                raise InputError(
                    f"{self.place(row)}: {first!r} may be a node or start a comment; "
                    f"write '# {first[1:]}' for a comment, or rename the node"
                )
        mark = self.decimal_mark(list(chain(*(cells[field] for field in cells.keys() - _TEXT_FIELDS))), reading)
        return {
            field: Column(cells[field], lambda row: self.place(body[row]), mark, heading.suffix)
            for field, heading in headings.items()
        }

    def with_header(self, titles: Sequence[str]) -> "Table":
        return Table(self.name, [list(titles), *self.rows], [0, *self.lines], self.delimiter)

    def without_comments(self) -> "Table":
        kept = [row for row, cells in enumerate(self.rows) if not re.match(r"#(?:[#\s]|$)", str(cells[0]))]
        return Table(self.name, [self.rows[row] for row in kept], [self.lines[row] for row in kept], self.delimiter)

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
        if len(cells) != len(titles) and (self.delimiter == " " or any(cell != "" for cell in cells[len(titles) :])):
            cure = "quote names that hold spaces" if self.delimiter == " " else "quote cells that hold the delimiter"
            raise InputError(f"{self.place(row)}: {len(cells)} cells under a header of {len(titles)}; {cure}")
        return cells != titles or all(len(str(title)) < 2 for title in titles)  # joined files repeat their header


def _units_row(cells: list[Any]) -> dict[int, str]:
    """The units by column, if a row holds nothing else."""
    units = {column: str(cell).strip("()[]") for column, cell in enumerate(cells) if cell not in ("", "-")}
    only_units = all(unit == "%" or (len(unit) > 2 and unit_size(unit)) for unit in units.values())
    return units if only_units else {}


def text_table(file: File, vocabulary: Vocabulary, max_rows: int = MAX_CELLS) -> Table:
    delimiter = _delimiter(file, vocabulary)
    if delimiter != " " and file.text.count(delimiter) > MAX_CELLS:
        raise InputError(f"{file.name} has more than the limit of {MAX_CELLS:,} cells")
    return _collect(file.name, _split(file, delimiter), delimiter, max_rows)


def _lines(file: File) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", file.text))


def _delimiter(file: File, vocabulary: Vocabulary) -> str:
    """The delimiter that reveals a header, or else the one that most lines have."""
    lines = [line[:10_000] for line in islice(filter(str.strip, _lines(file)), 2 * TITLE_ROWS)]

    def sample(delimiter: str) -> list[list[str]]:
        return [_tokens(line) if delimiter == " " else line.split(delimiter) for line in lines]

    def is_header(cells: list[str]) -> bool:
        return len(match_header(cells[:500], vocabulary)) >= 2

    data = [line for line in lines if not line.startswith("#")] or lines
    common = [sign for sign in _DELIMITERS if 2 * sum(sign in line for line in data) >= len(data) > 0]
    headed = [sign for sign in _DELIMITERS if any(map(is_header, sample(sign)))]
    words = sample(" ")
    if not headed and any(is_header(row) and len(row) == len(words[-1]) for row in words):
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


def _collect(name: str, source: Iterable[tuple[Any, list[Any]]], delimiter: str, max_rows: int) -> Table:
    rows, lines, cells = [], [], 0
    for line, row in source:
        cells += len(row) or 1
        if row.count("") < len(row):
            rows.append(row)
            lines.append(line)
        if cells > MAX_CELLS:
            raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells")
        if len(rows) > max_rows + TITLE_ROWS:
            raise InputError(f"{name} has more than the limit of {max_rows:,} rows")
    return Table(name, rows, lines, delimiter)


def _cell(value: Any) -> Any:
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
    return _collect(name, enumerate([_cell(value) for value in row] for row in rows), "", MAX_CELLS)


def frame_table(name: str, frame: Any, with_index: bool = False) -> Table:
    """A DataFrame, with its column titles as the first row."""
    if frame.size > MAX_CELLS:
        raise InputError(f"{name} has more than the limit of {MAX_CELLS:,} cells")
    labels = list(frame.index)
    if with_index or any(title is not None and title not in frame.columns for title in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = zip(["of titles", *labels], [list(frame.columns), *values], strict=True)
    return _collect(name, ((label, [_cell(value) for value in row]) for label, row in rows), "", MAX_CELLS)


def sheet_tables(file: File) -> dict[str, Table]:
    """The sheets of a workbook that hold anything, by title. A formula gives the value that was saved with it."""
    import openpyxl

    tables = {}
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(file.data)).infolist()) > MAX_TABLE_BYTES:
            raise InputError(f"{file.name} unpacks to more than the limit of {MAX_TABLE_BYTES // 10**6} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            for sheet in openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs store wrong ones
                rows = enumerate(([_sheet_cell(cell) for cell in row] for row in sheet.iter_rows()), 1)
                tables[sheet.title] = _collect(f"{file.name}, sheet {sheet.title}", rows, "", MAX_CELLS)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets every kind through from a damaged file
        raise InputError(f"{file.name} is not a readable .xlsx workbook: {str(error)[:200]}") from error
    if not any(table.rows for table in tables.values()):
        raise InputError(f"{file.name} is empty")
    return {title: table for title, table in tables.items() if table.rows}


def _sheet_cell(cell: Any) -> Any:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))  # the name 001, as the sheet shows it
    return _cell(cell.value)
