"""One zip file of JSON and plain arrays, written whole or not at all. The layout is in docs/saved-files.md."""

import contextlib
import glob
import hashlib
import json
import os
import time
import uuid
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from workbench.errors import InputError

MAX_BYTES = 2e9
ABANDONED_AFTER = 600  # seconds without a write, after which a partial file's writer must be dead
_TYPES = {"float64": "<f8", "int64": "<i8", "int32": "<i4", "int8": "i1", "uint8": "u1", "uint64": "<u8", "bool": "?"}


def check_destination(path: str | Path) -> None:
    """Refuse before a long run what would fail after it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the file to write must be a path, not {type(path).__name__}")
    folder = Path(path).absolute().parent
    if Path(path).is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: its folder is missing or not writable")


def write(path: str | Path, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Write a hidden partial file beside the destination, and rename it once it is whole."""
    check_destination(path)
    members = {name: array.astype(_TYPES[array.dtype.name]).tobytes() for name, array in arrays.items()}
    header = header | {"arrays": {name: [array.dtype.name, array.shape] for name, array in arrays.items()}}
    members["header.json"] = json.dumps(header, default=lambda number: number.tolist()).encode()
    members["sha256"] = _digest(members)

    path = Path(path).resolve()
    prefix = f".{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}-"
    partial = path.with_name(f"{prefix}{uuid.uuid4().hex[:16]}.partial")
    _clear_partial_files(path.parent, prefix)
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
        with contextlib.suppress(OSError):
            partial.unlink()


def _clear_partial_files(folder: Path, prefix: str) -> None:
    """Remove what killed writes left: those to this destination, and old ones to any other."""
    for name in glob.glob("." + "[0-9a-f]" * 16 + "*.partial", root_dir=folder):
        with contextlib.suppress(OSError):
            if name.startswith(prefix) or time.time() - (folder / name).stat().st_mtime > ABANDONED_AFTER:
                (folder / name).unlink()


def read(path: str | Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The header, and the members for ``arrays_in``. A damaged file can raise almost anything."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_BYTES / 1e9:g} GB")
        members = {name: archive.read(name) for name in archive.namelist()}
    return json.loads(members["header.json"]), members


def arrays_in(header: dict[str, Any], members: dict[str, bytes]) -> dict[str, np.ndarray]:
    """The arrays that the header lists, once the checksum is found right."""
    if members.pop("sha256") != _digest(members):
        raise ValueError("its checksum is wrong")
    return {
        name: np.frombuffer(members[name], _TYPES[kind]).reshape(shape).astype(kind)
        for name, (kind, shape) in header["arrays"].items()
    }


def _digest(members: dict[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(name.encode() + hashlib.sha256(members[name]).digest())
    return digest.hexdigest().encode()
