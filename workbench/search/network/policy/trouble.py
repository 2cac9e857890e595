"""Bound the chance that a detour runs into trouble, given that it is taken. These two bounds are the proof."""

from workbench.compiled import inner_kernel
from workbench.effort import HOP
from workbench.networks.routing.detours import Room, staying
from workbench.networks.routing.graph import END, Graph
from workbench.search.network.parts import Parts, tolerated
from workbench.search.network.policy.model import BACKWARD, FORWARD, NONE, Policy, RoutedBox, chance_beyond, risk_with


@inner_kernel
def trouble_around(room: Room, policy: Policy, weighing: int) -> float:
    """A bound on the chance that some chain on the present detour cannot hold it.

    Each chain has three cases. It carries this detour alone, or with exactly one of the earlier detours that use it, or
    with two or more. In the last case it is taken to carry them all.

    weighing: a number that is new for each call in a box.
    """
    total = 0.0
    for position in range(policy.touched_count[0]):
        number = policy.touched[position]
        chain = policy.chains[number]
        forward = chain.added[FORWARD]
        backward = chain.added[BACKWARD]
        alone = risk_with(policy, number, forward, backward)
        crowded = risk_with(policy, number, forward + chain.crowd[FORWARD], backward + chain.crowd[BACKWARD])
        total += alone
        if crowded == alone:  # then the earlier detours make no difference
            continue
        total += chain.two_taken * crowded
        earlier = chain.last_use
        while earlier != NONE:
            use = policy.uses[earlier]
            paired = risk_with(policy, number, forward + use.added[FORWARD], backward + use.added[BACKWARD])
            if paired != alone:
                # However many chains two detours share, the risk of a clash between them is at most 1.
                other = policy.detours[use.detour]
                clash_so_far = other.clash if other.weighing == weighing else 0.0
                more = min(paired, 1 - clash_so_far)
                other.clash = clash_so_far + more
                other.weighing = weighing
                total += other.chance * more
            earlier = use.earlier
            room.effort[0] += HOP
    return total


@inner_kernel
def trouble_within(
    graph: Graph, room: Room, parts: Parts, policy: Policy, box: RoutedBox, arc: int, forward: float, backward: float
) -> float:
    """A bound on the chance of trouble inside the chain of ``arc``, once its link passes its tolerance by one failure.

    The traffic that runs the whole chain leaves it. What the weakened link still cannot hold turns back along the
    chain's other links, and goes around from the chain's end.

    forward, backward: the load that the chain's detour has room for, along the arc and against it.
    """
    load = box.load
    local = graph.chain_local
    link = arc // 2
    failures = box.tolerance[link] + 1
    left = parts.size[link] - failures
    moved_forward = min(max(load[arc] - local[arc], 0.0), forward)
    moved_backward = min(max(load[arc ^ 1] - local[arc ^ 1], 0.0), backward)
    turned_forward = max(staying(load[arc], local[arc], moved_forward) - parts.unit[arc] * left, 0.0)
    turned_backward = max(staying(load[arc ^ 1], local[arc ^ 1], moved_backward) - parts.unit[arc ^ 1] * left, 0.0)

    total = chance_beyond(policy, link, failures, box.hi[link], failures)  # the link fails further
    other = graph.chain_first[arc]
    while other != END:
        if other != arc:
            along = staying(load[other], local[other], moved_forward) + turned_backward
            against = staying(load[other ^ 1], local[other ^ 1], moved_backward) + turned_forward
            if along > room.limit[other] or against > room.limit[other ^ 1]:
                return 1.0
            low = box.lo[other // 2]
            high = box.hi[other // 2]
            most = tolerated(parts, other, low, high, along, against)
            total += policy.grouped[other // 2] + chance_beyond(policy, other // 2, low, high, most)
            room.effort[0] += HOP
        other = graph.chain_next[other]
    return total
