"""Which sheet, file or section holds what, and the choice among traffic matrices."""

import numpy as np
import pandas as pd
import pytest

from workbench import InputError, Mixture, load_network, mlu

LINKS = "A end,Z end,Capacity\nAsh,Bay,10\nBay,Cove,10\nCove,Ash,10"
TRIANGLE = [("Ash", "Bay", 10), ("Bay", "Cove", 10), ("Cove", "Ash", 10)]


def listing(demand):
    return f"From,To,Traffic\nAsh,Bay,{demand}"


def grid(demand):
    return f",Ash,Bay,Cove\nAsh,0,{demand},0\nBay,0,0,0\nCove,0,0,0"


def totals(mixture):
    return {label: case.demand.sum() for label, case in zip(mixture.labels, mixture.cases, strict=True)}


@pytest.mark.parametrize(
    "sheets",
    [
        {"Circuits": LINKS, "Traffic Matrix": grid(4)},
        {"Sheet1": listing(4), "Sheet2": LINKS},
        {"Read me": "Made by,Planning\nYear,2027", "Backbone": LINKS, "Busy hour": listing(4)},
        {"Net": LINKS, "Q3": "Traffic in the third quarter\n" + grid(4), "Distances": grid(700)},
        {"Wish list": "From,To,Capacity,Cost\nAsh,Bay,10,3", "Today": LINKS, "Demands 2027": listing(4)},
        {"Link upgrades": "From,To,Capacity,Price\nAsh,Bay,10,3", "Link list": LINKS, "TM": grid(4)},
        {"Site to site": LINKS, "Link traffic": listing(9), "Traffic summary": "Total,4", "Peak traffic": grid(4)},
        {"Links": LINKS, "Traffic": ",,Ash,Bay,Cove\nFrom,Ash,0,4,0\n,Bay,0,0,0\n,Cove,0,0,0"},
        {"All": f"Circuits\n{LINKS}\n\nForecast\n{listing(4)}"},
    ],
)
def test_sheets_are_told_apart(workbook, sheets):
    path = workbook(sheets)
    for network in load_network(path), load_network(path, path):
        assert network.capacity.tolist() == [[10, 10]] * 3 and network.demand.sum() == 4


@pytest.mark.parametrize(
    "text",
    [f"{LINKS}\n\n{listing(4)}", f"[demands]\n{listing(4)}\n[links]\n{LINKS}", f"{LINKS}\n\n# traffic\n{grid(4)}"],
)
def test_several_tables_in_one_file(write, text):
    network = load_network(write(text))
    assert network.capacity.tolist() == [[10, 10]] * 3 and network.demand.sum() == 4


def test_files_of_a_folder_are_like_sheets(write, tmp_path):
    write(LINKS, "Circuits 2027.csv"), write(grid(4), "traffic_matrix.csv"), write(b"\0\1", "junk.txt")
    assert load_network(tmp_path).demand.sum() == 4
    assert load_network(write(LINKS, "links.csv")).demand.sum() == 4


@pytest.mark.parametrize(
    ("other", "message", "cure"),
    [
        ({"Monday": grid(4)}, "sheet Monday was not read, but may hold the traffic", {"sheets": {"demands": "monday"}}),
        ({"Peak": "From,To,Mbps used\nAsh,Bay,4"}, "sheet Peak", {"sheets": {"traffic": "Peak"}}),
        ({"Services": "From,To,Gbps\nAsh,Bay,4"}, "Services", {"sheets": {"demands": "Services"}}),
        ({"Old": LINKS}, "both 'Core' and 'Old' could hold the links", {"sheets": {"links": "Core"}}),
        ({"Assumptions": "MTTR (h),12"}, "may hold the failure probabilities", {"p": 0.1}),
        ({"Reliability": "From,To,Uptime\nAsh,Bay,0.99"}, "sheet Reliability was not read", {"columns": {"p": None}}),
    ],
)
def test_a_sheet_that_is_not_plain_is_named(workbook, other, message, cure):
    path = workbook({"Core": LINKS} | other)
    with pytest.raises(InputError, match=message):
        load_network(path)
    assert len(load_network(path, **cure).ends) == 3


def test_a_wrong_sheet_is_refused(workbook, write):
    with pytest.raises(InputError, match="no sheet or table 'Trafic'; did you mean 'Traffic'"):
        load_network(workbook({"Links": LINKS, "Traffic": grid(4)}), sheets={"demands": "Trafic"})
    with pytest.raises(InputError, match="no column is headed demand"):
        load_network(TRIANGLE, write(LINKS))


def test_a_unit_on_another_sheet_is_not_passed_over(workbook):
    path = workbook({"About": "Capacity in Gbps\nTraffic in Mbps", "Links": LINKS, "Traffic": listing(4)})
    with pytest.raises(InputError, match="sheet About was not read, but may give the unit"):
        load_network(path)
    assert load_network(path, columns={"capacity": "Capacity (Gbps)", "demand": "Traffic (Mbps)"}).demand.sum() == 0.004


def test_traffic_beside_the_links_that_is_no_table(write):
    write("{}", "demands.json")
    with pytest.raises(InputError, match="demands.json was not read"):
        load_network(write(LINKS, "links.csv"))


@pytest.mark.parametrize("title", ["Volume (Gb per day)", "Traffic (x1000)", "Share of traffic (%)"])
def test_traffic_that_is_no_plain_rate(write, title):
    with pytest.raises(InputError, match="may not be a plain rate"):
        load_network(TRIANGLE, write(f"from,to,{title}\nAsh,Bay,4"))


def test_sheets_of_ducts_and_sites(workbook, noted):
    ducts, sites = (
        "Duct,From,To,Availability\nriver,BAY,Ash,0.75",
        "PoP,Lat,Lon,MTBF (h),MTTR (h)\nBAY,1,2,9,1\nAsh,3,4",
    )
    network = load_network(workbook({"Fibre links": LINKS, "Ducts": ducts, "Sites": sites}))
    assert [(group.links, group.p) for group in network.risk_groups] == [((0,), 0.25)]
    assert network.router_p.tolist() == [0, 0.1, 0] and network.positions["Bay"] == (2, 1)
    assert noted(network, "links end at 'Cove'")


@pytest.mark.parametrize(
    "text",
    [
        "from,to,demand,scenario\nAsh,Bay,2,day\nAsh,Bay,4,night",
        "from,to,day,night\nAsh,Bay,2,4",
        f"day\n{grid(2)}\n\nnight\n{grid(4)}",
        f"day\n{listing(2)}\nnight\n{listing(4)}",
    ],
)
def test_matrices_of_one_file(write, text):
    assert totals(load_network(TRIANGLE, write(text), matrix="all")) == {"day": 2, "night": 4}
    assert [load_network(TRIANGLE, write(text), matrix=which).demand.sum() for which in ("Night", 1, "0")] == [4, 4, 2]
    with pytest.raises(InputError, match="did you mean 'night'"):
        load_network(TRIANGLE, write(text), matrix="nihgt")


def test_matrices_of_sheets_files_and_objects(workbook, write, tmp_path, noted):
    path = workbook({"Links": LINKS, "Traffic 2026": grid(2), "Traffic 2027": listing(4)})
    assert totals(load_network(path, matrix="all")) == {"Traffic 2026": 2, "Traffic 2027": 4}
    assert noted(load_network(path), "first of the 2 matrices")
    write(grid(4), "day10.csv"), write(listing(2), "day2.csv"), write(LINKS, "links.csv"), path.unlink()
    assert list(totals(load_network(TRIANGLE, tmp_path, matrix="all")).items()) == [("day2", 2), ("day10", 4)]
    objects = {"calm": {("Ash", "Bay"): "500 Mbps"}, "busy": pd.DataFrame({"s": ["Ash"], "t": ["Bay"], "Gbps": [4]})}
    assert totals(load_network(TRIANGLE, objects, matrix="all")) == {"calm": 0.5, "busy": 4}
    assert isinstance(load_network("abilene", matrix="all"), Mixture)


def test_bare_matrices_of_three_nodes_are_no_list(write):
    path = write("0 2 0\n0 0 0\n0 0 0\n\n0 4 0\n0 0 0\n0 0 0\n")
    assert totals(load_network(TRIANGLE, path, matrix="all")) == {"0": 2, "1": 4}


def test_all_matrices_leaves_none_out(workbook):
    path = workbook({"Links": LINKS, "Day traffic": grid(2), "Night": grid(4)})
    with pytest.raises(InputError, match="'Night' may or may not be traffic"):
        load_network(path, matrix="all")
    assert len(load_network(path, matrix="all", sheets={"demands": ["Day traffic", "Night"]}).cases) == 2


def test_times_tell_matrices_apart_only_where_pairs_recur(write):
    def found(titles, *cells, **arguments):
        rows = (f"Ash,{to},1,{cell}\n" for cell, to in zip(cells, ["Bay", "Cove"] * 4, strict=False))
        return totals(
            load_network(TRIANGLE, write(f"from,to,demand,{titles}\n{''.join(rows)}"), matrix="all", **arguments)
        )

    assert list(found("Peak time", "20:05", "21:10").values()) == [2]
    assert found("Datum", "1.2.26", "1.2.26", "2.2.26", "2.2.26") == {"1.2.26": 2, "2.2.26": 2}
    assert found("month,time", "May,20:05", "May,21:10", "June,19:00", "June,19:30") == {"May": 2, "June": 2}
    hours = [f"{day},{hour}" for day in ("Mon", "Tue") for hour in (8, 8, 9, 9)]
    assert found("day,hour", *hours) == {"Mon 8": 2, "Mon 9": 2, "Tue 8": 2, "Tue 9": 2}
    assert found("Forecast year", "2026", "2026", "2027", "2027") == {"2026": 2, "2027": 2}
    with pytest.raises(InputError, match="'run' may or may not"):
        found("run", "1", "1", "2", "2")
    with pytest.raises(InputError, match="each direction or of both"):
        found("direction", "both")
    assert list(found("class", "voice", "voice", "data", "data").values()) == [4]
    with pytest.raises(InputError, match="'time' may or may not"):
        found("time", "1:00", "2:00", "3:00", "4:00")
    assert list(found("time", "1:00", "2:00", "3:00", "4:00", columns={"matrix": None}).values()) == [4]


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_one_factor_gives_the_busiest_matrix_the_utilization(routing):
    base = load_network("abilene")
    stack = base.demand * np.random.default_rng(0).lognormal(0, 0.7, (12, 11, 11))
    cases = load_network(base, stack, matrix="all", utilization=0.5, routing=routing).cases
    assert max(mlu(case).value for case in cases) == pytest.approx(0.5, rel=1e-7)
    assert np.array([case.demand for case in cases]) == pytest.approx(stack * cases[0].demand.sum() / stack[0].sum())


@pytest.mark.parametrize(
    ("title", "low", "high"), [("Probability", "75%", "0.25"), ("Hours per year", 6570, 2190), ("weight", 3, 1)]
)
def test_matrices_take_their_weights_from_a_column(write, noted, title, low, high):
    rows = f"Ash,Bay,1,low,{low}\nBay,Ash,1,low,{low}\nAsh,Bay,4,high,{high}\nBay,Ash,5,high,"
    path = write(f"from,to,demand,scenario,{title}\n{rows}")
    mixture = load_network(TRIANGLE, path, matrix="all")
    assert totals(mixture) == {"low": 2, "high": 9} and mixture.weights.tolist() == [0.75, 0.25]
    assert not noted(mixture, "equally likely")
    assert load_network(TRIANGLE, path, matrix="all", columns={"matrix_weight": None}).weights.tolist() == [0.5, 0.5]


def test_a_negative_weight_is_refused(write):
    path = write("from,to,demand,scenario,weight\nAsh,Bay,1,low,2\nAsh,Bay,4,high,-1")
    with pytest.raises(InputError, match="line 3: the matrix's weight"):
        load_network(TRIANGLE, path, matrix="all")


@pytest.mark.parametrize("unit", ["", " (Mbps)"])
def test_totals_serial_numbers_and_distances_are_no_matrices(write, unit):
    path = write(f"No,from,to,Mon{unit},Tue{unit},Total{unit},Distance\n1,Ash,Bay,2,3,5,700")
    assert totals(load_network(TRIANGLE, path, matrix="all")) == {f"Mon{unit}": 2, f"Tue{unit}": 3}


@pytest.mark.parametrize(
    ("sheets", "reason", "cure"),
    [
        ({"Notes": "Each link is assumed to have an availability of 99.99%"}, "the failure prob", {"p": 1e-4}),
        ({"Links": f"All links: availability 99.99%\n{LINKS}"}, "the failure prob", {"p": 1e-4}),
        ({"Assumptions": "Router availability,0.999"}, "routers'", {"router_p": 1e-3, "p": 0.1}),
        (
            {"Sites": "Site,lon,lat\nAsh,1,2", "Routers": "Router,Availability\nAsh,0.99"},
            "routers'",
            {"sheets": {"nodes": "Routers"}},
        ),
        (
            {"SRLG list": "Trench,Affected,Unavailability\nt,Ash-Bay,0.002"},
            "risk groups",
            {"sheets": {"risk_groups": "SRLG list"}, "columns": {"group": "Trench", "link": "Affected"}},
        ),
    ],
)
def test_probabilities_in_remarks_and_unread_sheets(workbook, sheets, reason, cure):
    path = workbook({"Links": LINKS, "Traffic": grid(4)} | sheets)
    with pytest.raises(InputError, match=f"may hold (the )?{reason}"):
        load_network(path)
    network = load_network(path, **cure)
    assert (network.p == 1e-4).all() or network.router_p.any() or network.risk_groups[0].p == 0.002
