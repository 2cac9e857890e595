"""Prices, convolutions, bases on a cut and parts with several states, each against enumeration."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from program_models import random_model, solved_values, weighted_failures
from scipy.stats import chisquare
from structured_programs import DISPATCHES, dispatch_case, follow, grid_program, scenarios_of, search_of, small_grid

import workbench as wb
from workbench.resources import DATA
from workbench.search.program import partition
from workbench.search.program import search as program_search
from workbench.search.program.convolution import halves
from workbench.search.program.search import ProgramSearch

SHORTCUTS = {  # how to turn each one off
    "balance": ("workbench.programs.proofs.balance.of", lambda _: None),
    "convolution": ("workbench.search.program.search.FIRST_CELLS", 0),
    "beside_cut": ("workbench.programs.proofs.beside_cut.BesideCut.decide", lambda *_: False),
}


@pytest.fixture(autouse=True)
def short_steps(monkeypatch):
    ProgramSearch.compile(None, True)
    for module in (program_search, partition):
        monkeypatch.setattr(module, "STEP_WORK", 3e-3)


@pytest.fixture
def beside_cuts(monkeypatch):
    """Keeps the first champion, which would lose its place on so small a grid."""
    monkeypatch.setattr("workbench.programs.proofs.contest._WINNING_LEAD", np.inf)


@pytest.mark.parametrize("style", DISPATCHES)
def test_one_tying_row_needs_no_solver(style):
    program, points, chances, values, event = dispatch_case(style, DISPATCHES.index(style))
    assert program.value(points) == pytest.approx(values, rel=1e-5, abs=1e-5)  # cvxpy's accuracy
    for budget in (None, 2):
        follow(search := search_of(program, budget), points, chances, event, budget)
        assert search.lp_solves == 0


@pytest.mark.parametrize("style", ["product", "big-M", "no shed"])
def test_a_grid_matches_enumeration(beside_cuts, style):
    *_, points, chances, shed = small_grid()
    follow(search := search_of(grid_program(style)), points, chances, shed > 1e-6)
    assert len(search.partition.halves.groups) > 1 and search.lp_solves < len(points) / 8


def test_an_open_box_holds_less_risk_than_mass(beside_cuts):
    search, shares = search_of(grid_program("product")), []
    while not search.step():
        if remainder := search.remainder():
            shares.append(search.findings().undecided / remainder.undecided)
    assert min(shares) < 0.95 and max(shares) <= 1 + 1e-12


def test_values_along_bases_match_enumeration():
    *_, points, _, shed = small_grid()
    assert grid_program("product").value(np.vstack([points, points[:9]])) == pytest.approx(
        np.r_[shed, shed[:9]], abs=1e-8
    )


@pytest.mark.parametrize("kind", ["lp", "socp"])
def test_states_that_help_and_hurt(kind):
    p = [{0.3: 0.5, 1: 0.4}, 0.8, {-0.5: 0.1, 0.5: 0.0, 1: 0.2}, {0.5: 0.3}]
    problem, x = random_model(kind, 2, m=4)
    points, chances = scenarios_of(p)
    values = solved_values(problem, x, points)
    threshold = np.median(values[np.isfinite(values)]) + 0.0021
    for budget in (None, 1):
        search = search_of(wb.TwoStageProgram(problem, x, p=p, threshold=threshold), budget)
        follow(search, points, chances, values > threshold, budget)


@pytest.mark.parametrize(("entries", "above_tie"), [(2**24, 1e-2), (2**24, 1e-4), (2**24, 0), (2**17, 0)])
def test_weights_with_no_common_unit_and_a_tie(monkeypatch, entries, above_tie):
    monkeypatch.setattr(halves, "MAX_ENTRIES", entries)
    weights = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19]) * [1, 1, -1, 1, 1, 1, -1, 1]
    p = [0.1, 0.6, 0.3, 0.2, 0, 1, 0.4, 0.05]
    points, chances = scenarios_of(p)
    threshold = weights @ [1, 1, 1, 1, 0, 1, 0, 1] + above_tie
    search = search_of(weighted_failures(weights, threshold, p))
    follow(search, points, chances, points @ weights > threshold + 1e-8)
    if above_tie != 1e-4:  # which either method may decide first
        assert bool(search.partition.halves.groups) == (above_tie > 0)  # only boxes decide a tie


def test_a_tie_among_few_parts_is_decided_on_a_coarse_grid():
    size = np.array([21.74685345, 6.50775108, 47.95505582, 34.12312706])
    points, chances = scenarios_of([0.05] * 4)
    search = search_of(weighted_failures(size, size[3], 0.05))
    while not search.step():
        assert search.partition.halves.finest <= 2**17
    assert (search.lower, search.upper) == pytest.approx((chances @ (points @ size > size[3]),) * 2)


@pytest.mark.parametrize("case", ["shed", "square", "grid"])
@pytest.mark.parametrize("shortcut", SHORTCUTS)
def test_the_general_path_gives_the_same_answer_without_a_shortcut(monkeypatch, shortcut, case):
    if case == "grid":
        program, (*_, points, chances, shed) = grid_program("product"), small_grid()
        event = shed > 1e-6
    else:
        program, points, chances, _, event = dispatch_case(case, DISPATCHES.index(case))
    monkeypatch.setattr(*SHORTCUTS[shortcut])
    search = search_of(program)
    follow(search, points, chances, event)
    if shortcut == "balance":
        assert search.lp_solves > 0
    elif shortcut == "convolution":
        assert not search.partition.halves.groups
    elif case == "grid":
        assert not len(search.oracle.regions.adjoined)


def test_rts_79_generation_matches_its_known_answers():
    units = pd.read_csv(DATA / "rts79" / "generators.csv", comment="#")
    x, power, shed, load = (
        cp.Parameter(32),
        cp.Variable(32, nonneg=True),
        cp.Variable(nonneg=True),
        cp.Parameter(value=0),
    )
    problem = cp.Problem(
        cp.Minimize(shed), [power <= cp.multiply(units.mw.to_numpy(), 1 - x), cp.sum(power) + shed == load]
    )
    program = wb.TwoStageProgram(problem, x, p=units.forced_outage_rate.to_numpy(), threshold=0)
    for level, known in (2850, 0.08457806), (2137.5, 4.734450e-4):
        result = wb.bound(program.replace(parameters={load: level}))
        assert (result.lower, result.upper) == pytest.approx((known, known), rel=2e-7) and result.boxes == 1


@pytest.mark.parametrize("with_proven", [False, True])
@pytest.mark.parametrize("case", ["grid", "shed", "square"])
def test_frontiers_draw_by_probability(beside_cuts, case, with_proven):
    if case == "grid":
        program, (*_, points, chances, shed) = grid_program("big-M"), small_grid()
        event = shed > 1e-6
    else:
        program, points, chances, _, event = dispatch_case(case, DISPATCHES.index(case))
    search = search_of(program, budget=1)
    while not search.step():
        pass
    remainder = pickle.loads(pickle.dumps(search.remainder(with_proven)))
    if remainder.undecided == 0:
        assert remainder.proven == pytest.approx(chances @ event) and not with_proven
        return
    number = {x.tobytes(): row for row, x in enumerate(points)}
    drawn = remainder.draw(40_000, np.random.default_rng(0))
    rows = np.array([number[x.tobytes()] for x in drawn.astype(float)])
    counts, expected = np.bincount(rows, minlength=len(points)), len(rows) * chances / remainder.undecided
    common = (expected > 10) & ((counts > 0) | (event & with_proven))
    rest = len(rows) - counts[common].sum() + 1, len(rows) - expected[common].sum() + 1
    assert chisquare(np.append(counts[common], rest[0]), np.append(expected[common], rest[1])).pvalue > 1e-4
    share = (chances @ event - remainder.proven) / remainder.undecided
    assert event[rows].mean() == pytest.approx(share, abs=0.01) and (remainder.proven == 0 or not with_proven)
    assert remainder.classifier.classify(drawn[:500], 60)[0].tolist() == event[rows[:500]].tolist()


@pytest.mark.parametrize("style", ["shed", "square", "grid"])
def test_certificates_serve_other_thresholds(style):
    if style == "grid":
        program, (*_, points, chances, values) = grid_program("big-M", threshold=20.5), small_grid()
    else:
        program, points, chances, values, _ = dispatch_case(style, DISPATCHES.index(style))
    first = wb.bound(program, epsilon=1e-9, reuse=False)
    for threshold in 0.9 * program.threshold, 1.1 * program.threshold:
        result = wb.bound(program.replace(threshold=threshold), epsilon=1e-9, reuse=first)
        assert (result.lower, result.upper) == pytest.approx((chances @ (values > threshold),) * 2)


@pytest.mark.parametrize("kind", ["lp", "socp"])
def test_regions_are_kept_only_on_the_side_where_they_still_hold(kind):
    problem, x = random_model(kind, 0)
    points, chances = scenarios_of([0.2] * 5)
    values = solved_values(problem, x, points)
    low, middle, high = np.quantile(values[np.isfinite(values)], [0.25, 0.5, 0.75]) + 0.0021
    program = wb.TwoStageProgram(problem, x, p=0.2, threshold=middle)
    first = wb.bound(program, epsilon=0, reuse=False)._certificates
    for threshold in low, high:
        search = search_of(program.replace(threshold=threshold), certificates=first.portable())
        assert 0 < search.oracle.regions.count < first.regions.count
        follow(search, points, chances, values > threshold)


def test_a_saved_search_goes_on(beside_cuts, tmp_path):
    program, (*_, points, chances, shed) = grid_program("product"), small_grid()
    first = wb.bound(program, epsilon=0.2, reuse=False)
    first.save(tmp_path / "grid.zip")
    loaded = wb.load_result(tmp_path / "grid.zip")
    same = wb.bound(loaded.problem, epsilon=0.2, reuse=loaded)
    assert (same.lower, same.upper, same.boxes, same.solves) == (first.lower, first.upper, first.boxes, 0)
    assert same.contributions["share"].to_dict() == pytest.approx(first.contributions["share"].to_dict())
    follow(search_of(loaded.problem, certificates=loaded._certificates), points, chances, shed > 1e-6)

    record = first._certificates.record()
    for group in ("regions", "table"):
        for name, array in record[group].items():
            if isinstance(array, np.ndarray) and len(array):
                harms = [array[None], array.astype(np.float32)]
                for harmed in harms + [array + 99] * (name in ("labels", "border", "ends", "states", "counters")):
                    damaged = copy.deepcopy(record)
                    damaged[group][name] = harmed
                    with pytest.raises((ValueError, IndexError)):
                        ProgramSearch.restore(program, damaged, ())


def test_estimate_with_several_states_covers_enumeration():
    *_, chances, shed = small_grid()
    result = wb.estimate(grid_program("big-M"), epsilon=0.02, delta=1e-3, rng=0)
    assert result.converged and result.lower <= chances @ (shed > 1e-6) <= result.upper
