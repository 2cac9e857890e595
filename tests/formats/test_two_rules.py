"""For every role: a rival or a default in doubt is a question, and what stays unread is named beside the number."""

import io
import re
import zipfile

import networkx as nx
import numpy as np
import pytest

import workbench as wb
from workbench import InputError, load_network

DEMAND = {("Ash", "Bay"): 5}
LINKS = "From,To,Capacity,p\nAsh,Bay,10,0.1\nBay,Cove,10,0.1\nCove,Ash,10,0.1"
TRAFFIC = "From,To,Traffic\nAsh,Bay,4"


def links_with(titles, *cells):
    rows = zip(LINKS.split("\n"), [titles, *cells], strict=True)
    return "\n".join(f"{row},{more}" for row, more in rows)


@pytest.mark.parametrize(
    ("titles", "cells", "asked", "answer", "metric"),
    [
        ("Gewicht", ("50", "10", "20"), "Gewicht", {"metric": "Gewicht"}, [50, 50]),
        ("Path preference", ("50", "10", "20"), "Path preference", {"metric": "Path preference"}, [50, 50]),
        ("Routing costs", ("50", "10", "20"), "Routing costs", {"metric": "Routing costs"}, [50, 50]),
        ("Metric,IGP cost", ("1,50", "2,10", "3,20"), "IGP cost", {"metric": "IGP cost"}, [50, 50]),
        ("Cost,L2 metric", ("700,50", "900,10", "3,20"), "L2 metric", {"metric": "L2 metric"}, [50, 50]),
        ("Metric,Far-end metric", ("5,50", "1,1", "1,1"), "Far-end", {"reverse_metric": "Far-end metric"}, [5, 50]),
        ("Cost,Remote cost", ("5,50", "1,1", "1,1"), "Remote cost", {"reverse_metric": "Remote cost"}, [5, 50]),
        ("Metric,Metric 2", ("5,50", "1,1", "1,1"), "Metric 2", {"reverse_metric": "Metric 2"}, [5, 50]),
    ],
)
def test_a_metric_in_doubt_is_a_question_for_ecmp_and_is_named_otherwise(write, titles, cells, asked, answer, metric):
    path = write(links_with(titles, *cells))
    with pytest.raises(InputError, match=asked):
        load_network(path, DEMAND, routing="ecmp")
    assert load_network(path, DEMAND, routing="ecmp", columns=answer).metric[0].tolist() == metric
    assert asked in str(load_network(path, DEMAND).replace(routing="ecmp").unread)


@pytest.mark.parametrize(
    ("titles", "cells", "metric", "unread"),
    [
        ("Weights", ("50", "10", "20"), 50, None),
        ("OSPF,Cost ($)", ("50,700", "10,900", "20,800"), 50, "Cost ($)"),
        ("Metric,Cost", ("50,700", "10,900", "20,800"), 50, "Cost"),
        ("Metric,TE metric", ("50,7", "10,9", "20,8"), 50, "TE metric"),
        ("Metric,IGP cost", ("50,50", "10,10", "20,20"), 50, "IGP cost"),
        ("Cost (EUR)", ("700", "900", "800"), 1, "Cost (EUR)"),
        ("Latency (ms),Fibre pairs", ("7,2", "9,4", "8,2"), 1, "Fibre pairs"),
        ("Design capacity,Port speed", ("80,1", "90,1", "80,1"), 1, "Design capacity"),
        ("Metric,Weight", ("50,7", "10,9", "20,8"), 50, "Weight"),
        ("Monthly cost,Backup status", ("700,Up", "900,Down", "800,Up"), 1, "Backup status"),
        ("Min links", ("3", "1", "1"), 1, "Min links"),
        ("Protected", ("yes", "no", "no"), 1, "Protected"),
        ("Status", ("Up", "Maintenance", "Up"), 1, "Maintenance"),
        ("Metric", ("16777215", "1", "1"), 16777215, "drains"),
        ("Owner,Ref no", ("Telco 2,17", "us,18", "us,44"), 1, None),
    ],
)
def test_what_loads_rightly_is_not_refused_and_names_the_rest(write, titles, cells, metric, unread):
    network = load_network(write(links_with(titles, *cells)), DEMAND, routing="ecmp")
    assert network.metrics[0, 0] == metric and network.capacity[0, 0] == 10
    assert unread in str(network.unread) if unread else network.unread == ()


@pytest.mark.parametrize(
    ("titles", "cell"),
    [
        ("Lit capacity", "4"),
        ("Bandwidth", "40"),
        ("Upstream capacity", "4"),
        ("Unavailability", "0.3"),
        ("State", "Down"),
    ],
)
def test_rivals_in_a_table_of_links(write, titles, cell):
    with pytest.raises(InputError, match=f"'{titles}'.*`columns`"):
        load_network(write(links_with(titles, cell, cell, cell)), DEMAND)


@pytest.mark.parametrize(
    ("title", "up", "down"),
    [("Status", "Up", "Down"), ("In service?", "yes", "no"), ("Is down", "", "x"), ("Active", "TRUE", "FALSE")],
)
def test_what_is_out_of_service(write, tmp_path, title, up, down):
    assert load_network(write(links_with(title, up, down, up)), DEMAND).link_names == ("Ash-Bay", "Cove-Ash")
    write(f"Router,{title}\nAsh,{up}\nBay,{up}\nCove,{down}", "nodes.csv")
    path = write(LINKS, "links.csv")
    assert load_network(path, DEMAND).router_p.tolist() == [0, 0, 1]
    assert load_network(path, DEMAND, router_p=0.1).replace(p_scale=2).router_p.tolist() == [0.2, 0.2, 1]
    assert load_network(path, DEMAND, router_p={"Cove": 0.1}).router_p.tolist() == [0, 0, 0.1]


def test_a_status_of_ones_and_zeros_is_a_question(write):
    path = write(links_with("Status", "1", "0", "1"))
    with pytest.raises(InputError, match="'0' under 'Status' may mean out of service"):
        load_network(path, DEMAND)
    assert len(load_network(path, DEMAND, columns={"status": "Status"}).ends) == 2


@pytest.mark.parametrize(
    ("title", "rows", "arguments"),
    [
        ("Hardware", "Name,Model,Availability\nAsh,Big,0.99\nBay,Big,0.99", {}),
        ("Kit", "Box,Verfügbarkeit\nAsh,99.95\nBay,99.99", {}),
        ("Sites", "Site,Ausfall\nAsh,0.0001\nBay,0.0002", {}),
        ("Inventory", "Host,State\nAsh,Up\nBay,Down", {}),
        ("Maintenance", "From,To,Status\nAsh,Bay,Down", {}),
        ("IGP costs", "From,To,Cost\nAsh,Bay,50", {"routing": "ecmp"}),
        ("TE", "From,To,Weights\nAsh,Bay,50", {"routing": "ecmp"}),
        ("Weights", ",Ash,Bay,Cove\nAsh,0,5,1\nBay,5,0,1\nCove,1,1,0", {"routing": "ecmp"}),
    ],
)
def test_a_default_does_not_stand_in_beside_a_sheet_that_may_hold_the_value(workbook, title, rows, arguments):
    with pytest.raises(InputError, match=f"sheet {title}.* was not read, but may hold"):
        load_network(workbook({"Links": LINKS, "Traffic": TRAFFIC, title: rows}), **arguments)


def test_a_sheet_is_only_named_where_no_default_stands_in(workbook):
    sheets = {"Links": links_with("Metric", "1", "2", "3"), "Traffic": TRAFFIC, "Nodes": "Node,p\nAsh,0.1"}
    sheets |= {"Link costs": "From,To,Cost\nAsh,Bay,50", "History": "Site,Outages\nAsh,2\nBay,3"}
    assert len(load_network(workbook(sheets), routing="ecmp").unread) == 2


def test_unread_sheets_are_named_unless_they_hold_no_data_or_are_read_after_all(workbook):
    sheets = {"Cover": "Made by,Planning\nYear,2027", "Links": LINKS, "Traffic": TRAFFIC, "Spares": "Card,Stock\nA9,4"}
    path = workbook(sheets | {"Upgrades": "From,To,Cost\nAsh,Bay,3"})
    for network in load_network(path), load_network(path, path):
        assert network.unread == ("all of plan.xlsx, sheet Spares",)


def test_what_is_unread_stands_beside_every_number_and_is_kept(write, tmp_path):
    network = load_network(write(links_with("Min links", "3", "1", "1")), DEMAND)
    named = "leaves unread the column 'Min links' of table.csv"
    result = wb.bound(network)
    assert named in result.assumptions and named in repr(wb.bound(wb.Mixture([network, network])))
    result.save(tmp_path / "result.zip")
    network.to_csv(tmp_path / "saved")
    copies = [load_network(source) for source in (network, network.to_networkx(), tmp_path / "saved")]
    for again in *copies, network.replace(p=0.2), wb.load_result(tmp_path / "result.zip").problem:
        assert again.unread == network.unread
    assert "Min links" in str(network.to_program().unread)


@pytest.mark.parametrize("label", ["Total", "Grand total", "Average", "All routers"])
def test_a_row_of_totals_is_no_router(write, label):
    write(f"Router,p\nAsh,0.1\nBay,0.1\nCove,0.2\n{label},0.4", "nodes.csv")
    assert load_network(write(LINKS, "links.csv"), DEMAND).nodes == ("Ash", "Bay", "Cove")


def test_a_formula_that_was_never_calculated_is_not_zero(workbook, write):
    source = zipfile.ZipFile(workbook({"Links": LINKS, "Traffic": [["From", "To", "Traffic"], ["Ash", "Bay", "=2*3"]]}))

    def saved(value, settings):
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            for name in source.namelist():
                xml = re.sub(rb"</f>(<v ?/>|<v></v>)", b"</f><v>" + value + b"</v>", source.read(name))
                archive.writestr(name, re.sub(rb"<calcPr[^>]*>", settings, xml))
        return write(data.getvalue(), "saved.xlsx")

    with pytest.raises(InputError, match="formula in C2"):
        load_network(saved(b"0", b'<calcPr fullCalcOnLoad="1"/>'))
    assert load_network(saved(b"6", b'<calcPr fullCalcOnLoad="1"/>')).demand.sum() == 6
    assert load_network(saved(b"0", b"<calcPr/>")).demand.sum() == 0


def test_the_reading_has_each_role_with_its_column_unit_and_first_values(write):
    write("From,To,Peak (Mbps),<b>\nAsh,Bay,500,3", "demands.csv")
    path = write("A end,Z end,Speed,Availability (%)\nAsh,Bay,900,99.9\nBay,Cove,800,99", "links.csv")
    network = load_network(path, routing="ecmp", router_p=0.01)
    assert network.reading.values.tolist() == [
        ["source", "links.csv", "A end", "", "Ash, Bay"],
        ["target", "links.csv", "Z end", "", "Bay, Cove"],
        ["capacity", "links.csv", "Speed", "Mbit/s (assumed)", "900, 800"],
        ["availability", "links.csv", "Availability (%)", "%", "99.9, 99"],
        ["source", "demands.csv", "From", "", "Ash"],
        ["target", "demands.csv", "To", "", "Bay"],
        ["demand", "demands.csv", "Peak (Mbps)", "Mbps", "500"],
        ["metric", "", "made up", "", "1, 1"],
        ["router_p", "", "an argument", "", "0.01, 0.01, 0.01"],
    ]
    for shown in network, wb.Mixture([network, network]):
        assert "Availability (%)" in shown._repr_html_() and "&lt;b&gt;" in shown._repr_html_()
        assert shown.reading.equals(network.reading)
    assert "availability" not in set(network.replace(p=0.1).reading.role)
    assert "demands.csv" not in set(network.replace(demand=network.demand).reading.table)
    assert len(load_network("abilene-2004", matrix="all").reading) < 16


def test_lengths_from_coordinates(write):
    write("Node,Latitude,Longitude\nAsh,0,0\nBay,0,90\nCove,0,90", "nodes.csv")
    path = write("From,To,Capacity,Length (km)\nAsh,Bay,1,\nBay,Cove,1,\nCove,Ash,1,20000", "links.csv")
    network = load_network(path, DEMAND, p_per_km=1e-6, p={"Cove-Ash": 0.5})
    assert network.p == pytest.approx([6371e-6 * np.pi / 2, 5e-6, 0.5]) and network.invented == ()
    assert load_network(network.to_networkx(), p_per_km=1e-6).p[1] == pytest.approx(5e-6)
    hour = load_network("abilene-2004")
    assert load_network(hour, p_per_km=1e-6).p == pytest.approx(hour.p, rel=1e-5)
    with pytest.raises(InputError, match="'Länge' was not read, but may hold the lengths"):
        load_network(write("From,To,Capacity,Länge\nAsh,Bay,1,700", "links.csv"), DEMAND, p_per_km=1e-6)


def test_the_positions_of_a_drawing_are_no_coordinates(write):
    graph = nx.path_graph(3)
    nx.set_node_attributes(graph, nx.circular_layout(graph), "pos")
    write("Node,x,y\nAsh,0,0\nBay,0,9\nCove,4,9", "nodes.csv")
    for source in graph, write(LINKS, "links.csv"):
        with pytest.raises(InputError, match="not known to be degrees"):
            load_network(source, p_per_km=1e-6)
    assert load_network(source, p_per_km=1e-6, columns={"longitude": "x", "latitude": "y"}).p[0] > 1e-3


def test_the_reading_has_the_links_column_of_groups_only_while_it_is_used(write):
    path = write("source,target,capacity,p,duct\nA,B,10,0.01,d1\nB,C,10,0.01,d1\nA,C,10,0.01,", "net.csv")
    assert "duct" in set(load_network(path, risk_groups={"d1": 0.001}).reading.column)
    assert "duct" not in set(load_network(path, risk_groups={"other": (["A-B"], 0.001)}).reading.column)
