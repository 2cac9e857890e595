"""What the search keeps: a partition of all scenarios into boxes, called *regions*, each with its *account*.

The boxes inside a region are visited depth first and forgotten, so memory stays bounded. A visit opens only the boxes
whose undecided mass is above a *threshold*. To tighten a region's account, the search visits it again with a lower one.
"""

from typing import NamedTuple

import numpy as np

from workbench.numba_hooks import by_address

# Saved files hold these fields in this order.
ACCOUNT = np.dtype(
    [
        ("mass", float),
        ("proven", float),  # the mass that is overloaded
        ("undecided", float),
        ("beyond", float),  # the part of the undecided mass that the budget rules out
        ("boxes", float),  # that the last visit opened
        ("threshold", float),  # of the last visit
        ("next_threshold", float),
        ("gain", float),  # the mass that the next visit would open
        ("cost", float),  # its expected work
        ("polished", float),  # the steps that were allowed for polishing the region's routing
    ]
)


@by_address
class Regions(NamedTuple):
    """Each array has a row for each region. In those with slices, column j is about j failures in all."""

    account: np.ndarray  # (regions,), of ACCOUNT
    lo: np.ndarray  # (regions, parts)
    hi: np.ndarray  # (regions, parts)
    load: np.ndarray  # (regions, arcs): a routing to start from
    involving: np.ndarray  # (regions, parts): the proven mass in which the part has a failure
    saturating: np.ndarray  # (regions, parts): that in which it is a bottleneck; NaN if a saved file did not say
    proven_with: np.ndarray  # (regions, slices): the proven mass with exactly j failures
    undecided_from: np.ndarray  # (regions, slices): the mass of the unopened boxes whose corner has j failures
    troubled_from: np.ndarray  # (regions, slices): the undecided mass that has j failures or more

    def first(self, count: int) -> "Regions":
        """A view of the first rows."""
        return Regions(*(array[:count] for array in self))

    def take(self, rows: np.ndarray | slice, spare: int = 0) -> "Regions":
        """A copy of some rows, with space for ``spare`` more."""
        copies = []
        for array in self:
            chosen = array[rows]
            roomy = np.empty((len(chosen) + spare, *array.shape[1:]), array.dtype)
            roomy[: len(chosen)] = chosen
            copies.append(roomy)
        return Regions(*copies)

    def put(self, rows: np.ndarray, source: "Regions") -> None:
        """Overwrite some rows with the first rows of ``source``."""
        for array, new in zip(self, source, strict=True):
            array[rows] = new[: len(rows)]

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self)


def whole_space(lo: np.ndarray, hi: np.ndarray, arcs: int, slices: int) -> Regions:
    """One region, wholly undecided."""
    account = np.zeros(1, ACCOUNT)
    for field in "mass", "undecided", "threshold", "next_threshold", "gain":
        account[field] = 1.0
    from_no_failure = np.eye(1, slices)
    return Regions(
        account=account,
        lo=np.array([lo]),
        hi=np.array([hi]),
        load=np.zeros((1, arcs)),
        involving=np.zeros((1, len(lo))),
        saturating=np.zeros((1, len(lo))),
        proven_with=np.zeros((1, slices)),
        undecided_from=from_no_failure,
        troubled_from=from_no_failure.copy(),
    )
