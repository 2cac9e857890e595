"""Counting and sampling knapsack sets and their unions under independent failures."""

from workbench.counting.bernstein_bound import bernstein
from workbench.counting.counter import count
from workbench.counting.sampler import sample
from workbench.counting.sets import KnapsackSet
from workbench.counting.unions import karp_luby_madras, union_bounds

__all__ = ["KnapsackSet", "bernstein", "count", "karp_luby_madras", "sample", "union_bounds"]
