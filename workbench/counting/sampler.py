"""Sampling from a knapsack set (Theorem 4), by walking the diagram from the root to the leaf.

A *walk* is steered by the tails U of an upward pass of the counter. At a node, with the need c, the branch x has the
mass chance_x * U_x(c - w x), and the walk takes it in proportion to that mass. Thinning upward makes the node's own
U(c) a little more than the two masses together. The two samplers differ in what they do with that leftover.

- The exact sampler rejects the walk. A point's probability then telescopes to Pr[x] / U(root), at any thinning.
- Theorem 4 shares it between the branches. That multiplies each point's probability by a factor from 1 to 1 + rate in
  each layer. So a rate of (1 + epsilon)^(1/m) - 1 is enough, and the paper's exponent 1/m^2 is not needed.

A union, such as Theorem 4's over several totals, is sampled by picking a set in proportion to its upper count. If an
earlier set holds the point too, the point is dropped, so that each point has one way to be drawn.
"""

import math
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.compiled import inlined_kernel, lean_kernel
from workbench.counting.counter import refine
from workbench.counting.diagram import NO_NODE, ROOT, Diagram, build
from workbench.counting.digits import add, assign
from workbench.counting.sets import KnapsackSet, same_dimension
from workbench.counting.tails import MAX_BYTES, Pass, Tails, Thinning, TooLarge, run_pass, tail_at
from workbench.errors import InputError, real, whole

MAX_ENTRIES = 500_000_000  # of the array that ``sample`` returns
_SLACK = 0.25  # the tails may overstate the set by this much, which is what rejection then wastes
_LEAST_KEPT = 0.5  # of the walks; given _SLACK, fewer are kept only if the tails have underflowed
_LEAP = 8  # zeros that a walk tries to take at once; a power of 2
_BATCH_ENTRIES = 4_000_000  # drawn at a time
_ENTRIES_A_WALK = 10  # the memory that a walk takes besides its point


class Leaps(NamedTuple):
    """Where ``_LEAP`` zeros in a row lead from each node. Failures are rare, so most of a walk is such runs."""

    node: np.ndarray  # (nodes,): the node that they reach, or NO_NODE
    chance: np.ndarray  # (nodes,): their probability


class Walks(NamedTuple):
    """The state of many walks."""

    node: np.ndarray  # (walks,): where each stands, or NO_NODE once it is rejected
    level: np.ndarray  # (walks,): a random number, uniform between 0 and the node's tail at the walk's need
    need: np.ndarray  # (walks + 1, digits): the last row is scratch
    points: np.ndarray  # (walks, m): the values chosen so far


class Sampler(NamedTuple):
    """What it takes to draw from one set."""

    knapsack: KnapsackSet
    diagram: Diagram
    upward: Pass  # with its tails kept
    lower: float  # on the set's probability given its equations
    rejects: bool = True  # or else it shares the leftover out, as in Theorem 4

    def walk(self, size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The points of so many walks, with shape (size, m), and whether each walk was kept."""
        walks = Walks(
            node=np.full(size, ROOT, np.int64),
            level=self.upward.value * rng.random(size),
            need=np.tile(self.diagram.least_need[ROOT], (size + 1, 1)),
            points=np.zeros((size, self.knapsack.dimension), np.int8),
        )
        _walk_to_leaf(self.diagram, self.upward.tails, _leaps(self.diagram), walks, self.rejects, rng)
        return walks.points, walks.node != NO_NODE

    @property
    def nbytes(self) -> int:
        """The memory that its arrays take."""
        fields = (*self.diagram, *self.upward.tails)
        return sum(field.nbytes for field in fields if isinstance(field, np.ndarray))


def sample(
    knapsack: KnapsackSet | Iterable[KnapsackSet],
    p: Any,
    size: int = 1,
    rng: Any = None,
    *,
    epsilon: float | None = None,
    time_limit: float | None = None,
) -> np.ndarray:
    """Independent draws of x, given that it is in a knapsack set, or in any of several.

    Parameters
    ----------
    knapsack : KnapsackSet, or a list of them
    p : float or array_like of shape (m,)
        Before the conditioning, the x_i are independent, and 1 with probability ``p`` or ``p[i]``.
    size : int
        The number of draws.
    rng : int or numpy.random.Generator, optional
        A seed gives the same draws again.
    epsilon : float, optional
        Without it the draws are exact. With it they come from Theorem 4's sampler, which rejects no walk, and draws
        each point with its true probability times 1 +- epsilon. Where that would not fit, the exact sampler stands in.
    time_limit : float, optional
        In seconds. At the limit or at Ctrl-C, the rows drawn so far are returned, with a warning.

    Returns
    -------
    ndarray of 0 and 1, shape (size, m)
        One draw in each row.

    Raises
    ------
    InputError
        If the set has probability 0, or one too small for floats.

    Examples
    --------
    >>> import workbench as wb
    >>> knapsack = wb.KnapsackSet([1, 2, 3], 4, failures=2)
    >>> draws = wb.sample(knapsack, p=0.001, size=100, rng=0)
    >>> sorted(set(map(tuple, draws.tolist())))
    [(0, 1, 1), (1, 0, 1)]
    """
    sets = [knapsack] if isinstance(knapsack, KnapsackSet) else same_dimension(knapsack)
    size = whole(size, "size")
    rng = generator(rng)
    deadline = Deadline(time_limit)
    dimension = sets[0].dimension if sets else 0
    rate = None
    if epsilon is not None:
        epsilon = real(epsilon, "epsilon", high=1, strict=True)
        rate = math.expm1(math.log1p(epsilon) / max(1, dimension))
    entries = size * max(1, dimension)
    if entries > MAX_ENTRIES:
        raise InputError(
            f"{size:,} samples have {entries:,} entries, and the limit is {MAX_ENTRIES:,}: draw in batches"
        )

    samples = np.empty((size, dimension), np.int32)  # int8 would overflow in samples.T @ samples
    done = 0
    with deadline:
        members = samplers(sets, p, deadline, rate)
        _check_drawable(sets, members)
        while done < size:
            batch = min(size - done, walks_within(_BATCH_ENTRIES, dimension))
            points, kept = propose(members, batch, rng, deadline)
            points = points[kept]
            if len(members) > 1:  # they come set by set
                points = rng.permutation(points)
            samples[done : done + len(points)] = points
            done += len(points)
    if done < size:
        warnings.warn(f"{deadline.stopped}: only {done:,} of {size:,} samples were drawn", RuntimeWarning, stacklevel=2)
    return samples[:done]


def _check_drawable(sets: list[KnapsackSet], members: list[Sampler]) -> None:
    """Refuse a union from which walks would never, or hardly ever, bring back a point."""
    subject = repr(sets[0]) if len(sets) == 1 else f"a union of {len(sets)} sets"
    if not members:
        raise InputError(f"cannot sample from {subject}: it is empty, or has probability 0 under this p")
    least_kept = [sampler.lower / sampler.upward.value for sampler in members]
    if _shares(members) @ least_kept < _LEAST_KEPT:
        raise InputError(f"cannot sample from {subject}: its probability is under 1e-280, too small for floats")


def walks_within(entries: int, dimension: int) -> int:
    """How many walks take about as much memory as so many entries of an array."""
    return 1 + entries // (_ENTRIES_A_WALK + dimension)


def generator(rng: Any) -> np.random.Generator:
    """A user's ``rng``, which is a seed, a Generator or None, as a Generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng must be a whole number of at least 0, or a NumPy Generator, not {rng!r:.60}") from None


def samplers(sets: list[KnapsackSet], p: Any, deadline: Deadline, rate: float | None = None) -> list[Sampler]:
    """A sampler for each set that is not empty, the likeliest set first. With a ``rate`` they are Theorem 4's."""
    members = []
    total_bytes = 0
    for knapsack in sets:
        deadline.check()
        diagram = build(knapsack, p)
        if diagram.empty:
            continue
        sampler = _sampler(knapsack, diagram, rate, deadline)
        members.append(sampler)
        total_bytes += sampler.nbytes
        if total_bytes > 2 * MAX_BYTES:
            raise InputError(
                f"the tables of {len(members):,} of the {len(sets):,} sets already take {total_bytes / 1e6:,.0f} MB, "
                f"and the limit is {2 * MAX_BYTES / 1e6:,.0f} MB"
            )
    if not members:
        return []
    return [members[k] for k in np.argsort(-_shares(members), kind="stable")]


def _sampler(knapsack: KnapsackSet, diagram: Diagram, rate: float | None, deadline: Deadline) -> Sampler:
    """Theorem 4's sampler at this rate of thinning. If there is no rate, or its tails do not fit, the exact one."""
    *_, coarse = refine(diagram, _SLACK, deadline)
    if rate is not None:
        try:
            fine = run_pass(diagram, Thinning(rate, floor=0.0, upward=True), deadline, keep=True)
            return Sampler(knapsack, diagram, fine, coarse.lower, rejects=False)
        except TooLarge:
            pass
    return Sampler(knapsack, diagram, run_pass(diagram, coarse.thinning, deadline, keep=True), coarse.lower)


def _shares(members: list[Sampler]) -> np.ndarray:
    """Each set's upper count as a share of their total. The counts are scaled first, since they may underflow."""
    top = max(sampler.diagram.exponent for sampler in members)
    counts = np.zeros(len(members))
    for k, sampler in enumerate(members):
        counts[k] = math.ldexp(sampler.upward.value * sampler.diagram.mantissa, sampler.diagram.exponent - top)
    return counts / counts.sum()


def propose(
    members: list[Sampler], walks: int, rng: np.random.Generator, deadline: Deadline
) -> tuple[np.ndarray, np.ndarray]:
    """The points of so many walks in a union, set by set, with shape (walks, m), and whether each is kept.

    A point is kept if its walk was not rejected, and no earlier set holds it.
    """
    deadline.check()
    if len(members) == 1:
        return members[0].walk(walks, rng)
    walks_by_set = rng.multinomial(walks, _shares(members))
    drawn = [sampler.walk(size, rng) for sampler, size in zip(members, walks_by_set, strict=True)]
    points = np.concatenate([set_points for set_points, _ in drawn])
    kept = np.concatenate([set_kept for _, set_kept in drawn])

    sparse_points = sparse.csr_array(points)
    for sampler, end in zip(members, np.cumsum(walks_by_set), strict=True):
        deadline.check()
        from_later_sets = end + np.flatnonzero(kept[end:])
        if len(from_later_sets):
            kept[from_later_sets] = ~sampler.knapsack._holds(sparse_points[from_later_sets])
    return points, kept


def _leaps(diagram: Diagram) -> Leaps:
    """Found by doubling: 2n zeros are n zeros, and n more from where those end.

    A run that meets NO_NODE stays there. As an index that is the leaf, which has no branch and so a chance of 0.
    """
    node = diagram.child[:, 0]
    chance = diagram.chance[:, 0]
    zeros = 1
    while zeros < _LEAP:
        chance = chance * chance[node]
        node = node[node]
        zeros *= 2
    return Leaps(node, chance)


@lean_kernel
def _walk_to_leaf(
    diagram: Diagram, tails: Tails, leaps: Leaps, walks: Walks, rejects: bool, rng: np.random.Generator
) -> None:
    """Take all ``walks`` from the root to the leaf, writing them. They go layer by layer, for the sake of the cache.

    A walk's level picks the branch in whose mass it falls, and the mass for x = 0 comes first. So a level below the
    mass of a whole run of zeros picks each of them, and one look-up takes the walk past them all.
    """
    for layer in range(len(diagram.order)):
        for walk in range(len(walks.node)):
            node = walks.node[walk]
            has_leapt_ahead = node >= diagram.first[layer + 1]
            if node == NO_NODE or has_leapt_ahead:
                continue
            if layer % _LEAP == 0:
                mass_of_zeros = leaps.chance[node] * tail_at(diagram.width, tails, leaps.node[node], walks.need, walk)
                if walks.level[walk] < mass_of_zeros:
                    walks.node[walk] = leaps.node[node]
                    walks.level[walk] /= leaps.chance[node]
                    continue
            _take_branch(diagram, tails, walks, walk, layer, rejects, rng)


@inlined_kernel
def _take_branch(
    diagram: Diagram, tails: Tails, walks: Walks, walk: int, layer: int, rejects: bool, rng: np.random.Generator
) -> None:
    """Move one of the ``walks`` down one layer, writing it.

    The node's tail is split into the mass for x = 0, then the mass for x = 1, and then the leftover. The walk goes
    where its level falls. After x = 0 the level is still uniform, and is only rescaled. After x = 1 it is drawn anew.
    """
    width = diagram.width
    node = walks.node[walk]
    level = walks.level[walk]
    mass_zero = diagram.chance[node, 0] * tail_at(width, tails, diagram.child[node, 0], walks.need, walk)
    if level >= mass_zero:
        scratch = len(walks.node)
        add(width, walks.need, scratch, walks.need, walk, -1, diagram.weights, layer)
        tail_one = tail_at(width, tails, diagram.child[node, 1], walks.need, scratch)
        mass_both = mass_zero + diagram.chance[node, 1] * tail_one
        if level >= mass_both and not rejects:  # share the leftover out, by drawing again
            level = rng.random() * mass_both
        if level >= mass_zero:
            walks.points[walk, diagram.order[layer]] = 1
            assign(width, walks.need, walk, walks.need, scratch)
            walks.node[walk] = diagram.child[node, 1] if level < mass_both else NO_NODE
            walks.level[walk] = rng.random() * tail_one
            return
    walks.node[walk] = diagram.child[node, 0]
    walks.level[walk] = level / diagram.chance[node, 0]
