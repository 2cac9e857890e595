"""Look for cuts that are not known yet, by classifying scenarios in which no known cut holds.

Draws from beside the known cuts find their neighbours. But a way to fail that is unlike them all would be missed, and
nothing would show it. So the scout also makes *probes*, of two kinds:

- A *far* probe fails many of the parts that the known cuts use least, as far as it can without making one of them hold.
- A cut from so many failures is seldom likely. A *descent* takes a likely scenario of a new cut and mends some of
  its failures. If that is still in the event, it gives a likelier cut, and the descent goes on.
"""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from workbench import effort
from workbench.clock import Deadline
from workbench.law import Law
from workbench.search.batches import classify_rows
from workbench.search.cuts.halfspaces import Cuts, joined, likely_scenario, no_cuts
from workbench.search.cuts.library import Library, by_state, unusual_states
from workbench.search.cuts.proposals import average_law, beside_cuts
from workbench.search.remainder import CutClassifier
from workbench.verdicts import IN_EVENT

FEWEST_DRAWS = 24  # in a round
MOST_DRAWS = 3000
FEWEST_PROBES = 8
MOST_PROBES = 100
MENDED = 0.0, 0.25  # the shares of its failures that a descent tries to mend, and always at least one
GUARDS = 300  # cuts that a far probe keeps clear of


class Style(NamedTuple):
    """How far afield a round looks."""

    broad: float  # the share of its draws that come from broad laws
    probing: float  # the share of its work that goes to probes


SEARCHING = Style(broad=0.5, probing=0.3)
MEASURING = Style(broad=0.2, probing=0.05)


class Round(NamedTuple):
    """A *hit* is a scenario that is in the event, though no known cut holds in it."""

    weights: np.ndarray  # (draws,): of each draw that is a hit, and 0 for the others
    involving: np.ndarray  # (parts,): the total weight of the hits in which each part has a failure
    found: Cuts  # they are not in the library yet
    hits: np.ndarray  # (some, parts): those of the probes first


class Scout:
    def __init__(
        self, law: Law, classifier: CutClassifier, rng: np.random.Generator, pool: Executor, deadline: Deadline
    ) -> None:
        self.law = law
        self.classifier = classifier
        self.rng = rng
        self.pool = pool
        self.deadline = deadline
        self.library = Library(law)
        self.library.add(classifier.first_cuts())
        self.solves = 0
        self._solving_work = 0.0
        self._own_work = 0.0
        self._descents = np.zeros((0, len(law.parts)), np.int16)
        self._leads = self._descents

    @property
    def work(self) -> float:
        return self._solving_work + self._own_work + self.library.work

    @property
    def solve_cost(self) -> float:
        return (self._solving_work + effort.FIRST_GUESS) / (self.solves + 1)

    def explore(self, work: float, style: Style) -> Round:
        """Classify draws and probes for about this much work."""
        solves = work / (self.solve_cost + effort.NEW_CUT)
        proposal = beside_cuts(self.library, style.broad, self.rng)
        probes = self._probes(int(np.clip(style.probing * solves, FEWEST_PROBES, MOST_PROBES)))
        draws = proposal.draw(int(np.clip(solves, FEWEST_DRAWS, MOST_DRAWS)), self.rng)
        entries = proposal.laws.size + len(draws) * self.law.chance.size
        self._own_work += effort.SCOUTING + effort.DRAWN_ENTRY * entries

        scenarios = np.concatenate([probes, draws])
        unexplained = np.flatnonzero(~self.library.holding(scenarios).any(axis=1))
        is_hit, found = self._classify(scenarios[unexplained])
        # If the deadline cut the round short, the draws before the first that has no verdict are still a fair sample.
        done = len(scenarios) if len(is_hit) == len(unexplained) else unexplained[len(is_hit)]
        hits = unexplained[: len(is_hit)][is_hit]
        drawn_hits = hits[hits >= len(probes)]
        weights = np.zeros(max(done - len(probes), 0))
        weights[drawn_hits - len(probes)] = proposal.weights(scenarios[drawn_hits])
        involving = weights[drawn_hits - len(probes)] @ (scenarios[drawn_hits] != 0)
        return Round(weights, involving, found, scenarios[hits[:MOST_PROBES]])

    def learn(self, last: Round) -> None:
        """Add a round's cuts to the library, and plan a descent from each hit that gave a new one."""
        new = self.library.add(last.found)
        self._own_work += effort.NEW_CUT * (len(last.found.limits) + len(last.hits))
        excess = unusual_states(self.law, last.hits) @ by_state(new.weights) - new.limits  # (hits, new cuts)
        descents = []
        for cut in np.unique([row.argmax() for row in excess if (row > 0).any()]):
            scenario = likely_scenario(self.law, new.weights[cut], new.limits[cut])
            descents += [self._mended(scenario, share) for share in MENDED]
        self._descents = np.array(descents, np.int16).reshape(-1, len(self.law.parts))

    def follow_up(self, scenarios: np.ndarray) -> None:
        """Make probes of these scenarios of the event, which came from elsewhere and are rows of x."""
        states = self.law.states_of(scenarios[-MOST_PROBES:])
        self._leads = np.concatenate([self._leads, states])[-MOST_PROBES:]

    def _classify(self, scenarios: np.ndarray) -> tuple[np.ndarray, Cuts]:
        verdicts = [np.zeros(0, np.int8)]
        found = [no_cuts(self.law)]
        rows = self.law.scenarios(scenarios)
        for batch in classify_rows(rows, self.classifier, self.solve_cost, self.pool, self.deadline):
            verdicts.append(batch.verdicts)
            found.append(batch.cuts)
            self.solves += len(batch.verdicts)
            self._solving_work += batch.work
        return np.concatenate(verdicts) == IN_EVENT, joined(*found)

    def _probes(self, size: int) -> np.ndarray:
        """The planned descents of the fewest failures, far probes for the rest, and any leads on top."""
        failures = (self._descents != self.law.usual).sum(axis=1)
        descents = self._descents[np.argsort(failures, kind="stable")[: size * 3 // 4]]
        probes = np.concatenate([self._leads, descents, self._far_probes(size - len(descents))])
        self._leads = self._leads[:0]
        return probes

    def _mended(self, scenario: np.ndarray, share: float) -> np.ndarray:
        failed = np.flatnonzero(scenario != self.law.usual)
        chosen = self.rng.permutation(failed)[: max(1, int(share * len(failed)))]
        mended = scenario.copy()
        mended[chosen] = self.law.usual[chosen]
        return mended

    def _far_probes(self, size: int) -> np.ndarray:
        law = self.law
        rng = self.rng
        guards = self.library.cuts.take(np.arange(min(GUARDS, len(self.library))))
        use = np.abs(average_law(self.library) - law.chance).sum(axis=1)
        # Half of the probes take the parts in any order, and a third go through them all.
        shyness = np.where(rng.random((size, 1)) < 0.5, use + 1e-3 * use.mean() + 1e-12, 1.0)
        order = np.argsort(shyness * rng.exponential(size=(size, len(use))), axis=1)
        lengths = len(use) * (1.5 * rng.random(size)) ** 2 + 1
        # Each part gets one of its unusual states, and mostly the last, in which a link has lost all its sub-links.
        preference = (law.chance > 0) * np.arange(1, law.chance.shape[1] + 1.0) ** 2
        preference[law.parts, law.usual] = 1e-9
        states = (preference * rng.random((size, *preference.shape))).argmax(axis=2)

        probes = np.tile(law.usual, (size, 1)).astype(np.int16)
        room = np.tile(guards.limits, (size, 1))
        rows = np.arange(size)
        for turn in range(len(use)):
            part = order[:, turn]
            state = states[rows, part]
            left = room - guards.weights[:, part, state].T
            fails = (left >= 0).all(axis=1) & (turn < lengths)
            probes[rows[fails], part[fails]] = state[fails]
            room[fails] = left[fails]
        self._own_work += len(use) * (effort.PROBED_PART + effort.CUT_ENTRY * 10 * room.size)
        return probes
