"""Series of traffic matrices: their weights, gaps, repeats and summaries."""

import tracemalloc

import numpy as np
import pytest

from workbench import InputError, load_network

TRIANGLE = [("Ash", "Bay", 10), ("Bay", "Cove", 10), ("Cove", "Ash", 10)]


@pytest.fixture
def series(write):
    def series(text, **arguments):
        return load_network(TRIANGLE, write(text, "flows.csv"), p=0.1, **{"matrix": "all"} | arguments)

    return series


def totals(mixture):
    return {label: case.demand.sum() for label, case in zip(mixture.labels, mixture.cases, strict=True)}


@pytest.mark.parametrize("title", ["Hours per day", "Days per year", "Gewichtung", "Likelihood", "Share of time (%)"])
def test_weights_are_read_or_asked_for(series, title):
    text = f"{title},Period,From,To,Traffic\n30,quiet,Ash,Bay,1\n10,busy,Ash,Bay,4"
    if title != "Hours per day":
        with pytest.raises(InputError, match="may hold the matrices' weights"):
            series(text)
    named = {} if title == "Hours per day" else {"matrix_weight": title}
    assert series(text, columns=named).weights == pytest.approx([0.75, 0.25])
    denied = series(text, columns={"matrix_weight": None})
    assert denied.weights.tolist() == [0.5, 0.5] and title in denied.unread[0]


def test_weights_as_durations(series):
    text = "Period,From,To,Traffic,Duration\nquiet,Ash,Bay,1,3 h\nbusy,Ash,Bay,4,60 min"
    assert series(text).weights.tolist() == [0.75, 0.25]
    assert "2 h, 22 h" in series("From,To,quiet (22 h),busy (2 h)\nAsh,Bay,1,4").unread[0]


def test_a_missing_weight_is_a_question_unless_its_matrix_is_a_gap(series):
    text = "Period,From,To,Traffic,Hours\nquiet,Ash,Bay,1,18\nbusy,Ash,Bay,4,6\nnight,Ash,Bay,"
    assert series(text + ",").weights.tolist() == [0.75, 0.25]
    with pytest.raises(InputError, match="only some of the matrices have weights"):
        series(text + "2,")


def test_weights_on_a_sheet_of_their_own_are_asked_for(workbook):
    sheets = {"Links": "From,To,Capacity\nAsh,Bay,9", "Traffic": "From,To,Day,Night\nAsh,Bay,4,1"}
    with pytest.raises(InputError, match="sheet Periods was not read, but may hold the matrices' weights"):
        load_network(workbook(sheets | {"Periods": "Period,Hours\nDay,16\nNight,8"}), matrix="all")


@pytest.mark.parametrize("summary", ["Max", "Average", "P95", "95th percentile", "Peak", "Daily max", "Total"])
def test_a_summary_beside_hours_is_no_hour(series, summary):
    wide = f"From,To,00:00,08:00,{summary}\nAsh,Bay,1,2,7"
    long = f"Time,From,To,Traffic\n00:00,Ash,Bay,1\n08:00,Ash,Bay,2\n{summary},Ash,Bay,7"
    for text in wide, long:
        mixture = series(text)
        assert totals(mixture) == {"00:00": 1, "08:00": 2} and summary in str(mixture.unread)


@pytest.mark.parametrize("summary", ["Max (Gbps)", "Peak (Gbps)", "Average (Gbps)"])
def test_a_summary_with_a_unit_does_not_hide_the_hours(series, summary):
    mixture = series(f"From,To,00:00 (Gbps),08:00 (Gbps),{summary}\nAsh,Bay,1,2,7")
    assert list(totals(mixture).values()) == [1, 2]


@pytest.mark.parametrize(
    ("titles", "cells", "asked"),
    [
        ("00:00,08:00,Spitze", "1,2,2", "Spitze"),
        ("Mon,Tue,Busiest", "1,2,2", "Busiest"),
        ("Morning,Evening,Peak", "1,2,2", "Peak"),
        ("Average (Gbps),Evening (Gbps)", "1,2", "Evening"),
        ("Traffic,Evening traffic", "1,2", "Evening"),
        ("Traffic,Peak traffic", "1,2", "Peak traffic"),
    ],
)
def test_columns_that_may_or_may_not_be_matrices(series, titles, cells, asked):
    text = f"From,To,{titles}\nAsh,Bay,{cells}"
    with pytest.raises(InputError, match=asked):
        series(text)
    assert len(series(text, columns={"demand": titles.split(",")}).cases) == len(cells.split(","))
    assert series(text, matrix=titles.split(",")[1]).demand.sum() == 2


def test_a_peak_may_be_a_time_of_day(series):
    assert totals(series("From,To,Morning,Peak,Night\nAsh,Bay,2,5,1")) == {"Morning": 2, "Peak": 5, "Night": 1}


def test_the_hour_that_repeats_is_two_matrices(series):
    def hours(*labels):
        rows = (f"{label},{pair},1\n" for label in labels for pair in ("Ash,Bay", "Bay,Ash"))
        return "Time,From,To,Traffic\n" + "".join(rows)

    found = totals(series(hours("01:00", "02:00", "02:00", "03:00")))
    assert found == {"01:00": 2, "02:00": 2, "02:00 (again)": 2, "03:00": 2}
    assert totals(series(hours("01:00", "01:00", "02:00", "02:00"))) == {"01:00": 4, "02:00": 4}
    with pytest.raises(InputError, match="'02:00' repeats pairs"):
        series(hours("01:00", "02:00", "03:00") + "02:00,Ash,Bay,1")
    with pytest.raises(InputError, match="may be several matrices"):
        series("From,To,Traffic\nAsh,Bay,1\nFrom,To,Traffic\nAsh,Bay,2")


def test_a_gap_in_a_series_is_left_out_and_is_not_zero(series, write, tmp_path, noted):
    for name, rows in {"t0": "Ash,Bay,1", "t1": "", "t2": "Ash,Bay,2"}.items():
        write(f"From,To,Traffic\n{rows}", f"{name}.csv")
    write("", "t3.csv")
    from_folder = load_network(TRIANGLE, tmp_path, matrix="all")
    from_list = series("Hour,From,To,Traffic\nt0,Ash,Bay,1\nt1,Ash,Bay,\nt2,Ash,Bay,2")
    for mixture in from_folder, from_list:
        assert totals(mixture) == {"t0": 1, "t2": 2} and noted(mixture, "gaps in the series: 't1'")


def test_the_matrices_that_were_not_asked_for_are_named(series):
    text = "Period,From,To,Traffic\nquiet,Ash,Bay,1\nbusy,Ash,Bay,4"
    first = series(text, matrix=None)
    assert "'busy'" in first.unread[0] and not series(text, matrix="quiet").unread
    assert not first.replace(demand=first.demand).unread


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_many_matrices_are_held_once_and_their_overload_is_found(routing, noted):
    base = load_network("geant", routing=routing, utilization=0.3)
    stack = base.demand * np.random.default_rng(0).lognormal(0, 0.2, (1000, 32, 32))
    stack[700] = 0
    stack[700, 0, 1] = 5000  # the least traffic in all, and the only overload
    load_network(base, stack[:2], matrix="all")  # so that no import counts
    tracemalloc.start()
    mixture = load_network(base, stack, matrix="all")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1.5 * stack.nbytes and noted(mixture, f"(MLU {mixture.cases[700].utilization:.6g},")
    assert mixture.replace(p=0.1).cases[5].demand is mixture.cases[5].demand and stack.flags.writeable
