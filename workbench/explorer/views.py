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
from workbench.plots.style import SCREEN

CURVE, MAP = (2.45, 1.95), (2.7, 2.9)  # inches; three abreast fit a window of 1280 pixels beside the file browser
_LEAST_SCALE = 106  # pixels to the inch. Below it text would be under 10 pixels high, so the columns wrap instead
_LIST_WIDTH = 190  # pixels
_DPI = 175
_LISTED_IN_STILL = 6

_STYLE = """<style>
.wb-explorer .widget-html { margin: 0 2px }
.wb-explorer .widget-html-content { line-height: 1.45; min-width: 0; overflow-wrap: anywhere }
.wb-explorer .widget-box { overflow: visible; min-width: 0 }
.wb-dial .slider-container { margin-right: 12px; min-width: 40px }
.wb-explorer code { white-space: pre-wrap; user-select: all }
.wb-explorer img { display: block }
.wb-explorer .widget-toggle-buttons, .wb-explorer .widget-toggle-buttons > div { display: flex }
.wb-explorer .widget-toggle-buttons > div { flex: 1 }
.wb-explorer .widget-toggle-buttons .widget-label { text-align: right; margin-right: 8px; line-height: 28px }
.wb-explorer .widget-toggle-buttons button { width: auto; flex: 1; margin: 0; padding: 0 6px }
.wb-explorer .widget-toggle-buttons .mod-active { background: #0072B2; color: white; box-shadow: none }
.wb-explorer .widget-toggle-buttons { margin: 2px }
.wb-blame.widget-toggle-buttons button { height: 22px; line-height: 22px }
.wb-scenarios .widget-radio-box { max-height: 380px; overflow-y: auto; margin: 0 !important; width: 100% }
.wb-scenarios .widget-radio-box label { height: auto; flex: none; line-height: 1.35; padding: 3px 4px; margin: 0;
  position: relative; overflow-wrap: anywhere; cursor: pointer; border-bottom: 1px solid var(--jp-border-color3, #eee) }
.wb-scenarios .widget-radio-box input { position: absolute; opacity: 0 }
.wb-scenarios label:has(:focus-visible) { outline: 1px solid #0072B2; outline-offset: -1px }
.wb-scenarios label:has(:checked) { background: #0072B2; color: white }
.wb-card { border-left: 4px solid #0072B2; border-radius: 3px; margin: 6px 2px; padding: 5px 10px;
  background: color-mix(in srgb, #0072B2 8%, transparent) }
.wb-headline { font-size: 1.25em }
.wb-note, .wb-status { color: var(--jp-ui-font-color2, #555); font-size: 0.93em }
.wb-explorer [role=alert] { color: var(--jp-ui-font-color1, #000); font-size: 13px }
.wb-stale { opacity: 0.15; pointer-events: none }
</style>"""


def picture(draw: Callable[..., Any], size: tuple[float, float], *arguments: Any, **options: Any) -> str:
    """The HTML of one plot helper's drawing."""
    figure, png = draw(*arguments, **options, ax=plots.axes(size=size)).figure, io.BytesIO()
    figure.set_dpi(_DPI)
    FigureCanvasAgg(figure).print_png(png, pil_kwargs={"compress_level": 1})  # savefig would draw it twice
    return image_html(png.getvalue(), SCREEN * size[0], draw.__name__.replace("_", " "))


class Views:
    def __init__(self) -> None:
        self.answer = _html("wb-answer", min_height="78px")
        self.status = _html("wb-status")
        self.convergence = _html("wb-convergence", min_height="200px")
        self.gap = _html("wb-gap")
        self.by_budget = _html("wb-by-budget")
        self.budget_note = _html("wb-note")
        shown = [("what fails", "contributions"), ("what saturates", "bottlenecks")]
        self.blame = widgets.ToggleButtons(options=shown, layout={"width": "auto"}).add_class("wb-blame")
        self.risk_map = _html("wb-risk-map")
        self.scenarios = widgets.RadioButtons(layout={"width": "auto"}).add_class("wb-scenarios")
        self.scenario_map = _html("wb-scenario-map")
        self.call = _html("wb-call")
        self.notes = _html("wb-note")
        self.stop = widgets.Button(description="Stop", icon="stop", tooltip="Keep the bounds reached so far")
        self.again = widgets.Button(description="Run again", icon="play", tooltip="Go on from what is already proven")
        self._pictures = [self.convergence, self.gap, self.by_budget, self.risk_map, self.scenario_map]

    def fade(self) -> None:
        """Remove the earlier setting's numbers, and mark its pictures as out of date."""
        self.answer.value = self.budget_note.value = ""
        for view in (*self._pictures, self.scenarios):
            view.add_class("wb-stale")

    def clear_faded(self) -> None:
        for view in self._pictures:
            if "wb-stale" in view._dom_classes:
                self.fill(view, "")
        if "wb-stale" in self.scenarios._dom_classes:
            self.list_scenarios([])

    def allow_stop(self, working: bool) -> None:
        self.stop.disabled, self.again.disabled = not working, working

    def list_scenarios(self, lines: list[str]) -> None:
        self.scenarios.index = None
        self.scenarios.options = [(line, number) for number, line in enumerate(lines)]
        self.scenarios.remove_class("wb-stale")

    def fill(self, view: widgets.HTML, page: str) -> None:
        with view.hold_sync():
            view.value = page
            view.remove_class("wb-stale")

    def arrange(self, controls: Controls) -> list[widgets.Widget]:
        for button in (controls.reset, self.stop, self.again):
            button.layout.width, button.layout.flex = "auto", "none"
        words = widgets.VBox([self.answer, self.status], layout={"flex": "1 1 0"})
        buttons = widgets.VBox([self.stop, self.again], layout={"flex": "none"})
        return [
            widgets.HTML(_STYLE, layout={"display": "none"}),
            _abreast([(_LEAST_SCALE * CURVE[0], column) for column in controls.columns()]),
            controls.complaint,
            widgets.HBox([words, buttons], layout={"align_items": "center"}).add_class("wb-card"),
            *(
                _abreast([(width, [widgets.HTML(f"<b>{title}</b>"), *items]) for width, title, *items in row])
                for row in self._rows()
            ),
            self.call,
            self.notes,
        ]

    def still(self) -> str:
        """The panel as plain HTML, for a reader who has no kernel. What is out of date is left out."""

        def page(item: Any) -> str:
            if item is self.blame or "wb-stale" in item._dom_classes:
                return ""
            if item is self.scenarios:
                return "".join(f"<p>{escape(line)}</p>" for line, _ in item.options[:_LISTED_IN_STILL])
            return f"<div>{item.value}</div>"

        rows = [
            "".join(
                f'<div style="display:inline-block;vertical-align:top;margin-right:1%;'
                f'width:{96 * width / sum(column[0] for column in row):.0f}%"><div><b>{title}</b></div>'
                f"{''.join(map(page, items))}</div>"
                for width, title, *items in row
            )
            for row in self._rows()
        ]
        parts = (self.answer.value + self.status.value, *rows, self.call.value, self.notes.value)
        return "".join(f'<div style="margin-bottom:8px">{part}</div>' for part in parts)

    def _rows(self) -> list[list[tuple[Any, ...]]]:
        """Each column's least width, its title and its views."""
        curve, chart = _LEAST_SCALE * CURVE[0], _LEAST_SCALE * MAP[0]
        return [
            [
                (curve, "The bounds close in", self.convergence),
                (curve, "The gap falls to epsilon", self.gap),
                (curve, "Bounds against the budget", self.by_budget, self.budget_note),
            ],
            [
                (chart, "Where the risk is", self.blame, self.risk_map),
                (_LIST_WIDTH, "Likeliest scenarios", self.scenarios),
                (chart, "The chosen scenario", self.scenario_map),
            ],
        ]


def _html(name: str, **layout: str) -> widgets.HTML:
    return widgets.HTML(layout=layout).add_class(name)


def _abreast(columns: list[tuple[float, list[Any]]]) -> widgets.Box:
    """Columns of at least these widths, which wrap in a narrow window."""
    boxes = [widgets.VBox(items, layout={"flex": f"{width:.0f} 1 {width:.0f}px"}) for width, items in columns]
    return widgets.Box(boxes, layout={"flex_flow": "row wrap", "grid_gap": "0 8px"})
