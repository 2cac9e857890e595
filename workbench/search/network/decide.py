"""Decide one scenario of a network by the cheapest means that works: detours, the stores, Frank-Wolfe, the LP."""

from typing import NamedTuple

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import inlined_kernel, lean_kernel
from workbench.effort import STORED
from workbench.networks.routing.balance import CUT, FITS, OPEN, Tools, balance, holds, repair
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.router import Router
from workbench.networks.routing.vectors import copy
from workbench.numba_hooks import by_address
from workbench.search.network.parts import Parts, set_limits
from workbench.search.network.store import CUTS, MAX_ITEMS, ROUTINGS, Store, add, empty_store, recall, remember

MAX_STEPS = 150  # of Frank-Wolfe; what they leave open is a near tie, on which the LP is faster
RECALLS = 3  # stored routings to detour from, before Frank-Wolfe, which costs far more
MOST_LEARNT = 128  # cuts from one task, and as many routings
TINY_LIMIT = 1e-200  # keeps the inverse of a limit finite


@by_address
class Memory(NamedTuple):
    """A task reads ``known`` and writes only ``learnt``, so its outcome does not depend on what runs beside it."""

    known: Store
    learnt: Store
    scores: np.ndarray  # (items,): scratch
    solves: np.ndarray  # (1,): the scenarios that went to Frank-Wolfe


@inlined_kernel
def _recall(tools: Tools, memory: Memory, kind: int, tried: float, best: float, found: np.ndarray) -> float:
    """``recall`` from both stores.

    found: (arcs,)
    """
    for store in (memory.known, memory.learnt):
        best = recall(store, kind, tools.room.limit, tried, best, memory.scores, found)
        tools.room.effort[0] += STORED * min(store.added[kind], store.values.shape[2])
    return best


@lean_kernel
def decide(tools: Tools, memory: Memory, load: np.ndarray, steps: int) -> int:
    """Find a routing that FITS the room's limits, or leave a CUT in ``tools.mix``, or say OPEN.

    load: (arcs,), the routing to start from, which it changes into another. After FITS, that one fits.
    steps: of Frank-Wolfe, at most.
    """
    mix = tools.mix
    verdict = repair(tools.graph, tools.room, mix, load)
    if verdict != OPEN:
        return verdict

    if _recall(tools, memory, CUTS, -np.inf, 1.0, mix.lengths) < 1.0:
        mix.need[0] = 1.0
        if holds(mix.lengths, 1.0, tools.room.limit):
            return CUT

    tried = -np.inf
    for _ in range(RECALLS):
        score = _recall(tools, memory, ROUTINGS, tried, np.inf, mix.trial)
        if score < np.inf:
            tried = score
            verdict = repair(tools.graph, tools.room, mix, mix.trial)
        if verdict == FITS:
            copy(mix.trial, load)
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
        self.parts = parts
        self.deadline = deadline
        self.router = Router(graph, shortcuts, known.intact, deadline.stop)
        self.room = self.router.room
        self.tools = self.router.tools
        self.memory = Memory(
            known=known,
            learnt=empty_store(known.intact, MOST_LEARNT),
            scores=np.empty(MAX_ITEMS + 1),
            solves=np.zeros(1, np.int64),
        )
        self.lp_solves = 0

        # Detours avoid weakening the links that are likeliest to fail.
        failing = parts.chance[: len(parts.unit) // 2, 1:].sum(axis=1)
        if failing.any():
            self.room.risk[:] = np.repeat(failing / failing.mean(), 2)

    @property
    def work(self) -> float:
        return float(self.room.effort[0])

    @property
    def solves(self) -> int:
        return int(self.memory.solves[0])

    @property
    def cut(self) -> np.ndarray:
        """The lengths behind the last CUT, scaled to a need of 1."""
        return self.router.mix.lengths / self.router.mix.need[0]

    def forget(self) -> None:
        """Start a new task, with nothing learnt and no work done."""
        self.memory.learnt.added[:] = 0
        self.memory.solves[0] = 0
        self.room.effort[0] = 0
        self.lp_solves = 0

    def first_routing(self) -> np.ndarray | None:
        """Shortest paths through the intact network, or None if a demand has no path."""
        intact = self.parts.intact
        lengths = np.where(intact > 0, 1 / np.maximum(intact, TINY_LIMIT), np.inf)
        load, need = self.router.shortest_paths(lengths)
        return load if need < np.inf else None

    def cut_off(self) -> np.ndarray:
        """The cut that shows why ``first_routing`` found none."""
        lengths = np.isinf(self.router.paths.span).astype(float)
        _, need = self.router.shortest_paths(lengths)
        return lengths / need

    def decide_fully(self, scenario: np.ndarray, load: np.ndarray) -> int:
        """``decide`` a scenario, with the LP if need be. Only a near tie, or the deadline, leaves it OPEN."""
        set_limits(self.parts, self.room, scenario, scenario)
        verdict = decide(self.tools, self.memory, load, MAX_STEPS)
        if verdict == OPEN:
            return self.solve_exactly(load)
        # Kept even if a detour found it, because the search may meet this scenario with a worse routing to start from.
        self.memory.learnt.added[:] = 0
        self._learn(verdict, load)
        return verdict

    def solve_exactly(self, load: np.ndarray) -> int:
        """Finish with the LP what ``decide`` just left OPEN."""
        if not self.deadline.remaining:
            return OPEN
        self.lp_solves += 1
        verdict = self.router.solve_exactly(load, self.deadline)
        self._learn(verdict, load)
        return verdict

    def _learn(self, verdict: int, load: np.ndarray) -> None:
        if verdict == CUT:
            add(self.memory.learnt, CUTS, self.cut[None])
        elif verdict == FITS:
            add(self.memory.learnt, ROUTINGS, load[None])
