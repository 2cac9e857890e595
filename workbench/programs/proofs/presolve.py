"""Finds a ``Balance`` in a program's matrices, however it was written. Every step is exact but for rounding."""

import numpy as np
from scipy import sparse

from workbench.programs.cones import Cone
from workbench.programs.proofs.balance import Balance
from workbench.programs.proofs.numerics import CANCELLATION, ROUNDING, least

_MAX_ENTRIES = 10_000_000  # of the dense copy
_DWARFS = 1e6  # a term that is smaller by this factor still keeps 8 digits in a sum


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
        equal = np.arange(linear) < cone.zero
        _substitute(rows, n, cone, equal, starts)
        q = _squares(rows, n, cone)
        _drop_waste(rows[:linear], rows[-1], n, equal, starts)
        limits, tie, equality = _limits(rows[:linear], equal, q, starts)
    except _OtherForm:
        return None
    balance = Balance(rows[-1, :n], q, rows[-1, n:], -tie[:n], tie[n:], equality, -limits[0], limits[1], starts)
    return balance if len(balance.kinks) else None


def _substitute(rows: np.ndarray, n: int, cone: Cone, equal: np.ndarray, starts: np.ndarray) -> None:
    """Removes the variables that only name an expression. Their signs are dropped if the expression implies them."""
    linear, used = len(equal), rows[:-1, :n] != 0
    widths, heads = used[:linear].sum(axis=1), linear + np.cumsum([0, *cone.soc])[:-1]
    signs = _signs(rows[:linear], n) & ~equal
    limited = used[:linear][(widths == 1) & ~equal & ~signs].any(axis=0)
    fixed, positive = used[:linear][(widths == 1) & equal].any(axis=0), used[:linear][signs].any(axis=0)
    named = np.flatnonzero((fixed | ~limited) & ~used[linear:].any(axis=0))
    _require((widths > 2).sum() <= len(named) + 1)
    for half in (rows[heads] + rows[heads + 1], rows[heads] - rows[heads + 1]):  # which a cone keeps at least 0
        positive |= (half[_signs(half, n), :n] > 0).any(axis=0)

    for j in named:
        holders = np.flatnonzero((rows[:linear, j] != 0) & ~signs)
        pressed = len(holders) == 1 and rows[holders[0], j] * rows[-1, j] > 0  # the cost holds it to its only row
        for pivot in holders[equal[holders] | pressed]:
            meaning = -rows[pivot] / rows[pivot, j]
            terms = np.flatnonzero(meaning[:n] * (np.arange(n) != j))
            sure = np.all(positive[terms] & (meaning[terms] > 0)) and least(meaning[None, n:], starts)[0] >= 0
            if positive[j] and not sure:
                continue
            rows[np.flatnonzero(signs & (rows[:linear, j] != 0))] = 0
            others = np.append(holders[holders != pivot], -1)
            added = np.outer(rows[others, j], meaning)
            # A small term would be lost beside a big-M that cancels, as in M(1 - x).
            cancelling = np.minimum(np.abs(rows[others, n]), np.abs(rows[others, n + 1 :]).max(axis=1))
            _require(np.all((added[:, n:] == 0) | (cancelling[:, None] <= _DWARFS * np.abs(added[:, n:]))))
            rows[others] += added
            rows[pivot] = 0
            # What is left of a cancellation could be mere rounding.
            _require(np.all((rows[others] == 0) | (np.abs(added) <= CANCELLATION * np.abs(rows[others]))))
            break


def _signs(rows: np.ndarray, n: int) -> np.ndarray:
    """The rows that are a positive multiple of one variable."""
    return (np.count_nonzero(rows, axis=1) == 1) & (rows[:, :n] > 0).any(axis=1)


def _drop_waste(rows: np.ndarray, cost: np.ndarray, n: int, equal: np.ndarray, starts: np.ndarray) -> None:
    """Sets u to 0 where 0 <= u <= y, and lowering both alike does no harm. Then u is a failed unit's wasted output."""
    widths = np.count_nonzero(rows[:, :n], axis=1)
    pairs = np.flatnonzero((widths == 2) & ~equal & ~rows[:, n:].any(axis=1) & (rows[:, :n].sum(axis=1) == 0))
    if len(pairs):
        positive = rows[_signs(rows, n), :n].sum(axis=0) > 0
        met_by_any = (widths == 1) & ~equal & (least(rows[:, n:], starts) >= 0)  # so a lower limit is at most 0
        for row in pairs:
            y, u = np.argmax(rows[row, :n]), np.argmin(rows[row, :n])
            lost, intact = rows[:, y] + rows[:, u], rows[row, y] == -rows[row, u] > 0
            if (
                intact
                and positive[u]
                and cost[y] + cost[u] >= 0
                and np.all((lost == 0) | (lost < 0) & ~equal | met_by_any)
            ):
                rows[:, u], cost[u] = 0, 0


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
    both = limits.reshape(2, n, -1)
    states, room = _in_each_state(both), both.sum(axis=0)
    _require(np.all(states.sum(axis=0) >= -ROUNDING * np.abs(states).min(axis=0)))
    _require(np.all(least(room, starts) >= -ROUNDING * np.abs(room[:, 0])))
    return (both, rows[ties[0]], bool(equal[ties[0]])) if len(ties) else (both, np.zeros(rows.shape[1]), False)


def _in_each_state(rows: np.ndarray) -> np.ndarray:
    """The values with nothing failed, and then with each column alone."""
    return np.concatenate([rows[..., :1], rows[..., :1] + rows[..., 1:]], axis=-1)
