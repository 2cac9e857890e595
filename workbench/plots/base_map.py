"""What all maps have in common: the network to draw, and that network in grey with the names of its nodes."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from workbench.errors import InputError
from workbench.networks.model import Network, RiskGroup
from workbench.plots.labels import NodeLabels
from workbench.plots.layout import link_paths, node_points
from workbench.plots.style import GREY, ONE_COLUMN, axes, legend_above
from workbench.problems import Problem, checked

_MOST_NAMES = 40  # that are tried
_MOST_NEEDED_NAMES = 14  # of notable nodes, which are shown even in a crowd


class BaseMap:
    """Every link in grey, to be drawn over.

    ``links`` and ``nodes`` are the notable ones, most notable first. Their nodes are the first to get names.
    """

    def __init__(self, ax: Axes | None, network: Network, links: list[int], nodes: Sequence[int] = ()) -> None:
        self.points = node_points(network)
        self.paths = link_paths(network, self.points)
        self.ax = ax or axes(size=(ONE_COLUMN, 0.6 + self._height_by_width() * ONE_COLUMN))
        self.ax.add_collection(LineCollection(list(self.paths), colors=GREY, linewidths=0.6, zorder=1))
        dot_size = 7 if len(self.points) <= _MOST_NAMES else 3
        self.ax.scatter(self.points[:, 0], self.points[:, 1], s=dot_size, color="#333333", linewidths=0, zorder=4)
        self._name_nodes(network, links, nodes)
        self.ax.set_aspect("equal", adjustable="datalim")
        self.ax.set_axis_off()

    def mark_links(self, links: Any, **look: Any) -> Artist | None:
        if not len(links):
            return None
        return self.ax.add_collection(LineCollection(list(self.paths[links]), **look))

    def mark_routers(self, nodes: Any, **look: Any) -> Artist | None:
        if not len(nodes):
            return None
        return self.ax.scatter(*self.points[nodes].T, linewidths=0, zorder=4.5, **look)

    def legend(self, *marks: Artist | None) -> None:
        """A legend of those marks that were drawn."""
        drawn = [mark for mark in marks if mark is not None]
        if drawn:
            legend_above(self.ax, columns=4, handles=drawn)

    def _height_by_width(self) -> float:
        if not len(self.points):
            return 1
        width, height = np.ptp(self.points, axis=0)
        return np.clip(height / width, 0.5, 1.1) if width else 1

    def _name_nodes(self, network: Network, links: list[int], nodes: Sequence[int]) -> None:
        in_order = [*nodes, *network.ends[links].ravel().tolist()]
        needed = min(len(set(in_order)), _MOST_NEEDED_NAMES)
        if len(self.points) <= _MOST_NAMES:
            in_order += range(len(self.points))
        named = list(dict.fromkeys(in_order))[:_MOST_NAMES]
        names = {node: network.nodes[node] for node in named}
        on_notable_links = self.paths[links[:_MOST_NAMES]].reshape(-1, 2)
        self.ax.add_artist(NodeLabels(self.points, names, on_notable_links, needed))
        longest = max(map(len, names.values()), default=0)
        self.ax.margins(min(0.04 + 0.01 * longest, 0.18), 0.07)  # room for names at the edge


def network_of(problem: Problem) -> Network:
    """The network to draw. For a mixture it has every node and part that any case has."""
    by_shape = {}
    for leaf in checked(problem, "the network").leaves:
        like = getattr(leaf, "like", None)  # an event may have borrowed the parts of a network
        if like is not None and like.part_names == leaf.part_names:
            leaf = like
        if leaf.routings:
            network = cast(Network, leaf)
            by_shape[network.nodes, network.part_names, network.sublinks.tobytes()] = network
    networks = list(by_shape.values())
    if not networks:
        raise InputError("only a network has a map; for a program, draw plots.contributions")
    return networks[0] if len(networks) == 1 else _union(networks)


def _union(networks: list[Network]) -> Network:
    """A network that is good only for drawing: its capacities, probabilities and traffic mean nothing."""
    node_numbers: dict[str, int] = {}
    positions: dict[str, Any] = {}
    failing_routers: set[str] = set()
    ends = {}  # by link name, as is the next
    sublinks: dict[str, int] = {}
    for network in networks:
        for node in network.nodes:
            node_numbers.setdefault(node, len(node_numbers))
        positions.update(network.positions)
        failing_routers.update(network.nodes[node] for node in network.routers)
        for name, pair, count in zip(network.link_names, network.ends, network.sublinks, strict=True):
            ends[name] = [node_numbers[network.nodes[end]] for end in pair]
            sublinks[name] = max(count, sublinks.get(name, 1))
    return Network(
        tuple(node_numbers),
        np.reshape(list(ends.values()), (-1, 2)),
        capacity=np.ones(1),
        sublinks=np.array(list(sublinks.values())),
        p=np.zeros(1),
        demand=np.zeros(1),
        risk_groups=_all_risk_groups(networks, link_names=list(ends)),
        positions=positions,
        router_p=np.array([node in failing_routers for node in node_numbers]),
    )


def _all_risk_groups(networks: list[Network], link_names: list[str]) -> tuple[RiskGroup, ...]:
    """The groups of all the networks, with their links numbered as in ``link_names``."""
    link_numbers = {name: number for number, name in enumerate(link_names)}
    groups = {}
    for network in networks:
        for group in network.risk_groups:
            links = tuple(link_numbers[network.link_names[link]] for link in group.links)
            groups[group.name] = RiskGroup(group.name, links, 0)
    return tuple(groups.values())
