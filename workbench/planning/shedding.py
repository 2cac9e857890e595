"""The loss under optimal routing: all traffic, less the most that any routing delivers.

Give the network a *bypass*, one arc that every node can enter and leave for free. Traffic that takes it might as well
be dropped, so the loss is the least capacity of the bypass with which the traffic fits. That is a question for the
ordinary router: a routing bounds the loss from above, and a cut from below, by

    sum of demand * min(distance, 1) - lengths @ capacities.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from workbench.clock import Deadline
from workbench.networks.model import Network
from workbench.networks.routing.balance import CUT, FITS, OPEN, balance, repair
from workbench.networks.routing.graph import prepare
from workbench.networks.routing.router import Router
from workbench.planning.meters import Losers, unknown_losses

ATTEMPTS = 30  # to close one bracket; each that fails raises its lower end, or asks for less
STEPS = 400  # of Frank-Wolfe, before the exact LP, which can take a second on a large backbone
KEPT = 200  # cuts and routings, which serve other scenarios
ROUNDING = 1e-12  # of the total demand, which is 1 here
AMPLE = 2.0  # a limit that no load can reach
BLUR = 0.05  # by which a distance under a cut from Frank-Wolfe may be off


class _Cut(NamedTuple):
    lengths: np.ndarray  # (arcs,)
    need: float  # the sum of demand * min(distance, 1)

    def proven_loss(self, limit: np.ndarray) -> float:
        return self.need - self.lengths @ limit


class SheddingMeter:
    """Inside it, loads and limits are shares of the total demand. A routing's load on the bypass is what it sheds."""

    counts = "the traffic that no routing can deliver"

    def __init__(self, network: Network, deadline: Deadline) -> None:
        self.network = network
        self.deadline = deadline
        self.total = float(network.demand.sum())
        self.unit = self.total if self.total else 1.0
        self.arcs = network.ends.size  # the network's own
        self.bypass = self.arcs  # its number among the router's arcs
        self.lengths = np.zeros((1, self.arcs))  # of each cut that is kept
        self.needs = np.zeros(1)

    @cached_property
    def router(self) -> Router:
        """Its links are the network's, the bypass, and then those to and from the bypass. The new ones are one-way."""
        network = self.network
        nodes = len(network.nodes)
        entrance = nodes
        way_out = nodes + 1
        spokes = [(node, entrance) for node in range(nodes)] + [(way_out, node) for node in range(nodes)]
        ends = np.vstack([network.ends, [(entrance, way_out), *spokes]])
        intact = np.ones(ends.size)
        intact[: self.arcs] = self._limits(np.zeros((1, len(network.part_sizes))))[0]
        router = Router(*prepare(ends, np.pad(network.demand, (0, 2))), intact, self.deadline.stop)

        # The first routing takes shortest paths, and the bypass only where there is no other way.
        lengths = np.divide(1, intact, out=np.full(ends.size, np.inf), where=intact > 0)
        lengths[self.bypass :: 2] = lengths[lengths < np.inf].sum()
        lengths[self.bypass + 1 :: 2] = np.inf
        first_routing, _ = router.shortest_paths(lengths)
        self.routings = first_routing[None]
        return router

    def compile(self) -> None:
        self.router.room.limit[:] = self.router.intact
        balance(self.router.tools, self.routings[0].copy(), 0)

    def ceiling(self) -> float:
        return self.total

    def _limits(self, rows: np.ndarray) -> np.ndarray:
        """(rows, arcs): the most that each arc may carry in each scenario."""
        with np.errstate(over="ignore"):
            limits = self.network.surviving_capacity(rows) / self.unit * self.network.threshold
        return np.minimum(limits.reshape(len(rows), self.arcs), AMPLE)

    def bracket(self, rows: np.ndarray, accuracy: float | None = None) -> np.ndarray:
        brackets = unknown_losses(len(rows), 1.0)
        for row, limit in enumerate(self._limits(rows)):
            if self.deadline.remaining:
                brackets[row] = self._bracket(limit, accuracy)
        return np.clip(brackets + [-ROUNDING, ROUNDING], 0, 1) * self.total

    def _bracket(self, limit: np.ndarray, accuracy: float | None) -> tuple[float, float]:
        """With no ``accuracy``, it uses only the cuts and routings that are kept, and one detour."""
        self.router.room.limit[: self.arcs] = limit
        lower = max(self._best_cut(limit).proven_loss(limit), 0.0)  # the router cannot take a negative limit
        # A kept routing loses what it sheds, and at most what it sends beyond the limits.
        shed = self.routings[:, self.bypass]
        losses = shed + np.maximum(self.routings[:, : self.arcs] - limit, 0).sum(axis=1)
        upper = losses.min()
        # Start from one that sheds little too much, since a detour cannot take back what is shed.
        start = self.routings[(np.maximum(shed - lower, 0) * 10 + losses).argmin()]
        if accuracy is not None:
            return self._narrow(lower, upper, limit, start, accuracy)
        load = start.copy()
        if self._detour(load, max(start[self.bypass], lower * 1.001)) == FITS:
            upper = min(upper, load[self.bypass])
        return lower, upper

    def _detour(self, load: np.ndarray, may_shed: float) -> int:
        """Give the bypass this capacity, and try to mend the routing by detours."""
        router = self.router
        router.room.limit[self.bypass :: 2] = may_shed
        return repair(router.graph, router.room, router.mix, load)

    def _narrow(
        self, lower: float, upper: float, limit: np.ndarray, start: np.ndarray, accuracy: float
    ) -> tuple[float, float]:
        """Ask again and again whether the traffic fits if a little more than ``lower`` is shed."""
        for _ in range(ATTEMPTS):
            if upper <= lower * (1 + accuracy) + ROUNDING or not self.deadline.remaining:
                break
            load = start.copy()
            verdict = self._detour(load, lower * (1 + accuracy) + ROUNDING / 2)
            if verdict == OPEN:
                verdict = balance(self.router.tools, load, STEPS)
            if verdict == OPEN:
                verdict = self.router.solve_exactly(load, self.deadline)
            if verdict == FITS:
                upper = min(upper, load[self.bypass])
                self.routings = np.vstack([self.routings[-KEPT:], load])
                continue
            cut = self._strongest_cut(self.router.mix.lengths[: self.arcs], limit) if verdict == CUT else None
            if cut is not None and cut.proven_loss(limit) > lower:
                lower = cut.proven_loss(limit)
                self.lengths = np.vstack([self.lengths[-KEPT:], cut.lengths])
                self.needs = np.append(self.needs[-KEPT:], cut.need)
            else:
                accuracy *= 2
        return lower, upper

    def _best_cut(self, limit: np.ndarray) -> _Cut:
        """Of those that are kept."""
        best = (self.needs - self.lengths @ limit).argmax()
        return _Cut(self.lengths[best], self.needs[best])

    def _distances(self, lengths: np.ndarray) -> np.ndarray:
        """(nodes, nodes), along shortest paths."""
        graph = np.full(self.network.demand.shape, np.inf)
        np.minimum.at(graph, (self.network.ends.ravel(), self.network.ends[:, ::-1].ravel()), lengths)
        return dijkstra(csgraph_from_dense(graph, null_value=np.inf))

    def _strongest_cut(self, lengths: np.ndarray, limit: np.ndarray) -> _Cut:
        """The best multiple of the router's lengths, of the same without Frank-Wolfe's blur, or of none at all.

        The last proves the loss of the traffic that is cut off.
        """
        longest = lengths[limit > 0].max(initial=0)
        candidates = lengths, np.where(lengths > longest / 2, 1.0, 0.0), np.zeros(self.arcs)
        cuts = [_Cut(np.zeros(self.arcs), 0.0), *(self._best_multiple(one, limit) for one in candidates)]
        return max(cuts, key=lambda cut: cut.proven_loss(limit))

    def _best_multiple(self, lengths: np.ndarray, limit: np.ndarray) -> _Cut:
        """The multiple of these lengths that proves the most. It puts some pair at a distance of 1, so try each."""
        alive = limit > 0
        lengths = np.where(alive, lengths, np.inf)
        beyond_any_path = 1 + 2 * lengths[alive].sum()
        distance = np.minimum(self._distances(lengths).ravel(), beyond_any_path)
        pairs = np.argsort(distance)[np.count_nonzero(distance == 0) :]  # the nearest first
        if not len(pairs):
            return _Cut(np.zeros(self.arcs), 0.0)
        distance = distance[pairs]
        demand = self.network.demand.ravel()[pairs] / self.unit
        # With pair k at 1, the nearer pairs count by their distance, and the farther ones in full.
        needs = np.cumsum(demand * distance) / distance + (demand.sum() - np.cumsum(demand))
        best = (needs - lengths[alive] @ limit[alive] / distance).argmax()
        return _Cut(np.minimum(lengths / distance[best], 1), needs[best])

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        """By the best cut, pairs that are farther than 1 lose all, and those at 1 share the rest of the loss."""
        demand = self.network.demand / self.unit
        lost = np.zeros_like(demand)
        for limit, weight in zip(self._limits(rows), weights, strict=True):
            cut = self._best_cut(limit)
            distance = self._distances(np.where(limit > 0, cut.lengths, np.inf))
            lost_here = np.where(distance > 1 + BLUR, demand, 0.0)
            tied = np.where(abs(distance - 1) <= BLUR, demand, 0.0)
            if tied.any():
                lost_here += tied * np.clip((cut.proven_loss(limit) - lost_here.sum()) / tied.sum(), 0, 1)
            if lost_here.any():
                lost += lost_here * (weight / lost_here.sum())
        yield self.network.nodes, lost
