"""A network as a general program: its maximum concurrent flow, in which failures only shift capacities."""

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
    links, groups = len(network.ends), network.risk_groups
    part = np.repeat(np.arange(links + len(groups)), network.part_sizes)  # of each entry of x
    x = cp.Parameter(len(part))
    supply = supplies(network) if network.demand.any() else np.zeros((len(network.nodes), 1))
    flow = cp.Variable((2 * links, supply.shape[1]), nonneg=True, name="flow")
    z = cp.Variable(name="z")
    load, capacity = cp.sum(flow, axis=1), network.capacity.ravel()

    failed = sparse.csr_array(part == np.arange(2 * links)[:, None] // 2, dtype=float) @ x
    sublinks = np.repeat(network.sublinks, 2)
    constraints = [
        incidence(network) @ flow == z * supply,
        cp.multiply(sublinks, load) <= cp.multiply(capacity, sublinks - failed),
    ]
    for entry, group in enumerate(groups, start=len(part) - len(groups)):
        arcs = np.flatnonzero(np.isin(np.arange(2 * links) // 2, group.links))
        constraints += [load[arcs] <= capacity[arcs] * (1 - x[entry])] if len(arcs) else []

    names: list[str] = []
    for name, size in zip(network.part_names, network.part_sizes, strict=True):
        names += [name] if size == 1 else [f"{name} ({k + 1} of {size})" for k in range(size)]
    problem = cp.Problem(cp.Maximize(z), constraints)
    return TwoStageProgram(
        problem, x, p=network.part_p[part], threshold=1 / network.threshold, name=network.name, part_names=names
    )._resting_on(network.invented)
