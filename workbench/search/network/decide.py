"""Decide one scenario of a network by the cheapest means that works: detours, the stores, Frank-Wolfe, the LP."""

from typing import NamedTuple

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import lean_kernel
from workbench.effort import STORED
from workbench.networks.routing.balance import CUT, FITS, OPEN, Tools, balance, holds, repair
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.router import Router
from workbench.networks.routing.vectors import copy
from workbench.numba_hooks import by_address
from workbench.search.network.parts import Parts, set_limits
from workbench.search.network.store import CUTS, MAX_ITEMS, ROUTINGS, Store, empty_store, extend, recall, remember

MAX_STEPS = 150  # of Frank-Wolfe; what they leave open is a near tie, on which the LP is faster
RECALLS = 3  # stored routings to detour from, before Frank-Wolfe, which costs far more
LESSONS = 128  # of each kind, from one task


@by_address
class Memory(NamedTuple):
    """A task reads ``known`` and writes only ``learnt``, so its outcome does not depend on what runs beside it."""

    known: Store
    learnt: Store
    scores: np.ndarray
    solves: np.ndarray  # one number


@lean_kernel
def decide(tools: Tools, memory: Memory, load: np.ndarray, steps: int) -> int:
    """Turn the routing ``load`` into one that FITS the room's limits, or leave a CUT in ``mix``, or say OPEN."""
    graph, room, mix = tools.graph, tools.room, tools.mix
    verdict = repair(graph, room, mix, load)
    if verdict != OPEN:
        return verdict
    tried = -np.inf
    for attempt in range(1 + RECALLS):
        kind = ROUTINGS if attempt else CUTS
        best = 1.0 if kind == CUTS else np.inf
        found, worst = mix.lengths if kind == CUTS else mix.trial, best
        for store in (memory.known, memory.learnt):
            best = recall(store, kind, room.limit, tried, best, memory.scores, found)
            room.effort[0] += STORED * min(store.added[kind], store.values.shape[2])
        if best < worst and kind == CUTS:
            mix.need[0] = 1.0
            verdict = CUT if holds(found, 1.0, room.limit) else OPEN
        elif best < worst:
            verdict, tried = repair(graph, room, mix, found), best
            if verdict == FITS:
                copy(found, load)
        if verdict != OPEN:
            return verdict
    if steps > 0:
        memory.solves[0] += 1
        verdict = balance(tools, load, steps)
        if verdict == FITS:
            remember(memory.learnt, ROUTINGS, load, 1.0)
        elif verdict == CUT:
            remember(memory.learnt, CUTS, mix.lengths, mix.need[0])
    return verdict


class Decider:
    """One thread's means of deciding scenarios."""

    def __init__(self, graph: Graph, shortcuts: Shortcuts, parts: Parts, known: Store, deadline: Deadline) -> None:
        self.parts, self.deadline = parts, deadline
        self.router = Router(graph, shortcuts, known.intact, deadline.stop)
        self.room = self.router.room
        self.memory = Memory(known, empty_store(known.intact, LESSONS), np.empty(MAX_ITEMS + 1), np.zeros(1, np.int64))
        self.tools = self.router.tools
        self.lp_solves = 0

        # Detours avoid weakening the links that are likeliest to fail.
        failing = parts.chance[: len(parts.unit) // 2, 1:].sum(axis=1)
        self.room.risk[:] = np.repeat(failing / failing.mean(), 2) if failing.any() else 0.0

    def forget(self) -> None:
        self.memory.learnt.added[:] = self.memory.solves[:] = self.room.effort[:] = self.lp_solves = 0

    def first_routing(self) -> np.ndarray | None:
        """Shortest paths through the intact network, or None if a demand has no path."""
        intact = self.parts.intact
        load, need = self.router.shortest_paths(np.where(intact > 0, 1 / np.maximum(intact, 1e-200), np.inf))
        return load if need < np.inf else None

    def cut_off(self) -> np.ndarray:
        """The cut that shows why ``first_routing`` found none."""
        lengths = np.isinf(self.router.paths.span).astype(float)
        return lengths / self.router.shortest_paths(lengths)[1]

    def settle(self, scenario: np.ndarray, load: np.ndarray) -> int:
        """Decide a scenario at any cost but the clock's, as ``decide`` does. Only a near tie is left OPEN."""
        set_limits(self.parts, self.room, scenario, scenario)
        verdict = decide(self.tools, self.memory, load, MAX_STEPS)
        if verdict == OPEN:
            return self.solve_exactly(load)
        # Kept even if a detour found it, because the search may meet this scenario with a worse routing to start from.
        self.memory.learnt.added[:] = 0
        return self._keep(verdict, load)

    def solve_exactly(self, load: np.ndarray) -> int:
        """Finish with the LP what ``decide`` just left OPEN."""
        if not self.deadline.remaining:
            return OPEN
        self.lp_solves += 1
        return self._keep(self.router.solve_exactly(load, self.deadline), load)

    def _keep(self, verdict: int, load: np.ndarray) -> int:
        none = load[:0]
        extend(self.memory.learnt, self.cut[None] if verdict == CUT else none, load[None] if verdict == FITS else none)
        return verdict

    @property
    def cut(self) -> np.ndarray:
        """The lengths behind the last CUT, scaled to a need of 1."""
        return self.router.mix.lengths / self.router.mix.need[0]
