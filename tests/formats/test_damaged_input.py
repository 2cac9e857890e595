"""Whatever is read, the outcome is a sound network or an InputError."""

import json
import math
import os
import random
import re
from contextlib import suppress

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from workbench import InputError, load_network
from workbench.formats.options import read_options

TRIALS = int(os.environ.get("READER_TRIALS", 120))
NETWORKS = "links.csv european-excel.csv unicode-text.txt units.csv edge-list.txt arcs.txt network.gml zoo-quirks.gml"
NETWORKS += " network.graphml network.json network.graph sndlib.txt sndlib.xml"
DEMANDS = "demands.csv matrix.csv unlabelled-matrix.txt flattened.txt indexed.tab network.demands sndlib-matrix.xml"
WORDS = [*b"0 -1 1e999 nan 1,234 1.234 % Gbps [ ] ( ) { } < > , ; # null true [] {} NA source id".split(), b"9" * 5000]
WORDS += [b"", b" ", b"\n", b"\t", b'"', b"\0", b"\xff", b"'\"", "²".encode(), "٣".encode()]
ODD = [
    None,
    True,
    -1,
    0,
    1,
    2.5,
    10**400,
    math.nan,
    math.inf,
    "",
    "A",
    "1",
    "5%",
    "1G",
    b"x",
    1j,
    (),
    [],
    {},
    [[]],
    [1],
]
ODD += [
    ("A", "B"),
    [("A", "B")],
    {"A": 1},
    {"A": {"B": 1}},
    {("A", "B"): None},
    [1, 2, 3],
    {1},
    np.array(1),
    np.zeros(0),
]
ODD += [np.ones((3, 3)), np.zeros((0, 3, 3)), np.array(["a"]), pd.DataFrame(), pd.Series([1]), pd.NA, object(), "a\0"]


def damaged(data, rng):
    pieces = re.findall(rb"[\w.]+|.", data, re.S) if rng.random() < 0.7 else data.splitlines(keepends=True)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(pieces) + 1)
        span = rng.choice([0, 1, 1, 1, 1, 2, 5, len(pieces)])
        pieces[at : at + span] = [rng.choice(WORDS if rng.random() < 0.6 else pieces or WORDS)]
    return b"".join(pieces)


def attempt(*arguments, **keywords):
    with suppress(InputError):
        network = load_network(*arguments, **keywords)
        assert len(set(network.nodes)) == len(network.nodes) and len(network.ends) and network.utilization >= 0
        assert network._repr_html_().encode()


@pytest.mark.parametrize("name", NETWORKS.split())
def test_damaged_networks(files, write, name):
    rng = random.Random(name)
    for _ in range(TRIALS):
        switches = {key: rng.choice([None, None, True, False]) for key in ("prune", "directed", "merge")}
        attempt(write(damaged((files / name).read_bytes(), rng)), **switches)


@pytest.mark.parametrize(
    ("links", "argument", "name"),
    [
        *(("links.csv", "demands", name) for name in DEMANDS.split()),
        ("links.csv", "risk_groups", "ducts.csv"),
        ("triangle_capa.tab", "p", "triangle_scenario.tab"),
    ],
)
def test_damaged_companions(files, write, links, argument, name):
    rng = random.Random(name)
    for _ in range(TRIALS):
        attempt(files / links, **{argument: write(damaged((files / name).read_bytes(), rng))})


def test_damaged_folders_and_workbooks(files, tmp_path):
    rng = random.Random(0)
    network = load_network(files / "sndlib.txt", risk_groups=files / "ducts.csv", threshold=2)
    pd.read_csv(files / "links.csv").to_excel(tmp_path / "book.xlsx")
    book = (tmp_path / "book.xlsx").read_bytes()
    for _ in range(TRIALS):
        network.to_csv(tmp_path / "folder")
        path = rng.choice(sorted((tmp_path / "folder").iterdir()))
        path.write_bytes(damaged(path.read_bytes(), rng))
        attempt(tmp_path / "folder")
        (tmp_path / "book.xlsx").write_bytes(damaged(book, rng))
        attempt(tmp_path / "book.xlsx")


PLAN = b"""Circuits, in Gbps
A end,Z end,Installed capacity,unit,MTBF (h),MTTR (h),metric,km,SRLG 1,status,circuit_id
A,B,10,Gbps,900,4,1,20,duct,up,1
B,C,10,Gbps,900,4,2,30,N/A,up,2
C,A,10,Gbps,900,4,2,30,duct,down,3

Sites
node,lon,lat,availability,failed
A,1,2,99.9%,no
B,2,3,,no

Traffic by day
date,from,to,traffic,reverse traffic
2026-01-01,A,B,1,2
2026-01-02,A,B,2,2
Total,,,3,4

Peak traffic
From/To,A,B,C,Total
A,-,1,2,3
B,1,-,2,3
C,1,1,-,2

Ducts
duct,link,p
duct,1,0.1

Upgrades
name,from,to,cost,p
new,A,B,$3,0.1
"""


def test_damaged_plans(write):
    rng, network = random.Random(0), load_network(write(PLAN), routing="ecmp")
    assert len(load_network(write(PLAN), matrix="all").cases) == 2 and len(network.risk_groups) == 1
    for _ in range(2 * TRIALS):
        path = write(damaged(PLAN, rng))
        attempt(path, routing="ecmp", matrix=rng.choice([None, 1, "Peak traffic"]), p_per_km=rng.choice([None, 1e-5]))
        with suppress(InputError):
            assert (read_options(network, path).cost >= 0).all()


def test_odd_values_anywhere_in_a_graph():
    rng = random.Random(0)
    graph = load_network(nx.cycle_graph("ABC"), risk_groups={"duct": ([0], 0.1)}).to_networkx()
    graph.nodes["A"].update(pos=[1, 2], label="A", x=1, hyperedge=1)
    text = json.dumps(nx.node_link_data(graph, edges="links"))
    for _ in range(5 * TRIALS):
        box = data = json.loads(text)
        while True:
            key = rng.choice(list(box) if isinstance(box, dict) else range(len(box)))
            if not (isinstance(box[key], dict | list) and box[key] and rng.random() < 0.85):
                break
            box = box[key]
        box[key] = rng.choice(ODD)
        attempt(data)


@pytest.mark.parametrize("argument", ["source", *load_network.__kwdefaults__, "demands"])
def test_odd_arguments(argument):
    for value in ODD:
        attempt(**{"source": nx.cycle_graph("ABC"), argument: value})
        attempt(**{"source": nx.cycle_graph("ABC"), argument: {"duct": (value, 0.1), "cable": ([value], value)}})
