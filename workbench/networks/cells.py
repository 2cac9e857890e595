"""Names as CSV cells, and back."""

import json
import re
import unicodedata
from contextlib import suppress
from typing import Any

from workbench.display import csv_text

TOTAL = re.compile(r"(?i)\b(?:sub|grand)?(?:totals?|sum)\b|[Σ∑]")  # the label of a row or column of totals
UNREAD_SEPARATOR = " || "  # between the phrases of ``Network.unread`` in one cell


def text_of(value: Any) -> str:
    """A name for any object. Spreadsheets and pandas turn the name 7 into 7.0."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).encode(errors="replace").decode()


def name_in(cell: Any) -> str:
    """The name that a cell holds. It undoes ``cell_for``."""
    text = text_of(cell).strip()
    if is_quoted(text):
        with suppress(ValueError):
            return text_of(json.loads(text[1:]))
    if text.startswith("'") and csv_text(text[1:]) == text:
        text = text[1:]
    return unicodedata.normalize("NFC", text)


def cell_for(name: str) -> str:
    """A CSV cell that reads back as this name, and that no spreadsheet runs as a formula."""
    cell = csv_text(name)
    if name and name.isprintable() and not name.startswith("#") and name_in(cell) == name:
        return cell
    return quoted(name)


def quoted(name: str) -> str:
    """A cell that can be taken for nothing but this name: an apostrophe, and then the name as JSON."""
    return "'" + json.dumps(name)


def is_quoted(text: str) -> bool:
    return text.startswith("'\"") and text.endswith('"')
