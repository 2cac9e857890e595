"""The deterministic counter (Theorems 2 and 3, Corollary 1).

Each node of the diagram has a tail function, T(c) = Pr[the weights below it add up to c or more], and

    T(c) = chance_0 * T_0(c) + chance_1 * T_1(c - w)

in terms of its two children. A tail is a list of steps: exact integer sums, falling, with the value of T at each. After
every layer it is thinned, upward for an upper bound or downward for a lower one, by at most

    thinning * (T(c) + floor).

With floor = 0 that is the paper's rule, and thinning = (1 + epsilon)^(1/m) - 1 always suffices. Far less is usually
lost, so ``refine`` starts coarse and stops as soon as the two bounds meet. Its floor is the last lower bound: detail
far below the answer cannot matter.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from workbench.clock import Deadline
from workbench.compiled import lean_kernel
from workbench.counting.diagram import RESOLVED, TINY, Diagram, build
from workbench.counting.digits import add, assign, compare
from workbench.counting.results import CERTIFIED, Probability
from workbench.counting.sets import KnapsackSet
from workbench.errors import InputError, real

MAX_BYTES = 500_000_000
MAX_STEPS = 2_000_000_000  # in one pass, which then takes about half a minute
_FIRST_THINNING = 0.1
_FLOOR_SAVING = 20  # a pass with no floor yet may be this much larger than it would be with one
_TRIAL_STEPS = 3_000_000  # a pass of this size predicts the size of finer ones
_STEPS_A_CALL = 10_000_000  # between two looks at the clock


class TooLarge(InputError):
    """A table that would pass a limit."""


class Table(NamedTuple):
    sums: np.ndarray  # (steps, digits)
    tails: np.ndarray
    span: np.ndarray  # (nodes, 2): where each node's steps start and stop
    value: float  # the root's tail at the threshold
    steps: int  # made in all


class Bracket(NamedTuple):
    """Bounds on a set's probability given its equations, and the settings of the pass that gave them."""

    lower: float
    upper: float
    thinning: float
    floor: float


def count(knapsack: KnapsackSet, p: Any, epsilon: float = 0.01, *, time_limit: float | None = None) -> Probability:
    """Certified bounds on Pr[x in the set], with ``upper <= (1 + epsilon) * lower``.

    The x_i are independent, and 1 with probability ``p`` or ``p[i]``. Rounding errors are inside the bounds. They
    leave the result not ``converged`` only for a probability under 1e-280, or an epsilon under about 1e-14 * m. So does
    a time limit or Ctrl-C, which returns the bounds of the last whole pass.
    """
    return count_by(Deadline(time_limit), knapsack, p, real(epsilon, "epsilon", strict=True))


def count_by(deadline: Deadline, knapsack: KnapsackSet, p: Any, epsilon: float) -> Probability:
    diagram, conditional = build(knapsack, p), (0.0, 1.0)
    with deadline:
        for bracket in refine(diagram, epsilon, deadline):
            conditional = bracket[:2]
    lower, upper = diagram.joint(*conditional)
    if diagram.certain and knapsack.failures is None and not len(knapsack.rows):
        lower = 1.0
    return Probability(
        lower=lower,
        upper=upper,
        conditional=conditional,
        converged=upper <= (1 + epsilon) * lower,
        guarantee=CERTIFIED,
        method="the knapsack counter",
        inputs=f"epsilon={epsilon:g}, {knapsack!r}",
    )


def refine(diagram: Diagram, epsilon: float, deadline: Deadline) -> Iterator[Bracket]:
    """Thin less and less, until the bounds are within a factor 1 + epsilon."""
    thinning, floor = _FIRST_THINNING, 0.0
    if diagram.empty or diagram.certain:
        yield Bracket(float(diagram.certain), float(diagram.certain), thinning, floor)
        return
    wanted = max(math.log1p(epsilon) - 5 * diagram.rounding, diagram.rounding)
    while True:
        below, above = (tabulate(diagram, thinning, floor, upward, deadline=deadline) for upward in (False, True))
        rounded = below.value * (1 - diagram.rounding), min(above.value * (1 + diagram.rounding), 1.0)
        yield Bracket(*rounded, thinning, floor)
        gap = math.log(above.value / below.value) if below.value else math.inf
        if gap <= wanted or above.value < RESOLVED or thinning < wanted / (8 * len(diagram.order)):
            return
        if above.steps > _TRIAL_STEPS:
            size = min(above.steps * min(gap, 1) / wanted / (1 if floor else _FLOOR_SAVING), diagram.sums.sum())
            if size > MAX_STEPS:
                raise TooLarge(
                    f"counting needs about {size:.2g} steps, and the limit is {MAX_STEPS:.2g}: raise epsilon"
                )
        thinning, floor = thinning * max(0.8 * wanted / gap, 1 / 16), below.value


def tabulate(
    diagram: Diagram,
    thinning: float,
    floor: float,
    upward: bool,
    *,
    keep: bool = False,
    deadline: Deadline | None = None,
) -> Table:
    """One pass from the leaf to the root. Unless ``keep``, each layer overwrites the one two below it."""
    longest = np.minimum(diagram.sums, 2 - math.log(max(thinning * floor, TINY)) / math.log1p(max(thinning, TINY)))
    layers = np.bincount(np.repeat(np.arange(len(diagram.first) - 1), np.diff(diagram.first)), 2 * longest + 2)
    digits = diagram.low.shape[1]
    size = layers.sum() if keep else 2 * layers.max()
    room = int(min(size, MAX_BYTES / (8 * digits + 8)))  # only the part that is used takes memory
    sums, tails, span = np.empty((room, digits), np.int64), np.empty(room), np.zeros((len(diagram.child), 2), np.int64)
    sums[0], tails[0], span[-1, 1] = 0, 1.0, 1
    spare = np.zeros((2, digits), np.int64)
    most = MAX_STEPS // 20 if thinning == _FIRST_THINNING else MAX_STEPS  # finer passes must still fit after the first
    place, steps = np.array([len(diagram.order), 1]), 0
    while place[0] and 0 <= steps <= most:
        if deadline:
            deadline.check()
        made = _sweep(diagram.width, *diagram[1:7], sums, tails, span, spare, thinning, floor, upward, keep, place)
        steps = steps + made if made >= 0 else -1
    if not 0 <= steps <= most:
        raise TooLarge(
            f"the counter's table needs up to {size * (8 * digits + 8) / 1e6:,.0f} MB and {layers.sum():.2g} steps, "
            f"and the limits are {MAX_BYTES / 1e6:,.0f} MB and {most:.2g}: raise epsilon, or shrink the set"
        )
    start, stop = span[0]
    value = float(tails[stop - 1]) if stop > start else 0.0
    used = stop if keep else 0
    return Table(sums[:used].copy(), tails[:used].copy(), span, value, steps)


@lean_kernel
def _sweep(
    width: tuple,
    first: np.ndarray,
    child: np.ndarray,
    chance: np.ndarray,
    weights: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    sums: np.ndarray,
    tails: np.ndarray,
    span: np.ndarray,
    spare: np.ndarray,
    thinning: float,
    floor: float,
    upward: bool,
    keep: bool,
    place: np.ndarray,
) -> int:
    """Merge and thin each node's two child lists, for some layers. Returns the steps made, or -1 if they did not fit.

    ``place`` has the last layer that is done, and the first free row of the table.
    """
    steps, out, full, half = 0, place[1], len(tails), len(tails) // 2
    for layer in range(place[0] - 1, -1, -1):
        if not keep:
            out = half * ((len(weights) - layer) % 2)
            full = out + half
        for node in range(first[layer], first[layer + 1]):
            zero, one = child[node, 0], child[node, 1]
            i, i_stop = (span[zero, 0], span[zero, 1]) if zero >= 0 else (0, 0)
            j, j_stop = (span[one, 0], span[one, 1]) if one >= 0 else (0, 0)
            start, ceiling = out, 0.0 if upward else thinning * floor
            from_zero = from_one = 0.0
            certain = True  # while the sums meet every demand that can reach this node, they make one step
            if j < j_stop:
                add(width, spare, 1, sums, j, 1, weights, layer)
            while i < i_stop or j < j_stop:
                if out == full:
                    return -1
                lead = 1 if j == j_stop else -1 if i == i_stop else compare(width, sums, i, spare, 1)
                if lead >= 0:
                    assign(width, sums, out, sums, i)
                    from_zero = chance[node, 0] * tails[i]
                    i += 1
                if lead <= 0:
                    assign(width, sums, out, spare, 1)
                    from_one = chance[node, 1] * tails[j]
                    j += 1
                    if j < j_stop:
                        add(width, spare, 1, sums, j, 1, weights, layer)
                if compare(width, sums, out, low, node) < 0:
                    break
                tail = from_zero + from_one
                if tail < TINY:
                    tail = TINY if upward else 0.0
                certain = certain and compare(width, sums, out, high, node) >= 0
                if certain or tail > ceiling:
                    if certain:
                        out = start
                        assign(width, sums, out, high, node)
                    tails[out], ceiling = tail, tail + thinning * (tail + floor)
                    out += 1
                elif upward:
                    tails[out - 1] = tail
            span[node, 0], span[node, 1] = start, out
            steps += out - start
        place[0], place[1] = layer, out
        if steps > _STEPS_A_CALL:
            break
    return steps
