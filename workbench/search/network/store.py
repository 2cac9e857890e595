"""Cuts and routings that took a solve to find, laid out so that one scenario is tested against all of them at once.

A stored cut has a need of 1. Its *score* in a scenario is lengths @ limits, so it holds if that is below 1. A routing's
score is its total load above the limits. For both kinds, the lowest score is the most promising.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel
from workbench.numba_hooks import by_address

# The two kinds of item.
CUTS = 0
ROUTINGS = 1

MAX_ITEMS = 4096  # scoring more would cost as much as a solve
MAX_BYTES = 48e6


@by_address
class Store(NamedTuple):
    """A ring for each kind, in which the newest item replaces the oldest."""

    values: np.ndarray  # (kinds, arcs, items): a scenario reads only the rows of its damaged arcs
    intact_score: np.ndarray  # (kinds, items): with nothing failed
    added: np.ndarray  # (kinds,): how many items were ever added
    intact: np.ndarray  # (arcs,): the limits with nothing failed


class Contents(NamedTuple):
    """Items outside a store, one a row, oldest first."""

    cuts: np.ndarray  # (cuts, arcs)
    routings: np.ndarray  # (routings, arcs)


def empty_store(intact: np.ndarray, items: int = MAX_ITEMS) -> Store:
    items = int(min(items, MAX_BYTES / (16 * len(intact) + 16)))
    items |= 1  # an odd row length keeps the entries of a column out of one cache set
    return Store(np.zeros((2, len(intact), items)), np.zeros((2, items)), np.zeros(2, np.int64), intact)


def contents(store: Store) -> Contents:
    return Contents(_items(store, CUTS), _items(store, ROUTINGS))


def _items(store: Store, kind: int) -> np.ndarray:
    space = store.values.shape[2]
    added = store.added[kind]
    slots = np.arange(max(0, added - space), added) % space
    return store.values[kind].T[slots]


def extend(store: Store, new: Contents) -> None:
    add(store, CUTS, new.cuts)
    add(store, ROUTINGS, new.routings)


def add(store: Store, kind: int, rows: np.ndarray) -> None:
    """Add items of one kind, one a row."""
    if not len(rows):
        return
    space = store.values.shape[2]
    rows = rows[-space:]
    slots = (store.added[kind] + np.arange(len(rows))) % space
    store.values[kind].T[slots] = rows
    terms = rows * store.intact if kind == CUTS else np.maximum(rows - store.intact, 0)
    store.intact_score[kind, slots] = terms.sum(axis=1)
    store.added[kind] += len(rows)


@inner_kernel
def remember(store: Store, kind: int, vector: np.ndarray, divisor: float) -> None:
    """``add``, for one item and from inside a kernel. The item is ``vector / divisor``.

    vector: (arcs,)
    """
    slot = store.added[kind] % store.values.shape[2]
    score = 0.0
    for arc in range(len(vector)):
        value = vector[arc] / divisor
        store.values[kind, arc, slot] = value
        score += value * store.intact[arc] if kind == CUTS else max(value - store.intact[arc], 0.0)
    store.intact_score[kind, slot] = score
    store.added[kind] += 1


@inner_kernel
def recall(
    store: Store, kind: int, limit: np.ndarray, tried: float, best: float, scores: np.ndarray, found: np.ndarray
) -> float:
    """Find the item with the lowest score above ``tried`` and below ``best``. Returns its score, or else ``best``.

    The scores only choose a candidate. The caller checks it.

    limit: (arcs,), of the scenario.
    scores: (at least items,), scratch.
    found: (arcs,), gets the item, if there is one.
    """
    count = min(store.added[kind], store.values.shape[2])
    for item in range(count):
        scores[item] = store.intact_score[kind, item]
    for arc in range(len(limit)):
        intact = store.intact[arc]
        left = limit[arc]
        if left < intact:
            row = store.values[kind, arc]
            for item in range(count):
                value = row[item]
                scores[item] += value * (left - intact) if kind == CUTS else max(min(value, intact) - left, 0.0)
    choice = -1
    for item in range(count):
        if tried < scores[item] < best:
            best = scores[item]
            choice = item
    if choice >= 0:
        for arc in range(len(limit)):
            found[arc] = store.values[kind, arc, choice]
    return best
