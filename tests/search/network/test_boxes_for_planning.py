import numpy as np
import pytest
from oracles import build, chance_of, left_by, overloading, random_case
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

import workbench as wb
from workbench.clock import Deadline
from workbench.search.network import replay
from workbench.search.network.search import NetworkSearch


def searched(network, steps=1000):
    search = NetworkSearch(network, epsilon=0.0, budget=None, deadline=Deadline())
    for _ in range(steps):
        if search.step():
            break
    return search


def need_of(network, cut):
    lengths = np.full(network.demand.shape, np.inf)
    np.minimum.at(lengths, (network.ends.ravel(), network.ends[:, ::-1].ravel()), cut)
    distance = shortest_path(csgraph_from_dense(lengths, null_value=np.inf))
    return (distance[network.demand > 0] @ network.demand[network.demand > 0]) / network.demand.sum()


@pytest.mark.parametrize("seed", range(16))
def test_overloaded_boxes_partition_the_event_and_their_cuts_hold(seed):
    network, mlus = random_case(seed)
    search, covered = searched(network), []
    for lo, hi, mass, cut in zip(*search.overloads(), strict=True):
        inside = [scenario for scenario in mlus if (lo <= scenario).all() and (scenario <= hi).all()]
        assert mass == pytest.approx(float(sum(chance_of(network, scenario) for scenario in inside)), rel=1e-9)
        assert need_of(network, cut) >= 1 - 1e-9
        assert cut @ left_by(network, lo).ravel() * network.threshold < network.demand.sum()
        covered += inside
    assert sorted(covered) == sorted(scenario for scenario, chance in overloading(network, mlus).items() if chance)


def test_the_heaviest_overloaded_boxes_stay_when_memory_is_short(monkeypatch):
    search = searched(wb.load_network("abilene"), 10)
    everything = np.sort(search.overloads()[2])
    monkeypatch.setattr(replay, "CUT_BYTES", 16 * 8 * search.network.ends.size)
    kept = np.sort(search.overloads()[2])
    assert 16 <= len(kept) < len(everything) and list(kept[-16:]) == list(everything[-16:])


@pytest.mark.parametrize("seed", range(16))
def test_draws_with_the_proven_boxes_follow_the_law_of_the_event(seed):
    network, mlus = random_case(seed)
    exact, remainder = overloading(network, mlus), searched(network).remainder(with_proven=True)
    if truth := float(sum(exact.values())):
        assert remainder.proven == 0 and remainder.undecided == pytest.approx(truth, rel=1e-9)
        drawn = list(map(tuple, remainder.draw(2000, np.random.default_rng(0)).tolist()))
        likeliest = max(exact, key=exact.get)
        assert set(drawn) <= set(exact)
        assert drawn.count(likeliest) / 2000 == pytest.approx(float(exact[likeliest]) / truth, abs=0.05)


def test_a_link_saturates_only_where_it_survives():
    # Both of the first two links are needed. The third has room to spare, and never fails.
    network = build([(0, 1), (0, 1), (1, 2)], {(0, 2): 150}, capacity=[[100], [100], [900]], p=[0.1, 0.2, 0])
    assert list(searched(network).findings().saturating) == pytest.approx([0.9 * 0.2, 0.1 * 0.8, 0])
    assert list(searched(network.replace(demand_scale=2)).findings().saturating) == pytest.approx([0.9, 0.8, 0])
