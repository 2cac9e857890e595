"""Live panels: controls, and the outputs of a callback that follows them."""

import math
import numbers
import threading
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from workbench.display import escape
from workbench.notebook.live import Still, Worker, error_html, in_batch
from workbench.notebook.outputs import collect, show_html, show_value
from workbench.notebook.tables import cell_text

_ON_RELEASE = {"continuous_update": False}  # or else a browser rounds the first value to a step, and reports a move

Controls = dict[str, widgets.ValueWidget]


def slider(value: float, low: float, high: float, step: float = 1) -> widgets.ValueWidget:
    """A slider for ``interact``.

    Parameters
    ----------
    value : number
        Where it starts. Its range grows to hold this.
    low, high, step : number
        Its range, and the size of a step.

    Returns
    -------
    ipywidgets.IntSlider or ipywidgets.FloatSlider
        The first if all four arguments are whole numbers.

    Examples
    --------
    >>> from workbench import notebook
    >>> notebook.slider(12, 0, 5).max
    12
    """
    limits = {"value": value, "min": min(low, value), "max": max(high, value), "step": step}
    if all(isinstance(number, numbers.Integral) for number in limits.values()):
        return widgets.IntSlider(**limits, **_ON_RELEASE)
    return widgets.FloatSlider(**limits, readout_format=".3g", **_ON_RELEASE)


def log_slider(value: float, low: float, high: float) -> widgets.ValueWidget:
    """A slider for ``interact``, with ten steps to each power of ten.

    Parameters
    ----------
    value : float
        Where it starts. Its range grows to hold this.
    low, high : float
        Its range, above 0.

    Returns
    -------
    ipywidgets.FloatLogSlider
        Or a plain slider if ``value`` is not above 0, and so has no logarithm.

    Examples
    --------
    >>> from workbench import notebook
    >>> notebook.log_slider(0.001, 1e-5, 0.1).value
    0.001
    """
    if value <= 0:
        return slider(float(value), low, high, (high - value) / 100)
    exponents = {"min": math.log10(min(low, value)), "max": math.log10(max(high, value))}
    return widgets.FloatLogSlider(value=value, step=0.1, readout_format=".3g", **exponents, **_ON_RELEASE)


def interact(callback: Callable[..., Any], **controls: widgets.ValueWidget) -> None:
    """Show a panel that calls a function with the controls' values, now and whenever one moves.

    In a batch run there is no panel. The callback's outputs are then ordinary ones, and its error fails the cell.

    Parameters
    ----------
    callback : callable
        It takes a keyword argument for each control. The panel holds what it passes to ``show``, ``table`` and
        ``say``, and then the plot, table, result or sentence that it returns. It must not print or use pyplot.
    **controls : ipywidgets.ValueWidget
        Such as ``slider`` and ``log_slider`` make.

    Examples
    --------
    >>> from workbench import notebook
    >>> notebook.interact(lambda n: f"{2**n} scenarios", n=notebook.slider(3, 1, 10))  # doctest: +ELLIPSIS
    {...8 scenarios...}
    """
    if in_batch():
        _run_in_batch(callback, controls)
    else:
        _Panel(callback, controls)  # its controls keep it alive


def _run_in_batch(callback: Callable[..., Any], controls: Controls) -> None:
    """Show the outputs at the controls' first values. If a later cell moves one, only an error is of interest."""

    def moved(change: Any) -> None:
        collect(lambda: callback(**_values(controls)))

    if controls:
        show_html(_caption(_values(controls)), "")
    show_value(callback(**_values(controls)))
    for control in controls.values():
        control.observe(moved, "value")


class _Panel:
    """A row of controls over a view of the callback's outputs. A move runs the callback again in the background."""

    def __init__(self, callback: Callable[..., Any], controls: Controls) -> None:
        self._callback = callback
        self._controls = controls
        self._worker = Worker()
        self._lock = threading.Lock()  # so that an old run cannot show its outputs after a newer move
        self._outputs = self._run(_values(controls))
        self._view = widgets.HTML(self._outputs).add_class("jp-RenderedHTMLCommon")
        for name, control in controls.items():
            if not control.description:
                control.description = name
            control.style.description_width = "initial"
            control.observe(self._moved, "value")
        row = widgets.HBox(list(controls.values()), layout={"flex_flow": "row wrap"})
        self._still = Still(
            widgets.VBox([row, self._view]), _caption(_values(controls)) + self._outputs, "A live panel."
        )

    def _run(self, values: dict[str, Any]) -> str:
        return collect(lambda: self._callback(**values))

    def _moved(self, change: Any) -> None:
        """Fade the outputs, which are now out of date, and ask for new ones."""
        with self._lock:
            self._view.value = f'<div inert style="opacity:0.25">{self._outputs}</div>'
            self._worker.submit(self._refresh)

    def _refresh(self, superseded: threading.Event) -> None:
        values = _values(self._controls)
        try:
            outputs = self._run(values)
        except Exception as error:
            outputs = error_html(error)
        with self._lock:
            if not superseded.is_set():
                self._outputs = outputs
                self._view.value = outputs
                self._still.update(_caption(values) + outputs)


def _values(controls: Controls) -> dict[str, Any]:
    return {name: control.value for name, control in controls.items()}


def _caption(values: dict[str, Any]) -> str:
    """The line that stands for the controls where they cannot be shown."""
    if not values:
        return ""
    settings = ", ".join(f"{name} = {cell_text(value, digits=4)}" for name, value in values.items())
    return f"<p><i>Shown at {escape(settings)}.</i></p>"
