"""The table of links that a plan may buy."""

import pandas as pd
import pytest

from workbench import InputError, load_network, plan
from workbench.formats.options import read_options
from workbench.notebook import holds_options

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


@pytest.mark.parametrize(
    ("title", "cells", "costs"),
    [
        ("Cost", ["$9.5k", "$1.2M"], [9500, 1_200_000]),
        ("Cost", ["12000 EUR", "EUR 950"], [12000, 950]),
        ("Price", ["12.000,50 €", "1.500 €"], [12000.5, 1500]),
        ("Price", ["1,2 Mio €", "800 kEUR"], [1_200_000, 800_000]),
        ("Price", ["£12,000", "£950"], [12000, 950]),
        ("Cost (M€)", ["1.250", "0.8"], [1.25, 0.8]),
        ("Cost", ["1.250", "2.500"], [1.25, 2.5]),
    ],
)
def test_prices_as_people_write_them(network, title, cells, costs):
    assert read_options(network, [{"from": "A", "to": "B", title: cell} for cell in cells]).cost.tolist() == costs


@pytest.mark.parametrize(
    ("title", "cell"), [("Cost", "12.000 €"), ("Cost (€)", "12.000"), ("Cost", "12.000"), ("Cost (USD)", "12,000")]
)
def test_a_price_with_two_readings_is_a_question(network, title, cell):
    rows = [{"from": "A", "to": "B", title: price} for price in (cell, "950")]
    with pytest.raises(InputError, match="`decimal`"):
        read_options(network, rows)
    assert read_options(network, rows, decimal="," if "." in cell else ".").cost.tolist() == [12000, 950]


@pytest.mark.parametrize(
    ("titles", "rows", "message"),
    [
        ("cost", "$5|€5", "in EUR, but others are in USD"),
        ("cost,Currency", "5,USD|5,EUR", "'Currency' has EUR, USD"),
        ("cost,Unit", "1.2,M|950,k", "'Unit' has M, k"),
        ("cost,Capacity,Upgrade (Gbps)", "1,100,10|2,100,40", "'Upgrade"),
        ("Cost (k€)", "5k|5", "multiply the cost"),
        ("Cost,Price ($)", "10,900|20,400", r"both 'Cost' and 'Price \(\$\)'"),
        ("Cost,Budget", "10,900|20,400", "both 'Cost' and 'Budget'"),
        ("Cost,Preis", "10,900 €|20,400 €", "both 'Cost' and 'Preis'"),
        ("cost,Capacity,Added capacity", "1,100,10|2,100,40", "'Added capacity'"),
        ("cost,Capacity,Capacity increase", "1,100,10|2,100,40", "'Capacity increase'"),
        ("cost,Existing capacity", "1,100|2,100", "'Existing capacity' was not read"),
        ("cost,Same fibre", "1,yes|2,no", "may say which options widen"),
        ("cost,widens", "1,B-C|2,", "line 2, under 'widens': the link B-C does not join"),
        ("cost,widens", "1,|2,A-Z", "line 3, under 'widens': no link or risk group is named 'A-Z'"),
        ("cost,widens", "1,duct|2,", "'duct' is not a link"),
    ],
)
def test_options_in_doubt(network, write, titles, rows, message):
    text = f"from,to,{titles}\n" + "".join(f"A,B,{row}\n" for row in rows.split("|"))
    with pytest.raises(InputError, match=message):
        read_options(network, write(text))


def test_an_option_that_is_out_of_service_is_not_on_offer(network, write):
    options = read_options(network, write("from,to,cost,Status,Lead time (weeks)\nA,B,,Retired,3\nA,B,9,Active,4"))
    assert (options.labels, options.cost.tolist()) == ((1,), [9]) and "'Lead time" in options.unread[0]
    none_is_built = read_options(network, write("from,to,cost,In service\nA,B,1,no\nA,B,9,no"))
    assert len(none_is_built.cost) == 2 and "'In service'" in none_is_built.unread[0]


def test_the_ways_to_say_which_link_is_widened(network):
    rows = [{"widens": cell} for cell in ("A-B", "B-A", 0, ("A", "B"))] + [{"from": "B", "to": "A", "widens": True}]
    rows += [{"from": "A", "to": "B", "widens": cell} for cell in (None, "no", "-")]
    options = read_options(network, [row | {"cost": 1} for row in rows])
    assert options.widens.tolist() == [0] * 5 + [-1] * 3 and options.groups == ((0,),) * 5 + ((),) * 3
    assert options.capacity.tolist() == [[20, 10]] * 8
    for backward in {"from": "B", "to": "A", "widens": "yes"}, {"widens": "B-A"}:
        turned = read_options(network, [backward | {"capacity": 1, "reverse capacity": 2, "p": 0.5, "cost": 1}])
        assert turned.capacity.tolist() == [[2, 1]] and turned.p.tolist() == [0.1] and "widens A-B" in turned.unread[0]


@pytest.mark.parametrize("title", ["Upgrades", "Prices", "Link prices", "New links", "Tabelle3", "Capex 2027"])
@pytest.mark.parametrize("of_links", ["Links", "Backbone"])
def test_a_price_sheet_is_found_whatever_its_title(workbook, title, of_links):
    links = "from,to,capacity,p,cost\nA,B,10,0.1,5\nB,C,10,0.1,5"
    prices = "from,to,capacity,Price\nA,B,10,1200\nB,C,10,700"
    path = workbook({title: prices, of_links: links, "Traffic": "from,to,demand\nA,B,1"})
    assert holds_options(path)
    best = plan(load_network(path), path, target=0.05)
    assert best.cost == 1200 and "unread" not in repr(best) and "invented" not in repr(best)


def test_columns_beside_a_plain_cost_and_capacity_are_only_named(network, write):
    options = read_options(network, write("from,to,Cost,Opex ($),Quote no,Capacity,Existing capacity\nA,B,9,3,77,5,40"))
    assert (options.cost.tolist(), options.capacity.tolist()) == ([9], [[5, 5]])
    assert options.unread == ("the columns 'Opex ($)', 'Existing capacity' of table.csv",)
