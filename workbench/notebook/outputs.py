"""What a notebook shows and saves: figures, tables, sentences and results.

An output normally goes under its cell. While the callback of a live panel runs, it is collected for that panel instead.
"""

import os
import re
import sys
import threading
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from IPython.display import Image, display
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from workbench.display import escape
from workbench.errors import InputError
from workbench.notebook import tables
from workbench.notebook.layout import FIGURES_VARIABLE, FILES_VARIABLE, files_link
from workbench.notebook.live import image_html
from workbench.plots.style import UNCLIPPED, on_screen, png

_PRINT_DPI = 300
_TRUETYPE = 42  # Matplotlib's number for it; publishers refuse its default, Type 3


class _Collector(threading.local):
    """Each thread has its own, since panels run their callbacks on threads of their own."""

    pieces: list[str] | None = None  # the HTML that a panel's callback has shown so far; None outside a callback


_collector = _Collector()


def show(drawing: Any, name: str, data: pd.DataFrame) -> None:
    """Show a figure. ``workbench reproduce`` also saves it as PDF and PNG, with its numbers as CSV.

    Parameters
    ----------
    drawing : Figure, Axes, or an array of Axes
    name : str
        The name of its files. It may have letters, digits and dashes.
    data : DataFrame
        The numbers behind the figure.

    Examples
    --------
    >>> import pandas as pd
    >>> import workbench as wb
    >>> from workbench import notebook
    >>> data = pd.DataFrame({"budget": [0, 1], "lower": [0.01, 0.02], "upper": [0.1, 0.03]})
    >>> notebook.show(wb.plots.by_budget(data), "by-budget", data)
    <IPython.core.display.Image object>
    """
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"a figure's name becomes a file name, so use only letters, digits and dashes, not {name!r}")
    figure: Figure = np.ravel(drawing)[0].figure
    _show_figure(figure, name)
    folder = os.environ.get(FIGURES_VARIABLE)
    if folder and _collector.pieces is None:
        _save_figure(figure, Path(folder) / name, data)


def table(data: pd.DataFrame, *, lower: Collection = (), upper: Collection = (), digits: int = 4) -> None:
    """Show every row of a table, with text kept as text and bounds rounded outward.

    Parameters
    ----------
    data : DataFrame
    lower, upper : list of column names
        The columns to round down, and those to round up. One with the word "lower" or "upper" in its name need not
        be listed.
    digits : int
        The significant digits to show.

    Examples
    --------
    >>> import pandas as pd
    >>> from workbench import notebook
    >>> notebook.table(pd.DataFrame({"lower": [2 / 3], "upper": [2 / 3]}), digits=2)
    lower upper
     0.66  0.67
    """
    texts = tables.as_text(data, lower, upper, digits)
    show_html(tables.as_html(texts), texts.to_string(index=False))


def say(sentence: str, *caveats: str) -> None:
    """Show a finding as a paragraph, with what it rests on. Unlike printed text, it wraps on a narrow screen.

    Parameters
    ----------
    sentence : str
        It is shown as plain text, so it may hold users' names.
    *caveats : str
        Phrases such as those of a result's ``assumptions``.

    Examples
    --------
    >>> from workbench import notebook
    >>> notebook.say("The target is met.", "assumes ECMP routing")
    The target is met. This assumes ECMP routing.
    """
    if caveats:
        sentence += f" This {'; it '.join(caveats)}."
    show_html(f"<p>{escape(sentence)}</p>", sentence)


def keep(result: Any, name: str) -> Path:
    """Save a result in a file that outlasts the run, and say where it is.

    The file goes into the current folder. Under ``workbench reproduce`` it goes among that command's outputs instead.

    Parameters
    ----------
    result : Bounds or Estimate
    name : str
        The file's name, without a folder. An earlier file of that name is replaced.

    Returns
    -------
    Path
        Where this run can open the file.

    Examples
    --------
    >>> import workbench as wb
    >>> from workbench import notebook
    >>> result = wb.bound(wb.load_network("abilene"), progress=False)
    >>> path = notebook.keep(result, "abilene.zip")  # doctest: +ELLIPSIS
    The result is saved as ...abilene.zip.
    >>> wb.load_result(path).upper == result.upper
    True
    """
    if not name or Path(name).name != name:
        raise InputError(f"keep takes the name of a file, not {name!r}; for another folder, use the result's save")
    folder = os.environ.get(FILES_VARIABLE)
    if not folder:
        path = Path(name).resolve()
        result.save(path)
        say(f"The result is saved as {path}.")
        return path
    path = Path(folder, name)
    path.parent.mkdir(parents=True, exist_ok=True)
    result.save(path)
    link = f'<a href="{files_link(path.parent.name, name)}">{escape(name)}</a>'
    show_html(f"<p>The result is saved as {link}, among the outputs of this run.</p>", f"The result is in {name}.")
    return path


def collect(action: Callable[[], Any]) -> str:
    """Run an action. Returns as HTML all that it showed, followed by what it returned."""
    pieces: list[str] = []
    _collector.pieces = pieces
    try:
        show_value(action())
    finally:
        _collector.pieces = None
    return "".join(f"<div>{piece}</div>" for piece in pieces)


def show_value(value: Any) -> None:
    """Show what a callback returned: a plot, a table, a result or a sentence, or a plot with some of those."""
    items = _items(value)
    figures = [item.figure for item in items if isinstance(item, Artist)]
    if figures:
        for figure in dict.fromkeys(figures):
            _show_figure(figure, "plot")
        for item in items:
            if not isinstance(item, Artist):
                show_value(item)
    elif isinstance(value, pd.DataFrame):
        table(value)
    elif hasattr(value, "_repr_html_"):
        show_html(value._repr_html_(), str(value))
    elif value is not None:
        say(str(value))


def _items(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        return list(value.flat)
    if isinstance(value, list | tuple):
        return list(value)
    return [value]


@dataclass(frozen=True, repr=False)
class _Output:
    """An output in its two forms. IPython picks the one that its reader can show."""

    html: str
    text: str

    def _repr_html_(self) -> str:
        return self.html

    def __repr__(self) -> str:
        return self.text


def show_html(html: str, text: str) -> None:
    """Show some HTML. ``text`` stands for it where HTML cannot be shown."""
    if _collector.pieces is None:
        display(_Output(html, text))
    else:
        _collector.pieces.append(html)


def _show_figure(figure: Any, name: str) -> None:
    picture, size = on_screen(figure)
    if _collector.pieces is None:
        display(Image(picture, width=size["width"], alt=name))
    else:
        _collector.pieces.append(image_html(picture, size["width"], name))
    if figure.canvas.manager:  # it belongs to pyplot, which would show it a second time
        sys.modules["matplotlib.pyplot"].close(figure)


def _save_figure(figure: Figure, stem: Path, data: pd.DataFrame) -> None:
    if stem.with_suffix(".png").exists():
        raise InputError(f"two figures are named {stem.name!r}")
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_suffix(".png").write_bytes(png(figure, _PRINT_DPI))
    with matplotlib.rc_context({"pdf.fonttype": _TRUETYPE}):
        figure.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None}, **UNCLIPPED)
    tables.write_csv(data, stem.with_suffix(".csv"))
