import csv
import math
from fractions import Fraction

import networkx as nx
import pytest
from oracles import ample, build

import workbench as wb

INSTANCES = "abilene highwinds highwinds-flexile geant att-mixed deltacom ion cogentco tata".split()  # noqa: SIM905


def counts_by_failures(network, budget):
    """At p = 1/2 all scenarios are equally likely, so each slice's probability counts them."""
    table = wb.bound(network.replace(p=0.5), epsilon=0, budget=budget, reuse=False).by_failures
    states = 2.0 ** network.sublinks.sum()
    assert list(table.upper * states) == pytest.approx(list(table.lower * states), abs=1e-3)
    return [round(lower * states) for lower in table.lower]


@pytest.mark.parametrize("name", INSTANCES)
def test_bounds_overlap_the_reference_interval(reference_data, name):
    with open(reference_data / "instances" / "expected.csv") as file:
        expected = next(row for row in csv.DictReader(file) if row["name"] == name)
    result = wb.bound(wb.load_network(reference_data / "instances" / name), reuse=False)
    assert result.converged
    assert result.lower <= float(expected["upper"]) and float(expected["lower"]) <= result.upper


@pytest.mark.parametrize(
    "name, counts", [("abilene", [0, 0, 11, 142, 750]), ("highwinds", [0, 0, 6, 328, 8817]), ("geant", [0, 0, 0, 20])]
)
def test_slices_count_the_scenarios_that_one_lp_each_found(name, counts):
    assert counts_by_failures(wb.load_network(name), len(counts) - 1) == counts


def test_slices_count_the_scenarios_of_flexile_highwinds(reference_data):
    network = wb.load_network(reference_data / "instances" / "highwinds-flexile")
    assert counts_by_failures(network, 4) == [0, 2, 60, 865, 7938]


@pytest.mark.parametrize("side, connected, epsilon", [(2, 5, 0), (3, 431, 0), (4, 555195, 0.01), (5, 10286937043, 0.1)])
def test_grids_against_oeis_a359992(side, connected, epsilon):
    truth = 1 - Fraction(connected, 4 ** (side * (side - 1)))
    result = wb.bound(ample(nx.grid_2d_graph(side, side), 0.5), epsilon=epsilon)
    assert result.lower <= truth <= result.upper
    assert result.gap <= max(epsilon, 1e-8)


def test_k6_against_oeis_a062734():
    connected = [1, 15, 105, 455, 1365, 2997, 4945, 6165, 5700, 3660, 1296, 0, 0, 0, 0, 0]
    expected = [math.comb(15, failures) - count for failures, count in enumerate(connected)]
    assert counts_by_failures(ample(nx.complete_graph(6), 0.5), 15) == expected


@pytest.mark.parametrize("p, unreliability, epsilon", [(0.1, 2.2869164061e-2, 0.2), (0.01, 2.0301033169e-5, 1e-4)])
def test_dodecahedron_against_graphillion(p, unreliability, epsilon):
    result = wb.bound(ample(nx.dodecahedral_graph(), p), epsilon=epsilon)
    assert result.converged and result.lower <= unreliability <= result.upper


@pytest.mark.parametrize("p", [1e-4, 1e-30, 1e-60])
def test_tiny_probabilities_against_a_binomial_tail(p):
    # Six parallel links, of which three are enough.
    network = build([(0, 1)] * 6, {(0, 1): 300}, p=p)
    truth = sum(math.comb(6, k) * Fraction(p) ** k * (1 - Fraction(p)) ** (6 - k) for k in (4, 5, 6))
    result = wb.bound(network, epsilon=1e-6)
    assert result.converged and 0 < Fraction(result.lower) <= truth <= Fraction(result.upper)


def test_a_probability_below_the_smallest_float_keeps_a_positive_upper_bound():
    result = wb.bound(build([(0, 1)] * 4, {(0, 1): 50}, p=1e-100))
    assert result.lower == 0 < result.upper < 1e-270
    assert not result.converged and "floating point" in result.reason


def test_many_sublinks_against_a_binomial_tail():
    network = build([(0, 1)], {(0, 1): 80}, sublinks=100, p=0.02)
    truth = sum(math.comb(100, k) * Fraction(0.02) ** k * (1 - Fraction(0.02)) ** (100 - k) for k in range(21, 101))
    result = wb.bound(network)
    assert result.converged and Fraction(result.lower) <= truth <= Fraction(result.upper)
