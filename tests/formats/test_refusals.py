"""Bad input gets one InputError that names the cause and the place."""

import math
import pickle
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from workbench import InputError, load_network
from workbench.formats.limits import MAX_GRAPH_BYTES, MAX_LINKS, MAX_NODES, MAX_TABLE_BYTES

TRIANGLE = [("A", "B", 10), ("B", "C", 10), ("C", "A", 10)]
HEAD = "from,to,cap,p\nA,B,1,0.1\n\n"
ENTITIES = '<?xml version="1.0"?>\n<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'

BAD_NETWORKS = [
    (HEAD + "B,C,,0.1", "line 4, link B-C: the capacity is empty"),
    (HEAD + "B,C,-5,0.1", "line 4, link B-C: the capacity must be .* at least 0"),
    (HEAD + "B,C,NaN,0.1", "line 4, link B-C: the capacity"),
    (HEAD + "B,C,1e200,0.1", "line 4, link B-C: the capacity is above the limit"),
    (HEAD + "B,C,5,1.5", "line 4, link B-C: the failure probability must be .* between 0 and 1"),
    (HEAD + "B,C,5,", "line 4, link B-C: the failure probability is empty"),
    (HEAD + "B,C,5 GB/s,0.1", "line 4.*unit that is not understood"),
    (HEAD + "B,C,5 Gbps,0.1", "line 2.*has no unit.*`unit`"),
    (HEAD + "B,C,5,0,1", "line 4: 5 cells under a header of 4"),
    (HEAD + ",C,5,0.1", "line 4: the source is empty"),
    ('from,to,cap,remark\nA,B,1,"open\nB,C,1,\n', "line 2: a quote is not closed"),
    ("from to cap\nNew York Boston 5\n", "line 2: 4 cells.*quote names"),
    ("from;to;cap\nA;B;1.250\n", "line 2.*`decimal`"),
    ("from,to,cap,bw\nA,B,1,2\n", "line 1: both 'cap' and 'bw'"),
    ("from,to,sublinks\nA,B,1.5\n", "line 2, link A-B: the number of sub-links"),
    ("von,nach,kap\nA,B,1\n", "line 1: expected a header"),
    ("from,to\n", "no links"),
    (" \n", "is empty"),
    ("from,to\nZürich,B\n".encode() + b"\xff,C\n", "line 3: this is not utf-8.*`encoding`"),
    (pickle.dumps([1, 2], protocol=4), "pickle"),
    (bytes(range(256)), "not a text file"),
    (b"PK\x03\x04 damaged", "not a readable .xlsx"),
    ("graph [\n node [ id 0 ]\n edge [ source 0 target 7 ]\n]", "line 3: the edge has no node 7"),
    ("graph [\n node [ id 0 ]\n node [ id 0 ]\n]", "line 3: the node's id is used twice"),
    ("graph [\n node [ id 0 ]\n", "line 3: the file ends"),
    ("graph [" + " a [" * 100_000, "nested more deeply"),
    ("<graphml>" + "<a>" * 100_000, "nested more deeply"),
    ('{"nodes": ' + "[" * 100_000, "nested more deeply"),
    ('{"nodes": ' + "[" * 60 + "]" * 60 + "}", "nested more deeply"),
    (ENTITIES, "line 2: XML entity declarations"),
    (ENTITIES.encode("utf-16"), "line 2: XML entity declarations"),
    ("<graphml>\n<graph>\n</graphml>", "line 3: not valid XML"),
    ('{"nodes": [],\n "links": [,]}', "line 2: not valid JSON"),
    ('{"a": 1}', "not a node-link graph"),
    ("?SNDlib native format; type: model; version: 1.0\n", "model or solution"),
    ("NODES (\n A ( 0 0 )\n)\nLINKS (\n L ( A B ) 1 0 0 0 ( )\n)\n", "line 5: the network has no node 'B'"),
    ("NODES 2\nlabel x y\nA 0 0\nEDGES 0\nlabel src dest bw\n", "line 1: NODES announces 2 rows, but 1 follow"),
]


@pytest.mark.parametrize(("content", "message"), BAD_NETWORKS, ids=[message for _, message in BAD_NETWORKS])
def test_a_bad_network_file(write, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        load_network(write(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("from,to,demand\nA,B,1\nA,Cc,1\n", "line 3: the network has no node 'Cc'; did you mean 'C'"),
        ("from,to,demand\nA,B,-1\n", "line 2: the demand must be"),
        ("from,to,demand\nA,B,\n", "line 2: the demand is empty"),
        ("from,to,x,y\nA,B,1,2\n", "line 1: no column is headed demand"),
        ("1 " * 16, "line 1: 16 values, which make 4 × 4, but the network has 3 nodes"),
        ("1 " * 9 + "\n" + "1 " * 8, "line 2: 8 values"),
        ("0 1\n1 0\n", "line 1: 2 × 2 values"),
        (",A,B,C\nA,0,1,1\nB,1,0\nC,1,1,0\n", "line 3: 3 cells"),
        (",A,B,C\nA,0,1,1\nA,1,0,1\n", "line 3: the matrix lists 'A' twice"),
        (",A,B,D\nA,0,1,1\nB,1,0,1\n", "line 1: the network has no node 'D'"),
        (",A,B,C\nA,0,1,1\nB,1,0,nan\nC,1,1,0\n", "line 3: the demand must be"),
    ],
)
def test_a_bad_demand_file(write, content, message):
    with pytest.raises(InputError, match=f"table.csv, {message}"):
        load_network(TRIANGLE, write(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("group,from,to,p\ng,A,Z,0.1\n", "line 2: no link joins 'A' and 'Z'"),
        ("group,link,p\ng,A-B,0.1\ng,B-C,0.2\n", "line 3: .* 0.2 here and 0.1 above"),
        ("group,link,p\ng,A-B,\n", "line 2: the failure probability of 'g' is empty"),
        ("group,from,p\ng,A,0.1\n", "line 2: 'g' lists no links"),
    ],
)
def test_a_bad_table_of_risk_groups(write, content, message):
    with pytest.raises(InputError, match=f"table.csv, {message}"):
        load_network(TRIANGLE, risk_groups=write(content))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": 1.5}, "p must be a number between 0 and 1"),
        ({"p": math.nan}, "p must be"),
        ({"p": [0.1, -1, 0.1]}, "link B-C: p must be"),
        ({"p": [0.1]}, "each of the 3 links"),
        ({"p": "weibull(scale=1)"}, "p must be like"),
        ({"capacity": -1}, "capacity must be"),
        ({"sublinks": 0}, "sublinks must be"),
        ({"utilization": -1}, "utilization must be"),
        ({"threshold": 0}, "threshold must be"),
        ({"prune": "perhaps"}, "prune must be"),
        ({"unit": "furlongs"}, "unit must be"),
        ({"encoding": "runes"}, "encoding must be"),
        ({"demands": {("A", "Z"): 1}}, "from A to Z: the network has no node 'Z'"),
        ({"demands": np.ones((4, 4))}, r"shape \(4, 4\)"),
        ({"demands": np.diag([math.nan, 1], 1)}, "from A to B: the demand must be"),
        ({"demands": "missing.csv"}, "cannot read missing.csv"),
        ({"risk_groups": {"duct": ([0], 2)}}, "risk group duct: the failure probability"),
        ({"risk_groups": {"duct": (["A-X"], 0.1)}}, "no link is named 'A-X'"),
    ],
)
def test_a_bad_argument(arguments, message):
    with pytest.raises(InputError, match=message):
        load_network(TRIANGLE, **arguments)


def test_bad_objects_name_the_link_or_row():
    with pytest.raises(InputError, match="link a-b: the capacity"):
        load_network(nx.Graph([("a", "b", {"capacity": math.nan})]))
    with pytest.raises(InputError, match="row 7, link b-c: the capacity is empty"):
        load_network(pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "cap": [1, None]}, index=[3, 7]))
    for source in None, 5, nx.empty_graph(3), "", "missing.gml":
        with pytest.raises(InputError):
            load_network(source)


def test_networks_past_the_limits(write):
    with pytest.raises(InputError, match=f"limit of {MAX_NODES:,}"):
        load_network(write("from,to\n" + "".join(f"{node},{node + 1}\n" for node in range(MAX_NODES))))
    with pytest.raises(InputError, match=f"limit of {MAX_LINKS:,}"):
        load_network(write("from,to\n" + "A,B\n" * (MAX_LINKS + 1)))
    with pytest.raises(InputError, match="limit of .* rows"):
        load_network(write("from,to\n" + "A,B\n" * (10 * MAX_LINKS)))


def test_files_past_the_limits(write, tmp_path, monkeypatch):
    with write("from,to\n").open("r+b") as file:
        file.truncate(MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 250 MB"):
        load_network(file.name)
    with pytest.raises(InputError, match="larger than the limit of 50 MB"):
        load_network(write("graph [" + " " * MAX_GRAPH_BYTES))
    with zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("sheet.xml", " " * 2_000_000)
    monkeypatch.setattr("workbench.formats.sheets.workbook.MAX_TABLE_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to more than"):
        load_network(tmp_path / "book.xlsx")
