"""From a source's records to the network's nodes and links."""

import math
import statistics
from collections import Counter
from dataclasses import replace

from workbench.display import counted
from workbench.errors import InputError
from workbench.formats.building.arcs import merge_parallel, pair_arcs
from workbench.formats.draft import Draft
from workbench.formats.limits import check_size
from workbench.formats.reading import Reading, first_few


def shape(draft: Draft, directed: bool | None, merge: bool | None, prune: bool | None, reading: Reading) -> None:
    """Take these steps, in this order. The arguments are those of ``load_network``."""
    _drop_self_loops(draft, reading)
    pair_arcs(draft, directed, reading)
    _drop_links_out_of_service(draft, reading)
    if not draft.links:
        raise InputError(f"the network {draft.name!r} has no links")
    check_size(draft.name, links=len(draft.links))
    _fill_gaps(draft, reading)
    if merge:
        merge_parallel(draft, reading)
    if prune:
        prune_leaves(draft, reading)
    _note_oddities(draft, reading)


def _drop_self_loops(draft: Draft, reading: Reading) -> None:
    loops = [draft.nodes[link.source] for link in draft.links if link.source == link.target]
    if loops:
        reading.note("links", f"dropped {counted(len(loops), 'self-loop')}, at {first_few(loops)}")
        draft.links = [link for link in draft.links if link.source != link.target]


def _drop_links_out_of_service(draft: Draft, reading: Reading) -> None:
    reading.ask_if_in_doubt("status")
    down = [link for link in draft.links if link.down]
    if not down:
        return
    cure = "`columns` with the roles 'status' and 'failed' as None keeps them"
    reading.note("links", f"left out those that are out of service: {first_few(map(draft.link_name, down))}; {cure}")
    for link in down:
        draft.remember_dropped(link)
    draft.links = [link for link in draft.links if not link.down]


def _fill_gaps(draft: Draft, reading: Reading) -> None:
    """Links without a capacity get the median of the others. Without a reverse value, both ways are equal."""
    known = [link.capacity for link in draft.links if link.capacity > 0]
    gaps = [link for link in draft.links if math.isnan(link.capacity)]
    if known and gaps:
        median = statistics.median_low(known)
        which = f"{counted(len(gaps), 'link')} with none: {first_few(map(draft.link_name, gaps))}"
        reading.invent("capacity", f"the median, {median:g}, stands in on {which}")
        for link in gaps:
            link.capacity = median
    for link in draft.links:
        if math.isnan(link.reverse_capacity):
            link.reverse_capacity = link.capacity
        if math.isnan(link.reverse_metric):
            link.reverse_metric = link.metric


def prune_leaves(draft: Draft, reading: Reading) -> None:
    """Drop nodes with fewer than two links until there are none. Their traffic goes with them."""
    gone = _leaves(draft)
    if not gone:
        return
    kept = sorted(set(range(len(draft.nodes))) - set(gone))
    if not kept:
        raise InputError(f"pruning leaves nothing of {draft.name}, which has no cycle; pass `prune` as false")
    reading.note("nodes", f"pruned {counted(len(gone), 'node')}: {first_few(draft.nodes[node] for node in gone)}")
    if draft.demand.size:
        total = draft.demand.sum()
        draft.demand = draft.demand.take(kept, axis=1).take(kept, axis=2)
        lost = total - draft.demand.sum()
        if lost > 1e-12 * total:
            reading.note("traffic", f"dropped the {100 * lost / total:.3g}% that starts or ends at pruned nodes")
    _keep_nodes(draft, kept)


def _leaves(draft: Draft) -> list[int]:
    """The nodes to prune, in the order in which they become leaves."""
    neighbours: list[list[int]] = [[] for _ in draft.nodes]
    for link in draft.links:
        neighbours[link.source].append(link.target)
        neighbours[link.target].append(link.source)
    links_left = [len(around) for around in neighbours]
    gone = [node for node, count in enumerate(links_left) if count < 2]
    for node in gone:  # grows as it is read
        for neighbour in neighbours[node]:
            links_left[neighbour] -= 1
            if links_left[neighbour] == 1:
                gone.append(neighbour)
    return gone


def _keep_nodes(draft: Draft, kept: list[int]) -> None:
    """Drop the other nodes and their links, and number the rest anew."""
    number = {node: new for new, node in enumerate(kept)}
    links = []
    for link in draft.links:
        if link.source in number and link.target in number:
            links.append(replace(link, source=number[link.source], target=number[link.target]))
        else:
            draft.remember_dropped(link)
    draft.links = links
    draft.nodes = [draft.nodes[node] for node in kept]
    draft.aliases = {alias: number[node] for alias, node in draft.aliases.items() if node in number}
    draft.positions = {node: draft.positions[node] for node in draft.nodes if node in draft.positions}


def _note_oddities(draft: Draft, reading: Reading) -> None:
    linked = {node for link in draft.links for node in link.pair}
    alone = [name for node, name in enumerate(draft.nodes) if node not in linked]
    if alone:
        reading.note("nodes", f"{counted(len(alone), 'node')} without a link: {first_few(alone)}")
    reading.forget("parallel links")
    bundles = Counter(link.pair for link in draft.links)
    parallel = [draft.link_name(link) for link in draft.links if bundles[link.pair] > 1]
    if parallel:
        reading.note("parallel links", f"they fail separately, unless you pass `merge`: {first_few(parallel)}")
