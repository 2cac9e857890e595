"""A column of cells, read as names, as yes and no, or as numbers of one kind. Each error names its cell's place."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from workbench.errors import InputError, parts_per, real, whole
from workbench.formats.cells.numbers import is_blank, is_yes, number_in
from workbench.formats.cells.units import FRACTION, PARTS, is_rate, is_share, unit_size
from workbench.formats.draft import Rates
from workbench.networks.cells import name_in
from workbench.networks.model import MAX_SUBLINKS

LARGEST = 1e100  # leaves room for the sums and products of rates
SAMPLE = 200  # the cells that show what a column holds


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
        """These rows, which keep their places."""
        cells = [self.cells[row] for row in rows]
        units = [self.units[row] for row in rows] if self.units else []
        return replace(self, cells=cells, units=units, place=lambda row: self.place(rows[row]))

    def sample(self) -> list[Any]:
        """The first cells that are not blank."""
        return list(islice((cell for cell in self.cells if not is_blank(cell)), SAMPLE))

    def unit_of(self, row: int) -> str:
        """The unit of a cell that has none of its own."""
        return self._unit_beside(row) or self.unit

    def _unit_beside(self, row: int) -> str:
        return self.units[row] if self.units else ""

    def names(self, what: str) -> list[str]:
        """Text, of which none may be empty."""
        for row, cell in enumerate(self.cells):
            if cell is None or cell == "":
                raise InputError(f"{self.place(row)}: {what} is empty")
        known = {cell: name_in(cell) for cell in set(self.cells)}
        return [known[cell] for cell in self.cells]

    def flags(self, what: str) -> list[bool]:
        """Yes and no, where a blank is a no."""
        for row, cell in enumerate(self.cells):
            if is_yes(cell) is None and not is_blank(cell):
                cure = f"if {self.title!r} is something else, pass `columns` as {{'failed': None}}"
                raise InputError(f"{self.place(row)}: {what} must be yes or no, not {repr(cell)[:60]}; {cure}")
        return [bool(is_yes(cell)) for cell in self.cells]

    def numbers(self, what: str, low: float = -math.inf) -> np.ndarray:
        """Numbers without a unit."""
        values, _ = self._parse(what, lambda unit: False)
        return self._checked(values, what, low, math.inf)

    def sublinks(self, what: str) -> np.ndarray:
        """Numbers of sub-links, as floats."""
        values, _ = self._parse(what, lambda unit: False)
        for row, value in enumerate(values):
            if not self._is_left_out(row):
                whole(value, f"{self.place(row)}: {what}", 1, MAX_SUBLINKS)
        return values

    def probabilities(self, what: str) -> np.ndarray:
        """Shares from 0 to 1, however they are written."""
        values, units = self._parse(what, is_share)
        for row in range(len(values)):
            unit = units.get(row, self.unit).lower()
            values[row] = parts_per(values[row], PARTS.get(unit, 1))
        return self._checked(values, what, 0, 1)

    def measures(self, what: str, sizes: Mapping[str, float]) -> tuple[np.ndarray, np.ndarray]:
        """Times or lengths, and the size of each one's unit, which is NaN where none is stated."""
        values, units = self._parse(what, lambda unit: unit.lower() in sizes)
        found = [sizes.get(units.get(row, self.unit).lower(), math.nan) for row in range(len(values))]
        return self._checked(values, what, 0, math.inf), np.array(found)

    def rates(self, what: str, bare_unit: float | None) -> Rates:
        """Capacities or demands, in the largest unit that they are written in. ``bare_unit`` is the default."""
        if self.cells and is_rate(self.unit) and not unit_size(self.unit):
            raise InputError(f"{self.place(0)}: {what} is in {self.unit}, which are bytes; give it in bits a second")
        values, written = self._parse(what, lambda unit: unit_size(unit) is not None)
        self._checked(values, what, 0, LARGEST)
        bare_unit = unit_size(self.unit) or bare_unit
        if not written:
            return Rates(values, bare_unit)
        units = np.full(len(values), bare_unit or math.nan)
        units[list(written)] = [unit_size(unit) for unit in written.values()]
        without_unit = np.flatnonzero(np.isnan(units) & (values > 0)).tolist()
        if without_unit:
            row = without_unit[0]
            cause = f"{what} {self.cells[row]} has no unit, but others have"
            raise InputError(f"{self.place(row)}: {cause}; write one or pass `unit`")
        largest = float(np.nanmax(units))
        return Rates(values / (largest / np.nan_to_num(units, nan=largest)), largest)

    def _is_left_out(self, row: int) -> bool:
        return self.optional and is_blank(self.cells[row])

    def _checked(self, values: np.ndarray, what: str, low: float, high: float) -> np.ndarray:
        is_in_range = np.isfinite(values) & (values >= low) & (values <= high)
        for row in np.flatnonzero(~is_in_range).tolist():
            if not self._is_left_out(row):
                # ``real`` raises the usual error for all but a rate that is too large.
                real(values[row], f"{self.place(row)}: {what}", low, high if high == 1 else math.inf)
                raise InputError(f"{self.place(row)}: {what} is above the limit of {high:g}")
        return values

    def _parse(self, what: str, is_allowed: Callable[[str], bool]) -> tuple[np.ndarray, dict[int, str]]:
        """Each cell's number, and by row the units of the cells that have their own."""
        may_be_plain = self.mark == "." and not self.units and set(map(type, self.cells)) <= {str, int, float}
        if may_be_plain:
            with suppress(ValueError, OverflowError):
                return np.fromiter(map(float, self.cells), float, len(self.cells)), {}
        values = np.full(len(self.cells), math.nan)
        units = {}
        for row, cell in enumerate(self.cells):
            if self._is_left_out(row):
                continue
            try:
                number = number_in(cell, self.mark)
            except ValueError as error:
                raise InputError(f"{self.place(row)}: {what} {error}") from None
            values[row] = number.value
            unit = number.unit or self._unit_beside(row)
            if unit and is_allowed(unit):
                units[row] = unit
            elif unit not in ("", FRACTION):
                raise InputError(f"{self.place(row)}: {what} {cell!r} has a unit that is not understood here: {unit}")
        return values, units


def argument(value: Any, name: str) -> Column:
    """One value that is not part of a table."""
    return Column([value], lambda row: name)
