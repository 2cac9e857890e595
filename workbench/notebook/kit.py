"""The kit that the notebooks share: parameters, figures, tables and widgets. See docs/notebooks.md."""

import math
import numbers
import os
import re
import sys
import threading
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import matplotlib
import numpy as np
import pandas as pd
from IPython import get_ipython
from IPython.display import Image, display
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from workbench.display import csv_text, escape, round_down, round_up
from workbench.errors import InputError
from workbench.notebook.live import Still, Worker, error_html, image_html, in_batch
from workbench.notebook.parameters import check_known, declared
from workbench.plots.style import UNCLIPPED, on_screen, png

_ON_RELEASE = {"continuous_update": False}  # or else a browser rounds the first value to a step, and reports a move
_panel = threading.local()  # while a widget's callback runs, ``parts`` collects what it shows


def start() -> None:
    """Check and convert the values that Papermill injected. Call it in the cell after the ``parameters`` cell."""
    shell = get_ipython()
    *_, parameters_cell, injected_cell, _ = ["", "", ""] + (shell.user_ns["In"] if shell else [])
    parameters = declared(parameters_cell)
    if parameters and injected_cell.startswith("# Parameters\n"):
        for name in re.findall(r"^(\S+) = ", injected_cell, re.MULTILINE):
            check_known(name, list(parameters))
            shell.user_ns[name] = parameters[name].read(shell.user_ns[name])


def show(drawing: Any, name: str, data: pd.DataFrame) -> None:
    """Show a figure, given as itself or its axes. ``workbench reproduce`` also saves it, with ``data`` as its CSV."""
    if not re.fullmatch(r"[\w-]+", name):
        raise InputError(f"a figure's name becomes a file name, so use only letters, digits and dashes, not {name!r}")
    figure: Figure = np.ravel(drawing)[0].figure
    _show_figure(figure, name)
    if (folder := os.environ.get("WORKBENCH_FIGURES")) and not hasattr(_panel, "parts"):
        _save(figure, Path(folder) / name, data)


def table(data: pd.DataFrame, *, lower: Collection = (), upper: Collection = (), digits: int = 4) -> None:
    """Show every row of a table, with text kept as text and bounds rounded outward.

    A column is a bound if its name has the word "lower" or "upper", or if it is listed in that argument.
    """
    data = _flat(data)
    for name in (*lower, *upper):
        if name not in data.columns:
            raise InputError(f"the table has no column named {name!r}")
    columns = []
    for name, values in data.items():
        words = re.split(r"[\W_]+", str(name).lower())
        down = name in lower or name == "mlu_at_least" or (name not in upper and "lower" in words)
        rounding = round_down if down else round_up if name in upper or "upper" in words else _nearest
        columns.append([_cell(value, rounding, digits) for value in values])
    rows = list(zip(*columns, strict=True))
    head = "".join(f"<th>{escape(name)}</th>" for name in data.columns)
    body = "".join(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    page = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    _show_page(page, pd.DataFrame(rows, columns=data.columns).to_string(index=False))


def slider(value: float, low: float, high: float, step: float = 1) -> widgets.ValueWidget:
    """A slider, of whole numbers if all four are whole. Its range grows to hold ``value``."""
    limits = {"value": value, "min": min(low, value), "max": max(high, value), "step": step}
    if all(isinstance(number, numbers.Integral) for number in limits.values()):
        return widgets.IntSlider(**limits, **_ON_RELEASE)
    return widgets.FloatSlider(**limits, readout_format=".3g", **_ON_RELEASE)


def log_slider(value: float, low: float, high: float) -> widgets.ValueWidget:
    """A slider with ten steps to each power of ten. Its range grows to hold ``value``."""
    if value <= 0:
        return slider(float(value), low, high, (high - value) / 100)
    exponents = {"min": math.log10(min(low, value)), "max": math.log10(max(high, value))}
    return widgets.FloatLogSlider(value=value, step=0.1, readout_format=".3g", **exponents, **_ON_RELEASE)


def interact(callback: Callable[..., Any], **controls: widgets.ValueWidget) -> None:
    """Call ``callback`` with the controls' values, now and whenever one moves.

    The panel holds what it passes to ``show`` and ``table``, then the plot, table, result or sentence that it
    returns. In a batch run these are ordinary outputs, and an error fails the cell.
    """

    def settings() -> dict[str, Any]:
        return {name: control.value for name, control in controls.items()}

    def caption(values: dict[str, Any]) -> str:
        shown = ", ".join(f"{name} = {_cell(value, _nearest, 4)}" for name, value in values.items())
        return f"<p><i>Shown at {escape(shown)}.</i></p>" if values else ""

    if in_batch():
        display({"text/html": caption(settings())}, raw=True)
        _show_value(callback(**settings()))
        for control in controls.values():
            control.observe(lambda change: _collect(callback, settings()), "value")
        return

    view = widgets.HTML(_collect(callback, settings())).add_class("jp-RenderedHTMLCommon")
    panel = widgets.VBox([widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"}), view])
    worker, lock = Worker(), threading.Lock()

    def refresh(superseded: threading.Event) -> None:
        values = settings()
        try:
            page = _collect(callback, values)
        except Exception as error:
            page = error_html(error)
        with lock:
            if not superseded.is_set():
                view.value = page
                still.update(caption(values) + page)

    def moved(change: Any) -> None:
        with lock:
            if not view.value.startswith("<div inert"):  # what is out of date is faded
                view.value = f'<div inert style="opacity:0.25">{view.value}</div>'
            worker.submit(refresh)

    for name, control in controls.items():
        control.description = control.description or name
        control.style.description_width = "initial"
        control.observe(moved, "value")
    still = Still(panel, caption(settings()) + view.value, "A live panel.")


def _collect(callback: Callable[..., Any], settings: dict[str, Any]) -> str:
    _panel.parts = []
    try:
        _show_value(callback(**settings))
        return "".join(f"<div>{part}</div>" for part in _panel.parts)
    finally:
        del _panel.parts


def _show_value(value: Any) -> None:
    items = list(value.flat if isinstance(value, np.ndarray) else value if isinstance(value, list | tuple) else [value])
    if any(isinstance(item, Artist) for item in items):
        for figure in dict.fromkeys(item.figure for item in items if isinstance(item, Artist)):
            _show_figure(figure, "plot")
        for item in items:
            if not isinstance(item, Artist):
                _show_value(item)
    elif isinstance(value, pd.DataFrame):
        table(value)
    elif value is not None:
        _show_page(value._repr_html_() if hasattr(value, "_repr_html_") else f"<p>{escape(value)}</p>", str(value))


def _show_page(page: str, plain: str) -> None:
    if hasattr(_panel, "parts"):
        _panel.parts.append(page)
    else:
        display({"text/html": page, "text/plain": plain}, raw=True)


def _show_figure(figure: Any, name: str) -> None:
    picture, size = on_screen(figure)
    if hasattr(_panel, "parts"):
        _panel.parts.append(image_html(picture, size["width"], name))
    else:
        display(Image(picture, width=size["width"], alt=name))
    if figure.canvas.manager:  # pyplot would show it a second time
        sys.modules["matplotlib.pyplot"].close(figure)


def _save(figure: Figure, stem: Path, data: pd.DataFrame) -> None:
    if stem.with_suffix(".png").exists():
        raise InputError(f"two figures are named {stem.name!r}")
    stem.parent.mkdir(parents=True, exist_ok=True)
    stem.with_suffix(".png").write_bytes(png(figure, 300))
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # publishers refuse Type 3 fonts
        figure.savefig(stem.with_suffix(".pdf"), metadata={"CreationDate": None}, **UNCLIPPED)
    cells = _flat(data).astype(object).map(lambda v: v if isinstance(v, numbers.Number) else csv_text(_cell(v)))
    cells.rename(columns=lambda name: csv_text(str(name))).to_csv(stem.with_suffix(".csv"), index=False)


def _flat(data: pd.DataFrame) -> pd.DataFrame:
    """The table with one row of headers, and with its index as columns unless that only numbers the rows."""
    data = pd.DataFrame(data)
    if isinstance(data.columns, pd.MultiIndex):
        data = data.set_axis([" ".join(map(str, levels)).strip() for levels in data.columns], axis="columns")
    if any(data.index.names) or not pd.api.types.is_integer_dtype(data.index):
        return data.reset_index(names=[name or "" for name in data.index.names], allow_duplicates=True)
    return data


def _nearest(value: float, digits: int) -> str:
    return f"{value:.{digits}g}"


def _cell(value: Any, rounding: Callable[[float, int], str] = _nearest, digits: int = 17) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{part} ×{count}" for part, count in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(_cell(item, rounding, digits) for item in value)
    if value is None or value is pd.NA:
        return ""
    if isinstance(value, float | np.floating):
        text = "" if math.isnan(value) else rounding(float(value), digits)
        return f"{float(text):.0f}" if "e+0" in text else text  # 25780, not 2.578e+04
    return str(value)
