"""Quantiles, and the headroom of a program's Parameter, against enumeration."""

import math

import cvxpy as cp
import numpy as np
import pytest
from oracles import build, chance_of, random_case
from program_models import chances, cube

import workbench as wb


def exact_quantile(values, masses, q):
    order = np.argsort(values)
    return np.asarray(values)[order][np.searchsorted(np.cumsum(np.asarray(masses, float)[order]), q)]


def check(result, truth):
    assert result.lower <= truth + 1e-9 and truth - 1e-9 <= result.upper
    assert result.converged == math.isfinite(truth) or result.lower == math.inf


@pytest.mark.parametrize("seed", range(8))
def test_the_mlu_of_a_network(seed):
    network, mlus = random_case(seed)
    masses = [chance_of(network, scenario) for scenario in mlus]
    for q in 0.3, 0.97, 0.99993:
        result = wb.quantile(network, q)
        check(result, exact_quantile(list(mlus.values()), masses, q))
        assert result.upper <= 1.01 * result.lower


def test_nine_nines_keep_their_digits_and_a_mixture_has_one_quantile():
    network = build([(0, 1)] * 2, {(0, 1): 40}, p=math.sqrt(1e-9 * (1 - 1e-8)))
    check(wb.quantile(network, 0.999999999), 0.4)
    assert wb.quantile(network, 0.9999999991).lower == math.inf
    week = wb.Mixture([network, network.replace(demand_scale=2, threshold=7, routing="ecmp")], [9, 1])
    check(wb.quantile(week, 0.8), 0.2)
    check(wb.quantile(week, 0.95), 0.4)


def dispatch(sense, offset=0.0, shed=True):
    x = cp.Parameter(4)
    load = cp.Parameter(name="load", value=70.0)
    power = cp.Variable(4, nonneg=True)
    short = cp.Variable(nonneg=True)
    cost = power @ [1, 2, 3, 4] + 20 * short + offset
    rules = [power <= cp.multiply([40, 30, 30, 25], 1 - x), cp.sum(power) + short == load]
    objective = cp.Minimize(cost) if sense > 0 else cp.Maximize(-cost)
    problem = cp.Problem(objective, rules if shed else [*rules, short == 0])
    return wb.TwoStageProgram(problem, x, p=[0.1, 0.05, 0.2, 0.03], threshold=sense * (400 + offset)), load


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("offset, shed", [(0, True), (-100, True), (-400, True), (0, False)])
def test_the_value_of_a_program_of_either_sense_and_sign(sense, offset, shed):
    program, _ = dispatch(sense, offset, shed)
    points = cube(4)
    for q in 0.002, 0.5, 0.95, 0.998:
        check(wb.quantile(program, q), exact_quantile(program.value(points), chances(points, program.p), q))


@pytest.mark.parametrize("threshold", [1e-12, 1e7, -1e20])
def test_the_threshold_only_says_where_to_start(threshold):
    program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2]], [0], [1], p=0.1, threshold=threshold)
    result = wb.quantile(program, 0.95)
    assert result.converged and 1.98 <= result.lower <= 2 <= result.upper <= 2.02


def test_a_bracket_holds_when_the_time_is_up():
    result = wb.quantile(dispatch(1)[0], 0.9, time_limit=0)
    assert (result.lower, result.upper, result.converged) == (-math.inf, math.inf, False)
    assert "quantile" in repr(result) and "time limit" in result._repr_html_()


@pytest.mark.parametrize("target", [0.3, 0.02, 1.1e-3])
def test_the_headroom_of_a_parameter(target):
    program, load = dispatch(1)
    points = cube(4)
    week = wb.Mixture([program, program.replace(parameters={load: 50})])
    load.value = 1.0  # the program holds its own value
    for problem, loads in (program, [70]), (week, [70, 50]):

        def risk(factor, loads=loads):
            events = [program.replace(parameters={load: factor * value}).value(points) > 400 for value in loads]
            return np.mean(events, axis=0) @ chances(points, program.p)

        room = wb.headroom(problem, target=target, parameter=load)
        assert room.converged and risk(room.lower) <= target < risk(room.upper)
        assert "on load" in repr(room) and "never safer" in repr(room)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda program: wb.quantile(program, 99.9), "q must"),
        (lambda program: wb.quantile(program, 1e-17), "too small"),
        (lambda program: wb.quantile(wb.Mixture([program, dispatch(-1)[0]]), 0.9), "others maximise"),
        (lambda program: wb.headroom(program, target=0.1), "`parameter`"),
        (lambda program: wb.headroom(program, target=0.1, parameter="lode"), "no Parameter 'lode'"),
        (lambda program: wb.headroom(program, target=0.1, parameter=3), "or its name"),
        (lambda program: wb.headroom(wb.load_network("abilene"), target=0.1, parameter="load"), "is for a program"),
    ],
)
def test_bad_questions_are_refused(call, message):
    with pytest.raises(wb.InputError, match=message):
        call(dispatch(1)[0])
