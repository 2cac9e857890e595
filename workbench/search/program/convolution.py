"""The probability of one half-space, by convolution.

Each state of each part adds a weight, and the event is that the total passes a limit. Weights that are multiples of one
unit are counted exactly. Others are rounded down and up to a grid, which gives a subset and a superset of the event.
"""

import functools
import math
import threading
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from workbench.compiled import kernel
from workbench.search.findings import LISTED

FIRST_CELLS = 2**12
MAX_ENTRIES = 2**24  # parts times cells, of up to 24 bytes: in one search, and again in the lattices that are kept
_COMMENSURATE = 1e-13  # a tenth of the tolerance of an LP's certificates
_MAX_DENOMINATOR = 100_000
_DRAWN_AT_ONCE = 4096
_KEPT = 64

_latest: dict[tuple, "Lattice"] = {}
_lock = threading.Lock()


class Choices(NamedTuple):
    """The states of the parts. Part g has those from ends[g] up to ends[g + 1], and the first of them is whole."""

    chances: np.ndarray
    ends: np.ndarray

    def columns(self, chosen: np.ndarray) -> np.ndarray:
        """Scenarios as 0/1 columns, from a state for each part."""
        points = np.zeros((len(chosen), len(self.chances)), np.uint8)
        np.put_along_axis(points, chosen, 1, axis=1)
        return np.delete(points, self.ends[:-1], axis=1)


class Lattice:
    """The law of a total of whole weights, up to ``cells``."""

    def __init__(self, choices: Choices, weights: np.ndarray, cells: int, slices: int) -> None:
        self.choices, self.weights, self.cells, self.slices = choices, weights, cells, slices
        self.tails = _tails(choices, weights, cells, False)

    @functools.cached_property
    def by_failures(self) -> np.ndarray:
        """Entry (j, s) is Pr[j failures, and a total of at least s]."""
        return _by_failures(self.choices, self.weights, self.cells, self.slices)

    @functools.cached_property
    def peaks(self) -> np.ndarray:
        """Like ``tails``, for the likeliest scenario alone."""
        return _tails(self.choices, self.weights, self.cells, True)

    def involving(self, needs: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """For each part, the probability that it fails and the total reaches a need, summed with these weights."""
        return _involving(self.choices, self.weights, self.tails, np.bincount(needs, masses))

    def likeliest(self, need: int) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest scenarios with at least this total, and their probabilities."""
        chosen, chances = _likeliest(self.choices, self.weights, self.peaks, need)
        return self.choices.columns(chosen), chances

    def draw(self, needs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each need, a scenario with at least that total, drawn in proportion to its probability."""
        blocks = []
        for block in np.array_split(needs, len(needs) // _DRAWN_AT_ONCE + 1):
            uniforms = rng.random((len(block), len(self.tails) - 1))
            blocks.append(self.choices.columns(_draw(self.choices, self.weights, self.tails, block, uniforms)))
        return np.vstack(blocks)


class Count(NamedTuple):
    """For each limit, a total of its need implies the event on one lattice, and follows from it on the other."""

    under: Lattice
    over: Lattice
    needs: np.ndarray


def count(slopes: np.ndarray, limits: np.ndarray, choices: Choices, cells: int, slices: int) -> Count:
    """The events slopes'x > limit, on a grid of about this many cells at most."""
    starts = choices.ends[:-1]
    weights = np.insert(slopes, starts - np.arange(len(starts)), 0)
    lightest = np.minimum.reduceat(np.where(choices.chances > 0, weights, np.inf), starts)
    lightest[np.isinf(lightest)] = 0
    weights = (weights - np.repeat(lightest, np.diff(choices.ends))) * (choices.chances > 0)
    limits = limits - math.fsum(lightest)

    def lattice(whole: np.ndarray, cells: int) -> Lattice:
        return _shared_lattice(choices, np.minimum(whole, cells).astype(np.int64), cells, slices)

    def needs(step: float) -> np.ndarray:
        return np.maximum(np.floor(limits / step) + 1, 0)

    unit = _unit(weights.tobytes())
    if unit and (exact := needs(unit / (1 + _COMMENSURATE))).max() < max(cells, FIRST_CELLS):
        both = lattice(np.round(weights / unit), 2 ** int(exact.max()).bit_length())
        return Count(both, both, exact.astype(np.int64))
    step = 2.0 ** math.frexp(max(limits.max(), weights.min(where=weights > 0, initial=1e300)) / cells)[1]
    under, over = (lattice(rounded(weights / step), cells) for rounded in (np.floor, np.ceil))
    return Count(under, over, needs(step).astype(np.int64))


def _shared_lattice(choices: Choices, weights: np.ndarray, cells: int, slices: int) -> Lattice:
    """The latest lattices are kept, because the cases of a load curve differ only in their limits."""
    key = choices.chances.tobytes(), choices.ends.tobytes(), weights.tobytes(), cells, slices
    with _lock:
        lattice = _latest[key] = _latest.pop(key) if key in _latest else Lattice(choices, weights, cells, slices)
        while len(_latest) > _KEPT or sum(kept.tails.size for kept in _latest.values()) > MAX_ENTRIES:
            del _latest[next(iter(_latest))]
    return lattice


@functools.lru_cache(16)
def _unit(packed: bytes) -> float:
    """The largest number of which all these weights are multiples, or 0 if there is none."""
    weights, denominator = np.setdiff1d(np.frombuffer(packed), 0), 1
    if not len(weights):
        return 0.0
    for ratio in (weights / weights[0]).tolist():
        fraction = Fraction(ratio).limit_denominator(_MAX_DENOMINATOR)
        denominator = math.lcm(denominator, fraction.denominator)
        if abs(fraction - ratio) > _COMMENSURATE * ratio or denominator > _MAX_DENOMINATOR:
            return 0.0
    return float(weights[0]) / denominator


@kernel
def _tails(choices: Choices, weights: np.ndarray, cells: int, peak: bool) -> np.ndarray:
    """Entry (g, s) is the chance that the parts from g on add at least s; or that of their likeliest way to do so."""
    parts = len(choices.ends) - 1
    tails = np.zeros((parts + 1, cells + 1))
    tails[parts, 0] = 1
    for g in range(parts - 1, -1, -1):
        for state in range(choices.ends[g], choices.ends[g + 1]):
            for s in range(cells + 1):
                chance = choices.chances[state] * tails[g + 1, max(s - weights[state], 0)]
                tails[g, s] = max(tails[g, s], chance) if peak else tails[g, s] + chance
    return tails


@kernel
def _by_failures(choices: Choices, weights: np.ndarray, cells: int, slices: int) -> np.ndarray:
    tails, row = np.zeros((slices, cells + 1)), np.zeros(cells + 1)
    tails[0, 0] = 1
    for g in range(len(choices.ends) - 1):
        for j in range(min(g + 1, slices - 1), -1, -1):
            for state in range(choices.ends[g], choices.ends[g + 1] if j else choices.ends[g] + 1):
                before = tails[j - (state > choices.ends[g])]
                for s in range(cells + 1):
                    row[s] += choices.chances[state] * before[max(s - weights[state], 0)]
            for s in range(cells + 1):
                tails[j, s], row[s] = row[s], 0.0
    return tails


@kernel
def _involving(choices: Choices, weights: np.ndarray, tails: np.ndarray, lacking: np.ndarray) -> np.ndarray:
    """``lacking`` is the law of what the total still lacks. It is used up."""
    involving, after = np.zeros(len(choices.ends) - 1), np.zeros(len(lacking))
    for g in range(len(involving)):
        for state in range(choices.ends[g], choices.ends[g + 1]):
            chance, weight = choices.chances[state], min(weights[state], len(lacking))
            rest, met, reached = lacking[weight:], 0.0, 0.0
            for s in range(weight):
                met += lacking[s]
            for s in range(len(rest)):
                after[s] += chance * rest[s]
            after[0] += chance * met
            if state > choices.ends[g]:
                for s in range(len(rest)):
                    reached += rest[s] * tails[g + 1, s]
                involving[g] += chance * (reached + met * tails[g + 1, 0])
        for s in range(len(lacking)):
            lacking[s], after[s] = after[s], 0.0
    return involving


@kernel
def _likeliest(choices: Choices, weights: np.ndarray, peaks: np.ndarray, need: int) -> tuple[np.ndarray, np.ndarray]:
    """Each of the best scenarios begins with one of the beginnings that have the best completions."""
    parts, kept = len(choices.ends) - 1, 1
    chances, lacking = np.ones((parts + 1, LISTED)), np.full((parts + 1, LISTED), need)
    sources, states = np.zeros((parts + 1, LISTED), np.int64), np.zeros((parts + 1, LISTED), np.int64)
    for g in range(parts):
        first, width = choices.ends[g], choices.ends[g + 1] - choices.ends[g]
        promise = np.empty(kept * width)
        for k in range(len(promise)):
            state, source = first + k % width, k // width
            rest = peaks[g + 1, max(lacking[g, source] - weights[state], 0)]
            promise[k] = chances[g, source] * choices.chances[state] * rest
        kept = 0
        for _ in range(min(LISTED, len(promise))):
            best = 0
            for k in range(len(promise)):
                best = k if promise[k] > promise[best] else best
            if promise[best] == 0:
                break
            state, source, promise[best] = first + best % width, best // width, 0.0
            states[g + 1, kept], sources[g + 1, kept] = state, source
            chances[g + 1, kept] = chances[g, source] * choices.chances[state]
            lacking[g + 1, kept] = max(lacking[g, source] - weights[state], 0)
            kept += 1
    chosen = np.empty((kept, parts), np.int64)
    for row in range(kept):
        source = row
        for g in range(parts, 0, -1):
            chosen[row, g - 1], source = states[g, source], sources[g, source]
    return chosen, chances[parts][:kept]


@kernel
def _draw(
    choices: Choices, weights: np.ndarray, tails: np.ndarray, needs: np.ndarray, uniforms: np.ndarray
) -> np.ndarray:
    chosen = np.zeros(uniforms.shape, np.int64)
    for row in range(len(chosen)):
        lacking = needs[row]
        for g in range(len(tails) - 1):
            left = uniforms[row, g] * tails[g, lacking]
            for state in range(choices.ends[g], choices.ends[g + 1]):
                chance = choices.chances[state] * tails[g + 1, max(lacking - weights[state], 0)]
                if chance > 0 and left >= 0:
                    chosen[row, g], left = state, left - chance
            lacking = max(lacking - weights[chosen[row, g]], 0)
    return chosen
