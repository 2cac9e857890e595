"""Cuts and routings that took a solve to find, laid out so that one scenario is tested against all of them at once."""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel
from workbench.numba_hooks import by_address

CUTS, ROUTINGS = 0, 1
MAX_ITEMS = 4096  # scoring more would cost as much as a solve
MAX_BYTES = 48e6


@by_address
class Store(NamedTuple):
    """Two rings, of CUTS and of ROUTINGS, in which the newest item replaces the oldest. Each cut has a need of 1."""

    values: np.ndarray  # (2, arcs, items): a scenario reads only the rows of its damaged arcs
    at_intact: np.ndarray  # (2, items): a cut's lengths @ limits, or a routing's excess load, with nothing failed
    added: np.ndarray  # (2,)
    intact: np.ndarray  # each arc's limit with nothing failed


def empty_store(intact: np.ndarray, items: int = MAX_ITEMS) -> Store:
    # An odd row length keeps the entries of a column out of one cache set.
    items = int(min(items, MAX_BYTES / (16 * len(intact) + 16))) | 1
    return Store(np.zeros((2, len(intact), items)), np.zeros((2, items)), np.zeros(2, np.int64), intact)


def contents(store: Store) -> tuple[np.ndarray, np.ndarray]:
    """Copies of the cuts and of the routings, one a row, oldest first."""
    items = store.values.shape[2]
    cuts, routings = (
        store.values[kind].T[np.arange(max(0, added - items), added) % items] for kind, added in enumerate(store.added)
    )
    return cuts, routings


def extend(store: Store, cuts: np.ndarray, routings: np.ndarray) -> None:
    items = store.values.shape[2]
    for kind, rows in (CUTS, cuts[-items:]), (ROUTINGS, routings[-items:]):
        if len(rows):
            slots = (store.added[kind] + np.arange(len(rows))) % items
            store.values[kind].T[slots] = rows
            terms = rows * store.intact if kind == CUTS else np.maximum(rows - store.intact, 0)
            store.at_intact[kind, slots] = terms.sum(axis=1)
            store.added[kind] += len(rows)


@inner_kernel
def remember(store: Store, kind: int, vector: np.ndarray, divisor: float) -> None:
    slot, total = store.added[kind] % store.values.shape[2], 0.0
    for arc in range(len(vector)):
        value = store.values[kind, arc, slot] = vector[arc] / divisor
        total += value * store.intact[arc] if kind == CUTS else max(value - store.intact[arc], 0.0)
    store.at_intact[kind, slot] = total
    store.added[kind] += 1


@inner_kernel
def recall(
    store: Store, kind: int, limit: np.ndarray, tried: float, best: float, scores: np.ndarray, found: np.ndarray
) -> float:
    """Find the tightest cut, or the routing with the least excess load, whose score is between ``tried`` and ``best``.

    The scores only choose a candidate. The caller checks it.
    """
    count, choice = min(store.added[kind], store.values.shape[2]), -1
    for item in range(count):
        scores[item] = store.at_intact[kind, item]
    for arc in range(len(limit)):
        intact, left = store.intact[arc], limit[arc]
        if left < intact:
            row = store.values[kind, arc]
            for item in range(count):
                value = row[item]
                scores[item] += value * (left - intact) if kind == CUTS else max(min(value, intact) - left, 0.0)
    for item in range(count):
        if tried < scores[item] < best:
            best, choice = scores[item], item
    if choice >= 0:
        for arc in range(len(limit)):
            found[arc] = store.values[kind, arc, choice]
    return best
