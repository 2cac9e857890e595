"""Hands each source, file of demands or file of risk groups to its reader."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.formats import demands, gml, graphs, groups, headers, markup, repetita, sndlib
from workbench.formats.draft import MAX_CELLS, MAX_LINKS, Draft, Link, Reading, listed
from workbench.formats.files import File, open_file
from workbench.formats.links import read_links
from workbench.formats.tables import Table, frame_table, rows_table, sheet_tables, text_table
from workbench.networks.cells import text_of
from workbench.networks.model import Network

# The names of a folder's files and of a workbook's sheets.
_ROLES = {
    "links": ("links", "edges", "topology"),
    "demands": ("demands", "demand", "traffic"),
    "risk groups": ("riskgroups", "srlgs", "srlg"),
    "nodes": ("nodes",),
    "options": ("options", "upgrades"),
}
_VOCABULARIES = {"links": headers.LINKS, "demands": headers.DEMANDS, "risk groups": headers.GROUPS}
_VOCABULARIES["options"] = headers.OPTIONS
_SUFFIXES = (".csv", ".tsv", ".xlsx", ".txt", ".tab")


@dataclass
class Source:
    """A draft, and the files or tables that came with it. They are read only if no argument replaces them."""

    draft: Draft
    demands: Any = None
    risk_groups: Any = None


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and hasattr(value, "iloc")  # without importing pandas


def read_object(source: Any, reading: Reading) -> Source:
    if isinstance(source, Network):
        reading.notes += source.notes
        reading.invented |= set(source.invented)
        return Source(_from_network(source))
    if is_frame(source):
        return Source(read_links(frame_table("the table of links", source), "network", reading))
    if hasattr(source, "is_directed"):
        return Source(graphs.read_graph(graphs.from_networkx(source), text_of(source.name or "network"), reading))
    if isinstance(source, Mapping):
        return Source(graphs.read_graph(graphs.from_node_link(source, "the dictionary"), "network", reading))
    if isinstance(source, list | tuple):
        return Source(read_links(rows_table("the list of links", source), "network", reading))
    raise InputError(f"a network is a name, a path, a networkx graph or a DataFrame, not {repr(source)[:60]}")


def _from_network(network: Network) -> Draft:
    draft = Draft(network.name, list(network.nodes), positions=dict(network.positions), threshold=network.threshold)
    draft.demand, draft.routing = network.demand[None], network.routing
    draft.router_p = dict(zip(network.nodes, network.router_p.tolist(), strict=True))
    columns = (array.tolist() for array in (network.ends, network.capacity, network.sublinks, network.p))
    for (source, target), (forward, backward), sublinks, p in zip(*columns, strict=True):
        draft.links.append(Link(source, target, network.name, forward, backward, sublinks, p))
    for link, metric in zip(draft.links, () if network.metric is None else network.metric.tolist(), strict=False):
        link.metric, link.reverse_metric = metric
    for group in network.risk_groups:
        draft.groups[group.name] = group.p
        for link in group.links:
            draft.links[link].groups += (group.name,)
    return draft


def _role(title: str) -> str | None:
    word = "".join(filter(str.isalnum, title.lower()))
    return next((role for role, words in _ROLES.items() if word in words), None)


def file_in(folder: Path, role: str, like: str = ".csv") -> Path | None:
    """The folder's table for a role. Of the same table in several formats, it is the one with the suffix ``like``."""
    try:
        paths = sorted(
            path for path in folder.iterdir() if path.suffix.lower() in _SUFFIXES and _role(path.stem) == role
        )
    except OSError:
        return None
    paths = [path for path in paths if path.suffix.lower() == like.lower()] or paths
    if len(paths) > 1:
        raise InputError(f"{folder} has {listed(path.name for path in paths)}; pass the one to use for the {role}")
    return paths[0] if paths else None


def read_path(path: Path, reading: Reading) -> Source:
    folder = path if os.path.isdir(path) else path.parent if path.stem.lower() == "links" else None
    if folder == path:
        links = file_in(path, "links")
        if links is None:
            raise InputError(f"the folder {path} has no links.csv; give the network's file itself")
        path = links
    generic = _role(path.stem) == "links"
    name = text_of((generic and Path(os.path.abspath(path)).parent.name) or path.stem)

    def beside(role: str, field: str) -> Path | None:
        found = file_in(folder, role, path.suffix) if folder and field not in reading.overridden else None
        if found and role != "nodes":
            reading.note("files", f"the {role} are those of {found.name}, beside {path.name}")
        return found

    file = open_file(path, reading)
    if file.format not in ("table", "xlsx"):
        return Source(_read_structured(file, name, reading))
    sheets = sheet_tables(file) if file.format == "xlsx" else {}
    by_role = {_role(title): table for title, table in reversed(sheets.items())}
    links_table = _sheet(sheets, "links", reading) if sheets else text_table(file, headers.LINKS, 2 * MAX_LINKS)
    others = {role: table for role, table in by_role.items() if table is not links_table}
    nodes = others.get("nodes")
    if nodes is None and (found := beside("nodes", "nodes")) and found.suffix.lower() != ".txt":
        nodes = _table(open_file(found, reading), "nodes", reading)  # TEAVAR's nodes.txt has names that nothing uses
    return Source(
        read_links(links_table, name, reading, nodes),
        others.get("demands") or beside("demands", "demand"),
        others.get("risk groups") or beside("risk groups", "groups"),
    )


def _read_structured(file: File, name: str, reading: Reading) -> Draft:
    if file.format == "repetita":
        return repetita.read_network(file, name, reading)
    if file.format == "sndlib":
        return sndlib.read_network(sndlib.parse_native(file), name, reading)
    if file.format == "gml":
        return graphs.read_graph(gml.from_gml(file), name, reading)
    if file.format == "json":
        return graphs.read_graph(graphs.from_node_link(graphs.parse_json(file), file.name), name, reading)
    root = markup.parse_xml(file)
    if root.tag == "graphml":
        return graphs.read_graph(markup.from_graphml(file, root), name, reading)
    if root.tag == "network":
        return sndlib.read_network(sndlib.from_xml(file, root), name, reading)
    raise InputError(f"{file.name} is XML, but neither GraphML nor SNDlib's: its root is <{root.tag}>")


def _table(file: File, role: str, reading: Reading) -> Table:
    if file.format == "xlsx":
        return _sheet(sheet_tables(file), role, reading)
    if file.format != "table":
        raise InputError(f"{file.name} is not a table of {role}")
    return text_table(file, _VOCABULARIES.get(role, headers.NODES), MAX_CELLS)


def _sheet(sheets: dict[str, Table], role: str, reading: Reading) -> Table:
    """The sheet that is named after its role, or else the first with the right columns."""
    needed = {"links": ("source", "target"), "demands": ("source", "target", "demand"), "risk groups": ("group",)}
    titles = [title for title in sheets if _role(title) == role]
    if not titles:
        titles = [title for title in sheets if _role(title) is None] or list(sheets)
        if role in needed:
            titles.sort(key=lambda title: sheets[title].find_header(_VOCABULARIES[role], *needed[role]) is None)
    if unused := [title for title in sheets if title != titles[0] and _role(title) in (None, role)]:
        reading.note("files", f"took the {role} from {sheets[titles[0]].name}, and not from {listed(unused)}")
    return sheets[titles[0]]


def add_demands(draft: Draft, given: Any, reading: Reading) -> None:
    if isinstance(given, str | os.PathLike):
        _add_demand_file(draft, open_file(Path(given).expanduser(), reading), reading)
    elif isinstance(given, Table):
        demands.add_table(draft, given, reading)
    elif is_frame(given):
        demands.add_table(draft, _demand_frame(draft, given), reading)
    elif isinstance(given, Mapping) or hasattr(given, "to_dict"):  # a Series indexed by pairs is a mapping too
        demands.add_mapping(draft, dict(given.items()), "demands", reading)
    elif isinstance(given, np.ndarray) and given.dtype.kind in "fiub":
        if [*draft.nodes] != [str(node) for node in range(len(draft.nodes))]:
            reading.note(
                "traffic", f"the matrix has no labels; its rows are sources in the order {listed(draft.nodes)}"
            )
        demands.add_array(draft, np.asarray(given), reading)
    elif isinstance(given, list | tuple | np.ndarray) and np.iterable(given):
        if len(given):
            demands.add_table(draft, rows_table("demands", given), reading)
        else:
            demands.add_mapping(draft, {}, "demands", reading)
    else:
        raise InputError(f"demands must be a path, a table, a matrix, a mapping or 'gravity', not {repr(given)[:60]}")


def _demand_frame(draft: Draft, frame: Any) -> Table:
    name = "the table of demands"
    is_list = {"source", "target"} <= headers.match_header(list(frame.columns), headers.DEMANDS).keys()
    if is_list and not set(map(text_of, frame.columns)) <= draft.node_numbers().keys():  # nodes may be called s and t
        return frame_table(name, frame)
    if list(frame.index) != list(range(len(frame))) or frame.index.name is not None:
        return frame_table(name, frame, with_index=True)
    table = frame_table(name, frame)
    if list(frame.columns) == list(range(frame.shape[1])):  # pandas made both sets of labels up
        return Table(name, table.rows[1:], table.lines[1:])
    return table


def _add_demand_file(draft: Draft, file: File, reading: Reading) -> None:
    if file.format == "repetita":
        repetita.read_demands(draft, file, reading)
    elif file.format == "sndlib":
        sndlib.read_demands(draft, sndlib.parse_native(file), reading)
    elif file.format == "xml":
        sndlib.read_demands(draft, sndlib.from_xml(file, markup.parse_xml(file)), reading)
    elif file.format == "json":
        data = graphs.parse_json(file)
        if isinstance(data, dict):
            demands.add_mapping(draft, data, file.name, reading)
        else:
            demands.add_table(draft, rows_table(file.name, data), reading)
    else:
        demands.add_table(draft, _table(file, "demands", reading), reading)


def read_groups(given: Any, reading: Reading) -> list[groups.Entry]:
    if isinstance(given, str) and given.lower() == "none":
        return []
    if isinstance(given, str | os.PathLike):
        given = _table(open_file(Path(given).expanduser(), reading), "risk groups", reading)
    elif is_frame(given):
        given = frame_table("the table of risk groups", given)
    return groups.table_entries(given, reading) if isinstance(given, Table) else groups.python_entries(given)
