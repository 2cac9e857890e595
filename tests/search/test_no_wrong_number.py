"""What stands around the searches: results that refuse to be wrong, and figures that need evidence."""

import dataclasses
import math
import signal

import cvxpy as cp
import numpy as np
import pytest

import workbench as wb
from workbench.search.engine import Engine


def any_failure(parts=2, threshold=0.5):
    x, y = cp.Parameter(parts), cp.Variable()
    return wb.TwoStageProgram(cp.Problem(cp.Minimize(y), [y >= cp.sum(x)]), x, p=0.1, threshold=threshold)


@pytest.mark.parametrize("lower", [0.9, math.nan])
def test_bounds_that_cross_are_an_error(lower):
    network = wb.load_network("abilene")
    for result in wb.bound(network), wb.estimate(network, rng=0), wb.expected_loss(network, time_limit=0):
        with pytest.raises(ArithmeticError, match="lower bound"):
            dataclasses.replace(result, lower=lower, upper=0.5)


@pytest.mark.parametrize("verb", [wb.bound, wb.estimate, lambda network: wb.headroom(network, target=1e-3)])
def test_a_search_whose_bounds_cross_gives_no_answer(verb, monkeypatch):
    tighten = Engine.tighten
    monkeypatch.setattr(Engine, "tighten", lambda engine, lower, upper: tighten(engine, 2 * upper, upper))
    with pytest.raises(ArithmeticError, match="lower bound"):
        verb(wb.load_network("abilene").replace(demand_scale=1.0123, routing="ecmp"))


@pytest.mark.parametrize("routing", ["optimal", "ecmp"])
def test_deciding_every_scenario_is_convergence(routing):
    ring = wb.Network(tuple("abc"), np.array([(0, 1), (1, 2), (2, 0)]), 3.0, 1, 0.1, 1 - np.eye(3), routing=routing)
    for problem in any_failure(), ring, wb.Mixture([ring, any_failure()]):
        result = wb.bound(problem, epsilon=0)
        assert result.converged and result.reason == "every scenario is decided"
    assert not wb.bound(wb.load_network("geant"), epsilon=0, budget=1).converged


def test_a_setting_that_one_case_lacks_is_refused():
    with pytest.raises(wb.InputError, match="TwoStageProgram.*demand_scale"):
        wb.Mixture([wb.load_network("abilene"), any_failure()]).replace(demand_scale=2)


@pytest.mark.parametrize("verb", [wb.estimate, wb.expected_loss])
def test_there_is_no_point_estimate_without_evidence(verb):
    result = verb(wb.load_network("geant"), time_limit=0, rng=0)
    assert math.isnan(result.estimate) and result.samples == 0
    for shown in repr(result), result._repr_html_():
        assert "no scenario was sampled" in shown and "nan" not in shown


@pytest.mark.parametrize("settings", [{}, {"routing": "ecmp"}, {"routing": "ecmp", "router_p": 1e-5}])
@pytest.mark.parametrize("copies", [0, 2, 9])
def test_a_checkpoint_of_other_traffic_is_left_alone(settings, copies, tmp_path):
    def problem(last):
        return wb.Mixture([network] * (copies - 1) + [last]) if copies else last

    network = wb.load_network("abilene", **settings)
    other = dataclasses.replace(network, demand=network.demand * np.random.default_rng(0).random((11, 11)))
    path = tmp_path / "checkpoint.zip"
    wb.bound(problem(network), epsilon=10, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(wb.InputError, match="another problem"):
        wb.bound(problem(other), epsilon=10, checkpoint=path)
    assert path.read_bytes() == before
    assert wb.bound(problem(network).replace(p=0.01, demand_scale=1.1), epsilon=10, checkpoint=path).converged


def test_ctrl_c_costs_no_bounds_even_as_a_search_ends(monkeypatch):
    close = Engine.close
    monkeypatch.setattr(Engine, "close", lambda engine: (signal.raise_signal(signal.SIGINT), close(engine)))
    table = wb.sweep(wb.load_network("abilene"), p=[1e-3, 2e-3])
    assert table.lower[0] > 0 and table.error[1] == "interrupted"
