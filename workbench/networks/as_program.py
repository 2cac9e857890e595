"""A network as a general program: its maximum concurrent flow, in which failures only shift capacities.

The program finds the largest z such that z times the traffic can be routed, so its value is 1 / MLU. Its parameter x
has an entry for each sub-link and then for each risk group, which is 1 if that has failed.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError
from workbench.networks.flow import incidence, supplies
from workbench.networks.model import Network
from workbench.programs import TwoStageProgram


def as_program(network: Network) -> TwoStageProgram:
    """The program whose value is 1 / MLU, and whose event is a value below 1 / threshold."""
    if network.routing == "ecmp":
        raise InputError(f"{network.name} routes by ECMP, which is no convex program; use replace(routing='optimal')")
    if network.router_p.any():
        raise InputError(f"the routers of {network.name} can fail, which a program cannot say; use replace(router_p=0)")
    part_of_entry = np.repeat(np.arange(len(network.part_sizes)), network.part_sizes)
    link_of_arc = np.repeat(np.arange(len(network.ends)), 2)
    supply = supplies(network) if network.demand.any() else np.zeros((len(network.nodes), 1))
    capacity = network.capacity.ravel()
    sublinks = network.sublinks[link_of_arc]

    x = cp.Parameter(len(part_of_entry))
    flow = cp.Variable((len(link_of_arc), supply.shape[1]), nonneg=True, name="flow")  # (arcs, destinations)
    z = cp.Variable(name="z")
    load = cp.sum(flow, axis=1)
    failed_sublinks = sparse.csr_array(part_of_entry == link_of_arc[:, None], dtype=float) @ x  # (arcs,)
    constraints = [
        incidence(network) @ flow == z * supply,
        cp.multiply(sublinks, load) <= cp.multiply(capacity, sublinks - failed_sublinks),
    ]
    for entry, group in enumerate(network.risk_groups, start=int(network.sublinks.sum())):
        arcs = np.flatnonzero(np.isin(link_of_arc, group.links))
        if len(arcs) > 0:
            constraints.append(load[arcs] <= capacity[arcs] * (1 - x[entry]))

    program = TwoStageProgram(
        cp.Problem(cp.Maximize(z), constraints),
        x,
        p=network.part_p[part_of_entry],
        threshold=1 / network.threshold,
        name=network.name,
        part_names=_entry_names(network),
    )
    return program._resting_on(network.invented, network.unread)


def _entry_names(network: Network) -> list[str]:
    """A name for each entry of x, such as ``A-B (1 of 2)``."""
    names = []
    for name, size in zip(network.part_names, network.part_sizes, strict=True):
        if size == 1:
            names.append(name)
        else:
            names += [f"{name} ({number} of {size})" for number in range(1, size + 1)]
    return names
