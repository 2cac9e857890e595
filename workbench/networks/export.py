"""A network as CSV files or as a networkx graph, both of which ``load_network`` reads back without loss."""

import csv
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from workbench.errors import InputError
from workbench.networks.cells import cell_for, held_unit
from workbench.networks.model import Network

_LONGEST_LIST = 1_000_000  # more demands are written as a matrix, which is a third of the size


def to_networkx(network: Network) -> nx.MultiGraph:
    """An edge's ``capacity`` and ``metric`` run from its ``tail``, and the ``reverse_`` ones run back to it."""
    nodes = network.nodes
    graph: nx.MultiGraph = nx.MultiGraph(name=network.name, threshold=network.threshold, notes=list(network.notes))
    graph.graph |= {"routing": network.routing, "invented": list(network.invented)}
    graph.graph["risk_groups"] = {group.name: float(group.p) for group in network.risk_groups}
    graph.graph["demands"] = {
        node: {nodes[target]: float(row[target]) for target in np.flatnonzero(row)}
        for node, row in zip(nodes, network.demand, strict=True)
    }
    for node, p in zip(nodes, network.router_p.tolist(), strict=True):
        graph.add_node(node, **({"pos": network.positions[node]} if node in network.positions else {}))
        if len(network.routers):
            graph.nodes[node]["failure_probability"] = p
    groups: list[list[str]] = [[] for _ in network.ends]
    for group in network.risk_groups:
        for link in group.links:
            groups[link].append(group.name)
    for link, (source, target) in enumerate(network.ends):
        metrics = [] if network.metric is None else network.metric[link].tolist()
        graph.add_edge(
            nodes[source],
            nodes[target],
            link_number=link,
            tail=nodes[source],
            capacity=float(network.capacity[link, 0]),
            reverse_capacity=float(network.capacity[link, 1]),
            sublinks=int(network.sublinks[link]),
            failure_probability=float(network.p[link]),
            risk_groups=groups[link],
            **dict(zip(("metric", "reverse_metric"), metrics, strict=False)),
        )
    return graph


def to_csv(network: Network, folder: Path) -> None:
    """Write links.csv, demands.csv and nodes.csv, and risk_groups.csv if there are groups."""
    names = [cell_for(node) for node in network.nodes]
    tables = {
        "links.csv": _link_rows(network, names),
        "demands.csv": _demand_rows(network, names),
        "nodes.csv": _node_rows(network, names),
    }
    if network.risk_groups or (folder / "risk_groups.csv").exists():  # an earlier network's would be read back
        rows = [
            (cell_for(group.name), link, float(group.p))
            for group in network.risk_groups
            for link in [f"L{link}" for link in group.links] or [""]
        ]
        tables["risk_groups.csv"] = [("group", "link", "failure_probability"), *rows]

    # Nothing is replaced until all is written, so that a full disk leaves no mixture of two networks.
    drafts = {name: folder / f".{name}.{os.getpid()}.part" for name in tables}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, table in tables.items():
                with drafts[name].open("w", encoding="utf-8", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerows(table)
            for name, draft in drafts.items():
                draft.replace(folder / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error


def _with_unit(title: str, network: Network) -> str:
    return f"{title} ({unit})" if (unit := held_unit(network.notes)) else title


def _node_rows(network: Network, names: list[str]) -> Iterable[Sequence[Any]]:
    width = 4 if len(network.routers) else 3
    yield ("node", "longitude", "latitude", "failure_probability")[:width]
    for name, node, p in zip(names, network.nodes, network.router_p.tolist(), strict=True):
        yield (name, *network.positions.get(node, ("", "")), p)[:width]


def _link_rows(network: Network, names: list[str]) -> Iterable[Sequence[Any]]:
    forward, backward = network.capacity.T.tolist()
    arcs = set(map(tuple, network.ends.tolist()))
    columns: dict[str, Sequence[Any]] = {
        "source": [names[node] for node in network.ends[:, 0]],
        "target": [names[node] for node in network.ends[:, 1]],
        _with_unit("capacity", network): forward,
        "sublinks": network.sublinks.tolist(),
        "failure_probability": network.p.tolist(),
    }
    if forward != backward or any(arc[::-1] in arcs for arc in arcs):  # the column also says that rows are not arcs
        columns[_with_unit("reverse_capacity", network)] = backward
    if network.metric is not None:
        columns["metric"], reverse = network.metric.T.tolist()
        if reverse != columns["metric"]:
            columns["reverse_metric"] = reverse
    settings = {"threshold": network.threshold, "routing": network.routing, "invented": " ".join(network.invented)}
    columns |= {name: [value] * len(forward) for name, value in settings.items() if value not in (1, "optimal", "")}
    if network.risk_groups:
        columns["id"] = [f"L{link}" for link in range(len(forward))]
    return [list(columns), *zip(*columns.values(), strict=True)]


def _demand_rows(network: Network, names: list[str]) -> Iterable[Sequence[Any]]:
    if np.count_nonzero(network.demand) > _LONGEST_LIST:
        yield [held_unit(network.notes), *names]
        yield from ([name, *row.tolist()] for name, row in zip(names, network.demand, strict=True))
        return
    yield "source", "target", _with_unit("demand", network)
    for name, row in zip(names, network.demand, strict=True):
        yield from ((name, names[target], float(row[target])) for target in np.flatnonzero(row))
