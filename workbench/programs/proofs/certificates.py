"""Certificates as regions of the cube: polyhedra of scenarios that all have one label. They do not depend on p."""

import contextlib
import copy
import functools
from collections.abc import Container, Iterator
from typing import Any

import numpy as np

from workbench.clock import Clock
from workbench.compiled import kernel

SAFE, EVENT, UNDECIDED = 0, 1, 2
FREE, KEPT, FLIPPED, CRITICAL = 0, 1, 2, 3  # what a box says about a part, relative to a reference scenario
_MAX_ENTRIES = 20_000_000
_MAX_REGIONS = 200_000
_CHOICES = 4

Store = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


class Regions:
    """Region k holds x if x agrees with its two bit masks, and a'(1, x) >= 0 for each of its rows (> 0 for a cut)."""

    def __init__(self, parts: int) -> None:
        self.count = 0
        self.danger = np.zeros(parts)  # how much each part weighs in the cuts
        self.reach = 2.0  # the share of all danger that a safe scenario seems able to hold
        self.boundary = np.zeros(0)  # the one cut that is known to hold just in the event, if there is one
        self.prices = np.zeros(0)  # of a balance, whose cuts are here
        self.envelope = -1  # the safe region of those prices
        self._labels = np.zeros(64, np.int8)
        self._masks = np.zeros((64, 2, parts // 64 + 1), np.uint64)  # the parts that must be 0, and must be 1
        self._ends = np.zeros(65, np.int64)
        self._rows = np.zeros((64, parts + 1))

    @property
    def store(self) -> Store:
        return self._labels[: self.count], self._masks, self._ends, self._rows

    @property
    def cuts(self) -> np.ndarray:
        """The row of each region in the event."""
        found = np.flatnonzero((self._labels[: self.count] == EVENT) & (np.diff(self._ends[: self.count + 1]) == 1))
        return self._rows[self._ends[found]]

    def add(self, label: int, rows: np.ndarray) -> None:
        masks, needed = _simplify(rows, label == EVENT and len(rows) == 1)
        self._append(label, masks, rows[needed])

    def add_point(self, label: int, x: np.ndarray) -> None:
        self._append(label, np.array([pack(1 - x), pack(x)]), self._rows[:0])

    def retire(self, k: int) -> None:
        """Empties a region that a later one holds."""
        self._masks[k, :, 0] = 1

    def extend(self, other: "Regions", first: int = 0, labels: Container[int] = (SAFE, EVENT, UNDECIDED)) -> None:
        for k in (k for k in range(first, other.count) if other._labels[k] in labels):
            self._append(other._labels[k], other._masks[k], other._rows[other._ends[k] : other._ends[k + 1]])

    def copy(self) -> "Regions":
        twin = copy.copy(self)
        count, twin.danger = twin.count, self.danger.copy()
        twin._labels, twin._masks = self._labels[:count].copy(), self._masks[:count].copy()
        twin._ends, twin._rows = self._ends[: count + 1].copy(), self._rows[: self._ends[count]].copy()
        return twin

    def record(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self.copy()).items() if name != "count"}

    @classmethod
    def from_record(cls, record: dict[str, Any], parts: int) -> "Regions":
        """Undoes ``record``, and raises unless the kernels can trust the arrays."""
        regions, count, rows = cls(parts), len(record["labels"]), len(record["rows"])
        shapes = {"_labels": (count,), "_masks": (count, 2, parts // 64 + 1), "_ends": (count + 1,)}
        shapes |= {"_rows": (rows, parts + 1), "danger": (parts,), "prices": (len(record["prices"]),)}
        for name, shape in (shapes | {"boundary": (parts + 1 if len(record["boundary"]) else 0,)}).items():
            array = record[name.lstrip("_")]
            if array.shape != shape or array.dtype != getattr(regions, name).dtype or not np.isfinite(array).all():
                raise ValueError(f"the {name.lstrip('_')} of its certificates do not fit the program")
            setattr(regions, name, array)
        regions.count, regions.reach, regions.envelope = count, float(record["reach"]), int(record["envelope"])
        ordered = np.all(np.diff(regions._ends, prepend=0, append=rows) >= 0) and -1 <= regions.envelope < count
        if not (ordered and np.isin(regions._labels, (SAFE, EVENT, UNDECIDED)).all()):
            raise ValueError("its certificates are out of range")
        return regions

    def make_room(self) -> None:
        """Forget the older half once the store is full. Anything forgotten can be found again."""
        if self.count > _MAX_REGIONS or self._ends[self.count] * self._rows.shape[1] > _MAX_ENTRIES:
            newer = Regions(len(self.danger))
            newer.extend(self, self.count // 2)
            vars(self).update(vars(newer), danger=self.danger, reach=self.reach, boundary=self.boundary)

    def _append(self, label: int, masks: np.ndarray, rows: np.ndarray) -> None:
        k, start = self.count, self._ends[self.count]
        self._labels, self._masks = _grown(self._labels, k + 1), _grown(self._masks, k + 1)
        self._ends, self._rows = _grown(self._ends, k + 2), _grown(self._rows, start + len(rows))
        self._labels[k], self._masks[k], self._ends[k + 1] = label, masks, start + len(rows)
        self._rows[start : start + len(rows)] = rows
        if label == EVENT and len(rows):
            self.danger += np.abs(rows[0, 1:]) / max(np.abs(rows[0, 1:]).sum(), 1e-300)
        self.count += 1  # last, so that an interrupt leaves no half-written region

    def label(self, x: np.ndarray) -> int:
        """The label of a region that holds x, or -1."""
        region = find(self.store, x, self.count)
        return -1 if region < 0 else int(self._labels[region])


@functools.cache
def compile_kernels() -> None:
    regions, x = Regions(1), np.zeros(1, np.uint8)
    regions.add(EVENT, np.ones((1, 2)))
    regions.label(x)
    look_up(regions.store, x[None], np.zeros(1, np.int8), 0, 0)
    stretch(regions.cuts, x, np.arange(1), np.arange(1))


@contextlib.contextmanager
def compiling(clock: Clock) -> Iterator[None]:
    """Compiles these kernels, and any that the block runs, without charging the clock for it."""
    started = clock.elapsed
    compile_kernels()
    yield
    clock.start += clock.elapsed - started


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
def find(store: Store, x: np.ndarray, before: int) -> int:
    """The latest region before this one that holds x, or -1."""
    labels, masks, ends, rows = store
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
            if slack < 0 or (slack == 0 and labels[k] == EVENT):
                break
        else:
            return k
    return -1


@kernel
def settle(store: Store, x: np.ndarray, box: np.ndarray, order: np.ndarray, worth: np.ndarray, part: np.ndarray) -> int:
    """Finds a region that holds x, and marks as CRITICAL the free columns of the box that it cannot let flip together.

    Columns are offered their freedom in ``order``; two of one ``part`` never flip together. Of a few regions, the one
    whose critical columns have the least total ``worth`` is taken. Returns its label, or -1 with the box unchanged.
    """
    labels, masks, ends, rows = store
    label, least, region = -1, np.inf, len(labels)
    critical, chosen = np.zeros(len(x), np.bool_), np.zeros(len(x), np.bool_)
    failed, freed, earlier = np.flatnonzero(x), np.empty(len(x), np.int64), np.empty(len(x), np.int64)
    for _ in range(_CHOICES):
        region = find(store, x, region)
        if region < 0:
            break
        first, count = ends[region], ends[region + 1] - ends[region]
        slack, left = np.empty(count), np.empty(count)
        for r in range(count):
            slack[r] = rows[first + r, 0]
            for i in failed:
                slack[r] += rows[first + r, i + 1]
        total, tightest, floor = 0.0, 0, 5e-324 if labels[region] == EVENT else 0.0
        freed[:] = -1  # each part's latest free column, from which ``earlier`` leads to its others
        for i in order:
            critical[i] = False
            if box[i] != FREE:
                continue
            sign = -1.0 if x[i] else 1.0
            blocked = (masks[region, x[i], i >> 6] >> np.uint64(i & 63)) & np.uint64(1) != 0
            for step in range(0 if blocked else count):  # the row that blocked the last column is the likeliest to
                r = tightest + step - count * (tightest + step >= count)
                loss, sibling = sign * rows[first + r, i + 1], freed[part[i]]
                paid = 0.0
                while sibling >= 0:
                    paid, sibling = min(paid, rows[first + r, sibling + 1]), earlier[sibling]
                left[r] = slack[r] + min(loss - paid, 0.0)
                if left[r] < floor:
                    blocked, tightest = True, r
                    break
            if blocked:
                critical[i] = True
                total += worth[i]
                if total >= least:
                    break
            else:
                slack, left = left, slack
                earlier[i], freed[part[i]] = freed[part[i]], i
        if total < least:
            label, least = labels[region], total
            critical, chosen = chosen, critical
        if total == 0:
            break
    for i in range(len(x)):
        if chosen[i]:
            box[i] = CRITICAL
    return label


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
