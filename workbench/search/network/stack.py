"""The boxes on the way from a region down to the box that is being searched, and how a box splits.

A routing that fits at a box's corner *tolerates* up to t failures of each part, so the scenarios with k <= t are safe.
The rest is *peeled* off one *child* at a time. The child is where one part passes its tolerance. What remains is a box
again, with that part's ``hi`` lowered to t.

For example, take the box of two links with 0 to 1 failures each, and a routing that uses both. The first child is
"link 1 has failed". The second is "link 1 is whole and link 2 has failed". What remains, "both are whole", is safe.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel
from workbench.networks.routing.vectors import copy
from workbench.numba_hooks import by_address
from workbench.search.boxes import between
from workbench.search.network.parts import Parts, set_tolerances
from workbench.search.network.regions import Regions

STACK_BYTES = 2**27
NO_CHILD = -1


@by_address
class Stack(NamedTuple):
    """A box's row is its *depth*. The region has depth 0."""

    lo: np.ndarray  # (depths, parts)
    hi: np.ndarray  # (depths, parts)
    load: np.ndarray  # (depths, arcs): the box's routing
    mass: np.ndarray  # (depths,)
    failures: np.ndarray  # (depths,): in the corner
    tolerance: np.ndarray  # (depths, parts)
    leaves: np.ndarray  # (depths, parts): the chance that the part passes its tolerance, given the box
    stays: np.ndarray  # (depths, parts): the chance that it does not
    urgency: np.ndarray  # (depths, parts): the share of the box that is undecided in the part's child
    trouble: np.ndarray  # (parts,): the share of each child that the latest policy leaves undecided
    spare: np.ndarray  # (arcs,): scratch


def stack_space(parts: Parts) -> Stack:
    count = len(parts.size)
    arcs = len(parts.unit)
    row_bytes = 27 * count + 8 * arcs + 16
    depths = min(int(parts.size.sum()) + 2, STACK_BYTES // row_bytes)  # a child has more failures than its parent
    return Stack(
        lo=np.empty((depths, count), np.int8),
        hi=np.empty((depths, count), np.int8),
        load=np.empty((depths, arcs)),
        mass=np.empty(depths),
        failures=np.empty(depths, np.int64),
        tolerance=np.empty((depths, count), np.int8),
        leaves=np.empty((depths, count)),
        stays=np.empty((depths, count)),
        urgency=np.empty((depths, count)),
        trouble=np.empty(count),
        spare=np.empty(arcs),
    )


@inner_kernel
def load_region(stack: Stack, regions: Regions, row: int) -> None:
    """Put a region at depth 0."""
    copy(regions.lo[row], stack.lo[0])
    copy(regions.hi[row], stack.hi[0])
    copy(regions.load[row], stack.load[0])
    stack.mass[0] = regions.account[row].mass
    stack.failures[0] = 0
    for part in range(stack.lo.shape[1]):
        stack.failures[0] += stack.lo[0, part]


@inner_kernel
def save_as_region(stack: Stack, depth: int, regions: Regions, row: int) -> None:
    copy(stack.lo[depth], regions.lo[row])
    copy(stack.hi[depth], regions.hi[row])
    copy(stack.load[depth], regions.load[row])
    regions.account[row].mass = stack.mass[depth]


@inner_kernel
def find_children(parts: Parts, stack: Stack, depth: int) -> None:
    """Find the tolerances of a box whose routing fits, and the chance of each child."""
    lo = stack.lo[depth]
    hi = stack.hi[depth]
    tolerance = stack.tolerance[depth]
    set_tolerances(parts, stack.load[depth], lo, hi, tolerance)
    for part in range(len(lo)):
        stack.urgency[depth, part] = 0.0
        if tolerance[part] < hi[part]:
            stays = between(parts.chance, part, lo[part], tolerance[part])
            leaves = between(parts.chance, part, tolerance[part] + 1, hi[part])
            given_box = 1 / (stays + leaves)
            stack.leaves[depth, part] = leaves * given_box
            stack.stays[depth, part] = stays * given_box


@inner_kernel
def failures_in_child(stack: Stack, depth: int, part: int) -> int:
    """In the corner of this part's child."""
    return stack.failures[depth] + stack.tolerance[depth, part] + 1 - stack.lo[depth, part]


@inner_kernel
def rank_children(stack: Stack, depth: int, budget: int) -> float:
    """Set the urgency of each child within the budget from ``stack.trouble``, and return the total."""
    total = 0.0
    for part in range(len(stack.trouble)):
        if stack.tolerance[depth, part] < stack.hi[depth, part] and failures_in_child(stack, depth, part) <= budget:
            stack.urgency[depth, part] = stack.leaves[depth, part] * stack.trouble[part]
            total += stack.urgency[depth, part]
    return total


@inner_kernel
def most_urgent(stack: Stack, depth: int, threshold: float) -> int:
    """The part whose child has the most undecided mass, if that is above the threshold. Otherwise NO_CHILD."""
    if depth + 1 == len(stack.mass):
        return NO_CHILD
    urgency = stack.urgency[depth]
    choice = NO_CHILD
    highest = threshold / stack.mass[depth]
    for part in range(len(urgency)):
        if urgency[part] > highest:
            choice = part
            highest = urgency[part]
    return choice


@inner_kernel
def peel(stack: Stack, depth: int, part: int) -> None:
    """Take this part's child out of the box, and put it at the next depth."""
    child = depth + 1
    copy(stack.lo[depth], stack.lo[child])
    copy(stack.hi[depth], stack.hi[child])
    copy(stack.load[depth], stack.load[child])
    stack.lo[child, part] = stack.tolerance[depth, part] + 1
    stack.failures[child] = failures_in_child(stack, depth, part)
    stack.mass[child] = stack.mass[depth] * stack.leaves[depth, part]

    stack.hi[depth, part] = stack.tolerance[depth, part]
    stack.urgency[depth, part] = 0.0
    stack.mass[depth] *= stack.stays[depth, part]
