"""Programs that are made in turn, copies that ``replace`` makes and saved programs each stay their own model."""

import cvxpy as cp
import numpy as np
import pytest
from program_models import cube, grid_model, rts79, rts79_table, small_grid

import workbench as wb

SIZE = np.array([4.0, 3, 2])


def program_of(objective, constraints, x, p=0.1):
    return wb.TwoStageProgram(cp.Problem(objective, constraints), x, p=p, threshold=6)


def market(load=5.0, size=SIZE, price=(1.0, 2, 3), cap=np.inf, fee=0.0, weight=1.0, p=0.1):
    x, power, shed = cp.Parameter(3), cp.Variable(3, nonneg=True, name="power"), cp.Variable(nonneg=True)
    cost = price @ power + 10 * shed + fee + weight * cp.norm1(power - 1)
    rows = [power <= cp.multiply(size, 1 - x), cp.sum(power) + shed == 0.5 * load + load / 2, power[0] <= cap]
    return program_of(cp.Minimize(cost), rows, x, p)


def values_of(model, **numbers):
    return model(**numbers).value(cube(3))


@pytest.mark.parametrize(
    "change", [{"load": 7.0}, {"size": SIZE[::-1]}, {"price": (3.0, 2, 1)}, {"cap": 1.0}, {"fee": 2.0}, {"weight": 3.0}]
)
def test_a_model_that_follows_a_like_one_is_read_for_itself(change):
    expected = values_of(market, **change)
    assert values_of(market) != pytest.approx(expected)
    assert market(**change).value(cube(3)) == pytest.approx(expected)


def test_copies_that_differ_in_a_right_hand_side_share_their_matrices():
    program = market(cp.Parameter(name="load", value=5.0))
    assert program.replace(parameters={"load": 7}).A is program.A
    assert market(5.0).A is not market(5.0).A


@pytest.mark.parametrize(
    "change",
    [
        {"load": 7},
        {"size": SIZE[::-1]},
        {"price": [3, 2, 1]},
        {"cap": 1},
        {"cap": np.inf},
        {"fee": 2, "load": 1, "size": 1},
    ],
)
def test_replace_sets_parameters_before_and_after_saving(change, tmp_path):
    start = {"load": 5.0, "size": SIZE, "price": np.array([1.0, 2, 3]), "cap": 9.0, "fee": 0.0}
    parameters = {name: cp.Parameter(np.shape(value), name=name, value=value) for name, value in start.items()}
    program, expected = (
        market(**parameters),
        values_of(market, **{key: np.array(v, float) for key, v in change.items()}),
    )
    wb.bound(program).save(tmp_path / "saved")
    assert program.replace(parameters={parameters[key]: v for key, v in change.items()}).value(
        cube(3)
    ) == pytest.approx(expected)
    assert wb.load_result(tmp_path / "saved").problem.replace(parameters=change).value(cube(3)) == pytest.approx(
        expected
    )
    assert program.value(cube(3)) == pytest.approx(values_of(market))
    assert parameters["load"].value == 5


def test_a_parameter_that_is_built_in_is_read_anew_and_cannot_be_replaced():
    weight = cp.Parameter(nonneg=True, value=1.0, name="weight")
    program = market(weight=weight)
    weight.value = 3.0
    assert market(weight=weight).value(cube(3)) == pytest.approx(values_of(market, weight=3.0))
    with pytest.raises(wb.InputError, match="weight is built in"):
        program.replace(parameters={weight: 2})


@pytest.mark.parametrize(
    ("parameters", "reason"),
    [
        ({"lode": 1}, "did you mean 'load'"),
        ({"load": [1, 2]}, "load must be a number"),
        ({"load": "high"}, "load must be a number"),
        ({"load": np.nan}, "load must be a number"),
        ({"load": np.inf}, "infinite"),
        ([1], "parameters must be"),
    ],
)
def test_bad_parameters_are_refused(parameters, reason):
    with pytest.raises(wb.InputError, match=reason):
        market(cp.Parameter(name="load", value=5.0)).replace(parameters=parameters)


@pytest.mark.parametrize("limit", ["switch", "own", "shared"])
def test_the_bounds_of_a_lifting_follow_the_limits(limit):
    def model(most):
        x, y = cp.Parameter(3), cp.Variable(3, nonneg=True)
        gain = (1 - x) @ y + (limit != "switch") * 0.5 * cp.sum(y)
        return program_of(cp.Maximize(gain), [cp.sum(y) <= most if limit == "shared" else y <= most], x)

    expected, most = values_of(model, most=50.0), cp.Parameter(value=1.0)
    assert values_of(model, most=1.0) == pytest.approx(expected / 50)
    assert model(50.0).value(cube(3)) == pytest.approx(expected)
    assert model(most).replace(parameters={most: 50}).value(cube(3)) == pytest.approx(expected)


def test_a_saved_program_keeps_its_products_and_states(tmp_path):
    grid = small_grid(0)
    program = wb.TwoStageProgram(*grid_model(grid), p=[{0.5: 0.1, 1: 0.1}, *grid.p[1:]], threshold=1e-3)
    result = wb.bound(program, epsilon=1e-6)
    result.save(tmp_path / "saved")
    loaded = wb.load_result(tmp_path / "saved").problem
    points = cube(7)[::5] * [0.5, 1, 1, 1, 1, 1, 1]
    assert repr(loaded) == repr(program)
    assert loaded.value(points) == pytest.approx(program.value(points))
    assert wb.bound(loaded, epsilon=1e-6).upper == pytest.approx(result.upper, rel=1e-5)
    assert loaded.polynomial.monomials == program.polynomial.monomials


@pytest.mark.parametrize("field", ["row", "variable", "monomial", "setting"])
def test_a_record_with_an_index_out_of_range_is_refused(field):
    record = market()._record()
    record["terms"][field] = record["terms"][field] - 1
    with pytest.raises(wb.InputError, match=f"the {field} of a term"):
        wb.TwoStageProgram._from_record(record)


def test_the_hourly_loads_of_rts79_match_a_convolution():
    grid, loads = rts79(), rts79_table("hourly_load").load_mw.to_numpy()
    law = np.ones(1)
    for size, p in zip(grid.size.astype(int), grid.p, strict=False):
        law = np.convolve(law, np.r_[p, np.zeros(size - 1), 1 - p])
    short = np.append(0, np.cumsum(law))[np.ceil(loads - 1e-3).astype(int)]
    assert (short.sum(), short.max()) == pytest.approx((9.3941, 0.08457806), rel=1e-5)

    x, power, shed, load = (
        cp.Parameter(32),
        cp.Variable(32, nonneg=True),
        cp.Variable(nonneg=True),
        cp.Parameter(value=1),
    )
    problem = cp.Problem(cp.Minimize(shed), [power <= cp.multiply(grid.size, 1 - x), cp.sum(power) + shed == load])
    program = wb.TwoStageProgram(problem, x, p=grid.p[:32], threshold=1e-3)
    result = wb.bound(wb.Mixture([program.replace(parameters={load: value}) for value in loads[::50]]), time_limit=None)
    assert result.lower <= short[::50].mean() <= result.upper <= 1.0101 * result.lower
