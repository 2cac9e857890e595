"""Affine policies that are made for a cover, and not for the worst cost.

Parts are of one *kind* if they shift the program's rows in the same way, as the sub-links of a link do. These policies
see only the number of failures of each kind, so z is 1 and then those numbers. That makes them far smaller than those
of ``formulations.affine_policy``. They work on the program's scaled system, whose rows R(1, x) - Gy in K include the
threshold, and whose products with x are already lifted.
"""

import contextlib
import math
from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.formulations.formulation import Cover
from workbench.formulations.ingredients.checks import check_size
from workbench.formulations.repair.half_spaces import Rule, cost_to_spare, half_spaces
from workbench.formulations.solving import solve
from workbench.programs.cones import Blocks, Cone
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System
from workbench.relaxations.chance import Policies

_LEAST_P = 1e-300  # stands for 0, so that the kinds' shares of the failures are defined
_CHEAP_ENOUGH = 1e3  # under the threshold, in the system's units; the floor keeps an unbounded program's LP bounded


class _Kinds:
    """A system's parts by kind, and its rows as functions of z."""

    def __init__(self, system: System) -> None:
        _, self.first_parts, self.sizes = np.unique(system.kinds, return_index=True, return_counts=True)
        self.G, R = system.standard
        self.R = R[:, np.append(0, 1 + self.first_parts)].toarray()
        self._z_of_entry = np.append(0, 1 + system.kinds)  # for each entry of (1, x)

    def simplex(self, budget: int) -> np.ndarray:
        """The rows L, with Lz >= 0, for at most ``budget`` failures in all and at least 0 of each kind."""
        L = np.eye(1 + len(self.sizes))
        L[0, 0] = budget
        L[0, 1:] = -1
        return L

    def domain(self, budget: int) -> np.ndarray:
        """Those rows, then the size of each kind that the budget could exceed, and then 1 >= 0."""
        within_size = np.column_stack([self.sizes, -np.eye(len(self.sizes))])[self.sizes < budget]
        return np.vstack([self.simplex(budget), within_size, np.eye(1, 1 + len(self.sizes))])

    def by_part(self, Y: np.ndarray, U: np.ndarray | None, L: np.ndarray) -> Rule:
        """A policy and its proof, as functions of (1, x)."""
        return Rule(Y[:, self._z_of_entry], U, L[:, self._z_of_entry])


def covering_policy(program: TwoStageProgram, budget: int | None, deadline: Deadline) -> tuple[Rule | None, int]:
    """A policy for as many failures as any can serve, up to the budget, and that number."""
    system = system_of(program)
    kinds = _Kinds(system)
    smallest_kind = int(kinds.sizes.min())
    most = smallest_kind if budget is None else min(budget, system.m)
    for failures in range(most, 0, -1):
        rule = None
        if failures <= smallest_kind:
            rule = _interpolated(system, kinds, failures, deadline)
        if rule is None:
            rule = _robust(program, kinds, failures, deadline)
        if rule is not None:
            return rule, failures
    return None, 0


def _interpolated(system: System, kinds: _Kinds, budget: int, deadline: Deadline) -> Rule | None:
    """On a simplex, the best affine policy interpolates the optimal solutions at the vertices.

    One vertex has no failure, and each other has ``budget`` failures of one kind. Where a vertex has no solution the
    policy does not respond, and the rows that this breaks cover that kind.
    """
    oracle = Oracle(system, deadline=deadline)

    def solution_at(x: np.ndarray) -> np.ndarray | None:
        with contextlib.suppress(ArithmeticError):
            return oracle.optimum(x).y
        return None

    intact = solution_at(np.zeros(system.m))
    if intact is None:
        return None
    count = len(kinds.sizes)
    y_at_vertices = np.tile(intact[:, None], 1 + count)
    z_at_vertices = np.zeros((1 + count, 1 + count))
    z_at_vertices[0] = 1
    for vertex, part in enumerate(kinds.first_parts, start=1):
        x = np.zeros(system.m)
        x[part] = budget
        y = solution_at(x)
        if y is not None:
            y_at_vertices[:, vertex] = y
            z_at_vertices[vertex, vertex] = budget

    Y = np.column_stack([intact, (y_at_vertices[:, 1:] - intact[:, None]) / budget])
    slacks = kinds.R @ z_at_vertices - kinds.G @ y_at_vertices
    return kinds.by_part(Y, slacks / budget, kinds.simplex(budget))  # row j of L is ``budget`` at vertex j, or else 0


def _robust(program: TwoStageProgram, kinds: _Kinds, budget: int, deadline: Deadline) -> Rule | None:
    """A feasible policy that keeps under the threshold for as many failures as any can, and costs least at the mean."""
    system = system_of(program)
    cone = system.cone
    L = kinds.domain(budget)
    check_size(f"an affine policy for {budget} failures", cone, len(L), f"; try budget={kinds.sizes.min()}")
    share = np.bincount(system.kinds, program.p + _LEAST_P)
    mean = np.minimum(min(budget, system.m / 2) * share / share.sum(), kinds.sizes)

    Y = cp.Variable((system.n, L.shape[1]))
    U = cp.Variable((cone.size - 1, len(L)))
    slack = kinds.R - kinds.G @ Y
    not_cost = np.arange(cone.size) != system.cost
    feasible = [*Blocks(system.given_cone).contain(U), slack[not_cost] == U @ sparse.csr_array(L)]

    threshold = kinds.R[system.cost, 0]
    limit = threshold - cost_to_spare(system)
    cost = threshold * np.eye(L.shape[1])[0] - slack[system.cost]
    rises = cp.Variable(len(kinds.sizes), nonneg=True)  # of the cost, by one failure of each kind
    typical = cp.Variable()
    costs = [rises >= cost[1:], typical >= cost @ np.append(1, mean), typical >= limit - _CHEAP_ENOUGH]

    for failures in range(budget, -1, -1):
        worst = cost[0]
        if failures > 0:
            worst += cp.sum_largest(rises[system.kinds], failures)
        problem = cp.Problem(cp.Minimize(typical), [*feasible, *costs, worst <= limit])
        with contextlib.suppress(ArithmeticError):
            if solve(problem, deadline) < math.inf:
                return kinds.by_part(np.asarray(Y.value), np.asarray(U.value), L)
    return None


def chance_families(system: System, budget: int) -> Iterator[Policies]:
    """The policies among which a chance-constrained cover is sought. Their inequalities may break.

    Equations and cones must hold outright. The cones do so up to a number of failures, the *reach*, and each reach
    makes a family.
    """
    kinds = _Kinds(system)
    cone = system.cone
    inequalities = slice(cone.zero, system.blocks.linear)  # the first is the cost's
    row_sizes = np.maximum(np.abs(kinds.R[inequalities]).max(axis=1, keepdims=True), 1)
    spare = np.zeros(kinds.R[inequalities].shape)
    spare[0, 0] = cost_to_spare(system)

    reaches = [budget] if cone.polyhedral else list(range(1, budget + 1))
    for reach in reaches:
        Y = cp.Variable((system.n, kinds.R.shape[1]))
        slack = kinds.R - kinds.G @ Y
        L = kinds.simplex(reach)
        U = None
        constraints = []
        if cone.zero:
            constraints.append(slack[: cone.zero] == 0)
        if not cone.polyhedral:
            U = slack[system.blocks.linear :] @ np.linalg.inv(L)
            constraints += Blocks(Cone(soc=cone.soc, psd=cone.psd)).contain(U)
        rows = (slack[inequalities] - spare) / row_sizes
        cover = partial(_present_cover, system, kinds, Y, U, L)
        yield Policies(rows, constraints, waste=0.0, cover=cover, reach=reach, margins=(0.0,))


def _present_cover(system: System, kinds: _Kinds, Y: cp.Variable, U: cp.Expression | None, L: np.ndarray) -> Cover:
    proof = None if U is None else np.asarray(U.value)
    return half_spaces(system, kinds.by_part(np.asarray(Y.value), proof, L))
