"""A *trial* searches a problem only until its interval is clear of a target."""

import math
from collections.abc import Callable
from typing import Any, Self

from workbench.clock import Deadline
from workbench.errors import real
from workbench.problems import Problem
from workbench.search.certificates import Certificates
from workbench.search.engine import Reason
from workbench.search.engines import engine_for

FINE = 1e-3  # the epsilon that engines are told, which only sizes their steps


def checked_target(target: Any) -> float:
    return real(target, "target, the most that the probability may be,", high=1, strict=True)


class Trial:
    """One problem against the target. As a context, it stops the search's threads at the end."""

    def __init__(
        self, problem: Problem, target: float, deadline: Deadline, earlier: Certificates | None = None
    ) -> None:
        """``earlier`` certificates are used if they fit."""
        self.problem = problem
        self.target = target
        self.stuck: Reason | None = None  # why the search can go no further
        certificates = earlier.portable() if earlier and earlier.fit(problem) else None
        search = engine_for(problem)
        self.engine = search(problem, epsilon=FINE, budget=None, deadline=deadline, certificates=certificates)

    @property
    def meets(self) -> bool:
        """Whether it is proven that the probability is at most the target."""
        return bool(self.engine.upper <= self.target)

    @property
    def misses(self) -> bool:
        """Whether it is proven to be more."""
        return bool(self.engine.lower > self.target)

    @property
    def decided(self) -> bool:
        return self.meets or self.misses

    def search(self, enough: Callable[[], object], work: float = math.inf) -> None:
        """Go on until ``enough()`` is true, or the search has done this much work in all."""
        if not self.stuck:
            self.stuck = self.engine.run(lambda: enough() or self.engine.work >= work)

    def decide(self, work: float = math.inf) -> None:
        self.search(lambda: self.decided, work)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.engine.close()
