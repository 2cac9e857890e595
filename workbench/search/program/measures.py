"""What the findings say of a set of boxes: their mass by number of failures and by failed part, and their peaks.

A *column* is a state of a part, and to *flip* it is to put the part in that state. An *open* box holds only the
scenarios in which at least one of its *critical* columns flips. ``boxes`` has an example.

In each kernel, ``rows`` lists the numbers of the boxes.
"""

import numpy as np

from workbench.compiled import inner_kernel, kernel
from workbench.programs.proofs.certificates import CRITICAL, FLIPPED, FREE
from workbench.search.program.boxes import OPEN, Boxes, fixed_failures, part_chances
from workbench.search.program.odds import Odds


@kernel
def mass_by_failures(boxes: Boxes, odds: Odds, rows: np.ndarray, laws: np.ndarray) -> np.ndarray:
    """(slices,): the mass of the boxes' scenarios with exactly 0, 1, 2, ... failures.

    laws: (1, slices) for all boxes, or (rows, slices) for each. It is the mass by number of failures of any parts that
        the boxes leave out. If there are none, that is (1, 0, 0, ...).
    """
    slices = laws.shape[1]
    total = np.zeros(slices)
    calm = np.empty(slices)
    flipped = np.empty(slices)
    for place in range(len(rows)):
        box = boxes.states[rows[place]]
        is_open = boxes.statuses[rows[place]] == OPEN
        failures = fixed_failures(box, odds, 0, len(box))
        width = slices - failures
        if width <= 0:
            continue
        for further in range(width):
            calm[further] = laws[min(place, len(laws) - 1), further]
            flipped[further] = 0.0
        factor = _add_free_parts(box, odds, is_open, calm[:width], flipped[:width])
        law = flipped if is_open else calm
        for further in range(width):
            total[failures + further] += factor * law[further]
    return total


@inner_kernel
def _add_free_parts(box: np.ndarray, odds: Odds, is_open: bool, calm: np.ndarray, flipped: np.ndarray) -> float:
    """Convolve two laws with each part that may be whole or failed. Returns the mass of the other, fixed parts.

    box: (columns,)
    calm: (width,), updated: by number of further failures, the chance that no critical column flips.
    flipped: (width,), updated if the box is open: the chance that some does.
    """
    fixed = 1.0
    for part in range(len(odds.stay)):
        whole, failed, critical = part_chances(box, odds, part)
        first = odds.ends[part]
        if fixed_failures(box, odds, first, odds.ends[part + 1]) or failed + critical == 0:
            fixed *= whole + failed
            continue

        # From the top down, so that each entry is read before it is overwritten.
        if is_open:
            mends = critical if odds.usual[first] else 0.0  # a critical flip that leaves the part whole
            breaks = critical - mends
            for further in range(len(calm) - 1, 0, -1):
                flipped[further] = flipped[further] * (whole + mends) + flipped[further - 1] * (failed + breaks)
                flipped[further] += calm[further] * mends + calm[further - 1] * breaks
            flipped[0] = flipped[0] * (whole + mends) + calm[0] * mends
        for further in range(len(calm) - 1, 0, -1):
            calm[further] = calm[further] * whole + calm[further - 1] * failed
        calm[0] *= whole
    return fixed


@kernel
def mass_involving(states: np.ndarray, odds: Odds, rows: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """(parts,): the mass in which each part fails, in boxes that are not open.

    states: (boxes, columns)
    masses: (boxes,)
    """
    involving = np.zeros(len(odds.stay))
    for row in rows:
        for part in range(len(odds.stay)):
            whole, failed, _ = part_chances(states[row], odds, part)
            if failed > 0:
                involving[part] += masses[row] * (failed / (whole + failed))
    return involving


@kernel
def fewest_failures(states: np.ndarray, odds: Odds, rows: np.ndarray) -> np.ndarray:
    """(rows,): a number of failures that every scenario of each box has at least.

    states: (boxes, columns)
    """
    every_flip_fails = odds.usual.sum() == 0
    fewest = np.empty(len(rows), np.int64)
    for place in range(len(rows)):
        box = states[rows[place]]
        fewest[place] = fixed_failures(box, odds, 0, len(box))
        if every_flip_fails and _is_open(box):
            fewest[place] += 1
    return fewest


@inner_kernel
def _is_open(box: np.ndarray) -> bool:
    """Whether a box, (columns,), has a critical column."""
    found = False
    for mark in box:
        found |= mark == CRITICAL
    return found


@kernel
def peaks(states: np.ndarray, odds: Odds, rows: np.ndarray) -> np.ndarray:
    """(rows,): the probability of the likeliest scenario of each box, for boxes that are not open.

    states: (boxes, columns)
    """
    chances = np.ones(len(rows))
    for place in range(len(rows)):
        box = states[rows[place]]
        for part in range(len(odds.stay)):
            best = odds.stay[part]
            for column in range(odds.ends[part], odds.ends[part + 1]):
                if box[column] == FLIPPED:
                    best = odds.flip[column]
                elif box[column] == FREE:
                    best = max(best, odds.flip[column])
            chances[place] *= best
    return chances
