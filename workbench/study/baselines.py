"""The two plain methods that the others must beat: solve every scenario, or solve random ones."""

import math
import sys
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from workbench.clock import Deadline
from workbench.counting.diagram import TINY
from workbench.counting.results import CERTIFIED, Probability, confidence
from workbench.counting.sampler import generator
from workbench.counting.slices import scenarios_up_to, slices
from workbench.counting.unions import binomial_interval, seed_of
from workbench.errors import InputError, real, whole
from workbench.problems import Problem
from workbench.study.problems import Checker, about, in_event, more_than, point_p, single
from workbench.study.results import Row, Study

MAX_SCENARIOS = {"network": 2**21, "program": 2**18, "ecmp": 2**18, "routers": 2**15}  # by the cost of deciding one
MAX_SAMPLES = 10**9
_MAX_ENTRIES = 400_000_000  # scenarios times parts
_BATCH_ENTRIES = 4_000_000
_FIRST_BATCH = 1000  # and each later one doubles the samples, so that stopping loses half of them at most


def enumeration(problem: Problem, budget: int | None = None, *, time_limit: float | None = None) -> Study:
    """The exact probability of the event on each slice up to ``budget`` failures, by deciding every scenario.

    Without a budget it takes all scenarios, and the bounds differ only by rounding. A time limit or Ctrl-C
    returns the slices that are done, and counts the rest as the tail.
    """
    problem, deadline = single(problem, "enumeration", tuple(MAX_SCENARIOS)), Deadline(time_limit)
    p, sizes = point_p(problem), problem.part_sizes
    budget = len(p) if budget is None else min(whole(budget, "budget"), len(p))
    limit = min(MAX_SCENARIOS[problem.kind], _MAX_ENTRIES // max(1, len(sizes)))
    if (size := scenarios_up_to(sizes, budget)) > limit:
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
    with deadline:
        for scenarios in slices(sizes, budget):
            bad = scenarios[in_event(problem, scenarios, deadline)]
            masses, points, possible = np.ones(len(bad)), np.ones(len(bad), object), np.ones(len(bad), bool)
            for part, failures in enumerate(bad.T):
                masses *= chance[part, failures]
                points[failures > 0] *= ways[part, failures[failures > 0]]
                if problem.part_p[part] in (0, 1):
                    possible &= chance[part, failures] > 0
            mass, underflow = math.fsum(masses), TINY * bool(possible.any())
            lower, upper = max(mass * (1 - rounding) - underflow, 0.0), min(mass * (1 + rounding) + underflow, 1.0)
            seconds = deadline.elapsed - sum(row.seconds for row in rows)
            rows.append(Row(lower, upper, CERTIFIED, seconds, scenarios=int(points.sum())))
    rows = rows or [Row(0.0, 1.0, CERTIFIED, deadline.elapsed)]
    return Study(
        problem=problem,
        method=f"enumeration of {scenarios_up_to(sizes, len(rows) - 1):,} scenarios",
        guarantee=CERTIFIED,
        inputs=f"budget={budget}",
        converged=not deadline.stopped,
        seconds=deadline.elapsed,
        _slices=tuple(rows),
        _tail=more_than(len(rows) - 1, p),
    )


def monte_carlo(
    problem: Problem, samples: int = 100_000, *, delta: float = 0.05, rng: Any = None, time_limit: float | None = None
) -> Probability:
    """The share of independent random scenarios that are in the event, with its Clopper-Pearson interval.

    A time limit or Ctrl-C returns that of the samples so far, with a wider interval that holds whenever it stops.
    """
    problem, deadline = single(problem, "plain Monte Carlo", tuple(MAX_SCENARIOS)), Deadline(time_limit)
    samples, delta = whole(samples, "samples", 1, MAX_SAMPLES), real(delta, "delta", high=1, strict=True)
    seed, rng, checker, hits, done = seed_of(rng), generator(rng), Checker(problem, deadline), 0, 0
    sizes, p = problem.part_sizes, problem.part_p
    with deadline:
        while done < samples:
            batch = min(samples - done, _FIRST_BATCH + done, 1 + _BATCH_ENTRIES // (10 + len(sizes)))
            hits, done = hits + int(checker.scenarios(rng.binomial(sizes, p, (batch, len(sizes)))).sum()), done + batch
    lower, upper = binomial_interval(hits, done, delta, any_time=done < samples)
    return Probability(
        lower=lower,
        upper=upper,
        estimate=hits / done if done else None,
        samples=done,
        converged=done == samples,
        guarantee=confidence(delta),
        method="plain Monte Carlo",
        inputs=f"samples={samples}, delta={delta:g}, seed={seed}, {about(problem)}",
    )
