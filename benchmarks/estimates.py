"""Time ``estimate``, and the lower end of ``bound``, where the search stalls.

    python benchmarks/estimates.py [--models FILE] [--topohub]

FILE is Python with functions that each give the arguments of a ``TwoStageProgram``. The tables are Markdown.
"""

import argparse
import runpy
import time

import cvxpy as cp
import numpy as np
from search import load, show
from survey import meshed_networks

import workbench as wb
from workbench.display import interval

SAMPLING_SECONDS = 15
BOUNDING_SECONDS = 10
SURVEY_SECONDS = 30
DENSE = "dfn-bwin", "di-yuan"


def ring_of_plants(plants=50, p=0.04):
    """Each plant makes its own product and the next. The event is that over 450 units go unsold."""
    x = cp.Parameter(plants)
    made = cp.Variable((2, plants), nonneg=True)
    sold = made[0] + made[1, np.arange(plants) - 1]
    problem = cp.Problem(cp.Maximize(cp.sum(sold)), [cp.sum(made, axis=0) <= 100 * (1 - x), sold <= 80])
    return {"problem": problem, "x": x, "p": p, "threshold": 80 * plants - 450}


def programs(path):
    builders = {"ring_of_plants": ring_of_plants}
    if path:
        names = runpy.run_path(path, run_name="models")
        builders = {name: value for name, value in names.items() if getattr(value, "__module__", "") == "models"}
    return [wb.TwoStageProgram(**build(), name=name) for name, build in builders.items()]


def stalled(problems):
    yield "model", "parts", "estimate", "standard error", "with 95% confidence", "seconds", "`bound` in 10 s"
    for problem in problems:
        guess = wb.estimate(problem, rng=0, time_limit=SAMPLING_SECONDS, progress=False)
        proven = wb.bound(problem, time_limit=BOUNDING_SECONDS, reuse=False, progress=False)
        cells = f"{guess.estimate:.4g}", f"{guess.standard_error / guess.estimate:.1%}"
        cells += interval(guess.lower, guess.upper, 3), f"{guess.seconds:.1f}", interval(proven.lower, proven.upper, 3)
        yield problem.name, len(problem.part_names), *cells


def survey():
    """An answer is *useful* if its standard error is under 5%, and its lower end is over half of it."""
    networks = meshed_networks(load)
    yield "p", "networks", "converged", "useful", "seconds in all", "not converged, with their standard errors"
    for p in 0.001, 0.01:
        start = time.perf_counter()
        runs = [wb.estimate(one.replace(p=p), rng=0, time_limit=SURVEY_SECONDS, progress=False) for one in networks]
        useful = [run for run in runs if run.standard_error < 0.05 * run.estimate < 0.1 * run.lower]
        rest = [f"{run.problem.name} ({run.standard_error / run.estimate:.1%})" for run in runs if not run.converged]
        seconds = f"{time.perf_counter() - start:.0f}"
        yield p, len(runs), len(runs) - len(rest), len(useful), seconds, ", ".join(rest)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", metavar="FILE")
    parser.add_argument("--topohub", action="store_true", help="instead, every meshed topology of TopoHub")
    options = parser.parse_args()
    if options.topohub:
        show("Estimates on TopoHub", *survey())
    else:
        show("Where the search stalls", *stalled([*programs(options.models), *map(load, DENSE)]))


if __name__ == "__main__":
    main()
