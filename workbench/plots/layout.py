"""Where a map's nodes, links and labels go."""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import Bbox, IdentityTransform

from workbench.networks.model import Network
from workbench.plots.style import SMALL_TEXT, literal

# The places that a name tries, in order: eight sides of its node, at five distances.
_SIDES = np.array([(0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)] * 5)
_REACH = np.repeat([1, 3, 5, 8, 12], 8)
_NEAR = _REACH <= 5  # only a name that must be shown goes further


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
    """Names beside nodes, in order of importance.

    A name with no room beside its node stands further off, on a pointer. One with no room there is left out, unless
    it is among the first ``needed``: those cover as little as they can, and never another name. They are placed while
    drawing, because only then is the size of the axes known.
    """

    zorder = 5

    def __init__(self, points: np.ndarray, names: Mapping[int, str], keep_clear: np.ndarray, needed: int) -> None:
        super().__init__()
        self.points, self.keep_clear, self.needed = points, keep_clear, needed
        self.names = {node: name if len(name) <= 24 else name[:23] + "…" for node, name in names.items()}
        self.placed: dict[int, Bbox] = {}
        self.set_in_layout(False)

    def draw(self, renderer: Any) -> None:
        if self.axes is None or self.figure is None:
            return
        dots = self.axes.transData.transform(self.points)
        room = self.axes.bbox.get_points()
        gap = renderer.points_to_pixels(3.0)
        marks = np.concatenate([dots, self.axes.transData.transform(self.keep_clear)])
        taken = np.stack([marks, marks], axis=1)  # boxes, each as its lower left and upper right corner
        backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3}
        self.placed = {}
        for rank, (node, name) in enumerate(self.names.items()):
            if not self.axes.bbox.contains(*dots[node]):
                continue
            text = Text(text=literal(name), size=SMALL_TEXT, va="bottom", bbox=backing, transform=IdentityTransform())
            text.set_figure(self.figure)
            size = np.array(text.get_window_extent(renderer).size)
            anchors = dots[node] + gap * _REACH[:, None] * _SIDES
            low = anchors + (_SIDES - 1) * size / 2
            high = low + size
            hits = ((low[:, None] - gap / 2 < taken[:, 1]) & (high[:, None] + gap / 2 > taken[:, 0])).all(axis=2)
            free = ~hits[:, len(marks) :].any(axis=1) & (low >= room[0]).all(axis=1) & (high <= room[1]).all(axis=1)
            distances = np.linalg.norm(np.clip(dots, low[:, None], high[:, None]) - dots, axis=2)
            free &= (_REACH > 1) | (distances[:, node] <= distances.min(axis=1) + 1e-6)  # or it would name another node
            pointers = np.linspace(dots[node], anchors, 8, axis=1)
            boxes = taken[len(marks) :]
            crossed = (pointers[:, :, None] > boxes[:, 0]) & (pointers[:, :, None] < boxes[:, 1])
            free &= ~np.any(crossed.all(axis=3), axis=(1, 2))
            covered = hits.sum(axis=1)
            if rank >= self.needed:
                free &= _NEAR & (covered == 0)
            else:  # a long pointer over another node would seem to end there
                passes = np.abs(pointers[:, 1:, None] - np.delete(dots, node, axis=0)) < gap
                covered += ~_NEAR * len(marks) * passes.all(axis=3).any(axis=(1, 2))
            for place in np.flatnonzero(free & (covered == covered[free].min(initial=covered.max())))[:1]:
                if _REACH[place] > 1:
                    x, y = pointers[place].T
                    Line2D(x, y, color="black", linewidth=0.3, transform=IdentityTransform()).draw(renderer)
                    taken = np.concatenate([taken, np.stack([pointers[place]] * 2, axis=1)])
                text.set_position(tuple(low[place]))
                text.draw(renderer)
                self.placed[node] = Bbox([low[place], high[place]])
                taken = np.concatenate([taken, [self.placed[node].get_points()]])
