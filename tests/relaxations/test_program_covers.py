import numpy as np
import pytest
from program_models import KINDS, chances, cube, random_case, weighted_failures

import workbench as wb
from workbench.programs import affine_cover, affine_policy, chance_cover, polynomial_policy, rlt_cover
from workbench.relaxations import by_kind


def covered(cover, points):
    return np.any([np.zeros(len(points), bool)] + [member.contains(points) for member in cover], axis=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_no_event_scenario_escapes_an_affine_cover(kind, seed):
    program, points, _, event = random_case(kind, seed)
    for budget in (None, 2, 5):
        assert covered(affine_cover(program, budget=budget), points)[event].all()
    assert covered(affine_cover(program, affine_policy(program, budget=2)), points)[event].all()
    simplex = points.sum(axis=1) <= 1
    assert covered(affine_cover(program), points[simplex]).tolist() == event[simplex].tolist()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_no_event_scenario_escapes_a_chance_cover_and_it_beats_the_affine_one(kind, seed):
    program, points, _, event = random_case(kind, seed)
    inside, law = covered(chance_cover(program, 5), points), chances(points, program.p)
    assert inside[event].all() and (law @ inside < law @ covered(affine_cover(program), points) or event[inside].all())
    assert covered(chance_cover(program, 5, time_limit=0), points)[event].all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("level", [None, 1])
def test_no_event_scenario_escapes_an_rlt_cover(kind, level):
    program, points, _, event = random_case(kind, 1)
    inside = covered(rlt_cover(program, level=level), points)
    assert inside[event].all() and not inside.all()
    for failures in range(6):
        here = points.sum(axis=1) == failures
        inside = covered(rlt_cover(program, failures=failures, level=level), points)
        assert inside[event & here].all() and not inside[~here].any()


def test_covers_of_a_linear_value_are_exact_ties_included():
    weights, points = np.array([1, 2, -1, 3, 1]), cube(5)
    event = points @ weights > 3
    assert covered(affine_cover(weighted_failures(weights, 3, 0.1)), points).tolist() == event.tolist()
    assert covered(rlt_cover(weighted_failures(np.ones(5), 3, 0.1)), points).tolist() == (points.sum(1) > 3).tolist()
    impossible = weighted_failures(weights, 7, 0.1)
    assert affine_cover(impossible) == rlt_cover(impossible) == ()


@pytest.mark.parametrize("kind", KINDS)
def test_a_wrong_policy_or_no_time_only_enlarges_a_cover(monkeypatch, kind):
    program, points, _, event = random_case(kind, 0)
    honest = by_kind._robust

    def too_cheap(*arguments):
        rule = honest(*arguments)
        return rule._replace(Y=0.7 * rule.Y)

    monkeypatch.setattr(by_kind, "_robust", too_cheap)
    assert covered(affine_cover(program, budget=2), points)[event].all()
    assert covered(rlt_cover(program, time_limit=0), points)[event].all()


def test_covers_of_highwinds_hold_its_six_overloading_pairs():
    program = wb.load_network("highwinds").to_program()
    pairs = (np.eye(58)[:, None] + np.eye(58))[np.triu_indices(58, 1)]
    event = program.in_event(pairs)
    assert event.sum() == 6
    for cover in (affine_cover(program), rlt_cover(program, failures=2)):
        inside = covered(cover, pairs)
        assert inside[event].all() and inside.mean() < 0.5


def test_only_an_affine_policy_of_the_same_program_gives_a_cover():
    program = weighted_failures([1, 2, 3], 3, 0.1)
    with pytest.raises(wb.InputError, match="affine"):
        affine_cover(program, polynomial_policy(program, 2))
    with pytest.raises(wb.InputError, match="another program"):
        affine_cover(weighted_failures([1, 2, 4], 3, 0.1), affine_policy(program))
