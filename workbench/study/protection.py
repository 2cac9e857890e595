"""Gen-R3, a routing with planned bypasses (L.1), and the G-cuts that it gives (L.2).

The plan is a routing r of the demands and, for each way f that an arc can fail, a reservation a_f and a bypass flow p_f
of that size between the arc's ends. It solves

    min U   s.t.   r_e + sum over f of p_ef x_f <= U c_e (1 - x_e) + a_e x_e

for every arc e of every sub-link, and every x with at most b failures. Then r + p x solves Slack-MLU for x. So a
scenario that is overloaded, with any number of failures, breaks one of these rows at U = threshold: a G-cut.

The sub-links of a link are alike, so they share their variables, and flows are totals over them. A risk group has its
own reservation and bypass for each arc that it takes down. An arc with no way around it, such as a bridge, has none,
and its G-cut then holds every scenario in which it fails with a load.
"""

import contextlib
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.counting import KnapsackSet
from workbench.display import card, round_up
from workbench.errors import InputError, whole
from workbench.networks.flow import incidence
from workbench.networks.model import TIE, Network
from workbench.programs.relaxations.formulations import solve
from workbench.study.problems import about, plain, problem_rows
from workbench.study.slack import Arcs, SlackRouting, takes_down, units

MAX_VARIABLES = 300_000
MAX_CUT_WEIGHTS = 5_000_000
ROUNDING = 1e-11  # above the relative error of a load, which is a sum of a few thousand positive terms
_EXCESS_PRICE = 1000  # of a unit of load above the threshold, in units of flow
_MAX_TOP_UPS = 200  # of the reservations, each of which loads the other bypasses a little more


class Outages(NamedTuple):
    """The ways that an arc can fail and be bypassed: a part, and an arc that it takes capacity from."""

    part: np.ndarray
    arc: np.ndarray
    usable: np.ndarray  # (arcs, outages): the arcs that the bypass may take
    hits: np.ndarray  # (arcs, parts): whether the part takes capacity from the arc, with a bypass or without
    others: np.ndarray  # (arcs, parts): how many of the part's failures one sub-link of the arc can survive
    spread: np.ndarray  # (arcs, parts): a bypass over the sibling sub-links shares n - 1 of them, not n


@dataclass(frozen=True, eq=False, repr=False)
class Protection:
    """A Gen-R3 plan. Its flows are rebuilt from paths, so they balance whatever the solver's residuals were."""

    network: Network
    budget: int
    utilization: float  # bounds the MLU under any ``budget`` failures; infinite if ``unprotected`` has any part
    unprotected: tuple[str, ...]  # parts whose failure leaves a load with no bypass
    routing: np.ndarray  # r, (arcs, nodes), by destination
    bypass: np.ndarray  # p, (arcs, parts): the load that one failure of the part adds to the arc
    reservation: np.ndarray  # a, (arcs, parts): the virtual capacity that it gives to the arc
    _outages: Outages
    _detours: np.ndarray  # (arcs, outages)

    def __post_init__(self) -> None:
        self.routing.flags.writeable = self.bypass.flags.writeable = self.reservation.flags.writeable = False

    def cuts(self) -> tuple[KnapsackSet, ...]:
        """The G-cuts: a certified cover of the overloads, over each sub-link in link order and then each risk group."""
        network, sizes = self.network, self.network.part_sizes
        starts = np.cumsum(sizes) - sizes
        # Loads are rounded up, and ties are not overloads, which leaves room for it. Differences are exact.
        loads = self.routing.sum(axis=1) * (1 + ROUNDING)
        added = self.bypass * self._outages.spread * (1 + ROUNDING)
        cuts = []
        for arc in np.flatnonzero(network.capacity.ravel()):
            link = arc // 2
            room = Fraction(network.capacity.flat[arc]) * Fraction(network.threshold * (1 + TIE / 2))
            weights = np.repeat(added[arc], sizes).astype(object)
            lost = {
                part: room - int(sizes[part]) * Fraction(self.reservation[arc, part])
                for part in np.flatnonzero(self._outages.hits[arc])
            }
            for group in lost.keys() - {link}:
                weights[starts[group]] = lost[group]
            for own in range(starts[link], starts[link] + sizes[link]):  # (L.2), times the number of sub-links
                cut = weights.copy()
                cut[own] = lost[link]
                cuts.append(KnapsackSet(cut, room - Fraction(loads[arc]), strict=True))
        return tuple(cuts)

    def after(self, failed: Any = ()) -> SlackRouting:
        """The plan's solution of Slack-MLU when ``failed`` is down. Its ``real_routing()`` is what routers would do."""
        network, scenario = self.network, self.network.scenario(failed)
        flow, virtual = self.routing.copy(), self.reservation @ scenario
        np.add.at(flow.T, Arcs(network).head[self._outages.arc], (self._detours * scenario[self._outages.part]).T)
        value = _utilization(flow.sum(axis=1) - virtual, network.surviving_capacity(scenario).ravel())
        return SlackRouting(value, network, scenario, flow, virtual)

    def __repr__(self) -> str:
        value = f"MLU at most {round_up(self.utilization, 6)}, certified upper bound by Gen-R3"
        return f"Protection({value}; budget={self.budget}, {about(self.network)})"

    def _repr_html_(self) -> str:
        rows = [("guarantee", "certified, upper bound only"), ("budget", self.budget), *problem_rows(self.network)]
        rows += [("no bypass for", ", ".join(self.unprotected))] * bool(self.unprotected)
        return card(f"Gen-R3: MLU at most {round_up(self.utilization, 6)}", rows)


def g_cuts(network: Network, budget: int = 1, *, time_limit: float | None = 600) -> tuple[KnapsackSet, ...]:
    """Sets whose union holds every overloaded scenario, on every slice, from the Gen-R3 plan for ``budget`` failures.

    x has an entry for each sub-link in link order, then for each risk group. The cuts do not depend on p.
    """
    arcs, dimension = Arcs(plain(network, "G-cuts")), int(network.part_sizes.sum())
    if not arcs.connects(network.capacity.ravel() > 0, network.demand):
        return (KnapsackSet(np.zeros(dimension), 0),)
    if (size := 2 * int(network.sublinks.sum()) * dimension) > MAX_CUT_WEIGHTS:
        raise InputError(f"the G-cuts of {network.name} have {size:,} weights, and the limit is {MAX_CUT_WEIGHTS:,}")
    return gen_r3(network, budget, time_limit=time_limit).cuts()


def gen_r3(network: Network, budget: int = 1, *, time_limit: float | None = 600) -> Protection:
    """The plan with the least utilisation under any ``budget`` failures of sub-links and risk groups.

    Gen-R3 has many optima. This is one with the least load above the threshold, and then the least flow in all, whose
    short bypasses keep the G-cuts sparse. It raises ``TimeoutError`` if the LP takes longer than ``time_limit``.
    """
    arcs, budget, deadline = Arcs(plain(network, "Gen-R3")), whole(budget, "budget"), Deadline(time_limit)
    capacity, sizes = network.capacity.ravel(), network.part_sizes
    check_plan_size(network, "Gen-R3", budget)
    if not arcs.connects(capacity > 0, network.demand):
        raise InputError(f"{network.name} has no routing to protect: a demand is cut off when nothing has failed")
    outages = outages_of(network, arcs)
    routing, detours = np.zeros((len(capacity), len(network.nodes))), np.zeros(outages.usable.shape)
    amounts = np.zeros(len(outages.arc))
    if network.demand.any():
        flows, bypasses, amounts = _solve(network, budget, outages, deadline)
        routing, detours = rebuilt(network, arcs, outages, flows, bypasses, amounts)

    def worst(failures: int) -> np.ndarray:
        """Each arc's largest load, as one of its sub-links sees it."""
        added = (detours * amounts) @ selection(outages.part, len(sizes)) * outages.spread
        order = np.argsort(-added, axis=1)
        copies = np.minimum(np.take_along_axis(outages.others, order, 1).cumsum(axis=1), max(failures, 0))
        top = np.take_along_axis(added, order, 1) * np.diff(copies, prepend=0)
        return (routing.sum(axis=1) + top.sum(axis=1)) * (1 + ROUNDING)

    # A reservation that fell short by one rounding would put its single failure in the cover.
    for _ in range(_MAX_TOP_UPS):
        needed = worst(budget - 1)[outages.arc] / sizes[outages.part]
        if np.all(amounts >= needed * (1 + ROUNDING)):
            break
        amounts = np.maximum(amounts, needed * (1 + 4 * ROUNDING))
    reservation = np.zeros(outages.hits.shape)
    reservation[outages.arc, outages.part] = amounts
    exposed = (outages.hits & (reservation * sizes < worst(budget - 1)[:, None])).any(axis=0)
    unprotected = tuple(network.part_names[part] for part in np.flatnonzero(exposed))
    utilization = math.inf if unprotected and budget else _utilization(worst(budget), capacity)
    bypass = (detours * amounts) @ selection(outages.part, len(sizes))
    return Protection(
        network, budget, utilization, unprotected, routing, bypass, reservation, outages, detours * amounts
    )


def check_plan_size(network: Network, method: str, budget: int) -> None:
    arcs = network.capacity.size
    failing_arcs = arcs + 2 * sum(len(group.links) for group in network.risk_groups)
    if (size := arcs * (len(network.nodes) + failing_arcs + len(network.part_sizes) * (budget > 1))) > MAX_VARIABLES:
        raise InputError(f"{method} on {network.name} has {size:,} variables, and the limit is {MAX_VARIABLES:,}")


def rebuilt(
    network: Network, arcs: Arcs, outages: Outages, flows: np.ndarray, bypasses: np.ndarray, amounts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A solver's r, p and a as flows that balance exactly: the routing, and a bypass of size 1 for each outage."""
    routing, detours, live = np.zeros(flows.shape), np.zeros(bypasses.shape), network.capacity.ravel() > 0
    for source, target in np.argwhere(network.demand):
        routing[:, target] += arcs.peel(flows[:, target], live, source, target, network.demand[source, target])
    for k, arc in enumerate(outages.arc):
        flow = bypasses[:, k] / amounts[k] if amounts[k] > 0 else np.zeros(len(live))
        detours[:, k] = arcs.peel(flow, outages.usable[:, k], arcs.tail[arc], arcs.head[arc], 1.0)
    return routing, detours


def outages_of(network: Network, arcs: Arcs) -> Outages:
    live, links, sizes = network.capacity.ravel() > 0, len(network.ends), network.part_sizes
    own = np.arange(2 * links)[:, None] // 2 == np.arange(len(sizes))
    hits = takes_down(network)
    arc, part = np.nonzero(hits)
    usable = live[:, None] & ~(hits & (sizes == 1))[:, part]
    found = [k for k, a in enumerate(arc) if arcs.path(usable[:, k], arcs.tail[a], arcs.head[a])]
    others = sizes - hits
    return Outages(
        part[found], arc[found], usable[:, found], hits, others, sizes / np.where(own, others, sizes).clip(1)
    )


def _solve(network: Network, budget: int, outages: Outages, deadline: Deadline) -> list[np.ndarray]:
    """The solver's r, p and a."""
    traffic_unit, capacity_unit = units(network)
    capacity, sizes, balance = network.capacity.ravel() / capacity_unit, network.part_sizes, incidence(network)
    demand = network.demand / traffic_unit
    arcs, count = outages.usable.shape

    r = cp.Variable((arcs, len(demand)), bounds=[0, np.where(np.outer(capacity, demand.sum(axis=0)), np.inf, 0)])
    load, worst, utilization = cp.Variable(arcs), cp.Variable(arcs), cp.Variable()
    constraints = [balance @ r == demand - np.diag(demand.sum(axis=0)), load == cp.sum(r, axis=1), worst >= load]
    constraints.append(worst <= utilization * capacity)
    total = cp.sum(load)
    if protects := count and budget:
        p, a = cp.Variable((arcs, count), bounds=[0, np.where(outages.usable, np.inf, 0)]), cp.Variable(count)
        added = cp.multiply(p @ selection(outages.part, len(sizes)), outages.spread)
        constraints += [
            balance @ p == balance[:, outages.arc] @ cp.diag(a),
            worst >= load + _largest(added, outages.others, budget, constraints),  # x_e = 0
            cp.multiply(sizes[outages.part], a)
            >= (load + _largest(added, outages.others, budget - 1, constraints))[outages.arc],  # x_e = 1
        ]
        total += cp.sum(p)

    def solution() -> list[np.ndarray]:
        values = (r.value, p.value, a.value) if protects else (r.value, np.zeros((arcs, count)), np.zeros(count))
        return [np.asarray(value).clip(0) * traffic_unit for value in values]

    problem = cp.Problem(cp.Minimize(utilization), constraints)
    if solve(problem, deadline, vertex=False) == math.inf:
        if budget < 2:
            raise ArithmeticError(f"HiGHS could not solve Gen-R3 on {network.name}")
        raise InputError(
            f"no Gen-R3 plan protects {network.name} against {budget} failures: they can cut an arc's bypass"
        )
    first = solution()
    excess = cp.sum(cp.pos(worst - network.threshold * capacity * capacity_unit / traffic_unit))
    tie_break = cp.Problem(cp.Minimize(total + _EXCESS_PRICE * excess), [*constraints, utilization <= problem.value])
    with contextlib.suppress(ArithmeticError, TimeoutError):  # the first plan is as good, if less tidy
        if solve(tie_break, deadline) < math.inf:
            return solution()
    return first


def _largest(added: cp.Expression, copies: np.ndarray, failures: int, constraints: list) -> cp.Expression | float:
    """The most that so many failures add to each arc, by LP duality. Its constraints join the list."""
    if failures == 0:
        return 0.0
    level = cp.Variable((added.shape[0], 1), nonneg=True)
    above = cp.Variable(added.shape, nonneg=True) if failures > 1 else np.zeros(added.shape)
    constraints.append(added <= level + above)
    return failures * level[:, 0] + cp.sum(cp.multiply(copies, above), axis=1)


def selection(columns: np.ndarray, width: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(columns)), (np.arange(len(columns)), columns)), shape=(len(columns), width))


def _utilization(load: np.ndarray, capacity: np.ndarray) -> float:
    loaded = load > 0
    return float((load[loaded] / capacity[loaded]).max(initial=0)) if capacity[loaded].all() else math.inf
