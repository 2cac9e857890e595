"""A certified upper bound on a union of knapsack sets on one slice, which counts no point twice.

Parts that every set weighs alike form a group. A depth-first search decides how many of each group fail. It drops a set
once the failures that are left cannot reach its threshold, and counts a branch whole once they must reach some set's.
A branch lighter than a cut-off is counted whole too, as undecided, and the cut-off falls until those do not matter.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import kernel
from workbench.counting.diagram import TINY
from workbench.counting.sets import KnapsackSet, probabilities
from workbench.counting.slices import group_chances

MAX_TESTS = 1_000_000_000  # of a set at a branch, in one search: some seconds
MAX_ENTRIES = 20_000_000  # of the table of what the failures that are left can reach
_TESTS_A_CALL = 20_000_000  # between two looks at the clock
_CUTOFF_STEP = 30  # large, so that the last pass is most of the work
_BITS = 60  # sums of weights and thresholds then fit an int64


def narrowing(sets: list[KnapsackSet], p: Any, failures: int, deadline: Deadline) -> Iterator[tuple[float, float]]:
    """Ever better upper bounds on Pr[so many failures, and any set's inequality], each with its undecided share.

    It ends when nothing is undecided, or when the search would be too large.
    """
    table = np.unique(np.array([_in_machine_integers(knapsack) for knapsack in sets], np.int64), axis=0)
    if table.size * (failures + 1) > MAX_ENTRIES:
        return
    needs, chances = table[:, -1], probabilities(p, sets[0].dimension)
    # Groups that matter most come first, so that most branches are decided early.
    columns, group = np.unique(table[:, :-1].T, axis=0, return_inverse=True)
    shares = np.minimum(np.abs(columns) / np.maximum(np.abs(needs), 1), 1).sum(axis=1)
    order = np.argsort(-shares * np.bincount(group.ravel(), chances[1]), kind="stable")
    weights, group = np.ascontiguousarray(columns[order]), np.argsort(order)[group.ravel()]
    sizes, chance = np.bincount(group), group_chances(group, chances, failures)
    ahead = _look_ahead(weights, sizes, chance)

    cutoff, tests = ahead[0][0, failures], 0
    while True:
        cutoff /= _CUTOFF_STEP
        stack = np.zeros((len(sizes) + 1, 3), np.int64)
        alive = np.zeros((len(stack), len(needs), 2), np.int64)
        stack[0], alive[0] = (0, failures, len(needs)), np.column_stack([np.arange(len(needs)), needs])
        masses, found, depth = np.ones(len(stack)), np.zeros(3), 0
        while depth >= 0:
            deadline.check()
            if tests > MAX_TESTS:
                return
            depth, done = _descend(weights, sizes, chance, ahead, cutoff, depth, stack, alive, masses, found)
            tests += done
        inside, undecided, terms = found.tolist()
        rounding = (terms + 4 * len(group) + 4) * sys.float_info.epsilon
        yield (inside + undecided) * (1 + rounding) + TINY * bool(terms), undecided
        if not undecided:
            return


def _in_machine_integers(knapsack: KnapsackSet) -> list[int]:
    """The weights and then the threshold. Digits that do not fit are rounded so that the set can only grow."""
    shift = max(sum(map(abs, knapsack._integers)).bit_length() - _BITS, 0)
    return [-(-number >> shift) for number in (*knapsack._integers, knapsack._least)]


def _look_ahead(weights: np.ndarray, sizes: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, ...]:
    """For r failures among the groups from g on: their probability, and the least and most they add to each set."""
    width, sets = chance.shape[1], weights.shape[1]
    mass, reach = np.zeros((len(sizes) + 1, width)), np.zeros((2, len(sizes) + 1, width, sets), np.int64)
    mass[-1, 0] = 1
    extremes = np.zeros((2, 0, sets), np.int64)
    for g in range(len(sizes) - 1, -1, -1):
        mass[g] = np.convolve(mass[g + 1], chance[g])[:width]
        more = np.stack([weights[g], -weights[g]])[:, None].repeat(min(sizes[g], width), axis=1)
        extremes = np.sort(np.concatenate([extremes, more], axis=1), axis=1)[:, : width - 1]
        reach[:, g, 1 : 1 + extremes.shape[1]] = extremes.cumsum(axis=1)
    return mass, reach[0], -reach[1], np.append(np.cumsum(sizes[::-1])[::-1], 0)


@kernel
def _descend(
    weights: np.ndarray,
    sizes: np.ndarray,
    chance: np.ndarray,
    ahead: tuple,
    cutoff: float,
    depth: int,
    stack: np.ndarray,
    alive: np.ndarray,
    masses: np.ndarray,
    found: np.ndarray,
) -> tuple[int, int]:
    """Search on for a while. Returns the depth to resume at, or -1, and the tests made.

    At each depth, ``stack`` has the next number of failures to try, the failures left, and how many sets are ``alive``,
    each with what it still needs. ``found`` sums the mass inside, the mass undecided, and the number of their terms.
    """
    mass_ahead, least, most, parts_ahead = ahead
    tests = 0
    while depth >= 0 and tests < _TESTS_A_CALL:
        failed, below = stack[depth, 0], depth + 1
        left = stack[depth, 1] - failed
        if left < 0 or failed > sizes[depth]:
            depth -= 1
            continue
        stack[depth, 0] += 1
        if left > parts_ahead[below]:
            continue
        kept, certain = 0, False
        for place in range(stack[depth, 2]):
            k = alive[depth, place, 0]
            need = alive[depth, place, 1] - failed * weights[depth, k]
            certain |= least[below, left, k] >= need
            alive[below, kept, 0], alive[below, kept, 1] = k, need
            kept += most[below, left, k] >= need
        tests += stack[depth, 2] + 1
        if kept:
            masses[below] = masses[depth] * chance[depth, failed]
            mass = masses[below] * mass_ahead[below, left]
            if certain or mass <= cutoff:
                found[0 if certain else 1] += mass
                found[2] += 1
            else:
                stack[below, 0], stack[below, 1], stack[below, 2] = 0, left, kept
                depth = below
    return depth, tests
