"""``explore``: from its arguments to the explorer's first settings."""

import math
import os
import sys
from types import FrameType
from typing import Any

from workbench.errors import InputError, real, whole
from workbench.explorer.panel import Explorer
from workbench.explorer.settings import Changes, Settings, only_networks, replaced
from workbench.explorer.sources import Source
from workbench.formats.catalog import recipes
from workbench.problems import Problem, caveats, same_question

_FOR_NETWORKS_ONLY = ("demand_scale", "routing", "router_p")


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
    """A live panel of certified bounds, with sliders. End a notebook's cell with it.

    The arguments are the controls' first positions. None keeps the problem's own value.

    Parameters
    ----------
    network : Network, TwoStageProgram, Mixture, str or path
        The problem, or anything else that ``load_network`` reads.
    p : float, optional
        The failure probability of every sub-link, or of every part of a program.
    budget : int, optional
        The most failures in a searched scenario. By default there is no limit.
    epsilon : float
        A search ends when ``upper <= (1 + epsilon) * lower``.
    threshold : float, optional
        The limit on a network's MLU, or on a program's optimal value.
    demand_scale : float
        A factor on every demand of a network.
    routing : {"optimal", "ecmp"}, optional
        How a network routes its traffic.
    router_p : float, optional
        The failure probability of every router of a network.
    time_limit : float or None
        The seconds that each search may take; None for no limit.

    Returns
    -------
    Explorer
        A widget, whose first search is already running in the background. It has ``result``, ``call``, ``wait`` and
        ``stop``.

    Raises
    ------
    InputError
        If the network cannot be read, or an argument does not suit it.

    Examples
    --------
    >>> import workbench as wb
    >>> explorer = wb.explore("abilene", p=0.002)
    >>> explorer.wait().converged
    True
    >>> explorer.call
    "wb.bound(wb.load_network('abilene').replace(p=0.002), epsilon=0.01, budget=None, time_limit=60.0)"
    >>> explorer.close()
    """
    source = _source_of(network, caller=sys._getframe(1))
    problem = source.problem()
    changes = Changes(
        p=None if p is None else real(p, "p", high=1),
        threshold=None if threshold is None else real(threshold, "threshold", -math.inf),
        demand_scale=real(demand_scale, "demand_scale"),
        routing=routing,
        router_p=None if router_p is None else real(router_p, "router_p", high=1),
    )
    settings = Settings(
        source,
        changes,
        budget=None if budget is None else whole(budget, "budget"),
        epsilon=real(epsilon, "epsilon"),
        time_limit=None if time_limit in (None, math.inf) else real(time_limit, "time_limit"),
    )
    for name in changes.to_all_parts():
        if name in _FOR_NETWORKS_ONLY and not only_networks(problem):
            raise InputError(f"{name} is a setting of networks, and a program has none")
    replaced(problem, changes.to_all_parts())  # refuses what the problem cannot take, before there is a panel
    return Explorer(settings)


def _source_of(given: Any, caller: FrameType) -> Source:
    if isinstance(given, str | os.PathLike):
        return Source.named(os.fsdecode(given))
    if isinstance(given, Problem) and given.name in recipes():
        built_in = Source.named(given.name)
        if _indistinguishable(given, built_in.problem()):
            return built_in  # so that the call stands on its own

    is_program = isinstance(given, Problem) and not given.routings
    variable = _variable_holding(given, caller, otherwise="program" if is_program else "network")
    source = Source(given, label="", variable=variable)
    source.label = f"{source.problem().name} (from Python)"
    return source


def _indistinguishable(given: Any, built_in: Any) -> bool:
    """Whether a problem gives the numbers, the notes and the map of a built-in network."""
    return (
        same_question(given, built_in)
        and caveats(given) == caveats(built_in)
        and given.notes == built_in.notes
        and given.positions == built_in.positions
    )


def _variable_holding(given: Any, caller: FrameType, otherwise: str) -> str:
    """The caller's name for an object. IPython's own names for it, such as ``_``, do not count."""
    for name, value in [*caller.f_locals.items(), *caller.f_globals.items()]:
        if value is given and not name.startswith("_"):
            return name
    return otherwise
