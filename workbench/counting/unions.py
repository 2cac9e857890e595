"""The probability of a union of knapsack sets: deterministic bounds, and the Karp-Luby-Madras estimate.

A trial of the estimate picks set k in proportion to its upper count U_k, and walks its table once. It is a hit if the
walk is not rejected and no earlier set holds the point. Each point of the union is then hit with probability exactly
Pr[x] / sum(U), so the counts' errors cost a few trials and cause no bias.

Trials stop at a number of hits fixed beforehand, or at a fixed number of trials. The Clopper-Pearson interval is valid
under that rule: "h hits by trial n" is the same binomial event however the run ends.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import betainccinv, betaincinv, gammainccinv, gammaincinv

from workbench.counting.counter import MAX_BYTES, count
from workbench.counting.diagram import RESOLVED, build
from workbench.counting.results import CERTIFIED, Probability, confidence
from workbench.counting.sampler import Sampler, exact_sampler, generator
from workbench.counting.sets import KnapsackSet
from workbench.errors import InputError, real, whole

MAX_SAMPLES = 20_000_000
_BATCH_ENTRIES = 10_000_000


def union_bounds(sets: Iterable[KnapsackSet], p: Any, epsilon: float = 0.01) -> Probability:
    """Certified bounds on Pr[x in any of the sets]: the largest lower count, and the sum of the upper counts.

    ``epsilon`` is the accuracy of each count, not of the result. Sets on different slices are disjoint, so the largest
    lower counts of the slices add up.
    """
    sets, epsilon = same_dimension(sets), real(epsilon, "epsilon", strict=True)
    counts = [count(knapsack, p, epsilon) for knapsack in sets]
    largest: dict[int | None, float] = defaultdict(float)
    for knapsack, counted in zip(sets, counts, strict=True):
        largest[knapsack.failures] = max(largest[knapsack.failures], counted.lower)
    return Probability(
        lower=max(largest.pop(None, 0.0), sum_down(largest.values())),
        upper=sum_up(counted.upper for counted in counts),
        converged=all(counted.converged for counted in counts),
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
) -> Probability:
    """An estimate of Pr[x in any of the sets] that is within a factor 1 +- epsilon with probability 1 - delta.

    The work grows with the overlap of the sets, and not with their rarity. With ``check``, which gives True or False
    for each row of an array of points, only points that pass it count. If ``max_samples`` trials do not reach epsilon,
    the result is not ``converged``, and its interval still holds with that confidence.
    """
    sets, max_samples = same_dimension(sets), whole(max_samples, "max_samples", 1)
    epsilon, delta = real(epsilon, "epsilon", high=1, strict=True), real(delta, "delta", high=1, strict=True)
    wanted = hits_needed(epsilon, delta)
    if wanted > max(max_samples, MAX_SAMPLES):
        raise InputError(
            f"epsilon={epsilon:g} and delta={delta:g} need at least {wanted:,} samples, "
            f"and the limit is {max(max_samples, MAX_SAMPLES):,}: raise epsilon or max_samples"
        )
    inputs = f"epsilon={epsilon:g}, delta={delta:g}, seed={seed_of(rng)}, {len(sets)} sets"
    rng, members = generator(rng), _members(sets, p)
    mass = math.fsum(upper for upper, _, _ in members)
    hits = trials = 0
    while mass > RESOLVED and hits < wanted and trials < max_samples:
        expected = 1.1 * (wanted - hits) * (trials + 1) / (hits + 1) + 10
        size = int(min(expected, max_samples - trials, 1 + _BATCH_ENTRIES // (10 + sets[0].dimension)))
        found = np.flatnonzero(_trials(members, size, rng, check))[: wanted - hits]
        hits += len(found)
        trials += int(found[-1]) + 1 if hits == wanted else size
    low, high = binomial_interval(hits, trials, delta)
    lower, upper = min(mass * low * (1 - 1e-9), 1.0), min(mass * high, 1.0)  # the masses were rounded up
    return Probability(
        lower=lower,
        upper=upper,
        estimate=min(mass * hits / max(trials, 1), 1.0),
        samples=trials,
        converged=hits == wanted or not members,
        guarantee=confidence(delta) if trials else CERTIFIED,
        method="Karp-Luby-Madras",
        inputs=inputs,
    )


def _members(sets: list[KnapsackSet], p: Any) -> list[tuple[float, KnapsackSet, Sampler]]:
    """The upper count and sampler of each set that is not empty. The largest go first, to end most trials early."""
    members, size = [], 0
    for knapsack in sets:
        diagram = build(knapsack, p)
        if not diagram.empty:
            sampler = exact_sampler(diagram)
            members.append((diagram.joint(0.0, sampler.table.value * (1 + diagram.rounding))[1], knapsack, sampler))
            size += sum(array.nbytes for array in (*diagram[:8], *sampler.table[:3]))
            if size > 2 * MAX_BYTES:
                raise InputError(
                    f"the tables of {len(members):,} of the {len(sets):,} sets already take {size / 1e6:,.0f} MB, "
                    f"and the limit is {2 * MAX_BYTES / 1e6:,.0f} MB"
                )
    return sorted(members, key=lambda member: -member[0])


def _trials(
    members: list[tuple[float, KnapsackSet, Sampler]],
    size: int,
    rng: np.random.Generator,
    check: Callable[[np.ndarray], np.ndarray] | None,
) -> np.ndarray:
    """Whether each of ``size`` independent trials is a hit."""
    masses = np.array([upper for upper, _, _ in members])
    shares = rng.multinomial(size, masses / masses.sum())
    walks = [sampler.propose(share, rng) for (_, _, sampler), share in zip(members, shares, strict=True)]
    points, hit = (np.concatenate(arrays) for arrays in zip(*walks, strict=True))
    ones = sparse.csr_array(points)
    for (_, knapsack, _), stop in zip(members, np.cumsum(shares), strict=True):
        later = stop + np.flatnonzero(hit[stop:])
        if len(later):
            hit[later] = ~knapsack._holds(ones[later])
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


def binomial_interval(hits: int, trials: int, delta: float) -> tuple[float, float]:
    """Clopper and Pearson's interval, of confidence 1 - delta."""
    lower = betaincinv(hits, trials - hits + 1, delta / 2) if hits else 0.0
    upper = betainccinv(hits + 1, trials - hits, delta / 2) if hits < trials else 1.0
    return float(lower), float(upper)


def same_dimension(sets: Iterable[KnapsackSet]) -> list[KnapsackSet]:
    if not isinstance(sets, Iterable):
        raise InputError(f"expected a list of KnapsackSets, not one {type(sets).__name__}")
    sets = list(sets)
    for place, knapsack in enumerate(sets):
        if not isinstance(knapsack, KnapsackSet):
            raise InputError(f"set {place} must be a KnapsackSet, not {type(knapsack).__name__}")
        if knapsack.dimension != sets[0].dimension:
            raise InputError(f"set {place} has {knapsack.dimension} variables, but set 0 has {sets[0].dimension}")
    return sets


def seed_of(rng: Any) -> int | None:
    return int(rng) if isinstance(rng, int | np.integer) else None


def sum_up(probabilities: Iterable[float]) -> float:
    """A sum of upper bounds on probabilities, as one."""
    terms = [term for term in probabilities if term]
    return min(math.nextafter(math.fsum(terms), 2) if len(terms) > 1 else sum(terms, 0.0), 1.0)


def sum_down(probabilities: Iterable[float]) -> float:
    terms = [term for term in probabilities if term]
    return math.nextafter(math.fsum(terms), 0) if len(terms) > 1 else sum(terms, 0.0)
