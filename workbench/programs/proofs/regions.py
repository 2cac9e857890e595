"""The store of certificates. Each is a *region*: a set of scenarios that all have one verdict, whatever p is.

A region has two *masks*, which list the columns that must be 0 and those that must be 1, and some affine rows. It holds
the scenarios that agree with the masks and at which every row is at least 0. A region in the event has one row, its
cut, and that must be above 0.

A safe region may *adjoin* a cut. Then its first row is minus the cut, and says only that the cut does not hold. So
wherever the masks and the other rows are met, the cut alone tells the event from safety.
"""

import copy
from collections.abc import Container
from typing import Any, NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, inner_kernel, kernel
from workbench.effort import LOOK_UP_PASSES, REGION_PASSES, ROW_PASSES
from workbench.programs.proofs.affine import tamed
from workbench.programs.proofs.numerics import NONZERO
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

NO_REGION = -1  # in place of a region's number, or of its verdict
NO_CUT = -1
FULL_REACH = 2.0  # see ``worsening``; any share above 1 is no limit at all
MAX_REGIONS = 200_000
_MAX_ENTRIES = 20_000_000  # of all rows together
_WORD = 64  # columns in each integer of a mask
_SUM_ERROR = 1e-12  # relative; more than the rounding in the sum of a row
_BISECTIONS = 10


class Store(NamedTuple):
    """The regions as kernels read them. All lists but the first may have spare room at the end."""

    verdicts: np.ndarray  # (regions,)
    masks: np.ndarray  # (regions, 2, words): as bits, the columns that may not be 1, and those that may not be 0
    ends: np.ndarray  # (regions + 1,): region k has the rows from ends[k] up to ends[k + 1]
    rows: np.ndarray  # (rows, 1 + columns)
    adjoins: np.ndarray  # (regions,): the number of a cut in ``Regions.adjoined``, or NO_CUT
    passes: np.ndarray  # (1,): the work that kernels have done with them, in passes of an inner loop

    def since(self, first: int) -> "Store":
        """Without the regions before this one. The others are numbered from 0."""
        verdicts, masks, ends, rows, adjoins, passes = self
        return Store(verdicts[first:], masks[first:], ends[first:], rows, adjoins[first:], passes)


class Regions:
    """A growing list of regions, with what was learnt about where to look for more."""

    def __init__(self, columns: int) -> None:
        self.columns = columns
        self.count = 0
        self.forgotten = 0  # how many older regions have had to make room
        self.adjoined = np.zeros((0, 1 + columns))  # the cuts that safe regions adjoin, which keep their numbers
        self.danger = np.zeros(columns)  # how much each column weighs in the cuts
        self.reach = FULL_REACH  # the share of all danger that a safe scenario seems able to hold
        self.prices = np.zeros(0)  # those of a ``balance`` whose cuts are here
        self.envelope = NO_REGION  # the safe region of those prices
        self.arrays = Store(
            verdicts=np.zeros(0, np.int8),
            masks=np.zeros((0, 2, columns // _WORD + 1), np.uint64),
            ends=np.zeros(1, np.int64),
            rows=np.zeros((0, 1 + columns)),
            adjoins=np.zeros(0, np.int64),
            passes=np.zeros(1, np.int64),
        )

    @property
    def store(self) -> Store:
        verdicts, *others = self.arrays
        return Store(verdicts[: self.count], *others)

    @property
    def cuts(self) -> np.ndarray:
        """(cuts, 1 + columns): the row of each region in the event."""
        store = self.store
        heights = np.diff(store.ends[: self.count + 1])
        regions = np.flatnonzero((store.verdicts == IN_EVENT) & (heights == 1))
        return store.rows[store.ends[regions]]

    @property
    def adjoining_share(self) -> float:
        """The share of the safe regions that adjoin a cut."""
        safe = int(np.count_nonzero(self.store.verdicts == SAFE))
        adjoining = int(np.count_nonzero(self.arrays.adjoins[: self.count] != NO_CUT))
        return adjoining / max(safe, 1)

    def label(self, x: np.ndarray, first: int = 0) -> int:
        """The verdict of a region from number ``first`` on that holds x, or NO_REGION."""
        store = self.store.since(first)
        region = find(store, as_scenarios(x), len(store.verdicts))
        return NO_REGION if region == NO_REGION else int(store.verdicts[region])

    def holds(self, x: np.ndarray, first: int = 0) -> bool:
        return self.label(x, first) != NO_REGION

    def add_cut(self, cut: np.ndarray) -> None:
        """The scenarios at which this row is above 0 are in the event."""
        rows = np.ascontiguousarray(tamed(cut[None]))
        masks, _ = _simplify(rows)
        self._append(IN_EVENT, masks, rows)

    def add_safe(self, rows: np.ndarray, adjoining: np.ndarray | None = None) -> None:
        """The scenarios are safe at which all these rows are at least 0, and the cut ``adjoining`` does not hold."""
        rows = np.ascontiguousarray(tamed(rows))
        masks, needed = _simplify(rows)
        if adjoining is None:
            self._append(SAFE, masks, rows[needed])
            return
        cut = tamed(adjoining)
        rows = np.ascontiguousarray(np.vstack([-cut, rows[needed]]))
        self._append(SAFE, masks, rows[_not_implied(rows, masks)], self._number_of(cut))

    def add_point(self, verdict: int, x: np.ndarray) -> None:
        """A region of one scenario."""
        masks = np.array([pack(as_scenarios(x == 0)), pack(as_scenarios(x))])
        self._append(verdict, masks, self.arrays.rows[:0])

    def retire(self, region: int) -> None:
        """Empty a region that a later one holds. Its first column may then be neither 0 nor 1."""
        self.arrays.masks[region, :, 0] = 1

    def extend(self, other: "Regions", first: int = 0, verdicts: Container[int] = (SAFE, IN_EVENT, UNDECIDED)) -> None:
        """Add the other's regions that have these verdicts, from number ``first`` on."""
        store = other.store
        same_numbers = other.adjoined is self.adjoined  # if not, a first row becomes a row like any other
        for region in range(first, other.count):
            if store.verdicts[region] in verdicts:
                rows = store.rows[store.ends[region] : store.ends[region + 1]]
                adjoins = store.adjoins[region] if same_numbers else NO_CUT
                self._append(store.verdicts[region], store.masks[region], rows, adjoins)

    def make_room(self) -> None:
        """Forget the older half once the store is full. Anything forgotten can be found again."""
        entries = self.arrays.ends[self.count] * (1 + self.columns)
        if self.count > MAX_REGIONS or entries > _MAX_ENTRIES:
            newer = Regions(self.columns)
            newer.adjoined = self.adjoined
            newer.arrays = newer.arrays._replace(passes=self.arrays.passes)
            newer.extend(self, self.count // 2)
            self.forgotten += self.count - newer.count
            self.count = newer.count
            self.arrays = newer.arrays
            self.prices = np.zeros(0)  # since some of their cuts may be gone
            self.envelope = NO_REGION

    def copy(self) -> "Regions":
        """An independent copy with no spare room. ``adjoined`` and ``prices`` are shared, as none writes into them."""
        twin = copy.copy(self)
        count = twin.count
        verdicts, masks, ends, rows, adjoins, passes = twin.arrays
        used = verdicts[:count], masks[:count], ends[: count + 1], rows[: ends[count]], adjoins[:count], passes
        twin.arrays = Store(*(array.copy() for array in used))
        twin.danger = self.danger.copy()
        return twin

    def _number_of(self, cut: np.ndarray) -> int:
        """The cut's place in ``adjoined``, to which it is added if it is new."""
        same = (self.adjoined == cut).all(axis=1)
        if same.any():
            return int(same.argmax())
        self.adjoined = np.vstack([self.adjoined, cut])
        return len(self.adjoined) - 1

    def _append(self, verdict: int, masks: np.ndarray, rows: np.ndarray, adjoins: int = NO_CUT) -> None:
        region = self.count
        old = self.arrays
        start = old.ends[region]
        end = start + len(rows)
        new = Store(
            verdicts=_grown(old.verdicts, region + 1),
            masks=_grown(old.masks, region + 1),
            ends=_grown(old.ends, region + 2),
            rows=_grown(old.rows, end),
            adjoins=_grown(old.adjoins, region + 1),
            passes=old.passes,
        )
        new.verdicts[region] = verdict
        new.masks[region] = masks
        new.ends[region + 1] = end
        new.rows[start:end] = rows
        new.adjoins[region] = adjoins
        self.arrays = new
        if verdict == IN_EVENT and len(rows):
            weights = np.abs(rows[0, 1:])
            self.danger += weights / max(weights.sum(), NONZERO)
        self.count += 1  # last, so that an interrupt leaves no half-written region


def as_scenarios(points: Any) -> np.ndarray:
    """A scenario, or rows of them, as the one type of array that the kernels are compiled for."""
    return np.require(points, np.uint8, ["C_CONTIGUOUS", "WRITEABLE"])


def _grown(array: np.ndarray, length: int) -> np.ndarray:
    """The array, with room for at least this many rows."""
    if length <= len(array):
        return array
    larger = np.zeros((max(length, 2 * len(array)), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


@inlined_kernel
def has_bit(bits: np.ndarray, column: int) -> bool:
    """Whether a mask, (words,), lists the column."""
    return (bits[column // _WORD] >> np.uint64(column % _WORD)) & np.uint64(1) != 0


@inlined_kernel
def _set_bit(bits: np.ndarray, column: int) -> None:
    """Write the column into a mask, (words,)."""
    bits[column // _WORD] |= np.uint64(1) << np.uint64(column % _WORD)


@kernel
def pack(x: np.ndarray) -> np.ndarray:
    """The mask, (words,), of the columns that are 1 in x, (columns,)."""
    bits = np.zeros(len(x) // _WORD + 1, np.uint64)
    for column in range(len(x)):
        if x[column]:
            _set_bit(bits, column)
    return bits


@kernel
def _simplify(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The masks that "every row is at least 0" implies, and whether each row can still fail within those masks.

    A column is fixed if its wrong value would cost a row more than that row has at best. So 3 - 5 x0 - x1 >= 0 fixes x0
    at 0, and then it always holds.

    rows: (rows, 1 + columns)
    """
    columns = rows.shape[1] - 1
    masks = np.zeros((2, columns // _WORD + 1), np.uint64)
    zeros = masks[0]
    ones = masks[1]
    for row in rows:
        best = row[0]
        for column in range(columns):
            best += max(row[1 + column], 0.0)
        affordable = best * (1 + _SUM_ERROR) + _SUM_ERROR * abs(row[0])
        for column in range(columns):
            slope = row[1 + column]
            if abs(slope) > affordable:
                _set_bit(zeros if slope < 0 else ones, column)

    needed = np.zeros(len(rows), np.bool_)
    for number in range(len(rows)):
        needed[number] = _least_within(rows[number], rows[number], 0.0, masks) < 0
    return masks, needed


@inner_kernel
def _least_within(row: np.ndarray, other: np.ndarray, multiple: float, masks: np.ndarray) -> float:
    """The least value of row - multiple * other, over all 0/1 vectors that agree with the masks.

    row, other: (1 + columns,)
    masks: (2, words)
    """
    least = row[0] - multiple * other[0]
    for column in range(len(row) - 1):
        slope = row[1 + column] - multiple * other[1 + column]
        if has_bit(masks[1], column) or (slope < 0 and not has_bit(masks[0], column)):
            least += slope
    return least


@kernel
def _not_implied(rows: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Whether each row is needed. The first is, and so is any other that may fail where the first and the masks hold.

    Where the first row is at least 0, taking a positive multiple of it from another row can only lower that row. So if
    such a difference is never negative, neither is the other row. Any multiple gives a valid test.

    rows: (rows, 1 + columns)
    masks: (2, words)
    """
    first = rows[0]
    room = first[0]  # its value with all free columns at 0
    free = np.zeros(len(first) - 1, np.bool_)
    for column in range(len(free)):
        if has_bit(masks[1], column):
            room += first[1 + column]
        else:
            free[column] = not has_bit(masks[0], column)

    needed = np.ones(len(rows), np.bool_)
    for number in range(1, len(rows)):
        multiple = _best_multiple(rows[number], first, free, room)
        needed[number] = _least_within(rows[number], first, multiple, masks) < 0
    return needed


@inner_kernel
def _best_multiple(row: np.ndarray, first: np.ndarray, free: np.ndarray, room: float) -> float:
    """About the multiple of the first row whose subtraction leaves ``row`` with the highest least value.

    It is the price in a knapsack problem. The columns that hurt ``row`` by more than the price for each unit that they
    take from the first row are set to 1. Bisection finds the price at which they just use up the first row's room.

    row, first: (1 + columns,)
    free: (columns,), whether each column may be either 0 or 1.
    """
    low = 0.0
    high = 0.0
    for column in range(len(free)):
        if free[column] and first[1 + column] < 0:
            high = max(high, row[1 + column] / first[1 + column])
    if high == 0:
        return 0.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        used = 0.0
        for column in range(len(free)):
            if free[column] and row[1 + column] - middle * first[1 + column] < 0:
                used -= first[1 + column]
        if used > room:
            low = middle
        else:
            high = middle
    return low


@inlined_kernel
def least_slack(verdict: int) -> float:
    """The least value that a row of a region may take: 0, or for a cut the first float above 0."""
    return 5e-324 if verdict == IN_EVENT else 0.0


@inner_kernel
def _rows_hold(store: Store, region: int, ones: np.ndarray) -> bool:
    """Whether a region's rows hold in the scenario whose columns at 1 are listed in ``ones``."""
    floor = least_slack(store.verdicts[region])
    first = store.ends[region]
    end = store.ends[region + 1]
    row = first
    while row < end:
        slack = store.rows[row, 0]
        for column in ones:
            slack += store.rows[row, 1 + column]
        if slack < floor:
            break
        row += 1
    store.passes[0] += (row - first + 1) * (ROW_PASSES + 2 * len(ones))
    return row == end


@inner_kernel
def _find(store: Store, x: np.ndarray, before: int, bits: np.ndarray, ones: np.ndarray) -> int:
    """See ``find``. Few parts fail, so a row is summed quickly from a list of them.

    bits: (words,), scratch.
    ones: (columns,), scratch.
    """
    for word in range(len(bits)):
        bits[word] = 0
    count = 0
    for column in range(len(x)):
        if x[column]:
            _set_bit(bits, column)
            ones[count] = column
            count += 1

    masks = store.masks
    region = before - 1
    while region != NO_REGION:
        clashes = np.uint64(0)
        for word in range(len(bits)):
            clashes |= (masks[region, 0, word] & bits[word]) | (masks[region, 1, word] & ~bits[word])
        if not clashes and _rows_hold(store, region, ones[:count]):
            break
        region -= 1
    store.passes[0] += LOOK_UP_PASSES * len(x) + REGION_PASSES * (before - region)
    return region


@kernel
def find(store: Store, x: np.ndarray, before: int) -> int:
    """The latest region that holds x, (columns,), among those numbered below ``before``; or NO_REGION."""
    return _find(store, x, before, np.empty(store.masks.shape[2], np.uint64), np.empty(len(x), np.int64))


@kernel
def look_up(store: Store, points: np.ndarray, verdicts: np.ndarray) -> int:
    """Give a verdict to each scenario that has none and that a region holds. Returns how many of those are safe.

    points: (scenarios, columns)
    verdicts: (scenarios,), written where it is NO_REGION.
    """
    bits = np.empty(store.masks.shape[2], np.uint64)
    ones = np.empty(points.shape[1], np.int64)
    safe = 0
    for row in range(len(points)):
        if verdicts[row] == NO_REGION:
            region = _find(store, points[row], len(store.verdicts), bits, ones)
            if region != NO_REGION:
                verdicts[row] = store.verdicts[region]
                safe += verdicts[row] == SAFE
    return safe
