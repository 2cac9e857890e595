"""Times the methods for general programs, and prints a Markdown table: python benchmarks/programs.py [SECONDS]"""

import sys
import time

import cvxpy as cp
import numpy as np

import workbench as wb
from workbench.display import interval


def dispatch(m: int, p: float, quadratic: bool) -> wb.TwoStageProgram:
    """Generators that carry 70% of their capacity. The event is a cost 3/m above the cost with nothing failed."""
    rng = np.random.default_rng(0)
    size, price = rng.uniform(20, 200, m).round(), rng.uniform(10, 40, m).round()
    x, power, shed = cp.Parameter(m), cp.Variable(m, nonneg=True), cp.Variable(nonneg=True)
    cost = price @ power + 200 * shed + (rng.uniform(0.01, 0.1, m) @ cp.square(power) if quadratic else 0)
    constraints = [power <= cp.multiply(size, 1 - x), cp.sum(power) + shed == round(0.7 * size.sum())]
    name = f"{'quadratic' if quadratic else 'linear'} dispatch, p = {p:g}"
    program = wb.TwoStageProgram(cp.Problem(cp.Minimize(cost), constraints), x, p=p, threshold=0, name=name)
    return program.replace(threshold=(1 + 3 / m) * program.value(np.zeros(m)))


def main(seconds: float) -> None:
    warm_up = dispatch(4, 0.1, False)
    wb.bound(warm_up)
    wb.programs.moment_bound(warm_up)
    highwinds = wb.load_network("highwinds").to_program()
    cases = [(highwinds, "bound"), (dispatch(30, 0.01, False), "bound"), (dispatch(100, 0.002, False), "bound")]
    cases += [(dispatch(30, 0.01, True), "bound"), (dispatch(60, 0.002, True), "bound")]
    cases += [(dispatch(60, 0.05, True), "estimate"), (highwinds, "moment_bound")]
    print("| model | parts | method | interval | converged | CPU seconds |\n|---|---|---|---|---|---|")
    for program, method in cases:
        started = time.process_time()
        if method == "moment_bound":
            sharp = wb.programs.moment_bound(program, time_limit=seconds)
            shown, converged = interval(sharp.attained, sharp.upper), sharp.converged
        else:
            options = {"reuse": False} if method == "bound" else {"rng": 0, "epsilon": 0.1}
            result = getattr(wb, method)(program, time_limit=seconds, progress=False, **options)
            shown, converged = interval(result.lower, result.upper), result.converged
        cells = [program.name, len(program.p), f"`{method}`", shown, "yes" if converged else "no"]
        print("|", " | ".join(map(str, cells)), f"| {time.process_time() - started:.1f} |", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 60)
