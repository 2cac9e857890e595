"""GraphML, with the labels that yEd keeps inside its shapes."""

import re
from collections.abc import Iterator
from typing import Any

from workbench.errors import InputError
from workbench.formats.graphs.graph import Edge, Graph, Node
from workbench.formats.graphs.markup import Element
from workbench.formats.sheets.files import File


def from_graphml(file: File, root: Element) -> Graph:
    """The one graph of a file."""
    graphs = root.all("graph")
    if len(graphs) != 1:
        raise InputError(f"{file.name} has {len(graphs)} graphs, not one")
    graph = graphs[0]
    unsupported = graph.all("node/graph") + graph.all("hyperedge")
    if unsupported:
        raise InputError(f"{file.place(unsupported[0].line)}: nested graphs and hyperedges are not supported")

    keys = _Keys(root.all("key"))
    nodes = []
    for node in graph.all("node"):
        nodes.append(Node(file.place(node.line), _id(node.attributes.get("id")), keys.attributes_of(node)))
    edges = []
    for edge in graph.all("edge"):
        source = edge.attributes.get("source")
        target = edge.attributes.get("target")
        edges.append(Edge(file.place(edge.line), source, target, keys.attributes_of(edge)))
    attributes = keys.attributes_of(graph)
    attributes.pop("id", None)
    directed = _is_directed(graph, file)
    return Graph(file.name, nodes, edges, None if directed and keys.are_of_yed else directed, attributes)


class _Keys:
    """The declarations of the attributes, which give each an id, a title and perhaps a default."""

    def __init__(self, keys: list[Element]) -> None:
        self.are_of_yed = any("yfiles.type" in key.attributes for key in keys)
        self.titles = {}
        self.defaults: dict[str, dict[Any, str]] = {"graph": {}, "node": {}, "edge": {}}
        for key in keys:
            title = key.attributes.get("attr.name", key.attributes.get("id"))
            self.titles[key.attributes.get("id")] = title
            for tag, defaults in self.defaults.items():
                if key.text("default") and key.attributes.get("for", "all") in (tag, "all"):
                    defaults[title] = key.text("default")

    def attributes_of(self, element: Element) -> dict[Any, Any]:
        values: dict[Any, str] = {}
        if "id" in element.attributes:
            values["id"] = element.attributes["id"]
        for item in element.all("data"):
            key = item.attributes.get("key")
            if item.text():
                values[self.titles.get(key, key)] = item.text()
            for label in filter(None, _drawn_labels(item)):
                values.setdefault("label", label)
        return self.defaults[element.tag] | values


def _is_directed(graph: Element, file: File) -> bool:
    """Each edge may say so for itself, but they must agree."""
    default = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
    last_lines = {edge.attributes.get("directed", default) in ("true", "1"): edge.line for edge in graph.all("edge")}
    if len(last_lines) > 1:
        raise InputError(f"{file.place(min(last_lines.values()))}: directed and undirected edges are mixed")
    return True in last_lines


def _drawn_labels(element: Element) -> Iterator[str]:
    for child in element.children:
        if child.tag in ("NodeLabel", "EdgeLabel"):
            yield " ".join(child.text().split())
        else:
            yield from _drawn_labels(child)


def _id(text: str | None) -> Any:
    return int(text) if text and re.fullmatch("0|[1-9][0-9]{0,17}", text) else text
