"""``sweep``: ``bound`` over a grid of settings.

A *job* is one problem at one combination of the settings. Each problem's jobs run in rounds of 1, 2, 4, ... and start
from the certificates of the round before. The rounds do not depend on the executor, so neither do the numbers.
"""

import dataclasses
import itertools
import math
import os
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from tqdm import tqdm

from workbench.clock import Stop, ctrl_c_calls, seconds_allowed, wait_for
from workbench.errors import InputError, real
from workbench.formats.load import load_network
from workbench.problems import Problem
from workbench.search.bound import bound
from workbench.search.executors import as_executor, submit
from workbench.search.results import Bounds
from workbench.search.running import QUIET

GRACE = 1.5  # seconds for the running jobs to come back after Ctrl-C
NO_RESULT = {"lower": math.nan, "upper": math.nan, "converged": False, "reason": "", "seconds": math.nan, "solves": 0}

Outcome = Bounds | str  # a job's result, or why it has none


class _Settings(NamedTuple):
    p: Any
    budget: Any
    epsilon: Any
    demand_scale: Any
    threshold: Any


class _Job(NamedTuple):
    problem: Problem
    settings: _Settings
    time_limit: float
    earlier: Bounds | None
    stop_file: Path  # it appears on Ctrl-C, where other threads and processes can see it


def sweep(
    networks: Any,
    *,
    p: Any = None,
    budget: Any = None,
    epsilon: Any = 0.01,
    demand_scale: Any = 1.0,
    threshold: Any = None,
    time_limit: float | None = 60,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Certified bounds for every combination of the settings.

    Parameters
    ----------
    networks
        A network, a program, a mixture, a name or a path; a list of them; or ``{label: problem}``.
    p, budget, epsilon, demand_scale, threshold
        Each a value or a list, as for ``bound`` and ``replace``. None keeps a problem's own p or threshold.
    time_limit : float or None
        In seconds, for each combination.
    executor : optional
        Any ``concurrent.futures`` executor, or a Dask client. By default, the combinations take turns on all cores.
    progress : bool, optional
        False for no progress bar.

    Returns
    -------
    DataFrame
        A row for each combination, with ``network``, the settings, ``lower``, ``upper``, ``converged``, ``reason``,
        ``seconds``, ``solves``, ``error`` and ``assumptions``. One that fails, or that Ctrl-C leaves undone, has its
        cause in ``error`` and no bounds.

    Examples
    --------
    >>> import workbench as wb
    >>> table = wb.sweep(wb.load_network("abilene"), p=[1e-4, 1e-3], demand_scale=[1.0, 1.2])
    >>> len(table), bool(table.converged.all())
    (4, True)
    """
    seconds = seconds_allowed(time_limit)
    pool = None if executor is None else as_executor(executor)
    given = _Settings(p, budget, epsilon, demand_scale, threshold)
    choices = [_values(values, name) for name, values in given._asdict().items()]
    grid = [_Settings(*combination) for combination in itertools.product(*choices)]
    uses_own_p = any(settings.p is None or isinstance(settings.p, Mapping) for settings in grid)
    series = [_Series(label, source, grid, uses_own_p) for label, source in _labelled(networks)]

    _Sweep(series, seconds, pool).run(progress is not False)

    rows = list(itertools.chain.from_iterable(one.rows for one in series))
    errors = [row["error"] for row in rows if row["error"]]
    if errors:
        print(f"workbench: {len(errors)} of {len(rows)} cases have no bounds; the first: {errors[0]}", file=sys.stderr)
    return pd.DataFrame(rows).drop(columns=["threshold"] if threshold is None else [])


def _values(given: Any, name: str) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping) and getattr(given, "ndim", 1) != 0
    values = list(given) if several else [given]
    if not values:
        raise InputError(f"{name} is an empty list, so there is nothing to sweep")
    return values


def _labelled(networks: Any) -> list[tuple[Any, Any]]:
    """Each problem or source, with its label or None."""
    if isinstance(networks, Mapping) and networks:
        return list(networks.items())
    several = isinstance(networks, list | tuple | Mapping | Iterator)
    sources = _values(list(networks) if several else [networks], "networks")
    return [(None, source) for source in sources]


class _Series:
    """One problem, and its rows of the table. A row says that it was interrupted until its job is done."""

    def __init__(self, label: Any, source: Any, grid: list[_Settings], uses_own_p: bool) -> None:
        if label is None and isinstance(source, str | os.PathLike):
            label = os.fspath(source)
        self.grid = grid
        self.problem: Problem | None = None
        self.earlier: Bounds | None = None
        undone = Stop.INTERRUPTED.value
        try:
            self.problem = source if isinstance(source, Problem) else load_network(source)
        except InputError as error:
            undone = str(error)
        if self.problem is not None and label is None:
            label = self.problem.name
        if self.problem is not None and self.problem is not source:
            # The caller never sees this network, or what loading it assumed. A note on p is void if p is swept.
            for note in (self.problem if uses_own_p else self.problem.replace(p=0)).notes:
                print(f"note: {label}: {note}", file=sys.stderr)
        self.rows = [{"network": label} | settings._asdict() | _cells(undone) for settings in grid]

    def record(self, row: int, outcome: Outcome) -> None:
        self.rows[row] |= _cells(outcome)
        if isinstance(outcome, Bounds):
            self.earlier = outcome


class _Sweep:
    """Runs the jobs. Ctrl-C raises nothing here: it stops the running jobs, and no other is started."""

    def __init__(self, series: list[_Series], time_limit: float, pool: Executor | None) -> None:
        self.series = [one for one in series if one.problem is not None]
        self.rows = len(series[0].grid)
        self.time_limit = time_limit
        self.pool = pool
        self.stopped = False
        self.stop_file = Path(tempfile.gettempdir(), f"workbench-stop-{uuid.uuid4().hex}")
        self.left_running = False

    def run(self, show_progress: bool) -> None:
        total = self.rows * len(self.series)
        bar = tqdm(total=total, unit="case", file=sys.stderr, leave=False, delay=QUIET, disable=not show_progress)
        with bar, ctrl_c_calls(self._stop), suppress(KeyboardInterrupt):  # an executor may raise one of its own
            first = 0
            while first < self.rows and not self.stopped:
                end = min(2 * first + 1, self.rows)
                places = list(itertools.product(self.series, range(first, end)))
                jobs = [self._job(series, row) for series, row in places]
                for (series, row), outcome in zip(places, self._outcomes(jobs), strict=True):
                    series.record(row, outcome)
                    bar.update()
                first = end
        if not self.left_running:
            self.stop_file.unlink(missing_ok=True)

    def _stop(self) -> None:
        self.stopped = True
        self.stop_file.touch()

    def _job(self, series: _Series, row: int) -> _Job:
        assert series.problem is not None
        return _Job(series.problem, series.grid[row], self.time_limit, series.earlier, self.stop_file)

    def _outcomes(self, jobs: list[_Job]) -> Iterator[Outcome]:
        """Of each job, in order."""
        if self.pool is None:
            yield from map(self._run_here, jobs)
            return
        futures = [submit(self.pool, _run_job, job) for job in jobs]
        waited_out = False
        for job, future in zip(jobs, futures, strict=True):
            if not waited_out:
                wait_for(future, give_up=lambda: self.stopped or future.cancelled())  # noqa: B023
            if self.stopped and not waited_out:
                running = [other for other in futures if not other.cancel()]
                self.left_running = bool(wait(running, GRACE).not_done)
                waited_out = True
            yield self._outcome_of(future, job)

    def _outcome_of(self, future: Future, job: _Job) -> Outcome:
        lost = not future.done() or future.cancelled() or isinstance(future.exception(), BrokenExecutor)
        if lost:
            return self._run_here(job)
        return repr(future.exception()) if future.exception() else future.result()

    def _run_here(self, job: _Job) -> Outcome:
        return Stop.INTERRUPTED.value if self.stopped else _run_job(job)


def _run_job(job: _Job) -> Outcome:
    """It may run in another process, so it sends back only the certificates that serve the next round."""
    try:
        problem = _with_settings(job.problem, job.settings)
        result = bound(
            problem,
            epsilon=job.settings.epsilon,
            budget=job.settings.budget,
            time_limit=job.time_limit,
            reuse=job.earlier if job.earlier and job.earlier._serves(problem) else False,
            progress=lambda now: job.stop_file.exists(),
        )
    except Exception as error:  # it goes in the table, and the other jobs go on
        return str(error) if isinstance(error, InputError) else repr(error)
    reason = Stop.INTERRUPTED.value if result.reason == Stop.REQUESTED else result.reason
    return dataclasses.replace(result, reason=reason, _certificates=result._certificates.portable())


def _with_settings(problem: Any, settings: _Settings) -> Problem:
    if real(settings.demand_scale, "demand_scale") == 1:
        return problem.replace(p=settings.p, threshold=settings.threshold)
    if not all(leaf.routings for leaf in problem.leaves):
        raise InputError("only a network has a demand_scale; for a program, sweep its threshold")
    return problem.replace(p=settings.p, threshold=settings.threshold, demand_scale=settings.demand_scale)


def _cells(outcome: Outcome) -> dict[str, Any]:
    if isinstance(outcome, str):
        return NO_RESULT | {"error": outcome, "assumptions": ""}
    found = {name: getattr(outcome, name) for name in NO_RESULT}
    return found | {"error": "", "assumptions": "; ".join(outcome.assumptions)}
