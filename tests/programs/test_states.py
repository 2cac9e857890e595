"""Parts with more than two states."""

import itertools
import math

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import workbench as wb

SIZE = np.array([50.0, 40, 30, 20])
LAWS = [{0.4: 0.1, 1: 0.05}, 0.2, {1: 0.02, -0.5: 0.3, 0.5: 0.1}, {0: 0.75, 0.3: 0.25}]
NAMES = ["coal", "gas", "wind", "hydro"]


def supply(p=LAWS, load=100):
    x, power = cp.Parameter(4), cp.Variable(4, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(power)), [power <= cp.multiply(SIZE, 1 - x)])
    return wb.TwoStageProgram(problem, x, p=p, threshold=load, part_names=NAMES)


def scenarios():
    laws = [law if isinstance(law, dict) else {1: law} for law in LAWS]
    laws = [{0: 1 - sum(law.values())} | law for law in laws]
    points = list(itertools.product(*laws))
    return np.array(points), np.array([math.prod(map(dict.get, laws, point)) for point in points])


def test_values_and_the_event_are_those_of_the_users_states():
    points, program = scenarios()[0], supply()
    assert program.value(points) == pytest.approx((1 - points) @ SIZE)
    assert program.in_event(points).tolist() == ((1 - points) @ SIZE < 100 - 1e-9).tolist()
    assert program.value([0.7, 0, 0.1, 0]) == pytest.approx(140 - 35 - 3)
    assert program.p == pytest.approx([0.15, 0.2, 0.42, 0.25])
    with pytest.raises(wb.InputError, match="coal can only be 0, 0.4, 1"):
        program.in_event([0.7, 0, 0, 0])


def test_matrices_take_states_too():
    points = scenarios()[0]
    program = wb.TwoStageProgram.from_matrices([[-1]], [SIZE], [0], [1], p=LAWS, threshold=40)
    assert program.value(points) == pytest.approx(points @ SIZE)


def test_results_speak_of_parts_and_their_states():
    points, chances = scenarios()
    event = (1 - points) @ SIZE < 100 - 1e-9
    truth, result = chances[event].sum(), wb.bound(supply(), epsilon=1e-9)
    assert result.lower <= truth <= result.upper <= truth * (1 + 1e-8)
    likeliest = np.argmax(chances * event)
    assert result.scenarios.failed[0] == {name: x for name, x in zip(NAMES, points[likeliest], strict=True) if x}
    assert result.scenarios.probability[0] == pytest.approx(chances[likeliest])
    whole = points == 0
    shares = 1 - (chances * event) @ whole / (chances @ whole) / truth
    assert result.contributions.share.sort_index().to_numpy() == pytest.approx(shares)
    failures = (~whole).sum(axis=1)
    assert result.by_failures.lower.to_numpy() == pytest.approx(np.bincount(failures, chances * event))
    limited = wb.bound(supply(), budget=1)
    assert limited.lower <= truth <= limited.upper
    estimate = wb.estimate(supply(), rng=0)
    assert estimate.lower <= truth <= estimate.upper


def test_one_number_keeps_the_shares_of_a_parts_states():
    program = supply()
    assert program.replace(p=0.3).states.law(0) == pytest.approx({0.4: 0.2, 1: 0.1})
    assert program.replace(p={"gas": 0.5}).p == pytest.approx([0.15, 0.5, 0.42, 0.25])
    assert program.replace(p={"coal": {1: 0.5}}).states.law(0) == {0.4: 0, 1: 0.5}
    with pytest.raises(wb.InputError, match="coal has no state 0.5"):
        program.replace(p={"coal": {0.5: 0.1}})
    with pytest.raises(wb.InputError, match="no shares to keep"):
        program.replace(p=0).replace(p=0.1)


def test_laws_may_come_by_name_or_as_one_for_all():
    by_name = dict(zip(NAMES[::-1], LAWS[::-1], strict=True))
    for p in by_name, pd.Series(by_name), pd.Series(LAWS):
        assert supply(p).states.p.tolist() == supply().states.p.tolist()
    assert supply({0.5: 0.1, 1: 0.2}).states.value.tolist() == [0.5, 1] * 4


@pytest.mark.parametrize(
    ("p", "reason"),
    [
        ({0.5: 0.7, 1: 0.4}, "coal add up to 1.1"),
        ({1: 0.1, 2: 0.1}, "list them for each"),
        ([{0: 0.5, 1: 0.4}] * 4, "must make 1, as the state 0 is among them"),
        ({0.5: -0.1}, "p of coal in state 0.5 must be a number between 0 and 1"),
        ({math.inf: 0.1}, "each state of coal"),
        ({0.3: 0.1, 0.1 * 3: 0.1}, "two states of coal are the same"),
        ([{"half": 0.1}, 0, 0, 0], "each state of coal"),
        (LAWS[:3], "4 entries"),
        ({"coal": 0.1}, "not 'gas'"),
        ({"cole": 0.1}, "did you mean 'coal'"),
    ],
)
def test_bad_laws_are_refused(p, reason):
    with pytest.raises(wb.InputError, match=reason):
        supply(p)


def test_states_must_suit_the_parameter_and_the_method():
    x, y = cp.Parameter(nonneg=True), cp.Variable()
    with pytest.raises(wb.InputError, match="free to take each state"):
        wb.TwoStageProgram(cp.Problem(cp.Minimize(y), [y >= x]), x, p=[{-1: 0.1}], threshold=0)
    with pytest.raises(wb.InputError, match="coal has more"):
        supply().require_binary("moment_bound")
