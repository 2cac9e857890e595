"""Each link's capacity, sub-links and failure probability: from an argument, else the source, else a noted default."""

import math
import os
import statistics
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from workbench.errors import InputError, by_label
from workbench.formats import failures
from workbench.formats.draft import Draft, Reading, counted, listed
from workbench.formats.files import open_file
from workbench.formats.values import Column, argument, is_number
from workbench.networks.model import Network

DEFAULT_CAPACITY = 100.0
DEFAULT_P = 0.001


def fill_capacity_gaps(draft: Draft, reading: Reading) -> None:
    """Links without a capacity get the median of the others. Without a reverse capacity, both ways are equal."""
    known = [link.capacity for link in draft.links if link.capacity > 0]
    if known and (gaps := [link for link in draft.links if math.isnan(link.capacity)]):
        typical = statistics.median_low(known)
        names = listed(map(draft.link_name, gaps))
        reading.invent(
            "capacities",
            "capacity",
            f"the median, {typical:g}, stands in on {counted(len(gaps), 'link')} with none: {names}",
        )
        for link in gaps:
            link.capacity = typical
    for link in draft.links:
        if math.isnan(link.reverse_capacity):
            link.reverse_capacity = link.capacity


def set_capacity(draft: Draft, capacity: Any, reading: Reading) -> bool:
    """Returns whether the capacities come from the user, and not from the default. One-way links stay so."""
    if capacity is None:
        links = [link for link in draft.links if math.isnan(link.capacity)]
        if not links:
            return True
        values = np.array(DEFAULT_CAPACITY)
        reading.invent("capacities", "capacity", f"none is given, so each link has {DEFAULT_CAPACITY:g}")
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


def metrics(draft: Draft, reading: Reading) -> np.ndarray | None:
    forward, backward = draft.column("metric", "reverse_metric").T
    if np.isnan(forward).all():
        return None
    if gaps := [draft.link_name(link) for link in draft.links if math.isnan(link.metric)]:
        reading.note("metric", f"none is given for {listed(gaps)}, so it is 1")
    return np.nan_to_num(np.column_stack([forward, np.where(np.isnan(backward), forward, backward)]), nan=1)


def with_named_p(network: Network, draft: Draft, p: Mapping[Any, Any], reading: Reading) -> Network:
    """Apply ``{part: p}``, and note the links that still have the default."""
    named = set(map(network.part, p))
    if gaps := [draft.link_name(link) for at, link in enumerate(draft.links) if math.isnan(link.p) and at not in named]:
        which = "" if len(gaps) == len(draft.links) else f" for {listed(gaps)}"
        reading.invent(
            "probabilities", "p", f"no failure probability is given{which}, so it is {DEFAULT_P:g} a sub-link"
        )
    return network.replace(p=p) if p else network


def probabilities(draft: Draft, p: Any, reading: Reading) -> np.ndarray:
    """A mapping ``p`` is left for later, since it may name risk groups."""
    if isinstance(p, Mapping):
        return np.nan_to_num([link.p for link in draft.links], nan=DEFAULT_P)
    reading.forget("p")
    reading.invented.discard("probabilities")
    if not isinstance(p, str | os.PathLike) or is_number(p):
        return _per_link(p, "p", draft).probabilities("p")
    if os.path.exists(path := os.path.expanduser(p)):
        return failures.from_scenarios(open_file(Path(path), reading), draft, reading)
    if path.lower().startswith("weibull"):
        return failures.weibull(path, len(draft.links), reading)
    raise InputError(f"p must be a number between 0 and 1, 'weibull' or a file of scenarios, not {path!r}")


def _per_link(value: Any, name: str, draft: Draft) -> Column:
    """An argument that is one value for all links, or one for each."""
    if isinstance(value, str) or not np.iterable(value):
        return argument(value, "in the arguments")
    if isinstance(by_label(value, name), Mapping | set) or len(cells := list(value)) != len(draft.links):
        raise InputError(f"{name} must be one number, or a list of one for each of the {len(draft.links)} links")
    return Column(cells, lambda row: f"link {draft.link_name(draft.links[row])}")
