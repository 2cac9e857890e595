"""A slider beside a box that takes any value.

The slider chooses from a list. A browser would round a number slider's value to its step and report that as the
user's move, which would change a question such as p = 0.002 without anyone asking.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets

NO_LIMIT = "no limit"


def decades(lowest: int, highest: int) -> list[float]:
    """Round numbers from 10 ** lowest to 10 ** highest, almost evenly spaced on a log scale."""
    steps = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
    return [float(f"{step}e{power}") for power in range(lowest, highest) for step in steps] + [10.0**highest]


def labelled(description: str, tooltip: str | None = None) -> dict[str, Any]:
    layout = {"width": "auto", "min_width": "0"}
    return {"description": description, "tooltip": tooltip, "style": {"description_width": "70px"}, "layout": layout}


class Dial(widgets.HBox):
    def __init__(self, description: str, tooltip: str, stops: Sequence[float], read: Callable[[str], float]) -> None:
        self.read = read  # from the box's text to a value, or an InputError
        self._stops = stops
        options = [(_text(stop), stop) for stop in stops]
        self.slider = widgets.SelectionSlider(options=options, readout=False, **labelled(description, tooltip))
        self.slider.layout.flex = "1 1 auto"
        self.box = widgets.Text(continuous_update=False, tooltip=tooltip, layout={"width": "78px", "flex": "none"})
        super().__init__([self.slider, self.box])
        self.add_class("wb-dial")

    def show(self, value: float | None, *, placeholder: str = "", near: float = 0.0) -> None:
        """Put ``value`` in the box and the slider at its nearest stop. With no value, the slider goes ``near``."""
        self.box.value, self.box.placeholder = "" if value is None else _text(value), placeholder
        place = near if value is None else value
        stops = [stop for stop in self._stops if stop < math.inf or place == math.inf]
        self.slider.value = place if place in stops else min(stops, key=lambda stop: abs(stop - place))


def _text(value: float) -> str:
    return NO_LIMIT if value == math.inf else f"{value:.12g}"
