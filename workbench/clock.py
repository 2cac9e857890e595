"""Time limits."""

import time


class Clock:
    """A deadline that another thread can bring forward."""

    def __init__(self, seconds: float) -> None:
        self.limit = seconds
        self.start = time.monotonic()

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.start

    @property
    def remaining(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    def expire(self) -> None:
        self.limit = 0.0
