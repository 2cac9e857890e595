"""The decision diagram of a knapsack set's equations, on which the counter, sampler and Bernstein bound all work.

This is the paper's directed acyclic graph. Its *layers* decide the variables one at a time. A *node* stands for what
the undecided variables must still add to ``rows @ x``, and has a *branch* for x = 0 and one for x = 1. So the paths
from the *root*, which is node 0, to the *leaf*, which is the last node, are the solutions of the equations.

Here is the diagram of x_1 + x_2 = 1. Each node shows what is still to be added.

    layer 0             (1)             the root
               x_1 = 0 /   \\ x_1 = 1
    layer 1          (1)   (0)
               x_2 = 1 \\   / x_2 = 0
    layer 2             (0)             the leaf

Each branch holds its probability given the equations. That keeps every number near 1, however unlikely it is that the
equations hold.

The inequality is not part of a node. A path arrives at a node with a *need*, which is the threshold less the weights
that it has taken so far. The point is in the set if the weights below the node add up to the need or more.
"""

import functools
import math
import sys
from typing import Any, NamedTuple

import numpy as np

from workbench.compiled import kernel, lean_kernel
from workbench.counting.digits import ANY, BITS, PAIR, add, assign, compare, is_positive, to_digits
from workbench.counting.sets import KnapsackSet, probabilities
from workbench.errors import InputError

MAX_NODES = 3_000_000
MAX_WORDS = 8 * MAX_NODES  # digits in an array that has an integer for each node
TINY = 1e-290  # a probability below this is rounded up to it, or down to 0, so that underflow cannot break a bound
RESOLVED = 1e-280  # a probability below this has no relative accuracy, because of that rounding

ROOT = 0
LEAF = -1  # as an index
NO_NODE = -1  # as a child: the branch is impossible
_EXPONENT_OF_ZERO = -(2**30)  # below the exponent of any probability that is not 0


class Diagram(NamedTuple):
    """The diagram of one set, at given probabilities. The weights and needs are exact integers, in ``digits``."""

    order: np.ndarray  # (m,): the variable that each layer decides
    first: np.ndarray  # (m + 2,): layer i has the nodes first[i] to first[i + 1] - 1; layer m is the leaf
    child: np.ndarray  # (nodes, 2): where x = 0 and x = 1 lead, or NO_NODE
    chance: np.ndarray  # (nodes, 2): the probabilities of those branches, given the equations
    weights: np.ndarray  # (m, digits): the weight of each layer's variable
    least_need: np.ndarray  # (nodes, digits): the least need with which a path arrives
    most_need: np.ndarray  # (nodes, digits): the greatest
    most_sums: np.ndarray  # (nodes,): a bound on how many different sums the weights below the node have
    width: tuple  # of the integers, as the kernels of ``digits`` take it
    mantissa: float  # Pr[the equations hold] = mantissa * 2^exponent, which may be too small for a float
    exponent: int

    @property
    def empty(self) -> bool:
        """Whether the set has probability 0: no path reaches the leaf, or each still needs something there."""
        return self.mantissa == 0 or is_positive(self.least_need[LEAF])

    @property
    def certain(self) -> bool:
        """Whether every solution of the equations meets the threshold."""
        return not self.empty and not is_positive(self.most_need[LEAF])

    @property
    def rounding(self) -> float:
        """A bound on the relative error of a sum over paths. Each layer rounds at most 8 times, by half an epsilon."""
        return 5 * len(self.order) * sys.float_info.epsilon

    def joint_lower(self, conditional: float) -> float:
        """A lower bound on Pr[A and the equations], from one on Pr[A given the equations]."""
        lower = math.ldexp(conditional * self.mantissa * (1 - self.rounding), self.exponent)
        if lower < sys.float_info.min:  # underflow may have rounded it up
            return math.nextafter(lower, 0)
        return lower

    def joint_upper(self, conditional: float) -> float:
        """An upper bound on Pr[A and the equations], from one on Pr[A given the equations]."""
        upper = math.ldexp(conditional * self.mantissa * (1 + self.rounding), self.exponent)
        if conditional > 0 and upper < sys.float_info.min:  # underflow may have rounded it down
            return math.nextafter(upper, 1)
        return min(upper, 1.0)


def build(knapsack: KnapsackSet, p: Any) -> Diagram:
    """The diagram of a set, when x_i is 1 with probability ``p`` or ``p[i]``."""
    if not isinstance(knapsack, KnapsackSet):
        raise InputError(f"expected a KnapsackSet, not {type(knapsack).__name__}")
    chances = probabilities(p, knapsack.dimension)
    sizes = [abs(weight) for weight in knapsack._integer_weights]
    reach = sum(sizes)  # no sum of weights is further from 0
    # Heavy variables go last. The counter works from the leaf up, and can then soon tell which sums still matter.
    order = np.array(sorted(range(len(sizes)), key=sizes.__getitem__), np.int64)
    rows, totals = knapsack._all_equations()
    first, child, solvable = _nodes(rows.T[order].tobytes(), len(order), tuple(totals.tolist()))

    weights, threshold = _inequality_in_digits(knapsack, order, reach)
    words = len(child) * len(threshold)
    if words > MAX_WORDS:
        raise InputError(
            f"the weights span {reach.bit_length():,} bits, so the {len(child):,} states need "
            f"{words:,} words; the limit is {MAX_WORDS:,}"
        )
    child = child.copy()  # the cache keeps the original
    chance, paths, mantissa, exponent = _condition(first, child, chances.T[order].copy(), solvable)
    diagram = Diagram(
        order=order,
        first=first,
        child=child,
        chance=chance,
        weights=weights,
        least_need=np.zeros((len(child), len(threshold)), np.int64),
        most_need=np.zeros((len(child), len(threshold)), np.int64),
        most_sums=np.minimum(paths, min(reach + 1, 10**18)),  # NumPy takes no integer beyond an int64
        width=PAIR if len(threshold) == 2 else ANY,
        mantissa=mantissa,
        exponent=exponent,
    )
    diagram.least_need[ROOT] = threshold
    diagram.most_need[ROOT] = threshold
    _spread_needs(diagram, np.zeros(len(child), np.bool_), np.zeros((1, len(threshold)), np.int64))
    return diagram


def _inequality_in_digits(knapsack: KnapsackSet, order: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """The weights in the layers' order, with shape (m, digits), and the threshold, with shape (digits,).

    Both are scaled by a power of 2 so as to fill the first digit, which then decides nearly every comparison.
    """
    largest = 4 * reach + 4  # no sum or need passes this, so it fixes the number of digits
    places = max(len(PAIR), largest.bit_length() // BITS + 1)
    shift = places * BITS - 1 - largest.bit_length()
    weights = [knapsack._integer_weights[variable] for variable in order]
    digits = to_digits([number << shift for number in (*weights, knapsack._integer_threshold, largest)], BITS)
    return digits[: len(weights)], digits[len(weights)]


@functools.lru_cache(maxsize=8)
def _nodes(packed_columns: bytes, dimension: int, totals: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, bool]:
    """A diagram's ``first`` and ``child``, and whether the equations have a solution.

    The sets of a cover share their equations, so this is cached. A cache cannot take an array, so the equations'
    columns come as the bytes of an int64 array of shape (dimension, equations), in the layers' order.
    """
    if not totals:  # each layer is one node, and both its branches lead to the next
        chain = np.append(np.arange(1, dimension + 1), NO_NODE)
        return np.arange(dimension + 2), np.column_stack([chain, chain]), True

    columns = np.frombuffer(packed_columns, np.int64).reshape(dimension, len(totals))
    least = np.minimum(columns, 0).sum(axis=0)  # that the undecided variables can add to each equation
    most = np.maximum(columns, 0).sum(axis=0)
    missing = np.array([totals])  # (nodes of the layer, equations): what is still to be added
    first = [0, 1]
    children = []
    for layer, column in enumerate(columns):
        least = least - np.minimum(column, 0)
        most = most - np.maximum(column, 0)
        child, missing = _next_layer(missing, column, least, most, first[-1])
        children.append(child)
        first.append(first[-1] + len(missing))
        # The layers narrow again towards the leaf, but hardly before the middle.
        foreseen = first[-1] + len(missing) * max(0, dimension // 2 - layer)
        if foreseen > MAX_NODES:
            raise InputError(
                f"the slice and rows need {foreseen:,} states or more, and the limit is {MAX_NODES:,}: "
                "use fewer rows, or smaller entries"
            )
    solvable = len(missing) == 1 and not missing.any()
    first[-1] = first[-2] + 1  # there is a leaf even if no path reaches it
    children.append(np.full((1, 2), NO_NODE))
    return np.array(first), np.ascontiguousarray(np.concatenate(children)), solvable


def _next_layer(
    missing: np.ndarray, column: np.ndarray, least: np.ndarray, most: np.ndarray, first_node: int
) -> tuple[np.ndarray, np.ndarray]:
    """Decide one variable. Returns the two children of each node, and what each node of the next layer is missing.

    A branch is viable if what it leaves missing lies between the ``least`` and the ``most`` that the later variables
    can add. Branches that leave the same amounts missing share a node. The new nodes are numbered from ``first_node``.
    """
    after = np.concatenate([missing, missing - column])  # every branch for x = 0, and then every one for x = 1
    viable = np.flatnonzero(((after >= least) & (after <= most)).all(axis=1))
    viable = viable[np.lexsort(after[viable].T)]  # equal rows are now neighbours
    opens_node = np.ones(len(viable), bool)
    opens_node[1:] = (after[viable[1:]] != after[viable[:-1]]).any(axis=1)
    child = np.full(len(after), NO_NODE)
    child[viable] = first_node + np.cumsum(opens_node) - 1
    return child.reshape(2, -1).T, after[viable[opens_node]]


@kernel
def _condition(
    first: np.ndarray, child: np.ndarray, chances: np.ndarray, solvable: bool
) -> tuple[np.ndarray, np.ndarray, float, int]:
    """Each branch's probability given the equations.

    Let Z(node) be the probability that the variables below the node complete the equations. A branch then has the mass
    Pr[x] * Z(child), Z(node) is the sum of its two masses, and its chance is its share of that sum. Z can underflow,
    so it is held as mantissa * 2^exponent.

    ``first`` and ``child`` are as in ``Diagram``, and branches of probability 0 are cut out of ``child`` in place.
    ``chances`` (m, 2) has Pr[x = 0] and Pr[x = 1] for each layer. Returns ``Diagram.chance``, the number of paths from
    each node to the leaf (nodes,), and the mantissa and exponent of Z(root).
    """
    chance = np.zeros((len(child), 2))
    paths = np.zeros(len(child))
    mantissa = np.zeros(len(child))
    exponent = np.zeros(len(child), np.int64)
    if solvable:
        mantissa[LEAF] = 1.0
        paths[LEAF] = 1.0
    mass = np.zeros(2)  # branch x of the present node has the mass mass[x] * 2^power[x]
    power = np.zeros(2, np.int64)
    for layer in range(len(chances) - 1, -1, -1):
        for node in range(first[layer], first[layer + 1]):
            for x in range(2):
                below = child[node, x]
                if below == NO_NODE or chances[layer, x] == 0 or mantissa[below] == 0:
                    child[node, x] = NO_NODE
                    mass[x] = 0.0
                    power[x] = _EXPONENT_OF_ZERO
                else:
                    own_mantissa, own_exponent = math.frexp(chances[layer, x])
                    mass[x] = own_mantissa * mantissa[below]
                    power[x] = own_exponent + exponent[below]
                    paths[node] += paths[below]
            top = max(power[0], power[1])
            total = math.ldexp(mass[0], power[0] - top) + math.ldexp(mass[1], power[1] - top)  # Z(node) / 2^top
            if total > 0:
                for x in range(2):
                    chance[node, x] = math.ldexp(mass[x] / total, power[x] - top)
                mantissa[node], extra = math.frexp(total)
                exponent[node] = top + extra
    return chance, paths, mantissa[ROOT], exponent[ROOT]


@lean_kernel
def _spread_needs(diagram: Diagram, reached: np.ndarray, need: np.ndarray) -> None:
    """Write the diagram's ``least_need`` and ``most_need`` from the root down, and cut off nodes that no path reaches.

    A branch passes its node's needs to its child, less the layer's weight if x = 1. ``reached`` (nodes,) starts False,
    and ``need`` (1, digits) is scratch. Both are written.
    """
    width = diagram.width
    reached[ROOT] = True
    for layer in range(len(diagram.order)):
        for node in range(diagram.first[layer], diagram.first[layer + 1]):
            for x in range(2):
                if not reached[node]:
                    diagram.child[node, x] = NO_NODE
                below = diagram.child[node, x]
                if below == NO_NODE:
                    continue
                add(width, need, 0, diagram.least_need, node, -x, diagram.weights, layer)
                if not reached[below] or compare(width, need, 0, diagram.least_need, below) < 0:
                    assign(width, diagram.least_need, below, need, 0)
                add(width, need, 0, diagram.most_need, node, -x, diagram.weights, layer)
                if not reached[below] or compare(width, need, 0, diagram.most_need, below) > 0:
                    assign(width, diagram.most_need, below, need, 0)
                reached[below] = True
