"""One walk over a cvxpy problem, which finds its leaves and refuses what we cannot see into.

The *pieces* of a problem are its objective and its constraints. Each has a *place*, such as "constraint 3", by which
errors name it.

The *settings* are the numbers that cvxpy is not allowed to work into the matrices, so that each stays a term of its
own. They are the Parameters other than x, which ``replace`` can then set. They are also the constants that are simply
added to a side of a piece, so that we can see which limits are infinite and which constants cancel.
"""

from enum import Flag, IntEnum, auto
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from workbench.errors import InputError
from workbench.programs.extraction import cvxpy_internals as internals
from workbench.programs.extraction.atoms import label
from workbench.programs.extraction.cvxpy_internals import (
    AddExpression,
    Atom,
    Equality,
    Inequality,
    Leaf,
    NegExpression,
    Promote,
)

OBJECTIVE = "the objective"  # its place
# A constant is simply added to a side of a piece if all the nodes above it are of these kinds.
ADDITIVE = {AddExpression, NegExpression, Promote, Equality, Inequality, cp.Minimize, cp.Maximize}
# The attributes that tie a leaf's entries to one another, or make them complex.
STRUCTURED = "complex", "imag", "hermitian", "symmetric", "diag", "PSD", "NSD", "sparsity"
_OPAQUE = "perspective", "suppfunc"  # atoms that depend on more than their arguments and options
_LARGEST_SETTING = 100_000  # entries; each becomes a column of the conic form


class Holds(Flag):
    """The kinds of leaf, other than constants, that lie in an expression."""

    NOTHING = 0
    VARIABLE = auto()
    X = auto()
    PARAMETER = auto()  # other than x
    VARIABLE_OR_X = VARIABLE | X


class _Blame(IntEnum):
    """How likely a piece is to be the reason why the matrices are not finite."""

    NONE = 0
    INFINITE_LIMIT = 1  # which is allowed, if it has the right sign
    OTHER_INFINITY = 2
    NAN = 3


class Survey:
    """What a problem is made of. The problem is only read."""

    def __init__(self, problem: cp.Problem, x: cp.Parameter) -> None:
        self.x = x
        self.pieces: dict[str, Any] = {OBJECTIVE: problem.objective}  # by place
        for number, constraint in enumerate(problem.constraints):
            self.pieces[f"constraint {number}"] = constraint
        self.variables: list[cp.Variable] = []
        self.parameters: list[cp.Parameter] = []  # other than x
        self.settings: dict[int, Any] = {}  # leaves, by id
        self.has_quadratic_form_of_x = False
        self._holds: dict[int, Holds] = {}  # by id
        self._visited: set[tuple[int, bool]] = set()

        for place, piece in list(self.pieces.items()):
            self._visit(piece, place, additive=True)
        if id(x) not in self._holds:
            raise InputError(f"the Parameter {x.name()} does not appear in the problem")
        if any(isinstance(parameter, cp.CallbackParam) for parameter in self.parameters):
            # A callback may read any Parameter, and would not follow its replacement.
            self.settings = {key: leaf for key, leaf in self.settings.items() if isinstance(leaf, cp.Constant)}

    def holds(self, node: Any) -> Holds:
        """The kinds of leaf in a node of the problem."""
        return self._holds[id(node)]

    def setting_values(self) -> np.ndarray:
        """1, and then the entries of each setting, row by row."""
        values = [np.ravel(leaf.value) for leaf in self.settings.values()]
        return np.concatenate([[1.0], *values])

    def setting_starts(self) -> dict[int, int]:
        """Where each setting starts in ``setting_values``, by its id."""
        starts = {}
        start = 1
        for key, leaf in self.settings.items():
            starts[key] = start
            start += leaf.size
        return starts

    def why_not_finite(self) -> str:
        """A message for a model whose matrices hold NaN or inf. It names the piece most likely to blame."""
        blames = {place: self._blame(piece, is_limit=True) for place, piece in self.pieces.items()}
        place = max(blames, key=lambda place: blames[place])
        if blames[place] is _Blame.NAN:
            return f"{place} holds a NaN"
        if blames[place] is _Blame.NONE:
            return "the model takes a function where it has no finite value"
        remedy = "only the plain upper or lower limit of an inequality may be infinite, so give it a finite value"
        return f"{place} holds an infinite number; {remedy}"

    def _blame(self, node: Any, is_limit: bool) -> _Blame:
        """That of a node's worst leaf. ``is_limit`` says whether it is simply added to a side of an inequality."""
        if not isinstance(node, Leaf):
            is_limit = is_limit and type(node) in ADDITIVE and type(node) is not Equality
            return max(self._blame(argument, is_limit) for argument in node.args)
        if isinstance(node, cp.Variable) or node is self.x:
            return _Blame.NONE
        value = _value_without_x(node, self.x)
        numbers = value.data if sparse.issparse(value) else value
        if np.isnan(numbers).any():
            return _Blame.NAN
        if np.isinf(numbers).any():
            return _Blame.INFINITE_LIMIT if is_limit else _Blame.OTHER_INFINITY
        return _Blame.NONE

    def _visit(self, node: Any, place: str, additive: bool) -> Holds:
        """Notes what lies in a node. ``additive`` says whether all the nodes above it are ``ADDITIVE``."""
        additive = additive and (type(node) in ADDITIVE or type(node) is cp.Constant)
        if (id(node), additive) in self._visited:
            return self.holds(node)
        self._visited.add((id(node), additive))

        fitted = internals.fitted_function(node)
        if fitted:
            raise InputError(f"{fitted} in {place} is only approximated by cvxpy; write out a fit of your own")
        if node is self.x:
            holds = Holds.X
        elif isinstance(node, cp.Constant):
            holds = self._visit_constant(node, additive)
        elif isinstance(node, cp.Variable):
            holds = self._visit_variable(node, place)
        elif isinstance(node, Leaf):
            holds = self._visit_parameter(node)
        else:
            holds = self._visit_atom(node, place, additive)
        self._holds[id(node)] = holds
        return holds

    def _visit_atom(self, node: Any, place: str, additive: bool) -> Holds:
        """Also for a constraint or the objective."""
        is_known = type(node) in ADDITIVE or isinstance(node, Atom | cp.Constraint)
        if not is_known or label(node) in _OPAQUE:
            raise InputError(f"{label(node)} in {place} is not supported; write out its constraints")
        holds = Holds.NOTHING
        for argument in node.args:
            holds |= self._visit(argument, place, additive)
        for option in internals.options_of(node):
            holds |= self._visit(option, place, additive=False)
            if self.holds(option) & Holds.X:
                raise InputError(f"x sets an option of {label(node)} in {place}, and cvxpy needs it constant")
        if holds & Holds.VARIABLE_OR_X == Holds.X and internals.quadratic_form(node):
            self.has_quadratic_form_of_x = True
        return holds

    def _visit_constant(self, constant: cp.Constant, additive: bool) -> Holds:
        if additive and constant.is_real() and _is_small_and_dense(constant):
            self.settings[id(constant)] = constant
        return Holds.NOTHING

    def _visit_parameter(self, parameter: Any) -> Holds:
        if _value_without_x(parameter, self.x) is None:
            raise InputError(f"the Parameter {parameter.name()} has no value; every Parameter but x needs one")
        self.parameters.append(parameter)
        if not has_attribute(parameter, *STRUCTURED) and _is_small_and_dense(parameter):
            self.settings[id(parameter)] = parameter
        return Holds.PARAMETER

    def _visit_variable(self, variable: cp.Variable, place: str) -> Holds:
        """Bounds that are expressions may hold x or Parameters, so they become pieces of their own."""
        if has_attribute(variable, "boolean", "integer"):
            raise InputError(f"variable {variable.name()} is integer or boolean, and integer recourse is not convex")
        self.variables.append(variable)
        self._holds[id(variable)] = Holds.VARIABLE  # the pieces below hold it too
        if has_expression_as_bound(variable):
            bounds: Any = variable.attributes["bounds"]
            for side, bound in zip(("lower", "upper"), bounds, strict=True):
                if bound is None:
                    continue
                piece = variable >= bound if side == "lower" else variable <= bound
                self.pieces[f"the {side} bound of {variable.name()} (variable {len(self.variables)})"] = piece
                self._visit(piece, place, additive=True)
        return Holds.VARIABLE


def has_attribute(leaf: Any, *names: str) -> bool:
    """Whether the user gave the leaf one of these attributes. Its value may be True, or a list of entries."""
    values = [leaf.attributes.get(name) for name in names]
    return any(value is not None and value is not False for value in values)


def has_expression_as_bound(variable: Any) -> bool:
    bounds = variable.attributes.get("bounds")
    return bounds is not None and any(isinstance(bound, cp.Expression) for bound in bounds)


def _is_small_and_dense(leaf: Any) -> bool:
    return 0 < leaf.size <= _LARGEST_SETTING and not sparse.issparse(leaf.value)


def _value_without_x(leaf: Any, x: cp.Parameter) -> Any:
    """The value of a constant or a Parameter. A callback that takes it from x is refused, since we cannot follow it.

    To notice that, x belongs for a moment to a subclass whose ``value`` raises the error.
    """
    if not isinstance(leaf, cp.CallbackParam):
        return leaf.value

    def refuse(_: Any) -> None:
        raise InputError(f"the CallbackParam {leaf.name()} reads x; write it as an expression in x")

    own_class = type(x)
    x.__class__ = type("Watched", (own_class,), {"value": property(refuse)})
    try:
        return leaf.value
    finally:
        x.__class__ = own_class
