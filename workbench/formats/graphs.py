"""Graphs with attributes: what GML, GraphML, node-link JSON and networkx have in common, and the last two."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import InputError, real
from workbench.formats.demands import add_mapping
from workbench.formats.draft import MAX_DEPTH, Draft, Reading, check_size, counted, listed
from workbench.formats.files import File
from workbench.formats.headers import LINK_VALUES, NODES, Vocabulary, match_header
from workbench.formats.links import add_links, add_positions
from workbench.formats.values import Column, argument
from workbench.networks.cells import name_in, text_of


class Node(NamedTuple):
    place: str
    id: Any
    attributes: Mapping[Any, Any]


class Edge(NamedTuple):
    place: str
    source: Any
    target: Any
    attributes: Mapping[Any, Any]


class Graph(NamedTuple):
    place: str
    nodes: list[Node]
    edges: list[Edge]
    directed: bool
    attributes: Mapping[Any, Any]
    labelled: bool = True  # whether nodes go by their label or name, where they have one


def read_graph(graph: Graph, name: str, reading: Reading) -> Draft:
    check_size(graph.place, nodes=len(graph.nodes), arcs=len(graph.edges))
    nodes, edges = graph.nodes, graph.edges
    if all(isinstance(node.id, Integral) for node in nodes):
        nodes = sorted(nodes, key=lambda node: node.id)
    if all(isinstance(edge.attributes.get("link_number"), Integral) for edge in edges):
        edges = sorted(edges, key=lambda edge: edge.attributes["link_number"])
    ids: dict[str, int] = {}
    for node in nodes:
        if node.id is None or text_of(node.id) in ids:
            raise InputError(f"{node.place}: the node's id is {'missing' if node.id is None else 'used twice'}")
        ids[text_of(node.id)] = len(ids)

    draft = Draft(name, labels(nodes, reading) if graph.labelled else list(ids), directed=graph.directed, aliases=ids)
    _add_positions(draft, nodes, reading)
    draft.groups = _group_probabilities(graph) if "groups" not in reading.overridden else {}
    ends = [_ends(edge, ids, graph.directed) for edge in edges]
    add_links(draft, ends, lambda row: edges[row].place, _link_values(edges, reading), reading)
    if "threshold" in graph.attributes and "threshold" not in reading.overridden:
        draft.threshold = real(graph.attributes["threshold"], f"{graph.place}: the threshold", strict=True)
    demands = graph.attributes.get("demands")
    if isinstance(demands, Mapping) and demands and "demand" not in reading.overridden:
        add_mapping(draft, demands, f"{graph.place}, demands", reading, ids)
    elif demands is not None and not isinstance(demands, Mapping):
        reading.note("traffic", "ignored the graph's attribute 'demands', which is not {source: {target: demand}}")
    if isinstance(notes := graph.attributes.get("notes"), list):
        reading.notes += [note for note in notes if isinstance(note, str)]
    reading.invented |= set(graph.attributes.get("invented", ()))
    return draft


def _ends(edge: Edge, ids: dict[str, int], directed: bool) -> tuple[int, int]:
    for end in edge.source, edge.target:
        if end is None or text_of(end) not in ids:
            raise InputError(f"{edge.place}: the edge " + ("lacks an end" if end is None else f"has no node {end!r}"))
    source, target = text_of(edge.source), text_of(edge.target)
    if not directed and "tail" in edge.attributes and text_of(edge.attributes["tail"]) == target:
        source, target = target, source  # an undirected graph forgets which way is forward
    return ids[source], ids[target]


def labels(nodes: list[Node], reading: Reading) -> list[str]:
    """A different name for each node: its label, with its id where that is needed."""
    given = []
    for node in nodes:
        label = node.attributes.get("label", node.attributes.get("name"))
        label = name_in(label) if isinstance(label, str | int | float) else ""
        if label in ("", "None") and text_of(node.attributes.get("hyperedge")) == "1":
            label = f"Junction {text_of(node.id)}"
        given.append(label or text_of(node.id))
    uses, taken, names = Counter(given), set(given), []
    for node, label in zip(nodes, given, strict=True):
        name = label
        while uses[label] > 1 and name in taken:
            name += f" ({text_of(node.id)})"
        taken.add(name)
        names.append(name)
    if renamed := [name for name, label in zip(names, given, strict=True) if name != label]:
        reading.note("nodes", f"{counted(len(renamed), 'node')} share labels, and got their ids too: {listed(renamed)}")
    return names


def _fields(records: list[Any], vocabulary: Vocabulary, strict: bool) -> dict[str, list[tuple[Any, Any, str]]]:
    """For each field, every record's attribute name, value and unit. The value is None where it has none."""
    matches: dict[tuple[Any, ...], Any] = {}
    fields: dict[str, list[tuple[Any, Any, str]]] = {}
    for row, record in enumerate(records):
        keys = tuple(record.attributes)
        if keys not in matches:
            matches[keys] = match_header(keys, vocabulary, record.place if strict else None)
        for field, (column, suffix) in matches[keys].items():
            if field not in fields:
                fields[field] = [(None, None, "")] * len(records)
            fields[field][row] = keys[column], record.attributes[keys[column]], suffix
    return fields


def _add_positions(draft: Draft, nodes: list[Node], reading: Reading) -> None:
    fields = _fields(nodes, NODES, strict=False)
    points = []
    for row, node in enumerate(nodes):
        point = [fields[axis][row][1] if axis in fields else None for axis in ("longitude", "latitude")]
        pos = node.attributes.get("pos")
        points.append(list(pos) if isinstance(pos, list | tuple | np.ndarray) and len(pos) == 2 else point)
    xs, ys = (Column([point[axis] for point in points], str) for axis in (0, 1))
    add_positions(draft, draft.nodes, xs, ys, reading)


def _link_values(edges: list[Edge], reading: Reading) -> dict[str, Column]:
    columns = {}
    for field, entries in _fields(edges, LINK_VALUES, strict=True).items():
        cells = []
        for edge, (key, value, suffix) in zip(edges, entries, strict=True):
            if key == "LinkSpeedRaw":
                suffix = "bps"
            elif key == "LinkSpeed":
                suffix = text_of(edge.attributes.get("LinkSpeedUnits", ""))
            cells.append(f"{value} {suffix}" if suffix and value is not None else value)
        columns[field] = Column(cells, lambda row: edges[row].place, reading.decimal or _mark(cells), optional=True)
    if "capacity" not in columns and any("weight" in edge.attributes for edge in edges):
        reading.note("capacity", "the edges' attribute 'weight' was not taken for a capacity")
    keys = dict.fromkeys(str(key) for edge in edges for key in edge.attributes)
    hints = [repr(key) for key in keys if re.search("fail|prob|reliab|avail|outage|mt[bt]f", key, re.I)]
    if hints and not columns.keys() & {"p", "availability"}:
        reading.note("p", f"the edges' {listed(hints)} was not taken for a failure probability; name it 'p' if it is")
    return columns


def _mark(cells: list[Any]) -> str | None:
    return None if any("," in cell for cell in cells if isinstance(cell, str)) else "."


def _group_probabilities(graph: Graph) -> dict[str, float]:
    groups = graph.attributes.get("risk_groups", {})
    if not isinstance(groups, Mapping):
        raise InputError(f"{graph.place}: the attribute 'risk_groups' must map each group's name to its probability")
    return {
        text_of(name): argument(p, f"{graph.place}, risk group {name}").probabilities("the failure probability")[0]
        for name, p in groups.items()
    }


def from_networkx(graph: Any) -> Graph:
    check_size("the graph", nodes=graph.number_of_nodes(), arcs=graph.number_of_edges())
    nodes = [Node(f"the graph, node {node}", node, data) for node, data in graph.nodes(data=True)]
    edges = [Edge("the graph", source, target, data) for source, target, data in graph.edges(data=True)]
    return Graph("the graph", nodes, edges, graph.is_directed(), graph.graph, labelled=False)


def parse_json(file: File) -> Any:
    too_deep = InputError(f"{file.name} is nested more deeply than the limit of {MAX_DEPTH} levels")
    try:
        data = json.loads(file.text)
    except json.JSONDecodeError as error:
        raise InputError(f"{file.place(error.lineno)}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise too_deep from None
    except ValueError:
        raise InputError(f"{file.name} has a number with too many digits") from None
    level = [data]
    for _ in range(MAX_DEPTH):
        inner = (item for box in level for item in (box.values() if isinstance(box, dict) else box))
        level = [item for item in inner if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return data


def from_node_link(data: Any, place: str) -> Graph:
    keys = [key for key in ("links", "edges") if isinstance(data, Mapping) and key in data]
    if not keys or "nodes" not in data:
        raise InputError(f"{place} is not a node-link graph, which has 'nodes', and 'links' or 'edges'")
    for part in "nodes", *keys:
        if not isinstance(data[part], list) or not all(isinstance(entry, Mapping) for entry in data[part]):
            raise InputError(f"{place}: {part!r} must be a list of objects")
    if len(keys) == 2 and data["links"] and data["edges"]:
        raise InputError(f"{place} has both 'links' and 'edges'; remove one")
    key = keys[0] if data[keys[0]] else keys[-1]
    check_size(place, nodes=len(data["nodes"]), arcs=len(data[key]))
    directed = data.get("directed", False)
    if not isinstance(directed, int):
        raise InputError(f"{place}: 'directed' must be true or false, not {directed!r}")

    def hashed(id: Any) -> Any:
        return tuple(id) if isinstance(id, list) else id  # JSON has no tuples

    # Without ids, as in D3's files, edges name nodes by position or by name.
    by_name = any(isinstance(edge.get("source"), str) for edge in data[key])
    nodes = [
        Node(f"{place}, nodes[{row}]", hashed(node.get("id", node.get("name") if by_name else row)), node)
        for row, node in enumerate(data["nodes"])
    ]
    edges = [
        Edge(f"{place}, {key}[{row}]", hashed(edge.get("source")), hashed(edge.get("target")), edge)
        for row, edge in enumerate(data[key])
    ]
    attributes = data.get("graph")
    return Graph(place, nodes, edges, bool(directed), attributes if isinstance(attributes, Mapping) else {})
