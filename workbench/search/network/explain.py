"""From the accounts of a network's search to its findings."""

import math

import numpy as np

from workbench.networks.model import Network
from workbench.networks.routing.balance import MARGIN
from workbench.networks.routing.router import Router
from workbench.search.boxes import failure_law
from workbench.search.findings import LISTED, Findings, Scenario, minimal
from workbench.search.network.accounts import LIGHTEST, book_bottleneck
from workbench.search.network.parts import parts_of, possible
from workbench.search.network.regions import Regions

SHARPENINGS = 0.6, 0.3, 0.1  # shares of the longest length, below which a cut is tried without its arcs
SLIGHT = 0.05  # a link that gives a cut less than this share of what another gives is not named as a bottleneck


def from_regions(network: Network, regions: Regions, slack: float, examples: tuple[Scenario, ...]) -> Findings:
    proven_with, undecided_from = regions.proven_with.sum(axis=0), regions.undecided_from.sum(axis=0)
    law = failure_law(parts_of(network).chance, len(proven_with))
    # Given a box, the failures beyond its corner's are no likelier to reach a count than all failures are a priori.
    at_least = np.cumsum(law[::-1])[::-1]
    undecided_with = np.convolve(undecided_from, at_least)[: len(proven_with)]
    undecided_with = np.minimum(undecided_with, np.cumsum(regions.troubled_from.sum(axis=0)))
    upper = np.minimum(proven_with + undecided_with, law[:-1])
    met = np.cumsum(proven_with + regions.troubled_from.sum(axis=0)) > 0
    slices = widened(network, proven_with, upper, 2 * slack, met | (law[:-1] < LIGHTEST))
    proven, undecided, saturating = regions.tally["proven"], regions.tally["undecided"], regions.saturating.sum(axis=0)
    said = None if np.isnan(saturating).any() else saturating
    return Findings(proven.sum(), undecided.sum(), regions.involving.sum(axis=0), slices, examples, said)


def without_search(
    network: Network, lower: float, upper: float, slices: int, examples: tuple[Scenario, ...], cut: np.ndarray
) -> Findings:
    """The findings when all scenarios have one verdict, or none has any: each bound is 0 or 1."""
    law = failure_law(parts_of(network).chance, slices)[:-1]
    slack = 2.0**-48 * network.part_sizes.sum() * network.part_sizes.max(initial=0)
    bounds = widened(network, lower * law, upper * law, slack, np.full(slices, upper > 0))
    failing = parts_of(network).chance[:, 1:].sum(axis=1)
    saturating = np.zeros(len(failing))
    if lower:
        book_bottleneck(parts_of(network), *possible(network), 1.0, cut, np.empty(len(network.ends)), saturating)
    return Findings(lower, upper - lower, lower * failing, bounds, examples, saturating)


def widened(network: Network, lower: np.ndarray, upper: np.ndarray, slack: float, occupied: np.ndarray) -> np.ndarray:
    """Bounds by failures that allow for rounding, and for underflow in the slices that may be ``occupied``."""
    (fewest, most), failures = np.sum(possible(network), axis=1), np.arange(len(lower))
    floor = LIGHTEST * (occupied & (fewest <= failures) & (failures <= most))
    return np.column_stack([lower * (1 - slack) * (lower > LIGHTEST), np.clip(upper * (1 + slack), floor, 1)])


def likeliest(
    network: Network,
    router: Router | None,
    examples: dict[bytes, tuple[float, np.ndarray]],
    earlier: tuple[Scenario, ...],
) -> tuple[Scenario, ...]:
    """Describe the examples, leaving out those that only add failures to a likelier one."""
    rows = [
        *(network.scenario(dict(known.failed)) for known in earlier),
        *(np.frombuffer(k, np.int8) for k in examples),
    ]
    chances = [*(known.probability for known in earlier), *(chance for chance, _ in examples.values())]
    cuts = [cut for _, cut in examples.values()]
    order = np.argsort(np.negative(chances), kind="stable")
    listed = order[minimal(np.reshape(rows, (len(rows), len(network.part_sizes)))[order])][:LISTED]
    return tuple(
        earlier[i] if i < len(earlier) else _describe(network, router, rows[i], chances[i], cuts[i - len(earlier)])
        for i in listed
    )


def _describe(
    network: Network, router: Router | None, scenario: np.ndarray, chance: float, cut: np.ndarray
) -> Scenario:
    capacity = network.surviving_capacity(scenario).ravel() / network.demand.sum()
    live = capacity > 0
    # A cut from Frank-Wolfe has some length everywhere. Dropping the small ones usually leaves the true bottleneck.
    longest = cut[live].max(initial=0)
    blurred = (live & (cut > 0) & (cut < longest)).any()
    for share in SHARPENINGS if blurred else ():
        assert router
        lengths = np.where(cut >= share * longest, np.minimum(cut, longest), 0.0)
        _, need = router.shortest_paths(np.where(live, lengths, np.inf))
        if need * (cut @ capacity) > lengths @ capacity:
            cut = lengths / need
            break
    available = (cut * capacity).reshape(-1, 2).sum(axis=1)  # for a need of 1
    return Scenario(
        tuple((int(part), int(scenario[part])) for part in np.flatnonzero(scenario)),
        float(chance),
        tuple(np.flatnonzero(available > SLIGHT * available.max(initial=0)).tolist()),
        float((1 - MARGIN) / available.sum()) if available.any() else math.inf,
    )
