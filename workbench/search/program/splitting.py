"""The inner loop of the search: take a child out of an open box, and *place* it by a stored certificate.

To place a box is to divide it into three disjoint sets, any of which may be empty:

1. the scenarios in which no critical or pinned column flips, which have the certificate's verdict;
2. those in which a critical column flips, but no pinned one;
3. those in which a pinned column flips.

The last two become open boxes. They are kept apart, or each child of the second would branch on all pinned columns.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, kernel
from workbench.programs.proofs.certificates import CRITICAL, FLIPPED, FREE, KEPT, PINNED, cover_box
from workbench.programs.proofs.regions import NO_CUT, NO_REGION, Store
from workbench.search.program.boxes import (
    CURSOR,
    NOT_ALL_EVENT,
    OPEN,
    PASSES,
    PLACED,
    READY,
    USED,
    WAITING,
    Boxes,
    mass_and_children,
    urgency,
    weigh,
)
from workbench.search.program.odds import Odds
from workbench.search.program.risks import RISK_CELLS, risk_of
from workbench.verdicts import IN_EVENT, SAFE

ROWS_PER_BOX = 3  # the most that placing one box adds

# Why ``split`` returns.
END_OF_ROUND = 0  # the cursor has passed the last row
PAUSED = 1  # it has done the work that it was allowed
NEEDS_CERTIFICATE = 2  # no region holds the probe's x
NEEDS_ROOM = 3


class Probe(NamedTuple):
    """The box that is being placed, and how to place it."""

    box: np.ndarray  # (columns,)
    x: np.ndarray  # (columns,): the box's usual scenario
    order: np.ndarray  # (columns,): all columns, from the best to leave free to the best to branch on
    halve: bool  # whether a box may cross a cut


@kernel
def split(boxes: Boxes, odds: Odds, store: Store, probe: Probe, least_priority: float, passes: int) -> int:
    """From the cursor on, place each child that has at least this priority, for about so many passes of work.

    The very first box is the probe's own. It writes ``boxes`` and the probe's box and x, and returns why it stopped.
    """
    counters = boxes.counters
    stop = counters[PASSES] + passes
    shares = np.empty(len(probe.box))
    if counters[PLACED] == 0:
        return PAUSED if _place(boxes, odds, store, probe, shares) else NEEDS_CERTIFICATE

    while counters[CURSOR] < counters[USED]:
        row = counters[CURSOR]
        if boxes.priorities[row] < least_priority:
            counters[CURSOR] += 1
            continue
        if counters[PASSES] >= stop:
            return PAUSED
        if counters[USED] + ROWS_PER_BOX > len(boxes.statuses):
            return NEEDS_ROOM

        column = _probe_child(boxes, odds, row, probe, least_priority, shares)
        if _place(boxes, odds, store, probe, shares):
            boxes.states[row, column] = KEPT  # only now does the child leave its parent
            boxes.cuts[row] = READY
        elif boxes.cuts[row] != WAITING:
            boxes.cuts[row] = WAITING
        else:
            return NEEDS_CERTIFICATE
        weigh(boxes, odds, row, shares)
    return END_OF_ROUND


@inlined_kernel
def _probe_child(boxes: Boxes, odds: Odds, row: int, probe: Probe, least_priority: float, shares: np.ndarray) -> int:
    """Write a child of an open box into the probe, and return its column: the last in order with enough priority.

    shares: (columns,), scratch.
    """
    parent = boxes.states[row]
    mass, _ = mass_and_children(parent, odds, shares)
    factor = urgency(boxes, row)
    chosen = 0
    for column in probe.order:
        if mass * shares[column] * factor >= least_priority:
            chosen = column

    child = probe.box
    for column in range(len(parent)):
        child[column] = FREE if parent[column] == CRITICAL else parent[column]
    part = odds.part[chosen]
    for column in range(odds.ends[part], odds.ends[part + 1]):
        child[column] = KEPT
    child[chosen] = FLIPPED
    return chosen


@kernel
def _place(boxes: Boxes, odds: Odds, store: Store, probe: Probe, shares: np.ndarray) -> bool:
    """Add the three sets of the probe's box to ``boxes``. False, with nothing added, if no region holds its x.

    shares: (columns,), scratch.
    """
    box, x, order, halve = probe
    for column in range(len(x)):
        x[column] = odds.usual[column] ^ (box[column] == FLIPPED)
    counters = boxes.counters
    passes_before = store.passes[0]
    verdict, region = cover_box(store, x, box, order, odds.flip, odds.part, halve)
    counters[PASSES] += store.passes[0] - passes_before
    if region == NO_REGION:
        return False
    rows = store.rows[store.ends[region] : store.ends[region + 1]]
    cut = store.adjoins[region]
    counters[PLACED] += 1
    if verdict != IN_EVENT:
        counters[NOT_ALL_EVENT] += 1

    if verdict != SAFE:
        _write_next(boxes, box, KEPT, KEPT)
        _keep_next(boxes, odds, verdict, cut, 1.0, shares)
    if _count(box, CRITICAL):
        _write_next(boxes, box, CRITICAL, KEPT)
        risk = 1.0
        if cut != NO_CUT:
            risk = risk_of(boxes.states[counters[USED]], odds, rows, x, shares)
            counters[PASSES] += len(x) * len(rows) * RISK_CELLS
        _keep_next(boxes, odds, OPEN, READY, risk, shares)
    if _count(box, PINNED):
        _write_next(boxes, box, FREE, CRITICAL)
        _keep_next(boxes, odds, OPEN, READY, 1.0, shares)
    return True


@inner_kernel
def _count(box: np.ndarray, mark: int) -> int:
    """How many columns of a box, (columns,), have this mark."""
    count = 0
    for column in range(len(box)):
        count += box[column] == mark
    return count


@inner_kernel
def _write_next(boxes: Boxes, box: np.ndarray, for_critical: int, for_pinned: int) -> None:
    """Copy a box, (columns,), into the first unused row, with these in place of its two kinds of mark."""
    written = boxes.states[boxes.counters[USED]]
    for column in range(len(box)):
        mark = box[column]
        if mark == CRITICAL:
            written[column] = for_critical
        elif mark == PINNED:
            written[column] = for_pinned
        else:
            written[column] = mark


@inner_kernel
def _keep_next(boxes: Boxes, odds: Odds, status: int, cut: int, risk: float, shares: np.ndarray) -> None:
    """Make a box of the first unused row, whose states are written already.

    shares: (columns,), scratch.
    """
    row = boxes.counters[USED]
    boxes.statuses[row] = status
    boxes.cuts[row] = cut
    boxes.risks[row] = risk
    weigh(boxes, odds, row, shares)
    boxes.counters[USED] += 1
