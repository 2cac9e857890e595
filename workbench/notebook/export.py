"""Executed notebooks for a reader who has no kernel and no internet."""

import base64
import io
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import quote

import nbformat
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import math_to_image
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode

from workbench.display import escape

_VIEW = "application/vnd.jupyter.widget-view+json"
_STATE = "application/vnd.jupyter.widget-state+json"

_COMPILER_NOTICE = re.compile(r"^workbench: compiling .*\n?", re.MULTILINE)
_PROGRESS_LINE = re.compile(r"\r[^\n]*\r(?!\n)")  # written over itself, and blank in the end

# JupyterLab's own page, without the scripts that it would fetch. A checkbox hides the code.
_TEMPLATE = """{%- extends 'lab/index.html.j2' -%}
{%- block html_head_js -%}{%- endblock -%}
{%- block html_head_js_mathjax -%}{%- endblock -%}
{%- block html_head_js_mermaidjs -%}{%- endblock -%}
{%- block html_head_css -%}<style>
main { max-width: 1100px; margin: auto }
.wb-switch { display: block; text-align: right; font: 14px system-ui, sans-serif }
body:has(#hide-code:checked) :is(.jp-CodeCell .jp-Cell-inputWrapper, .jp-CodeCell.jp-mod-noOutputs) { display: none }
body:has(#hide-code:checked) .jp-OutputPrompt { visibility: hidden }
@media print { .wb-switch { display: none } }
</style>{%- endblock -%}
{%- block body_header -%}{{ super() }}
<label class="wb-switch"><input type="checkbox" id="hide-code"> Hide the code</label>
{%- endblock -%}
"""
_INDEX = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Reliability workbench</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em }}
figure {{ display: inline-block; margin: 0 1.5em 1em 0 }}
img {{ height: 170px; max-width: 100%; object-fit: contain }}
</style></head>
<body><h1>Reliability workbench</h1>
{sections}
</body></html>
"""


def errors_in(notebook: NotebookNode) -> list[str]:
    """Every error that a cell or a widget showed. Papermill misses those that a widget swallowed."""
    holders = [*notebook.cells, *(model["state"] for model in _widget_models(notebook).values())]
    outputs = [output for holder in holders for output in holder.get("outputs", [])]
    return [f"{output['ename']}: {output['evalue']}" for output in outputs if output["output_type"] == "error"]


def freeze_widgets(notebook: NotebookNode) -> None:
    """Replace each widget by the ordinary outputs that were drawn into it."""
    models = _widget_models(notebook)

    def drawn_into(model_id: str) -> Iterator[Any]:
        state = models.get(model_id.removeprefix("IPY_MODEL_"), {}).get("state", {})
        yield from frozen(state.get("outputs", []))
        for child in state.get("children", []):
            yield from drawn_into(child)
        if state.get("_model_name") == "HTMLModel" and state.get("value"):
            yield nbformat.v4.new_output("display_data", {"text/html": state["value"]})

    def frozen(outputs: list[Any]) -> Iterator[Any]:
        for output in outputs:
            view = output.get("data", {}).get(_VIEW)
            yield from drawn_into(view["model_id"]) if view else [nbformat.from_dict(output)]

    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(frozen(cell.outputs))
    notebook.metadata.pop("widgets", None)


def drop_passing_notices(notebook: NotebookNode) -> None:
    """Remove what only explained a wait: the compiler's notice, and progress lines."""
    for cell in notebook.cells:
        kept: list[Any] = []
        for output in cell.get("outputs", []):
            if kept and output.get("name") == kept[-1].get("name") == "stderr":  # a line may come in pieces
                kept[-1].text += output.text
            else:
                kept.append(output)
        for output in kept:
            if output.get("name") == "stderr":
                output.text = _COMPILER_NOTICE.sub("", _PROGRESS_LINE.sub("", output.text))
        if kept:
            cell.outputs = [output for output in kept if output.get("name") != "stderr" or output.text.strip()]


def title_of(notebook: NotebookNode, otherwise: str) -> str:
    lines = (line for cell in notebook.cells if cell.cell_type == "markdown" for line in cell.source.splitlines())
    return next((line[2:].strip() for line in lines if line.startswith("# ")), otherwise)


def web_page(notebook: NotebookNode, name: str) -> str:
    """One HTML file that holds all its pictures, formulas and styles. Cells with the tag ``live`` are left out."""
    notebook = NotebookNode(notebook, cells=[c for c in notebook.cells if "live" not in c.metadata.get("tags", [])])
    exporter = _Exporter(raw_template=_TEMPLATE)
    return exporter.from_notebook_node(notebook, {"metadata": {"name": title_of(notebook, name)}})[0]


def index_page(folder: Path) -> str:
    """Links to every run that is recorded in the folder, whichever command made it."""
    sections = []
    for path in sorted(folder.glob("*.json")):
        if not (record := read_record(path)):
            continue
        name = quote(path.stem)
        settings = ", ".join(f"{key} = {value!r}" for key, value in record["parameters"].items())
        figures = "".join(
            f'<figure><a href="{stem}.png"><img src="{stem}.png" alt=""></a><figcaption>{escape(figure)}: '
            f'<a href="{stem}.pdf">PDF</a> · <a href="{stem}.csv">CSV</a></figcaption></figure>'
            for figure in record["figures"]
            for stem in [f"figures/{name}/{quote(figure)}"]
        )
        sections.append(
            f'<h2><a href="{name}.html">{escape(record["title"])}</a></h2>\n'
            f'<p><a href="{name}.ipynb">{escape(path.stem)}.ipynb</a> · <a href="{name}.json">record of the run</a>'
            f"<br>{escape(settings)}</p>\n{figures}"
        )
    return _INDEX.format(sections="\n".join(sections))


def read_record(path: Path) -> dict[str, Any] | None:
    """The record of an earlier run, or None if the file is anything else."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and {"title", "parameters", "figures"} <= record.keys() else None


def _widget_models(notebook: NotebookNode) -> dict[str, Any]:
    return notebook.metadata.get("widgets", {}).get(_STATE, {}).get("state", {})


class _Typesetter(IPythonRenderer):
    """Formulas as pictures, in place of MathJax, and links to neighbouring notebooks as links to their pages."""

    def link(self, text: str, url: str, title: str | None = None) -> str:
        return super().link(text, re.sub(r"^([^/:#]+)\.ipynb$", r"\1.html", url), title)

    def inline_math(self, body: str) -> str:
        picture = io.BytesIO()
        font = FontProperties(size=11.5, math_fontfamily="stix")
        try:
            depth = math_to_image(f"${_for_matplotlib(body)}$", picture, font, format="svg")
        except ValueError:
            return f'<code class="formula">{self.escape_html(body)}</code>'
        source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
        text = self.escape_html(body).replace('"', "&quot;")
        return f'<img src="{source}" alt="{text}" style="vertical-align:{-depth:.1f}pt;margin:0">'

    def block_math(self, body: str) -> str:
        return f'<span style="display:block;text-align:center;margin:0.8em">{self.inline_math(body)}</span>'


def _for_matplotlib(formula: str) -> str:
    """It knows only the long names of the relations, and no hints about size."""
    formula = re.sub(r"\\([lgn]e)(?![a-zA-Z])", r"\\\1q", " ".join(formula.split()))
    return re.sub(r"\\(textstyle|displaystyle|[bB]igg?[lr]?)(?![a-zA-Z])", "", formula)


class _Exporter(HTMLExporter):
    def markdown2html(self, source: str) -> str:
        return MarkdownWithMath(renderer=_Typesetter(escape=False, exclude_anchor_links=True)).render(source)
