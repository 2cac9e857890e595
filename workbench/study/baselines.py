"""The two plain methods that the others must beat: solve every scenario, or solve random ones."""

import math
import sys
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from workbench.clock import Clock
from workbench.counting.diagram import TINY
from workbench.counting.results import CERTIFIED, Probability, confidence
from workbench.counting.sampler import generator
from workbench.counting.unions import binomial_interval, seed_of
from workbench.errors import InputError, real, whole
from workbench.networks.model import Network
from workbench.study.problems import Checker, in_event, more_than, point_p
from workbench.study.results import Row, Study

MAX_NETWORK_SCENARIOS = 2**21
MAX_PROGRAM_SCENARIOS = 2**18
MAX_SAMPLES = 10**9
_BATCH_ENTRIES = 4_000_000


def enumeration(problem: Any, budget: int | None = None) -> Study:
    """The exact probability of the event on each slice up to ``budget`` failures, by deciding every scenario.

    Without a budget it takes all scenarios, and the bounds differ only by rounding.
    """
    clock, p, sizes = Clock(math.inf), point_p(problem), problem.part_sizes
    budget = len(p) if budget is None else min(whole(budget, "budget"), len(p))
    limit = MAX_NETWORK_SCENARIOS if isinstance(problem, Network) else MAX_PROGRAM_SCENARIOS
    limit = min(limit, 100 * _BATCH_ENTRIES // max(1, len(sizes)))
    if (size := _number_of_scenarios(sizes, budget)) > limit:
        raise InputError(
            f"{problem.name} has {Decimal(size):,.4g} scenarios with up to {budget} failures, "
            f"and the limit is {limit:,}: set a smaller budget, or use bound"
        )

    ways = np.array([[math.comb(n, k) for k in range(sizes.max(initial=0) + 1)] for n in sizes.tolist()], object)
    chance = np.zeros(ways.shape)
    for part, (n, exact) in enumerate(zip(sizes.tolist(), map(Fraction, problem.part_p), strict=True)):
        chance[part, : n + 1] = [ways[part, k] * exact**k * (1 - exact) ** (n - k) for k in range(n + 1)]
    rounding = (len(sizes) + 2) * sys.float_info.epsilon
    rows: list[Row] = []
    for scenarios in _slices(sizes, budget):
        masses, points = np.ones(len(bad := scenarios[in_event(problem, scenarios)])), np.ones(len(bad), object)
        possible = np.ones(len(bad), bool)
        for part, failures in enumerate(bad.T):
            masses *= chance[part, failures]
            points[failures > 0] *= ways[part, failures[failures > 0]]
            if problem.part_p[part] in (0, 1):
                possible &= chance[part, failures] > 0
        mass, underflow = math.fsum(masses), TINY * bool(possible.any())
        lower, upper = max(mass * (1 - rounding) - underflow, 0.0), min(mass * (1 + rounding) + underflow, 1.0)
        rows.append(
            Row(lower, upper, CERTIFIED, clock.elapsed - sum(row.seconds for row in rows), scenarios=int(points.sum()))
        )
    return Study(
        problem=problem,
        method=f"enumeration of {size:,} scenarios",
        guarantee=CERTIFIED,
        inputs=f"budget={budget}",
        seconds=clock.elapsed,
        _slices=tuple(rows),
        _tail=more_than(budget, p),
    )


def monte_carlo(problem: Any, samples: int = 100_000, *, delta: float = 0.05, rng: Any = None) -> Probability:
    """The share of independent random scenarios that are in the event, with its Clopper-Pearson interval."""
    point_p(problem)
    samples, delta = whole(samples, "samples", 1, MAX_SAMPLES), real(delta, "delta", high=1, strict=True)
    seed, rng, checker, hits = seed_of(rng), generator(rng), Checker(problem), 0
    sizes, p = problem.part_sizes, problem.part_p
    batch = 1 + _BATCH_ENTRIES // (10 + len(sizes))
    for start in range(0, samples, batch):
        hits += int(checker.scenarios(rng.binomial(sizes, p, (min(batch, samples - start), len(sizes)))).sum())
    lower, upper = binomial_interval(hits, samples, delta)
    return Probability(
        lower=lower,
        upper=upper,
        estimate=hits / samples,
        samples=samples,
        guarantee=confidence(delta),
        method="plain Monte Carlo",
        inputs=f"samples={samples}, delta={delta:g}, seed={seed}, {problem!r}",
    )


def _number_of_scenarios(sizes: np.ndarray, budget: int) -> int:
    if budget == sizes.sum():
        return math.prod((sizes + 1).tolist())
    by_failures = np.ones(1, object)
    for size in sizes:
        by_failures = np.convolve(by_failures, np.ones(size + 1, object))[: budget + 1]
    return int(by_failures.sum())


def _slices(sizes: np.ndarray, budget: int) -> Iterator[np.ndarray]:
    """The scenarios of each slice. Each comes from one of the slice before, by a failure at or after its last."""
    scenarios, last = np.zeros((1, len(sizes)), np.int8), np.zeros(1, np.int64)
    yield scenarios
    for _ in range(budget):
        parent, last = np.nonzero((np.arange(len(sizes)) >= last[:, None]) & (scenarios < sizes))
        scenarios = scenarios[parent]
        scenarios[np.arange(len(last)), last] += 1
        yield scenarios
