"""A shortcut for a *balance*: a program whose variables are tied by one row, as in a dispatch. It needs no solver.

``of`` is the way in for one system, and ``half_spaces`` for many.

``presolve`` finds the form in the matrices, and ``lagrangian`` states its mathematics.
``pricing`` turns that into certificates, and ``values`` into optimal values.
"""

import functools
from typing import NamedTuple

import numpy as np

from workbench.clock import Deadline
from workbench.programs.proofs.balance.lagrangian import Lagrangian
from workbench.programs.proofs.balance.presolve import find_lagrangian
from workbench.programs.proofs.balance.pricing import decide_by_prices
from workbench.programs.proofs.balance.sides import HalfSpaces, half_spaces
from workbench.programs.proofs.balance.values import values_at
from workbench.programs.proofs.prover import Prover
from workbench.programs.proofs.system import System

__all__ = ["Balance", "HalfSpaces", "half_spaces", "of"]


class Balance(NamedTuple):
    """What the shortcut offers. Whatever it leaves open goes to the solvers."""

    lagrangian: Lagrangian

    def decide(self, prover: Prover, x: np.ndarray) -> bool:
        """Whether it could add a region that holds the scenario x."""
        return decide_by_prices(self.lagrangian, prover, x)

    def values(self, points: np.ndarray, deadline: Deadline) -> np.ndarray:
        """The optimal value at each row that is a scenario, and NaN at those that lie between the states."""
        return values_at(self.lagrangian, points, deadline)


@functools.lru_cache(16)  # and not kept in each system, for it is dense and a mixture may have thousands of systems
def of(system: System) -> Balance | None:
    """The shortcut for this system, or None if it is no balance."""
    lagrangian = find_lagrangian(system)
    return None if lagrangian is None else Balance(lagrangian)
