"""The protection policy, the frontier method and counted cuts, each against enumeration."""

import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from oracles import ample, build, chance_of, left_by, overloaded

import workbench as wb
from workbench.clock import Deadline
from workbench.networks.model import RiskGroup
from workbench.search.network import frontier, tasks, waves
from workbench.search.network.frontier import passes
from workbench.search.network.parts import parts_of, possible
from workbench.search.network.search import NetworkSearch


def scenarios_of(network):
    lo, hi = possible(network)
    return np.array(list(itertools.product(*map(range, lo, hi + 1))))


def chances_of(network, scenarios):
    return parts_of(network).chance[np.arange(scenarios.shape[1]), scenarios].prod(axis=1)


def with_chains(seed):
    """A mesh of chains in which only a few parts can fail, so that a union bound has little slack to hide a fault."""
    rng = np.random.default_rng(seed)
    hubs = int(rng.integers(2, 5))
    pairs = [*itertools.combinations(range(hubs), 2), *rng.integers(0, hubs, (5 - hubs, 2)).tolist(), (0, 1)]
    links, nodes = [], hubs
    for a, b in pairs:
        inner = list(range(nodes, nodes := nodes + max(int(rng.integers(-1, 3)), 2 * (a == b))))
        links += [pair[:: rng.choice([1, -1])] for pair in itertools.pairwise([a, *inner, b])]
    demand = rng.random((nodes, nodes)) ** 3 * (rng.random((nodes, nodes)) < rng.uniform(0.2, 1))
    demand[0, 1] += rng.choice([0.1, 3])
    failing = rng.permutation(len(links)) < rng.integers(2, 7)
    groups = [RiskGroup("duct", tuple(rng.choice(len(links), 2, replace=False).tolist()), 0.03)] * (seed % 3 == 0)
    network = build(
        links,
        demand,
        capacity=10 ** rng.uniform(0, 0.5, (len(links), rng.integers(1, 3))),
        sublinks=rng.choice([1, 2, 2, 3, 5], len(links)),
        p=failing * 10 ** rng.uniform(-3, -1, len(links)),
        risk_groups=groups,
    )
    return network.replace(threshold=network.utilization * rng.uniform(1.1, 3))


def stops_at_which_a_policy_helps(network):
    """Visit all regions at ever lower thresholds, and check the accounts each time."""
    scenarios, helped = scenarios_of(network), 0
    event = chances_of(network, scenarios) * overloaded(network, scenarios)
    search = waves.BoxSearch(network, epsilon=0.0, budget=None, deadline=Deadline())
    for threshold in [] if search.step() else 0.4 ** np.arange(20):
        search.regions.account["next_threshold"] = threshold
        for outcome in search.visit(np.arange(search.count)):
            search.take_in(outcome)
        found, table = search.findings(), search.regions.first(search.count)
        assert table.account["mass"].sum() == pytest.approx(1, abs=1e-12)
        assert found.proven * (1 - 1e-12) <= event.sum() <= (found.proven + found.undecided) * (1 + 1e-12)
        for failures, (lower, upper) in enumerate(found.slices):
            assert lower <= event[scenarios.sum(axis=1) == failures].sum() <= upper
        helped += found.undecided < table.undecided_from.sum() / 2
    return helped


@pytest.mark.parametrize("first", range(0, 240, 40))
def test_a_policy_leaves_every_overload_undecided_at_every_threshold(first, monkeypatch):
    helped = 0
    for seed in range(first, first + 40):
        monkeypatch.setattr(tasks, "HEAVY", [0.0, 0.1, math.inf, math.inf][seed % 4])
        helped += stops_at_which_a_policy_helps(with_chains(seed))
    assert helped > 40


@pytest.mark.parametrize("backup, duct", [(150, 0), (250, 0), (350, 0.01)])
def test_detours_that_share_a_backup_link(backup, duct):
    # Three pairs, each with its own link, and with two sure links to each end of the backup.
    own = [(2, 3), (4, 5), (6, 7)]
    links = [(0, 1), *own, *[(node, node % 2) for node in range(2, 8)] * 2]
    capacity, p, groups = [[backup]] + [[100]] * 15, [0] + [0.01] * 3 + [0] * 12, [RiskGroup("duct", (0,), duct)]
    network = build(links, dict.fromkeys(own, 100), capacity=capacity, p=p, risk_groups=groups)
    assert stops_at_which_a_policy_helps(network)


def test_traffic_that_turns_back_over_an_idle_link_of_its_chain():
    links, groups = [(0, 2), (2, 1), (0, 1), (0, 1)], [RiskGroup("duct", (1,), 0.01)]
    assert stops_at_which_a_policy_helps(build(links, {(0, 2): 50}, p=[0.01, 0, 0, 0], risk_groups=groups))


def test_a_policy_for_a_failure_whose_chance_underflows():
    links, p = [(0, 1), (0, 1), (1, 2), (1, 2)], [1e-9, 0, 1e-60, 1e-60]
    result = wb.bound(build(links, {(0, 2): 60}, sublinks=[100, 1, 2, 2], p=p), epsilon=0, reuse=False)
    assert [result.lower, result.upper] == pytest.approx([4e-180] * 2, rel=1e-9, abs=0)
    assert np.isfinite(result.by_failures.upper).all()


def joined_or_not(seed):
    """Ample links, some parallel, dead or certain, with traffic between some of the nodes; and the exact event."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(3, 8))
    links = [(int(rng.integers(node)), node) for node in range(1, nodes)]
    links += [tuple(rng.choice(nodes, 2, replace=False)) for _ in range(9 - nodes)]
    p = rng.uniform(0.1, 1, len(links)) * rng.choice([1, 0.1, 1e-6])
    p[-1], p[-2] = rng.choice([p[-1], 1]), rng.choice([p[-2], 0])
    capacity = np.full((len(links), 2), 1e3)
    capacity[-1] *= rng.random() < 0.7
    terminals = rng.permutation(nodes)[: rng.integers(2, nodes + 1)].tolist()
    sublinks = 1 + (rng.permutation(len(links)) < 2)
    network = build(links, dict.fromkeys(itertools.pairwise(terminals), 1), capacity=capacity, sublinks=sublinks, p=p)

    def apart(scenario):
        graph = nx.empty_graph(nodes)
        graph.add_edges_from(network.ends[left_by(network, scenario).any(axis=1)].tolist())
        return not set(terminals) <= nx.node_connected_component(graph, terminals[0])

    return network, {tuple(row): chance_of(network, row) for row in scenarios_of(network).tolist() if apart(row)}


@pytest.mark.parametrize("seed", range(14))
def test_every_pass_of_the_frontier_method_brackets_the_truth(seed):
    network, exact = joined_or_not(seed)
    truth, parts = sum(exact.values()), parts_of(network)
    assert frontier.only_connectivity(network) == (0 < truth < 1)
    for states in (1, 2, 4, 100) if 0 < truth < 1 else ():
        done = frontier.FrontierMethod(network, Deadline()).run(states, 8)
        assert Fraction(done.lower) <= truth <= Fraction(done.upper)
        for failures, (lower, upper) in enumerate(done.findings.slices):
            assert lower <= sum(chance for scenario, chance in exact.items() if sum(scenario) == failures) <= upper
        for listed in done.findings.scenarios:
            assert listed.probability == pytest.approx(float(exact[tuple(network.scenario(dict(listed.failed)))]))

    result = wb.bound(network, epsilon=0, reuse=False)
    assert result.upper <= result.lower * (1 + 1e-9) and result.lower <= truth <= result.upper
    if 0 < truth < 1:
        assert list(result.by_failures.upper) == pytest.approx(list(result.by_failures.lower), rel=1e-9, abs=0)
        assert result.method == "frontier method" and result.boxes == 0
        assert result.scenarios.probability[0] == pytest.approx(float(max(exact.values())))
        involving = [
            float(sum(chance for row, chance in exact.items() if row[part])) for part in range(len(parts.size))
        ]
        assert list(result._findings.involving) == pytest.approx(involving, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "links, demand, more",
    [
        ([(0, 1), (1, 2), (2, 3), (3, 0)], {(0, 1): 1, (2, 3): 1}, {}),  # two pairs that need not be joined
        ([(0, 1), (0, 1)], {(0, 1): 1}, {"capacity": [[9, 9], [0, 9]]}),
        ([(0, 1), (0, 1)], {(0, 1): 60}, {"sublinks": 2}),
        ([(0, 1), (0, 1)], {(0, 1): 1}, {"risk_groups": [RiskGroup("duct", (0, 1), 0.1)]}),
    ],
)
def test_other_questions_are_not_taken_for_connectivity(links, demand, more):
    assert wb.bound(build(links, demand, **more), reuse=False).method == "box search"


def test_a_grid_too_wide_for_its_states_gets_boxes_as_well(monkeypatch):
    network = ample(nx.grid_2d_graph(4, 4), 0.5)
    monkeypatch.setattr(passes, "FIRST_PATTERNS", 1)
    monkeypatch.setattr(passes, "MOST_PATTERNS", 4 * 24)
    result = wb.bound(network, reuse=False)
    assert result.converged and result.method == "box search"
    assert all(row.lower <= 1 - 555195 / 2**24 <= row.upper for row in result.history.itertuples())


def test_the_frontier_method_is_saved_and_goes_on(tmp_path, monkeypatch):
    monkeypatch.setattr(passes, "FIRST_PATTERNS", 8)
    wb.bound(ample(nx.dodecahedral_graph(), 0.1), epsilon=1, reuse=False).save(tmp_path / "rough")
    rough = wb.load_result(tmp_path / "rough")
    same, exact = (wb.bound(rough.problem, epsilon=epsilon, reuse=rough) for epsilon in (1, 1e-9))
    assert (
        rough.gap > 1e-6 and same.contributions.equals(rough.contributions) and same.scenarios.equals(rough.scenarios)
    )
    assert exact.converged and exact.lower == pytest.approx(2.2869164061e-2, rel=1e-8)


def test_boxes_are_searched_for_when_the_frontier_method_has_answered():
    network, exact = joined_or_not(1)
    search = NetworkSearch(network, epsilon=1e-9, budget=None, deadline=Deadline())
    search.step()
    assert search.boxes == 0 and search.overloads()[2].sum() == pytest.approx(float(sum(exact.values())))
    guess = wb.estimate(network, rng=0)
    assert guess.converged and guess.lower <= sum(exact.values()) <= guess.upper


@pytest.mark.parametrize("graph, crossing", [(nx.complete_graph(10), 9), (nx.complete_graph(20), 10)])
def test_a_dense_graph_has_a_lower_bound_from_its_tightest_cut(graph, crossing):
    # One node, or one of two cliques, sends what takes all but 8 of the sub-links that leave it.
    links = [(a, b) for a, b in graph.edges if a // 10 == b // 10 or b - a == 10]
    pairs = [(0, b) for b in range(1, 10)] if len(graph) == 10 else [(a, a + 10) for a in range(10)]
    network = build(links, dict.fromkeys(pairs, 50 * (2 * crossing - 8.2) / len(pairs)), sublinks=2, p=1e-3)
    tail = sum(math.comb(2 * crossing, k) * 1e-3**k * 0.999 ** (2 * crossing - k) for k in range(9, 2 * crossing + 1))
    result = wb.bound(network, reuse=False, time_limit=20, progress=lambda now: now.lower > 0.99 * tail)
    assert result.lower == pytest.approx(tail, rel=1e-6, abs=0) and len(result.scenarios)
