"""Certificates from a grid of prices.

At any one price, L(price, x) is affine in x and nowhere above the value. So L - limit > 0 is a cut.

For safety, L must be at most the limit at *every* price. Between two neighbours of the grid, which includes the kinks,
L rises above its chord by no more than its *bulge*: the curvature times the squared distance, over 8. Beyond the ends
of the grid it is enough that L, being concave, does not rise at the end. So x is safe if L plus the bulge is within the
limit at each price of the grid, and L does not rise at an open end. That region is the *envelope*.

In a linear program there is no bulge, and the kinks alone describe the event exactly. Otherwise a thin layer lies
between the cuts and the envelope, and the grid is refined when a scenario falls into it.
"""

from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.programs.proofs.affine import at, greatest, least
from workbench.programs.proofs.balance.lagrangian import Lagrangian
from workbench.programs.proofs.numerics import CANCELLATION, NONZERO, ROUNDING
from workbench.programs.proofs.prover import Prover
from workbench.programs.proofs.regions import NO_REGION, Regions

_FIRST_PRICES = 16
_MAX_PRICES = 400  # each is a row that every safe box must meet
_OUTWARD = 3  # a price beyond the grid lies this many of the grid's widths away


class _Sums(NamedTuple):
    """Affine functions of x, with what is needed to judge their rounding."""

    rows: np.ndarray  # (functions, 1 + m)
    sizes: np.ndarray  # like ``rows``: the sum of the sizes of the terms in each entry
    lasting: np.ndarray  # (functions,): the size of the terms that no failure can cancel


class _Grid(NamedTuple):
    """The certificates of some prices. Both lists of rows begin with one for each price, and go on with the ends."""

    prices: np.ndarray
    cuts: np.ndarray
    envelope: np.ndarray


def decide_by_prices(lagrangian: Lagrangian, prover: Prover, x: np.ndarray) -> bool:
    """Refine the grid of prices for x, and keep its certificates. Returns whether they hold x."""
    regions = prover.regions
    grid = _grid_for(lagrangian, prover, x)
    if grid is None or len(grid.prices) == len(regions.prices) or not prover.deadline.remaining:
        return False
    _keep(lagrangian, regions, grid)
    return regions.holds(x)


def only_cut(lagrangian: Lagrangian, limit: float) -> np.ndarray | None:
    """The cut that holds in the whole event, if the program is linear and its event is one half-space."""
    grid = _certificates(lagrangian, lagrangian.kinks, limit) if lagrangian.is_linear else None
    if grid is None:
        return None
    return _dominant(grid.cuts[greatest(grid.cuts, lagrangian.starts) > 0], lagrangian.starts)


def _grid_for(lagrangian: Lagrangian, prover: Prover, x: np.ndarray) -> _Grid | None:
    """The first refinement of the present grid that decides x, or else the finest that can be had."""
    prices = prover.regions.prices
    if not len(prices):
        prices = _first_prices(lagrangian)
    grid = None
    while True:
        finer = _certificates(lagrangian, prices, prover.system.limit)
        if finer is None:
            return grid
        grid = finer
        prover.spend(effort.PRICING)
        in_doubt = at(grid.envelope, x) < 0
        if not in_doubt.any() or (at(grid.cuts, x) > 0).any():
            return grid
        prices = _more_prices(lagrangian, prices, in_doubt)
        if not len(grid.prices) < len(prices) <= _MAX_PRICES:
            return grid


def _first_prices(lagrangian: Lagrangian) -> np.ndarray:
    kinks = lagrangian.kinks
    if lagrangian.is_linear:
        return kinks
    return np.union1d(kinks, np.linspace(kinks[0], kinks[-1], _FIRST_PRICES))


def _more_prices(lagrangian: Lagrangian, prices: np.ndarray, in_doubt: np.ndarray) -> np.ndarray:
    """The grid with a new price on each side of every row of the envelope that is in doubt."""
    at_prices, at_ends = np.split(in_doubt, [len(prices)])
    halved = (at_prices[:-1] | at_prices[1:]) & (lagrangian.curvatures(prices) > 0)
    midpoints = (prices[:-1] + prices[1:])[halved] / 2
    directions = lagrangian.open_directions[at_ends]
    width = np.ptp(prices) if len(prices) > 1 else 1.0
    beyond = _ends(prices, directions) + _OUTWARD * directions * width
    return np.unique(np.concatenate([prices, midpoints, beyond]))


def _ends(prices: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The last price of the grid in each direction."""
    return np.where(directions > 0, prices[-1], prices[0])


def _keep(lagrangian: Lagrangian, regions: Regions, grid: _Grid) -> None:
    """Store the cuts that are new, and put the grid's envelope in the place of the last one."""
    new = np.full(len(grid.cuts), len(regions.prices) == 0)  # the cuts of the ends come with the first grid
    new[: len(grid.prices)] = ~np.isin(grid.prices, regions.prices)
    can_hold = greatest(grid.cuts, lagrangian.starts) > 0
    for cut in grid.cuts[can_hold & new]:
        regions.add_cut(cut)

    if regions.envelope != NO_REGION:
        regions.retire(regions.envelope)
    dominant = _dominant(grid.cuts[can_hold], lagrangian.starts) if lagrangian.is_linear else None
    if dominant is None:
        regions.add_safe(grid.envelope)
    else:  # the event is this one half-space, so all of its other side is safe
        regions.add_safe(grid.envelope[:0], adjoining=dominant)
    regions.prices = grid.prices
    regions.envelope = regions.count - 1


def _dominant(cuts: np.ndarray, starts: np.ndarray) -> np.ndarray | None:
    """The cut that holds wherever another does, because some multiple of it is at least as large; or None."""
    if len(cuts) == 0:
        return None
    if len(cuts) == 1:
        return cuts[0]
    scaled = cuts / np.maximum(np.abs(cuts[:, 1:]).sum(axis=1, keepdims=True), NONZERO)
    best = np.argmax(scaled[:, 0])
    excess = scaled[best] - scaled + ROUNDING * np.abs(scaled)  # term by term, or a big-M would excuse any difference
    return cuts[best] if np.all(least(excess, starts) >= 0) else None


def _certificates(lagrangian: Lagrangian, prices: np.ndarray, limit: float) -> _Grid | None:
    """The cuts and the envelope of these prices, which are in order and include the kinks.

    A tie passes as safe by a margin for rounding. There is no answer if a big-M makes that margin large beside the
    terms that no failure can cancel.
    """
    values = _values(lagrangian, prices)
    values.rows[:, 0] -= limit
    values.sizes[:, 0] += abs(limit)
    slopes = _end_slopes(lagrangian, prices)
    sizes = np.vstack([values.sizes, slopes.sizes])
    lasting = np.append(values.lasting + abs(limit), slopes.lasting)
    excess = np.vstack([values.rows, slopes.rows]) - 2 * ROUNDING * sizes
    if np.any(sizes[:, 0] > CANCELLATION * lasting) or not np.isfinite(excess).all():
        return None

    envelope = -excess
    envelope[: len(prices), 0] -= _bulges(lagrangian, prices)
    # A rise at an end proves the event only if it goes on for ever.
    is_cut = np.append(np.ones(len(prices), bool), lagrangian.ends_straight)
    return _Grid(prices, excess[is_cut], envelope)


def _bulges(lagrangian: Lagrangian, prices: np.ndarray) -> np.ndarray:
    """For each price, how far L can rise above its chords on either side."""
    between = lagrangian.curvatures(prices) * np.diff(prices) ** 2 / 8
    return np.maximum(np.append(0, between), np.append(between, 0))


def _at_limits(lagrangian: Lagrangian, costs: np.ndarray, prices: np.ndarray, share_of_f: float) -> _Sums:
    """For each row of costs, the least  costs'y - price d + share_of_f f.  Each variable sits at one of its limits."""
    of_low = np.maximum(costs, 0)
    of_high = np.minimum(costs, 0)
    weights = np.column_stack([of_low, of_high, -prices, np.full(len(prices), share_of_f)])
    terms = lagrangian.terms
    return _Sums(weights @ terms, np.abs(weights) @ np.abs(terms), np.abs(weights) @ lagrangian.lasting_sizes)


def _values(lagrangian: Lagrangian, prices: np.ndarray) -> _Sums:
    """L at each price."""
    costs = lagrangian.net_costs(prices)
    linear = _at_limits(lagrangian, costs * (lagrangian.q == 0), prices, share_of_f=1.0)
    if lagrangian.is_linear:
        return linear
    rows, sizes = _curved_values(lagrangian, costs, prices)
    return _Sums(linear.rows + rows, linear.sizes + sizes, linear.lasting)


def _curved_values(lagrangian: Lagrangian, costs: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the curved variables add to L at each price, as rows, and the sizes of the terms.

    Each depends on one part only. So its least cost with nothing failed goes into the constant, and the change in each
    state that moves its limits goes into that state's column. This is exact in every scenario.
    """
    curved = np.flatnonzero(lagrangian.q)
    low = lagrangian.low[curved]
    high = lagrangian.high[curved]
    intact, intact_sizes = _least_costs(lagrangian, costs, prices, curved, low[:, 0], high[:, 0])

    moved, columns = np.nonzero((low[:, 1:] != 0) | (high[:, 1:] != 0))  # pairs of a variable and a column
    moved_low = low[moved, 0] + low[moved, 1 + columns]
    moved_high = high[moved, 0] + high[moved, 1 + columns]
    failed, failed_sizes = _least_costs(lagrangian, costs, prices, curved[moved], moved_low, moved_high)

    entries = np.append(np.zeros_like(curved), 1 + columns)
    into_entries = np.eye(low.shape[1])[entries]
    rows = np.hstack([intact, failed - intact[:, moved]]) @ into_entries
    sizes = np.hstack([intact_sizes, failed_sizes + intact_sizes[:, moved]]) @ into_entries
    return rows, sizes


def _least_costs(
    lagrangian: Lagrangian,
    costs: np.ndarray,
    prices: np.ndarray,
    variables: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """(prices, variables): the least cost of each of these curved variables within these limits, and its size."""
    q = lagrangian.q[variables]
    y = np.clip(-costs[:, variables] / (2 * q), low, high)
    cost_sizes = np.abs(lagrangian.e[variables]) + np.abs(prices[:, None] * lagrangian.a[variables])
    return (costs[:, variables] + q * y) * y, (cost_sizes + q * np.abs(y)) * np.abs(y)


def _end_slopes(lagrangian: Lagrangian, prices: np.ndarray) -> _Sums:
    """How fast L rises just beyond the grid in each open direction. That is the direction times a'y - d.

    Each variable is at a limit by then, unless it has none on that side and goes on sliding.
    """
    directions = lagrangian.open_directions
    pushes = directions[:, None] * lagrangian.a
    sliding = lagrangian.unlimited(pushes)
    slopes = _at_limits(lagrangian, pushes * ~sliding, directions, share_of_f=0.0)
    if sliding.any():
        costs = lagrangian.net_costs(_ends(prices, directions))
        y = lagrangian.best(costs, lagrangian.low[:, 0], lagrangian.high[:, 0])
        slopes.rows[:, 0] += (pushes * np.where(sliding, y, 0)).sum(axis=1)
    return slopes
