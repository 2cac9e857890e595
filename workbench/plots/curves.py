"""Bounds as curves and bars."""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from workbench.errors import InputError, real, whole
from workbench.plots.style import (
    BLACK,
    BLUE,
    GREEN,
    MARKER,
    ONE_COLUMN,
    ORANGE,
    PURPLE,
    TEXT,
    VERMILION,
    axes,
    label_decades,
    legend_above,
    literal,
    percentages,
)
from workbench.search.results import Bounds, Estimate

_GAP_RANGE = 100  # the axis stops this far above the last gap or 1, or the first wild gaps would flatten the rest
_ROUNDING = 1e-10  # a smaller gap is only the outward rounding of an exact answer
_NAME_WIDTH = 22  # characters on one line of a part's name
_SHADE: dict[str, Any] = {"color": BLUE, "alpha": 0.12, "linewidth": 0}
_OTHER_LOOKS = ("s--", GREEN), ("o:", PURPLE), ("D-.", ORANGE), ("x--", BLACK)


def convergence(result: Any, *, estimate: Estimate | None = None, ax: Axes | None = None) -> Axes:
    """The two bounds closing in time, from a result of ``bound`` or ``estimate``, or from its ``history``.

    estimate: a result of ``estimate`` for the same problem, whose interval is drawn inside the last bounds. The
        plot then zooms in on those.
    """
    history = _history(result)
    if not isinstance(estimate, Estimate | None):
        raise InputError(f"estimate must be a result of estimate, not a {type(estimate).__name__}")
    ax = ax or axes()
    if not history["upper"].all():  # a log axis would show only the 1 that it started from
        history = history.tail(1)
    seconds, lower, upper = (history[name].to_numpy(float) for name in ("seconds", "lower", "upper"))
    inside = np.clip([estimate.lower, estimate.upper], lower[-1], upper[-1]) if estimate else np.empty(0)
    if estimate and not (estimate.lower <= upper[-1] and lower[-1] <= estimate.upper):
        inside = np.array([estimate.lower, estimate.upper])  # it missed, and the picture must not hide that
    _band(ax, seconds, lower, upper, steps="post", in_view=inside)
    if estimate:
        if 0 < lower[-1] < upper[-1]:  # from 1 down, it would be a hairline
            (bottom, top), room = ax.get_ylim(), upper[-1] / lower[-1]
            ax.set_ylim(max(bottom, min(lower[-1], inside[0]) / room), min(top, max(upper[-1], inside[1]) * room**2))
        label = f"sampled, {100 * (1 - estimate.delta):.12g}% confidence"
        ax.axhspan(max(inside[0], ax.get_ylim()[0]), inside[1], color=GREEN, alpha=0.6, linewidth=0.8, label=label)
    _time_axis(ax)
    ax.set_ylabel("probability")
    legend_above(ax)
    return ax


def gap(result: Any, *, epsilon: float | None = None, ax: Axes | None = None) -> Axes:
    """The gap, upper / lower - 1, against time, with epsilon as a line. ``result`` is as for ``convergence``.

    epsilon: by default the result's own.
    """
    history = _history(result)
    if epsilon is None:
        epsilon = 0 if isinstance(result, pd.DataFrame) else result.epsilon
    goal = epsilon = real(epsilon, "epsilon")
    label = f"epsilon = {epsilon:g}"
    if isinstance(result, Estimate):  # it may err by epsilon in both directions
        goal, label = (1 + epsilon) ** 2 - 1, f"{label}, each way"
    ax = ax or axes()
    seconds, lower, upper = (history[name].to_numpy(float) for name in ("seconds", "lower", "upper"))
    with np.errstate(all="ignore"):
        gaps = np.where(upper > lower, upper / lower - 1, 0)
    gaps[gaps < min(_ROUNDING, goal or 1)] = 0

    seen = [value for value in (*gaps, goal) if 0 < value < np.inf] or [1.0]
    low, high = min(seen) / 3, 3 * min(max(*seen, 1), _GAP_RANGE * max(goal, min(gaps[-1], max(seen)), 1))
    ax.set_yscale("log")
    ax.set_ylim(low, high)
    label_decades(ax.yaxis)
    heights = np.clip(gaps, low / 10, high * 10)  # an infinite gap comes from above the axes, and 0 lies below them
    ax.plot(seconds, heights, "o-", color=BLACK, drawstyle="steps-post", markevery=[-1], markersize=MARKER, label="gap")
    if goal:
        ax.axhline(goal, color=PURPLE, linestyle="--", linewidth=1.2, label=label)
    if gaps[-1] in (0, np.inf):
        _remark(
            ax, "the lower bound is 0,\nso the gap is infinite" if gaps[-1] else "the bounds meet,\nbut for rounding"
        )
    _time_axis(ax)
    ax.set_ylabel("upper / lower − 1")
    legend_above(ax)
    return ax


def by_budget(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Bounds against the budget b, from columns ``budget``, ``lower`` and ``upper``.

    Every further column is another method's upper bound, and is drawn under its name.
    """
    ax = ax or axes()
    table = _with_columns(table, "budget", "lower", "upper")
    others = {name: table[name] for name in table.columns if name not in ("budget", "lower", "upper")}
    _band(ax, table["budget"], table["lower"], table["upper"], steps="mid", others=others)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="failure budget b", ylabel="probability")
    legend_above(ax, columns=4)
    return ax


def against(
    table: pd.DataFrame, column: str, *, label: str | None = None, steps: bool = False, ax: Axes | None = None
) -> Axes:
    """Columns ``lower`` and ``upper`` against another, which gets a log axis if it spans a factor of 20 or more.

    With ``steps``, each row holds until the next one.
    """
    ax = ax or axes()
    table = _with_columns(table, column, "lower", "upper").sort_values(column)
    x = table[column].to_numpy(float)
    if len(x) and 0 < 20 * x[0] <= x[-1]:
        ax.set_xscale("log")
        label_decades(ax.xaxis)
    _band(ax, x, table["lower"], table["upper"], steps="post" if steps else None)
    ax.set(xlabel=literal(label or column), ylabel="probability")
    legend_above(ax)
    return ax


def contributions(result: Bounds, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """The ``top`` parts by their share of the risk, each with its certified range."""
    if not isinstance(result, Bounds):
        raise InputError(f"this plot needs a result of bound, not a {type(result).__name__}")
    table = result.contributions.dropna().head(whole(top, "top", 1))
    names = [literal(textwrap.fill(name, _NAME_WIDTH, max_lines=2, placeholder="…")) for name in table["part"]]
    row_height = 0.27 if any("\n" in name for name in names) else 0.16
    ax = ax or axes(size=(ONE_COLUMN, 0.9 + row_height * max(len(table), 5)))
    rows = np.arange(len(table))
    ax.barh(rows, table["share"], color=BLUE, height=0.65)
    ax.hlines(rows, table["lower"], table["upper"], color=BLACK, linewidth=1.2, label="certified range")
    ax.plot([*table["lower"], *table["upper"]], [*rows, *rows], "|", color=BLACK, markersize=5)
    ax.set_yticks(rows, names)
    ax.yaxis.set_inverted(True)
    ax.grid(False, axis="y")
    ax.xaxis.set_major_formatter(percentages())
    ax.set_xlabel("share of the risk that goes\nif the part never fails")
    legend_above(ax)
    return ax


def _history(result: Any) -> pd.DataFrame:
    if not isinstance(result, Bounds | Estimate | pd.DataFrame):
        raise InputError(f"this plot needs a result of bound or estimate, not a {type(result).__name__}")
    history = result if isinstance(result, pd.DataFrame) else result.history
    if history.empty:
        raise InputError("the history has no rows")
    return _with_columns(history, "seconds", "lower", "upper")


def _time_axis(ax: Axes) -> None:
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 5, 10]))
    ax.set_xlabel("time, seconds")


def _remark(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", fontsize=TEXT, backgroundcolor="white")


def _with_columns(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    table = pd.DataFrame(table)
    for name in names:
        if name not in table.columns:
            raise InputError(f"the table has no column named {name!r}")
    return table


def _band(
    ax: Axes,
    x: Any,
    lower: Any,
    upper: Any,
    *,
    steps: Any = None,
    others: Mapping[str, Sequence] | None = None,
    in_view: Any = (),
) -> None:
    """A lower and an upper curve on a log axis. Where one is 0 it has no line, and the band runs off the bottom."""
    others = others or {}
    x, lower, upper = (np.asarray(values, float) for values in (x, lower, upper))
    values = np.concatenate([lower, upper, in_view, *(np.asarray(curve, float) for curve in others.values())])
    positive = values[values > 0]
    low, high = (positive.min(), positive.max()) if len(positive) else (1e-3, 1.0)
    margin = max(1.1, 10 ** (0.06 * (np.log10(high) - np.log10(low))))
    low, high = max(low / margin, 5e-324), high * margin
    ax.set_yscale("log")
    ax.set_ylim(low, high)
    label_decades(ax.yaxis)

    if steps:
        ax.fill_between(x, np.maximum(lower, low), np.maximum(upper, low), step=steps, **_SHADE)
    else:  # no slope leads to 0 on a log axis, so next to a 0 the edge drops straight down
        ends = np.repeat(np.arange(len(x)), 2)[1:-1].reshape(-1, 2)
        floor = np.where((lower[ends] > 0).all(axis=1, keepdims=True), lower[ends], low)
        roof = np.where((upper[ends] > 0).all(axis=1, keepdims=True), upper[ends], low)
        ax.fill_between(x[ends].ravel(), floor.ravel(), roof.ravel(), **_SHADE)

    def curve(heights: Any, shape: str, **look: Any) -> None:
        look |= {"drawstyle": f"steps-{steps}"} if steps else {}
        look |= {"markevery": [-1]} if steps == "post" and len(x) else {}
        ax.plot(x, np.where(np.asarray(heights, float) > 0, heights, np.nan), shape, markersize=MARKER, **look)

    curve(upper, "v-", color=VERMILION, label="upper bound")
    curve(lower, "^-", color=BLUE, label="lower bound")
    for (name, heights), (shape, color) in zip(others.items(), itertools.cycle(_OTHER_LOOKS), strict=False):
        curve(heights, shape, color=color, markerfacecolor="none", label=literal(name))
    if len(values) and not len(positive):
        _remark(ax, "both bounds are 0")
