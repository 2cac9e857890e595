"""The way to a plan under optimal routing, where a new link never hurts, so that its cost can be proven the least.

It alternates between the cheapest design that might do (see ``cheapest``) and a search of that design. The search
either certifies it, or gives a requirement that rules it out with many others (see ``needs``).
"""

import math

import numpy as np

from workbench.planning.cheapest import Cheapest, cheapest
from workbench.planning.needs import Requirement, greedy_design, requirement_of
from workbench.planning.offers import Offer
from workbench.planning.planner import MET_ALREADY, OUT_OF_REACH, Planner
from workbench.search.running import Run

LEARNING = 0.01  # nominal seconds, and as long again as its verdict took, in which a failed design finds more boxes
REPAIRS = 0.25  # the share of all work that may go into completing failed designs, in the hope of a cheaper plan


class ProvingPlanner(Planner):
    method = "box search and an integer program over its cuts"

    def __init__(self, offer: Offer, target: float, run: Run) -> None:
        super().__init__(offer, target, run)
        self.fallback = offer.everything
        self.side_by_side = offer.side_by_side()
        self.requirements: list[Requirement] = []
        self.failed: list[np.ndarray] = []  # designs that are proven to miss the target
        self.doubtful: list[np.ndarray] = []  # those too near it to decide quickly
        self.repair_work = 0.0

    def search(self) -> str | None:
        if self._meets(self.offer.nothing):
            return MET_ALREADY
        self._find_first_plan()
        while self.deadline.remaining:
            least, design = self._cheapest(skipping=[])
            self._raise_least_cost(least)
            if design is None:
                break
            if not self.was_tried(design):
                self._try_and_repair(design)
                continue
            # It was left in doubt. Try all the others first, and only then give it any time.
            other = self._cheapest(skipping=self.doubtful).design
            if other is not None:
                self._try_and_repair(other)
            elif not self._decide(design, math.inf) and self.deadline.remaining:
                return "a cheaper plan is too near the target to tell whether it meets it"
        return self._why_ended()

    def _find_first_plan(self) -> None:
        """Buy everything, unless that is ruled out already, and then buy greedily."""
        if not self.failed or self.requirements[-1].allows(self.offer.everything):
            self._meets(self.offer.everything)
        if self.requirements:
            self._complete(self.offer.nothing, self.requirements[0])
        self.greedy_cost = self.cost

    def _why_ended(self) -> str | None:
        if self.cost_at_least == math.inf:
            return OUT_OF_REACH
        if self.cost_at_least == self.cost:
            return "no cheaper plan meets the target"
        return "HiGHS could not solve the integer program" if self.deadline.remaining else None

    def _cheapest(self, skipping: list[np.ndarray]) -> Cheapest:
        return cheapest(self.requirements, self.failed, skipping, self.prices, self.best, self.deadline)

    def _try_and_repair(self, design: np.ndarray) -> None:
        if not self._meets(design) and self.requirements and self.repair_work <= REPAIRS * self.work:
            before = self.work
            self._complete(design, self.requirements[-1])
            self.repair_work += self.work - before

    def _complete(self, design: np.ndarray, requirement: Requirement) -> None:
        """Add options greedily until the target is met, or that can no longer beat the best plan."""
        while self.deadline.remaining:
            grown = greedy_design(requirement, design, self.offer.cost)
            if grown is None or self.was_tried(grown) or not self.beats_best(grown) or self._meets(grown):
                return
            design = grown
            requirement = self.requirements[-1]

    def _meets(self, design: np.ndarray) -> bool:
        """Whether the design is certified to meet the target. It is searched only once."""
        if not self.was_tried(design):
            self._decide(design, self.patience)
        return self.risk_of(design).upper <= self.target

    def _decide(self, design: np.ndarray, patience: float) -> bool:
        """Search a design, and say whether that decided it. One that does not meet the target gives a requirement."""
        with self._trial(design) as trial:
            engine = trial.engine
            trial.decide(patience)
            if not trial.meets:
                trial.search(lambda: engine.upper - engine.lower < self.target / 2, 2 * engine.work + LEARNING)
            if not trial.meets and self.deadline.remaining:
                widens = self.offer.first.widens
                self.requirements.append(requirement_of(engine, self.side_by_side, self.target, widens))
                if trial.misses:
                    self.failed.append(design)
                else:
                    self.doubtful.append(design)
            self._record(design, trial)
        return trial.decided
