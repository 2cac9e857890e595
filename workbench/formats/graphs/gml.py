"""GML, as the Topology Zoo writes it. networkx's reader refuses its repeated labels and parallel edges.

A file is a list of keys with values. A value is a word, text in quotes, or a *block*: another list, in brackets.
"""

import html
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from workbench.errors import InputError
from workbench.formats.graphs.graph import Edge, Graph, Node
from workbench.formats.limits import MAX_DEPTH, MAX_LINKS, MAX_NODES
from workbench.formats.sheets.files import File

_TOKEN = re.compile(r'\n|#.*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&#?\w{1,8};")


class _Entry(NamedTuple):
    key: str
    value: Any  # text, a whole number, or a list of entries
    line: int


def from_gml(file: File) -> Graph:
    """The one graph of a file."""
    top = _parse(file)
    graphs = _blocks(top, "graph")
    if len(graphs) != 1:
        raise InputError(f"{file.name} has {len(graphs)} graphs, not one")
    entries = graphs[0].value
    for key in "demands", "risk_groups":
        if _blocks(entries, key):
            raise InputError(f"{file.name}: GML cannot hold {key}; move them to a table and pass that as `{key}`")
    nodes = [_node(block, file) for block in _blocks(entries, "node")]
    edges = [_edge(block, file) for block in _blocks(entries, "edge")]
    attributes = _attributes([entry for entry in entries if entry.key.lower() not in ("node", "edge", "multigraph")])
    directed = attributes.get("directed") in (1, "1", "true")
    is_drawn = directed and _attributes(top).get("Creator") == "yFiles"
    return Graph(file.name, nodes, edges, None if is_drawn else directed, attributes)


def _node(block: _Entry, file: File) -> Node:
    """A drawing program keeps the position and the label in blocks of their own."""
    graphics = [entry for inner in _blocks(block.value, "graphics") for entry in inner.value]
    attributes = {key: value for key, value in _attributes(graphics).items() if key in ("x", "y")}
    drawn_labels = _blocks(block.value, "labelgraphics")
    if drawn_labels:
        attributes["label"] = _attributes(drawn_labels[0].value).get("text")
    attributes |= _attributes(block.value)
    return Node(file.place(block.line), attributes.get("id"), attributes)


def _edge(block: _Entry, file: File) -> Edge:
    attributes = _attributes(block.value)
    return Edge(file.place(block.line), attributes.get("source"), attributes.get("target"), attributes)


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


def _tokens(file: File) -> Iterator[tuple[str, int]]:
    """Each token with its line, apart from comments."""
    line = 1
    for match in _TOKEN.finditer(file.text):
        token = match[0]
        if token[0] not in "\n#":
            yield token, line
        line += token.count("\n")


def _parse(file: File) -> list[_Entry]:
    unclosed: list[list[_Entry]] = [[]]  # the blocks around the place that we are at, the outermost first
    records = 0
    tokens = _tokens(file)
    for key, key_line in tokens:
        if key == "]" and len(unclosed) > 1:
            unclosed.pop()
            continue
        if not key[0].isalpha() and key[0] != "_":
            raise InputError(f"{file.place(key_line)}: expected a GML key, not {key[:40]!r}")
        token, line = next(tokens, (None, key_line))
        if token is None:
            raise _ends_early(file)
        if token == "]" or (token[0] == '"' and token.count('"') < 2):
            raise InputError(f"{file.place(line)}: {key[:40]} has no value, or its quote is not closed")
        if token != "[":
            unclosed[-1].append(_Entry(key, _value(token), line))
            continue
        block: list[_Entry] = []
        unclosed[-1].append(_Entry(key, block, line))
        unclosed.append(block)
        records += key in ("node", "edge")
        _check_limits(file, line, len(unclosed), records)
    if len(unclosed) > 1:
        raise _ends_early(file)
    return unclosed[0]


def _ends_early(file: File) -> InputError:
    last_line = file.text.count("\n") + 1
    return InputError(f"{file.place(last_line)}: the file ends before its brackets close")


def _check_limits(file: File, line: int, depth: int, records: int) -> None:
    if depth > MAX_DEPTH:
        raise InputError(f"{file.place(line)}: nested more deeply than the limit of {MAX_DEPTH} levels")
    if records > MAX_NODES + 2 * MAX_LINKS:
        raise InputError(f"{file.name} is past the limit of {MAX_NODES:,} nodes or {MAX_LINKS:,} links")


def _value(token: str) -> Any:
    if token[0] == '"':
        return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])
    return int(token) if re.fullmatch(r"[-+]?(?:0|[1-9][0-9]{0,17})", token) else token
