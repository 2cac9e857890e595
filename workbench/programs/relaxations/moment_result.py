"""What the bounds from moments return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.display import card, round_down, round_up
from workbench.errors import whole
from workbench.programs.program import TwoStageProgram
from workbench.programs.relaxations.monomials import Monomials

if TYPE_CHECKING:
    import pandas as pd


def slice_of(program: TwoStageProgram, failures: int | None) -> int | None:
    return None if failures is None else whole(failures, "failures", 0, len(program.p))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentBound:
    """The event's probability is at most ``upper`` under every distribution with the given moments."""

    upper: float
    method: str
    program: TwoStageProgram
    failures: int | None
    _basis: Monomials
    _majorant: np.ndarray

    def majorant(self, x: Any) -> Any:
        """The polynomial behind the bound: at least the event's indicator, with expectation ``upper``."""
        points = self.program._points(x)
        values = self._basis.at(np.atleast_2d(points)) @ self._majorant
        return values if points.ndim == 2 else float(values[0])

    def __float__(self) -> float:
        return self.upper

    def _claim(self) -> str:
        given = "" if self.failures is None else f" given {self.failures} failures"
        return f"probability{given} <= {round_up(self.upper)}"

    def _facts(self) -> list[tuple[str, str]]:
        return [("guarantee", "upper bound only, to solver accuracy"), ("method", self.method)]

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
    converged: bool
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
