"""A sheet from a DataFrame or from a list of rows."""

from collections.abc import Collection, Iterable
from itertools import chain
from typing import Any

from workbench.errors import InputError
from workbench.formats.limits import check_cells
from workbench.formats.sheets.sheet import Sheet, collect


def is_frame(value: Any) -> bool:
    """Whether it is a DataFrame, without importing pandas."""
    return hasattr(value, "columns") and hasattr(value, "iloc")


def plain_cell(value: Any) -> Any:
    """A number stays one, and anything else becomes text."""
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    return str(value).strip()


def rows_sheet(name: str, rows: Iterable[Any]) -> Sheet:
    """From sequences of cells, or from mappings of titles to cells."""
    rows = list(rows)
    if rows and all(isinstance(row, dict) for row in rows):
        titles = list(dict.fromkeys(chain(*rows)))
        return rows_sheet(name, ([row.get(title) for title in titles] for row in rows)).with_header(titles)
    for number, row in enumerate(rows):
        if isinstance(row, str) or not isinstance(row, Collection):
            raise InputError(f"{name}, row {number}: expected a row of cells, not {repr(row)[:60]}")
    return collect(name, enumerate(list(map(plain_cell, row)) for row in rows))


def frame_sheet(name: str, frame: Any, with_index: bool = False) -> Sheet:
    """From a DataFrame, whose titles become the first row. An index with a name of its own becomes a column."""
    check_cells(name, frame.size)
    labels = list(frame.index)
    if with_index or any(title is not None and title not in frame.columns for title in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = zip(["of titles", *labels], [list(frame.columns), *values], strict=True)
    return collect(name, ((label, list(map(plain_cell, row))) for label, row in rows))
