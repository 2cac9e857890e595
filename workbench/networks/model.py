"""A network whose parts fail at random: how to vary it, describe it and hand it on. ``structure`` defines it."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from workbench.display import Summary, labelled
from workbench.errors import InputError, by_label, real, scaled_probabilities, whole
from workbench.networks.ecmp_routing import EcmpRouting, route_by_ecmp
from workbench.networks.provenance import (
    RoleRead,
    has_invented_group_p,
    unit_in_notes,
    without_other_matrices,
    without_replaced,
    without_topics,
)
from workbench.networks.structure import MAX_SUBLINKS, ROUTINGS, TIE, RiskGroup, Structure
from workbench.problems import Record, reading_rows, reading_table

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd

    from workbench.programs import TwoStageProgram

__all__ = ["MAX_SUBLINKS", "ROUTINGS", "TIE", "Network", "RiskGroup"]


@dataclass(frozen=True, eq=False, repr=False)
class Network(Structure):
    """A network whose links, risk groups and routers fail at random, with its traffic.

    Make one with ``load_network``, and vary it with ``replace``. It never changes, and its arrays are read-only.
    Its *MLU* is the largest load of an arc divided by that arc's capacity.

    Attributes
    ----------
    nodes : tuple of str
        The nodes' names. A node's number is its place here.
    ends : ndarray of int, shape (links, 2)
        The numbers of each link's nodes. *Forward* is from the first to the second.
    capacity : ndarray, shape (links, 2)
        Forward and backward, in ``unit``. A one-way link has 0 in one direction.
    sublinks : ndarray of int, shape (links,)
        Into how many equal sub-links, which fail on their own, each link is divided.
    p : ndarray, shape (links,)
        The failure probability of each one of a link's sub-links.
    demand : ndarray, shape (nodes, nodes)
        The traffic from the row's node to the column's, in ``unit``.
    threshold : float
        The MLU above which the network is overloaded.
    risk_groups : tuple of RiskGroup
        Sets of links that fail together.
    positions : dict
        ``{node: (longitude, latitude)}`` in degrees, for the nodes whose place is known.
    name : str
    notes : tuple of str
        All that loading assumed or dropped.
    routing : {"optimal", "ecmp"}
        The best possible routing, or equal splits over the shortest paths.
    metric : ndarray, shape (links, 2), or None
        The IGP cost forward and backward, which only ECMP uses. None stands for 1 everywhere.
    router_p : ndarray, shape (nodes,)
        The failure probability of each node's router.
    invented : tuple of str
        Those of "traffic", "capacities" and "probabilities" that no source gave. Results name them.
    unread : tuple of str
        The columns and sheets that hold quantities, or yes and no, and played no role. Results name them.
    unit : str
        The unit of capacities and demands, such as "Gbit/s". It is empty if the source stated none.
    reading : DataFrame
        Which column played which role. ``roles_read`` holds its rows as tuples.
    utilization : float
        The MLU with nothing failed.
    link_names, part_names : tuple of str
        The parts are the links, then the risk groups, then the routers that can fail.

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network("abilene")
    >>> len(net.nodes), net.capacity.shape, net.link_names[0]
    (11, (14, 2), 'New York-Chicago')
    """

    def replace(
        self,
        *,
        p: Any = None,
        p_scale: float = 1.0,
        demand: Any = None,
        demand_scale: float = 1.0,
        threshold: float | None = None,
        capacity: Any = None,
        routing: str | None = None,
        metric: Any = None,
        router_p: Any = None,
    ) -> Self:
        """A copy with other settings. Other capacities or metrics leave the traffic as it is.

        Parameters
        ----------
        p : float, array of shape (links,) or dict, optional
            One failure probability for all sub-links, one for each link, or ``{part: p}``.
        p_scale : float, optional
            A factor on the failure probability of every sub-link, risk group and router. It applies after ``p`` and
            ``router_p``. A part with the probability 1 is out of service, and stays so.
        demand : array of shape (nodes, nodes), DataFrame or dict, optional
            A new traffic matrix, from row to column, in the network's ``unit``. An array is in the order of ``nodes``,
            and a DataFrame is matched by its labels. ``{(source, target): demand}`` changes only those demands.
        demand_scale : float, optional
            A factor on every demand. It applies after ``demand``.
        threshold : float, optional
            The MLU above which the network is overloaded.
        capacity, metric : float, array or dict, optional
            One value for all links, one for each, or ``{link: value}``. A link's value may be a pair: forward and
            backward, as the link's name reads. Capacities are in the network's ``unit``.
        routing : {"optimal", "ecmp"}, optional
        router_p : float, array of shape (nodes,) or dict, optional
            One failure probability for all routers, one for each node, or ``{node: p}``.

        Returns
        -------
        Network
            It has lost the notes on whatever was replaced.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.replace(p={"B-C": 0.05}, demand_scale=2).p.tolist()
        [0.001, 0.05, 0.001]
        >>> net.replace(demand={("B", "C"): 3}, p_scale=2).demand.tolist()
        [[0.0, 4.0, 0.0], [0.0, 0.0, 3.0], [0.0, 0.0, 0.0]]
        """
        given = {"p": p, "capacity": capacity, "metric": metric, "router_p": router_p, "demand": demand}
        given = {name: by_label(value, name) for name, value in given.items() if value is not None}
        scale = real(demand_scale, "demand_scale")
        p_factor = real(p_scale, "p_scale")

        changes: dict[str, Any] = {}
        if demand is not None:
            changes["demand"] = self._by_pair(given["demand"]) * scale
        elif scale != 1:
            changes["demand"] = self.demand * scale
        if threshold is not None:
            changes["threshold"] = real(threshold, "threshold", strict=True)
        if routing is not None:
            changes["routing"] = routing
        if p is not None:
            changes |= self._with_p(given["p"])
        if capacity is not None:
            changes["capacity"] = self._by_arc(self.capacity, given["capacity"], "capacity")
        if metric is not None:
            changes["metric"] = self._by_arc(self.metrics, given["metric"], "metric")
        if router_p is not None:
            changes["router_p"] = self._by_router(changes.get("router_p", self.router_p), given["router_p"])

        replaced = {name for name, value in given.items() if not isinstance(value, Mapping)}
        if isinstance(given.get("p"), Mapping) and set(map(self.part, given["p"])) >= set(range(len(self.ends))):
            replaced.add("p")
        routing_changes = routing is not None and str(routing).strip().lower() != self.routing
        paths_change = routing_changes or (metric is not None and self.routing == "ecmp")
        loads_change = paths_change or "demand" in changes or capacity is not None
        threshold_changes = changes.get("threshold", self.threshold) != self.threshold
        changes |= self._descriptions_after(replaced, loads_change, threshold_changes)
        changed = self._with(**changes)
        return changed if p_factor == 1 else changed._with_scaled_p(p_factor)

    def _with_scaled_p(self, factor: float) -> Self:
        is_down = self.part_p == 1
        part_p = scaled_probabilities(np.where(is_down, 0, self.part_p), factor, self.part_names)
        part_p[is_down] = 1
        note = f"p: every failure probability is multiplied by {factor:g}"
        return self._with(**self._with_part_p(part_p), notes=(*self.notes, note))

    def _descriptions_after(self, replaced: set[str], loads_change: bool, threshold_changes: bool) -> dict[str, Any]:
        """What is still true of the network's origin once the settings in ``replaced`` are wholly new."""
        outdated = set(replaced)
        invented = set(self.invented)
        if "router_p" in replaced:
            outdated.add("routers")
        if loads_change:
            outdated.add("utilization")
        if loads_change or threshold_changes:
            outdated.add("overload")
        if "demand" in replaced:
            outdated.add("traffic")
            invented.discard("traffic")
        if "capacity" in replaced:
            invented.discard("capacities")
        if "p" in replaced and not has_invented_group_p(self.notes):
            invented.discard("probabilities")
        return {
            "notes": without_topics(self.notes, outdated),
            "invented": invented,
            "unread": without_other_matrices(self.unread) if "demand" in replaced else self.unread,
            "roles_read": without_replaced(self.roles_read, replaced),
        }

    def _with_p(self, p: Any) -> dict[str, Any]:
        """The fields that the argument ``p`` changes. A mapping may name risk groups and routers too."""
        if isinstance(p, str):
            return {"p": real(p, "p", high=1)}
        if not isinstance(p, Mapping):
            return {"p": p}
        part_p = self.part_p
        for which, value in p.items():
            part = self.part(which)
            part_p[part] = real(value, f"the failure probability of {self.part_names[part]}", high=1)
        return self._with_part_p(part_p)

    def _with_part_p(self, part_p: np.ndarray) -> dict[str, Any]:
        """The fields that give the parts these failure probabilities."""
        first_group = len(self.ends)
        first_router = first_group + len(self.risk_groups)
        group_p = part_p[first_group:first_router].tolist()
        groups = [dataclasses.replace(group, p=new) for group, new in zip(self.risk_groups, group_p, strict=True)]
        router_p = self.router_p.copy()
        router_p[self.routers] = part_p[first_router:]
        return {"p": part_p[:first_group], "risk_groups": groups, "router_p": router_p}

    def _by_pair(self, given: Any) -> np.ndarray:
        """The (nodes, nodes) traffic after the argument ``demand``."""
        if isinstance(given, Mapping):
            new = self.demand.copy()
            for pair, value in given.items():
                if not (isinstance(pair, tuple) and len(pair) == 2):
                    raise InputError(f"demand must be {{(source, target): demand}}, but a key is {repr(pair)[:60]}")
                source, target = pair
                new[self.node(source), self.node(target)] = real(value, f"the demand from {source} to {target}")
            return new
        shape = self.demand.shape
        wanted = f"demand must be a matrix of numbers of shape {shape}"
        cure = "`load_network(network, demands)` reads files, lists and stacks of matrices"
        try:
            matrix = np.asarray(given, float)
        except (TypeError, ValueError):
            raise InputError(f"{wanted}; {cure}") from None
        if matrix.shape != shape:
            raise InputError(f"{wanted}, not {matrix.shape}; {cure}")
        if hasattr(given, "columns"):  # a DataFrame
            return matrix[np.ix_(self._node_order(given.index), self._node_order(given.columns))]
        return matrix

    def _node_order(self, labels: Iterable[Any]) -> np.ndarray:
        """Where each node is among a matrix's labels. Those that pandas makes up stand for the order of ``nodes``."""
        names = [str(label) for label in labels]
        places = np.arange(len(names))
        if names == [str(place) for place in places] and set(names) != set(self.nodes):
            return places
        numbers = [self.node(name) for name in names]
        if len(set(numbers)) < len(numbers):
            raise InputError(f"the labels of demand name {max(names, key=names.count)!r} twice")
        return np.argsort(numbers)

    def _by_router(self, old: np.ndarray, given: Any) -> Any:
        """The routers' probabilities after the argument ``router_p``."""
        if np.isscalar(given):
            return real(given, "router_p", high=1)
        if not isinstance(given, Mapping):
            return given
        new = old.copy()
        for node, value in given.items():
            new[self.node(node)] = real(value, f"the failure probability of router {node}", high=1)
        return new

    def _by_arc(self, old: np.ndarray, given: Any, name: str) -> np.ndarray:
        """The (links, 2) capacities or metrics after the argument ``name``."""
        new = old.copy()
        for which, value in self._by_link(given, name).items():
            link = self.link(which)
            place = f"the {name} of link {self.link_names[link]}"
            is_pair = isinstance(value, tuple | list) or np.ndim(value) == 1
            pair = list(value) if is_pair else [value, value]
            if len(pair) != 2:
                raise InputError(f"{place} must be one number, or two: forward and backward")
            if self._is_named_backward(which, link):
                pair.reverse()
            new[link] = [real(number, place) for number in pair]
        return new

    def _by_link(self, given: Any, name: str) -> Mapping[Any, Any]:
        """An argument as ``{link: value}``, if it was one value for all links or one for each."""
        if isinstance(given, Mapping):
            return given
        links = len(self.ends)
        is_several = isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0
        values = list(given) if is_several else [given] * links
        if len(values) != links:
            raise InputError(f"{name} needs one value for each of the {links} links, not {len(values)}")
        return dict(enumerate(values))

    def _is_named_backward(self, which: Any, link: int) -> bool:
        """Whether the link A-B was called ``"B-A"`` or ``("B", "A")``."""
        second_end = self.nodes[self.ends[link, 1]]
        if isinstance(which, tuple):
            return str(which[0]) == second_end
        if isinstance(which, str) and which != self.link_names[link]:
            return which.partition("-")[0] == second_end
        return False

    def with_link(
        self, source: Any, target: Any, *, capacity: Any, p: float, sublinks: int = 1, metric: Any = None
    ) -> Self:
        """A copy with one more link, perhaps beside an old one. The new link is in no risk group.

        Parameters
        ----------
        source, target : str
            The names of its ends.
        capacity : float or pair
            In the network's ``unit``. A pair is forward and backward.
        p : float
            The failure probability of each of its sub-links.
        sublinks : int, optional
        metric : float or pair, optional
            Its IGP cost, which is needed under ECMP if the other links have one.

        Returns
        -------
        Network

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.with_link("A", "B", capacity=40, p=0.01).link_names
        ('A-B', 'B-C', 'C-A', 'A-B #2')
        """
        notes = self.notes
        if metric is None and self.metric is not None:
            if self.routing == "ecmp":
                raise InputError(f"the link from {source} to {target} needs a `metric`, since the other links have one")
            notes += (f"metric: {source}-{target} has none, so it has 1",)
        grown = self._with(
            ends=np.vstack([self.ends, [self.node(source), self.node(target)]]),
            capacity=np.vstack([self.capacity, [0, 0]]),
            sublinks=np.append(self.sublinks, whole(sublinks, "sublinks", 1, MAX_SUBLINKS)),
            p=np.append(self.p, real(p, "p", high=1)),
            metric=None if self.metric is None else np.vstack([self.metric, [1, 1]]),
            notes=notes,
        )
        new = len(self.ends)
        return grown.replace(capacity={new: capacity}, metric=None if metric is None else {new: metric})

    def without_link(self, *links: Any) -> Self:
        """A copy without these links. Its nodes and its traffic stay.

        Parameters
        ----------
        *links : int, str or pair of nodes

        Returns
        -------
        Network

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.without_link("A-B").link_names
        ('B-C', 'C-A')
        """
        kept = ~np.isin(np.arange(len(self.ends)), [self.link(which) for which in links])
        new_number = (np.cumsum(kept) - 1).tolist()
        groups = []
        for group in self.risk_groups:
            members = tuple(new_number[link] for link in group.links if kept[link])
            groups.append(dataclasses.replace(group, links=members))
        return self._with(
            ends=self.ends[kept],
            capacity=self.capacity[kept],
            sublinks=self.sublinks[kept],
            p=self.p[kept],
            metric=None if self.metric is None else self.metric[kept],
            risk_groups=tuple(groups),
            **self._descriptions_after(set(), loads_change=True, threshold_changes=False),
        )

    @property
    def reading(self) -> "pd.DataFrame":
        """Which column played which role when the network was loaded.

        Returns
        -------
        DataFrame
            A row for each column that was read, with its ``role``, ``table``, ``column``, ``unit`` and
            ``first values``. A role that was made up or came from an argument says so in place of a column.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([{"From": "A", "To": "B", "Speed (Gbps)": 40}])
        >>> net.reading.set_index("role").loc["capacity", ["column", "unit", "first values"]].tolist()
        ['Speed (Gbps)', 'Gbps', '40']
        """
        return reading_table(self.roles_read)

    @cached_property
    def utilization(self) -> float:
        """The MLU with nothing failed. On a very large network it is an upper bound, from the best routing found."""
        _, upper = self._intact_bracket()
        return upper

    def _intact_bracket(self) -> tuple[float, float]:
        """A lower and an upper bound on ``utilization``. Its imports load the compiler, which built-ins do without."""
        if self.routing == "ecmp":
            from workbench.networks.ecmp import utilization

            value = utilization(self.ends, self.metrics, self.capacity, self.demand)[0]
            return value, value
        from workbench.networks.utilization import intact_utilization

        return intact_utilization(self.ends, self.capacity, self.demand)

    def ecmp(self, scenario: Any = ()) -> "EcmpRouting":
        """The loads and the paths of ECMP in one scenario, whatever the network's own ``routing`` is.

        Parameters
        ----------
        scenario : list, dict or array, optional
            As for ``Network.scenario``. By default nothing has failed.

        Returns
        -------
        EcmpRouting

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.ecmp().loads[0].tolist(), bool(net.ecmp(["A-B", "B-C"]).cut_off.any())
        ([4.0, 0.0], True)
        """
        return route_by_ecmp(self, self.scenario(scenario))

    def to_program(self) -> "TwoStageProgram":
        """The same question as a general program.

        Returns
        -------
        TwoStageProgram
            Its x has one entry for each sub-link, and then one for each risk group.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=2)
        >>> len(net.to_program().part_names)
        6
        """
        from workbench.networks.as_program import as_program

        return as_program(self)

    def to_networkx(self) -> "nx.MultiGraph":
        """A graph that ``load_network`` reads back without loss.

        Returns
        -------
        networkx.MultiGraph
            An edge's ``capacity`` and ``metric`` run from its ``tail``, and the ``reverse_`` ones run back.
            The demands and the risk groups are attributes of the graph.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.to_networkx().edges["A", "B", 0]["capacity"]
        10.0
        """
        from workbench.networks.export import to_networkx

        return to_networkx(self)

    def to_csv(self, folder: str | Path) -> None:
        """Write a folder that ``load_network`` reads back without loss.

        Parameters
        ----------
        folder : str or Path
            It is made if need be, and gets links.csv, demands.csv, nodes.csv and perhaps risk_groups.csv.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.to_csv("triangle")
        >>> wb.load_network("triangle").link_names
        ('A-B', 'B-C', 'C-A')
        """
        from workbench.networks.export import to_csv

        to_csv(self, Path(folder))

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("nodes", f"{len(self.nodes)}"), ("links", f"{len(self.ends)}")]
        facts.append(("sub-links", f"{self.sublinks.sum()}"))
        if self.risk_groups:
            facts.append(("risk groups", f"{len(self.risk_groups)}"))
        facts.append(("p", _span(self.p)))
        if self.router_p.any():
            facts.append(("router p", _span(self.router_p)))
        facts.append(("total demand", f"{self.demand.sum():.6g}"))
        facts.append(("threshold", f"{self.threshold:g}"))
        facts.append(("routing", self.routing))
        return facts

    def _summary(self) -> Summary:
        rows = self._facts() + reading_rows(self) + labelled("note", self.notes)
        return super()._summary()._replace(rows=rows)

    def _record(self) -> Record:
        record = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        record["risk_groups"] = [dataclasses.astuple(group) for group in self.risk_groups]
        record["positions"] = list(self.positions.items())
        record["reading"] = record.pop("roles_read")
        return record

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        fields = dict(record)
        fields["nodes"] = tuple(record["nodes"])
        fields["risk_groups"] = [RiskGroup(*group) for group in record["risk_groups"]]
        fields["positions"] = {node: (x, y) for node, (x, y) in record["positions"]}
        # The first two versions of saved files lack the keys "reading", "unread" and "unit".
        fields["roles_read"] = [RoleRead(*map(str, row)) for row in fields.pop("reading", ())]
        fields["unread"] = tuple(map(str, record.get("unread", ())))
        fields["unit"] = str(record.get("unit", unit_in_notes(record.get("notes", ()))))
        return cls(**fields)


def _span(values: np.ndarray) -> str:
    """Such as ``0.01``, or ``0.001 to 0.02``."""
    if not len(values):
        return "0"
    if values.min() == values.max():
        return f"{values.min():g}"
    return f"{values.min():.3g} to {values.max():.3g}"
