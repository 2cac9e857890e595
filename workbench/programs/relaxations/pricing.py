"""Pricing: the scenarios of the event at which a polynomial g is small, or a proof that there are none.

This is a mixed-integer program over x and the dual of CP(x). It is solved by branching on x. A box is dropped once a
linear underestimate of g reaches the cutoff on it. Otherwise the oracle decides the point where that underestimate is
least, and the search goes on outside the region that was proved. So no big-M is needed, cones are no obstacle, and the
answer rests on checked certificates only.
"""

import numpy as np

from workbench.compiled import kernel
from workbench.programs.proofs.certificates import (
    CRITICAL,
    FLIPPED,
    FREE,
    IN_EVENT,
    KEPT,
    SAFE,
    Store,
    compiling,
    settle,
)
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.relaxations.domains import ON_THE_EDGE
from workbench.programs.relaxations.moment_result import Support
from workbench.programs.relaxations.monomials import Monomials

_DONE, _PAUSED, _MISSED, _FOUND = 0, 1, 2, 3
_BOXES_A_CALL = 1000
_ENOUGH = 30


def below(
    oracle: Oracle, basis: Monomials, g: np.ndarray, cutoff: float, support: Support, *, anywhere: bool = False
) -> list[np.ndarray] | None:
    """Some scenarios of the support with g < cutoff that are not proven safe, or any at all if ``anywhere``.

    An empty list proves that there are none. None means that the clock ran out.
    """
    m, terms = basis.m, np.flatnonzero(g)
    members = basis.members[terms]
    polynomial = (g[terms], members.indptr.astype(np.int64), members.indices.astype(np.int64))
    stack, height = np.zeros((m * (m + 1) // 2 + 1, m), np.uint8), np.ones(1, np.int64)
    x, orders = np.zeros(m, np.uint8), np.tile(np.arange(m), (2, 1))
    twins = _twins(kinds_within(oracle, support), g[1 : m + 1]) if not g[m + 1 :].any() else np.full(m, -1)
    failures, rows = -1 if support.failures is None else support.failures, np.ascontiguousarray(support.rows)
    question = (polynomial, twins, float(cutoff), failures, rows, anywhere, stack)
    with compiling(oracle.deadline):
        _branch(oracle.regions.store, *question, 0 * height, x, orders)
    found: list[np.ndarray] = []
    patience = _ENOUGH  # once something is found, more is welcome only if it comes cheaply
    while patience > 0:
        if not oracle.deadline.remaining:
            return found or None
        status = _branch(oracle.regions.store, *question, height, x, orders)
        if status == _DONE:
            break
        if status == _MISSED:
            oracle.learn(x, orders[1])
        if status == _FOUND:
            found.append(x.copy())
        patience -= bool(found)
    return found


def kinds_within(oracle: Oracle, support: Support) -> np.ndarray:
    """A number for each part, shared by those that both the program and the support treat alike."""
    return np.unique(np.vstack([oracle.system.kinds, support.rows[:, 1:]]), axis=1, return_inverse=True)[1].ravel()


def _twins(kinds: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """For each part, the previous one that both the program and g treat alike, or -1."""
    twins = np.full(len(kinds), -1)
    latest: dict[tuple, int] = {}
    for part, key in enumerate(zip(kinds, slopes, strict=True)):
        twins[part], latest[key] = latest.get(key, -1), part
    return twins


@kernel
def _in_order(box: np.ndarray, twins: np.ndarray) -> bool:
    """Narrows a box to the scenarios in which a part fails only if its earlier twin does. False if there are none."""
    for i in range(len(box)):
        if twins[i] >= 0 and box[twins[i]] == KEPT:
            if box[i] == FLIPPED:
                return False
            box[i] = KEPT
    for i in range(len(box) - 1, -1, -1):
        if twins[i] >= 0 and box[i] == FLIPPED:
            box[twins[i]] = FLIPPED
    return True


@kernel
def _branch(
    store: Store,
    polynomial: tuple[np.ndarray, np.ndarray, np.ndarray],
    twins: np.ndarray,
    cutoff: float,
    failures: int,
    rows: np.ndarray,
    anywhere: bool,
    stack: np.ndarray,
    height: np.ndarray,
    x: np.ndarray,
    orders: np.ndarray,
) -> int:
    """Depth-first search over boxes, whose parts are FREE, KEPT at 0 or FLIPPED to 1."""
    m = len(x)
    penalty, worth = np.empty(m), np.empty(m)
    for _ in range(_BOXES_A_CALL):
        if height[0] == 0:
            return _DONE
        box = stack[height[0] - 1].copy()
        least = _cheapest(polynomial, box, failures, x, penalty, orders[0]) if _in_order(box, twins) else np.inf
        if least >= cutoff:
            height[0] -= 1
            continue
        _sort(orders[1], penalty)
        for i in range(m):
            worth[i] = max(1 - penalty[i] / (cutoff - least), 0.0)
        label = SAFE  # or as good as: a point outside the support is not wanted either
        if not _outside(rows, x, box):
            label = IN_EVENT if anywhere else settle(store, x, box, orders[1], worth, np.arange(m), False)[0]
        if label < 0:
            return _MISSED
        height[0] -= 1
        if label != SAFE and _value(polynomial, x) < cutoff:
            return _FOUND
        branching = np.zeros(m, np.bool_)
        for i in range(m):
            if box[i] == CRITICAL or (box[i] == FREE and label != SAFE):
                box[i], branching[i] = FREE, True
        for place in range(m - 1, -1, -1):
            i = orders[1, place]
            if branching[i]:
                if least + penalty[i] < cutoff:
                    box[i] = KEPT if x[i] else FLIPPED
                    for j in range(m):
                        stack[height[0], j] = box[j]
                    height[0] += 1
                box[i] = FLIPPED if x[i] else KEPT
    return _PAUSED


@kernel
def _outside(rows: np.ndarray, x: np.ndarray, box: np.ndarray) -> bool:
    """Whether x breaks a row. If its free parts can mend that, those that would help become CRITICAL."""
    for row in rows:
        slack = gain = 0.0
        for i in range(len(x)):
            slack += row[i + 1] * x[i]
            gain += max(row[i + 1] * (1.0 - 2 * x[i]), 0.0) * (box[i] == FREE)
        if row[0] + slack < -ON_THE_EDGE:
            for i in range(len(x)):
                if box[i] == FREE and row[i + 1] * (1.0 - 2 * x[i]) > 0 and row[0] + slack + gain >= -2 * ON_THE_EDGE:
                    box[i] = CRITICAL
            return True
    return False


@kernel
def _cheapest(
    polynomial: tuple[np.ndarray, np.ndarray, np.ndarray],
    box: np.ndarray,
    failures: int,
    x: np.ndarray,
    penalty: np.ndarray,
    order: np.ndarray,
) -> float:
    """A lower bound on g over the box. Sets x to the point behind it, and the least that each flip adds to it."""
    coefficients, starts, members = polynomial
    least = 0.0
    for i in range(len(x)):
        penalty[i], x[i] = 0.0, box[i] == FLIPPED
    for term in range(len(coefficients)):
        free, dead = 0, False
        for place in range(starts[term], starts[term + 1]):
            free += box[members[place]] == FREE
            dead |= box[members[place]] == KEPT
        if not dead and free == 0:
            least += coefficients[term]
        elif not dead and (free == 1 or coefficients[term] < 0):  # a product is between 0 and the mean of its factors
            for place in range(starts[term], starts[term + 1]):
                if box[members[place]] == FREE:
                    penalty[members[place]] += coefficients[term] / free
    _sort(order, penalty)
    wanted, pivot = failures, 0.0
    for i in range(len(x)):
        wanted -= 1 if x[i] else 0
    for i in order:
        if box[i] == FREE:
            if failures >= 0 and wanted == 0:
                pivot = penalty[i]
                break
            if failures >= 0 or penalty[i] < 0:
                x[i], wanted, least = 1, wanted - 1, least + penalty[i]
                pivot = penalty[i] if failures >= 0 else 0.0
    for i in range(len(x)):
        penalty[i] = abs(penalty[i] - pivot)
    return np.inf if failures >= 0 and wanted != 0 else least


@kernel
def _value(polynomial: tuple[np.ndarray, np.ndarray, np.ndarray], x: np.ndarray) -> float:
    coefficients, starts, members = polynomial
    total = 0.0
    for term in range(len(coefficients)):
        product = coefficients[term]
        for place in range(starts[term], starts[term + 1]):
            product *= x[members[place]]
        total += product
    return total


@kernel
def _sort(order: np.ndarray, keys: np.ndarray) -> None:
    """Insertion sort, since the order changes little from one box to the next."""
    for place in range(1, len(order)):
        item, hole = order[place], place
        while hole and keys[order[hole - 1]] > keys[item]:
            order[hole] = order[hole - 1]
            hole -= 1
        order[hole] = item
