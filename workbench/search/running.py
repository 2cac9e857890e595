"""Run a search on a thread of its own, so that Ctrl-C and the time limit stop it only between valid states."""

import sys
from collections.abc import Callable
from typing import Any

from workbench.clock import Deadline, ctrl_c_calls, in_background, start_thread, wait_for
from workbench.display import interval
from workbench.errors import InputError
from workbench.problems import Problem, checked
from workbench.search.engine import Unsearched
from workbench.search.engines import engine_for
from workbench.search.findings import Progress

QUIET = 2.0  # seconds before a progress line appears
MAX_HISTORY = 2000
INTERRUPTED, REQUESTED = "interrupted", "stopped on request"

Watcher = Callable[[Progress], bool | None] | bool | None


def check_problem(problem: Problem, progress: Watcher) -> None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be a function, True, False or None, not {type(progress).__name__}")
    checked(problem)


class Run:
    """One call's deadline and history. The clock starts once the kernels are compiled."""

    def __init__(
        self,
        problem: Problem,
        time_limit: float,
        progress: Watcher,
        past: tuple[Progress, ...] = (),
        sampling: bool = False,
        prepare: Callable[[], object] = dict,
    ) -> None:
        """``past`` is the history to go on from, and ``prepare`` compiles whatever else the call needs."""
        self.progress = progress
        self.stopped_by: str | None = None
        self.history = list(past) or [Progress(0.0, 0.0, 1.0)]
        self.offset = self.history[-1].seconds
        try:
            engine = engine_for(problem)
            in_background(lambda: (engine.compile(problem, sampling), prepare()))
        except KeyboardInterrupt:
            self.stopped_by = INTERRUPTED
        self.compiled, self.time_limit = not self.stopped_by, time_limit
        self.deadline = Deadline(0.0 if self.stopped_by else time_limit)

    def engine(self, problem: Problem, epsilon: float, budget: int | None = None, certificates: Any = None) -> Any:
        if not self.compiled:
            return Unsearched(problem, epsilon=epsilon, budget=budget, deadline=self.deadline)
        return engine_for(problem)(
            problem, epsilon=epsilon, budget=budget, deadline=self.deadline, certificates=certificates
        )

    def note(self, lower: float, upper: float) -> None:
        if (lower, upper) != self.history[-1][1:]:
            self.history.append(Progress(self.offset + self.deadline.elapsed, float(lower), float(upper)))
        if len(self.history) > MAX_HISTORY:
            self.history = self.history[:-1:2] + self.history[-1:]

    def supervise(self, job: Callable[[], str | None], label: str = "") -> str:
        """Run ``job``, which returns why it ended, or None if the clock ended it."""
        if not self.compiled:
            return INTERRUPTED
        line = _ProgressLine(self.progress is None or self.progress is True, label)
        # While the job runs, Ctrl-C raises nothing. Wherever it lands, the job ends at a valid state.
        with ctrl_c_calls(lambda: self.stop(INTERRUPTED)):
            future = start_thread(job)
            try:
                wait_for(future, give_up=lambda: self._watch(line))
            finally:
                self.deadline.expire()
                wait_for(future)
                line.close()
        return future.result() or self.stopped_by or f"the time limit of {self.time_limit:g} s ran out"

    def stop(self, cause: str) -> None:
        self.stopped_by = self.stopped_by or cause
        self.deadline.expire()

    def _watch(self, line: "_ProgressLine") -> None:
        """Show the bounds, and pass on a request to stop or the end of the time allowed."""
        now = self.history[-1]._replace(seconds=self.offset + self.deadline.elapsed)
        line.show(now, self.deadline.elapsed)
        try:
            if callable(self.progress) and self.progress(now) is True:
                self.stop(REQUESTED)
        except KeyboardInterrupt:  # raised by the user's own function
            self.stop(INTERRUPTED)
        if not self.deadline.remaining:
            self.deadline.expire()


class _ProgressLine:
    """The current interval on standard error, rewritten in place, and gone when the run ends."""

    def __init__(self, wanted: bool, label: str) -> None:
        self.wanted, self.label = wanted, label
        self.bar: Any = None

    def show(self, now: Progress, elapsed: float) -> None:
        if self.wanted and elapsed > QUIET:
            if self.bar is None:
                from tqdm import tqdm

                self.bar = tqdm(bar_format="{desc}", file=sys.stderr, leave=False, mininterval=0.5, miniters=0)
            self.bar.set_description_str(
                f"{elapsed:.0f} s: {self.label}{interval(now.lower, now.upper)}", refresh=False
            )
            self.bar.update()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
