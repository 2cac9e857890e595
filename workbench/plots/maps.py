"""A network drawn whole from its real coordinates, with some of its links and routers marked."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from workbench.errors import InputError
from workbench.networks.model import Network, RiskGroup
from workbench.planning.plan import Plan
from workbench.plots.layout import NodeLabels, link_paths, node_points
from workbench.plots.style import BLUE, GREEN, GREY, ONE_COLUMN, TEXT, VERMILION, axes, legend_above, percentages
from workbench.problems import Problem, checked
from workbench.search.results import Bounds

_RISK = ListedColormap(colormaps["inferno_r"](np.linspace(0.12, 0.72, 256)))
_FAINT = 0.01  # of the largest share; a part with less stays grey
_MOST_LABELS, _NEEDED_LABELS = 40, 14  # names tried, and notable ones that are shown even in a crowd
_CAPTIONS = {  # for the colour bar, and for a map with no colour
    "contributions": ("share of the risk that goes if it never fails", "no link is proven to add to the risk"),
    "bottlenecks": ("share of the risk in which it saturates", "no link is proven to saturate"),
}


def risk_map(result: Bounds, *, show: str = "contributions", ax: Axes | None = None) -> Axes:
    """The network, coloured by shares of the risk. Grey parts have under a hundredth of the most.

    show: "contributions" for the parts that fail, or "bottlenecks" for the links that saturate.
    """
    if show not in tuple(_CAPTIONS):
        raise InputError(f"show must be 'contributions' or 'bottlenecks', not {show!r}")
    if not isinstance(result, Bounds):
        raise InputError(f"a risk map needs a result of bound, not a {type(result).__name__}")
    network = network_of(result.problem)
    table = getattr(result, show)
    shares = np.zeros(len(network.part_names))
    if network is result.problem:
        shares[table.index] = table["share"]
    else:
        by_name = dict(zip(table.iloc[:, 0], table["share"], strict=True))
        shares[:] = [by_name.get(name, 0) for name in network.part_names]
    shares = np.nan_to_num(shares)
    largest = shares.max(initial=0) or 1.0
    scale = ScalarMappable(Normalize(0, largest), _RISK)

    risky = [part for part in np.argsort(shares, kind="stable") if shares[part] >= _FAINT * largest]  # the worst on top
    first_group, first_router = len(network.ends), len(network.ends) + len(network.risk_groups)
    links = [part for part in risky if part < first_group]
    groups = [part for part in risky if first_group <= part < first_router]
    grouped = {link: shares[part] for part in groups for link in network.risk_groups[part - first_group].links}
    routers = {network.routers[part - first_router]: shares[part] for part in risky if part >= first_router}

    drawing = _Map(ax, network, [*links, *grouped][::-1], [*routers][::-1])
    ax, key = drawing.ax, []
    if grouped:
        drawing.links([*grouped], colors=scale.to_rgba(np.array([*grouped.values()])), linewidth=5, alpha=0.45)
        key.append(Line2D([], [], color=GREY, linewidth=5, solid_capstyle="butt", label="links of a risk group"))
    drawing.links(links, colors=scale.to_rgba(shares[links]), linewidths=1.2 + 1.8 * shares[links] / largest)
    if routers:
        drawing.routers([*routers], marker="s", s=30, color=scale.to_rgba(np.array([*routers.values()])))
        key.append(Line2D([], [], color=GREY, marker="s", linestyle="", label="router"))
    if key:
        legend_above(ax, handles=key)
    if not risky:
        ax.set_title(_CAPTIONS[show][1], fontsize=TEXT)
        return ax
    bar = ax.figure.colorbar(scale, ax=ax, location="bottom", shrink=0.8, aspect=35, pad=0.01)
    bar.locator, bar.formatter = MaxNLocator(5, steps=[1, 2, 5, 10]), percentages()
    bar.set_label(_CAPTIONS[show][0], fontsize=TEXT)
    bar.ax.tick_params(labelsize=TEXT, length=2.5, width=0.6, pad=2)
    bar.outline.set_visible(False)
    return ax


def scenario_map(network: Problem, failed: Any, saturated: Iterable[Any] = (), *, ax: Axes | None = None) -> Axes:
    """One scenario: the links and routers that failed, and the links that cannot carry what must cross them.

    ``failed`` is as in ``mlu``. A row of ``Bounds.scenarios`` has both, as ``failed`` and ``bottleneck``.
    """
    network = network_of(network)
    scenario = network.scenario(failed)
    left = network.surviving_capacity(scenario).sum(axis=1)
    damaged = np.flatnonzero(left < network.capacity.sum(axis=1))
    full = [network.link(link) for link in saturated]
    down = np.flatnonzero(network.failed_routers(scenario))
    drawing = _Map(ax, network, [*damaged, *full], [*down])
    broken: dict[str, Any] = {"color": VERMILION, "linewidth": 1.8}
    drawing.legend(
        drawing.links(full, label="saturated", color=BLUE, linewidth=4.5, alpha=0.5, capstyle="round"),
        drawing.links(damaged[left[damaged] == 0], label="failed", linestyle=(0, (1, 0.7)), **broken),
        drawing.links(damaged[left[damaged] > 0], label="partly failed", linestyle=(0, (3.5, 1)), **broken),
        drawing.routers(down, label="failed router", marker="X", s=45, color=VERMILION),
    )
    return drawing.ax


def plan_map(plan: Plan, *, ax: Axes | None = None) -> Axes:
    """What to buy: the new links of a result of ``plan``. One beside an old link bows away from it."""
    if not isinstance(plan, Plan):
        raise InputError(f"plan must be a result of plan, not a {type(plan).__name__}")
    numbers = list(plan.bought)
    drawing = _Map(ax, network_of(plan.network), numbers)
    label = f"to buy: {len(numbers)} link{'s' * (len(numbers) != 1)}, at a cost of {plan.cost:,.10g}"
    label += "" if plan.meets_target else "\n(this misses the target)"
    drawing.legend(drawing.links(numbers, label=label, color=GREEN, linewidth=2.4, capstyle="round"))
    if not numbers:
        drawing.ax.set_title(
            "nothing to buy" if plan.meets_target else "no plan was found that meets the target", fontsize=TEXT
        )
    return drawing.ax


def network_of(problem: Problem) -> Network:
    """The network to draw. For a mixture it has every node and part that any case has, and no traffic."""
    networks = [cast(Network, leaf) for leaf in checked(problem, "the network").leaves if leaf.routings]
    if not networks:
        raise InputError("only a network has a map; for a program, draw plots.contributions")
    networks = list({(case.nodes, case.part_names, case.sublinks.tobytes()): case for case in networks}.values())
    if len(networks) == 1:
        return networks[0]
    nodes = list(dict.fromkeys(node for network in networks for node in network.nodes))
    sublinks: dict[str, int] = {}
    ends, groups, routers = {}, {}, set()
    for network in networks:
        for name, pair, count in zip(network.link_names, network.ends, network.sublinks, strict=True):
            ends[name] = [nodes.index(network.nodes[end]) for end in pair]
            sublinks[name] = max(count, sublinks.get(name, 1))
        numbers = {name: number for number, name in enumerate(ends)}
        for group in network.risk_groups:
            groups[group.name] = RiskGroup(group.name, tuple(numbers[network.link_names[i]] for i in group.links), 0)
        routers |= {network.nodes[node] for node in network.routers}
    return Network(
        tuple(nodes),
        np.reshape([*ends.values()], (-1, 2)),
        capacity=np.ones(1),
        sublinks=np.array([*sublinks.values()]),
        p=np.zeros(1),
        demand=np.zeros(1),
        risk_groups=tuple(groups.values()),
        positions={node: place for network in networks for node, place in network.positions.items()},
        router_p=np.array([node in routers for node in nodes]),
    )


class _Map:
    """Every link in grey, to be drawn over. Nodes are named, starting with the notable ones and the notable links'."""

    def __init__(self, ax: Axes | None, network: Network, links: list[int], nodes: Sequence[int] = ()) -> None:
        self.points = points = node_points(network)
        self.paths = link_paths(network, points)
        width, height = np.ptp(points, axis=0) if len(points) else (0, 0)
        shape = np.clip(height / width, 0.5, 1.1) if width else 1
        self.ax = ax = ax or axes(size=(ONE_COLUMN, 0.6 + shape * ONE_COLUMN))
        ax.add_collection(LineCollection(list(self.paths), colors=GREY, linewidths=0.6, zorder=1))
        size = 7 if len(points) <= _MOST_LABELS else 3
        ax.scatter(points[:, 0], points[:, 1], s=size, color="#333333", linewidths=0, zorder=4)
        named = [*nodes, *network.ends[links].ravel().tolist()]
        needed = min(len(set(named)), _NEEDED_LABELS)
        if len(points) <= _MOST_LABELS:
            named += range(len(points))
        names = {node: network.nodes[node] for node in list(dict.fromkeys(named))[:_MOST_LABELS]}
        ax.add_artist(NodeLabels(points, names, self.paths[links[:_MOST_LABELS]].reshape(-1, 2), needed))
        longest = max(map(len, names.values()), default=0)
        ax.margins(min(0.04 + 0.01 * longest, 0.18), 0.07)  # room for names at the edge
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()

    def links(self, which: Any, **look: Any) -> Artist | None:
        return self.ax.add_collection(LineCollection(list(self.paths[which]), **look)) if len(which) else None

    def routers(self, which: Any, **look: Any) -> Artist | None:
        return self.ax.scatter(*self.points[which].T, linewidths=0, zorder=4.5, **look) if len(which) else None

    def legend(self, *marks: Artist | None) -> None:
        if drawn := [mark for mark in marks if mark is not None]:
            legend_above(self.ax, columns=4, handles=drawn)
