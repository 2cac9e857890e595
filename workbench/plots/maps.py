"""A network drawn from its real coordinates, with its links coloured."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from workbench.errors import InputError
from workbench.networks.model import Network
from workbench.plots.layout import NodeLabels, link_paths, node_points
from workbench.plots.style import BLUE, GREY, ONE_COLUMN, TEXT, VERMILION, axes, legend_above, percentages

if TYPE_CHECKING:
    from workbench.search.results import Bounds

_RISK = ListedColormap(colormaps["inferno_r"](np.linspace(0.12, 0.72, 256)))
_MOST_LABELS = 40


def risk_map(result: "Bounds", *, ax: Axes | None = None) -> Axes:
    """The network, with each link coloured by its share of the risk. Grey links have under a hundredth of the most."""
    network = _network(result.problem)
    ax = ax or axes(size=(ONE_COLUMN, 3.8))
    shares = result.contributions["share"].sort_index().astype(float).fillna(0).to_numpy()[: len(network.ends)]
    largest = shares.max(initial=0) or 1.0
    risky = [link for link in np.argsort(-shares, kind="stable") if shares[link] >= largest / 100]
    paths = _draw_network(ax, network, risky)
    if not risky:
        ax.set_title("no link is proven to add to the risk", fontsize=TEXT)
    scale = ScalarMappable(Normalize(0, largest), _RISK)
    order = risky[::-1]
    widths = 1.5 + 2.5 * shares[order] / largest
    ax.add_collection(LineCollection(list(paths[order]), colors=scale.to_rgba(shares[order]), linewidths=widths))
    room = ax.get_window_extent()
    side: Any = "right" if room.width > 1.25 * room.height else "bottom"
    bar = ax.figure.colorbar(scale, ax=ax, location=side, shrink=0.7, aspect=30, pad=0.02)
    bar.locator, bar.formatter = MaxNLocator(5, steps=[1, 2, 5, 10]), percentages()
    bar.set_label("share of the risk", fontsize=TEXT)
    bar.ax.tick_params(labelsize=TEXT)
    bar.outline.set_visible(False)
    return ax


def scenario_map(network: Network, failed: Any, saturated: Iterable[Any] = (), *, ax: Axes | None = None) -> Axes:
    """One scenario: the links that lost capacity, and those that cannot carry what must cross them.

    The map zooms in on those links.
    ``failed`` is as in ``mlu``. A row of ``Bounds.scenarios`` has both, as ``failed`` and ``bottleneck``.
    """
    scenario = _network(network).scenario(failed)
    ax = ax or axes(size=(ONE_COLUMN, 3.6))
    left = network.surviving_capacity(scenario).sum(axis=1)
    damaged = np.flatnonzero(left < network.capacity.sum(axis=1))
    full = [network.part(link) for link in saturated]
    paths = _draw_network(ax, network, [*damaged, *full])
    kinds: list[tuple[str, Any, dict[str, Any]]] = [
        ("saturated", full, {"color": BLUE, "linewidth": 5, "alpha": 0.6}),
        ("failed", damaged[left[damaged] == 0], {"color": VERMILION, "linewidth": 2.2, "linestyle": (0, (1, 1))}),
        ("partly failed", damaged[left[damaged] > 0], {"color": VERMILION, "linewidth": 2.2, "linestyle": (0, (4, 1))}),
    ]
    drawn = [
        ax.add_collection(LineCollection(list(paths[links]), label=label, **look))
        for label, links, look in kinds
        if len(links)
    ]
    if drawn:
        legend_above(ax, handles=drawn)
        _zoom(ax, paths[[*damaged, *full]].reshape(-1, 2), np.ptp(paths.reshape(-1, 2), axis=0))
    return ax


def _zoom(ax: Axes, points: np.ndarray, extent: np.ndarray) -> None:
    """Centre the view on some points, and keep at least two fifths of the whole map's extent."""
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    span = np.maximum(1.3 * np.ptp(points, axis=0), 0.4 * extent)
    if (span < extent).all():
        ax.dataLim.set_points(np.array([centre - span / 2, centre + span / 2]))
        ax.autoscale_view()


def _network(problem: Any) -> Network:
    if not isinstance(problem, Network):
        raise InputError(f"only a network has a map, not a {type(problem).__name__}")
    return problem


def _draw_network(ax: Axes, network: Network, notable: list[int]) -> np.ndarray:
    """Draw every link in grey, and name the nodes, starting with the ends of the notable links."""
    points = node_points(network)
    paths = link_paths(network, points)
    ax.add_collection(LineCollection(list(paths), colors=GREY, linewidths=0.9, zorder=1))
    ax.scatter(points[:, 0], points[:, 1], s=10 if len(points) <= 60 else 4, color="#333333", linewidths=0, zorder=4)
    named = network.ends[notable].ravel().tolist()
    if len(points) <= _MOST_LABELS:
        named += range(len(points))
    names = {node: network.nodes[node] for node in list(dict.fromkeys(named))[:_MOST_LABELS]}
    ax.add_artist(NodeLabels(points, names, keep_clear=paths[notable[:_MOST_LABELS]].reshape(-1, 2)))
    ax.margins(0.06)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    return paths
