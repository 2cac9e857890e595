"""One network, written in every format and as people save it, must always read the same."""

import json

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from workbench import InputError, load_network

LINKS = [("Zürich", "Genève", 2500), ("Genève", "NA", 1000), ("NA", "001", 1250.5), ("001", "Zürich", 10000)]
LINKS += [("Zürich", "NA", 400)]
DEMANDS = {("Zürich", "Genève"): 1200, ("Genève", "Zürich"): 300.25, ("Zürich", "NA"): 500}
DEMANDS |= {("001", "Genève"): 75.5, ("NA", "001"): 20}
NODES = ["Zürich", "Genève", "NA", "001"]
MATRIX = np.array([[DEMANDS.get((a, b), 0) for b in NODES] for a in NODES])


def check(network, scale=1.0):
    names = network.nodes
    links = [
        (*sorted((names[a], names[b])), *pair) for (a, b), pair in zip(network.ends, network.capacity, strict=True)
    ]
    expected = [(*sorted((a, b)), pytest.approx(size * scale), pytest.approx(size * scale)) for a, b, size in LINKS]
    assert links == expected
    demands = {(names[a], names[b]): network.demand[a, b] for a, b in np.argwhere(network.demand)}
    assert demands == pytest.approx({pair: value * scale for pair, value in DEMANDS.items()}, rel=1e-12)
    assert network.p.tolist() == [0.001] * 5
    assert network.sublinks.tolist() == [1] * 5


@pytest.mark.parametrize(
    "name",
    [
        "links.csv",
        "european-excel.csv",
        "unicode-text.txt",
        "edge-list.txt",
        "arcs.txt",
        "network.gml",
        "network.graphml",
        "network.json",
        "network.graph",
        "sndlib.txt",
        "sndlib.xml",
    ],
)
def test_each_format_is_recognised_by_content(files, write, name):
    check(load_network(write((files / name).read_bytes(), "unnamed"), files / "demands.csv"))


@pytest.mark.parametrize(
    "name",
    [
        "matrix.csv",
        "unlabelled-matrix.txt",
        "flattened.txt",
        "indexed.tab",
        "network.demands",
        "sndlib.txt",
        "sndlib-matrix.xml",
    ],
)
def test_each_format_of_demands(files, name):
    check(load_network(files / "links.csv", files / name))


@pytest.mark.parametrize("name", ["network.gml", "network.graphml", "network.json", "network.graph", "sndlib.xml"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_structured_files_in_other_encodings_with_crlf(files, write, name, encoding):
    text = (files / name).read_text("latin-1" if name == "sndlib.xml" else "utf-8")
    check(load_network(write(text.replace("\n", "\r\n").encode(encoding)), DEMANDS))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace(",", " | "),
        lambda text: text.replace(",", "   "),
        lambda text: text.replace(",", ", "),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace(".", ","),
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: "Links from A to B\n\n" + text,
        lambda text: "Links from A to B, by site\n" + text.replace(",", " "),
        lambda text: "# " + text + "# Zürich,001,5,1,0.1\n",
        lambda text: text.replace("\n", ",,\n,,,\n"),
        lambda text: "".join(f",{line}\n" for line in text.splitlines()),
        lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()),
        lambda text: text.replace("source,target", "Node A,Node B").replace("ü", "u\u0308"),
        lambda text: text.replace("source,target", "FROM_NODE,ToNode"),
    ],
)
def test_tables_as_people_type_them(files, write, change):
    links, demands = (
        write(change((files / name).read_text("utf-8")), f"my-{name}") for name in ("links.csv", "demands.csv")
    )
    check(load_network(links, demands))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "Traffic in March\n\n" + text,
        lambda text: "from/to" + text,
        lambda text: text[1:],
        lambda text: text.replace(",", " "),
        lambda text: text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",0,", ",,").replace(",0\n", ",-\n"),
        lambda text: text.replace(",Zürich,Genève", ",ZÜRICH,GENÈVE"),
        lambda text: "\n".join(line.partition(",")[2] for line in text.splitlines()),
        lambda text: "\n".join(text.splitlines()[row] for row in (0, 4, 2, 3, 1)),
    ],
)
def test_matrices_as_people_type_them(files, write, change):
    check(load_network(files / "links.csv", write(change((files / "matrix.csv").read_text("utf-8")))))


@pytest.mark.parametrize(
    "demands",
    [
        DEMANDS,
        {a: {b: value for (source, b), value in DEMANDS.items() if source == a} for a in NODES},
        [(a, b, value) for (a, b), value in DEMANDS.items()],
        [{"src": a, "dst": b, "volume": value} for (a, b), value in DEMANDS.items()],
        MATRIX,
        MATRIX.tolist(),
        MATRIX.ravel(),
        pd.Series(DEMANDS),
        pd.DataFrame(MATRIX),
        pd.DataFrame(MATRIX, columns=NODES),
        pd.DataFrame(MATRIX, index=NODES, columns=NODES).iloc[::-1],
        pd.DataFrame([(a, b, value) for (a, b), value in DEMANDS.items()], columns=["from", "to", "Verkehr"]),
    ],
)
def test_demands_from_python(demands):
    check(load_network(pd.DataFrame(LINKS, columns=["source", "target", "capacity"]), demands))


def test_links_from_python(files):
    graph = nx.MultiGraph()
    for number, (a, b, size) in enumerate(LINKS):
        graph.add_edge(a, b, bandwidth=size, link_number=number)
    frame = pd.DataFrame(LINKS, columns=["source", "target", "capacity"])
    for source in graph, nx.node_link_data(graph, edges="edges"), LINKS, frame.set_index(["source", "target"]):
        check(load_network(source, DEMANDS))


def test_a_folder_or_links_csv_brings_its_demands(files, noted):
    check(load_network(files))
    assert noted(load_network(files / "links.csv"), "demands.csv")
    assert noted(load_network(files / "links.csv", "gravity"), "gravity")


def test_a_workbook_with_a_sheet_for_each_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    links, demands, groups = (book.create_sheet(title) for title in ("Links", "Traffic", "Risk groups"))
    for row in ["Our backbone"], [], [None, "From", "To", "Capacity"], *([None, *link] for link in LINKS):
        links.append(row)
    links["B7"], links["B7"].number_format = 1, "000"
    for row in [None, *NODES], *([name, *row] for name, row in zip(NODES, MATRIX.tolist(), strict=True)):
        demands.append(row)
    groups.append(["group", "links", "p"])
    groups.append(["tunnel", "Zürich-Genève; NA-Zürich", 0.25])
    book.save(tmp_path / "plan.xlsx")
    network = load_network(tmp_path / "plan.xlsx")
    check(network)
    assert [(group.name, group.links, group.p) for group in network.risk_groups] == [("tunnel", (0, 4), 0.25)]


def test_units_are_converted(files, write, noted):
    in_mbps = write((files / "demands.csv").read_text("utf-8").replace("demand", "Demand (Mbit/s)"))
    check(load_network(files / "units.csv", in_mbps), scale=1e-3)
    check(load_network(files / "units.csv", DEMANDS, unit="Mbps"), scale=1e-3)
    for scale, unit in (1e-3, "Gbit/s"), (1e6, "bit/s"):
        network = load_network(files / "units.csv", MATRIX * scale)
        check(network, scale=1e-3)
        assert noted(network, f"were read as {unit}")
    with pytest.raises(InputError, match="`unit`"):
        load_network(files / "units.csv", DEMANDS)


def test_a_row_of_units_under_the_header(write):
    network = load_network(write("from,to,capacity,p\n,,Gbps,%\nA,B,2,5\n"), {("A", "B"): "500 Mbps"})
    assert (network.utilization, network.p[0]) == (pytest.approx(0.25), 0.05)


def test_picking_a_matrix(files, noted):
    links = files / "links.csv"
    assert noted(load_network(links, files / "flattened.txt"), "first of the 2 matrices")
    for demands in files / "flattened.txt", np.stack([MATRIX, 2 * MATRIX]):
        assert load_network(links, demands, matrix=1).demand.tolist() == (2 * MATRIX).tolist()
    assert load_network(links, files / "indexed.tab", matrix=1).demand.sum() == 7
    for name in "flattened.txt", "demands.csv":
        with pytest.raises(InputError, match="matrix is 2"):
            load_network(links, files / name, matrix=2)


def test_numbered_nodes_go_by_number_in_a_matrix_without_labels(write):
    links = write("from to cap\n10 2 5\n2 1 5\n")
    for text in "0 0 3\n0 0 0\n0 0 0\n", "0 0 3 0 0 0 0 0 0", ",2,10,1\n1,0,3,0\n2,0,0,0\n10,0,0,0\n", "1 10 3\n":
        network = load_network(links, write(text, "traffic"))
        assert network.nodes == ("1", "2", "10")
        assert network.demand.tolist() == [[0, 0, 3], [0, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    "text",
    [
        "A,B,1\nB,C,1\nC,A,1",
        "X A\nA B\nB X",
        "src,dst,1\ndst,x,1\nx,src,1",
        "A,B,cap\nA,B,1\nB,C,1\nC,A,1",
        "u v\n1 2\n2 3\n3 1",
    ],
)
def test_nodes_that_are_called_like_columns_are_no_header(write, text):
    assert len(load_network(write(text)).ends) == 3


def test_the_quirks_of_the_zoo(files, noted):
    network = load_network(files / "zoo-quirks.gml")
    assert network.nodes == ("Springfield (0)", "Springfield (1)", "Junction 2", "Island", "AT&T")
    assert network.capacity[:, 0].tolist() == [10000, 2500, 2500, 155, 2500]
    assert network.positions == {"Springfield (0)": (-89.65, 39.8), "Springfield (1)": (-93.3, 37.2)}
    assert network.utilization == pytest.approx(0.61)
    assert not network.demand[3].any()
    for words in "share labels", "1 self-loop", "median", "without a link", "parallel", "gravity", "0.001", "Mbit/s":
        assert noted(network, words)
    core = load_network(files / "zoo-quirks.gml", merge=True, prune=True)
    assert core.capacity.tolist() == [[12500, 12500], [2500, 2500], [155, 155]]
    assert load_network(files / "zoo-quirks.gml", {(0, 2): "1 Gbps"}).demand[0, 2] == 1000  # by the file's ids


def test_sndlib_says_what_it_assumed(files, noted):
    for name in "sndlib.txt", "sndlib.xml":
        network = load_network(files / name, risk_groups={"duct": (["L0", "L4"], 0.1)})
        check(network)
        assert noted(network, "none is installed on 1 link") and noted(network, "BIDIRECTED")
        assert network.positions["Genève"] == (6.14, 46.2)
        assert network.risk_groups[0].links == (0, 4)


@pytest.mark.parametrize("key", ["links", "edges"])
def test_node_link_json_keeps_asymmetric_capacities(write, key):
    arcs = [{"source": a, "target": b, "capacity": size} for a, b, size in [(1, 0, 5), (0, 1, 7), (1, 2, 3)]]
    text = json.dumps({"directed": True, "nodes": [{"id": 2}, {"id": 0}, {"id": 1}], key: arcs})
    network = load_network(write(text))
    assert network.link_names == ("1-0", "1-2")
    assert network.capacity.tolist() == [[5, 7], [3, 0]]
    assert not network.demand[2].any()  # node 2 reaches nobody
    assert load_network(write(text), capacity=9).capacity.tolist() == [[9, 9], [9, 0]]


def test_files_that_networkx_writes(tmp_path):
    graph = nx.Graph()
    graph.add_edge("Zürich", 'the "hub" & co', capacity=1e-6, p=1e-9, sublinks=3)
    graph.add_node("Zürich", x=1.5, y=2.0)
    for writer in nx.write_gml, nx.write_graphml:
        writer(graph, tmp_path / "graph")
        network = load_network(tmp_path / "graph")
        assert network.nodes == tuple(graph) and network.positions == {"Zürich": (1.5, 2.0)}
        assert (network.capacity[0, 1], network.p[0], network.sublinks[0]) == (1e-6, 1e-9, 3)


def test_flexile_scenarios_give_each_link_its_probability(files, noted):
    network = load_network(files / "triangle_capa.tab", p=files / "triangle_scenario.tab")
    assert network.p == pytest.approx([0.1, 0.2, 0.3])  # 0.9 * 0.8 * 0.7 = 0.504
    assert noted(network, "no single failure is listed for 0-2")


def test_a_node_that_only_the_table_of_nodes_names_is_noted(tmp_path):
    (tmp_path / "links.csv").write_text("source,target\nA,B\n")
    (tmp_path / "nodes.csv").write_text("node\nA\nB\nSpare\n")
    assert any("without a link: Spare" in note for note in load_network(tmp_path).notes)
