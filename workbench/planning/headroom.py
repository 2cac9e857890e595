"""``headroom``: bisect on the traffic's scale. More traffic never cures an overload, under either routing."""

import math
from dataclasses import dataclass
from typing import Any

from workbench.clock import seconds_allowed
from workbench.display import card, interval
from workbench.errors import real
from workbench.planning.trials import Trial, checked_target
from workbench.problems import Problem, assumptions
from workbench.search.certificates import Certificates
from workbench.search.findings import Progress
from workbench.search.running import Run, Watcher, check_problem

FIRST_WORK = 0.3  # nominal seconds for one trial, doubled whenever one ends undecided
FIRST_STRIDE = 1.5
LARGEST = 1e30  # factor that is tried
# Where in the bracket to try. After an undecided trial, which lies near the answer, the sides tell more.
PLACES = 0.5, 0.2, 0.8


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Headroom:
    """Certified: the target is met with ``lower`` times the traffic, and missed with ``upper`` times.

    Both are 0 if no traffic is small enough, and ``upper`` is inf if none was found to be too large.
    """

    lower: float
    upper: float
    target: float
    converged: bool
    reason: str
    problem: Problem
    seconds: float
    method = "bisection on certified bounds"

    @property
    def assumptions(self) -> tuple[str, ...]:
        return assumptions(self.problem)

    def _claim(self) -> str:
        return f"a factor in {interval(self.lower, self.upper)} on the traffic, at a target of {self.target:g}"

    def _status(self) -> str:
        return f"{'converged' if self.converged else 'not converged'}: {self.reason}"

    def __repr__(self) -> str:
        about = ", ".join([f"certified by {self.method}", *self.assumptions, self._status()])
        return f"Headroom({self._claim()}, {about}; {self.problem!r})"

    def _repr_html_(self) -> str:
        rows = [
            ("guarantee", "certified: met at the lower factor, and missed at the upper"),
            ("status", self._status()),
        ]
        rows += [("method", self.method), *(("assumption", one) for one in self.assumptions)]
        return card(f"Headroom: {self._claim()}", [*rows, ("problem", repr(self.problem))])


def headroom(
    problem: Problem, *, target: float, epsilon: float = 0.01, time_limit: float | None = 60, progress: Watcher = None
) -> Headroom:
    """Bracket the factor by which all traffic can grow before Pr[overload] exceeds ``target``.

    It converges when ``upper <= (1 + epsilon) * lower``, and is below 1 if the target is missed today.
    time_limit, progress: as for ``bound``. The bracket holds however the run ends.
    """
    check_problem(problem, progress)
    target, epsilon = checked_target("headroom", problem, target), real(epsilon, "epsilon", strict=True)
    run = Run(problem, seconds_allowed(time_limit), progress, (Progress(0.0, 0.0, math.inf),))
    reason = run.supervise(lambda: _bisect(problem, target, epsilon, run), "a factor in ")
    _, lower, upper = run.history[-1]
    converged = upper <= (1 + epsilon) * lower
    settings = {"target": target, "reason": reason, "problem": problem, "seconds": run.deadline.elapsed}
    return Headroom(lower=lower, upper=upper, converged=converged, **settings)  # type: ignore[arg-type]


def _bisect(problem: Any, target: float, epsilon: float, run: Run) -> str | None:
    if not any(network.demand.any() for network in problem.leaves):
        run.note(math.inf, math.inf)
        return "there is no traffic"
    harmless = min(_harmless_factor(network) for network in problem.leaves)
    lower, upper, factor, stride, work, doubts, stuck = 0.0, math.inf, 1.0, FIRST_STRIDE, FIRST_WORK, 0, 0
    earlier: Certificates | None = None
    while run.deadline.remaining:
        with Trial(problem.replace(demand_scale=factor), target, run.deadline, earlier) as trial:
            trial.decide(work)
            earlier = trial.engine.certificates
        if trial.misses and factor <= harmless:
            run.note(0.0, 0.0)
            return "demands are cut off too often, so the target is missed with any traffic"
        decided = trial.meets or trial.misses
        lower, upper = factor if trial.meets else lower, factor if trial.misses else upper
        run.note(lower, upper)
        if upper <= (1 + epsilon) * lower:
            return "the bracket is within epsilon"
        if lower >= LARGEST:
            return "no traffic is large enough to miss the target"
        doubts, work = (0, work) if decided else (doubts + 1, 2 * work)
        if (stuck := stuck + 1 if trial.stuck and not decided else 0) > 2 * len(PLACES):
            return "the probability is too near the target to tell which is larger"
        if lower and upper < math.inf:
            factor = lower * (upper / lower) ** PLACES[doubts % len(PLACES)]
        else:
            up = bool(lower) or (upper == math.inf and doubts % 2 == 1)
            factor = max(lower, 1) * stride if up else max(min(upper, 1) / stride, min(harmless, upper / 2))
            stride *= stride if decided else FIRST_STRIDE
    return None


def _harmless_factor(network: Any) -> float:
    """One at which any single sub-link could carry all the traffic."""
    units = (network.capacity / network.sublinks[:, None])[network.capacity > 0]
    return units.min(initial=LARGEST) * network.threshold / (network.demand.sum() or 1 / LARGEST)
