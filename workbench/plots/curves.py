"""Bounds as curves and bars."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from workbench.errors import InputError, real, whole
from workbench.plots.bands import draw_band, remark
from workbench.plots.style import (
    BLACK,
    BLUE,
    GREEN,
    MARKER,
    ONE_COLUMN,
    PURPLE,
    axes,
    label_decades,
    legend_above,
    literal,
    percentages,
)
from workbench.search.results import Bounds, Estimate

_BOUNDS_LABEL = "probability bounds"  # never "probability": an upper bound may lie far above it
_GAP_RANGE = 100  # the axis stops this far above the last gap or 1, or the first wild gaps would flatten the rest
_GAP_MARGIN = 3  # a factor, above and below the gaps
_ROUNDING = 1e-10  # a smaller gap is only the outward rounding of an exact answer
_LOG_AXIS_FROM = 20  # the ratio of the largest value to the smallest
_NAME_WIDTH = 22  # characters on one line of a part's name


def convergence(result: Any, *, estimate: Estimate | None = None, ax: Axes | None = None) -> Axes:
    """Draw the lower and the upper bound as they close in over time.

    Parameters
    ----------
    result : Bounds, Estimate or DataFrame
        A result of ``bound`` or ``estimate``, or its ``history``.
    estimate : Estimate, optional
        A result of ``estimate`` for the same problem. Its interval is drawn inside the last bounds, on which the plot
        then zooms in. If it drew no samples, the legend says so instead.
    ax : Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    Axes
        Probability, on a log axis, against seconds.

    Examples
    --------
    >>> import workbench as wb
    >>> result = wb.bound(wb.load_network("abilene"))
    >>> wb.plots.convergence(result).get_ylabel()
    'certified probability bounds'
    """
    history = _history(result)
    if not isinstance(estimate, Estimate | None):
        raise InputError(f"estimate must be a result of estimate, not a {type(estimate).__name__}")
    ax = ax or axes()
    if not history["upper"].all():  # a log axis would show only the 1 that it started from
        history = history.tail(1)
    if estimate is not None and has_evidence(estimate):
        _draw_with_estimate(ax, history, estimate)
    else:
        draw_band(ax, history["seconds"], history["lower"], history["upper"], steps="post")
        if estimate is not None:
            ax.plot([], [], " ", label="no samples were drawn")
    _time_axis(ax)
    if isinstance(result, Bounds):
        ax.set_ylabel(f"certified {_BOUNDS_LABEL}")
    elif isinstance(result, Estimate):
        ax.set_ylabel(f"{_BOUNDS_LABEL},\n{_confidence(result)}")
    else:
        ax.set_ylabel(_BOUNDS_LABEL)
    legend_above(ax)
    return ax


def has_evidence(estimate: Estimate) -> bool:
    """Whether an estimate says anything of its own. Samples that all missed give no point, but still an interval."""
    return estimate.samples > 0 or not math.isnan(estimate.estimate)


def _draw_with_estimate(ax: Axes, history: pd.DataFrame, estimate: Estimate) -> None:
    lower = history["lower"].iloc[-1]
    upper = history["upper"].iloc[-1]
    low = estimate.lower
    high = estimate.upper
    if low <= upper and lower <= high:  # otherwise it missed, and the picture must not hide that
        low = max(low, lower)
        high = min(high, upper)
    draw_band(ax, history["seconds"], history["lower"], history["upper"], steps="post", in_view=[low, high])

    bottom, top = ax.get_ylim()
    if 0 < lower < upper:  # zoom in, for on an axis that starts at 1 the interval would be a hairline
        room = upper / lower
        bottom = max(bottom, min(lower, low) / room)
        top = min(top, max(upper, high) * room**2)
        ax.set_ylim(bottom, top)
    label = f"sampled, {_confidence(estimate)}"
    ax.axhspan(
        max(low, bottom), high, color=GREEN, alpha=0.6 if estimate.converged else 0.3, linewidth=0.8, label=label
    )
    if not estimate.converged and estimate.estimate > 0:
        ax.axhline(estimate.estimate, color=GREEN, linestyle="--", label="sampled guess")


def _confidence(estimate: Estimate) -> str:
    return f"{100 * (1 - estimate.delta):.12g}% confidence"


def gap(result: Any, *, epsilon: float | None = None, ax: Axes | None = None) -> Axes:
    """Draw the gap, ``upper / lower - 1``, against time, with epsilon as a line.

    Parameters
    ----------
    result : Bounds, Estimate or DataFrame
        A result of ``bound`` or ``estimate``, or its ``history``.
    epsilon : float, optional
        By default the result's own. A history has none, and then gets no line.
    ax : Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    Axes
        The gap, on a log axis, against seconds.

    Examples
    --------
    >>> import workbench as wb
    >>> ax = wb.plots.gap(wb.bound(wb.load_network("abilene"), epsilon=0.05))
    >>> [line.get_label() for line in ax.lines]
    ['gap', 'epsilon = 0.05']
    """
    history = _history(result)
    if epsilon is None:
        epsilon = 0 if isinstance(result, pd.DataFrame) else result.epsilon
    goal = real(epsilon, "epsilon")
    goal_label = f"epsilon = {goal:g}"
    if isinstance(result, Estimate):  # it may err by epsilon in both directions
        goal = (1 + goal) ** 2 - 1
        goal_label += ", each way"
    gaps = _gaps(history, goal)

    ax = ax or axes()
    bottom, top = _gap_limits(gaps, goal)
    ax.set_yscale("log")
    ax.set_ylim(bottom, top)
    label_decades(ax.yaxis)
    seconds = history["seconds"].to_numpy(float)
    heights = np.clip(gaps, bottom / 10, top * 10)  # an infinite gap comes from above the axes, and 0 lies below them
    ax.plot(seconds, heights, "o-", color=BLACK, drawstyle="steps-post", markevery=[-1], markersize=MARKER, label="gap")
    if goal > 0:
        ax.axhline(goal, color=PURPLE, linestyle="--", linewidth=1.2, label=goal_label)
    if gaps[-1] == np.inf:
        remark(ax, "the lower bound is 0,\nso the gap is infinite")
    elif gaps[-1] == 0:
        remark(ax, "the bounds meet,\nbut for rounding")
    _time_axis(ax)
    ax.set_ylabel("upper / lower − 1")
    legend_above(ax)
    return ax


def _gaps(history: pd.DataFrame, goal: float) -> np.ndarray:
    """The gap in each row. One that is mere rounding counts as 0, unless the goal is smaller still."""
    lower = history["lower"].to_numpy(float)
    upper = history["upper"].to_numpy(float)
    with np.errstate(all="ignore"):
        gaps = np.where(upper > lower, upper / lower - 1, 0)
    negligible = min(_ROUNDING, goal) if goal > 0 else _ROUNDING
    gaps[gaps < negligible] = 0
    return gaps


def _gap_limits(gaps: np.ndarray, goal: float) -> tuple[float, float]:
    """The ends of a log axis that holds the goal, the last gap and 1."""
    drawable = [value for value in (*gaps, goal) if 0 < value < np.inf]
    if not drawable:
        drawable = [1.0]
    largest = max(drawable)
    last = min(gaps[-1], largest)  # it may be infinite
    highest_shown = min(max(largest, 1), _GAP_RANGE * max(goal, last, 1))
    return min(drawable) / _GAP_MARGIN, highest_shown * _GAP_MARGIN


def by_budget(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw bounds against the budget b, the most failures in a searched scenario.

    Parameters
    ----------
    table : DataFrame
        With the columns ``budget``, ``lower`` and ``upper``. Every further column is another method's upper bound, and
        is drawn as a broken line under its name.
    ax : Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    Axes
        Bounds on the probability, on a log axis, against the budget.

    Examples
    --------
    >>> import workbench as wb
    >>> ax = wb.plots.by_budget({"budget": [1, 2], "lower": [0, 1e-5], "upper": [1e-3, 2e-5], "mine": [0.1, 0.01]})
    >>> [line.get_label() for line in ax.lines]
    ['upper bound', 'lower bound', 'mine']
    """
    ax = ax or axes()
    table = _with_columns(table, "budget", "lower", "upper")
    others = {name: table[name] for name in table.columns if name not in ("budget", "lower", "upper")}
    draw_band(ax, table["budget"], table["lower"], table["upper"], steps="mid", others=others)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlabel("failure budget b")
    ax.set_ylabel(f"{_BOUNDS_LABEL}\n(dashed: upper only)" if others else _BOUNDS_LABEL)
    legend_above(ax, columns=4)
    return ax


def against(
    table: pd.DataFrame, column: str, *, label: str | None = None, steps: bool = False, ax: Axes | None = None
) -> Axes:
    """Draw a table's bounds against another of its columns, such as ``p`` in the table of a sweep.

    Parameters
    ----------
    table : DataFrame
        With the columns ``lower``, ``upper`` and ``column``.
    column : str
        The column for the horizontal axis, which is a log axis if the values span a factor of 20 or more.
    label : str, optional
        That axis's label; by default the column's name.
    steps : bool
        Whether each row holds until the next one. Otherwise straight lines join the rows.
    ax : Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    Axes
        Bounds on the probability, on a log axis, against the column.

    Examples
    --------
    >>> import workbench as wb
    >>> table = {"p": [1e-4, 1e-2], "lower": [1e-7, 1e-3], "upper": [2e-7, 2e-3]}
    >>> wb.plots.against(table, "p").get_xscale()
    'log'
    """
    ax = ax or axes()
    table = _with_columns(table, column, "lower", "upper").sort_values(column)
    x = table[column].to_numpy(float)
    if len(x) and 0 < _LOG_AXIS_FROM * x[0] <= x[-1]:
        ax.set_xscale("log")
        label_decades(ax.xaxis)
    draw_band(ax, x, table["lower"], table["upper"], steps="post" if steps else None)
    ax.set_xlabel(literal(label or column))
    ax.set_ylabel(_BOUNDS_LABEL)
    legend_above(ax)
    return ax


def contributions(result: Bounds, *, top: int = 10, ax: Axes | None = None) -> Axes:
    """Draw a bar for each of the parts with the largest shares of the risk, with its certified range.

    Parameters
    ----------
    result : Bounds
        A result of ``bound``. A part's share is the fraction of the risk that would go if it never failed.
    top : int
        How many parts to show.
    ax : Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    Axes
        The shares, in percent, with the largest at the top.

    Examples
    --------
    >>> import workbench as wb
    >>> ax = wb.plots.contributions(wb.bound(wb.load_network("abilene")), top=3)
    >>> len(ax.patches)
    3
    """
    if not isinstance(result, Bounds):
        raise InputError(f"this plot needs a result of bound, not a {type(result).__name__}")
    table = result.contributions.dropna().head(whole(top, "top", 1))
    names = [literal(textwrap.fill(name, _NAME_WIDTH, max_lines=2, placeholder="…")) for name in table["part"]]
    inches_a_row = 0.27 if any("\n" in name for name in names) else 0.16
    ax = ax or axes(size=(ONE_COLUMN, 0.9 + inches_a_row * max(len(table), 5)))
    rows = np.arange(len(table))
    ax.barh(rows, table["share"], color=BLUE, height=0.65)
    ax.hlines(rows, table["lower"], table["upper"], color=BLACK, linewidth=1.2, label="certified range")
    ax.plot([*table["lower"], *table["upper"]], [*rows, *rows], "|", color=BLACK, markersize=5)  # the ranges' ends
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


def _with_columns(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    table = pd.DataFrame(table)
    for name in names:
        if name not in table.columns:
            raise InputError(f"the table has no column named {name!r}")
    return table
