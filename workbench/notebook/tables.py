"""A DataFrame as people read it, with its bounds rounded outward, and as a CSV file at full precision."""

import math
import numbers
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from workbench.display import csv_text, escape, round_down, round_up
from workbench.errors import InputError

Rounding = Callable[[float, int], str]  # prints a value with so many significant digits
_ALL_DIGITS = 17  # enough to tell any two floats apart
_WITH_EXPONENT = re.compile(r"-?[\d.]+e-\d+")  # a browser would break such a number at its dash
_LOWER_BOUNDS = {"mlu_at_least"}  # columns of our results that are lower bounds, and do not say "lower"


def as_text(data: pd.DataFrame, lower: Collection, upper: Collection, digits: int) -> pd.DataFrame:
    """The table with every cell as text. ``lower`` and ``upper`` name columns that are bounds."""
    data = _flat(data)
    for name in (*lower, *upper):
        if name not in data.columns:
            raise InputError(f"the table has no column named {name!r}")
    columns = []
    for name, values in data.items():
        rounding = _rounding_of(name, lower, upper)
        columns.append([cell_text(value, digits, rounding) for value in values])
    return pd.DataFrame(list(zip(*columns, strict=True)), columns=data.columns)


def as_html(texts: pd.DataFrame) -> str:
    """A table of text as HTML, with all of it escaped."""
    head = _row_html(texts.columns, "th")
    body = "".join(_row_html(row, "td") for row in texts.itertuples(index=False))
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def write_csv(data: pd.DataFrame, path: Path) -> None:
    """Write the numbers unrounded, and the text so that a spreadsheet will not run it."""
    cells = _flat(data).astype(object).map(_csv_cell)
    cells.rename(columns=lambda name: csv_text(str(name))).to_csv(path, index=False)


def _nearest(value: float, digits: int) -> str:
    return f"{value:.{digits}g}"


def cell_text(value: Any, digits: int, rounding: Rounding = _nearest) -> str:
    """One value as text. A missing value is blank, and a scenario's ``{part: failures}`` is a list of its parts."""
    if isinstance(value, Mapping):
        return ", ".join(f"{part} ×{failures}" for part, failures in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(cell_text(item, digits, rounding) for item in value)
    if value is None or value is pd.NA:
        return ""
    if not isinstance(value, float | np.floating):
        return str(value)
    if math.isnan(value):
        return ""
    text = rounding(float(value), digits)
    if "e+0" in text:  # 25780 reads better than 2.578e+04
        return f"{float(text):.0f}"
    return text


def _rounding_of(name: Any, lower: Collection, upper: Collection) -> Rounding:
    """How to round a column: as the caller says, or else as its name says."""
    if name in lower or name in _LOWER_BOUNDS:
        return round_down
    if name in upper:
        return round_up
    words = re.split(r"[\W_]+", str(name).lower())
    if "lower" in words:
        return round_down
    if "upper" in words:
        return round_up
    return _nearest


def _row_html(cells: Iterable[Any], tag: str) -> str:
    row = ""
    for cell in cells:
        style = ' style="white-space:nowrap"' if _WITH_EXPONENT.fullmatch(str(cell)) else ""
        row += f"<{tag}{style}>{escape(cell)}</{tag}>"
    return f"<tr>{row}</tr>"


def _csv_cell(value: Any) -> Any:
    if isinstance(value, numbers.Number):
        return value
    return csv_text(cell_text(value, _ALL_DIGITS))


def _flat(data: pd.DataFrame) -> pd.DataFrame:
    """The table with one row of headers, and with its index as columns unless that only numbers the rows."""
    data = pd.DataFrame(data)
    if isinstance(data.columns, pd.MultiIndex):
        data = data.set_axis([" ".join(map(str, levels)).strip() for levels in data.columns], axis="columns")
    only_numbers_rows = pd.api.types.is_integer_dtype(data.index) and not any(data.index.names)
    if only_numbers_rows:
        return data
    return data.reset_index(names=[name or "" for name in data.index.names], allow_duplicates=True)
