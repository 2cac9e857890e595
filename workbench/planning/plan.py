"""``plan``: the cheapest new links that meet a target."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.clock import seconds_allowed
from workbench.display import card, interval, round_down
from workbench.planning.offers import Offer
from workbench.planning.planners import Planner, ProvingPlanner, TryingPlanner
from workbench.planning.trials import checked_target
from workbench.problems import Problem
from workbench.search.bound import search
from workbench.search.findings import Progress
from workbench.search.results import Bounds
from workbench.search.running import Run, Watcher, check_problem

if TYPE_CHECKING:
    import pandas as pd

GRACE = 0.7  # seconds past the time limit or Ctrl-C, in which the plan's own result gets its tables
NARROWING = 10.0  # seconds, or as long again as the plan took, to narrow that result to 1% within the time limit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """The options ``chosen``, the ``network`` with them, and its certified ``result``.

    If it ``meets_target``, the result's upper bound is at most the target. No plan that does costs less than
    ``cost_at_least``, which is inf if there is none; ``chosen`` then shows what can be reached.
    """

    chosen: tuple[Any, ...]  # the labels of their rows
    cost: float
    cost_at_least: float
    greedy_cost: float  # of the first plan, which bought whatever helped most for its cost; inf if that gave none
    target: float
    network: Any
    bought: tuple[int, ...]  # the numbers of the chosen links in ``network``
    result: Bounds
    reason: str
    method: str
    notes: tuple[str, ...]
    seconds: float
    _costs: tuple[float, ...]

    @property
    def meets_target(self) -> bool:
        return self.result.upper <= self.target

    @property
    def cheapest(self) -> bool:
        """Whether it is proven that no cheaper plan meets the target."""
        return self.meets_target and self.cost <= self.cost_at_least and (not self.chosen or self._optimal)

    @property
    def _optimal(self) -> bool:
        return self.network.routings == ("optimal",)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.result.assumptions

    @property
    def links(self) -> "pd.DataFrame":
        """What to buy: each ``option``, the name of its ``link`` in ``network``, and its ``cost``."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=["option", "link", "cost"])

    def _rows(self) -> list[tuple[Any, str, float]]:
        names = self.network.leaves[0].link_names
        return [
            (label, names[link], cost) for label, link, cost in zip(self.chosen, self.bought, self._costs, strict=True)
        ]

    def _purchases(self) -> list[str]:
        return [f"option {label}: {link}, at {cost:.10g}" for label, link, cost in self._rows()]

    def _headline(self) -> str:
        what = f"{len(self.chosen)} link{'s' * (len(self.chosen) != 1)} at a cost of {self.cost:.10g}"
        reached = interval(self.result.lower, self.result.upper)
        if self.cost_at_least == math.inf:
            return f"nothing on offer reaches {self.target:g}; with {what}, Pr[overload] is in {reached}"
        if not self.meets_target:
            return f"no plan was found that reaches {self.target:g}; with {what}, Pr[overload] is in {reached}"
        proof = "proven cheapest" if self.cheapest else f"no plan costs less than {round_down(self.cost_at_least, 6)}"
        proof = proof if self._optimal or self.cheapest else "not claimed to be the cheapest"
        return f"{what}, {proof}; certified to meet {self.target:g}, with Pr[overload] in {reached}"

    def __repr__(self) -> str:
        return f"Plan({', '.join([self._headline(), *self.assumptions])}; by {self.method}: {self.reason})"

    def _repr_html_(self) -> str:
        rows = [*(("buy", line) for line in self._purchases()), ("status", self.reason), ("method", self.method)]
        rows += [*(("assumption", one) for one in self.assumptions), *(("note", note) for note in self.notes)]
        return card(f"Plan: {self._headline()}", rows)


def plan(
    problem: Problem,
    options: Any = None,
    *,
    target: float,
    time_limit: float | None = 60,
    progress: Watcher = None,
    columns: Any = None,
    sheets: Any = None,
) -> Plan:
    """The cheapest set of ``options`` with which Pr[overload] is certified to be at most ``target``.

    After the time limit or Ctrl-C it is the best plan so far. Under ECMP it is not claimed to be the cheapest.

    options: a table of links, as ``load_network`` reads them, with a ``cost`` column. Each row is a new link. By
        default, each link can have one more sub-link, at a cost of 1.
    progress: as for ``bound``; a function is given the seconds, the proven least cost and the best plan's cost.
    columns, sheets: as for ``load_network``, to read the options.
    """
    check_problem(problem, progress)
    target, seconds = checked_target("plan", problem, target), seconds_allowed(time_limit)
    offer = Offer(problem, options, columns=columns, sheets=sheets)
    run = Run(problem, seconds, progress, (Progress(0.0, 0.0, math.inf),))
    planner = (ProvingPlanner if problem.routings == ("optimal",) else TryingPlanner)(offer, target, run)
    reason = run.supervise(planner.search, "the least cost is in ")

    design = planner.fallback if planner.best is None else planner.best
    spent = run.deadline.elapsed
    left = 0.0 if run.stopped_by else min(seconds - spent, max(spent, NARROWING))
    result = _result(planner, design, max(left, GRACE))
    return Plan(
        chosen=tuple(offer.first.labels[row] for row in np.flatnonzero(design)),
        cost=planner.cost_of(design),
        cost_at_least=planner.cost_at_least,
        greedy_cost=planner.greedy_cost,
        target=target,
        network=result.problem,
        bought=offer.bought(design),
        result=result,
        reason=reason,
        method=planner.method,
        notes=offer.first.notes,
        seconds=run.deadline.elapsed,
        _costs=tuple(offer.cost[design].tolist()),
    )


def _result(planner: Planner, design: np.ndarray, seconds: float) -> Bounds:
    """A search of the network as built. It starts from the bounds of the trial, which had the same probability."""
    problem, known = planner.offer.built(design), planner.bounds.get(design.tobytes(), (0.0, 1.0))
    return search(problem, Run(problem, seconds, False) if planner.run.compiled else planner.run, 0.01, known=known)
