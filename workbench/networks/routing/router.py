"""One thread's scratch space for routing a network, and the step from the kernels to the LP."""

from typing import TYPE_CHECKING

import numpy as np

from workbench.clock import Deadline
from workbench.networks.routing.balance import CUT, FITS, OPEN, Tools, mix_space, repair, seal_cut
from workbench.networks.routing.detours import room_space
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.paths import paths_space, route

if TYPE_CHECKING:
    from workbench.networks.routing.exact import ExactFlow


class Router:
    def __init__(self, graph: Graph, shortcuts: Shortcuts, intact: np.ndarray, stop: np.ndarray) -> None:
        self.graph, self.shortcuts, self.intact = graph, shortcuts, intact
        self.paths, self.room, self.mix = paths_space(graph, shortcuts), room_space(graph, stop), mix_space(graph)
        self.tools = Tools(graph, shortcuts, self.paths, self.room, self.mix)
        self._exact: ExactFlow | None = None

    def shortest_paths(self, lengths: np.ndarray) -> tuple[np.ndarray, float]:
        """The oracle's routing and need for these lengths."""
        loads = np.empty((1, len(lengths)))
        return loads[0], route(self.graph, self.shortcuts, self.paths, lengths, loads)

    @property
    def exact(self) -> "ExactFlow":
        if self._exact is None:
            from workbench.networks.routing.exact import ExactFlow  # most runs never need HiGHS

            self._exact = ExactFlow(self.graph, self.shortcuts, self.paths, self.room.effort, self.intact)
        return self._exact

    def solve_exactly(self, load: np.ndarray, deadline: Deadline) -> int:
        """Finish what ``balance`` left OPEN, with the same verdicts."""
        limit = self.room.limit
        for routing, lengths, need in self.exact.rounds(limit, load.copy(), deadline):
            if need > lengths[limit > 0] @ limit[limit > 0]:
                self.mix.lengths[:] = lengths
                if seal_cut(self.tools, bool(need == np.inf)) == CUT:
                    return CUT
            load[:] = routing
            verdict = repair(self.graph, self.room, self.mix, load)
            if verdict in (FITS, CUT):
                return verdict
        return OPEN
