"""``headroom``: bisect on a factor on a network's traffic, or on one of a program's Parameters."""

import math
from dataclasses import dataclass
from typing import Any

from workbench.clock import seconds_allowed
from workbench.display import Summary, interval, labelled
from workbench.errors import InputError, real
from workbench.planning.bisection import COMMON_REASONS, Bisection, End
from workbench.planning.trials import checked_target
from workbench.problems import Problem
from workbench.search.findings import Progress
from workbench.search.results import Answer
from workbench.search.running import Run, Watcher, check_problem

MOST_TRAFFIC = 1e30  # the largest factor that is tried on a network
WIDEST_FACTOR = 1e6  # and on a Parameter, either way. Beyond it, a solver would lose the model's other numbers.


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Headroom(Answer):
    """What ``headroom`` returns.

    Attributes
    ----------
    lower, upper : float
        Certified: the target is met with ``lower`` times the traffic or the Parameter, and missed with ``upper``
        times. ``lower`` is 0 if no factor was found to meet it, and ``upper`` is inf if none was found to miss it.
        Both are 0 if no traffic is small enough.
    converged : bool
        Whether ``upper <= (1 + epsilon) * lower``.
    reason : str
        Why the run ended.
    problem, target
        As they were given.
    parameter : str or None
        The name of the Parameter, for a program.
    seconds : float

    Examples
    --------
    >>> import workbench as wb
    >>> wb.headroom(wb.load_network("geant"), target=1e-7).converged
    True
    """

    target: float
    parameter: str | None = None
    method = "bisection on certified bounds"

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What the factors assume. More traffic never cures an overload, but of a Parameter that is not known."""
        if self.parameter is None:
            return super().assumptions
        return (*super().assumptions, f"assumes for other factors that a larger {self.parameter} is never safer")

    def _summary(self) -> Summary:
        scaled = self.parameter or "the traffic"
        claim = f"a factor in {interval(self.lower, self.upper)} on {scaled}, at a target of {self.target:g}"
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
    problem: Problem,
    *,
    target: float,
    parameter: Any = None,
    epsilon: float = 0.01,
    time_limit: float | None = 60,
    progress: Watcher = None,
) -> Headroom:
    """Bracket the factor by which all traffic, or a program's Parameter, can grow before Pr[event] exceeds ``target``.

    The factor is below 1 if the target is missed today. The bracket holds however the run ends.

    Parameters
    ----------
    problem : Network, TwoStageProgram, or a Mixture of either
    target : float
        The most that the probability may be.
    parameter : cvxpy.Parameter or str, optional
        For a program, the Parameter that grows, such as a load. The factor is on the value that the program holds,
        in each case of a mixture. The model must be linear in it, as for ``TwoStageProgram.replace``.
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

    Three units of 50 can lose one and still carry a load of 100, which is 1.25 times today's.

    >>> import cvxpy as cp
    >>> x, shed, load = cp.Parameter(3), cp.Variable(nonneg=True), cp.Parameter(name="load", value=80)
    >>> model = cp.Problem(cp.Minimize(shed), [shed >= load - 50 * cp.sum(1 - x)])
    >>> room = wb.headroom(wb.TwoStageProgram(model, x, p=0.01, threshold=0), target=1e-3, parameter=load)
    >>> room.lower <= 1.25 <= room.upper
    True
    """
    check_problem(problem, progress)
    name = _checked_parameter(problem, parameter)
    target = checked_target(target)
    epsilon = real(epsilon, "epsilon", strict=True)
    run = Run(problem, seconds_allowed(time_limit), progress, (Progress(0.0, 0.0, math.inf),))

    def is_narrow(met: float, missed: float) -> bool:
        run.note(met, missed)
        return missed <= (1 + epsilon) * met

    def bisect() -> str | None:
        if name is None:
            return _on_traffic(problem, target, is_narrow, run)
        return _on_parameter(problem, name, target, is_narrow, run)

    reason = run.supervise(bisect, "a factor in ")
    return Headroom(
        lower=run.lower,
        upper=run.upper,
        converged=run.upper <= (1 + epsilon) * run.lower,
        reason=reason,
        problem=problem,
        target=target,
        parameter=name,
        seconds=run.deadline.elapsed,
    )


def _checked_parameter(problem: Any, parameter: Any) -> str | None:
    """The Parameter's name, or None for networks."""
    if all(leaf.routings for leaf in problem.leaves):
        if parameter is not None:
            raise InputError("parameter is for a program; a network's headroom is a factor on all its traffic")
        return None
    if any(leaf.kind != "program" for leaf in problem.leaves):
        raise InputError("headroom needs networks, or programs with a Parameter; for anything else, use sweep")
    if parameter is None:
        raise InputError("headroom needs a network, or else `parameter`: the program's cvxpy Parameter that is to grow")
    name = parameter.name() if callable(getattr(parameter, "name", None)) else parameter
    if not isinstance(name, str):
        raise InputError(f"parameter must be a cvxpy Parameter or its name, not a {type(parameter).__name__}")
    values = [program._member.value_of(name) for program in problem.leaves]
    if not any(value.any() for value in values):
        raise InputError(f"{name} is 0, so no factor on it changes anything")
    return name


def _on_traffic(problem: Any, target: float, is_narrow: Any, run: Run) -> str | None:
    if not any(network.demand.any() for network in problem.leaves):
        run.note(math.inf, math.inf)
        return "there is no traffic"

    def scaled(factor: float) -> Problem:
        return problem.replace(demand_scale=factor)

    end = Bisection(scaled, target, harmless_factor(problem), MOST_TRAFFIC, run.deadline).narrow(is_narrow)
    if end is End.ALWAYS_MISSED:
        run.note(0.0, 0.0)
        return "demands are cut off too often, so the target is missed with any traffic"
    return "no traffic is large enough to miss the target" if end is End.ALWAYS_MET else COMMON_REASONS[end]


def harmless_factor(problem: Any) -> float:
    """A factor on the traffic at which any single sub-link could carry all of it. Only being cut off is then left."""
    factors = []
    for network in problem.leaves:
        if network.demand.any():
            sublink_capacities = (network.capacity / network.sublinks[:, None])[network.capacity > 0]
            factors.append(sublink_capacities.min(initial=MOST_TRAFFIC) * network.threshold / network.demand.sum())
    return min(factors)


def _on_parameter(problem: Problem, name: str, target: float, is_narrow: Any, run: Run) -> str | None:
    def scaled(factor: float) -> Problem:
        return problem._map(lambda case: case.replace(parameters={name: factor * case._member.value_of(name)}))

    end = Bisection(scaled, target, 1 / WIDEST_FACTOR, WIDEST_FACTOR, run.deadline).narrow(is_narrow)
    if end is End.ALWAYS_MISSED:
        return f"the target is missed with every smaller {name} that was tried"
    return (
        f"the target is met with every larger {name} that was tried" if end is End.ALWAYS_MET else COMMON_REASONS[end]
    )
