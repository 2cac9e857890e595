"""Sampling from a knapsack set (Theorem 4), by walking the counter's upper table from the root to the leaf.

At a node with tail U and demand c, branch x has the mass chance_x * U_x(c - w x). Thinning upward makes U(c) a little
more than the two together, and the samplers differ in what they do with that leftover.

- Rejecting the walk makes its probability telescope to Pr[x] / U_root, so the samples are exact at any thinning.
- Theorem 4 shares it between the branches. That multiplies each point's probability by a factor from 1 to 1 + thinning
  in each layer, so thinning = (1 + epsilon)^(1/m) - 1 is enough; the paper's 1/m^2 is not needed.

A union, such as Theorem 4's over several totals, is sampled by picking a set in proportion to its table's root. If an
earlier set holds the point too, it is dropped, so that each point has one way to be drawn.
"""

import contextlib
import math
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.compiled import inner_kernel, lean_kernel
from workbench.counting.counter import MAX_BYTES, Table, TooLarge, refine, tabulate
from workbench.counting.diagram import Diagram, build
from workbench.counting.digits import add, assign, compare
from workbench.counting.sets import KnapsackSet, same_dimension
from workbench.errors import InputError, real, whole

MAX_ENTRIES = 500_000_000
_SLACK = 0.25  # the table may overstate the set by this much, which is what rejection then wastes
_LEAP = 8  # zeros that a walk tries to take at once; a power of 2
_BLOCK = 4_000_000  # entries drawn at a time


class Sampler(NamedTuple):
    diagram: Diagram
    table: Table
    lower: float  # on the set's probability given its equations
    rejects: bool = True

    def propose(self, walks: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One point for each walk, and which of them were not rejected."""
        diagram, table = self.diagram, self.table
        leap, leap_chance = diagram.child[:, 0], diagram.chance[:, 0]
        for _ in range(_LEAP.bit_length() - 1):
            leap, leap_chance = leap[leap], leap_chance * leap_chance[leap]
        points, nodes = np.zeros((walks, len(diagram.order)), np.int8), np.zeros(walks, np.int64)
        state = nodes, table.value * rng.random(walks), diagram.low[:1].repeat(walks + 1, axis=0), points
        _walk(diagram.width, diagram[:5], (leap, leap_chance), table[:3], state, self.rejects, rng)
        return points, nodes >= 0


Member = tuple[KnapsackSet, Sampler]


def sample(
    knapsack: KnapsackSet | Iterable[KnapsackSet],
    p: Any,
    size: int = 1,
    rng: Any = None,
    *,
    epsilon: float | None = None,
    time_limit: float | None = None,
) -> np.ndarray:
    """Independent draws of x given that it is in the set, or in any of a list: a 0/1 array with one row a sample.

    They are exact. With ``epsilon`` they come from Theorem 4's sampler, which rejects no walk and draws each point with
    its true probability times 1 +- epsilon. Where that sampler's table would not fit, the exact one stands in.

    A time limit or Ctrl-C returns the rows drawn so far, with a warning.
    """
    sets = [knapsack] if isinstance(knapsack, KnapsackSet) else same_dimension(knapsack)
    size, rng, deadline = whole(size, "size"), generator(rng), Deadline(time_limit)
    m, subject = sets[0].dimension if sets else 0, repr(sets[0]) if len(sets) == 1 else f"a union of {len(sets)} sets"
    if epsilon is not None:
        thinning = math.expm1(math.log1p(real(epsilon, "epsilon", high=1, strict=True)) / max(1, m))
    if (entries := size * max(1, m)) > MAX_ENTRIES:
        raise InputError(
            f"{size:,} samples have {entries:,} entries, and the limit is {MAX_ENTRIES:,}: draw in batches"
        )

    samples, done = np.empty((size, m), np.int32), 0  # int8 would overflow in samples.T @ samples
    with deadline:
        members = samplers(sets, p, deadline, None if epsilon is None else thinning)
        if not members:
            raise InputError(f"cannot sample from {subject}: it is empty, or has probability 0 under this p")
        if _masses(members) @ [sampler.lower / sampler.table.value for _, sampler in members] < 0.5:
            raise InputError(f"cannot sample from {subject}: its probability is under 1e-280, too small for floats")
        while done < size:
            points, kept = propose(members, min(size - done, 1 + _BLOCK // (10 + m)), rng, deadline)
            samples[done : done + kept.sum()] = points[kept] if len(members) == 1 else rng.permutation(points[kept])
            done += kept.sum()
    if done < size:
        warnings.warn(f"{deadline.stopped}: only {done:,} of {size:,} samples were drawn", RuntimeWarning, stacklevel=2)
    return samples[:done]


def samplers(sets: list[KnapsackSet], p: Any, deadline: Deadline, thinning: float | None = None) -> list[Member]:
    """A sampler for each set that is not empty; with ``thinning``, Theorem 4's. The largest go first."""
    members, size = [], 0
    for knapsack in sets:
        deadline.check()
        diagram = build(knapsack, p)
        if diagram.empty:
            continue
        *_, coarse = refine(diagram, _SLACK, deadline)
        table = tabulate(diagram, coarse.thinning, coarse.floor, True, keep=True, deadline=deadline)
        sampler = Sampler(diagram, table, coarse.lower)
        if thinning is not None:
            with contextlib.suppress(TooLarge):
                table = tabulate(diagram, thinning, 0.0, True, keep=True, deadline=deadline)
                sampler = Sampler(diagram, table, coarse.lower, rejects=False)
        members.append((knapsack, sampler))
        size += sum(array.nbytes for array in (*diagram[:8], *table[:3]))
        if size > 2 * MAX_BYTES:
            raise InputError(
                f"the tables of {len(members):,} of the {len(sets):,} sets already take {size / 1e6:,.0f} MB, "
                f"and the limit is {2 * MAX_BYTES / 1e6:,.0f} MB"
            )
    return [members[k] for k in np.argsort(-_masses(members), kind="stable")] if members else []


def _masses(members: list[Member]) -> np.ndarray:
    """Each table's share of their total, however small that is."""
    top = max(sampler.diagram.exponent for _, sampler in members)
    masses = np.array([math.ldexp(s.table.value * s.diagram.mantissa, s.diagram.exponent - top) for _, s in members])
    return masses / masses.sum()


def propose(
    members: list[Member], walks: int, rng: np.random.Generator, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray]:
    """One point for each walk, set by set, and which of them were neither rejected nor held by an earlier set."""
    deadline.check()
    if len(members) == 1:
        return members[0][1].propose(walks, rng)
    shares = rng.multinomial(walks, _masses(members))
    drawn = [sampler.propose(share, rng) for (_, sampler), share in zip(members, shares, strict=True)]
    points, kept = (np.concatenate(arrays) for arrays in zip(*drawn, strict=True))
    ones = sparse.csr_array(points)
    for (knapsack, _), stop in zip(members, np.cumsum(shares), strict=True):
        deadline.check()
        later = stop + np.flatnonzero(kept[stop:])
        if len(later):
            kept[later] = ~knapsack._holds(ones[later])
    return points, kept


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a whole number of at least 0, or a NumPy Generator, not {rng!r:.60}") from None


@inner_kernel
def _tail(width: tuple, table: tuple, node: int, demand: np.ndarray, row: int) -> float:
    """The node's tail at ``demand[row]``."""
    if node < 0:
        return 0.0
    sums, tails, span = table
    last, length = span[node, 0], span[node, 1] - span[node, 0]
    if length == 0 or compare(width, sums, last, demand, row) < 0:
        return 0.0
    while length > 1:
        half = length >> 1
        last += half * (compare(width, sums, last + half, demand, row) >= 0)
        length -= half
    return tails[last]


@lean_kernel
def _walk(
    width: tuple, diagram: tuple, leaps: tuple, table: tuple, walks: tuple, rejects: bool, rng: np.random.Generator
) -> None:
    """All walks take each layer together, while its lists are in the cache. A rejected walk ends at node -1.

    A walk's level is uniform below its tail, and picks the branch in whose mass it falls. It stays uniform along a run
    of zeros, so one look-up can tell that the next few variables are all 0.
    """
    order, first, child, chance, weights = diagram
    leap, leap_chance = leaps
    nodes, levels, demand, points = walks
    spare = len(nodes)  # the last row of demand
    for layer in range(len(order)):
        for walk in range(len(nodes)):
            node, level = nodes[walk], levels[walk]
            if not 0 <= node < first[layer + 1]:
                continue
            if layer % _LEAP == 0 and level < leap_chance[node] * _tail(width, table, leap[node], demand, walk):
                nodes[walk], levels[walk] = leap[node], level / leap_chance[node]
                continue
            mass_zero = chance[node, 0] * _tail(width, table, child[node, 0], demand, walk)
            if level >= mass_zero:
                add(width, demand, spare, demand, walk, -1, weights, layer)
                tail_one = _tail(width, table, child[node, 1], demand, spare)
                mass = mass_zero + chance[node, 1] * tail_one
                if level >= mass and not rejects:
                    level = rng.random() * mass
                if level >= mass_zero:
                    points[walk, order[layer]] = 1
                    assign(width, demand, walk, demand, spare)
                    nodes[walk], levels[walk] = child[node, 1] if level < mass else -1, rng.random() * tail_one
                    continue
            nodes[walk], levels[walk] = child[node, 0], level / chance[node, 0]
