"""``plan``: the cheapest new links that meet a target."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.clock import seconds_allowed
from workbench.display import Shown, Summary, counted, interval, labelled, round_down
from workbench.errors import InputError
from workbench.planning.offers import Offer
from workbench.planning.planner import Planner
from workbench.planning.proving import ProvingPlanner
from workbench.planning.trials import checked_target
from workbench.planning.trying import TryingPlanner
from workbench.problems import Problem
from workbench.search.bound import search
from workbench.search.findings import Progress
from workbench.search.results import Bounds, data_frame
from workbench.search.running import Run, Watcher, check_problem

if TYPE_CHECKING:
    import pandas as pd

GRACE = 0.7  # seconds past the time limit or Ctrl-C, in which the plan's own result gets its tables
NARROWING = 10.0  # seconds, or as long again as the plan took, to narrow that result to 1% within the time limit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(Shown):
    """What ``plan`` returns: the options to buy, the network with them, and its certified result.

    Attributes
    ----------
    chosen : tuple
        The labels of the rows to buy. If the target is out of reach, they show what can be reached.
    cost : float
        Their total, in the unit of the options' table.
    cost_at_least : float
        No plan that meets the target costs less. It is inf if there is none.
    greedy_cost : float
        Of the first plan, which bought whatever helped most for its cost; inf if that gave none.
    target : float
    network : Network or Mixture
        With the chosen options.
    bought : tuple of int
        For each chosen option, the number of the link that it adds or widens.
    result : Bounds
        Its certified probability of overload.
    reason : str
        Why the run ended.
    method : str
    notes : tuple of str
        What was assumed in reading the options.
    seconds : float

    Examples
    --------
    >>> import workbench as wb
    >>> best = wb.plan(wb.load_network("geant"), target=1e-9)
    >>> best.meets_target, best.cheapest, list(best.links.columns)
    (True, True, ['option', 'link', 'cost'])
    """

    chosen: tuple[Any, ...]
    cost: float
    cost_at_least: float
    greedy_cost: float
    target: float
    network: Any
    bought: tuple[int, ...]
    result: Bounds
    reason: str
    method: str
    notes: tuple[str, ...]
    seconds: float
    _costs: tuple[float, ...]
    _widening: tuple[bool, ...]
    _about_options: tuple[str, ...]

    @property
    def meets_target(self) -> bool:
        """Whether the certified upper bound is at most the target."""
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
        """Those of the result, and what was taken for granted about the new links."""
        return (*self.result.assumptions, *self._about_options)

    @property
    def links(self) -> "pd.DataFrame":
        """What to buy: each ``option``, the name of its ``link`` in ``network``, and its ``cost``."""
        return data_frame(self._rows(), ["option", "link", "cost"])

    def _rows(self) -> list[tuple[Any, str, float]]:
        names = self.network.leaves[0].link_names
        links = [names[link] for link in self.bought]
        return list(zip(self.chosen, links, self._costs, strict=True))

    def _purchases(self) -> list[str]:
        lines = []
        for (label, link, cost), widens in zip(self._rows(), self._widening, strict=True):
            lines.append(f"option {label}: {'more capacity on ' if widens else ''}{link}, at {cost:.10g}")
        return lines

    def _headline(self) -> str:
        noun = "option" if any(self._widening) else "link"
        what = f"{counted(len(self.chosen), noun)} at a cost of {self.cost:.10g}"
        reached = interval(self.result.lower, self.result.upper)
        if self.cost_at_least == math.inf:
            return f"nothing on offer reaches {self.target:g}; with {what}, Pr[overload] is in {reached}"
        if not self.meets_target:
            return f"no plan was found that reaches {self.target:g}; with {what}, Pr[overload] is in {reached}"
        if self.cheapest:
            proof = "proven cheapest"
        elif self._optimal:
            proof = f"no plan costs less than {round_down(self.cost_at_least, 6)}"
        else:
            proof = "not claimed to be the cheapest"
        return f"{what}, {proof}; certified to meet {self.target:g}, with Pr[overload] in {reached}"

    def _summary(self) -> Summary:
        line = f"{', '.join([self._headline(), *self.assumptions])}; by {self.method}: {self.reason}"
        rows = [*labelled("buy", self._purchases()), ("status", self.reason), ("method", self.method)]
        rows += labelled("assumption", self.assumptions) + labelled("note", self.notes)
        return Summary(line, f"Plan: {self._headline()}", rows)


def plan(
    problem: Problem,
    options: Any = None,
    *,
    target: float,
    time_limit: float | None = 60,
    progress: Watcher = None,
    columns: Any = None,
    sheets: Any = None,
    decimal: str | None = None,
) -> Plan:
    """The cheapest set of ``options`` with which Pr[overload] is certified to be at most ``target``.

    After the time limit or Ctrl-C it is the best plan so far. Under ECMP it is not claimed to be the cheapest.

    Parameters
    ----------
    problem : Network, or a Mixture of networks
    options : path, DataFrame or list of rows, optional
        A table of links, as ``load_network`` reads them, with a ``cost`` column. Each row is a new link on a fibre of
        its own, unless a column ``widens`` names a link: then its capacity is added to that link's, and fails with
        it. By default, each link can have one more sub-link, at a cost of 1.
    target : float
        The most that the probability of overload may be.
    time_limit, progress
        As for ``bound``. A function is given the seconds, the proven least cost and the best plan's cost.
    columns, sheets, decimal
        As for ``load_network``, to read the options.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import workbench as wb
    >>> best = wb.plan(wb.load_network("geant"), target=1e-9)
    >>> best.cost, best.cost_at_least, best.result.upper <= 1e-9
    (1.0, 1.0, True)
    """
    check_problem(problem, progress)
    if not all(leaf.routings for leaf in problem.leaves):
        raise InputError("plan needs a network or a mixture of networks; for a program, sweep its threshold")
    target = checked_target(target)
    seconds = seconds_allowed(time_limit)
    offer = Offer(problem, options, columns=columns, sheets=sheets, decimal=decimal)
    run = Run(problem, seconds, progress, (Progress(0.0, 0.0, math.inf),))
    way = ProvingPlanner if problem.routings == ("optimal",) else TryingPlanner
    planner = way(offer, target, run)
    reason = run.supervise(planner.search, "the least cost is in ")

    design = planner.fallback if planner.best is None else planner.best
    result = _result(planner, design)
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
        _widening=tuple((~offer.is_new[design]).tolist()),
        _about_options=offer.assumptions(design),
    )


def _result(planner: Planner, design: np.ndarray) -> Bounds:
    """A search of the network as built. It starts from the bounds of the trial, which had the same probability."""
    problem = planner.offer.built(design)
    run = planner.run
    if run.compiled:
        spent = run.deadline.elapsed
        left = 0.0 if run.stopped_by else min(run.time_limit - spent, max(spent, NARROWING))
        run = Run(problem, max(left, GRACE), progress=False)
    return search(problem, run, epsilon=0.01, known=planner.risk_of(design))
