"""Numbers and users' text as people read them: bounds rounded outward, text kept as text."""

import html
import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, NamedTuple

MINUTES_A_YEAR = 365 * 24 * 60
_LOG_ERROR = 1e-14  # more than the relative rounding error of a logarithm


def round_down(value: float, digits: int = 4) -> str:
    """A lower bound to so many significant digits, printed so that it is still one.

    Examples
    --------
    >>> from workbench.display import round_down
    >>> round_down(2 / 3)
    '0.6666'
    """
    return _rounded(value, digits, ROUND_FLOOR)


def round_up(value: float, digits: int = 4) -> str:
    """An upper bound to so many significant digits, printed so that it is still one.

    Examples
    --------
    >>> from workbench.display import round_up
    >>> round_up(1 / 3)
    '0.3334'
    """
    return _rounded(value, digits, ROUND_CEILING)


def interval(lower: float, upper: float, digits: int = 4) -> str:
    """A pair of bounds to so many significant digits, rounded outward.

    Examples
    --------
    >>> from workbench.display import interval
    >>> interval(1 / 3, 1 / 3, digits=2)
    '[0.33, 0.34]'
    """
    return f"[{round_down(lower, digits)}, {round_up(upper, digits)}]"


def nines(lower: float, upper: float) -> tuple[float, float]:
    """Bounds on -log10 of a probability, rounded outward to two decimals.

    Examples
    --------
    >>> from workbench.display import nines
    >>> nines(2e-5, 3e-5)
    (4.52, 4.7)
    """
    fewest = math.inf
    if upper > 0:
        fewest = math.floor(-100 * math.log10(upper) * (1 - _LOG_ERROR)) / 100
    most = math.inf
    if lower > 0:
        most = math.ceil(-100 * math.log10(lower) * (1 + _LOG_ERROR)) / 100
    return fewest, most


def minutes_per_year(lower: float, upper: float) -> tuple[float, float]:
    """Bounds on a probability as expected minutes in a year of 365 days, rounded outward to four digits.

    Examples
    --------
    >>> from workbench.display import minutes_per_year
    >>> minutes_per_year(1e-5, 2e-5)
    (5.256, 10.52)
    """
    fewest = Context(4, ROUND_FLOOR).plus(_decimal(lower) * MINUTES_A_YEAR)
    most = Context(4, ROUND_CEILING).plus(_decimal(upper) * MINUTES_A_YEAR)
    return float(fewest), float(most)


def availability(lower: float, upper: float) -> str:
    """Bounds on a probability of overload, in a planner's words."""
    if upper == 0:
        return "never overloaded"
    fewest_nines, most_nines = nines(lower, upper)
    fewest_minutes, most_minutes = minutes_per_year(lower, upper)
    if most_nines < 1:
        span = "less than one nine"
    elif most_nines == math.inf:
        span = f"at least {fewest_nines:g} nines"
    else:
        span = f"{fewest_nines:g} to {most_nines:g} nines"
    return f"{span}, or {fewest_minutes:g} to {most_minutes:g} minutes of overload a year"


def listed(words: Iterable[str]) -> str:
    """Such as ``a, b and c``."""
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


def counted(number: int, noun: str) -> str:
    """Such as ``1 link`` and ``2 links``."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def confidence(delta: float) -> str:
    return f"with {100 * (1 - delta):.12g}% confidence"


def status(converged: bool, reason: str) -> str:
    return f"converged: {reason}" if converged else f"not converged: {reason}"


def labelled(label: str, values: Iterable[Any]) -> list[tuple[str, Any]]:
    """A row of a card for each value, all with the same label."""
    return [(label, value) for value in values]


class Summary(NamedTuple):
    """What an object says about itself."""

    line: str  # for the terminal, where it stands in brackets after the name of the class
    title: str  # for a notebook, where it stands over the rows
    rows: list[tuple[str, Any]]  # each a label and a value


class Shown:
    """Gives a result or a problem its two views, as text and in a notebook, from its ``_summary``."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._summary().line})"

    def _repr_html_(self) -> str:
        summary = self._summary()
        return card(summary.title, summary.rows)


def card(title: str, rows: Iterable[tuple[str, Any]]) -> str:
    """A notebook view: a title over labelled values, all escaped."""
    cell = 'style="text-align:left;vertical-align:top"'
    body = "".join(f"<tr><th {cell}>{escape(label)}</th><td {cell}>{escape(value)}</td></tr>" for label, value in rows)
    return f"<div><b>{escape(title)}</b><table>{body}</table></div>"


def escape(text: Any) -> str:
    """Text for HTML. Each dollar sign gets its own element, so that MathJax finds no pair of them."""
    return html.escape(str(text)).replace("$", "<span>$</span>")


def csv_text(text: str) -> str:
    """Text for a CSV cell, with the apostrophe that stops a spreadsheet from running it as a formula."""
    return "'" + text if text.lstrip("'").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _rounded(value: float, digits: int, rounding: str) -> str:
    if not math.isfinite(value):
        return str(value)
    decimal = Context(prec=digits, rounding=rounding).plus(_decimal(value))
    return f"{float(decimal):.{digits}g}"


def _decimal(value: float) -> Decimal:
    """The shortest decimal that reads back as this float, so that 0.1 is not rounded up to 0.1001."""
    return Decimal(repr(float(value)))
