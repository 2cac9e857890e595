"""The numbers behind the explorer's plot against the budget b: our certified bounds, and the paper's."""

import threading
import time
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pandas as pd

from workbench.errors import InputError
from workbench.networks.model import Network
from workbench.problems import Problem
from workbench.search.bound import bound
from workbench.search.results import Bounds

_FEWEST, _MOST = 5, 12  # the largest budget shown is the user's, within these
_SECONDS_A_BUDGET = 2.0  # the bounds are valid, if loose, where this runs out
_MOST_LINKS = 80  # the LP behind the G-cuts cannot be interrupted, and takes minutes on larger networks
_QUIET = 0.3  # seconds without a new setting before that work starts
_LOAD_FIELDS = ("ends", "capacity", "sublinks", "demand", "threshold")
_MEASURES = {"G-cuts, counted": "counter", "G-cuts, Bernstein": "bernstein"}
_WHY_NOT = {  # by the problem's kind
    "ecmp": "they assume optimal routing, and ECMP can do worse",
    "routers": "they assume that no router fails",
    "mixture": "they are for a single network, not a mixture",
    "program": "its G-cuts are for networks. wb.programs has its methods for programs",
}


def certified_by_budget(result: Bounds, halted: threading.Event) -> Iterator[pd.DataFrame]:
    """The result's question at budgets 0, 1, ...: the whole table last, and parts of it while that takes long."""
    largest = min(max(_FEWEST, result.budget or 0), _MOST)
    options: dict[str, Any] = {"epsilon": result.epsilon, "time_limit": _SECONDS_A_BUDGET}
    rows, latest, shown = [], result, time.monotonic()
    for budget in range(largest + 1):
        if budget == result.budget:
            latest = result
        elif not halted.is_set():
            latest = bound(result.problem, budget=budget, reuse=latest, progress=lambda _: halted.is_set(), **options)
        if halted.is_set():
            return
        rows.append((budget, latest.lower, latest.upper))
        if budget == largest or time.monotonic() > shown + 1:
            yield pd.DataFrame(rows, columns=["budget", "lower", "upper"])
            shown = time.monotonic()


class PaperBounds:
    """G-cuts, measured by the counter and by Bernstein's bound. The cuts are kept while only probabilities change."""

    def __init__(self) -> None:
        self._network: Network | None = None
        self._cuts: tuple[Any, ...] = ()

    def curves(self, problem: Problem, largest: int, halted: threading.Event) -> tuple[dict[str, pd.Series], str]:
        """Each method's upper bounds, indexed by budget, and a sentence on them."""
        if problem.kind != "network":
            return {}, f"The paper's bounds are left out: {_WHY_NOT[problem.kind]}."
        network = cast(Network, problem)
        if len(network.ends) > _MOST_LINKS:
            return {}, f"The paper's bounds are left out above {_MOST_LINKS} links; wb.study.pipeline computes them."
        if halted.wait(_QUIET):
            return {}, ""
        from workbench.study import g_cuts, pipeline  # slow to import

        curves = {}
        try:
            if self._network is None or not _same_loads(self._network, network):
                self._cuts, self._network = g_cuts(network), network
            for name, measure in _MEASURES.items():
                if not halted.is_set():
                    curves[name] = pipeline(network, largest, cover=self._cuts, measure=measure).by_budget["upper"]
        except (InputError, ArithmeticError, TimeoutError) as error:
            return {}, f"The paper's bounds are not available: {error}"
        return curves, "The G-cuts are the paper's upper bounds."


def _same_loads(one: Network, other: Network) -> bool:
    """Whether two networks differ in nothing but their probabilities."""
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in _LOAD_FIELDS) and [
        group.links for group in one.risk_groups
    ] == [group.links for group in other.risk_groups]
