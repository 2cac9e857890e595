"""A certificate is about the matrices, so they must be those of the model that the user wrote, and of no other."""

import cvxpy as cp
import numpy as np
import pytest
from program_models import chances, cube, solved_values

import workbench as wb


def program_of(objective, constraints, x, threshold=1):
    return wb.TwoStageProgram(cp.Problem(objective, constraints), x, p=0.1, threshold=threshold)


def test_models_that_look_alike_are_each_read_for_themselves():
    size = np.array([9.0, 4, 25])
    for weights in [1, 0, 1], [1, 1, 0], [0, 1, 1]:
        x, y = cp.Parameter(3), cp.Variable(3)
        program = program_of(cp.Maximize(cp.geo_mean(y, weights)), [y <= size - 3 * x], x)
        assert program.value([0, 0, 0]) == pytest.approx(np.sqrt(np.prod(size**weights)), rel=1e-6)
    for days in 3, 7:
        x, y = cp.Parameter(2), cp.Variable()
        program = program_of(cp.Minimize(cp.sum(cp.promote(y, (days,)))), [y >= 1 + x[0]], x)
        assert program.value([1, 0]) == pytest.approx(2 * days)


def surplus_of_parameters(x):
    return cp.Parameter(value=0.1) + cp.Parameter(value=0.2) - 0.3


SURPLUSES = {  # each is 0, though not in floats
    "Parameters": surplus_of_parameters,
    "constants": lambda x: cp.Constant(0.1) + 0.2 - 0.3,
    "a Parameter's entries": lambda x: cp.sum(cp.Parameter(3, value=[0.1, 0.2, -0.3])),
    "a constant's entries": lambda x: cp.sum(cp.Constant([0.1, 0.2, -0.3])),
    "large": lambda x: cp.sum(np.array([1e8 + 0.1, 0.2, -1e8 - 0.3]) + 0 * x[0]),
    "scaled": lambda x: 7 * (0 * x[0] + 0.1 + 0.2 - 0.3),
    "factors of x": lambda x: 0.1 * (1 - x[1]) + 0.2 * (1 - x[1]) - 0.3 * (1 - x[1]),
    "Parameters times x": lambda x: surplus_of_parameters(x) * x[1],
    "products of x": lambda x: 0.1 * (x[0] * x[1]) + 0.2 * (x[0] * x[1]) - 0.3 * (x[0] * x[1]),
}


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("name", SURPLUSES)
def test_numbers_that_cancel_leave_nothing_to_carry(name, nonlinear):
    x, flow, cost = cp.Parameter(2), cp.Variable(), cp.Variable()
    surplus = SURPLUSES[name](x)
    balance = cp.abs(flow - surplus) <= 0 if nonlinear else flow == surplus
    program = program_of(cp.Minimize(cost), [balance, cp.abs(flow) <= 4 * (1 - x[0]), cost >= 2 * x[1] - 2 * x[0]], x)
    assert program.in_event(cube(2)).tolist() == [False, True, False, False]


def test_numbers_that_cancel_after_replace_leave_nothing_but_a_small_difference_stays():
    x, flow, load = cp.Parameter(), cp.Variable(), cp.Parameter(value=1.0)
    program = program_of(cp.Minimize(0), [flow + 0.3 == load + 0.1, cp.abs(flow) <= 4 * (1 - x)], x)
    for value, truth in (0.2, 0), (0.2 + 1e-11, 0.1), (1.0, 0.1), (0.2, 0):
        result = wb.bound(program.replace(parameters={load: value}))
        assert result.lower <= truth <= result.upper <= truth + 1e-3


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x, y: y + 1e15 >= 1 + x + 1e15,
        lambda x, y: 2 * (y + 1e15 - 1 - x - 1e15) >= 0,
        lambda x, y: 1e-18 * y >= 1e-18 * (1 + x),
    ],
)
def test_a_number_that_is_small_or_exact_is_no_residue(constraint):
    x, y = cp.Parameter(), cp.Variable()
    assert program_of(cp.Minimize(y), [constraint(x, y), y <= 9], x).value([[0], [1]]) == pytest.approx([1, 2])


@pytest.mark.parametrize(
    "function",
    [lambda x: 3 * x[0] - x[0] ** 2, lambda x: 2 - x[1] ** 3, lambda x: cp.quad_form(x, np.diag([1.0, -2.0]))],
)
def test_a_power_of_x_that_is_multiplied_out_has_no_value_between_the_states(function):
    x, y = cp.Parameter(2), cp.Variable()
    program = program_of(cp.Minimize(y), [y >= function(x)], x)
    with pytest.raises(wb.InputError, match="zeros and ones"):
        program.value([0.25, 0.5])


@pytest.mark.parametrize("Q", [np.diag([1.0, 2, 3]), np.eye(3) + 1, np.ones((3, 3))])
@pytest.mark.parametrize("written", [cp.quad_form, lambda x, Q: x @ Q @ x, lambda x, Q: -cp.quad_form(x, -Q)])
def test_a_convex_quadratic_form_of_x_holds_between_the_states(written, Q):
    x, y = cp.Parameter(3), cp.Variable()
    values = np.sum(cube(3) @ Q * cube(3), axis=1)
    program = program_of(cp.Minimize(y), [y >= written(x, Q)], x, threshold=values[3])  # a tie
    point = np.array([0.25, 0.5, 0.9])
    assert program.value(point) == pytest.approx(point @ Q @ point, rel=1e-6)
    result = wb.bound(program, epsilon=1e-6)
    truth = chances(cube(3), 0.1)[values > values[3]].sum()
    assert result.lower <= truth <= result.upper <= truth * (1 + 1e-5)


@pytest.mark.parametrize("key", [list, np.array])
def test_an_index_means_what_it_held_when_it_was_used(key):
    x, y, need = cp.Parameter(3), cp.Variable(3, nonneg=True), cp.Constant([1.0, 10, 100])
    chosen = key([0])
    constraints = []
    for i in range(3):
        chosen[0] = i
        constraints.append(y[chosen] >= 2 * need[chosen] + cp.exp(x[chosen]))
    program = program_of(cp.Minimize(cp.sum(y)), constraints, x)
    assert program.value(cube(3)) == pytest.approx(222 + np.exp(cube(3)).sum(axis=1))


def test_a_list_of_indices_may_grow_after_it_was_used():
    x, y = cp.Parameter(3), cp.Variable(3)
    served = []
    constraints = [y >= 0]
    for i in 2, 0, 1:
        served.append(i)
        constraints.append(cp.sum(y[served]) >= len(served) + x[i])
    problem = cp.Problem(cp.Minimize(y @ [2, 1, 3]), constraints)
    program = wb.TwoStageProgram(problem, x, p=0.1, threshold=1)
    assert program.value(cube(3)) == pytest.approx(solved_values(problem, x, cube(3)))


def test_a_constant_that_is_also_in_one_of_cvxpys_fits_is_only_a_constant():
    x, y = cp.Parameter(7), cp.Variable()
    need = cp.maximum(2.18382 - 3.62887 * x[0], cp.sum(np.sqrt(0.02301291) * np.eye(7) @ x))
    assert program_of(cp.Minimize(y), [y >= need], x).value(np.zeros(7)) == pytest.approx(2.18382)


def test_a_program_does_not_share_the_users_probabilities():
    p = np.array([0.1, 0.2])
    program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2]], [0], [1], p=p, threshold=1)
    p[0] = 0.5
    assert program.p.tolist() == [0.1, 0.2]


def test_values_between_the_states_follow_replace_and_survive_saving(tmp_path):
    x, y, fee = cp.Parameter(2), cp.Variable(), cp.Parameter(name="fee", value=1.0)
    program = program_of(cp.Minimize(y), [y >= fee + cp.quad_form(1 - x, np.eye(2) + 1)], x, threshold=4)
    assert program.cone.polyhedral
    wb.bound(program).save(tmp_path / "saved")
    for own in program, wb.load_result(tmp_path / "saved").problem:
        assert own.replace(parameters={"fee": 3}).value([[0.5, 0.5], [0, 1]]) == pytest.approx([4.5, 5], rel=1e-6)


def test_the_cases_of_a_saved_mixture_share_matrices_only_if_their_models_are_equal(tmp_path):
    x, y, load = cp.Parameter(2), cp.Variable(), cp.Parameter(value=1.0)
    first, other = (program_of(cp.Minimize(y), [y >= load + weight * cp.sum(x)], x, 3) for weight in (1, 1 + 1e-13))
    wb.bound(wb.Mixture([first, other, first.replace(parameters={load: 2})])).save(tmp_path / "saved")
    cases = wb.load_result(tmp_path / "saved").problem.cases
    assert cases[0].B is cases[2].B
    assert cases[0].B.data.tolist() == first.B.data.tolist() != cases[1].B.data.tolist()
