"""Graphs with attributes: what GML, GraphML, node-link JSON and networkx have in common.

Each of those formats is turned into a ``Graph``. Its attributes are then read like the columns of a table.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from workbench.display import counted
from workbench.errors import InputError, real
from workbench.formats.cells.column import Column, argument
from workbench.formats.cells.units import unit_size
from workbench.formats.columns.fields import Fields, of_attributes
from workbench.formats.columns.signs import stated_unit
from workbench.formats.columns.titles import Vocabulary
from workbench.formats.columns.vocabulary import EDGES, NODES
from workbench.formats.draft import Draft, Matrix, Rates
from workbench.formats.limits import check_cells, check_size
from workbench.formats.reading import Reading, first_few
from workbench.formats.roles.link_columns import add_links
from workbench.formats.roles.nodes import add_positions, describe
from workbench.formats.traffic.objects import from_object
from workbench.networks.cells import name_in, text_of
from workbench.networks.model import ROUTINGS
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
    """The draft of a graph."""
    check_size(graph.place, nodes=len(graph.nodes), arcs=len(graph.edges))
    graph = _in_order(graph)
    ids = _node_ids(graph.nodes)
    names = labels(graph.nodes, reading) if graph.labelled else list(ids)
    draft = Draft(name, names, directed=graph.directed, aliases=ids)

    left = dict(graph.attributes)  # each step takes out those that it reads
    _take_settings(draft, left, graph.place, reading)
    _take_descriptions(draft, left, reading)
    caption = "\n".join(f"{key} {left.pop(key)}" for key in list(left) if "unit" in str(key).lower())
    _add_nodes(draft, graph, left.pop("node_default", None), reading)
    _add_edges(draft, graph, left.pop("edge_default", None), caption, reading)
    if isinstance(left.get("demands"), Mapping | list):
        _add_traffic(draft, left.pop("demands"), caption, graph.place, reading)
    draft.capacity_unit = draft.capacity_unit or draft.demand_unit

    rest = [Column([value], str, title=str(key)) for key, value in left.items() if key not in ("name", "directed")]
    fields = of_attributes(f"the attributes of {graph.place}", rest, Vocabulary({}), reading)
    fields.doubt("capacity", "p", "demand", by_cells=False)
    return draft


def _in_order(graph: Graph) -> Graph:
    """Numbered nodes go by number, and so do the edges that ``to_networkx`` has numbered."""
    if all(isinstance(node.id, Integral) for node in graph.nodes):
        graph = graph._replace(nodes=sorted(graph.nodes, key=lambda node: node.id))
    if _is_exported(graph):
        graph = graph._replace(edges=sorted(graph.edges, key=lambda edge: edge.attributes["link_number"]))
    return graph


def _is_exported(graph: Graph) -> bool:
    return all(isinstance(edge.attributes.get("link_number"), Integral) for edge in graph.edges)


def _node_ids(nodes: list[Node]) -> dict[str, int]:
    ids: dict[str, int] = {}
    for node in nodes:
        if node.id is None:
            raise InputError(f"{node.place}: the node's id is missing")
        if text_of(node.id) in ids:
            raise InputError(f"{node.place}: the node's id is used twice")
        ids[text_of(node.id)] = len(ids)
    return ids


def labels(nodes: list[Node], reading: Reading) -> list[str]:
    """A different name for each node: its label, with its id where that is needed."""
    given = list(map(_label, nodes))
    uses = Counter(given)
    taken = set(given)
    names = []
    for node, label in zip(nodes, given, strict=True):
        name = label
        while uses[label] > 1 and name in taken:
            name += f" ({text_of(node.id)})"
        taken.add(name)
        names.append(name)
    renamed = [name for name, label in zip(names, given, strict=True) if name != label]
    if renamed:
        shown = first_few(renamed)
        reading.note("nodes", f"{counted(len(renamed), 'node')} share labels, and got their ids too: {shown}")
    return names


def _label(node: Node) -> str:
    value = node.attributes.get("label", node.attributes.get("name"))
    label = name_in(value) if isinstance(value, str | int | float) else ""
    if label in ("", "None") and text_of(node.attributes.get("hyperedge")) == "1":  # in the Topology Zoo
        return f"Junction {text_of(node.id)}"
    return label or text_of(node.id)


def _take_settings(draft: Draft, attributes: dict[Any, Any], place: str, reading: Reading) -> None:
    """The risk groups, threshold and routing, as ``to_networkx`` writes them."""
    groups = attributes.pop("risk_groups", {})
    threshold = attributes.pop("threshold", 1.0)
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


def _take_descriptions(draft: Draft, attributes: dict[Any, Any], reading: Reading) -> None:
    """What an exported network said of itself."""

    def texts(key: str) -> list[str]:
        if not isinstance(attributes.get(key), list):
            return []
        return [text for text in attributes.pop(key) if isinstance(text, str)]

    reading.notes += texts("notes")
    reading.unread += texts("unread")
    reading.invented |= set(texts("invented")) & set(INVENTABLE)
    draft.demand_unit = unit_size(str(attributes.pop("held_in", unit_in_notes(reading.notes))))


def _add_nodes(draft: Draft, graph: Graph, defaults: Any, reading: Reading) -> None:
    fields = _fields(graph.nodes, defaults, NODES, f"the nodes of {graph.place}", reading)
    fields.skip("id")
    if graph.labelled:
        fields.skip("label")
    describe(draft, draft.nodes, fields)
    points = [_point(node.attributes.get("pos")) for node in graph.nodes]
    xs = Column([x for x, _ in points], str)
    ys = Column([y for _, y in points], str)
    add_positions(draft, draft.nodes, xs, ys, reading)
    if any(x is not None for x in xs.cells):  # anybody else's "pos" is as likely a drawing's
        draft.is_on_map = _is_exported(graph)


def _point(pos: Any) -> list[Any]:
    is_pair = isinstance(pos, list | tuple | np.ndarray) and np.iterable(pos) and len(pos) == 2
    return list(pos) if is_pair else [None, None]


def _add_edges(draft: Draft, graph: Graph, defaults: Any, caption: str, reading: Reading) -> None:
    fields = _fields(graph.edges, defaults, EDGES, f"the edges of {graph.place}", reading)
    fields.caption = caption
    ends = [_ends(edge, draft.aliases, graph.directed) for edge in graph.edges]
    add_links(draft, ends, lambda row: graph.edges[row].place, fields)
    if graph.directed is None:
        reading.note("links", "yEd calls every drawing directed, so its arrows were not taken for one-way links")


def _ends(edge: Edge, ids: dict[str, int], directed: bool | None) -> tuple[int, int]:
    for end in edge.source, edge.target:
        if end is None:
            raise InputError(f"{edge.place}: the edge lacks an end")
        if text_of(end) not in ids:
            raise InputError(f"{edge.place}: the edge has no node {end!r}")
    source = text_of(edge.source)
    target = text_of(edge.target)
    if not directed and "tail" in edge.attributes and text_of(edge.attributes["tail"]) == target:
        return ids[target], ids[source]  # an undirected graph forgets which way is forward
    return ids[source], ids[target]


def _add_traffic(draft: Draft, demands: Any, caption: str, place: str, reading: Reading) -> None:
    if not demands or "demand" in reading.overridden:
        return
    matrices = from_object(draft.by_ids(), demands, f"{place}, demands", reading)
    unit = draft.demand_unit or unit_size(stated_unit(caption, place, "demand", reading))

    def read(matrix: Matrix) -> Rates:
        rates = matrix.read()
        return Rates(rates.values, rates.unit or unit)

    draft.traffic = [matrix._replace(read=partial(read, matrix)) for matrix in matrices]


def _fields(
    records: Sequence[Node | Edge], defaults: Any, vocabulary: Vocabulary, name: str, reading: Reading
) -> Fields:
    """A column for each attribute, with None where a record lacks it."""
    if not isinstance(defaults, Mapping):
        defaults = {}
    cells: dict[str, list[Any]] = {}
    for row, record in enumerate(records):
        for title, cell in _flattened({**defaults, **record.attributes}).items():
            if title not in cells:
                check_cells(name, (len(cells) + 1) * len(records))
                cells[title] = [None] * len(records)
            # A node may well lack a place. A link's NaN is kept, so that its reader refuses it and makes nothing up.
            is_gap_of_pandas = vocabulary is NODES and isinstance(cell, float) and math.isnan(cell)
            cells[title][row] = None if is_gap_of_pandas else cell
    columns = [Column(found, lambda row: records[row].place, optional=True, title=key) for key, found in cells.items()]
    return of_attributes(name, columns, vocabulary, reading)


def _flattened(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The data among the attributes, by title. A dictionary's entries count as attributes."""
    cells = {}
    for key, value in attributes.items():
        if isinstance(value, Mapping) and value:
            cells.update({f"{key}.{part}": cell for part, cell in value.items()})
        elif key not in _STRUCTURE:
            cells[_RENAMED.get(key, str(key))] = value
    return cells
