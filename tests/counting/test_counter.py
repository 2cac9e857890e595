import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from exact_law import WEIGHTS, holds, probability, random_case
from scipy import optimize, special, stats

from workbench import InputError, KnapsackSet, count
from workbench.clock import Deadline
from workbench.counting import bernstein
from workbench.counting.diagram import build
from workbench.counting.tails import Thinning, run_pass


@pytest.mark.parametrize("kind", WEIGHTS)
def test_bounds_bracket_exact_fractions(kind):
    rng = np.random.default_rng(1)
    for _ in range(40):
        knapsack, p = random_case(rng, kind, int(rng.integers(1, 9)))
        truth, epsilon = probability([knapsack], p), rng.choice([1.0, 0.1, 1e-9])
        result = count(knapsack, p, epsilon)
        assert result.lower <= truth <= result.upper <= (1 + epsilon) * result.lower
        assert truth <= bernstein(knapsack, p).upper <= 1


@pytest.mark.parametrize("kind", WEIGHTS)
def test_membership_agrees_with_exact_fractions(kind):
    rng, points = np.random.default_rng(2), list(itertools.product((0, 1), repeat=6))
    for _ in range(10):
        knapsack, _ = random_case(rng, kind, 6)
        assert knapsack.contains(points).tolist() == [holds(knapsack, x) for x in points]


@pytest.mark.parametrize("failures, extra_rows", [(None, 0), (6, 0), (8, 1), (None, 2)])
@pytest.mark.parametrize("epsilon", [0.9, 0.1])
def test_theorems_2_and_3_and_corollary_1_hold_in_one_pass_at_the_papers_thinning(failures, extra_rows, epsilon):
    rng, m = np.random.default_rng(3), 18
    points = (np.arange(2**m)[:, None] >> np.arange(m)) & 1
    weights, rows, p = rng.normal(size=m), rng.integers(0, 2, (extra_rows, m)), rng.uniform(0.3, 0.6, m)
    totals = rows.sum(axis=1) // 2
    given = (points @ rows.T == totals).all(axis=1) & ((points.sum(axis=1) == failures) | (failures is None))
    masses = np.where(points, p, 1 - p).prod(axis=1)
    truth = masses[given & (points @ weights >= -1)].sum() / masses[given].sum()

    diagram = build(KnapsackSet(weights, -1, failures=failures, rows=rows, totals=totals), p)
    rate = (1 + epsilon) ** (1 / m) - 1
    below = run_pass(diagram, Thinning(rate, floor=0.0, upward=False), Deadline())
    above = run_pass(diagram, Thinning(rate, floor=0.0, upward=True), Deadline())
    unthinned = run_pass(diagram, Thinning(0.0, floor=0.0, upward=True), Deadline())
    assert truth / (1 + epsilon) <= below.value < truth < above.value <= truth * (1 + epsilon)
    assert unthinned.value == pytest.approx(truth, rel=1e-12)
    assert above.steps < unthinned.steps


def test_a_large_set_agrees_with_convolution():
    rng, m, failures = np.random.default_rng(4), 200, 5
    weights, p = rng.integers(0, 2000, m), rng.uniform(0.001, 0.05, m)
    table = np.zeros((failures + 1, 10_000))
    table[0, 0] = 1
    for weight, chance in zip(weights, p, strict=True):
        table = (1 - chance) * table + chance * np.pad(table, ((1, 0), (weight, 0)))[: failures + 1, :10_000]
    for threshold in (3000, 7000, 9500):
        result = count(KnapsackSet(weights, threshold, failures=failures), p)
        assert result.lower <= table[failures, threshold:].sum() <= result.upper <= 1.01 * result.lower


def test_a_far_binomial_tail_keeps_its_relative_accuracy():
    result = count(KnapsackSet(np.ones(400), 80), 1e-3, 1e-6)
    assert result.converged
    assert result.upper == pytest.approx(stats.binom.sf(79, 400, 1e-3), rel=1e-6, abs=0)


@pytest.mark.parametrize("failures", [None, 3])
@pytest.mark.parametrize("p", [1e-100, 1e-105, 1e-200, 5e-324])
def test_underflow_never_excludes_the_truth(p, failures):
    knapsack = KnapsackSet([1, 2, 3, 4], 8, failures=failures)
    result = count(knapsack, p)
    assert result.lower <= probability([knapsack], p) <= min(result.upper, bernstein(knapsack, p).upper)
    assert result.upper < 1e-280
    assert result.converged == (result.upper <= 1.01 * result.lower)


def test_the_conditional_survives_a_slice_that_underflows():
    lower, upper = count(KnapsackSet([1, 2, 3, 4], 8, failures=3), 1e-200).conditional
    assert lower <= 0.5 <= upper <= 1.01 * lower


@pytest.mark.parametrize(
    "knapsack, p, truth",
    [
        (KnapsackSet([1, 2], 4), 0.5, 0),
        (KnapsackSet([1, 2], 3, strict=True), 0.5, 0),
        (KnapsackSet([1, 2], 0, failures=3), 0.5, 0),
        (KnapsackSet([1, 2], 0, rows=[[2, 2]], totals=[1]), 0.5, 0),
        (KnapsackSet([1, 2], 1), 0, 0),
        (KnapsackSet([1, 2], 3), 1, 1),
        (KnapsackSet([0, 0], 0), 0.3, 1),
        (KnapsackSet([], 0), 0.5, 1),
        (KnapsackSet([], 0, failures=1), 0.5, 0),
        (KnapsackSet([], 1), 0.5, 0),
    ],
)
def test_impossible_and_certain_sets_are_exact(knapsack, p, truth):
    result = count(knapsack, p)
    assert result.lower == result.upper == bernstein(knapsack, p).upper == truth


def test_p_may_be_an_exact_fraction():
    result = count(KnapsackSet([1, 1], 2), Fraction(1, 3), 1e-12)
    assert result.lower <= Fraction(1, 9) <= result.upper


@pytest.mark.parametrize("threshold", [1.5, 2.0, 2.4])
def test_bernstein_is_the_least_moment_over_the_enumerated_slice(threshold):
    rng = np.random.default_rng(5)
    weights, p = rng.random(12), rng.uniform(0.01, 0.3, 12)
    subsets = np.array(list(itertools.combinations(range(12), 3)))
    masses, sums = (p / (1 - p))[subsets].prod(axis=1) * (1 - p).prod(), weights[subsets].sum(axis=1)
    best = optimize.minimize_scalar(lambda t: special.logsumexp(t * (sums - threshold), b=masses), bounds=(0, 1000))
    result = bernstein(KnapsackSet(weights, threshold, failures=3), p)
    assert result.upper == pytest.approx(math.exp(best.fun), rel=1e-5)
    assert result.conditional[1] == pytest.approx(math.exp(best.fun) / masses.sum(), rel=1e-5)
    assert "upper bound only" in repr(result)


def test_blow_ups_are_refused_with_size_and_limit():
    rng = np.random.default_rng(6)
    rows = rng.integers(0, 1000, (4, 100))
    with pytest.raises(InputError, match=r"[\d,]+ states or more, and the limit is"):
        count(KnapsackSet(rng.random(100), 1, rows=rows, totals=rows.sum(axis=1) // 2), 0.5)
    with pytest.raises(InputError, match="steps, and the limit is"):
        count(KnapsackSet(rng.random(300), 3, failures=5), 0.01, 1e-8)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: KnapsackSet([1, math.nan], 1), "weight 1"),
        (lambda: KnapsackSet([1], math.inf), "threshold"),
        (lambda: KnapsackSet([1], 1, failures=-1), "failures"),
        (lambda: KnapsackSet([1, 2], 1, rows=[[1, 0.5]], totals=[1]), r"rows\[0, 1\]"),
        (lambda: count(KnapsackSet([1, 2], 1), [0.1, 1.5]), r"p\[1\]"),
        (lambda: count(KnapsackSet([1, 2], 1), math.nan), "p must"),
        (lambda: count(KnapsackSet([1, 2], 1), [0.1] * 3), "2 of them"),
        (lambda: count(KnapsackSet([1, 2], 1), 0.1, 0), "epsilon"),
        (lambda: count([1, 2], 0.1), "KnapsackSet"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
