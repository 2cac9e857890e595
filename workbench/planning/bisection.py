"""Bracket the point at which a probability that grows with some positive factor passes a target.

Each trial searches the problem at one factor, only until its interval is clear of the target. A trial that meets the
target raises the bracket's lower end, and one that misses it lowers the upper end. So the bracket holds at any moment.
"""

import math
from collections.abc import Callable

from workbench.planning.trials import Trial
from workbench.problems import Problem
from workbench.search.certificates import Certificates
from workbench.search.running import Run

FIRST_WORK = 0.3  # nominal seconds for one trial, doubled whenever one ends undecided
FIRST_STRIDE = 1.5  # the ratio between the first two factors
LARGEST = 1e30  # factor that is tried
# Where in the bracket to try. After an undecided trial, which lies near the answer, the sides tell more.
PLACES = 0.5, 0.2, 0.8


class Bisection:
    """The bracket is the run's pair of bounds.

    problem_at: the problem at a factor.
    harmless: a factor below which the probability falls no further.
    """

    def __init__(self, problem_at: Callable[[float], Problem], target: float, harmless: float, run: Run) -> None:
        self.problem_at = problem_at
        self.target = target
        self.harmless = harmless
        self.run = run
        self.stride = FIRST_STRIDE
        self.work = FIRST_WORK
        self.undecided = 0  # trials in a row
        self.stuck = 0  # those of them, at the end, that no more work could have decided
        self.certificates: Certificates | None = None

    def narrow(self, epsilon: float) -> str | None:
        """Returns why it ended, or None if the deadline ended it."""
        run = self.run
        factor = 1.0
        while run.deadline.remaining:
            trial = self._try(factor)
            if trial.misses and factor <= self.harmless:
                run.note(0.0, 0.0)
                return "demands are cut off too often, so the target is missed with any traffic"
            if trial.meets:
                run.note(factor, run.upper)
            elif trial.misses:
                run.note(run.lower, factor)
            if run.upper <= (1 + epsilon) * run.lower:
                return "the bracket is within epsilon"
            if run.lower >= LARGEST:
                return "no traffic is large enough to miss the target"
            if self.stuck > 2 * len(PLACES):
                return "the probability is too near the target to tell which is larger"
            factor = self._next_factor()
        return None

    def _try(self, factor: float) -> Trial:
        with Trial(self.problem_at(factor), self.target, self.run.deadline, self.certificates) as trial:
            trial.decide(self.work)
            self.certificates = trial.engine.certificates
        if trial.decided:
            self.undecided = self.stuck = 0
        else:
            self.undecided += 1
            self.stuck = self.stuck + 1 if trial.stuck else 0
            self.work *= 2
        return trial

    def _next_factor(self) -> float:
        lower = self.run.lower
        upper = self.run.upper
        if lower > 0 and upper < math.inf:
            return lower * (upper / lower) ** PLACES[self.undecided % len(PLACES)]
        # One end is still missing, so stride towards it. With neither, look on each side of 1 in turn.
        stride = self.stride
        self.stride *= FIRST_STRIDE if self.undecided else stride
        if lower > 0 or (upper == math.inf and self.undecided % 2 == 1):
            return max(lower, 1) * stride
        return max(min(upper, 1) / stride, min(self.harmless, upper / 2))
