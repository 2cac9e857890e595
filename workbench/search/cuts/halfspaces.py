"""Cuts as half-spaces of scenarios, and the probability of each. A scenario is a row of states, as in ``Law``."""

import math
from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, kernel
from workbench.law import Law

CELLS = 1024  # of a convolution, from the usual scenario up to the cut
ROUNDING = 1e-12  # more than the relative error of a sum of weights
ROOM = 1.01  # a weight that is cut down still passes what it must by this factor
STEEPEST_TILT = 1e4  # for a cut whose largest weight is 1
BISECTIONS = 20


class Cuts(NamedTuple):
    """Cut k holds in a scenario if the sum over the parts of ``weights[k, part, state]`` is above ``limits[k]``."""

    weights: np.ndarray  # (cuts, parts, states)
    limits: np.ndarray  # (cuts,)

    def take(self, rows: np.ndarray) -> "Cuts":
        return Cuts(self.weights[rows], self.limits[rows])


def no_cuts(law: Law) -> Cuts:
    return Cuts(np.zeros((0, *law.chance.shape)), np.zeros(0))


def joined(first: Cuts, *others: Cuts) -> Cuts:
    return Cuts(*(np.concatenate(arrays) for arrays in zip(first, *others, strict=True)))


def standardised(cuts: Cuts, law: Law) -> Cuts:
    """The same cuts, or ones that are a rounding error smaller, in the form that the rest of this room expects.

    Each part's usual state has the weight 0, and the largest weight is 1. No weight is needlessly large, since it would
    swamp the others in a convolution. For example, 1000 a + b + c > 1000.5 becomes about 1.5 a + b + c > 2.
    """
    possible = law.chance > 0
    # A state that falls short of its part's best by more than the cut has to spare rules the cut out, by however much.
    from_best = _measured_from(cuts, np.where(possible, cuts.weights, -np.inf).max(axis=2))
    to_spare = np.abs(from_best.limits)[:, None, None]
    cuts = Cuts(np.maximum(from_best.weights, -ROOM * to_spare), from_best.limits)

    # Likewise, a weight that passes the limit by itself, whatever else happens, gains nothing by being larger.
    weights, limits = _measured_from(cuts, cuts.weights[:, law.parts, law.usual])
    weights = np.where(possible, weights, 0.0)
    enough = np.abs(limits) - weights.min(axis=2).sum(axis=1)
    weights = np.minimum(weights, ROOM * enough[:, None, None])

    scale = np.abs(weights).max(axis=(1, 2))
    scale[scale == 0] = 1.0
    return Cuts(weights / scale[:, None, None], limits / scale)


def _measured_from(cuts: Cuts, origin: np.ndarray) -> Cuts:
    """Take the (cuts, parts) ``origin`` from each part's weights, and their total from the limit, rounded up."""
    rounding = ROUNDING * (np.abs(cuts.limits) + np.abs(origin).sum(axis=1))
    return Cuts(cuts.weights - origin[:, :, None], cuts.limits - origin.sum(axis=1) + rounding)


@inner_kernel
def _in_cells(weight: float, unit: float) -> int:
    """A weight in whole cells, rounded down. The result is never far outside the window of a convolution."""
    cells = min(max(weight / unit, -4.0 * CELLS), 4.0 * CELLS)
    return math.floor(cells - ROUNDING * abs(cells))


@inner_kernel
def _add_shifted(law: np.ndarray, cells: int, chance: float, total: np.ndarray) -> None:
    """Add a law, moved by some cells and times a chance. Mass below the window is lost, and that above joins its top.

    law, total: (window,)
    """
    window = len(law)
    kept = max(window - abs(cells), 0)
    source = law[:kept] if cells >= 0 else law[window - kept :]
    target = total[window - kept :] if cells >= 0 else total[:kept]
    for cell in range(kept):
        target[cell] += chance * source[cell]
    if cells > 0:
        beyond = 0.0
        for cell in range(kept, window):
            beyond += law[cell]
        total[window - 1] += chance * beyond


@inner_kernel
def _range_of_changes(chance: np.ndarray, weights: np.ndarray, usual: int) -> tuple[float, float]:
    """The least and the most that one part can add to the sum, beyond what its usual state does.

    chance, weights: (states,)
    """
    least = 0.0
    most = 0.0
    for state in range(len(chance)):
        if chance[state] > 0:
            least = min(least, weights[state] - weights[usual])
            most = max(most, weights[state] - weights[usual])
    return least, most


@inner_kernel
def _add_part(
    chance: np.ndarray, weights: np.ndarray, usual: int, unit: float, law: np.ndarray, new: np.ndarray
) -> None:
    """Write into ``new`` the law of the sum with one more part.

    chance, weights: (states,)
    law, new: (window,)
    """
    for cell in range(len(new)):
        new[cell] = 0.0
    for state in range(len(chance)):
        if chance[state] > 0:
            _add_shifted(law, _in_cells(weights[state] - weights[usual], unit), chance[state], new)


@inner_kernel
def _chance_of(chance: np.ndarray, usual: np.ndarray, weights: np.ndarray, limit: float, scratch: np.ndarray) -> float:
    """A lower bound on the chance that one cut holds, but for the rounding of floats.

    It convolves the parts' weights on a grid. Whatever it rounds or drops only lowers their sum.

    chance, weights: (parts, states)
    usual: (parts,), a likely state of each part, from which the sum is measured.
    scratch: (2, more than 3 * CELLS)
    """
    sizes = abs(limit)
    largest = 0.0
    has_negative = False
    for part in range(len(usual)):
        limit -= weights[part, usual[part]]
        sizes += abs(weights[part, usual[part]])
        least, most = _range_of_changes(chance[part], weights[part], usual[part])
        has_negative |= least < 0
        largest = max(largest, most, -least)
    limit += ROUNDING * sizes
    if limit < 0 and not has_negative:
        return 1.0
    if largest == 0:
        return 0.0

    unit = max(abs(limit), 1e-6 * largest) / CELLS
    origin = CELLS if has_negative else 0  # the cell of the usual scenario
    window = 2 * origin + CELLS + 2
    law = scratch[0, :window]
    next_law = scratch[1, :window]
    for cell in range(window):
        law[cell] = 1.0 if cell == origin else 0.0
    for part in range(len(usual)):
        least, most = _range_of_changes(chance[part], weights[part], usual[part])
        if least < most:
            _add_part(chance[part], weights[part], usual[part], unit, law, next_law)
            law, next_law = next_law, law

    total = 0.0
    for cell in range(max(origin - _in_cells(-limit, unit), 0), window):
        if (cell - origin) * unit > limit:
            total += law[cell]
    return total


@kernel
def chances(
    chance: np.ndarray, usual: np.ndarray, weights: np.ndarray, limits: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """``_chance_of`` for the cuts in these rows.

    chance: (parts, states), in which each part adds up to 1.
    usual: (parts,)
    weights: (cuts, parts, states)
    limits: (cuts,)
    """
    scratch = np.empty((2, 3 * CELLS + 2))
    found = np.empty(len(rows))
    for place in range(len(rows)):
        found[place] = _chance_of(chance, usual, weights[rows[place]], limits[rows[place]], scratch)
    return found


def tilted(chance: np.ndarray, cuts: Cuts) -> np.ndarray:
    """For each cut, the (parts, states) law under which it holds about half of the time.

    Each state's chance is multiplied by exp(tilt * weight), with the tilt that puts the mean of the sum on the limit.
    """
    laws = np.tile(chance, (len(cuts.limits), 1, 1))
    cut, part = np.nonzero(cuts.weights.any(axis=2))  # no other part changes
    weights = cuts.weights[cut, part]
    below_top = weights - weights.max(axis=1, keepdims=True)  # so that no exponential overflows
    low = np.full(len(laws), -math.log(STEEPEST_TILT))
    high = -low
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        moved = chance[part] * np.exp(np.exp(middle)[cut, None] * below_top)
        moved /= moved.sum(axis=1, keepdims=True)
        is_short = np.bincount(cut, (moved * weights).sum(axis=1), len(laws)) < cuts.limits
        low = np.where(is_short, middle, low)
        high = np.where(is_short, high, middle)
    laws[cut, part] = moved
    return laws


def likely_scenario(law: Law, weights: np.ndarray, limit: float) -> np.ndarray:
    """A likely scenario in which a cut holds, found greedily. The cut must be standardised, and able to hold.

    It is a guess, which the rounding of a sum could put just outside the cut.
    """
    with np.errstate(divide="ignore"):
        cost = np.log(law.chance.max(axis=1, keepdims=True)) - np.log(law.chance)
    scenario = law.usual.copy()
    total = 0.0
    parts, states = np.nonzero(weights > 0)
    for choice in np.argsort(cost[parts, states] / weights[parts, states], kind="stable"):
        if total > limit:
            break
        gain = weights[parts[choice], states[choice]] - weights[parts[choice], scenario[parts[choice]]]
        if gain > 0:
            scenario[parts[choice]] = states[choice]
            total += gain
    # The last choice may have made some earlier ones needless.
    changed = np.flatnonzero(scenario != law.usual)
    for part in changed[np.argsort(-cost[changed, scenario[changed]], kind="stable")]:
        others = total - weights[part, scenario[part]]
        still_holds = others + weights[part] > limit
        if still_holds.any():
            scenario[part] = np.argmin(np.where(still_holds, cost[part], np.inf))
            total = others + weights[part, scenario[part]]
    return scenario
