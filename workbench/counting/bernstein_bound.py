"""The Bernstein bound:  Pr[w'x >= C | slice] <= inf over t >= 0 of E[exp(t (w'x - C)) | slice].

On a slice the expectation is a ratio of elementary symmetric polynomials. Their recursion is a pass over the diagram,
which takes O(m b) steps, and serves as well for unequal p, for other equations and for none.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from workbench.clock import Deadline
from workbench.compiled import lean_kernel
from workbench.counting.diagram import TINY, Diagram, build
from workbench.counting.results import UPPER_ONLY, Probability
from workbench.counting.sets import KnapsackSet


def bernstein(knapsack: KnapsackSet, p: Any, *, time_limit: float | None = None) -> Probability:
    """An upper bound on Pr[x in the set]. ``conditional`` has it given the slice. An empty set gets 0.

    A time limit or Ctrl-C returns the bound at the best t so far.
    """
    return bernstein_by(Deadline(time_limit), knapsack, p)


def bernstein_by(deadline: Deadline, knapsack: KnapsackSet, p: Any) -> Probability:
    diagram = build(knapsack, p)
    conditional = 0.0 if diagram.empty else _least_moment(knapsack, diagram, deadline)
    return Probability(
        lower=0.0,
        upper=diagram.joint(0.0, conditional)[1],
        conditional=(0.0, conditional),
        converged=not deadline.stopped,
        guarantee=UPPER_ONLY,
        method="the Bernstein bound",
        inputs=repr(knapsack),
    )


def _least_moment(knapsack: KnapsackSet, diagram: Diagram, deadline: Deadline) -> float:
    if diagram.certain:
        return 1.0
    integers = [knapsack._integers[i] for i in diagram.order]
    unit = abs(integers[-1])  # the largest
    weights = np.array([integer / unit for integer in integers])
    threshold = float(Fraction(knapsack.threshold) / abs(Fraction(knapsack.weights[diagram.order[-1]])))
    log_chance, moments = np.log(np.maximum(diagram.chance, TINY)), np.zeros(len(diagram.child))
    spread, tried = np.abs(weights).sum() + abs(threshold), [0.0]

    def log_bound(t: float) -> float:
        deadline.check()
        rounding = diagram.rounding * (t * spread - math.log(TINY))  # no number in the pass is larger than this sum
        moment = _log_moment(diagram.first, diagram.child, log_chance, t * weights, moments)
        tried.append(moment - t * threshold + rounding)
        return tried[-1]

    with deadline:
        top, at_top = 1.0, log_bound(1.0)
        while (further := log_bound(4 * top)) < at_top and top < 1e15:  # convex: the minimum is before the first rise
            top, at_top = 4 * top, further
        minimize_scalar(log_bound, bounds=(0, 4 * top), method="bounded", options={"xatol": 1e-6})
    return max(math.exp(min(tried)), TINY)


@lean_kernel
def _log_moment(
    first: np.ndarray, child: np.ndarray, log_chance: np.ndarray, exponents: np.ndarray, moments: np.ndarray
) -> float:
    for layer in range(len(exponents) - 1, -1, -1):
        for node in range(first[layer], first[layer + 1]):
            zero, one = child[node, 0], child[node, 1]
            without = log_chance[node, 0] + moments[zero] if zero >= 0 else -np.inf
            including = log_chance[node, 1] + moments[one] + exponents[layer] if one >= 0 else -np.inf
            moments[node] = np.logaddexp(without, including)
    return moments[0]
