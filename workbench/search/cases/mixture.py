"""The cases of a ``Mixture``.

A case's key holds its place in the mixture. A drawn row is that place, then a row of that case, padded with zeros.
Equal cases, as in a year of hourly loads, are searched once: the heaviest is the *twin* of all of them, and gets their
whole weight. Where many cases differ only in their traffic, the search adds the cases that ``multiples`` describes.
Their key is MULTIPLE and the factor.
"""

import dataclasses
from collections.abc import Hashable, Iterator

import numpy as np

from workbench import effort
from workbench.problems import Mixture, Problem, Record
from workbench.search.cases import levels
from workbench.search.cases.multiples import Multiples
from workbench.search.cases.search import CaseSearch, Witnesses
from workbench.search.cases.snapshots import Key
from workbench.search.certificates import saved_array
from workbench.search.engines import engine_for
from workbench.search.findings import Findings, Scenario

MULTIPLE = -1
NO_CHANCE = 1e-300  # stands in for a divisor of 0, whose dividend is 0 too


class MixtureSearch(CaseSearch):
    problem: Mixture

    @staticmethod
    def compile(mixture: Mixture, sampling: bool) -> None:
        for case in mixture.cases:
            engine_for(case).compile(case, sampling)

    @staticmethod
    def case(mixture: Mixture, key: Key) -> Problem | None:
        if key[0] == MULTIPLE:
            _, factor = key
            return levels.mean_network(mixture).replace(demand_scale=factor) if len(mixture._alike) else None
        (place,) = key
        return mixture.cases[place] if place < len(mixture.cases) else None

    @staticmethod
    def cases_of(mixture: Mixture, rows: np.ndarray) -> Iterator[tuple[Key, np.ndarray, np.ndarray]]:
        places = rows[:, 0]
        for place in np.unique(places).astype(int).tolist():
            chosen = np.flatnonzero(places == place)
            yield (place,), chosen, rows[chosen, 1 : 1 + mixture.cases[place]._row_length]

    def lift(self, key: Key, rows: np.ndarray) -> np.ndarray:
        (place,) = key
        return np.column_stack([np.full(len(rows), place, np.int32), rows])

    # Listing the cases.

    def begin(self, listing: Record | None) -> None:
        # A resumed search keeps the twins that it had, since cases from a file may no longer be seen to be equal.
        self.twins = _twins(self.problem) if listing is None else listing["twins"]
        self.twin_weights = np.bincount(self.twins, self.problem.weights)  # by place
        self.places = np.flatnonzero(self.twin_weights)  # of the cases with the first numbers; multiples come after
        self.add([(place,) for place in self.places.tolist()], self.twin_weights[self.places])

        self.members = np.flatnonzero(np.isin(self.places, levels.comparable_cases(self.problem)))
        self.multiples: Multiples | None = None
        self._next_factor = 0.0
        if listing is not None and listing["levels"] is not None and len(self.members) > 0:
            self.multiples = Multiples(self.members, listing["levels"])
            for factor in listing["rungs"]:
                self._add_multiple(self.multiples, factor)

    def listing(self) -> Record:
        if self.multiples is None:
            return {"twins": self.twins, "levels": None, "rungs": []}
        return {"twins": self.twins, "levels": self.multiples.levels, "rungs": list(self.multiples.factors.values())}

    @staticmethod
    def check_listing(mixture: Mixture, listing: Record) -> None:
        count = len(mixture.cases)
        twins = saved_array(listing["twins"], "cases", (count,), np.int64, low=0, high=count - 1)
        if listing["levels"] is not None:
            members = np.isin(np.flatnonzero(np.bincount(twins, mixture.weights)), mixture._alike)
            saved_array(listing["levels"], "levels of traffic", (2, int(members.sum())))

    def listing_reward(self) -> float:
        if self.multiples is None:
            return float(self.cases["weight"][self.members].sum()) / effort.CASE
        self._next_factor, reward = self.multiples.best_new_factor(self.cases)
        return reward

    def list_more(self) -> None:
        if self.multiples is None:
            found = levels.levels(self.problem, self.places[self.members], self.deadline)
            self.multiples = Multiples(self.members, found)
            _, upper_levels = found
            self._next_factor = float(upper_levels.max())  # which gives every member an upper bound
        self._add_multiple(self.multiples, self._next_factor)

    def _add_multiple(self, multiples: Multiples, factor: float) -> None:
        multiples.add(len(self.keys), factor)
        self.add([(MULTIPLE, factor)], [0.0])
        multiples.share_bounds(self.cases)

    # What the multiples prove about the other cases.

    def share_bounds(self, number: int) -> None:
        if self.multiples is not None and number in self.multiples.factors:
            self.multiples.share_bounds(self.cases)

    def influence(self) -> np.ndarray:
        if self.multiples is None:
            return super().influence()
        return self.multiples.influence(self.cases)

    def witnesses(self) -> list[Witnesses]:
        if self.multiples is None:
            return super().witnesses()
        return self.multiples.witnesses([self.engines.own_bounds(key) for key in self.keys])

    def slack(self) -> float:
        return super().slack() + 2.0**-52 * len(self.twins)  # for adding up the weights of twins

    # Findings.

    def translate(self, key: Key, found: Findings) -> Findings:
        (place,) = key
        mixture = self.problem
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
        scenarios = self._translate_scenarios(place, parts.tolist(), found.scenarios)
        return dataclasses.replace(found, involving=involving, saturating=saturating, scenarios=scenarios)

    def _translate_scenarios(
        self, place: int, parts: list[int], scenarios: tuple[Scenario, ...]
    ) -> tuple[Scenario, ...]:
        """``parts`` has the mixture's number for each part of the case."""
        label = self.problem.labels[place]
        own_share = self.problem.weights[place] / self.twin_weights[place]  # a scenario names one case, not its twins
        return tuple(
            dataclasses.replace(
                scenario,
                probability=scenario.probability * own_share,
                failed=tuple((parts[part], failures) for part, failures in scenario.failed),
                bottleneck=tuple(parts[link] for link in scenario.bottleneck),
                case=label if scenario.case is None else f"{label}, {scenario.case}",
            )
            for scenario in scenarios
        )

    def findings(self) -> Findings:
        searched = self.cases[: len(self.places)]
        by_place = np.tile([0.0, 1.0], (len(self.problem.cases), 1))
        by_place[self.places] = np.column_stack([searched["lower"], searched["upper"]])
        return dataclasses.replace(super().findings(), cases=by_place[self.twins])


def _twins(mixture: Mixture) -> np.ndarray:
    """(cases,): the place of the heaviest case that equals each."""
    signatures = [case._signature for case in mixture.cases]
    heaviest: dict[Hashable, int] = {}
    for place in np.argsort(-mixture.weights, kind="stable").tolist():
        heaviest.setdefault(signatures[place], place)
    return np.array([heaviest[signature] for signature in signatures], np.int64)
