"""Saved results: one zip file of JSON and plain arrays. The layout is described in docs/jobs.md."""

import dataclasses
import hashlib
import json
import math
import os
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.networks.model import Network, RiskGroup
from workbench.search.certificates import Certificates
from workbench.search.engine import Findings, Scenario
from workbench.search.regions import TALLY, Regions
from workbench.search.results import Bounds, Progress

FORMAT = "reliability-workbench result"
VERSION = 1
MAX_BYTES = 2e9

_SCALARS = "lower upper converged reason method epsilon seconds budget boxes solves lp_solves".split()  # noqa: SIM905
_NETWORK_ARRAYS = "ends", "capacity", "sublinks", "p", "demand"
_TYPES = {"float64": "<f8", "int64": "<i8", "int8": "i1"}


def check_destination(problem: Any, path: str | Path) -> None:
    """Refuse before a long run what would fail after it."""
    if not isinstance(problem, Network):
        raise InputError("only a network's result can be saved: a program is Python code, which the file cannot hold")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the file to write must be a path, not {type(path).__name__}")
    folder = Path(path).absolute().parent
    if Path(path).is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        cause = "it is a folder" if Path(path).is_dir() else "its folder is missing or not writable"
        raise InputError(f"cannot write {path}: {cause}")


def save_result(result: Bounds, path: str | Path) -> None:
    check_destination(result.problem, path)
    network, found, certificates = result.problem, result._findings, result._certificates
    arrays = {name: getattr(network, name) for name in _NETWORK_ARRAYS}
    arrays |= {"history": np.array(result._history), "involving": found.involving, "slices": found.slices}
    arrays |= {"cuts": certificates.cuts, "routings": certificates.routings}
    if (regions := certificates.regions) is not None:
        columns = regions._asdict() | {"tally": regions.tally.view(float).reshape(len(regions.tally), -1)}
        arrays |= {f"region_{name}": column for name, column in columns.items()}
    members = {name: array.astype(_TYPES[array.dtype.name]).tobytes() for name, array in arrays.items()}
    header = {
        "format": FORMAT,
        "version": VERSION,
        "result": {name: getattr(result, name) for name in _SCALARS},
        "network": {name: getattr(network, name) for name in ("name", "nodes", "threshold", "notes")},
        "positions": dict(network.positions),
        "risk_groups": [dataclasses.astuple(group) for group in network.risk_groups],
        "proven": found.proven,
        "undecided": found.undecided,
        "scenarios": [dataclasses.astuple(scenario) for scenario in found.scenarios],
        "arrays": {name: [array.dtype.name, array.shape] for name, array in arrays.items()},
    }
    members["header.json"] = json.dumps(header, default=lambda number: number.tolist()).encode()
    members["sha256"] = _digest(members)

    path = Path(path).resolve()
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for name, data in members.items():
                    archive.writestr(name, data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        partial.unlink(missing_ok=True)


def load_result(path: str | Path) -> Bounds:
    """Read what ``Bounds.save`` or a checkpoint wrote. ``bound(result.problem, reuse=result)`` goes on from it."""
    if not isinstance(path, str | os.PathLike) or not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES / 1e9:g} GB")
            members = {name: archive.read(name) for name in archive.namelist()}
        header = json.loads(members["header.json"])
        if header["format"] != FORMAT:
            raise ValueError("it is of another format")
        newer = header["version"] > VERSION
        if not newer:
            if members.pop("sha256") != _digest(members):
                raise ValueError("its checksum is wrong")
            return _rebuild(header, members)
    except Exception as error:  # a damaged zip file can raise almost anything
        raise InputError(f"{path} is damaged, or is not a saved result ({error})") from error
    raise InputError(f"{path} has format version {header['version']}, and this release reads up to {VERSION}: upgrade")


def _digest(members: dict[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(name.encode() + hashlib.sha256(members[name]).digest())
    return digest.hexdigest().encode()


def _rebuild(header: dict[str, Any], members: dict[str, bytes]) -> Bounds:
    arrays = {
        name: np.frombuffer(members[name], _TYPES[kind]).reshape(shape).astype(kind)
        for name, (kind, shape) in header["arrays"].items()
    }
    about = header["network"]
    network = Network(
        nodes=tuple(about["nodes"]),
        threshold=about["threshold"],
        risk_groups=tuple(RiskGroup(name, tuple(links), p) for name, links, p in header["risk_groups"]),
        positions={node: (x, y) for node, (x, y) in header["positions"].items()},
        name=about["name"],
        notes=tuple(about["notes"]),
        **{name: arrays[name] for name in _NETWORK_ARRAYS},
    )
    scenarios = tuple(
        Scenario(tuple((part, count) for part, count in failed), probability, tuple(bottleneck), mlu)
        for failed, probability, bottleneck, mlu in header["scenarios"]
    )
    regions = None
    if "region_tally" in arrays:
        columns = {name: arrays[f"region_{name}"] for name in Regions._fields}
        regions = Regions(**columns | {"tally": columns["tally"].view(TALLY).ravel()})
    scalars = {name: header["result"][name] for name in _SCALARS}
    certificates = Certificates(network, arrays["cuts"], arrays["routings"], scalars["budget"], regions, scenarios)
    _check(certificates)
    return Bounds(
        **scalars,
        problem=network,
        _history=tuple(Progress(*row) for row in arrays["history"].tolist()),
        _findings=Findings(header["proven"], header["undecided"], arrays["involving"], arrays["slices"], scenarios),
        _certificates=certificates,
    )


def _check(certificates: Certificates) -> None:
    """The kernels trust their arrays, so nothing of the wrong shape or range may reach them."""
    network, regions = certificates.network, certificates.regions
    sizes, arcs = network.part_sizes, network.ends.size
    for vectors in certificates.cuts, certificates.routings, *([] if regions is None else [regions.load]):
        if vectors.shape[1:] != (arcs,) or not (np.isfinite(vectors) & (vectors >= 0)).all():
            raise ValueError("its certificates do not fit its network")
    if regions is not None:
        rows, slices = regions.proven_with.shape
        shapes = [
            (rows,),
            (rows, len(sizes)),
            (rows, len(sizes)),
            (rows, arcs),
            (rows, len(sizes)),
            *[(rows, slices)] * 2,
        ]
        types = [TALLY, np.int8, np.int8, float, float, float, float]
        if not (
            [(column.shape, column.dtype) for column in regions] == list(zip(shapes, types, strict=True))
            and ((regions.lo >= 0) & (regions.lo <= regions.hi) & (regions.hi <= sizes)).all()
            and math.isclose(regions.tally["mass"].sum(), 1, rel_tol=1e-6)
        ):
            raise ValueError("its regions do not fit its network")
