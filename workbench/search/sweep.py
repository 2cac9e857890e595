"""``sweep``: ``bound`` over a grid of settings.

Each network's cases run in rounds of 1, 2, 4, ... and start from the certificates of the round before. The rounds do
not depend on the executor, so neither do the numbers.
"""

import dataclasses
import itertools
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from typing import Any, NamedTuple

import pandas as pd
from tqdm import tqdm

from workbench.clock import seconds_allowed
from workbench.errors import InputError
from workbench.formats.load import load_network
from workbench.networks.model import Network
from workbench.search.bound import bound
from workbench.search.executors import as_executor, submit
from workbench.search.results import Bounds
from workbench.search.running import INTERRUPTED, QUIET

SETTINGS = "p", "budget", "epsilon", "demand_scale"
NO_RESULT = {"lower": math.nan, "upper": math.nan, "converged": False, "reason": "", "seconds": math.nan, "solves": 0}


class _Case(NamedTuple):
    network: Network
    settings: tuple[Any, ...]
    time_limit: float
    earlier: Bounds | None


def sweep(
    networks: Any,
    *,
    p: Any = None,
    budget: Any = None,
    epsilon: Any = 0.01,
    demand_scale: Any = 1.0,
    time_limit: float | None = 60,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Certified bounds for every combination of the settings, one row each.

    networks: a network, a name or a path; a list of them; or ``{label: network}``.
    p, budget, epsilon, demand_scale: each a value or a list. ``p=None`` keeps a network's own probabilities.
    time_limit: for each case.
    executor: any ``concurrent.futures`` executor, or a Dask client. By default, the cases take turns on all cores.

    A case that fails, or that Ctrl-C leaves undone, has its cause in the column ``error`` and no bounds.
    """
    seconds, pool = seconds_allowed(time_limit), None if executor is None else as_executor(executor)
    grid = list(itertools.product(*map(_values, (p, budget, epsilon, demand_scale), SETTINGS)))
    own_p = any(settings[0] is None or isinstance(settings[0], Mapping) for settings in grid)
    loaded = [_load(label, source, own_p) for label, source in _labelled(networks)]
    outcomes: dict[tuple[int, int], Bounds | str] = {}
    earlier: dict[int, Bounds] = {}
    total = len(grid) * sum(isinstance(network, Network) for _, network in loaded)
    bar = tqdm(total=total, unit="case", file=sys.stderr, leave=False, delay=QUIET, disable=progress is False)
    try:
        for first in (2**level - 1 for level in range(len(grid).bit_length())):
            cases = {
                (which, index): _Case(network, grid[index], seconds, earlier.get(which))
                for which, (_, network) in enumerate(loaded)
                for index in range(first, min(2 * first + 1, len(grid)))
                if isinstance(network, Network)
            }
            latest: dict[int, int] = {}
            for (which, index), outcome in _run_round(cases, pool):
                outcomes[which, index] = outcome
                if isinstance(outcome, Bounds):
                    outcomes[which, index] = dataclasses.replace(outcome, _certificates=None, problem=None)  # type: ignore
                    if index > latest.get(which, -1):
                        earlier[which], latest[which] = outcome, index
                    if outcome.reason == INTERRUPTED:
                        raise KeyboardInterrupt
                bar.update()
    except KeyboardInterrupt:
        pass
    finally:
        bar.close()

    rows = [
        _row(label, settings, outcomes.get((which, index), network if isinstance(network, str) else INTERRUPTED))
        for which, (label, network) in enumerate(loaded)
        for index, settings in enumerate(grid)
    ]
    if errors := [row["error"] for row in rows if row["error"]]:
        print(f"workbench: {len(errors)} of {len(rows)} cases have no bounds; the first: {errors[0]}", file=sys.stderr)
    return pd.DataFrame(rows)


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


def _load(label: Any, source: Any, own_p: bool) -> tuple[Any, Network | str]:
    """The label, and the network or why it did not load."""
    label = os.fspath(source) if label is None and isinstance(source, str | os.PathLike) else label
    try:
        network = source if isinstance(source, Network) else load_network(source)
    except InputError as error:
        return label, str(error)
    label = network.name if label is None else label
    if network is not source:  # the caller never sees this network, or what loading it assumed
        for note in (network if own_p else network.replace(p=0)).notes:
            print(f"note: {label}: {note}", file=sys.stderr)
    return label, network


def _run_round(cases: dict[Any, _Case], pool: Executor | None) -> Iterator[tuple[Any, Bounds | str]]:
    if pool is None:
        yield from ((key, _run_case(case)) for key, case in cases.items())
        return
    futures = {submit(pool, _run_case, case): key for key, case in cases.items()}
    try:
        for future in as_completed(futures):
            key = futures.pop(future)
            if future.cancelled() or isinstance(future.exception(), BrokenExecutor):
                yield key, _run_case(cases[key])
            else:
                yield key, repr(error) if (error := future.exception()) else future.result()
    finally:
        for future in futures:
            future.cancel()


def _run_case(case: _Case) -> Bounds | str:
    p, budget, epsilon, demand_scale = case.settings
    try:
        network = case.network.replace(p=p, demand_scale=demand_scale)
        reuse = case.earlier if case.earlier and case.earlier._certificates.fit(network) else False
        result = bound(network, epsilon=epsilon, budget=budget, time_limit=case.time_limit, reuse=reuse, progress=False)
    except Exception as error:  # it goes in the table, and the other cases go on
        return str(error) if isinstance(error, InputError) else repr(error)
    return dataclasses.replace(result, _certificates=result._certificates.portable())


def _row(label: Any, settings: tuple[Any, ...], outcome: Bounds | str) -> dict[str, Any]:
    row = {"network": label, **dict(zip(SETTINGS, settings, strict=True))}
    if isinstance(outcome, str):
        return row | NO_RESULT | {"error": outcome}
    return row | {name: getattr(outcome, name) for name in NO_RESULT} | {"error": ""}
