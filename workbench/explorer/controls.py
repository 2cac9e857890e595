"""The explorer's controls, and the settings that they stand for."""

import dataclasses
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import ipywidgets as widgets
import numpy as np

from workbench.errors import InputError, real, whole
from workbench.explorer.dial import NO_LIMIT, Dial, around, decades, labelled
from workbench.explorer.settings import NETWORKS_ONLY, Settings, leaves, only_networks
from workbench.formats.catalog import recipes
from workbench.networks.model import Network
from workbench.notebook.live import error_html
from workbench.problems import Problem


class Controls:
    """Calls ``changed`` once for each move by the user, with ``lock`` held."""

    def __init__(self, settings: Settings, lock: threading.RLock, changed: Callable[[], None]) -> None:
        self.settings = settings
        self._lock, self._changed = lock, changed
        self._adjusting = False
        self._loaded: Problem | None = None
        self._own: dict[str, Any] = {}  # by setting, the values in the problem on the screen
        self._parts: dict[str, np.ndarray] = {}  # the parts that every case has, and their p in each

        source = settings.source
        given = [] if isinstance(source, str) else [(f"{source.name} (from Python)", source)]
        sources = [*given, *((name, name) for name in recipes())]
        self.network = widgets.Dropdown(options=sources, value=None, **labelled("network"))
        self.path = widgets.Text(
            placeholder="a path or name, then Enter", continuous_update=False, **labelled("or open")
        )
        routings = [("optimal", "optimal"), ("ECMP", "ecmp")]
        self.routing = widgets.ToggleButtons(options=routings, value=None, **labelled("routing"))
        self.routing.tooltips = ["The best possible rerouting", "Equal splits over the shortest paths by metric"]
        self.part = widgets.Dropdown(**labelled("one part"))
        self.own_p = widgets.Checkbox(description="its own p", indent=False, layout={"width": "auto"})
        self.reset = widgets.Button(description="Reset parts", tooltip="Forget single parts' probabilities")
        self.complaint = widgets.HTML()

        chances, scales = decades(-6, 0), [step / 20 for step in range(61)]
        self.p = Dial("p", "The failure probability of every sub-link, or of a program's parts", chances, _probability)
        self.part_p = Dial("its p", "The failure probability of this part alone", chances, _probability)
        self.router_p = Dial("router p", "The failure probability of every router", [0, *decades(-7, -1)], _probability)
        self.budget = Dial("budget b", "Scenarios with more failures are not searched", [*range(9), math.inf], _budget)
        self.epsilon = Dial("epsilon", "The search ends when upper ≤ (1 + epsilon) × lower", decades(-4, 0), _epsilon)
        self.threshold = Dial("threshold", "The limit on the MLU, or on a program's value", around(1), _threshold)
        self.demand_scale = Dial("demand ×", "Every demand is multiplied by this", scales, _demand_scale)
        self._follow_settings()

        self._on(self.network, self._open)
        self._on(self.path, self._open_path)
        self._on(self.routing, lambda routing: self._set(routing=routing))
        self._on(self.own_p, lambda own: self._set(p=None if own else self.p.slider.value))
        self._on(self.part, lambda name: self._follow_settings())
        self.reset.on_click(lambda button: self._set(part_p=()))
        self._turn(self.part_p, self._set_part_p)
        self._turn(self.router_p, self._set_router_p)
        self._turn(self.budget, lambda value: self._set(budget=None if value == math.inf else value))
        for name in "p", "epsilon", "threshold", "demand_scale":
            self._turn(getattr(self, name), partial(lambda name, value: self._set(**{name: value}), name))

    def columns(self) -> list[list[widgets.Widget]]:
        last_row = widgets.HBox([self.own_p, self.reset], layout={"justify_content": "space-between"})
        return [
            [self.network, self.path, self.routing, self.demand_scale],
            [self.p, self.budget, self.epsilon, self.threshold],
            [self.router_p, self.part, self.part_p, last_row],
        ]

    def offer(self, loaded: Problem, problem: Problem) -> None:
        """Show the parts and values of ``problem``, which the settings for all parts have made of ``loaded``."""
        cases = leaves(problem)
        networks = cast(tuple[Network, ...], cases) if only_networks(problem) else ()
        chances = [dict(zip(case.part_names, case.part_p, strict=True)) for case in cases]
        shared = [name for name in chances[0] if all(name in case for case in chances)]
        shared = sorted(shared) if networks else shared
        with self._quietly():
            self._parts = {name: np.array([case[name] for case in chances]) for name in shared}
            self._own = {
                "p": np.concatenate([case.p for case in networks] or [case.part_p for case in cases]),
                "threshold": [case.threshold for case in cases],
                "router_p": np.concatenate([[], *(case.router_p for case in networks)]),
            }
            if loaded is not self._loaded:
                self._loaded, source = loaded, self.settings.source
                if all(source != known for _, known in self.network.options):
                    self.network.options = [*self.network.options, (source, source)]
                self.network.value, self.path.value = source, ""
                self.network.description = "network" if networks else "problem"
                self.own_p.description = f"the {self.network.description}'s own p"
                # A program's threshold is often a tolerance, such as 0.001 MW shed, far below its interesting values.
                self.threshold.set_stops(around(leaves(loaded)[0].threshold, orders=1 if networks else 6))
                for control in self.routing, self.demand_scale, self.router_p:
                    control.layout.display = None if networks else "none"
            if list(self.part.options) != shared:
                chosen, self.part.options = self.part.value, shared
                self.part.value = chosen if chosen in shared else next(iter(shared), None)
            self.routing.value = problem.routings[0] if len(problem.routings) == 1 else None
            self._follow_settings()

    def _on(self, control: widgets.ValueWidget, action: Callable[[Any], None]) -> None:
        def moved(change: Any) -> None:
            with self._lock:
                if not self._adjusting:
                    try:
                        self.complaint.value = ""
                        action(change["new"])
                    except InputError as error:
                        self._follow_settings()
                        self.complaint.value = error_html(error)

        control.observe(moved, "value")

    def _turn(self, dial: Dial, action: Callable[[Any], None]) -> None:
        self._on(dial.slider, action)
        self._on(dial.box, lambda text: action(dial.read(text)))

    def _open_path(self, text: str) -> None:
        if source := text.strip().strip("'\""):  # a file manager's "copy path" adds quotes
            with self._quietly():
                self.network.index = None  # until it has loaded; a wrong path stays in its box, to be corrected
            self._open(source)

    def _open(self, source: str | Problem) -> None:
        with self._quietly():
            self._loaded, self._own, self._parts = None, {}, {}
            self.part.options = []
        kept = isinstance(source, str) or only_networks(source)
        self._set(source=source, part_p=(), threshold=None, **{} if kept else NETWORKS_ONLY)

    def _set_part_p(self, value: float | None) -> None:
        if self.part.value is not None:
            chances = dict(self.settings.part_p) | {self.part.value: value}
            self._set(part_p=tuple((name, p) for name, p in chances.items() if p is not None))

    def _set_router_p(self, value: float | None) -> None:
        """It overrules single routers, which may be parts no longer."""
        kept = tuple((name, p) for name, p in self.settings.part_p if not name.startswith("router "))
        self._set(router_p=value, part_p=kept)

    def _set(self, **changes: Any) -> None:
        with self._lock:
            self.settings = dataclasses.replace(self.settings, **changes)
            self._follow_settings()
            self._changed()

    def _follow_settings(self) -> None:
        """Make every control show the settings, or the problem's own value where they have none."""
        settings, part = self.settings, self.part.value
        with self._quietly():
            self.own_p.value = settings.p is None
            self.reset.disabled = not settings.part_p
            self.budget.show(math.inf if settings.budget is None else settings.budget)
            for name in "p", "router_p", "threshold", "epsilon", "demand_scale":
                value = getattr(settings, name)
                getattr(self, name).show(self._own.get(name, ()) if value is None else value)
            self.part_p.show(dict(settings.part_p).get(part, self._parts.get(part, ())))

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        with self._lock:
            before, self._adjusting = self._adjusting, True
            try:
                yield
            finally:
                self._adjusting = before


def _probability(text: str) -> float | None:
    return real(text, "a failure probability", high=1) if text.strip() else None


def _threshold(text: str) -> float | None:
    return real(text, "the threshold", -math.inf) if text.strip() else None


def _budget(text: str) -> float:
    return math.inf if text.strip().lower() in (NO_LIMIT, "none", "") else whole(text, "the budget")


def _epsilon(text: str) -> float:
    return real(text, "epsilon")


def _demand_scale(text: str) -> float:
    return real(text, "the demand scale")
