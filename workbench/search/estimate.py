"""``estimate``: search while that is the cheaper way to narrow the interval, then sample what is left.

A search gives Pr[event] = proven + undecided * q, where q is the chance that a scenario drawn from its remainder is in
the event. Small *pilot* samples decide when to stop searching. Only fresh samples enter the interval for q, so those
decisions do not affect its confidence. All of them follow counted work, never the time, so a seed gives the same
numbers on any executor.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from workbench.clock import seconds_allowed
from workbench.errors import InputError, real, whole
from workbench.problems import Problem
from workbench.search.batches import classify_draws, most_at_once
from workbench.search.confidence import share_interval
from workbench.search.engine import Engine, Reason
from workbench.search.executors import as_executor, cores
from workbench.search.remainder import Classified, Remainder
from workbench.search.results import Estimate
from workbench.search.running import Run, Watcher, check_problem
from workbench.verdicts import IN_EVENT, UNDECIDED

FIRST_STAGE = 1e-3  # nominal seconds of search
STAGE_GROWTH = 3  # each later stage takes the search's work to so many times what it was
SEARCH_SHARE = 0.25  # of the time limit
PILOT_SHARE = 0.1  # of the search's work
FEWEST_PILOT_SAMPLES = 60


def estimate(
    problem: Problem,
    *,
    epsilon: float = 0.01,
    delta: float = 0.05,
    rng: int | np.random.Generator | None = None,
    time_limit: float | None = 60,
    executor: Executor | None = None,
    progress: Watcher = None,
) -> Estimate:
    """Estimate the probability that ``bound`` bounds, by searching and then sampling.

    If the time limit or Ctrl-C ends the run early, the interval is wider and still holds with its confidence.

    Parameters
    ----------
    problem : Network, TwoStageProgram or Mixture
    epsilon : float
        The run has converged when both ends of the interval are within a factor ``1 + epsilon`` of the estimate.
    delta : float
        The interval holds with confidence ``1 - delta``.
    rng : int or numpy.random.Generator, optional
        By default a seed is drawn, and is in the result.
    time_limit, progress
        As for ``bound``.
    executor : optional
        Any ``concurrent.futures`` executor, or a Dask client, to classify the samples. By default, local threads.

    Returns
    -------
    Estimate

    Examples
    --------
    >>> import workbench as wb
    >>> guess = wb.estimate(wb.load_network("abilene", p=0.1), epsilon=0.05, rng=0)
    >>> guess.converged, round(guess.estimate, 1)
    (True, 0.1)
    """
    check_problem(problem, progress)
    epsilon = real(epsilon, "epsilon", strict=True)
    delta = real(delta, "delta", high=1, strict=True)
    seed, generator = seeded(rng)
    pool = ThreadPoolExecutor(cores()) if executor is None else as_executor(executor)
    run = Run(problem, seconds_allowed(time_limit), progress, sampling=True)
    engine = run.engine(problem, epsilon)
    estimator = _Estimator(engine, run, pool, generator, delta)
    try:
        reason = run.supervise(estimator.work)
    finally:
        engine.close()
        if executor is None:
            pool.shutdown(wait=False, cancel_futures=True)
    return Estimate(
        estimate=estimator.point(),
        lower=run.lower,
        upper=run.upper,
        converged=estimator.converged,
        reason=reason,
        problem=problem,
        method=f"{engine.method} and sampling",
        epsilon=epsilon,
        delta=delta,
        samples=estimator.sample.trials,
        certified=(float(engine.lower), float(engine.upper)),
        seed=seed,
        seconds=run.deadline.elapsed,
        _history=tuple(run.history),
    )


def seeded(rng: Any) -> tuple[int | None, np.random.Generator]:
    """The seed that repeats a run, or None if the user gave a generator, and the generator."""
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return None, np.random.default_rng(rng)
    if rng is None:
        rng = np.random.default_rng().integers(2**32)
    elif not isinstance(rng, int | np.integer | float | str):
        raise InputError(f"rng must be a seed or a NumPy Generator, not {type(rng).__name__}")
    whole(rng, "the seed")
    seed = int(rng) if isinstance(rng, int | np.integer) else int(float(rng))
    return seed, np.random.default_rng(seed)


def point_within(value: float, lower: float, upper: float, epsilon: float) -> float:
    """The value, moved into its interval and, if the interval allows, to within 1 + epsilon of both ends."""
    if upper / (1 + epsilon) <= lower * (1 + epsilon):
        value = min(max(value, upper / (1 + epsilon)), lower * (1 + epsilon))
    return float(min(max(value, lower), upper))


class _Sample(NamedTuple):
    """How the scenarios drawn from one remainder have turned out."""

    trials: int = 0
    hits: int = 0
    undecided: int = 0
    work: float = 0.0

    def plus(self, batch: Classified) -> "_Sample":
        return _Sample(
            trials=self.trials + len(batch.verdicts),
            hits=self.hits + int((batch.verdicts == IN_EVENT).sum()),
            undecided=self.undecided + int((batch.verdicts == UNDECIDED).sum()),
            work=self.work + batch.work,
        )

    @property
    def share(self) -> float:
        """A guess at q, for planning. It is never 0 or 1."""
        return (self.hits + self.undecided / 2 + 0.5) / (self.trials + 1)

    @property
    def cost(self) -> float:
        """The work of one trial."""
        return (self.work + 1e-9) / max(self.trials, 1)


class _Estimator:
    """One run of ``estimate``. Its present interval is the last in the run's history."""

    def __init__(self, engine: Engine, run: Run, pool: Executor, rng: np.random.Generator, delta: float) -> None:
        self.engine = engine
        self.run = run
        self.deadline = run.deadline
        self.pool = pool
        self.rng = rng
        self.epsilon = engine.epsilon
        self.delta = delta
        self.remainder: Remainder | None = None
        self.pilot = _Sample()
        self.sample = _Sample()

    @property
    def converged(self) -> bool:
        return self.run.upper / (1 + self.epsilon) <= self.run.lower * (1 + self.epsilon)

    def point(self) -> float:
        """NaN unless there is evidence: a sample that was in the event, or an interval that has closed."""
        lower, upper = self.run.lower, self.run.upper
        if not (self.sample.hits or self.converged):
            return math.nan
        value = math.sqrt(lower) * math.sqrt(upper)
        if self.remainder and self.sample.trials:
            share = (self.sample.hits + self.sample.undecided / 2) / self.sample.trials
            value = self.remainder.proven + self.remainder.undecided * share
        return point_within(value, lower, upper, self.epsilon)

    def work(self) -> str | None:
        """Search, then sample. Returns why it ended, or None if the deadline ended it."""
        reason: str | None = self._search()
        if self.remainder and not self.converged:
            reason = self._sample(self.remainder)
        exact = reason and self.run.lower == self.run.upper  # the engine knows why the answer is exactly 0 or 1
        return "the interval is within epsilon" if self.converged and not exact else reason

    def _search(self) -> Reason | None:
        """Search in growing stages, with a pilot sample after each, until sampling is the cheaper way to finish."""
        engine = self.engine
        stage_end = FIRST_STAGE
        sampling_work = math.inf  # to converge from the latest remainder
        reason = None
        while self.deadline.remaining:
            work_before = engine.work
            reason = self._search_until(stage_end)
            if self.converged:
                break
            done = reason is not None or self._search_has_had_its_share()
            remainder = engine.remainder()
            if remainder is None:
                # Go on only if there is nothing to sample yet. An earlier remainder is still valid.
                if reason or self.remainder:
                    break
            elif remainder.undecided > 0:
                self.remainder = remainder
                self.pilot = self._pilot(remainder, PILOT_SHARE * engine.work)
                before_stage = sampling_work
                sampling_work = self._trials_needed(remainder, self.pilot) * self.pilot.cost
                stage_paid = self.pilot.hits <= 20 or before_stage - sampling_work >= engine.work - work_before
                if done or sampling_work < STAGE_GROWTH * engine.work or not stage_paid:
                    break
            elif done:
                break
            stage_end = STAGE_GROWTH * engine.work
        return reason

    def _search_until(self, work: float) -> Reason | None:
        """Take at least one step."""

        def enough() -> bool:
            self.run.note(self.engine.lower, self.engine.upper)
            return self.engine.work >= work or self.converged or self._search_has_had_its_share()

        reason = self.engine.step() or self.engine.run(enough)
        self.run.note(self.engine.lower, self.engine.upper)
        return reason

    def _search_has_had_its_share(self) -> bool:
        allowed = SEARCH_SHARE * self.run.time_limit
        # The time steps in only where counted work runs far behind it, or the user stops the run.
        late = not self.deadline.remaining or self.deadline.remaining < 2 * allowed < math.inf
        return self.engine.work > allowed or late

    def _trials_needed(self, remainder: Remainder, seen: _Sample) -> float:
        """About how many it takes to converge, by Bernstein's inequality."""
        q = seen.share
        expected = remainder.proven + remainder.undecided * q
        precision = remainder.undecided / (expected if expected else 1.0) / self.epsilon  # q is needed to 1 / this
        return 2 * math.log(4 / self.delta) * precision * (q * (1 - q) * precision + 0.5)

    def _pilot(self, remainder: Remainder, work: float) -> _Sample:
        """A sample of about this much work."""
        seen = _Sample()
        size = 16.0
        while self.deadline.remaining and (seen.trials < FEWEST_PILOT_SAMPLES or seen.work < work):
            for batch in self._batches(remainder, size, seen.cost):
                seen = seen.plus(batch)
            affordable = max(work / seen.cost - seen.trials, 64)
            size = min(max(3 * seen.trials, 16), affordable)
        return seen

    def _sample(self, remainder: Remainder) -> str | None:
        # The pilot centres the interval's prior, which tightens the interval and cannot invalidate it.
        weight = min(self.pilot.trials / 2, self._trials_needed(remainder, self.pilot) / 8)
        prior = 0.5 + weight * self.pilot.share, 0.5 + weight * (1 - self.pilot.share)
        while self.deadline.remaining:
            trials = self.sample.trials
            seen = self.sample if trials > self.pilot.trials else self.pilot
            wanted = max(self._trials_needed(remainder, seen) - trials, trials / 16, 64)
            size = min(wanted, 2 * max(trials, self.pilot.trials, 32))
            for batch in self._batches(remainder, size, seen.cost):
                self.sample = self.sample.plus(batch)
                self._note_interval(remainder, prior)
                if self.converged:
                    return None
            doubt = remainder.undecided * self.sample.undecided / max(self.sample.trials, 1)
            if self.sample.undecided > 100 and doubt > 3 * self.epsilon * self.run.upper:
                return "too many samples lie too near the threshold to be classified"
        return None

    def _note_interval(self, remainder: Remainder, prior: tuple[float, float]) -> None:
        low, high = share_interval(self.sample.hits, self.sample.undecided, self.sample.trials, self.delta, prior)
        lower = (remainder.proven + remainder.undecided * low) * (1 - remainder.slack)
        upper = (remainder.proven + remainder.undecided * high) * (1 + remainder.slack)
        self.run.note(*np.clip([lower, upper], self.engine.lower, self.engine.upper))

    def _batches(self, remainder: Remainder, size: float, cost: float) -> Iterator[Classified]:
        def draw(rows: int) -> np.ndarray:
            return remainder.draw(rows, self.rng)

        rows = min(int(size), most_at_once(len(self.engine.problem.part_names)))
        for _, batch in classify_draws(draw, remainder.classifier, rows, cost, self.pool, self.deadline):
            yield batch
