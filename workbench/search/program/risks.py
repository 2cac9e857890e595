"""The *risk* of an open box: a bound on the mass of the event in it, which is often a hundredth of its own mass.

A column is critical because it may break a row of a safe region together with all the free columns. Mostly it does so
only with several others, which is unlikely. A scenario of the event must break some row. So the risk is at most the sum
over the rows of Pr[a critical column flips, and the flips take more from the row than its slack].

Each flip's loss is rounded up to a coarse grid, gains are left out, and the law of the total is found by convolution.
"""

import math

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, kernel
from workbench.programs.proofs.certificates import CRITICAL, FREE
from workbench.search.program.boxes import mass_and_children, part_chances
from workbench.search.program.odds import Odds

RISK_CELLS = 128  # in a row's slack; enough for a bound within a factor of 2 or so
_BROKEN = RISK_CELLS + 1  # the last cell, for all losses beyond the slack
_OUTWARD = 1e-9  # of a cell, so that rounding never makes a loss smaller
_LEAST_RISK = 0.01  # as a share of the box's mass, which sampling must still cover

# The two laws of the loss: with no critical column flipped so far, and with some. Together they have all the mass.
_CALM = 0
_FLIPPED = 1


@kernel
def risk_of(box: np.ndarray, odds: Odds, rows: np.ndarray, x: np.ndarray, shares: np.ndarray) -> float:
    """The risk of an open box, all of which agrees with the masks of a safe region.

    box: (columns,)
    rows: (rows, 1 + columns), the region's.
    x: (columns,), the box's usual scenario, which the region holds.
    shares: (columns,), scratch.
    """
    laws = np.empty((2, _BROKEN + 1))
    next_laws = np.zeros((2, _BROKEN + 1))
    risk = 0.0
    for row in rows:
        risk += _chance_of_breaking(box, odds, row, x, laws, next_laws)
    _, mass = mass_and_children(box, odds, shares)
    return max(risk, _LEAST_RISK * mass)


@inner_kernel
def _chance_of_breaking(
    box: np.ndarray, odds: Odds, row: np.ndarray, x: np.ndarray, laws: np.ndarray, next_laws: np.ndarray
) -> float:
    """A bound on the mass of an open box in which one row, (1 + columns,), is negative.

    laws: (2, cells), scratch.
    next_laws: (2, cells), scratch, which is all zeros before and after.
    """
    slack = row[0]
    for column in range(len(x)):
        if x[column]:
            slack += row[1 + column]
    for cell in range(_BROKEN + 1):
        laws[_CALM, cell] = 0.0
        laws[_FLIPPED, cell] = 0.0
    laws[_CALM, 0] = 1.0

    others = 1.0  # the mass of the parts that neither take from the row nor are critical
    for part in range(len(odds.stay)):
        harmless = odds.stay[part]  # the chance of the states that leave both laws where they are
        matters = False
        for column in range(odds.ends[part], odds.ends[part + 1]):
            loss = row[1 + column] if x[column] else -row[1 + column]
            if box[column] == CRITICAL or (box[column] == FREE and loss > 0):
                matters = True
                cells = _cells(loss, slack)
                calm_becomes = _FLIPPED if box[column] == CRITICAL else _CALM
                _add_shifted(laws[_CALM], cells, odds.flip[column], next_laws[calm_becomes])
                _add_shifted(laws[_FLIPPED], cells, odds.flip[column], next_laws[_FLIPPED])
            elif box[column] == FREE:
                harmless += odds.flip[column]
        if matters:
            _move_on(laws, harmless, next_laws)
        else:
            whole, failed, _ = part_chances(box, odds, part)
            others *= whole + failed
    return others * laws[_FLIPPED, _BROKEN]


@inlined_kernel
def _cells(loss: float, slack: float) -> int:
    """A loss in cells, rounded up."""
    if loss <= 0:
        return 0
    if loss > slack:
        return _BROKEN
    return min(math.ceil(loss / slack * (RISK_CELLS + _OUTWARD)), _BROKEN)


@inner_kernel
def _add_shifted(law: np.ndarray, cells: int, chance: float, total: np.ndarray) -> None:
    """Add to ``total`` the law, moved up by some cells and times the chance. The last cell takes all that is beyond.

    law, total: (cells,)
    """
    moved = total[cells:]
    for cell in range(len(moved)):
        moved[cell] += chance * law[cell]
    beyond = 0.0
    for cell in range(len(moved), len(law)):
        beyond += law[cell]
    total[-1] += chance * beyond


@inner_kernel
def _move_on(laws: np.ndarray, harmless: float, next_laws: np.ndarray) -> None:
    """Finish a part: ``laws`` become ``next_laws`` plus the harmless states' share, and ``next_laws`` are cleared.

    laws, next_laws: (2, cells)
    """
    for law in range(2):
        for cell in range(_BROKEN + 1):
            laws[law, cell] = next_laws[law, cell] + harmless * laws[law, cell]
            next_laws[law, cell] = 0.0
