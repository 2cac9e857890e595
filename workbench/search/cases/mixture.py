"""The cases of a ``Mixture``.

A case's key holds its place in the mixture. A drawn row is that place, then a row of that case, padded with zeros.

Cases are searched together wherever they can be, and one of them then *stands for* the others and has their weight.
The first case of a stack stands for all of it, and its key also holds STACK. Of equal cases, the heaviest stands for
all.
"""

import dataclasses
from collections.abc import Hashable, Iterator

import numpy as np

from workbench.problems import Mixture, Problem, Record
from workbench.search.cases.sampling import CaseClassifier
from workbench.search.cases.search import CaseSearch
from workbench.search.cases.snapshots import Key
from workbench.search.certificates import Certificates, saved_array
from workbench.search.engines import engine_for
from workbench.search.findings import Findings, Scenario
from workbench.search.remainder import Classifier

STACK = "stack"
NO_CHANCE = 1e-300  # stands in for a divisor of 0, whose dividend is 0 too


class MixtureSearch(CaseSearch):
    problem: Mixture

    @staticmethod
    def compile(mixture: Mixture, sampling: bool) -> None:
        for first in mixture._families:
            case = MixtureSearch.case(mixture, (first, STACK)) or mixture.cases[first]
            engine_for(case).compile(case, sampling)

    @staticmethod
    def classifier(mixture: Mixture) -> Classifier:
        return CaseClassifier(MixtureSearch, mixture)

    @classmethod
    def restore(cls, mixture: Mixture, record: Record, scenarios: tuple[Scenario, ...]) -> Certificates:
        if _had_other_cases(mixture, record):
            return Certificates()
        return super().restore(mixture, record, scenarios)

    @staticmethod
    def case(mixture: Mixture, key: Key) -> Problem | None:
        place = key[0]
        if STACK not in key:
            return mixture.cases[place] if 0 <= place < len(mixture.cases) else None
        places = mixture._stacked.get(place)
        return mixture._stack(place) if places is not None and mixture.weights[places].any() else None

    @staticmethod
    def cases_of(mixture: Mixture, rows: np.ndarray) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
        places = rows[:, 0]
        for place in np.unique(places).astype(int).tolist():
            chosen = np.flatnonzero(places == place)
            yield (place,), chosen, rows[chosen, 1 : 1 + mixture.cases[place]._row_length]

    def lift(self, key: Key, rows: np.ndarray) -> np.ndarray:
        place = key[0]
        if STACK in key:
            return np.column_stack([self.problem._stacked[place][rows[:, 0].astype(int)], rows[:, 1:]])
        return np.column_stack([np.full(len(rows), place, np.int32), rows])

    # Listing the cases.

    def begin(self, listing: Record | None) -> None:
        # A resumed search keeps what it had, since cases from a file may no longer be seen to be equal.
        self.stand_ins = _stand_ins(self.problem) if listing is None else listing["twins"]
        weights = np.bincount(self.stand_ins, self.problem.weights)
        self.places = np.flatnonzero(weights)  # of the cases that are searched
        keys = [(place, STACK) if place in self.problem._stacked else (place,) for place in self.places.tolist()]
        self.add(keys, weights[self.places])
        self.first_of_family = _first_of_family(self.problem)

    def listing(self) -> Record:
        return {"twins": self.stand_ins, "stacks": list(self.problem._stacked)}

    @staticmethod
    def check_listing(mixture: Mixture, listing: Record) -> None:
        count = len(mixture.cases)
        saved_array(listing["twins"], "cases", (count,), np.int64, low=0, high=count - 1)

    def slack(self) -> float:
        return super().slack() + 2.0**-52 * len(self.stand_ins)  # for adding up the weights that a case stands for

    # Findings.

    def translate(self, key: Key, found: Findings) -> Findings:
        mixture = self.problem
        place = key[0]
        case = mixture.cases[place]
        parts = mixture.places(case)

        # A part's contribution rests on Pr[event | the part is whole], which a result finds as
        # (proven - involving) / part_whole. The chance of being whole differs between cases. So find that conditional
        # probability in the case, and report the ``involving`` that gives it back with the mixture's ``part_whole``.
        given_whole = np.full(len(mixture.part_names), found.proven)
        given_whole[parts] = (found.proven - found.involving) / np.maximum(case.part_whole, NO_CHANCE)
        involving = found.proven - given_whole * mixture.part_whole

        saturating = np.zeros(len(mixture.part_names))
        if found.saturating is not None:
            saturating[parts] = found.saturating
        scenarios = tuple(self._translate_scenario(key, parts.tolist(), one) for one in found.scenarios)
        return dataclasses.replace(found, involving=involving, saturating=saturating, scenarios=scenarios)

    def _translate_scenario(self, key: Key, parts: list[int], scenario: Scenario) -> Scenario:
        """``parts`` has the mixture's number for each part of the case."""
        label = self.problem.labels[key[0]]
        if STACK in key:
            label = str(scenario.case)
        elif scenario.case is not None:
            label = f"{label}, {scenario.case}"
        return dataclasses.replace(
            scenario,
            failed=tuple((parts[part], failures) for part, failures in scenario.failed),
            bottleneck=tuple(parts[link] for link in scenario.bottleneck),
            case=label,
        )

    def identity(self, key: Key, scenario: Scenario) -> Hashable:
        """The cases of a family list each set of failures once."""
        place = key[0]
        if self.problem.cases[place]._family is None:
            return super().identity(key, scenario)
        return self.first_of_family[place], scenario.failed

    def findings(self) -> Findings:
        by_place = np.tile([0.0, 1.0], (len(self.problem.cases), 1))
        by_place[self.places] = np.column_stack([self.cases["lower"], self.cases["upper"]])
        by_place = by_place[self.stand_ins]
        snapshots = self.engines.snapshots()
        for first, places in self.problem._stacked.items():
            snapshot = snapshots.get((first, STACK))
            by_place[places] = [0.0, 1.0] if snapshot is None else snapshot.findings.cases
        return dataclasses.replace(super().findings(), cases=by_place)


def _had_other_cases(mixture: Mixture, record: Record) -> bool:
    """Whether a saved search grouped the cases in another way, as format 2 did with matrices, and so cannot go on."""
    listing = record.get("listing")
    if listing is None or listing.get("levels") is not None or listing.get("stacks", []) != list(mixture._stacked):
        return True
    stacks = mixture._stacked.items()
    return not all(np.array_equal(np.flatnonzero(listing["twins"] == first), places) for first, places in stacks)


def _first_of_family(mixture: Mixture) -> np.ndarray:
    """(cases,): the place of the first case in the family of each."""
    firsts = np.zeros(len(mixture.cases), np.int64)
    for first, places in mixture._families.items():
        firsts[places] = first
    return firsts


def _stand_ins(mixture: Mixture) -> np.ndarray:
    """(cases,): the place of the case that stands for each."""
    stand_ins = np.full(len(mixture.cases), -1)
    for first, places in mixture._stacked.items():
        stand_ins[places] = first
    others = np.flatnonzero(stand_ins < 0)
    families = _first_of_family(mixture)
    heaviest: dict[Hashable, int] = {}
    for place in others[np.argsort(-mixture.weights[others], kind="stable")].tolist():
        stand_ins[place] = heaviest.setdefault((families[place], mixture.cases[place]._variation), place)
    return stand_ins
