"""Get back the boxes that the search has forgotten, by a *replay*: each region's last visit, done once more."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from workbench.search.boxes import RangeBoxes
from workbench.search.engine import TASKS
from workbench.search.network.classifier import Unanimous
from workbench.search.network.parts import possible
from workbench.search.network.report import HI, LO, Keep, KeptBoxes
from workbench.search.remainder import Remainder
from workbench.verdicts import IN_EVENT

if TYPE_CHECKING:
    from workbench.search.network.waves import BoxSearch

BOX_BYTES = 400e6
CUT_BYTES = 200e6


class Overloads(NamedTuple):
    """Disjoint overloaded boxes, one a row."""

    lo: np.ndarray  # (boxes, parts)
    hi: np.ndarray  # (boxes, parts)
    mass: np.ndarray  # (boxes,)
    cut: np.ndarray  # (boxes, arcs): it holds at ``lo``, and has a need of 1


def _most_boxes(search: "BoxSearch") -> int:
    return int(BOX_BYTES / (3 * len(search.parts.size) + 8))


def remainder(search: "BoxSearch", with_proven: bool) -> Remainder | None:
    """The undecided boxes, to draw from. None if there are none yet, too many to hold, or the deadline passes."""
    if with_proven and search.count == 0 and search.lower == 1:
        lo, hi = possible(search.network)
        everything = RangeBoxes(search.parts.chance, np.array([[lo, hi, hi]]), np.ones(1))
        return Remainder(0.0, 1.0, everything.draw, Unanimous(IN_EVENT), 4 * search.slack)
    most = _most_boxes(search)
    if not 0 < search.accounts["boxes"].sum() < most:
        return None

    kept = []
    proven = 0.0
    for outcome in search.visit(np.arange(search.count), Keep(undecided=most, overloaded=most if with_proven else 0)):
        if outcome.regions is None:
            return None
        kept.append(outcome.report.undecided)
        if with_proven:
            kept.append(outcome.report.overloaded)
        else:
            proven += float(outcome.regions.account["proven"].sum())
    if any(boxes.met[0] > len(boxes.mass) for boxes in kept):
        return None
    ranges = np.concatenate([boxes.ranges[: boxes.met[0]] for boxes in kept])
    mass = np.concatenate([boxes.mass[: boxes.met[0]] for boxes in kept])
    draw = RangeBoxes(search.parts.chance, ranges, mass).draw
    return Remainder(proven, float(mass.sum()), draw, search.informed_classifier(), 4 * search.slack)


def overloads(search: "BoxSearch") -> Overloads:
    if search.count == 0:
        lo, hi = possible(search.network)
        everything = Overloads(lo[None], hi[None], np.ones(1), search.cut[None])
        return everything if search.lower == 1 else Overloads(*(array[:0] for array in everything))

    most_cuts = int(CUT_BYTES / search.cut.nbytes)
    kept = _overloaded_boxes(search, Keep(overloaded=_most_boxes(search), cuts=most_cuts // TASKS))
    if any(boxes.met[0] > len(boxes.cut) for boxes in kept):
        masses = np.sort(np.concatenate([boxes.mass[: boxes.met[0]] for boxes in kept]))
        lightest = float(masses[-most_cuts:][0])
        kept = _overloaded_boxes(search, Keep(overloaded=most_cuts, cuts=most_cuts, lightest=lightest))

    pieces = []
    for boxes in kept:
        filled = min(boxes.met[0], len(boxes.cut))
        ranges = boxes.ranges[:filled]
        pieces.append(Overloads(ranges[:, LO], ranges[:, HI], boxes.mass[:filled], boxes.cut[:filled]))
    return Overloads(*(np.concatenate(arrays) for arrays in zip(*pieces, strict=True)))


def _overloaded_boxes(search: "BoxSearch", keep: Keep) -> list[KeptBoxes]:
    return [outcome.report.overloaded for outcome in search.visit(np.arange(search.count), keep)]
