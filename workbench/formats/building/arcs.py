"""Records that become one link: an arc with its reverse, and parallel links that are merged."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import chain

import numpy as np

from workbench.display import counted
from workbench.errors import InputError
from workbench.formats.draft import Draft, Link
from workbench.formats.reading import Reading, first_few


def pair_arcs(draft: Draft, directed: bool | None, reading: Reading) -> None:
    """If the records are arcs, make each and its reverse one link, since they fail together."""
    stated = draft.directed if directed is None else directed
    are_arcs = _look_like_arcs(draft, reading) if stated is None else stated
    if not are_arcs:
        return
    arcs = draft.links
    between = defaultdict(list)  # the numbers of the arcs between each two nodes
    for number, arc in enumerate(arcs):
        if not (math.isnan(arc.reverse_capacity) and math.isnan(arc.reverse_metric)):
            raise InputError(f"{arc.place}: a link with a reverse value cannot be an arc; pass `directed` as false")
        between[arc.pair].append(number)
    matches = sorted(match for numbers in between.values() for match in _matches(arcs, numbers))
    draft.links = [_link_of([arcs[number] for number in match], draft, reading) for match in matches]

    paired = len(arcs) - len(matches)
    if paired:
        cure = "; if they are separate links, pass `directed` as false" if stated is None else ""
        reading.note("links", f"paired {2 * paired:,} arcs into {counted(paired, 'link')}, failing both ways{cure}")
    one_way = [draft.link_name(link) for link in draft.links if link.reverse_capacity == 0 and link.capacity != 0]
    if one_way:
        reading.note("links", f"traffic runs one way only on {counted(len(one_way), 'link')}: {first_few(one_way)}")


def _look_like_arcs(draft: Draft, reading: Reading) -> bool:
    """Yes if every row has its reverse, and no if at most half of the pairs are listed both ways."""
    count = Counter((link.source, link.target) for link in draft.links)
    unmatched = [link for link in draft.links if count[link.source, link.target] != count[link.target, link.source]]
    if not unmatched:
        return True
    both_ways = {link.pair for link in draft.links if count[link.target, link.source]}
    if 2 * len(both_ways) > len({link.pair for link in draft.links}):
        raise InputError(
            f"{unmatched[0].place}: {draft.link_name(unmatched[0])} has no reverse row of its own, but most rows do; "
            "pass `directed` as true if the rows are arcs, or as false if each is a full-duplex link"
        )
    if both_ways:
        names = first_few(draft.link_name(link) for link in draft.links if link.pair in both_ways)
        reading.note("links", f"took {names} for parallel links; if the rows are arcs, pass `directed` as true")
    return False


# Parallel arcs go together by their circuit, then by being alike, and the rest in the order of the file.
_LIKENESSES: list[Callable[[Link], Hashable]] = [
    lambda arc: arc.circuit or id(arc),
    lambda arc: repr((arc.capacity, arc.sublinks, arc.p, arc.groups, arc.metric)),  # as text, so that NaN equals NaN
    lambda arc: repr((arc.capacity, arc.sublinks, arc.p, arc.groups)),
    lambda arc: None,
]


def _matches(arcs: list[Link], numbers: list[int]) -> list[list[int]]:
    """The arcs between two nodes, as opposite pairs and then those that are left alone."""
    forward = [number for number in numbers if arcs[number].source < arcs[number].target]
    backward = [number for number in numbers if arcs[number].source > arcs[number].target]
    pairs = []
    for likeness in _LIKENESSES:
        waiting = defaultdict(list)
        for number in reversed(backward):
            waiting[likeness(arcs[number])].append(number)
        unmatched = []
        for number in forward:
            alike = waiting[likeness(arcs[number])]
            if alike:
                pairs.append(sorted([number, alike.pop()]))
            else:
                unmatched.append(number)
        forward = unmatched
        backward = sorted(chain(*waiting.values()))
    return pairs + [[number] for number in forward + backward]


def _link_of(arcs: list[Link], draft: Draft, reading: Reading) -> Link:
    if len(arcs) == 1:
        return replace(arcs[0], reverse_capacity=0.0)
    there, back = arcs
    link = replace(_combined(arcs, draft, reading), reverse_capacity=back.capacity, reverse_metric=back.metric)
    if math.isnan(there.capacity) != math.isnan(back.capacity):
        link.capacity = link.reverse_capacity = float(np.nanmax([there.capacity, back.capacity]))
        reading.note("capacity", "an arc without a capacity got that of its reverse")
    return link


def _combined(links: list[Link], draft: Draft, reading: Reading) -> Link:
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
    return replace(
        links[0],
        p=max(chances, default=math.nan),
        length=float(np.fmax.reduce([link.length for link in links])),
        ids=tuple(name for link in links for name in link.ids),
        groups=tuple(dict.fromkeys(group for link in links for group in link.groups)),
        down=any(link.down for link in links),
    )


def merge_parallel(draft: Draft, reading: Reading) -> None:
    """Make the links between each two nodes one, with their total capacity."""
    bundles = defaultdict(list)
    for link in draft.links:
        bundles[link.pair].append(link)
    if len(bundles) < len(draft.links):
        merged = [_merged(bundle, draft, reading) for bundle in bundles.values()]
        reading.note("links", f"merged parallel links, leaving {len(merged):,} of {len(draft.links):,}")
        draft.links = merged


def _merged(bundle: list[Link], draft: Draft, reading: Reading) -> Link:
    link = _combined(bundle, draft, reading)
    aligned = [part if part.source == link.source else _turned(part) for part in bundle]
    link.capacity = math.fsum(part.capacity for part in aligned)
    link.reverse_capacity = math.fsum(part.reverse_capacity for part in aligned)
    metrics = np.array([(part.metric, part.reverse_metric) for part in aligned])
    least = np.fmin.reduce(metrics)
    link.metric, link.reverse_metric = least.tolist()
    if (metrics > least).any():
        differing = f"the parallel links {draft.link_name(link)} have different metrics"
        reading.doubts["metric"] = f"{link.place}: {differing}, so ECMP cannot use them as one; do without `merge`"
        reading.note("metric", "merged links have the least of their metrics")
    return link


def _turned(link: Link) -> Link:
    """The same link, written from its other end."""
    return replace(
        link,
        source=link.target,
        target=link.source,
        capacity=link.reverse_capacity,
        reverse_capacity=link.capacity,
        metric=link.reverse_metric,
        reverse_metric=link.metric,
    )
