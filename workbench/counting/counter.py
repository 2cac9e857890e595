"""The deterministic counter (Theorems 2 and 3, Corollary 1).

One pass over the diagram, in ``tails``, thins its lists either upward or downward. So two passes bracket the set's
probability. Each of the m layers loses a factor of at most 1 + rate, so the paper's rate of (1 + epsilon)^(1/m) - 1
always brings a pass within a factor 1 + epsilon of the truth.

Far less is usually lost. So ``refine`` starts with a coarse rate, and stops as soon as the two bounds meet. It takes
the last lower bound as the floor of the next thinning, because detail far below the answer cannot matter.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from workbench.clock import Deadline
from workbench.counting.diagram import RESOLVED, Diagram, build
from workbench.counting.results import CERTIFIED, Probability
from workbench.counting.sets import KnapsackSet
from workbench.counting.tails import MAX_STEPS, Thinning, TooLarge, run_pass
from workbench.errors import real

_FIRST_RATE = 0.1
_MAX_FIRST_STEPS = MAX_STEPS // 20  # finer passes must still fit after the first
_AIM = 0.8  # the next pass aims at this share of the gap that is wanted, so that it seldom falls just short
_FASTEST_FALL = 1 / 16  # of the rate, from one pass to the next
_FLOOR_SAVING = 20  # a pass with no floor yet may be this much larger than it would be with one
_TELLING_STEPS = 3_000_000  # a pass of this size predicts the size of finer ones


class Bracket(NamedTuple):
    """Bounds on a set's probability given its equations."""

    lower: float
    upper: float
    thinning: Thinning  # of the pass that gave the upper bound


def count(knapsack: KnapsackSet, p: Any, epsilon: float = 0.01, *, time_limit: float | None = None) -> Probability:
    """Certified bounds on the probability that x is in a knapsack set.

    Parameters
    ----------
    knapsack : KnapsackSet
    p : float or array_like of shape (m,)
        The x_i are independent, and 1 with probability ``p`` or ``p[i]``.
    epsilon : float
        The accuracy: the counter stops when ``upper <= (1 + epsilon) * lower``.
    time_limit : float, optional
        In seconds. At the limit or at Ctrl-C, the bounds are those of the last whole pass.

    Returns
    -------
    Probability
        Rounding errors are inside the bounds. They leave it not ``converged`` only for a probability under 1e-280, or
        an epsilon under about 1e-14 * m.

    Raises
    ------
    InputError
        If the count would need too much memory or time. The message gives the size and the limit.

    Examples
    --------
    >>> import workbench as wb
    >>> result = wb.count(wb.KnapsackSet([1, 2, 3], 4), p=0.1)
    >>> round(result.lower, 6), round(result.upper, 6)
    (0.019, 0.019)
    """
    return count_by(Deadline(time_limit), knapsack, p, real(epsilon, "epsilon", strict=True))


def count_by(deadline: Deadline, knapsack: KnapsackSet, p: Any, epsilon: float) -> Probability:
    """``count``, under a deadline that the caller may share between several counts."""
    diagram = build(knapsack, p)
    conditional = (0.0, 1.0)
    with deadline:
        for bracket in refine(diagram, epsilon, deadline):
            conditional = (bracket.lower, bracket.upper)
    lower = diagram.joint_lower(conditional[0])
    upper = diagram.joint_upper(conditional[1])
    has_equations = knapsack.failures is not None or len(knapsack.rows) > 0
    if diagram.certain and not has_equations:  # the set is the whole cube, so rounding has no part in it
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
    """Yield the bounds of ever finer passes, until they are within a factor 1 + epsilon.

    The *gap* is log(upper / lower). It is about proportional to the rate of thinning, which tells the next rate.
    """
    thinning = Thinning(rate=_FIRST_RATE, floor=0.0, upward=True)
    if diagram.empty or diagram.certain:
        exact = 1.0 if diagram.certain else 0.0
        yield Bracket(exact, exact, thinning)
        return

    # Each bound is widened twice for rounding, here and in its joint probability, so the gap leaves room for that.
    wanted_gap = max(math.log1p(epsilon) - 5 * diagram.rounding, diagram.rounding)
    finest_rate = wanted_gap / (8 * len(diagram.order))  # well past the paper's: any gap that is left is rounding
    max_steps = _MAX_FIRST_STEPS
    while True:
        below = run_pass(diagram, thinning._replace(upward=False), deadline, max_steps=max_steps)
        above = run_pass(diagram, thinning, deadline, max_steps=max_steps)
        lower = below.value * (1 - diagram.rounding)
        upper = min(above.value * (1 + diagram.rounding), 1.0)
        yield Bracket(lower, upper, thinning)

        gap = math.log(above.value / below.value) if below.value else math.inf
        if gap <= wanted_gap or above.value < RESOLVED or thinning.rate < finest_rate:
            return
        if above.steps > _TELLING_STEPS:
            _check_final_size(diagram, thinning, above.steps * min(gap, 1) / wanted_gap)
        fall = max(_AIM * wanted_gap / gap, _FASTEST_FALL)
        thinning = Thinning(rate=thinning.rate * fall, floor=below.value, upward=True)
        max_steps = MAX_STEPS


def _check_final_size(diagram: Diagram, thinning: Thinning, steps: float) -> None:
    """Refuse now a count whose last pass would be too large. ``steps`` is its size as projected from the present."""
    if not thinning.floor:
        steps /= _FLOOR_SAVING
    steps = min(steps, diagram.most_sums.sum())
    if steps > MAX_STEPS:
        raise TooLarge(f"counting needs about {steps:.2g} steps, and the limit is {MAX_STEPS:.2g}: raise epsilon")
