"""The files of a folder as the sheets of a book."""

import re
from collections.abc import Container
from itertools import chain
from pathlib import Path

from workbench.errors import InputError
from workbench.formats.columns.vocabulary import DEMANDS, GROUPS, LINKS, NODES
from workbench.formats.reading import Reading
from workbench.formats.sheets.book import REPLACED_BY, of_file
from workbench.formats.sheets.contents import plain_role, suggested_roles
from workbench.formats.sheets.files import open_file
from workbench.formats.sheets.sheet import Sheet

_SUFFIXES = ".csv", ".tsv", ".xlsx", ".txt", ".tab"  # the preferred first
_OTHER_TRAFFIC = ".json", ".xml", ".xls", ".npy"
_SMALL_FILE = 5_000_000  # bytes up to which a folder's file is looked into although its name says nothing
_VOCABULARIES = {"demands": DEMANDS, "risk_groups": GROUPS, "nodes": NODES}


def natural_order(name: str) -> list[str]:
    """A key that puts day2 before day10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


def files_in(folder: Path, like: str = ".csv") -> dict[str, Path]:
    """A folder's tables by name. Of one table in several formats, it is the one with the suffix ``like``."""
    preferred = [like.lower(), *_SUFFIXES]
    paths = [path for path in _listing(folder) if path.suffix.lower() in _SUFFIXES and path.name[0] not in ".~"]
    paths.sort(key=lambda path: (natural_order(path.stem), preferred.index(path.suffix.lower())))
    files: dict[str, Path] = {}
    for path in paths:
        files.setdefault(path.stem, path)
    return files


def _listing(folder: Path) -> list[Path]:
    try:
        return list(folder.iterdir())
    except OSError:
        return []


def sheets_in(
    folder: Path, reading: Reading, like: str = ".csv", apart_from: Container[str] = (), all_files: bool = True
) -> dict[str, Sheet]:
    """The sheets of a folder's files: of all, or else of those that are named after a role."""
    sheets: dict[str, Sheet] = {}
    for title, path in files_in(folder, like).items():
        role = plain_role(title) or next(iter(suggested_roles(title)), "")
        is_teavar_nodes = role == "nodes" and path.suffix.lower() == ".txt"  # names that nothing else uses
        if title in apart_from or REPLACED_BY.get(role) in reading.overridden or is_teavar_nodes:
            continue
        if _is_needed(path, role, reading):
            sheets |= _sheets_of(path, role, reading)
        elif all_files and role == "risk_groups":  # often a study's what-if
            reading.note("files", f"did not read {path.name}; pass it as `risk_groups` if it applies")
            reading.leave_unread(f"all of {path.name}")
        elif role == "nodes" or (all_files and path.is_file() and path.stat().st_size < _SMALL_FILE):
            try:
                sheets |= _sheets_of(path, role, reading)
            except InputError:  # nothing says that it is a table at all
                continue
    _doubt_traffic_that_is_no_table(folder, reading)
    return sheets


def _doubt_traffic_that_is_no_table(folder: Path, reading: Reading) -> None:
    for path in _listing(folder):
        if "demands" in suggested_roles(path.stem) and (path.suffix.lower() in _OTHER_TRAFFIC or path.is_dir()):
            reading.doubt("demand", str(path), "pass it as `demands`, or pass 'gravity'")


def _is_needed(path: Path, role: str, reading: Reading) -> bool:
    """Whether the user must mean this file to be read, so that a fault in it is an error."""
    named = {name.casefold() for name in chain(*reading.sheets.values())}
    if path.stem.casefold() in named or path.name.casefold() in named:
        return True
    return role == "demands" or plain_role(path.stem) in ("risk_groups", "nodes")


def _sheets_of(path: Path, role: str, reading: Reading) -> dict[str, Sheet]:
    sheets = of_file(open_file(path, reading), _VOCABULARIES.get(role, LINKS), reading).sheets
    if len(sheets) == 1:
        return {path.stem: next(iter(sheets.values()))}
    return {f"{path.stem}, {title}": sheet for title, sheet in sheets.items()}
