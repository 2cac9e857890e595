"""What a search over cases leaves for later ones."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

from workbench.problems import Problem, Record, same_question
from workbench.search.certificates import Certificates
from workbench.search.engines import engine_for
from workbench.search.findings import Findings

Key = tuple[Any, ...]  # of a case


class Visit(NamedTuple):
    """A case at rest."""

    lower: float
    upper: float
    findings: Findings
    certificates: Certificates


@dataclass(frozen=True, eq=False)
class Visits(Certificates):
    """The certificates of all cases."""

    problem: Problem
    budget: int | None
    visits: dict[Key, Visit]
    listing: Record | None  # how far the cases had been listed; None if the bounds and findings are of another question

    def fit(self, problem: Any) -> bool:
        search: Any = engine_for(problem)
        for key, visit in self.visits.items():
            ours, theirs = search.case(self.problem, key), search.case(problem, key)
            return theirs is not None and theirs._engine == ours._engine and visit.certificates.fit(theirs)
        return True

    def answer(self, problem: Any, budget: int | None) -> bool:
        return self.listing is not None and budget == self.budget and same_question(problem, self.problem)

    def portable(self) -> "Visits":
        visits = {key: visit._replace(certificates=visit.certificates.portable()) for key, visit in self.visits.items()}
        return dataclasses.replace(self, visits=visits, listing=None)

    def record(self) -> Record:
        rows = [(key, *v[:2], v.findings.record(), v.certificates.record()) for key, v in self.visits.items()]
        return {"budget": self.budget, "visits": rows, "listing": self.listing}
