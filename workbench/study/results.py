"""What the pipeline and the enumeration return: the probability of the event, slice by slice."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from workbench.counting import KnapsackSet
from workbench.counting.results import UPPER_ONLY
from workbench.counting.unions import sum_down, sum_up
from workbench.display import Shown, Summary, interval, round_up
from workbench.errors import require_ordered
from workbench.formulations.ingredients.checks import Single
from workbench.problems import assumptions, caveats
from workbench.study.problems import more_than, point_p, problem_rows


class Row(NamedTuple):
    """Bounds on Pr[the event, with some number of failures], and what kind of numbers they are."""

    lower: float
    upper: float
    kind: str
    seconds: float = 0.0
    estimate: float | None = None
    scenarios: int | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study(Shown):
    """``lower <= probability <= upper``, in the sense that ``guarantee`` gives.

    A *slice* is all the scenarios with one number of failures. The *tail* is all those with more than the budget.

    Attributes
    ----------
    problem : Network or TwoStageProgram
    method, guarantee, inputs : str
        How the bounds were found, what kind of numbers they are, and the arguments that matter.
    converged : bool
        False if the samples or the time ran out, or at Ctrl-C. The bounds still hold.
    seconds, cover_seconds : float
        The time taken, and the share of it that went on finding or trying the cover.
    cover : tuple of KnapsackSet
        Pass it to another run, to skip finding it again.

    Examples
    --------
    >>> import workbench as wb
    >>> study = wb.study.pipeline(wb.load_network("abilene"), 2)
    >>> list(study.table.index)
    [0, 1, 2, 'tail', 'total']
    """

    problem: Single
    method: str
    guarantee: str
    inputs: str
    converged: bool = True
    seconds: float
    cover_seconds: float = 0.0
    cover: tuple[KnapsackSet, ...] = ()
    _slices: tuple[Row, ...]
    _tail: float
    _trusted: tuple[str, ...] = ()  # what was taken on the user's word

    def __post_init__(self) -> None:
        for failures, row in enumerate(self._slices):
            require_ordered(row.lower, row.upper, f"the probability with {failures} failures")
        require_ordered(self.lower, self.upper, "the probability")

    @property
    def budget(self) -> int:
        """The number of failures in the last slice."""
        return len(self._slices) - 1

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Sentences on what the bounds rest on: the data, the routing, and a cover that the user gave."""
        return (*assumptions(self.problem), *self._trusted)

    @property
    def lower(self) -> float:
        """The sum of the slices' lower bounds."""
        return sum_down(row.lower for row in self._slices)

    @property
    def upper(self) -> float:
        """The sum of the slices' upper bounds, and the probability of the tail."""
        return sum_up([*(row.upper for row in self._slices), self._tail])

    @property
    def estimate(self) -> float | None:
        """The sampled probability on the slices, without the tail: of the event if checked, or else of the cover."""
        estimates = [row.estimate for row in self._slices if row.estimate is not None]
        return math.fsum(estimates) if estimates else None

    @property
    def table(self) -> pd.DataFrame:
        """A row for each number of ``failures``, then the ``tail`` and the ``total``: ``lower``, ``upper``, ``kind``.

        Sampling adds an ``estimate``. Enumeration adds the number of ``scenarios`` in the event, by sub-link. The
        total's ``seconds`` include those for the cover.
        """
        counts = [row.scenarios for row in self._slices if row.scenarios is not None]
        scenarios = sum(counts) if counts else None
        tail = Row(0.0, self._tail, UPPER_ONLY)
        total = Row(self.lower, self.upper, self.guarantee, self.seconds, self.estimate, scenarios)
        index = [*range(self.budget + 1), "tail", "total"]
        table = pd.DataFrame([*self._slices, tail, total], index=index, dtype=object)
        table = table.astype({"lower": float, "upper": float, "seconds": float, "estimate": float})
        table = table[["lower", "upper", "estimate", "scenarios", "seconds", "kind"]]
        return table.dropna(axis="columns", how="all").rename_axis("failures")

    @property
    def by_budget(self) -> pd.DataFrame:
        """The total if the slices had stopped at each smaller ``budget``: ``lower``, ``upper``."""
        p = point_p(self.problem)
        totals = []
        for budget in range(self.budget + 1):
            rows = self._slices[: budget + 1]
            lower = sum_down(row.lower for row in rows)
            upper = sum_up([*(row.upper for row in rows), more_than(budget, p)])
            totals.append((budget, lower, upper))
        return pd.DataFrame(totals, columns=["budget", "lower", "upper"])

    def _summary(self) -> Summary:
        remarks = [self.guarantee]
        if not self.converged:
            remarks.append("not converged")
        guarantee = ", ".join([*remarks, *caveats(self.problem), *self._trusted])
        value = _bounds(self.lower, self.upper)
        rows = [("guarantee", guarantee), ("method", self.method), ("inputs", self.inputs)]
        for failures, row in enumerate(self._slices):
            rows.append((f"{failures} failed", f"{_bounds(row.lower, row.upper)} ({row.kind})"))
        rows.append((f"more than {self.budget}", f"at most {round_up(self._tail)} ({UPPER_ONLY})"))
        line = f"{value}, {guarantee}, by {self.method}; {self.inputs}, {self.problem!r}"
        return Summary(line, f"Probability {value}", rows + problem_rows(self.problem))


def _bounds(lower: float, upper: float) -> str:
    return interval(lower, upper) if lower else f"at most {round_up(upper)}"
