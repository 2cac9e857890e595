"""Improve a routing that already fits, so that fewer links are critical: unable to lose one more sub-link.

Each critical link is a branch of the search, so the gain compounds with depth.
"""

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel
from workbench.networks.routing.balance import Mix, Tools, step
from workbench.networks.routing.detours import Room, detour
from workbench.networks.routing.graph import Graph
from workbench.networks.routing.vectors import copy

# The two penalties start at these shares of an arc's limit and of its comfort.
HARD_AIM, SOFT_AIM = 0.95, 0.9
SOFT_WEIGHT = 0.015  # of the second; any stronger, and it pushes load past the limits
SOFT_RANGE = 0.1  # of utilisation, beyond which the second penalty levels off
PATIENCE = 14  # steps without fewer critical links


@inner_kernel
def _critical(room: Room, load: np.ndarray, arc: int) -> bool:
    return load[arc] > room.comfort[arc] or load[arc ^ 1] > room.comfort[arc ^ 1]


@inner_kernel
def _exposure(room: Room, load: np.ndarray) -> float:
    total = 0.0
    for arc in range(0, len(load), 2):
        total += room.risk[arc] if _critical(room, load, arc) else 0.0
    return total


@inner_kernel
def _tidy(graph: Graph, room: Room, mix: Mix, load: np.ndarray) -> None:
    """Relieve one critical link after another, by detours that make no other link critical."""
    limit, saved = room.limit, mix.lengths
    copy(limit, saved)
    for arc in range(len(load)):
        if not _critical(room, load, arc):
            limit[arc] = room.comfort[arc]
    for arc in range(0, len(load), 2):
        limit[arc], limit[arc + 1] = room.comfort[arc], room.comfort[arc + 1]
        if _critical(room, load, arc):
            copy(load, mix.trial)
            if not room.stop[0] and detour(graph, room, mix.trial, False):
                copy(mix.trial, load)
            else:
                limit[arc], limit[arc + 1] = saved[arc], saved[arc + 1]
    copy(saved, limit)


@inlined_kernel
def polish(tools: Tools, load: np.ndarray, spare: np.ndarray, steps: int) -> None:
    """Frank-Wolfe with a second penalty that levels off, so that it gives up on links that must be critical."""
    room, mix = tools.room, tools.mix
    copy(load, spare)
    least, last_turn = np.inf, PATIENCE
    for turn in range(steps):
        exposure = _exposure(room, spare)
        if exposure < least and turn:
            least, last_turn = exposure, turn + PATIENCE
        if turn > last_turn or exposure == 0 or room.stop[0]:
            break
        for arc in range(len(load)):
            limit = room.limit[arc]
            mix.target[0, arc], mix.target[1, arc] = HARD_AIM * limit, SOFT_AIM * room.comfort[arc]
            mix.stiffness[0, arc] = hard = 1 / limit if limit > 0 else 0.0
            over = max(spare[arc] - mix.target[1, arc], 0.0) * hard
            soft = hard * SOFT_WEIGHT * room.risk[arc] / (SOFT_RANGE + over) ** 2
            mix.stiffness[1, arc] = soft if room.comfort[arc] < limit else 0.0
        step(tools, spare, turn)
    _tidy(tools.graph, room, mix, load)
    if detour(tools.graph, room, spare, False):
        _tidy(tools.graph, room, mix, spare)
        if _exposure(room, spare) <= _exposure(room, load):
            copy(spare, load)
