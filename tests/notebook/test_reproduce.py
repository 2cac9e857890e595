import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import papermill
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import workbench as wb
from workbench.notebook.cleaning import drop_passing_notices
from workbench.notebook.lab import own_kernel, working_copy
from workbench.notebook.pages import web_page
from workbench.notebook.parameters import declared
from workbench.notebook.reproduce import reproduce
from workbench.resources import NOTEBOOKS

KIT = ["import pandas as pd\nimport workbench as wb\nfrom workbench import notebook", "notebook.start()"]
FIGURE = """
def draw(p):
    notebook.show(wb.plots.axes(), "curve", pd.DataFrame({"p": [p]}))
    notebook.table(pd.DataFrame({"upper": [1 / p]}))
control = notebook.log_slider(p, 1e-5, 1)
notebook.interact(draw, p=control)
"""
SHIPPED = sorted(NOTEBOOKS.glob("*.ipynb"))


def write(path, first, *rest):
    parameters = new_code_cell("quick = False\nseed = 0\np = 0.5", metadata={"tags": ["parameters"]})
    cells = [new_markdown_cell("# A <title>\n\n$x_i \\leq b$ [on](next.ipynb)"), new_code_cell(first), parameters]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"}}
    nbformat.write(new_notebook(cells=cells + [new_code_cell(cell) for cell in rest], metadata=kernel), path)
    return str(path)


def run(*notebooks, output=None, **parameters):
    return reproduce(list(notebooks), quick=True, output=output, parameters=list(parameters.items()))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_writes_all_that_a_collaborator_needs_and_a_failure_leaves_it_whole(tmp_path, monkeypatch, capsys):
    strangers = tmp_path / "jupyter" / "kernels" / "python3"
    strangers.mkdir(parents=True)
    (strangers / "kernel.json").write_text(json.dumps({"argv": ["false"], "display_name": "x", "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    Path("beside.txt").write_text("relative")
    where = "import sys; print(sys.executable, open('beside.txt').read(), quick)"
    assert run(write("study {1}.ipynb", *KIT, FIGURE, where), p="1e-3", seed="7") == 0

    executed = nbformat.read("reproduced/study {1}.ipynb", as_version=4)
    assert "widgets" not in executed.metadata
    assert any("image/png" in output.data for output in executed.cells[-2].outputs)
    assert executed.cells[-1].outputs[0].text == f"{sys.executable} relative True\n"
    page = Path("reproduced/study {1}.html").read_text()
    assert "data:image/png" in page and "<td>1000</td>" in page and 'alt="x_i \\leq b"' in page
    assert 'href="next.html"' in page and not re.search(r"<script|<link|(src=.|url\(.?)http", page)
    record = json.loads(Path("reproduced/study {1}.json").read_text())
    assert record["parameters"] == {"quick": True, "seed": 7, "p": 0.001} and record["seeds"] == {"seed": 7}
    assert record["versions"]["papermill"] == papermill.__version__
    assert Path("reproduced/figures/study {1}/curve.csv").read_text() == "p\n0.001\n"
    index = Path("reproduced/index.html").read_text()
    assert "A &lt;title&gt;" in index and "a quick run" in index
    assert "This is a quick run" in page and "seed = 7, p = 0.001" in page and 'href="index.html"' in page

    before = contents("reproduced")
    moved = "control.min = -400; control.value = 0"
    assert run(write("study {1}.ipynb", *KIT, FIGURE, moved), p="0.1") == 1
    assert re.search(r"study \{1\} failed: .*ZeroDivisionError", capsys.readouterr().err)
    after = contents("reproduced")
    assert after.pop(Path("reproduced/study {1}.failed.ipynb")) and after == before


def test_a_page_drops_what_only_a_live_reader_needs_and_keeps_warnings():
    pieces = ["workbench: compiling fast kernels", " on first use.\n\r3 s: [0, 1]", "\r   \r", "note: take care\r\n"]
    waited = new_code_cell("", outputs=[new_output("stream", name="stderr", text=text) for text in pieces])
    silent = new_code_cell("", outputs=[new_output("stream", name="stderr", text=pieces[0] + "\n")])
    notebook = new_notebook(cells=[new_markdown_cell("Move any control", metadata={"tags": ["live"]}), waited, silent])
    drop_passing_notices(notebook)
    assert [output.text for output in waited.outputs] == [pieces[-1]] and not silent.outputs
    assert "Move any" not in web_page(notebook, "page", {}) and len(notebook.cells) == 3


def test_a_page_names_only_what_was_changed_and_keeps_it_as_text():
    assert 'class="wb-notice"' not in web_page(new_notebook(), "page", {})
    page = web_page(new_notebook(), "page", {"network": "<i>.xlsx"})
    assert "&lt;i&gt;.xlsx" in page and "quick run" not in page


def test_an_error_that_ipywidgets_swallows_fails_its_notebook_and_no_other(capsys):
    swallowed = write("bad.ipynb", "import ipywidgets", "ipywidgets.interact(lambda n: 1 / n, n=0);")
    drawn = write("good.ipynb", "import ipywidgets", "box = ipywidgets.Output()\nwith box: print(6 * 7)\nbox")
    assert run(swallowed, drawn) == 1
    assert re.search("bad failed: .*ZeroDivisionError", capsys.readouterr().err)
    assert not Path("reproduced/bad.html").exists()
    assert nbformat.read("reproduced/good.ipynb", as_version=4).cells[-1].outputs[0].text == "42\n"


def test_ctrl_c_ends_the_kernel_and_leaves_nothing_half_written():
    endless = write("endless.ipynb", "import os, time; open('pid', 'w').write(str(os.getpid())); time.sleep(600)")
    command = "import signal, sys; signal.signal(2, signal.default_int_handler); from workbench.cli import main; "
    process = subprocess.Popen([sys.executable, "-c", command + "sys.exit(main())", "reproduce", endless])
    while process.poll() is None and not (Path("pid").exists() and Path("pid").read_text()):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert process.wait(120) == 130 and not list(Path("reproduced").iterdir())
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("pid").read_text()), 0)


def test_plain_papermill_converts_values_and_refuses_a_misspelt_name():
    path = write("study.ipynb", *KIT, "print(repr((p, quick)))")
    with own_kernel():
        executed = papermill.execute_notebook(path, None, {"p": "1e-3", "quick": "false"}, progress_bar=False)
        assert executed.cells[-1].outputs[0].text == "(0.001, False)\n"
        with pytest.raises(papermill.PapermillExecutionError, match="did you mean 'seed'"):
            papermill.execute_notebook(path, None, {"sead": 1}, progress_bar=False)


def test_bad_input_is_refused_before_anything_runs():
    path = write("study.ipynb", "")
    Path("broken.ipynb").write_text("[not a notebook")
    before = contents(".")
    for arguments, options, message in [
        ([path], {"sead": "1"}, "did you mean 'seed'"),
        ([path], {"p": "often"}, "study: parameter p must be"),
        (["start-hear"], {}, "01-start-here"),
        (["broken.ipynb"], {}, "cannot be read as a notebook"),
        ([path], {"output": Path(".")}, "would be overwritten"),
        ([path], {"output": Path(path)}, "cannot make the output folder"),
    ]:
        with pytest.raises(wb.InputError, match=message):
            run(*arguments, **options)
    assert contents(".") == before


def test_lab_restores_a_missing_notebook_and_never_overwrites_an_edited_one(tmp_path):
    folder = working_copy(tmp_path)
    edited = folder / SHIPPED[0].name
    edited.write_text("mine")
    assert working_copy(tmp_path) == working_copy(folder) == folder
    assert edited.read_text() == "mine"
    edited.unlink()
    assert {path.name: data for path, data in contents(working_copy(tmp_path)).items()} == {
        path.name: path.read_bytes() for path in SHIPPED
    }


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_a_shipped_notebook_is_clean_and_parameterised(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    assert notebook.metadata.kernelspec.name == "python3" and "widgets" not in notebook.metadata
    (number,) = [number for number, cell in enumerate(code) if "parameters" in cell.metadata.get("tags", [])]
    parameters = declared(code[number].source)
    assert {"quick", "seed"} <= parameters.keys() and not any(parameter.derived for parameter in parameters.values())
    assert papermill.inspect_notebook(str(path)).keys() == parameters.keys(), (
        "Papermill trips on | and on '=' in a comment"
    )
    assert "notebook.start()" in code[number + 1].source
    page = web_page(notebook, path.stem, {})
    assert 'class="formula"' not in page, "a formula cannot be typeset offline"
    assert not re.search(r"(?i)\bmove (any|the|a) (control|slider)", page), "give that cell the tag 'live'"
