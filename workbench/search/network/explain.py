"""From the accounts of a network's search to its findings."""

import math

import numpy as np

from workbench.networks.model import Network
from workbench.networks.routing.balance import MARGIN
from workbench.networks.routing.router import Router
from workbench.search.engine import LISTED, Findings, Scenario
from workbench.search.network.accounts import LIGHTEST, book_bottleneck
from workbench.search.network.parts import parts_of, possible
from workbench.search.network.regions import Regions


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
    met = np.cumsum(proven_with + undecided_from) > 0
    slices = _widened(network, proven_with, upper, 2 * slack, met | (law[:-1] < LIGHTEST))
    masses, saturating = (regions.tally[name].sum() for name in ("proven", "undecided")), regions.saturating.sum(axis=0)
    return Findings(
        *masses, regions.involving.sum(axis=0), slices, examples, None if np.isnan(saturating).any() else saturating
    )


def without_search(
    network: Network, lower: float, upper: float, slices: int, examples: tuple[Scenario, ...], cut: np.ndarray
) -> Findings:
    """The findings when all scenarios have one verdict, or none has any: each bound is 0 or 1."""
    law = failure_law(network, slices)[:-1]
    slack = 2.0**-48 * network.part_sizes.sum() * network.part_sizes.max(initial=0)
    bounds = _widened(network, lower * law, upper * law, slack, np.full(slices, upper > 0))
    failing = 1 - (1 - network.part_p) ** network.part_sizes
    saturating = np.zeros(len(failing))
    if lower:
        book_bottleneck(parts_of(network), *possible(network), 1.0, cut, np.empty(len(network.ends)), saturating)
    return Findings(lower, upper - lower, lower * failing, bounds, examples, saturating)


def _widened(network: Network, lower: np.ndarray, upper: np.ndarray, slack: float, occupied: np.ndarray) -> np.ndarray:
    """Bounds by failures that allow for rounding, and for underflow in the slices that may be ``occupied``."""
    (fewest, most), failures = np.sum(possible(network), axis=1), np.arange(len(lower))
    floor = LIGHTEST * (occupied & (fewest <= failures) & (failures <= most))
    return np.column_stack([lower * (1 - slack) * (lower > LIGHTEST), np.clip(upper * (1 + slack), floor, 1)])


def likeliest(
    network: Network, router: Router, examples: dict[bytes, tuple[float, np.ndarray]], earlier: tuple[Scenario, ...]
) -> tuple[Scenario, ...]:
    """Describe the examples, leaving out those that only add failures to a likelier one."""
    described = [
        _describe(network, router, np.frombuffer(key, np.int8), chance, cut) for key, (chance, cut) in examples.items()
    ]
    listed: list[Scenario] = []
    for scenario in sorted([*earlier, *described], key=lambda scenario: (-scenario.probability, scenario.failed)):
        failed = dict(scenario.failed)
        if not any(all(failed.get(part, 0) >= count for part, count in other.failed) for other in listed):
            listed.append(scenario)
    return tuple(listed[:LISTED])


def _describe(network: Network, router: Router, scenario: np.ndarray, chance: float, cut: np.ndarray) -> Scenario:
    capacity = network.surviving_capacity(scenario).ravel() / network.demand.sum()
    live = capacity > 0
    # A cut from Frank-Wolfe has some length everywhere. Dropping the small ones usually leaves the true bottleneck.
    longest = cut[live].max(initial=0)
    blurred = (live & (cut > 0) & (cut < longest)).any()
    for share in (0.6, 0.3, 0.1) if blurred else ():
        lengths = np.where(cut >= share * longest, np.minimum(cut, longest), 0.0)
        _, need = router.shortest_paths(np.where(live, lengths, np.inf))
        if need * (cut @ capacity) > lengths @ capacity:
            cut = lengths / need
            break
    available = (cut * capacity).reshape(-1, 2).sum(axis=1)  # for a need of 1
    return Scenario(
        tuple((int(part), int(scenario[part])) for part in np.flatnonzero(scenario)),
        float(chance),
        tuple(np.flatnonzero(available > 0.05 * available.max(initial=0)).tolist()),
        float((1 - MARGIN) / available.sum()) if available.any() else math.inf,
    )
