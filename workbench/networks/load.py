"""``load_network``: read a source, apply the arguments, and fill what is still missing, saying so in the notes."""

import codecs
import dataclasses
import math
import os
import statistics
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from workbench.errors import InputError, real, whole
from workbench.networks import catalog, traffic
from workbench.networks.model import Network
from workbench.networks.readers import failures, shape, sources
from workbench.networks.readers.draft import Draft, Reading, check_size, counted, listed
from workbench.networks.readers.files import open_file
from workbench.networks.readers.groups import build_groups
from workbench.networks.readers.values import Column, argument, is_number, unit_size

DEFAULT_CAPACITY = 100.0
DEFAULT_P = 0.001
DEFAULT_UTILIZATION = 0.61


def load_network(
    source: Any,
    demands: Any = None,
    *,
    p: Any = None,
    sublinks: Any = None,
    capacity: Any = None,
    utilization: float | None = None,
    threshold: float | None = None,
    prune: bool | None = None,
    directed: bool | None = None,
    risk_groups: Any = None,
    merge: bool = False,
    matrix: int | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Network:
    """A network from a name, a file, a folder, a networkx graph, a DataFrame of links or another network.

    An argument that is given overrides the source. Whatever had to be assumed is listed in the result's ``notes``.
    docs/formats.md has the formats, defaults and limits.

    Args:
        source: ``abilene``, ``highwinds``, ``geant``, ``tata``, a Topology Zoo or SNDlib name, a path, or an object.
        demands: A path, a DataFrame, a matrix, ``{(source, target): demand}``, or ``"gravity"``.
        p: Each sub-link's failure probability: one number, one for each link, ``{link: p}``, a Flexile scenario file,
            or ``"weibull(median=0.001, shape=0.8, seed=0)"``, whose settings are optional.
        sublinks: How many equal, independently failing parts a link has: one number, or one for each link.
        capacity: The capacity in each direction, such as ``100`` or ``"10 Gbps"``, or one for each link.
        utilization: Scale the traffic so that this is the MLU when nothing has failed.
        threshold: The MLU above which the network is overloaded.
        prune: Drop nodes with fewer than two links, and their traffic, until none is left.
        directed: Whether the source lists arcs, to be paired into links, or full-duplex links.
        risk_groups: A path, a DataFrame, ``{name: (links, p)}``, or ``"none"``.
        merge: Make parallel links one link with their total capacity.
        matrix: Which of several traffic matrices to take, from 0.
        unit: The unit, such as ``"Mbps"``, of capacities and demands that are written without one.
        decimal: The decimal mark, ``"."`` or ``","``, where a file does not show which it uses.
        encoding: The code page of files that are not Unicode, if it is not Windows-1252.
    """
    prune, directed = _switch(prune, "prune"), _switch(directed, "directed")
    merge = bool(_switch(merge, "merge"))
    target = None if utilization is None else real(utilization, "utilization")
    replaced = {"demand": demands, "capacity": capacity, "sublinks": sublinks, "groups": risk_groups}
    replaced |= {"threshold": threshold} | dict.fromkeys(("p", "availability"), None if isinstance(p, Mapping) else p)
    reading = _reading(
        matrix, unit, decimal, encoding, {field for field, value in replaced.items() if value is not None}
    )

    found = _read(source, prune, reading)
    draft = found.draft
    _add_demands(draft, found.demands if demands is None else demands, demands is not None, reading)
    if not (demands is capacity is directed is None) or prune is False or draft.demand is None:
        draft.utilization = None
    _shape(draft, directed, merge, bool(prune), reading)
    sized = _set_capacity(draft, capacity, reading)

    resize = not sized and draft.demand is not None and target is None  # real traffic sizes made-up links
    if draft.demand is None:
        draft.demand = traffic.gravity(draft, reading)
        target = DEFAULT_UTILIZATION if target is None else target
    elif target is None and sized:
        draft.demand = traffic.in_capacity_unit(draft, draft.demand, reading)
    network = _network(draft, p, sublinks, threshold, reading)

    given = found.risk_groups if risk_groups is None else risk_groups
    if risk_groups is not None:
        reading.forget("risk groups")
    entries = None if given is None else sources.read_groups(given, reading)
    network = dataclasses.replace(network, risk_groups=build_groups(network, draft, entries, DEFAULT_P, reading))
    if isinstance(p, Mapping):
        network = network.replace(p=p)

    intact = traffic.bracket(network) if draft.utilization is None else (draft.utilization, draft.utilization)
    if target is not None or (resize and 0 < intact[1] < math.inf):
        network, intact = traffic.scaled(
            network, DEFAULT_UTILIZATION if target is None else target, intact, resize, reading
        )
    traffic.note_overload(network, intact, reading)
    network = dataclasses.replace(network, notes=tuple(reading.notes))
    vars(network)["utilization"] = intact[1]  # fills the cached property, which would take as long again
    return network


def _switch(value: Any, name: str) -> bool | None:
    if value is None or isinstance(value, bool | np.bool_) or (isinstance(value, int) and value in (0, 1)):
        return None if value is None else bool(value)
    if isinstance(value, str) and value.lower() in ("true", "false"):  # as Papermill passes it
        return value.lower() == "true"
    raise InputError(f"{name} must be true or false, not {value!r}")


def _reading(matrix: Any, unit: Any, decimal: Any, encoding: Any, overridden: set[str]) -> Reading:
    size = None if unit is None else unit_size(str(unit))
    if unit is not None and size is None:
        raise InputError(f"unit must be one of bps, kbps, Mbps, Gbps and Tbps, not {unit!r}")
    if decimal is not None and not (isinstance(decimal, str) and decimal in (".", ",")):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    try:
        codecs.lookup(encoding if encoding is not None else "utf-8")
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding must be the name of a code page, such as 'cp1250', not {encoding!r}") from None
    index = None if matrix is None else whole(matrix, "matrix")
    return Reading(encoding, decimal, size, index, frozenset(overridden))


def _read(source: Any, prune: bool | None, reading: Reading) -> sources.Source:
    if not isinstance(source, str | os.PathLike):
        return sources.read_object(source, reading)
    text = os.fsdecode(source)
    path = Path(os.path.expanduser(text))
    key = catalog.find(text) if isinstance(source, str) else None
    # A folder of results that happens to be called "geant" must not hide the network.
    if text and os.path.exists(path) and not (key and path.is_dir() and not sources.file_in(path, "links")):
        if key:
            reading.note("source", f"the path {text!r} in the current folder, and not the network of that name")
        return sources.read_path(path, reading)
    if key is None:
        raise (
            catalog.unknown(text)
            if isinstance(source, str) and not path.suffix
            else InputError(f"no file is named {text!r}")
        )
    return sources.Source(catalog.read_named(key, prune, reading))


def _add_demands(draft: Draft, demands: Any, replacing: bool, reading: Reading) -> None:
    if replacing:
        draft.demand = draft.demand_unit = None
        for topic in "traffic", "utilization", "units":
            reading.forget(topic)
    if demands is not None and not (isinstance(demands, str) and demands == "gravity") and draft.links:
        sources.add_demands(draft, demands, reading)
    if reading.matrix:
        raise InputError(f"matrix is {reading.matrix}, but there is only one traffic matrix, numbered 0")
    if draft.demand is not None and not draft.demand.any():
        reading.note("traffic", "there is no demand, so the network cannot be overloaded")


def _shape(draft: Draft, directed: bool | None, merge: bool, prune: bool, reading: Reading) -> None:
    shape.drop_self_loops(draft, reading)
    if not draft.links:
        raise InputError(f"{draft.name} has no links")
    shape.pair_arcs(draft, directed, reading)
    check_size(draft.name, links=len(draft.links))
    known = [link.capacity for link in draft.links if link.capacity > 0]
    if known and (gaps := [link for link in draft.links if math.isnan(link.capacity)]):
        typical = statistics.median_low(known)
        names = listed(map(draft.link_name, gaps))
        reading.note("capacity", f"{counted(len(gaps), 'link')} without one got the median, {typical:g}: {names}")
        for link in gaps:
            link.capacity = typical
    for link in draft.links:
        if math.isnan(link.reverse_capacity):
            link.reverse_capacity = link.capacity
    if merge:
        shape.merge_parallel(draft, reading)
    if prune:
        shape.prune_leaves(draft, reading)
    reading.forget("parallel links")
    shape.note_oddities(draft, reading)


def _per_link(value: Any, name: str, draft: Draft) -> Column:
    """An argument that is one value for all links, or one for each."""
    if isinstance(value, str) or not np.iterable(value):
        return argument(value, "the argument")
    if isinstance(value, Mapping | set) or len(cells := list(value)) != len(draft.links):
        raise InputError(f"{name} must be one number, or a list of one for each of the {len(draft.links)} links")
    return Column(cells, lambda row: f"link {draft.link_name(draft.links[row])}")


def _set_capacity(draft: Draft, capacity: Any, reading: Reading) -> bool:
    """Returns whether the capacities mean anything. A one-way link stays one-way."""
    if capacity is None and not any(math.isnan(link.capacity) for link in draft.links):
        return True
    if capacity is None:
        values = np.array(DEFAULT_CAPACITY)
        reading.note("capacity", f"none is given, so each link has {DEFAULT_CAPACITY:g}")
    else:
        values, unit = _per_link(capacity, "capacity", draft).rates("capacity", reading.unit)
        draft.capacity_unit = unit or draft.demand_unit
        for topic in "capacity", "utilization":
            reading.forget(topic)
    for link, value in zip(draft.links, np.broadcast_to(values, len(draft.links)).tolist(), strict=True):
        if capacity is not None or link.capacity != 0:
            link.capacity, link.reverse_capacity = (
                value,
                value if link.reverse_capacity != 0 or link.capacity == 0 else 0.0,
            )
    return capacity is not None


def _probabilities(draft: Draft, p: Any, reading: Reading) -> Any:
    if p is None or isinstance(p, Mapping):
        if gaps := [draft.link_name(link) for link in draft.links if math.isnan(link.p)]:
            which = "" if len(gaps) == len(draft.links) else f" for {listed(gaps)}"
            which = " for the other links" if p else which
            reading.note("p", f"no failure probability is given{which}, so it is {DEFAULT_P:g} for each sub-link")
        return [DEFAULT_P if math.isnan(link.p) else link.p for link in draft.links]
    reading.forget("p")
    if isinstance(p, str | os.PathLike) and not is_number(p) and os.path.exists(p):
        return failures.from_scenarios(open_file(Path(p), reading), draft, reading)
    if isinstance(p, str) and p.lower().startswith("weibull"):
        return failures.weibull(p, len(draft.links), reading)
    if isinstance(p, str | os.PathLike) and not is_number(p):
        raise InputError(f"p must be a number between 0 and 1, 'weibull' or a file of scenarios, not {str(p)!r}")
    return _per_link(p, "p", draft).probabilities("p")


def _network(draft: Draft, p: Any, sublinks: Any, threshold: float | None, reading: Reading) -> Network:
    links = draft.links
    counts = (
        [link.sublinks for link in links]
        if sublinks is None
        else _per_link(sublinks, "sublinks", draft).sublinks("sublinks")
    )
    return Network(
        tuple(draft.nodes),
        np.array([(link.source, link.target) for link in links]),
        np.array([(link.capacity, link.reverse_capacity) for link in links]),
        np.array(counts),
        _probabilities(draft, p, reading),
        np.asarray(draft.demand),
        draft.threshold if threshold is None else threshold,
        positions=draft.positions,
        name=draft.name,
    )
