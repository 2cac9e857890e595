"""The sheets of an .xlsx workbook, with each cell as the sheet shows it.

A formula gives the value that was saved with it. openpyxl's streaming reader does not tell whether there is one, nor
which cells are merged or hidden, so those are looked up in the sheet's XML.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Container
from datetime import timedelta
from typing import Any

from workbench.display import counted
from workbench.errors import InputError
from workbench.formats.cells.prices import Money, currency_in
from workbench.formats.cells.units import FRACTION, Quantity, is_unit
from workbench.formats.columns.signs import rate_units
from workbench.formats.columns.unread import UNSAVED_FORMULA
from workbench.formats.limits import MAX_TABLE_BYTES
from workbench.formats.reading import Reading
from workbench.formats.sheets.files import File
from workbench.formats.sheets.objects import plain_cell
from workbench.formats.sheets.sheet import Sheet, collect

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["'](\w+:\w+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row\s[^>]*hidden=["'](?:1|true)""")
_FORMULA = rb'<c r="(\w+)"(?: s="\d+")?><f[^<]*(?:</f>)?'
_WITHOUT_VALUE = re.compile(_FORMULA + rb"(?:<v ?/>|<v></v>)?</c>")
_WITH_ZERO = re.compile(_FORMULA + rb"<v>0</v></c>")
# A program that cannot calculate saves 0 for each formula, and asks Excel to calculate them when it opens the file.
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]')  # text in a number format


def workbook_sheets(file: File, reading: Reading) -> dict[str, Sheet]:
    """The sheets that hold anything, by title."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            sheets = _sheets(file, reading)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets every kind through from a damaged file
        raise InputError(f"{file.name} is not a readable .xlsx workbook: {str(error)[:200]}") from error
    if not sheets:
        raise InputError(f"{file.name} is empty")
    return sheets


def _sheets(file: File, reading: Reading) -> dict[str, Sheet]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(file.data))
    if sum(part.file_size for part in archive.infolist()) > MAX_TABLE_BYTES:
        raise InputError(f"{file.name} unpacks to more than the limit of {MAX_TABLE_BYTES // 10**6} MB")
    settings = b"".join(archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    is_calculated = not _NEVER_CALCULATED.search(settings)

    sheets = {}
    for page in openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True).worksheets:
        page.reset_dimensions()  # some programs store wrong ones
        xml = archive.read(page._worksheet_path)
        unsaved = _cells_like(_WITHOUT_VALUE, xml)
        if not is_calculated:
            unsaved |= _cells_like(_WITH_ZERO, xml)
        rows = ([_shown(cell, unsaved) for cell in row] for row in page.iter_rows())
        sheet = collect(f"{file.name}, sheet {page.title}", enumerate(rows, 1), caption=page.title)
        _fill_merged(sheet, [openpyxl.utils.range_boundaries(cells) for cells in sorted(_cells_like(_MERGED, xml))])
        hidden = len(_HIDDEN.findall(xml))
        if hidden:
            reading.note("files", f"{sheet.name} has {counted(hidden, 'hidden row')}, which count like the others")
        if sheet.rows:
            sheets[page.title] = sheet
    return sheets


def _cells_like(pattern: re.Pattern[bytes], xml: bytes) -> set[str]:
    """Coordinates such as ``C2``, or ranges of them."""
    return {coordinate.decode() for coordinate in pattern.findall(xml)}


def _fill_merged(sheet: Sheet, ranges: list[tuple[int, int, int, int]]) -> None:
    """A cell that is merged downwards holds for each of its rows. Rows and columns count from 1."""
    rows = dict(zip(sheet.lines, sheet.rows, strict=True))
    for column, top, _, bottom in ranges:
        if len(rows.get(top, ())) < column:
            continue
        for line in range(top + 1, min(bottom, sheet.lines[-1]) + 1):
            if line in rows:
                rows[line] += [""] * (column - len(rows[line]))
                rows[line][column - 1] = rows[top][column - 1]


def _shown(cell: Any, unsaved: Container[str]) -> Any:
    """A cell's value, with the unit that its number format shows."""
    value = cell.value
    if not value and unsaved and getattr(cell, "coordinate", "") in unsaved:
        return UNSAVED_FORMULA.format(cell.coordinate)
    if isinstance(value, timedelta):
        return Quantity(value / timedelta(hours=1), "h")
    if type(value) not in (int, float) or cell.number_format in ("General", None):
        return plain_cell(value)
    layout = cell.number_format.partition(";")[0]
    if type(value) is int and re.fullmatch("00+", layout):
        return str(value).zfill(len(layout))  # the name 001
    digits = _LITERAL.sub("", layout)
    text = "".join(map("".join, _LITERAL.findall(layout))).strip(" ()[]")
    if "%" in digits:
        return Quantity(value, FRACTION)
    unit = next(iter(rate_units(text)), text)
    if is_unit(unit):
        thousands = re.split("[0#?]", digits)[-1].count(",")  # each comma after the last digit divides by 1,000
        return Quantity(value / 1000**thousands, unit)
    currency = currency_in(text) or currency_in(digits)
    return Money(value, currency) if currency else value
