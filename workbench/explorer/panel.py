"""The explorer itself: the controls, the views, and the background work between them.

Each setting is one ``_Run``. Its work happens on worker threads, and reaches the screen only through ``_publish``,
which drops it once a newer run exists. The lock is held for updates of widgets and never for work.
"""

import atexit
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import ipywidgets as widgets
import pandas as pd

from workbench import plots
from workbench.display import escape
from workbench.explorer import words
from workbench.explorer.budgets import PaperBounds, certified_by_budget
from workbench.explorer.controls import Controls
from workbench.explorer.settings import Settings
from workbench.explorer.views import CURVE, MAP, SMALL_MAP, Views, picture
from workbench.formats.load import load_network
from workbench.networks.model import Network
from workbench.notebook.live import Worker, error_html, in_batch
from workbench.search.bound import bound
from workbench.search.results import Bounds, Progress

_FIRST_FRAME, _BETWEEN_FRAMES = 0.12, 0.5  # seconds of search before a picture of the running bounds
_PREVIEW = 1.5  # seconds of search before the maps are first drawn


@dataclass
class _Run:
    settings: Settings
    halted: threading.Event = field(default_factory=threading.Event)  # stopped by the user, or superseded
    result: Bounds | None = None
    error: Exception | None = None
    pausing: bool = False
    listed: Bounds | None = None  # the result, or an early one, whose scenarios are on the screen


class _Superseded(Exception):
    """Unwinds the work on a setting that is no longer current."""


class Explorer(widgets.VBox):
    """The panel. From Python it offers ``result``, ``call``, ``wait`` and ``stop``."""

    def __init__(self, settings: Settings, network: Network, variable: str) -> None:
        self._lock = threading.RLock()
        self._answered = threading.Condition(self._lock)
        self._batch = in_batch()
        self._variable = variable
        # The paper's LP cannot be interrupted, and a click on a scenario should not wait for a search.
        self._searcher, self._picker, self._comparer = Worker(), Worker(), Worker()
        self._paper = PaperBounds()
        self._loaded: tuple[Any, Network] | None = (settings.source, network)
        self._searching = words.FIRST_SEARCH
        self._run = _Run(settings)
        self._views = Views()
        self._controls = Controls(settings, self._lock, self._start)
        super().__init__(self._views.arrange(self._controls), layout={"max_width": "1350px"})
        self.add_class("wb-explorer")
        self._views.stop.on_click(lambda button: self.stop())
        self._views.again.on_click(lambda button: self._start())
        self._views.scenarios.observe(lambda change: self._pick(), "index")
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
        return all(worker.wait(timeout) for worker in (self._searcher, self._picker, self._comparer))

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        shown = {"text/html": self._views.still()} if self._batch else super()._repr_mimebundle_(**options)
        return shown | {"text/plain": repr(self)}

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

    def _draw(self, run: _Run, view: widgets.HTML, *drawing: Any) -> None:
        if run is not self._run:
            raise _Superseded
        page = picture(*drawing)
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

    def _network(self, run: _Run) -> Network:
        source = run.settings.source
        if self._loaded is None or self._loaded[0] is not source:  # a path that is entered again is read again
            self._loaded = source, source if isinstance(source, Network) else load_network(source)
        network = self._loaded[1]
        with self._publish(run) as views:
            self._controls.offer(network)
            problem = run.settings.problem(network)
            views.notes.value = words.notes(problem, run.settings.p)
        return problem

    def _search(self, run: _Run) -> None:
        network, options = self._network(run), run.settings.options()
        watch = self._watcher(run, network)
        result = bound(network, **options, progress=watch)
        self._searching, seconds = "Searching…", result.seconds
        if run.pausing and not result.converged and not run.halted.is_set():
            self._list_scenarios(run, result)
            self._draw_maps(run, result)
            with self._publish(run) as views:
                views.budget_note.value = words.PREVIEW
            result = bound(network, **options, progress=watch)  # goes on from where it paused
            seconds += result.seconds
        with self._publish(run) as views:
            self._list_scenarios(run, result)
            run.result = result
            views.answer.value = words.answer(network, result.lower, result.upper)
            views.status.value, views.budget_note.value = words.verdict(result, seconds), ""
            self._answered.notify_all()
        self._draw(run, views.convergence, plots.convergence, CURVE, result)
        self._draw_maps(run, result)
        self._sweep_budgets(run, result)

    def _watcher(self, run: _Run, network: Network) -> Callable[[Progress], bool]:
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
                        views.answer.value = words.answer(network, now.lower, now.upper)
                        views.status.value = f"Searching, {now.seconds:.1f} s so far. These bounds already hold."
                    self._draw(run, views.convergence, plots.convergence, CURVE, pd.DataFrame([*history, now]))
                next_frame = time.monotonic() + _BETWEEN_FRAMES
            if now.lower > 0 and _PREVIEW < now.seconds - first.seconds < (run.settings.time_limit or math.inf) / 4:
                run.pausing = True
            return run.halted.is_set() or (run.pausing and run.listed is None)

        return (lambda now: False) if self._batch else watch

    def _list_scenarios(self, run: _Run, result: Bounds) -> None:
        lines = [words.scenario_line(result.problem, scenario) for scenario in result.scenarios.itertuples()]
        with self._publish(run) as views:
            views.list_scenarios(lines)
            run.listed = result

    def _draw_maps(self, run: _Run, result: Bounds) -> None:
        self._draw(run, self._views.risk_map, plots.risk_map, MAP, result)
        with self._publish(run) as views:
            if not views.scenarios.options:
                views.fill(views.scenario_map, "No scenario is proven to overload the network.")
            elif views.scenarios.index is None:
                views.scenarios.index = 0

    def _pick(self) -> None:
        def draw(run: _Run) -> None:
            with self._publish(run) as views:
                result, index = run.listed, views.scenarios.index
            if result is not None and index is not None:
                scenario = result.scenarios.iloc[index]
                page = picture(plots.scenario_map, SMALL_MAP, result.problem, scenario.failed, scenario.bottleneck)
                with self._publish(run):
                    if index == views.scenarios.index:
                        views.fill(views.scenario_map, page + words.scenario_effect(result.problem, scenario))

        with self._lock:
            self._views.scenario_map.add_class("wb-stale")
            self._submit(self._picker, self._run, draw)

    def _sweep_budgets(self, run: _Run, result: Bounds) -> None:
        table = pd.DataFrame()
        for table in certified_by_budget(result, run.halted):
            self._draw(run, self._views.by_budget, plots.by_budget, CURVE, table)
        with self._publish(run) as views:
            if run.halted.is_set():
                return self._finish(run, words.STOPPED)
            views.budget_note.value = words.COMPARING
            self._submit(self._comparer, run, lambda run: self._compare(run, result.problem, table))

    def _compare(self, run: _Run, network: Network, table: pd.DataFrame) -> None:
        curves, note = self._paper.curves(network, len(table) - 1, run.halted)
        if run.halted.is_set():
            note = words.STOPPED
        elif curves:
            self._draw(run, self._views.by_budget, plots.by_budget, CURVE, table.assign(**curves))
        self._finish(run, escape(note))
