"""``estimate``: search while that is the cheaper way to narrow the interval, then sample.

There are two ways to sample. ``plain_sampling`` narrows both ends of the interval, and is used alone if it will close
in time. Otherwise most of the work goes to ``cuts.sampling``, which gives a good point and a lower end however rare the
event is, but no upper end. It starts beside the search, as soon as that is seen to be slow.

All these choices follow counted work, so a seed gives the same numbers on any executor. The time steps in only when a
run is about to end.
"""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from workbench.clock import seconds_allowed
from workbench.errors import InputError, real, whole
from workbench.problems import Problem
from workbench.search.cuts.sampling import CutSampler
from workbench.search.cuts.scout import Scout
from workbench.search.cuts.union import Union
from workbench.search.engine import Engine, Reason
from workbench.search.executors import as_executor, cores
from workbench.search.plain_sampling import PlainSampler
from workbench.search.results import Estimate
from workbench.search.running import Run, Watcher, check_problem

LONGEST_PLAN = 600.0  # seconds; a run with more time, or no limit, shares out its work as if it had this much
FIRST_STAGE = 1e-3  # nominal seconds of search
STAGE_GROWTH = 3  # each later stage takes the search's work to so many times what it was
SEARCH_SHARE = 0.25  # of the time limit
PILOT_SHARE = 0.1  # of the search's work
TELLING_HITS = 20  # a pilot with no more says little about the work that is needed

SLOW_AFTER = 0.3  # nominal seconds. A search is slow if by then its upper bound is still
SLOW_GAP = 10  # so many times its lower.
BESIDE_SEARCH = 1.0  # of a slow search's work, for sampling along cuts
WARM_UP_SHARE = 0.4  # of the time limit
COUNTING_SHARE = 0.05  # of the warm-up, for a certified lower bound from the cuts that it found
LESSER_SHARE = 0.15  # of the better sampler's work, for the other
PLAIN_DELTA = 0.9  # the share of delta for plain sampling, if the cuts may need the rest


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

    The interval holds with its confidence however the run ends. Where it cannot close in time, a program or a network
    under optimal routing is sampled along its cuts. That gives a point, a standard error and a good lower end, while
    the upper end may stay far above them.

    Parameters
    ----------
    problem : Network, TwoStageProgram, Event or Mixture
    epsilon : float
        The run has converged when both ends of the interval are within a factor ``1 + epsilon`` of the estimate. If
        that is out of reach, it ends when the standard error is below ``epsilon / 2`` of the estimate.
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
    with run.ctrl_c_stops():
        try:
            reason = run.supervise(estimator.work)
        finally:
            engine.close()
            if executor is None:
                pool.shutdown(wait=False, cancel_futures=True)
        point = estimator.point()
    samples = estimator.samples
    estimator.plain = None  # it refers back to the estimator, which would keep all their memory in use
    return Estimate(
        estimate=point.value,
        standard_error=point.standard_error,
        lower=run.lower,
        upper=run.upper,
        converged=estimator.converged,
        reason=reason,
        problem=problem,
        method=f"{engine.method} and {point.method}",
        epsilon=epsilon,
        delta=delta,
        samples=samples,
        certified=(float(engine.lower), float(engine.upper)),
        seed=seed,
        seconds=run.deadline.elapsed,
        _history=tuple(run.history),
        _spared=point.spared,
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


class _Point(NamedTuple):
    value: float
    standard_error: float
    spared: np.ndarray  # (parts,): Pr[the part is whole | the event]
    method: str = "sampling"


class _Estimator:
    """One run of ``estimate``. Its present interval is the last in the run's history."""

    def __init__(self, engine: Engine, run: Run, pool: Executor, rng: np.random.Generator, delta: float) -> None:
        self.engine = engine
        engine.counts_cuts = False  # the sampler looks for them instead
        self.run = run
        self.deadline = run.deadline
        self.pool = pool
        self.rng = rng
        self.epsilon = engine.epsilon
        self.delta = delta
        self.plain_delta = PLAIN_DELTA * delta if engine.has_cuts else delta
        self.planned = min(run.time_limit, LONGEST_PLAN)
        self.plain: PlainSampler | None = None
        self.cuts: CutSampler | None = None

    @property
    def converged(self) -> bool:
        return self.run.upper / (1 + self.epsilon) <= self.run.lower * (1 + self.epsilon)

    @property
    def samples(self) -> int:
        plain = self.plain.sample.trials if self.plain else 0
        return plain + (self.cuts.samples if self.cuts else 0)

    def work(self) -> str | None:
        """Search, then sample. Returns why it ended, or None if the deadline ended it."""
        reason: str | None = self._search()
        if not self.converged and (self.plain or self.cuts):
            reason = self._sample()
        exact = reason and self.run.lower == self.run.upper  # the engine knows why the answer is exactly 0 or 1
        return "the interval is within epsilon" if self.converged and not exact else reason

    def _note(self, lower: float, upper: float) -> None:
        """Narrow the interval. Sampled ends that contradict the proven ones, or each other, give way."""
        lower = min(max(lower, self.run.lower, self.engine.lower), self.engine.upper)
        upper = max(min(upper, self.run.upper, self.engine.upper), lower)
        self.run.note(lower, upper)

    # Searching.

    def _search(self) -> Reason | None:
        """Search in growing stages, with a pilot sample after each, until sampling is the cheaper way to finish."""
        engine = self.engine
        stage_end = FIRST_STAGE
        reason = None
        while self.deadline.remaining:
            reason = self._search_until(stage_end)
            if self.converged:
                break
            done = reason is not None or self._search_has_had_its_share()
            remainder = engine.remainder()
            if remainder is None:
                # Go on only if there is nothing to sample yet. An earlier remainder is still valid.
                if reason or self.plain:
                    break
            elif remainder.undecided > 0:
                earlier = self.plain
                self.plain = PlainSampler(
                    engine, remainder, PILOT_SHARE * engine.work, self.plain_delta, self.rng, self.pool, self._pass_on
                )
                if done or not _is_worth_searching_on(self.plain, earlier, engine.work):
                    break
            elif done:
                break
            stage_end = STAGE_GROWTH * engine.work
        return reason

    def _search_until(self, work: float) -> Reason | None:
        """Take at least one step."""

        def enough() -> bool:
            self._note(0.0, 1.0)
            self._sample_beside_search()
            return self.engine.work >= work or self.converged or self._search_has_had_its_share()

        reason = self.engine.step() or self.engine.run(enough)
        self._note(0.0, 1.0)
        return reason

    def _search_has_had_its_share(self) -> bool:
        allowed = SEARCH_SHARE * (self.planned if self.engine.has_cuts else self.run.time_limit)
        return self.engine.work > allowed or self._is_late(0.5)

    def _is_late(self, share: float) -> bool:
        """Whether this share of the time has gone. That comes first only where counted work runs far behind it."""
        return not self.deadline.remaining or self.deadline.elapsed > share * self.run.time_limit

    def _sample_beside_search(self) -> None:
        engine = self.engine
        guess = max(engine.lower, self.cuts.terms.mean if self.cuts else 0.0)
        if not engine.has_cuts or engine.work < SLOW_AFTER or engine.upper <= SLOW_GAP * guess:
            return
        cuts = self._cut_sampler()
        while cuts.work < BESIDE_SEARCH * engine.work and not cuts.is_within(self.epsilon / 2):
            if not self.deadline.remaining:
                return
            self._sample_cuts(cuts)

    # Sampling.

    def _cut_sampler(self) -> CutSampler:
        if self.cuts is None:
            scout = Scout(self.engine.problem._law, self.engine.cut_classifier(), self.rng, self.pool, self.deadline)
            self.cuts = CutSampler(scout, WARM_UP_SHARE * self.planned, self.delta - self.plain_delta)
        return self.cuts

    def _pass_on(self, hits: np.ndarray) -> None:
        """A hit of plain sampling may show a cut that the scout has missed."""
        if self.cuts:
            self.cuts.scout.follow_up(hits)

    def _sample_cuts(self, cuts: CutSampler) -> None:
        was_warming = cuts.warming
        if self._is_late(0.7):
            cuts.end_warm_up()
        cuts.sample(self.run.lower)
        if was_warming and not cuts.warming:
            union = Union(cuts.library)
            union.refine(COUNTING_SHARE * cuts.work, self.deadline)
            self.engine.tighten(union.lower, 1.0)
        self._note(cuts.lower, 1.0)

    def _sample(self) -> str | None:
        plain = self.plain
        while self.deadline.remaining and not self.converged:
            if plain and (not self.engine.has_cuts or self._will_close(plain)):
                self._sample_plainly(plain, math.inf)
            else:
                cuts = self._cut_sampler()
                if cuts.is_within(self.epsilon / 2) and not self._plain_is_behind(cuts):
                    return "the standard error is below epsilon / 2, but sampling cannot close the interval in time"
                if plain and self._plain_is_behind(cuts):
                    self._sample_plainly(plain, LESSER_SHARE * cuts.work)
                else:
                    self._sample_cuts(cuts)
            if plain and plain.doubt > 3 * self.epsilon * self.run.upper:
                return "too many samples lie too near the threshold to be classified"
        return None

    def _will_close(self, plain: PlainSampler) -> bool:
        """Whether plain sampling should converge in time. The cuts may know better how rare its hits will be."""
        needed = plain.work_needed
        if self.cuts and self.cuts.terms.mean and plain.sample.hits + plain.pilot.hits <= TELLING_HITS:
            needed = max(needed, plain.work_needed_for(self.cuts.terms.mean))
        return needed <= self.planned

    def _plain_is_behind(self, cuts: CutSampler) -> bool:
        """The sampler with the smaller error for its work gets most of the work."""
        if self.plain is None:
            return False
        work = self.plain.sample.work
        plain_is_better = self.plain.standard_error * math.sqrt(work) < cuts.standard_error * math.sqrt(cuts.work)
        if plain_is_better and self.plain.sample.hits > TELLING_HITS:
            return LESSER_SHARE * work < cuts.work
        return work < LESSER_SHARE * cuts.work

    def _sample_plainly(self, plain: PlainSampler, most_work: float) -> None:
        for lower, upper in plain.draw_more(most_work):
            self._note(lower, upper)
            if self.converged:
                return

    # The result.

    def point(self) -> _Point:
        """From the sampler with the smaller error. It is NaN unless there is a hit, or the interval has closed."""
        lower = self.run.lower
        upper = self.run.upper
        candidates = []
        if self.plain and self.plain.sample.hits:
            candidates.append(self._plain_point(self.plain))
        if self.cuts and self.cuts.terms.mean:
            terms = self.cuts.terms
            spared = 1 - terms.involving / terms.values.sum()
            candidates.append(_Point(terms.mean, self.cuts.standard_error, spared, "sampling along cuts"))
        if self.converged and not any(point.standard_error <= (upper - lower) / 2 for point in candidates):
            candidates = [_Point(math.sqrt(lower) * math.sqrt(upper), (upper - lower) / 2, self._proven_spared())]
        if not candidates:
            return _Point(math.nan, math.nan, np.full(len(self.engine.problem.part_names), np.nan))
        best = min(candidates, key=lambda point: point.standard_error)
        value = point_within(best.value, lower, upper, self.epsilon)
        error = max(best.standard_error, abs(value - best.value))  # if the interval has refuted it, by so much
        return best._replace(value=value, standard_error=min(error, upper - lower))

    def _proven_spared(self) -> np.ndarray:
        found = self.engine.findings()
        return 1 - found.involving / found.proven if found.proven else self.engine.problem.part_whole

    def _plain_point(self, plain: PlainSampler) -> _Point:
        proven = plain.remainder.proven
        sampled = plain.mean - proven
        spared = (proven * self._proven_spared() + sampled * plain.spared / plain.sample.hits) / plain.mean
        return _Point(plain.mean, plain.standard_error, spared)


def _is_worth_searching_on(plain: PlainSampler, earlier: PlainSampler | None, work: float) -> bool:
    """Whether another stage of search should save more sampling than it takes, if it does as well as the last."""
    needed = plain.work_needed
    if not plain.pilot.hits:  # then the event may be no likelier than what is proven
        needed = max(needed, plain.work_needed_for(plain.remainder.proven))
    if needed < STAGE_GROWTH * work:
        return False
    if earlier is None or min(earlier.pilot.hits, plain.pilot.hits) <= TELLING_HITS:
        return True
    saved_share = 1 - plain.trials_needed / earlier.trials_needed
    stage_and_pilot = (STAGE_GROWTH - 1 + PILOT_SHARE * STAGE_GROWTH) * work
    return saved_share * needed >= stage_and_pilot
