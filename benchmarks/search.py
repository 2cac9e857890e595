"""Time ``bound`` and ``estimate`` beside one cold LP solve, and optionally beside other methods.

    python benchmarks/search.py [NETWORK ...] [--peers | --hard | --connectivity | --survey | --scaling FOLDER]

A network is a built-in name or a folder with a CSV pair, taken as it is, or a topology file or TopoHub name, which
gets the built-ins' recipe. Every figure is measured in a process of its own, with the kernels loaded and no stored
certificates. The tables are Markdown.
"""

import argparse
import math
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import survey

import workbench as wb
from workbench.display import interval, round_up

BUILT_IN = ["abilene", "highwinds", "geant", "tata"]
HARD = [("tata", 0.01), ("germany50", 0.01), ("dfn-bwin", 0.001)]
RECIPE = {"merge": True, "prune": True, "capacity": 100, "sublinks": 2, "p": 0.001, "utilization": 0.61}


def load(source):
    as_it_is = source in BUILT_IN or Path(source).is_dir()
    return wb.load_network(source) if as_it_is else wb.load_network(source, "gravity", **RECIPE)


def alone(function, *arguments):
    """Call a function in a fresh process, so that memory and caches are its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def repeated(call, repeats):
    """The median seconds, the last result, and the process's peak MB. A long run is not repeated."""
    wb.estimate(wb.load_network("abilene"), epsilon=0.5, rng=0)
    seconds = []
    while len(seconds) < repeats and sum(seconds) < 30:
        start = time.perf_counter()
        result = call(len(seconds))
        seconds.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return statistics.median(seconds), result, peak


def time_bound(network, options):
    settings = {"time_limit": options.cap, "progress": False}
    seconds, result, peak = repeated(lambda _: wb.bound(network, reuse=False, **settings), options.repeats)
    again = "-"
    if result.converged:
        doubled = network.replace(p=(2 * network.p).clip(max=1))
        again, second, _ = repeated(lambda _: wb.bound(doubled, reuse=result, **settings), options.repeats)
        again = duration(again, second.converged)
    cells = [interval(result.lower, result.upper), f"{result.lp_solves}", f"{peak:.0f}", again]
    return seconds, result.converged, cells, result.lower


def time_estimate(network, options):
    settings = {"epsilon": options.accuracy, "time_limit": options.cap, "progress": False}
    seconds, result, peak = repeated(lambda seed: wb.estimate(network, rng=seed, **settings), options.repeats)
    return seconds, result.converged, [interval(result.lower, result.upper), f"{result.samples:,}", f"{peak:.0f}"]


def time_cold_solve(network, options):
    import peers

    seconds = [peers.cold_solve(network, options.cap)]
    while len(seconds) < options.repeats and sum(seconds) < 30:
        seconds.append(peers.cold_solve(network, options.cap))
    return statistics.median(seconds)


def time_peer(name, network, probability, cap):
    import peers

    try:
        if name == "mbnpy":
            seconds, lower, upper = peers.branch_and_bound(network, cap)
            return f"{interval(lower, upper, 2)} after {seconds:.0f} s"
        if name == "monte carlo":
            return f"{peers.monte_carlo(network, probability, cap) / 86400:.2g} days" if probability else "-"
        seconds, upper = peers.g_cut_pipeline(network, cap)
        return f"≤ {round_up(upper, 2)} in {seconds:.2g} s"
    except ImportError:
        return "needs the extra `peers`"
    except TimeoutError:
        return f"nothing in {cap:g} s"
    except (NotImplementedError, wb.InputError) as refusal:
        return f"not run: {refusal}"


def time_compilation():
    """Seconds for the first bound, and then for the first estimate, with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        for command in "bound", "estimate":
            start = time.perf_counter()
            arguments = [sys.executable, "-m", "workbench", command, "abilene"]
            subprocess.run(arguments, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=True)
            yield time.perf_counter() - start


def duration(seconds, converged=True):
    return f"{seconds:.3g}" if converged else f"not in {seconds:.1f}"


def show(title, header, *rows):
    lines = [header, ["---"] * len(header), *rows]
    print(f"\n{title}\n", *("| " + " | ".join(map(str, line)) + " |" for line in lines), sep="\n", flush=True)


def compare(options):
    bounds, estimates, others = [], [], []
    for source in options.networks or BUILT_IN:
        print(f"measuring {source}", file=sys.stderr)
        network = load(source)
        cold = alone(time_cold_solve, network, options)

        def timing(seconds, converged, cold=cold):
            return [duration(seconds, converged), f"{seconds / cold:.2g}" if converged and cold < math.inf else "-"]

        seconds, converged, cells, probability = alone(time_bound, network, options)
        solve = duration(min(cold, options.cap), cold < math.inf)
        bounds.append([network.name, len(network.ends), solve, *timing(seconds, converged), *cells])
        seconds, converged, cells = alone(time_estimate, network, options)
        estimates.append([network.name, *timing(seconds, converged), *cells])
        if options.peers:
            names = "mbnpy", "monte carlo", "g-cuts"
            others.append(
                [network.name, *(alone(time_peer, name, network, probability, options.cap) for name in names)]
            )

    header = ["network", "links", "cold solve, s", "`bound`, s", "× solve", "certified", "LPs", "MB", "p doubled, s"]
    show("Certified bounds to 1%", header, *bounds)
    header = ["network", "`estimate`, s", "× solve", "with 95% confidence", "samples", "MB"]
    show(f"Estimates to ±{options.accuracy:.0%}", header, *estimates)
    if options.peers:
        header = ["network", "MBNpy", "Monte Carlo to ±1%, projected", "G-cut pipeline, b = 4"]
        show("Other methods", header, *others)
    print(
        "\nWith an empty cache, the first `bound` takes {:.0f} s, and then `estimate` {:.0f} s.".format(
            *time_compilation()
        )
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("networks", nargs="*", metavar="NETWORK")
    parser.add_argument("--repeats", type=int, default=5, help="runs behind each median (default: 5)")
    parser.add_argument("--cap", type=float, default=60, help="seconds for any one run (default: 60)")
    parser.add_argument("--accuracy", type=float, default=0.01, help="epsilon for estimate (default: 0.01)")
    parser.add_argument("--peers", action="store_true", help="also run MBNpy, Monte Carlo and the G-cut pipeline")
    parser.add_argument("--hard", action="store_true", help="instead, the hard cases and any networks given")
    parser.add_argument("--connectivity", action="store_true", help="instead, connectivity beside Graphillion")
    parser.add_argument("--survey", action="store_true", help="instead, every meshed topology of TopoHub")
    parser.add_argument("--scaling", type=Path, metavar="FOLDER", help="instead, write scaling.png and .csv there")
    options = parser.parse_args()
    if options.scaling:
        import scaling

        scaling.measure_and_draw(load, options.cap, options.scaling)
    elif options.hard:
        cases = [*HARD, *((source, RECIPE["p"]) for source in options.networks)]
        show("Many failures at once", *survey.hard_cases(load, cases, options.cap))
    elif options.connectivity:
        show("All-terminal connectivity at p = 0.01", *survey.connectivity(load, options.cap, options.repeats))
    elif options.survey:
        show("TopoHub to 1%", *survey.topohub(load, options.cap))
    else:
        compare(options)


if __name__ == "__main__":
    main()
