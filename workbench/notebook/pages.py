"""Web pages of executed notebooks, and their index, for a reader who has no kernel and no internet."""

import base64
import io
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import math_to_image
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath
from nbformat import NotebookNode

from workbench.display import escape
from workbench.notebook.layout import FIGURES, GROUPS, INDEX, RunRecord, files_link, read_record
from workbench.resources import NOTEBOOKS

_QUICK_NOTICE = (
    "<b>This is a quick run.</b> Its experiments are smaller and its figures coarser than the text describes. "
    "For the full ones, run <code>workbench reproduce</code> without <code>--quick</code>."
)

# JupyterLab's own page, without the scripts that it would fetch. A checkbox hides the code. JupyterLab cuts off
# whatever is wider than the screen, so here code, tables and formulas scroll sideways.
_TEMPLATE = """{%- extends 'lab/index.html.j2' -%}
{%- block html_head_js -%}{%- endblock -%}
{%- block html_head_js_mathjax -%}{%- endblock -%}
{%- block html_head_js_mermaidjs -%}{%- endblock -%}
{%- block html_head_css -%}<style>
main { max-width: 1100px; margin: auto }
.wb-bar, .wb-notice { font: 14px/1.5 system-ui, sans-serif }
.wb-bar { display: flex; justify-content: space-between; padding: 4px 0 }
.wb-bar a { color: #0072B2; text-decoration: underline }
.wb-notice { border-left: 4px solid #E69F00; background: #FDF5E6; padding: 6px 10px; overflow-wrap: anywhere }
.wb-formula { display: block; text-align: center; margin: 0.8em 0; overflow-x: auto }
main .wb-formula img { max-width: none }
main .jp-InputArea-editor, main .jp-OutputArea-output { overflow-x: auto }
main .jp-InputArea-editor .highlight { width: max-content; min-width: 100% }
main .jp-RenderedHTMLCommon table { table-layout: auto }
main .jp-RenderedHTMLCommon :is(td, th) { overflow-wrap: normal; word-break: normal }
main .jp-RenderedMarkdown pre { overflow-x: auto; margin-left: 0; margin-right: 0 }
@media (max-width: 760px) {
  body.jp-Notebook { padding: 8px }
  main :is(.jp-InputPrompt, .jp-OutputPrompt, .jp-Collapser) { display: none !important }
  main :is(.jp-InputArea, .jp-OutputArea-child, .jp-InputArea-editor, .jp-OutputArea-output, .jp-MarkdownOutput) {
    display: block !important; box-sizing: border-box; min-width: 0; margin-left: 0 !important; padding-right: 0
  }
  main .jp-RenderedHTMLCommon thead + tbody td { white-space: nowrap }
}
body:has(#hide-code:checked) :is(.jp-CodeCell .jp-Cell-inputWrapper, .jp-CodeCell.jp-mod-noOutputs) { display: none }
body:has(#hide-code:checked) .jp-OutputPrompt { visibility: hidden }
@media print { .wb-bar { display: none } }
</style>{%- endblock -%}
{%- block body_header -%}{{ super() }}
<nav class="wb-bar"><a href="{{ resources.index }}">All notebooks</a>
<label><input type="checkbox" id="hide-code"> Hide the code</label></nav>
{% for notice in resources.notices %}<p class="wb-notice">{{ notice | safe }}</p>{% endfor %}
{%- endblock -%}
"""
_INDEX_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>Reliability workbench</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 1100px; margin: 2em auto; padding: 0 1em }}
p {{ overflow-wrap: anywhere }}
figure {{ display: inline-block; margin: 0 1.5em 1em 0 }}
img {{ max-height: 170px; max-width: 100% }}
</style></head>
<body><h1>Reliability workbench</h1>
{sections}
</body></html>
"""


def title_of(notebook: NotebookNode, otherwise: str) -> str:
    """The notebook's first top heading."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            for line in cell.source.splitlines():
                if line.startswith("# "):
                    return line.removeprefix("# ").strip()
    return otherwise


def web_page(notebook: NotebookNode, name: str, changed: dict[str, Any]) -> str:
    """One HTML file that holds all its pictures, formulas and styles. Cells with the tag ``live`` are left out.

    ``changed`` has the parameters that the run did not leave at their defaults. The page names them at its top.
    """
    cells = [cell for cell in notebook.cells if "live" not in cell.metadata.get("tags", [])]
    resources = {"metadata": {"name": title_of(notebook, name)}, "index": INDEX, "notices": _notices(changed)}
    page, _ = _Exporter(raw_template=_TEMPLATE).from_notebook_node(NotebookNode(notebook, cells=cells), resources)
    return page


def _notices(changed: dict[str, Any]) -> list[str]:
    """What a reader must know before trusting the text, which was written for a full run at the defaults."""
    notices = []
    if changed.get("quick"):
        notices.append(_QUICK_NOTICE)
    others = {name: value for name, value in changed.items() if name != "quick"}
    if others:
        notices.append(f"This run has <b>{_settings_html(others)}</b>. The text was written for the defaults.")
    return notices


def index_page(folder: Path) -> str:
    """Links to every run that is recorded in the folder, whichever command made it."""
    records = {path.stem: read_record(path) for path in sorted(folder.glob("*.json"))}
    shipped = {path.stem[:2]: path.stem for path in NOTEBOOKS.glob("*.ipynb")}
    groups = {title: [shipped.get(number, "") for number in numbers] for title, numbers in GROUPS.items()}
    groups["Other notebooks"] = [name for name in records if name not in shipped.values()]
    sections = []
    for title, names in groups.items():
        entries = [_index_section(name, record) for name in names if (record := records.get(name))]
        if entries:
            sections += [f"<h2>{title}</h2>", *entries]
    return _INDEX_PAGE.format(sections="\n".join(sections))


def _index_section(name: str, record: RunRecord) -> str:
    heading = _link(quote(f"{name}.html"), record["title"])
    if record["parameters"].get("quick"):
        heading += " (a quick run)"
    links = [_link(quote(f"{name}.ipynb"), f"{name}.ipynb"), _link(quote(f"{name}.json"), "record of the run")]
    links += [_link(files_link(name, file), file) for file in record.get("files", [])]
    figures = "".join(_thumbnail(name, figure) for figure in record["figures"])
    return f"<h3>{heading}</h3>\n<p>{' · '.join(links)}<br>{_settings_html(record['parameters'])}</p>\n{figures}"


def _thumbnail(notebook: str, figure: str) -> str:
    stem = quote(f"{FIGURES}/{notebook}/{figure}")
    picture = f'<a href="{stem}.png"><img src="{stem}.png" alt=""></a>'
    caption = f"{escape(figure)}: {_link(f'{stem}.pdf', 'PDF')} · {_link(f'{stem}.csv', 'CSV')}"
    return f"<figure>{picture}<figcaption>{caption}</figcaption></figure>"


def _link(address: str, text: str) -> str:
    return f'<a href="{address}">{escape(text)}</a>'


def _settings_html(parameters: dict[str, Any]) -> str:
    return escape(", ".join(f"{name} = {value!r}" for name, value in parameters.items()))


class _Typesetter(IPythonRenderer):
    """Formulas as pictures, in place of MathJax, and links to neighbouring notebooks as links to their pages."""

    def link(self, text: str, url: str, title: str | None = None) -> str:
        return super().link(text, re.sub(r"^([^/:#]+)\.ipynb$", r"\1.html", url), title)

    def inline_math(self, body: str) -> str:
        picture = io.BytesIO()
        font = FontProperties(size=11.5, math_fontfamily="stix")
        try:
            below_baseline = math_to_image(f"${_for_matplotlib(body)}$", picture, font, format="svg")
        except ValueError:  # it is beyond Matplotlib's subset of LaTeX
            return f'<code class="formula">{self.escape_html(body)}</code>'
        source = "data:image/svg+xml;base64," + base64.b64encode(picture.getvalue()).decode()
        text = self.escape_html(body).replace('"', "&quot;")
        return f'<img src="{source}" alt="{text}" style="vertical-align:{-below_baseline:.1f}pt;margin:0">'

    def block_math(self, body: str) -> str:
        return f'<span class="wb-formula">{self.inline_math(body)}</span>'


def _for_matplotlib(formula: str) -> str:
    r"""The formula on one line, with ``\le`` as ``\leq`` and the like, and with no hints about size."""
    formula = " ".join(formula.split())
    formula = re.sub(r"\\([lgn]e)(?![a-zA-Z])", r"\\\1q", formula)
    return re.sub(r"\\(textstyle|displaystyle|[bB]igg?[lr]?)(?![a-zA-Z])", "", formula)


class _Exporter(HTMLExporter):
    def markdown2html(self, source: str) -> str:
        return MarkdownWithMath(renderer=_Typesetter(escape=False, exclude_anchor_links=True)).render(source)
