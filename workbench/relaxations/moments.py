"""The sharp bound from moments, and the concave envelope of the indicator (Proposition 2).

    max sum of pi_x over the event   s.t.   sum of pi_x * monomial(x) = its moment,   pi >= 0,   pi = 0 off the support.

That LP has a column for every scenario, so ``generation`` solves it with only the columns that it needs.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.clock import Deadline
from workbench.errors import real, require_ordered, whole
from workbench.formulations.ingredients.checks import binary_system, refuse_above
from workbench.formulations.ingredients.domains import Support, support_of
from workbench.formulations.ingredients.monomials import Monomials, count_monomials, known_moments
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.relaxations.generation import Generation
from workbench.relaxations.moment_result import SharpBound

MAX_MOMENTS = 2000
# The worst distribution has the moments only to solver accuracy, so it may pass the bound by this much.
_RELATIVE_NOISE = 1e-6
_ABSOLUTE_NOISE = 1e-7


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
    """The largest probability of the event under any distribution with the given moments.

    Parameters
    ----------
    program : TwoStageProgram
    order : int, optional
        Moments of degree up to this are used. By default they are all those given, or else the means.
    moments, failures, polytope
        As for ``indicator_rlt``.
    epsilon : float
        It has converged when ``upper <= (1 + epsilon) * attained``, give or take 1e-12.
    time_limit : float, optional
        In seconds. The limit or Ctrl-C leaves the bound that was reached so far.

    Returns
    -------
    SharpBound
        A certified ``upper``, and the worst ``distribution`` that was found.

    Examples
    --------
    The event needs two failures. If they always come together, it is as likely as one.

    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(wb.programs.moment_bound(program, 1).upper, 6), round(wb.programs.moment_bound(program, 2).upper, 6)
    (0.1, 0.01)
    """
    binary_system(program, "a moment bound")
    order = _degree(moments) if order is None else whole(order, "order", 1)
    epsilon = real(epsilon, "epsilon", 1e-9, 1)
    support = support_of(program, failures, polytope)
    return sharp_bound(program, order, moments, support, epsilon, Deadline(time_limit, young=0))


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

    Parameters
    ----------
    program : TwoStageProgram
    x : array of shape (parts,)
        A point of the unit cube.
    failures, polytope, epsilon, time_limit
        As for ``moment_bound``.

    Returns
    -------
    SharpBound
        Its ``upper`` is the function's value at x, and its ``majorant`` is a supporting plane there.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(wb.programs.concave_envelope(program, [0.5, 0.2, 0.3]).upper, 6)
    0.2
    """
    binary_system(program, "the concave envelope")
    mean = program._points(x).ravel()
    return moment_bound(
        program, 1, moments=mean, failures=failures, polytope=polytope, epsilon=epsilon, time_limit=time_limit
    )


def sharp_bound(
    program: TwoStageProgram, order: int, moments: Any, support: Support, epsilon: float, deadline: Deadline
) -> SharpBound:
    """``moment_bound``, under a deadline that the caller may share."""
    system = system_of(program)
    degree = min(order, system.m)
    refuse_above(MAX_MOMENTS, count_monomials(system.m, degree), f"the number of moments to order {order} is")
    basis = Monomials(system.m, degree)
    known = known_moments(basis, moments, program.p, support.failures)
    run = Generation(Oracle(system, deadline=deadline), basis, known, support)
    with deadline, contextlib.suppress(ArithmeticError):
        run.until(epsilon)

    upper = run.best.upper
    attained = run.worst.attained
    require_ordered(attained, upper * (1 + _RELATIVE_NOISE) + _ABSOLUTE_NOISE, f"the moment bound for {program.name}")
    converged = run.within(epsilon)
    if converged:
        reason = f"within {epsilon:g} of sharp"
    else:
        reason = deadline.stopped or "the solvers' accuracy allows no better"
    return SharpBound(
        upper=upper,
        attained=min(attained, upper),
        converged=converged,
        reason=reason,
        support=run.worst.points,
        weights=run.worst.weights,
        iterations=run.iterations,
        seconds=deadline.elapsed,
        method=f"column generation on moments to order {order}",
        program=program,
        _support=support,
        _basis=basis,
        _majorant=run.best.coefficients,
        _in_event=run.worst.in_event,
    )


def _degree(moments: Any) -> int:
    """That of the longest monomial whose moment a user gave, and at least 1."""
    if isinstance(moments, Mapping):
        return max([1] + [len(set(parts)) for parts in moments if np.iterable(parts)])
    return max(1, np.array(moments, object).ndim)
