"""The one look of every figure.

It is set on each axes and never through ``rcParams`` or pyplot. Those are global, and a widget draws on another thread
while the user's cells draw their own figures.
"""

import io
import math
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK = COLORS
GREY = "#B8B8B8"
UNCLIPPED: dict[str, Any] = {"bbox_inches": "tight", "pad_inches": 0.04}  # a saved figure grows to fit a long legend

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _SelfShowingAxes(Axes):
    """Axes that a notebook shows as their picture. Only pyplot's figures appear by themselves."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return on_screen(self.figure)


def axes(rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, **options: Any) -> Any:
    """One styled axes on a new figure, or an array of them. ``size`` is in inches; the rest goes to ``subplots``."""
    size = size or (6.0 if columns == 1 else min(3.9 * columns, 10.0), 0.6 + 3.0 * rows)
    figure = Figure(figsize=size, layout="constrained", facecolor="white")
    options.setdefault("subplot_kw", {"axes_class": _SelfShowingAxes})
    grid = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        ax.set_prop_cycle(color=COLORS)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E6E6E6", linewidth=0.6)
        ax.set_axisbelow(True)
        ax.tick_params(which="both", labelsize=9)
    return grid


def literal(text: Any) -> str:
    """A user's text as a label, in which dollar signs do not start a formula."""
    return str(text).replace("$", r"\$")


def legend_above(ax: Axes, columns: int = 3, **options: Any) -> None:
    """A legend where it can cover no data."""
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1, "borderpad": 0.1}
    place["handletextpad"] = 0.4
    ax.legend(ncols=columns, frameon=False, fontsize=9, columnspacing=0.9, handlelength=1.7, **place | options)


def label_decades(axis: Axis, low: float, high: float) -> None:
    """Ticks for a log axis from ``low`` to ``high``, in plain text: the formula parser is slow and not thread-safe."""
    decades = math.log10(high) - math.log10(low)
    if decades < 1:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1,), numticks=8))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(_power_of_ten))


def percentages() -> FuncFormatter:
    return FuncFormatter(lambda share, position: f"{100 * share:.6g}%")


def on_screen(figure: Any) -> tuple[bytes, dict[str, int]]:
    """A PNG that stays sharp on a dense display, and the width in pixels at which to show it."""
    picture = png(figure, 150)
    return picture, {"width": round(int.from_bytes(picture[16:20]) / 1.5)}  # a PNG's header holds its width


def png(figure: Figure, dpi: float) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi, metadata={"Software": None}, **UNCLIPPED)
    return picture.getvalue()


def _power_of_ten(value: float, position: int | None = None) -> str:
    mantissa, exponent = f"{value:.5e}".split("e")
    if int(exponent) == 0:
        return f"{value:g}"
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPT)
    return power if float(mantissa) == 1 else f"{float(mantissa):g}×{power}"
