"""A notebook's parameters: what its cell declares, and what a value means however it was passed.

A parameter's *kind* is the name of its type, such as "float" or "list[int]". It comes from the annotation if there is
one, and otherwise from the default.
"""

import ast
import math
import re
from dataclasses import dataclass, replace
from typing import Any

from IPython import get_ipython

from workbench.errors import InputError, real, suggestion, whole

_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_NONE_WORDS = ("none", "null", "")
_ANY_KIND = ""
_INJECTED_HEADING = "# Parameters\n"  # the first line of the cell that Papermill adds


@dataclass(frozen=True)
class Parameter:
    """One name that the ``parameters`` cell assigns."""

    name: str
    default: Any
    annotation: str = ""
    derived: str = ""  # a name that the same cell computes from this one

    def read(self, value: Any) -> Any:
        """A given value, converted to this parameter's kind."""
        if self.derived:
            raise InputError(
                f"{self.derived} is computed from {self.name} inside the parameters cell, so it would keep its old "
                "value; move that line to a later cell"
            )
        declared_kinds = self.annotation if self.annotation else _kind_of(self.default)
        kinds = [kind.strip() for kind in declared_kinds.split("|")]
        may_be_none = self.default is None or "None" in kinds
        if may_be_none and str(value).strip().lower() in _NONE_WORDS:
            return None
        kind = next((kind for kind in kinds if kind != "None"), _ANY_KIND)
        return _convert(value, kind, f"parameter {self.name}")


def start() -> None:
    """Check and convert the values that Papermill injected. Call it first in the cell after the ``parameters`` cell.

    Papermill may pass ``1e-3`` or ``false`` as text, and accepts any name. After this call each parameter has the type
    of its default. Where nothing was injected, it does nothing.

    Raises
    ------
    InputError
        If a name is not one of the notebook's parameters, or a value does not suit its parameter.

    Examples
    --------
    >>> from workbench import notebook
    >>> notebook.start()
    """
    shell = get_ipython()
    if shell is None:
        return
    cells_run = shell.user_ns["In"]  # the last is the one that is running
    if len(cells_run) < 3:
        return
    parameters_cell, injected_cell = cells_run[-3:-1]
    parameters = declared(parameters_cell)
    if not parameters or not injected_cell.startswith(_INJECTED_HEADING):
        return
    for name in re.findall(r"^(\S+) = ", injected_cell, re.MULTILINE):
        check_known(name, list(parameters))
        shell.user_ns[name] = parameters[name].read(shell.user_ns[name])


def declared(source: str) -> dict[str, Parameter]:
    """The names that a cell assigns. A value that is not a literal is read as None."""
    try:
        statements = ast.parse(source).body
    except SyntaxError:
        return {}
    found: dict[str, Parameter] = {}
    for statement in statements:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                annotation_text = ""
            case ast.AnnAssign(target=ast.Name(id=name), annotation=annotation, value=ast.expr() as value):
                annotation_text = ast.unparse(annotation)
            case _:
                continue
        names_used = {node.id for node in ast.walk(value) if isinstance(node, ast.Name)}
        for used in found.keys() & names_used:
            found[used] = replace(found[used], derived=name)
        found[name] = Parameter(name, _literal(value), annotation_text)
    return found


def check_known(name: str, known: list[str]) -> None:
    """Refuse a name that is no parameter, and offer the nearest ones, or else all of them."""
    if name in known:
        return
    hint = suggestion(name, known)
    if known and not hint:
        hint = f"; the parameters are {', '.join(known)}"
    raise InputError(f"there is no parameter named {name!r}{hint}")


def _literal(node: ast.expr) -> Any:
    try:
        return ast.literal_eval(node)
    except ValueError:
        return None


def _kind_of(default: Any) -> str:
    if default is None:
        return "None"
    if not isinstance(default, list | tuple):
        return type(default).__name__
    item_kinds = {_kind_of(item) for item in default}
    if item_kinds == {"int", "float"}:
        return "list[float]"
    if len(item_kinds) == 1:
        return f"list[{item_kinds.pop()}]"
    return f"list[{_ANY_KIND}]"


def _convert(value: Any, kind: str, name: str) -> Any:
    """The value as one of this kind. ``name`` is for the error."""
    if kind.startswith("list"):
        item_kind = kind.removeprefix("list").removeprefix("[").removesuffix("]")
        return [_convert(item, item_kind, name) for item in _items(value)]
    if kind == "bool":
        word = str(value).strip().lower()
        if word not in _TRUTH:
            raise InputError(f"{name} must be true or false, not {value!r}")
        return _TRUTH[word]
    if kind == "int":
        if str(value).strip().removeprefix("-").isdecimal():  # a long seed would not survive being a float
            return int(value)
        return whole(value, name)
    if kind == "float":
        return real(value, name, -math.inf)
    if kind == "str":
        return str(value)
    return _guess(value) if isinstance(value, str) else value


def _items(value: Any) -> list[Any]:
    """The items of a list, which may be written as ``1,2`` or ``['a', 'b']``, or be one bare value."""
    if isinstance(value, list | tuple):
        return list(value)
    if not isinstance(value, str):
        return [value]
    pieces = [piece.strip() for piece in value.strip().strip("[]()").split(",")]
    return [piece.strip("'\"") for piece in pieces if piece]


def _guess(text: str) -> Any:
    """Text for a parameter of no known kind: a number or a truth value if it reads as one."""
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)
