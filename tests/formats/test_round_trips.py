"""Writing a network and reading it back loses nothing."""

import csv
import json
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from workbench import InputError, load_network
from workbench.networks.model import Network, RiskGroup
from workbench.problems import INVENTABLE

AWKWARD = ["NA", "001", "1", "1.0", "10", "=A1", "'=A1", "-", "@x", "<b>", "$x$", "a,b", "a;b", 'q"', '\'"q"', "#1"]
AWKWARD += ["# c", "", " a", "a", "A", "a\nb", "a\tb", "e\u0301", "é", "source", "target", "demand", "None", "Gbps"]
names = st.sampled_from(AWKWARD) | st.text(max_size=4)
rates = st.sampled_from([0.0, 1.0, 1.234, 1e-6, 1e11]) | st.floats(1e-3, 1e3)
chances = st.floats(0, 1)


@st.composite
def networks(draw):
    nodes = draw(st.lists(names, min_size=2, max_size=5, unique=True))
    node = st.integers(0, len(nodes) - 1)
    ends = draw(st.lists(st.lists(node, min_size=2, max_size=2, unique=True), min_size=1, max_size=6))
    capacity = np.array([[draw(rates), draw(rates)] for _ in ends])
    if draw(st.booleans()):
        capacity[:, 1] = capacity[:, 0]
    demand = np.zeros((len(nodes),) * 2)
    for source, target in draw(st.lists(st.lists(node, min_size=2, max_size=2, unique=True), max_size=5)):
        demand[source, target] = draw(rates)
    members = st.sets(st.integers(0, len(ends) - 1)).map(lambda links: tuple(sorted(links)))
    titles = draw(st.lists(names.filter(lambda name: "-" not in name), max_size=3, unique=True))
    groups = tuple(RiskGroup(title, draw(members), draw(chances)) for title in titles)
    positions = draw(st.dictionaries(st.sampled_from(nodes), st.tuples(st.floats(-180, 180), st.floats(-90, 90))))
    sublinks, p = [draw(st.integers(1, 4)) for _ in ends], [draw(chances) for _ in ends]
    threshold = draw(st.sampled_from([1, 0.7, 1.125]))
    costs = st.sampled_from([1, 0.1, 65535])
    run = {
        "routing": draw(st.sampled_from(["optimal", "ecmp"])),
        "invented": draw(st.sets(st.sampled_from(INVENTABLE))),
    }
    run["metric"] = [[draw(costs), draw(costs)] for _ in ends] if draw(st.booleans()) else None
    run["router_p"] = [draw(chances) for _ in nodes] if draw(st.booleans()) else 0
    return Network(tuple(nodes), np.array(ends), capacity, sublinks, p, demand, threshold, groups, positions, **run)


def contents(network):
    arrays = (
        network.ends,
        network.capacity,
        network.sublinks,
        network.p,
        network.demand,
        network.router_p,
        network.metrics,
    )
    rest = network.nodes, network.threshold, network.risk_groups, dict(network.positions)
    rest += network.routing, network.invented, network.metric is None
    return *(array.tolist() for array in arrays), *rest


@settings(max_examples=80, deadline=None, derandomize=True, database=None)
@given(networks())
def test_round_trips(network):
    graph = network.to_networkx()
    for source in graph, network:
        assert contents(load_network(source)) == contents(network)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        network.to_csv(folder)
        assert contents(load_network(folder)) == contents(network)
        assert contents(load_network(folder / "links.csv", folder / "demands.csv")) == contents(network)
        (folder / "graph").write_text(json.dumps(nx.node_link_data(graph, edges="edges")))
        assert contents(load_network(folder / "graph")) == contents(network)


def test_a_node_named_like_a_unit_is_no_row_of_units(tmp_path):
    network = load_network(nx.Graph({"Gbps": [], "A": ["B"]}))
    network.to_csv(tmp_path)
    assert contents(load_network(tmp_path)) == contents(network)


def test_a_long_list_of_demands_is_written_as_a_matrix(tmp_path, monkeypatch):
    monkeypatch.setattr("workbench.networks.export._LONGEST_LIST", 0)
    for nodes in AWKWARD, ["3", "1", "2"], ["s", "t", "u"]:
        network = load_network(nx.cycle_graph(nodes))
        network.to_csv(tmp_path)
        assert (tmp_path / "demands.csv").read_text("utf-8").startswith(",")
        assert contents(load_network(tmp_path)) == contents(network)


def test_no_cell_is_a_formula(tmp_path):
    load_network(nx.cycle_graph(["=A1", "+1", "-x", "@y"]), risk_groups={"=B2": ([0], 0.1)}).to_csv(tmp_path)
    cells = [cell for path in tmp_path.iterdir() for row in csv.reader(path.read_text().splitlines()) for cell in row]
    assert "'=A1" in cells and "'=B2" in cells and not any(cell.startswith(tuple("=+-@")) for cell in cells)


def test_an_earlier_network_in_the_folder_leaves_no_trace(tmp_path):
    load_network("abilene", risk_groups={"duct": ([0, 1], 0.1)}, threshold=2).to_csv(tmp_path)
    plain = load_network(nx.cycle_graph(3))
    plain.to_csv(tmp_path)
    assert contents(load_network(tmp_path)) == contents(plain)
    with pytest.raises(InputError, match="cannot write"):
        plain.to_csv(tmp_path / "links.csv")


def test_an_edited_graph_keeps_its_groups_on_the_right_links():
    graph = load_network(nx.complete_graph("ABCD"), risk_groups={"duct": (["A-C", "C-D"], 0.1)}).to_networkx()
    graph.remove_edge("A", "B")
    graph.add_edge("B", "A", capacity=5)
    network = load_network(graph)
    assert [network.link_names[link] for link in network.risk_groups[0].links] == ["A-C", "C-D"]
