"""``load_network``: read a source, apply the arguments, and fill what is still missing, saying so in the notes."""

import codecs
import dataclasses
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from workbench.errors import InputError, by_label, real, whole
from workbench.formats import catalog, scaling, settings, shape, sources
from workbench.formats.draft import Draft, Reading, check_size
from workbench.formats.groups import build_groups
from workbench.formats.values import unit_name, unit_size
from workbench.networks.model import Network
from workbench.problems import Mixture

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
    matrix: int | str | None = None,
    unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    routing: str | None = None,
    metric: Any = None,
    router_p: Any = None,
) -> Any:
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
    target = None if utilization is None else real(utilization, "utilization")
    p = {} if p is None else by_label(p, "p")
    every_p = None if isinstance(p, Mapping) else p
    given = {"demand": demands, "capacity": capacity, "sublinks": sublinks, "p": every_p, "availability": every_p}
    given |= {"groups": risk_groups, "threshold": threshold}
    reading = _reading(matrix, unit, decimal, encoding, {field for field in given if given[field] is not None})

    found = _read(source, prune, reading)
    draft = found.draft
    _add_demands(draft, found.demands if demands is None else demands, demands is not None, reading)
    _shape(draft, directed, _switch(merge, "merge"), prune, reading)
    sized = settings.set_capacity(draft, capacity, reading)
    built_in = draft.utilization is not None and demands is None
    stored = draft.utilization if draft.demand is not None and demands is capacity is directed is None else None

    resize = not sized and draft.demand is not None and target is None  # keep real traffic, and size made-up links
    if draft.demand is None:
        draft.demand = scaling.gravity(draft, reading)
        target = DEFAULT_UTILIZATION if target is None else target
    elif sized and target is None:
        draft.demand = scaling.in_capacity_unit(draft, draft.demand, reading)
    if draft.capacity_unit and sized:
        reading.note("units", f"capacities and demands are held in {unit_name(draft.capacity_unit)}")

    network = Network(
        tuple(draft.nodes),
        np.array([(link.source, link.target) for link in draft.links]),
        np.array([(link.capacity, link.reverse_capacity) for link in draft.links]),
        settings.sublink_counts(draft, sublinks),
        settings.probabilities(draft, p, reading),
        draft.demand[0],
        draft.threshold if threshold is None else threshold,
        positions=draft.positions,
        name=draft.name,
        routing=draft.routing if routing is None else routing,
        metric=settings.metrics(draft, reading),
        router_p=np.array([draft.router_p.get(node, 0.0) for node in draft.nodes]),
    )
    if metric is not None or router_p is not None:
        network = network.replace(metric=metric, router_p=router_p)
    network = _with_groups(network, draft, found.risk_groups if risk_groups is None else risk_groups, reading)
    if isinstance(p, Mapping):
        network = settings.with_named_p(network, draft, p, reading)

    # A built-in stands for a file, whose traffic is the same under either routing.
    judged = network.replace(routing="optimal") if built_in and utilization is None and target else network
    known = stored is not None and network.routing == "optimal"
    intact = np.full((1, 2), stored) if known else scaling.brackets(judged, draft.demand)
    if resize and 0 < intact.max() < math.inf:
        target = DEFAULT_UTILIZATION
    if target is not None:
        sized_network, draft.demand, intact = scaling.to_utilization(
            network, draft.demand, target, intact, resize, reading
        )
        if judged.routing != network.routing:
            intact = scaling.brackets(sized_network, draft.demand)
        network = sized_network
    elif built_in and network.routing != "optimal":
        reading.forget("utilization")
    scaling.note_overload(network, intact, reading)
    cases = {}
    for label, demand, (_, upper) in zip(draft.matrices, draft.demand, intact.tolist(), strict=True):
        cases[label] = dataclasses.replace(
            network, demand=demand, notes=tuple(reading.notes), invented=tuple(reading.invented)
        )
        vars(cases[label])["utilization"] = upper  # fills the cached property, which would take as long again
    return Mixture(cases) if isinstance(matrix, str) and matrix == "all" else cases.popitem()[1]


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
    index = matrix if matrix is None or isinstance(matrix, str) and matrix == "all" else whole(matrix, "matrix")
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
        raise InputError(f"no file is named {text!r}") if path.suffix or source != text else catalog.unknown(text)
    return sources.Source(catalog.read_named(key, prune, reading))


def _add_demands(draft: Draft, demands: Any, replacing: bool, reading: Reading) -> None:
    if replacing:
        draft.demand = draft.demand_unit = None
        reading.forget("traffic", "utilization", "units")
        reading.invented.discard("traffic")
    if demands is not None and not (isinstance(demands, str) and demands == "gravity") and draft.links:
        sources.add_demands(draft, demands, reading)
    if reading.matrix not in (None, 0, "all"):
        raise InputError(f"matrix is {reading.matrix}, but there is only one traffic matrix, numbered 0")
    if draft.demand is not None and not draft.demand.any():
        reading.note("traffic", "there is no demand, so the network cannot be overloaded")


def _shape(draft: Draft, directed: bool | None, merge: bool | None, prune: bool | None, reading: Reading) -> None:
    shape.drop_self_loops(draft, reading)
    if not draft.links:
        raise InputError(f"the network {draft.name!r} has no links")
    shape.pair_arcs(draft, directed, reading)
    check_size(draft.name, links=len(draft.links))
    settings.fill_capacity_gaps(draft, reading)
    if merge:
        shape.merge_parallel(draft, reading)
    if prune:
        shape.prune_leaves(draft, reading)
    shape.note_oddities(draft, reading)


def _with_groups(network: Network, draft: Draft, groups: Any, reading: Reading) -> Network:
    entries = None
    if groups is not None:
        reading.forget("risk groups")
        entries = sources.read_groups(groups, reading)
    return dataclasses.replace(network, risk_groups=build_groups(network, draft, entries, reading))
