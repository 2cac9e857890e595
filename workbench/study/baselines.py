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
from workbench.formulations.ingredients.checks import Single, single
from workbench.problems import Problem
from workbench.study.problems import Checker, about, more_than, point_p
from workbench.study.results import Row, Study

MAX_SCENARIOS = {"network": 2**21, "program": 2**18, "ecmp": 2**18, "routers": 2**15}  # by the cost of deciding one
MAX_SAMPLES = 10**9
_MAX_ENTRIES = 400_000_000  # scenarios times parts
_BATCH_ENTRIES = 4_000_000
_ENTRIES_OF_A_KEY = 10  # what remembering a scenario takes, beside its own entries
_FIRST_BATCH = 1000  # and each later one doubles the samples, so that stopping loses half of them at most


def enumeration(problem: Problem, budget: int | None = None, *, time_limit: float | None = None) -> Study:
    """The exact probability of the event for each number of failures, by classifying every scenario.

    Parameters
    ----------
    problem : Network or TwoStageProgram
    budget : int, optional
        Scenarios with more failures than this count whole. Without it, the bounds differ only by rounding.
    time_limit : float, optional
        In seconds. At the limit or Ctrl-C, the numbers of failures that are not done count whole too.

    Returns
    -------
    Study
        Certified bounds. Its ``table`` also counts the event's ``scenarios``.

    Raises
    ------
    InputError
        If there are too many scenarios. The message gives their number and the limit.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=1, p=0.1)
    >>> round(wb.study.enumeration(net).upper, 6)
    0.019
    """
    problem = single(problem, "enumeration", tuple(MAX_SCENARIOS))
    deadline = Deadline(time_limit)
    p = point_p(problem)
    sizes = problem.part_sizes
    budget = len(p) if budget is None else min(whole(budget, "budget"), len(p))
    _check_size(problem, budget)

    law = _Binomials(problem)
    checker = Checker(problem, deadline)
    rows: list[Row] = []
    with deadline:
        for scenarios in slices(sizes, budget):
            row = law.row_for(scenarios[checker.distinct(scenarios)])
            seconds = deadline.elapsed - sum(earlier.seconds for earlier in rows)
            rows.append(row._replace(seconds=seconds))
    if not rows:
        rows.append(Row(0.0, 1.0, CERTIFIED, deadline.elapsed))
    done = len(rows) - 1
    return Study(
        problem=problem,
        method=f"enumeration of {scenarios_up_to(sizes, done):,} scenarios",
        guarantee=CERTIFIED,
        inputs=f"budget={budget}",
        converged=not deadline.stopped,
        seconds=deadline.elapsed,
        _slices=tuple(rows),
        _tail=more_than(done, p),
    )


def _check_size(problem: Single, budget: int) -> None:
    sizes = problem.part_sizes
    limit = min(MAX_SCENARIOS[problem.kind], _MAX_ENTRIES // max(1, len(sizes)))
    size = scenarios_up_to(sizes, budget)
    if size > limit:
        raise InputError(
            f"{problem.name} has {Decimal(size):,.4g} scenarios with up to {budget} failures, "
            f"and the limit is {limit:,}: set a smaller budget, or use bound"
        )


class _Binomials:
    """For each part (rows) and number of its failures (columns), the ``ways`` that can happen and its ``chance``."""

    def __init__(self, problem: Single) -> None:
        sizes = problem.part_sizes
        self._part_p = problem.part_p
        shape = len(sizes), sizes.max(initial=0) + 1
        self.ways = np.zeros(shape, object)  # Python's integers, which cannot overflow
        self.chance = np.zeros(shape)
        for part, n in enumerate(sizes.tolist()):
            p = Fraction(self._part_p[part])
            for k in range(n + 1):
                self.ways[part, k] = math.comb(n, k)
                self.chance[part, k] = math.comb(n, k) * p**k * (1 - p) ** (n - k)

    def row_for(self, scenarios: np.ndarray) -> Row:
        """The mass of these scenarios, rounded outward, and the number of points that they stand for."""
        masses = np.ones(len(scenarios))
        points = np.ones(len(scenarios), object)
        possible = np.ones(len(scenarios), bool)
        for part, failures in enumerate(scenarios.T):
            masses *= self.chance[part, failures]
            failed = failures > 0
            points[failed] *= self.ways[part, failures[failed]]
            if self._part_p[part] in (0, 1):
                possible &= self.chance[part, failures] > 0
        mass = math.fsum(masses)
        rounding = (len(self.chance) + 2) * sys.float_info.epsilon
        underflow = TINY if possible.any() else 0.0
        lower = max(mass * (1 - rounding) - underflow, 0.0)
        upper = min(mass * (1 + rounding) + underflow, 1.0)
        return Row(lower, upper, CERTIFIED, scenarios=int(points.sum()))


def monte_carlo(
    problem: Problem, samples: int = 100_000, *, delta: float = 0.05, rng: Any = None, time_limit: float | None = None
) -> Probability:
    """The share of independent random scenarios that are in the event, with its Clopper-Pearson interval.

    Parameters
    ----------
    problem : Network or TwoStageProgram
    samples : int
    delta : float
        The chance that the interval misses the truth.
    rng : int or numpy.random.Generator, optional
    time_limit : float, optional
        In seconds. At the limit or Ctrl-C, the samples so far give a wider interval, which holds whenever it stops.

    Returns
    -------
    Probability
        With ``lower``, ``upper`` and ``estimate``.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=1, p=0.1)
    >>> drawn = wb.study.monte_carlo(net, 10_000, delta=0.001, rng=0)
    >>> drawn.lower < 0.019 < drawn.upper
    True
    """
    problem = single(problem, "plain Monte Carlo", tuple(MAX_SCENARIOS))
    deadline = Deadline(time_limit)
    samples = whole(samples, "samples", 1, MAX_SAMPLES)
    delta = real(delta, "delta", high=1, strict=True)
    seed = seed_of(rng)
    random = generator(rng)
    checker = Checker(problem, deadline)
    sizes = problem.part_sizes
    largest_batch = 1 + _BATCH_ENTRIES // (_ENTRIES_OF_A_KEY + len(sizes))

    batches: list[tuple[int, int]] = []  # the hits and the size of each, together, so that Ctrl-C cannot part them
    with deadline:
        drawn = 0
        while drawn < samples:
            size = min(samples - drawn, _FIRST_BATCH + drawn, largest_batch)
            scenarios = random.binomial(sizes, problem.part_p, (size, len(sizes)))
            batches.append((int(checker.scenarios(scenarios).sum()), size))
            drawn += size
    hits = sum(found for found, _ in batches)
    done = sum(size for _, size in batches)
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
