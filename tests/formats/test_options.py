"""The table of links that a plan may buy."""

import pandas as pd
import pytest

from workbench import InputError, load_network
from workbench.formats.options import read_options

LINKS = "from,to,capacity (Gbps),reverse capacity,sublinks,p,metric\nA,B,40,20,2,0.1,3\nB,C,10,10,1,0.2,4"


@pytest.fixture
def network(write):
    return load_network(write(LINKS, "net.csv"), routing="ecmp", risk_groups={"duct": ([0], 0.1)})


def test_rows_are_neither_paired_nor_merged_and_borrow_from_beside(network):
    rows = {"from": ["A", "B", "A"], "to": ["B", "A", "C"], "cost": [1, 2, 0], "capacity": [None, None, "500 Mbps"]}
    rows |= {"p": [None, 0.5, 0.3], "metric": [None, None, 9], "srlg": [None, "-", "duct"]}
    options = read_options(network, pd.DataFrame(rows, index=["x", 7, "z"]))
    assert options.labels == ("x", 7, "z") and options.ends.tolist() == [[0, 1], [1, 0], [0, 2]]
    assert options.capacity.tolist() == [[20, 10], [10, 20], [0.5, 0.5]] and options.sublinks.tolist() == [1, 1, 1]
    assert (options.p.tolist(), options.cost.tolist()) == ([0.1, 0.5, 0.3], [1, 2, 0])
    assert options.metric[:, 0].tolist() == [3, 3, 9] and options.groups == ((), (), (0,))
    assert sum("beside it" in note for note in options.notes) == 3


def test_the_options_of_a_workbook(workbook):
    for title, labels, rows in [
        ("Wish list", (0,), "from,to,Cost (k€)\nA,B,1200"),
        ("Upgrades", ("east",), [["Option", "from", "to", "Price"], ["east", "A", "B", "$1,200"]]),
    ]:
        path = workbook({title: rows, "Backbone": LINKS, "Traffic": "from,to,demand\nA,C,1"})
        options = read_options(load_network(path), path)
        assert (options.labels, options.cost.tolist()) == (labels, [1200])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,cost\nA,B,1\nA,Z,1", "line 3: the network has no node 'Z'"),
        ("from,to,cost\nA,B,-1", "line 2: the cost must be"),
        ("from,to,cost\nA,B,1\nB,C,", "line 3: the cost is empty"),
        ("from,to\nA,B", "expected the columns source, target and cost"),
        ("from,to,cost\nA,A,1", "line 2: the link joins A to itself"),
        ("from,to,cost\nA,C,1", "line 2: no capacity is given, and no link lies beside"),
        ("from,to,cost,cap,p\nA,C,1,1,0.1", "line 2: no metric"),
        ("from,to,cost,Size\nA,B,1,400", "'Size' was not read"),
        ("from,to,cost,srlg\nA,B,1,dcut", "line 2: the network has no risk group 'dcut'"),
    ],
)
def test_bad_options(network, write, text, message):
    with pytest.raises(InputError, match=message):
        read_options(network, write(text))


def test_a_unit_needs_the_networks(write):
    with pytest.raises(InputError, match="network's have no unit"):
        read_options(load_network([("A", "B", 10)]), write("from,to,cost,cap\nA,B,1,10G"))
