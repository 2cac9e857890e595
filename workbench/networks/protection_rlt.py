"""An upper bound on the worst MLU under b failures, by the first level of RLT.

By duality, 1 / MLU(x) is the least surviving capacity sum(length_e * c_e * (1 - x_e)) over the cone

    distance[tail e, t] - distance[head e, t] <= length_e,   length >= 0,

with sum(supply * distance) = 1. Minimising over x too makes it bilinear. RLT multiplies the cone by each x_l and each
1 - x_l, multiplies sum(x) = b by each variable, and gives every product a variable of its own. That relaxes the minimum,
so it bounds the MLU from above. It is exact for one failure, because that slice is a simplex.

The sub-links of a link share their products. A risk group enters by (1 - x_e)(1 - x_g) >= max(0, 1 - x_e - x_g).
"""

import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.display import card, round_up
from workbench.errors import InputError, whole
from workbench.networks.flow import incidence, supplies
from workbench.networks.model import Network
from workbench.networks.protection_slack import Arcs, solve, takes_down, units

MAX_ROWS = 500_000
_ZERO = 1e-9  # a relaxed minimum below this share of the smallest capacity is the solver's rendering of 0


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


def worst_case_mlu(network: Network, budget: int) -> WorstCase:
    """An upper bound on the MLU when any ``budget`` sub-links and risk groups fail."""
    arcs, budget = Arcs(network), whole(budget, "budget")
    if not network.demand.any():
        return WorstCase(0.0, network, budget)
    if not arcs.connects(network.capacity.ravel() > 0, network.demand):
        return WorstCase(math.inf, network, budget)
    traffic_unit, capacity_unit = units(network)
    live = np.flatnonzero(network.capacity.ravel())
    capacity, supply = network.capacity.ravel()[live] / capacity_unit, supplies(network) / traffic_unit
    sizes, destinations = network.part_sizes, supply.shape[1]
    failures = min(budget, int(sizes.sum()))
    if (size := len(live) * destinations * (1 + len(sizes) * min(failures, 2))) > MAX_ROWS:
        raise InputError(
            f"RLT for {budget} failures of {network.name} has {size:,} rows, and the limit is {MAX_ROWS:,}"
        )

    # A point of the cone is one column: the lengths, then the distances to each destination. Its rows are cone @ point.
    cone = sparse.block_array(
        [
            [sparse.eye_array(len(live)), None],
            [
                sparse.vstack([sparse.eye_array(len(live))] * destinations),
                -sparse.block_diag([incidence(network)[:, live].T] * destinations),
            ],
        ],
        format="csr",
    )
    at_destination = np.concatenate([np.zeros(len(live), bool), (supply < 0).ravel("F")])
    cone, need = cone[:, ~at_destination], np.concatenate([np.zeros(len(live)), supply.ravel("F")])[~at_destination]

    point, alive = cp.Variable(cone.shape[1], nonneg=True), cp.Variable(len(live), nonneg=True)
    constraints, lost = [need @ point == need.sum()], 0
    if failures:
        times_x = cp.Variable((cone.shape[1], len(sizes)), nonneg=True)
        constraints += [cone @ times_x >= 0, times_x @ sizes == failures * point]
        if failures > 1:  # for one failure these rows follow from the others
            constraints.append(cone @ (point[:, None] - times_x) >= 0)
        lost = cp.sum(cp.multiply(takes_down(network)[live], times_x[: len(live)]), axis=1)
    else:
        constraints.append(cone @ point >= 0)
    problem = cp.Problem(cp.Minimize(capacity @ alive), [*constraints, alive >= point[: len(live)] - lost])
    if not solve(problem, "ipm"):
        raise ArithmeticError(f"HiGHS could not solve the RLT relaxation of {network.name}")
    finite = problem.value > _ZERO * capacity.min()
    return WorstCase(
        float(need.sum() * traffic_unit / capacity_unit / problem.value) if finite else math.inf, network, budget
    )
