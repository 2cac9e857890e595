"""What the formulations share: a limit on their size, and ways to solve that can be stopped."""

import warnings
from decimal import Decimal
from typing import Any

import clarabel
import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL, dims_to_solver_cones
from scipy import sparse

from workbench import linear
from workbench.clock import Deadline, in_background
from workbench.errors import InputError
from workbench.programs.cones import Cone
from workbench.programs.program import TwoStageProgram, system_of
from workbench.programs.proofs.certificates import IN_EVENT, UNDECIDED
from workbench.programs.proofs.oracle import Oracle
from workbench.programs.proofs.system import System

MAX_SIZE = 200_000
SCALING_ADVICE = "shrink any limit or penalty that is far larger than it needs to be"
_LP_TOLERANCE = 1e-9
# Accuracy and regularisation. These problems seldom have interior points, and Clarabel stalls unless it damps more.
_CONIC_SETTINGS = (1e-11, 1e-7), (1e-10, 1e-6), (1e-9, 1e-8), (1e-8, 1e-7)


def check_size(request: str, cone: Cone, products: int, advice: str = "") -> None:
    """Refuses a formulation that has a copy of the cone for each of too many products, before anything is built."""
    size = products * (cone.size + 4 * (cone.size - cone.zero - cone.nonneg) + 100 * len(cone.psd))
    refuse_above(MAX_SIZE, size, f"{request} has size", advice)


def refuse_above(limit: int, size: int, subject: str, advice: str = "") -> None:
    if size > limit:
        shown = f"{size:,}" if size < 10**15 else f"{Decimal(size):.2e}"
        raise InputError(f"{subject} {shown}, and the limit is {limit:,}{advice}")


def binary_system(program: TwoStageProgram, method: str) -> System:
    """The program's system, for a method that needs each part to work or fail."""
    system = system_of(program)
    program.require_binary(method)
    return system


def decide(oracle: Oracle, points: np.ndarray, deadline: Deadline) -> np.ndarray:
    """Whether each scenario is in the event. The oracle's deadline is the deadline."""
    labels = oracle.label(points)
    deadline.check()
    for point in points[labels == UNDECIDED][:1]:
        raise ArithmeticError(f"no certificate decides the scenario in which parts {np.flatnonzero(point)} fail")
    return labels == IN_EVENT


def solve(problem: cp.Problem, deadline: Deadline, *, vertex: bool = True) -> float:
    """The optimal value, which is infinite if the problem is infeasible or unbounded.

    It raises at once at the deadline or at Ctrl-C. The work is on another thread, which ends at the solver's next step.
    Without ``vertex``, an LP's solution may be any optimal point.
    """
    deadline.check()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # cvxpy's advice; the status says the same
        return in_background(lambda: _solve(problem, deadline, vertex), deadline)


def _solve(problem: cp.Problem, deadline: Deadline, vertex: bool) -> float:
    """cvxpy makes the matrices and reads the answer. It would not let us stop a solver, so we call those ourselves."""
    interior = {"solver": "ipm", "run_crossover": "on" if vertex else "choose"}  # the faster by far on these LPs
    routes: list[tuple[str, Any, Any]] = [(cp.HIGHS, _highs, (interior, {"solver": "simplex", "presolve": "off"}))]
    for solver, run, attempts in routes * problem.is_lp() + [(cp.CLARABEL, _clarabel, _CONIC_SETTINGS)]:
        options = {"use_quad_obj": False}
        data, chain, inverse = problem.get_problem_data(solver, canon_backend="SCIPY", solver_opts=options)
        for settings in attempts:
            deadline.check()
            try:
                problem.unpack_results(run(data, settings, deadline), chain, inverse)
            except (cp.SolverError, ValueError):  # the latter for a status that cvxpy does not know
                continue
            if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.INFEASIBLE, cp.UNBOUNDED):
                return float(problem.value)
    if problem.status in (cp.INFEASIBLE_INACCURATE, cp.UNBOUNDED_INACCURATE):
        return float(problem.value)
    raise ArithmeticError(f"no solver could finish the formulation (last status: {problem.status}); {SCALING_ADVICE}")


def _highs(data: dict[str, Any], settings: dict[str, str], deadline: Deadline) -> dict[str, Any]:
    tolerances = {f"{side}_feasibility_tolerance": _LP_TOLERANCE for side in ("primal", "dual")}
    b, n = data["b"], len(data["c"])
    sides = np.where(np.arange(len(b)) < data["dims"].zero, b, -np.inf), b
    highs = linear.linear_model(data["c"], data["A"], sides, **tolerances | settings)
    if highs.getNumCol() < n:  # it refuses entries that are too large
        raise cp.SolverError
    limits = zip((data["lower_bounds"], data["upper_bounds"]), (-np.inf, np.inf), strict=True)
    highs.changeColsBounds(n, np.arange(n), *(np.full(n, none) if limit is None else limit for limit, none in limits))
    linear.solve(highs, deadline)
    deadline.check()
    answer = {"solution": highs.getSolution(), "info": highs.getInfo(), "run_time": highs.getRunTime()}
    return answer | {"model_status": highs.getModelStatus().name, "dual_ray": (None, None, np.zeros(len(b)))}


def _clarabel(data: dict[str, Any], settings: tuple[float, float], deadline: Deadline) -> Any:
    goal, damping = settings
    options = {"static_regularization_constant": damping, "max_threads": 1, "time_limit": deadline.remaining}
    for name in ("feas", "gap_abs", "gap_rel"):
        options |= {f"tol_{name}": goal, f"reduced_tol_{name}": 100 * goal}
    matrices = sparse.csc_array((len(data["c"]),) * 2), data["c"], data["A"], data["b"]
    solver = clarabel.DefaultSolver(
        *matrices, dims_to_solver_cones(data["dims"]), CLARABEL.parse_solver_opts(False, options)
    )
    if hasattr(solver, "set_termination_callback"):  # before Clarabel 0.11, only its time limit ends the thread
        solver.set_termination_callback(lambda info: not deadline.remaining)
    answer = solver.solve()
    deadline.check()
    return answer
