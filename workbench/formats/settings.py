"""Each link's capacity, sub-links and failure probability: from an argument, else the source, else a noted default."""

import dataclasses
import math
import os
import statistics
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from workbench.errors import InputError, by_label, real
from workbench.formats import failures
from workbench.formats.draft import Draft, Reading, counted, listed
from workbench.formats.files import open_file
from workbench.formats.values import Column, argument, is_number
from workbench.networks.model import Network

DEFAULT_CAPACITY = 100.0
DEFAULT_P = 0.001
_UNPRICED = "no failure probability for"


def fill_gaps(draft: Draft, reading: Reading) -> None:
    """Links without a capacity get the median of the others. Without a reverse value, both ways are equal."""
    known = [link.capacity for link in draft.links if link.capacity > 0]
    if known and (gaps := [link for link in draft.links if math.isnan(link.capacity)]):
        typical = statistics.median_low(known)
        names = listed(map(draft.link_name, gaps))
        reading.invent(
            "capacity",
            f"the median, {typical:g}, stands in on {counted(len(gaps), 'link')} with none: {names}",
        )
        for link in gaps:
            link.capacity = typical
    for link in draft.links:
        if math.isnan(link.reverse_capacity):
            link.reverse_capacity = link.capacity
        if math.isnan(link.reverse_metric):
            link.reverse_metric = link.metric


def set_capacity(draft: Draft, capacity: Any, reading: Reading) -> bool:
    """Returns whether the capacities come from the user, and not from the default. One-way links stay so."""
    if capacity is None:
        links = [link for link in draft.links if math.isnan(link.capacity)]
        if not links:
            return True
        values = np.array(DEFAULT_CAPACITY)
        reading.invent("capacity", f"none is given, so each link has {DEFAULT_CAPACITY:g}")
    else:
        links = draft.links
        values, unit = _per_link(capacity, "capacity", draft).rates("capacity", reading.unit)
        draft.capacity_unit = unit or draft.demand_unit
        reading.forget("capacity", "utilization", "units")
        reading.invented.discard("capacities")
    for link, value in zip(links, np.broadcast_to(values, len(links)).tolist(), strict=True):
        forward, backward = link.capacity != 0, link.reverse_capacity != 0
        link.capacity, link.reverse_capacity = value * (forward or not backward), value * (backward or not forward)
    return capacity is not None


def sublink_counts(draft: Draft, sublinks: Any) -> np.ndarray:
    if sublinks is None:
        return np.array([link.sublinks for link in draft.links])
    return _per_link(sublinks, "sublinks", draft).sublinks("sublinks")


def with_metrics(network: Network, draft: Draft, metric: Any, reading: Reading) -> Network:
    """The source's metrics, and then the argument's."""
    if "metric" in reading.overridden:
        reading.forget("metric")
        return network.replace(metric=metric)
    values, named = draft.column("metric", "reverse_metric"), set(map(network.link, metric or ()))
    gaps = [name for at, name in enumerate(network.link_names) if np.isnan(values[at]).any() and at not in named]
    if network.routing == "ecmp":
        reading.settle("metric")
    if len(gaps) == len(values):
        return network
    if gaps:
        reading.note("metric", f"none is given for {listed(gaps)}, so it is 1")
    return dataclasses.replace(network, metric=np.nan_to_num(values, nan=1)).replace(metric=metric)


def with_routers(network: Network, draft: Draft, router_p: Any, reading: Reading) -> Network:
    if "router_p" in reading.overridden:
        reading.forget("routers")
    reading.settle("router_p")
    return network.replace(router_p=[draft.router_p.get(node, 0.0) for node in draft.nodes]).replace(router_p=router_p)


def with_named_p(network: Network, draft: Draft, p: Any, reading: Reading) -> Network:
    """Apply a mapping ``p``, and own up to the links and risk groups that still have the default."""
    named = {network.part_names[network.part(part)] for part in p} if isinstance(p, Mapping) else set()
    unknown = [name for name, link in zip(network.link_names, draft.links, strict=True) if math.isnan(link.p)]
    if (gaps := [name for name in unknown if name not in named]) and "p" not in reading.overridden:
        which = "" if len(gaps) == len(draft.links) else f" for {listed(gaps)}"
        reading.invent("p", f"no failure probability is given{which}, so it is {DEFAULT_P:g} a sub-link")
    if named >= set(network.link_names):
        reading.forget("p")
        reading.invented.discard("probabilities")
    if gaps := [group for group, chance in draft.groups.items() if math.isnan(chance) and group not in named]:
        reading.invent("group_p", f"{_UNPRICED} {listed(gaps)}, so it is {DEFAULT_P:g}; `risk_groups` sets it")
    if any(note.startswith(f"risk groups: {_UNPRICED}") for note in reading.notes):  # perhaps from an earlier load
        reading.invented.add("probabilities")
    return network.replace(p=p) if named else network


def probabilities(draft: Draft, p: Any, reading: Reading) -> np.ndarray:
    """A mapping ``p`` is left for later, since it may name risk groups."""
    if "p" not in reading.overridden:
        return np.nan_to_num([link.p for link in draft.links], nan=DEFAULT_P)
    reading.forget("p")
    reading.invented.discard("probabilities")
    if reading.p_per_km is not None:
        return _by_length(draft, reading.p_per_km, reading)
    if not isinstance(p, str | os.PathLike) or is_number(p):
        return _per_link(p, "p", draft).probabilities("p")
    if os.path.exists(path := os.path.expanduser(p)):
        return failures.from_scenarios(open_file(Path(path), reading), draft, reading)
    if path.lower().startswith("weibull"):
        return failures.weibull(path, len(draft.links), reading)
    raise InputError(f"p must be a number between 0 and 1, 'weibull' or a file of scenarios, not {path!r}")


def _by_length(draft: Draft, rate: float, reading: Reading) -> np.ndarray:
    for link in draft.links:
        if math.isnan(link.length):
            cure = "`p_per_km` needs one; if a column has it, pass `columns` as {'length': ...}"
            raise InputError(f"{link.place}: {draft.link_name(link)} has no length, but {cure}")
        real(rate * link.length, f"{link.place}: p_per_km times the length of {draft.link_name(link)}", high=1)
    reading.note("p", f"each sub-link fails with probability {rate:g} for each kilometre")
    return rate * draft.column("length")[:, 0]


def _per_link(value: Any, name: str, draft: Draft) -> Column:
    """An argument that is one value for all links, or one for each."""
    if isinstance(value, str) or not np.iterable(value):
        return argument(value, "in the arguments")
    if isinstance(by_label(value, name), Mapping | set) or len(cells := list(value)) != len(draft.links):
        raise InputError(f"{name} must be one number, or a list of one for each of the {len(draft.links)} links")
    return Column(cells, lambda row: f"link {draft.link_name(draft.links[row])}")
