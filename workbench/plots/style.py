"""The one look of every figure: drawn at the size at which a journal prints it, and enlarged on a screen.

It is set on each figure and never through ``rcParams`` or pyplot. Those are global, and a widget draws on another
thread while the user's cells draw their own figures.
"""

import io
from collections.abc import Callable
from functools import partial
from string import ascii_lowercase
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, NullLocator

from workbench.plots.ticks import Decades, Powers

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLORS
GREY = "#B8B8B8"
ONE_COLUMN = 3.4  # inches
TWO_COLUMNS = 7.0  # inches
TEXT = 8  # points
SMALL_TEXT = 7  # points; journals ask for 7 or more
MARKER = 4  # points
SCREEN = 130  # pixels to the inch, at which TEXT is as large as a notebook's prose
UNCLIPPED: dict[str, Any] = {"bbox_inches": "tight", "pad_inches": 0.04}  # a saved figure grows to fit a long label

_LEGEND = {
    "frameon": False,
    "fontsize": TEXT,
    "columnspacing": 1.0,
    "handlelength": 1.8,
    "handletextpad": 0.4,
    "labelspacing": 0.3,
    "borderpad": 0.1,
    "borderaxespad": 0.2,
}
_DENSITY = 1.5  # pixels of a picture to each pixel of the page
_PNG_WIDTH = slice(16, 20)  # the bytes of a PNG's header that hold its width


class _Page(Figure):
    """A figure whose legend stands above its panels, in as many columns as fit."""

    def legend(self, *entries: Any, **options: Any) -> Legend:  # type: ignore[override]
        options = {"loc": "outside upper center", **_LEGEND, **options}
        columns = 4 if "upper center" in str(options["loc"]) else 1
        for spelling in ("ncols", "ncol"):  # Matplotlib takes both
            columns = options.pop(spelling, columns)
        return _fitted(partial(super().legend, *entries, **options), columns, self.bbox.width)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return on_screen(self)


class _Panel(Axes):
    """Axes that keep the style in what is added later, and that a notebook shows as their picture."""

    def plot(self, *data: Any, **options: Any) -> list[Line2D]:
        options = {"linewidth": 1.2, "markersize": MARKER, **normalize_kwargs(options, Line2D)}
        return super().plot(*data, **options)

    def set_title(self, label: str, fontdict: Any = None, *more: Any, **options: Any) -> Text:
        return super().set_title(label, {"fontsize": TEXT, **(fontdict or {})}, *more, **options)

    def legend(self, *entries: Any, **options: Any) -> Legend:
        return super().legend(*entries, **_LEGEND | options)

    def set_xscale(self, value: Any, **options: Any) -> None:
        super().set_xscale(value, **options)
        if value == "log" and options.get("base", 10) == 10:
            label_decades(self.xaxis)

    def set_yscale(self, value: Any, **options: Any) -> None:
        super().set_yscale(value, **options)
        if value == "log" and options.get("base", 10) == 10:
            label_decades(self.yaxis)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return on_screen(self.figure)


def axes(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, letters: bool = True, **options: Any
) -> Any:
    """Empty axes in the project's style, on a new figure that does not belong to pyplot.

    Parameters
    ----------
    rows, columns : int
        The shape of the grid of panels.
    size : (float, float), optional
        The figure's width and height in inches. By default one column of panels is as wide as a journal's column, and
        more are as wide as its page.
    letters : bool
        Whether several panels are lettered (a), (b), ...
    **options
        For Matplotlib's ``Figure.subplots``, such as ``sharey=True``.

    Returns
    -------
    Axes or ndarray of Axes
        As ``subplots`` gives them.

    Examples
    --------
    >>> import workbench as wb
    >>> left, right = wb.plots.axes(1, 2)
    >>> left.figure.get_size_inches().tolist()
    [7.0, 2.5]
    """
    if size is None:
        width = ONE_COLUMN if columns == 1 else TWO_COLUMNS
        size = (width, 0.6 + 1.9 * rows)
    figure = _Page(figsize=size, layout="constrained", facecolor="white")
    options.setdefault("subplot_kw", {"axes_class": _Panel})
    grid = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        _apply_style(ax)
    if letters and len(figure.axes) > 1:
        corner: dict[str, Any] = {"xycoords": "axes fraction", "xytext": (-3, 5), "textcoords": "offset points"}
        for ax, letter in zip(figure.axes, ascii_lowercase, strict=False):
            ax.annotate(f"({letter})", (0, 1), ha="right", va="bottom", fontsize=TEXT, fontweight="bold", **corner)
    return grid


def _apply_style(ax: Axes) -> None:
    ax.set_prop_cycle(color=COLORS)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[:].set_linewidth(0.6)
    ax.grid(color="#E6E6E6", linewidth=0.5)
    ax.set_axisbelow(True)
    ax.tick_params(which="both", labelsize=TEXT, width=0.6, pad=2)
    ax.tick_params(length=2.5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(TEXT)
        axis.get_offset_text().set_fontsize(TEXT)


def literal(text: Any) -> str:
    r"""A user's text as a label, in which dollar signs do not start a formula.

    Parameters
    ----------
    text : object
        Anything that ``str`` takes.

    Returns
    -------
    str
        What Matplotlib draws as that very text.

    Examples
    --------
    >>> import workbench as wb
    >>> print(wb.plots.style.literal("$5 to $9"))
    \$5 to \$9
    """
    return str(text).replace("$", r"\$")


def legend_above(ax: Axes, columns: int = 3, **options: Any) -> None:
    """Put one panel's legend above it, where it can cover no data.

    Parameters
    ----------
    ax : Axes
        The panel.
    columns : int
        The most columns. There are fewer if these do not fit.
    **options
        For Matplotlib's ``Axes.legend``.

    Examples
    --------
    >>> import workbench as wb
    >>> ax = wb.plots.axes()
    >>> lines = ax.plot([1, 2], label="mine")
    >>> wb.plots.style.legend_above(ax)
    """
    if len(ax.figure.axes) == 1:  # it may then reach over the labels on the left
        place = {"loc": "lower right", "bbox_to_anchor": (1, 1)}
        width = 0.95 * ax.figure.bbox.width
    else:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1)}
        width = 1.1 * ax.bbox.width  # the layout will widen the panel
    _fitted(partial(ax.legend, **_LEGEND | place | options), columns, width)


def _fitted(make_legend: Callable[..., Legend], columns: int, width: float) -> Legend:
    """The legend with the most columns, up to ``columns``, that is at most ``width`` pixels wide."""
    legend = make_legend(ncols=columns)
    while legend.get_window_extent().width > width and columns > 1:
        legend.remove()
        columns -= 1
        legend = make_legend(ncols=columns)
    return legend


def label_decades(axis: Axis, *limits: float) -> None:
    """Give a log axis ticks that never overprint, with labels in plain text.

    Parameters
    ----------
    axis : Axis
        Such as ``ax.yaxis``.
    *limits : float
        Ignored, because the ticks follow the axis's own limits.

    Examples
    --------
    >>> import workbench as wb
    >>> ax = wb.plots.axes()
    >>> limits = ax.set(yscale="log", ylim=(1e-9, 1))
    >>> wb.plots.style.label_decades(ax.yaxis)
    >>> ax.yaxis.get_major_formatter()(1e-6)
    '10⁻⁶'
    """
    axis.set_major_locator(Decades())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(Powers())


def percentages() -> FuncFormatter:
    """A formatter for an axis of shares.

    Returns
    -------
    FuncFormatter
        It writes a share from 0 to 1 in percent.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.plots.style.percentages()(0.25)
    '25%'
    """
    return FuncFormatter(lambda share, position: f"{100 * share:.6g}%")


def on_screen(figure: Any) -> tuple[bytes, dict[str, int]]:
    """A figure as a notebook shows it: enlarged, and sharp on a dense display.

    Parameters
    ----------
    figure : Figure
        Any Matplotlib figure.

    Returns
    -------
    picture : bytes
        A PNG.
    size : dict
        The ``width`` in pixels at which to show it.

    Examples
    --------
    >>> import workbench as wb
    >>> picture, size = wb.plots.style.on_screen(wb.plots.axes().figure)
    >>> 400 < size["width"] < 450
    True
    """
    picture = png(figure, _DENSITY * SCREEN)
    pixels = int.from_bytes(picture[_PNG_WIDTH])
    return picture, {"width": round(pixels / _DENSITY)}


def png(figure: Figure, dpi: float) -> bytes:
    """A figure as a PNG, cut to what is drawn on it.

    Parameters
    ----------
    figure : Figure
        Any Matplotlib figure.
    dpi : float
        Pixels to the inch.

    Returns
    -------
    bytes
        The contents of the file.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.plots.style.png(wb.plots.axes().figure, 72)[1:4]
    b'PNG'
    """
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": None}, **UNCLIPPED)
    return picture.getvalue()
