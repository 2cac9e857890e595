"""A box as a list of states for each part, and the likeliest scenarios that can be chosen from it."""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inner_kernel, kernel
from workbench.programs.proofs.certificates import FLIPPED, KEPT
from workbench.search.findings import LISTED
from workbench.search.program.odds import Odds


class Listed(NamedTuple):
    """Some scenarios, likeliest first."""

    scenarios: np.ndarray  # (scenarios, columns)
    chances: np.ndarray  # (scenarios,)


class Choices(NamedTuple):
    """The states of all parts in one list. Each part has its whole state first, and then one for each column."""

    chances: np.ndarray  # (states,), 0 for a state that is outside the box
    ends: np.ndarray  # (parts + 1,): part i has the states from ends[i] up to ends[i + 1]

    def scenarios(self, chosen: np.ndarray) -> np.ndarray:
        """Rows of 0/1 columns, from rows that have the number of a state for each part."""
        indicators = np.zeros((len(chosen), len(self.chances)), np.uint8)
        np.put_along_axis(indicators, chosen, 1, axis=1)
        return np.delete(indicators, self.ends[:-1], axis=1)

    def likeliest(self) -> Listed:
        best_states = np.maximum.reduceat(self.chances, self.ends[:-1])
        completions = np.cumprod(np.append(best_states, 1.0)[::-1])[::-1]
        no_weights = np.zeros(len(self.chances), np.int64)
        return self.likeliest_reaching(no_weights, 0, completions[:, None].copy())

    def likeliest_reaching(self, weights: np.ndarray, need: int, completions: np.ndarray) -> Listed:
        """The likeliest scenarios whose states' weights add up to ``need`` or more. See ``_likeliest``."""
        chosen, chances = _likeliest(self, weights, need, completions)
        return Listed(self.scenarios(chosen), chances)


def choices_of(box: np.ndarray, odds: Odds) -> Choices:
    """The choices within a box that is not open."""
    flips = np.where(box == KEPT, 0.0, odds.flip)
    has_flipped = np.bincount(odds.part, box == FLIPPED) > 0
    stays = np.where(has_flipped, 0.0, odds.stay)

    # A part that usually fails has one column, whose flip makes it whole.
    starts = odds.ends[:-1]
    usually_fails = odds.usual[starts] == 1
    whole = np.where(usually_fails, flips[starts], stays)
    failed = np.where(odds.usual == 1, stays[odds.part], flips)
    return Choices(np.insert(failed, starts, whole), odds.ends + np.arange(len(odds.ends)))


@kernel
def _likeliest(
    choices: Choices, weights: np.ndarray, need: int, completions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states, (scenarios, parts), and the probabilities of the LISTED likeliest scenarios that reach the need.

    A *beginning* is a choice of states for the first few parts. Its *promise* is the probability of the likeliest
    scenario that starts so. Each of the best scenarios starts with one of the LISTED most promising beginnings. So only
    those are kept, as the parts are added one by one.

    weights: (states,), whole numbers from 0 up.
    completions: (parts + 1, need + 1 or more). Entry (i, s) is the chance of the likeliest way for the parts from i on
        to add at least s.
    """
    parts = len(choices.ends) - 1
    # Row i describes the beginnings that have i parts.
    chances = np.ones((parts + 1, LISTED))
    lacking = np.full((parts + 1, LISTED), need)
    last_states = np.zeros((parts + 1, LISTED), np.int64)
    parents = np.zeros((parts + 1, LISTED), np.int64)  # the place of each in the row before

    kept = 1
    for part in range(parts):
        first = choices.ends[part]
        width = choices.ends[part + 1] - first
        promises = np.empty(kept * width)  # for each beginning, followed by each state
        for candidate in range(len(promises)):
            parent = candidate // width
            state = first + candidate % width
            completion = completions[part + 1, max(lacking[part, parent] - weights[state], 0)]
            promises[candidate] = chances[part, parent] * choices.chances[state] * completion

        kept = 0
        while kept < LISTED:
            candidate = _take_best(promises)
            if candidate < 0:
                break
            parent = candidate // width
            state = first + candidate % width
            parents[part + 1, kept] = parent
            last_states[part + 1, kept] = state
            chances[part + 1, kept] = chances[part, parent] * choices.chances[state]
            lacking[part + 1, kept] = max(lacking[part, parent] - weights[state], 0)
            kept += 1

    chosen = np.empty((kept, parts), np.int64)
    for scenario in range(kept):
        place = scenario
        for part in range(parts, 0, -1):
            chosen[scenario, part - 1] = last_states[part, place]
            place = parents[part, place]
    return chosen, chances[parts][:kept]


@inner_kernel
def _take_best(promises: np.ndarray) -> int:
    """The place of the largest entry of a list, which is then set to 0. It is -1 if none is positive."""
    best = -1
    largest = 0.0
    for place in range(len(promises)):
        if promises[place] > largest:
            best = place
            largest = promises[place]
    if best >= 0:
        promises[best] = 0.0
    return best
