"""Time ``bound`` over the whole cross of routing, routers, ducts and traffic matrices, and planning on a measured week.

    python benchmarks/operation.py [week] [others] [planning] [large] [year] [peer] [--gmlc FOLDER]

With no names it runs every table. `year` takes RTS-79, and also RTS-GMLC if given the folder with gmlc_generators.csv
and gmlc_hourly_load.csv. `peer` needs ``pip install --no-deps pyNTM``. Each row is measured in a process of its own.
"""

import argparse
import itertools
import math
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from search import alone, repeated, show

import workbench as wb
from workbench.display import interval
from workbench.resources import DATA
from workbench.search.engines import engine_for

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "search"))

DUCTS = {"west": ([7, 8], 2e-4), "south": ([2, 3], 1e-4)}  # made up
ROUTER_P = 1e-5
NOISE = 0.2
COLUMNS = ["seconds", "certified", "MB"]


def noisy(network, rng, level=1.0):
    """Each demand varies on its own by a log-normal factor, whose mean is the level."""
    return network.replace(demand=network.demand * level * rng.lognormal(-(NOISE**2) / 2, NOISE, network.demand.shape))


def week(routing="optimal", routers=True, ducts=True, in_an_hour=1):
    """Three times the measured traffic. Noisy copies of each hour stand in for its five-minute matrices."""
    hours = wb.load_network("abilene-2004", matrix="all", risk_groups=DUCTS if ducts else None)
    hours = hours.replace(demand_scale=3, routing=routing, router_p=ROUTER_P if routers else 0)
    if in_an_hour == 1:
        return hours
    rng = np.random.default_rng(0)
    return wb.Mixture([noisy(hour, rng) for hour in hours.cases for _ in range(in_an_hour)])


def built_in(name, routing, routers, count=1, daily=0.0):
    """Under ECMP, traffic is scaled to an intact MLU of 0.4. The matrices follow a curve between 1 - daily and 1."""
    scaling = {"utilization": 0.4} if routing == "ecmp" else {}
    network = wb.load_network(name, routing=routing, **scaling)
    network = network.replace(router_p=ROUTER_P if routers else 0)
    if count == 1:
        return network
    rng = np.random.default_rng(0)
    levels = 1 - daily * (1 + np.cos(np.arange(count) * 2 * math.pi / 24.1)) / 2
    return wb.Mixture([noisy(network, rng, level) for level in levels])


def year(generators, loads):
    """Whether the generators that are up can meet the load, over all hours."""
    import cvxpy as cp  # here, so that its memory does not count in the other tables

    units = pd.read_csv(generators, comment="#")
    x = cp.Parameter(len(units))
    power = cp.Variable(len(units), nonneg=True)
    shed = cp.Variable(nonneg=True)
    load = cp.Parameter(value=0.0, name="load")
    constraints = [power <= cp.multiply(units["mw"].to_numpy(), 1 - x), cp.sum(power) + shed == load]
    p = units["forced_outage_rate"].to_numpy()
    program = wb.TwoStageProgram(cp.Problem(cp.Minimize(shed), constraints), x, p=p, threshold=0.001)
    return wb.Mixture([program.replace(parameters={"load": mw}) for mw in pd.read_csv(loads, comment="#")["load_mw"]])


def time_bound(make, *arguments):
    """The COLUMNS of one row. The problem is made here, so that its memory counts once."""
    problem = make(*arguments)
    wb.bound(problem, time_limit=0, reuse=False)
    seconds, result, peak = repeated(lambda _: wb.bound(problem, time_limit=600, reuse=False, progress=False), 3)
    warning = "" if result.converged else " (not converged)"
    return [f"{seconds:.3g}{warning}", interval(result.lower, result.upper), f"{peak:.0f}"]


def time_large(routing):
    """The COLUMNS for 50,000 matrices, and the most by which a short time limit is overrun."""
    problem = built_in("geant", routing, False, 50_000)
    wb.bound(built_in("geant", routing, False, 8), time_limit=0, reuse=False)
    overruns = []
    for limit in 0, 0.5, 5:
        start = time.perf_counter()
        wb.bound(problem, time_limit=limit, reuse=False, progress=False)
        overruns.append(time.perf_counter() - start - limit)
    return [*time_bound(lambda: problem), f"{max(overruns):.2f}"]


def time_planning(verb, routing, target):
    problem = week(routing)
    wb.bound(problem, time_limit=0, reuse=False)
    seconds, result, peak = repeated(lambda _: getattr(wb, verb)(problem, target=target, progress=False), 3)
    if verb == "headroom":
        answer = f"a factor in {interval(result.lower, result.upper)}"
    else:
        answer = f"cost {result.cost:g}; {result.reason}"
    return [f"{seconds:.3g}", answer, f"{peak:.0f}"]


def scenarios_a_second(network):
    """Ours and pyNTM's, on scenarios with two links down."""
    from pyntm_peer import PyNtm

    rng = np.random.default_rng(0)
    links = len(network.ends)
    rows = np.array([network.scenario(rng.choice(links, 2, replace=False).tolist()) for _ in range(20_000)], np.int8)
    classifier = engine_for(network).classifier(network)
    peer = PyNtm(network)
    classifier.classify(rows[:1], math.inf)
    start = time.perf_counter()
    classifier.classify(rows, math.inf)
    middle = time.perf_counter()
    for row in rows[:5]:
        peer.loads(np.flatnonzero(row))
    return len(rows) / (middle - start), 5 / (time.perf_counter() - middle)


def yes_or_no(flag):
    return "yes" if flag else "no"


def show_week(options):
    rows = []
    for in_an_hour, routing, routers, ducts in itertools.product((1, 12), ("optimal", "ecmp"), (0, 1), (0, 1)):
        cells = alone(time_bound, week, routing, routers, ducts, in_an_hour)
        rows.append([f"{168 * in_an_hour:,}", routing, yes_or_no(routers), yes_or_no(ducts), *cells])
    show("The measured week, to 1%", ["matrices", "routing", "routers", "ducts", *COLUMNS], *rows)


def show_others(options):
    series = {"one": (1,), "1,000": (1000,), "1,000, with a daily curve": (1000, 0.5)}
    cases = [
        ("geant", routing, routers, label) for label in series for routing in ("optimal", "ecmp") for routers in (0, 1)
    ]
    cases += [("tata", routing, routers, "one") for routing in ("optimal", "ecmp") for routers in (0, 1)]
    rows = []
    for name, routing, routers, label in cases:
        cells = alone(time_bound, built_in, name, routing, routers, *series[label])
        rows.append([f"`{name}`", label, routing, yes_or_no(routers), *cells])
    show("Larger networks, to 1%", ["network", "matrices", "routing", "routers", *COLUMNS], *rows)


def show_planning(options):
    rows = []
    for verb, routing, target in [
        ("headroom", "optimal", 3e-5),
        ("headroom", "ecmp", 3e-5),
        ("plan", "optimal", 2e-5),
        ("plan", "ecmp", 3e-5),
    ]:
        rows.append([f"`{verb}`", routing, f"{target:g}", *alone(time_planning, verb, routing, target)])
    show(
        "Planning on the week, with ducts and routers", ["call", "routing", "target", "seconds", "answer", "MB"], *rows
    )


def show_large(options):
    rows = [[routing, *alone(time_large, routing)] for routing in ("optimal", "ecmp")]
    show("`geant` with 50,000 matrices, which take 410 MB", ["routing", *COLUMNS, "seconds past a time limit"], *rows)


def show_year(options):
    files = {"RTS-79": (DATA / "rts79" / "generators.csv", DATA / "rts79" / "hourly_load.csv")}
    if options.gmlc:
        files["RTS-GMLC"] = options.gmlc / "gmlc_generators.csv", options.gmlc / "gmlc_hourly_load.csv"
    rows = [[name, *alone(time_bound, year, *paths)] for name, paths in files.items()]
    show("Generation over a year of hourly loads", ["system", *COLUMNS], *rows)


def show_peer(options):
    ours, theirs = alone(scenarios_a_second, built_in("geant", "ecmp", False))
    print(
        f"\nUnder ECMP, one core decides {ours:,.0f} scenarios of `geant` a second; "
        f"pyNTM decides {theirs:.3g}: {ours / theirs:,.0f} times as many."
    )


TABLES = {
    "week": show_week,
    "others": show_others,
    "planning": show_planning,
    "large": show_large,
    "year": show_year,
    "peer": show_peer,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE")
    parser.add_argument("--gmlc", type=Path, metavar="FOLDER")
    options = parser.parse_args()
    if not set(options.tables) <= set(TABLES):
        parser.error(f"the tables are {', '.join(TABLES)}")
    for name in options.tables or TABLES:
        TABLES[name](options)


if __name__ == "__main__":
    main()
