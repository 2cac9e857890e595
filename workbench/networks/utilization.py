"""The MLU of the intact network, bracketed by a cut and a routing. It is what loading uses in place of the full LP."""

import math

import numpy as np

from workbench.clock import Deadline
from workbench.networks.routing.balance import CUT, OPEN, balance, repair
from workbench.networks.routing.graph import prepare
from workbench.networks.routing.router import Router

ACCURACY = 2e-10
EFFORT = 6.0  # nominal seconds, counted so that the answer does not depend on the machine
MAX_LP_ARCS = 2000  # beyond this, one round of the LP can take all of that
TRIALS, MISSES = 80, 6  # enough to bisect to the accuracy; and undecided ones, after which the LP does better
STEP_SHARE, FEWEST_STEPS, MOST_STEPS = 0.1, 2, 60  # of the effort, and of Frank-Wolfe, in one trial


def intact_utilization(
    ends: np.ndarray, capacity: np.ndarray, demand: np.ndarray, enough: float = 0.0
) -> tuple[float, float]:
    """A lower and an upper bound, within ``ACCURACY`` unless the network is huge or the upper is ``enough``."""
    if not demand.any():
        return 0.0, 0.0
    capacity = capacity.ravel() / demand.sum()
    live = capacity > 0
    if not live.any():
        return math.inf, math.inf
    deadline = Deadline()
    router = Router(*prepare(ends, demand), capacity, deadline.stop)
    room, mix = router.room, router.mix

    def proven(lengths: np.ndarray, need: float) -> float:
        return need / max(lengths[live] @ capacity[live], 1e-300)

    def reached(load: np.ndarray) -> float:
        return math.inf if load[~live].any() else (load[live] / capacity[live]).max()

    lengths = np.divide(capacity.max(), capacity, out=np.full(len(live), np.inf), where=live)
    best, need = router.shortest_paths(lengths)
    if need == math.inf:
        return math.inf, math.inf
    lower, upper = proven(lengths, need), reached(best)
    room.effort[0] += router.paths.effort

    # Bisect, but try the lower bound itself every other time: it is exact as soon as the right node cut turns up.
    steps, misses = int(np.clip(STEP_SHARE * EFFORT / router.paths.effort, FEWEST_STEPS, MOST_STEPS)), 0
    for attempt in range(TRIALS):
        if upper <= enough:
            return float(min(lower, upper)), float(upper)
        if upper <= lower * (1 + ACCURACY) or room.effort[0] + 3 * router.paths.effort > EFFORT or misses == MISSES:
            break
        trial = lower * (1 + ACCURACY / 2) if attempt % 2 else math.sqrt(lower * upper)
        room.limit[:] = capacity * (max(trial, enough) if attempt else enough or trial)
        load = best.copy()
        verdict = repair(router.graph, room, mix, load)
        if verdict == OPEN:
            load = best.copy()
            verdict = balance(router.tools, load, steps)
        misses += verdict == OPEN
        if verdict == CUT:
            lower = max(lower, proven(mix.lengths, mix.need[0]))
        if reached(load) < upper:
            best, upper = load, reached(load)

    if upper > lower * (1 + ACCURACY) and len(capacity) <= MAX_LP_ARCS and room.effort[0] < EFFORT:
        router.intact = capacity * upper
        for load, lengths, need in router.exact.rounds(router.intact, best, deadline):
            lower, upper = max(lower, proven(lengths, need)), min(upper, reached(load))
            if upper <= lower * (1 + ACCURACY) or room.effort[0] > EFFORT:
                break
    return float(min(lower, upper)), float(upper)
