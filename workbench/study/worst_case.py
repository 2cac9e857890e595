"""The RLT bound on the worst MLU under b failures, solved. ``formulations/worst_case.py`` writes the LP.

Two shortcuts can give its value with no need to solve it.

* For one failure the relaxation is exact, and falls apart into the flow LP of each scenario.
* Its value lies between the MLU of any scenario and that of Gen-R3, whose plans are some of its dual solutions. Those
  two often meet, so a large relaxation is solved only if they do not.

In both cases one scenario attains the value, and the prices of its arcs give the relaxation's solution.
"""

import contextlib
import math
from dataclasses import dataclass, field

import cvxpy as cp
import networkx as nx
import numpy as np

from workbench import formulations
from workbench.clock import Deadline
from workbench.display import Summary, round_up
from workbench.errors import InputError, require_ordered, whole
from workbench.formulations.formulation import Formulation, Solved, Values
from workbench.formulations.ingredients.arcs import Arcs, Units, takes_down
from workbench.formulations.ingredients.checks import plain
from workbench.formulations.solving import Method, solve, solver_named
from workbench.formulations.worst_case import check_rows, count_rows
from workbench.networks.model import Network
from workbench.study.problems import about, problem_rows
from workbench.study.protection import gen_r3
from workbench.study.utilization import Utilization, mlu

_QUICK_ROWS = 100_000  # a larger relaxation takes minutes
_GAP = 2e-8  # by which the solver may overstate 1 / MLU, as a share of its intact value
_ACCURACY = 1e-6  # of any solver's value


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase(Solved):
    """An upper bound, to solver accuracy, on the MLU under any ``budget`` failures.

    Attributes
    ----------
    value : float
        It is infinite if so many failures may cut a demand off.
    network : Network
    budget : int
    converged : bool
        False if the time ran out, or at Ctrl-C. The bound is then weaker, and still holds.
    formulation, solution
        The LP of ``wb.formulations.worst_case_mlu``, and the values of its variables.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=1)
    >>> list(wb.study.worst_case_mlu(net, 1).solution)
    ['v', 'vx', 'vw', 'alive']
    """

    value: float
    network: Network
    budget: int
    converged: bool = True
    _solution: Values = field(default_factory=dict)  # if the relaxation was solved
    _attained_by: Utilization | None = None  # if it was not

    def __float__(self) -> float:
        return self.value

    def _build(self) -> Formulation:
        return formulations.worst_case_mlu(self.network, self.budget)

    def _solved_values(self) -> Values:
        if self._attained_by is not None and 0 < self.value < math.inf:
            return _solution_from(self._attained_by, self.budget)
        return self._solution

    def _summary(self) -> Summary:
        method = "first-level RLT" if self.converged else "RLT, not converged: stopping early left a weaker bound"
        guarantee = "upper bound only, to solver accuracy"
        claim = f"MLU at most {round_up(self.value, 6)}"
        line = f"{claim}, {guarantee}, by {method}; budget={self.budget}, {about(self.network)}"
        rows = [("guarantee", guarantee), ("method", method), ("budget", self.budget), *problem_rows(self.network)]
        return Summary(line, f"Worst {claim}", rows)


def worst_case_mlu(
    network: Network, budget: int, *, solver: str | None = None, time_limit: float | None = 60
) -> WorstCase:
    """Solve ``wb.formulations.worst_case_mlu``: an upper bound on the MLU under any ``budget`` failures.

    It is exact for one failure, and never above Gen-R3's bound.

    Parameters
    ----------
    network : Network
        Under optimal routing, with no router that can fail.
    budget : int
        The number of failures, of sub-links and risk groups.
    solver : str, optional
        The name of a cvxpy solver; by default HiGHS.
    time_limit : float, optional
        In seconds. At the limit or Ctrl-C, the value is Gen-R3's if that was reached, and otherwise infinite.

    Returns
    -------
    WorstCase
        With the bound as ``value``, and the relaxation's ``solution``.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=1)
    >>> round(wb.study.worst_case_mlu(net, 1).value, 6), wb.study.worst_case_mlu(net, 2).value
    (0.4, inf)
    """
    plain(network, "the worst case by RLT")
    budget = whole(budget, "budget")
    solver = solver_named(solver)
    deadline = Deadline(time_limit)
    failures = min(budget, int(network.part_sizes.sum()))
    if failures > 1:
        check_rows(network, failures)
    intact = mlu(network, solver=solver)
    if failures == 0 or intact.value in (0, math.inf):
        return WorstCase(intact.value, network, budget, _attained_by=intact)

    planned = math.inf
    with deadline:
        if failures == 1 or count_rows(network) > _QUICK_ROWS:
            bad = _greedy(intact, failures, solver, deadline)
            if failures == 1 or bad.value == math.inf:
                return WorstCase(bad.value, network, budget, _attained_by=bad)
            with contextlib.suppress(InputError):  # Gen-R3 may have no plan
                planned = gen_r3(network, failures, solver=solver, time_limit=deadline.remaining).utilization
            require_ordered(bad.value * (1 - _ACCURACY), planned, "the worst MLU")
            if planned <= bad.value * (1 + 10 * _GAP):
                return WorstCase(planned, network, budget, _attained_by=bad)
        return _relaxed(intact, budget, solver, deadline)
    return WorstCase(planned, network, budget, converged=False)


def _greedy(intact: Utilization, failures: int, solver: str | None, deadline: Deadline) -> Utilization:
    """A bad scenario: the worst single failure, and then each time the worst one more in the bottleneck."""
    network = intact.network
    sizes = network.part_sizes
    worst = intact
    candidates = tuple(range(len(sizes)))
    for _ in range(failures):
        before = worst.scenario
        for part in candidates:
            deadline.check()
            if before[part] < sizes[part]:
                scenario = before.copy()
                scenario[part] += 1
                worst = max(worst, mlu(network, scenario, solver=solver), key=float)
        candidates = worst.bottleneck
    return worst


def _relaxed(intact: Utilization, budget: int, solver: str | None, deadline: Deadline) -> WorstCase:
    """Solve the relaxation, in units in which the demands add up to the number of nodes and the intact MLU is 1.

    The LP may be unbounded, which a solver is slow to prove. But all its other rows are homogeneous, so the objective
    and the row ``capacity`` can change places: fix the first, and minimise the second. That gives 1 / MLU.
    """
    network = intact.network
    nodes = len(network.nodes)
    traffic = network.demand.sum() / nodes
    units = Units(traffic, traffic / intact.value)
    in_units = units.express(network)
    scaled = formulations.worst_case_mlu(in_units, budget)
    volume = in_units.capacity.ravel() @ scaled.variables["alive"]
    swapped = scaled.constraints | {"capacity": scaled.problem.objective.expr == nodes}
    reciprocal = cp.Problem(cp.Minimize(volume), list(swapped.values()))
    least_volume = solve(reciprocal, deadline, solver, Method.ANY_OPTIMUM, has_optimum=True)

    share_left = least_volume / nodes - _GAP  # the intact MLU over the worst
    if share_left > 1 + _ACCURACY:
        raise ArithmeticError(f"{solver or 'HiGHS'} could not solve the RLT relaxation of {network.name}")
    if share_left <= 100 * _GAP:  # too near 0 to tell from a demand that is cut off
        return WorstCase(math.inf, network, budget)
    solution = {name: value / least_volume / units.capacity for name, value in scaled._values().items()}
    return WorstCase(intact.value / share_left, network, budget, _solution=solution)


def _solution_from(worst: Utilization, budget: int) -> Values:
    """The relaxation's solution for one scenario: v is the distances when each arc is as long as its dual value."""
    network = worst.network
    sizes = network.part_sizes
    arcs = Arcs(network)
    capacity = network.surviving_capacity(worst.scenario).ravel()
    prices = worst._routed.prices.clip(0)
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(len(network.nodes)))
    for arc in np.flatnonzero(capacity):
        graph.add_edge(arcs.tail[arc], arcs.head[arc], weight=prices[arc] / prices.sum() / capacity[arc])
    distances = nx.floyd_warshall_numpy(graph)
    distances = np.minimum(distances, distances[np.isfinite(distances)].max())  # for nodes that are cut off

    # The relaxation has exactly so many failures. The scenario may have fewer, if more would make it no worse.
    failures = worst.scenario.astype(int)
    for part, size in enumerate(sizes):
        failures[part] += min(size - failures[part], budget - failures.sum())
    x = failures / sizes

    v = distances[~np.eye(len(distances), dtype=bool)]
    working = (1 - takes_down(network) @ x).clip(0)
    alive = working * distances[arcs.tail, arcs.head]
    return {"v": v, "vx": np.outer(v, x), "vw": np.outer(v, 1 - x), "alive": alive}
