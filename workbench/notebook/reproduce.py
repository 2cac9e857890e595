"""``workbench reproduce``: run notebooks through Papermill, and write what a collaborator needs.

Each notebook runs in a staging folder, and its files replace the earlier ones only once all of them exist.
"""

import json
import os
import platform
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
from workbench.notebook.cleaning import drop_passing_notices, errors_in, freeze_widgets
from workbench.notebook.execution import Execution
from workbench.notebook.lab import own_kernel
from workbench.notebook.layout import FIGURES, INDEX, RunRecord, read_record
from workbench.notebook.pages import index_page, title_of, web_page
from workbench.notebook.parameters import Parameter, check_known, declared
from workbench.resources import NOTEBOOKS

_FIGURE_SUFFIXES = (".png", ".pdf", ".csv")
_QUICK_AT_ONCE = 2  # notebooks; a full run keeps the machine to itself, because its figures include timings
_INTERRUPTED = 130  # the exit code that shells give to Ctrl-C


@dataclass(frozen=True)
class _Source:
    """A notebook that is to be run."""

    path: Path
    notebook: nbformat.NotebookNode
    parameters: dict[str, Parameter]

    @property
    def name(self) -> str:
        return self.path.stem


def reproduce(notebooks: list[str], *, quick: bool, output: Path | None, parameters: list[tuple[str, str]]) -> int:
    """Run the named notebooks, or all of them. Returns the exit code, which is 1 if any failed."""
    output = Path(output or "reproduced")
    paths = dict.fromkeys(map(_find, notebooks)) if notebooks else sorted(NOTEBOOKS.glob("*.ipynb"))
    sources = [_read(path) for path in paths]
    values = _values(sources, dict(parameters), quick)
    _prepare(output, sources)

    at_once = min(_QUICK_AT_ONCE, os.cpu_count() or 1) if quick else 1
    try:
        failed = _run_all(sources, values, output, at_once)
    except KeyboardInterrupt:
        print("workbench: interrupted; the outputs of unfinished notebooks are as they were", file=sys.stderr)
        return _INTERRUPTED
    except OSError as cause:
        raise InputError(f"cannot write the outputs to {output}: {cause}") from cause
    if failed:
        print(f"workbench: {len(failed)} of {len(sources)} notebooks failed: {', '.join(failed)}", file=sys.stderr)
    if len(failed) < len(sources):
        print(output / INDEX)
    return 1 if failed else 0


def _find(name: str) -> Path:
    """The notebook that a user means by a path, or by ``4``, ``counting`` or ``04-counting``."""
    if Path(name).suffix == ".ipynb" and Path(name).is_file():
        return Path(name).resolve()
    shipped = {path.stem: path for path in sorted(NOTEBOOKS.glob("*.ipynb"))}
    wanted = name.removesuffix(".ipynb").removeprefix("notebooks/")
    for stem, path in shipped.items():
        number, _, words = stem.partition("-")
        if wanted.zfill(2) in (stem, number, words):
            return path
    hint = suggestion(wanted, shipped)
    if not hint:
        hint = f"; give a path or one of {', '.join(shipped)}"
    raise InputError(f"there is no notebook {name!r}{hint}")


def _read(path: Path) -> _Source:
    try:
        notebook = nbformat.read(path, as_version=4)
        cells = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    except (OSError, ValueError, AttributeError, TypeError, nbformat.ValidationError) as error:
        raise InputError(f"{path} cannot be read as a notebook: {error}") from error
    return _Source(path, notebook, declared(cells[0].source) if cells else {})


def _values(sources: list[_Source], given: dict[str, str], quick: bool) -> list[dict[str, Any]]:
    """For each notebook, those of the given parameters that it has, converted. Some notebook must have each."""
    known: set[str] = set()
    for source in sources:
        known.update(source.parameters)
    for name in given:
        check_known(name, sorted(known))
    if quick:
        given = {"quick": "true"} | given

    values = []
    for source in sources:
        names = [name for name in given if name in source.parameters]
        try:
            values.append({name: source.parameters[name].read(given[name]) for name in names})
        except InputError as error:
            raise InputError(f"{source.name}: {error}") from error
    return values


def _prepare(output: Path, sources: list[_Source]) -> None:
    """Make the output folder, once it is clear that the run will overwrite nothing but earlier outputs."""
    names = [source.name for source in sources]
    for source in sources:
        if names.count(source.name) > 1 or f"{source.name}.html" == INDEX:
            raise InputError(f"the outputs of {source.path} would share their name with others; rename it")
        target = output / f"{source.name}.ipynb"
        is_the_source = target.resolve() == source.path.resolve()
        is_not_ours = target.exists() and read_record(output / f"{source.name}.json") is None
        if is_the_source or is_not_ours:
            raise InputError(f"{target} would be overwritten and is not an earlier output; choose another --output")
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the output folder {output}: {error.strerror}") from error


def _run_all(sources: list[_Source], values: list[dict[str, Any]], output: Path, at_once: int) -> list[str]:
    """Execute the notebooks and publish each one's files. Returns the names of those that failed."""
    failed = []
    with tempfile.TemporaryDirectory(prefix=".running-", dir=output) as staging, own_kernel():
        executions = []
        for number, source in enumerate(sources):
            executions.append(Execution(source.path, values[number], Path(staging, str(number)).resolve()))
        pool = ThreadPoolExecutor(at_once)
        try:
            run_errors = pool.map(_announce_and_run, executions)
            for source, execution, run_error in zip(sources, executions, run_errors, strict=True):
                error = _conclude(source, execution, run_error, output)
                if error:
                    failed.append(source.name)
                    sys.stderr.write(f"workbench: {source.name} failed: {error}\n")
                (output / INDEX).write_text(index_page(output), encoding="utf-8")
        finally:  # after Ctrl-C, no kernel may be left to write into the staging folder
            pool.shutdown(wait=False, cancel_futures=True)
            for execution in executions:
                execution.abort()
            pool.shutdown()
    return failed


def _announce_and_run(execution: Execution) -> str | None:
    sys.stderr.write(f"workbench: running {execution.source.stem}\n")  # one write, so that threads do not mix lines
    return execution.run()


def _conclude(source: _Source, execution: Execution, error: str | None, output: Path) -> str | None:
    """Publish an executed notebook's files. If it failed, publish only the evidence, and return what went wrong."""
    if not execution.executed.exists():
        return error
    notebook = nbformat.read(execution.executed, as_version=4)
    shown_errors = errors_in(notebook)
    if shown_errors and not error:
        error = f"a cell or widget callback raised {shown_errors[0]}"
    freeze_widgets(notebook)
    drop_passing_notices(notebook)
    evidence = output / f"{source.name}.failed.ipynb"
    if error:
        nbformat.write(notebook, evidence)
        return f"{error}\n  see {evidence}"

    record = _record(source, execution)
    notebook.metadata.papermill.update(input_path=source.path.name, output_path=execution.executed.name)
    notebook.metadata["workbench"] = record
    nbformat.write(notebook, execution.executed)
    page = web_page(notebook, source.name, _noteworthy(source, record["parameters"]))
    execution.executed.with_suffix(".html").write_text(page, encoding="utf-8")
    execution.executed.with_suffix(".json").write_text(json.dumps(record, indent=2, default=str) + "\n", "utf-8")
    _publish(execution.folder, output, source.name, record["figures"])
    evidence.unlink(missing_ok=True)
    return None


def _noteworthy(source: _Source, parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters that a page must name: those that differ from their defaults, and ``quick`` if it is on."""
    found = {name: value for name, value in parameters.items() if value != source.parameters[name].default}
    if parameters.get("quick"):
        found["quick"] = True
    return found


def _record(source: _Source, execution: Execution) -> RunRecord:
    """What it takes to repeat the run, and what the run made."""
    defaults = {name: parameter.default for name, parameter in source.parameters.items()}
    parameters = defaults | execution.values
    packages = {package.name.lower(): package.version for package in metadata.distributions() if package.name}
    figures_as_drawn = sorted(execution.figures.glob("*.png"), key=lambda path: path.stat().st_mtime_ns)
    return {
        "title": title_of(source.notebook, source.name),
        "parameters": parameters,
        "seeds": {name: value for name, value in parameters.items() if "seed" in name or name == "rng"},
        "figures": [path.stem for path in figures_as_drawn],
        "files": sorted(path.name for path in execution.files.glob("*")),
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(execution.seconds, 1),
        "platform": platform.platform(),
        "versions": {"python": platform.python_version()} | dict(sorted(packages.items())),
    }


def _publish(staging: Path, output: Path, name: str, figures: list[str]) -> None:
    """Move a run's files into the output folder, and remove the figures that only its earlier run made."""
    earlier = read_record(output / f"{name}.json")
    files = [path for path in staging.rglob("*") if path.is_file()]
    # The record goes first, because a notebook without one would not be known as ours.
    for path in sorted(files, key=lambda path: path.suffix != ".json"):
        target = output / path.relative_to(staging)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
    if earlier is None:
        return
    for path in (output / FIGURES / name).glob("*"):
        if path.suffix in _FIGURE_SUFFIXES and path.stem in earlier["figures"] and path.stem not in figures:
            path.unlink()
