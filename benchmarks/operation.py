"""Time ``bound`` under ECMP, with failing routers, and over many traffic matrices.

    python benchmarks/operation.py

The last line needs ``pip install --no-deps pyNTM``. Each row is measured in a process of its own.
"""

import dataclasses
import math
import sys
import time
from pathlib import Path

import numpy as np
from search import alone, repeated, show

import workbench as wb
from workbench.display import interval
from workbench.search.engines import engine_for

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "search"))


def at_ecmp_load(name, sublinks=2):
    """A built-in network under ECMP, with its traffic scaled to an intact MLU of 0.4."""
    return wb.load_network(name, routing="ecmp", sublinks=sublinks, utilization=0.4)


def matrices(network, count, noise, daily):
    """Each demand varies on its own by a log-normal factor, and all follow a daily curve between 1 - daily and 1."""
    rng = np.random.default_rng(0)
    levels = 1 - daily * (1 + np.cos(np.arange(count) * 2 * math.pi / 24.1)) / 2
    factors = rng.lognormal(-(noise**2) / 2, noise, (count, *network.demand.shape))  # with a mean of 1
    factors *= levels[:, None, None]
    return wb.Mixture([dataclasses.replace(network, demand=network.demand * factor) for factor in factors])


def time_bound(problem, plain=None):
    """The cells of one row. ``plain`` is the same problem without routers, or with one matrix."""

    def measure(problem):
        wb.bound(problem, time_limit=0, reuse=False)
        return repeated(lambda _: wb.bound(problem, reuse=False, progress=False), 3)

    seconds, result, peak = measure(problem)
    ratio = "" if plain is None else f"{seconds / measure(plain)[0]:,.1f}"
    warning = "" if result.converged else " (not converged)"
    return [f"{seconds:.3g}{warning}", ratio, interval(result.lower, result.upper), f"{peak:.0f}"]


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


def main():
    geant = wb.load_network("geant")
    tata = wb.load_network("tata")
    ecmp = at_ecmp_load("geant")
    cases = {
        "`geant`, ECMP": (ecmp,),
        "`geant`, ECMP, whole links": (at_ecmp_load("geant", 1),),
        "`tata`, ECMP": (at_ecmp_load("tata"),),
        "`geant`, `router_p=1e-5`": (geant.replace(router_p=1e-5), geant),
        "`tata`, `router_p=1e-5`": (tata.replace(router_p=1e-5), tata),
    }
    for label, network in (
        ("ECMP", ecmp),
        ("optimal routing", ecmp.replace(routing="optimal")),
        ("its own traffic", geant),
    ):
        for kind, daily in ("noise", 0.0), ("noise and a daily curve", 0.5):
            cases[f"`geant`, {label}, 1,000 matrices with {kind}"] = matrices(network, 1000, 0.2, daily), network
    rows = [[label, *alone(time_bound, *problems)] for label, problems in cases.items()]
    show("Certified bounds to 1%", ["case", "seconds", "× without routers, or × one matrix", "certified", "MB"], *rows)
    ours, theirs = alone(scenarios_a_second, ecmp)
    print(
        f"\nUnder ECMP, one core decides {ours:,.0f} scenarios of `geant` a second; "
        f"pyNTM decides {theirs:.3g}: {ours / theirs:,.0f} times as many."
    )


if __name__ == "__main__":
    main()
