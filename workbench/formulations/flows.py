"""The maximum link utilisation (MLU) of one scenario, and its twin Slack-MLU (Proposition 4).

Arc 2l is link l forward, and arc 2l + 1 is link l backward. The traffic to each destination t is one commodity. N is
the (nodes, arcs) incidence matrix, so (Ny)_jt is what leaves node j for t, less what enters it.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from workbench.errors import InputError
from workbench.formulations.formulation import Formulation
from workbench.formulations.ingredients.arcs import Arcs
from workbench.formulations.ingredients.checks import plain
from workbench.networks.flow import incidence, net_supply
from workbench.networks.model import Network


def mlu(network: Network, failed: Any = ()) -> Formulation:
    """The least utilisation at which the demands d fit the capacities c that a scenario leaves.

    ::

        min U
        demand:     (Ny)_jt = d_jt - [j = t] sum_i d_it     for each node j and destination t
        capacity:   sum_t y_et <= U c_e                     for each arc e
                    y >= 0

    It is infeasible if a demand is cut off.

    Parameters
    ----------
    network : Network
        Under optimal routing. The traffic of a failed router is dropped.
    failed : list or dict
        Links, risk groups and routers that are wholly down, or ``{link: failed sub-links}``.

    Returns
    -------
    Formulation
        ``y`` is (arcs, destinations), in the network's unit of traffic, with a column for each node that receives
        any, in the order of ``network.nodes``.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network("abilene")
    >>> value = wb.formulations.mlu(net, [0]).problem.solve("HIGHS")
    >>> bool(abs(value - wb.mlu(net, [0]).value) < 1e-6)
    True
    """
    if one_network(network).routing == "ecmp":
        raise InputError(f"{network.name} routes by ECMP, which is no LP; use replace(routing='optimal')")
    scenario = network.scenario(failed)
    return mlu_of(network, network.surviving_capacity(scenario).ravel(), network.surviving_demand(scenario))


def mlu_of(network: Network, c: np.ndarray | cp.Parameter, d: np.ndarray) -> Formulation:
    """``mlu`` for the capacity c of each arc and the (nodes, nodes) demands d, in any units."""
    N = incidence(network)
    destinations = np.flatnonzero(d.sum(axis=0)) if d.any() else np.arange(len(d))

    y = cp.Variable((c.size, len(destinations)), name="y", nonneg=True)
    U = cp.Variable(name="U", nonneg=True)
    constraints = {
        "demand": N @ y == net_supply(d)[:, destinations],
        "capacity": cp.sum(y, axis=1) <= U * c,
    }
    return Formulation("MLU", network, cp.Minimize(U), [y, U], constraints)


def slack_mlu(network: Network, failed: Any = (), virtual: Any = None) -> Formulation:
    """Slack-MLU: a failed arc e keeps a virtual capacity a_e, and in return a demand a_e is added between its ends.

    ::

        min U
        demand:     (Ny)_jt = d'_jt - [j = t] sum_i d'_it    for each node j and destination t
        capacity:   sum_t y_et <= U c_e + a_e                for each arc e
                    y >= 0

    Here c is what the scenario leaves, and d' is d with a_e added from the tail of each arc e to its head. Traffic may
    cross a failed arc, because the flow that serves the added demand holds a way around it open. By Proposition 4 the
    value is that of ``mlu``, whatever a is.

    Parameters
    ----------
    network : Network
    failed : list or dict
        As for ``mlu``.
    virtual : float or array of shape (links, 2), optional
        The a of the links that lost capacity, in the network's unit. By default it is what they lost.

    Returns
    -------
    Formulation
        ``y`` is (arcs, nodes), in the network's unit of traffic.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network("abilene")
    >>> value = wb.formulations.slack_mlu(net, [0], virtual=5).problem.solve("HIGHS")
    >>> bool(abs(value - wb.mlu(net, [0]).value) < 1e-6)
    True
    """
    arcs = Arcs(plain(network, "Slack-MLU"))
    scenario = network.scenario(failed)
    N = incidence(network)
    c = network.surviving_capacity(scenario).ravel()
    a = virtual_capacity(network, scenario, virtual)
    d = network.demand.copy()
    np.add.at(d, (arcs.tail, arcs.head), a)

    y = cp.Variable((len(c), len(d)), name="y", nonneg=True)
    U = cp.Variable(name="U", nonneg=True)
    constraints = {
        "demand": N @ y == net_supply(d),
        "capacity": cp.sum(y, axis=1) <= U * c + a,
    }
    return Formulation("Slack-MLU", network, cp.Minimize(U), [y, U], constraints)


def virtual_capacity(network: Network, scenario: np.ndarray, virtual: Any) -> np.ndarray:
    """The a of each arc, from a user's ``virtual``. An arc that lost nothing has none."""
    lost = network.capacity - network.surviving_capacity(scenario)
    if virtual is None:
        return lost.ravel()
    try:
        given = np.broadcast_to(np.asarray(virtual, float), lost.shape)
    except (TypeError, ValueError):
        raise InputError(f"virtual must be a number, or an array of shape {lost.shape}") from None
    if not np.all(np.isfinite(given) & (given >= 0)):
        raise InputError("virtual capacities must be finite and at least 0")
    return np.where(lost > 0, given, 0.0).ravel()


def one_network(network: Any) -> Network:
    if not isinstance(network, Network):
        raise InputError(f"mlu takes one network, such as one of a mixture's cases, not a {type(network).__name__}")
    return network
