"""Sampling from a knapsack set (Theorem 4), by walking the counter's upper table from the root to the leaf.

At a node with tail U and demand c, branch x has the mass chance_x * U_x(c - w x). Thinning upward makes U(c) a little
more than the two together, and the samplers differ in what they do with that leftover.

- Rejecting the walk makes its probability telescope to Pr[x] / U_root, so the samples are exact at any thinning.
- Theorem 4 shares it between the branches. That multiplies each point's probability by a factor from 1 to 1 + thinning
  in each layer, so thinning = (1 + epsilon)^(1/m) - 1 is enough; the paper's 1/m^2 is not needed.
"""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from workbench.compiled import lean_kernel
from workbench.counting.counter import Table, TooLarge, refine, tabulate
from workbench.counting.diagram import Diagram, build
from workbench.counting.digits import add, assign, compare
from workbench.counting.sets import KnapsackSet
from workbench.errors import InputError, real, whole

MAX_ENTRIES = 500_000_000
_SLACK = 0.25  # the table may overstate the set by this much, which is what rejection then wastes
_BLOCK = 250_000  # random numbers drawn at a time


class Sampler(NamedTuple):
    diagram: Diagram
    table: Table
    lower: float  # on the set's probability given its equations
    rejects: bool = True

    def propose(self, walks: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One point for each walk, and which of them were not rejected."""
        diagram, dimension = self.diagram, len(self.diagram.order)
        points, kept = np.zeros((walks, dimension), np.int8), np.zeros(walks, np.bool_)
        graph = diagram.order, diagram.child, diagram.chance, diagram.weights, diagram.low
        demand, block = diagram.low[:1].repeat(2, axis=0), 1 + _BLOCK // (1 + dimension)
        for start in range(0, walks, block):
            part = slice(start, start + block)
            uniform = rng.random(points[part].shape)
            _walk(*graph, *self.table[:4], self.rejects, demand, uniform, points[part], kept[part])
        return points, kept


def sample(
    knapsack: KnapsackSet, p: Any, size: int = 1, rng: Any = None, *, epsilon: float | None = None
) -> np.ndarray:
    """Independent draws of x given that it is in the set: a 0/1 array with one row a sample.

    They are exact. With ``epsilon`` they come from Theorem 4's sampler, which rejects nothing and draws each point with
    its true probability times 1 +- epsilon. Where that sampler's table would not fit, the exact one stands in.
    """
    size, rng = whole(size, "size"), generator(rng)
    diagram = build(knapsack, p)
    if diagram.empty:
        raise InputError(f"cannot sample from {knapsack!r}: it is empty, or has probability 0 under this p")
    if (entries := size * max(1, knapsack.dimension)) > MAX_ENTRIES:
        raise InputError(
            f"{size:,} samples have {entries:,} entries, and the limit is {MAX_ENTRIES:,}: draw in batches"
        )
    sampler = exact_sampler(diagram)
    if sampler.table.value > 2 * sampler.lower:
        raise InputError(f"cannot sample from {knapsack!r}: its probability is under 1e-280, too small for floats")
    if epsilon is not None:
        thinning = math.expm1(math.log1p(real(epsilon, "epsilon", high=1, strict=True)) / max(1, knapsack.dimension))
        with contextlib.suppress(TooLarge):
            sampler = sampler._replace(table=tabulate(diagram, thinning, 0.0, True, keep=True), rejects=False)

    samples, done = np.empty((size, knapsack.dimension), np.int32), 0  # int8 would overflow in samples.T @ samples
    while done < size:
        points, kept = sampler.propose(min(size - done, 1 + 10 * _BLOCK // (1 + knapsack.dimension)), rng)
        samples[done : done + kept.sum()] = points[kept]
        done += kept.sum()
    return samples


def exact_sampler(diagram: Diagram) -> Sampler:
    """For a set that is not empty."""
    bracket = refine(diagram, _SLACK)
    return Sampler(diagram, tabulate(diagram, bracket.thinning, bracket.floor, True, keep=True), bracket.lower)


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a whole number of at least 0, or a NumPy Generator, not {rng!r:.60}") from None


@lean_kernel
def _reaching(sums: np.ndarray, start: int, stop: int, demand: np.ndarray, row: int, guess: int) -> int:
    """How many of a list's sums meet ``demand[row]``. It is usually as many as in the layer above."""
    low, high = start, stop
    for probe in (start + guess - 1, start + guess):
        if low <= probe < high:
            low, high = (probe + 1, high) if compare(sums, probe, demand, row) >= 0 else (low, probe)
    while low < high:
        probe = (low + high) // 2
        low, high = (probe + 1, high) if compare(sums, probe, demand, row) >= 0 else (low, probe)
    return low - start


@lean_kernel
def _walk(
    order: np.ndarray,
    child: np.ndarray,
    chance: np.ndarray,
    weights: np.ndarray,
    low: np.ndarray,
    sums: np.ndarray,
    tails: np.ndarray,
    span: np.ndarray,
    root_tail: float,
    rejects: bool,
    demand: np.ndarray,
    uniform: np.ndarray,
    points: np.ndarray,
    kept: np.ndarray,
) -> None:
    for walk in range(len(points)):
        node, tail, place = 0, root_tail, 0
        assign(demand, 0, low, 0)
        kept[walk] = True
        for layer in range(len(order)):
            zero, one = child[node, 0], child[node, 1]
            place = _reaching(sums, span[zero, 0], span[zero, 1], demand, 0, place) if zero >= 0 else 0
            tail_zero = tails[span[zero, 0] + place - 1] if place else 0.0
            level, mass_zero = uniform[walk, layer] * tail, chance[node, 0] * tail_zero
            if level >= mass_zero:
                add(demand, 1, demand, 0, -1, weights, layer)
                place = _reaching(sums, span[one, 0], span[one, 1], demand, 1, place) if one >= 0 else 0
                tail_one = tails[span[one, 0] + place - 1] if place else 0.0
                mass = mass_zero + chance[node, 1] * tail_one
                if level >= mass and not rejects:
                    level = (level - mass) / (tail - mass) * mass
                if not level < mass:
                    kept[walk] = False
                    break
                if level >= mass_zero:
                    points[walk, order[layer]] = 1
                    assign(demand, 0, demand, 1)
                    node, tail = one, tail_one
                    continue
            node, tail = zero, tail_zero
