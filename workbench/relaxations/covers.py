"""A program's covers: knapsack sets whose union holds every scenario of the event.

A solver only proposes the policy or the plane. The sets are then worked out from the program's own data, so an
inaccurate solve makes a cover larger, never invalid.
"""

import contextlib

import numpy as np

from workbench.clock import Deadline
from workbench.counting.sets import KnapsackSet
from workbench.errors import InputError, whole
from workbench.formulations.formulation import Cover
from workbench.formulations.indicator import Level
from workbench.formulations.ingredients.checks import binary_system, check_size
from workbench.formulations.ingredients.domains import support_of
from workbench.formulations.ingredients.expansion import Expansion
from workbench.formulations.ingredients.monomials import Monomials, independent_moments
from workbench.formulations.repair.half_spaces import half_spaces
from workbench.formulations.repair.policies import policy_cover, require_half_spaces
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.relaxations.by_kind import chance_families, covering_policy
from workbench.relaxations.chance import least_likely
from workbench.relaxations.hierarchy import hierarchy_bound
from workbench.relaxations.moments import sharp_bound
from workbench.relaxations.policy_result import Policy
from workbench.relaxations.pricing import below
from workbench.verdicts import IN_EVENT, UNDECIDED

_INSIDE = 1e-6  # the mean is kept so far inside the cube, where the supporting planes are finite
_ENVELOPE_EPSILON = 1e-8
_NEARLY_ONE = 1 - 1e-5  # what a solver's plane must be proven to reach on the event
_ROUNDING = 1e-12  # of the sum of a plane's coefficients, in size


def affine_cover(
    program: TwoStageProgram,
    policy: Policy | None = None,
    *,
    budget: int | None = None,
    time_limit: float | None = None,
) -> Cover:
    """The half-spaces on which an affine policy breaks a row or costs too much. They cover the event on the whole cube.

    Parameters
    ----------
    program : TwoStageProgram
    policy : Policy, optional
        An affine one, of the same program. It is repaired as by a formulation's ``cover()``.
    budget : int, optional
        Without a policy, one is found that is feasible for up to this many failures, or as many as any can be. The
        default is the fewest interchangeable parts of any kind: 1 in general, and 2 for links of two sub-links. Up to
        there the policy costs one solve for each kind; beyond, it takes the whole robust counterpart.
    time_limit : float, optional
        In seconds. A limit or Ctrl-C that comes before a policy is found leaves the whole cube.

    Returns
    -------
    tuple of KnapsackSet

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> (knapsack,) = wb.programs.affine_cover(program)
    >>> [0, 1, 1] in knapsack, [1, 0, 1] in knapsack
    (True, False)
    """
    deadline = Deadline(time_limit)
    if policy is None:
        return affine_sets(program, budget, deadline)
    binary_system(program, "an affine cover")
    if budget is not None:
        raise InputError("give a policy or a budget, not both")
    if not isinstance(policy, Policy):
        raise InputError(f"policy must be an affine policy from affine_policy, not a {type(policy).__name__}")
    if policy.program.A is not program.A:
        raise InputError("the policy was found for another program")
    question = policy._question._replace(program=program)  # whose threshold and p may be new
    require_half_spaces(question)
    return policy_cover(Expansion.of(question), policy.coefficients, policy.solution["U"], deadline)


def affine_sets(program: TwoStageProgram, budget: int | None, deadline: Deadline) -> Cover:
    """``affine_cover`` with no policy given, under a deadline that the caller may share."""
    system = binary_system(program, "an affine cover")
    if budget is not None:
        budget = whole(budget, "budget", 1)
    rule = None
    with deadline:
        rule, budget = covering_policy(program, budget, deadline)
    return half_spaces(system, rule, budget)


def chance_cover(program: TwoStageProgram, budget: int, *, time_limit: float | None = 45) -> Cover:
    """The half-spaces of the affine policy that is least likely to break, among those that some rounds of search find.

    Parameters
    ----------
    program : TwoStageProgram
    budget : int
        The policy is chosen for the program's p and up to this many failures. It covers the event on the whole cube.
    time_limit : float, optional
        In seconds. The limit or Ctrl-C leaves the best cover so far.

    Returns
    -------
    tuple of KnapsackSet

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> cover = wb.programs.chance_cover(program, 3)
    >>> round(wb.counting.union_bounds(cover, program.p).upper, 4)
    0.01
    """
    return chance_sets(program, whole(budget, "budget"), Deadline(time_limit))


def chance_sets(program: TwoStageProgram, budget: int, deadline: Deadline) -> Cover:
    """``chance_cover``, under a deadline that the caller may share."""
    system = binary_system(program, "a chance-constrained cover")
    kind = system.kinds
    budget = min(budget, system.m)
    check_size("a chance-constrained cover", system.cone, 2 + kind.max())
    oracle = Oracle(system, deadline=deadline)
    rank = np.tril(kind == kind[:, None], -1).sum(axis=1)  # of each part, among those of its kind

    def in_event(failures_by_kind: np.ndarray) -> np.ndarray:
        points = rank < failures_by_kind[:, kind]
        verdicts = oracle.label(points)
        deadline.check()
        undecided = points[verdicts == UNDECIDED]
        if len(undecided):
            parts = np.flatnonzero(undecided[0])
            raise ArithmeticError(f"no certificate decides the scenario in which parts {parts} fail")
        return verdicts == IN_EVENT

    fallback = affine_sets(program, None, deadline)
    return least_likely(chance_families(system, budget), fallback, kind, program.p, budget, in_event, deadline)


def rlt_cover(
    program: TwoStageProgram, *, failures: int | None = None, level: int | None = None, time_limit: float | None = 60
) -> Cover:
    """The set g(x) >= 1, where the plane g supports the RLT overestimator of the indicator at the mean of x.

    Parameters
    ----------
    program : TwoStageProgram
    failures : int, optional
        Cover only the scenarios with exactly this many failures. The set is then much smaller there.
    level : int, optional
        Of the hierarchy. The default is its top, the concave envelope, which column generation reaches without
        building it. Level 1 gives no more than a face of the cube or slice.
    time_limit : float, optional
        In seconds. At the limit or Ctrl-C the cover is larger, but valid.

    Returns
    -------
    tuple of KnapsackSet
        One set, or none if there is nothing to cover.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> len(wb.programs.rlt_cover(program, failures=1)), len(wb.programs.rlt_cover(program, failures=2))
    (0, 1)
    """
    return rlt_sets(program, failures, level, Deadline(time_limit, young=0))


def rlt_sets(program: TwoStageProgram, failures: int | None, level: int | None, deadline: Deadline) -> Cover:
    """``rlt_cover``, under a deadline that the caller may share."""
    system = binary_system(program, "an RLT cover")
    support = support_of(program, failures, None)
    p = np.clip(program.p, _INSIDE, 1 - _INSIDE)
    mean = np.minimum(independent_moments(Monomials(system.m, 1), p, support.failures)[1:], 1)
    if level is None:
        g = sharp_bound(program, 1, mean, support, _ENVELOPE_EPSILON, deadline)._majorant
        least_on_event = 1.0
    else:
        g = _proven_plane(Level.of(program, level, mean, support), deadline)
        least_on_event = _NEARLY_ONE

    weights = g[1:]
    rounding = _ROUNDING * np.abs(g).sum()
    threshold = least_on_event - (g[0] + rounding)
    if support.failures is None:
        highest = np.maximum(weights, 0).sum()
    else:
        highest = np.sort(weights)[::-1][: support.failures].sum()
    if highest < threshold - rounding:
        return ()
    return (KnapsackSet(weights, threshold, failures=support.failures),)


def _proven_plane(level: Level, deadline: Deadline) -> np.ndarray:
    """The level's supporting plane, if a search proves that it is nearly 1 or more on the event; or else just 1."""
    system = system_of(level.program)
    basis = Monomials(system.m, 1)
    with deadline, contextlib.suppress(ArithmeticError):
        plane = hierarchy_bound(level, None, deadline)._majorant[: len(basis)]
        if below(Oracle(system, deadline=deadline), basis, plane, _NEARLY_ONE, level.support).proves_none:
            return plane
    return basis.constant()
