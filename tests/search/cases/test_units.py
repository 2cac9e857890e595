"""The unit of traffic and capacity changes no probability, however near it is to the limits of floats."""

import dataclasses
import functools

import numpy as np
import pytest
from oracles import build

import workbench as wb

LINKS = [(0, 1), (1, 2), (2, 3), (3, 0), (1, 3)]


def in_unit(exponent, routing, router_p):
    """Twelve matrices of small whole numbers, so that a power of two scales them exactly."""
    demands = np.random.default_rng(5).integers(0, 8, (12, 4, 4))
    unit = 2.0**exponent
    settings = {"capacity": 15 * unit, "routing": routing, "router_p": [router_p, 0, 0, 0]}
    return wb.Mixture([build(LINKS, demand * unit, **settings) for demand in demands])


@functools.cache
def one_by_one(routing, router_p):
    return np.mean([wb.bound(case, epsilon=1e-9, reuse=False).lower for case in in_unit(0, routing, router_p).cases])


@pytest.mark.parametrize("exponent", [-1074, -1040, -540, -530, 510, 540, 1016])
@pytest.mark.parametrize("router_p", [0, 0.01])
@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_many_matrices_have_the_same_answer_in_any_unit(routing, router_p, exponent):
    result = wb.bound(in_unit(exponent, routing, router_p), reuse=False)
    truth = one_by_one(routing, router_p)
    assert result.converged
    assert result.lower <= truth * (1 + 1e-8) and truth <= result.upper


@pytest.mark.parametrize("router_p", [0, 0.01])
def test_a_total_traffic_beyond_the_largest_float_is_judged_rightly_under_ecmp(router_p):
    result = wb.bound(in_unit(1020, "ecmp", router_p), epsilon=1e-6, reuse=False)
    assert result.lower == pytest.approx(one_by_one("ecmp", router_p), rel=2e-6)


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_a_demand_that_vanishes_in_the_mean_still_counts(routing):
    line = build([(0, 1), (1, 2)], {(0, 1): 1.0}, p=0.1, routing=routing)
    demand = line.demand.copy()
    demand[0, 2] = 5e-324
    others = [line.replace(demand_scale=1 + k / 100) for k in range(11)]
    result = wb.bound(wb.Mixture([*others, dataclasses.replace(line, demand=demand)]), reuse=False)
    assert result.lower <= (11 * 0.1 + 0.19) / 12 <= result.upper


def test_a_threshold_can_make_up_for_capacities_far_above_the_traffic():
    pair = build([(0, 1)] * 2, {(0, 1): 1.5 * 2.0**-60}, capacity=2.0**1000, p=0.1, routing="ecmp")
    result = wb.bound(pair.replace(threshold=2.0**-1060), epsilon=1e-9)
    assert result.lower == pytest.approx(0.19)
