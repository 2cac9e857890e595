"""The probability of one half-space, by convolution.

Each state of each part adds a *weight*, and the event is that the total passes a limit. If the weights are whole
numbers, the law of the total is built up part by part, with a *cell* for each total. The *need* is the least total that
passes. Units of 20, 30 and 50 MW have the weights 2, 3 and 5, and a loss of more than 45 MW needs a total of 5.

Weights that are multiples of one unit are thus counted exactly. Others are rounded down and up to a grid, which gives a
subset and a superset of the event. The mass between the two is *blurred*.
"""

import functools
import math
import threading
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, kernel
from workbench.search.boxes import DRAWN_AT_ONCE
from workbench.search.program.choices import Choices, Listed

FIRST_CELLS = 2**12
MAX_ENTRIES = 2**24  # parts times cells, of up to 24 bytes: in one search, and again in the lattices that are kept
_COMMENSURATE = 1e-13  # a tenth of the tolerance of an LP's certificates
_MAX_DENOMINATOR = 100_000
_KEPT = 64  # lattices
_ANY_WEIGHT = 1e300  # stands for the lightest weight, where there is none

_latest: dict[tuple, "Lattice"] = {}  # the most recently used comes last
_lock = threading.Lock()


class Lattice:
    """The law of a total of whole weights, for totals up to ``cells``. It never changes.

    weights: (states,), for the states of ``choices``.
    tails: (parts + 1, cells + 1). Entry (i, s) is the chance that the parts from i on add at least s.
    """

    def __init__(self, choices: Choices, weights: np.ndarray, cells: int, slices: int) -> None:
        self.choices = choices
        self.weights = weights
        self.cells = cells
        self.slices = slices
        self.tails = _tails(choices, weights, cells, False)

    def chances(self, needs: np.ndarray) -> np.ndarray:
        """The probability that the total reaches each need."""
        return self.tails[0, needs]

    def by_failures(self, needs: np.ndarray) -> np.ndarray:
        """(needs, slices): the same, with exactly 0, 1, 2, ... failures."""
        return self._tails_by_failures[:, needs].T.copy()

    def involving(self, needs: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """For each part, the probability that it fails and the total reaches a need, summed with these masses."""
        return _involving(self.choices, self.weights, self.tails, np.bincount(needs, masses))

    def peaks(self, needs: np.ndarray) -> np.ndarray:
        """The probability of the likeliest scenario that reaches each need."""
        return self._completions[0, needs]

    def likeliest(self, need: int) -> Listed:
        return self.choices.likeliest_reaching(self.weights, need, self._completions)

    def draw(self, needs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each need, a scenario that reaches it, drawn in proportion to its probability."""
        parts = len(self.tails) - 1
        batches = []
        for batch in np.array_split(needs, len(needs) // DRAWN_AT_ONCE + 1):
            chosen = _draw(self.choices, self.weights, self.tails, batch, rng.random((len(batch), parts)))
            batches.append(self.choices.scenarios(chosen))
        return np.vstack(batches)

    @functools.cached_property
    def _tails_by_failures(self) -> np.ndarray:
        return _by_failures(self.choices, self.weights, self.cells, self.slices)

    @functools.cached_property
    def _completions(self) -> np.ndarray:
        return _tails(self.choices, self.weights, self.cells, True)


class Count(NamedTuple):
    """Two lattices that enclose some half-spaces. They are one and the same if the count is exact."""

    under: Lattice  # a scenario that reaches its need here is in the half-space
    over: Lattice  # every scenario of the half-space reaches its need here
    needs: np.ndarray  # (half-spaces,)


def count(slopes: np.ndarray, limits: np.ndarray, choices: Choices, cells: int, slices: int) -> Count:
    """The half-spaces slopes'x > limit, for each limit, on a grid of about this many cells at most."""
    weights, limits = _from_zero(slopes, limits, choices)
    unit = _common_unit(weights.tobytes())
    if unit > 0:
        needs = _needs(limits, unit / (1 + _COMMENSURATE))  # so that rounding does not put a tie in the event
        if needs.max() < max(cells, FIRST_CELLS):
            enough = 2 ** int(needs.max()).bit_length()  # a power of two, so that other limits find the same lattice
            exact = _shared_lattice(choices, np.round(weights / unit), enough, slices)
            return Count(exact, exact, needs.astype(np.int64))

    span = max(limits.max(), weights.min(where=weights > 0, initial=_ANY_WEIGHT))
    _, exponent = math.frexp(span / cells)
    step = 2.0**exponent  # above span / cells, and a power of two, by which division is exact
    under = _shared_lattice(choices, np.floor(weights / step), cells, slices)
    over = _shared_lattice(choices, np.ceil(weights / step), cells, slices)
    return Count(under, over, _needs(limits, step).astype(np.int64))


def _from_zero(slopes: np.ndarray, limits: np.ndarray, choices: Choices) -> tuple[np.ndarray, np.ndarray]:
    """A weight for each state, and limits, for the same half-spaces but with each part's lightest state at 0."""
    starts = choices.ends[:-1]
    first_columns = starts - np.arange(len(starts))
    weights = np.insert(slopes, first_columns, 0)  # a whole state has no column
    possible = choices.chances > 0
    lightest = np.minimum.reduceat(np.where(possible, weights, np.inf), starts)
    lightest[np.isinf(lightest)] = 0
    weights = np.where(possible, weights - np.repeat(lightest, np.diff(choices.ends)), 0.0)
    return weights, limits - math.fsum(lightest)


def _needs(limits: np.ndarray, step: float) -> np.ndarray:
    """The fewest steps that pass each limit."""
    return np.maximum(np.floor(limits / step) + 1, 0)


def _shared_lattice(choices: Choices, whole_weights: np.ndarray, cells: int, slices: int) -> Lattice:
    """The latest lattices are kept, because the cases of a load curve differ only in their limits."""
    weights = np.minimum(whole_weights, cells).astype(np.int64)  # no need is larger
    key = choices.chances.tobytes(), choices.ends.tobytes(), weights.tobytes(), cells, slices
    with _lock:
        lattice = _latest.pop(key, None)
        if lattice is None:
            lattice = Lattice(choices, weights, cells, slices)
        _latest[key] = lattice
        while len(_latest) > _KEPT or sum(kept.tails.size for kept in _latest.values()) > MAX_ENTRIES:
            oldest = next(iter(_latest))
            del _latest[oldest]
    return lattice


@functools.lru_cache(16)
def _common_unit(packed_weights: bytes) -> float:
    """The largest number of which all these weights are multiples, or 0 if there is none."""
    weights = np.setdiff1d(np.frombuffer(packed_weights), 0)
    if not len(weights):
        return 0.0
    denominator = 1
    for ratio in (weights / weights[0]).tolist():
        fraction = Fraction(ratio).limit_denominator(_MAX_DENOMINATOR)
        denominator = math.lcm(denominator, fraction.denominator)
        if abs(fraction - ratio) > _COMMENSURATE * ratio or denominator > _MAX_DENOMINATOR:
            return 0.0
    return float(weights[0]) / denominator


@kernel
def _tails(choices: Choices, weights: np.ndarray, cells: int, likeliest: bool) -> np.ndarray:
    """``Lattice.tails``, for weights (states,). With ``likeliest``, each entry is for the likeliest way alone."""
    parts = len(choices.ends) - 1
    tails = np.zeros((parts + 1, cells + 1))
    tails[parts, 0] = 1
    for part in range(parts - 1, -1, -1):
        for state in range(choices.ends[part], choices.ends[part + 1]):
            for total in range(cells + 1):
                chance = choices.chances[state] * tails[part + 1, max(total - weights[state], 0)]
                if likeliest:
                    tails[part, total] = max(tails[part, total], chance)
                else:
                    tails[part, total] += chance
    return tails


@kernel
def _by_failures(choices: Choices, weights: np.ndarray, cells: int, slices: int) -> np.ndarray:
    """(slices, cells + 1), for weights (states,). Entry (j, s) is Pr[j failures, and a total of at least s]."""
    tails = np.zeros((slices, cells + 1))
    tails[0, 0] = 1
    updated = np.zeros(cells + 1)
    for part in range(len(choices.ends) - 1):
        whole = choices.ends[part]
        for failures in range(min(part + 1, slices - 1), -1, -1):  # downward, so each row is read before it changes
            _add_state(tails[failures], choices.chances[whole], weights[whole], updated)
            if failures > 0:
                for state in range(whole + 1, choices.ends[part + 1]):
                    _add_state(tails[failures - 1], choices.chances[state], weights[state], updated)
            for total in range(cells + 1):
                tails[failures, total] = updated[total]
                updated[total] = 0.0
    return tails


@inner_kernel
def _add_state(tail: np.ndarray, chance: float, weight: int, updated: np.ndarray) -> None:
    """Add to ``updated`` the chance of reaching each total by one more part in this state. Both are (cells + 1,)."""
    for total in range(len(tail)):
        updated[total] += chance * tail[max(total - weight, 0)]


@kernel
def _involving(choices: Choices, weights: np.ndarray, tails: np.ndarray, lacking: np.ndarray) -> np.ndarray:
    """(parts,): the mass in which each part fails and the need is reached.

    Going forward, ``lacking`` is the law of what the parts so far have left of the need. A failure of the next part
    takes its weight from that, and the tails say how likely the later parts are to add the rest.

    weights: (states,)
    tails: (parts + 1, cells + 1)
    lacking: (at most cells + 1,), at first the mass that has each need. It is overwritten.
    """
    involving = np.zeros(len(choices.ends) - 1)
    next_lacking = np.zeros(len(lacking))
    for part in range(len(involving)):
        whole = choices.ends[part]
        for state in range(whole, choices.ends[part + 1]):
            chance = choices.chances[state]
            weight = min(weights[state], len(lacking))
            exceeded = 0.0  # the mass that lacked less than this weight
            for amount in range(weight):
                exceeded += lacking[amount]
            rest = lacking[weight:]  # the other mass, by what it lacks afterwards
            for amount in range(len(rest)):
                next_lacking[amount] += chance * rest[amount]
            next_lacking[0] += chance * exceeded

            if state != whole:
                reached = 0.0
                for amount in range(len(rest)):
                    reached += rest[amount] * tails[part + 1, amount]
                involving[part] += chance * (reached + exceeded * tails[part + 1, 0])
        for amount in range(len(lacking)):
            lacking[amount] = next_lacking[amount]
            next_lacking[amount] = 0.0
    return involving


@kernel
def _draw(
    choices: Choices, weights: np.ndarray, tails: np.ndarray, needs: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """(rows, parts): a state for each part, drawn by its chance times that of the later parts adding what it lacks.

    weights: (states,)
    tails: (parts + 1, cells + 1)
    needs: (rows,)
    uniform: (rows, parts), random numbers from 0 to 1.
    """
    chosen = np.zeros(uniform.shape, np.int64)
    for row in range(len(chosen)):
        lacking = needs[row]
        for part in range(len(tails) - 1):
            goal = uniform[row, part] * tails[part, lacking]
            for state in range(choices.ends[part], choices.ends[part + 1]):
                chance = choices.chances[state] * tails[part + 1, max(lacking - weights[state], 0)]
                if chance > 0 and goal >= 0:
                    chosen[row, part] = state
                    goal -= chance
            lacking = max(lacking - weights[chosen[row, part]], 0)
    return chosen
