"""The box search inside one region.

If a cut holds at a box's ``lo``, the whole box is overloaded. If a routing fits there, it tolerates up to t failures of
each part, so the scenarios with k <= t are safe. The rest is peeled off one child at a time: the child is where one
part exceeds its tolerance, and what remains is a box again, with that part's ``hi`` lowered to t. Children lighter than
the threshold, or over the budget, stay undecided.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.networks.routing.balance import CUT, FITS, OPEN, Tools
from workbench.networks.routing.polish import polish
from workbench.networks.routing.vectors import copy
from workbench.search.network.accounts import (
    LIGHTEST,
    REQUESTS,
    Ledger,
    book_open,
    book_overloaded,
    plan_next_visit,
    record_leaf,
)
from workbench.search.network.decide import MAX_STEPS, Memory, decide
from workbench.search.network.parts import Parts, between, set_limits, set_tolerances
from workbench.search.network.regions import Regions

UNDERFLOW = 1e-288  # more than the mass that rounding to zero can hide in one box
LP_COST, LP_STEPS = 0.01, 750  # an exact solve takes about these seconds, and as long again as these Frank-Wolfe steps
STACK_BYTES = 2**27
# The work that a box may spend on its verdict, for each threshold's worth of mass, in units of an ordinary box.
ALLOWANCE = 3.0
POLISH_SHARE = 0.1  # of the work expected below a box
POLISH_STEPS = 60


class Stack(NamedTuple):
    """One row for each box on the path from the region to the current box."""

    lo: np.ndarray
    hi: np.ndarray
    load: np.ndarray
    mass: np.ndarray
    failures: np.ndarray  # in ``lo``
    tolerance: np.ndarray
    leaves: np.ndarray  # for each part, the chance of exceeding its tolerance, given the box
    stays: np.ndarray  # and of not exceeding it
    urgency: np.ndarray  # the order of peeling; 0 if there is no child to open
    spare: np.ndarray  # scratch: one routing


def stack_space(parts: Parts) -> Stack:
    count, arcs = len(parts.size), len(parts.unit)
    depth = min(int(parts.size.sum()) + 2, STACK_BYTES // (27 * count + 8 * arcs + 16))
    lo, hi, tolerance = np.empty((3, depth, count), np.int8)
    load, mass, failures = np.empty((depth, arcs)), np.empty(depth), np.empty(depth, np.int64)
    leaves, stays, urgency = np.empty((3, depth, count))
    return Stack(lo, hi, load, mass, failures, tolerance, leaves, stays, urgency, np.empty(arcs))


@inner_kernel
def _box_cost(parts: Parts) -> float:
    return 1e-6 + 1e-8 * len(parts.unit)


@inner_kernel
def _preference(parts: Parts, load: np.ndarray, part: int, tolerance: int) -> float:
    """A factor from 1/2 to 1 that orders children of about the same mass."""
    if 2 * part >= len(load):
        return 1.0
    left = parts.size[part] - tolerance
    fullness = (load[2 * part] + load[2 * part + 1]) / ((parts.unit[2 * part] + parts.unit[2 * part + 1]) * left)
    # Weaken the fullest links first, so that later children never have to. But sever the emptiest first: they lead to
    # the outskirts, where a cut comes soonest.
    return (1 + fullness) / 2 if left > 1 else 1 - fullness / 2


@inner_kernel
def _branch(parts: Parts, stack: Stack, depth: int, budget: int, threshold: float) -> float:
    """Find the children of a box whose routing fits, and guess how many boxes will be opened below it."""
    lo, hi, load, tolerance = stack.lo[depth], stack.hi[depth], stack.load[depth], stack.tolerance[depth]
    set_tolerances(parts, load, lo, hi, tolerance)
    allowed, light = budget - stack.failures[depth], threshold / stack.mass[depth]
    heavy, total = 0, 0.0
    for part in range(len(lo)):
        urgency = 0.0
        if tolerance[part] < hi[part]:
            stays = between(parts.chance, part, lo[part], tolerance[part])
            leaves = between(parts.chance, part, tolerance[part] + 1, hi[part])
            scale = 1 / (stays + leaves)
            stack.leaves[depth, part], stack.stays[depth, part] = leaves * scale, stays * scale
            if tolerance[part] - lo[part] < allowed:
                urgency = leaves * scale * _preference(parts, load, part, tolerance[part])
                if urgency >= light:
                    heavy, total = heavy + 1, total + urgency
        stack.urgency[depth, part] = urgency
    boxes = term = 1.0
    if heavy:
        for level in range(1, int(min(math.log(light) / math.log(min(total / heavy, 0.5)), 12)) + 1):
            term *= (heavy + level - 1) / level
            boxes += term
    return min(boxes, 1 + 0.3 / light)


@inner_kernel
def _peel(stack: Stack, depth: int, threshold: float) -> bool:
    """Move the most urgent heavy child to the next row of the stack. Returns whether there was one."""
    urgency, part, most = stack.urgency[depth], -1, threshold / stack.mass[depth]
    for other in range(len(urgency)):
        if urgency[other] > most:
            part, most = other, urgency[other]
    if part < 0 or depth + 1 == len(stack.mass):
        return False
    child, tolerance = depth + 1, stack.tolerance[depth, part]
    copy(stack.lo[depth], stack.lo[child])
    copy(stack.hi[depth], stack.hi[child])
    copy(stack.load[depth], stack.load[child])
    stack.failures[child] = stack.failures[depth] + tolerance + 1 - stack.lo[depth, part]
    stack.lo[child, part], stack.hi[depth, part], urgency[part] = tolerance + 1, tolerance, 0.0
    stack.mass[child] = stack.mass[depth] * stack.leaves[depth, part]
    stack.mass[depth] *= stack.stays[depth, part]
    return True


@inner_kernel
def _close(stack: Stack, depth: int, regions: Regions, row: int, ledger: Ledger, budget: int, cost: float) -> None:
    """Leave the remaining children undecided."""
    lo, hi, tolerance, tally = stack.lo[depth], stack.hi[depth], stack.tolerance[depth], regions.tally[row]
    rest, undecided, beyond, children = stack.mass[depth], 0.0, 0.0, 0
    for part in range(len(lo)):
        if tolerance[part] < hi[part]:
            mass, failures = rest * stack.leaves[depth, part], stack.failures[depth] + tolerance[part] + 1 - lo[part]
            rest *= stack.stays[depth, part]
            undecided, children = undecided + mass, children + 1
            if failures < regions.undecided_from.shape[1]:
                regions.undecided_from[row, failures] += mass + UNDERFLOW
            if failures > budget:
                beyond += mass
            else:
                book_open(ledger, tally.threshold, stack.mass[depth] * stack.urgency[depth, part], mass, cost)
    if children:
        tally.undecided += undecided + UNDERFLOW
        tally.beyond += beyond
        record_leaf(ledger, lo, hi, tolerance, undecided)


@inner_kernel
def _give_up(stack: Stack, depth: int, regions: Regions, row: int, ledger: Ledger, cost: float, key: float) -> None:
    """Leave a whole box undecided, to be tried again with more effort."""
    tally, mass, tolerance = regions.tally[row], stack.mass[depth], stack.tolerance[depth]
    tally.undecided += mass + UNDERFLOW
    if stack.failures[depth] < regions.undecided_from.shape[1]:
        regions.undecided_from[row, stack.failures[depth]] += mass + UNDERFLOW
    book_open(ledger, tally.threshold, key, mass, cost)
    copy(stack.hi[depth], tolerance)
    tolerance[0] = stack.lo[depth, 0] - 1  # so that nothing in the box counts as safe
    record_leaf(ledger, stack.lo[depth], stack.hi[depth], tolerance, mass)


@inner_kernel
def _enter(stack: Stack, regions: Regions, row: int) -> None:
    tally = regions.tally[row]
    tally.threshold, tally.proven, tally.undecided, tally.beyond, tally.boxes = tally.next_threshold, 0.0, 0.0, 0.0, 0.0
    stack.mass[0], stack.failures[0] = tally.mass, 0
    for part in range(stack.lo.shape[1]):
        stack.lo[0, part], stack.hi[0, part] = regions.lo[row, part], regions.hi[row, part]
        stack.failures[0] += regions.lo[row, part]
        regions.involving[row, part] = regions.saturating[row, part] = 0.0
    for j in range(regions.proven_with.shape[1]):
        regions.proven_with[row, j] = regions.undecided_from[row, j] = 0.0
    copy(regions.load[row], stack.load[0])


@inner_kernel
def _save(stack: Stack, depth: int, regions: Regions, row: int) -> None:
    copy(stack.lo[depth], regions.lo[row])
    copy(stack.hi[depth], regions.hi[row])
    copy(stack.load[depth], regions.load[row])
    regions.tally[row].mass = stack.mass[depth]


@inlined_kernel
def _open(
    tools: Tools,
    memory: Memory,
    parts: Parts,
    stack: Stack,
    depth: int,
    regions: Regions,
    row: int,
    ledger: Ledger,
    budget: int,
) -> bool:
    """Decide the corner of the box at ``depth``. Returns whether it is safe, and so has children to peel."""
    room, mix, step_cost, box_cost = tools.room, tools.mix, tools.paths.effort, _box_cost(parts)
    lo, hi, load, mass, tally = (
        stack.lo[depth],
        stack.hi[depth],
        stack.load[depth],
        stack.mass[depth],
        regions.tally[row],
    )
    tally.boxes += 1
    room.effort[0] += 0.75 * box_cost
    allowance = ALLOWANCE * box_cost * mass / tally.threshold
    steps, verdict = int(min(allowance / step_cost, MAX_STEPS)), OPEN
    if mass >= LIGHTEST:
        set_limits(parts, room, lo, hi)
        verdict = decide(tools, memory, load, steps if steps > 1 else 0)

    if verdict == FITS:
        below = _branch(parts, stack, depth, budget, tally.threshold)
        steps = int(min(POLISH_SHARE * below * box_cost / step_cost, POLISH_STEPS))
        if depth == 0 and tally.split and below > 1:
            steps = POLISH_STEPS  # its children will be regions for good
        if steps > 3:
            polish(tools, load, stack.spare, steps)
            _branch(parts, stack, depth, budget, tally.threshold)
        if depth == 0:
            _save(stack, 0, regions, row)
    elif verdict == CUT:
        room.effort[0] += 2 * box_cost
        for arc in range(len(load)):
            stack.spare[arc] = mix.lengths[arc] / mix.need[0]
        book_overloaded(parts, regions, row, ledger, lo, hi, mass, stack.spare)
    else:
        utmost = LP_COST + LP_STEPS * step_cost
        retry = max(4 * min(allowance, utmost), 3 * step_cost)
        _give_up(stack, depth, regions, row, ledger, retry / 2, tally.threshold * min(allowance / retry, 0.25))
        if allowance > utmost and ledger.counts[0] < REQUESTS:
            copy(lo, ledger.requests[ledger.counts[0]])
            ledger.counts[0] += 1
    return verdict == FITS


@lean_kernel
def visit(
    tools: Tools, memory: Memory, parts: Parts, stack: Stack, regions: Regions, count: int, ledger: Ledger, budget: int
) -> int:
    """Redo the accounts of the first ``count`` regions at their next thresholds, and of any that split off from them.

    Returns the new count, or 0 if it was stopped, in which case the accounts are worthless.
    """
    row, room = 0, tools.room
    while row < count:
        _enter(stack, regions, row)
        tally, started = regions.tally[row], room.effort[0]
        depth, fresh = 0, True
        while depth >= 0:
            if room.stop[0]:
                return 0
            if fresh and not _open(tools, memory, parts, stack, depth, regions, row, ledger, budget):
                depth, fresh = depth - 1, False
            elif not _peel(stack, depth, tally.threshold):
                _close(stack, depth, regions, row, ledger, budget, _box_cost(parts))
                depth, fresh = depth - 1, False
            elif depth == 0 and tally.split and count < len(regions.tally):
                _save(stack, 0, regions, row)
                _save(stack, 1, regions, count)
                regions.tally[count].next_threshold, regions.tally[count].split = tally.threshold, 0.0
                count, fresh = count + 1, False
            else:
                depth, fresh = depth + 1, True
        plan_next_visit(regions, row, ledger, room.effort[0] - started)
        row += 1
    return count
