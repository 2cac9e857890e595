"""The fields of a result as a saved file, and back from every format version. See docs/saved-files.md."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.problems import Problem, Record
from workbench.search import archive
from workbench.search.certificates import Certificates
from workbench.search.engines import engine_for
from workbench.search.findings import Findings, Progress

FORMAT = "reliability-workbench result"
VERSION = 3

_SCALARS = (
    "lower", "upper", "converged", "reason", "method", "epsilon", "seconds", "budget", "boxes", "solves", "lp_solves",
)  # fmt: skip
# The only classes that a file can ask for.
_PROBLEMS = {name: f"workbench:{name}" for name in ("Network", "TwoStageProgram", "Mixture", "Event")}


def write(path: str | Path, fields: Mapping[str, Any]) -> None:
    record = {
        "result": {name: fields[name] for name in _SCALARS},
        "problem": fields["problem"],
        "history": np.array(fields["_history"]),
        "findings": fields["_findings"].record(),
        "certificates": fields["_certificates"].record(),
    }
    arrays: dict[str, np.ndarray] = {}
    archive.write(path, {"format": FORMAT, "version": VERSION, **_packed(record, arrays)}, arrays)


def read(path: str | Path) -> dict[str, Any]:
    """The fields of a ``Bounds``, from a file of any format version."""
    if not isinstance(path, str | os.PathLike) or not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    try:
        header, members = archive.read(path)
        if header["format"] != FORMAT:
            raise ValueError("it is of another format")
        if header["version"] <= VERSION:
            return _fields(_record_in(header, members))
    except Exception as error:  # a damaged zip file can raise almost anything
        raise InputError(f"{path} is damaged, or is not a saved result ({error})") from error
    raise InputError(f"{path} has format version {header['version']}, and this release reads up to {VERSION}: upgrade")


def _record_in(header: Record, members: dict[str, bytes]) -> Record:
    arrays = archive.arrays_in(header, members)
    del header["arrays"]
    if header["version"] == 1:
        return _from_version_1(header, arrays)
    return _unpacked(header, arrays)


def _packed(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """JSON in which each array is a reference into ``arrays``. Equal arrays, as in a mixture's cases, are kept once."""
    if isinstance(value, np.ndarray):
        name = hashlib.sha256(repr((value.dtype.name, value.shape)).encode() + value.tobytes()).hexdigest()[:32]
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, Problem):
        kind = next(base.__name__ for base in type(value).__mro__ if base.__name__ in _PROBLEMS)
        return {"$problem": kind, **_packed(value._record(), arrays)}
    if isinstance(value, dict):
        return {key: _packed(item, arrays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_packed(item, arrays) for item in value]
    return value


def _unpacked(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """Undoes ``_packed``."""
    if isinstance(value, list):
        return [_unpacked(item, arrays) for item in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return arrays[value["$array"]].copy()
    record = {key: _unpacked(item, arrays) for key, item in value.items()}
    return _problem(record.pop("$problem"), record) if "$problem" in record else record


def _problem(kind: str, record: Record) -> Problem:
    return resolve_name(_PROBLEMS[kind])._from_record(record)


def _fields(record: Record) -> dict[str, Any]:
    problem = record["problem"]
    scalars = {name: record["result"][name] for name in _SCALARS}
    if not 0 <= scalars["lower"] <= scalars["upper"] <= 1:
        raise ValueError("its bounds are not in order from 0 to 1")
    findings = Findings.from_record(record["findings"])
    certificates = Certificates()
    if record["certificates"]:
        certificates = engine_for(problem).restore(problem, record["certificates"], findings.scenarios)
    return scalars | {
        "problem": problem,
        "_history": tuple(Progress(*row) for row in record["history"].tolist()),
        "_findings": findings,
        "_certificates": certificates,
    }


def _invented_in_version_1(notes: list[str]) -> list[str]:
    """Version 1 said only in its notes what was invented."""
    openings = {
        "traffic": ("traffic: a gravity matrix",),
        "capacities": ("capacity: none is given",),
        "probabilities": ("p: no failure probability is given", "p: drawn from"),
    }
    if any(note.endswith("the capacities, failures and traffic are made up") for note in notes):
        return list(openings)
    return [what for what, opening in openings.items() if any(note.startswith(opening) for note in notes)]


def _from_version_1(header: Record, arrays: dict[str, np.ndarray]) -> Record:
    """Version 1 held one network, under optimal routing, in arrays with fixed names."""
    network = header["network"] | {name: arrays[name] for name in ("ends", "capacity", "sublinks", "p", "demand")}
    network["positions"] = list(header["positions"].items())
    network["risk_groups"] = header["risk_groups"]
    network["invented"] = _invented_in_version_1(network["notes"])
    regions = {name.removeprefix("region_"): array for name, array in arrays.items() if name.startswith("region_")}
    return {
        "result": header["result"],
        "problem": _problem("Network", network),
        "history": arrays["history"],
        "findings": {
            name: (header | arrays)[name] for name in ("proven", "undecided", "involving", "slices", "scenarios")
        },
        "certificates": {
            "cuts": arrays["cuts"],
            "routings": arrays["routings"],
            "budget": header["result"]["budget"],
            "regions": regions or None,
        },
    }
