"""Random small networks, and their exact answers by an LP that shares nothing with the package."""

import functools
import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np
from scipy.optimize import linprog

from workbench.clock import Deadline
from workbench.networks.model import Network, RiskGroup
from workbench.search.classify import in_event


def build(links, demand, *, capacity=100.0, sublinks=1, p=0.01, **more):
    nodes = 1 + int(np.max(links))
    matrix = np.zeros((nodes, nodes))
    if isinstance(demand, dict):
        for pair, value in demand.items():
            matrix[pair] = value
    else:
        matrix = demand * (1 - np.eye(nodes))
    return Network(tuple(f"n{i}" for i in range(nodes)), np.array(links), capacity, sublinks, p, matrix, **more)


def ample(graph, p):
    """A network that is overloaded exactly when the graph falls apart."""
    return build(list(nx.convert_node_labels_to_integers(graph).edges), 1.0, capacity=1e6, p=p)


def lp_mlu(network, capacity):
    """Least u such that flows, one commodity for each source, stay within u times the (links, 2) capacities."""
    nodes, arcs = len(network.nodes), [pair for a, b in network.ends for pair in ((a, b), (b, a))]
    if not network.demand.any():
        return 0.0
    incidence = np.zeros((nodes, len(arcs)))
    for arc, (tail, head) in enumerate(arcs):
        incidence[tail, arc], incidence[head, arc] = 1, -1
    supply = (np.diag(network.demand.sum(axis=1)) - network.demand).ravel()
    balance = np.hstack([np.kron(np.eye(nodes), incidence), np.zeros((nodes * nodes, 1))])
    within = np.hstack([np.tile(np.eye(len(arcs)), nodes), -capacity.reshape(-1, 1)])
    solved = linprog(np.eye(within.shape[1])[-1], within, np.zeros(len(arcs)), balance, supply)
    return solved.fun if solved.status == 0 else math.inf


def left_by(network, scenario):
    links = len(network.ends)
    alive = 1 - np.array(scenario[:links]) / network.sublinks
    for group, down in zip(network.risk_groups, scenario[links:], strict=True):
        alive[list(group.links)] *= 1 - down
    return network.capacity * alive[:, None]


def chance_of(network, scenario):
    terms = zip(network.part_sizes.tolist(), map(Fraction, network.part_p), map(int, scenario), strict=True)
    return math.prod(math.comb(n, k) * p**k * (1 - p) ** (n - k) for n, p, k in terms)


def all_mlus(network):
    solve = functools.cache(lambda key: lp_mlu(network, np.array(key)))
    scenarios = itertools.product(*(range(size + 1) for size in network.part_sizes))
    return {scenario: solve(tuple(left_by(network, scenario).ravel())) for scenario in scenarios}


def overloading(network, mlus, scale=1.0):
    """The exact probability of each overloading scenario, with the demand behind ``mlus`` multiplied by ``scale``."""
    limit = network.threshold * (1 + 1e-9)
    return {scenario: chance_of(network, scenario) for scenario, mlu in mlus.items() if mlu * scale > limit}


@functools.cache
def random_case(seed):
    """A network with parallel, one-way and grouped links, whose threshold ties with some scenario; and all its MLUs."""
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(3, 6))
    links = [(i, (i + 1) % nodes) for i in range(nodes)]
    links += [tuple(rng.choice(nodes, 2, replace=False)) for _ in range(rng.integers(0, 8 - nodes))]
    capacity = rng.integers(1, 7, (len(links), 2)) * 2.0
    capacity[rng.random(capacity.shape) < 0.07] = 0
    groups = tuple(
        RiskGroup(f"duct {g}", tuple(rng.choice(len(links), 2, replace=False).tolist()), 10 ** -rng.uniform(1, 4))
        for g in range(rng.integers(0, 3 if len(links) < 6 else 2))
    )
    sublinks = np.ones(len(links), int)
    for link in rng.integers(0, len(links), 5):
        sublinks[link] += np.prod(sublinks + 1) * 2 ** len(groups) < 130
    p = rng.uniform(0.2, 1, len(links)) * rng.choice([0.9, 0.1, 1e-3, 1e-7])
    p[rng.random(len(links)) < 0.08], p[rng.random(len(links)) < 0.04] = 0, 1
    demand = rng.integers(0, 4, (nodes, nodes)) * (rng.random((nodes, nodes)) < 0.6)
    demand[0, 1] += 1
    network = build(links, demand, capacity=capacity, sublinks=sublinks, p=p, risk_groups=groups)
    mlus = all_mlus(network)
    finite = sorted(mlu for mlu in mlus.values() if mlu < math.inf)
    return network.replace(threshold=rng.choice(finite) if finite else 1.0), mlus


def overloaded(network, scenarios):
    """The classifier's verdicts. It is no oracle itself, but is tested against the LP."""
    return in_event(network, np.asarray(scenarios), Deadline())
