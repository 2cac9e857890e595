"""An upper bound on the worst MLU under b failures, by the first level of RLT on the dual of Slack-MLU.

That dual has a distance v_it between each pair of nodes, and the virtual capacities tie each arc's length to the
distance between its ends:

    1 / MLU(x) = min sum over arcs e = (i, j) of c_e (1 - x_e) v_ij
    s.t.  sum(d v) = 1,   v_it <= v_ij + v_jt for each arc (i, j) and node t,   v >= 0.

Minimising over x too makes it bilinear. RLT multiplies the inequalities by each x_l and each 1 - x_l, multiplies
sum(x) = b by each v, and gives every product a variable of its own. That relaxes the minimum, so it bounds the MLU from
above. For one failure it is exact, and falls apart into the flow LP of each scenario, which is how it is then solved.

Its value lies between the MLU of any scenario and that of Gen-R3, whose plans are some of its dual solutions. Those two
often meet, so a large relaxation is solved only if they do not.

The sub-links of a link share their products. A risk group enters by (1 - x_e)(1 - x_g) >= max(0, 1 - x_e - x_g).
"""

import contextlib
import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.display import card, round_up
from workbench.errors import InputError, whole
from workbench.networks.flow import Utilization, mlu
from workbench.networks.model import Network
from workbench.programs.relaxations.formulations import solve
from workbench.study.problems import about, plain, problem_rows
from workbench.study.protection import gen_r3
from workbench.study.slack import Arcs, takes_down

MAX_ROWS = 500_000
_QUICK_ROWS = 100_000  # a larger relaxation takes minutes
_GAP = 2e-8  # by which the solver may overstate the minimum, as a share of the intact one


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase:
    """``value`` is an upper bound, to solver accuracy, on the MLU under any ``budget`` failures. It may be infinite."""

    value: float
    network: Network
    budget: int
    converged: bool = True

    def _method(self) -> str:
        return "first-level RLT" if self.converged else "RLT, not converged: stopping early left a weaker bound"

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        value = f"MLU at most {round_up(self.value, 6)}, upper bound only, to solver accuracy, by {self._method()}"
        return f"WorstCase({value}; budget={self.budget}, {about(self.network)})"

    def _repr_html_(self) -> str:
        rows = [("guarantee", "upper bound only, to solver accuracy"), ("method", self._method())]
        rows += [("budget", f"{self.budget}"), *problem_rows(self.network)]
        return card(f"Worst MLU at most {round_up(self.value, 6)}", rows)


def worst_case_mlu(network: Network, budget: int, *, time_limit: float | None = 60) -> WorstCase:
    """An upper bound on the MLU when any ``budget`` sub-links and risk groups fail.

    At the time limit or Ctrl-C it is not ``converged``. Its value is then Gen-R3's if that was reached, or infinite.
    """
    plain(network, "the worst case by RLT")
    budget, deadline = whole(budget, "budget"), Deadline(time_limit)
    failures, parts = min(budget, int(network.part_sizes.sum())), len(network.part_sizes)
    size = 2 * np.count_nonzero(network.capacity) * len(network.nodes) * parts
    if failures > 1 and size > MAX_ROWS:
        raise InputError(f"RLT for {budget} failures of {network.name} has {size:,} rows; the limit is {MAX_ROWS:,}")
    intact = mlu(network)
    if not failures or intact.value in (0, math.inf):
        return WorstCase(intact.value, network, budget)
    planned = math.inf
    with deadline:
        if failures == 1 or size > _QUICK_ROWS:
            attained = _greedy(intact, failures, deadline)
            if failures == 1 or attained == math.inf:
                return WorstCase(attained, network, budget)
            with contextlib.suppress(InputError):  # Gen-R3 may have no plan
                planned = gen_r3(network, failures, time_limit=deadline.remaining).utilization
            if planned <= attained * (1 + 10 * _GAP):
                return WorstCase(planned, network, budget)
        return WorstCase(_relaxation(network, failures, intact.value, deadline), network, budget)
    return WorstCase(planned, network, budget, converged=False)


def _greedy(worst: Utilization, failures: int, deadline: Deadline) -> float:
    """The MLU after the worst single failure, and then each time the worst one more in the bottleneck."""
    network, sizes = worst.network, worst.network.part_sizes
    for step in range(failures):
        before = worst
        for part in before.bottleneck if step else range(len(sizes)):
            deadline.check()
            if before.scenario[part] < sizes[part]:
                worst = max(worst, mlu(network, before.scenario + (np.arange(len(sizes)) == part)), key=float)
    return worst.value


def _relaxation(network: Network, failures: int, intact: float, deadline: Deadline) -> float:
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
    if solve(problem, deadline, vertex=False) == math.inf:
        raise ArithmeticError(f"HiGHS could not solve the RLT relaxation of {network.name}")
    share = float(problem.value) / nodes - _GAP
    return intact / share if share > 100 * _GAP else math.inf
