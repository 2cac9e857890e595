"""The explorer as a widget: it joins the controls to the views, and starts a run for each new setting."""

import atexit
import threading
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
from IPython.display import display

from workbench.display import escape
from workbench.explorer import drawing, words
from workbench.explorer.answering import answer
from workbench.explorer.controls import Controls
from workbench.explorer.run import Run, Screen
from workbench.explorer.settings import Settings
from workbench.notebook.live import DARK_PICTURES, Still, Worker
from workbench.search.results import Bounds

_SECONDS_TO_LEAVE = 30  # that Python waits, as it shuts down, for a thread in compiled code


class Explorer(widgets.VBox):
    """The panel that ``explore`` returns.

    Attributes
    ----------
    result : Bounds or None
        The bounds for the controls as they stand.
    call : str
        Python that asks the same question as the controls.

    Examples
    --------
    >>> import workbench as wb
    >>> explorer = wb.explore("abilene")
    >>> explorer.wait() is explorer.result
    True
    >>> explorer.close()
    """

    def __init__(self, settings: Settings) -> None:
        lock = threading.RLock()
        controls = Controls(settings, lock, self._start)
        self._screen = Screen(lock, controls)
        self._run = Run(settings, self._screen)
        views = self._screen.views
        workers = self._screen.workers
        super().__init__(views.arrange(controls), layout={"max_width": "1120px"})
        self.add_class("wb-explorer")

        views.stop.on_click(lambda button: self.stop())
        views.again.on_click(lambda button: self._start(read_again=True))
        self._redraw_on_click(views.blame, views.risk_map, workers.risk_map, drawing.risk_map)
        self._redraw_on_click(views.scenarios, views.scenario_map, workers.scenario_map, drawing.scenario_map)
        self._view_count = 0  # asks the browser to keep this count
        self.observe(self._stop_if_removed, "_view_count")
        atexit.register(self._leave)
        self._start()

    @property
    def result(self) -> Bounds | None:
        """The bounds for the controls as they stand.

        Returns
        -------
        Bounds or None
            None while the search runs, or after an error.
        """
        return self._run.result

    @property
    def call(self) -> str:
        """Python that asks the same question as the controls.

        Returns
        -------
        str
            A call of ``wb.bound``.
        """
        return self._run.settings.call()

    def wait(self, timeout: float | None = None) -> Bounds | None:
        """Block until the search for the current setting ends. If it failed, its error is raised here.

        Parameters
        ----------
        timeout : float, optional
            The most seconds to wait.

        Returns
        -------
        Bounds or None
            ``result``, which is None if the time ran out first.

        Examples
        --------
        >>> import workbench as wb
        >>> explorer = wb.explore("abilene", epsilon=0.1)
        >>> explorer.wait().gap <= 0.1
        True
        >>> explorer.close()
        """
        with self._screen.answered:
            self._screen.answered.wait_for(self._has_outcome, timeout)
            if self._run.error is not None:
                raise self._run.error
            return self._run.result

    def stop(self) -> None:
        """End the search, as the Stop button does. The bounds that it reached are valid, and become the result.

        Examples
        --------
        >>> import workbench as wb
        >>> explorer = wb.explore("abilene")
        >>> explorer.stop()
        >>> result = explorer.wait()
        >>> 0 <= result.lower <= result.upper <= 1
        True
        """
        with self._screen.lock:
            self._run.halted.set()
            self._screen.views.set_working(False)
            if self._run.comparing:  # that work may take long to notice
                self._run.finish(words.STOPPED)

    def close(self) -> None:
        """End the search, and remove the panel from every cell that shows it.

        Examples
        --------
        >>> import workbench as wb
        >>> wb.explore("abilene").close()
        """
        if hasattr(self, "_run"):  # a widget is also closed when its making has failed
            self._run.halted.set()
        super().close()

    def __repr__(self) -> str:
        return self._run.as_text()

    def _ipython_display_(self) -> None:
        screen = self._screen
        with screen.lock:
            if screen.batch:
                page = f"{DARK_PICTURES}<p><i>A still picture of the explorer.</i></p>{screen.views.still()}"
                display({"text/html": page, "text/plain": repr(self)}, raw=True)
            elif screen.still is None:
                screen.still = Still(self, screen.views.still(), repr(self))
            else:
                screen.still.display()

    def _start(self, read_again: bool = False) -> None:
        """Give the screen to a new run, for the controls as they stand."""
        screen = self._screen
        with screen.lock:
            self._run.supersede()
            self._run = Run(screen.controls.settings, screen)
            screen.must_read_again |= read_again
            screen.views.fade()
            screen.views.status.value = words.SEARCHING if screen.has_searched else words.FIRST_SEARCH
            screen.views.call.value = f"<code>{escape(self.call)}</code>"
            screen.views.set_working(True)
            self._run.submit(screen.workers.search, answer)

    def _redraw_on_click(
        self, chooser: widgets.Widget, view: widgets.HTML, worker: Worker, draw: Callable[[Run], None]
    ) -> None:
        def chosen(change: Any) -> None:
            with self._screen.lock:
                self._screen.views.mark_stale(view)
                self._run.submit(worker, draw)

        chooser.observe(chosen, "index")

    def _has_outcome(self) -> bool:
        return self._run.result is not None or self._run.error is not None

    def _stop_if_removed(self, view_count: Any) -> None:
        """Running the cell again removes the panel, and with it the button that could end its search.

        The count need not fall to 0, because a page that is reloaded never takes its views off it.
        """
        if view_count["new"] < view_count["old"]:
            self.stop()

    def _leave(self) -> None:
        """Let the threads leave compiled code before Python shuts down."""
        self._run.halted.set()
        self._screen.workers.wait(_SECONDS_TO_LEAVE)
