"""Finds the form of ``lagrangian`` in a program's matrices, however the program was written.

There are four steps, and each keeps the optimal value of every scenario, but for rounding.

1. Variables that only name an expression, like total == sum(y), are replaced by it.
2. Second-order cones that only state the square of a variable become costs.
3. Variables that only stand for a failed unit's wasted output are set to 0.
4. What is left must be limits on single variables, and one other row at most.

A step gives up wherever rounding could matter, and the solvers then take the program as it is.
"""

from typing import NamedTuple

import numpy as np

from workbench.programs.proofs.affine import least
from workbench.programs.proofs.balance.lagrangian import Lagrangian
from workbench.programs.proofs.numerics import CANCELLATION, ROUNDING
from workbench.programs.proofs.system import NO_ROW, System

_MAX_ENTRIES = 10_000_000  # of the dense copy
_DWARFS = 1e6  # a term that is smaller by this factor still keeps 8 digits in a sum


class _OtherForm(Exception):
    """The program is no balance, or not safely so."""


def _require(condition: bool | np.bool_) -> None:
    if not condition:
        raise _OtherForm


class _Draft:
    """A dense copy of the program, which the steps change in place.

    Each row is a linear function of (y, 1, x), so entry n is its constant. A linear row must be 0 if it is an equality,
    and at least 0 otherwise. A row of zeros says nothing. ``linear``, ``conic`` and ``cost`` are views of ``rows``.
    """

    def __init__(self, system: System) -> None:
        cone = system.given_cone
        linear = cone.zero + cone.nonneg
        constraints = np.column_stack([-system.A.toarray(), system.c, -system.B.toarray()])
        self.rows = np.vstack([constraints, np.concatenate([system.e, [system.constant], system.f])])
        self.linear = self.rows[:linear]
        self.conic = self.rows[linear:-1]
        self.cost = self.rows[-1]
        self.is_equality = np.arange(linear) < cone.zero
        self.cone_sizes = cone.soc
        self.n = system.n
        self.starts = system.starts

    def widths(self) -> np.ndarray:
        """The number of variables in each linear row."""
        return np.count_nonzero(self.linear[:, : self.n], axis=1)

    def states_a_sign(self, rows: np.ndarray) -> np.ndarray:
        """Whether each row is a positive multiple of one variable, and so keeps it at 0 or above."""
        return (np.count_nonzero(rows, axis=1) == 1) & (rows[:, : self.n] > 0).any(axis=1)

    def variables_in(self, rows: np.ndarray) -> np.ndarray:
        """Whether each variable is in any of these rows."""
        return np.count_nonzero(rows[:, : self.n], axis=0) > 0


def find_lagrangian(system: System) -> Lagrangian | None:
    """The system's program as a balance, or None if it is not one."""
    cone = system.given_cone
    if cone.psd or cone.size * (system.n + 1 + system.m) > _MAX_ENTRIES:
        return None
    draft = _Draft(system)
    try:
        _replace_names(draft)
        q = _cones_to_squares(draft)
        _drop_waste(draft)
        lagrangian = _read_off(draft, q)
    except _OtherForm:
        return None
    return lagrangian if len(lagrangian.kinks) else None  # with no price at which L is finite, it may be unbounded


# Step 1.


def _replace_names(draft: _Draft) -> None:
    """Remove each variable that one row defines, if it is in no cone and has no limit but its sign."""
    widths = draft.widths()
    is_sign = draft.states_a_sign(draft.linear) & ~draft.is_equality
    limited = draft.variables_in(draft.linear[(widths == 1) & ~draft.is_equality & ~is_sign])
    fixed = draft.variables_in(draft.linear[(widths == 1) & draft.is_equality])
    names = np.flatnonzero((fixed | ~limited) & ~draft.variables_in(draft.conic))
    _require((widths > 2).sum() <= len(names) + 1)  # a quick way out: each name takes one wide row with it at most

    nonnegative = draft.variables_in(draft.linear[is_sign])
    heads = np.cumsum([0, *draft.cone_sizes])[:-1]
    first = draft.conic[heads]
    second = draft.conic[heads + 1]
    for kept_nonnegative in (first + second, first - second):  # by any second-order cone
        nonnegative |= draft.variables_in(kept_nonnegative[draft.states_a_sign(kept_nonnegative)])

    for variable in names:
        _replace_name(draft, int(variable), is_sign, nonnegative)


def _replace_name(draft: _Draft, variable: int, is_sign: np.ndarray, nonnegative: np.ndarray) -> None:
    """Replace a variable by the first definition of it that also implies its sign, if there is one.

    An equality defines it. So does an inequality, if that is its only row and the cost presses it against that row.
    """
    holds_it = draft.linear[:, variable] != 0
    holders = np.flatnonzero(holds_it & ~is_sign)
    pressed = len(holders) == 1 and draft.linear[holders[0], variable] * draft.cost[variable] > 0
    for definition in holders[draft.is_equality[holders] | pressed]:
        # The expression less the variable, which is 0. So any multiple of it may be added to any row.
        difference = -draft.linear[definition] / draft.linear[definition, variable]
        if not nonnegative[variable] or _is_never_negative(draft, difference, variable, nonnegative):
            draft.linear[holds_it & is_sign] = 0
            draft.linear[definition] = 0
            cost_row = len(draft.rows) - 1
            _eliminate(draft, variable, difference, np.append(holders[holders != definition], cost_row))
            return


def _is_never_negative(draft: _Draft, difference: np.ndarray, variable: int, nonnegative: np.ndarray) -> bool:
    """Whether the variable's expression only adds up variables and a function of x that are all at least 0."""
    others = np.flatnonzero(difference[: draft.n])
    others = others[others != variable]
    if not np.all(nonnegative[others] & (difference[others] > 0)):
        return False
    return least(difference[None, draft.n :], draft.starts)[0] >= 0


def _eliminate(draft: _Draft, variable: int, difference: np.ndarray, targets: np.ndarray) -> None:
    """Add to each of these rows the multiple of ``difference`` that takes the variable out of it."""
    n = draft.n
    before = draft.rows[targets]
    added = np.outer(before[:, variable], difference)
    after = before + added

    # A small term would be lost beside a big-M that cancels, as in M(1 - x).
    cancelling = np.minimum(np.abs(before[:, n]), np.abs(before[:, n + 1 :]).max(axis=1))
    _require(np.all((added[:, n:] == 0) | (cancelling[:, None] <= _DWARFS * np.abs(added[:, n:]))))
    # What is left of a cancellation could be mere rounding.
    _require(np.all((after == 0) | (np.abs(added) <= CANCELLATION * np.abs(after))))
    draft.rows[targets] = after


# Step 2.


def _cones_to_squares(draft: _Draft) -> np.ndarray:
    """The cost q of each variable's square, from all the cones."""
    q = np.zeros(draft.n)
    if not draft.cone_sizes:
        return q
    uses = np.count_nonzero(draft.rows[:-1, : draft.n], axis=0)
    for cone in np.split(draft.conic, np.cumsum(draft.cone_sizes)[:-1]):
        q += _cone_to_squares(draft, cone, uses)
    return q


def _cone_to_squares(draft: _Draft, cone: np.ndarray, uses: np.ndarray) -> np.ndarray:
    """Move one cone into the cost, and return what it adds to q. ``uses`` counts the rows that hold each variable.

    With half the sum and half the difference of its first two rows, the cone reads  4 top bottom >= |r|^2.  One of the
    two, bottom, must be a positive constant. The other must hold one variable t, which is in no other row, and which
    the cost presses down. At the optimum, then, top = |r|^2 / (4 bottom), and that takes the place of t in the cost.
    """
    n = draft.n
    first, second = cone[:2]
    r = cone[2:]
    bottom = (first + second) / 2
    top = (first - second) / 2
    if bottom[:n].any():
        top, bottom = bottom, top
    _require(np.count_nonzero(bottom) == 1 and bottom[n] > 0)
    _require(max(abs(first[n]), abs(second[n])) <= CANCELLATION * bottom[n])
    _require(np.count_nonzero(top[:n]) == 1)
    t = np.flatnonzero(top[:n])[0]
    _require(uses[t] == 2 and draft.cost[t] * top[t] > 0)

    # Each entry of r must be (slope * one variable + offset), so that its square has no cross terms.
    slopes = r[:, :n]
    offsets = r[:, n]
    _require(np.count_nonzero(slopes, axis=1).max(initial=0) <= 1 and not r[:, n + 1 :].any())

    cost_of_top = draft.cost[t] / top[t]
    weight = cost_of_top / (4 * bottom[n])
    draft.cost -= cost_of_top * top
    draft.cost[t] = 0
    draft.cost[:n] += weight * (2 * offsets @ slopes)
    draft.cost[n] += weight * (offsets @ offsets)
    return weight * (slopes**2).sum(axis=0)


# Step 3.


def _drop_waste(draft: _Draft) -> None:
    """Set a variable to 0 if 0 <= waste <= output, and lowering the two alike does no harm.

    Such a pair arises from (1 - x) * output, where the product x * output gets a variable of its own. Any solution can
    lower both until the waste is 0, at no more cost. So the value stays the same.
    """
    n = draft.n
    rows = draft.linear
    widths = draft.widths()
    inequality = ~draft.is_equality
    is_comparison = (widths == 2) & inequality & ~rows[:, n:].any(axis=1) & (rows[:, :n].sum(axis=1) == 0)
    if not is_comparison.any():
        return
    nonnegative = draft.variables_in(rows[draft.states_a_sign(rows)])
    met_at_zero = (widths == 1) & inequality & (least(rows[:, n:], draft.starts) >= 0)  # neither falls below 0

    for row in np.flatnonzero(is_comparison):
        output = np.argmax(rows[row, :n])
        waste = np.argmin(rows[row, :n])
        still_compares = rows[row, output] == -rows[row, waste] > 0  # an earlier pair may have taken one of the two
        lost = rows[:, output] + rows[:, waste]  # by each row, for each unit that both are lowered
        harmless = (lost == 0) | ((lost < 0) & inequality) | met_at_zero
        if still_compares and nonnegative[waste] and harmless.all() and draft.cost[output] + draft.cost[waste] >= 0:
            rows[:, waste] = 0
            draft.cost[waste] = 0


# Step 4.


class _Limits(NamedTuple):
    """Limits on single variables. Slot j is for a limit on -y_j, and slot n + j for one on y_j, each from above."""

    slot: np.ndarray  # (limits,)
    row: np.ndarray  # (limits,): the linear row that states it
    bound: np.ndarray  # (limits, 1 + m), as a function of x
    moved_by: np.ndarray  # (limits, parts): whether each part is in the bound


def _read_off(draft: _Draft, q: np.ndarray) -> Lagrangian:
    n = draft.n
    widths = draft.widths()
    limits = _single_limits(draft, widths)
    tying_row = _tying_row(draft, widths, limits, q)
    others = limits.row != tying_row
    bounds = _tightest_bounds(draft, _Limits(*(field[others] for field in limits)), q)
    low = -bounds[:n]
    high = bounds[n:]
    _require_ordered(low, high, draft.starts)

    if tying_row == NO_ROW:
        tie = np.zeros(len(draft.cost))  # 0 <= 0 will do
        equality = False
    else:
        tie = draft.linear[tying_row]
        equality = bool(draft.is_equality[tying_row])
    return Lagrangian(draft.cost[:n], q, draft.cost[n:], -tie[:n], tie[n:], equality, low, high, draft.starts)


def _single_limits(draft: _Draft, widths: np.ndarray) -> _Limits:
    """The limits from the rows with one variable. An equality gives two, as itself and as its negative."""
    n = draft.n
    single = np.flatnonzero(widths == 1)
    equalities = single[draft.is_equality[single]]
    inequalities = np.vstack([draft.linear[single], -draft.linear[equalities]])
    places, variables = np.nonzero(inequalities[:, :n])
    coefficients = inequalities[places, variables]
    sides = inequalities[:, n:]
    return _Limits(
        slot=np.where(coefficients < 0, n + variables, variables),
        row=np.append(single, equalities),
        bound=sides * (1 / np.abs(coefficients))[:, None],
        moved_by=np.logical_or.reduceat(sides[:, 1:] != 0, draft.starts, axis=1),
    )


def _tying_row(draft: _Draft, widths: np.ndarray, limits: _Limits, q: np.ndarray) -> int:
    """The one row that can neither be dropped nor serve as a limit, or NO_ROW.

    A limit that several parts move must be alone in its slot, on a linear variable. Otherwise L is not affine in x.
    """
    sides = draft.linear[:, draft.n :]
    always_met = np.where(draft.is_equality, ~sides.any(axis=1), least(sides, draft.starts) >= 0)
    not_single = np.flatnonzero((widths > 1) | ((widths == 0) & ~always_met))

    shares_slot = np.bincount(limits.slot, minlength=2 * draft.n)[limits.slot] > 1
    curved = np.tile(q > 0, 2)[limits.slot]
    unfit = (shares_slot | curved) & (limits.moved_by.sum(axis=1) > 1)
    ties = np.union1d(not_single, limits.row[unfit])
    _require(len(ties) <= 1)
    return int(ties[0]) if len(ties) else NO_ROW


def _tightest_bounds(draft: _Draft, limits: _Limits, q: np.ndarray) -> np.ndarray:
    """(2n, 1 + m): one bound for each slot. The least of several is affine in x if only one part moves them."""
    n = draft.n
    bounds = np.zeros((2 * n, limits.bound.shape[1]))
    bounds[:, 0] = np.inf
    bounds[limits.slot] = limits.bound
    moved_by = np.zeros((2 * n, len(draft.starts)), bool)
    moved_by[limits.slot] = limits.moved_by

    for slot in np.flatnonzero(np.bincount(limits.slot) > 1):
        rivals = limits.slot == slot
        moved_by[slot] = limits.moved_by[rivals].any(axis=0)
        _require(moved_by[slot].sum() <= 1)
        tightest = _in_each_state(limits.bound[rivals]).min(axis=0)
        bounds[slot] = np.append(tightest[0], tightest[1:] - tightest[0])
        _require(np.allclose(_in_each_state(bounds[slot]), tightest, rtol=CANCELLATION * ROUNDING, atol=0))

    parts_of_variable = (moved_by[:n] | moved_by[n:]).sum(axis=1)
    _require(np.all(parts_of_variable[q > 0] <= 1))
    return bounds


def _require_ordered(low: np.ndarray, high: np.ndarray, starts: np.ndarray) -> None:
    """L takes it for granted that low <= high in every scenario."""
    # State by state first, since a big-M in the difference of two rows would hide a small crossing.
    lows = _in_each_state(low)
    highs = _in_each_state(high)
    _require(np.all(highs - lows >= -ROUNDING * np.minimum(np.abs(lows), np.abs(highs))))
    room = high - low
    _require(np.all(least(room, starts) >= -ROUNDING * np.abs(room[:, 0])))


def _in_each_state(rows: np.ndarray) -> np.ndarray:
    """The values of affine functions with nothing failed, and then with each column alone at 1."""
    return np.concatenate([rows[..., :1], rows[..., :1] + rows[..., 1:]], axis=-1)
