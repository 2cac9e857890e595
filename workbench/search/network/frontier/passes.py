"""A pass of the frontier method, and the findings that can be read from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.networks.model import Network
from workbench.search.findings import Findings
from workbench.search.network.explain import Example, Examples, widened
from workbench.search.network.frontier.patterns import APART, DOWN, DROPPED, ENDINGS, UP, advance, first_pattern
from workbench.search.network.frontier.turns import WIDEST, plan_turns
from workbench.search.network.parts import LIGHTEST, chance_of, parts_of, rounding_slack
from workbench.search.network.report import EXAMPLES

FIRST_PATTERNS = 1024  # kept for each link; below this, NumPy's overhead would be most of the time
GROWTH = 8  # from pass to pass, so that the last pass is most of the work
MOST_PATTERNS = 12e6  # over all links, which makes about 300 MB
DIGITS = 1e-10  # no more are claimed, so that the bounds also hold a value that another tool has rounded


@dataclass(frozen=True)
class Pass:
    """What one pass proved. A saved file holds these names."""

    states: int  # the most patterns that it kept for a link
    lower: float
    upper: float
    findings: Findings


class _Taken(NamedTuple):
    """A turn, as a pass took it."""

    part: int
    up: np.ndarray  # (sub-links,): the chance that the part stands with so many failures
    down: float  # the chance that all its sub-links fail
    mass: np.ndarray  # (numbers,): of each ending and pattern before the turn
    move: np.ndarray  # (2, numbers)


class _WayApart(NamedTuple):
    """A move by which the terminals fall apart."""

    odds: float  # of the likeliest scenario that takes it, against the likeliest of all
    turn: int
    entry: int  # of the flattened move


def _at_start() -> np.ndarray:
    """All the mass is in the first pattern."""
    return np.append(np.zeros(ENDINGS), 1.0)


class FrontierMethod:
    def __init__(self, network: Network, deadline: Deadline) -> None:
        self.network = network
        self.parts = parts_of(network)
        self.deadline = deadline
        self.turns = plan_turns(network)
        self.width = len(self.turns[0].departure)
        self.work = 0.0

    def patterns_after(self, last: Pass | None) -> int | None:
        """How many patterns the next pass should keep, or None if there is no use in one."""
        if last is None:
            return FIRST_PATTERNS if self.width <= WIDEST else None
        most = min(GROWTH * last.states, int(MOST_PATTERNS / len(self.turns)))
        return most if last.findings.undecided and most > last.states else None

    def run(self, most: int, slices: int) -> Pass:
        """A pass that keeps at most this many patterns. It raises ``OutOfTime`` at the deadline."""
        taken, mass = self._take_turns(most)
        # A mass is a sum of positive terms, one for each pattern, of a product with one factor for each part.
        slack = rounding_slack(self.network, 2 * sum(len(turn.mass) for turn in taken)) + DIGITS
        proven = float(mass[APART])
        undecided = float(mass[DROPPED])
        if any((turn.move[:, ENDINGS:] == DROPPED).any() for turn in taken):
            undecided += LIGHTEST  # what was dropped may have underflowed

        by_failures = self._by_failures(taken, slices)
        chance = self.parts.chance
        rarest = chance[:, 0].prod(where=chance[:, 0] > 0) * chance[chance > 0].min() ** np.arange(1, slices + 1)
        at_most = by_failures[APART] + by_failures[DROPPED]
        examples = Examples(self.network)
        examples.add(self._examples(taken))
        findings = Findings(
            proven=proven,
            undecided=undecided,
            involving=self._involving(taken),
            slices=widened(self.network, by_failures[APART], at_most, slack, occupied=rarest < LIGHTEST),
            scenarios=examples.listed(router=None),
            saturating=np.zeros(len(chance)),
        )
        lower = max(proven * (1 - slack) - LIGHTEST, 0.0)
        upper = min((proven + undecided) * (1 + slack) + LIGHTEST, 1.0)
        return Pass(most, lower, upper, findings)

    def _take_turns(self, most: int) -> tuple[list[_Taken], np.ndarray]:
        """Follow the masses through all the turns. Returns the turns, and the masses of the endings."""
        patterns = first_pattern(self.width)
        mass = _at_start()
        taken = []
        for turn in self.turns:
            self.deadline.check()
            self.work += effort.FRONTIER_TURN + effort.FRONTIER_STATE * len(mass)
            size = self.parts.size[turn.part]
            up = self.parts.chance[turn.part, :size]
            down = self.parts.chance[turn.part, size]
            patterns, move = advance(patterns, turn)
            moving = np.outer([down, up.sum()], mass).ravel()
            after = np.bincount(move.ravel(), moving, ENDINGS + len(patterns))
            if len(patterns) > most:
                kept = after > np.partition(after[ENDINGS:], -most - 1)[-most - 1]
                kept[:ENDINGS] = True
                new_number = np.where(kept, np.cumsum(kept) - 1, DROPPED)
                move = new_number[move]
                patterns = patterns[kept[ENDINGS:]]
                after = np.bincount(move.ravel(), moving)
            taken.append(_Taken(turn.part, up, down, mass, move.astype(np.int32)))
            mass = after
        return taken, mass

    def _involving(self, taken: list[_Taken]) -> np.ndarray:
        """For each part, the mass that ends APART with a failure of that part. It goes back through the turns."""
        involving = np.zeros(len(self.parts.size))
        ends_apart = np.arange(ENDINGS) == APART  # the chance of that, from each number after the turn
        for turn in reversed(taken):
            if_down = turn.down * ends_apart[turn.move[DOWN]]
            given_up = ends_apart[turn.move[UP]]
            involving[turn.part] = (turn.mass * (if_down + turn.up[1:].sum() * given_up)).sum()
            ends_apart = if_down + turn.up.sum() * given_up
        return involving

    def _by_failures(self, taken: list[_Taken], slices: int) -> np.ndarray:
        """The (ENDINGS, slices) mass of each ending with exactly j failures."""
        law = np.outer(_at_start(), np.eye(1, slices))
        for turn in taken:
            self.deadline.check()
            moving = np.zeros((2, *law.shape))
            for failures, chance in enumerate([*turn.up, turn.down][:slices]):
                row = UP if failures < len(turn.up) else DOWN
                moving[row, :, failures:] += chance * law[:, : slices - failures]
            cells = turn.move[..., None] * slices + np.arange(slices)
            law = np.bincount(cells.ravel(), moving.ravel()).reshape(-1, slices)
        return law

    def _examples(self, taken: list[_Taken]) -> list[Example]:
        """For the likeliest ways to fall apart, the likeliest scenario of each. It is Viterbi's algorithm."""
        best = _at_start()  # the odds of the likeliest way to each pattern
        parents = []  # for each turn and pattern, the entry of the flattened move by which that way came
        ways = []
        for number, turn in enumerate(taken):
            self.deadline.check()
            likeliest = self.parts.chance[turn.part].max()
            odds = np.outer([turn.down, turn.up.max()], best / likeliest).ravel()
            target = turn.move.ravel()
            apart = np.flatnonzero((target == APART) & (odds > 0))
            for entry in apart[np.argsort(-odds[apart], kind="stable")[:EXAMPLES]]:
                ways.append(_WayApart(odds[entry], number, int(entry)))
            best = np.zeros(target.max() + 1)
            np.maximum.at(best, target, odds)
            winners = np.flatnonzero(odds == best[target])
            parent = np.zeros(len(best), np.int32)
            parent[target[winners]] = winners
            parents.append(parent)
            best[:ENDINGS] = 0.0
        ways.sort(key=lambda way: -way.odds)
        return [self._trace_back(taken, parents, way) for way in ways[:EXAMPLES]]

    def _trace_back(self, taken: list[_Taken], parents: list[np.ndarray], way: _WayApart) -> Example:
        scenario = self.parts.chance.argmax(axis=1).astype(np.int8)  # the later parts make no difference
        entry = way.entry
        for number in range(way.turn, -1, -1):
            turn = taken[number]
            row, pattern = divmod(entry, turn.move.shape[1])
            scenario[turn.part] = turn.up.argmax() if row == UP else len(turn.up)
            if number > 0:
                entry = int(parents[number - 1][pattern])
        return Example(scenario, chance_of(self.parts, scenario), np.zeros(len(self.parts.unit)))
