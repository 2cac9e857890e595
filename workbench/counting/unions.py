"""The probability of a union of knapsack sets: deterministic bounds, and the Karp-Luby-Madras estimate.

A *trial* of the estimate picks set k in proportion to its upper count U_k, and takes one walk of its sampler. It is a
*hit* if the walk is not rejected and no earlier set holds the point. Each point x of the union is then hit with
probability exactly Pr[x] / sum(U). So the union's probability is sum(U) times the rate of hits, and the errors of the
counts cost a few trials but cause no bias.

Trials stop at a number of hits fixed beforehand, or at a fixed number of trials. The Clopper-Pearson interval is valid
under that rule: "h hits by trial n" is the same binomial event however the run ends. A time limit or Ctrl-C may come at
any trial, so the interval is then a wider one, which holds at every number of trials at once.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import betainccinv, betaincinv, gammainccinv, gammaincinv

from workbench.clock import Deadline
from workbench.counting.counter import count_by
from workbench.counting.diagram import RESOLVED
from workbench.counting.results import CERTIFIED, Probability, confidence
from workbench.counting.sampler import Sampler, generator, propose, samplers, walks_within
from workbench.counting.sets import KnapsackSet, same_dimension
from workbench.errors import InputError, real, whole

MAX_SAMPLES = 20_000_000
_BATCH_ENTRIES = 10_000_000  # drawn at a time
_FIRST_CHECKED = 200  # trials in the first batch that goes to a user's check
_COUNT_ROUNDING = 1e-9  # more than the share by which the upper counts were rounded up
_ENDLESS_HITS = 1e18  # more than any run could reach

Check = Callable[[np.ndarray], np.ndarray]


class Score(NamedTuple):
    """The trials so far. It is replaced whole, so that Ctrl-C cannot leave hits counted without their trials."""

    hits: int
    trials: int


def union_bounds(
    sets: Iterable[KnapsackSet], p: Any, epsilon: float = 0.01, *, time_limit: float | None = None
) -> Probability:
    """Certified bounds on the probability that x is in any of several knapsack sets.

    The upper bound is the sum of the sets' upper counts, and the lower bound is the largest lower count. Sets on
    different slices are disjoint, so the largest lower counts of the slices add up.

    Parameters
    ----------
    sets : list of KnapsackSet
    p : float or array_like of shape (m,)
        The x_i are independent, and 1 with probability ``p`` or ``p[i]``.
    epsilon : float
        The accuracy of each count. The bounds on the union may be much further apart.
    time_limit : float, optional
        In seconds. If the limit or Ctrl-C leaves a set uncounted, the upper bound is 1.

    Returns
    -------
    Probability

    Examples
    --------
    >>> import workbench as wb
    >>> sets = [wb.KnapsackSet([1, 0], 1), wb.KnapsackSet([0, 1], 1)]
    >>> result = wb.counting.union_bounds(sets, p=0.1)
    >>> round(result.lower, 6), round(result.upper, 6)
    (0.1, 0.2)
    """
    sets = same_dimension(sets)
    epsilon = real(epsilon, "epsilon", strict=True)
    deadline = Deadline(time_limit)
    counts = []
    with deadline:
        for knapsack in sets:
            deadline.check()
            counts.append(count_by(deadline, knapsack, p, epsilon))

    largest_by_slice: dict[int | None, float] = defaultdict(float)
    for knapsack, counted in zip(sets, counts, strict=False):
        largest_by_slice[knapsack.failures] = max(largest_by_slice[knapsack.failures], counted.lower)
    largest_on_no_slice = largest_by_slice.pop(None, 0.0)
    all_counted = len(counts) == len(sets)
    return Probability(
        lower=max(largest_on_no_slice, sum_down(largest_by_slice.values())),
        upper=sum_up(counted.upper for counted in counts) if all_counted else 1.0,
        converged=not deadline.stopped and all(counted.converged for counted in counts),
        guarantee=CERTIFIED,
        method="the union bounds",
        inputs=f"epsilon={epsilon:g}, {len(sets)} sets",
    )


def karp_luby_madras(
    sets: Iterable[KnapsackSet],
    p: Any,
    epsilon: float = 0.01,
    delta: float = 0.05,
    rng: Any = None,
    *,
    check: Check | None = None,
    max_samples: int = MAX_SAMPLES,
    time_limit: float | None = None,
) -> Probability:
    """An estimate of the probability that x is in any of several knapsack sets.

    The work grows with the overlap of the sets, and not with their rarity.

    Parameters
    ----------
    sets : list of KnapsackSet
    p : float or array_like of shape (m,)
        The x_i are independent, and 1 with probability ``p`` or ``p[i]``.
    epsilon, delta : float
        The estimate is within a factor 1 +- epsilon of the truth, with probability 1 - delta.
    rng : int or numpy.random.Generator, optional
        A seed gives the same numbers again.
    check : callable, optional
        It takes points of shape (n, m), and gives n truth values. Only points that pass it count. Any error that it
        raises reaches the caller.
    max_samples : int
        The most trials to make.
    time_limit : float, optional
        In seconds.

    Returns
    -------
    Probability
        If ``max_samples``, the time limit or Ctrl-C stops the run short of epsilon, it is not ``converged``. Its
        interval still holds with confidence 1 - delta.

    Examples
    --------
    >>> import workbench as wb
    >>> sets = [wb.KnapsackSet([1, 0], 1), wb.KnapsackSet([0, 1], 1)]
    >>> result = wb.counting.karp_luby_madras(sets, p=0.1, rng=0)
    >>> round(result.estimate, 2), result.guarantee
    (0.19, 'with 95% confidence')
    """
    sets = same_dimension(sets)
    max_samples = whole(max_samples, "max_samples", 1)
    epsilon = real(epsilon, "epsilon", high=1, strict=True)
    delta = real(delta, "delta", high=1, strict=True)
    wanted_hits = hits_needed(epsilon, delta)
    limit = max(max_samples, MAX_SAMPLES)
    if wanted_hits > limit:
        raise InputError(
            f"epsilon={epsilon:g} and delta={delta:g} need at least {wanted_hits:,} samples, "
            f"and the limit is {limit:,}: raise epsilon or max_samples"
        )
    return karp_luby_madras_by(Deadline(time_limit), sets, p, epsilon, delta, rng, check, max_samples)


def karp_luby_madras_by(
    deadline: Deadline,
    sets: list[KnapsackSet],
    p: Any,
    epsilon: float,
    delta: float,
    rng: Any,
    check: Check | None,
    max_samples: int,
) -> Probability:
    """``karp_luby_madras`` on checked arguments, under a deadline that the caller may share between several runs."""
    inputs = f"epsilon={epsilon:g}, delta={delta:g}, seed={seed_of(rng)}, {len(sets)} sets"
    rng = generator(rng)
    wanted_hits = hits_needed(epsilon, delta)
    total_count = 1.0  # sum(U), or the trivial bound on the union until that is known
    score = Score(hits=0, trials=0)
    with deadline:
        members = samplers(sets, p, deadline)
        total_count = math.fsum(map(_upper_count, members))
        while total_count > RESOLVED and score.hits < wanted_hits and score.trials < max_samples:
            size = min(_batch_size(score, wanted_hits, sets[0].dimension), max_samples - score.trials)
            if check is not None:  # it may be slow, and a batch that is cut short is lost
                size = min(size, _FIRST_CHECKED + score.trials)
            score = _scored(score, _trials(members, size, rng, check, deadline), wanted_hits)

    least_rate, most_rate = binomial_interval(score.hits, score.trials, delta, any_time=bool(deadline.stopped))
    if score.trials:
        estimate = min(total_count * score.hits / score.trials, 1.0)
    elif deadline.stopped:
        estimate = None
    else:  # the union is empty, or too rare for floats
        estimate = 0.0
    return Probability(
        lower=min(total_count * least_rate * (1 - _COUNT_ROUNDING), 1.0),
        upper=min(total_count * most_rate, 1.0),
        estimate=estimate,
        samples=score.trials,
        converged=score.hits == wanted_hits or total_count == 0,
        guarantee=confidence(delta) if score.trials else CERTIFIED,
        method="Karp-Luby-Madras",
        inputs=inputs,
    )


def _upper_count(sampler: Sampler) -> float:
    """U_k: the probability that the sampler's tails give its set, rounded up."""
    return sampler.diagram.joint_upper(sampler.upward.value * (1 + sampler.diagram.rounding))


def _batch_size(score: Score, wanted_hits: int, dimension: int) -> int:
    """A little more than the trials that the missing hits will take at the rate so far, if memory allows."""
    enough = 1.1 * (wanted_hits - score.hits) * (score.trials + 1) / (score.hits + 1) + 10
    return int(min(enough, walks_within(_BATCH_ENTRIES, dimension)))


def _trials(
    members: list[Sampler], size: int, rng: np.random.Generator, check: Check | None, deadline: Deadline
) -> np.ndarray:
    """Whether each of ``size`` independent trials is a hit."""
    points, hit = propose(members, size, rng, deadline)
    if check is not None and hit.any():
        passed = np.asarray(check(points[hit]), bool)
        if passed.shape != (hit.sum(),):
            raise InputError(f"check must give one answer for each of {hit.sum()} points, not shape {passed.shape}")
        hit[np.flatnonzero(hit)] = passed
    return rng.permutation(hit)  # they come set by set, and the run may end part of the way through them


def _scored(score: Score, hit: np.ndarray, wanted_hits: int) -> Score:
    """The score after a batch of trials. Those after the last wanted hit do not count."""
    places = np.flatnonzero(hit)
    missing = wanted_hits - score.hits
    if len(places) < missing:
        return Score(score.hits + len(places), score.trials + len(hit))
    return Score(wanted_hits, score.trials + int(places[missing - 1]) + 1)


def hits_needed(epsilon: float, delta: float) -> int:
    """The hits after which the interval is within 1 +- epsilon of the estimate, whatever the rate of hits.

    The interval is widest when hits are rare. Their number is then Poisson, whose interval has gamma quantiles as ends.
    """
    hits = 1
    while hits < _ENDLESS_HITS:
        least_mean = gammaincinv(hits, delta / 2)
        most_mean = gammainccinv(hits + 1, delta / 2)
        if most_mean * (1 - epsilon) <= hits <= least_mean * (1 + epsilon):
            break
        hits = math.ceil(1.02 * hits)
    return hits


def binomial_interval(hits: int, trials: int, delta: float, *, any_time: bool = False) -> tuple[float, float]:
    """Clopper and Pearson's interval for the rate of hits, of confidence 1 - delta.

    With ``any_time`` it holds for all numbers of trials at once. The interval after n trials then gets the share
    1 / (n (n + 1)) of delta, and those shares add up to 1.
    """
    if any_time:
        delta /= max(trials * (trials + 1), 1)
    lower = betaincinv(hits, trials - hits + 1, delta / 2) if hits else 0.0
    upper = betainccinv(hits + 1, trials - hits, delta / 2) if hits < trials else 1.0
    return float(lower), float(upper)


def seed_of(rng: Any) -> int | None:
    """A user's ``rng`` if it is a seed, for a result to report."""
    return int(rng) if isinstance(rng, int | np.integer) else None


def sum_up(probabilities: Iterable[float]) -> float:
    """The sum of upper bounds on probabilities, rounded up, and at most 1."""
    return min(_rounded_sum(probabilities, towards=math.inf), 1.0)


def sum_down(probabilities: Iterable[float]) -> float:
    """The sum of lower bounds on probabilities, rounded down."""
    return _rounded_sum(probabilities, towards=0.0)


def _rounded_sum(numbers: Iterable[float], towards: float) -> float:
    terms = [number for number in numbers if number]
    total = math.fsum(terms)
    if len(terms) <= 1:  # nothing was rounded
        return total
    return math.nextafter(total, towards)
