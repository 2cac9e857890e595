"""The way to a plan under ECMP, where a new link can draw traffic to the wrong place.

Only a search of a design itself tells whether it meets the target. So buy what helps most, drop what can go, and then
try some designs in order of cost. The plan is certified, but is not claimed to be the cheapest.
"""

import heapq
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from workbench.planning.planner import LEAST_PATIENCE, MET_ALREADY, OUT_OF_REACH, Planner
from workbench.planning.trials import Trial

RANKING = 0.05  # the gap to which designs are compared
LEAST_GAIN = 1e-3  # the share of the risk that an option must take away to count as a help
SHORTLIST = 12  # options that are tried at each step, if one of them helps
MORE_TRIES = 300  # designs that are tried in order of cost
FEW_OPTIONS = 12  # with no more options than these, and no plan yet, every set of them is tried


class TryingPlanner(Planner):
    method = "box search of each design tried"
    promise: np.ndarray  # (options,): a guess at how much each would help the least risky design so far

    def search(self) -> str | None:
        self._risk(self.offer.nothing, math.inf)
        if self.best is not None:
            return MET_ALREADY
        if self.risk_of(self.offer.nothing).lower > self.target:  # so something must be bought
            self._raise_least_cost(self.offer.cost.min(initial=math.inf))
        self._buy_greedily()
        if self.best is None:
            self._risk(self.offer.everything, self.target)
        self._drop_what_can_go()
        return self._try_by_cost()

    def _buy_greedily(self) -> None:
        design: np.ndarray | None = self.offer.nothing
        while self.best is None and design is not None:
            design = self._best_addition(design)
        self.greedy_cost = self.cost

    def _best_addition(self, design: np.ndarray) -> np.ndarray | None:
        """The design with the one more option that takes away the most risk for its cost. None if none helps."""
        risk = self._risk(design, math.inf)
        best = None
        best_reward = 0.0
        ranked = [option for option in np.argsort(-self.promise, kind="stable") if not design[option]]
        for place, option in enumerate(ranked):
            if not self.deadline.remaining or (place >= SHORTLIST and best is not None):
                break
            grown = _changed(design, option, True)
            gain = risk - max(self._risk(grown, risk), self.target)
            reward = gain / max(self.offer.cost[option], 1e-300)
            if gain > LEAST_GAIN * risk and reward > best_reward:
                best = grown
                best_reward = reward
        return best

    def _drop_what_can_go(self) -> None:
        for option in np.argsort(-self.offer.cost, kind="stable"):
            if self.best is not None and self.best[option] and self.deadline.remaining:
                self._risk(_changed(self.best, option, False), self.target)

    def _try_by_cost(self) -> str | None:
        allowed_work = self.work + max(self.work, LEAST_PATIENCE)
        for tries, design in enumerate(_by_cost(self.offer.cost)):
            enough = tries >= MORE_TRIES or self.work > allowed_work
            if self.best is not None and (enough or not self.beats_best(design)):
                return "the plan meets the target; under ECMP, a cheaper one may too"
            if not self.deadline.remaining:
                return None
            if enough and len(design) > FEW_OPTIONS:
                return "nothing that was tried reaches the target, though under ECMP another set of options may"
            self._risk(design, self.target)
        if all(risk.lower > self.target for risk in self.risks.values()):
            self._raise_least_cost(math.inf)
            return OUT_OF_REACH
        return "every set of options was tried"

    def _risk(self, design: np.ndarray, to_beat: float) -> float:
        """An upper bound, which is rough once the design is known to be above ``to_beat`` and the target."""
        if self.was_tried(design):
            return self.risk_of(design).upper
        with self._trial(design) as trial:
            engine = trial.engine
            trial.decide(self.patience)
            trial.search(lambda: trial.meets or engine.lower > to_beat or engine.within(RANKING), self.patience)
            self._record(design, trial)
            if engine.upper < self.risk_of(self.fallback).upper or not design.any():
                self.fallback = design
                self.promise = self._risk_near_options(trial)
        return engine.upper

    def _risk_near_options(self, trial: Trial) -> np.ndarray:
        """For each option, how much risk lies in the links at its ends, whether they fail or fill up."""
        found = trial.engine.findings()
        network: Any = trial.problem.leaves[0]
        links = network.ends
        risk = found.involving if found.saturating is None else found.involving + found.saturating
        shared_ends = (self.offer.first.ends[:, None, :, None] == links[None, :, None, :]).sum(axis=(2, 3))
        return shared_ends**3 @ risk[: len(links)]  # cubed, so that a link beside the option counts for the most


def _changed(design: np.ndarray, option: int, bought: bool) -> np.ndarray:
    design = design.copy()
    design[option] = bought
    return design


def _by_cost(cost: np.ndarray) -> Iterator[np.ndarray]:
    """All designs, the cheapest first.

    With the options in order of cost, a design has two successors: it also buys the option after its dearest one, or
    it buys that one instead. Neither is cheaper, and each design is the successor of exactly one.
    """
    order = np.argsort(cost, kind="stable")
    waiting: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]  # a cost, and places in that order
    while waiting:
        _, places = heapq.heappop(waiting)
        design = np.zeros(len(cost), bool)
        design[order[list(places)]] = True
        yield design
        following = places[-1] + 1 if places else 0
        if following < len(cost):
            for successor in {(*places, following), (*places[:-1], following)}:
                heapq.heappush(waiting, (sum(cost[order[list(successor)]]), successor))
