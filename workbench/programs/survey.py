"""One quick walk over a cvxpy problem, which finds its leaves and its settings."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import Equality, Inequality
from cvxpy.expressions.leaf import Leaf
from scipy import sparse

from workbench.errors import InputError
from workbench.programs.atoms import approximation, label, quadratic_form

ADDITIVE = {AddExpression, NegExpression, Promote, Equality, Inequality, cp.Minimize, cp.Maximize}
VARIABLE, X, PARAMETER = 1, 2, 4  # what an expression may hold
_STRUCTURED = "complex", "imag", "hermitian", "symmetric", "diag", "PSD", "NSD", "sparsity"
_LARGEST_SETTING = 100_000  # entries; each becomes a column of the conic form


class Survey:
    def __init__(self, problem: cp.Problem, x: cp.Parameter) -> None:
        self.x = x
        self.pieces: dict[str, Any] = {"the objective": problem.objective}
        self.pieces |= {f"constraint {i}": constraint for i, constraint in enumerate(problem.constraints)}
        self.variables: list[cp.Variable] = []
        self.parameters: list[cp.Parameter] = []
        self.settings: dict[int, Any] = {}  # leaves, by id
        self.has_quadratic_form = False
        self.holds: dict[int, int] = {}
        self._seen: set[tuple[int, bool]] = set()
        for place, piece in list(self.pieces.items()):
            self._place = place
            self._visit(piece, True)
        if id(x) not in self.holds:
            raise InputError(f"the Parameter {x.name()} does not appear in the problem")
        if any(isinstance(parameter, cp.CallbackParam) for parameter in self.parameters):
            # A callback may read any Parameter, and would not follow its replacement.
            self.settings = {key: leaf for key, leaf in self.settings.items() if isinstance(leaf, cp.Constant)}

    def values(self) -> np.ndarray:
        """1, and then the entries of each setting."""
        return np.concatenate([[1.0], *(np.ravel(leaf.value) for leaf in self.settings.values())])

    def not_finite(self) -> str:
        """The place most likely to blame for a number that is not finite."""

        def worst(node: Any, additive: bool) -> int:
            if not isinstance(node, Leaf):
                return max(worst(part, additive and type(node) in ADDITIVE - {Equality}) for part in node.args)
            if isinstance(node, cp.Variable) or node is self.x:
                return 0
            value = _value(node, self.x)
            numbers = value.data if sparse.issparse(value) else value
            return 3 if np.isnan(numbers).any() else int(np.isinf(numbers).any()) * (1 if additive else 2)

        marks = {place: worst(piece, True) for place, piece in self.pieces.items()}
        place = max(marks, key=marks.__getitem__)
        if marks[place] == 3:
            return f"{place} holds a NaN"
        if marks[place] == 0:
            return "the model takes a function where it has no finite value"
        remedy = "only the plain upper or lower limit of an inequality may be infinite, so give it a finite value"
        return f"{place} holds an infinite number; {remedy}"

    def _visit(self, node: Any, additive: bool) -> int:
        additive = additive and (type(node) in ADDITIVE or type(node) is cp.Constant)
        if (id(node), additive) in self._seen:
            return self.holds[id(node)]
        self._seen.add((id(node), additive))
        if fitted := approximation(node):
            raise InputError(f"{fitted} in {self._place} is only approximated by cvxpy; write out a fit of your own")
        if isinstance(node, Leaf):
            holds = self._leaf(node, additive)
        elif type(node) in ADDITIVE or self._reveals_all(node):
            holds = 0
            for part in node.args:
                holds |= self._visit(part, additive)
            holds |= 0 if type(node) in ADDITIVE else self._data(node)
        else:
            raise InputError(f"{label(node)} in {self._place} is not supported; write out its constraints")
        if holds & X and not holds & VARIABLE and quadratic_form(node):
            self.has_quadratic_form = True
        self.holds[id(node)] = holds
        return holds

    @staticmethod
    def _reveals_all(node: Any) -> bool:
        """Whether all that it depends on is in its ``args`` and its data."""
        return isinstance(node, Atom | cp.Constraint) and label(node) not in ("perspective", "suppfunc")

    def _data(self, node: Any) -> int:
        """An atom's shape, axis, exponent and the like."""
        holds, data = 0, node.get_data() or []
        if isinstance(node, cp.Constraint):
            data = data[:-1]  # its id
        for item in data:
            if isinstance(item, cp.Expression):
                holds |= self._visit(item, False)
        if holds & X:
            raise InputError(f"x sets an option of {label(node)} in {self._place}, and cvxpy needs it constant")
        return holds

    def _leaf(self, leaf: Any, additive: bool) -> int:
        if isinstance(leaf, cp.Constant):
            value = leaf.value
            if additive and not sparse.issparse(value) and leaf.is_real() and 0 < leaf.size <= _LARGEST_SETTING:
                self.settings[id(leaf)] = leaf
            return 0
        attributes = {
            name: value for name, value in leaf.attributes.items() if value is not False and value is not None
        }
        limits = attributes.pop("bounds", ())
        if leaf is self.x:
            return X
        if isinstance(leaf, cp.Variable):
            return self._variable(leaf, attributes, limits)
        if _value(leaf, self.x) is None:
            raise InputError(f"the Parameter {leaf.name()} has no value; every Parameter but x needs one")
        self.parameters.append(leaf)
        plain = attributes.keys().isdisjoint(_STRUCTURED) and not sparse.issparse(leaf.value)
        if plain and 0 < leaf.size <= _LARGEST_SETTING:
            self.settings[id(leaf)] = leaf
        return PARAMETER

    def _variable(self, variable: cp.Variable, attributes: dict[str, Any], limits: Any) -> int:
        if "boolean" in attributes or "integer" in attributes:
            raise InputError(f"variable {variable.name()} is integer or boolean, and integer recourse is not convex")
        self.variables.append(variable)
        self.holds[id(variable)] = VARIABLE
        if not any(isinstance(limit, cp.Expression) for limit in limits):
            return VARIABLE
        for side, limit in zip(("lower", "upper"), limits, strict=True):
            if limit is not None:
                piece = variable >= limit if side == "lower" else variable <= limit
                self.pieces[f"the {side} bound of {variable.name()} (variable {len(self.variables)})"] = piece
                self._visit(piece, True)
        return VARIABLE


def _value(parameter: Any, x: cp.Parameter) -> Any:
    """Its value, once it is clear that no callback takes it from x."""
    if not isinstance(parameter, cp.CallbackParam):
        return parameter.value

    def refuse(_: Any) -> None:
        raise InputError(f"the CallbackParam {parameter.name()} reads x; write it as an expression in x")

    kind = type(x)
    x.__class__ = type("Watched", (kind,), {"value": property(refuse)})
    try:
        return parameter.value
    finally:
        x.__class__ = kind
