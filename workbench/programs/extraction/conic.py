"""cvxpy's conic form of a problem, and what became of chosen expressions in it.

cvxpy replaces a variable that has attributes, such as a symmetric matrix, by others of its own. To learn what an affine
expression is in the final variables, we add the equation ``marker == expression`` with a new variable, the *marker*.
Its rows are then read off the conic form, and are left out of the model.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError
from workbench.programs import residues
from workbench.programs.cones import Cone
from workbench.programs.extraction import cvxpy_internals as internals
from workbench.programs.forms import NotFinite

# An entry above this share of the problem's largest number is taken to be no residue. The share is generous, since
# numbers that are multiplied make larger terms. It only spares most models a second conic form.
_SUSPECT = 1e-9


class ConicForm:
    """Every matrix here has a column for the number 1, and then one for each entry of a variable of the conic form.

    ``matrix`` has rows that must lie in ``cone``, and then the objective. ``marked`` has a matrix for each of the
    expressions that were given, with a row for each of its entries, counted row by row.
    """

    def __init__(self, objective: Any, constraints: list[cp.Constraint], expressions: list[cp.Expression]) -> None:
        markers = [cp.Variable(expression.size) for expression in expressions]
        equations = [marker == cp.vec(own, order="C") for marker, own in zip(markers, expressions, strict=True)]
        self._data = _without_residues(cp.Problem(objective, [*constraints, *equations]))
        whole = self._data.matrix
        self._marker_columns = np.concatenate([self.columns(marker) for marker in markers])

        marks = whole[:, self._marker_columns].tocsc()  # each column has one entry, in the row of its equation
        self._model_rows = np.setdiff1d(np.arange(whole.shape[0]), marks.indices)
        self.matrix = whole[self._model_rows]
        cone = self._data.cone
        self.cone = Cone(cone.zero - marks.nnz, cone.nonneg, cone.soc, cone.psd)

        # A marker's row says that weight * marker + others = 0, so the expression is -others / weight.
        others = np.ones(whole.shape[1])
        others[self._marker_columns] = 0
        solved = sparse.diags_array(-1 / marks.data) @ whole[marks.indices] @ sparse.diags_array(others)
        solved = sparse.csr_array(solved)
        solved.eliminate_zeros()
        ends = np.cumsum([marker.size for marker in markers])
        self.marked = [solved[end - marker.size : end] for marker, end in zip(markers, ends, strict=True)]

    def columns(self, variable: cp.Variable) -> np.ndarray:
        """The columns of a variable's entries, row by row; none if it does not occur."""
        if variable.id not in self._data.first_entry:
            return np.zeros(0, int)
        first = 1 + self._data.first_entry[variable.id]
        return first + np.arange(variable.size).reshape(variable.shape, order="F").ravel()

    def other_columns(self, variables: list[cp.Variable]) -> np.ndarray:
        """The columns of all variables but these and the markers."""
        left_out = np.concatenate([self._marker_columns, *map(self.columns, variables)])
        return np.setdiff1d(np.arange(1, self.matrix.shape[1]), left_out)

    def first_row(self, piece: Any) -> int | None:
        """Where the objective, an equation or an inequality starts in ``matrix``; None if cvxpy replaced it."""
        if not isinstance(piece, cp.Constraint):
            return self.matrix.shape[0] - 1
        if piece.id not in self._data.first_row:
            return None
        return int(np.searchsorted(self._model_rows, self._data.first_row[piece.id]))


def _without_residues(problem: cp.Problem) -> internals.ProblemData:
    """The conic form, with 0 wherever the problem's constants cancel."""
    data = _checked_data(problem)
    smallest = np.abs(data.matrix.data).min()
    largest = max(map(_largest, [data.matrix, *(constant.value for constant in problem.constants())]))
    if smallest > _SUSPECT * largest:
        return data
    shaken = _checked_data(_with_other_constants(problem, residues.shaken))
    if shaken.matrix.shape != data.matrix.shape:  # cvxpy merged atoms that shared an array, which copies do not
        data = _checked_data(_with_other_constants(problem, lambda value: value.copy()))
    residues.drop(data.matrix, residues.size_from_shaking(data.matrix, shaken.matrix))
    return data


def _largest(value: Any) -> float:
    """The largest finite absolute value in an array, dense or sparse."""
    sizes = np.abs(value.data if sparse.issparse(value) else value)
    return np.max(sizes, initial=0, where=np.isfinite(sizes))


def _checked_data(problem: cp.Problem) -> internals.ProblemData:
    try:
        data = internals.problem_data(problem)
    except (ValueError, NotImplementedError, cp.SolverError, cp.DCPError) as error:
        if "nan" in str(error).lower():  # cvxpy has no class of error for this
            raise NotFinite from error
        raise InputError(f"cvxpy cannot put the problem in conic form: {error}") from error
    if data.cone.size != data.matrix.shape[0] - 1:
        raise InputError("the problem needs power cones; only LP, QP, SOCP and SDP models are supported")
    if np.isnan(data.matrix.data).any():
        raise NotFinite
    return data


def _with_other_constants(problem: cp.Problem, change: Callable[[Any], Any]) -> cp.Problem:
    """A copy with the same variables, in which the value of each constant is changed."""
    copies: dict[int, Any] = {}

    def copy(node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return node
        if id(node) in copies:
            return copies[id(node)]
        if isinstance(node, cp.Constant):
            copies[id(node)] = cp.Constant(change(node.value))
        else:
            arguments = [copy(argument) for argument in node.args]
            copies[id(node)] = internals.shaped_like(node, internals.copy_with(node, arguments))
        return copies[id(node)]

    return cp.Problem(copy(problem.objective), [copy(constraint) for constraint in problem.constraints])
