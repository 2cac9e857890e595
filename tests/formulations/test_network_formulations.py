"""The formulations for a network, against enumeration and their duals, and the covers that Gen-R3 gives."""

import functools
import math

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest
from small_networks import awkward, covered, cube, gen_r3_by_scenarios, meshed, overloads, ring

import workbench as wb

SOLVERS = ["HIGHS", "CLARABEL", "SCS"]
mesh = functools.cache(meshed)

pytestmark = pytest.mark.filterwarnings("error::UserWarning:cvxpy")


def near(value):
    return pytest.approx(value, rel=1e-3)


def bound_from_lengths(network, scenario, lengths):
    """Any lengths of the arcs give a lower bound on the MLU: the traffic times its distances, over the volume."""
    capacity = network.surviving_capacity(scenario).ravel()
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(len(network.nodes)))
    for arc in np.flatnonzero(capacity):
        tail, head = network.ends[arc // 2][:: -1 if arc % 2 else 1]
        graph.add_edge(tail, head, weight=max(lengths[arc], 0))
    return np.sum(network.demand * nx.floyd_warshall_numpy(graph)) / (capacity @ lengths.clip(0))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("build", [wb.formulations.mlu, wb.formulations.slack_mlu])
def test_the_mlu_meets_the_bound_from_its_dual(build, solver):
    network = mesh(0)
    for failed in ([], [0], {1: 1, 4: 1}):
        f = build(network, failed)
        value = f.problem.solve(solver)
        assert value == near(
            bound_from_lengths(network, network.scenario(failed), f.constraints["capacity"].dual_value)
        )
        assert value == near(wb.mlu(network, failed).value)
    assert build(ring(), [0, 2]).problem.solve(solver) == math.inf


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("budget", [0, 1, 2])
def test_gen_r3_equals_a_row_for_each_scenario_and_its_dual(budget, solver):
    network = mesh(1)
    f = wb.formulations.gen_r3(network, budget)
    value = f.problem.solve(solver)
    assert value == near(gen_r3_by_scenarios(network, budget))
    supply = network.demand - np.diag(network.demand.sum(axis=0))
    assert value == near(abs(np.sum(f.constraints["demand"].dual_value * supply)))


@pytest.mark.parametrize("solver", SOLVERS)
def test_rlt_is_exact_for_one_failure_and_meets_its_dual_for_two(solver):
    network = mesh(0)
    points, values, _ = cube(network)
    assert wb.formulations.worst_case_mlu(network, 1).problem.solve(solver) == near(values[points.sum(1) <= 1].max())
    f = wb.formulations.worst_case_mlu(network, 2)
    value = f.problem.solve(solver)
    assert value == near(f.constraints["capacity"].dual_value)
    assert 0.999 * values[points.sum(1) <= 2].max() <= value <= 1.001 * gen_r3_by_scenarios(network, 2)
    assert wb.formulations.worst_case_mlu(ring(), 2).problem.solve(solver) == math.inf


CALLS = {
    "mlu": lambda network, **options: wb.mlu(network, [0], **options),
    "slack_mlu": lambda network, **options: wb.study.slack_mlu(network, [0], **options),
    "gen_r3": lambda network, **options: wb.study.gen_r3(network, 2, **options),
    "worst of one": lambda network, **options: wb.study.worst_case_mlu(network, 1, **options),
    "worst of two": lambda network, **options: wb.study.worst_case_mlu(network, 2, **options),
}


def value_of(result):
    return result.utilization if hasattr(result, "cuts") else result.value


def assert_holds_a_solution(result, traffic):
    """Its formulation holds values that meet every constraint in the user's units, and give the result's value."""
    f = result.formulation
    assert f.problem.value == pytest.approx(value_of(result), rel=1e-6)
    assert all(np.array_equal(variable.value, result.solution[name]) for name, variable in f.variables.items())
    for name, constraint in f.constraints.items():
        unit = traffic if "U" in f.variables else 1 if name == "capacity" else 1 / traffic
        assert np.max(constraint.violation()) <= 1e-6 * unit, name


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_result_offers_its_formulation_in_the_users_units_and_takes_a_solver(call):
    network = mesh(0).replace(demand_scale=3e9, capacity=mesh(0).capacity * 1e10)
    result = call(network)
    assert_holds_a_solution(result, 1e10)
    for solver in ("clarabel", "SCS"):
        assert value_of(call(network, solver=solver)) == pytest.approx(value_of(result), rel=1e-5)
    with pytest.raises(wb.InputError, match="installed solvers"):
        call(network, solver="ABACUS")


@pytest.mark.parametrize("seed", [1, 2, 4, 5])
def test_the_shortcut_for_one_failure_gives_a_solution_of_the_relaxation(seed):
    network = awkward(seed)
    result = wb.study.worst_case_mlu(network, 1)
    if result.value == math.inf:
        assert result.solution == {}
    else:
        assert_holds_a_solution(result, network.capacity.max())


def test_mlu_does_not_mistake_one_network_for_the_one_before():
    networks = [ring(), ring(demand=3), ring().replace(capacity={0: 0.5}), ring(5), ring()]
    assert [wb.mlu(network).value for network in networks] == pytest.approx([1 / 2, 3 / 2, 2 / 3, 1 / 2, 1 / 2])


def changed(f, how):
    if how == "constraint":
        return cp.Problem(f.problem.objective, [*f.problem.constraints, cp.sum(f.variables["p"]) >= 1e-3])
    return cp.Problem(cp.Minimize(cp.sum(f.variables["peak"])), f.problem.constraints)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("how", ["constraint", "objective"])
@pytest.mark.parametrize("seed", [0, 1, 6])
def test_a_changed_gen_r3_gives_a_cover_that_is_not_the_whole_cube(seed, how, solver):
    network = awkward(seed)
    f = wb.formulations.gen_r3(network)
    changed(f, how).solve(solver)
    inside = covered(f.cover(), cube(network)[0])
    assert inside[overloads(network)].all() and not inside[0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_noise_puts_no_protected_failure_in_the_cover(solver):
    network = mesh(0).replace(threshold=1.01 * wb.study.gen_r3(mesh(0)).utilization)
    f = wb.formulations.gen_r3(network)
    f.problem.solve(solver)
    assert not covered(f.cover(), np.eye(network.part_sizes.sum(), dtype=int)).any()


@pytest.mark.parametrize("seed", range(8))
def test_any_values_at_all_give_a_cover(seed):
    network, rng = awkward(seed), np.random.default_rng(seed)
    f = wb.formulations.gen_r3(network, 1 + seed % 2)
    for variable in f.variables.values():
        sizes = rng.choice([0, 1e-9, 1, 1e3], variable.shape) * network.demand.max()
        variable.save_value(rng.normal(size=variable.shape) * sizes)
    assert covered(f.cover(), cube(network)[0])[overloads(network)].all()


def test_a_cover_goes_into_the_pipeline_the_counter_and_the_sampler():
    network = awkward(1)
    points, _, masses = cube(network)
    p = np.repeat(network.part_p, network.part_sizes)
    f = wb.formulations.gen_r3(network)
    f.problem.solve("CLARABEL")
    cover = f.cover()
    study = wb.study.pipeline(network, 99, cover=cover, measure="union", epsilon=1e-6)
    assert study.upper == pytest.approx(masses @ covered(cover, points), rel=1e-5)
    assert wb.count(cover[0], p, 1e-6).upper == pytest.approx(masses @ cover[0].contains(points), rel=1e-5)
    assert covered(cover, wb.sample(cover, p, 20, rng=0)).all()

    assert "trusted" not in repr(study)
    assert "trusted" in repr(wb.study.pipeline(network.replace(p=0.01), 2, cover=cover))
    with pytest.raises(wb.InputError, match="misses a scenario"):
        wb.study.pipeline(network.replace(demand_scale=10), 2, cover=cover)
    with pytest.raises(wb.InputError, match="misses a scenario"):
        wb.study.pipeline(network, 2, cover=cover[:0])


def test_no_solution_gives_no_cover():
    f = wb.formulations.gen_r3(ring())
    with pytest.raises(wb.InputError, match="not solved yet"):
        f.cover()
    f.problem.solve("HIGHS")
    cp.Problem(f.problem.objective, [*f.problem.constraints, f.variables["a"] <= 0.01]).solve("HIGHS")
    with pytest.raises(wb.InputError, match="infeasible"):
        f.cover()
    too_many = wb.formulations.gen_r3(ring(), 2)
    too_many.problem.solve("HIGHS")
    with pytest.raises(wb.InputError, match="Gen-R3 is infeasible"):
        too_many.cover()
    with pytest.raises(wb.InputError, match="gives no cover"):
        wb.mlu(ring()).formulation.cover()


def test_other_kinds_of_network_are_refused():
    for build in (wb.formulations.mlu, wb.formulations.slack_mlu, wb.formulations.gen_r3):
        with pytest.raises(wb.InputError, match="ECMP"):
            build(ring().replace(routing="ecmp"))
        with pytest.raises(wb.InputError, match="[mM]ixture"):
            build(wb.Mixture([ring(), ring(demand=2)]))
