"""The speed of the counter, the sampler and the G-cut pipeline, against their targets.

    python benchmarks/paper.py

Each case runs in a process of its own, after a warm-up that loads the kernels. The counter and sampler cases take the
slowest of six sets: uniform and normal weights, with thresholds from the middle of the slice to its far tail.
"""

import math
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import workbench as wb


def dense_sets(m, b):
    rng = np.random.default_rng(0)
    for weights in (rng.random(m), rng.normal(size=m)):
        middle, top = b * weights.mean(), np.sort(weights)[-b:].sum()
        for reach in (0, 0.4, 0.8):
            yield wb.KnapsackSet(weights, middle + reach * (top - middle), failures=b), rng.uniform(0.001, 0.02, m)


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def counter(m, b):
    return max(seconds(wb.count, knapsack, p, 0.01) for knapsack, p in dense_sets(m, b))


def sampler(m, b):
    return max(seconds(wb.sample, knapsack, p, 100_000, 0) for knapsack, p in dense_sets(m, b))


def pipeline(name, b):
    return seconds(wb.study.pipeline, wb.load_network(name), b)


CASES = [  # what, how, its arguments, and the targets in seconds and MB
    ("counter to 1%, m = 300, b = 5", counter, (300, 5), 0.3, math.inf),
    ("counter to 1%, m = 1000, b = 10", counter, (1000, 10), 10, 1000),
    ("100,000 exact samples, m = 300, b = 5", sampler, (300, 5), 1, math.inf),
    ("Gen-R3, G-cuts and the counter on geant, b = 4", pipeline, ("geant", 4), 30, math.inf),
]


def warm_up():
    wb.sample(*next(dense_sets(20, 2)))


def measure(function, arguments):
    warm_up()
    took = function(*arguments)
    return took, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


if __name__ == "__main__":
    print("| case | CPU seconds | peak MB | target | met |\n|---|---|---|---|---|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for label, function, arguments, most_seconds, most_memory in CASES:
            took, memory = pool.submit(measure, function, arguments).result()
            target = f"{most_seconds:g} s" + f", {most_memory:g} MB" * (most_memory < math.inf)
            met = "yes" if took <= most_seconds and memory <= most_memory else "no"
            print(f"| {label} | {took:.2f} | {memory:.0f} | {target} | {met} |", flush=True)
