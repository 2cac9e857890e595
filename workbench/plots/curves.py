"""Bounds as curves and bars."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from workbench.errors import InputError, whole
from workbench.plots.style import (
    BLACK,
    BLUE,
    GREEN,
    MARKER,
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

if TYPE_CHECKING:
    from workbench.search.results import Bounds

_SHADE: dict[str, Any] = {"color": BLUE, "alpha": 0.12, "linewidth": 0}
_OTHER_LOOKS = ("s--", GREEN), ("o:", PURPLE), ("D-.", ORANGE), ("x--", BLACK)


def convergence(result: Any, *, ax: Axes | None = None) -> Axes:
    """The two bounds closing in time, from a result of ``bound`` or ``estimate``, or from its ``history``."""
    ax = ax or axes()
    history = result if isinstance(result, pd.DataFrame) else result.history
    if not history["upper"].all():  # a log axis would show only the 1 that it started from
        history = history.tail(1)
    _band(ax, history["seconds"], history["lower"], history["upper"], steps="post")
    ax.set_xlim(left=0)
    ax.xaxis.set_major_locator(MaxNLocator(5))
    ax.set(xlabel="time, seconds", ylabel="probability")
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


def contributions(result: "Bounds", *, top: int = 10, ax: Axes | None = None) -> Axes:
    """The ``top`` parts by their share of the risk, each with its certified range."""
    ax = ax or axes()
    table = result.contributions.dropna().head(whole(top, "top", 1))
    rows = np.arange(len(table))
    ax.barh(rows, table["share"], color=BLUE, height=0.65)
    ax.hlines(rows, table["lower"], table["upper"], color=BLACK, linewidth=1.2, label="certified range")
    ax.plot([*table["lower"], *table["upper"]], [*rows, *rows], "|", color=BLACK, markersize=5)
    ax.set_yticks(rows, [literal(name) for name in table["part"]])
    ax.yaxis.set_inverted(True)
    ax.grid(False, axis="y")
    ax.xaxis.set_major_formatter(percentages())
    ax.set_xlabel("share of the risk that goes\nif the part never fails")
    legend_above(ax)
    return ax


def _with_columns(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    table = pd.DataFrame(table)
    for name in names:
        if name not in table.columns:
            raise InputError(f"the table has no column named {name!r}")
    return table


def _band(
    ax: Axes, x: Any, lower: Any, upper: Any, *, steps: Any = None, others: Mapping[str, Sequence] | None = None
) -> None:
    """A lower and an upper curve on a log axis. Where one is 0 it has no line, and the band runs off the bottom."""
    others = others or {}
    x, lower, upper = (np.asarray(values, float) for values in (x, lower, upper))
    values = np.concatenate([lower, upper, *(np.asarray(curve, float) for curve in others.values())])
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
        ax.text(0.5, 0.5, "both bounds are 0", transform=ax.transAxes, horizontalalignment="center", fontsize=TEXT)
