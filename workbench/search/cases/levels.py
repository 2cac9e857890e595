"""Place many traffic matrices between multiples of their mean, so that one search bounds many of them.

Traffic D is *at most* traffic E if every scenario that carries E also carries D. It is so if no entry of D is larger.
Under optimal routing it is also so if D can be routed on the complete graph whose capacities are E (Oriolo, Mathematics
of Operations Research 33, 2008): send D along the routes of E. So one pair may use what others have to spare.

The *levels* of a matrix are two factors. Its traffic is at least the first times the mean, and at most the second times
the mean. The probability of an overload then lies between those of these two multiples.
"""

import dataclasses
from typing import Any

import numpy as np

from workbench.clock import Deadline

BISECTIONS = 6
CHUNK = 50_000  # matrix entries at a time, which stay in the cache
ROUNDING = 1e-9  # far more than the relative error of any sum or quotient here
TINY = 1e-280  # between this and HUGE, means, sums and multiples keep all their digits
HUGE = 1e280
NEGLIGIBLE_SPARE = 1e-100  # of the largest; it is left unused, so that no product of two underflows


def comparable_cases(mixture: Any) -> np.ndarray:
    """The numbers of the cases that can be given levels. There are none if a demand is near the limits of floats."""
    for number in mixture._alike:
        demand = mixture.cases[number].demand
        if demand.max() > HUGE or demand.min(where=demand > 0, initial=HUGE) < TINY:
            return np.zeros(0, np.int64)
    return mixture._alike


def mean_network(mixture: Any) -> Any:
    """The network of the cases that differ only in their traffic, with the mean of their matrices."""
    total = sum(mixture.cases[number].demand for number in mixture._alike)
    return dataclasses.replace(mixture.cases[0], demand=total / len(mixture._alike))


def levels(mixture: Any, numbers: np.ndarray, deadline: Deadline) -> np.ndarray:
    """(2, numbers): the lower and the upper level of each of these cases, rounded outward."""
    mean = mean_network(mixture)
    chunks = min(1 + len(numbers) * mean.demand.size // CHUNK, len(numbers))
    found = []
    for chunk in np.array_split(numbers, chunks):
        demands = np.array([mixture.cases[number].demand for number in chunk])
        proven = _levels_by_entry(demands, mean.demand)
        # Only optimal routing lets one pair's spare serve another. Routers must not fail, as that drops their demands.
        if mean.kind == "network":
            proven = _narrowed(proven, demands, mean.demand, deadline)
        found.append(proven)
    lower, upper = np.hstack(found)
    return np.array([lower * (1 - ROUNDING), upper * (1 + ROUNDING)])


def _levels_by_entry(demands: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """(2, matrices): the least and the largest ratio of a matrix's entry to the mean's."""
    ratios = demands[:, mean > 0] / mean[mean > 0]
    upper = ratios.max(axis=1, initial=0)
    lower = np.minimum(ratios.min(axis=1, initial=np.inf), upper)
    # A ratio that underflows has lost its digits, so it is rounded outward by hand.
    lower[lower < TINY] = 0.0
    upper[(upper < TINY) & demands.any(axis=(1, 2))] = TINY
    return np.array([lower, upper])


def _narrowed(proven: np.ndarray, demands: np.ndarray, mean: np.ndarray, deadline: Deadline) -> np.ndarray:
    """Bisect between the proven levels and the best conceivable: the ratio of a matrix's total to the mean's."""
    if not mean.any():
        return proven
    hoped = np.tile(demands.sum(axis=(1, 2)) / mean.sum(), (2, 1))
    for _ in range(BISECTIONS):
        if not deadline.remaining:
            break
        tried = (proven + hoped) / 2
        smaller, larger = tried[:, :, None, None] * mean
        holds = np.array([_fits(smaller, demands), _fits(demands, larger)])
        proven = np.where(holds, tried, proven)
        hoped = np.where(holds, hoped, tried)
    return proven


def _fits(demand: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """For two stacks of matrices: whether each demand is shown to fit on the complete graph with those capacities.

    Each pair first uses its own capacity. An excess from i to j then goes over all paths i, k, j, in proportion to
    spare[i, k] * spare[k, j].
    """
    excess = np.maximum(demand - capacity, 0)
    spare = np.maximum(capacity - demand, 0)
    has_excess = excess > 0
    # In units of the largest spare, no product overflows. A power of two changes no digit.
    _, exponent = np.frexp(spare.max(axis=(1, 2), keepdims=True))
    unit = np.ldexp(1.0, exponent)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        excess /= unit
        spare /= unit
        spare[spare < NEGLIGIBLE_SPARE] = 0.0
        rate = np.where(has_excess, excess / (spare @ spare), 0.0)  # inf or NaN if an excess has no path
        used = rate @ spare.mT + spare.mT @ rate  # the share of each pair's spare
    within_spare = (used <= 1 - ROUNDING) | (spare == 0)
    return (np.isfinite(rate) & within_spare).all(axis=(1, 2))
