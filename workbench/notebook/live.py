"""What every widget needs: one thread for its work, and to know whether anyone is watching."""

import base64
import threading
from collections.abc import Callable

from IPython import get_ipython

from workbench.display import escape
from workbench.errors import InputError

Job = Callable[[threading.Event], None]


class Worker:
    """Runs one job at a time. A new job replaces any that waits, and sets the event that the running one was given."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: Job | None = None
        self._superseded = threading.Event()
        self._busy = False

    def submit(self, job: Job) -> None:
        with self._changed:
            self._superseded.set()
            self._waiting = job
            if not self._busy:
                self._busy = True
                threading.Thread(target=self._work, name="workbench-widget", daemon=True).start()

    def wait(self, timeout: float | None = None) -> bool:
        """Block until no work is left. False if the time ran out first."""
        with self._changed:
            return self._changed.wait_for(lambda: not self._busy, timeout)

    def _work(self) -> None:
        while True:
            with self._changed:
                job, self._waiting = self._waiting, None
                if job is None:
                    self._busy = False
                    self._changed.notify_all()
                    return
                superseded = self._superseded = threading.Event()
            job(superseded)  # a job reports its own errors, in its panel


def in_batch() -> bool:
    """Whether a program such as Papermill runs this cell. It tells the kernel that nobody is there to type."""
    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is not None and kernel.get_parent().get("content", {}).get("allow_stdin") is False


def image_html(picture: bytes, width: float, description: str) -> str:
    """A PNG inside the page itself, ``width`` pixels wide where there is room. ``description`` is not users' text."""
    source = "data:image/png;base64," + base64.b64encode(picture).decode()
    return f'<img src="{source}" alt="{description}" style="width:{width:.0f}px;max-width:100%">'


def error_html(error: Exception) -> str:
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    look = "border-left:4px solid #D55E00;padding:4px 10px;line-height:1.5"
    return f'<div role="alert" style="{look}"><b>Error.</b> {escape(message)}</div>'
