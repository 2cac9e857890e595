"""One run of a notebook through Papermill, on any thread, which another thread can abort."""

import os
import time
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.manager import AsyncKernelManager
from traitlets.config import Config

from workbench.notebook.lab import KERNEL
from workbench.notebook.layout import FIGURES, FIGURES_VARIABLE, FILES, FILES_VARIABLE


class Execution:
    """A run of the notebook ``source`` with these ``values`` of its parameters.

    It writes the executed notebook, its figures and its kept files under ``folder``, laid out as in the final output.
    """

    def __init__(self, source: Path, values: dict[str, Any], folder: Path) -> None:
        self.source = source
        self.values = values
        self.folder = folder
        self.executed = folder / f"{source.stem}.ipynb"
        self.figures = folder / FIGURES / source.stem
        self.files = folder / FILES / source.stem
        self.seconds = 0.0
        self._kernel_process: Any = None
        self._aborted = False

    def run(self) -> str | None:
        """Run every cell. Returns what went wrong, if anything."""
        config = Config()
        if hasattr(AsyncKernelManager, "transport_encryption"):  # newer kernels warn without it
            config.KernelManager.transport_encryption = "auto"
        self.folder.mkdir()
        started = time.monotonic()
        try:
            papermill.execute_notebook(
                _for_papermill(self.source),
                _for_papermill(self.executed),
                self.values,
                progress_bar=False,
                request_save_on_cell_execute=False,
                kernel_name=KERNEL,
                language="python",
                kernel_manager_class=self._manager_class(),
                config=config,
                # Jupyter interrupts a kernel before it shuts it down, which the kernel may log as an error.
                extra_arguments=["--IPKernelApp.log_level=CRITICAL"],
            )
        except papermill.PapermillExecutionError as error:
            return f"cell [{error.exec_count}] raised {error.ename}: {error.evalue}"
        except RuntimeError as error:  # the kernel died, or never started
            return str(error)
        self.seconds = time.monotonic() - started
        return None

    def abort(self) -> None:
        """Kill the kernel, now or as soon as it has started."""
        self._aborted = True
        if self._kernel_process is not None:
            self._kernel_process.kill()

    def _manager_class(self) -> type[AsyncKernelManager]:
        """Papermill starts the kernel itself. Only through this class can we set its environment and reach it."""
        execution = self
        folders = {FIGURES_VARIABLE: str(self.figures), FILES_VARIABLE: str(self.files)}

        class Manager(AsyncKernelManager):
            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                await super().start_kernel(**options, env=os.environ | folders)
                execution._kernel_process = getattr(self.provisioner, "process", None)
                if execution._aborted:
                    execution.abort()

        return Manager


def _for_papermill(path: Path) -> str:
    """Papermill reads braces in a path as placeholders, unless they are doubled."""
    return str(path).replace("{", "{{").replace("}", "}}")
