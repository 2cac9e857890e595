"""networkx's graphs, and a network that is loaded again."""

from typing import Any

import numpy as np

from workbench.formats.cells.units import unit_size
from workbench.formats.draft import Draft, Link, Matrix, Rates
from workbench.formats.graphs.graph import Edge, Graph, Node
from workbench.formats.limits import check_size
from workbench.formats.reading import Reading
from workbench.networks.model import Network


def from_networkx(graph: Any) -> Graph:
    """Its nodes go by their keys."""
    place = "the graph"
    check_size(place, nodes=graph.number_of_nodes(), arcs=graph.number_of_edges())
    nodes = [Node(place, node, data) for node, data in graph.nodes(data=True)]
    edges = [Edge(place, source, target, data) for source, target, data in graph.edges(data=True)]
    return Graph(place, nodes, edges, graph.is_directed(), graph.graph, labelled=False)


def read_network(network: Network, reading: Reading) -> Draft:
    """A draft with no gaps."""
    reading.take_over(network)
    unit = unit_size(network.unit) or reading.unit
    draft = Draft(
        network.name,
        list(network.nodes),
        capacity_unit=unit,
        routing=network.routing,
        threshold=network.threshold,
        positions=dict(network.positions),
        is_on_map=True,
        router_p=dict(zip(network.nodes, network.router_p.tolist(), strict=True)),
        traffic=[Matrix("0", lambda: Rates(network.demand, unit))],
    )
    metrics = np.full(network.ends.shape, np.nan) if network.metric is None else network.metric
    for number, (source, target) in enumerate(network.ends.tolist()):
        link = Link(source, target, network.name, sublinks=int(network.sublinks[number]), p=float(network.p[number]))
        link.capacity, link.reverse_capacity = network.capacity[number].tolist()
        link.metric, link.reverse_metric = metrics[number].tolist()
        draft.links.append(link)
    for group in network.risk_groups:
        draft.groups[group.name] = group.p
        for number in group.links:
            draft.links[number].groups += (group.name,)
    return draft
