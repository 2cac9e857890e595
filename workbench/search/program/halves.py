"""Boxes in which the event is one side of a cut. Those whose free parts weigh the same in it share one convolution."""

import math

import numpy as np

from workbench import effort
from workbench.programs.proofs.certificates import FLIPPED, FREE, IN_EVENT
from workbench.programs.proofs.numerics import at
from workbench.search.engine import SLICES
from workbench.search.findings import LISTED
from workbench.search.program import boxes
from workbench.search.program.boxes import USED, Odds
from workbench.search.program.convolution import FIRST_CELLS, MAX_ENTRIES, count

_MOST_REFINEMENT = 16
_LATER_CELLS = 2**10  # the first group is the heaviest, and most others never need more


class Group:
    """The *inner* parts are convolved. The others, which differ from box to box, only set the limit on their total."""

    def __init__(self, cut: np.ndarray, box: np.ndarray, odds: Odds, slices: int, cells: int) -> None:
        self.cut, self.slices, self.cells = cut, slices, cells
        self.inner = np.bincount(odds.part, (box == FREE) & (cut[1:] != 0)) > 0
        self.columns, self.outer = self.inner[odds.part], boxes.some_parts(odds, ~self.inner)
        self.choices = boxes.choices(box[self.columns], boxes.some_parts(odds, self.inner))
        self.table, self.limits = boxes.empty(0, len(self.outer.flip)), np.zeros(0)

    @property
    def entries(self) -> int:
        return self.count.under.tails.size

    def add(self, states: np.ndarray) -> None:
        new = boxes.empty(len(states), len(self.outer.flip))
        new.states[:], new.labels[:], new.counters[USED] = states[:, ~self.columns], IN_EVENT, len(states)
        boxes.compact(new, self.outer, True)
        usual = self.outer.usual ^ (new.states == FLIPPED)
        self.limits = np.append(self.limits, -at(self.cut[np.append(True, ~self.columns)], usual))
        self.table = self.table._replace(
            **{
                name: np.concatenate([getattr(self.table, name), getattr(new, name)])
                for name in ("states", "labels", "masses")
            }
        )
        self.measure()

    def measure(self) -> None:
        self.count = under, over, needs = count(
            self.cut[1:][self.columns], self.limits, self.choices, self.cells, self.slices
        )
        self.proven = float(self.table.masses @ under.tails[0, needs])
        self.blurred = max(float(self.table.masses @ over.tails[0, needs]) - self.proven, 0.0)  # by the grid

    def tally(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Lower and upper bounds by number of failures, and the proven mass in which each part fails."""
        (under, over, needs), involving = self.count, np.empty(len(self.inner))
        table, rows = self.table._replace(masses=self.table.masses * under.tails[0, needs]), np.arange(len(needs))
        lower, involving[~self.inner] = boxes.tally(table, self.outer, rows, under.by_failures[:, needs].T.copy())
        involving[self.inner] = under.involving(needs, self.table.masses)
        return lower, boxes.tally(table, self.outer, rows, over.by_failures[:, needs].T.copy())[0], involving

    def peaks(self) -> np.ndarray:
        """The chance of each box's likeliest proven scenario."""
        under, _, needs = self.count
        return boxes.survey(self.table, self.outer, np.arange(len(needs)))[1] * under.peaks[0, needs]

    def likeliest(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """A box's likeliest proven scenarios, and their probabilities."""
        inner, inner_chances = self.count.under.likeliest(int(self.count.needs[row]))
        if self.inner.all():
            return inner, inner_chances
        outer, outer_chances = boxes.likeliest(self.table.states[row], self.outer)
        chances = np.outer(inner_chances, outer_chances)
        i, j = np.unravel_index(np.argsort(-chances.ravel(), kind="stable")[:LISTED], chances.shape)
        return self._joined(inner[i], outer[j]), chances[i, j]

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Scenarios that are proven or blurred."""
        _, over, needs = self.count
        rows = boxes.pick(self.table.masses * over.tails[0, needs], size, rng)
        return self._joined(over.draw(needs[rows], rng), boxes.realise(self.table.states[rows], self.outer, rng))

    def _joined(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        points = np.empty((len(inner), len(self.columns)), np.uint8)
        points[:, self.columns], points[:, ~self.columns] = inner, outer
        return points


class Halves:
    """All the groups of a search. The first starts with ``cells``; 0 means that there are to be none."""

    def __init__(self, odds: Odds, slices: int, cells: int) -> None:
        self.odds, self.slices, self.cells = odds, slices, cells
        self.groups: dict[bytes, Group] = {}
        self.work = 0.0

    @property
    def proven(self) -> float:
        return math.fsum(group.proven for group in self.groups.values())

    @property
    def blurred(self) -> float:
        return math.fsum(group.blurred for group in self.groups.values())

    @property
    def finest(self) -> int:
        return max((group.cells for group in self.groups.values()), default=self.cells)

    @property
    def has_room(self) -> bool:
        return self.cells > 0 and self._room > sum(group.entries for group in self.groups.values())

    @property
    def _room(self) -> float:
        """Entries to spare. Findings take a pass over them for each slice, so a high budget leaves fewer."""
        return MAX_ENTRIES * SLICES / max(self.slices, SLICES) - sum(group.entries for group in self.groups.values())

    def add(self, states: np.ndarray, borders: np.ndarray, cuts: np.ndarray) -> None:
        members: dict[bytes, list[int]] = {}
        weighing = (np.add.reduceat(cuts[:, 1:] != 0, self.odds.ends[:-1], axis=1) > 0)[:, self.odds.part]
        for row, (border, free) in enumerate(zip(borders, (states == FREE) & weighing[borders], strict=True)):
            members.setdefault(border.tobytes() + free.tobytes(), []).append(row)
        for key, rows in members.items():
            cells = (
                min(self.cells, max(int(self._room / len(self.odds.stay)), FIRST_CELLS))
                if not self.groups
                else _LATER_CELLS
            )
            group = self.groups.get(key) or Group(
                cuts[borders[rows[0]]], states[rows[0]], self.odds, self.slices, cells
            )
            group.add(states[rows])
            self.work += effort.CONVOLUTION + effort.CELL * group.entries * (key not in self.groups)
            self.groups[key] = group

    def refine(self, wanted: float) -> bool:
        """Gives the most blurred group a finer grid, if there is room. The blur falls in proportion to the cells."""
        group, factor = max(self.groups.values(), key=lambda group: group.blurred), 1
        while (2 * factor - 1) * group.entries <= self._room and factor < _MOST_REFINEMENT:
            factor *= 2
            if self.blurred <= factor * wanted:
                break
        group.cells *= factor
        group.measure()
        self.work += effort.CONVOLUTION + effort.CELL * group.entries
        return factor > 1
