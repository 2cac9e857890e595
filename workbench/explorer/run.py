"""A run: the background work on one setting, and its right to write to the screen.

The work reaches the screen only through ``Run.publish``, which refuses once a newer run exists. So a number on the
screen always belongs to the controls as they stand. The lock is held for updates of widgets, and never for work.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from workbench.explorer.budgets import PaperBounds
from workbench.explorer.controls import Controls
from workbench.explorer.settings import Settings
from workbench.explorer.views import Views
from workbench.notebook.live import Still, Worker, error_html, in_batch
from workbench.search.results import Bounds, Estimate


class Superseded(Exception):
    """Unwinds the work on a setting that is no longer current."""


@dataclass
class Workers:
    """A thread for each kind of work, so that neither a click nor the sampling waits for a search."""

    search: Worker = field(default_factory=Worker)
    sampling: Worker = field(default_factory=Worker)
    risk_map: Worker = field(default_factory=Worker)
    scenario_map: Worker = field(default_factory=Worker)
    paper: Worker = field(default_factory=Worker)  # its LP cannot be interrupted

    def wait(self, timeout: float) -> bool:
        """Wait for each worker in turn, the search first because it gives the others their work."""
        return all(worker.wait(timeout) for worker in vars(self).values())


@dataclass
class Screen:
    """What all the runs of one explorer share."""

    lock: threading.RLock
    controls: Controls
    views: Views = field(default_factory=Views)
    workers: Workers = field(default_factory=Workers)
    paper: PaperBounds = field(default_factory=PaperBounds)
    batch: bool = field(default_factory=in_batch)
    still: Still | None = None  # once the explorer has been displayed
    has_searched: bool = False
    must_read_again: bool = False  # kept here, so that a move just after "Run again" does not lose the request

    def __post_init__(self) -> None:
        self.answered = threading.Condition(self.lock)  # notified when a run gets its result or its error


@dataclass
class Run:
    settings: Settings
    screen: Screen
    halted: threading.Event = field(default_factory=threading.Event)  # stopped by the user, or superseded
    superseded: bool = False
    result: Bounds | None = None
    error: Exception | None = None
    listed: Bounds | None = None  # the result, or an early one, whose scenarios are on the screen
    sampling: bool = False  # whether ``estimate`` has been started
    sampled: Estimate | None = None
    comparing: bool = False  # whether only the paper's bounds are still to come

    def supersede(self) -> None:
        self.superseded = True
        self.halted.set()

    def check_current(self) -> None:
        if self.superseded:
            raise Superseded

    @contextmanager
    def publish(self) -> Iterator[Views]:
        """The views, for as long as it takes to write to them. Raises ``Superseded`` if they are another run's."""
        with self.screen.lock:
            self.check_current()
            yield self.screen.views

    def submit(self, worker: Worker, job: Callable[["Run"], None]) -> None:
        """Do a job in the background, and show its error in the panel."""

        def reporting_errors(replaced: threading.Event) -> None:
            try:
                job(self)
            except Exception as error:
                with suppress(Superseded):
                    self._fail(error)

        if self.screen.batch:  # nobody would see the panel's error, and the next cell must not start early
            job(self)
        else:
            worker.submit(reporting_errors)

    def finish(self, budget_note: str) -> None:
        """Nothing more will be drawn, so remove what is left of the earlier setting."""
        with self.publish() as views:
            self.comparing = False
            views.budget_note.value = budget_note
            views.clear_faded()
            self.update_still()
            views.set_working(False)

    def update_still(self) -> None:
        with self.publish() as views:
            if self.screen.still is not None:
                self.screen.still.update(views.still(), self.as_text())

    def as_text(self) -> str:
        return f"Explorer({self.settings.call()})"

    def _fail(self, error: Exception) -> None:
        with self.publish() as views:
            if self.result is not None:  # a view that fails leaves the answer standing
                self.finish(error_html(error))
                return
            self.error = error
            self.halted.set()
            views.fade()
            views.status.value = error_html(error)
            self.finish("")
            self.screen.answered.notify_all()
