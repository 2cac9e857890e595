"""The decision diagram of a knapsack set's equations, on which the counter, sampler and Bernstein bound all work.

Layer i decides one variable. A node is what the undecided variables must still add to ``rows @ x``, so the paths from
the root (node 0) to the leaf (the last node) are the solutions of the equations. Each branch holds its probability
given the equations. That keeps every number near 1, however unlikely the slice itself is.
"""

import functools
import math
import sys
from typing import Any, NamedTuple

import numpy as np

from workbench.compiled import kernel, lean_kernel
from workbench.counting.digits import ANY, BITS, PAIR, add, assign, compare
from workbench.counting.sets import KnapsackSet, probabilities, split
from workbench.errors import InputError

MAX_NODES = 3_000_000
TINY = 1e-290  # a probability below this is rounded up to it, or down to 0, so that underflow cannot break a bound
RESOLVED = 1e-280  # so one below this has no relative accuracy


class Diagram(NamedTuple):
    order: np.ndarray  # the variable of each layer
    first: np.ndarray  # layer i has the nodes first[i] to first[i + 1] - 1; the leaf is layer m
    child: np.ndarray  # (nodes, 2): where x = 0 and x = 1 lead, or -1 if that is impossible
    chance: np.ndarray  # (nodes, 2): the probabilities of those branches
    weights: np.ndarray  # each layer's weight, in digits
    low: np.ndarray  # the least that the weights below a node may have to add up to, in digits
    high: np.ndarray  # and the most
    sums: np.ndarray  # for each node, a bound on the number of different sums below it
    width: tuple  # of the digits
    mantissa: float  # Pr[the equations hold] = mantissa * 2^exponent
    exponent: int
    empty: bool  # whether the set has probability 0

    @property
    def certain(self) -> bool:
        """Whether every solution of the equations meets the threshold."""
        return not self.empty and not _positive(self.high[-1])

    @property
    def rounding(self) -> float:
        """A bound on the relative error of a sum over paths: each layer rounds eight times at most."""
        return 5 * len(self.order) * sys.float_info.epsilon

    def joint(self, lower: float, upper: float) -> tuple[float, float]:
        """Bounds on a probability given the equations, as bounds on its probability with them."""
        low = math.ldexp(lower * self.mantissa * (1 - self.rounding), self.exponent)
        high = math.ldexp(upper * self.mantissa * (1 + self.rounding), self.exponent)
        if upper > 0 and high < sys.float_info.min:
            high = math.nextafter(high, 1)
        return math.nextafter(low, 0) if low < sys.float_info.min else low, min(high, 1.0)


def build(knapsack: KnapsackSet, p: Any) -> Diagram:
    if not isinstance(knapsack, KnapsackSet):
        raise InputError(f"expected a KnapsackSet, not {type(knapsack).__name__}")
    chances = probabilities(p, knapsack.dimension)
    integers = knapsack._integers
    # Heavy variables go last. The tables are built from the leaf up, and can then soon tell which sums still matter.
    order = np.array(sorted(range(len(integers)), key=lambda i: abs(integers[i])), np.int64)
    rows, totals = knapsack._all_equations()
    first, child, solvable = _layers(rows.T[order].tobytes(), len(order), tuple(totals.tolist()))
    reach = sum(map(abs, integers))
    # Scaled to fill the first digit, which then settles nearly every comparison. No sum or demand passes the last row.
    bits = (4 * reach + 4).bit_length()
    shift = max(2, bits // BITS + 1) * BITS - 1 - bits
    digits = split([n << shift for n in (*(integers[i] for i in order), knapsack._least, 4 * reach + 4)], BITS)
    if len(child) * digits.shape[1] > 8 * MAX_NODES:
        raise InputError(
            f"the weights span {reach.bit_length():,} bits, so the {len(child):,} states need "
            f"{len(child) * digits.shape[1]:,} words; the limit is {8 * MAX_NODES:,}"
        )
    child = child.copy()
    chance, paths, mantissa, exponent = _condition(first, child, chances.T[order].copy(), float(solvable))
    low, high = np.zeros((2, len(child), digits.shape[1]), np.int64)
    low[0] = high[0] = digits[-2]
    width = PAIR if digits.shape[1] == 2 else ANY
    _demands(width, first, child, digits, low, high, np.zeros(len(child), np.bool_), digits[-1:].copy())
    empty = mantissa == 0 or _positive(low[-1])
    sums = np.minimum(paths, min(reach + 1, 10**18))
    return Diagram(order, first, child, chance, digits[:-2], low, high, sums, width, mantissa, exponent, empty)


def _positive(digits: np.ndarray) -> bool:
    return bool(digits[0] >= 0 and digits.any())


@functools.lru_cache(maxsize=8)
def _layers(columns: bytes, dimension: int, totals: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, bool]:
    """``first``, ``child``, and whether any path reaches the leaf. Cached, since a cover's sets share their slice."""
    steps = np.frombuffer(columns, np.int64).reshape(dimension, len(totals))
    if not totals:
        chain = np.append(np.arange(1, dimension + 1), -1)
        return np.arange(dimension + 2), np.column_stack([chain, chain]), True
    least, most = np.minimum(steps, 0).sum(axis=0), np.maximum(steps, 0).sum(axis=0)
    states, first, children = np.array([totals]), [0, 1], []
    for layer, step in enumerate(steps):
        least, most = least - np.minimum(step, 0), most - np.maximum(step, 0)
        options = np.concatenate([states, states - step])
        viable = np.flatnonzero(((options >= least) & (options <= most)).all(axis=1))
        viable = viable[np.lexsort(options[viable].T)]
        new = np.ones(len(viable), bool)
        new[1:] = (options[viable[1:]] != options[viable[:-1]]).any(axis=1)
        child = np.full(len(options), -1)
        child[viable] = first[-1] + np.cumsum(new) - 1
        children.append(child.reshape(2, -1).T)
        states = options[viable[new]]
        first.append(first[-1] + len(states))
        # The layers narrow again towards the leaf, but hardly before the middle.
        if (size := first[-1] + len(states) * max(0, dimension // 2 - layer)) > MAX_NODES:
            raise InputError(
                f"the slice and rows need {size:,} states or more, and the limit is {MAX_NODES:,}: "
                "use fewer rows, or smaller entries"
            )
    solvable = len(states) == 1 and not states.any()
    first[-1] = first[-2] + 1
    return np.array(first), np.ascontiguousarray(np.concatenate([*children, [[-1, -1]]])), solvable


@kernel
def _condition(
    first: np.ndarray, child: np.ndarray, chances: np.ndarray, leaf: float
) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Each branch's probability given the equations. Branches of probability 0 are cut out of ``child``."""
    nodes = len(child)
    chance, paths = np.zeros((nodes, 2)), np.zeros(nodes)
    mantissa, exponent, powers = np.zeros(nodes), np.zeros(nodes, np.int64), np.zeros(2, np.int64)
    mantissa[-1] = paths[-1] = leaf
    for layer in range(len(chances) - 1, -1, -1):
        for node in range(first[layer], first[layer + 1]):
            for x in range(2):
                below = child[node, x]
                if below < 0 or chances[layer, x] == 0 or mantissa[below] == 0:
                    child[node, x], powers[x] = -1, -(2**30)
                else:
                    fraction, power = math.frexp(chances[layer, x])
                    chance[node, x], powers[x] = fraction * mantissa[below], power + exponent[below]
                    paths[node] += paths[below]
            top = max(powers[0], powers[1])
            total = math.ldexp(chance[node, 0], powers[0] - top) + math.ldexp(chance[node, 1], powers[1] - top)
            if total > 0:
                for x in range(2):
                    chance[node, x] = math.ldexp(chance[node, x] / total, powers[x] - top)
                mantissa[node], power = math.frexp(total)
                exponent[node] = top + power
    return chance, paths, mantissa[0], exponent[0]


@lean_kernel
def _demands(
    width: tuple,
    first: np.ndarray,
    child: np.ndarray,
    weights: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    seen: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Fill ``low`` and ``high`` from the root down, and cut off the nodes that no path reaches."""
    seen[0] = True
    for layer in range(len(first) - 2):
        for node in range(first[layer], first[layer + 1]):
            for x in range(2):
                below = child[node, x] = child[node, x] if seen[node] else -1
                if below >= 0:
                    add(width, spare, 0, low, node, -x, weights, layer)
                    if not seen[below] or compare(width, spare, 0, low, below) < 0:
                        assign(width, low, below, spare, 0)
                    add(width, spare, 0, high, node, -x, weights, layer)
                    if not seen[below] or compare(width, spare, 0, high, below) > 0:
                        assign(width, high, below, spare, 0)
                    seen[below] = True
