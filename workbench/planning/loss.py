"""``expected_loss``: E[loss] = Pr[drawn boxes] * E[loss | drawn boxes], where the boxes hold the whole event.

A drawn scenario's loss is first only bracketed, and the brackets that matter most are then closed. The interval's lower
end uses the lower brackets and its upper end the upper ones, so it holds whichever were closed.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from workbench.clock import Deadline, seconds_allowed
from workbench.display import Summary, confidence, interval, labelled
from workbench.errors import InputError, real
from workbench.planning.loss_sample import LossSample, PairShare
from workbench.planning.meters import meter_for
from workbench.planning.trials import Trial
from workbench.problems import Problem
from workbench.search.confidence import mean_interval
from workbench.search.estimate import point_within, seeded
from workbench.search.findings import Progress
from workbench.search.remainder import Remainder
from workbench.search.results import Answer, data_frame, no_estimate
from workbench.search.running import Run, Watcher, check_problem

if TYPE_CHECKING:
    import pandas as pd

SEARCH_GAP = 0.3  # the search stops here, since three quarters of the draws then have a loss
SEARCH_SHARE = 1 / 8  # of the time limit, in counted work
LONGEST_SEARCH = 8.0  # nominal seconds
FIRST_DRAWS = 256
BATCH = 20_000  # draws at a time
BRACKET_SHARE = 0.4  # of epsilon, which the open brackets may take up
UNBOUNDED_DRAWS = 2000  # for the estimate, where no interval can close
PRODUCT_ERROR = 1e-15


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ExpectedLoss(Answer):
    """What ``expected_loss`` returns. Its numbers are in the unit of the traffic, or of the program's value.

    Attributes
    ----------
    estimate : float
        A sampled guide. It is NaN if the run did not converge and no sample had a loss.
    lower, upper : float
        They hold with confidence ``1 - delta``, however the run ended. ``upper`` is inf if no bound on the loss is
        known.
    converged : bool
        Whether both are within a factor ``1 + epsilon`` of ``estimate``.
    reason : str
        Why the run ended.
    counts : str
        What the loss is, in words.
    samples : int
    seed : int or None
    problem, epsilon, delta
        As they were given.
    seconds : float

    Examples
    --------
    >>> import workbench as wb
    >>> wb.expected_loss(wb.load_network("abilene"), epsilon=0.2, rng=0).counts
    'the traffic that no routing can deliver'
    """

    estimate: float
    counts: str
    epsilon: float
    delta: float
    samples: int
    seed: int | None
    _pairs: tuple[PairShare, ...]
    method = "box search and sampling"

    @property
    def pairs(self) -> "pd.DataFrame":
        """The pairs that suffer most: ``source``, ``target``, their expected ``loss`` and its ``share`` of the total.

        These are estimates with no interval. Pairs that could equally well give way do so in proportion.
        """
        if not self.problem.routings:
            raise InputError("only a network has pairs of nodes")
        rows = [(source, target, share * self.estimate, share) for source, target, share in self._pairs]
        return data_frame(rows, ["source", "target", "loss", "share"])

    def _summary(self) -> Summary:
        claim = f"in {interval(self.lower, self.upper)} {confidence(self.delta)}"
        if math.isnan(self.estimate):
            claim += f" ({no_estimate(self.samples, 'had a loss')})"
        else:
            claim = f"{self.estimate:.4g} {claim}"
        about = ", ".join([f"by {self.method}", f"counting {self.counts}", *self.assumptions, self._status()])
        rows = [
            ("counts", self.counts),
            ("status", self._status()),
            ("method", self.method),
            *labelled("assumption", self.assumptions),
            ("effort", f"{self.seconds:.3g} s, {self.samples:,} samples, seed {self.seed}"),
            ("problem", repr(self.problem)),
        ]
        return Summary(f"{claim} {about}; seed={self.seed}, {self.problem!r}", f"Expected loss {claim}", rows)


def expected_loss(
    problem: Problem,
    *,
    epsilon: float = 0.05,
    delta: float = 0.05,
    rng: int | np.random.Generator | None = None,
    time_limit: float | None = 60,
    progress: Watcher = None,
) -> ExpectedLoss:
    """The traffic that a network loses on average, or the expected excess of a program's value over its threshold.

    Parameters
    ----------
    problem : Network, TwoStageProgram or Mixture
    epsilon, delta, rng, time_limit, progress
        As for ``estimate``.

    Returns
    -------
    ExpectedLoss
        Its interval holds with confidence ``1 - delta``.

    Examples
    --------
    >>> import workbench as wb
    >>> loss = wb.expected_loss(wb.load_network("abilene"), epsilon=0.2, rng=0)
    >>> loss.lower <= loss.estimate <= loss.upper, list(loss.pairs.columns)
    (True, ['source', 'target', 'loss', 'share'])
    """
    check_problem(problem, progress)
    epsilon = real(epsilon, "epsilon", strict=True)
    delta = real(delta, "delta", high=1, strict=True)
    if problem._has_function:
        raise InputError(f"{problem.name} has no loss, since a function only says yes or no; use bound or estimate")
    if any(leaf.routings and not leaf.link_names for leaf in problem.leaves):
        raise InputError(f"{problem.name} has no links, so all its traffic is lost")
    seed, generator = seeded(rng)
    run = Run(
        problem,
        seconds_allowed(time_limit),
        progress,
        past=(Progress(0.0, 0.0, math.inf),),
        sampling=True,
        prepare=lambda: meter_for(problem, Deadline(0.0)).compile(),
    )
    estimator = _LossEstimator(problem, run, generator, epsilon, delta)
    reason = run.supervise(estimator.work)
    return ExpectedLoss(
        estimate=estimator.point(),
        lower=run.lower,
        upper=run.upper,
        converged=estimator.converged,
        reason=reason,
        problem=problem,
        counts=estimator.sample.meter.counts,
        epsilon=epsilon,
        delta=delta,
        samples=estimator.sample.size,
        seed=seed,
        _pairs=estimator.sample.pairs(),
        seconds=run.deadline.elapsed,
    )


class _LossEstimator:
    """One run of ``expected_loss``. Its present interval is the last in the run's history."""

    def __init__(self, problem: Problem, run: Run, rng: np.random.Generator, epsilon: float, delta: float) -> None:
        self.problem = problem
        self.run = run
        self.rng = rng
        self.epsilon = epsilon
        self.delta = delta
        self.sample = LossSample(problem, run.deadline)
        self.mass = 0.0  # of the boxes that are drawn from

    @property
    def converged(self) -> bool:
        return self.run.upper <= self.run.lower * (1 + self.epsilon) ** 2

    def point(self) -> float:
        """NaN unless there is evidence: a sample that had a loss, or an interval that has closed."""
        if not (self.sample.lower.any() or self.converged):
            return math.nan
        return point_within(self.mass * self.sample.mean(), self.run.lower, self.run.upper, self.epsilon)

    def work(self) -> str | None:
        """Search, then sample. Returns why it ended, or None if the deadline ended it."""
        with Trial(self.problem, 0.0, self.run.deadline) as trial:
            engine = trial.engine
            trial.search(lambda: engine.within(SEARCH_GAP), min(SEARCH_SHARE * self.run.time_limit, LONGEST_SEARCH))
            if engine.upper == 0:
                self.run.note(0.0, 0.0)
                return "nothing can be lost"
            remainder = engine.remainder(with_proven=True)
            while remainder is None and not trial.stuck and self.run.deadline.remaining:
                trial.stuck = engine.step()
                remainder = engine.remainder(with_proven=True)
        ceiling = self.sample.meter.ceiling()
        self.run.note(0.0, engine.upper * ceiling * (1 + PRODUCT_ERROR))
        if remainder is None or not remainder.undecided:
            return "the search left nothing that can be sampled" if self.run.deadline.remaining else None
        self.mass = remainder.undecided
        return self._draw_until_converged(remainder, ceiling)

    def _draw_until_converged(self, remainder: Remainder, ceiling: float) -> str | None:
        certain_upper = self.run.upper
        size = FIRST_DRAWS
        while self.run.deadline.remaining:
            self._draw(remainder, size)
            if self.sample.has_infinite_loss:
                self.run.note(math.inf, math.inf)
                return "the loss is infinite in a possible scenario, where the program is infeasible"
            low, high = mean_interval(self.sample.brackets, self.sample.counts, ceiling, self.delta)
            upper = min(self.mass * high * (1 + remainder.slack), certain_upper)
            self.run.note(min(self.mass * low * (1 - remainder.slack), upper), upper)
            if self.converged:
                return "the interval is within epsilon"
            if ceiling == math.inf and self.sample.size >= UNBOUNDED_DRAWS:
                return "no bound on the loss is known, so there is no upper limit and the estimate has no interval"
            size = self.sample.size // 3 + FIRST_DRAWS
        return None

    def _draw(self, remainder: Remainder, size: int) -> None:
        for drawn in range(0, size, BATCH):
            self.sample.add(remainder.draw(min(size - drawn, BATCH), self.rng), remainder.classifier)
            self.sample.close_brackets(BRACKET_SHARE * self.epsilon)
            if self.sample.has_infinite_loss or not self.run.deadline.remaining:
                return
