"""Names as CSV cells, and back, and the unit that a network's notes give."""

import json
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from workbench.display import csv_text

HELD_IN = "capacities and demands are held in"


def held_unit(notes: Iterable[str]) -> str:
    """Such as ``Gbit/s``. It is empty if the source had no unit."""
    return next((note.split()[-1] for note in notes if note.startswith(f"units: {HELD_IN} ")), "")


def text_of(value: Any) -> str:
    """A name for any object. Spreadsheets and pandas turn the name 7 into 7.0."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).encode(errors="replace").decode()


def name_in(cell: Any) -> str:
    """The name that a cell holds. It undoes ``cell_for``."""
    text = text_of(cell).strip()
    if text.startswith("'\"") and text.endswith('"'):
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
    return "'" + json.dumps(name)
