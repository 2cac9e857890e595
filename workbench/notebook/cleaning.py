"""Making an executed notebook fit for a reader who has no kernel."""

import re
from collections.abc import Iterator
from typing import Any

import nbformat
from nbformat import NotebookNode

_WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
_WIDGET_STATE = "application/vnd.jupyter.widget-state+json"
_COMPILER_NOTICE = re.compile(r"^workbench: compiling .*\n?", re.MULTILINE)
_PROGRESS_LINE = re.compile(r"\r[^\n]*\r(?!\n)")  # written over itself, and blank in the end

WidgetStates = dict[str, dict[str, Any]]  # by the id of each widget


def errors_in(notebook: NotebookNode) -> list[str]:
    """Every error that a cell or a widget showed. Papermill misses those that a widget swallowed."""
    errors = []
    for holder in [*notebook.cells, *_widget_states(notebook).values()]:
        for output in holder.get("outputs", []):
            if output["output_type"] == "error":
                errors.append(f"{output['ename']}: {output['evalue']}")
    return errors


def freeze_widgets(notebook: NotebookNode) -> None:
    """Replace each widget by the ordinary outputs that were drawn into it."""
    states = _widget_states(notebook)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = list(_frozen(cell.outputs, states))
    notebook.metadata.pop("widgets", None)


def _frozen(outputs: list[Any], states: WidgetStates) -> Iterator[NotebookNode]:
    for output in outputs:
        view = output.get("data", {}).get(_WIDGET_VIEW)
        if view:
            yield from _drawn_into(view["model_id"], states)
        else:
            yield nbformat.from_dict(output)


def _drawn_into(widget_id: str, states: WidgetStates) -> Iterator[NotebookNode]:
    """The outputs and the HTML that a widget and its children show."""
    state = states.get(widget_id.removeprefix("IPY_MODEL_"), {})
    yield from _frozen(state.get("outputs", []), states)
    for child in state.get("children", []):
        yield from _drawn_into(child, states)
    if state.get("_model_name") == "HTMLModel" and state.get("value"):
        yield nbformat.v4.new_output("display_data", {"text/html": state["value"]})


def _widget_states(notebook: NotebookNode) -> WidgetStates:
    models = notebook.metadata.get("widgets", {}).get(_WIDGET_STATE, {}).get("state", {})
    return {widget_id: model.get("state", {}) for widget_id, model in models.items()}


def drop_passing_notices(notebook: NotebookNode) -> None:
    """Remove what only explained a wait: the compiler's notice, and progress lines."""
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        kept = []
        for output in _with_stderr_joined(cell.outputs):
            if _is_stderr(output):
                output.text = _COMPILER_NOTICE.sub("", _PROGRESS_LINE.sub("", output.text))
                if not output.text.strip():
                    continue
            kept.append(output)
        cell.outputs = kept


def _with_stderr_joined(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """The outputs, with neighbouring pieces of standard error as one. A line may have come in several."""
    joined: list[NotebookNode] = []
    for output in outputs:
        if joined and _is_stderr(joined[-1]) and _is_stderr(output):
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def _is_stderr(output: NotebookNode) -> bool:
    return output.get("name") == "stderr"
