"""Each of cvxpy's atoms, constraints and kinds of leaf comes out right, or is refused with the reason."""

import cvxpy as cp
import numpy as np
import pytest
from program_models import MOVING_BOUNDS, cube, solved_values
from scipy import sparse

import workbench as wb
from workbench.programs.extraction.quadratic import sum_of_squares  # no solver could show ten digits of it

M = np.array([[2.0, 0.5], [0.5, 1.0]])
WIDE = np.array([[1.0, 2.0], [3.0, 0.5], [1.5, 2.5]])


def program_of(objective, constraints, x, threshold=1):
    return wb.TwoStageProgram(cp.Problem(objective, constraints), x, p=0.1, threshold=threshold)


def vector(x):
    return np.array([1.0, 2.0, 0.5]) + np.array([[1, 0.5], [-1, 2], [0.25, 0]]) @ x


def matrix(x):
    return M + x[0] * np.diag([1.0, 2.0]) + x[1] * np.array([[0, 0.25], [0.25, 1]])


def wide(x):
    return WIDE + x[0] * WIDE[::-1] - x[1] * 0.25


OF_A_VECTOR = {
    "abs": lambda v: cp.abs(v - 1.5),
    "pos and neg": lambda v: cp.pos(v - 1.5) + cp.neg(v - 2),
    "scalene": lambda v: cp.scalene(v - 1.5, 2, 3),
    "huber": lambda v: cp.huber(v, 1.5),
    "maximum": lambda v: cp.maximum(v, 1.5, v[0]),
    "minimum": lambda v: cp.minimum(v, 1.5),
    "max": cp.max,
    "min": cp.min,
    "cummax": cp.cummax,
    "ptp": cp.ptp,
    "sum_largest": lambda v: cp.sum_largest(v, 2),
    "sum_smallest": lambda v: cp.sum_smallest(v, 1.5),
    "cvar": lambda v: cp.cvar(v, 0.6),
    "dotsort": lambda v: cp.dotsort(v, np.array([3.0, 1.0])),
    "tv": cp.tv,
    "square": cp.square,
    "sqrt": cp.sqrt,
    "cube": lambda v: v**3,
    "power 1.5": lambda v: v**1.5,
    "power 1/3": lambda v: v ** (1 / 3),
    "powers 0 and 1": lambda v: v**0 + v**1,
    "inv_pos": cp.inv_pos,
    "inv_prod": cp.inv_prod,
    "geo_mean": lambda v: cp.geo_mean(v, [0.2, 0.3, 0.5]),
    "harmonic_mean": cp.harmonic_mean,
    "norm 1": cp.norm1,
    "norm 2": cp.norm2,
    "norm 3": lambda v: cp.pnorm(v - 1.5, 3),
    "norm 0.5": lambda v: cp.pnorm(v, 0.5),
    "norm inf": cp.norm_inf,
    "std": cp.std,
    "var": cp.var,
    "sum_squares": cp.sum_squares,
    "quad_over_lin": lambda v: cp.quad_over_lin(v, v[0]),
    "quad_form": lambda v: cp.quad_form(v, WIDE @ WIDE.T),
    "concave quad_form": lambda v: cp.quad_form(v[:2], -M),
    "sparse quad_form": lambda v: cp.quad_form(v, sparse.csc_array([[2.0, 0, 1], [0, 3, 1], [1, 1, 4]])),
    "matrix_frac": lambda v: cp.matrix_frac(v[:2], M),
    "linear": lambda v: cp.cumsum(v)[[2, 0]] + cp.diff(v) + cp.convolve([1, 2], v)[1:3] / 4 + cp.mean(v),
    "stacks": lambda v: cp.bmat([[cp.diag(v), cp.outer(v, [1, 2])]]).T[::-1],
}
OF_A_MATRIX = {
    "lambda_max": cp.lambda_max,
    "lambda_min": cp.lambda_min,
    "lambda_sum_largest": lambda m: cp.lambda_sum_largest(m, 1),
    "lambda_sum_smallest": lambda m: cp.lambda_sum_smallest(m, 1),
    "tr_inv": cp.tr_inv,
    "matrix_frac of both": lambda m: cp.matrix_frac(m[0], m),
    "trace and kron": lambda m: cp.kron(WIDE, m) + cp.trace(m) + cp.sum(cp.upper_tri(m)),
    "partial_trace": lambda m: cp.partial_trace(cp.kron(M, m), (2, 2), 0),
}
OF_A_WIDE_MATRIX = {
    "sigma_max": cp.sigma_max,
    "nuclear": cp.normNuc,
    "mixed_norm": lambda m: cp.mixed_norm(m, 2, 1),
    "norm 1 by row": lambda m: cp.norm1(m, axis=1, keepdims=True) + WIDE,
    "norm inf by column": lambda m: cp.norm_inf(m, axis=0, keepdims=True) + WIDE,
    "norm 2 by row": lambda m: cp.norm(m, 2, axis=1),
    "max by column": lambda m: cp.max(m, axis=0),
    "reshape": lambda m: cp.reshape(m, (2, 3), order="C") + cp.reshape(m, (2, 3), order="F"),
}
EXACT = [
    pytest.param(function, argument, id=name)
    for table, argument in ((OF_A_VECTOR, vector), (OF_A_MATRIX, matrix), (OF_A_WIDE_MATRIX, wide))
    for name, function in table.items()
]


def values_of(expression, x):
    values = []
    for x.value in cube(2):
        values.append(float(expression.value))
    return values


def weighted(expression):
    return cp.sum(cp.multiply(np.arange(1, expression.size + 1).reshape(expression.shape), expression))


@pytest.mark.parametrize(("function", "argument"), EXACT)
def test_an_atom_has_its_numerical_value(function, argument):
    x = cp.Parameter(2)
    y, t, truth = cp.Variable(argument(x).shape), cp.Variable(), weighted(function(argument(x)))
    total = weighted(function(y))
    sense = cp.Minimize if total.is_convex() else cp.Maximize
    expected = pytest.approx(values_of(truth, x), rel=1e-5)
    assert program_of(sense(total), [y == argument(x)], x).value(cube(2)) == expected
    assert program_of(cp.Minimize(t), [t == truth], x).value(cube(2)) == expected  # convex only for each x


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (2 * x[0] - 1) ** 3 + 1,
        lambda x: (2 * x[0] - 1) ** 5,
        lambda x: cp.inv_pos(x[0] - 2 * x[1] - 0.5),
        lambda x: cp.quad_over_lin(x, x[0] - 2),
        lambda x: cp.power(1e6 * x[0], 1.0004),
        lambda x: cp.exp(x[0]) + cp.log(1 + x[1]) + cp.log_sum_exp(x) + cp.logistic(x[0] - x[1]),
        lambda x: cp.prod(1 + x) + cp.cumprod(2 - x)[1] + cp.ceil(x[0] / 2),
        lambda x: x @ np.array([[1, -3], [-3, 1]]) @ x + cp.quad_form(x, np.diag([1e5, 1e-5])),
        lambda x: 1 / (1 + x[0] + 2 * x[1]) + x[0] * cp.square(x[1] - 3),
        lambda x: cp.cumsum(1 + x) @ cp.cumsum(x) + cp.cumsum(cp.cumsum(wide(x), axis=1), axis=0)[1, 1] * x[0],
        lambda x: cp.lambda_max(matrix(x)) - cp.log_det(matrix(x)),
    ],
)
def test_a_function_of_x_alone_keeps_its_value_outside_cvxpys_domain(function):
    x, y = cp.Parameter(2), cp.Variable()
    program = program_of(cp.Minimize(y), [y >= function(x)], x)
    assert program.value(cube(2)) == pytest.approx(values_of(function(x), x), rel=1e-6, abs=1e-7)


def test_a_convex_function_of_x_still_has_values_between_the_states():
    x, y = cp.Parameter(30), cp.Variable()
    program = program_of(cp.Minimize(y), [y >= x[0] ** 3 - cp.sqrt(1 + cp.sum(x))], x)
    assert program.value(np.full(30, 0.5)) == pytest.approx(0.125 - 4, rel=1e-6)


@pytest.mark.parametrize("atom", [cp.tr_inv, cp.lambda_max, lambda matrix: cp.matrix_frac(np.ones(2), matrix)])
def test_a_matrix_function_of_many_parts_stays_within_its_domain(atom):
    x, y, sensors = cp.Parameter(20), cp.Variable(), np.random.default_rng(0).normal(size=(20, 2))
    information = sum((1 - x[i]) * np.outer(sensor, sensor) for i, sensor in enumerate(sensors))
    program = program_of(cp.Minimize(y), [y >= atom(information)], x)
    x.value = np.arange(20) % 2
    assert program.value(x.value) == pytest.approx(atom(information).value, rel=1e-6)


def test_a_failure_may_make_a_divisor_zero():
    x, y = cp.Parameter(2), cp.Variable(3)
    cost = cp.quad_over_lin(y[0], 1 - x[0]) + cp.quad_over_lin(y[1], 1 - x[1]) + cp.square(y[2])
    program = program_of(cp.Minimize(cost), [cp.sum(y) == 6], x, threshold=20)
    assert program.in_event(cube(2)[:3]).tolist() == [False] * 3


@pytest.mark.parametrize("written", ["quad_form", "matmul", "constraint", "sparse", "Parameter", "singular", "complex"])
def test_a_small_pivot_of_a_quadratic_form_counts(written):
    x, y, t, Q = cp.Parameter(2), cp.Variable(2), cp.Variable(), np.diag([1e5, 1e-5])
    cost = {
        "matmul": lambda: y @ Q @ y,
        "sparse": lambda: cp.quad_form(y, sparse.csc_array(Q)),
        "Parameter": lambda: cp.quad_form(y, cp.Parameter((2, 2), PSD=True, value=Q)),
        "singular": lambda: cp.quad_form(cp.hstack([y, y[0]]), np.array([[1e5, 0, 1e5], [0, 1e-5, 0], [1e5, 0, 1e5]])),
        "complex": lambda: cp.quad_form(y, Q + 0.5j * np.array([[0, 1], [-1, 0]])),
    }.get(written, lambda: cp.quad_form(y, Q))()
    objective, more = (t, [cost <= t]) if written == "constraint" else (cost, [])
    program = program_of(cp.Minimize(objective), [y[1] >= 1000 * x[1], *more], x, threshold=5)
    assert program.value([0, 1]) == pytest.approx(10, rel=1e-6)
    result = wb.bound(program)
    assert result.lower <= 0.1 <= result.upper <= 0.101


@pytest.mark.parametrize("rank", [3, 40])
def test_a_quadratic_form_is_factored_entry_by_entry(rank):
    rng = np.random.default_rng(rank)
    root = rng.normal(size=(rank, 12)) * 10.0 ** rng.uniform(-6, 6, 12)
    y = cp.Variable(12, value=rng.normal(size=12) / np.abs(root).max(axis=0))
    assert sum_of_squares(y, root.T @ root, "").value == pytest.approx(np.sum((root @ y.value) ** 2), rel=1e-10)


def leaves(x):
    y, load = cp.Variable(2), cp.Parameter(value=2.0)
    square, symmetric = cp.Variable((2, 2)), cp.Variable((2, 2), symmetric=True)
    plain = [cp.Minimize(cp.sum(y))]
    yield (
        "pos and neg",
        cp.Minimize((a := cp.Variable(pos=True)) - (b := cp.Variable(neg=True))),
        [a >= x[0], b <= x[1]],
    )
    yield "nonpos", cp.Maximize(cp.sum(a := cp.Variable(2, nonpos=True))), [a <= 1 - 3 * x]
    yield "diag", cp.Minimize(cp.sum(a := cp.Variable((2, 2), diag=True))), [a >> matrix(x)]
    yield "NSD", cp.Maximize(cp.trace(a := cp.Variable((2, 2), NSD=True))), [a[0, 1] == 1 + x[0]]
    yield "sparsity", cp.Minimize(cp.sum(a := cp.Variable((2, 2), sparsity=([0, 1], [1, 1])))), [a >= matrix(x) - 4]
    yield "complex", cp.Minimize(cp.abs(a := cp.Variable(complex=True))), [cp.real(a) >= x[0], cp.imag(a) == 2 - x[1]]
    yield "imag", cp.Minimize(cp.abs((a := cp.Variable(imag=True)) + x[0])), [cp.imag(a) >= 1 + x[1]]
    if MOVING_BOUNDS:
        yield "bounds", cp.Minimize(cp.sum(cp.Variable(2, bounds=[load * x, None]))), []
    yield "three axes", cp.Minimize(weighted(a := cp.Variable((2, 3, 2)))), [a >= x[0] - np.arange(12).reshape(2, 3, 2)]
    yield "SOC", *plain, [cp.SOC(y, matrix(x)[::-1] + square, axis=1), square == WIDE[:2]]
    yield "PSD", cp.Minimize(cp.trace(square)), [square >> 0, square[0, 1] == 1 + x[0], square[1, 0] == 3 * x[1]]
    yield "symmetric", cp.Minimize(cp.sum(symmetric)), [symmetric >= wide(x)[:2]]
    yield "cones by name", *plain, [cp.NonNeg(y - x), cp.Zero(y[0] - 2 * y[1])]
    yield "callback", *plain, [y >= x * cp.CallbackParam(lambda: load.value**2) + load]
    yield "exponent", cp.Minimize(cp.sum(cp.power(y, load))), [y >= 1 + x]
    yield "option", cp.Minimize(cp.sum(cp.huber(y, cp.Parameter(nonneg=True, value=1.5)))), [y >= 1 + x]
    yield "diagonal Parameter", *plain, [y >= cp.Parameter((2, 2), diag=True, value=np.diag([2.0, 3.0])) @ x]
    yield "complex Parameter", *plain, [y >= cp.real(cp.Parameter(complex=True, value=np.array(2 + 1j)) * (x + 1j))]
    yield "Parameters multiplied", *plain, [load * y >= load * load * x + 1 / load]
    yield "no limit", *plain, [y >= x, y <= [np.inf, 5], cp.abs(y) <= np.inf]
    yield "always true", *plain, [y >= x, True]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name, _, _ in leaves(cp.Parameter(2))])
def test_attributes_constraints_and_parameters_match_cvxpy(name):
    x = cp.Parameter(2)
    _, objective, constraints = next(model for model in leaves(x) if model[0] == name)
    values = program_of(objective, constraints, x).value(cube(2))
    # cvxpy cannot solve the one, and does not follow x in the other.
    expected = {"exponent": [2, 5, 5, 8], "bounds": [0, 2, 2, 4]}.get(name)
    assert values == pytest.approx(expected or solved_values(cp.Problem(objective, constraints), x, cube(2)), abs=1e-5)


@pytest.mark.parametrize(
    ("constraint", "reason"),
    [
        (lambda x, y: cp.huber(y, 1 + 5 * cp.abs(x[0])) <= 9, "x sets an option of huber in constraint 1"),
        (lambda x, y: y <= cp.CallbackParam(lambda: 4 * (1 - x.value[0]), name="cap"), "cap reads x"),
        (
            lambda x, y: cp.power(y, 1.0004) <= 9,
            "power in constraint 1 has the exponent 1.0004, which cvxpy would round",
        ),
        (lambda x, y: cp.pnorm(y, 2.0001) <= 9, "pnorm in constraint 1 has the exponent 2.0001"),
        (lambda x, y: cp.geo_mean(y, [1, 1e-4]) >= 1, "geo_mean in constraint 1 has the exponent"),
        (lambda x, y: cp.power(y, 1.5, approx=False) <= 9, "power cones"),
        (lambda x, y: cp.pnorm(y, 1.5, approx=False) <= 9, "power cones"),
        (lambda x, y: cp.quad_form(y, np.diag([1e5, -1e-12]), assume_PSD=True) <= 9, "indefinite"),
        (lambda x, y: cp.quad_form(y, cp.psd_wrap(cp.diag(1 + x))) <= 9, "quad_form in constraint 1 has x"),
        (lambda x, y: cp.log_normcdf(y) >= -1, "log_normcdf"),
        (lambda x, y: y >= cp.loggamma(1.5 + x), "loggamma in constraint 1 is only approximated"),
        (lambda x, y: cp.entr(y) >= 0, "entr in constraint 1 needs exponential"),
        (lambda x, y: cp.ExpCone(y[0], y[1], y[1]).as_quad_approx(3, 3), "exponential"),
        (lambda x, y: cp.von_neumann_entr(cp.diag(y), (2, 2)) >= 0, "exponential"),
        (lambda x, y: cp.PowCone3D(y[0], y[1], y[1], 0.3), "power cones"),
        (lambda x, y: cp.FiniteSet(y, [1, 2]), "discrete choice"),
        (lambda x, y: cp.ceil(y) <= 3, "ceil in constraint 1 is not convex"),
        (lambda x, y: cp.cumprod(y) <= 3, "cumprod in constraint 1 is not convex"),
        (lambda x, y: y[0] * y[1] <= 3, "multiplies or divides variables"),
        (lambda x, y: cp.perspective(cp.square(y[0]), cp.Variable(nonneg=True)) <= 3, "perspective in constraint 1"),
        (lambda x, y: cp.suppfunc(z := cp.Variable(2), [cp.abs(z) <= 1])(y) <= 3, "suppfunc in constraint 1"),
        (lambda x, y: cp.kron(cp.diag(x), cp.diag(y)) <= 3, "kron in constraint 1"),
        (lambda x, y: y <= cp.multiply([np.inf, 5], 1 - x), "constraint 1 holds an infinite number"),
        (lambda x, y: y == np.inf, "constraint 1 holds an infinite number"),
        (lambda x, y: y <= -np.inf, "constraint 1 holds an infinite number"),
        (lambda x, y: y / np.array([1, 0]) <= 1, "constraint 1 divides by zero"),
        (lambda x, y: y <= 1 / x[1], r"quotient in constraint 1 has no valid value where x = 0"),
        (lambda x, y: y <= cp.sqrt(0.5 - x[1]), r"power in constraint 1 has no valid value where x\[1\] = 1"),
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_what_cvxpy_would_alter_is_refused_with_the_reason(constraint, reason):
    x, y = cp.Parameter(2, nonneg=True, value=[0, 0]), cp.Variable(2)
    with pytest.raises(wb.InputError, match=reason):
        program_of(cp.Minimize(cp.sum(y)), [y >= x, constraint(x, y)], x)
    assert type(x) is cp.Parameter


def test_an_exponent_that_cvxpy_keeps_is_accepted():
    x, y = cp.Parameter(), cp.Variable()
    program = program_of(cp.Minimize(cp.power(y, 1.0004, max_denom=2501)), [y >= 1e6 * x], x, threshold=1.003e6)
    assert program.in_event([[0], [1]]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("fault", "model"),
    [
        ("quadratic.sum_of_squares", lambda x, y: (cp.quad_form(y, np.diag([1e5, 1e-5])), [y[1] >= 1000 * x[1]])),
        ("quadratic.sum_of_squares", lambda x, y: (-y[1], [cp.quad_form(y, np.diag([1e5, 1e-5])) <= 1, y <= 1e3 + x])),
        ("atoms.fault", lambda x, y: (cp.power(y[0], 1.0004), [y >= 1e6 * x[0]])),
        ("atoms.always_holds", lambda x, y: (y[0], [y >= (2 * x[0] - 1) ** 3 + 1])),
        ("algebra._monomial_weights", lambda x, y: (y[0], [y == cp.exp(x)])),
    ],
)
def test_the_guard_catches_a_model_that_was_altered(fault, model, monkeypatch):
    faults = {
        "quadratic.sum_of_squares": lambda y, Q, place: cp.quad_form(y, Q),
        "atoms.fault": lambda node: "",
        "atoms.always_holds": lambda *_: True,
        "algebra._monomial_weights": lambda values: values,
    }
    monkeypatch.setattr(f"workbench.programs.extraction.{fault}", faults[fault])
    x = cp.Parameter(2)
    cost, constraints = model(x, cp.Variable(2))
    with pytest.raises(wb.InputError, match="is not what was written"):
        program_of(cp.Minimize(cost), constraints, x)
