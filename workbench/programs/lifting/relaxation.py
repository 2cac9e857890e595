"""An LP that holds every feasible point of every scenario, and proven limits on linear forms over it.

A solver's optimum is never taken on trust. If the rows say Mv >= 0 and w >= 0, then g'v <= (g + M'w)'v, and the
variables' own limits bound the right-hand side. That holds for any w, so the solver only has to suggest a good one.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from workbench import linear
from workbench.programs.cones import Blocks, Cone
from workbench.programs.lifting.products import Entries, Form, Product
from workbench.programs.states import States

Fixing = tuple[tuple[int, int], ...]  # pairs of a column of x and the value, 0 or 1, at which it is held

_RESIDUAL = 1e-11  # what multipliers may leave of a free variable's cost, relative to its terms
_NOISES = 0.0, 1e-12, 1e-9, 1e-6  # shares of the largest multiplier below which the others are tried as zeros
_MOST_FIXINGS = 256  # each costs two LPs
_NEARBY_STEPS = 3  # from an angle to its flows, to their absolute values, to their ratings
_DUAL_SIMPLEX = 1  # HiGHS's number for the method that gives rays
_PRIMAL_SIMPLEX = 4  # for when that breaks down


class Interval(NamedTuple):
    """An interval that holds 0."""

    low: float
    high: float

    @property
    def reach(self) -> float:
        """The largest absolute value in it."""
        return max(-self.low, self.high)

    @property
    def is_finite(self) -> bool:
        return self.reach < math.inf


def fixings(states: States, columns: Iterable[int]) -> list[Fixing]:
    """Each way in which a scenario can set these columns; none if there are too many ways."""
    choices = []
    for _, group in itertools.groupby(sorted(columns), lambda column: states.part[column]):
        own = list(group)
        ways = []
        for one in (None, *own):  # at most one column of a part is 1
            ways.append([(column, int(column == one)) for column in own])
        choices.append(ways)
    if math.prod(map(len, choices)) > _MOST_FIXINGS:
        return []
    return [tuple(itertools.chain(*choice)) for choice in itertools.product(*choices)]


class Relaxation:
    """An LP in v = (1, y, u, x), where u has an entry for each product, and x lies between 0 and 1.

    ``slacks`` times v must lie in the cone. ``lower`` and ``upper`` are the limits on v that are known so far.
    """

    def __init__(self, slacks: sparse.csr_array, cone: Cone, products: list[Product], first_u: int) -> None:
        self.products = products
        self.used_lp = False  # until then, all limits come from rows that have one variable
        self._first_u = first_u
        self._first_x = first_u + len(products)
        self._spans: dict[tuple[Form, Fixing], Interval] = {}
        self._products_with: dict[int, list[int]] = defaultdict(list)  # by column of x
        for number, product in enumerate(products):
            for column in product.monomial:
                self._products_with[column].append(number)

        # The model's rows are followed by the *ties* w - u = 0, each of which holds only while its monomial is 1.
        rows = sparse.csr_array(_linear_consequences(cone) @ slacks)
        self._rows = sparse.vstack([rows, self._ties(rows.shape[1])], format="csr")
        self._first_tie = rows.shape[0]
        self._is_equation = np.ones(self._rows.shape[0], bool)
        self._is_equation[cone.zero : self._first_tie] = False
        self._has_variable = sparse.csr_array(self._rows[:, 1 : self._first_x] != 0)

        self.lower = np.full(rows.shape[1], -math.inf)
        self.upper = np.full(rows.shape[1], math.inf)
        self.limit(0, 1, 1)
        self.limit(slice(self._first_x, None), 0, 1)
        self._take_own_limits(sparse.vstack([rows, -rows[: cone.zero]], format="csr"))

    def limit(self, entries: int | slice | list[int], low: float, high: float) -> None:
        """Holds these entries of v between new limits."""
        self.lower[entries] = low
        self.upper[entries] = high

    def limit_product(self, number: int, limits: Interval) -> None:
        self.limit(self._first_u + number, *limits)

    def _ties(self, width: int) -> sparse.csr_array:
        entries = Entries()
        for number, product in enumerate(self.products):
            for variable, weight in product.form:
                entries.add(number, variable, weight)
            entries.add(number, self._first_u + number, -1.0)
        return entries.matrix(len(self.products), width)

    def _take_own_limits(self, inequalities: sparse.csr_array) -> None:
        """Narrows the limits by the rows with one variable: weight * variable + rest >= 0, with rest at its most."""
        of_variables = inequalities[:, 1 : self._first_x]
        of_x = inequalities[:, self._first_x :]
        rest = inequalities[:, [0]].toarray()[:, 0] + of_x.maximum(0).sum(axis=1)
        has_one = np.diff(of_variables.indptr) == 1
        entry = of_variables.indptr[:-1][has_one]
        weight = of_variables.data[entry]
        variable = 1 + of_variables.indices[entry]
        limit = -rest[has_one] / weight
        np.maximum.at(self.lower, variable[weight > 0], limit[weight > 0])
        np.minimum.at(self.upper, variable[weight < 0], limit[weight < 0])
        # Limits that cross leave nothing feasible, and then any limits will do.
        self.lower, self.upper = np.sort([self.lower, self.upper], axis=0)

    def is_free(self, variable: int) -> bool:
        """Whether the rows near it leave it unlimited both ways."""
        if math.isfinite(self.lower[variable]) or math.isfinite(self.upper[variable]):
            return False
        return self._span_by_lp(((variable, 1.0),), (), nearby=True) == (-math.inf, math.inf)

    def span(self, form: Form, fixing: Fixing = ()) -> Interval:
        """An interval that holds 0, and the form's values in all scenarios that agree with the fixing."""
        variables = [variable for variable, _ in form]
        weights = np.array([weight for _, weight in form])
        at_ends = np.array([self.lower[variables], self.upper[variables]]) * weights
        low = at_ends.min(axis=0).sum()
        high = at_ends.max(axis=0).sum()
        if math.isfinite(low) and math.isfinite(high):
            return Interval(min(low, 0.0), max(high, 0.0))
        if (form, fixing) in self._spans:
            return self._spans[form, fixing]
        for nearby in (True, False):
            span = self._span_by_lp(form, fixing, nearby)
            if span.is_finite:
                self._spans[form, fixing] = span
                break
        return span

    def _span_by_lp(self, form: Form, fixing: Fixing, nearby: bool) -> Interval:
        """The span by two LPs. Any choice of rows gives a valid one, and those ``nearby`` give it sooner."""
        self.used_lp = True
        gain = np.zeros(len(self.lower))
        for variable, weight in form:
            gain[variable] = weight
        lower, upper, chosen = self._under(fixing)
        if nearby:
            chosen = self._rows_near(gain, among=chosen)

        rows = self._rows[chosen]
        used = np.union1d(rows.indices, np.flatnonzero(gain))
        shape = rows.shape[0], len(used)
        narrowed = sparse.csr_array((rows.data, np.searchsorted(used, rows.indices), rows.indptr), shape)
        lp = _Lp(narrowed, self._is_equation[chosen], lower[used], upper[used])
        low = -lp.most(-gain[used])
        high = lp.most(gain[used])
        return Interval(min(low, 0.0), max(high, 0.0))

    def _under(self, fixing: Fixing) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The lower and upper limits on v under a fixing, and which rows hold under it."""
        lower = self.lower.copy()
        upper = self.upper.copy()
        holds = np.arange(self._rows.shape[0]) < self._first_tie
        ones = {column for column, value in fixing if value}
        for column, value in fixing:
            lower[self._first_x + column] = upper[self._first_x + column] = value
            for number in self._products_with[column]:
                if not value:
                    lower[self._first_u + number] = upper[self._first_u + number] = 0
                elif ones.issuperset(self.products[number].monomial):
                    holds[self._first_tie + number] = True
        return lower, upper, holds

    def _rows_near(self, gain: np.ndarray, among: np.ndarray) -> np.ndarray:
        """The rows that are a few steps from the variables in a form. A step goes to the rows that share a variable."""
        variables = gain[1 : self._first_x] != 0
        for _ in range(_NEARBY_STEPS):
            rows = among & (self._has_variable @ variables)
            variables = rows @ self._has_variable
        return rows


class _Lp:
    """The v within limits at which each row is at least zero, or equal to zero if it is an equation."""

    def __init__(self, rows: sparse.csr_array, is_equation: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self.transposed = rows.T
        self.is_equation = is_equation
        self.lower = lower
        self.upper = upper
        self.highs = linear.linear_model(
            np.zeros(rows.shape[1]),
            rows,
            (0.0, np.where(is_equation, 0, math.inf)),
            least=lower,
            most=upper,
            presolve="off",  # which would leave no ray
            solver="simplex",
            small_matrix_value=1e-12,  # the least that HiGHS allows; it drops smaller entries
            dual_feasibility_tolerance=1e-10,  # likewise; the multipliers must pass ``_proven``
        )

    def most(self, gain: np.ndarray) -> float:
        """A proven upper limit on gain'v: -inf if there is no v, and inf if there is no proof."""
        highs = self.highs
        highs.changeColsCost(len(gain), np.arange(len(gain)), -gain)
        for method in (_DUAL_SIMPLEX, _PRIMAL_SIMPLEX):
            highs.setOptionValue("simplex_strategy", method)
            highs.clearSolver()
            linear.solve(highs)
            status = highs.getModelStatus()
            if status == highspy.HighsModelStatus.kUnbounded:
                break
            if status == highspy.HighsModelStatus.kInfeasible:
                *_, ray = highs.getDualRay()
                if self._proven(np.zeros(len(gain)), ray) < 0:  # every v would have 0 < 0
                    return -math.inf
            multipliers = np.resize(highs.getSolution().row_dual, len(self.is_equation))  # a failure may leave none
            most = self._proven(gain, multipliers)
            if most < math.inf:
                return most
        return math.inf

    def _proven(self, gain: np.ndarray, w: np.ndarray) -> float:
        """The upper limit on gain'v that the multipliers w prove, as at the top of this module; inf if none."""
        w = np.where(self.is_equation, w, np.maximum(w, 0))
        for noise in _NOISES:
            w = np.where(np.abs(w) > noise * np.abs(w).max(initial=0), w, 0)
            rest = gain + self.transposed @ w
            sizes = np.abs(gain) + abs(self.transposed) @ np.abs(w)
            best = np.where(rest > 0, self.upper, self.lower)  # the v at which rest'v is largest
            best[np.isinf(best) & (np.abs(rest) <= _RESIDUAL * sizes)] = 0
            if np.isfinite(best).all():
                return float(rest @ best + _RESIDUAL * sizes @ np.abs(best))
        return math.inf


def _linear_consequences(cone: Cone) -> sparse.csr_array:
    """Combinations of rows that the cone keeps at or above zero, starting with its own equations and inequalities.

    A second-order block (t, u) has t ± u_i >= 0. A semidefinite matrix has S_ii >= 0, and S_ii + S_jj ± 2 S_ij >= 0.
    """
    blocks = Blocks(cone)
    combinations: list[dict[int, float]] = []
    for start, size in zip(blocks.soc_starts, cone.soc, strict=True):
        for row in range(start + 1, start + size):
            combinations += [{start: 1, row: sign} for sign in (1, -1)]
    for row in range(blocks.linear + sum(cone.soc), cone.size):
        left, right = blocks.pivots[:, row]
        if left == right:
            combinations.append({row: 1})
        else:
            combinations += [{left: 1, right: 1, row: sign * math.sqrt(2)} for sign in (1, -1)]

    entries = Entries()
    for number, combination in enumerate(combinations):
        for row, weight in combination.items():
            entries.add(number, row, weight)
    own_rows = sparse.eye_array(blocks.linear, cone.size)
    return sparse.vstack([own_rows, entries.matrix(len(combinations), cone.size)], format="csr")
