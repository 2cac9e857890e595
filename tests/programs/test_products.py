"""x times a variable or itself, against models that are built afresh for each scenario."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from program_models import chances, cube, grid_model, rts79, shed_with_lines_removed, small_grid

import workbench as wb

STYLES = "flows", "expression", "laplacian", "by line", "named"


def substituted(model, points):
    """The optimum with numbers in place of x."""
    problems = (cp.Problem(*model(np.array(point, float))) for point in points)
    return np.array([problem.solve(solver=cp.CLARABEL) for problem in problems])


def program_of(model, m, p=0.1, threshold=1):
    x = cp.Parameter(m)
    return wb.TwoStageProgram(cp.Problem(*model(x)), x, p=p, threshold=threshold)


@pytest.mark.parametrize("reference", [False, True])
@pytest.mark.parametrize("style", STYLES)
def test_a_grid_matches_enumeration_with_its_lines_removed(style, reference):
    grid = small_grid(seed=STYLES.index(style) + 4 * reference)
    program = wb.TwoStageProgram(*grid_model(grid, style, reference), p=grid.p, threshold=1e-3)
    points = cube(len(grid.p))
    shed = np.array([shed_with_lines_removed(grid, x) for x in points])
    assert program.value(points) == pytest.approx(shed, abs=1e-6)
    truth, result = chances(points, grid.p)[shed > 1e-3].sum(), wb.bound(program, epsilon=1e-6)
    assert 0 < result.lower <= truth <= result.upper <= truth * (1 + 2e-6) < 1


@pytest.mark.parametrize(("style", "reference"), [("flows", False), ("laplacian", True)])
def test_rts79_sheds_what_it_does_with_its_lines_removed(style, reference):
    grid = rts79()
    program = wb.TwoStageProgram(*grid_model(grid, style, reference), p=grid.p, threshold=1e-3)
    points = np.random.default_rng(0).random((40, 70)) < np.linspace(0.02, 0.6, 40)[:, None]
    shed = np.array([shed_with_lines_removed(grid, x) for x in points])
    assert program.value(points) == pytest.approx(shed, abs=1e-5)
    assert program.in_event(points).tolist() == (shed > 1e-3).tolist()


def test_a_long_detour_gets_the_angle_that_it_needs():
    """With the short line out, the angle across it is the sum of those of all others, each at its limit."""

    def ring(x):
        angle, ends = cp.Variable(7), np.eye(7) - np.roll(np.eye(7), 1, axis=1)
        flow, sent = cp.multiply(np.append(np.full(6, 0.01), 50) * 1.0, cp.multiply(1 - x, ends @ angle)), cp.Variable()
        return cp.Maximize(sent), [cp.abs(flow) <= 3, ends.T @ flow == sent * (np.eye(7)[0] - np.eye(7)[6])]

    assert program_of(ring, 7).value(np.eye(7)[6]) == pytest.approx(3)


def two_causes(x):
    angle, sent, ends = cp.Variable(3), cp.Variable(), np.eye(3) - np.roll(np.eye(3), 1, axis=1)
    shift = cp.Variable(bounds=[-0.2, 0.2])
    alive = cp.multiply(1 - x, cp.hstack([1 - x[1], 1, 1]))
    flow = cp.multiply(cp.multiply([1, 2, 3], alive), ends @ angle + shift * np.eye(3)[2])
    return cp.Maximize(sent), [cp.abs(flow) <= [1, 2, 1], ends.T @ flow == sent * np.array([1, -1, 0])]


def centred(x):
    angle, ends = cp.Variable(3), np.eye(3) - np.roll(np.eye(3), 1, axis=1)
    flow = cp.multiply(1 - x, ends @ angle)
    return cp.Maximize(ends[0] @ ends.T @ flow), [cp.abs(flow) <= [1, 2, 1], cp.sum(angle) == 300]


def named_differences(x):
    angle, across, ends = cp.Variable(3), cp.Variable(3), np.eye(3) - np.roll(np.eye(3), 1, axis=1)
    flow, sent = cp.multiply(1 - x, across), cp.Variable()
    named = 2 * across == cp.multiply([1, 0.01, 30], ends @ angle) + [0, 0.1, 0]
    return cp.Maximize(sent), [named, cp.abs(flow) <= [1, 2, 1], ends.T @ flow == sent * np.array([1, -1, 0])]


def named_with_a_loop_law(x):
    objective, constraints = named_differences(x)
    return objective, [constraints[0].args[0] @ [1, 100, 1 / 30] == 10, *constraints]


def scaled_rows(x):
    Y = cp.Variable((3, 2), bounds=[-5, 5])
    off = Y - np.arange(6).reshape(3, 2)
    stacked = cp.hstack([cp.square(Y[0, 0] + 2), cp.abs(Y[1:, 1] + [1, 3])])
    costs = cp.norm(off, axis=1) + cp.sum(cp.square(off.T), axis=0) + cp.max(off, axis=1) + stacked
    return cp.Minimize((1 - x) @ costs + cp.sum_squares(Y)), []


def switched(x):
    y = cp.Variable(3, bounds=[0, np.array([4.0, 5, 6])])
    return cp.Minimize(y @ [1, 2, 3]), [(1 - x) @ y >= 5]


def worth_keeping_on(x):
    y = cp.Variable(3, bounds=[-1, 4])
    return cp.Minimize(y @ [1, -2, 0]), [(1 - x) @ y >= 3]


def bounded_by_a_budget(x):
    y = cp.Variable(3, nonneg=True)
    return cp.Maximize(cp.multiply([3, 2, 1], 1 - 0.9 * x) @ y), [y @ [1, 2, 1] <= 7, y[0] <= y[1] + 1]


def bounded_in_turn(x):
    y = cp.Variable(4, nonneg=True)
    return cp.Maximize((2 - x[2]) * y[2]), [y[2] <= (3 - x[1]) * y[1], y[1] <= (2 - x[0]) * y[0], y[0] <= 5]


def bounded_in_each_state(x):
    y = cp.Variable(3)
    return cp.Maximize(cp.sum(y)), [cp.abs(cp.multiply(x, y)) <= 2, cp.abs(cp.multiply(1 - x, y)) <= 5]


def bounded_by_cones(x):
    y, Y = cp.Variable(3), cp.Variable((2, 2), PSD=True)
    return cp.Maximize((1 - x) @ y + x[0] * Y[0, 1]), [cp.sum_squares(y) <= 4, cp.trace(Y) <= 3]


def quotient_and_matrix(x):
    y = cp.Variable((3, 2), bounds=[-2, 3])
    gains = cp.diag(1 - x) + cp.outer(x, [0.5, 0, 1])
    return cp.Maximize(cp.sum(gains @ y) + cp.sum(y[:, 0] / (1 + x))), [y.T @ (x + 1) <= 4, x @ cp.cumsum(y[:, 1]) <= 2]


def scaled_functions(x):
    y = cp.Variable(3, bounds=[-5, 5])
    cost = (
        (1 - x) @ (cp.square(y) + 2 * cp.abs(y - 1)) + (1 + x[0]) * cp.norm(y) + x[1] * cp.quad_form(y, np.eye(3) + 1)
    )
    return cp.Minimize(cost - (x[2] - 2) * cp.max(y) - x[0] * cp.sqrt(y[0] - 1)), [cp.sum(y) == 4]


def products_of_x(x):
    y = cp.Variable(bounds=[0, 9])
    return cp.Minimize(y + x[0] * x[1] - 2 * x[0] * x[0]), [(2 - x[0] * x[1] * x[2]) * y >= 4 - cp.max(x)]


def infeasible_once_failed(x):
    y = cp.Variable(3)
    return cp.Maximize((1 - x) @ y), [cp.abs(cp.multiply(1 - x, y)) <= 2, x <= cp.Constant(0.5)]


MODELS = [
    *(two_causes, centred, switched, worth_keeping_on, bounded_by_a_budget, bounded_in_turn, bounded_in_each_state),
    *(bounded_by_cones, quotient_and_matrix, scaled_functions, products_of_x, infeasible_once_failed),
    *(named_differences, named_with_a_loop_law, scaled_rows),
]


@pytest.mark.parametrize("model", MODELS)
def test_products_have_the_values_that_numbers_in_place_of_x_give(model):
    assert program_of(model, 3).value(cube(3)) == pytest.approx(substituted(model, cube(3)), abs=1e-5)


@pytest.mark.parametrize(
    "model", [two_causes, switched, quotient_and_matrix, scaled_functions, scaled_rows, products_of_x]
)
def test_products_of_parts_with_several_states(model):
    points = list(itertools.product([0, 0.25, 1], [0, 0.5], [0, 0.5, 1]))
    program = program_of(model, 3, p=[{0.25: 0.1, 1: 0.2}, {0.5: 0.1}, {1: 0.1, 0.5: 0.3}])
    assert program.value(points) == pytest.approx(substituted(model, points), abs=1e-5)


@pytest.mark.parametrize("model", [two_causes, quotient_and_matrix, products_of_x])
def test_the_polynomial_data_are_the_model_before_lifting(model):
    program = program_of(model, 3)
    data = program.polynomial
    assert not data.affine
    for x in cube(3):
        z, y = np.array([x[list(monomial)].prod() for monomial in data.monomials]), cp.Variable(data.e.shape[0])
        slack = data.c @ z - sum(z[k] * A for k, A in data.A.items()) @ y
        rows = [slack >= 0, cp.multiply(np.arange(data.cone.size) < data.cone.zero, slack) <= 0]
        cost = cp.Problem(cp.Minimize(data.e @ z @ y + data.f @ z), rows).solve(solver=cp.HIGHS)
        assert (-cost if program.maximize else cost) == pytest.approx(program.value(x), abs=1e-7)


def test_a_variable_that_is_only_switched_off_needs_no_lifting():
    program = program_of(switched, 3)
    assert program.A.shape[1] == 3
    assert (program.B.toarray() >= 0).all()


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda x, y: (cp.Minimize(x @ y), [y >= 0]), r"flow\[0\], and no bound on it follows.*give flow"),
        (lambda x, y: (cp.Minimize(y[0]), [cp.multiply(1 - x, y) >= 1, cp.abs(y[0]) <= 2]), r"flow\[1\]"),
        (lambda x, y: (cp.Minimize(y[0]), [cp.abs(x[0] * (y[0] - y[1])) <= 1]), "flow"),  # a shift changes the cost
        (lambda x, y: (cp.Minimize(0), [cp.abs(x[0] * (y[0] - 2 * y[1])) <= 1]), "flow"),
        (lambda x, y: (cp.Minimize(z := cp.Variable()), [cp.abs(x[0] * y[0]) <= 1, y[0] == z - y[1]]), "flow"),
        (lambda x, y: (cp.Minimize((1 - 2 * x) @ cp.square(y)), [cp.abs(y) <= 1]), "not convex for every x"),
        (lambda x, y: (cp.Minimize(x @ cp.huber(y)), [cp.abs(y) <= 1]), "x multiplies huber in the objective; give"),
        (lambda x, y: (cp.Maximize(x @ cp.square(y)), [cp.abs(y) <= 1]), "the objective is not convex"),
    ],
)
def test_what_cannot_be_lifted_is_refused_with_a_remedy(model, reason):
    with pytest.raises(wb.InputError, match=reason):
        program_of(lambda x: model(x, cp.Variable(2, name="flow")), 2)


def test_a_function_of_many_parts_is_refused_unless_it_is_a_product():
    y = cp.Variable()
    program = program_of(lambda x: (cp.Maximize(y), [y <= cp.square(cp.sum(x))]), 12)
    assert program.value(np.arange(12) < 5) == pytest.approx(25)
    with pytest.raises(wb.InputError, match="max in constraint 0 depends on 12 parts"):
        program_of(lambda x: (cp.Maximize(y), [y <= cp.max(x)]), 12)


def test_a_lifted_model_has_no_value_between_the_states():
    with pytest.raises(wb.InputError, match=r"zeros and ones: x\[1\]"):
        program_of(products_of_x, 3).value([0, 0.5, 1])
