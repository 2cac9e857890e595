"""The loss under optimal routing: all traffic, less the most that any routing delivers.

For any arc lengths, the loss is at least  sum of demand * min(distance, 1) - lengths @ capacities.  Any loads that
carry all but some of the traffic lose at most that, and their excess over the capacities. Both bounds are computed
here; an LP only proposes the lengths, and the weights that mix known loads. Its columns are one destination's
shortest paths, without the sources that are farther than 1.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from workbench.clock import Clock
from workbench.linear import add_columns, linear_model, solve
from workbench.networks.model import Network
from workbench.planning.meters import Losers, capacities

ACCURACY = 2e-3  # of a closed bracket, or less where the other samples ask for it
MOST_ROUNDS = 300
MOST_COLUMNS = 1500
KEPT = 400  # lengths and loads that serve other scenarios
ROUNDING = 1e-12  # of the total demand


class SheddingMeter:
    counts = "the traffic that no routing can deliver"

    def __init__(self, network: Network, clock: Clock) -> None:
        self.network, self.clock, self.total = network, clock, float(network.demand.sum())
        self.tail, self.head = network.ends.ravel(), network.ends[:, ::-1].ravel()
        self.lengths, self.needs = np.zeros((1, len(self.tail))), np.zeros(1)
        self.loads, self.shed = np.zeros((1, len(self.tail))), np.ones(1)
        self.highs: Any = None

    @cached_property
    def received(self) -> np.ndarray:
        """A row for each destination. Like all traffic here, it is a share of the total."""
        return self.network.demand.T / (self.total or 1.0)

    def ceiling(self) -> float:
        return self.total

    def _limits(self, rows: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.minimum(capacities(self.network, rows) / (self.total or 1.0), 1)

    def bracket(self, rows: np.ndarray, closely: bool = False) -> np.ndarray:
        limits, brackets = self._limits(rows), np.tile([0.0, 1.0], (len(rows), 1))
        for row, limit in enumerate(limits):
            if self.clock.remaining:
                brackets[row] = self._close(limit) if closely else self._recall(limit)
        return np.clip(brackets + [-ROUNDING, ROUNDING], 0, 1) * self.total

    def _recall(self, limit: np.ndarray) -> tuple[float, float]:
        excess = np.maximum(self.loads - limit, 0).sum(axis=1)
        return (self.needs - self.lengths @ limit).max(), (self.shed + excess).min()

    def _paths(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each destination and node: the distance, and the next arc or -1."""
        nodes, order = len(self.received), np.argsort(-lengths, kind="stable")
        shortest = np.full((nodes, nodes), -1)
        shortest[self.head[order], self.tail[order]] = order  # of parallel arcs, the last one written stays
        graph = sparse.csr_array((lengths[shortest[shortest >= 0]], np.nonzero(shortest >= 0)), shortest.shape)
        distance, onward = dijkstra(graph, return_predecessors=True)
        return distance, np.where(onward >= 0, shortest[np.maximum(onward, 0), np.arange(nodes)], -1)

    def _columns(self, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each destination: the loads of the sources nearer than 1, and the demand of the others."""
        distance, arc = self._paths(lengths)
        target, node = np.nonzero((distance < 1) & (self.received > 0))
        amount, loads = self.received[target, node], np.zeros((len(arc), len(lengths)))
        while len(node):
            np.add.at(loads, (target, step := arc[target, node]), amount)
            going = self.head[step] != target
            target, node, amount = target[going], self.head[step][going], amount[going]
        return loads, (self.received * (distance >= 1)).sum(axis=1)

    def _close(self, limit: np.ndarray) -> tuple[float, float]:
        arcs, nodes, (lower, upper) = len(limit), len(self.received), self._recall(limit)
        if self.highs is None or len(self.columns) > MOST_COLUMNS:
            self.columns = np.hstack([np.zeros((nodes, arcs)), np.eye(nodes), self.received.sum(axis=1)[:, None]])
            sides = np.append(np.full(arcs, -math.inf), np.ones(nodes)), 1.0
            self.highs = linear_model(
                self.columns[:, -1].copy(), sparse.csr_array(self.columns[:, :-1].T), sides, presolve="off"
            )
        self.highs.changeRowsBounds(arcs, np.arange(arcs, dtype=np.int32), np.full(arcs, -math.inf), limit)
        best_lengths = best_loads = None
        for _ in range(MOST_ROUNDS):
            if upper - lower <= ACCURACY * lower + ROUNDING or not solve(self.highs, self.clock):
                break
            solution = self.highs.getSolution()
            weights, duals = np.maximum(solution.col_value, 0), np.array(solution.row_dual)
            serves = self.columns[:, arcs:-1]
            mixed = (weights / (serves @ (weights @ serves))) @ self.columns
            if (reached := mixed[-1] + np.maximum(mixed[:arcs] - limit, 0).sum()) < upper:
                upper, best_loads = reached, mixed
            prices = np.where(limit > 0, np.clip(-duals[:arcs], 0, 1), 1.0)
            need = (self.received * np.minimum(self._paths(prices)[0], 1)).sum()
            if need - prices @ limit > lower:
                lower, best_lengths = need - prices @ limit, (prices, need)
            # A slight length everywhere keeps the new columns off needlessly long paths.
            loads, shed = self._columns(prices * (1 - 1e-7) ** (limit > 0) + 1e-10 / np.maximum(limit, 1e-2))
            better = loads @ prices + shed < duals[arcs:] - 1e-10
            if not better.any():
                break
            new = np.hstack([loads, np.eye(nodes), shed[:, None]])[better]
            add_columns(self.highs, new[:, -1].copy(), sparse.csr_array(new[:, :-1]))
            self.columns = np.vstack([self.columns, new])
        if best_lengths is not None:
            self.lengths, self.needs = (
                np.vstack([self.lengths[-KEPT:], best_lengths[0]]),
                np.append(self.needs[-KEPT:], best_lengths[1]),
            )
        if best_loads is not None:
            self.loads, self.shed = (
                np.vstack([self.loads[-KEPT:], best_loads[:arcs]]),
                np.append(self.shed[-KEPT:], best_loads[-1]),
            )
        return lower, upper

    def losers(self, rows: np.ndarray, weights: np.ndarray) -> Losers:
        """By the best lengths, pairs that are farther than 1 lose all, and those at 1 share the rest of the loss."""
        lost = np.zeros_like(self.received)
        for limit, weight in zip(self._limits(rows), weights, strict=True):
            bounds = self.needs - self.lengths @ limit
            distance = self._paths(np.where(limit > 0, self.lengths[bounds.argmax()], 2.0))[0]
            beyond, tied = self.received * (distance > 1 + 1e-6), self.received * (abs(distance - 1) <= 1e-6)
            here = beyond + tied * np.clip((bounds.max() - beyond.sum()) / (tied.sum() or 1.0), 0, 1)
            lost += here * (weight / (here.sum() or 1.0))
        yield self.network.nodes, lost.T
