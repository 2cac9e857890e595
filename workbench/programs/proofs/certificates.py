"""How much of a box one certificate decides.

A *box* is a set of scenarios around one scenario x. Each of its columns is FREE to flip, or is fixed. Given a region
that holds x, we look for many free columns that may all flip together, in any combination, without leaving the region.
The other free columns are *critical*: the region decides every scenario of the box in which none of them flips.

Say the safe region is 10 - 4 x0 - 5 x1 - 7 x2 >= 0, and x = 0. Column 0 stays free, which leaves a slack of 6 at worst.
Column 1 stays free, which leaves 1. Column 2 would break the row, so it is critical.

If the region adjoins a cut, the box may be allowed to *cross* that cut. Every scenario in which no critical column
flips is then in the event if the cut holds, and safe if it does not. Such a box is HALVED.
"""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import inner_kernel, kernel
from workbench.effort import BOX_PASSES
from workbench.programs.proofs.regions import NO_CUT, NO_REGION, Regions, Store, find, has_bit, least_slack, look_up
from workbench.programs.proofs.worsening import stretch
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

HALVED = 3  # a verdict on a box, beside those on a scenario

# What a box says of a column. Saved files hold these numbers.
FREE = 0
KEPT = 1  # at its usual value
FLIPPED = 2  # away from its usual value
CRITICAL = 3
PINNED = 4  # critical because the mask of a region that adjoins a cut fixes it

_REGIONS_TRIED = 4  # for each box
_SHORTEST_RUN = 10  # columns; a convolution of fewer saves little, so a gap among them does not end it
_NO_ROW = -1


@kernel
def cover_box(
    store: Store, x: np.ndarray, box: np.ndarray, order: np.ndarray, worth: np.ndarray, part: np.ndarray, halve: bool
) -> tuple[int, int]:
    """Cover as much of a box as one region can, by marking the columns that it cannot leave free.

    Of the latest few regions that hold x, it takes the one whose critical columns are worth least in all. Returns the
    verdict on what is covered, and the region's number. If no region holds x, both are NO_REGION and the box stays.

    x: (columns,), a scenario of the box.
    box: (columns,). Some FREE entries are overwritten with CRITICAL or PINNED.
    order: (columns,), all columns, in the order in which they are offered their freedom.
    worth: (columns,), what is lost if each becomes critical, such as its chance of a flip.
    part: (columns,), in rising order.
    halve: whether the box may cross a cut.
    """
    best_verdict = NO_REGION
    best_region = NO_REGION
    best_loss = math.inf
    best_marks = box.copy()
    marks = box.copy()

    region = len(store.verdicts)
    for _ in range(_REGIONS_TRIED):
        region = find(store, x, region)
        if region == NO_REGION:
            break
        slacks = np.empty((2, store.ends[region + 1] - store.ends[region]))
        loss, crosses = _mark_critical(store, region, x, box, order, worth, part, halve, best_loss, marks, slacks)
        store.passes[0] += len(x) * (BOX_PASSES + slacks.shape[1])
        if loss < best_loss:
            best_verdict = HALVED if crosses else store.verdicts[region]
            best_region = region
            best_loss = loss
            marks, best_marks = best_marks, marks
        if loss == 0:
            break

    for column in range(len(box)):
        box[column] = best_marks[column]
    return best_verdict, best_region


@inner_kernel
def _mark_critical(
    store: Store,
    region: int,
    x: np.ndarray,
    box: np.ndarray,
    order: np.ndarray,
    worth: np.ndarray,
    part: np.ndarray,
    halve: bool,
    loss_to_beat: float,
    marks: np.ndarray,
    slacks: np.ndarray,
) -> tuple[float, bool]:
    """Leave free, in turn, each column whose flip one region can still afford.

    Throughout, ``slack`` is the least value of each of the region's rows over all flips of the columns freed so far. A
    column is freed only if the masks allow its flip and no row's slack falls too low. That is the whole proof. Only
    the row of an adjoined cut may fall lower, since beyond it lies the event.

    Returns the total worth of the columns that are not freed, and whether the box crosses the cut. It gives up, with
    the marks unfinished, once that total reaches ``loss_to_beat``.

    marks: (columns,), overwritten with the marked box.
    slacks: (2, the region's rows), scratch. The other arrays are those of ``cover_box``.
    """
    rows = store.rows[store.ends[region] : store.ends[region + 1]]
    floor = least_slack(store.verdicts[region])
    adjoins = store.adjoins[region] != NO_CUT
    slack = slacks[0]
    slack_if_freed = slacks[1]
    _begin(rows, x, box, slack, marks)

    # Boxes share a convolution only if the same columns of the cut are free in them. So those must be an unbroken run
    # at the start of the order, and crossing ends at the first gap.
    may_cross = halve
    run = 0
    tightest = 0  # the row that blocked the last column, and is likeliest to block the next
    loss = 0.0
    for column in order:
        masked = has_bit(store.masks[region, x[column]], column)
        in_cut = adjoins and not masked and rows[0, 1 + column] != 0
        if box[column] == FREE and not masked:
            # A column that is not in the cut leaves that row as it is, even if the box has crossed it already.
            cut_may_fail = adjoins and (may_cross or not in_cut)
            blocking = _blocking_row(rows, x, part, marks, column, floor, cut_may_fail, tightest, slack, slack_if_freed)
            if blocking == _NO_ROW:
                marks[column] = FREE
                slack, slack_if_freed = slack_if_freed, slack
                run += in_cut
                continue
            tightest = blocking
        elif box[column] == FREE and adjoins:
            marks[column] = PINNED

        if in_cut and worth[column] > 0 and run >= _SHORTEST_RUN:
            may_cross = False
        if box[column] == FREE:
            loss += worth[column]
        if loss >= loss_to_beat:
            break
    return loss, adjoins and slack[0] < 0


@inner_kernel
def _begin(rows: np.ndarray, x: np.ndarray, box: np.ndarray, slack: np.ndarray, marks: np.ndarray) -> None:
    """Start with no column freed, so that each row's slack is its value at x.

    rows: (rows, 1 + columns)
    x, box: (columns,)
    slack: (rows,), written.
    marks: (columns,), written.
    """
    for row in range(len(rows)):
        slack[row] = rows[row, 0]
    for column in range(len(x)):
        marks[column] = CRITICAL if box[column] == FREE else box[column]
        if x[column]:
            for row in range(len(rows)):
                slack[row] += rows[row, 1 + column]


@inner_kernel
def _blocking_row(
    rows: np.ndarray,
    x: np.ndarray,
    part: np.ndarray,
    marks: np.ndarray,
    column: int,
    floor: float,
    first_may_fail: bool,
    start: int,
    slack: np.ndarray,
    slack_if_freed: np.ndarray,
) -> int:
    """A row whose slack would fall below the floor if this column were freed too, or _NO_ROW.

    Two columns of one part never flip together. So a row pays only for the worst of a part's free columns, and this
    column costs only what it takes beyond that. The rows are tried in a circle, from ``start``.

    rows: (rows, 1 + columns)
    x, part, marks: (columns,)
    slack: (rows,)
    slack_if_freed: (rows,), written in full if no row blocks.
    """
    first_sibling = column
    while first_sibling > 0 and part[first_sibling - 1] == part[column]:
        first_sibling -= 1
    end_of_siblings = column + 1
    while end_of_siblings < len(part) and part[end_of_siblings] == part[column]:
        end_of_siblings += 1
    has_siblings = end_of_siblings - first_sibling > 1

    row = start
    for _ in range(len(rows)):
        change = -rows[row, 1 + column] if x[column] else rows[row, 1 + column]
        if has_siblings:
            change -= _worst_free_slope(rows[row], marks, first_sibling, end_of_siblings)
        slack_if_freed[row] = slack[row] + min(change, 0.0)
        if slack_if_freed[row] < floor and not (row == 0 and first_may_fail):
            return row
        row += 1
        if row == len(rows):
            row = 0
    return _NO_ROW


@inner_kernel
def _worst_free_slope(row: np.ndarray, marks: np.ndarray, start: int, stop: int) -> float:
    """The lowest slope of a row among the freed columns from ``start`` up to ``stop``, or 0 if none is lower.

    The columns are those of one part with several. If any of them is free, all are 0 in x, so a flip adds the slope.

    row: (1 + columns,)
    marks: (columns,)
    """
    worst = 0.0
    for column in range(start, stop):
        if marks[column] == FREE:
            worst = min(worst, row[1 + column])
    return worst


@functools.cache
def compile_kernels() -> None:
    """Compile or load every kernel that an ``Oracle`` uses, by storing and looking up a region of each kind."""
    x = np.zeros(1, np.uint8)
    row = np.ones(2)
    regions = Regions(1)
    regions.add_cut(row)
    regions.add_safe(row[None], adjoining=row)
    for verdict in (SAFE, IN_EVENT, UNDECIDED):
        regions.add_point(verdict, x)
    regions.label(x)
    look_up(regions.store, x[None], np.zeros(1, np.int8))
    stretch(regions.cuts, x, np.arange(1), np.arange(1))


@contextlib.contextmanager
def compiling(deadline: Deadline) -> Iterator[None]:
    """Compile those kernels, and any that the block runs, without charging the deadline for it."""
    with deadline.paused():
        compile_kernels()
        yield
