"""``workbench reproduce``: run notebooks through Papermill, and write what a collaborator needs.

Each notebook runs in a staging folder, and its files replace the earlier ones only once all of them exist.
"""

import json
import platform
import re
import sys
import tempfile
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.manager import AsyncKernelManager
from traitlets.config import Config

from workbench.errors import InputError, suggestion
from workbench.export import errors_in, freeze_widgets, index_page, read_record, title_of, web_page
from workbench.lab import KERNEL, own_kernel
from workbench.parameters import Parameter, check_known, declared
from workbench.resources import NOTEBOOKS

_FIGURE_FILES = (".png", ".pdf", ".csv")


@dataclass(frozen=True)
class _Source:
    path: Path
    notebook: nbformat.NotebookNode
    parameters: dict[str, Parameter]


def reproduce(notebooks: list[str], *, quick: bool, output: Path | None, parameters: list[tuple[str, str]]) -> int:
    """Run the named notebooks, or all of them. The exit code is 1 if any failed."""
    output = Path(output or "reproduced")
    paths = dict.fromkeys(map(_find, notebooks)) if notebooks else sorted(NOTEBOOKS.glob("*.ipynb"))
    sources = [_read(path) for path in paths]
    given = dict(parameters)
    for name in given:
        check_known(name, sorted({known for source in sources for known in source.parameters}))
    if quick:
        given.setdefault("quick", "true")
    settings = [_settings(source, given) for source in sources]
    _prepare(output, sources)

    failed = []
    for source, values in zip(sources, settings, strict=True):
        name = source.path.stem
        print(f"workbench: running {name}", file=sys.stderr, flush=True)
        try:
            error = _run(source, values, output)
            (output / "index.html").write_text(index_page(output), encoding="utf-8")
        except KeyboardInterrupt:
            print(f"workbench: interrupted in {name}, whose earlier outputs are as they were", file=sys.stderr)
            return 130
        except OSError as cause:
            raise InputError(f"cannot write the outputs of {name} to {output}: {cause}") from cause
        if error:
            failed.append(name)
            print(f"workbench: {name} failed: {error}", file=sys.stderr)
    if failed:
        print(f"workbench: {len(failed)} of {len(sources)} notebooks failed: {', '.join(failed)}", file=sys.stderr)
    if len(failed) < len(sources):
        print(output / "index.html")
    return 1 if failed else 0


def _find(name: str) -> Path:
    if Path(name).suffix == ".ipynb" and Path(name).is_file():
        return Path(name).resolve()
    shipped = {path.stem: path for path in sorted(NOTEBOOKS.glob("*.ipynb"))}
    wanted = name.removesuffix(".ipynb").removeprefix("notebooks/")
    for stem, path in shipped.items():
        if wanted.zfill(2) in (stem, *stem.split("-", 1)):
            return path
    hint = suggestion(wanted, shipped) or f"; give a path or one of {', '.join(shipped)}"
    raise InputError(f"there is no notebook {name!r}{hint}")


def _read(path: Path) -> _Source:
    try:
        notebook = nbformat.read(path, as_version=4)
        cells = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    except (OSError, ValueError, AttributeError, TypeError, nbformat.ValidationError) as error:
        raise InputError(f"{path} cannot be read as a notebook: {error}") from error
    return _Source(path, notebook, declared(cells[0].source) if cells else {})


def _settings(source: _Source, given: dict[str, str]) -> dict[str, Any]:
    try:
        return {name: source.parameters[name].read(text) for name, text in given.items() if name in source.parameters}
    except InputError as error:
        raise InputError(f"{source.path.stem}: {error}") from error


def _prepare(output: Path, sources: list[_Source]) -> None:
    names = [source.path.stem for source in sources]
    for source, name in zip(sources, names, strict=True):
        if names.count(name) > 1 or name == "index":
            raise InputError(f"the outputs of {source.path} would share their name with others; rename it")
        target = output / f"{name}.ipynb"
        if target.resolve() == source.path.resolve() or (target.exists() and not read_record(output / f"{name}.json")):
            raise InputError(f"{target} would be overwritten and is not an earlier output; choose another --output")
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the output folder {output}: {error.strerror}") from error


def _run(source: _Source, values: dict[str, Any], output: Path) -> str | None:
    """Execute one notebook and publish its files, or return what went wrong."""
    name = source.path.stem
    evidence = output / f"{name}.failed.ipynb"
    with tempfile.TemporaryDirectory(prefix=".running-", dir=output) as folder:
        staging = Path(folder).resolve()
        executed = staging / f"{name}.ipynb"
        started = time.monotonic()
        error = _execute(source, values, executed, staging / "figures" / name)
        seconds = time.monotonic() - started
        if not executed.exists():
            return error
        notebook = nbformat.read(executed, as_version=4)
        error = error or next((f"a cell or widget callback raised {text}" for text in errors_in(notebook)), None)
        freeze_widgets(notebook)
        if error:
            nbformat.write(notebook, evidence)
            return f"{error}\n  see {evidence}"

        record = _record(source, values, seconds, staging / "figures" / name)
        notebook.metadata.papermill.update(input_path=source.path.name, output_path=executed.name)
        notebook.metadata["workbench"] = record
        nbformat.write(notebook, executed)
        (staging / f"{name}.html").write_text(web_page(notebook, name), encoding="utf-8")
        (staging / f"{name}.json").write_text(json.dumps(record, indent=2, default=str) + "\n", encoding="utf-8")
        _publish(staging, output, name, record["figures"])
    evidence.unlink(missing_ok=True)
    return None


def _execute(source: _Source, values: dict[str, Any], executed: Path, figures: Path) -> str | None:
    config = Config()
    if hasattr(AsyncKernelManager, "transport_encryption"):  # newer kernels warn without it
        config.KernelManager.transport_encryption = "auto"
    # Papermill reads braces in a path as placeholders.
    paths = [str(path).replace("{", "{{").replace("}", "}}") for path in (source.path, executed)]
    options = {"kernel_name": KERNEL, "language": "python", "progress_bar": False, "config": config}
    with own_kernel(WORKBENCH_FIGURES=str(figures)):
        try:
            papermill.execute_notebook(*paths, values, request_save_on_cell_execute=False, **options)
        except papermill.PapermillExecutionError as error:
            if error.ename == "KeyboardInterrupt":
                raise KeyboardInterrupt from error
            return f"cell [{error.exec_count}] raised {error.ename}: {error.evalue}"
        except RuntimeError as error:  # the kernel died, or never started
            return str(error)
    return None


def _record(source: _Source, values: dict[str, Any], seconds: float, figures: Path) -> dict[str, Any]:
    parameters = {name: parameter.default for name, parameter in source.parameters.items()} | values
    packages = {package.name.lower(): package.version for package in metadata.distributions() if package.name}
    in_order = sorted(figures.glob("*.png"), key=lambda path: path.stat().st_mtime_ns)
    return {
        "title": title_of(source.notebook, source.path.stem),
        "parameters": parameters,
        "seeds": {name: value for name, value in parameters.items() if re.search("seed|^rng$", name)},
        "figures": [path.stem for path in in_order],
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 1),
        "platform": platform.platform(),
        "versions": {"python": platform.python_version()} | dict(sorted(packages.items())),
    }


def _publish(staging: Path, output: Path, name: str, figures: list[str]) -> None:
    earlier = read_record(output / f"{name}.json") or {"figures": []}
    files = [path for path in staging.rglob("*") if path.is_file()]
    for path in sorted(files, key=lambda path: path.suffix != ".json"):
        target = output / path.relative_to(staging)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
    for path in (output / "figures" / name).glob("*"):
        if path.suffix in _FIGURE_FILES and path.stem in earlier["figures"] and path.stem not in figures:
            path.unlink()
