"""The recipes of docs/risk.md, as they stand there, against enumeration."""

import itertools

import numpy as np
import pytest
from oracles import build, left_by, lp_mlu
from test_documented_examples import ROOT, program_of

import workbench as wb

LINKS = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)]
P = np.array([0.02, 0.05, 0.01, 0.03, 0.04])
SCENARIOS = list(itertools.product((0, 1), repeat=len(LINKS)))


@pytest.fixture(scope="module")
def recipes():
    names = {}
    exec(program_of(ROOT / "docs" / "risk.md"), names)
    return names


@pytest.fixture(scope="module")
def network():
    return build(LINKS, {(0, 2): 90, (1, 3): 40}, p=P)


def overloads(network):
    return {x for x in SCENARIOS if lp_mlu(network, left_by(network, x)) > 1 + 1e-9}


def chance(scenarios, p=P):
    return sum(np.where(x, p, 1 - p).prod() for x in scenarios)


def holds(result, truth):
    return result.lower <= truth * (1 + 1e-12) and truth <= result.upper * (1 + 1e-12)


def test_outages_are_the_rate_at_which_repairs_end_an_overload(recipes, network):
    hours = np.array([4, 8, 12, 24, 48])
    bad = overloads(network)
    repairs = [(x, link) for x in bad for link in np.flatnonzero(x) if (*x[:link], 0, *x[link + 1 :]) not in bad]
    rate = sum(chance([x]) / hours[link] for x, link in repairs)
    assert recipes["outages"](network, hours) == pytest.approx((8760 * rate, chance(bad) / rate), rel=1e-3)


def test_sensitivities_and_maintenance_follow_from_setting_one_p(recipes, network):
    bad = overloads(network)
    down, up = ([chance(bad, np.where(np.arange(5) == link, p, P)) for link in range(5)] for p in (1, 0))
    assert recipes["sensitivities"](network) == pytest.approx(np.subtract(down, up), rel=1e-2)
    assert all(map(holds, recipes["risk_while_down"](network).values(), down))


def test_maintenance_takes_a_link_down_in_every_case_of_a_mixture(recipes, network):
    cases = [network, network.replace(demand_scale=1.5)]
    during = recipes["risk_while_down"](wb.Mixture(cases))
    truth = sum(chance(overloads(case), np.where(np.arange(5) == 2, 1, P)) for case in cases) / 2
    assert holds(during[network.link_names[2]], truth)


def test_a_class_is_bounded_by_its_own_demands(recipes, network):
    gold = build(LINKS, {(0, 2): 90}, p=P)
    assert holds(recipes["risk_of_class"](network, gold.demand), chance(overloads(gold)))


def test_a_pair_suffers_from_the_traffic_of_others(recipes):
    # n0 reaches n1 directly, or else through n2, whose own traffic has almost filled the link n2-n1.
    network = build([(0, 1), (0, 2), (2, 1)], {(0, 1): 20, (2, 1): 90}, p=[0.1, 0.2, 0.3])
    pair = recipes["risk_of_pair"](network, "n0", "n1")
    assert holds(pair, 0.1 + 0.9 * 0.8 * 0.3)  # its link fails, or n2's traffic is diverted onto it


def test_better_metrics_lie_between_the_old_ones_and_optimal_routing(recipes, network):
    network = network.replace(demand={("n0", "n2"): 120})  # too much for the one link that is its shortest path
    ecmp = network.replace(routing="ecmp")
    tuned, risk = recipes["better_metrics"](ecmp, 60, np.random.default_rng(0))
    assert holds(risk, chance(x for x in SCENARIOS if wb.mlu(tuned, np.array(x)).overloaded))
    assert chance(overloads(network)) <= risk.upper < wb.bound(ecmp).lower
