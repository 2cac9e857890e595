"""A dial: a slider beside a box that takes any value.

The slider chooses from a list of values, its *stops*. A browser would round a number slider's value to its step and
report that as the user's move, which would change a question such as p = 0.002 without anyone asking.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import ipywidgets as widgets
import numpy as np

NO_LIMIT = "no limit"


def decades(lowest: int, highest: int, steps: Sequence[float] = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8)) -> list[float]:
    """Round numbers from 10 ** lowest to 10 ** highest, almost evenly spaced on a log scale."""
    stops = []
    for power in range(lowest, highest):
        stops += [float(f"{step}e{power}") for step in steps]  # a product would not be the float that one types
    return [*stops, 10.0**highest]


def around(value: float, orders: int = 1) -> list[float]:
    """Stops from a tenth of ``value`` to 10 ** orders times it, closest together near it. Around 0, of both signs."""
    if value == 0:
        sizes = decades(-2, 4, (1, 2, 5))
        negatives = [-size for size in reversed(sizes)]
        return [*negatives, 0.0, *sizes]
    percents = [*range(10, 80, 10), *range(80, 120, 2), *range(120, 200, 10), 200, 250, 300, 500]
    percents += [round(percent) for percent in decades(3, 2 + orders, (1, 3))]
    others = [float(f"{value * percent / 100:.4g}") for percent in percents if percent != 100]
    return sorted([value, *others])


def described(description: str, tooltip: str | None = None) -> dict[str, Any]:
    """The arguments that give a control its label, in line with the labels of the others."""
    layout = {"width": "auto", "min_width": "0"}
    return {"description": description, "tooltip": tooltip, "style": {"description_width": "72px"}, "layout": layout}


class Dial(widgets.HBox):
    """``read`` turns the text in the box into a value, or raises an ``InputError``."""

    def __init__(self, description: str, tooltip: str, stops: Sequence[float], read: Callable[[str], Any]) -> None:
        self.read = read
        self.slider = widgets.SelectionSlider(options=[0], readout=False, **described(description, tooltip))
        self.slider.layout.flex = "1 1 auto"
        self.box = widgets.Text(continuous_update=False, tooltip=tooltip, layout={"width": "72px", "flex": "none"})
        super().__init__([self.slider, self.box])
        self.add_class("wb-dial")
        self.set_stops(stops)

    def set_stops(self, stops: Sequence[float]) -> None:
        self._stops = stops
        self.slider.options = [(_text(stop), stop) for stop in stops]

    def show(self, values: Any) -> None:
        """Put a value in the box, and the slider at its nearest stop. For several values, it goes to a middle one."""
        distinct = np.unique(values)
        self.box.value = _text(distinct[0]) if len(distinct) == 1 else ""
        self.box.placeholder = "mixed" if len(distinct) > 1 else ""
        if len(distinct):
            self.slider.value = self._nearest_stop(distinct[len(distinct) // 2])

    def _nearest_stop(self, value: float) -> float:
        if value == math.inf:
            return math.inf
        return min(self._stops, key=lambda stop: abs(stop - value))


def _text(value: float) -> str:
    return NO_LIMIT if value == math.inf else f"{value:.12g}"
