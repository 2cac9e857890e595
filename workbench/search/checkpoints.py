"""A checkpoint: a saved result that is rewritten as a search goes, and from which the same call resumes."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from workbench.clock import Deadline
from workbench.errors import InputError
from workbench.problems import Problem
from workbench.search.archive import check_destination
from workbench.search.results import Bounds, load_result

LEAST_SECONDS = 1.0  # between two writes
SPACING = 20  # and at least so many times as long as the last write took
SAME_TRAFFIC = 1e-9  # far above the rounding by which scaling a matrix moves its proportions


class Checkpoint:
    def __init__(self, path: str | Path) -> None:
        check_destination(path)
        self.path = path
        self._due = LEAST_SECONDS
        self._warned = False

    def earlier_result(self, problem: Problem) -> Bounds | None:
        """What the file holds, if it exists. That of another network is refused, since we would overwrite it."""
        if not Path(self.path).exists():
            return None
        earlier = load_result(self.path)
        pairs = zip(earlier.problem.leaves, problem.leaves, strict=False)
        if not (earlier._serves(problem) and all(_same_traffic(old, new) for old, new in pairs)):
            raise another_problem(str(self.path), earlier)
        return earlier

    def write_if_due(self, result: Callable[[], Bounds], deadline: Deadline) -> None:
        started = deadline.elapsed
        if started > self._due:
            self.write(result())
            self._due = deadline.elapsed + max(LEAST_SECONDS, SPACING * (deadline.elapsed - started))

    def write(self, result: Bounds) -> None:
        """A write that fails, as on a full disk, must not cost the run. It warns once."""
        try:
            result.save(self.path)
        except InputError as error:
            if not self._warned:
                warnings.warn(f"a checkpoint was not written, but the result is kept: {error}", stacklevel=4)
            self._warned = True


def another_problem(place: str, earlier: Bounds) -> InputError:
    return InputError(
        f"{place} holds certificates for another problem ({earlier.problem.name}); "
        "a network needs the same links, routing and traffic up to scale, and a program the same matrices"
    )


def _same_traffic(old: Any, new: Any) -> bool:
    """Whether two networks have the same links, and the same traffic up to scale. It is true of all else."""
    if not (old.routings and new.routings):
        return True
    if old.demand.shape != new.demand.shape or not np.array_equal(old.ends, new.ends):
        return False
    return np.allclose(_proportions(old.demand), _proportions(new.demand), rtol=SAME_TRAFFIC, atol=0)


def _proportions(demand: np.ndarray) -> np.ndarray:
    return demand / demand.max() if demand.any() else demand
