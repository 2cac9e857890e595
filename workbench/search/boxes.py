"""The arithmetic of boxes, which all engines share.

A *box* is a set of scenarios that limits each part by itself, such as "link 3 has failed, link 5 is whole, and the
others are free". Parts fail independently, so the probability of a box, its *mass*, is a product over the parts. A
part's *state* is its number of failures, and ``chance[part, state]`` is the probability of that state.

A certificate often proves most of a box safe: all scenarios in which no part is in a *critical* state. What is left of
the box is then "some part is critical". It is kept as one row, and never written out as smaller boxes.
"""

import functools

import numpy as np

from workbench.compiled import inner_kernel, lean_kernel

DRAWN_AT_ONCE = 1024  # scenarios, which bounds the memory for their random numbers


@inner_kernel
def between(chance: np.ndarray, part: int, low: int, high: int) -> float:
    """The probability that a part has from ``low`` to ``high`` failures. As a sum, a tiny one stays accurate.

    chance: (parts, states)
    """
    total = 0.0
    for failures in range(low, high + 1):
        total += chance[part, failures]
    return total


@inner_kernel
def likeliest_state(chance: np.ndarray, part: int, low: int, high: int) -> int:
    """The likeliest number of failures from ``low`` to ``high``, for a law with one peak, such as the binomial.

    chance: (parts, states)
    """
    for failures in range(low, high):
        if chance[part, failures + 1] <= chance[part, failures]:
            return failures
    return high


def failure_law(chance: np.ndarray, slices: int) -> np.ndarray:
    """Pr[exactly j failures in all] for each j below ``slices``, and last the probability of any more."""
    return _law_of_sum(chance.tobytes(), chance.shape[1], slices).copy()


@functools.lru_cache(4)  # the cases of a mixture often fail alike
def _law_of_sum(chances: bytes, states: int, slices: int) -> np.ndarray:
    law = np.zeros(slices + 1)
    law[0] = 1.0
    for chance in np.frombuffer(chances).reshape(-1, states):
        product = np.convolve(law, chance)
        law = np.append(product[:slices], product[slices:].sum())
    return law


def pick(cumulative: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw ``size`` boxes by number, in proportion to their masses, of which ``cumulative`` is the running total."""
    total = cumulative[-1]
    goals = np.minimum(rng.random(size) * total, np.nextafter(total, -1))
    return np.searchsorted(cumulative[:-1], goals, side="right")


@inner_kernel
def draw_scenario(calm: np.ndarray, critical: np.ndarray, uniform: np.ndarray, scenario: np.ndarray) -> None:
    """Draw one scenario of a box, given that some part is critical. A box with no critical state is drawn whole.

    It first draws which part is the first to be critical. The parts before that one are calm, and the later are free.

    calm: (parts, states), the chance of each state that is in the box and is not critical, and 0 for the others.
    critical: (parts, states), the same for the critical states.
    uniform: (parts + 1,), random numbers from 0 to 1.
    scenario: (parts,), gets the state of each part.
    """
    parts, states = calm.shape
    total = _walk_to_first_critical(calm, critical, np.inf)[1]
    first = _walk_to_first_critical(calm, critical, total * uniform[parts])[0]
    for part in range(parts):
        calm_counts = 0.0 if part == first else 1.0
        critical_counts = 0.0 if part < first else 1.0
        mass = 0.0
        for state in range(states):
            mass += calm_counts * calm[part, state] + critical_counts * critical[part, state]
        goal = mass * uniform[part]
        scenario[part] = 0
        for state in range(states):
            chance = calm_counts * calm[part, state] + critical_counts * critical[part, state]
            if chance > 0 and goal >= 0:
                scenario[part] = state
                goal -= chance


@inner_kernel
def _walk_to_first_critical(calm: np.ndarray, critical: np.ndarray, goal: float) -> tuple[int, float]:
    """Add up Pr[this part is the first critical one | the box], part by part, until the sum passes ``goal``.

    Returns the last part that it added, or -1 if no part can be critical, and the sum.
    """
    parts, states = calm.shape
    last = -1
    total = 0.0
    all_calm = 1.0  # the chance that the parts so far are calm
    for part in range(parts):
        critical_chance = between(critical, part, 0, states - 1)
        if critical_chance > 0 and total <= goal:
            calm_chance = between(calm, part, 0, states - 1)
            scale = all_calm / (calm_chance + critical_chance)
            last = part
            total += critical_chance * scale
            all_calm = calm_chance * scale
    return last, total


class RangeBoxes:
    """Boxes in which each part has a range of failures, to draw from.

    chance: (parts, states)
    ranges: (boxes, 3, parts), the fewest failures, the most, and the *tolerance*: more failures than that are critical.
    mass: (boxes,), of the scenarios in each box in which some part is critical.
    """

    def __init__(self, chance: np.ndarray, ranges: np.ndarray, mass: np.ndarray) -> None:
        self.chance = chance
        self.ranges = ranges
        self.cumulative = np.cumsum(mass)

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.draw_from(pick(self.cumulative, size, rng), rng)

    def draw_from(self, picks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One scenario from each of the boxes with these numbers."""
        size = len(picks)
        parts = len(self.chance)
        scenarios = np.empty((size, parts), np.int8)
        calm = np.empty_like(self.chance)
        critical = np.empty_like(self.chance)
        for first in range(0, size, DRAWN_AT_ONCE):
            batch = scenarios[first : first + DRAWN_AT_ONCE]
            uniform = rng.random((len(batch), parts + 1))
            _draw_from_ranges(self.chance, self.ranges, picks[first:], uniform, calm, critical, batch)
        return scenarios


@lean_kernel
def _draw_from_ranges(
    chance: np.ndarray,
    ranges: np.ndarray,
    picks: np.ndarray,
    uniform: np.ndarray,
    calm: np.ndarray,
    critical: np.ndarray,
    scenarios: np.ndarray,
) -> None:
    """Fill each row of ``scenarios`` from the box that ``picks`` names for it.

    picks: (at least rows,)
    uniform: (rows, parts + 1)
    calm, critical: (parts, states), scratch.
    scenarios: (rows, parts)
    """
    parts, states = chance.shape
    for row in range(len(scenarios)):
        fewest, most, tolerance = ranges[picks[row], 0], ranges[picks[row], 1], ranges[picks[row], 2]
        for part in range(parts):
            for state in range(states):
                inside = chance[part, state] if fewest[part] <= state <= most[part] else 0.0
                calm[part, state] = inside if state <= tolerance[part] else 0.0
                critical[part, state] = inside if state > tolerance[part] else 0.0
        draw_scenario(calm, critical, uniform[row], scenarios[row])
