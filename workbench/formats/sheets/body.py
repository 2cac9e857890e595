"""The rows under a header: which are data, and which are comments, totals or units."""

import re
from functools import partial
from typing import Any

from workbench.errors import InputError
from workbench.formats.cells.column import Column
from workbench.formats.cells.prices import is_unit_of_money
from workbench.formats.cells.units import is_unit
from workbench.formats.columns.fields import Fields
from workbench.formats.columns.titles import Rank, Vocabulary
from workbench.formats.reading import Reading
from workbench.formats.sheets.sheet import NOTHING, Sheet
from workbench.networks.cells import TOTAL, text_of


def fields_under(sheet: Sheet, header: int, vocabulary: Vocabulary, reading: Reading) -> tuple[Fields, list[int]]:
    """The columns below a header row, and the rows that their cells come from."""
    titles = _titles(sheet, header, vocabulary)
    headings = vocabulary.headings(titles, reading)
    ends = [at for at, heading in headings.items() if heading.role in ("source", "target")]
    body, remarks = _body_and_remarks(sheet, header, titles, ends, reading)

    units = _units_in(sheet.rows[body[0]], titles) if body else {}
    if any(at in units for at, heading in headings.items() if vocabulary.roles[heading.role].text):
        units = {}  # they are names after all, such as a node called M
    if units:
        del body[0]
    _check_marked_names(sheet, body, ends)

    def place(row: int) -> str:
        return sheet.place(body[row])

    rows = [sheet.rows[row] for row in body]
    columns = []
    for at, title in enumerate(titles):
        cells = [row[at] if at < len(row) else "" for row in rows]
        columns.append(Column(cells, place, unit=units.get(at, ""), title=text_of(title)))
    find_mark = partial(sheet.decimal_mark, reading=reading)
    return Fields(sheet.name, sheet.place(header), columns, vocabulary, reading, find_mark, sheet.text(remarks)), body


def _titles(sheet: Sheet, header: int, vocabulary: Vocabulary) -> list[Any]:
    """Between spaces, a header may start with a #, and may end with the titles of columns that no row has."""
    titles = sheet.rows[header]
    if sheet.delimiter != " ":
        return titles
    if titles[0] == "#":
        titles = titles[1:]
    widths = {len(cells) for cells in sheet.rows[header + 1 :]}
    plain = [heading for heading in vocabulary.headings(titles).values() if heading.rank < Rank.LIKELY]
    if len(plain) == len(titles) and len(widths) == 1 and max(widths) > 2:
        return titles[: max(widths)]
    return titles


def _body_and_remarks(
    sheet: Sheet, header: int, titles: list[Any], ends: list[int], reading: Reading
) -> tuple[list[int], list[int]]:
    body = []
    remarks = list(range(header))
    may_be_names = all(len(str(title)) < 2 for title in titles)
    for row in range(header + 1, len(sheet.rows)):
        cells = sheet.rows[row]
        if cells == titles and not may_be_names:  # files that are joined repeat their header
            continue
        if _is_comment(cells, len(titles)):
            remarks.append(row)
            continue
        if len(cells) != len(titles):
            _check_width(sheet, row, len(titles))
        is_full = len(cells) == len(titles) and "" not in cells
        if not is_full and _is_footer(cells, ends):
            reading.note("files", f"skipped {sheet.place(row)}, as a total or a remark")
            remarks.append(row)
        else:
            body.append(row)
    return body, remarks


def _is_comment(cells: list[Any], width: int) -> bool:
    """Whether a row is a comment, or a line of dashes. A row of the right width that starts with "#1" is neither."""
    first = cells[0] if isinstance(cells[0], str) else ""
    if first.startswith("#"):
        return first[:2] in ("#", "# ", "##") or len(cells) != width
    if first.startswith("```"):  # around a table that was pasted from Markdown
        return True
    return first[:1] in NOTHING and all(isinstance(cell, str) and not cell.strip("-–—=") for cell in cells)


def _check_width(sheet: Sheet, row: int, width: int) -> None:
    """With a delimiter, a row may end early or have empty cells to spare."""
    cells = sheet.rows[row]
    cause = f"{sheet.place(row)}: {len(cells)} cells under a header of {width}"
    if sheet.delimiter == " ":
        raise InputError(f"{cause}; quote names that hold spaces")
    if any(cell != "" for cell in cells[width:]):
        raise InputError(f"{cause}; quote cells that hold the delimiter")


def _is_footer(cells: list[Any], ends: list[int]) -> bool:
    """Whether a row lacks an end, and is a total or a sentence on its own."""
    if all(at < len(cells) and cells[at] not in NOTHING for at in ends):
        return False
    filled = [str(cell) for cell in cells if cell != ""]
    is_sentence = len(filled) == 1 and len(filled[0].split()) + filled[0].count(":") > 2
    return is_sentence or any(TOTAL.search(cell) for cell in filled)


def _units_in(cells: list[Any], titles: list[Any]) -> dict[int, str]:
    """The units by column, if a row holds nothing else. A title may be merged down into it."""
    units = {}
    for at, cell in enumerate(cells):
        if cell not in NOTHING and cell not in titles[at : at + 1]:
            units[at] = str(cell).strip("()[]")
    of_prices = {at for at, title in enumerate(titles) if re.search("(?i)cost|price|capex", str(title))}
    are_units = all(is_unit(unit) or (at in of_prices and is_unit_of_money(unit)) for at, unit in units.items())
    return units if are_units else {}


def _check_marked_names(sheet: Sheet, body: list[int], ends: list[int]) -> None:
    """``#A,B,10`` may be a link of the node #A, or one of A that is commented out."""
    marked = [row for row in body if str(sheet.rows[row][0]).startswith("#")]
    if not marked:
        return
    nodes = {str(sheet.rows[row][at]) for row in body for at in ends if at < len(sheet.rows[row])}
    for row in marked:
        first = sheet.rows[row][0]
        if {first, first[1:]} <= nodes:
            cure = f"write '# {first[1:]}' for a comment, or rename the node"
            raise InputError(f"{sheet.place(row)}: {first!r} may be a node or start a comment; {cure}")
