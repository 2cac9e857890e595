"""``load_network``: read a source, apply the arguments, and fill what is still missing, saying so in the notes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench.errors import InputError, by_label, real
from workbench.formats import sources
from workbench.formats.arguments import reading_for, switch
from workbench.formats.building import scaling
from workbench.formats.building.settings import Settings, build, has_capacities
from workbench.formats.building.shape import shape
from workbench.formats.cells.numbers import is_number
from workbench.formats.draft import Draft
from workbench.formats.reading import Reading
from workbench.networks.model import Network
from workbench.networks.provenance import REPLACED_ROLES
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
    """Read a network, with its traffic and its failure probabilities.

    An argument that is given overrides the source. The result's ``reading`` shows which column played which role, its
    ``notes`` list all that was assumed, and its ``invented`` and ``unread`` stand beside every number about it.

    Parameters
    ----------
    source : str, Path, DataFrame, networkx graph, dict, list of rows or Network
        A file or a folder; a built-in network (``abilene``, ``abilene-2004``, ``highwinds``, ``geant`` or ``tata``);
        or the name of one in the Topology Zoo or in SNDlib. A file's format is recognised by its contents.
    demands : optional
        A file, a folder, a DataFrame, an array of shape (nodes, nodes) or (matrices, nodes, nodes),
        ``{(source, target): demand}``, ``{label: matrix}``, or ``"gravity"``. That is the default if the source has
        no traffic.
    p : optional
        Each sub-link's failure probability: one number, one for each link, ``{link: p}``, a Flexile scenario file, or
        ``"weibull(median=0.001, shape=0.8, seed=0)"``, whose settings are optional. The default is 0.001.
    sublinks : int or list of int, optional
        Into how many equal parts, which fail on their own, each link is divided. The default is 1.
    capacity : float, str or list, optional
        In each direction, such as ``100`` or ``"10 Gbps"``, or one for each link.
    utilization : float, optional
        Scale the traffic so that this is the MLU when nothing has failed. Of several matrices, it is the busiest's.
    threshold : float, optional
        The MLU above which the network is overloaded. The default is 1.
    prune : bool, optional
        Drop nodes with fewer than two links, and their traffic, until none is left.
    directed : bool, optional
        Whether the source lists arcs, to be paired into links, or full-duplex links.
    risk_groups : optional
        Links that fail together: a path, a DataFrame, ``{name: (links, p)}``, or ``"none"``.
    merge : bool, optional
        Make parallel links one link with their total capacity.
    matrix : int or str, optional
        Which of several traffic matrices to take: its number from 0, its label, or ``"all"``. The default is the first.
    unit : str, optional
        The unit, such as ``"Mbps"``, of capacities and demands that are written without one.
    decimal : {".", ","}, optional
        The decimal mark, where a file does not show which it uses.
    encoding : str, optional
        The code page of files that are not Unicode, if it is not Windows-1252.
    routing : {"optimal", "ecmp"}, optional
        The best possible routing, which is the default, or equal splits over the shortest paths.
    metric : optional
        The IGP cost: one number, one for each link, ``{link: cost}``, or the title of a column. The default is 1.
    router_p : optional
        Each router's failure probability: one number, ``{node: p}``, or the title of a column. The default is 0.
    p_per_km : float, optional
        In place of ``p``: a sub-link fails with this probability for each kilometre of its link. A link without a
        length is as long as the great circle between its nodes' coordinates, and at least 5 km.
    columns : dict, optional
        ``{role: title}`` for columns or attributes that are not recognised. None says that no column has the role.
    sheets : dict, optional
        ``{role: title}``, likewise, for a workbook's sheets, a folder's files or the tables of one file.

    Returns
    -------
    Network or Mixture
        With ``matrix="all"`` it is a mixture, with a case for each matrix.

    Raises
    ------
    InputError
        If the input is bad, or can be read in two ways. The message names the place, and the argument that decides.

    Examples
    --------
    >>> import workbench as wb
    >>> links = [{"From": "A", "To": "B", "Capacity (Gbps)": 40, "Availability": "99.9%", "Min links": 2}]
    >>> net = wb.load_network(links, {("A", "B"): "500 Mbps"})
    >>> net.p.tolist(), float(net.demand[0, 1]), net.unit
    ([0.001], 0.5, 'Gbit/s')
    >>> net.unread
    ("the column 'Min links' of the list of links",)
    >>> len(wb.load_network("abilene-2004", matrix="all").cases)
    168
    """
    prune = switch(prune, "prune")
    directed = switch(directed, "directed")
    target = None if utilization is None else real(utilization, "utilization")
    p = by_label(p, "p")
    if p_per_km is not None and not isinstance(p, Mapping | None):
        raise InputError("pass `p` or `p_per_km`, not both")
    given = Settings(
        capacity, sublinks, p, by_label(metric, "metric"), by_label(router_p, "router_p"), threshold, routing
    )
    titles = {role: getattr(given, role) for role in ("metric", "router_p") if _is_title(getattr(given, role))}
    given = given._replace(**dict.fromkeys(titles))
    reading = reading_for(
        _overridden(given, demands, risk_groups, p_per_km),
        columns=columns,
        sheets=sheets,
        titles=titles,
        matrix=matrix,
        unit=unit,
        decimal=decimal,
        encoding=encoding,
        p_per_km=p_per_km,
    )

    draft = sources.read_source(source, prune, reading)
    sources.read_demands(draft, demands, reading)
    groups = sources.read_groups(draft, risk_groups, reading)
    reading.check_used()
    shape(draft, directed, switch(merge, "merge"), prune, reading)
    if capacity is not None or directed is not None:
        draft.utilization = None  # a built-in's no longer holds
    network = build(draft, groups, given, reading)
    network, intact = scaling.fit_traffic(
        network, draft, target, capacity is not None or has_capacities(draft), reading
    )
    scaling.note_overload(network, intact, reading)
    _record_other_origins(network, draft, reading)
    return _with_traffic(reading.hand_over(network), draft, intact, as_mixture=reading.matrix == "all")


def _is_title(value: Any) -> bool:
    return isinstance(value, str) and not is_number(value)


def _overridden(given: Settings, demands: Any, risk_groups: Any, p_per_km: Any) -> set[str]:
    """The roles that an argument wholly replaces. A mapping of links or routers changes only those that it names."""
    roles = {role for role, value in given._asdict().items() if value is not None}
    roles -= {role for role in ("p", "metric", "router_p") if isinstance(getattr(given, role), Mapping)}
    others = {"demand": demands, "risk_groups": risk_groups, "p": p_per_km}
    return roles | {role for role, value in others.items() if value is not None}


def _record_other_origins(network: Network, draft: Draft, reading: Reading) -> None:
    """Give ``Network.reading`` a row for each role in use that no column played."""
    first_matrix = draft.demand[0]
    in_use = {"capacity": network.capacity[:, 0], "p": network.p, "demand": first_matrix[first_matrix > 0]}
    if (network.sublinks > 1).any():
        in_use["sublinks"] = network.sublinks
    if network.routing == "ecmp":
        in_use["metric"] = network.metrics[:, 0]
    if network.router_p.any():
        in_use["router_p"] = network.router_p
    made_up_as = {"capacity": "capacities", "p": "probabilities", "demand": "traffic"}

    played = {row.role for row in reading.roles_read}
    for role, values in in_use.items():
        if played & set(REPLACED_ROLES[role]) - {"length"}:
            continue
        is_invented = made_up_as.get(role) in reading.invented
        if role in reading.overridden and not (role == "demand" and is_invented):
            origin = "an argument"
        elif is_invented or draft.built_in or (role == "metric" and network.metric is None):
            origin = "made up"
        else:
            origin = "the source's own"
        unit = network.unit if role in ("capacity", "demand") else ""
        reading.record(role, "", origin, unit, np.asarray(values[:3]).tolist())


def _with_traffic(network: Network, draft: Draft, intact: scaling.IntactMlu, as_mixture: bool) -> Network | Mixture:
    if len(draft.demand) > 1:
        network._with(demand=draft.demand.max(axis=0))  # refuses what scaling has taken out of range
        cases = network._with_each(draft.demand)
    else:
        cases = [network._with(demand=draft.demand[0])]
        vars(cases[0])["utilization"] = intact.upper  # fills the cached property, which would take as long again
    if as_mixture:
        return Mixture(dict(zip(draft.labels, cases, strict=True)), draft.weights)
    return cases[0]
