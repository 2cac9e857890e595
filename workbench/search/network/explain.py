"""From the accounts of a network's search to its findings."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from workbench.networks.model import Network
from workbench.networks.routing.balance import MARGIN
from workbench.networks.routing.router import Router
from workbench.search.boxes import failure_law
from workbench.search.findings import LISTED, Findings, Scenario, failed_parts, minimal
from workbench.search.network.booking import book_bottleneck
from workbench.search.network.parts import LIGHTEST, parts_of, possible
from workbench.search.network.regions import Regions
from workbench.search.network.report import EXAMPLES

SHARPENINGS = 0.6, 0.3, 0.1  # shares of the longest length, below which a cut is tried without its arcs
SLIGHT = 0.05  # a link that gives a cut less than this share of what another gives is not named as a bottleneck


def from_regions(network: Network, regions: Regions, slack: float, listed: tuple[Scenario, ...]) -> Findings:
    proven_with = regions.proven_with.sum(axis=0)
    troubled_from = regions.troubled_from.sum(axis=0)
    slices = len(proven_with)
    law = failure_law(parts_of(network).chance, slices)
    exactly = law[:-1]
    at_least = np.cumsum(law[::-1])[::-1]

    # Given a box, the failures beyond its corner's are no likelier to reach a count than all failures are a priori.
    undecided_with = np.convolve(regions.undecided_from.sum(axis=0), at_least)[:slices]
    undecided_with = np.minimum(undecided_with, np.cumsum(troubled_from))
    upper = np.minimum(proven_with + undecided_with, exactly)
    occupied = (np.cumsum(proven_with + troubled_from) > 0) | (exactly < LIGHTEST)
    saturating = regions.saturating.sum(axis=0)
    return Findings(
        proven=regions.account["proven"].sum(),
        undecided=regions.account["undecided"].sum(),
        involving=regions.involving.sum(axis=0),
        slices=widened(network, proven_with, upper, 2 * slack, occupied),
        scenarios=listed,
        saturating=None if np.isnan(saturating).any() else saturating,
    )


def without_search(
    network: Network, lower: float, upper: float, slices: int, listed: tuple[Scenario, ...], cut: np.ndarray
) -> Findings:
    """The findings when all scenarios have one verdict, or none has any: each bound is 0 or 1.

    cut: (arcs,). If all scenarios are overloaded, it holds in all of them.
    """
    parts = parts_of(network)
    exactly = failure_law(parts.chance, slices)[:-1]
    # Each part's convolution adds a few roundings for each of its states.
    slack = 2.0**-48 * network.part_sizes.sum() * network.part_sizes.max(initial=0)
    bounds = widened(network, lower * exactly, upper * exactly, slack, np.full(slices, upper > 0))
    failing = parts.chance[:, 1:].sum(axis=1)
    saturating = np.zeros(len(failing))
    if lower:
        book_bottleneck(parts, *possible(network), 1.0, cut, np.empty(len(network.ends)), saturating)
    return Findings(lower, upper - lower, lower * failing, bounds, listed, saturating)


def widened(network: Network, lower: np.ndarray, upper: np.ndarray, slack: float, occupied: np.ndarray) -> np.ndarray:
    """Bounds by failures that allow for rounding, and for underflow in the slices that may be ``occupied``."""
    fewest, most = np.sum(possible(network), axis=1)
    failures = np.arange(len(lower))
    can_happen = (fewest <= failures) & (failures <= most)
    floor = np.where(occupied & can_happen, LIGHTEST, 0.0)
    lower = np.where(lower > LIGHTEST, lower * (1 - slack), 0.0)
    return np.column_stack([lower, np.clip(upper * (1 + slack), floor, 1)])


class Example(NamedTuple):
    """An overloaded scenario."""

    scenario: np.ndarray  # (parts,)
    chance: float
    cut: np.ndarray  # (arcs,): it holds in the scenario, and has a need of 1. It is all 0 if a demand has no path.


class Examples:
    """The likeliest overloaded scenarios met so far. ``earlier`` are those that an earlier result listed."""

    def __init__(self, network: Network, earlier: tuple[Scenario, ...] = ()) -> None:
        self.network = network
        self.likeliest: list[Example] = []
        self._listed = earlier
        self._listed_is_current = True

    @property
    def chance_to_beat(self) -> float:
        return self.likeliest[-1].chance if len(self.likeliest) == EXAMPLES else 0.0

    def add(self, examples: Iterable[Example]) -> None:
        distinct = {example.scenario.tobytes(): example for example in (*self.likeliest, *examples)}
        self.likeliest = sorted(distinct.values(), key=lambda example: -example.chance)[:EXAMPLES]
        self._listed_is_current = False

    def listed(self, router: Router | None) -> tuple[Scenario, ...]:
        """The scenarios for the findings. Those that only add failures to a likelier one are left out.

        router: for sharpening the cuts, if there are any.
        """
        if self._listed_is_current:
            return self._listed
        candidates: list[Scenario | Example] = [*self._listed, *self.likeliest]
        rows = [self.network.scenario(dict(known.failed)) for known in self._listed]
        rows += [example.scenario for example in self.likeliest]
        chances = [known.probability for known in self._listed]
        chances += [example.chance for example in self.likeliest]
        order = np.argsort(np.negative(chances), kind="stable")
        scenarios = np.reshape(rows, (len(rows), len(self.network.part_sizes)))
        chosen = [candidates[number] for number in order[minimal(scenarios[order])][:LISTED]]
        self._listed = tuple(one if isinstance(one, Scenario) else self._describe(one, router) for one in chosen)
        self._listed_is_current = True
        return self._listed

    def _describe(self, example: Example, router: Router | None) -> Scenario:
        capacity = self.network.surviving_capacity(example.scenario).ravel() / self.network.demand.sum()
        cut = _sharpened(example.cut, capacity, router) if router else example.cut
        available = (cut * capacity).reshape(-1, 2).sum(axis=1)  # from each link, for a need of 1
        return Scenario(
            failed=failed_parts(example.scenario),
            probability=float(example.chance),
            bottleneck=tuple(np.flatnonzero(available > SLIGHT * available.max(initial=0)).tolist()),
            mlu_at_least=float((1 - MARGIN) / available.sum()) if available.any() else math.inf,
        )


def _sharpened(cut: np.ndarray, capacity: np.ndarray, router: Router) -> np.ndarray:
    """A cut from Frank-Wolfe has some length everywhere. Dropping the small ones usually leaves the true bottleneck."""
    live = capacity > 0
    longest = cut[live].max(initial=0)
    if not (live & (cut > 0) & (cut < longest)).any():
        return cut
    for share in SHARPENINGS:
        lengths = np.where(cut >= share * longest, np.minimum(cut, longest), 0.0)
        _, need = router.shortest_paths(np.where(live, lengths, np.inf))
        proves_more = need * (cut @ capacity) > lengths @ capacity
        if proves_more:
            return lengths / need
    return cut
