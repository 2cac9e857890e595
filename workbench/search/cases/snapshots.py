"""What a search over cases keeps of each case that it is not working on, and leaves for later searches."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from workbench.problems import Problem, Record, same_question
from workbench.search.certificates import Certificates
from workbench.search.engines import engine_for
from workbench.search.findings import Findings

Key = tuple[Any, ...]  # names a case of a problem. Each kind of search says how.


class Snapshot(NamedTuple):
    """All that one case's own search has found, given that case. Saved files hold the fields in this order."""

    lower: float
    upper: float
    findings: Findings
    certificates: Certificates


@dataclass(frozen=True, eq=False)
class Snapshots(Certificates):
    """The certificates of a search over cases."""

    problem: Problem
    budget: int | None
    by_key: dict[Key, Snapshot]
    # How far the cases had been listed. It is None if the bounds and findings here are those of another question.
    listing: Record | None

    def fit(self, problem: Any) -> bool:
        """It tries only one case, as a hint. Each case's certificates are tried again before they are used."""
        if not self.by_key:
            return True
        key, snapshot = next(iter(self.by_key.items()))
        search: Any = engine_for(problem)
        ours = search.case(self.problem, key)
        theirs = search.case(problem, key)
        return theirs is not None and theirs._engine == ours._engine and snapshot.certificates.fit(theirs)

    def answer(self, problem: Any, budget: int | None) -> bool:
        return self.listing is not None and budget == self.budget and same_question(problem, self.problem)

    def portable(self) -> Self:
        by_key = {
            key: snapshot._replace(certificates=snapshot.certificates.portable())
            for key, snapshot in self.by_key.items()
        }
        return dataclasses.replace(self, by_key=by_key, listing=None)

    def record(self) -> Record:
        rows = [
            (key, snapshot.lower, snapshot.upper, snapshot.findings.record(), snapshot.certificates.record())
            for key, snapshot in self.by_key.items()
        ]
        return {"budget": self.budget, "visits": rows, "listing": self.listing}

    @classmethod
    def from_record(cls, problem: Problem, record: Record) -> Self:
        search: Any = engine_for(problem)
        by_key = {}
        for key, lower, upper, findings_record, certificates_record in record["visits"]:
            case = search.case(problem, tuple(key))
            if case is None:
                raise ValueError("its cases do not fit its problem")
            findings = Findings.from_record(findings_record)
            certificates = Certificates()
            if certificates_record:
                certificates = engine_for(case).restore(case, certificates_record, findings.scenarios)
            by_key[tuple(key)] = Snapshot(lower, upper, findings, certificates)
        return cls(problem, record["budget"], by_key, record["listing"])
