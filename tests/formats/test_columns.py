"""A column is read where its meaning is plain, and nothing is made up while one that may hold it lies unread."""

from datetime import timedelta

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from workbench import InputError, load_network

DEMAND = {("Ash", "Bay"): 5}
PAIRS = "Ash,Bay", "Bay,Cove", "Cove,Ash"


@pytest.fixture
def links(write):
    """A triangle with these further columns: the same cells in each row, or one text for each."""

    def links(titles, *cells, ends="from,to"):
        rows = (f"{pair},{cell}\n" for pair, cell in zip(PAIRS, cells * (3 // len(cells)), strict=True))
        return write(f"{ends},{titles}\n" + "".join(rows))

    return links


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("Installed capacity (Gbps)", "40"),
        ("Capacity [Gbit/s] 2027", "40"),
        ("totalCapacityGbps", "40"),
        ("Link bandwidth in Gbps", "40"),
        ("LINE_RATE", "40G"),
        ("Gbps", "40"),
        ("Port speed per direction", "40 Gb/s"),
        ("capacity,unit", "40,Gbps"),
        ("Capacity units,capacity", "G,40"),
        ("capacity,", "40,Gb/s"),
        ("capacity (Gbps),Spare capacity (Gbps),Business unit", "40,3,Retail"),
        ("Capacity A-Z (Gbps),Capacity Z-A (Mbps)", "40,40000"),
    ],
)
def test_plain_capacities(links, titles, cells):
    network = load_network(links(titles, cells), {("Ash", "Bay"): "500 Mbps"}, p=0.1)
    assert network.capacity.tolist() == [[40, 40]] * 3 and network.demand[0, 1] == 0.5 and network.invented == ()


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("Link availability", "99%"),
        ("Availability", "99"),
        ("Annual availability (%)", "99.0"),
        ("Estimated link failure probability", "0.01"),
        ("Unavailability (ppm)", "10000"),
        ("Probability of failure (%) 2027", "1"),
        ("MTBF (h),MTTR (h)", "396,4"),
        ("MTTF [days],MTTR [min]", "16.5,240"),
        ("mtbf_years,Mean time to repair (days)", "99,365"),
        ("MTBF,MTTR", "99 d,24h"),
        ("MTBF,MTTR", "99,1"),
        ("MTBF,MTBF unit,MTTR,MTTR unit", "99,days,24,hours"),
        ("p,availability,MTBF (h),MTTR (h)", ",,99,1"),
    ],
)
def test_plain_probabilities(links, titles, cells):
    network = load_network(links(titles, cells), DEMAND, capacity=9)
    assert network.p == pytest.approx([0.01] * 3, rel=1e-12) and network.invented == ()


@pytest.mark.parametrize(
    "ends",
    [
        "From Site,To Site",
        "A-End Router,Z-End Router",
        "Site 1,Site 2",
        "Local node,Remote node",
        "srcPoP,dstPoP",
        "Router1,Router2",
        "Start node,End node",
        "Head end,Tail end",
    ],
)
def test_plain_ends(links, ends):
    assert load_network(links("cap", "1", ends=ends)).link_names == ("Ash-Bay", "Bay-Cove", "Cove-Ash")


@pytest.mark.parametrize(
    ("title", "cell", "role", "value"),
    [
        ("Spare capacity", "40", "capacity", 40),
        ("Kapazität", "40", "capacity", 40),
        ("Size", "40", "capacity", 40),
        ("Interface", "40G", "capacity", 40),
        ("Peak bandwidth (Gbps)", "40", "capacity", 40),
        ("Capacity (x100G)", "40", "capacity", 40),
        ("Outage share", "0.25", "p", 0.25),
        ("Ausfall", "0.25", "p", 0.25),
        ("Uptime", "75%", "availability", 0.25),
        ("Verfügbarkeit", "99.75", "availability", 0.0025),
    ],
)
def test_a_column_that_may_hold_what_would_be_made_up(links, noted, title, cell, role, value):
    field = "capacity" if role == "capacity" else "p"
    given = {"p": 0.1} if field == "capacity" else {"capacity": 7}
    path = links(title, cell)
    graph = nx.from_pandas_edgelist(pd.read_csv(path), "from", "to", edge_attr=True)
    for source in path, graph:
        with pytest.raises(InputError, match="was not read.*`columns`") as error:
            load_network(source, DEMAND, **given)
        assert repr(title) in str(error.value)
        assert (getattr(load_network(source, DEMAND, columns={role: title}, **given), field) == value).all()
        denied = load_network(source, DEMAND, columns={field: None}, **given)
        assert len(denied.invented) == 1 and noted(denied, title)


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("length_km,Delay (ms),cost,weight", "120,3.5,1200,2"),
        ("Owner,Year built,Utilization", "Telco 2,1999,45%"),
        ("Available since,failure probability", "spring,"),
        ("Routing,Status", "via Dale,Active"),
    ],
)
def test_other_columns_stand_in_nobodys_way(links, titles, cells):
    assert load_network(links(titles, cells)).invented == ("traffic", "capacities", "probabilities")


@pytest.mark.parametrize(
    ("titles", "cells", "message"),
    [
        ("Capacity (GB/s)", "40", "bytes"),
        ("capacity,unit", ("1,Gbps", "1,Gbps", "1,MB/s"), "line 4.*MB/s"),
        ("Capacity 2026,Capacity 2027", "1,2", "both 'Capacity 2026' and 'Capacity 2027'.*`columns`"),
        ("cap,MTBF (h)", "1,400", "needs an MTTR"),
        ("cap,MTBF (years),MTTR", "1,2,8", "different units"),
        ("cap,MTBF,MTTR", "1,2,8", "different units"),
        ("cap,MTBF (h),MTTR (h)", "1,400,-8", "line 2, link Ash-Bay: the MTTR"),
        ("cap,Cuts per year,MTTR (h)", "1,2,8", "was not read"),
        ("cap,Availability (%)", "1,0.999", "per cent, but has fractions"),
        ("cap,srlg,SRLG failure probability,p", "1,duct,0.1,0.1", "'SRLG failure probability' was not read"),
        ("Type", "STM-64", "'Type' was not read"),
        ("cap,Backup path SRLG", "1,duct", "may hold the risk groups"),
        ("cap,Traffic (Gbps)", "1,2", "may hold the traffic"),
    ],
)
def test_what_is_not_plain_is_refused(links, titles, cells, message):
    with pytest.raises(InputError, match=message):
        load_network(links(titles, *[cells] if isinstance(cells, str) else cells))


def test_columns_names_titles_and_adds_units(links, write):
    path = links("Größe,MTBF,Fix", "4,99,24", ends="von,nach")
    demands = write("Quelle,Ziel,Mo,Di\nAsh,Bay,1,2\n", "week.csv")
    columns = {"source": ["von", "Quelle"], "to": ["nach", "Ziel"], "capacity": "größe", "traffic": "Di"}
    columns |= {"mtbf": "MTBF (days)", "mttr": "Fix (h)"}
    network = load_network(path, demands, columns=columns)
    assert (network.capacity[0, 0], network.p[0], network.demand[0, 1]) == (4, 0.01, 2)
    for wrong, message in ({"capacity": "Grösse"}, "'Grösse' for the capacity"), ({"capacty": "x"}, "did you mean"):
        with pytest.raises(InputError, match=message):
            load_network(path, demands, columns=columns | wrong)


@pytest.mark.parametrize(
    "text",
    [
        "from,to,Traffic (Gbps) 2027\nAsh,Bay,5\n",
        "from,to,demand,Unit\nAsh,Bay,5,Gbps\n",
        "Busy hour of the 100 Gbps core, in Gbps\nfrom,to,demand\nAsh,Bay,5\n",
        "# capacities in Mbps, traffic in Gbps\nAsh,Bay,5\n",
        "from,to,demand\nAsh,Bay,5\nTotal,,5\nAll values in Gbit/s\n",
        "from,to,Peak Gbps\n ASH ,bay,5\n",
        "Gbps,Ash,Bay,Cove\nAsh,0,5,0\nBay,0,0,0\nCove,0,0,0\n",
        "Traffic matrix (Gbps)\n,Ash,Bay,Cove,Sum\nAsh,x,5,,5\nBay,0,x,0,0\nCove,0,0,x,0\nGrand total,0,5,0,5\n",
        "To\\From [Gbps],Ash,Bay,Cove\nAsh,0,0,0\nBay,5,0,0\nCove,0,0,0\n",
        "from,to,Traffic in gigabits per second\n-,-,-\nAsh,Bay,5\n",
        "unit: Gbps\n0,5,0\n0,0,0\n0,0,0\n",
        "from,to,Traffic (Gbps),Reverse traffic (Mbps)\nBay,Ash,0,5000\n",
    ],
)
def test_a_stated_unit_is_never_lost(links, write, text):
    network = load_network(links("capacity (Mbps)", "10000"), write(text, "flows.csv"))
    assert network.demand.tolist() == [[0, 5000, 0], [0, 0, 0], [0, 0, 0]]


def test_a_network_keeps_its_unit_when_loaded_again(links, tmp_path):
    network = load_network(links("capacity (Mbps)", "10000"))
    network.to_csv(tmp_path / "saved")
    for source in network, network.to_networkx(), tmp_path / "saved":
        assert load_network(source, {("Ash", "Bay"): "5 Gbps"}).demand[0, 1] == 5000


def test_cells_mean_what_the_sheet_shows(workbook):
    rows = [["from", "to", "capacity", "Availability (%)", "MTBF (h)", "MTTR"]]
    rows += [["Ash", "Bay", (4e10, '0.0,,," Gbps"'), (0.9999, "0.00%")], [None, "Cove", (500, r"0\ \M\b\p\s"), 99.5]]
    rows += [["Bay", "Cove", (1, '0" Gbps"'), None, 198, (timedelta(hours=2), "[h]:mm")]]
    network = load_network(workbook({"links": rows}, merged=[("links", "A2:A3")]))
    assert network.link_names == ("Ash-Bay", "Ash-Cove", "Bay-Cove")
    assert (network.capacity[:, 0].tolist(), network.p.tolist()) == ([40, 0.5, 1], [0.0001, 0.005, 0.01])


def test_a_formula_without_a_saved_value_is_no_empty_cell(workbook):
    traffic = [[None, "Ash", "Bay"], ["Ash", 0, "=2*3"], ["Bay", 1, 0]]
    with pytest.raises(InputError, match="formula in C2"):
        load_network(workbook({"links": "from,to,cap\nAsh,Bay,9", "traffic": traffic}))


@pytest.mark.parametrize("nothing", ["N/A", "n.a.", "-", "None", "0", "#N/A", "no SRLG", "not assigned", "TBD", "?"])
def test_a_placeholder_is_no_risk_group(links, nothing):
    network = load_network(links("SRLG 1,SRLG 2", f"{nothing},north", f"No 5,{nothing}", f"north,{nothing}"))
    assert {group.name: group.links for group in network.risk_groups} == {"north": (0, 2), "No 5": (1,)}


def test_a_placeholder_with_a_probability_is_a_group(links):
    assert load_network(links("srlg", "0", "1", "0"), risk_groups={"0": 0.1}).risk_groups[0].links == (0, 2)


def test_numbered_groups_may_be_separated_by_spaces(links):
    assert [group.links for group in load_network(links("SRLG1", "101 102", "102", "")).risk_groups] == [(0,), (0, 1)]


def test_ticked_columns_are_risk_groups(links):
    network = load_network(links("Duct 1,Duct 2", "x,", "x,yes", "no,x"))
    assert {group.name: group.links for group in network.risk_groups} == {"Duct 1": (0, 1), "Duct 2": (1, 2)}


def test_links_that_are_out_of_service_carry_nothing(links, noted):
    path = links("Status", "Up", "Decommissioned", "Planned")
    network = load_network(path)
    assert network.link_names == ("Ash-Bay", "Cove-Ash") and noted(network, "'Planned' count as in service")
    assert len(load_network(path, columns={"status": None}).ends) == 3


def test_graphs_note_all_that_they_drop_and_use_their_defaults(noted):
    graph = nx.Graph([("a", "b", {"owner": "x"}), ("b", "c", {"availability": 0.75})], author="me")
    graph.graph["edge_default"], graph.nodes["a"]["vendor"] = {"capacity": 3, "mtbf": 3, "mttr": 1}, "y"
    network = load_network(graph)
    assert (network.capacity == 3).all() and (network.p == 0.25).all()
    assert all(noted(network, repr(attribute)) for attribute in ("owner", "author", "vendor"))


@pytest.mark.parametrize(
    ("graph", "title"),
    [
        (nx.Graph([("a", "b", {"attrs": {"capacity": 5}})]), "attrs.capacity"),
        (nx.Graph([("a", "b", {"capacity": 5}), ("b", "c", {"leased_capacity": 7})]), "leased_capacity"),
        (nx.Graph([("a", "b")], traffic_matrix=np.ones((2, 2))), "traffic_matrix"),
        (nx.Graph([("a", "b")], link_capacity=10), "link_capacity"),
    ],
)
def test_attributes_that_may_hold_what_would_be_made_up(graph, title):
    with pytest.raises(InputError, match=f"'{title}' was not read"):
        load_network(graph)


def test_yed_drawings(write):
    shape = "<y:ShapeNode><y:NodeLabel>{}<y:LabelModel/></y:NodeLabel></y:ShapeNode>"
    node = '<node id="n{}"><data key="d0">' + shape + "</data></node>"
    text = '<graphml xmlns:y="y"><key id="d0" for="node" yfiles.type="nodegraphics"/><graph edgedefault="directed">'
    text += node.format(0, "Ash") + node.format(1, "Bay") + '<edge source="n1" target="n0"/></graph></graphml>'
    gml = 'Creator "yFiles"\ngraph [ directed 1 node [ id 0 LabelGraphics [ text "Ash" ] ] node [ id 1 label "Bay" ]'
    for content in text, gml + " edge [ source 1 target 0 ] ]":
        network = load_network(write(content), DEMAND, capacity=10)
        assert network.nodes == ("Ash", "Bay") and network.utilization == 0.5


def test_sndlib_notes_hop_limits_and_paths(files, write, noted):
    text = (files / "sndlib.txt").read_text("utf-8").replace("UNLIMITED", "3", 1)
    network = load_network(write(text + "ADMISSIBLE_PATHS (\n D0 (\n P_0 ( L0 )\n )\n)\n"))
    assert noted(network, "hop limits of 1 demand") and noted(network, "admissible paths")


def test_messages_name_the_cause(write):
    assert load_network(write("from to capacity prob_failure\n1\t 2\t\t5\n2\t 3\t\t5\n")).capacity.max() == 5
    with pytest.raises(InputError, match="3 cells under a header of 4"):
        load_network(write("from to link capacity\n1 2 5\n2 3 5\n"))
    with pytest.raises(InputError, match="YAML"):
        load_network(write("name: ring\nlinks:\n- source: a\n  target: b\n"))


@pytest.mark.parametrize(
    ("titles", "cells", "reason"),
    [
        ("No. of 100G waves", "2", "capacities"),
        ("Year 1 Gbps", "40", "capacities"),
        ("Max load (Gbps)", "40", "capacities"),
        ("Size", "2000", "capacities"),
        ("Port speed,Ports", "10,4", "'Port speed' times 'Ports'"),
        ("capacity,Hours down per year", "10,8", "probabilities"),
        ("capacity,Breaks/yr", "10,2", "probabilities"),
    ],
)
def test_a_title_may_hide_a_value_among_harmless_words(links, titles, cells, reason):
    with pytest.raises(InputError, match=reason):
        load_network(links(titles, cells), DEMAND)


@pytest.mark.parametrize(
    ("title", "cell"),
    [("Built", "2011"), ("hops", "3"), ("OSPF area", "2"), ("jitter", "0.3"), ("#", "7"), ("SLA", "Tier 1")],
)
def test_harmless_numbers_are_only_noted(links, noted, title, cell):
    network = load_network(links(title, cell), DEMAND)
    assert network.invented == ("capacities", "probabilities") and noted(network, repr(title))


def test_a_zone_is_no_availability():
    graph = nx.cycle_graph(3)
    nx.set_node_attributes(graph, "eu-west-1a", "availability_zone")
    assert not load_network(graph).router_p.any()


def test_traffic_in_the_other_direction_is_not_dropped(links, write):
    paths = links("capacity", "10"), write("from,to,Traffic in (Mbps),Traffic out (Mbps)\nAsh,Bay,5,2", "d.csv")
    with pytest.raises(InputError, match="may be the traffic from target to source"):
        load_network(*paths)
    demand = load_network(*paths, columns={"reverse_demand": "Traffic out (Mbps)"}).demand
    assert (demand[0, 1], demand[1, 0]) == (5, 2)
