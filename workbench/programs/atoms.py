"""What cvxpy's atoms mean, and which of them its conic form renders exactly."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.index import special_index
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from cvxpy.constraints import PSD, Inequality
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from workbench.errors import InputError
from workbench.programs import residues

# Whatever is not listed is refused, so that a new atom of cvxpy's cannot bring in an approximation.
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
_LOG_NORMCDF_WEIGHTS = 0.02301291, 0.08070214, 0.16411522, 0.09003495, 0.08200854, 0.01371543, 0.04641081
_ROUNDING = 1e-15  # between a float and the fraction that it stands for
_RESIDUAL = 1e-11  # of a factorisation, relative to the diagonal; a hundredth of what certificates allow a cone
_LEAST_PIVOT = 1e-8  # below this a matrix may be singular, and needs pivoting


def label(node: Any) -> str:
    """The name by which a user calls this atom."""
    name = type(node).__name__.removesuffix("Approx")
    known = {"Power": "power", "Pnorm": "pnorm", "GeoMean": "geo_mean", "SuppFuncAtom": "suppfunc", "Prod": "prod"}
    return (known | {"PartialProblem": "partial_optimize", "QuadForm": "quad_form"}).get(name, name)


def is_linear(node: Any) -> bool:
    """Whether it only adds up or rearranges its arguments, or multiplies two of them."""
    return isinstance(node, AffAtom) and not isinstance(node, cp.cumprod) and is_cvxpys(node)


def is_cvxpys(node: Any) -> bool:
    return type(node).__module__.startswith("cvxpy.")


def fault(node: Any) -> str:
    """Why this atom or constraint has no exact form in our cones, or nothing."""
    name = type(node).__name__
    if name in _EXPONENTIAL:
        return "needs exponential or power cones; only LP, QP, SOCP and SDP models are supported"
    if name == "FiniteSet":
        return "is a discrete choice, and integer recourse is not convex"
    if name not in _CONIC or not is_cvxpys(node):
        return "" if is_linear(node) else "is not convex, or has no conic form"
    if isinstance(node, Power):
        if node.p_used is None:
            return "has a Parameter as its exponent"
        asked, used = [float(node.p.value)], [node.p_used]  # type: ignore[arg-type]
    elif isinstance(node, Pnorm):
        asked, used = [float(node.original_p)], [node.p]
    elif isinstance(node, GeoMean):
        asked, used = list(np.array(node.p, float) / float(sum(node.p))), list(node.w)
    else:
        return ""
    for exact, rounded in zip(asked, used, strict=True):
        if not math.isclose(exact, rounded, rel_tol=_ROUNDING):
            wanted = f"write {Fraction(rounded)} if you mean that, or raise max_denom"
            return f"has the exponent {exact:.15g}, which cvxpy would round to {float(rounded):.15g}; {wanted}"
    return ""


def approximation(node: Any) -> str:
    """The function that cvxpy replaced by a fit as the user wrote it, if this node is a trace of one."""
    if isinstance(node, cp.Constant) and node.shape == (7, 7):
        squares = dense(node.value) ** 2
        if np.allclose(squares, np.diag(_LOG_NORMCDF_WEIGHTS), rtol=1e-12, atol=0):
            return "log_normcdf"
    if isinstance(node, cp.maximum) and len(node.args) == 10 and cp.entr in node.args[-1].atoms():
        constants = node.args[-1].constants()
        if any(np.all(dense(constant.value) == 0.918939) for constant in constants):
            return "loggamma"
    return ""


def quadratic_form(node: Any) -> tuple[Any, Any] | None:
    """(v, Q) if the node is v'Qv. Of a Parameter v, cvxpy's ``quad_form`` makes two plain products."""
    if isinstance(node, QuadForm):
        return node.args[0], node.args[1]
    if type(node) is not MulExpression or type(node.args[0]) is not MulExpression or node.size != 1:
        return None
    row, matrix = node.args[0].args
    vector = node.args[1]
    while row is not vector and label(row) in ("transpose", "conj"):
        row = row.args[0]
    return (vector, matrix) if row is vector and matrix.ndim == 2 else None


def with_arguments(node: Any, arguments: list[Any]) -> Any:
    """The same atom or constraint of other arguments."""
    if isinstance(node, special_index):
        return cp.vec(arguments[0], order="F")[node._select_mat]
    copy = node.copy(arguments)
    if isinstance(node, cp.Expression) and copy.shape != node.shape:
        return cp.reshape(copy, node.shape, order="C")
    return copy


def shaken_value(leaf: Any) -> Any:
    if not sparse.issparse(leaf.value):
        return residues.shaken(np.asarray(leaf.value))
    matrix = leaf.value.tocoo(copy=True)
    matrix.data = residues.shaken(matrix.data)
    return matrix


def shaken_copy(node: Any, copies: dict[int, Any]) -> Any:
    if id(node) not in copies:
        if isinstance(node, cp.Constant):
            copies[id(node)] = cp.Constant(shaken_value(node))
        elif node.args:
            copies[id(node)] = with_arguments(node, [shaken_copy(part, copies) for part in node.args])
        else:
            copies[id(node)] = node
    return copies[id(node)]


def degree(node: Any) -> float:
    """d > 0 such that scaling the arguments by k >= 0 scales the value by k**d, or 0 if there is none.

    A divisor does not count as an argument, and must be constant.
    """
    if isinstance(node, Power):
        return max(float(node.p_used or 0), 0)
    if isinstance(node, cp.quad_over_lin):
        return 2 if node.args[1].is_constant() else 0
    absolute = cp.abs | cp.norm1 | cp.norm_inf | Pnorm | cp.normNuc | cp.sigma_max
    return int(isinstance(node, absolute | cp.maximum | cp.minimum | cp.max | cp.min | cp.sum_largest | cp.lambda_max))


def evaluate(node: Any, known: dict[int, Any]) -> Any:
    """The value of an expression, given those of its leaves by ``id``. ``known`` gains those of its other nodes."""
    if id(node) not in known:
        value = numeric(node, [evaluate(part, known) for part in node.args]) if isinstance(node, Atom) else node.value
        known[id(node)] = value
    return known[id(node)]


def numeric(atom: Any, arguments: list[Any]) -> Any:
    if isinstance(atom, Wrap):
        return arguments[0]
    if isinstance(atom, special_index):
        return dense(arguments[0]).ravel(order="F")[atom._select_mat]
    if not isinstance(atom, MulExpression | QuadForm):  # whose matrices may be large and sparse
        arguments = list(map(dense, arguments))
    try:
        with np.errstate(all="ignore"):
            return dense(atom.numeric(arguments) if atom.size else []).reshape(atom.shape)
    except np.linalg.LinAlgError:
        return np.full(atom.shape, math.nan)


def dense(value: Any) -> np.ndarray:
    return value.toarray() if sparse.issparse(value) else np.asarray(value)


def always_holds(constraint: cp.Constraint, x: cp.Variable, laws: list[Mapping[float, float]]) -> bool:
    """Whether a part of an atom's domain is known to hold all over the range of x."""
    excess, semidefinite = constraint.expr, isinstance(constraint, PSD)
    if isinstance(constraint, Inequality) and excess.is_nonpos():
        return True
    if not (excess.is_affine() and excess.is_real()) or any(variable is not x for variable in excess.variables()):
        return False

    def at(part: int, value: float) -> np.ndarray:
        point = np.where(np.arange(x.size) == part, value, 0.0).reshape(x.shape)
        return dense(evaluate(excess, {id(x): point})) * (-1 if semidefinite else 1)

    base = at(0, 0)
    steps = (at(part, value) - base for part, law in enumerate(laws) for value in {min(0, *law), max(0, *law)} - {0})
    if semidefinite:
        rises = [(vectors * np.maximum(roots, 0)) @ vectors.T for roots, vectors in map(np.linalg.eigh, steps)]
        return bool(np.linalg.eigvalsh(base + sum(rises)).max() <= _RESIDUAL * np.abs([base, *rises]).max())
    if isinstance(constraint, Inequality):
        return bool((base + sum(np.maximum(step, 0) for step in steps) <= 0).all())
    return not (base.any() or any(step.any() for step in steps))


def sum_of_squares(y: cp.Expression, Q: Any, place: str) -> cp.Expression:
    """y'Qy. cvxpy's own factorisation drops the small pivots, however much they matter."""
    Q = sparse.csr_array(Q)
    y = cp.vec(y, order="C")
    if y.is_complex():
        y = cp.hstack([cp.real(y), cp.imag(y)])
        Q = sparse.block_array([[Q.real, -Q.imag], [Q.imag, Q.real]], format="csr")
    Q = (Q.real.astype(float) + Q.real.T) / 2
    if not np.isfinite(Q.data).all():
        raise InputError(f"the matrix of quad_form in {place} must be finite")
    used = np.flatnonzero(abs(Q).sum(axis=1))
    if not len(used):
        return cp.Constant(0.0)
    diagonal = Q.diagonal()[used]
    sign, roots = np.sign(diagonal[0]), np.sqrt(np.abs(diagonal))
    if (sign * diagonal > 0).all():
        shrink = sparse.diags_array(1 / roots)
        unit = sparse.csc_array(sign * (shrink @ Q[used][:, used] @ shrink))
        for factorise in (_sparse_factor, _pivoted_factor):
            if (F := factorise(unit)) is not None and abs(F.T @ F - unit).max() <= _RESIDUAL:
                grow = sparse.csr_array((roots, (np.arange(len(used)), used)), (len(used), y.size))
                squares = cp.sum_squares(sparse.csr_array(F @ grow) @ y)
                return squares if sign > 0 else -squares
    raise InputError(f"{place} is not convex: the matrix of its quad_form is indefinite, if only slightly")


def _sparse_factor(unit: sparse.csc_array) -> Any:
    try:
        lu = splu(unit, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    pivots = lu.U.diagonal()
    return (sparse.diags_array(pivots**-0.5) @ lu.U)[:, lu.perm_c] if pivots.min() > _LEAST_PIVOT else None


def _pivoted_factor(unit: sparse.csc_array) -> np.ndarray:
    upper, order, rank, _ = lapack.dpstrf(unit.toarray())
    return np.triu(upper)[:rank, np.argsort(order)]
