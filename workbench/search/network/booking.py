"""Book an overloaded box: add its mass to its region's account, and to the details that explain the result.

Every kernel here takes the box as ``lo`` and ``hi``, each (parts,), with its ``mass``. A ``cut`` is (arcs,), holds at
the box's corner, and has a need of 1.
"""

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel
from workbench.networks.routing.vectors import copy
from workbench.search.boxes import between, likeliest_state
from workbench.search.network.parts import Parts
from workbench.search.network.regions import Regions
from workbench.search.network.report import Report, keep_box

BLUR = 0.3  # a cut from Frank-Wolfe has some length everywhere; below this share of the longest, it is no bottleneck


@inner_kernel
def _book_details(
    parts: Parts, regions: Regions, row: int, law: np.ndarray, lo: np.ndarray, hi: np.ndarray, mass: float
) -> float:
    """Split the mass by the parts that fail, and by their number. Returns the chance of the box's likeliest scenario.

    law: (slices,), scratch for the mass with j failures more than the corner has.
    """
    in_corner = 0
    for part in range(len(lo)):
        in_corner += lo[part]
    slices = len(law) - in_corner
    for extra in range(slices):
        law[extra] = mass if extra == 0 else 0.0

    likeliest = mass
    for part in range(len(lo)):
        low = lo[part]
        high = hi[part]
        if low == high:
            regions.involving[row, part] += mass if low else 0.0
            continue
        given_box = 1 / between(parts.chance, part, low, high)
        regions.involving[row, part] += mass * (between(parts.chance, part, max(low, 1), high) * given_box)
        likeliest *= parts.chance[part, likeliest_state(parts.chance, part, low, high)] * given_box
        for extra in range(slices - 1, -1, -1):  # a convolution with this part's law, in place
            total = 0.0
            for own in range(min(extra, high - low) + 1):
                total += law[extra - own] * (parts.chance[part, low + own] * given_box)
            law[extra] = total

    for extra in range(slices):
        regions.proven_with[row, in_corner + extra] += law[extra]
    return likeliest


@inner_kernel
def _offer_example(
    parts: Parts, report: Report, lo: np.ndarray, hi: np.ndarray, chance: float, cut: np.ndarray
) -> None:
    """The box's likeliest scenario, which has this chance, replaces the least likely example if it is likelier."""
    slot = 0
    for other in range(len(report.examples)):
        if report.example_chance[other] < report.example_chance[slot]:
            slot = other
    if chance > report.example_chance[slot]:
        report.example_chance[slot] = chance
        copy(cut, report.example_cut[slot])
        for part in range(len(lo)):
            report.examples[slot, part] = likeliest_state(parts.chance, part, lo[part], hi[part])


@lean_kernel
def book_bottleneck(
    parts: Parts, lo: np.ndarray, hi: np.ndarray, mass: float, cut: np.ndarray, survives: np.ndarray, total: np.ndarray
) -> None:
    """Add to each link of the cut's bottleneck the mass of the box in which that link survives.

    survives: (links,), scratch for the mass in which no risk group takes the link down.
    total: (parts,), to which it adds.
    """
    links = len(survives)
    for link in range(links):
        survives[link] = mass if lo[link] < parts.size[link] else 0.0
    for group in range(len(lo) - links):
        part = links + group
        stands = 0.0 if lo[part] else parts.chance[part, 0] / between(parts.chance, part, 0, hi[part])
        for position in range(parts.group_start[group], parts.group_start[group + 1], 2):
            survives[parts.group_arc[position] // 2] *= stands

    longest = 0.0
    for arc in range(len(cut)):
        if survives[arc // 2] > 0 and parts.unit[arc] > 0:
            longest = max(longest, cut[arc])
    for link in range(links):
        forward = cut[2 * link] if parts.unit[2 * link] > 0 else 0.0
        backward = cut[2 * link + 1] if parts.unit[2 * link + 1] > 0 else 0.0
        if max(forward, backward) > BLUR * longest and survives[link] > 0:
            some_left = between(parts.chance, link, lo[link], min(hi[link], parts.size[link] - 1))
            total[link] += survives[link] * (some_left / between(parts.chance, link, lo[link], hi[link]))


@inner_kernel
def book_overloaded(
    parts: Parts,
    regions: Regions,
    row: int,
    report: Report,
    lo: np.ndarray,
    hi: np.ndarray,
    mass: float,
    cut: np.ndarray,
) -> None:
    """Book the box to the region in ``row``."""
    regions.account[row].proven += mass
    likeliest = _book_details(parts, regions, row, report.law, lo, hi, mass)
    _offer_example(parts, report, lo, hi, likeliest, cut)
    book_bottleneck(parts, lo, hi, mass, cut, report.survives, regions.saturating[row])
    if mass >= report.lightest:
        slot = keep_box(report.overloaded, lo, hi, hi, mass)
        if slot < len(report.overloaded.cut):
            copy(cut, report.overloaded.cut[slot])
