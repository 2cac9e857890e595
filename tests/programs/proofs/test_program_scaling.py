"""Models in which one number dwarfs the rest. The oracle is the binomial law, or a well-scaled twin."""

import contextlib

import cvxpy as cp
import numpy as np
import pytest
from program_models import KINDS, chances, cube, solved_values
from scipy.stats import binom
from structured_programs import follow, scenarios_of, search_of

import workbench as wb
from workbench.programs import affine_cover, affine_policy, affine_rlt, indicator_rlt, moment_bound, rlt_cover


def shortfall_program(kind, short, constraints, x, tolerated):
    cost, threshold = {
        "lp": (cp.sum(short), tolerated),
        "qp": (cp.sum_squares(short), tolerated**2 / 2),
        "socp": (cp.norm(short), tolerated / 2**0.5),
        "sdp": (cp.lambda_max(cp.diag(short)), tolerated / 2),
    }[kind]
    return wb.TwoStageProgram(cp.Problem(cp.Minimize(cost), constraints), x, p=0.1, threshold=threshold)


def switched(kind, big, unit):
    """Any one supplier can meet the demand."""
    x, made, short = cp.Parameter(4), cp.Variable(4, nonneg=True), cp.Variable(2, nonneg=True)
    constraints = [made <= big * (1 - x), cp.sum(made) + cp.sum(short) == unit]
    return shortfall_program(kind, short, constraints, x, unit / 2), 4


def looped(kind, big, unit):
    """Three suppliers are needed, behind a line on which a huge flow can go there and back."""
    x, made = cp.Parameter(4), cp.Variable(4, nonneg=True)
    short, line = cp.Variable(2, nonneg=True), cp.Variable(2, nonneg=True)
    net = line[0] - line[1]
    constraints = [made <= unit * (1 - x), line <= big, cp.sum(made) == net, net + cp.sum(short) == 3 * unit]
    return shortfall_program(kind, short, constraints, x, 0.99 * unit), 2


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", [switched, looped])
@pytest.mark.parametrize(("big", "unit"), [(1e9, 1), (1e9, 1e-6), (1e20, 1)])
def test_a_huge_limit_hides_no_scenario(kind, model, big, unit):
    program, least = model(kind, big, unit)
    event, result = cube(4)[cube(4).sum(axis=1) >= least], wb.bound(program, epsilon=1e-9)
    assert (result.lower, result.upper) == pytest.approx((binom.sf(least - 1, 4, 0.1),) * 2, rel=1e-9)
    assert moment_bound(program).upper == pytest.approx(0.4 / least)
    for cover in (affine_cover(program), affine_cover(program, budget=2), rlt_cover(program)):
        assert sum(member.contains(event) for member in cover).all()


def test_a_loop_earns_no_tolerance_where_big_limits_distort_the_scaling():
    def model(big):
        x, y, line = cp.Parameter(5), cp.Variable(6, nonneg=True), cp.Variable(2, nonneg=True)
        rows = np.array([[-2, 0, -2, 0, 0, 0], [0, 0, 4, -1, 0, 3], [3, 3, 0, 1, 0, 0]])
        shifts = np.array([[0, 0, -2, 0, 0], [0, 0, 0, -1, -1], [0, 0, 2, 0, 0]])
        net, block = line[0] - line[1], cp.bmat([[y[0], y[1] - x[3]], [y[1] - x[3], y[4] - y[2]]])
        constraints = [rows @ y + shifts @ x <= [-4, 4, 6], y[:3] <= big * (1 - x[:3]), y[3:] <= [2, 4, 4]]
        cost = [3, 2, 4, -2, -1, -3] @ y + cp.sum(x) + cp.lambda_max(block)
        return cp.Problem(cp.Minimize(cost), [*constraints, net == 3 * y[0], net == 3, line <= big]), x

    truth = chances(cube(5), 0.2) @ (solved_values(*model(100), cube(5)) > 0)
    result = wb.bound(wb.TwoStageProgram(*model(1e20), p=0.2, threshold=0), epsilon=1e-9)
    assert (result.lower, result.upper) == pytest.approx((truth, truth))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("big", [1e15, 1e20])
def test_a_huge_waiver_hides_no_scenario(kind, big):
    x, owed, short = cp.Parameter(4), cp.Variable(4, nonneg=True), cp.Variable(2, nonneg=True)
    program = shortfall_program(kind, short, [owed >= 1 - big * x, cp.sum(short) >= cp.sum(owed)], x, 2.5)
    result = wb.bound(program.replace(p=0.6), epsilon=1e-9)
    assert (result.lower, result.upper) == pytest.approx((binom.cdf(1, 4, 0.6),) * 2, rel=1e-9)


def opened(big):
    """The load is met only if the part is in state 1, which is its usual one."""
    x, power = cp.Parameter(1), cp.Variable(2, nonneg=True)
    return cp.Minimize(0), [power[0] <= 5 + big * x[0], power[1] <= 1, cp.sum(power) >= 7], x, 0.9, 1


def backed_up(big):
    """The cuts at all prices look alike beside the free supply that the last part brings."""
    x, power = cp.Parameter(5), cp.Variable(5, nonneg=True)
    limits = [power[:4] <= cp.multiply([40, 30, 30, 20], 1 - x[:4]), power[4] <= big * x[4]]
    return cp.Minimize([1, 2, 5, 9, 0] @ power), [*limits, cp.sum(power) >= 70], x, 0.1, 350


def fixed_behind_a_switch(big):
    x, flow = cp.Parameter(2), cp.Variable()
    return cp.Minimize(0), [flow == 0.4 * (1 - x[1]), flow <= big * (1 - x[0])], x, 0.1, 1


def imported(big):
    """Two buses, whose widest cut says nothing of the unlimited supply at one of them."""
    x, power, flow = cp.Parameter(6), cp.Variable(5, nonneg=True), cp.Variable()
    limits = [power[:4] <= cp.multiply([3, 6, 3, 1], 1 - x[:4]), power[4] <= big * x[4]]
    buses = [cp.sum(power[:3]) + flow == 8, cp.sum(power[3:]) - flow == 8, cp.abs(flow) <= 6 * (1 - x[5])]
    return cp.Minimize(0), limits + buses, x, [0.3, 0.3, 0.3, 0.3, 0.9, 0.3], 0


@pytest.mark.parametrize("model", [opened, backed_up, fixed_behind_a_switch, imported])
@pytest.mark.parametrize("big", [1e14, 1e20])
def test_a_huge_limit_swamps_no_wholesale_proof(monkeypatch, model, big):
    monkeypatch.setattr("workbench.programs.proofs.contest._WINNING_LEAD", np.inf)  # so it stays beside the cuts
    objective, constraints, x, p, threshold = model(100)
    points, weights = scenarios_of(np.broadcast_to(p, x.size).tolist())
    values = solved_values(cp.Problem(objective, constraints), x, points)
    objective, constraints, x, *_ = model(big)
    program = wb.TwoStageProgram(cp.Problem(objective, constraints), x, p=p, threshold=threshold)
    follow(search_of(program), points, weights, values > threshold + 1e-4)
    with contextlib.suppress(ArithmeticError):
        assert program.value(points) == pytest.approx(values, abs=1e-4)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("big", [10, 1e6, 1e12])
def test_formulations_are_right_or_say_that_the_solver_failed(kind, big):
    program, _ = switched(kind, big, 1)
    worst = 0.5 if kind in ("qp", "sdp") else 2**-0.5 if kind == "socp" else 1
    for function, truth in ((affine_policy, worst), (affine_rlt, worst), (lambda one: indicator_rlt(one, 4), 1e-4)):
        with contextlib.suppress(ArithmeticError) if big > 10 else contextlib.nullcontext():
            assert float(function(program)) >= truth * (1 - 2e-4)
