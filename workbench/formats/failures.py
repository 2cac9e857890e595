"""Failure probabilities: from columns, from Weibull draws, and from Flexile's lists of scenarios."""

import math
import re
from collections import Counter
from dataclasses import replace
from decimal import Decimal

import numpy as np

from workbench.errors import InputError, real, whole
from workbench.formats.draft import Draft, Reading, listed
from workbench.formats.fields import Fields
from workbench.formats.files import File
from workbench.formats.units import HOURS
from workbench.formats.values import Column, is_blank, number_in

FAILURE_ROLES = "p", "availability", "mtbf", "mttr"
_WEIBULL_DEFAULTS = {"median": "0.001", "shape": "0.8", "seed": "0"}


def chances(fields: Fields, prefix: str, count: int) -> np.ndarray:
    """Each row's failure probability, from the first of its cells that gives one; NaN where none does.

    ``prefix`` is that of the roles: none for links, ``router_`` or ``group_``.
    """
    reading, (p, availability, mtbf, mttr) = fields.reading, (prefix + role for role in FAILURE_ROLES)
    roles = [role for role in (p, availability, mtbf) if role in fields]
    if (mtbf in fields) != (mttr in fields):
        roles = [role for role in roles if role != mtbf]
        has, lacks = ("MTBF", mttr) if mtbf in fields else ("MTTR", mtbf)
        cure = f"it needs an {lacks[-4:].upper()}: pass `columns` as {{{lacks!r}: ...}}, or as {{{p!r}: None}}"
        if not roles:
            reading.doubt(p, f"{fields.place}: the {has}", cure)
    roles = [role for role in roles if fields.named(role)] or roles
    values, topic = np.full(count, math.nan), {"": "p", "router_": "routers", "group_": "risk groups"}[prefix]
    for role in roles:
        rows = np.flatnonzero(np.isnan(values)).tolist()
        if not rows:
            reading.note(topic, f"each row has a failure probability, so the {role.removeprefix(prefix)} is not used")
            continue
        column = fields[role].only(rows)
        column = replace(column, optional=column.optional or role != roles[-1])
        if role == p:
            values[rows] = column.probabilities("the failure probability")
        elif role == availability:
            values[rows] = _unavailability(column)
            reading.note(topic, f"the failure probability is 1 - {column.title!r}")
        else:
            repair = replace(fields[mttr].only(rows), optional=column.optional)
            values[rows] = _share_under_repair(column, repair, topic, reading)
    if roles:
        fields.taken[p] = Column([None if math.isnan(value) else value for value in values], str)
    return values


def _unavailability(column: Column) -> list[float]:
    """Availabilities lie near 1 or near 100, which shows whether bare ones are in per cent."""
    numbers = [number_in(cell) for cell in column.cells if not is_blank(cell)]
    bare = [value for value, unit in numbers if not unit]
    if bare and not column.unit and min(bare) > 50:
        column = replace(column, unit="%")
    elif bare and column.unit and 0 < max(bare) <= 1:
        raise InputError(f"{column.place(0)}: {column.title!r} is headed as per cent, but has fractions; mend either")
    return [float(1 - Decimal(repr(share))) for share in column.probabilities("the availability").tolist()]


def _share_under_repair(between: Column, repair: Column, topic: str, reading: Reading) -> np.ndarray:
    (up, up_unit), (down, down_unit) = between.measures("the MTBF", HOURS), repair.measures("the MTTR", HOURS)
    for row in np.flatnonzero((np.isnan(up) != np.isnan(down)) | (up == 0))[:1].tolist():
        raise InputError(f"{between.place(row)}: an MTBF above 0 and an MTTR are both needed")
    bare = np.isnan(up_unit) & np.isnan(down_unit) & ~np.isnan(up)
    for row in np.flatnonzero((np.isnan(up_unit) != np.isnan(down_unit)) | bare & (down >= up))[:1].tolist():
        role, title = ("mtbf", between.title) if np.isnan(up_unit[row]) else ("mttr", repair.title)
        raise InputError(
            f"{between.place(row)}: the MTBF and the MTTR may be in different units; write them, or add them in "
            f"`columns`, as in {{{role!r}: {title + ' (h)'!r}}}"
        )
    same = ", which have no units and are taken to share one" if bare.any() else ""
    reading.note(topic, f"the failure probability is MTTR / (MTBF + MTTR){same}")
    up, down = up * np.nan_to_num(up_unit, nan=1), down * np.nan_to_num(down_unit, nan=1)
    return down / (up + down)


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
    reading.invent("p", f"drawn from a Weibull law with {law}{capped}")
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
        reading.invented.update(["probabilities"] * (len(missing) > 1))  # the file gives only their product
    return np.array([by_pair.get(link.pair, rest) for link in draft.links])
