import collections
import itertools
import math

import numpy as np
import pytest
from oracles import chance_of, overloaded, overloading, random_case
from scipy import stats

import workbench as wb
from workbench.clock import Deadline
from workbench.search import estimate
from workbench.search.boxes import RangeBoxes
from workbench.search.confidence import share_interval
from workbench.search.network.parts import parts_of
from workbench.search.network.search import NetworkSearch


def plausible_misses(runs, delta):
    return stats.binom.ppf(0.9999, runs, delta)


@pytest.mark.parametrize("q, prior", [(0.5, (0.5, 0.5)), (0.02, (3, 100)), (0.3, (90, 10)), (0.999, (0.5, 0.5))])
def test_the_interval_holds_at_all_sample_sizes_at_once(q, prior):
    # Exact: carry the law of the count forward, and remove the paths on which the interval has ever missed.
    alive = np.ones(1)
    for trials in range(4, 61, 4):
        alive = np.convolve(alive, stats.binom.pmf(range(5), 4, q))
        for hits in range(trials + 1):
            low, high = share_interval(hits, 0, trials, 0.2, prior)
            assert low <= hits / trials <= high
            alive[hits] *= low <= q <= high
    assert alive.sum() >= 0.8


def test_the_interval_narrows_and_allows_for_unknown_trials():
    low, high = share_interval(30_000, 0, 100_000, 0.05, (300, 700))
    assert 1.96 < (high - low) / 2 / math.sqrt(0.21 / 100_000) < 3.5
    assert share_interval(30_000, 50, 100_000, 0.05, (300, 700)) == (
        low,
        share_interval(30_050, 0, 100_000, 0.05, (300, 700))[1],
    )


def test_draws_follow_the_law_of_the_undecided_scenarios():
    network = random_case(1)[0].replace(p=0.3)
    sizes, rng = network.part_sizes, np.random.default_rng(0)
    lo, tolerance = rng.integers(0, sizes, endpoint=False), rng.integers(0, sizes, endpoint=True)
    tolerance = np.maximum(tolerance, lo)
    tolerance[0] = lo[0]
    inside = itertools.product(*(range(low, high + 1) for low, high in zip(lo, sizes, strict=True)))
    law = {scenario: float(chance_of(network, scenario)) for scenario in inside if (scenario > tolerance).any()}

    boxes = RangeBoxes(parts_of(network).chance, np.array([[lo, sizes, tolerance]], np.int8), np.ones(1))
    seen = collections.Counter(map(tuple, boxes.draw(50_000, rng).tolist()))
    assert set(seen) <= set(law)
    total = sum(law.values())
    assert min(stats.binomtest(seen[key], 50_000, law[key] / total).pvalue for key in law) > 1e-3 / len(law)


@pytest.mark.parametrize("seed", range(16))
def test_each_frontier_splits_the_exact_probability(seed):
    network, mlus = random_case(seed)
    truth = float(sum(overloading(network, mlus).values()))
    search = NetworkSearch(network, epsilon=0, budget=None, deadline=Deadline(60))
    for _ in range(4):
        search.step()
        if (remainder := search.remainder()) and remainder.undecided > 1e-6 * truth:
            labels = remainder.classifier.classify(remainder.draw(4000, np.random.default_rng(seed)), 60).verdicts
            share = np.clip((truth - remainder.proven) / remainder.undecided, 1e-9, 1 - 1e-9)
            assert stats.binomtest(int(labels.sum()), 4000, share).pvalue > 1e-5
    search.close()
    assert search.lower <= truth <= search.upper


def test_the_interval_covers_at_its_stated_rate(monkeypatch):
    monkeypatch.setattr(estimate, "SEARCH_SHARE", 1e-6)  # leave nearly everything to the samples
    network = wb.load_network("abilene").replace(p=0.1)
    truth = wb.bound(network, epsilon=1e-9).lower
    results = [wb.estimate(network, epsilon=0.2, delta=0.2, rng=seed) for seed in range(150)]
    assert all(result.converged and result.upper < result.certified[1] for result in results)
    assert sum(not result.lower <= truth <= result.upper for result in results) <= plausible_misses(150, 0.2)
    assert sum(abs(result.estimate / truth - 1) > 0.2 for result in results) <= plausible_misses(150, 0.2)
    assert np.mean([result.estimate for result in results]) == pytest.approx(truth, rel=0.03)


def test_frequent_failures_against_plain_monte_carlo():

    network = wb.load_network("geant").replace(p=0.2)
    result = wb.estimate(network, epsilon=0.03, rng=0)
    hits = overloaded(network, np.random.default_rng(1).binomial(2, 0.2, (8000, 53))).sum()
    plain = stats.binomtest(int(hits), 8000).proportion_ci(0.999)
    assert result.converged and result.lower < plain.high and plain.low < result.upper
    assert result.upper / 1.03 <= result.estimate <= result.lower * 1.03


def test_a_seed_repeats_whatever_ran_before():
    network = wb.load_network("geant").replace(p=0.1)
    first = wb.estimate(network, epsilon=0.05)
    wb.bound(network, epsilon=10)
    again, other = (wb.estimate(network, epsilon=0.05, rng=seed) for seed in (first.seed, first.seed + 1))
    assert (again.estimate, again.lower, again.upper) == (first.estimate, first.lower, first.upper)
    assert other.upper != first.upper
