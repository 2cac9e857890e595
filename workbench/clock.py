"""Time limits and Ctrl-C: one kind of deadline, and one way to wait for another thread."""

import contextlib
import math
import os
import queue
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from enum import StrEnum
from typing import Any, Self, TypeVar

from workbench.errors import real

T = TypeVar("T")

POLL = 0.03  # seconds; on Windows, Ctrl-C gets through only between waits
BRIEF = 0.2  # seconds; a Ctrl-C that finds a call this young is most likely meant for a loop around it
GRACE = 0.3  # seconds for a job to notice that its deadline has passed
IDLE = 0.2  # seconds for which a daemon thread waits for another job
BACKGROUND = "workbench-background"  # the name of the threads that ``start_thread`` makes


class Stop(StrEnum):
    """What ended a call before its work was done."""

    INTERRUPTED = "interrupted"
    REQUESTED = "stopped on request"
    TIME_LIMIT = "time limit"


class OutOfTime(TimeoutError):
    """One of our deadlines has passed. Any other ``TimeoutError`` is the user's, and must reach them."""


def seconds_allowed(time_limit: float | None) -> float:
    """A user's ``time_limit``, checked. None allows any time."""
    if time_limit is None or time_limit == math.inf:
        return math.inf
    return real(time_limit, "time_limit")


class Deadline:
    """The time that a call may take. Any thread can bring it forward with ``expire``.

    A loop either reads ``remaining``, or calls ``check``, which raises. A kernel cannot read the time, so it reads
    ``stop[0]``.

    As a context, a deadline ends its block quietly at the time limit or at Ctrl-C, and says which in ``stopped``. The
    caller then returns what it had proven. A Ctrl-C in the first ``young`` seconds is raised as usual.
    """

    def __init__(self, time_limit: float | None = None, young: float = BRIEF) -> None:
        import numpy as np  # the command line's help does without it

        self.allowed = seconds_allowed(time_limit)
        self.young = young
        self.stop = np.zeros(1, bool)
        self.stopped: Stop | None = None
        self._start = time.monotonic()
        self._paused_at: float | None = None

    @property
    def elapsed(self) -> float:
        return (self._paused_at or time.monotonic()) - self._start

    @property
    def remaining(self) -> float:
        if self.stop[0]:
            return 0.0
        return max(0.0, self.allowed - self.elapsed)

    def expire(self) -> None:
        self.stop[0] = True

    def check(self) -> None:
        if not self.remaining:
            raise OutOfTime(f"the work was not done within time_limit={self.allowed:g} seconds: allow it more")

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        """The time in this block does not count. That is for compiling, which happens only once."""
        paused_at = self._paused_at = time.monotonic()
        try:
            yield
        finally:
            self._start += time.monotonic() - paused_at
            self._paused_at = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> bool:
        if _is_interrupt(error) and self.elapsed >= self.young:
            self.stopped = Stop.INTERRUPTED
        elif isinstance(error, OutOfTime):
            self.stopped = self.stopped or Stop.TIME_LIMIT
        else:
            return False
        self.expire()
        return True


def _is_interrupt(error: BaseException | None) -> bool:
    """Numba wraps a Ctrl-C in SystemErrors if it arrives while a kernel is returning arrays."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _is_interrupt(error.__cause__))


_responses: list[Callable[[], object]] = []  # of the blocks of ``ctrl_c_calls`` that the main thread is in


@contextlib.contextmanager
def ctrl_c_calls(respond: Callable[[], object]) -> Iterator[None]:
    """In this block Ctrl-C calls ``respond`` and raises nothing, so it cannot land between two statements.

    If such blocks are nested, all of them respond. Python gives signals to the main thread only, so on any other
    thread the block runs as it is.
    """
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield
        return
    _responses.append(respond)
    usual = signal.signal(signal.SIGINT, _respond_to_ctrl_c)
    try:
        yield
    finally:
        _responses.pop()
        signal.signal(signal.SIGINT, usual)


def _respond_to_ctrl_c(number: int, frame: object) -> None:
    for respond in _responses:
        respond()


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. A library that is interrupted while it loads stays broken."""
    pressed = threading.Event()
    try:
        with ctrl_c_calls(pressed.set):
            yield
    finally:
        if pressed.is_set():
            signal.raise_signal(signal.SIGINT)


_idle: list[queue.SimpleQueue] = []  # the inbox of each daemon thread that is waiting for another job
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def start_thread(job: Callable[[], T], daemon: bool = False) -> "Future[T]":
    """Run a job on a thread of its own. Python does not wait for a daemon when it exits.

    A daemon that has just finished a job is used again, because HiGHS takes milliseconds to set up each new thread.
    """
    future: Future[T] = Future()
    if not daemon:
        threading.Thread(target=_fulfil, args=(job, future), name=BACKGROUND).start()
        return future
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = queue.SimpleQueue()
        threading.Thread(target=_serve, args=(inbox,), name=BACKGROUND, daemon=True).start()
    inbox.put((job, future))
    return future


def _fulfil(job: Callable[[], T], future: "Future[T]") -> None:
    try:
        future.set_result(job())
    except BaseException as error:  # ``future.result()`` raises it again
        future.set_exception(error)


def _serve(inbox: queue.SimpleQueue) -> None:
    """Do the jobs that come, until none has come for a while."""
    while True:
        try:
            _fulfil(*inbox.get(timeout=IDLE))
        except queue.Empty:
            with contextlib.suppress(ValueError):  # a caller has taken the inbox, so a job is on its way
                _idle.remove(inbox)
                return
        else:
            _idle.append(inbox)


def wait_for(future: Future, give_up: Callable[[], object] = lambda: False) -> bool:
    """Wait until the future is done, and say whether it is. ``give_up`` is asked every ``POLL`` seconds."""
    while not wait([future], POLL).done:
        if give_up():
            return False
    return True


def in_background(job: Callable[[], T], deadline: Deadline | None = None) -> T:
    """The result of a job that cannot be interrupted, such as a compilation or a factorisation.

    The job gets a thread of its own, so Ctrl-C ends the wait at once and cannot leave the job half way. Ctrl-C also
    expires the deadline. If the job outlasts the deadline by ``GRACE``, it is left behind and ``OutOfTime`` is raised.
    """
    if deadline is None:
        future = start_thread(job)
        wait_for(future)
        return future.result()
    try:
        future = start_thread(job, daemon=True)
        wait_for(future, give_up=lambda: not deadline.remaining)
    except KeyboardInterrupt:
        deadline.expire()
        raise
    if not wait([future], GRACE).done:
        deadline.check()
    return future.result()
