import functools
import itertools
import json
import math
import signal
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from exact_networks import drawn, overloads
from oracles import build

import workbench as wb
from workbench import cli
from workbench.networks.model import RiskGroup
from workbench.planning.trials import Trial
from workbench.resources import DATA


def offered(network, count, rng):
    """Some beside old links, and some not."""
    ends = [rng.choice(len(network.nodes), 2, replace=False) for _ in range(count)]
    columns = {
        "source": [network.nodes[a] for a, _ in ends],
        "target": [network.nodes[b] for _, b in ends],
        "capacity": rng.integers(1, 7, count) * 1.5,
        "p": 10 ** rng.uniform(-2.5, -1, count),
        "metric": rng.integers(1, 4, count),
        "cost": rng.integers(1, 30, count) / 2,
    }
    return pd.DataFrame(columns, index=[f"offer {k}" for k in range(count)])


def with_links(network, rows):
    for row in rows.itertuples():
        network = network.with_link(row.source, row.target, capacity=row.capacity, p=row.p, metric=row.metric)
    return network


@functools.cache
def one_source(seed):
    """Three or four nodes, one of which sends all the traffic, so that it fits exactly when it crosses every cut."""
    rng = np.random.default_rng(seed)
    links = [(0, 1), (1, 2), (2, 0)] if seed % 2 else [(0, 1), (1, 2), (2, 3), (3, 0)]
    nodes = 1 + np.max(links)
    network = build(
        links,
        {(0, node): rng.integers(2, 6) for node in range(1, nodes)},
        capacity=rng.integers(3, 9, (len(links), 1)) * 1.5,
        p=10 ** rng.uniform(-2.5, -1, len(links)),
        risk_groups=[RiskGroup("duct", (0, 1), 1e-3)] * (seed % 3 == 0),
        router_p=(np.arange(nodes) == 1) * 1e-3 * (seed % 4 == 1),
    )
    return network, offered(network, 12, rng)


def risk_of_every_subset(network, options):
    """By enumerating the failures of the network's parts and of all options, and every cut."""
    full, count = with_links(network, options), len(options)
    new = np.arange(len(network.ends), len(full.ends))
    old = np.setdiff1d(np.arange(len(full.part_p)), new)
    sides = np.array([(True, *rest) for rest in itertools.product([False, True], repeat=len(full.nodes) - 1)])
    crosses = sides[:, full.ends[:, 0]] != sides[:, full.ends[:, 1]]
    working = np.array(list(itertools.product([0, 1], repeat=count)))  # which options carry traffic
    risk = np.zeros(len(working))
    for failed in itertools.product([0, 1], repeat=len(old)):
        scenario = np.zeros(len(full.part_p), int)
        scenario[old] = failed
        capacity, need = full.surviving_capacity(scenario)[:, 0], ~sides @ full.surviving_demand(scenario)[0]
        across = crosses[:, : new[0]] @ capacity[: new[0]] + (working * capacity[new]) @ crosses[:, new].T
        risk += np.where(failed, full.part_p[old], 1 - full.part_p[old]).prod() * (across < need).any(axis=1)
    risk = risk.reshape([2] * count)
    for axis, p in enumerate(options.p):  # from "works" to "is bought"
        down, up = np.moveaxis(risk, axis, 0)
        risk = np.stack([down, p * down + (1 - p) * up], axis)
    return working.astype(bool), risk.ravel()


def check_cheapest(problem, options, designs, risks, target):
    best, costs = wb.plan(problem, options, target=target), designs @ options.cost.to_numpy()
    risk = risks[(designs == options.index.isin(best.chosen)).all(axis=1)].item()
    assert best.result.lower <= risk * (1 + 1e-9) and risk <= best.result.upper * (1 + 1e-9)
    assert best.cost == options.cost[list(best.chosen)].sum() == best.links.cost.sum()
    assert best.cost_at_least == costs[risks <= target].min(initial=math.inf)
    assert best.meets_target == best.cheapest == (best.cost == best.cost_at_least)
    assert best.greedy_cost >= best.cost and best.result.problem is best.network


@pytest.mark.parametrize("seed", range(8))
def test_the_plan_is_the_cheapest_of_every_subset_of_a_dozen(seed):
    network, options = one_source(seed)
    designs, risks = risk_of_every_subset(network, options)
    for share in 0.2, 0.55, 0.9:
        check_cheapest(network, options, designs, risks, risks[0] ** (1 - share) * risks[-1] ** share)
    check_cheapest(network, options, designs, risks, risks[-1] / 2)


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_gets_the_cheapest_plan_for_its_total(seed):
    calm, options = one_source(seed)
    cases = calm, calm.replace(demand_scale=1.7), calm.replace(p=0.3)
    mixture = wb.Mixture(cases, [0.9, 0.09, 0.01])
    designs, risks = zip(*(risk_of_every_subset(case, options) for case in cases), strict=True)
    total = mixture.weights @ np.array(risks)
    check_cheapest(mixture, options, designs[0], total, math.sqrt(total[0] * total[-1]))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("routing, routers", [("optimal", False), ("optimal", True), ("ecmp", False)])
def test_drawn_networks_against_a_bound_of_every_subset(seed, routing, routers):
    network = drawn(seed, routing, routers)[0]
    options = offered(network, 4, np.random.default_rng(seed))
    designs = np.array(list(itertools.product([False, True], repeat=4)))
    risks = np.array([wb.bound(with_links(network, options[d]), epsilon=1e-10, reuse=False).upper for d in designs])
    target = min(1.37 * max(np.sort(risks)[3], 1e-30), 0.99)
    if routing == "optimal":
        return check_cheapest(network, options, designs, risks, target)
    best = wb.plan(network, options, target=target)
    assert best.meets_target == (risks.min() <= target) and not (best.cheapest and best.chosen)
    assert best.cost_at_least <= (designs @ options.cost.to_numpy())[risks <= target].min(initial=math.inf)
    assert best.result.lower <= sum(overloads(best.network).values()) <= best.result.upper


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_by_default_a_link_gets_one_more_sublink_in_its_own_duct(routing):
    network = build(
        [(0, 1), (1, 2)], {(0, 2): 50}, p=[0.1, 1e-4], risk_groups=[RiskGroup("duct", (0,), 0.01)], routing=routing
    )
    best = wb.plan(network, target=0.03)
    assert best.chosen == ("n0-n1",) and best.cost == 1 and best.network.sublinks.sum() == 3
    assert best.result.lower <= 1 - 0.99 * 0.99 * 0.9999 <= best.result.upper
    assert "nothing on offer reaches" in repr(wb.plan(network, target=0.005))
    assert wb.plan(network, target=0.5).chosen == ()


def test_the_cure_is_the_link_that_saturates_and_not_the_one_that_fails():
    network = build([(0, 1), (0, 2), (2, 1)], {(0, 1): 80}, capacity=[[100], [100], [60]], p=[0.01, 1e-6, 1e-6])
    result = wb.bound(network)
    assert result.contributions.part.iloc[0] == "n0-n1" and result.bottlenecks.link.iloc[0] == "n2-n1"
    options = pd.DataFrame({"source": ["n0", "n2"], "target": ["n1", "n1"], "cost": [9, 2]})
    assert wb.plan(network, options, target=2e-4).chosen == (1,)


@pytest.mark.parametrize("stop", ["time", "ctrl-c"])
def test_a_plan_that_is_stopped_keeps_both_costs(stop):
    def interrupt(now):
        if now.upper < math.inf:
            signal.raise_signal(signal.SIGINT)

    settings = {"time_limit": 0} if stop == "time" else {"time_limit": None, "progress": interrupt}
    best = wb.plan(wb.load_network("geant"), target=1e-12, **settings)
    assert not best.cheapest and (best.meets_target or stop == "time") and best.cost_at_least <= best.cost
    assert best.reason in ("interrupted", "the time limit of 0 s ran out")


@pytest.mark.parametrize(
    "row, words",
    [({"source": "n7"}, "n7"), ({"cost": -1}, "cost"), ({"cost": math.nan}, "cost"), ({"target": "n0"}, "itself")],
)
def test_a_bad_option_is_refused_with_its_row(row, words):
    good = {"source": "n0", "target": "n1", "cost": 1}
    with pytest.raises(wb.InputError, match=f"spare.*{words}"):
        wb.plan(build([(0, 1)], 1), pd.DataFrame([good, good | row], index=["first", "spare"]), target=1e-3)


@pytest.mark.parametrize("target", [0, 1, 5, "five nines"])
def test_a_bad_target_is_refused(target):
    with pytest.raises(wb.InputError, match="target"):
        wb.plan(build([(0, 1)], 1), target=target)


def test_the_command_prints_the_plan(tmp_path, capsys):
    network, options = one_source(2)
    network.to_csv(tmp_path / "net")
    options.to_csv(tmp_path / "options.csv", index_label="id")
    best = wb.plan(network, options, target=1e-3)
    command = ["plan", str(tmp_path / "net"), "--options", str(tmp_path / "options.csv"), "--target", "1e-3"]
    assert cli.main([*command, "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert (tuple(record["chosen"]), record["cost"], record["cheapest"]) == (best.chosen, best.cost, True)
    assert cli.main(command) == 0 and f"buy option {best.chosen[0]}" in capsys.readouterr().out


def test_the_command_takes_the_options_from_a_named_sheet_and_column(capsys):
    named = ["--sheets", "options=Options", "--option-columns", "cost=cost"]
    assert cli.main(["plan", str(DATA / "iberia.xlsx"), "--target", "1e-5", "--json", *named]) == 0
    best = wb.plan(wb.load_network(DATA / "iberia.xlsx"), DATA / "iberia.xlsx", target=1e-5)
    assert tuple(json.loads(capsys.readouterr().out)["chosen"]) == best.chosen != ()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("base, step", [(10**6, 1), (10**12, 1), (5000, 0.01), (1e-3, 1e-12)])
def test_prices_that_differ_by_less_than_a_solvers_tolerance(seed, base, step):
    rng = np.random.default_rng(seed)
    capacity, extra = rng.integers(9, 30, 8), rng.integers(0, 12, 8)
    cost = [float(Decimal(str(base)) + Decimal(str(step)) * int(more)) for more in extra]
    options = pd.DataFrame({"source": "n0", "target": "n1", "capacity": capacity, "p": 0, "cost": cost})
    best = wb.plan(build([(0, 1)], {(0, 1): 50}, p=0.01), options, target=1e-3)
    designs = np.array(list(itertools.product([0, 1], repeat=8)))
    fewest, least_extra = min((d.sum(), d @ extra) for d in designs if d @ capacity >= 50)
    assert best.cheapest and (len(best.chosen), extra[list(best.chosen)].sum()) == (fewest, least_extra)


def test_a_plan_says_what_it_takes_new_links_and_failed_routers_to_be():
    network = build([(0, 1)], {(0, 1): 50}, p=0.01, risk_groups=[RiskGroup("duct", (0,), 1e-5)])
    options = pd.DataFrame({"source": ["n0"], "target": ["n1"], "cost": [1]})
    best = wb.plan(network.replace(router_p=1e-6), options, target=1e-3)
    for shown in repr(best), best._repr_html_():
        assert "separate fibre in no duct" in shown and "traffic to and from a failed router" in shown
    assert "those that its row names" in repr(wb.plan(network, options.assign(srlg="duct"), target=1e-3))
    assert "invented costs" in repr(wb.plan(network, target=1e-3))
    assert "fibre" not in repr(wb.plan(network, options, target=0.5))


def test_no_time_limit_gives_each_design_at_least_the_work_that_the_default_does(monkeypatch):
    allowed, decide = [], Trial.decide
    monkeypatch.setattr(Trial, "decide", lambda trial, work: (allowed.append(work), decide(trial, work)))
    network = build([(0, 1)], {(0, 1): 50}, p=0.01, routing="ecmp")
    wb.plan(network, target=0.5)
    wb.plan(network, target=0.5, time_limit=None)
    assert allowed[1] >= allowed[0]


def test_prices_take_a_decimal_mark(tmp_path):
    (tmp_path / "options.csv").write_text("source;target;cost\nn0;n1;12.000\nn0;n1;9.500\n")
    network = build([(0, 1)], {(0, 1): 50}, p=0.01)
    assert wb.plan(network, tmp_path / "options.csv", target=1e-3, decimal=",").cost == 9500
    assert wb.plan(network, tmp_path / "options.csv", target=1e-3, decimal=".").cost == 9.5
