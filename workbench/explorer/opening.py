"""``explore``: from its arguments to the explorer's first setting."""

import dataclasses
import math
import os
import sys
from types import FrameType
from typing import Any

import numpy as np

from workbench.errors import InputError, real, whole
from workbench.explorer.panel import Explorer
from workbench.explorer.settings import NETWORKS_ONLY, Settings, only_networks
from workbench.formats.catalog import recipes
from workbench.formats.load import load_network
from workbench.problems import Problem


def explore(
    network: Any = "geant",
    *,
    p: float | None = None,
    budget: int | None = None,
    epsilon: float = 0.01,
    threshold: float | None = None,
    demand_scale: float = 1.0,
    routing: str | None = None,
    router_p: float | None = None,
    time_limit: float | None = 60,
) -> Explorer:
    """A live panel of certified bounds for a network, a program, a mixture, or anything that ``load_network`` reads.

    The other arguments are the controls' first positions; None keeps the problem's own value.
    """
    loaded = network if isinstance(network, Problem) else load_network(network)
    variable = _variable_holding(network, sys._getframe(1), "network" if loaded.routings else "program")
    source: str | Problem = loaded
    if isinstance(network, str | os.PathLike):
        source = str(network)
    elif loaded.name in recipes() and _same(loaded, load_network(loaded.name)):
        source = loaded.name  # so that the call stands on its own
    settings = Settings(
        source=source,
        p=None if p is None else real(p, "p", high=1),
        part_p=(),
        threshold=None if threshold is None else real(threshold, "threshold", -math.inf),
        demand_scale=real(demand_scale, "demand_scale"),
        routing=routing,
        router_p=None if router_p is None else real(router_p, "router_p", high=1),
        budget=None if budget is None else whole(budget, "budget"),
        epsilon=real(epsilon, "epsilon"),
        time_limit=None if time_limit in (None, math.inf) else real(time_limit, "time_limit"),
    )
    for name, unchanged in NETWORKS_ONLY.items():
        if getattr(settings, name) != unchanged and not only_networks(loaded):
            raise InputError(f"{name} is a setting of networks, and a program has none")
    settings.problems(loaded)  # refuses what the problem cannot take, before there is a panel
    return Explorer(settings, loaded, variable if loaded is network else f"wb.load_network({variable})")


def _same(one: Problem, network: Any) -> bool:
    pairs = ((getattr(one, field.name), getattr(network, field.name)) for field in dataclasses.fields(network))
    alike = (np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)
    return one.kind == network.kind and all(alike)


def _variable_holding(given: Any, caller: FrameType, otherwise: str) -> str:
    names = (name for name, value in [*caller.f_locals.items(), *caller.f_globals.items()] if value is given)
    return next((name for name in names if not name.startswith("_")), otherwise)
