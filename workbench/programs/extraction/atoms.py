"""What cvxpy's atoms mean, and which of them its conic form renders exactly."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np

from workbench.errors import InputError
from workbench.programs import residues
from workbench.programs.extraction import cvxpy_internals as internals
from workbench.programs.extraction.cvxpy_internals import PSD, AffAtom, Atom, Inequality, Pnorm, Power, dense
from workbench.programs.states import States

# Whatever is neither linear nor listed is refused, so that a new atom of cvxpy's cannot bring in an approximation.
_CONIC = {
    *("abs", "maximum", "minimum", "max", "min", "cummax", "norm1", "norm_inf", "sum_largest", "dotsort", "huber"),
    *("QuadForm", "quad_over_lin", "PowerApprox", "PnormApprox", "Pnorm", "GeoMeanApprox"),
    *("lambda_max", "lambda_sum_largest", "sigma_max", "normNuc", "MatrixFrac", "tr_inv"),
    *("Minimize", "Maximize", "Equality", "Inequality", "Zero", "NonNeg", "NonPos", "SOC", "PSD"),
}
_EXPONENTIAL = {
    *("exp", "log", "log1p", "entr", "kl_div", "rel_entr", "logistic", "log_sum_exp", "log_det", "xexp"),
    *("von_neumann_entr", "quantum_rel_entr", "ExpCone", "RelEntrConeQuad", "OpRelEntrConeQuad"),
    *("Power", "GeoMean", "PowCone3D", "PowCone3DApprox", "PowConeND"),
}
_FUNCTION_OF_CLASS = {
    "GeoMean": "geo_mean",
    "PartialProblem": "partial_optimize",
    "Pnorm": "pnorm",
    "Power": "power",
    "Prod": "prod",
    "QuadForm": "quad_form",
    "SuppFuncAtom": "suppfunc",
}
_NORMS = cp.abs, cp.norm1, cp.norm_inf, Pnorm, cp.normNuc, cp.sigma_max
_EXTREMES = cp.maximum, cp.minimum, cp.max, cp.min, cp.sum_largest, cp.lambda_max
_EXPONENT_ROUNDING = 1e-15  # between a float and the fraction that it stands for
_EIGENVALUE_ROUNDING = 1e-11  # relative to the matrix's entries; a hundredth of what certificates allow a cone


def label(node: Any) -> str:
    """The name by which a user calls this atom."""
    name = type(node).__name__.removesuffix("Approx")
    return _FUNCTION_OF_CLASS.get(name, name)


def is_linear(node: Any) -> bool:
    """Whether it only adds up or rearranges its arguments, or multiplies two of them."""
    return isinstance(node, AffAtom) and not isinstance(node, cp.cumprod) and _is_cvxpys(node)


def _is_cvxpys(node: Any) -> bool:
    """Whether its class is cvxpy's own. A user's class may mean anything, whatever its name."""
    return type(node).__module__.startswith("cvxpy.")


def fault(node: Any) -> str | None:
    """Why this atom or constraint has no exact form in our cones; None if it has one."""
    name = type(node).__name__
    if name in _EXPONENTIAL:
        return "needs exponential or power cones; only LP, QP, SOCP and SDP models are supported"
    if name == "FiniteSet":
        return "is a discrete choice, and integer recourse is not convex"
    if is_linear(node):
        return None
    if name not in _CONIC or not _is_cvxpys(node):
        return "is not convex, or has no conic form"
    if isinstance(node, Power) and internals.used_exponent(node) is None:
        return "has a Parameter as its exponent"
    for written, used in internals.roundings(node):
        if not math.isclose(written, used, rel_tol=_EXPONENT_ROUNDING):
            remedy = f"write {Fraction(used)} if you mean that, or raise max_denom"
            return f"has the exponent {written:.15g}, which cvxpy would round to {float(used):.15g}; {remedy}"
    return None


def exact_copy(node: Any, arguments: list[Any], place: str, options: Sequence[Any] = ()) -> Any:
    """The atom, constraint or objective with other arguments. It is refused unless its conic form is exact."""
    try:
        copy = internals.copy_with(node, arguments, options)
    except (ValueError, TypeError) as error:
        raise InputError(f"{label(node)} in {place} has x where cvxpy needs it constant ({error})") from error
    reason = fault(copy)
    if reason:
        raise InputError(f"{label(node)} in {place} {reason}")
    return internals.shaped_like(node, copy)


def degree(node: Any) -> float:
    """d > 0 such that scaling the arguments by k >= 0 scales the value by k**d, or 0 if there is none.

    A divisor does not count as an argument, and must be constant.
    """
    if isinstance(node, Power):
        exponent = internals.used_exponent(node)
        return 0 if exponent is None else max(float(exponent), 0)
    if isinstance(node, cp.quad_over_lin):
        return 2 if node.args[1].is_constant() else 0
    return 1 if isinstance(node, _NORMS + _EXTREMES) else 0


def evaluate(node: Any, known: dict[int, Any]) -> Any:
    """The value of an expression, given those of some leaves by ``id``. ``known`` gains those of its other nodes.

    No value of the user's is set, as it would have to be for cvxpy's own ``value``.
    """
    if id(node) not in known:
        if isinstance(node, Atom):
            known[id(node)] = internals.numeric(node, [evaluate(argument, known) for argument in node.args])
        else:
            known[id(node)] = node.value
    return known[id(node)]


def constant_value(expression: cp.Expression) -> Any:
    """The value of an expression that holds only constants and Parameters, with every residue in it set to 0."""
    values: dict[int, Any] = {}
    shaken: dict[int, Any] = {}

    def visit(node: Any) -> None:
        if id(node) in values:
            return
        if not isinstance(node, Atom):
            values[id(node)] = node.value
            shaken[id(node)] = residues.shaken(values[id(node)])
            return
        for argument in node.args:
            visit(argument)
        value = dense(evaluate(node, values))
        size = residues.size_from_shaking(value, dense(evaluate(node, shaken)))
        values[id(node)] = np.where(residues.is_residue(value, size), 0.0, value)

    visit(expression)
    return values[id(expression)]


def always_holds(constraint: cp.Constraint, x: cp.Variable, states: States) -> bool:
    """Whether a constraint on x, from an atom's domain, is known to hold all over the range of x.

    Its expression must be affine. That is then at most its value at x = 0, plus whatever each part can add to it.
    """
    expression = constraint.expr
    if isinstance(constraint, Inequality) and expression.is_nonpos():
        return True
    if not (expression.is_affine() and expression.is_real()):
        return False
    if any(variable is not x for variable in expression.variables()):
        return False

    at_zero, changes = _changes(expression, x, states)
    if isinstance(constraint, Inequality):  # expression <= 0
        most = at_zero + sum(np.maximum(change, 0) for change in changes)
        return bool((most <= 0).all())
    if isinstance(constraint, PSD):
        losses = [_positive_part(-change) for change in changes]
        least_eigenvalue = np.linalg.eigvalsh(at_zero - sum(losses)).min()
        return bool(least_eigenvalue >= -_EIGENVALUE_ROUNDING * np.abs([at_zero, *losses]).max())
    return not at_zero.any() and not any(change.any() for change in changes)  # expression == 0


def _changes(expression: cp.Expression, x: cp.Variable, states: States) -> tuple[np.ndarray, list[np.ndarray]]:
    """The value at x = 0, and how it changes as each part alone goes to either end of its range."""
    at_zero = dense(evaluate(expression, {id(x): np.zeros(x.shape)}))
    changes = []
    for part in range(x.size):
        values = states.law(part).keys()
        for end in {min(0, *values), max(0, *values)} - {0}:
            point = np.zeros(x.size)
            point[part] = end
            changes.append(dense(evaluate(expression, {id(x): point.reshape(x.shape)})) - at_zero)
    return at_zero, changes


def _positive_part(matrix: np.ndarray) -> np.ndarray:
    """The symmetric matrix with its negative eigenvalues set to 0."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(eigenvalues, 0)) @ vectors.T
