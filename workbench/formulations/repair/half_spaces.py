"""The scenarios that an affine policy proves safe, worked out from the program's own data.

Under the policy y = Y(1, x), the slack of each linear row is an affine function a'(1, x), and so is the room under the
threshold. The policy proves x safe if all of these *conditions* are at least 0. So the half-spaces on which one is
negative cover the event, whatever Y is. Everything here is in the units of the program's scaled ``System``.
"""

from typing import NamedTuple

import numpy as np

from workbench.counting import KnapsackSet
from workbench.formulations.formulation import Cover
from workbench.programs.proofs.system import System, rounding

_CONIC_PRICE = 100  # tolerances that the cost gives up, to pay for the wider tolerance of a program with cones
_CONIC_SPARE = 1e-6  # of the threshold: by how much a policy should stay under it, so as to afford that price
_MANY_CONDITIONS = 4  # for each part


class Rule(NamedTuple):
    """An affine policy. Only cones need U and L, which prove them: their rows' slack is about UL(1, x)."""

    Y: np.ndarray  # (entries of y, 1 + parts)
    U: np.ndarray | None = None  # (rows, rows of L), of which only the last rows, those of the cones, are read
    L: np.ndarray | None = None  # (rows of L, 1 + parts)


def half_spaces(system: System, rule: Rule | None, budget: int | None = None) -> Cover:
    """The cover that a policy gives; without one, the whole cube. ``budget`` is the failures that it was made for."""
    rows = conditions(system, rule)
    losses = np.sort(np.minimum(rows[:, 1:], 0), axis=1)  # what each failure can take from each row, the most first
    can_break = rows[:, 0] + losses.sum(axis=1) < 0
    if budget is not None and can_break.sum() > _MANY_CONDITIONS * system.m:
        # So many rows break that nearly every scenario beyond the budget is covered. One set says that more cheaply.
        breaks_within_budget = rows[:, 0] + losses[:, :budget].sum(axis=1) < 0
        within_budget = np.append(budget, -np.ones(system.m))
        rows = np.vstack([rows[breaks_within_budget], within_budget])
    else:
        rows = rows[can_break]
    # Adding 0.0 turns -0.0 into 0.0.
    return tuple(KnapsackSet(-row[1:] + 0.0, row[0], strict=True) for row in np.unique(rows, axis=0))


def conditions(system: System, rule: Rule | None) -> np.ndarray:
    """Rows a such that the policy proves x safe if every a'(1, x) >= 0."""
    never = -np.eye(1, 1 + system.m)
    if rule is None:
        return never
    R = system.R.toarray()
    dust = system.tolerance * min(1, np.abs(rule.Y).max())
    Y = np.where(np.abs(rule.Y) > dust, rule.Y, 0)
    slack = R - system.G @ Y
    sizes = abs(system.G) @ np.abs(Y)  # of the terms in each entry of the slack
    allowed = system.allowance(sizes + sizes[:, :1]) + rounding(R, np.c_[R, sizes])  # by which each may fall short
    if not system.cone.polyhedral:
        allowed[system.cost] = 0
        allowed[system.cost, 0] = -_CONIC_PRICE * system.tolerance * sizes[system.cost].max()

    at_least_zero = (slack + allowed)[: system.blocks.linear]
    at_most_zero = (allowed - slack)[: system.cone.zero]  # an equation is two inequalities
    rows = np.vstack([at_most_zero, at_least_zero])
    if not system.cone.polyhedral:
        rows = np.vstack([rows, _conic_conditions(system, rule, slack, sizes, allowed)])
    return rows if np.isfinite(rows).all() else never


def _conic_conditions(
    system: System, rule: Rule, slack: np.ndarray, sizes: np.ndarray, allowed: np.ndarray
) -> np.ndarray:
    """Linear conditions under which the cones hold.

    A cone has no rows to break. But its slack is UL(1, x) + residual (1, x), and the *margin* of a sum, its least
    eigenvalue, is at least the sum of the margins. So it holds wherever L(1, x) >= 0 and the margins of the columns of
    U and of the residual, with those weights, add up to at least 0.
    """
    blocks = system.blocks
    curved = slice(blocks.linear, None)
    L = np.eye(1, 1 + system.m) if rule.L is None else rule.L
    U = np.zeros((len(slack), len(L)))
    if rule.U is not None:
        U[curved] = rule.U[len(rule.U) - len(slack[curved]) :]
    U = blocks.rotation @ U / abs(blocks.rotation).sum(axis=1)[:, None]  # in the system's rotated coordinates

    residual = slack - U @ L
    off_diagonal = np.where(np.abs(residual) > allowed, residual, 0)
    residual = np.where(blocks.diagonal[:, None], residual + allowed, off_diagonal)
    balance = blocks.balance(sizes.max(axis=1) + np.abs(slack).max(axis=1))[:, None]

    def margins(columns: np.ndarray) -> np.ndarray:
        return blocks.margins(blocks.rotation @ (balance * columns))[curved]

    shortfall = margins(residual)
    shortfall[:, 0] += 2 * system.tolerance
    return np.vstack([margins(U) @ L + shortfall, L])


def cost_to_spare(system: System) -> float:
    """With cones, a policy must cost a little less than the threshold, to pay for their wider tolerance."""
    if system.cone.polyhedral:
        return 0.0
    return _CONIC_SPARE * (1 + abs(system.R[system.cost, 0]))
