"""What ``bound`` and ``estimate`` need from a search, whether of a network or of a general program."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

SAFE, OVERLOADED, UNKNOWN = 0, 1, 2


@dataclass(frozen=True)
class Scenario:
    """A scenario that is proven to be in the event."""

    failed: tuple[tuple[int, int], ...]  # (part, failures), for the parts that have any
    probability: float  # of exactly this scenario
    bottleneck: tuple[int, ...] = ()  # a network's surviving links that cannot carry what must cross them
    mlu_at_least: float | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    """The detail behind a pair of bounds, from one partition of the scenarios into boxes."""

    proven: float  # mass of the boxes that are in the event
    undecided: float
    involving: np.ndarray  # for each part, the proven mass in which it has a failure
    slices: np.ndarray  # row j: lower and upper bound on Pr[event and exactly j failures]
    scenarios: tuple[Scenario, ...]  # likeliest first


class Classifier(Protocol):
    """Decides single scenarios. It is sent to an executor's workers, so it must pickle."""

    def label(self, scenarios: np.ndarray, seconds: float) -> tuple[np.ndarray, float, Any]:
        """SAFE, OVERLOADED or UNKNOWN for each row, the work done, and what was learnt. It leaves ``self`` as it is.

        If ``seconds`` run out, the labels are those of the first rows only.
        """

    def learn(self, lessons: Any) -> None:
        """Take in what a call of ``label`` learnt."""


@dataclass(frozen=True)
class Frontier:
    """The undecided part of one partition: Pr[event] = proven + undecided * Pr[a drawn scenario is in the event]."""

    proven: float
    undecided: float
    draw: Callable[[int, np.random.Generator], np.ndarray]  # independent scenarios, one a row
    classifier: Classifier
    slack: float = 1e-9  # a bound on the relative rounding error of the two masses


class Engine(Protocol):
    """A search that can pause. An interrupt inside ``step`` leaves the bounds and ``findings`` valid."""

    method: str
    lower: float  # both bounds are rounded outward, and never loosen
    upper: float

    @property
    def boxes(self) -> int: ...

    @property
    def solves(self) -> int:
        """Scenarios that no stored certificate decided."""

    @property
    def lp_solves(self) -> int:
        """Those of them that went to an exact solver."""

    @property
    def work(self) -> float:
        """The effort so far in nominal seconds: counted, not timed, so that runs repeat."""

    @property
    def certificates(self) -> Any:
        """What a later search of the same problem can start from."""

    def step(self) -> str | None:
        """Search for a moment, within the clock. Returns the reason once no further step can help."""

    def findings(self) -> Findings: ...

    def frontier(self) -> Frontier | None:
        """The latest partition that can be sampled, if there is one yet."""

    def close(self) -> None:
        """Stop all threads."""
