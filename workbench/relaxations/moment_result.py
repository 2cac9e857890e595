"""What the bounds from moments return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from workbench.display import Shown, Summary, round_down, round_up, status
from workbench.errors import require_ordered
from workbench.formulations.ingredients.domains import Support
from workbench.formulations.ingredients.monomials import Monomials
from workbench.problems import caveats
from workbench.programs.program import TwoStageProgram

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MomentBound(Shown):
    """The event's probability is at most ``upper`` under every distribution with the given moments.

    Attributes
    ----------
    upper : float
    method : str
    program : TwoStageProgram
    converged : bool
        False if it was stopped first. The bound still holds.

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> round(float(wb.programs.moment_bound(program)), 6)
    0.1
    """

    upper: float
    method: str
    program: TwoStageProgram
    converged: bool
    _support: Support
    _basis: Monomials
    _majorant: np.ndarray

    @property
    def failures(self) -> int | None:
        """The number of failures on which the bound is conditional, if any."""
        return self._support.failures

    def majorant(self, x: Any) -> Any:
        """The polynomial behind the bound: at least the event's indicator, with expectation ``upper``.

        Parameters
        ----------
        x : array of shape (parts,) or (points, parts)

        Returns
        -------
        float or ndarray of shape (points,)

        Examples
        --------
        >>> import workbench as wb
        >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
        >>> wb.programs.moment_bound(program).majorant([0, 1, 1]) >= 1
        True
        """
        points = self.program._points(x)
        values = self._basis.at(np.atleast_2d(points)) @ self._majorant
        return values if points.ndim == 2 else float(values[0])

    def __float__(self) -> float:
        return self.upper

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("guarantee", "upper bound only, to solver accuracy"), ("method", self.method)]
        if not self.converged:
            facts.append(("status", "not converged"))
        return facts

    def _summary(self) -> Summary:
        given = ""
        if self.failures is not None:
            given += f" given {self.failures} failures"
        if len(self._support.rows):
            given += f" on a support of {len(self._support.rows)} rows"
        claim = ", ".join([f"{given} <= {round_up(self.upper)}", *caveats(self.program)])
        facts = "; ".join(text for _, text in self._facts())
        rows = [*self._facts(), ("problem", repr(self.program))]
        return Summary(f"probability{claim}; {facts}; {self.program!r}", f"Probability{claim}", rows)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SharpBound(MomentBound):
    """A ``MomentBound`` that is certified, converged or not, with the worst distribution that was found.

    Attributes
    ----------
    attained : float
        The event's probability under that distribution, which has the moments to solver accuracy.
    support : ndarray, shape (scenarios, parts)
        Its scenarios. There are none if the run stopped before it found a distribution.
    weights : ndarray, shape (scenarios,)
        Their probabilities.
    reason : str
        Why the run ended.
    iterations : int
    seconds : float

    Examples
    --------
    >>> import workbench as wb
    >>> program = wb.TwoStageProgram.from_matrices([[-1]], [[1, 2, 3]], [0], [1], p=0.1, threshold=4)  # y >= w'x
    >>> worst = wb.programs.moment_bound(program)
    >>> round(worst.attained, 6), list(worst.distribution)
    (0.1, ['failed', 'probability', 'in_event'])
    """

    attained: float
    reason: str
    support: np.ndarray
    weights: np.ndarray
    iterations: int
    seconds: float
    _in_event: np.ndarray

    def __post_init__(self) -> None:
        require_ordered(self.attained, self.upper, f"the moment bound for {self.program.name}")
        self.support.flags.writeable = False
        self.weights.flags.writeable = False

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
            ("status", status(self.converged, self.reason)),
        ]
