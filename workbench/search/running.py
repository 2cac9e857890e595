"""Run a search on a thread of its own, so that Ctrl-C and the time limit stop it only between valid states."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any

from workbench.clock import Deadline, Stop, ctrl_c_calls, start_thread, wait_for
from workbench.display import interval
from workbench.errors import InputError
from workbench.problems import Problem, checked
from workbench.search.certificates import Certificates
from workbench.search.engine import Engine, Unsearched
from workbench.search.engines import engine_for
from workbench.search.findings import Progress

QUIET = 2.0  # seconds before a progress line appears
MAX_HISTORY = 2000  # entries; beyond them, every other one is dropped

Watcher = Callable[[Progress], bool | None] | bool | None  # what a user may pass as ``progress``


def check_problem(problem: Problem, progress: Watcher) -> None:
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be a function, True, False or None, not {type(progress).__name__}")
    checked(problem)


class Run:
    """One call's deadline, and the history of its bounds. The time starts to count once the kernels are compiled.

    past: the history to go on from.
    sampling: whether the call will draw scenarios, which takes more kernels.
    prepare: compiles whatever else the call needs.
    """

    def __init__(
        self,
        problem: Problem,
        time_limit: float,
        progress: Watcher,
        past: tuple[Progress, ...] = (),
        sampling: bool = False,
        prepare: Callable[[], object] = lambda: None,
    ) -> None:
        self.time_limit = time_limit
        self.progress = progress
        self.stopped_by: Stop | None = None
        self.history = list(past) or [Progress(0.0, 0.0, 1.0)]
        self._seconds_before = self.history[-1].seconds
        self.deadline = Deadline(time_limit)
        with self.deadline.paused():
            self._compile(problem, sampling, prepare)
        self.compiled = self.stopped_by is None

    def _compile(self, problem: Problem, sampling: bool, prepare: Callable[[], object]) -> None:
        """On another thread, so that Ctrl-C ends the wait and cannot leave the compiler half way."""

        def compile_all() -> None:
            engine.compile(problem, sampling)
            prepare()

        try:
            with self.ctrl_c_stops():
                engine = engine_for(problem)
                compiling = start_thread(compile_all)
                if wait_for(compiling, give_up=lambda: self.stopped_by):
                    compiling.result()
        except KeyboardInterrupt:
            self.stop(Stop.INTERRUPTED)

    @property
    def lower(self) -> float:
        return self.history[-1].lower

    @property
    def upper(self) -> float:
        return self.history[-1].upper

    def engine(self, problem: Problem, epsilon: float, budget: int | None = None, certificates: Any = None) -> Engine:
        if type(certificates) is Certificates:  # they hold nothing, so an engine need not know of them
            certificates = None
        kind = engine_for(problem) if self.compiled else Unsearched
        return kind(problem, epsilon=epsilon, budget=budget, deadline=self.deadline, certificates=certificates)

    def note(self, lower: float, upper: float) -> None:
        """Add the present bounds to the history."""
        if (lower, upper) != (self.lower, self.upper):
            self.history.append(Progress(self._seconds_before + self.deadline.elapsed, float(lower), float(upper)))
        if len(self.history) > MAX_HISTORY:
            self.history = self.history[:-1:2] + self.history[-1:]

    def stop(self, cause: Stop) -> None:
        self.stopped_by = self.stopped_by or cause
        self.deadline.expire()

    def ctrl_c_stops(self) -> contextlib.AbstractContextManager[None]:
        """A block in which Ctrl-C raises nothing, and only expires the deadline. So it cannot cost any bounds."""
        return ctrl_c_calls(lambda: self.stop(Stop.INTERRUPTED))

    def supervise(self, job: Callable[[], str | None], label: str = "") -> str:
        """Run a job while showing its progress, and say why it ended. It returns None if the deadline ended it."""
        if not self.compiled:
            return Stop.INTERRUPTED.value
        line = _ProgressLine(self.progress is None or self.progress is True, label)
        with self.ctrl_c_stops():
            running = start_thread(job)
            try:
                wait_for(running, give_up=lambda: self._watch(line))
            finally:
                self.deadline.expire()
                wait_for(running)
                line.close()
        return str(running.result() or self.stopped_by or f"the time limit of {self.time_limit:g} s ran out")

    def _watch(self, line: "_ProgressLine") -> None:
        """Show the bounds, and pass on a request to stop or the end of the time allowed."""
        now = Progress(self._seconds_before + self.deadline.elapsed, self.lower, self.upper)
        line.show(now, self.deadline.elapsed)
        try:
            if callable(self.progress) and self.progress(now) is True:
                self.stop(Stop.REQUESTED)
        except KeyboardInterrupt:  # raised by the user's own function
            self.stop(Stop.INTERRUPTED)
        if not self.deadline.remaining:
            self.deadline.expire()  # kernels see only this


class _ProgressLine:
    """The current interval on standard error, rewritten in place, and gone when the run ends."""

    def __init__(self, wanted: bool, label: str) -> None:
        self.wanted = wanted
        self.label = label
        self.bar: Any = None

    def show(self, now: Progress, elapsed: float) -> None:
        if not self.wanted or elapsed <= QUIET:
            return
        if self.bar is None:
            from tqdm import tqdm

            self.bar = tqdm(bar_format="{desc}", file=sys.stderr, leave=False, mininterval=0.5, miniters=0)
        self.bar.set_description_str(f"{elapsed:.0f} s: {self.label}{interval(now.lower, now.upper)}", refresh=False)
        self.bar.update()

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()
