import cvxpy as cp
import numpy as np
import pytest
from program_models import KINDS, cube, dispatch, random_case, solved_values, weighted_failures

import workbench as wb
from workbench.programs import affine_policy, affine_rlt, polynomial_policy, polynomial_rlt
from workbench.programs.cones import Blocks


def assert_feasible(policy, points):
    program = policy.program
    slack = program.c[:, None] - program.A @ policy(points).T - program.B @ points.T
    assert Blocks(program.cone).margins(slack).min() > -1e-5


def covering(seed, m=4):
    """A linear model on which affine policies fall short of the true worst case."""
    rng = np.random.default_rng(seed)
    x, y = cp.Parameter(m), cp.Variable(6, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum(y)), [rng.random((8, 6)) ** 3 @ y >= rng.normal(size=(8, m)) @ (x - 0.5)])
    return wb.TwoStageProgram(problem, x, p=0.1, threshold=1), solved_values(problem, x, cube(m))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [0, 1])
def test_proposition_1_policy_equals_rlt_and_is_feasible(kind, seed):
    program, points, values, _ = random_case(kind, seed)
    sign, within = -1 if program.maximize else 1, points.sum(axis=1) <= 2
    policy = affine_policy(program, budget=2)
    assert policy.value == pytest.approx(affine_rlt(program, budget=2).value, rel=1e-6)
    assert_feasible(policy, points[within])
    assert np.all(sign * policy.cost(points[within]) >= sign * values[within] - 1e-5)
    assert np.max(sign * policy.cost(points[within])) == pytest.approx(sign * policy.value, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_proposition_1_is_the_best_affine_policy_at_the_vertices(seed):
    program, values = covering(seed)
    Y, vertices = cp.Variable((6, 5)), np.c_[np.ones(16), cube(4)].T
    best = cp.Problem(
        cp.Minimize(worst := cp.Variable()),
        [program.e @ Y @ vertices <= worst, program.A @ Y @ vertices + program.B @ vertices[1:] <= program.c[:, None]],
    ).solve(cp.HIGHS, canon_backend="SCIPY")
    assert affine_policy(program).value == pytest.approx(best)
    assert affine_rlt(program).value == pytest.approx(best)
    assert best >= values.max() - 1e-9


def test_proposition_6_degrees_fall_to_the_true_worst_case():
    program, values = covering(1)
    policies = [polynomial_policy(program, degree) for degree in range(1, 5)]
    bounds = [policy.value for policy in policies]
    assert bounds == pytest.approx([polynomial_rlt(program, degree).value for degree in range(1, 5)])
    assert bounds[0] == pytest.approx(affine_policy(program).value) and bounds[0] > 1.01 * bounds[-1]
    assert np.all(np.diff(bounds) <= 1e-9) and bounds[-1] == pytest.approx(values.max())
    for policy in policies:
        assert_feasible(policy, cube(4))


@pytest.mark.parametrize("kind", KINDS)
def test_proposition_6_with_a_budget_and_cones(kind):
    program, points, values, _ = random_case(kind, 0)
    for budget in (0, 2, 3):
        policy, within = polynomial_policy(program, 2, budget=budget), points.sum(axis=1) <= budget
        assert policy.value == pytest.approx(polynomial_rlt(program, 2, budget=budget).value, rel=1e-5)
        assert policy.value >= values[within].max() - 1e-5
        assert budget > 2 or policy.value == pytest.approx(values[within].max(), rel=1e-6)
        assert_feasible(policy, points[within])


def test_any_polytope_even_one_without_interior():
    x, y = cp.Parameter(2), cp.Variable()
    problem = cp.Problem(cp.Minimize(y), [y == 3 * x[0], y == 3 - 3 * x[1]])
    program = wb.TwoStageProgram(problem, x, p=0.1, threshold=1)
    segment = ([[1, 1], [-1, -1], [1, 0], [-1, 0]], [1, -1, 2, 0])
    assert affine_policy(program, polytope=segment).value == pytest.approx(6)
    assert affine_rlt(program, polytope=segment).value == pytest.approx(6)
    assert polynomial_policy(program, 2, polytope=segment).value == pytest.approx(3)


def test_policy_gives_the_users_variables_at_any_x():
    problem, x = dispatch(4)
    policy = affine_policy(wb.TwoStageProgram(problem, x, p=0.1, threshold=1), budget=1)
    x.value = np.array([0.25, 0, 0.5, 0])
    for variable, value in policy.variables(x.value).items():
        variable.value = np.maximum(value, 0)
    assert max(np.max(constraint.violation()) for constraint in problem.constraints) < 1e-5
    assert problem.objective.value <= policy.cost(x.value) * (1 + 1e-6) <= policy.value * (1 + 2e-6)


@pytest.mark.parametrize("quadratic", [False, True])
def test_no_feasible_policy_is_an_infinite_bound(quadratic):
    program = wb.TwoStageProgram(*dispatch(4, quadratic=quadratic, shed=False), p=0.1, threshold=1)
    policy = affine_policy(program)
    assert policy.value == affine_rlt(program).value == np.inf
    with pytest.raises(wb.InputError, match="none is feasible"):
        policy(np.zeros(4))


def test_blow_ups_and_bad_domains_are_refused():
    program = weighted_failures(np.ones(100), 3, 0.01)
    for function in (polynomial_policy, polynomial_rlt):
        with pytest.raises(wb.InputError, match=r"degree 6 on 100 parts has size [\d,]+, and the limit is"):
            function(program, 6)
    with pytest.raises(wb.InputError, match="empty"):
        affine_policy(program, polytope=([np.ones(100), -np.ones(100)], [1, -2]))
    with pytest.raises(wb.InputError, match="shape"):
        affine_rlt(program, polytope=([[1, 2]], [1]))
    with pytest.raises(wb.InputError, match="to_program"):
        affine_policy(wb.load_network("abilene"))
