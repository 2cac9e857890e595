"""An event that a function decides, against enumeration. Failures may help as well as hurt."""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from oracles import random_case
from scipy import stats

import workbench as wb
from workbench.clock import Deadline
from workbench.search.event.search import EventSearch


def drawn(seed):
    """A function that follows no rule at all, on parts that may be sure, impossible, likely or rare."""
    rng = np.random.default_rng(seed)
    parts = int(rng.integers(1, 10))
    p = rng.choice([0, 1, 0.5, 0.9, 0.2, 0.01, 1e-12], parts, p=[0.05, 0.05, 0.1, 0.1, 0.3, 0.3, 0.1])
    answers = rng.random(2**parts) < rng.choice([0, 0.05, 0.5, 1])
    event = wb.Event(lambda x: answers[x @ 2 ** np.arange(parts)], p, vectorized=seed % 2 == 0)
    exact = {}
    for x in itertools.product((0, 1), repeat=parts):
        if answers[np.dot(x, 2 ** np.arange(parts))]:
            exact[x] = math.prod(Fraction(q) if failed else 1 - Fraction(q) for q, failed in zip(p, x, strict=True))
    return event, exact


@pytest.mark.parametrize("budget", [None, 2])
@pytest.mark.parametrize("seed", range(30))
def test_every_stopping_point_brackets_enumeration(seed, budget):
    event, exact = drawn(seed)
    truth = sum(exact.values())
    search = EventSearch(event, epsilon=0.0, budget=budget, deadline=Deadline())
    reason = None
    while reason is None:
        reason = search.step()
        assert Fraction(search.lower) <= truth <= Fraction(search.upper)
        found = search.findings()
        for failures, (lower, upper) in enumerate(found.slices):
            assert lower <= sum(chance for x, chance in exact.items() if sum(x) == failures) <= upper
    within = {x: chance for x, chance in exact.items() if budget is None or sum(x) <= budget}
    assert search.lower == pytest.approx(float(sum(within.values())), rel=1e-9, abs=0)
    involving = [float(sum(chance for x, chance in within.items() if x[part])) for part in range(len(event.part_names))]
    assert list(found.involving) == pytest.approx(involving, rel=1e-9, abs=0)
    if any(within.values()):
        assert found.scenarios[0].probability == pytest.approx(float(max(within.values())), rel=1e-9, abs=0)


def test_a_budget_starts_from_a_scenario_that_may_be_too_unlikely_for_a_float():
    network = wb.load_network([("A", "B", 10)] * 3, {("A", "B"): 4}, p=0.999, sublinks=40)
    result = wb.bound(wb.Event(lambda x: x[:, 0] > 39, like=network, vectorized=True), budget=120)
    assert result.converged and result.lower <= 0.999**40 <= result.upper


def test_a_part_that_is_never_whole_spends_one_failure_of_the_budget_in_any_state():
    program = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p=[{1: 0.5, 2: 0.5}] * 2, threshold=3)
    result = wb.bound(wb.Event(lambda x: x[0] == 2, like=program), budget=2)
    assert result.converged and result.lower <= 0.5 <= result.upper


def test_a_tiny_probability_keeps_its_digits():
    result = wb.bound(wb.Event(lambda x: x.sum(axis=1) >= 3, p=[1e-8] * 20, vectorized=True))
    assert result.converged and result.lower <= stats.binom.sf(2, 20, 1e-8) <= result.upper < 1e-20
    assert "trusts the function" in repr(result)


@pytest.mark.parametrize("seed", range(4))
def test_it_borrows_the_sublinks_and_ducts_of_a_network(seed):
    network, mlus = random_case(seed)
    event = wb.Event(lambda x: mlus.get(tuple(x), math.inf) > network.threshold * (1 + 1e-9), like=network)
    ours, theirs = (wb.bound(problem, epsilon=0, reuse=False) for problem in (event, network))
    assert ours.lower == pytest.approx(theirs.lower, rel=1e-8) and event.part_names == network.part_names


def test_it_borrows_routers_and_the_states_of_a_program():
    network = wb.load_network("abilene", router_p=0.01, p=0.001)
    lost = wb.Event(
        lambda x: network.surviving_demand(x).sum(axis=(1, 2)) < network.demand.sum(), like=network, vectorized=True
    )
    result = wb.bound(lost)
    assert result.lower <= 1 - 0.99**11 <= result.upper and wb.plots.risk_map(result) is not None

    program = wb.TwoStageProgram.from_matrices([[-1]], [[4, 2]], [0], [1], p={0.5: 0.2, 1: 0.1}, threshold=3)
    result = wb.bound(wb.Event(lambda x: x[0] == 0.5 and x[1] == 1, like=program), epsilon=0)
    assert result.lower == pytest.approx(0.02) and result.scenarios.failed[0] == {"x[0]": 0.5, "x[1]": 1}


def test_an_estimate_covers_what_is_too_wide_to_list():
    event = wb.Event(lambda x: x.sum(axis=1) >= 12, p=[0.1] * 80, vectorized=True)
    with ThreadPoolExecutor(3) as pool:
        guess, again = (wb.estimate(event, epsilon=0.05, rng=0, executor=executor) for executor in (None, pool))
    assert guess.converged and guess.lower <= stats.binom.sf(11, 80, 0.1) <= guess.upper
    assert guess.estimate == again.estimate and guess.samples > 0


def test_sweeps_and_mixtures_take_it(tmp_path):
    both = wb.Event(lambda x: x.all(), p={"pump": 0.1, "spare": 0.2})
    assert list(wb.sweep(both, p=[0.1, 0.3], epsilon=1e-9).lower) == pytest.approx([0.01, 0.09])
    network = wb.load_network("abilene")
    mixture = wb.Mixture([both, both.replace(p_scale=2), network], [2, 1, 1])
    truth = 0.5 * 0.02 + 0.25 * 0.08 + 0.25 * wb.bound(network, epsilon=1e-6).lower
    for result in wb.bound(mixture), wb.estimate(mixture, rng=0):
        assert result.lower <= truth * (1 + 1e-6) and truth <= result.upper and result.converged
        assert any("trusts" in assumption for assumption in result.assumptions)
    wb.bound(mixture).save(tmp_path / "mixed")
    assert wb.load_result(tmp_path / "mixed").lower == wb.bound(mixture).lower


def test_a_saved_result_keeps_the_numbers_and_not_the_function(tmp_path):
    secret = "only in the function"
    result = wb.bound(wb.Event(lambda x: bool(secret) and x[:2].any(), like=wb.load_network("abilene")))
    result.save(tmp_path / "event")
    loaded = wb.load_result(tmp_path / "event")
    assert (loaded.lower, loaded.upper) == (result.lower, result.upper) and loaded.problem.test is None
    assert loaded.contributions.equals(result.contributions) and loaded.assumptions == result.assumptions
    with pytest.raises(wb.InputError, match="not its function"):
        wb.bound(loaded.problem, epsilon=1e-9, reuse=loaded)


def test_no_answer_is_carried_over_to_a_function_that_may_have_changed(tmp_path):
    limit = [1]
    event = wb.Event(lambda x: x.sum() >= limit[0], p=[0.1, 0.1])
    first = wb.bound(event, epsilon=0, checkpoint=tmp_path / "run")
    limit[0] = 2
    assert wb.bound(event, epsilon=0).upper == pytest.approx(0.01)
    other = wb.Event(event.test, p=[0.1, 0.1])
    assert wb.bound(other, epsilon=0, reuse=first).upper == pytest.approx(0.01)
    assert wb.bound(other, epsilon=0, checkpoint=tmp_path / "run").upper == pytest.approx(0.01)


@pytest.mark.parametrize("verb", [wb.bound, wb.estimate])
@pytest.mark.parametrize(
    "test, vectorized, message",
    [
        (lambda x: 1 / int(1 - x[1]) > 5, False, r"raised ZeroDivisionError for the scenario in which b = 1"),
        (lambda x: np.array([1 / int(1 - row[1]) > 5 for row in x]), True, r"ZeroDivisionError .* in which b = 1:"),
        (lambda x: x.sum(), False, "returned .*0.* in which nothing has failed; it must return True or False"),
        (lambda x: None, False, "returned None"),
        (lambda x: x > 0, False, r"an array of bool with the shape \(2,\)"),
        (lambda x: x.any(), True, "one True or False for each"),
        (lambda x: x[:, 0] * np.nan, True, "an array of float64"),
    ],
)
def test_a_function_that_misbehaves_gets_one_error_with_the_scenario(verb, test, vectorized, message):
    with pytest.raises(wb.InputError, match=message):
        verb(wb.Event(test, p={"a": 0.1, "b": 0.1}, vectorized=vectorized), epsilon=1e-9)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_may_write_into_its_argument(vectorized):
    def spoiling(x):
        answer = x[..., 0] > 0
        x[...] = 1
        return answer

    result = wb.bound(wb.Event(spoiling, p=[0.1, 0.2], vectorized=vectorized), epsilon=0)
    assert list(result.contributions.share) == pytest.approx([1, 0], abs=1e-8)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: wb.Event(3, p=[0.1]), "must be a function"),
        (lambda: wb.Event(any), "needs p"),
        (lambda: wb.Event(any, p=0.1), "how many parts"),
        (lambda: wb.Event(any, p=[0.1, 2]), r"p of x\[1\]"),
        (lambda: wb.Event(any, p=[0.1, 0.1], part_names=["a", "a"]), "different names"),
        (lambda: wb.Event(any, p=[0.1]).replace(threshold=1), "no threshold"),
        (lambda: wb.expected_loss(wb.Event(any, p=[0.1])), "no loss"),
        (lambda: wb.quantile(wb.Event(any, p=[0.1]), 0.9), "has no value"),
        (lambda: wb.headroom(wb.Event(any, p=[0.1]), target=0.1), "headroom needs"),
        (lambda: wb.study.pipeline(wb.Event(any, p=[0.1]), 1), "needs a network or a program"),
    ],
)
def test_what_an_event_cannot_do_is_refused(call, message):
    with pytest.raises(wb.InputError, match=message):
        call()
