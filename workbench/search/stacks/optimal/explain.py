"""From the boxes of a search to the detail of its findings."""

import math
from typing import Any, NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel
from workbench.networks.model import TIE
from workbench.networks.routing.balance import MARGIN
from workbench.search.boxes import between
from workbench.search.findings import LISTED, Scenario, failed_parts, minimal
from workbench.search.stacks.optimal.boxes import FEWEST, MOST, NO_CHANCE

SLIGHT = 0.05  # a link that gives a cut less than this share of what another gives is not named as a bottleneck


class Proven(NamedTuple):
    """Overloaded boxes."""

    ranges: np.ndarray  # (boxes, 3, parts)
    weights: np.ndarray  # (boxes,): of their groups
    masses: np.ndarray  # (boxes,): with those weights
    cuts: np.ndarray  # (boxes, arcs)
    worst: np.ndarray  # (boxes,): the matrix for which the cut has a need of 1


class Detail(NamedTuple):
    """The proven mass, broken down."""

    involving: np.ndarray  # (parts,): in which the part has a failure
    saturating: np.ndarray  # (parts,): in which the link is in the bottleneck at the box's corner
    by_failures: np.ndarray  # (slices,): with exactly so many failures


def add_detail(detail: Detail, boxes: Proven, network: Any, chance: np.ndarray, unit: np.ndarray) -> None:
    """Add these boxes. ``chance`` is (parts, failures), and ``unit`` the (arcs,) limits of one sub-link."""
    _add_failures(chance, boxes.ranges, boxes.masses, detail.involving, detail.by_failures, detail.by_failures.copy())
    supply = _supply(network, unit, boxes.ranges[:, FEWEST], boxes.cuts)
    detail.saturating[: len(network.ends)] += (boxes.masses[:, None] * _is_bottleneck(supply)).sum(axis=0)


def likeliest(boxes: Proven, mixture: Any, chance: np.ndarray, unit: np.ndarray) -> tuple[Scenario, ...]:
    """The likeliest corners, each with its probability over all the matrices that it is proven to overload."""
    fewest = boxes.ranges[:, FEWEST]
    failures = fewest.sum(axis=1)
    heaviest = np.argsort(-boxes.masses, kind="stable")[: min(10 * LISTED, np.count_nonzero(boxes.masses))]
    probability = np.empty(len(heaviest))
    for place, corner in enumerate(fewest[heaviest]):
        failed = np.flatnonzero(corner)
        rows = np.flatnonzero(failures <= corner.sum())
        ranges = boxes.ranges[rows[:, None, None], [[FEWEST], [MOST]], failed]
        has_corner = ((ranges[:, FEWEST] <= corner[failed]) & (corner[failed] <= ranges[:, MOST])).all(axis=1)
        has_corner &= ranges[:, FEWEST].sum(axis=1) == failures[rows]  # so no other part must fail
        probability[place] = chance[np.arange(len(corner)), corner].prod() * boxes.weights[rows[has_corner]].sum()

    network = mixture.cases[0]
    order = np.argsort(-probability, kind="stable")
    scenarios = []
    for place in order[minimal(fewest[heaviest[order]])][:LISTED]:
        row = heaviest[place]
        supply = _supply(network, unit, fewest[[row]], boxes.cuts[[row]])
        mlu = math.inf
        if supply.any():
            mlu = float(network.threshold * (1 + TIE) * (1 - 4 * MARGIN) / supply.sum())
        scenario = Scenario(
            failed=failed_parts(fewest[row]),
            probability=float(probability[place]),
            bottleneck=tuple(np.flatnonzero(_is_bottleneck(supply)).tolist()),
            mlu_at_least=mlu,
            case=mixture.labels[boxes.worst[row]],
        )
        scenarios.append(scenario)
    return tuple(scenarios)


def _supply(network: Any, unit: np.ndarray, corners: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """(boxes, links): length times limit, for (boxes, parts) corners and (boxes, arcs) cuts."""
    links = len(network.ends)
    is_live = network.surviving_capacity(corners) > 0
    limits = unit.reshape(links, 2) * (network.sublinks - corners[:, :links])[:, :, None] * is_live
    return (limits * cuts.reshape(len(cuts), links, 2)).sum(axis=2)


def _is_bottleneck(supply: np.ndarray) -> np.ndarray:
    return supply > SLIGHT * supply.max(axis=1, keepdims=True)


@inner_kernel
def _convolve(law: np.ndarray, chance: np.ndarray, fewest: int, most: int, scale: float) -> None:
    """Add one part's failures to the (slices,) law of a total. Its (failures,) chances are cut and scaled."""
    for total in range(len(law) - 1, -1, -1):  # downward, so that each entry is read before it changes
        mass = 0.0
        for failures in range(fewest, min(most, total) + 1):
            mass += law[total - failures] * (chance[failures] * scale)
        law[total] = mass


@lean_kernel
def _add_failures(
    chance: np.ndarray,
    ranges: np.ndarray,
    masses: np.ndarray,
    involving: np.ndarray,
    by_failures: np.ndarray,
    law: np.ndarray,
) -> None:
    """Add boxes to two fields of a ``Detail``. ``ranges`` and ``masses`` are as in ``Proven``; ``law`` is scratch."""
    for row in range(len(ranges)):
        for total in range(len(law)):
            law[total] = masses[row] if total == 0 else 0.0
        for part in range(len(chance)):
            fewest = ranges[row, FEWEST, part]
            most = ranges[row, MOST, part]
            in_range = between(chance, part, fewest, most)
            scale = 1 / in_range if in_range > NO_CHANCE else 0.0
            involving[part] += masses[row] * (between(chance, part, max(fewest, 1), most) * scale)
            _convolve(law, chance[part], fewest, most, scale)
        for total in range(len(law)):
            by_failures[total] += law[total]


@lean_kernel
def add_by_matrix(members: np.ndarray, masses: np.ndarray, by_matrix: np.ndarray) -> None:
    """Add each group's mass to its members.

    members: (groups, bytes), one bit for each matrix, the first in the highest.
    masses: (groups,)
    by_matrix: (bytes, 8), is added to.
    """
    for group in range(len(members)):
        if masses[group] == 0:
            continue
        for byte in range(len(by_matrix)):
            for bit in range(8):
                by_matrix[byte, bit] += masses[group] * (members[group, byte] >> (7 - bit) & 1)
