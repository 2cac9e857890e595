"""Cuts as half-spaces, and the lower bound on their union, against enumeration."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from chains import chain, chain_probability
from oracles import overloaded, overloading, random_case

import workbench as wb
from workbench.clock import Deadline
from workbench.law import Law
from workbench.search.cuts.halfspaces import Cuts, joined, standardised
from workbench.search.cuts.library import Library
from workbench.search.cuts.union import Union
from workbench.search.engines import engine_for


def all_states(law):
    return np.array(list(itertools.product(*(np.flatnonzero(row) for row in law.chance))))


def holds_exactly(cuts, scenarios):
    """(scenarios, cuts), in exact fractions."""
    return np.array(
        [
            [
                sum(Fraction(w[part, state]) for part, state in enumerate(row)) > Fraction(limit)
                for w, limit in zip(*cuts, strict=True)
            ]
            for row in scenarios
        ]
    ).reshape(len(scenarios), -1)


def drawn_cuts(seed):
    """Parts with up to three states, some that usually fail, and weights of both signs with ties and big-M's."""
    rng = np.random.default_rng(seed)
    laws = [dict(enumerate(rng.uniform(0.01, 0.3, rng.integers(1, 3)), 1)) for _ in range(5)] + [{1: 0.8}, {1: 1e-9}]
    law = Law.of_states(laws)
    weights = rng.integers(-1 if seed % 2 else 0, 5, (4, *law.chance.shape)) * rng.choice([1.0, 0.1])
    weights *= rng.random(weights.shape) < 0.7
    chosen = [rng.choice(np.flatnonzero(row)) for row in law.chance]
    if seed % 3 == 0:
        weights[:, 0, chosen[0]] = rng.choice([-1e6, 1e6], 4)
    return law, Cuts(weights, weights[:, law.parts, chosen].sum(axis=1))


@pytest.mark.parametrize("seed", range(24))
def test_the_union_is_a_lower_bound_at_every_step_and_ends_near_the_truth(seed):
    law, cuts = drawn_cuts(seed)
    scenarios = all_states(law)
    exact = holds_exactly(cuts, scenarios)
    assert not (holds_exactly(standardised(cuts, law), scenarios) & ~exact).any()

    library = Library(law)
    library.add(cuts)
    assert not (library.holding(scenarios).any(axis=1) & ~exact.any(axis=1)).any()
    truth = math.fsum(law.probability(scenarios[exact.any(axis=1)]))
    union = Union(library)
    while not union.refine(union.work + 1e-9, Deadline()):
        assert union.lower <= truth
    # A scenario that passes a limit only by rounding may be left out.
    clearly = holds_exactly(cuts._replace(limits=cuts.limits + 0.01), scenarios).any(axis=1)
    assert 0.8 * math.fsum(law.probability(scenarios[clearly])) <= union.lower <= truth


def test_a_large_weight_does_not_hide_the_small_ones_that_it_needs():
    law = Law.of_states([{1: 0.001}, {1: 0.1}, {1: 0.1}])
    library = Library(law)
    library.add(Cuts(np.array([[[0, 1e5], [0, 1], [0, 1]]]), np.array([1e5 + 0.1])))
    assert Union(library).lower == pytest.approx(0.001 * 0.19, rel=1e-6)


def cuts_and_verdicts(problem, scenarios):
    kind = engine_for(problem)
    engine = kind(problem, epsilon=0.0, budget=None, deadline=Deadline())
    if engine.step():
        pytest.skip("all scenarios have one verdict")
    classifier = engine.cut_classifier()
    classified = classifier.classify(problem._law.scenarios(scenarios), math.inf)
    library = Library(problem._law)
    library.add(joined(classifier.first_cuts(), classified.cuts))
    return library.holding(scenarios).any(axis=1), classified.verdicts == 1


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 5, 6, 7, 9])
def test_the_cuts_of_a_network_hold_in_its_overloaded_scenarios_and_no_others(seed):
    network, mlus = random_case(seed)
    scenarios = all_states(network._law)
    event = overloading(network, mlus)
    exact = [tuple(row) in event for row in scenarios.tolist()]
    holding, verdicts = cuts_and_verdicts(network, scenarios)
    assert holding.tolist() == verdicts.tolist() == exact


def test_so_do_the_cuts_of_a_network_whose_routers_fail():
    links = [("a", "b", 9), ("b", "c", 9), ("c", "d", 9), ("d", "a", 9), ("a", "c", 5), ("c", "e", 20)]
    network = wb.load_network(links, {("a", "c"): 8, ("b", "d"): 4, ("e", "a"): 6}, p=0.1)
    network = network.replace(router_p={"a": 0.1, "b": 0.7, "c": 0.01})
    scenarios = all_states(network._law)
    exact = [wb.mlu(network, row).overloaded for row in scenarios[::7]]
    holding, verdicts = cuts_and_verdicts(network, scenarios)
    assert holding.tolist() == verdicts.tolist() == overloaded(network, scenarios).tolist()
    assert holding[::7].tolist() == exact and 0 < sum(exact) < len(exact)


def test_so_do_the_cuts_of_a_program_with_several_states():
    program = chain(5, {0.5: 0.2, 1: 0.1}, lost=95)
    scenarios = all_states(program._law)
    exact = program.value(program._law.scenarios(scenarios)) < program.threshold
    holding, verdicts = cuts_and_verdicts(program, scenarios)
    assert holding.tolist() == verdicts.tolist() == exact.tolist() and exact.any()


def test_a_long_chain_gets_a_lower_bound_and_scenarios_that_the_boxes_never_reach():
    program = chain(36, 0.05, lost=390)
    result = wb.bound(program, reuse=False, progress=lambda now: now.lower > 0)
    assert 0 < result.lower <= chain_probability(36, 0.05, lost=390) <= result.upper
    for failed in result.scenarios.failed[:3]:
        assert program.in_event([failed.get(name, 0) for name in program.part_names])
    assert len(result.scenarios)
