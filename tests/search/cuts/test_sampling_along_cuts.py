"""Is sampling along cuts honest? Its interval and its standard error, on events whose probability is known."""

import math
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest
from chains import chain, chain_probability
from oracles import build
from scipy import stats

import workbench as wb
from workbench.clock import Deadline
from workbench.law import Law
from workbench.search import estimate
from workbench.search.cuts import sampling
from workbench.search.cuts.halfspaces import Cuts, no_cuts
from workbench.search.cuts.scout import Scout
from workbench.search.executors import InThisThread
from workbench.search.remainder import Classified, CutClassifier


class Hidden(CutClassifier):
    """The event is that any group has too many failures. A hit gives away only one cut, on the parts that have failed.

    So a large group has a great many cuts that matter equally, and it hides the small ones.
    """

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        sizes = [int(rng.integers(8, 14)), 3, 2, int(rng.integers(10, 40))]
        self.needs = [int(rng.integers(4, 7)), 3, 2, sizes[-1] + 1]
        chances = [0.02, 0.0, 0.0, 0.05]
        first = stats.binom.sf(self.needs[0] - 1, sizes[0], chances[0])
        for group in 1, 2:  # each of the others is about as likely as the first
            chances[group] = (first * 10 ** rng.uniform(-1, 0.5)) ** (1 / sizes[group])
        self.group = rng.permutation(np.repeat(np.arange(4), sizes))
        self.law = Law.of_states([{1: chances[group]} for group in self.group])
        self.truth = -math.expm1(np.log1p(-stats.binom.sf(np.subtract(self.needs, 1), sizes, chances)).sum())

    def first_cuts(self):
        return no_cuts(self.law)

    def classify(self, scenarios, seconds):
        failures = scenarios @ (self.group[:, None] == np.arange(4))
        broken = failures >= self.needs
        hits = np.flatnonzero(broken.any(axis=1))
        group = broken[hits].argmax(axis=1)
        failed = scenarios[hits] * (self.group == group[:, None])
        cuts = Cuts(np.stack([0.0 * failed, failed], axis=2), np.take(self.needs, group) - 0.5)
        return Classified(broken.any(axis=1).astype(np.int8), 2e-4 * len(scenarios), cuts=cuts)


def sampled(seed, warm_up, delta):
    hidden = Hidden(seed)
    scout = Scout(hidden.law, hidden, np.random.default_rng(seed), InThisThread(), Deadline())
    sampler = sampling.CutSampler(scout, warm_up, delta)
    while sampler.work < 2.5 * warm_up:
        sampler.sample(0.0)
    return hidden.truth, sampler


def test_the_truth_is_within_three_standard_errors_and_above_the_lower_end():
    runs = [sampled(seed, warm_up=0.1, delta=0.1) for seed in range(40)]
    errors = np.array([(sampler.terms.mean - truth) / sampler.standard_error for truth, sampler in runs])
    assert (abs(errors) <= 3).sum() >= 36
    assert sum(sampler.lower <= truth for truth, sampler in runs) >= 36
    assert np.median([sampler.lower / truth for truth, sampler in runs]) > 0.5
    assert np.mean([sampler.terms.mean / truth for truth, sampler in runs]) == pytest.approx(1, abs=0.03)


@pytest.fixture
def short_plan(monkeypatch):
    """A run that work ends, and not the time."""
    monkeypatch.setattr(estimate, "LONGEST_PLAN", 2.0)
    monkeypatch.setattr(sampling, "FEWEST_DRAWS", 500)
    monkeypatch.setattr(sampling, "DRAWS_PER_PART", 0)


def test_a_second_way_to_fail_is_found_beside_a_long_chain(short_plan):
    model = 30, 0.03, 310, [0.02, 0.03, 0.04]
    guess = wb.estimate(chain(*model), epsilon=0.1, rng=0, time_limit=None)
    truth = chain_probability(*model)
    assert 0.2 < 0.02 * 0.03 * 0.04 / truth < 0.8
    assert "along cuts" in guess.method and "standard error" in guess.reason and not guess.converged
    assert abs(guess.estimate - truth) <= 3 * guess.standard_error <= 0.15 * guess.estimate
    assert 0 < guess.certified[0] <= guess.lower and truth / 2 <= guess.lower <= truth <= guess.upper
    assert "sampled guide" in repr(guess)
    without_fuse = chain_probability(*model[:3])
    assert guess.contributions.share[30] == pytest.approx(1 - without_fuse / truth, abs=0.1)


def test_the_digits_do_not_depend_on_the_executor(short_plan):
    # One node sends what takes all but 8 of the 18 sub-links that leave it.
    network = build(list(nx.complete_graph(10).edges), {(0, b): 50 * 9.8 / 9 for b in range(1, 10)}, sublinks=2, p=1e-3)
    with ThreadPoolExecutor(3) as pool:
        one, other = (
            wb.estimate(network, epsilon=0.05, rng=1, time_limit=None, executor=executor)
            for executor in (InThisThread(), pool)
        )
    assert (one.estimate, one.standard_error, one.lower) == (other.estimate, other.standard_error, other.lower)
    assert one.estimate == pytest.approx(stats.binom.sf(8, 18, 1e-3), rel=0.08, abs=0)


@pytest.mark.parametrize("mixed", [False, True])
def test_plain_sampling_gives_an_error_and_contributions_too(mixed, monkeypatch):
    monkeypatch.setattr(estimate, "SEARCH_SHARE", 1e-6)
    problem = wb.load_network("abilene", p=0.1)
    if mixed:
        problem = wb.Mixture([problem, problem.replace(p=0.2).without_link(0)], [3, 1])
    exact = wb.bound(problem, epsilon=1e-3)
    guess = wb.estimate(problem, epsilon=0.02, rng=0)
    assert guess.samples and abs(guess.estimate - exact.lower) <= 4 * guess.standard_error <= 0.04 * exact.lower
    shares = guess.contributions.share.sort_index()
    assert list(shares) == pytest.approx(list(exact.contributions.share.sort_index()), abs=0.03)
