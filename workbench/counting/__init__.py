"""Counting and sampling knapsack sets and their unions under independent failures.

To read this room beside the paper, take its files in this order.

- ``sets`` defines the sets, which the paper calls sliced low-weight polytopes.
- ``diagram`` builds the graph whose paths are the solutions of a set's equations.
- ``counter`` bounds a set's probability on that graph (Theorems 2 and 3, Corollary 1).
- ``sampler`` draws points from a set (Theorem 4).
- ``bernstein_bound`` has the classical bound with which the counter is compared.
- ``unions`` and ``union_search`` measure a union of sets, such as a cover.
"""

from workbench.counting.bernstein_bound import bernstein
from workbench.counting.counter import count
from workbench.counting.sampler import sample
from workbench.counting.sets import KnapsackSet
from workbench.counting.unions import karp_luby_madras, union_bounds

__all__ = ["KnapsackSet", "bernstein", "count", "karp_luby_madras", "sample", "union_bounds"]
