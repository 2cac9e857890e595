import numpy as np
import pytest
from deadlines import stop_after
from exact_law import probability

from workbench import KnapsackSet, count, sample
from workbench.clock import Deadline
from workbench.counting import bernstein, karp_luby_madras, sampler, union_bounds

SETS = [KnapsackSet(weights, 1.2) for weights in np.random.default_rng(0).normal(size=(2, 10))]


@pytest.mark.parametrize(
    "measure, sets",
    [
        (lambda **options: count(SETS[0], 0.3, 1e-6, **options), SETS[:1]),
        (lambda **options: bernstein(SETS[0], 0.3, **options), SETS[:1]),
        (lambda **options: union_bounds(SETS[::-1], 0.3, 1e-6, **options), SETS),
        (lambda **options: karp_luby_madras(SETS, 0.3, 0.05, 1e-4, 0, check=lambda x: x[:, 0] < 2, **options), SETS),
    ],
)
def test_stopped_at_any_moment_the_bounds_hold(measure, sets, monkeypatch):
    truth, results = probability(sets, 0.3), [measure(time_limit=0)]
    for checks in range(24):
        stop_after(checks, monkeypatch)
        results.append(measure())
    assert all(result.lower <= truth <= result.upper for result in results)
    assert not results[0].converged and any(not result.converged and result.upper < 1 for result in results)


def test_a_stopped_sampler_returns_its_rows_and_warns(monkeypatch):
    monkeypatch.setattr(sampler, "_BATCH_ENTRIES", 200)
    stop_after(30, monkeypatch)
    with pytest.warns(RuntimeWarning, match="interrupted: only"):
        drawn = sample(SETS[0], 0.3, 1000, rng=0)
    assert 0 < len(drawn) < 1000 and SETS[0].contains(drawn).all()


def test_ctrl_c_in_a_brief_call_reaches_the_loop_around_it():
    with pytest.raises(KeyboardInterrupt), Deadline(young=100):
        raise KeyboardInterrupt


@pytest.mark.parametrize("time_limit", [None, 1000])
@pytest.mark.parametrize("good_calls", [0, 2])
def test_a_timeout_in_the_users_own_check_reaches_the_user(time_limit, good_calls):
    calls = []

    def check(points):
        calls.append(len(points))
        if len(calls) > good_calls:
            raise TimeoutError("my simulator did not answer")
        return np.ones(len(points), bool)

    with pytest.raises(TimeoutError, match="my simulator"):
        karp_luby_madras(SETS, 0.3, rng=0, check=check, time_limit=time_limit)
