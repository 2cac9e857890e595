"""What every widget needs: a thread for its work, to know whether anyone is watching, and a still of itself.

A widget dies with its kernel, and leaves broken icons or an error. So an ordinary output, the *still*, stands before
it, and a style sheet shows whichever of the two is of use. The still is what a saved notebook holds.

The kernel can rewrite an output only until the page is reloaded: JupyterLab then forgets which cell the output belongs
to. So this module is also an extension of Jupyter's server. The kernel leaves each new still in a folder of the
server's, and the server puts it into the notebook as that is saved. Under a server without the extension, a reloaded
widget says that its still is out of date.
"""

import atexit
import base64
import json
import os
import re
import shutil
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from string import Template
from typing import Any

import ipywidgets as widgets
from IPython import get_ipython
from IPython.display import display, update_display

from workbench.display import escape
from workbench.errors import InputError

Job = Callable[[threading.Event], None]  # the event is set once a newer job has been submitted

# The kernel does not know the theme, and a reader may change it, so the browser adapts the pictures. Inverting them
# swaps light and dark, half a turn brings the hues back, and the blend lets the page show through what was white.
DARK_PICTURES = """<style>
body[data-jp-theme-light=false] .wb-picture { filter: invert(1) hue-rotate(180deg); mix-blend-mode: screen }
</style>"""

_STILLS_FOLDER = "WORKBENCH_STILLS"  # the environment variable in which the server tells its kernels of the folder
_STILL_KEY = re.compile(r'<div class="wb-still wb-still-([0-9a-f]+)">')

# An untrusted notebook loses both the style and the widget, and keeps the still.
_STILL = Template("""<style>
body:has($alive) :is(.wb-still-$key, .jp-OutputArea-child:has(.wb-still-$key)),
.jp-OutputArea-child:has(.wb-still-$key) + .jp-OutputArea-child:not(:has($alive)),
.wb-live-$key.jupyter-widgets-disconnected { display: none !important }
body:has(.wb-live-$key.wb-reloaded) .wb-still-$key > p::after {
  content: " It was made before the page was reloaded, and later moves of the controls are not in it." }
.wb-live-$key.wb-still-lost::after { border-left: 4px solid #E69F00; padding: 4px 10px; content:
  "The page was reloaded, so the picture that is saved with this notebook no longer follows the controls. \\
Run the cell again to renew it." }
</style>$dark_pictures<div class="wb-still wb-still-$key">
<p style="border-left:4px solid #E69F00;padding:4px 10px"><b>This is a still picture:</b> its controls need a running
kernel. To bring them back, choose <i>Run ▸ Run All Cells</i>.</p>$page</div>""")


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
                job = self._waiting
                if job is None:
                    self._busy = False
                    self._changed.notify_all()
                    return
                self._waiting = None
                superseded = threading.Event()
                self._superseded = superseded
            job(superseded)  # a job reports its own errors, in its panel


class Still:
    """Displays a widget, and with it the picture that takes its place when there is no kernel.

    ``page`` is the picture as HTML, and ``words`` stands for it where only text can be shown.
    """

    def __init__(self, widget: widgets.DOMWidget, page: str, words: str) -> None:
        self._widget = widget
        self._key = widget.model_id
        self._page = page
        self._words = words
        self._views_to_come = 0
        widget.add_class(f"wb-live-{self._key}")
        if widget._view_count is None:
            widget._view_count = 0  # asks the browser to keep this count
        widget.observe(self._notice_reload, "_view_count")
        self.display()

    def display(self) -> None:
        """Show the still and the widget in the running cell. ``update`` reaches every cell that has shown them."""
        self._views_to_come += 1
        self._widget.remove_class("wb-still-lost")
        display(self._bundle(), raw=True, display_id=self._key)
        display(widgets.DOMWidget._repr_mimebundle_(self._widget) | {"text/plain": ""}, raw=True)

    def update(self, page: str, words: str | None = None) -> None:
        self._page = page
        if words is not None:
            self._words = words
        bundle = self._bundle()
        _leave_for_server(self._key, bundle)
        update_display(bundle, raw=True, display_id=self._key)

    def _bundle(self) -> dict[str, str]:
        alive = f".wb-live-{self._key}:not(.jupyter-widgets-disconnected)"
        html = _STILL.substitute(key=self._key, alive=alive, dark_pictures=DARK_PICTURES, page=self._page)
        return {"text/html": html, "text/plain": self._words}

    def _notice_reload(self, view_count: Any) -> None:
        """A new view of the widget that no ``display`` asked for belongs to a page that was loaded afresh."""
        if view_count["new"] <= view_count["old"]:
            return
        if self._views_to_come:
            self._views_to_come -= 1
            return
        self._widget.add_class("wb-reloaded")
        if _STILLS_FOLDER not in os.environ:
            self._widget.add_class("wb-still-lost")


def _leave_for_server(key: str, bundle: dict[str, str]) -> None:
    """Write a still where the server looks for it, if the server has the extension."""
    folder = os.environ.get(_STILLS_FOLDER)
    if folder is None:
        return
    unfinished = Path(folder, f"{key}.part")  # the server must never read half a file
    with suppress(OSError):  # a full disk must not cost the answer on the screen
        unfinished.write_text(json.dumps(bundle))
        unfinished.replace(Path(folder, key))


def _put_in_newest_stills(model: dict[str, Any], **context: Any) -> None:
    """Jupyter's server calls this with each file that it is about to save, and writes ``model`` as we leave it."""
    if model.get("type") != "notebook" or not model.get("content"):
        return
    for cell in model["content"].get("cells", []):
        for output in cell.get("outputs", []):
            html = "".join(output.get("data", {}).get("text/html", ""))  # text, or a list of lines
            key = _STILL_KEY.search(html)
            if key is None:
                continue
            newest = Path(os.environ[_STILLS_FOLDER], key[1])
            if newest.exists():
                output["data"] = json.loads(newest.read_text())


def _jupyter_server_extension_points() -> list[dict[str, str]]:
    """Jupyter's server knows an extension by this function and the next."""
    return [{"module": __name__}]


def _load_jupyter_server_extension(server: Any) -> None:
    folder = tempfile.mkdtemp(prefix="workbench-stills-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ[_STILLS_FOLDER] = folder
    server.contents_manager.register_pre_save_hook(_put_in_newest_stills)


def in_batch() -> bool:
    """Whether a program such as Papermill runs this cell. It tells the kernel that nobody is there to type."""
    kernel = getattr(get_ipython(), "kernel", None)
    if kernel is None:
        return False
    request = kernel.get_parent().get("content", {})
    return request.get("allow_stdin") is False


def image_html(picture: bytes, width: float, description: str) -> str:
    """A PNG inside the page itself, ``width`` pixels wide where there is room. ``description`` is not users' text."""
    source = "data:image/png;base64," + base64.b64encode(picture).decode()
    return f'<img src="{source}" alt="{description}" class="wb-picture" style="width:{width:.0f}px;max-width:100%">'


def error_html(error: Exception) -> str:
    message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    look = "border-left:4px solid #D55E00;padding:4px 10px;line-height:1.5"
    return f'<div role="alert" style="{look}"><b>Error.</b> {escape(message)}</div>'
