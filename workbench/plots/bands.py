"""A lower and an upper bound as two curves on a log axis, with the band between them shaded.

A log axis has no place for 0. So where a bound is 0 it has no line, and the band runs off the bottom.
"""

import itertools
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from workbench.plots.style import BLACK, BLUE, GREEN, MARKER, ORANGE, PURPLE, TEXT, VERMILION, label_decades, literal

Steps = Literal["post", "mid"] | None  # a value holds up to the next one, or half way to each neighbour; or no steps

_SHADE: dict[str, Any] = {"color": BLUE, "alpha": 0.12, "linewidth": 0}
_OTHER_LOOKS = ("s--", GREEN), ("o:", PURPLE), ("D-.", ORANGE), ("x--", BLACK)
_MARGIN = 0.06  # of the axis, above and below the curves
_LEAST_MARGIN = 1.1  # a factor, for curves that are flat
_SMALLEST_FLOAT = 5e-324


def draw_band(
    ax: Axes,
    x: Any,
    lower: Any,
    upper: Any,
    *,
    steps: Steps = None,
    others: Mapping[str, Any] | None = None,
    in_view: Any = (),
) -> None:
    """``others`` are further upper bounds, by name. The axis is made long enough for the values ``in_view`` too."""
    x = np.asarray(x, float)
    lower = np.asarray(lower, float)
    upper = np.asarray(upper, float)
    other_curves = {name: np.asarray(curve, float) for name, curve in (others or {}).items()}
    values = np.concatenate([lower, upper, in_view, *other_curves.values()])
    bottom, top = _limits(values)
    ax.set_yscale("log")
    ax.set_ylim(bottom, top)
    label_decades(ax.yaxis)

    if steps is None:
        _shade_between_slopes(ax, x, lower, upper, bottom)
    else:
        ax.fill_between(x, np.maximum(lower, bottom), np.maximum(upper, bottom), step=steps, **_SHADE)
    _curve(ax, x, upper, "v-", steps, color=VERMILION, label="upper bound")
    _curve(ax, x, lower, "^-", steps, color=BLUE, label="lower bound")
    for name, (shape, color) in zip(other_curves, itertools.cycle(_OTHER_LOOKS), strict=False):
        _curve(ax, x, other_curves[name], shape, steps, color=color, markerfacecolor="none", label=literal(name))
    if len(values) and not (values > 0).any():
        remark(ax, "both bounds are 0")


def remark(ax: Axes, text: str) -> None:
    """Words in the middle of axes that would otherwise seem empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", fontsize=TEXT, backgroundcolor="white")


def _limits(values: np.ndarray) -> tuple[float, float]:
    """The ends of a log axis that holds all the positive values."""
    positive = values[values > 0]
    if not len(positive):
        positive = np.array([1e-3, 1.0])
    decades = np.log10(positive.max()) - np.log10(positive.min())
    margin = max(_LEAST_MARGIN, 10 ** (_MARGIN * decades))
    return max(positive.min() / margin, _SMALLEST_FLOAT), positive.max() * margin


def _shade_between_slopes(ax: Axes, x: np.ndarray, lower: np.ndarray, upper: np.ndarray, bottom: float) -> None:
    """No slope leads to 0 on a log axis. So on a segment with a 0 at either end, that edge lies along the bottom."""
    starts = np.arange(len(x) - 1)
    segments = np.column_stack([starts, starts + 1])

    def edge(heights: np.ndarray) -> np.ndarray:
        both_positive = (heights[segments] > 0).all(axis=1, keepdims=True)
        return np.where(both_positive, heights[segments], bottom).ravel()

    ax.fill_between(x[segments].ravel(), edge(lower), edge(upper), **_SHADE)


def _curve(ax: Axes, x: np.ndarray, heights: np.ndarray, shape: str, steps: Steps, **look: Any) -> None:
    if steps is not None:
        look["drawstyle"] = f"steps-{steps}"
    if steps == "post" and len(x):  # a history has many points, and only the last is the answer
        look["markevery"] = [-1]
    ax.plot(x, np.where(heights > 0, heights, np.nan), shape, markersize=MARKER, **look)
