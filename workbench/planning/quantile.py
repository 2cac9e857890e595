"""``quantile``: bisect on the threshold, for a percentile of a network's MLU or of a program's optimal value.

The q-quantile is the least v with Pr[value <= v] >= q. If Pr[value > t] is proven to be at most 1 - q, then it is at
most t. If that is proven to be more, then it is above t. The event of a maximisation is value < t, so there the target
is q itself, and the two conclusions swap.
"""

import contextlib
import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from workbench.clock import seconds_allowed
from workbench.display import Summary, interval, labelled
from workbench.errors import InputError, real
from workbench.planning.bisection import COMMON_REASONS, Bisection, End
from workbench.planning.headroom import MOST_TRAFFIC, harmless_factor
from workbench.problems import Problem
from workbench.search.findings import Progress
from workbench.search.results import Answer
from workbench.search.running import Run, Watcher, check_problem

TIES = 1e-8  # more than the share by which a value may pass a threshold and still count as a tie
# These three are shares of a program's scale.
NEAR_ZERO = 1e-5  # for a bracket that holds 0, epsilon is a share of this
NOISE = 1e-9  # the tolerance of certificates, by which a bracket is widened
FARTHEST = 1e9  # the largest threshold that is tried


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Quantile(Answer):
    """What ``quantile`` returns.

    Attributes
    ----------
    lower, upper : float
        Certified: the quantile lies between them. They are MLUs, or values in the units of the program's objective.
        Either may be infinite, as the value of a scenario is when a demand is cut off or the program has no solution.
    converged : bool
        Whether they differ by at most epsilon of their size. If they lie on both sides of 0, that size is taken to be
        a hundred-thousandth of the program's usual values.
    reason : str
        Why the run ended.
    problem, q
        As they were given.
    seconds : float

    Examples
    --------
    >>> import workbench as wb
    >>> wb.quantile(wb.load_network("geant"), 0.9999).converged
    True
    """

    q: float
    method = "bisection on certified bounds"

    def _summary(self) -> Summary:
        of_what = "MLU" if self.problem.routings else "optimal value"
        claim = f"the {self.q!r} quantile of the {of_what} is in {interval(self.lower, self.upper)}"
        about = ", ".join([f"certified by {self.method}", *self.assumptions, self._status()])
        rows = [
            ("guarantee", "certified lower and upper bound"),
            ("status", self._status()),
            ("method", self.method),
            *labelled("assumption", self.assumptions),
            ("problem", repr(self.problem)),
        ]
        return Summary(f"{claim}, {about}; {self.problem!r}", claim.replace("the", "The", 1), rows)


def quantile(
    problem: Problem, q: float, *, epsilon: float = 0.01, time_limit: float | None = 60, progress: Watcher = None
) -> Quantile:
    """Bracket a quantile of a network's MLU, or of a program's optimal value.

    The value is at most the quantile with probability ``q`` or more. For a maximisation the bad scenarios have the low
    values, so ask for a small ``q`` there. The problem's own threshold only says where to start.

    Parameters
    ----------
    problem : Network, TwoStageProgram, or a Mixture of either
    q : float
        Between 0 and 1, such as 0.999 for the 99.9th percentile.
    epsilon : float
        The run has converged when the two ends differ by at most this share of their size.
    time_limit, progress
        As for ``bound``. The bracket holds however the run ends.

    Returns
    -------
    Quantile

    Examples
    --------
    Two links of 10 carry a demand of 4. One of them is down 2% of the time, and both hardly ever.

    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("A", "B", 10)], {("A", "B"): 4}, p=0.01)
    >>> mlu = wb.quantile(net, 0.999)
    >>> mlu.lower <= 0.4 <= mlu.upper, mlu.converged
    (True, True)
    """
    check_problem(problem, progress)
    q = real(q, "q", high=1, strict=True)
    epsilon = real(epsilon, "epsilon", strict=True)
    axis = _axis_of(problem)
    target = q if axis.maximize else float(1 - Decimal(repr(q)))  # in floats, 1 - 0.999999999 is far from 1e-9
    if target == 1:
        raise InputError(f"q is {q:g}, which is too small: as a float, 1 - q is 1")
    run = Run(problem, seconds_allowed(time_limit), progress, (Progress(0.0, *axis.bracket(0.0, math.inf)),))

    def is_converged() -> bool:
        size = axis.near_zero if run.lower <= 0 <= run.upper else min(abs(run.lower), abs(run.upper))
        return run.lower == run.upper or run.upper - run.lower <= epsilon * size < math.inf

    def is_narrow(met: float, missed: float) -> bool:
        run.note(*axis.bracket(met, missed))
        return is_converged()

    def bisect() -> str | None:
        if problem.routings and not any(network.demand.any() for network in axis.leaves):
            run.note(0.0, 0.0)
            return "there is no traffic"
        end = Bisection(axis.problem_at, target, *axis.factors(), run.deadline).narrow(is_narrow)
        if end is End.ALWAYS_MISSED and problem.routings:
            run.note(math.inf, math.inf)
            return "demands are cut off too often, so the quantile is infinite"
        if end in (End.ALWAYS_MISSED, End.ALWAYS_MET):
            return "the quantile lies beyond every threshold that was tried, and may be infinite or 0"
        return COMMON_REASONS[end]

    reason = run.supervise(bisect, "a quantile in ")
    return Quantile(
        lower=run.lower,
        upper=run.upper,
        converged=is_converged(),
        reason=reason,
        problem=problem,
        q=q,
        seconds=run.deadline.elapsed,
    )


class _MluAxis:
    """The threshold that each factor of the bisection stands for. A larger factor makes the event likelier."""

    maximize = False
    near_zero = 0.0
    least = 0.0  # value of a scenario

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        leaves: Any = problem.leaves
        self.leaves = leaves
        self.start = leaves[0].threshold

    def threshold(self, factor: float) -> float:
        return self.start / factor

    def factors(self) -> tuple[float, float]:
        """The smallest that is worth trying, and the largest."""
        return harmless_factor(self.problem_at(1.0)), MOST_TRAFFIC

    def problem_at(self, factor: float) -> Problem:
        return self.problem.replace(threshold=self.threshold(factor))

    def bracket(self, met: float, missed: float) -> tuple[float, float]:
        """The bounds on the quantile, if these factors meet and miss the target."""
        below, above = (met, missed) if self.maximize else (missed, met)
        lower = self.threshold(below) if 0 < below < math.inf else self.least
        upper = self.threshold(above) if 0 < above < math.inf else math.inf
        noise = self.near_zero * NOISE / NEAR_ZERO
        return lower - TIES * abs(lower) - noise, upper + TIES * abs(upper) + noise


class _ValueAxis(_MluAxis):
    """A value may have either sign. So the threshold is a sinh, which moves by ratios far from 0, and steps near it."""

    least = -math.inf

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        program = self.leaves[0]
        self.maximize = program.maximize
        self.near_zero = NEAR_ZERO * _scale_of(program)
        self.widest = math.asinh(FARTHEST / NEAR_ZERO)
        self.origin = min(max(math.asinh(self.start / self.near_zero), 1 - self.widest), self.widest - 1)

    def threshold(self, factor: float) -> float:
        step = math.log(factor) if self.maximize else -math.log(factor)
        return self.near_zero * math.sinh(self.origin + step)

    def factors(self) -> tuple[float, float]:
        widest = math.exp(self.widest)
        centre = math.exp(-self.origin if self.maximize else self.origin)  # the factor of the threshold 0
        return centre / widest, centre * widest


def _scale_of(program: Any) -> float:
    """The size of its values with nothing and with everything failed. If they have none, the threshold's or 1."""
    law = program._law
    sizes = []
    for x in np.zeros(len(law.parts)), law.scenarios(np.abs(law.value).argmax(axis=1)):
        with contextlib.suppress(ArithmeticError, InputError):
            sizes.append(abs(program.value(x)))
    return max((size for size in sizes if NOISE < size < math.inf), default=max(abs(program.threshold), 1.0))


def _axis_of(problem: Problem) -> _MluAxis:
    leaves: Any = problem.leaves
    if all(leaf.routings for leaf in leaves):
        return _MluAxis(problem)
    if any(leaf.kind != "program" for leaf in leaves):
        raise InputError("quantile needs networks or programs, and not both; an Event has no value")
    if len({program.maximize for program in leaves}) > 1:
        raise InputError(f"some cases of {problem.name} minimise and others maximise, so they have no common quantile")
    return _ValueAxis(problem)
