"""``estimate``: search while that is the cheaper way to narrow the interval, then sample what is left.

A partition of the scenarios gives Pr[event] = proven + undecided * q, where q is the chance that a scenario drawn from
the undecided boxes is in the event. Small pilot samples decide when to stop searching. Only fresh samples enter the
interval for q, so those decisions do not affect its confidence. All of them follow counted work, never the time, so a
seed gives the same numbers on any executor.
"""

import math
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from workbench.clock import POLL, seconds_allowed
from workbench.errors import InputError, real, whole
from workbench.problems import Problem
from workbench.search.confidence import share_interval
from workbench.search.engine import Engine
from workbench.search.executors import as_executor, cores, submit
from workbench.search.remainder import Remainder
from workbench.search.results import Estimate
from workbench.search.running import Run, Watcher, check_problem
from workbench.verdicts import IN_EVENT, UNDECIDED

FIRST_STAGE = 1e-3  # nominal seconds of search
SEARCH_SHARE = 0.25  # of the time limit
BATCH_WORK = 0.2
WAVE_BYTES = 128e6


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
    """Estimate the probability that ``bound`` bounds, to within a factor ``1 + epsilon`` with confidence ``1 - delta``.

    If the time limit or Ctrl-C ends the run first, the interval is wider and still holds with that confidence.

    rng: a seed or a NumPy generator. If it is None, the seed that was drawn is in the result.
    executor: any ``concurrent.futures`` executor, or a Dask client, to classify the samples; by default, local threads.
    time_limit, progress: as for ``bound``.
    """
    check_problem(problem, progress)
    epsilon, delta = real(epsilon, "epsilon", strict=True), real(delta, "delta", high=1, strict=True)
    seed, generator = seeded(rng)
    given = None if executor is None else as_executor(executor)
    run = Run(problem, seconds_allowed(time_limit), progress, sampling=True)
    engine = run.engine(problem, epsilon)
    pool = given or ThreadPoolExecutor(cores())
    estimator = _Estimator(engine, run, pool, generator, epsilon, delta, len(problem.part_names))
    try:
        reason = run.supervise(estimator.work)
    finally:
        engine.close()
        if given is None:
            pool.shutdown(wait=False, cancel_futures=True)
    return Estimate(
        estimate=estimator.point(),
        lower=estimator.lower,
        upper=estimator.upper,
        converged=estimator.converged,
        reason=reason,
        problem=problem,
        method=f"{engine.method} and sampling",
        epsilon=epsilon,
        delta=delta,
        samples=estimator.tally.trials,
        certified=(float(engine.lower), float(engine.upper)),
        seed=seed,
        seconds=run.deadline.elapsed,
        _history=tuple(run.history),
    )


def seeded(rng: Any) -> tuple[int | None, np.random.Generator]:
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return None, np.random.default_rng(rng)
    if rng is None:
        rng = np.random.default_rng().integers(2**32)
    elif not isinstance(rng, int | np.integer | float | str):
        raise InputError(f"rng must be a seed or a NumPy Generator, not {type(rng).__name__}")
    whole(rng, "the seed")
    seed = int(rng) if isinstance(rng, int | np.integer) else int(float(rng))
    return seed, np.random.default_rng(seed)


class _Tally(NamedTuple):
    trials: int = 0
    hits: int = 0
    unknown: int = 0
    work: float = 0.0

    def plus(self, labels: np.ndarray, work: float) -> "_Tally":
        hits, unknown = int((labels == IN_EVENT).sum()), int((labels == UNDECIDED).sum())
        return _Tally(self.trials + len(labels), self.hits + hits, self.unknown + unknown, self.work + work)

    @property
    def share(self) -> float:
        return (self.hits + self.unknown / 2 + 0.5) / (self.trials + 1)

    @property
    def cost(self) -> float:
        """Of one sample."""
        return (self.work + 1e-9) / max(self.trials, 1)


class _Estimator:
    def __init__(
        self,
        engine: Engine,
        run: Run,
        pool: Executor,
        rng: np.random.Generator,
        epsilon: float,
        delta: float,
        parts: int,
    ) -> None:
        self.engine, self.run, self.pool, self.rng = engine, run, pool, rng
        self.epsilon, self.delta, self.wave_size = epsilon, delta, int(WAVE_BYTES / max(parts, 64))
        self.lower, self.upper = 0.0, 1.0
        self.remainder: Remainder | None = None
        self.pilot = self.tally = _Tally()

    @property
    def converged(self) -> bool:
        return self.upper / (1 + self.epsilon) <= self.lower * (1 + self.epsilon)

    def point(self) -> float:
        value = math.sqrt(self.lower) * math.sqrt(self.upper) if self.lower else self.upper / 2
        if self.remainder and self.tally.trials:
            share = (self.tally.hits + self.tally.unknown / 2) / self.tally.trials
            value = self.remainder.proven + self.remainder.undecided * share
        if self.converged:
            value = min(max(value, self.upper / (1 + self.epsilon)), self.lower * (1 + self.epsilon))
        return float(min(max(value, self.lower), self.upper))

    def work(self) -> str | None:
        reason = self._search()
        if self.remainder and self.remainder.undecided > 0 and not self.converged:
            reason = self._sample(self.remainder)
        if self.converged and not (reason and self.lower == self.upper):
            return "the interval is within epsilon"
        return reason

    def _set(self, lower: float, upper: float) -> None:
        self.lower, self.upper = float(lower), float(upper)
        self.run.note(lower, upper)

    def _needed(self, remainder: Remainder, seen: _Tally) -> float:
        """About how many samples it takes to converge."""
        q, z_squared = seen.share, 2 * math.log(4 / self.delta)
        spread = remainder.undecided / (remainder.proven + remainder.undecided * q or 1.0) / self.epsilon
        return z_squared * spread * (q * (1 - q) * spread + 0.5)

    def _search(self) -> str | None:
        engine, deadline, allowed = self.engine, self.run.deadline, SEARCH_SHARE * self.run.time_limit
        stage, remaining_work, reason = FIRST_STAGE, math.inf, None
        while deadline.remaining:
            before, last = engine.work, False
            while engine.work < stage and not last:
                reason = engine.step()
                self._set(engine.lower, engine.upper)
                # The clock steps in only where counted work runs far behind it, or the user stops the run.
                late = not deadline.remaining or deadline.remaining < 2 * allowed < math.inf
                last = bool(reason or self.converged or engine.work > allowed or late)
            remainder = None if self.converged else engine.remainder()
            if remainder is not None and remainder.undecided > 0:
                self.remainder, self.pilot = remainder, self._pilot(remainder, 0.1 * engine.work)
                before_stage, remaining_work = remaining_work, self._needed(remainder, self.pilot) * self.pilot.cost
                no_help = self.pilot.hits > 20 and before_stage - remaining_work < engine.work - before
                last = last or remaining_work < 3 * engine.work or no_help
            nothing_to_sample = remainder is None and self.remainder is None and not (reason or self.converged)
            if (last and not nothing_to_sample) or (remainder is None and self.remainder is not None):
                break
            stage = 3 * engine.work
        return reason

    def _pilot(self, remainder: Remainder, work: float) -> _Tally:
        seen = _Tally()
        while self.run.deadline.remaining and (seen.trials < 60 or seen.work < work):
            size = min(max(3 * seen.trials, 16), max(work / seen.cost - seen.trials, 64) if seen.trials else 16)
            for labels, spent in self._wave(remainder, int(size), seen.cost):
                seen = seen.plus(labels, spent)
        return seen

    def _sample(self, remainder: Remainder) -> str | None:
        # The pilot centres the mixture, which tightens the interval and cannot invalidate it.
        weight = min(self.pilot.trials / 2, self._needed(remainder, self.pilot) / 8)
        prior = 0.5 + weight * self.pilot.share, 0.5 + weight * (1 - self.pilot.share)
        certified = self.engine.lower, self.engine.upper
        while self.run.deadline.remaining:
            seen = self.tally if self.tally.trials > self.pilot.trials else self.pilot
            trials = self.tally.trials
            size = min(
                max(self._needed(remainder, seen) - trials, trials / 16, 64), 2 * max(trials, self.pilot.trials, 32)
            )
            for labels, spent in self._wave(remainder, int(size), seen.cost):
                self.tally = tally = self.tally.plus(labels, spent)
                low, high = share_interval(tally.hits, tally.unknown, tally.trials, self.delta, prior)
                lower = (remainder.proven + remainder.undecided * low) * (1 - remainder.slack)
                upper = (remainder.proven + remainder.undecided * high) * (1 + remainder.slack)
                self._set(*np.clip([lower, upper], *certified))
                if self.converged:
                    return None
            doubt = remainder.undecided * self.tally.unknown / max(self.tally.trials, 1)
            if self.tally.unknown > 100 and doubt > 3 * self.epsilon * self.upper:
                return "too many samples lie too near the threshold to be classified"
        return None

    def _wave(self, remainder: Remainder, size: int, cost: float) -> Any:
        """Draw and classify ``size`` scenarios in batches, and yield each batch's labels and work in order."""
        deadline, classifier, size = self.run.deadline, remainder.classifier, min(size, self.wave_size)
        batches = int(min(max(size * cost / BATCH_WORK, min(size * cost / 2e-3, 4), 1), 256, size))
        pending, lessons = [], []
        try:
            for _ in range(batches):
                if deadline.remaining:
                    scenarios = remainder.draw(size // batches, self.rng)
                    pending.append((scenarios, submit(self.pool, classifier.classify, scenarios, deadline.remaining)))
            for scenarios, future in pending:
                while not wait([future], POLL).done and not future.cancelled():
                    if not deadline.remaining:
                        return
                lost = future.cancelled() or future.exception()  # a lost batch is redone here, where a real error shows
                labels, work, lesson = classifier.classify(scenarios, deadline.remaining) if lost else future.result()
                lessons.append(lesson)
                yield labels, work
                if len(labels) < len(scenarios):  # the interval holds only for an unbroken run of samples
                    deadline.expire()
                    return
        finally:
            for _, future in pending:
                future.cancel()
        for lesson in lessons:
            classifier.learn(lesson)
