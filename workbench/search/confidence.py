"""An interval for a probability q from independent trials, valid however the sampling is stopped.

For k successes in n trials and a Beta(a, b) mixture fixed beforehand,

    M(q) = B(a + k, b + n - k) / (B(a, b) * q^k * (1 - q)^(n - k))

is a martingale with mean 1 at the true q. By Ville's inequality, it ever reaches 1 / delta with probability at most
delta. So the sets { q : M(q) < 1 / delta } hold q for all n at once. The method is Robbins's.
"""

import math

import numpy as np
from scipy.special import betaln, expit, log_expit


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
