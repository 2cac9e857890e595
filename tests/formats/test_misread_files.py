"""Files of the sort that planners save, with probabilities from enumeration over an independent LP."""

import csv
import re

import networkx as nx
import pandas as pd
import pytest

import workbench as wb

SOURCES = {  # the calls that take more than paths
    "no-srlg-placeholder-pandas-nan": lambda: (nx.from_pandas_edgelist(pd.read_csv("l.csv"), edge_attr=True), "d.csv"),
    "graphml-defaults-via-networkx": lambda: (nx.read_graphml("net.graphml"), "demands.csv"),
    "message-misses-the-cause": lambda: ("topology.txt", {(0, 1): 300}),
}


def test_each_case_is_right_or_says_why(reference_data, monkeypatch):
    cases = list(csv.DictReader((reference_data / "misread" / "cases.csv").read_text().splitlines()))
    assert len(cases) >= 24
    for case in cases:
        monkeypatch.chdir(reference_data / "misread" / case["folder"])
        arguments = SOURCES[case["folder"]]() if case["folder"] in SOURCES else re.findall("'(.*?)'", case["call"])
        if case["right"]:
            result = wb.bound(wb.load_network(*arguments), epsilon=1e-6)
            assert (result.lower, result.upper) == pytest.approx([float(case["right"])] * 2, rel=5e-4), case
            continue
        try:
            said = wb.load_network(*arguments).notes
        except wb.InputError as error:
            said = [str(error)]
        assert any(case["or_says"] in text for text in said), case


def test_each_fault_is_right_or_asks_or_is_named(reference_data, monkeypatch):
    cases = list(csv.DictReader((reference_data / "faults" / "files" / "cases.csv").read_text().splitlines()))
    assert len(cases) >= 20
    for case in cases:
        monkeypatch.chdir(reference_data / "faults" / "files" / case["folder"])
        try:
            value, assumptions = outcome(case["call"])
        except wb.InputError as error:
            assert case["or_error_names"] and case["or_error_names"] in str(error), case
            continue
        is_named = case["or_result_names"] and case["or_result_names"] in str(assumptions)
        assert is_named or value == pytest.approx(float(case["right"]), rel=5e-4), case


def outcome(call):
    """The value and the assumptions of a call, which is matched and not evaluated."""
    paths = re.findall("'(.*?)'", re.search(r"load_network\(([^=)]*)", call)[1])
    keywords = dict(re.findall(r"(\w+)='(.*?)'", call))
    if call.startswith("wb.plan"):
        return wb.plan(wb.load_network(*paths), "options.csv", target=1e-5, **keywords).cost, ()
    network = wb.load_network(*paths, **keywords)
    if call.startswith("wb.bound"):
        result = wb.bound(network, epsilon=1e-6)
        return result.upper, result.assumptions
    return len(network.nodes) if call.endswith(".nodes)") else network.demand.sum(), ()
