"""GML, as the Topology Zoo writes it. networkx's reader refuses its repeated labels and parallel edges."""

import html
import re
from typing import Any, NamedTuple

from workbench.errors import InputError
from workbench.formats.draft import MAX_DEPTH, MAX_LINKS, MAX_NODES
from workbench.formats.files import File
from workbench.formats.graphs import Edge, Graph, Node

_TOKEN = re.compile(r'\n|#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,8};")


class _Entry(NamedTuple):
    key: str
    value: Any  # text, a whole number, or a list of entries
    line: int


def from_gml(file: File) -> Graph:
    top = _parse(file)
    graphs = _blocks(top, "graph")
    if len(graphs) != 1:
        raise InputError(f"{file.name} has {len(graphs)} graphs, not one")
    entries = graphs[0].value
    nodes, edges = [], []
    for block in _blocks(entries, "node"):
        graphics = [entry for inner in _blocks(block.value, "graphics") for entry in inner.value]
        attributes = {key: value for key, value in _attributes(graphics).items() if key in ("x", "y")}
        for drawn in _blocks(block.value, "labelgraphics")[:1]:
            attributes["label"] = _attributes(drawn.value).get("text")
        attributes |= _attributes(block.value)
        nodes.append(Node(file.place(block.line), attributes.get("id"), attributes))
    for block in _blocks(entries, "edge"):
        attributes = _attributes(block.value)
        edges.append(Edge(file.place(block.line), attributes.get("source"), attributes.get("target"), attributes))
    attributes = _attributes([entry for entry in entries if entry.key.lower() not in ("node", "edge", "multigraph")])
    for key in "demands", "risk_groups":
        if _blocks(entries, key):
            raise InputError(f"{file.name}: GML cannot hold {key}; move them to a table and pass that as `{key}`")
    directed = attributes.get("directed") in (1, "1", "true")
    by_yed = directed and _attributes(top).get("Creator") == "yFiles"
    return Graph(file.name, nodes, edges, None if by_yed else directed, attributes)


def _blocks(entries: list[_Entry], key: str) -> list[_Entry]:
    return [entry for entry in entries if entry.key.lower() == key and isinstance(entry.value, list)]


def _attributes(entries: list[_Entry]) -> dict[str, Any]:
    """The values by key, apart from drawings. A key that is repeated gives a list, which is how networkx writes one."""
    values: dict[str, list[Any]] = {}
    for key, value, _ in entries:
        if isinstance(value, list) and not key.lower().endswith("graphics"):
            values.setdefault(key, []).append(_attributes(value))
        elif not isinstance(value, list) and value != "_networkx_list_start":
            values.setdefault(key, []).append(value)
    return {key: found if len(found) > 1 else found[0] for key, found in values.items()}


def _parse(file: File) -> list[_Entry]:
    stack: list[list[_Entry]] = [[]]
    key, line, blocks = None, 1, 0
    for match in _TOKEN.finditer(file.text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token[0] == "#":
            pass
        elif key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None:
            if not token[0].isalpha() and token[0] != "_":
                raise InputError(f"{file.place(line)}: expected a GML key, not {token[:40]!r}")
            key = token
        elif token == "[":
            stack[-1].append(_Entry(key, [], line))
            stack.append(stack[-1][-1].value)
            key, blocks = None, blocks + (key in ("node", "edge"))
            if len(stack) > MAX_DEPTH:
                raise InputError(f"{file.place(line)}: nested more deeply than the limit of {MAX_DEPTH} levels")
            if blocks > MAX_NODES + 2 * MAX_LINKS:
                raise InputError(f"{file.name} is past the limit of {MAX_NODES:,} nodes or {MAX_LINKS:,} links")
        elif token == "]" or (token[0] == '"' and token.count('"') < 2):
            raise InputError(f"{file.place(line)}: {key[:40]} has no value, or its quote is not closed")
        else:
            stack[-1].append(_Entry(key, _value(token), line))
            key, line = None, line + token.count("\n")
    if key is not None or len(stack) > 1:
        raise InputError(f"{file.place(line)}: the file ends before its brackets close")
    return stack[0]


def _value(token: str) -> Any:
    if token[0] == '"':
        return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])
    return int(token) if re.fullmatch(r"[-+]?(?:0|[1-9][0-9]{0,17})", token) else token
