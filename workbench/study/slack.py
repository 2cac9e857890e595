"""Slack-MLU solved, and how its solutions become real routings (Proposition 4).

In Slack-MLU a failed arc e keeps a virtual capacity a_e, and in return a demand a_e is added between its ends. The flow
that serves the added demand is a *detour* around e. To make the routing real, take the failed arcs one at a time, and
move whatever crosses each onto its detour. That includes the other detours, which may cross it too.

Say a_e = 10, and the detour takes 4 along one path and 6 along another. If 5 of real traffic crosses e, then 2 goes
along the first path and 3 along the second. Both had room for twice that.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench import formulations
from workbench.clock import Deadline
from workbench.display import Summary
from workbench.errors import InputError
from workbench.formulations.flows import virtual_capacity
from workbench.formulations.formulation import Formulation, Solved, Values
from workbench.formulations.ingredients.arcs import Arcs, Units
from workbench.formulations.ingredients.checks import plain
from workbench.formulations.solving import solve, solver_named
from workbench.networks.model import Network
from workbench.study.problems import about, problem_rows


@dataclass(frozen=True, eq=False, repr=False)
class SlackRouting(Solved):
    """A solution of Slack-MLU for one scenario. Arc 2l is link l forward, and arc 2l + 1 is link l backward.

    Attributes
    ----------
    value : float
        Its U, to solver accuracy, or infinite if no U serves.
    network : Network
    scenario : ndarray of int, shape (parts,)
        The failures of each part.
    flow : ndarray, shape (arcs, nodes)
        The demands and the added ones, by destination, in the network's unit.
    virtual : ndarray, shape (arcs,)
        The virtual capacities a, in the same unit.
    formulation, solution
        The LP of ``wb.formulations.slack_mlu``, and the values of its variables.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
    >>> wb.study.slack_mlu(net, ["A-B"]).virtual.tolist()
    [10.0, 10.0, 0.0, 0.0, 0.0, 0.0]
    """

    value: float
    network: Network
    scenario: np.ndarray
    flow: np.ndarray
    virtual: np.ndarray

    def __post_init__(self) -> None:
        for array in (self.scenario, self.flow, self.virtual):
            array.flags.writeable = False

    def real_routing(self) -> np.ndarray:
        """A flow of the demands alone, with no load above ``value`` times the surviving capacity (Proposition 4).

        Returns
        -------
        ndarray, shape (arcs, nodes)
            By destination, in the network's unit.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> wb.study.slack_mlu(net, ["A-B"]).real_routing()[:, 1].round(6).tolist()  # to B, by way of C
        [0.0, 0.0, 0.0, 4.0, 0.0, 4.0]
        """
        if self.value == math.inf:
            raise InputError("there is no routing to convert: no utilisation is high enough for this scenario")
        arcs = Arcs(self.network)
        nodes = len(self.network.nodes)
        room = self.value * self.network.surviving_capacity(self.scenario).ravel()
        failed = np.flatnonzero(self.virtual).tolist()
        usable = (room > 0) | (self.virtual > 0)

        def take_detour(flow: np.ndarray, arc: int) -> np.ndarray:
            """Take paths for the arc's added demand out of a flow. They hold no cycle."""
            return arcs.peel(flow, usable, arcs.tail[arc], arcs.head[arc], self.virtual[arc])

        # Each added demand gets a column of its own, the proof's y2, which the other detours treat as traffic.
        flow = np.hstack([self.flow, np.zeros((len(room), len(failed)))])
        for column, arc in enumerate(failed, start=nodes):
            flow[:, column] = take_detour(flow[:, arcs.head[arc]], arc)

        for column, arc in enumerate(failed, start=nodes):
            detour = take_detour(flow[:, column], arc)
            flow[:, column] = 0
            detour[arc] = 0
            bypassed = detour[arcs.tail == arcs.tail[arc]].sum()  # a, less y2 on the arc itself
            shares = np.zeros(flow.shape[1])
            if room[arc] + bypassed > 0:
                shares = flow[arc] / (room[arc] + bypassed)  # (K.2)
            flow += np.outer(detour, shares)  # (K.3)
            flow[arc] = shares * room[arc]
            usable[arc] = room[arc] > 0
        return flow[:, :nodes]

    def _build(self) -> Formulation:
        return formulations.slack_mlu(self.network, self.scenario, self.virtual.reshape(-1, 2))

    def _solved_values(self) -> Values:
        if self.value == math.inf:
            return {}
        return {"y": self.flow, "U": np.array(self.value)}

    def _summary(self) -> Summary:
        failures = self.scenario.sum()
        line = f"U = {self.value:.6g} in Slack-MLU, to solver accuracy; {failures} failures, {about(self.network)}"
        rows = [
            ("U, to solver accuracy", f"{self.value:.6g}"),
            ("failures", failures),
            ("virtual capacity", f"{self.virtual.sum():.6g}"),
            *problem_rows(self.network),
        ]
        return Summary(line, "Slack-MLU", rows)


def slack_mlu(
    network: Network,
    failed: Any = (),
    virtual: Any = None,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
) -> SlackRouting:
    """Solve ``wb.formulations.slack_mlu``. Its value is the scenario's MLU, whatever the virtual capacities are.

    Parameters
    ----------
    network : Network
        Under optimal routing, with no router that can fail.
    failed : list or dict
        As for ``wb.mlu``.
    virtual : float or array of shape (links, 2), optional
        The virtual capacity of the links that lost some, in the network's unit. By default it is what they lost.
    solver : str, optional
        The name of a cvxpy solver; by default HiGHS.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    SlackRouting
        With the ``value``, the ``flow`` and its ``real_routing()``.

    Raises
    ------
    TimeoutError
        At the time limit.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
    >>> round(wb.study.slack_mlu(net, ["A-B"], virtual=7).value, 6)
    0.4
    """
    arcs = Arcs(plain(network, "Slack-MLU"))
    scenario = network.scenario(failed)
    solver = solver_named(solver)
    deadline = Deadline(time_limit)
    a = virtual_capacity(network, scenario, virtual)
    flow = np.zeros((len(a), len(network.nodes)))
    if not arcs.connects(network.surviving_capacity(scenario).ravel() > 0, network.demand):
        return SlackRouting(math.inf, network, scenario, flow, a)
    if not network.demand.any():
        flow[np.arange(len(a)), arcs.head] = a  # each added demand crosses its own arc
        return SlackRouting(0.0, network, scenario, flow, a)

    units = Units.of(network)
    scaled = formulations.slack_mlu(units.express(network), scenario, a.reshape(-1, 2) / units.traffic)
    solve(scaled.problem, deadline, solver, has_optimum=True)
    solution = units.restore(scaled._values())
    return SlackRouting(float(solution["U"]), network, scenario, solution["y"].clip(0), a)
