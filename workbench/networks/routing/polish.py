"""Improve a routing that already fits, so that fewer links are *critical*: unable to lose one more sub-link.

Each critical link is a branch of the search, so the gain compounds with depth. A routing's *exposure* is the total risk
of its critical links.
"""

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel
from workbench.networks.routing.balance import Tools, step
from workbench.networks.routing.detours import Room, detour
from workbench.networks.routing.graph import Graph
from workbench.networks.routing.mixing import Mix
from workbench.networks.routing.vectors import copy

HARD_AIM = 0.95  # of an arc's limit, where the hard penalty starts
SOFT_AIM = 0.9  # of its comfort, where the soft penalty starts
SOFT_WEIGHT = 0.015  # any stronger, and the soft penalty pushes load past the limits
SOFT_RANGE = 0.1  # of utilisation, beyond which it levels off
PATIENCE = 14  # steps without a lower exposure


@inner_kernel
def _critical(room: Room, load: np.ndarray, arc: int) -> bool:
    """Whether this arc's link is critical under the routing ``load``, which is (arcs,)."""
    return load[arc] > room.comfort[arc] or load[arc ^ 1] > room.comfort[arc ^ 1]


@inner_kernel
def _exposure(room: Room, load: np.ndarray) -> float:
    """The total risk of the links that are critical under the routing ``load``, which is (arcs,)."""
    total = 0.0
    for arc in range(0, len(load), 2):
        if _critical(room, load, arc):
            total += room.risk[arc]
    return total


@inner_kernel
def relieve(graph: Graph, room: Room, mix: Mix, load: np.ndarray) -> None:
    """Relieve one critical link after another, by detours that make no other link critical.

    To that end it pretends that the limit of each link that is not critical, or is to be relieved, is its comfort.

    load: (arcs,), a routing that fits, which it improves.
    """
    limit = room.limit
    copy(limit, mix.saved_limit)
    for arc in range(len(load)):
        if not _critical(room, load, arc):
            limit[arc] = room.comfort[arc]
    for arc in range(0, len(load), 2):
        limit[arc] = room.comfort[arc]
        limit[arc + 1] = room.comfort[arc + 1]
        if not _critical(room, load, arc):
            continue
        copy(load, mix.trial)
        if not room.stop[0] and detour(graph, room, mix.trial, False):
            copy(mix.trial, load)
        else:
            limit[arc] = mix.saved_limit[arc]
            limit[arc + 1] = mix.saved_limit[arc + 1]
    copy(mix.saved_limit, limit)


@inlined_kernel
def _set_penalties(room: Room, mix: Mix, load: np.ndarray) -> None:
    """Penalise load near a limit hard, and load near the comfort softly.

    The soft penalty weakens as the load passes the comfort, so that it gives up on links that must be critical.

    load: (arcs,)
    """
    for arc in range(len(load)):
        limit = room.limit[arc]
        stiffness = 1 / limit if limit > 0 else 0.0
        mix.hard_target[arc] = HARD_AIM * limit
        mix.hard_stiffness[arc] = stiffness
        mix.soft_target[arc] = SOFT_AIM * room.comfort[arc]
        excess_utilization = max(load[arc] - mix.soft_target[arc], 0.0) * stiffness
        soft = stiffness * SOFT_WEIGHT * room.risk[arc] / (SOFT_RANGE + excess_utilization) ** 2
        mix.soft_stiffness[arc] = soft if room.comfort[arc] < limit else 0.0


@inlined_kernel
def polish(tools: Tools, load: np.ndarray, rival: np.ndarray, steps: int) -> None:
    """Make a rival routing by up to ``steps`` of Frank-Wolfe, relieve both, and keep the one with less exposure.

    load: (arcs,), a routing that fits. It writes the result there, and that fits too.
    rival: (arcs,), scratch.
    """
    room = tools.room
    mix = tools.mix
    copy(load, rival)
    least_exposure = np.inf
    last_turn = PATIENCE
    for turn in range(steps):
        exposure = _exposure(room, rival)
        if turn > 0 and exposure < least_exposure:
            least_exposure = exposure
            last_turn = turn + PATIENCE
        if turn > last_turn or exposure == 0 or room.stop[0]:
            break
        _set_penalties(room, mix, rival)
        step(tools, rival, turn)

    relieve(tools.graph, room, mix, load)
    if detour(tools.graph, room, rival, False):
        relieve(tools.graph, room, mix, rival)
        if _exposure(room, rival) <= _exposure(room, load):
            copy(rival, load)
