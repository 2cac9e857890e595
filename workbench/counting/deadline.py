"""How a long call ends early. Loops ``check`` the deadline, and ``with deadline:`` keeps what they had proven."""

from typing import Any, Self

from workbench.clock import Clock, seconds_allowed

INTERRUPTED, TIME_LIMIT = "interrupted", "time limit"
BRIEF = 0.2  # seconds; a Ctrl-C that finds a call this young is most likely meant for a loop around it


class Deadline(Clock):
    """As a context, it ends its block quietly at the time limit or at Ctrl-C, and says which in ``stopped``.

    A Ctrl-C in its first ``young`` seconds is raised as usual.
    """

    def __init__(self, time_limit: float | None = None, young: float = BRIEF) -> None:
        super().__init__(seconds_allowed(time_limit))
        self.allowed, self.young = self.limit, young
        self.stopped: str | None = None

    def check(self) -> None:
        if not self.remaining:
            raise TimeoutError(f"the work was not done within time_limit={self.allowed:g} seconds: allow it more")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> bool:
        if _is_interrupt(error) and self.elapsed >= self.young:
            self.stopped = INTERRUPTED
        elif isinstance(error, TimeoutError):
            self.stopped = self.stopped or TIME_LIMIT
        else:
            return False
        self.expire()
        return True


def _is_interrupt(error: BaseException | None) -> bool:
    """Numba wraps a Ctrl-C in SystemErrors if it arrives while a kernel is returning arrays."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _is_interrupt(error.__cause__))
