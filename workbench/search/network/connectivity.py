"""When capacity can never bind, a network is overloaded only if its terminals fall apart. This decides that directly.

It is the frontier method. The links are taken one at a time, and the *frontier* is the nodes that have both taken and
untaken links. All that the past means for the future is a *state*: which frontier nodes are joined, and which of them
to a terminal. Only the likeliest states are kept, so a wide graph still gets bounds. If all fit, the answer is exact.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from workbench import effort
from workbench.clock import Deadline, OutOfTime
from workbench.networks.model import Network
from workbench.search.findings import Findings
from workbench.search.network import explain
from workbench.search.network.accounts import EXAMPLES, LIGHTEST
from workbench.search.network.parts import Parts, possible

T = TypeVar("T")
APART, DROPPED, JOINED = range(3)  # the states that nothing changes; the others are numbered after them
FIRST_STATES = 1024  # kept for each link; below this, NumPy's overhead would be most of the time
GROWTH = 8  # from pass to pass, so that the last pass is most of the work
MOST_STATES = 12e6  # over all links, which makes about 300 MB
WIDEST = 120  # a state gives each node of the frontier a byte
DIGITS = 1e-10  # no more are claimed, so that the bounds also hold a value that another tool has rounded
STARTS = 3  # of the search for a good order


class Turn(NamedTuple):
    """The taking of one part. Nodes are named by their places in a state."""

    part: int
    ends: tuple[int, ...]  # none if it joins nothing
    terminals: list[int]  # that enter the frontier
    leaving: list[int]
    last_turn: np.ndarray  # of the node in each place, with ties broken
    unmet: int  # terminals that have not entered yet


@dataclass(frozen=True)
class Pass:
    """What one pass over the links proved."""

    states: int
    lower: float
    upper: float
    findings: Findings


class Connectivity:
    def __init__(self, network: Network, parts: Parts, deadline: Deadline) -> None:
        self.network, self.parts, self.deadline, self.work = network, parts, deadline, 0.0
        links, terminal = np.flatnonzero(_standing(network, parts)[0]).tolist(), _terminals(network).tolist()
        self.turns = _turns(network.ends.tolist(), links, terminal, len(parts.size))
        sizes = parts.size.tolist()
        self.up = [chance[:size] for chance, size in zip(parts.chance, sizes, strict=True)]  # by its failures
        self.down = parts.chance[np.arange(len(sizes)), sizes]

    def states_after(self, last: Pass | None) -> int | None:
        """How many states the next pass should keep, if there is any use in one."""
        if last is None:
            return FIRST_STATES if len(self.turns[0].last_turn) <= WIDEST else None
        states = min(GROWTH * last.states, int(MOST_STATES / len(self.turns)))
        return states if last.findings.undecided and states > last.states else None

    def _in_time(self, items: Iterable[T]) -> Iterator[T]:
        for item in items:
            if not self.deadline.remaining:
                raise OutOfTime
            yield item

    def run(self, most: int, slices: int) -> Pass:
        """A pass that keeps at most this many states. It raises ``TimeoutError`` if the clock runs out."""
        width = len(self.turns[0].last_turn)
        states, mass = 2 * np.arange(width, dtype=np.uint8)[None], np.array([0.0, 0.0, 0.0, 1.0])
        masses, moves = [], []  # a move holds each state's successor if the part is down, and if it is up
        for turn in self._in_time(self.turns):
            self.work += effort.FRONTIER_TURN + effort.FRONTIER_STATE * len(mass)
            states, move = _advance(states, turn)
            weights = np.outer([self.down[turn.part], self.up[turn.part].sum()], mass).ravel()
            masses.append(mass)
            mass = np.bincount(move.ravel(), weights, 3 + len(states))
            if len(states) > most:
                kept = mass > np.partition(mass[3:], -most - 1)[-most - 1]
                kept[:3] = True
                move = np.where(kept, np.cumsum(kept) - 1, DROPPED)[move]
                states, mass = states[kept[3:]], np.bincount(move.ravel(), weights)
            moves.append(move.astype(np.int32))

        # A mass is a sum of positive terms, one for each state, of a product with one factor for each part.
        sizes, terms = self.network.part_sizes, 2 * sum(map(len, masses))
        slack = 2.0**-52 * float(sizes.sum() * (8 * sizes.max() + 16) + terms) + DIGITS
        dropped = any((move[:, 3:] == DROPPED).any() for move in moves)
        proven, undecided = float(mass[APART]), float(mass[DROPPED]) + LIGHTEST * dropped
        apart, unknown = self._by_failures(moves, slices)
        chance = self.parts.chance
        rarest = chance[:, 0].prod(where=chance[:, 0] > 0) * chance[chance > 0].min() ** np.arange(1, slices + 1)
        bounds = explain.widened(self.network, apart, apart + unknown, slack, rarest < LIGHTEST)  # they can underflow
        scenarios = explain.likeliest(self.network, None, self._examples(moves), ())
        found = Findings(proven, undecided, self._involving(masses, moves), bounds, scenarios, np.zeros(len(sizes)))
        lower, upper = max(proven * (1 - slack) - LIGHTEST, 0.0), min((proven + undecided) * (1 + slack) + LIGHTEST, 1)
        return Pass(most, lower, upper, found)

    def _involving(self, masses: list[np.ndarray], moves: list[np.ndarray]) -> np.ndarray:
        involving, doomed = np.zeros(len(self.down)), np.arange(3) == APART
        for turn, mass, move in zip(self.turns[::-1], masses[::-1], moves[::-1], strict=True):
            up, if_down, if_up = self.up[turn.part], self.down[turn.part] * doomed[move[0]], doomed[move[1]]
            involving[turn.part] = (mass * (if_down + up[1:].sum() * if_up)).sum()
            doomed = if_down + up.sum() * if_up
        return involving

    def _by_failures(self, moves: list[np.ndarray], slices: int) -> np.ndarray:
        """The masses APART and DROPPED with exactly j failures."""
        law: np.ndarray = np.zeros((4, slices))
        law[3, 0] = 1.0
        for turn, move in self._in_time(zip(self.turns, moves, strict=True)):
            up, after = self.up[turn.part], np.zeros((2, *law.shape))
            for failures, chance in enumerate([*up, self.down[turn.part]][:slices]):
                after[int(failures < len(up)), :, failures:] += chance * law[:, : slices - failures]
            places = move[..., None] * slices + np.arange(slices)
            law = np.bincount(places.ravel(), after.ravel()).reshape(-1, slices)
        return law[[APART, DROPPED]]

    def _examples(self, moves: list[np.ndarray]) -> dict[bytes, tuple[float, np.ndarray]]:
        """The likeliest of the scenarios that are each the likeliest to fall apart by their move."""
        best, parents, endings = np.array([0.0, 0.0, 0.0, 1.0]), [], []
        likeliest = self.parts.chance.max(axis=1)
        for number, (turn, move) in enumerate(self._in_time(zip(self.turns, moves, strict=True))):
            odds = np.outer([self.down[turn.part], self.up[turn.part].max()], best / likeliest[turn.part]).ravel()
            target, count = move.ravel(), int(move.max()) + 1
            ending = np.flatnonzero((target == APART) & (odds > 0))
            endings += [(odds[i], number, i) for i in ending[np.argsort(-odds[ending], kind="stable")[:EXAMPLES]]]
            best, parent = np.zeros(count), np.zeros(count, np.int32)
            np.maximum.at(best, target, odds)
            winners = np.flatnonzero(odds == best[target])
            parent[target[winners]], best[:3] = winners, 0.0
            parents.append(parent)

        examples, no_cut = {}, np.zeros(len(self.parts.unit))
        for _, last, index in sorted(endings, key=lambda ending: -ending[0])[:EXAMPLES]:
            scenario = self.parts.chance.argmax(axis=1).astype(np.int8)
            for number in range(last, -1, -1):
                part, (stands, state) = self.turns[number].part, divmod(int(index), moves[number].shape[1])
                scenario[part] = self.up[part].argmax() if stands else len(self.up[part])
                index = parents[number - 1][state] if number else 0
            examples[scenario.tobytes()] = self.parts.chance[np.arange(len(scenario)), scenario].prod(), no_cut
        return examples


def _advance(states: np.ndarray, turn: Turn) -> tuple[np.ndarray, np.ndarray]:
    """The states after a turn, and the move to them.

    A node's byte is twice the place of the node of its component that leaves last, plus 1 if it holds a terminal.
    """
    count, width = states.shape
    after = np.concatenate([states, states])
    after[:, turn.terminals] |= 1
    if turn.ends:
        up = after[count:]
        one, other = (up[:, [end]] for end in turn.ends)
        joined = np.where(turn.last_turn[one >> 1] > turn.last_turn[other >> 1], one, other) | ((one | other) & 1)
        up[:] = np.where((up == one) | (up == other), joined, up)
    fate = np.full(2 * count, -1)
    for place in turn.leaving:
        closed = np.flatnonzero((after[:, place] == 2 * place + 1) & (fate < 0))
        after[:, place] = 2 * place
        fate[closed] = APART if turn.unmet else np.where((after[closed] & 1).any(axis=1), APART, JOINED)

    going = np.flatnonzero(fate < 0)
    words = after[going].view(np.uint64)
    order = np.lexsort(words.T)
    going, words, new = going[order], words[order], np.ones(len(going), bool)
    new[1:] = (words[1:] != words[:-1]).any(axis=1)
    fate[going] = 2 + np.cumsum(new)
    return after[going[new]], np.hstack([[[APART, DROPPED, JOINED]] * 2, fate.reshape(2, count)])


def only_connectivity(network: Network, parts: Parts) -> bool:
    """Whether the question is just if one set of terminals stays joined, and the answer is not certain."""
    unit, demand = parts.unit.reshape(-1, 2), network.demand
    # Along a spanning tree, no arc carries a pair's traffic in both directions.
    if (
        not demand.any()
        or unit[network.capacity.any(axis=1)].min(initial=np.inf) * demand.sum()
        < np.maximum(demand, demand.T).sum() / 2
    ):
        return False
    if any(group.p for group in network.risk_groups):
        return False
    terminal = _terminals(network)

    def joined(pairs: np.ndarray) -> bool:
        reached = np.arange(len(terminal)) == terminal.argmax()
        while (crossing := reached[pairs[:, 0]] != reached[pairs[:, 1]]).any():
            reached[pairs[crossing]] = True
        return bool(reached[terminal].all())

    at_best, at_worst = _standing(network, parts)
    return joined(np.argwhere(demand)) and joined(network.ends[at_best]) and not joined(network.ends[at_worst])


def _terminals(network: Network) -> np.ndarray:
    return (network.demand + network.demand.T).sum(axis=1) > 0


def _standing(network: Network, parts: Parts) -> list[np.ndarray]:
    """The links that have some capacity with the fewest failures that can happen, and with the most."""
    live = network.capacity.max(axis=1) > 0
    return [live & (corner < parts.size)[: len(live)] for corner in possible(network)]


def _turns(ends: list[list[int]], links: list[int], terminal: list[bool], parts: int) -> list[Turn]:
    neighbours: dict[int, set[int]] = {}
    for one, other in (ends[link] for link in links):
        neighbours.setdefault(one, set()).add(other)
        neighbours.setdefault(other, set()).add(one)
    tries, start = [], min(neighbours)
    for _ in range(STARTS):  # each starts where the last one ended, which is on the outskirts
        tries.append(_narrow_order(neighbours, start))
        start = tries[-1][1][-1]
    rank = {node: position for position, node in enumerate(min(tries)[1])}
    links = sorted(links, key=lambda link: sorted((rank[node] for node in ends[link]), reverse=True))
    last = {node: 2 * number + side for number, link in enumerate(links) for side, node in enumerate(ends[link])}

    turns, unmet = [], sum(terminal)
    places: dict[int, int] = {}
    last_turn = np.zeros(len(neighbours) + 8, np.int64)
    for number, link in enumerate(links):
        entering = [node for node in ends[link] if node not in places]
        for node in entering:
            places[node] = min(set(range(len(places) + 1)) - set(places.values()))
            last_turn[places[node]] = last[node]
        at, terminals = tuple(places[node] for node in ends[link]), [places[v] for v in entering if terminal[v]]
        leaving, unmet = [places.pop(node) for node in ends[link] if last[node] // 2 == number], unmet - len(terminals)
        turns.append(Turn(link, at, terminals, leaving, last_turn[: WIDEST + 8].copy(), unmet))
    width = 8 * (max(max(turn.ends) for turn in turns) // 8 + 1)  # whole words
    turns += [Turn(part, (), [], [], last_turn, 0) for part in sorted(set(range(parts)) - set(links))]
    return [turn._replace(last_turn=turn.last_turn[:width]) for turn in turns]


def _narrow_order(neighbours: dict[int, set[int]], start: int) -> tuple[int, list[int]]:
    """Take next the node that widens the frontier least. Returns a measure of the states, and the order."""
    untaken = {node: len(around) for node, around in neighbours.items()}  # neighbours of each node
    order: dict[int, None] = {}
    candidates, width, cost = {start: None}, 0, 0

    def widening(node: int) -> int:
        return (untaken[node] > 0) - sum(untaken[other] == 1 and other in order for other in neighbours[node])

    while len(order) < len(neighbours):
        node = min(candidates or sorted(neighbours.keys() - order.keys())[:1], key=widening)
        width += widening(node)
        order[node], cost = candidates.pop(node, None), cost + 3**width
        for other in sorted(neighbours[node]):
            untaken[other] -= 1
            if other not in order:
                candidates[other] = None
    return cost, list(order)
