"""What the search of one design proves about every design, under optimal routing.

Let every option fail at random, whether it is bought or not. A search of one design gives disjoint overloaded boxes,
each with a cut. Under any other design, a box stays overloaded unless the options bought add enough capacity across
its cut. That is a *need*: shares @ design >= 1, where an option's share is the part of the shortfall that it makes up.

An option that widens a link counts like a link beside it which has the same failures, and the same length in the cut.

So each search gives a *requirement* on every design that meets the target: the boxes whose needs it leaves unmet must
weigh no more than the target.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from workbench.formats.roles.widening import NEW_LINK
from workbench.networks.model import TIE
from workbench.networks.routing.graph import demand_unit

SLACK = 1e-6  # by which every mass is lightened: far above rounding, and above the solver's tolerances
ROUNDING = 1e-10  # by which every capacity is enlarged
GRID = 2**10  # shares are rounded up to this many parts, so that equal needs are recognised
LIGHT = 1e-4  # of the target; lighter needs are left out, which only weakens the requirement
MOST_NEEDS = 400  # in a requirement


class Requirement(NamedTuple):
    shares: np.ndarray  # (needs, options)
    mass: np.ndarray  # (needs,): of the boxes with that need, divided by the target

    def allows(self, design: np.ndarray) -> bool:
        return bool(self.mass[self.shares @ design < 1].sum() <= 1)


def requirement_of(engine: Any, everything: Any, target: float, widens: np.ndarray) -> Requirement:
    """From the search of one design.

    everything: the same problem with no link widened, and with all the options as its last links.
    widens: (options,), the number of the link that each option widens, or NEW_LINK.
    """
    options = len(widens)
    masses: dict[bytes, float] = defaultdict(float)
    for weight, search, network in _searches(engine, everything, 1.0):
        shares, mass = _needs(search, network, widens)
        relative = weight * mass * (1 - SLACK) / target
        for need, chance in zip(shares, relative.tolist(), strict=True):
            masses[need.tobytes()] += chance
    heavy = [need for need in masses if masses[need] > LIGHT]
    heaviest = sorted(heavy, key=lambda need: -masses[need])[:MOST_NEEDS]
    shares = np.frombuffer(b"".join(heaviest), np.int16).reshape(len(heaviest), options) / GRID
    return Requirement(shares, np.array([masses[need] for need in heaviest]))


def _needs(search: Any, network: Any, widens: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each overloaded box of a network's search: the options' shares, in steps of 1 / GRID, and its mass."""
    fewest_failures, _, mass, cuts = search.overloads()
    links = len(network.ends)
    old_links = links - len(widens)
    fails_with = np.arange(fewest_failures.shape[1])  # for each part, the one whose failures it has
    fails_with[old_links:links] = np.where(widens == NEW_LINK, fails_with[old_links:links], widens)
    fewest_failures = fewest_failures[:, fails_with]
    cuts = cuts.reshape(len(cuts), links, 2)[:, fails_with[:links]]

    traffic = demand_unit(search.network.demand)
    capacity = network.surviving_capacity(fewest_failures) * (network.threshold * (1 + TIE) * (1 + ROUNDING) / traffic)
    across = (capacity * cuts).sum(axis=2)  # of each link, where the cut needs 1 in all
    shortfall = 1 - across[:, :old_links].sum(axis=1)
    short = shortfall > 0
    shares = np.minimum(across[short, old_links:] / shortfall[short, None], 1)
    return np.ceil(shares * GRID).astype(np.int16), mass[short]


def _searches(engine: Any, problem: Any, weight: float) -> Iterator[tuple[float, Any, Any]]:
    """Each search of a network or a stack that has proven something, with its weight and its network of ``problem``."""
    if hasattr(engine, "overloads"):
        yield weight, engine, problem.leaves[0]
        return
    for key, share, inner in engine.proving():
        yield from _searches(inner, engine.case(problem, key), weight * share)


def greedy_design(requirement: Requirement, design: np.ndarray, cost: np.ndarray) -> np.ndarray | None:
    """Add the options that meet the most need for their cost, until the design is allowed. None if none can be."""
    design = design.copy()
    price = np.maximum(cost, 1e-12 * cost.max()) if cost.any() else np.ones(len(cost))  # a free option is nearly free
    while not requirement.allows(design):
        missing = 1 - requirement.shares @ design
        unmet = missing > 0
        made_up = np.minimum(requirement.shares[unmet] / missing[unmet, None], 1)
        worth = requirement.mass[unmet] @ made_up**2  # squared, since a need that is half met may stay so
        worth[design] = 0
        if not worth.any():
            return None
        design[np.argmax(worth / price)] = True
    return design
