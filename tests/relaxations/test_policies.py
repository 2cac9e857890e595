import itertools

import cvxpy as cp
import numpy as np
import pytest
from deadlines import stop_after
from program_models import KINDS, chances, cube, dispatch, random_case, solved_values, weighted_failures

import workbench as wb
from workbench.programs import (
    affine_cover,
    affine_policy,
    affine_rlt,
    chance_cover,
    indicator_rlt,
    moment_bound,
    moment_relaxation,
    polynomial_policy,
    polynomial_rlt,
    rlt_cover,
    sos_policy,
)
from workbench.programs.cones import Blocks


def assert_feasible(policy, points):
    program = policy.program
    slack = program.c[:, None] - program.A @ policy(points).T - program.B @ points.T
    assert Blocks(program.cone).margins(slack).min() > -1e-5


def covering(seed, m=4, rows=8):
    """A linear model on which affine policies fall short of the true worst case."""
    rng = np.random.default_rng(seed)
    x, y = cp.Parameter(m), cp.Variable(6, nonneg=True)
    problem = cp.Problem(
        cp.Minimize(cp.sum(y)), [rng.random((rows, 6)) ** 3 @ y >= rng.normal(size=(rows, m)) @ (x - 0.5)]
    )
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


def test_squares_give_the_goemans_williamson_bound_on_the_largest_cut_of_a_pentagon():
    x, y = cp.Parameter(5), cp.Variable()
    cut = 2 * cp.sum(x) - 2 * x @ x[[1, 2, 3, 4, 0]]
    program = wb.TwoStageProgram(cp.Problem(cp.Minimize(y + cut), [y >= 0]), x, p=0.1, threshold=1)
    assert polynomial_policy(program, 1).value == pytest.approx(5)
    for method in (sos_policy, moment_relaxation):
        assert method(program, 1).value == pytest.approx(2.5 * (1 + np.cos(np.pi / 5)), rel=1e-6)


@pytest.mark.parametrize(
    ("kind", "options"),
    [("lp", {}), ("qp", {"budget": 3}), ("covering", {"order": 2, "polytope": ([[1, 2, 2, 1, 1]], [4.5])})],
)
def test_sums_of_squares_equal_their_moment_relaxation_and_bound_the_worst_case(kind, options):
    program, values = covering(1, 5, 3) if kind == "covering" else random_case(kind, 0)[:3:2]
    (C, d), points = options.get("polytope", ([[1] * 5], [options.get("budget", 5)])), cube(5)
    within, policy = points @ C[0] <= d[0], sos_policy(program, 2, **options)
    assert policy.value == pytest.approx(moment_relaxation(program, 2, **options).value, rel=1e-5)
    linear = polynomial_policy(program, 2, **{name: value for name, value in options.items() if name != "order"})
    assert (
        values[within].max() - 1e-5 <= policy.cost(points[within]).max() <= policy.value + 1e-5 <= linear.value + 1e-4
    )
    assert_feasible(policy, points[within])


def with_products(states=(0, 1), m=4):
    """x multiplies variables and itself, in rows and in the cost. ``model`` gives the cost and the slacks."""
    rng = np.random.default_rng(3)
    yields, price = rng.uniform(0.5, 2, (2, m)), rng.uniform(1, 3, m)

    def model(x, y, z):
        made = yields @ cp.multiply(1 - x, y)
        return price @ y + x[2] * y[0] + 9 * cp.sum(z) + x[0] * x[3], [made + z - 3 - 2 * x[0] * x[1], y, 2 - y, z]

    x, y, z = cp.Parameter(m), cp.Variable(m), cp.Variable(2)
    cost, slacks = model(x, y, z)
    problem = cp.Problem(cp.Minimize(cost), [slack >= 0 for slack in slacks])
    points = np.array(list(itertools.product(states, repeat=m)))
    program = wb.TwoStageProgram(problem, x, p=[dict.fromkeys(states[1:], 0.1)] * m, threshold=12)
    return program, points, solved_values(problem, x, points), model, (y, z)


def best_at_the_points(model, points, monomials):
    """The best policy with these monomials for each variable, by imposing the rows at each point."""
    rules, worst, constraints = (
        [cp.Variable((n, len(own))) for n, own in zip((4, 2), monomials, strict=True)],
        cp.Variable(),
        [],
    )
    for x in points:
        cost, slacks = model(
            x, *(rule @ np.array([x[list(t)].prod() for t in own]) for rule, own in zip(rules, monomials, strict=True))
        )
        constraints += [cost <= worst, *(slack >= 0 for slack in slacks)]
    return cp.Problem(cp.Minimize(worst), constraints).solve(cp.HIGHS)


@pytest.mark.parametrize("budget", [None, 2])
def test_proposition_6_where_x_multiplies_variables_and_itself(budget):
    program, points, values, model, (y, z) = with_products()
    within, affine = points.sum(axis=1) <= (budget or 4), [(), (0,), (1,), (2,), (3,)]
    for policy_of, dual_of in ((polynomial_policy, polynomial_rlt), (sos_policy, moment_relaxation)):
        for degree in (1, 2, 4):
            policy = policy_of(program, degree, budget=budget)
            assert policy.value == pytest.approx(dual_of(program, degree, budget=budget).value, rel=1e-6)
            for x in points[within]:
                cost, slacks = model(x, *(cp.Constant(policy.variables(x)[variable]) for variable in (y, z)))
                assert min(slack.value.min() for slack in slacks) > -1e-6
                assert cost.value == pytest.approx(policy.cost(x)) and cost.value <= policy.value + 1e-5
        assert policy.value == pytest.approx(values[within].max())
    best, found = best_at_the_points(model, points[within], [affine, affine]), affine_policy(program, budget=budget)
    assert found.value == pytest.approx(affine_rlt(program, budget=budget).value) and found.value >= best - 1e-7
    assert budget is None or found.value == pytest.approx(best)


def test_each_variable_may_have_its_own_monomials():
    program, points, _, model, (y, z) = with_products()
    own = [[()], [(), (1,), (0, 1), (1, 2, 3)]]
    for method in (polynomial_policy, polynomial_rlt):
        assert method(program, 2, monomials={y: 0, z: own[1]}).value == pytest.approx(
            best_at_the_points(model, points, own)
        )
    with pytest.raises(wb.InputError, match="no variable of"):
        polynomial_policy(program, 2, monomials={cp.Variable(): 1})


def test_policies_serve_parts_with_three_states_and_the_other_methods_refuse_them():
    program, points, values, *_ = with_products((0, 0.5, 1))
    for options, within in (
        ({"budget": 2}, (points > 0).sum(axis=1) <= 2),
        ({"polytope": ([[1] * 4], [1])}, points.sum(axis=1) <= 1),
    ):
        assert polynomial_policy(program, 2, **options).value == pytest.approx(values[within].max())
    policy = affine_policy(program)
    assert policy.value == pytest.approx(affine_rlt(program).value)
    assert np.all((values - 1e-6 <= policy.cost(points)) & (policy.cost(points) <= policy.value + 1e-6))
    for method in (affine_cover, rlt_cover, moment_bound, wb.study.enumeration, wb.study.monte_carlo):
        with pytest.raises(wb.InputError, match="two states"):
            method(program)
    for method in (chance_cover, indicator_rlt, wb.study.pipeline):
        with pytest.raises(wb.InputError, match="two states"):
            method(program, 1)


def test_covers_and_moment_bounds_are_right_where_x_multiplies_variables():
    program, points, values, *_ = with_products()
    event = values > 12
    truth = chances(points, 0.1) @ event
    assert 0 < truth < 1 and (indicator_rlt(program, 4).upper, moment_bound(program, 4).upper) == pytest.approx(
        [truth] * 2
    )
    for cover in (affine_cover(program), rlt_cover(program), chance_cover(program, 4)):
        assert np.any([member.contains(points[event]) for member in cover], axis=0).all()
    with pytest.raises(wb.InputError, match="not half-spaces"):
        affine_cover(program, affine_policy(program))


@pytest.mark.parametrize("method", [polynomial_policy, polynomial_rlt, sos_policy, moment_relaxation])
def test_stopped_at_any_moment_a_worst_case_bound_holds(method, monkeypatch):
    program, _, values, _ = random_case("lp", 1)
    stopped = method(program, 1, time_limit=0)
    assert stopped.value == -np.inf and "not converged" in repr(stopped)
    for checks in range(0, 12, 2):
        stop_after(checks, monkeypatch)
        assert method(program, 1, budget=2).value <= values[cube(5).sum(axis=1) <= 2].min() + 1e-6


def test_proposition_6_on_a_grid_whose_lines_fail():
    lines = np.array([[1, -1, 0], [1, -1, 0], [0, 1, -1], [1, 0, -1]])
    x, angle, flow, shed = cp.Parameter(4), cp.Variable(3), cp.Variable(4), cp.Variable(2, nonneg=True)
    physics = flow == cp.multiply(cp.multiply([100, 50, 80, 20], 1 - x), lines @ angle)
    rows = [physics, cp.abs(flow) <= [30, 20, 25, 40], angle[0] == 0, -lines.T[1:] @ flow + shed == [25, 35]]
    problem = cp.Problem(cp.Minimize(cp.sum(shed)), rows)
    program, points = wb.TwoStageProgram(problem, x, p=0.1, threshold=1), cube(4)
    values = solved_values(problem, x, points)
    for degree, budget in ((1, 1), (1, 2), (2, 2), (1, 4), (2, 4)):
        policy, within = polynomial_policy(program, degree, budget=budget), points.sum(axis=1) <= budget
        assert policy.value == pytest.approx(polynomial_rlt(program, degree, budget=budget).value)
        assert degree < budget or policy.value == pytest.approx(values[within].max())
        for x.value in points[within]:
            for variable, value in policy.variables(x.value).items():
                variable.save_value(value)
            assert max(np.max(row.violation()) for row in rows) < 1e-6 and shed.value.sum() <= policy.value + 1e-6
