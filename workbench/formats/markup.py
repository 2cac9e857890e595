"""XML with line numbers and without entities, and GraphML."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from workbench.errors import InputError
from workbench.formats.draft import MAX_DEPTH
from workbench.formats.files import File
from workbench.formats.graphs import Edge, Graph, Node


@dataclass(slots=True)
class Element:
    tag: str  # without its namespace
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    def all(self, path: str) -> list["Element"]:
        """The descendants at a path of tags, such as ``links/link``."""
        found = [self]
        for tag in path.split("/"):
            found = [child for element in found for child in element.children if child.tag == tag]
        return found

    def text(self, path: str = "") -> str:
        """The text of this element, or of the first at a path. It is empty if there is none."""
        found = self.all(path) if path else [self]
        return "".join(found[0].pieces).strip() if found else ""


def parse_xml(file: File) -> Element:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    stack = [Element("", {}, 0)]
    text = file.text.lstrip()  # blank lines before the declaration are harmless
    skipped = file.text.count("\n", 0, len(file.text) - len(text))

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + skipped)
        if len(stack) > MAX_DEPTH:
            raise InputError(f"{file.place(element.line)}: nested more deeply than the limit of {MAX_DEPTH} levels")
        stack[-1].children.append(element)
        stack.append(element)

    def doctype(name: str, system: str | None, public: str | None, has_declarations: bool) -> None:
        if has_declarations:
            place = file.place(parser.CurrentLineNumber + skipped)
            raise InputError(f"{place}: XML entity declarations are refused, since they can expand without limit")

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: stack.pop()
    parser.CharacterDataHandler = lambda piece: stack[-1].pieces.append(piece)
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"{file.place(error.lineno + skipped)}: not valid XML: {expat.ErrorString(error.code)}"
        ) from None
    return stack[0].children[0]


def from_graphml(file: File, root: Element) -> Graph:
    graphs = root.all("graph")
    if len(graphs) != 1:
        raise InputError(f"{file.name} has {len(graphs)} graphs, not one")
    graph = graphs[0]
    for element in graph.all("node/graph") + graph.all("hyperedge"):
        raise InputError(f"{file.place(element.line)}: nested graphs and hyperedges are not supported")
    keys = root.all("key")
    titles = {key.attributes.get("id"): key.attributes.get("attr.name", key.attributes.get("id")) for key in keys}
    defaults = {
        tag: {
            titles[key.attributes.get("id")]: key.text("default")
            for key in keys
            if key.text("default") and key.attributes.get("for", "all") in (tag, "all")
        }
        for tag in ("graph", "node", "edge")
    }

    def data(element: Element) -> dict[Any, Any]:
        values: dict[Any, str] = {"id": element.attributes["id"]} if "id" in element.attributes else {}
        for item in element.all("data"):
            if item.text():
                values[titles.get(item.attributes.get("key"), item.attributes.get("key"))] = item.text()
            for label in filter(None, _drawn_labels(item)):
                values.setdefault("label", label)
        return defaults[element.tag] | values

    nodes = [Node(file.place(node.line), _id(node.attributes.get("id")), data(node)) for node in graph.all("node")]
    edges, kinds = [], {}
    for edge in graph.all("edge"):
        ends = edge.attributes.get("source"), edge.attributes.get("target")
        edges.append(Edge(file.place(edge.line), *ends, data(edge)))
        default = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
        kinds[edge.attributes.get("directed", default) in ("true", "1")] = edge.line
    if len(kinds) > 1:
        raise InputError(f"{file.place(min(kinds.values()))}: directed and undirected edges are mixed")
    drawn = True in kinds and any("yfiles.type" in key.attributes for key in keys)
    attributes = {key: value for key, value in data(graph).items() if key != "id"}
    return Graph(file.name, nodes, edges, None if drawn else True in kinds, attributes)


def _drawn_labels(element: Element) -> Iterator[str]:
    """yEd keeps them inside its shapes."""
    for child in element.children:
        yield from [" ".join(child.text().split())] if child.tag in ("NodeLabel", "EdgeLabel") else _drawn_labels(child)


def _id(text: str | None) -> Any:
    return int(text) if text and re.fullmatch("0|[1-9][0-9]{0,17}", text) else text
