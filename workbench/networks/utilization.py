"""The MLU of the intact network under optimal routing. Loading a network uses this in place of the full LP.

Every routing gives an upper bound: its own largest utilisation. Every *cut*, which is a length for each arc, gives a
lower bound. Its *need* is the sum of each demand times its shortest distance, and no routing can have less total length
than that. So MLU >= need / (sum of length * capacity).

A *trial* asks whether the traffic fits within some multiple of the capacities, and finds a routing or a cut. Trials
narrow the two bounds, and an LP closes what they leave.
"""

import math

import numpy as np

from workbench.clock import Deadline
from workbench.networks.routing.balance import CUT, OPEN, balance, repair
from workbench.networks.routing.graph import prepare
from workbench.networks.routing.router import Router

ACCURACY = 2e-10  # relative
MOST_WORK = 6.0  # nominal seconds, counted so that the answer does not depend on the machine
MOST_LP_ARCS = 2000  # beyond this, one round of the LP can take all of that
MOST_TRIALS = 80  # enough to bisect to the accuracy
MOST_UNDECIDED = 6  # trials, after which the LP does better
TRIAL_SHARE = 0.1  # of the work, for one trial
FEWEST_STEPS = 2  # of Frank-Wolfe, in one trial
MOST_STEPS = 60
SHORTEST_TRIAL = 3  # searches for shortest paths; with no work left for so many, no trial starts
LEAST_SUPPLY = 1e-300  # so that a cut of no capacity is not divided by


def intact_utilization(
    ends: np.ndarray, capacity: np.ndarray, demand: np.ndarray, enough: float = 0.0
) -> tuple[float, float]:
    """A lower and an upper bound on the MLU. Both are inf if a demand has no path.

    ends, capacity: (links, 2), as in a network.
    demand: (nodes, nodes)

    They are within ``ACCURACY``, unless the network is huge or the upper bound is at most ``enough``.
    """
    if not demand.any():
        return 0.0, 0.0
    shares = capacity.ravel() / demand.sum()  # the router takes the total demand as 1
    if not shares.any():
        return math.inf, math.inf
    bracket = _Bracket(ends, shares, demand)
    if not bracket.start():
        return math.inf, math.inf
    bracket.narrow_by_trials(enough)
    if bracket.upper > enough and len(shares) <= MOST_LP_ARCS:
        bracket.narrow_by_lp()
    return float(min(bracket.lower, bracket.upper)), float(bracket.upper)


class _Bracket:
    """The best bounds so far, and the routing behind the upper one. Capacities, lengths and loads are all (arcs,)."""

    def __init__(self, ends: np.ndarray, capacity: np.ndarray, demand: np.ndarray) -> None:
        self.capacity = capacity
        self.live = capacity > 0
        self.deadline = Deadline()
        self.router = Router(*prepare(ends, demand), capacity, self.deadline.stop)
        self.lower = 0.0
        self.upper = math.inf
        self.best_load = np.zeros(len(capacity))

    @property
    def work(self) -> float:
        return self.router.room.effort[0]

    @property
    def is_tight(self) -> bool:
        return self.upper <= self.lower * (1 + ACCURACY)

    def take_cut(self, lengths: np.ndarray, need: float) -> None:
        supply = lengths[self.live] @ self.capacity[self.live]
        self.lower = max(self.lower, need / max(supply, LEAST_SUPPLY))

    def take_routing(self, load: np.ndarray) -> None:
        if load[~self.live].any():
            return
        reached = (load[self.live] / self.capacity[self.live]).max()
        if reached < self.upper:
            self.upper = reached
            self.best_load = load

    def start(self) -> bool:
        """Take the shortest paths by inverse capacity, as a routing and as a cut. False if a demand has no path."""
        lengths = np.full(len(self.capacity), np.inf)
        lengths[self.live] = self.capacity.max() / self.capacity[self.live]
        self.best_load, need = self.router.shortest_paths(lengths)
        if need == math.inf:
            return False
        self.take_cut(lengths, need)
        self.take_routing(self.best_load)
        self.router.room.effort[0] += self.router.paths.effort
        return True

    def narrow_by_trials(self, enough: float) -> None:
        """Bisect, but try just above the lower bound every other time: it is exact once the right cut turns up."""
        step_work = self.router.paths.effort
        steps = int(np.clip(TRIAL_SHARE * MOST_WORK / step_work, FEWEST_STEPS, MOST_STEPS))
        undecided = 0
        for trial in range(MOST_TRIALS):
            out_of_work = self.work + SHORTEST_TRIAL * step_work > MOST_WORK
            if self.upper <= enough or self.is_tight or out_of_work or undecided == MOST_UNDECIDED:
                return
            if trial == 0 and enough > 0:
                mlu = enough
            elif trial % 2 == 1:
                mlu = self.lower * (1 + ACCURACY / 2)
            else:
                mlu = math.sqrt(self.lower * self.upper)
            if self._try(max(mlu, enough), steps) == OPEN:
                undecided += 1

    def _try(self, mlu: float, steps: int) -> int:
        """Look for a routing within this MLU: by detours from the best one, and then by Frank-Wolfe."""
        router = self.router
        router.room.limit[:] = self.capacity * mlu
        load = self.best_load.copy()
        outcome = repair(router.graph, router.room, router.mix, load)
        if outcome == OPEN:
            load = self.best_load.copy()
            outcome = balance(router.tools, load, steps)
        if outcome == CUT:
            self.take_cut(router.mix.lengths, router.mix.need[0])
        self.take_routing(load)
        return outcome

    def narrow_by_lp(self) -> None:
        """Each round of the LP gives both a routing and a cut."""
        if self.is_tight or self.work >= MOST_WORK:
            return
        self.router.intact = self.capacity * self.upper
        for load, lengths, need in self.router.exact.rounds(self.router.intact, self.best_load, self.deadline):
            self.take_cut(lengths, need)
            self.take_routing(load)
            if self.is_tight or self.work > MOST_WORK:
                return
