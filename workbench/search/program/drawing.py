"""Drawing scenarios from a program's boxes, each in proportion to its probability."""

from typing import NamedTuple

import numpy as np

from workbench.compiled import inlined_kernel, lean_kernel
from workbench.programs.proofs.certificates import CRITICAL, FLIPPED, FREE
from workbench.search.boxes import DRAWN_AT_ONCE, draw_scenario, pick
from workbench.search.program.odds import Odds


class BoxSource(NamedTuple):
    """Disjoint boxes to draw from."""

    odds: Odds
    states: np.ndarray  # (boxes, columns)
    masses: np.ndarray  # (boxes,)

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """(size, columns): independent scenarios."""
        rows = pick(np.cumsum(self.masses), size, rng)
        return draw_from_each(self.states[rows], self.odds, rng)


def draw_from_each(states: np.ndarray, odds: Odds, rng: np.random.Generator) -> np.ndarray:
    """A scenario from each of these boxes, as a row of 0/1 columns."""
    scenarios = np.array(states, order="C")
    parts = len(odds.stay)
    most_states = 1 + int(np.diff(odds.ends).max(initial=0))
    calm, critical = np.zeros((2, parts, most_states))
    drawn = np.empty(parts, np.int64)
    for start in range(0, len(scenarios), DRAWN_AT_ONCE):
        batch = scenarios[start : start + DRAWN_AT_ONCE]
        _draw_in_place(batch, odds, rng.random((len(batch), parts + 1)), calm, critical, drawn)
    return scenarios


@lean_kernel
def _draw_in_place(
    boxes: np.ndarray, odds: Odds, uniform: np.ndarray, calm: np.ndarray, critical: np.ndarray, drawn: np.ndarray
) -> None:
    """Overwrite each box with one of its scenarios. Here a part's usual state has the number 0, and its flips follow.

    boxes: (rows, columns), written.
    uniform: (rows, parts + 1), random numbers from 0 to 1.
    calm, critical: (parts, states), scratch that starts at 0.
    drawn: (parts,), scratch.
    """
    for row in range(len(boxes)):
        box = boxes[row]
        _write_chances(box, odds, calm, critical)
        draw_scenario(calm, critical, uniform[row], drawn)
        for column in range(len(box)):
            part = odds.part[column]
            flips = drawn[part] == 1 + column - odds.ends[part]
            box[column] = odds.usual[column] ^ flips


@inlined_kernel
def _write_chances(box: np.ndarray, odds: Odds, calm: np.ndarray, critical: np.ndarray) -> None:
    """Write a box, (columns,), in the form that ``draw_scenario`` takes: two arrays of (parts, states)."""
    for part in range(len(odds.stay)):
        calm[part, 0] = odds.stay[part]
    for column in range(len(box)):
        part = odds.part[column]
        state = 1 + column - odds.ends[part]
        mark = box[column]
        calm[part, state] = odds.flip[column] if mark in (FREE, FLIPPED) else 0.0
        critical[part, state] = odds.flip[column] if mark == CRITICAL else 0.0
        if mark == FLIPPED:
            calm[part, 0] = 0.0
