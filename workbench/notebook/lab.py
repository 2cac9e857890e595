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
    """Serve the notebooks until the user stops JupyterLab. Returns the exit code."""
    from jupyterlab.labapp import LabApp

    folder = NOTEBOOKS if IN_CHECKOUT else working_copy(Path.cwd())
    print(f"workbench: the notebooks are in {folder}", file=sys.stderr)
    with own_kernel():
        try:
            LabApp.launch_instance([*_default_arguments(folder, jupyter_arguments), *jupyter_arguments])
        except SystemExit as stop:
            if stop.code is None:
                return 0
            return stop.code if isinstance(stop.code, int) else 1
    return 0


def _default_arguments(folder: Path, jupyter_arguments: list[str]) -> list[str]:
    """Open the first notebook in our folder, unless the user has chosen another folder or another page."""
    given = " ".join(jupyter_arguments).replace("-", "_")
    if "root_dir" in given or "notebook_dir" in given:
        return []
    defaults = [f"--ServerApp.root_dir={folder}"]
    if "default_url" not in given:
        defaults.append("--LabApp.default_url=/lab/tree/01-start-here.ipynb")
    return defaults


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
    """Make the default kernel this very Python, whatever is registered under its name.

    Jupyter looks for kernels along ``JUPYTER_PATH``, so a temporary folder that describes ours goes first on it.
    """
    from ipykernel.kernelspec import get_kernel_dict

    with tempfile.TemporaryDirectory(prefix="workbench-") as first_place:
        spec = Path(first_place, "kernels", KERNEL, "kernel.json")
        spec.parent.mkdir(parents=True)
        spec.write_text(json.dumps(get_kernel_dict()))
        before = os.environ.get("JUPYTER_PATH")
        os.environ["JUPYTER_PATH"] = first_place + os.pathsep + before if before else first_place
        try:
            yield
        finally:
            if before is None:
                del os.environ["JUPYTER_PATH"]
            else:
                os.environ["JUPYTER_PATH"] = before
