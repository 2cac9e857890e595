"""The probability of a union of knapsack sets: deterministic bounds, and the Karp-Luby-Madras estimate.

A trial of the estimate picks set k in proportion to its upper count U_k, and walks its table once. It is a hit if the
walk is not rejected and no earlier set holds the point. Each point of the union is then hit with probability exactly
Pr[x] / sum(U), so the counts' errors cost a few trials and cause no bias.

Trials stop at a number of hits fixed beforehand, or at a fixed number of trials. The Clopper-Pearson interval is valid
under that rule: "h hits by trial n" is the same binomial event however the run ends. A time limit or Ctrl-C may come at
any trial, so the interval is then a wider one, which holds at every number of trials at once.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.special import betainccinv, betaincinv, gammainccinv, gammaincinv

from workbench.clock import Deadline
from workbench.counting.counter import count_by
from workbench.counting.diagram import RESOLVED
from workbench.counting.results import CERTIFIED, Probability, confidence
from workbench.counting.sampler import Member, generator, propose, samplers
from workbench.counting.sets import KnapsackSet, same_dimension
from workbench.errors import InputError, real, whole

MAX_SAMPLES = 20_000_000
_BATCH_ENTRIES = 10_000_000
_FIRST_CHECKED = 200


def union_bounds(
    sets: Iterable[KnapsackSet], p: Any, epsilon: float = 0.01, *, time_limit: float | None = None
) -> Probability:
    """Certified bounds on Pr[x in any of the sets]: the largest lower count, and the sum of the upper counts.

    ``epsilon`` is the accuracy of each count, not of the result. Sets on different slices are disjoint, so the largest
    lower counts of the slices add up. A time limit or Ctrl-C that leaves a set uncounted leaves the upper bound at 1.
    """
    sets, epsilon = same_dimension(sets), real(epsilon, "epsilon", strict=True)
    deadline, counts = Deadline(time_limit), []
    largest: dict[int | None, float] = defaultdict(float)
    with deadline:
        for knapsack in sets:
            deadline.check()
            counts.append(count_by(deadline, knapsack, p, epsilon))
            largest[knapsack.failures] = max(largest[knapsack.failures], counts[-1].lower)
    return Probability(
        lower=max(largest.pop(None, 0.0), sum_down(largest.values())),
        upper=sum_up(counted.upper for counted in counts) if len(counts) == len(sets) else 1.0,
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
    check: Callable[[np.ndarray], np.ndarray] | None = None,
    max_samples: int = MAX_SAMPLES,
    time_limit: float | None = None,
) -> Probability:
    """An estimate of Pr[x in any of the sets] that is within a factor 1 +- epsilon with probability 1 - delta.

    The work grows with the overlap of the sets, and not with their rarity. With ``check``, which gives True or False
    for each row of an array of points, only points that pass it count. If ``max_samples``, a time limit or Ctrl-C
    stops it short of epsilon, the result is not ``converged``, and its interval still holds with that confidence.
    """
    sets, max_samples = same_dimension(sets), whole(max_samples, "max_samples", 1)
    epsilon, delta = real(epsilon, "epsilon", high=1, strict=True), real(delta, "delta", high=1, strict=True)
    if (wanted := hits_needed(epsilon, delta)) > max(max_samples, MAX_SAMPLES):
        raise InputError(
            f"epsilon={epsilon:g} and delta={delta:g} need at least {wanted:,} samples, "
            f"and the limit is {max(max_samples, MAX_SAMPLES):,}: raise epsilon or max_samples"
        )
    return karp_luby_madras_by(Deadline(time_limit), sets, p, epsilon, delta, rng, check, max_samples)


def karp_luby_madras_by(
    deadline: Deadline,
    sets: list[KnapsackSet],
    p: Any,
    epsilon: float,
    delta: float,
    rng: Any,
    check: Callable[[np.ndarray], np.ndarray] | None,
    max_samples: int,
) -> Probability:
    inputs = f"epsilon={epsilon:g}, delta={delta:g}, seed={seed_of(rng)}, {len(sets)} sets"
    rng, wanted, mass, hits, trials = generator(rng), hits_needed(epsilon, delta), 1.0, 0, 0
    with deadline:
        members = samplers(sets, p, deadline)
        mass = math.fsum(s.diagram.joint(0.0, s.table.value * (1 + s.diagram.rounding))[1] for _, s in members)
        while mass > RESOLVED and hits < wanted and trials < max_samples:
            expected = 1.1 * (wanted - hits) * (trials + 1) / (hits + 1) + 10
            size = int(min(expected, max_samples - trials, 1 + _BATCH_ENTRIES // (10 + sets[0].dimension)))
            if check is not None:  # it may be slow, and a batch that is cut short is lost
                size = min(size, _FIRST_CHECKED + trials)
            found = np.flatnonzero(_trials(members, size, rng, check, deadline))[: wanted - hits]
            hits, trials = hits + len(found), trials + (int(found[-1]) + 1 if hits + len(found) == wanted else size)
    low, high = binomial_interval(hits, trials, delta, any_time=bool(deadline.stopped))
    lower, upper = min(mass * low * (1 - 1e-9), 1.0), min(mass * high, 1.0)  # the masses were rounded up
    return Probability(
        lower=lower,
        upper=upper,
        estimate=None if deadline.stopped and not trials else min(mass * hits / max(trials, 1), 1.0),
        samples=trials,
        converged=hits == wanted or not mass,
        guarantee=confidence(delta) if trials else CERTIFIED,
        method="Karp-Luby-Madras",
        inputs=inputs,
    )


def _trials(
    members: list[Member],
    size: int,
    rng: np.random.Generator,
    check: Callable[[np.ndarray], np.ndarray] | None,
    deadline: Deadline,
) -> np.ndarray:
    """Whether each of ``size`` independent trials is a hit."""
    points, hit = propose(members, size, rng, deadline)
    if check is not None and hit.any():
        passed = np.asarray(check(points[hit]), bool)
        if passed.shape != (hit.sum(),):
            raise InputError(f"check must give one answer for each of {hit.sum()} points, not shape {passed.shape}")
        hit[np.flatnonzero(hit)] = passed
    return rng.permutation(hit)


def hits_needed(epsilon: float, delta: float) -> int:
    """Hits after which the interval is within 1 +- epsilon of the estimate, even in the worst, Poisson, limit."""
    hits = 1
    while hits < 1e18 and not (
        gammaincinv(hits, delta / 2) * (1 + epsilon) >= hits >= gammainccinv(hits + 1, delta / 2) * (1 - epsilon)
    ):
        hits = math.ceil(1.02 * hits)
    return hits


def binomial_interval(hits: int, trials: int, delta: float, *, any_time: bool = False) -> tuple[float, float]:
    """Clopper and Pearson's interval, of confidence 1 - delta; with ``any_time``, for all numbers of trials at once."""
    if any_time:
        delta /= max(trials * (trials + 1), 1)
    lower = betaincinv(hits, trials - hits + 1, delta / 2) if hits else 0.0
    upper = betainccinv(hits + 1, trials - hits, delta / 2) if hits < trials else 1.0
    return float(lower), float(upper)


def seed_of(rng: Any) -> int | None:
    return int(rng) if isinstance(rng, int | np.integer) else None


def sum_up(probabilities: Iterable[float]) -> float:
    """A sum of upper bounds on probabilities, as one."""
    terms = [term for term in probabilities if term]
    return min(math.nextafter(math.fsum(terms), 2) if len(terms) > 1 else sum(terms, 0.0), 1.0)


def sum_down(probabilities: Iterable[float]) -> float:
    terms = [term for term in probabilities if term]
    return math.nextafter(math.fsum(terms), 0) if len(terms) > 1 else sum(terms, 0.0)
