"""Times the search of general programs, and prints Markdown tables: python benchmarks/programs.py [SECONDS]

Each case runs in a process of its own, so that its peak memory is its own, after the kernels are loaded.

With --models FILE, the linear programs of that Python file are timed against a plain loop on a warm HiGHS model. Each
function that it defines is called with no arguments, and returns the arguments of ``TwoStageProgram`` as a dict.
"""

import argparse
import functools
import inspect
import multiprocessing
import resource
import runpy
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
import pandas as pd

import workbench as wb
from workbench.display import interval
from workbench.linear import linear_model
from workbench.resources import DATA

PEAK = 2850  # MW
ANY_SHED = 0.001  # MW
SCENARIOS = 1000  # that ``in_event`` is given
MOST_ENUMERATED = 20  # parts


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


def grid(share: float, big_m: float | None = None, largest_angle: float | None = None) -> wb.TwoStageProgram:
    """RTS-79 with DC flow and line outages, at this share of the peak."""
    units, lines, load = rts79("generators"), rts79("branches"), share * rts79("buses")["load_mw"].to_numpy()
    buses, rating = np.eye(len(load)), lines["rating_mw"].to_numpy()
    ends, hours = buses[lines["from"] - 1] - buses[lines["to"] - 1], lines["outages_per_year"] * lines["repair_h"]
    x, power = cp.Parameter(len(units) + len(lines)), cp.Variable(len(units), nonneg=True)
    shed, flow, out = cp.Variable(len(load), nonneg=True), cp.Variable(len(lines)), x[len(units) :]
    angle = cp.Variable(len(load))
    kirchhoff = cp.multiply(100 / lines["x_pu"].to_numpy(), ends @ angle)
    constraints = [power <= cp.multiply(units["mw"].to_numpy(), 1 - x[: len(units)]), shed <= load]
    constraints += [ends.T @ flow == buses[units["bus"] - 1].T @ power + shed - load]
    if big_m is None:
        constraints += [flow == cp.multiply(1 - out, kirchhoff), cp.abs(flow) <= rating]
    else:
        constraints += [cp.abs(flow - kirchhoff) <= big_m * out, cp.abs(flow) <= cp.multiply(rating, 1 - out)]
    if largest_angle is not None:
        constraints += [angle >= -largest_angle, angle <= largest_angle]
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
    "the same at 75% load, with angles from -pi to pi": (lambda: grid(0.75, largest_angle=np.pi), BOUND),
    "linear dispatch, p = 0.002": (lambda: dispatch(100, 0.002, False), BOUND),
    "quadratic dispatch, p = 0.01": (lambda: dispatch(30, 0.01, True), BOUND),
    "quadratic dispatch, p = 0.002": (lambda: dispatch(60, 0.002, True), BOUND),
    "quadratic dispatch, p = 0.05, by `estimate`": (
        lambda: dispatch(60, 0.05, True),
        functools.partial(wb.estimate, rng=0),
    ),
    "`highwinds` as a program": (lambda: wb.load_network("highwinds").to_program(), BOUND),
}


def shown(result: Any) -> str:
    return interval(result.lower, result.upper) + ("" if result.converged else ", not converged")


def row(name: str, seconds: float) -> str:
    wb.estimate(dispatch(4, 0.1, False), progress=False)
    build, verb = CASES[name]
    problem, started = build(), time.process_time()
    result = verb(problem, time_limit=seconds, progress=False)
    spent, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    cpu = f"{spent:.3f}" if spent < 0.1 else f"{spent:.1f}"
    megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return f"| {name} | {len(problem.part_names)} | {shown(result)} | {cpu} | {megabytes:.0f} |"


def plain_loop(program: wb.TwoStageProgram) -> Callable[[np.ndarray], bool]:
    """A test of one scenario that keeps HiGHS warm, and believes it."""
    highs = linear_model(program.e, program.A, (-np.inf, np.inf), least=-np.inf)
    rows = np.arange(len(program.c), dtype=np.int32)
    limit = -program.threshold if program.maximize else program.threshold

    def in_event(x: np.ndarray) -> bool:
        sides = program.c - program.B @ x
        highs.changeRowsBounds(len(rows), rows, np.where(rows < program.cone.zero, sides, -np.inf), sides)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return True
        return highs.getObjectiveValue() + program.f @ x + program.constant > limit + 1e-9 * abs(limit)

    return in_event


def timed(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    return job(*arguments), time.process_time() - started


def drawn(program: wb.TwoStageProgram, size: int, factor: float) -> np.ndarray:
    """Scenarios in which each part's odds of failure are raised by this factor."""
    odds = factor * program.p / (1 - program.p)
    return (np.random.default_rng(0).random((size, len(odds))) < odds / (1 + odds)).astype(float)


def factor_for_half(program: wb.TwoStageProgram) -> float:
    """The factor on the odds that puts about half of the scenarios in the event, by bisection of its logarithm."""
    low = 0.0
    high = 12.0
    for _ in range(7):
        middle = (low + high) / 2
        if program.in_event(drawn(program, 100, 2**middle)).mean() < 0.5:
            low = middle
        else:
            high = middle
    return 2**high


def loop_over(program: wb.TwoStageProgram, scenarios: np.ndarray) -> np.ndarray:
    return np.array(list(map(plain_loop(program), scenarios)))


def enumerated(program: wb.TwoStageProgram) -> float:
    """Pr[event] to 1%, by the plain loop, likeliest scenario first."""
    parts = len(program.p)
    scenarios = (np.arange(2**parts)[:, None] >> np.arange(parts)) & 1
    chances = np.where(scenarios, program.p, 1 - program.p).prod(axis=1)
    in_event = plain_loop(program)
    proven = 0.0
    left = 1.0
    for number in np.argsort(-chances, kind="stable"):
        proven += chances[number] * in_event(scenarios[number])
        left -= chances[number]
        if left <= 0.01 * proven:
            break
    return proven


def compare_with_plain_loop(path: str, seconds: float) -> None:
    wb.estimate(dispatch(4, 0.1, False), progress=False)
    print("| model | task | result | CPU seconds | plain loop | ratio |\n|---|---|---|---|---|---|")
    for name, build in runpy.run_path(path).items():
        if not inspect.isfunction(build) or build.__code__.co_filename != path:
            continue
        program = wb.TwoStageProgram(**build())
        for task, factor in ("its own p", 1.0), ("raised p", factor_for_half(program)):
            scenarios = drawn(program, SCENARIOS, factor)
            event, spent = timed(program.in_event, scenarios)
            believed, plain = timed(loop_over, program, scenarios)
            found = f"{event.sum()} of {SCENARIOS} in the event, {np.sum(event != believed)} disagree"
            print(f"| {name} | `in_event` at {task} | {found} | {spent:.2f} | {plain:.2f} | {spent / plain:.2f} |")

        result, spent = timed(functools.partial(BOUND, time_limit=seconds, progress=False), program)
        comparison = " | "
        if len(program.p) <= MOST_ENUMERATED:
            _, plain = timed(enumerated, program)
            comparison = f"{plain:.2f} | {spent / plain:.2f}"
        print(f"| {name} | `bound` | {shown(result)} | {spent:.2f} | {comparison} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seconds", nargs="?", type=float, default=60, help="the time limit of each search")
    parser.add_argument("--models", metavar="FILE")
    arguments = parser.parse_args()
    if arguments.models:
        compare_with_plain_loop(arguments.models, arguments.seconds)
        return
    print("| model | parts | interval | CPU seconds | peak MB |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in CASES:
            print(pool.submit(row, name, arguments.seconds).result(), flush=True)


if __name__ == "__main__":
    main()
