"""The two ways to a plan: with a proof of its cost under optimal routing, and by trial under ECMP."""

import heapq
import math
from collections.abc import Iterator

import numpy as np

from workbench.planning import needs
from workbench.planning.offers import Offer
from workbench.planning.trials import Trial
from workbench.search.certificates import Certificates
from workbench.search.running import Run

PATIENCE = 1 / 8  # of the time limit, in counted work: a design that takes longer to decide waits until the end
LEAST_PATIENCE = 1.0  # nominal seconds
LEARNING = 0.01  # nominal seconds, and as long again as its verdict took, in which a failed design finds more boxes
REPAIRS = 0.25  # the share of all work that may go into mending failed designs, in the hope of a cheaper plan
RANKING = 0.05  # the gap to which designs are compared under ECMP
SHORTLIST = 12  # options that are tried at each step under ECMP, if one of them helps
MORE_TRIES = 300  # designs that are then tried in order of cost, unless there is no plan yet and so few options that
FEW_OPTIONS = 12  # every set of them can be


class Planner:
    def __init__(self, offer: Offer, target: float, run: Run) -> None:
        self.offer, self.target, self.run, self.deadline = offer, target, run, run.deadline
        self.patience = max(PATIENCE * run.time_limit if run.time_limit < math.inf else 0, LEAST_PATIENCE)
        self.best: np.ndarray | None = None  # the cheapest design that is certified to meet the target
        self.fallback = offer.nothing  # the one to show if there is none
        self.cost, self.cost_at_least, self.greedy_cost = math.inf, 0.0, math.inf
        self.bounds: dict[bytes, tuple[float, float]] = {}  # of each design that was tried
        self.certificates: Certificates | None = None
        self.work = 0.0

    def cost_of(self, design: np.ndarray) -> float:
        return math.fsum(self.offer.cost[design])

    def _trial(self, design: np.ndarray) -> Trial:
        return Trial(self.offer.for_search(design), self.target, self.deadline, self.certificates)

    def _book(self, design: np.ndarray, trial: Trial) -> None:
        self.bounds[design.tobytes()] = trial.engine.lower, trial.engine.upper
        self.certificates, self.work = trial.engine.certificates, self.work + trial.engine.work
        if trial.meets and self.cost_of(design) < self.cost:
            self.best, self.cost = design, self.cost_of(design)
        self._prove(0.0)

    def _prove(self, least: float) -> None:
        self.cost_at_least = min(max(self.cost_at_least, least), self.cost)
        self.run.note(self.cost_at_least, self.cost)


class ProvingPlanner(Planner):
    """A new link never hurts. Alternate between the cheapest design that might do, and a search that says why not."""

    method = "box search and an integer program over its cuts"

    def search(self) -> str | None:
        offer = self.offer
        self.lessons: list[needs.Lesson] = []
        self.failed: list[np.ndarray] = []  # proven to miss the target
        self.doubtful: list[np.ndarray] = []
        self.fallback = offer.everything
        self.everything = offer.for_search(offer.everything)
        if self._try(offer.nothing, self.patience):
            return "the target is met as it is"
        if not self.failed or self.lessons[-1].mass[self.lessons[-1].unmet(offer.everything)].sum() <= 1:
            self._try(offer.everything, self.patience)
        self._complete(offer.nothing, self.lessons[:1])
        self.greedy_cost, repairs = self.cost, 0.0

        while self.deadline.remaining:
            least, design = needs.cheapest(self.lessons, self.failed, [], offer.cost, self.cost, self.deadline)
            self._prove(least)
            if design is None:
                break
            if design.tobytes() in self.bounds:  # too near the target to decide quickly, so try the others first
                _, other = needs.cheapest(
                    self.lessons, self.failed, self.doubtful, offer.cost, self.cost, self.deadline
                )
                if other is None and not self._try(design, math.inf) and self.stuck:
                    return "a cheaper plan is too near the target to tell whether it meets it"
                if (design := other) is None:
                    continue
            if not self._try(design, self.patience) and repairs <= REPAIRS * self.work:
                before = self.work
                self._complete(design, self.lessons[-1:])
                repairs += self.work - before
        if self.cost_at_least == math.inf:
            return "nothing on offer reaches the target"
        return "no cheaper plan meets the target" if self.cost_at_least == self.cost else self._why_unfinished()

    def _why_unfinished(self) -> str | None:
        return "HiGHS could not solve the integer program" if self.deadline.remaining else None

    def _try(self, design: np.ndarray, patience: float) -> bool:
        if (known := self.bounds.get(design.tobytes())) and patience < math.inf:
            return known[1] <= self.target
        with self._trial(design) as trial:
            trial.decide(patience)
            engine = trial.engine
            if not trial.meets:
                trial.search(lambda: engine.upper - engine.lower < self.target / 2, 2 * engine.work + LEARNING)
            if not trial.meets and self.deadline.remaining:
                self.lessons.append(needs.lesson_of(engine, self.everything, self.target, len(design)))
                (self.failed if trial.misses else self.doubtful).append(design)
            self._book(design, trial)
        self.stuck = trial.stuck and not trial.misses
        return trial.meets

    def _complete(self, design: np.ndarray, lessons: list[needs.Lesson]) -> None:
        """Add options greedily until the target is met, or that can no longer beat the best plan."""
        while lessons and self.deadline.remaining:
            grown = needs.greedy_step(lessons[0], design, self.offer.cost)
            if grown is None or grown.tobytes() in self.bounds or self.cost_of(grown) >= self.cost:
                return
            design, lessons = grown, [] if self._try(grown, self.patience) else self.lessons[-1:]


class TryingPlanner(Planner):
    """A new link can hurt, so only a search of the design itself tells. Buy what helps most, then drop what can go."""

    method = "box search of each design tried"

    def search(self) -> str | None:
        design = self.offer.nothing
        self._risk(design, math.inf)
        if self.best is not None:
            return "the target is met as it is"
        if self.bounds[design.tobytes()][0] > self.target:
            self._prove(self.offer.cost.min(initial=math.inf))
        while self.best is None and (better := self._best_addition(design)) is not None:
            design = better
        self.greedy_cost = self.cost
        if self.best is None:
            self._risk(self.offer.everything, self.target)
        for option in np.argsort(-self.offer.cost, kind="stable"):
            if self.best is not None and self.best[option] and self.deadline.remaining:
                self._risk(self.best & (np.arange(len(design)) != option), self.target)

        allowed = self.work + max(self.work, LEAST_PATIENCE)
        for tries, design in enumerate(_by_cost(self.offer.cost)):
            enough = tries >= MORE_TRIES or self.work > allowed
            if self.best is not None and (enough or self.cost_of(design) >= self.cost):
                return "the plan meets the target; under ECMP, a cheaper one may too"
            if not self.deadline.remaining:
                return None
            if enough and len(design) > FEW_OPTIONS:
                return "nothing that was tried reaches the target, though under ECMP another set of options may"
            self._risk(design, self.target)
        if self.best is None and min(lower for lower, _ in self.bounds.values()) > self.target:
            self._prove(math.inf)
            return "nothing on offer reaches the target"
        return "every set of options was tried"

    def _risk(self, design: np.ndarray, to_beat: float) -> float:
        """An upper bound, which is rough once the design is known to be above ``to_beat`` and the target."""
        if design.tobytes() not in self.bounds:
            with self._trial(design) as trial:
                trial.decide(self.patience)
                trial.search(
                    lambda: trial.meets or trial.engine.lower > to_beat or trial.within(RANKING), self.patience
                )
                self._book(design, trial)
                if trial.engine.upper < self.bounds.get(self.fallback.tobytes(), (0, 1))[1] or not design.any():
                    self.fallback, self.blamed = design, self._blame(trial)
        return self.bounds[design.tobytes()][1]

    def _blame(self, trial: Trial) -> np.ndarray:
        """For each option, how much risk lies in the links at its ends, whether they fail or fill up."""
        found, network = trial.engine.findings(), trial.problem.leaves[0]
        by_link = found.involving + (0 if found.saturating is None else found.saturating)
        ends, options = network.ends, self.offer.first.ends  # type: ignore[attr-defined]
        shared = (options[:, None, :, None] == ends[None, :, None, :]).sum(axis=(2, 3))
        return shared**3 @ by_link[: len(ends)]

    def _best_addition(self, design: np.ndarray) -> np.ndarray | None:
        risk, best, reward = self._risk(design, math.inf), None, 0.0
        ranked = [option for option in np.argsort(-self.blamed, kind="stable") if not design[option]]
        for place, option in enumerate(ranked):
            if not self.deadline.remaining or (place >= SHORTLIST and best is not None):
                break
            grown = design | (np.arange(len(design)) == option)
            gain = risk - max(self._risk(grown, risk), self.target)
            if gain > 1e-3 * risk and gain / max(self.offer.cost[option], 1e-300) > reward:
                best, reward = grown, gain / max(self.offer.cost[option], 1e-300)
        return best


def _by_cost(cost: np.ndarray) -> Iterator[np.ndarray]:
    """All designs, the cheapest first."""
    order = np.argsort(cost, kind="stable").tolist()
    waiting: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    while waiting:
        _, places = heapq.heappop(waiting)
        yield np.isin(np.arange(len(cost)), [order[place] for place in places])
        following = places[-1] + 1 if places else 0
        for kept in {places, places[:-1]} if following < len(cost) else ():
            heapq.heappush(waiting, (sum(cost[order[place]] for place in (*kept, following)), (*kept, following)))
