"""Demands and capacities as shares of a total traffic, so that the user's unit plays no role in a search."""

import math

import numpy as np

from workbench.networks.model import TIE, Network
from workbench.networks.traffic import Total

LEAST_DEMAND = 1e-100  # of the total; a smaller demand is raised to it, so that no share of it underflows
LEAST_LIMIT = 5e-324  # only an arc with no capacity at all has the limit 0
LARGEST_LIMIT = 1e300  # a capacity may stand for infinity, and its multiples must not overflow


def demand_shares(demand: np.ndarray, total: Total) -> np.ndarray:
    """Each demand as a share of the total, with the tiny ones raised to ``LEAST_DEMAND``."""
    shares = total.share(demand)
    shares[(shares < LEAST_DEMAND) & (demand > 0)] = LEAST_DEMAND
    return shares


def sublink_limits(network: Network, total: Total) -> np.ndarray:
    """(arcs,): capacity / sub-links * threshold, with the allowance for a tie, as a share of the total."""
    # The powers of two are kept apart until the end, so that no step on the way overflows or underflows.
    capacity, capacity_exponent = np.frexp(network.capacity)
    threshold, threshold_exponent = math.frexp(network.threshold)
    digits = capacity / total.digits / network.sublinks[:, None] * threshold * (1 + TIE)
    with np.errstate(over="ignore"):
        limits = np.ldexp(digits, capacity_exponent + threshold_exponent - total.exponent)
    return np.where(network.capacity > 0, np.clip(limits, LEAST_LIMIT, LARGEST_LIMIT), 0.0).ravel()
