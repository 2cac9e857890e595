"""``headroom``: bisect on the traffic's scale. More traffic never cures an overload, under either routing."""

import math
from dataclasses import dataclass
from typing import Any

from workbench.clock import seconds_allowed
from workbench.display import Summary, interval, labelled
from workbench.errors import real
from workbench.planning.bisection import LARGEST, Bisection
from workbench.planning.trials import checked_target
from workbench.problems import Problem
from workbench.search.findings import Progress
from workbench.search.results import Answer
from workbench.search.running import Run, Watcher, check_problem


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Headroom(Answer):
    """What ``headroom`` returns.

    Attributes
    ----------
    lower, upper : float
        Certified: the target is met with ``lower`` times the traffic, and missed with ``upper`` times. Both are 0 if
        no traffic is small enough, and ``upper`` is inf if none was found to be too large.
    converged : bool
        Whether ``upper <= (1 + epsilon) * lower``.
    reason : str
        Why the run ended.
    problem, target
        As they were given.
    seconds : float

    Examples
    --------
    >>> import workbench as wb
    >>> wb.headroom(wb.load_network("geant"), target=1e-7).converged
    True
    """

    target: float
    method = "bisection on certified bounds"

    def _summary(self) -> Summary:
        claim = f"a factor in {interval(self.lower, self.upper)} on the traffic, at a target of {self.target:g}"
        about = ", ".join([f"certified by {self.method}", *self.assumptions, self._status()])
        rows = [
            ("guarantee", "certified: met at the lower factor, and missed at the upper"),
            ("status", self._status()),
            ("method", self.method),
            *labelled("assumption", self.assumptions),
            ("problem", repr(self.problem)),
        ]
        return Summary(f"{claim}, {about}; {self.problem!r}", f"Headroom: {claim}", rows)


def headroom(
    problem: Problem, *, target: float, epsilon: float = 0.01, time_limit: float | None = 60, progress: Watcher = None
) -> Headroom:
    """Bracket the factor by which all traffic can grow before Pr[overload] exceeds ``target``.

    The factor is below 1 if the target is missed today. The bracket holds however the run ends.

    Parameters
    ----------
    problem : Network, or a Mixture of networks
    target : float
        The most that the probability of overload may be.
    epsilon : float
        The run has converged when ``upper <= (1 + epsilon) * lower``.
    time_limit, progress
        As for ``bound``.

    Returns
    -------
    Headroom

    Examples
    --------
    >>> import workbench as wb
    >>> room = wb.headroom(wb.load_network("geant"), target=1e-7)
    >>> round(room.lower, 1), round(room.upper, 1)
    (1.1, 1.1)
    """
    check_problem(problem, progress)
    target = checked_target("headroom", problem, target)
    epsilon = real(epsilon, "epsilon", strict=True)
    run = Run(problem, seconds_allowed(time_limit), progress, (Progress(0.0, 0.0, math.inf),))
    reason = run.supervise(lambda: _bisect(problem, target, epsilon, run), "a factor in ")
    return Headroom(
        lower=run.lower,
        upper=run.upper,
        converged=run.upper <= (1 + epsilon) * run.lower,
        reason=reason,
        problem=problem,
        target=target,
        seconds=run.deadline.elapsed,
    )


def _bisect(problem: Any, target: float, epsilon: float, run: Run) -> str | None:
    loaded = [network for network in problem.leaves if network.demand.any()]
    if not loaded:
        run.note(math.inf, math.inf)
        return "there is no traffic"
    harmless = min(_harmless_factor(network) for network in loaded)
    return Bisection(lambda factor: problem.replace(demand_scale=factor), target, harmless, run).narrow(epsilon)


def _harmless_factor(network: Any) -> float:
    """One at which any single sub-link could carry all the traffic."""
    sublink_capacities = (network.capacity / network.sublinks[:, None])[network.capacity > 0]
    return sublink_capacities.min(initial=LARGEST) * network.threshold / network.demand.sum()
