"""A network's chance-constrained cover: the routing and bypasses that are least likely to overfill an arc.

The plans are those of Gen-R3, but the sub-links of a link are taken together. With n_f failures of f, an arc fits if

    r_e + sum over f of (p_ef - a_ef) n_f <= threshold * c_e * (1 - the share of c_e that each failure takes, summed).

If all arcs fit, r + p n solves Slack-MLU, and Proposition 4 makes it a real routing. So there is one cut for each arc.
"""

from fractions import Fraction

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.counting import KnapsackSet
from workbench.networks.flow import incidence
from workbench.networks.model import TIE, Network
from workbench.programs.relaxations.chance import Cover, Policies, least_likely
from workbench.study.problems import in_event, point_p
from workbench.study.protection import ROUNDING, check_plan_size, outages_of, rebuilt, selection
from workbench.study.slack import Arcs

_AMPLE = 2  # times all the traffic: a sub-link that is larger is planned as if it were this large
_MARGINS = 1e-7, 0.0  # first more than the solver's error; then none, for scenarios that are safe only by a tie


def chance_cuts(network: Network, budget: int, deadline: Deadline) -> Cover:
    """Sets whose union holds every overload, on every slice. They are chosen for up to ``budget`` failures."""
    arcs, sizes, live = Arcs(network), network.part_sizes, network.capacity.ravel() > 0
    part = np.repeat(np.arange(len(sizes)), sizes)
    if not network.demand.any() or not arcs.connects(live, network.demand):
        return (KnapsackSet(np.zeros(len(part)), int(not network.demand.any())),)
    check_plan_size(network, "a chance-constrained cover", 2)
    outages, unit, balance = outages_of(network, arcs), network.demand.max(), incidence(network)
    ample = _AMPLE * network.demand.sum() * np.repeat(network.sublinks, 2)
    room = np.minimum(network.capacity.ravel() * network.threshold, ample)
    by_part = selection(outages.part, len(sizes))

    def cuts(flows: np.ndarray, bypasses: np.ndarray, amounts: np.ndarray) -> Cover:
        """The flows are rebuilt from paths and the loads rounded up, so the solver's accuracy does not matter."""
        routing, detours = rebuilt(network, arcs, outages, flows, bypasses, amounts)
        loads = routing.sum(axis=1) * (1 + ROUNDING)
        # Rounding must not undo a reservation that is just enough. So each grows a little, within the allowance for
        # ties, and by more if it is held for other bypasses, which have grown too.
        held = amounts * sizes[outages.part]
        for_others = (held - loads[outages.arc]).clip(0) / np.where(held > 0, held, 1)
        amounts = amounts * (1 + TIE / 10 * (1 + 3 * for_others))
        added = (detours * amounts) @ by_part * (1 + ROUNDING)
        reserved = np.zeros(added.shape)
        reserved[outages.arc, outages.part] = amounts
        found = []
        for arc in np.flatnonzero(live):
            limit, weights = Fraction(room[arc] * (1 + TIE / 2)), added[arc].astype(object)
            for hit in np.flatnonzero(outages.hits[arc]):
                weights[hit] = limit / int(sizes[hit]) + Fraction(added[arc, hit]) - Fraction(reserved[arc, hit])
            found.append(KnapsackSet(weights[part], limit - Fraction(loads[arc]), strict=True))
        return tuple(found)

    demand, count = network.demand / unit, len(outages.arc)
    r = cp.Variable((len(live), len(demand)), bounds=[0, np.where(np.outer(live, demand.sum(axis=0)), np.inf, 0)])
    constraints = [balance @ r == demand - np.diag(demand.sum(axis=0))]
    change, total = cp.Constant(np.zeros(outages.hits.shape)), cp.sum(r)
    if count:
        p = cp.Variable(outages.usable.shape, bounds=[0, np.where(outages.usable, np.inf, 0)])
        a = cp.Variable(count, nonneg=True)
        constraints.append(balance @ p == balance[:, outages.arc] @ cp.diag(a))
        change, total = (selection(outages.arc, len(live)).T @ cp.diag(a) - p) @ by_part, total + cp.sum(p)
    per_room = sparse.diags_array(unit / room[live]) @ sparse.eye_array(len(live), format="csr")[live]
    rows = [1 - per_room @ cp.sum(r, axis=1, keepdims=True), per_room @ change - outages.hits[live] / sizes]

    def solved() -> Cover:
        values = (r.value, p.value, a.value) if count else (r.value, np.zeros((len(live), 0)), np.zeros(0))
        return cuts(*(np.asarray(value).clip(0) * unit for value in values))

    plans = Policies(cp.hstack(rows), constraints, total * unit / room.sum(), solved, budget, _MARGINS)
    shortest_paths = cuts(np.zeros(r.shape), np.zeros(outages.usable.shape), np.zeros(count))
    return least_likely(
        [plans], shortest_paths, part, point_p(network), budget, lambda n: in_event(network, n, deadline), deadline
    )
