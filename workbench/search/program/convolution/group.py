"""Halved boxes that share one convolution.

The *inner* parts of a halved box are those that are free and weigh in its cut. The others, the *outer* parts, only set
the limit on the inner parts' total. So boxes with the same cut and the same inner parts differ only in their needs. The
event's mass in each is the mass of its outer parts, times the chance that the inner ones reach its need.
"""

from typing import NamedTuple

import numpy as np

from workbench.programs.proofs.affine import at
from workbench.programs.proofs.certificates import FLIPPED, FREE
from workbench.search.boxes import pick
from workbench.search.findings import LISTED
from workbench.search.program import measures
from workbench.search.program.boxes import USED, compact, no_boxes
from workbench.search.program.choices import Listed, choices_of
from workbench.search.program.convolution.lattice import count
from workbench.search.program.drawing import draw_from_each
from workbench.search.program.odds import Odds
from workbench.verdicts import IN_EVENT


class Detail(NamedTuple):
    lower: np.ndarray  # (slices,): the proven mass by number of failures
    upper: np.ndarray  # (slices,): the same, with the blurred mass
    involving: np.ndarray  # (parts,): the proven mass in which each part fails


class Group:
    """Boxes like ``box``, halved by ``cut``. Its methods replace arrays and never write into them, so a copy lasts.

    proven: the mass that is surely in the event.
    blurred: the mass that the grid is too coarse to decide.
    """

    def __init__(self, cut: np.ndarray, box: np.ndarray, odds: Odds, slices: int, cells: int) -> None:
        self.cut = cut
        self.slices = slices
        self.cells = cells
        self.inner_parts = np.bincount(odds.part, (box == FREE) & (cut[1:] != 0)) > 0
        self.inner_columns = self.inner_parts[odds.part]
        self.inner = choices_of(box[self.inner_columns], odds.of_parts(self.inner_parts))
        self.outer_odds = odds.of_parts(~self.inner_parts)
        self.outer = no_boxes(0, len(self.outer_odds.flip))
        self.limits = np.zeros(0)  # for each box, what the inner parts' total must pass
        self.proven = 0.0
        self.blurred = 0.0

    @property
    def entries(self) -> int:
        """The size of one of its lattices."""
        return self.count.under.tails.size

    @property
    def mass(self) -> float:
        """Of the scenarios that ``draw`` gives."""
        return self.proven + self.blurred

    def add(self, states: np.ndarray) -> None:
        """Take in these boxes, (boxes, columns)."""
        outer_columns = ~self.inner_columns
        new = no_boxes(len(states), len(self.outer_odds.flip))
        new.states[:] = states[:, outer_columns]
        new.statuses[:] = IN_EVENT
        new.counters[USED] = len(states)
        compact(new, self.outer_odds, True)  # for their masses
        self.outer = self.outer._replace(
            states=np.concatenate([self.outer.states, new.states]),
            statuses=np.concatenate([self.outer.statuses, new.statuses]),
            masses=np.concatenate([self.outer.masses, new.masses]),
        )

        # An outer part is either fixed or not in the cut, so the usual scenario speaks for the whole box.
        usual = self.outer_odds.usual ^ (new.states == FLIPPED)
        outer_cut = self.cut[np.append(True, outer_columns)]
        self.limits = np.append(self.limits, -at(outer_cut, usual))
        self.measure(self.cells)

    def measure(self, cells: int) -> None:
        """Convolve on a grid of this many cells."""
        self.cells = cells
        self.count = count(self.cut[1:][self.inner_columns], self.limits, self.inner, cells, self.slices)
        under, over, needs = self.count
        self.proven = float(self.outer.masses @ under.chances(needs))
        self.blurred = max(float(self.outer.masses @ over.chances(needs)) - self.proven, 0.0)

    def detail(self) -> Detail:
        under, over, needs = self.count
        rows = np.arange(len(needs))
        proven = self.outer.masses * under.chances(needs)
        involving = np.empty(len(self.inner_parts))
        involving[self.inner_parts] = under.involving(needs, self.outer.masses)
        involving[~self.inner_parts] = measures.mass_involving(self.outer.states, self.outer_odds, rows, proven)
        lower = measures.mass_by_failures(self.outer, self.outer_odds, rows, under.by_failures(needs))
        upper = measures.mass_by_failures(self.outer, self.outer_odds, rows, over.by_failures(needs))
        return Detail(lower, upper, involving)

    def peaks(self) -> np.ndarray:
        """The probability of each box's likeliest proven scenario."""
        under, _, needs = self.count
        return measures.peaks(self.outer.states, self.outer_odds, np.arange(len(needs))) * under.peaks(needs)

    def likeliest(self, row: int) -> Listed:
        """One box's likeliest proven scenarios. Each joins one of the likeliest inner halves to such an outer half."""
        inner = self.count.under.likeliest(int(self.count.needs[row]))
        if self.inner_parts.all():
            return inner
        outer = choices_of(self.outer.states[row], self.outer_odds).likeliest()
        chances = np.outer(inner.chances, outer.chances)
        best = np.argsort(-chances.ravel(), kind="stable")[:LISTED]
        inner_rows, outer_rows = np.unravel_index(best, chances.shape)
        return Listed(self._joined(inner.scenarios[inner_rows], outer.scenarios[outer_rows]), chances.ravel()[best])

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """(size, columns): scenarios that are proven or blurred, in proportion to their probabilities."""
        _, over, needs = self.count
        rows = pick(np.cumsum(self.outer.masses * over.chances(needs)), size, rng)
        return self._joined(over.draw(needs[rows], rng), draw_from_each(self.outer.states[rows], self.outer_odds, rng))

    def _joined(self, inner: np.ndarray, outer: np.ndarray) -> np.ndarray:
        scenarios = np.empty((len(inner), len(self.inner_columns)), np.uint8)
        scenarios[:, self.inner_columns] = inner
        scenarios[:, ~self.inner_columns] = outer
        return scenarios
