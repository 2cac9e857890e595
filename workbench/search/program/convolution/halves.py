"""All the halved boxes of a search, in groups that share out a limited memory."""

import math

import numpy as np

from workbench import effort
from workbench.programs.proofs.certificates import FREE
from workbench.search.engine import SLICES
from workbench.search.program.convolution.group import Group
from workbench.search.program.convolution.lattice import FIRST_CELLS, MAX_ENTRIES
from workbench.search.program.odds import Odds

_MOST_REFINEMENT = 16  # the factor by which a grid may grow at once
_LATER_CELLS = 2**10  # the first group is the heaviest, and most others never need more


class Halves:
    """Measures halved boxes. The first group starts with ``cells``; 0 means that there are to be no groups.

    stalled: whether the last refinement left far more blur than it should have. The blur falls in proportion to the
        cells, unless a few likely scenarios lie on the cut or very near it.
    """

    def __init__(self, odds: Odds, slices: int, cells: int) -> None:
        self.odds = odds
        self.slices = slices
        self.cells = cells
        self.stalled = False
        self.work = 0.0
        self._groups: dict[bytes, Group] = {}

    @property
    def groups(self) -> list[Group]:
        return list(self._groups.values())

    @property
    def proven(self) -> float:
        return math.fsum(group.proven for group in self._groups.values())

    @property
    def blurred(self) -> float:
        return math.fsum(group.blurred for group in self._groups.values())

    @property
    def finest(self) -> int:
        """The cells with which a later search should start."""
        return max((group.cells for group in self._groups.values()), default=self.cells)

    @property
    def has_room(self) -> bool:
        """Whether more boxes may be halved. Half of the memory is saved for refinements."""
        return self.cells > 0 and self._spare_entries > self._entries

    @property
    def _entries(self) -> int:
        return sum(group.entries for group in self._groups.values())

    @property
    def _spare_entries(self) -> float:
        """Findings take a pass over the entries for each slice, so a high budget leaves fewer."""
        return MAX_ENTRIES * SLICES / max(self.slices, SLICES) - self._entries

    def add(self, states: np.ndarray, cut_numbers: np.ndarray, cuts: np.ndarray) -> None:
        """Take in halved boxes, (boxes, columns), each with the number of its row in ``cuts``."""
        part_weighs = np.logical_or.reduceat(cuts[:, 1:] != 0, self.odds.ends[:-1], axis=1)
        inner = (states == FREE) & part_weighs[:, self.odds.part][cut_numbers]
        members: dict[bytes, list[int]] = {}
        for row, number in enumerate(cut_numbers):
            members.setdefault(number.tobytes() + inner[row].tobytes(), []).append(row)

        for key, rows in members.items():
            if key in self._groups:
                self._groups[key].add(states[rows])
                self.work += effort.CONVOLUTION
            else:
                first = rows[0]
                group = Group(cuts[cut_numbers[first]], states[first], self.odds, self.slices, self._starting_cells())
                group.add(states[rows])
                self._groups[key] = group
                self.work += _work_of(group.entries)

    def _starting_cells(self) -> int:
        if self._groups:
            return _LATER_CELLS
        affordable = int(self._spare_entries / len(self.odds.stay))
        return min(self.cells, max(affordable, FIRST_CELLS))

    def refinement_work(self, wanted: float) -> float:
        """What ``refine`` would take."""
        group, factor = self._next_refinement(wanted)
        return _work_of(factor * group.entries)

    def refine(self, wanted: float) -> bool:
        """Give the most blurred group a finer grid, to bring the blur down to ``wanted``. False if there is no room."""
        group, factor = self._next_refinement(wanted)
        if factor == 1:
            return False
        before = group.blurred
        group.measure(factor * group.cells)
        self.work += _work_of(group.entries)
        self.stalled = group.blurred > before / math.sqrt(factor)
        return True

    def _next_refinement(self, wanted: float) -> tuple[Group, int]:
        """The most blurred group, and the power of two by which its cells should grow."""
        group = max(self._groups.values(), key=lambda group: group.blurred)
        factor = 1
        while factor < _MOST_REFINEMENT and (2 * factor - 1) * group.entries <= self._spare_entries:
            factor *= 2
            if self.blurred <= factor * wanted:
                break
        return group, factor


def _work_of(entries: int) -> float:
    return effort.CONVOLUTION + effort.CELL * entries
