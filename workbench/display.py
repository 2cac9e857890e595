"""Numbers and users' text as people read them: bounds rounded outward, text kept as text."""

import html
import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any, NamedTuple

MINUTES_A_YEAR = 365 * 24 * 60


def round_down(value: float, digits: int = 4) -> str:
    """A lower bound, printed so that it is still one."""
    return _rounded(value, digits, ROUND_FLOOR)


def round_up(value: float, digits: int = 4) -> str:
    """An upper bound, printed so that it is still one."""
    return _rounded(value, digits, ROUND_CEILING)


def interval(lower: float, upper: float, digits: int = 4) -> str:
    return f"[{round_down(lower, digits)}, {round_up(upper, digits)}]"


def nines(lower: float, upper: float) -> tuple[float, float]:
    """Bounds on -log10 of a probability, rounded outward to two decimals."""
    fewest, most = (-100 * math.log10(value) if value else math.inf for value in (upper, lower))
    return (
        fewest if fewest == math.inf else math.floor(fewest * (1 - 1e-14)) / 100,
        most if most == math.inf else math.ceil(most * (1 + 1e-14)) / 100,
    )


def minutes_per_year(lower: float, upper: float) -> tuple[float, float]:
    """Bounds on a probability as expected minutes in a year of 365 days, rounded outward to four digits."""
    fewest, most = (Decimal(repr(float(value))) * MINUTES_A_YEAR for value in (lower, upper))
    return float(Context(4, ROUND_FLOOR).plus(fewest)), float(Context(4, ROUND_CEILING).plus(most))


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
    # The shortest decimal that reads back as this float, so that 0.1 is not rounded up to 0.1001.
    decimal = Context(prec=digits, rounding=rounding).plus(Decimal(repr(float(value))))
    return f"{float(decimal):.{digits}g}"
