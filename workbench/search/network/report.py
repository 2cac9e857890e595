"""What one task of the search reports, besides the accounts of its regions."""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel
from workbench.networks.routing.vectors import copy
from workbench.numba_hooks import by_address
from workbench.search.network.regions import Regions

BUCKETS = 256  # quarter octaves below the threshold
EXAMPLES = 32  # more than are listed, because some only add failures to others
REQUESTS = 4  # for the LP, from one task; its answers often decide the rest

# The rows of a kept box, as ``search.boxes.RangeBoxes`` takes them.
LO = 0
HI = 1
TOLERANCE = 2


@by_address
class KeptBoxes(NamedTuple):
    """Boxes that a visit would otherwise forget. Those for which there is no space are only counted."""

    ranges: np.ndarray  # (space, 3, parts)
    mass: np.ndarray  # (space,)
    cut: np.ndarray  # (space for cuts, arcs): for an overloaded box, one that holds at its corner
    met: np.ndarray  # (1,): how many there were


@by_address
class Report(NamedTuple):
    # The boxes of the present region that stay closed, by how far the threshold must fall to open them.
    gains: np.ndarray  # (BUCKETS,): their mass
    costs: np.ndarray  # (BUCKETS,): the work of opening them
    # The likeliest overloaded scenarios met.
    examples: np.ndarray  # (EXAMPLES, parts)
    example_chance: np.ndarray  # (EXAMPLES,): it starts at the chance to beat
    example_cut: np.ndarray  # (EXAMPLES, arcs)
    # Scenarios that are worth an exact LP.
    requests: np.ndarray  # (REQUESTS, parts)
    request_count: np.ndarray  # (1,)
    undecided: KeptBoxes
    overloaded: KeptBoxes
    lightest: float  # overloaded boxes below this mass are neither kept nor counted
    # Scratch.
    law: np.ndarray  # (slices,): of the number of failures in a box
    survives: np.ndarray  # (links,): the mass of a box in which each link has some capacity


class Keep(NamedTuple):
    """How many boxes of each kind a task should keep, and for how many of the overloaded ones their cuts."""

    undecided: int = 0
    overloaded: int = 0
    cuts: int = 0
    lightest: float = 0.0


def new_report(regions: Regions, chance_to_beat: float, keep: Keep, most_boxes: int) -> Report:
    parts = regions.lo.shape[1]
    arcs = regions.load.shape[1]

    def space_for(boxes: int, cuts: int) -> KeptBoxes:
        boxes = min(boxes, most_boxes)
        cuts = min(cuts, most_boxes)
        ranges = np.empty((boxes, 3, parts), np.int8)
        return KeptBoxes(ranges, np.empty(boxes), np.empty((cuts, arcs)), np.zeros(1, np.int64))

    return Report(
        gains=np.zeros(BUCKETS),
        costs=np.zeros(BUCKETS),
        examples=np.empty((EXAMPLES, parts), np.int8),
        example_chance=np.full(EXAMPLES, chance_to_beat),
        example_cut=np.empty((EXAMPLES, arcs)),
        requests=np.empty((REQUESTS, parts), np.int8),
        request_count=np.zeros(1, np.int64),
        undecided=space_for(keep.undecided, 0),
        overloaded=space_for(keep.overloaded, keep.cuts),
        lightest=keep.lightest,
        law=np.empty(regions.proven_with.shape[1]),
        survives=np.empty(arcs // 2),
    )


@inner_kernel
def keep_box(kept: KeptBoxes, lo: np.ndarray, hi: np.ndarray, tolerance: np.ndarray, mass: float) -> int:
    """Keep the scenarios of a box in which some part passes its tolerance, or all of them if the tolerance is ``hi``.

    Returns the box's number.

    lo, hi, tolerance: (parts,)
    """
    slot: int = kept.met[0]
    kept.met[0] += 1
    if slot < len(kept.mass):
        kept.mass[slot] = mass
        copy(lo, kept.ranges[slot, LO])
        copy(hi, kept.ranges[slot, HI])
        copy(tolerance, kept.ranges[slot, TOLERANCE])
    return slot


@inner_kernel
def request_lp(report: Report, scenario: np.ndarray) -> None:
    """scenario: (parts,)"""
    if report.request_count[0] < REQUESTS:
        copy(scenario, report.requests[report.request_count[0]])
        report.request_count[0] += 1
