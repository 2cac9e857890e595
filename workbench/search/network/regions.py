"""The table that the search keeps: a partition of all scenarios into boxes, called *regions*, each with its account.

The boxes inside a region are visited depth first and forgotten, so memory stays bounded. To tighten a region's account,
the search visits it again with a lower threshold on the mass of the boxes that it opens.
"""

from typing import NamedTuple

import numpy as np

from workbench.numba_hooks import by_address

TALLY = np.dtype(
    [
        ("mass", float),
        ("proven", float),  # the mass that is overloaded
        ("undecided", float),
        ("beyond", float),  # the part of the undecided mass that the budget rules out
        ("boxes", float),
        ("threshold", float),  # of the last visit
        ("next_threshold", float),
        ("gain", float),  # the mass that the next visit would open
        ("cost", float),  # its expected work
        ("polished", float),  # the steps that were allowed for polishing its routing
    ]
)


@by_address
class Regions(NamedTuple):
    tally: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    load: np.ndarray  # a routing to start from
    involving: np.ndarray  # for each part, the proven mass in which it has a failure
    proven_with: np.ndarray  # the proven mass with exactly j failures
    undecided_from: np.ndarray  # the mass of the unopened boxes whose ``lo`` has j failures
    saturating: np.ndarray  # for each part, the proven mass in which it is a bottleneck; NaN if a file did not say
    troubled_from: np.ndarray  # the undecided mass, by the fewest failures that it can have

    def take(self, rows: np.ndarray | slice, spare: int = 0) -> "Regions":
        """A copy of some rows, with space for more."""
        columns = []
        for column in self:
            chosen = column[rows]
            columns.append(np.empty((len(chosen) + spare, *column.shape[1:]), column.dtype))
            columns[-1][: len(chosen)] = chosen
        return Regions(*columns)

    def put(self, rows: np.ndarray, source: "Regions") -> None:
        """Overwrite some rows with the first rows of ``source``."""
        for column, new in zip(self, source, strict=True):
            column[rows] = new[: len(rows)]


def whole_space(lo: np.ndarray, hi: np.ndarray, load: np.ndarray, slices: int) -> Regions:
    """One region, wholly undecided."""
    tally = np.zeros(1, TALLY)
    for name in "mass", "undecided", "threshold", "next_threshold", "gain":
        tally[name] = 1.0
    by_part, proven_with, undecided_from = np.zeros((1, len(lo))), np.zeros((1, slices)), np.zeros((1, slices))
    undecided_from[0, 0] = 1.0
    box = lo[None].copy(), hi[None].copy(), load[None].copy()
    return Regions(tally, *box, by_part, proven_with, undecided_from, by_part.copy(), undecided_from.copy())
