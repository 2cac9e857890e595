"""Proofs of safety: a solver's y is substituted into the system, and then made to serve other scenarios too.

A block's *margin* is its least eigenvalue, which for an inequality is just its slack. A slack is in the cone just when
every margin is at least 0. The margin of a sum is at least the sum of the margins. So if y has margins at x, and the
flip of each column adds a known margin, then y serves every scenario in which these still add up to 0 or more. With 10
to spare, and failures that take 4, 5 and 7, the scenarios with 10 - 4 x0 - 5 x1 - 7 x2 >= 0 are safe.

A *response* is a matrix dy/dx. With it the solution at z is y + response (z - x), which often reaches much further.
"""

from typing import NamedTuple

import numpy as np

from workbench.programs.cones import Blocks, Cone
from workbench.programs.proofs.affine import barring, capped_losses, flip_signs, from_flips
from workbench.programs.proofs.numerics import ROUNDING, TIDYINGS, Tidying, least_change
from workbench.programs.proofs.system import System, rounding

_ALL_ZEROS = Tidying(noise=np.inf, corrections=0)  # a last try, for when y is nothing but noise
_PLAINLY = 1e-6  # a relative difference that is far above any solver's error
_LARGEST_GAIN = 1e3  # times the size of its row. A larger one would swamp the other terms when the row is summed.


def objective(system: System, x: np.ndarray, y: np.ndarray) -> float:
    """e'y + f'x + constant, in the user's units."""
    scaled = system.G @ y - system.R @ np.append(0.0, x)  # the 0 leaves out the threshold
    return float(scaled[system.cost] / system.scales[system.cost] + system.constant)


def plainly_too_costly(system: System, x: np.ndarray, y: np.ndarray) -> bool:
    """Whether y is so far over the threshold that tidying it would be wasted."""
    costs, limit_row = system.cost_row
    limit = limit_row[0] + limit_row[1:] @ x
    return bool(costs @ y > limit + _PLAINLY * (1 + abs(limit)))


def slack_and_sizes(system: System, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's slack, and the sum of the sizes of its terms."""
    sides = system.sides_at(x)
    return sides - system.G @ y, system.G_size @ np.abs(y) + np.abs(sides)


def solution_as_given(system: System, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
    """The solver's y without its noise, if that meets every row at x. It is the first try of ``checked_solution``."""
    trial = TIDYINGS[0].without_noise(y)
    return trial if np.isfinite(y).all() and _is_solution(system, x, trial, any_cost=False) else None


def checked_solution(system: System, x: np.ndarray, y: np.ndarray, *, any_cost: bool = False) -> np.ndarray | None:
    """A point near the solver's y that meets every row at x, or None. ``any_cost`` leaves out the cost's row."""
    if not np.isfinite(y).all():
        return None
    for tidying in (*TIDYINGS, _ALL_ZEROS):
        trial = tidying.without_noise(y)
        for _ in range(tidying.corrections):
            trial = _corrected(system, x, trial, any_cost)
        if _is_solution(system, x, trial, any_cost):
            return trial
    return None


def _is_solution(system: System, x: np.ndarray, y: np.ndarray, any_cost: bool) -> bool:
    """The check itself: whether the slack is in the cone, once each row is moved by no more than it is allowed."""
    blocks = system.blocks
    slack, sizes = slack_and_sizes(system, x, y)
    tolerated = system.tolerance * sizes if any_cost else system.allowance(sizes)
    allowed = system.sides_error(x) + tolerated

    # An inequality or a diagonal entry is best raised. An equality or an entry off the diagonal is best at 0.
    zeroed = np.where(np.abs(slack) <= allowed, 0, slack)
    slack = np.where(blocks.diagonal, slack + allowed, zeroed)
    if any_cost:
        slack[system.cost] = 0
    if not system.polyhedral:  # with its diagonal near 1, a block's eigenvalues are accurate
        slack = blocks.rotation @ (slack * blocks.balance(np.abs(slack)))
    return bool((blocks.margins(slack) >= 0).all())


def _corrected(system: System, x: np.ndarray, y: np.ndarray, any_cost: bool) -> np.ndarray:
    """y, moved so that the equalities, and the inequalities that are tight or broken, have no slack."""
    slack, sizes = slack_and_sizes(system, x, y)
    tight = slack <= system.tolerance * sizes + system.sides_error(x)
    tight[: system.cost] = True
    if any_cost:
        tight[system.cost] = False
    rows = np.flatnonzero(tight[: system.blocks.linear])
    return least_change(system.G[rows], y, slack[rows])


class _Slack(NamedTuple):
    """The slack of some blocks at x, and how it changes with x."""

    blocks: Blocks
    at_x: np.ndarray  # (rows,)
    sizes: np.ndarray  # (rows,): the sum of the sizes of each row's terms at x
    shifts: np.ndarray  # (rows, m): what each column adds
    terms: np.ndarray  # (rows, any): all that enters each row, for ``rounding``


def safe_rows(system: System, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Rows such that a scenario is safe if all are at least 0 there, because the checked solution y at x serves it."""
    rows, blocks, shifts = system.shifted  # the other blocks are met wherever y is kept
    slack, sizes = slack_and_sizes(system, x, y)
    loads = system.G_size @ np.abs(y)
    if not system.polyhedral:
        terms = np.column_stack([loads[rows], system.dense_R[rows]])
        return _margin_rows(x, _Slack(blocks, slack[rows], sizes[rows], shifts, terms))

    barred, rows = _barred_flips(system, x, slack, sizes)
    blocks = Blocks(Cone(zero=int(np.sum(rows < system.cost)), nonneg=int(np.sum(rows >= system.cost))))
    terms = np.column_stack([loads[rows], system.dense_R[rows]])
    others = _margin_rows(x, _Slack(blocks, slack[rows], sizes[rows], system.dense_R[rows, 1:], terms))
    return np.vstack([barring(x, barred), others])


def _barred_flips(system: System, x: np.ndarray, slack: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which columns may not flip, (m,), and the shifted rows of a linear program that may still fail if none does.

    Most inequalities have one column, like y <= 5 (1 - x0). Unless that flip comes near a tie, such a row either bars
    it or says nothing. A model may have thousands of them, which would be slow to write out as dense rows.
    """
    rows = system.shifted.rows
    single = system.single_shifts
    change = single.shifts * flip_signs(x)[single.columns]
    after_flip = slack[single.rows] + change
    doubt = _PLAINLY * (sizes[single.rows] + np.abs(change))
    barred = np.zeros(system.m, bool)
    barred[single.columns[after_flip < -doubt]] = True
    needed = np.ones(len(slack), bool)
    needed[single.rows] = (after_flip <= doubt) & ~barred[single.columns]
    return barred, rows[needed[rows]]


def responding_safe_rows(system: System, x: np.ndarray, y: np.ndarray, response: np.ndarray) -> np.ndarray:
    """As ``safe_rows``, for the solution y + response (z - x) at z. They are valid whatever the (n, m) response is."""
    accurate = (system.allowance(system.G_size @ np.abs(response)) >= 0).all(axis=0)
    response = response * accurate  # without the columns that are so large that their rounding would count
    moves = system.G_size @ np.abs(response)

    own_shifts = system.dense_R[:, 1:]
    shifts = own_shifts - system.G @ response
    shifts[np.abs(shifts) <= ROUNDING * (np.abs(own_shifts) + moves)] = 0  # or no equality would ever hold

    slack, sizes = slack_and_sizes(system, x, y)
    terms = np.column_stack([system.G_size @ np.abs(y), system.dense_R, moves])
    return _margin_rows(x, _Slack(system.blocks, slack, sizes, shifts, terms))


def _margin_rows(x: np.ndarray, slack: _Slack) -> np.ndarray:
    """For each block, an affine function that is at least 0 only in scenarios where the block is met."""
    blocks = slack.blocks
    linear = blocks.linear
    summands = np.column_stack([slack.at_x, slack.shifts * flip_signs(x)])  # the slack at x, and what each flip adds
    if blocks.cone.polyhedral:
        margins = blocks.margins(summands)
    else:
        summands[linear:] *= blocks.balance(slack.sizes)[linear:, None]  # this keeps the cone, and brings sizes to 1
        summands = blocks.rotation @ summands
        margins = blocks.margins(summands)
        margins[linear:] -= ROUNDING * np.add.reduceat(np.abs(summands), blocks.starts[linear:])

    room = np.maximum(margins[:, 0], 0)  # y has passed its check, so any shortfall is within the tolerance
    changes = margins[:, 1:]
    changes[:linear] += rounding(slack.shifts[:linear], slack.terms[:linear])
    block_sizes = np.append(slack.sizes[:linear], np.ones(len(margins) - linear))
    changes[:] = np.minimum(changes, _LARGEST_GAIN * block_sizes[:, None])
    changes[:] = capped_losses(room[:, None], changes)
    return from_flips(x, room, changes)
