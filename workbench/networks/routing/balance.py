"""Frank-Wolfe on a penalty for high utilisation, over the arc loads alone.

Each step prices the arcs by the penalty's gradient and asks the oracle. The prices are a cut and the answer is a
routing, which is then mixed with the earlier ones in the best proportions. Detours finish the job.

A plain penalty always leaves some excess, which matters when the MLU is near 1. So, as in an augmented Lagrangian, an
arc's penalty starts lower for as long as the arc stays too full. These moves shrink, or they would oscillate.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.networks.routing.detours import Room, blocking_cut, detour
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.paths import Paths, route
from workbench.networks.routing.vectors import copy, dot
from workbench.numba_hooks import by_address

FITS, CUT, OPEN = 0, 1, 2
# Certificates must hold by this relative margin, which is far above the rounding error of their sums. Limits are the
# capacities less the margin.
MARGIN = 1e-11
COLUMNS = 48  # routings in a mix; then they are merged, because every mixing step prices them all
# Mixing and its line search need not be exact, since the next step changes the prices anyway. Each stops after so many
# steps, or once its slope has fallen to this share.
MIXING_STEPS, MIXING_SLOPE = 30, 0.01
NEWTON_STEPS, NEWTON_SLOPE = 8, 0.05
IDLE_LENGTH = 0.1  # the base length of an idle arc, to which a full one adds 1
FADING, LATE_FADING = 2.5, 1 / 200  # of the base length, by the turn and by its fourth power
PLAIN_TURNS, LOWERING = 3, 4.0  # after these turns, a penalty's start moves by this over the turn, times the excess
FEWEST_STEPS = 6  # the first routing that can be made to fit has no room to spare, and so is seldom of use again
LOWEST_AIM = 0.85  # of a limit; aiming below the limit ends sooner, and leaves room for detours


@by_address
class Mix(NamedTuple):
    """The penalty is the sum of ``stiffness * max(load - target, 0) ** 2`` over two hinges (rows) and all arcs."""

    columns: np.ndarray  # routings
    weights: np.ndarray
    target: np.ndarray
    stiffness: np.ndarray
    lengths: np.ndarray  # after a CUT: that cut
    need: np.ndarray  # one number: its need
    trial: np.ndarray
    scratch: np.ndarray


@by_address
class Tools(NamedTuple):
    """One thread's graph and scratch space."""

    graph: Graph
    shortcuts: Shortcuts
    paths: Paths
    room: Room
    mix: Mix


def mix_space(graph: Graph) -> Mix:
    arcs = len(graph.tail)
    shapes = (COLUMNS, arcs), COLUMNS, (2, arcs), (2, arcs), arcs, 1, arcs, (3, arcs)
    return Mix(*(np.zeros(shape) for shape in shapes))


@inner_kernel
def holds(lengths: np.ndarray, need: float, limit: np.ndarray) -> bool:
    """Whether a cut proves that the capacities behind these limits cannot carry the demand."""
    return dot(lengths, limit) * (1 + 2 * MARGIN) < need


@lean_kernel
def repair(graph: Graph, room: Room, mix: Mix, load: np.ndarray) -> int:
    """Detour ``load``, and if that is blocked, see whether the block is a cut."""
    if detour(graph, room, load, False):
        return FITS
    mix.need[0] = blocking_cut(graph, room, mix.lengths)
    return CUT if holds(mix.lengths, mix.need[0], room.limit) else OPEN


@inner_kernel
def _price(mix: Mix, load: np.ndarray) -> None:
    target, stiffness = mix.target, mix.stiffness
    for arc in range(len(load)):
        hard, soft = max(load[arc] - target[0, arc], 0.0), max(load[arc] - target[1, arc], 0.0)
        mix.lengths[arc] = stiffness[0, arc] * hard + stiffness[1, arc] * soft


@inner_kernel
def _line_search(mix: Mix, load: np.ndarray, gaining: np.ndarray, losing: np.ndarray, most: float) -> float:
    """The weight to move between two routings, by Newton's method inside a shrinking bracket."""
    target, stiffness, change, price, bend = mix.target, mix.stiffness, mix.scratch[0], mix.scratch[1], mix.scratch[2]
    for arc in range(len(load)):
        change[arc] = gaining[arc] - losing[arc]
    shift, low, high, first_slope = 0.0, 0.0, np.inf, 0.0
    for attempt in range(NEWTON_STEPS):
        for arc in range(len(load)):
            moved = load[arc] + shift * change[arc]
            hard, soft = stiffness[0, arc] * (moved > target[0, arc]), stiffness[1, arc] * (moved > target[1, arc])
            price[arc] = hard * (moved - target[0, arc]) + soft * (moved - target[1, arc])
            bend[arc] = (hard + soft) * change[arc]
        slope, curve = dot(price, change), dot(bend, change)
        first_slope = slope if attempt == 0 else first_slope
        if abs(slope) <= NEWTON_SLOPE * abs(first_slope) or (slope < 0 and shift == most):
            return shift
        low, high = (shift, high) if slope < 0 else (low, shift)
        shift = min(shift - slope / curve, most)
        if not low < shift < high:
            shift = (low + min(high, most)) / 2
    return low


@inner_kernel
def step(tools: Tools, load: np.ndarray, turn: int) -> float:
    """One Frank-Wolfe step. Returns the MLU that the prices prove; above 1, they are left in ``mix.lengths``."""
    graph, shortcuts, paths, room, mix = tools.graph, tools.shortcuts, tools.paths, tools.room, tools.mix
    columns, weights, lengths = mix.columns, mix.weights, mix.lengths
    newest = 1 + turn % (COLUMNS - 1)
    if newest == 1:
        copy(load, columns[0])
        weights[0] = 1.0
    weights[newest] = 0.0
    room.effort[0] += paths.effort

    _price(mix, load)
    highest = 1e-100
    for arc in range(len(load)):
        highest = max(highest, lengths[arc])
    available, fading = 0.0, 1 / (1 + FADING * turn + LATE_FADING * turn**4)
    for arc in range(len(load)):
        if room.limit[arc] > 0:
            # A fading base length keeps the first steps on short paths and idle arcs. Later it would blur the cut.
            base = fading * (IDLE_LENGTH + min(load[arc] / room.limit[arc], 1.0))
            lengths[arc] = lengths[arc] / highest + base
            available += lengths[arc] * room.limit[arc]
        else:
            lengths[arc] = np.inf
    proven = route(graph, shortcuts, paths, lengths, columns[newest : newest + 1]) / (available + 1e-300)
    if proven > 1 + 4 * MARGIN:
        return proven

    first_spread = 0.0
    for attempt in range(MIXING_STEPS):
        _price(mix, load)
        gaining, losing, cheapest, dearest = 0, 0, np.inf, -np.inf
        for column in range(newest + 1):
            price = dot(columns[column], lengths)
            if price < cheapest:
                gaining, cheapest = column, price
            if price > dearest and weights[column] > 0:
                losing, dearest = column, price
        first_spread = dearest - cheapest if attempt == 0 else first_spread
        if dearest - cheapest <= MIXING_SLOPE * first_spread:
            break
        shift = _line_search(mix, load, columns[gaining], columns[losing], weights[losing])
        weights[gaining] += shift
        weights[losing] -= shift
        for arc in range(len(load)):
            load[arc] += shift * (columns[gaining, arc] - columns[losing, arc])
    # Summed afresh, because differences cancel and leave small loads inexact.
    for arc in range(len(load)):
        load[arc] = 0.0
    for column in range(newest + 1):
        if weights[column] > 0:
            for arc in range(len(load)):
                load[arc] += weights[column] * columns[column, arc]
    return proven


@inlined_kernel
def balance(tools: Tools, load: np.ndarray, steps: int) -> int:
    """Starting from the routing ``load``, find one that FITS the limits, or a CUT, or give up after ``steps``."""
    graph, shortcuts, paths, room, mix = tools.graph, tools.shortcuts, tools.paths, tools.room, tools.mix
    limit, lengths = room.limit, mix.lengths
    proven = 0.0
    if not detour(graph, room, load, True):
        for arc in range(len(load)):
            lengths[arc] = 1 / limit[arc] if limit[arc] > 0 else np.inf
        room.effort[0] += paths.effort
        if route(graph, shortcuts, paths, lengths, mix.columns[:1]) == np.inf:
            proven = np.inf
        else:
            copy(mix.columns[0], load)
    for turn in range(steps):
        if proven < np.inf:
            aim = max((1 + proven) / 2, LOWEST_AIM)
            for arc in range(len(load)):
                lowered = mix.target[0, arc] - (load[arc] - aim * limit[arc]) * LOWERING / (turn + 1)
                mix.target[0, arc] = min(lowered, aim * limit[arc]) if turn >= PLAIN_TURNS else aim * limit[arc]
                mix.stiffness[0, arc], mix.stiffness[1, arc] = 1 / limit[arc] if limit[arc] > 0 else 0.0, 0.0
            proven = max(proven, step(tools, load, turn))
        if proven > 1 + 4 * MARGIN:
            return seal_cut(tools, proven == np.inf)
        if turn < min(steps - 1, FEWEST_STEPS - 1) and not room.stop[0]:
            continue
        copy(load, mix.trial)
        verdict = repair(graph, room, mix, mix.trial)
        if verdict == FITS:
            copy(mix.trial, load)
        if verdict != OPEN or room.stop[0]:
            return verdict
    return OPEN


@inlined_kernel
def seal_cut(tools: Tools, cut_off: bool) -> int:
    """Check the lengths that were last routed, as a cut, once they no longer lean on failures that play no part."""
    graph, shortcuts, paths, room, mix = tools.graph, tools.shortcuts, tools.paths, tools.room, tools.mix
    lengths, ceiling = mix.lengths, 1.0
    for arc in range(len(lengths)):
        ceiling += lengths[arc] if room.limit[arc] > 0 else 0.0
    for arc in range(len(lengths)):
        if cut_off:
            lengths[arc] = 1.0 if paths.span[arc] == np.inf else 0.0
        else:
            lengths[arc] = min(paths.span[arc], ceiling)
    mix.need[0] = route(graph, shortcuts, paths, lengths, mix.columns[:1])
    room.effort[0] += paths.effort
    return CUT if holds(lengths, mix.need[0], room.limit) else OPEN
