"""What the searches so far prove about every design, under optimal routing.

Let every option fail at random, bought or not. A search of one design gives disjoint overloaded boxes, each with a cut.
Under any other design, a box stays overloaded unless the options bought add enough capacity across its cut: a *need*,
shares @ design >= 1. So each search gives a *lesson*: the mass of its unmet needs is at most the target. The cheapest
design that heeds all lessons is a small integer program, and its cost is a lower bound.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.linear import linear_model, solve
from workbench.networks.model import TIE

SLACK = 1e-6  # by which every row is loosened: far above rounding, and above the solver's tolerances
GRID = 2**10  # shares are rounded up to this many parts, so that equal needs are recognised
LIGHT = 1e-4  # of the target; lighter needs are left out, which only weakens the bound
MOST_NEEDS = 400  # in a lesson


class Lesson(NamedTuple):
    shares: np.ndarray  # (needs, options)
    mass: np.ndarray  # over the target

    def unmet(self, design: np.ndarray) -> np.ndarray:
        return self.shares @ design < 1


def lesson_of(engine: Any, everything: Any, target: float, options: int) -> Lesson:
    """From a search of one design. ``everything`` is the same problem with every option bought."""
    masses: dict[bytes, float] = defaultdict(float)
    for weight, search, network in _searches(engine, everything, 1.0):
        lo, _, mass, cuts = search.overloads()
        links, scale = len(network.ends), network.threshold * (1 + TIE) * (1 + 1e-10) / (network.demand.sum() or 1.0)
        across = (network.surviving_capacity(lo) * scale * cuts.reshape(len(cuts), links, 2)).sum(axis=2)
        short = 1 - across[:, : links - options].sum(axis=1)
        valid = short > 0
        shares = np.ceil(np.minimum(across[valid, links - options :] / short[valid, None], 1) * GRID).astype(np.int16)
        for need, chance in zip(shares, (weight * mass[valid] * (1 - SLACK) / target).tolist(), strict=True):
            masses[need.tobytes()] += chance
    heaviest = sorted((need for need in masses if masses[need] > LIGHT), key=lambda need: -masses[need])[:MOST_NEEDS]
    shares = np.frombuffer(b"".join(heaviest), np.int16).reshape(len(heaviest), options) / GRID
    return Lesson(shares, np.array([masses[need] for need in heaviest]))


def _searches(engine: Any, problem: Any, weight: float) -> Iterator[tuple[float, Any, Any]]:
    """The searches of ordinary networks that have proven something, with their weights and cases of ``problem``."""
    if problem.kind == "network":
        yield weight, engine, problem
        return
    for key, share, inner in engine.proving():
        yield from _searches(inner, engine.case(problem, key), weight * share)


def greedy_step(lesson: Lesson, design: np.ndarray, cost: np.ndarray) -> np.ndarray | None:
    """Add the options that meet the most need for their cost until the lesson is heeded. None if none can."""
    (shares, mass), design = lesson, design.copy()
    while mass[(left := 1 - shares @ design) > 0].sum() > 1:
        met = np.minimum(shares[left > 0] / left[left > 0, None], 1)
        worth = (mass[left > 0] @ met**2) * ~design  # squared, since a need that is half met may stay so
        if not worth.any():
            return None
        design[np.argmax(worth / np.maximum(cost, 1e-12 * cost.max() or 1.0))] = True
    return design


def cheapest(
    lessons: list[Lesson],
    failed: list[np.ndarray],
    skipped: list[np.ndarray],
    cost: np.ndarray,
    below: float,
    deadline: Deadline,
) -> tuple[float, np.ndarray | None]:
    """The cheapest design that heeds the lessons, is within none that ``failed`` and is not ``skipped``.

    Returns a lower bound on its cost, and the design. There is no design if the clock ran out, or if none costs
    less than ``below``.
    """
    if not len(cost):
        return (below, None) if failed or skipped else (0.0, np.zeros(0, bool))
    numbers: dict[bytes, int] = {}
    rows, columns, masses = [], [], []
    for row, lesson in enumerate(lessons):
        rows += [row] * len(lesson.mass)
        columns += [numbers.setdefault(need.tobytes(), len(numbers)) for need in lesson.shares]
        masses += np.minimum(lesson.mass, 2).tolist()
    needs = np.frombuffer(b"".join(numbers)).reshape(len(numbers), len(cost))
    weights = sparse.csr_array((masses, (rows, columns)), (len(lessons), len(needs)))
    others = [~design for design in failed] + [1 - 2 * design for design in skipped]
    # A variable for each need says that it is unmet. It is whole by itself where any one option meets the need.
    matrix = sparse.block_array(
        [
            [sparse.csr_array(needs), sparse.eye_array(len(needs))],
            [sparse.csr_array(np.reshape(others, (-1, len(cost))), dtype=float), None],
            [None, -weights],
        ]
    )
    lower = [*[1] * (len(needs) + len(failed)), *(1 - design.sum() for design in skipped), *[-1 - SLACK] * len(lessons)]
    whole = np.append(np.ones(len(cost)), ((needs > 0) & (needs < 1)).any(axis=1))
    unit = max(cost[cost > 0].min(), cost.max() / 1e15) if cost.any() else 1.0  # HiGHS takes 1e20 for infinity
    objective = np.append(cost / unit, np.zeros(len(needs)))
    highs = linear_model(objective, matrix, (lower, math.inf), 1.0, whole, mip_rel_gap=0.0, mip_abs_gap=0.0)
    if solve(highs, deadline):
        design = np.array(highs.getSolution().col_value[: len(cost)]) > 0.5
        least = math.fsum(cost[design])
        return (least, design) if least < below * (1 - 1e-12) else (below, None)
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return below, None
    reached = highs.getInfo().mip_dual_bound * unit * (1 - SLACK)
    return min(reached, below) if 0 < reached < math.inf else 0.0, None
