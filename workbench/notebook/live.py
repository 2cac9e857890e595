"""What every widget needs: one thread for its work, to know whether anyone is watching, and a still of itself."""

import base64
import threading
import uuid
from collections.abc import Callable

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display, update_display

from workbench.display import escape
from workbench.errors import InputError

Job = Callable[[threading.Event], None]

# A widget dies with its kernel, and leaves broken icons or an error. So an ordinary output stands before it, and this
# style shows whichever of the two is of use. An untrusted notebook loses both style and widget, and keeps the still.
_ALIVE = ".wb-live-{key}:not(.jupyter-widgets-disconnected)"
_STILL = f"""<style>
body:has({_ALIVE}) :is(.wb-still-{{key}}, .jp-OutputArea-child:has(.wb-still-{{key}})),
.jp-OutputArea-child:has(.wb-still-{{key}}) + .jp-OutputArea-child:not(:has({_ALIVE})),
.wb-live-{{key}}.jupyter-widgets-disconnected {{{{ display: none !important }}}}
</style><div class="wb-still wb-still-{{key}}">
<p style="border-left:4px solid #E69F00;padding:4px 10px"><b>This is a still picture:</b> its controls need a running
kernel. To bring them back, choose <i>Run ▸ Run All Cells</i>.</p>{{page}}</div>"""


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


class Still:
    """Displays a widget, and with it the picture that takes its place after a kernel restart."""

    def __init__(self, widget: widgets.DOMWidget, page: str, words: str) -> None:
        self._key, self._words = widget.model_id, words
        self._output = uuid.uuid4().hex
        widget.add_class(f"wb-live-{self._key}")
        display(self._bundle(page), raw=True, display_id=self._output)
        display(widgets.DOMWidget._repr_mimebundle_(widget) | {"text/plain": ""}, raw=True)

    def update(self, page: str) -> None:
        update_display(self._bundle(page), raw=True, display_id=self._output)

    def _bundle(self, page: str) -> dict[str, str]:
        return {"text/html": _STILL.format(key=self._key, page=page), "text/plain": self._words}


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
