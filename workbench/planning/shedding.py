"""The loss under optimal routing: all traffic, less the most that any routing delivers.

Give the network a *bypass*, one arc that every node can enter and leave for free. Traffic that takes it might as well
be dropped, so the loss is the least capacity of the bypass with which the traffic fits. That is a question for the
ordinary router: a routing bounds the loss from above, and a cut from below, by

    sum of demand * min(distance, 1) - lengths @ capacities.
"""

from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from workbench.clock import Deadline
from workbench.networks.model import Network
from workbench.networks.routing.balance import CUT, FITS, OPEN, balance, repair
from workbench.networks.routing.graph import prepare
from workbench.networks.routing.router import Router
from workbench.planning.meters import Losers

ATTEMPTS = 30  # to close one bracket; each that fails raises its lower end, or asks for less
STEPS = 60  # of Frank-Wolfe, before the exact LP
KEPT = 200  # cuts and routings, which serve other scenarios
ROUNDING = 1e-12  # of the total demand, which is 1 here


class SheddingMeter:
    counts = "the traffic that no routing can deliver"

    def __init__(self, network: Network, deadline: Deadline) -> None:
        self.network, self.deadline, self.total = network, deadline, float(network.demand.sum())
        self.arcs = network.ends.size
        self.cuts = np.zeros((1, self.arcs + 1))  # lengths, then their need

    @cached_property
    def router(self) -> Router:
        """Its links are the network's, the bypass, and then those to and from the bypass."""
        network, nodes = self.network, len(self.network.nodes)
        spokes = [(node, nodes) for node in range(nodes)] + [(nodes + 1, node) for node in range(nodes)]
        ends = np.vstack([network.ends, [(nodes, nodes + 1), *spokes]])
        intact = np.ones(ends.size)
        intact[: self.arcs] = self._limits(np.zeros((1, len(network.part_sizes))))[0]
        router = Router(*prepare(ends, np.pad(network.demand, (0, 2))), intact, self.deadline.stop)
        lengths = np.divide(1, intact, out=np.full(ends.size, np.inf), where=intact > 0)
        lengths[self.arcs :: 2], lengths[self.arcs + 1 :: 2] = lengths[lengths < np.inf].sum(), np.inf
        self.routings = router.shortest_paths(lengths)[0][None]
        return router

    def compile(self) -> None:
        self.router.room.limit[:] = self.router.intact
        balance(self.router.tools, self.routings[0].copy(), 0)

    def ceiling(self) -> float:
        return self.total

    def _limits(self, rows: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            limits = self.network.surviving_capacity(rows) / (self.total or 1.0) * self.network.threshold
        return np.minimum(limits.reshape(len(rows), self.arcs), 2)

    def bracket(self, rows: np.ndarray, accuracy: float | None = None) -> np.ndarray:
        brackets = np.tile([0.0, 1.0], (len(rows), 1))
        for row, limit in enumerate(self._limits(rows)):
            if self.deadline.remaining:
                brackets[row] = self._bracket(limit, accuracy)
        return np.clip(brackets + [-ROUNDING, ROUNDING], 0, 1) * self.total

    def _bracket(self, limit: np.ndarray, accuracy: float | None) -> tuple[float, float]:
        """With no ``accuracy``, only from what is known and a detour."""
        router, arcs = self.router, self.arcs
        lower = (self.cuts[:, -1] - self.cuts[:, :-1] @ limit).max()
        uppers = self.routings[:, arcs] + np.maximum(self.routings[:, :arcs] - limit, 0).sum(axis=1)
        excess = np.maximum(self.routings[:, arcs] - lower, 0) * 10 + uppers  # a detour cannot take back what is shed
        upper, start = uppers.min(), self.routings[excess.argmin()]
        router.room.limit[:arcs], bypass = limit, router.room.limit[arcs::2]
        if accuracy is None:
            load, bypass[:] = start.copy(), max(start[arcs], lower * 1.001)
            return lower, min(upper, load[arcs]) if repair(
                router.graph, router.room, router.mix, load
            ) == FITS else upper

        for _ in range(ATTEMPTS):
            if upper <= lower * (1 + accuracy) + ROUNDING or not self.deadline.remaining:
                break
            load, bypass[:] = start.copy(), lower * (1 + accuracy) + ROUNDING / 2
            verdict = repair(router.graph, router.room, router.mix, load)
            verdict = balance(router.tools, load, STEPS) if verdict == OPEN else verdict
            verdict = router.solve_exactly(load, self.deadline) if verdict == OPEN else verdict
            if verdict == FITS:
                upper, self.routings = min(upper, load[arcs]), np.vstack([self.routings[-KEPT:], load])
                continue
            cut = self._scaled(router.mix.lengths[:arcs], limit) if verdict == CUT else self.cuts[0]
            if (proven := cut[-1] - cut[:-1] @ limit) > lower:
                lower, self.cuts = proven, np.vstack([self.cuts[-KEPT:], cut])
            else:
                accuracy *= 2
        return lower, upper

    def _distances(self, lengths: np.ndarray) -> np.ndarray:
        graph = np.full(self.network.demand.shape, np.inf)
        np.minimum.at(graph, (self.network.ends.ravel(), self.network.ends[:, ::-1].ravel()), lengths)
        return dijkstra(csgraph_from_dense(graph, null_value=np.inf))

    def _scaled(self, lengths: np.ndarray, limit: np.ndarray) -> np.ndarray:
        """The multiple of these lengths that proves the most, and its need. The best one puts some pair at 1."""
        best, demand = np.zeros(self.arcs + 1), self.network.demand.ravel() / self.total
        longest = lengths[limit > 0].max(initial=0)
        # The second undoes Frank-Wolfe's blur, and the third counts only what is cut off.
        for candidate in lengths, 1.0 * (lengths > longest / 2), np.zeros(self.arcs):
            candidate = np.where(limit > 0, candidate, np.inf)
            distance = np.minimum(self._distances(candidate).ravel(), 1 + 2 * candidate[limit > 0].sum())
            order = np.argsort(distance)[np.count_nonzero(distance == 0) :]
            far, amount = distance[order], demand[order]
            needs = np.cumsum(amount * far) / far + (amount.sum() - np.cumsum(amount))
            if len(far):
                unit = (needs - candidate[limit > 0] @ limit[limit > 0] / far).argmax()
                cut = np.append(np.minimum(candidate / far[unit], 1), needs[unit])
                best = max(best, cut, key=lambda cut: cut[-1] - cut[:-1] @ limit)
        return best

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        """By the best cut, pairs that are farther than 1 lose all, and those at 1 share the rest of the loss."""
        demand = self.network.demand / (self.total or 1.0)
        lost = np.zeros_like(demand)
        for limit, weight in zip(self._limits(rows), weights, strict=True):
            proven = self.cuts[:, -1] - self.cuts[:, :-1] @ limit
            distance = self._distances(np.where(limit > 0, self.cuts[proven.argmax(), :-1], np.inf))
            beyond, tied = demand * (distance > 1.05), demand * (abs(distance - 1) <= 0.05)  # a cut is a little blurred
            here = beyond + tied * np.clip((proven.max() - beyond.sum()) / (tied.sum() or 1.0), 0, 1)
            lost += here * (weight / (here.sum() or 1.0))
        yield self.network.nodes, lost
