"""Build a box's policy, one detour after another."""

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel
from workbench.effort import ARC
from workbench.networks.routing.detours import Room
from workbench.networks.routing.graph import END, Graph
from workbench.search.network.parts import Parts
from workbench.search.network.policy.model import (
    BACKWARD,
    FORWARD,
    NONE,
    PATHS,
    RAREST,
    ROUNDING,
    Policy,
    RoutedBox,
    grade_chains,
)
from workbench.search.network.policy.paths import find_path, send, unload
from workbench.search.network.policy.trouble import trouble_around, trouble_within

# What it takes to try a detour's known paths, and to search for new ones, in boxes. Its links must be worth as much.
TRYING = 0.002
SEARCHING = 0.1
HOPELESS = 0.9  # a detour with more trouble than this would only get in the way of the others


@inlined_kernel
def _takes(parts: Parts, box: RoutedBox, link: int, detour: int) -> bool:
    """Whether a link of the detour's chain is critical, and takes this one of the chain's two detours."""
    failures = box.tolerance[link] + 1
    is_severed = failures == parts.size[link]
    return failures <= box.hi[link] and is_severed == (detour % 2 == 1)


@inlined_kernel
def _needs(graph: Graph, parts: Parts, policy: Policy, box: RoutedBox, detour: int) -> tuple[float, float, float]:
    """A bound on the chance that a detour is taken, and the load that it must carry forward and backward."""
    chance = 0.0
    forward = 0.0
    backward = 0.0
    arc = policy.first_arc[2 * (detour // 2)]
    while arc != END:
        link = arc // 2
        if _takes(parts, box, link, detour):
            left = parts.size[link] - box.tolerance[link] - 1
            chance += box.leaves[link] + RAREST
            forward = max(forward, box.load[arc] - parts.unit[arc] * left)
            backward = max(backward, box.load[arc ^ 1] - parts.unit[arc ^ 1] * left)
        arc = graph.chain_next[arc]
    return chance, forward, backward


@inner_kernel
def _route(graph: Graph, room: Room, policy: Policy, detour: int, forward: float, backward: float, anew: bool) -> float:
    """Put a detour's load on its inherited paths, or on paths found ``anew``. Returns its trouble around the chain."""
    for number in range(PATHS):
        path = policy.paths[detour, number]
        if anew:
            find_path(graph, room, policy, detour // 2, forward, backward, path)
        forward = send(policy, path, FORWARD, forward)
        backward = send(policy, path, BACKWARD, backward)
        if forward == 0 and backward == 0:
            return trouble_around(room, policy, 2 * detour + anew)
        if path.length == NONE:
            break
    return 1.0


@inlined_kernel
def _adopt(policy: Policy, detour: int, chance: float) -> None:
    """Make the present detour part of the policy, so that later ones must allow for its load."""
    policy.detours[detour].chance = chance
    policy.detours[detour].weighing = NONE
    for position in range(policy.touched_count[0]):
        chain = policy.chains[policy.touched[position]]
        use = policy.uses[policy.use_count[0]]
        use.earlier = chain.last_use
        use.detour = detour
        chain.last_use = policy.use_count[0]
        policy.use_count[0] += 1
        chain.two_taken += chain.one_taken * chance
        chain.one_taken += chance
        for way in (FORWARD, BACKWARD):
            use.added[way] = chain.added[way]
            chain.crowd[way] += chain.added[way]


@inner_kernel
def protect(
    graph: Graph, room: Room, parts: Parts, policy: Policy, box: RoutedBox, worth: float, trouble: np.ndarray
) -> None:
    """For each critical part, bound the chance of trouble, given that it passes its tolerance.

    worth: the chance, given the box, that repays the opening of one more box.
    trouble: (parts,), which it writes.
    """
    for part in range(len(trouble)):
        trouble[part] = 1.0
    room.effort[0] += ARC * len(box.load)
    grade_chains(graph, room, parts, policy, box)
    for detour in range(len(policy.detours)):
        chance, forward, backward = _needs(graph, parts, policy, box, detour)
        if chance <= TRYING * worth:
            continue
        around = _route(graph, room, policy, detour, forward, backward, False)
        if chance * min(around, 1.0) >= SEARCHING * worth:
            unload(room, policy)
            around = _route(graph, room, policy, detour, forward, backward, True)
        if around >= HOPELESS:
            unload(room, policy)
            continue
        _adopt(policy, detour, chance)
        unload(room, policy)

        arc = policy.first_arc[2 * (detour // 2)]
        while arc != END:
            if _takes(parts, box, arc // 2, detour):
                within = trouble_within(graph, room, parts, policy, box, arc, forward, backward)
                trouble[arc // 2] = min((around + within) * ROUNDING, 1.0)
            arc = graph.chain_next[arc]
