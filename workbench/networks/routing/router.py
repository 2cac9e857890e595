"""One thread's scratch space for routing a network, and the step from the kernels to the LP."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from workbench.clock import Deadline
from workbench.networks.routing.balance import CUT, OPEN, Tools, repair, seal_cut
from workbench.networks.routing.detours import room_space
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.mixing import mix_space
from workbench.networks.routing.paths import paths_space, route

if TYPE_CHECKING:
    from workbench.networks.routing.exact import ExactFlow


class Router:
    """Owns the ``Tools`` that the kernels take. To ask about a scenario, write its limits into ``room.limit``.

    intact: (arcs,), the limits with nothing failed, which scale the LP.
    stop: a deadline's flag, which ends the kernels early.
    """

    def __init__(self, graph: Graph, shortcuts: Shortcuts, intact: np.ndarray, stop: np.ndarray) -> None:
        self.graph = graph
        self.shortcuts = shortcuts
        self.intact = intact
        self.paths = paths_space(graph, shortcuts)
        self.room = room_space(graph, stop)
        self.mix = mix_space(graph)
        self.tools = Tools(graph, shortcuts, self.paths, self.room, self.mix)

    def shortest_paths(self, lengths: np.ndarray) -> tuple[np.ndarray, float]:
        """The oracle's routing and need for these lengths."""
        loads = np.empty((1, len(lengths)))
        need = route(self.graph, self.shortcuts, self.paths, lengths, loads)
        return loads[0], need

    @cached_property
    def exact(self) -> "ExactFlow":
        from workbench.networks.routing.exact import ExactFlow  # most runs never need HiGHS

        return ExactFlow(self.tools, self.intact)

    def solve_exactly(self, load: np.ndarray, deadline: Deadline) -> int:
        """Finish with the LP what ``balance`` left OPEN. The verdicts and their proofs are as for ``balance``."""
        limit = self.room.limit
        live = limit > 0
        for routing, lengths, need in self.exact.rounds(limit, load.copy(), deadline):
            if need > lengths[live] @ limit[live]:
                self.mix.lengths[:] = lengths
                # As plain Python, it calls only kernels that are compiled already. By itself it is not one of them.
                if seal_cut.py_func(self.tools, need == np.inf) == CUT:  # type: ignore[attr-defined]
                    return CUT
            load[:] = routing
            verdict = repair(self.graph, self.room, self.mix, load)
            if verdict != OPEN:
                return verdict
        return OPEN
