"""What the controls show where the user has set nothing: the values of the problem itself."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self, cast

from workbench.explorer.settings import Changes, leaves, only_networks
from workbench.networks.model import Network
from workbench.problems import Problem


class Part(NamedTuple):
    """An entry in the list of parts."""

    p: list[float]  # in each case
    node: str | None = None  # if the part is a router


@dataclass(frozen=True)
class OwnValues:
    """Each list holds the values of all parts and all cases. ``OwnValues()`` stands for a problem not yet read."""

    p: list[float] = field(default_factory=list)
    threshold: list[float] = field(default_factory=list)
    router_p: list[float] = field(default_factory=list)
    routing: str | None = None  # None if the cases differ in it
    parts: dict[str, Part] = field(default_factory=dict)  # by name, those that every case has

    @classmethod
    def of(cls, problem: Problem, changes: Changes) -> Self:
        """``problem`` has the changes to all parts, and not yet those to single parts."""
        cases = leaves(problem)
        thresholds = [case.threshold for case in cases if case.threshold is not None]
        parts = _shared_parts(problem)
        p: list[float] = []
        if not only_networks(problem):
            for case in cases:
                p.extend(case.part_p)
            return cls(p, thresholds, parts=parts)

        router_p: list[float] = []
        for network in cast(tuple[Network, ...], cases):
            p.extend(network.p)
            router_p.extend(network.router_p)
        for node in changes.p_by_router:  # it stays in the list while the other routers cannot fail
            parts.setdefault(f"router {node}", Part([0.0], node))
        routing = problem.routings[0] if len(problem.routings) == 1 else None
        return cls(p, thresholds, router_p, routing, dict(sorted(parts.items())))


def _shared_parts(problem: Problem) -> dict[str, Part]:
    cases = leaves(problem)
    parts: dict[str, Part] = {}
    nodes = _nodes_of_routers(cast(Network, cases[0])) if only_networks(problem) else {}
    for case in cases:
        for name, p in zip(case.part_names, case.part_p, strict=True):
            parts.setdefault(name, Part([], nodes.get(name))).p.append(p)
    return {name: part for name, part in parts.items() if len(part.p) == len(cases)}


def _nodes_of_routers(network: Network) -> dict[str, str]:
    """The node of each part that is a router. Those parts come last."""
    first_router = len(network.part_names) - len(network.routers)
    nodes = [network.nodes[node] for node in network.routers]
    return dict(zip(network.part_names[first_router:], nodes, strict=True))
