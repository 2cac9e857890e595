"""The numbers behind the explorer's plot against the budget b: our certified bounds, and the paper's."""

import threading
import time
from collections.abc import Iterator
from typing import Any, cast

import pandas as pd

from workbench.errors import InputError
from workbench.networks.model import Network
from workbench.problems import Problem, same_question
from workbench.search.bound import bound
from workbench.search.results import Bounds

# The plot ends at the user's budget, held between these two.
_SHORTEST_AXIS = 5
_LONGEST_AXIS = 12
_SECONDS_A_BUDGET = 2.0  # the bounds are valid, if loose, where this runs out
_SECONDS_BETWEEN_TABLES = 1.0
_MOST_LINKS = 80  # the LP behind the G-cuts cannot be interrupted, and takes minutes on larger networks
_QUIET = 0.3  # seconds without a new setting before that work starts
_MEASURES = {"G-cuts, counted": "counter", "G-cuts, Bernstein": "bernstein"}
_WHY_NOT = {  # by the problem's kind
    "ecmp": "they assume optimal routing, and ECMP can do worse",
    "routers": "they assume that no router fails",
    "mixture": "they are for a single network, not a mixture",
    "event": "they need a model, and an event has only a function",
    "program": "its G-cuts are for networks. wb.programs has its methods for programs",
}


def certified_by_budget(result: Bounds, halted: threading.Event) -> Iterator[pd.DataFrame]:
    """The result's question at budgets 0, 1, ...: the whole table last, and parts of it while that takes long."""
    largest = _SHORTEST_AXIS
    if result.budget is not None:
        largest = min(max(result.budget, _SHORTEST_AXIS), _LONGEST_AXIS)
    rows = []
    latest = result
    last_shown = time.monotonic()
    for budget in range(largest + 1):
        if budget == result.budget:
            latest = result
        elif not halted.is_set():
            latest = bound(
                result.problem,
                epsilon=result.epsilon,
                budget=budget,
                time_limit=_SECONDS_A_BUDGET,
                reuse=latest,
                progress=lambda now: halted.is_set(),
            )
        if halted.is_set():
            return
        rows.append({"budget": budget, "lower": latest.lower, "upper": latest.upper})
        if budget == largest or time.monotonic() > last_shown + _SECONDS_BETWEEN_TABLES:
            yield pd.DataFrame(rows)
            last_shown = time.monotonic()


class PaperBounds:
    """G-cuts, measured by the counter and by Bernstein's bound. The cuts are kept while only probabilities change."""

    def __init__(self) -> None:
        self._cuts: tuple[Any, ...] = ()
        self._cuts_are_for: Network | None = None

    def curves(self, problem: Problem, largest: int, halted: threading.Event) -> tuple[dict[str, pd.Series], str]:
        """Each method's upper bounds for the budgets up to ``largest``, and a sentence on them."""
        if problem.kind != "network":
            return {}, f"The paper's bounds are left out: {_WHY_NOT[problem.kind]}."
        network = cast(Network, problem)
        if len(network.ends) > _MOST_LINKS:
            return {}, f"The paper's bounds are left out above {_MOST_LINKS} links; wb.study.pipeline computes them."
        if halted.wait(_QUIET):
            return {}, ""
        from workbench.study import pipeline  # slow to import

        curves = {}
        try:
            cuts = self._cuts_for(network)
            for name, measure in _MEASURES.items():
                if not halted.is_set():
                    curves[name] = pipeline(network, largest, cover=cuts, measure=measure).by_budget["upper"]
        except (InputError, ArithmeticError, TimeoutError) as error:
            return {}, f"The paper's bounds are not available: {error}"
        return curves, "The G-cuts are the paper's bounds, and upper bounds only."

    def _cuts_for(self, network: Network) -> tuple[Any, ...]:
        from workbench.study import g_cuts

        # With one probability for every part, two networks are equal if they differed in nothing else.
        without_chances = network.replace(p=dict.fromkeys(network.part_names, 0.5))
        if not same_question(without_chances, self._cuts_are_for):
            self._cuts = g_cuts(network)
            self._cuts_are_for = without_chances
        return self._cuts
