"""The last resort: the maximum concurrent flow LP, by column generation in one persistent HiGHS model.

    max z   s.t.   sum_j weight_j * loads_j <= limit,   the weights of each group of destinations sum to z.

So z is the share of the demand that fits. A *column* is the oracle's routing for one group. Each *round* solves the LP
over the columns so far, and asks the oracle for better ones at the LP's prices. Failures change only the right-hand
side, so columns and the basis carry over between scenarios.

Nothing rests on HiGHS: its weights only mix known routings, and its prices are only lengths for the oracle.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.effort import lp_round
from workbench.linear import add_columns, linear_model, solve
from workbench.networks.routing.balance import TINY_CAPACITY, Tools
from workbench.networks.routing.paths import route

GROUPS = 24  # more take fewer rounds, but make each one slower
MAX_COLUMNS = 3000  # then the model starts afresh, because old columns slow every solve
MAX_ROUNDS = 400  # a guard against cycling on a tie
BASE = 0.01  # the base length of an arc is this share of the mean price, times the gap
NOISE = 1e-13  # in a reduced cost
SMALLEST_UNIT = 1e-9  # of a row, because HiGHS refuses entries above 1e15
_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "simplex_strategy": 4,  # primal, which keeps its basis feasible as columns are added
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


class Round(NamedTuple):
    """The best routing of a round, and its cut."""

    routing: np.ndarray  # (arcs,)
    lengths: np.ndarray  # (arcs,), infinite on dead arcs
    need: float


class _Solution(NamedTuple):
    served: float  # z
    weights: np.ndarray  # (columns,)
    prices: np.ndarray  # (arcs,): the worth of a unit of each limit
    group_prices: np.ndarray  # (groups,): a new column helps only if its loads cost less than this


class ExactFlow:
    """The LP of one graph. Its rows are the arcs and then the groups, and its variables are z and then the weights."""

    def __init__(self, tools: Tools, unit: np.ndarray) -> None:
        """Each arc's row is divided by its ``unit``. The arc's limit with nothing failed suits."""
        self.tools = tools
        self.unit = np.where(unit > 0, np.maximum(unit, SMALLEST_UNIT), 1.0)
        self.groups = min(GROUPS, len(tools.graph.demand))
        self._start_model()

    def _start_model(self) -> None:
        arcs = len(self.unit)
        z_column = np.append(np.zeros(arcs), -np.ones(self.groups))
        self.highs = linear_model(np.array([-1.0]), z_column[:, None], (0.0, 0.0), **_OPTIONS)
        self.loads = np.zeros((0, arcs))  # of each column
        self.serves = np.zeros((0, self.groups))  # 1 for each group whose demand the column carries

    def _add_columns(self, loads: np.ndarray, serves: np.ndarray) -> None:
        self.loads = np.vstack([self.loads, loads])
        self.serves = np.vstack([self.serves, serves])
        add_columns(self.highs, np.zeros(len(loads)), sparse.csr_array(np.hstack([loads / self.unit, serves])))

    def rounds(self, limit: np.ndarray, start: np.ndarray, deadline: Deadline) -> Iterator[Round]:
        """Yield each round, until the LP is solved or the time is up. A round's lengths are the last that were routed.

        limit: (arcs,)
        start: (arcs,), a routing with nothing on dead arcs.
        """
        if len(self.loads) > MAX_COLUMNS:
            self._start_model()
        arcs = len(limit)
        live = limit > 0
        self.highs.changeRowsBounds(arcs, np.arange(arcs, dtype=np.int32), np.full(arcs, -np.inf), limit / self.unit)
        self._add_columns(start[None], np.ones((1, self.groups)))

        routing = start
        gap = 1.0  # between the MLU of the best routing and that of the best cut, as a share of the first
        for _ in range(MAX_ROUNDS):
            solution = self._solve(live, deadline)
            if solution is None:
                return
            routing = self._mixed(solution.weights, live, otherwise=routing)
            # While the gap is wide, a small base length keeps the new columns off needlessly long paths.
            base = BASE * gap * (solution.prices @ limit) / limit.sum()
            lengths = np.where(live, solution.prices + base, np.inf)
            loads = np.empty((self.groups, arcs))
            need = route(self.tools.graph, self.tools.shortcuts, self.tools.paths, lengths, loads)
            yield Round(routing, lengths, need)

            improving = loads @ solution.prices < solution.group_prices - NOISE
            if improving.any():
                least_mlu = need / max(lengths[live] @ limit[live], TINY_CAPACITY)
                gap = min(gap, max(0.0, 1 - least_mlu * solution.served))
                self._add_columns(loads[improving], np.eye(self.groups)[improving])
            elif gap > 0:
                gap = 0.0  # the base length may have hidden a better column, so try once without it
            else:
                return

    def _solve(self, live: np.ndarray, deadline: Deadline) -> _Solution | None:
        """Solve the LP over the columns so far. Gives None if HiGHS has nothing to offer, or the time is up."""
        solve(self.highs, deadline)
        iterations = self.highs.getInfo().simplex_iteration_count
        self.tools.room.effort[0] += lp_round(iterations, self.highs.getNumNz())
        found = self.highs.getSolution()
        if not (found.value_valid and found.dual_valid and deadline.remaining):
            return None
        served, *weights = found.col_value
        duals = np.nan_to_num(found.row_dual, posinf=0.0, neginf=0.0)
        arc_duals, group_duals = np.split(duals, [len(live)])
        prices = np.where(live, np.maximum(-arc_duals, 0) / self.unit, 0.0)
        return _Solution(served, np.array(weights), prices, group_duals)

    def _mixed(self, weights: np.ndarray, live: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """The columns in these proportions, scaled until every group is served in full, if every group has a share."""
        uses_dead_arcs = self.loads[:, ~live].any(axis=1)
        weights = np.where((weights > 0) & np.isfinite(weights) & ~uses_dead_arcs, weights, 0.0)
        served = (weights @ self.serves).min()
        if served > 0:
            return weights @ self.loads / served
        return otherwise
