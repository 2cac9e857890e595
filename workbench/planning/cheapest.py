"""The cheapest design that no search has ruled out: a small integer program, whose cost is a lower bound on any plan's.

With x for the options bought, and u for the needs that are left unmet (see ``needs``), it is

    minimise    cost @ x
    subject to  shares @ x + u >= 1     for each need,
                mass @ u <= 1           for each requirement,
                x buys something more   than each design that is known to miss the target.

HiGHS cannot tell costs apart that differ by under a millionth, so its optimum is only nearly the least. Every total
cost is a whole number of *grains*, the greatest common divisor of the prices. If a grain is larger than that error,
rounding mends it. If not, "cheaper than this" is written out digit by digit, where no tolerance can blur it.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from workbench.clock import Deadline
from workbench.linear import linear_model, solve
from workbench.planning.needs import SLACK, Requirement

ERROR = Fraction(1, 10**5)  # ten times the relative tolerances of HiGHS
BASE = 256  # of the digits; small enough that the tolerances cannot add up to 1 in a row


class Prices:
    """The options' costs as whole numbers of grains, so that totals compare exactly."""

    def __init__(self, cost: np.ndarray) -> None:
        self.cost = cost
        decimals = [Fraction(repr(price)) for price in cost.tolist()]  # 0.1 as the user wrote it
        denominator = math.lcm(*(price.denominator for price in decimals))
        numerators = [int(price * denominator) for price in decimals]
        divisor = max(math.gcd(*numerators), 1)
        self.grain = Fraction(divisor, denominator)
        self.grains = [numerator // divisor for numerator in numerators]
        # The objective is divided by this, since HiGHS takes 1e20 for infinity and 1e-9 for nothing.
        self.unit = max(cost[cost > 0].min(), cost.max() / 1e15) if cost.any() else 1.0

    def total(self, design: np.ndarray) -> int:
        return sum(self.grains[option] for option in np.flatnonzero(design))

    def proven_total(self, claimed: float) -> int:
        """The fewest grains that a design can cost, if HiGHS claims this optimum."""
        error = ERROR * (Fraction(claimed) + Fraction(self.unit) * len(self.grains))
        return max(math.ceil((Fraction(claimed) - error) / self.grain), 0)


class Cheapest(NamedTuple):
    cost_at_least: float
    design: np.ndarray | None  # None if there is none, or the deadline passed


class _Program(NamedTuple):
    """matrix @ variables >= lower. The variables lie from 0 to ``most``, and begin with the options."""

    matrix: Any
    lower: np.ndarray
    most: np.ndarray
    whole: np.ndarray  # which variables must be integers


def cheapest(
    requirements: list[Requirement],
    failed: list[np.ndarray],
    skipped: list[np.ndarray],
    prices: Prices,
    best: np.ndarray | None,
    deadline: Deadline,
) -> Cheapest:
    """Look for a design that costs less than ``best``, and that is not ruled out.

    It must heed the requirements, buy something that each ``failed`` design did not, and be none of the ``skipped``.
    """
    nothing_cheaper = Cheapest(math.inf if best is None else math.fsum(prices.cost[best]), None)
    if not len(prices.cost):
        return nothing_cheaper if failed or skipped else Cheapest(0.0, np.zeros(0, bool))
    ceiling = math.inf if best is None else prices.total(best)
    program = _design_program(requirements, failed, skipped, len(prices.cost))
    total, design = _solve(program, prices, deadline)
    if total < ceiling and design is not None and prices.total(design) >= ceiling:
        # A cheaper design may hide within the error.
        total, design = _solve(_costing_at_most(program, prices, int(ceiling) - 1), prices, deadline)
    if total >= ceiling:
        return nothing_cheaper
    return Cheapest(float(total * prices.grain), design)


def _solve(program: _Program, prices: Prices, deadline: Deadline) -> tuple[float, np.ndarray | None]:
    """A proven least total in grains, which is inf if there is no design, and the design that HiGHS found cheapest."""
    options = len(prices.cost)
    objective = np.zeros(len(program.most))
    objective[:options] = prices.cost / prices.unit
    rows = (program.lower, math.inf)
    highs = linear_model(objective, program.matrix, rows, program.most, program.whole, mip_rel_gap=0, mip_abs_gap=0)
    if solve(highs, deadline):
        design = np.array(highs.getSolution().col_value[:options]) > 0.5
        return prices.proven_total(math.fsum(prices.cost[design])), design
    if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return math.inf, None
    reached = highs.getInfo().mip_dual_bound * prices.unit
    return prices.proven_total(reached if 0 < reached < math.inf else 0.0), None


def _design_program(
    requirements: list[Requirement], failed: list[np.ndarray], skipped: list[np.ndarray], options: int
) -> _Program:
    needs, masses = _distinct_needs(requirements, options)
    something_more = [~design for design in failed]
    something_else = [1 - 2 * design for design in skipped]  # the options added, less those kept
    exclusions = np.reshape(something_more + something_else, (-1, options))
    matrix = sparse.block_array(
        [
            [sparse.csr_array(needs), sparse.eye_array(len(needs))],
            [sparse.csr_array(exclusions, dtype=float), None],
            [None, -masses],
        ]
    )
    lower = np.concatenate(
        [
            np.ones(len(needs) + len(failed)),
            [1 - design.sum() for design in skipped],
            np.full(len(requirements), -1 - SLACK),
        ]
    )
    # A need that any one option meets in full leaves its u whole without being asked to.
    in_parts = ((needs > 0) & (needs < 1)).any(axis=1)
    return _Program(matrix, lower, np.ones(options + len(needs)), np.append(np.ones(options), in_parts))


def _distinct_needs(requirements: list[Requirement], options: int) -> tuple[np.ndarray, sparse.csr_array]:
    """The shares of each need, (needs, options), and its mass in each requirement, (requirements, needs)."""
    numbers: dict[bytes, int] = {}
    rows: list[int] = []
    columns: list[int] = []
    masses: list[float] = []
    for row, requirement in enumerate(requirements):
        for shares, mass in zip(requirement.shares, requirement.mass.tolist(), strict=True):
            rows.append(row)
            columns.append(numbers.setdefault(shares.tobytes(), len(numbers)))
            masses.append(min(mass, 2))  # any mass above 1 says the same
    needs = np.frombuffer(b"".join(numbers)).reshape(len(numbers), options)
    return needs, sparse.csr_array((masses, (rows, columns)), (len(requirements), len(needs)))


def _costing_at_most(program: _Program, prices: Prices, total: int) -> _Program:
    """Add grains @ x <= total as a long addition, with a row for each digit and a new variable for each carry.

    digit_k(grains) @ x + carry_(k-1) - BASE * carry_k <= digit_k(total)
    """
    options = len(prices.grains)
    places = max(total, *prices.grains).bit_length() // int(math.log2(BASE)) + 1
    digits = np.zeros((places, len(program.most)))
    for option, grains in enumerate(prices.grains):
        digits[:, option] = _digits(grains, places)
    carries = np.eye(places, places - 1, -1) - BASE * np.eye(places, places - 1)
    matrix = sparse.block_array([[program.matrix, None], [sparse.csr_array(-digits), sparse.csr_array(-carries)]])
    return _Program(
        matrix,
        np.append(program.lower, -_digits(total, places)),
        np.append(program.most, np.full(places - 1, options)),
        np.append(program.whole, np.ones(places - 1)),
    )


def _digits(number: int, places: int) -> np.ndarray:
    """The least significant first."""
    return np.array([number // BASE**place % BASE for place in range(places)], float)
