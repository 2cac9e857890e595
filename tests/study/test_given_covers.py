import dataclasses

import numpy as np
import pytest
from program_models import cube, weighted_failures
from small_networks import ring

import workbench as wb

MEASURES = ["counter", "bernstein", "union", "sampling", "checked"]


def at_least(count, m=6, **options):
    return wb.KnapsackSet(np.ones(m), count, **options)


@pytest.mark.parametrize("measure", MEASURES)
def test_a_cover_that_misses_a_likely_scenario_is_refused_whatever_the_measure(measure):
    program = weighted_failures([1, 1, 1, 1, 3, 3], 5, 0.02)
    with pytest.raises(wb.InputError, match=r"misses a scenario of the event, in which x\[4\] and x\[5\] fail"):
        wb.study.pipeline(program, 4, cover=[at_least(3)], measure=measure, epsilon=0.2, rng=0)
    result = wb.study.pipeline(program, 4, cover=[at_least(2)], measure=measure, epsilon=0.2, rng=0)
    for text in (repr(result), result._repr_html_(), result.assumptions[-1]):
        assert "tried on 57 likeliest scenarios, and is trusted beyond those" in text


def test_an_empty_cover_and_one_for_less_traffic_are_refused():
    light = ring(sublinks=2, demand=0.5)
    heavy = light.replace(demand_scale=3.5)
    for cover in ([], wb.study.g_cuts(light)):
        with pytest.raises(wb.InputError, match=r"\(1 of 2\) fails"):
            wb.study.pipeline(heavy, 2, cover=cover)
    assert "trusted" not in repr(wb.study.pipeline(heavy, 2))


def test_each_slice_is_tried_and_so_are_parts_that_are_usually_down():
    many = weighted_failures(np.ones(60), 4.5, 0.001)
    with pytest.raises(wb.InputError, match="misses"):
        wb.study.pipeline(many, 5, cover=[at_least(6, 60)])
    mostly_down = weighted_failures([0] * 57 + [1] * 3, 2.5, [0.001] * 57 + [0.9] * 3)
    with pytest.raises(wb.InputError, match=r"x\[57\], x\[58\] and x\[59\] fail"):
        wb.study.pipeline(mostly_down, 5, cover=[at_least(4, 60)])


def test_a_cover_may_miss_what_cannot_happen_or_counts_whole():
    weights = np.array([1, 1, 1, 1, 3, 3])
    program = weighted_failures(weights, 5, 0.5)
    truth = np.mean(cube(6) @ weights > 5)
    assert wb.study.pipeline(program, 1, cover=[at_least(3)]).upper >= truth
    assert wb.study.pipeline(program, 6, cover=[at_least(2, failures=1)]).upper >= truth
    assert wb.study.pipeline(program.replace(p={"x[5]": 0}), 6, cover=[at_least(3)]).converged


def test_a_study_whose_bounds_cross_is_an_error():
    study = wb.study.enumeration(ring())
    crossed = tuple(row._replace(lower=row.upper + 0.1) for row in study._slices)
    with pytest.raises(ArithmeticError, match="neither can be trusted"):
        dataclasses.replace(study, _slices=crossed)


def test_every_result_shows_the_caveats():
    network = dataclasses.replace(ring(), invented=("traffic",))
    program = network.to_program()
    for problem in (network, program):
        vars(problem).update(unread=("column 'spare'",))
    results = [
        wb.mlu(network),
        wb.study.slack_mlu(network),
        wb.study.gen_r3(network),
        wb.study.worst_case_mlu(network, 1),
        wb.study.pipeline(network, 1),
        wb.study.enumeration(network),
        wb.study.monte_carlo(network, 10, rng=0),
        wb.programs.affine_policy(program),
        wb.programs.affine_rlt(program),
        wb.programs.indicator_rlt(program, 1),
        wb.programs.moment_bound(program),
    ]
    for result in results:
        for text in (repr(result), result._repr_html_()):
            assert "ests on invented traffic" in text and "leaves unread column" in text
