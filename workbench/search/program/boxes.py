"""The boxes of a general program's search, and the kernels that split, measure and sample them.

Each part has a usual state, and a *column* for each of its other states. A box says of each column whether it is FREE,
KEPT off, or FLIPPED on, and then the part's other columns are KEPT. An OPEN row stands for what is left of a box once a
certificate has taken its share: the scenarios in which some CRITICAL column flips. So one row holds all of a box's
children, and the light ones are never written out. In a HALVED row the event is one side of a cut; see ``halves``.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, kernel
from workbench.effort import BOX_PASSES
from workbench.programs.proofs.certificates import CRITICAL, FLIPPED, FREE, IN_EVENT, KEPT, PINNED, SAFE, Store, settle
from workbench.search.program.convolution import Choices, Lattice

OPEN = 4  # beside the labels of regions; a SAFE row is spent
USED, CURSOR, BOXES, ANY_SAFE, STEPS = range(5)  # STEPS measures the work, in passes of an inner loop
FINISHED, PAUSED, MISSED, FULL = range(4)
_DRAWN_AT_ONCE = 4096
_RISK_CELLS = 128  # enough for a bound within a factor of 2 or so
_LEAST_RISK = 0.01  # as a share of a row's mass, which sampling must still cover
_WAITING = -2
_WAITING_WORTH = 0.03  # a pinned column's child that needs a solve waits until it far outweighs other boxes


class Table(NamedTuple):
    states: np.ndarray  # (rows, columns)
    labels: np.ndarray
    masses: np.ndarray
    heaviest: np.ndarray  # the mass of an open row's heaviest child within the budget, or its risk
    borders: (
        np.ndarray
    )  # the number of a HALVED row's cut. An open row has one, or _WAITING, if its columns are pinned.
    risks: np.ndarray  # a bound on the mass of the event in an open row, which may be far below its own
    counters: np.ndarray


class Odds(NamedTuple):
    usual: (
        np.ndarray
    )  # each column's value in the usual state: 1 for a two-state part that is likelier to fail than not
    flip: np.ndarray  # the chance that each column differs from it
    stay: np.ndarray  # the chance of each part's usual state
    part: np.ndarray  # of each column
    ends: np.ndarray  # part g has the columns from ends[g] up to ends[g + 1]
    budget: int
    halve: bool  # whether a box may cross a border


def empty(rows: int, columns: int) -> Table:
    states, labels = np.zeros((rows, columns), np.uint8), np.zeros(rows, np.int8)
    return Table(
        states, labels, np.zeros(rows), np.zeros(rows), np.zeros(rows, np.int32), np.ones(rows), np.zeros(5, np.int64)
    )


def resized(table: Table, rows: int) -> Table:
    """A copy with room for this many rows."""
    copy, used = empty(rows, table.states.shape[1]), table.counters[USED]
    for new, old in zip(copy[:-1], table, strict=False):
        new[:used] = old[:used]
    copy.counters[:] = table.counters
    return copy


def choices(box: np.ndarray, odds: Odds) -> Choices:
    """The chance of each state of each part, or 0 if it is outside the box."""
    starts, usual = odds.ends[:-1], odds.usual[odds.ends[:-1]] == 1
    chances, stay = odds.flip * (box != KEPT), odds.stay * (np.bincount(odds.part, box == FLIPPED) == 0)
    whole, chances[starts] = np.where(usual, chances[starts], stay), np.where(usual, stay, chances[starts])
    return Choices(np.insert(chances, starts, whole), odds.ends + np.arange(len(odds.ends)))


def odds_of(p: np.ndarray, part: np.ndarray, budget: int | None) -> Odds:
    """From the chance and the part of each column."""
    sizes = np.bincount(part)
    usual = (p > 0.5) & (sizes[part] == 1)
    flip, ends = np.where(usual, 1 - p, p), np.append(0, np.cumsum(sizes))
    stay = np.maximum(1 - np.bincount(part, flip), 0)
    for g in np.flatnonzero((sizes > 1) & (stay < 0.5)):  # where rounding would count
        stay[g] = max(math.fsum([1, *-flip[ends[g] : ends[g + 1]]]), 0)
    budget = len(sizes) if budget is None else min(budget, len(sizes))
    return Odds(usual.astype(np.uint8), flip, stay, part, ends, budget, True)


def some_parts(odds: Odds, kept: np.ndarray) -> Odds:
    """The odds of these parts alone."""
    columns, sizes = kept[odds.part], np.diff(odds.ends)[kept]
    part, ends = np.repeat(np.arange(len(sizes)), sizes), np.append(0, np.cumsum(sizes))
    return odds._replace(usual=odds.usual[columns], flip=odds.flip[columns], stay=odds.stay[kept], part=part, ends=ends)


@kernel
def place(table: Table, odds: Odds, store: Store, box: np.ndarray, x: np.ndarray, order: np.ndarray) -> bool:
    """Records what a certificate says about a box. False if none holds its usual point, which is left in x."""
    for i in range(len(x)):
        x[i] = odds.usual[i] ^ (box[i] == FLIPPED)
    label, region = settle(store, x, box, order, odds.flip, odds.part, odds.halve)
    if label < 0:
        return False
    labels, _, ends, all_rows, borders = store
    rows, border = all_rows[ends[region] : ends[region + 1]], borders[region]
    table.counters[BOXES] += 1
    table.counters[STEPS] += len(labels) + len(x) * (BOX_PASSES + len(rows))
    table.counters[ANY_SAFE] += label != IN_EVENT
    # Pinned columns are branched on apart, or each child of the others would have to branch on them all again.
    for kind, critical, pinned in ((label, KEPT, KEPT), (OPEN, CRITICAL, KEPT), (OPEN, FREE, CRITICAL)):
        row, needed = table.counters[USED], kind != SAFE and kind != OPEN
        for i in range(len(x) if kind != SAFE else 0):
            table.states[row, i] = critical if box[i] == CRITICAL else pinned if box[i] == PINNED else box[i]
            needed |= table.states[row, i] == CRITICAL
        if needed:
            table.labels[row], table.borders[row], table.risks[row] = kind, -1 if critical == CRITICAL else border, 1.0
            if critical == CRITICAL and border >= 0:
                table.risks[row] = _risk(table.states[row], odds, rows, x)
                table.counters[STEPS] += len(x) * len(rows) * _RISK_CELLS
            _weigh(table, odds, row, np.empty(len(x)))
            table.counters[USED] += 1
    return True


@kernel
def _risk(state: np.ndarray, odds: Odds, rows: np.ndarray, x: np.ndarray) -> float:
    """A bound on the mass in which a critical column flips and one of a safe region's rows fails.

    Each row's losses are rounded up to a coarse grid, whose last cell is past the row's slack, and convolved.
    """
    risk, top = 0.0, _RISK_CELLS + 1
    laws, after = (
        np.empty((2, top + 1)),
        np.zeros((2, top + 1)),
    )  # while no critical column has flipped, and once one has
    for row in rows:
        slack, scale = row[0], 1.0
        for i in range(len(x)):
            slack += row[i + 1] if x[i] else 0.0
        for s in range(top + 1):
            laws[0, s], laws[1, s] = s == 0, 0.0
        for g in range(len(odds.stay)):
            whole, failed, critical = _chances(state, odds, g)
            harmless, moves = odds.stay[g], False
            for i in range(odds.ends[g], odds.ends[g + 1]):
                loss = row[i + 1] if x[i] else -row[i + 1]
                if state[i] == CRITICAL or (state[i] == FREE and loss > 0):
                    cells = int(min(math.ceil(min(loss / slack, 2.0) * (_RISK_CELLS + 1e-9)), top)) if loss > 0 else 0
                    moves = True
                    for layer in range(2):
                        _shift(laws[layer], after[1 if state[i] == CRITICAL else layer], cells, odds.flip[i])
                elif state[i] == FREE:
                    harmless += odds.flip[i]
            scale *= 1.0 if moves else whole + failed
            for layer in range(2 if moves else 0):
                for s in range(top + 1):
                    laws[layer, s], after[layer, s] = after[layer, s] + harmless * laws[layer, s], 0.0
        risk += scale * laws[1, top]
    return max(risk, _LEAST_RISK * _children(state, odds, np.empty(len(x)))[1])


@kernel
def _shift(law: np.ndarray, total: np.ndarray, cells: int, chance: float) -> None:
    """Adds the law, moved up by some cells, to the total. The last cell takes all that is beyond."""
    moved, beyond = total[cells:], 0.0
    for s in range(len(moved)):
        moved[s] += chance * law[s]
    for s in range(len(moved), len(law)):
        beyond += law[s]
    total[-1] += chance * beyond


@inlined_kernel
def _chances(state: np.ndarray, odds: Odds, g: int) -> tuple[float, float, float]:
    """The chances that a part is in a state of the box that is whole, that is a failure, or else that is critical."""
    first, free, critical = odds.ends[g], 0.0, 0.0
    for i in range(first, odds.ends[g + 1]):
        if state[i] == FLIPPED:
            return (odds.flip[i], 0.0, 0.0) if odds.usual[i] else (0.0, odds.flip[i], 0.0)
        free += odds.flip[i] if state[i] == FREE else 0.0
        critical += odds.flip[i] if state[i] == CRITICAL else 0.0
    return (free, odds.stay[g], critical) if odds.usual[first] else (odds.stay[g], free, critical)


@inlined_kernel
def _failures(state: np.ndarray, odds: Odds, start: int, stop: int) -> int:
    """Those that a box fixes, among these columns."""
    failures = 0
    for i in range(start, stop):
        failures += state[i] == (KEPT if odds.usual[i] else FLIPPED)
    return failures


@kernel
def _children(state: np.ndarray, odds: Odds, shares: np.ndarray) -> tuple[float, float]:
    """The mass of a box, and of its scenarios in which a critical column flips, summed with no cancellation.

    ``shares`` gets the share of each child that is within the budget, and 0 for every other column.
    """
    calm, some, spare = 1.0, 0.0, odds.budget - _failures(state, odds, 0, len(state))
    for g in range(len(odds.stay)):
        whole, failed, critical = _chances(state, odds, g)
        total = whole + failed + critical
        some, calm = some * total + calm * critical, calm * (whole + failed)
        for i in range(odds.ends[g], odds.ends[g + 1]):
            shares[i] = odds.flip[i] / total if state[i] == CRITICAL and spare + odds.usual[i] > 0 else 0.0
    return calm + some, some


@kernel
def _weigh(table: Table, odds: Odds, row: int, shares: np.ndarray) -> None:
    mass, some = _children(table.states[row], odds, shares)
    largest, critical = 0.0, False
    for i in range(len(shares)):
        largest, critical = max(largest, shares[i]), critical or table.states[row, i] == CRITICAL
    if table.labels[row] == OPEN and not critical:
        table.labels[row] = SAFE
    table.masses[row] = some if table.labels[row] == OPEN else mass
    table.heaviest[row] = min(mass * largest * _worth(table, row), max(table.risks[row], 5e-324))


@inlined_kernel
def _worth(table: Table, row: int) -> float:
    return _WAITING_WORTH if table.borders[row] == _WAITING else 1.0


@kernel
def split(
    table: Table, odds: Odds, store: Store, box: np.ndarray, x: np.ndarray, order: np.ndarray, least: float, steps: int
) -> int:
    """From the cursor on, places each child of at least this mass. It branches first on the last of ``order``."""
    counters, stop, shares = table.counters, table.counters[STEPS] + steps, np.empty(len(box))
    while counters[CURSOR] < counters[USED]:
        row = counters[CURSOR]
        if table.heaviest[row] < least:
            counters[CURSOR] += 1
            continue
        if counters[STEPS] >= stop:
            return PAUSED
        if counters[USED] + 3 > len(table.labels):
            return FULL
        state, chosen = table.states[row], 0
        mass = _children(state, odds, shares)[0]
        for i in order:
            chosen = i if mass * shares[i] * _worth(table, row) >= least else chosen
        for i in range(len(box)):
            box[i] = KEPT if odds.part[i] == odds.part[chosen] else FREE if state[i] == CRITICAL else state[i]
        box[chosen] = FLIPPED
        if place(table, odds, store, box, x, order):
            state[chosen] = KEPT
            table.borders[row] = -1 if table.borders[row] == -1 else 0
        elif table.borders[row] >= 0:
            table.borders[row] = _WAITING
        else:
            return MISSED
        _weigh(table, odds, row, shares)
    return FINISHED


@kernel
def compact(table: Table, odds: Odds, weigh: bool) -> None:
    """Drops the spent rows, and puts the cursor back at the start. A table from a file has yet to be weighed."""
    used, shares = 0, np.empty(len(odds.flip))
    for row in range(table.counters[USED]):
        if weigh:
            _weigh(table, odds, row, shares)
        if table.labels[row] != SAFE:
            for i in range(table.states.shape[1] if used < row else 0):
                table.states[used, i] = table.states[row, i]
            table.labels[used], table.masses[used] = table.labels[row], table.masses[row]
            table.heaviest[used], table.borders[used] = table.heaviest[row], table.borders[row]
            table.risks[used] = table.risks[row]
            used += 1
    table.counters[USED], table.counters[CURSOR] = used, 0


@kernel
def tally(table: Table, odds: Odds, rows: np.ndarray, laws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mass of these rows by number of failures; and, if they are not open, the mass in which each part fails.

    ``laws`` has the mass, by number of failures, of any parts that the table leaves out: one row for all, or for each.
    """
    slices = laws.shape[1]
    by_failures, involving, calm, some = np.zeros(slices), np.zeros(len(odds.stay)), np.empty(slices), np.empty(slices)
    for k, row in enumerate(rows):
        state, fixed, is_open = table.states[row], 1.0, table.labels[row] == OPEN
        failures = _failures(state, odds, 0, len(state))
        width = slices - failures
        for j in range(width):  # by further failures, the chances that no critical column flips, and that some does
            calm[j], some[j] = laws[min(k, len(laws) - 1), j], 0.0
        for g in range(len(odds.stay)):
            whole, failed, critical = _chances(state, odds, g)
            first = odds.ends[g]
            if failed > 0:
                involving[g] += table.masses[row] * (failed / (whole + failed))
            if width <= 0 or _failures(state, odds, first, odds.ends[g + 1]) or failed + critical == 0:
                fixed *= whole + failed
                continue
            mends, breaks = (critical, 0.0) if odds.usual[first] else (0.0, critical)
            for j in range(width - 1 if is_open else 0, 0, -1):
                some[j] = some[j] * (whole + mends) + some[j - 1] * (failed + breaks)
                some[j] += calm[j] * mends + calm[j - 1] * breaks
            some[0] = some[0] * (whole + mends) + calm[0] * mends
            for j in range(width - 1, 0, -1):
                calm[j] = calm[j] * whole + calm[j - 1] * failed
            calm[0] *= whole
        for j in range(width):
            by_failures[failures + j] += fixed * (some[j] if is_open else calm[j])
    return by_failures, involving


@kernel
def survey(table: Table, odds: Odds, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fewest failures that each row allows, and the chance of the likeliest scenario of each that is not open."""
    fewest, peaks, flips_add = np.empty(len(rows), np.int64), np.ones(len(rows)), odds.usual.sum() == 0
    for k in range(len(rows)):
        state = table.states[rows[k]]
        fewest[k] = _failures(state, odds, 0, len(state)) + (flips_add and table.labels[rows[k]] == OPEN)
        for g in range(0 if table.labels[rows[k]] == OPEN else len(odds.stay)):
            best = odds.stay[g]
            for i in range(odds.ends[g], odds.ends[g + 1]):
                best = odds.flip[i] if state[i] == FLIPPED or (state[i] == FREE and odds.flip[i] > best) else best
            peaks[k] *= best
    return fewest, peaks


def likeliest(box: np.ndarray, odds: Odds) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest scenarios of a box, and their probabilities."""
    return Lattice(choices(box, odds), np.zeros(len(box) + len(odds.stay), np.int64), 0, 0).likeliest(0)


def pick(masses: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Indices drawn in proportion to the masses."""
    ends = np.cumsum(masses)
    return np.searchsorted(ends, np.minimum(rng.random(size) * ends[-1], np.nextafter(ends[-1], -1)), side="right")


def realise(states: np.ndarray, odds: Odds, rng: np.random.Generator) -> np.ndarray:
    """Turns each of these rows into one of its scenarios, drawn in proportion to its probability."""
    for start in range(0, len(states), _DRAWN_AT_ONCE):
        block = states[start : start + _DRAWN_AT_ONCE]
        _realise(block, odds, rng.random((len(block), len(odds.stay) + 1)))
    return states


@kernel
def _realise(states: np.ndarray, odds: Odds, uniforms: np.ndarray) -> None:
    """It first draws which part is the first to flip a critical column."""
    parts = len(odds.stay)
    some = np.empty(parts)
    for row in range(len(states)):
        state, total, first = states[row], 0.0, -1
        for g in range(parts):
            whole, failed, critical = _chances(state, odds, g)
            if critical > 0:
                total, first = total + (1 - total) * critical / (whole + failed + critical), g
            some[g] = total
        for g in range(first - 1, -1, -1):
            first = g if some[g] > uniforms[row, -1] * total else first
        for g in range(parts):
            whole, failed, critical = _chances(state, odds, g)
            left = uniforms[row, g] * (critical if g == first else whole + failed + critical * (g > first))
            chosen = -1
            for i in range(odds.ends[g], odds.ends[g + 1]):
                if state[i] == FLIPPED:
                    chosen = i
                elif left >= 0 and (g >= first if state[i] == CRITICAL else state[i] == FREE and g != first):
                    left -= odds.flip[i]
                    chosen = i if left < 0 or g == first else chosen
            for i in range(odds.ends[g], odds.ends[g + 1]):
                state[i] = odds.usual[i] ^ (i == chosen)
