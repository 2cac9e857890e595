"""Mix known routings, called *columns*, in the proportions that make a penalty least. Any such mix is a routing.

Each arc has a hard and a soft penalty, both of the form ``stiffness / 2 * max(load - target, 0) ** 2``. The caller
sets the targets and stiffnesses. An arc's *price* is the slope of its penalties, and a column's price is its loads
times the arcs' prices. Mixing moves weight from the dearest column to the cheapest, again and again.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel
from workbench.networks.routing.graph import Graph
from workbench.networks.routing.vectors import dot
from workbench.numba_hooks import by_address

COLUMNS = 48  # in a mix; then they are merged into one, because every mixing step prices them all
# Mixing and its line search need not be exact, since the next column changes the prices anyway. Each stops after so
# many steps, or once its slope has fallen to this share of the first.
MIXING_STEPS = 30
MIXING_SLOPE = 0.01
NEWTON_STEPS = 8
NEWTON_SLOPE = 0.05


@by_address
class Mix(NamedTuple):
    """The state of a mix, and scratch space. Each array is (arcs,) unless it says otherwise."""

    columns: np.ndarray  # (COLUMNS, arcs)
    weights: np.ndarray  # (COLUMNS,): those of the columns in use add up to 1
    hard_target: np.ndarray
    hard_stiffness: np.ndarray
    soft_target: np.ndarray
    soft_stiffness: np.ndarray
    lengths: np.ndarray  # the arcs' prices. After a verdict of CUT, they are that cut.
    need: np.ndarray  # (1,): the need of that cut
    trial: np.ndarray  # a routing that is being tried
    saved_limit: np.ndarray  # the true limits, while polishing pretends to lower ones
    # Of the line search.
    change: np.ndarray  # in the loads, for each unit of weight that is moved
    price: np.ndarray
    price_change: np.ndarray


def mix_space(graph: Graph) -> Mix:
    arcs = len(graph.tail)
    shapes = {"columns": (COLUMNS, arcs), "weights": (COLUMNS,), "need": (1,)}
    return Mix(*(np.zeros(shapes.get(field, arcs)) for field in Mix._fields))


@inner_kernel
def set_prices(mix: Mix, load: np.ndarray) -> None:
    """Write the arcs' prices at these loads into ``mix.lengths``.

    load: (arcs,)
    """
    for arc in range(len(load)):
        hard_excess = max(load[arc] - mix.hard_target[arc], 0.0)
        soft_excess = max(load[arc] - mix.soft_target[arc], 0.0)
        mix.lengths[arc] = mix.hard_stiffness[arc] * hard_excess + mix.soft_stiffness[arc] * soft_excess


@inlined_kernel
def _derivatives(mix: Mix, load: np.ndarray, shift: float) -> tuple[float, float]:
    """The penalty's slope and curvature along ``mix.change``, at ``load + shift * mix.change``.

    load: (arcs,)
    """
    for arc in range(len(load)):
        moved = load[arc] + shift * mix.change[arc]
        hard_excess = moved - mix.hard_target[arc]
        soft_excess = moved - mix.soft_target[arc]
        hard = mix.hard_stiffness[arc]
        soft = mix.soft_stiffness[arc]
        if hard_excess <= 0:
            hard = 0.0
        if soft_excess <= 0:
            soft = 0.0
        mix.price[arc] = hard * hard_excess + soft * soft_excess
        mix.price_change[arc] = (hard + soft) * mix.change[arc]
    return dot(mix.price, mix.change), dot(mix.price_change, mix.change)


@inner_kernel
def _line_search(mix: Mix, load: np.ndarray, most: float) -> float:
    """How far to go along ``mix.change``, up to ``most``. It is Newton's method, kept inside a shrinking bracket.

    load: (arcs,), where the line starts.
    """
    shift = 0.0
    low = 0.0
    high = np.inf
    first_slope = 0.0
    for attempt in range(NEWTON_STEPS):
        slope, curvature = _derivatives(mix, load, shift)
        if attempt == 0:
            first_slope = slope
        if abs(slope) <= NEWTON_SLOPE * abs(first_slope) or (slope < 0 and shift == most):
            return shift
        if slope < 0:
            low = shift
        else:
            high = shift
        shift = min(shift - slope / curvature, most)
        if not low < shift < high:
            shift = (low + min(high, most)) / 2
    return low


@inlined_kernel
def _cheapest_and_dearest(mix: Mix, count: int) -> tuple[int, int, float]:
    """Of the first ``count`` columns: the cheapest, the dearest that has weight, and the gap between their prices."""
    cheapest = 0
    dearest = 0
    lowest_price = np.inf
    highest_price = -np.inf
    for column in range(count):
        price = dot(mix.columns[column], mix.lengths)
        if price < lowest_price:
            cheapest = column
            lowest_price = price
        if price > highest_price and mix.weights[column] > 0:
            dearest = column
            highest_price = price
    return cheapest, dearest, highest_price - lowest_price


@inlined_kernel
def remix(mix: Mix, load: np.ndarray, count: int) -> None:
    """Improve the weights of the first ``count`` columns.

    load: (arcs,), the columns mixed by their weights. It is kept so.
    """
    first_gap = 0.0
    for attempt in range(MIXING_STEPS):
        set_prices(mix, load)
        gaining, losing, gap = _cheapest_and_dearest(mix, count)
        if attempt == 0:
            first_gap = gap
        if gap <= MIXING_SLOPE * first_gap:
            break
        for arc in range(len(load)):
            mix.change[arc] = mix.columns[gaining, arc] - mix.columns[losing, arc]
        shift = _line_search(mix, load, mix.weights[losing])
        mix.weights[gaining] += shift
        mix.weights[losing] -= shift
        for arc in range(len(load)):
            load[arc] += shift * mix.change[arc]

    # Summed afresh, because differences cancel and leave small loads inexact.
    for arc in range(len(load)):
        load[arc] = 0.0
    for column in range(count):
        if mix.weights[column] > 0:
            for arc in range(len(load)):
                load[arc] += mix.weights[column] * mix.columns[column, arc]
