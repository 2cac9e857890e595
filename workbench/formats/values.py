"""Names and numbers as people write them: ``001``, ``0,5``, ``0.1%``, ``10 Gbps``."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.errors import InputError, parts_per, real, whole
from workbench.networks.cells import name_in
from workbench.networks.model import MAX_SUBLINKS

LARGEST = 1e100  # leaves room for the sums and products of rates
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_UNIT = re.compile(r"([kmgt]?)(?:bps|b/s|bits?(?:/s|/sec|ps|persec)?)|([kmgt])b?|(g)b?e", re.I)
_NUMBER = re.compile(r"([-+]?[.,]?\d(?:[\d.,'’ ]*\d)?[.,]?)([eE][-+]?\d+)? ?(%|[A-Za-z/]*)")
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


def unit_size(text: str) -> float | None:
    """The bit/s in a unit such as ``Gbps``. None if it is no such unit, as with the bytes of ``GB/s``."""
    match = _UNIT.fullmatch(text)
    if not match or re.search(r"B(?:ps|/s|$)", text):
        return None
    return _PREFIXES[(match[1] or match[2] or match[3] or "").lower()]


def unit_name(size: float) -> str:
    prefix = next(prefix for prefix, value in _PREFIXES.items() if value == size)
    return f"{prefix if prefix == 'k' else prefix.upper()}bit/s"


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number)
    match = _match(cell)
    return match is not None and (match[3] in ("", "%") or unit_size(match[3]) is not None)


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells prove. ``1,234`` proves neither."""
    marks = set()
    for cell in cells:
        match = _match(cell) if isinstance(cell, str) and ("," in cell or "." in cell) else None
        if match and (match[2] or not _TWO_READINGS.fullmatch(match[1])):
            marks.add(_own_mark(match[1], bool(match[2])))
    return marks - {""}


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(" ".join(cell.replace("−", "-").split())) if len(cell) < 400 else None


def _own_mark(digits: str, exponent: bool) -> str:
    if not exponent and (grouped := _GROUPED.fullmatch(digits)):
        return grouped[2] or {",": ".", ".": ","}.get(grouped[1], "")
    return "," if "," in digits else "."


@dataclass(frozen=True)
class Column:
    """Cells that hold one kind of value. Each method's ``what`` names that value in its errors."""

    cells: Sequence[Any]
    place: Callable[[int], str]  # of each cell
    mark: str | None = "."  # the decimal mark; None if the file does not show it
    suffix: str = ""  # the unit or percent sign that the header or the format gives
    optional: bool = False  # whether a cell may be None, which is read as NaN

    def only(self, rows: Sequence[int]) -> "Column":
        return replace(self, cells=[self.cells[row] for row in rows], place=lambda row: self.place(rows[row]))

    def names(self, what: str) -> list[str]:
        for row, cell in enumerate(self.cells):
            if cell is None or cell == "":
                raise InputError(f"{self.place(row)}: {what} is empty")
        known = {cell: name_in(cell) for cell in set(self.cells)}
        return [known[cell] for cell in self.cells]

    def numbers(self, what: str, low: float = -math.inf) -> np.ndarray:
        values, _ = self._parse(what, lambda suffix: False)
        return self._checked(values, what, low, math.inf)

    def sublinks(self, what: str) -> np.ndarray:
        values, _ = self._parse(what, lambda suffix: False)
        for row, value in enumerate(values):
            if not (self.optional and self.cells[row] is None):
                whole(value, f"{self.place(row)}: {what}", 1, MAX_SUBLINKS)
        return values

    def probabilities(self, what: str) -> np.ndarray:
        values, suffixes = self._parse(what, lambda suffix: suffix == "%")
        for row in range(len(values)):
            if per := {"%": 100, "‰": 1000}.get(suffixes.get(row, self.suffix)):
                values[row] = parts_per(values[row], per)
        return self._checked(values, what, 0, 1)

    def rates(self, what: str, bare_unit: float | None) -> tuple[np.ndarray, float | None]:
        """Capacities or demands, in the largest unit that they are written in, and that unit if there is one."""
        values, suffixes = self._parse(what, lambda suffix: unit_size(suffix) is not None)
        self._checked(values, what, 0, LARGEST)
        bare_unit = unit_size(self.suffix) or bare_unit
        if not suffixes:
            return values, bare_unit
        units = np.full(len(values), bare_unit or math.nan)
        units[list(suffixes)] = [unit_size(suffix) for suffix in suffixes.values()]
        for row in np.flatnonzero(np.isnan(units) & (values > 0))[:1].tolist():
            raise InputError(
                f"{self.place(row)}: {what} {self.cells[row]} has no unit, but others have; write one or pass `unit`"
            )
        unit = float(np.nanmax(units))
        return values / (unit / np.nan_to_num(units, nan=unit)), unit

    def _checked(self, values: np.ndarray, what: str, low: float, high: float) -> np.ndarray:
        for row in np.flatnonzero(~(np.isfinite(values) & (values >= low) & (values <= high))).tolist():
            if not (self.optional and self.cells[row] is None):
                real(values[row], f"{self.place(row)}: {what}", low, high if high == 1 else math.inf)
                raise InputError(f"{self.place(row)}: {what} is above the limit of {high:g}")
        return values

    def _parse(self, what: str, allowed: Callable[[str], bool]) -> tuple[np.ndarray, dict[int, str]]:
        """Each cell's number, and the suffixes of the cells that have one."""
        if self.mark == "." and set(map(type, self.cells)) <= {str, int, float}:
            with suppress(ValueError, OverflowError):
                return np.fromiter(map(float, self.cells), float, len(self.cells)), {}
        values, suffixes = np.full(len(self.cells), math.nan), {}
        for row, cell in enumerate(self.cells):
            if cell is None and self.optional:
                continue
            try:
                values[row], suffix = self._number(cell)
                if suffix and not allowed(suffix):
                    raise ValueError(f"{cell!r} has a unit that is not understood here")
            except ValueError as error:
                raise InputError(f"{self.place(row)}: {what} {error}") from None
            if suffix:
                suffixes[row] = suffix
        return values, suffixes

    def _number(self, cell: Any) -> tuple[float, str]:
        if cell is None or (isinstance(cell, str) and not cell.strip()):
            raise ValueError("is empty")
        if not isinstance(cell, str | bool):
            with suppress(TypeError, ValueError, OverflowError):
                return float(cell), ""
        elif isinstance(cell, str) and (match := _match(cell)):
            digits, exponent, suffix = match[1], match[2] or "", match[3]
            mark: str | None = _own_mark(digits, bool(exponent))
            if _TWO_READINGS.fullmatch(digits) and not exponent:
                mark = self.mark
                if mark is None:
                    raise ValueError(f"{cell!r} may have decimals or thousands; pass `decimal` as ',' or '.'")
            if _GROUPED.fullmatch(digits):
                digits = "".join(sign for sign in digits if sign not in ".,'’ " or sign == mark)
            with suppress(ValueError):
                return float(digits.replace(",", ".") + exponent), suffix
        raise ValueError(f"must be a number, not {repr(cell)[:60]}")


def argument(value: Any, name: str) -> Column:
    """One value that is not part of a table."""
    return Column([value], lambda row: name)
