import networkx as nx
import numpy as np
import pytest

from workbench.networks.traffic import reachable


@pytest.mark.parametrize("seed", range(5))
def test_the_pairs_with_a_path_are_those_that_networkx_finds(seed):
    rng = np.random.default_rng(seed)
    nodes = 19
    ends = np.array([rng.choice(nodes, 2, replace=False) for _ in range(24)])
    capacity = rng.random(ends.shape) < 0.6
    graph = nx.empty_graph(nodes, nx.DiGraph)
    graph.add_edges_from(ends[capacity[:, 0]].tolist())
    graph.add_edges_from(ends[capacity[:, 1], ::-1].tolist())
    closure = nx.to_numpy_array(nx.transitive_closure(graph), range(nodes), dtype=bool)
    assert (reachable(nodes, ends, capacity) == closure).all()
