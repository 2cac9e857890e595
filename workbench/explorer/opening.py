"""``explore``: from its arguments to the explorer's first setting."""

import dataclasses
import os
import sys
from types import FrameType
from typing import Any

import numpy as np

from workbench.errors import real, whole
from workbench.explorer.panel import Explorer
from workbench.explorer.settings import Settings
from workbench.formats.catalog import recipes
from workbench.formats.load import load_network
from workbench.networks.model import Network


def explore(
    network: Any = "geant",
    *,
    p: float | None = None,
    budget: int | None = None,
    epsilon: float = 0.01,
    demand_scale: float = 1.0,
    time_limit: float | None = 60,
) -> Explorer:
    """A live panel of certified bounds for a network, or for anything that ``load_network`` reads.

    The other arguments are the controls' first positions; ``p=None`` keeps each link's own probability.
    """
    loaded = network if isinstance(network, Network) else load_network(network)
    variable = _variable_holding(network, sys._getframe(1))
    source: str | Network = loaded
    if isinstance(network, str | os.PathLike):
        source = str(network)
    elif loaded.name in recipes() and _same(loaded, load_network(loaded.name)):
        source = loaded.name  # so that the call stands on its own
    settings = Settings(
        source=source,
        p=None if p is None else real(p, "p", high=1),
        part_p=(),
        budget=None if budget is None else whole(budget, "budget"),
        epsilon=real(epsilon, "epsilon"),
        demand_scale=real(demand_scale, "demand_scale"),
        time_limit=None if time_limit is None else real(time_limit, "time_limit"),
    )
    return Explorer(settings, loaded, variable if loaded is network else f"wb.load_network({variable})")


def _same(one: Network, other: Network) -> bool:
    pairs = ((getattr(one, field.name), getattr(other, field.name)) for field in dataclasses.fields(Network))
    return all(np.array_equal(a, b) if isinstance(a, np.ndarray) else a == b for a, b in pairs)


def _variable_holding(network: Any, caller: FrameType) -> str:
    names = (name for name, value in [*caller.f_locals.items(), *caller.f_globals.items()] if value is network)
    return next((name for name in names if not name.startswith("_")), "network")
