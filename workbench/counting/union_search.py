"""A certified upper bound on a union of knapsack sets on one slice, which counts no point twice.

Parts that every set weighs alike form a *group*. A depth-first search decides how many parts of each group fail, one
group at each depth. A set's *need* is its threshold less the weights of the failures so far.

- A set stays *alive* on a branch while the failures that are left can still meet its need. A branch with no set alive
  is outside the union.
- A branch is inside the union, and is counted whole, once the failures that are left must meet some set's need.
- A branch whose mass is under a *cut-off* is counted whole too, as undecided.

The search is repeated with ever lower cut-offs, until the undecided mass no longer matters to the caller.
"""

import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import inlined_kernel, lean_kernel
from workbench.counting.diagram import TINY
from workbench.counting.sets import KnapsackSet, probabilities
from workbench.counting.slices import group_chances

MAX_TESTS = 1_000_000_000  # of a set at a branch, over all cut-offs: some seconds
MAX_ENTRIES = 20_000_000  # of ``Ahead.least``
_TESTS_A_CALL = 20_000_000  # between two looks at the clock
_CUTOFF_STEP = 30  # large, so that the last search is most of the work
_BITS = 60  # sums of weights and thresholds then fit an int64


class Groups(NamedTuple):
    """The groups, in the order in which the search decides them."""

    weights: np.ndarray  # (groups, sets): the weight of one of the group's parts in each set
    sizes: np.ndarray  # (groups,): the number of its parts
    chance: np.ndarray  # (groups, failures + 1): the probability that exactly so many of them fail


class Ahead(NamedTuple):
    """Entry [g, r] is about r failures among the groups from g on."""

    mass: np.ndarray  # (groups + 1, failures + 1): their probability
    least: np.ndarray  # (groups + 1, failures + 1, sets): the least that they can add to each set
    most: np.ndarray  # and the most
    parts: np.ndarray  # (groups + 1,): the number of parts in those groups


class Stack(NamedTuple):
    """The present branch of the search. Entry d describes it just before group d is decided."""

    next_failed: np.ndarray  # (groups + 1,): the number of the group's failures to try next
    left: np.ndarray  # (groups + 1,): the failures that are still to be placed
    mass: np.ndarray  # (groups + 1,): the probability of the choices so far
    alive: np.ndarray  # (groups + 1,): how many sets are alive
    sets: np.ndarray  # (groups + 1, sets): the numbers of those sets, in the first places
    needs: np.ndarray  # (groups + 1, sets): and their needs


class Progress(NamedTuple):
    """How far one search has come."""

    depth: int  # at which to go on; -1 when the search is over
    tests: int  # of a set at a branch, with those of the earlier searches
    inside: float = 0.0  # the mass of the branches that are inside the union
    undecided: float = 0.0  # the mass of those under the cut-off
    terms: int = 0  # the number of branches in those two sums


def narrowing(sets: list[KnapsackSet], p: Any, failures: int, deadline: Deadline) -> Iterator[tuple[float, float]]:
    """Yield ever better upper bounds on Pr[so many failures, and any set's inequality], each with its undecided mass.

    It ends when nothing is undecided, or when the search would be too large.
    """
    inequalities = np.unique(np.array([_in_machine_integers(knapsack) for knapsack in sets], np.int64), axis=0)
    if inequalities.size * (failures + 1) > MAX_ENTRIES:
        return
    weights = inequalities[:, :-1]
    thresholds = inequalities[:, -1]
    parts = sets[0].dimension
    groups = _grouped(weights, thresholds, probabilities(p, parts), failures)
    ahead = _look_ahead(groups)

    cutoff = ahead.mass[0, failures]  # the whole slice
    tests = 0
    while True:
        cutoff /= _CUTOFF_STEP
        stack = _new_stack(len(groups.sizes), thresholds, failures)
        progress = Progress(depth=0, tests=tests)
        while progress.depth >= 0:
            deadline.check()
            if progress.tests > MAX_TESTS:
                return
            progress = Progress(*_search_on(groups, ahead, cutoff, stack, progress))
        tests = progress.tests

        # Each term is a product with up to four roundings for each part, and each addition rounds once more.
        rounding = (progress.terms + 4 * parts + 4) * sys.float_info.epsilon
        underflow = TINY if progress.terms else 0.0
        yield (progress.inside + progress.undecided) * (1 + rounding) + underflow, progress.undecided
        if not progress.undecided:
            return


def _in_machine_integers(knapsack: KnapsackSet) -> list[int]:
    """The weights and then the threshold, divided by a power of 2 so that their sums fit an int64.

    All are rounded up. A sum of rounded weights is a whole number, and at least the true sum. So if the true sum meets
    the threshold, the rounded one meets the rounded threshold, and the set can only grow.
    """
    reach = sum(map(abs, knapsack._integer_weights))
    shift = max(reach.bit_length() - _BITS, 0)
    return [-(-number >> shift) for number in (*knapsack._integer_weights, knapsack._integer_threshold)]


def _grouped(weights: np.ndarray, thresholds: np.ndarray, chances: np.ndarray, failures: int) -> Groups:
    """Gather the parts that have the same column in ``weights`` (sets, parts).

    The groups that are expected to do most towards the thresholds come first, so that most branches are decided early.
    """
    columns, group_of_part = np.unique(weights.T, axis=0, return_inverse=True)
    group_of_part = group_of_part.ravel()
    share_of_threshold = np.minimum(np.abs(columns) / np.maximum(np.abs(thresholds), 1), 1)
    expected_failures = np.bincount(group_of_part, chances[1])
    order = np.argsort(-share_of_threshold.sum(axis=1) * expected_failures, kind="stable")
    group_of_part = np.argsort(order)[group_of_part]  # renumbered in that order
    return Groups(
        weights=np.ascontiguousarray(columns[order]),
        sizes=np.bincount(group_of_part),
        chance=group_chances(group_of_part, chances, failures),
    )


def _look_ahead(groups: Groups) -> Ahead:
    """What the failures that are left can do, at each depth. It is worked out from the last group back."""
    failures = groups.chance.shape[1] - 1
    mass = np.zeros((len(groups.sizes) + 1, failures + 1))
    mass[-1, 0] = 1
    for g in reversed(range(len(groups.sizes))):
        mass[g] = np.convolve(mass[g + 1], groups.chance[g])[: failures + 1]
    return Ahead(
        mass=mass,
        least=_least_sums(groups.weights, groups.sizes, failures),
        most=-_least_sums(-groups.weights, groups.sizes, failures),
        parts=np.append(np.cumsum(groups.sizes[::-1])[::-1], 0),
    )


def _least_sums(weights: np.ndarray, sizes: np.ndarray, failures: int) -> np.ndarray:
    """Entry [g, r, k] is the sum of the r smallest weights in set k, among the parts of the groups from g on."""
    sets = weights.shape[1]
    sums = np.zeros((len(sizes) + 1, failures + 1, sets), np.int64)
    smallest = np.zeros((0, sets), np.int64)
    for g in reversed(range(len(sizes))):
        of_group = np.tile(weights[g], (min(sizes[g], failures), 1))
        smallest = np.sort(np.concatenate([smallest, of_group]), axis=0)[:failures]
        sums[g, 1 : 1 + len(smallest)] = smallest.cumsum(axis=0)
    return sums


def _new_stack(groups: int, thresholds: np.ndarray, failures: int) -> Stack:
    """The start of a search: nothing is decided, and every set is alive."""
    depths = groups + 1
    stack = Stack(
        next_failed=np.zeros(depths, np.int64),
        left=np.full(depths, failures, np.int64),
        mass=np.ones(depths),
        alive=np.full(depths, len(thresholds), np.int64),
        sets=np.zeros((depths, len(thresholds)), np.int64),
        needs=np.zeros((depths, len(thresholds)), np.int64),
    )
    stack.sets[0] = np.arange(len(thresholds))
    stack.needs[0] = thresholds
    return stack


@lean_kernel
def _search_on(
    groups: Groups, ahead: Ahead, cutoff: float, stack: Stack, progress: Progress
) -> tuple[int, int, float, float, int]:
    """Go on with a search, writing ``stack``, until it is over or it is time to look at the clock.

    Returns the fields of the new ``Progress``.
    """
    depth, tests, inside, undecided, terms = progress
    while depth >= 0 and tests < progress.tests + _TESTS_A_CALL:
        failed = stack.next_failed[depth]
        left = stack.left[depth] - failed
        if left < 0 or failed > groups.sizes[depth]:  # every choice for this group has been tried
            depth -= 1
            continue
        stack.next_failed[depth] += 1
        below = depth + 1
        if left > ahead.parts[below]:
            continue

        is_inside = _pass_sets_down(groups, ahead, stack, depth, failed, left)
        tests += stack.alive[depth] + 1
        if stack.alive[below] == 0:
            continue
        stack.mass[below] = stack.mass[depth] * groups.chance[depth, failed]
        mass = stack.mass[below] * ahead.mass[below, left]
        if is_inside:
            inside += mass
            terms += 1
        elif mass <= cutoff:
            undecided += mass
            terms += 1
        else:
            stack.next_failed[below] = 0
            stack.left[below] = left
            depth = below
    return depth, tests, inside, undecided, terms


@inlined_kernel
def _pass_sets_down(groups: Groups, ahead: Ahead, stack: Stack, depth: int, failed: int, left: int) -> bool:
    """Write into ``stack``, one depth down, the sets that stay alive if ``failed`` parts of this group fail.

    Returns whether the ``left`` failures that remain are sure to meet some set's need.
    """
    below = depth + 1
    alive = 0
    is_inside = False
    for place in range(stack.alive[depth]):
        k = stack.sets[depth, place]
        need = stack.needs[depth, place] - failed * groups.weights[depth, k]
        is_inside |= ahead.least[below, left, k] >= need
        # Every set is written, and the next overwrites it unless it is alive. That spares the processor a guess.
        stack.sets[below, alive] = k
        stack.needs[below, alive] = need
        if ahead.most[below, left, k] >= need:
            alive += 1
    stack.alive[below] = alive
    return is_inside
