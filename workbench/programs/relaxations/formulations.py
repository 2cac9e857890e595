"""What the cvxpy formulations share: a limit on their size, and one way to solve them."""

import warnings
from decimal import Decimal

import cvxpy as cp

from workbench.clock import Clock
from workbench.errors import InputError
from workbench.programs.cones import Cone

MAX_SIZE = 200_000
SCALING_ADVICE = "shrink any limit or penalty that is far larger than it needs to be"


def check_size(request: str, cone: Cone, products: int, advice: str = "") -> None:
    """Refuses a formulation that has a copy of the cone for each of too many products, before anything is built."""
    size = products * (cone.size + 4 * (cone.size - cone.zero - cone.nonneg) + 100 * len(cone.psd))
    refuse_above(MAX_SIZE, size, f"{request} has size", advice)


def refuse_above(limit: int, size: int, subject: str, advice: str = "") -> None:
    if size > limit:
        shown = f"{size:,}" if size < 10**15 else f"{Decimal(size):.2e}"
        raise InputError(f"{subject} {shown}, and the limit is {limit:,}{advice}")


def solve(problem: cp.Problem, clock: Clock | None = None) -> float:
    """The optimal value, which is infinite if the problem is infeasible or unbounded."""
    tight = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
    # These problems seldom have interior points, and Clarabel stalls on them unless it regularises more than usual.
    attempts: list[dict] = [
        {"solver": cp.CLARABEL, "static_regularization_constant": damping, "max_threads": 1}
        | {f"tol_{name}": goal for name in ("feas", "gap_abs", "gap_rel")}
        | {f"reduced_tol_{name}": 100 * goal for name in ("feas", "gap_abs", "gap_rel")}
        for goal, damping in ((1e-11, 1e-7), (1e-10, 1e-6), (1e-9, 1e-8), (1e-8, 1e-7))
    ]
    if problem.is_lp():
        methods = ({"solver": "ipm"}, {"solver": "simplex", "presolve": "off"})
        attempts = [{"solver": cp.HIGHS, "highs_options": tight | method} for method in methods] + attempts
    for options in attempts:
        if clock and not clock.remaining:
            break
        options |= {"time_limit": clock.remaining} if clock else {}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the status says the same
                problem.solve(canon_backend=cp.SCIPY_CANON_BACKEND, warm_start=False, **options)
        except (cp.SolverError, ValueError):
            continue
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.INFEASIBLE, cp.UNBOUNDED):
            return float(problem.value)
    if problem.status in (cp.INFEASIBLE_INACCURATE, cp.UNBOUNDED_INACCURATE):
        return float(problem.value)
    raise ArithmeticError(f"no solver could finish the formulation (last status: {problem.status}); {SCALING_ADVICE}")
