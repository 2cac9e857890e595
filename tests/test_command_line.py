import dataclasses
import inspect
import json
import math
import subprocess
import sys

import pytest

import workbench as wb
from workbench import cli


def run(capsys, *arguments):
    try:
        code = cli.main(list(map(str, arguments)))
    except SystemExit as stop:
        code = stop.code
    return code, *capsys.readouterr()


def test_bound_prints_json_alone_on_standard_output(capsys):
    code, out, err = run(capsys, "bound", "abilene", "--json", "--epsilon", "1e-6")
    record = json.loads(out)
    assert code == 0 and record["converged"] is True and record["seconds"] > 0 and "note:" in err
    assert record["lower"] <= 1.10912995e-3 and 1.10912994e-3 <= record["upper"] <= record["lower"] * (1 + 1e-6)


def test_text_is_rounded_outward_and_names_its_guarantee(capsys):
    _, out, _ = run(capsys, "bound", "abilene", "--epsilon", "1e-6")
    assert "0.001109 <= Pr[overload] <= 0.00111 (certified)" in out
    assert "with 90% confidence" in run(capsys, "estimate", "abilene", "--delta", "0.1")[1]


def test_estimate_matches_python_for_a_seed(capsys):
    record = json.loads(run(capsys, "estimate", "geant", "--p", "0.1", "--epsilon", "0.1", "--seed", 3, "--json")[1])
    result = wb.estimate(wb.load_network("geant", p=0.1), epsilon=0.1, rng=3)
    assert [record[key] for key in ("estimate", "lower", "upper")] == [result.estimate, result.lower, result.upper]


def test_info_reads_files_and_gives_null_for_a_cut_off_demand(capsys, tmp_path):
    (tmp_path / "links.csv").write_text("source,target,capacity\na,b,10\nc,d,10\n")
    for target, utilization in ("b", pytest.approx(0.5)), ("c", None):
        (tmp_path / "traffic.csv").write_text(f"source,target,demand\na,{target},5\n")
        code, out, _ = run(capsys, "info", tmp_path / "links.csv", "--demands", tmp_path / "traffic.csv", "--json")
        record = json.loads(out)
        assert (code, record["nodes"], record["links"], record["utilization"]) == (0, 4, 2, utilization)
        assert any("0.001" in note for note in record["notes"])


@pytest.mark.parametrize(
    "arguments, words",
    [
        (["bound", "gaent"], "geant"),
        (["bound", "geant", "--p", "1.5"], "between 0 and 1"),
        (["bound", "geant", "--epsilon", "small"], "epsilon"),
        (["bound", "geant", "--budget", "-1"], "budget"),
        (["bound", "geant", "--time-limit", "soon"], "--time-limit"),
        (["bound", "geant", "--checkpoint", "no/such/folder/file"], "folder"),
        (["bound", "geant", "--epsilom", "1"], "--epsilom"),
        (["estimate", "geant", "--seed", "x"], "seed"),
        (["info"], "NETWORK"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(capsys, arguments, words):
    code, out, err = run(capsys, *arguments)
    assert (code, out) == (2, "") and words in err and len(err.splitlines()) == 1


def test_an_estimate_with_no_evidence_is_null_in_json_and_words_in_text(capsys, monkeypatch):
    result = dataclasses.replace(wb.estimate(wb.load_network("abilene"), rng=0), estimate=math.nan, samples=0)
    monkeypatch.setattr(wb, "estimate", lambda *arguments, **settings: result)
    assert json.loads(run(capsys, "estimate", "abilene", "--json")[1], parse_constant=pytest.fail)["estimate"] is None
    text = run(capsys, "estimate", "abilene")[1]
    assert "no estimate" in text and "nan" not in text


@pytest.fixture
def priced(tmp_path):
    """A folder with one link, which a second would protect."""
    (tmp_path / "links.csv").write_text("source,target,capacity,p\na,b,10,1e-2\n")
    (tmp_path / "demands.csv").write_text("source,target,demand\na,b,5\n")
    (tmp_path / "options.csv").write_text('source,target,capacity,cost\na,b,10,"12,000"\n')
    return tmp_path


@pytest.mark.parametrize(
    "flags, cost",
    [(["--decimal", "."], 12_000), (["--decimal", ","], 12), (["--decimal", ",", "--option-decimal", "."], 12_000)],
)
def test_a_plan_reads_its_prices_with_the_decimal_mark(capsys, priced, flags, cost):
    _, out, _ = run(capsys, "plan", priced, "--options", priced / "options.csv", "--target", "1e-3", "--json", *flags)
    record = json.loads(out)
    assert record["cost"] == cost and any("separate fibre" in phrase for phrase in record["assumptions"])


def test_a_plan_at_invented_costs_says_so_and_points_to_the_prices(capsys, priced):
    _, out, err = run(capsys, "plan", priced, "--target", "1e-3")
    assert "invented costs" in out and "separate fibre" in out and "--options" in err


def test_every_argument_of_the_loader_is_a_flag():
    assert set(inspect.signature(wb.load_network).parameters) == {"source", *cli.NETWORK_FLAGS}


def test_importing_and_help_load_no_heavy_library():
    script = "import sys, workbench.cli; workbench.cli._parser().format_help(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "numba", "cvxpy", "pandas", "matplotlib"} & set(loaded)
