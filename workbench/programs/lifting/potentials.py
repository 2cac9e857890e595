"""Limits for *potentials*: free variables that matter only through their differences, like a grid's voltage angles.

No limit holds at every feasible point, since all the angles of an island can shift together. But suppose that each row
is a sum of differences of potentials, and that a difference has a limit in all scenarios in which its coefficient is
not zero. Then shifting an island changes no row and no cost, so we may shift it until one of its potentials is 0. Each
of the others is joined to that one by a path of limited differences. So with k potentials, whatever can be achieved can
be achieved with all of them within the sum of the k largest limits.

For example, if |a - b| <= 2 and |b - c| <= 3 are all that the model says of a, b and c, then each may be kept within 5.

Three more things are allowed. A row may hold a potential's limited difference from 0, as at a reference bus, and that
island is then not shifted. One equation may fix a weighted mean of the potentials. And a free variable may only name a
difference, as d does in d == a - b; it is replaced by that difference, and follows the shift.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Collection

import numpy as np

from workbench.programs import residues
from workbench.programs.forms import Monomial, Polynomial
from workbench.programs.lifting.products import Form
from workbench.programs.lifting.relaxation import Relaxation, fixings
from workbench.programs.states import States

Coefficient = dict[Monomial, float]  # a polynomial in x
Row = dict[int, Coefficient]  # the coefficient of each variable, which is numbered as an entry of (1, y)
Difference = tuple[int, ...]  # two potentials in order, or one for its difference from 0

_OBJECTIVE = -1  # its number among the rows
_MOST_CENTRES = 3  # tried for one row; each may cost an LP of the whole model
_RESIDUAL = 1e-11  # what a combination of rows may be off by, relative to its terms


def limit_potentials(seed: int, polynomial: Polynomial, states: States, relaxation: Relaxation) -> set[int]:
    """Gives limits in the relaxation to the free variables that are joined to ``seed`` by rows, if they are potentials.

    Returns those variables, whether they are potentials or not, so that none needs to be tried again.
    """
    if not relaxation.is_free(seed):
        return {seed}
    model = _Model(polynomial)
    free = model.free_variables_joined_to(seed, relaxation)
    numbers = model.rows_with(free)
    equations = [number for number in numbers if 0 <= number < polynomial.cone.zero]
    names = model.replace_names(equations, free)
    potentials = free - names

    changed = set(model.rows_with(names))
    means = [number for number in equations if number not in changed and _is_mean(model.rows[number], potentials)]
    mean = means[0] if means else None
    rows = [_terms_in(model.rows[number], potentials) for number in numbers if number != mean]
    limits = _limits_of_differences(rows, states, relaxation)
    if limits is None:
        return free

    reach = sum(sorted(limits.values(), reverse=True)[: len(potentials)])
    if mean is not None:
        # Shifting the islands moves the mean. One more shift, of all potentials together, brings it back.
        if any(len(difference) == 1 for difference in limits):  # which that shift would change
            return free
        total_weight = sum(coefficient[()] for coefficient in model.rows[mean].values())
        largest_mean = abs(polynomial.c[[mean]]).sum() / abs(total_weight)
        reach = 2 * reach + largest_mean
    relaxation.limit(sorted(potentials), -reach, reach)
    return free


class _Model:
    """The terms in y of each row and of the objective, in a form that is easy to change."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.rows: dict[int, Row] = defaultdict(dict)
        self._rows_of: dict[int, set[int]] = defaultdict(set)  # by variable, as the model was at first
        for k, A in polynomial.A.items():
            for (number, entry), weight in A.todok().items():
                self._add(int(number), 1 + int(entry), polynomial.monomials[k], weight)
        for (entry, k), weight in polynomial.e.todok().items():
            self._add(_OBJECTIVE, 1 + int(entry), polynomial.monomials[k], weight)

    def _add(self, number: int, variable: int, monomial: Monomial, weight: float) -> None:
        self.rows[number].setdefault(variable, {})[monomial] = weight
        self._rows_of[variable].add(number)

    def rows_with(self, variables: Collection[int]) -> list[int]:
        """The numbers of the rows that held any of these variables at first."""
        return sorted(set().union(*(self._rows_of[variable] for variable in variables)))

    def free_variables_joined_to(self, seed: int, relaxation: Relaxation) -> set[int]:
        """The free variables within reach of ``seed``, where a step goes to a free variable in the same row."""
        free = set()
        seen = {seed}
        waiting = [seed]
        while waiting:
            variable = waiting.pop()
            if not relaxation.is_free(variable):
                continue
            free.add(variable)
            for number in self._rows_of[variable]:
                neighbours = self.rows[number].keys() - seen
                seen |= neighbours
                waiting += neighbours
        return free

    def replace_names(self, equations: list[int], free: set[int]) -> set[int]:
        """Replaces each *name* by its definition, and returns the names. Only terms in free variables are kept right.

        A name is a free variable that x multiplies, and that an equation with no x gives in terms of free variables
        that x does not multiply, as in d == angle[0] - angle[1].
        """
        multiplied = {variable for variable in free if self._is_multiplied(variable)}
        names = set()
        for equation in equations:
            terms = _terms_in(self.rows[equation], free)
            candidates = multiplied & terms.keys()
            if len(candidates) != 1 or any(map(_depends_on_x, terms.values())):
                continue
            name = candidates.pop()
            names.add(name)
            pivot = terms.pop(name)[()]
            definition = {variable: -coefficient[()] / pivot for variable, coefficient in terms.items()}
            self.rows[equation] = {}
            for number in self._rows_of[name]:
                _substitute(self.rows[number], name, definition)
        return names

    def _is_multiplied(self, variable: int) -> bool:
        return any(_depends_on_x(self.rows[number][variable]) for number in self._rows_of[variable])


def _terms_in(row: Row, variables: set[int]) -> Row:
    return {variable: coefficient for variable, coefficient in row.items() if variable in variables}


def _depends_on_x(coefficient: Coefficient) -> bool:
    return any(len(monomial) > 0 for monomial in coefficient)


def _substitute(row: Row, name: int, definition: dict[int, float]) -> None:
    """Changes a row by putting a weighted sum of variables in place of one. Terms that cancel are dropped."""
    for monomial, weight in row.pop(name, {}).items():
        for variable, share in definition.items():
            coefficient = row.setdefault(variable, {})
            total = _total([coefficient.pop(monomial, 0.0), weight * share])
            if total:
                coefficient[monomial] = total
            elif not coefficient:
                del row[variable]


def _is_mean(row: Row, potentials: set[int]) -> bool:
    """Whether the row is a weighted mean of several potentials, as in sum(angle) == 0."""
    if len(row) < 2 or not row.keys() <= potentials or any(map(_depends_on_x, row.values())):
        return False
    signs = {coefficient[()] > 0 for coefficient in row.values()}
    return len(signs) == 1


def _limits_of_differences(rows: list[Row], states: States, relaxation: Relaxation) -> dict[Difference, float] | None:
    """A limit on each difference, if every row is a sum of limited differences; None if one is not known to be."""
    limits: dict[Difference, float] = defaultdict(float)
    limited_rows = []
    other_rows = []
    for row in filter(None, rows):
        found = _limits_in_row(row, states, relaxation)
        if found is not None:
            limited_rows.append(row)
            for difference, limit in found.items():
                limits[difference] = max(limits[difference], limit)
        elif len(row) > 2:
            other_rows.append(row)
        else:
            return None
    # A shift that changes none of the limited rows changes no combination of them.
    for row in other_rows:
        if not _is_combination(row, [other for other in limited_rows if other.keys() <= row.keys()]):
            return None
    return limits


def _limits_in_row(row: Row, states: States, relaxation: Relaxation) -> dict[Difference, float] | None:
    """Writes a row as a sum of differences from one potential, its *centre*, or from 0, and limits each of them.

    In the balance of a bus the right centre is the bus's own angle, which has the most terms and the largest.
    """

    def prominence(variable: int) -> tuple[int, float]:
        return len(row[variable]), max(map(abs, row[variable].values()))

    centres = sorted(row, key=prominence, reverse=True)[:_MOST_CENTRES]
    for centre in (*centres, None):
        limits = {}
        for difference, coefficient in _as_differences(row, centre).items():
            limits[difference] = _limit_while_it_counts(difference, coefficient, states, relaxation)
            if limits[difference] == math.inf:
                break
        else:
            return limits
    return None


def _as_differences(row: Row, centre: int | None) -> dict[Difference, Coefficient]:
    """The coefficient of each difference, up to its sign: with the centre c, 2a + 3b - 4c = 2(a - c) + 3(b - c) + c."""
    if centre is None:
        return {(variable,): coefficient for variable, coefficient in row.items()}
    left_over = {}
    for monomial in set().union(*row.values()):
        total = _total([coefficient.get(monomial, 0.0) for coefficient in row.values()])
        if total:
            left_over[monomial] = total
    differences: dict[Difference, Coefficient] = {}
    for variable, coefficient in row.items():
        if variable != centre:
            differences[min(centre, variable), max(centre, variable)] = coefficient
        elif left_over:
            differences[(centre,)] = left_over
    return differences


def _limit_while_it_counts(
    difference: Difference, coefficient: Coefficient, states: States, relaxation: Relaxation
) -> float:
    """A limit on the size of a difference in the scenarios where its coefficient is not zero; inf if none is found."""
    form: Form = tuple(zip(difference, (1.0, -1.0), strict=False))
    ways = fixings(states, set(itertools.chain(*coefficient)))
    if not ways:
        return math.inf
    limit = 0.0
    for fixing in ways:
        ones = {column for column, value in fixing if value}
        if _total([weight for monomial, weight in coefficient.items() if ones.issuperset(monomial)]):
            limit = max(limit, relaxation.span(form, fixing).reach)
    return limit


def _is_combination(row: Row, others: list[Row]) -> bool:
    """Whether it is a linear combination of the other rows, as a total of several flows is."""
    flattened = [_flattened(own) for own in (row, *others)]
    matrix = []  # a column for the row, and one for each of the others
    for term in sorted(set().union(*flattened)):
        matrix.append([weights.get(term, 0.0) for weights in flattened])
    scaled = np.array(matrix) / np.abs(matrix).max(axis=0)
    factors, *_ = np.linalg.lstsq(scaled[:, 1:], scaled[:, 0])
    factors[np.abs(factors) <= _RESIDUAL] = 0
    factors = np.append(-1, factors)
    return bool((np.abs(scaled @ factors) <= _RESIDUAL * (np.abs(scaled) @ np.abs(factors))).all())


def _flattened(row: Row) -> dict[tuple[int, Monomial], float]:
    """The weight of each variable times each monomial."""
    weights = {}
    for variable, coefficient in row.items():
        for monomial, weight in coefficient.items():
            weights[variable, monomial] = weight
    return weights


def _total(terms: list[float]) -> float:
    """The sum, or 0 if that is only a residue of rounding."""
    total = math.fsum(terms)
    return 0.0 if residues.is_residue(total, math.fsum(map(abs, terms))) else total
