"""The sizes of rounding errors, and the linear algebra that tidies a solver's output before it is checked."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

ROUNDING = 4e-15  # the relative error of a short sum
CANCELLATION = 100  # terms may be this much larger than their sum, before their rounding reaches an LP's tolerance
TINY = 2.0**-900  # keeps a sign, and is lost beside any other term
NONZERO = 1e-300  # a floor for a divisor that may be 0

_DAMPING = 1e-13  # lets normal equations be solved when their rows are dependent
_WIPED_OUT = 1e-6  # an entry that a correction shrinks by this factor was meant to be 0
_NOISE = 1e-13  # in a solution of equations whose entries are near 1


class Tidying(NamedTuple):
    """One way to tidy a solver's output. No proof depends on it, because the result is checked afterwards."""

    noise: float  # entries up to this size become 0
    corrections: int  # rounds of ``least_change``

    def without_noise(self, vector: np.ndarray) -> np.ndarray:
        return np.where(np.abs(vector) > self.noise, vector, 0.0)


TIDYINGS = (  # cheapest first
    *(Tidying(noise, corrections=0) for noise in (1e-10, 1e-13, 0.0, 1e-7, 1e-4)),
    *(Tidying(noise, corrections=2) for noise in (1e-10, 1e-7, 1e-4)),
)


def least_change(matrix: Any, point: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The point that moves ``matrix @ point`` by ``change``, with the least relative change in its entries.

    It is a least-squares problem in those relative changes, so zeros stay zeros and small entries stay small.
    """
    relative = matrix @ sparse.diags_array(np.abs(point))
    norms = np.sqrt((relative * relative).sum(axis=1))
    rows = np.flatnonzero(norms)
    if not len(rows):
        return point
    relative = sparse.diags_array(1 / norms[rows]) @ relative[rows]
    normal = sparse.csc_array(relative @ relative.T + _DAMPING * sparse.eye_array(len(rows)))
    factors = splu(normal, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})  # the least fill
    steps = relative.T @ factors.solve(change[rows] / norms[rows])
    growth = 1 + np.sign(point) * steps
    return np.where(np.abs(growth) > _WIPED_OUT, point * growth, 0.0)


def solve_refined(matrix: Any, nearby: Any, sides: np.ndarray, refinements: int) -> np.ndarray:
    """Solve ``matrix @ solution = sides`` by a factorisation of ``nearby``. The result is 0 where that fails."""
    try:
        factors = splu(sparse.csc_array(nearby))
    except RuntimeError:  # it is singular
        return np.zeros_like(sides)
    solution = factors.solve(sides)
    for _ in range(refinements):
        solution += factors.solve(sides - matrix @ solution)
    return np.where(np.isfinite(solution) & (np.abs(solution) > _NOISE), solution, 0.0)
