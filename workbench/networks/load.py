"""``load_network``: from a name, a CSV pair or a graph to a ``Network``."""

import csv
import dataclasses
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from workbench.errors import InputError, real, suggestion
from workbench.networks.model import Network, RiskGroup
from workbench.resources import DATA


def load_network(
    source: Any,
    demands: Any = None,
    *,
    p: Any = None,
    sublinks: int | None = None,
    capacity: float | None = None,
    utilization: float | None = None,
    threshold: float | None = None,
    risk_groups: Any = None,
) -> Network:
    """A network from a built-in name, a CSV pair, a networkx graph or another network."""
    if isinstance(source, Network):
        network = source
    elif hasattr(source, "edges"):
        rows = [{"source": a, "target": b} | data for a, b, data in source.edges(data=True)]
        network = _from_rows([str(node) for node in source], rows, demands, source.name or "network")
    elif Path(source).exists():
        path = Path(source) / "links.csv" if Path(source).is_dir() else Path(source)
        rows = _rows(path)
        nodes = list(dict.fromkeys(row[end] for row in rows for end in ("source", "target")))
        network = _from_rows(nodes, rows, demands or path.with_name("demands.csv"), path.parent.name)
    else:
        network = _builtin(str(source))
    given: dict[str, Any] = {"sublinks": sublinks, "capacity": capacity}
    if risk_groups:
        given["risk_groups"] = tuple(
            RiskGroup(name, tuple(map(network.part, links)), chance) for name, (links, chance) in risk_groups.items()
        )
    network = dataclasses.replace(network, **{key: value for key, value in given.items() if value is not None})
    scale = 1.0
    if utilization is not None:
        from workbench.networks.flow import mlu

        scale = real(utilization, "utilization") / mlu(network).value
    return network.replace(p=p, threshold=threshold, demand_scale=scale)


def _rows(path: Path) -> list[dict[str, Any]]:
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def _from_rows(nodes: list[str], rows: list[dict[str, Any]], demands: Any, name: str) -> Network:
    number = {node: index for index, node in enumerate(nodes)}
    ends = np.array([[number[str(row["source"])], number[str(row["target"])]] for row in rows])
    capacity = np.array([[float(row.get("capacity", 100))] for row in rows])
    sublinks = np.array([int(row.get("sublinks", 1)) for row in rows])
    p = np.array([float(row.get("failure_probability", row.get("p", 0.001))) for row in rows])
    if isinstance(demands, str | Path):
        demands = {(row["source"], row["target"]): row["demand"] for row in _rows(Path(demands))}
    if isinstance(demands, dict):
        matrix = np.zeros((len(nodes), len(nodes)))
        for (source, target), value in demands.items():
            matrix[number[str(source)], number[str(target)]] = float(value)
        demands = matrix
    if demands is None:
        raise InputError("give demands=")
    return Network(tuple(nodes), ends, capacity, sublinks, p, demands, name=name)


def _builtin(name: str) -> Network:
    import topohub

    recipes = json.loads((DATA / "builtin.json").read_text())
    if name not in recipes:
        raise InputError(f"no file or network is named {name!r}{suggestion(name, recipes)}")
    recipe = recipes[name]
    graph = topohub.get(recipe["topology"], use_names=True)
    pairs = [(edge["source"], edge["target"]) for edge in graph["edges"]]
    while 1 in (degree := Counter(node for pair in pairs for node in pair)).values():
        pairs = [(a, b) for a, b in pairs if degree[a] > 1 and degree[b] > 1]
    positions = {node["id"]: tuple(node["pos"]) for node in graph["nodes"] if degree[node["id"]]}
    nodes = tuple(positions)
    mass = np.array([degree[node] for node in nodes], float)
    demand = (np.outer(mass, mass) - np.diag(mass**2)) * recipe["demand_scale"]
    ends = np.array([[nodes.index(a), nodes.index(b)] for a, b in pairs])
    settings = recipe["capacity"], recipe["sublinks"], recipe["p"]
    return Network(nodes, ends, *settings, demand, positions=positions, name=name)
