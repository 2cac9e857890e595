"""Numbers and users' text as people read them: bounds rounded outward, text kept as text."""

import html
import math
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any


def round_down(value: float, digits: int = 4) -> str:
    """A lower bound, printed so that it is still one."""
    return _rounded(value, digits, ROUND_FLOOR)


def round_up(value: float, digits: int = 4) -> str:
    """An upper bound, printed so that it is still one."""
    return _rounded(value, digits, ROUND_CEILING)


def interval(lower: float, upper: float, digits: int = 4) -> str:
    return f"[{round_down(lower, digits)}, {round_up(upper, digits)}]"


def listed(words: Iterable[str]) -> str:
    """Such as ``a, b and c``."""
    *most, last = words
    return f"{', '.join(most)} and {last}" if most else last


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
