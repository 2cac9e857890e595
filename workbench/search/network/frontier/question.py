"""Recognise a question that is about connectivity alone."""

import numpy as np

from workbench.networks.model import Network
from workbench.networks.traffic import reachable
from workbench.search.network.parts import parts_of, possible


def only_connectivity(network: Network) -> bool:
    """Whether the question is just if one set of terminals stays joined, and the answer is not certain."""
    if not network.demand.any() or any(group.p for group in network.risk_groups) or _capacity_can_bind(network):
        return False
    terminals = terminals_of(network)
    fewest, most = possible(network)
    is_one_set = _joins(np.argwhere(network.demand), terminals)
    joined_at_best = _joins(network.ends[standing(network, fewest)], terminals)
    joined_at_worst = _joins(network.ends[standing(network, most)], terminals)
    return is_one_set and joined_at_best and not joined_at_worst


def terminals_of(network: Network) -> np.ndarray:
    """Whether each node sends or receives."""
    return (network.demand + network.demand.T).sum(axis=1) > 0


def standing(network: Network, scenario: np.ndarray) -> np.ndarray:
    """Whether each link has some capacity left in this scenario."""
    return (network.capacity.max(axis=1) > 0) & (scenario[: len(network.ends)] < network.sublinks)


def _capacity_can_bind(network: Network) -> bool:
    """Along a spanning tree, an arc carries at most one direction of each pair's traffic. A sub-link must hold it."""
    demand = network.demand
    sublink_limits = parts_of(network).unit.reshape(-1, 2)[network.capacity.any(axis=1)]
    return bool(sublink_limits.min(initial=np.inf) * demand.sum() < np.maximum(demand, demand.T).sum() / 2)


def _joins(pairs: np.ndarray, terminals: np.ndarray) -> bool:
    """Whether these pairs of nodes, taken as links, join all the terminals."""
    has_path = reachable(len(terminals), pairs, np.ones(pairs.shape))
    return bool(has_path[terminals.argmax(), terminals].all())
