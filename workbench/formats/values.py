"""Names and numbers as people write them: ``001``, ``0,5``, ``0.1%``, ``10 Gbps``."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.errors import InputError, parts_per, real, whole
from workbench.formats.units import FRACTION, PARTS, Quantity, is_rate, is_share, unit_size
from workbench.networks.cells import name_in, text_of
from workbench.networks.model import MAX_SUBLINKS

LARGEST = 1e100  # leaves room for the sums and products of rates
_YES, _NO = ("1", "x", "y", "yes", "t", "true"), ("0", "-", "n", "no", "f", "false")
_NUMBER = re.compile(r"([-+]?[.,]?\d(?:[\d.,'’ ]*\d)?[.,]?)([eE][-+]?\d+)? ?([%‰]|[A-Za-z/]*)")
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ ])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_yes(cell: Any) -> bool | None:
    """None if a cell says neither yes nor no."""
    word = text_of(cell).strip().lower()
    return word in _YES if word in _YES + _NO else None


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number)
    match = _match(cell)
    return match is not None and (match[3] in ("", "%") or unit_size(match[3]) is not None)


def number_in(cell: Any) -> tuple[float, str]:
    """Roughly what a cell holds, and its unit."""
    try:
        return Column([], str)._number(cell)
    except ValueError:
        return math.nan, ""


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
    unit: str = ""  # that of the header or the format, for cells without their own
    optional: bool = False  # whether a cell may be blank, which is read as NaN
    title: str = ""
    units: Sequence[str] = ()  # each cell's, if another column holds them

    def only(self, rows: Sequence[int]) -> "Column":
        cells, units = ([part[row] for row in rows] if part else [] for part in (self.cells, self.units))
        return replace(self, cells=cells, units=units, place=lambda row: self.place(rows[row]))

    def unit_of(self, row: int) -> str:
        return (self.units[row] if self.units else "") or self.unit

    def names(self, what: str) -> list[str]:
        for row, cell in enumerate(self.cells):
            if cell is None or cell == "":
                raise InputError(f"{self.place(row)}: {what} is empty")
        known = {cell: name_in(cell) for cell in set(self.cells)}
        return [known[cell] for cell in self.cells]

    def flags(self, what: str) -> list[bool]:
        for row, cell in enumerate(self.cells):
            if is_yes(cell) is None and not is_blank(cell):
                cure = f"if {self.title!r} is something else, pass `columns` as {{'failed': None}}"
                raise InputError(f"{self.place(row)}: {what} must be yes or no, not {repr(cell)[:60]}; {cure}")
        return [bool(is_yes(cell)) for cell in self.cells]

    def numbers(self, what: str, low: float = -math.inf) -> np.ndarray:
        return self._checked(self._parse(what, lambda unit: False)[0], what, low, math.inf)

    def sublinks(self, what: str) -> np.ndarray:
        values, _ = self._parse(what, lambda unit: False)
        for row, value in enumerate(values):
            if not (self.optional and is_blank(self.cells[row])):
                whole(value, f"{self.place(row)}: {what}", 1, MAX_SUBLINKS)
        return values

    def probabilities(self, what: str) -> np.ndarray:
        values, units = self._parse(what, is_share)
        for row in range(len(values)):
            values[row] = parts_per(values[row], PARTS.get(units.get(row, self.unit).lower(), 1))
        return self._checked(values, what, 0, 1)

    def measures(self, what: str, sizes: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """Times or lengths, and the size of each one's unit, which is NaN where none is stated."""
        values, units = self._parse(what, lambda unit: unit.lower() in sizes)
        found = [sizes.get(units.get(row, self.unit).lower(), math.nan) for row in range(len(values))]
        return self._checked(values, what, 0, math.inf), np.array(found)

    def rates(self, what: str, bare_unit: float | None) -> tuple[np.ndarray, float | None]:
        """Capacities or demands, in the largest unit that they are written in, and that unit if there is one."""
        if self.cells and is_rate(self.unit) and not unit_size(self.unit):
            raise InputError(f"{self.place(0)}: {what} is in {self.unit}, which are bytes; give it in bits a second")
        values, written = self._parse(what, lambda unit: unit_size(unit) is not None)
        self._checked(values, what, 0, LARGEST)
        bare_unit = unit_size(self.unit) or bare_unit
        if not written:
            return values, bare_unit
        units = np.full(len(values), bare_unit or math.nan)
        units[list(written)] = [unit_size(unit) for unit in written.values()]
        for row in np.flatnonzero(np.isnan(units) & (values > 0))[:1].tolist():
            raise InputError(
                f"{self.place(row)}: {what} {self.cells[row]} has no unit, but others have; write one or pass `unit`"
            )
        unit = float(np.nanmax(units))
        return values / (unit / np.nan_to_num(units, nan=unit)), unit

    def _checked(self, values: np.ndarray, what: str, low: float, high: float) -> np.ndarray:
        for row in np.flatnonzero(~(np.isfinite(values) & (values >= low) & (values <= high))).tolist():
            if not (self.optional and is_blank(self.cells[row])):
                real(values[row], f"{self.place(row)}: {what}", low, high if high == 1 else math.inf)
                raise InputError(f"{self.place(row)}: {what} is above the limit of {high:g}")
        return values

    def _parse(self, what: str, allowed: Callable[[str], bool]) -> tuple[np.ndarray, dict[int, str]]:
        """Each cell's number, and the units of the cells that have their own."""
        if self.mark == "." and not self.units and set(map(type, self.cells)) <= {str, int, float}:
            with suppress(ValueError, OverflowError):
                return np.fromiter(map(float, self.cells), float, len(self.cells)), {}
        values, units = np.full(len(self.cells), math.nan), {}
        for row, cell in enumerate(self.cells):
            if self.optional and is_blank(cell):
                continue
            try:
                values[row], unit = self._number(cell)
                if (unit := unit or (self.units[row] if self.units else "")) and allowed(unit):
                    units[row] = unit
                elif unit not in ("", FRACTION):
                    raise ValueError(f"{cell!r} has a unit that is not understood here: {unit}")
            except ValueError as error:
                raise InputError(f"{self.place(row)}: {what} {error}") from None
        return values, units

    def _number(self, cell: Any) -> tuple[float, str]:
        if is_blank(cell):
            raise ValueError("is empty")
        if not isinstance(cell, str | bool):
            with suppress(TypeError, ValueError, OverflowError):
                return float(cell), cell.unit if isinstance(cell, Quantity) else ""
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
