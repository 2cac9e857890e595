"""The links' failure probabilities from an argument: from lengths, from Weibull draws, or from Flexile's scenarios."""

import math
import re
from collections import Counter

import numpy as np

from workbench.errors import InputError, real, whole
from workbench.formats.cells.column import argument
from workbench.formats.draft import Draft, Link
from workbench.formats.reading import Reading, first_few
from workbench.formats.sheets.files import File

EARTH_RADIUS = 6371.0  # kilometres
SHORTEST_LINK = 5.0  # kilometres; two routers of one city often have the same coordinates, and their link can fail
_WEIBULL_DEFAULTS = {"median": "0.001", "shape": "0.8", "seed": "0"}
_SCENARIO = re.compile(r"(?P<arcs>no|\w+-\w+(?:,\w+-\w+)*)\s+(?P<probability>\S+)")

Ends = frozenset[str]  # the names of a link's nodes


def by_length(draft: Draft, rate: float, reading: Reading) -> np.ndarray:
    """(links,): ``rate`` times each link's length, or else times the distance between its ends."""
    lengths = draft.array("length").ravel()
    gaps = np.flatnonzero(np.isnan(lengths)).tolist()
    if gaps:
        reading.ask_if_in_doubt("length")
    for number in gaps:
        lengths[number] = max(_great_circle(draft.links[number], draft), SHORTEST_LINK)
    for link, length in zip(draft.links, lengths.tolist(), strict=True):
        real(rate * length, f"{link.place}: p_per_km times the length of {draft.link_name(link)}", high=1)

    reading.note("p", f"each sub-link fails with probability {rate:g} for each kilometre")
    if gaps:
        names = first_few(draft.link_name(draft.links[number]) for number in gaps)
        which = "each link" if len(gaps) == len(lengths) else names
        taken = f"the great circle between its ends, and at least {SHORTEST_LINK:g} km; a real fibre is longer"
        reading.note("p", f"the length of {which} is taken to be {taken}")
        reading.record("length", "", "great circles between the nodes", "km", lengths[gaps].tolist())
    return rate * lengths


def _great_circle(link: Link, draft: Draft) -> float:
    """In kilometres, by the haversine formula."""
    lack = f"{link.place}: {draft.link_name(link)} has no length, but `p_per_km` needs one"
    ends = [draft.nodes[node] for node in link.pair]
    for node in ends:
        if node not in draft.positions:
            cure = "if a column has it, pass `columns` as {'length': ...}"
            raise InputError(f"{lack}, and {node} has no longitude and latitude to take it from; {cure}")
    if not draft.is_on_map or any(abs(x) > 180 or abs(y) > 90 for x, y in draft.positions.values()):
        cure = "if they are, call them longitude and latitude, or name them so in `columns`"
        raise InputError(f"{lack}, and the nodes' positions are not known to be degrees on a map; {cure}")
    longitudes, latitudes = np.radians([draft.positions[node] for node in ends]).T
    north = math.sin((latitudes[1] - latitudes[0]) / 2)
    east = math.sin((longitudes[1] - longitudes[0]) / 2)
    haversine = north**2 + math.cos(latitudes[0]) * math.cos(latitudes[1]) * east**2
    return 2 * EARTH_RADIUS * math.asin(math.sqrt(min(haversine, 1)))


def weibull(text: str, links: int, reading: Reading) -> np.ndarray:
    """(links,): draws from ``weibull`` or ``weibull(median=1e-4, shape=0.8, seed=7)``."""
    given = dict(_WEIBULL_DEFAULTS)
    inside = text.lower().replace(" ", "").removeprefix("weibull").strip("():")
    for setting in filter(None, inside.split(",")):
        name, _, value = setting.partition("=")
        if name not in given:
            raise InputError(f"p must be like 'weibull(median=0.001, shape=0.8, seed=0)', not {text!r}")
        given[name] = value
    median = real(given["median"], "the Weibull median", high=1, strict=True)
    shape = real(given["shape"], "the Weibull shape", 0.05, 100)
    seed = whole(given["seed"], "the Weibull seed", high=2**53)
    draws = np.random.default_rng(seed).weibull(shape, links) * median / math.log(2) ** (1 / shape)
    capped = f"; {(draws > 1).sum()} draws above 1 became 1" if (draws > 1).any() else ""
    reading.invent("p", f"drawn from a Weibull law with median {median:g}, shape {shape:g} and seed {seed}{capped}")
    return np.minimum(draws, 1)


def from_scenarios(file: File, draft: Draft, reading: Reading) -> np.ndarray:
    """(links,): with independent failures, Pr[only this link fails] / Pr[none fails] = p / (1 - p)."""
    if max(Counter(link.pair for link in draft.links).values()) > 1:
        raise InputError(f"{file.name} names links by their ends, so it cannot tell parallel links apart; pass `merge`")
    chances = _scenarios(file, draft)
    intact = chances.get(frozenset(), 0)
    if not intact:
        raise InputError(f"{file.name} needs a line 'no P' with the probability, above 0, that nothing fails")
    singles = {ends: p / (p + intact) for failed, p in chances.items() if len(failed) == 1 for ends in failed}
    reading.note("p", f"from the single failures in {file.name}, taking links to fail independently")

    dropped = {link.ends for link in draft.dropped}
    number = draft.node_numbers()
    by_pair = {tuple(sorted(number[node] for node in ends)): p for ends, p in singles.items() if ends not in dropped}
    missing = [draft.link_name(link) for link in draft.links if link.pair not in by_pair]
    rest = 0.0
    if missing:
        # Pr[none fails] is the product of every 1 - p, so it gives the product over the missing links.
        with np.errstate(divide="ignore"):
            log_product = math.log(intact) - np.log1p(-np.array(list(singles.values()))).sum()
        rest = max(0.0, -math.expm1(min(log_product, 0) / len(missing)))
        reading.note("p", f"no single failure is listed for {first_few(missing)}; the line 'no' implies {rest:.3g}")
    if len(missing) > 1:
        reading.invented.add("probabilities")
    return np.array([by_pair.get(link.pair, rest) for link in draft.links])


def _scenarios(file: File, draft: Draft) -> dict[frozenset[Ends], float]:
    """The probability of each set of failed links that the file lists."""
    number = draft.node_numbers()
    pairs = {link.pair for link in draft.links}
    dropped = {link.ends for link in draft.dropped}
    chances = {}
    for line, text in enumerate(file.text.split("\n"), 1):
        if not text.strip() or text.lstrip().startswith("#"):
            continue
        match = _SCENARIO.fullmatch(text.strip())
        if match is None:
            raise InputError(f"{file.place(line)}: expected a scenario such as 'no 0.97' or '0-1,1-0 0.01'")
        failed = frozenset(frozenset(arc.split("-")) for arc in match["arcs"].split(",") if arc != "no")
        for ends in failed - dropped:
            if tuple(sorted(number.get(node, -1) for node in ends)) not in pairs:
                raise InputError(f"{file.place(line)}: no link joins {' and '.join(sorted(ends))}")
        chances[failed] = argument(match["probability"], file.place(line)).probabilities("the probability")[0]
    return chances
