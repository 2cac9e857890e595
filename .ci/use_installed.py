"""Use an installed workbench from the current, empty folder, as its README says to."""

import json
import re
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests" / "explorer"))
from running_lab import WORKBENCH, running_lab  # noqa: E402


def require(condition, message):
    if not condition:
        sys.exit(f"check-wheel: {message}")


def workbench(*arguments):
    started = time.monotonic()
    output = subprocess.run([WORKBENCH, *arguments], stdout=subprocess.PIPE, text=True, check=True).stdout
    print(f"check-wheel: workbench {' '.join(arguments)} took {time.monotonic() - started:.1f} s", flush=True)
    return output


require("reproduce" in workbench("--help"), "--help does not list the commands")
answer = json.loads(workbench("bound", "geant", "--json"))
require(answer["converged"] and 0 < answer["lower"] <= answer["upper"] <= 1.01 * answer["lower"], f"bound: {answer}")

with running_lab() as lab:
    served = {entry["name"] for entry in lab.get("api/contents")["content"]}
    kernel = lab.get("api/kernelspecs")["kernelspecs"]["python3"]["spec"]["argv"][0]
require(served == {path.name for path in ROOT.glob("notebooks/*.ipynb")}, f"lab serves {sorted(served)}")
require(Path(kernel).parent == WORKBENCH.parent, f"lab's kernel is {kernel}")
edited = Path("workbench-notebooks", min(served))
edited.write_text("edited")
with running_lab():
    require(edited.read_text() == "edited", "lab overwrote an edited notebook")

workbench("reproduce", "--quick")
for name in (Path(name).stem for name in served):
    figures = json.loads(Path("reproduced", f"{name}.json").read_text())["figures"]
    require(figures, f"{name} saved no figure")
    files = [f"{name}.ipynb", "index.html"]
    files += [f"figures/{name}/{figure}.{kind}" for figure in figures for kind in ("pdf", "png", "csv")]
    for file in files:
        require(Path("reproduced", file).stat().st_size, f"{file} is empty")
    page = Path("reproduced", f"{name}.html").read_text(encoding="utf-8")
    require(page.count("data:image/png") >= len(figures), f"{name}.html lacks a figure")
    require(not re.search(r"<script|<link|src=.http", page), f"{name}.html needs the internet")
