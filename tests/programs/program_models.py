"""Small models, and an oracle that solves the user's own cvxpy problem once for each scenario."""

import functools
import itertools
import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.optimize import linprog

import workbench as wb
from workbench.resources import DATA

KINDS = ("lp", "qp", "socp", "sdp")
MOVING_BOUNDS = not cp.__version__.startswith("1.8.")  # whether a Variable's bounds may hold a Parameter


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


def rts79_table(name):
    return pd.read_csv(DATA / "rts79" / f"{name}.csv", comment="#")


def rts79():
    """x lists the generators, and then the lines."""
    units, lines, bus = rts79_table("generators"), rts79_table("branches"), np.eye(24)
    hours = lines.outages_per_year * lines.repair_h
    return SimpleNamespace(
        size=units.mw.to_numpy(float),
        at=bus[:, units.bus - 1],
        ends=bus[lines["from"] - 1] - bus[lines.to - 1],
        b=100 / lines.x_pu.to_numpy(),
        rating=lines.rating_mw.to_numpy(float),
        load=rts79_table("buses").load_mw.to_numpy(float),
        p=np.append(units.forced_outage_rate, hours / (8760 + hours)),
    )


def small_grid(seed):
    """Two generators and five lines, with a loop, a double circuit and a bus that one outage islands."""
    rng, bus = np.random.default_rng(seed), np.eye(4)
    return SimpleNamespace(
        size=np.array([90.0, 60.0]),
        at=bus[:, [0, 3]],
        ends=bus[[0, 1, 2, 0, 2]] - bus[[1, 2, 0, 1, 3]],
        b=10 ** rng.uniform(0, 3, 5),
        rating=rng.uniform(45, 70, 5),
        load=np.array([0.0, 30, 25, 10]),
        p=rng.uniform(0.02, 0.2, 7),
    )


def grid_model(grid, style="flows", reference=False):
    """The least load shed under DC flow, in several of the ways that people write it."""
    (lines, buses), units = grid.ends.shape, len(grid.size)
    x, angle = cp.Parameter(units + lines), cp.Variable(buses)
    power, shed, flow = cp.Variable(units, nonneg=True), cp.Variable(buses, nonneg=True), cp.Variable(lines)
    b = cp.multiply(grid.b, 1 - x[units:])
    constraints = [power <= cp.multiply(grid.size, 1 - x[:units]), shed <= grid.load] + [angle[0] == 0] * reference
    if style == "flows":
        constraints.append(flow == cp.multiply(b, grid.ends @ angle))
    elif style == "named":
        across = cp.Variable(lines)
        constraints += [across == grid.ends @ angle, flow == cp.multiply(b, across)]
    elif style == "by line":
        pairs = zip(grid.ends.argmax(axis=1), grid.ends.argmin(axis=1), strict=True)
        constraints += [flow[k] == b[k] * (angle[i] - angle[j]) for k, (i, j) in enumerate(pairs)]
    else:
        flow = cp.multiply(b, grid.ends @ angle) if style == "expression" else cp.diag(b) @ grid.ends @ angle
    sent = grid.ends.T @ cp.diag(b) @ grid.ends @ angle if style == "laplacian" else grid.ends.T @ flow
    constraints += [sent == grid.at @ power + shed - grid.load, cp.abs(flow) <= grid.rating]
    return cp.Problem(cp.Minimize(cp.sum(shed)), constraints), x


def shed_with_lines_removed(grid, x):
    units, buses = len(grid.size), len(grid.load)
    kept = np.asarray(x[units:]) == 0
    flows = grid.b[kept, None] * grid.ends[kept]
    limits = np.c_[np.zeros((2 * kept.sum(), units + buses)), np.r_[flows, -flows]]
    balance = np.c_[grid.at, np.eye(buses), -grid.ends[kept].T @ flows]
    most = np.append(grid.size * (np.asarray(x[:units]) == 0), grid.load)
    costs = np.repeat([0, 1, 0], [units, buses, buses])
    bounds = [(0, limit) for limit in most] + [(None, None)] * buses
    return linprog(costs, limits, np.tile(grid.rating[kept], 2), balance, grid.load, bounds).fun
