"""The law of a problem's parts, in one form for networks, programs and events.

Each part is in one of a few *states*, numbered from 0, and the parts are independent. State 0 is whole. A link's state
is its number of failed sub-links. A program's part has a state for each value that its entry of x can take.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np


class Law(NamedTuple):
    chance: np.ndarray  # (parts, states): the probability of each state; 0 for those that a part does not have
    value: np.ndarray  # (parts, states): the part's entry in a scenario x
    failures: np.ndarray  # (parts, states): how many failures the state counts as

    @classmethod
    def binomial(cls, sizes: np.ndarray, p: np.ndarray) -> Self:
        """Part i has ``sizes[i]`` pieces, each of which fails on its own with ``p[i]``."""
        failures = np.arange(sizes.max(initial=0) + 1)
        ways = np.array([[math.comb(size, failed) for failed in failures] for size in failures], float)
        survivors = np.maximum(sizes[:, None] - failures, 0)
        chance = ways[sizes] * p[:, None] ** failures * (1 - p[:, None]) ** survivors
        counts = np.tile(failures, (len(sizes), 1))
        return cls(chance, counts, counts)

    @classmethod
    def of_states(cls, laws: list[dict[float, float]]) -> Self:
        """Each part has ``{value: probability}`` for its states but 0, and each of those is one failure."""
        shape = len(laws), 1 + max(map(len, laws))
        chance = np.zeros(shape)
        value = np.zeros(shape)
        for part, law in enumerate(laws):
            chance[part, 0] = max(math.fsum([1, *(-p for p in law.values())]), 0)
            chance[part, 1 : 1 + len(law)] = list(law.values())
            value[part, 1 : 1 + len(law)] = list(law)
        whole_numbers = np.array_equal(value, value.round()) and abs(value).max() < 2**53
        return cls(chance, value.astype(np.int64) if whole_numbers else value, (value != 0).astype(np.int64))

    @property
    def parts(self) -> np.ndarray:
        return np.arange(len(self.chance))

    @property
    def usual(self) -> np.ndarray:
        """(parts,): the likeliest state of each."""
        return self.chance.argmax(axis=1)

    def scenarios(self, states: np.ndarray) -> np.ndarray:
        """The x of each row of states."""
        return self.value[self.parts, states]

    def states_of(self, scenarios: np.ndarray) -> np.ndarray:
        """Undoes ``scenarios``."""
        return (scenarios[..., None] == self.value).argmax(axis=-1)

    def probability(self, states: np.ndarray) -> Any:
        """Of each row of states."""
        return self.chance[self.parts, states].prod(axis=-1)


def draw_states(chance: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """(size, parts): independent rows of states. ``chance`` is (parts, states), or one such for each row."""
    # From the last state down, so that a tiny chance of failure is not lost in a sum that is near 1.
    at_least = np.cumsum(chance[..., ::-1], axis=-1)[..., ::-1]
    goal = rng.random((size, chance.shape[-2])) * at_least[..., 0]
    return (goal[..., None] < at_least[..., 1:]).sum(axis=-1, dtype=np.int16)
