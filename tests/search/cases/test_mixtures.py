import dataclasses
import itertools
import math
from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from exact_networks import drawn, overloads
from oracles import build

import workbench as wb
from workbench.clock import Deadline
from workbench.search.cases import pool, search
from workbench.search.engines import engine_for
from workbench.verdicts import IN_EVENT, SAFE


def two_of_three(p):
    x, y = cp.Parameter(3), cp.Variable()
    program = wb.TwoStageProgram(cp.Problem(cp.Minimize(y), [y >= cp.sum(x)]), x, p=p, threshold=1.5)
    return program, 3 * Fraction(p) ** 2 - 2 * Fraction(p) ** 3


def mixed(seed):
    """A mixture of every kind of problem, and the exact probability in each case."""
    kinds = ("ecmp", False), ("ecmp", True), ("optimal", True), ("optimal", False)
    networks = [drawn(seed, *kind) for kind in kinds]
    cases = [(network, sum(overloads(network, mlus).values())) for network, mlus in networks]
    cases += [two_of_three(0.1), two_of_three(1e-4)]
    cases += [(wb.Mixture([cases[0][0], cases[-1][0]], [0.25, 0.75]), cases[0][1] / 4 + 3 * cases[-1][1] / 4)]
    weights = 10 ** np.random.default_rng(seed).uniform(-4, 0, len(cases)) * (np.arange(len(cases)) != seed)
    return wb.Mixture([case for case, _ in cases], weights), [chance for _, chance in cases]


def total(mixture, chances):
    return sum(Fraction(weight) * chance for weight, chance in zip(mixture.weights, chances, strict=True))


@pytest.mark.parametrize("seed", range(6))
def test_the_total_and_each_case_hold_at_every_stopping_point(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(pool, "MOST_AWAKE", 1 + seed)
    mixture, chances = mixed(seed)
    truth = total(mixture, chances)
    for options in {"time_limit": 0}, {"epsilon": 2}, {"budget": 1}, {"epsilon": 1e-8}:
        wb.bound(mixture, reuse=False, **options).save(tmp_path / "mixture")
        loaded = wb.load_result(tmp_path / "mixture")
        for result in loaded, (resumed := wb.bound(loaded.problem, epsilon=1e-8, reuse=loaded)):
            assert all(row.lower <= truth <= row.upper for row in result.history.itertuples())
            for row, chance in zip(result.cases.itertuples(), chances, strict=True):
                assert (
                    row.given_lower <= chance <= row.given_upper
                    and row.lower <= Fraction(row.weight) * chance <= row.upper
                )
        assert resumed.converged and resumed.cases.share.sum() == pytest.approx(1)


@pytest.mark.parametrize("seed", range(4))
def test_an_estimate_of_a_mixture_holds_the_total(seed):
    mixture, chances = mixed(seed)
    result = wb.estimate(mixture, delta=1e-6, rng=seed)
    assert result.converged and result.lower <= total(mixture, chances) <= result.upper


def test_samples_across_many_cases_give_the_certified_total(monkeypatch):
    monkeypatch.setattr(search, "CLASSIFIERS", 2)
    network = wb.load_network("geant").replace(p=0.1)
    mixture = wb.Mixture([network.replace(demand_scale=scale) for scale in (0.6, 0.8, 1.0)], [3, 2, 1])
    guess = wb.estimate(mixture, epsilon=0.1, delta=1e-4, rng=0)
    parts = [wb.estimate(case, epsilon=0.1, delta=1e-4, rng=0) for case in mixture.cases]
    assert guess.converged and guess.samples
    assert guess.lower <= mixture.weights @ [part.upper for part in parts]
    assert guess.upper >= mixture.weights @ [part.lower for part in parts]


def test_contributions_hold_when_a_storm_raises_every_p():
    calm = drawn(1, "optimal", False)[0].replace(p=1e-3)
    weather = wb.Mixture({"calm": calm, "storm": calm.replace(p=0.4)}, {"storm": 0.001, "calm": 0.999})
    result = wb.bound(weather, epsilon=1e-9)
    for row in result.contributions.itertuples():
        without = wb.bound(weather.replace(p={row.part: 0}), epsilon=1e-9)
        assert row.share == pytest.approx(1 - without.lower / result.lower, abs=1e-7)
    assert set(result.scenarios.case) <= {"calm", "storm"} and list(result.cases.case) == ["calm", "storm"]
    assert result.by_failures.lower.sum() == pytest.approx(result.lower)


def test_a_light_case_is_left_alone():
    result = wb.bound(wb.Mixture([wb.load_network("abilene"), wb.load_network("tata")], [1, 1e-9]))
    assert result.converged and list(result.cases.iloc[1][["given_lower", "given_upper"]]) == [0, 1]


@pytest.mark.parametrize("demand, answer", [(1, 0), (500, 1)])
def test_certain_cases_give_a_certain_total(demand, answer):
    result = wb.bound(wb.Mixture([build([(0, 1)], demand, p=0)] * 3))
    assert (result.lower, result.upper, result.converged) == (answer, answer, True)


@pytest.mark.parametrize(
    "weights, words",
    [
        ([1, -1], "weight of case 'b'"),
        ([1, math.nan], "weight of case 'b'"),
        ([0, 0], "total of the weights"),
        ([1], "2 cases, but 1 weights"),
        ({"a": 1, "c": 1}, "'b' has no weight"),
    ],
)
def test_bad_weights_are_refused(weights, words):
    with pytest.raises(wb.InputError, match=words):
        wb.Mixture(dict.fromkeys("ab", build([(0, 1)], 1)), weights)


@pytest.mark.parametrize("cases, words", [([], "at least one"), (["geant"], "case '0' must be"), ("geant", "a list")])
def test_bad_cases_are_refused(cases, words):
    with pytest.raises(wb.InputError, match=words):
        wb.Mixture(cases)


def test_a_sweep_takes_every_kind_of_problem():
    (program, chance), (network, mlus) = two_of_three(0.1), drawn(2, "ecmp", True)
    table = wb.sweep({"program": program, "both": wb.Mixture([program, network])}, epsilon=1e-9)
    assert list(table.lower) == pytest.approx([chance, (chance + sum(overloads(network, mlus).values())) / 2])
    table = wb.sweep(program, threshold=[0.5, 2.5], demand_scale=[1, 2], epsilon=1e-9)
    assert list(table.lower[:2]) == pytest.approx([1 - 0.9**3, 1e-3]) and "threshold" in table.error[2]


def with_other_traffic(network, count, seed):
    rng = np.random.default_rng(seed)
    factors = rng.uniform(0.3, 1.3, (count, 1, 1)) * rng.lognormal(0, 0.15, (count, *network.demand.shape))
    factors *= (rng.random(factors.shape) < 0.6) | (seed % 2 == 0)  # some lack demands that others have
    return wb.Mixture([dataclasses.replace(network, demand=network.demand * f) for f in factors], rng.random(count))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("routing, routers", [("optimal", False), ("optimal", True), ("ecmp", False), ("ecmp", True)])
def test_many_matrices_give_what_their_own_searches_do(seed, routing, routers, tmp_path):
    mixture = with_other_traffic(
        drawn(seed, routing, routers)[0], 70 if (routing, routers) == ("ecmp", False) else 10, seed
    )
    exact = [wb.bound(case, epsilon=0, reuse=False) for case in mixture.cases]
    truth = mixture.weights @ [one.lower for one in exact]
    by_failures = sum(weight * one.by_failures.lower for weight, one in zip(mixture.weights, exact, strict=True))
    shares = sum(w * one.lower * one.contributions.share for w, one in zip(mixture.weights, exact, strict=True))
    result = False
    for epsilon in 30, 1, 1e-9:
        wb.bound(mixture, epsilon=epsilon, reuse=result).save(tmp_path / "mixture")
        result, low, high = wb.load_result(tmp_path / "mixture"), 1 - 1e-9, 1 + 1e-9
        assert result.converged and low * result.lower <= truth <= high * result.upper
        assert all(
            row.given_lower <= one.upper and one.lower <= row.given_upper
            for row, one in zip(result.cases.itertuples(), exact, strict=True)
        )
        for row in result.by_failures[: len(by_failures)].itertuples():
            assert low * row.lower <= by_failures[row.failures] <= high * row.upper
        for row in result.contributions.dropna().itertuples() if truth else ():
            assert row.lower - 1e-7 <= shares[row.Index] / truth <= row.upper + 1e-7
        for row in result.scenarios[:3].itertuples():
            assert wb.mlu(mixture.cases[int(row.case)], row.failed).overloaded


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_matrices_give_the_same_answer_when_they_share_no_search(routing, monkeypatch):
    network = wb.load_network("abilene", routing=routing)
    shared = wb.bound(with_other_traffic(network, 12, 2), epsilon=1e-4, reuse=False)
    monkeypatch.setattr("workbench.problems.FEWEST_STACKED", 13)
    apart = wb.bound(with_other_traffic(network, 12, 2), epsilon=1e-4, reuse=False)
    assert shared.converged and apart.converged and shared.boxes != apart.boxes
    assert shared.lower <= apart.upper and apart.lower <= shared.upper


def test_a_mixture_of_programs_classifies_scenarios_with_no_search():
    mixture = wb.Mixture([two_of_three(0.1)[0], two_of_three(0.3)[0]])
    rows = np.array([(case, *failed) for case in (0, 1) for failed in itertools.product((0, 1), repeat=3)])
    found = engine_for(mixture).classifier(mixture).classify(rows, math.inf)
    assert found.verdicts.tolist() == [IN_EVENT if sum(row[1:]) >= 2 else SAFE for row in rows]


def test_many_matrices_under_ecmp_can_be_sampled():
    mixture = with_other_traffic(wb.load_network("abilene", routing="ecmp").replace(p=0.05), 8, 1)
    result, guess = wb.bound(mixture), wb.estimate(mixture, delta=1e-6, rng=0)
    assert guess.converged and guess.lower <= result.upper and result.lower <= guess.upper
    losses = [wb.expected_loss(case, delta=1e-4, rng=0) for case in mixture.cases]
    loss = wb.expected_loss(mixture, delta=1e-4, rng=0)
    assert mixture.weights @ [one.lower for one in losses] <= loss.upper < 1.11 * loss.lower
    assert loss.lower <= mixture.weights @ [one.upper for one in losses]


def test_the_cases_share_one_limit_on_memory(monkeypatch):
    monkeypatch.setattr(search, "MOST_BYTES", 2e5)
    network = wb.load_network("highwinds", routing="ecmp", utilization=0.3).replace(p=0.1)
    result = wb.bound(wb.Mixture([network, network.replace(p=0.2)]), epsilon=0)
    assert "memory" in result.reason and result.boxes < 1e4 and 0 < result.lower < result.upper < 1


def test_equal_cases_are_searched_once(tmp_path):
    program, chance = two_of_three(0.1)
    cases = [program.replace(threshold=threshold) for threshold in (1.5, 2.5, 1.5, 1.5)] + [program.replace(p=0.5)]
    wb.bound(wb.Mixture(cases, [0, 1, 1, 1, 1]), epsilon=1e-9, reuse=False).save(tmp_path / "result")
    result = wb.load_result(tmp_path / "result")
    assert list(result.cases.given_lower) == pytest.approx([chance, 1e-3, chance, chance, 0.5])
    assert len(result._certificates.by_key) == 3 and result.lower == pytest.approx((2 * chance + 0.501) / 4)
    assert wb.bound(result.problem, epsilon=1e-9, reuse=result).cases.equals(result.cases)


@pytest.mark.parametrize("epsilon", [0.01, 0.0])
def test_every_case_has_a_bound_before_any_is_polished(epsilon):
    geant = wb.load_network("geant")
    mixture = wb.Mixture([geant.replace(p=1e-3 + 1e-5 * number) for number in range(12)])
    engine = engine_for(mixture)(mixture, epsilon=epsilon, budget=None, deadline=Deadline())
    engine.run(lambda: engine.upper < 0.05)
    lower, upper = engine.findings().cases.T
    engine.close()
    assert (upper < 0.05).all() and np.median(upper) > 2 * np.median(lower)


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_a_smaller_epsilon_is_no_looser_after_the_same_work(routing):
    network = wb.load_network("geant", routing=routing, utilization=0.5, router_p=1e-5)
    rough, fine = (engine_for(network)(network, epsilon=e, budget=None, deadline=Deadline()) for e in (0.01, 0.0))
    rough.run(lambda: rough.within(0.03))
    fine.run(lambda: fine.work >= rough.work)
    rough.close()
    fine.close()
    assert fine.upper - fine.lower <= 1.1 * (rough.upper - rough.lower)
