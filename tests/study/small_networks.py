"""Small awkward networks, and every scenario's MLU from the reference LP."""

import functools
import itertools

import cvxpy as cp
import numpy as np

from workbench import mlu
from workbench.networks.flow import incidence
from workbench.networks.model import Network, RiskGroup


@functools.cache
def awkward(seed):
    """Four nodes with asymmetric, one-way and parallel links; by turns a bridge, risk groups, thresholds and units."""
    rng = np.random.default_rng(seed)
    ends = [(0, 1), (1, 2), (2, 0), (2, 3), (3, 0) if seed % 3 else (1, 0)]
    capacity = rng.integers(1, 6, (5, 2)).astype(float)
    capacity[1, 1] *= seed % 4 != 1
    sublinks = rng.permutation([1, 1, 1, 2, 3 if seed % 2 else 2])
    demand = rng.integers(0, 4, (4, 4)) * (1 - np.eye(4))
    groups = (RiskGroup("duct", tuple(rng.choice(5, 2, replace=False).tolist()), 0.02),) * (seed % 2 == 0)
    unit, threshold = [1, 1e11, 1e-6][seed // 2 % 3], [1, 0.7, 2.5][seed // 3 % 3]
    network = Network(
        tuple("abcd"), ends, capacity * unit, sublinks, rng.uniform(0.01, 0.2, 5), demand * unit, threshold, groups
    )
    return network.replace(demand_scale=threshold * rng.choice([0.25, 0.5, 0.8]) / mlu(network).value)


def ring(nodes=4, demand=1.0, sublinks=1):
    """One demand across a ring of unit links."""
    matrix = np.zeros((nodes, nodes))
    matrix[0, nodes // 2] = demand
    ends = [(i, (i + 1) % nodes) for i in range(nodes)]
    return Network(tuple(map(str, range(nodes))), ends, 1.0, sublinks, 0.1, matrix)


@functools.cache
def cube(network):
    """Every 0/1 point, its MLU and its probability."""
    sizes, p = network.part_sizes, np.repeat(network.part_p, network.part_sizes)
    points = np.array(list(itertools.product((0, 1), repeat=sizes.sum())))
    scenarios, known = np.add.reduceat(points, np.cumsum(sizes) - sizes, axis=1), {}
    keys = [network.surviving_capacity(scenario).tobytes() for scenario in scenarios]
    for key, scenario in zip(keys, scenarios, strict=True):
        if key not in known:
            known[key] = mlu(network, scenario).value
    return points, np.array([known[key] for key in keys]), np.where(points, p, 1 - p).prod(axis=1)


def overloads(network):
    return cube(network)[1] > network.threshold * (1 + 1e-9)


def covered(sets, points):
    return np.any([np.zeros(len(points), bool), *(knapsack.contains(points) for knapsack in sets)], axis=0)


def gen_r3_by_scenarios(network, budget):
    """(L.1) as printed: a pair of arcs for each sub-link, and a row for each scenario."""
    link = np.repeat(np.arange(len(network.ends)), network.sublinks)
    arcs = (2 * link[:, None] + [0, 1]).ravel()
    balance, capacity = incidence(network)[:, arcs], network.capacity.ravel()[arcs] / network.sublinks[arcs // 2]
    r, p = cp.Variable((len(arcs), len(network.nodes)), nonneg=True), cp.Variable((len(arcs),) * 2, nonneg=True)
    a, utilization = cp.Variable(len(arcs)), cp.Variable()
    rows = [balance @ r == network.demand - np.diag(network.demand.sum(axis=0)), balance @ p == balance @ cp.diag(a)]
    for failed in itertools.combinations(range(len(link)), budget):
        x = np.isin(np.arange(len(arcs)) // 2, failed).astype(float)
        rows.append(cp.sum(r, axis=1) + p @ x <= utilization * (capacity * (1 - x)) + cp.multiply(a, x))
    return cp.Problem(cp.Minimize(utilization), rows).solve(solver=cp.HIGHS)


def meshed(seed):
    rng = np.random.default_rng(seed)
    pairs = list(itertools.combinations(range(4), 2))
    demand = rng.random((4, 4)) * (1 - np.eye(4))
    return Network(tuple("abcd"), pairs, rng.uniform(1, 4, (6, 2)), rng.permutation([1, 1, 1, 1, 2, 3]), 0.1, demand)
