"""From a cvxpy problem to ``Terms``.

cvxpy puts the rewritten problem in conic form. Each column of that form is an entry of y or of a stand-in, and a
stand-in is then replaced by the polynomial that it stands for.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality
from scipy import sparse

from workbench.errors import InputError
from workbench.programs import atoms, residues
from workbench.programs.cones import Cone
from workbench.programs.forms import Monomial, NotFinite, Terms, first_monomials
from workbench.programs.rewrite import Definition, Rewriter
from workbench.programs.states import States
from workbench.programs.survey import Survey

Sum = dict[tuple[Monomial, int, int], float]  # the weight of each (monomial, entry of (1, y), setting)

_MOST_CASES = 1024  # joint states at which one entry of a function of x is tabulated; each may become a monomial
_ROUNDING = 2.0**-50


class Extraction(NamedTuple):
    terms: Terms
    readers: list[sparse.csr_array]  # for each of the survey's variables, the matrix that reads its entries off y
    frozen: list[int]  # those of the survey's Parameters whose present values are built in
    rows: dict[str, int]  # the first row of each piece that is affine, by its place


def _drop_residues(conic: "_ConicForm", problem: cp.Problem, markers: list[cp.Variable]) -> None:
    numbers = [
        np.abs(sparse.coo_array(c.value).data if sparse.issparse(c.value) else c.value) for c in problem.constants()
    ]
    entries = np.abs(conic.table.data)
    largest = max(np.max(own, initial=0, where=np.isfinite(own)) for own in [entries, *numbers])
    if entries.min() > 1e-9 * largest:
        return
    copies: dict[int, Any] = {}
    objective, *constraints = (atoms.shaken_copy(piece, copies) for piece in [problem.objective, *problem.constraints])
    shaken = _ConicForm(cp.Problem(objective, constraints), markers).table
    size = residues.size_from_shaking(conic.table.data, shaken[conic.table.tocoo().coords])
    conic.table.data[residues.is_residue(conic.table.data, size)] = 0
    conic.table.eliminate_zeros()


def extract(survey: Survey, states: States, keep_quadratic_forms: bool = False) -> Extraction:
    rewriter = Rewriter(survey, states, keep_quadratic_forms)
    pieces = {place: rewriter.piece(piece, place) for place, piece in survey.pieces.items()}
    objective, *constraints = pieces.values()

    # cvxpy replaces variables that have attributes. An equation with a marker shows what became of any expression.
    variables = list(rewriter.variables.values())
    marked: list[cp.Expression] = [
        part for v in variables for part in ([cp.real(v), cp.imag(v)] if v.is_complex() else [v])
    ]
    marked += [argument for definition in rewriter.definitions for argument in definition.arguments]
    marked.append(rewriter.x)
    markers = [cp.Variable(expression.size) for expression in marked]
    equations = [marker == cp.vec(expression, order="C") for marker, expression in zip(markers, marked, strict=True)]
    problem = cp.Problem(objective, [*constraints, *rewriter.domains, *equations])
    conic = _ConicForm(problem, markers)
    _drop_residues(conic, problem, markers)

    stand_ins = [rewriter.x, *rewriter.settings.values(), *(definition.stand_in for definition in rewriter.definitions)]
    y = np.setdiff1d(np.arange(1, conic.table.shape[1]), np.concatenate([*map(conic.columns, stand_ins + markers)]))
    algebra = _Algebra(states, y)
    for part, column in enumerate(conic.columns(rewriter.x)):
        own = range(*states.starts[part : part + 2])
        algebra.sums[column] = {((state,), 0, 0): float(states.value[state]) for state in own}
    first = 1
    for stand_in in rewriter.settings.values():  # one whose Parameter is built in has no columns
        algebra.sums |= {column: {((), 0, first + i): 1.0} for i, column in enumerate(conic.columns(stand_in))}
        first += stand_in.size
    read = conic.marked()
    readers = [next(read)[:, y] + 1j * next(read)[:, y] if v.is_complex() else next(read)[:, y] for v in variables]
    for definition in rewriter.definitions:
        sums = algebra.defined(definition, [algebra.rows(next(read)) for _ in definition.arguments])
        algebra.sums.update(zip(conic.columns(definition.stand_in).tolist(), sums, strict=False))

    frozen = [i for i, parameter in enumerate(survey.parameters) if id(parameter) in rewriter.frozen]
    affine = {place: piece for place, piece in pieces.items() if _is_affine(piece, survey.pieces[place])}
    starts = conic.starts()
    rows = {place: starts[key] for place, piece in affine.items() if (key := getattr(piece, "id", None)) in starts}
    terms = algebra.terms(conic.table[conic.rows], conic.cone, rewriter.between_states)
    return Extraction(terms, readers, frozen, rows)


def _is_affine(piece: Any, original: Any) -> bool:
    """Whether it becomes rows with no variables of cvxpy's own, which a cumsum has."""
    if not isinstance(piece, Equality | Inequality | cp.Minimize | cp.Maximize) or cp.cumsum in original.atoms():
        return False
    return all(side.is_affine() and side.is_real() for side in piece.args)


class _ConicForm:
    """``table`` times (1, all variables) is each row's slack, and then the objective. ``rows`` omits the markers'."""

    def __init__(self, problem: cp.Problem, markers: list[cp.Variable]) -> None:
        try:
            with np.errstate(all="ignore"):
                data, _, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={"use_quad_obj": False})
        except (ValueError, NotImplementedError, cp.SolverError, cp.DCPError) as error:
            if "nan" in str(error).lower():
                raise NotFinite from error
            raise InputError(f"cvxpy cannot put the problem in conic form: {error}") from error
        self._problem, dims, self._markers = data[cp.settings.PARAM_PROB], data["dims"], markers
        if Cone(dims.zero, dims.nonneg, dims.soc, dims.psd).size != len(data["b"]):
            raise InputError("the problem needs power cones; only LP, QP, SOCP and SDP models are supported")
        blocks = [[data["b"][:, None], -data["A"]], [[[inverse[-1][cp.settings.OFFSET]]], data["c"][None]]]
        self.table = sparse.block_array([list(map(sparse.coo_array, row)) for row in blocks], format="csr")
        self.table.eliminate_zeros()
        if np.isnan(self.table.data).any():
            raise NotFinite
        self._marks = self.table[:, np.concatenate([*map(self.columns, markers)])].tocsc()
        self.rows = np.setdiff1d(np.arange(self.table.shape[0]), self._marks.indices)
        self.cone = Cone(dims.zero - self._marks.nnz, dims.nonneg, dims.soc, dims.psd)

    def columns(self, variable: cp.Variable) -> np.ndarray:
        """Those of its entries, row by row; none if it does not occur."""
        if variable.id not in self._problem.var_id_to_col:
            return np.zeros(0, int)
        first = 1 + self._problem.var_id_to_col[variable.id]
        return first + np.arange(variable.size).reshape(variable.shape, order="F").ravel()

    def marked(self) -> Iterator[sparse.csr_array]:
        """The entries of each marked expression, as rows like the table's."""
        others = np.ones(self.table.shape[1])
        others[np.concatenate([*map(self.columns, self._markers)])] = 0
        rows = sparse.diags_array(-1 / self._marks.data) @ self.table[self._marks.indices] @ sparse.diags_array(others)
        rows = sparse.csr_array(rows)
        rows.eliminate_zeros()
        ends = np.cumsum([0, *(marker.size for marker in self._markers)])
        return (rows[start:stop] for start, stop in itertools.pairwise(ends))

    def starts(self) -> dict[int | None, int]:
        """Where each equation or inequality starts among ``rows``, by its id; and under None, the objective."""
        constraints = self._problem.constraints
        firsts = np.searchsorted(self.rows, np.cumsum([0, *(constraint.size for constraint in constraints)]))
        ids = [constraint.id for constraint in constraints]
        return dict(zip([*ids, None], firsts.tolist(), strict=True))


class _Algebra:
    """Polynomials in x. A column times itself is that column, and two columns of one part are never 1 together."""

    def __init__(self, states: States, y: np.ndarray) -> None:
        self.states, self.part = states, states.part.tolist()
        self.plain = np.append(0, y)  # the columns of the conic form that are (1, y)
        self.sums: dict[int, Sum] = {}  # what the others stand for

    def rows(self, matrix: sparse.csr_array) -> list[Sum]:
        sums: list[Sum] = [defaultdict(float) for _ in range(matrix.shape[0])]
        found = matrix.tocoo()
        entries = (
            array.tolist() for array in (found.row, found.col, found.data, np.searchsorted(self.plain, found.col))
        )
        for row, column, factor, variable in zip(*entries, strict=True):
            for key, weight in self.sums.get(column, {((), variable, 0): 1.0}).items():
                sums[row][key] += factor * weight
        return sums

    def defined(self, definition: Definition, arguments: list[list[Sum]]) -> list[Sum]:
        if definition.function is None:
            (left, right), pairs = arguments, zip(*(reads.tolist() for reads in definition.reads), strict=True)
            return [self._dot([left[i] for i in own], [right[j] for j in other]) for own, other in pairs]
        at_zero = [np.array([_value(entry, ()) for entry in argument]) for argument in arguments]
        return [self._tabulated(definition, arguments, at_zero, entry) for entry in range(definition.stand_in.size)]

    def _dot(self, left: list[Sum], right: list[Sum]) -> Sum:
        total: Sum = defaultdict(float)
        for first, second in zip(left, right, strict=True):
            for ((one, i, s), a), ((other, j, t), b) in itertools.product(first.items(), second.items()):
                columns = {*one, *other}
                if len({self.part[column] for column in columns}) == len(columns):
                    total[tuple(sorted(columns)), i + j, s + t] += a * b  # only one factor has a variable, or a setting
        return total

    def _tabulated(self, definition: Definition, arguments: list[list[Sum]], at_zero: list[Any], entry: int) -> Sum:
        """The polynomial that agrees with a function of x at each joint state of the parts in it."""
        assert definition.function is not None
        read = [(j, i) for j, reads in enumerate(definition.reads) for i in reads[entry]]
        parts = sorted({self.part[column] for j, i in read for key in arguments[j][i] for column in key[0]})
        options = [[(), *((column,) for column in range(*self.states.starts[part : part + 2]))] for part in parts]
        if math.prod(map(len, options)) > _MOST_CASES:
            remedy = "write it with variables, or with products of x"
            raise InputError(f"{definition.what} depends on {len(parts)} parts at once, which is too many; {remedy}")
        cases, table = [sum(case, ()) for case in itertools.product(*options)], []
        for case in cases:
            values = [base.copy() for base in at_zero]
            for j, i in read:
                values[j][i] = _value(arguments[j][i], case)
            shaped = [value.reshape(given.shape) for value, given in zip(values, definition.arguments, strict=True)]
            with np.errstate(all="ignore"):
                table.append(np.ravel(definition.function(shaped))[entry])
            if not np.isfinite(table[-1]):
                state = ", ".join(f"x[{self.part[column]}] = {self.states.value[column]:g}" for column in case)
                raise InputError(f"{definition.what} has no valid value where {state or 'x = 0'}")
        weights = np.array(table, float).reshape([len(option) for option in options])
        sizes = np.abs(weights)
        for axis in range(len(parts)):  # Moebius inversion
            np.moveaxis(weights, axis, 0)[1:] -= np.moveaxis(weights, axis, 0)[0]
            np.moveaxis(sizes, axis, 0)[1:] += np.moveaxis(sizes, axis, 0)[0]
        weights = np.where(np.abs(weights) > _ROUNDING * sizes, weights, 0)
        return {(case, 0, 0): weight for case, weight in zip(cases, weights.ravel().tolist(), strict=True) if weight}

    def terms(self, table: sparse.csr_array, cone: Cone, between_states: bool) -> Terms:
        """The table, with each stand-in's column spread over the terms that it stands for."""
        plain = np.arange(len(self.plain))
        keys: dict[tuple[Monomial, int, int], int] = {}  # numbered after the plain ones
        entries = [
            (weight, column, len(plain) + keys.setdefault(key, len(keys)) if key[0] or key[2] else key[1])
            for column, own in self.sums.items()
            for key, weight in own.items()
        ]
        weights, columns, numbers = map(np.append, (plain**0, self.plain, plain), zip(*entries, strict=True))
        spread = sparse.csr_array((weights, (columns, numbers)), (table.shape[1], numbers.max() + 1))
        found = sparse.coo_array(table @ spread)
        sizes = (abs(table) @ abs(spread))[found.coords]
        found.data[residues.is_residue(residues.rounded_sizes(found.data), sizes) & (found.data % 1 != 0)] = 0
        found.eliminate_zeros()
        used = np.bincount(found.col, minlength=len(plain) + len(keys))[len(plain) :]
        products = {monomial for (monomial, _, _), count in zip(keys, used, strict=True) if count and len(monomial) > 1}
        monomials = first_monomials(self.states) + tuple(sorted(products))
        places = {monomial: place for place, monomial in enumerate(monomials)}
        meanings = np.vstack([np.outer(plain, [0, 1, 0]), [(places.get(z, 0), i, s) for z, i, s in keys]])
        monomial, variable, setting = meanings[found.col].T.copy()
        return Terms(
            found.row, variable, monomial, setting, found.data, monomials, cone, len(plain) - 1, between_states
        )


def _value(polynomial: Sum, ones: Monomial) -> float:
    return math.fsum(weight for (monomial, _, _), weight in polynomial.items() if set(monomial).issubset(ones))
