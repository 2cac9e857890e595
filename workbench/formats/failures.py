"""Failure probabilities that do not come with the links: Weibull draws, and Flexile's lists of scenarios."""

import math
import re
from collections import Counter

import numpy as np

from workbench.errors import InputError, real, whole
from workbench.formats.draft import Draft, Reading, listed
from workbench.formats.files import File
from workbench.formats.values import Column

_WEIBULL_DEFAULTS = {"median": "0.001", "shape": "0.8", "seed": "0"}


def weibull(text: str, links: int, reading: Reading) -> np.ndarray:
    """One probability for each link, from ``weibull`` or ``weibull(median=1e-4, shape=0.8, seed=7)``."""
    inside = text.lower().replace(" ", "").removeprefix("weibull").strip("():")
    given = dict(setting.partition("=")[::2] for setting in inside.split(",") if setting)
    if given.keys() - _WEIBULL_DEFAULTS.keys():
        raise InputError(f"p must be like 'weibull(median=0.001, shape=0.8, seed=0)', not {text!r}")
    given = _WEIBULL_DEFAULTS | given
    median = real(given["median"], "the Weibull median", high=1, strict=True)
    shape = real(given["shape"], "the Weibull shape", 0.05, 100)
    seed = whole(given["seed"], "the Weibull seed", high=2**53)
    draws = np.random.default_rng(seed).weibull(shape, links) * median / math.log(2) ** (1 / shape)
    capped = f"; {(draws > 1).sum()} draws above 1 became 1" if (draws > 1).any() else ""
    law = f"median {median:g}, shape {shape:g} and seed {seed}"
    reading.invent("probabilities", "p", f"drawn from a Weibull law with {law}{capped}")
    return np.minimum(draws, 1)


def from_scenarios(file: File, draft: Draft, reading: Reading) -> np.ndarray:
    """With independent failures, Pr[only this link fails] / Pr[none fails] = p / (1 - p)."""
    number = draft.node_numbers()
    bundles = Counter(link.pair for link in draft.links)
    if max(bundles.values()) > 1:
        raise InputError(f"{file.name} names links by their ends, so it cannot tell parallel links apart; pass `merge`")
    pruned = {frozenset(ends[:2]) for ends in draft.pruned}
    chance: dict[frozenset[frozenset[str]], float] = {}
    for line, text in enumerate(file.text.split("\n"), 1):
        if not text.strip() or text.lstrip().startswith("#"):
            continue
        if not (match := re.fullmatch(r"(no|\w+-\w+(?:,\w+-\w+)*)\s+(\S+)", text.strip())):
            raise InputError(f"{file.place(line)}: expected a scenario such as 'no 0.97' or '0-1,1-0 0.01'")
        failed = frozenset(frozenset(arc.split("-")) for arc in match[1].split(",") if arc != "no")
        for ends in failed - pruned:
            if tuple(sorted(number.get(node, -1) for node in ends)) not in bundles:
                raise InputError(f"{file.place(line)}: no link joins {' and '.join(sorted(ends))}")
        cell = Column([match[2]], lambda row, line=line: file.place(line))  # type: ignore[misc]
        chance[failed] = cell.probabilities("the probability")[0]
    intact = chance.get(frozenset(), 0)
    if not intact:
        raise InputError(f"{file.name} needs a line 'no P' with the probability, above 0, that nothing fails")

    singles = {ends: p / (p + intact) for failed, p in chance.items() if len(failed) == 1 for ends in failed}
    by_pair = {tuple(sorted(number[node] for node in ends)): p for ends, p in singles.items() if ends not in pruned}
    reading.note("p", f"from the single failures in {file.name}, taking links to fail independently")
    rest = 0.0
    if missing := [draft.link_name(link) for link in draft.links if link.pair not in by_pair]:
        with np.errstate(divide="ignore"):
            unexplained = math.log(intact) - np.log1p(-np.array(list(singles.values()))).sum()
        rest = max(0.0, -math.expm1(min(unexplained, 0) / len(missing)))
        reading.note("p", f"no single failure is listed for {listed(missing)}; the line 'no' implies {rest:.3g}")
    return np.array([by_pair.get(link.pair, rest) for link in draft.links])
