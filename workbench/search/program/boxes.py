"""The record of a search's boxes, and the mass of each.

A box says of each column whether it is FREE, KEPT at its usual value, or FLIPPED. If one is FLIPPED, the other columns
of its part are KEPT. The box's *usual scenario* has no flips but those.

An OPEN box is what is left once a certificate has taken its share: the scenarios in which some CRITICAL column flips.
It has a *child* for each critical column, in which that column is FLIPPED. Once a child is taken out, its column is
KEPT in the rest. So one row stands for all the children, and the light ones are never written out. For example, with
three columns that each flip with chance 0.1,

    (CRITICAL, CRITICAL, FREE), of mass 0.19,    splits into    (FLIPPED, FREE, FREE)  and  (KEPT, CRITICAL, FREE).

Safe boxes are not kept at all.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, kernel
from workbench.programs.proofs.certificates import CRITICAL, FLIPPED, FREE, KEPT
from workbench.search.program.odds import Odds
from workbench.verdicts import SAFE

OPEN = 4  # a status, beside the verdicts and HALVED
SPENT = SAFE  # the status of an open box with no child left, until ``compact`` drops it

# The places in ``Boxes.counters``.
USED = 0  # rows that hold a box
CURSOR = 1  # the row that ``split`` looks at next
PLACED = 2  # boxes that were given a certificate, the safe ones included
NOT_ALL_EVENT = 3  # those of them that were not wholly in the event
PASSES = 4  # the work so far, in passes of an inner loop
COUNTERS = 5

# What ``Boxes.cuts`` says of an open box. A solve costs as much as placing hundreds of boxes by stored certificates, so
# a child that needs one waits until it far outweighs the other boxes.
READY = 0  # or any number but the next: the next child has not been tried
WAITING = -2  # it has, and no stored certificate holds it
_WAITING_PRIORITY = 0.03

LEAST_MASS = 5e-324  # the first float above 0


class Boxes(NamedTuple):
    """A row for each box, with room for more. Saved files hold these layouts and numbers."""

    states: np.ndarray  # (rows, columns): FREE, KEPT, FLIPPED or CRITICAL
    statuses: np.ndarray  # (rows,): IN_EVENT, UNDECIDED, HALVED, OPEN or SPENT
    masses: np.ndarray  # (rows,)
    priorities: np.ndarray  # (rows,): how much there is to gain from an open box's heaviest child
    cuts: np.ndarray  # (rows,): the number of the cut that halves a HALVED box. For an open box, see above.
    risks: np.ndarray  # (rows,): a bound on the mass of the event in the box, which may be far below its own mass
    counters: np.ndarray  # (COUNTERS,)

    @property
    def used(self) -> int:
        return int(self.counters[USED])

    def rows_with(self, *statuses: int) -> np.ndarray:
        """The numbers of the boxes that have any of these statuses."""
        wanted = np.zeros(OPEN + 1, bool)
        wanted[list(statuses)] = True
        return np.flatnonzero(wanted[self.statuses[: self.used]])

    def resized(self, rows: int) -> "Boxes":
        """A copy with room for this many rows."""
        copy = no_boxes(rows, self.states.shape[1])
        used = self.used
        copy.states[:used] = self.states[:used]
        copy.statuses[:used] = self.statuses[:used]
        copy.masses[:used] = self.masses[:used]
        copy.priorities[:used] = self.priorities[:used]
        copy.cuts[:used] = self.cuts[:used]
        copy.risks[:used] = self.risks[:used]
        copy.counters[:] = self.counters
        return copy


def no_boxes(rows: int, columns: int) -> Boxes:
    """An empty record with room for this many rows. In each of them, every column is FREE."""
    return Boxes(
        states=np.zeros((rows, columns), np.uint8),  # FREE is 0, and zeros take no memory until they are written
        statuses=np.zeros(rows, np.int8),
        masses=np.zeros(rows),
        priorities=np.zeros(rows),
        cuts=np.zeros(rows, np.int32),
        risks=np.ones(rows),
        counters=np.zeros(COUNTERS, np.int64),
    )


@inlined_kernel
def part_chances(box: np.ndarray, odds: Odds, part: int) -> tuple[float, float, float]:
    """The chances of a part's states within a box, (columns,), in three groups: whole, failed and critical.

    The state of a critical column counts as critical only.
    """
    first = odds.ends[part]
    free = 0.0
    critical = 0.0
    for column in range(first, odds.ends[part + 1]):
        if box[column] == FLIPPED:
            if odds.usual[column]:
                return odds.flip[column], 0.0, 0.0
            return 0.0, odds.flip[column], 0.0
        free += odds.flip[column] if box[column] == FREE else 0.0
        critical += odds.flip[column] if box[column] == CRITICAL else 0.0
    if odds.usual[first]:
        return free, odds.stay[part], critical
    return odds.stay[part], free, critical


@inlined_kernel
def fixed_failures(box: np.ndarray, odds: Odds, start: int, stop: int) -> int:
    """How many of the columns from ``start`` up to ``stop`` are failed in every scenario of a box, (columns,)."""
    failures = 0
    for column in range(start, stop):
        failures += box[column] == (KEPT if odds.usual[column] else FLIPPED)
    return failures


@inner_kernel
def mass_and_children(box: np.ndarray, odds: Odds, shares: np.ndarray) -> tuple[float, float]:
    """The mass of a box with its critical columns set free, and the mass of the scenarios in which one of them flips.

    The second is built up part by part as a sum of positive terms, and not as a difference, so it stays accurate.

    box: (columns,)
    shares: (columns,), written: each child's share of the first mass. It is 0 for a child that is over the budget, and
        for a column that is not critical.
    """
    spare_failures = odds.budget - fixed_failures(box, odds, 0, len(box))
    calm = 1.0  # over the parts so far, the chance that no critical column flips
    flipped = 0.0  # and that some does
    for part in range(len(odds.stay)):
        whole, failed, critical = part_chances(box, odds, part)
        total = whole + failed + critical
        flipped = flipped * total + calm * critical
        calm *= whole + failed
        for column in range(odds.ends[part], odds.ends[part + 1]):
            within_budget = spare_failures + odds.usual[column] > 0  # to flip a usual failure adds none
            shares[column] = odds.flip[column] / total if box[column] == CRITICAL and within_budget else 0.0
    return calm + flipped, flipped


@inlined_kernel
def urgency(boxes: Boxes, row: int) -> float:
    """The factor by which the mass of an open box's child becomes its priority."""
    return _WAITING_PRIORITY if boxes.cuts[row] == WAITING else 1.0


@inner_kernel
def weigh(boxes: Boxes, odds: Odds, row: int, shares: np.ndarray) -> None:
    """Write a box's mass and priority, and mark it SPENT if it is open and has no child left.

    shares: (columns,), scratch.
    """
    box = boxes.states[row]
    mass, mass_of_children = mass_and_children(box, odds, shares)
    largest_share = 0.0
    has_children = False
    for column in range(len(box)):
        largest_share = max(largest_share, shares[column])
        has_children |= box[column] == CRITICAL
    if boxes.statuses[row] == OPEN and not has_children:
        boxes.statuses[row] = SPENT
    boxes.masses[row] = mass_of_children if boxes.statuses[row] == OPEN else mass

    # No more can be gained than the box's risk. But a priority of 0 would mean that there is nothing left to split.
    most = max(boxes.risks[row], LEAST_MASS)
    boxes.priorities[row] = min(mass * largest_share * urgency(boxes, row), most)


@kernel
def compact(boxes: Boxes, odds: Odds, weigh_first: bool) -> None:
    """Drop the spent rows, and put the cursor back at the start. Boxes from a file have yet to be weighed."""
    shares = np.empty(len(odds.flip))
    kept = 0
    for row in range(boxes.counters[USED]):
        if weigh_first:
            weigh(boxes, odds, row, shares)
        if boxes.statuses[row] == SPENT:
            continue
        if kept < row:
            for column in range(len(odds.flip)):
                boxes.states[kept, column] = boxes.states[row, column]
            boxes.statuses[kept] = boxes.statuses[row]
            boxes.masses[kept] = boxes.masses[row]
            boxes.priorities[kept] = boxes.priorities[row]
            boxes.cuts[kept] = boxes.cuts[row]
            boxes.risks[kept] = boxes.risks[row]
        kept += 1
    boxes.counters[USED] = kept
    boxes.counters[CURSOR] = 0
