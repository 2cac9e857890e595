"""What the study needs of a problem, whether it is a network or a general program.

A *point* x has a 0 or 1 for each sub-link and then each risk group. A *scenario* counts the failures of each part.
"""

from typing import Any

import numpy as np

from workbench.counting import KnapsackSet, count
from workbench.errors import InputError
from workbench.networks.model import Network
from workbench.search.network.scenarios import overloaded


def point_p(problem: Any) -> np.ndarray:
    """The failure probability of each entry of x."""
    if not hasattr(problem, "part_sizes"):
        raise InputError(f"expected a network from load_network or a TwoStageProgram, not {type(problem).__name__}")
    return np.repeat(problem.part_p, problem.part_sizes)


def more_than(failures: int, p: np.ndarray) -> float:
    """An upper bound on Pr[more than so many failures], which is never computed as 1 - Pr[the rest]."""
    return count(KnapsackSet(np.ones(len(p)), failures + 1), p, epsilon=1e-9).upper


def in_event(problem: Any, scenarios: np.ndarray) -> np.ndarray:
    return overloaded(problem, scenarios) if isinstance(problem, Network) else problem.in_event(scenarios)


class Checker:
    """Says which points or scenarios are in the event, and solves none twice."""

    def __init__(self, problem: Any) -> None:
        self.problem = problem
        self._known: dict[bytes, bool] = {}

    def points(self, points: np.ndarray) -> np.ndarray:
        sizes = self.problem.part_sizes
        return self.scenarios(np.add.reduceat(points, np.cumsum(sizes) - sizes, axis=1, dtype=np.int8))

    def scenarios(self, scenarios: np.ndarray) -> np.ndarray:
        keys = [row.tobytes() for row in scenarios.astype(np.int8)]
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            self._known.update(zip(new, in_event(self.problem, scenarios[list(new.values())]).tolist(), strict=True))
        return np.array([self._known[key] for key in keys], bool)
