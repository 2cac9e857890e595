"""``sweep``: ``bound`` over a grid of settings.

Each problem's cases run in rounds of 1, 2, 4, ... and start from the certificates of the round before. The rounds do
not depend on the executor, so neither do the numbers.
"""

import dataclasses
import itertools
import math
import os
import sys
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed, wait
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from tqdm import tqdm

from workbench.clock import seconds_allowed
from workbench.errors import InputError, real
from workbench.formats.load import load_network
from workbench.problems import Problem
from workbench.search.bound import bound, serves
from workbench.search.executors import as_executor, submit
from workbench.search.results import Bounds
from workbench.search.running import INTERRUPTED, QUIET, REQUESTED

SETTINGS = "p", "budget", "epsilon", "demand_scale", "threshold"
GRACE = 1.5  # seconds for the running cases to come back after Ctrl-C
NO_RESULT = {"lower": math.nan, "upper": math.nan, "converged": False, "reason": "", "seconds": math.nan, "solves": 0}


class _Case(NamedTuple):
    problem: Problem
    settings: tuple[Any, ...]
    time_limit: float
    earlier: Bounds | None
    stop: Path  # a file that appears on Ctrl-C, which other threads and processes can see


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
    """Certified bounds for every combination of the settings, one row each.

    networks: a network, a program, a mixture, a name or a path; a list of them; or ``{label: problem}``.
    p, budget, epsilon, demand_scale, threshold: each a value or a list. None keeps a problem's own p or threshold.
    time_limit: for each case.
    executor: any ``concurrent.futures`` executor, or a Dask client. By default, the cases take turns on all cores.

    A case that fails, or that Ctrl-C leaves undone, has its cause in the column ``error`` and no bounds.
    """
    seconds, pool = seconds_allowed(time_limit), None if executor is None else as_executor(executor)
    grid = list(itertools.product(*map(_values, (p, budget, epsilon, demand_scale, threshold), SETTINGS)))
    own_p = any(settings[0] is None or isinstance(settings[0], Mapping) for settings in grid)
    loaded = [_load(label, source, own_p) for label, source in _labelled(networks)]
    outcomes: dict[tuple[int, int], dict[str, Any]] = {}
    earlier: dict[int, Bounds] = {}
    total = len(grid) * sum(not isinstance(network, str) for _, network in loaded)
    bar = tqdm(total=total, unit="case", file=sys.stderr, leave=False, delay=QUIET, disable=progress is False)
    stop = Path(tempfile.gettempdir(), f"workbench-stop-{uuid.uuid4().hex}")
    try:
        for first in (2**level - 1 for level in range(len(grid).bit_length())):
            cases = {
                (which, index): _Case(network, grid[index], seconds, earlier.get(which), stop)
                for which, (_, network) in enumerate(loaded)
                for index in range(first, min(2 * first + 1, len(grid)))
                if not isinstance(network, str)
            }
            latest: dict[int, int] = {}
            interrupted = False
            for (which, index), outcome in _run_round(cases, pool):
                outcomes[which, index] = _cells(outcome)
                if isinstance(outcome, Bounds):
                    if index > latest.get(which, -1):
                        earlier[which], latest[which] = outcome, index
                    interrupted |= outcome.reason == INTERRUPTED
                bar.update()
            if interrupted:
                break
    except KeyboardInterrupt:
        pass
    finally:
        bar.close()

    rows = [
        {"network": label, **dict(zip(SETTINGS, settings, strict=True))}
        | (outcomes.get((which, index)) or _cells(network if isinstance(network, str) else INTERRUPTED))
        for which, (label, network) in enumerate(loaded)
        for index, settings in enumerate(grid)
    ]
    if errors := [row["error"] for row in rows if row["error"]]:
        print(f"workbench: {len(errors)} of {len(rows)} cases have no bounds; the first: {errors[0]}", file=sys.stderr)
    return pd.DataFrame(rows).drop(columns=["threshold"] if threshold is None else [])


def _values(given: Any, name: str) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping) and getattr(given, "ndim", 1) != 0
    values = list(given) if several else [given]
    if not values:
        raise InputError(f"{name} is an empty list, so there is nothing to sweep")
    return values


def _labelled(networks: Any) -> list[tuple[Any, Any]]:
    if isinstance(networks, Mapping) and networks:
        return list(networks.items())
    several = isinstance(networks, list | tuple | Mapping | Iterator)
    return [(None, source) for source in _values(list(networks) if several else [networks], "networks")]


def _load(label: Any, source: Any, own_p: bool) -> tuple[Any, Problem | str]:
    """The label, and the network or why it did not load."""
    label = os.fspath(source) if label is None and isinstance(source, str | os.PathLike) else label
    try:
        network = source if isinstance(source, Problem) else load_network(source)
    except InputError as error:
        return label, str(error)
    label = network.name if label is None else label
    if network is not source:  # the caller never sees this network, or what loading it assumed
        for note in (network if own_p else network.replace(p=0)).notes:
            print(f"note: {label}: {note}", file=sys.stderr)
    return label, network


def _run_round(cases: dict[Any, _Case], pool: Executor | None) -> Iterator[tuple[Any, Bounds | str]]:
    if pool is None:
        for key, case in cases.items():
            yield key, (outcome := _run_case(case))
            if isinstance(outcome, Bounds) and outcome.reason == INTERRUPTED:
                return
        return
    futures: dict[Future, Any] = {}
    try:
        for key, case in cases.items():
            futures[submit(pool, _run_case, case)] = key
        for future in as_completed(list(futures)):
            key = futures.pop(future)
            if future.cancelled() or isinstance(future.exception(), BrokenExecutor):
                outcome = _run_case(cases[key])
            else:
                outcome = repr(error) if (error := future.exception()) else future.result()
            yield key, outcome
            if isinstance(outcome, Bounds) and outcome.reason == INTERRUPTED:
                break
        else:
            return
    except KeyboardInterrupt:
        pass
    finally:
        running = [future for future in futures if not future.cancel()]
        stop = next(iter(cases.values())).stop if running else None
        if stop:
            stop.touch()
        finished, late = wait(running, GRACE)
        if stop and not late:
            stop.unlink()
    for future in finished:
        if not future.cancelled() and not future.exception():
            yield futures[future], future.result()
    raise KeyboardInterrupt


def _run_case(case: _Case) -> Bounds | str:
    p, budget, epsilon, demand_scale, threshold = case.settings
    try:
        scale = {} if real(demand_scale, "demand_scale") == 1 else {"demand_scale": demand_scale}
        if scale and not all(leaf.routings for leaf in case.problem.leaves):
            raise InputError("only a network has a demand_scale; for a program, sweep its threshold")
        problem = case.problem.replace(p=p, threshold=threshold, **scale)
        result = bound(
            problem,
            epsilon=epsilon,
            budget=budget,
            time_limit=case.time_limit,
            reuse=case.earlier if case.earlier and serves(case.earlier, problem) else False,
            progress=lambda _: case.stop.exists(),
        )
    except Exception as error:  # it goes in the table, and the other cases go on
        return str(error) if isinstance(error, InputError) else repr(error)
    reason = INTERRUPTED if result.reason == REQUESTED else result.reason
    return dataclasses.replace(
        result, reason=reason, _certificates=result._certificates.portable() or result._certificates
    )


def _cells(outcome: Bounds | str) -> dict[str, Any]:
    if isinstance(outcome, str):
        return NO_RESULT | {"error": outcome, "assumptions": ""}
    found = {name: getattr(outcome, name) for name in NO_RESULT}
    return found | {"error": "", "assumptions": "; ".join(outcome.assumptions)}
