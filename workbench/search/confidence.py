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
BINS = 1024  # values are rounded outward to this many steps an octave


def share_interval(
    hits: int, unknown: int, trials: int, delta: float, prior: tuple[float, float]
) -> tuple[float, float]:
    """The interval for ``hits`` successes, widened to hold whichever way the ``unknown`` trials went."""
    if trials == 0:
        return 0.0, 1.0
    k = np.arange(hits, hits + unknown + 1)
    a, b = prior
    # The small term covers the rounding of these logarithms.
    level = betaln(a + k, b + trials - k) - betaln(a, b) + math.log(delta) - 1e-13 * (trials + a + b)

    # Bisect the log-odds on both sides at once, between a point of the set and a point outside it.
    centre = np.log(k + 1e-3) - np.log(trials - k + 1e-3)
    inside, outside = np.array([centre, centre]), np.array([[-750.0], [750.0]])
    for _ in range(45):
        middle = (inside + outside) / 2
        holds = k * log_expit(middle) + (trials - k) * log_expit(-middle) > level
        inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
    return float(expit(outside[0].min())), float(expit(outside[1].max()))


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


def _binned(values: np.ndarray, counts: np.ndarray, rounding: np.ufunc) -> tuple[np.ndarray, np.ndarray]:
    fraction, exponent = np.frexp(values)
    distinct, which = np.unique(np.ldexp(rounding(fraction * 2 * BINS) / (2 * BINS), exponent), return_inverse=True)
    return distinct, np.bincount(which, counts, len(distinct))


def _least_mean(values: np.ndarray, counts: np.ndarray, delta: float) -> float:
    refuted, possible = 0.0, float(values @ counts / (counts.sum() or 1.0))
    for _ in range(50 if possible else 0):
        middle = (refuted + possible) / 2
        wealth = logsumexp(np.log1p(STAKES[:, None] * (values / middle - 1)) @ counts) - math.log(len(STAKES))
        refuted, possible = (middle, possible) if wealth > 1e-6 - math.log(delta) else (refuted, middle)
    return refuted
