"""The cases of a ``Mixture``. A drawn row is the number of its case, then a row of that case, padded with zeros.

Where many cases differ only in their traffic, the search adds *rungs*: cases of no weight, whose traffic is a multiple
of the mean. A rung's upper bound holds for all cases below it, and its lower bound for all above it; see ``ladder``.
The key of a case is its number, and that of a rung is RUNG and its multiple.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from workbench import effort
from workbench.problems import Mixture, Problem, Record
from workbench.search.cases import multiples
from workbench.search.cases.search import CaseSearch
from workbench.search.cases.visits import Key
from workbench.search.engines import engine_for
from workbench.search.findings import Findings

RUNG = -1


class MixtureSearch(CaseSearch):
    problem: Mixture

    @staticmethod
    def compile(mixture: Mixture, sampling: bool) -> None:
        for case in mixture.cases:
            engine_for(case).compile(case, sampling)

    @staticmethod
    def case(mixture: Mixture, key: Key) -> Problem | None:
        if key[0] == RUNG:
            return multiples.mean_network(mixture).replace(demand_scale=key[1]) if len(mixture._alike) else None
        return mixture.cases[key[0]] if key[0] < len(mixture.cases) else None

    @staticmethod
    def cases_of(mixture: Mixture, rows: np.ndarray) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
        for number in np.unique(rows[:, 0]).astype(int).tolist():
            chosen = np.flatnonzero(rows[:, 0] == number)
            yield (number,), chosen, rows[chosen, 1 : 1 + mixture.cases[number]._row_length]

    def begin(self, listing: Record | None) -> None:
        # Equal cases, as in a year of hourly loads, are searched once. A resumed search keeps the twins that it had.
        firsts: dict[Any, int] = {}
        signatures = [case._signature for case in self.problem.cases]
        for number in np.argsort(-self.problem.weights, kind="stable").tolist():
            firsts.setdefault(signatures[number], number)
        self.twins = listing["twins"] if listing else np.array([firsts[one] for one in signatures])
        self.weights = np.bincount(self.twins, self.problem.weights)
        numbers = np.flatnonzero(self.weights)
        self.add([(number,) for number in numbers.tolist()], self.weights[numbers])
        self.first_rung = len(numbers)
        self.members = np.flatnonzero(np.isin(numbers, multiples.comparable_cases(self.problem)))
        self.levels: Any = listing["levels"] if listing else None
        self.rungs = np.zeros(0, np.int64)  # their rows, lowest first
        self.next_rung = 0.0
        for multiple in listing["rungs"] if listing and len(self.members) else ():
            self._add_rung(multiple)

    def listing(self) -> Record:
        return {"twins": self.twins, "levels": self.levels, "rungs": [key[1] for key in self.keys[self.first_rung :]]}

    def _add_rung(self, multiple: float) -> None:
        self.add([(RUNG, multiple)], [0.0])
        multiples = np.array([key[1] for key in self.keys[self.first_rung :]])
        self.rungs = self.first_rung + np.argsort(multiples)
        # For each member: how many rungs are at most its lower level, and how many are below its upper one.
        multiples.sort()
        lows, highs = self.levels
        self.places_on_ladder = np.array([np.searchsorted(multiples, lows, "right"), np.searchsorted(multiples, highs)])
        self.stepped(int(self.rungs[0]))

    def _from_rungs(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds in each space between rungs, from below the lowest to above the highest."""
        _, lower, upper, *_ = self.columns
        return np.maximum.accumulate([0.0, *lower[self.rungs]]), np.minimum.accumulate([1.0, *upper[self.rungs[::-1]]])[
            ::-1
        ]

    def stepped(self, case: int) -> None:
        if case >= self.first_rung:
            (_, lower, upper, *_), (floors, ceilings), (below, above) = (
                self.columns,
                self._from_rungs(),
                self.places_on_ladder,
            )
            lower[self.members] = np.maximum(lower[self.members], floors[below])
            upper[self.members] = np.minimum(upper[self.members], ceilings[above])

    def _leaning(self) -> np.ndarray:
        """(2, members): the weights of those whose lower bounds, and upper bounds, come from rungs."""
        (weight, lower, upper, *_), (floors, ceilings) = self.columns[:, self.members], self._from_rungs()
        below, above = self.places_on_ladder
        return weight * np.array([lower <= floors[below], upper >= ceilings[above]])

    def influence(self) -> np.ndarray:
        influence = self.columns[0].copy()
        if len(self.rungs):
            leaning = zip(self.places_on_ladder, self._leaning(), strict=True)
            on_floor, on_ceiling = (np.bincount(places, weights, len(self.rungs) + 1) for places, weights in leaning)
            influence[self.rungs] = on_floor[1:] / 4 + on_ceiling[:-1]  # a lower bound is nearly right early
        return influence

    def best_reward(self) -> float:
        """Of a new rung, in the space where the most weight leans on the widest bounds."""
        if not len(self.members) or len(self.rungs) > len(self.members) / 4:
            return 0.0
        if not len(self.rungs):
            return float(self.columns[0, self.members].sum()) / effort.CASE
        _, lower, upper, work, *_ = self.columns[:, self.rungs]
        taken = np.isin(self.levels, [key[1] for key in self.keys[self.first_rung :]])
        leaning = self._leaning() * ~taken
        # Only the rise that is already proven counts: a search of the rungs themselves may close the rest.
        rise = np.maximum(np.append(lower, 1.0) - np.append(0.0, upper), 0)
        rise[0] = lower[0] / 4
        gains = np.bincount(self.places_on_ladder.ravel(), leaning.ravel(), len(rise)) * rise / 4
        space = gains.argmax()
        inside = np.sort(self.levels[(self.places_on_ladder == space) & (leaning > 0)])
        self.next_rung = float(inside[len(inside) // 2]) if len(inside) else 0.0
        return float(gains[space] / (effort.CASE + work.mean()))

    def open_more(self) -> None:
        if self.levels is None:
            numbers = np.array([self.keys[row][0] for row in self.members])
            self.levels = multiples.levels(self.problem, numbers, self.deadline)
        self._add_rung(self.next_rung if len(self.rungs) else float(self.levels[1].max()))

    def witnesses(self) -> list[tuple[int, int]]:
        witnesses = super().witnesses()
        if len(self.rungs):
            own = self.own_bounds()
            for row, below, above in zip(self.members.tolist(), *self.places_on_ladder.tolist(), strict=True):
                low = max([row, *self.rungs[:below][::-1]], key=lambda one: own[one, 0])
                witnesses[row] = low, min([row, *self.rungs[above:]], key=lambda one: own[one, 1])
        return witnesses

    def _slack(self) -> float:
        return super()._slack() + 2.0**-52 * len(self.twins)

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
                probability=scenario.probability * (mixture.weights[key[0]] / self.weights[key[0]]),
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
        cases[[key[0] for key in self.keys[: self.first_rung]]] = self.table[: self.first_rung, 1:3]
        return dataclasses.replace(super().findings(), cases=cases[self.twins])
