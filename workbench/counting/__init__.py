"""Counting and sampling knapsack sets and their unions under independent failures."""

from workbench.counting.sets import KnapsackSet

__all__ = ["KnapsackSet"]
