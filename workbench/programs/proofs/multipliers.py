"""Proofs that a scenario is in the event, from a multiplier for each row of the system.

Let w be in the dual cone K*, with G'w = 0. If some y put the slack R(1, x) - Gy in K, then w times that slack, which
is w'R(1, x), would be at least 0. So every x with -w'R(1, x) > 0 has no solution. This half-space is a *cut*.

For example, add up y0 <= 5 (1 - x0), y1 <= 3 (1 - x1) and -y0 - y1 <= -4. The variables cancel and leave
0 <= 4 - 5 x0 - 3 x1, so the scenarios with 5 x0 + 3 x1 - 4 > 0 are in the event.

In floats G'w is only nearly 0. It must be so to the system's tolerance, and a cut gives up a margin for what is left.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.programs.proofs.affine import flip_signs, with_one
from workbench.programs.proofs.numerics import NONZERO, ROUNDING, TIDYINGS, least_change
from workbench.programs.proofs.system import NO_ROW, System

_SAFETY = 10  # the margin of a proof, in multiples of its error in G'w = 0


class _Dual(NamedTuple):
    w: np.ndarray  # (rows,), in K*
    error: float  # the largest entry of G'w, relative to the sizes of its terms


class Floor(NamedTuple):
    """An affine function of x that is nowhere above the program's value, in the user's units."""

    row: np.ndarray
    error: float  # a bound on its rounding at the x that it was made for


def checked_cut(system: System, x: np.ndarray, w: np.ndarray) -> np.ndarray | None:
    """From a solver's multipliers, a row that is positive at x and only at scenarios in the event; or None."""
    for dual in _checked_duals(system, w):
        # The margin keeps out a scenario that is feasible with nothing to spare.
        sizes = system.Rt_size @ np.abs(dual.w)
        row = -(system.Rt @ dual.w) - (_SAFETY * dual.error + 2 * ROUNDING) * sizes
        if row @ with_one(x) > 0:
            return row / np.abs(row).max()

        # A big-M's margin can swamp the half-space. The proof still holds while the columns that enter it stay as is.
        entering = sizes[1:] > 0
        if _contradicts(system, x, dual) and np.isin(x[entering], (0, 1)).all():
            slopes = -flip_signs(x) * entering
            return np.append(0.5 - slopes @ x, slopes)  # a half, less the number of them that flip
    return None


def proves_infeasible(system: System, x: np.ndarray, w: np.ndarray) -> bool:
    """Whether a solver's multipliers prove that no y meets the constraints at this real x, whatever its cost."""
    without_cost = w.copy()
    without_cost[system.cost] = 0
    return any(_contradicts(system, x, dual) for dual in _checked_duals(system, without_cost))


def floors(system: System, x: np.ndarray, w: np.ndarray) -> Iterator[Floor]:
    """Lower bounds on the value, from the multipliers of an optimum at x.

    This is weak duality. Divided by the cost's own multiplier, G'w = 0 writes the cost as a combination of the other
    rows, and the same combination of their right-hand sides bounds it.
    """
    for dual in _checked_duals(system, w):
        cost_multiplier = dual.w[system.cost] * system.scales[system.cost]
        if cost_multiplier > 0:
            others = dual.w.copy()
            others[system.cost] = 0
            row = np.append(system.constant, system.f) - system.Rt @ others / cost_multiplier
            error = np.abs(others) @ (system.tolerance * np.abs(system.sides_at(x)) + system.sides_error(x))
            yield Floor(row, float(error / cost_multiplier))


def _contradicts(system: System, x: np.ndarray, dual: _Dual) -> bool:
    """Whether w'R(1, x) is negative by more than any error could explain."""
    sides = system.sides_at(x)
    errors = (_SAFETY * dual.error + ROUNDING) * np.abs(sides) + 2 * system.sides_error(x)
    return bool(-dual.w @ sides > np.abs(dual.w) @ errors)


def _checked_duals(system: System, w: np.ndarray) -> Iterator[_Dual]:
    """Points of K* near a solver's multipliers that meet G'w = 0 to the tolerance."""
    if not (np.isfinite(w).all() and w.any()):
        return
    w = system.blocks.rotation @ w / np.abs(w).max()
    for tidying in TIDYINGS:
        dual = _completed(system, tidying.without_noise(w))
        for _ in range(tidying.corrections):
            if dual.error > _SAFETY * ROUNDING:
                dual = _completed(system, least_change(system.Gt, dual.w, -(system.Gt @ dual.w)))
        if dual.error <= system.tolerance:
            yield dual


def _completed(system: System, w: np.ndarray) -> _Dual:
    """w moved into K*, with the multipliers of the variables' limits chosen to cancel what they can of G'w.

    A lower limit has a negative entry in G, so its multiplier cancels a positive entry of G'w. An upper limit's cancels
    a negative one.
    """
    limits = system.limits
    w = system.blocks.into_dual(w)
    w[limits.rows] = 0
    residual = system.Gt @ w
    cancelling_row = np.where(residual > 0, limits.lower_row, limits.upper_row)
    mere_rounding = np.abs(residual) <= ROUNDING * (system.Gt_size @ np.abs(w))
    cancelled = (cancelling_row != NO_ROW) & ~mere_rounding
    rows = cancelling_row[cancelled]
    w[rows] = np.abs(residual[cancelled] / system.only_entry(rows))

    sizes = np.maximum(system.Gt_size @ np.abs(w), NONZERO)
    return _Dual(w, float(np.max(np.abs(system.Gt @ w) / sizes)))
