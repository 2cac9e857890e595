"""``load_network``: read a source, apply the arguments, and fill what is still missing, saying so in the notes."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.errors import InputError, by_label, real
from workbench.formats import scaling, settings, shape, sources
from workbench.formats.arguments import reading_for, switch
from workbench.formats.demands import set_demands
from workbench.formats.draft import Draft, Reading, check_size
from workbench.formats.groups import build_groups
from workbench.formats.units import unit_name
from workbench.formats.values import is_number
from workbench.networks.model import Network
from workbench.networks.provenance import HELD_IN
from workbench.problems import Mixture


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
    p_per_km: float | None = None,
    columns: Mapping[str, Any] | None = None,
    sheets: Mapping[str, Any] | None = None,
) -> Any:
    """A network from a name, a file, a folder, a networkx graph, a DataFrame of links or another network.

    An argument that is given overrides the source. Whatever had to be assumed is listed in the result's ``notes``.
    docs/formats.md has the formats, defaults and limits.

    Args:
        source: ``abilene``, ``highwinds``, ``geant``, ``tata``, a Topology Zoo or SNDlib name, a path, or an object.
        demands: A file, a folder, a DataFrame, a matrix, ``{(source, target): demand}``, or ``"gravity"``.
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
        matrix: Which of several traffic matrices to take: its number from 0, its name, or ``"all"``, which gives a
            ``Mixture`` with one case for each.
        unit: The unit, such as ``"Mbps"``, of capacities and demands that are written without one.
        decimal: The decimal mark, ``"."`` or ``","``, where a file does not show which it uses.
        encoding: The code page of files that are not Unicode, if it is not Windows-1252.
        routing: ``"optimal"``, or ``"ecmp"`` for equal splits over the shortest paths.
        metric: The IGP cost: one number, one for each link, ``{link: cost}``, or the title of a column.
        router_p: Each router's failure probability: one number, ``{node: p}``, or the title of a column.
        p_per_km: Take each sub-link's failure probability to be this times its link's length.
        columns: ``{role: title}`` for columns or attributes that are not recognised; None says that there is none.
        sheets: ``{role: title}``, likewise, for a workbook's sheets, a folder's files or a file's tables.
    """
    prune, directed = switch(prune, "prune"), switch(directed, "directed")
    target = None if utilization is None else real(utilization, "utilization")
    p, metric, router_p = by_label(p, "p"), by_label(metric, "metric"), by_label(router_p, "router_p")
    titles = {role: value for role, value in {"metric": metric, "router_p": router_p}.items() if _is_title(value)}
    metric, router_p = (None if _is_title(value) else value for value in (metric, router_p))
    if p_per_km is not None and not isinstance(p, Mapping | None):
        raise InputError("pass `p` or `p_per_km`, not both")
    amending = {"p": p if p_per_km is None else p_per_km, "metric": metric, "router_p": router_p}
    given = {role: value for role, value in amending.items() if not isinstance(value, Mapping)}
    given.update(demand=demands, capacity=capacity, sublinks=sublinks, risk_groups=risk_groups, threshold=threshold)
    overridden = {role for role, value in given.items() if value is not None}
    reading = reading_for(overridden, columns, sheets, titles, matrix, unit, decimal, encoding, p_per_km)

    draft = sources.read_source(source, prune, reading)
    _add_demands(draft, demands, reading)
    entries = sources.read_groups(draft, risk_groups, reading)
    reading.check_used()
    _shape(draft, directed, switch(merge, "merge"), prune, reading)
    if not (draft.demand.size and demands is capacity is directed is None):
        draft.utilization = None
    sized = settings.set_capacity(draft, capacity, reading)
    network = Network(
        tuple(draft.nodes),
        draft.column("source", "target"),
        draft.column("capacity", "reverse_capacity"),
        settings.sublink_counts(draft, sublinks),
        settings.probabilities(draft, p, reading),
        np.zeros(()),
        draft.threshold if threshold is None else threshold,
        positions=draft.positions,
        name=draft.name,
        routing=draft.routing if routing is None else routing,
    )
    network = dataclasses.replace(network, risk_groups=build_groups(network, draft, entries, reading))
    network = settings.with_metrics(network, draft, metric, reading)
    network = settings.with_routers(network, draft, router_p, reading)
    network = settings.with_named_p(network, draft, p, reading)
    network, intact = _fit_traffic(network, draft, target, sized, reading)

    network = dataclasses.replace(network, notes=tuple(reading.notes), invented=tuple(reading.invented))
    cases = [network._with(demand=draft.demand[0])] if len(draft.demand) == 1 else network._with_each(draft.demand)
    if len(cases) == 1:
        vars(cases[0])["utilization"] = intact  # fills the cached property, which would take as long again
    if reading.matrix == "all":
        return Mixture(dict(zip(draft.matrices, cases, strict=True)), draft.weights)
    return cases[0]


def _is_title(value: Any) -> bool:
    return isinstance(value, str) and not is_number(value)


def _add_demands(draft: Draft, demands: Any, reading: Reading) -> None:
    if demands is not None:
        draft.traffic, draft.demand_unit, draft.built_in = [], None, False
        reading.forget("traffic", "utilization", "units")
        if not sources.is_same_file(demands, draft.own_demands):
            reading.invented.discard("traffic")
        if not (isinstance(demands, str) and demands == "gravity") and draft.links:
            draft.traffic = sources.read_demands(draft, demands, reading)
    set_demands(draft, draft.traffic, reading)


def _shape(draft: Draft, directed: bool | None, merge: bool | None, prune: bool | None, reading: Reading) -> None:
    shape.drop_self_loops(draft, reading)
    shape.pair_arcs(draft, directed, reading)
    shape.drop_failed(draft, reading)
    if not draft.links:
        raise InputError(f"the network {draft.name!r} has no links")
    check_size(draft.name, links=len(draft.links))
    settings.fill_gaps(draft, reading)
    if merge:
        shape.merge_parallel(draft, reading)
    if prune:
        shape.prune_leaves(draft, reading)
    shape.note_oddities(draft, reading)


def _fit_traffic(
    network: Network, draft: Draft, target: float | None, sized: bool, reading: Reading
) -> tuple[Network, float]:
    """Make the draft's traffic or scale it, or else size made-up links for real traffic. Returns the intact MLU too."""
    judged = network  # whose routing the target is for
    resize = not sized and draft.demand.size > 0 and target is None
    if not draft.demand.size:
        if target is None and draft.built_in:  # it stands for a file, whose traffic is the same under either routing
            judged = network.replace(routing="optimal")
        draft.demand = scaling.gravity(draft, reading)
        target = scaling.DEFAULT_UTILIZATION if target is None else target
    elif sized and target is None:
        draft.demand = scaling.in_capacity_unit(draft, draft.demand, reading)
    if held := draft.demand_unit if resize else sized and draft.capacity_unit:
        reading.note("units", f"{HELD_IN} {unit_name(held)}")
        network = network._with(unit=unit_name(held))

    if draft.utilization is not None and network.routing == "optimal":
        intact = draft.utilization, draft.utilization
    else:
        intact = scaling.bracket(judged, draft.demand, network.threshold * (target is None and not resize))
    if network.routing != draft.routing:
        reading.forget("utilization")
    if resize and 0 < intact[1] < math.inf:
        target = scaling.DEFAULT_UTILIZATION
    if target is not None:
        network, intact = scaling.to_utilization(network, draft, target, intact, resize, reading)
    if judged.routing != network.routing:
        reading.forget("utilization")
        intact = scaling.bracket(network, draft.demand)
    scaling.note_overload(network, intact, reading)
    return network, intact[1]
