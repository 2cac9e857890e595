"""A network as CSV files or as a networkx graph, both of which ``load_network`` reads back without loss."""

import csv
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from workbench.display import csv_text
from workbench.errors import InputError
from workbench.networks.cells import TOTAL, UNREAD_SEPARATOR, cell_for, quoted
from workbench.networks.model import Network

_LONGEST_LIST = 1_000_000  # more demands are written as a matrix, which is a third of the size

Row = Sequence[Any]


def to_networkx(network: Network) -> nx.MultiGraph:
    """An edge's ``capacity`` and ``metric`` run from its ``tail``, and the ``reverse_`` ones run back to it."""
    graph: nx.MultiGraph = nx.MultiGraph(**_graph_attributes(network))
    for node, p in zip(network.nodes, network.router_p.tolist(), strict=True):
        graph.add_node(node)
        if node in network.positions:
            graph.nodes[node]["pos"] = network.positions[node]
        if len(network.routers):
            graph.nodes[node]["failure_probability"] = p

    groups_of_link: list[list[str]] = [[] for _ in network.ends]
    for group in network.risk_groups:
        for link in group.links:
            groups_of_link[link].append(group.name)
    for link, (source, target) in enumerate(network.ends):
        attributes = {
            "link_number": link,
            "tail": network.nodes[source],
            "capacity": float(network.capacity[link, 0]),
            "reverse_capacity": float(network.capacity[link, 1]),
            "sublinks": int(network.sublinks[link]),
            "failure_probability": float(network.p[link]),
            "risk_groups": groups_of_link[link],
        }
        if network.metric is not None:
            attributes["metric"], attributes["reverse_metric"] = network.metric[link].tolist()
        graph.add_edge(network.nodes[source], network.nodes[target], **attributes)
    return graph


def _graph_attributes(network: Network) -> dict[str, Any]:
    demands = {}
    for node, row in zip(network.nodes, network.demand, strict=True):
        demands[node] = {network.nodes[target]: float(row[target]) for target in np.flatnonzero(row)}
    attributes = {
        "name": network.name,
        "threshold": network.threshold,
        "notes": list(network.notes),
        "routing": network.routing,
        "invented": list(network.invented),
        "risk_groups": {group.name: float(group.p) for group in network.risk_groups},
        "demands": demands,
    }
    if network.unit:
        attributes["held_in"] = network.unit
    if network.unread:
        attributes["unread"] = list(network.unread)
    return attributes


def to_csv(network: Network, folder: Path) -> None:
    """Write links.csv, demands.csv and nodes.csv, and risk_groups.csv if there are groups."""
    names = [cell_for(node) for node in network.nodes]
    tables = {
        "links.csv": _link_rows(network, names),
        "demands.csv": _demand_rows(network, names),
        "nodes.csv": _node_rows(network, names),
    }
    if network.risk_groups or (folder / "risk_groups.csv").exists():  # an earlier network's would be read back
        tables["risk_groups.csv"] = _group_rows(network)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _write_together(tables, folder)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error


def _write_together(tables: dict[str, Iterable[Row]], folder: Path) -> None:
    """Nothing is replaced until all is written, so that a full disk leaves no mixture of two networks."""
    unfinished = {name: folder / f".{name}.{os.getpid()}.part" for name in tables}
    try:
        for name, rows in tables.items():
            with unfinished[name].open("w", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)
        for name, path in unfinished.items():
            path.replace(folder / name)
    finally:
        for path in unfinished.values():
            path.unlink(missing_ok=True)


def _with_unit(title: str, network: Network) -> str:
    return f"{title} ({network.unit})" if network.unit else title


def _link_id(link: int) -> str:
    return f"L{link}"


def _group_rows(network: Network) -> Iterator[Row]:
    yield "group", "link", "failure_probability"
    for group in network.risk_groups:
        for link in group.links:
            yield cell_for(group.name), _link_id(link), float(group.p)
        if not group.links:
            yield cell_for(group.name), "", float(group.p)


def _node_rows(network: Network, names: list[str]) -> Iterator[Row]:
    routers_fail = len(network.routers) > 0
    linked = set(network.ends.ravel().tolist())
    titles = ["node", "longitude", "latitude"]
    if routers_fail:
        titles.append("failure_probability")
    yield titles
    for number, node in enumerate(network.nodes):
        may_pass_for_total = number not in linked and (routers_fail or TOTAL.search(node))
        name = quoted(node) if may_pass_for_total else names[number]
        row = [name, *network.positions.get(node, ("", ""))]
        if routers_fail:
            row.append(float(network.router_p[number]))
        yield row


def _link_rows(network: Network, names: list[str]) -> Iterable[Row]:
    forward, backward = network.capacity.T.tolist()
    columns: dict[str, Sequence[Any]] = {
        "source": [names[node] for node in network.ends[:, 0]],
        "target": [names[node] for node in network.ends[:, 1]],
        _with_unit("capacity", network): forward,
        "sublinks": network.sublinks.tolist(),
        "failure_probability": network.p.tolist(),
    }
    pairs = set(map(tuple, network.ends.tolist()))
    may_pass_for_arcs = any((target, source) in pairs for source, target in pairs)
    if forward != backward or may_pass_for_arcs:  # the column also says that the rows are not arcs
        columns[_with_unit("reverse_capacity", network)] = backward
    if network.metric is not None:
        metric, reverse_metric = network.metric.T.tolist()
        columns["metric"] = metric
        if reverse_metric != metric:
            columns["reverse_metric"] = reverse_metric
    for title, value in _settings(network).items():
        columns[title] = [value] * len(forward)
    if network.risk_groups:
        columns["id"] = [_link_id(link) for link in range(len(forward))]
    return [list(columns), *zip(*columns.values(), strict=True)]


def _settings(network: Network) -> dict[str, Any]:
    """What holds for the whole network and is not the default. Each is repeated in every row of links."""
    settings: dict[str, Any] = {}
    if network.threshold != 1:
        settings["threshold"] = network.threshold
    if network.routing != "optimal":
        settings["routing"] = network.routing
    if network.invented:
        settings["invented"] = " ".join(network.invented)
    if network.unread:
        settings["unread"] = csv_text(UNREAD_SEPARATOR.join(network.unread))
    return settings


def _demand_rows(network: Network, names: list[str]) -> Iterator[Row]:
    if np.count_nonzero(network.demand) > _LONGEST_LIST:
        yield [network.unit, *names]
        for name, row in zip(names, network.demand, strict=True):
            yield [name, *row.tolist()]
        return
    yield "source", "target", _with_unit("demand", network)
    for name, row in zip(names, network.demand, strict=True):
        for target in np.flatnonzero(row):
            yield name, names[target], float(row[target])
