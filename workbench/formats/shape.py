"""From a source's records to the network's links: pair arcs, drop self-loops, merge parallel links, prune leaves."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from workbench.errors import InputError
from workbench.formats.draft import Draft, Link, Reading, counted, listed


def drop_self_loops(draft: Draft, reading: Reading) -> None:
    if loops := [draft.nodes[link.source] for link in draft.links if link.source == link.target]:
        reading.note("links", f"dropped {counted(len(loops), 'self-loop')}, at {listed(loops)}")
        draft.links = [link for link in draft.links if link.source != link.target]


def drop_failed(draft: Draft, reading: Reading) -> None:
    if down := [link for link in draft.links if link.down]:
        cure = "`columns` with the roles 'status' and 'failed' as None keeps them"
        reading.note("links", f"left out those that are out of service: {listed(map(draft.link_name, down))}; {cure}")
        draft.pruned += [(draft.nodes[link.source], draft.nodes[link.target], link.ids) for link in down]
        draft.links = [link for link in draft.links if not link.down]


def pair_arcs(draft: Draft, directed: bool | None, reading: Reading) -> None:
    """If the records are arcs, make each and its reverse one link, since they fail together."""
    stated = draft.directed if directed is None else directed
    if not (_looks_directed(draft, reading) if stated is None else stated):
        return
    sides: dict[tuple[int, int], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    arcs = draft.links
    for number, arc in enumerate(arcs):
        if not (math.isnan(arc.reverse_capacity) and math.isnan(arc.reverse_metric)):
            raise InputError(f"{arc.place}: a link with a reverse value cannot be an arc; pass `directed` as false")
        sides[arc.pair][arc.source > arc.target].append(number)

    links = {}
    for forward, backward in sides.values():
        for numbers in _matches(arcs, forward, backward):
            links[numbers[0]] = _join(draft, [arcs[number] for number in numbers], reading)
    draft.links = [links[number] for number in sorted(links)]
    if paired := len(arcs) - len(links):
        cure = "; if they are separate links, pass `directed` as false" if stated is None else ""
        reading.note("links", f"paired {2 * paired:,} arcs into {counted(paired, 'link')}, failing both ways{cure}")
    if lone := [draft.link_name(link) for link in draft.links if link.reverse_capacity == 0 and link.capacity != 0]:
        reading.note("links", f"traffic runs one way only on {counted(len(lone), 'link')}: {listed(lone)}")


def _looks_directed(draft: Draft, reading: Reading) -> bool:
    count = Counter((link.source, link.target) for link in draft.links)
    unmatched = [link for link in draft.links if count[link.source, link.target] != count[link.target, link.source]]
    if not unmatched:
        return True
    both = {link.pair for link in draft.links if count[link.target, link.source]}
    if 2 * len(both) > len({link.pair for link in draft.links}):
        raise InputError(
            f"{unmatched[0].place}: {draft.link_name(unmatched[0])} has no reverse row of its own, but most rows do; "
            "pass `directed` as true if the rows are arcs, or as false if each is a full-duplex link"
        )
    if both:
        names = listed(draft.link_name(link) for link in draft.links if link.pair in both)
        reading.note("links", f"took {names} for parallel links; if the rows are arcs, pass `directed` as true")
    return False


def _matches(arcs: list[Link], forward: list[int], backward: list[int]) -> list[list[int]]:
    """Parallel arcs go together by their circuit, then by being alike, and the rest in the order of the file."""
    likenesses: list[Callable[[Link], Any]] = [
        lambda arc: arc.circuit or id(arc),
        lambda arc: repr((arc.capacity, arc.sublinks, arc.p, arc.groups, arc.metric)),
        lambda arc: repr((arc.capacity, arc.sublinks, arc.p, arc.groups)),
        lambda arc: None,
    ]
    pairs = []
    for likeness in likenesses:
        waiting, rest = defaultdict(list), []
        for number in reversed(backward):
            waiting[likeness(arcs[number])].append(number)
        for number in forward:
            if alike := waiting[likeness(arcs[number])]:
                pairs.append(sorted([number, alike.pop()]))
            else:
                rest.append(number)
        forward, backward = rest, sorted(chain(*waiting.values()))
    return pairs + [[number] for number in forward + backward]


def _join(draft: Draft, arcs: list[Link], reading: Reading) -> Link:
    if len(arcs) == 1:
        return replace(arcs[0], reverse_capacity=0.0)
    link = replace(_combined(draft, arcs, reading), reverse_capacity=arcs[1].capacity, reverse_metric=arcs[1].metric)
    if math.isnan(arcs[0].capacity) != math.isnan(arcs[1].capacity):
        link.capacity = link.reverse_capacity = float(np.nanmax([arcs[0].capacity, arcs[1].capacity]))
        reading.note("capacity", "an arc without a capacity got that of its reverse")
    return link


def _combined(draft: Draft, links: list[Link], reading: Reading) -> Link:
    """The first of these, failing whenever a risk group takes any of them."""
    for link in links:
        if link.sublinks != links[0].sublinks:
            raise InputError(
                f"{link.place}: {draft.link_name(link)} is to be joined with a record that has another number of "
                "sub-links; make them agree or pass `sublinks`"
            )
    chances = {link.p for link in links if not math.isnan(link.p)}
    if len(chances) > 1:
        reading.note("p", "where the records joined into one link disagree, it has their largest failure probability")
    ids = tuple(name for link in links for name in link.ids)
    groups = tuple(dict.fromkeys(group for link in links for group in link.groups))
    length, down = float(np.fmax.reduce([link.length for link in links])), any(link.down for link in links)
    return replace(links[0], p=max(chances, default=math.nan), length=length, ids=ids, groups=groups, down=down)


def merge_parallel(draft: Draft, reading: Reading) -> None:
    bundles = defaultdict(list)
    for link in draft.links:
        bundles[link.pair].append(link)
    if len(bundles) == len(draft.links):
        return
    merged = []
    for bundle in bundles.values():
        link = _combined(draft, bundle, reading)
        ways = [(part.capacity, part.reverse_capacity)[:: 1 if part.source == link.source else -1] for part in bundle]
        link.capacity, link.reverse_capacity = (math.fsum(way) for way in zip(*ways, strict=True))
        metrics = [(part.metric, part.reverse_metric)[:: 1 if part.source == link.source else -1] for part in bundle]
        link.metric, link.reverse_metric = np.fmin.reduce(metrics).tolist()
        if (np.array(metrics) > (link.metric, link.reverse_metric)).any():
            differing = f"the parallel links {draft.link_name(link)} have different metrics"
            reading.doubts["metric"] = f"{link.place}: {differing}, so ECMP cannot use them as one; do without `merge`"
            reading.note("metric", "merged links have the least of their metrics")
        merged.append(link)
    reading.note("links", f"merged parallel links, leaving {len(merged):,} of {len(draft.links):,}")
    draft.links = merged


def prune_leaves(draft: Draft, reading: Reading) -> None:
    """Drop nodes with fewer than two links until there are none. Their traffic goes with them."""
    neighbours: list[list[int]] = [[] for _ in draft.nodes]
    for link in draft.links:
        neighbours[link.source].append(link.target)
        neighbours[link.target].append(link.source)
    degree = [len(around) for around in neighbours]
    gone = [node for node, count in enumerate(degree) if count < 2]
    for node in gone:  # grows as it is read
        for neighbour in neighbours[node]:
            degree[neighbour] -= 1
            if degree[neighbour] == 1 and len(neighbours[neighbour]) > 1:
                gone.append(neighbour)
    if not gone:
        return
    kept = sorted(set(range(len(draft.nodes))) - set(gone))
    if not kept:
        raise InputError(f"pruning leaves nothing of {draft.name}, which has no cycle; pass `prune` as false")
    reading.note("nodes", f"pruned {counted(len(gone), 'node')}: {listed(draft.nodes[node] for node in gone)}")
    if draft.demand.size:
        total, draft.demand = draft.demand.sum(), draft.demand[:, kept][:, :, kept]
        if (lost := total - draft.demand.sum()) > 1e-12 * total:
            reading.note("traffic", f"dropped the {100 * lost / total:.3g}% that starts or ends at pruned nodes")

    number = {node: new for new, node in enumerate(kept)}
    links, draft.links = draft.links, []
    for link in links:
        if link.source in number and link.target in number:
            draft.links.append(replace(link, source=number[link.source], target=number[link.target]))
        else:
            draft.pruned.append((draft.nodes[link.source], draft.nodes[link.target], link.ids))
    draft.nodes = [draft.nodes[node] for node in kept]
    draft.aliases = {alias: number[node] for alias, node in draft.aliases.items() if node in number}
    draft.positions = {node: draft.positions[node] for node in draft.nodes if node in draft.positions}


def note_oddities(draft: Draft, reading: Reading) -> None:
    linked = {node for link in draft.links for node in link.pair}
    if alone := [name for node, name in enumerate(draft.nodes) if node not in linked]:
        reading.note("nodes", f"{counted(len(alone), 'node')} without a link: {listed(alone)}")
    reading.forget("parallel links")
    bundles = Counter(link.pair for link in draft.links)
    if parallel := [draft.link_name(link) for link in draft.links if bundles[link.pair] > 1]:
        reading.note("parallel links", f"they fail separately, unless you pass `merge`: {listed(parallel)}")
