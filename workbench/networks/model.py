"""A network whose parts fail at random: how to vary it, describe it and hand it on. ``structure`` defines it."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from workbench.errors import InputError, by_label, real, whole
from workbench.networks.structure import MAX_SUBLINKS, ROUTINGS, TIE, RiskGroup, Structure
from workbench.problems import Record

if TYPE_CHECKING:
    import networkx as nx

    from workbench.programs import TwoStageProgram

__all__ = ["MAX_SUBLINKS", "ROUTINGS", "TIE", "Network", "RiskGroup"]


@dataclass(frozen=True, eq=False, repr=False)
class Network(Structure):
    """An immutable network. Make one with ``load_network``, and vary it with ``replace``."""

    def replace(
        self,
        *,
        p: Any = None,
        demand_scale: float = 1.0,
        threshold: float | None = None,
        capacity: Any = None,
        routing: str | None = None,
        metric: Any = None,
        router_p: Any = None,
    ) -> Self:
        """A copy with other settings. The traffic stays as it is, apart from ``demand_scale``.

        p: one probability for all links, one for each, or ``{part: p}``.
        capacity, metric: one for all links, one for each, or ``{link: value}``. A link's value may be a pair: forward
            and backward, as the link's name reads.
        router_p: one probability for all routers, one for each node, or ``{node: p}``.
        """
        p, capacity, scale = by_label(p, "p"), by_label(capacity, "capacity"), real(demand_scale, "demand_scale")
        changes: dict[str, Any] = {"demand": self.demand * scale, "threshold": threshold, "routing": routing}
        changes |= self._with_p(p)
        if capacity is not None:
            changes["capacity"] = self._by_arc(self.capacity, capacity, "capacity")
        if metric is not None:
            changes["metric"] = self._by_arc(self.metrics, by_label(metric, "metric"), "metric")
        if isinstance(router_p := by_label(router_p, "router_p"), Mapping):
            chances = changes.setdefault("router_p", self.router_p.copy())
            for node, value in router_p.items():
                chances[self.node(node)] = real(value, f"the failure probability of router {node}", high=1)
        elif router_p is not None:
            changes["router_p"] = real(router_p, "router_p", high=1) if np.isscalar(router_p) else router_p

        every_p, every_capacity = (value is not None and not isinstance(value, Mapping) for value in (p, capacity))
        every_metric = metric is not None and not isinstance(by_label(metric, "metric"), Mapping)
        reloaded = scale != 1 or capacity is not None or routing not in (None, self.routing)
        reloaded |= metric is not None and self.routing == "ecmp"
        outdated = {"p": every_p, "capacity": every_capacity, "utilization": reloaded, "metric": every_metric}
        outdated["overload"] = reloaded or threshold not in (None, self.threshold)
        given = {"probabilities": every_p, "capacities": every_capacity}
        return dataclasses.replace(
            self,
            notes=tuple(note for note in self.notes if not outdated.get(note.partition(":")[0])),
            invented=tuple(what for what in self.invented if not given.get(what)),
            **{name: value for name, value in changes.items() if value is not None},
        )

    def _with_p(self, p: Any) -> dict[str, Any]:
        if not isinstance(p, Mapping):
            return {"p": real(p, "p", high=1) if isinstance(p, str) else p}
        chances, router_p = self.part_p, self.router_p.copy()
        for which, value in p.items():
            part = self.part(which)
            chances[part] = real(value, f"the failure probability of {self.part_names[part]}", high=1)
        links, groups, router_p[self.routers] = np.split(chances, np.cumsum([len(self.ends), len(self.risk_groups)]))
        changed = [dataclasses.replace(g, p=p) for g, p in zip(self.risk_groups, groups.tolist(), strict=True)]
        return {"p": links, "risk_groups": changed, "router_p": router_p}

    def _by_arc(self, old: np.ndarray, given: Any, name: str) -> np.ndarray:
        if not isinstance(given, Mapping):
            several = isinstance(given, Iterable) and not isinstance(given, str) and getattr(given, "ndim", 1) > 0
            values = list(given) if several else [given] * len(old)
            if len(values) != len(old):
                raise InputError(f"{name} needs one value for each of the {len(old)} links, not {len(values)}")
            given = dict(enumerate(values))
        new = old.copy()
        for which, value in given.items():
            link = self.link(which)
            place = f"the {name} of link {self.link_names[link]}"
            pair = list(value) if isinstance(value, tuple | list) or np.ndim(value) == 1 else [value, value]
            if len(pair) != 2:
                raise InputError(f"{place} must be one number, or two: forward and backward")
            first = str(which[0]) if isinstance(which, tuple) else None
            if isinstance(which, str) and which != self.link_names[link]:
                first = which.partition("-")[0]
            backward = first == self.nodes[self.ends[link, 1]]
            new[link] = [real(number, place) for number in (pair[::-1] if backward else pair)]
        return new

    def with_link(
        self, source: Any, target: Any, *, capacity: Any, p: float, sublinks: int = 1, metric: Any = None
    ) -> Self:
        """A copy with one more link, perhaps beside an old one. ``capacity`` and ``metric`` may be pairs."""
        if metric is None and self.metric is not None and self.routing == "ecmp":
            raise InputError(f"the link from {source} to {target} needs a `metric`, since the other links have one")
        guessed = (f"metric: {source}-{target} has none, so it has 1",) * (metric is None and self.metric is not None)
        grown = dataclasses.replace(
            self,
            ends=np.vstack([self.ends, [self.node(source), self.node(target)]]),
            capacity=np.vstack([self.capacity, [0, 0]]),
            sublinks=np.append(self.sublinks, whole(sublinks, "sublinks", 1, MAX_SUBLINKS)),
            p=np.append(self.p, real(p, "p", high=1)),
            metric=None if self.metric is None else np.vstack([self.metric, [1, 1]]),
            notes=self.notes + guessed,
        )
        new = len(self.ends)
        return grown.replace(capacity={new: capacity}, metric=None if metric is None else {new: metric})

    def without_link(self, *links: Any) -> Self:
        """A copy without these links. Its nodes and its traffic stay."""
        kept = ~np.isin(np.arange(len(self.ends)), [self.link(which) for which in links])
        number = (np.cumsum(kept) - 1).tolist()
        groups = [RiskGroup(g.name, tuple(number[i] for i in g.links if kept[i]), g.p) for g in self.risk_groups]
        columns = {name: getattr(self, name) for name in ("ends", "capacity", "sublinks", "p", "metric")}
        columns = {name: column[kept] for name, column in columns.items() if column is not None}
        return dataclasses.replace(self, risk_groups=tuple(groups), **columns).replace(capacity={})

    @cached_property
    def utilization(self) -> float:
        """The MLU with nothing failed. On a very large network it is an upper bound, from the best routing found."""
        return self._intact_bracket()[1]

    def _intact_bracket(self) -> tuple[float, float]:
        """A lower and an upper bound on ``utilization``. Its imports load the compiler, which built-ins do without."""
        if self.routing == "ecmp":
            from workbench.networks.ecmp import utilization

            value = utilization(self.ends, self.metrics, self.capacity, self.demand)[0]
            return value, value
        from workbench.networks.utilization import intact_utilization

        return intact_utilization(self.ends, self.capacity, self.demand)

    def to_program(self) -> "TwoStageProgram":
        """The same question as a general program. Its x has one entry for each sub-link, then each risk group."""
        from workbench.networks.as_program import as_program

        return as_program(self)

    def to_networkx(self) -> "nx.MultiGraph":
        """A graph that ``load_network`` reads back without loss."""
        from workbench.networks.export import to_networkx

        return to_networkx(self)

    def to_csv(self, folder: str | Path) -> None:
        """Write a folder that ``load_network`` reads back without loss: links, demands, nodes and any risk groups."""
        from workbench.networks.export import to_csv

        to_csv(self, Path(folder))

    def _facts(self) -> list[tuple[str, str]]:
        facts = [
            ("nodes", f"{len(self.nodes)}"),
            ("links", f"{len(self.ends)}"),
            ("sub-links", f"{self.sublinks.sum()}"),
            ("risk groups", f"{len(self.risk_groups)}"),
            ("p", _span(self.p)),
            ("router p", _span(self.router_p)),
            ("total demand", f"{self.demand.sum():.6g}"),
            ("threshold", f"{self.threshold:g}"),
            ("routing", self.routing),
        ]
        return [fact for fact in facts if fact not in (("risk groups", "0"), ("router p", "0"))]

    def _record(self) -> Record:
        record = {column.name: getattr(self, column.name) for column in dataclasses.fields(self)}
        groups = [dataclasses.astuple(group) for group in self.risk_groups]
        return record | {"risk_groups": groups, "positions": list(self.positions.items())}

    @classmethod
    def _from_record(cls, record: Record) -> Self:
        groups = [RiskGroup(*group) for group in record["risk_groups"]]
        positions = {node: (x, y) for node, (x, y) in record["positions"]}
        record |= {"nodes": tuple(record["nodes"]), "risk_groups": groups, "positions": positions}
        return cls(**record)


def _span(values: np.ndarray) -> str:
    low, high = (values.min(), values.max()) if len(values) else (0, 0)
    return f"{low:g}" if low == high else f"{low:.3g} to {high:.3g}"
