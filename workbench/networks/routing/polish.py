"""Improve a routing that already fits, so that fewer links are critical: unable to lose one more sub-link.

Each critical link is a branch of the search, so the gain compounds with depth.
"""

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel
from workbench.networks.routing.balance import AIM, Mix, step
from workbench.networks.routing.detours import Room, detour
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.paths import Paths
from workbench.networks.routing.vectors import copy
import os
EASE = float(os.environ.get("EASE", 0.85))
ETA = float(os.environ.get("ETA", 0.1))
SOFT = float(os.environ.get("SOFT", 0.002))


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
def tidy(graph: Graph, room: Room, mix: Mix, load: np.ndarray) -> None:
    """Relieve one critical link after another, by detours that make no other link critical."""
    limit, saved = room.limit, mix.lengths
    copy(limit, saved)
    for arc in range(len(load)):
        if not _critical(room, load, arc):
            limit[arc] = room.comfort[arc]
    for arc in range(0, len(load), 2):
        if _critical(room, load, arc):
            limit[arc], limit[arc + 1] = room.comfort[arc], room.comfort[arc + 1]
            copy(load, mix.trial)
            if detour(graph, room, mix.trial, False):
                copy(mix.trial, load)
            else:
                limit[arc], limit[arc + 1] = saved[arc], saved[arc + 1]
        else:
            limit[arc], limit[arc + 1] = room.comfort[arc], room.comfort[arc + 1]
    copy(saved, limit)


@inlined_kernel
def polish(
    graph: Graph, shortcuts: Shortcuts, paths: Paths, room: Room, mix: Mix, load: np.ndarray, spare: np.ndarray, steps: int
) -> None:
    """Frank-Wolfe with a second penalty that levels off, so that it gives up on links that must be critical."""
    copy(load, spare)
    for turn in range(steps):
        for arc in range(len(load)):
            limit = room.limit[arc]
            mix.target[0, arc], mix.target[1, arc] = AIM * limit, EASE * room.comfort[arc]
            mix.stiffness[0, arc] = mix.stiffness[1, arc] = 1 / limit if limit > 0 else 0.0
            over = max(spare[arc] - mix.target[1, arc], 0.0) * mix.stiffness[0, arc]
            mix.stiffness[1, arc] *= SOFT * room.risk[arc] / (ETA + over) ** 2 if room.comfort[arc] < limit else 0.0
        step(graph, shortcuts, paths, room, mix, spare, turn)
        if room.stop[0]:
            return
    tidy(graph, room, mix, load)
    if steps and detour(graph, room, spare, False):
        tidy(graph, room, mix, spare)
        if _exposure(room, spare) <= _exposure(room, load):
            copy(spare, load)
