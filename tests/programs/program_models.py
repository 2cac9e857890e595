"""Small models, and an oracle that solves the user's own cvxpy problem once for each scenario."""

import functools
import itertools
import warnings

import cvxpy as cp
import numpy as np

import workbench as wb

KINDS = ("lp", "qp", "socp", "sdp")


def cube(m):
    return np.array(list(itertools.product((0, 1), repeat=m)))


def chances(points, p):
    return np.prod(np.where(points == 1, p, 1 - np.asarray(p, float)), axis=1)


def solved_values(problem, x, points):
    values = []
    for point in points:
        x.value = np.reshape(point, x.shape).astype(float)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            values.append(problem.solve(solver=cp.HIGHS if problem.is_lp() else cp.CLARABEL))
    x.value = None
    return np.array(values)


def random_model(kind, seed, m=5, row_unit=1.0, y_unit=1.0):
    """Failures help and hurt, enter an equality and the objective, and can make the model infeasible."""
    rng = np.random.default_rng(seed)
    x, scaled = cp.Parameter(m), cp.Variable(m)
    y = scaled * y_unit
    size = rng.integers(2, 6, m)
    shifts = rng.integers(-2, 3, (2, m)) * (rng.random((2, m)) < 0.5)
    constraints = [
        row_unit * y >= 0,
        row_unit * y <= row_unit * cp.multiply(size, 1 - cp.multiply(rng.choice([0.5, 1], m), x)),
        row_unit * cp.sum(y) == row_unit * (size.sum() // 3 + shifts[0] @ x),
        rng.integers(-1, 3, m) @ y <= 8 + shifts[1] @ x,
    ]
    cost = rng.integers(1, 6, m) @ y + rng.integers(-1, 2, m) @ x + 3
    if kind == "qp":
        cost += rng.uniform(0.1, 1, m) @ cp.square(y)
    if kind == "socp":
        cost += cp.norm(rng.normal(size=(3, m)) @ y - rng.normal(size=(3, m)) @ x)
    if kind == "sdp":
        a, b = (matrix + matrix.transpose(1, 0, 2) for matrix in rng.normal(size=(2, 3, 3, m)))
        cost += cp.lambda_max(cp.reshape(a.reshape(9, m) @ y + b.reshape(9, m) @ x, (3, 3), order="C"))
    return cp.Problem(cp.Maximize(-cost) if seed % 2 else cp.Minimize(cost), constraints), x


@functools.cache
def random_case(kind, seed, m=5, p=None, **units):
    """A program with its threshold between two of its values, all scenarios, their values, and which are events."""
    problem, x = random_model(kind, seed, m)
    points, sign = cube(m), -1 if seed % 2 else 1
    values = solved_values(problem, x, points)
    finite = np.unique(np.round(sign * values[np.isfinite(values)], 3))
    threshold = finite[len(finite) * 2 // 3] + 0.0021 if len(finite) else 0.0
    p = np.random.default_rng(seed).uniform(0.02, 0.4, m) if p is None else p
    program = wb.TwoStageProgram(*random_model(kind, seed, m, **units), p=p, threshold=sign * threshold)
    return program, points, values, sign * values > threshold


def weighted_failures(weights, threshold, p):
    """The program whose value is weights @ x."""
    x, y = cp.Parameter(len(weights)), cp.Variable()
    problem = cp.Problem(cp.Minimize(y), [y >= np.asarray(weights) @ x])
    return wb.TwoStageProgram(problem, x, p=p, threshold=threshold)


def dispatch(m, seed=0, quadratic=True, shed=True):
    """Generators that fail, with load shed at a price."""
    rng = np.random.default_rng(seed)
    size, price = rng.uniform(20, 200, m).round(), rng.uniform(10, 40, m).round()
    x, power, lost = cp.Parameter(m), cp.Variable(m, nonneg=True), cp.Variable(nonneg=True)
    cost = price @ power + 200 * lost + (rng.uniform(0.01, 0.1, m) @ cp.square(power) if quadratic else 0)
    constraints = [power <= cp.multiply(size, 1 - x), cp.sum(power) + lost == round(0.7 * size.sum())]
    return cp.Problem(cp.Minimize(cost), constraints + ([] if shed else [lost == 0])), x
