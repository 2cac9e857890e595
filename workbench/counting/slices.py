"""Scenarios by their number of failures, where parts that are alike form a group and only their number is told."""

import math
import sys
from collections.abc import Iterator

import numpy as np

from workbench.counting.diagram import TINY
from workbench.counting.sets import probabilities


def group_chances(group: np.ndarray, chances: np.ndarray, most: int) -> np.ndarray:
    """Row g, column c: the probability that exactly c parts of group g fail. ``chances`` is from ``probabilities``."""
    table = np.zeros((group.max(initial=-1) + 1, most + 1))
    table[:, 0] = 1
    for row, (works, fails) in zip(group, chances.T, strict=True):
        table[row] = works * table[row] + fails * np.append(0, table[row, :-1])
    return table


def slice_uppers(p: np.ndarray, budget: int) -> np.ndarray:
    """An upper bound on the probability of each number of failures up to ``budget``."""
    chances, failures = probabilities(p, len(p)), np.arange(budget + 1)
    masses = group_chances(np.zeros(len(p), int), chances, budget).sum(axis=0) if len(p) else np.ones(1)
    possible = ((chances[0] == 0).sum() <= failures) & (failures <= np.count_nonzero(chances[1]))
    return np.minimum(masses * (1 + 4 * len(p) * sys.float_info.epsilon) + TINY * possible, 1)


def scenarios_up_to(sizes: np.ndarray, budget: int) -> int:
    """How many scenarios have at most so many failures."""
    if budget >= sizes.sum():
        return math.prod((sizes + 1).tolist())
    by_failures = np.ones(1, object)
    for size in sizes:
        by_failures = np.convolve(by_failures, np.ones(size + 1, object))[: budget + 1]
    return int(by_failures.sum())


def slices(sizes: np.ndarray, budget: int) -> Iterator[np.ndarray]:
    """The scenarios of each slice. Each comes from one of the slice before, by a failure at or after its last."""
    scenarios, last = np.zeros((1, len(sizes)), np.int8), np.zeros(1, np.int64)
    yield scenarios
    for _ in range(budget):
        parent, last = np.nonzero((np.arange(len(sizes)) >= last[:, None]) & (scenarios < sizes))
        scenarios = scenarios[parent]
        scenarios[np.arange(len(last)), last] += 1
        yield scenarios
