"""Slack-MLU, and how its solutions become real routings (Proposition 4).

A failed arc e keeps a virtual capacity a_e, and in return a demand a_e is added between its ends:

    min U   s.t.   flow routes the demands and a,   load_e <= U * (surviving capacity of e) + a_e.

Traffic may then cross a failed arc, because the flow that serves the added demand holds a way around it open. Arc 2l is
link l forward and arc 2l + 1 is backward. Flows have one row an arc, and one column for each destination node.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from workbench.clock import Deadline
from workbench.display import card
from workbench.errors import InputError
from workbench.networks.flow import incidence
from workbench.networks.model import Network
from workbench.programs.relaxations.formulations import solve
from workbench.study.problems import about, plain, problem_rows

_DUST = 1e-9  # a flow below this share of the traffic in question is a solver's noise


class Arcs:
    """A network's arcs, and the paths that a flow takes over them."""

    def __init__(self, network: Network) -> None:
        self.tail, self.head = network.ends.ravel(), network.ends[:, ::-1].ravel()
        self._leaving: list[list[tuple[int, int]]] = [[] for _ in network.nodes]
        for arc, (tail, head) in enumerate(zip(self.tail.tolist(), self.head.tolist(), strict=True)):
            self._leaving[tail].append((arc, head))

    def path(self, usable: np.ndarray, source: int, target: int) -> list[int]:
        """A path with the fewest usable arcs; empty if there is none."""
        allowed, reached_by, queue = usable.tolist(), {source: -1}, deque([source])
        while queue and target not in reached_by:
            for arc, head in self._leaving[queue.popleft()]:
                if allowed[arc] and head not in reached_by:
                    reached_by[head] = arc
                    queue.append(head)
        path = []
        while reached_by.get(target, -1) >= 0:
            path.append(reached_by[target])
            target = self.tail[path[-1]]
        return path

    def peel(self, flow: np.ndarray, usable: np.ndarray, source: int, target: int, amount: float) -> np.ndarray:
        """Take paths that carry ``amount`` out of ``flow``, and return their loads.

        They are scaled to carry exactly that amount, however badly ``flow`` balances. If it has no path at all, one
        over the ``usable`` arcs stands in; the caller makes sure that there is one.
        """
        loads, carried = np.zeros(len(flow)), 0.0
        while carried < amount * (1 - _DUST) and (path := self.path(usable & (flow > _DUST * amount), source, target)):
            share = min(flow[path].min(), amount - carried)
            flow[path] -= share
            loads[path] += share
            carried += share
        if carried:
            return loads * (amount / carried)
        loads[self.path(usable, source, target)] = amount
        return loads

    def connects(self, usable: np.ndarray, demand: np.ndarray) -> bool:
        """Whether every demand has a path."""
        for source, row in enumerate(demand):
            reached, queue = {source}, [source]
            for node in queue:
                new = {head for arc, head in self._leaving[node] if usable[arc]} - reached
                reached |= new
                queue.extend(new)
            if not reached.issuperset(np.flatnonzero(row).tolist()):
                return False
        return True


@dataclass(frozen=True, eq=False, repr=False)
class SlackRouting:
    """A solution of Slack-MLU for one scenario. ``value`` is its U, to solver accuracy, or infinite if none serves."""

    value: float
    network: Network
    scenario: np.ndarray  # failures of each part
    flow: np.ndarray  # (arcs, nodes): the demands and the added ones, by destination
    virtual: np.ndarray  # (arcs,): a

    def __post_init__(self) -> None:
        self.scenario.flags.writeable = self.flow.flags.writeable = self.virtual.flags.writeable = False

    def real_routing(self) -> np.ndarray:
        """An (arcs, nodes) flow of the demands alone, with no load above ``value`` times the surviving capacity."""
        if self.value == math.inf:
            raise InputError("there is no routing to convert: no utilisation is high enough for this scenario")
        arcs, nodes = Arcs(self.network), self.flow.shape[1]
        room = self.value * self.network.surviving_capacity(self.scenario).ravel()
        failed = np.flatnonzero(self.virtual)
        usable = (room > 0) | (self.virtual > 0)

        # Each added demand becomes a commodity of its own, the proof's y2, which the other detours treat as traffic.
        flow = np.hstack([self.flow, np.zeros((len(room), len(failed)))])
        for own, arc in enumerate(failed, nodes):
            flow[:, own] = arcs.peel(flow[:, arcs.head[arc]], usable, arcs.tail[arc], arcs.head[arc], self.virtual[arc])
        for own, arc in enumerate(failed, nodes):
            detour = arcs.peel(flow[:, own], usable, arcs.tail[arc], arcs.head[arc], self.virtual[arc])  # no cycles
            flow[:, own] = detour[arc] = 0
            bypassed = detour[arcs.tail == arcs.tail[arc]].sum()  # a - y2 on the arc itself
            shares = flow[arc] / (room[arc] + bypassed) if room[arc] + bypassed else 0 * flow[arc]  # (K.2)
            flow += np.outer(detour, shares)  # (K.3)
            flow[arc] = shares * room[arc]
            usable[arc] = room[arc] > 0
        return flow[:, :nodes]

    def __repr__(self) -> str:
        inputs = f"{self.scenario.sum()} failures, {about(self.network)}"
        return f"SlackRouting(U = {self.value:.6g} in Slack-MLU, to solver accuracy; {inputs})"

    def _repr_html_(self) -> str:
        rows = [("U, to solver accuracy", f"{self.value:.6g}"), ("failures", self.scenario.sum())]
        return card(
            "Slack-MLU", [*rows, ("virtual capacity", f"{self.virtual.sum():.6g}"), *problem_rows(self.network)]
        )


def slack_mlu(
    network: Network, failed: Any = (), virtual: Any = None, *, time_limit: float | None = None
) -> SlackRouting:
    """Solve Slack-MLU when ``failed`` is down, given as for ``mlu``. Its value is the scenario's MLU, whatever a is.

    ``virtual`` is the a of the links that lost capacity: a number or a (links, 2) array, by default what they lost.
    It raises ``TimeoutError`` at the time limit.
    """
    arcs, scenario, deadline = Arcs(plain(network, "Slack-MLU")), network.scenario(failed), Deadline(time_limit)
    capacity = network.surviving_capacity(scenario).ravel()
    lost = network.capacity.ravel() - capacity
    try:
        given = lost if virtual is None else np.broadcast_to(np.asarray(virtual, float), network.capacity.shape).ravel()
    except (TypeError, ValueError):
        raise InputError(f"virtual must be a number, or an array of shape {network.capacity.shape}") from None
    if not np.all(np.isfinite(given) & (given >= 0)):
        raise InputError("virtual capacities must be finite and at least 0")
    a, flows = np.where(lost > 0, given, 0.0), np.zeros((len(capacity), len(network.nodes)))
    if not arcs.connects(capacity > 0, network.demand):
        return SlackRouting(math.inf, network, scenario, flows, a)
    if not network.demand.any():
        flows[np.arange(len(a)), arcs.head] = a
        return SlackRouting(0.0, network, scenario, flows, a)

    demand = network.demand.copy()
    np.add.at(demand, (arcs.tail, arcs.head), a)
    traffic_unit, capacity_unit = units(network)
    flow, utilization = cp.Variable(flows.shape, nonneg=True), cp.Variable()
    balances = incidence(network) @ flow == (demand - np.diag(demand.sum(axis=0))) / traffic_unit
    fits = cp.sum(flow, axis=1) <= utilization * capacity / capacity_unit + a / traffic_unit
    problem = cp.Problem(cp.Minimize(utilization), [balances, fits])
    if solve(problem, deadline) == math.inf:
        raise ArithmeticError(f"HiGHS could not solve Slack-MLU on {network.name}")
    value = float(problem.value) * traffic_unit / capacity_unit
    return SlackRouting(value, network, scenario, np.asarray(flow.value).clip(0) * traffic_unit, a)


def takes_down(network: Network) -> np.ndarray:
    """An (arcs, parts) array: whether a failure of the part takes capacity from the arc."""
    link = np.arange(network.ends.size) // 2
    groups = [np.isin(link, group.links) for group in network.risk_groups]
    return np.column_stack([link[:, None] == np.arange(len(network.ends)), *groups]) & (
        network.capacity.reshape(-1, 1) > 0
    )


def units(network: Network) -> tuple[float, float]:
    """Units of traffic and of capacity that bring both near 1, because the solver's tolerances are absolute."""
    live = network.capacity[network.capacity > 0]
    return float(network.demand.max()), math.sqrt(live.min()) * math.sqrt(live.max())
