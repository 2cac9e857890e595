"""An upper bound on the worst MLU under b failures, by the first level of RLT on the dual of Slack-MLU.

That dual has a distance v_it between each pair of nodes, and the virtual capacities tie each arc's length to the
distance between its ends:

    1 / MLU(x) = min sum over arcs e = (i, j) of c_e (1 - x_e) v_ij
    s.t.  sum(d v) = 1,   v_it <= v_ij + v_jt for each arc (i, j) and node t,   v >= 0.

Minimising over x too makes it bilinear. RLT multiplies the inequalities by each x_l and each 1 - x_l, multiplies
sum(x) = b by each v, and gives every product a variable of its own. That relaxes the minimum, so it bounds the MLU from
above. It is exact for one failure, because that slice is a simplex.

The sub-links of a link share their products. A risk group enters by (1 - x_e)(1 - x_g) >= max(0, 1 - x_e - x_g).
"""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Clock
from workbench.display import card, round_up
from workbench.errors import InputError, real, whole
from workbench.networks.model import Network
from workbench.networks.protection_slack import Arcs, solve, takes_down

MAX_ROWS = 500_000
_ZERO = 1e-6  # a minimum below this share of the intact one may be the solver's rendering of 0


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """``value`` is an upper bound, to solver accuracy, on the MLU under any ``budget`` failures. It may be infinite."""

    value: float
    network: Network
    budget: int

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        value = f"MLU at most {round_up(self.value, 6)}, upper bound only, to solver accuracy, by RLT"
        return f"WorstCase({value}; budget={self.budget}, {self.network!r})"

    def _repr_html_(self) -> str:
        rows = [("guarantee", "upper bound only, to solver accuracy"), ("method", "first-level RLT")]
        rows += [("budget", f"{self.budget}"), ("problem", repr(self.network))]
        return card(f"Worst MLU at most {round_up(self.value, 6)}", rows)


def worst_case_mlu(network: Network, budget: int, *, time_limit: float = 600) -> WorstCase:
    """An upper bound on the MLU when any ``budget`` sub-links and risk groups fail.

    It raises ``TimeoutError`` if the LP takes longer than ``time_limit``.
    """
    arcs, budget, clock = Arcs(network), whole(budget, "budget"), Clock(real(time_limit, "time_limit"))
    live, sizes, nodes = np.flatnonzero(network.capacity.ravel()), network.part_sizes, len(network.nodes)
    failures = min(budget, int(sizes.sum()))
    if (size := len(live) * nodes * (1 + len(sizes) * min(failures, 2))) > MAX_ROWS:
        raise InputError(
            f"RLT for {budget} failures of {network.name} has {size:,} rows, and the limit is {MAX_ROWS:,}"
        )
    intact = network.utilization
    if intact in (0, math.inf):
        return WorstCase(intact, network, budget)

    pairs = ~np.eye(nodes, dtype=bool).ravel()
    entry = sparse.eye_array(nodes * nodes, format="csr")[:, pairs]  # row i * nodes + t picks v_it
    i, j, t = arcs.tail[live, None], arcs.head[live, None], np.arange(nodes)
    triangles = entry[np.repeat(i * nodes + j, nodes)] + entry[(j * nodes + t).ravel()] - entry[(i * nodes + t).ravel()]
    lengths = entry[(i * nodes + j).ravel()]
    # In these units the distances are near 1, and the intact minimum is the number of nodes.
    demand = network.demand.ravel()[pairs] / network.demand.sum() * nodes
    capacity = network.capacity.ravel()[live] / network.demand.sum() * nodes * intact

    v, alive = cp.Variable(len(demand), nonneg=True), cp.Variable(len(live), nonneg=True)
    constraints, lost = [demand @ v == nodes], 0
    if failures:
        times_x = cp.Variable((len(demand), len(sizes)), nonneg=True)
        constraints += [triangles @ times_x >= 0, times_x @ sizes == failures * v]
        if failures > 1:  # for one failure these rows follow from the others
            constraints += [triangles @ (v[:, None] - times_x) >= 0, times_x <= v[:, None]]
        lost = cp.sum(cp.multiply(takes_down(network)[live], lengths @ times_x), axis=1)
    else:
        constraints.append(triangles @ v >= 0)
    problem = cp.Problem(cp.Minimize(capacity @ alive), [*constraints, alive >= lengths @ v - lost])
    if not solve(problem, clock, vertex=False):
        raise ArithmeticError(f"HiGHS could not solve the RLT relaxation of {network.name}")
    share = float(problem.value) / nodes
    return WorstCase(intact / share if share > _ZERO else math.inf, network, budget)
