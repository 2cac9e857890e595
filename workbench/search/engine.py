"""What the verbs need from a search, whatever its kind of problem. ``engines`` says which search serves which."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from workbench.clock import Clock
from workbench.problems import Problem, Record

SAFE, OVERLOADED, UNKNOWN = 0, 1, 2
SLICES = 13  # findings go from 0 to 12 failures, if there is no budget
MEMORY = "the memory limit for boxes was reached; estimate can go further"
LISTED = 20  # scenarios in the findings


class Progress(NamedTuple):
    """The bounds at one moment of a run."""

    seconds: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Scenario:
    """A scenario that is proven to be in the event."""

    failed: tuple[tuple[int, int], ...]  # (part, failures), for the parts that have any
    probability: float  # of exactly this scenario
    bottleneck: tuple[int, ...] = ()  # a network's surviving links that cannot carry what must cross them
    mlu_at_least: float | None = None
    case: str | None = None  # of a mixture


@dataclass(frozen=True, eq=False)
class Findings:
    """The detail behind a pair of bounds, from one partition of the scenarios into boxes."""

    proven: float  # mass of the boxes that are in the event
    undecided: float
    involving: np.ndarray  # for each part, the proven mass in which it has a failure
    slices: np.ndarray  # row j: lower and upper bound on Pr[event and exactly j failures]
    scenarios: tuple[Scenario, ...]  # likeliest first
    saturating: np.ndarray | None = None  # for each part, the proven mass in which it is a link of the bottleneck
    cases: np.ndarray | None = None  # a row for each case of a mixture: bounds on Pr[event | case]

    def record(self) -> Record:
        return vars(self) | {"scenarios": [list(vars(scenario).values()) for scenario in self.scenarios]}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        scenarios = tuple(
            Scenario(tuple((part, count) for part, count in failed), probability, tuple(bottleneck), *rest)
            for failed, probability, bottleneck, *rest in record["scenarios"]
        )
        record = record | {"scenarios": scenarios}
        return cls(**record)


def minimal(scenarios: np.ndarray) -> np.ndarray:
    """The numbers of the rows that do not merely add failures to an earlier row."""
    covers = (scenarios[:, None, scenarios.any(axis=0)] >= scenarios[None, :, scenarios.any(axis=0)]).all(axis=2)
    return np.flatnonzero(~np.tril(covers, -1).any(axis=1))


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


class Certificates(Protocol):
    """What a search leaves for later ones. They never change, and must pickle."""

    def fit(self, problem: Any) -> bool:
        """Whether they are valid for this problem, which is of the kind that they came from."""

    def answer(self, problem: Any, budget: int | None) -> bool:
        """Whether they hold a search of this very question, which can go on."""

    def portable(self) -> Self:
        """Only what serves other questions too."""

    def record(self) -> Record:
        """What ``Engine.restore`` takes."""


class Engine(Protocol):
    """A search that can pause. An interrupt inside ``step`` leaves the bounds and ``findings`` valid."""

    method: str
    lower: float  # both bounds are rounded outward, and never loosen
    upper: float

    def __init__(
        self, problem: Problem, *, epsilon: float, budget: int | None, clock: Clock, certificates: Any = None
    ) -> None:
        """``certificates`` fit the problem, and either answer the question or are portable."""

    @staticmethod
    def compile(problem: Any, sampling: bool) -> None:
        """Compile or load the kernels that this problem needs, before the clock starts."""

    @staticmethod
    def restore(problem: Any, record: Record, scenarios: tuple[Scenario, ...]) -> Certificates:
        """Certificates from a saved file. Kernels trust their arrays, so it raises if a shape or a range is wrong."""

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
    def nbytes(self) -> int:
        """The memory of the boxes that it keeps."""

    @property
    def certificates(self) -> Certificates:
        """What a later search of the same problem can start from."""

    def step(self) -> str | None:
        """Search for a moment, within the clock. Returns the reason once no further step can help."""

    def findings(self) -> Findings: ...

    def frontier(self, with_proven: bool = False) -> Frontier | None:
        """The latest partition that can be sampled, if there is one yet.

        ``with_proven`` counts the boxes in the event as undecided, so that any scenario of the event can be drawn.
        """

    def close(self) -> None:
        """Stop all threads."""


@dataclass
class Unsearched:
    """Stands in for an engine, and for its certificates, when Ctrl-C came before its kernels were compiled."""

    parts: int
    method = "no search"
    lower, upper, boxes, solves, lp_solves = 0.0, 1.0, 0, 0, 0

    def findings(self) -> Findings:
        return Findings(0.0, 1.0, np.zeros(self.parts), np.array([[0.0, 1.0]]), (), np.zeros(self.parts))

    @property
    def certificates(self) -> Self:
        return self

    def fit(self, problem: Any) -> bool:
        return True

    def answer(self, problem: Any, budget: int | None) -> bool:
        return False

    def portable(self) -> None:
        return None

    def record(self) -> None:
        return None

    def close(self) -> None:
        """There are no threads to stop."""
