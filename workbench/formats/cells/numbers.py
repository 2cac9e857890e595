"""One cell as people write it: ``0,5``, ``1.250,5``, ``0.1%``, ``10 Gbps`` or ``yes``.

The *mark* is the decimal mark. Most numbers show their own, but ``1,234`` and ``1.234`` have two readings, and need to
be told.
"""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from workbench.formats.cells.units import Quantity, unit_size
from workbench.networks.cells import text_of

_YES = "1", "x", "y", "yes", "t", "true"
_NO = "0", "-", "n", "no", "f", "false"
_LONGEST_NUMBER = 400  # characters
_NUMBER = re.compile(
    r"(?P<digits>[-+]?[.,]?\d(?:[\d.,'’ ]*\d)?[.,]?)(?P<exponent>[eE][-+]?\d+)? ?(?P<unit>[%‰]|[A-Za-z/]*)"
)
_TWO_READINGS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_IN_THOUSANDS = re.compile(
    r"[-+]?[1-9]\d{0,2}(?P<between>[.,'’ ])\d{3}(?:(?P=between)\d{3})*(?:(?!(?P=between))(?P<mark>[.,])\d*)?"
)


class Number(NamedTuple):
    value: float
    unit: str  # as it is written after the digits


def is_blank(cell: Any) -> bool:
    """Whether a cell is missing or holds only white space."""
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_yes(cell: Any) -> bool | None:
    """None if a cell says neither yes nor no."""
    word = text_of(cell).strip().lower()
    return word in _YES if word in _YES + _NO else None


def is_number(cell: Any) -> bool:
    """Whether a cell holds a bare number, a percentage or a rate."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float | np.number)
    match = _match(cell)
    return match is not None and (match["unit"] in ("", "%") or unit_size(match["unit"]) is not None)


def has_two_readings(cell: Any) -> bool:
    """Whether a cell's value depends on the mark."""
    match = _match(cell) if isinstance(cell, str) else None
    return match is not None and not match["exponent"] and bool(_TWO_READINGS.fullmatch(match["digits"]))


def number_in(cell: Any, mark: str | None) -> Number:
    """What a cell holds. The text of a ValueError completes a sentence such as "the capacity ..."."""
    if is_blank(cell):
        raise ValueError("is empty")
    if not isinstance(cell, str | bool):
        with suppress(TypeError, ValueError, OverflowError):
            return Number(float(cell), cell.unit if isinstance(cell, Quantity) else "")
    match = _match(cell) if isinstance(cell, str) else None
    if match:
        if not has_two_readings(cell):
            mark = _own_mark(match)
        elif mark is None:
            raise ValueError(f"{cell!r} may have decimals or thousands; pass `decimal` as ',' or '.'")
        digits = match["digits"]
        if _IN_THOUSANDS.fullmatch(digits):
            digits = "".join(sign for sign in digits if sign not in ".,'’ " or sign == mark)
        with suppress(ValueError):
            return Number(float(digits.replace(",", ".") + (match["exponent"] or "")), match["unit"])
    raise ValueError(f"must be a number, not {repr(cell)[:60]}")


def rough_number(cell: Any) -> Number:
    """What a cell holds if the mark is a point, or NaN. It serves to judge a column, and never to read one."""
    try:
        return number_in(cell, ".")
    except ValueError:
        return Number(math.nan, "")


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The marks that these cells prove. ``1,234`` proves neither."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            match = _match(cell)
            if match and not has_two_readings(cell):
                marks.add(_own_mark(match))
    return marks - {""}


def _match(cell: str) -> re.Match[str] | None:
    if len(cell) >= _LONGEST_NUMBER:
        return None
    return _NUMBER.fullmatch(" ".join(cell.replace("−", "-").split()))


def _own_mark(number: re.Match[str]) -> str:
    """The mark that a number shows. It is empty for one such as ``10 000``."""
    in_thousands = _IN_THOUSANDS.fullmatch(number["digits"])
    if in_thousands and not number["exponent"]:
        return in_thousands["mark"] or {",": ".", ".": ","}.get(in_thousands["between"], "")
    return "," if "," in number["digits"] else "."
