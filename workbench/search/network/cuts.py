"""A lower bound that needs no boxes: count the scenarios in which one of a few plain cuts holds.

On a dense graph an overload takes so many failures at once that the search never gets down to one.
"""

import numpy as np

from workbench.networks.model import Network
from workbench.networks.routing.balance import MARGIN
from workbench.search.network.explain import Example
from workbench.search.network.parts import LIGHTEST, Parts, chance_of

LEVELS = 1024  # of the capacity that a cut has left; each link's rounding can cost one


def node_cuts(network: Network) -> np.ndarray:
    """The arcs out of each node and the arcs into it, as cuts with a need of 1."""
    shares, cuts = network.demand / network.demand.sum(), []
    for ends, need in (network.ends, shares.sum(axis=1)), (network.ends[:, ::-1], shares.sum(axis=0)):
        nodes = np.flatnonzero(need > LIGHTEST)
        cuts.append((ends.ravel() == nodes[:, None]) / need[nodes, None])
    return np.concatenate(cuts)


def count_cuts(parts: Parts, cuts: np.ndarray) -> tuple[float, list[Example]]:
    """A lower bound on the chance that one of these cuts holds, and a likely scenario for some of them."""
    gives = (cuts * parts.unit).reshape(len(cuts), -1, 2).sum(axis=2) * (1 + 4 * MARGIN)  # for each sub-link
    chances = np.array([_chance(parts, row) for row in gives])
    # Cuts that share no link are independent.
    total, taken, examples = 0.0, np.zeros(gives.shape[1], bool), []
    for cut in np.argsort(-chances, kind="stable")[: np.count_nonzero(chances > LIGHTEST)]:
        if not gives[cut, taken].any():
            total, taken = total + (1 - total) * chances[cut], taken | (gives[cut] > 0)
            scenario = _likely(parts, gives[cut])
            examples.append(Example(scenario, chance_of(parts, scenario), cuts[cut]))
    return total * (1 - 2.0**-48 * LEVELS * float(parts.size.sum(dtype=float))), examples


def _chance(parts: Parts, gives: np.ndarray) -> float:
    """That what the surviving sub-links give, rounded up, stays below 1. Risk groups could only add to it."""
    law = np.zeros(LEVELS)
    law[0] = 1.0
    for link in np.flatnonzero(gives).tolist():
        size, before, law = int(parts.size[link]), law, np.zeros(LEVELS)
        for left in range(size + 1):
            if (level := int(np.ceil(min(gives[link] * left, 1) * LEVELS))) < LEVELS:
                law[level:] += parts.chance[link, size - left] * before[: LEVELS - level]
    return float(law.sum())


def _likely(parts: Parts, gives: np.ndarray) -> np.ndarray:
    """Add the failure that takes the most for its odds, until the cut holds."""
    scenario, links = parts.chance.argmax(axis=1).astype(np.int8), np.flatnonzero(gives)
    while gives[links] @ (left := parts.size[links] - scenario[links]) >= 1:
        now, then = parts.chance[links, scenario[links]], parts.chance[links, scenario[links] + (left > 0)]
        with np.errstate(divide="ignore", invalid="ignore"):
            price = np.nan_to_num(np.log(now / then) / gives[links], nan=np.finfo(float).max)
        scenario[links[np.argmin(np.where(left > 0, price, np.inf))]] += 1
    return scenario
