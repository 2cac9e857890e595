"""Pricing: the scenarios of the event at which a polynomial g is small, or a proof that there are none.

This is a mixed-integer program over x and the dual of CP(x). It is solved by branching on x. A *box* is a set of
scenarios, in which each part is FREE, KEPT at 0 or FLIPPED to 1. A box is dropped once a linear underestimate of g
reaches the cutoff on it. Otherwise the oracle decides the point where that underestimate is least, and the search goes
on outside the region that was proved. So no big-M is needed, cones are no obstacle, and the answer rests on checked
certificates only.

Parts that both the program and g treat alike are *twins*. A later twin fails only if the earlier one does, since
swapping them changes nothing.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import kernel
from workbench.formulations.ingredients.domains import ON_THE_EDGE, Support
from workbench.formulations.ingredients.monomials import Monomials
from workbench.programs.proofs.certificates import CRITICAL, FLIPPED, FREE, KEPT, compiling, cover_box
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.regions import NO_REGION, Store
from workbench.verdicts import IN_EVENT, SAFE

# Why the kernel returned.
_DONE = 0  # no box is left
_PAUSED = 1  # to look at the deadline
_UNKNOWN = 2  # no region holds x yet
_FOUND = 3  # x is a scenario that was wanted

_NO_TWIN = -1
_ANY_NUMBER = -1  # of failures
_BOXES_A_CALL = 1000
_CALLS_AFTER_A_FIND = 30  # once something is found, more is welcome only if it comes cheaply


class Priced(NamedTuple):
    """What a search found. With no points and no proof that there are none, its time ran out."""

    points: list[np.ndarray]
    proves_none: bool


class _Polynomial(NamedTuple):
    coefficients: np.ndarray  # (terms,)
    starts: np.ndarray  # (terms + 1,): term t multiplies the parts ``members[starts[t] : starts[t + 1]]``
    members: np.ndarray


class _Wanted(NamedTuple):
    """The scenarios that are looked for."""

    g: _Polynomial
    cutoff: float
    anywhere: bool  # and not only in the event
    failures: int  # or _ANY_NUMBER
    rows: np.ndarray  # (rows, 1 + parts): the support, a'(1, x) >= 0
    twins: np.ndarray  # (parts,): the previous twin of each, or _NO_TWIN


class _State(NamedTuple):
    """What a search keeps between calls of the kernel."""

    stack: np.ndarray  # (room, parts): the boxes that are still open
    height: np.ndarray  # (1,): how many those are
    x: np.ndarray  # (parts,): the last point that was looked at
    by_slope: np.ndarray  # (parts,): all parts, by their slope in the last underestimate
    by_penalty: np.ndarray  # (parts,): and by what flipping them in x would add to it


def below(
    oracle: Oracle, basis: Monomials, g: np.ndarray, cutoff: float, support: Support, *, anywhere: bool = False
) -> Priced:
    """Some scenarios of the support with g < cutoff that are not proven safe, or any at all if ``anywhere``."""
    m = basis.m
    terms = np.flatnonzero(g)
    members = basis.members[terms]
    wanted = _Wanted(
        g=_Polynomial(g[terms], members.indptr.astype(np.int64), members.indices.astype(np.int64)),
        cutoff=float(cutoff),
        anywhere=anywhere,
        failures=_ANY_NUMBER if support.failures is None else support.failures,
        rows=np.ascontiguousarray(support.rows),
        twins=_twins(kinds_within(oracle, support), g),
    )
    stack = np.full((m * (m + 1) // 2 + 1, m), FREE, np.uint8)
    state = _State(stack, np.zeros(1, np.int64), np.zeros(m, np.uint8), np.arange(m), np.arange(m))
    with compiling(oracle.deadline):
        _branch(oracle.regions.store, wanted, state)  # with no box yet

    state.height[0] = 1
    found: list[np.ndarray] = []
    calls_left = _CALLS_AFTER_A_FIND
    while calls_left > 0 and oracle.deadline.remaining:
        status = _branch(oracle.regions.store, wanted, state)
        if status == _DONE:
            return Priced(found, proves_none=not found)
        if status == _UNKNOWN:
            oracle.learn(state.x, state.by_penalty)
        if status == _FOUND:
            found.append(state.x.copy())
        if found:
            calls_left -= 1
    return Priced(found, proves_none=False)


def kinds_within(oracle: Oracle, support: Support) -> np.ndarray:
    """A number for each part, shared by those that both the program and the support treat alike."""
    traits = np.vstack([oracle.system.kinds, support.rows[:, 1:]])
    return np.unique(traits, axis=1, return_inverse=True)[1].ravel()


def _twins(kinds: np.ndarray, g: np.ndarray) -> np.ndarray:
    """For each part, the previous one of the same kind and slope in g. Only a linear g is searched for twins."""
    m = len(kinds)
    twins = np.full(m, _NO_TWIN)
    if g[m + 1 :].any():
        return twins
    latest: dict[tuple, int] = {}
    for part in range(m):
        key = kinds[part], g[1 + part]
        twins[part] = latest.get(key, _NO_TWIN)
        latest[key] = part
    return twins


@kernel
def _branch(store: Store, wanted: _Wanted, state: _State) -> int:
    """Go on with a depth-first search over the boxes, and return why it stopped. The tuples give the shapes."""
    x = state.x
    m = len(x)
    penalty = np.empty(m)
    worth = np.empty(m)
    own_part = np.arange(m)  # each column of x is a part of its own
    for _ in range(_BOXES_A_CALL):
        if state.height[0] == 0:
            return _DONE
        box = state.stack[state.height[0] - 1].copy()
        least = np.inf
        if _order_twins(box, wanted.twins):
            least = _cheapest(wanted, box, x, penalty, state.by_slope)
        if least >= wanted.cutoff:
            state.height[0] -= 1
            continue

        # A part whose flip takes the underestimate to the cutoff needs no branch, so nothing is lost if it is critical.
        _sort(state.by_penalty, penalty)
        for i in range(m):
            worth[i] = max(1 - penalty[i] / (wanted.cutoff - least), 0.0)
        if _outside(wanted.rows, x, box):
            verdict = SAFE  # or as good as: it is not wanted either
        elif wanted.anywhere:
            verdict = IN_EVENT
        else:
            verdict = cover_box(store, x, box, state.by_penalty, worth, own_part, False)[0]
        if verdict == NO_REGION:
            return _UNKNOWN

        state.height[0] -= 1
        if verdict != SAFE and _value(wanted.g, x) < wanted.cutoff:
            return _FOUND
        _push_rest(state, box, verdict == SAFE, penalty, least, wanted.cutoff)
    return _PAUSED


@kernel
def _push_rest(state: _State, box: np.ndarray, safe: bool, penalty: np.ndarray, least: float, cutoff: float) -> None:
    """Put on the stack what is left of a box, as one box for each part that may be the first to differ from x.

    If x is safe, so is every scenario in which no critical part differs. Otherwise only x itself is done with.

    box: (parts,), overwritten.
    penalty: (parts,), the least that flipping each adds to ``least``, which underestimates g on the box.
    """
    x = state.x
    m = len(x)
    branching = np.zeros(m, np.bool_)
    for i in range(m):
        if box[i] == CRITICAL or (box[i] == FREE and not safe):
            box[i] = FREE
            branching[i] = True
    for place in range(m - 1, -1, -1):
        i = state.by_penalty[place]
        if not branching[i]:
            continue
        if least + penalty[i] < cutoff:
            box[i] = KEPT if x[i] else FLIPPED
            for j in range(m):
                state.stack[state.height[0], j] = box[j]
            state.height[0] += 1
        box[i] = FLIPPED if x[i] else KEPT


@kernel
def _order_twins(box: np.ndarray, twins: np.ndarray) -> bool:
    """Narrow a box to the scenarios in which a part fails only if its earlier twin does. False if there are none.

    box, twins: (parts,)
    """
    for i in range(len(box)):
        if twins[i] != _NO_TWIN and box[twins[i]] == KEPT:
            if box[i] == FLIPPED:
                return False
            box[i] = KEPT
    for i in range(len(box) - 1, -1, -1):
        if twins[i] != _NO_TWIN and box[i] == FLIPPED:
            box[twins[i]] = FLIPPED
    return True


@kernel
def _outside(rows: np.ndarray, x: np.ndarray, box: np.ndarray) -> bool:
    """Whether x breaks a row of the support. If its free parts can mend that, those that would help become CRITICAL.

    rows: (rows, 1 + parts)
    x, box: (parts,)
    """
    for row in rows:
        from_failures = 0.0
        most_gain = 0.0
        for i in range(len(x)):
            from_failures += row[1 + i] * x[i]
            most_gain += _gain(row, x, box, i)
        slack = row[0] + from_failures
        if slack >= -ON_THE_EDGE:
            continue
        if slack + most_gain >= -2 * ON_THE_EDGE:
            for i in range(len(x)):
                if _gain(row, x, box, i) > 0:
                    box[i] = CRITICAL
        return True
    return False


@kernel
def _gain(row: np.ndarray, x: np.ndarray, box: np.ndarray, i: int) -> float:
    """What a row gains if part i flips, or 0 if it loses or the part is not free.

    row: (1 + parts,)
    x, box: (parts,)
    """
    if box[i] != FREE:
        return 0.0
    return max(-row[1 + i] if x[i] else row[1 + i], 0.0)


@kernel
def _cheapest(wanted: _Wanted, box: np.ndarray, x: np.ndarray, penalty: np.ndarray, by_slope: np.ndarray) -> float:
    """A lower bound on g over the box, which is infinite if no scenario there has the right number of failures.

    The free parts fail in order of their slopes: while that helps, or until there are enough failures. In the second
    case, flipping one part makes another flip back, so its penalty is counted from the slope at which the taking ended.

    box: (parts,)
    x: (parts,), set to the point behind the bound.
    penalty: (parts,), set to the least that flipping each part adds to the bound.
    by_slope: (parts,), sorted anew.
    """
    slopes = penalty  # until the end, where each is turned into a penalty
    least = _underestimate(wanted.g, box, slopes)
    _sort(by_slope, slopes)
    on_slice = wanted.failures != _ANY_NUMBER
    missing = wanted.failures
    for i in range(len(x)):
        x[i] = box[i] == FLIPPED
        if x[i]:
            missing -= 1

    last_slope = 0.0
    for i in by_slope:
        if box[i] != FREE:
            continue
        if on_slice:
            last_slope = slopes[i]
            if missing == 0:
                break
        elif slopes[i] >= 0:
            break
        x[i] = 1
        missing -= 1
        least += slopes[i]
    for i in range(len(x)):
        penalty[i] = abs(slopes[i] - last_slope)
    if on_slice and missing != 0:
        return np.inf
    return least


@kernel
def _underestimate(g: _Polynomial, box: np.ndarray, slopes: np.ndarray) -> float:
    """A linear function of the free parts that is at most g on the box. Returns its constant.

    A product of several free parts lies between 0 and their mean. So it is dropped if its coefficient is positive, and
    is shared among them if that is negative.

    box: (parts,)
    slopes: (parts,), written.
    """
    slopes[:] = 0.0
    constant = 0.0
    for term in range(len(g.coefficients)):
        coefficient = g.coefficients[term]
        free = 0
        is_zero = False
        for place in range(g.starts[term], g.starts[term + 1]):
            free += box[g.members[place]] == FREE
            is_zero |= box[g.members[place]] == KEPT
        if is_zero:
            continue
        if free == 0:
            constant += coefficient
        elif free == 1 or coefficient < 0:
            for place in range(g.starts[term], g.starts[term + 1]):
                if box[g.members[place]] == FREE:
                    slopes[g.members[place]] += coefficient / free
    return constant


@kernel
def _value(g: _Polynomial, x: np.ndarray) -> float:
    """g at the point x, of shape (parts,)."""
    total = 0.0
    for term in range(len(g.coefficients)):
        product = g.coefficients[term]
        for place in range(g.starts[term], g.starts[term + 1]):
            product *= x[g.members[place]]
        total += product
    return total


@kernel
def _sort(order: np.ndarray, keys: np.ndarray) -> None:
    """Sort the parts by their keys. It is an insertion sort, since the order changes little from box to box.

    order, keys: (parts,)
    """
    for place in range(1, len(order)):
        item = order[place]
        hole = place
        while hole > 0 and keys[order[hole - 1]] > keys[item]:
            order[hole] = order[hole - 1]
            hole -= 1
        order[hole] = item
