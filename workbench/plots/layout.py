"""Where a map's nodes and links go."""

import math
from collections import defaultdict
from functools import lru_cache

import networkx as nx
import numpy as np

from workbench.networks.model import Network

_NARROWEST_DEGREE = 0.3  # of longitude, as a fraction of one of latitude; a polar network would shrink to a line
_AVERAGING_ROUNDS = 50
_PULL_TO_CENTRE = 1e-3  # beside the pull of 1 from each neighbour; it holds a node that has no links
_NUDGE = 0.02  # of the map's size
_GOLDEN_ANGLE = 2.4  # radians; its multiples spread evenly round a circle
_POINTS_A_LINK = 9


def node_points(network: Network) -> np.ndarray:
    """A (nodes, 2) array with a point for each node: its real place where that is known, else among its neighbours."""
    unknown_place = (np.nan, np.nan)
    points = np.array([network.positions.get(node, unknown_place) for node in network.nodes], float).reshape(-1, 2)
    known = np.isfinite(points).all(axis=1)
    if known.sum() < len(points) / 2 or len(np.unique(points[known], axis=0)) < 2:
        return _from_links_alone(len(points), tuple(map(tuple, network.ends.tolist())))
    in_degrees = (np.abs(points[known]) <= (180, 90)).all()  # some files hold drawing coordinates instead
    if in_degrees:
        latitude = math.radians(points[known, 1].mean())
        points[:, 0] *= max(_NARROWEST_DEGREE, math.cos(latitude))
    if not known.all():
        _place_among_neighbours(points, known, network.ends)
    return points


def _place_among_neighbours(points: np.ndarray, known: np.ndarray, ends: np.ndarray) -> None:
    """Write each point that is not ``known``, by moving it again and again to the mean of its neighbours."""
    unknown = np.flatnonzero(~known)
    centre = points[known].mean(axis=0)
    tails = ends.ravel()
    heads = ends[:, ::-1].ravel()
    pull = np.bincount(tails, minlength=len(points)) + _PULL_TO_CENTRE
    points[unknown] = centre
    for _ in range(_AVERAGING_ROUNDS):
        total = np.tile(_PULL_TO_CENTRE * centre, (len(points), 1))
        np.add.at(total, tails, points[heads])
        points[unknown] = total[unknown] / pull[unknown, None]

    # Nodes with the same neighbours now lie on one another, so each is nudged in a direction of its own.
    map_size = np.ptp(points[known], axis=0).max()
    angles = _GOLDEN_ANGLE * np.arange(len(unknown))
    points[unknown] += _NUDGE * map_size * np.column_stack([np.cos(angles), np.sin(angles)])


@lru_cache(maxsize=8)
def _from_links_alone(nodes: int, ends: tuple[tuple[int, ...], ...]) -> np.ndarray:
    """Points for a network with no coordinates. The larger it is, the rougher and the quicker the method."""
    graph: nx.Graph = nx.empty_graph(nodes)
    graph.add_edges_from(ends)
    if 0 < nodes <= 200 and nx.is_connected(graph):
        places = nx.kamada_kawai_layout(graph)
    else:
        places = nx.spring_layout(graph, seed=0, iterations=50 if nodes <= 1000 else 5)
    return np.array([places[node] for node in range(nodes)]).reshape(-1, 2)


def link_paths(network: Network, points: np.ndarray) -> np.ndarray:
    """A (links, 9, 2) array with the points along each link. Parallel links are parabolas, so that each can be seen."""
    ends = np.sort(network.ends, axis=1)
    start = points[ends[:, 0], None]
    chord = points[ends[:, 1], None] - start
    sideways = chord[..., ::-1] * (-1, 1)  # the chord, turned by a right angle
    along = np.linspace(0, 1, _POINTS_A_LINK)[None, :, None]
    return start + along * chord + along * (1 - along) * _bows(ends)[:, None, None] * sideways


def _bows(ends: np.ndarray) -> np.ndarray:
    """How far each link bends to one side: 0 for a link alone, and evenly spread about 0 for parallel links."""
    links_by_pair = defaultdict(list)
    for link, pair in enumerate(ends.tolist()):
        links_by_pair[tuple(pair)].append(link)
    bows = np.zeros(len(ends))
    for links in links_by_pair.values():
        from_middle = np.arange(len(links)) - (len(links) - 1) / 2
        spacing = min(0.5, 2 / len(links))
        bows[links] = from_middle * spacing
    return bows
