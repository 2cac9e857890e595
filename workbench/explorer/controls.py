"""The explorer's controls, and the settings that they stand for."""

import dataclasses
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ipywidgets as widgets
import numpy as np

from workbench.errors import InputError, real, whole
from workbench.explorer.dial import NO_LIMIT, Dial, decades, labelled
from workbench.explorer.settings import Settings
from workbench.formats.catalog import recipes
from workbench.networks.model import Network
from workbench.notebook.live import error_html


class Controls:
    """Calls ``changed`` once for each move by the user, with ``lock`` held."""

    def __init__(self, settings: Settings, lock: threading.RLock, changed: Callable[[], None]) -> None:
        self.settings = settings
        self._lock, self._changed = lock, changed
        self._adjusting = False
        self._loaded: Network | None = None

        source = settings.source
        given = [(f"{source.name} (from Python)", source)] if isinstance(source, Network) else []
        sources = [*given, *((name, name) for name in recipes())]
        self.network = widgets.Dropdown(options=sources, value=None, **labelled("network"))
        self.path = widgets.Text(
            placeholder="a path or name, then Enter", continuous_update=False, **labelled("or open")
        )
        self.p = Dial("p", "The failure probability of every sub-link", decades(-6, 0), _probability)
        self.own_p = widgets.Checkbox(description="the network's own p", indent=False, layout={"width": "auto"})
        self.part = widgets.Dropdown(**labelled("one link"))
        self.part_p = Dial("its p", "The failure probability of this link's sub-links", decades(-6, 0), _probability)
        self.reset = widgets.Button(description="Reset links", tooltip="Forget single links' probabilities")
        self.budget = Dial("budget b", "Scenarios with more failures are not searched", [*range(9), math.inf], _budget)
        self.epsilon = Dial("epsilon", "The search ends when upper ≤ (1 + epsilon) × lower", decades(-4, 0), _epsilon)
        scales = [step / 20 for step in range(61)]
        self.demand_scale = Dial("demand ×", "Every demand is multiplied by this", scales, _demand_scale)
        self.complaint = widgets.HTML()
        self._follow_settings()

        self._on(self.network, self._open)
        self._on(self.path, self._open_path)
        self._on(self.own_p, lambda own: self._set(p=None if own else self.p.slider.value))
        self._on(self.part, lambda name: self._follow_settings())
        self.reset.on_click(lambda button: self._set(part_p=()))
        self._turn(self.p, lambda value: self._set(p=value))
        self._turn(self.part_p, self._set_part_p)
        self._turn(self.budget, lambda value: self._set(budget=None if value == math.inf else value))
        self._turn(self.epsilon, lambda value: self._set(epsilon=value))
        self._turn(self.demand_scale, lambda value: self._set(demand_scale=value))

    def offer(self, network: Network) -> None:
        """Show the links and probabilities of the network that the current settings have loaded."""
        with self._quietly():
            if network is not self._loaded:
                self._loaded = network
                source = self.settings.source
                if all(source != known for _, known in self.network.options):
                    self.network.options = [*self.network.options, (source, source)]
                self.network.value, self.path.value = source, ""
                self.part.options = sorted(network.part_names)
                self.part.index = 0 if network.part_names else None
                self._follow_settings()

    def _on(self, control: widgets.ValueWidget, action: Callable[[Any], None]) -> None:
        def moved(change: Any) -> None:
            with self._lock:
                if not self._adjusting:
                    try:
                        action(change["new"])
                    except InputError as error:
                        self._follow_settings()
                        self.complaint.value = error_html(error)

        control.observe(moved, "value")

    def _turn(self, dial: Dial, action: Callable[[float], None]) -> None:
        self._on(dial.slider, action)
        self._on(dial.box, lambda text: action(dial.read(text)))

    def _open_path(self, text: str) -> None:
        if source := text.strip().strip("'\""):  # a file manager's "copy path" adds quotes
            with self._quietly():
                self.network.index = None  # until it has loaded; a wrong path stays in its box, to be corrected
            self._open(source)

    def _open(self, source: str | Network) -> None:
        with self._quietly():
            self._loaded = None
            self.part.options = []
        self._set(source=source, part_p=())

    def _set_part_p(self, value: float) -> None:
        if self.part.value is not None:
            self._set(part_p=tuple((dict(self.settings.part_p) | {self.part.value: value}).items()))

    def _set(self, **changes: Any) -> None:
        with self._lock:
            self.settings = dataclasses.replace(self.settings, **changes)
            self._follow_settings()
            self._changed()

    def _follow_settings(self) -> None:
        """Make every control show the settings."""
        settings, network, name = self.settings, self._loaded, self.part.value
        with self._quietly():
            self.complaint.value = ""
            self.own_p.value = settings.p is None
            self.reset.disabled = not settings.part_p
            self.budget.show(math.inf if settings.budget is None else settings.budget)
            self.epsilon.show(settings.epsilon)
            self.demand_scale.show(settings.demand_scale)
            if settings.p is not None or network is None or not len(network.p):
                self.p.show(settings.p, near=self.p.slider.value)
            else:
                shared = None if np.ptp(network.p) else network.p[0]
                self.p.show(shared, placeholder="mixed", near=float(np.median(network.p)))
            if network is None or name is None:
                self.part_p.show(None)
            else:
                part = network.part(name)
                usual = settings.p if settings.p is not None and part < len(network.p) else network.part_p[part]
                self.part_p.show(dict(settings.part_p).get(name, usual))

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        with self._lock:
            before, self._adjusting = self._adjusting, True
            try:
                yield
            finally:
                self._adjusting = before


def _probability(text: str) -> float:
    return real(text, "a failure probability", high=1)


def _budget(text: str) -> float:
    return math.inf if text.strip().lower() in (NO_LIMIT, "none", "") else whole(text, "the budget")


def _epsilon(text: str) -> float:
    return real(text, "epsilon")


def _demand_scale(text: str) -> float:
    return real(text, "the demand scale")
