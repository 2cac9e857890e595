"""The explorer's controls, and the settings that they stand for."""

import dataclasses
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ipywidgets as widgets

from workbench.errors import InputError, real, whole
from workbench.explorer.dial import NO_LIMIT, Dial, around, decades, described
from workbench.explorer.own_values import OwnValues
from workbench.explorer.settings import Changes, Settings, leaves, only_networks
from workbench.explorer.sources import Source
from workbench.formats.catalog import recipes
from workbench.notebook.live import error_html
from workbench.problems import Problem


class Controls:
    """A move of any control replaces ``settings``, and every control is then set from the new ones.

    ``start(read_again=...)`` is called once for each move by the user, with ``lock`` held.
    """

    def __init__(self, settings: Settings, lock: threading.RLock, start: Callable[..., None]) -> None:
        self.settings = settings
        self._lock = lock
        self._start = start
        self._adjusting = False  # whether we, and not the user, are moving the controls
        self._own = OwnValues()
        self._fitted_to: Problem | None = None
        self._sources = {name: Source.named(name) for name in recipes()}  # by label
        if settings.source.label in self._sources:
            self._sources[settings.source.label] = settings.source
        else:
            self._sources = {settings.source.label: settings.source} | self._sources
        self._make_choosers()
        self._make_dials()
        self._follow_settings()
        self._listen()

    def _make_choosers(self) -> None:
        self.network = widgets.Dropdown(options=list(self._sources), value=None, **described("network"))
        self.path = widgets.Text(
            placeholder="a path or name, then Enter", continuous_update=False, **described("or open")
        )
        routings = [("optimal", "optimal"), ("ECMP", "ecmp")]
        self.routing = widgets.ToggleButtons(options=routings, value=None, **described("routing"))
        self.routing.tooltips = ["The best possible rerouting", "Equal splits over the shortest paths by metric"]
        self.part = widgets.Dropdown(**described("one part"))
        self.own_p = widgets.Checkbox(description="its own p", indent=False, layout={"width": "auto"})
        self.reset = widgets.Button(description="Reset parts", tooltip="Forget single parts' probabilities")
        self.complaint = widgets.HTML().add_class("wb-complaint")

    def _make_dials(self) -> None:
        chances = decades(-6, 0)
        scales = [step / 20 for step in range(61)]
        self.p = Dial("p", "The failure probability of every sub-link, or of a program's parts", chances, _probability)
        self.part_p = Dial("its p", "The failure probability of this part alone", chances, _probability)
        self.router_p = Dial("router p", "The failure probability of every router", [0, *decades(-7, -1)], _probability)
        self.budget = Dial("budget b", "Scenarios with more failures are not searched", [*range(9), math.inf], _budget)
        self.epsilon = Dial("epsilon", "The search ends when upper ≤ (1 + epsilon) × lower", decades(-4, 0), _epsilon)
        self.threshold = Dial("threshold", "The limit on the MLU, or on a program's value", around(1), _threshold)
        self.demand_scale = Dial("demand ×", "Every demand is multiplied by this", scales, _demand_scale)

    def _listen(self) -> None:
        self._on_move(self.network, self._choose)
        self._on_move(self.path, self._open_path)
        self.path.on_msg(self._retry_path)
        self._on_move(self.routing, lambda routing: self._change(routing=routing))
        self._on_move(self.own_p, lambda own: self._change(p=None if own else self.p.slider.value))
        self._on_move(self.part, lambda name: self._follow_settings())
        self.reset.on_click(lambda button: self._change(p_by_part={}, p_by_router={}))
        self._on_turn(self.p, lambda p: self._change(p=p))
        self._on_turn(self.part_p, self._change_one_part)
        self._on_turn(self.router_p, lambda p: self._change(router_p=p))
        self._on_turn(self.threshold, lambda threshold: self._change(threshold=threshold))
        self._on_turn(self.demand_scale, lambda scale: self._change(demand_scale=scale))
        self._on_turn(self.epsilon, lambda epsilon: self._set(epsilon=epsilon))
        self._on_turn(self.budget, lambda budget: self._set(budget=None if budget == math.inf else budget))

    def columns(self) -> list[list[widgets.Widget]]:
        last_row = widgets.HBox([self.own_p, self.reset], layout={"justify_content": "space-between"})
        return [
            [self.network, self.path, self.routing, self.demand_scale],
            [self.p, self.budget, self.epsilon, self.threshold],
            [self.router_p, self.part, self.part_p, last_row],
        ]

    def offer(self, as_read: Problem, own: OwnValues) -> None:
        """Show the parts and the values of a problem that the present source has given."""
        with self._quietly():
            self._own = own
            if as_read is not self._fitted_to:
                self._fit_to(as_read)
            self._follow_settings()

    def _fit_to(self, problem: Problem) -> None:
        """Put the source into the list of networks, and show the controls that its problem has."""
        self._fitted_to = problem
        source = self.settings.source
        if source.label not in self._sources:
            self._sources[source.label] = source
            self.network.options = list(self._sources)
        self.network.value = source.label

        networks = only_networks(problem)
        self.network.description = "network" if networks else "problem"
        self.own_p.description = f"the {self.network.description}'s own p"
        # A program's threshold is often a tolerance, such as 0.001 MW shed, far below its interesting values.
        self.threshold.set_stops(around(leaves(problem)[0].threshold or 0.0, orders=1 if networks else 6))
        self.threshold.layout.display = "none" if problem._has_function else None
        for control in (self.routing, self.demand_scale, self.router_p):
            control.layout.display = None if networks else "none"

    def _on_move(self, control: widgets.ValueWidget, action: Callable[[Any], None]) -> None:
        """Call ``action`` with each value that the user gives the control. A bad value is undone, with a complaint."""

        def moved(change: Any) -> None:
            with self._lock:
                if self._adjusting:
                    return
                try:
                    action(change["new"])
                except InputError as error:
                    self._follow_settings()
                    self.complaint.value = error_html(error)

        control.observe(moved, "value")

    def _on_turn(self, dial: Dial, action: Callable[[Any], None]) -> None:
        self._on_move(dial.slider, action)
        self._on_move(dial.box, lambda text: action(dial.read(text)))

    def _choose(self, label: str) -> None:
        with self._quietly():
            self.path.value = ""
        self._open(self._sources[label])

    def _open_path(self, text: str) -> None:
        path = _unquoted(text)
        if not path:
            return
        with self._quietly():
            self.network.index = None  # until the path has loaded
        self._open(Source.named(path))

    def _retry_path(self, box: widgets.Text, message: dict[str, Any], buffers: Any) -> None:
        """Enter on a path that has not changed sends no new value, but only this message."""
        with self._lock:
            if message.get("event") == "submit" and _unquoted(box.value) == self.settings.source.label:
                self._start(read_again=True)

    def _open(self, source: Source) -> None:
        """Turn to another source. Nothing that was set or shown for the last one stays, but the search's options."""
        self._fitted_to = None
        self._own = OwnValues()
        self._set(read_again=True, source=source, changes=Changes())

    def _change_one_part(self, p: float | None) -> None:
        name = self.part.value
        if name is None:
            return
        changes = self.settings.changes
        node = self._own.parts[name].node
        if node is None:
            self._change(p_by_part=_with_entry(changes.p_by_part, name, p))
        else:
            self._change(p_by_router=_with_entry(changes.p_by_router, node, p))

    def _change(self, **values: Any) -> None:
        with self._lock:
            self._set(changes=dataclasses.replace(self.settings.changes, **values))

    def _set(self, read_again: bool = False, **values: Any) -> None:
        self.settings = dataclasses.replace(self.settings, **values)
        self._follow_settings()
        self._start(read_again=read_again)

    def _follow_settings(self) -> None:
        """Make every control show the settings, or the problem's own value where they have none."""
        settings = self.settings
        changes = settings.changes
        own = self._own
        with self._quietly():
            self.complaint.value = ""
            self.epsilon.show(settings.epsilon)
            self.budget.show(math.inf if settings.budget is None else settings.budget)
            self.demand_scale.show(changes.demand_scale)
            self.own_p.value = changes.p is None
            self.p.show(own.p if changes.p is None else changes.p)
            self.router_p.show(own.router_p if changes.router_p is None else changes.router_p)
            self.threshold.show(own.threshold if changes.threshold is None else changes.threshold)
            self.routing.value = own.routing if changes.routing is None else changes.routing
            self.reset.disabled = not changes.to_single_parts()
            self._list_parts()
            self.part_p.show(self._p_of_chosen_part())

    def _list_parts(self) -> None:
        names = tuple(self._own.parts)
        if self.part.options == names:
            return
        chosen = self.part.value
        self.part.options = names
        if chosen in names:
            self.part.value = chosen
        elif names:
            self.part.value = names[0]

    def _p_of_chosen_part(self) -> float | list[float]:
        name = self.part.value
        if name is None:
            return []
        part = self._own.parts[name]
        if part.node is None:
            return self.settings.changes.p_by_part.get(name, part.p)
        return self.settings.changes.p_by_router.get(part.node, part.p)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """In this block, a control that moves does not count as the user's move."""
        with self._lock:
            before = self._adjusting
            self._adjusting = True
            try:
                yield
            finally:
                self._adjusting = before


def _with_entry(chances: dict[str, float], name: str, p: float | None) -> dict[str, float]:
    """A copy in which ``name`` has this probability, or is left out if that is None."""
    changed = dict(chances)
    if p is None:
        changed.pop(name, None)
    else:
        changed[name] = p
    return changed


def _unquoted(path: str) -> str:
    return path.strip().strip("'\"")  # a file manager's "copy path" adds quotes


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
