"""Scenarios by their number of failures. The scenarios with the same number form a *slice*.

Parts that are alike may form a *group*, such as the sub-links of one link. A scenario then says only how many parts of
each group have failed, and ``sizes`` has the number of parts in each group.
"""

import math
import sys
from collections.abc import Iterator

import numpy as np

from workbench.counting.diagram import TINY
from workbench.counting.sets import probabilities


def group_chances(group: np.ndarray, chances: np.ndarray, most: int) -> np.ndarray:
    """Entry [g, c] is the probability that exactly c parts of group g fail, for c up to ``most``.

    ``group`` (parts,) has each part's group, and ``chances`` (2, parts) is from ``probabilities``.
    """
    laws = np.zeros((group.max(initial=-1) + 1, most + 1))
    laws[:, 0] = 1
    for g, (works, fails) in zip(group, chances.T, strict=True):
        with_one_more = np.append(0, laws[g, :-1])
        laws[g] = works * laws[g] + fails * with_one_more
    return laws


def slice_uppers(p: np.ndarray, budget: int) -> np.ndarray:
    """An upper bound on the probability of each number of failures up to ``budget``. An impossible number gets 0."""
    chances = probabilities(p, len(p))
    works, fails = chances
    failures = np.arange(budget + 1)
    if len(p):
        (masses,) = group_chances(np.zeros(len(p), int), chances, budget)  # all parts as one group
    else:
        masses = np.ones(1)
    possible = (np.count_nonzero(works == 0) <= failures) & (failures <= np.count_nonzero(fails))
    underflow = np.where(possible, TINY, 0.0)
    rounding = 4 * len(p) * sys.float_info.epsilon
    return np.minimum(masses * (1 + rounding) + underflow, 1)


def scenarios_up_to(sizes: np.ndarray, budget: int) -> int:
    """How many scenarios have at most ``budget`` failures."""
    if budget >= sizes.sum():
        return math.prod((sizes + 1).tolist())
    by_failures = np.ones(1, object)  # Python's integers, which cannot overflow
    for size in sizes:
        by_failures = np.convolve(by_failures, np.ones(size + 1, object))[: budget + 1]
    return int(by_failures.sum())


def slices(sizes: np.ndarray, budget: int) -> Iterator[np.ndarray]:
    """Yield the scenarios with 0, 1, ... ``budget`` failures, each slice as an array of shape (scenarios, groups).

    A scenario comes from one of the slice before, by one more failure. That failure is never in a group before the
    last that has one, so each scenario is made just once.
    """
    groups = np.arange(len(sizes))
    scenarios = np.zeros((1, len(sizes)), np.int8)
    last_group = np.zeros(1, np.int64)
    yield scenarios
    for _ in range(budget):
        may_fail = (groups >= last_group[:, None]) & (scenarios < sizes)
        parent, last_group = np.nonzero(may_fail)
        scenarios = scenarios[parent]
        scenarios[np.arange(len(scenarios)), last_group] += 1
        yield scenarios
