"""Prove most of a box's children safe at once, by a protection policy.

A link is *critical* if it can fail beyond what the box's routing tolerates. The policy gives each chain two detours
around itself: one for when a critical link is weakened by one more failure, and one for when that severs it. Only the
first link of a chain to fail takes its detour. A detour moves no load but its own chain's, so those of different chains
add up to a routing.

A scenario is therefore safe unless a critical part fails and runs into *trouble*:

- it has no detour, or fails further than its detour allows for;
- another link of its chain cannot hold what the detour leaves there;
- a chain on the detour cannot hold it, alone or together with earlier detours.

Parts fail independently, so a union bound on the chance of trouble is a sum of products.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel
from workbench.effort import ARC, HOP, JUNCTION
from workbench.networks.routing.detours import Room, staying
from workbench.networks.routing.graph import Graph
from workbench.numba_hooks import by_address
from workbench.search.network.parts import Parts, tolerated

PATHS, LONGEST = 3, 31  # of one detour, and chains on a path; more would meet too much trouble to be of use
GRADES = 3  # of a chain's risk: as it is, with each link one failure less tolerant, and with no tolerance at all
# What it takes to try a detour's known paths, and to search for new ones, in boxes. Its links must be worth as much.
TRYING = 0.002
SEARCHING = 0.1
HOPELESS = 0.9  # a detour with more trouble than this would only get in the way of the others
SLIVER = 0.01  # a chain with room for less of a detour is not worth one of its paths
RAREST = 1e-100  # is added to each chance, so that no product of three underflows, and a trouble of 0 means none
ROUNDING = 1 + 1e-9  # far more than a sum of chances can lose

# Chain c runs forward as 2c and backward as 2c + 1, like a link. Fields of two numbers are for these two ways.
CHAIN = np.dtype(
    [
        ("slack", float, (GRADES, 2)),  # the load that each grade has room for
        ("risk", float, GRADES),  # the chance that a link fails beyond that grade
        ("added", float, 2),  # by the present detour
        ("crowd", float, 2),  # by all the earlier ones
        ("one", float),  # bounds on the chance that one of those is taken, and that two are
        ("two", float),
        ("last", np.int64),  # the latest of their uses, or -1
    ]
)
USE = np.dtype([("earlier", np.int64), ("detour", np.int64), ("added", float, 2)])
DETOUR = np.dtype([("chance", float), ("clash", float), ("against", np.int64)])  # the clash is with that later detour


@by_address
class Policy(NamedTuple):
    """``paths`` lasts from box to box, so that detours are inherited. What follows it is scratch space."""

    first: np.ndarray  # the first arc of each chain, each way
    chain: np.ndarray  # the inverse: each arc's chain and way
    at_least: np.ndarray  # (parts, failures): the chance of so many or more
    paths: np.ndarray  # (detours, PATHS, 1 + LONGEST): a number of chains, or -1 for no path, and those chains
    chains: np.ndarray
    detours: np.ndarray  # those of chain c are 2c and, if it is severed, 2c + 1
    uses: np.ndarray  # of a chain by a detour
    touched: np.ndarray  # how many chains the present detour uses, and which
    grouped: np.ndarray  # for each link, the chance that a risk group takes it down


def no_paths(graph: Graph) -> np.ndarray:
    return np.full((np.count_nonzero(graph.chain_next < 0), PATHS, 1 + LONGEST), -1, np.int32)


def policy_space(graph: Graph, parts: Parts) -> Policy:
    one, other = np.sort(graph.chain_first.reshape(-1, 2), axis=1).T
    first = np.column_stack([one, other])[np.unique(one, return_index=True)[1]].ravel()
    number = np.zeros(len(graph.tail), np.int64)
    number[first] = np.arange(len(first))
    at_least = np.cumsum(parts.chance[:, ::-1], axis=1)[:, ::-1] + 1e-300  # a ratio of two underflows must be 1
    paths = no_paths(graph)
    records = np.zeros(len(first) // 2, CHAIN), np.zeros(len(first), DETOUR), np.empty(paths.size, USE)
    touched = np.zeros(paths[0].size, np.int64)
    return Policy(first, number[graph.chain_first], at_least.copy(), paths, *records, touched, np.zeros(len(one)))


@inner_kernel
def _beyond(policy: Policy, part: int, low: int, high: int, tolerance: int) -> float:
    """A bound on the chance of more failures than ``tolerance``, given ``low`` to ``high`` of them."""
    return 0.0 if tolerance >= high else policy.at_least[part, tolerance + 1] / policy.at_least[part, low] + RAREST


@inner_kernel
def _grade(
    graph: Graph,
    room: Room,
    parts: Parts,
    policy: Policy,
    lo: np.ndarray,
    hi: np.ndarray,
    load: np.ndarray,
    tolerance: np.ndarray,
) -> None:
    """Sum up each chain as if it were one link, with no detour over it yet."""
    links = len(policy.grouped)
    for link in range(links):
        policy.grouped[link] = 0.0
    for part in range(links, len(lo)):
        for position in range(parts.group_start[part - links], parts.group_start[part - links + 1], 2):
            policy.grouped[parts.group_arc[position] // 2] += _beyond(policy, part, lo[part], hi[part], lo[part])
    for number in range(len(policy.chains)):
        chain = policy.chains[number]
        chain.crowd[0] = chain.crowd[1] = chain.one = chain.two = 0.0
        chain.last = -1
        for grade in range(GRADES):
            forward, backward, risk, arc = np.inf, np.inf, 0.0, policy.first[2 * number]
            while arc >= 0:
                link = arc // 2
                carrying = min(tolerance[link], parts.size[link] - 1)  # an idle link can no longer lose everything
                most = max(carrying - grade, lo[link]) if grade < GRADES - 1 else lo[link]
                left = parts.size[link] - most
                forward = min(forward, min(parts.unit[arc] * left, room.limit[arc]) - load[arc])
                backward = min(backward, min(parts.unit[arc ^ 1] * left, room.limit[arc ^ 1]) - load[arc ^ 1])
                risk += policy.grouped[link] + _beyond(policy, link, lo[link], hi[link], most)
                arc = graph.chain_next[arc]
            chain.slack[grade, 0], chain.slack[grade, 1], chain.risk[grade] = forward, backward, risk


@inner_kernel
def _risk(chains: np.ndarray, number: int, forward: float, backward: float) -> float:
    """The chance that a chain cannot hold this much more load."""
    chain = chains[number]
    for grade in range(GRADES):
        if forward <= chain.slack[grade, 0] and backward <= chain.slack[grade, 1]:
            return chain.risk[grade]
    return 1.0


@inner_kernel
def _search(
    graph: Graph, room: Room, policy: Policy, own: int, forward: float, backward: float, path: np.ndarray
) -> None:
    """Find the least risky way around a chain that has some room for these loads, by correcting labels."""
    cost, entry, queue, queued = room.cost, room.entry, room.queue, room.queue_cost
    source, target = graph.tail[policy.first[2 * own]], graph.tail[policy.first[2 * own + 1]]
    for node in range(len(cost)):
        cost[node], queued[node] = np.inf, 0.0
    cost[source], queue[0], start, end = 0.0, source, 0, 1
    while start < end:
        node = queue[start % len(queue)]
        start, queued[node] = start + 1, 0.0
        if cost[node] >= cost[target]:
            continue
        room.effort[0] += JUNCTION
        for position in range(graph.out_start[node], graph.out_start[node + 1]):
            hop = policy.chain[graph.out_arc[position]]
            chain, way, head = policy.chains[hop // 2], hop % 2, graph.tail[policy.first[hop ^ 1]]
            if hop // 2 == own or cost[head] <= cost[node]:
                continue
            along = min(chain.added[way] + forward, chain.slack[GRADES - 1, way])
            against = min(chain.added[1 - way] + backward, chain.slack[GRADES - 1, 1 - way])
            share = (along + against - chain.added[0] - chain.added[1]) / (forward + backward)
            reach = cost[node] + _risk(policy.chains, hop // 2, against if way else along, along if way else against)
            reach += RAREST + (2 - share if share * ROUNDING < 1 else 0.0)  # a path with room for all comes first
            if reach < min(cost[head], cost[target]) and share > SLIVER:
                cost[head], entry[head] = reach, hop
                if not queued[head]:
                    queue[end % len(queue)], queued[head], end = head, 1.0, end + 1
    hops = 0 if cost[target] < np.inf else LONGEST
    while target != source and hops < LONGEST:
        hops += 1
        path[hops] = entry[target]
        target = graph.tail[policy.first[entry[target]]]
    path[0] = hops if target == source else -1


@inner_kernel
def _send(policy: Policy, path: np.ndarray, way: int, amount: float) -> float:
    """Add as much of ``amount`` as fits to a path, or to its reverse, and return the rest."""
    sent = amount if path[0] >= 0 else 0.0
    for position in range(1, path[0] + 1):
        chain, side = policy.chains[path[position] // 2], path[position] % 2 ^ way
        sent = min(sent, chain.slack[GRADES - 1, side] - chain.added[side])
    if sent <= 0:
        return amount
    for position in range(1, path[0] + 1):
        chain, side = policy.chains[path[position] // 2], path[position] % 2 ^ way
        if chain.added[0] == chain.added[1] == 0:
            policy.touched[0] += 1
            policy.touched[policy.touched[0]] = path[position] // 2
        chain.added[side] = min(chain.added[side] + sent, chain.slack[GRADES - 1, side])
    return amount - sent


@inner_kernel
def _weigh(room: Room, policy: Policy, mark: int) -> float:
    """A bound on the chance that some chain cannot hold the present detour. ``mark`` is new for each call in a box."""
    total, chains = 0.0, policy.chains
    for position in range(1, policy.touched[0] + 1):
        number = policy.touched[position]
        chain = chains[number]
        forward, backward = chain.added[0], chain.added[1]
        alone = _risk(chains, number, forward, backward)
        crowded = _risk(chains, number, forward + chain.crowd[0], backward + chain.crowd[1])
        total += alone
        if crowded != alone:
            total += chain.two * crowded
            earlier = chain.last
            while earlier >= 0:
                use = policy.uses[earlier]
                paired = _risk(chains, number, forward + use.added[0], backward + use.added[1])
                if paired != alone:  # however many chains two detours share, the other is taken only once
                    other = policy.detours[use.detour]
                    before = other.clash if other.against == mark else 0.0
                    more = min(paired, 1 - before)
                    other.clash, other.against, total = before + more, mark, total + other.chance * more
                earlier = use.earlier
                room.effort[0] += HOP
    return total


@inner_kernel
def _within(
    graph: Graph,
    room: Room,
    parts: Parts,
    policy: Policy,
    lo: np.ndarray,
    hi: np.ndarray,
    load: np.ndarray,
    arc: int,
    failures: int,
    forward: float,
    backward: float,
) -> float:
    """The trouble inside the chain of ``arc``, once it has these failures and so much load goes around the chain."""
    # Traffic that runs the whole chain leaves it. The rest of the excess turns back along the chain's other links.
    left, local = parts.size[arc // 2] - failures, graph.chain_local
    forward = min(max(load[arc] - local[arc], 0.0), forward)
    backward = min(max(load[arc ^ 1] - local[arc ^ 1], 0.0), backward)
    turned = max(staying(load[arc], local[arc], forward) - parts.unit[arc] * left, 0.0)
    returned = max(staying(load[arc ^ 1], local[arc ^ 1], backward) - parts.unit[arc ^ 1] * left, 0.0)
    total, other = _beyond(policy, arc // 2, failures, hi[arc // 2], failures), graph.chain_first[arc]
    while other >= 0:
        if other != arc:
            along = staying(load[other], local[other], forward) + returned
            against = staying(load[other ^ 1], local[other ^ 1], backward) + turned
            if along > room.limit[other] or against > room.limit[other ^ 1]:
                return 1.0
            link = other // 2
            most = tolerated(parts, other, lo[link], hi[link], along, against)
            total += policy.grouped[link] + _beyond(policy, link, lo[link], hi[link], most)
            room.effort[0] += HOP
        other = graph.chain_next[other]
    return total


@inner_kernel
def protect(
    graph: Graph,
    room: Room,
    parts: Parts,
    policy: Policy,
    lo: np.ndarray,
    hi: np.ndarray,
    load: np.ndarray,
    tolerance: np.ndarray,
    leaves: np.ndarray,
    worth: float,
    trouble: np.ndarray,
) -> None:
    """Bound the chance of ``trouble`` for each critical part, given that it fails, which has the chance ``leaves``.

    A chance of ``worth`` repays the opening of a box.
    """
    for part in range(len(lo)):
        trouble[part] = 1.0
    room.effort[0] += ARC * len(load)
    _grade(graph, room, parts, policy, lo, hi, load, tolerance)
    used = 0
    for detour in range(len(policy.detours)):
        own, severed = detour // 2, detour % 2
        chance, forward, backward, arc = 0.0, 0.0, 0.0, policy.first[2 * own]
        while arc >= 0:
            left = parts.size[arc // 2] - tolerance[arc // 2] - 1
            if tolerance[arc // 2] < hi[arc // 2] and (left == 0) == severed:
                chance += leaves[arc // 2] + RAREST
                forward = max(forward, load[arc] - parts.unit[arc] * left)
                backward = max(backward, load[arc ^ 1] - parts.unit[arc ^ 1] * left)
            arc = graph.chain_next[arc]
        if chance <= TRYING * worth:
            continue

        for search in range(2):  # the inherited paths, then new ones
            ahead, behind, around = forward, backward, 1.0
            for path in range(policy.paths.shape[1]):
                if search:
                    _search(graph, room, policy, own, ahead, behind, policy.paths[detour, path])
                ahead = _send(policy, policy.paths[detour, path], 0, ahead)
                behind = _send(policy, policy.paths[detour, path], 1, behind)
                if ahead == behind == 0:
                    around = _weigh(room, policy, 2 * detour + search)
                if ahead == behind == 0 or policy.paths[detour, path, 0] < 0:
                    break
            final = search or chance * min(around, 1.0) < SEARCHING * worth
            for position in range(1, policy.touched[0] + 1):
                chain = policy.chains[policy.touched[position]]
                if final and around < HOPELESS:
                    use = policy.uses[used]
                    use.earlier, use.detour, chain.last, used = chain.last, detour, used, used + 1
                    chain.one, chain.two = chain.one + chance, chain.two + chain.one * chance
                    for way in range(2):
                        use.added[way], chain.crowd[way] = chain.added[way], chain.crowd[way] + chain.added[way]
                chain.added[0] = chain.added[1] = 0.0
            room.effort[0] += HOP * (1 + policy.touched[0])
            policy.touched[0] = 0
            if final:
                break

        record, arc = policy.detours[detour], policy.first[2 * own]
        record.chance, record.against = chance, -1
        while arc >= 0 and around < HOPELESS:
            failures = tolerance[arc // 2] + 1
            if failures <= hi[arc // 2] and (failures == parts.size[arc // 2]) == severed:
                inside = _within(graph, room, parts, policy, lo, hi, load, arc, failures, forward, backward)
                trouble[arc // 2] = min((around + inside) * ROUNDING, 1.0)
            arc = graph.chain_next[arc]
