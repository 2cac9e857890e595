"""The error that bad input raises, and the checks on single arguments."""

import difflib
import math
from collections.abc import Iterable
from decimal import Decimal
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the cause and the place.

    Examples
    --------
    >>> import workbench as wb
    >>> try:
    ...     wb.load_network("abilene").replace(p="2")
    ... except wb.InputError as error:
    ...     print(error)
    p must be a number between 0 and 1, not '2'
    """


def require_ordered(lower: float, upper: float, what: str) -> None:
    """Bounds that cross, or are not numbers, show that a proof went wrong. They must never be given as an answer."""
    if not lower <= upper:
        raise ArithmeticError(
            f"{what} came out with the lower bound {lower!r} and the upper bound {upper!r}, so neither can be trusted. "
            "This is a fault in the workbench: please report it"
        )


def real(value: Any, name: str, low: float = 0.0, high: float = math.inf, *, strict: bool = False) -> float:
    """``value`` as a finite float from ``low`` to ``high``; ``strict`` excludes both ends. Text may end in %."""
    number = _number(value)
    in_range = low < number < high if strict else low <= number <= high
    if in_range and math.isfinite(number):
        return number
    if math.isfinite(high):
        wanted = f"a number {'strictly ' if strict else ''}between {low:g} and {high:g}"
    elif math.isfinite(low):
        wanted = f"a finite number {'above' if strict else 'of at least'} {low:g}"
    else:
        wanted = "a finite number"
    raise InputError(f"{name} must be {wanted}, not {_shown(value)}")


def _number(value: Any) -> float:
    """NaN for whatever is no number, such as True."""
    if isinstance(value, bool):
        return math.nan
    try:
        if isinstance(value, str) and value.strip().endswith("%"):
            return parts_per(float(value.strip()[:-1]), 100)
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def scaled_probabilities(p: Any, factor: float, names: Iterable[str]) -> Any:
    """An array of probabilities times the argument ``p_scale``. ``names`` says whose each one is."""
    scaled = p * factor
    if (scaled > 1).any():
        name, old = max(zip(names, p, strict=True), key=lambda entry: entry[1])
        raise InputError(f"p_scale is {factor:g}, which takes the failure probability of {name} from {old:g} past 1")
    return scaled


def parts_per(parts: float, total: int) -> float:
    """The quotient taken in decimal, so that 0.07% is the very float that 0.0007 is."""
    return float(Decimal(repr(float(parts))) / total)


def whole(value: Any, name: str, low: int = 0, high: float = math.inf) -> int:
    """``value`` as an integer from ``low`` to ``high``."""
    number = _number(value)
    if not (number.is_integer() and low <= number <= high):
        span = f"from {low} to {high:.0f}" if math.isfinite(high) else f"of at least {low}"
        raise InputError(f"{name} must be a whole number {span}, not {_shown(value)}")
    return int(number)


def by_label(value: Any, name: str) -> Any:
    """A pandas Series with labels as a mapping, so that its values cannot go to the wrong links."""
    if not hasattr(value, "iloc") or value.ndim != 1 or list(value.index) == list(range(len(value))):
        return value
    if value.index.dtype.kind in "iuf" or value.index.has_duplicates:
        raise InputError(f"the index of {name} may or may not name links; pass its .to_numpy() or its .to_dict()")
    return value.to_dict()


def suggestion(name: str, known: Iterable[str]) -> str:
    """A clause that offers the nearest known names, or nothing if none is near."""
    by_lower = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower, n=3, cutoff=0.5)
    return f"; did you mean {' or '.join(repr(by_lower[near]) for near in nearest)}?" if nearest else ""


def _shown(value: Any) -> str:
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."
