"""Book the boxes that a visit closes into their region's account, and plan the next visit from what stays open."""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel
from workbench.networks.routing.vectors import copy
from workbench.search.network.parts import Parts, between
from workbench.search.network.regions import Regions

BUCKETS = 256  # quarter octaves below the threshold
LIGHTEST = 1e-280  # no threshold is lower, so the mass of an opened box never underflows
REPLAY_WEIGHT = 3.0  # above 1, this favours few large steps of the threshold over many small ones
EXAMPLES = 32
REQUESTS = 4


class Ledger(NamedTuple):
    """What one task reports besides its regions' accounts."""

    gains: np.ndarray  # by bucket: the mass that a lower threshold would open
    costs: np.ndarray  # and the work of opening it
    law: np.ndarray  # scratch: the law of the number of failures in a box
    examples: np.ndarray  # the likeliest overloaded scenarios met
    example_chance: np.ndarray  # starts at the chance to beat
    example_cut: np.ndarray
    requests: np.ndarray  # scenarios that are worth an exact LP
    leaves: np.ndarray  # (leaves, 3, parts): lo, hi and tolerance of each box with undecided mass, if there is space
    leaf_mass: np.ndarray
    counts: np.ndarray  # of requests and of leaves


def new_ledger(regions: Regions, chance_to_beat: float, leaves: int) -> Ledger:
    parts, arcs, slices = regions.lo.shape[1], regions.load.shape[1], regions.proven_with.shape[1]
    examples = np.empty((EXAMPLES, parts), np.int8), np.full(EXAMPLES, chance_to_beat), np.empty((EXAMPLES, arcs))
    recorded = np.empty((REQUESTS, parts), np.int8), np.empty((leaves, 3, parts), np.int8), np.empty(leaves)
    return Ledger(np.zeros(BUCKETS), np.zeros(BUCKETS), np.empty(slices), *examples, *recorded, np.zeros(2, np.int64))


@inner_kernel
def book_overloaded(
    parts: Parts, regions: Regions, row: int, ledger: Ledger, lo: np.ndarray, hi: np.ndarray, mass: float, failures: int
) -> int:
    """Returns the slot of the example that the box gives, whose cut the caller fills in, or -1."""
    regions.tally[row].proven += mass
    law, extra, likeliest = ledger.law, len(ledger.law) - failures, mass
    for j in range(extra):
        law[j] = 0.0 if j else mass
    for part in range(len(lo)):
        low, high = lo[part], hi[part]
        if low == high:
            regions.involving[row, part] += mass if low else 0.0
            continue
        scale = 1 / between(parts.chance, part, low, high)
        regions.involving[row, part] += mass * (between(parts.chance, part, max(low, 1), high) * scale)
        likeliest *= parts.chance[part, _mode(parts, part, low, high)] * scale
        for j in range(extra - 1, -1, -1):
            total = 0.0
            for more in range(min(j, high - low) + 1):
                total += law[j - more] * (parts.chance[part, low + more] * scale)
            law[j] = total
    for j in range(extra):
        regions.proven_with[row, failures + j] += law[j]

    slot = 0
    for other in range(EXAMPLES):
        slot = other if ledger.example_chance[other] < ledger.example_chance[slot] else slot
    if likeliest <= ledger.example_chance[slot]:
        return -1
    ledger.example_chance[slot] = likeliest
    for part in range(len(lo)):
        ledger.examples[slot, part] = _mode(parts, part, lo[part], hi[part])
    return slot


@inner_kernel
def _mode(parts: Parts, part: int, low: int, high: int) -> int:
    for failures in range(low, high):
        if parts.chance[part, failures + 1] <= parts.chance[part, failures]:
            return failures
    return high


@inner_kernel
def _bits(value: float) -> int:
    """The bits of a positive float, which are close to its logarithm: 2**52 of them make an octave."""
    return int(np.float64(value).view(np.int64))


@inner_kernel
def book_open(ledger: Ledger, threshold: float, key: float, mass: float, cost: float) -> None:
    """Note a box that would be opened, at this cost, once the threshold falls to ``key``."""
    bucket = min(max((_bits(threshold) - _bits(key)) >> 50, 0), BUCKETS - 1)
    ledger.gains[bucket] += mass
    ledger.costs[bucket] += cost


@inner_kernel
def record_leaf(ledger: Ledger, lo: np.ndarray, hi: np.ndarray, tolerance: np.ndarray, undecided: float) -> None:
    leaf = ledger.counts[1]
    ledger.counts[1] += 1
    if leaf < len(ledger.leaves):
        ledger.leaf_mass[leaf] = undecided
        copy(lo, ledger.leaves[leaf, 0])
        copy(hi, ledger.leaves[leaf, 1])
        copy(tolerance, ledger.leaves[leaf, 2])


@inner_kernel
def plan_next_visit(regions: Regions, row: int, ledger: Ledger, work: float) -> None:
    """Choose the threshold that opens the most mass for its work, which includes repeating this visit."""
    tally = regions.tally[row]
    gain = cost = best = tally.gain = 0.0
    tally.cost = work
    for bucket in range(BUCKETS):
        gain, cost = gain + ledger.gains[bucket], cost + ledger.costs[bucket]
        ledger.gains[bucket] = ledger.costs[bucket] = 0.0
        if gain / (REPLAY_WEIGHT * work + cost) > best and tally.threshold > LIGHTEST:
            best, tally.gain, tally.cost = gain / (REPLAY_WEIGHT * work + cost), gain, work + cost
            bits = _bits(tally.threshold) - ((bucket + 1) << 50)
            tally.next_threshold = max(np.int64(max(bits, 0)).view(np.float64), LIGHTEST)
