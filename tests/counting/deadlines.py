"""A Ctrl-C at a chosen moment, with no timing."""

from workbench.clock import Deadline

CHECK = Deadline.check


def stop_after(checks, monkeypatch):
    """Press Ctrl-C once, at the look at a deadline that follows so many others."""
    left = [checks]

    def check(deadline):
        deadline.young = 0
        left[0] -= 1
        if left[0] == -1:
            raise KeyboardInterrupt
        CHECK(deadline)

    monkeypatch.setattr(Deadline, "check", check)
