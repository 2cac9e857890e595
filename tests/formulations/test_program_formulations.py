"""The formulations for a program, against enumeration and their duals, and the covers that a policy gives."""

import inspect
import pickle

import cvxpy as cp
import numpy as np
import pytest
from program_models import chances, cube, dispatch, random_case, solved_values, weighted_failures
from small_networks import covered, ring

import workbench as wb

# Every random model has an equation. Those with an odd seed maximise.
MODELS_AND_SOLVERS = [("lp", 0, "HIGHS"), ("lp", 1, "HIGHS")] + [
    (kind, seed, solver) for kind, seed in [("lp", 1), ("socp", 0), ("sdp", 1)] for solver in ("CLARABEL", "SCS")
]
PAIRS = {
    "affine": ("affine_policy", "affine_rlt", ()),
    "polynomial": ("polynomial_policy", "polynomial_rlt", (2,)),
    "squares": ("sos_policy", "moment_relaxation", (2,)),
}

pytestmark = pytest.mark.filterwarnings("error::UserWarning:cvxpy")


def near(value):
    return pytest.approx(value, rel=2e-3, abs=1e-4)


@pytest.mark.parametrize(("kind", "seed", "solver"), MODELS_AND_SOLVERS)
@pytest.mark.parametrize("pair", PAIRS)
def test_a_policy_equals_its_dual_and_is_exact_once_its_degree_reaches_the_budget(pair, kind, seed, solver):
    program, points, values, _ = random_case(kind, seed, m=4)
    *names, degree = PAIRS[pair]
    budget = max(degree, default=1)
    within = values[points.sum(axis=1) <= budget]
    worst = within.min() if program.maximize else within.max()
    for name in names:
        assert getattr(wb.formulations, name)(program, *degree, budget=budget).problem.solve(solver) == near(worst)


@pytest.mark.parametrize(("kind", "seed", "solver"), MODELS_AND_SOLVERS)
def test_an_affine_policy_for_more_failures_is_the_best_at_the_vertices(kind, seed, solver):
    program, points, *_ = random_case(kind, seed, m=4)
    primal = wb.formulations.affine_policy(program, budget=2)
    value = primal.problem.solve(solver)
    assert value == near(wb.formulations.affine_rlt(program, budget=2).problem.solve(solver))
    assert value == near(wb.programs.affine_policy(program, budget=2).value)
    if kind == "lp":
        data, vertices = program.polynomial, np.insert(points[points.sum(axis=1) <= 2], 0, 1, axis=1).T
        y = cp.Variable((program.A.shape[1], 5)) @ vertices
        slack = data.c @ vertices - program.A @ y
        worst = cp.Variable()
        rows = [slack[: program.cone.zero] == 0, slack >= 0, program.e @ y + data.f @ vertices <= worst]
        best = cp.Problem(cp.Minimize(worst), rows).solve("HIGHS")
        assert value == near(-best if program.maximize else best)


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
def test_squares_give_the_known_bound_on_the_largest_cut_of_a_pentagon(solver):
    x, y = cp.Parameter(5), cp.Variable()
    cut = 2 * cp.sum(x) - 2 * x @ x[[1, 2, 3, 4, 0]]
    program = wb.TwoStageProgram(cp.Problem(cp.Minimize(y + cut), [y >= 0]), x, p=0.1, threshold=1)
    for build in (wb.formulations.sos_policy, wb.formulations.moment_relaxation):
        assert build(program, 1).problem.solve(solver) == near(2.5 * (1 + np.cos(np.pi / 5)))


@pytest.mark.parametrize(("kind", "seed", "solver"), MODELS_AND_SOLVERS)
def test_the_top_of_the_hierarchy_is_exact_and_the_dual_of_a_level_is_a_majorant(kind, seed, solver):
    program, points, _, event = random_case(kind, seed, m=3)
    accuracy = {"eps": 1e-7} if solver == "SCS" else {}
    top = wb.formulations.indicator_rlt(program, 3)
    assert top.problem.solve(solver, **accuracy) == near(chances(points, program.p) @ event)
    for level in (1, 3):
        f = wb.formulations.concave_overestimator(program, program.p, level=level)
        value = f.problem.solve(solver, **accuracy)
        plane = f.constraints["moments"].dual_value
        assert value == near(plane[0] + plane[1:] @ program.p)
        assert np.all(plane[0] + points @ plane[1:] >= event - 1e-3)
        assert value == near(wb.programs.concave_overestimator(program, program.p, level=level).upper)


CALLS = {
    "affine_policy": ((), {"budget": 2}),
    "affine_rlt": ((), {"polytope": (np.vstack([np.ones(4), -np.eye(4)]), [1, 0, 0, 0, 0])}),
    "polynomial_policy": ((2,), {"budget": 2}),
    "polynomial_rlt": ((2,), {"budget": 2}),
    "sos_policy": ((1,), {"budget": 3}),
    "moment_relaxation": ((1,), {"budget": 3}),
    "indicator_rlt": ((2,), {}),
    "concave_overestimator": (([0.25] * 4,), {"failures": 1}),
}


@pytest.mark.parametrize("kind", ["lp", "qp"])
@pytest.mark.parametrize("name", CALLS)
def test_a_result_offers_its_formulation_in_the_users_units_and_takes_a_solver(name, kind):
    if kind == "lp":
        program = random_case(kind, 1, m=4, row_unit=30.0, y_unit=0.1)[0]
    else:
        program = wb.TwoStageProgram(*dispatch(4), p=0.1, threshold=12_000)
    arguments, options = CALLS[name]
    solved = getattr(wb.programs, name)
    result = solved(program, *arguments, **options)
    f = result.formulation
    assert f.problem.value == pytest.approx(float(result), rel=1e-5, abs=1e-7)
    assert f.variables.keys() == result.solution.keys()
    size = max(1, *(np.abs(value).max() for value in result.solution.values()))
    for label, constraint in f.constraints.items():
        assert np.max(constraint.violation()) <= 1e-6 * size, label
    assert float(pickle.loads(pickle.dumps(result))) == float(result)

    if kind == "lp":
        assert float(solved(program, *arguments, **options, solver="CLARABEL")) == near(float(result))
        assert float(solved(program, *arguments, **options, solver="SCS")) == near(float(result))
    else:
        with pytest.raises(wb.InputError, match="HIGHS cannot solve"):
            solved(program, *arguments, **options, solver="HIGHS")


@pytest.mark.parametrize("name", sorted(set(wb.formulations.__all__) - {"Formulation"}))
def test_a_builder_takes_the_arguments_of_the_function_that_solves_it(name):
    solved = getattr(wb.programs, name, None) or getattr(wb.study, name, None) or getattr(wb, name)
    parameters = dict(inspect.signature(solved).parameters)
    del parameters["solver"]
    parameters.pop("time_limit", None)
    assert dict(inspect.signature(getattr(wb.formulations, name)).parameters) == parameters


def test_variables_and_constraints_are_named_and_nothing_is_solved():
    program = random_case("socp", 0, m=4)[0]
    built = [getattr(wb.formulations, name)(program, *CALLS[name][0], **CALLS[name][1]) for name in CALLS]
    built += [wb.formulations.gen_r3(ring(), 2), wb.formulations.worst_case_mlu(ring(), 1)]
    for f in built:
        assert {variable.name(): variable.id for variable in f.problem.variables()} == {
            name: variable.id for name, variable in f.variables.items()
        }
        assert [constraint.id for constraint in f.problem.constraints] == [one.id for one in f.constraints.values()]
        assert f.problem.status is None and all(name in f._repr_html_() for name in f.variables)


@pytest.mark.parametrize(("kind", "seed", "solver"), MODELS_AND_SOLVERS)
def test_a_changed_policy_gives_a_cover_that_is_not_the_whole_cube(kind, seed, solver):
    program, points, _, event = random_case(kind, seed)
    f = wb.formulations.affine_policy(program, budget=1)
    Y = f.variables["Y"]
    cheap_when_intact = cp.Minimize(program.e @ Y[:, 0] + 0.1 * f.variables["v"])
    for problem in (f.problem, cp.Problem(cheap_when_intact, [*f.problem.constraints, cp.abs(Y) <= 100])):
        problem.solve(solver)
        inside = covered(f.cover(), points)
        assert inside[event].all() and not inside[0]


@pytest.mark.parametrize("solver", ["HIGHS", "CLARABEL", "SCS"])
def test_noise_in_equations_and_tight_rows_puts_no_served_scenario_in_the_cover(solver):
    problem, x = dispatch(6, quadratic=False)
    points = cube(6)
    single = points.sum(axis=1) <= 1
    values = solved_values(problem, x, points)
    program = wb.TwoStageProgram(problem, x, p=0.01, threshold=1.01 * values[single].max())
    f = wb.formulations.affine_policy(program, budget=1)
    f.problem.solve(solver)
    inside = covered(f.cover(), points)
    assert inside[values > program.threshold].all() and not inside[single].any()
    policy = wb.programs.affine_policy(program, budget=1, solver=solver)
    assert not covered(wb.programs.affine_cover(program, policy), points[single]).any()


@pytest.mark.parametrize("kind", ["lp", "qp", "sdp"])
def test_any_values_at_all_give_a_cover(kind):
    program, points, _, event = random_case(kind, 0)
    rng = np.random.default_rng(0)
    f = wb.formulations.affine_policy(program, budget=2)
    f.problem.solve("CLARABEL")
    solved = {name: f.variables[name].value for name in ("Y", "U")}
    for noise in (1e-4, 1):
        for name, value in solved.items():
            f.variables[name].value = 0.9 * value + noise * rng.normal(size=value.shape)
        assert covered(f.cover(), points)[event].all()


def test_a_policy_that_is_set_by_hand_gives_its_own_half_space():
    weights, points = np.array([1, 2, 3, 4]), cube(4)
    f = wb.formulations.affine_policy(weighted_failures(weights, 5, 0.1))
    with pytest.raises(wb.InputError, match="not solved yet"):
        f.cover()
    f.variables["Y"].value = np.array([[0, 2, 2, 3, 4]])
    assert covered(f.cover(), points).tolist() == (points @ [2, 2, 3, 4] > 5).tolist()


def test_a_given_policy_covers_the_event_of_the_threshold_that_is_asked_about():
    weights, points = np.array([1, 2, 3, 4]), cube(4)
    program = weighted_failures(weights, 8, 0.1)
    cover = wb.programs.affine_cover(program.replace(threshold=3), wb.programs.affine_policy(program))
    assert covered(cover, points).tolist() == (points @ weights > 3).tolist()


def test_a_policy_with_no_half_spaces_or_no_solution_gives_no_cover():
    quadratic = wb.formulations.polynomial_policy(weighted_failures([1, 2, 3], 3, 0.1), 2)
    infeasible = wb.formulations.affine_policy(
        wb.TwoStageProgram(*dispatch(4, quadratic=False, shed=False), p=0.1, threshold=1)
    )
    for f, cause in zip((quadratic, infeasible), ("not half-spaces", "is infeasible"), strict=True):
        f.problem.solve("HIGHS")
        with pytest.raises(wb.InputError, match=cause):
            f.cover()
