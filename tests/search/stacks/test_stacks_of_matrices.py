"""One search for many traffic matrices, against enumeration: routing, routers, ducts and odd cases, in every mix."""

import functools
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from exact_networks import drawn, exact_mlus, overloads
from oracles import build

import workbench as wb
from workbench.clock import Deadline
from workbench.networks.model import RiskGroup
from workbench.search.engines import engine_for
from workbench.search.stacks.optimal import corners

CROSS = [("optimal", False), ("optimal", True), ("ecmp", False), ("ecmp", True)]
DIFFERENT = 8  # matrices that are enumerated. A stack repeats them, to fill more than one block.


@functools.cache
def enumerated(seed, routing, routers):
    """A stack, and for each case its MLUs and the exact probability of each overload. Odd seeds have a duct."""
    network, _ = drawn(seed, routing, routers)
    rng = np.random.default_rng(seed)
    factors = rng.uniform(0.4, 1.3, (DIFFERENT, 1, 1)) * rng.lognormal(0, 0.3, (DIFFERENT, *network.demand.shape))
    factors *= (rng.random(factors.shape) < 0.7) | (seed % 3 == 0)  # some lack demands that others have
    factors[0] = 1  # which ties with the threshold in some scenario
    different = [network.replace(demand=network.demand * factor) for factor in factors]
    answers = []
    for case in different:
        mlus = exact_mlus(case)
        answers.append((mlus, {scenario: float(chance) for scenario, chance in overloads(case, mlus).items()}))
    chosen = np.append(np.arange(DIFFERENT), rng.integers(DIFFERENT, size=60))
    weights = rng.random(len(chosen)) * (np.arange(len(chosen)) != 3)
    return wb.Mixture([different[number] for number in chosen], weights), [answers[number] for number in chosen]


def over_all(mixture, answers):
    """The probability of each scenario together with an overload."""
    total = Counter()
    for weight, (_, overloading) in zip(mixture.weights, answers, strict=True):
        for scenario, chance in overloading.items():
            total[scenario] += weight * chance
    return total


def check_findings(engine, by_case, truth):
    found = engine.findings()
    scenarios = np.array(list(truth)).reshape(len(truth), len(found.involving))
    chances = np.array(list(truth.values()))
    by_failures = np.bincount(scenarios.sum(axis=1).astype(int), chances, len(found.slices))[: len(found.slices)]
    for (lower, upper), exact in [
        ((engine.lower, engine.upper), chances.sum()),
        (found.cases.T, by_case),
        (found.slices.T, by_failures),
        ((found.involving, found.involving + found.undecided), chances @ (scenarios > 0)),
    ]:
        assert np.all((lower <= exact * (1 + 1e-13)) & (exact * (1 - 1e-13) <= upper))


@pytest.mark.parametrize("seed", [1])
@pytest.mark.parametrize("routing, routers", CROSS)
def test_enumeration_agrees_after_every_step(seed, routing, routers):
    mixture, answers = enumerated(seed, routing, routers)
    truth = over_all(mixture, answers)
    by_case = np.array([math.fsum(overloading.values()) for _, overloading in answers])
    for budget in 1, None:
        engine = engine_for(mixture)(mixture, epsilon=0.0, budget=budget, deadline=Deadline())
        assert "all matrices at once" in engine.method
        reason = None
        while reason is None:
            check_findings(engine, by_case, truth)
            reason = engine.step()
        check_findings(engine, by_case, truth)
        engine.close()
    assert engine.upper <= engine.lower * (1 + 1e-9)


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_a_step_that_the_deadline_cuts_short_loses_no_scenario(routing):
    class Fuse(Deadline):
        """It expires at a given look at it."""

        looks = 0

        @property
        def remaining(self):
            self.looks -= 1
            if self.looks < 0:
                self.expire()
            return super().remaining

    mixture, answers = enumerated(1, routing, True)
    truth = over_all(mixture, answers)
    by_case = np.array([math.fsum(overloading.values()) for _, overloading in answers])
    certificates = None
    for looks in *range(25), math.inf:
        deadline = Fuse()
        deadline.looks = looks
        engine = engine_for(mixture)(mixture, epsilon=0.0, budget=None, deadline=deadline, certificates=certificates)
        engine.run(lambda: False)
        check_findings(engine, by_case, truth)
        certificates = engine.certificates
        engine.close()
    assert engine.upper <= engine.lower * (1 + 1e-9)


@pytest.mark.parametrize("routers", [False, True])
def test_solving_each_matrix_agrees_with_enumeration_too(routers, monkeypatch, seed=1):
    def nothing_fits(judge, members, loads):
        return [corners.Piece(corners.STUBBORN, members, np.zeros(len(loads)))]

    monkeypatch.setattr(corners.Judge, "route_all", nothing_fits)
    monkeypatch.setattr(corners, "MOST_STEPS", 20 if routers else 0)  # with none, the LP does it all
    mixture, answers = enumerated(seed, "optimal", routers)
    few = wb.Mixture(mixture.cases[:DIFFERENT])
    result = wb.bound(few, epsilon=1e-9, reuse=False)
    assert result.converged and result.solves > 0
    assert result.lower == pytest.approx(float(sum(over_all(few, answers[:DIFFERENT]).values())), rel=2e-9, abs=0)


@pytest.mark.parametrize("seed", [1])
@pytest.mark.parametrize("routing, routers", CROSS)
def test_each_failure_is_listed_once_with_its_probability_over_all_matrices(seed, routing, routers):
    mixture, answers = enumerated(seed, routing, routers)
    truth = over_all(mixture, answers)
    table = wb.bound(mixture, epsilon=0, reuse=False).scenarios
    listed = [tuple(mixture.cases[0].scenario(failed)) for failed in table.failed]
    assert len(set(listed)) == len(listed) and bool(listed) == any(truth.values())
    for scenario, row in zip(listed, table.itertuples(), strict=True):
        mlus, overloading = answers[int(row.case)]
        assert row.probability == pytest.approx(float(truth[scenario]), rel=1e-9, abs=0)
        assert scenario in overloading and row.mlu_at_least <= mlus[scenario] * (1 + 1e-7)


def test_a_few_matrices_list_each_failure_once_too():
    line = build([(0, 1)], {(0, 1): 1.0}, p=0.1)
    table = wb.bound(wb.Mixture([line, line.replace(demand_scale=2), line.replace(p=0.4)])).scenarios
    assert list(table.probability) == pytest.approx([0.4 / 3, 0.2 / 3])


@pytest.mark.parametrize("routing, routers", CROSS)
def test_odd_cases_and_the_order_of_the_cases_leave_the_stack_whole(routing, routers, tmp_path):
    stack, answers = enumerated(1, routing, routers)
    odd, mlus = drawn(2, "ecmp", False)
    cases = [odd, *stack.cases, odd.replace(p=0)]
    chances = [overloads(odd, mlus), *(overloading for _, overloading in answers), overloads(odd.replace(p=0), mlus)]
    order = np.random.default_rng(0).permutation(len(cases))
    for places in range(len(cases)), order:
        mixture = wb.Mixture([cases[place] for place in places])
        wb.bound(mixture, epsilon=1, reuse=False).save(tmp_path / "rough")
        rough = wb.load_result(tmp_path / "rough")
        result = wb.bound(rough.problem, epsilon=1e-9, reuse=rough)
        assert result.converged and len(result._certificates.by_key) == 3
        for place, row in zip(places, result.cases.itertuples(), strict=True):
            assert row.given_lower <= math.fsum(chances[place].values()) <= row.given_upper


@pytest.mark.parametrize("with_proven", [False, True])
@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_the_remainder_draws_each_matrix_and_scenario_by_its_probability(routing, with_proven):
    ring = build([(0, 1), (1, 2), (2, 0)], 30.0, sublinks=2, p=0.2, routing=routing, router_p=[0.1, 0, 0])
    cases = [ring.replace(demand_scale=0.5 + 0.2 * number) for number in range(8)]
    overloading = [overloads(case) for case in cases]
    mixture = wb.Mixture([ring.replace(p=0), *cases], [0, *range(1, 9)])
    engine = engine_for(mixture)(mixture, epsilon=0.0, budget=1, deadline=Deadline())
    engine.run(lambda: False)
    remainder = engine.remainder(with_proven)
    rows = remainder.draw(20_000, np.random.default_rng(0))
    hits = np.array([tuple(row[1:]) in overloading[row[0] - 1] for row in rows.tolist()])
    by_case = mixture.weights[1:] * [float(sum(one.values())) for one in overloading]
    assert remainder.proven + remainder.undecided * hits.mean() == pytest.approx(by_case.sum(), rel=0.03)
    if with_proven:
        shares = np.bincount(rows[hits, 0], minlength=9)[1:] / hits.sum()
        assert shares == pytest.approx(by_case / by_case.sum(), abs=0.015)
    assert np.array_equal(remainder.classifier.classify(rows[:200], np.inf).verdicts, hits[:200])


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
@pytest.mark.parametrize("demand, p, answer", [(1.0, 0.0, 0), (500.0, 0.0, 1)])
def test_certain_matrices_give_a_certain_answer(routing, demand, p, answer):
    line = build([(0, 1)], {(0, 1): demand}, p=p, routing=routing)
    mixture = wb.Mixture([line.replace(demand_scale=1 + number) for number in range(8)])
    result = wb.bound(mixture, epsilon=0, reuse=False)
    assert (result.lower, result.upper, result.converged) == (answer, answer, True)


@pytest.mark.parametrize("same_terminals", [True, False])
def test_ample_capacity_leaves_one_question_if_the_terminals_are_the_same(same_terminals):
    line = build([(0, 1), (1, 2)], {(0, 1): 1.0, (0, 2): 1.0}, p=0.1)
    cases = [line.replace(demand_scale=1 + number) for number in range(9)]
    cases.append(line if same_terminals else line.replace(demand={("n0", "n2"): 0}))
    result = wb.bound(wb.Mixture(cases), epsilon=1e-9, reuse=False)
    assert ("frontier" in result.method) == same_terminals
    assert list(result.cases.given_lower) == pytest.approx([0.19] * 9 + [0.19 if same_terminals else 0.1])
    loss = wb.expected_loss(wb.Mixture(cases[:9]), epsilon=0.2, delta=1e-4, rng=0)
    assert loss.lower <= 5 * (0.1 + 0.19) <= loss.upper


@pytest.mark.parametrize("seed", [0])
def test_a_plan_for_a_stack_is_the_cheapest_of_all_designs(seed):
    rng = np.random.default_rng(seed)
    settings = {"risk_groups": [RiskGroup("duct", (0, 1), 1e-4)], "router_p": [0, 1e-4, 0, 0]}
    ring = build([(0, 1), (1, 2), (2, 3), (3, 0)], 1.0, capacity=5.0, p=0.01, **settings)
    week = wb.Mixture([ring.replace(demand=ring.demand * rng.lognormal(0, 0.5, (4, 4))) for _ in range(20)])
    pairs = [("n0", "n2"), ("n1", "n3"), ("n0", "n1"), ("n2", "n3"), ("n1", "n2")]
    options = [
        {"source": a, "target": b, "capacity": rng.uniform(1, 5), "p": 0.01, "cost": rng.integers(1, 20)}
        for a, b in pairs
    ]
    risk_and_cost = []
    for design in np.ndindex(*[2] * len(options)):
        bought = [options[number] for number in np.flatnonzero(design)]
        built = week
        for row in bought:
            built = built.with_link(row["source"], row["target"], capacity=row["capacity"], p=row["p"])
        risk_and_cost.append((wb.bound(built, epsilon=1e-6, reuse=False).upper, sum(row["cost"] for row in bought)))
    target = 1.01 * np.sort([risk for risk, _ in risk_and_cost])[10]
    best = wb.plan(week, options, target=target)
    assert best.cheapest and best.cost == min(cost for risk, cost in risk_and_cost if risk <= target)


@pytest.mark.parametrize(
    "routing, router_p, lower, upper",
    [
        ("ecmp", 0, 8.748e-5, 8.831e-5),
        ("ecmp", 1e-5, 9.770e-5, 9.869e-5),
        ("optimal", 0, 1.630e-5, 1.648e-5),
        ("optimal", 1e-5, 2.651e-5, 2.678e-5),
    ],
)
def test_the_measured_week_has_the_answer_of_an_independent_enumeration(routing, router_p, lower, upper):
    ducts = {"west": ([7, 8], 2e-4), "south": ([2, 3], 1e-4)}
    week = wb.load_network("abilene-2004", matrix="all", risk_groups=ducts)
    result = wb.bound(week.replace(demand_scale=3, routing=routing, router_p=router_p), epsilon=1e-3, reuse=False)
    assert lower * (1 - 1e-3) <= result.lower <= result.upper <= upper * (1 + 1e-3)


@pytest.mark.parametrize("path", sorted((Path(__file__).parent / "format-2").iterdir()), ids=lambda path: path.stem)
def test_a_file_of_format_2_opens_and_goes_on(path, tmp_path):
    old = wb.load_result(path)
    assert len(old.scenarios) and old.contributions.share.max() > 0
    wb.bound(old.problem, time_limit=0, reuse=old).save(tmp_path / "again")
    again = wb.load_result(tmp_path / "again")
    tighter = wb.bound(again.problem, epsilon=1e-9, reuse=again)
    assert old.lower <= again.lower <= tighter.lower <= tighter.upper <= again.upper <= old.upper
    assert tighter.lower == pytest.approx(wb.bound(old.problem, epsilon=1e-9, reuse=False).lower, rel=1e-8)
    assert tighter.by_failures.lower.sum() == pytest.approx(tighter.lower)
