"""Bracket the point at which a probability that grows with some positive factor passes a target.

Each trial searches the problem at one factor, only until its interval is clear of the target. A trial that meets the
target raises the bracket's lower end, and one that misses it lowers the upper end. So the bracket holds at any moment.
``headroom`` and ``quantile`` both use it, and each says what the factor stands for.
"""

import math
from collections.abc import Callable
from enum import Enum, auto

from workbench.clock import Deadline
from workbench.planning.trials import Trial
from workbench.problems import Problem
from workbench.search.certificates import Certificates

FIRST_WORK = 0.3  # nominal seconds for one trial, doubled whenever one ends undecided
FIRST_STRIDE = 1.5  # the ratio between the first two factors
# Where in the bracket to try. After an undecided trial, which lies near the answer, the sides tell more.
PLACES = 0.5, 0.2, 0.8


class End(Enum):
    """Why a bisection ended."""

    NARROW = auto()
    ALWAYS_MET = auto()  # even at the largest factor
    ALWAYS_MISSED = auto()  # even at the smallest
    TOO_NEAR = auto()  # to the target, for any search to tell
    DEADLINE = auto()


COMMON_REASONS = {
    End.NARROW: "the bracket is within epsilon",
    End.TOO_NEAR: "the probability is too near the target to tell which is larger",
    End.DEADLINE: None,
}


class Bisection:
    """It starts at the factor 1, and tries none below ``smallest`` or above ``largest``."""

    def __init__(
        self, problem_at: Callable[[float], Problem], target: float, smallest: float, largest: float, deadline: Deadline
    ) -> None:
        self.problem_at = problem_at
        self.target = target
        self.smallest = smallest
        self.largest = largest
        self.deadline = deadline
        self.met = 0.0  # the largest factor that is proven to meet the target
        self.missed = math.inf  # the smallest that is proven to miss it
        self.stride = FIRST_STRIDE
        self.work = FIRST_WORK
        self.undecided = 0  # trials in a row
        self.stuck = 0  # those of them, at the end, that no more work could have decided
        self.certificates: Certificates | None = None

    def narrow(self, is_narrow: Callable[[float, float], bool]) -> End:
        """``is_narrow(met, missed)`` sees the bracket after each trial."""
        factor = 1.0
        while self.deadline.remaining:
            self._try(factor)
            if is_narrow(self.met, self.missed):
                return End.NARROW
            if self.missed <= self.smallest:
                return End.ALWAYS_MISSED
            if self.met >= self.largest:
                return End.ALWAYS_MET
            if self.stuck > 2 * len(PLACES):
                return End.TOO_NEAR
            factor = self._next_factor()
        return End.DEADLINE

    def _try(self, factor: float) -> None:
        with Trial(self.problem_at(factor), self.target, self.deadline, self.certificates) as trial:
            trial.decide(self.work)
            self.certificates = trial.engine.certificates
        if trial.meets:
            self.met = factor
        elif trial.misses:
            self.missed = factor
        if trial.decided:
            self.undecided = 0
            self.stuck = 0
        else:
            self.undecided += 1
            self.stuck = self.stuck + 1 if trial.stuck else 0
            self.work *= 2

    def _next_factor(self) -> float:
        if self.met > 0 and self.missed < math.inf:
            return self.met * (self.missed / self.met) ** PLACES[self.undecided % len(PLACES)]
        # One end is still missing, so stride towards it. With neither, look on each side of 1 in turn.
        stride = self.stride
        self.stride *= FIRST_STRIDE if self.undecided else stride
        if self.met > 0 or (self.missed == math.inf and self.undecided % 2 == 1):
            return min(max(self.met, 1) * stride, self.largest)
        return max(min(self.missed, 1) / stride, min(self.smallest, self.missed / 2))
