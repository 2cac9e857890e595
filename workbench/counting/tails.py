"""One pass of the counter: the tail function of every node of a diagram, from the leaf up to the root.

The *tail* of a node is T(c) = Pr[the weights below the node add up to c or more]. The set's probability given its
equations is the root's tail at the threshold. If the node's variable has the weight w, then in terms of its children

    T(c) = chance_0 * T_0(c) + chance_1 * T_1(c - w).

A tail is kept as a list of *steps*. Each is a sum that can occur, with the value of T there. The sums fall along the
list, so the values rise. Two fair coins with the weights 1 and 2 have the steps (3, 1/4), (2, 1/2), (1, 3/4), (0, 1).

The lists could double in every layer, so they are *thinned*, which the paper calls sparsifying. A step is dropped if
its value is within

    rate * (T + floor)

of the value T at which the last kept step began. Dropping it lowers the tail, which gives a lower bound. For an upper
bound, the last kept step takes over the dropped value. With floor = 0 this is the paper's rule.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import inlined_kernel, inner_kernel, lean_kernel
from workbench.counting.diagram import LEAF, NO_NODE, ROOT, TINY, Diagram
from workbench.counting.digits import add, assign, compare
from workbench.errors import InputError

MAX_BYTES = 500_000_000
MAX_STEPS = 2_000_000_000  # in one pass, which then takes about half a minute
_STEPS_A_CALL = 10_000_000  # between two looks at the clock
_NO_ROOM = -1  # in place of a row: the steps did not fit


class TooLarge(InputError):
    """A pass that would need too much memory or time."""


class Thinning(NamedTuple):
    """How a pass thins its lists."""

    rate: float
    floor: float
    upward: bool  # True for an upper bound, and False for a lower one


class Tails(NamedTuple):
    """The steps of many nodes' tails, one step in each row."""

    sums: np.ndarray  # (rows, digits): the sum at which the step lies
    values: np.ndarray  # (rows,): the tail there
    start: np.ndarray  # (nodes,): a node's steps are the rows start[node] to stop[node] - 1
    stop: np.ndarray


class Pass(NamedTuple):
    """What one pass found."""

    value: float  # the root's tail at the threshold
    steps: int  # how many it made in all
    tails: Tails  # they have no rows unless the pass was told to keep them


def run_pass(
    diagram: Diagram, thinning: Thinning, deadline: Deadline, *, keep: bool = False, max_steps: int = MAX_STEPS
) -> Pass:
    """Compute every node's thinned tail.

    A layer reads only the layer below it. So two layers are held at a time, unless ``keep`` asks for all of them.
    """
    layer_rows = _most_rows_by_layer(diagram, thinning)
    rows = layer_rows.sum() if keep else 2 * layer_rows.max()
    digits = diagram.weights.shape[1]
    row_bytes = 8 * digits + 8
    tails = _leaf_only(diagram, int(min(rows, MAX_BYTES / row_bytes)))
    scratch = np.zeros((1, digits), np.int64)

    layer = len(diagram.order)
    free_row = 1  # the leaf has row 0
    steps = 0
    while layer > 0:
        deadline.check()
        layer, free_row, new_steps = _fill_layers(diagram, thinning, tails, scratch, keep, layer, free_row)
        steps += new_steps
        if free_row == _NO_ROOM or steps > max_steps:
            raise TooLarge(
                f"the counter's table needs up to {rows * row_bytes / 1e6:,.0f} MB and {layer_rows.sum():.2g} steps, "
                f"and the limits are {MAX_BYTES / 1e6:,.0f} MB and {max_steps:.2g}: raise epsilon, or shrink the set"
            )

    # The root's only need is the threshold, so its list has one step or none.
    has_step = tails.stop[ROOT] > tails.start[ROOT]
    value = float(tails.values[tails.start[ROOT]]) if has_step else 0.0
    used = free_row if keep else 0
    return Pass(value, steps, tails._replace(sums=tails.sums[:used].copy(), values=tails.values[:used].copy()))


def _most_rows_by_layer(diagram: Diagram, thinning: Thinning) -> np.ndarray:
    """Enough rows for the steps of each layer, with shape (m + 1,).

    T + floor grows by a factor 1 + rate from one kept step to the next, and T is at most 1. That limits the length of
    a list, and so does the number of different sums.
    """
    smallest_value = max(thinning.rate * thinning.floor, TINY)
    thinned_length = 2 - math.log(smallest_value) / math.log1p(max(thinning.rate, TINY))
    length = np.minimum(diagram.most_sums, thinned_length)
    layer_of_node = np.repeat(np.arange(len(diagram.first) - 1), np.diff(diagram.first))
    return np.bincount(layer_of_node, 2 * length + 2)


def _leaf_only(diagram: Diagram, rows: int) -> Tails:
    """Room for so many steps, of which the first is the leaf's: nothing lies below it, so its sum is surely 0."""
    tails = Tails(
        sums=np.empty((rows, diagram.weights.shape[1]), np.int64),  # only the rows that get written take memory
        values=np.empty(rows),
        start=np.zeros(len(diagram.child), np.int64),
        stop=np.zeros(len(diagram.child), np.int64),
    )
    tails.sums[0] = 0
    tails.values[0] = 1.0
    tails.stop[LEAF] = 1
    return tails


@lean_kernel
def _fill_layers(
    diagram: Diagram, thinning: Thinning, tails: Tails, scratch: np.ndarray, keep: bool, layer: int, free_row: int
) -> tuple[int, int, int]:
    """Write ``tails`` for the layers above ``layer``, until the root is done or it is time to look at the clock.

    ``scratch`` (1, digits) is written too. Returns the last layer that is done, the first free row or ``_NO_ROOM``,
    and the number of steps made.
    """
    steps = 0
    end_row = len(tails.values)
    half = len(tails.values) // 2
    while layer > 0 and steps <= _STEPS_A_CALL:
        layer -= 1
        if not keep:  # the layers take turns in the two halves of the rows
            height = len(diagram.order) - layer
            free_row = half * (height % 2)
            end_row = free_row + half
        for node in range(diagram.first[layer], diagram.first[layer + 1]):
            tails.start[node] = free_row
            free_row = _merge_children(diagram, thinning, tails, scratch, layer, node, end_row)
            if free_row == _NO_ROOM:
                return layer, free_row, steps
            tails.stop[node] = free_row
            steps += free_row - tails.start[node]
    return layer, free_row, steps


@inlined_kernel
def _merge_children(
    diagram: Diagram, thinning: Thinning, tails: Tails, shifted: np.ndarray, layer: int, node: int, end_row: int
) -> int:
    """Write one node's steps into ``tails`` from its ``start`` on. Returns the row after them, or ``_NO_ROOM``.

    This merges two sorted lists: the steps of the child for x = 0, and those of the child for x = 1, whose sums are
    raised by the layer's weight. ``shifted`` (1, digits) is written with the next of those raised sums.

    The tail is only ever read between the node's least and greatest need. So the merge stops below the least, and all
    sums at or above the greatest become a single step.
    """
    width = diagram.width
    sums = tails.sums
    values = tails.values
    next_zero, end_zero = rows_of(tails, diagram.child[node, 0])
    next_one, end_one = rows_of(tails, diagram.child[node, 1])
    if next_one < end_one:
        add(width, shifted, 0, sums, next_one, 1, diagram.weights, layer)
    from_zero = 0.0  # chance_0 * T_0(c), at the present sum c
    from_one = 0.0  # chance_1 * T_1(c - w)
    dropped_up_to = 0.0 if thinning.upward else thinning.rate * thinning.floor
    meets_every_need = True
    row = tails.start[node]

    while next_zero < end_zero or next_one < end_one:
        if row == end_row:
            return _NO_ROOM

        # Take the larger of the two next sums, or both if they are equal.
        if next_one == end_one:
            lead_of_zero = 1
        elif next_zero == end_zero:
            lead_of_zero = -1
        else:
            lead_of_zero = compare(width, sums, next_zero, shifted, 0)
        if lead_of_zero >= 0:
            assign(width, sums, row, sums, next_zero)
            from_zero = diagram.chance[node, 0] * values[next_zero]
            next_zero += 1
        if lead_of_zero <= 0:
            assign(width, sums, row, shifted, 0)
            from_one = diagram.chance[node, 1] * values[next_one]
            next_one += 1
            if next_one < end_one:
                add(width, shifted, 0, sums, next_one, 1, diagram.weights, layer)

        if compare(width, sums, row, diagram.least_need, node) < 0:
            break
        if meets_every_need:  # the sums fall, so once this is false it stays false
            meets_every_need = compare(width, sums, row, diagram.most_need, node) >= 0
        value = _clear_of_underflow(from_zero + from_one, thinning.upward)
        row, dropped_up_to = _place_step(diagram, thinning, tails, node, row, value, dropped_up_to, meets_every_need)
    return row


@inlined_kernel
def _place_step(
    diagram: Diagram,
    thinning: Thinning,
    tails: Tails,
    node: int,
    row: int,
    value: float,
    dropped_up_to: float,
    meets_every_need: bool,
) -> tuple[int, float]:
    """Keep or drop the step whose sum stands in ``row``, writing ``tails``.

    Returns the next free row, and the value up to which the next steps are dropped.
    """
    if meets_every_need:  # it replaces the node's first step
        row = tails.start[node]
        assign(diagram.width, tails.sums, row, diagram.most_need, node)
    elif value <= dropped_up_to:
        if thinning.upward:
            tails.values[row - 1] = value
        return row, dropped_up_to
    tails.values[row] = value
    return row + 1, value + thinning.rate * (value + thinning.floor)


@inner_kernel
def _clear_of_underflow(value: float, upward: bool) -> float:
    """The value, or if it is below ``TINY``, whichever of ``TINY`` and 0 keeps the bound true."""
    if value >= TINY:
        return value
    return TINY if upward else 0.0


@inner_kernel
def rows_of(tails: Tails, node: int) -> tuple[int, int]:
    """Where a node's steps start and stop. An impossible branch has none."""
    if node == NO_NODE:
        return 0, 0
    return tails.start[node], tails.stop[node]


@inner_kernel
def tail_at(width: tuple, tails: Tails, node: int, needs: np.ndarray, which: int) -> float:
    """A node's tail at the integer ``needs[which]``, where ``needs`` has the shape (integers, digits).

    That is the value of the last step whose sum meets the need, which a binary search finds.
    """
    row, stop = rows_of(tails, node)
    length = stop - row
    if length == 0 or compare(width, tails.sums, row, needs, which) < 0:
        return 0.0
    while length > 1:
        half = length >> 1
        meets_need = compare(width, tails.sums, row + half, needs, which) >= 0
        row += half if meets_need else 0
        length -= half
    return tails.values[row]
