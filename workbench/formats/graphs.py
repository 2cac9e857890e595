"""Graphs with attributes: what GML, GraphML, node-link JSON and networkx have in common, and the last two."""

import json
import math
from collections import Counter
from collections.abc import Mapping
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import InputError, real
from workbench.formats import demands, headers
from workbench.formats.draft import (
    MAX_DEPTH,
    Demand,
    Draft,
    Link,
    Matrix,
    Reading,
    check_cells,
    check_size,
    counted,
    listed,
)
from workbench.formats.fields import Fields, of_columns, stated_unit
from workbench.formats.files import File
from workbench.formats.links import add_links
from workbench.formats.nodes import add_positions, describe
from workbench.formats.units import unit_size
from workbench.formats.values import Column, argument
from workbench.networks.cells import name_in, text_of
from workbench.networks.model import ROUTINGS, Network
from workbench.networks.provenance import unit_in_notes
from workbench.problems import INVENTABLE

_STRUCTURE = {"source", "target", "key", "link_number", "tail", "hyperedge", "pos"}  # attributes that are no data
_RENAMED = {"LinkSpeedRaw": "LinkSpeedRaw (bps)"}  # the Topology Zoo's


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
    directed: bool | None  # None if a drawing program says so of every graph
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
    attributes = dict(graph.attributes)
    _take_settings(draft, attributes, graph.place, reading)
    caption = "\n".join(f"{key} {attributes.pop(key)}" for key in list(attributes) if "unit" in str(key).lower())

    fields = _fields(nodes, attributes.pop("node_default", None), headers.NODES, f"the nodes of {graph.place}", reading)
    fields.skip("id", *["label"] * graph.labelled)
    describe(draft, draft.nodes, fields)
    points = [_point(node.attributes.get("pos")) for node in nodes]
    xs, ys = (Column([point[axis] for point in points], str) for axis in (0, 1))
    add_positions(draft, draft.nodes, xs, ys, reading)

    fields = _fields(edges, attributes.pop("edge_default", None), headers.EDGES, f"the edges of {graph.place}", reading)
    fields.caption = caption
    add_links(draft, [_ends(edge, ids, graph.directed) for edge in edges], lambda row: edges[row].place, fields)
    if graph.directed is None:
        reading.note("links", "yEd calls every drawing directed, so its arrows were not taken for one-way links")

    given = attributes.pop("demands") if isinstance(attributes.get("demands"), Mapping | list) else None
    if given and "demand" not in reading.overridden:
        found = demands.from_object(draft.by_ids(), given, f"{graph.place}, demands", reading)
        unit = draft.demand_unit or unit_size(stated_unit(caption, graph.place, "demand", reading))
        draft.traffic = [matrix._replace(read=partial(_with_unit, matrix, unit)) for matrix in found]
    draft.capacity_unit = draft.capacity_unit or draft.demand_unit

    rest = [Column([attributes[key]], str, title=str(key)) for key in attributes if key not in ("name", "directed")]
    unread = of_columns(f"the attributes of {graph.place}", rest, headers.Vocabulary({}), reading)
    unread.close(by_cells=False, capacity="capacity", p="p", demand="demand")
    return draft


def _point(pos: Any) -> list[Any]:
    is_pair = isinstance(pos, list | tuple | np.ndarray) and np.iterable(pos) and len(pos) == 2
    return list(pos) if is_pair else [None, None]


def _with_unit(matrix: Matrix, unit: float | None) -> Demand:
    demand, own = matrix.read()
    return demand, own or unit


def _take_settings(draft: Draft, attributes: dict[Any, Any], place: str, reading: Reading) -> None:
    """Take out of a graph's attributes what ``to_networkx`` puts there."""
    groups, threshold = attributes.pop("risk_groups", {}), attributes.pop("threshold", 1.0)
    if "risk_groups" not in reading.overridden:
        if not isinstance(groups, Mapping):
            raise InputError(f"{place}: the attribute 'risk_groups' must map each group's name to its probability")
        for name, p in groups.items():
            cell = argument(p, f"{place}, risk group {name}")
            draft.groups[text_of(name)] = cell.probabilities("the failure probability")[0]
    if "threshold" not in reading.overridden:
        draft.threshold = real(threshold, f"{place}: the threshold", strict=True)
    if str(attributes.get("routing")).lower() in ROUTINGS:
        draft.routing = str(attributes.pop("routing")).lower()
    texts = {key: attributes.pop(key) for key in ("notes", "invented") if isinstance(attributes.get(key), list)}
    reading.notes += [note for note in texts.get("notes", ()) if isinstance(note, str)]
    reading.invented |= set(map(str, texts.get("invented", ()))) & set(INVENTABLE)
    draft.demand_unit = unit_size(str(attributes.pop("held_in", unit_in_notes(reading.notes))))


def read_network(network: Network, reading: Reading) -> Draft:
    """A network that is loaded again."""
    draft = Draft(network.name, list(network.nodes), positions=dict(network.positions), threshold=network.threshold)
    reading.notes += network.notes
    reading.invented |= set(network.invented)
    unit = unit_size(network.unit) or reading.unit
    draft.routing, draft.capacity_unit = network.routing, unit
    draft.traffic = [Matrix("0", lambda: (network.demand, unit))]
    draft.router_p = dict(zip(network.nodes, network.router_p.tolist(), strict=True))
    metrics = np.full(network.ends.shape, np.nan) if network.metric is None else network.metric
    columns = (array.tolist() for array in (network.ends, network.capacity, network.sublinks, network.p, metrics))
    for (source, target), (forward, backward), sublinks, p, metric in zip(*columns, strict=True):
        draft.links.append(Link(source, target, network.name, forward, backward, sublinks, p, *metric))
    for group in network.risk_groups:
        draft.groups[group.name] = group.p
        for link in group.links:
            draft.links[link].groups += (group.name,)
    return draft


def _ends(edge: Edge, ids: dict[str, int], directed: bool | None) -> tuple[int, int]:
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


def _fields(records: list[Any], defaults: Any, vocabulary: headers.Vocabulary, name: str, reading: Reading) -> Fields:
    """A column for each attribute, with None where a record lacks it. A dictionary's entries count as attributes."""
    cells: dict[str, list[Any]] = {}
    for row, record in enumerate(records):
        for key, value in {**(defaults if isinstance(defaults, Mapping) else {}), **record.attributes}.items():
            entries = {_RENAMED.get(key, str(key)): value} if key not in _STRUCTURE else {}
            if isinstance(value, Mapping) and value:
                entries = {f"{key}.{part}": cell for part, cell in value.items()}
            for title, cell in entries.items():
                if title not in cells:
                    check_cells(name, (len(cells) + 1) * len(records))
                    cells[title] = [None] * len(records)
                unknown = vocabulary is headers.NODES and isinstance(cell, float) and math.isnan(cell)  # from pandas
                cells[title][row] = None if unknown else cell
    columns = [Column(found, lambda row: records[row].place, optional=True, title=key) for key, found in cells.items()]
    return of_columns(name, columns, vocabulary, reading)


def from_networkx(graph: Any) -> Graph:
    check_size("the graph", nodes=graph.number_of_nodes(), arcs=graph.number_of_edges())
    nodes = [Node("the graph", node, data) for node, data in graph.nodes(data=True)]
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
    rest = {name: value for name, value in data.items() if name not in ("nodes", *keys, "graph", "multigraph")}
    return Graph(
        place, nodes, edges, bool(directed), {**rest, **(attributes if isinstance(attributes, Mapping) else {})}
    )
