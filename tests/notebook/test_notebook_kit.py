import csv
import itertools
import re
import threading

import cvxpy as cp
import ipywidgets as widgets
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import workbench as wb
from workbench import notebook
from workbench.notebook.live import Worker
from workbench.notebook.parameters import declared

CELL = """
quick = False
seed = 0
p = 1e-3
budget: int | None = 3
limit = None
name = "geant"
sizes = [10, 20]
levels = [1, 0.5]
"""


@pytest.fixture
def shown(monkeypatch):
    """All that is displayed, with each piece of HTML as a bundle."""
    outputs = []

    def display(thing, **options):
        outputs.append({"text/html": thing._repr_html_()} if hasattr(thing, "html") else thing)

    for module, name in (notebook.outputs, "display"), (notebook.live, "display"), (notebook.live, "update_display"):
        monkeypatch.setattr(module, name, display)
    return outputs


@pytest.mark.parametrize(
    ("name", "spellings", "meaning"),
    [
        ("p", ["1e-3", "0.001", 0.001, " 1E-3 "], 0.001),
        ("p", [1, "1"], 1.0),
        ("quick", ["false", "False", False, 0, "no"], False),
        ("quick", ["true", True, 1], True),
        ("seed", ["1e3", 1000.0, "1000"], 1000),
        ("seed", [str(2**70 + 1), 2**70 + 1], 2**70 + 1),
        ("budget", ["None", None, "null"], None),
        ("budget", ["2", 2.0], 2),
        ("limit", ["1e-3", 0.001], 0.001),
        ("name", ["1e-3"], "1e-3"),
        ("name", ["none"], "none"),
        ("sizes", ["1,2", "[1, 2]", ["1", 2.0]], [1, 2]),
        ("sizes", [7, "7"], [7]),
        ("levels", [["1e-3", 1], "1e-3, 1"], [0.001, 1.0]),
    ],
)
def test_a_value_means_the_same_however_it_is_spelt(name, spellings, meaning):
    assert {repr(declared(CELL)[name].read(value)) for value in spellings} == {repr(meaning)}


@pytest.mark.parametrize(
    ("name", "value"), [("p", "often"), ("p", "nan"), ("p", None), ("quick", "2"), ("seed", "1.5"), ("sizes", "1,x")]
)
def test_a_value_of_the_wrong_type_names_its_parameter(name, value):
    with pytest.raises(wb.InputError, match=f"parameter {name}"):
        declared(CELL)[name].read(value)


def test_a_parameter_is_refused_if_a_value_derived_from_it_would_go_stale():
    parameters = declared("quick = False\ntrials = 10 if quick else 1000")
    assert parameters["trials"].read("1e2") == 100
    with pytest.raises(wb.InputError, match="trials is computed from quick"):
        parameters["quick"].read("true")


def test_a_table_rounds_bounds_outward_and_keeps_text_as_text(shown):
    row = {"<i>": "<b>$x$", "lower": 0.12349, "cover_upper": 0.12341, "G-cut": 0.12341, "plain": 0.12341, "n": 123456.0}
    notebook.table(pd.DataFrame([row]), upper=["G-cut"])
    page = shown[0]["text/html"]
    assert "<td>0.1234</td><td>0.1235</td><td>0.1235</td><td>0.1234</td><td>123500</td>" in page
    assert "<b>" not in page and "<i>" not in page and "$x$" not in page


def test_a_table_shows_every_row_and_a_named_index(shown):
    notebook.table(pd.DataFrame({"square": [n * n for n in range(200)]}).rename_axis("n"))
    assert shown[0]["text/html"].count("<tr>") == 201
    assert "<td>100</td><td>10000</td>" in shown[0]["text/html"]


def test_a_saved_figure_has_its_exact_numbers_and_no_live_formula(shown, tmp_path, monkeypatch):
    monkeypatch.setenv("WORKBENCH_FIGURES", str(tmp_path))
    data = pd.DataFrame({"=link": ["=A1"], "share": [-1 / 3], "links": [("@a", "b")]})
    notebook.show(wb.plots.axes(1, 2), "shares", data)
    rows = list(csv.reader((tmp_path / "shares.csv").read_text().splitlines()))
    assert rows == [["'=link", "share", "links"], ["'=A1", repr(-1 / 3), "'@a, b"]]
    assert (tmp_path / "shares.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "shares.png").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(wb.InputError, match="two figures"):
        notebook.show(wb.plots.axes(), "shares", data)


def test_a_slider_holds_a_value_outside_its_range():
    assert notebook.slider(12, 0, 5).value == 12
    assert notebook.log_slider(3e-9, 1e-4, 0.1).value == pytest.approx(3e-9, rel=1e-12, abs=0)
    assert notebook.log_slider(0, 1e-4, 0.1).value == 0


def test_a_live_panel_follows_its_control_and_shows_errors(shown, monkeypatch):
    worker = Worker()
    monkeypatch.setattr(notebook.panels, "Worker", lambda: worker)
    control = widgets.IntSlider(1)
    notebook.interact(lambda n: f"<{12 // n}>", n=control)
    model = shown[1]["application/vnd.jupyter.widget-view+json"]["model_id"]
    view = widgets.widget_serialization["from_json"](f"IPY_MODEL_{model}", None).children[1]
    assert "&lt;12&gt;" in view.value and "&lt;12&gt;" in shown[0]["text/html"]
    for value, expected in [(0, "ZeroDivisionError"), (4, "&lt;3&gt;")]:
        control.value = value
        assert worker.wait(30) and expected in view.value and "opacity" not in view.value
        assert expected in shown[-1]["text/html"] and f"n = {value}" in shown[-1]["text/html"]  # the still follows


@pytest.mark.parametrize(
    "returned",
    [lambda ax: ax[0], lambda ax: ax, lambda ax: ax[0].figure, lambda ax: ax[0].plot([1]), lambda ax: (ax[1], "so")],
)
@pytest.mark.parametrize("batch", [False, True])
def test_a_callback_may_return_its_plot(shown, monkeypatch, returned, batch):
    monkeypatch.setattr(notebook.panels, "in_batch", lambda: batch)
    notebook.interact(lambda: returned(wb.plots.axes(1, 2, size=(2, 1))))
    pages = "".join(item.get("text/html", "") if isinstance(item, dict) else f"<img {item.format}>" for item in shown)
    assert pages.count("<img") == 1 and not re.search("Axes|Panel|Line2D|Figure|Page", pages.split("<img")[0])


def test_a_worker_tells_the_running_job_and_skips_all_but_the_latest():
    worker, running, release, done = Worker(), threading.Event(), threading.Event(), []

    def first(superseded):
        running.set()
        release.wait(30)
        done.append(superseded.is_set())

    worker.submit(first)
    running.wait(30)
    for number in range(5):
        worker.submit(lambda superseded, number=number: done.append((number, superseded.is_set())))
    release.set()
    assert worker.wait(30) and done == [True, (4, False)]


def test_a_sentence_keeps_users_text_as_text(shown):
    notebook.say("<b>A$B$</b> is met.", "leaves unread <i>")
    assert not re.search(r"<b>|<i>|\$B\$", shown[0]["text/html"]) and "leaves unread" in shown[0]["text/html"]


def test_a_kept_result_stays_in_the_current_folder(shown, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = wb.bound(wb.load_network("abilene"))
    assert notebook.keep(result, "mine.zip") == tmp_path.resolve() / "mine.zip"
    assert wb.load_result("mine.zip").upper == result.upper and "mine.zip" in shown[0]["text/html"]
    with pytest.raises(wb.InputError, match="name of a file"):
        notebook.keep(result, "folder/mine.zip")


def test_the_linear_form_has_the_models_value_despite_equations_constants_and_products():
    x, y = cp.Parameter(2), cp.Variable(3, nonneg=True)
    cost = [10, 20, 90] @ y + 7 * x[0] - 40
    rows = [y[0] <= 60 * (1 - x[0]), y[1] <= 50, y[0] + (1 - x[1]) * y[1] + y[2] == 100]
    problem = cp.Problem(cp.Minimize(cost), rows)
    A, B, c, e = notebook.linear_form(wb.TwoStageProgram(problem, x, p=0.1, threshold=0))
    for scenario in itertools.product((0, 1), repeat=2):
        x.value = np.array(scenario)
        assert linprog(e, A, c - B @ scenario, bounds=(None, None)).fun == pytest.approx(problem.solve(cp.HIGHS))


@pytest.mark.parametrize(
    "objective, p, cause",
    [
        (lambda y: cp.Maximize(-y), 0.1, "maximises"),
        (lambda y: cp.Minimize(cp.square(y)), 0.1, "square"),
        (cp.Minimize, [{0.5: 0.1, 1: 0.1}], "states"),
    ],
)
def test_a_model_with_no_linear_form_is_refused(objective, p, cause):
    x, y = cp.Parameter(1), cp.Variable()
    program = wb.TwoStageProgram(cp.Problem(objective(y), [y >= x[0]]), x, p=p, threshold=0)
    with pytest.raises(wb.InputError, match=cause):
        notebook.linear_form(program)
