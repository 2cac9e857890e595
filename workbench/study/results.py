"""What the pipeline and the enumeration return: the probability of the event, slice by slice."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from workbench.counting import KnapsackSet
from workbench.counting.results import UPPER_ONLY
from workbench.counting.unions import sum_down, sum_up
from workbench.display import card, interval, round_up
from workbench.problems import assumptions, caveat
from workbench.study.problems import Single, more_than, point_p, problem_rows


class Row(NamedTuple):
    """Bounds on Pr[the event, with some number of failures], and what kind of numbers they are."""

    lower: float
    upper: float
    kind: str
    seconds: float
    estimate: float | None = None
    scenarios: int | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Study:
    """``lower <= probability <= upper``, in the sense that ``guarantee`` gives."""

    problem: Single
    method: str
    guarantee: str
    inputs: str
    converged: bool = True  # False if the samples or the time ran out, or at Ctrl-C; the bounds still hold
    seconds: float
    cover_seconds: float = 0.0  # the part of that which went on finding the cover
    cover: tuple[KnapsackSet, ...] = ()  # pass it to another run to skip that
    _slices: tuple[Row, ...]
    _tail: float

    @property
    def budget(self) -> int:
        return len(self._slices) - 1

    @property
    def assumptions(self) -> tuple[str, ...]:
        return assumptions(self.problem)

    @property
    def lower(self) -> float:
        return sum_down(row.lower for row in self._slices)

    @property
    def upper(self) -> float:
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
        total = Row(
            self.lower, self.upper, self.guarantee, self.seconds, self.estimate, sum(counts) if counts else None
        )
        rows = [*self._slices, Row(0.0, self._tail, UPPER_ONLY, 0.0), total]
        table = pd.DataFrame(rows, index=[*range(self.budget + 1), "tail", "total"], dtype=object)
        table = table.astype({"lower": float, "upper": float, "seconds": float, "estimate": float}).dropna(
            axis="columns", how="all"
        )
        return table[[*table.columns.drop(["seconds", "kind"]), "seconds", "kind"]].rename_axis("failures")

    @property
    def by_budget(self) -> pd.DataFrame:
        """The total if the slices had stopped at each smaller ``budget``: ``lower``, ``upper``."""
        p, rows = point_p(self.problem), []
        for budget in range(self.budget + 1):
            lowers, uppers, *_ = zip(*self._slices[: budget + 1], strict=True)
            rows.append((budget, sum_down(lowers), sum_up([*uppers, more_than(budget, p)])))
        return pd.DataFrame(rows, columns=["budget", "lower", "upper"])

    def _value(self, row: "Row | Study") -> str:
        return interval(row.lower, row.upper) if row.lower else f"at most {round_up(row.upper)}"

    def _guarantee(self) -> str:
        return ", ".join(filter(None, [self.guarantee, "not converged" * (not self.converged), caveat(self.problem)]))

    def __repr__(self) -> str:
        return f"Study({self._value(self)}, {self._guarantee()}, by {self.method}; {self.inputs}, {self.problem!r})"

    def _repr_html_(self) -> str:
        rows = [(f"{j} failed", f"{self._value(row)} ({row.kind})") for j, row in enumerate(self._slices)]
        rows.append((f"more than {self.budget}", f"at most {round_up(self._tail)} ({UPPER_ONLY})"))
        facts = [("guarantee", self._guarantee()), ("method", self.method), ("inputs", self.inputs)]
        return card(f"Probability {self._value(self)}", [*facts, *rows, *problem_rows(self.problem)])
