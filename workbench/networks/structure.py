"""What a network is made of.

Link l joins ``ends[l]`` and has two arcs: 2l runs from ``ends[l, 0]`` to ``ends[l, 1]``, and 2l + 1 runs back. Each of
its sub-links fails on its own with probability ``p[l]`` and takes an equal share of both capacities. A risk group
fails on its own and takes all its links down.

A router that fails takes its links down, and the demands that start or end there are dropped.

The *parts* are the links, then the risk groups, then the routers that can fail. A *scenario* counts the failures of
each part. It is an overload when MLU > threshold * (1 + TIE), where the MLU is that of the network's routing: the best
possible, or equal splits over the shortest paths by metric (ECMP).
"""

import dataclasses
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from workbench.errors import InputError, by_label, real, suggestion, whole
from workbench.networks.provenance import RoleRead
from workbench.problems import DESCRIPTIONS, INVENTABLE, Problem

TIE = 1e-9  # an MLU that passes the threshold by no more than this share is a tie, and no overload
MAX_SUBLINKS = 100
ROUTINGS = "optimal", "ecmp"
_NO_METRIC = "metric: none is given, so every link has the metric 1"
_LARGEST = np.finfo(float).max
_LEAST_POSITIVE = 5e-324


@dataclass(frozen=True)
class RiskGroup:
    """Links that fail together, such as those in one duct.

    Attributes
    ----------
    name : str
    links : tuple of int
        The numbers of its links.
    p : float
        The probability that the group fails, which takes all of its links down.

    Examples
    --------
    >>> import workbench as wb
    >>> wb.load_network("abilene", risk_groups={"duct": ([0, 1], 0.002)}).risk_groups
    (RiskGroup(name='duct', links=(0, 1), p=0.002),)
    """

    name: str
    links: tuple[int, ...]
    p: float


@dataclass(frozen=True, eq=False, repr=False)
class Structure(Problem):
    """The data of a ``Network``, its parts and its scenarios. ``Network`` describes each field."""

    nodes: tuple[str, ...]
    ends: np.ndarray
    capacity: np.ndarray
    sublinks: np.ndarray
    p: np.ndarray
    demand: np.ndarray
    threshold: float = 1.0
    risk_groups: tuple[RiskGroup, ...] = ()
    positions: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    name: str = "network"
    notes: tuple[str, ...] = ()
    routing: str = "optimal"
    metric: np.ndarray | None = None
    router_p: np.ndarray = field(default_factory=lambda: np.zeros(()))
    invented: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    unit: str = ""
    roles_read: tuple[RoleRead, ...] = ()

    def __post_init__(self) -> None:
        self._check_fields(_FIELDS)

    def _with(self, **changes: Any) -> Self:
        """A copy with other values in some fields. It shares the rest, which need not be checked again."""
        copy = self._unchecked_copy(changes)
        copy._check_fields(changes.keys())
        return copy

    def _with_each(self, demands: np.ndarray) -> list[Self]:
        """A copy for each of these checked (matrices, nodes, nodes) demands, which become read-only and are shared."""
        demands.flags.writeable = False
        return [self._unchecked_copy({"demand": demand}) for demand in demands]

    def _unchecked_copy(self, changes: dict[str, Any]) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update({name: getattr(self, name) for name in _FIELDS}, **changes)
        if changes.keys().isdisjoint(("nodes", "ends")):  # the cached names still hold
            vars(copy)["link_names"] = self.link_names
            if changes.keys().isdisjoint(("risk_groups", "router_p")):
                vars(copy)["part_names"] = self.part_names
        return copy

    def _check_fields(self, new: Set[str]) -> None:
        """Bring the ``new`` fields into their proper form, and refuse bad values."""
        self._freeze_arrays(new)
        routing = self.routing.strip().lower() if isinstance(self.routing, str) else None
        if routing not in ROUTINGS:
            raise InputError(f"routing must be 'optimal' or 'ecmp', not {self.routing!r}")
        notes = [note for note in self.notes if note != _NO_METRIC]
        if routing == "ecmp" and self.metric is None:
            notes.append(_NO_METRIC)
        # Lists become tuples, since a list could change under the results that hold it.
        vars(self).update(
            routing=routing,
            threshold=real(self.threshold, "threshold", strict=True),
            notes=tuple(notes),
            invented=tuple(what for what in INVENTABLE if what in self.invented),
            unread=tuple(self.unread),
            roles_read=tuple(self.roles_read),
        )
        if new & {"ends", "capacity", "sublinks", "p", "metric"}:
            self._check_links()
        if new & {"demand", "router_p"}:
            self._check_nodes()
        if "risk_groups" in new:
            groups = tuple(dataclasses.replace(group, links=tuple(group.links)) for group in self.risk_groups)
            vars(self)["risk_groups"] = groups
            self._check_groups()
        if "sublinks" in new:
            self._freeze("sublinks", np.int64, (len(self.ends),))

    def _freeze_arrays(self, new: Set[str]) -> None:
        nodes = len(self.nodes)
        links = len(self.ends)
        if "ends" in new:
            self._freeze("ends", np.int64, (links, 2))
            if links and not (self.ends.min() >= 0 and self.ends.max() < nodes):
                raise InputError("a link ends at a node that the network does not have")
        shapes = {
            "capacity": (links, 2),
            "sublinks": (links,),  # floats until they are known to be whole
            "p": (links,),
            "demand": (nodes, nodes),
            "router_p": (nodes,),
        }
        if self.metric is not None:
            shapes["metric"] = (links, 2)
        for name, shape in shapes.items():
            if name in new:
                self._freeze(name, float, shape)

    def _freeze(self, name: str, dtype: type, shape: tuple[int, ...]) -> None:
        """Make a field a read-only array of this shape, which shares no memory with what the caller gave."""
        try:
            array: np.ndarray = np.array(np.broadcast_to(np.asarray(getattr(self, name), dtype), shape), order="C")
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be numbers of shape {shape}") from error
        array.flags.writeable = False
        object.__setattr__(self, name, array)

    # In the checks, NumPy finds the bad values, and ``real`` or ``whole`` raises the usual error for the first.

    def _check_links(self) -> None:
        loops = np.flatnonzero(self.ends[:, 0] == self.ends[:, 1])
        if len(loops):
            raise InputError(f"link {self.link_names[loops[0]]} joins a node to itself")
        for link, way in _outside(self.capacity, 0, _LARGEST):
            real(self.capacity[link, way], f"the capacity of link {self.link_names[link]}")
        for (link,) in _outside(self.p, 0, 1):
            real(self.p[link], f"the failure probability of link {self.link_names[link]}", high=1)
        whole_or_zero = np.where(self.sublinks == np.round(self.sublinks), self.sublinks, 0)
        for (link,) in _outside(whole_or_zero, 1, MAX_SUBLINKS):
            whole(self.sublinks[link], f"the number of sub-links of link {self.link_names[link]}", 1, MAX_SUBLINKS)
        for link, way in _outside(self.metrics, _LEAST_POSITIVE, _LARGEST):
            real(self.metrics[link, way], f"the metric of link {self.link_names[link]}", strict=True)

    def _check_nodes(self) -> None:
        for (node,) in _outside(self.router_p, 0, 1):
            real(self.router_p[node], f"the failure probability of router {self.nodes[node]}", high=1)
        for source, target in _outside(self.demand, 0, _LARGEST):
            real(self.demand[source, target], f"the demand from {self.nodes[source]} to {self.nodes[target]}")
        to_itself = np.flatnonzero(self.demand.diagonal())
        if len(to_itself):
            raise InputError(f"node {self.nodes[to_itself[0]]} has a demand to itself")

    def _check_groups(self) -> None:
        for group in self.risk_groups:
            real(group.p, f"the failure probability of risk group {group.name}", high=1)
            for link in group.links:
                whole(link, f"a link of risk group {group.name}", 0, len(self.ends) - 1)

    @property
    def kind(self) -> str:
        """``"routers"`` if a router can fail; otherwise ``"ecmp"`` or, under optimal routing, ``"network"``."""
        if self.router_p.any():
            return "routers"
        return "ecmp" if self.routing == "ecmp" else "network"

    @property
    def _engine(self) -> str:
        """The search under ECMP takes routers like any other part."""
        return "ecmp" if self.routing == "ecmp" else self.kind

    @property
    def _family(self) -> Hashable:
        if len(self.ends) == 0:
            return None
        values = [getattr(self, name) for name in _BESIDE_TRAFFIC]
        return tuple(value.tobytes() if isinstance(value, np.ndarray) else value for value in values)

    @property
    def _variation(self) -> Hashable:
        return self.demand.tobytes()

    @property
    def monotone(self) -> bool:
        """Whether no failure ever helps. One can under ECMP, and a failed router takes its traffic away."""
        return self.kind == "network"

    @property
    def routings(self) -> tuple[str, ...]:
        """The network's ``routing``, as a tuple of one."""
        return (self.routing,)

    @property
    def metrics(self) -> np.ndarray:
        """The (links, 2) metrics that ECMP uses. They are ``metric``, or 1 everywhere."""
        return np.ones(self.ends.shape) if self.metric is None else self.metric

    @property
    def routers(self) -> np.ndarray:
        """The numbers of the nodes that can fail, in the order of their parts."""
        return np.flatnonzero(self.router_p)

    @cached_property
    def link_names(self) -> tuple[str, ...]:
        """Each link's name: ``A-B``, then ``A-B #2`` and so on for links parallel to it."""
        seen: Counter[str] = Counter()
        names = []
        for source, target in self.ends:
            name = f"{self.nodes[source]}-{self.nodes[target]}"
            seen[name] += 1
            names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
        return tuple(names)

    @cached_property
    def part_names(self) -> tuple[str, ...]:
        """The names of the links, then of the risk groups, then of the routers that can fail, as in ``router A``."""
        groups = tuple(group.name for group in self.risk_groups)
        routers = tuple(f"router {self.nodes[node]}" for node in self.routers)
        return self.link_names + groups + routers

    @property
    def part_sizes(self) -> np.ndarray:
        """How many independent failures each part can have, with shape (parts,)."""
        return np.concatenate([self.sublinks, np.ones(len(self.risk_groups) + len(self.routers), np.int64)])

    @property
    def part_p(self) -> np.ndarray:
        """The probability of each one of a part's independent failures, with shape (parts,)."""
        return np.concatenate([self.p, [group.p for group in self.risk_groups], self.router_p[self.routers]])

    @property
    def part_whole(self) -> np.ndarray:
        """The probability that each part has no failure, with shape (parts,)."""
        return (1 - self.part_p) ** self.part_sizes

    def node(self, name: Any) -> int:
        """The number of a node.

        Parameters
        ----------
        name : str
            Any other object stands for its text.

        Returns
        -------
        int
            Its place in ``nodes``, which is its row and column in ``demand``.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.node("C")
        2
        """
        if str(name) not in self.nodes:
            raise InputError(f"no node or router is named {str(name)!r}{suggestion(str(name), self.nodes)}")
        return self.nodes.index(str(name))

    def part(self, which: Any) -> int:
        """The number of a link, a risk group or a router that can fail.

        Parameters
        ----------
        which : int, str or pair of nodes
            Its number or its name. A link that has no parallel one may also go by its ends, in either order.

        Returns
        -------
        int
            Its place in ``part_names``.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, router_p=0.01)
        >>> net.part("B-C"), net.part(("A", "C")), net.part("router A")
        (1, 2, 3)
        """
        if isinstance(which, str):
            return self._part_named(which)
        if isinstance(which, tuple | list):
            return self._link_between(which)
        return whole(which, "a link's number", 0, len(self.part_names) - 1)

    def _part_named(self, name: str) -> int:
        for spelling in name, f"router {name}":
            if spelling in self.part_names:
                return self.part_names.index(spelling)
        if name in self.nodes or name.removeprefix("router ") in self.nodes:
            raise InputError(f"the router {name!r} cannot fail in this network; give it a `router_p`")
        first, _, second = name.partition("-")
        is_written_backward = (second, first) in {(self.nodes[a], self.nodes[b]) for a, b in self.ends}
        if is_written_backward:
            return self._link_between((first, second))
        raise InputError(f"no link or risk group is named {name!r}{suggestion(name, self.part_names)}")

    def _link_between(self, ends: Iterable[Any]) -> int:
        pair = sorted(map(str, ends))
        found = [link for link, (a, b) in enumerate(self.ends) if sorted((self.nodes[a], self.nodes[b])) == pair]
        if not found:
            raise InputError(f"no link joins {' and '.join(map(repr, pair))}")
        if len(found) > 1:
            raise InputError(f"the links are parallel: name one of {[self.link_names[link] for link in found]}")
        return found[0]

    def link(self, which: Any) -> int:
        """The number of a link.

        Parameters
        ----------
        which : int, str or pair of nodes
            As for ``part``, but a risk group or a router is an error.

        Returns
        -------
        int
            Its place in ``link_names``, which is its row in ``ends`` and ``capacity``.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4})
        >>> net.link("C-B")
        1
        """
        part = self.part(which)
        if part >= len(self.ends):
            raise InputError(f"{self.part_names[part]!r} is not a link")
        return part

    def scenario(self, failed: Any = ()) -> np.ndarray:
        """A scenario, which counts the failures of each part.

        Parameters
        ----------
        failed : list, dict or array, optional
            The parts that are wholly down, or ``{part: failed sub-links}``, or an array with a count for each part.
            By default nothing has failed.

        Returns
        -------
        ndarray of int, shape (parts,)

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=2)
        >>> net.scenario(["A-B"]), net.scenario({"B-C": 1})
        (array([2, 0, 0]), array([0, 1, 0]))
        """
        sizes = self.part_sizes
        counts = np.zeros(len(sizes), np.int64)
        failed = by_label(failed, "the scenario")
        if isinstance(failed, np.ndarray):
            if failed.shape != counts.shape:
                raise InputError(f"a scenario array needs one count for each of the {len(sizes)} parts")
            failed = dict(enumerate(failed.astype(float)))
        elif isinstance(failed, str) or not isinstance(failed, Iterable):
            failed = [failed]
        for which in failed:
            part = self.part(which)
            count = failed[which] if isinstance(failed, Mapping) else sizes[part]
            counts[part] = whole(count, f"the failures of {self.part_names[part]}", 0, sizes[part])
        return counts

    def _counts(self, scenario: Any) -> np.ndarray:
        """One scenario or rows of them, as an array with a count for each part."""
        counts = np.asarray(scenario)
        parts = len(self.ends) + len(self.risk_groups) + len(self.routers)
        if counts.shape[-1:] != (parts,) or counts.dtype.kind not in "biuf":
            raise InputError(f"a scenario needs one count for each of the {parts} parts; Network.scenario makes one")
        return counts

    def failed_routers(self, scenario: np.ndarray) -> np.ndarray:
        """Whether each node is down.

        Parameters
        ----------
        scenario : ndarray, shape (parts,) or (scenarios, parts)

        Returns
        -------
        ndarray of bool, shape (nodes,) or (scenarios, nodes)

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, router_p=0.01)
        >>> net.failed_routers(net.scenario(["router B"])).tolist()
        [False, True, False]
        """
        scenario = self._counts(scenario)
        first_router = len(self.ends) + len(self.risk_groups)
        down = np.zeros((*scenario.shape[:-1], len(self.nodes)), bool)
        down[..., self.routers] = scenario[..., first_router:]
        return down

    def surviving_capacity(self, scenario: np.ndarray) -> np.ndarray:
        """The capacities that a scenario leaves.

        Parameters
        ----------
        scenario : ndarray, shape (parts,) or (scenarios, parts)

        Returns
        -------
        ndarray, shape (links, 2) or (scenarios, links, 2)
            Forward and backward, in the network's ``unit``.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, sublinks=2)
        >>> net.surviving_capacity(net.scenario({"A-B": 1})).tolist()
        [[5.0, 5.0], [10.0, 10.0], [10.0, 10.0]]
        """
        scenario = self._counts(scenario)
        links = len(self.ends)
        share_left = (self.sublinks - scenario[..., :links]) / self.sublinks
        for part, group in enumerate(self.risk_groups, start=links):
            group_is_up = scenario[..., [part]] == 0
            share_left[..., list(group.links)] *= group_is_up
        lost_an_end = self.failed_routers(scenario)[..., self.ends].any(axis=-1)
        share_left[lost_an_end] = 0
        return self.capacity * share_left[..., None]

    def surviving_demand(self, scenario: np.ndarray) -> np.ndarray:
        """The demands between the routers that a scenario leaves.

        Parameters
        ----------
        scenario : ndarray, shape (parts,) or (scenarios, parts)

        Returns
        -------
        ndarray, shape (nodes, nodes) or (scenarios, nodes, nodes)
            From row to column, in the network's ``unit``.

        Examples
        --------
        >>> import workbench as wb
        >>> net = wb.load_network([("A", "B", 10), ("B", "C", 10), ("C", "A", 10)], {("A", "B"): 4}, router_p=0.01)
        >>> float(net.surviving_demand(net.scenario(["router B"])).sum())
        0.0
        """
        up = ~self.failed_routers(scenario)
        return self.demand * (up[..., :, None] & up[..., None, :])

    def _draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(self.part_sizes, self.part_p, (size, len(self.part_sizes))).astype(np.int8)


_FIELDS = frozenset(field.name for field in dataclasses.fields(Structure))
_BESIDE_TRAFFIC = sorted(_FIELDS - DESCRIPTIONS - {"roles_read", "demand"})  # the others that can change a probability


def _outside(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """The indices of the values that are NaN or lie outside a range, one in each row."""
    return np.argwhere(~((low <= values) & (values <= high)))
