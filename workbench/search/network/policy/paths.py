"""Find the paths of a detour, and put its load on them. A poor path costs trouble, but no proof rests on the choice."""

from typing import Any

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel
from workbench.effort import HOP, JUNCTION
from workbench.networks.routing.detours import Room
from workbench.networks.routing.graph import Graph
from workbench.search.network.policy.model import (
    BACKWARD,
    FORWARD,
    LAST_GRADE,
    LONGEST,
    NONE,
    RAREST,
    ROUNDING,
    Policy,
    risk_with,
)

SLIVER = 0.01  # a chain with room for less of a detour is not worth one of its paths


@inlined_kernel
def _cost_with(policy: Policy, hop: int, forward: float, backward: float, cost_before: float) -> float:
    """The cost of a path for these loads once it is extended by this hop: its risk, and more if some do not fit."""
    chain = policy.chains[hop // 2]
    way = hop % 2
    along = min(chain.added[way] + forward, chain.slack[LAST_GRADE, way])
    against = min(chain.added[1 - way] + backward, chain.slack[LAST_GRADE, 1 - way])
    share = (along + against - chain.added[FORWARD] - chain.added[BACKWARD]) / (forward + backward)  # that fits
    if not share > SLIVER:
        return np.inf
    if way == FORWARD:
        risk = risk_with(policy, hop // 2, along, against)
    else:
        risk = risk_with(policy, hop // 2, against, along)
    shortfall = 2 - share if share * ROUNDING < 1 else 0.0  # above any risk, so a path with room for all comes first
    return cost_before + risk + (RAREST + shortfall)


@inlined_kernel
def _trace_back(graph: Graph, room: Room, policy: Policy, source: int, target: int, path: Any) -> None:
    """Write the path that the search left in ``room.entry``, unless there is none or it is too long."""
    path.length = NONE
    if room.cost[target] == np.inf:
        return
    node = target
    length = 0
    while node != source and length < LONGEST:
        path.hops[length] = room.entry[node]
        node = graph.tail[policy.first_arc[room.entry[node]]]
        length += 1
    if node == source:
        path.length = length


@inner_kernel
def find_path(graph: Graph, room: Room, policy: Policy, own: int, forward: float, backward: float, path: Any) -> None:
    """Find the least risky way around the chain ``own`` that has some room for these loads.

    It is the label-correcting search: a node joins a queue whenever its cost falls.

    path: a PATH, which it writes.
    """
    cost = room.cost
    queue = room.queue  # a ring, in which no node stands twice
    source = graph.tail[policy.first_arc[2 * own]]
    target = graph.tail[policy.first_arc[2 * own + 1]]
    for node in range(len(cost)):
        cost[node] = np.inf
        policy.queued[node] = False
    cost[source] = 0.0
    queue[0] = source
    served = 0
    joined = 1
    while served < joined:
        node = queue[served % len(queue)]
        served += 1
        policy.queued[node] = False
        if cost[node] >= cost[target]:
            continue
        room.effort[0] += JUNCTION
        for position in range(graph.out_start[node], graph.out_start[node + 1]):
            hop = policy.hop[graph.out_arc[position]]
            head = graph.tail[policy.first_arc[hop ^ 1]]
            if hop // 2 == own or cost[head] <= cost[node]:
                continue
            new_cost = _cost_with(policy, hop, forward, backward, cost[node])
            if new_cost < min(cost[head], cost[target]):
                cost[head] = new_cost
                room.entry[head] = hop
                if not policy.queued[head]:
                    queue[joined % len(queue)] = head
                    joined += 1
                    policy.queued[head] = True
    _trace_back(graph, room, policy, source, target, path)


@inner_kernel
def send(policy: Policy, path: Any, direction: int, amount: float) -> float:
    """Add as much of ``amount`` as fits to the present detour's load on a PATH, and return the rest.

    direction: FORWARD along the path, or BACKWARD.
    """
    sent = 0.0 if path.length == NONE else amount
    for position in range(path.length):
        chain = policy.chains[path.hops[position] // 2]
        way = (path.hops[position] % 2) ^ direction
        sent = min(sent, chain.slack[LAST_GRADE, way] - chain.added[way])
    if sent <= 0:
        return amount
    for position in range(path.length):
        number = path.hops[position] // 2
        chain = policy.chains[number]
        way = (path.hops[position] % 2) ^ direction
        if chain.added[FORWARD] == 0 and chain.added[BACKWARD] == 0:
            policy.touched[policy.touched_count[0]] = number
            policy.touched_count[0] += 1
        chain.added[way] = min(chain.added[way] + sent, chain.slack[LAST_GRADE, way])
    return amount - sent


@inner_kernel
def unload(room: Room, policy: Policy) -> None:
    """Take the present detour's load off its chains."""
    for position in range(policy.touched_count[0]):
        chain = policy.chains[policy.touched[position]]
        chain.added[FORWARD] = 0.0
        chain.added[BACKWARD] = 0.0
    room.effort[0] += HOP * (1 + policy.touched_count[0])
    policy.touched_count[0] = 0
