"""Finds a ``Balance`` in a program's matrices, however it was written. Every step is exact but for rounding."""

import numpy as np
from scipy import sparse

from workbench.programs.cones import Cone
from workbench.programs.proofs.balance import Balance
from workbench.programs.proofs.numerics import CANCELLATION, ROUNDING, least

_MAX_ENTRIES = 10_000_000  # of the dense copy


class _OtherForm(Exception):
    pass


def _require(condition: bool | np.bool_) -> None:
    if not condition:
        raise _OtherForm


def find_balance(
    A: sparse.csr_array, B: sparse.csr_array, c: np.ndarray, cost: np.ndarray, cone: Cone, starts: np.ndarray
) -> Balance | None:
    """``cost`` is (e, constant, f), and ``starts`` has the first column of each part."""
    n, linear = A.shape[1], cone.zero + cone.nonneg
    if cone.psd or cone.size * len(cost) > _MAX_ENTRIES:
        return None
    # Each row is a function of (y, 1, x) that lies in the cone. The last is the cost.
    rows = np.vstack([np.column_stack([-A.toarray(), c, -B.toarray()]), cost])
    try:
        equal = _substitute(rows, n, cone)
        q = _squares(rows, n, cone)
        limits, tie, equality = _limits(rows[:linear], equal, q, starts)
    except _OtherForm:
        return None
    balance = Balance(rows[-1, :n], q, rows[-1, n:], -tie[:n], tie[n:], equality, -limits[0], limits[1], starts)
    return balance if len(balance.kinks) else None


def _substitute(rows: np.ndarray, n: int, cone: Cone) -> np.ndarray:
    """Removes the variables that only name an expression. Returns which linear rows are equalities."""
    linear, used = cone.zero + cone.nonneg, rows[:-1, :n] != 0
    equal, widths = np.arange(linear) < cone.zero, used[:linear].sum(axis=1)
    free = np.flatnonzero(~used[:linear][(widths == 1) & ~equal].any(axis=0) & ~used[linear:].any(axis=0))
    _require((widths > 1).sum() <= len(free) + 1)
    for j in free:
        holders = np.flatnonzero(rows[:linear, j])
        pressed = len(holders) == 1 and rows[holders[0], j] * rows[-1, j] > 0  # the cost holds it to its only row
        for pivot in holders[equal[holders] | pressed][:1]:
            others = np.append(holders[holders != pivot], -1)
            added = np.outer(-rows[others, j], rows[pivot] / rows[pivot, j])
            rows[others] += added
            rows[pivot] = 0
            # What is left of a cancellation could be mere rounding.
            _require(np.all((rows[others] == 0) | (np.abs(added) <= CANCELLATION * np.abs(rows[others]))))
    return equal


def _squares(rows: np.ndarray, n: int, cone: Cone) -> np.ndarray:
    """The cost of each variable's square. Each cone must be 4ab >= |r|^2, with b constant and a in the cost."""
    q, cost, start = np.zeros(n), rows[-1], cone.zero + cone.nonneg
    uses = np.count_nonzero(rows[:-1, :n], axis=0) if cone.soc else q
    for size in cone.soc:
        (first, second), r, start = rows[start : start + 2], rows[start + 2 : start + size], start + size
        b, a = sorted([(first + second) / 2, (first - second) / 2], key=lambda row: row[:n].any())
        _require(np.count_nonzero(b) == 1 and b[n] > 0 and np.count_nonzero(a[:n]) == 1)
        _require(max(abs(first[n]), abs(second[n])) <= CANCELLATION * b[n])
        t = np.flatnonzero(a[:n])[0]
        _require(uses[t] == 2 and cost[t] * a[t] > 0)
        _require(np.count_nonzero(r[:, :n], axis=1).max(initial=0) <= 1 and not r[:, n + 1 :].any())
        weight = cost[t] / a[t] / (4 * b[n])
        cost -= cost[t] / a[t] * a
        cost[t] = 0
        cost[: n + 1] += weight * np.append(2 * r[:, n] @ r[:, :n], r[:, n] @ r[:, n])
        q += weight * (r[:, :n] ** 2).sum(axis=0)
    return q


def _limits(
    rows: np.ndarray, equal: np.ndarray, q: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, bool]:
    """The limits on -y and on y, the one other row, and whether that is an equality."""
    n = len(q)
    widths, variable = np.count_nonzero(rows[:, :n], axis=1), np.argmax(rows[:, :n] != 0, axis=1)
    factor, sides = rows[np.arange(len(rows)), variable], rows[:, n:]
    parts = np.logical_or.reduceat(sides[:, 1:] != 0, starts, axis=1)
    idle = (widths == 0) & np.where(equal, ~sides.any(axis=1), least(sides, starts) >= 0)

    # An equality limits both sides. A limit that several parts move must be alone on its side, or else it is the tie.
    single = np.flatnonzero(widths == 1)
    source = np.append(single, single[equal[single]])
    signs = np.where(np.arange(len(source)) < len(single), 1, -1)
    slot = variable[source] + n * (signs * factor[source] < 0)
    crowded = (np.bincount(slot, minlength=2 * n)[slot] > 1) | (q[variable[source]] > 0)
    ties = np.union1d(np.flatnonzero((widths != 1) & ~idle), source[crowded & (parts[source].sum(axis=1) > 1)])
    _require(len(ties) <= 1)
    kept = source != (ties[0] if len(ties) else -1)
    source, slot = source[kept], slot[kept]
    given = sides[source] * (signs[kept] / np.abs(factor[source]))[:, None]

    limits, moved = np.zeros((2 * n, sides.shape[1])), np.zeros((2 * n, len(starts)), bool)
    limits[:, 0] = np.inf
    limits[slot], moved[slot] = given, parts[source]
    for shared in np.flatnonzero(np.bincount(slot) > 1):  # the tightest in each state
        tightest = _in_each_state(given[slot == shared]).min(axis=0)
        limits[shared], moved[shared] = (
            np.append(tightest[0], tightest[1:] - tightest[0]),
            parts[source[slot == shared]].any(axis=0),
        )
        _require(moved[shared].sum() <= 1)
        _require(np.allclose(_in_each_state(limits[[shared]]), tightest, CANCELLATION * ROUNDING, 0))
    _require(np.all((moved[:n] | moved[n:])[q > 0].sum(axis=1) <= 1))

    # The limits must never cross.
    limits = limits.reshape(2, n, -1)
    states, room = _in_each_state(limits), limits.sum(axis=0)
    _require(np.all(states.sum(axis=0) >= -ROUNDING * np.abs(states).min(axis=0)))
    _require(np.all(least(room, starts) >= -ROUNDING * np.abs(room[:, 0])))
    return (limits, rows[ties[0]], bool(equal[ties[0]])) if len(ties) else (limits, np.zeros(rows.shape[1]), False)


def _in_each_state(rows: np.ndarray) -> np.ndarray:
    """The values with nothing failed, and then with each column alone."""
    return np.concatenate([rows[..., :1], rows[..., :1] + rows[..., 1:]], axis=-1)
