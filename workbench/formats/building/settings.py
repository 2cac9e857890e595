"""From a draft to a network without traffic.

The source's own network comes first, with a noted default wherever neither it nor an argument gives a value. The
arguments are then turned into plain numbers and go through ``Network.replace``, like any later change.
"""

import dataclasses
import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from workbench.errors import InputError, by_label
from workbench.formats.building import probabilities
from workbench.formats.cells.column import Column, argument
from workbench.formats.cells.numbers import is_number
from workbench.formats.draft import Draft
from workbench.formats.reading import Reading, first_few
from workbench.formats.roles.groups import Entry, find_groups
from workbench.formats.sheets.files import open_file
from workbench.networks.model import Network, RiskGroup
from workbench.networks.provenance import GROUPS_WITHOUT_P

DEFAULT_CAPACITY = 100.0
DEFAULT_P = 0.001


class Settings(NamedTuple):
    """The arguments of ``load_network`` that override the source's values. None leaves them as they are."""

    capacity: Any
    sublinks: Any
    p: Any
    metric: Any
    router_p: Any
    threshold: Any
    routing: Any


def build(draft: Draft, groups: list[Entry] | None, given: Settings, reading: Reading) -> Network:
    """The network, with no demand as yet."""
    network = _of_source(draft, given.sublinks)
    network = _with_groups(network, draft, groups, given.p, reading)
    _own_up_to_defaults(network, draft, given, reading)
    if given.capacity is not None:
        reading.forget("units")

    network = reading.hand_over(network).replace(router_p=given.router_p)  # first, since ``p`` may name routers
    network = network.replace(
        capacity=_capacities(network, draft, given.capacity, reading),
        p=_probabilities(draft, given.p, reading),
        metric=given.metric,
        threshold=given.threshold,
        routing=given.routing,
    )
    if reading.p_per_km is not None and given.p is not None:  # a mapping, which amends what the lengths gave
        network = network.replace(p=given.p)
    network = _with_routers_down(network, draft, given.router_p, reading)
    reading.take_over(network)
    if network.routing == "ecmp":
        reading.ask_if_in_doubt("metric")
    return network


def _of_source(draft: Draft, sublinks: Any) -> Network:
    """With the defaults in the draft's gaps. ``replace`` cannot set the sub-links, so they enter here."""
    metrics = draft.array("metric", "reverse_metric")
    if sublinks is None:
        counts = draft.array("sublinks").ravel()
    else:
        counts = _per_link(sublinks, "sublinks", draft).sublinks("sublinks")
    return Network(
        nodes=tuple(draft.nodes),
        ends=draft.array("source", "target"),
        capacity=np.nan_to_num(draft.array("capacity", "reverse_capacity"), nan=DEFAULT_CAPACITY),
        sublinks=counts,
        p=np.nan_to_num(draft.array("p").ravel(), nan=DEFAULT_P),
        demand=np.zeros(()),
        threshold=draft.threshold,
        positions=draft.positions,
        name=draft.name,
        routing=draft.routing,
        metric=None if np.isnan(metrics).all() else np.nan_to_num(metrics, nan=1),
        router_p=np.array([draft.router_p.get(node, 0.0) for node in draft.nodes]),
    )


def _with_groups(network: Network, draft: Draft, entries: list[Entry] | None, p: Any, reading: Reading) -> Network:
    found = find_groups(network, draft, entries, reading)
    groups = [group if not math.isnan(group.p) else RiskGroup(group.name, group.links, DEFAULT_P) for group in found]
    named = p if isinstance(p, Mapping) else {}
    gaps = []
    for part, group in enumerate(found, start=len(network.ends)):
        if math.isnan(group.p) and group.name not in named and part not in named:
            gaps.append(group.name)
    if gaps:
        reading.invent(
            "group_p", f"{GROUPS_WITHOUT_P} {first_few(gaps)}, so it is {DEFAULT_P:g}; `risk_groups` sets it"
        )
    return dataclasses.replace(network, risk_groups=tuple(groups))


def _own_up_to_defaults(network: Network, draft: Draft, given: Settings, reading: Reading) -> None:
    """Note each default that no argument is about to replace, or ask if something unread may hold the value."""
    reading.ask_if_in_doubt("router_p")
    if given.capacity is None and not has_capacities(draft):
        reading.invent("capacity", f"none is given, so each link has {DEFAULT_CAPACITY:g}")
    if "p" not in reading.overridden:
        gaps = _gaps(network, draft.array("p"), given.p)
        if gaps:
            which = "" if len(gaps) == len(draft.links) else f" for {first_few(gaps)}"
            reading.invent("p", f"no failure probability is given{which}, so it is {DEFAULT_P:g} a sub-link")
    if "metric" not in reading.overridden:
        gaps = _gaps(network, draft.array("metric", "reverse_metric"), given.metric)
        if 0 < len(gaps) < len(draft.links):
            reading.note("metric", f"none is given for {first_few(gaps)}, so it is 1")


def has_capacities(draft: Draft) -> bool:
    """Whether the source gives them."""
    return not any(math.isnan(link.capacity) for link in draft.links)


def _gaps(network: Network, values: np.ndarray, amendments: Mapping[Any, Any] | None) -> list[str]:
    """The links that have no value, of shape (links, any), and that a mapping does not name either."""
    named = set()
    for which in amendments or ():
        with suppress(InputError):  # it may be a router; ``replace`` refuses what is no part at all
            named.add(network.link(which))
    return [name for link, name in enumerate(network.link_names) if np.isnan(values[link]).any() and link not in named]


def _capacities(network: Network, draft: Draft, capacity: Any, reading: Reading) -> np.ndarray | None:
    """(links, 2) from the argument, which may state a unit. One-way links stay so."""
    if capacity is None:
        return None
    rates = _per_link(capacity, "capacity", draft).rates("capacity", reading.unit)
    draft.capacity_unit = rates.unit or draft.demand_unit
    is_used = network.capacity != 0
    is_used[~is_used.any(axis=1)] = True
    return is_used * rates.values[:, None]


def _probabilities(draft: Draft, p: Any, reading: Reading) -> Any:
    """The arguments ``p`` and ``p_per_km`` as ``replace`` takes them."""
    if reading.p_per_km is not None:
        return probabilities.by_length(draft, reading.p_per_km, reading)
    if p is None or isinstance(p, Mapping):
        return p
    if not isinstance(p, str | os.PathLike) or is_number(p):
        return _per_link(p, "p", draft).probabilities("p")
    path = os.path.expanduser(p)
    if os.path.exists(path):
        return probabilities.from_scenarios(open_file(Path(path), reading), draft, reading)
    if path.lower().startswith("weibull"):
        return probabilities.weibull(path, len(draft.links), reading)
    raise InputError(f"p must be a number between 0 and 1, 'weibull' or a file of scenarios, not {path!r}")


def _with_routers_down(network: Network, draft: Draft, router_p: Any, reading: Reading) -> Network:
    """A router that is out of service has failed for certain, unless a mapping names it."""
    named = set(map(str, router_p)) if isinstance(router_p, Mapping) else set()
    down = [node for node in network.nodes if node in draft.routers_down - named]
    if not down:
        return network
    reading.note("routers", f"these are out of service, so they fail with probability 1: {first_few(down)}")
    return network.replace(router_p=dict.fromkeys(down, 1.0))


def _per_link(value: Any, name: str, draft: Draft) -> Column:
    """An argument that is one value for all links, or one for each."""
    if isinstance(value, str) or not np.iterable(value):
        return argument(value, "in the arguments")
    cells = list(value)
    if isinstance(by_label(value, name), Mapping | set) or len(cells) != len(draft.links):
        raise InputError(f"{name} must be one number, or a list of one for each of the {len(draft.links)} links")
    return Column(cells, lambda row: f"link {draft.link_name(draft.links[row])}")
