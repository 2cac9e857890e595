"""The loss under ECMP: what is cut off, and what overloaded arcs drop.

An arc that is offered more than it can carry drops the same share of all its traffic. Offers are those of the routing,
as if nothing had been dropped before, so the loss errs on the high side where a path has two such arcs.
"""

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import lean_kernel
from workbench.networks.model import Network
from workbench.planning.meters import Losers
from workbench.search.ecmp.boxes import KEPT, LOST, Model, Space, route_without
from workbench.search.ecmp.search import model_of, space_of

CHUNK = 3e7  # arcs times destinations, between two looks at the clock


class DroppingMeter:
    counts = "the traffic that is cut off, or dropped in proportion by overloaded links"

    def __init__(self, network: Network, deadline: Deadline) -> None:
        self.network, self.deadline, self.total = network, deadline, float(network.demand.sum())

    def compile(self) -> None:
        self._measure(np.zeros((1, len(self.network.part_sizes))), None)

    def ceiling(self) -> float:
        return self.total

    def _measure(self, rows: np.ndarray, deadline: Deadline | None) -> tuple[np.ndarray, np.ndarray]:
        model, rows = model_of(self.network), np.array(rows, np.int8, order="C")
        space, losses, lost = space_of(model), np.full(len(rows), np.nan), np.zeros_like(model.received)
        chunk = 1 + int(CHUNK / (len(model.unit) * len(lost)))
        for first in range(0, len(rows), chunk):
            if deadline is None or deadline.remaining:
                _drop(model, space, rows[first : first + chunk], np.empty_like(model.size), lost, losses[first:])
        return losses * self.total, lost

    def bracket(self, rows: np.ndarray, accuracy: float | None = None) -> np.ndarray:
        losses = self._measure(rows, self.deadline)[0]
        # The limits allow for a tie, which a loss does not.
        return np.column_stack(
            [np.fmax(losses * (1 - 1e-9), 0), np.fmin(losses + 1e-8 * self.total * (losses > 0), self.total)]
        )

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        total = np.zeros_like(self.network.demand)
        for row, weight in zip(rows, weights, strict=True):
            lost = self._measure(row[None], None)[1].T
            total += lost * (weight / (lost.sum() or 1.0))
        yield self.network.nodes, total


@lean_kernel
def _drop(model: Model, space: Space, rows: np.ndarray, state: np.ndarray, lost: np.ndarray, out: np.ndarray) -> None:
    """Each row's loss as a share of all traffic. ``lost`` is left with the last row's, by destination and source."""
    routes, load, start = space.routes, space.scratch.load, model.graph.start
    for row in range(len(rows)):
        for part in range(len(state)):
            state[part] = LOST if rows[row, part] == model.size[part] else KEPT
        route_without(model, space, state, -1)
        out[row] = 0.0
        for t in range(len(lost)):
            share = lost[t]  # of each node's traffic, until all are known
            wanted = False
            for node in range(len(lost)):
                wanted |= model.received[t, node] > 0
            for place in range(len(lost) if wanted else 0):
                node = routes.order[t, place]
                share[node] = node != t and routes.ways[t, node] == 0
                for position in range(start[node], start[node] + routes.ways[t, node]):
                    arc = routes.onward[t, position]
                    limit = model.unit[arc] * (model.size[arc // 2] - rows[row, arc // 2])
                    dropped = 1 - limit / load[arc] if load[arc] > limit else 0.0
                    share[node] += (dropped + (1 - dropped) * share[model.graph.head[arc]]) / routes.ways[t, node]
            for node in range(len(lost)):
                share[node] *= model.received[t, node]
                out[row] += share[node]
