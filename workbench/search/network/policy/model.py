"""The arrays of a protection policy, and the risk that a chain cannot hold more load.

Chain c has two *hops*, like a link's two arcs: 2c runs forward and 2c + 1 backward. A hop's *way* is ``hop % 2``.

The more load a chain takes on, the fewer failures it tolerates. That trade is kept at three *grades*: with the links'
tolerances as they are, with each link one failure less tolerant, and with no tolerance at all.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel
from workbench.networks.routing.detours import Room
from workbench.networks.routing.graph import END, Graph
from workbench.numba_hooks import by_address
from workbench.search.network.parts import Parts

PATHS = 3  # of one detour, at most
LONGEST = 31  # hops on a path; more would meet too much trouble to be of use
GRADES = 3
LAST_GRADE = GRADES - 1
RAREST = 1e-100  # is added to each chance, so that no product of three underflows, and a trouble of 0 means none
ROUNDING = 1 + 1e-9  # far more than a sum of chances can lose
FORWARD = 0
BACKWARD = 1
NONE = -1  # in place of a path's length, or of the number of a use or a weighing

PATH = np.dtype([("length", np.int32), ("hops", np.int32, LONGEST)])
CHAIN = np.dtype(
    [
        ("slack", float, (GRADES, 2)),  # the load that each grade has room for, each way
        ("risk", float, GRADES),  # the chance that a link fails beyond that grade
        ("added", float, 2),  # the load from the present detour, each way
        ("crowd", float, 2),  # the load from all the earlier detours
        ("one_taken", float),  # a bound on the chance that one of those is taken
        ("two_taken", float),  # and that two are
        ("last_use", np.int64),
    ]
)
# A detour's use of a chain. The uses of one chain are linked, from the latest to the first.
USE = np.dtype([("earlier", np.int64), ("detour", np.int64), ("added", float, 2)])
DETOUR = np.dtype(
    [
        ("chance", float),  # that it is taken
        ("clash", float),  # the risk that it adds to a later detour, if both are taken
        ("weighing", np.int64),  # the call of ``trouble_around`` to which that belongs
    ]
)


class RoutedBox(NamedTuple):
    """A box with a routing that fits at its corner."""

    lo: np.ndarray  # (parts,)
    hi: np.ndarray  # (parts,)
    load: np.ndarray  # (arcs,)
    tolerance: np.ndarray  # (parts,)
    leaves: np.ndarray  # (parts,): for a critical part, the chance that it passes its tolerance


@by_address
class Policy(NamedTuple):
    first_arc: np.ndarray  # (hops,)
    hop: np.ndarray  # (arcs,): the hop that each arc is on
    at_least: np.ndarray  # (parts, states): the chance of so many failures or more
    paths: np.ndarray  # (detours, PATHS), of PATH. They last from box to box, so that detours are inherited.
    # Scratch.
    chains: np.ndarray  # (chains,), of CHAIN
    detours: np.ndarray  # (detours,), of DETOUR: 2c is for a weakened link of chain c, and 2c + 1 for a severed one
    uses: np.ndarray  # of USE
    use_count: np.ndarray  # (1,)
    touched: np.ndarray  # the chains that the present detour uses
    touched_count: np.ndarray  # (1,)
    grouped: np.ndarray  # (links,): the chance that a risk group takes the link down
    queued: np.ndarray  # (nodes,): in the search for a path


def no_paths(graph: Graph) -> np.ndarray:
    detours = np.count_nonzero(graph.chain_next == END)  # two for each chain, which also has two last arcs
    paths = np.zeros((detours, PATHS), PATH)
    paths["length"] = NONE
    return paths


def policy_space(graph: Graph, parts: Parts) -> Policy:
    # All the links of a chain name the same two first arcs.
    first_arcs = np.sort(graph.chain_first.reshape(-1, 2), axis=1)
    _, one_link_of_each = np.unique(first_arcs[:, 0], return_index=True)
    first_arc = first_arcs[one_link_of_each].ravel()
    hop_from = np.zeros(len(graph.tail), np.int64)
    hop_from[first_arc] = np.arange(len(first_arc))
    at_least = np.cumsum(parts.chance[:, ::-1], axis=1)[:, ::-1] + 1e-300  # a ratio of two underflows must be 1
    paths = no_paths(graph)
    return Policy(
        first_arc=first_arc,
        hop=hop_from[graph.chain_first],
        at_least=np.ascontiguousarray(at_least),
        paths=paths,
        chains=np.zeros(len(first_arc) // 2, CHAIN),
        detours=np.zeros(len(first_arc), DETOUR),
        uses=np.empty(paths.size * LONGEST, USE),
        use_count=np.zeros(1, np.int64),
        touched=np.zeros(PATHS * LONGEST, np.int64),
        touched_count=np.zeros(1, np.int64),
        grouped=np.zeros(len(first_arcs)),
        queued=np.zeros(len(graph.demand), np.bool_),
    )


@inner_kernel
def chance_beyond(policy: Policy, part: int, low: int, high: int, tolerance: int) -> float:
    """A bound on the chance that a part has more failures than ``tolerance``, given ``low`` to ``high`` of them."""
    if tolerance >= high:
        return 0.0
    return policy.at_least[part, tolerance + 1] / policy.at_least[part, low] + RAREST


@inner_kernel
def grade_chains(graph: Graph, room: Room, parts: Parts, policy: Policy, box: RoutedBox) -> None:
    """Sum up each chain as if it were one link, with no detour over it yet."""
    links = len(policy.grouped)
    for link in range(links):
        policy.grouped[link] = 0.0
    for group in range(len(box.lo) - links):
        part = links + group
        fails = chance_beyond(policy, part, box.lo[part], box.hi[part], box.lo[part])
        for position in range(parts.group_start[group], parts.group_start[group + 1], 2):
            policy.grouped[parts.group_arc[position] // 2] += fails

    policy.use_count[0] = 0
    for number in range(len(policy.chains)):
        chain = policy.chains[number]
        chain.crowd[FORWARD] = 0.0
        chain.crowd[BACKWARD] = 0.0
        chain.one_taken = 0.0
        chain.two_taken = 0.0
        chain.last_use = NONE
        for grade in range(GRADES):
            forward = np.inf
            backward = np.inf
            risk = 0.0
            arc = policy.first_arc[2 * number]
            while arc != END:
                link = arc // 2
                carrying = min(box.tolerance[link], parts.size[link] - 1)  # an idle link can no longer lose everything
                most = box.lo[link] if grade == LAST_GRADE else max(carrying - grade, box.lo[link])
                left = parts.size[link] - most
                forward = min(forward, min(parts.unit[arc] * left, room.limit[arc]) - box.load[arc])
                backward = min(backward, min(parts.unit[arc ^ 1] * left, room.limit[arc ^ 1]) - box.load[arc ^ 1])
                risk += policy.grouped[link] + chance_beyond(policy, link, box.lo[link], box.hi[link], most)
                arc = graph.chain_next[arc]
            chain.slack[grade, FORWARD] = forward
            chain.slack[grade, BACKWARD] = backward
            chain.risk[grade] = risk


@inner_kernel
def risk_with(policy: Policy, number: int, forward: float, backward: float) -> float:
    """A bound on the chance that the chain of this number cannot hold so much more load."""
    chain = policy.chains[number]
    for grade in range(GRADES):
        if forward <= chain.slack[grade, FORWARD] and backward <= chain.slack[grade, BACKWARD]:
            return chain.risk[grade]
    return 1.0
