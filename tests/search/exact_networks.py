"""Drawn networks with metrics and failing routers, and their answers by enumeration in exact fractions."""

import dataclasses
import functools
import itertools
import math
from fractions import Fraction

import numpy as np
from oracles import build, chance_of, lp_mlu

import workbench as wb
from workbench.networks.model import RiskGroup


def what_is_left(network, scenario):
    """The share of each link that survives, and the demand between the routers that do."""
    links = len(network.ends)
    groups = len(network.risk_groups)
    down = {
        node
        for node, failed in zip(np.flatnonzero(network.router_p), scenario[links + groups :], strict=True)
        if failed
    }
    cut = {
        link
        for group, failed in zip(network.risk_groups, scenario[links:], strict=False)
        if failed
        for link in group.links
    }
    shares = tuple(
        Fraction(0) if link in cut or down & set(network.ends[link]) else 1 - Fraction(int(scenario[link]), int(size))
        for link, size in enumerate(network.sublinks)
    )
    demand = network.demand.copy()
    demand[list(down)] = demand[:, list(down)] = 0
    return shares, demand


def ecmp_loads(network, live, demand):
    """By Floyd and Warshall, then one unit of traffic at a time. None if a demand is cut off."""
    nodes = range(len(demand))
    arcs = {
        (link, way): (ends[way], ends[1 - way], Fraction(str(network.metrics[link, way])))
        for link, ends in enumerate(network.ends.tolist())
        for way in (0, 1)
        if live[link] and network.capacity[link, way]
    }
    far = [[0 if a == b else math.inf for b in nodes] for a in nodes]
    for a, b, length in arcs.values():
        far[a][b] = min(far[a][b], length)
    for via, a, b in itertools.product(nodes, repeat=3):
        far[a][b] = min(far[a][b], far[a][via] + far[via][b])
    loads = dict.fromkeys(arcs, 0)

    def send(node, target, amount):
        ways = [arc for arc, (a, b, length) in arcs.items() if a == node and length + far[b][target] == far[a][target]]
        for arc in ways:
            loads[arc] += amount / len(ways)
            send(arcs[arc][1], target, amount / len(ways))

    for source, target in np.argwhere(demand):
        if far[source][target] == math.inf:
            return None
        send(source, target, Fraction(demand[source, target]))
    return loads


def exact_mlus(network):
    @functools.cache
    def loads_of(live, demand):
        return ecmp_loads(network, live, np.frombuffer(demand).reshape(network.demand.shape))

    @functools.cache
    def mlu(shares, demand):
        if network.routing == "optimal":
            left = dataclasses.replace(network, demand=np.frombuffer(demand).reshape(network.demand.shape))
            return lp_mlu(left, network.capacity * np.array(shares, float)[:, None])
        loads = loads_of(tuple(map(bool, shares)), demand)
        if loads is None:
            return math.inf
        return max((load / Fraction(network.capacity[arc]) / shares[arc[0]] for arc, load in loads.items()), default=0)

    scenarios = itertools.product(*(range(size + 1) for size in network.part_sizes))
    left = {scenario: what_is_left(network, scenario) for scenario in scenarios}
    return {scenario: mlu(shares, demand.tobytes()) for scenario, (shares, demand) in left.items()}


def overloads(network, mlus=None):
    """The exact probability of each overloading scenario."""
    if mlus is None:
        mlus = exact_mlus(network)
    limit = network.threshold * (1 + 1e-9)
    return {scenario: chance_of(network, scenario) for scenario, mlu in mlus.items() if mlu > limit}


@functools.cache
def drawn(seed, routing, routers):
    """A network with parallel, one-way and grouped links and tied paths, whose threshold ties too; and its MLUs."""
    rng = np.random.default_rng([seed, routers])
    small = routing == "optimal"  # an LP for each scenario is slow
    nodes = int(rng.integers(3, 5 if small else 7))
    links = [(i, (i + 1) % nodes) for i in range(nodes)]
    links += [tuple(rng.choice(nodes, 2, replace=False)) for _ in range(rng.integers(1, (6 if small else 9) - nodes))]
    capacity = rng.integers(1, 7, (len(links), 2)) * 2.0
    capacity[rng.random(capacity.shape) < 0.05] = 0
    groups = [RiskGroup("duct", tuple(rng.choice(len(links), 2, replace=False).tolist()), 10 ** -rng.uniform(1, 4))]
    sublinks = 1 + np.bincount(rng.integers(0, len(links), 1 if routers else 2), minlength=len(links))
    scale = rng.choice([0.9, 0.1, 1e-3, 1e-7])
    p = rng.uniform(0.2, 1, len(links)) * scale
    p[rng.random(len(links)) < 0.08] = 0
    p[rng.random(len(links)) < 0.03] = 1
    router_p = np.zeros(nodes)
    router_p[rng.choice(nodes, 3, replace=False)] = routers * rng.choice(
        [0.7, scale / 2, scale / 50, 1], 3, p=[0.1, 0.5, 0.35, 0.05]
    )
    metric = rng.choice(
        [[1.0], [1.0, 2.0, 3.0], [0.1, 0.2, 0.3], [1e-9 / 3, 2e-9 / 3, 1e9 / 7]][seed % 4], (len(links), 2)
    )
    demand = rng.integers(0, 4, (nodes, nodes)) * (rng.random((nodes, nodes)) < 0.6)
    demand[0, 1] += 1
    more = {"risk_groups": groups[: seed % 2], "routing": routing, "metric": metric, "router_p": router_p}
    network = build(links, demand, capacity=capacity, sublinks=sublinks, p=p, **more)
    mlus = exact_mlus(network)
    finite = sorted(mlu for mlu in mlus.values() if 0 < mlu < math.inf)
    return network.replace(threshold=float(finite[rng.integers(len(finite))]) if finite else 1.0), mlus


def check_result(result, overloading):
    """Everything that a result certifies, against the exact probability of each overloading scenario."""
    network = result.problem
    truth = sum(overloading.values())
    for row in result.history.itertuples():
        assert row.lower <= truth <= row.upper
    assert result.lower <= truth <= result.upper
    for row in result.by_failures.itertuples():
        assert row.lower <= sum(q for scenario, q in overloading.items() if sum(scenario) == row.failures) <= row.upper
    for row in result.contributions.dropna().itertuples():
        whole = (1 - Fraction(network.part_p[row.Index])) ** int(network.part_sizes[row.Index])
        spared = sum(q for scenario, q in overloading.items() if not scenario[row.Index])
        assert not truth or row.lower - 1e-12 <= 1 - spared / whole / truth <= row.upper + 1e-12
    for row in result.scenarios.itertuples():
        assert math.isclose(row.probability, overloading[tuple(network.scenario(row.failed))], rel_tol=1e-9)
        assert row.mlu_at_least <= wb.mlu(network, row.failed).value * (1 + 1e-7)
