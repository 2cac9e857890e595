"""Search a problem only until its interval is clear of a target."""

import math
from collections.abc import Callable
from typing import Any

from workbench.clock import Deadline
from workbench.errors import InputError, real
from workbench.problems import Problem
from workbench.search.certificates import Certificates
from workbench.search.engines import engine_for

FINE = 1e-3  # the epsilon that engines are told, which only sizes their steps


def checked_target(verb: str, problem: Problem, target: Any) -> float:
    if not all(leaf.routings for leaf in problem.leaves):
        raise InputError(f"{verb} needs a network or a mixture of networks; for a program, sweep its threshold")
    return real(target, "target, the most that the probability of overload may be,", high=1, strict=True)


class Trial:
    """One problem against the target. As a context, it stops the search's threads at the end."""

    def __init__(
        self, problem: Problem, target: float, deadline: Deadline, earlier: Certificates | None = None
    ) -> None:
        """``earlier`` certificates are used if they fit."""
        self.problem, self.target, self.deadline = problem, target, deadline
        earlier = earlier.portable() if earlier and earlier.fit(problem) else None
        self.engine = engine_for(problem)(problem, epsilon=FINE, budget=None, deadline=deadline, certificates=earlier)
        self.stuck: str | None = None

    @property
    def meets(self) -> bool:
        return bool(self.engine.upper <= self.target)

    @property
    def misses(self) -> bool:
        return bool(self.engine.lower > self.target)

    def search(self, enough: Callable[[], bool], work: float = math.inf) -> None:
        while not (self.stuck or enough()) and self.engine.work < work and self.deadline.remaining:
            self.stuck = self.engine.step()

    def decide(self, work: float = math.inf) -> None:
        self.search(lambda: self.meets or self.misses, work)

    def within(self, epsilon: float) -> bool:
        return bool(self.engine.upper <= (1 + epsilon) * self.engine.lower)

    def __enter__(self) -> "Trial":
        return self

    def __exit__(self, *error: object) -> None:
        self.engine.close()
