"""The work of one run, in the order in which a user waits for it: the numbers, the pictures, then the comparisons."""

import math
import time
from contextlib import suppress
from typing import Any

import pandas as pd

from workbench.clock import seconds_allowed
from workbench.display import escape
from workbench.explorer import drawing, words
from workbench.explorer.budgets import certified_by_budget
from workbench.explorer.own_values import OwnValues
from workbench.explorer.run import Run, Superseded
from workbench.explorer.settings import only_networks, replaced
from workbench.problems import Problem
from workbench.search.bound import bound
from workbench.search.estimate import estimate
from workbench.search.findings import Progress
from workbench.search.results import Bounds

_FIRST_FRAME = 0.12  # seconds of search before the first picture of the running bounds
_BETWEEN_FRAMES = 0.5  # seconds
_LONG_SEARCH = 1.5  # seconds of search before the maps are first drawn, and sampling joins in
_LATEST_PAUSE = 0.25  # of the time limit, which starts afresh after the pause
_SAMPLING: dict[str, Any] = {"epsilon": 0.01, "time_limit": 4.0, "rng": 0}  # only a second opinion


def answer(run: Run) -> None:
    problem = _problem_asked(run)
    result, seconds = _search(run, problem)
    with run.publish() as views:
        drawing.scenario_list(run, result)
        run.result = result
        views.status.value = words.outcome(result, seconds)
        views.budget_note.value = ""
        drawing.headline(run, problem, result.lower, result.upper)
        run.screen.answered.notify_all()
    sampled_in_headline = run.sampled
    drawing.curves(run, result.history)
    drawing.maps(run)

    if _stalled(run, result, seconds):
        _start_sampling(run, problem)
        run.screen.workers.sampling.wait()
        if run.sampled is not sampled_in_headline:
            drawing.headline(run, problem, result.lower, result.upper)
            drawing.curves(run, result.history)
    _sweep_budgets(run, result)


def _problem_asked(run: Run) -> Problem:
    """The source's problem with the changes of the controls, which now learn what they have to offer."""
    screen = run.screen
    changes = run.settings.changes
    with run.publish():
        read_again = screen.must_read_again
        screen.must_read_again = False
    as_read = run.settings.source.problem(read_again)
    for_all_parts = replaced(as_read, changes.to_all_parts())
    own_values = OwnValues.of(for_all_parts, changes)
    with run.publish():
        screen.controls.offer(as_read, own_values)
    problem = replaced(for_all_parts, changes.to_single_parts())
    with run.publish() as views:
        views.notes.value = words.notes(problem, changes.p)
        views.blame.layout.display = None if only_networks(problem) else "none"
    return problem


def _search(run: Run, problem: Problem) -> tuple[Bounds, float]:
    """The bounds, and the seconds that they took. A long search pauses once, so that the maps need not wait for it."""
    watcher = _Watcher(run, problem)
    options = run.settings.search_options()
    options["progress"] = False if run.screen.batch else watcher
    early = bound(problem, **options)
    run.screen.has_searched = True
    if early.converged or run.halted.is_set() or not watcher.wants_pause:
        return early, early.seconds

    drawing.scenario_list(run, early)
    drawing.maps(run)
    with run.publish() as views:
        views.budget_note.value = words.PREVIEW
    result = bound(problem, **options)  # goes on from where it paused
    return result, early.seconds + result.seconds


class _Watcher:
    """The ``progress`` of a run's search. It films the bounds, and says when the search is to stop or to pause."""

    def __init__(self, run: Run, problem: Problem) -> None:
        self.wants_pause = False
        self._run = run
        self._problem = problem
        self._history = [Progress(0.0, 0.0, 1.0)]
        self._next_frame = time.monotonic() + _FIRST_FRAME
        self._first_seconds = math.inf  # not 0 for a search that goes on from an earlier one
        self._filming = False

    def __call__(self, now: Progress) -> bool:
        run = self._run
        last = self._history[-1]
        if now.lower != last.lower or now.upper != last.upper:
            self._history.append(now)
        if time.monotonic() >= self._next_frame and not run.halted.is_set():
            with suppress(Superseded):  # the search must still return, or its certificates would be lost
                self._draw_frame(now)
            self._next_frame = time.monotonic() + _BETWEEN_FRAMES

        self._first_seconds = min(self._first_seconds, now.seconds)
        searched = now.seconds - self._first_seconds
        if searched > _LONG_SEARCH:
            _start_sampling(run, self._problem)
            has_something_to_map = now.lower > 0
            if has_something_to_map and searched < _LATEST_PAUSE * seconds_allowed(run.settings.time_limit):
                self.wants_pause = True
        has_paused = run.listed is not None
        return run.halted.is_set() or (self.wants_pause and not has_paused)

    def _draw_frame(self, now: Progress) -> None:
        with self._run.publish() as views:
            drawing.headline(self._run, self._problem, now.lower, now.upper)
            views.status.value = f"Searching, {now.seconds:.1f} s so far. These bounds already hold."
            if not self._filming:  # a notebook that is saved during a long search must not hold the setting before
                self._run.update_still()
                self._filming = True
        drawing.curves(self._run, pd.DataFrame([*self._history, now]))


def _stalled(run: Run, result: Bounds, seconds: float) -> bool:
    """Whether a search fell short of epsilon, and not merely because its budget ended it early."""
    if result.converged:
        return False
    out_of_time = seconds >= seconds_allowed(run.settings.time_limit)
    return result.budget is None or run.sampling or out_of_time


def _start_sampling(run: Run, problem: Problem) -> None:
    """Once for each run, start ``estimate`` beside the search."""

    def needless(now: Progress) -> bool:
        return run.halted.is_set() or (run.result is not None and run.result.converged)

    def sample(run: Run) -> None:
        run.sampled = estimate(problem, **_SAMPLING, progress=needless)

    if not run.sampling and not run.halted.is_set():
        run.sampling = True
        run.submit(run.screen.workers.sampling, sample)


def _sweep_budgets(run: Run, result: Bounds) -> None:
    table = pd.DataFrame()
    for table in certified_by_budget(result, run.halted):
        drawing.by_budget(run, table)
    with run.publish() as views:
        if run.halted.is_set():
            run.finish(words.STOPPED)
            return
        run.comparing = True
        views.budget_note.value = words.COMPARING
        run.submit(run.screen.workers.paper, lambda run: _compare_with_paper(run, result.problem, table))


def _compare_with_paper(run: Run, problem: Problem, table: pd.DataFrame) -> None:
    largest_budget = len(table) - 1
    curves, note = run.screen.paper.curves(problem, largest_budget, run.halted)
    if run.halted.is_set():
        run.finish(words.STOPPED)
        return
    if curves:
        drawing.by_budget(run, table.assign(**curves))
    run.finish(escape(note))
