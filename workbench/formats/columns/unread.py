"""What an unread column may hold, judged by its title and, where that says nothing, by its cells."""

import math
import re
from typing import Any

from workbench.formats.cells.column import Column
from workbench.formats.cells.numbers import is_blank, is_number, is_yes, rough_number
from workbench.formats.cells.units import is_rate
from workbench.formats.columns.signs import COUNT, RECURRING, SERIAL, is_money, is_other, rate_units, signs
from workbench.formats.columns.titles import plain_text
from workbench.networks.cells import text_of

_UP_WORDS = "up|active|live|ok|enabled|in[ _-]?service|operational|production|online|available"
DOWN = re.compile(
    r"(?i)(admin\w* )?down|failed|shut ?(down)?|disabled|inactive|decom\w*|retired|out.of.service"
    rf"|offline|(powered )?off|removed|unavailable|withdrawn|cancell?ed|rejected|expired|not ({_UP_WORDS})"
)
UP = re.compile(f"(?i){_UP_WORDS}")
UNSAVED_FORMULA = "the formula in {}, whose value was never saved"  # what such a cell of a workbook is read as
YEARS = range(1950, 2100)

_OF_THE_ZOO = "LinkNote", "LinkLabel", "LinkType", "Internal"  # remarks, which every map of the Zoo has
_NAME = re.compile(r"[^\W\d][\w -]*\d[a-z]?")  # a cell such as "Tier 1" or "eu-west-1a"
_SPEED = re.compile(r"(\d+ ?x ?)?[\d.,]+ ?[MGT]\w*(/s)?|(OC|STM|OTU)-?\d+c?")
_QUANTITY = re.compile(r"\W{0,3}\d[\d.,'’ ]*(e[-+]?\d+)?\D{0,12}")  # such as "$120", "3.5 ms" or "2 of"
_OF_SOMETHING_ELSE = re.compile(r"(?i)backup|protect|standby|previous|bfd|bgp|lsp|rsvp")  # whose state a column has
_COUNTED = re.compile(r"\b(number|num|no|min|max)\b|\b(fib(re|er)s|pairs|waves|wavelengths|channels|spans|links)\b")


def holds_data(column: Column) -> bool:
    """Whether a column holds quantities, or yes and no. Serial numbers are neither."""
    cells = [cell for cell in column.sample() if text_of(cell) != "-"]
    if column.title in _OF_THE_ZOO or SERIAL.search(plain_text(column.title) or column.title):
        return False
    if not column.title and _is_numbering([rough_number(cell).value for cell in cells]):
        return False
    data = sum(map(is_datum, cells))
    return data > 0 and (3 * data >= len(cells) or bool(signs(column.title)))


def is_datum(cell: Any) -> bool:
    """Whether a cell holds a quantity, or says yes, no, up or down."""
    text = text_of(cell)
    if is_number(cell) or is_yes(cell) is not None or text.startswith(UNSAVED_FORMULA.partition("{}")[0]):
        return True
    return any(kind.fullmatch(text) for kind in (_QUANTITY, _SPEED, UP, DOWN))


def has_digits(cells: list[Any]) -> bool:
    """Whether any of the cells has a digit."""
    return any(re.search(r"\d", str(cell)) for cell in cells)


def is_titled_like(column: Column, role: str) -> bool:
    """Whether a column has a sign of the role in its title, and numbers in its cells."""
    if column.title in _OF_THE_ZOO:
        return False
    cells = column.sample()
    hinted = signs(column.title)
    if role == "risk_groups":
        return bool(cells and not hinted and re.search("(?i)srlg|risk.?group", column.title))
    if role != "capacity":  # whose cells may be such as "STM-64"
        cells = [cell for cell in cells if not _NAME.fullmatch(str(cell))]
    if not has_digits(cells):
        return False
    if role.endswith("p"):
        return "p" in hinted and not rate_units(column.title)
    if role == "metric":
        return "metric" in hinted or ("weight" in column.title.lower() and not hinted)
    if role == "length":
        return bool(re.search(r"\b(len|dist|kms?\b|miles\b|kilomet)", plain_text(column.title)))
    return role in hinted


def looks_like(column: Column, role: str) -> bool:
    """Whether the cells of a column could be the values of a role, and its title does not say otherwise."""
    if column.title in _OF_THE_ZOO or signs(column.title):
        return False
    cells = column.sample()
    if role == "capacity" and _has_speeds(column.title, cells):
        return not re.search(r"(?i)(?<!max )(?<!maximum )load|util|usage|cost|price", column.title)
    numbers = [rough_number(cell) for cell in cells if is_number(cell)]
    values = [number.value for number in numbers]
    if 2 * len(numbers) <= len(cells) or is_index(values) or set(values) <= {0, 1}:
        return False
    units = {number.unit for number in numbers if number.unit} | set(rate_units(column.title))
    if "%" in column.title:
        units.add("%")

    if role == "metric":
        return not units and _may_be_titled_as_metric(column.title) and _may_be_metrics(values)
    if is_other(column.title):
        return False
    if role == "length":
        return not units and not _is_count(column.title)
    if role == "capacity":
        return all(map(is_rate, units))
    if role == "router_p" and re.search("(?i)share|growth|coverage", column.title):
        return False
    return role.endswith("p") and units <= {"%"} and _may_be_chances(values, bool(units), role == "router_p")


def says_down(column: Column) -> bool:
    """Whether a column's cells are mostly states such as "Up", and one is out of service."""
    if _OF_SOMETHING_ELSE.search(column.title):
        return False
    cells = [cell for cell in column.cells if isinstance(cell, str) and cell.lower() not in ("", "off")]
    down = sum(bool(DOWN.fullmatch(cell)) for cell in cells)
    return down > 0 and 2 * (down + sum(bool(UP.fullmatch(cell)) for cell in cells)) >= len(cells)


def repeats(column: Column, other: Column) -> bool:
    """Whether two columns say the same wherever both are filled, if need be in different units of rates."""
    pairs = [(a, b) for a, b in zip(column.cells, other.cells, strict=True) if not (is_blank(a) or is_blank(b))]
    numbers = [(rough_number(a), rough_number(b)) for a, b in pairs]
    units_differ = rate_units(column.title) != rate_units(other.title) or any(a.unit != b.unit for a, b in numbers)
    factors = [1000.0**power for power in range(-4, 5)] if units_differ else [1.0]
    return any(all(math.isclose(a.value, b.value * factor) for a, b in numbers) for factor in factors)


def _has_speeds(title: str, cells: list[Any]) -> bool:
    if 2 * sum(bool(_SPEED.fullmatch(str(cell))) for cell in cells) > len(cells):
        return True
    return has_digits(cells) and bool(rate_units(title) or re.search(r"\d ?G", title))


def _may_be_titled_as_metric(title: str) -> bool:
    if is_money(title) or RECURRING.search(title) or _is_count(title):
        return False
    return bool(re.search(r"(?i)cost|admin\w* dist", title)) or not is_other(title)


def _is_count(title: str) -> bool:
    return bool(COUNT.search(title) or _COUNTED.search(plain_text(title)))


def _may_be_metrics(values: list[float]) -> bool:
    """Metrics that are all the same would change no path."""
    return min(values) >= 1 and len(set(values)) > 1


def is_index(values: list[float]) -> bool:
    """Whether numbers only count the rows, or are years."""
    return _is_numbering(values) or _are_years(values)


def _is_numbering(values: list[float]) -> bool:
    return any(values == list(range(first, first + len(values))) for first in (0, 1))


def _are_years(values: list[float]) -> bool:
    return all(value in YEARS for value in values) and any(value % 50 for value in values)


def _may_be_chances(values: list[float], are_per_cent: bool, of_routers: bool) -> bool:
    """Whether they could be failure probabilities or availabilities."""
    low = min(values)
    high = max(values)
    if 90 <= low <= high <= 100 and any(value % 1 for value in values):
        return True
    if of_routers:  # tables of nodes hold many other shares, so only those near 0 or 1 count
        return high <= (1 if are_per_cent else 0.01) or 0.9 <= low <= high <= 1
    return are_per_cent or high <= 1
