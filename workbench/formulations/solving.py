"""Solve a cvxpy problem so that a deadline or Ctrl-C can stop it.

cvxpy makes the matrices and reads the answer. It would not let us stop a solver, so we call HiGHS and Clarabel
ourselves. Any other solver is called through cvxpy, and at the deadline it is left to finish in the background.
"""

import warnings
from collections.abc import Iterator
from enum import Enum, auto
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench import linear
from workbench.clock import Deadline, in_background
from workbench.errors import InputError

SCALING_ADVICE = "shrink any limit or penalty that is far larger than it needs to be"


class Method(Enum):
    """How HiGHS goes about an LP."""

    VERTEX = auto()  # an interior-point method, the faster by far on large formulations, and then on to a vertex
    ANY_OPTIMUM = auto()  # the same, without insisting on a vertex
    SIMPLEX = auto()  # to more digits, for problems that are small or whose solution is nearly all zeros


class _Accuracy(NamedTuple):
    """Clarabel's settings. These problems seldom have interior points, and it stalls with its usual damping."""

    tolerance: float
    damping: float


def _tolerances(tolerance: float) -> dict[str, float]:
    return {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}


# Each solver's settings are tried in turn, until one ends with an answer.
_INTERIOR = {"solver": "ipm", "ipm_iteration_limit": 500, **_tolerances(1e-9)}  # with no limit, it can stall for ever
_HIGHS_FIRST = {
    Method.VERTEX: {**_INTERIOR, "run_crossover": "on"},
    Method.ANY_OPTIMUM: {**_INTERIOR, "run_crossover": "choose"},
    Method.SIMPLEX: {"solver": "simplex", **_tolerances(1e-10)},
}
_HIGHS_AGAIN = {"solver": "simplex", "presolve": "off", **_tolerances(1e-9)}
_CLARABEL = _Accuracy(1e-11, 1e-7), _Accuracy(1e-10, 1e-6), _Accuracy(1e-9, 1e-8), _Accuracy(1e-8, 1e-7)
_SCS_TOLERANCES = 1e-9, 1e-7, 1e-5
_NEARLY = 100  # times its tolerance: what Clarabel may still call solved when it can get no further


def solver_named(solver: Any) -> str | None:
    """A user's ``solver``, checked. None leaves the choice to ``solve``."""
    if solver is None:
        return None
    installed = cp.installed_solvers()
    if not isinstance(solver, str) or solver.upper() not in installed:
        raise InputError(f"solver must be one of the installed solvers, {installed}, not {solver!r:.60}")
    return solver.upper()


def solve(
    problem: cp.Problem,
    deadline: Deadline,
    solver: str | None = None,
    method: Method = Method.VERTEX,
    *,
    has_optimum: bool = False,
) -> float:
    """The optimal value, which is infinite if the problem is infeasible or unbounded.

    Without a ``solver``, an LP goes to HiGHS, and to Clarabel if that fails; any other problem goes to Clarabel. If the
    caller knows that it ``has_optimum``, any other answer counts as a failure.

    It raises at once at the deadline or at Ctrl-C. The work is on another thread, which ends at the solver's next step.
    """
    deadline.check()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # cvxpy's advice; the status says the same
        return in_background(lambda: _first_answer(problem, deadline, solver, method, has_optimum), deadline)


def _first_answer(
    problem: cp.Problem, deadline: Deadline, chosen: str | None, method: Method, has_optimum: bool
) -> float:
    answers = [cp.OPTIMAL] if has_optimum else [cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED]
    if chosen is not None:
        solvers = [chosen]
    elif problem.is_lp():
        solvers = [cp.HIGHS, cp.CLARABEL]
    else:
        solvers = [cp.CLARABEL]
    for solver in solvers:
        for status in _attempts(problem, deadline, solver, method):
            # Only with Clarabel have we said how inaccurate an answer may be.
            if status in answers or (status == cp.OPTIMAL_INACCURATE and solver == cp.CLARABEL):
                return float(problem.value)
    if problem.status in (cp.INFEASIBLE_INACCURATE, cp.UNBOUNDED_INACCURATE) and not has_optimum:
        return float(problem.value)
    who = f"{chosen} could not" if chosen else "no solver could"
    raise ArithmeticError(f"{who} finish the formulation (last status: {problem.status}); {SCALING_ADVICE}")


def _attempts(problem: cp.Problem, deadline: Deadline, solver: str, method: Method) -> Iterator[str]:
    """Solve with each of the solver's settings in turn, and give the status of each attempt that ran to its end."""
    try:
        data, chain, inverse = problem.get_problem_data(
            solver, canon_backend="SCIPY", solver_opts={"use_quad_obj": False}
        )
    except cp.SolverError:
        raise InputError(f"{solver} cannot solve this formulation, which has cones; try solver='CLARABEL'") from None
    for settings in _settings(solver, method):
        deadline.check()
        try:
            if solver == cp.HIGHS:
                answer = _highs(data, settings, deadline)
            elif solver == cp.CLARABEL:
                answer = _clarabel(data, settings, deadline)
            else:
                answer = chain.solve_via_data(problem, data, solver_opts=settings)
            deadline.check()
            problem.unpack_results(answer, chain, inverse)
        except (cp.SolverError, ValueError):  # the latter for a status that cvxpy does not know
            continue
        yield problem.status


def _settings(solver: str, method: Method) -> list[Any]:
    if solver == cp.HIGHS:
        return [_HIGHS_FIRST[method], _HIGHS_AGAIN]
    if solver == cp.CLARABEL:
        return list(_CLARABEL)
    if solver == cp.SCS:
        return [{"eps_abs": tolerance, "eps_rel": tolerance} for tolerance in _SCS_TOLERANCES]
    return [{}]


def _highs(data: dict[str, Any], settings: dict[str, Any], deadline: Deadline) -> dict[str, Any]:
    """HiGHS's answer as cvxpy reads it. The rows are Ax = b, and then Ax <= b."""
    b = data["b"]
    is_equation = np.arange(len(b)) < data["dims"].zero
    sides = np.where(is_equation, b, -np.inf), b
    least = -np.inf if data["lower_bounds"] is None else data["lower_bounds"]
    most = np.inf if data["upper_bounds"] is None else data["upper_bounds"]
    highs = linear.linear_model(data["c"], data["A"], sides, most, least=least, **settings)
    if highs.getNumCol() < len(data["c"]):  # it refuses entries that are too large
        raise cp.SolverError
    linear.solve(highs, deadline)
    return {
        "solution": highs.getSolution(),
        "info": highs.getInfo(),
        "run_time": highs.getRunTime(),
        "model_status": highs.getModelStatus().name,
        "dual_ray": (None, None, np.zeros(len(b))),
    }


def _clarabel(data: dict[str, Any], accuracy: _Accuracy, deadline: Deadline) -> Any:
    """Clarabel's answer."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = deadline.remaining
    settings.static_regularization_constant = accuracy.damping
    for name in ("feas", "gap_abs", "gap_rel"):
        setattr(settings, f"tol_{name}", accuracy.tolerance)
        setattr(settings, f"reduced_tol_{name}", _NEARLY * accuracy.tolerance)

    sizes = data["dims"]
    cones = []
    if sizes.zero:
        cones.append(clarabel.ZeroConeT(sizes.zero))
    if sizes.nonneg:
        cones.append(clarabel.NonnegativeConeT(sizes.nonneg))
    cones += [clarabel.SecondOrderConeT(size) for size in sizes.soc]
    cones += [clarabel.PSDTriangleConeT(order) for order in sizes.psd]

    no_quadratic_cost = sparse.csc_array((len(data["c"]), len(data["c"])))
    solver = clarabel.DefaultSolver(no_quadratic_cost, data["c"], data["A"], data["b"], cones, settings)
    if hasattr(solver, "set_termination_callback"):  # before Clarabel 0.11, only its time limit ends the thread
        solver.set_termination_callback(lambda info: not deadline.remaining)
    return solver.solve()
