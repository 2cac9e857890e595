"""The first notebook's explorer in real JupyterLab and Chromium. The benchmark and the screenshot use it too."""

import json
import os
import shutil
import tempfile
from contextlib import contextmanager
from pathlib import Path

from running_lab import running_lab

from workbench.resources import NOTEBOOKS

NOTEBOOK = "01-start-here.ipynb"
LAPTOP = {"width": 1280, "height": 800}
ERROR = ".jp-RenderedText[data-mime-type='application/vnd.jupyter.stderr']:has-text('Traceback')"
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def chromium():
    """The browser's path, or None."""
    names = [os.environ.get("WORKBENCH_BROWSER", ""), "chromium", "chromium-browser", "google-chrome"]
    return next(filter(None, map(shutil.which, names)), None)


class ExplorerPage:
    def __init__(self, page, folder):
        self.page = page
        self.folder = Path(folder)  # of the notebook
        self.panel = page.locator(".wb-explorer")

    def control(self, label):
        return self.panel.locator(".wb-dial, .widget-text, .widget-dropdown").filter(
            has=self.page.get_by_text(label, exact=True)
        )

    def press(self, label, key):
        """Move a slider with the keyboard."""
        self.control(label).locator(".noUi-handle").press(key)

    def drag(self, label, fraction):
        handle = self.control(label).locator(".noUi-handle")
        handle.hover()
        track = self.control(label).locator(".noUi-base").bounding_box()
        self.page.mouse.down()
        self.page.mouse.move(track["x"] + fraction * track["width"], track["y"] + track["height"] / 2, steps=8)
        self.page.mouse.up()

    def type(self, label, text):
        """Write in a control's box."""
        box = self.control(label).locator("input")
        box.fill(text)
        box.press("Enter")

    def bounds(self, call):
        """The two numbers on the screen, once the search for a call with this text in it has ended."""
        self.panel.locator(".wb-call", has_text=call).wait_for()
        self.panel.locator(".wb-status", has_text="Certified").wait_for()
        return tuple(float(self.panel.locator(name).inner_text()) for name in (".wb-lower", ".wb-upper"))

    def menu(self, title, *commands):
        self.page.get_by_role("menuitem", name=title, exact=True).click()
        self.page.locator(", ".join(f".lm-Menu-item[data-command$=':{command}']" for command in commands)).click()

    def save(self):
        """Save the notebook, and return the outputs of its last cell as the file has them."""
        with self.page.expect_response(lambda response: response.request.method == "PUT" and NOTEBOOK in response.url):
            self.menu("File", "save")
        return json.loads((self.folder / NOTEBOOK).read_text(encoding="utf-8"))["cells"][-1]["outputs"]

    def save_and_reload(self):
        self.save()
        self.page.reload()
        self.page.get_by_text("| Idle").wait_for()
        self.page.locator(".jp-Cell").first.click()
        for _ in range(self.page.locator(".jp-Cell").count() + 30):  # only the cells near the screen are drawn
            self.page.keyboard.press("ArrowDown")

    def choose_theme(self, name):
        self.page.get_by_role("menuitem", name="Settings", exact=True).click()
        self.page.locator(".lm-Menu-item", has_text="Theme").first.click()
        self.page.locator(".lm-Menu-item").get_by_text(name, exact=True).click()
        self.page.locator(f"body[data-jp-theme-name='{name}']").wait_for(state="attached")
        self.page.locator("#jupyterlab-splash").wait_for(state="detached")

    def restart_kernel(self):
        self.menu("Kernel", "restart")
        self.page.locator(".jp-Dialog .jp-mod-accept").click()

    def run_all(self):
        """Run all cells as a user would, and wait for the explorer without scrolling."""
        self.page.get_by_text("| Idle").wait_for()
        self.menu("Run", "run-all", "run-all-cells")
        live = self.page.locator(".wb-explorer:not(.jupyter-widgets-disconnected)")
        live.or_(self.page.locator(ERROR)).first.wait_for(state="attached", timeout=300_000)  # a first run compiles
        if errors := self.page.locator(ERROR).all_text_contents():
            raise RuntimeError(errors[0])
        self.settle()

    def settle(self):
        """Wait until every view is drawn."""
        self.panel.locator("button:enabled", has_text="Run again").wait_for()
        self.page.wait_for_function("!document.querySelector('.wb-explorer .wb-stale')")


@contextmanager
def explorer_page(scale=1, window=LAPTOP):
    """Open a copy of the notebook, and run all its cells."""
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(NOTEBOOKS, folder, dirs_exist_ok=True)
        with running_lab(f"--ServerApp.root_dir={folder}") as lab, sync_playwright() as playwright:
            browser = playwright.chromium.launch(executable_path=chromium(), args=_QUIET)
            page = browser.new_page(viewport=window, device_scale_factor=scale)
            page.set_default_timeout(60_000)
            page.goto(lab.url(f"lab/tree/{NOTEBOOK}"))
            explorer = ExplorerPage(page, folder)
            explorer.run_all()
            yield explorer
            browser.close()
