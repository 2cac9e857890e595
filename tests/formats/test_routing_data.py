"""Metrics, routers, lengths, pyNTM's models, and what counts as invented."""

import networkx as nx
import pytest

from workbench import InputError, load_network

TRIANGLE = [("A", "B", 10), ("B", "C", 10), ("C", "A", 10)]
DEMAND = {("A", "B"): 4}
EVERYTHING = "traffic", "capacities", "probabilities"
MODEL = """INTERFACES_TABLE
node_object_name,remote_node_object_name,name,cost,capacity,circuit_id,rsvp_enabled,percent_reservable_bandwidth
A,B,A-B 1,10,100,1,True,50
A,B,A-B 2,20,100,2
B,A,B-A 2,10,100,2,False
B,A,B-A 1,30,100,1

NODES_TABLE
name,lon,lat,igp_shortcuts_enabled(default=False)
B,5,6,True
Spare,1,2

DEMANDS_TABLE
source,dest,traffic,name
A,B,40,one
A,B,10,two
A,B,99,one

RSVP_LSP_TABLE
source,dest,name,configured_setup_bw,manual_metric
A,B,lsp,10,19
"""


@pytest.mark.parametrize(
    "text",
    [
        "from,to,IGP metric,Reverse metric\nA,B,2,3\nB,C,5,\n",
        "from,to,OSPF cost A-Z,OSPF cost Z-A\nA,B,2,3\nB,C,5,5\n",
        "from,to,cost\nA,B,2\nB,A,3\nB,C,5\nC,B,5\n",
        "NODES 3\nlabel\nA\nB\nC\nEDGES 4\nlabel src dest weight bw\na 0 1 2 1\nb 1 0 3 1\nc 1 2 5 1\nd 2 1 5 1\n",
    ],
)
def test_metrics_may_differ_each_way(write, text):
    assert load_network(write(text), routing="ecmp").metric.tolist() == [[2, 3], [5, 5]]


def test_metrics_from_graphs_and_arguments(noted):
    graph = nx.Graph([("A", "B", {"weight": 2, "delay": 7}), ("B", "C", {"delay": 8})])
    network = load_network(graph, routing="ecmp")
    assert network.metric.tolist() == [[2, 2], [1, 1]] and noted(network, "none is given for B-C")
    for metric, expected in ("delay", [7, 8]), ("3", [3, 3]), ([4, 5], [4, 5]), ({"B-C": 6}, [2, 6]):
        assert load_network(graph, metric=metric).metric[:, 0].tolist() == expected
    assert load_network(TRIANGLE).metric is None and noted(load_network(TRIANGLE, routing="ecmp"), "metric 1")


@pytest.mark.parametrize(
    ("titles", "cells", "message"),
    [
        ("metric", "0", "line 2, link A-B: the metric"),
        ("cost", "$120", "line 2, link A-B: the metric"),
        ("TE metric", "3", "'TE metric' was not read"),
        ("cost,weight", "1,2", "both 'cost' and 'weight'"),
    ],
)
def test_a_doubtful_metric_matters_only_to_ecmp(write, titles, cells, message):
    path = write(f"from,to,{titles}\nA,B,{cells}\n")
    assert load_network(path).metric is None
    with pytest.raises(InputError, match=message):
        load_network(path, routing="ecmp")


def test_bad_metrics(write):
    with pytest.raises(InputError, match="line 2, link A-B: the metric must be"):
        load_network(write("from,to,metric\nA,B,-1\n"))
    with pytest.raises(InputError, match="different metrics"):
        load_network(write("from,to,metric\nA,B,1\nA,B,2\n"), routing="ecmp", merge=True)
    with pytest.raises(InputError, match="'delay' for the metric"):
        load_network(TRIANGLE, metric="delay")


def test_utilization_follows_the_routing_and_traffic_stays_without_it():
    assert load_network(TRIANGLE, DEMAND, utilization=0.5).demand[0, 1] == pytest.approx(10)
    assert load_network(TRIANGLE, DEMAND, utilization=0.5, routing="ecmp").demand[0, 1] == 5
    for options in {}, {"prune": False}:
        optimal, ecmp = (load_network("highwinds", routing=routing, **options) for routing in ("optimal", "ecmp"))
        assert (optimal.demand == ecmp.demand).all()
        assert ecmp.utilization == pytest.approx(optimal.replace(routing="ecmp").utilization) != pytest.approx(0.61)


def test_routers_from_nodes_and_arguments(write, tmp_path):
    graph = nx.cycle_graph("ABC")
    nx.set_node_attributes(graph, {"A": {"p": 0.25}, "B": {"availability": "50%"}})
    (
        write("from,to\nA,B\nB,C\nC,A\n", "links.csv"),
        write("router,Router availability\nA,0.75\nB,0.5\nC,\n", "nodes.csv"),
    )
    for source in graph, tmp_path:
        for given, expected in (None, [0.25, 0.5, 0]), ("10%", [0.1] * 3), ({"C": 1}, [0.25, 0.5, 1]):
            assert load_network(source, router_p=given).router_p.tolist() == expected
    write("node,Outage risk\nA,0.1\n", "nodes.csv")
    assert load_network(tmp_path, router_p="Outage risk").router_p.tolist() == [0.1, 0, 0]


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("node,p\nAsh,2\n", "line 2, router Ash: the failure probability"),
        ("node,p\nAsh,0.1\nBya,0.1\n", "line 3: no link ends at the router 'Bya'; did you mean 'Bay'"),
        ("node,p\nAsh,0.1\nAsh,0.2\n", "line 3.*listed twice"),
        ("node,Outage risk\nAsh,0.1\n", "'Outage risk' was not read"),
        ("node,p\nElm,0.1\n", "'p' was not read"),
    ],
)
def test_bad_routers(write, nodes, message):
    write(nodes, "nodes.csv")
    with pytest.raises(InputError, match=f"nodes.csv.*{message}"):
        load_network(write("from,to\nAsh,Bay\n", "links.csv"))


def test_a_probability_from_a_length(write):
    network = load_network(write("from,to,Fibre length\nA,B,200 km\nB,C,100 miles\n"), p_per_km="1e-5")
    assert network.p == pytest.approx([0.002, 0.001609344]) and "probabilities" not in network.invented
    assert load_network("abilene", p_per_km=1e-6).p[0] == pytest.approx(1146e-6, rel=1e-3)  # New York to Chicago
    with pytest.raises(InputError, match="A-B has no length"):
        load_network(TRIANGLE, p_per_km=1e-6)


@pytest.mark.parametrize("delimiter", ",\t")
def test_pyntm_models(write, noted, delimiter):
    network = load_network(write(MODEL.replace(",", delimiter)), routing="ecmp")
    assert network.nodes == ("B", "Spare", "A") and network.positions["B"] == (5, 6)
    assert network.metric.tolist() == [[10, 30], [20, 10]] and network.utilization == 0.5
    assert noted(network, "1 RSVP LSP") and noted(network, "left out 1 demand")


def test_a_failed_interface_takes_its_circuit_down(write):
    text = "from,to,circuit_id,cap,failed\nA,B,1,5,False\nA,B,2,7,False\nB,A,2,7,True\nB,A,1,5,False\n"
    assert load_network(write(text)).capacity.tolist() == [[5, 5]]


@pytest.mark.parametrize(
    ("source", "arguments", "invented"),
    [
        ("abilene", {}, EVERYTHING),
        ("abilene", {"p": 0.1, "capacity": 5}, ("traffic",)),
        ("abilene", {"p": {0: 0.1}, "demands": {(0, 1): 1}}, EVERYTHING[1:]),
        ("polska", {"p": "weibull"}, EVERYTHING[1:]),
        (TRIANGLE, {"demands": DEMAND, "p": dict.fromkeys(range(3), 0.1), "utilization": 0.5}, ()),
        (TRIANGLE, {"demands": DEMAND, "p": {0: 0.1}}, ("probabilities",)),
        (nx.Graph([("A", "B", {"cap": 1}), ("B", "C")]), {"demands": DEMAND, "p": 0.1}, ("capacities",)),
        (nx.Graph([("A", "B", {"cap": 1, "srlg": "g"})]), {"demands": DEMAND, "p": 0.1}, ("probabilities",)),
    ],
)
def test_what_is_invented_stays_known(tmp_path, source, arguments, invented):
    network = load_network(source, **arguments)
    network.to_csv(tmp_path)
    for again in network, load_network(network), load_network(network.to_networkx()), load_network(tmp_path):
        assert again.invented == invented


def test_topohub_says_where_it_lacks_traffic(noted):
    assert noted(load_network("ta1"), "lacks 53%") and not noted(load_network("ta1", "gravity"), "lacks")
    assert load_network("ta1").demand.sum() / 10_127_249 == pytest.approx(0.47, abs=0.005)  # SNDlib's total
