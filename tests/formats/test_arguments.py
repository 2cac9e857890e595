"""What each argument of load_network does, and that every assumption is noted."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from workbench import InputError, load_network, mlu

ARCS = "from,to,cap,p\nA,B,1,0.1\nB,A,2,0.1\nB,C,3,0.1\nC,B,4,0.2\nA,C,5,0.1\nC,A,6,0.1\n"
TRIANGLE = [("A", "B", 10), ("B", "C", 10), ("C", "A", 10)]


def test_a_complete_source_needs_no_assumption(files):
    assert load_network(files / "links.csv", files / "demands.csv").notes == ()


def test_arguments_override_the_file_even_where_it_is_unreadable(write):
    path = write("from,to,cap,sublinks,p,threshold\nA,B,,x,7,0\nB,C,-1,,,\n")
    network = load_network(path, {("A", "C"): 5}, capacity=[10, "20"], sublinks=3, p="0.1%", threshold=0.8)
    assert network.capacity.tolist() == [[10, 10], [20, 20]]
    assert (network.sublinks.tolist(), network.p.tolist(), network.threshold) == ([3, 3], [0.001, 0.001], 0.8)
    assert network.notes == ()


def test_rows_that_all_have_their_reverse_are_arcs(write, noted):
    network = load_network(write(ARCS))
    assert network.capacity.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert network.p.tolist() == [0.1, 0.2, 0.1]
    assert noted(network, "paired 6 arcs into 3 links") and noted(network, "largest failure probability")
    assert len(load_network(write(ARCS), directed=False).ends) == 6


def test_a_table_with_most_reverses_is_ambiguous(write, noted):
    path = write(ARCS + "C,D,7,0.1\n")
    with pytest.raises(InputError, match="line 8: C-D has no reverse.*`directed`"):
        load_network(path)
    network = load_network(path, directed=True)
    assert network.capacity.tolist() == [[1, 2], [3, 4], [5, 6], [7, 0]]
    assert noted(network, "one way only")


def test_parallel_arcs_pair_with_their_like():
    arcs = [("A", "B", 1), ("A", "B", 10), ("B", "A", 10), ("B", "A", 1)]
    assert load_network(arcs).capacity.tolist() == [[1, 1], [10, 10]]


def test_parallel_links_stay_apart_unless_merged(noted):
    links = [*TRIANGLE, ("B", "A", 5)]
    network = load_network(links)
    assert len(network.ends) == 4 and noted(network, "`merge`") and noted(network, "`directed`")
    assert load_network(links, merge=True).capacity[:, 0].tolist() == [15, 10, 10]
    assert load_network(links, merge=True, capacity=7).capacity[:, 0].tolist() == [7, 7, 7]
    opposed = pd.DataFrame({"from": ["A", "B"], "to": ["B", "A"], "cap": [1, 10], "reverse capacity": [2, 20]})
    assert load_network(opposed, merge=True).capacity.tolist() == [[21, 12]]


@pytest.mark.parametrize("seed", range(20))
def test_pruning_leaves_the_two_core_of_networkx(seed):
    graph = nx.gnm_random_graph(14, 15, seed=seed)
    core = nx.k_core(graph, 2)
    network = load_network(graph, prune=True)
    assert set(network.nodes) == set(map(str, core)) and len(network.ends) == len(core.edges)


def test_pruning_says_what_traffic_it_drops(noted):
    network = load_network([*TRIANGLE, ("C", "D", 10)], {("A", "B"): 3, ("D", "A"): 1}, prune="true")
    assert network.demand.sum() == 3 and noted(network, "25%")
    with pytest.raises(InputError, match="pruning leaves nothing"):
        load_network(nx.path_graph(4), prune=True)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e11])
def test_gravity_traffic_meets_its_target_by_the_lp(unit):
    links = [("A", "B", 1 * unit), ("B", "C", 2 * unit), ("C", "A", 4 * unit), ("C", "D", 3 * unit)]
    network = load_network(links, utilization=0.8)
    mass = np.array([5, 3, 9, 3])
    expected = np.outer(mass, mass) - np.diag(mass**2)
    assert network.demand / network.demand[0, 1] == pytest.approx(expected / 15)
    assert mlu(network).value == pytest.approx(0.8, rel=1e-8)


def test_gravity_joins_only_nodes_that_reach_each_other():
    graph = nx.gnm_random_graph(30, 35, seed=1, directed=True)
    reached = {(a, b) for a in graph for b in nx.descendants(graph, a)}
    assert set(map(tuple, np.argwhere(load_network(graph).demand).tolist())) == reached


def test_real_traffic_sizes_links_that_have_no_capacity(noted):
    network = load_network(nx.path_graph(3), {(0, 2): 61})
    assert network.demand[0, 2] == 61 and network.capacity == pytest.approx(np.full((2, 2), 100))
    assert noted(network, "capacity: none is given")


def test_a_loose_bracket_is_stated(monkeypatch, noted):
    monkeypatch.setattr("workbench.networks.utilization.intact_utilization", lambda *arrays: (1.5, 2.0))
    network = load_network(TRIANGLE, {("A", "B"): 8}, utilization=0.5)
    assert network.demand[0, 1] == 2 and noted(network, "0.375 to 0.5")
    assert noted(load_network(TRIANGLE, {("A", "B"): 8}, threshold=1.8), "may be overloaded")


def test_overload_when_intact_is_noted_until_it_is_cured(noted):
    heavy = load_network(TRIANGLE, {("A", "B"): 50})
    assert noted(heavy, "overloaded when intact (MLU 2.5,") and noted(heavy, "`utilization`")
    assert not noted(load_network(heavy, utilization=1), "overload")
    assert not noted(load_network(heavy, threshold=2.5), "overload")  # a tie
    apart = [("A", "B", 1), ("C", "D", 1)]
    assert noted(load_network(apart, {("A", "D"): 1}), "disconnected")
    for demands, cause in ({("A", "D"): 1}, "no path"), ({}, "no demand"):
        with pytest.raises(InputError, match=cause):
            load_network(apart, demands, utilization=0.5)


def test_repeated_and_self_demands_are_noted(noted):
    network = load_network(TRIANGLE, [("A", "B", 1), ("A", "B", 2), ("C", "C", 9), ("B", "A", 1)])
    assert network.demand.sum() == 4 and noted(network, "1 repeated demand") and noted(network, "to itself")


@pytest.mark.parametrize(
    ("p", "expected"),
    [(0, [0] * 3), (1, [1] * 3), ("1e-4", [1e-4] * 3), ([0, 0.5, 1], [0, 0.5, 1]), ({"B-C": 0.5}, [0.001, 0.5, 0.001])],
)
def test_ways_to_give_p(p, expected):
    assert load_network(TRIANGLE, p=p).p.tolist() == expected


def test_weibull_probabilities_follow_their_law_and_seed():
    graph = nx.complete_graph(40)
    first, again, other = (load_network(graph, {}, p=f"weibull(median=1e-4, shape=0.7, seed={n})").p for n in (1, 1, 2))
    assert (first == again).all() and (first != other).all()
    law = stats.weibull_min(0.7, scale=1e-4 / stats.weibull_min(0.7).median())
    assert stats.kstest(first, law.cdf).pvalue > 0.01
    assert np.median(load_network(graph, {}, p="weibull").p) == pytest.approx(0.001, rel=0.2)


def test_ways_to_give_risk_groups(files, write):
    expected = [("tunnel", (0, 4), 0.0005), ("bridge", (2,), 0.002)]
    for groups in [
        files / "ducts.csv",
        pd.read_csv(files / "ducts.csv", dtype=str, keep_default_na=False),
        write("SRLG;link;prob\ntunnel;Genève-Zürich;0,05%\nbridge;NA-001;0,2%\ntunnel;Zürich-NA;\n"),
        {"tunnel": ([0, ("NA", "Zürich")], 0.0005), "bridge": {"links": ["NA-001"], "p": 0.002}},
        load_network(files, risk_groups=files / "ducts.csv").risk_groups,
    ]:
        network = load_network(files, risk_groups=groups)
        assert [(group.name, group.links, group.p) for group in network.risk_groups] == expected
    assert load_network(network, sublinks=2).risk_groups == network.risk_groups
    assert load_network(network, risk_groups="none").risk_groups == ()


def test_groups_follow_their_links_through_pairing_merging_and_pruning(write, noted):
    path = write("from,to,srlg\nD,C,duct\nC,D,\nA,B,\nB,A,duct;cable\nB,C,\nC,B,\nA,C,cable\nC,A,\nA,B,\nB,A,\n")
    network = load_network(path, prune=True, merge=True)
    assert [(group.name, group.links) for group in network.risk_groups] == [("duct", (0,)), ("cable", (0, 2))]
    assert noted(network, "no failure probability for duct, cable")
    network = load_network(path, prune=True, risk_groups={"duct": 0.5, "new": ([("A", "B"), ("C", "D")], 0.1)})
    assert [(group.links, group.p) for group in network.risk_groups] == [((1,), 0.5), ((0, 1), 0.1)]
    for words in "replace the source's own: cable", "all the parallel links", "pruned are left out":
        assert noted(network, words)


def test_names_that_are_nearly_the_same_are_noted(noted):
    assert noted(load_network([*TRIANGLE, ("a", "B", 1)]), "'A' and 'a'")
    assert noted(load_network(TRIANGLE, risk_groups={"duct": ([0], 0.1), "Duct.": ([1], 0.1)}), "nearly the same")


def test_decimal_and_encoding_settle_what_a_file_does_not_show(write, noted):
    path = write('from,to,cap\nA,B,"1,250"\n')
    with pytest.raises(InputError, match="line 2.*`decimal`"):
        load_network(path)
    assert [load_network(path, decimal=mark).capacity[0, 0] for mark in ".,"] == [1250, 1.25]
    path = write("from,to\nŁódź,Kraków\n".encode("cp1250"))
    assert noted(load_network(path), "`encoding`")
    assert load_network(path, encoding="cp1250").nodes == ("Łódź", "Kraków")


def test_a_series_goes_by_its_labels_or_is_refused():
    network = load_network(TRIANGLE)
    labelled = pd.Series([0.1, 0.2, 0.3], network.link_names)[::-1]
    for result in network.replace(p=labelled), load_network(TRIANGLE, p=labelled):
        assert result.p.tolist() == [0.1, 0.2, 0.3]
    assert load_network(TRIANGLE, capacity=pd.Series([1, 2, 3])).capacity[:, 0].tolist() == [1, 2, 3]
    for options in {"capacity": labelled}, {"p": pd.Series([0.1, 0.2, 0.3])[::-1]}:
        with pytest.raises(InputError):
            load_network(TRIANGLE, **options)


def test_shares_may_be_written_per_cent_or_per_mille(write):
    network = load_network(write("from,to,p (‰)\nA,B,0.5\n"), utilization="50%")
    assert (network.p[0], network.replace(p="0.1%").p[0], network.utilization) == (5e-4, 1e-3, pytest.approx(0.5))


def test_failure_data_that_goes_unused_is_noted(write, noted):
    assert noted(load_network(write("from,to,p,availability\nA,B,0.1,0.999\n")), "availability is not used")
    assert noted(load_network(nx.Graph([("A", "B", {"failure_rate": 0.1})]), p=0.01), "'failure_rate'")


def test_a_row_that_may_be_commented_out_and_demands_in_bytes_are_refused(write):
    with pytest.raises(InputError, match="line 4: '#A' may be a node"):
        load_network(write("from,to,cap\nA,B,1\nB,C,1\n#A,C,1\n"))
    with pytest.raises(InputError, match="bytes"):
        load_network(TRIANGLE, write("from,to,demand (MB/s)\nA,B,1\n"))
