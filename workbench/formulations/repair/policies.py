"""From any values of an affine policy to a cover that is not spoilt by a solver's noise.

A policy's half-spaces are a cover whatever its values are. But an equation that is off by 1e-9 is broken in every
scenario, and so is a tight row that is short by as much, and the cover is then the whole cube. So we look for the
nearest policy in which all that *nearly* holds holds exactly:

* an inequality with nothing failed, or with any one part failed;
* a failure that does not lower an inequality's slack;
* an inequality all over the policy's domain;
* the cones, all over the domain.

An equation is two inequalities, and the threshold is one more. The policy is also moved to serve the scenario in which
nothing fails, even if it must then give up some of those inequalities. One that minimises the worst cost is content to
pay that cost everywhere, and a cover that holds the likeliest scenario bounds nothing.

How near "nearly" is depends on the solver, so a few distances are tried. Each repaired policy is again only a proposal.
The one whose half-spaces hold the least of the likely scenarios is kept, and that may be the one we were given.
A policy that misses none of them narrowly, as is usual at a vertex of an LP, needs no repair.
"""

import contextlib
import math

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.errors import InputError
from workbench.formulations.formulation import Cover
from workbench.formulations.ingredients.checks import binary_system
from workbench.formulations.ingredients.expansion import Expansion, row_scaling
from workbench.formulations.ingredients.likely import likeliest_points
from workbench.formulations.ingredients.questions import Question
from workbench.formulations.repair.half_spaces import Rule, conditions, cost_to_spare, half_spaces
from workbench.formulations.solving import Method, solve
from workbench.programs.cones import Blocks, Cone
from workbench.programs.program import system_of
from workbench.programs.proofs.system import System

_NOISES = 1e-7, 1e-5, 1e-3  # what may count as nearly, in the system's units, where the data are near 1
_MAGNIFICATION = 1e4  # of an LP, so that HiGHS's tolerance falls below that of the conditions
_ZERO_PRICE = 100  # of moving a coefficient that was 0, where moving another costs 1
_GIVING_UP_PRICE = 1e3  # of falling short in something that nearly held
_INTACT_PRICE = 1e6  # of falling short in the scenario in which nothing fails
_JUDGED_POINTS = 2000
_JUDGED_FAILURES = 4


def policy_cover(data: Expansion, Y: np.ndarray, U: np.ndarray | None, deadline: Deadline | None = None) -> Cover:
    """The cover from a policy's Y, and its U if it has one, in the user's units.

    With a deadline, the repairs end quietly at the time limit or Ctrl-C, and the best cover so far is returned.
    """
    question = data.question
    require_half_spaces(question)
    system = system_of(question.program)
    if U is not None:
        U = row_scaling(data.K, data.scales.rows) @ U
    given = Rule(Y / system.units[:, None], U, _domain_rows(question))

    p = question.program.p
    points = likeliest_points(p, min(len(p), _JUDGED_FAILURES), _JUDGED_POINTS)
    masses = np.where(points, p, 1 - p).prod(axis=1)
    with_one = sparse.csr_array(np.insert(points, 0, 1, axis=1), dtype=float)

    def least_slacks(rule: Rule) -> np.ndarray:
        """For each point, by how far the rule's worst condition is broken there, as a number that is at most 0."""
        rows = conditions(system, rule)
        can_break = (rows < 0).any(axis=1)
        return (with_one @ rows[can_break].T).min(axis=1, initial=0)

    slacks = least_slacks(given)
    near_misses = (slacks < 0) & (slacks >= -_JUDGED_FAILURES * max(_NOISES))
    serves_intact = conditions(system, given)[:, 0].min() >= 0
    if system.polyhedral and serves_intact and not near_misses.any():
        return half_spaces(system, given)

    rules = [given]
    with deadline or contextlib.nullcontext(Deadline()) as limit:
        for noise in _NOISES:
            with contextlib.suppress(ArithmeticError):
                repaired = _repaired(system, given, noise, limit)
                if repaired is not None:
                    rules.append(repaired)
    return half_spaces(system, min(rules, key=lambda rule: masses @ (least_slacks(rule) < 0)))


def require_half_spaces(question: Question) -> None:
    """Refuse a policy that gives no cover."""
    system = binary_system(question.program, "an affine cover")
    if question.basis.degree > 1:
        raise InputError("policy must be an affine policy; any other breaks its rows on sets that are not half-spaces")
    if not question.program.polynomial.affine:
        raise InputError("where x multiplies a variable or itself, a policy's rows are not half-spaces: give no policy")
    if question.domain.basis.degree > 1 and not system.cone.polyhedral:
        raise InputError("with cones, a cover needs the proof of a policy from affine_policy")


def _domain_rows(question: Question) -> np.ndarray | None:
    """The rows of L as functions of (1, x), if they are."""
    domain = question.domain
    if domain.basis.degree > 1:
        return None
    if domain.points is None:
        return domain.L.toarray()
    listed = [domain.basis.index[tuple(np.flatnonzero(point).tolist())] for point in domain.points]
    return domain.basis.indicators()[listed].toarray()


def _repaired(system: System, rule: Rule, noise: float, deadline: Deadline) -> Rule | None:
    """The nearest policy in which all that holds to within ``noise`` holds exactly, or None if there is none."""
    G, R = system.standard
    R = R.toarray()
    R[system.cost, 0] -= cost_to_spare(system)
    zoom = _MAGNIFICATION if system.cone.polyhedral else 1.0
    start = np.where(np.abs(rule.Y) > noise, rule.Y, 0)
    up = cp.Variable(start.shape, nonneg=True)
    down = cp.Variable(start.shape, nonneg=True)
    slack = zoom * (R - G @ start) - G @ (up - down)
    given_slack = R - G @ rule.Y

    equations = slice(system.cone.zero)
    inequalities = slice(system.cone.zero, system.blocks.linear)
    given_up = cp.Variable(given_slack[inequalities].shape, nonneg=True)
    kept = slack[inequalities] + given_up
    constraints = _exact_where_nearly(kept, given_slack[inequalities], rule.L, noise, deadline)
    if system.cone.zero:
        constraints += _exact_equations(slack[equations], given_slack[equations], rule.L, noise, deadline)
    U = None
    if not system.cone.polyhedral and rule.L is not None:
        cones = Cone(soc=system.cone.soc, psd=system.cone.psd)
        U = cp.Variable((cones.size, len(rule.L)))
        constraints += [slack[system.blocks.linear :] == U @ sparse.csr_array(rule.L), *Blocks(cones).contain(U)]

    shortfall = cp.Variable(nonneg=True)
    constraints.append(slack[inequalities, 0] + shortfall >= 0)
    distance = cp.sum(cp.multiply(np.where(start == 0, _ZERO_PRICE, 1), up + down))
    losses = _GIVING_UP_PRICE * cp.sum(given_up) + _INTACT_PRICE * shortfall
    nearest = cp.Problem(cp.Minimize(distance + losses), constraints)
    if not math.isfinite(solve(nearest, deadline, method=Method.SIMPLEX)):
        return None
    return Rule(start + (up - down).value / zoom, None if U is None else U.value, rule.L)


def _exact_equations(
    slack: cp.Expression, given: np.ndarray, L: np.ndarray | None, noise: float, deadline: Deadline
) -> list[cp.Constraint]:
    """Equations usually hold identically. If they hold only on a flat domain, each is two inequalities."""
    if np.abs(given).max() <= noise:
        return [slack == 0]
    return _exact_where_nearly(cp.vstack([slack, -slack]), np.vstack([given, -given]), L, noise, deadline)


def _exact_where_nearly(
    slack: cp.Expression, given: np.ndarray, L: np.ndarray | None, noise: float, deadline: Deadline
) -> list[cp.Constraint]:
    """Constraints that make true of the inequalities' ``slack`` whatever is nearly true of the ``given`` one."""
    parts = given.shape[1] - 1
    entries = sparse.eye_array(1 + parts, format="csr")  # the slack with nothing failed, and what each failure adds
    single_failures = sparse.vstack([np.ones((1, parts)), sparse.eye_array(parts)])
    probes = sparse.hstack([entries, single_failures], format="csr")
    nearly = given @ probes >= -noise
    constraints = []
    if nearly.any():
        constraints.append((slack @ probes)[nearly] >= 0)
    if L is not None:
        can_fall = (given < -noise).any(axis=1)  # the probes have already seen to the other rows
        rows = np.flatnonzero(can_fall)
        rows = rows[_errors_of_proof(given[rows], L, deadline) <= noise]
        if len(rows):
            proof = cp.Variable((len(rows), len(L)), nonneg=True)
            constraints.append(slack[rows] == proof @ sparse.csr_array(L))
    return constraints


def _errors_of_proof(rows: np.ndarray, L: np.ndarray, deadline: Deadline) -> np.ndarray:
    """How far each row is from a sum of rows of L with weights of at least 0, in its furthest entry."""
    if not len(rows):
        return np.zeros(0)
    proof = cp.Variable((len(rows), len(L)), nonneg=True)
    errors = cp.Variable((len(rows), 1), nonneg=True)
    residual = rows - proof @ sparse.csr_array(L)
    nearest = cp.Problem(cp.Minimize(cp.sum(errors)), [residual <= errors, -residual <= errors])
    solve(nearest, deadline, method=Method.SIMPLEX, has_optimum=True)
    return np.asarray(errors.value).ravel()
