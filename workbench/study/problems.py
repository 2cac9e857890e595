"""What the study needs of a problem, whether it is a network or a general program.

A *point* x has a 0 or 1 for each sub-link and then each risk group. A *scenario* counts the failures of each part.
"""

import numpy as np

from workbench.clock import Deadline
from workbench.counting import KnapsackSet, count
from workbench.display import labelled
from workbench.formulations.ingredients.checks import Single
from workbench.problems import Problem, assumptions, caveats
from workbench.programs import TwoStageProgram
from workbench.search.classify import in_event
from workbench.search.engines import engine_for
from workbench.search.remainder import Classifier


def about(problem: Problem) -> str:
    """The problem as a result names it: with its routing, and with any invented data."""
    return "; ".join([*caveats(problem), repr(problem)])


def problem_rows(problem: Problem) -> list[tuple[str, str]]:
    """The same for a notebook view."""
    return [*labelled("assumed", assumptions(problem)), ("problem", repr(problem))]


def point_p(problem: Single) -> np.ndarray:
    """The failure probability of each entry of x."""
    return np.repeat(problem.part_p, problem.part_sizes)


def more_than(failures: int, p: np.ndarray) -> float:
    """An upper bound on Pr[more than so many failures], which is never computed as 1 - Pr[the rest]."""
    return count(KnapsackSet(np.ones(len(p)), failures + 1), p, epsilon=1e-9).upper


def scenarios_of(problem: Single, points: np.ndarray) -> np.ndarray:
    """The scenario of each row of points."""
    sizes = problem.part_sizes
    return np.add.reduceat(points, np.cumsum(sizes) - sizes, axis=1, dtype=np.int8)


class Checker:
    """Says which points or scenarios of a problem are in the event. What it learns from some serves the later ones."""

    def __init__(self, problem: Single, deadline: Deadline) -> None:
        self.problem = problem
        self.deadline = deadline
        self._classifier: Classifier | None = None
        self._known: dict[bytes, bool] = {}

    def points(self, points: np.ndarray) -> np.ndarray:
        return self.scenarios(scenarios_of(self.problem, points))

    def scenarios(self, scenarios: np.ndarray) -> np.ndarray:
        """For scenarios that may come again. None is classified twice."""
        self.deadline.check()
        keys = [row.tobytes() for row in scenarios.astype(np.int8)]
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            found = self.distinct(scenarios[list(new.values())])
            self._known.update(zip(new, found.tolist(), strict=True))
        return np.array([self._known[key] for key in keys], bool)

    def distinct(self, scenarios: np.ndarray) -> np.ndarray:
        """For scenarios that come only once, and so are not remembered."""
        problem = self.problem
        if self._classifier is None:
            self._classifier = engine_for(problem).classifier(problem)
        if isinstance(problem, TwoStageProgram):  # a failure may set an entry of its x to another value than 1
            scenarios = problem.states.x(scenarios)
        return in_event(problem, scenarios, self.deadline, self._classifier)
