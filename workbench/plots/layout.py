"""Where a map's nodes, links and labels go."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from workbench.networks.model import Network
from workbench.plots.style import literal


def node_points(network: Network) -> np.ndarray:
    """A point for each node: its real place where known, else among its neighbours."""
    points = np.array([network.positions.get(node, (np.nan, np.nan)) for node in network.nodes], float).reshape(-1, 2)
    known = np.isfinite(points).all(axis=1)
    if known.sum() < len(points) / 2 or len(np.unique(points[known], axis=0)) < 2:
        return _from_links_alone(len(points), tuple(map(tuple, network.ends.tolist())))
    if (np.abs(points[known]) <= (180, 90)).all():  # some files hold drawing coordinates instead of degrees
        points[:, 0] *= max(0.3, math.cos(math.radians(points[known, 1].mean())))
    unknown = np.flatnonzero(~known)
    if len(unknown):
        centre, span = points[known].mean(axis=0), np.ptp(points[known], axis=0).max()
        points[unknown] = centre
        tails, heads = network.ends.ravel(), network.ends[:, ::-1].ravel()
        degree = np.bincount(tails, minlength=len(points))
        for _ in range(50):
            total = np.tile(1e-3 * centre, (len(points), 1))  # holds a node that has no links
            np.add.at(total, tails, points[heads])
            points[unknown] = total[unknown] / (degree[unknown, None] + 1e-3)
        angles = 2.4 * np.arange(len(unknown))  # keeps apart the nodes that have the same neighbours
        points[unknown] += 0.02 * span * np.column_stack([np.cos(angles), np.sin(angles)])
    return points


@lru_cache(maxsize=8)
def _from_links_alone(nodes: int, ends: tuple[tuple[int, ...], ...]) -> np.ndarray:
    graph: nx.Graph = nx.empty_graph(nodes)
    graph.add_edges_from(ends)
    if 0 < nodes <= 200 and nx.is_connected(graph):
        places = nx.kamada_kawai_layout(graph)
    else:
        places = nx.spring_layout(graph, seed=0, iterations=50 if nodes <= 1000 else 5)
    return np.array([places[node] for node in range(nodes)]).reshape(-1, 2)


def link_paths(network: Network, points: np.ndarray) -> np.ndarray:
    """A (links, 9, 2) array of polylines. Parallel links bow apart, so that each can be seen."""
    bundles = defaultdict(list)
    ends = np.sort(network.ends, axis=1)
    for link, pair in enumerate(ends.tolist()):
        bundles[tuple(pair)].append(link)
    bow = np.zeros(len(ends))
    for links in bundles.values():
        bow[links] = (np.arange(len(links)) - (len(links) - 1) / 2) * min(0.5, 2 / len(links))
    start, chord = points[ends[:, 0], None], (points[ends[:, 1]] - points[ends[:, 0]])[:, None]
    along = np.linspace(0, 1, 9)[None, :, None]
    return start + along * chord + along * (1 - along) * bow[:, None, None] * chord[..., ::-1] * (-1, 1)


class NodeLabels(Artist):
    """Names beside nodes, in order of importance. One that has no free place is left out.

    They are placed while drawing, because only then is the size of the axes known.
    """

    zorder = 5

    def __init__(self, points: np.ndarray, names: Mapping[int, str]) -> None:
        super().__init__()
        self.points = points
        self.names = {node: name if len(name) <= 24 else name[:23] + "…" for node, name in names.items()}
        self.placed: dict[int, Bbox] = {}
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        if self.axes is None or self.figure is None:
            return
        dots = self.axes.transData.transform(self.points)
        room = self.axes.get_position(original=True).transformed(self.figure.transSubfigure)
        gap = renderer.points_to_pixels(3.0)
        backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3}
        self.placed = {}
        for node, name in self.names.items():
            text = Text(0, 0, literal(name), fontsize=8, va="bottom", bbox=backing, transform=IdentityTransform())
            text.set_figure(self.figure)
            size = np.array(text.get_window_extent(renderer).size)
            for box in _places_around(dots[node], size, gap):
                inside = room.contains(*box.p0) and room.contains(*box.p1)
                padded = box.padded(gap / 2)
                if inside and not padded.count_contains(dots) and not padded.count_overlaps(list(self.placed.values())):
                    self.placed[node] = box
                    text.set_position((box.x0, box.y0))
                    text.draw(renderer)
                    break


def _places_around(dot: np.ndarray, size: np.ndarray, gap: float) -> Iterable[Bbox]:
    for side in np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]):
        yield Bbox.from_bounds(*(dot + side * gap + (side - 1) * size / 2), *size)
