"""Models with the structure that the search looks for, and a check of a whole search against enumeration."""

import functools
import itertools

import cvxpy as cp
import numpy as np
import pytest
from program_models import solved_values
from scipy.optimize import linprog

import workbench as wb
from workbench.clock import Deadline
from workbench.search.program.search import ProgramSearch

DISPATCHES = (
    "shed",
    "served",
    "no shed",
    "named total",
    "signed names",
    "product",
    "by bus",
    "must run",
    "square",
    "sum_squares",
    "quad_form",
    "epigraph",
    "squared shed",
)


def search_of(program, budget=None, certificates=None):
    return ProgramSearch(program, epsilon=0, budget=budget, deadline=Deadline(600), certificates=certificates)


def scenarios_of(p):
    """Every x, and its probability. An entry of p is a number or {state: probability}."""
    laws = [entry if isinstance(entry, dict) else {1: entry} for entry in p]
    laws = [{0: 1 - sum(law.values())} | law for law in laws]
    points = np.array(list(itertools.product(*laws)), float)
    return points, np.prod(list(itertools.product(*(law.values() for law in laws))), axis=1)


def follow(search, points, chances, event, budget=None):
    """Runs the search to its end. Its bounds and findings must hold wherever it pauses, and be exact at last."""
    mass, failures, reason = chances * event, np.count_nonzero(points, axis=1), None
    truth, slack = mass.sum(), 1 + 1e-13
    while True:
        found = search.findings()
        by_failures = np.bincount(failures, mass)[: len(found.slices)]
        assert search.lower <= truth * slack and truth <= search.upper * slack
        assert np.all(found.slices[:, 0] <= by_failures * slack) and np.all(by_failures <= found.slices[:, 1] * slack)
        assert found.proven <= truth * slack <= (found.proven + found.undecided) * slack**2
        unproven = mass @ (points != 0) - found.involving
        assert np.all(unproven >= -1e-13) and np.all(unproven <= found.undecided + 1e-13)
        if reason:
            break
        reason = search.step()
    for scenario in found.scenarios:
        x = np.zeros(points.shape[1])
        x[[part for part, _ in scenario.failed]] = [state for _, state in scenario.failed]
        assert mass[(points == x).all(axis=1)] == pytest.approx([scenario.probability])
    assert found.slices == pytest.approx(np.c_[by_failures, by_failures], rel=1e-11, abs=1e-17), reason
    if budget is None:
        assert (search.lower, search.upper) == pytest.approx((truth, truth), rel=1e-11)
        assert [s.probability for s in found.scenarios] == pytest.approx(np.sort(mass[mass > 0])[::-1][:20])


@functools.cache
def dispatch_case(style, seed=0):
    """A program tied by one row, its scenarios, their chances and values, and which are in the event."""
    rng = np.random.default_rng(seed)
    size, price, curve = rng.uniform(20, 100, 5), rng.uniform(10, 40, 5), rng.uniform(0.02, 0.3, 5)
    size, load = size.round() if seed % 2 else size, round(0.6 * size.sum())
    x, power, shed = cp.Parameter(5), cp.Variable(5, nonneg=True), cp.Variable(nonneg=True)
    limits, balance, cost = [power <= cp.multiply(size, 1 - x)], [cp.sum(power) + shed == load], price @ power
    free, each, spent, total = cp.Variable(), cp.Variable(5), cp.Variable(nonneg=True), cp.Variable(nonneg=True)
    objective, constraints = {
        "shed": (shed, [*limits, *balance, shed <= load]),
        "served": (-free, [free <= load, free <= size @ (1 - x)]),
        "no shed": (cost, [*limits, cp.sum(power) >= load]),
        "named total": (cp.pos(load - free), [each == cp.multiply(size, 1 - x), power <= each, free == cp.sum(power)]),
        "signed names": (
            spent,
            [
                spent >= cost + curve @ power**2,
                *limits,
                total == cp.sum(power),
                total >= load / 2 + shed,
                shed == load / 2,
            ],
        ),
        "product": (cost + curve @ power**2 + 90 * shed, [power <= size, (1 - x) @ power + shed == load]),
        "by bus": (
            shed,
            [power[0] <= size[:3] @ (1 - x[:3]), power[1] <= size[3:] @ (1 - x[3:]), power[2:] == 0, *balance],
        ),
        "must run": (cost + 90 * shed + 30 * x[0], [*limits, power >= cp.multiply(0.65 * size, 1 - x), *balance]),
        "square": (cost + curve @ cp.square(power) + 90 * shed, [*limits, *balance]),
        "sum_squares": (cp.sum_squares(cp.multiply(curve, power - 30)), [*limits, cp.sum(power) == load]),
        "quad_form": (cost + cp.quad_form(power, np.diag(curve)), [*limits, power <= 70, cp.sum(power) >= load]),
        "epigraph": (cp.sum(each) + 90 * shed, [each >= cp.multiply(curve, power**2) + power, *limits, *balance]),
        "squared shed": (cost + cp.square(shed), [*limits, *balance]),
    }[style]
    p = [0.2 if style == "product" else {0.4: 0.2, 1: 0.1}, *rng.choice([0.02, 0.1, 0.3, 0.7], 4)]
    problem, (points, chances) = cp.Problem(cp.Minimize(objective), constraints), scenarios_of(p)
    values = solved_values(problem, x, points)
    finite = np.unique(values[np.isfinite(values)].round(2))
    threshold = finite[len(finite) // 2] + 0.01
    return wb.TwoStageProgram(problem, x, p=p, threshold=threshold), points, chances, values, values > threshold


@functools.cache
def small_grid(seed=0):
    """Six units, one of which can be derated, on three buses and four lines; and the load shed in each scenario."""
    rng = np.random.default_rng(seed)
    size, load = rng.uniform(30, 100, 6), rng.uniform(40, 100, 3).round()
    size = size if seed % 2 else size.round()
    at, ends = np.eye(3)[:, [0, 0, 0, 1, 1, 2]], np.array([[1, -1, 0], [0, 1, -1], [1, 0, -1], [1, 0, -1]])
    susceptance, rating = rng.uniform(100, 300, 4), rng.uniform(30, 90, 4).round()
    p = [{0.5: 0.1, 1: 0.05}, *rng.uniform(0.05, 0.2, 5), *rng.uniform(0.001, 0.02, 4)]
    points, chances = scenarios_of(p)
    shed = []
    for x in points:  # with the failed lines really removed
        up = x[6:] == 0
        flows = np.c_[np.zeros((up.sum(), 9)), susceptance[up, None] * ends[up]]
        balance = np.c_[at, np.eye(3), np.zeros((3, 3))] - ends[up].T @ flows
        bounds = [(0, most) for most in [*size * (1 - x[:6]), *load]] + [(None, None)] * 3
        costs = np.repeat([0, 1, 0], [6, 3, 3])
        shed.append(linprog(costs, np.r_[flows, -flows], np.tile(rating[up], 2), balance, load, bounds).fun)
    return (size, load, at, ends, susceptance, rating), p, points, chances, np.array(shed)


def grid_program(style, seed=0, threshold=1e-3):
    (size, load, at, ends, susceptance, rating), p, *_ = small_grid(seed)
    x, power, shed = cp.Parameter(10), cp.Variable(6, nonneg=True), cp.Variable(3, nonneg=True)
    flow, kirchhoff = cp.Variable(4), cp.multiply(susceptance, ends @ cp.Variable(3))
    constraints = [power <= cp.multiply(size, 1 - x[:6]), shed <= load, ends.T @ flow == at @ power + shed - load]
    if style == "product":
        constraints += [flow == cp.multiply(1 - x[6:], kirchhoff), cp.abs(flow) <= rating]
    else:
        constraints += [cp.abs(flow) <= cp.multiply(rating, 1 - x[6:]), cp.abs(flow - kirchhoff) <= 1e4 * x[6:]]
    if style == "no shed":
        problem = cp.Problem(cp.Minimize(np.arange(6) @ power), [*constraints, shed == 0])
        return wb.TwoStageProgram(problem, x, p=p, threshold=1e6)
    return wb.TwoStageProgram(cp.Problem(cp.Minimize(cp.sum(shed)), constraints), x, p=p, threshold=threshold)
