"""The probabilities of a program's parts, as the kernels read them.

Each part has a *usual* state, and a *column* for each of its other states. To *flip* a column is to put its part in
that state. The usual state is 0, except for a part with two states that is likelier to fail than not. So flips are
rare, even where failures are not. A part is *whole* in the state 0, and has *failed* in any other.
"""

import math
from typing import NamedTuple

import numpy as np


class Odds(NamedTuple):
    usual: np.ndarray  # (columns,): the entry of x in the usual state
    flip: np.ndarray  # (columns,): the chance of a flip
    stay: np.ndarray  # (parts,): the chance of the usual state
    part: np.ndarray  # (columns,)
    ends: np.ndarray  # (parts + 1,): part i has the columns from ends[i] up to ends[i + 1]
    budget: int  # the most failures in a scenario that the search looks at

    def of_parts(self, kept: np.ndarray) -> "Odds":
        """The odds of those parts alone for which ``kept`` is true."""
        columns = kept[self.part]
        sizes = np.diff(self.ends)[kept]
        part = np.repeat(np.arange(len(sizes)), sizes)
        ends = np.append(0, np.cumsum(sizes))
        return Odds(self.usual[columns], self.flip[columns], self.stay[kept], part, ends, self.budget)


def odds_of(p: np.ndarray, part: np.ndarray, budget: int | None) -> Odds:
    """From the chance and the part of each column."""
    sizes = np.bincount(part)
    ends = np.append(0, np.cumsum(sizes))
    usual = (p > 0.5) & (sizes[part] == 1)
    flip = np.where(usual, 1 - p, p)
    stay = np.maximum(1 - np.bincount(part, flip), 0)
    for index in np.flatnonzero((sizes > 1) & (stay < 0.5)):  # where the rounding of that sum would count
        flips = flip[ends[index] : ends[index + 1]]
        stay[index] = max(math.fsum([1, *-flips]), 0)
    budget = len(sizes) if budget is None else min(budget, len(sizes))
    return Odds(usual.astype(np.uint8), flip, stay, part, ends, budget)
