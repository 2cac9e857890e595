"""Options that add capacity to an old fibre, against the enumeration of every design, scenario and cut."""

import itertools

import numpy as np
import pytest
from oracles import build

import workbench as wb
from workbench.networks.model import RiskGroup

TRIANGLE = [{"from": a, "to": b, "capacity": 50, "p": 0.01} for a, b in ("AB", "BC", "CA")]


def risk(problem):
    """Node 0 sends all the traffic, so it fits exactly when it crosses every cut."""
    if isinstance(problem, wb.Mixture):
        return problem.weights @ [risk(case) for case in problem.cases]
    sizes, p = problem.part_sizes, problem.part_p
    scenarios = np.array(list(itertools.product(*(range(size + 1) for size in sizes))))
    ways = np.where((sizes == 2) & (scenarios == 1), 2, 1)
    chance = (ways * p**scenarios * (1 - p) ** (sizes - scenarios)).prod(axis=1)
    capacity = problem.surviving_capacity(scenarios)
    up = ~problem.failed_routers(scenarios)
    overloaded = np.zeros(len(scenarios), bool)
    for rest in itertools.product([False, True], repeat=len(problem.nodes) - 1):
        near = np.array([True, *rest])
        leaves = near[problem.ends] & ~near[problem.ends[:, ::-1]]
        overloaded |= (capacity * leaves).sum(axis=(1, 2)) < up @ (problem.demand[0] * ~near)
    return chance @ overloaded


def with_option(problem, row):
    if "widens" not in row:
        return problem.with_link(row["source"], row["target"], capacity=row["capacity"], p=row["p"])
    network = problem.leaves[0]
    return problem.replace(capacity={row["widens"]: network.capacity[network.link(row["widens"])] + row["capacity"]})


def drawn(seed):
    rng = np.random.default_rng(seed)
    network = build(
        [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)],
        {(0, node): rng.integers(2, 6) for node in (1, 2, 3)},
        capacity=rng.integers(3, 7, (5, 1)) * 1.5 + 0.01,
        p=10 ** rng.uniform(-2.5, -1.3, 5),
        sublinks=[2, 1, 1, 1, 1],
        risk_groups=[RiskGroup("duct", (0, 4), 1e-3)] * (seed % 2),
        router_p=np.array([0, 1e-3, 0, 0]) * (seed % 3 == 0),
    )
    rows = [{"widens": network.link_names[link]} for link in rng.integers(0, 5, 4)] + [{"widens": "n0-n1"}]
    rows += [{"source": "n0", "target": f"n{node}", "p": 0.05} for node in rng.integers(1, 4, 2)]
    rows = [row | {"capacity": int(rng.integers(2, 9)), "cost": int(rng.integers(1, 20))} for row in rows]
    rows = [rows[at] for at in rng.permutation(len(rows))]
    if seed >= 4:
        return wb.Mixture([network.replace(demand=network.demand * rng.uniform(0.7, 1.2, 4)) for _ in range(9)]), rows
    return network, rows


@pytest.mark.parametrize("seed", range(7))
def test_a_plan_that_widens_is_the_cheapest_of_all_designs(seed):
    problem, rows = drawn(seed)
    built = {(): problem}
    for size in range(1, len(rows) + 1):
        for design in itertools.combinations(range(len(rows)), size):
            built[design] = with_option(built[design[:-1]], rows[design[-1]])
    risks = {design: risk(case) for design, case in built.items()}
    for share in 0.15, 0.5:
        target = 1.003 * np.quantile(list(risks.values()), share)
        least = min(sum(rows[at]["cost"] for at in design) for design in risks if risks[design] <= target)
        plan = wb.plan(problem, rows, target=target)
        assert plan.cheapest and plan.cost == least
        assert risk(plan.network) == pytest.approx(risks[plan.chosen], rel=1e-9)
        assert plan.result.lower <= risks[plan.chosen] <= plan.result.upper


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_more_capacity_on_a_fibre_is_no_second_fibre(routing):
    network = wb.load_network(TRIANGLE, {("A", "B"): 45}, routing=routing).replace(capacity={"B-C": 40})
    rows = [{"option": "wide", "widens": "C-B", "capacity": 10, "cost": 1}]
    plan = wb.plan(network, rows, target=1e-3)
    assert plan.meets_target and plan.network.capacity.tolist() == [[50, 50]] * 3 and plan.bought == (1,)
    assert plan.links.values.tolist() == [["wide", "B-C", 1]] and "more capacity on B-C" in plan._repr_html_()
    assert "to fail with that link" in repr(plan) and "separate fibre" not in repr(plan)
    assert not wb.plan(network, [{"widens": "A-B", "capacity": 1000, "cost": 1}], target=1e-3).meets_target
