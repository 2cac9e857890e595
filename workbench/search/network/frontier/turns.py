"""The order in which the frontier method takes the links. A narrow frontier makes for few patterns."""

from typing import NamedTuple

import numpy as np

from workbench.networks.model import Network
from workbench.search.network.frontier.question import standing, terminals_of
from workbench.search.network.parts import possible

WIDEST = 120  # nodes on the frontier, since a pattern gives each one a byte
WORD = 8  # bytes. Patterns are whole words long, so that they sort quickly.
STARTS = 3  # of the search for a good order


class Turn(NamedTuple):
    """The taking of one part. A node is named by its *place* in a pattern, which it holds while on the frontier."""

    part: int
    ends: tuple[int, ...]  # none if the part joins nothing
    terminals: list[int]  # that enter the frontier
    leaving: list[int]
    departure: np.ndarray  # (places,): when the node in each place will leave, with ties broken
    unmet: int  # terminals that have not entered yet


def plan_turns(network: Network) -> list[Turn]:
    """A turn for each part. Those that can join nothing come last."""
    ends = network.ends.tolist()
    is_terminal = terminals_of(network).tolist()
    fewest, _ = possible(network)
    links = _ordered(ends, np.flatnonzero(standing(network, fewest)).tolist())
    departure_of = {
        node: 2 * number + side for number, link in enumerate(links) for side, node in enumerate(ends[link])
    }

    turns = []
    unmet = sum(is_terminal)
    places: dict[int, int] = {}
    departure = np.zeros(len(departure_of) + WORD, np.int64)
    for number, link in enumerate(links):
        terminals = []
        for node in ends[link]:
            if node not in places:
                places[node] = min(set(range(len(places) + 1)) - set(places.values()))
                departure[places[node]] = departure_of[node]
                if is_terminal[node]:
                    terminals.append(places[node])
        unmet -= len(terminals)
        at = tuple(places[node] for node in ends[link])
        leaving = [places.pop(node) for node in ends[link] if departure_of[node] // 2 == number]
        turns.append(Turn(link, at, terminals, leaving, departure[: WIDEST + WORD].copy(), unmet))

    width = WORD * (max(max(turn.ends) for turn in turns) // WORD + 1)
    for part in sorted(set(range(len(network.part_sizes))) - set(links)):
        turns.append(Turn(part, ends=(), terminals=[], leaving=[], departure=departure, unmet=0))
    return [turn._replace(departure=turn.departure[:width]) for turn in turns]


def _ordered(ends: list[list[int]], links: list[int]) -> list[int]:
    """The links, each as soon as both of its nodes have come up in the best order of the nodes that was found."""
    neighbours: dict[int, set[int]] = {}
    for link in links:
        one, other = ends[link]
        neighbours.setdefault(one, set()).add(other)
        neighbours.setdefault(other, set()).add(one)
    orders = []
    start = min(neighbours)
    for _ in range(STARTS):
        orders.append(_narrow_order(neighbours, start))
        start = orders[-1].nodes[-1]  # an order ends on the outskirts, which is a good place to start
    rank = {node: position for position, node in enumerate(min(orders).nodes)}
    return sorted(links, key=lambda link: sorted((rank[node] for node in ends[link]), reverse=True))


class _NodeOrder(NamedTuple):
    cost: int  # grows like the number of patterns
    nodes: list[int]


def _narrow_order(neighbours: dict[int, set[int]], start: int) -> _NodeOrder:
    """Take next the node that widens the frontier least."""
    untaken = {
        node: len(around) for node, around in neighbours.items()
    }  # each node's neighbours that are still to come
    # Both of these are sets that keep their order.
    taken: dict[int, None] = {}
    candidates = {start: None}

    def widening(node: int) -> int:
        enters = 1 if untaken[node] > 0 else 0
        leave = sum(untaken[other] == 1 and other in taken for other in neighbours[node])
        return enters - leave

    width = 0
    cost = 0
    while len(taken) < len(neighbours):
        if not candidates:  # the graph is in several pieces
            candidates[min(neighbours.keys() - taken.keys())] = None
        node = min(candidates, key=widening)
        width += widening(node)
        cost += 3**width
        del candidates[node]
        taken[node] = None
        for other in sorted(neighbours[node]):
            untaken[other] -= 1
            if other not in taken:
                candidates[other] = None
    return _NodeOrder(cost, list(taken))
