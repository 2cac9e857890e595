"""A *visit*: the search of the boxes inside one region, depth first.

To *open* a box is to decide its corner. If a cut holds there, the whole box is overloaded. If a routing fits, the box
has children, and a protection policy proves most of each child safe. What it leaves is the child's *trouble*. A child
whose trouble is above the region's threshold is opened in its turn. The trouble of the others stays undecided.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.effort import LP, LP_STEPS, NEXT_BOX, OVERLOADED_BOX
from workbench.networks.routing.balance import CUT, FITS, OPEN, Tools
from workbench.networks.routing.polish import polish
from workbench.numba_hooks import by_address
from workbench.search.network.booking import book_overloaded
from workbench.search.network.decide import MAX_STEPS, Memory, decide
from workbench.search.network.parts import LIGHTEST, Parts, set_limits
from workbench.search.network.policy import Policy, RoutedBox, protect
from workbench.search.network.regions import Regions
from workbench.search.network.report import Report, keep_box, request_lp
from workbench.search.network.revisit import note_closed, plan_next_visit
from workbench.search.network.stack import (
    NO_CHILD,
    Stack,
    failures_in_child,
    find_children,
    load_region,
    most_urgent,
    peel,
    rank_children,
    save_as_region,
)

UNDERFLOW = 1e-288  # more than the mass that rounding to zero can hide in one box
STOPPED = 0  # in place of a number of regions

# Effort follows mass. These two are in boxes' worth of work, and near the flat optimum of the benchmark's hard cases.
ALLOWANCE = 30.0  # for a verdict, for each threshold's worth of the box's mass
POLISHING = 0.5  # for polishing a routing, for each threshold's worth of trouble
RETRY = 4.0  # a box that was given up is tried again with so many times the work
FEWEST_STEPS = 8  # of Frank-Wolfe; fewer seldom decide a box or improve its routing
POLISH_STEPS = 100  # at most
AGAIN = 2.5  # a region is polished again once it is worth so many times the steps


@by_address
class Task(NamedTuple):
    """All that one thread reads and writes while it visits some regions."""

    tools: Tools
    memory: Memory
    parts: Parts
    stack: Stack
    policy: Policy
    regions: Regions
    report: Report
    budget: int  # no box with more failures in its corner is opened
    box_cost: float  # the work of a box's bookkeeping
    heavy: float  # a child with so many thresholds' worth of trouble becomes a region of its own
    protecting: bool  # whether to use a policy


@inner_kernel
def _add_to_slice(by_failures: np.ndarray, failures: int, mass: float) -> None:
    """by_failures: (slices,)"""
    if failures < len(by_failures):
        by_failures[failures] += mass + UNDERFLOW


@inner_kernel
def _clear_account(regions: Regions, row: int) -> None:
    """Start a region's account afresh, at its next threshold."""
    account = regions.account[row]
    account.threshold = account.next_threshold
    account.proven = 0.0
    account.undecided = 0.0
    account.beyond = 0.0
    account.boxes = 0.0
    for part in range(regions.involving.shape[1]):
        regions.involving[row, part] = 0.0
        regions.saturating[row, part] = 0.0
    for failures in range(regions.proven_with.shape[1]):
        regions.proven_with[row, failures] = 0.0
        regions.undecided_from[row, failures] = 0.0
        regions.troubled_from[row, failures] = 0.0


@inner_kernel
def _give_up(task: Task, row: int, depth: int, allowance: float) -> None:
    """Leave a whole box undecided, since this much work did not decide it. A later visit will spend more."""
    stack = task.stack
    account = task.regions.account[row]
    mass = stack.mass[depth]
    account.undecided += mass + UNDERFLOW
    _add_to_slice(task.regions.undecided_from[row], stack.failures[depth], mass)
    _add_to_slice(task.regions.troubled_from[row], stack.failures[depth], mass)
    keep_box(task.report.undecided, stack.lo[depth], stack.hi[depth], stack.hi[depth], mass)

    step_cost = task.tools.paths.effort
    lp_cost = LP + LP_STEPS * step_cost
    retry = max(RETRY * min(allowance, lp_cost), (FEWEST_STEPS + 1) * step_cost)
    opens_at = account.threshold * min(allowance / retry, 1 / RETRY)
    note_closed(task.report, account.threshold, opens_at, mass, retry / 2)
    if allowance > lp_cost:
        request_lp(task.report, stack.lo[depth])


@inlined_kernel
def _open(task: Task, row: int, depth: int) -> bool:
    """Decide a box's corner. Returns True if it is safe. Otherwise the box is booked, and done with."""
    stack = task.stack
    room = task.tools.room
    account = task.regions.account[row]
    mass = stack.mass[depth]
    account.boxes += 1
    room.effort[0] += task.box_cost

    allowance = ALLOWANCE * task.box_cost * mass / account.threshold
    steps = int(min(allowance / task.tools.paths.effort, MAX_STEPS))
    verdict = OPEN
    if mass >= LIGHTEST:
        set_limits(task.parts, room, stack.lo[depth], stack.hi[depth])
        verdict = decide(task.tools, task.memory, stack.load[depth], steps if steps >= FEWEST_STEPS else 0)

    if verdict == CUT:
        room.effort[0] += OVERLOADED_BOX * task.box_cost
        cut = stack.spare
        for arc in range(len(cut)):
            cut[arc] = task.tools.mix.lengths[arc] / task.tools.mix.need[0]
        book_overloaded(task.parts, task.regions, row, task.report, stack.lo[depth], stack.hi[depth], mass, cut)
    elif verdict == OPEN:
        _give_up(task, row, depth, allowance)
    return verdict == FITS


@inlined_kernel
def _protect_children(task: Task, depth: int, threshold: float) -> float:
    """Rank a box's children by the trouble that a policy leaves in them. Returns its total, as a share of the box.

    The room must hold the limits of the box's corner.
    """
    stack = task.stack
    box = RoutedBox(stack.lo[depth], stack.hi[depth], stack.load[depth], stack.tolerance[depth], stack.leaves[depth])
    worth = threshold / stack.mass[depth] if task.protecting else np.inf  # at infinity, no detour is worth trying
    protect(task.tools.graph, task.tools.room, task.parts, task.policy, box, worth, stack.trouble)
    return rank_children(stack, depth, task.budget)


@inlined_kernel
def _route_children(task: Task, row: int, depth: int) -> None:
    """Find the children of a box that has just been opened, and rank them.

    If they hold enough trouble, the routing is polished, which leaves fewer children.
    """
    stack = task.stack
    account = task.regions.account[row]
    find_children(task.parts, stack, depth)
    trouble = _protect_children(task, depth, account.threshold)
    allowance = POLISHING * task.box_cost * trouble / (account.threshold / stack.mass[depth])
    steps = int(min(allowance / task.tools.paths.effort, POLISH_STEPS))
    is_region = depth == 0
    if steps >= FEWEST_STEPS and not (is_region and steps < AGAIN * account.polished):
        polish(task.tools, stack.load[depth], stack.spare, steps)
        find_children(task.parts, stack, depth)
        set_limits(task.parts, task.tools.room, stack.lo[depth], stack.hi[depth])
        _protect_children(task, depth, account.threshold)
        if is_region:
            account.polished = steps


@inlined_kernel
def _rank_again_if_done(task: Task, depth: int, threshold: float) -> None:
    """Once the urgent children have gone, their links cannot fail in what remains. That makes for a new policy."""
    stack = task.stack
    if most_urgent(stack, depth, threshold) == NO_CHILD:
        set_limits(task.parts, task.tools.room, stack.lo[depth], stack.hi[depth])
        _protect_children(task, depth, threshold)


@inner_kernel
def _close(task: Task, row: int, depth: int) -> None:
    """Leave the trouble of a box's remaining children undecided.

    A scenario is undecided if some part passes its tolerance and runs into trouble. One more failure never ends
    trouble, so by Harris's inequality the union of these events is no likelier than if they were independent.
    """
    stack = task.stack
    regions = task.regions
    account = regions.account[row]
    mass = stack.mass[depth]
    hi = stack.hi[depth]
    tolerance = stack.tolerance[depth]
    tolerated = mass  # in which no part so far has passed its tolerance
    untroubled = mass  # in which none so far has run into trouble
    in_children = 0.0
    undecided = 0.0
    has_children = False
    for part in range(len(hi)):
        trouble = stack.trouble[part]
        if trouble == 0:
            tolerance[part] = hi[part]
        if tolerance[part] == hi[part]:
            continue
        has_children = True
        leaves = stack.leaves[depth, part]
        stays = stack.stays[depth, part]
        failures = failures_in_child(stack, depth, part)
        troubled = untroubled * leaves * trouble
        _add_to_slice(regions.undecided_from[row], failures, tolerated * leaves)
        # It takes one more failure to get a protected child into trouble.
        _add_to_slice(regions.troubled_from[row], failures + 1 if trouble < 1 else failures, mass * leaves * trouble)
        if failures > task.budget:
            account.beyond += troubled
        else:
            opens_at = mass * stack.urgency[depth, part]
            note_closed(task.report, account.threshold, opens_at, troubled, NEXT_BOX * task.box_cost)
        in_children += tolerated * leaves
        undecided += troubled
        tolerated *= stays
        untroubled *= stays + leaves * (1 - trouble)
    if has_children:
        account.undecided += undecided + UNDERFLOW
        keep_box(task.report.undecided, stack.lo[depth], hi, tolerance, in_children)


@inlined_kernel
def _visit(task: Task, row: int, count: int) -> int:
    """Visit the region in ``row``, of ``count`` regions. Returns how many there are afterwards, or STOPPED.

    The region's first children, for as long as they are heavy, split off as new regions.
    """
    stack = task.stack
    regions = task.regions
    threshold = regions.account[row].threshold
    depth = 0
    is_new = True  # whether the box at this depth has still to be opened
    splitting = True
    while depth >= 0:
        if task.tools.room.stop[0]:
            return STOPPED
        if not is_new:
            _rank_again_if_done(task, depth, threshold)
        elif _open(task, row, depth):
            _route_children(task, row, depth)
        else:
            depth -= 1
            is_new = False
            continue

        # Once a child is booked to the region, the region must keep the box that it had before.
        if splitting:
            save_as_region(stack, 0, regions, row)
        part = most_urgent(stack, depth, threshold)
        if part == NO_CHILD:
            _close(task, row, depth)
            depth -= 1
            is_new = False
            continue

        is_heavy = stack.urgency[0, part] * stack.mass[0] >= task.heavy * threshold
        splitting = splitting and is_heavy and count < len(regions.account)
        peel(stack, depth, part)
        if splitting:
            save_as_region(stack, 1, regions, count)
            regions.account[count].next_threshold = threshold
            regions.account[count].polished = 0.0
            count += 1
            is_new = False
        else:
            depth += 1
            is_new = True
    return count


@lean_kernel
def visit_regions(task: Task, count: int) -> int:
    """Redo the accounts of the first ``count`` regions at their next thresholds, and of any that split off from them.

    Returns how many regions there are then, or STOPPED, in which case the accounts are worthless.
    """
    effort = task.tools.room.effort
    row = 0
    while row < count:
        started = effort[0]
        _clear_account(task.regions, row)
        load_region(task.stack, task.regions, row)
        count = _visit(task, row, count)
        if count == STOPPED:
            return STOPPED
        plan_next_visit(task.regions, row, task.report, effort[0] - started)
        row += 1
    return count
