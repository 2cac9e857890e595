"""One run of a notebook through Papermill, on any thread, which another thread can abort."""

import os
import time
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.manager import AsyncKernelManager
from traitlets.config import Config

from workbench.notebook.lab import KERNEL


class Execution:
    """It writes the executed notebook and the figures under ``folder``, laid out as in the final output."""

    def __init__(self, source: Path, values: dict[str, Any], folder: Path) -> None:
        self.source, self.values, self.folder = source, values, folder
        self.executed = folder / f"{source.stem}.ipynb"
        self.figures = folder / "figures" / source.stem
        self.seconds = 0.0
        self._kernel: Any = None
        self._aborted = False

    def run(self) -> str | None:
        """Returns what went wrong, if anything."""
        execution = self

        class Manager(AsyncKernelManager):
            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                await super().start_kernel(**options, env=os.environ | {"WORKBENCH_FIGURES": str(execution.figures)})
                execution._kernel = getattr(self.provisioner, "process", None)
                if execution._aborted:
                    execution.abort()

        config = Config()
        if hasattr(Manager, "transport_encryption"):  # newer kernels warn without it
            config.KernelManager.transport_encryption = "auto"
        options = {"kernel_name": KERNEL, "language": "python", "kernel_manager_class": Manager, "config": config}
        # Jupyter interrupts a kernel before it shuts it down, which the kernel may log as an error.
        options["extra_arguments"] = ["--IPKernelApp.log_level=CRITICAL"]
        # Papermill reads braces in a path as placeholders.
        paths = [str(path).replace("{", "{{").replace("}", "}}") for path in (self.source, self.executed)]
        self.folder.mkdir()
        started = time.monotonic()
        try:
            papermill.execute_notebook(
                *paths, self.values, progress_bar=False, request_save_on_cell_execute=False, **options
            )
        except papermill.PapermillExecutionError as error:
            return f"cell [{error.exec_count}] raised {error.ename}: {error.evalue}"
        except RuntimeError as error:  # the kernel died, or never started
            return str(error)
        self.seconds = time.monotonic() - started
        return None

    def abort(self) -> None:
        self._aborted = True
        if self._kernel is not None:
            self._kernel.kill()
