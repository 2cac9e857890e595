"""All that we use of cvxpy below its public interface. If a new cvxpy breaks the package, mend it here.

A cvxpy problem is a tree of *nodes*. Its leaves are variables, Parameters and constants, and its *atoms* are functions.
An atom has arguments, which are ``node.args``, and may have *options*, such as the exponent of a power.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import BinaryOperator, DivExpression, MulExpression
from cvxpy.atoms.affine.conj import conj
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import Wrap, nonneg_wrap, nonpos_wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import PSD, Equality, Inequality
from cvxpy.expressions.leaf import Leaf
from cvxpy.reductions.solution import Solution
from scipy import sparse

from workbench.programs.cones import Cone

__all__ = [  # what the other modules take from cvxpy by way of this one
    "PSD",
    "AddExpression",
    "AffAtom",
    "Atom",
    "AxisAtom",
    "BinaryOperator",
    "DivExpression",
    "Elementwise",
    "Equality",
    "Hstack",
    "Inequality",
    "Leaf",
    "MulExpression",
    "NegExpression",
    "Pnorm",
    "Power",
    "Promote",
    "QuadForm",
    "nonneg_wrap",
    "nonpos_wrap",
]

# Numbers in the fits that cvxpy puts in place of two functions, by which we know those fits.
_LOG_NORMCDF_WEIGHTS = 0.02301291, 0.08070214, 0.16411522, 0.09003495, 0.08200854, 0.01371543, 0.04641081
_LOGGAMMA_PIECES = 10
_LOGGAMMA_CONSTANT = 0.918939  # in its last piece, which is Stirling's formula


def dense(value: Any) -> np.ndarray:
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


def options_of(node: Any) -> list[cp.Expression]:
    """Those of a node's options that are expressions, and so may hold Parameters."""
    return [item for item in node.get_data() or () if isinstance(item, cp.Expression)]


def own_domain(atom: Any) -> list[cp.Constraint]:
    """What the atom itself asks of its arguments, as a square root asks that they are not negative."""
    return atom._domain()


def numeric(atom: Any, arguments: list[Any]) -> np.ndarray:
    """The value of an atom when its arguments have these values. It is NaN where the atom has none."""
    if isinstance(atom, Wrap):
        return arguments[0]
    if isinstance(atom, special_index):
        return dense(arguments[0]).ravel(order="F")[_selected(atom)]
    if not atom.size:
        return np.zeros(atom.shape)
    if not isinstance(atom, MulExpression | QuadForm):  # whose matrices may be large and sparse
        arguments = [dense(argument) for argument in arguments]
    try:
        with np.errstate(all="ignore"):
            return dense(atom.numeric(arguments)).reshape(atom.shape)
    except np.linalg.LinAlgError:
        return np.full(atom.shape, math.nan)


def copy_with(node: Any, arguments: list[Any], options: Sequence[Any] = ()) -> Any:
    """The same atom, constraint or objective with other arguments, and with these constants as its ``options_of``.

    Some atoms forget ``keepdims`` when they are copied, which ``shaped_like`` mends.
    """
    if isinstance(node, special_index):
        return cp.vec(arguments[0], order="F")[_selected(node)]
    if options and isinstance(node, Power):
        return type(node)(arguments[0], float(options[0].value), node.max_denom)
    if options and isinstance(node, cp.huber):
        return cp.huber(arguments[0], options[0])
    return node.copy(arguments)


def shaped_like(node: Any, copy: Any) -> Any:
    if isinstance(node, cp.Expression) and copy.shape != node.shape:
        return cp.reshape(copy, node.shape, order="C")
    return copy


def _selected(atom: special_index) -> np.ndarray:
    """The entries that ``y[key]`` took when it was written, counted column by column.

    The atom keeps the user's own list or array as its key, and the user may have changed that since.
    """
    return np.array(atom._select_mat)


def written_exponent(power: Power) -> Any:
    """The exponent that the user gave, or the present value of the Parameter that they gave."""
    return power.p.value


def used_exponent(power: Power) -> Any:
    """The fraction that cvxpy uses in its place; None if the exponent is a Parameter."""
    return power.p_used


def roundings(atom: Any) -> list[tuple[float, Any]]:
    """Each exponent of a power, a p-norm or a geometric mean as it was written, and the fraction that cvxpy uses."""
    if isinstance(atom, Power):
        return [(float(written_exponent(atom)), used_exponent(atom))]
    if isinstance(atom, Pnorm):
        return [(float(atom.original_p), atom.p)]
    if isinstance(atom, GeoMean):
        shares = np.array(atom.p, float) / float(sum(atom.p))
        return list(zip(shares, atom.w, strict=True))
    return []


def fitted_function(node: Any) -> str | None:
    """The name of the function that the user wrote, if this node belongs to a fit that cvxpy put in its place."""
    if isinstance(node, cp.Constant) and node.shape == (len(_LOG_NORMCDF_WEIGHTS),) * 2:
        roots = np.diag(np.sqrt(_LOG_NORMCDF_WEIGHTS))
        if np.array_equal(dense(node.value), roots):
            return "log_normcdf"
    if isinstance(node, cp.maximum) and len(node.args) == _LOGGAMMA_PIECES:
        stirling = node.args[-1]
        numbers = [dense(constant.value) for constant in stirling.constants()]
        if cp.entr in stirling.atoms() and any(np.all(own == _LOGGAMMA_CONSTANT) for own in numbers):
            return "loggamma"
    return None


def quadratic_form(node: Any) -> tuple[Any, Any] | None:
    """(v, Q) if the node is v'Qv. Where v holds no variable, cvxpy's ``quad_form`` writes that as two products."""
    if isinstance(node, QuadForm):
        return node.args[0], node.args[1]
    if type(node) is not MulExpression or type(node.args[0]) is not MulExpression or node.size != 1:
        return None
    row, matrix = node.args[0].args
    vector = node.args[1]
    while row is not vector and isinstance(row, transpose | conj):
        row = row.args[0]
    if row is vector and matrix.ndim == 2:
        return vector, matrix
    return None


class ProblemData(NamedTuple):
    """A problem in conic form. Let v list the entries of all variables, among them those that cvxpy brought in."""

    matrix: sparse.csr_array  # times (1, v), it gives rows that must lie in the cone, and then the objective
    cone: Cone  # it has too few rows if the problem needs exponential or power cones
    first_entry: dict[int, int]  # where each variable starts in v, by its id; its entries run column by column
    first_row: dict[int, int]  # where each constraint starts among the rows, by its id


def problem_data(problem: cp.Problem) -> ProblemData:
    """cvxpy's conic form for Clarabel, whose order of rows and packing of matrices are those of ``Cone``."""
    with np.errstate(all="ignore"):
        data, _, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={"use_quad_obj": False})
    offset = inverse[-1][cp.settings.OFFSET]
    rows = [sparse.coo_array(data["b"][:, None]), sparse.coo_array(-data["A"])]
    objective = [sparse.coo_array([[offset]]), sparse.coo_array(data["c"][None])]
    matrix = sparse.block_array([rows, objective], format="csr")
    matrix.eliminate_zeros()

    canonical = data[cp.settings.PARAM_PROB]
    first_row = {}
    row = 0
    for constraint in canonical.constraints:
        first_row[constraint.id] = row
        row += constraint.size
    dims = data["dims"]
    return ProblemData(matrix, Cone(dims.zero, dims.nonneg, dims.soc, dims.psd), canonical.var_id_to_col, first_row)


def hold_solution(problem: cp.Problem, values: dict[cp.Variable, np.ndarray]) -> None:
    """Leave a problem as if a solver had just found these optimal values, and no dual values."""
    by_id: Any = {variable.id: value for variable, value in values.items()}
    problem.unpack(Solution(cp.OPTIMAL, None, by_id, {}, {}))
