"""ECMP's loads and paths in one scenario, against networkx and exact fractions."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from exact_networks import drawn

import workbench as wb


@pytest.mark.parametrize("seed", range(6))
def test_loads_paths_and_shares_agree(seed):
    network, mlus = drawn(seed, "ecmp", routers=seed % 2 == 0)
    scenarios = np.array(list(mlus)[:: len(mlus) // 6 + 1])
    for scenario, capacity, demand in zip(
        scenarios, network.surviving_capacity(scenarios), network.surviving_demand(scenarios), strict=True
    ):
        routing = network.ecmp(scenario)
        assert (np.inf if routing.cut_off.any() else routing.utilization.max()) == pytest.approx(
            float(mlus[tuple(scenario)])
        )
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(network.nodes)
        for link, way in np.argwhere(capacity > 0):
            tail, head = (network.nodes[node] for node in network.ends[link][:: 1 - 2 * way])
            graph.add_edge(tail, head, weight=Fraction(str(network.metrics[link, way])))
        total = np.zeros_like(routing.loads)
        for source, target in np.argwhere(demand):
            pair = network.nodes[source], network.nodes[target]
            paths = routing.paths(*pair)
            assert routing.cut_off[source, target] == (not paths) == (not nx.has_path(graph, *pair))
            if paths:
                assert {path.nodes for path in paths} == set(map(tuple, nx.all_shortest_paths(graph, *pair, "weight")))
                by_link = sum(path.share * np.isin(range(len(capacity)), path.links) for path in paths)
                assert routing.shares(*pair).sum(axis=1) == pytest.approx(by_link)
            total += demand[source, target] * routing.shares(*pair)
        assert total == pytest.approx(routing.loads)


def test_a_scenario_of_the_wrong_length_is_refused():
    network = wb.load_network("abilene")
    for method in network.surviving_capacity, network.surviving_demand, network.ecmp:
        with pytest.raises(wb.InputError, match="each of the 14 parts"):
            method(np.zeros(15, int))
