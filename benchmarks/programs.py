"""Times the search of general programs, and prints a Markdown table: python benchmarks/programs.py [SECONDS]

Each case runs in a process of its own, so that its peak memory is its own, after the kernels are loaded.
"""

import functools
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

import workbench as wb
from workbench.display import interval
from workbench.resources import DATA

PEAK = 2850  # MW
ANY_SHED = 0.001  # MW


def rts79(table: str) -> pd.DataFrame:
    return pd.read_csv(DATA / "rts79" / f"{table}.csv", comment="#")


def generation(load: float, spread: float = 0) -> wb.TwoStageProgram:
    """RTS-79 without its grid. A ``spread`` moves the sizes at random, so that they have no common unit."""
    units = rts79("generators")
    size = units["mw"].to_numpy() * np.random.default_rng(0).uniform(1 - spread, 1 + spread, len(units))
    x, power, shed = cp.Parameter(len(units)), cp.Variable(len(units), nonneg=True), cp.Variable(nonneg=True)
    constraints = [power <= cp.multiply(size, 1 - x), cp.sum(power) + shed == cp.Parameter(value=load, name="load")]
    problem = cp.Problem(cp.Minimize(shed), constraints)
    return wb.TwoStageProgram(problem, x, p=units["forced_outage_rate"].to_numpy(), threshold=ANY_SHED)


def hourly(spread: float = 0) -> wb.Mixture:
    program = generation(PEAK, spread)
    return wb.Mixture([program.replace(parameters={"load": load}) for load in rts79("hourly_load")["load_mw"]])


def grid(share: float, big_m: float | None = None) -> wb.TwoStageProgram:
    """RTS-79 with DC flow and line outages, at this share of the peak."""
    units, lines, load = rts79("generators"), rts79("branches"), share * rts79("buses")["load_mw"].to_numpy()
    buses, rating = np.eye(len(load)), lines["rating_mw"].to_numpy()
    ends, hours = buses[lines["from"] - 1] - buses[lines["to"] - 1], lines["outages_per_year"] * lines["repair_h"]
    x, power = cp.Parameter(len(units) + len(lines)), cp.Variable(len(units), nonneg=True)
    shed, flow, out = cp.Variable(len(load), nonneg=True), cp.Variable(len(lines)), x[len(units) :]
    kirchhoff = cp.multiply(100 / lines["x_pu"].to_numpy(), ends @ cp.Variable(len(load)))
    constraints = [power <= cp.multiply(units["mw"].to_numpy(), 1 - x[: len(units)]), shed <= load]
    constraints += [ends.T @ flow == buses[units["bus"] - 1].T @ power + shed - load]
    if big_m is None:
        constraints += [flow == cp.multiply(1 - out, kirchhoff), cp.abs(flow) <= rating]
    else:
        constraints += [cp.abs(flow - kirchhoff) <= big_m * out, cp.abs(flow) <= cp.multiply(rating, 1 - out)]
    p = np.append(units["forced_outage_rate"], hours / (8760 + hours))
    return wb.TwoStageProgram(cp.Problem(cp.Minimize(cp.sum(shed)), constraints), x, p=p, threshold=ANY_SHED)


def dispatch(m: int, p: float, quadratic: bool) -> wb.TwoStageProgram:
    """Generators that carry 70% of their capacity. The event is a cost 3/m above the cost with nothing failed."""
    rng = np.random.default_rng(0)
    size, price = rng.uniform(20, 200, m).round(), rng.uniform(10, 40, m).round()
    x, power, shed = cp.Parameter(m), cp.Variable(m, nonneg=True), cp.Variable(nonneg=True)
    cost = price @ power + 200 * shed + (rng.uniform(0.01, 0.1, m) @ cp.square(power) if quadratic else 0)
    constraints = [power <= cp.multiply(size, 1 - x), cp.sum(power) + shed == round(0.7 * size.sum())]
    program = wb.TwoStageProgram(cp.Problem(cp.Minimize(cost), constraints), x, p=p, threshold=0)
    return program.replace(threshold=(1 + 3 / m) * program.value(np.zeros(m)))


BOUND = functools.partial(wb.bound, reuse=False)
CASES: dict[str, tuple[Callable[[], Any], Callable[..., Any]]] = {
    "RTS-79 generation, peak": (lambda: generation(PEAK), BOUND),
    "the same at 75%": (lambda: generation(0.75 * PEAK), BOUND),
    "the same at 70%, sizes with no common unit": (lambda: generation(0.7 * PEAK, 0.1), BOUND),
    "RTS-79 generation, 8,736 hourly loads": (hourly, BOUND),
    "the same, sizes with no common unit": (lambda: hourly(0.1), BOUND),
    "RTS-79 with DC flow and line outages, peak": (lambda: grid(1), BOUND),
    "the same at 75% load": (lambda: grid(0.75), BOUND),
    "the same at 75% load, written with a big-M": (lambda: grid(0.75, 1e4), BOUND),
    "linear dispatch, p = 0.002": (lambda: dispatch(100, 0.002, False), BOUND),
    "quadratic dispatch, p = 0.01": (lambda: dispatch(30, 0.01, True), BOUND),
    "quadratic dispatch, p = 0.002": (lambda: dispatch(60, 0.002, True), BOUND),
    "quadratic dispatch, p = 0.05, by `estimate`": (
        lambda: dispatch(60, 0.05, True),
        functools.partial(wb.estimate, rng=0),
    ),
    "`highwinds` as a program": (lambda: wb.load_network("highwinds").to_program(), BOUND),
}


def row(name: str, seconds: float) -> str:
    wb.estimate(dispatch(4, 0.1, False), progress=False)
    build, verb = CASES[name]
    problem, started = build(), time.process_time()
    result = verb(problem, time_limit=seconds, progress=False)
    spent, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    shown = interval(result.lower, result.upper) + ("" if result.converged else ", not converged")
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return f"| {name} | {len(problem.part_names)} | {shown} | {spent:.{3 if spent < 0.1 else 1}f} | {megabytes:.0f} |"


def main(seconds: float) -> None:
    print("| model | parts | interval | CPU seconds | peak MB |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in CASES:
            print(pool.submit(row, name, seconds).result(), flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 60)
