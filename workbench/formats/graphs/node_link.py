"""Node-link JSON, as networkx and D3 write it."""

import json
from collections.abc import Mapping
from typing import Any

from workbench.errors import InputError
from workbench.formats.graphs.graph import Edge, Graph, Node
from workbench.formats.limits import MAX_DEPTH, check_size
from workbench.formats.sheets.files import File


def parse_json(file: File) -> Any:
    """What a JSON file holds, if it is within the limits."""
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
        inside = (item for holder in level for item in (holder.values() if isinstance(holder, dict) else holder))
        level = [item for item in inside if isinstance(item, dict | list)]
    if level:
        raise too_deep
    return data


def from_node_link(data: Any, place: str) -> Graph:
    """The graph of a dictionary with nodes, and with links or edges."""
    key = _key_of_edges(data, place)
    check_size(place, nodes=len(data["nodes"]), arcs=len(data[key]))
    directed = data.get("directed", False)
    if not isinstance(directed, int):
        raise InputError(f"{place}: 'directed' must be true or false, not {directed!r}")

    by_name = any(isinstance(edge.get("source"), str) for edge in data[key])
    nodes = []
    for row, node in enumerate(data["nodes"]):
        otherwise = node.get("name") if by_name else row  # without ids, edges name nodes by name or by position
        nodes.append(Node(f"{place}, nodes[{row}]", _hashable(node.get("id", otherwise)), node))
    edges = []
    for row, edge in enumerate(data[key]):
        edges.append(Edge(f"{place}, {key}[{row}]", _hashable(edge.get("source")), _hashable(edge.get("target")), edge))

    structure = "nodes", "links", "edges", "graph", "multigraph"
    attributes = {name: value for name, value in data.items() if name not in structure}
    if isinstance(data.get("graph"), Mapping):
        attributes.update(data["graph"])
    return Graph(place, nodes, edges, bool(directed), attributes)


def _key_of_edges(data: Any, place: str) -> str:
    """Check that the nodes and the edges are lists of objects, and say what the edges are called."""
    keys = [key for key in ("links", "edges") if isinstance(data, Mapping) and key in data]
    if not keys or "nodes" not in data:
        raise InputError(f"{place} is not a node-link graph, which has 'nodes', and 'links' or 'edges'")
    for key in "nodes", *keys:
        if not isinstance(data[key], list) or not all(isinstance(entry, Mapping) for entry in data[key]):
            raise InputError(f"{place}: {key!r} must be a list of objects")
    filled = [key for key in keys if data[key]]
    if len(filled) > 1:
        raise InputError(f"{place} has both 'links' and 'edges'; remove one")
    return (filled or keys)[-1]


def _hashable(node: Any) -> Any:
    """JSON has no tuples."""
    return tuple(node) if isinstance(node, list) else node
