"""A network drawn whole from its real coordinates, with some of its links and routers marked."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from workbench.display import counted
from workbench.errors import InputError
from workbench.networks.model import Network
from workbench.planning.plan import Plan
from workbench.plots.base_map import BaseMap, network_of
from workbench.plots.layout import link_paths, node_points
from workbench.plots.style import BLUE, GREEN, GREY, TEXT, VERMILION, percentages
from workbench.problems import Problem
from workbench.search.results import Bounds

_RISK_COLORS = ListedColormap(colormaps["inferno_r"](np.linspace(0.12, 0.72, 256)))
_FAINT = 0.01  # of the largest share; a part with less stays grey
_FULL_WIDTH = 9  # points, of a link whose load is the largest capacity
_COLOR_BAR_LABELS = {
    "contributions": "share of the risk that goes if it never fails",
    "bottlenecks": "share of the risk in which it saturates",
}
_TITLES_IF_GREY = {
    "contributions": "no link is proven to add to the risk",
    "bottlenecks": "no link is proven to saturate",
}


class _Risky(NamedTuple):
    """The shares of what gets a colour, smallest first, so that the largest are drawn on top."""

    links: dict[int, float]
    links_of_groups: dict[int, float]  # each with the share of its riskiest group
    routers: dict[int, float]  # by node


def risk_map(result: Bounds, *, show: str = "contributions", ax: Axes | None = None) -> Axes:
    """Draw the network, coloured by shares of the risk. Grey parts have under a hundredth of the largest share.

    Parameters
    ----------
    result : Bounds
        A result of ``bound``, for a network or a mixture of networks.
    show : {"contributions", "bottlenecks"}
        Which of the result's tables gives the shares: that of the parts that fail, or of the links that saturate.
    ax : Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    Axes
        The map, with a colour bar under it.

    Raises
    ------
    InputError
        If the result is of a program, which has no map.

    Examples
    --------
    >>> import workbench as wb
    >>> result = wb.bound(wb.load_network("abilene"))
    >>> wb.plots.risk_map(result, show="bottlenecks").figure.savefig("bottlenecks.png")
    """
    if show not in tuple(_COLOR_BAR_LABELS):
        raise InputError(f"show must be 'contributions' or 'bottlenecks', not {show!r}")
    if not isinstance(result, Bounds):
        raise InputError(f"a risk map needs a result of bound, not a {type(result).__name__}")
    network = network_of(result.problem)
    shares = _shares(result, show, network)
    largest = shares.max(initial=0)
    if largest == 0:
        ax = BaseMap(ax, network, []).ax
        ax.set_title(_TITLES_IF_GREY[show], fontsize=TEXT)
        return ax

    risky = _risky(network, shares)
    notable_links = [*risky.links, *risky.links_of_groups][::-1]
    drawing = BaseMap(ax, network, notable_links, list(risky.routers)[::-1])
    scale = ScalarMappable(Normalize(0, largest), _RISK_COLORS)

    def colors(shares_by_number: dict[int, float]) -> np.ndarray:
        return scale.to_rgba(np.array(list(shares_by_number.values())))

    group_key = None
    if risky.links_of_groups:
        drawing.mark_links(list(risky.links_of_groups), colors=colors(risky.links_of_groups), linewidth=5, alpha=0.45)
        group_key = Line2D([], [], color=GREY, linewidth=5, solid_capstyle="butt", label="links of a risk group")
    widths = [1.2 + 1.8 * share / largest for share in risky.links.values()]
    drawing.mark_links(list(risky.links), colors=colors(risky.links), linewidths=widths)
    router_key = None
    if risky.routers:
        drawing.mark_routers(list(risky.routers), marker="s", s=30, color=colors(risky.routers))
        router_key = Line2D([], [], color=GREY, marker="s", linestyle="", label="router")
    drawing.legend(group_key, router_key)
    _color_bar(drawing.ax, scale, _COLOR_BAR_LABELS[show])
    return drawing.ax


def _shares(result: Bounds, show: str, network: Network) -> np.ndarray:
    """The share of each part of the network that is drawn, or 0 where the result has none."""
    table = getattr(result, show)
    shares = np.zeros(len(network.part_names))
    if network is result.problem:
        shares[table.index] = table["share"]
    else:  # a mixture numbers its parts in its own way
        names = table["part"] if show == "contributions" else table["link"]
        by_name = dict(zip(names, table["share"], strict=True))
        shares[:] = [by_name.get(name, 0) for name in network.part_names]
    return np.nan_to_num(shares)


def _risky(network: Network, shares: np.ndarray) -> _Risky:
    """Sort the parts that are not faint by their kind. A network's parts are its links, its groups and its routers."""
    first_group = len(network.ends)
    first_router = first_group + len(network.risk_groups)
    least = _FAINT * shares.max()
    risky = _Risky({}, {}, {})
    for part in np.argsort(shares, kind="stable"):
        share = shares[part]
        if share < least:
            continue
        if part < first_group:
            risky.links[part] = share
        elif part < first_router:
            for link in network.risk_groups[part - first_group].links:
                risky.links_of_groups[link] = share
        else:
            risky.routers[network.routers[part - first_router]] = share
    return risky


def _color_bar(ax: Axes, scale: ScalarMappable, label: str) -> None:
    bar = ax.figure.colorbar(scale, ax=ax, location="bottom", shrink=0.8, aspect=35, pad=0.01)
    bar.locator = MaxNLocator(5, steps=[1, 2, 5, 10])
    bar.formatter = percentages()
    bar.set_label(label, fontsize=TEXT)
    bar.ax.tick_params(labelsize=TEXT, length=2.5, width=0.6, pad=2)
    bar.outline.set_visible(False)


def scenario_map(network: Problem, failed: Any, saturated: Iterable[Any] = (), *, ax: Axes | None = None) -> Axes:
    """Draw one scenario: the links and routers that failed, and the links that cannot carry what must cross them.

    Parameters
    ----------
    network : Network or Mixture
        The network in which the scenario happens.
    failed : list or dict
        The parts that fail, or ``{part: failures}``, as for ``mlu`` and in a row of ``Bounds.scenarios``.
    saturated : iterable of links
        The links to mark as too small. A row of ``Bounds.scenarios`` has them as ``bottleneck``.
    ax : Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    Axes
        The map, with a legend above it.

    Examples
    --------
    >>> import workbench as wb
    >>> ax = wb.plots.scenario_map(wb.load_network("geant"), {"HU-SK": 2}, saturated=["SL-AT"])
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['saturated', 'failed']
    """
    network = network_of(network)
    scenario = network.scenario(failed)
    capacity_left = network.surviving_capacity(scenario).sum(axis=1)
    damaged = np.flatnonzero(capacity_left < network.capacity.sum(axis=1))
    lost = damaged[capacity_left[damaged] == 0]
    weakened = damaged[capacity_left[damaged] > 0]
    full = [network.link(link) for link in saturated]
    routers = np.flatnonzero(network.failed_routers(scenario))
    drawing = BaseMap(ax, network, [*damaged, *full], list(routers))
    broken: dict[str, Any] = {"color": VERMILION, "linewidth": 1.8}
    drawing.legend(
        drawing.mark_links(full, label="saturated", color=BLUE, linewidth=4.5, alpha=0.5, capstyle="round"),
        drawing.mark_links(lost, label="failed", linestyle=(0, (1, 0.7)), **broken),
        drawing.mark_links(weakened, label="partly failed", linestyle=(0, (3.5, 1)), **broken),
        drawing.mark_routers(routers, label="failed router", marker="X", s=45, color=VERMILION),
    )
    return drawing.ax


def flow_map(network: Network, flow: Any, failed: Any = (), *, ax: Axes | None = None) -> Axes:
    """Draw a flow. Each link is as wide as its load in the fuller direction, relative to the largest capacity.

    Parameters
    ----------
    network : Network
    flow : array of shape (arcs,) or (arcs, destinations)
        In the network's unit. Arc 2l is link l forward, and arc 2l + 1 is link l backward.
    failed : list or dict
        The parts to mark as failed, as for ``scenario_map``.
    ax : Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    Axes

    Examples
    --------
    >>> import workbench as wb
    >>> net = wb.load_network("abilene")
    >>> ax = wb.plots.flow_map(net, wb.study.slack_mlu(net, [0]).real_routing(), failed=[0])
    """
    network = network_of(network)
    arcs = network.capacity.size
    try:
        flow = np.asarray(flow, float)
    except (TypeError, ValueError):
        raise InputError("flow must be an array of numbers") from None
    if flow.shape[:1] != (arcs,) or not np.isfinite(flow).all():
        raise InputError(f"flow needs finite numbers, in a row for each of the {arcs} arcs; its shape is {flow.shape}")
    loads = flow.reshape(arcs, -1).sum(axis=1).reshape(-1, 2).max(axis=1)
    loaded = np.flatnonzero(loads > 0)
    widths = _FULL_WIDTH * loads[loaded] / (network.capacity.max() or 1)
    ax = scenario_map(network, failed, ax=ax)
    paths = link_paths(network, node_points(network))[loaded]
    ax.add_collection(LineCollection(list(paths), linewidths=widths, color=BLUE, alpha=0.5, zorder=1.5))
    return ax


def plan_map(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """Draw the links that a plan buys. A new link beside an old one bows away from it.

    Parameters
    ----------
    plan : Plan
        A result of ``plan``.
    ax : Axes, optional
        Where to draw; by default on new axes.

    Returns
    -------
    Axes
        The map. Its legend gives the cost, and says if the plan misses its target.

    Examples
    --------
    >>> import pandas as pd
    >>> import workbench as wb
    >>> link = pd.DataFrame({"source": ["a"], "target": ["b"], "capacity": [10], "p": [0.01]})
    >>> network = wb.load_network(link, demands={("a", "b"): 5})
    >>> best = wb.plan(network, link.assign(cost=40), target=1e-3)
    >>> wb.plots.plan_map(best).get_legend().get_texts()[0].get_text()
    'to buy: 1 link, at a cost of 40'
    """
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a result of plan, not a {type(plan).__name__}")
    bought = list(plan.bought)
    drawing = BaseMap(ax, network_of(plan.network), bought)
    if not bought:
        title = "nothing to buy" if plan.meets_target else "no plan was found that meets the target"
        drawing.ax.set_title(title, fontsize=TEXT)
        return drawing.ax
    label = f"to buy: {counted(len(bought), 'link')}, at a cost of {plan.cost:,.10g}"
    if not plan.meets_target:
        label += "\n(this misses the target)"
    drawing.legend(drawing.mark_links(bought, label=label, color=GREEN, linewidth=2.4, capstyle="round"))
    return drawing.ax
