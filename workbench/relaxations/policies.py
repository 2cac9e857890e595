"""Policies for a program's worst case, and the relaxations that are their duals, solved (Propositions 1 and 6).

``formulations/policies.py`` has the mathematics. Each function here hands the same builder its data scaled near 1,
solves it, compares the value with one bad scenario, and takes the solution back to the user's units.
"""

import contextlib
import math
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.formulations.formulation import Formulation, Values
from workbench.formulations.ingredients.domains import Domain
from workbench.formulations.ingredients.expansion import Expansion, row_scaling
from workbench.formulations.ingredients.questions import (
    Chosen,
    Question,
    affine_question,
    polynomial_question,
    sos_question,
)
from workbench.formulations.policies import best_policy, relaxation
from workbench.formulations.solving import SCALING_ADVICE, solve, solver_named
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.oracle import Oracle
from workbench.relaxations.policy_result import Policy, WorstCaseBound

_AS_GOOD = 1e-9  # of the least worst cost: what a policy may add to it, to be cheaper elsewhere
_RELATIVE_NOISE = 1e-4  # by which a solver's worst case may be better than a known scenario
_ABSOLUTE_NOISE = 1e-5  # the same, where the threshold is near 1


def affine_policy(
    program: TwoStageProgram,
    *,
    budget: int | None = None,
    polytope: Any = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> Policy:
    """Solve ``wb.formulations.affine_policy``: the affine policy with the least worst cost (Proposition 1).

    Of the policies with that worst cost, it is the cheapest at the centre of the domain. If x multiplies a variable or
    itself, or has more than two states, only the domain's scenarios are served, and not the points between them.

    Parameters
    ----------
    program : TwoStageProgram
    budget : int, optional
        Adds sum(x) <= budget to the domain.
    polytope : (C, d), optional
        The domain Cx <= d, in place of the unit cube.
    solver : str, optional
        The name of a cvxpy solver; by default HiGHS, or Clarabel if there are cones.
    time_limit : float, optional
        In seconds. A limit or Ctrl-C that comes before any policy is found leaves an infinite value.

    Returns
    -------
    Policy
        Its ``value`` is the worst cost, to solver accuracy.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(wb.programs.affine_policy(program, budget=2).value, 6)
    5.0
    """
    deadline = Deadline(time_limit)
    return _policy("affine policy", affine_question(program, budget, polytope), solver, deadline)


def affine_rlt(
    program: TwoStageProgram,
    *,
    budget: int | None = None,
    polytope: Any = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> WorstCaseBound:
    """Solve ``wb.formulations.affine_rlt``: the first-level RLT relaxation, which is the dual of ``affine_policy``.

    Parameters
    ----------
    program, budget, polytope, solver, time_limit
        As for ``affine_policy``.

    Returns
    -------
    WorstCaseBound
        With the ``value``, and W and z as its ``solution``.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(wb.programs.affine_rlt(program, budget=2).value, 6)
    5.0
    """
    deadline = Deadline(time_limit)
    return _relaxation("first-level RLT", affine_question(program, budget, polytope), solver, deadline)


def polynomial_policy(
    program: TwoStageProgram,
    degree: int,
    *,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> Policy:
    """Solve ``wb.formulations.polynomial_policy``: a polynomial policy for the 0/1 points of a polytope (C.2).

    It attains the true worst case once the degree reaches the budget, or the number of parts.

    Parameters
    ----------
    program : TwoStageProgram
    degree : int
    monomials : dict, optional
        A degree or a list of monomials for some of your variables: ``{angle: 0, flow: [(), (2,), (0, 2)]}`` makes
        ``angle`` constant, and lets ``flow`` use 1, x_2 and x_0 x_2.
    budget, polytope, solver, time_limit
        As for ``affine_policy``.

    Returns
    -------
    Policy

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> wb.programs.polynomial_policy(program, 2).monomials
    ((), (0,), (1,), (2,), (0, 1), (0, 2), (1, 2))
    """
    deadline = Deadline(time_limit)
    question = polynomial_question(program, degree, monomials, budget, polytope)
    return _policy(f"degree-{degree} policy", question, solver, deadline)


def polynomial_rlt(
    program: TwoStageProgram,
    degree: int,
    *,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> WorstCaseBound:
    """Solve ``wb.formulations.polynomial_rlt``: the dual of ``polynomial_policy`` (Proposition 6).

    Parameters
    ----------
    program, degree, monomials, budget, polytope, solver, time_limit
        As for ``polynomial_policy``.

    Returns
    -------
    WorstCaseBound
        With the ``value``, and W and z as its ``solution``.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(wb.programs.polynomial_rlt(program, 2).value, 6)
    6.0
    """
    deadline = Deadline(time_limit)
    question = polynomial_question(program, degree, monomials, budget, polytope)
    return _relaxation(f"level-{degree} RLT", question, solver, deadline)


def sos_policy(
    program: TwoStageProgram,
    degree: int,
    *,
    order: int | None = None,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> Policy:
    """Solve ``wb.formulations.sos_policy``: as ``polynomial_policy``, but its proofs may add sums of squares.

    Parameters
    ----------
    program, degree, monomials, budget, polytope, solver, time_limit
        As for ``polynomial_policy``.
    order : int, optional
        The degree of the polynomials that are squared. The default is half that of the rows, rounded up.

    Returns
    -------
    Policy
        It is never worse than that of ``polynomial_policy``.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(wb.programs.sos_policy(program, 1).value, 4)
    6.0
    """
    deadline = Deadline(time_limit)
    question = sos_question(program, degree, order, monomials, budget, polytope)
    return _policy(f"degree-{degree} policy with sums of squares", question, solver, deadline)


def moment_relaxation(
    program: TwoStageProgram,
    degree: int,
    *,
    order: int | None = None,
    monomials: Chosen = None,
    budget: int | None = None,
    polytope: Any = None,
    solver: str | None = None,
    time_limit: float | None = None,
) -> WorstCaseBound:
    """Solve ``wb.formulations.moment_relaxation``: the dual of ``sos_policy``, in Lasserre's hierarchy.

    Parameters
    ----------
    program, degree, order, monomials, budget, polytope, solver, time_limit
        As for ``sos_policy``.

    Returns
    -------
    WorstCaseBound
        With the ``value``, and W and z as its ``solution``.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(wb.programs.moment_relaxation(program, 1).value, 4)
    6.0
    """
    deadline = Deadline(time_limit)
    question = sos_question(program, degree, order, monomials, budget, polytope)
    return _relaxation(f"the degree-{degree} moment relaxation", question, solver, deadline)


def _policy(method: str, question: Question, solver: str | None, deadline: Deadline) -> Policy:
    solver = solver_named(solver)
    sign = question.program._sign
    value = sign * math.inf
    solution: Values = {}
    converged = False
    with deadline:
        data, to_monomials = Expansion.of(question).scaled().by_point()
        scaled = best_policy(method, data)
        least = sign * solve(scaled.problem, deadline, solver)
        checked_value = _in_user_units(data, least, deadline)
        if math.isfinite(least):
            solution = _policy_in_user_units(scaled._values(), data, to_monomials)
        value = checked_value
        converged = True
        if solution and _cheapest_at_centre(scaled, data, least, solver, deadline):
            solution = _policy_in_user_units(scaled._values(), data, to_monomials)
    return Policy(
        value=value, method=method, converged=converged, _question=question, _builder=best_policy, _solution=solution
    )


def _cheapest_at_centre(
    scaled: Formulation, data: Expansion, least: float, solver: str | None, deadline: Deadline
) -> bool:
    """Many policies share the least worst cost, some by paying it everywhere. Says whether it chose among them."""
    typical_cost = data.cost(scaled.variables["Y"]) @ _centre(data.domain, deadline)
    as_good = scaled.variables["v"] <= least + _AS_GOOD * abs(least)
    tie_break = cp.Problem(cp.Minimize(typical_cost), [*scaled.problem.constraints, as_good])
    with contextlib.suppress(ArithmeticError):
        return math.isfinite(solve(tie_break, deadline, solver))
    return False


def _policy_in_user_units(values: Values, data: Expansion, to_monomials: sparse.csr_array) -> Values:
    scales = data.scales
    Y = np.where(data.allowed, values["Y"], 0) @ to_monomials
    solution = {
        "Y": scales.y[:, None] * Y,
        "v": values["v"] / scales.cost + data.question.program.polynomial.f[0],
        "U": row_scaling(data.K, 1 / scales.rows) @ values["U"],
        "Theta": values["Theta"] / scales.cost,
    }
    cost_and_inequalities = np.append(scales.cost, scales.rows[data.K.cone.zero : data.K.linear])
    for j in range(len(data.domain.squares)):
        solution[f"Q_{j}"] = values[f"Q_{j}"] / cost_and_inequalities[:, None]
    return solution


def _relaxation(method: str, question: Question, solver: str | None, deadline: Deadline) -> WorstCaseBound:
    solver = solver_named(solver)
    sign = question.program._sign
    value = sign * math.inf
    solution: Values = {}
    with deadline:
        data = Expansion.of(question).scaled().by_point()[0]
        scaled = relaxation(method, data)
        most = sign * solve(scaled.problem, deadline, solver)
        if math.isfinite(most):
            found = scaled._values()
            solution = {"W": row_scaling(data.K, data.scales.rows) @ found["W"] / data.scales.cost, "z": found["z"]}
        elif most < 0 and sign * solve(_rays(scaled), deadline, solver) == math.inf:
            most = math.inf
        value = _in_user_units(data, most, deadline)
    converged = not deadline.stopped
    return WorstCaseBound(
        value=value, method=method, converged=converged, _question=question, _builder=relaxation, _solution=solution
    )


def _rays(relaxed: Formulation) -> cp.Problem:
    """The relaxation with z = 0. It is unbounded if it cannot rule out a scenario in which the program is infeasible.

    That matters if the relaxation itself is infeasible, which says only that the program is unbounded where feasible.
    """
    constraints = relaxed.constraints | {"one": relaxed.variables["z"] == 0}
    return cp.Problem(relaxed.problem.objective, list(constraints.values()))


def _in_user_units(data: Expansion, least_cost: float, deadline: Deadline) -> float:
    """The solver's worst cost, once it has been compared with one bad scenario: a big-M can reduce it to noise."""
    program = data.question.program
    system = system_of(program)
    value = float(least_cost / data.scales.cost + program.polynomial.f[0])
    bad = _furthest(data.domain, system.harm, deadline) if value < math.inf else None
    if bad is not None:
        noise = _RELATIVE_NOISE * abs(np.nan_to_num(value)) + _ABSOLUTE_NOISE / system.rescaled.scales[system.cost]
        if Oracle(system, deadline=deadline).optimum(bad).value > value + noise:
            raise ArithmeticError(f"the solver's worst case is better than a known scenario; {SCALING_ADVICE}")
    return program._sign * value


def _centre(domain: Domain, deadline: Deadline) -> np.ndarray:
    """A z that makes the least entry of Lz as large as it can, up to 1."""
    z = cp.Variable(domain.L.shape[1])
    depth = cp.Variable()
    solve(cp.Problem(cp.Maximize(depth), [domain.L @ z >= depth, domain.one @ z == 1, depth <= 1]), deadline)
    return np.asarray(z.value)


def _furthest(domain: Domain, direction: np.ndarray, deadline: Deadline) -> np.ndarray | None:
    """The x of the domain that goes furthest in a direction, if its linear rows lead to one."""
    z = cp.Variable(domain.L.shape[1])
    x = domain.x @ z
    furthest = cp.Problem(cp.Maximize(direction @ x), [domain.L @ z >= 0, domain.one @ z == 1])
    if math.isinf(solve(furthest, deadline)):
        return None
    point = np.asarray(x.value)
    if not domain.binary:
        return point
    return point.round() if np.allclose(point, point.round()) else None
