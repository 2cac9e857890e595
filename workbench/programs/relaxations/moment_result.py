"""What the bounds from moments assume of the support, and what they return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from workbench.display import card, round_down, round_up
from workbench.errors import InputError, whole
from workbench.problems import caveat
from workbench.programs.program import TwoStageProgram
from workbench.programs.relaxations.domains import limits, some_point
from workbench.programs.relaxations.monomials import Monomials

if TYPE_CHECKING:
    import pandas as pd


class Support(NamedTuple):
    """The scenarios that can occur: those with so many ``failures``, if given, and a'(1, x) >= 0 for each row."""

    failures: int | None
    rows: np.ndarray

    def impossible(self) -> InputError:
        where = " on this support" if len(self.rows) else "" if self.failures is None else " on this slice"
        return InputError(f"no distribution has these moments{where}")


def support_of(program: TwoStageProgram, failures: int | None, polytope: Any) -> Support:
    rows = limits(program, None, polytope)[0]
    if polytope is not None:
        some_point(rows, binary=True)
    return Support(None if failures is None else whole(failures, "failures", 0, len(program.p)), rows)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentBound:
    """The event's probability is at most ``upper`` under every distribution with the given moments."""

    upper: float
    method: str
    program: TwoStageProgram
    converged: bool  # False if it was stopped first; the bound still holds
    _support: Support
    _basis: Monomials
    _majorant: np.ndarray

    @property
    def failures(self) -> int | None:
        return self._support.failures

    def majorant(self, x: Any) -> Any:
        """The polynomial behind the bound: at least the event's indicator, with expectation ``upper``."""
        points = self.program._points(x)
        values = self._basis.at(np.atleast_2d(points)) @ self._majorant
        return values if points.ndim == 2 else float(values[0])

    def __float__(self) -> float:
        return self.upper

    def _claim(self) -> str:
        given = "" if self.failures is None else f" given {self.failures} failures"
        given += f" on a support of {len(self._support.rows)} rows" * bool(len(self._support.rows))
        return ", ".join(filter(None, [f"probability{given} <= {round_up(self.upper)}", caveat(self.program)]))

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("guarantee", "upper bound only, to solver accuracy"), ("method", self.method)]
        return facts + [("status", "not converged")] * (not self.converged)

    def __repr__(self) -> str:
        facts = "; ".join(text for _, text in self._facts())
        return f"{type(self).__name__}({self._claim()}; {facts}; {self.program!r})"

    def _repr_html_(self) -> str:
        return card(self._claim().capitalize(), [*self._facts(), ("problem", repr(self.program))])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SharpBound(MomentBound):
    """A certified ``upper``, converged or not, and the worst distribution found, which gives the event ``attained``.

    The distribution is ``weights`` on the rows of ``support``, and has the moments to solver accuracy. It is empty if
    the run stopped before finding one.
    """

    attained: float
    reason: str
    support: np.ndarray
    weights: np.ndarray
    iterations: int
    seconds: float
    _in_event: np.ndarray

    @property
    def distribution(self) -> "pd.DataFrame":
        """The worst distribution, likeliest scenario first: ``failed``, ``probability``, ``in_event``."""
        import pandas as pd

        failed = [tuple(self.program.part_names[i] for i in np.flatnonzero(x)) for x in self.support]
        return pd.DataFrame({"failed": failed, "probability": self.weights, "in_event": self._in_event})

    def _facts(self) -> list[tuple[str, str]]:
        return [
            ("guarantee", "certified upper bound"),
            ("worst distribution", f"attains {round_down(self.attained)} on {len(self.weights)} scenarios"),
            ("method", self.method),
            ("status", f"{'converged' if self.converged else 'not converged'}: {self.reason}"),
        ]
