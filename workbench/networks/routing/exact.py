"""The last resort: the maximum concurrent flow LP, by column generation in one persistent HiGHS model.

    max z   s.t.   sum_j weight_j * loads_j <= limit,   the weights of each group of destinations sum to z.

A column is the oracle's routing for one group. Failures change only the right-hand side, so columns and the basis
carry over between scenarios. Nothing rests on HiGHS: its weights only mix known routings, and its prices are only
lengths for the oracle.
"""

from collections.abc import Iterator
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.effort import lp_round
from workbench.networks.routing.graph import Graph, Shortcuts
from workbench.networks.routing.paths import Paths, route

GROUPS = 24  # more take fewer rounds, but make each one slower
MAX_COLUMNS = 3000  # then the model starts afresh, because old columns slow every solve
MAX_ROUNDS = 400  # a guard against cycling on a tie
BASE = 0.01  # of the mean price, times the gap
NOISE = 1e-13  # in a reduced cost
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_strategy": 4,  # primal, which keeps its basis feasible as columns are added
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


class ExactFlow:
    def __init__(self, graph: Graph, shortcuts: Shortcuts, paths: Paths, effort: np.ndarray, unit: np.ndarray) -> None:
        """``unit`` scales each arc's row; its intact limit suits."""
        self.oracle = graph, shortcuts, paths
        self.unit = np.where(unit > 0, np.maximum(unit, 1e-9), 1.0)  # HiGHS refuses entries above 1e15
        self.groups = min(GROUPS, len(graph.demand))
        self.effort = effort
        self._start_model()

    def _start_model(self) -> None:
        arcs = len(self.unit)
        self.highs: Any = highspy.Highs()
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)
        zeros, none = np.zeros(arcs + self.groups), np.zeros(0, np.int32)
        self.highs.addRows(len(zeros), zeros, zeros, 0, none, none, np.zeros(0))
        group_rows = np.arange(arcs, arcs + self.groups, dtype=np.int32)
        self.highs.addCol(-1.0, 0.0, highspy.kHighsInf, self.groups, group_rows, -np.ones(self.groups))
        self.columns = np.zeros((0, arcs + self.groups))  # loads, then which groups they serve

    def _add(self, loads: np.ndarray, serves: np.ndarray) -> None:
        self.columns = np.vstack([self.columns, np.hstack([loads, serves])])
        new, zeros = sparse.csr_array(np.hstack([loads / self.unit, serves])), np.zeros(len(loads))
        self.highs.addCols(
            len(loads), zeros, zeros, zeros + highspy.kHighsInf, new.nnz, new.indptr[:-1], new.indices, new.data
        )

    def rounds(
        self, limit: np.ndarray, start: np.ndarray, deadline: Deadline
    ) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """Yield a routing, and lengths with their need, each round until the LP is solved or the time is up.

        ``start`` is a routing with nothing on dead arcs. At each yield, the lengths are the last that were routed.
        """
        if len(self.columns) > MAX_COLUMNS:
            self._start_model()
        arcs, live = len(limit), limit > 0
        rows = np.arange(arcs, dtype=np.int32)
        self.highs.changeRowsBounds(arcs, rows, np.full(arcs, -highspy.kHighsInf), limit / self.unit)
        self._add(start[None], np.ones((1, self.groups)))
        routing, gap = start, 1.0
        for _ in range(MAX_ROUNDS):
            self.highs.setOptionValue("time_limit", self.highs.getRunTime() + deadline.remaining)
            self.highs.run()
            self.effort += lp_round(self.highs.getInfo().simplex_iteration_count, self.highs.getNumNz())
            solution = self.highs.getSolution()
            if not (solution.value_valid and solution.dual_valid and deadline.remaining):
                return
            mixed = self._mix(np.array(solution.col_value[1:]), live)
            routing = routing if mixed is None else mixed
            duals = np.nan_to_num(solution.row_dual, posinf=0.0, neginf=0.0)
            prices = np.where(live, np.maximum(-duals[:arcs], 0) / self.unit, 0.0)
            # While the gap is wide, a small base length keeps the new columns off needlessly long paths.
            base = BASE * gap * (prices @ limit) / limit.sum()
            lengths, loads = np.where(live, prices + base, np.inf), np.empty((self.groups, arcs))
            need = route(*self.oracle, lengths, loads)
            yield routing, lengths, need

            improving = loads @ prices < duals[arcs:] - NOISE
            if not (improving.any() or gap):
                return
            proven = need / max(lengths[live] @ limit[live], 1e-300)
            gap = min(gap, max(0.0, 1 - proven * solution.col_value[0])) if improving.any() else 0.0
            self._add(loads[improving], np.eye(self.groups)[improving])

    def _mix(self, weights: np.ndarray, live: np.ndarray) -> np.ndarray | None:
        """The columns in these proportions, scaled up until every group is served in full."""
        loads, serves = np.hsplit(self.columns, [len(live)])
        weights = np.where((weights > 0) & np.isfinite(weights) & ~loads[:, ~live].any(axis=1), weights, 0.0)
        served = (weights @ serves).min()
        return weights @ loads / served if served > 0 else None
