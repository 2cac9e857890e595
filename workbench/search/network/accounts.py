"""Book the boxes that a visit closes into their region's account, and plan the next visit from what stays open."""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel
from workbench.networks.routing.vectors import copy
from workbench.numba_hooks import by_address
from workbench.search.boxes import between, likeliest_state
from workbench.search.network.parts import Parts
from workbench.search.network.regions import Regions

BUCKETS = 256  # quarter octaves below the threshold
LIGHTEST = 1e-280  # no threshold is lower, so the mass of an opened box never underflows
REPLAY_WEIGHT = 3.0  # above 1, this favours few large steps of the threshold over many small ones
EXAMPLES = 32  # more than are listed, because some only add failures to others
REQUESTS = 4  # for the LP, from one task; its answers often settle the rest
BLUR = 0.3  # a cut from Frank-Wolfe has some length everywhere; below this share of the longest, it is no bottleneck


@by_address
class Ledger(NamedTuple):
    """What one task reports besides its regions' accounts."""

    gains: np.ndarray  # by bucket: the mass that a lower threshold would open
    costs: np.ndarray  # and the work of opening it
    law: np.ndarray  # scratch: the law of the number of failures in a box
    survives: np.ndarray  # scratch: the mass of a box in which each link has some capacity
    examples: np.ndarray  # the likeliest overloaded scenarios met
    example_chance: np.ndarray  # starts at the chance to beat
    example_cut: np.ndarray
    requests: np.ndarray  # scenarios that are worth an exact LP
    leaves: np.ndarray  # (leaves, 3, parts): lo, hi and tolerance of each box with undecided mass, if there is space
    leaf_mass: np.ndarray
    overloads: np.ndarray  # (boxes, 2, parts): lo and hi of each overloaded box, if there is space
    overload_mass: np.ndarray
    overload_cut: np.ndarray
    lightest: float  # overloaded boxes below this mass are not recorded
    counts: np.ndarray  # of requests, of leaves and of overloads


class Keep(NamedTuple):
    """How many boxes a replay has space for."""

    leaves: int = 0
    overloads: int = 0
    cuts: int = 0
    lightest: float = 0.0


def new_ledger(regions: Regions, chance_to_beat: float, keep: Keep, most: int) -> Ledger:
    keep = Keep(min(keep.leaves, most), min(keep.overloads, most), min(keep.cuts, most), keep.lightest)
    parts, arcs, slices = regions.lo.shape[1], regions.load.shape[1], regions.proven_with.shape[1]
    examples = np.empty((EXAMPLES, parts), np.int8), np.full(EXAMPLES, chance_to_beat), np.empty((EXAMPLES, arcs))
    leaves = np.empty((keep.leaves, 3, parts), np.int8), np.empty(keep.leaves)
    overloads = np.empty((keep.overloads, 2, parts), np.int8), np.empty(keep.overloads), np.empty((keep.cuts, arcs))
    scratch = np.zeros(BUCKETS), np.zeros(BUCKETS), np.empty(slices), np.empty(arcs // 2)
    requests = np.empty((REQUESTS, parts), np.int8)
    return Ledger(*scratch, *examples, requests, *leaves, *overloads, keep.lightest, np.zeros(3, np.int64))


@inner_kernel
def book_overloaded(
    parts: Parts,
    regions: Regions,
    row: int,
    ledger: Ledger,
    lo: np.ndarray,
    hi: np.ndarray,
    mass: float,
    cut: np.ndarray,
) -> None:
    """``cut`` holds at ``lo``, and has a need of 1."""
    regions.tally[row].proven += mass
    failures = 0
    for part in range(len(lo)):
        failures += lo[part]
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
        likeliest *= parts.chance[part, likeliest_state(parts.chance, part, low, high)] * scale
        for j in range(extra - 1, -1, -1):
            total = 0.0
            for more in range(min(j, high - low) + 1):
                total += law[j - more] * (parts.chance[part, low + more] * scale)
            law[j] = total
    for j in range(extra):
        regions.proven_with[row, failures + j] += law[j]

    slot = 0
    for other in range(len(ledger.examples)):
        slot = other if ledger.example_chance[other] < ledger.example_chance[slot] else slot
    if likeliest > ledger.example_chance[slot]:
        ledger.example_chance[slot] = likeliest
        copy(cut, ledger.example_cut[slot])
        for part in range(len(lo)):
            ledger.examples[slot, part] = likeliest_state(parts.chance, part, lo[part], hi[part])

    if mass >= ledger.lightest:
        slot = ledger.counts[2]
        ledger.counts[2] += 1
        if slot < len(ledger.overloads):
            ledger.overload_mass[slot] = mass
            copy(lo, ledger.overloads[slot, 0])
            copy(hi, ledger.overloads[slot, 1])
        if slot < len(ledger.overload_cut):
            copy(cut, ledger.overload_cut[slot])


@lean_kernel
def book_bottleneck(
    parts: Parts, lo: np.ndarray, hi: np.ndarray, mass: float, cut: np.ndarray, survives: np.ndarray, total: np.ndarray
) -> None:
    """Add to each link of the cut's bottleneck the mass of the box in which it survives."""
    links, longest = len(survives), 0.0
    for link in range(links):
        survives[link] = mass if lo[link] < parts.size[link] else 0.0
    for part in range(links, len(lo)):
        stands = 0.0 if lo[part] else parts.chance[part, 0] / between(parts.chance, part, 0, hi[part])
        for position in range(parts.group_start[part - links], parts.group_start[part - links + 1], 2):
            survives[parts.group_arc[position] // 2] *= stands
    for arc in range(len(cut)):
        if survives[arc // 2] > 0 and parts.unit[arc] > 0:
            longest = max(longest, cut[arc])
    for link in range(links):
        length = max(cut[2 * link] * (parts.unit[2 * link] > 0), cut[2 * link + 1] * (parts.unit[2 * link + 1] > 0))
        if length > BLUR * longest and survives[link] > 0:
            some = between(parts.chance, link, lo[link], min(hi[link], parts.size[link] - 1))
            total[link] += survives[link] * (some / between(parts.chance, link, lo[link], hi[link]))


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
    for bucket in range(len(ledger.gains)):
        gain, cost = gain + ledger.gains[bucket], cost + ledger.costs[bucket]
        ledger.gains[bucket] = ledger.costs[bucket] = 0.0
        if gain / (REPLAY_WEIGHT * work + cost) > best and tally.threshold > LIGHTEST:
            best, tally.gain, tally.cost = gain / (REPLAY_WEIGHT * work + cost), gain, work + cost
            bits = _bits(tally.threshold) - ((bucket + 1) << 50)
            tally.next_threshold = max(np.int64(max(bits, 0)).view(np.float64), LIGHTEST)
