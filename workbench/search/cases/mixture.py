"""The cases of a ``Mixture``. A drawn row is the number of its case, then a row of that case, padded with zeros."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from workbench.problems import Mixture, Problem, Record
from workbench.search.cases.search import CaseSearch, Key
from workbench.search.engine import Findings
from workbench.search.engines import engine_for


class MixtureSearch(CaseSearch):
    problem: Mixture

    @staticmethod
    def compile(mixture: Mixture, sampling: bool) -> None:
        for case in mixture.cases:
            engine_for(case).compile(case, sampling)

    @staticmethod
    def case(mixture: Mixture, key: Key) -> Problem | None:
        return mixture.cases[key[0]] if key[0] < len(mixture.cases) else None

    @staticmethod
    def cases_of(mixture: Mixture, rows: np.ndarray) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
        for number in np.unique(rows[:, 0]).astype(int).tolist():
            chosen = np.flatnonzero(rows[:, 0] == number)
            yield (number,), chosen, rows[chosen, 1 : 1 + mixture.cases[number]._row_length]

    def begin(self, listing: Record | None) -> None:
        numbers = np.flatnonzero(self.problem.weights)
        self.add([(number,) for number in numbers.tolist()], self.problem.weights[numbers])

    def lift(self, key: Key, rows: np.ndarray) -> np.ndarray:
        return np.column_stack([np.full(len(rows), key[0], np.int32), rows])

    def translate(self, key: Key, found: Findings) -> Findings:
        mixture, case = self.problem, self.problem.cases[key[0]]
        places, parts = mixture.places(case), len(mixture.part_names)
        # Contributions divide the mass in which a part is whole by the chance of that, which differs between cases.
        spared, saturating = np.full(parts, found.proven), np.zeros(parts)
        spared[places] = (found.proven - found.involving) / np.maximum(case.part_whole, 1e-300)
        saturating[places] = 0.0 if found.saturating is None else found.saturating
        number, label = places.tolist(), mixture.labels[key[0]]
        scenarios = tuple(
            dataclasses.replace(
                scenario,
                failed=tuple((number[part], count) for part, count in scenario.failed),
                bottleneck=tuple(number[link] for link in scenario.bottleneck),
                case=label if scenario.case is None else f"{label}, {scenario.case}",
            )
            for scenario in found.scenarios
        )
        involving = found.proven - spared * mixture.part_whole
        return dataclasses.replace(found, involving=involving, saturating=saturating, scenarios=scenarios)

    def findings(self) -> Findings:
        cases = np.tile([0.0, 1.0], (len(self.problem.cases), 1))
        cases[[number for (number,) in self.keys]] = self.columns[1:3].T
        return dataclasses.replace(super().findings(), cases=cases)
