"""Several tables in one sheet. Another starts where a header follows an empty line or a title."""

from dataclasses import replace
from typing import Any, NamedTuple

from workbench.formats.cells.numbers import is_number
from workbench.formats.columns.vocabulary import GROUPS, LINKS, NODES
from workbench.formats.reading import Reading
from workbench.formats.sheets.contents import suggested_roles
from workbench.formats.sheets.sheet import TITLE_ROWS, Sheet, first_filled

_HEADERS = [
    (LINKS, ["source", "target"]),
    (NODES, ["longitude", "latitude"]),
    (NODES, ["router_p"]),
    (GROUPS, ["group_p"]),
]


class _Start(NamedTuple):
    row: int  # the first, with its titles
    title: str


def sections(sheet: Sheet, reading: Reading) -> list[tuple[str, Sheet]]:
    """Each table's title, which may be empty, and its rows."""
    starts = _starts(sheet, reading)
    ends = [start.row for start in starts[1:]] + [len(sheet.rows)]
    found = []
    for (first, title), end in zip(starts, ends, strict=True):
        name = f"{sheet.name}, table {title}" if title and len(starts) > 1 else sheet.name
        part = replace(sheet, name=name, rows=sheet.rows[first:end], lines=sheet.lines[first:end])
        found.append((title.strip("#[]<>=-: "), part))
    return found


def _starts(sheet: Sheet, reading: Reading) -> list[_Start]:
    starts = [_Start(0, "")]
    header = None  # of the table so far
    for row, cells in enumerate(sheet.rows):
        may_be_first = header is None and row < TITLE_ROWS
        if not (may_be_first or _follows_a_break(sheet, row)) or _is_title(cells):
            continue
        start = _with_titles_above(sheet, row)
        is_joined_file = cells == header and start.title[:1] in ("", "#") and not sheet.is_grid_header(row)
        if is_joined_file or not _is_header(sheet, row, start.title, reading):
            continue
        if header is None:
            starts = [_Start(0, start.title)]
        else:
            starts.append(start)
        header = cells
    return starts


def _is_title(cells: list[Any]) -> bool:
    return len(cells) - cells.count("") == 1


def _follows_a_gap(sheet: Sheet, row: int) -> bool:
    return sheet.lines[row] > sheet.lines[row - 1] + 1


def _follows_a_break(sheet: Sheet, row: int) -> bool:
    return _is_title(sheet.rows[row - 1]) or _follows_a_gap(sheet, row)


def _with_titles_above(sheet: Sheet, header: int) -> _Start:
    """Of the block of titles above a header, the last that suggests a role counts, or else the first."""
    first = header
    while first > 0 and _is_title(sheet.rows[first - 1]) and (first == header or not _follows_a_gap(sheet, first)):
        first -= 1
    titles = [str(cells[first_filled(cells)]) for cells in sheet.rows[first:header]]
    telling = [title for title in titles if suggested_roles(title)]
    if telling:
        return _Start(first, telling[-1])
    return _Start(first, titles[0] if titles else "")


def _is_header(sheet: Sheet, row: int, title: str, reading: Reading) -> bool:
    if sheet.is_grid_header(row):
        return True
    if any(map(is_number, sheet.rows[row])):
        return False
    if title.endswith("_TABLE"):  # pyNTM's
        return True
    return any(sheet.is_header(row, vocabulary, reading, needed) for vocabulary, needed in _HEADERS)
