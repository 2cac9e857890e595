"""A proven lower bound on the chance that at least one of many cuts holds.

One cut is counted by a convolution. Several cannot simply be added, since they overlap. So the scenarios are split into
boxes, and each box counts only the cut that is likeliest in it. The boxes are disjoint, so those counts do add up.

For example, let one cut be "parts 1 and 2 fail" and another "parts 2 and 3 fail". Split on part 1. Where it has failed,
the first cut is counted, and where it is whole, the second. Here that gives the whole union.
"""

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.search.cuts.halfspaces import CELLS, chances
from workbench.search.cuts.library import LIGHTEST, Library

MOST_COUNTED = 400  # cuts
NEGLIGIBLE = 1e-3  # a box forgets the cuts that are so much less likely in it than its best
ENOUGH = 1e-3  # it stops once all the boxes together could not add this share of the bound


class _Box(NamedTuple):
    splits: tuple[tuple[int, np.ndarray], ...]  # each is a part, and which of its states are left
    mass: float
    rows: np.ndarray  # (cuts,): those of the library that matter here
    given_box: np.ndarray  # (cuts,): the chance that each holds

    @property
    def counted(self) -> float:
        return self.mass * self.given_box.max(initial=0.0)

    @property
    def uncounted(self) -> float:
        """The most that splitting it could add."""
        return self.mass * min(self.given_box.sum(), 1.0) - self.counted


class Union:
    """Boxes that are split one at a time. The library must not change meanwhile."""

    def __init__(self, library: Library) -> None:
        self.law = library.law
        self.cuts = library.cuts
        self.work = 0.0
        self._weighs = np.count_nonzero(self.cuts.weights, axis=2) > 0  # (cuts, parts)
        self._stays = library.tilts[:, self.law.parts, self.law.usual]  # about the chance of that, given the cut
        self._sizes = np.count_nonzero(self.cuts.weights, axis=(1, 2))
        self._numbers = itertools.count()  # they break ties
        self._boxes: list[tuple[float, int, _Box]] = []
        self._final: list[float] = []  # the counts of the boxes that cannot be split
        rows = np.argsort(-library.importance, kind="stable")[:MOST_COUNTED]
        self._push(_Box((), 1.0, rows, chances(self.law.chance, self.law.usual, *self.cuts, rows)))

    @property
    def lower(self) -> float:
        """Rounded down. Each count is a sum, over at most all cells, of products with a few factors for each part."""
        total = math.fsum([*self._final, *(box.counted for *_, box in self._boxes)])
        slack = 2.0**-50 * self.law.chance.size * (self.law.chance.shape[1] + 3 * CELLS)
        return max(total * (1 - slack) - LIGHTEST, 0.0)

    def refine(self, work: float, deadline: Deadline) -> bool:
        """Split the box with the most to gain, until so much work is done. Returns whether little is left to gain."""
        counted = self.lower
        while self.work < work and deadline.remaining:
            if not self._boxes:
                return True
            *_, box = self._boxes[0]
            if box.uncounted * len(self._boxes) < ENOUGH * counted:
                return True
            heapq.heappop(self._boxes)
            self._split(box)
        return False

    def _push(self, box: _Box) -> None:
        kept = box.given_box > NEGLIGIBLE * box.given_box.max(initial=0.0)
        box = box._replace(rows=box.rows[kept], given_box=box.given_box[kept])
        if len(box.rows) > 1:
            heapq.heappush(self._boxes, (-box.uncounted, next(self._numbers), box))
        else:
            self._final.append(box.counted)

    def _split(self, box: _Box) -> None:
        """Split on the part about which the best cut and the others differ most: its likeliest state, and the rest."""
        chance = self.law.chance.copy()
        for part, is_left in box.splits:
            chance[part] *= is_left
        chance /= chance.sum(axis=1, keepdims=True)
        stays = self._stays[box.rows]
        differences = (box.given_box[:, None] * np.abs(stays - stays[box.given_box.argmax()])).sum(axis=0)
        differences[np.count_nonzero(chance, axis=1) == 1] = 0.0
        self.work += effort.UNION_BOX + effort.CUT_ENTRY * 5 * stays.size
        if not differences.any():
            self._final.append(box.counted)
            return

        part = int(differences.argmax())
        is_likeliest = np.arange(chance.shape[1]) == chance[part].argmax()
        before = chance[part].copy()
        changed = self._weighs[box.rows, part]
        for is_left in (is_likeliest, ~is_likeliest):
            share = before[is_left].sum()
            chance[part] = before * is_left / share
            given_box = box.given_box.copy()
            given_box[changed] = chances(chance, chance.argmax(axis=1), *self.cuts, box.rows[changed])
            self.work += effort.COUNTED_WEIGHT * self._sizes[box.rows[changed]].sum()
            self._push(_Box((*box.splits, (part, is_left)), box.mass * share, box.rows, given_box))
