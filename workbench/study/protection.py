"""Gen-R3 (L.1) solved, and the G-cuts that it gives (L.2).

``formulations/protection.py`` writes the LP. It has many optima, so a second LP picks one whose cuts are small.
``formulations/repair/plans.py`` then makes its flows balance exactly, which is why the result is certified.
"""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from workbench import formulations
from workbench.clock import Deadline
from workbench.counting import KnapsackSet
from workbench.display import Summary, round_up
from workbench.errors import InputError
from workbench.formulations.formulation import Cover, Formulation, Solved, Values
from workbench.formulations.ingredients.arcs import Arcs, Units
from workbench.formulations.ingredients.checks import plain
from workbench.formulations.ingredients.outages import Outages
from workbench.formulations.protection import checked_budget
from workbench.formulations.repair.plans import Plan
from workbench.formulations.solving import Method, solve, solver_named
from workbench.networks.model import Network
from workbench.study.problems import about, problem_rows
from workbench.study.slack import SlackRouting

MAX_CUT_WEIGHTS = 5_000_000
_EXCESS_PRICE = 1000  # of a unit of load above the threshold, in units of flow


@dataclass(frozen=True, eq=False, repr=False)
class Protection(Solved):
    """A Gen-R3 plan. Its flows are rebuilt from paths, so they balance whatever the solver's residuals were.

    Arc 2l is link l forward, and arc 2l + 1 is link l backward. The arrays are in the network's unit.

    Attributes
    ----------
    network : Network
    budget : int
    utilization : float
        A certified upper bound on the MLU under any ``budget`` failures. It is infinite if a part is unprotected.
    unprotected : tuple of str
        The parts whose failure leaves a load with no bypass, such as bridges.
    routing : ndarray, shape (arcs, nodes)
        r, by destination.
    bypass : ndarray, shape (arcs, parts)
        p: the load that one failure of the part adds to the arc.
    reservation : ndarray, shape (arcs, parts)
        a: the virtual capacity that one failure of the part gives to the arc.
    formulation, solution
        The LP of ``wb.formulations.gen_r3``, and the solver's values of its variables.

    Examples
    --------
    >>> import workbench as wb
    >>> links = [("A", "B", 10), ("B", "C", 10), ("C", "A", 10), ("C", "D", 10)]
    >>> wb.study.gen_r3(wb.load_network(links, {("A", "D"): 4}, sublinks=1)).unprotected
    ('C-D',)
    """

    network: Network
    budget: int
    utilization: float
    unprotected: tuple[str, ...]
    routing: np.ndarray
    bypass: np.ndarray
    reservation: np.ndarray
    _plan: Plan
    _solution: Values

    def __post_init__(self) -> None:
        for array in (self.routing, self.bypass, self.reservation):
            array.flags.writeable = False

    def cuts(self) -> Cover:
        """The G-cuts (L.2): a certified cover of the overloads, with any number of failures.

        Returns
        -------
        tuple of KnapsackSet
            One for each arc of each sub-link. x has an entry for each sub-link in link order, then for each risk group.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=1)
        >>> cuts = wb.study.gen_r3(net).cuts()
        >>> any([1, 0, 0] in cut for cut in cuts), any([1, 1, 0] in cut for cut in cuts)
        (False, True)
        """
        return self._plan.cuts()

    def after(self, failed: Any = ()) -> SlackRouting:
        """The plan's solution of Slack-MLU for one scenario: the routing, and the bypass of each failure.

        Parameters
        ----------
        failed : list or dict
            As for ``wb.mlu``.

        Returns
        -------
        SlackRouting
            Its ``value`` is the plan's utilisation, which need not be the least. Its ``real_routing()`` is what the
            routers would do.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=1)
        >>> round(wb.study.gen_r3(net).after(["A-B"]).value, 6)
        0.4
        """
        network = self.network
        scenario = network.scenario(failed)
        outages = self._plan.outages
        bypasses = self._plan.bypasses * scenario[outages.part]
        flow = self.routing.copy()
        for outage, destination in enumerate(Arcs(network).head[outages.arc]):
            flow[:, destination] += bypasses[:, outage]
        virtual = self.reservation @ scenario
        value = _utilization(flow.sum(axis=1) - virtual, network.surviving_capacity(scenario).ravel())
        return SlackRouting(value, network, scenario, flow, virtual)

    def _build(self) -> Formulation:
        return formulations.gen_r3(self.network, self.budget)

    def _solved_values(self) -> Values:
        return self._solution

    def _summary(self) -> Summary:
        claim = f"MLU at most {round_up(self.utilization, 6)}"
        line = f"{claim}, certified upper bound by Gen-R3; budget={self.budget}, {about(self.network)}"
        rows = [("guarantee", "certified, upper bound only"), ("budget", self.budget), *problem_rows(self.network)]
        if self.unprotected:
            rows.append(("no bypass for", ", ".join(self.unprotected)))
        return Summary(line, f"Gen-R3: {claim}", rows)


def g_cuts(network: Network, budget: int = 1, *, solver: str | None = None, time_limit: float | None = 600) -> Cover:
    """Sets whose union holds every overloaded scenario, with any number of failures, from a Gen-R3 plan (L.2).

    Parameters
    ----------
    network, budget, solver, time_limit
        As for ``gen_r3``.

    Returns
    -------
    tuple of KnapsackSet
        x has an entry for each sub-link in link order, then for each risk group. The sets do not depend on p.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=1)
    >>> len(wb.study.g_cuts(net))
    6
    """
    arcs = Arcs(plain(network, "G-cuts"))
    dimension = int(network.part_sizes.sum())
    if not arcs.connects(network.capacity.ravel() > 0, network.demand):
        return (KnapsackSet(np.zeros(dimension), 0),)  # the whole cube
    size = 2 * int(network.sublinks.sum()) * dimension
    if size > MAX_CUT_WEIGHTS:
        raise InputError(f"the G-cuts of {network.name} have {size:,} weights, and the limit is {MAX_CUT_WEIGHTS:,}")
    return gen_r3(network, budget, solver=solver, time_limit=time_limit).cuts()


def gen_r3(
    network: Network, budget: int = 1, *, solver: str | None = None, time_limit: float | None = 600
) -> Protection:
    """Solve ``wb.formulations.gen_r3``: the plan with the least utilisation under any ``budget`` failures (L.1).

    Gen-R3 has many optima. This is one with the least load above the threshold, and then the least flow in all, whose
    short bypasses keep the G-cuts sparse.

    Parameters
    ----------
    network : Network
        Under optimal routing, with no router that can fail.
    budget : int
        The number of failures, of sub-links and risk groups, to plan for.
    solver : str, optional
        The name of a cvxpy solver; by default HiGHS. The result is certified whichever it is.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    Protection
        With the plan, its ``utilization`` and its ``cuts()``.

    Raises
    ------
    InputError
        If no plan protects against so many failures, or the LP is too large.
    TimeoutError
        If there is no plan by the time limit.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=1)
    >>> round(wb.study.gen_r3(net).utilization, 6)
    0.4
    """
    budget = checked_budget(network, budget)
    solver = solver_named(solver)
    deadline = Deadline(time_limit)
    outages = Outages(network)
    if network.demand.any():
        solution = _solve(network, budget, solver, deadline)
        plan = Plan.rebuilt(network, outages, solution["r"], solution["p"], solution["a"])
    else:
        solution = {}
        plan = Plan.shortest_paths(network, outages)
    plan = plan.topped_up(budget)

    too_little = plan.reservations * network.part_sizes < plan.peaks(budget - 1)[:, None]
    exposed_parts = np.flatnonzero((outages.hits & too_little).any(axis=0))
    unprotected = tuple(network.part_names[part] for part in exposed_parts)
    utilization = _utilization(plan.peaks(budget), network.capacity.ravel())
    if unprotected and budget > 0:
        utilization = math.inf
    return Protection(
        network, budget, utilization, unprotected, plan.routing, plan.added, plan.reservations, plan, solution
    )


def _solve(network: Network, budget: int, solver: str | None, deadline: Deadline) -> Values:
    """The solver's values, in the network's unit."""
    units = Units.of(network)
    scaled = formulations.gen_r3(units.express(network), budget)
    always_feasible = budget < 2  # since no other failure can cut a bypass
    least = solve(scaled.problem, deadline, solver, Method.ANY_OPTIMUM, has_optimum=always_feasible)
    if least == math.inf:
        raise InputError(
            f"no Gen-R3 plan protects {network.name} against {budget} failures: they can cut an arc's bypass"
        )
    values = scaled._values()

    variables = scaled.variables
    room = network.threshold * network.capacity.ravel() / units.traffic
    excess = cp.sum(cp.pos(variables["peak"] - room))
    all_flow = cp.sum(variables["load"]) + cp.sum(variables["p"])
    as_good = [*scaled.problem.constraints, variables["U"] <= least]
    tie_break = cp.Problem(cp.Minimize(all_flow + _EXCESS_PRICE * excess), as_good)
    with contextlib.suppress(ArithmeticError, TimeoutError):  # the first plan is as good, if less tidy
        if solve(tie_break, deadline, solver) < math.inf:
            values = scaled._values()
    return units.restore(values)


def _utilization(load: np.ndarray, capacity: np.ndarray) -> float:
    loaded = load > 0
    if not capacity[loaded].all():
        return math.inf
    return float((load[loaded] / capacity[loaded]).max(initial=0))
