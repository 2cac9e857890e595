"""The detail that a search reports beside its two bounds."""

from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import numpy as np

from workbench.problems import Record

LISTED = 20  # scenarios in the findings


class Progress(NamedTuple):
    """The bounds at one moment of a run."""

    seconds: float
    lower: float
    upper: float


@dataclass(frozen=True)
class Scenario:
    """A scenario that is proven to be in the event. A saved file holds its fields in this order."""

    failed: tuple[tuple[int, int], ...]  # (part, failures), for the parts that have any
    probability: float  # of exactly this scenario
    bottleneck: tuple[int, ...] = ()  # a network's surviving links that cannot carry what must cross them
    mlu_at_least: float | None = None
    case: str | None = None  # of a mixture

    @classmethod
    def from_record(cls, fields: list) -> Self:
        failed, probability, bottleneck, *others = fields
        return cls(tuple((part, failures) for part, failures in failed), probability, tuple(bottleneck), *others)


@dataclass(frozen=True, eq=False)
class Findings:
    """The detail behind a pair of bounds, from one partition of the scenarios into boxes."""

    proven: float  # the mass of the boxes that are in the event
    undecided: float
    involving: np.ndarray  # (parts,): the proven mass in which the part has a failure
    slices: np.ndarray  # (slices, 2): in row j, a lower and an upper bound on Pr[event and exactly j failures]
    scenarios: tuple[Scenario, ...]  # likeliest first
    saturating: np.ndarray | None = None  # (parts,): the proven mass in which the part is a link of the bottleneck
    cases: np.ndarray | None = None  # (cases, 2): for a mixture, bounds on Pr[event | case]

    def record(self) -> Record:
        return vars(self) | {"scenarios": [astuple(scenario) for scenario in self.scenarios]}

    @classmethod
    def from_record(cls, record: Record) -> Self:
        scenarios = tuple(Scenario.from_record(fields) for fields in record["scenarios"])
        fields: Record = record | {"scenarios": scenarios}
        return cls(**fields)


def failed_parts(scenario: np.ndarray) -> tuple[tuple[int, int], ...]:
    """A row of failures by part, in the form of ``Scenario.failed``."""
    return tuple((int(part), int(scenario[part])) for part in np.flatnonzero(scenario))


def minimal(scenarios: np.ndarray) -> np.ndarray:
    """The numbers of the rows that do not merely add failures to an earlier row."""
    failures = scenarios[:, scenarios.any(axis=0)]
    includes = (failures[:, None] >= failures[None, :]).all(axis=2)  # [i, j]: row i has every failure of row j
    return np.flatnonzero(~np.tril(includes, -1).any(axis=1))
