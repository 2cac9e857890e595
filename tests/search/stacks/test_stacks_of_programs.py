"""One convolution for many loads, against enumeration."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import workbench as wb
from workbench.search.stacks import program as stacked

P = np.array([0.1, 0.02, 0.7, 0.0, 1.0, 0.3, 0.05])
WHOLE = np.array([20.0, 20, 35, 10, 15, 50, 5])
SCENARIOS = np.array(list(itertools.product([0, 1], repeat=len(P))))
CHANCES = np.where(SCENARIOS, P, 1 - P).prod(axis=1)


def hours(sizes, loads, form="balance", thresholds=None):
    x = cp.Parameter(len(sizes))
    load = cp.Parameter(name="load", value=1.0)
    power = cp.Variable(len(sizes), nonneg=True)
    shed = cp.Variable(nonneg=True)
    constraints = [power <= cp.multiply(sizes, 1 - x)]
    constraints += {
        "balance": [cp.sum(power) + shed == load],
        "limited shedding": [cp.sum(power) + shed >= load, shed <= load],
        "rival limits": [cp.sum(power) + shed == load, shed <= 2 * load, shed <= 90],
    }[form]
    program = wb.TwoStageProgram(cp.Problem(cp.Minimize(shed), constraints), x, p=P, threshold=0)
    thresholds = np.zeros(len(loads)) if thresholds is None else thresholds
    cases = [program.replace(parameters={"load": a}, threshold=b) for a, b in zip(loads, thresholds, strict=True)]
    in_event = np.array(loads)[:, None] - (1 - SCENARIOS) @ sizes > thresholds[:, None] + 1e-9
    return wb.Mixture(cases, np.arange(len(loads))), in_event


@pytest.mark.parametrize("form", ["balance", "limited shedding", "rival limits"])
@pytest.mark.parametrize("sizes", [WHOLE, WHOLE * np.linspace(0.9, 1.1, len(P)) ** 0.5], ids=["whole", "no unit"])
@pytest.mark.parametrize("thresholds", [None, np.arange(30.0) % 4], ids=["one threshold", "several"])
def test_every_hour_has_its_enumerated_probability(form, sizes, thresholds):
    mixture, in_event = hours(sizes, np.arange(5, 155, 5.0), form, thresholds)  # whole sizes tie with these loads
    by_scenario = mixture.weights @ in_event * CHANCES
    result = wb.bound(mixture, epsilon=1e-6, reuse=False)
    assert ("one convolution" in result.method) == (form != "rival limits")
    assert result.converged and result.lower <= by_scenario.sum() * (1 + 1e-14) <= result.upper * (1 + 1e-13)
    for row, chance in zip(result.cases.itertuples(), in_event @ CHANCES, strict=True):
        assert row.given_lower - 1e-14 <= chance <= row.given_upper + 1e-14
    for row in result.by_failures.itertuples():
        assert row.lower - 1e-14 <= by_scenario @ (SCENARIOS.sum(axis=1) == row.failures) <= row.upper + 1e-14
    for row in result.contributions.dropna().itertuples():
        spared = by_scenario @ (1 - SCENARIOS[:, row.Index]) / (1 - P[row.Index])
        assert row.share == pytest.approx(1 - spared / by_scenario.sum(), abs=1e-5)
    for row in result.scenarios.itertuples() if form != "rival limits" else ():
        scenario = [name in row.failed for name in mixture.part_names]
        assert row.probability == pytest.approx(by_scenario[(scenario == SCENARIOS).all(axis=1)].sum())


def test_ties_that_no_grid_decides_are_searched_hour_by_hour(monkeypatch):
    monkeypatch.setattr(stacked, "MAX_ENTRIES", 2**17)
    sizes = WHOLE * np.linspace(0.9, 1.1, len(P)) ** 0.5
    mixture, in_event = hours(sizes, (1 - SCENARIOS[CHANCES > 0][:10]) @ sizes)
    result = wb.bound(mixture, epsilon=1e-9, reuse=False)
    assert result.converged and result.lower == pytest.approx(mixture.weights @ in_event @ CHANCES, rel=1e-8)
    assert list(result.cases.given_lower[1:]) == pytest.approx(in_event[1:] @ CHANCES, rel=1e-6)


def test_the_expected_loss_is_drawn_from_all_hours():
    loads = np.arange(50, 110, 5.0)
    mixture, _ = hours(WHOLE, loads)
    exact = mixture.weights @ np.maximum(loads[:, None] - (1 - SCENARIOS) @ WHOLE, 0) @ CHANCES
    loss = wb.expected_loss(mixture, epsilon=0.1, delta=1e-4, rng=0)
    assert loss.converged and loss.lower <= exact <= loss.upper
