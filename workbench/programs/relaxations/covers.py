"""Covers: knapsack sets whose union holds every scenario of the event.

A solver only proposes the policy or the plane. The sets are then worked out from the program's own data, so an
inaccurate solve makes a cover larger, never invalid.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.counting.sets import KnapsackSet
from workbench.errors import InputError, whole
from workbench.programs.cones import Blocks, Cone
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System, rounding
from workbench.programs.relaxations.chance import Cover, Policies, least_likely
from workbench.programs.relaxations.formulations import binary_system, check_size, decide, solve
from workbench.programs.relaxations.hierarchy import hierarchy_bound
from workbench.programs.relaxations.moment_result import support_of
from workbench.programs.relaxations.moments import sharp_bound
from workbench.programs.relaxations.monomials import Monomials, independent_moments
from workbench.programs.relaxations.policy_result import Policy
from workbench.programs.relaxations.pricing import below

Rule = tuple[np.ndarray, np.ndarray, np.ndarray]  # Y, U and L of the robust counterpart


def affine_cover(
    program: TwoStageProgram,
    policy: Policy | None = None,
    *,
    budget: int | None = None,
    time_limit: float | None = None,
) -> Cover:
    """The half-spaces on which an affine policy breaks a row or costs too much. They cover the event on the whole cube.

    Without a ``policy``, one is found that is feasible for up to ``budget`` failures, or as many as any can be. The
    default budget is the fewest interchangeable parts of any kind (1 in general, 2 for links of two sub-links). Up to
    there the policy costs one solve for each kind; beyond, it takes the whole robust counterpart. A time limit or
    Ctrl-C that comes before a policy is found leaves the whole cube.
    """
    return affine_sets(program, policy, budget, Deadline(time_limit))


def affine_sets(program: TwoStageProgram, policy: Policy | None, budget: int | None, deadline: Deadline) -> Cover:
    system, rule = binary_system(program, "an affine cover"), None
    if policy is None:
        budget = None if budget is None else whole(budget, "budget", 1)
        with deadline:
            rule, budget = _find_policy(program, budget, deadline)
    elif budget is not None:
        raise InputError("give a policy or a budget, not both")
    elif not isinstance(policy, Policy) or policy._basis.degree > 1:
        raise InputError("policy must be an affine policy; any other breaks its rows on sets that are not half-spaces")
    elif policy.program.A is not program.A:
        raise InputError("the policy was found for another program")
    elif not program.polynomial.affine:
        raise InputError("where x multiplies a variable or itself, a policy's rows are not half-spaces: give no policy")
    else:
        Y = policy.coefficients / system.units[:, None]
        if policy._proof is None and not system.cone.polyhedral:
            raise InputError("with cones, a cover needs the proof of a policy from affine_policy")
        U, L = policy._proof or (np.zeros((0, 0)), sparse.csr_array((0, 0)))
        rule = Y, U, L.toarray()
    return _sets(system, rule, budget)


def chance_cover(program: TwoStageProgram, budget: int, *, time_limit: float | None = 45) -> Cover:
    """The half-spaces of the affine policy that is least likely to break, among those that some rounds of search find.

    They cover the event on the whole cube, and are chosen for the program's p and up to ``budget`` failures. A time
    limit or Ctrl-C returns the best so far.
    """
    return chance_sets(program, whole(budget, "budget"), Deadline(time_limit))


def chance_sets(program: TwoStageProgram, budget: int, deadline: Deadline) -> Cover:
    system = binary_system(program, "a chance-constrained cover")
    kind, oracle, budget = system.kinds, Oracle(system, deadline=deadline), min(budget, system.m)
    check_size("a chance-constrained cover", system.cone, 2 + kind.max())
    rank = np.tril(kind == kind[:, None], -1).sum(axis=1)  # among the parts of its kind

    def in_event(counts: np.ndarray) -> np.ndarray:
        return decide(oracle, rank < counts[:, kind], deadline)

    fallback = affine_sets(program, None, None, deadline)
    return least_likely(_families(system, budget), fallback, kind, program.p, budget, in_event, deadline)


def _families(system: System, budget: int) -> Iterator[Policies]:
    """Affine policies in the failures of each kind. Cones must hold outright, up to a reach that is tried in turn."""
    (G, R), cone, columns = system.standard, system.cone, np.append(0, 1 + system.kinds)
    linear, R = system.blocks.linear, R.toarray()[:, np.unique(columns, return_index=True)[1]]
    units = np.maximum(np.abs(R[cone.zero : linear]).max(axis=1, keepdims=True), 1)
    spare = np.zeros((len(units), R.shape[1]))
    spare[0, 0] = _cost_to_spare(system)
    for reach in [budget] if cone.polyhedral else range(1, budget + 1):
        Y = cp.Variable((system.n, R.shape[1]))
        slack, L = R - G @ Y, np.eye(R.shape[1])
        L[0] = reach, *[-1] * (len(L) - 1)
        U = slack[linear:] @ np.linalg.inv(L) if not cone.polyhedral else None
        constraints = [slack[: cone.zero] == 0] if cone.zero else []
        constraints += [] if U is None else Blocks(Cone(soc=cone.soc, psd=cone.psd)).contain(U)

        def cover(Y: cp.Variable = Y, U: Any = U, L: np.ndarray = L) -> Cover:
            return _sets(system, (np.asarray(Y.value)[:, columns], L if U is None else U.value, L[:, columns]), None)

        yield Policies((slack[cone.zero : linear] - spare) / units, constraints, 0.0, cover, reach, (0.0,))


def _sets(system: System, rule: Rule | None, budget: int | None) -> Cover:
    if rule is None or not np.isfinite(rows := _conditions(system, *rule)).all():
        rows = np.array([[-1.0] + [0.0] * system.m])
    rows = rows[rows[:, 0] + np.minimum(rows[:, 1:], 0).sum(axis=1) < 0]
    if budget is not None and len(rows) > 4 * system.m:
        # So many rows break that nearly every scenario beyond the budget is covered. One set says that more cheaply.
        worst = rows[:, 0] + np.sort(np.minimum(rows[:, 1:], 0), axis=1)[:, :budget].sum(axis=1)
        rows = np.vstack([rows[worst < 0], [budget] + [-1.0] * system.m])
    return tuple(KnapsackSet(-row[1:] + 0.0, row[0], strict=True) for row in np.unique(rows, axis=0))


def rlt_cover(
    program: TwoStageProgram, *, failures: int | None = None, level: int | None = None, time_limit: float | None = 60
) -> Cover:
    """The set g(x) >= 1, where g supports the RLT overestimator of the indicator at the mean of x.

    With ``failures`` it covers the event on that slice only, and is much smaller there. The default ``level`` is the
    top of the hierarchy, the concave envelope, which column generation reaches without building it. Level 1 gives no
    more than a face of the cube or slice. At the time limit or Ctrl-C the cover is larger, but valid.
    """
    return rlt_sets(program, failures, level, Deadline(time_limit, young=0))


def rlt_sets(program: TwoStageProgram, failures: int | None, level: int | None, deadline: Deadline) -> Cover:
    system, support = binary_system(program, "an RLT cover"), support_of(program, failures, None)
    basis, failures = Monomials(system.m, 1), support.failures
    mean = np.minimum(independent_moments(basis, np.clip(program.p, 1e-6, 1 - 1e-6), failures)[1:], 1)
    if level is None:
        g, least = sharp_bound(program, 1, mean, support, 1e-8, deadline)._majorant, 1.0
    else:
        g, least = np.eye(1, len(basis))[0], 1 - 1e-5
        with deadline, contextlib.suppress(ArithmeticError):
            plane = hierarchy_bound(program, level, mean, support, deadline)._majorant[: len(basis)]
            g = plane if below(Oracle(system, deadline=deadline), basis, plane, least, support) == [] else g
    least -= g[0] + 1e-12 * np.abs(g).sum()
    reach = np.maximum(g[1:], 0).sum() if failures is None else np.sort(g[1:])[::-1][:failures].sum()
    return (KnapsackSet(g[1:], least, failures=failures),) if reach >= least - 1e-12 * np.abs(g).sum() else ()


def _conditions(system: System, Y: np.ndarray, U: np.ndarray, L: np.ndarray) -> np.ndarray:
    """Rows a such that the policy proves x safe if every a'(1, x) >= 0."""
    blocks, R = system.blocks, system.R.toarray()
    Y = np.where(np.abs(Y) > system.tolerance * np.minimum(1, np.abs(Y).max()), Y, 0)
    slack, sizes = R - system.G @ Y, abs(system.G) @ np.abs(Y)
    allowed = system.allowance(sizes + sizes[:, :1]) + rounding(R, np.c_[R, sizes])
    if not system.cone.polyhedral:  # the wider tolerance of the other rows is paid for in the cost
        allowed[system.cost] = -100 * system.tolerance * sizes[system.cost].max() * np.eye(1, system.m + 1)
    rows = [(allowed - slack)[: system.cost], (slack + allowed)[: blocks.linear]]
    if not system.cone.polyhedral:
        # A cone has no rows to break. It holds where Lz >= 0, by slack = UL + residual, if the margins add up.
        curved = slice(blocks.linear, None)
        columns = np.vstack([np.zeros((blocks.linear, len(L))), U[len(U) - len(slack[curved]) :]])
        columns = blocks.rotation @ columns / abs(blocks.rotation).sum(axis=1)[:, None]
        residual = slack - columns @ L
        residual = np.where(blocks.diagonal[:, None], residual + allowed, residual * (np.abs(residual) > allowed))
        scale = blocks.balance(sizes.max(axis=1) + np.abs(slack).max(axis=1))[:, None]
        spare, short = (blocks.margins(blocks.rotation @ (scale * part))[curved] for part in (columns, residual))
        short[:, 0] += 2 * system.tolerance
        rows += [spare @ L + short, L]
    return np.vstack(rows)


def _cost_to_spare(system: System) -> float:
    """With cones, a policy must cost a little less than the threshold, to pay for their wider tolerance."""
    return 0 if system.cone.polyhedral else 1e-6 * (1 + abs(system.R[system.cost, 0]))


def _find_policy(program: TwoStageProgram, budget: int | None, deadline: Deadline) -> tuple[Rule | None, int]:
    """A policy in the number of failures of each kind of part, and the budget that it is feasible for."""
    system = system_of(program)
    kind = system.kinds
    _, first, sizes = np.unique(kind, return_index=True, return_counts=True)
    budget = int(sizes.min()) if budget is None else min(budget, system.m)
    for tried in range(budget, 0, -1):
        count = len(sizes)
        L = np.vstack([[tried] + [-1] * count, np.eye(count + 1)[1:], np.c_[sizes, -np.eye(count)][sizes < tried]])
        found = _interpolated(system, first, tried, deadline) if tried <= sizes.min() else None
        if found is None:
            L = np.vstack([L, np.eye(1, count + 1)])
            check_size(f"an affine policy for {tried} failures", system.cone, len(L), f"; try budget={sizes.min()}")
            share = np.bincount(kind, program.p + 1e-300)
            mean = np.minimum(min(tried, system.m / 2) * share / share.sum(), sizes)
            found = _robust(system, L, first, tried, mean, deadline)
        if found is not None:
            columns = np.append(0, 1 + kind)
            return (found[0][:, columns], found[1], L[:, columns]), tried
    return None, 0


def _interpolated(
    system: System, first: np.ndarray, budget: int, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray] | None:
    """On a simplex, the best affine policy interpolates the optimal solutions at the vertices."""
    oracle, (G, R) = Oracle(system, deadline=deadline), system.standard
    vertices = np.vstack([np.zeros(system.m), budget * np.eye(system.m)[first]])
    solutions: list[np.ndarray | None] = [None] * len(vertices)
    for place, vertex in enumerate(vertices):
        with contextlib.suppress(ArithmeticError):
            solutions[place] = oracle.optimum(vertex)[1]
    if solutions[0] is None:
        return None
    # Where a vertex has no solution the policy does not respond, and the rows that this breaks cover that part.
    solved = np.array([y is not None for y in solutions])
    ys = np.column_stack([solutions[0] if y is None else y for y in solutions])
    slacks = R @ np.column_stack([np.ones(len(vertices)), vertices * solved[:, None]]).T - G @ ys
    return np.column_stack([ys[:, 0], (ys[:, 1:] - ys[:, :1]) / budget]), slacks / budget


def _robust(
    system: System, L: np.ndarray, first: np.ndarray, budget: int, mean: np.ndarray, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray] | None:
    """A feasible policy that keeps under the threshold for as many failures as any can, and costs least at the mean."""
    (G, R), cone = system.standard, system.cone
    Y, U = cp.Variable((system.n, L.shape[1])), cp.Variable((cone.size - 1, len(L)))
    slack = R[:, np.append(0, 1 + first)].toarray() - G @ Y
    constraints = Blocks(Cone(cone.zero, cone.nonneg - 1, cone.soc, cone.psd)).contain(U)
    constraints.append(slack[np.arange(cone.size) != system.cost] == U @ sparse.csr_array(L))
    cost = R[system.cost, 0] * np.eye(L.shape[1])[0] - slack[system.cost]
    limit = system.R[system.cost, 0] - _cost_to_spare(system)
    rises, typical = cp.Variable(len(first), nonneg=True), cp.Variable()
    constraints += [rises >= cost[1:], typical >= cost @ np.append(1, mean), typical >= limit - 1e3]
    for failures in range(budget, -1, -1):
        worst = cost[0] + (cp.sum_largest(rises[system.kinds], failures) if failures else 0)
        with contextlib.suppress(ArithmeticError):
            if solve(cp.Problem(cp.Minimize(typical), [*constraints, worst <= limit]), deadline) < math.inf:
                return np.asarray(Y.value), np.asarray(U.value)
    return None
