"""From a cvxpy problem to the matrices of min e'y + f'x + constant s.t. Ay + Bx <=_K c.

The problem is rebuilt with a variable in place of the Parameter x. If it is still convex, cvxpy's conic form of it has
x on the right-hand side only, and the columns of that variable are B. The user's own objects are only read.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem
from scipy import sparse

from workbench.errors import InputError
from workbench.programs.cones import Cone


def extract(problem: cp.Problem, x: cp.Parameter) -> dict[str, Any]:
    """The matrices, and for each of the user's real variables the matrix that reads its entries off y."""
    _check(problem, x)
    stand_in = cp.Variable(x.shape, nonneg=x.is_nonneg())
    rebuild = _Rebuilder(x, stand_in)
    pieces = {"the objective": problem.objective} | {f"constraint {i}": c for i, c in enumerate(problem.constraints)}
    objective, *constraints = (rebuild.piece(piece, place) for place, piece in pieces.items())

    # cvxpy replaces variables that have attributes. Equations with a marker show what became of them.
    variables = [variable for variable in problem.variables() if variable.is_real()]
    entries = cp.hstack([cp.vec(leaf, order="C") for leaf in [stand_in, *map(rebuild.node, variables)]])
    marker = cp.Variable(entries.size)
    data, constant = _conic_form(cp.Problem(objective, [*constraints, *rebuild.bounds, entries == marker]))

    matrix, dims = sparse.csr_array(data["A"]), data["dims"]
    matrix.eliminate_zeros()
    marker_columns = data[cp.settings.PARAM_PROB].var_id_to_col[marker.id] + np.arange(marker.size)
    marks = matrix[:, marker_columns].tocsc()
    reader = sparse.csr_array(sparse.diags_array(-1 / marks.data) @ matrix[marks.indices])
    others = np.setdiff1d(np.arange(matrix.shape[1]), marker_columns)
    x_columns = others[reader[: x.size][:, others].indices]
    y_columns = np.setdiff1d(others, x_columns)
    rows = np.setdiff1d(np.arange(matrix.shape[0]), marks.indices)
    ends = np.cumsum([x.size] + [variable.size for variable in variables])
    return {
        "A": matrix[rows][:, y_columns],
        "B": matrix[rows][:, x_columns],
        "c": data["b"][rows],
        "e": data["c"][y_columns],
        "f": data["c"][x_columns],
        "constant": constant,
        "cone": Cone(dims.zero - marker.size, dims.nonneg, dims.soc, dims.psd),
        "readers": [(v, reader[a:b][:, y_columns]) for v, a, b in zip(variables, ends, ends[1:], strict=False)],
    }


def _check(problem: cp.Problem, x: cp.Parameter) -> None:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"problem must be a cvxpy Problem, not {type(problem).__name__}")
    if not isinstance(x, cp.Parameter):
        raise InputError(f"x must be the cvxpy Parameter that marks the failures, not {type(x).__name__}")
    if not any(parameter is x for parameter in problem.parameters()):
        raise InputError(f"the Parameter {x.name()} does not appear in the problem")
    if any(x.attributes.get(name) for name in ("nonpos", "neg", "complex", "imag", "symmetric", "diag", "PSD", "NSD")):
        raise InputError(f"the Parameter {x.name()} must be free to take 0 or 1 in each entry")
    for variable in problem.variables():
        if variable.attributes["boolean"] or variable.attributes["integer"]:
            raise InputError(f"variable {variable.name()} is integer or boolean, and integer recourse is not convex")
    for parameter in problem.parameters():
        if parameter is not x and parameter.value is None:
            raise InputError(f"the Parameter {parameter.name()} has no value; every Parameter but x needs one")


def _conic_form(problem: cp.Problem) -> tuple[dict[str, Any], float]:
    if problem.is_mixed_integer() or any(isinstance(c, cp.FiniteSet) for c in problem.constraints):
        raise InputError("the problem has a discrete choice, and integer recourse is not convex")
    try:
        data, _, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={"use_quad_obj": False})
    except (ValueError, cp.SolverError, cp.DCPError) as error:
        raise InputError(f"cvxpy cannot put the problem in conic form: {error}") from error
    dims = data["dims"]
    if Cone(dims.zero, dims.nonneg, dims.soc, dims.psd).size != len(data["b"]):
        raise InputError("the problem needs exponential or power cones; only LP, QP, SOCP and SDP models are supported")
    return data, float(inverse[-1][cp.settings.OFFSET])


class _Rebuilder:
    """Copies expressions with a stand-in for x, and the present values of all other Parameters."""

    def __init__(self, x: cp.Parameter, stand_in: cp.Variable) -> None:
        self.x = x
        self.copies: dict[int, Any] = {id(x): stand_in}
        self.bounds: list[cp.Constraint] = []
        self.place = ""

    def piece(self, piece: Any, place: str) -> Any:
        self.place = place
        copy = self.node(piece)
        if copy.is_dcp():
            return copy
        if piece.is_dcp():
            raise InputError(f"x may only shift right-hand sides, but {place} is not jointly convex in x and the rest")
        raise InputError(f"{place} is not convex by cvxpy's rules (DCP)")

    def node(self, node: Any) -> Any:
        if id(node) not in self.copies:
            self.copies[id(node)] = self._copy(node)
        return self.copies[id(node)]

    def _copy(self, node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return self._variable(node)
        if isinstance(node, cp.Expression) and not node.variables() and not self._has_x(node):
            return cp.Constant(node.value) if node.parameters() else node
        if isinstance(node, BinaryOperator):
            for one, other in (node.args, node.args[::-1]):
                if self._has_x(one) and other.variables():
                    raise InputError(f"x multiplies a variable in {self.place}; it may only shift right-hand sides")
        if isinstance(node, cp.perspective | indicator | PartialProblem):  # they keep expressions outside their args
            raise InputError(f"{type(node).__name__} in {self.place} is not supported; write out its constraints")
        arguments = [self.node(argument) for argument in node.args]
        try:
            return node.copy(arguments)
        except ValueError as error:
            raise InputError(
                f"x may only shift right-hand sides, but {self.place} needs it constant: {error}"
            ) from error

    def _variable(self, variable: cp.Variable) -> cp.Variable:
        attributes: dict[str, Any] = variable.attributes
        limits = attributes.get("bounds")
        if limits is None or not any(isinstance(limit, cp.Expression) for limit in limits):
            return variable
        copy = cp.Variable(variable.shape, **(attributes | {"bounds": None}))
        for sign, limit in zip((1, -1), limits, strict=True):
            if isinstance(limit, cp.Expression):
                self.bounds.append(sign * (copy - self.node(limit)) >= 0)
            elif limit is not None:
                self.bounds.append(sign * (copy - limit) >= 0)
        return copy

    def _has_x(self, node: Any) -> bool:
        return any(parameter is self.x for parameter in node.parameters())
