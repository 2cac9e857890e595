import pickle

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from program_models import KINDS, MOVING_BOUNDS, cube, random_case, solved_values
from scipy import sparse

import workbench as wb
from workbench.programs import Cone


def program_of(problem, x, **options):
    return wb.TwoStageProgram(problem, x, **({"p": 0.1, "threshold": 1} | options))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, 1])
def test_values_and_event_match_cvxpy(kind, seed):
    program, points, values, event = random_case(kind, seed)
    assert program.value(points) == pytest.approx(values, rel=1e-6)
    assert program.in_event(points).tolist() == event.tolist()


def attributed(x):
    y, z = cp.Variable(2, nonneg=True), cp.Variable(2, bounds=[-1, np.array([2, np.inf])])
    return cp.Minimize(cp.sum(y) - z[0] + cp.abs(z[1])), [y + z >= 3 * x]


def bounded_by_x(x):
    if not MOVING_BOUNDS:
        pytest.skip("this cvxpy takes only numbers as bounds")
    y = cp.Variable(2, bounds=[0, 3 * (1 - x)])
    return cp.Maximize(y @ [1, 2] - 7), []


def matrix_variable(x):
    Y = cp.Variable((3, 3), PSD=True)
    return cp.Minimize(cp.trace(Y)), [Y[0, 1] == 1 + x[0], Y[0, 2] == 2 * x[1] - 0.5, Y[1, 2] == 0.3]


def hermitian(x):
    Y = cp.Variable((2, 2), hermitian=True)
    return cp.Minimize(cp.real(cp.trace(Y))), [Y >> 0, Y[0, 1] == 1 + x[0] + 2j * x[1]]


def quadratic_form(x):
    y, gain = cp.Variable(2), cp.Parameter(nonneg=True, value=3.0)
    return cp.Minimize(gain * gain * cp.quad_form(y - x, np.eye(2) + 1) + cp.sum(x)), [cp.sum(y) == 3]


def unbounded_or_infeasible(x):
    y = cp.Variable(2)
    return cp.Minimize(y[0]), [y[1] >= x[0], y[1] <= 0.5, y[1] <= np.inf]


def limit_on_x_alone(x):
    y = cp.Variable()
    return cp.Minimize(y), [y >= x[0], cp.sum(x) <= 1]


@pytest.mark.parametrize(
    "model",
    [attributed, bounded_by_x, matrix_variable, hermitian, quadratic_form, unbounded_or_infeasible, limit_on_x_alone],
)
def test_cvxpy_features_match_cvxpy(model):
    x = cp.Parameter(2, nonneg=True)
    problem = cp.Problem(*model(x))
    program = program_of(problem, x)
    assert program.value(cube(2)) == pytest.approx(solved_values(problem, x, cube(2)), abs=1e-5)


def test_matrix_and_scalar_parameters_are_read_row_by_row():
    x, y = cp.Parameter((2, 2)), cp.Variable()
    problem = cp.Problem(cp.Minimize(y), [y >= cp.sum(cp.multiply(np.array([[1, 2], [4, 8]]), x))])
    program = program_of(problem, x, p=[[0.1, 0.2], [0.3, 0.4]])
    assert program.value(np.eye(4)).tolist() == [1, 2, 4, 8]
    assert (program.part_names[1], program.p[1]) == ("x[0, 1]", 0.2)
    x = cp.Parameter()
    assert program_of(cp.Problem(cp.Minimize(y), [y >= 3 * x]), x).value(1) == 3


def test_users_problem_is_left_as_it_was_and_later_changes_do_not_leak():
    x, y, price = cp.Parameter(2, value=[1, 0]), cp.Variable(2, nonneg=True), cp.Parameter(value=2.0)
    problem = cp.Problem(cp.Minimize(price * cp.sum(y)), [y >= x + 1])
    problem.solve()
    before = (problem.value, y.value.tolist(), problem.constraints[0].dual_value.tolist())
    program = program_of(problem, x)
    wb.bound(program)
    assert before == (problem.value, y.value.tolist(), problem.constraints[0].dual_value.tolist())
    assert x.value.tolist() == [1, 0]
    price.value = 5.0
    assert pickle.loads(pickle.dumps(program)).value([0, 0]) == 4


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda x, y: (cp.Maximize(cp.sum_squares(y)), [y <= x]), "the objective is not convex"),
        (lambda x, y: (cp.Minimize(y[0]), [y >= x + cp.Variable(integer=True)]), "integer recourse"),
        (lambda x, y: (cp.Minimize(y[0]), [y >= x + cp.Variable(2, boolean=[(0,)])]), "integer recourse"),
        (lambda x, y: (cp.Minimize(cp.exp(y[0])), [y >= x]), "exponential"),
        (lambda x, y: (cp.Minimize(cp.dotsort(y, x)), [y >= 0]), "needs it constant"),
        (lambda x, y: (cp.Minimize(y[0] + cp.transforms.indicator([y >= x])), []), "indicator in the objective"),
        (lambda x, y: (cp.Minimize(y[0]), [y >= 0]), "does not appear"),
        (lambda x, y: (cp.Minimize(y[0]), [y >= x + cp.Parameter(name="load")]), "load has no value"),
        (lambda x, y: (cp.Minimize(y[0]), [y >= x + np.nan]), "(?i)nan"),
    ],
)
def test_models_outside_the_assumptions_are_refused_with_the_reason(model, reason):
    x, y = cp.Parameter(2), cp.Variable(2)
    with pytest.raises(wb.InputError, match=reason):
        program_of(cp.Problem(*model(x, y)), x)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"p": 1.5}, "between 0 and 1"),
        ({"p": [0.1] * 3}, "2 of them"),
        ({"threshold": np.nan}, "threshold"),
        ({"c": [1, 2]}, "c must be 1 numbers"),
        ({"A": [[np.nan]]}, "finite"),
        ({"A": "y"}, "matrix"),
        ({"cone": Cone(nonneg=2)}, "the cone has 2"),
        ({"part_names": ["a", "a"]}, "different names"),
    ],
)
def test_bad_matrices_are_refused(change, reason):
    good = {"A": [[-1]], "B": [[1, 2]], "c": [0], "e": [1], "p": 0.1, "threshold": 1}
    with pytest.raises(wb.InputError, match=reason):
        wb.TwoStageProgram.from_matrices(**(good | change))


@pytest.mark.parametrize("kind", KINDS)
def test_extracted_matrices_rebuild_the_program(kind):
    program, points, values, _ = random_case(kind, 0)
    A = sparse.coo_matrix(program.A)
    again = wb.TwoStageProgram.from_matrices(A, program.B, program.c, program.e, program.cone, p=0.1, threshold=0)
    assert again.value(points[:8]) + points[:8] @ program.f + program.constant == pytest.approx(values[:8], rel=1e-6)


def test_network_program_matches_the_flow_lp():
    net = wb.load_network(
        nx.complete_graph("abcd"), sublinks=2, capacity=1e11, utilization=0.5, risk_groups={"duct": ([0, 1], 0.01)}
    )
    program, rng = net.to_program(), np.random.default_rng(0)
    assert program.p.tolist() == np.repeat(net.part_p, net.part_sizes).tolist()
    for x in rng.random((15, 13)) < 0.3:
        usage = wb.mlu(net, np.bincount(np.repeat(range(7), net.part_sizes), x))
        assert program.value(x) == pytest.approx(1 / usage.value, abs=1e-9)
        assert program.in_event(x) == usage.overloaded


def test_views_keep_names_as_text():
    program = wb.TwoStageProgram.from_matrices([[-1]], [[1]], [0], [1], p=0.1, threshold=1, name="<b>")
    assert "\n" not in repr(program)
    assert "&lt;b&gt;" in program._repr_html_()


def test_a_series_of_probabilities_follows_the_part_names():
    def program(p, names=("a", "b", "c")):
        return wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 4]], [0], [1], p=p, threshold=3, part_names=names)

    p = pd.Series({"c": 0.3, "a": 0.1, "b": 0.2})
    assert program(p).p.tolist() == program(0.5).replace(p=p).p.tolist() == [0.1, 0.2, 0.3]
    assert program(p, names=None).p.tolist() == [0.3, 0.1, 0.2]
    assert program(p.reset_index(drop=True), names=(1, 2, 3)).p.tolist() == [0.3, 0.1, 0.2]
    with pytest.raises(wb.InputError, match="not 'b'"):
        program(p.rename({"b": "B"}))


def test_a_network_as_a_program_still_says_what_was_invented(tmp_path):
    network = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], p=0.1)
    result = wb.bound(network.to_program().replace(p=0.2))
    result.save(tmp_path / "saved")
    assert "rests on invented traffic" in repr(result)
    assert wb.load_result(tmp_path / "saved").problem.invented == ("traffic",)
