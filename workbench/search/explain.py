"""From the accounts of a network's search to its findings."""

import math

import numpy as np

from workbench.networks.model import Network
from workbench.search.engine import Findings, Scenario
from workbench.search.parts import parts_of
from workbench.search.regions import Regions

LISTED = 20


def failure_law(network: Network, slices: int) -> np.ndarray:
    """Pr[exactly j failures] for j < slices, then the probability of any more."""
    law = np.zeros(slices + 1)
    law[0] = 1.0
    for chance in parts_of(network).chance:
        product = np.convolve(law, chance)
        law = np.append(product[:slices], product[slices:].sum())
    return law


def from_regions(network: Network, regions: Regions, slack: float, examples: tuple[Scenario, ...]) -> Findings:
    proven_with, undecided_from = regions.proven_with.sum(axis=0), regions.undecided_from.sum(axis=0)
    law = failure_law(network, len(proven_with))
    # Given a box, the failures beyond its corner's are no likelier to reach a count than all failures are a priori.
    at_least = np.cumsum(law[::-1])[::-1]
    undecided_with = np.convolve(undecided_from, at_least)[: len(proven_with)]
    upper = np.minimum(proven_with + undecided_with, law[:-1])
    slices = np.column_stack([proven_with * (1 - 2 * slack), np.minimum(upper * (1 + 2 * slack), 1)])
    tally = regions.tally
    return Findings(tally["proven"].sum(), tally["undecided"].sum(), regions.involving.sum(axis=0), slices, examples)


def without_search(
    network: Network, lower: float, upper: float, slices: int, examples: tuple[Scenario, ...]
) -> Findings:
    """The findings when all scenarios have one verdict, or none has any: each bound is 0 or 1."""
    law = failure_law(network, slices)[:-1]
    slack = 2.0**-48 * network.part_sizes.sum() * network.part_sizes.max(initial=0)
    bounds = np.column_stack([lower * law * (1 - slack), np.minimum(upper * law * (1 + slack), 1)])
    failing = 1 - (1 - network.part_p) ** network.part_sizes
    return Findings(lower, upper - lower, lower * failing, bounds, examples)


def likeliest(
    network: Network, examples: dict[bytes, tuple[float, np.ndarray]], earlier: tuple[Scenario, ...]
) -> tuple[Scenario, ...]:
    """Describe the examples, leaving out those that only add failures to a likelier one."""
    chance = parts_of(network).chance
    described = [_describe(network, chance, np.frombuffer(key, np.int8), cut) for key, (_, cut) in examples.items()]
    listed: list[Scenario] = []
    for scenario in sorted([*earlier, *described], key=lambda scenario: (-scenario.probability, scenario.failed)):
        failed = dict(scenario.failed)
        if not any(all(failed.get(part, 0) >= count for part, count in other.failed) for other in listed):
            listed.append(scenario)
    return tuple(listed[:LISTED])


def _describe(network: Network, chance: np.ndarray, scenario: np.ndarray, cut: np.ndarray) -> Scenario:
    # The cut's need is 1, for a total demand of 1.
    available = (cut.reshape(-1, 2) * network.surviving_capacity(scenario)).sum(axis=1) / network.demand.sum()
    bottleneck = np.flatnonzero(available > 0.05 * available.max(initial=0))
    return Scenario(
        tuple((int(part), int(scenario[part])) for part in np.flatnonzero(scenario)),
        float(chance[np.arange(len(scenario)), scenario].prod()),
        tuple(bottleneck.tolist()),
        float((1 - 1e-11) / available.sum()) if available.any() else math.inf,
    )
