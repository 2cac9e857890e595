"""Where parallel work runs."""

import os
from concurrent.futures import BrokenExecutor, Executor, Future
from typing import Any

from workbench.errors import InputError


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class InThisThread(Executor):
    """Does each job at once, so an error in it is raised at once."""

    def submit(self, job: Any, /, *arguments: Any, **named: Any) -> Future:
        future: Future = Future()
        future.set_result(job(*arguments, **named))
        return future


def as_executor(executor: Any) -> Executor:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {type(executor).__name__}"
        )
    return executor


def submit(executor: Executor, *call: Any) -> Future:
    """``executor.submit``, except that a pool which has lost a worker says so through the future."""
    try:
        return executor.submit(*call)
    except BrokenExecutor as broken:
        future: Future = Future()
        future.set_exception(broken)
        return future
