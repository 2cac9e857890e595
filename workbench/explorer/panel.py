"""The explorer itself: the controls, the views, and the background work between them.

Each setting is one ``_Run``. Its work happens on worker threads, and reaches the screen only through ``_publish``,
which drops it once a newer run exists. The lock is held for updates of widgets and never for work.
"""

import atexit
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import ipywidgets as widgets
import pandas as pd
from IPython.display import display

from workbench import plots
from workbench.display import escape
from workbench.explorer import words
from workbench.explorer.budgets import PaperBounds, certified_by_budget
from workbench.explorer.controls import Controls
from workbench.explorer.settings import Settings, only_networks
from workbench.explorer.views import CURVE, MAP, Views, picture
from workbench.formats.load import load_network
from workbench.notebook.live import Still, Worker, error_html, in_batch
from workbench.problems import Problem
from workbench.search.bound import bound
from workbench.search.estimate import estimate
from workbench.search.findings import Progress
from workbench.search.results import Bounds, Estimate

_FIRST_FRAME, _BETWEEN_FRAMES = 0.12, 0.5  # seconds of search before a picture of the running bounds
_PREVIEW = 1.5  # seconds of search before the maps are first drawn, and sampling joins in
_SAMPLING: dict[str, Any] = {"epsilon": 0.01, "time_limit": 4.0, "rng": 0}  # only a second opinion


@dataclass
class _Run:
    settings: Settings
    halted: threading.Event = field(default_factory=threading.Event)  # stopped by the user, or superseded
    result: Bounds | None = None
    error: Exception | None = None
    pausing: bool = False
    listed: Bounds | None = None  # the result, or an early one, whose scenarios are on the screen
    sampling: bool = False
    sampled: Estimate | None = None

    def narrower(self, lower: float, upper: float) -> Estimate | None:
        """The estimate, for as long as it meets these certified bounds and says more than they do."""
        found = self.sampled
        inside = min(found.upper, upper) - max(found.lower, lower) if found else -1
        return found if 0 <= inside < upper - lower else None


class _Superseded(Exception):
    """Unwinds the work on a setting that is no longer current."""


class Explorer(widgets.VBox):
    """The panel. From Python it offers ``result``, ``call``, ``wait`` and ``stop``."""

    def __init__(self, settings: Settings, problem: Problem, variable: str) -> None:
        self._lock = threading.RLock()
        self._answered = threading.Condition(self._lock)
        self._batch = in_batch()
        self._variable = variable
        # The paper's LP cannot be interrupted, and neither a click nor the sampling should wait for a search.
        self._workers = [Worker() for _ in range(5)]
        self._searcher, self._sampler, self._picker, self._mapper, self._comparer = self._workers
        self._still: Still | None = None
        self._paper = PaperBounds()
        self._loaded: tuple[Any, Problem] = (settings.source, problem)
        self._searching = words.FIRST_SEARCH
        self._run = _Run(settings)
        self._views = Views()
        self._controls = Controls(settings, self._lock, self._start)
        super().__init__(self._views.arrange(self._controls), layout={"max_width": "1120px"})
        self.add_class("wb-explorer")
        self._views.stop.on_click(lambda button: self.stop())
        self._views.again.on_click(lambda button: self._start())
        self._views.scenarios.observe(lambda change: self._redraw(self._picker, self._draw_scenario), "index")
        self._views.blame.observe(lambda change: self._redraw(self._mapper, self._draw_risk), "index")
        self._view_count = 0  # the browser keeps this count
        self.observe(self._stop_if_unseen, "_view_count")
        atexit.register(self._leave)
        self._start()

    @property
    def result(self) -> Bounds | None:
        """The bounds for the controls as they stand; None while the search runs, or after an error."""
        return self._run.result

    @property
    def call(self) -> str:
        """Python that asks the same question as the controls."""
        return self._run.settings.call(self._variable)

    def wait(self, timeout: float | None = None) -> Bounds | None:
        """Block until the search for the current setting ends, and return ``result``. Its error is raised here."""
        with self._answered:
            self._answered.wait_for(lambda: self._run.result or self._run.error, timeout)
            if self._run.error:
                raise self._run.error
            return self._run.result

    def stop(self) -> None:
        """End the search. The bounds that it reached are valid, and become the result."""
        with self._lock:
            self._run.halted.set()
            self._views.allow_stop(False)
            if self._views.budget_note.value == words.COMPARING:
                self._views.budget_note.value = words.STOPPED

    def close(self) -> None:
        if hasattr(self, "_run"):
            self._run.halted.set()
        super().close()

    def _stop_if_unseen(self, change: Any) -> None:
        """Running the cell again removes the panel, and with it the only button that could end its search."""
        if change["old"] and not change["new"]:
            self.stop()

    def _leave(self) -> None:
        """Let the threads leave compiled code before Python shuts down."""
        self._run.halted.set()
        self._settle(timeout=30)

    def _settle(self, timeout: float) -> bool:
        """Wait for every view, and not only for the answer."""
        return all(worker.wait(timeout) for worker in self._workers)

    def _ipython_display_(self) -> None:
        with self._lock:
            if self._batch:
                page = f"<p><i>A still picture of the explorer.</i></p>{self._views.still()}"
                display({"text/html": page, "text/plain": repr(self)}, raw=True)
            else:
                self._still = Still(self, self._views.still(), repr(self))

    def __repr__(self) -> str:
        return f"Explorer({self.call})"

    def _start(self) -> None:
        with self._lock:
            self._run.halted.set()
            run = self._run = _Run(self._controls.settings)
            views = self._views
            views.fade()
            views.status.value = self._searching
            views.call.value = f"<code>{escape(self.call)}</code>"
            views.allow_stop(True)
            self._submit(self._searcher, run, self._search)

    def _submit(self, worker: Worker, run: _Run, job: Callable[[_Run], None]) -> None:
        def reporting_errors(superseded: threading.Event) -> None:
            try:
                job(run)
            except Exception as error:
                with suppress(_Superseded):
                    self._fail(run, error)

        if self._batch:  # nobody would see the panel's error, and the next cell must not start early
            job(run)
        else:
            worker.submit(reporting_errors)

    @contextmanager
    def _publish(self, run: _Run) -> Iterator[Views]:
        with self._lock:
            if run is not self._run:
                raise _Superseded
            yield self._views

    def _draw(self, run: _Run, view: widgets.HTML, *drawing: Any, **options: Any) -> None:
        if run is not self._run:
            raise _Superseded
        page = picture(*drawing, **options)
        with self._publish(run) as views:
            views.fill(view, page)

    def _fail(self, run: _Run, error: Exception) -> None:
        with self._publish(run) as views:
            if run.result is None:
                run.error = error
                views.fade()
                views.status.value, views.notes.value = error_html(error), ""
            self._finish(run, "" if run.error else error_html(error))  # a view that fails leaves the answer standing
            self._answered.notify_all()

    def _finish(self, run: _Run, budget_note: str) -> None:
        with self._publish(run) as views:
            views.budget_note.value = budget_note
            views.clear_faded()
            views.allow_stop(False)
            self._keep_still()

    def _keep_still(self) -> None:
        if self._still and self._views.stop.disabled:
            self._still.update(self._views.still())

    def _problem(self, run: _Run) -> Problem:
        source = run.settings.source
        if self._loaded[0] is not source:  # a path that is entered again is read again
            self._loaded = source, load_network(source) if isinstance(source, str) else source
        common, problem = run.settings.problems(self._loaded[1])
        with self._publish(run) as views:
            self._controls.offer(self._loaded[1], common)
            views.notes.value = words.notes(problem, run.settings.p)
            views.blame.layout.display = None if only_networks(problem) else "none"
        return problem

    def _search(self, run: _Run) -> None:
        problem, options = self._problem(run), run.settings.options()
        watch = self._watcher(run, problem)
        result = bound(problem, **options, progress=watch)
        self._searching, seconds = "Searching…", result.seconds
        if run.pausing and not result.converged and not run.halted.is_set():
            self._list_scenarios(run, result)
            self._draw_maps(run)
            with self._publish(run) as views:
                views.budget_note.value = words.PREVIEW
            result = bound(problem, **options, progress=watch)  # goes on from where it paused
            seconds += result.seconds
        with self._publish(run) as views:
            self._list_scenarios(run, result)
            run.result = result
            views.status.value, views.budget_note.value = words.verdict(result, seconds), ""
            self._answered.notify_all()
            self._say(run, problem, result.lower, result.upper)
        sampled = run.sampled
        self._draw_bounds(run, result.history)
        self._draw_maps(run)
        # A search that only its budget has ended is not stalled.
        if not result.converged and (run.sampling or result.budget is None or seconds >= run.settings.seconds):
            self._sample(run, problem)
            self._sampler.wait()
            if run.sampled is not sampled:
                self._say(run, problem, result.lower, result.upper)
                self._draw_bounds(run, result.history)
        self._sweep_budgets(run, result)

    def _watcher(self, run: _Run, problem: Problem) -> Callable[[Progress], bool]:
        """Films the running bounds, and pauses a long search once, so that the maps need not wait for its end."""
        history = [Progress(0.0, 0.0, 1.0)]
        next_frame, first = time.monotonic() + _FIRST_FRAME, None

        def watch(now: Progress) -> bool:
            nonlocal next_frame, first
            first = first or now
            if now[1:] != history[-1][1:]:
                history.append(now)
            if time.monotonic() >= next_frame and not run.halted.is_set():
                with suppress(_Superseded):  # the search must still return, or its certificates would be lost
                    with self._publish(run) as views:
                        self._say(run, problem, now.lower, now.upper)
                        views.status.value = f"Searching, {now.seconds:.1f} s so far. These bounds already hold."
                    self._draw_bounds(run, pd.DataFrame([*history, now]))
                next_frame = time.monotonic() + _BETWEEN_FRAMES
            if (searched := now.seconds - first.seconds) > _PREVIEW:
                self._sample(run, problem)
                run.pausing |= now.lower > 0 and searched < run.settings.seconds / 4
            return run.halted.is_set() or (run.pausing and run.listed is None)

        return (lambda now: False) if self._batch else watch

    def _sample(self, run: _Run, problem: Problem) -> None:
        """Once for each run, start ``estimate`` beside the search."""

        def needless(now: Progress) -> bool:
            return run.halted.is_set() or bool(run.result and run.result.converged)

        def sample(run: _Run) -> None:
            run.sampled = estimate(problem, **_SAMPLING, progress=needless)

        if not (run.sampling or run.halted.is_set()):
            run.sampling = True
            self._submit(self._sampler, run, sample)

    def _say(self, run: _Run, problem: Problem, lower: float, upper: float) -> None:
        with self._publish(run) as views:
            views.answer.value = words.answer(problem, lower, upper, run.result, run.narrower(lower, upper))

    def _draw_bounds(self, run: _Run, history: pd.DataFrame) -> None:
        sampled = run.narrower(history["lower"].iloc[-1], history["upper"].iloc[-1])
        self._draw(run, self._views.convergence, plots.convergence, CURVE, history, estimate=sampled)
        self._draw(run, self._views.gap, plots.gap, CURVE, history, epsilon=run.settings.epsilon)

    def _list_scenarios(self, run: _Run, result: Bounds) -> None:
        lines = [words.scenario_line(result.problem, scenario) for scenario in result.scenarios.itertuples()]
        with self._publish(run) as views:
            views.list_scenarios(lines)
            run.listed = result

    def _draw_maps(self, run: _Run) -> None:
        self._draw_risk(run)
        with self._publish(run) as views:
            if not views.scenarios.options:
                views.fill(views.scenario_map, words.NO_SCENARIO)
            elif views.scenarios.index is None:
                views.scenarios.index = 0

    def _redraw(self, worker: Worker, draw: Callable[[_Run], None]) -> None:
        with self._lock:
            (self._views.risk_map if worker is self._mapper else self._views.scenario_map).add_class("wb-stale")
            self._submit(worker, self._run, draw)

    def _draw_risk(self, run: _Run) -> None:
        with self._publish(run) as views:
            result, show = run.listed, views.blame.value
        if result is None:
            return
        if only_networks(result.problem):
            page = picture(plots.risk_map, MAP, result, show=show)
        else:
            page = picture(plots.contributions, MAP, result, top=8)
        with self._publish(run):
            if (result, show) == (run.listed, views.blame.value):
                views.fill(views.risk_map, page)
                self._keep_still()

    def _draw_scenario(self, run: _Run) -> None:
        with self._publish(run) as views:
            result, index = run.listed, views.scenarios.index
        if result is None or index is None:
            return
        scenario, page = result.scenarios.iloc[index], ""
        case = words.case_of(result.problem, scenario)
        if case.routings:
            page = picture(plots.scenario_map, MAP, case, scenario.failed, scenario.bottleneck)
        with self._publish(run):
            if (result, index) == (run.listed, views.scenarios.index):
                views.fill(views.scenario_map, page + words.scenario_effect(result.problem, scenario))
                self._keep_still()

    def _sweep_budgets(self, run: _Run, result: Bounds) -> None:
        table = pd.DataFrame()
        for table in certified_by_budget(result, run.halted):
            self._draw(run, self._views.by_budget, plots.by_budget, CURVE, table)
        with self._publish(run) as views:
            if run.halted.is_set():
                return self._finish(run, words.STOPPED)
            views.budget_note.value = words.COMPARING
            self._submit(self._comparer, run, lambda run: self._compare(run, result.problem, table))

    def _compare(self, run: _Run, problem: Problem, table: pd.DataFrame) -> None:
        curves, note = self._paper.curves(problem, len(table) - 1, run.halted)
        if run.halted.is_set():
            note = words.STOPPED
        elif curves:
            self._draw(run, self._views.by_budget, plots.by_budget, CURVE, table.assign(**curves))
        self._finish(run, escape(note))
