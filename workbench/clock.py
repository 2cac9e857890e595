"""Time limits."""

import math
import time

import numpy as np

from workbench.errors import real


def seconds_allowed(time_limit: float | None) -> float:
    return math.inf if time_limit is None or time_limit == math.inf else real(time_limit, "time_limit")


class Clock:
    """A deadline that another thread can bring forward."""

    def __init__(self, seconds: float) -> None:
        self.limit = seconds
        self.start = time.monotonic()
        self.stop = np.zeros(1, bool)  # raised by ``expire``, for kernels, which cannot read the time

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.start

    @property
    def remaining(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    def expire(self) -> None:
        self.limit = 0.0
        self.stop[0] = True
