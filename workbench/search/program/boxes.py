"""The boxes of a general program's search, and the kernels that split, measure and sample them.

A box says of each part whether it is FREE, KEPT as in the likeliest scenario, or FLIPPED from it. An OPEN row stands
for what is left of a box once a certificate has taken its share: the scenarios in which some CRITICAL part flips. So
one row holds all of a box's children, and the light ones are never written out.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import kernel
from workbench.programs.proofs.certificates import CRITICAL, FLIPPED, FREE, KEPT, SAFE, Store, settle

OPEN = 3  # beside the labels of regions; a SAFE row is spent
USED, CURSOR, BOXES, ANY_SAFE = range(4)
FINISHED, PAUSED, MISSED, FULL = range(4)


class Table(NamedTuple):
    states: np.ndarray  # (rows, parts)
    labels: np.ndarray
    masses: np.ndarray
    heaviest: np.ndarray  # the mass of an open row's heaviest child within the budget
    counters: np.ndarray


class Odds(NamedTuple):
    likeliest: np.ndarray  # the likeliest scenario
    flip: np.ndarray  # the chance that each part differs from it
    budget: int


@kernel
def place(table: Table, odds: Odds, store: Store, box: np.ndarray, x: np.ndarray, order: np.ndarray) -> bool:
    """Records what a certificate says about a box. False if none holds its likeliest point, which is left in x."""
    for i in range(len(x)):
        x[i] = odds.likeliest[i] ^ (box[i] == FLIPPED)
    label = settle(store, x, box, order, odds.flip)
    if label < 0:
        return False
    table.counters[BOXES] += 1
    table.counters[ANY_SAFE] += label == SAFE
    for kind in (label, OPEN):
        row = table.counters[USED]
        for i in range(len(x)):
            table.states[row, i] = KEPT if box[i] == CRITICAL and kind != OPEN else box[i]
        table.labels[row] = kind
        _weigh(table, odds, row)
        table.counters[USED] += table.labels[row] != SAFE
    return True


@kernel
def _fixed(state: np.ndarray, odds: Odds) -> tuple[float, int]:
    """The probability of a box's fixed parts, and how many of them have failed."""
    mass, failures = 1.0, 0
    for i in range(len(state)):
        if state[i] == KEPT or state[i] == FLIPPED:
            mass *= odds.flip[i] if state[i] == FLIPPED else 1 - odds.flip[i]
            failures += odds.likeliest[i] != (state[i] == FLIPPED)
    return mass, failures


@kernel
def _weigh(table: Table, odds: Odds, row: int) -> None:
    mass, failures = _fixed(table.states[row], odds)
    some, largest = 0.0, 0.0  # the chance that a critical part flips, summed with no cancellation
    for i in range(len(odds.flip)):
        if table.states[row, i] == CRITICAL:
            some += (1 - some) * odds.flip[i]
            if failures + (odds.likeliest[i] == 0) <= odds.budget:
                largest = max(largest, odds.flip[i])
    if table.labels[row] == OPEN and some == 0:
        table.labels[row] = SAFE
    table.masses[row] = mass * some if table.labels[row] == OPEN else mass
    table.heaviest[row] = mass * largest


@kernel
def split(
    table: Table, odds: Odds, store: Store, box: np.ndarray, x: np.ndarray, order: np.ndarray, least: float, boxes: int
) -> int:
    """From the cursor on, places each child of at least this mass. It branches first on the last parts in ``order``."""
    counters, stop = table.counters, table.counters[BOXES] + boxes
    while counters[CURSOR] < counters[USED]:
        row = counters[CURSOR]
        if table.heaviest[row] < least:
            counters[CURSOR] += 1
            continue
        if counters[BOXES] >= stop:
            return PAUSED
        if counters[USED] + 2 > len(table.labels):
            return FULL
        state, chosen = table.states[row], -1
        mass, failures = _fixed(state, odds)
        for i in order:
            if state[i] == CRITICAL and mass * odds.flip[i] >= least:
                chosen = i if failures + (odds.likeliest[i] == 0) <= odds.budget else chosen
        for i in range(len(box)):
            box[i] = FLIPPED if i == chosen else FREE if state[i] == CRITICAL else state[i]
        if not place(table, odds, store, box, x, order):
            return MISSED
        state[chosen] = KEPT
        _weigh(table, odds, row)
    return FINISHED


@kernel
def compact(table: Table) -> None:
    """Drops the spent rows, and puts the cursor back at the start."""
    used = 0
    for row in range(table.counters[USED]):
        if table.labels[row] != SAFE:
            for i in range(table.states.shape[1] if used < row else 0):
                table.states[used, i] = table.states[row, i]
            table.labels[used], table.masses[used] = table.labels[row], table.masses[row]
            table.heaviest[used] = table.heaviest[row]
            used += 1
    table.counters[USED], table.counters[CURSOR] = used, 0


@kernel
def tally(table: Table, odds: Odds, rows: np.ndarray, slices: int) -> tuple[np.ndarray, np.ndarray]:
    """The mass of these rows by number of failures; and, if they are not open, the mass in which each part fails."""
    by_failures, involving, law = np.zeros(slices), np.zeros(len(odds.flip)), np.zeros(slices)
    for row in rows:
        state = table.states[row]
        mass, failures = _fixed(state, odds)
        width, none, ones = slices - failures, 1.0, 0  # none: the chance that no critical part so far has flipped
        for j in range(width):
            law[j] = j == 0 and table.labels[row] != OPEN
        for kind in (CRITICAL, FREE):
            for i in range(len(state)):
                if state[i] != kind or width <= 0:
                    continue
                up, down = 1 - odds.flip[i], odds.flip[i]
                up, down = (down, up) if odds.likeliest[i] else (up, down)
                for j in range(width - 1, 0, -1):
                    law[j] = law[j] * up + law[j - 1] * down
                law[0] *= up
                if kind == CRITICAL:
                    if ones + (odds.likeliest[i] == 0) < width:
                        law[ones + (odds.likeliest[i] == 0)] += none * odds.flip[i]
                    none, ones = none * (1 - odds.flip[i]), ones + (odds.likeliest[i] != 0)
        for j in range(width):
            by_failures[failures + j] += mass * law[j]
        for i in range(len(state)):
            if state[i] == FREE:
                involving[i] += mass * (1 - odds.flip[i] if odds.likeliest[i] else odds.flip[i])
            elif odds.likeliest[i] != (state[i] == FLIPPED):
                involving[i] += mass
    return by_failures, involving


@kernel
def mass_by_fewest_failures(table: Table, odds: Odds, rows: np.ndarray, slices: int) -> np.ndarray:
    """The mass of these rows by the fewest failures that each allows, which is far quicker than a tally."""
    masses, flips_add = np.zeros(slices), odds.likeliest.max() == 0
    for row in rows:
        fewest = _fixed(table.states[row], odds)[1] + (flips_add and table.labels[row] == OPEN)
        if fewest < slices:
            masses[fewest] += table.masses[row]
    return masses


def draw(states: np.ndarray, ends: np.ndarray, odds: Odds, size: int, rng: np.random.Generator) -> np.ndarray:
    """Scenarios from rows with these cumulative masses, each in proportion to its probability."""
    rows = np.minimum(np.searchsorted(ends, rng.random(size) * ends[-1], side="right"), len(ends) - 1)
    scenarios = states[rows]
    for start in range(0, size, 4096):
        block = scenarios[start : start + 4096]
        _realise(block, odds, rng.random((len(block), len(odds.flip) + 1)))
    return scenarios


@kernel
def _realise(states: np.ndarray, odds: Odds, uniforms: np.ndarray) -> None:
    """Turns each row into one of its scenarios, by first drawing which critical part is the first to flip."""
    for row in range(len(states)):
        state, total, last = states[row], 0.0, -1
        for i in range(len(state)):
            if state[i] == CRITICAL:
                total, last = total + (1 - total) * odds.flip[i], i
        target, some, waiting = uniforms[row, -1] * total, 0.0, True
        for i in range(len(state)):
            if state[i] == CRITICAL and waiting:
                some += (1 - some) * odds.flip[i]
                flipped = some > target or i == last
                waiting = not flipped
            else:
                flipped = state[i] == FLIPPED or (state[i] != KEPT and uniforms[row, i] < odds.flip[i])
            state[i] = odds.likeliest[i] ^ flipped
