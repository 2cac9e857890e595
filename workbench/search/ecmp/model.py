"""A network under ECMP as plain arrays for the kernels, and the routing of one scenario of it.

Routes change only when a part is *lost*: a link's last sub-link fails, or a risk group or a router does. All traffic
and all limits are shares of the total demand, so the user's unit plays no role.
"""

import functools
from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel
from workbench.networks.model import Network
from workbench.networks.shares import LEAST_DEMAND, demand_shares, sublink_limits
from workbench.networks.traffic import Total
from workbench.numba_hooks import by_address
from workbench.search.ecmp.loads import (
    Graph,
    Routes,
    Scratch,
    empty_routes,
    empty_scratch,
    intact_routes,
    route,
)
from workbench.search.network.parts import parts_of

MARGIN = 1e-11  # by which a load must clear its limit, relative; far above the rounding error of its sum


@by_address
class Model(NamedTuple):
    """All that the kernels know about a network. The parts are its links, risk groups and routers."""

    graph: Graph
    intact: Routes
    received: np.ndarray  # (targets, sources): the demands
    load_error: float  # the most by which raising the tiny demands, or underflow, can have changed a load
    unit: np.ndarray  # (arcs,): the load that one sub-link can carry; 0 if the arc is not in the routing
    size: np.ndarray  # (parts,): the number of failures at which the part is lost
    top: np.ndarray  # (parts,): the most failures that can happen, which is 0 if the part's p is
    chance: np.ndarray  # (parts, failures)
    lose: np.ndarray  # (parts,): the chance that the part is lost
    keep: np.ndarray  # (parts,): the chance that it is not
    arc_start: np.ndarray  # (parts + 1,)
    part_arcs: np.ndarray  # a lost part takes down part_arcs[arc_start[part]:arc_start[part + 1]]
    routers: np.ndarray  # the nodes that the last parts are
    first_router: int  # the number of the first such part
    budget: int  # the most failures in a scenario that the search decides


def model_of(network: Network, budget: int | None = None) -> Model:
    parts = parts_of(network)
    size = network.part_sizes
    arcs = network.ends.size
    total = Total.of(network.demand)
    graph, intact = _shared_routes(len(network.nodes), network.ends.tobytes(), network.metrics.tobytes())
    not_lost = np.arange(parts.chance.shape[1]) < size[:, None]
    most_failures = int(size.sum())
    return Model(
        graph=graph,
        intact=intact,
        received=demand_shares(network.demand, total).T.copy(),
        load_error=LEAST_DEMAND * network.demand.size,
        unit=sublink_limits(network, total),
        size=parts.size,
        top=parts.size * (network.part_p > 0),
        chance=parts.chance,
        lose=parts.chance[np.arange(len(size)), size],
        keep=(parts.chance * not_lost).sum(axis=1),
        arc_start=np.concatenate([np.arange(0, arcs, 2), arcs + parts.group_start]),
        part_arcs=np.concatenate([np.arange(arcs), parts.group_arc]),
        routers=network.routers,
        first_router=len(size) - len(network.routers),
        budget=most_failures if budget is None else min(budget, most_failures),
    )


@functools.lru_cache(4)  # the cases of a mixture often have one graph
def _shared_routes(nodes: int, ends: bytes, metrics: bytes) -> tuple[Graph, Routes]:
    return intact_routes(nodes, np.frombuffer(ends, np.int64).reshape(-1, 2), np.frombuffer(metrics))


def routing_size(model: Model) -> int:
    """Arcs times targets, to which the work of routing one scenario is proportional."""
    return (len(model.unit) + 1) * len(model.received)


def routing_space(model: Model) -> tuple[Routes, Scratch]:
    """What one thread needs to route scenarios."""
    nodes = len(model.received)
    arcs = len(model.unit)
    return empty_routes(nodes, arcs), empty_scratch(nodes, arcs)


@inner_kernel
def take_down(model: Model, scratch: Scratch, part: int) -> int:
    """Take a part's arcs down, and list in ``scratch.broken`` those that were live. Returns how many."""
    if part >= model.first_router:
        scratch.up[model.routers[part - model.first_router]] = False
    count = 0
    for position in range(model.arc_start[part], model.arc_start[part + 1]):
        arc = model.part_arcs[position]
        if scratch.live[arc]:
            scratch.live[arc] = False
            scratch.broken[count] = arc
            count += 1
    return count


@inner_kernel
def bring_all_up(model: Model, scratch: Scratch) -> None:
    """Bring up every router, and every arc that has any capacity."""
    for node in range(len(scratch.up)):
        scratch.up[node] = True
    unit = model.unit
    live = scratch.live
    for arc in range(len(unit)):
        live[arc] = unit[arc] > 0


@inner_kernel
def route_scenario(model: Model, routes: Routes, scratch: Scratch, scenario: np.ndarray) -> bool:
    """Route a scenario afresh, into ``routes`` and ``scratch``. Returns whether every demand has a path.

    scenario: (parts,), the failures of each part.
    """
    bring_all_up(model, scratch)
    for part in range(len(scenario)):
        if scenario[part] == model.size[part]:
            take_down(model, scratch, part)
    return route(model.graph, model.intact, routes, scratch, model.received)


@inner_kernel
def has_traffic(model: Model, target: int) -> bool:
    """Whether any demand ends at this node. If none does, its rows of the routes mean nothing."""
    found = False
    for source in range(len(model.received)):
        found |= model.received[target, source] > 0
    return found
