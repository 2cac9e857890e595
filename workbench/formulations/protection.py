"""Gen-R3 (L.1): a routing, with a bypass planned for each way that an arc can fail.

The plan is a routing r of the demands and, for each arc l, a reservation a_l and a bypass flow p_l of that size between
the arc's ends. The paper asks, of every arc e and every scenario x with at most b failures, that

    sum_t r_et + sum_l p_el x_l <= U c_e (1 - x_e) + a_e x_e.                                          (L.1b)

Then r + px solves Slack-MLU for x, so U bounds the MLU of each of those scenarios. There are too many scenarios to
list, but only two kinds matter to arc e. If it works, the worst is the b other failures that add most to it. If it has
failed, the worst is the b - 1 that do. The sum of the k largest of some numbers q_l >= 0 is, by LP duality,

    min { k level + sum_l above_l :  q_l <= level + above_l,  level >= 0,  above >= 0 },

which gives (L.1b) in a few linear rows.

Three things are ours. The sub-links of a link are alike, so they share their variables, and flows are totals over
them. A risk group has its own reservation and bypass for each arc that it takes down. An arc with no way around it,
such as a bridge, has none: U then says nothing of its failure, and the cover holds every scenario in which it fails
with a load.
"""

from functools import partial

import cvxpy as cp
import numpy as np

from workbench.errors import InputError, whole
from workbench.formulations.formulation import Formulation, nonnegative
from workbench.formulations.ingredients.arcs import Arcs
from workbench.formulations.ingredients.checks import plain
from workbench.formulations.ingredients.outages import Outages, check_plan_size
from workbench.formulations.repair.plans import plan_cover
from workbench.networks.flow import incidence, net_supply
from workbench.networks.model import Network


def gen_r3(network: Network, budget: int = 1) -> Formulation:
    """Gen-R3 (L.1): the plan with the least utilisation U under any b = ``budget`` failures.

    With N the incidence matrix, d the demands, c the capacities and n_l the number of sub-links that share arc l::

        min U                                                                                        (L.1a)
        demand:        (Nr)_jt = d_jt - [j = t] sum_i d_it                                           (L.1c)
        load:          load_e = sum_t r_et
        intact:        peak_e >= load_e
        capacity:      peak_e <= U c_e                                                    (L.1b), for x_e = 0
        bypass:        (Np)_jl = a_l N_jl                                                            (L.1d)
        peak:          peak_e >= load_e + (the most that b other failures add to e)
        reservation:   load_l + (the most that b - 1 other failures add to l) <= n_l a_l  (L.1b), for x_l = 1
                       r, p >= 0                                                                     (L.1e)

    The failure of l adds p_el to arc e. "The most that k failures add" brings the variables ``level_k`` and
    ``above_k``, and the constraint ``largest k``; this module's docstring derives them.

    Parameters
    ----------
    network : Network
        Under optimal routing, with no router that can fail.
    budget : int
        The number of failures, of sub-links and risk groups, to plan for.

    Returns
    -------
    Formulation
        Arc 2k is link k forward, and arc 2k + 1 is link k backward. All but ``U`` is in the network's unit of traffic.
        ``r`` is (arcs, nodes), by destination. ``load`` and ``peak`` are (arcs,). ``p`` is (arcs, outages) and ``a``
        is (outages,), where outage l is the loss of one sub-link of arc l. Any further outages are the arcs of each
        risk group in turn. Its ``cover()`` is the G-cuts (L.2).

    Examples
    --------
    Forbid a bypass to use its own link's other sub-links, and bound the chance of an overload with such a plan.

    >>> import cvxpy as cp
    >>> import workbench as wb
    >>> net = wb.load_network("abilene")
    >>> f = wb.formulations.gen_r3(net)
    >>> elsewhere = cp.diag(f.variables["p"]) == 0
    >>> _ = cp.Problem(f.problem.objective, [*f.problem.constraints, elsewhere]).solve("HIGHS")
    >>> wb.study.pipeline(net, 2, cover=f.cover()).upper < 1
    True
    """
    b = checked_budget(network, budget)
    outages = Outages(network)
    N = incidence(network)
    c = network.capacity.ravel()
    d = network.demand
    n = network.part_sizes[outages.part]
    planned = outages.bypassed & (b > 0)

    r = nonnegative("r", np.outer(c > 0, d.any(axis=0)))
    p = nonnegative("p", outages.usable & planned)
    a = cp.Variable(len(planned), name="a")
    U = cp.Variable(name="U")
    load = cp.Variable(len(c), name="load")
    peak = cp.Variable(len(c), name="peak")

    added = cp.multiply(p @ outages.of_part, outages.crowding)  # to each arc, by one failure of each part
    if_working = _Largest(added, outages.survivable, b)
    if_failed = _Largest(added, outages.survivable, b - 1)
    needed = (load + if_failed.sum)[outages.arc]
    constraints = {
        "demand": N @ r == net_supply(d),
        "load": load == cp.sum(r, axis=1),
        "intact": peak >= load,
        "capacity": peak <= U * c,
        **if_working.constraints,
        **if_failed.constraints,
        "bypass": N @ p == N[:, outages.arc] @ cp.diag(a),
        "peak": peak >= load + if_working.sum,
        "reservation": cp.multiply(planned, needed) <= cp.multiply(n, a),
    }
    variables = [r, p, a, U, load, peak, *if_working.variables, *if_failed.variables]
    to_cover = partial(plan_cover, network, outages, b)
    return Formulation("Gen-R3", network, cp.Minimize(U), variables, constraints, to_cover)


class _Largest:
    """The most that k failures add to each arc, as the expression ``sum`` with the variables and rows that it needs.

    ``added`` and ``copies`` are (arcs, parts): what one failure of the part adds, and how many it can have.
    """

    def __init__(self, added: cp.Expression, copies: np.ndarray, k: int) -> None:
        self.sum: cp.Expression | float = 0.0
        self.variables = []
        self.constraints = {}
        if k < 1:
            return
        level = cp.Variable((added.shape[0], 1), name=f"level_{k}", nonneg=True)
        if k == 1:  # the level is then the largest itself, with nothing above it
            self.sum = level[:, 0]
            self.variables = [level]
            self.constraints = {"largest 1": added <= level}
        else:
            above = cp.Variable(added.shape, name=f"above_{k}", nonneg=True)
            self.sum = k * level[:, 0] + cp.sum(cp.multiply(copies, above), axis=1)
            self.variables = [level, above]
            self.constraints = {f"largest {k}": added <= level + above}


def checked_budget(network: Network, budget: int) -> int:
    """The budget, if Gen-R3 can be built for it on this network."""
    plain(network, "Gen-R3")
    budget = whole(budget, "budget")
    check_plan_size(network, "Gen-R3", budget)
    if not Arcs(network).connects(network.capacity.ravel() > 0, network.demand):
        raise InputError(f"{network.name} has no routing to protect: a demand is cut off when nothing has failed")
    return budget
