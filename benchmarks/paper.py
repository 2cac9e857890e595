"""The speed of the counter, the sampler and the pipeline, and how close the pipeline comes to the truth.

    python benchmarks/paper.py

Each case runs in a process of its own, after a warm-up that loads the kernels. The counter and sampler cases take the
slowest of six sets: uniform and normal weights, with thresholds from the middle of the slice to its far tail.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import workbench as wb
from workbench.display import round_up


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
    return max(seconds(wb.count, knapsack, p, 0.01) for knapsack, p in dense_sets(m, b)), ""


def sampler(m, b):
    return max(seconds(wb.sample, knapsack, p, 100_000, 0) for knapsack, p in dense_sets(m, b)), ""


def pipeline(name, b, cover, how):
    network, start = wb.load_network(name), time.process_time()
    upper = wb.study.pipeline(network, b, cover=cover, measure=how, time_limit=600).upper
    took = time.process_time() - start
    return took, f"{float(round_up(upper / wb.bound(network, epsilon=1e-3, progress=False).lower, 3)):,g}"


CASES = [
    ("counter to 1%, m = 300, b = 5", counter, (300, 5)),
    ("counter to 1%, m = 1000, b = 10", counter, (1000, 10)),
    ("100,000 exact samples, m = 300, b = 5", sampler, (300, 5)),
    *(
        (f"`{name}`, b = {b}: {cover}, {how}", pipeline, (name, b, cover, how))
        for name, b in (("highwinds", 5), ("geant", 6))
        for cover, how in (("g-cuts", "counter"), ("g-cuts", "union"), ("chance", "union"))
    ),
]


def measure(function, arguments):
    if function is pipeline:
        wb.study.pipeline(wb.load_network("abilene"), 1, cover="chance", measure="union")
    wb.sample(*next(dense_sets(20, 2)))
    return *function(*arguments), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


if __name__ == "__main__":
    print("| case | CPU seconds | peak MB | bound ÷ truth |\n|---|---|---|---|")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for label, function, arguments in CASES:
            took, ratio, memory = pool.submit(measure, function, arguments).result()
            print(f"| {label} | {took:.2f} | {memory:.0f} | {ratio} |", flush=True)
