"""What the explorer shows, and how it is laid out."""

import io
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets
from matplotlib.backends.backend_agg import FigureCanvasAgg

from workbench import plots
from workbench.display import escape
from workbench.explorer.controls import Controls
from workbench.notebook.live import image_html

CURVE, MAP, SMALL_MAP = (3.9, 2.25), (4.7, 4.9), (3.9, 3.0)  # inches; three abreast fit a laptop
_DPI = 140

_STYLE = """<style>
.wb-explorer .widget-html { margin: 0 2px }
.wb-explorer .widget-html-content { line-height: 1.45; min-width: 0 }
.wb-explorer .widget-box { overflow: visible; min-width: 0 }
.wb-dial .slider-container { margin-right: 12px }
.wb-explorer code { white-space: pre-wrap; overflow-wrap: anywhere; user-select: all }
.wb-explorer img { display: block }
.wb-card { border-left: 4px solid #0072B2; border-radius: 3px;
  background: color-mix(in srgb, #0072B2 7%, transparent); margin: 8px 2px; padding: 6px 10px }
.wb-headline { font-size: 1.3em }
.wb-note, .wb-status { color: var(--jp-ui-font-color2, #555); font-size: 0.93em }
.wb-explorer [role=alert] { color: var(--jp-ui-font-color1, #000); font-size: 13px }
.wb-stale { opacity: 0.15; pointer-events: none }
</style>"""


def picture(draw: Callable[..., Any], size: tuple[float, float], *arguments: Any) -> str:
    """The HTML of one plot helper's drawing."""
    figure, png = draw(*arguments, ax=plots.axes(size=size)).figure, io.BytesIO()
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure).print_png(png, pil_kwargs={"compress_level": 1})  # savefig would draw it twice
    return image_html(png.getvalue(), 110 * size[0], draw.__name__.replace("_", " "))


class Views:
    def __init__(self) -> None:
        self.answer = _html("wb-answer", min_height="44px")
        self.status = _html("wb-status")
        self.convergence = _html("wb-convergence", min_height="150px")
        self.by_budget = _html("wb-by-budget", min_height="150px")
        self.budget_note = _html("wb-note")
        self.risk_map = _html("wb-risk-map")
        self.scenarios = widgets.Select(rows=5, layout={"width": "auto"}).add_class("wb-scenarios")
        self.scenario_map = _html("wb-scenario-map")
        self.call = _html("wb-call")
        self.notes = _html("wb-note")
        self.stop = widgets.Button(description="Stop", icon="stop", tooltip="Keep the bounds reached so far")
        self.again = widgets.Button(description="Run again", icon="play", tooltip="Go on from what is already proven")
        self._pictures = [self.convergence, self.by_budget, self.risk_map, self.scenario_map]

    def fade(self) -> None:
        """Remove the earlier setting's numbers, and mark its pictures as out of date."""
        self.answer.value = self.budget_note.value = ""
        for view in (*self._pictures, self.scenarios):
            view.add_class("wb-stale")

    def clear_faded(self) -> None:
        for view in self._pictures:
            if "wb-stale" in view._dom_classes:
                view.value = ""
        if "wb-stale" in self.scenarios._dom_classes:
            self.scenarios.options = []

    def allow_stop(self, working: bool) -> None:
        self.stop.disabled, self.again.disabled = not working, working

    def list_scenarios(self, lines: list[str]) -> None:
        self.scenarios.index = None
        self.scenarios.options = lines
        self.scenarios.remove_class("wb-stale")

    def fill(self, view: widgets.HTML, page: str) -> None:
        with view.hold_sync():
            view.value = page
            view.remove_class("wb-stale")

    def arrange(self, controls: Controls) -> list[widgets.Widget]:
        for button in (controls.reset, self.stop, self.again):
            button.layout.width, button.layout.flex = "auto", "none"
        last_row = widgets.HBox([controls.own_p, controls.reset], layout={"justify_content": "space-between"})
        settings = [
            [controls.network, controls.path, controls.demand_scale],
            [controls.p, controls.budget, controls.epsilon],
            [controls.part, controls.part_p, last_row],
        ]
        columns = [
            [widgets.HTML(f"<b>{item}</b>") if isinstance(item, str) else item for item in column]
            for column in self._columns()
        ]
        words = widgets.VBox([self.answer, self.status], layout={"flex": "1 1 0"})
        return [
            widgets.HTML(_STYLE, layout={"display": "none"}),
            _abreast(settings),
            controls.complaint,
            widgets.HBox([words, self.stop, self.again], layout={"align_items": "center"}).add_class("wb-card"),
            _abreast(columns),
            self.call,
            self.notes,
        ]

    def still(self) -> str:
        """The panel as plain HTML, for a reader who has no kernel."""

        def page(item: Any) -> str:
            if item is self.scenarios:
                return "".join(f"<div>{escape(line)}</div>" for line in item.options[: item.rows])
            return f"<div><b>{item}</b></div>" if isinstance(item, str) else f"<div>{item.value}</div>"

        cell = '<div style="display:inline-block;vertical-align:top;width:32%;margin-right:1%">'
        columns = "".join(f"{cell}{''.join(map(page, column))}</div>" for column in self._columns())
        head = "<i>The explorer is live in JupyterLab; this is a still of it.</i>"
        parts = (head, self.answer.value + self.status.value, columns, self.call.value, self.notes.value)
        return "".join(f'<div style="margin-bottom:8px">{part}</div>' for part in parts)

    def _columns(self) -> list[list[Any]]:
        return [
            ["The bounds close in", self.convergence, "Bounds against the budget", self.by_budget, self.budget_note],
            ["Where the risk is", self.risk_map],
            ["Likeliest overloading scenarios", self.scenarios, self.scenario_map],
        ]


def _html(name: str, **layout: str) -> widgets.HTML:
    return widgets.HTML(layout=layout).add_class(name)


def _abreast(columns: list[list[Any]]) -> widgets.Box:
    """Three columns as wide as their pictures, which wrap in a narrow window."""
    widths = [round(65 * size[0]) for size in (CURVE, MAP, SMALL_MAP)]
    layouts = [{"flex": f"{width} 1 {width}px"} for width in widths]
    boxes = [widgets.VBox(column, layout=layout) for column, layout in zip(columns, layouts, strict=True)]
    return widgets.Box(boxes, layout={"flex_flow": "row wrap", "grid_gap": "0 12px"})
