"""The layout of a sheet of demands: a list, a grid, or bare numbers. Those are matrices, square or one to a line."""

import math
from dataclasses import replace
from functools import partial
from itertools import chain

from workbench.errors import InputError
from workbench.formats.cells.numbers import is_number
from workbench.formats.columns.vocabulary import DEMANDS
from workbench.formats.draft import Draft, Matrix, Rates
from workbench.formats.reading import Reading, first_few
from workbench.formats.sheets.sheet import NOTHING, Sheet
from workbench.formats.traffic.grids import find_grid_header, rates_in, read_grid, trimmed
from workbench.formats.traffic.lists import from_list
from workbench.networks.cells import name_in


def from_sheet(draft: Draft, sheet: Sheet, reading: Reading) -> list[Matrix]:
    """The matrices of a sheet, in whatever layout."""
    header = sheet.find_header(DEMANDS, reading, "source", "target", "demand")
    if header is not None:
        return from_list(draft, sheet, header, reading)
    sheet = sheet.without_comments()
    if not sheet.rows:
        raise InputError(f"{sheet.name} has no demands")
    header = find_grid_header(draft, sheet)
    if header is not None:
        return [Matrix("0", partial(read_grid, draft, sheet, header, reading), may_be_summary=True)]
    header = sheet.find_header(DEMANDS, reading, "source", "target")
    if header is not None:
        return from_list(draft, sheet, header, reading)
    return _without_header(draft, sheet, reading)


def _without_header(draft: Draft, sheet: Sheet, reading: Reading) -> list[Matrix]:
    expected = "expected the columns source, target and demand (`columns` names them), "
    expected += f"or a matrix of {first_few(draft.nodes)}"
    start = next((row for row in sheet.top_rows if is_number(trimmed(sheet.rows[row])[-1])), None)
    if start is None:
        raise InputError(f"{sheet.place(0)}: {expected}")
    rows = list(map(trimmed, sheet.rows[start:]))
    sheet = replace(sheet, rows=rows, lines=sheet.lines[start:], caption=sheet.text(range(start)))

    first = rows[0]
    if len(first) == 3 and not _is_square_of_three(draft, sheet):
        reading.note("traffic", f"{sheet.name} has no known header, and was read as source, target, demand")
        return from_list(draft, sheet.with_header(["source", "target", "demand"]), 0, reading)
    if not (is_number(first[0]) or (first[0] in NOTHING and is_number(first[1]))):
        raise InputError(f"{sheet.place(0)}: {expected}; found {first_few(map(repr, first))}")
    return _bare_matrices(draft, sheet, reading)


def _is_square_of_three(draft: Draft, sheet: Sheet) -> bool:
    """Three columns are a list, unless they are all numbers and cannot be one."""
    rows = sheet.rows
    if len(rows) % 3 or any(len(row) != 3 for row in rows) or not all(map(is_number, chain(*rows))):
        return False
    nodes = set(draft.node_numbers())
    pairs = [{name_in(source), name_in(target)} for source, target, _ in rows]
    could_be_list = all(len(pair) == 2 and pair <= nodes for pair in pairs)
    has_zero_diagonal = all(name_in(cells[row % 3]) == "0" for row, cells in enumerate(rows))
    if len(draft.nodes) != 3 or len(rows) > 3:
        return not could_be_list and (len(rows) == 3 or has_zero_diagonal)
    if could_be_list and not has_zero_diagonal:
        raise InputError(f"{sheet.place(0)}: this is a list or a 3 × 3 matrix; add a header, or label the rows")
    return True


def note_order(draft: Draft, reading: Reading) -> None:
    """Say how a matrix without labels was matched with the nodes."""
    reading.note("traffic", f"the matrix has no labels; its rows are sources in the order {first_few(draft.nodes)}")


def _bare_matrices(draft: Draft, sheet: Sheet, reading: Reading) -> list[Matrix]:
    size = len(draft.nodes)
    height = _rows_of_one_matrix(sheet, size)
    note_order(draft, reading)

    def read(rows: range) -> Rates:
        cells = list(chain(*(sheet.rows[row] for row in rows)))
        diagonal = slice(None, None, size + 1)
        cells[diagonal] = [0 if cell in NOTHING else cell for cell in cells[diagonal]]
        rates = rates_in(sheet, cells, rows, reading)
        return Rates(rates.values.reshape(size, size), rates.unit)

    starts = range(0, len(sheet.rows), height)
    return [Matrix(str(at), partial(read, range(start, start + height))) for at, start in enumerate(starts)]


def _rows_of_one_matrix(sheet: Sheet, size: int) -> int:
    """1 or ``size``, if the numbers make whole matrices of that size."""
    width = len(sheet.rows[0])
    needed = f"needs {size} × {size}"
    if width not in (size, size * size):
        side = math.isqrt(width)
        is_flattened = side * side == width and width != len(sheet.rows)
        found = f"{width} values, which make {side} × {side}" if is_flattened else f"{len(sheet.rows)} × {width} values"
        raise InputError(f"{sheet.place(0)}: {found}, but the network has {size} nodes and {needed}")
    for row, cells in enumerate(sheet.rows):
        if len(cells) != width:
            raise InputError(f"{sheet.place(row)}: {len(cells)} values, but the lines above have {width}")
    height = size * size // width
    if len(sheet.rows) % height:
        last = sheet.place(len(sheet.rows) - 1)
        raise InputError(f"{last}: the matrix ends after {len(sheet.rows) % height} rows, but {needed}")
    return height
