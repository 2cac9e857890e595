"""Time limits and Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from typing import Any

from workbench.errors import real

POLL = 0.03  # seconds; on Windows, Ctrl-C gets through only between waits
BACKGROUND = "workbench-compiler"


def seconds_allowed(time_limit: float | None) -> float:
    return math.inf if time_limit is None or time_limit == math.inf else real(time_limit, "time_limit")


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. A library that is interrupted while it loads stays broken."""
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    held = []
    handler = signal.signal(signal.SIGINT, lambda *call: held.append(call))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held and callable(handler):
            handler(*held[0])


def in_background(call: Callable[[], Any]) -> Any:
    """Wait for a call on another thread. Ctrl-C then ends the wait at once, and cannot leave the compiler half way."""
    future: Future = Future()

    def run() -> None:
        try:
            future.set_result(call())
        except BaseException as error:  # it is raised again below
            future.set_exception(error)

    threading.Thread(target=run, name=BACKGROUND).start()
    while not wait([future], POLL).done:
        pass
    return future.result()


class Clock:
    """A deadline that another thread can bring forward."""

    def __init__(self, seconds: float) -> None:
        import numpy as np  # the command line's help does without it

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
