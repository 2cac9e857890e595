"""What a search under ECMP leaves for later: its boxes, from which the same question can go on."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from workbench.problems import Record, same_question
from workbench.search.certificates import Certificates, saved_array
from workbench.search.ecmp.boxes import CRITICAL, FREE, MEASURES, VERDICTS, Totals
from workbench.search.findings import Scenario
from workbench.verdicts import SAFE, UNDECIDED

COLUMNS = MEASURES.itemsize // 8  # of the measures in a saved file


@dataclass(frozen=True, eq=False)
class Partition(Certificates):
    """All boxes of a search. Loads belong to one question, so none of them serves another."""

    problem: Any  # a network, or a mixture of its traffic matrices
    budget: int | None
    statuses: np.ndarray  # (boxes, parts)
    measures: np.ndarray  # (boxes,) of MEASURES
    totals: Totals
    scenarios: tuple[Scenario, ...] = ()  # that a search of many matrices has listed, which takes it long

    def fit(self, problem: Any) -> bool:
        return np.array_equal(problem.leaves[0].ends, self.problem.leaves[0].ends)

    def answer(self, problem: Any, budget: int | None) -> bool:
        return len(self.statuses) > 0 and budget == self.budget and same_question(problem, self.problem)

    def portable(self) -> Self:
        return dataclasses.replace(
            self, statuses=self.statuses[:0].copy(), measures=self.measures[:0].copy(), scenarios=()
        )

    def record(self) -> Record:
        columns = self.measures.view(float).reshape(-1, COLUMNS)
        return {"budget": self.budget, "states": self.statuses, "account": columns, "totals": list(self.totals)}

    @classmethod
    def from_record(cls, problem: Any, record: Record, matrices: int) -> Self:
        """Undo ``record``. ``matrices`` is the length of ``Totals.by_case``, which is 0 for one network."""
        parts = len(problem.leaves[0].part_sizes)
        statuses = saved_array(record["states"], "boxes", (None, parts), np.int8, low=FREE, high=CRITICAL)
        columns = saved_array(record["account"], "boxes", (len(statuses), COLUMNS))
        measures = np.ascontiguousarray(columns).view(MEASURES).ravel()
        for name in "mass", "event", "open", "heaviest":
            saved_array(measures[name], "masses", (None,), low=0)
        saved_array(measures["verdict"], "verdicts", (None,), low=SAFE, high=UNDECIDED)
        involving, saturating, by_failures, by_case = record["totals"]
        totals = Totals(
            involving=saved_array(involving, "totals", (parts,), low=0),
            saturating=saved_array(saturating, "totals", (parts,), low=0),
            by_failures=saved_array(by_failures, "totals", (None,), low=0),
            by_case=saved_array(by_case, "totals", (matrices, VERDICTS), low=0),
        )
        return cls(problem, record["budget"], statuses, measures, totals)
