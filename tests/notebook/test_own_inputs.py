"""The shipped notebooks on a reader's own workbook or model. Their cells run in this process, which is quicker."""

import nbformat
import pandas as pd
import pytest

import workbench as wb
from workbench import notebook
from workbench.resources import NOTEBOOKS

MODEL_WITH_AN_EQUATION = """
x = cp.Parameter(3)
made = cp.Variable(4, nonneg=True)
rows = [made[:3] <= 50 * (1 - x), cp.sum(made) == 120]
supply = cp.Problem(cp.Minimize([10, 10, 10, 40] @ made + 25), rows)
"""


def run_cells(name, parameters, replaced=None, until=None):
    """The variables of a quick run. ``replaced`` has other code for some cells, and ``until`` is the last cell's id."""
    variables = {}
    for cell in nbformat.read(NOTEBOOKS / f"{name}.ipynb", as_version=4).cells:
        if cell.cell_type == "code":
            exec((replaced or {}).get(cell.id, cell.source), variables)
        if "parameters" in cell.metadata.get("tags", []):
            variables.update(parameters, quick=True)
        if cell.id == until:
            break
    return variables


@pytest.fixture(autouse=True)
def no_pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(notebook, "show", lambda *arguments: None)


def write_workbook(routing, prices):
    """A triangle. Under ECMP all traffic takes a link that is too small once it has lost a sub-link."""
    links = {"from": ["A", "A", "C"], "to": ["B", "C", "B"], "capacity": 100, "sublinks": [2, 1, 1], "p": 0.001}
    with pd.ExcelWriter("mine.xlsx") as book:
        pd.DataFrame(links | {"routing": routing}).to_excel(book, sheet_name="Links", index=False)
        pd.DataFrame({"from": ["A"], "to": ["B"], "demand": [80]}).to_excel(book, sheet_name="Traffic", index=False)
        if prices:
            offers = {"from": ["A", "A"], "to": ["B", "C"], "capacity": 100, "p": 0.001, "cost": [70, 900]}
            pd.DataFrame(offers).to_excel(book, sheet_name="Upgrades", index=False)


def test_the_planners_notebook_keeps_the_workbooks_routing(capsys):
    write_workbook("ecmp", prices=False)
    found = run_cells("07-your-network", {"network": "mine.xlsx"}, until="cell-07")
    assert found["today"].lower > 1e-3 and "misses its target" in capsys.readouterr().out


@pytest.mark.parametrize("prices", [True, False])
def test_the_planners_notebook_finds_the_prices_or_says_that_it_made_them_up(prices, capsys):
    write_workbook("optimal", prices)
    found = run_cells("07-your-network", {"network": "mine.xlsx", "availability": 1 - 1e-7})
    shown = capsys.readouterr().out
    assert found["best"].cost == (70 if prices else 1) and ("made-up costs" in shown) != prices
    assert found["shopping_list"](found["best"]).startswith("A-B")
    assert wb.load_result("mine-upgraded.zip").upper == found["best"].result.upper
    as_today = found["growth"].query("demand_scale == 1").set_index("network")["upper"]
    assert as_today["with the plan"] <= found["target"] < as_today["today"]


def test_the_policy_by_hand_honours_an_equation_and_a_constant():
    found = run_cells("02-policies", {"budget": 1}, {"cell-05": MODEL_WITH_AN_EQUATION}, until="cell-11")
    worst = 100 * 10 + 20 * 40 + 25
    assert found["best_policy"].value == pytest.approx(worst) and found["relaxation"].value == pytest.approx(worst)
