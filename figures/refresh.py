"""Rebuild this folder: every notebook's figures with their numbers, and the screenshot of the explorer.

python figures/refresh.py              # everything
python figures/refresh.py 04 explorer  # one notebook's figures, and the screenshot
"""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from workbench.notebook.reproduce import reproduce

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "tests" / "explorer"))
from explorer_page import chromium, explorer_page  # noqa: E402


def refresh_figures(notebooks: list[str]) -> int:
    """Run these notebooks in full, or all if none is named, and copy their figures here. Returns the exit code."""
    with TemporaryDirectory() as output:
        status = reproduce(notebooks, quick=False, output=Path(output), parameters=[])
        for folder in Path(output).glob("figures/*"):
            shutil.rmtree(HERE / folder.name, ignore_errors=True)
            shutil.copytree(folder, HERE / folder.name, ignore=shutil.ignore_patterns("*.pdf"))
    return status


def refresh_screenshot() -> None:
    """Photograph the explorer in a real JupyterLab."""
    if not chromium():
        sys.exit("the screenshot needs Chromium on PATH, or its path in WORKBENCH_BROWSER")
    with explorer_page(scale=1.5, window={"width": 1280, "height": 1300}) as explorer:
        explorer.page.keyboard.press("Control+b")  # closes the file browser
        explorer.page.wait_for_timeout(1000)
        explorer.panel.evaluate("panel => panel.closest('.jp-Cell').scrollIntoView({block: 'center'})")
        explorer.page.wait_for_timeout(1000)
        explorer.page.screenshot(path=HERE / "explorer.png")


def main(chosen: list[str]) -> int:
    everything = not chosen
    notebooks = [name for name in chosen if name != "explorer"]
    status = 0
    if everything or notebooks:
        status = refresh_figures(notebooks)
    if everything or "explorer" in chosen:
        refresh_screenshot()
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
