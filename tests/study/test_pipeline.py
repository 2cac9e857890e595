import functools

import cvxpy as cp
import numpy as np
import pytest
from deadlines import stop_after
from scipy import stats
from small_networks import awkward, covered, cube, overloads, ring

from workbench import InputError, KnapsackSet, Mixture, Network, TwoStageProgram, load_network
from workbench.counting import union_search
from workbench.relaxations import chance
from workbench.study import enumeration, g_cuts, gen_r3, monte_carlo, pipeline, slack_mlu, worst_case_mlu


def by_slice(network, inside):
    points, _, masses = cube(network)
    return np.bincount(points.sum(axis=1), masses * inside)


def assert_brackets(result, slices):
    truth = np.array([*slices[: result.budget + 1], slices[result.budget + 1 :].sum(), slices.sum()])
    assert np.all(result.table["lower"] <= truth * (1 + 1e-12))
    assert np.all(result.table["upper"] >= truth * (1 - 1e-12))


@functools.cache
def cover_of(seed, name):
    return pipeline(awkward(seed), 3, cover=name).cover


@pytest.mark.parametrize("measure", ["counter", "bernstein", "union", "sampling", "checked"])
@pytest.mark.parametrize("cover", ["g-cuts", "affine", "rlt", "chance"])
@pytest.mark.parametrize("seed", range(3))
def test_every_cover_and_measure_brackets_the_reference_lp(seed, cover, measure):
    network = awkward(seed)
    result = pipeline(
        network, 3, cover=cover_of(seed, cover), measure=measure, epsilon=0.1, delta=1e-4, rng=0, max_samples=5000
    )
    assert list(result.table.index) == [0, 1, 2, 3, "tail", "total"]
    assert_brackets(result, by_slice(network, overloads(network)))
    assert ("upper bound only" in result.guarantee) == (measure != "checked")
    assert ("confidence" in result.guarantee) == (measure in ("sampling", "checked"))


def test_each_measure_measures_what_it_says():
    network, sets = awkward(1), cover_of(1, "g-cuts")
    points, slices = cube(network)[0], slice(0, 4)
    counted, bounded, sampled, checked = (
        pipeline(network, 3, cover=sets, measure=measure, epsilon=0.03, delta=1e-3, rng=0, max_samples=50_000)
        for measure in ("counter", "bernstein", "sampling", "checked")
    )
    added = np.minimum(sum(by_slice(network, cut.contains(points)) for cut in sets), by_slice(network, 1))
    assert list(counted.table["upper"].iloc[slices]) == pytest.approx(added[slices], rel=0.03)
    assert counted.table["upper"]["tail"] == pytest.approx(by_slice(network, 1)[4:].sum())
    assert bounded.upper >= counted.upper / 1.03
    assert sampled.estimate == pytest.approx(by_slice(network, covered(sets, points))[slices].sum(), rel=0.03)
    assert checked.estimate == pytest.approx(by_slice(network, overloads(network))[slices].sum(), rel=0.03)
    assert list(counted.by_budget["upper"]) == [pipeline(network, b, cover=sets, epsilon=0.03).upper for b in range(4)]


@pytest.mark.parametrize("seed", range(3))
def test_the_union_counts_no_scenario_twice(seed):
    network, sets = awkward(seed), cover_of(seed, "g-cuts")
    points = cube(network)[0]
    result = pipeline(network, 99, cover=sets, measure="union", epsilon=1e-6)
    assert result.converged and result.upper == pytest.approx(by_slice(network, covered(sets, points)).sum(), rel=1e-6)
    odd = KnapsackSet(np.ones(points.shape[1]), 0, rows=[points[1]], totals=[1])
    assert_brackets(
        pipeline(network, 3, cover=[*sets, odd], measure="union"), by_slice(network, covered([*sets, odd], points))
    )


def test_a_union_too_large_to_search_falls_back_on_the_sum(monkeypatch):
    monkeypatch.setattr(union_search, "MAX_ENTRIES", 0)
    union, added = (pipeline(awkward(1), 3, cover=cover_of(1, "g-cuts"), measure=how) for how in ("union", "counter"))
    assert union.upper == added.upper and not union.converged


@pytest.mark.parametrize("seed", range(12))
def test_a_chance_cover_misses_no_overload_and_beats_the_g_cuts(seed):
    network = awkward(seed)
    points, _, masses = cube(network)
    inside = covered(pipeline(network, 99, cover="chance").cover, points)
    assert inside[overloads(network)].all()
    assert masses @ inside <= 1.02 * masses @ covered(cover_of(seed, "g-cuts"), points)


@pytest.mark.parametrize("seed", range(4))
def test_a_chance_cover_holds_whatever_the_solver_says(seed, monkeypatch):
    def nonsense(problem, deadline, method):
        for variable in problem.variables():
            variable.save_value(rng.normal(size=variable.shape) * rng.choice([0, 1e-9, 1, 30], variable.shape))
        return 0.0

    def recorded(*arguments, rounds=chance._Rounds):
        for found in rounds(*arguments):
            covers.append(found[0])
            yield found

    rng, network, covers = np.random.default_rng(seed), awkward(seed), []
    monkeypatch.setattr(chance, "solve", nonsense)
    monkeypatch.setattr(chance, "_Rounds", recorded)
    pipeline(network, 3, cover="chance")
    assert covers and all(covered(cover, cube(network)[0])[overloads(network)].all() for cover in covers)


@pytest.mark.parametrize(
    "network", [ring(), ring(sublinks=2, demand=1.5), ring(demand=0), ring().without_link(0, 2), ring().without_link(0)]
)
def test_a_chance_cover_is_exact_for_one_failure_on_rings_with_ties_and_bridges(network):
    points, event = cube(network)[0], overloads(network)
    inside, single = covered(pipeline(network, 1, cover="chance").cover, points), points.sum(axis=1) <= 1
    assert inside[event].all() and inside[single].tolist() == event[single].tolist()


def test_a_chance_cover_keeps_scenarios_that_fit_exactly():
    sizes, p = np.array([[10.0], [8], [6], [5], [3]]), [0.01, 0.03, 0.05, 0.08, 0.1]
    network = Network(("a", "b"), [(0, 1)] * 5, sizes, 1, p, [[0, 14], [0, 0]])
    result = pipeline(network, 5, cover="chance", measure="union", epsilon=1e-9)
    assert result.upper == pytest.approx(cube(network)[2] @ overloads(network))


def test_a_chance_cover_comes_within_a_tenth_on_highwinds():
    network = load_network("highwinds")
    result, exact = pipeline(network, 5, cover="chance", measure="union"), enumeration(network, 4)
    assert np.all(result.table["upper"].iloc[:5] >= exact.table["lower"].iloc[:5])
    assert result.upper <= 1.1 * exact.lower
    assert "rests on invented" in repr(result) and "routing optimal" in repr(result)


OTHER_KINDS = {
    "ECMP": lambda: ring(5).replace(routing="ecmp", demand_scale=0.9, capacity={0: 0.5}),
    "router": lambda: ring(demand=0.9).replace(router_p={"0": 0.3, "1": 0.2}),
    "mixture": lambda: Mixture([ring(), ring(demand=0.5)]),
}


@pytest.mark.parametrize("method", [pipeline, gen_r3, g_cuts, slack_mlu, worst_case_mlu])
@pytest.mark.parametrize("kind", OTHER_KINDS)
def test_the_papers_methods_refuse_other_kinds_of_problem(kind, method):
    with pytest.raises(InputError, match=kind):
        method(OTHER_KINDS[kind](), 1)


def test_the_baselines_follow_ecmp_and_routers_and_refuse_mixtures():
    # ECMP takes the short way, which is too small, until a failure there cures the overload.
    ecmp = 1 - (1 - 0.9**2) * 0.9**3
    routers = 0.7 * (1 - 0.8 * 0.9**2) * (1 - 0.9**2)  # once router 0 is down, there is no traffic
    for kind, truth in (("ECMP", ecmp), ("router", routers)):
        exact, drawn = enumeration(OTHER_KINDS[kind]()), monte_carlo(OTHER_KINDS[kind](), 5000, delta=1e-3, rng=0)
        assert (exact.lower, exact.upper) == pytest.approx((truth, truth)) and drawn.lower <= truth <= drawn.upper
    for baseline in (enumeration, monte_carlo):
        with pytest.raises(InputError, match="mixture"):
            baseline(OTHER_KINDS["mixture"]())


@pytest.mark.parametrize("measure", ["counter", "bernstein", "union", "checked"])
def test_stopped_at_any_moment_the_pipeline_still_bounds(measure, monkeypatch):
    network = awkward(1)
    for checks in (0, 3, 10, 30, 100):
        stop_after(checks, monkeypatch)
        result = pipeline(network, 3, cover="chance", measure=measure, epsilon=0.2, delta=1e-4, rng=0, max_samples=2000)
        assert_brackets(result, by_slice(network, overloads(network)))
        assert checks > 3 or not result.converged


def test_stopped_baselines_keep_what_they_have(monkeypatch):
    network = awkward(1)
    slices = by_slice(network, overloads(network))
    for checks in (0, 6):
        stop_after(checks, monkeypatch)
        listed = enumeration(network)
        stop_after(checks, monkeypatch)
        drawn = monte_carlo(network, 10**6, rng=0)
        assert_brackets(listed, slices)
        assert drawn.lower <= slices.sum() <= drawn.upper and not (listed.converged or drawn.converged)
    assert listed.upper < 1 and drawn.upper < 1


def test_a_cover_of_some_slices_claims_nothing_on_the_others():
    network = ring()
    result = pipeline(network, 2, cover=[KnapsackSet(np.zeros(4), 1, failures=1)])
    assert list(result.table["upper"].iloc[:3]) == pytest.approx([0.9**4, 0, 6 * 0.81 * 0.01])


@pytest.mark.parametrize("seed", range(6))
def test_enumeration_agrees_with_the_reference_lp(seed):
    network = awkward(seed)
    result, slices = enumeration(network), by_slice(network, overloads(network))
    assert_brackets(result, slices)
    assert_brackets(enumeration(network, 2), slices)
    assert result.upper <= result.lower * (1 + 1e-12)
    counts = np.bincount(cube(network)[0].sum(axis=1), overloads(network))
    assert list(result.table["scenarios"].iloc[:-2]) == list(counts)


def test_enumeration_reproduces_the_reference_counts(reference_data):
    result = enumeration(load_network(reference_data / "instances" / "highwinds"), 4)
    assert list(result.table["scenarios"].iloc[:5]) == [0, 0, 6, 328, 8817]


def test_monte_carlo_covers_at_its_stated_rate():
    network = awkward(1)
    truth = by_slice(network, overloads(network)).sum()
    runs = [monte_carlo(network, 2000, delta=0.2, rng=seed) for seed in range(40)]
    assert sum(not run.lower <= truth <= run.upper for run in runs) <= stats.binom.ppf(0.999, 40, 0.2)
    assert np.mean([run.estimate for run in runs]) == pytest.approx(truth, abs=4 * (truth / 80_000) ** 0.5)
    assert monte_carlo(network, 2000, delta=0.2, rng=0) == runs[0]


def test_a_program_whose_event_is_a_binomial_tail():
    x, output = cp.Parameter(6), cp.Variable(6, nonneg=True)
    problem = cp.Problem(cp.Maximize(cp.sum(output)), [output <= 1 - x])
    program = TwoStageProgram(problem, x, p=0.2, threshold=3.5)
    slices = stats.binom.pmf(range(7), 6, 0.2) * (np.arange(7) >= 3)
    assert enumeration(program).lower == pytest.approx(slices.sum())
    estimate = monte_carlo(program, 5000, delta=1e-3, rng=0)
    assert estimate.lower <= slices.sum() <= estimate.upper
    for options in ({}, {"cover": "rlt"}, {"measure": "checked", "epsilon": 0.1, "rng": 0, "max_samples": 5000}):
        assert_brackets(pipeline(program, 4, **options), slices)
    with pytest.raises(InputError, match="need a network"):
        pipeline(program, 2, cover="g-cuts")


def test_a_failure_may_set_an_entry_of_x_to_another_value_than_one():
    x, y = cp.Parameter(3), cp.Variable()
    program = TwoStageProgram(cp.Problem(cp.Minimize(y), [y >= cp.sum(x)]), x, p=[{0.5: 0.1}] * 3, threshold=0.75)
    truth = stats.binom.sf(1, 3, 0.1)
    assert enumeration(program).upper == pytest.approx(truth)
    checked = pipeline(program, 3, measure="checked", epsilon=0.2, delta=1e-4, rng=0, max_samples=2000)
    assert 0.5 * truth < checked.lower <= truth <= checked.upper


@pytest.mark.parametrize("p, truth", [(0, 0), (1, 1)])
def test_sure_failures_and_none(p, truth):
    network = ring(demand=0.5).replace(p=p)
    options = {}, {"measure": "sampling", "rng": 0}, {"cover": "chance", "measure": "union"}
    for result in (enumeration(network), *(pipeline(network, 9, **chosen) for chosen in options)):
        assert result.lower <= truth == result.upper


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: pipeline(ring(), -1), "budget"),
        (lambda: pipeline(ring(), 1, cover="gcuts"), "did you mean 'g-cuts'"),
        (lambda: pipeline(ring(), 1, measure="count"), "did you mean 'counter'"),
        (lambda: pipeline(ring(), 1, cover=[KnapsackSet([1], 1)]), "1 variables"),
        (lambda: pipeline(ring(), 1, measure="sampling", epsilon=1e-6), "max_samples"),
        (lambda: pipeline("geant", 1), "load_network"),
        (lambda: enumeration(ring(200)), "scenarios with up to 200 failures, and the limit"),
        (lambda: monte_carlo(ring(), 0), "samples"),
    ],
)
def test_refusals_name_their_cause(call, message):
    with pytest.raises(InputError, match=message):
        call()
