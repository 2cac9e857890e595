"""A run's findings put into the views. A picture is drawn without the lock, and shown only if it is still wanted."""

import io
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg

from workbench import plots
from workbench.explorer import words
from workbench.explorer.run import Run
from workbench.explorer.settings import only_networks
from workbench.explorer.views import CURVE, MAP, Size
from workbench.notebook.live import image_html
from workbench.plots.curves import has_evidence
from workbench.plots.style import SCREEN
from workbench.problems import Problem
from workbench.search.results import Bounds, Estimate

_DPI = 175  # sharp on a dense display
_MOST_BARS = 8


def headline(run: Run, problem: Problem, lower: float, upper: float) -> None:
    sampled = _estimate_worth_showing(run, lower, upper)
    with run.publish() as views:
        views.answer.value = words.answer(problem, lower, upper, run.settings.changes, run.result, sampled)


def curves(run: Run, history: pd.DataFrame) -> None:
    """The bounds and their gap, against time."""
    views = run.screen.views
    latest = history.iloc[-1]
    sampled = _estimate_worth_showing(run, latest["lower"], latest["upper"])
    _curve(run, views.convergence, plots.convergence, history, estimate=sampled)
    _curve(run, views.gap, plots.gap, history, epsilon=run.settings.epsilon)


def by_budget(run: Run, table: pd.DataFrame) -> None:
    _curve(run, run.screen.views.by_budget, plots.by_budget, table)


def scenario_list(run: Run, result: Bounds) -> None:
    lines = [words.scenario_line(result.problem, scenario) for scenario in result.scenarios.itertuples()]
    with run.publish() as views:
        views.list_scenarios(lines)
        run.listed = result


def maps(run: Run) -> None:
    """Both maps, of the result whose scenarios are listed."""
    risk_map(run)
    with run.publish() as views:
        if not views.scenarios.options:
            views.fill(views.scenario_map, words.NO_SCENARIO)
        elif views.scenarios.index is None:
            views.scenarios.index = 0  # has its map drawn, as a click would


def risk_map(run: Run) -> None:
    with run.publish() as views:
        result = run.listed
        show = views.blame.value
    if result is None:
        return
    if only_networks(result.problem):
        page = _picture(plots.risk_map, MAP, result, show=show)
    else:
        page = _picture(plots.contributions, MAP, result, top=_MOST_BARS)
    with run.publish():
        if result is run.listed and show == views.blame.value:
            views.fill(views.risk_map, page)
            if not views.working:  # otherwise the other map is about to follow, and to do this
                run.update_still()


def scenario_map(run: Run) -> None:
    with run.publish() as views:
        result = run.listed
        index = views.scenarios.index
    if result is None or index is None:
        return
    scenario = result.scenarios.iloc[index]
    case = words.case_of(result.problem, scenario)
    page = words.scenario_effect(result.problem, scenario)
    if case.routings:
        page = _picture(plots.scenario_map, MAP, case, scenario.failed, scenario.bottleneck) + page
    with run.publish():
        if result is run.listed and index == views.scenarios.index:
            views.fill(views.scenario_map, page)
            run.update_still()


def _estimate_worth_showing(run: Run, lower: float, upper: float) -> Estimate | None:
    """The run's estimate, for as long as it meets these certified bounds and says more than they do."""
    sampled = run.sampled
    if sampled is None or not has_evidence(sampled):
        return None
    overlap = min(sampled.upper, upper) - max(sampled.lower, lower)
    has_a_guess = not sampled.converged and lower < sampled.estimate < upper
    return sampled if 0 <= overlap < upper - lower or has_a_guess else None


def _curve(run: Run, view: widgets.HTML, plot: Callable[..., Any], table: pd.DataFrame, **options: Any) -> None:
    run.check_current()  # drawing takes a twentieth of a second, which the next run would have to wait
    page = _picture(plot, CURVE, table, **options)
    with run.publish() as views:
        views.fill(view, page)


def _picture(plot: Callable[..., Any], size: Size, *arguments: Any, **options: Any) -> str:
    """The HTML of what one helper of ``plots`` draws."""
    figure = plot(*arguments, **options, ax=plots.axes(size=size)).figure
    figure.set_dpi(_DPI)
    png = io.BytesIO()
    FigureCanvasAgg(figure).print_png(png, pil_kwargs={"compress_level": 1})  # savefig would draw it twice
    return image_html(png.getvalue(), SCREEN * size.width, plot.__name__.replace("_", " "))
