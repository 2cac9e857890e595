"""Certificates as regions of the cube: polyhedra of scenarios that all have one label. They do not depend on p."""

import contextlib
import copy
import functools
from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import inlined_kernel, kernel
from workbench.programs.proofs.numerics import tamed
from workbench.verdicts import IN_EVENT, SAFE, UNDECIDED

HALVED = 3  # said of a box that is in the event on one side of a cut, and safe on the other
FREE, KEPT, FLIPPED, CRITICAL = 0, 1, 2, 3  # what a box says about a part, relative to a reference scenario
PINNED = 4  # critical because a region with a border says nothing of its flip
_MAX_ENTRIES = 20_000_000
_MAX_REGIONS = 200_000
_CHOICES = 4  # regions that are tried for a box
_BISECTIONS = 10
_SHORTEST_RUN = 10  # columns; a convolution of fewer saves little, so a gap among them does not end it
_ARRAYS = "_labels", "_masks", "_ends", "_rows", "_border", "borders", "prices", "danger"

Store = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Regions:
    """Region k holds x if x agrees with its two bit masks, and a'(1, x) >= 0 for each of its rows (> 0 for a cut).

    A safe region may have a *border*: its first row says only that a known cut does not hold.
    """

    def __init__(self, parts: int) -> None:
        self.count = 0
        self.danger = np.zeros(parts)  # how much each part weighs in the cuts
        self.reach = 2.0  # the share of all danger that a safe scenario seems able to hold
        self.borders = np.zeros((0, parts + 1))  # those cuts, which keep their numbers
        self.prices = np.zeros(0)  # of a balance, whose cuts are here
        self.envelope = -1  # the safe region of those prices
        self._labels, self._border = np.zeros(0, np.int8), np.zeros(0, np.int64)
        self._masks = np.zeros((0, 2, parts // 64 + 1), np.uint64)  # the parts that must be 0, and must be 1
        self._ends = np.zeros(1, np.int64)
        self._rows = np.zeros((0, parts + 1))

    @property
    def store(self) -> Store:
        return self._labels[: self.count], self._masks, self._ends, self._rows, self._border

    @property
    def cuts(self) -> np.ndarray:
        """The row of each region in the event."""
        found = np.flatnonzero((self._labels[: self.count] == IN_EVENT) & (np.diff(self._ends[: self.count + 1]) == 1))
        return self._rows[self._ends[found]]

    def add(self, label: int, rows: np.ndarray, border: np.ndarray | None = None) -> None:
        """With ``border``, a valid cut, the rows are safe only where that does not hold."""
        rows = tamed(rows)
        masks, needed = _simplify(rows, label == IN_EVENT and len(rows) == 1)
        if border is None:
            return self._append(label, masks, rows[needed])
        border = tamed(border)
        if not (self.borders == border).all(axis=1).any():
            self.borders = np.vstack([self.borders, border])
        rows = np.vstack([-border, rows[needed]])
        self._append(label, masks, rows[_not_implied(rows, masks)], (self.borders == border).all(axis=1).argmax())

    def add_point(self, label: int, x: np.ndarray) -> None:
        self._append(label, np.array([pack(1 - x), pack(x)]), self._rows[:0])

    def retire(self, k: int) -> None:
        """Empties a region that a later one holds."""
        self._masks[k, :, 0] = 1

    def extend(self, other: "Regions", first: int = 0, labels: Container[int] = (SAFE, IN_EVENT, UNDECIDED)) -> None:
        for k in (k for k in range(first, other.count) if other._labels[k] in labels):
            rows, shared = other._rows[other._ends[k] : other._ends[k + 1]], other.borders is self.borders
            self._append(other._labels[k], other._masks[k], rows, other._border[k] if shared else -1)

    def copy(self) -> "Regions":
        twin = copy.copy(self)
        count, twin.danger = twin.count, self.danger.copy()
        twin._labels, twin._masks = self._labels[:count].copy(), self._masks[:count].copy()
        twin._ends, twin._rows = self._ends[: count + 1].copy(), self._rows[: self._ends[count]].copy()
        twin._border = self._border[:count].copy()
        return twin

    def record(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self.copy()).items() if name != "count"}

    @classmethod
    def from_record(cls, record: dict[str, Any], parts: int) -> "Regions":
        """Undoes ``record``, and raises unless the kernels can trust the arrays."""
        regions, count = cls(parts), len(record["labels"])
        lengths = {"_masks": count, "_border": count, "_ends": count + 1, "danger": parts}
        for name in _ARRAYS:
            array, like = record[name.lstrip("_")], getattr(regions, name)
            fits = array.shape == (lengths.get(name, len(array)), *like.shape[1:]) and array.dtype == like.dtype
            if not (fits and np.isfinite(array).all()):
                raise ValueError(f"the {name.lstrip('_')} of its certificates do not fit the program")
            setattr(regions, name, array)
        regions.count, regions.reach, regions.envelope = count, float(record["reach"]), int(record["envelope"])
        heights = np.diff(regions._ends, prepend=0, append=len(regions._rows))
        bordered = (regions._border < len(regions.borders)) & (heights[1:-1] > 0)
        in_range = heights.min() >= 0 and np.all(bordered | (regions._border < 0)) and -1 <= regions.envelope < count
        if not (in_range and np.isin(regions._labels, (SAFE, IN_EVENT, UNDECIDED)).all()):
            raise ValueError("its certificates are out of range")
        return regions

    def make_room(self) -> None:
        """Forget the older half once the store is full. Anything forgotten can be found again."""
        if self.count > _MAX_REGIONS or self._ends[self.count] * self._rows.shape[1] > _MAX_ENTRIES:
            newer = Regions(len(self.danger))
            newer.borders = self.borders
            newer.extend(self, self.count // 2)
            vars(self).update(vars(newer), danger=self.danger, reach=self.reach)

    def _append(self, label: int, masks: np.ndarray, rows: np.ndarray, border: int | np.integer = -1) -> None:
        k, start = self.count, self._ends[self.count]
        self._labels, self._masks = _grown(self._labels, k + 1), _grown(self._masks, k + 1)
        self._ends, self._rows = _grown(self._ends, k + 2), _grown(self._rows, start + len(rows))
        self._border = _grown(self._border, k + 1)
        self._labels[k], self._masks[k], self._border[k], self._ends[k + 1] = label, masks, border, start + len(rows)
        self._rows[start : start + len(rows)] = rows
        if label == IN_EVENT and len(rows):
            self.danger += np.abs(rows[0, 1:]) / max(np.abs(rows[0, 1:]).sum(), 1e-300)
        self.count += 1  # last, so that an interrupt leaves no half-written region

    def label(self, x: np.ndarray) -> int:
        """The label of a region that holds x, or -1."""
        region = find(self.store, x, self.count)
        return -1 if region < 0 else int(self._labels[region])


@functools.cache
def compile_kernels() -> None:
    regions, x = Regions(1), np.zeros(1, np.uint8)
    regions.add(IN_EVENT, np.ones((1, 2)))
    regions.label(x)
    look_up(regions.store, x[None], np.zeros(1, np.int8), 0, 0)
    stretch(regions.cuts, x, np.arange(1), np.arange(1))


@contextlib.contextmanager
def compiling(deadline: Deadline) -> Iterator[None]:
    """Compiles these kernels, and any that the block runs, without charging the clock for it."""
    with deadline.paused():
        compile_kernels()
        yield


def _grown(array: np.ndarray, length: int) -> np.ndarray:
    """The array, with room for at least this many rows."""
    if length <= len(array):
        return array
    larger = np.zeros((max(length, 2 * len(array)), *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


@kernel
def pack(x: np.ndarray) -> np.ndarray:
    bits = np.zeros(len(x) // 64 + 1, np.uint64)
    for i in range(len(x)):
        if x[i]:
            bits[i >> 6] |= np.uint64(1) << np.uint64(i & 63)
    return bits


@kernel
def _simplify(rows: np.ndarray, keep: bool) -> tuple[np.ndarray, np.ndarray]:
    """The masks that the rows imply, and which rows still say something beyond them."""
    parts = rows.shape[1] - 1
    zeros, ones, needed = np.zeros(parts, np.uint8), np.zeros(parts, np.uint8), np.zeros(len(rows), np.bool_)
    for r in range(len(rows)):
        best = rows[r, 0]
        for i in range(parts):
            best += max(rows[r, i + 1], 0.0)
        for i in range(parts):
            if abs(rows[r, i + 1]) > best * (1 + 1e-12) + 1e-12 * abs(rows[r, 0]):
                (zeros if rows[r, i + 1] < 0 else ones)[i] = 1
    for r in range(len(rows)):
        worst = rows[r, 0]
        for i in range(parts):
            if ones[i] or (not zeros[i] and rows[r, i + 1] < 0):
                worst += rows[r, i + 1]
        needed[r] = keep or worst < 0
    masks = np.empty((2, parts // 64 + 1), np.uint64)
    for side, bits in enumerate((pack(zeros), pack(ones))):
        for word in range(len(bits)):
            masks[side, word] = bits[word]
    return masks, needed


@kernel
def _multiplier(rows: np.ndarray, r: int, signs: np.ndarray, room: float) -> float:
    """About the multiple of the first row whose subtraction helps row r most, if the columns can move by these signs.

    Where the first row holds, with this ``room``, the difference is no larger than row r. It is a knapsack's dual.
    """
    low, high = 0.0, 0.0
    for i in range(len(signs)):
        if signs[i] * rows[0, i + 1] < 0:
            high = max(high, rows[r, i + 1] / rows[0, i + 1])
    for _ in range(_BISECTIONS if high else 0):
        middle, used = (low + high) / 2, 0.0
        for i in range(len(signs)):
            used -= signs[i] * rows[0, i + 1] if signs[i] * (rows[r, i + 1] - middle * rows[0, i + 1]) < 0 else 0.0
        low, high = (middle, high) if used > room else (low, middle)
    return low


@kernel
def _not_implied(rows: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """The first row, and those that can fail where it holds."""
    signs, needed, fixed = np.ones(rows.shape[1] - 1), np.ones(len(rows), np.bool_), rows[:, 0].copy()
    for i in range(len(signs)):
        signs[i] = not (_has(masks[0], i) or _has(masks[1], i))
        for r in range(len(rows) if _has(masks[1], i) else 0):
            fixed[r] += rows[r, i + 1]
    for r in range(1, len(rows)):
        multiple = _multiplier(rows, r, signs, fixed[0])
        worst = fixed[r] - multiple * fixed[0]
        for i in range(len(signs)):
            worst += min(signs[i] * (rows[r, i + 1] - multiple * rows[0, i + 1]), 0.0)
        needed[r] = worst < 0
    return needed


@inlined_kernel
def _has(bits: np.ndarray, i: int) -> bool:
    return (bits[i >> 6] >> np.uint64(i & 63)) & np.uint64(1) != 0


@kernel
def find(store: Store, x: np.ndarray, before: int) -> int:
    """The latest region before this one that holds x, or -1."""
    labels, masks, ends, rows, _ = store
    bits, failed, count = pack(x), np.empty(len(x), np.int64), 0
    for i in range(len(x)):
        if x[i]:
            failed[count] = i + 1
            count += 1
    for k in range(before - 1, -1, -1):
        clash = np.uint64(0)
        for word in range(len(bits)):
            clash |= (masks[k, 0, word] & bits[word]) | (masks[k, 1, word] & ~bits[word])
        if clash:
            continue
        for r in range(ends[k], ends[k + 1]):
            slack = rows[r, 0]
            for j in range(count):
                slack += rows[r, failed[j]]
            if slack < 0 or (slack == 0 and labels[k] == IN_EVENT):
                break
        else:
            return k
    return -1


@kernel
def settle(
    store: Store, x: np.ndarray, box: np.ndarray, order: np.ndarray, worth: np.ndarray, part: np.ndarray, halve: bool
) -> tuple[int, int]:
    """Finds a region that holds x, and marks as CRITICAL the free columns of the box that it cannot let flip together.

    Columns are offered their freedom in ``order``; two of one ``part`` never flip together. Of a few regions, the one
    whose critical columns have the least total ``worth`` is taken. Returns its label and its number, or else -1.

    With ``halve``, the box may cross the region's border, and is then HALVED. The columns that take it across must be
    the first of the border's in ``order``, so that many boxes share one convolution. Some columns may be PINNED.
    """
    labels, masks, ends, rows, borders = store
    label, best, least, region = -1, -1, np.inf, len(labels)
    marks, chosen = box.copy(), box.copy()
    freed, earlier = np.empty(len(x), np.int64), np.empty(len(x), np.int64)
    for _ in range(_CHOICES):
        region = find(store, x, region)
        if region < 0:
            break
        own, bordered = rows[ends[region] : ends[region + 1]], borders[region] >= 0
        slack, left = np.empty(len(own)), np.empty(len(own))
        for r in range(len(own)):
            slack[r] = own[r, 0]
        for i in range(len(x)):
            freed[i] = -1  # each part's latest free column, from which ``earlier`` leads to its others
            for r in range(len(own) if x[i] else 0):
                slack[r] += own[r, i + 1]
        total, tightest, run, crossing, floor = 0.0, 0, 0, halve, 5e-324 if labels[region] == IN_EVENT else 0.0
        for i in order:
            masked = _has(masks[region, x[i]], i)
            marks[i], weighs = box[i], bordered and own[0, i + 1] != 0 and not masked
            if box[i] == FREE and masked:
                marks[i] = PINNED if bordered else CRITICAL
            for step in range(len(own) if marks[i] == FREE else 0):  # first the row that blocked the last column
                r = tightest + step - len(own) * (tightest + step >= len(own))
                paid, sibling = 0.0, freed[part[i]]
                while sibling >= 0:
                    paid, sibling = min(paid, own[r, sibling + 1]), earlier[sibling]
                left[r] = slack[r] + min((-own[r, i + 1] if x[i] else own[r, i + 1]) - paid, 0.0)
                if left[r] < floor and not (r == 0 and bordered and (crossing or not weighs)):
                    marks[i], tightest = CRITICAL, r
                    break
            if marks[i] == FREE:
                slack, left, run = left, slack, run + weighs
                earlier[i], freed[part[i]] = freed[part[i]], i
            else:
                crossing &= not (weighs and worth[i] > 0 and run >= _SHORTEST_RUN)
                total += worth[i] if box[i] == FREE else 0.0
                if total >= least:
                    break
        if total < least:
            label = HALVED if bordered and slack[0] < 0 else labels[region]
            best, least, marks, chosen = region, total, chosen, marks
        if total == 0:
            break
    for i in range(len(x)):
        box[i] = chosen[i]
    return label, best


@kernel
def look_up(store: Store, points: np.ndarray, labels: np.ndarray, start: int, stop: int) -> int:
    """Labels the points from ``start`` to ``stop``. Returns the first that no region holds, or ``stop``."""
    for row in range(start, stop):
        region = find(store, points[row], len(store[0]))
        if region < 0:
            return row
        labels[row] = store[0][region]
    return stop


@kernel
def stretch(cuts: np.ndarray, x: np.ndarray, order: np.ndarray, part: np.ndarray) -> np.ndarray:
    """x with these columns flipped in turn, except where that would break a cut or put a part in two states."""
    room, far, taken = np.empty(len(cuts)), x.copy(), np.zeros(len(x), np.bool_)
    for i in range(len(x)):
        taken[part[i]] |= x[i] != 0
    for r in range(len(cuts)):
        value = cuts[r, 0]
        for i in range(len(x)):
            value += cuts[r, i + 1] * x[i]
        room[r] = -value
    for i in order:
        if taken[part[i]] and not x[i]:
            continue
        sign = -1.0 if x[i] else 1.0
        for r in range(len(cuts)):
            if sign * cuts[r, i + 1] > room[r]:
                break
        else:
            far[i], taken[part[i]] = 1 - x[i], True
            for r in range(len(cuts)):
                room[r] -= sign * cuts[r, i + 1]
    return far
