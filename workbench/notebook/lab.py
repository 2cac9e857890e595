"""``workbench lab``: JupyterLab on the notebooks, with this environment's Python as the kernel."""

import json
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from workbench.errors import InputError
from workbench.resources import IN_CHECKOUT, NOTEBOOKS

WORKING_FOLDER = "workbench-notebooks"
KERNEL = "python3"


def lab(jupyter_arguments: list[str]) -> int:
    from jupyterlab.labapp import LabApp

    folder = NOTEBOOKS if IN_CHECKOUT else working_copy(Path.cwd())
    print(f"workbench: the notebooks are in {folder}", file=sys.stderr)
    given = " ".join(jupyter_arguments).replace("-", "_")
    defaults = []
    if "root_dir" not in given and "notebook_dir" not in given:
        defaults.append(f"--ServerApp.root_dir={folder}")
        if "default_url" not in given:
            defaults.append("--LabApp.default_url=/lab/tree/01-start-here.ipynb")
    with own_kernel():
        try:
            LabApp.launch_instance([*defaults, *jupyter_arguments])
        except SystemExit as stop:
            return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    return 0


def working_copy(here: Path) -> Path:
    """A folder with the shipped notebooks, in which none that was already there has changed."""
    folder = here if here.name == WORKING_FOLDER else here / WORKING_FOLDER
    try:
        folder.mkdir(exist_ok=True)
        for notebook in NOTEBOOKS.glob("*.ipynb"):
            with suppress(FileExistsError), open(folder / notebook.name, "xb") as copy:
                copy.write(notebook.read_bytes())
    except OSError as error:
        raise InputError(f"cannot copy the notebooks to {folder}: {error.strerror}") from error
    return folder


@contextmanager
def own_kernel() -> Iterator[None]:
    """Make the default kernel this very Python, whatever is registered under its name."""
    from ipykernel.kernelspec import get_kernel_dict

    with tempfile.TemporaryDirectory(prefix="workbench-") as first_place:
        spec = Path(first_place, "kernels", KERNEL, "kernel.json")
        spec.parent.mkdir(parents=True)
        spec.write_text(json.dumps(get_kernel_dict()))
        before = os.environ.get("JUPYTER_PATH")
        os.environ["JUPYTER_PATH"] = os.pathsep.join(filter(None, [first_place, before]))
        try:
            yield
        finally:
            del os.environ["JUPYTER_PATH"]
            if before is not None:
                os.environ["JUPYTER_PATH"] = before
