"""Intervals for a probability q, and for a mean, that are valid however the sampling is stopped.

For k successes in n trials and a Beta(a, b) mixture fixed beforehand,

    M(q) = B(a + k, b + n - k) / (B(a, b) * q^k * (1 - q)^(n - k))

is a martingale with mean 1 at the true q. By Ville's inequality, it ever reaches 1 / delta with probability at most
delta. So the sets { q : M(q) < 1 / delta } hold q for all n at once. The method is Robbins's.
"""

import math

import numpy as np
from scipy.special import betaln, expit, log_expit, logsumexp

STAKES = np.append(0.99, 2.0 ** -np.arange(1, 16))  # shares of the wealth that are bet on each sample
WIDEST_LOG_ODDS = 750.0  # beyond these, a probability is 0 or 1 as a float
BINS = 1024  # values are rounded outward to this many steps an octave


def share_interval(
    hits: int, unknown: int, trials: int, delta: float, prior: tuple[float, float]
) -> tuple[float, float]:
    """The interval for ``hits`` successes, widened to hold whichever way the ``unknown`` trials went."""
    if trials == 0:
        return 0.0, 1.0
    successes = np.arange(hits, hits + unknown + 1)
    failures = trials - successes
    a, b = prior
    rounding = 1e-13 * (trials + a + b)  # covers that of the logarithms
    # M(q) < 1 / delta exactly if the log-likelihood of q is above this level.
    level = betaln(a + successes, b + failures) - betaln(a, b) + math.log(delta) - rounding

    # Bisect the log-odds of both ends at once, each between a point of the set and a point outside it.
    likeliest = np.log(successes + 1e-3) - np.log(failures + 1e-3)
    inside = np.array([likeliest, likeliest])
    outside = np.array([[-WIDEST_LOG_ODDS], [WIDEST_LOG_ODDS]])
    for _ in range(45):
        middle = (inside + outside) / 2
        holds = successes * log_expit(middle) + failures * log_expit(-middle) > level
        inside = np.where(holds, middle, inside)
        outside = np.where(holds, outside, middle)
    below, above = outside
    return float(expit(below.min())), float(expit(above.max()))


def mean_interval(brackets: np.ndarray, counts: np.ndarray, ceiling: float, delta: float) -> tuple[float, float]:
    """The interval for the mean of values from 0 to ``ceiling``, each seen ``counts`` times and known within a bracket.

    If m is the mean of x >= 0, a gambler who stakes a fixed share s on each sample has the wealth
    prod (1 - s + s x / m), which is a martingale. So is the average over STAKES, and it ever reaches 2 / delta with
    probability at most delta / 2. That rules out the small m, and the same for ceiling - x rules out the large ones.
    The method is Waudby-Smith and Ramdas's.
    """
    lows, highs = brackets.T
    lower = _least_mean(*_binned(np.minimum(lows, ceiling), counts, np.floor), delta / 2)
    if ceiling == math.inf:
        return lower, math.inf
    highs, counts = _binned(np.minimum(highs, ceiling), counts, np.ceil)
    return lower, ceiling - _least_mean(np.maximum(ceiling - highs, 0), counts, delta / 2) * (1 - 1e-15)


def least_mean(values: np.ndarray, delta: float) -> float:
    """The lower end alone, for values that are at least 0. Each may have its own law, if all have the same mean."""
    return _least_mean(*_binned(values, np.ones(len(values)), np.floor), delta)


def _binned(values: np.ndarray, counts: np.ndarray, rounding: np.ufunc) -> tuple[np.ndarray, np.ndarray]:
    """The values rounded to a coarse grid, each once with its total count, so that the bets are quick to add up."""
    fraction, exponent = np.frexp(values)
    rounded = np.ldexp(rounding(fraction * 2 * BINS) / (2 * BINS), exponent)
    distinct, which = np.unique(rounded, return_inverse=True)
    return distinct, np.bincount(which, counts, len(distinct))


def _least_mean(values: np.ndarray, counts: np.ndarray, delta: float) -> float:
    """The largest mean that the gambler's wealth refutes, found by bisection below the sample's own."""
    if not values @ counts:
        return 0.0
    refuted = 0.0
    possible = float(values @ counts / counts.sum())
    for _ in range(50):
        middle = (refuted + possible) / 2
        log_wealths = np.log1p(STAKES[:, None] * (values / middle - 1)) @ counts
        log_average = logsumexp(log_wealths) - math.log(len(STAKES))
        if log_average > 1e-6 - math.log(delta):  # the small term covers rounding
            refuted = middle
        else:
            possible = middle
    return refuted
