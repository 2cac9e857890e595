"""The loss under ECMP: what is cut off, and what overloaded arcs drop.

An arc that is offered more than it can carry drops the same share of all its traffic. Offers are those of the routing,
as if nothing had been dropped before, so the loss errs on the high side where a path has two such arcs.
"""

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import inner_kernel, lean_kernel
from workbench.networks.model import Network
from workbench.networks.traffic import Total
from workbench.planning.meters import Losers
from workbench.search.ecmp.loads import Routes, Scratch
from workbench.search.ecmp.model import Model, has_traffic, model_of, route_scenario, routing_size, routing_space

CHUNK = 3e7  # arcs times targets, between two looks at the deadline
ROUNDING = 1e-9  # more than the relative error of a loss
TIE_ALLOWANCE = 1e-8  # of all traffic. The limits are a little high, to allow for a tie, so a loss is a little low.


class DroppingMeter:
    """The ``Meter`` of a network under ECMP."""

    counts = "the traffic that is cut off, or dropped in proportion by overloaded links"

    def __init__(self, network: Network, deadline: Deadline) -> None:
        self.network = network
        self.deadline = deadline

    def compile(self) -> None:
        _measure(model_of(self.network), np.zeros((1, len(self.network.part_sizes))))

    def ceiling(self) -> float:
        return float(self.network.demand.sum())

    def bracket(self, rows: np.ndarray, accuracy: float | None = None) -> np.ndarray:
        model = model_of(self.network)
        total = Total.of(self.network.demand)
        lower = np.zeros(len(rows))
        upper = np.full(len(rows), self.ceiling())
        chunk = 1 + int(CHUNK / routing_size(model))
        for first in range(0, len(rows), chunk):
            if not self.deadline.remaining:
                break
            span = slice(first, first + chunk)
            shares, _ = _measure(model, rows[span])
            lower[span] = total.times(np.maximum(shares - model.load_error, 0)) * (1 - ROUNDING)
            allowance = np.where(shares > 0, TIE_ALLOWANCE, 0.0)
            upper[span] = np.minimum(total.times(shares + allowance), upper[span])
        return np.column_stack([lower, upper])

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        model = model_of(self.network)
        by_pair = np.zeros_like(self.network.demand)
        for row, weight in zip(rows, weights, strict=True):
            _, lost = _measure(model, row[None])
            if lost.any():
                by_pair += lost.T * (weight / lost.sum())
        yield self.network.nodes, by_pair


def _measure(model: Model, scenarios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each scenario's loss, and the last one's by (targets, sources). Both are shares of all traffic."""
    routes, scratch = routing_space(model)
    losses = np.zeros(len(scenarios))
    lost = np.zeros_like(model.received)
    _drop(model, routes, scratch, np.array(scenarios, np.int8, order="C"), losses, lost)
    return losses, lost


@lean_kernel
def _drop(
    model: Model, routes: Routes, scratch: Scratch, scenarios: np.ndarray, losses: np.ndarray, lost: np.ndarray
) -> None:
    """The kernel of ``_measure``.

    scenarios: (scenarios, parts)
    losses: (scenarios,), comes as zeros, and is written.
    lost: (targets, sources), comes as zeros, and is written for each scenario in turn.
    """
    for row in range(len(scenarios)):
        route_scenario(model, routes, scratch, scenarios[row])
        for target in range(len(lost)):
            if not has_traffic(model, target):
                continue
            _lost_fractions(model, routes, scratch.load, scenarios[row], target, lost[target])
            for source in range(len(lost)):
                lost[target, source] *= model.received[target, source]
                losses[row] += lost[target, source]


@inner_kernel
def _lost_fractions(
    model: Model, routes: Routes, load: np.ndarray, scenario: np.ndarray, target: int, fraction: np.ndarray
) -> None:
    """Find what fraction of the traffic from each node never reaches the target.

    load: (arcs,)
    scenario: (parts,)
    fraction: (nodes,), is written.

    On each way, the arc drops some, and the rest fares like the next node's traffic. That node comes earlier in order.
    """
    start = model.graph.start
    for node in routes.order[target]:
        ways = routes.ways[target, node]
        is_cut_off = ways == 0 and node != target
        fraction[node] = 1.0 if is_cut_off else 0.0
        for position in range(start[node], start[node] + ways):
            arc = routes.onward[target, position]
            link = arc // 2
            limit = model.unit[arc] * (model.size[link] - scenario[link])
            dropped = 1 - limit / load[arc] if load[arc] > limit else 0.0
            fraction[node] += (dropped + (1 - dropped) * fraction[model.graph.head[arc]]) / ways
