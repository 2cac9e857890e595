"""The Bernstein bound:  Pr[w'x >= C | slice] <= inf over t >= 0 of E[exp(t (w'x - C)) | slice].

It holds because the exponential is never negative, and is at least 1 where w'x >= C. The expectation is called the
*moment* at t. On a slice it is a ratio of elementary symmetric polynomials. Their recursion is a pass over the diagram,
which takes O(m b) steps on the slice of b failures, and serves as well for unequal p, for other equations and for none.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from workbench.clock import Deadline
from workbench.compiled import lean_kernel
from workbench.counting.diagram import NO_NODE, ROOT, TINY, Diagram, build
from workbench.counting.results import UPPER_ONLY, Probability
from workbench.counting.sets import KnapsackSet

_GROWTH = 4  # of t, while we look for one that is past the minimum
_LARGEST_T = 1e15  # with weights of at most 1, rounding swamps the bound from here on
_T_TOLERANCE = 1e-6  # every t gives a true bound, so this affects only how tight it is


def bernstein(knapsack: KnapsackSet, p: Any, *, time_limit: float | None = None) -> Probability:
    """The Bernstein upper bound on the probability that x is in a knapsack set.

    Parameters
    ----------
    knapsack : KnapsackSet
    p : float or array_like of shape (m,)
        The x_i are independent, and 1 with probability ``p`` or ``p[i]``.
    time_limit : float, optional
        In seconds. At the limit or at Ctrl-C, the bound is that of the best t so far.

    Returns
    -------
    Probability
        An upper bound only, which is 0 for an empty set. ``conditional`` has the bound given the set's equations.

    Examples
    --------
    The true probability here is 0.019.

    >>> import workbench as wb
    >>> round(wb.counting.bernstein(wb.KnapsackSet([1, 2, 3], 4), p=0.1).upper, 2)
    0.09
    """
    return bernstein_by(Deadline(time_limit), knapsack, p)


def bernstein_by(deadline: Deadline, knapsack: KnapsackSet, p: Any) -> Probability:
    """``bernstein``, under a deadline that the caller may share between several bounds."""
    diagram = build(knapsack, p)
    if diagram.empty:
        conditional = 0.0
    elif diagram.certain:
        conditional = 1.0
    else:
        conditional = _least_moment(knapsack, diagram, deadline)
    return Probability(
        lower=0.0,
        upper=diagram.joint_upper(conditional),
        conditional=(0.0, conditional),
        converged=not deadline.stopped,
        guarantee=UPPER_ONLY,
        method="the Bernstein bound",
        inputs=repr(knapsack),
    )


def _least_moment(knapsack: KnapsackSet, diagram: Diagram, deadline: Deadline) -> float:
    """The least moment at any t that the search tries before the deadline, rounded up."""
    weights, threshold = _scaled_inequality(knapsack, diagram)
    spread = np.abs(weights).sum() + abs(threshold)
    log_chance = np.log(np.maximum(diagram.chance, TINY))
    log_moments = np.zeros(len(diagram.child))
    log_bounds = [0.0]  # at t = 0 the moment is 1

    def log_bound(t: float) -> float:
        deadline.check()
        largest_term = t * spread - math.log(TINY)  # no number in the pass is larger, so this limits its rounding
        log_moment = _log_moment(diagram.first, diagram.child, log_chance, t * weights, log_moments)
        bound = log_moment - t * threshold + diagram.rounding * largest_term
        log_bounds.append(bound)
        return bound

    with deadline:
        # The logarithm of the moment is convex in t, so its minimum lies before its first rise.
        t = 1.0
        here = log_bound(t)
        further = log_bound(_GROWTH * t)
        while further < here and t < _LARGEST_T:
            t *= _GROWTH
            here = further
            further = log_bound(_GROWTH * t)
        minimize_scalar(log_bound, bounds=(0, _GROWTH * t), method="bounded", options={"xatol": _T_TOLERANCE})
    return max(math.exp(min(log_bounds)), TINY)


def _scaled_inequality(knapsack: KnapsackSet, diagram: Diagram) -> tuple[np.ndarray, float]:
    """The weights in the layers' order, and the threshold, scaled so that the heaviest weight is 1 or -1."""
    heaviest = diagram.order[-1]
    unit = abs(knapsack._integer_weights[heaviest])
    weights = np.array([knapsack._integer_weights[variable] / unit for variable in diagram.order])
    threshold = Fraction(knapsack.threshold) / abs(Fraction(knapsack.weights[heaviest]))
    return weights, float(threshold)


@lean_kernel
def _log_moment(
    first: np.ndarray, child: np.ndarray, log_chance: np.ndarray, exponents: np.ndarray, log_moments: np.ndarray
) -> float:
    """log E[exp(exponents @ x)] given the equations, by M = chance_0 * M_0 + chance_1 * exp(exponent) * M_1.

    ``first`` and ``child`` are as in ``Diagram``, and ``log_chance`` (nodes, 2) is the logarithm of its ``chance``.
    ``exponents`` (m,) is in the layers' order. ``log_moments`` (nodes,) is written, and must be 0 at the leaf.
    """
    for layer in range(len(exponents) - 1, -1, -1):
        for node in range(first[layer], first[layer + 1]):
            from_zero = -np.inf
            from_one = -np.inf
            if child[node, 0] != NO_NODE:
                from_zero = log_chance[node, 0] + log_moments[child[node, 0]]
            if child[node, 1] != NO_NODE:
                from_one = log_chance[node, 1] + log_moments[child[node, 1]] + exponents[layer]
            log_moments[node] = np.logaddexp(from_zero, from_one)
    return log_moments[ROOT]
