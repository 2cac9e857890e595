"""Limits on the linear forms that x multiplies, which follow from the model. None is ever guessed.

Most hold at every feasible point: they come from the variables' own limits, or from an LP's checked multipliers.

*Potentials*, such as a grid's voltage angles, have no such limits, since an island's can all shift together. But
suppose that each row is a sum of differences of potentials, and that a difference has a limit in all scenarios in
which its coefficient is not zero. Then shifting an island changes no row and no cost, so we may shift it until one of
its potentials is 0. Each of the others is joined to that one by a path of limited differences. So with k potentials,
whatever can be achieved can be achieved with all of them within the sum of the k largest limits.
A free variable that only names such a difference is first replaced by it, and follows the shift.
"""

import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from workbench.errors import InputError
from workbench.programs.cones import Blocks, Cone
from workbench.programs.forms import Monomial, Polynomial
from workbench.programs.states import States

Form = tuple[tuple[int, float], ...]  # (entry of (1, y), weight)
Fixing = tuple[tuple[int, int], ...]  # (column of x, 0 or 1)
Row = dict[int, dict[Monomial, float]]  # the coefficient of each entry of (1, y), as a polynomial

_CANCELLED = 1e-14  # a sum this small, relative to its terms, is rounding
_RESIDUAL = 1e-11  # what multipliers may leave of a free variable's cost, relative to its terms
_MARGIN = 1.001  # far more than rounding can take from a limit
_MOST_CASES = 256  # joint states of the parts in one coefficient; each costs two LPs
_NOISES = 0.0, 1e-12, 1e-9, 1e-6  # shares of the largest multiplier below which the others are tried as zeros
_HOPS = 3  # from an angle to its flows, to their absolute values, to their ratings
_MOST_CENTRES = 3  # tried for one row; each may cost an LP of the whole model
_SIMPLEX_METHODS = 1, 4  # HiGHS's dual, which gives rays, and its primal for when that breaks down
_SLICE = 0.5  # seconds for which HiGHS may keep Ctrl-C waiting


class Product(NamedTuple):
    monomial: Monomial
    form: Form


class Unlimited(InputError):
    """No limit follows for ``variable``, an entry of y that x multiplies."""

    def __init__(self, variable: int) -> None:
        super().__init__(f"x multiplies y[{variable}], which has no bound")
        self.variable = variable


def ranges(
    polynomial: Polynomial, states: States, rows: sparse.csr_array, products: list[Product]
) -> tuple[np.ndarray, bool]:
    """(low, high) for each product's form, and whether that took more than the rows that have one variable.

    ``rows`` are the model's in (1, y, u, x), and then its objective.
    """
    relaxation = Relaxation(rows[:-1], polynomial.cone, products, polynomial.e.shape[0])
    limits, waiting = np.zeros((len(products), 2)), list(range(len(products)))
    while waiting:  # the limit of one product may give another its own
        tried: set[int] = set()
        stuck = []
        for number in waiting:
            monomial, form = products[number]
            span = relaxation.span(form)
            if np.isinf(span).any():
                span = _hull([relaxation.span(form, fixing) for fixing in _cases(states, monomial[:1])])
            for variable in (variable for variable, _ in form if np.isinf(span).any() and variable not in tried):
                tried |= _limit_potentials(variable, polynomial, states, relaxation)
                span = relaxation.span(form)
            if np.isinf(span).any():
                stuck.append(number)
                continue
            size = 1.0 if form == ((0, 1.0),) else _round_number(np.abs(span).max())
            limits[number] = -size * (span[0] < 0), size * (span[1] > 0)
            relaxation.box[:, relaxation.first_u + number] = limits[number]
        if len(stuck) == len(waiting):
            variables = [variable for variable, _ in products[stuck[0]].form]
            raise Unlimited(max(variables, key=lambda variable: np.ptp(relaxation.span(((variable, 1.0),)))) - 1)
        waiting = stuck
    return limits, relaxation.solved


def _round_number(size: float) -> float:
    """A little more, with so few bits that the solver's last digits do not show in the matrices."""
    fraction, exponent = math.frexp(size * _MARGIN)
    return math.ldexp(math.ceil(fraction * 16) / 16, exponent)


def _hull(spans: list[np.ndarray]) -> np.ndarray:
    return np.array([min(span[0] for span in spans), max(span[1] for span in spans)])


def _cases(states: States, columns: Any) -> list[Fixing]:
    """Each way in which a scenario can set these columns."""
    options = []
    for _, group in itertools.groupby(sorted(columns), states.part.__getitem__):
        own = list(group)
        options.append([[(column, int(column == one)) for column in own] for one in (None, *own)])
    if math.prod(map(len, options)) > _MOST_CASES:
        return []
    return [tuple(itertools.chain(*choice)) for choice in itertools.product(*options)]


def _limit_potentials(seed: int, polynomial: Polynomial, states: States, relaxation: "Relaxation") -> set[int]:
    """Limits the free variables that share rows with this one, if they are potentials. Returns those variables."""
    if not relaxation.is_free(seed):
        return {seed}
    by_row: dict[int, Row] = defaultdict(lambda: defaultdict(dict))
    by_variable: dict[int, set[int]] = defaultdict(set)
    entries = [
        (row, variable, k, weight) for k, A in polynomial.A.items() for (row, variable), weight in A.todok().items()
    ]
    entries += [(-1, variable, k, weight) for (variable, k), weight in polynomial.e.todok().items()]
    for row, variable, k, weight in entries:
        by_row[row][int(variable) + 1][polynomial.monomials[k]] = weight
        by_variable[int(variable) + 1].add(row)

    potentials, seen, queue = set(), {seed}, [seed]
    for variable in queue:  # which grows
        if relaxation.is_free(variable):
            potentials.add(variable)
            neighbours = {other for row in by_variable[variable] for other in by_row[row]} - seen
            seen |= neighbours
            queue += sorted(neighbours)

    limits: dict[frozenset[int], float] = defaultdict(float)
    rows = sorted({row for variable in potentials for row in by_variable[variable]})
    equations = [row for row in rows if 0 <= row < polynomial.cone.zero]
    named = _substitute(by_row, by_variable, equations, potentials)
    free, potentials, changed = potentials, potentials - named, {row for name in named for row in by_variable[name]}
    mean = next((row for row in equations if row not in changed and _is_mean(by_row[row], potentials)), None)
    stars: list[Row] = []
    others: list[Row] = []
    for row in (row for row in rows if row != mean):
        terms = {variable: weights for variable, weights in by_row[row].items() if variable in potentials}
        if not terms:
            continue
        # The row is a sum of differences from any one of its potentials, or from 0. A bus's own has the most terms.
        centres = sorted(terms, key=lambda variable: (-len(terms[variable]), -max(map(abs, terms[variable].values()))))
        tries = (_star(centre, terms, states, relaxation) for centre in [*centres[:_MOST_CENTRES], None])
        star = next((star for star in tries if star is not None), None)
        (others if star is None else stars).append(terms)
        for ends, limit in (star or {}).items():
            limits[ends] = max(limits[ends], limit)
        if star is None and len(terms) <= 2:
            return free
    if not all(_is_combination(terms, [star for star in stars if star.keys() <= terms.keys()]) for terms in others):
        return free
    reach = sum(sorted(limits.values(), reverse=True)[: len(potentials)])
    if mean is not None:  # one more shift, of them all, meets it again
        if min(map(len, limits), default=2) == 1:
            return free
        total = sum(weights[()] for weights in by_row[mean].values())
        reach = 2 * reach + abs(polynomial.c[[mean]]).sum() / abs(total)
    relaxation.box[:, sorted(potentials)] = [[-reach], [reach]]
    return free


def _substitute(
    by_row: dict[int, Row], by_variable: dict[int, set[int]], equations: list[int], free: set[int]
) -> set[int]:
    """Replaces each d that x multiplies by its definition, as in d == angle[0] - angle[1]. Returns those variables.

    Only the terms in the free variables are kept up to date.
    """
    multiplied = {variable for variable in free if any(any(by_row[row][variable]) for row in by_variable[variable])}
    replaced = set()
    for equation in equations:
        terms = {variable: weights for variable, weights in by_row[equation].items() if variable in free}
        if any(map(any, terms.values())) or len(named := multiplied & terms.keys()) != 1:
            continue
        replaced.add(name := named.pop())
        pivot, by_row[equation] = terms.pop(name)[()], {}
        for row in (row for row in by_variable[name] if name in by_row[row]):
            for (monomial, weight), variable in itertools.product(by_row[row].pop(name).items(), terms):
                own = by_row[row][variable]
                if total := _total([own.pop(monomial, 0.0), -weight * terms[variable][()] / pivot]):
                    own[monomial] = total
                elif not own:
                    del by_row[row][variable]
    return replaced


def _is_mean(terms: Row, potentials: set[int]) -> bool:
    """Whether the row is a weighted mean of several potentials, as in sum(angle) == 0."""
    plain = len(terms) > 1 and all(key in potentials and weights.keys() == {()} for key, weights in terms.items())
    return plain and len({weights[()] > 0 for weights in terms.values()}) == 1


def _is_combination(row: Row, rows: list[Row]) -> bool:
    """Whether it is a linear combination of these rows, as a total of several flows is."""
    flat = [{(key, z): w for key, weights in terms.items() for z, w in weights.items()} for terms in (row, *rows)]
    table = np.array([[terms.get(key, 0.0) for terms in flat] for key in sorted(set().union(*flat))])
    table /= np.abs(table).max(axis=0)
    factors = np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    factors = np.append(-1, factors * (np.abs(factors) > _RESIDUAL))
    return bool((np.abs(table @ factors) <= _RESIDUAL * (np.abs(table) @ np.abs(factors))).all())


def _star(
    centre: int | None, terms: Row, states: States, relaxation: "Relaxation"
) -> dict[frozenset[int], float] | None:
    """A limit on each difference in a row, wherever it counts. What is left over is the centre's difference from 0."""
    monomials = {monomial for weights in terms.values() for monomial in weights}
    rest = {monomial: _total([weights.get(monomial, 0.0) for weights in terms.values()]) for monomial in monomials}
    if centre is not None:
        terms = terms | {centre: {monomial: weight for monomial, weight in rest.items() if weight}}
    limits: dict[frozenset[int], float] = {}
    for variable, weights in terms.items():
        ends = [variable] if centre is None else sorted({centre, variable})
        form, limit = tuple(zip(ends, (1.0, -1.0), strict=False)), 0.0
        cases = _cases(states, set(itertools.chain(*weights)))
        for fixing in cases:
            ones = {column for column, value in fixing if value}
            if _total([weight for monomial, weight in weights.items() if ones.issuperset(monomial)]):
                limit = max(limit, *np.abs(relaxation.span(form, fixing)))
        if not cases or limit == math.inf:
            return None
        limits |= {frozenset(ends): limit} if weights else {}
    return limits


def _total(terms: list[float]) -> float:
    total = math.fsum(terms)
    return total if abs(total) > _CANCELLED * math.fsum(map(abs, terms)) else 0.0


class Relaxation:
    """An LP in (1, y, u, x) that holds every feasible point of every scenario, as far as it lies in ``box``."""

    def __init__(self, rows: sparse.csr_array, cone: Cone, products: list[Product], n: int) -> None:
        self.products, self.first_u, self.first_x = products, 1 + n, 1 + n + len(products)
        rows = sparse.csr_array(_linear_consequences(cone) @ rows)
        # A row w - u for each product, which holds as an equation while its monomial is fixed at 1.
        ties = sparse.lil_array((len(products), rows.shape[1]))
        self.involving: dict[int, list[int]] = defaultdict(list)
        for number, (monomial, form) in enumerate(products):
            for variable, weight in (*form, (self.first_u + number, -1.0)):
                ties[number, variable] = weight
            for column in monomial:
                self.involving[column].append(number)
        self.rows, self.first_tie = sparse.vstack([rows, ties], format="csr"), rows.shape[0]
        self.touches = sparse.csr_array(self.rows[:, 1 : self.first_x] != 0)
        self.sides = np.tile([[0.0], [math.inf]], self.rows.shape[0])
        self.sides[1, : cone.zero], self.sides[0, self.first_tie :] = 0, -math.inf
        self.box = np.tile([[-math.inf], [math.inf]], self.rows.shape[1])
        self.box[:, 0], self.box[:, self.first_x :] = 1, [[0], [1]]
        self._own_limits(sparse.vstack([rows, -rows[: cone.zero]], format="csr"))
        self.known: dict[tuple[Form, Fixing], np.ndarray] = {}
        self.solved = False

    def _own_limits(self, rows: sparse.csr_array) -> None:
        """Narrows the box by the rows that have one variable."""
        inner = rows[:, 1 : self.first_x]
        most = rows[:, [0]].toarray()[:, 0] + rows[:, self.first_x :].maximum(0).sum(axis=1)
        single = np.diff(inner.indptr) == 1
        weight, variable = inner.data[inner.indptr[:-1][single]], inner.indices[inner.indptr[:-1][single]] + 1
        limit = -most[single] / weight
        np.maximum.at(self.box[0], variable[weight > 0], limit[weight > 0])
        np.minimum.at(self.box[1], variable[weight < 0], limit[weight < 0])
        self.box.sort(axis=0)  # limits that cross leave nothing feasible, and then any box will do

    def is_free(self, variable: int) -> bool:
        """Whether the rows near it leave it unlimited both ways."""
        return bool(np.isinf(self.box[:, variable]).all() and np.isinf(self._solve(((variable, 1.0),), (), True)).all())

    def span(self, form: Form, fixing: Fixing = ()) -> np.ndarray:
        """An interval that holds 0, and the form in all scenarios with these columns of x."""
        variables, weights = map(np.array, zip(*form, strict=True))
        span = np.sort(self.box[:, variables] * weights, axis=0).sum(axis=1)
        if np.isfinite(span).all():
            return np.array([min(span[0], 0), max(span[1], 0)])
        for nearby in (True, False):
            if np.isinf(self.known.get((form, fixing), math.inf)).any():
                self.known[form, fixing] = self._solve(form, fixing, nearby)
        return self.known[form, fixing]

    def _solve(self, form: Form, fixing: Fixing, nearby: bool) -> np.ndarray:
        """The span by two LPs. Any of the rows give a valid one, and those ``nearby`` give it sooner."""
        self.solved = True
        box, sides, fixed = self.box.copy(), self.sides.copy(), dict(fixing)
        for column, value in fixing:
            box[:, self.first_x + column] = value
            for number in self.involving[column]:
                if not value:
                    box[:, self.first_u + number] = 0
                elif all(fixed.get(other) for other in self.products[number].monomial):
                    sides[:, self.first_tie + number] = 0
        gain, live = np.zeros(box.shape[1]), sides[0] == 0
        for variable, weight in form:
            gain[variable] = weight
        chosen, reached = live, gain[1 : self.first_x] != 0
        for _ in range(_HOPS * nearby):
            chosen = live & (self.touches @ reached)
            reached = chosen @ self.touches
        rows = self.rows[chosen]
        used = np.union1d(rows.indices, np.flatnonzero(gain))
        rows = sparse.csr_array(
            (rows.data, np.searchsorted(used, rows.indices), rows.indptr), (rows.shape[0], len(used))
        )
        lp = _Lp(rows, sides[1, chosen] == 0, box[:, used])
        return np.array([min(-lp.most(-gain[used]), 0), max(lp.most(gain[used]), 0)])


class _Lp:
    """The v in a box at which the rows are at least zero, and some of them ``equal`` to it."""

    def __init__(self, rows: sparse.csr_array, equal: np.ndarray, box: np.ndarray) -> None:
        self.transposed, self.equal, self.box = rows.T, equal, box
        highs: Any = highspy.Highs()
        self.highs = highs
        options = {"output_flag": False, "presolve": "off", "solver": "simplex", "small_matrix_value": 1e-12}
        for name, value in (options | {"dual_feasibility_tolerance": 1e-10}).items():
            highs.setOptionValue(name, value)
        highs.addVars(rows.shape[1], *box)
        sides = np.zeros(len(equal)), np.where(equal, 0, math.inf)
        highs.addRows(len(equal), *sides, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def most(self, gain: np.ndarray) -> float:
        """A proven upper limit on gain'v: -inf if there is no v, and inf if there is no proof."""
        highs, statuses = self.highs, highspy.HighsModelStatus
        highs.changeColsCost(len(gain), np.arange(len(gain)), -gain)
        for method in _SIMPLEX_METHODS:
            highs.setOptionValue("simplex_strategy", method)
            highs.clearSolver()
            status = statuses.kTimeLimit
            while status == statuses.kTimeLimit:
                highs.setOptionValue("time_limit", highs.getRunTime() + _SLICE)
                highs.run()
                status = highs.getModelStatus()
            if status == statuses.kUnbounded:
                break
            if status == statuses.kInfeasible and self._proven(0 * gain, highs.getDualRay()[2]) < 0:
                return -math.inf
            if (most := self._proven(gain, np.resize(highs.getSolution().row_dual, len(self.equal)))) < math.inf:
                return most
        return math.inf

    def _proven(self, gain: np.ndarray, w: np.ndarray) -> float:
        """gain'v <= (gain + rows'w)'v wherever w'(rows v) >= 0, and the box limits that."""
        w = np.where(self.equal, w, np.maximum(w, 0))
        for noise in _NOISES:
            w = np.where(np.abs(w) > noise * np.abs(w).max(initial=0), w, 0)
            rest, sizes = gain + self.transposed @ w, np.abs(gain) + abs(self.transposed) @ np.abs(w)
            ends = np.where(rest > 0, self.box[1], self.box[0])
            ends[np.isinf(ends) & (np.abs(rest) <= _RESIDUAL * sizes)] = 0
            if np.isfinite(ends).all():
                return float(rest @ ends + _RESIDUAL * sizes @ np.abs(ends))
        return math.inf


def _linear_consequences(cone: Cone) -> sparse.csr_array:
    """Combinations of rows that the cone keeps at or above zero, starting with its equations and inequalities."""
    blocks = Blocks(cone)
    rows: list[dict[int, float]] = []
    for start, size in zip(blocks.soc_starts, cone.soc, strict=True):
        rows += [{start: 1, row: sign} for row in range(start + 1, start + size) for sign in (1, -1)]
    for row in range(blocks.linear + sum(cone.soc), cone.size):
        left, right = blocks.pivots[:, row]
        rows += [{row: 1}] if left == right else [{left: 1, right: 1, row: sign * math.sqrt(2)} for sign in (1, -1)]
    conic = sparse.lil_array((len(rows), cone.size))
    for number, row_weights in enumerate(rows):
        for row, weight in row_weights.items():
            conic[number, row] = weight
    return sparse.vstack([sparse.eye_array(blocks.linear, cone.size), conic], format="csr")
