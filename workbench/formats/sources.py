"""What the arguments ``source``, ``demands`` and ``risk_groups`` may be: a name, a path or an object."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from workbench.errors import InputError
from workbench.formats import catalog, paths
from workbench.formats.columns.vocabulary import GROUPS
from workbench.formats.draft import Draft, Matrix
from workbench.formats.graphs.graph import read_graph
from workbench.formats.graphs.node_link import from_node_link
from workbench.formats.graphs.objects import from_networkx, read_network
from workbench.formats.reading import Reading
from workbench.formats.roles.groups import Entry, python_entries, sheet_entries
from workbench.formats.roles.links import read_links
from workbench.formats.sheets.objects import frame_sheet, is_frame, rows_sheet
from workbench.formats.traffic.objects import from_object
from workbench.formats.traffic.series import set_demands
from workbench.networks.cells import text_of
from workbench.networks.model import Network
from workbench.networks.provenance import without_other_matrices, without_replaced


def read_source(source: Any, prune: bool | None, reading: Reading) -> Draft:
    """A path goes before a name, but a folder of results that is called "geant" does not hide the network."""
    if not isinstance(source, str | os.PathLike):
        return _read_object(source, reading)
    text = os.fsdecode(source)
    path = Path(os.path.expanduser(text))
    is_there = bool(text) and os.path.exists(path)
    key = catalog.find(text) if isinstance(source, str) else None
    if key is None and is_there:
        return paths.read_path(path, reading)
    if key is None:
        raise InputError(f"no file is named {text!r}") if path.suffix or source != text else catalog.unknown(text)
    if is_there and (not path.is_dir() or paths.link_files(path, reading)):
        reading.note("source", f"the path {text!r} in the current folder, and not the network of that name")
        return paths.read_path(path, reading)
    return catalog.read_named(key, prune, reading)


def _read_object(source: Any, reading: Reading) -> Draft:
    if isinstance(source, Network):
        return read_network(source, reading)
    if is_frame(source):
        return read_links(frame_sheet("the table of links", source), "network", reading)
    if hasattr(source, "is_directed"):
        return read_graph(from_networkx(source), text_of(source.name or "network"), reading)
    if isinstance(source, Mapping):
        return read_graph(from_node_link(source, "the dictionary"), "network", reading)
    if isinstance(source, list | tuple):
        return read_links(rows_sheet("the list of links", source), "network", reading)
    raise InputError(f"a network is a name, a path, a networkx graph or a DataFrame, not {repr(source)[:60]}")


def read_demands(draft: Draft, given: Any, reading: Reading) -> None:
    """Give the draft the traffic of the argument, or else its own. With "gravity", it is left without any."""
    if given is not None:
        draft.demand_unit = None
        draft.built_in = False
        reading.forget("traffic", "utilization", "units")
        reading.roles_read = without_replaced(reading.roles_read, ["demand"])
        reading.unread = without_other_matrices(reading.unread)
        if not _is_same_file(given, draft.own_demands):
            reading.invented.discard("traffic")
        is_gravity = isinstance(given, str) and given == "gravity"
        draft.traffic = [] if is_gravity or not draft.links else _matrices(draft, given, reading)
    set_demands(draft, draft.traffic, reading)


def _is_same_file(given: Any, path: Path | None) -> bool:
    try:
        return path is not None and path.samefile(os.path.expanduser(given))
    except (OSError, TypeError, ValueError):
        return False


def _matrices(draft: Draft, given: Any, reading: Reading) -> list[Matrix]:
    if not isinstance(given, str | os.PathLike):
        return from_object(draft, given, "demands", reading)
    path = Path(given).expanduser()
    if os.fsdecode(given) and os.path.isdir(path):
        return paths.folder_matrices(draft, path, reading)
    return paths.file_matrices(draft, path, reading)


def read_groups(draft: Draft, given: Any, reading: Reading) -> list[Entry] | None:
    """What the argument or the source's sheets say of risk groups. None if there is neither."""
    if given is None and not draft.group_sheets:
        return None
    reading.forget("risk groups")
    if given is None:
        return [entry for sheet in draft.group_sheets for entry in sheet_entries(sheet, reading)]
    links_columns = [row for row in reading.roles_read if row.role == "risk_groups"]
    reading.roles_read = without_replaced(reading.roles_read, ["risk_groups"])
    entries = _given_groups(given, reading)
    if any(entry.links is None for entry in entries):  # such a group takes the links that name it
        reading.roles_read += links_columns
    return entries


def _given_groups(given: Any, reading: Reading) -> list[Entry]:
    if isinstance(given, str) and given.lower() == "none":
        return []
    if isinstance(given, str | os.PathLike):
        book = paths.open_book(Path(given).expanduser(), GROUPS, reading)
        sheet = book.take("risk_groups")
        book.pass_over([title for title in book.candidates("risk_groups") if title in book.unread])
        return sheet_entries(sheet, reading)
    if is_frame(given):
        return sheet_entries(frame_sheet("the table of risk groups", given), reading)
    return python_entries(given)
