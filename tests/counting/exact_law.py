"""The oracle for the counting tests: every point of the cube, in exact fractions."""

import itertools
import math
from fractions import Fraction

import numpy as np

from workbench import KnapsackSet

WEIGHTS = {
    "real": lambda rng, m: rng.normal(size=m).tolist(),
    "ties": lambda rng, m: rng.integers(-3, 4, m).tolist(),
    "decimals": lambda rng, m: (rng.integers(0, 6, m) / 10).tolist(),
    "huge integers": lambda rng, m: [int(a) * 10**40 + int(b) for a, b in rng.integers(-2, 3, (m, 2))],
    "all scales": lambda rng, m: rng.choice([1.7e308, -1e300, 1.0, 0.0, -1e-300, 5e-324], m).tolist(),
    "fractions": lambda rng, m: [Fraction(int(a), int(b)) for a, b in rng.integers(1, 8, (m, 2))],
}


def holds(knapsack, x):
    total = sum(Fraction(weight) for weight, one in zip(knapsack.weights, x, strict=True) if one)
    return (
        (total > knapsack.threshold if knapsack.strict else total >= knapsack.threshold)
        and knapsack.failures in (None, sum(x))
        and np.array_equal(knapsack.rows @ x, knapsack.totals)
    )


def law(sets, p):
    """The probability of each point of the union that has any."""
    m = sets[0].dimension
    p = [Fraction(chance) for chance in np.broadcast_to(p, m).tolist()]
    points = (x for x in itertools.product((0, 1), repeat=m) if any(holds(knapsack, x) for knapsack in sets))
    masses = {x: math.prod(q if one else 1 - q for q, one in zip(p, x, strict=True)) for x in points}
    return {x: mass for x, mass in masses.items() if mass}


def probability(sets, p):
    return sum(law(sets, p).values())


def random_case(rng, kind, m):
    """A set whose threshold is, or is one rounding from, the sum at some point; and p with zeros and ones in it."""
    weights, x = WEIGHTS[kind](rng, m), rng.integers(0, 2, m)
    threshold = sum(Fraction(weight) for weight, one in zip(weights, x, strict=True) if one)
    options = {"strict": bool(rng.integers(2))}
    if rng.random() < 0.5:
        options["failures"] = int(x.sum())
    if rng.random() < 0.4:
        rows = rng.integers(-1, 3, (rng.integers(1, 3), m))
        options |= {"rows": rows, "totals": rows @ x}
    p = rng.uniform(0.05, 0.95, m)
    if rng.random() < 0.5:
        p = np.where(rng.random(m) < 0.3, rng.choice([0, 1, 1e-12, 1 - 1e-12], m), p)
    return KnapsackSet(weights, float(threshold) if kind == "decimals" else threshold, **options), p
