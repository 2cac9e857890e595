"""All scenarios in order, the likeliest first, so that any stretch of the order can be written down directly.

Each part has a *usual* state, and each of its other states has a *price*: a whole number that grows with the logarithm
of how much rarer the state is. A scenario's *level* is the sum of its prices, so low levels hold likely scenarios.
For example, if three parts fail at the prices 1, 1 and 2, then level 2 holds (1, 1, 0) and (0, 0, 1).

Adding one part at a time, a convolution gives the number of scenarios on each level, and their probability. The first
tells the k-th scenario of a level, and the second is the mass not yet tried, as a sum of positive terms.
"""

from typing import NamedTuple

import numpy as np

from workbench.compiled import lean_kernel
from workbench.law import Law, draw_states

PRICE_OF_HALVING = 4  # a state that is half as likely costs so much more
LAST_LEVEL = 1100 * PRICE_OF_HALVING  # beyond it, no scenario's probability is a float
MOST_WAYS = 2**55  # counts stop here, far beyond any search, so that they cannot overflow


class Stretch(NamedTuple):
    """Some scenarios that follow one another in the order."""

    scenarios: np.ndarray  # (rows, parts): their x
    chances: np.ndarray  # (rows,)
    failures: np.ndarray  # (rows,)


class Order:
    """With a ``budget``, the price is the number of failures, and the levels end at the budget."""

    def __init__(self, law: Law, budget: int | None) -> None:
        self.law = law
        possible = law.chance > 0
        if budget is None:
            self.usual = law.usual
            with np.errstate(divide="ignore"):
                log_chance = np.log2(law.chance)
            price = np.round(PRICE_OF_HALVING * (log_chance.max(axis=1, keepdims=True) - log_chance))
            last_level = LAST_LEVEL
        else:
            self.usual = possible.argmax(axis=1)
            usual_failures = law.failures[law.parts, self.usual]
            price = law.failures - usual_failures[:, None]
            # A part that is never whole may have other states with no more failures. They must not use up the budget.
            has_free_states = np.count_nonzero(possible & (price == 0), axis=1) > 1
            last_level = budget - int(usual_failures.sum()) + int(has_free_states.sum())
        self.price = np.where(possible, np.maximum(price, 1), 0).astype(np.int64)  # 0 for an impossible state
        self.price[law.parts, self.usual] = 0
        self.levels = max(min(last_level, int(self.price.max(axis=1).sum())) + 1, 0)
        self.ways, self.at_least = self._convolve()
        usual = law.parts[:, None], self.usual[:, None]
        self._usual_is_likeliest = np.array_equal(self.usual, law.usual)
        factors = law.chance / law.chance[usual] if self._usual_is_likeliest else law.chance
        self._changes = Law(factors, law.value, law.failures - law.failures[usual])

    def _convolve(self) -> tuple[np.ndarray, np.ndarray]:
        """ways[level, n] counts the states of the first n parts on that level. at_least[level, n] is the probability
        that they are on that level or a higher one."""
        parts = len(self.price)
        ways = np.zeros((parts + 1, self.levels + 1), np.int64)
        at_least = np.zeros((parts + 1, self.levels + 1))
        ways[0, 0] = 1
        at_least[0, 0] = 1.0
        for part, state in np.argwhere(self.law.chance > 0):
            rest = np.arange(self.levels + 1) - self.price[part, state]  # the level left for the earlier parts
            more_ways = np.where(rest >= 0, ways[part, np.maximum(rest, 0)], 0)
            ways[part + 1] = np.minimum(ways[part + 1] + more_ways, MOST_WAYS)
            at_least[part + 1] += self.law.chance[part, state] * at_least[part, np.maximum(rest, 0)]
        return ways.T.copy(), at_least.T

    def size_of(self, level: int) -> int:
        return int(self.ways[level, -1])

    def mass_from(self, level: int) -> float:
        """The probability of this level and all higher ones."""
        return float(self.at_least[level, -1])

    def stretch(self, level: int, first: int, size: int) -> Stretch:
        """So many scenarios of a level, from its ``first`` on."""
        law = self.law
        rows = Stretch(np.zeros((size, len(self.usual)), law.value.dtype), np.empty(size), np.empty(size, np.int64))
        if self.usual.any():
            rows.scenarios[:] = law.scenarios(self.usual)
        rows.chances[:] = law.probability(self.usual)
        rows.failures[:] = law.failures[law.parts, self.usual].sum()
        _write_down(self._changes, self.price, self.ways, level, first, np.zeros(len(self.usual), np.int64), rows)
        if not self._usual_is_likeliest:  # its probability may have underflowed, so no other can be found from it
            rows.chances[:] = law.probability(law.states_of(rows.scenarios))
        return rows

    def draw_from(self, level: int, size: int, rng: np.random.Generator) -> np.ndarray:
        """Independent scenarios, given that they are on this level or a higher one. The last part is drawn first."""
        states = np.empty((size, len(self.price)), np.int16)
        wanted = np.full(size, level)  # the least level of the parts that are still to be drawn
        for part in reversed(self.law.parts):
            rest = np.maximum(wanted[:, None] - self.price[part], 0)
            chance = self.law.chance[part] * self.at_least[rest, part]
            states[:, part] = draw_states(chance[:, None, :], size, rng)[:, 0]
            wanted = rest[np.arange(size), states[:, part]]
        return self.law.scenarios(states)


@lean_kernel
def _write_down(
    changes: Law, price: np.ndarray, ways: np.ndarray, level: int, first: int, guesses: np.ndarray, rows: Stretch
) -> None:
    """Turn each row from the usual scenario into the one whose *rank* on the level is ``first`` plus its row number.

    The scenarios of a level are ranked by their last unusual part, then by its state, then likewise by the parts
    before it. So ways[level, n] of them come before those whose last unusual part is n.

    changes: each state's value, the factor that it puts on the probability, and the failures that it adds.
    price: (parts, states)
    ways: (levels + 1, parts + 1)
    guesses: (parts,), scratch for the unusual parts of the row before, which are nearly those of this row.
    """
    for row in range(len(rows.chances)):
        rank = first + row
        left = level
        found = 0
        while left > 0:
            part = guesses[found]
            while ways[left, part] > rank:
                part -= 1
            while ways[left, part + 1] <= rank:
                part += 1
            guesses[found] = part
            found += 1
            rank -= ways[left, part]
            state = 0
            for state in range(price.shape[1]):
                if 0 < price[part, state] <= left:
                    with_this_state = ways[left - price[part, state], part]
                    if rank < with_this_state:
                        break
                    rank -= with_this_state
            left -= price[part, state]
            rows.scenarios[row, part] = changes.value[part, state]
            rows.chances[row] *= changes.chance[part, state]
            rows.failures[row] += changes.failures[part, state]
