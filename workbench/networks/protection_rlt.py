"""An upper bound on the worst MLU under b failures, by the first level of RLT on the dual of Slack-MLU.

That dual has a distance v_it between each pair of nodes, and the virtual capacities tie each arc's length to the
distance between its ends:

    1 / MLU(x) = min sum over arcs e = (i, j) of c_e (1 - x_e) v_ij
    s.t.  sum(d v) = 1,   v_it <= v_ij + v_jt for each arc (i, j) and node t,   v >= 0.

Minimising over x too makes it bilinear. RLT multiplies the inequalities by each x_l and each 1 - x_l, multiplies
sum(x) = b by each v, and gives every product a variable of its own. That relaxes the minimum, so it bounds the MLU from
above. For one failure it is exact, and falls apart into the flow LP of each scenario, which is how it is then solved.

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
from workbench.networks.flow import mlu
from workbench.networks.model import Network
from workbench.networks.protection_slack import Arcs, check_network, out_of_time, solve, takes_down

MAX_ROWS = 500_000
_GAP = 2e-8  # by which the solver may overstate the minimum, as a share of the intact one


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
    check_network(network)
    budget, clock = whole(budget, "budget"), Clock(real(time_limit, "time_limit"))
    failures, parts = min(budget, int(network.part_sizes.sum())), len(network.part_sizes)
    if (size := np.count_nonzero(network.capacity) * len(network.nodes) * (1 + parts * min(failures, 2))) > MAX_ROWS:
        raise InputError(f"RLT for {budget} failures of {network.name} has {size:,} rows; the limit is {MAX_ROWS:,}")
    value = mlu(network).value
    if failures == 1:
        for part in range(parts):
            if not clock.remaining:
                raise out_of_time(clock)
            value = max(value, mlu(network, {part: 1}).value)
    elif failures and 0 < value < math.inf:
        value = _relaxation(network, failures, value, clock)
    return WorstCase(value, network, budget)


def _relaxation(network: Network, failures: int, intact: float, clock: Clock) -> float:
    arcs, live, nodes = Arcs(network), np.flatnonzero(network.capacity.ravel()), len(network.nodes)
    pairs = ~np.eye(nodes, dtype=bool).ravel()
    entry = sparse.eye_array(nodes * nodes, format="csr")[:, pairs]  # row i * nodes + t picks v_it
    i, j, t = arcs.tail[live, None], arcs.head[live, None], np.arange(nodes)
    triangles = entry[np.repeat(i * nodes + j, nodes)] + entry[(j * nodes + t).ravel()] - entry[(i * nodes + t).ravel()]
    lengths = entry[(i * nodes + j).ravel()]
    # In these units the distances are near 1, and the intact minimum is the number of nodes.
    demand = network.demand.ravel()[pairs] / network.demand.sum() * nodes
    capacity = network.capacity.ravel()[live] / network.demand.sum() * nodes * intact

    v, alive = cp.Variable(len(demand), nonneg=True), cp.Variable(len(live), nonneg=True)
    times_x = cp.Variable((len(demand), len(network.part_sizes)), nonneg=True)
    times_rest = cp.Variable(times_x.shape, nonneg=True)
    constraints = [
        demand @ v == nodes,
        times_x + times_rest == v[:, None],
        times_x @ network.part_sizes == failures * v,
        triangles @ times_x >= 0,
        triangles @ times_rest >= 0,
        alive >= lengths @ v - cp.sum(cp.multiply(takes_down(network)[live], lengths @ times_x), axis=1),
    ]
    problem = cp.Problem(cp.Minimize(capacity @ alive), constraints)
    if not solve(problem, clock, vertex=False):
        raise ArithmeticError(f"HiGHS could not solve the RLT relaxation of {network.name}")
    share = float(problem.value) / nodes - _GAP
    return intact / share if share > 100 * _GAP else math.inf
