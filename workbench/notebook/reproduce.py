"""``workbench reproduce``: run notebooks through Papermill, and write what a collaborator needs.

Each notebook runs in a staging folder, and its files replace the earlier ones only once all of them exist.
"""

import json
import os
import platform
import re
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import nbformat

from workbench.errors import InputError, suggestion
from workbench.notebook.execution import Execution
from workbench.notebook.export import (
    drop_passing_notices,
    errors_in,
    freeze_widgets,
    index_page,
    read_record,
    title_of,
    web_page,
)
from workbench.notebook.lab import own_kernel
from workbench.notebook.parameters import Parameter, check_known, declared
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

    try:
        # A full run keeps the machine to itself, because its figures include timings.
        failed = _run_all(sources, settings, output, at_once=min(2, os.cpu_count() or 1) if quick else 1)
    except KeyboardInterrupt:
        print("workbench: interrupted; the outputs of unfinished notebooks are as they were", file=sys.stderr)
        return 130
    except OSError as cause:
        raise InputError(f"cannot write the outputs to {output}: {cause}") from cause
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


def _run_all(sources: list[_Source], settings: list[dict[str, Any]], output: Path, at_once: int) -> list[str]:
    """Execute the notebooks and publish each one's files. Returns the names of those that failed."""
    failed = []
    with tempfile.TemporaryDirectory(prefix=".running-", dir=output) as staging, own_kernel():
        executions = [
            Execution(source.path, values, Path(staging, str(number)).resolve())
            for number, (source, values) in enumerate(zip(sources, settings, strict=True))
        ]
        pool = ThreadPoolExecutor(at_once)
        try:
            outcomes = pool.map(_announced, executions)
            for source, execution, outcome in zip(sources, executions, outcomes, strict=True):
                if error := _conclude(source, execution, outcome, output):
                    failed.append(source.path.stem)
                    sys.stderr.write(f"workbench: {source.path.stem} failed: {error}\n")
                (output / "index.html").write_text(index_page(output), encoding="utf-8")
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for execution in executions:
                execution.abort()
            pool.shutdown()
    return failed


def _announced(execution: Execution) -> str | None:
    sys.stderr.write(f"workbench: running {execution.source.stem}\n")  # one write, so that threads do not mix lines
    return execution.run()


def _conclude(source: _Source, execution: Execution, error: str | None, output: Path) -> str | None:
    """Publish an executed notebook's files, or return what went wrong."""
    name, staging = source.path.stem, execution.folder
    evidence = output / f"{name}.failed.ipynb"
    if not execution.executed.exists():
        return error
    notebook = nbformat.read(execution.executed, as_version=4)
    error = error or next((f"a cell or widget callback raised {text}" for text in errors_in(notebook)), None)
    freeze_widgets(notebook)
    drop_passing_notices(notebook)
    if error:
        nbformat.write(notebook, evidence)
        return f"{error}\n  see {evidence}"

    record = _record(source, execution)
    notebook.metadata.papermill.update(input_path=source.path.name, output_path=execution.executed.name)
    notebook.metadata["workbench"] = record
    nbformat.write(notebook, execution.executed)
    (staging / f"{name}.html").write_text(web_page(notebook, name), encoding="utf-8")
    (staging / f"{name}.json").write_text(json.dumps(record, indent=2, default=str) + "\n", encoding="utf-8")
    _publish(staging, output, name, record["figures"])
    evidence.unlink(missing_ok=True)
    return None


def _record(source: _Source, execution: Execution) -> dict[str, Any]:
    parameters = {name: parameter.default for name, parameter in source.parameters.items()} | execution.values
    packages = {package.name.lower(): package.version for package in metadata.distributions() if package.name}
    in_order = sorted(execution.figures.glob("*.png"), key=lambda path: path.stat().st_mtime_ns)
    return {
        "title": title_of(source.notebook, source.path.stem),
        "parameters": parameters,
        "seeds": {name: value for name, value in parameters.items() if re.search("seed|^rng$", name)},
        "figures": [path.stem for path in in_order],
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(execution.seconds, 1),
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
