"""A network's chance-constrained cover: the routing and bypasses that are least likely to overfill an arc.

The plans are those of Gen-R3, but the sub-links of a link are taken together. With n_f failures of f, an arc fits if

    r_e + sum over f of (p_ef - a_ef) n_f <= threshold * c_e * (1 - the share of c_e that each failure takes, summed).

If all arcs fit, r + p n solves Slack-MLU, and Proposition 4 makes it a real routing. So there is one cut for each arc.
"""

from dataclasses import replace
from fractions import Fraction

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench import formulations
from workbench.clock import Deadline
from workbench.counting import KnapsackSet
from workbench.formulations.formulation import Cover
from workbench.formulations.ingredients.arcs import Arcs, Units
from workbench.formulations.ingredients.outages import Outages, check_plan_size, selection
from workbench.formulations.repair.plans import ROUNDING, Plan
from workbench.networks.model import TIE, Network
from workbench.relaxations.chance import Policies, least_likely
from workbench.study.problems import Checker, point_p

_AMPLE = 2  # times all the traffic: a sub-link that is larger is planned as if it were this large
_MARGINS = 1e-7, 0.0  # first more than the solver's error; then none, for scenarios that are safe only by a tie


def chance_cuts(network: Network, budget: int, deadline: Deadline) -> Cover:
    """Sets whose union holds every overload, on every slice. They are chosen for up to ``budget`` failures."""
    sizes = network.part_sizes
    part = np.repeat(np.arange(len(sizes)), sizes)  # of each entry of x
    if not network.demand.any():
        return (KnapsackSet(np.zeros(len(part)), 1),)  # the empty set
    if not Arcs(network).connects(network.capacity.ravel() > 0, network.demand):
        return (KnapsackSet(np.zeros(len(part)), 0),)  # the whole cube
    check_plan_size(network, "a chance-constrained cover", 2)
    outages = Outages(network)
    fallback = _cuts(Plan.shortest_paths(network, outages))
    in_event = Checker(network, deadline).distinct
    plans = _plans(network, outages, budget)
    return least_likely([plans], fallback, part, point_p(network), budget, in_event, deadline)


def _room(network: Network) -> np.ndarray:
    """The most that each arc may carry with nothing failed."""
    ample = _AMPLE * network.demand.sum() * np.repeat(network.sublinks, 2)
    return np.minimum(network.capacity.ravel() * network.threshold, ample)


def _plans(network: Network, outages: Outages, budget: int) -> Policies:
    """Gen-R3's flows, with the module's inequality as a row for each arc, in shares of that arc's room."""
    units = Units.of(network)
    gen_r3 = formulations.gen_r3(units.express(network))
    r = gen_r3.variables["r"]
    p = gen_r3.variables["p"]
    a = gen_r3.variables["a"]
    flows = [gen_r3.constraints["demand"], gen_r3.constraints["bypass"], a >= 0]

    room = _room(network) / units.traffic
    live = room > 0
    in_shares = sparse.diags_array(1 / room[live]) @ sparse.eye_array(len(room), format="csr")[live]
    reserved = selection(outages.arc, len(room)).T @ cp.diag(a)
    when_intact = 1 - in_shares @ cp.sum(r, axis=1, keepdims=True)
    by_failure = in_shares @ ((reserved - p) @ outages.of_part) - outages.hits[live] / network.part_sizes
    all_flow = (cp.sum(r) + cp.sum(p)) / room.sum()

    def cover() -> Cover:
        values = units.restore(gen_r3._values())
        return _cuts(Plan.rebuilt(network, outages, values["r"], values["p"], values["a"]))

    return Policies(cp.hstack([when_intact, by_failure]), flows, all_flow, cover, budget, _MARGINS)


def _cuts(plan: Plan) -> Cover:
    """The scenarios that overfill each arc. Loads are rounded up, and differences are exact."""
    plan = _with_allowance(plan)
    network = plan.network
    sizes = network.part_sizes
    room = _room(network)
    loads = plan.loads * (1 + ROUNDING)
    added = plan.added * (1 + ROUNDING)
    reservations = plan.reservations
    cuts = []
    for arc in np.flatnonzero(network.capacity.ravel()):
        limit = Fraction(room[arc] * (1 + TIE / 2))
        weights = added[arc].astype(object)
        for part in np.flatnonzero(plan.outages.hits[arc]):
            lost = limit / int(sizes[part])
            weights[part] = lost + Fraction(added[arc, part]) - Fraction(reservations[arc, part])
        cuts.append(KnapsackSet(np.repeat(weights, sizes), limit - Fraction(loads[arc]), strict=True))
    return tuple(cuts)


def _with_allowance(plan: Plan) -> Plan:
    """Rounding must not undo a reservation that is just enough.

    So each grows a little, within the allowance for ties. One that is held for other bypasses grows by more, since
    those have grown too.
    """
    outages = plan.outages
    held = plan.amounts * plan.network.part_sizes[outages.part]
    own_load = plan.loads[outages.arc] * (1 + ROUNDING)
    share_for_others = (held - own_load).clip(0) / np.where(held > 0, held, 1)
    return replace(plan, amounts=plan.amounts * (1 + TIE / 10 * (1 + 3 * share_for_others)))
