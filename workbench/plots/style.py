"""The one look of every figure: drawn at the size at which a journal prints it, and enlarged on a screen.

It is set on each figure and never through ``rcParams`` or pyplot. Those are global, and a widget draws on another
thread while the user's cells draw their own figures.
"""

import io
import math
from collections.abc import Callable
from functools import partial
from string import ascii_lowercase
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLORS
GREY = "#B8B8B8"
ONE_COLUMN, TWO_COLUMNS = 3.4, 7.0  # inches
TEXT, SMALL_TEXT = 8, 7  # points; journals ask for 7 or more
MARKER = 4  # points
SCREEN = 130  # pixels to the inch, at which TEXT is as large as a notebook's prose
UNCLIPPED: dict[str, Any] = {"bbox_inches": "tight", "pad_inches": 0.04}  # a saved figure grows to fit a long label

_LEGEND = {"frameon": False, "fontsize": TEXT, "columnspacing": 1.0, "handlelength": 1.8, "handletextpad": 0.4}
_LEGEND |= {"labelspacing": 0.3, "borderpad": 0.1, "borderaxespad": 0.2}
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Page(Figure):
    """A figure whose legend stands above its panels, in as many columns as fit."""

    def legend(self, *entries: Any, **options: Any) -> Legend:  # type: ignore[override]
        options = {"loc": "outside upper center", **_LEGEND, **options}
        columns = options.pop("ncol", options.pop("ncols", 4 if "upper center" in str(options["loc"]) else 1))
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
    """One styled axes on a new figure, or an array of them, lettered (a), (b), ...

    One column of panels is as wide as a journal's column, and more are as wide as its page. ``size`` sets other
    inches. The rest goes to ``subplots``.
    """
    size = size or (ONE_COLUMN if columns == 1 else TWO_COLUMNS, 0.6 + 1.9 * rows)
    figure = _Page(figsize=size, layout="constrained", facecolor="white")
    options.setdefault("subplot_kw", {"axes_class": _Panel})
    grid = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        ax.set_prop_cycle(color=COLORS)
        ax.spines[["top", "right"]].set_visible(False)
        ax.spines[:].set_linewidth(0.6)
        ax.grid(color="#E6E6E6", linewidth=0.5)
        ax.set_axisbelow(True)
        ax.tick_params(which="both", labelsize=TEXT, width=0.6, pad=2)
        ax.tick_params(length=2.5)
        for axis in ax.xaxis, ax.yaxis:
            axis.label.set_fontsize(TEXT)
            axis.get_offset_text().set_fontsize(TEXT)
    if letters and len(figure.axes) > 1:
        corner: dict[str, Any] = {"xycoords": "axes fraction", "xytext": (-3, 5), "textcoords": "offset points"}
        for ax, letter in zip(figure.axes, ascii_lowercase, strict=False):
            ax.annotate(f"({letter})", (0, 1), ha="right", va="bottom", fontsize=TEXT, fontweight="bold", **corner)
    return grid


def literal(text: Any) -> str:
    """A user's text as a label, in which dollar signs do not start a formula."""
    return str(text).replace("$", r"\$")


def legend_above(ax: Axes, columns: int = 3, **options: Any) -> None:
    """One panel's legend, where it can cover no data."""
    place, room = {"loc": "lower left", "bbox_to_anchor": (0, 1)}, 1.1 * ax.bbox.width  # the layout will widen ax
    if len(ax.figure.axes) == 1:  # it may then reach over the labels on the left
        place, room = {"loc": "lower right", "bbox_to_anchor": (1, 1)}, 0.95 * ax.figure.bbox.width
    _fitted(partial(ax.legend, **_LEGEND | place | options), columns, room)


def _fitted(make: Callable[..., Legend], columns: int, width: float) -> Legend:
    while (legend := make(ncols=columns)).get_window_extent().width > width and columns > 1:
        legend.remove()
        columns -= 1
    return legend


class _Decades(LogLocator):
    """Powers of ten, with 2 and 5 between them on a short axis, and even steps on one of under a decade."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted((vmin, vmax))
        decades = math.log10(high) - math.log10(low) if low > 0 else math.inf
        room = self.axis.get_tick_space() if isinstance(self.axis, Axis) else 8  # in short labels
        long_labels = room // 2 if isinstance(self.axis, XAxis) else room  # such as 2×10⁻⁴
        if decades < 1:
            ticks = [t for t in MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(low, high) if low <= t <= high]
            return ticks[:: math.ceil(len(ticks) / max(long_labels - 1, 2)) or 1]
        between = decades < 2.2 and long_labels >= 2.5 * decades
        return LogLocator(subs=(1, 2, 5) if between else (1,), numticks=min(max(room, 4), 8)).tick_values(low, high)


class _Powers(Formatter):
    """Plain numbers where the whole axis has short ones, and powers of ten otherwise."""

    def __call__(self, value: float, pos: int | None = None) -> str:
        mantissa, exponent = f"{value:.5e}".split("e")
        if int(exponent) == 0 or (self.axis and all(5e-4 < end < 2e4 for end in self.axis.get_view_interval())):
            return f"{value:g}"
        power = "10" + str(int(exponent)).translate(_SUPERSCRIPT)
        return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"


def label_decades(axis: Axis, *limits: float) -> None:
    """Ticks for a log axis, in plain text: the formula parser is slow and not thread-safe.

    They follow the axis's own limits, so none need be given.
    """
    axis.set_major_locator(_Decades())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(_Powers())


def percentages() -> FuncFormatter:
    return FuncFormatter(lambda share, position: f"{100 * share:.6g}%")


def on_screen(figure: Any) -> tuple[bytes, dict[str, int]]:
    """A PNG that stays sharp on a dense display, and the width in pixels at which to show it."""
    picture = png(figure, 1.5 * SCREEN)
    return picture, {"width": round(int.from_bytes(picture[16:20]) / 1.5)}  # a PNG's header holds its width


def png(figure: Figure, dpi: float) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": None}, **UNCLIPPED)
    return picture.getvalue()
