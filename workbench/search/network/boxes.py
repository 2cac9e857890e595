"""The box search inside one region.

If a cut holds at a box's ``lo``, the whole box is overloaded. If a routing fits there, it tolerates up to t failures of
each part, so the scenarios with k <= t are safe. The rest is peeled off one child at a time: the child is where one
part exceeds its tolerance, and what remains is a box again, with that part's ``hi`` lowered to t. A protection policy
proves most of each child safe. If what it leaves is lighter than the threshold, or over the budget, it stays undecided.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.effort import BOX, BOX_ARC, LP, LP_STEPS, NEXT_BOX, OVERLOADED_BOX
from workbench.networks.routing.balance import CUT, FITS, OPEN, Tools
from workbench.networks.routing.graph import Graph
from workbench.networks.routing.polish import polish
from workbench.networks.routing.vectors import copy
from workbench.numba_hooks import by_address
from workbench.search.boxes import between
from workbench.search.network.accounts import (
    LIGHTEST,
    REQUESTS,
    Ledger,
    book_bottleneck,
    book_open,
    book_overloaded,
    plan_next_visit,
    record_leaf,
)
from workbench.search.network.decide import MAX_STEPS, Memory, decide
from workbench.search.network.parts import Parts, set_limits, set_tolerances
from workbench.search.network.policy import Policy, policy_space, protect
from workbench.search.network.regions import Regions

UNDERFLOW = 1e-288  # more than the mass that rounding to zero can hide in one box
STACK_BYTES = 2**27
# What a box may spend on its verdict for each threshold's worth of its mass, and on polishing its routing for each
# threshold's worth of trouble. Both are in boxes, and near the flat optimum of the benchmark's hard cases.
ALLOWANCE = 30.0
POLISHING = 0.5
RETRY = 4.0  # a box that was given up is tried again with so many times the work
FEWEST_STEPS = 8  # of Frank-Wolfe; fewer seldom decide a box or improve its routing
POLISH_STEPS = 100  # at most
AGAIN = 2.5  # a region is polished again once it is worth so many times the steps


@by_address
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
    spare: np.ndarray  # scratch: one number for each arc
    trouble: np.ndarray  # for each part, the share of its child that the latest policy leaves undecided
    policy: Policy


def stack_space(graph: Graph, parts: Parts) -> Stack:
    count, arcs = len(parts.size), len(parts.unit)
    depth = min(int(parts.size.sum()) + 2, STACK_BYTES // (27 * count + 8 * arcs + 16))
    lo, hi, tolerance = np.empty((3, depth, count), np.int8)
    load, mass, failures = np.empty((depth, arcs)), np.empty(depth), np.empty(depth, np.int64)
    leaves, stays, urgency = np.empty((3, depth, count))
    scratch = np.empty(arcs), np.empty(count), policy_space(graph, parts)
    return Stack(lo, hi, load, mass, failures, tolerance, leaves, stays, urgency, *scratch)


@inner_kernel
def _branch(parts: Parts, stack: Stack, depth: int) -> None:
    """Find the children of a box whose routing fits."""
    lo, hi, tolerance = stack.lo[depth], stack.hi[depth], stack.tolerance[depth]
    set_tolerances(parts, stack.load[depth], lo, hi, tolerance)
    for part in range(len(lo)):
        stack.urgency[depth, part] = 0.0
        if tolerance[part] < hi[part]:
            stays = between(parts.chance, part, lo[part], tolerance[part])
            leaves = between(parts.chance, part, tolerance[part] + 1, hi[part])
            scale = 1 / (stays + leaves)
            stack.leaves[depth, part], stack.stays[depth, part] = leaves * scale, stays * scale


@inner_kernel
def _rank(stack: Stack, depth: int, budget: int) -> float:
    """Make each child within the budget as urgent as its trouble, and return the total."""
    lo, hi, tolerance, total = stack.lo[depth], stack.hi[depth], stack.tolerance[depth], 0.0
    for part in range(len(lo)):
        if tolerance[part] < hi[part] and stack.failures[depth] + tolerance[part] - lo[part] < budget:
            stack.urgency[depth, part] = stack.leaves[depth, part] * stack.trouble[part]
            total += stack.urgency[depth, part]
    return total


@inner_kernel
def _most_urgent(stack: Stack, depth: int, threshold: float) -> int:
    """The part whose child should be opened next, or -1 if none is worth it."""
    urgency, part, most = stack.urgency[depth], -1, threshold / stack.mass[depth]
    for other in range(len(urgency)):
        if urgency[other] > most:
            part, most = other, urgency[other]
    return part if depth + 1 < len(stack.mass) else -1


@inner_kernel
def _peel(stack: Stack, depth: int, part: int) -> None:
    """Move a child to the next row of the stack."""
    child, tolerance = depth + 1, stack.tolerance[depth, part]
    copy(stack.lo[depth], stack.lo[child])
    copy(stack.hi[depth], stack.hi[child])
    copy(stack.load[depth], stack.load[child])
    stack.failures[child] = stack.failures[depth] + tolerance + 1 - stack.lo[depth, part]
    stack.lo[child, part], stack.hi[depth, part], stack.urgency[depth, part] = tolerance + 1, tolerance, 0.0
    stack.mass[child] = stack.mass[depth] * stack.leaves[depth, part]
    stack.mass[depth] *= stack.stays[depth, part]


@inner_kernel
def _book(by_failures: np.ndarray, failures: int, mass: float) -> None:
    if failures < len(by_failures):
        by_failures[failures] += mass + UNDERFLOW


@inner_kernel
def _close(stack: Stack, depth: int, regions: Regions, row: int, ledger: Ledger, budget: int, cost: float) -> None:
    """Leave the trouble of the remaining children undecided.

    No failure lessens trouble, so by Harris's inequality the union is no likelier than that of independent terms.
    """
    lo, hi, tolerance, tally = stack.lo[depth], stack.hi[depth], stack.tolerance[depth], regions.tally[row]
    mass = tolerated = untroubled = stack.mass[depth]
    whole, undecided, children = 0.0, 0.0, 0
    for part in range(len(lo)):
        leaves, stays, trouble = stack.leaves[depth, part], stack.stays[depth, part], stack.trouble[part]
        if trouble == 0:
            tolerance[part] = hi[part]
        if tolerance[part] < hi[part]:
            failures, more = stack.failures[depth] + tolerance[part] + 1 - lo[part], untroubled * leaves * trouble
            _book(regions.undecided_from[row], failures, tolerated * leaves)
            # It takes one more failure to get a protected child into trouble.
            _book(regions.troubled_from[row], failures + (trouble < 1), mass * leaves * trouble)
            if failures > budget:
                tally.beyond += more
            else:
                book_open(ledger, tally.threshold, mass * stack.urgency[depth, part], more, cost)
            whole, undecided, children = whole + tolerated * leaves, undecided + more, children + 1
            tolerated, untroubled = tolerated * stays, untroubled * (stays + leaves * (1 - trouble))
    if children:
        tally.undecided += undecided + UNDERFLOW
        record_leaf(ledger, lo, hi, tolerance, whole)


@inner_kernel
def _give_up(stack: Stack, depth: int, regions: Regions, row: int, ledger: Ledger, cost: float, key: float) -> None:
    """Leave a whole box undecided, to be tried again with more effort."""
    tally, mass, tolerance = regions.tally[row], stack.mass[depth], stack.tolerance[depth]
    tally.undecided += mass + UNDERFLOW
    _book(regions.undecided_from[row], stack.failures[depth], mass)
    _book(regions.troubled_from[row], stack.failures[depth], mass)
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
        regions.proven_with[row, j] = regions.undecided_from[row, j] = regions.troubled_from[row, j] = 0.0
    copy(regions.load[row], stack.load[0])


@inner_kernel
def _save(stack: Stack, depth: int, regions: Regions, row: int) -> None:
    copy(stack.lo[depth], regions.lo[row])
    copy(stack.hi[depth], regions.hi[row])
    copy(stack.load[depth], regions.load[row])
    regions.tally[row].mass = stack.mass[depth]


@inlined_kernel
def _open(
    tools: Tools, memory: Memory, parts: Parts, stack: Stack, depth: int, regions: Regions, row: int, ledger: Ledger
) -> bool:
    """Decide the corner of the box at ``depth``. Returns whether it is safe, and so has children to peel."""
    lo, hi, load, mass = stack.lo[depth], stack.hi[depth], stack.load[depth], stack.mass[depth]
    room, mix, tally = tools.room, tools.mix, regions.tally[row]
    step_cost, box_cost = tools.paths.effort, BOX + BOX_ARC * len(load)
    tally.boxes += 1
    room.effort[0] += box_cost
    allowance = ALLOWANCE * box_cost * mass / tally.threshold
    steps, verdict = int(min(allowance / step_cost, MAX_STEPS)), OPEN
    if mass >= LIGHTEST:
        set_limits(parts, room, lo, hi)
        verdict = decide(tools, memory, load, steps if steps >= FEWEST_STEPS else 0)

    if verdict == CUT:
        room.effort[0] += OVERLOADED_BOX * box_cost
        for arc in range(len(load)):
            stack.spare[arc] = mix.lengths[arc] / mix.need[0]
        book_overloaded(parts, regions, row, ledger, lo, hi, mass, stack.spare)
        book_bottleneck(parts, lo, hi, mass, stack.spare, ledger.survives, regions.saturating[row])
    elif verdict == OPEN:
        utmost = LP + LP_STEPS * step_cost
        retry = max(RETRY * min(allowance, utmost), (FEWEST_STEPS + 1) * step_cost)
        _give_up(stack, depth, regions, row, ledger, retry / 2, tally.threshold * min(allowance / retry, 1 / RETRY))
        if allowance > utmost and ledger.counts[0] < REQUESTS:
            copy(lo, ledger.requests[ledger.counts[0]])
            ledger.counts[0] += 1
    return verdict == FITS


@lean_kernel
def visit(
    tools: Tools,
    memory: Memory,
    parts: Parts,
    stack: Stack,
    regions: Regions,
    count: int,
    ledger: Ledger,
    budget: int,
    heavy: float,
    protecting: bool,
) -> int:
    """Redo the accounts of the first ``count`` regions at their next thresholds, and of any that split off from them.

    A child splits off if it has ``heavy`` thresholds' worth of trouble, and there is space. Returns the new count, or 0
    if it was stopped, in which case the accounts are worthless.
    """
    row, room, box_cost = 0, tools.room, BOX + BOX_ARC * len(parts.unit)
    while row < count:
        _enter(stack, regions, row)
        tally, started = regions.tally[row], room.effort[0]
        depth, fresh, splitting = 0, True, True
        while depth >= 0:
            if room.stop[0]:
                return 0
            if fresh and not _open(tools, memory, parts, stack, depth, regions, row, ledger):
                depth, fresh = depth - 1, False
                continue
            if fresh:
                _branch(parts, stack, depth)
            part = _most_urgent(stack, depth, tally.threshold)

            if part < 0:  # the box is new, or the links of the children that have gone are now free for detours
                lo, hi, load, leaves = stack.lo[depth], stack.hi[depth], stack.load[depth], stack.leaves[depth]
                worth, tolerance = tally.threshold / stack.mass[depth], stack.tolerance[depth]
                if not fresh:
                    set_limits(parts, room, lo, hi)
                price = worth if protecting else np.inf  # at which no detour is worth trying
                protect(tools.graph, room, parts, stack.policy, lo, hi, load, tolerance, leaves, price, stack.trouble)
                polishing = POLISHING * box_cost * _rank(stack, depth, budget) / worth
                steps = int(min(polishing / tools.paths.effort, POLISH_STEPS))
                if fresh and steps >= max(FEWEST_STEPS, 0.0 if depth else AGAIN * tally.polished):
                    polish(tools, load, stack.spare, steps)
                    _branch(parts, stack, depth)
                    tally.polished, fresh = tally.polished if depth else steps, False
                    continue
                part = _most_urgent(stack, depth, tally.threshold)

            # Once a child is booked to the region, the region must keep the box that it had before.
            if splitting:
                _save(stack, 0, regions, row)
            if part < 0:
                _close(stack, depth, regions, row, ledger, budget, NEXT_BOX * box_cost)
                depth, fresh = depth - 1, False
                continue
            splitting &= stack.urgency[0, part] * stack.mass[0] >= heavy * tally.threshold and count < len(
                regions.tally
            )
            _peel(stack, depth, part)
            if splitting:
                _save(stack, 1, regions, count)
                regions.tally[count].next_threshold, regions.tally[count].polished = tally.threshold, 0.0
                count, fresh = count + 1, False
            else:
                depth, fresh = depth + 1, True
        plan_next_visit(regions, row, ledger, room.effort[0] - started)
        row += 1
    return count
