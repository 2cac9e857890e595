"""Copies a user's problem as one that cvxpy can put in conic form with x as a variable. The original is only read.

x and the settings get *stand-ins*, which are plain variables. What is convex only for each fixed x is taken out: each
product with x, and each function of x alone that cannot stay, gives way to a stand-in with a ``Definition``.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import BinaryOperator, DivExpression, MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.wraps import nonneg_wrap, nonpos_wrap
from cvxpy.atoms.axis_atom import AxisAtom
from cvxpy.atoms.elementwise.elementwise import Elementwise
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.quad_form import QuadForm
from scipy import sparse

from workbench.errors import InputError
from workbench.programs import atoms, residues
from workbench.programs.states import States
from workbench.programs.survey import ADDITIVE, PARAMETER, VARIABLE, Survey, X

_EXPANDED = 2, 3  # powers of a function of x that are multiplied out, so that it may hold any number of parts


class Definition(NamedTuple):
    """Entry i of the stand-in depends on the entries ``reads[j][i]`` of each affine argument j, counted row by row."""

    stand_in: cp.Variable
    arguments: list[cp.Expression]
    reads: list[np.ndarray]
    function: Callable[[list[np.ndarray]], np.ndarray] | None  # None for the sum of the products of two arguments
    what: str


class Mode(NamedTuple):
    additive: bool = True  # only sums lie above, so a constant is a setting
    linear: bool = True  # only linear maps lie above, so a Parameter is a setting
    tabulate: bool = False  # functions of x alone are taken out, and not left to the cones


class Rewriter:
    def __init__(self, survey: Survey, states: States, keep_quadratic_forms: bool) -> None:
        self.keep_quadratic_forms = keep_quadratic_forms
        self.survey, self.x = survey, cp.Variable(survey.x.shape)
        self.laws: list[Any] = [states.law(part) for part in range(survey.x.size)]
        self.settings = {key: cp.Variable(leaf.shape) for key, leaf in survey.settings.items()}
        self.frozen: set[int] = set()  # the Parameters whose present values are built in
        self.definitions: list[Definition] = []
        self.domains: list[cp.Constraint] = []
        self.between_states = True
        self.variables = {id(variable): _without_moving_bounds(variable) for variable in survey.variables}
        self._copies: dict[tuple[int, Mode], Any] = {}
        self._place = ""

    def piece(self, piece: Any, place: str) -> Any:
        self._place = place
        for tabulate in (False, True):
            if (copy := self._node(piece, Mode(tabulate=tabulate))).is_dcp():
                return copy
        while broken := [part for part in copy.args if not part.is_dcp()]:
            copy = broken[0]
        if piece.is_dcp():
            raise InputError(f"{self._where(copy)} has x where cvxpy needs it constant")
        raise InputError(f"{place} is not convex by cvxpy's rules (DCP)")

    def _node(self, node: Any, mode: Mode) -> Any:
        if (id(node), mode) not in self._copies:
            self._copies[id(node), mode] = self._copy(node, mode)
        return self._copies[id(node), mode]

    def _copy(self, node: Any, mode: Mode) -> Any:
        holds = self.survey.holds[id(node)]
        if isinstance(node, cp.Variable):
            return self.variables[id(node)]
        if node is self.survey.x:
            return _signed_like(node, self.x)
        if id(node) in self.settings and (mode.linear if holds else mode.additive):
            return self.settings[id(node)]

        additive = mode.additive and type(node) in ADDITIVE
        linear = mode.linear and (additive or _keeps_settings(node))
        if isinstance(node, cp.Expression) and not (holds & (VARIABLE | X) or additive or (linear and holds)):
            return self._constant(node)
        inner = Mode(additive, linear, mode.tabulate)
        if self.keep_quadratic_forms and not holds & VARIABLE and (form := atoms.quadratic_form(node)):
            vector, matrix = (self._node(part, inner._replace(linear=False)) for part in form)
            if matrix.is_constant():
                return cp.reshape(atoms.sum_of_squares(vector, matrix.value, self._place), node.shape, order="C")
        if isinstance(node, BinaryOperator):
            return self._binary(node, inner)
        if isinstance(node, cp.Expression) and not (holds & VARIABLE or atoms.is_linear(node)):
            return self._function_of_x(node, inner)
        arguments = [self._node(part, inner) for part in node.args]
        if isinstance(node, cp.cumsum) and not holds & VARIABLE:  # cvxpy would bring in variables
            columns = [np.ravel(node.numeric([unit.reshape(arguments[0].shape)])) for unit in np.eye(node.size)]
            return cp.reshape(np.transpose(columns) @ cp.vec(arguments[0], order="C"), node.shape, order="C")
        return self._atom(node, arguments)

    def _constant(self, node: Any) -> cp.Expression:
        if isinstance(node, cp.Constant):
            return node
        self._freeze(node)
        if any(sparse.issparse(leaf.value) for leaf in node.constants()) and sparse.issparse(node.value):
            return cp.Constant(node.value)
        value = atoms.evaluate(node, {})
        if node.args:
            leaves = {id(leaf): atoms.shaken_value(leaf) for leaf in [*node.constants(), *node.parameters()]}
            size = residues.size_from_shaking(value, atoms.evaluate(node, leaves))
            value = np.where(residues.is_residue(value, size), 0.0, value)
        return cp.Constant(value if np.shape(value) == node.shape else atoms.dense(value).reshape(node.shape))

    def _freeze(self, node: Any) -> None:
        if isinstance(node, cp.Parameter):
            self.frozen.add(id(node))
        elif self.survey.holds.get(id(node), 0) & PARAMETER:
            for part in (*node.args, *(node.get_data() or ())):
                self._freeze(part)

    def _atom(self, node: Any, arguments: list[Any]) -> Any:
        """The atom, constraint or objective with other arguments."""
        if atoms.label(node) == "special_index":
            return atoms.with_arguments(node, arguments)
        options = [item for item in node.get_data() or () if isinstance(item, cp.Expression)]
        copy: Any
        constants: list[Any] = [self._constant(option) for option in options]
        if isinstance(node, QuadForm) and arguments[1].is_constant():
            return atoms.sum_of_squares(arguments[0], arguments[1].value, self._place)
        try:
            if isinstance(node, Power) and options:
                copy = type(node)(arguments[0], float(constants[0].value), node.max_denom)  # type: ignore[arg-type]
            else:
                copy = cp.huber(arguments[0], constants[0]) if isinstance(node, cp.huber) else node.copy(arguments)
        except (ValueError, TypeError) as error:
            raise InputError(f"{self._where(node)} has x where cvxpy needs it constant ({error})") from error
        if fault := atoms.fault(copy):
            raise InputError(f"{self._where(node)} {fault}")
        if isinstance(node, cp.Expression) and copy.shape != node.shape:  # some copies forget keepdims
            return cp.reshape(copy, node.shape, order="C")
        return copy

    def _where(self, node: Any) -> str:
        return f"{atoms.label(node)} in {self._place}"

    def _function_of_x(self, node: Any, mode: Mode) -> cp.Expression:
        """It stays if its conic form is exact on all of x's range. That form may have a smaller domain than it has."""
        if not (mode.tabulate or isinstance(node, QuadForm) or atoms.fault(node)):
            copy = self._atom(node, [self._node(part, mode) for part in node.args])
            if copy.is_dcp() and all(atoms.always_holds(limit, self.x, self.laws) for limit in copy._domain()):
                return copy
        self.between_states = False
        arguments = [self._node(part, mode._replace(tabulate=True)) for part in node.args]
        for option in node.get_data() or ():
            self._freeze(option)
        if isinstance(node, QuadForm):
            return cp.sum(self._product(arguments[0], arguments[1] @ arguments[0]))
        if isinstance(node, Power) and (exponent := node.p.value) in _EXPANDED:
            square = self._product(arguments[0], arguments[0])
            return _signed_like(node, square if exponent == 2 else self._product(square, arguments[0]))
        reads = [_reads(node, argument) for argument in arguments]
        table = self._define(node.shape, arguments, reads, partial(atoms.numeric, node), self._where(node))
        return _signed_like(node, table)

    def _binary(self, node: Any, mode: Mode) -> cp.Expression:
        holds = [self.survey.holds[id(part)] for part in node.args]
        side = 1 if isinstance(node, DivExpression) or holds[0] & VARIABLE or not holds[1] & (VARIABLE | X) else 0
        if holds[side] & VARIABLE:
            raise InputError(f"{self._place} is not convex by cvxpy's rules (DCP): it multiplies or divides variables")
        with_x = bool(holds[side] & X)
        mode = mode._replace(tabulate=mode.tabulate or with_x)
        other = self._node(node.args[1 - side], mode)
        # Each term may hold one setting, and only while its sign cannot matter.
        linear = mode.linear and other.is_affine() and not holds[1 - side] & PARAMETER
        factor = self._node(node.args[side], mode._replace(linear=linear and not isinstance(node, DivExpression)))
        if isinstance(node, DivExpression) and factor.is_constant() and not np.all(atoms.dense(factor.value)):
            raise InputError(f"{self._place} divides by zero")
        pair = [other, factor] if side else [factor, other]
        if factor.is_constant() or (other.is_constant() and not isinstance(node, DivExpression)):
            return node.copy(pair)

        self.between_states &= not with_x
        if isinstance(node, DivExpression):
            factor = self._entrywise(factor, np.reciprocal, f"a quotient in {self._place}")
        matrix = type(node) is MulExpression and other.ndim and factor.ndim
        if other.is_affine():
            return _signed_like(node, self._matmul(*pair) if matrix else self._product(factor, other))
        if matrix and max(other.ndim, factor.ndim) > 1:
            raise self._cannot_scale(other)
        # The factor must keep one sign. Its roots are tabulated, which checks that.
        ends = [np.reshape([pick(law) for law in self.laws], self.x.shape) for pick in (lambda law: 0.0, max)]
        total = sum(np.sum(atoms.evaluate(node.args[side], {id(self.survey.x): end})) for end in ends)
        scaled = self._scaled(factor, other) if total >= 0 else -self._scaled(-factor, other)
        return cp.sum(scaled) if matrix else scaled

    def _scaled(self, k: cp.Expression, f: Any) -> cp.Expression:
        """k * f, for k >= 0 that depends on x and f that is not affine: k moves inside f's atoms."""
        if f.is_affine():
            return self._product(k, f)
        while isinstance(k, Promote):
            k = k.args[0]
        k = cp.sum(k) if k.size == 1 and k.ndim else k
        if isinstance(f, BinaryOperator):
            pairs = zip(self._spread(k, f), f.args, strict=True)
            return f.copy([part if part.is_constant() else self._scaled(own, part) for own, part in pairs])
        if atoms.is_linear(f):
            return self._atom(f, list(map(self._scaled, self._spread(k, f), f.args)))
        if not (degree := atoms.degree(f)):
            raise self._cannot_scale(f)
        what = f"{self._place} is not convex for every x: the factor of {atoms.label(f)}"
        root = nonneg_wrap(self._entrywise(k, lambda k: np.where(k >= 0, np.abs(k) ** (1 / degree), np.nan), what))
        self.domains += [limit for limit in f._domain() if limit.is_dcp() and limit.variables()]  # they outlast k = 0
        scaled = f.args[:1] if isinstance(f, cp.quad_over_lin) else f.args
        return self._atom(f, [*map(self._scaled, self._spread(root, f), scaled), *f.args[len(scaled) :]])

    def _spread(self, k: cp.Expression, f: Any) -> list[cp.Expression]:
        """For each argument of f, the entry of k that multiplies what each of its entries goes into."""
        entrywise = isinstance(f, Elementwise | AddExpression | NegExpression | cp.multiply | DivExpression)
        if k.size == 1 or (entrywise and k.shape == f.shape):
            return [k] * len(f.args)
        if k.shape == f.shape and isinstance(f, Hstack) and f.ndim == 1:
            return [
                k[end - part.size : end] for part, end in zip(f.args, np.cumsum([a.size for a in f.args]), strict=True)
            ]
        if k.shape == f.shape and isinstance(f, AxisAtom) and (reads := _reads(f, f.args[0])).size == f.args[0].size:
            owners = np.argsort(reads, axis=None) // reads.shape[1]
            return [cp.reshape(cp.vec(k, order="C")[owners], f.args[0].shape, order="C")]
        raise self._cannot_scale(f)

    def _cannot_scale(self, f: Any) -> InputError:
        remedy = "give that function a variable of its own, with bounds, and let x multiply the variable"
        return InputError(f"x multiplies {self._where(f)}; {remedy}")

    def _product(self, left: cp.Expression, right: cp.Expression) -> cp.Expression:
        shape = np.broadcast_shapes(left.shape, right.shape)
        reads = [np.broadcast_to(_numbers(side), shape).reshape(-1, 1) for side in (left, right)]
        product = self._define(shape, [left, right], reads, None, self._place)
        return _signed_like(right, product) if left.is_nonneg() else product

    def _matmul(self, left: cp.Expression, right: cp.Expression) -> cp.Expression:
        if max(left.ndim, right.ndim) > 2:
            raise InputError(f"x multiplies an array of more than two dimensions with @ in {self._place}")
        rows, columns = np.atleast_2d(_numbers(left)), np.atleast_2d(_numbers(right).T)
        reads = [np.broadcast_to(side, (len(rows), *columns.shape)) for side in (rows[:, None], columns)]
        reads = [side.reshape(-1, rows.shape[1]) for side in reads]
        return self._define(left.shape[:-1] + right.shape[1:], [left, right], reads, None, self._place)

    def _entrywise(self, argument: cp.Expression, function: Callable[[Any], Any], what: str) -> cp.Expression:
        reads = [_numbers(argument).reshape(-1, 1)]
        return self._define(argument.shape, [argument], reads, lambda values: function(values[0]), what)

    def _define(self, shape: Any, arguments: list[Any], reads: list[Any], function: Any, what: str) -> cp.Variable:
        if any(argument.is_complex() for argument in arguments):
            raise InputError(f"{self._place} has a product or a function of x that is complex; write out its two parts")
        self.between_states &= function is None
        self.definitions.append(Definition(cp.Variable(shape), arguments, reads, function, what))
        return self.definitions[-1].stand_in


def _keeps_settings(node: Any) -> bool:
    """Whether a stand-in may take the place of a Parameter among its arguments."""
    if not atoms.is_linear(node) or atoms.label(node) in ("kron", "conv", "convolve", "cumsum"):
        return False
    return not any(part.is_complex() for part in (node, *node.args))


def _without_moving_bounds(variable: cp.Variable) -> cp.Variable:
    """Bounds that are expressions are among the survey's pieces."""
    if any(isinstance(limit, cp.Expression) for limit in variable.attributes.get("bounds") or ()):  # type: ignore[union-attr]
        return cp.Variable(variable.shape, **(variable.attributes | {"bounds": None}))  # type: ignore[arg-type]
    return variable


def _signed_like(model: cp.Expression, expression: cp.Expression) -> cp.Expression:
    """cvxpy's rules of convexity use signs, which a stand-in does not have."""
    if model.is_nonneg():
        return nonneg_wrap(expression)
    return nonpos_wrap(expression) if model.is_nonpos() else expression


def _numbers(expression: cp.Expression) -> np.ndarray:
    return np.arange(expression.size).reshape(expression.shape)


def _reads(atom: Any, argument: cp.Expression) -> np.ndarray:
    """For each entry of the atom, the entries of the argument on which it may depend."""
    numbers = _numbers(argument)
    if isinstance(atom, Elementwise):
        return np.broadcast_to(numbers, atom.shape).reshape(-1, 1)
    if isinstance(atom, AxisAtom) and isinstance(atom.axis, int) and argument.ndim:
        lines = np.moveaxis(numbers, atom.axis, -1).reshape(-1, argument.shape[atom.axis])
        if len(lines) == atom.size:
            return lines
    return np.broadcast_to(numbers.ravel(), (atom.size, argument.size))
