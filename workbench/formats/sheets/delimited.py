"""A sheet from text whose cells are separated by commas, semicolons, tabs, bars or white space."""

import csv
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from workbench.errors import InputError
from workbench.formats.cells.numbers import is_number
from workbench.formats.cells.units import unit_size
from workbench.formats.columns.titles import Vocabulary, by_role
from workbench.formats.limits import MAX_CELLS, check_cells
from workbench.formats.sheets.files import File
from workbench.formats.sheets.sheet import TITLE_ROWS, WIDEST_HEADER, Sheet, collect

_DELIMITERS = "\t;,|"
_SPACE = " "  # as a delimiter, any white space
_QUOTED_OR_BARE = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_MAY_HAVE_QUOTES_OR_UNITS = re.compile(r'["(\[%]|\s[kKMGTb]')
_END = "\0"  # a last line that an unclosed quote would swallow


def text_sheet(file: File, vocabulary: Vocabulary, max_rows: int = MAX_CELLS) -> Sheet:
    """The ``vocabulary`` helps to tell the delimiter."""
    delimiter = _delimiter(file, vocabulary)
    if delimiter != _SPACE:
        check_cells(file.name, file.text.count(delimiter))
    return collect(file.name, _split(file, delimiter), delimiter, max_rows, Path(file.name).stem)


def _lines(file: File) -> Iterator[str]:
    return (line[0] for line in re.finditer(r".*\n|.+", file.text))


def _delimiter(file: File, vocabulary: Vocabulary) -> str:
    """The delimiter that reveals a header, or else the one that most lines have."""
    lines = [line[:10_000] for line in islice(filter(str.strip, _lines(file)), 2 * TITLE_ROWS)]
    data = [line for line in lines if not line.startswith("#")] or lines
    common = [sign for sign in _DELIMITERS if 2 * sum(sign in line for line in data) >= len(data) > 0]
    revealing = _revealing_a_header(lines, vocabulary)
    words = [_words(line) for line in lines]

    if not revealing and _has_header_between_spaces(words, common, vocabulary):
        is_sign_and_space = common and words[-1][0].endswith(common[0])  # as in "A, B, 10"
        return common[0] if is_sign_and_space else _SPACE
    both = [sign for sign in revealing if sign in common]
    delimiter = (both or revealing or common or [_SPACE])[0]
    tabs_only_align = len({line.count("\t") for line in lines}) > 1 and len(set(map(len, words))) == 1
    return _SPACE if delimiter == "\t" and tabs_only_align else delimiter


def _is_header(cells: list[str], vocabulary: Vocabulary) -> bool:
    return len(by_role(vocabulary.headings(cells[:WIDEST_HEADER]))) >= 2


def _revealing_a_header(lines: list[str], vocabulary: Vocabulary) -> list[str]:
    """The delimiters that make some line a header, in the order of those lines."""
    found: list[str] = []
    for line in lines:
        found += [sign for sign in _DELIMITERS if sign not in found and _is_header(line.split(sign), vocabulary)]
    return found


def _has_header_between_spaces(words: list[list[str]], common: list[str], vocabulary: Vocabulary) -> bool:
    """Whether a header is as wide as the last line. With no other delimiter, its last columns may be unused."""
    width = len(words[-1])
    header_widths = {len(row) for row in words if _is_header(row, vocabulary)}
    may_be_wider = width > 2 and set(common) <= {"\t"}
    return width in header_widths or (may_be_wider and max(header_widths, default=0) > width)


def _words(line: str) -> list[str]:
    """The cells between white space. Quotes hold a name together, and a unit stays with its number or title."""
    if not _MAY_HAVE_QUOTES_OR_UNITS.search(line):
        return line.split()
    words: list[str] = []
    for quoted, bare in _QUOTED_OR_BARE.findall(line):
        unit = bare.strip("()[]")
        is_unit = unit == "%" or (len(unit) > 2 and unit_size(unit))
        if words and is_unit and (unit != bare or is_number(words[-1])):
            words[-1] += " " + bare
        else:
            words.append(bare or quoted.replace('""', '"').strip())
    return words


def _split(file: File, delimiter: str) -> Iterator[tuple[int, list[Any]]]:
    """The cells of each row, with the line on which it starts."""
    if delimiter == _SPACE:
        yield from enumerate(map(_words, _lines(file)), 1)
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
    """Whether a cell of several lines holds what were meant as rows."""
    later_lines = cell.split("\n")[1:]
    return _END in cell or any(line.count(delimiter) >= max(width - 1, 1) for line in later_lines)
