from collections import Counter

import numpy as np
import pytest
from exact_law import WEIGHTS, law, probability, random_case
from scipy import stats

from workbench import InputError, KnapsackSet, sample
from workbench.clock import Deadline
from workbench.counting import karp_luby_madras, union_bounds
from workbench.counting.diagram import build
from workbench.counting.sampler import Sampler
from workbench.counting.tails import Thinning, run_pass
from workbench.counting.union_search import narrowing
from workbench.counting.unions import binomial_interval, hits_needed


def fit(samples, masses):
    """The p-value of a chi-square test against the exact law, with the rare points pooled."""
    seen = Counter(map(bytes, samples.astype(np.int8)))
    observed = np.array([seen[bytes(x)] for x in masses])
    assert observed.sum() == len(samples), "a sample is outside the set"
    expected = np.array([float(mass) for mass in masses.values()])
    expected *= len(samples) / expected.sum()
    cells = np.where(expected < 10, np.argmax(expected), np.arange(len(expected)))
    observed, expected = (np.bincount(cells, counts)[np.unique(cells)] for counts in (observed, expected))
    return stats.chisquare(observed, expected).pvalue if len(expected) > 1 else 1.0


@pytest.mark.parametrize("kind", WEIGHTS)
def test_frequencies_fit_the_exact_law(kind):
    rng = np.random.default_rng(1)
    for _ in range(8):
        knapsack, p = random_case(rng, kind, 9)
        if masses := law([knapsack], p):
            assert fit(sample(knapsack, p, 20_000, rng), masses) > 1e-4


@pytest.mark.parametrize("epsilon", [None, 0.001])
def test_theorem_4_samples_a_union_over_several_totals(epsilon):
    rng = np.random.default_rng(4)
    weights, rows, p = rng.normal(size=8), rng.integers(0, 3, (2, 8)), rng.uniform(0.1, 0.6, 8)
    sets = [KnapsackSet(weights, -1, rows=rows, totals=rows @ x) for x in rng.integers(0, 2, (5, 8))]
    for union in (sets, [*sets, KnapsackSet(-weights, 1), sets[0]]):
        drawn = sample(union, p, 40_000, rng, epsilon=epsilon)
        assert fit(drawn, law(union, p)) > 1e-4 and fit(drawn[:3000], law(union, p)) > 1e-4


def test_a_union_of_slices_too_rare_for_floats_is_sampled_in_proportion():
    sets = [KnapsackSet(np.eye(2000)[i], 1, failures=150) for i in (0, 1)]
    first, second = sample(sets, np.r_[1e-6, 3e-6, [1e-6] * 1998], 1000, rng=0)[:, :2].mean(axis=0)
    odds = 150 / 1850
    assert first == pytest.approx((1 + 3 * odds) / (4 + 3 * odds), abs=0.05) and first + second >= 1


@pytest.mark.parametrize("kind", WEIGHTS)
def test_the_search_of_a_union_never_falls_below_it_and_ends_on_it(kind):
    rng = np.random.default_rng(5)
    for _ in range(4):
        cases, failures = [random_case(rng, kind, 7) for _ in range(3)], int(rng.integers(0, 9))
        twins = [0, 0, 1, 2, 3, 4, 5, 5]  # alike in the sets, but not in p
        sets = [KnapsackSet(s.weights[twins], s.threshold, strict=s.strict, failures=failures) for s, _ in cases]
        p = np.append(cases[0][1], 0.3)
        truth, uppers = probability(sets, p), [upper for upper, _ in narrowing(sets, p, failures, Deadline())]
        assert truth <= min(uppers)
        assert kind in ("huge integers", "all scales") or uppers[-1] == pytest.approx(
            float(truth), rel=1e-9, abs=1e-280
        )


def test_long_runs_of_zeros_fit_the_exact_law():
    rng, m = np.random.default_rng(2), 40
    weights, p = rng.normal(size=m), rng.uniform(0.01, 0.05, m)
    odds, unit = p / (1 - p), np.eye(m, dtype=int)
    pairs = [(i, j) for i in range(m) for j in range(i) if weights[i] + weights[j] >= 0.5]
    masses = {tuple((unit[i] + unit[j]).tolist()): odds[i] * odds[j] for i, j in pairs}
    assert fit(sample(KnapsackSet(weights, 0.5, failures=2), p, 100_000, rng), masses) > 1e-4


def test_rejection_is_what_makes_a_coarse_table_exact():
    rng = np.random.default_rng(3)
    knapsack = KnapsackSet(rng.random(10), 2.0, failures=4)
    diagram, masses = build(knapsack, 0.3), law([knapsack], 0.3)
    coarse = run_pass(diagram, Thinning(1.0, floor=0.0, upward=True), Deadline(), keep=True)
    sampler = Sampler(knapsack, diagram, coarse, lower=0.0)
    points, kept = sampler.walk(100_000, rng)
    assert not kept.all() and fit(points[kept], masses) > 1e-4
    points, kept = sampler._replace(rejects=False).walk(100_000, rng)
    assert kept.all() and fit(points, masses) < 1e-10


@pytest.mark.parametrize("epsilon", [0.9, 0.2])
def test_theorem_4_draws_each_point_within_epsilon(epsilon):
    knapsack, size = KnapsackSet(np.random.default_rng(4).random(10), 2.0, failures=4), 300_000
    masses = law([knapsack], 0.3)
    seen = Counter(map(bytes, sample(knapsack, 0.3, size, 0, epsilon=epsilon).astype(np.int8)))
    assert set(seen) == set(map(bytes, masses))
    ratios, noise = np.array(list(seen.values())) * len(masses) / size, 5 * (len(masses) / size) ** 0.5
    assert 1 / (1 + epsilon) - noise <= ratios.min() and ratios.max() <= 1 + epsilon + noise


def test_a_slice_too_rare_for_floats_can_be_sampled():
    samples = sample(KnapsackSet(np.arange(200), 11_000, failures=100), 1e-9, 50, 0)
    assert np.all(samples.sum(axis=1) == 100) and np.all(samples @ np.arange(200) >= 11_000)


def test_a_seed_repeats_its_samples():
    knapsack = KnapsackSet(np.arange(30), 60, failures=3)
    assert np.array_equal(sample(knapsack, 0.1, 50, 7), sample(knapsack, 0.1, 50, 7))
    assert not np.array_equal(sample(knapsack, 0.1, 50, 7), sample(knapsack, 0.1, 50, 8))
    assert sample(knapsack, 0.1, 0).shape == (0, 30)


def overlapping_sets(rng, m=8):
    return [KnapsackSet(rng.normal(1, 1, m), 4, failures=failures) for failures in (None, None, 3, 3, 4)]


def test_union_bounds_bracket_exact_fractions():
    rng = np.random.default_rng(5)
    for _ in range(10):
        sets, p = overlapping_sets(rng), rng.uniform(0.05, 0.5, 8)
        result, each = union_bounds(sets, p), [probability([knapsack], p) for knapsack in sets]
        assert max(each) / 1.01 <= result.lower <= probability(sets, p) <= result.upper <= 1.01 * sum(each)


def test_union_bounds_are_tight_on_different_slices():
    result = union_bounds([KnapsackSet([1, 2, 3], 3, failures=failures) for failures in (1, 2, 3)], 0.5)
    assert result.lower <= 5 / 8 <= result.upper <= 1.01 * result.lower


@pytest.mark.parametrize("p", [0.3, 1e-9])
def test_karp_luby_madras_keeps_its_guarantee(p):
    sets = overlapping_sets(np.random.default_rng(6))
    truth = float(probability(sets, p))
    runs = [karp_luby_madras(sets, p, 0.1, 0.2, seed) for seed in range(100)]
    assert all(run.converged and 0.9 * run.upper <= run.estimate <= 1.1 * run.lower for run in runs)
    assert sum(not run.lower <= truth <= run.upper for run in runs) <= stats.binom.ppf(0.999, 100, 0.2)
    assert karp_luby_madras(sets, p, 0.01, 0.001, 0).estimate == pytest.approx(truth, rel=0.01, abs=0)


@pytest.mark.parametrize("rate", [0.002, 0.05, 0.5, 0.99])
def test_the_interval_covers_under_the_stopping_rule_exactly(rate):
    hits, most, delta = hits_needed(0.5, 0.1), 600, 0.1
    ends = [(hits, n, stats.nbinom.pmf(n - hits, hits, rate)) for n in range(hits, most + 1)]
    ends += [(k, most, stats.binom.pmf(k, most, rate)) for k in range(hits)]
    intervals = [(*binomial_interval(k, n, delta), mass) for k, n, mass in ends]
    assert sum(mass for lower, upper, mass in intervals if lower <= rate <= upper) >= 1 - delta


def test_a_check_restricts_the_union_and_may_exhaust_the_samples():
    sets = overlapping_sets(np.random.default_rng(7))
    truth = sum(mass for x, mass in law(sets, 0.2).items() if x[0])
    result = karp_luby_madras(sets, 0.2, 0.03, 0.001, 0, check=lambda points: points[:, 0] == 1)
    assert result.converged and result.lower <= truth <= result.upper
    result = karp_luby_madras(sets, 0.2, rng=0, check=lambda points: points[:, 0] == 2, max_samples=500)
    assert (result.converged, result.samples, result.lower) == (False, 500, 0) and result.upper > 0


@pytest.mark.parametrize("sets", [[], [KnapsackSet([1, 2], 4)]])
def test_an_empty_union_has_probability_zero(sets):
    assert union_bounds(sets, 0.5).upper == karp_luby_madras(sets, 0.5).upper == 0


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: sample(KnapsackSet([1, 2], 4), 0.5), "empty"),
        (lambda: sample(KnapsackSet([1, 2], 1), 0), "probability 0"),
        (lambda: sample(KnapsackSet(np.ones(40), 40), 1e-12), "too small"),
        (lambda: sample(KnapsackSet([1, 2], 1), 0.5, 10**12), "limit is"),
        (lambda: sample(KnapsackSet([1, 2], 1), 0.5, rng="seed"), "rng"),
        (lambda: karp_luby_madras([KnapsackSet([1, 2], 1)], 0.5, 1e-7), "limit is"),
        (lambda: karp_luby_madras([KnapsackSet([1, 2], 1)], 0.5, delta=0), "delta"),
        (lambda: union_bounds([KnapsackSet([1, 2], 1), KnapsackSet([1], 1)], 0.5), "set 1 has 1 variables"),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
