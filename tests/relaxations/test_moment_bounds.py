import itertools

import numpy as np
import pytest
from program_models import KINDS, chances, cube, random_case, weighted_failures
from scipy.optimize import linprog

import workbench as wb
from workbench.programs import concave_envelope, concave_overestimator, indicator_rlt, moment_bound
from workbench.relaxations import generation


def monomials(points, order):
    terms = [term for k in range(order + 1) for term in itertools.combinations(range(points.shape[1]), k)]
    return terms, np.array([points[:, list(term)].prod(axis=1) for term in terms], float)


def sharp_by_enumeration(points, event, law, order):
    values = monomials(points, order)[1]
    return -linprog(-1.0 * event, A_eq=values, b_eq=values @ law).fun


def on_slice(points, event, p, failures):
    keep = points.sum(axis=1) == failures if failures is not None else np.ones(len(points), bool)
    law = chances(points[keep], p)
    return points[keep], event[keep], law / law.sum()


@pytest.mark.parametrize(("kind", "seed"), [("lp", 0), ("lp", 1), ("qp", 0), ("socp", 1), ("sdp", 0)])
@pytest.mark.parametrize("failures", [None, 3])
def test_theorem_1_levels_fall_stay_above_sharp_and_end_exact(kind, seed, failures):
    program, points, _, event = random_case(kind, seed, m=5 if kind == "lp" else 4)
    points, event, law = on_slice(points, event, program.p, failures)
    levels, noise = range(1, len(program.p) + 1), 1e-9 if kind == "lp" else 1e-7
    results = [indicator_rlt(program, level, failures=failures) for level in levels]
    bounds = np.array([result.upper for result in results])
    assert np.all(np.diff(bounds) <= noise)
    assert np.all(bounds >= [sharp_by_enumeration(points, event, law, level) - noise for level in levels])
    assert bounds[-1] == pytest.approx(law @ event, abs=noise)
    assert all(np.all(result.majorant(points) >= event - 10 * noise) for result in results)


def test_theorem_1_with_dependent_failures_ties_and_rare_events():
    points, weights = cube(4), np.array([1, 2, 2, -1])
    law = np.random.default_rng(0).dirichlet(np.ones(16))
    terms, values = monomials(points, 4)
    given, program = dict(zip(terms, values @ law, strict=True)), weighted_failures(weights, 2, 1e-3)
    event = points @ weights > 2
    assert indicator_rlt(program, 4, moments=given).upper == pytest.approx(law @ event)
    assert indicator_rlt(program, 4).upper == pytest.approx(chances(points, 1e-3) @ event, rel=1e-6)
    second = sharp_by_enumeration(points, event, law, 2)
    assert indicator_rlt(program, 4, moments=points.T * law @ points).upper == pytest.approx(second)
    assert moment_bound(program, moments=points.T * law @ points).upper == pytest.approx(second)
    assert moment_bound(program, moments=given).upper == pytest.approx(law @ event)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("order", "failures"), [(1, None), (2, None), (3, None), (1, 2), (2, 3)])
def test_column_generation_matches_the_full_lp(kind, order, failures):
    program, points, _, event = random_case(kind, 0)
    points, event, law = on_slice(points, event, program.p, failures)
    result = moment_bound(program, order, failures=failures)
    assert result.converged and result.upper == pytest.approx(sharp_by_enumeration(points, event, law, order), rel=1e-6)
    assert np.all(result.majorant(points) >= event - 1e-12)
    assert monomials(result.support, order)[1] @ result.weights == pytest.approx(monomials(points, order)[1] @ law)
    assert result.weights @ program.in_event(result.support) == pytest.approx(result.upper, rel=1e-6)
    assert result.distribution["in_event"].tolist() == program.in_event(result.support).tolist()


@pytest.mark.parametrize("failures", [None, 3])
def test_interchangeable_parts_get_their_own_means(failures):
    weights, points = np.array([2, 2, 2, 1, 1, -1, -1, 2]), cube(8)
    program = weighted_failures(weights, 4, [0.1] * 7 + [0.3])
    points, event, law = on_slice(points, points @ weights > 4, program.p, failures)
    result = moment_bound(program, failures=failures)
    assert result.upper == pytest.approx(sharp_by_enumeration(points, event, law, 1))
    assert result.weights @ result.support == pytest.approx(law @ points)


@pytest.mark.parametrize("p", [1e-9, 0.01])
def test_markov_is_sharp_for_a_count_of_sixty_parts(p):
    result = moment_bound(weighted_failures(np.ones(60), 4, p))
    assert result.converged and 60 * p / 5 <= result.upper <= 60 * p / 5 * (1 + 1e-4)


def test_stopped_early_the_bound_is_still_valid(monkeypatch):
    program, points, _, event = random_case("lp", 2)
    sharp, price, uppers = sharp_by_enumeration(points, event, chances(points, program.p), 1), generation.below, []
    for calls in range(0, 40, 3):
        left = iter(range(calls))

        def interrupted(*arguments, left=left, **options):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return price(*arguments, **options)

        monkeypatch.setattr(generation, "below", interrupted)
        result = moment_bound(program)
        assert result.attained - 1e-9 <= sharp <= result.upper and np.all(result.majorant(points) >= event - 1e-12)
        uppers.append(result.upper)
    assert uppers[0] == 1 and any(1.001 * sharp < upper < 1 for upper in uppers)
    assert moment_bound(program, time_limit=0).reason == "time limit"


@pytest.mark.parametrize(
    ("error", "cause", "reason"),
    [(ArithmeticError, None, "accuracy"), (SystemError, KeyboardInterrupt, "interrupted")],
)
def test_a_master_that_breaks_off_leaves_markovs_bound(monkeypatch, error, cause, reason):
    def broken(*_):
        raise error from cause

    monkeypatch.setattr(generation, "solve", broken)
    result = moment_bound(weighted_failures([1, 1, 1], 1, 0.1))
    assert result.upper == pytest.approx(0.3 / 2) and not result.converged and reason in result.reason


def test_first_moments_on_highwinds():
    net = wb.load_network("highwinds")
    result = moment_bound(net.to_program(), epsilon=0.7, time_limit=600)
    assert result.converged and wb.bound(net).upper < result.attained <= result.upper < 0.02
    assert result.weights @ result.support == pytest.approx(np.repeat(net.p, 2))
    worst = result.support[result.distribution["in_event"]][:5]
    assert all(wb.mlu(net, x.reshape(-1, 2).sum(axis=1)).overloaded for x in worst)


def test_proposition_2_the_envelope_is_exact_on_a_simplex():
    weights, mean = np.array([3, 1, 4, 1, 5]), np.array([0.1, 0.2, 0.3, 0.15, 0.25])
    result = concave_envelope(weighted_failures(weights, 3, 0.1), mean, failures=1)
    assert result.upper == pytest.approx(mean @ (weights > 3))


def test_proposition_3_the_overestimator_is_concave_and_meets_the_envelope():
    program, points, _, event = random_case("lp", 1)
    a, b = np.random.default_rng(0).uniform(0, 0.5, (2, 5))
    at_a, at_b, between = (concave_overestimator(program, x) for x in (a, b, (a + b) / 2))
    assert 1 > between.upper >= (at_a.upper + at_b.upper) / 2 - 1e-9
    assert at_a.majorant(a) == pytest.approx(at_a.upper) and at_a.majorant(b) >= at_b.upper - 1e-9
    assert np.all(at_a.majorant(points) >= event - 1e-9)
    envelope = sharp_by_enumeration(points, event, chances(points, a), 1)
    assert concave_overestimator(program, a, level=5).upper == pytest.approx(envelope)
    assert concave_envelope(program, a).upper == pytest.approx(envelope)


@pytest.mark.parametrize("function", [indicator_rlt, moment_bound])
def test_blow_ups_and_impossible_moments_are_refused(function):
    with pytest.raises(wb.InputError, match=r"[\d,]{12,}, and the limit is"):
        function(weighted_failures(np.ones(100), 3, 0.01), 6)
    program = weighted_failures([1, 1, 1], 1, 0.1)
    with pytest.raises(wb.InputError, match="no distribution"):
        function(program, 2, moments={0: 0.1, 1: 0.1, (0, 1): 0.2})
    with pytest.raises(wb.InputError, match="no distribution"):
        function(program, 1, moments=[0.1, 0.1, 0.1], failures=2)
    with pytest.raises(wb.InputError, match="between 0 and 1"):
        function(program, 1, moments=[0.1, 2, 0.1])


SUPPORTS = [([[1, 1, 1, 1, 1]], [2]), ([[1, 1, 0, 0, 0], [0, 0, 0.1, -0.2, 0.2], [-1, -1, -1, -1, -1]], [1, 0.1, -1])]


@pytest.mark.parametrize("polytope", SUPPORTS)
@pytest.mark.parametrize("failures", [None, 2])
@pytest.mark.parametrize("twins", [False, True])
def test_moment_bounds_on_a_support(polytope, failures, twins):
    program, points, _, event = random_case("lp", 0)
    if twins:
        program, event = weighted_failures([2, 2, 2, 1, 1], 3, 0.1), points @ [2, 2, 2, 1, 1] > 3
    keep = (points @ np.transpose(polytope[0]) <= np.add(polytope[1], 1e-9)).all(axis=1)
    points, event, law = on_slice(points[keep], event[keep], program.p, failures)
    terms, values = monomials(points, 3)
    options = {"moments": dict(zip(terms, values @ law, strict=True)), "failures": failures, "polytope": polytope}
    for order in (1, 2):
        sharp, result = sharp_by_enumeration(points, event, law, order), moment_bound(program, order, **options)
        assert result.converged and result.upper == pytest.approx(sharp, abs=1e-7)
        assert set(map(tuple, result.support.tolist())) <= set(map(tuple, points.tolist()))
        relaxed = indicator_rlt(program, order, **options)
        assert (
            sharp - 1e-9 <= relaxed.upper <= indicator_rlt(program, order, **options | {"polytope": None}).upper + 1e-9
        )
        assert np.all(relaxed.majorant(points) >= event - 1e-8)
    assert failures is None or relaxed.upper == pytest.approx(law @ event, abs=1e-8)


def test_a_support_can_rule_out_the_event_or_the_moments():
    program, one = weighted_failures([1, 1, 1], 1.5, 0.3), ([[1, 1, 1]], [1])
    assert moment_bound(program).upper == pytest.approx(0.45)
    for method in (concave_envelope, concave_overestimator):
        assert method(program, [0.3] * 3, polytope=one).upper < 1e-9
        for options in ({"x": [0.4] * 3}, {"x": [2 / 3] * 3, "failures": 2}):
            with pytest.raises(wb.InputError, match="no distribution has these moments on this support"):
                method(program, polytope=one, **options)


def test_a_hierarchy_out_of_time_says_one():
    result = indicator_rlt(weighted_failures([1, 1, 1], 1.5, 0.3), 2, time_limit=0)
    assert result.upper == 1 and "not converged" in repr(result)
