"""Copies a user's problem as one that cvxpy can put in conic form with x as a variable. The original is only read.

x and the settings get stand-ins, which are plain variables. What is convex only for each fixed x is taken out: each
product with x, and each function of x alone that cannot stay, gives way to a stand-in with a ``Definition``. Such a
copy agrees with the original at every scenario, but need not do so between the states.

A Parameter that sits where a variable could not, as inside a nonlinear function, is *built in*: the copy holds its
present value as a constant.
"""

from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError
from workbench.programs.extraction import atoms, quadratic
from workbench.programs.extraction import cvxpy_internals as internals
from workbench.programs.extraction.cvxpy_internals import BinaryOperator, DivExpression, MulExpression, Power, QuadForm
from workbench.programs.extraction.definitions import Definitions, signed_like
from workbench.programs.extraction.scaling import Scaler
from workbench.programs.extraction.survey import ADDITIVE, Holds, Survey, has_expression_as_bound
from workbench.programs.states import States

_NO_STAND_INS_IN = "kron", "conv", "convolve", "cumsum"  # linear, but they treat a variable unlike a Parameter


class Context(NamedTuple):
    """What lies above a node, as far as that decides how the node is copied."""

    additive: bool  # only sums lie above, so a constant that is a setting gets its stand-in
    linear: bool  # only linear maps lie above, so a Parameter that is a setting gets its stand-in
    take_out: bool  # functions of x alone must be taken out, and not left to the cones


class Rewriter:
    """Copies the pieces of one problem, and gathers what the copies stand on.

    With ``keep_quadratic_forms``, a quadratic form of x stays a sum of squares, and is not multiplied out.
    """

    def __init__(self, survey: Survey, states: States, keep_quadratic_forms: bool) -> None:
        self.survey = survey
        self.states = states
        self.keep_quadratic_forms = keep_quadratic_forms
        self.x = cp.Variable(survey.x.shape)
        self.settings = {key: cp.Variable(leaf.shape) for key, leaf in survey.settings.items()}  # their stand-ins
        self.variables = {id(variable): _without_expressions_as_bounds(variable) for variable in survey.variables}
        self.definitions = Definitions()
        self.scaler = Scaler(self.definitions)
        self.built_in: set[int] = set()  # Parameters, by id
        self.between_states = True  # whether the copies so far equal the originals at every real x
        self._copies: dict[tuple[int, Context], Any] = {}

    @property
    def _place(self) -> str:
        return self.definitions.place

    def piece(self, piece: Any, place: str) -> Any:
        """A convex copy of the objective or a constraint. Functions of x alone are taken out only if they must be."""
        self.definitions.place = place
        for take_out in (False, True):
            copy = self._copy(piece, Context(additive=True, linear=True, take_out=take_out))
            if copy.is_dcp():
                return copy
        if piece.is_dcp():
            raise InputError(f"{atoms.label(_first_nonconvex(copy))} in {place} has x where cvxpy needs it constant")
        raise InputError(f"{place} is not convex by cvxpy's rules (DCP)")

    def _copy(self, node: Any, context: Context) -> Any:
        """A node that is used twice is copied once."""
        key = id(node), context
        if key not in self._copies:
            if isinstance(node, internals.Leaf):
                self._copies[key] = self._copy_leaf(node, context)
            else:
                self._copies[key] = self._copy_branch(node, context)
        return self._copies[key]

    def _copy_arguments(self, node: Any, context: Context) -> list[Any]:
        return [self._copy(argument, context) for argument in node.args]

    def _copy_leaf(self, leaf: Any, context: Context) -> cp.Expression:
        if isinstance(leaf, cp.Variable):
            return self.variables[id(leaf)]
        if leaf is self.survey.x:
            return signed_like(leaf, self.x)
        may_stand_in = context.additive if isinstance(leaf, cp.Constant) else context.linear
        if may_stand_in and id(leaf) in self.settings:
            return self.settings[id(leaf)]
        return self._as_constant(leaf)

    def _copy_branch(self, node: Any, context: Context) -> Any:
        """Copies an atom, a constraint or the objective."""
        holds = self.survey.holds(node)
        additive = context.additive and type(node) in ADDITIVE
        linear = context.linear and (additive or _allows_stand_ins(node))
        inside = Context(additive, linear, context.take_out)

        if isinstance(node, cp.Expression) and not holds & Holds.VARIABLE:
            may_hold_setting = additive or (linear and holds & Holds.PARAMETER)
            if not holds & Holds.X and not may_hold_setting:
                return self._as_constant(node)
            return self._copy_without_variables(node, inside)
        if isinstance(node, BinaryOperator):
            return self._copy_product(node, inside)
        return self._with_arguments(node, self._copy_arguments(node, inside))

    def _copy_without_variables(self, atom: Any, context: Context) -> cp.Expression:
        """Copies an atom that holds x or settings, and no variable."""
        form = internals.quadratic_form(atom) if self.keep_quadratic_forms else None
        if form is not None:
            vector, matrix = (self._copy(argument, context._replace(linear=False)) for argument in form)
            if matrix.is_constant():
                return internals.shaped_like(atom, quadratic.sum_of_squares(vector, matrix.value, self._place))
        if isinstance(atom, BinaryOperator):
            return self._copy_product(atom, context)
        if not atoms.is_linear(atom):
            return self._copy_function_of_x(atom, context)
        arguments = self._copy_arguments(atom, context)
        if isinstance(atom, cp.cumsum):  # cvxpy would bring in variables
            return _as_matrix_product(atom, arguments[0])
        return self._with_arguments(atom, arguments)

    def _with_arguments(self, node: Any, arguments: list[Any]) -> Any:
        options = [self._as_constant(option) for option in internals.options_of(node)]
        if isinstance(node, QuadForm) and arguments[1].is_constant():
            return quadratic.sum_of_squares(arguments[0], arguments[1].value, self._place)
        return atoms.exact_copy(node, arguments, self._place, options)

    def _as_constant(self, expression: Any) -> cp.Expression:
        """The present value of an expression that holds neither x nor a variable. Its Parameters are built in."""
        if isinstance(expression, cp.Constant):
            return expression
        self._build_in(expression)
        leaves = [*expression.constants(), *expression.parameters()]
        if any(sparse.issparse(leaf.value) for leaf in leaves) and sparse.issparse(expression.value):
            return cp.Constant(expression.value)  # it may be too large to hold densely
        return cp.Constant(np.reshape(atoms.constant_value(expression), expression.shape))

    def _build_in(self, node: Any) -> None:
        if isinstance(node, cp.Parameter):
            self.built_in.add(id(node))
        elif self.survey.holds(node) & Holds.PARAMETER:
            for child in (*node.args, *internals.options_of(node)):
                self._build_in(child)

    def _copy_function_of_x(self, atom: Any, context: Context) -> cp.Expression:
        """A nonlinear atom of x alone stays if its conic form is exact on all of x's range, and is taken out if not.

        That form may have a smaller domain than the atom has: (2x - 1)^3 has a value at x = 0, but its form has none.
        """
        if not (context.take_out or isinstance(atom, QuadForm) or atoms.fault(atom)):
            copy = self._with_arguments(atom, self._copy_arguments(atom, context))
            if copy.is_dcp() and self._domain_always_holds(copy):
                return copy
        return self._take_out(atom, self._copy_arguments(atom, context._replace(take_out=True)))

    def _domain_always_holds(self, atom: Any) -> bool:
        return all(atoms.always_holds(limit, self.x, self.states) for limit in internals.own_domain(atom))

    def _take_out(self, atom: Any, arguments: list[cp.Expression]) -> cp.Expression:
        """A stand-in for a function of x alone.

        Squares and cubes are multiplied out, so they may hold any number of parts. Anything else is worked out at each
        joint state of the parts that it holds.
        """
        self.between_states = False  # even for a square, since x * x becomes x
        for option in internals.options_of(atom):
            self._build_in(option)
        base = arguments[0]
        if isinstance(atom, QuadForm):
            return cp.sum(self.definitions.product(base, arguments[1] @ base))
        if isinstance(atom, Power) and internals.written_exponent(atom) in (2, 3):
            power = self.definitions.product(base, base)
            if internals.written_exponent(atom) == 3:
                power = self.definitions.product(power, base)
            return signed_like(atom, power)
        description = f"{atoms.label(atom)} in {self._place}"
        return self.definitions.atom(atom, arguments, partial(internals.numeric, atom), description)

    def _copy_product(self, atom: Any, context: Context) -> cp.Expression:
        """Copies a product or a quotient. One argument, the *factor*, holds no variable. The other is the *rest*."""
        side = self._side_of_factor(atom)
        factor, rest = self._copy_factor_and_rest(atom, side, context)
        divides = isinstance(atom, DivExpression)
        arguments = [rest, factor] if side else [factor, rest]
        if divides and factor.is_constant() and not np.all(internals.dense(factor.value)):
            raise InputError(f"{self._place} divides by zero")
        if factor.is_constant() or (rest.is_constant() and not divides):
            return internals.copy_with(atom, arguments)

        if self.survey.holds(atom.args[side]) & Holds.X:
            self.between_states = False
        if divides:
            factor = self.definitions.entrywise(factor, np.reciprocal, f"a quotient in {self._place}")
        if not rest.is_affine():
            return self._factor_times_function(atom, atom.args[side], factor, rest)
        if _is_matrix_product(atom):
            return signed_like(atom, self.definitions.matrix_product(*arguments))
        return signed_like(atom, self.definitions.product(factor, rest))

    def _side_of_factor(self, atom: Any) -> int:
        """0 if the left argument is the factor, and 1 if the right one is. A divisor always is."""
        left, right = map(self.survey.holds, atom.args)
        if not (isinstance(atom, DivExpression) or left & Holds.VARIABLE):
            return 0 if right & Holds.VARIABLE_OR_X else 1
        if right & Holds.VARIABLE:
            raise InputError(f"{self._place} is not convex by cvxpy's rules (DCP): it multiplies or divides variables")
        return 1

    def _copy_factor_and_rest(self, atom: Any, side: int, context: Context) -> tuple[Any, Any]:
        factor = atom.args[side]
        rest = atom.args[1 - side]
        if self.survey.holds(factor) & Holds.X:  # the arguments of a definition must be affine
            context = context._replace(take_out=True)
        copied_rest = self._copy(rest, context)
        # Each term may hold one setting, and only as a multiplier whose sign cannot matter to convexity.
        rest_has_parameter = self.survey.holds(rest) & Holds.PARAMETER
        if isinstance(atom, DivExpression) or rest_has_parameter or not copied_rest.is_affine():
            context = context._replace(linear=False)
        return self._copy(factor, context), copied_rest

    def _factor_times_function(self, atom: Any, written: Any, factor: Any, function: Any) -> cp.Expression:
        """A factor in x times a function that is not affine. ``written`` is the factor as the user wrote it."""
        if _is_matrix_product(atom) and max(factor.ndim, function.ndim) > 1:
            raise self.scaler.refusal(function)
        if self._seems_negative(written):
            scaled = -self.scaler.scaled(-factor, function)
        else:
            scaled = self.scaler.scaled(factor, function)
        return cp.sum(scaled) if _is_matrix_product(atom) else scaled

    def _seems_negative(self, factor: Any) -> bool:
        """The sign of a factor, judged at two scenarios. One that changes sign is refused when its root is taken."""
        x = self.survey.x
        highest = np.reshape([max(self.states.law(part)) for part in range(x.size)], x.shape)
        totals = [np.sum(atoms.evaluate(factor, {id(x): point})) for point in (np.zeros(x.shape), highest)]
        return bool(sum(totals) < 0)


def _allows_stand_ins(node: Any) -> bool:
    """Whether a stand-in may take the place of a Parameter among its arguments."""
    if not atoms.is_linear(node) or atoms.label(node) in _NO_STAND_INS_IN:
        return False
    return not any(expression.is_complex() for expression in (node, *node.args))


def _is_matrix_product(atom: Any) -> bool:
    """Whether it is ``@``, which adds up, and not a product entry by entry."""
    return type(atom) is MulExpression and all(argument.ndim for argument in atom.args)


def _as_matrix_product(atom: Any, argument: cp.Expression) -> cp.Expression:
    """A linear atom that keeps its argument's shape, as a constant matrix times that argument."""
    columns = [np.ravel(internals.numeric(atom, [unit.reshape(argument.shape)])) for unit in np.eye(atom.size)]
    return cp.reshape(np.transpose(columns) @ cp.vec(argument, order="C"), atom.shape, order="C")


def _first_nonconvex(node: Any) -> Any:
    """The first node within this one that breaks cvxpy's rules although its arguments keep them."""
    for argument in node.args:
        if not argument.is_dcp():
            return _first_nonconvex(argument)
    return node


def _without_expressions_as_bounds(variable: cp.Variable) -> cp.Variable:
    """Such bounds are among the survey's pieces already."""
    if not has_expression_as_bound(variable):
        return variable
    attributes: Any = variable.attributes | {"bounds": None}
    return cp.Variable(variable.shape, **attributes)
