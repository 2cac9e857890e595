"""From any values of Gen-R3's variables to a plan that really balances, and from that to its G-cuts (L.2).

Whatever the routing r, the reservations a and the bypasses p are, r + px solves Slack-MLU for any scenario x that meets

    sum_t r_et + sum_l p_el x_l <= threshold c_e (1 - x_e) + a_e x_e     on each arc e of each sub-link,

provided that r and p are flows. So every overload, with any number of failures, breaks one of these rows, and the
broken rows are a cover: the G-cuts. A solver's flows balance only roughly. They are therefore taken apart into paths,
which are scaled to carry exactly what they should.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from workbench.clock import Deadline
from workbench.counting import KnapsackSet
from workbench.formulations.flows import mlu
from workbench.formulations.formulation import Cover, Formulation
from workbench.formulations.ingredients.arcs import Arcs, Units
from workbench.formulations.ingredients.outages import Outages
from workbench.formulations.solving import solve
from workbench.networks.model import TIE, Network

ROUNDING = 1e-11  # above the relative error of a load, which is a sum of a few thousand positive terms
_MAX_TOP_UPS = 200  # of the reservations, each of which loads the other bypasses a little more


@dataclass(frozen=True)
class Plan:
    """A routing and bypasses that balance exactly, up to the rounding of sums."""

    network: Network
    outages: Outages
    routing: np.ndarray  # r: (arcs, nodes), by destination
    detours: np.ndarray  # (arcs, outages): a bypass of size 1, where there is one
    amounts: np.ndarray  # a: (outages,)

    @classmethod
    def rebuilt(cls, network: Network, outages: Outages, r: np.ndarray, p: np.ndarray, a: np.ndarray) -> "Plan":
        """From any r, p and a. Where they hold no path for a demand or a bypass, a shortest one stands in."""
        arcs = Arcs(network)
        amounts = np.where(outages.bypassed, a.clip(0), 0.0)
        detours = np.zeros(p.shape)
        for outage in np.flatnonzero(outages.bypassed):
            arc = outages.arc[outage]
            flow = p[:, outage] / amounts[outage] if amounts[outage] > 0 else np.zeros(len(p))
            detours[:, outage] = arcs.peel(flow, outages.usable[:, outage], arcs.tail[arc], arcs.head[arc], 1.0)
        return cls(network, outages, _routing_from(network, r), detours, amounts)

    @classmethod
    def shortest_paths(cls, network: Network, outages: Outages) -> "Plan":
        """Each demand on one path with the fewest arcs, and nothing reserved."""
        no_routing = np.zeros((network.capacity.size, len(network.nodes)))
        return cls.rebuilt(network, outages, no_routing, np.zeros(outages.usable.shape), np.zeros(len(outages.arc)))

    @property
    def loads(self) -> np.ndarray:
        """(arcs,), with nothing failed."""
        return self.routing.sum(axis=1)

    @property
    def bypasses(self) -> np.ndarray:
        """p: (arcs, outages)."""
        return self.detours * self.amounts

    @property
    def added(self) -> np.ndarray:
        """(arcs, parts): the load that one failure of the part adds to the arc."""
        return self.bypasses @ self.outages.of_part

    @property
    def reservations(self) -> np.ndarray:
        """(arcs, parts): the virtual capacity that one failure of the part gives to the arc."""
        return self.outages.by_arc_and_part(self.amounts)

    def peaks(self, failures: int) -> np.ndarray:
        """Each arc's largest load under so many failures, as one of its working sub-links feels it, rounded up."""
        added = self.added * self.outages.crowding
        worst_first = np.argsort(-added, axis=1)
        available = np.take_along_axis(self.outages.survivable, worst_first, axis=1)
        taken = np.diff(np.minimum(available.cumsum(axis=1), max(failures, 0)), prepend=0)
        largest = np.take_along_axis(added, worst_first, axis=1) * taken
        return (self.loads + largest.sum(axis=1)) * (1 + ROUNDING)

    def topped_up(self, budget: int) -> "Plan":
        """The plan with enough reserved for ``budget`` failures.

        A reservation that fell short by one rounding would put its single failure in the cover.
        """
        outages = self.outages
        sublinks = self.network.part_sizes[outages.part]
        plan = self
        for _ in range(_MAX_TOP_UPS):
            needed = np.where(outages.bypassed, plan.peaks(budget - 1)[outages.arc] / sublinks, 0.0)
            if np.all(plan.amounts >= needed * (1 + ROUNDING)):
                break
            plan = replace(plan, amounts=np.maximum(plan.amounts, needed * (1 + 4 * ROUNDING)))
        return plan

    def cuts(self) -> Cover:
        """The G-cuts, one for each arc of each sub-link. Each is (L.2) times the link's number of sub-links.

        Loads are rounded up. A tie is no overload, which leaves room for that. Differences are exact.
        """
        network = self.network
        sizes = network.part_sizes
        first_entry = np.cumsum(sizes) - sizes  # of each part in x
        loads = self.loads * (1 + ROUNDING)
        added = self.added * self.outages.crowding * (1 + ROUNDING)
        reservations = self.reservations
        cuts = []
        for arc in np.flatnonzero(network.capacity.ravel()):
            link = arc // 2
            room = Fraction(network.capacity.flat[arc]) * Fraction(network.threshold * (1 + TIE / 2))
            weights = np.repeat(added[arc], sizes).astype(object)
            for group in np.flatnonzero(self.outages.hits[arc]):
                if group != link:
                    weights[first_entry[group]] = room - Fraction(reservations[arc, group])
            for sublink in range(first_entry[link], first_entry[link] + sizes[link]):
                own_weights = weights.copy()
                own_weights[sublink] = room - int(sizes[link]) * Fraction(reservations[arc, link])
                cuts.append(KnapsackSet(own_weights, room - Fraction(loads[arc]), strict=True))
        return tuple(cuts)


def plan_cover(network: Network, outages: Outages, budget: int, solved: Formulation) -> Cover:
    """The G-cuts of whatever values Gen-R3's variables have."""
    r, p, a = map(solved._value_of, ["r", "p", "a"])
    plan = Plan.rebuilt(network, outages, r, p, a)
    with contextlib.suppress(ArithmeticError):
        plan = _fitting_when_intact(plan)
    topped = plan.topped_up(budget)
    if not np.isfinite(topped.amounts).all():  # bypasses that feed each other can grow without end
        return plan.cuts()
    return topped.cuts()


def _fitting_when_intact(plan: Plan) -> Plan:
    """The plan with just enough of the best routing mixed in that no arc is overfull when nothing has failed.

    Where U is above the threshold, Gen-R3 is content to overfill arcs all the time. Its cover would then hold the
    likeliest scenario of all, and bound nothing.
    """
    network = plan.network
    room = network.capacity.ravel() * network.threshold
    overfull = plan.loads > room * (1 + TIE / 4)
    if not overfull.any():
        return plan
    units = Units.of(network)
    intact = mlu(units.express(network))
    if not math.isfinite(solve(intact.problem, Deadline())):
        return plan
    flows = np.zeros(plan.routing.shape)
    flows[:, network.demand.any(axis=0)] = intact._value_of("y") * units.traffic
    best = _routing_from(network, flows)
    best_loads = best.sum(axis=1)
    if np.any(best_loads > room * (1 + TIE / 4)):  # the intact network is overloaded, so no routing would fit
        return plan
    share = min(np.max((plan.loads - room)[overfull] / (plan.loads - best_loads)[overfull]), 1.0)
    return replace(plan, routing=(1 - share) * plan.routing + share * best)


def _routing_from(network: Network, flows: np.ndarray) -> np.ndarray:
    """An (arcs, nodes) routing of exactly the demands, along paths that these flows take."""
    arcs = Arcs(network)
    live = network.capacity.ravel() > 0
    left = flows.clip(0)
    routing = np.zeros(flows.shape)
    for source, target in np.argwhere(network.demand):
        routing[:, target] += arcs.peel(left[:, target], live, source, target, network.demand[source, target])
    return routing
