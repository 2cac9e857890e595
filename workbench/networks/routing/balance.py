"""Find a routing that fits or a cut that holds, by Frank-Wolfe on a penalty for high utilisation.

Each step prices the arcs by the penalty's gradient, and asks the oracle for shortest paths at those prices. The prices
are a cut. The answer is a routing, which is then mixed with the earlier ones. Detours finish the job.

A plain penalty always leaves some excess, which matters when the MLU is near 1. So, as in an augmented Lagrangian, an
arc's penalty starts lower for as long as the arc stays too full. These moves shrink, or they would oscillate.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.networks.routing.detours import Room, blocking_cut, detour
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.mixing import COLUMNS, Mix, remix, set_prices
from workbench.networks.routing.paths import Paths, route
from workbench.networks.routing.vectors import copy, dot
from workbench.numba_hooks import by_address
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

# A scenario's verdict, named for the proof that comes with it.
FITS = SAFE  # the loads are a routing within the limits
CUT = IN_EVENT  # ``mix.lengths`` and ``mix.need`` are a cut that holds
OPEN = UNDECIDED

# Certificates must hold by this relative margin, which is far above the rounding error of their sums. Limits are the
# capacities less the margin.
MARGIN = 1e-11
CLEARLY_OVER = 1 + 4 * MARGIN  # prices that prove an MLU above this should pass the check of ``holds``
TINY_PRICE = 1e-100  # these two keep 0 / 0 out of a step
TINY_CAPACITY = 1e-300

IDLE_LENGTH = 0.1  # the base length of an idle arc, to which a full one adds 1
FADING = 2.5  # of the base length, with the turn
LATE_FADING = 1 / 200  # and with the turn's fourth power
PLAIN_TURNS = 3  # after these, a penalty's start begins to move
LOWERING = 4.0  # it moves by the excess times this, over the number of the turn
FEWEST_STEPS = 6  # the first routing that can be made to fit has no room to spare, and so is seldom of use again
LOWEST_AIM = 0.85  # of a limit; aiming below the limit ends sooner, and leaves room for detours


@by_address
class Tools(NamedTuple):
    """One thread's graph and scratch space."""

    graph: Graph
    shortcuts: Shortcuts
    paths: Paths
    room: Room
    mix: Mix


@lean_kernel
def holds(lengths: np.ndarray, need: float, limit: np.ndarray) -> bool:
    """Whether a cut proves that the capacities behind these limits cannot carry the demand.

    One margin turns the limits back into capacities, and the other allows for rounding.

    lengths, limit: (arcs,)
    """
    return dot(lengths, limit) * (1 + 2 * MARGIN) < need


@lean_kernel
def repair(graph: Graph, room: Room, mix: Mix, load: np.ndarray) -> int:
    """Try for a verdict by detours alone. If they are blocked, see whether the block is a cut.

    load: (arcs,), a routing, which it changes into another.
    """
    if detour(graph, room, load, False):
        return FITS
    mix.need[0] = blocking_cut(graph, room, mix.lengths)
    return CUT if holds(mix.lengths, mix.need[0], room.limit) else OPEN


@inlined_kernel
def _set_lengths(room: Room, mix: Mix, load: np.ndarray, turn: int) -> float:
    """Write the lengths for the oracle into ``mix.lengths``, and return lengths @ limits over the live arcs.

    They are the prices, scaled to at most 1, plus a base length. The base keeps the first steps on short paths and idle
    arcs. Later it would blur the cut, so it fades.

    load: (arcs,)
    """
    lengths = mix.lengths
    set_prices(mix, load)
    highest = TINY_PRICE
    for arc in range(len(load)):
        highest = max(highest, lengths[arc])
    fading = 1 / (1 + FADING * turn + LATE_FADING * turn**4)
    available = 0.0
    for arc in range(len(load)):
        if room.limit[arc] > 0:
            base = fading * (IDLE_LENGTH + min(load[arc] / room.limit[arc], 1.0))
            lengths[arc] = lengths[arc] / highest + base
            available += lengths[arc] * room.limit[arc]
        else:
            lengths[arc] = np.inf
    return available


@inner_kernel
def step(tools: Tools, load: np.ndarray, turn: int) -> float:
    """One Frank-Wolfe step. ``turn`` counts the steps before it. Returns the lower bound on the MLU that it proves.

    If that is ``CLEARLY_OVER``, the lengths that prove it are left in ``mix.lengths``.

    load: (arcs,), a routing with nothing on dead arcs, which it improves.
    """
    mix = tools.mix
    newest = 1 + turn % (COLUMNS - 1)
    if newest == 1:  # the mix is new or full, so it starts again from the present routing
        copy(load, mix.columns[0])
        mix.weights[0] = 1.0
    mix.weights[newest] = 0.0
    tools.room.effort[0] += tools.paths.effort

    available = _set_lengths(tools.room, mix, load, turn)
    need = route(tools.graph, tools.shortcuts, tools.paths, mix.lengths, mix.columns[newest : newest + 1])
    least_mlu = need / (available + TINY_CAPACITY)
    if least_mlu > CLEARLY_OVER:
        return least_mlu
    remix(mix, load, newest + 1)
    return least_mlu


@inlined_kernel
def seal_cut(tools: Tools, disconnected: bool) -> int:
    """Turn the lengths that were last routed into a finite cut, and check it. Returns CUT or OPEN.

    Each arc is shortened to the distance between its ends, which changes no distance. A dead arc thus keeps only the
    length that it needs, and the cut also holds in scenarios without the failures that play no part in it. If some
    demand had no path (``disconnected``), the cut is the dead arcs whose ends have no path between them.
    """
    room = tools.room
    mix = tools.mix
    span = tools.paths.span
    ceiling = 1.0  # longer than any path of live arcs
    for arc in range(len(span)):
        if room.limit[arc] > 0:
            ceiling += mix.lengths[arc]
    for arc in range(len(span)):
        if disconnected:
            mix.lengths[arc] = 1.0 if span[arc] == np.inf else 0.0
        else:
            mix.lengths[arc] = min(span[arc], ceiling)
    mix.need[0] = route(tools.graph, tools.shortcuts, tools.paths, mix.lengths, mix.columns[:1])
    room.effort[0] += tools.paths.effort
    return CUT if holds(mix.lengths, mix.need[0], room.limit) else OPEN


@inlined_kernel
def _empty_dead_arcs(tools: Tools, load: np.ndarray) -> bool:
    """Move all load to live arcs, by detours or else by routing afresh. Returns False if some demand has no path.

    load: (arcs,), a routing, which it changes into another.
    """
    room = tools.room
    mix = tools.mix
    if detour(tools.graph, room, load, True):
        return True
    for arc in range(len(load)):
        mix.lengths[arc] = 1 / room.limit[arc] if room.limit[arc] > 0 else np.inf
    room.effort[0] += tools.paths.effort
    if route(tools.graph, tools.shortcuts, tools.paths, mix.lengths, mix.columns[:1]) == np.inf:
        return False
    copy(mix.columns[0], load)
    return True


@inlined_kernel
def _set_penalty(room: Room, mix: Mix, load: np.ndarray, least_mlu: float, turn: int) -> None:
    """Aim the hard penalty half way between the proven MLU and 1, and lower for arcs that stay too full.

    load: (arcs,)
    """
    aim = max((1 + least_mlu) / 2, LOWEST_AIM)
    for arc in range(len(load)):
        limit = room.limit[arc]
        target = aim * limit
        if turn >= PLAIN_TURNS:
            lowered = mix.hard_target[arc] - (load[arc] - target) * LOWERING / (turn + 1)
            target = min(lowered, target)
        mix.hard_target[arc] = target
        mix.hard_stiffness[arc] = 1 / limit if limit > 0 else 0.0
        mix.soft_stiffness[arc] = 0.0


@inlined_kernel
def balance(tools: Tools, load: np.ndarray, steps: int) -> int:
    """Look for a routing that FITS the room's limits, or for a CUT. After ``steps`` with neither, it is OPEN.

    load: (arcs,), the routing to start from, which it changes into another.
    """
    room = tools.room
    mix = tools.mix
    least_mlu = 0.0 if _empty_dead_arcs(tools, load) else np.inf
    for turn in range(steps):
        if least_mlu < np.inf:
            _set_penalty(room, mix, load, least_mlu, turn)
            least_mlu = max(least_mlu, step(tools, load, turn))
        if least_mlu > CLEARLY_OVER:
            return seal_cut(tools, least_mlu == np.inf)
        if turn + 1 < min(steps, FEWEST_STEPS) and not room.stop[0]:
            continue
        # The detours work on a copy, because ``load`` must stay the mix of the columns for the next step.
        copy(load, mix.trial)
        verdict = repair(tools.graph, room, mix, mix.trial)
        if verdict == FITS:
            copy(mix.trial, load)
        if verdict != OPEN or room.stop[0]:
            return verdict
    return OPEN
