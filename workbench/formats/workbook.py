"""The sheets of an .xlsx workbook, with each cell as the sheet shows it."""

import io
import re
import warnings
import zipfile
from datetime import timedelta
from typing import Any

from workbench.errors import InputError
from workbench.formats.draft import MAX_TABLE_BYTES, Reading, counted
from workbench.formats.fields import rate_units
from workbench.formats.files import File
from workbench.formats.tables import Table, collect, plain_cell
from workbench.formats.units import FRACTION, Quantity, is_unit

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["'](\w+:\w+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row\s[^>]*hidden=["'](?:1|true)""")
_UNSAVED = re.compile(rb'<c r="(\w+)"(?: s="\d+")?><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]')


def sheet_tables(file: File, reading: Reading) -> dict[str, Table]:
    """The sheets that hold anything, by title. A formula gives the value that was saved with it."""
    import openpyxl

    tables = {}
    try:
        archive = zipfile.ZipFile(io.BytesIO(file.data))
        if sum(part.file_size for part in archive.infolist()) > MAX_TABLE_BYTES:
            raise InputError(f"{file.name} unpacks to more than the limit of {MAX_TABLE_BYTES // 10**6} MB")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which do not matter here
            for sheet in openpyxl.load_workbook(io.BytesIO(file.data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs store wrong ones
                markup = archive.read(sheet._worksheet_path)  # for what openpyxl's streaming reader skips
                name, unsaved = f"{file.name}, sheet {sheet.title}", set(map(bytes.decode, _UNSAVED.findall(markup)))
                rows = ([_shown(cell, unsaved) for cell in row] for row in sheet.iter_rows())
                table = collect(name, enumerate(rows, 1), caption=sheet.title)
                _fill_merged(table, [openpyxl.utils.range_boundaries(at.decode()) for at in _MERGED.findall(markup)])
                if hidden := len(_HIDDEN.findall(markup)):
                    reading.note("files", f"{name} has {counted(hidden, 'hidden row')}, which count like the others")
                if table.rows:
                    tables[sheet.title] = table
    except InputError:
        raise
    except Exception as error:  # openpyxl lets every kind through from a damaged file
        raise InputError(f"{file.name} is not a readable .xlsx workbook: {str(error)[:200]}") from error
    if not tables:
        raise InputError(f"{file.name} is empty")
    return tables


def _fill_merged(table: Table, ranges: list[tuple[int, int, int, int]]) -> None:
    """A cell that is merged downwards holds for each of its rows."""
    rows = dict(zip(table.lines, table.rows, strict=True))
    for column, top, _, bottom in ranges:
        for line in range(top + 1, min(bottom, table.lines[-1]) + 1) if len(rows.get(top, ())) >= column else ():
            if line in rows:
                rows[line] += [""] * (column - len(rows[line]))
                rows[line][column - 1] = rows[top][column - 1]


def _shown(cell: Any, unsaved: set[str]) -> Any:
    value = cell.value
    if value is None and unsaved and getattr(cell, "coordinate", "") in unsaved:
        return f"the formula in {cell.coordinate}, whose value was never saved"
    if isinstance(value, timedelta):
        return Quantity(value / timedelta(hours=1), "h")
    if type(value) not in (int, float) or cell.number_format in ("General", None):
        return plain_cell(value)
    layout = cell.number_format.partition(";")[0]
    if type(value) is int and re.fullmatch("00+", layout):
        return str(value).zfill(len(layout))  # the name 001
    digits, text = _LITERAL.sub("", layout), "".join(map("".join, _LITERAL.findall(layout))).strip(" ()[]")
    if "%" in digits:
        return Quantity(value, FRACTION)
    text = next(iter(rate_units(text)), text)
    if is_unit(text):  # each comma after the last digit shows the number in thousands
        return Quantity(value / 1000 ** re.split("[0#?]", digits)[-1].count(","), text)
    return value
