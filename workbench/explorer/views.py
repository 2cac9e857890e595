"""What the explorer shows, and how it is laid out.

A view is *stale* while it still holds the picture of an earlier setting. It is then faded, and left out of the still.
"""

from typing import NamedTuple

import ipywidgets as widgets

from workbench.display import escape
from workbench.explorer.controls import Controls


class Size(NamedTuple):
    """Of a picture, in inches."""

    width: float
    height: float


class _Column(NamedTuple):
    least_width: float  # pixels
    title: str
    views: list[widgets.Widget]


# Three abreast fit a window of 1280 pixels beside the file browser.
CURVE = Size(2.45, 1.95)
MAP = Size(2.7, 2.9)
_LEAST_SCALE = 106  # pixels to the inch. Below it text would be under 10 pixels high, so the columns wrap instead
_CURVE_WIDTH = _LEAST_SCALE * CURVE.width
_MAP_WIDTH = _LEAST_SCALE * MAP.width
_LIST_WIDTH = 190  # pixels
_LISTED_IN_STILL = 6  # scenarios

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
body[data-jp-theme-light=false] .wb-card { background: color-mix(in srgb, #0072B2 22%, transparent) }
.wb-stale { opacity: 0.15; pointer-events: none }
</style>"""


class Views:
    """The widgets under the controls. Each has a CSS class of its own, by which a browser test finds it."""

    def __init__(self) -> None:
        self.answer = _html("wb-answer", min_height="78px")
        self.status = _html("wb-status")
        self.convergence = _html("wb-convergence", min_height="200px")
        self.gap = _html("wb-gap")
        self.by_budget = _html("wb-by-budget")
        self.budget_note = _html("wb-budget-note").add_class("wb-note")
        shown = [("what fails", "contributions"), ("what saturates", "bottlenecks")]
        self.blame = widgets.ToggleButtons(options=shown, layout={"width": "auto"}).add_class("wb-blame")
        self.risk_map = _html("wb-risk-map")
        self.scenarios = widgets.RadioButtons(layout={"width": "auto"}).add_class("wb-scenarios")
        self.scenario_map = _html("wb-scenario-map")
        self.call = _html("wb-call")
        self.notes = _html("wb-notes").add_class("wb-note")
        self.stop = widgets.Button(description="Stop", icon="stop", tooltip="Keep the bounds reached so far")
        self.again = widgets.Button(
            description="Run again", icon="play", tooltip="Read the file again, and go on from what is already proven"
        )
        self.working = False
        self._pictures = [self.convergence, self.gap, self.by_budget, self.risk_map, self.scenario_map]
        self._stale: set[widgets.Widget] = set()

    def fade(self) -> None:
        """Remove the earlier setting's numbers and words, and mark its pictures as stale."""
        for view in (self.answer, self.budget_note, self.notes):
            view.value = ""
        for view in (*self._pictures, self.scenarios):
            self.mark_stale(view)

    def mark_stale(self, view: widgets.Widget) -> None:
        self._stale.add(view)
        view.add_class("wb-stale")

    def _mark_fresh(self, view: widgets.Widget) -> None:
        self._stale.discard(view)
        view.remove_class("wb-stale")

    def clear_faded(self) -> None:
        if self.scenarios in self._stale:
            self.list_scenarios([])  # first, because this makes the scenario's map stale
        for view in self._pictures:
            if view in self._stale:
                self.fill(view, "")

    def set_working(self, working: bool) -> None:
        """Offer Stop while there is work, and Run again when there is none."""
        self.working = working
        self.stop.disabled = not working
        self.again.disabled = working

    def list_scenarios(self, lines: list[str]) -> None:
        self.scenarios.index = None
        self.scenarios.options = [(line, number) for number, line in enumerate(lines)]
        self._mark_fresh(self.scenarios)

    def fill(self, view: widgets.HTML, page: str) -> None:
        with view.hold_sync():
            view.value = page
            self._mark_fresh(view)

    def arrange(self, controls: Controls) -> list[widgets.Widget]:
        """The panel's children, from top to bottom."""
        for button in (controls.reset, self.stop, self.again):
            button.layout.width = "auto"
            button.layout.flex = "none"
        words = widgets.VBox([self.answer, self.status], layout={"flex": "1 1 0"})
        buttons = widgets.VBox([self.stop, self.again], layout={"flex": "none"})
        card = widgets.HBox([words, buttons], layout={"align_items": "center"}).add_class("wb-card")
        return [
            widgets.HTML(_STYLE, layout={"display": "none"}),
            _abreast([_Column(_CURVE_WIDTH, "", column) for column in controls.columns()]),
            controls.complaint,
            card,
            *map(_abreast, self._rows()),
            self.call,
            self.notes,
        ]

    def still(self) -> str:
        """The panel as plain HTML, for a reader who has no kernel."""
        rows = [self._still_row(row) for row in self._rows()]
        parts = [self.answer.value + self.status.value, *rows, self.call.value, self.notes.value]
        return "".join(f'<div style="margin-bottom:8px">{part}</div>' for part in parts)

    def _still_row(self, row: list[_Column]) -> str:
        total_width = sum(column.least_width for column in row)
        page = ""
        for column in row:
            percent = 96 * column.least_width / total_width  # the rest is for the margins
            look = f"display:inline-block;vertical-align:top;margin-right:1%;width:{percent:.0f}%"
            contents = "".join(self._still_view(view) for view in column.views)
            page += f'<div style="{look}"><div><b>{column.title}</b></div>{contents}</div>'
        return page

    def _still_view(self, view: widgets.Widget) -> str:
        if view is self.blame or view in self._stale:
            return ""
        if view is self.scenarios:
            return "".join(f"<p>{escape(line)}</p>" for line, number in view.options[:_LISTED_IN_STILL])
        return f"<div>{view.value}</div>"

    def _rows(self) -> list[list[_Column]]:
        return [
            [
                _Column(_CURVE_WIDTH, "The bounds close in", [self.convergence]),
                _Column(_CURVE_WIDTH, "The gap falls to epsilon", [self.gap]),
                _Column(_CURVE_WIDTH, "Bounds against the budget", [self.by_budget, self.budget_note]),
            ],
            [
                _Column(_MAP_WIDTH, "Where the risk is", [self.blame, self.risk_map]),
                _Column(_LIST_WIDTH, "Likeliest scenarios found", [self.scenarios]),
                _Column(_MAP_WIDTH, "The chosen scenario", [self.scenario_map]),
            ],
        ]


def _html(css_class: str, **layout: str) -> widgets.HTML:
    return widgets.HTML(layout=layout).add_class(css_class)


def _abreast(columns: list[_Column]) -> widgets.Box:
    """Columns side by side, which wrap in a narrow window."""
    boxes = []
    for column in columns:
        heading = [widgets.HTML(f"<b>{column.title}</b>")] if column.title else []
        flex = f"{column.least_width:.0f} 1 {column.least_width:.0f}px"
        boxes.append(widgets.VBox([*heading, *column.views], layout={"flex": flex}))
    return widgets.Box(boxes, layout={"flex_flow": "row wrap", "grid_gap": "0 8px"})
