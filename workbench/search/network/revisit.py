"""Plan a region's next visit from the boxes that this one left closed.

A lower threshold opens more mass, at more work. Each closed box is noted in a *bucket*, by the number of quarter
octaves that the threshold must fall to open it. The plan is the bucket with the most mass for its work.
"""

import numpy as np

from workbench.compiled import inner_kernel
from workbench.search.network.parts import LIGHTEST
from workbench.search.network.regions import Regions
from workbench.search.network.report import BUCKETS, Report

REPLAY_WEIGHT = 3.0  # above 1, this favours few large steps of the threshold over many small ones
QUARTER_OCTAVE = 2**50  # in the bits of a float


@inner_kernel
def _bits(value: float) -> int:
    """The bits of a positive float. They are close to its logarithm, and the same on every machine."""
    return int(np.float64(value).view(np.int64))


@inner_kernel
def note_closed(report: Report, threshold: float, opens_at: float, mass: float, cost: float) -> None:
    """Note a box that would be opened, at this cost, once the threshold falls to ``opens_at``."""
    fall = (_bits(threshold) - _bits(opens_at)) // QUARTER_OCTAVE
    bucket = min(max(fall, 0), BUCKETS - 1)
    report.gains[bucket] += mass
    report.costs[bucket] += cost


@inner_kernel
def plan_next_visit(regions: Regions, row: int, report: Report, work: float) -> None:
    """Choose the next threshold, and empty the buckets. The next visit has to repeat the ``work`` of this one."""
    account = regions.account[row]
    account.gain = 0.0
    account.cost = work
    gain = 0.0
    cost = 0.0
    best_reward = 0.0
    for bucket in range(BUCKETS):
        gain += report.gains[bucket]
        cost += report.costs[bucket]
        report.gains[bucket] = 0.0
        report.costs[bucket] = 0.0
        reward = gain / (REPLAY_WEIGHT * work + cost)
        if reward > best_reward and account.threshold > LIGHTEST:
            best_reward = reward
            account.gain = gain
            account.cost = work + cost
            bits = _bits(account.threshold) - (bucket + 1) * QUARTER_OCTAVE
            account.next_threshold = max(np.int64(max(bits, 0)).view(np.float64), LIGHTEST)
