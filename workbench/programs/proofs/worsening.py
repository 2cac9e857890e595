"""The general way to decide a scenario: solve a worse one first.

A solution for a worse scenario also serves x, and all that lies between them. So it pays to solve the worst scenario
that still looks safe. It must break no known cut, and its *danger* must be within a *reach* that is learnt by trial. A
column's danger is its weight in the cuts so far. These are only guesses, and no proof depends on them.
"""

import numpy as np

from workbench.compiled import inner_kernel, kernel
from workbench.programs.proofs.affine import flip_signs
from workbench.programs.proofs.prover import Keep, Prover
from workbench.programs.proofs.regions import FULL_REACH
from workbench.verdicts import SAFE

_RECENT_CUTS = 200  # that a worse scenario is checked against
_BASE_DANGER = 0.1  # of the mean, which even a column that is in no cut is taken to have
_LEAST_DANGER = 1e-9  # for when there is no cut at all
_GROWTH = 1.01  # of the reach, at each try
_RETREAT = 0.95  # of the danger that proved too much


def decide_by_worsening(prover: Prover, x: np.ndarray, order: np.ndarray) -> None:
    """Add a region that holds x, unless the deadline passes. ``order`` has the columns whose flips it should cover."""
    regions = prover.regions
    first_new = regions.count
    worse = _worst_that_looks_safe(prover, x, order)
    regions.reach = min(_GROWTH * regions.reach, FULL_REACH)

    danger_tried = None
    if (worse != x).any():
        weights, harmless = _danger_weights(prover)
        danger_tried = float(weights @ worse - harmless)
        prover.decide(worse, Keep.FIXED, persist=False)
        if regions.holds(x, first_new):
            return

    verdict = prover.keep_region_of(x, Keep.FIXED)
    if verdict == SAFE and danger_tried is not None:
        regions.reach = _RETREAT * danger_tried


def _danger_weights(prover: Prover) -> tuple[np.ndarray, float]:
    """Weights, and the least that weights'x can be. The excess over that is x's share of all danger, from 0 to 1."""
    danger = prover.regions.danger
    danger = danger + _BASE_DANGER * danger.mean() + _LEAST_DANGER
    weights = prover.system.harm * danger / danger.sum()
    return weights, np.minimum(weights, 0).sum()


def _worst_that_looks_safe(prover: Prover, x: np.ndarray, order: np.ndarray) -> np.ndarray:
    system = prover.system
    weights, harmless = _danger_weights(prover)
    beyond_reach = np.append(-prover.regions.reach - harmless, weights)  # a row that acts like a cut
    cuts = np.vstack([beyond_reach, prover.regions.cuts[-_RECENT_CUTS:]])
    only_hurts = system.harm[order] == flip_signs(x[order])
    return stretch(np.ascontiguousarray(cuts), x, order[only_hurts], system.part)


@kernel
def stretch(cuts: np.ndarray, x: np.ndarray, order: np.ndarray, part: np.ndarray) -> np.ndarray:
    """x with some columns flipped in turn, except where a cut would then hold or a part would be in two states.

    cuts: (cuts, 1 + columns)
    x: (columns,)
    order: the columns to flip, in a list of any length.
    part: (columns,)
    """
    has_failed = np.zeros(len(x), np.bool_)  # for each part
    for column in range(len(x)):
        if x[column]:
            has_failed[part[column]] = True
    room = np.empty(len(cuts))  # how far each cut is below 0
    for cut in range(len(cuts)):
        value = cuts[cut, 0]
        for column in range(len(x)):
            value += cuts[cut, 1 + column] * x[column]
        room[cut] = -value

    worse = x.copy()
    for column in order:
        if has_failed[part[column]] and not x[column]:
            continue
        if _take_room(cuts, column, -1.0 if x[column] else 1.0, room):
            worse[column] = 1 - x[column]
            has_failed[part[column]] = True
    return worse


@inner_kernel
def _take_room(cuts: np.ndarray, column: int, change: float, room: np.ndarray) -> bool:
    """Whether every cut has room for this change of one column. If so, it is taken from ``room``.

    cuts: (cuts, 1 + columns)
    room: (cuts,), written.
    """
    for cut in range(len(cuts)):
        if change * cuts[cut, 1 + column] > room[cut]:
            return False
    for cut in range(len(cuts)):
        room[cut] -= change * cuts[cut, 1 + column]
    return True
