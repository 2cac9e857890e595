"""The sharp bound from moments, by column generation, and the concave envelope of the indicator (Proposition 2).

    max sum of pi_x over the event   s.t.   sum of pi_x * monomial(x) = its moment,   pi >= 0,   pi = 0 off the support.

The master problem keeps a few scenarios. Its dual is a polynomial g, and pricing looks for a scenario with g < 0, or
one in the event with g < 1. Whenever pricing proves g >= floor everywhere and g >= level on the event, Markov's
inequality bounds the probability by (E[g] - floor) / (level - floor). That is why a run can stop at any time.
"""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.errors import real, whole
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.certificates import IN_EVENT
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.relaxations.domains import inside
from workbench.programs.relaxations.formulations import binary_system, refuse_above, solve
from workbench.programs.relaxations.moment_result import SharpBound, Support, support_of
from workbench.programs.relaxations.monomials import Monomials, count_monomials, known_moments
from workbench.programs.relaxations.pricing import below, kinds_within

MAX_MOMENTS = 2000
_LEVELS = (0.2, 0.45, 0.6, 0.7, 0.8, 0.9, 0.97)
_MAX_PENALTY = 1e9  # beyond it the master's costs lose their digits


def moment_bound(
    program: TwoStageProgram,
    order: int | None = None,
    *,
    moments: Any = None,
    failures: int | None = None,
    polytope: Any = None,
    epsilon: float = 1e-8,
    time_limit: float | None = 60,
) -> SharpBound:
    """The largest probability of the event under any distribution with the moments of degree up to ``order``.

    ``moments``, ``failures`` and ``polytope`` are as in ``indicator_rlt``. Without an order, it uses all the moments
    given, or else the means. It has converged when upper <= (1 + epsilon) * attained, give or take 1e-12. A time limit
    or Ctrl-C returns the valid bound reached so far.
    """
    binary_system(program, "a moment bound")
    order = _degree(moments) if order is None else whole(order, "order", 1)
    epsilon, support = real(epsilon, "epsilon", 1e-9, 1), support_of(program, failures, polytope)
    return sharp_bound(program, order, moments, support, epsilon, Deadline(time_limit, young=0))


def sharp_bound(
    program: TwoStageProgram, order: int, moments: Any, support: Support, epsilon: float, deadline: Deadline
) -> SharpBound:
    system = system_of(program)
    degree = min(order, system.m)
    refuse_above(MAX_MOMENTS, count_monomials(system.m, degree), f"the number of moments to order {order} is")
    basis = Monomials(system.m, degree)
    known = known_moments(basis, moments, program.p, support.failures)
    run = _Generation(Oracle(system, deadline=deadline), basis, known, support, deadline)
    with deadline, contextlib.suppress(ArithmeticError):
        run.until(epsilon)

    points, weights, in_event = run.distribution
    points.flags.writeable = weights.flags.writeable = False
    converged = run.within(epsilon)
    if run.attained > run.upper * (1 + 1e-6) + 1e-7:  # the distribution has the moments only to solver accuracy
        raise ArithmeticError(f"a distribution attains {run.attained:g}, which passes the upper bound {run.upper:g}")
    return SharpBound(
        upper=run.upper,
        attained=min(run.attained, run.upper),
        converged=converged,
        reason=f"within {epsilon:g} of sharp"
        if converged
        else deadline.stopped or "the solvers' accuracy allows no better",
        support=points,
        weights=weights,
        iterations=run.iterations,
        seconds=deadline.elapsed,
        method=f"column generation on moments to order {order}",
        program=program,
        _support=support,
        _basis=basis,
        _majorant=run.majorant,
        _in_event=in_event,
    )


def concave_envelope(
    program: TwoStageProgram,
    x: Any,
    *,
    failures: int | None = None,
    polytope: Any = None,
    epsilon: float = 1e-8,
    time_limit: float | None = 60,
) -> SharpBound:
    """The value at x of the least concave function above the event's indicator, on the cube, a slice or a support.

    It is the sharp bound when only the mean x is known. On a simplex, such as ``failures=1``, the mean fixes the
    distribution, so this is the probability itself (Proposition 2).
    """
    binary_system(program, "the concave envelope")
    mean = program._points(x).ravel()
    return moment_bound(
        program, 1, moments=mean, failures=failures, polytope=polytope, epsilon=epsilon, time_limit=time_limit
    )


def _degree(moments: Any) -> int:
    if isinstance(moments, Mapping):
        return max([1] + [len(set(parts)) for parts in moments if np.iterable(parts)])
    return max(1, np.array(moments, object).ndim)


class _Generation:
    """The state of one run. ``majorant`` and ``upper`` are valid at every moment."""

    def __init__(
        self, oracle: Oracle, basis: Monomials, moments: np.ndarray, support: Support, deadline: Deadline
    ) -> None:
        self.oracle, self.basis, self.support, self.deadline = oracle, basis, support, deadline
        self.known = np.flatnonzero(~np.isnan(moments))
        self.moments = np.nan_to_num(moments)
        # Interchangeable parts with equal means share one row of the master, and so one coefficient of g.
        keys = self.known[:, None]
        if basis.degree == 1:
            keys = np.column_stack([np.append(-1, kinds_within(oracle, support)), moments])[self.known]
        rows = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        self.pooling = sparse.csr_array((np.ones(len(rows)), (rows, self.known)), shape=(rows.max() + 1, len(basis)))
        self.columns: dict[bytes, bool] = {}  # whether each scenario counts as in the event
        self.majorant, self.upper = np.eye(1, len(basis))[0], 1.0
        self.distribution: tuple[np.ndarray, ...] = (np.zeros((0, basis.m), np.uint8), np.zeros(0), np.zeros(0, bool))
        self.iterations = 0
        self.penalty = 100.0  # the price of missing a moment, which keeps the master feasible

    @property
    def attained(self) -> float:
        return math.fsum(self.distribution[1][self.distribution[2]])

    def within(self, epsilon: float) -> bool:
        return len(self.distribution[1]) > 0 and self.upper <= (1 + epsilon) * self.attained + 1e-12

    def until(self, epsilon: float) -> None:
        m, failures = self.basis.m, self.support.failures
        self.deadline.check()
        if failures is None:
            # Nested scenarios can match any means, and the number of failures gives a first bound.
            ranks = np.argsort(np.argsort(-self.moments[1 : m + 1]))
            self._add([*(ranks < np.arange(m + 1)[:, None]), *np.eye(m)], False)
            self._count_failures()
        else:
            self._add([np.roll(np.arange(m) < failures, shift) for shift in range(m)], False)
        if not self.columns:  # none of those is in the support
            found = below(self.oracle, self.basis, np.zeros(len(self.basis)), 1, self.support, anywhere=True)
            self.deadline.check()
            if not self._add(found or [], False):
                raise self.support.impossible()
        while True:
            self.deadline.check()
            self.iterations += 1
            g, matched = self._master()
            if self.within(epsilon):
                return
            if not self._price(g, epsilon):
                self.deadline.check()
                if matched or self.penalty > _MAX_PENALTY:
                    return
                self.penalty *= 100

    def _add(self, points: list[np.ndarray], in_event: bool) -> bool:
        """Whether any of these columns is new."""
        keys = {point.astype(np.uint8).tobytes() for point in points if inside(self.support.rows, point[None])[0]}
        new = sorted(key for key in keys if key not in self.columns or in_event > self.columns[key])
        self.columns.update(dict.fromkeys(new, in_event))
        return bool(new)

    def _count_failures(self) -> None:
        g = np.zeros(len(self.basis))
        g[1 : self.basis.m + 1] = 1
        if not np.isin(np.flatnonzero(g), self.known).all():
            return
        for count in (1, 2, 3):
            found = below(self.oracle, self.basis, g, count - 0.5, self.support)
            if found != []:
                self._add(found or [], True)
                return
            self._offer(g, 0.0, count)

    def _master(self) -> tuple[np.ndarray, bool]:
        """The dual polynomial, and whether the scenarios at hand can match the moments."""
        points = np.frombuffer(b"".join(self.columns), np.uint8).reshape(-1, self.basis.m)
        moments = self.pooling @ self.moments
        # The solver's tolerance is absolute, so small moments are lifted above it.
        weight = min(1e6, 1 / moments[moments > 0].min())
        values = sparse.csr_array(self.pooling @ self.basis.at(points).T)
        pi, miss = cp.Variable(len(points), nonneg=True), cp.Variable((2, len(moments)), nonneg=True)
        match = values @ pi + miss[0] - miss[1] == weight * moments
        objective = cp.Maximize(np.fromiter(self.columns.values(), float) @ pi - self.penalty * cp.sum(miss))
        solve(cp.Problem(objective, [match]), self.deadline)

        matched = np.asarray(miss.value).sum() <= 1e-8 + 1e-13 * weight
        if matched:
            self._keep(points, np.asarray(pi.value) / weight)
        return np.where(np.abs(match.dual_value) > 1e-11, match.dual_value, 0) @ self.pooling, bool(matched)

    def _keep(self, points: np.ndarray, weights: np.ndarray) -> None:
        """Records the master's distribution, with each scenario rotated evenly through the parts that share a row."""
        points, weights = points[weights > 0], weights[weights > 0]
        self.oracle.label(points)
        in_event = np.array([self.oracle.regions.label(x) == IN_EVENT for x in points])
        groups = [row - 1 for row in np.split(self.pooling.indices, self.pooling.indptr[1:-1]) if len(row) > 1]
        turns = np.unique([0.0, 1.0] + [k / len(group) for group in groups for k in range(len(group))])
        rotated = np.repeat(points[None], len(turns) - 1, axis=0)
        for copy, turn in zip(rotated, (turns[:-1] + turns[1:]) / 2, strict=True):
            for group in groups:
                copy[:, group] = np.roll(points[:, group], int(turn * len(group)), axis=1)
        support, first, same = np.unique(
            rotated.reshape(-1, self.basis.m), axis=0, return_index=True, return_inverse=True
        )
        weights = np.bincount(same.ravel(), np.outer(np.diff(turns), weights).ravel())
        order = np.argsort(-weights, kind="stable")
        self.distribution = (support[order], weights[order], in_event[first[order] % len(points)])

    def _price(self, g: np.ndarray, epsilon: float) -> bool:
        """Adds columns that the master wants, and says whether there were any. Otherwise g gives a bound."""
        oracle, basis, rounding = self.oracle, self.basis, _rounding(g)
        for floor in (0.0, -rounding, -1e-11, -1e-9, -1e-7):  # the master's own columns can dip below 0 by noise
            found = below(oracle, basis, g, floor, self.support, anywhere=True)
            if not found:
                break
            points = np.array(found)
            if self._add(list(points[basis.at(points) @ g < -1e-10]), False):
                return True
        if found != []:
            return False
        if g @ self.moments < floor - 1e-9 * np.abs(g) @ self.moments - rounding:
            raise self.support.impossible()
        # Low levels are quick to prove, and find the columns that are wanted most.
        for level in [level for level in _LEVELS if level < 1 - epsilon / 2] + [1 - epsilon / 2]:
            found = below(oracle, basis, g, level, self.support)
            if found != []:
                return self._add(found or [], True)
            self._offer(g, floor, level)
        return False

    def _offer(self, g: np.ndarray, floor: float, level: float) -> None:
        majorant = g.copy()
        majorant[0] -= floor - _rounding(g)
        majorant /= level - floor
        upper = max(math.fsum(majorant * self.moments), 0) + 1e-13 * float(np.abs(majorant) @ self.moments)
        if upper < self.upper:
            self.majorant, self.upper = majorant, upper


def _rounding(g: np.ndarray) -> float:
    """More than the error in any sum of g's coefficients."""
    return float(2.0**-53 * (np.count_nonzero(g) + 2) * np.abs(g).sum())
